"""The cells of an .xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import pairwise
from typing import Any

from sklearn_nhpp._data.columns.cells import Column, as_text
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._reader.files import (
    MAX_CELLS,
    MAX_SHEET_ROWS,
    MAX_UNPACKED_BYTES,
    Refusal,
    check_size,
)
from sklearn_nhpp._reader.layout import columns_of, find_header, tidy_head
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.times import has_value

_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_ROW_NUMBER = re.compile(rb'<(?:\w+:)?row(?: [^<>]*?)? r="(\d+)"')
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')
#: Stands for hours above 24 that are shown as h:mm, and so arrive as an early date.
_HOURS = "\0"
_LAST_YEAR_OF_HOURS = 1950
_UNCOMPUTED = "(a formula that was never calculated)"
# openpyxl has no error of its own for a damaged file.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError),
    *(LookupError, TypeError, AttributeError, ArithmeticError, ValueError),
)


class SheetGrid:
    """A `Grid` over one sheet, whose cells are texts and floats."""

    def __init__(self, rows: list[list[Any]], options: Options) -> None:
        self._rows = rows
        head = [list(map(as_text, row)) for row in rows[: options.head_rows]]
        self.head = tidy_head(head, options.skip_rows or ())

    def columns(self, first: int, textual: Collection[int]) -> list[Column]:
        return columns_of(self._rows, first)


def is_workbook(data: bytes) -> bool:
    """Tell a workbook by its content, whatever the file is called."""
    return data.startswith(b"PK\x03\x04")


def read_workbook(data: bytes, options: Options) -> SheetGrid:
    """Return the sheet that the caller named, or the only one that holds a log."""
    try:
        with _without_remarks():
            sheets = _read_sheets(data, options.sheet)
    except Refusal:
        raise
    except _DAMAGE as error:
        raise ValueError(
            f"The file is not an .xlsx workbook, or is damaged ({error}). Save it "
            "again as .xlsx or CSV."
        ) from error
    grids = {name: SheetGrid(rows, options) for name, rows in sheets.items()}
    logs = [
        name
        for name, grid in grids.items()
        if any(map(has_value, grid.head))
        and find_header(grid.head, options.named) is not None
    ] or [name for name, grid in grids.items() if any(map(has_value, grid.head))]
    if len(logs) > 1:
        raise ValueError(
            f"The sheets {', '.join(map(repr, logs))} could each be the log. Choose "
            f"one, as in sheet={logs[0]!r}."
        )
    return (
        grids[logs[0]] if logs else next(iter(grids.values()), SheetGrid([], options))
    )


@contextmanager
def _without_remarks() -> Iterator[None]:
    """Pass over openpyxl's warnings on styles, and leave other threads' filters be."""
    filters: Any = warnings.filters
    own = ("ignore", None, UserWarning, re.compile("openpyxl"), 0)
    filters.insert(0, own)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(own)


def _read_sheets(data: bytes, sheet: str | int | None) -> dict[str, list[list[Any]]]:
    has_formulas = _inspect_archive(data)
    with closing(_open(data, values=True)) as book:
        names = _choose_sheets(book.worksheets, sheet)
        sheets, n_cells = {}, 0
        for name in names:
            sheets[name], n_cells = _read_rows(book[name], n_cells)
        for name in names:
            _read_hours(sheets[name], book, name)
    if has_formulas:
        with closing(_open(data, values=False)) as book:
            for name in names:
                _mark_uncomputed(sheets[name], book[name])
    for rows in sheets.values():
        for row in rows:
            while row and row[-1] is None:
                row.pop()
            row[:] = ["" if cell is None else cell for cell in row]
    return sheets


def _inspect_archive(data: bytes) -> bool:
    """Refuse what would unpack to too much, and tell whether it holds formulas."""
    has_formulas = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        check_size(size, MAX_UNPACKED_BYTES, "bytes when unpacked")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("it uses an unusual compression")
            with archive.open(part) as stream:
                content = stream.read(part.file_size + 1)
            # Entities let a few bytes of XML stand for any amount of text.
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise zipfile.BadZipFile("it defines XML entities")
            # openpyxl passes over such rows without a word.
            numbers = list(map(int, _ROW_NUMBER.findall(content)))
            if any(later <= earlier for earlier, later in pairwise(numbers)):
                raise zipfile.BadZipFile("its rows are numbered out of order")
            check_size(max(numbers, default=0), MAX_SHEET_ROWS, "rows in a sheet")
            has_formulas = has_formulas or bool(_FORMULA.search(content))
    return has_formulas


def _open(data: bytes, *, values: bool) -> Any:
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError(
            "Reading a workbook needs openpyxl: pip install 'sklearn-nhpp[excel]'. "
            "Or save the sheet as CSV."
        ) from error
    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    )


def _choose_sheets(worksheets: list[Any], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return [each.title for each in worksheets if each.sheet_state == "visible"]
    names = [each.title for each in worksheets]
    for position, name in enumerate(names):
        if sheet == position or (isinstance(sheet, str) and fold(sheet) == fold(name)):
            return [name]
    raise Refusal(
        f"The workbook has no sheet {sheet!r}. Its sheets, counted from 0, are "
        f"{', '.join(map(repr, names))}."
    )


def _read_rows(sheet: Any, n_cells: int) -> tuple[list[list[Any]], int]:
    # Some programs record a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    rows: list[list[Any]] = []
    for cells in sheet.iter_rows():
        n_cells += len(cells) + 1
        check_size(n_cells, MAX_CELLS, "cells")
        check_size(len(rows) + 1, MAX_SHEET_ROWS, "rows in a sheet")
        rows.append([_cell_value(cell) for cell in cells])
    return rows, n_cells


def _cell_value(cell: Any) -> str | float | None:
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else None
    if isinstance(value, datetime.datetime):
        shown = _LITERAL.sub("", cell.number_format)
        if value.year < _LAST_YEAR_OF_HOURS and not re.search("[dy]", shown, re.I):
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
    book.epoch = epoch = datetime.datetime(1904, 1, 1)
    for row, values in zip(rows, book[name].iter_rows(values_only=True), strict=True):
        for position, cell in enumerate(row):
            if cell == _HOURS:
                row[position] = str(values[position] - epoch)


def _mark_uncomputed(rows: list[list[Any]], sheet: Any) -> None:
    """Keep a formula with no saved result from passing for an empty cell."""
    sheet.reset_dimensions()
    for row, formulas in zip(rows, sheet.iter_rows(values_only=True), strict=True):
        for position, formula in enumerate(formulas):
            if formula is not None and row[position] is None:
                row[position] = _UNCOMPUTED
