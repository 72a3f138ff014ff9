"""Lifetimes of which some never end: a limited failure population, or no failures."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.optimize import brentq

from sklearn_nhpp._data.nonparametric import Tally
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._fitting.criterion import Bound, Criterion, Verdict, columns
from sklearn_nhpp._models.gaps.lifetimes import LifetimeData
from sklearn_nhpp._models.lifetimes.process import LifetimeRenewal
from sklearn_nhpp._typing import Array, Numeric

_NONE_IMMUNE = (
    "The fit is best with a fraction of 1: the failures have not levelled off, so "
    "nothing shows that any unit is immune. limited_population=False gives the same "
    "fit with one parameter fewer."
)


class NoFailures(Criterion):
    """The likelihood of suspensions alone, where all is known but the scale.

    It rises with the scale, so there is nothing to search. `at_scale` makes the process
    of a scale or a column of them, and `scales` is the range that the bounds leave.
    """

    names, relative, n_terms = (), False, 1
    lower = upper = np.empty(0)
    verdict = Verdict(
        "boundary",
        "There are no failures, so the best fit has the greatest scale allowed. That "
        "is no promise of none to come: confidence_intervals() gives a one-sided lower "
        "limit for the scale, and confidence_band(0.1, 'quantile') for the B10 life.",
    )

    def __init__(
        self,
        at_scale: Callable[[Numeric], LifetimeRenewal],
        data: LifetimeData,
        scales: tuple[float, float],
    ) -> None:
        self._at_scale, self._data, self._scales = at_scale, data, scales

    def _exposure(self, scale: float) -> float:
        """Return the cumulative hazard that all the units together have survived."""
        ages, weights = self._data.survived
        return -float(self._at_scale(scale).distribution.log_sf(ages) @ weights)

    def loss(self, points: Array) -> Array:
        return np.full(len(points), self._exposure(self._scales[1]))

    def process(self, points: Array) -> LifetimeRenewal:
        return self._at_scale(self._scales[1])

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        return value

    def _scale_at(self, exposure: float) -> float:
        """Return the scale whose log-likelihood is `exposure` below the greatest."""
        target, end = exposure + self._exposure(self._scales[1]), self._data.events.end

        def excess(log_ratio: float) -> float:
            return np.fmin(self._exposure(end * math.exp(log_ratio)), 1e3) - target

        if excess(-600.0) <= 0 or excess(600.0) >= 0:
            raise ValueError(
                "The fixed parameters give these ages no hazard that the scale could "
                "change, so nothing bounds it. Check the values in `bounds`."
            )
        return float(np.clip(end * math.exp(brentq(excess, -600, 600)), *self._scales))

    def lower_limit(self, level: float) -> LifetimeRenewal:
        """Return the process under which no failure has a chance of ``1 - level``."""
        return self._at_scale(self._scale_at(-math.log1p(-level)))

    def posterior(self, count: int = 1024) -> tuple[LifetimeRenewal, Array]:
        """Return draws under a prior that is flat in the expected failures.

        Their upper limits are those of `lower_limit`.
        """
        exposures = -np.log1p(-(np.arange(count) + 0.5) / count)
        nodes = np.geomspace(exposures[0], exposures[-1], 17)
        known = np.log([self._scale_at(exposure) for exposure in nodes])
        scales = np.exp(np.interp(np.log(exposures), np.log(nodes), known))
        return self._at_scale(scales[:, None]), np.full(count, 1 / count)


def best_fraction(
    survived: Tally, n_failures: int, ends: tuple[float, float], batch: Distribution
) -> tuple[Array, Array]:
    """Return the best fraction within `ends` for a batch, and its log terms."""
    cdf, least = batch.cdf(survived.values), 1 / min(ends[1], 1.0) + 1e-12
    inverse = np.full((len(cdf), 1), least)
    # Newton's method on the reciprocal of the score equation, which is nearly linear.
    for _ in range(8):
        odds = cdf / (inverse - cdf)
        total = odds @ survived.weights
        slope = odds / (inverse - cdf) @ survived.weights
        step = (total / n_failures - 1) * total / slope
        inverse = np.fmax(inverse + step[:, None], least)
    p = np.maximum(1 / inverse, ends[0])
    return p[:, 0], n_failures * np.log(p[:, 0]) + np.log1p(-p * cdf) @ survived.weights


class LimitedLikelihood(Criterion):
    """The negative log-likelihood where only a fraction of the units can fail.

    It is that of the `failures` alone, plus the log fraction for each of them, plus the
    terms of the survivors. The log fraction follows the coordinates of `failures`.
    """

    relative = False

    def __init__(self, failures: Criterion, data: LifetimeData) -> None:
        self.failures, self.verdict = failures, failures.verdict
        self._survived, self._size = data.survived, data.events.n_failures
        self._log_share = math.log(self._size / data.events.n_systems)
        self.names = (*failures.names, "fraction")
        self.descending, self.scatter_name = failures.descending, failures.scatter_name
        self.lower = np.append(failures.lower, self._log_share - 10)
        self.upper = np.append(failures.upper, 0.0)
        self.n_terms = failures.n_terms + len(self._survived.values)

    def process(self, points: Array) -> LifetimeRenewal:
        process = cast("LifetimeRenewal", self.failures.process(points[..., :-1]))
        return process.limited(np.exp(columns(points)[-1]))

    def loss(self, points: Array) -> Array:
        ages, weights = self._survived
        survivors = self.process(points).distribution.log_sf(ages) @ weights
        total = self.failures.loss(points[:, :-1]) - self._size * points[:, -1]
        return total - survivors

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis < len(self.failures.names):
            return self.failures.coordinate(axis, value, points[..., :-1])
        return np.log(value)

    def hints(self) -> list[Array]:
        guess = self.failures.start()
        assert guess is not None
        fitted = cast("LifetimeRenewal", self.failures.process(guess[None]))
        survived = self._survived.condensed()
        best = best_fraction(survived, self._size, (0.0, 1.0), fitted.distribution)[0]
        return [np.append(guess, np.log(best))]

    def nodes(self, axis: int, size: int) -> Array:
        if axis < len(self.failures.names):
            return self.failures.nodes(axis, size)
        return np.unique(np.linspace(self._log_share, 0.0, size // 2))

    def sketch(self) -> LimitedLikelihood:
        sketch = copy.copy(self)
        sketch.failures = self.failures.sketch()
        sketch._survived = self._survived.condensed()
        sketch.n_terms = sketch.failures.n_terms + len(sketch._survived.values)
        return sketch if sketch.n_terms < self.n_terms else self

    def bound(self, axis: int, at_upper: bool) -> Bound:
        if axis < len(self.failures.names):
            return self.failures.bound(axis, at_upper)
        return Bound(_NONE_IMMUNE, is_open=False) if at_upper else Bound()

    def log_prior(self, points: Array) -> Numeric:
        return self.failures.log_prior(points[:, :-1])

    def in_user_units(self, loss: Numeric) -> Numeric:
        return self.failures.in_user_units(loss)
