"""Estimates that assume no model: Kaplan-Meier, Turnbull and Nelson's mean counts."""

from __future__ import annotations

from typing import Literal

import numpy as np
from sklearn.isotonic import isotonic_regression

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array

_MOST_TURNBULL_STEPS = 1000


def risk_set_sizes(
    failed: Array, censored: Array, entered: Array | None = None
) -> Array:
    """Return the number of units at risk of each failure.

    The arguments are sorted ages: at failure, when last seen without one, and at a
    delayed entry. Tied failures leave the risk set one after another, and before the
    units censored at their age.
    """
    at_risk = np.arange(len(failed), 0.0, -1)
    at_risk += len(censored) - np.searchsorted(censored, failed)
    if entered is not None:
        at_risk -= len(entered) - np.searchsorted(entered, failed)
    return at_risk


def kaplan_meier(at_risk: Array) -> Array:
    """Return the share of units that survives each failure."""
    return np.cumprod(1 - 1 / at_risk)


def turnbull(entry: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Return Turnbull's estimate: intervals (left, right], and the survival after each.

    Each unit entered at `entry` and failed in (`lower`, `upper`]. The two are equal for
    an exact lifetime, and `upper` is `inf` for a suspension. The likelihood is concave
    in the intervals' cumulative hazards, with left truncation too.
    """
    failed = upper < np.inf
    lower = np.where(lower == upper, np.nextafter(lower, -np.inf), lower)
    # Mass lies only on the innermost intervals, which hold no other end.
    ends, right = np.unique(lower), np.union1d(upper[failed], entry[entry > 0])
    left = np.append(-np.inf, ends)[np.searchsorted(ends, right)]
    is_innermost = left >= np.append(0.0, right[:-1])
    left, right = left[is_innermost], right[is_innermost]
    size = len(right)
    entered, first, last = (
        np.searchsorted(right, x, "right") for x in (entry, lower, upper)
    )
    survivors = _covering(entered, first, None, size)
    # An interval that no unit is known to have survived has an infinite hazard.
    is_final = (survivors == 0) & (
        _covering(first[failed], last[failed], None, size) > 0
    )
    n_final = np.append(0, np.cumsum(is_final))
    informs = failed & (n_final[first] == n_final[last])
    pairs, ties = np.unique((first * (size + 1) + last)[informs], return_counts=True)
    hazards = np.zeros(size)
    if len(pairs):
        hazards = _best_hazards(*np.divmod(pairs, size + 1), ties, survivors.clip(1))
    hazards[is_final] = np.inf
    has_mass = hazards * survivors.clip(1) > 1e-6
    return left[has_mass], right[has_mass], np.exp(-np.cumsum(hazards[has_mass]))


def _covering(first: Array, last: Array, weights: Array | None, size: int) -> Array:
    """Add up the weights of the ranges [first, last) that hold each position."""
    steps = np.bincount(first, weights, size + 1) - np.bincount(last, weights, size + 1)
    return np.cumsum(steps)[:-1]


def _best_hazards(first: Array, last: Array, ties: Array, survivors: Array) -> Array:
    """Maximise the likelihood by alternate EM and iterative convex minorant steps."""
    size = len(survivors)

    def evaluate(hazards: Array) -> tuple[Array, float]:
        sums = np.append(0.0, np.cumsum(hazards))
        shares = -np.expm1(sums[first] - sums[last]).clip(max=-1e-100)
        return shares, ties @ np.log(shares) - survivors @ hazards

    exposure = survivors + _covering(first, last, ties, size)
    hazards = _covering(first, last, ties / (last - first), size).clip(0) / exposure
    shares, reached = evaluate(hazards)
    for _ in range(_MOST_TURNBULL_STEPS):
        hazards = (
            hazards * _covering(first, last, ties / shares, size).clip(0) / exposure
        )
        (shares, value), before = evaluate(hazards), reached
        odds = ties * (1 / shares - 1)
        slopes = -np.diff(_covering(first, last, odds, size) - survivors, append=0.0)
        curvature = np.bincount(
            np.append(first, last), np.tile(odds / shares, 2), size + 1
        )
        weights = curvature[1:] + 1e-9 * ties.sum()
        target = np.cumsum(hazards) + slopes / weights
        target = isotonic_regression(target, sample_weight=weights, y_min=0.0)
        for step in 0.5 ** np.arange(20):
            trial = hazards + step * (np.diff(target, prepend=0.0) - hazards)
            if (found := evaluate(trial))[1] >= value:
                hazards, (shares, value) = trial, found
                break
        if (reached := value) - before < 1e-13 * ties.sum():
            break
    return hazards


# Ages that differ only in their last digits are tied.
_ROUNDING = 1e-14


def cumulative_counts(events: Events) -> tuple[Array, Array, float]:
    """Return times, a system's mean number of failures in (origin, time], and origin.

    The times are those of the failures, or the ends of the counted periods.
    """
    rows = np.ones(len(events), dtype=bool) if events.is_grouped else events.event
    times = events.stop[rows]
    added = events.event + events.count
    if events.n_systems == 1:
        counts = (events.prior + added)[rows].astype(float)
        if events.resolution:
            # A recorded time ends its step, and by then all its ties had come.
            order = np.lexsort((counts, times))
            ends = times + 1e-6 * events.resolution
            counts = counts[order][np.searchsorted(times[order], ends, "right") - 1]
        return times, counts, float(events.origins[0])
    start, stop = np.sort(events.start), np.sort(events.stop)
    earliest = events.start == start[0]
    if (start[1:] <= stop[:-1]).all() and not events.prior[earliest].all():
        return times, _nelson(events, added, start, stop, times), float(start[0])
    counts = _mean_at_risk(events, added, times)
    return times, counts, float(events.origins.min())


def _nelson(
    events: Events, added: Array, start: Array, stop: Array, times: Array
) -> Array:
    """Nelson's mean cumulative function, for a risk set that is never empty."""
    ages, position = np.unique(events.stop, return_inverse=True)
    just_before = ages * (1 - _ROUNDING)
    at_risk = np.searchsorted(start, just_before) - np.searchsorted(stop, just_before)
    steps = np.bincount(position, weights=added) / np.maximum(at_risk, 1)
    return np.cumsum(steps)[np.searchsorted(just_before, times, "right") - 1]


def _mean_at_risk(events: Events, added: Array, times: Array) -> Array:
    """Average the counts of the systems at risk, which spans gaps in observation."""

    def passed(edges: Array, weights: Array, side: Literal["left", "right"]) -> Array:
        order = np.argsort(edges)
        totals = np.append(0, np.cumsum(weights[order]))
        return totals[np.searchsorted(edges[order], times, side=side)]

    def covering(weights: Array) -> Array:
        return passed(events.start, weights, "left") - passed(
            events.stop, weights, "left"
        )

    arriving = passed(events.stop, added, "right") - passed(events.stop, added, "left")
    at_risk = covering(np.ones(len(events)))
    # A tie whose earlier row is missing has no row that covers it.
    own = (events.prior + added)[events.event | events.is_grouped]
    mean = (covering(events.prior) + arriving) / np.maximum(at_risk, 1)
    return np.where(at_risk > 0, mean, own)
