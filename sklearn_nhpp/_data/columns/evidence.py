"""What is known of a log when its unused columns are judged, and a verdict on one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.order import GLANCE, even_step, is_fixed, rises
from sklearn_nhpp._typing import Array

#: Months differ by up to 3 days in 28.
_CALENDAR_SLACK = 0.11


class Weight(IntEnum):
    """How much a sign says, and so what is done about it."""

    FAINT = 0  # ordinary columns show it too, so it is only noted
    DOUBTFUL = 1  # a warning
    URGENT = 2  # an error, since a table without the column is of no use
    SURE = 3  # a file's column is read


class Sign(NamedTuple):
    """Values that suit a `role`, in which `marks` says what each would mean."""

    role: str
    weight: Weight = Weight.DOUBTFUL
    marks: Mapping[Any, Any] | None = None

    @property
    def argument(self) -> str:
        """The argument of `read_events` that gives a column this role."""
        return "entry" if self.role in ("start", "interval") else self.role


class Finding(NamedTuple):
    """A column and its signs, the strongest first."""

    column: Column
    signs: list[Sign]

    @property
    def role(self) -> str:
        """The likeliest role."""
        return self.signs[0].role

    @property
    def weight(self) -> Weight:
        """The weight of the strongest sign."""
        return self.signs[0].weight


@dataclass
class Reading:
    """The columns that have been read, with a value for each row.

    Parameters
    ----------
    form : {"time", "gap", "lifetime"}
    name : str
        The header above `times`.
    times : ndarray
        Dates are numbers in the same order.
    systems, failed, ended, entry : ndarray or None
        A code for each system; which rows are failures, and which end observation
        (None if none does); when each row's own watch begins.
    settled : set of str
        The roles that have a column, or that the caller has ruled out.
    values_of : callable
        Reads a column on the scale of `times`; None if it is not on that scale.
    """

    form: str
    name: str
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
        times = self.times[:GLANCE]
        changes = rises(times, times, self.codes[:GLANCE])
        return bool(even_step(changes, _CALENDAR_SLACK if self.is_dated else 1e-6))

    def rises(self, values: Array) -> Array:
        """Return each value less that of its system's row before; NaN for a first."""
        return rises(values, self.ages, self.systems)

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
