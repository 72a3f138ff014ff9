"""The rows of an event table, read as gaps or as ordered lifetimes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import kaplan_meier, risk_set_sizes
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._observation.scheme import Scheme, with_times
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import DataWarning

_ROUNDING = 16 * np.finfo(float).eps


def gap_ages(events: Events, zero_gap: float) -> tuple[Array, Array]:
    """Return the time since the last failure at each row's start and at its stop."""
    events = placed(events)
    entry = events.elapsed
    exit_ = events.stop - events.start
    exit_ += entry
    # Times that differ only in their last digits are tied.
    short = np.flatnonzero(exit_ <= min(_ROUNDING * events.end, zero_gap or np.inf))
    is_tied = exit_[short] <= _ROUNDING * events.stop[short]
    exit_[short[is_tied & events.event[short]]] = zero_gap
    return entry, exit_


def unseen_ages(events: Events) -> Array:
    """Return the age at entry, in each row whose gap began before it; otherwise 0."""
    return np.where(events.is_gap_unknown, events.start - events.elapsed, 0.0)


def latest_partial_gaps(events: Events) -> Array:
    """Return for each failure its system's latest to end an unknown gap, or -1."""
    rows = events.order[events.event[events.order]]
    position = (np.cumsum(events.event) - 1)[rows]
    partial = pd.Series(position).where(events.is_gap_unknown[rows])
    latest = np.empty(len(rows), dtype=np.intp)
    latest[position] = partial.groupby(events.system[rows]).ffill().fillna(-1)
    return latest


def begins_spell(events: Events) -> Array:
    """Mark the rows of `order` that do not simply go on from the row before."""
    earlier, later = events.order[:-1], events.order[1:]
    failed, stop = events.event[earlier], events.stop[earlier]
    so_far = np.where(failed, 0.0, stop + (events.elapsed - events.start)[earlier])
    goes_on = (
        (events.system[later] == events.system[earlier])
        & (events.start[later] == stop)
        & (events.prior[later] == events.prior[earlier] + failed)
        & (np.abs(events.elapsed[later] - so_far) <= 1e-9 * stop)
    )
    return np.append(True, ~goes_on)


def placed(events: Events) -> Events:
    """Return the same rows, with rounded failures spread evenly within their steps."""
    step, failed = events.resolution, events.event
    if not step:
        return events
    low, high, _ = Scheme(events).steps
    # Lifetimes that end in one step share it, and otherwise a system's failures do.
    group = np.zeros(len(low)) if events.is_lifetimes else events.system[failed]
    order = np.lexsort((events.prior[failed], high, group))
    is_later = np.diff(high[order], prepend=-np.inf) > step / 2
    rank, size = _ranks(is_later | (np.diff(group[order], prepend=-1) != 0))
    shares = np.empty(len(order))
    shares[order] = (
        (rank + 0.5) / size if events.is_lifetimes else (rank + 1) / (size + 1)
    )
    return with_failure_times(events, low + shares * (high - low))


def with_failure_times(events: Events, times: Array) -> Events:
    """Return the same rows, with their failures at these exact times."""
    order, begins = events.order, begins_spell(events)
    start, stop = events.start.copy(), events.stop.copy()
    stop[events.event] = times
    spell = np.cumsum(begins) - 1
    # A failure-free row that ends within a later failure's step is cut short.
    ends = pd.Series(stop[order][::-1]).groupby(spell[::-1]).cummin().to_numpy()[::-1]
    stop[order] = np.maximum(ends, start[order[begins]][spell])
    start[order] = np.where(begins, start[order], np.roll(stop[order], 1))
    # Later rows of a spell take their time since the failure from those before.
    since = np.where(events.is_gap_unknown, np.nan, events.elapsed)
    since[order[~begins]] = np.nan
    moved = with_times(events, start, stop, 0.0)
    extra = pd.DataFrame() if events.extra is None else events.extra
    moved.extra = extra.assign(since_failure=since)
    return moved


def _ranks(is_first: Array) -> tuple[Array, Array]:
    """Return each entry's position in its run, and the length of that run."""
    run = np.cumsum(is_first) - 1
    return np.arange(len(run)) - np.flatnonzero(is_first)[run], np.bincount(run)[run]


def zero_gap_of(events: Events, *, report: bool = False) -> float:
    """Return the length that a zero gap counts as: half the smallest positive one."""
    if events.resolution and events.is_lifetimes:
        # No gap of theirs is 0, so placing each within its step would be wasted.
        return events.resolution / 2
    lengths = gap_ages(events, 0.0)[1]
    gaps = lengths[events.event]
    usable = gaps if gaps.any() else lengths
    half = float(usable.min(where=usable > 0, initial=math.inf)) / 2
    n_zeros = len(gaps) - np.count_nonzero(gaps)
    if report and n_zeros and not events.resolution:
        warn(
            f"{n_zeros} of the gaps {'is' if n_zeros == 1 else 'are'} 0, from tied "
            f"failures. Each counts as {half:g}, half the smallest positive gap.",
            DataWarning,
        )
    return half


class Lifetimes(NamedTuple):
    """Sorted ages in the user's unit: at failure, at censoring and at entry."""

    failed: Array
    censored: Array
    entered: Array

    @classmethod
    def of(cls, events: Events, zero_gap: float) -> Lifetimes:
        """Read each row's length as a lifetime."""
        entry, exit_ = gap_ages(events, zero_gap)
        observed = events.event | (exit_ > entry)
        is_censored, is_truncated = observed & ~events.event, observed & (entry > 0)
        if is_truncated.any() and events.is_lifetimes:
            # The rows of one unit are one lifetime, wherever they were split.
            first, last = events.first_rows, events.last_rows
            entry, exit_, failed = entry[first], exit_[last], events.event[last]
            observed = failed | (exit_ > entry)
            is_censored, is_truncated = observed & ~failed, observed & (entry > 0)
        else:
            failed = events.event
        parts = exit_[failed], exit_[is_censored], entry[is_truncated]
        for part in parts:
            part.sort()
        return cls(*parts)


def failed_shares(lifetimes: Lifetimes) -> Array:
    """Return the Kaplan-Meier distribution function at each failure."""
    at_risk = risk_set_sizes(*lifetimes)
    # Where delayed entries leave one unit at risk, the estimate would end too soon.
    at_risk[:-1] = np.maximum(at_risk[:-1], 2.0)
    return 1 - kaplan_meier(np.maximum(at_risk, 1.0))


def plotting_positions(lifetimes: Lifetimes) -> Array:
    """Return the middle of each step, which is (i - 1/2) / n without censoring."""
    shares = failed_shares(lifetimes)
    return shares - np.diff(shares, prepend=0.0) / 2


class UnobservedAges(NamedTuple):
    """The intervals of age with no unit at risk, as before any delayed entry.

    The Kaplan-Meier estimate ignores what fails there, so it can be compared with a
    distribution only by using that distribution's hazard for those ages.
    """

    start: Array
    stop: Array

    @classmethod
    def of(cls, lifetimes: Lifetimes) -> UnobservedAges:
        """Find the intervals, in order of age."""
        failed, censored, entered = lifetimes
        if len(entered) == 0:
            return cls(entered, entered)
        left = np.sort(np.concatenate([[0.0], failed, censored]))
        # The risk set is empty before an entry if all earlier units have left.
        latest = left[len(left) - 1 - len(entered) : -1]
        is_empty = latest < entered
        return cls(latest[is_empty], entered[is_empty])

    def log_survival(self, dist: Distribution, ages: Array) -> Numeric:
        """Return the log probability of surviving the unobserved part of each age."""
        if len(self.start) == 0:
            return 0.0
        steps = dist.log_sf(self.stop) - np.where(
            self.start, dist.log_sf(self.start), 0
        )
        passed = np.searchsorted(self.stop, ages, side="right")
        return np.where(passed > 0, np.cumsum(steps, axis=-1)[..., passed - 1], 0.0)

    def overall(self, dist: Distribution, ages: Array, shares: Array) -> Array:
        """Turn the shares seen to fail by `ages` into shares of all units."""
        return shares - (1 - shares) * np.expm1(self.log_survival(dist, ages))
