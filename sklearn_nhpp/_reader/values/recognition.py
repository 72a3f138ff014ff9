"""Telling numbers, dates and durations from other text."""

from functools import lru_cache

from sklearn_nhpp._data.columns.cells import Column, shape_of
from sklearn_nhpp._reader.values.calendar import match_date
from sklearn_nhpp._reader.values.decimals import is_number
from sklearn_nhpp._reader.values.durations import is_duration
from sklearn_nhpp._reader.values.units import without_unit

_LONGEST_VALUE = 80


@lru_cache(maxsize=4096)
def _shape_type(shape: str) -> str | None:
    if "0" not in shape:
        return None
    if is_number(shape):
        return "number"
    if match_date(shape):
        return "date"
    if is_duration(shape):
        return "duration"
    return "number" if is_number(without_unit(shape)[0]) else None


def value_type(text: str) -> str | None:
    """Tell whether a cell is a "number", a "date" or a "duration"."""
    return _shape_type(shape_of(text)) if len(text) <= _LONGEST_VALUE else None


def held_type(column: Column) -> str | None:
    """Return the `value_type` of a column's first cells, if they share one."""
    types = set(map(value_type, column.sample()))
    return types.pop() if len(types) == 1 else None


def has_value(row: list[str]) -> bool:
    """Tell whether a row holds a number, a date or a duration."""
    return any(map(value_type, row))
