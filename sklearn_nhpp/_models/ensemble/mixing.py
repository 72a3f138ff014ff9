"""Mixtures of weighted members: of count distributions, curves and likelihoods."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_nhpp._distributions.counts import (
    HUGE_COUNT,
    CountDistribution,
    least_counts,
)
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


def median_members(values: Array, weights: Array) -> Array:
    """Return the row of the weighted median of each column, on a first axis of 1."""
    order = np.argsort(values, axis=0, kind="stable")
    rank = (np.cumsum(weights[order], axis=0) < 0.5 - 1e-9).sum(axis=0, keepdims=True)
    return np.take_along_axis(order, rank, axis=0)


def capped_mean(values: Array, weights: Array, slopes: Array | None = None) -> Array:
    """Average curves (n_members, n_times), each capped at a multiple of the median.

    With the curves' `slopes`, return the slope of that average instead.
    """
    middle = median_members(values, weights)
    median = np.take_along_axis(values, middle, axis=0)
    is_capped = ~(values <= _CAP_OVER_MEDIAN * median)
    terms = values if slopes is None else slopes
    cap = _CAP_OVER_MEDIAN * np.take_along_axis(terms, middle, axis=0)
    return weights @ np.where(is_capped, cap, terms)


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
