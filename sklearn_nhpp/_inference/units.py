"""Forecasts for units with known ages: first failures, warranties, and large fleets.

Given the parameters, the units are independent. So the total's mean and variance are
sums over units, and its distribution is taken as the (shifted) binomial or negative
binomial with those moments. The predictive distribution mixes these over the posterior.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy.special import betainc

from sklearn_nhpp._distributions.counts import (
    NODE_WEIGHTS,
    UNDEFINED,
    CountDistribution,
    least_counts,
    quantile_nodes,
)
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.renewal.function import renewal_moments
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._observation.future import EndState, Future
from sklearn_nhpp._typing import Array, Numeric

#: Replacements in larger fleets are not simulated.
_MOST_SIMULATED = 200
# The groups of like units: to rank the draws, under a draw, and under the fit.
_N_COARSE, _N_GROUPS, _N_FINE = 4, 64, 2048
# The fewest and the most cells of the grid for the renewal equation, as powers of 2.
_ROUGH_GRID, _FINE_GRID = (4, 4), (7, 11)
# So small a share of young units says little of the shape.
_FEW_UNITS = 0.1


def lifetime_of(process: Process) -> Distribution | None:
    """Return the distribution of every unit's life, if `process` is such a renewal."""
    return getattr(process, "distribution", None) if process.is_renewal else None


def first_entry(fit: Fit) -> float:
    """Return the age below which a lifetime distribution was not observed, or 0."""
    if fit.events is None or not fit.events.is_lifetimes:
        return 0.0
    return float(fit.events.start.min()) if lifetime_of(fit.process) else 0.0


def entry_decile(fit: Fit) -> float:
    """Return the lowest decile of a lifetime distribution's entry ages, or 0."""
    events = fit.events
    if events is None or not (events.is_lifetimes and events.start.any()):
        return 0.0
    if not lifetime_of(fit.process):
        return 0.0
    return float(np.quantile(events.start[events.first_rows], _FEW_UNITS))


def early_hazard(fit: Fit, process: Process) -> Array:
    """Return ``max(H(a) - a h(a), 0)`` at the `first_entry` a, for a batch.

    It is the cumulative hazard before a, beyond what a constant hazard would give. A
    fixed shape leaves no doubt about that, and gives 0.
    """
    age, life = first_entry(fit), lifetime_of(process)
    if not (age and life) or {"shape", "sigma"} & set(fixed_names(fit.limits)):
        return np.zeros(1)
    excess = -life.log_sf(age) - age * life.hazard(age)
    return np.nan_to_num(np.ravel(excess), nan=np.inf).clip(0.0, 100.0)


def log_shape_information(entry: float, end: float, process: Process) -> Array:
    """Return the log of the factor that left truncation puts on a scale-free prior.

    It is the variance of ln H, for a cumulative hazard H that is uniform between the
    ages `entry` and `end`: a failure's information on the log shape, and 1 without
    truncation. The posterior would otherwise have its mass at a shape near 0.
    """
    life = cast(Distribution, lifetime_of(process))
    ratio = np.ravel(life.log_sf(end) / life.log_sf(entry))
    half = np.log(np.nan_to_num(np.abs(ratio), nan=np.inf)).clip(1e-4, 100.0) / 2
    return np.log1p(-np.square(half / np.sinh(half)))


def rests_on_prior(fit: Fit, future: Future) -> bool:
    """Tell whether the fit has most replacements fail before the `first_entry`."""
    return future.replace and early_hazard(fit, fit.process).item() > 1


def is_summed(fit: Fit, future: Future) -> bool:
    """Tell whether `future` is answered here; a model that wraps others answers it."""
    process = fit.process
    if not fit.params:
        return False
    if not future.replace or future.max_age < np.inf or rests_on_prior(fit, future):
        return True
    is_large = future.is_lifetimes and future.n_systems > _MOST_SIMULATED
    is_costly = is_large and not future.by_system
    return lifetime_of(process) is not None and (is_costly or process.can_run_out)


def n_draws(future: Future) -> int | None:
    """Return the most posterior draws to take; None for all."""
    return max(2**17 // future.n_systems, 16) if future.by_system else None


def _first_failures(
    process: Process, future: Future, units: Array, horizon: float
) -> Array:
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
            "replace=False keeps each unit's covariates at their latest values. Leave "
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
    wait = np.clip(future.max_age - future.cover_used[units], 0.0, horizon)
    age = future.ages
    if not future.is_lifetimes:
        age = future.select(EndState.of(future.history).elapsed)
    age = np.where(future.has_failed[units], 0.0, age[units])
    return age, age + wait * (future.replace | ~future.has_failed[units])


def _replacements(
    life: Distribution, age: Array, stop: Array, first: Array, grid: tuple[int, int]
) -> Array:
    """Return ``E[N]`` and ``E[N (N - 1)]`` for the failures N after each unit's first.

    `first` is the probability of that one, and the result has shape (2, P, n). It is
    the integral of the renewal moments over the time of the first failure.
    """
    wait, fraction = stop - age, life.cdf(np.inf)
    if (span := wait.max()) in (0, np.inf):
        ever = np.where(first > 0, fraction / (1 - fraction), 0.0)
        return np.array([ever, 2 * ever**2]) * first
    spread = np.median(np.diff(life.quantile(fraction * np.array([0.16, 0.84]))))
    n_cells = 2 ** int(np.clip(np.nan_to_num(np.log2(24 * span / spread)), *grid))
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
    # The exact probabilities at a cell's two ends bound the cancellation error.
    ends = np.nan_to_num(-np.expm1(log_sf - log_sf[..., :1]), nan=1.0)
    failed = np.fmax(np.fmin(1 - alive, ends[..., 1:]), ends[..., :-1])
    return -(np.diff(moments) * failed).sum(axis=-1)


class _Groups(NamedTuple):
    """Groups of like units, for each of which one stands; fields have shape (n,)."""

    units: Array
    sizes: Array
    #: The group's mean probability of failure, over that of its unit.
    scale: Array


class _Units:
    """The units that can fail within one horizon, by their fitted probability of it."""

    def __init__(self, fitted: Process, future: Future, horizon: float) -> None:
        self._future, self._horizon = future, horizon
        self._units = units = np.arange(future.n_systems)
        if not future.by_system:
            age, stop = _spans(future, units, horizon)
            units = units[stop > age] if (stop > age).any() else units[:1]
            key = _first_failures(fitted, future, units, horizon)[0] + 1e-300
            order = np.lexsort((stop[units], age[units], key))
            self._units, self._key = units[order], key[order]

    def groups(self, count: int) -> _Groups:
        """Return up to `count` groups; in a forecast by system each unit is its own."""
        size = len(self._units)
        if size <= count or self._future.by_system:
            return _Groups(self._units, np.ones(size), np.ones(size))
        key = self._key
        # No group has a large share of the units, the failures or the key's range.
        shares = (np.cumsum(key / key.sum() + 1 / size) + key / key[-1]) * (count / 3)
        first = np.unique(np.searchsorted(shares, np.arange(count)).clip(max=size - 1))
        sizes, totals = np.diff(first, append=size), np.add.reduceat(key, first)
        middle = np.searchsorted(np.cumsum(key), np.cumsum(totals) - totals / 2)
        return _Groups(self._units[middle], sizes, totals / sizes / key[middle])

    def moments(
        self,
        batch: Process,
        groups: _Groups,
        draws: Array | None = None,
        grid: tuple[int, int] = _FINE_GRID,
    ) -> tuple[Array, Array]:
        """Return one unit's mean and variance (P, n), under some `draws` of a batch."""
        asked, life = (self._future, groups.units, self._horizon), lifetime_of(batch)
        first = _first_failures(batch, *asked)
        if draws is not None:
            first, life = first[draws], life and life.take(draws[:, None])
        mean = square = first
        if self._future.replace and life is not None:
            later, pairs = _replacements(life, *_spans(*asked), first, grid)
            mean, square = first + later, first + 3 * later + pairs
        if np.isnan(mean).any():
            raise ValueError(UNDEFINED)
        scale = np.minimum(groups.scale, 1 / first)
        return scale * mean, np.fmax(scale * square - (scale * mean) ** 2, 0.0)

    def means(
        self, batch: Process, count: int, grid: tuple[int, int] = _FINE_GRID
    ) -> Array:
        """Return the mean failures, of shape (P, n_systems or 1), in `count` groups."""
        groups = self.groups(count)
        means = self.moments(batch, groups, grid=grid)[0] * groups.sizes
        return self._future.total(means[..., None])[..., 0]


def mean_counts(process: Process, future: Future) -> Array:
    """Return the mean failures under one process, in the shape of `future`."""
    each = (_Units(process, future, h).means(process, _N_FINE) for h in future.horizons)
    return np.vstack(list(each)).T


def _matched_cdf(
    mean: Array, variance: Array, weights: Array, counts: Array, shift: Numeric = 0.0
) -> Array:
    """Mix shifted binomials or negative binomials over the moments' last axis."""
    k, mean = counts[..., None] - shift, np.clip(mean - shift, 1e-300, 1e300)
    excess = np.nan_to_num(variance / mean - 1)
    excess = np.where(np.abs(excess) < 1e-7, -1e-7, excess)
    size, is_over = np.maximum(mean / np.abs(excess), 1e-300), excess > 0
    x = np.where(is_over, 1 / (1 + excess), 1 + excess)
    values = betainc(np.where(is_over, size, size - k), k + 1, x)
    values = np.where(is_over | (k < size - 1e-6), values, 1.0)
    return np.where(k < 0, 0.0, values) @ weights


def _binomial_shift(p: Array, sizes: Array) -> Array:
    """Return the shift at which a binomial has the skewness of a sum of Bernoullis.

    It stands for the units that are all but sure to fail. `p` has shape (P, n).
    """
    variance = p * (1 - p)
    shift = p @ sizes - (variance @ sizes) ** 2 / (variance * (1 - p) @ sizes)
    # It must be whole, and is rounded down unless it falls only just short.
    return np.floor(np.nan_to_num(shift).clip(0.0) + 0.02)


def _exact_cdf(p: Array, weights: Array) -> Callable[[Array], Array]:
    """Return the distribution function of a mixed sum of Bernoulli variables (P, n)."""
    masses = np.eye(1, p.shape[1] + 1)
    for unit in p.T[:, :, None]:
        masses = (1 - unit) * masses + unit * np.roll(masses, 1, axis=1)
    table = np.append(np.cumsum(weights @ masses)[:-1], 1.0)
    return lambda counts: table[counts.clip(0, len(table) - 1).astype(int)]


def _predictive(
    batch: Process, weights: Array, fitted: Process, future: Future, horizon: float
) -> tuple[Callable[[Array], Array], Array, Array]:
    """Return a distribution function, the means that it mixes, and their weights."""
    units = _Units(fitted, future, horizon)
    groups = units.groups(_N_GROUPS)
    if future.by_system:
        each, variance = units.moments(batch, groups)
        mean, square = (weights @ [each, variance + each**2])[..., None]
        return partial(_matched_cdf, mean, square - mean**2, np.ones(1)), each, weights
    # Quadrature over the quantiles of a rough total. A plain subsample of quasi-random
    # draws would err in the tails, and the same way in every forecast.
    rough = units.means(batch, _N_COARSE, _ROUGH_GRID)[:, 0]
    nodes = quantile_nodes(rough, weights)
    first = np.flatnonzero(np.diff(nodes, prepend=-1))
    draws, weights = nodes[first], np.add.reduceat(NODE_WEIGHTS, first)
    sizes = groups.sizes
    mean, variance = units.moments(batch, groups, draws)
    total = mean @ sizes
    if future.replace and sizes.max() > 1:
        # Groups are matched on first failures alone, so correct the total.
        ratio = (units.means(fitted, _N_FINE) / units.means(fitted, _N_GROUPS)).item()
        total *= ratio if np.isfinite(ratio) else 1.0
    if sizes.max() == 1 and not future.replace:
        return _exact_cdf(mean, weights), total[:, None], weights
    shift = 0.0 if future.replace else _binomial_shift(mean, sizes)
    cdf = partial(_matched_cdf, total, variance @ sizes, weights, shift=shift)
    return cdf, total[:, None], weights


class UnitCounts(CountDistribution):
    """The failures in `future`, under a weighted batch of processes."""

    def __init__(
        self, batch: Process, weights: Array, fitted: Process, future: Future
    ) -> None:
        self._parts = [
            _predictive(*batch.shocked(weights, h), fitted, future, h)
            for h in future.horizons
        ]
        #: The posterior predictive mean, in the shape of `future`.
        self.mean = np.column_stack([w @ means for _, means, w in self._parts])

    def cdf(self, counts: Array) -> Array:
        counts = counts + np.zeros(self.mean.shape)
        values = [part[0](counts[..., k]) for k, part in enumerate(self._parts)]
        return np.where(counts < 0, 0.0, np.stack(values, axis=-1))

    def quantiles(self, levels: Array) -> Array:
        # These means stand for a count that is too large to search.
        guesses = [
            np.sort(means, 0)[np.searchsorted(w.cumsum(), levels).clip(max=len(w) - 1)]
            for _, means, w in self._parts
        ]
        return least_counts(self.cdf, levels, np.stack(guesses, axis=-1))
