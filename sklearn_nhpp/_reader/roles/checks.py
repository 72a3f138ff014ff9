"""Checks that the columns of a file tell one story."""

from typing import Any

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading
from sklearn_nhpp._data.columns.headers import CLOCKS, unit_in, words
from sklearn_nhpp._data.columns.order import (
    GLANCE,
    direction,
    is_numbering,
    repeats,
    steps,
)
from sklearn_nhpp._reader.numbers import parse_numbers
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.naming import Roles, undecided, unknown_form
from sklearn_nhpp._reader.roles.periods import refuse_long_first_period, refuse_wrap
from sklearn_nhpp._reader.times import held_type, readings, value_type
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: A spreadsheet's numbers for the days from 1990 to 2040.
_DAY_NUMBERS = (32_874, 51_500)


def check_purpose(roles: Roles, options: Options, reading: Reading) -> None:
    """Refuse what has no meaning for this file, so that none of it is ignored."""
    key = roles.clock.key
    if reading.is_dated and roles.form != "time":
        raise ValueError(
            f"Column {key} holds dates, which cannot be {roles.form}s. Pass time={key}."
        )
    for name, lacking, needed in (
        ("timezone", not reading.is_dated, "dates"),
        ("flags", roles.event is None, "event column; name it with event="),
        ("cumulative", roles.count is None, "count column; name it with count="),
    ):
        if lacking and getattr(options, name) is not None:
            raise ValueError(f"{name} was given, but the log has no {needed}.")


def check_ages(
    roles: Roles, reading: Reading, options: Options, *, grouped: bool, start: Any
) -> None:
    """Question gaps, dates and calendar numbers that would be taken for ages."""
    clock, is_named = roles.clock, options.form is not None
    if reading.is_dated:
        return
    are_numbers = held_type(clock) != "duration"
    if reading.entry is not None:
        if are_numbers and not is_named:
            _question_day_numbers(clock, reading.entry, reading.times)
        return
    if roles.form == "time" and not is_named:
        _check_unnamed_ages(roles, reading, options)
    if roles.form == "time" and are_numbers:
        if grouped or not is_named:
            refuse_wrap(clock, reading, grouped=grouped)
        if grouped and start is None:
            refuse_long_first_period(clock, reading)


def _question_day_numbers(clock: Column, entry: Array, stop: Array) -> None:
    """Warn where From and To, in no stated unit, may be a spreadsheet's dates."""
    first, last = _DAY_NUMBERS
    if first <= entry.min() and stop.max() <= last and not unit_in(clock.name):
        warn(
            f"Column {clock.key} was read as ages, but its numbers may be a "
            "spreadsheet's dates. Pass date_format='serial' if they are, or "
            f"time={clock.key} if they are ages.",
            DataWarning,
        )


def _check_unnamed_ages(roles: Roles, reading: Reading, options: Options) -> None:
    column, ages, systems = roles.clock, reading.times, reading.systems
    others = [
        ("gap", each)
        for each in roles.explained
        if each.kind == "gap" and not _are_their_gaps(each, reading, options)
    ]
    others += [
        ("time", each)
        for each in roles.unused
        if _has_other_order(each, ages, systems, options)
    ]
    if others:
        choices = [("time", column), others[0]]
        raise undecided(choices, "the failures' times, and they disagree")
    is_year = words(column.name) in ("year", "years")
    if is_year and "start" not in reading.settled and ages.min() > 1800:
        raise ValueError(
            f"Column {column.key} holds calendar years, not ages. Give the years "
            "since observation began, or pass start= with the year before the "
            f"first, or time={column.key} to read it as is."
        )
    says_little = not column.name or column.kind == "unit"
    is_clock = value_type(column.cell(0)[1]) == "duration"
    if (says_little or is_clock) and direction(ages, systems) is None:
        row = column.rows[(steps(ages, systems) < 0).argmax()]
        cause = f"The values in column {column.key} rise and fall (see row {row})."
        raise unknown_form(column, cause)


def _are_their_gaps(gaps: Column, reading: Reading, options: Options) -> bool:
    """Tell whether the gaps that are given are those between the ages."""
    ages, given, way = reading.times, ~gaps.blank, -1 if reading.newest_first else 1
    implied = steps(ages[::way], reading.codes[::way])[::way]
    implied = np.where(np.isnan(implied), ages, implied)[given]
    try:
        stated = parse_numbers(gaps.take(given), options)
    except ValueError:
        return False
    return bool(np.allclose(stated, implied, rtol=0, atol=1e-9 * ages.max()))


def _has_other_order(
    column: Column, ages: Array, systems: Array | None, options: Options
) -> bool:
    """Tell whether a column holds dates that put the rows in another order."""
    if column.written is None:
        return False
    column = column.take(slice(GLANCE))
    dated = np.flatnonzero(column.where(lambda text: value_type(text) == "date"))
    if 2 * len(dated) <= np.count_nonzero(~column.blank):
        return False
    ages = ages[dated]
    for dates in readings(column.take(dated), options):
        order = np.lexsort((dates, ages))
        codes = None if systems is None else systems[dated][order]
        later, older = steps(dates[order], codes), steps(ages[order], codes)
        # A date that is fixed for each system, as of its purchase, says nothing.
        if not (later < 0).any() and ((older > 0).any() or not (later > 0).any()):
            return False
    return True


def gaps_are_newest_first(
    roles: Roles, systems: Array | None, options: Options
) -> bool:
    """Gaps do not show their order, but dates or numbers beside them may."""
    if options.newest_first is not None:
        return options.newest_first
    for column in sorted(roles.unused, key=_rank):
        rank = _rank(column)
        if rank > 2:
            break
        # Either order of day and month will do, if it puts the rows in order.
        ways = {direction(values, systems) for values in readings(column, options)}
        if len(ways - {None}) == 1:
            return -1 in ways
        if rank == 0:
            raise ValueError(
                f"The order of gaps matters, and column {column.key} does not show "
                "the rows to be in order. Sort the file, or pass "
                "newest_first=False (or True) to take the rows as they stand."
            )
    return False


def _rank(column: Column) -> int:
    """Rank a column by how well it shows the order of the rows; above 2, not at all."""
    kind, sample = column.kind, column.sample()
    if kind == "date" or (kind in CLOCKS and "date" in map(value_type, sample)):
        return 0
    if kind in ("time", "numbering", "cumulative") or (
        kind in ("event", "label") and len(column.rows) > 2 and not repeats(column)
    ):
        return 1
    if len(column.rows) > 3 and not column.header.is_measure and is_numbering(column):
        return 1
    return 2 if sample and set(map(value_type, sample)) == {"date"} else 3
