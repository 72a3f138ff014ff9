"""Operations on a finished event table: extend it, cut it, and split its rows."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.calendar import origin_dates
from sklearn_nhpp._data.dates import DAY, Dates, as_dates, kind_of
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.logs import (
    Limits,
    including_failures_on,
    read_window,
    values_of,
)
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._data.selection import note_left_out
from sklearn_nhpp._data.systems import Systems
from sklearn_nhpp._typing import Array


def last_ages(events: Events) -> Array:
    """Return each system's age at the table's last date, or else its greatest age."""
    reached = events.stop[events.last_rows]
    offsets = events.calendar_offset
    if not offsets.any():
        origin = events.attrs.get("origin")
        if (
            isinstance(origin, dict)
            and origin_dates(events.attrs, events.labels) is None
        ):
            raise ValueError(
                "The table's attrs['origin'] lacks some of its systems, so its last "
                "date is unknown. Pass end='last' when the table is first built."
            )
        return np.full(len(reached), events.end)
    last = (offsets + reached).max()
    return np.where(
        offsets + reached >= last - 1e-13 * abs(last), reached, last - offsets
    )


def closing_rows(events: Events, ends: Array) -> pd.DataFrame:
    """Return the rows that take each system to its end, unless an event=0 row did.

    Each has the index and the further columns of the row that it follows.
    """
    last = events.last_rows
    is_open = events.event[last] | events.maintenance[last] | events.is_grouped
    # A system's only row, if it has no length, has just started its clock.
    is_open |= (last == events.first_rows) & (events.start[last] == events.stop[last])
    extended = is_open & (ends > events.stop[last])
    last = last[extended]
    tails = events.take(last).to_frame().set_axis(last)
    failed = events.event[last] | (events.stop[last] == 0)
    since = (events.stop - events.start + events.elapsed)[last]
    since[events.is_gap_unknown[last]] = np.nan
    tails["prior"] += tails["event"] + tails["count"]
    tails = tails.assign(start=tails["stop"], stop=ends[extended], event=0, count=0)
    if "maintenance" in tails:
        tails["maintenance"] = 0
    if "since_failure" in tails or not (events.is_grouped or failed.all()):
        tails["since_failure"] = np.where(failed, 0.0, since)
    return tails


NOTHING_OBSERVED = (
    "No system was observed between the limits given. Check since, until, start and "
    "end, and any dates in assets."
)


def clock_of(
    events: Events, **values: Any
) -> tuple[Systems, np.timedelta64, Dates | None]:
    """Return what `ages_at` needs to read `values`; refuse those it cannot place."""
    calendar, origins = events.calendar, None
    dates = origin_dates(events.attrs, events.labels) if calendar.is_dated else None
    if dates is not None and calendar.zero is not None:
        origins = Dates(as_dates(dates, "origin").instants, calendar.zero.tz)
    for name, value in values.items():
        kind = kind_of(values_of(value), name)
        if {"dates": origins, "durations": calendar.day}.get(kind, kind) is None:
            raise ValueError(
                f"{name} is given in {kind} ({show(value)}), but the table has none: "
                "it was built from numbers, or lost its attrs in a merge or a CSV "
                "file. Give an age, or restore the attrs, as in merged.attrs = X.attrs."
            )
    unit = np.timedelta64(round(DAY.astype(float) / (calendar.day or 1)), "us")
    return Systems(events.system, events.labels), unit, origins


def cut_to_window(events: Events, since: Any, until: Any) -> pd.DataFrame:
    """Return what was observed from `since` to `until`, of rows that are in order."""
    systems, unit, origins = clock_of(events, since=since, until=until)
    if origins is not None and since is not None:
        failed = events.system[events.event]
        dates = events.calendar.dates_of(
            events.failure_times + events.calendar_offset[failed]
        )
        since = including_failures_on(since, as_dates(dates, "the table"))
    window = read_window(Limits(since=since, until=until), systems, unit, origins)
    low, high = (ages[events.system] for ages in window)
    start, stop = events.start, events.stop
    before, after = stop <= low, (start >= high) & (stop > high)
    if events.is_grouped:
        # A count cannot be divided, so a period is kept whole or not at all.
        before |= (start < low) & ~events.event
        after |= (stop > high) & ~events.event
    table = events.to_frame().assign(
        start=np.maximum(start, low),
        stop=np.minimum(stop, high),
        event=(events.event & (stop <= high)).astype(np.int64),
    )
    if "maintenance" in table:
        table["maintenance"] = (events.maintenance & (stop <= high)).astype(np.int64)
    is_kept = ~(before | after)
    if not is_kept.any():
        raise ValueError(NOTHING_OBSERVED)
    # Failures before the window are not known to a model fitted within it.
    earlier = np.bincount(events.system, (events.event + events.count) * before)
    table["prior"] -= earlier.astype(np.int64)[events.system]
    if "since_failure" in table:
        is_unknown = (table["prior"] == 0) & (events.prior > 0)
        shifted = table["since_failure"] + (table["start"] - start)
        table["since_failure"] = shifted.mask(is_unknown)
    table = table[is_kept].reset_index(drop=True)
    table.attrs = attrs = dict(events.attrs)
    if until is not None:
        attrs.pop("no_end", None)
    is_logged = events.event | events.maintenance | events.is_grouped
    note_left_out(attrs, "since", np.count_nonzero(is_logged & before))
    note_left_out(attrs, "until", np.count_nonzero(is_logged & ~before & (stop > high)))
    table.attrs = attrs
    return table
