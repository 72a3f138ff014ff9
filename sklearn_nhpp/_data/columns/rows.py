"""The order and the spacing of a log's rows, and what has been read of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import bdtr

from sklearn_nhpp._data.columns.cells import SAMPLE, Column
from sklearn_nhpp._typing import Array

#: The share of steps that must be alike, which allows for weekends and holidays.
_EVEN_SHARE = 0.7
#: Months differ by up to 3 days in 28.
_CALENDAR_SLACK = 0.11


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
    """Tell whether every system's values fall, trying a sample first."""
    first = None if systems is None else systems[:SAMPLE]
    if (steps(values[:SAMPLE], first) > 0).any():
        return False
    way = direction(values, systems)
    if way == 1 and systems is not None and not (steps(values, systems) > 0).any():
        way = direction(values, None)  # one row for each system
    return way == -1


def is_fixed(column: Column, systems: Array) -> bool:
    """Tell whether each system's rows have one value, trying a sample first."""
    for rows in (slice(SAMPLE), slice(None)):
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


def touching_share(entry: Array, stop: Array, systems: Array) -> float | None:
    """Return the share of intervals that begin where their system's last one ends.

    It is None if intervals overlap or run backward.
    """
    if not (entry <= stop).all() or (entry == stop).mean() > 0.5:
        return None
    order = np.lexsort((entry, stop, systems))
    follows = np.diff(systems[order]) == 0
    breaks = (entry[order][1:] - stop[order][:-1])[follows]
    if (breaks < 0).any():
        return None
    return float((breaks == 0).mean()) if len(breaks) else 0.0


@dataclass
class Rows:
    """What has been read of each row, against which unused columns are tested.

    Parameters
    ----------
    form : {"time", "gap", "lifetime"}
    label : str or int
        The column of `times`.
    times : ndarray of shape (n_rows,)
        Dates are numbers in the same order.
    systems, failed, ended, entry : ndarray of shape (n_rows,) or None
        A code for each system; which rows are failures, and which end observation
        (None if none does); when each row's own observation begins.
    settled : set of str
        The roles that have a column, or that the caller has ruled out.
    values_of : callable
        Reads a column on the scale of `times`; None if it is not on that scale.
    """

    form: str
    label: str | int
    times: Array
    is_dated: bool
    systems: Array | None
    failed: Array | None
    ended: Array | None
    entry: Array | None
    settled: set[str]
    values_of: Callable[[Column], Array | None]
    is_grouped: bool
    newest_first: bool = False

    @cached_property
    def ages(self) -> Array:
        """Numbers that put each system's rows in order."""
        if self.form == "time":
            return self.times
        return np.arange(len(self.times)) * (-1.0 if self.newest_first else 1.0)

    @cached_property
    def codes(self) -> Array:
        """Each row's system, 0 if there is only one."""
        if self.systems is None:
            return np.zeros(len(self.times), np.intp)
        return self.systems.astype(np.intp)

    @cached_property
    def is_first(self) -> Array:
        """Which rows are at their system's least age."""
        return _is_greatest(-self.ages, self.codes)

    @cached_property
    def is_last(self) -> Array:
        """Which rows are at their system's greatest age."""
        return _is_greatest(self.ages, self.codes)

    @cached_property
    def is_evenly_spaced(self) -> bool:
        """Whether the times look like the ends of periods, and not like failures."""
        times = self.times[:SAMPLE]
        changes = rises(times, times, self.codes[:SAMPLE])
        return bool(even_step(changes, _CALENDAR_SLACK if self.is_dated else 1e-6))

    def rises(self, values: Array) -> Array:
        """Return each value less that of its system's row before; NaN for a first."""
        return rises(values, self.ages, self.systems)

    def numbers_failures(self, column: Column) -> bool:
        """Tell whether a column counts each system's failures 1, 2, 3 and so on."""
        if column.whole is None:
            return False
        rows = slice(None) if self.failed is None else self.failed
        numbers = column.whole[rows]
        changes = rises(numbers, self.ages[rows], self.codes[rows])
        is_first = np.isnan(changes)
        counts_on = np.where(is_first, numbers <= 1, changes == 1)
        return bool(counts_on.all() and not is_first.all())

    def alternates(self, column: Column) -> bool:
        """Tell whether values take turns in each system, as Down, Up and Idle do."""
        changes = self.rises(column.groups.astype(float))
        n_same, n_steps = np.sum(changes == 0), np.sum(~np.isnan(changes))
        chance = np.square(np.bincount(column.groups) / len(changes)).sum()
        return 10 * n_same <= n_steps and bdtr(n_same, n_steps, chance) < 0.01

    def is_covariate(self, column: Column) -> bool:
        """Tell whether a column says something of whole systems, and not of rows."""
        return not self.is_last.all() and is_fixed(column, self.codes)

    def after_end(self, systems: Array) -> Array:
        """Tell which rows come after one that ends the observation of their system."""
        late = np.zeros(len(systems), dtype=bool)
        if self.ended is None:
            return late
        ends = np.full(int(systems.max()) + 1, np.inf)
        np.minimum.at(ends, systems[self.ended], self.ages[self.ended])
        late[self.ended] = pd.Index(systems[self.ended]).duplicated()
        return late | (self.ages > ends[systems])


def _is_greatest(values: Array, codes: Array) -> Array:
    greatest = np.full(int(codes.max()) + 1, -np.inf)
    np.maximum.at(greatest, codes, values)
    return values == greatest[codes]
