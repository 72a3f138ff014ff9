import io

import openpyxl
import pytest

from sklearn_nhpp import read_events


@pytest.fixture
def read():
    """Read text or bytes as a file."""

    def read_content(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return read_events(io.BytesIO(data), **options)

    return read_content


@pytest.fixture
def stops(read):
    return lambda content, **options: read(content, **options)["stop"].tolist()


@pytest.fixture
def workbook(tmp_path):
    """Save lists of rows as the sheets of a workbook."""

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return save
