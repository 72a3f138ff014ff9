"""The objectives that set ordered lifetimes against fitted quantiles."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import minimize_scalar

from sklearn_nhpp._estimators.lifetime.coordinates import (
    LifetimeCriterion,
    LocationRange,
)
from sklearn_nhpp._estimators.lifetime.positions import (
    plotting_positions,
    standard_quantiles,
)
from sklearn_nhpp._estimators.lifetime.sample import Sample
from sklearn_nhpp._estimators.parameters import Limits
from sklearn_nhpp._typing import Array, Numeric

_LEAST_SHAPE = 1e-3
_N_SHAPES = 40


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
        self.n_terms = len(self._ages)
        self._start = self.surround(self._least_squares())
        # A far location leaves the quantiles fewer digits.
        self.noise = 1e-14 * float(self.law(self._start).distance)
        if objective == "squares":
            self.is_closed_form, self.profiled = True, (2,)

    def loss(self, points: Array) -> Array:
        law = self.law(points)
        fitted = law.scale * standard_quantiles(law.shape, self._positions)
        errors = np.abs(self._ages + law.distance - fitted)
        if self._objective == "squares":
            return np.square(errors).sum(axis=-1)
        if self._objective == "mae":
            return errors.mean(axis=-1)
        return (errors / self.sample.lifetimes.failed).max(axis=-1) * self.sample.unit

    def in_user_units(self, loss: Numeric) -> Numeric:
        power = {"squares": 2, "mae": 1, "mpe": 0}[self._objective]
        return loss * np.float64(self.sample.unit) ** power

    def solve(self, axis: int, points: Array) -> Numeric:
        law = self.law(points)
        quantiles = standard_quantiles(law.shape, self._positions)
        products = ((self._ages + law.distance) * quantiles).sum(axis=-1, keepdims=True)
        scale = products / np.square(quantiles).sum(axis=-1, keepdims=True)
        return self.coordinate(2, scale * self.sample.unit, points)

    def start(self) -> Array | None:
        return self._start if self._objective == "squares" else None

    def _regress(self, log_shape: float) -> tuple[float, float, float]:
        """Return the least sum of squares at one shape, with its distance and scale."""
        ages, unit = self._ages, self.sample.unit
        quantiles = standard_quantiles(np.exp(log_shape), self._positions)
        least, most = np.divide(self.limits.get("scale", (0.0, math.inf)), unit)
        nearest, farthest = self.distance(np.array([self.last, self.first]))
        middle = quantiles.mean()
        centred = quantiles - middle
        slope = np.nan_to_num((centred @ ages) / (centred @ centred))
        # The sum is convex, so holding each in turn to its range is exact.
        distance = min(max(slope, least), most) * middle - ages.mean()
        distance = min(max(distance, nearest), farthest)
        scale = (ages + distance) @ quantiles / (quantiles @ quantiles)
        scale = min(max(scale, least), most)
        errors = ages + distance - scale * quantiles
        return float(np.fmin(errors @ errors, np.inf)), distance, scale

    def _least_squares(self) -> Array:
        """Search the shape, with the location and scale in closed form."""
        greatest = 1e4 * (self.distance(self.first) + self.sample.centre) ** 2
        bounds = self.limits.get("shape", (0.0, math.inf))
        ends = np.log(np.clip([_LEAST_SHAPE, max(greatest, 1e4)], *bounds))
        nodes = np.unique(np.sinh(np.linspace(*np.arcsinh(ends), _N_SHAPES)))
        losses = [self._regress(node)[0] for node in nodes]
        best = int(np.argmin(losses))
        log_shape = nodes[best]
        if len(nodes) > 1:
            found = minimize_scalar(
                lambda step: self._regress(nodes[best] + step)[0],
                bounds=nodes[[max(best - 1, 0), min(best + 1, len(nodes) - 1)]]
                - log_shape,
                options={"xatol": 1e-9},
            )
            log_shape += found.x if found.fun < losses[best] else 0.0
        _, distance, scale = self._regress(log_shape)
        place = np.log1p(1 / (distance + self._margin))
        point = np.array([np.clip(place, self.first, self.last), 0.0, 0.0])
        point[1] = self.coordinate(1, np.exp(log_shape), point)
        point[2] = self.coordinate(2, scale * self.sample.unit, point)
        return point
