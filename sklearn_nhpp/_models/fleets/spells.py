"""Rows joined into spells: stretches of one system with one value of each covariate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array


@dataclass(frozen=True, eq=False)
class Spells:
    """Spells in order of system and then of age. Every system has at least one."""

    start: Array
    stop: Array
    system: Array
    failures: Array
    #: The covariates, on the axes (coefficient, spell).
    coded: Array

    @classmethod
    def of(cls, events: Events, coded: Array) -> Spells:
        """Join the rows of `events`, whose covariates are `coded`."""
        order = events.order
        columns = events.start, events.stop, events.system, events.event + events.count
        if (order[1:] < order[:-1]).any():
            columns, coded = tuple(c[order] for c in columns), coded[:, order]  # type: ignore[assignment]
        start, stop, system, failures = columns
        breaks = (system[1:] != system[:-1]) | (start[1:] != stop[:-1])
        for values in coded:
            breaks |= values[1:] != values[:-1]
        if breaks.all():
            return cls(start, stop, system, failures, coded)
        first = np.flatnonzero(np.append(True, breaks))
        last = np.append(first[1:], len(stop)) - 1
        failures = np.add.reduceat(failures, first)
        return cls(
            start[first], stop[last], system[first], failures, coded.take(first, axis=1)
        )

    @property
    def n_systems(self) -> int:
        """The number of systems."""
        return int(self.system[-1]) + 1

    @cached_property
    def first(self) -> Array:
        """The position of each system's first spell."""
        return np.flatnonzero(np.diff(self.system, prepend=-1))

    @cached_property
    def last(self) -> Array:
        """The position of each system's last spell."""
        return np.append(self.first[1:], len(self.system)) - 1

    def by_system(self, values: Array) -> Array:
        """Add up the last axis of `values` within each system."""
        if self.n_systems == len(self.system):
            return values
        return np.add.reduceat(values, self.first, axis=-1)

    def of_systems(self, systems: Array) -> Spells:
        """Return the spells of these systems, which are numbered afresh from 0."""
        first = self.first[systems]
        sizes = self.last[systems] + 1 - first
        kept = np.arange(sizes.sum()) + np.repeat(first - sizes.cumsum() + sizes, sizes)
        system = np.repeat(np.arange(len(systems)), sizes)
        start, stop, failures = self.start[kept], self.stop[kept], self.failures[kept]
        return Spells(start, stop, system, failures, self.coded[:, kept])


def sums_before(values: Array, system: Array) -> Array:
    """Add up the earlier values of each entry's own system; entries are in order."""
    earlier = np.where(np.diff(system, prepend=-1) == 0, np.roll(values, 1), 0)
    # One sum over the fleet would let a huge value swamp the systems after it.
    return pd.Series(earlier).groupby(system, sort=False).cumsum().to_numpy()
