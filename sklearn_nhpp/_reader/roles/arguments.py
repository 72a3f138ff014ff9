"""From the chosen columns to the arguments of `event_table`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading, Weight
from sklearn_nhpp._data.columns.flags import (
    ENDED,
    FAILED,
    PLANNED,
    STARTED,
    parse_flags,
    parse_planned,
)
from sklearn_nhpp._data.columns.judge import judge
from sklearn_nhpp._data.columns.order import is_newest_first, table_order
from sklearn_nhpp._reader.dates import (
    month_periods,
    stand_for_months,
    written_months,
)
from sklearn_nhpp._reader.kept import parse_names
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.checks import (
    check_ages,
    check_purpose,
    gaps_are_newest_first,
)
from sklearn_nhpp._reader.roles.multiples import read_multiples
from sklearn_nhpp._reader.roles.naming import Roles
from sklearn_nhpp._reader.roles.questions import ask
from sklearn_nhpp._reader.roles.totals import check_last_value
from sklearn_nhpp._reader.roles.watches import by_system, check_endings, stretches_of
from sklearn_nhpp._reader.times import (
    as_floats,
    held_type,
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
        roles, options, reading = self.roles, self.options, self._judge()
        check_purpose(roles, options, reading)
        if not reading.is_dated and reading.entry is None:
            check_last_value(roles.clock, reading.times, options.skip_rows)
        # Systems that were missed may explain the errors below, so they come first.
        of_systems = [each for each in roles.doubts if each.role == "system"]
        for finding in of_systems:
            ask(finding, reading)
        codes = labels = None
        if roles.system is not None:
            codes, names = parse_names(roles.system, options, self.start, self.end)
            labels = names[codes]
        columns = read_multiples(roles, reading, options)
        clock, start, end = self.clock, self.start, self.end
        if self.are_months:
            clock, start = month_periods(roles.clock, clock, labels, start)
            columns.setdefault("counts", np.ones(len(clock)))
        grouped = "counts" in columns
        check_ages(roles, reading, options, grouped=grouped, start=start)
        if roles.entry is not None and reading.entry is None:
            start = by_system(roles.entry, self.limits["entry"], labels, reading)
        if roles.end is not None:
            end = by_system(roles.end, self.limits["end"], labels, reading)
        index, entry = self._rows(reading, codes, grouped=grouped)
        for finding in roles.doubts:
            if finding not in of_systems:
                ask(finding, reading)

        if (states := self.states) is not None:
            if roles.event or not grouped:
                columns["event"] = states == FAILED
            if roles.form != "lifetime" and PLANNED in states:
                columns["maintenance"] = states == PLANNED
        if labels is not None:
            columns["system"] = labels
        arguments: dict[str, Any] = {name: v[index] for name, v in columns.items()}
        times = pd.Series(clock.array[index], name=roles.form, copy=False)
        arguments |= {f"{roles.form}s": times, "entry": entry}
        return arguments | {"start": start, "end": end}, index

    def _rows(
        self, reading: Reading, codes: Array | None, *, grouped: bool
    ) -> tuple[Array, pd.Series | None]:
        """Return the records in the table's order, and where their watches begin."""
        roles, states = self.roles, self.states
        is_plain = reading.entry is None and not grouped
        if states is not None and STARTED in states:
            if roles.form != "time" or not is_plain:
                mend = "Such rows need a log of ages or dates at failure, with no entry"
                roles.clock.refuse(
                    states == STARTED, "is in a row that starts a watch", mend
                )
            return stretches_of(roles, self.clock, states, reading)
        if is_plain and roles.form != "lifetime":
            check_endings(roles, reading)
        index = np.arange(len(self.clock))[table_order(codes, reading.newest_first)]
        return index, None if reading.entry is None else self.limits["entry"].take(
            index
        )

    def _read_times(self) -> None:
        """Read the clock, and the columns of entries and ends that are on it."""
        roles, options = self.roles, self.options
        self.column = column = roles.clock
        if roles.time_of_day is not None:
            self.column = column = with_time_of_day(column, roles.time_of_day)
        limits = {
            role: each for role in ("entry", "end") if (each := getattr(roles, role))
        }
        is_counted, form = roles.count is not None, options.date_format
        months = None if form or limits else written_months(column, is_counted)
        if months is not None:
            self.clock, self.limits = with_zone(months, column, options), {}
        else:
            self.clock, *others = parse_together([column, *limits.values()], options)
            self.limits = dict(zip(limits, others, strict=True))
        self.are_months = months is not None or (
            is_counted and not limits and stand_for_months(column, self.clock, form)
        )

    def _judge(self) -> Reading:
        """Read the columns that leave no doubt, and note the doubts that remain."""
        roles = self.roles
        self._read_times()
        while True:
            self.states = self._states()
            reading = self._reading()
            unused = [each for each in roles.unused if not self.options.uses(each)]
            roles.doubts = list(judge(unused, reading))
            sure = next(
                (each for each in roles.doubts if each.weight == Weight.SURE), None
            )
            if sure is None:
                return reading
            role = sure.signs[0].argument
            setattr(roles, role, sure.column)
            roles.unused.remove(sure.column)
            if role in ("entry", "end"):
                self._read_times()

    def _states(self) -> Array | None:
        """Return what each row is, or None if nothing tells them apart."""
        roles, planned, flags = self.roles, self.planned, self.options.flags
        if roles.maintenance is not None and planned is None:
            planned = parse_planned(roles.maintenance)
        if planned is None:
            return None if roles.event is None else parse_flags(roles.event, flags)
        states = np.where(planned, PLANNED, FAILED)
        if roles.event is not None and not planned.all():
            states[~planned] = parse_flags(roles.event.take(~planned), flags)
        return states

    def _reading(self) -> Reading:
        roles, options, states = self.roles, self.options, self.states
        times, entry = as_floats(self.clock), self.limits.get("entry")
        systems = None if roles.system is None else roles.system.groups
        if roles.form == "gap":
            reverse = gaps_are_newest_first(roles, systems, options)
        else:
            reverse = roles.form == "time" and is_newest_first(times, systems)
        settled = {*options.keys, *(role for role in _DETAILS if getattr(roles, role))}
        settled |= {"start"} if self.start is not None or "entry" in settled else set()
        settled |= {"end"} if self.end is not None else set()
        if "maintenance" in settled or options.keys.get("event") is False:
            settled |= {"maintenance", "where"}
        reading = Reading(
            form=roles.form,
            name=roles.clock.name,
            times=times,
            is_dated=self.clock.dtype.kind == "M",
            systems=systems,
            failed=None if states is None else states == FAILED,
            ended=states == ENDED if states is not None and ENDED in states else None,
            entry=None if entry is None else as_floats(entry),
            settled=settled,
            values_of=self._values_of,
            is_grouped=roles.count is not None and roles.event is None,
            newest_first=reverse,
        )
        # An entry that is the same in all of a system's rows is its start. But beside
        # Stop, a Start that is always 0 means that the rows are gaps.
        may_start = (
            roles.form == "time" and self.start is None and roles.clock.kind != "exit"
        )
        if roles.entry and may_start and reading.is_covariate(roles.entry):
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
