"""The order and the spacing of a log's rows."""

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._typing import Array

#: So many rows show the habits of a log, however long it is.
GLANCE = 5000
#: The share of steps that must be alike, which allows for weekends and holidays.
_EVEN_SHARE = 0.7


def steps(values: Array, systems: Array | None) -> Array:
    """Return each value less its system's last one; NaN for a system's first."""
    if systems is None or not systems.any():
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
    """Tell whether a column counts the rows 1, 2, 3 and so on, up or down.

    From four rows on, it may begin at any number.
    """
    if len(column.rows) > GLANCE and repeats(column.take(slice(GLANCE))):
        return False
    numbers = column.whole
    if numbers is None or (len(numbers) < 4 and numbers.min() != 1):
        return False
    rises = np.diff(numbers)
    return bool((rises == 1).all() or (rises == -1).all() and numbers.min() != 0)


def is_fixed(column: Column, systems: Array) -> bool:
    """Tell whether each system's rows have one value; the first rows often deny it."""
    for rows in (slice(GLANCE), slice(None)):
        groups, codes = column.take(rows).groups, systems[rows]
        some = np.zeros(int(codes.max()) + 1, groups.dtype)
        some[codes] = groups
        if (groups != some[codes]).any():
            return False
    return True


def rises(values: Array, ages: Array, systems: Array | None) -> Array:
    """Return the `steps` in the order of `ages`, each in the place of its row."""
    order, changes = np.argsort(ages, kind="stable"), np.empty(len(ages))
    changes[order] = steps(values[order], None if systems is None else systems[order])
    return changes


def even_step(changes: Array, slack: float = 1e-6, least: int = 2) -> float | None:
    """Return the step between times that are evenly spaced, with no ties."""
    changes = changes[~np.isnan(changes)]
    if len(changes) < least or changes.min() <= 0:
        return None
    step = float(np.sort(changes)[(len(changes) - 1) // 2])
    is_alike = np.abs(changes - step) <= slack * step
    return step if is_alike.mean() >= _EVEN_SHARE else None


def repeats(column: Column) -> bool:
    """Tell whether two cells of a column are the same."""
    return len(set(column.texts)) < len(column.rows)
