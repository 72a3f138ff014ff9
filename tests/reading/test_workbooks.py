import datetime
import sys
import warnings
import zipfile

import openpyxl
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table, read_events
from sklearn_nhpp._reader.files import MAX_UNPACKED_BYTES

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")

ROWS = [["Asset", "Time", "Failed"], ["007", 1.234, True], [7, "2,5", False]]
TABLE = event_table([1.234, 2.5], system=["007", "7"], event=[1, 0])


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    assert old in parts[sheet]
    parts[sheet] = parts[sheet].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_log_among_titles_and_notes(workbook):
    rows = [["Pumps"], [], *([None, *row] for row in ROWS), [], [None, " "]]
    path = workbook(notes=[["Version", 2]], log=rows, empty=[])
    assert_frame_equal(read_events(path), TABLE)


def test_two_logs(workbook):
    path = workbook(old=[["time"], [1]], New=ROWS)
    with pytest.raises(ValueError, match="'old', 'New'.*sheet="):
        read_events(path)
    assert_frame_equal(read_events(path, sheet="new"), TABLE)
    assert_frame_equal(read_events(path, sheet=1), TABLE)
    with pytest.raises(ValueError, match="^The workbook has no sheet 2"):
        read_events(path, sheet=2)


@pytest.mark.parametrize(
    "rows",
    [
        [["date"], [datetime.datetime(2024, 1, 2, 6)]],
        [["date", "time"], [datetime.date(2024, 1, 2), datetime.time(6)]],
    ],
)
def test_dates(workbook, rows):
    assert read_events(workbook(log=rows), start="2024-01-01")["stop"].tolist() == [
        1.25
    ]


def test_durations(workbook):
    rows = [["tbf"], [datetime.timedelta(hours=30)], [datetime.timedelta(minutes=90)]]
    assert read_events(workbook(log=rows), unit="h")["stop"].tolist() == [30, 31.5]


@pytest.mark.parametrize(
    ("cell", "message"), [("#DIV/0!", "DIV/0"), ("=A2+1", "never calculated")]
)
def test_bad_cells(workbook, cell, message):
    with pytest.raises(ValueError, match=f"Row 4.*{message}"):
        read_events(workbook(log=[["time"], [1], [], [cell]]))


def test_saved_results_of_formulas(workbook):
    path = workbook(log=[["time"], [1], ["=A2+1"], ['=""']])
    with zipfile.ZipFile(path) as archive:
        sheet = archive.read("xl/worksheets/sheet1.xml")
    empty = (
        b"<v/>" if b"<v/>" in sheet else b"<v />" if b"<v />" in sheet else b"<v></v>"
    )
    rewrite(path, b"A2+1</f>" + empty, b"A2+1</f><v>2</v>")
    rewrite(path, b'<c r="A4"', b'<c r="A4" t="str"')
    assert read_events(path)["stop"].tolist() == [1, 2]


def test_a_wrong_recorded_size_loses_no_row(workbook):
    path = rewrite(workbook(log=ROWS), b'ref="A1:C3"', b'ref="A1:B2"')
    assert_frame_equal(read_events(path), TABLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"</sheetData>", b"", "damaged"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "entities"),
        (b'<row r="3"', b'<row r="999999999"', "limit of 1,048,576"),
        (b'<row r="3"', b'<row r="2"', "damaged"),
    ],
)
def test_damage(workbook, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_events(rewrite(workbook(log=ROWS), old, new))


def test_a_small_workbook_that_unpacks_to_a_huge_one(workbook):
    path = workbook(log=ROWS)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding.xml", "w") as part,
    ):
        for _ in range(100):
            part.write(b" " * (MAX_UNPACKED_BYTES // 100))
    assert path.stat().st_size < 1_000_000
    with pytest.raises(ValueError, match="unpacked.*limit of 100,000,000"):
        read_events(path)


def test_without_openpyxl(workbook, monkeypatch):
    path = workbook(log=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"sklearn-nhpp\[excel\]"):
        read_events(path)


@pytest.mark.parametrize("form", ["h:mm", "hh:mm:ss", "[h]:mm", '[$-409]h:mm" Std"'])
def test_hours_above_24_are_no_dates(workbook, form):
    # The spreadsheets' calendar has a false leap day, between 1,416 and 1,464 hours.
    hours = [5.5, 24, 30.25, 1420, 1445, 1470, 90_000]
    path = workbook(log=[["Operating hours"], *([each / 24] for each in hours)])
    book = openpyxl.load_workbook(path)
    for (cell,) in book["log"].iter_rows(min_row=2):
        cell.number_format = form
    book.save(path)
    assert read_events(path, unit="h")["stop"].tolist() == pytest.approx(hours)


def test_remarks_on_styles_are_not_passed_on(workbook):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst>'
    path = rewrite(workbook(log=ROWS), b"</worksheet>", extension + b"</worksheet>")
    filters = list(warnings.filters)
    with open(path, "rb") as file:
        assert_frame_equal(read_events(file), TABLE)
    assert warnings.filters == filters
