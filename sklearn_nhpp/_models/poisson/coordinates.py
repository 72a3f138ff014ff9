"""The coordinates that all objectives of a Poisson process share."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion, columns
from sklearn_nhpp._models.poisson.axes import LinearAxis, LogAxis
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives

# No fit expects more than e^5 times, or less than e^-5 times, the failures seen.
_SCALE_REACH = 5.0
# The most numbers to hold for a batch of points over all windows.
_MAX_BATCH = 2**18


class PoissonCriterion(Criterion):
    """Coordinates for the shape parameters, and then one for the scale.

    The scale's coordinate is ln(expected / observed failures). Its best value in
    the likelihood is 0 whatever the shape, so the search meets no ridge.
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

    def log_watched(self, shape: list[Numeric]) -> Numeric:
        """Return the log of the rate's integral over all watched time."""
        start, stop, weight = self.record.windows
        if len(start) == 1:
            area = self.curve.log_area(start[0], stop[0], *shape)
            return area if weight[0] == 1 else area + math.log(weight[0])
        if shape and np.size(shape[0]) > max(1, _MAX_BATCH // len(start)):
            halves = zip(*(np.array_split(column, 2) for column in shape), strict=True)
            return np.vstack([self.log_watched(list(half)) for half in halves])
        areas = self.curve.log_area(start, stop, *shape)
        largest = areas.max(axis=-1, keepdims=True)
        total = largest + np.log(np.exp(areas - largest) @ weight[:, None])
        return total if total.ndim == 2 else total[0]

    def log_watched_derivatives(self, shape: list[Numeric]) -> Array:
        """Return `log_watched`, its gradient, and its Hessian's upper triangle."""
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
        """Carry a value and its derivatives from the shape parameters to `point`.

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
        return math.log(self.record.n_failures) - self.log_watched(shape)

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

    def boundary_reason(self, axis: int, at_upper: bool) -> str | None:
        return self.curve.boundary_reasons.get((axis, at_upper))

    def is_open(self, axis: int, at_upper: bool) -> bool:
        if self.curve.reaches_limits:
            return super().is_open(axis, at_upper)
        # A linear axis ends a hair from the end of a finite range.
        return axis >= self.n_shapes or not isinstance(self.axes[axis], LinearAxis)

    def log_prior(self, points: Array) -> Numeric:
        # A limit lies infinitely far along a log axis, where a flat prior would pile
        # up. The logistic density is flat in the parameter near 0, and in its
        # inverse far out.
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
