"""From the chosen columns to the arguments of `event_table`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Finding, Reading, Weight
from sklearn_nhpp._data.columns.flags import (
    ENDED,
    FAILED,
    PLANNED,
    STARTED,
    parse_flags,
    parse_planned,
)
from sklearn_nhpp._data.columns.judge import judge
from sklearn_nhpp._data.columns.order import is_fixed, is_newest_first, table_order
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.checks import (
    check_ages,
    check_purpose,
    gaps_are_newest_first,
    question_day_numbers,
)
from sklearn_nhpp._reader.roles.multiples import read_multiples
from sklearn_nhpp._reader.roles.naming import Roles
from sklearn_nhpp._reader.roles.questions import ask
from sklearn_nhpp._reader.roles.totals import check_last_value
from sklearn_nhpp._reader.roles.watches import by_system, check_endings, stretches_of
from sklearn_nhpp._reader.values.months import (
    month_periods,
    stand_for_months,
    written_months,
)
from sklearn_nhpp._reader.values.names import parse_names
from sklearn_nhpp._reader.values.recognition import held_type
from sklearn_nhpp._reader.values.times import (
    as_floats,
    parse_together,
    with_time_of_day,
    with_zone,
)
from sklearn_nhpp._typing import Array

_DETAILS = ("system", "event", "count", "quantity", "entry", "end", "maintenance")


@dataclass
class LogReader:
    """Parses the columns of one file, and judges those that have no role yet."""

    roles: Roles
    options: Options
    start: Any
    end: Any
    #: The rows that the caller's values mark as planned work.
    planned: Array | None

    def arguments(self) -> tuple[dict[str, Any], Array]:
        """Return the arguments, oldest first, and the file's record for each row."""
        roles, options = self.roles, self.options
        self._read_times()
        reading, doubts = self._judge()
        roles.doubts = doubts
        clock, start, end = self.clock, self.start, self.end
        check_purpose(roles, options, clock)
        if not reading.is_dated and reading.entry is None:
            check_last_value(roles.clock, reading.times, options.skip_rows)
        for finding in doubts:
            if finding.role == "system":  # which may explain the errors below
                ask(finding, reading)
        codes = names = None
        if roles.system is not None:
            codes, names = parse_names(roles.system, options, start, end)
        details = read_multiples(roles, reading, options)
        if self.are_months:
            labels = None if names is None else names[codes]
            clock, start = month_periods(roles.clock, clock, labels, start)
            details.setdefault("counts", np.ones(len(clock)))
        if roles.form == "time" and reading.entry is None:
            grouped, is_started = "counts" in details, start is not None
            check_ages(roles, reading, options, grouped=grouped, is_started=is_started)
        elif reading.entry is not None and not options.form and clock.dtype.kind == "f":
            question_day_numbers(roles.clock, reading.entry, reading.times)
        entry = self.limits.get("entry")
        if entry is not None and reading.entry is None:
            entry, start = None, by_system(entry, codes, names)
        if roles.end is not None:
            end = by_system(self._ends(reading), codes, names)

        states = self._states()
        index = np.arange(len(clock))[table_order(codes, reading.newest_first)]
        entry = None if entry is None else entry.take(index)
        if states is not None and (states == STARTED).any():
            if roles.form != "time" or entry is not None or "counts" in details:
                roles.clock.refuse(
                    states == STARTED,
                    "is in a row that starts a watch",
                    "Such rows need a log of ages or dates at failure, with no entry",
                )
            index, entry = stretches_of(roles, clock, states, reading)
        elif entry is None and "counts" not in details and roles.form != "lifetime":
            check_endings(roles, reading)
        for finding in doubts:
            if finding.role != "system":
                ask(finding, reading)
        if states is not None and (roles.event or "counts" not in details):
            details["event"] = states == FAILED
        if states is not None and roles.form != "lifetime" and PLANNED in states:
            details["maintenance"] = states == PLANNED
        arguments: dict[str, Any] = {name: v[index] for name, v in details.items()}
        if codes is not None and names is not None:
            arguments["system"] = names[codes[index]]
        arguments[f"{roles.form}s"] = pd.Series(
            clock.array[index], name=roles.form, copy=False
        )
        return arguments | {"entry": entry, "start": start, "end": end}, index

    def _read_times(self) -> None:
        """Read the clock, and the columns of entries and ends that are on it."""
        roles, options = self.roles, self.options
        column, is_counted = roles.clock, roles.count is not None
        if roles.time_of_day is not None:
            column = with_time_of_day(column, roles.time_of_day)
        self.column = column
        limits = {role: getattr(roles, role) for role in ("entry", "end")}
        limits = {role: each for role, each in limits.items() if each is not None}
        months = None if options.date_format or limits else written_months(column)
        if months is None:
            columns = [column, *limits.values()]
            self.clock, *others = parse_together(columns, options)
            self.limits = dict(zip(limits, others, strict=True))
            self.are_months = (
                is_counted
                and not limits
                and stand_for_months(column, self.clock, options.date_format)
            )
        elif is_counted:
            self.clock = with_zone(months, column, options)
            self.limits, self.are_months = {}, True
        else:
            raise ValueError(
                f"Column {column.key} holds calendar months. Name the column of each "
                "month's failures with count=. If each row is one failure, give its "
                "date, or put it on the first of its month with a date_format= such "
                "as '%Y-%m' or '%b %Y'."
            )

    def _judge(self) -> tuple[Reading, list[Finding]]:
        """Read the columns that leave no doubt, and return the doubts that remain."""
        roles, options = self.roles, self.options
        while True:
            reading = self._reading()
            unused = [column for column in roles.unused if not options.uses(column)]
            findings = list(judge(unused, reading))
            sure = next((each for each in findings if each.weight == Weight.SURE), None)
            if sure is None:
                return reading, findings
            role = sure.signs[0].argument
            setattr(roles, role, sure.column)
            roles.unused.remove(sure.column)
            if role in ("entry", "end"):
                self._read_times()

    def _states(self) -> Array | None:
        """Return what each row is, or None if nothing tells them apart."""
        roles, planned = self.roles, self.planned
        if roles.maintenance is not None and planned is None:
            planned = parse_planned(roles.maintenance)
        if planned is None:
            flags = roles.event
            return None if flags is None else parse_flags(flags, self.options.flags)
        states = np.where(planned, PLANNED, FAILED)
        if roles.event is not None and not planned.all():
            states[~planned] = parse_flags(
                roles.event.take(~planned), self.options.flags
            )
        return states

    def _reading(self) -> Reading:
        roles, options, states = self.roles, self.options, self._states()
        times, entry = as_floats(self.clock), self.limits.get("entry")
        systems = None if roles.system is None else roles.system.groups
        if roles.form == "gap":
            reverse = gaps_are_newest_first(roles, systems, options)
        else:
            reverse = roles.form == "time" and is_newest_first(times, systems)
        settled = {role for role in _DETAILS if getattr(roles, role)} | set(
            options.keys
        )
        settled |= {"start"} if self.start is not None or "entry" in settled else set()
        settled |= {"end"} if self.end is not None else set()
        if "maintenance" in settled or options.keys.get("event") is False:
            settled |= {"maintenance", "where"}
        ended = None if states is None else states == ENDED
        reading = Reading(
            form=roles.form,
            name=roles.clock.name,
            times=times,
            is_dated=self.clock.dtype.kind == "M",
            systems=systems,
            failed=None if states is None else states == FAILED,
            ended=ended if ended is not None and ended.any() else None,
            entry=None if entry is None else as_floats(entry),
            settled=settled,
            values_of=self._values_of,
            is_grouped=roles.count is not None and roles.event is None,
            newest_first=reverse,
        )
        if self._is_start(reading):
            reading.entry = None
        return reading

    def _values_of(self, column: Column) -> Array | None:
        """Read a column on the clock's scale, if it holds the same kind of value."""
        held = held_type(column)
        if held is None or held != held_type(self.column):
            return None
        if column.written is None and self.clock.dtype.kind == "f":
            return None if column.blank.any() else column.stored
        try:
            both = parse_together([self.column, column], self.options)
        except ValueError:
            return None
        return as_floats(both[1]) if both[1].dtype == self.clock.dtype else None

    def _is_start(self, reading: Reading) -> bool:
        """Tell whether `entry` repeats one start for all the rows of each system."""
        roles = self.roles
        if roles.entry is None or roles.form != "time" or self.start is not None:
            return False
        # Beside Stop, a Start that is always 0 means that the rows are gaps.
        is_pair = roles.clock.kind == "exit"
        return not is_pair and reading.is_covariate(roles.entry)

    def _ends(self, reading: Reading) -> pd.Series:
        column = self.roles.end
        if column is not None and not is_fixed(column, reading.codes):
            raise ValueError(
                f"Column {column.key} has several values for one system, so it does "
                "not say where each system's observation ends. Correct it."
            )
        return self.limits["end"]
