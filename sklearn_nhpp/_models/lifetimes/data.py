"""Lifetimes as the objectives read them: sorted, with ties counted."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events, lifetime_events
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.trends import GeometricTrend
from sklearn_nhpp._models.gaps.ages import Lifetimes, gap_ages
from sklearn_nhpp._models.gaps.terms import GapTerms, gap_terms
from sklearn_nhpp._typing import Array

#: Up to this many distinct values are never summarised.
FEW_VALUES = 256
_EXACT_SMALLEST = 16


class Tally(NamedTuple):
    """Values, and how often each occurs."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, ordered: Array) -> Tally:
        """Count the ties among sorted values."""
        is_new = np.ones(len(ordered), dtype=bool)
        is_new[1:] = ordered[1:] != ordered[:-1]
        if is_new.all():
            return cls(ordered, np.ones(len(ordered)))
        first = np.flatnonzero(is_new)
        return cls(ordered[first], np.diff(first, append=float(len(ordered))))

    def part(self, chosen: Array | slice) -> Tally:
        """Return some of the values."""
        return Tally(self.values[chosen], self.weights[chosen])

    def condensed(self) -> Tally:
        """Return a binned Gauss quadrature: few values, for sums of smooth terms."""
        if len(self.values) <= FEW_VALUES:
            return self
        signs = (self.weights > 0, self.weights < 0)
        parts = [self.part(s) for s in signs if s.any()] if signs[1].any() else [self]
        pairs = [_two_point_rules(part, bin_starts(part)) for part in parts]
        fewer = Tally(*map(np.concatenate, zip(*pairs, strict=True)))
        return fewer if len(fewer.values) < len(self.values) else self


def bin_starts(tally: Tally) -> Array:
    """Return the first position of each bin; bins are narrow on a log scale."""
    values = tally.values
    # This keeps the binning error of a log-likelihood the same at any sample size.
    width = 0.3 * abs(tally.weights.sum()) ** -0.125
    zero = int(np.searchsorted(values, 0.0))
    nearest = np.abs(values[max(zero - 1, 0) : zero + 2])
    farthest = max(-values[0], values[-1], 1.0)
    least = nearest.min(where=nearest > 0, initial=farthest)
    edges = np.exp(np.arange(math.log(least), math.log(farthest), width))
    starts = np.concatenate(
        [
            np.searchsorted(values, np.append(-edges, edges)),
            np.linspace(0, len(values), int(4 / width)).astype(int),
            zero + np.arange(_EXACT_SMALLEST),
        ]
    )
    return np.unique(starts[starts < len(values)])


def _two_point_rules(tally: Tally, starts: Array) -> Tally:
    """Replace each bin by its two-point Gauss rule, which matches three moments."""
    values, weights = tally
    sizes = np.diff(starts, append=len(values))
    low, high = values[starts], values[starts + sizes - 1]
    width = np.where(high > low, high - low, 1.0)
    share = values - np.repeat(low, sizes)
    share /= np.repeat(width, sizes)
    total, power, moments = np.add.reduceat(weights, starts), weights.copy(), []
    for _ in range(3):
        power *= share
        moments.append(np.add.reduceat(power, starts) / total)
    mean, square, cube = moments
    variance = np.maximum(square - mean**2, 1e-30)
    skew = (cube - 3 * mean * variance - mean**3) / (2 * variance)
    radius = np.sqrt(variance + skew**2)
    sides = np.array([[-1.0], [1.0]])
    nodes = np.clip(low + width * (mean + skew + sides * radius), low, high)
    return Tally(nodes.ravel(), (total * (1 - sides * skew / radius) / 2).ravel())


#: More ties than this at the smallest lifetime show that rounding matters.
FEW_TIES = 2
_ROUNDING = 16 * float(np.finfo(float).eps)
_BATCH_NUMBERS = 2**17


def has_partial_gaps(events: Events) -> bool:
    """Tell whether some gap began at an unknown time, before a delayed entry."""
    return bool(events.start.any() and events.is_gap_unknown.any())


def whole_gaps(events: Events, zero_gap: float) -> Events:
    """Return the gaps whose start is known, as lifetimes; one must have ended."""
    known = ~events.is_gap_unknown
    if not events.event[known].any():
        raise ValueError(
            "Setting lifetimes against quantiles needs a whole gap, but each failure "
            "here is the first after a late start. Use the likelihood."
        )
    entry, exit_ = gap_ages(events, zero_gap)
    return lifetime_events(exit_[known], events.event[known], entry[known])


def longest_lifetimes(events: Events) -> Array:
    """Return the longest lifetime that a failure in each row is consistent with."""
    step, lifetimes = events.resolution, events.stop - events.start + events.elapsed
    # In a series, the failure before may have come at the start of its step.
    lifetimes += step / 2 if events.is_lifetimes else step * (events.prior > 0)
    return np.where(events.is_gap_unknown, events.stop, lifetimes)


class LifetimeData:
    """The rows of an event table as lifetimes, for one objective.

    Attributes
    ----------
    is_exact : bool
        Whether `lifetimes` holds all that the objective needs. Otherwise it only
        guides the search, and `log_likelihood` gives the loss.
    lifetimes : Lifetimes
        Rounded ages are spread within their steps. The likelihood takes a gap of
        unknown start as censored, and other objectives leave it out.
    """

    def __init__(
        self, events: Events, zero_gap: float, objective: str = "likelihood"
    ) -> None:
        self.events, self.zero_gap = events, zero_gap
        self._is_likelihood = objective == "likelihood"
        is_partial, rows = has_partial_gaps(events), events
        self.is_exact = not (self._is_likelihood and (events.resolution or is_partial))
        if is_partial and not self._is_likelihood:
            rows = whole_gaps(events, zero_gap)
        elif is_partial:
            rows = _partial_as_censored(events, zero_gap)
        self.lifetimes = _tied(Lifetimes.of(rows, zero_gap), float(events.start.max()))

    @cached_property
    def _longest(self) -> Array:
        longest = longest_lifetimes(self.events)[self.events.event]
        return longest if self.events.resolution else np.maximum(longest, self.zero_gap)

    @cached_property
    def ceiling(self) -> float:
        """The upper limit of the shortest lifetime."""
        return float((self.lifetimes.failed if self.is_exact else self._longest).min())

    @cached_property
    def lowest_step(self) -> tuple[int, float]:
        """The failures in the lowest rounding step, and the empty span above it."""
        step, rises = self.events.resolution, self._longest - self.ceiling
        later = rises[rises >= step / 2]
        empty = max(float(later.min()) - step, 0.0) if len(later) else 0.0
        return len(rises) - len(later), empty

    @property
    def is_coarse(self) -> bool:
        """Whether the lowest step holds more than a few rounded lifetimes."""
        return bool(self.events.resolution) and self.lowest_step[0] > FEW_TIES

    def has_spread(self) -> bool:
        """Tell whether the data rules out that all lifetimes are equal."""
        failed, censored, _ = self.lifetimes
        # The objectives other than the likelihood see only the failures.
        outlived = censored.max(initial=0.0) if self._is_likelihood else 0.0
        events, step = self.events, self.events.resolution
        if not step or has_partial_gaps(events):
            return max(failed[-1], outlived) > failed[0]
        gaps = events.failures.gap
        if gaps.min() < step / 2 and not events.is_lifetimes:
            return True
        # Equal lifetimes are recorded in one step, or in two that touch.
        radius = step / 2 * (1 + 1e-6)
        return max(gaps.max() - radius, outlived) > gaps.min() + radius

    @cached_property
    def terms(self) -> GapTerms:
        """The rows, prepared for repeated evaluation of their likelihood."""
        return gap_terms(self.events, self.zero_gap, has_trend=False)

    def log_likelihood(self, batch: Distribution, count: int) -> Array:
        """Return the log-likelihood under each of a batch of `count` distributions."""
        n_blocks = min(count * self.terms.size // _BATCH_NUMBERS + 1, count)
        blocks = np.array_split(np.arange(count)[:, None], n_blocks)
        trend = GeometricTrend(0.0)
        return np.concatenate(
            [self.terms.log_likelihood(batch.take(rows), trend) for rows in blocks]
        )


def _partial_as_censored(events: Events, zero_gap: float) -> Events:
    """Return lifetimes to guide a search; exponential ones if no gap is whole."""
    entry, exit_ = gap_ages(events, zero_gap)
    ended = events.event & ~events.is_gap_unknown
    if ended.any():
        return lifetime_events(exit_, ended, entry)
    mean = (exit_ - entry).sum() / events.n_failures
    return lifetime_events(-mean * np.log(np.linspace(0.05, 0.95, 10)))


def _tied(lifetimes: Lifetimes, latest: float) -> Lifetimes:
    """Make ages equal that differ only by rounding error, at an age of `latest`.

    Ties decide whether an optimum exists, so rounding error must not break them.
    """
    failed, *others = lifetimes
    slack = _ROUNDING * (failed + latest)
    is_tied = failed[1:] - failed[:-1] <= slack[1:]
    if is_tied.any():
        failed = np.maximum.accumulate(np.where(np.append(False, is_tied), 0, failed))
    for ages in others:
        if len(ages):
            nearest = np.searchsorted(failed + slack, ages).clip(max=len(failed) - 1)
            is_near = np.abs(ages - failed[nearest]) <= slack[nearest]
            ages[is_near] = failed[nearest[is_near]]
    return Lifetimes(failed, *others)
