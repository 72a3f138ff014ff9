"""Least squares on the cumulative count of a Poisson process."""

from __future__ import annotations

import copy
import math

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._models.poisson.coordinates import PoissonCriterion, pairs
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.record import BLOCK, Record
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives

_SKETCH_COUNTS = 1_000
_LONG_TAIL = 100


class PoissonSquares(PoissonCriterion):
    """The sum of squared errors of the cumulative count."""

    def __init__(self, curve: Curve, record: Record, events: Events) -> None:
        super().__init__(curve, record, events)
        if curve.scale_name is not None:
            self.profiled = (self.n_shapes,)
        self._time, self._count, origin = cumulative_counts(events)
        # The scale's coordinate spans the quiet tail, which drowns the derivatives.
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
        offset = self.log_watched_derivatives(shape)
        offset[0] -= point[-1] + math.log(self.record.n_failures)
        terms, by_scale = np.zeros(len(offset)), np.zeros(size + 2)
        for first in range(0, len(self._time), BLOCK):
            stop = self._time[first : first + BLOCK] / unit
            start = np.full(len(stop), self._origin / unit)
            rows = self.curve.log_area_derivatives(start, stop, *shape)
            rows -= offset[:, None]
            error, slope, bend = self._errors(rows[0], self._count[first:][:BLOCK])
            pull, stiffness = 2 * error * slope, 2 * (slope * slope + error * bend)
            stiffness += np.zeros(len(stop))
            terms[0] += error @ error
            terms[1:] += rows[1:] @ pull
            terms[size + 1 :] += [
                (rows[i + 1] * rows[j + 1]) @ stiffness for i, j in pairs(size)
            ]
            by_scale += [*rows[1 : size + 1] @ stiffness, stiffness.sum(), pull.sum()]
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
