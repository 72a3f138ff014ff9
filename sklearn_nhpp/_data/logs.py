"""A log's times and the limits of its observation, read into ages."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._data.calendar import OFFSET, system_offsets, write_origins
from sklearn_nhpp._data.dates import (
    DAY,
    Dates,
    as_dates,
    as_spans,
    earliest,
    in_zone,
    kind_of,
    local_dates,
    log_start,
    recording_step,
    unit_word,
)
from sklearn_nhpp._data.frames import Columns, read_since_failure
from sklearn_nhpp._data.numbers import (
    Systems,
    ages_from_gaps,
    as_column,
    as_counts,
    as_flags,
    as_numbers,
    as_quantities,
    as_systems,
    check_entries,
    check_length,
    check_total,
    is_mapping,
    rounding_of,
    show,
)
from sklearn_nhpp._data.rows import Log, closing_ages, latest_rows
from sklearn_nhpp._data.selection import Register, note_left_out
from sklearn_nhpp._typing import Array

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


def is_first(start: Any) -> bool:
    """Tell whether `start` is the word "first"; refuse other words."""
    if not isinstance(start, str) or kind_of([start], "start") == "dates":
        return False
    if start != "first":
        raise ValueError(
            f"start has text that is no date: {start!r}. Pass a number, a date such as "
            "'2024-03-31', a mapping by system, or 'first'."
        )
    return True


class Limits(NamedTuple):
    """The arguments of `event_table` that say when systems were observed."""

    start: Any = None
    end: Any = None
    since: Any = None
    until: Any = None
    register: Register | None = None


def values_of(limit: Any) -> Any:
    """Return the values in `start` or `end`, be it one or a mapping."""
    if isinstance(limit, pd.Series):
        return limit
    return list(limit.values()) if is_mapping(limit) else [limit]


def ages_at(
    value: Any, name: str, systems: Systems, unit: np.timedelta64, origins: Dates | None
) -> Array:
    """Read a date, duration or age, or a mapping of them, as an age for each system.

    It is NaN where none is given. `origins` are the dates at age 0, if there are any.
    """
    if value is None or (is_mapping(value) and not len(value)):
        return np.full(len(systems.labels), np.nan)
    values = values_of(value)
    if kind_of(values, name) != "dates":
        return systems.spread(value, name, lambda spans: as_spans(spans, name, unit))
    if origins is None:
        raise ValueError(
            f"{name} is given in dates ({show(next(iter(values)))}) but the data in "
            f"numbers. Give {name} as a number, on the same clock as the data."
        )
    return (_instants(value, name, systems, origins.zone) - origins.instants) / unit


def _instants(value: Any, name: str, systems: Systems, zone: Any) -> Array:
    """Read a date, or a mapping of them, as an instant or NaT for each system."""
    return systems.spread(
        value, name, lambda dates: in_zone(as_dates(dates, name), zone, name)
    )


def _read_ages(log: Log, columns: Columns, limits: Limits) -> None:
    """Fill in `log` from numbers or durations, be they ages or gaps."""
    values, systems = as_column(columns.values, columns.name), log.systems
    start, end, rule = limits.start, limits.end, end_rule(limits.end)
    if is_first(start):
        raise ValueError(
            "start='first' needs a log of dates. Ages are observed from 0, unless "
            "`start` gives a later age."
        )
    kind = kind_of(values if len(values) else values_of(end), columns.name)
    if kind == "durations":
        log.attrs["unit"] = unit_word(log.unit)
    for name, limit in zip(Limits._fields[:4], limits, strict=False):
        is_mixed = limit is not None and kind == "numbers"
        if is_mixed and kind_of(values_of(limit), name) == "durations":
            raise ValueError(
                f"{name} is given in durations but the data in numbers. Give {name} as "
                "a number, on the same clock as the data."
            )
    ages = as_spans(values, columns.name, log.unit)
    log.start = np.nan_to_num(ages_at(start, "start", systems, log.unit, None))
    log.end = ages_at(None if rule else end, "end", systems, log.unit, None)
    if limits.register is not None:
        entered = ages_at(limits.register.start, "assets", systems, log.unit, None)
        log.start = np.fmax(log.start, entered)
    rounding = rounding_of(values, end)
    if columns.form == "gap":
        with np.errstate(over="ignore"):
            ages = ages_from_gaps(ages, systems) + log.start[systems.codes]
        ages = as_numbers(ages, "start plus the gaps")
        rounding = max(rounding, 1e-13)
    if rounding:
        # 0.1 + 0.2 is not after end=0.3, and neither is a float32's 0.3.
        limit = log.end[systems.codes]
        ages = np.where(np.abs(ages - limit) <= rounding * limit, limit, ages)
    log.ages = ages
    if rule == "last":
        offsets = np.zeros(len(log.end)) if log.offsets is None else log.offsets
        log.end = (ages + offsets[systems.codes]).max() - offsets
        if offsets.any():
            np.maximum.at(log.end, systems.codes, ages)  # against rounding errors
    if columns.entry is not None:
        if start is not None:
            raise ValueError(
                "`start` cannot be used with rows that say at what age their own "
                "observation begins. Leave it out."
            )
        log.entry = as_spans(columns.entry, "entry", log.unit)


def read_origins(start: Any, systems: Systems, zone: Any) -> Array:
    """Read `start` as the date on which each system's clock reads 0."""
    origins = _instants(start, "start", systems, zone)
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
            "zone). Pass an earlier `start`, correct the date, or leave out the "
            "earlier rows with since=."
        )
    return (instants - origins) / unit


def including_failures_on(limit: Any, name: str, dates: Dates, systems: Systems) -> Any:
    """Move a date, or each in a mapping, back by a recording step if a failure has it.

    Rows cover (start, stop], which would leave such a failure out. `dates` and
    `systems` are those of the failures.
    """
    if kind_of(values_of(limit), name) != "dates":
        return limit
    instants = _instants(limit, name, systems, dates.zone)
    hit = np.unique(systems.codes[dates.instants == instants[systems.codes]])
    if not len(hit):
        return limit
    instants[hit] -= recording_step(dates.instants)
    moved = pd.Series(local_dates(instants, dates.zone), systems.labels)
    return moved.dropna() if is_mapping(limit) else moved.min()


def _origins(log: Log, began: Dates, limits: Limits, entry: Any) -> tuple[Array, Array]:
    """Return the instants of each system's age 0, and of its start of observation.

    `entry` has the register's dates of entry into service.
    """
    systems, (instants, zone), start = log.systems, began, limits.start
    first = np.full(len(systems.labels), np.datetime64("NaT", "us"))
    entered = _instants(entry, "assets", systems, zone) if len(entry) else first
    since = first
    if log.entry is None and kind_of(values_of(limits.since), "since") == "dates":
        since = _instants(limits.since, "since", systems, zone)
    is_default = limits.register is not None and np.isnat(np.fmax(entered, since)).any()
    if len(instants) and (is_first(start) or (start is None and is_default)):
        first = np.full_like(first, instants.min())
        if log.entry is None:
            first[:] = log_start(began, systems.codes, log.counts is not None)
    if start is None:
        observed = np.where(np.isnat(entered) & np.isnat(since), first, since)
    elif is_first(start):
        observed = np.fmax(first, since)
    else:
        observed = read_origins(start, systems, zone)
    origins = np.where(np.isnat(entered), observed, entered)
    # Only a date given as `start`, without a register, says that systems were new.
    were_new = start is not None and not is_first(start) and limits.register is None
    if not were_new and (is_old := np.isnat(entered) & ~np.isnat(observed)).any():
        labels = systems.labels[is_old]
        log.attrs["log_start"] = write_origins(origins[is_old], zone, labels)
    if np.isnat(origins).any():
        own = earliest(instants, systems.codes, len(origins))
        origins = np.where(np.isnat(origins), own, origins)
    if np.isnat(origins).any():
        raise ValueError(
            "There is no date to start the clock of "
            f"{systems.name(np.isnat(origins).argmax())}. Pass `start`."
        )
    return origins, np.fmax(origins, observed)


def _read_dates(log: Log, columns: Columns, limits: Limits) -> tuple[Dates, Limits]:
    """Fill in `log` from dates; return the origins, and `limits` as they apply."""
    systems, name, unit, end = log.systems, columns.name, log.unit, limits.end
    instants, zone = as_dates(columns.values, name)
    began = instants
    if columns.entry is not None:
        began = log.entry = in_zone(as_dates(columns.entry, "entry"), zone, "entry")
    if not len(instants) and limits.start is not None and not is_first(limits.start):
        zone = as_dates(values_of(limits.start), "start").zone
    log.dates = Dates(instants, zone)
    since, entry = (
        limits.since,
        () if limits.register is None else limits.register.start,
    )
    if log.entry is None and (since is not None or len(entry)):
        failures = Dates(instants[log.event], zone)
        failed = systems._replace(codes=systems.codes[log.event])
        since = including_failures_on(since, "since", failures, failed)
        entry = (
            including_failures_on(entry, "assets", failures, failed)
            if len(entry)
            else ()
        )
    limits = limits._replace(since=since)
    first, observed = _origins(log, Dates(began, zone), limits, entry)
    origins, own = Dates(first, zone), first[systems.codes]
    log.ages, log.start = (instants - own) / unit, (observed - first) / unit
    log.offsets = (first - first.min()) / unit
    log.attrs["origin"] = write_origins(first, zone, systems.labels)
    log.attrs["unit"] = unit_word(unit)
    if end_rule(end) == "last":
        log.end = (instants.max() - first) / unit
    else:
        log.end = ages_at(None if end_rule(end) else end, "end", systems, unit, origins)
    if log.entry is not None:
        log.entry = ages_since(began, own, "entry", unit)
    return origins, limits


def _check_dates(log: Log, name: str, origins: Array, end: Any) -> None:
    """Refuse dates outside the time observed, as `check_window` does for ages."""
    assert log.dates is not None
    instants, codes = log.dates.instants, log.systems.codes
    early = (log.ages < log.start[codes]) & ~log.is_outside
    if early.any():
        starts = origins[codes] + log.start[codes] * log.unit
        ages_since(instants, np.where(early, starts, instants), name, log.unit)
    late = (log.ages > log.end[codes]) & ~log.is_outside
    if late.any() and kind_of(values_of(end), "end") == "dates":
        row = late.argmax()
        last = _instants(end, "end", log.systems, log.dates.zone)[codes[row]]
        raise ValueError(
            f"end={pd.Timestamp(last)} is before {pd.Timestamp(instants[row])} at "
            f"position {row} of {name} (in UTC, if they have a zone). Move `end`, or "
            "leave out the later rows with until=."
        )


def _service_ends(log: Log, register: Register, origins: Dates | None) -> Array:
    """Return each system's age at retirement, or NaN; refuse rows outside service."""
    systems, codes = log.systems, log.systems.codes
    entered = ages_at(register.start, "assets", systems, log.unit, origins)
    retired = ages_at(register.end, "assets", systems, log.unit, origins)
    if (backward := retired < entered).any():
        raise ValueError(
            f"In assets, {systems.name(backward.argmax())} leaves service before it "
            "enters it. Correct one of the two."
        )
    if origins is not None and np.isfinite(retired).any():
        # A date without a time of day includes a failure later on that day.
        late = np.flatnonzero(log.ages > retired[codes])
        late = late[log.ages[late] < retired[codes[late]] + DAY / log.unit]
        np.maximum.at(retired, codes[late], log.ages[late])
    for is_bad, fault, given in (
        (log.ages < entered[codes], "before it entered service", register.start),
        (log.ages > retired[codes], "after it left service", register.end),
    ):
        if (is_bad := is_bad & ~log.is_outside).any():
            row = is_bad.argmax()
            when = log.ages if log.dates is None else local_dates(*log.dates)
            limit = given.iloc[given.index.get_indexer(systems.labels[codes[[row]]])[0]]
            raise ValueError(
                f"The log has {systems.name(codes[row])} at {show(when[row])} "
                f"(position {row}), {fault} at {show(limit)}. Correct one of the two."
            )
    return retired


def read_window(
    limits: Limits, systems: Systems, unit: np.timedelta64, origins: Dates | None
) -> tuple[Array, Array]:
    """Return each system's ages at `since` and `until`, infinite where not given."""
    low = np.fmax(ages_at(limits.since, "since", systems, unit, origins), -np.inf)
    high = np.fmin(ages_at(limits.until, "until", systems, unit, origins), np.inf)
    if (low >= high).all():
        raise ValueError(
            f"since={show(limits.since)} is not before until={show(limits.until)}. "
            "Correct one of them."
        )
    return low, high


def _apply_window(log: Log, closes: Array, low: Array, high: Array) -> None:
    """Mark the rows outside (low, high], and any counted period across `low`."""
    codes = log.systems.codes
    before, after = log.ages <= low[codes], log.ages > high[codes]
    if log.counts is not None:
        # Observation resumes at the first end of a period at or after `low`.
        resumes = np.full(len(low), np.inf)
        np.minimum.at(
            resumes, codes, np.where(log.ages >= low[codes], log.ages, np.inf)
        )
        is_cut = (low > log.start) | (np.bincount(codes, before, len(low)) > 0)
        low = np.where(is_cut & np.isfinite(resumes), resumes, low)
        before = (log.ages <= low[codes]) & ~after
    log.is_outside = before | after
    log.start = np.maximum(log.start, low)
    note_left_out(log.attrs, "since", np.count_nonzero(before & ~closes))
    note_left_out(log.attrs, "until", np.count_nonzero(after & ~closes))


def _window_ends(log: Log, high: Array, limits: Limits) -> Array:
    """Return each system's end, given its age at `until`."""
    codes, ends = log.systems.codes, np.minimum(log.end, high)
    goes_on = np.bincount(codes, log.ages > high[codes], len(high)) > 0
    if log.counts is not None:
        # Observation stops with the last whole period.
        return np.where(goes_on, np.nan, ends)
    is_open = np.isnan(ends) & np.isfinite(high) & (goes_on | (limits.end is None))
    return np.where(is_open, high, ends)


def _systems_of(columns: Columns, size: int, limits: Limits) -> Systems:
    end, is_named = limits.end, columns.system is not None
    has_end = not (end is None or end_rule(end) or (is_mapping(end) and not len(end)))
    if not size and not has_end:
        raise ValueError(
            f"{columns.name} is empty. Pass at least one failure, or `end` for a "
            "system that was observed without any."
        )
    systems = as_systems(columns.system, size)
    if limits.register is not None:
        return limits.register.including(systems, is_named)
    if is_named or not size:
        systems = systems.including(end, "end")
    return systems if len(systems.labels) else as_systems(None, 0)


def _given_offsets(log: Log, register: Register | None) -> Array | None:
    """Return the calendar offsets that the log or the register brings, if any."""
    labels = log.systems.labels
    if log.kept is not None and OFFSET in log.kept:
        return system_offsets(log.kept[OFFSET], log.systems.codes, labels, {})
    if register and register.covariates is not None and OFFSET in register.covariates:
        codes = labels.get_indexer(register.labels)
        return system_offsets(register.covariates[OFFSET], codes, labels, {})
    return None


def read_log(columns: Columns, unit: np.timedelta64, limits: Limits) -> Log:
    """Read times, dates or gaps, with the limits of observation.

    Rows with their own `entry` are left whole, for `cut_to_window` to cut.
    """
    values, register = as_column(columns.values, columns.name), limits.register
    size = len(values)
    systems = _systems_of(columns, size, limits)
    event, counts = read_outcomes(columns, size)
    if columns.entry is not None:
        check_length(as_column(columns.entry, "entry"), "entry", size)
    unread, no_rows = np.empty(0), np.zeros(size, dtype=bool)
    log = Log(systems, unit, unread, unread, unread, event, no_rows, counts, no_rows)
    if columns.maintenance is not None:
        log.maintenance = _maintenance(columns, event)
        log.event = event & ~log.maintenance
    log.kept = columns.kept
    log.offsets = _given_offsets(log, register)

    kind = kind_of(values if size else values_of(limits.end), columns.name)
    is_dated = columns.form == "date" or (columns.form == "time" and kind == "dates")
    origins = None
    # `until` gives no end to counts, which stop with their last whole period.
    has_end = limits.end is not None or (limits.until is not None and counts is None)
    if (
        is_dated
        and register
        and len(register.end) < len(systems.labels)
        and not has_end
    ):
        limits = limits._replace(end="last")
    if not is_dated:
        _read_ages(log, columns, limits)
    elif log.offsets is None:
        origins, limits = _read_dates(log, columns, limits)
    else:
        raise ValueError(
            f"A log of dates cannot have a column {OFFSET!r}, since its dates give "
            "that. Drop the column."
        )
    closes = _closes(log)
    window = None
    if log.entry is None and not (limits.since is None and limits.until is None):
        window = read_window(limits, systems, unit, origins)
        _apply_window(log, closes, *window)
    retired = None if register is None else _service_ends(log, register, origins)
    if origins is not None:
        _check_dates(log, columns.name, origins.instants, limits.end)
    if log.entry is not None:
        check_entries(log.entry, log.ages)
    if columns.since_failure is not None:
        log.since_failure = read_since_failure(columns.since_failure)
    if columns.quantity is not None:
        log.quantity = _quantity(columns, log.event)

    _set_ends(log, closes, limits, None if window is None else window[1], retired)
    # One row for each system is a set of lifetimes, which may well all end in failure.
    is_fleet = 1 < len(systems.labels) < size + (log.entry is None)
    has_no_end = limits.end is None and np.isnan(log.end).any()
    if is_fleet and has_no_end and counts is None and not closes.any():
        log.attrs["no_end"] = True
    return log


def _set_ends(
    log: Log, closes: Array, limits: Limits, high: Array | None, retired: Array | None
) -> None:
    """End each system at the first of `end`, its closing row, `until` and retirement.

    `high` and `retired` are the systems' ages at the last two, where those are given.
    """
    systems, is_cut = log.systems, high is not None
    ages = np.where(log.is_outside & ~closes, -np.inf, log.ages) if is_cut else log.ages
    closing = closing_ages(systems, ages, closes)
    if end_rule(limits.end) == "last" or (is_cut and not is_mapping(limits.end)):
        log.end = np.fmin(closing, log.end)
    else:
        log.end = _settle_ends(closing, log.end, limits.end, systems, retired)
    if retired is not None:
        log.end = np.fmin(log.end, retired)
    if high is not None:
        log.end = _window_ends(log, high, limits)
    if retired is not None:
        is_open = np.isnan(log.end)
        is_open[systems.codes] &= (
            log.counts is None
        )  # counts end with their last period
        if is_open.any():
            raise ValueError(
                "Nothing says when the observation of "
                f"{systems.name(is_open.argmax())} ended. Pass `end` as a date, an age "
                "or 'last', or give every system an 'end' in assets."
            )
    if is_cut or retired is not None:
        # A system that was never at risk gets a row of no length, dropped later.
        log.end = np.maximum(log.end, log.start)


def _closes(log: Log) -> Array:
    """Tell which rows end their system's observation."""
    if log.counts is not None:
        return np.zeros(len(log.ages), dtype=bool)
    is_censored = ~log.event & ~log.maintenance
    if log.entry is None:
        return is_censored
    latest = latest_rows(log.systems, log.ages, log.event)
    codes = log.systems.codes
    n_tied = np.bincount(codes[log.ages == log.ages[latest[codes]]])
    # A row of no length that follows no other only begins observation.
    begins = (log.entry == log.ages) & (n_tied[codes] == 1)
    return is_censored & ~begins & (latest[codes] == np.arange(len(codes)))


def _maintenance(columns: Columns, event: Array) -> Array:
    """Return which rows are preventive maintenance."""
    flags = as_flags(columns.maintenance, "maintenance", "preventive maintenance")
    check_length(flags, "maintenance", len(event))
    both = flags & event
    if columns.event is not None and both.any():
        raise ValueError(
            f"Position {both.argmax()} is marked both as a failure and as preventive "
            "maintenance. Give it event=0, or give each a row of its own."
        )
    return flags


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


def _settle_ends(
    closing: Array, ends: Array, end: Any, systems: Systems, retired: Array | None
) -> Array:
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
    ends = np.fmin(closing, ends if retired is None else np.fmin(ends, retired))
    if is_mapping(end) and np.isnan(ends).any():
        raise ValueError(
            f"end has no value for {systems.name(np.isnan(ends).argmax())}. Give every "
            "system the end of its observation, which may be its last failure."
        )
    return ends
