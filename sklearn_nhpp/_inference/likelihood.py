"""A fitted model's likelihood, as the inference layer needs to see it."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._inference.peak import Peak
from sklearn_nhpp._inference.posterior import (
    normal_posterior,
    posterior,
    tempered_posterior,
    thinned,
)
from sklearn_nhpp._inference.region import DirectedRegion, Region
from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._descent import minimize_smooth

# With this many failures a regular likelihood is as good as normal.
_LARGE_SAMPLE = 5_000
# Beyond this many, importance sampling alone leaves too few draws that count.
_FEW_PARAMETERS = 3


class Likelihood:
    """The likelihood of a model's training data, around its maximum.

    The maximum is found afresh, so the answer is the same whichever solver made
    the fit, and for a model loaded from a file.
    """

    def __init__(self, fit: Fit, criterion: Criterion | None = None) -> None:
        events = fit.history("Intervals")
        criterion = criterion or fit.spec.inference_criterion(events, fit.limits)
        self._fit, self._events, self.criterion = fit, events, criterion
        self.space = Space(criterion, fit.limits, profile=False)
        profile = Space(criterion, fit.limits, profile=True)
        best = profile.expand(minimize_smooth(profile).point[None])
        if criterion.diverges(best[0]):
            raise ValueError(
                f"The likelihood of this {fit.name} grows without bound, "
                "as the failures leave no scatter to measure, so it gives no "
                "intervals. Add data, or use a model with fewer parameters."
            )
        self.peak = Peak(self.space, self.space.locate(best)[0])
        self._is_large = (
            min(events.n_failures, criterion.n_terms, criterion.n_units) > _LARGE_SAMPLE
        )

    def process(self, points: Array) -> Process:
        """Return the process at one searched point, or a batch of them."""
        full = self.space.expand(np.atleast_2d(points))
        return self.criterion.process(full if points.ndim == 2 else full[0])

    def _spare_failures(self) -> float:
        """Return the degrees of freedom of the estimated scatter; `inf` if known."""
        searched = {self.criterion.names[axis] for axis in self.space.searched}
        if self.criterion.scatter_name not in searched:
            return math.inf
        # A skewed law needs one fewer than a normal regression to reach its level.
        spare = self._events.n_failures - len(searched)
        return max(spare + self.criterion.is_normal_regression, 1)

    def critical_value(self, level: float) -> float:
        """Return how many standard errors a two-sided interval reaches."""
        spare, tail = self._spare_failures(), (1 + level) / 2
        if math.isinf(spare):
            return float(ndtri(tail))
        return float(stdtrit(spare, tail) * math.sqrt(self._events.n_failures / spare))

    def region(self, level: float) -> Region:
        """Return the region whose extremes are profile limits at `level`."""
        width, n = self.critical_value(level), self._events.n_failures
        # An estimated scatter makes the ratio statistic too large in small samples.
        # This calibration is exact for the regression of lognormal gaps.
        is_known = math.isinf(self._spare_failures())
        drop = width**2 / 2 if is_known else n * math.log1p(width**2 / n) / 2
        # Bonferroni's allowance: the best of many peaks is higher by chance alone.
        drop += math.log(self.criterion.n_chance_peaks)
        if not self.criterion.is_scanned:
            return DirectedRegion(self.peak, drop)
        return Region(self.peak, drop, is_ellipsoid=self._is_large)

    def posterior(self, most: int | None = None) -> tuple[Process, Array]:
        """Return a batch of up to `most` processes, and their posterior weights."""
        if self._is_large and self.peak.size and self._fit.verdict.status == "optimum":
            count = min(most or math.inf, self.criterion.most_draws)
            points, weights = normal_posterior(self.peak, count)
        else:
            walls = [
                [
                    axis in self.space.bounds
                    or self.criterion.is_plausible_boundary(axis, at_upper)
                    for axis in self.space.searched
                ]
                for at_upper in (False, True)
            ]
            is_wide = self.peak.size > _FEW_PARAMETERS and not self.criterion.is_scanned
            points, weights = (tempered_posterior if is_wide else posterior)(
                self.peak,
                np.array(walls, dtype=bool),
                lambda points: self.criterion.log_prior(self.space.expand(points)),
            )
        if most is not None and most < len(points):
            points, weights = points[thinned(weights, most)], np.full(most, 1 / most)
        return self.process(points), weights

    def steps_from_open_walls(self, point: Array) -> Array | None:
        """Return `point` and two points further in, if it is at the search's edge.

        Such a wall only stands in for the end of a range. Each step multiplies the
        distance from that end by about e.
        """
        criterion = self.criterion
        full = self.space.expand(point[None])
        moved, steps = full.repeat(3, axis=0), np.arange(3.0)
        for axis in self.space.searched:
            for at_upper, walls in enumerate((criterion.lower, criterion.upper)):
                wall = walls[axis]
                if not criterion.is_open(axis, bool(at_upper)):
                    continue
                inward = steps if abs(wall) > 0.6 else abs(wall) * np.expm1(steps)
                if abs(full[0, axis] - wall) <= inward[1] / 100:
                    moved[:, axis] += -inward if at_upper else inward
        return None if (moved == full).all() else self.space.locate(moved)
