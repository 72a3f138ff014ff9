"""Rows that sum up the records and must not pass for one."""

import re
from collections.abc import Collection

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, quote
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_LABEL = re.compile(
    r"(?:(?:.* )?(?:sub-?)?totals?|totals? (?:for|of) .*|sum|summe|gesamt|ergebnis"
    r"|average|mean|median|mtbf|mttf|合计|合計)\W*",
    re.IGNORECASE,
)
_LAST_ROWS = 5
#: With fewer rows above it, a value too often equals their sum by chance.
_FEWEST_SUMMED = 4


def check_labels(
    columns: list[Column], system: Column | None, skip_rows: Collection[int] | None
) -> None:
    """Look for "Total" and the like: among the systems, at the left, at the bottom."""
    found: dict[int, str] = {}
    for column in columns:
        if column.written is None or column.is_packed:
            continue
        tail = column.take(slice(-_LAST_ROWS, None))
        if column is system or (column is columns[0] and len(column.texts) < 10_000):
            found |= _labelled(column)
        elif any(_is_lone_label(text, column) for text in tail.texts):
            found |= _labelled(tail)
    if found:
        rows = sorted(found)
        _question(f"has the label {quote(found[rows[0]])}", rows, skip_rows)


def check_last_value(
    column: Column, values: Array, skip_rows: Collection[int] | None
) -> None:
    """Look for a total without a label."""
    with np.errstate(over="ignore"):
        total = values[:-1].sum()
    if np.count_nonzero(values[:-1]) >= _FEWEST_SUMMED and (
        abs(values[-1] - total) <= 1e-9 * values[-1]
    ):
        sign = f"holds the sum of column {column.key}"
        _question(sign, [int(column.rows[-1])], skip_rows)


def _is_lone_label(text: str, column: Column) -> bool:
    """Tell a label from a value such as the severity "total", which recurs."""
    if not _LABEL.fullmatch(text):
        return False
    return np.count_nonzero(column.where(text.__eq__)) == 1


def _labelled(column: Column) -> dict[int, str]:
    return dict(map(column.cell, np.flatnonzero(column.where(_LABEL.fullmatch))[:100]))


def _question(sign: str, rows: list[int], skip_rows: Collection[int] | None) -> None:
    message = (
        f"Row {rows[0]} {sign}, so it looks like a summary and not a record. Leave it "
        f"out with skip_rows={sorted({*rows, *(skip_rows or ())})}"
    )
    if skip_rows is None:
        raise ValueError(f"{message}, or pass skip_rows=[] if it is a record.")
    if skip_rows:
        warn(f"{message}; it was read as a record.", DataWarning)
