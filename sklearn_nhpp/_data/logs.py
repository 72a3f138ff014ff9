"""A log's times and the limits of its observation, read into ages."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import (
    OFFSET,
    origin_dates,
    system_offsets,
    write_origins,
)
from sklearn_nhpp._data.dates import (
    as_dates,
    as_spans,
    earliest,
    in_zone,
    kind_of,
    unit_word,
)
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import Columns, read_since_failure
from sklearn_nhpp._data.numbers import (
    as_column,
    as_counts,
    as_flags,
    as_numbers,
    as_quantities,
    check_entries,
    check_length,
    check_total,
    rounding_of,
    show,
)
from sklearn_nhpp._data.rows import Log, closing_ages, latest_rows
from sklearn_nhpp._data.systems import Systems, as_systems, is_mapping, running_total
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: To the log's last date or age, and to each system's own last failure.
END_RULES = ("last", "failure")


def end_rule(end: Any) -> str | None:
    """Return `end` if it is one of `END_RULES`; refuse other words."""
    if not isinstance(end, str) or kind_of([end], "end") == "dates":
        return None
    if end not in END_RULES:
        raise ValueError(
            f"end has text that is no date: {end!r}. Pass a number, a date such as "
            "'2024-03-31', a mapping by system, 'last' or 'failure'."
        )
    return end


def warn_of_no_end(n_systems: int, remedy: str) -> None:
    """Warn of a fleet with no end; `remedy` adds the systems that never failed."""
    warn(
        f"The log gives no end of observation, so each of its {n_systems:,} systems "
        "stops at its own last failure. That leaves out the failure-free time since, "
        "and makes rates and forecasts too high, often several times. Pass end='last' "
        "if all were observed to the log's last date or age, or end='failure' if "
        "observation did stop at a failure. Machines that never failed are missing "
        f"from such a log and count too: {remedy}.",
        DataWarning,
    )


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


class Ages(NamedTuple):
    """Each row's age and entry, and each system's start, end and calendar offset."""

    ages: Array
    entry: Array | None
    start: Array
    end: Array
    attrs: dict[str, Any]
    offsets: Array | None = None


def values_of(limit: Any) -> Any:
    """Return the values in `start` or `end`, be it one or a mapping."""
    if isinstance(limit, pd.Series):
        return limit
    return list(limit.values()) if is_mapping(limit) else [limit]


def _limit(
    value: Any, name: str, systems: Systems, kind: str, unit: np.timedelta64
) -> Array:
    """Read `start` or `end` as an age for each system, NaN where not given."""
    if value is None:
        return np.full(len(systems.labels), np.nan)

    def read(values: Any) -> Array:
        given = kind_of(values, name)
        if given == "numbers":
            return as_numbers(values, name)
        if given == "dates" or kind == "numbers":
            raise ValueError(
                f"{name} is given in {given} ({show(next(iter(values)))}) but the data "
                f"in {kind}. Give {name} as a number, on the same clock as the data."
            )
        return as_spans(values, name, unit)

    return systems.spread(value, name, read)


def read_ages(
    columns: Columns, systems: Systems, start: Any, end: Any, unit: np.timedelta64
) -> Ages:
    """Read numbers or durations, be they ages or gaps."""
    values, codes = as_column(columns.values, columns.name), systems.codes
    is_last = end_rule(end) == "last"
    kind = kind_of(values if len(values) else values_of(end), columns.name)
    ages = as_spans(values, columns.name, unit)
    starts = np.nan_to_num(_limit(start, "start", systems, kind, unit))
    ends = _limit(None if is_last else end, "end", systems, kind, unit)
    rounding = rounding_of(values, end)
    if columns.form == "gap":
        with np.errstate(over="ignore"):
            ages = running_total(ages, systems) + starts[codes]
        ages = as_numbers(ages, "start plus the gaps")
        rounding = max(rounding, 1e-13)
    if rounding:
        # 0.1 + 0.2 is not after end=0.3, and neither is a float32's 0.3.
        limit = ends[codes]
        ages = np.where(np.abs(ages - limit) <= rounding * limit, limit, ages)
    if is_last:
        ends[:] = ages.max()
    if columns.entry is None:
        return Ages(ages, None, starts, ends, {})
    if start is not None:
        raise ValueError(
            "`start` cannot be used with rows that say at what age their own "
            "observation begins. Leave it out."
        )
    return Ages(ages, as_spans(columns.entry, "entry", unit), starts, ends, {})


def read_origins(start: Any, systems: Systems, zone: Any) -> Array:
    """Read `start` as the date on which each system's clock reads 0."""
    origins = systems.spread(
        start, "start", lambda dates: in_zone(as_dates(dates, "start"), zone, "start")
    )
    if np.isnat(origins).any():
        raise ValueError(
            f"start has no date for {systems.name(np.isnat(origins).argmax())}. Give "
            "every system the date on which its observation began."
        )
    return origins


def ages_since(
    instants: Array, origins: Array, name: str, unit: np.timedelta64
) -> Array:
    """Return the time from each origin to its instant, which may not be earlier."""
    early = instants < origins
    if early.any():
        row = early.argmax()
        raise ValueError(
            f"{name} has {pd.Timestamp(instants[row])} at position {row}, before its "
            f"clock starts on {pd.Timestamp(origins[row])} (in UTC, if they have a "
            "zone). Pass an earlier `start`, or correct the date."
        )
    return (instants - origins) / unit


def read_dates(
    columns: Columns, systems: Systems, start: Any, end: Any, unit: np.timedelta64
) -> Ages:
    """Read dates, as ages from each system's origin."""
    name = columns.name
    instants, zone = as_dates(columns.values, name)
    began, entry = instants, None
    if columns.entry is not None:
        began = in_zone(as_dates(columns.entry, "entry"), zone, "entry")
    if not len(instants) and start is not None:
        zone = as_dates(values_of(start), "start").zone
    if start is not None:
        origins = read_origins(start, systems, zone)
    else:
        origins = earliest(began, systems.codes, len(systems.labels))
        if np.isnat(origins).any():
            raise ValueError(
                f"There is no date to start the clock of "
                f"{systems.name(np.isnat(origins).argmax())}. Pass `start`."
            )
    ages = ages_since(instants, origins[systems.codes], name, unit)
    if columns.entry is not None:
        entry = ages_since(began, origins[systems.codes], "entry", unit)
    starts = np.zeros(len(origins))
    attrs = {"origin": write_origins(origins, zone, systems.labels)}
    offsets = (origins - origins.min()) / unit
    if end_rule(end) == "last":
        ends = (instants.max() - origins) / unit
        return Ages(ages, entry, starts, ends, attrs, offsets)
    if end is None or kind_of(values_of(end), "end") != "dates":
        ends = _limit(end, "end", systems, "dates", unit)
        return Ages(ages, entry, starts, ends, attrs, offsets)
    last = systems.spread(
        end, "end", lambda dates: in_zone(as_dates(dates, "end"), zone, "end")
    )
    late = instants > last[systems.codes]
    if late.any():
        row = late.argmax()
        raise ValueError(
            f"end={pd.Timestamp(last[systems.codes[row]])} is before "
            f"{pd.Timestamp(instants[row])} at position {row} of {name} (in UTC, if "
            "they have a zone). Move `end`, or drop the later rows."
        )
    ends = ages_since(last, origins, "end", unit)
    return Ages(ages, entry, starts, ends, attrs, offsets)


def read_log(columns: Columns, start: Any, end: Any, unit: np.timedelta64) -> Log:
    """Read times, dates or gaps, with the limits of observation."""
    name, rule = columns.name, end_rule(end)
    values = as_column(columns.values, name)
    if not len(values) and (end is None or rule or (is_mapping(end) and not len(end))):
        raise ValueError(
            f"{name} is empty. Pass at least one failure, or `end` for a system that "
            "was observed without any."
        )
    systems = as_systems(columns.system, len(values))
    if columns.system is not None or not len(values):
        systems = systems.including(end, "end")
    if not len(systems.labels):
        systems = as_systems(None, 0)
    event, counts = read_outcomes(columns, len(values))
    if columns.entry is not None:
        check_length(as_column(columns.entry, "entry"), "entry", len(values))

    kind = kind_of(values if len(values) else values_of(end), name)
    is_dated = columns.form == "date" or (columns.form == "time" and kind == "dates")
    read = read_dates if is_dated else read_ages
    limit = None if rule == "failure" else end
    ages, entry, starts, ends, attrs, offsets = read(
        columns, systems, start, limit, unit
    )
    if is_dated or kind == "durations":
        attrs["unit"] = unit_word(unit)
    log = Log(systems, ages, event, counts, starts, ends, entry, attrs=attrs)
    if columns.maintenance is not None:
        log.maintenance = read_maintenance(columns, event)
        log.event = event & ~log.maintenance
    if entry is not None:
        check_entries(entry, ages)
    if columns.since_failure is not None:
        log.since_failure = read_since_failure(columns.since_failure)
    if columns.quantity is not None:
        log.quantity = _quantity(columns, log.event)
    log.kept, log.offsets = columns.kept, offsets
    if log.kept is not None and OFFSET in log.kept:
        if is_dated:
            raise ValueError(
                f"A log of dates cannot have a column {OFFSET!r}, since its dates give "
                "that. Drop the column."
            )
        if rule == "last":
            given = system_offsets(log.kept[OFFSET], systems.codes, systems.labels, {})
            ends = (ages + given[systems.codes]).max() - given
            np.maximum.at(ends, systems.codes, ages)  # against rounding errors

    closing = closing_ages(systems, ages, _closes(log))
    if rule == "last":
        log.end = np.fmin(closing, ends)
    else:
        log.end = _settle_ends(closing, ends, end, systems)
    # One row for each system is a set of lifetimes, which may well all end in failure.
    is_fleet = 1 < len(systems.labels) < len(ages) + (entry is None)
    if is_fleet and end is None and counts is None and np.isnan(closing).all():
        attrs["no_end"] = True
    return log


def _closes(log: Log) -> Array:
    """Tell which rows end their system's observation."""
    if log.counts is not None:
        return np.zeros(len(log.ages), dtype=bool)
    is_censored = (
        ~log.event if log.maintenance is None else ~log.event & ~log.maintenance
    )
    if log.entry is None:
        return is_censored
    latest = latest_rows(log.systems, log.ages, log.event)
    codes = log.systems.codes
    n_tied = np.bincount(codes[log.ages == log.ages[latest[codes]]])
    # A row of no length that follows no other only begins observation.
    begins = (log.entry == log.ages) & (n_tied[codes] == 1)
    return is_censored & ~begins & (latest[codes] == np.arange(len(codes)))


def read_maintenance(columns: Columns, event: Array) -> Array:
    """Return which rows are preventive maintenance."""
    planned = as_flags(columns.maintenance, "maintenance", "preventive maintenance")
    check_length(planned, "maintenance", len(event))
    both = planned & event
    if columns.event is not None and both.any():
        raise ValueError(
            f"Position {both.argmax()} is marked both as a failure and as preventive "
            "maintenance. Give it event=0, or give each a row of its own."
        )
    return planned


def _quantity(columns: Columns, event: Array) -> Array:
    quantity = as_quantities(columns.quantity, len(event))
    none = event & (quantity == 0)
    if none.any():
        raise ValueError(
            f"Position {none.argmax()} is a failure with a quantity of 0. Drop the "
            "row, or give it event=0 if observation ended there. Numbers of failures "
            "in the period that ends at each time are counts, and no quantity."
        )
    return quantity


def read_outcomes(columns: Columns, size: int) -> tuple[Array, Array | None]:
    """Return each row's event flag, and its count if the log is grouped."""
    if columns.event is None:
        event = np.full(size, columns.counts is None)
    else:
        event = as_flags(columns.event, "event")
        check_length(event, "event", size)
    if columns.counts is None:
        return event, None
    counts = as_counts(columns.counts, "counts")
    check_length(counts, "counts", size)
    check_total(counts, "counts")
    both = event & (counts > 0)
    if both.any():
        raise ValueError(
            f"Position {both.argmax()} has both event=1 and a count of "
            f"{counts[both.argmax()]}, which could mean two things. For failures in "
            "the period that ends there, leave out `event`; for tied failures, "
            "repeat the row and leave out the count."
        )
    return event, counts if columns.event is None or counts.any() else None


def _settle_ends(closing: Array, ends: Array, end: Any, systems: Systems) -> Array:
    """Combine `end` with the event=0 rows, which may retire a system earlier."""
    closed = ~np.isnan(closing)
    if is_mapping(end) or closed.all():
        differ = closed & ~np.isnan(ends) & (closing != ends)
    else:
        differ = closing > ends
    if differ.any() and (is_mapping(end) or not (closing == ends).any()):
        code = differ.argmax()
        raise ValueError(
            f"end={show(ends[code])} disagrees with the event=0 row of "
            f"{systems.name(code)} at age {show(closing[code])}. Keep one of the two."
        )
    # The smaller of the two, so that a row beyond `end` is still caught.
    ends = np.fmin(closing, ends)
    if is_mapping(end) and np.isnan(ends).any():
        raise ValueError(
            f"end has no value for {systems.name(np.isnan(ends).argmax())}. Give every "
            "system the end of its observation, which may be its last failure."
        )
    return ends
