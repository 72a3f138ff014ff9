"""Mixtures of weighted members: of count distributions, curves and likelihoods."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_nhpp._distributions.counts import (
    HUGE_COUNT,
    CountDistribution,
    PoissonMixture,
    least_counts,
)
from sklearn_nhpp._observation.scheme import distinct
from sklearn_nhpp._typing import Array

#: In a mean of curves, none counts as more than this many times their median.
_CAP_OVER_MEDIAN = 10.0


@dataclass(frozen=True)
class PooledCounts(CountDistribution):
    """A linear pool of distributions, conditioned on no member exploding.

    No system fails infinitely often in a finite time, so such futures are ruled out,
    unless there are no others.
    """

    parts: list[CountDistribution]
    weights: Array
    #: Where an infinite count is an explosion, on the axes (part, 1, horizon).
    may_explode: Array
    #: The lengths of the axes (system or 1, horizon).
    shape: tuple[int, int]

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """The probabilities that a count is finite, and that it is not ruled out."""
        huge = np.full((1, *self.shape), HUGE_COUNT / 4)
        finite = np.concatenate([part.cdf(huge) for part in self.parts])
        kept = np.tensordot(self.weights, np.where(self.may_explode, finite, 1.0), 1)
        return np.tensordot(self.weights, finite, 1), np.where(kept > 0, kept, 1.0)

    def cdf(self, counts: Array) -> Array:
        each = [part.cdf(counts) for part in self.parts]
        return np.tensordot(self.weights, each, 1) / self._shares[1]

    def quantiles(self, levels: Array) -> Array:
        is_reached = np.divide(*self._shares) >= levels[:, None, None]

        def cdf(counts: Array) -> Array:
            return np.where(is_reached, self.cdf(counts), 1.0)

        found = least_counts(cdf, levels, np.zeros(is_reached.shape))
        return np.where(is_reached, found, np.inf)


@dataclass(frozen=True)
class SharedCounts(CountDistribution):
    """The distributions of a few systems, each of which stands for others."""

    kinds: CountDistribution
    #: Each system's position in `kinds`, which must all be used.
    kind: Array

    def cdf(self, counts: Array) -> Array:
        values, position = np.unique(counts, return_inverse=True)
        shape = len(values), self.kind.max() + 1, counts.shape[-1]
        table = self.kinds.cdf(np.broadcast_to(values[:, None, None], shape))
        horizon = np.arange(shape[-1])
        return table[position.reshape(counts.shape), self.kind[:, None], horizon]

    def quantiles(self, levels: Array) -> Array:
        return self.kinds.quantiles(levels)[:, self.kind]


def scaled_mixture(mixture: PoissonMixture, scales: Array) -> PoissonMixture:
    """Multiply each system's means by `scales`, of shape (n_systems, n_horizons or 1).

    Systems of one group whose scales agree to 2% share a distribution.
    """
    first, groups = distinct(mixture.groups, *np.round(np.log(scales.T) / 0.02))
    nodes = mixture.nodes[mixture.groups[first]] * scales[first, :, None]
    return PoissonMixture(nodes, groups)


def median_members(values: Array, weights: Array) -> Array:
    """Return the row of the weighted median of each column, on a first axis of 1."""
    order = np.argsort(values, axis=0, kind="stable")
    rank = (np.cumsum(weights[order], axis=0) < 0.5 - 1e-9).sum(axis=0, keepdims=True)
    return np.take_along_axis(order, rank, axis=0)


def capped_mean(values: Array, weights: Array, parts: Array | None = None) -> Array:
    """Average the members on the first axis, each capped at a multiple of the median.

    With `parts` of those values, such as their slopes, return the average's instead.
    """
    middle = median_members(values, weights)
    median = np.take_along_axis(values, middle, axis=0)
    is_capped = ~(values <= _CAP_OVER_MEDIAN * median)
    terms = values if parts is None else parts
    cap = _CAP_OVER_MEDIAN * np.take_along_axis(terms, middle, axis=0)
    return np.tensordot(weights, np.where(is_capped, cap, terms), 1)


def mixed_rows(
    members: Iterable[tuple[float, Array]], stop: Array, prior: Array
) -> Array:
    """Score each row by a mixture, given the rows before it.

    Each member comes as its weight and its log-likelihood of each row. The results
    add up to the log of the weighted mean of the members' likelihoods.
    """
    order = np.lexsort((prior, stop))
    totals = np.full(len(stop) + 1, -np.inf)
    for weight, rows in members:
        running = np.append(0.0, np.cumsum(rows[order]))
        running[np.isnan(running)] = -np.inf
        totals = np.logaddexp(totals, np.log(weight) + running)
    scores = np.empty(len(stop))
    # The total is already -inf after a row that is impossible under every member.
    scores[order] = np.where(np.isneginf(totals[:-1]), 0.0, np.diff(totals))
    return scores
