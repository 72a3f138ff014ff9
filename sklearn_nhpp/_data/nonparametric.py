"""Risk sets, the Kaplan-Meier estimate and the observed cumulative count."""

from typing import Literal, NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array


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


# Ages that differ only in their last digits are tied.
_ROUNDING = 1e-14


class Counts(NamedTuple):
    """The mean number of failures of a system in (origin, time]."""

    time: Array
    failures: Array
    origin: float


def cumulative_counts(events: Events) -> Counts:
    """Return the mean cumulative count at each failure, or at each period's end."""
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
        return Counts(times, counts, float(events.origins[0]))
    start, stop = np.sort(events.start), np.sort(events.stop)
    earliest = events.start == start[0]
    if (start[1:] <= stop[:-1]).all() and not events.prior[earliest].all():
        return Counts(
            times, _nelson(events, added, start, stop, times), float(start[0])
        )
    counts = _mean_at_risk(events, added, times)
    return Counts(times, counts, float(events.origins.min()))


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
