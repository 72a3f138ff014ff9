"""The observation scheme: how an event table was collected.

The failure times are exact, rounded to a step, counted by period, or, for lifetimes,
known only between two inspections. Observation may begin late (left truncation) and
have gaps, and it ends at an age (time truncation) or at a failure (failure truncation).
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._typing import Array

# A step below this share of the greatest age is lost in floating-point error.
_FINEST_STEP = 1e-8


class Steps(NamedTuple):
    """The step (low, high] in which each timed failure fell, in the rows' order."""

    low: Array
    high: Array
    #: 1 for a system's first failure in its step, 2 for the second, and so on.
    rank: Array


class LifetimeBounds(NamedTuple):
    """For each unit: its age at entry, and the (lower, upper] that holds its lifetime.

    The two are equal for an exact lifetime, and `upper` is `inf` for a suspension.
    """

    entry: Array
    lower: Array
    upper: Array


class Scheme:
    """How `events` were observed. Every answer is worked out on first use."""

    def __init__(self, events: Events) -> None:
        self.events = events

    @property
    def is_inspected(self) -> bool:
        """Whether these are lifetimes, some known only between two inspections."""
        return self.events.is_grouped and self.events.is_lifetimes

    @property
    def is_interval_censored(self) -> bool:
        """Whether these are lifetimes that are inspected or rounded."""
        events = self.events
        return bool(events.resolution or events.is_grouped) and events.is_lifetimes

    @property
    def is_current_status(self) -> bool:
        """Whether these are lifetimes of which each was inspected only once."""
        if not self.is_inspected:
            return False
        entry, lower, upper = self.lifetimes
        return bool((lower == entry)[upper < np.inf].all())

    @property
    def is_counted(self) -> bool:
        """Whether repairable systems have counts of failures by period."""
        return self.events.is_grouped and not self.events.is_lifetimes

    @property
    def is_rounded_series(self) -> bool:
        """Whether repairable systems have failure times rounded to a step."""
        return bool(self.events.resolution) and not self.events.is_lifetimes

    @property
    def has_steps(self) -> bool:
        """Whether the rounding is coarse enough for floating point to resolve."""
        return self.events.resolution > _FINEST_STEP * self.events.end

    @property
    def is_left_truncated(self) -> bool:
        """Whether some system came under observation after age 0."""
        return bool(self.events.start[self.events.first_rows].any())

    @cached_property
    def spells(self) -> tuple[Array, Array]:
        """The first and last row of each unbroken spell of observation."""
        return self.runs(~self.events.continues)

    def runs(self, begins: Array) -> tuple[Array, Array]:
        """Return the first and last row of runs of `order`, given where each begins."""
        order, first = self.events.order, np.flatnonzero(begins)
        return order[first], order[np.append(first[1:], len(order)) - 1]

    @cached_property
    def is_failure_truncated(self) -> Array:
        """Whether each spell was ended by a failure.

        Only a system's last spell can have been. The others end at a gap in
        observation, into which a simulation must not run.
        """
        last = self.spells[1]
        is_final = np.diff(self.events.system[last], append=-1) != 0
        return self.events.event[last] & is_final

    @cached_property
    def steps(self) -> Steps:
        """Where each timed failure fell, given the rounding.

        An age t stands for (t - step, t], as the number of a day does. A lifetime is
        taken as rounded to the nearest step.
        """
        events = self.events
        step, times, failed = events.resolution, events.failure_times, events.event
        if events.is_lifetimes:
            low = np.maximum(times - step / 2, events.start[failed])
            return Steps(low, times + step / 2, np.ones(len(times), dtype=int))
        origin = events.failures.origin
        low = np.maximum(times - step, np.where(origin < times, origin, 0.0))
        rows = events.order[failed[events.order]]
        place = np.arange(len(rows))
        is_first = (np.diff(events.stop[rows], prepend=-np.inf) > 1e-6 * step) | (
            np.diff(events.system[rows], prepend=-1) != 0
        )
        rank = np.empty(len(events), dtype=int)
        rank[rows] = place + 1 - np.maximum.accumulate(np.where(is_first, place, 0))
        return Steps(low, times, rank[failed])

    def row_bounds(
        self, step: float | Array, rows: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """Return `LifetimeBounds.lower` and `upper` of `rows`, at a rounding `step`."""
        events, is_counted = self.events, self.events.count[rows] > 0
        start, stop, failed = events.start[rows], events.stop[rows], events.event[rows]
        if is_counted.all():
            return start, stop
        lower = np.where(failed, np.maximum(stop - step / 2, start), stop)
        upper = np.where(failed, stop + step / 2, np.inf)
        return np.where(is_counted, start, lower), np.where(is_counted, stop, upper)

    @cached_property
    def lifetimes(self) -> LifetimeBounds:
        """What a table of lifetimes says of each unit, however its rows are split."""
        events = self.events
        ends = self.row_bounds(events.resolution, events.last_rows)
        return LifetimeBounds(events.start[events.first_rows], *ends)

    def timed(self, shares: Array | float) -> Events:
        """Give each failure found at an inspection an age: a share of its interval."""
        events, found = self.events, self.events.count > 0
        stop = events.stop.copy()
        stop[found] -= (1 - shares) * (stop - events.start)[found]
        return with_times(events, events.start, stop, events.resolution, found)


def with_times(
    events: Events,
    start: Array,
    stop: Array,
    resolution: float,
    found: Array | None = None,
) -> Events:
    """Return the same rows with other times; the counted rows `found` become timed."""
    system = events.labels.take(events.system)
    outcomes = events.event, events.count
    if found is not None:
        outcomes = events.event | found, 0 * events.count
    moved = Events(start, stop, *outcomes, events.prior, system, events.extra)
    moved.resolution, moved.attrs = resolution, events.attrs
    moved.is_lifetimes = events.is_lifetimes
    return moved


def distinct(*columns: Array) -> tuple[Array, Array]:
    """Return a row for each distinct set of values, and which of them each row is."""
    order = np.lexsort(columns)
    is_new = np.arange(len(order)) == 0
    for column in columns:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    which = np.empty(len(order), dtype=np.intp)
    which[order] = np.cumsum(is_new) - 1
    return order[is_new], which


def round_failures(events: Events, step: float) -> Events:
    """Record simulated failures as a log with this step would have."""
    if not step or not len(events.failure_times):
        return at_resolution(events, step)
    order = events.order
    start, stop, failed = events.start[order], events.stop[order], events.event[order]
    if events.is_lifetimes:
        # No lifetime can be recorded as ending at its entry.
        nearest = np.maximum(np.round(stop / step) * step, start + 1e-6 * step)
        return _moved(events, np.where(failed, nearest, stop), step)
    ends = np.where(failed, np.ceil(stop / step) * step, stop)
    # A failure cannot pass the end of its spell, or of the next failure-free row.
    is_edge = ~failed | np.append(~events.continues[1:], True)
    edge = np.where(is_edge, np.arange(len(order)), len(order))
    edge = np.minimum.accumulate(edge[::-1])[::-1]
    return _moved(events, np.minimum(ends, ends[edge]), step)


def spread_failures(rng: np.random.Generator, events: Events, step: float) -> Events:
    """Move each failure to a uniform random time that would be recorded as its own."""
    order = events.order
    start, stop, failed = events.start[order], events.stop[order], events.event[order]
    # Failures move within a run of rows that all end in a failure.
    begins_run = ~(events.continues & np.roll(failed, 1))
    run = np.cumsum(begins_run)[failed] - 1
    high = stop[failed] + step / 2 * events.is_lifetimes
    width = np.minimum(step, high - start[begins_run][run])
    times = high - width * rng.random(len(high))
    stop[failed] = times[np.lexsort((times, run))]
    return _moved(events, stop, 0.0)


def _moved(events: Events, ordered_stops: Array, resolution: float) -> Events:
    """Give the rows new stops, and the rows that continue them new starts."""
    later = np.flatnonzero(events.continues)
    start, stop = events.start.copy(), np.empty(len(events))
    stop[events.order] = ordered_stops
    start[events.order[later]] = ordered_stops[later - 1]
    return with_times(events, start, stop, resolution)
