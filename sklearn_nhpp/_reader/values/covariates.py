"""Columns that are kept as they are: numbers if all cells are, and else text."""

import re
from typing import Any

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, quote, shape_of
from sklearn_nhpp._reader.values.decimals import is_number, parse_numbers
from sklearn_nhpp.exceptions import DataWarning

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}


def parse_covariate(column: Column, decimal: str | None, separator: str | None) -> Any:
    """Read a column of any kind; an empty cell is missing, and 007 is text."""
    if column.written is None:
        return column.stored
    is_missing = [text.lower() in _MISSING for text in column.texts]
    present = [text for text in column.texts if text.lower() not in _MISSING]
    if not present or not all(map(_is_plain_number, present)):
        _warn_of_stray_text(column)
        return column.spread(np.array([text or None for text in column.texts], object))
    known = ~column.spread(is_missing)
    numbers = np.full(len(known), np.nan)
    numbers[known] = parse_numbers(column.take(known), decimal, separator, signed=True)
    if known.all() and all(re.fullmatch(r"[+-]?\d{1,15}", text) for text in present):
        return numbers.astype(np.int64)
    return numbers


def _warn_of_stray_text(column: Column) -> None:
    is_text = [not is_number(shape_of(text[:80])) for text in column.texts]
    stray = column.spread(is_text) & ~column.blank
    if 0 < np.count_nonzero(stray) <= np.count_nonzero(~column.blank) / 4:
        row, text = column.cell(stray.argmax())
        warn(
            f"Column {column.key} was kept as text, since {quote(text)} in row {row} "
            "is no number. Correct or empty such cells if it should hold numbers.",
            DataWarning,
        )


def _is_plain_number(text: str) -> bool:
    return len(text) < 80 and is_number(shape_of(text)) and not re.match(r"0\d", text)
