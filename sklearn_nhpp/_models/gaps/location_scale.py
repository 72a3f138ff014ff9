"""The objectives of a lifetime whose logarithm has a location-scale distribution."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.sums import Tally
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._fitting.criterion import Criterion, columns
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.gaps.ages import UnobservedAges, plotting_positions
from sklearn_nhpp._models.gaps.criteria import PeakGrid, peak_grid
from sklearn_nhpp._models.gaps.families import LocationScaleFamily
from sklearn_nhpp._models.gaps.lifetimes import Intervals, LifetimeData
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives

# Below this slope the scale soon leaves the range of a float.
_LEAST_SLOPE = 0.05
# Beyond this the survival function is 0, and its derivatives would overflow.
_GREATEST_Z = 100.0
_SLOPE_RANGE, _INTERCEPT_RANGE = 10.0, 25.0
_MANY_AGES, _LARGE_BATCH = 2000, 100


class LocationScaleModel(NamedTuple):
    """A family, and the terms in which an estimator reports its members."""

    family: LocationScaleFamily
    #: The parameters for the spread and the level; only the family's own take bounds.
    names: tuple[str, str]
    #: Makes the process from a distribution, and the length of a zero gap.
    process: Callable[[Distribution, float], Process]


class LocationScaleCriterion(Criterion):
    """Coordinates for the line ``z = slope * (ln t - pivot) + intercept``.

    `z` is the standardised log lifetime, so this is the line of a probability plot. The
    first coordinate is the log slope, relative to the dispersion of the log lifetimes.
    The second is the intercept, from a first guess. With the pivot among the data the
    two are nearly uncorrelated, even under heavy censoring. Logs of ages are taken
    relative to the greatest age.
    """

    _pivot = _origin = 0.0

    def __init__(self, model: LocationScaleModel, data: LifetimeData) -> None:
        self._family, self.names, self._process = model
        self.data, self.scatter_name = data, model.names[0]
        self.descending = model.names[model.family.slope_power > 0 :]
        failed, censored, _ = data.lifetimes
        self._greatest = float(max(failed[-1], censored.max(initial=0.0)))
        self._logs = self._log(failed)
        self._mean_log = float(self._logs.mean())
        # Without truncation, the Weibull's slope is at least 1 / dispersion.
        self._dispersion = -self._mean_log or 1.0
        least = min(_LEAST_SLOPE * self._dispersion, 0.2)
        self.lower = np.array([math.log(least), -_INTERCEPT_RANGE])
        self.upper = np.array([_SLOPE_RANGE, _INTERCEPT_RANGE])

    def _log(self, ages: Numeric) -> Array:
        ratios = np.asarray(ages / self._greatest)
        return np.log(ratios, out=ratios)[()]

    def _slope(self, points: Array) -> Numeric:
        return np.exp(columns(points)[0]) / self._dispersion

    def _level_line(self, slope: Numeric) -> tuple[Numeric, Numeric]:
        """Return the log scale at a second coordinate of 0, and its fall per unit."""
        return self._pivot - self._origin / slope, 1 / slope

    def distribution(self, points: Array) -> Distribution:
        """Return the distribution at one point, or a batch of them."""
        slope = self._slope(points)
        level, fall = self._level_line(slope)
        scale = self._greatest * np.exp(level - fall * columns(points)[1])
        return self._family.member(slope**self._family.slope_power, scale)

    def process(self, points: Array) -> Process:
        return self._process(self.distribution(points), self.data.zero_gap)

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis == 0:
            return self._family.slope_power * np.log(value) + math.log(self._dispersion)
        level, fall = self._level_line(self._slope(points))
        return (level - self._log(value)) / fall

    def solve(self, axis: int, points: Array) -> Numeric:
        # Where the second coordinate is profiled, it counts from its best value.
        return 0.0

    def log_prior(self, points: Array) -> Array:
        # Flat in the logs of both parameters, under which the prediction limits of
        # a complete sample are exact.
        return -points[:, 0]

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss + len(self._logs) * math.log(self._greatest)


class WeibullLikelihood(LocationScaleCriterion):
    """The negative log-likelihood of exact Weibull lifetimes, with the scale profiled.

    The second coordinate is the log of the total cumulative hazard per failure, which
    is best at 0. The loss is then a sum of one term for each coordinate.
    """

    relative, has_derivatives, profiled = False, True, (1,)

    def __init__(self, model: LocationScaleModel, data: LifetimeData) -> None:
        super().__init__(model, data)
        self._use(data.exact, data.survived)

    def _use(self, *tallies: Tally) -> None:
        ages, weights = map(np.concatenate, zip(*tallies, strict=True))
        self._ages, self._shares = self._log(ages), weights / len(self._logs)
        self.n_terms = len(ages)

    def sketch(self) -> WeibullLikelihood:
        return self._condensed or self

    @cached_property
    def _condensed(self) -> WeibullLikelihood | None:
        if self.n_terms <= _MANY_AGES:
            return None
        sketch = copy.copy(self)
        sketch._use(self.data.exact.condensed(), self.data.survived.condensed())
        sketch._condensed = None
        return sketch

    def _log_exposure(self, slope: Numeric) -> Numeric:
        """Return the log of the cumulative hazard per failure, at a log scale of 0."""
        total = np.exp(slope * self._ages) @ self._shares
        return np.log(total).reshape(np.shape(slope))

    def _level_line(self, slope: Numeric) -> tuple[Numeric, Numeric]:
        # A large batch, such as a posterior's, does not need every age.
        source = self.sketch() if np.size(slope) > _LARGE_BATCH else self
        return source._log_exposure(slope) / slope, 1 / slope

    def _loss(self, slope: Numeric, excess: Numeric, log_exposure: Numeric) -> Numeric:
        by_slope = log_exposure - np.log(slope) - (slope - 1) * self._mean_log
        return len(self._logs) * (by_slope + np.exp(excess) - excess)

    def loss(self, points: Array) -> Array:
        slope = self._slope(points)
        return self._loss(slope, points[:, 1:], self._log_exposure(slope))[:, 0]

    def derivatives(self, point: Array) -> Derivatives:
        slope, ratio = self._slope(point), np.exp(point[1])
        powers = slope * self._ages
        hazards = np.exp(powers)
        hazards *= self._shares
        exposure = hazards.sum()
        mean = hazards @ powers / exposure
        powers -= mean
        variance = hazards @ np.square(powers, out=powers) / exposure
        lead, size = mean - slope * self._mean_log, len(self._logs)
        return (
            float(self._loss(slope, point[1], np.log(exposure))),
            size * np.array([lead - 1, ratio - 1]),
            size * np.diag([lead + variance, ratio]),
        )

    def start(self) -> Array:
        # The log-likelihood is concave in the shape, with left truncation too.
        return np.array([0.5, 0.0])


class LocationScaleLikelihood(LocationScaleCriterion):
    """The negative log-likelihood, with derivatives unless it is that of a series."""

    relative = False

    def __init__(
        self, model: LocationScaleModel, data: LifetimeData, limits: Limits
    ) -> None:
        super().__init__(model, data)
        family = model.family
        self._size, self._intervals = len(data.lifetimes.failed), data.intervals
        failed = data.exact
        if data.intervals:
            # Every k-th of the spread lifetimes is enough for a first guess.
            every = self._size // _MANY_AGES + 1
            ages = data.lifetimes.failed[every // 2 :: every]
            failed = Tally(ages, np.full(len(ages), self._size / len(ages)))
        logs = self._log(np.concatenate([failed.values, data.survived.values]))
        weights = np.concatenate([failed.weights, data.survived.weights])
        # The first guess is the best Weibull of one slope, which has a closed form.
        ends = limits.get(self.names[0], (0.0, math.inf))
        least, most = sorted(max(end, 1e-300) ** family.slope_power for end in ends)
        slope = min(max(1.65 / self._dispersion, least), most)
        hazards = np.exp(slope * logs) * weights
        exposure = hazards.sum()
        self._pivot = float(hazards @ logs / exposure)
        # Its line becomes the tangent, at the pivot, on the family's own plot.
        cumulative = np.exp(slope * self._pivot) * self._size / exposure
        standard = family.member(1.0, 1.0)
        age = standard.inverse_log_sf(-cumulative)
        self._origin, steepness = np.log(age), cumulative / age / standard.hazard(age)
        self._start = np.array([math.log(slope * steepness * self._dispersion), 0.0])
        stretch = max(slope * self._dispersion / 1.65, 1.0)
        self.lower[1], self.upper[1] = self.lower[1] * stretch, self.upper[1] * stretch
        self._parts = [
            (tally is data.exact, self._log(tally.values) - self._pivot, tally.weights)
            for tally in (data.exact, data.survived)
            if len(tally.values)
        ]
        self._n_exact = float(data.exact.weights.sum())
        self._constant = -self._size * self._mean_log
        if data.intervals:
            self._edges = self._log(data.intervals.edges) - self._pivot
            self._constant = self.in_user_units(data.intervals.constant)
            self._constant -= np.log(data.exact.values) @ data.exact.weights
        self.has_derivatives, self.n_terms = not data.is_series, data.size

    def loss(self, points: Array) -> Array:
        if not self.data.is_exact:
            total = self.data.log_likelihood(self.distribution(points))
            return -total - self.in_user_units(0.0)
        slope, intercept = self._slope(points), self._origin + points[:, 1:]
        total = self._n_exact * np.log(slope[:, 0]) + self._constant
        for failed, logs, weights in self._parts:
            total += self._family.log_term(slope * logs + intercept, failed) @ weights
        return -total

    def derivatives(self, point: Array) -> Derivatives:
        slope, intercept = self._slope(point), self._origin + point[1]
        total, sums = self._n_exact * np.log(slope) + self._constant, np.zeros(5)
        for failed, logs, weights in self._parts:
            x = slope * logs
            value, *slopes = self._family.log_term_slopes(x + intercept, failed)
            total, sums = total + value @ weights, sums + _chain(x, weights, *slopes)
        if self._intervals:
            inside, more = self._interval_terms(self._intervals, slope, intercept)
            total, sums = total + inside, sums + more
        first, by_slope, second, mixed, by_slopes = (-sums).tolist()
        hessian = np.array([[by_slopes + by_slope, mixed], [mixed, second]])
        return -float(total), np.array([by_slope - self._n_exact, first]), hessian

    def _interval_terms(
        self, intervals: Intervals, slope: float, intercept: float
    ) -> tuple[float, Array]:
        """Return the sum of ``ln(S(lower) - S(upper))``, and that of its `_chain`."""
        _, lower, upper, weights, _ = intervals
        x = slope * self._edges
        z = np.minimum(x + intercept, _GREATEST_Z)
        # The last column is that of an age of 0.
        table = np.zeros((4, len(x) + 1))
        table[:, :-1] = x, *self._family.log_term_slopes(z, False)
        x, log_sf, first, second = table
        hazard = log_sf[lower] - log_sf[upper]
        odds, shares = 1 / np.expm1(hazard), -np.expm1(-hazard)
        net = np.bincount(lower % len(x), weights / shares, len(x))
        net -= np.bincount(upper, weights * odds, len(x))
        sums = _chain(x, net, first, second)
        a, b = (y[lower] - y[upper] for y in (first, first * x))
        by_a, by_b = weights * (a * odds), weights * (b * odds)
        sums[2:] -= by_a @ (a / shares), by_a @ (b / shares), by_b @ (b / shares)
        return float(weights @ (log_sf[lower] + np.log(shares))), sums

    def sketch(self) -> Criterion:
        survived = self.data.survived.condensed()
        if survived is self.data.survived or self.data.is_series:
            return self
        sketch = copy.copy(self)
        sketch.data = data = copy.copy(self.data)
        data.survived, logs = survived, self._log(survived.values) - self._pivot
        sketch._parts = [*self._parts[:-1], (False, logs, survived.weights)]
        sketch.n_terms = data.size
        return sketch

    def start(self) -> Array | None:
        # The log-likelihood is concave in the slope and the intercept.
        return self._start


def _chain(x: Array, weights: Array, first: Array, second: Array) -> Array:
    """Sum the terms' `first` derivatives times 1 and x, and `second` times 1, x, x²."""
    moment = weights * x
    sums = first @ weights, first @ moment, second @ weights, second @ moment
    return np.array([*sums, second * x @ moment])


class MultimodalLikelihood(LocationScaleLikelihood):
    """The likelihood where delayed entry into a series gives many local maxima.

    They lie along the mean, so the second coordinate is here minus the log mean.
    """

    def __init__(
        self, model: LocationScaleModel, data: LifetimeData, grid: PeakGrid
    ) -> None:
        super().__init__(model, data, {})
        self._cv2, self._log_means = grid.cv2, self._log(grid.means)
        self.n_chance_peaks = grid.n_chance_peaks

    def _level_line(self, slope: Numeric) -> tuple[Numeric, Numeric]:
        return self._log_means.mean() - self._family.log_mean(-np.log(slope)), 1.0

    def start(self) -> None:
        return None

    def nodes(self, axis: int, size: int) -> Array:
        if axis == 0:
            fine = math.log(self._dispersion) - self._family.spread_of(self._cv2)
        else:
            fine = self._log_means.mean() - self._log_means
        ends = self.lower[axis], self.upper[axis]
        return np.union1d(ends, fine.clip(*ends))

    def log_prior(self, points: Array) -> Array:
        return np.zeros(len(points))


def likelihood(
    model: LocationScaleModel, data: LifetimeData, limits: Limits
) -> LocationScaleCriterion:
    """Return the likelihood that suits the way in which `data` was recorded."""
    if data.is_exact and model.family.profiles_censored:
        return WeibullLikelihood(model, data)
    if data.is_series and (grid := peak_grid(data.events, data.zero_gap)):
        return MultimodalLikelihood(model, data, grid)
    return LocationScaleLikelihood(model, data, limits)


class RankRegression(LocationScaleCriterion):
    """Ordered lifetimes against quantiles: squared log ratios, or another error."""

    def __init__(
        self, model: LocationScaleModel, data: LifetimeData, objective: str
    ) -> None:
        super().__init__(model, data)
        self._objective, self._failed = objective, data.lifetimes.failed
        self._log_survival = np.log1p(-plotting_positions(data.lifetimes))
        self._unobserved = UnobservedAges.of(data.lifetimes)
        standard = model.family.member(1.0, 1.0)
        self._z = np.log(standard.inverse_log_sf(self._log_survival))
        self._pivot, self._origin = self._mean_log, float(self._z.mean())
        self.n_terms = len(self._failed)
        self.is_closed_form = objective == "squares" and not len(self._unobserved.start)
        self.profiled = (1,) if self.is_closed_form else ()

    def loss(self, points: Array) -> Array:
        fitted, failed = self.distribution(points), self._failed
        unobserved = self._unobserved.log_survival(fitted, failed)
        ratios = fitted.inverse_log_sf(self._log_survival + unobserved) / failed
        if self._objective == "squares":
            return np.square(np.log(ratios)).sum(axis=-1)
        if self._objective == "mae":
            return np.abs(ratios - 1) @ failed / failed.sum()
        return np.abs(ratios - 1).max(axis=-1)

    def start(self) -> Array | None:
        if not self.is_closed_form:
            return None
        z = self._z - self._origin
        slope = (z @ z) / (z @ (self._logs - self._mean_log))
        return np.array([np.log(np.fmin(slope, np.inf) * self._dispersion), 0.0])

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self._failed.mean() if self._objective == "mae" else loss
