"""The likelihood and the error measures of a Poisson process."""

from __future__ import annotations

import copy
import math

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import error_loss
from sklearn_nhpp._models.poisson.coordinates import PoissonCriterion
from sklearn_nhpp._models.poisson.curve import Curve, flat
from sklearn_nhpp._models.poisson.record import Record, count_constant
from sklearn_nhpp._observation.likelihood import CensoredLifetimes
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives


class PoissonLikelihood(PoissonCriterion):
    """The negative log-likelihood."""

    relative = False

    def __init__(self, curve: Curve, record: Record, events: Events) -> None:
        super().__init__(curve, record, events)
        self.has_derivatives = curve.has_derivatives
        self.noise = curve.noise * record.n_failures
        if curve.scale_name is not None:
            self.profiled = (self.n_shapes,)
        self._use(record)

    def _use(self, record: Record) -> None:
        self.record = record
        self.n_terms = max(
            len(record.windows.start),
            0 if record.periods is None else len(record.periods.start),
            0 if self.curve.uses_sums else len(record.ages),
        )

    def loss(self, points: Array) -> Array:
        record, shape = self.record, self.shape(points)
        log_watched = flat(self.log_watched(shape))
        seen = self.curve.total_log_rate(record, *shape)
        if record.periods is not None:
            start, stop, count = record.periods
            seen = seen + self.curve.log_area(start, stop, *shape) @ count
        n = record.n_failures
        if self.curve.scale_name is None:
            return np.exp(log_watched) - seen + n * math.log(n) - n
        excess = points.T[-1]
        return n * (log_watched + (np.expm1(excess) - excess)) - seen

    def solve(self, axis: int, points: Array) -> Numeric:
        return 0.0

    def in_user_units(self, loss: Numeric) -> Numeric:
        record, n = self.record, self.record.n_failures
        constant = record.n_timed * math.log(record.unit) + count_constant(self.events)
        return loss + (constant + n - n * math.log(n))

    def derivatives(self, point: Array) -> Derivatives:
        curve, record, size = self.curve, self.record, self.n_shapes
        shape, n = self.shape(point), record.n_failures
        terms = n * self.log_watched_derivatives(shape)
        terms -= curve.total_log_rate_derivatives(record, *shape)
        if record.periods is not None:
            start, stop, count = record.periods
            terms -= curve.log_area_derivatives(start, stop, *shape) @ count
        value, gradient, hessian = self.in_coordinates(point, terms.tolist())
        excess = point.item(size)
        gradient[size] = n * math.expm1(excess)
        hessian[size, size] = n * math.exp(excess)
        return value + n * (math.expm1(excess) - excess), gradient, hessian

    def start(self) -> Array | None:
        shape = None if self.record.periods else self.curve.start(self.record)
        return None if shape is None else self._point(shape)

    def diverges(self, point: Array) -> bool:
        record = self.record
        if (
            record.periods is not None
            or not (point >= self.upper)[: self.n_shapes].any()
        ):
            return False
        return bool(np.ptp(record.times) < 1e-14)

    def sketch(self, focus: tuple[float, float] | None = None) -> PoissonLikelihood:
        record = self.record.sketch(focus)
        if record is self.record:
            return self
        sketch = copy.copy(self)
        sketch._use(record)
        return sketch


class IntervalLikelihood(PoissonLikelihood):
    """The same for interval-censored lifetimes, whose scale has no closed form."""

    def __init__(self, curve: Curve, record: Record, events: Events) -> None:
        super().__init__(curve, record, events)
        self.has_derivatives, self.profiled = False, ()
        self._lifetimes = CensoredLifetimes(events, by_age=True)
        self._constant = self.in_user_units(0.0)

    def loss(self, points: Array) -> Array:
        hazards = self.process(points).row_hazards(self.events)
        return -self._lifetimes.total(hazards) - self._constant

    def sketch(self, focus: tuple[float, float] | None = None) -> PoissonLikelihood:
        return self


class PoissonErrors(PoissonCriterion):
    """The gaps' mean absolute error, or the times' largest relative error."""

    def __init__(
        self, curve: Curve, record: Record, events: Events, objective: str
    ) -> None:
        super().__init__(curve, record, events)
        self._objective = objective
        self._loss_unit = record.unit if objective == "mae" else 1.0

    def loss(self, points: Array) -> Array:
        process = self.process(points)
        return error_loss(process, self.events, self._objective) / self._loss_unit

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self._loss_unit
