"""Lifetimes as the objectives read them: exact, or between two ages."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._data.events import Events, lifetime_events
from sklearn_nhpp._data.sums import Tally
from sklearn_nhpp._distributions.lifetime import Distribution, log_shares_between
from sklearn_nhpp._distributions.trends import NoTrend
from sklearn_nhpp._models.gaps.ages import Lifetimes, gap_ages
from sklearn_nhpp._models.gaps.terms import GapTerms, gap_terms
from sklearn_nhpp._observation.likelihood import NARROWEST
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array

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
            "here is the first after a delayed entry. Use the likelihood."
        )
    entry, exit_ = gap_ages(events, zero_gap)
    return lifetime_events(exit_[known], events.event[known], entry[known])


def longest_lifetimes(events: Events) -> Array:
    """Return the longest lifetime that a failure in each row is consistent with."""
    step, lifetimes = events.resolution, events.stop - events.start + events.elapsed
    # In a series, the failure before may have come at the start of its step.
    lifetimes += step / 2 if events.is_lifetimes else step * (events.prior > 0)
    return np.where(events.is_gap_unknown, events.stop, lifetimes)


class Intervals(NamedTuple):
    """Interval-censored lifetimes, with the distinct ends of their intervals."""

    edges: Array
    #: The positions in `edges` of each distinct (lower, upper]; -1 is an age of 0.
    lower: Array
    upper: Array
    weights: Array
    #: What makes the probabilities of rounded lifetimes comparable with densities.
    constant: float


class LifetimeData:
    """The rows of an event table as lifetimes, for one objective.

    Attributes
    ----------
    is_exact : bool
        Whether `lifetimes` holds all that the objective needs. Otherwise it only
        guides the search, and `log_likelihood` gives the loss.
    lifetimes : Lifetimes
        Interval-censored ages are spread within their intervals. The likelihood takes a
        gap of unknown start as censored, and other objectives leave it out.
    intervals : Intervals or None
        For the likelihood of units that were inspected, or whose ages were rounded.
    exact : Tally
        The failures that are not in `intervals`.
    survived : Tally
        See `Tally.survivors`.
    """

    intervals: Intervals | None = None

    def __init__(
        self, events: Events, zero_gap: float, objective: str = "likelihood"
    ) -> None:
        self.events, self.zero_gap = events, zero_gap
        self._is_likelihood = objective == "likelihood"
        is_partial, rows, scheme = has_partial_gaps(events), events, Scheme(events)
        is_recorded = events.resolution or events.is_grouped or is_partial
        self.is_exact = not (self._is_likelihood and is_recorded)
        if is_partial and not self._is_likelihood:
            rows = whole_gaps(events, zero_gap)
        elif is_partial:
            rows = _partial_as_censored(events, zero_gap)
        if self._is_likelihood and scheme.is_interval_censored and events.n_failures:
            self._read_intervals(scheme)
        else:
            self.lifetimes = _tied(Lifetimes.of(rows, zero_gap), events.start.max())
            self.exact = Tally.of(self.lifetimes.failed)
        self.survived = Tally.survivors(*self.lifetimes[1:])

    def _read_intervals(self, scheme: Scheme) -> None:
        """Set `intervals`, `exact` and `lifetimes` for inspected or rounded units."""
        events, step, last = self.events, self.events.resolution, self.events.last_rows
        has_failed = events.has_failure
        rows, failed = np.flatnonzero(has_failed), has_failed[last]
        width, constant = np.zeros(1), 0.0
        if step:
            width = np.maximum(step, NARROWEST * events.stop[rows])
            constant = -np.log(width[events.event[rows]]).sum()
        self._brackets = lower, upper = scheme.row_bounds(width, rows)
        entry = events.start[events.first_rows]
        running = np.flatnonzero(~failed)
        age = events.stop[last[running]]
        is_observed = age > entry[running]
        entry[running[~is_observed]] = 0.0
        censored, entered = np.sort(age[is_observed]), np.sort(entry[entry > 0])
        survived = max(lower.max(), censored.max(initial=0.0))
        exact = np.sort(upper[is_exact := lower == upper])
        if len(exact):
            lower, upper = lower[~is_exact], upper[~is_exact]
        lower, upper, ties = _distinct_intervals(lower, upper)
        codes, edges = pd.factorize(np.append(np.where(lower, lower, np.nan), upper))
        low, high = codes.reshape(2, -1)
        self.intervals = Intervals(edges, low, high, ties.astype(float), constant)
        self.exact = Tally.of(exact)
        # The guide must not follow an interval far beyond all the other data.
        if (span := survived - self.ceiling) > 0:
            lower = lower.clip(self.ceiling - span * self.has_lowest_step, upper)
            upper = upper.clip(max=survived + span)
        ages = np.arange(0.5 - len(exact), ties.sum())
        spread, ages[: len(exact)] = ages[len(exact) :], exact
        spread -= np.repeat(np.cumsum(ties) - ties, ties)
        spread *= np.repeat((upper - lower) / ties, ties)
        spread += np.repeat(lower, ties)
        ages.sort()
        self.lifetimes = Lifetimes(ages, censored, entered)

    def failures_only(self) -> LifetimeData:
        """Return the data without its suspensions and its left truncation."""
        failures, none = copy.copy(self), np.empty(0)
        failures.lifetimes = Lifetimes(self.lifetimes.failed, none, none)
        failures.survived = Tally(none, none)
        return failures

    @cached_property
    def _brackets(self) -> tuple[Array, Array]:
        """The least and the greatest lifetime that each failure can have had."""
        if self.is_exact:
            return self.lifetimes.failed, self.lifetimes.failed
        step, longest = self.events.resolution, longest_lifetimes(self.events)
        longest = longest[self.events.event].clip(0.0 if step else self.zero_gap)
        return longest - step, longest

    @cached_property
    def ceiling(self) -> float:
        """The upper limit of the shortest lifetime."""
        return float(self._brackets[1].min(initial=np.inf))

    @property
    def has_lowest_step(self) -> bool:
        """Whether no failure at the `ceiling` is exact, so its term is bounded."""
        lower, upper = self._brackets
        return not self.is_exact and self.ceiling not in lower[upper == self.ceiling]

    @cached_property
    def lowest_step(self) -> tuple[int, float]:
        """The failures in the lowest interval, and the empty span above it."""
        lower, upper = self._brackets
        later = lower[lower + upper >= 2 * self.ceiling]
        empty = max(float(later.min()) - self.ceiling, 0.0) if len(later) else 0.0
        return len(lower) - len(later), empty

    @property
    def is_coarse(self) -> bool:
        """Whether the lowest interval holds more than a few lifetimes."""
        return self.has_lowest_step and self.lowest_step[0] > FEW_TIES

    def has_spread(self) -> bool:
        """Tell whether the data rules out that all lifetimes are equal."""
        failed, censored, _ = self.lifetimes
        # The objectives other than the likelihood see only the failures.
        outlived = censored.max(initial=0.0) if self._is_likelihood else 0.0
        events, step = self.events, self.events.resolution
        # Equal lifetimes are recorded in one interval, or in two that touch.
        if self.intervals:
            return max(self._brackets[0].max(), outlived) > self.ceiling + 1e-6 * step
        if not step or has_partial_gaps(events):
            return max(failed[-1], outlived) > failed[0]
        gaps = events.failures.gap
        if gaps.min() < step / 2 and not events.is_lifetimes:
            return True
        radius = step / 2 * (1 + 1e-6)
        return max(gaps.max() - radius, outlived) > gaps.min() + radius

    @property
    def is_series(self) -> bool:
        """Whether the likelihood needs the order of each system's failures."""
        return not (self.is_exact or self.intervals)

    @cached_property
    def _terms(self) -> GapTerms:
        return gap_terms(self.events, self.zero_gap, has_trend=False)

    @property
    def size(self) -> int:
        """The length of the arrays that `log_likelihood` needs for one distribution."""
        if self.is_series:
            return self._terms.size
        n_intervals = len(self.intervals.weights) if self.intervals else 0
        return len(self.exact.values) + len(self.survived.values) + n_intervals

    def log_likelihood(self, batch: Distribution) -> Array:
        """Return the log-likelihood under each of a batch, unless `is_exact`."""
        count = np.size(batch.mean)
        if count > 1 and count * self.size > _BATCH_NUMBERS:
            halves = np.array_split(np.arange(count)[:, None], 2)
            return np.concatenate([self.log_likelihood(batch.take(h)) for h in halves])
        if self.intervals is None:
            return self._terms.log_likelihood(batch, NoTrend(0.0))
        edges, lower, upper, weights, total = self.intervals
        log_sf = np.hstack([batch.log_sf(edges), np.zeros((count, 1))])
        total += log_shares_between(log_sf[:, lower], log_sf[:, upper]) @ weights
        if len(self.exact.values):
            total += batch.log_pdf(self.exact.values) @ self.exact.weights
        total += batch.log_sf(self.survived.values) @ self.survived.weights
        return np.fmax(total, -np.inf)


def _distinct_intervals(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Return the ends of each distinct interval, and how often it occurs."""
    # A small hash table stays in the cache, and grows if it must.
    which, uppers = pd.factorize(upper, size_hint=256)
    lowers = np.empty(len(uppers))
    lowers[which] = lower
    if not np.array_equal(lowers[which], lower):
        which, pairs = pd.factorize(lower + 1j * upper, size_hint=256)
        lowers, uppers = pairs.real, pairs.imag
    return lowers, uppers, np.bincount(which)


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
        if len(ages) and len(failed):
            nearest = np.searchsorted(failed + slack, ages).clip(max=len(failed) - 1)
            is_near = np.abs(ages - failed[nearest]) <= slack[nearest]
            ages[is_near] = failed[nearest[is_near]]
    return Lifetimes(failed, *others)
