"""The arguments of `event_table`, read into a log of ages."""

from typing import Any

import numpy as np

from sklearn_nhpp._data.ages import read_ages, read_dates, values_of
from sklearn_nhpp._data.calendar import OFFSET, system_offsets
from sklearn_nhpp._data.dates import kind_of, unit_word
from sklearn_nhpp._data.ends import end_rule
from sklearn_nhpp._data.frames import Columns, read_since_failure
from sklearn_nhpp._data.numbers import (
    as_column,
    as_counts,
    as_flags,
    as_quantities,
    check_entries,
    check_length,
    check_total,
    show,
)
from sklearn_nhpp._data.rows import Log, closing_ages, latest_rows
from sklearn_nhpp._data.systems import Systems, as_systems, is_mapping
from sklearn_nhpp._typing import Array


def read_log(columns: Columns, start: Any, end: Any, unit: np.timedelta64) -> Log:
    """Read times, dates or gaps, with the limits of observation."""
    name, rule = columns.name, end_rule(end)
    values = as_column(columns.values, name)
    if not len(values) and (end is None or rule or (is_mapping(end) and not len(end))):
        raise ValueError(
            f"{name} is empty. Pass at least one failure, or `end` for a system that "
            "was watched without any."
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
    # One stretch for each system is a set of lives, which may well all end in failure.
    is_fleet = 1 < len(systems.labels) < len(ages) + (entry is None)
    if is_fleet and end is None and counts is None and np.isnan(closing).all():
        attrs["no_end"] = True
    return log


def _closes(log: Log) -> Array:
    """Tell which rows end their system's observation."""
    if log.counts is not None:
        return np.zeros(len(log.ages), dtype=bool)
    is_quiet = ~log.event if log.maintenance is None else ~log.event & ~log.maintenance
    if log.entry is None:
        return is_quiet
    latest = latest_rows(log.systems, log.ages, log.event)
    codes = log.systems.codes
    n_tied = np.bincount(codes[log.ages == log.ages[latest[codes]]])
    # A stretch of no length that follows no other only begins a watch.
    begins = (log.entry == log.ages) & (n_tied[codes] == 1)
    return is_quiet & ~begins & (latest[codes] == np.arange(len(codes)))


def read_maintenance(columns: Columns, event: Array) -> Array:
    """Return which rows are planned work."""
    planned = as_flags(columns.maintenance, "maintenance", "planned work")
    check_length(planned, "maintenance", len(event))
    both = planned & event
    if columns.event is not None and both.any():
        raise ValueError(
            f"Position {both.argmax()} is marked both as a failure and as planned "
            "work. Give it event=0, or give each of the two a row of its own."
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
