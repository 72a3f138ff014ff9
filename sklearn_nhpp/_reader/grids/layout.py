"""Where the header and the first record are, below any title."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sklearn_nhpp._data.columns.headers import (
    CLOCKS,
    fold,
    is_unit,
    is_units_row,
    kind_of,
)
from sklearn_nhpp._reader.values.recognition import has_value, value_type

_CAPTION = re.compile(
    r"#.*|.*:|(export|generat|print|creat|updat|report|date|version|page)[a-z ]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """The column names, none without a header, and the 0-based first record.

    `doubt` says what was assumed about the rows above that record, if anything.
    """

    names: list[str]
    first: int
    doubt: str = ""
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
        clocks = [place for place, kind in enumerate(kinds) if kind in CLOCKS]
        if not clocks:
            continue
        below = next(iter(head[_first_record(head, index) :]), [])
        heads_values = has_value([below[at] for at in clocks if at < len(below)])
        if _is_prose(head, index):
            continue
        if heads_values or not has_value(row):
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
            raise ValueError(
                f"header_row={header_row} is an empty row. Rows count from 1, and the "
                f"first with anything in it is row {filled[0] + 1}."
            )
        return _with_header(head, header_row - 1, head[header_row - 1])
    header = find_header(head, named)
    if header is None:
        return _unnamed_layout(head, filled)
    first = _first_record(head, header)
    _refuse_records_above(head, header, first)
    names = _whole_names(head[header - 1] if header else [], head[header])
    return _with_header(head, header, names)


def _whole_names(above: list[str], names: list[str]) -> list[str]:
    """Join names broken over two rows, such as "Inter-failure" above "time"."""
    whole = list(names)
    for position, (upper, lower) in enumerate(zip(above, names, strict=False)):
        joined = f"{upper} {lower}"
        if (
            upper
            and lower
            and kind_of(joined) in {"gap", "cumulative"} - {kind_of(lower)}
        ):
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
            raise ValueError(
                f"Row {index + 1} looks like a record, but lies above the header in "
                f"row {header + 1}. Move the header to the top, or pass "
                f"header_row={header + 1} to leave out all that is above it."
            )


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
    headers = [i for i in above if not is_units_row(head[i])] or above
    names = head[headers[-1]]
    width = max(map(len, head[first:]), default=0)
    n_values = _width(head[first]) if first < len(head) else 0
    if _width(names) == 1 < n_values and len(above) == 1 and is_unit(names[0]):
        return Layout([], first, units=names[:1])
    if (
        len(set(names) - {""}) == _width(names) >= max(n_values, 2)
        and len(names) == width
    ):
        return Layout(names, first, units=head[above[-1]] * (above[-1] > headers[-1]))
    is_phrase = len(names) > width > 0 or names[0].endswith(":")
    if _width(names) == 1 < n_values or (is_phrase and len(above) > 1):
        return Layout(
            [],
            first,
            f"The rows above row {first + 1} were taken as a title. Pass "
            f"skip_rows={[i + 1 for i in above]} to confirm that.",
        )
    return Layout(
        names,
        first,
        f"Row {headers[-1] + 1} was taken as the header, not as a record. Pass "
        f"header_row={headers[-1] + 1} to confirm that, or header_row=False.",
    )
