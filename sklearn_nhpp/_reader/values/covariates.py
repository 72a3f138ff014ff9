"""Columns that are kept as they are: numbers if all cells are, and else text."""

import re
from typing import Any

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, shape_of
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.values.decimals import is_number, parse_numbers
from sklearn_nhpp.exceptions import DataWarning

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}


def parse_covariate(column: Column, options: Options) -> Any:
    """Read a column of any kind; an empty cell is missing, and 007 is text."""
    if column.written is None:
        return column.stored
    present = [text for text in column.texts if text.lower() not in _MISSING]
    if not present or not all(map(_is_plain_number, present)):
        _warn_of_stray_text(column)
        return column.spread(np.array([text or None for text in column.texts], object))
    known = column.where(lambda text: text.lower() not in _MISSING)
    numbers = np.full(len(known), np.nan)
    numbers[known] = parse_numbers(column.take(known), options, signed=True)
    if known.all() and all(re.fullmatch(r"[+-]?\d{1,15}", text) for text in present):
        return numbers.astype(np.int64)
    return numbers


def _warn_of_stray_text(column: Column) -> None:
    stray = column.where(lambda text: text and not is_number(shape_of(text[:80])))
    if 0 < np.count_nonzero(stray) <= np.count_nonzero(~column.blank) / 4:
        warn(
            f"Column {column.key} was kept as text, since {column.cite(stray)} "
            "is no number. Correct or empty such cells if it should hold numbers.",
            DataWarning,
        )


def _is_plain_number(text: str) -> bool:
    return len(text) < 80 and is_number(shape_of(text)) and not re.match(r"0\d", text)
