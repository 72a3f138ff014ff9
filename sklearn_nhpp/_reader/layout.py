"""Where the header and the records are in a grid of cells."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from sklearn_nhpp._data.columns import headers
from sklearn_nhpp._data.columns.cells import Column, Question, as_text, quote, tidy
from sklearn_nhpp._data.columns.headers import fold, is_unit, is_units_row, kind_of
from sklearn_nhpp._data.columns.numbers import Notation
from sklearn_nhpp._data.events import COLUMNS
from sklearn_nhpp._reader.files import HEAD_ROWS, check_shape
from sklearn_nhpp._reader.reading import Reading
from sklearn_nhpp._reader.times import has_value, value_type
from sklearn_nhpp._typing import Array

_CAPTION = re.compile(
    r"(?i)#.*|.*:|(export|generat|print|creat|updat|report|date|version|page)[a-z ]*"
)


class Grid:
    """Ragged `rows` of texts and floats; `head` has the first, tidied or skipped."""

    is_workbook, epoch = False, Notation.epoch
    #: What separates the cells; None in a workbook or a single column.
    separator: str | None = None

    def __init__(self, rows: list[list[Any]], reading: Reading) -> None:
        self.rows, skipped = rows, reading.skip_rows or ()
        #: By position, the rows whose cell is merged with the one above it.
        self.merged_down: dict[int, list[int]] = {}
        self.head = [
            [] if number in skipped else [tidy(as_text(cell)) for cell in row]
            for number, row in enumerate(
                rows[: HEAD_ROWS + (reading.header_row or 0)], 1
            )
        ]

    def columns(self, first: int, textual: Collection[int]) -> list[Column]:
        """Return nameless columns from the 0-based row `first` on.

        Those at the positions `textual` keep their text, though it be a number.
        """
        body, numbers = self.rows[first:], np.arange(first + 1, len(self.rows) + 1)
        check_shape(len(body), max(map(len, body), default=0))
        columns = []
        for position, cells in enumerate(zip_longest(*body, fillvalue="")):
            written = np.array(list(map(as_text, cells)), object)
            stored = np.array([np.nan if type(cell) is str else cell for cell in cells])
            columns.append(Column(position, "", numbers, written, stored))
        return columns


@dataclass(frozen=True)
class Layout:
    """The column names, none without a header, and the 0-based first record.

    `doubt` says what was assumed about the rows above that record, if anything.
    """

    names: list[str]
    first: int
    doubt: Question | None = None
    #: The cells of a row of units, or a title that is only a unit.
    units: Sequence[str] = ()


def find_header(head: list[list[str]], named: Collection[str]) -> int | None:
    """Find the row that names a time column, in usual words or as in `named`."""
    ranks = {}
    for index, row in enumerate(head):
        kinds = [
            "time" if fold(cell) in named else not value_type(cell) and kind_of(cell)
            for cell in row
        ]
        clocks = [place for place, kind in enumerate(kinds) if kind in headers.CLOCKS]
        if not clocks:
            continue
        below = next(iter(head[_first_record(head, index) :]), [])
        heads_values = has_value([below[at] for at in clocks if at < len(below)])
        if (heads_values or not has_value(row)) and not _is_prose(head, index):
            ranks[index] = (heads_values, sum(map(bool, kinds)))
    return max(ranks, key=ranks.__getitem__, default=None)


def _is_prose(head: list[list[str]], index: int) -> bool:
    """Tell whether a row belongs to a description that stands above bare records."""
    cells = list(filter(None, head[index]))
    if len(cells) > 1 and cells[0].endswith(":") and not cells[-1].endswith(":"):
        return True
    below = [row for row in head[_first_record(head, index) :] if any(row)]
    distance = next((at for at, row in enumerate(below) if has_value(row)), 0)
    if distance > 1 and len(below[distance]) != len(head[index]):
        return True
    # CASRE's files begin with their unit.
    is_title = len(cells) == 1 and is_unit(head[index][0])
    return is_title and bool(below) and all(_width(row) > 2 for row in below)


def _width(row: list[str]) -> int:
    return sum(map(bool, row))


def _with_header(head: list[list[str]], header: int, names: list[str]) -> Layout:
    first = _first_record(head, header)
    return Layout(names, first, units=next(filter(any, head[header + 1 : first]), ()))


def find_layout(
    head: list[list[str]], named: Collection[str], header_row: int | None
) -> Layout:
    """Find the layout; `header_row` counts from 1, and is False for no header."""
    filled = [index for index, row in enumerate(head) if any(row)]
    if not filled:
        raise ValueError("The file is empty, or its first rows are. Export it again.")
    if header_row is False:
        return Layout([], filled[0])
    if header_row is not None:
        if header_row - 1 not in filled:
            hint = f"Rows count from 1, and the first with a cell is {filled[0] + 1}."
            raise ValueError(f"header_row={header_row} is an empty row. {hint}")
        return _with_header(head, header_row - 1, head[header_row - 1])
    header = find_header(head, named)
    if header is None:
        return _unnamed_layout(head, filled)
    _refuse_records_above(head, header, _first_record(head, header))
    names = _whole_names(head[header - 1] if header else [], head[header])
    return _with_header(head, header, names)


def _whole_names(above: list[str], names: list[str]) -> list[str]:
    """Join names broken over two rows, such as "Inter-failure" above "time"."""
    whole = list(names)
    for position, (upper, lower) in enumerate(zip(above, names, strict=False)):
        joined = f"{upper} {lower}"
        if lower and kind_of(joined) in {"gap", "cumulative"} - {kind_of(lower)}:
            whole[position] = joined
    return whole


def _first_record(head: list[list[str]], header: int) -> int:
    """Pass over empty rows and one row of units."""
    below = (index for index in range(header + 1, len(head)) if any(head[index]))
    first = next(below, header + 1)
    if first < len(head) and is_units_row(head[first]):
        return next(below, first + 1)
    return first


def _refuse_records_above(head: list[list[str]], header: int, first: int) -> None:
    def pattern(row: list[str]) -> dict[int, str]:
        return {at: kind for at, cell in enumerate(row) if (kind := value_type(cell))}

    record = pattern(head[first]) if first < len(head) else {}
    for index, row in enumerate(head[:header]):
        values = pattern(row)
        if values and record in (values, {}) and not _CAPTION.fullmatch(row[0]):
            cause = f"Row {index + 1} looks like a record, but lies above the header."
            raise Question(cause, [{"header_row": header + 1}], "That leaves it out.")


def _unnamed_layout(head: list[list[str]], filled: list[int]) -> Layout:
    """Lay out a file in which no row names a time column."""
    records = (i for i in filled if has_value(head[i]) and head[i][0][:2] != "# ")
    first = next(records, None)
    if first is None:  # values in a form of the caller's own, or none at all
        texts = head[filled[0]]
        is_header = not re.search(r"\d", "".join(texts))
        first = filled[0] + is_header
    above = [i for i in filled if i < first and not head[i][0].startswith("#")]
    if not above:
        return Layout([], first)
    titles = [i for i in above if not is_units_row(head[i])] or above
    names = head[titles[-1]]
    width = max(map(len, head[first:]), default=0)
    n_values = _width(head[first]) if first < len(head) else 0
    if _width(names) == 1 < n_values and len(above) == 1 and is_unit(names[0]):
        return Layout([], first, units=names[:1])
    are_distinct = len(set(names) - {""}) == _width(names) >= max(n_values, 2)
    if are_distinct and len(names) == width:
        return Layout(names, first, units=head[above[-1]] * (above[-1] > titles[-1]))
    is_phrase = len(names) > width > 0 or names[0].endswith(":")
    if _width(names) == 1 < n_values or (is_phrase and len(above) > 1):
        cause = f"The rows above row {first + 1} were taken as a title."
        skipping = {"skip_rows": [index + 1 for index in above]}
        return Layout([], first, Question(cause, confirm=skipping))
    cause, row = "was taken as the header, not as a record.", titles[-1] + 1
    doubt = Question(f"Row {row} {cause}", confirm={"header_row": row})
    return Layout(names, first, doubt)


def read_columns(grid: Grid, layout: Layout, reading: Reading) -> list[Column]:
    """Return every column, with one cell for each record."""
    columns = grid.columns(layout.first, _text_positions(grid, layout, reading))
    columns = columns and _without_empty_rows(columns, reading)
    if not columns or not len(columns[0].rows):
        raise ValueError(
            "The file has no records: it is empty, or has only a header. For a system "
            "that never failed, use event_table([], end=...)."
        )
    # In text, a cell to the right of the header means that a row was split wrongly.
    for column in (
        columns[len(layout.names) :] if grid.separator and layout.names else ()
    ):
        if not column.is_empty:
            row, text = column.cell(column.blank.argmin())
            raise Question(
                f"Row {row} has more cells than the header when split at "
                f"{grid.separator!r}: {quote(text)} is left over.",
                [{"skip_rows": column.rows[~column.blank][:5].tolist()}],
                "Quote cells that hold the separator, or pass sep= or header_row=.",
            )
    rows = columns[0].rows
    for position in range(len(columns), len(layout.names)):
        columns.append(Column(position, "", rows, None, np.full(len(rows), np.nan)))
    for column, name in zip(columns, layout.names, strict=False):
        column.name, column.has_namesake = name, layout.names.count(name) > 1
    for column, unit in zip(
        columns, layout.units if layout.names else (), strict=False
    ):
        column.unit = headers.unit_in(unit) if is_unit(unit) else None
    return columns


def is_own_table(names: list[str], reading: Reading) -> bool:
    """Tell whether a file is an event table, in which the caller named no column."""
    roles = reading.keys.keys() - ({"distinct"} if reading.distinct is False else set())
    return not (reading.form or roles) and set(COLUMNS) <= set(map(fold, names))


def _text_positions(grid: Grid, layout: Layout, reading: Reading) -> set[int]:
    """Find the columns of labels, in which 007 must not become 7, nor 1.10 be 1.1."""
    width = max(map(len, grid.head))
    is_bare = not layout.names and reading.form is None and width > 1
    # An event table's numbers must come back to the last digit.
    if is_bare or reading.date_format or is_own_table(layout.names, reading):
        return set(range(width))
    cells = {each for row in grid.head[layout.first :] for each in enumerate(row)}
    found = {at for at, cell in cells if re.fullmatch(r"0\d+", cell)}
    found |= {at for at, cell in cells if "." in cell and (at, f"{cell}0") in cells}
    for at, name in enumerate(layout.names or [""] * width):
        is_usual = kind_of(name) in ("system", "label", "place")
        is_usual |= headers.Header(name).names_equipment
        if is_usual or reading.compares(at, name):
            found.add(at)
    return found


def _without_empty_rows(columns: list[Column], reading: Reading) -> list[Column]:
    rows = columns[0].rows
    # Columns of numbers come first, being the quickest to search.
    first, *others = sorted(columns, key=lambda column: column.written is not None)
    empty = np.flatnonzero(first.blank)
    for column in others:
        if len(empty):
            empty = empty[column.take(empty).blank]
    keep: Array = np.ones(len(rows), dtype=bool)
    keep[empty] = False
    if reading.skip_rows:
        last = int(rows[-1]) if len(rows) else 0
        if max(reading.skip_rows) > last > 0:
            raise ValueError(f"skip_rows goes too far: the file ends at row {last}.")
        keep &= ~np.isin(rows, list(reading.skip_rows))
    return columns if keep.all() else [column.take(keep) for column in columns]
