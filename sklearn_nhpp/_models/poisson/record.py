"""Failure data reduced once to what a Poisson likelihood reads, in a scaled unit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy.special import gammaln

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._observation.likelihood import step_constants
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric

# Long sums run over blocks of this many rows, whose temporaries stay in the cache.
BLOCK = 2**14
_SKETCH_ROWS = 300
_NEIGHBOURS = 24

AnyRecord = TypeVar("AnyRecord", bound="Record")


class Intervals(NamedTuple):
    """Intervals of time, each with a weight; the fields have shape (n,)."""

    start: Array
    stop: Array
    weight: Array

    def accumulated(self) -> tuple[Array, Array]:
        """Return the knots of the weights' integral over time, and its values."""
        times, position = np.unique([self.start, self.stop], return_inverse=True)
        changes = np.bincount(position.ravel(), np.append(self.weight, -self.weight))
        return times, np.append(0.0, np.cumsum(changes.cumsum()[:-1] * np.diff(times)))

    def integral(self, clock: Callable[[Array], Array], ages: Array) -> Array:
        """Add up the weighted rise of an increasing `clock` before each of `ages`."""
        warped = Intervals(clock(self.start), clock(self.stop), self.weight)
        return np.interp(clock(ages), *warped.accumulated())

    def thinned(self) -> Intervals:
        """Return about `_SKETCH_ROWS` intervals that approximate these."""
        if len(self.start) <= 2 * _SKETCH_ROWS:
            return self
        order = np.lexsort((self.start, self.stop))
        edges = _block_edges(len(order))
        middle = order[(edges[:-1] + edges[1:]) // 2]
        weight = np.add.reduceat(self.weight[order], edges[:-1])
        return Intervals(self.start[middle], self.stop[middle], weight)


@dataclass
class Record:
    """Failures and exposure, in a unit in which the mean failure time is 1."""

    unit: float
    #: The timed failures in the user's unit, and how many each stands for (None: one).
    ages: Array
    weights: Array | None
    #: The windows of observation, and the periods with counted failures.
    windows: Intervals
    periods: Intervals | None
    n_timed: int
    n_failures: int
    #: Whether the periods are the steps of rounded times.
    is_rounded: bool = False

    @classmethod
    def of(cls: type[AnyRecord], events: Events, binary: bool = False) -> AnyRecord:
        """Reduce `events`.

        With `binary` the unit is the nearest power of 2, so that no age is rounded.
        Such a record has no `moments`.
        """
        times, counted = events.failure_times, _counted(events)
        if is_rounded := Scheme(events).has_steps:
            times = times[:0]
        total = float(np.add.reduce(times))
        if counted is not None:
            total += float(counted.weight @ (counted.start + counted.stop)) / 2
        unit = total / events.n_failures
        if not 0 < unit < math.inf or not math.isfinite(events.end / unit):
            raise ValueError(
                f"The mean failure time is {unit:g}, which gives no unit of time to "
                "fit in. Measure time from before the first failure, in a moderate "
                "unit."
            )
        if binary:
            unit = 2.0 ** round(math.log2(unit))
        periods = None
        if counted is not None:
            periods = _merged(counted.start / unit, counted.stop / unit, counted.weight)
        start, stop = events.windows
        windows = _merged(start / unit, stop / unit, np.ones(len(start)))
        n_failures = events.n_failures
        return cls(
            unit, times, None, windows, periods, len(times), n_failures, is_rounded
        )

    @cached_property
    def times(self) -> Array:
        """The timed failures in the scaled unit."""
        return self.ages / self.unit

    def sum(self, term: Callable[[Array], Array]) -> Numeric:
        """Add up `term(times)`, whose last axis runs over the timed failures."""
        if self.weights is not None:
            return term(self.times) @ self.weights
        if len(self.times) <= BLOCK:
            return term(self.times).sum(axis=-1)
        starts = range(0, len(self.times), BLOCK)
        return sum(term(self.times[i : i + BLOCK]).sum(axis=-1) for i in starts)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The sums of ``u - 1`` and of its square over the timed failures."""
        if self.periods is None and self.weights is None and 1e-99 < self.unit < 1e99:
            # One pass with no temporary will do, unless the failures are bunched.
            squares = float(self.ages.dot(self.ages)) / self.unit**2 - self.n_timed
            if squares > 1e-4 * self.n_timed:
                return 0.0, squares
        excess = float(self.sum(lambda u: u - 1))
        return excess, float(self.sum(lambda u: np.square(u - 1)))

    @property
    def excess(self) -> float:
        """The sum of ``u - 1`` over the timed failures."""
        return self.moments[0]

    @cached_property
    def log_total(self) -> float:
        """The sum of ``ln u`` over the timed failures."""
        return float(self.sum(np.log))

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The first and last age under observation."""
        start, stop, _ = self.windows
        if len(start) == 1:
            return start.item(), stop.item()
        return float(start.min()), float(stop.max())

    @property
    def gentle_slope(self) -> float:
        """A slope of the log intensity that is modest over the ages observed."""
        first, last = self.extent
        return 2 / (last - first)

    @property
    def steepest_slope(self) -> float:
        """A slope of the log intensity far beyond any that fits these failures."""
        spread = math.sqrt(self.moments[1] / self.n_failures)
        if self.periods is not None:
            start, stop, count = self.periods
            spread = float((stop - start).min())
            if self.is_rounded:
                squares = count @ np.square((start + stop) / 2 - 1)
                spread = max(spread, math.sqrt(squares / self.n_failures))
        if spread < 1e-14:
            first, last = self.extent
            room = min(abs(1 - first), abs(last - 1))
            spread = room if room > 1e-14 else last - first
        return 100 * max(math.sqrt(self.n_failures) / spread, self.gentle_slope)

    @cached_property
    def earliest(self) -> float:
        """The age by which the first failure had come."""
        counted = math.inf if self.periods is None else self.periods.stop.min()
        return float(min(self.times.min(initial=math.inf), counted))

    def ordered_failures(self) -> tuple[Array, Array]:
        """Return the ages by which failures had come, and their running total."""
        ages, counts = self.times, np.ones(self.n_timed)
        if self.periods is not None:
            ages = np.append(ages, self.periods.stop)
            counts = np.append(counts, self.periods.weight)
        ages, position = np.unique(ages, return_inverse=True)
        return ages, np.cumsum(np.bincount(position, counts))

    def ages_near(self, age: float) -> Array:
        """Return ages on both sides of the failures near `age`, and of some others.

        Where a rate has a kink or a jump, each failure near it makes a local maximum.
        """
        ages = self.ordered_failures()[0]
        near = np.searchsorted(ages, age) + np.arange(-_NEIGHBOURS, _NEIGHBOURS)
        spread = np.linspace(0, len(ages) - 1, 2 * _NEIGHBOURS).astype(int)
        ages = ages[np.unique(np.append(near.clip(0, len(ages) - 1), spread))]
        between = (ages[1:] + ages[:-1]) / 2
        return np.sort(np.concatenate([ages * (1 - 1e-9), ages * (1 + 1e-9), between]))

    def sketch(self, focus: tuple[float, float] | None = None) -> Record:
        """Return a small weighted record whose likelihood is nearly this one's.

        It has finer blocks of failures in the interval `focus`.
        """
        windows = self.windows.thinned()
        periods = None if self.periods is None else self.periods.thinned()
        times, weights = self.ages, self.weights
        if weights is None and len(times) > 2 * _SKETCH_ROWS:
            times, edges = np.sort(times), _block_edges(len(times))
            if focus is not None:
                marks = np.linspace(*focus, 4 * _SKETCH_ROWS // 15)
                marks = np.append(marks, 4 * marks - 1.5 * sum(focus)) * self.unit
                edges = np.union1d(edges, np.searchsorted(times, marks))
            weights = np.diff(edges).astype(float)
            times = np.add.reduceat(times, edges[:-1]) / weights
        elif windows is self.windows and periods is self.periods:
            return self
        return replace(
            self, ages=times, weights=weights, windows=windows, periods=periods
        )


def count_constant(events: Events) -> float:
    """Return the sum of ``ln(count!)``, and the like for rounded times."""
    counts = float(gammaln(events.count + 1).sum()) if events.is_grouped else 0.0
    return counts + (
        float(step_constants(Scheme(events)).sum()) if events.resolution else 0.0
    )


def _counted(events: Events) -> Intervals | None:
    """Return the periods and steps that hold failures at unknown times, if any."""
    parts = []
    if events.is_grouped:
        rows = events.count > 0
        parts.append([events.start[rows], events.stop[rows], 1.0 * events.count[rows]])
    if Scheme(events).has_steps:
        low, high, _ = Scheme(events).steps
        position, distinct = pd.factorize(low + 1j * high)
        parts.append([distinct.real, distinct.imag, 1.0 * np.bincount(position)])
    return Intervals(*np.hstack(parts)) if parts else None


def _block_edges(size: int) -> Array:
    """Cut sorted rows into blocks that shrink toward both ends, where curves bend."""
    tail = np.geomspace(1, size, _SKETCH_ROWS // 5)
    even = np.linspace(0, size, 3 * _SKETCH_ROWS // 5)
    return np.unique(np.concatenate([tail, size - tail, even]).round().astype(int))


def _merged(start: Array, stop: Array, weight: Array) -> Intervals:
    """Join equal intervals, of which a fleet observed from new often has many."""
    if len(start) > 8 and not start.any():
        stop, position = np.unique(stop, return_inverse=True)
        return Intervals(np.zeros(len(stop)), stop, np.bincount(position, weight))
    return Intervals(start, stop, weight)
