"""Numbers that carry their unit in every cell, such as 120.5 h."""

import re
from dataclasses import replace

import numpy as np

from sklearn_nhpp._data.columns.cells import Column, plain_text, quote
from sklearn_nhpp._data.columns.headers import is_unit, unit_in

_WITH_UNIT = re.compile(r"(?P<number>.*\d) ?(?P<unit>[^\W\d_]{1,15})\.?")


def without_unit(text: str) -> tuple[str, str | None]:
    """Return a cell less the unit at its end, and that unit spelt out."""
    match = _WITH_UNIT.fullmatch(plain_text(text))
    if match is None or not is_unit(match["unit"]):
        return text, None
    return match["number"], unit_in(match["unit"])


def split_unit(column: Column) -> tuple[Column, str | None]:
    """Take the unit off a column's cells; they must agree on it."""
    if column.written is None or not any(without_unit(t)[1] for t in column.sample()):
        return column, None
    numbers, units = zip(*map(without_unit, column.texts), strict=True)
    first = next(at for at, unit in enumerate(units) if unit)
    column.refuse(
        column.spread([unit not in (None, units[first]) for unit in units]),
        f"is in another unit than {quote(column.texts[first])}",
        "Give all times one unit",
    )
    written = column.spread(np.array(numbers, object))
    return replace(column, written=written), units[first]
