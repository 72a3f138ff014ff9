"""What each system's record says of its multiplier, and of its failures to come."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sklearn_nhpp._distributions.counts import PoissonMixture
from sklearn_nhpp._models.fleets import frailty
from sklearn_nhpp._models.fleets.design import Spells
from sklearn_nhpp._models.fleets.frailty import MultiplierDraws
from sklearn_nhpp._models.fleets.rates import Rates
from sklearn_nhpp._typing import Array, Numeric

_LEAST_DRAWS = 2048
# A fleet's total is worked out on about this many spells, which stand for the rest.
_MOST_SPELLS = 1000
_BATCH_SPELLS = 64
# Multipliers are drawn this much more widely, and weighted, to reach far tails.
_WIDENING = 1.5


class Outlook:
    """Systems at the end of their records, under one set of rates or a batch."""

    def __init__(self, rates: Rates, spells: Spells) -> None:
        self.rates, self.spells = rates, spells
        self.failures = spells.by_system(spells.failures)
        self.ages = spells.stop[spells.last]

    @cached_property
    def exposure(self) -> Array:
        """The failures expected of each system so far, before frailty."""
        spells = self.spells
        expected = self.rates.expected(spells.start, spells.stop, spells.coded)
        return spells.by_system(expected)

    @cached_property
    def multiplier(self) -> Array:
        """The mean of each system's multiplier, given its record."""
        if not np.any(self.rates.variance):
            return np.ones(len(self.ages))
        variance = self.rates.variance
        return np.asarray(frailty.multiplier(self.failures, self.exposure, variance))

    @cached_property
    def _spread(self) -> Array:
        """The squared coefficient of variation of each multiplier."""
        return self.rates.variance / (1 + self.rates.variance * self.failures)

    def _latest(self) -> Array:
        return self.spells.coded[:, self.spells.last]

    def intensity(self) -> Array:
        """Return each system's own intensity at the end of its record."""
        return self.multiplier * self.rates.of_each(self._latest()).intensity(self.ages)

    def expected(self, horizon: float) -> Array:
        """Return the failures expected of each system within `horizon`."""
        process = self.rates.of_each(self._latest())
        ahead = process.failures_within(self.ages, horizon)
        return np.where(np.isneginf(process.log_scale), 0.0, ahead * self.multiplier)

    def multiplier_limits(self, weights: Array, shares: Array) -> Array:
        """Return quantiles of the multipliers, on the axes (system, share)."""
        rows, scores, weights = _draws(weights)
        limits = []
        for part, noise in self._parts(rows, scores, weights, is_cautious=False):
            draws = _by_draw(part.multiplier, rows) * noise
            for values in draws.T:
                order = np.argsort(values)
                passed = np.cumsum(weights[order]) - weights[order] / 2
                limits.append(np.interp(shares, passed, values[order]))
        return np.array(limits)

    def counts_by_system(self, weights: Array, horizons: Array) -> PoissonMixture:
        """Return the law of each system's failures within each horizon."""
        rows, scores, weights = _draws(weights)

        def means() -> Iterator[Array]:
            for part, noise in self._parts(rows, scores, weights, is_cautious=True):
                each = [
                    _scaled(_by_draw(part.expected(horizon), rows), noise)
                    for horizon in horizons
                ]
                yield from np.transpose(each, (2, 0, 1))

        return PoissonMixture.of(means(), weights, np.arange(len(self.ages)))

    def _parts(
        self, rows: Array, scores: Array, weights: Array, is_cautious: bool
    ) -> Iterator[tuple[Outlook, Array]]:
        """Yield a few systems at a time, with draws of multiplier over its mean."""
        rates, spells = self.rates, self.spells
        draws = MultiplierDraws(_by_draw(rates.variance, rows), scores, weights)
        cuts = np.flatnonzero(np.diff(spells.first // _BATCH_SPELLS)) + 1
        for systems in np.split(np.arange(len(self.ages)), cuts):
            part = Outlook(rates, spells.of_systems(systems))
            # A variance that is fixed, or absent, is taken at its word.
            if np.ptp(draws.variance):
                exposure = _by_draw(part.exposure, rows)
                yield part, draws.widened(part.failures, exposure, is_cautious)
            else:
                yield part, draws.over_mean(part.failures)

    def total_counts(self, weights: Array, horizons: Array) -> PoissonMixture:
        """Return the law of the whole fleet's failures within each horizon."""
        rows, scores, weights = _draws(weights)
        means = []
        for horizon in horizons:
            sample, stands_for = self._sample(horizon)
            each, spread = np.atleast_2d(sample.expected(horizon)), sample._spread
            total = each @ stands_for
            # A sum of gammas is matched in three moments by a shifted gamma.
            share = np.nan_to_num(each / total[:, None])
            second = (share**2 * spread) @ stands_for
            third = (share**3 * spread**2) @ stands_for
            varying = np.where(third > 0, second**2 / third, 0.0)[rows]
            spread = np.where(third > 0, (third / second) ** 2 / second, 0.0)[rows]
            noise = 1 + varying * (frailty.gamma_quantiles(spread, scores) - 1)
            means.append(_scaled(total[rows], noise.clip(0.0)))
        return PoissonMixture.of([means], weights, np.zeros(1, dtype=int))

    def log_quiet(self) -> Callable[[float], Array]:
        """Return the map from a wait to ln P(no system fails), for a batch."""
        sample, stands_for = self._sample(1e-3 * self.rates.baseline.time_scale)

        def at(wait: float) -> Array:
            each = frailty.cumulative_hazard(sample.expected(wait), sample._spread)
            return -np.atleast_1d(each @ stands_for)

        return at

    def _sample(self, horizon: float) -> tuple[Outlook, Array]:
        """Return few enough systems for a batch, and how many each stands for.

        Systems are picked in proportion to the failures that one member of the batch
        expects of them, so for that member the total is exact.
        """
        spells, size = self.spells, len(self.ages)
        count = max(_MOST_SPELLS * size // len(spells.start), 200)
        if size <= count or self.rates.coef.ndim == 1:
            return self, np.ones(size)
        central = Outlook(self.rates.take(0), spells)
        expected = central.expected(horizon)
        if not (np.isfinite(expected).all() and expected.any()):
            expected = np.ones(size)
        order = np.lexsort((self.ages, expected))
        passed = np.cumsum(expected[order])
        step = passed[-1] / count
        picks = order[np.searchsorted(passed, (np.arange(count) + 0.5) * step)]
        systems, times = np.unique(picks, return_counts=True)
        sample = Outlook(self.rates, spells.of_systems(systems))
        return sample, times * step / expected[systems]


def _by_draw(values: Numeric, rows: Array) -> Array:
    """Return a row for each draw, from one for each member or one for all."""
    return np.atleast_2d(values).take(rows, axis=0, mode="clip")


def _scaled(means: Array, noise: Array) -> Array:
    return np.where(np.isinf(means), np.inf, means * noise)


def _draws(weights: Array) -> tuple[Array, Array, Array]:
    """Pair members of a batch with normal scores; return both, and their weights."""
    rows = np.tile(np.arange(len(weights)), -(-_LEAST_DRAWS // len(weights)))
    # Steps of the golden ratio fill the unit interval evenly within any run of rows.
    shares = (0.5 + np.arange(len(rows)) * (5**0.5 - 1) / 2) % 1
    scores = _WIDENING * ndtri(shares)
    weights = weights[rows] * np.exp(scores**2 * (_WIDENING**-2 - 1) / 2)
    return rows, scores, weights / weights.sum()
