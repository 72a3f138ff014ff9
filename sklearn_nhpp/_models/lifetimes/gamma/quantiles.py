"""The objectives that set ordered lifetimes against fitted quantiles."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.gaps.ages import UnobservedAges, plotting_positions
from sklearn_nhpp._models.lifetimes.gamma.likelihood import (
    LifetimeCriterion,
    LocationRange,
    Sample,
)
from sklearn_nhpp._models.lifetimes.process import standard_quantiles
from sklearn_nhpp._typing import Array, Numeric

_LEAST_SHAPE = 1e-3
_N_SHAPES = 40
_ROUNDING = 1e-14
_OPEN = (-math.inf, math.inf)
_NO_MINIMUM = Verdict(
    "unbounded",
    "The sum of squares has no minimum: it keeps falling as the shape nears 0, since "
    "the longest lifetime dwarfs the rest. Use solver='newton', or bound the shape.",
)


class _Line(NamedTuple):
    """The regression of the lifetimes on the quantiles of one shape."""

    squares: float
    log_shape: float
    distance: float
    scale: float


class QuantileErrors(LifetimeCriterion):
    """The sum of squares, the mean absolute error or the largest relative error."""

    def __init__(self, sample: Sample, limits: Limits, objective: str) -> None:
        # These losses are smooth up to the smallest failure, so no logarithm is needed.
        origin = 0.0 if objective == "mpe" else LocationRange(sample, limits).low
        super().__init__(
            sample, limits, min((sample.smallest - origin) / sample.unit, 1.0)
        )
        self._objective = objective
        self._ages = (sample.lifetimes.failed - sample.smallest) / sample.unit
        self._positions = plotting_positions(sample.lifetimes)
        self._unobserved = UnobservedAges.of(sample.lifetimes)
        self.n_terms = len(self._ages)
        self._best = self.widen_to(self._least_squares())
        # A far location leaves the quantiles fewer digits.
        self.noise = _ROUNDING * float(self.distance(self._best[0]))
        # Unobserved ages make the positions depend on the fit: no closed form is left.
        if objective == "squares" and not len(self._unobserved.start):
            self.profiled, self.verdict = (0, 1, 2), self._verdict_on_squares()

    def loss(self, points: Array) -> Array:
        gamma, positions = self.gamma(points), self._positions
        if len(self._unobserved.start):
            failed = self.sample.lifetimes.failed
            positions = self._unobserved.overall(
                self.in_user_time(gamma), failed, positions
            )
        fitted = gamma.scale * standard_quantiles(gamma.shape, positions)
        errors = np.abs(self._ages + gamma.distance - fitted)
        if self._objective == "squares":
            return np.square(errors).sum(axis=-1)
        if self._objective == "mae":
            return errors.mean(axis=-1)
        return (errors / self.sample.lifetimes.failed).max(axis=-1) * self.sample.unit

    def in_user_units(self, loss: Numeric) -> Numeric:
        power = {"squares": 2, "mae": 1, "mpe": 0}[self._objective]
        return loss * np.float64(self.sample.unit) ** power

    def solve(self, axis: int, points: Array) -> Numeric:
        return self._best[axis]

    def hints(self) -> list[Array]:
        return [self._best] if len(self._unobserved.start) else []

    def _verdict_on_squares(self) -> Verdict | None:
        """Report a least-squares fit that lies on a default bound."""
        is_free = self.limits.get("shape", _OPEN)[0] <= 0
        is_on_floor = is_free and self.gamma(self._best).shape < 1.1 * _LEAST_SHAPE
        if is_on_floor or (is_free and self._fits_exactly_at_shape_zero()):
            return _NO_MINIMUM
        return self.bound_verdict(self._best[0])

    def _fits_exactly_at_shape_zero(self) -> bool:
        """Tell whether all failures but one tie, where the location can reach them.

        The sum then falls to its own rounding, so a search cannot tell.
        """
        ties = self.sample.failed.weights
        is_fixed = self.range.is_capped or self.limits.get("scale", _OPEN)[1] < math.inf
        return len(ties) == 2 and ties[1] == 1 and not is_fixed

    def _regress(self, log_shape: float, distances: Array) -> _Line:
        """Fit the location, within a range of distances, and the scale."""
        ages = self._ages
        quantiles = standard_quantiles(np.exp(log_shape), self._positions)
        least, most = np.divide(self.limits.get("scale", _OPEN), self.sample.unit)
        middle = quantiles.mean()
        centred = quantiles - middle
        slope = np.nan_to_num((centred @ ages) / (centred @ centred))
        # The sum is convex, so holding each in turn to its range is exact.
        distance = min(max(slope, least), most) * middle - ages.mean()
        distance = min(max(distance, distances[0]), distances[-1])
        scale = (ages + distance) @ quantiles / (quantiles @ quantiles)
        scale = min(max(scale, least), most)
        errors = ages + distance - scale * quantiles
        return _Line(
            float(np.fmin(errors @ errors, np.inf)), log_shape, float(distance), scale
        )

    def _best_line(self, distances: Array) -> _Line:
        """Search the shape, with the location and scale in closed form."""
        centre, farthest = self.sample.centre, distances[1]
        shapes = [_LEAST_SHAPE, 1e4 * max(farthest + centre, 1.0) ** 2]
        ends = np.log(np.clip(shapes, *self.limits.get("shape", _OPEN)))
        nodes = np.sinh(
            np.linspace(math.asinh(ends[0]), math.asinh(ends[1]), _N_SHAPES)
        )
        nodes[[0, -1]] = ends
        nodes = np.unique(nodes.clip(*ends))
        line = min(self._regress(node, distances) for node in nodes)
        if len(nodes) == 1:
            return line
        origin = line.log_shape
        beside = np.searchsorted(nodes, origin) + np.array([-1, 1])
        step = minimize_scalar(
            lambda step: self._regress(origin + step, distances).squares,
            bounds=nodes.take(beside, mode="clip") - origin,
            options={"xatol": 1e-9},
        ).x
        line = min(line, self._regress(origin + step, distances))
        # Toward the normal limit the sum is too flat for the search to reach the end.
        stretch = 2 * np.log((farthest + centre) / (line.distance + centre))
        far = self._regress(min(line.log_shape + stretch, ends[1]), distances[1:])
        # Each error carries the rounding of the distance, however small the sum is.
        slack = _ROUNDING * farthest * math.sqrt(len(self._ages))
        is_flat = far.squares <= (math.sqrt(line.squares) + slack) ** 2 * (1 + 1e-12)
        return far if is_flat else line

    def _least_squares(self) -> Array:
        edges = np.array([self.last, self.first])
        distances = self.distance(edges)
        line = self._best_line(distances)
        place = np.log1p(1 / (line.distance + self._margin))
        for edge, distance in zip(edges, distances, strict=True):
            place = edge if line.distance == distance else place
        point = np.array([np.clip(place, self.first, self.last), 0.0, 0.0])
        point[1] = self.coordinate(1, np.exp(line.log_shape), point)
        point[2] = self.coordinate(2, line.scale * self.sample.unit, point)
        return point
