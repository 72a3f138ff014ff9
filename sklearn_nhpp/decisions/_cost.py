"""Forecasts of cost or downtime, from a compound distribution of counts and amounts."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri
from scipy.stats import rankdata

from sklearn_nhpp._checks import check_choice, quietly, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.marks import failure_amounts, marked_events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._distributions.counts import (
    CountDistribution,
    even_levels,
    n_draws_for,
)
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._inference import forecasts
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.access import final_model
from sklearn_nhpp._models.modes.process import Superposition
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_FEW_AMOUNTS, _POOL = 20, 2**14


class Settings(NamedTuple):
    """How amounts are carried into the future; the benchmark varies these."""

    #: The parts of the record between which the drift of the mean amount is measured.
    n_blocks: int = 6
    #: The share of the record's failures over which an amount's weight halves.
    half_life: float = 0.5


def forecast_cost(
    model: Any,
    X: Any,
    horizon: ArrayLike,
    *,
    cost: Any,
    level: float = 0.95,
    by_system: bool = False,
    systems: Any = None,
    covariates: Any = None,
    point: str | None = None,
    replace: bool = True,
    max_age: float | None = None,
) -> pd.DataFrame:
    """Forecast the cost, downtime or other amount of the failures in `horizon`.

    The number of failures comes from the model's forecast, and their amounts are
    resampled from `X`, with more weight on recent ones. The limits also allow for the
    mean amount to drift as it has in the past. Each system has a mean amount of its
    own, as far as its record shows one. Under a `FailureModeProcess`, each mode's
    amounts are drawn as often as it is forecast. The same input gives the same result.

    Parameters
    ----------
    model : fitted estimator
        Any model, or a pipeline or search that ends in one. For real logs, use
        `EnsembleProcess`.
    X : DataFrame
        The data with the amounts, usually that to which the model was fitted.
    horizon : float or 1-D array-like
        How far to look ahead.
    cost : column name
        A kept column with each failure's amount, as for `MeanCumulativeFunction`.
    level : float, default=0.95
        The probability that the total falls within the limits.
    by_system, systems, covariates, point, replace, max_age
        As for the model's `forecast`.

    Returns
    -------
    DataFrame
        As from `forecast`, in the unit of the amounts. ``expected`` is the model's
        point forecast times the mean amount.

    Examples
    --------
    >>> from sklearn_nhpp import HomogeneousPoissonProcess, event_table
    >>> X = event_table(range(1, 41), keep={"cost": [250] * 40})
    >>> forecast_cost(HomogeneousPoissonProcess().fit(X), X, 10, cost="cost")
             expected   lower   upper
    horizon
    10.0       2500.0  1000.0  4500.0
    """
    level, (model, X) = check_level(level), final_model(model, X)
    if point is not None:
        check_choice("point", point, ("mean", "median"))
    future = model._future(horizon, by_system, systems, covariates, replace, max_age)
    fit, rng = model._checked_fit(), np.random.default_rng(0)
    modes = fit.process if isinstance(fit.process, Superposition) else None
    events = marked_events(X, cost, modes and modes.column)
    amounts = _checked_amounts(events, cost)
    with np.errstate(all="ignore"):
        counts = forecasts.predictive_counts(fit, future)
        frame = forecasts.forecast(fit, future, level, point, counts)
        draws = counts.draws(rng, n_draws_for(len(frame)))
    mix = _mode_mix(fit, modes, events, future) if modes else None
    severity = Severity(events, amounts, Settings(), mix)
    factors = severity.factors(fit, future)
    limits = severity.quantiles(factors, draws, np.array([1 - level, 1 + level]) / 2)
    expected = frame["expected"].to_numpy().reshape(future.shape)
    expected = expected * severity.means * factors[0]
    results = expected, np.fmin(limits[0], expected), np.fmax(limits[1], expected)
    return pd.DataFrame(np.reshape(results, (3, -1)).T, frame.index, frame.columns)


def _checked_amounts(events: Events, cost: Any) -> Array:
    amounts = failure_amounts(events, "cost", cost)
    size = np.count_nonzero(events.has_failure)
    if size < 2:
        raise ValueError(f"forecast_cost needs 2 past amounts; X has {size}.")
    if size < _FEW_AMOUNTS:
        warn(
            f"X has only {size} amounts, which may well lack the large ones, so the "
            "upper limit may be too low.",
            DataWarning,
        )
    return amounts


class ModeMix(NamedTuple):
    """Each row's failure mode, and the failures to come."""

    modes: Array
    #: Of shape (n_modes, *future.shape).
    expected: Array
    #: For each mode that is forecast, a fit that counts it alone, and its forecast.
    fits: list[Fit]
    counts: list[CountDistribution]


def _mode_mix(
    fit: Fit, modes: Superposition, events: Events, future: Future
) -> ModeMix:
    each = [
        dataclasses.replace(fit, process=modes.alone(position))
        for position in range(len(modes.models))
    ]
    with quietly(), np.errstate(all="ignore"):
        means = [forecasts.mean_counts(alone, future) for alone in each]
        counts = [forecasts.predictive_counts(alone, future) for alone in each]
    # A mode that the model has not seen comes last, and is not forecast.
    expected = np.array([*means, np.zeros_like(means[0])]).reshape(-1, *future.shape)
    return ModeMix(modes.positions_in(events) % len(expected), expected, each, counts)


def _shares(means: Array) -> Array:
    """Divide by the sum over the first axis; equal shares if that is 0 or infinite."""
    with np.errstate(all="ignore"):
        shares = means / means.sum(axis=0)
    return np.where(np.isfinite(shares).all(axis=0), shares, 1 / len(means))


class Severity:
    """The distribution of a failure's amount, and the uncertainty of its mean."""

    def __init__(
        self,
        events: Events,
        amounts: Array,
        settings: Settings,
        mix: ModeMix | None = None,
    ) -> None:
        failures = events.event + events.count
        rows = np.flatnonzero(failures)
        # Ties share a rank, so that the order of the rows is immaterial.
        ranks = rankdata(Timeline.of(events).stop[rows], "average") / len(rows)
        recency = 0.5 ** ((1 - ranks) / settings.half_life)
        totals, n = amounts[rows], failures[rows]
        mix = mix or ModeMix(np.zeros(len(events), int), np.ones((1, 1, 1)), [], [])
        modes, expected, fits, self._counts = mix
        modes = modes[rows]

        def by_mode(values: Array) -> Array:
            return np.bincount(modes, values, len(expected))

        sizes = by_mode(recency * n).clip(1e-300)
        mode_means = by_mode(recency * totals) / sizes
        weights = recency * (_shares(expected.sum(axis=(1, 2))) / sizes)[modes]
        self.mean = float(weights @ totals / (weights @ n))
        if not self.mean > 0:
            raise ValueError("The amounts in X do not add up to more than 0.")
        mode_means[by_mode(n) == 0] = self.mean
        self._priced = list(zip(mode_means, fits, strict=False))
        #: The mean amount of each forecast's mix of modes.
        self.means = np.tensordot(mode_means, _shares(expected), 1)
        # The mix of modes and of systems is forecast, so it must not pass for drift.
        usual = (by_mode(totals) / by_mode(n).clip(1) / self.mean)[modes].clip(0)
        # All below is relative to the mean. A total of n has n times the variance.
        totals = totals / self.mean
        centres = mode_means[modes] / self.mean
        residuals, self._is_signed = totals - n * centres, bool(totals.min() < 0)
        values = centres + residuals / np.sqrt(n)
        self._pools = [
            _quantile_means(values[own], recency[own])
            if (own := modes == mode).any()
            else _quantile_means(values, weights)
            for mode in range(len(expected))
        ]
        error = np.square(weights * residuals).sum() / (weights @ n) ** 2
        blocks = np.ceil(ranks * settings.n_blocks - 1e-9).astype(int)
        self._labels = events.labels
        system = events.system[rows]
        self._systems = _credibility(totals, n, usual, system, events.n_systems)
        spent = weights * n * usual + 1e-300
        self._systems[0] /= np.average(self._systems[0, system], weights=spent)
        fitted = n * usual * self._systems[0, system]
        self._log_variance = np.log1p(error) + _drift(totals, fitted, blocks)

    def factors(self, fit: Fit, future: Future) -> Array:
        """Return the mean and variance of the systems' factors on the mean amount.

        The result broadcasts to the shape (2, *future.shape).
        """
        factor, variance, n = self._systems[:, self._labels.get_indexer(future.labels)]
        if future.by_system:
            return np.array([factor, variance])[..., None]
        # A system weighs by the amount that it is expected to add, at the usual prices.
        amounts: Any = np.ones((len(n), 1))
        if np.ptp(factor) > 1e-9:
            each = dataclasses.replace(future, by_system=True)
            with quietly(), np.errstate(all="ignore"):
                amounts = sum(
                    max(price, 0.0) * forecasts.mean_counts(own, each)
                    for price, own in self._priced or [(1.0, fit)]
                )
        # Of a whole fleet, the uncertainty is that of the mean amount itself.
        rest, shares = 1 - n.sum() / self._systems[2].sum(), _shares(amounts)
        return np.array([factor @ shares, rest * variance @ shares**2])[:, None]

    def quantiles(self, factors: Array, counts: Array, levels: Array) -> Array:
        """Return quantiles of the total, from `counts` of shape (n, *future.shape)."""
        rng = np.random.default_rng(1)
        if not self._counts:
            totals = _compound_sums(rng, self._pools[0], counts)
        else:
            totals, apart = np.zeros((2, *counts.shape))
            for pool, own in zip(self._pools, self._counts, strict=False):
                drawn = own.draws(rng, len(counts))
                totals, apart = totals + _compound_sums(rng, pool, drawn), apart + drawn
            # The modes were drawn apart; scaling each sum to the joint count of the
            # same rank restores their dependence.
            ranks = apart.argsort(axis=0).argsort(axis=0)
            joint = np.take_along_axis(np.sort(counts, axis=0), ranks, axis=0)
            is_scaled = (apart > 0) & (apart < np.inf)
            totals *= np.divide(joint, apart, out=np.ones_like(apart), where=is_scaled)
            totals += np.where(apart == 0, joint * (self.means / self.mean), 0.0)
        factor, variance = factors
        variance = self._log_variance + np.log1p(variance / factor**2)
        scores = ndtri(even_levels(rng, len(counts)))[:, None, None]
        totals *= factor * np.exp(scores * np.sqrt(variance) - variance / 2)
        found = np.quantile(totals, levels, axis=0, method="inverted_cdf") * self.mean
        return found if self._is_signed else found.clip(0)


def _compound_sums(rng: np.random.Generator, pool: Array, counts: Array) -> Array:
    """Add up `counts` draws from `pool`.

    Pools of sums of 1, 2, 4, ... amounts serve the binary digits of a count, so the
    work grows with its logarithm.
    """
    totals = np.where(counts < 2**50, 0.0, counts)
    counts = np.where(counts < 2**50, counts, 0).astype(np.int64)
    while counts.any():
        pool = rng.permutation(pool)
        totals += (counts & 1) * np.resize(pool, len(counts))[:, None, None]
        counts, pool = counts >> 1, pool + rng.permutation(pool)
    return totals


def _quantile_means(values: Array, weights: Array) -> Array:
    """Cut a weighted sample into equally likely parts, and return each one's mean."""
    order, weights = np.argsort(values), weights / weights.sum()
    levels = np.append(0.0, weights[order].cumsum())
    sums = np.append(0.0, (weights * values)[order].cumsum())
    return np.diff(np.interp(np.linspace(0, 1, _POOL + 1), levels, sums)) * _POOL


def _drift(totals: Array, n: Array, blocks: Array) -> float:
    """Return half the mean squared successive difference of the blocks' log means."""
    sizes = np.bincount(blocks, n)
    means = np.bincount(blocks, totals)[sizes > 0] / sizes[sizes > 0]
    steps = np.diff(np.log(means[means > 0]))
    return float(steps @ steps / max(2 * len(steps), 1))


def _credibility(
    totals: Array, n: Array, usual: Array, system: Array, n_systems: int
) -> Array:
    """Return each system's Bühlmann-Straub factor, its variance, and its failures.

    A row weighs by the `usual` amount of its mode, so cheap failures do not set the
    factor of costly ones, and numbers of failures are Kish's effective ones. The shape
    is (3, n_systems + 1); the last column is for a system with no record.
    """
    due, squares, sums = (
        np.bincount(system, x, n_systems + 1) for x in (n * usual, n * usual**2, totals)
    )
    sizes = due**2 / squares.clip(1e-300)
    own = np.divide(sums, due, out=np.zeros_like(due), where=due > 0)
    mean = sizes @ own / (sizes.sum() or 1.0)
    n_seen, between = np.count_nonzero(sizes), 0.0
    spread = (usual**2).sum() or 1.0
    n_rows = spread**2 / ((usual**4).sum() or 1.0)
    within = (np.square(totals - n * usual * own[system]) / n).sum() / spread
    within *= n_rows / max(n_rows - n_seen, 1)
    if 1 < n_seen < n_rows - 1e-6:
        excess = sizes @ np.square(own - mean) - (n_seen - 1) * within
        between = max(excess, 0.0) / (sizes.sum() - sizes @ sizes / sizes.sum())
    weight = sizes * between / np.maximum(sizes * between + within, 1e-300)
    factor = (weight * own + (1 - weight) * mean).clip(1e-9 * abs(mean) + 1e-300)
    return np.array([factor, (1 - weight) * between / (mean**2 or 1.0), sizes])
