"""The cells of an .xlsx workbook, which openpyxl reads."""

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any

from sklearn_nhpp._data.columns.cells import Question, as_text
from sklearn_nhpp._data.columns.headers import fold, is_units_row, kind_of
from sklearn_nhpp._reader import files
from sklearn_nhpp._reader.files import check_size
from sklearn_nhpp._reader.layout import Grid, find_header
from sklearn_nhpp._reader.reading import Reading
from sklearn_nhpp._reader.times import has_value

_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_ROW_NUMBER = re.compile(rb'<(?:\w+:)?row(?: [^<>]*?)? r="(\d+)"')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
#: The namespaces of Strict Open XML, and the transitional ones that openpyxl knows.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_STALE = re.compile(rb'calcPr [^<>]*fullCalcOnLoad="(?:1|true)"')
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')
#: Stands for a duration that is shown as h:mm or in days, and arrives as an early date.
_HOURS = "\0"
_LAST_YEAR_OF_HOURS = 1950
_UNCOMPUTED = "(a formula that was never calculated)"
_ZEROS = (None, 0.0, "00:00:00", "0:00:00")
# openpyxl has no error of its own for a damaged file.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError),
    *(LookupError, TypeError, AttributeError, ArithmeticError, ValueError),
)


def read_workbook(data: bytes, reading: Reading) -> Grid:
    """Return the sheet that the caller named, or the only one that holds a log."""
    try:
        with _without_openpyxl_warnings():
            grids = _read_sheets(data, reading)
    except Question:
        raise
    except _DAMAGE as error:
        cause = f"The file is not an .xlsx workbook, or is damaged ({error})."
        raise ValueError(f"{cause} Save it again as .xlsx or CSV.") from error
    logs = [name for name, grid in grids.items() if any(map(has_value, grid.head))]
    headers = {
        name: find_header(grids[name].head, reading.clock_names) for name in logs
    }
    logs = [name for name in logs if headers[name] is not None] or logs
    if len(logs) > 1:
        cause = f"The sheets {', '.join(map(repr, logs))} could each be the log."
        raise Question(cause, [{"sheet": name} for name in logs])
    if not grids:
        raise ValueError("The workbook has no visible sheet. Name one with sheet=.")
    return grids[(logs or list(grids))[0]]


@contextmanager
def _without_openpyxl_warnings() -> Iterator[None]:
    """Pass over openpyxl's warnings on styles, and leave other threads' filters be."""
    filters: Any = warnings.filters
    own = ("ignore", None, UserWarning, re.compile("openpyxl"), 0)
    filters.insert(0, own)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(own)


def _read_sheets(data: bytes, reading: Reading) -> dict[str, Grid]:
    parts = _unpack(data)
    if any(_STRICT.search(content[:2000]) for content in parts.values()):
        parts = {name: _STRICT.sub(_TRANSITIONAL, xml) for name, xml in parts.items()}
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
        data = file.getvalue()
    is_stale = any(map(_STALE.search, parts.values()))
    package, formulas = _open(data, values=True), None
    book, grids, n_cells = package.wb, {}, 0
    # Read-only sheets give neither their merged ranges nor their XML.
    paths = {sheet.name: link.target for sheet, link in package.parser.find_sheets()}
    for name in _choose_sheets(book.worksheets, reading.sheet):
        xml = parts[paths[name]]
        # openpyxl passes over such rows without a word.
        numbers = list(map(int, _ROW_NUMBER.findall(xml)))
        if any(later <= earlier for earlier, later in pairwise(numbers)):
            raise zipfile.BadZipFile("its rows are numbered out of order")
        check_size(max(numbers, default=0), files.MAX_SHEET_ROWS, "rows in a sheet")
        rows, n_cells = _read_rows(book[name], n_cells)
        _read_hours(rows, book, name)
        if _FORMULA.search(xml):
            formulas = formulas or _open(data, values=False)
            _mark_uncomputed(rows, formulas.wb[name], is_stale)
        for row in rows:
            while row and row[-1] is None:
                row.pop()
            row[:] = ["" if cell is None else cell for cell in row]
        merged_down = _fill_merged(rows, xml)
        grid = grids[name] = Grid(rows, reading)
        grid.merged_down = merged_down
        grid.is_workbook, grid.epoch = True, book.epoch.date().isoformat()
    return grids


def _unpack(data: bytes) -> dict[str, bytes]:
    """Return the archive's parts; refuse other formats, and too large a size."""
    parts = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        check_size(size, files.MAX_UNPACKED_BYTES, "bytes when unpacked")
        for part in archive.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("it uses an unusual compression")
            with archive.open(part) as stream:
                parts[part.filename] = stream.read(part.file_size + 1)
            # Entities let a few bytes of XML stand for any amount of text.
            if b"<!ENTITY" in parts[part.filename].replace(b"\0", b""):
                raise zipfile.BadZipFile("it defines XML entities")
    for name, kind in (("content.xml", ".ods"), ("xl/workbook.bin", ".xlsb")):
        if name in parts:
            raise Question(f"The file is an {kind} workbook. Save it as .xlsx or CSV.")
    return parts


def _open(data: bytes, *, values: bool) -> Any:
    try:
        import openpyxl.reader.excel
    except ImportError as error:
        raise ImportError(
            "Reading a workbook needs openpyxl: pip install 'sklearn-nhpp[excel]'. "
            "Or save the sheet as CSV."
        ) from error
    package = openpyxl.reader.excel.ExcelReader(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    )
    package.read()
    return package


def _choose_sheets(worksheets: list[Any], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return [each.title for each in worksheets if each.sheet_state == "visible"]
    names = [each.title for each in worksheets]
    for position, name in enumerate(names):
        if sheet == position or (isinstance(sheet, str) and fold(sheet) == fold(name)):
            return [name]
    raise Question(f"The workbook has no sheet {sheet!r}; from 0, it has {names}.")


def _read_rows(sheet: Any, n_cells: int) -> tuple[list[list[Any]], int]:
    # Some programs record a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    rows: list[list[Any]] = []
    for cells in sheet.iter_rows():
        n_cells += len(cells) + 1
        check_size(n_cells, files.MAX_CELLS, "cells")
        check_size(len(rows) + 1, files.MAX_SHEET_ROWS, "rows in a sheet")
        rows.append([_cell_value(cell) for cell in cells])
    return rows, n_cells


def _cell_value(cell: Any) -> str | float | None:
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else None
    if isinstance(value, datetime.datetime):
        shown = _LITERAL.sub("", cell.number_format)
        if value.year < _LAST_YEAR_OF_HOURS and not re.search("y|mmm", shown, re.I):
            return _HOURS
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) > 2**53):
        return str(value)
    if isinstance(value, int | float):
        return float(value)
    return str(value).replace("\0", " ")


def _read_hours(rows: list[list[Any]], book: Any, name: str) -> None:
    """Read `_HOURS` as durations, in the one calendar that has no false leap day."""
    if not any(_HOURS in row for row in rows):
        return
    own, book.epoch = book.epoch, datetime.datetime(1904, 1, 1)
    for row, values in zip(rows, book[name].iter_rows(values_only=True), strict=True):
        for position, cell in enumerate(row):
            if cell == _HOURS:
                row[position] = str(values[position] - book.epoch)
    book.epoch = own


def _fill_merged(rows: list[list[Any]], xml: bytes) -> dict[int, list[int]]:
    """Repeat the value of each merged range throughout it; return `Grid.merged_down`.

    A range makes no new record or column, and leaves a row of units as it is. A title
    or a header, whose row has no number or date, is only repeated downward.
    """
    from openpyxl.utils import range_boundaries

    if not (ranges := _MERGED.findall(xml)):
        return {}
    used = {at for row in rows for at, cell in enumerate(row) if cell != ""}
    n_cells, merged_down = 0, {at: list[int]() for at in used}
    for cells in ranges:
        left, top, right, bottom = range_boundaries(cells.decode())
        if top > len(rows) or left > len(first := rows[top - 1]):
            continue
        is_title = not has_value(list(map(as_text, first)))
        right = left if is_title else right
        for number, row in enumerate(rows[top - 1 : bottom], top):
            n_cells += right + 1
            check_size(n_cells, files.MAX_CELLS, "merged cells")
            texts = list(map(as_text, row)) if is_title else []
            is_units = texts and is_units_row(texts) and not any(map(kind_of, texts))
            if is_units or all(cell == "" for cell in row):
                continue
            for at in used.intersection(range(left - 1, right)):
                row += [""] * (at + 1 - len(row))
                row[at] = first[left - 1]
                merged_down[at] += [number] * (number > top)
    return merged_down


def _mark_uncomputed(rows: list[list[Any]], sheet: Any, is_stale: bool) -> None:
    """Keep a formula with no saved result from passing for an empty cell, or for 0.

    XlsxWriter saves 0 for every result, and asks for the workbook to be calculated.
    """
    sheet.reset_dimensions()
    by_column: dict[int, list[list[Any]]] = {}
    for row, cells in zip(rows, sheet.iter_rows(), strict=True):
        for position, cell in enumerate(cells):
            if cell.data_type == "f":
                by_column.setdefault(position, []).append(row)
    for position, members in by_column.items():
        are_zeros = is_stale and all(row[position] in _ZEROS for row in members)
        for row in members:
            if are_zeros or row[position] is None:
                row[position] = _UNCOMPUTED
