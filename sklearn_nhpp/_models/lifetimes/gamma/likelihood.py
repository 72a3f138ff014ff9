"""The likelihood of the three-parameter gamma, over the whole range of the location."""

from __future__ import annotations

import copy
import math
from functools import cached_property

import numpy as np
from scipy import special

from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.lifetimes.gamma.coordinates import LifetimeCriterion
from sklearn_nhpp._models.lifetimes.gamma.sample import Sample
from sklearn_nhpp._models.lifetimes.gamma.terms import (
    Failures,
    ScaledGamma,
    stirling_remainder,
)
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._differences import central_differences
from sklearn_nhpp.solvers._problem import Derivatives

_WIDEST_BOX = np.array([1e-12, -np.inf, -np.inf]), np.full(3, np.inf)


class Likelihood(LifetimeCriterion):
    """The negative log-likelihood."""

    relative = False
    has_derivatives = True
    scatter_name = "shape"

    def __init__(self, sample: Sample, limits: Limits) -> None:
        super().__init__(sample, limits)
        self._failures = Failures(sample.failed, sample.centre)
        self._survived = sample.survived
        #: Whether the scale has a closed form, and the loss closed derivatives.
        self.is_complete = sample.is_complete
        self.profiled = (2,) if self.is_complete else ()
        self.best: Array | None = None
        if not sample.record.is_exact:
            self.n_terms = sample.record.terms.size

    def loss(self, points: Array) -> Array:
        total = self._log_likelihood(self.law(np.atleast_2d(points)))
        # Only overflow in a resumed gap's denominator can give +inf.
        return np.where(total < np.inf, -total, np.inf).reshape(points.shape[:-1])

    def _log_likelihood(self, law: ScaledGamma) -> Array:
        record = self.sample.record
        if not record.is_exact:
            total = record.log_likelihood(self.in_user_terms(law), len(law.shape))
            return total + self.in_user_units(0.0)
        dispersion = self._failures.dispersion(law.distance)
        total = self._failures.log_likelihood(law, dispersion)[:, 0]
        ages, weights = self._survived
        return total + law.log_survival(ages) @ weights if len(ages) else total

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss + self.sample.record.events.n_failures * math.log(self.sample.unit)

    def solve(self, axis: int, points: Array) -> Numeric:
        # The law's mean is the sample's.
        return 0.0

    def start(self) -> Array | None:
        return self.best

    def hints(self) -> list[Array]:
        return [] if self.best is None else [self.best]

    @cached_property
    def _condensed(self) -> tuple[Failures, Numeric] | None:
        if not self.sample.record.is_exact:
            return None
        failed, survived = self.sample.failed.condensed(), self._survived.condensed()
        if failed is self.sample.failed and survived is self._survived:
            return None
        return Failures(failed, self.sample.centre), survived

    def sketch(self) -> Likelihood:
        if self._condensed is None:
            return self
        sketch = copy.copy(self)
        sketch._failures, sketch._survived = self._condensed
        sketch.n_terms = len(sketch._failures.values) + len(sketch._survived.values)
        sketch._condensed = None
        return sketch

    def complete_profile(self, places: Array) -> tuple[Array, Array]:
        """Return the best point and loss at each location, if `is_complete`."""
        distance = self.distance(places[:, None])
        cv = 1 / (distance + self.sample.centre)
        dispersion = self._failures.dispersion(distance)
        sharpness = np.log(np.sqrt(_best_shape(dispersion * cv**2)) * cv)
        law = ScaledGamma(distance, sharpness, 0.0, self.sample.centre)
        points = np.column_stack([places, sharpness, np.zeros(len(places))])
        return points, -self._failures.log_likelihood(law, dispersion)[:, 0]

    def derivatives(self, point: Array) -> Derivatives:
        sketch = self.sketch()
        if sketch is not self:
            # Its slopes are as good as exact; only its height is slightly off.
            return float(self.loss(point)), *sketch.derivatives(point)[1:]
        if self.is_complete:
            return self._complete_derivatives(point)
        # The incomplete gamma function has no closed derivative in its shape.
        return central_differences(self.loss, point, *_WIDEST_BOX)

    def _complete_derivatives(self, point: Array) -> Derivatives:
        """Differentiate the loss per failure, and add up.

        It is ``remainder(shape) - sharpness + precision (dispersion + drift) - cv**2
        dispersion``, where the drift is ``(exp(-shift) - 1 + shift) / cv**2``.
        """
        law, unit = self.law(point), self.level_unit
        distance, cv, level, shift = law.distance, law.cv, law.level, law.shift
        # By the first coordinate, cv' = rate cv and cv'' = bend cv'.
        rate = cv * distance * (1 + distance)
        bend = 2 * distance * cv * (1 - law.centre) - 1
        value, slope, curve = self._failures.dispersion_slopes(distance, rate)
        curve += bend * slope
        first, second = (stirling_remainder(law.shape, order) for order in (1, 2))
        drift = special.hyp1f1([1, 2, 3], [3, 4, 5], -shift) / [2, -6, 12]
        pace, precision = rate * shift, np.exp(2 * law.sharpness)
        spread = precision * (value + level**2 * drift[0])
        spread_slope = precision * (slope + level**2 * drift[1] * pace)
        drift_curve = level**2 * pace * (drift[2] * pace + drift[1] * bend)
        by_level = -precision * unit * np.expm1(-shift) / cv
        gradient = [
            spread_slope - 2 * rate * first - cv**2 * (slope + 2 * rate * value),
            2 * spread + 2 * first - 1,
            by_level,
        ]
        by_places = (
            precision * (curve + drift_curve)
            + 4 * rate**2 * second
            - 2 * rate * (bend - rate) * first
            - cv**2 * (curve + 4 * rate * slope + 2 * rate * (rate + bend) * value)
        )
        place_shape = 2 * spread_slope - 4 * rate * second
        place_level = (
            precision * unit * level * pace * (3 * drift[1] + shift * drift[2])
        )
        hessian = [
            [by_places, place_shape, place_level],
            [place_shape, 4 * (spread + second), 2 * by_level],
            [place_level, 2 * by_level, precision * unit**2 * np.exp(-shift)],
        ]
        size = self._failures.size
        loss = -float(self._failures.log_likelihood(law, value))
        return loss, size * np.array(gradient), size * np.array(hessian)


def _best_shape(misfit: Array) -> Array:
    """Solve ``ln k - digamma(k) = misfit``, by Newton's method on logarithms."""
    shape = (3 - misfit + np.sqrt((misfit - 3) ** 2 + 24 * misfit)) / (12 * misfit)
    for _ in range(2):
        height = 0.5 - stirling_remainder(shape, 1)
        elasticity = 1 + stirling_remainder(shape, 2) / height
        shape = shape * (height / (shape * misfit)) ** (1 / elasticity)
    return shape
