"""Forecasts for units with known ages: first failures, warranties, and large fleets.

Given the parameters, the units are independent. So the total's mean and variance are
sums over units, and its distribution is taken as the binomial or negative binomial that
has those two moments. The predictive distribution mixes these over posterior draws.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import betainc

from sklearn_nhpp._distributions.counts import (
    UNDEFINED,
    CountDistribution,
    least_counts,
)
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.renewal.function import renewal_moments
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._observation.future import EndState, Future
from sklearn_nhpp._typing import Array

#: Replacements in larger fleets are not simulated.
_MOST_SIMULATED = 200
# The groups of like units under each draw, and under the fitted parameters.
_N_GROUPS, _N_FINE = 64, 2048
_N_DRAWS = 512


def lifetime_of(process: Process) -> Distribution | None:
    """Return the distribution of every unit's life, if `process` is such a renewal."""
    return getattr(process, "distribution", None) if process.is_renewal else None


def is_summed(fit: Fit, future: Future) -> bool:
    """Tell whether `future` is answered here; a model that wraps others answers it."""
    process = fit.process
    if not fit.params:
        return False
    if not future.replace or future.max_age < np.inf:
        return True
    is_large = future.is_lifetimes and future.n_systems > _MOST_SIMULATED
    is_costly = is_large and not future.by_system
    return lifetime_of(process) is not None and (is_costly or process.can_run_out)


def n_draws(future: Future) -> int:
    """Return how many posterior draws to mix."""
    return max(_N_DRAWS * _N_GROUPS // max(future.shape[0], _N_GROUPS), 16)


def _chances(process: Process, future: Future, units: Array, horizon: float) -> Array:
    """Return the probability of a failure of each of `units`, of shape (P, n)."""
    age, stop = _spans(future, units, horizon)
    if (life := lifetime_of(process)) is not None:
        hazard = np.where(age > 0, life.log_sf(age), 0.0) - life.log_sf(stop)
        # A unit that should not have survived so long fails at once.
        hazard = np.where(np.isnan(hazard), np.inf, hazard)
    elif future.replace or future.history is None:
        raise ValueError(
            "max_age= with replace=True needs a model in which a new unit takes the "
            "place of a failed one, but this one repairs its units. Pass replace=False."
        )
    elif future.covariates is not None:
        raise ValueError(
            "replace=False holds each unit's covariates at their latest values. Leave "
            "covariates= out."
        )
    else:
        history, last = future.history, future.last_rows[units]
        rows = np.flatnonzero(np.isin(history.system, history.system[last]))
        hazards = process.row_hazards(history.take(rows))
        hazard = np.exp(hazards.log_cumulative(np.searchsorted(rows, last), age, stop))
    return np.atleast_2d(np.where((stop <= age) | (hazard <= 0), 0, -np.expm1(-hazard)))


def _spans(future: Future, units: Array, horizon: float) -> tuple[Array, Array]:
    """Return the ages between which each unit in service is covered."""
    wait = np.clip(future.max_age - future.ages[units], 0.0, horizon)
    age = future.ages
    if not future.is_lifetimes:
        age = future.select(EndState.of(future.history).elapsed)
    age = np.where(future.has_failed[units], 0.0, age[units])
    return age, age + wait * (future.replace | ~future.has_failed[units])


def _replacements(life: Distribution, age: Array, stop: Array, first: Array) -> Array:
    """Return ``E[N]`` and ``E[N (N - 1)]`` for the failures N after each unit's first.

    `first` is the probability of that one, and the result has shape (2, P, n). It is
    the integral of the renewal moments over the time of the first failure.
    """
    wait, fraction = stop - age, life.cdf(np.inf)
    if (span := wait.max()) in (0, np.inf):
        ever = np.where(first > 0, fraction / (1 - fraction), 0.0)
        return np.array([ever, 2 * ever**2]) * first
    spread = np.median(np.diff(life.quantile(fraction * np.array([0.16, 0.84]))))
    n_cells = 2 ** int(np.clip(np.nan_to_num(np.log2(24 * span / spread)), 7, 11))
    # Chebyshev points, as the integrands change fastest at the two ends of a horizon.
    nodes = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
    if np.median(life.cdf(span)) < 0.01:
        nodes, n_cells = nodes[::4], 16
    moments = np.array(renewal_moments(life, span, n_cells)).reshape(2, -1, n_cells + 1)
    cell, share = np.divmod(wait[:, None] * nodes[::-1] * (n_cells / span), 1)
    cell = cell.astype(int)
    above = moments[..., np.minimum(cell + 1, n_cells)]
    moments = (1 - share) * moments[..., cell] + share * above
    life, edges = life.with_axis(), age[:, None] + wait[:, None] * nodes
    log_sf = life.log_sf(edges)
    alive = (
        life.survival_areas(edges, log_sf) / np.diff(edges) / np.exp(log_sf[..., :1])
    )
    # Cancellation is held to the exact probabilities at the two ends of each cell.
    ends = np.nan_to_num(-np.expm1(log_sf - log_sf[..., :1]), nan=1.0)
    failed = np.fmax(np.fmin(1 - alive, ends[..., 1:]), ends[..., :-1])
    return -(np.diff(moments) * failed).sum(axis=-1)


def _moments(
    batch: Process, fitted: Process, future: Future, horizon: float, n_groups: int
) -> tuple[Array, Array, Array]:
    """Return the number of units in each group, and their mean and variance (P, n).

    Units are grouped by their probability of failure under the `fitted` process. One
    unit stands for each group, scaled to the group's mean probability.
    """
    units, scale = np.arange(future.n_systems), np.ones(1)
    sizes = np.ones(len(units))
    if not future.by_system:
        age, stop = _spans(future, units, horizon)
        units = units[stop > age] if (stop > age).any() else units[:1]
        sizes = sizes[units]
    if len(units) > n_groups and not future.by_system:
        key = _chances(fitted, future, units, horizon)[0] + 1e-300
        order = np.lexsort((stop[units], age[units], key))
        units, key = units[order], key[order]
        # Groups hold even shares of the units, and even shares of the failures.
        shares = np.cumsum(key / key.sum() + 1 / len(key)) * (n_groups / 2)
        first = np.unique(
            np.searchsorted(shares, np.arange(n_groups)).clip(max=len(key) - 1)
        )
        sizes = np.diff(first, append=len(key))
        totals = np.add.reduceat(key, first)
        middle = np.searchsorted(np.cumsum(key), np.cumsum(totals) - totals / 2)
        units, scale = units[middle], totals / sizes / key[middle]
    mean = square = first = _chances(batch, future, units, horizon)
    if future.replace and (life := lifetime_of(batch)) is not None:
        later, pairs = _replacements(life, *_spans(future, units, horizon), first)
        mean, square = first + later, first + 3 * later + pairs
    if np.isnan(mean).any():
        raise ValueError(UNDEFINED)
    scale = np.minimum(scale, 1 / first)
    return sizes, scale * mean, np.fmax(scale * square - (scale * mean) ** 2, 0.0)


def mean_counts(process: Process, future: Future) -> Array:
    """Return the mean failures under one process, in the shape of `future`."""
    each = (_moments(process, process, future, h, _N_FINE) for h in future.horizons)
    return np.hstack([future.total((n * mean[0])[:, None]) for n, mean, _ in each])


def _matched_cdf(mean: Array, variance: Array, weights: Array, counts: Array) -> Array:
    """Mix binomials or negative binomials over the last axis of their moments."""
    k, mean = counts[..., None], np.clip(mean, 1e-300, 1e300)
    excess = np.nan_to_num(variance / mean - 1)
    excess = np.where(np.abs(excess) < 1e-7, -1e-7, excess)
    size, is_over = mean / np.abs(excess), excess > 0
    x = np.where(is_over, 1 / (1 + excess), 1 + excess)
    values = betainc(np.where(is_over, size, size - k), k + 1, x)
    return np.where(is_over | (k < size - 1e-6), values, 1.0) @ weights


def _exact_cdf(chances: Array, weights: Array) -> Callable[[Array], Array]:
    """Return the distribution function of a mixed sum of Bernoulli variables (P, n)."""
    masses = np.eye(1, chances.shape[1] + 1)
    for p in chances.T[:, :, None]:
        masses = (1 - p) * masses + p * np.roll(masses, 1, axis=1)
    table = np.append(np.cumsum(weights @ masses)[:-1], 1.0)
    return lambda counts: table[counts.clip(0, len(table) - 1).astype(int)]


class UnitCounts(CountDistribution):
    """The failures in `future`, under a weighted batch of processes."""

    def __init__(
        self, batch: Process, weights: Array, fitted: Process, future: Future
    ) -> None:
        self._cdfs: list[Callable[[Array], Array]] = []
        #: The means under each draw, which stand for a count too large to search.
        self._means: list[Array] = []
        cdf: Callable[[Array], Array]
        for horizon in future.horizons:
            sizes, mean, variance = _moments(batch, fitted, future, horizon, _N_GROUPS)
            if future.replace and sizes.max() > 1:
                # Groups are matched on first failures alone, so correct the total.
                coarse, fine = (
                    _moments(fitted, fitted, future, horizon, n)
                    for n in (_N_GROUPS, _N_FINE)
                )
                ratio = (fine[1] @ fine[0]) / (coarse[1] @ coarse[0])
                mean = mean * np.where(np.isfinite(ratio), ratio, 1.0)
            self._means.append(mean if future.by_system else (mean @ sizes)[:, None])
            if future.by_system:
                square, mean = weights @ (variance + mean**2), weights @ mean
                cdf = partial(
                    _matched_cdf, mean[:, None], (square - mean**2)[:, None], np.ones(1)
                )
            elif sizes.max() == 1 and not future.replace:
                cdf = _exact_cdf(mean, weights)
            else:
                cdf = partial(_matched_cdf, mean @ sizes, variance @ sizes, weights)
            self._cdfs.append(cdf)

    def cdf(self, counts: Array) -> Array:
        counts = counts + np.zeros((self._means[0].shape[1], len(self._means)))
        values = [cdf(counts[..., k]) for k, cdf in enumerate(self._cdfs)]
        return np.where(counts < 0, 0.0, np.stack(values, axis=-1))

    def quantiles(self, levels: Array) -> Array:
        means = np.stack(self._means, axis=-1)
        return least_counts(
            self.cdf, levels, np.quantile(means, levels, 0, method="lower")
        )
