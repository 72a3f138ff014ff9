"""A fitted model's likelihood, as the inference layer needs to see it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri, stdtrit

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._inference.peak import Peak
from sklearn_nhpp._inference.posterior import normal_posterior, posterior, resample
from sklearn_nhpp._inference.region import Region
from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._descent import minimize_smooth

if TYPE_CHECKING:
    from sklearn_nhpp._models.base import FailureModel

# With this many failures a regular likelihood is as good as normal.
_LARGE_SAMPLE = 5_000


class Likelihood:
    """The likelihood of a model's training data, around its maximum.

    The maximum is found afresh, so the answer is the same whichever solver made
    the fit, and for a model loaded from a file.
    """

    def __init__(
        self, model: FailureModel, events: Events, criterion: Criterion
    ) -> None:
        self._model, self._events, self.criterion = model, events, criterion
        self.space = Space(criterion, model._limits, profile=False)
        profile = Space(criterion, model._limits, profile=True)
        best = profile.expand(minimize_smooth(profile).point[None])
        if criterion.diverges(best[0]):
            raise ValueError(
                f"The likelihood of this {type(model).__name__} grows without bound, "
                "as the failures leave no scatter to measure, so it gives no "
                "intervals. Add data, or use a model with fewer parameters."
            )
        self.peak = Peak(self.space, self.space.locate(best)[0])
        self._is_large = min(events.n_failures, criterion.n_terms) > _LARGE_SAMPLE

    def process(self, points: Array) -> Process:
        """Return the process at one searched point, or a batch of them."""
        full = self.space.expand(np.atleast_2d(points))
        return self.criterion.process(full if points.ndim == 2 else full[0])

    def _spare_failures(self) -> float:
        """Return the degrees of freedom of the estimated scatter; `inf` if known."""
        searched = {self.criterion.names[axis] for axis in self.space.searched}
        if not searched & self._model._scatter_names:
            return math.inf
        # A skewed law needs one fewer than a normal regression to reach its level.
        spare = self._events.n_failures - len(searched) + self._model._is_log_normal()
        return max(spare, 1)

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
        return Region(self.peak, drop, thrifty=self._is_large)

    def posterior(self, most: int | None = None) -> tuple[Process, Array]:
        """Return a batch of up to `most` processes, and their posterior weights."""
        if self._is_large and self.peak.size and self._model.status_ == "optimum":
            points, weights = normal_posterior(self.peak)
        else:
            walls = [
                [
                    axis in self.space.bounds
                    or self.criterion.limit_case(axis, at_upper) is not None
                    for axis in self.space.searched
                ]
                for at_upper in (False, True)
            ]
            points, weights = posterior(
                self.peak,
                np.array(walls, dtype=bool),
                lambda points: self.criterion.log_prior(self.space.expand(points)),
            )
        if most is not None and most < len(points):
            points, weights = points[resample(weights, most)], np.full(most, 1 / most)
        return self.process(points), weights

    def step_in(self, points: Array) -> Array:
        """Move points off any wall that only stands in for the end of a range.

        The step changes the distance from that end by a factor of about e.
        """
        moved, space = points.copy(), self.space
        for position, axis in enumerate(space.searched):
            for at_upper, wall in enumerate(
                (space.lower[position], space.upper[position])
            ):
                if axis not in space.bounds and self.criterion.is_open(
                    axis, bool(at_upper)
                ):
                    step = min(1.0, 1.7 * abs(wall))
                    on_wall = np.abs(points[:, position] - wall) <= step / 100
                    moved[on_wall, position] += -step if at_upper else step
        return moved

    def is_unbounded(self, name: str, point: Array) -> bool:
        """Tell whether `point` is on a wall that stands in for an end of `name`."""
        criterion = self.criterion
        if (
            name not in criterion.names
            or criterion.names.index(name) not in self.space.searched
        ):
            return False
        axis = criterion.names.index(name)
        coordinate = self.space.expand(point[None])[0, axis]
        return any(
            abs(coordinate - wall[axis]) < 1e-6 and criterion.is_open(axis, at_upper)
            for at_upper, wall in ((False, criterion.lower), (True, criterion.upper))
        )
