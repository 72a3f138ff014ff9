"""Whether a log runs from its oldest record or from its newest."""

import numpy as np
import pandas as pd

from sklearn_nhpp._reader.cells import Column
from sklearn_nhpp._typing import Array

#: So many rows show the habits of a log, however long it is.
GLANCE = 5000


def steps(values: Array, systems: Array | None) -> Array:
    """Return each value less its system's last one; NaN for a system's first."""
    if systems is None:
        return np.diff(values, prepend=np.nan)
    return pd.Series(values).groupby(systems, sort=False).diff().to_numpy()


def direction(values: Array, systems: Array | None) -> int | None:
    """Return 1 if no system's values fall, -1 if they only fall, and else None."""
    changes = steps(values, systems)
    if not (changes < 0).any():
        return 1
    return None if (changes > 0).any() else -1


def is_newest_first(values: Array, systems: Array | None) -> bool:
    """Tell whether every system's values fall; the first rows mostly settle it."""
    glance = None if systems is None else systems[:GLANCE]
    if (steps(values[:GLANCE], glance) > 0).any():
        return False
    way = direction(values, systems)
    if way == 1 and systems is not None and not (steps(values, systems) > 0).any():
        way = direction(values, None)  # one row for each system
    return way == -1


def table_order(systems: Array | None, reverse: bool) -> Array | slice:
    """Index the rows oldest first and system by system, in order of appearance.

    `event_table` would group them too, but small codes sort in linear time.
    """
    if systems is None:
        return slice(None, None, -1 if reverse else 1)
    if not reverse:
        return np.argsort(systems, kind="stable")
    codes = pd.factorize(systems[::-1])[0].astype(systems.dtype)
    return len(codes) - 1 - np.argsort(codes, kind="stable")


def is_numbering(column: Column) -> bool:
    """Tell whether a column counts the rows 1, 2, 3 and so on, up or down."""
    numbers = column.stored
    if numbers is None or np.isnan(numbers).any():
        if not all(text.isascii() and text.isdigit() for text in column.texts):
            return False
        numbers = column.spread([float(text) for text in column.texts])
    counting = np.arange(1, len(numbers) + 1)
    return np.array_equal(numbers, counting) or np.array_equal(numbers[::-1], counting)
