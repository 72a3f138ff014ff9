"""Operations on a finished event table: extend it, cut it, and split its rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import origin_dates, unit_length
from sklearn_nhpp._data.dates import Dates, as_dates
from sklearn_nhpp._data.events import OPTIONAL_COLUMNS, Events
from sklearn_nhpp._data.frames import table_events
from sklearn_nhpp._data.logs import (
    Timescale,
    including_failures_on,
    median_lost_exposure,
)
from sklearn_nhpp._data.selection import note_left_out
from sklearn_nhpp._data.systems import Systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def last_ages(events: Events) -> Array:
    """Return each system's age at the table's last date, or else its greatest age."""
    reached = events.stop[events.last_rows]
    offsets = events.calendar_offset
    if not offsets.any():
        is_staggered = isinstance(events.attrs.get("origin"), dict)
        if is_staggered and origin_dates(events.attrs, events.labels) is None:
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
    since = (events.stop - events.start + events.known_elapsed)[last]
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


def timescale_of(events: Events) -> Timescale:
    """Return the unit and the dates at age 0, as far as the table remembers them."""
    (zero, day), origins = events.calendar, None
    dates = None if zero is None else origin_dates(events.attrs, events.labels)
    if dates is not None and zero is not None:
        origins = Dates(as_dates(dates, "origin").instants, zero.tz)
    unit = None if day is None else unit_length(day)
    return Timescale(Systems(events.system, events.labels), unit, origins)


def _clipped(events: Events, low: Array, high: Array) -> pd.DataFrame:
    """Return each row within (low, high]; what came at a later `stop` is lost."""
    table, is_reached = events.to_frame(), events.stop <= high
    table["start"] = np.maximum(events.start, low)
    table["stop"] = np.minimum(events.stop, high)
    table["event"] = (events.event & is_reached).astype(np.int64)
    if "maintenance" in table:
        table["maintenance"] = (events.maintenance & is_reached).astype(np.int64)
    return table


def _cut_points(events: Events, at: Array) -> tuple[Array, Array]:
    """Return the nearest ages before and after `at` at which each row can be cut.

    A count cannot be divided, so a period can be cut only at its ends, even with a
    count of 0. A closing row stands for several periods without failures, and is cut
    where the other systems' periods end. The arrays have shape (n_rows,).
    """
    if not events.is_grouped or events.is_lifetimes:
        return at, at
    start, stop, is_counted = events.start, events.stop, events.count > 0
    n_rows, lengths = np.bincount(events.system), stop - start
    longest = (lengths * is_counted).max()
    rows = np.flatnonzero((start < at) & (at <= stop) & ~events.event)
    # A closing row is much longer than any count's, or the only row of its system.
    is_alone = (n_rows[events.system[rows]] == 1) & (n_rows.max() > 1)
    is_closing = (lengths[rows] > 1.5 * longest) | (is_alone & ~is_counted[rows])
    start, stop, cut = start[rows], stop[rows], at[rows]
    start = np.where(cut < stop, start, cut)  # a cut at a row's end costs nothing
    back = median_lost_exposure((cut - start)[~is_closing])
    ahead = median_lost_exposure((stop - cut)[~is_closing])
    earlier, later = at.copy(), at.copy()
    earlier[rows] = np.where(is_closing, np.maximum(start, cut - back), start)
    later[rows] = np.where(is_closing, np.minimum(stop, cut + ahead), stop)
    return earlier, later


def cut_to_window(table: pd.DataFrame, since: Any, until: Any) -> pd.DataFrame:
    """Return what was observed from `since` to `until`, of rows that are in order."""
    if since is None and until is None:
        return table
    events = table_events(table)
    if events.is_grouped and events.is_lifetimes:
        raise ValueError(
            "since and until cannot cut lifetimes that lie between two inspections. "
            "Build the table with the `entry` and the suspensions of that window."
        )
    scale = timescale_of(events)
    if scale.origins is not None and since is not None:
        failed = events.system[events.event]
        dates = events.calendar.dates_of(
            events.failure_times + events.calendar_offset[failed]
        )
        failures = as_dates(dates, "the table"), Systems(failed, events.labels)
        since = including_failures_on(since, "since", *failures)
    low, high = (ages[events.system] for ages in scale.window(since, until))
    low, high = _cut_points(events, low)[1], _cut_points(events, high)[0]
    start, stop = events.start, events.stop
    before, after = stop <= low, (stop > high) & (np.maximum(start, low) >= high)
    table, is_kept = _clipped(events, low, high), ~(before | after)
    if not is_kept.any():
        raise ValueError(NOTHING_OBSERVED)
    # Failures before the window are not known to a model fitted within it.
    earlier = np.bincount(events.system, (events.event + events.count) * before)
    table["prior"] -= earlier.astype(np.int64)[events.system]
    if events.is_lifetimes and table["start"].any():
        table["since_failure"] = table["start"]  # left truncation
    elif "since_failure" in table:
        is_unknown = (table["prior"] == 0) & (events.prior > 0)
        shifted = table["since_failure"] + (table["start"] - start)
        table["since_failure"] = shifted.mask(is_unknown)
    table = table[is_kept].reset_index(drop=True)
    attrs = dict(events.attrs)
    is_logged = events.event | events.maintenance | events.is_grouped
    note_left_out(attrs, "since", np.count_nonzero(is_logged & before))
    note_left_out(attrs, "until", np.count_nonzero(is_logged & ~before & (stop > high)))
    table.attrs = attrs
    return table


def mark_change(
    events: Events, at: Array, name: Hashable
) -> tuple[pd.DataFrame, Array]:
    """Split each system's rows at its age `at` (NaN for never), and flag the later.

    Return the table, and the position in `events` of each of its rows.
    """
    change = at[events.system]
    is_split = (events.start < change) & (change < events.stop)
    if events.is_lifetimes and (is_bad := is_split & (events.count > 0)).any():
        raise ValueError(
            f"The row at position {is_bad.argmax()} is a failure between two "
            "inspections, and the change lies between them too. Put the change at an "
            "inspection."
        )
    earlier, later = _cut_points(events, change)
    # Each row has a piece before the change, one after it, both or neither.
    has_first = ~is_split | (events.start < earlier)
    has_second = is_split & (later < events.stop)
    is_lost = ~(has_first | has_second)
    if is_lost.all():
        raise ValueError("Every counted period spans the change, so none can be used.")
    if is_lost.any():
        warn(
            f"The change lies inside {is_lost.sum():,} counted periods, the first at "
            f"position {is_lost.argmax()}. A count cannot be divided, so they are left "
            "out. To keep them, put the change at the end of a period.",
            DataWarning,
        )
    pieces = np.flatnonzero(np.column_stack([has_first, has_second]))
    rows = pieces // 2
    is_second = pieces > 2 * rows
    low = np.where(is_second, later[rows], 0.0)
    high = np.where(is_split[rows] & ~is_second, earlier[rows], np.inf)
    table = _clipped(events.take(rows), low, high)
    if not events.is_grouped or "since_failure" in table:
        since = events.known_elapsed[rows]
        table["since_failure"] = since + (table["start"] - events.start[rows])
    table[name] = (table["stop"] > change[rows]).astype(np.int64)
    table.attrs["changes"] = [*table.attrs.get("changes", ()), str(name)]
    return table, rows


def copied_covariate(events: Events, name: Hashable) -> str | None:
    """Say why a column is biased as a covariate if it was copied from the failures.

    A covariate must be known when its row starts. One that is taken from the failure
    that ends the row changes only where the log has a row, and its last value is
    repeated on the closing row. Or it tells whether the row *ends* after some date.
    """
    if events.extra is None or name not in events.extra or events.is_grouped:
        return None
    if name in OPTIONAL_COLUMNS or str(name) in events.attrs.get("changes", ()):
        return None
    order, goes_on = events.order, ~events.changes_system
    # Most covariates are constant in each system, and factorizing floats is slow.
    if events.extra[name].dtype == float:
        values = events.ordered(events.extra[name].to_numpy())
        if not (goes_on & (values[1:] != values[:-1])).any():
            return None
    codes, levels = pd.factorize(events.extra[name])
    changes = goes_on & (np.diff(codes[order]) != 0)
    is_logged = (events.event | events.maintenance)[order]
    if not changes.any() or (changes & ~is_logged[:-1]).any():
        return None
    is_closing = goes_on & ~is_logged[1:] & np.append(~goes_on[1:], True)
    is_copied = is_closing.any() and not (changes & is_closing).any()
    if not is_copied and len(levels) == 2:
        offsets = events.calendar_offset[events.system]
        start, stop = events.start + offsets, events.stop + offsets
        is_later = codes == codes[stop.argmax()]
        is_copied = (
            start[is_later].min() < stop[~is_later].max() <= stop[is_later].min()
        )
    if not is_copied:
        return None
    return (
        f"Covariate {name!r} seems to be copied from the failure that ends each row: "
        "it changes only at failures. A value must be known when its row starts, or "
        "the long row that spans a change counts as after it, and a useless change "
        "looks good. For a change on a date, use preprocessing.MarkChange. For other "
        "values, give rows with start and stop, split where the value changed."
    )
