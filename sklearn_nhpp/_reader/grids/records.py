"""The named columns of a grid, without the rows that hold nothing."""

import numpy as np

from sklearn_nhpp._data.columns.cells import Column, quote
from sklearn_nhpp._data.columns.headers import fold, kind_of
from sklearn_nhpp._data.events import COLUMNS
from sklearn_nhpp._reader.grids.grid import Grid
from sklearn_nhpp._reader.grids.layout import Layout
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._typing import Array


def read_columns(grid: Grid, layout: Layout, options: Options) -> list[Column]:
    """Return every column, with one cell for each record."""
    columns = grid.columns(layout.first, _text_positions(grid, layout, options))
    if columns:
        columns = _without_empty_rows(columns, options)
    if not columns or not len(columns[0].rows):
        raise ValueError(
            "The file has no records: it is empty, or has only a header. For a system "
            "that never failed, use event_table([], end=...)."
        )
    # In text, a cell to the right of the header means that a row was split wrongly.
    if options.separator and layout.names:
        _refuse_overflow(columns, len(layout.names), options.separator)
    rows = columns[0].rows
    for position in range(len(columns), len(layout.names)):
        columns.append(Column(position, "", rows, None, np.full(len(rows), np.nan)))
    for column, name in zip(columns, layout.names, strict=False):
        column.name = name
    return columns


def is_own_table(names: list[str], options: Options) -> bool:
    """Tell whether a file is an event table, in which the caller named no column."""
    return not options.keys and set(COLUMNS) <= set(map(fold, names))


def _text_positions(grid: Grid, layout: Layout, options: Options) -> set[int]:
    """Find the columns in which 007 must not become 7."""
    width = max(map(len, grid.head))
    # An event table's numbers must come back to the last digit.
    if options.date_format or is_own_table(layout.names, options):
        return set(range(width))
    if not layout.names and options.form is None and width > 1:
        return set(range(width))
    key = options.keys.get("system")
    padded = {
        position
        for row in grid.head[layout.first :]
        for position, cell in enumerate(row)
        if len(cell) > 1 and cell[0] == "0" and cell.isdigit()
    }
    positions = padded | {
        position
        for position, name in enumerate(layout.names)
        if kind_of(name) in ("system", "label", "place")
        or (isinstance(key, str) and fold(key) == fold(name))
    }
    return positions if isinstance(key, str | bool | None) else positions | {key}


def _without_empty_rows(columns: list[Column], options: Options) -> list[Column]:
    rows = columns[0].rows
    # Columns of numbers come first, being the quickest to search.
    first, *others = sorted(columns, key=lambda column: column.written is not None)
    empty = np.flatnonzero(first.blank)
    for column in others:
        if len(empty):
            empty = empty[column.take(empty).blank]
    keep: Array = np.ones(len(rows), dtype=bool)
    keep[empty] = False
    if options.skip_rows:
        last = int(rows[-1]) if len(rows) else 0
        if max(options.skip_rows) > last > 0:
            raise ValueError(
                f"skip_rows has row {max(options.skip_rows)}, but the file ends at "
                f"row {last}. Rows count from 1."
            )
        keep &= ~np.isin(rows, list(options.skip_rows))
    return columns if keep.all() else [column.take(keep) for column in columns]


def _refuse_overflow(columns: list[Column], width: int, separator: str) -> None:
    for column in columns[width:]:
        if not column.blank.all():
            row, text = column.cell(column.blank.argmin())
            raise ValueError(
                f"Row {row} has more cells than the header's {width} when split at "
                f"{separator!r}: {quote(text)} is left over. Put quotation marks "
                "around cells that hold the separator, or pass the right sep= or "
                f"header_row=, or leave the row out with skip_rows=[{row}]."
            )
