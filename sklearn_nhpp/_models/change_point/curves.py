"""Intensities that change once. A failure at the change counts as before it."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import xlogy

from sklearn_nhpp._fitting.parameters import POSITIVE
from sklearn_nhpp._integrals import log_power_area, power_area_end
from sklearn_nhpp._models.poisson.curve import Axis, Curve, LinearAxis, LogAxis, flat
from sklearn_nhpp._models.poisson.record import Intervals, Record
from sklearn_nhpp._typing import Array, Numeric

_MOST_PERIODS = 100
_EARLY_PERIODS = 30


@dataclass
class SortedRecord(Record):
    """A record with cumulative sums. Its unit is a power of 2, so ages stay exact."""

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
            count + np.interp(age, *Intervals(start, stop, density).accumulated()),
            logs + np.interp(age, *Intervals(start, stop, by_log).accumulated()),
        )

    @cached_property
    def _exposure(self) -> tuple[Array, Array]:
        return self.windows.accumulated()

    def exposure_until(self, age: Numeric) -> Array:
        """Return the total time that all systems were at risk in (0, age]."""
        return np.asarray(np.interp(age, *self._exposure))

    @cached_property
    def _brackets(self) -> Intervals:
        """Ages at which each failure had not yet come and had come, with counts."""
        times = self._timed[0]
        # No change separates failures whose ages differ only in their last digits.
        firsts = np.flatnonzero(np.diff(times, prepend=-1.0) > 1e-14 * times)
        counts = np.diff(firsts, append=len(times))
        parts = [[np.nextafter(times[firsts], 0), times[firsts + counts - 1], counts]]
        return Intervals(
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
        # A power law is too curved near age 0 for the midpoint rule.
        start, stop, count = self.periods
        early, late = np.split(np.argsort(start / stop), [_EARLY_PERIODS])
        return replace(
            self,
            ages=np.append(self.ages, (start + stop)[late] / 2 * self.unit),
            weights=np.append(np.ones(len(self.ages)), count[late]),
            windows=thin,
            periods=Intervals(start[early], stop[early], count[early]),
        )


TOO_FEW = (
    "The change lies as {} as min_failures allows, so it may lie beyond, or there may "
    "be none. Ask stats.change_point_test whether there is one, or lower min_failures."
)


class ChangeCurve(Curve):
    """A curve with the shape parameters `change`, `before` and `after`."""

    shape_names = ("change", "before", "after")
    boundary_reasons = {
        (0, False): TOO_FEW.format("early"),
        (0, True): TOO_FEW.format("late"),
    }
    has_derivatives = False
    uses_sums = True

    def __init__(self, unit: float, allowed: tuple[float, float] = (0.0, 0.0)) -> None:
        """Take the unit of time and, for a fit, the range of the change in it."""
        super().__init__(unit)
        self.allowed = allowed

    @abstractmethod
    def piece_axis(self, record: SortedRecord) -> LogAxis:
        """Return where to search for `before` and for `after`."""

    @abstractmethod
    def pieces(self, record: SortedRecord, change: Array) -> tuple[Array, Array]:
        """Return estimates of `before` and `after` for each of many changes."""

    @abstractmethod
    def has_exact_pieces(self, record: SortedRecord) -> bool:
        """Tell whether those have the highest likelihood, given exact times."""

    def axes(self, record: Any) -> tuple[Axis, ...]:
        piece = self.piece_axis(record)
        return LinearAxis(*self.allowed), piece, piece

    def log_remaining(self, start: Numeric, change: Numeric, *_: Any) -> Numeric:
        return np.full_like(start * change, np.inf)


class RateChange(ChangeCurve):
    """The rate `before` up to the change, and `after` beyond it."""

    ranges = {"change": POSITIVE, "before": POSITIVE, "after": POSITIVE}
    scale_name = None

    def log_rate(
        self, u: Numeric, change: Numeric, before: Numeric, after: Numeric
    ) -> Numeric:
        return np.log(np.where(u <= change, before, after))

    def log_area(
        self,
        start: Numeric,
        stop: Numeric,
        change: Numeric,
        before: Numeric,
        after: Numeric,
    ) -> Numeric:
        middle = np.minimum(np.maximum(change, start), stop)
        return np.log(before * (middle - start) + after * (stop - middle))

    def area_end(
        self,
        start: Numeric,
        log_area: Numeric,
        change: Numeric,
        before: Numeric,
        after: Numeric,
    ) -> Numeric:
        area, middle = np.exp(log_area), np.maximum(change, start)
        beyond = area - before * (middle - start)
        return np.where(beyond > 0, middle + beyond / after, start + area / before)

    def params(
        self, log_scale: Numeric, change: Numeric, before: Numeric, after: Numeric
    ) -> dict[str, Numeric]:
        unit = self.unit
        return {"change": change * unit, "before": before / unit, "after": after / unit}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        return value / self.unit if name == "change" else value * self.unit

    def total_log_rate(
        self, record: Any, change: Numeric, before: Numeric, after: Numeric
    ) -> Numeric:
        early, total = record.timed_until(change)[0], record.timed_until(np.inf)[0]
        return flat(early * np.log(before) + (total - early) * np.log(after))

    def piece_axis(self, record: SortedRecord) -> LogAxis:
        rate = record.n_failures / float(record.exposure_until(np.inf))
        return LogAxis(1e-9 * rate, 1e9 * rate, 0.0)

    def pieces(self, record: SortedRecord, change: Array) -> tuple[Array, Array]:
        early, observed = (
            record.failures_until(change)[0],
            record.exposure_until(change),
        )
        rest = record.exposure_until(np.inf) - observed
        return early / observed, (record.n_failures - early) / rest

    def has_exact_pieces(self, record: SortedRecord) -> bool:
        return True


class ShapeChange(ChangeCurve):
    """The slope of ``(u / change)**power``, where the power is `before` or `after`."""

    ranges = {**RateChange.ranges, "scale": POSITIVE}
    scale_name = "scale"
    descending = ("scale",)

    def log_rate(
        self, u: Numeric, change: Numeric, before: Numeric, after: Numeric
    ) -> Numeric:
        power = np.asarray(np.where(u <= change, before, after))
        return np.log(power / change) + xlogy(power - 1, u / change)

    def log_area(
        self,
        start: Numeric,
        stop: Numeric,
        change: Numeric,
        before: Numeric,
        after: Numeric,
    ) -> Numeric:
        start, stop = start / change, stop / change
        early = log_power_area(before, np.minimum(start, 1.0), np.minimum(stop, 1.0))
        late = log_power_area(after, np.maximum(start, 1.0), np.maximum(stop, 1.0))
        return np.logaddexp(np.log(before) + early, np.log(after) + late)

    def area_end(
        self,
        start: Numeric,
        log_area: Numeric,
        change: Numeric,
        before: Numeric,
        after: Numeric,
    ) -> Numeric:
        start = start / change
        beyond = np.exp(log_area) + np.expm1(before * np.log(np.minimum(start, 1.0)))
        early = power_area_end(before, start, log_area - np.log(before))
        late = power_area_end(after, np.maximum(start, 1.0), np.log(beyond / after))
        return change * np.where((beyond > 0) | (start >= 1), late, early)

    def params(
        self, log_scale: Numeric, change: Numeric, before: Numeric, after: Numeric
    ) -> dict[str, Numeric]:
        age = change * self.unit
        scale = age * np.exp(-log_scale / before)
        return {"change": age, "before": before, "after": after, "scale": scale}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name == "scale":
            return shape[1] * np.log(shape[0] * self.unit / value)
        return value / self.unit if name == "change" else value

    def total_log_rate(
        self, record: Any, change: Numeric, before: Numeric, after: Numeric
    ) -> Numeric:
        (early, logs), (total, all_logs) = map(record.timed_until, (change, np.inf))
        late, log_change = total - early, np.log(change)
        first = early * np.log(before) + before * (logs - early * log_change)
        second = late * np.log(after) + after * (all_logs - logs - late * log_change)
        return flat(first + second - all_logs)

    def piece_axis(self, record: SortedRecord) -> LogAxis:
        return LogAxis(1e-6, 1e6, 0.0)

    def pieces(self, record: SortedRecord, change: Array) -> tuple[Array, Array]:
        (early, logs), (total, all_logs) = map(record.failures_until, (change, np.inf))
        depth = np.maximum(early * np.log(change) - logs, 0.0)
        rest = np.maximum(total * np.log(record.extent[1]) - all_logs - depth, 0.0)
        return early / depth, (total - early) / rest

    def has_exact_pieces(self, record: SortedRecord) -> bool:
        start, stop, _ = record.windows
        return record.periods is None and not start.any() and np.ptp(stop) == 0
