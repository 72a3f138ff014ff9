"""A fleet's rate on the calendar: its level and each system's share.

System i has the intensity ``share_i * season(t) * exp(level(t) + shock(t))``. The three
parts are estimated in turn, each from counts in periods of the calendar.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, gammaln, logsumexp, ndtr, softmax, stdtr, xlogy

from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._inference.posterior import resample
from sklearn_nhpp._typing import Array

# Model files rely on these grids, on the draws and on `N_SHARE_PERIODS`.
N_PERIODS = 48
_LEVELS = np.linspace(-5, 5, 129)
_SPACING = _LEVELS[1] - _LEVELS[0]
_SCALE_SCORES, _TREND_SCORES = np.linspace(-2.25, 2.25, 7), np.array([-3, 0, 3.0])
N_PATHS = 2048
#: Knots after the record, in lengths of it: one for each period, then ever sparser.
_AHEAD = np.append(np.arange(N_PERIODS) / N_PERIODS, np.geomspace(1, 1e5, 41))

N_SHARE_PERIODS = 16
#: The factor by which the evidence on the shares' settings fades in each such period.
SHARE_FORGETTING = 0.7
#: Prior means of the transformed settings in `_discounted`; their deviations are 1.
_SHARE_PRIOR = np.array([0.8, 1.0, -1.0, -2.0])
_MOST_SYSTEMS = 1000


class LevelPrior(NamedTuple):
    """The settings of `Level`. A model file holds them, so the defaults may change."""

    #: Lognormal priors, as a median and the standard deviation of the log. The drift is
    #: the scale of the level's change over the length of the record, and the shock is
    #: the standard deviation of the log rate in one of `N_PERIODS` periods.
    drift_median: float = 0.3
    drift_deviation: float = 0.8
    shock_median: float = 0.25
    shock_deviation: float = 1.0
    #: The normal prior of the level's trend over the length of the record.
    trend_mean: float = -0.2
    trend_deviation: float = 0.5
    #: The factor by which a period's evidence on those fades in each later period.
    forgetting: float = 0.95
    #: Level shifts and outliers: a probability for each period, and a standard
    #: deviation in the log.
    shift_probability: float = 0.01
    shift_deviation: float = 1.0
    outlier_probability: float = 0.03
    outlier_deviation: float = 1.5
    #: The degrees of freedom of the level's steps.
    step_degrees: float = 4.0


class Level:
    """The posterior of the shared rate, by a hidden Markov filter on a grid of levels.

    The log level is a random walk with a trend, Student's t steps and rare shifts. Each
    period also has a normal shock of its own, or rarely an outlier. So a gap in logging
    or a surge costs the likelihood a constant, and inflates no variance. The trend, the
    drift and the shocks' size are averaged over a grid, on the axes in that order.
    `counts`, `exposure` and `middles` (shares of the record) have shape (n_periods,).
    Without `is_robust`, all steps and shocks are normal.
    """

    def __init__(
        self,
        counts: Array,
        exposure: Array,
        middles: Array,
        prior: LevelPrior,
        is_robust: bool = True,
    ) -> None:
        self.width = width = 1 / len(counts)
        self.prior, self._fading = prior, prior.forgetting ** (N_PERIODS * width)
        #: The record's mean rate, which a level of 0 stands for.
        self.unit = float(counts.sum() / exposure.sum())
        self.trends = prior.trend_mean + prior.trend_deviation * _TREND_SCORES
        self.drifts = prior.drift_median * np.exp(prior.drift_deviation * _SCALE_SCORES)
        self.shocks = prior.shock_median * np.exp(prior.shock_deviation * _SCALE_SCORES)
        self._steps, self._shocks = _kernels(*self._scales, width, prior, is_robust)
        squares = np.add.outer(_TREND_SCORES**2, _SCALE_SCORES**2)
        squares = np.add.outer(squares, _SCALE_SCORES**2)
        self._log_prior = -squares / 2 - logsumexp(-squares / 2)
        state = np.broadcast_to(
            softmax(-(_LEVELS**2) / 4), (*squares.shape, len(_LEVELS))
        )
        self._state, self._scores, total = state, 0 * squares, self._log_prior
        poisson = self._poisson(counts, exposure, middles)
        likelihood = self._with_shocks(poisson)
        for period in likelihood:
            self._state, score = _update(self._state @ self._steps, period)
            self._scores = self._fading * self._scores + score
            total = total + score
        #: The log marginal likelihood of the counts.
        self.evidence = float(logsumexp(total))
        self.weights = softmax(self._log_prior + self._scores)
        i, j, k = np.unravel_index(self.weights.argmax(), self.weights.shape)
        others = _leave_one_out(likelihood[:, i, 0, k], self._steps[j])
        rates = self.unit * np.exp(_LEVELS + self.trends[i] * (middles[:, None] - 1))
        with_shocks = (poisson[:, i] * rates) @ self._shocks[k].T
        totals = (others * likelihood[:, i, 0, k]).sum(axis=1)
        #: Each period's posterior mean rate, with its shock.
        self.rates = (others * with_shocks).sum(axis=1) / totals

    @property
    def _scales(self) -> tuple[Array, Array]:
        """The scales of the level's step and of the shock, in one period."""
        root = np.sqrt(self.width)
        return self.drifts * root, self.shocks / (root * np.sqrt(N_PERIODS))

    def _poisson(self, counts: Array, exposure: Array, middles: Array) -> Array:
        """Return the likelihood on the axes (period, trend, log rate)."""
        trend = np.outer(np.minimum(middles - 1, 1), self.trends)[..., None]
        means = self.unit * exposure[:, None, None] * np.exp(_LEVELS + trend)
        logs = negative_binomial(counts[:, None, None], means)
        return np.exp(logs) + 1e-30

    def _with_shocks(self, poisson: Array) -> Array:
        """Return the likelihood on the axes (period, trend, 1, shock, level)."""
        each = poisson.reshape(-1, len(_LEVELS)) @ self._shocks.transpose(0, 2, 1)
        return np.moveaxis(each.reshape(-1, *poisson.shape), 0, 2)[:, :, None]

    def predicted(self, counts: Array, exposure: Array) -> Array:
        """Return the rate in each further period, given the counts before it."""
        middles = 1 + self.width * (np.arange(len(counts)) + 0.5)
        likelihood = self._with_shocks(self._poisson(counts, exposure, middles))
        state, scores, rates = self._state, self._scores, np.empty(len(counts))
        for at, period in enumerate(likelihood):
            state = state @ self._steps
            logs = state @ _LEVELS + self._scales[1] ** 2 / 2
            logs += self.trends[:, None, None] * min(middles[at] - 1, 1)
            rates[at] = np.exp((softmax(self._log_prior + scores) * logs).sum())
            state, score = _update(state, period)
            scores = self._fading * scores + score
        return self.unit * rates

    def paths(self) -> Paths:
        """Return equally likely futures; the same ones at every call."""
        joint = self.weights[..., None] * self._state
        i, j, k, now = np.unravel_index(resample(joint.ravel(), N_PATHS), joint.shape)
        steps, scores = _fixed_draws(self.prior.step_degrees)
        # Beyond one length the walk runs on log time, and the trend is not continued.
        clock = np.where(_AHEAD > 1, 1 + np.log(_AHEAD.clip(min=1)), _AHEAD)
        walk = self.drifts[j, None] * (np.sqrt(np.diff(clock)) * steps).cumsum(axis=1)
        trend = self.trends[i, None] * ((_AHEAD[1:] + _AHEAD[:-1]) / 2).clip(max=1)
        levels = self.unit * np.exp(_LEVELS[now, None] + (walk + trend).clip(-5, 5))
        squares = self._scales[1][k, None] ** 2
        variance = np.expm1(squares) * self.width
        return Paths(_AHEAD, levels * np.exp(squares / 2), variance, scores)


class Paths(NamedTuple):
    """Future rates that are constant between `knots`, in lengths of the record."""

    knots: Array
    #: The rates without their shocks, of shape (n_paths, n_knots - 1).
    rates: Array
    #: The shocks' relative variance, times the length over which they are averaged.
    variance: Array
    #: The shocks' normal scores, in the shape of `rates`.
    scores: Array

    def shocks(self, lengths: Array) -> Array:
        """Return the mean shock over the first `lengths` after each knot."""
        return lognormal(self.variance / lengths, self.scores[:, : len(lengths)])


def lognormal(variance: Array, scores: Array) -> Array:
    """Return lognormal values with a mean of 1, from their normal scores."""
    squares = np.log1p(variance)
    return np.exp(np.sqrt(squares) * scores - squares / 2)


def negative_binomial(
    counts: Array, means: Array, variance: Array | float = _SPACING**2 / 4
) -> Array:
    """Return log probabilities of Poisson counts whose mean has a gamma multiplier.

    The default variance only spreads a large count over a cell of the grid of levels.
    """
    size = 1 / variance
    choices = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    odds = means * variance
    return choices + xlogy(counts, odds) - (counts + size) * np.log1p(odds)


def _update(state: Array, likelihood: Array) -> tuple[Array, Array]:
    """Apply Bayes's rule on the last axis; also return the log predictive density."""
    joint = state * likelihood
    total = joint.sum(axis=-1)
    return joint / total[..., None], np.log(total)


def _leave_one_out(likelihood: Array, steps: Array) -> Array:
    """Return each period's level given all other periods, by forward-backward."""
    others = np.empty_like(likelihood)
    before, after = softmax(-(_LEVELS**2) / 4), np.ones(len(_LEVELS))
    for at, period in enumerate(likelihood):
        others[at] = before @ steps
        before = _update(others[at], period)[0]
    for at in range(len(likelihood))[::-1]:
        others[at] *= after
        after = steps @ _update(after, likelihood[at])[0]
    return others


def _kernels(
    steps: Array, shocks: Array, width: float, prior: LevelPrior, is_robust: bool
) -> tuple[Array, Array]:
    """Return the transition matrices of each step and each shock between levels."""
    lags = np.arange(len(_LEVELS))
    edges = (np.append(lags, len(lags)) - 0.5) * _SPACING

    def matrices(scales: Array, degrees: float, rare: float, size: float) -> Array:
        degrees, rare = (degrees, rare) if is_robust else (np.inf, 0.0)
        # A step smaller than a cell moves a whole cell, rarely, with the same variance.
        wide = scales.clip(min=_SPACING)[:, None]
        usual = np.diff(-stdtr(degrees, -edges / wide)) * (scales[:, None] / wide) ** 2
        usual[:, 0] = 1 - 2 * usual[:, 1:].sum(axis=1)
        mixed = (1 - rare) * usual + rare * np.diff(-ndtr(-edges / size))
        each = mixed[:, np.abs(lags[:, None] - lags)]
        return each / each.sum(axis=-1, keepdims=True)

    shifts = prior.shift_probability * N_PERIODS * width
    return (
        matrices(steps, prior.step_degrees, shifts, prior.shift_deviation),
        matrices(shocks, np.inf, prior.outlier_probability, prior.outlier_deviation),
    )


@cache
def _fixed_draws(degrees: float) -> tuple[Array, Array]:
    """Return Student's t steps and normal scores, in antithetic pairs."""
    # The legacy generator's stream is the same in every release of numpy.
    rng, shape = np.random.RandomState(2), (N_PATHS // 2, 1, len(_AHEAD) - 1)
    halves = rng.standard_t(degrees, shape), rng.standard_normal(shape)
    steps, scores = ((half * [[1], [-1]]).reshape(N_PATHS, -1) for half in halves)
    return steps, scores


class Shares(NamedTuple):
    """Each system's rate over the fleet's mean; the arrays have shape (n_systems,)."""

    #: The multiplier over the whole record, with a mean of 1.
    overall: Array
    #: The multiplier to expect next, and its relative variance.
    recent: Array
    variance: Array
    #: The variance over the mean of one system's count, given its multiplier.
    dispersion: float
    #: The sum of `recent` over the systems still observed.
    total: float
    #: The four settings of `_discounted`.
    settings: Array

    @classmethod
    def estimate(
        cls, timeline: Timeline, edges: Array, n_systems: int, settings: Array | None
    ) -> Shares:
        """Shrink discounted counts, as a gamma-Poisson model does.

        The `settings` are estimated too, unless they are given.
        """
        one = np.ones(n_systems)
        if n_systems == 1:
            return cls(one, one, 0 * one, 1.0, 1.0, _SHARE_PRIOR)
        row, period, *pieces = timeline.cells(edges)
        cell, size = period * n_systems + timeline.system[row], len(edges) - 1
        counts, exposure = (
            np.bincount(cell, piece, size * n_systems).reshape(size, -1)
            for piece in pieces
        )
        overall, by_period, by_system = one, counts.sum(axis=1), counts.sum(axis=0)
        for _ in range(20):
            rates = by_period / (exposure @ overall).clip(min=1e-300)
            overall = (by_system + 2) / (rates @ exposure + 2)
            overall /= overall.mean()
        expected = rates[:, None] * exposure
        if settings is None:
            settings = _share_settings(counts, expected)
        recent, variance, dispersion = _discounted(counts, expected, settings, [size])
        latest = exposure[-1]
        recent = recent[0] * (latest @ overall) / (latest @ recent[0])
        total = recent[latest > 0].sum()
        return cls(overall, recent, variance[0], dispersion, total, settings)


def _discounted(
    counts: Array, expected: Array, settings: Array, origins: Sequence[int]
) -> tuple[Array, Array, float]:
    """Return the multipliers after so many periods, their variance, and the dispersion.

    `counts` and `expected` have shape (n_periods, n_systems). `settings` has the logit
    of the discount, and the logs of the gamma prior's shape, of the dispersion less 1,
    and of the relative variance of what a multiplier may yet change.
    """
    (shape, excess, change), size = np.exp(settings[1:]), len(counts)
    lags = np.subtract.outer(origins, np.arange(1, size + 1)) * N_SHARE_PERIODS / size
    weights = (lags >= 0) * expit(settings[0]) ** np.abs(lags) / (1 + excess)
    seen = shape + weights @ counts
    return seen / (shape + weights @ expected), 1 / seen + change, float(1 + excess)


def _share_settings(counts: Array, expected: Array) -> Array:
    """Find the settings that would best have forecast each next two periods."""
    size, totals = len(counts), counts.sum(axis=0)
    # A systematic sample by failures, in which no system is left out that has many.
    chances = (_MOST_SYSTEMS * (totals + 1) / (totals + 1).sum()).clip(max=1)
    chances = chances if len(totals) > _MOST_SYSTEMS else np.ones(len(totals))
    order = np.lexsort((*counts, *expected, totals))
    kept = order[np.diff(np.floor(chances[order].cumsum() + 0.5), prepend=0) > 0]
    counts, expected = counts[:, kept], expected[:, kept]
    observed, means = counts[1:-1] + counts[2:], expected[1:-1] + expected[2:]
    discounts = SHARE_FORGETTING ** (np.arange(size - 2)[::-1] * N_SHARE_PERIODS / size)
    is_seen = means > 0
    weights = (discounts[:, None] / chances[kept] / 2)[is_seen]
    observed, means = observed[is_seen], means[is_seen]

    def loss(settings: Array) -> float:
        ratio, spread, phi = _discounted(counts, expected, settings, range(1, size - 1))
        mean = ratio[is_seen] * means
        logs = negative_binomial(observed, mean, spread[is_seen] + (phi - 1) / mean)
        return float(np.square(settings - _SHARE_PRIOR).sum() / 2 - weights @ logs)

    bounds = np.add.outer(_SHARE_PRIOR, [-6, 6])
    return np.array(minimize(loss, _SHARE_PRIOR, bounds=bounds).x)
