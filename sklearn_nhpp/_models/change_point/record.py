"""A record that tells in logarithmic time what came before any age."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_nhpp._models.poisson.record import Record, Stretches
from sklearn_nhpp._typing import Array, Numeric

_MOST_PERIODS = 100
_EARLY_PERIODS = 30


def _accumulated(stretches: Stretches) -> tuple[Array, Array]:
    """Return the corners of the integral of the weights, as ages and totals."""
    start, stop, weight = stretches
    ages, position = np.unique(np.append(start, stop), return_inverse=True)
    slopes = np.cumsum(np.bincount(position, np.append(weight, -weight)))
    return ages, np.append(0.0, np.cumsum(slopes[:-1] * np.diff(ages)))


@dataclass
class SortedRecord(Record):
    """A record with running totals. Its clock is binary, so its ages are exact."""

    @cached_property
    def _timed(self) -> tuple[Array, Array, Array]:
        if self.weights is None:
            times, weights = np.sort(self.times), np.ones(len(self.times))
        else:
            order = np.argsort(self.times)
            times, weights = self.times[order], self.weights[order]
        counts, logs = np.cumsum(weights), np.cumsum(weights * np.log(times))
        return times, np.append(0.0, counts), np.append(0.0, logs)

    def timed_until(self, age: Numeric) -> tuple[Array, Array]:
        """Return the number of timed failures in (0, age], and their sum of ln u."""
        times, counts, logs = self._timed
        position = np.searchsorted(times, age, side="right")
        return counts[position], logs[position]

    def failures_until(self, age: Numeric) -> tuple[Array, Array]:
        """Return the same for all failures, with counts spread over their periods."""
        count, logs = self.timed_until(age)
        if self.periods is None:
            return count, logs
        start, stop, weight = self.periods
        density = weight / (stop - start)
        by_log = density * np.log((start + stop) / 2)
        return (
            count + np.interp(age, *_accumulated(Stretches(start, stop, density))),
            logs + np.interp(age, *_accumulated(Stretches(start, stop, by_log))),
        )

    @cached_property
    def _exposure(self) -> tuple[Array, Array]:
        return _accumulated(self.windows)

    def watched_until(self, age: Numeric) -> Array:
        """Return the time that all systems were watched in (0, age]."""
        return np.asarray(np.interp(age, *self._exposure))

    @cached_property
    def _brackets(self) -> Stretches:
        """Ages at which each failure had not yet come and had come, with counts."""
        times = self._timed[0]
        # No change parts failures whose ages differ only in their last digits.
        firsts = np.flatnonzero(np.diff(times, prepend=-1.0) > 1e-14 * times)
        counts = np.diff(firsts, append=len(times))
        parts = [[np.nextafter(times[firsts], 0), times[firsts + counts - 1], counts]]
        return Stretches(
            *np.hstack(parts + [[*self.periods]] if self.periods else parts)
        )

    def change_range(self, min_failures: int) -> tuple[float, float]:
        """Return the ages between which a change leaves enough failures either side."""

        def reached(ages: Array) -> float:
            order = np.argsort(ages, kind="stable")
            totals = np.cumsum(self._brackets.weight[order])
            return float(ages[order[np.searchsorted(totals, min_failures)]])

        return reached(self._brackets.stop), -reached(-self._brackets.start)

    def changes(self, first: float, last: float) -> Array:
        """Return the ages on both sides of each failure, from `first` to `last`."""
        ages = np.concatenate([*self._brackets[:2], [first, last]])
        return np.unique(ages.clip(first, last))

    def thinned(self, windows: bool) -> SortedRecord:
        """Return a record with nearly this likelihood, whose cost has a limit."""
        thin = self.windows.thinned() if windows else self.windows
        if self.periods is None or len(self.periods.start) <= _MOST_PERIODS:
            return self if thin is self.windows else replace(self, windows=thin)
        # A power law bends too much near age 0 for a period's middle to stand for it.
        start, stop, count = self.periods
        early, late = np.split(np.argsort(start / stop), [_EARLY_PERIODS])
        return replace(
            self,
            ages=np.append(self.ages, (start + stop)[late] / 2 * self.unit),
            weights=np.append(np.ones(len(self.ages)), count[late]),
            windows=thin,
            periods=Stretches(start[early], stop[early], count[early]),
        )
