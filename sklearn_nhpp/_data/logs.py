"""A log's times and the limits of its observation, read into ages."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import (
    OFFSET,
    system_offsets,
    write_dates,
    write_origins,
)
from sklearn_nhpp._data.dates import (
    DAY,
    Dates,
    as_dates,
    as_spans,
    earliest,
    first_periods,
    in_zone,
    kind_of,
    local_dates,
    log_start,
    recording_step,
    unit_word,
)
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
from sklearn_nhpp._data.selection import Register, note_left_out
from sklearn_nhpp._data.systems import (
    Systems,
    ages_from_gaps,
    as_systems,
    is_mapping,
    values_of,
)
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: To the log's last date or age, and to each system's own last failure.
END_RULES = ("last", "failure")


def _rule(value: Any, name: str, rules: tuple[str, ...]) -> str | None:
    """Return `value` if it is one of `rules`; refuse other words."""
    if not isinstance(value, str) or kind_of([value], name) == "dates":
        return None
    if value not in rules:
        raise ValueError(
            f"{name} has text that is no date: {value!r}. Pass a number, a date such "
            f"as '2024-03-31', a mapping by system, or {' or '.join(map(repr, rules))}."
        )
    return value


def end_rule(end: Any) -> str | None:
    """Return `end` if it is one of `END_RULES`."""
    return _rule(end, "end", END_RULES)


def is_first(start: Any) -> bool:
    """Tell whether `start` is the word "first"."""
    return bool(_rule(start, "start", ("first",)))


class Limits(NamedTuple):
    """The arguments of `event_table` that say when systems were observed."""

    start: Any = None
    end: Any = None
    since: Any = None
    until: Any = None
    register: Register | None = None


class Timescale(NamedTuple):
    """What turns a date or a duration into an age of each system."""

    systems: Systems
    #: The length of a unit of age, and the dates at age 0; None where unknown.
    unit: np.timedelta64 | None
    origins: Dates | None = None

    def ages_at(self, value: Any, name: str) -> Array:
        """Read a date, duration or age, or a mapping of them; NaN where absent."""
        systems, unit, origins = self
        if value is None or (is_mapping(value) and not len(value)):
            return np.full(len(systems.labels), np.nan)
        kind = kind_of(values_of(value), name)
        if kind == "numbers":
            return systems.spread(value, name, as_numbers)
        if kind == "durations" and unit is not None:
            return systems.spread(value, name, partial(as_spans, unit=unit))
        if origins is None:
            raise ValueError(
                f"{name} is given in {kind} ({show(next(iter(values_of(value))))}) but "
                f"the data in numbers. Give {name} as a number, on the same clock as "
                "the data. If that is a table which lost its attrs in a merge or a CSV "
                "file, restore them, as in merged.attrs = X.attrs."
            )
        return (_instants(value, name, systems, origins.zone) - origins.instants) / unit

    def window(self, since: Any, until: Any) -> tuple[Array, Array]:
        """Return each system's ages at `since` and `until`, infinite if not given."""
        low = np.fmax(self.ages_at(since, "since"), -np.inf)
        high = np.fmin(self.ages_at(until, "until"), np.inf)
        if (low >= high).all():
            raise ValueError(
                f"since={show(since)} is not before until={show(until)}. Correct one "
                "of them."
            )
        return low, high


def _instants(value: Any, name: str, systems: Systems, zone: Any) -> Array:
    """Read a date, or a mapping of them, as an instant or NaT for each system."""
    return systems.spread(
        value, name, lambda dates, name: in_zone(as_dates(dates, name), zone, name)
    )


def _read_ages(log: Log, columns: Columns, limits: Limits, kind: str) -> Timescale:
    """Fill in `log` from numbers or durations, be they ages or gaps."""
    values, systems = as_column(columns.values, columns.name), log.systems
    start, end, rule = limits.start, limits.end, end_rule(limits.end)
    if is_first(start):
        raise ValueError(
            "start='first' needs a log of dates. Ages are observed from 0, unless "
            "`start` gives a later age."
        )
    scale = Timescale(systems, None if kind == "numbers" else log.unit)
    if kind == "durations":
        log.attrs["unit"] = unit_word(log.unit)
    ages = as_spans(values, columns.name, log.unit)
    entered = scale.ages_at(limits.register and limits.register.start, "assets")
    log.start = np.nan_to_num(np.fmax(scale.ages_at(start, "start"), entered))
    log.end = scale.ages_at(None if rule else end, "end")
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
    return scale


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
    if limit is None or kind_of(values_of(limit), name) != "dates":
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

    `entry` has the register's dates of entry into service, if there is a register.
    """
    systems, (instants, zone), start = log.systems, began, limits.start
    entered = since = first = np.full(len(systems.labels), np.datetime64("NaT", "us"))
    if entry is not None and len(entry):
        entered = _instants(entry, "assets", systems, zone)
    if log.entry is None and kind_of(values_of(limits.since), "since") == "dates":
        since = _instants(limits.since, "since", systems, zone)
    is_default = entry is not None and np.isnat(np.fmax(entered, since)).any()
    if len(instants) and (is_first(start) or (start is None and is_default)):
        first = instants.min()
        if log.entry is None:
            first = log_start(began, systems.codes, log.counts is not None)
    if start is None:
        observed = np.where(np.isnat(entered) & np.isnat(since), first, since)
    elif is_first(start):
        observed = np.fmax(first, since)
    else:
        observed = read_origins(start, systems, zone)
    origins = np.where(np.isnat(entered), observed, entered)
    # Only a date given as `start`, without a register, says that systems were new.
    were_new = start is not None and not is_first(start) and entry is None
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
    if is_first(start) and len(instants):
        # That may be before `since`, which then cuts the first counted period.
        return origins, np.fmax(entered, first)
    if start is None and log.counts is not None and not np.isnat(since).all():
        counted = _counted_from(began, systems, since, entered)
        return origins, np.where(np.isnat(since), origins, np.fmax(entered, counted))
    return origins, np.fmax(origins, observed)


def _counted_from(
    dates: Dates, systems: Systems, since: Array, entered: Array
) -> Array:
    """Return `since`, or the start of a system's first period if `since` cuts that."""
    starts, ends = first_periods(dates, systems.codes, len(since))
    # The first of a month does not cut it, and neither does a change of the clocks.
    is_cut = (starts + (ends - starts) // 20 < since) & (since < ends)
    is_cut &= ~(entered >= since)
    if is_cut.any():
        others = f" and {is_cut.sum() - 1:,} more" * int(is_cut.sum() > 1)
        warn(
            f"`since` seems to lie inside the first counted period of "
            f"{systems.name(is_cut.argmax())}{others}, to judge by the next. A count "
            "cannot be divided, so that period is left out. If counting began on that "
            "date, give it as `start`; if not, pass start='first'.",
            DataWarning,
        )
    is_late = starts - np.fmax(since, entered) > 1.5 * (ends - starts)
    # Where only some systems begin late, `check_log` names them.
    if is_late.any() and is_late[~np.isnat(ends)].all():
        warn(
            "`since` lies several periods before the counts begin, so the first count "
            "is spread over all that time. If the time was not observed, that gives "
            "too low a rate and a false trend: pass start='first'. If it was, give "
            "that date as `start`.",
            DataWarning,
        )
    return np.where(is_cut, starts, since)


def _read_dates(log: Log, columns: Columns, limits: Limits) -> tuple[Timescale, Limits]:
    """Fill in `log` from dates; also return `limits` as they apply."""
    if log.offsets is not None:
        raise ValueError(
            f"A log of dates cannot have a column {OFFSET!r}, since its dates give "
            "that. Drop the column."
        )
    systems, unit, (start, end, since, until, register) = log.systems, log.unit, limits
    # `until` gives no end to counts, which stop with their last whole period.
    has_end = end is not None or (until is not None and log.counts is None)
    if register and len(register.end) < len(systems.labels) and not has_end:
        end = "last"
    instants, zone = as_dates(columns.values, columns.name)
    began, entry = instants, register and register.start
    if columns.entry is not None:
        began = log.entry = in_zone(as_dates(columns.entry, "entry"), zone, "entry")
    if not len(instants) and start is not None and not is_first(start):
        zone = as_dates(values_of(start), "start").zone
    log.dates = Dates(instants, zone)
    if log.entry is None and (since is not None or register):
        failed = Systems(systems.codes[log.event], systems.labels)
        failures = Dates(instants[log.event], zone), failed
        since = including_failures_on(since, "since", *failures)
        entry = including_failures_on(entry, "assets", *failures)
    limits = limits._replace(since=since, end=end)
    first, observed = _origins(log, Dates(began, zone), limits, entry)
    scale, own = Timescale(systems, unit, Dates(first, zone)), first[systems.codes]
    log.ages, log.start = (instants - own) / unit, (observed - first) / unit
    log.offsets = (first - first.min()) / unit
    log.attrs["origin"] = write_origins(first, zone, systems.labels)
    log.attrs["unit"] = unit_word(unit)
    if end_rule(end) == "last":
        log.end = (instants.max() - first) / unit
    else:
        log.end = scale.ages_at(None if end_rule(end) else end, "end")
    if log.entry is not None:
        log.entry = ages_since(began, own, "entry", unit)
    return scale, limits


def _refuse_beyond(
    log: Log, word: str, given: Any, limit: Array, source: str = ""
) -> None:
    """Refuse rows before a "start" or after an "end", `given` at the ages `limit`."""
    if np.isnan(limit).all():
        return
    codes, is_start = log.systems.codes, word == "start"
    is_beyond = (np.less if is_start else np.greater)(log.ages, limit[codes])
    if not (is_beyond := is_beyond & ~log.is_outside).any():
        return
    row = np.where(is_beyond, np.abs(log.ages - limit[codes]), 0).argmax()
    if is_mapping(given):
        given = dict(given).get(log.systems.labels[codes[row]])
    when = f"age {show(log.ages[row])}"
    if log.dates is not None and kind_of([given], word) == "dates":
        when = write_dates(log.dates.instants[[row]], log.dates.zone)[0]
    side, window = ("after", "since") if is_start else ("before", "until")
    raise ValueError(
        f"{source}{word}={show(given)} is {side} the "
        f"{'failure' if log.event[row] else 'row'} at {when} (position {row}, "
        f"{log.systems.name(codes[row])}). Move `{word}`, correct the row, or leave "
        f"out the rows beyond it with {window}=."
    )


def _service_ends(log: Log, scale: Timescale, register: Register) -> Array:
    """Return each system's age at retirement, or NaN; refuse rows outside service."""
    entered = scale.ages_at(register.start, "assets")
    retired, codes = scale.ages_at(register.end, "assets"), log.systems.codes
    if (backward := retired < entered).any():
        raise ValueError(
            f"In assets, {log.systems.name(backward.argmax())} leaves service before "
            "it enters it. Correct one of the two."
        )
    if scale.origins is not None:
        # A date without a time of day includes a failure later on that day.
        late = np.flatnonzero(log.ages > retired[codes])
        late = late[log.ages[late] < retired[codes[late]] + DAY / log.unit]
        np.maximum.at(retired, codes[late], log.ages[late])
    _refuse_beyond(log, "start", register.start, entered, "In assets, ")
    _refuse_beyond(log, "end", register.end, retired, "In assets, ")
    return retired


def median_lost_exposure(exposures: Array) -> float:
    """Return the exposure that a cut costs a system with counts, given each one's.

    A system that has no counts there, as it never failed or failed no more, must lose
    as much. Otherwise its share of the exposure would grow, and the rate be too low.
    """
    return float(np.median(exposures)) if len(exposures) else 0.0


def _apply_window(log: Log, closes: Array, low: Array, high: Array) -> None:
    """Mark the rows outside (low, high], and any counted period across `low`."""
    codes = log.systems.codes
    after = log.ages > high[codes]
    before = (log.ages <= low[codes]) & ~after
    if log.counts is not None:
        # Observation resumes at the first end of a period at or after `low`.
        resumes, is_later = np.full(len(low), np.inf), log.ages >= low[codes]
        np.minimum.at(resumes, codes[is_later], log.ages[is_later])
        is_cut = (low > log.start) | (np.bincount(codes, before, len(low)) > 0)
        is_met, has_counts = low >= log.start, np.isfinite(resumes)
        resumed = np.where(is_cut & has_counts, resumes, low)
        known = is_met & has_counts
        resumed[is_met & ~has_counts] += median_lost_exposure(
            resumed[known] - low[known]
        )
        low = resumed
        before = (log.ages <= low[codes]) & ~after
    log.is_outside = before | after
    log.start = np.maximum(log.start, low)
    note_left_out(log.attrs, "since", np.count_nonzero(before & ~closes))
    note_left_out(log.attrs, "until", np.count_nonzero(after & ~closes))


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
    values = as_column(columns.values, columns.name)
    size, (_, end, since, until, register) = len(values), limits
    systems = _systems_of(columns, size, limits)
    event, counts = read_outcomes(columns, size)
    if columns.entry is not None:
        check_length(as_column(columns.entry, "entry"), "entry", size)
    maintenance, is_outside = _maintenance(columns, event), np.zeros(size, dtype=bool)
    log = Log(systems, unit, event & ~maintenance, maintenance, counts, is_outside)
    log.kept = columns.kept
    log.offsets = _given_offsets(log, register)

    kind = kind_of(values if size else values_of(end), columns.name)
    if columns.form == "date" or (columns.form == "time" and kind == "dates"):
        scale, limits = _read_dates(log, columns, limits)
    else:
        scale = _read_ages(log, columns, limits, kind)
    closes, high = _closes(log), None
    if log.entry is None and not (since is None and until is None):
        low, high = scale.window(limits.since, until)
        _apply_window(log, closes, low, high)
    retired = None if register is None else _service_ends(log, scale, register)
    if log.entry is not None:
        check_entries(log.entry, log.ages)
    _refuse_beyond(log, "start", limits.start, log.start)
    _refuse_beyond(log, "end", end, log.end)
    if columns.since_failure is not None:
        log.since_failure = read_since_failure(columns.since_failure)
    if columns.quantity is not None:
        log.quantity = _quantity(columns, log.event)
    log.end = _ends(log, closes, limits.end, high, retired)
    # One row for each system is a set of lifetimes, which may well all end in failure.
    is_fleet = 1 < len(systems.labels) < size + (log.entry is None)
    has_no_end = limits.end is None and np.isnan(log.end).any()
    if is_fleet and has_no_end and counts is None and not closes.any():
        log.attrs["no_end"] = True
    return log


def _ends(
    log: Log, closes: Array, end: Any, high: Array | None, retired: Array | None
) -> Array:
    """End each system at the first of `end`, its closing row, `until` and retirement.

    `high` and `retired` are the systems' ages at the last two, where those are given.
    """
    systems, codes, is_cut = log.systems, log.systems.codes, high is not None
    ages = np.where(log.is_outside & ~closes, -np.inf, log.ages) if is_cut else log.ages
    closing = closing_ages(systems, ages, closes)
    # An event=0 row may retire its system before an `end` that is meant for others.
    is_unused = not (np.isnan(closing) | (closing == log.end)).any()
    must_agree = is_mapping(end) or (is_unused and not (is_cut or end_rule(end)))
    if must_agree and (differs := closing < log.end).any():
        code = differs.argmax()
        raise ValueError(
            f"end={show(log.end[code])} disagrees with the event=0 row of "
            f"{systems.name(code)} at age {show(closing[code])}. Keep one of the two."
        )
    ends = np.fmin(closing, log.end if retired is None else np.fmin(log.end, retired))
    if is_mapping(end) and np.isnan(ends).any():
        raise ValueError(
            f"end has no value for {systems.name(np.isnan(ends).argmax())}. Give every "
            "system the end of its observation, which may be its last failure."
        )
    if high is not None:
        ends = np.minimum(ends, high)
        goes_on = np.bincount(codes, log.ages > high[codes], len(high)) > 0
        if log.counts is None:
            is_open = np.isnan(ends) & np.isfinite(high) & (goes_on | (end is None))
            ends[is_open] = high[is_open]
        else:
            # Observation stops with the last whole period.
            reached, is_inside = log.start.copy(), log.ages <= high[codes]
            np.maximum.at(reached, codes[is_inside], log.ages[is_inside])
            known = (goes_on | (reached == high)) & (log.start < high)
            ends[ends == high] -= median_lost_exposure((high - reached)[known])
            ends[goes_on] = np.nan
    if retired is not None:
        is_open = np.isnan(ends)
        is_open[codes] &= log.counts is None  # counts end with their last period
        if is_open.any():
            raise ValueError(
                "Nothing says when the observation of "
                f"{systems.name(is_open.argmax())} ended. Pass `end` as a date, an age "
                "or 'last', or give every system an 'end' in assets."
            )
    if (backward := ends < log.start).any() and not is_cut and retired is None:
        code = backward.argmax()
        raise ValueError(
            f"end={show(ends[code])} is before start={show(log.start[code])} for "
            f"{systems.name(code)}. Correct one of them."
        )
    # A system that was never at risk gets a row of no length, dropped later.
    return np.maximum(ends, log.start)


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
    if columns.maintenance is None:
        return np.zeros(len(event), dtype=bool)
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
