"""The objectives of the Weibull lifetime."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np
from scipy.special import gammaln

from sklearn_nhpp._distributions.lifetime import WeibullDistribution, weibull_shape
from sklearn_nhpp._fitting.criterion import Criterion, columns
from sklearn_nhpp._models.gaps.ages import plotting_positions
from sklearn_nhpp._models.gaps.positions import Unwatched
from sklearn_nhpp._models.gaps.waves import WaveGrid, wave_grid
from sklearn_nhpp._models.lifetimes.data import Record, Tally
from sklearn_nhpp._models.lifetimes.process import WeibullRenewal
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives

# Below this shape the scale soon leaves the range of a float.
_LEAST_SHAPE = 0.05
_SHAPE_REACH, _EXCESS_REACH = 10.0, 20.0


class WeibullCriterion(Criterion):
    """Coordinates for the shape, then the scale.

    The first is the log of the shape, relative to the spread of the log lifetimes.
    The second, the excess, is the log of the cumulative hazard over that of the
    central law with the same shape. Unlike the scale, it hardly moves with the
    shape, even under heavy censoring. Logs of ages are taken over the greatest age.
    """

    names = ("shape", "scale")
    descending = ("scale",)
    scatter_name = "shape"

    def __init__(self, record: Record) -> None:
        self._record = record
        failed, censored, _ = record.lifetimes
        self._greatest = float(max(failed[-1], censored.max(initial=0.0)))
        self._logs = self._log(failed)
        self._mean_log = float(self._logs.mean())
        # The most likely shape of units watched from new is at least 1 / spread.
        self._spread = -self._mean_log or 1.0
        least = min(_LEAST_SHAPE * self._spread, 0.2)
        self.lower = np.array([math.log(least), -_EXCESS_REACH])
        self.upper = np.array([_SHAPE_REACH, _EXCESS_REACH])

    def _log(self, ages: Numeric) -> Array:
        return np.log(ages / self._greatest)

    @abstractmethod
    def _central_log_scale(self, shape: Numeric) -> Numeric:
        """Return the log scale at an excess of 0, for a shape or a column of them."""

    def _excess_per_log_scale(self, shape: Numeric) -> Numeric:
        return shape

    def _shape(self, points: Array) -> Numeric:
        return np.exp(columns(points)[0]) / self._spread

    def _log_scale(self, points: Array) -> Numeric:
        shape = self._shape(points)
        fall = columns(points)[1] / self._excess_per_log_scale(shape)
        return self._central_log_scale(shape) - fall

    def law(self, points: Array) -> WeibullDistribution:
        """Return the law at one point, or a batch of laws."""
        scale = self._greatest * np.exp(self._log_scale(points))
        return WeibullDistribution(self._shape(points), scale)

    def process(self, points: Array) -> WeibullRenewal:
        return WeibullRenewal.of(self.law(points), self._record.zero_gap)

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis == 0:
            return np.log(value * self._spread)
        shape = self._shape(points)
        fall = self._central_log_scale(shape) - self._log(value)
        return self._excess_per_log_scale(shape) * fall

    def solve(self, axis: int, points: Array) -> Numeric:
        return 0.0


class WeibullLikelihood(WeibullCriterion):
    """The negative log-likelihood, which is a sum of one term for each coordinate."""

    relative = False
    has_derivatives = True
    profiled: tuple[int, ...] = (1,)

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        lifetimes = record.lifetimes
        failed, censored, entered = (Tally.of(ages) for ages in lifetimes)
        self._size = len(lifetimes.failed)
        # A late entry takes away the hazard that the unit met unwatched.
        self._ages = self._log(np.hstack([failed[0], censored[0], entered[0]]))
        self._shares = np.hstack([failed[1], censored[1], -entered[1]]) / self._size
        self.n_terms = len(self._ages)

    def _log_exposure(self, shape: Numeric) -> Numeric:
        """Return the log of the cumulative hazard per failure, at a log scale of 0."""
        total = np.exp(shape * self._ages) @ self._shares
        return np.log(total).reshape(np.shape(shape))

    def _central_log_scale(self, shape: Numeric) -> Numeric:
        return self._log_exposure(shape) / shape

    def _loss(self, shape: Numeric, excess: Numeric, log_exposure: Numeric) -> Numeric:
        by_shape = log_exposure - np.log(shape) - (shape - 1) * self._mean_log
        return self._size * (by_shape + np.exp(excess) - excess)

    def loss(self, points: Array) -> Array:
        shape = self._shape(points)
        return self._loss(shape, points[:, 1:], self._log_exposure(shape))[:, 0]

    def derivatives(self, point: Array) -> Derivatives:
        shape, ratio = self._shape(point), np.exp(point[1])
        powers = shape * self._ages
        hazards = np.exp(powers) * self._shares
        exposure = hazards.sum()
        mean = hazards @ powers / exposure
        variance = hazards @ np.square(powers - mean) / exposure
        lead = mean - shape * self._mean_log
        return (
            float(self._loss(shape, point[1], np.log(exposure))),
            self._size * np.array([lead - 1, ratio - 1]),
            self._size * np.diag([lead + variance, ratio]),
        )

    def start(self) -> Array | None:
        # The log-likelihood is concave in the shape, late entries or not.
        return np.array([0.5, 0.0])

    def log_prior(self, points: Array) -> Array:
        # Even in the logs of both parameters, under which the prediction limits of
        # a complete sample are exact.
        return -points[:, 0]

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss + self._size * math.log(self._greatest)


class RecordedWeibullLikelihood(WeibullLikelihood):
    """The likelihood where times are rounded, or some gaps began unseen."""

    has_derivatives = False
    profiled = ()

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.n_terms += record.terms.size

    def loss(self, points: Array) -> Array:
        total = self._record.log_likelihood(self.law(points), len(points))
        return -total - self.in_user_units(0.0)


class WavyWeibullLikelihood(RecordedWeibullLikelihood):
    """The likelihood where late starts may give it many peaks along the mean.

    So the second coordinate is here minus the log of the mean, from the grid's middle.
    """

    def __init__(self, record: Record, waves: WaveGrid) -> None:
        super().__init__(record)
        self._cv2, self._log_means = waves.cv2, self._log(waves.means)
        self.n_chance_peaks = waves.n_chance_peaks

    def _central_log_scale(self, shape: Numeric) -> Numeric:
        return self._log_means.mean() - gammaln(1 + 1 / shape)

    def _excess_per_log_scale(self, shape: Numeric) -> Numeric:
        return 1.0

    def start(self) -> None:
        return None

    def nodes(self, axis: int, size: int) -> Array:
        if axis == 0:
            fine = np.log(weibull_shape(self._cv2) * self._spread)
        else:
            fine = self._log_means.mean() - self._log_means
        ends = self.lower[axis], self.upper[axis]
        return np.union1d(ends, fine.clip(*ends))

    def log_prior(self, points: Array) -> Array:
        return np.zeros(len(points))


def weibull_likelihood(record: Record) -> WeibullLikelihood:
    """Return the likelihood that suits the way in which the lives were recorded."""
    if record.is_exact:
        return WeibullLikelihood(record)
    if waves := wave_grid(record.events, record.zero_gap):
        return WavyWeibullLikelihood(record, waves)
    return RecordedWeibullLikelihood(record)


class WeibullErrors(WeibullCriterion):
    """Ordered lifetimes against quantiles: squares of logs, or another error."""

    def __init__(self, record: Record, objective: str) -> None:
        super().__init__(record)
        lifetimes = record.lifetimes
        self._objective, self._failed = objective, lifetimes.failed
        self._positions = plotting_positions(lifetimes)
        self._unwatched = Unwatched.of(lifetimes)
        self._heights = np.log(-np.log1p(-self._positions))
        self.n_terms = len(self._failed)
        self.is_closed_form = objective == "squares" and not len(self._unwatched.start)
        self.profiled = (1,) if self.is_closed_form else ()

    def _central_log_scale(self, shape: Numeric) -> Numeric:
        return self._mean_log - self._heights.mean() / shape

    def loss(self, points: Array) -> Array:
        law, failed = self.law(points), self._failed
        unseen = self._unwatched.log_survival(law, failed)
        ratios = law.inverse_log_sf(np.log1p(-self._positions) + unseen) / failed
        if self._objective == "squares":
            return np.square(np.log(ratios)).sum(axis=-1)
        if self._objective == "mae":
            return np.abs(ratios - 1) @ failed / failed.sum()
        return np.abs(ratios - 1).max(axis=-1)

    def start(self) -> Array | None:
        if not self.is_closed_form:
            return None
        heights = self._heights - self._heights.mean()
        shape = (heights @ heights) / (heights @ (self._logs - self._mean_log))
        return np.array([np.log(np.fmin(shape, np.inf) * self._spread), 0.0])

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self._failed.mean() if self._objective == "mae" else loss
