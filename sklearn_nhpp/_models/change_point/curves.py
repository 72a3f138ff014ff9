"""Intensities that change once. A failure at the change belongs to the time before."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import xlogy

from sklearn_nhpp._fitting.parameters import POSITIVE
from sklearn_nhpp._integrals import log_power_area, power_area_end
from sklearn_nhpp._models.change_point.record import SortedRecord
from sklearn_nhpp._models.poisson.axes import Axis, LinearAxis, LogAxis
from sklearn_nhpp._models.poisson.curve import Curve, flat
from sklearn_nhpp._typing import Array, Numeric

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
        """Take the clock's unit and, for a fit, where on it the change may lie."""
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
        rate = record.n_failures / float(record.watched_until(np.inf))
        return LogAxis(1e-9 * rate, 1e9 * rate, 0.0)

    def pieces(self, record: SortedRecord, change: Array) -> tuple[Array, Array]:
        early, watched = record.failures_until(change)[0], record.watched_until(change)
        rest = record.watched_until(np.inf) - watched
        return early / watched, (record.n_failures - early) / rest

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
