"""The objectives of a Poisson process, and the coordinates that they share."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._fitting.criterion import Bound, Criterion, columns, error_loss
from sklearn_nhpp._models.poisson.curve import Curve, LinearAxis, LogAxis, flat
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import BLOCK, Record, count_constant
from sklearn_nhpp._observation.likelihood import CensoredLifetimes
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives

# No fit expects more than e^5 times, or less than e^-5 times, the failures seen.
_SCALE_REACH = 5.0
# The most numbers to hold for a batch of points over all windows.
_MAX_BATCH = 2**18


def log_weighted_sum(
    log_terms: Callable[..., Any], shape: list[Numeric], weight: Array, most: int
) -> Numeric:
    """Return ``ln(exp(log_terms(*shape)) @ weight)``, for `most` points at a time."""
    if shape and np.size(shape[0]) > max(1, most):
        halves = zip(*(np.array_split(column, 2) for column in shape), strict=True)
        parts = [log_weighted_sum(log_terms, [*half], weight, most) for half in halves]
        return np.vstack(parts)
    terms = log_terms(*shape)
    largest = terms.max(axis=-1, keepdims=True)
    total = largest + np.log(np.exp(terms - largest) @ weight[:, None])
    return total if total.ndim == 2 else total[0]


class PoissonCriterion(Criterion):
    """Coordinates for the shape parameters, and then one for the scale.

    The scale's coordinate is ln(expected / observed failures). Its best value in
    the likelihood is 0 whatever the shape, so the scale is decoupled from the shape.
    """

    def __init__(self, curve: Curve, record: Record, events: Events) -> None:
        self.curve, self.record, self.events = curve, record, events
        self.axes = curve.axes(record)
        self.n_shapes = len(self.axes)
        self.names, self.descending = curve.shape_names, curve.descending
        lower = [axis.coordinate(axis.low) for axis in self.axes]
        upper = [axis.coordinate(axis.high) for axis in self.axes]
        if curve.scale_name is not None:
            self.names += (curve.scale_name,)
            lower.append(-_SCALE_REACH)
            upper.append(_SCALE_REACH)
        self.lower, self.upper = np.array(lower), np.array(upper)
        self.n_terms, self.is_rough = len(events), curve.is_rough

    def shape(self, points: Array) -> list[Numeric]:
        """Return the shape parameters at one point or a batch."""
        values = columns(points)
        return [axis.value(values[i]) for i, axis in enumerate(self.axes)]

    def log_exposure(self, shape: list[Numeric]) -> Numeric:
        """Return the log of the rate's integral over all windows of observation."""
        start, stop, weight = self.record.windows
        if len(start) == 1:
            area = self.curve.log_area(start[0], stop[0], *shape)
            return area if weight[0] == 1 else area + math.log(weight[0])
        log_areas = partial(self.curve.log_area, start, stop)
        return log_weighted_sum(log_areas, shape, weight, _MAX_BATCH // len(start))

    def log_exposure_derivatives(self, shape: list[Numeric]) -> Array:
        """Return `log_exposure`, its gradient, and its Hessian's upper triangle."""
        start, stop, weight = self.record.windows
        if len(start) == 1:
            terms = self.curve.log_area_derivatives(start[0], stop[0], *shape)
            terms[0] += math.log(weight[0])
            return terms
        rows = self.curve.log_area_derivatives(start, stop, *shape)
        largest = rows[0].max()
        shares = weight * np.exp(rows[0] - largest)
        total = shares.sum()
        shares /= total
        # A window with no share may have derivatives that overflow.
        rows[:, shares == 0] = 0.0
        terms = rows @ shares
        size = self.n_shapes
        spread = rows[1 : size + 1] - terms[1 : size + 1, None]
        terms[size + 1 :] += [(spread[i] * spread[j]) @ shares for i, j in pairs(size)]
        terms[0] = largest + np.log(total)
        return terms

    def in_coordinates(self, point: Array, terms: list[float]) -> Derivatives:
        """Apply the chain rule, from the shape parameters to the coordinates.

        The scale's entries are left at 0.
        """
        size = self.n_shapes
        slopes = [a.slopes(z) for a, z in zip(self.axes, point.tolist(), strict=False)]
        gradient, hessian = np.zeros(size + 1), np.zeros((size + 1, size + 1))
        for (i, j), second in zip(pairs(size), terms[size + 1 :], strict=True):
            entry = second * slopes[i][0] * slopes[j][0]
            if i == j:
                gradient[i] = terms[i + 1] * slopes[i][0]
                entry += terms[i + 1] * slopes[i][1]
            hessian[i, j] = hessian[j, i] = entry
        return terms[0], gradient, hessian

    def _scale_offset(self, shape: list[Numeric]) -> Numeric:
        """Return `log_scale` less its coordinate."""
        return math.log(self.record.n_failures) - self.log_exposure(shape)

    def process(self, points: Array) -> CurveProcess:
        shape = self.shape(points)
        if self.curve.scale_name is None:
            return CurveProcess(self.curve, 0.0, shape)
        log_scale = columns(points)[-1] + self._scale_offset(shape)
        return CurveProcess(self.curve, log_scale, shape)

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        shape = self.shape(points)
        internal = self.curve.internal(self.names[axis], np.float64(value), shape)
        if axis < self.n_shapes:
            return self.axes[axis].coordinate(internal)
        return internal - self._scale_offset(shape)

    def bound(self, axis: int, at_upper: bool) -> Bound:
        reason = self.curve.boundary_reasons.get((axis, at_upper))
        if self.curve.reaches_limits:
            return Bound(reason, reason is None)
        # A linear axis ends within 1e-6 of the end of a finite range.
        is_linear = axis < self.n_shapes and isinstance(self.axes[axis], LinearAxis)
        return Bound(reason, not is_linear)

    def log_prior(self, points: Array) -> Numeric:
        # On a log axis a flat prior would give an improper posterior. The logistic
        # density is flat in the parameter near 0, and in its inverse far out.
        logs = [i for i, axis in enumerate(self.axes) if isinstance(axis, LogAxis)]
        return -2 * np.log(np.cosh(points[:, logs] / 2)).sum(axis=1)

    def hints(self) -> list[Array]:
        return [self._point(shape) for shape in self.curve.hints(self.record)]

    def proposals(self, point: Array) -> Iterator[tuple[Criterion, Array]]:
        fit = self.process(point)
        for focus, rows in self.curve.proposals(
            self.record, fit.log_scale, [*fit.shape]
        ):
            points = np.zeros((len(rows), len(point)))
            for i, axis in enumerate(self.axes):
                points[:, i] = axis.coordinate(rows[:, i].clip(axis.low, axis.high))
            yield self if focus is None else self.sketch(focus), points

    def sketch(self, focus: tuple[float, float] | None = None) -> PoissonCriterion:
        """Return a cheap approximation, which keeps the detail within `focus`."""
        return self

    def _point(self, shape: tuple[float, ...]) -> Array:
        values = zip(self.axes, shape, strict=True)
        return np.array([axis.coordinate(value) for axis, value in values] + [0.0])


@cache
def pairs(size: int) -> list[tuple[int, int]]:
    """List the upper triangle of a Hessian, row by row."""
    return [(i, j) for i in range(size) for j in range(i, size)]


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

    def failure_terms(self, shape: Sequence[Numeric]) -> Numeric:
        """Return the total log rate of the failures, timed or counted."""
        total = self.curve.total_log_rate(self.record, *shape)
        if self.record.periods is None:
            return total
        start, stop, count = self.record.periods
        return total + self.curve.log_area(start, stop, *shape) @ count

    def failure_derivatives(self, shape: Sequence[Numeric]) -> Array:
        """Return `failure_terms`, its gradient, and its Hessian's upper triangle."""
        terms = self.curve.total_log_rate_derivatives(self.record, *shape)
        if self.record.periods is None:
            return terms
        start, stop, count = self.record.periods
        return terms + self.curve.log_area_derivatives(start, stop, *shape) @ count

    def loss(self, points: Array) -> Array:
        shape, n = self.shape(points), self.record.n_failures
        log_exposure, seen = flat(self.log_exposure(shape)), self.failure_terms(shape)
        if self.curve.scale_name is None:
            return np.exp(log_exposure) - seen + n * math.log(n) - n
        excess = points.T[-1]
        return n * (log_exposure + (np.expm1(excess) - excess)) - seen

    def solve(self, axis: int, points: Array) -> Numeric:
        return 0.0

    def in_user_units(self, loss: Numeric) -> Numeric:
        record, n = self.record, self.record.n_failures
        constant = record.n_timed * math.log(record.unit) + count_constant(self.events)
        return loss + (constant + n - n * math.log(n))

    def derivatives(self, point: Array) -> Derivatives:
        size, shape, n = self.n_shapes, self.shape(point), self.record.n_failures
        terms = n * self.log_exposure_derivatives(shape)
        terms -= self.failure_derivatives(shape)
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


_SKETCH_COUNTS = 1_000
_LONG_TAIL = 100


class PoissonSquares(PoissonCriterion):
    """The sum of squared errors of the cumulative count."""

    def __init__(self, curve: Curve, record: Record, events: Events) -> None:
        super().__init__(curve, record, events)
        if curve.scale_name is not None:
            self.profiled = (self.n_shapes,)
        self._time, self._count, origin = cumulative_counts(events)
        # The scale's coordinate spans the failure-free tail, which swamps the
        # derivatives.
        has_long_tail = events.end > _LONG_TAIL * self._time.max()
        self.has_derivatives = curve.has_derivatives and not has_long_tail
        self.noise = curve.noise
        self._origin = np.float64(origin)
        self._weight = 1.0

    def _log_fitted(self, points: Array) -> Array:
        return self.process(points).log_increment(self._origin, self._time)

    def _at_zero_scale(self, points: Array) -> Array:
        points = points.copy()
        points[:, -1] = 0.0
        return self._log_fitted(points)

    def loss(self, points: Array) -> Array:
        errors = self._errors(self._log_fitted(points), self._count)[0]
        return self._weight * np.square(errors).sum(axis=-1)

    def solve(self, axis: int, points: Array) -> Numeric:
        log_fitted = self._at_zero_scale(points)
        largest = log_fitted.max(axis=-1, keepdims=True)
        fitted = np.exp(log_fitted - largest)
        ratio = (fitted @ self._count) / np.square(fitted).sum(axis=-1)
        return np.log(ratio)[:, None] - largest

    def _errors(self, log_fitted: Array, count: Array) -> tuple[Numeric, ...]:
        """Return the errors, with two derivatives in the log of the fitted count."""
        fitted = np.exp(log_fitted)
        return fitted - count, fitted, fitted

    def derivatives(self, point: Array) -> Derivatives:
        shape, size, unit = self.shape(point), self.n_shapes, self.record.unit
        offset = self.log_exposure_derivatives(shape)
        offset[0] -= point[-1] + math.log(self.record.n_failures)
        terms, by_scale = np.zeros(len(offset)), np.zeros(size + 2)
        for first in range(0, len(self._time), BLOCK):
            stop = self._time[first : first + BLOCK] / unit
            start = np.full(len(stop), self._origin / unit)
            rows = self.curve.log_area_derivatives(start, stop, *shape)
            rows -= offset[:, None]
            error, slope, curvature = self._errors(rows[0], self._count[first:][:BLOCK])
            first, second = 2 * error * slope, 2 * (slope * slope + error * curvature)
            second += np.zeros(len(stop))
            terms[0] += error @ error
            terms[1:] += rows[1:] @ first
            terms[size + 1 :] += [
                (rows[i + 1] * rows[j + 1]) @ second for i, j in pairs(size)
            ]
            by_scale += [*rows[1 : size + 1] @ second, second.sum(), first.sum()]
        value, gradient, hessian = self.in_coordinates(point, terms.tolist())
        by_scale[:size] *= [
            a.slopes(z)[0] for a, z in zip(self.axes, point, strict=False)
        ]
        hessian[size] = hessian[:, size] = by_scale[:-1]
        gradient[size] = by_scale[-1]
        return self._weight * value, self._weight * gradient, self._weight * hessian

    def is_underdetermined(self, n_free: int) -> bool:
        later = self._time
        for _ in range(n_free - 1):
            later = later[later > later.min(initial=math.inf) * (1 + 1e-13)]
        return len(later) == 0

    def sketch(self, focus: tuple[float, float] | None = None) -> PoissonSquares:
        stride = len(self._time) // _SKETCH_COUNTS
        if stride < 2:
            return self
        sketch = copy.copy(self)
        rows = np.argsort(self._time, kind="stable")[stride // 2 :: stride]
        sketch._time, sketch._count = self._time[rows], self._count[rows]
        sketch._weight, sketch.n_terms = len(self._time) / len(rows), len(rows)
        return sketch


class DuaneRegression(PoissonSquares):
    """The sum of squared errors of the log cumulative count, for the power law."""

    def __init__(self, curve: Curve, record: Record, events: Events) -> None:
        super().__init__(curve, record, events)
        kept = (self._count > 0) & (self._time > self._origin)
        self._time, self._count = self._time[kept], self._count[kept]
        self.is_closed_form = self._origin == 0 and np.ptp(self._time) > 0

    def _errors(self, log_fitted: Array, count: Array) -> tuple[Numeric, ...]:
        return log_fitted - np.log(count), 1.0, 0.0

    def solve(self, axis: int, points: Array) -> Numeric:
        errors = np.log(self._count) - self._at_zero_scale(points)
        return errors.mean(axis=-1, keepdims=True)

    def start(self) -> Array | None:
        if not self.is_closed_form:
            return None
        log_time = np.log(self._time / self.record.unit)
        log_time -= log_time.mean()
        slope = log_time @ np.log(self._count) / (log_time @ log_time)
        return np.array([self.axes[0].coordinate(slope), 0.0])
