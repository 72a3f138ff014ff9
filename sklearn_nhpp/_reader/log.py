"""Applying a reading to a sheet: the one way from cells to an event table.

Nothing is guessed here. A role that the reading leaves open has no column.
"""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import quietly, warn
from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.columns import flags
from sklearn_nhpp._data.columns.cells import Arguments, Column, Contradiction, Question
from sklearn_nhpp._data.columns.flags import ENDED, FAILED, PLANNED, STARTED
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._data.columns.numbers import parse_kept, parse_numbers
from sklearn_nhpp._data.columns.rows import Rows, is_fixed, is_newest_first, steps
from sklearn_nhpp._data.events import COLUMNS
from sklearn_nhpp._data.numbers import as_pandas
from sklearn_nhpp._data.rows import kept_names
from sklearn_nhpp._data.systems import is_mapping
from sklearn_nhpp._reader import times
from sklearn_nhpp._reader.reading import Reading
from sklearn_nhpp._reader.sheet import Sheet, Source, refuse_errors
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_WHOLE = re.compile(r"0|[1-9][0-9]{0,17}")


class Log:
    """The columns of a sheet in the roles that a reading gives them."""

    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self.reading, self.form = reading, str(reading.form)
        self.notation = sheet.notation(reading)
        self.sheet = _without_missing(sheet, reading)
        self.columns = self.sheet.roles(reading)
        for role in self.columns.keys() & {"system", "distinct"}:
            # As names, 1.1 and 1.10 differ, and so do the systems 7 and 007.
            column = self.columns[role]
            if role == "system" or np.asarray(column.stored).dtype.kind == "f":
                names = sheet.as_written(column)
                if names is not column and names.groups.max() > column.groups.max():
                    self.columns[role] = names
        self.clock = self._stamps = self.columns[self.form]
        if hours := self.columns.get("time of day"):
            self._stamps = times.with_time_of_day(self.clock, hours)

    @cached_property
    def scales(self) -> dict[str, pd.Series]:
        """The "clock", and any of "entry", "end", "upper" and "months" on its scale."""
        column, notation, form = self._stamps, self.notation, self.notation.date_format
        limits = {r: c for r, c in self.columns.items() if r in ("entry", "end")}
        upper = self.columns.get("upper")
        times.check_one_unit(column, filter(None, [*limits.values(), upper]))
        if upper:
            scales = {r: times.parse_clock(c, notation) for r, c in limits.items()}
            bounds = times.parse_bounds(column, upper, notation)
            return scales | {"clock": bounds[0], "upper": bounds[1]}
        column.refuse(column.blank, "", "", {"missing": "drop"})
        months = None if form or limits else times.written_months(column)
        if months is not None:
            months = times.with_zone(months, column, notation)
            return {"clock": months, "months": months}
        values = times.parse_together([column, *limits.values()], notation)
        scales = dict(zip(["clock", *limits], values, strict=True))
        is_counted = "count" in self.columns and not limits
        if is_counted and times.stand_for_months(column, values[0], form):
            scales["months"] = values[0]
        return scales

    @cached_property
    def states(self) -> Array | None:
        """What each row is, or None if nothing tells them apart."""
        event, marks = self.columns.get("event"), self.columns.get("maintenance")
        if not marks:
            return self._flags(event) if event else None
        states = np.full(len(self.sheet.rows), FAILED, "i1")
        if isinstance(values := self.reading.maintenance, Mapping):
            states[self.sheet.matches(values, "maintenance", self.reading)] = PLANNED
        else:
            states[flags.parse_planned(marks)] = PLANNED
        if event and (is_open := states == FAILED).any():
            states[is_open] = self._flags(event.take(is_open))
        return states

    def _flags(self, column: Column) -> Array:
        refuse_errors(column)
        return flags.parse_flags(column, self.reading.flags)

    @cached_property
    def rows(self) -> Rows:
        """The times, systems and flags, as arrays."""
        reading, clock, states = self.reading, self.scales["clock"], self.states
        values, entry = times.as_floats(clock), self.scales.get("entry")
        systems = self.columns["system"].groups if "system" in self.columns else None
        settled = {*reading.keys, *reading.arguments.keys() & {"start", "end"}}
        settled |= {"start"} if "entry" in settled else set()
        settled |= {"start", "end"} if reading.assets is not None else set()
        settled |= {"maintenance"} if reading.event is False else set()
        is_reversed = self.form == "time" and is_newest_first(values, systems)
        is_reversed |= self.form == "gap" and bool(reading.newest_first)
        rows = Rows(
            form=self.form,
            label=self.clock.label,
            times=values,
            is_dated=clock.dtype.kind == "M",
            systems=systems,
            failed=None if states is None else states == FAILED,
            ended=states == ENDED if states is not None and ENDED in states else None,
            entry=None if entry is None else times.as_floats(entry),
            settled=settled,
            values_of=self._values_of,
            is_grouped="count" in self.columns and "event" not in self.columns,
            newest_first=is_reversed,
        )
        # An entry that is the same in all of a system's rows is its start. But beside
        # Stop, a Start that is always 0 means that the rows are gaps.
        may_start = self.form == "time" and reading.start is None and entry is not None
        if may_start and self.clock.kind != "exit":
            is_start = rows.is_covariate(self.columns["entry"])
            rows.entry = None if is_start else rows.entry
        return rows

    def _values_of(self, column: Column) -> Array | None:
        """Read a column on the clock's scale, if it holds the same kind of value."""
        held, kind = times.held_type(column), self.scales["clock"].dtype.kind
        if held is None or held != times.held_type(self._stamps) or column.blank.any():
            return None
        if column.written is None and kind == "f":
            return column.stored
        with quietly(), suppress(ValueError):
            values = times.parse_together([self._stamps, column], self.notation)[1]
            return times.as_floats(values) if values.dtype.kind == kind else None
        return None

    def counts(self) -> Array | None:
        """Return each row's own count; None if none is given, or totals count rows."""
        if (column := self.columns.get("count")) is None:
            return None
        counts = parse_numbers(column, self.notation)
        column.refuse(counts % 1 > 0, "is not a whole number of failures")
        if not self.reading.cumulative:
            return counts
        rises, fault = self.rows.rises(counts), "is less than the running total before"
        column.refuse(rises < 0, fault, "", {"cumulative": False})
        counts = np.where(np.isnan(rises), counts, rises)
        return None if (counts == 1).all() else counts

    def arguments(self, other_systems: Any) -> tuple[Arguments, Array]:
        """Return the arguments of `event_table`, and the file's row for each of theirs.

        The names of `other_systems`, as of a register, must fit beside the log's own.
        """
        reading, columns, states = self.reading, self.columns, self.states
        self._refuse_idle_arguments()
        self._refuse_merged_amounts()
        by_row, labels = self._multiples(), None
        if "system" in columns:
            limits = (reading.start, reading.end, reading.since, reading.until)
            keys = [key for each in filter(is_mapping, limits) for key in dict(each)]
            keys += list(other_systems)
            labels = by_row["system"] = _parse_names(
                columns["system"], self.sheet, keys
            )
        clock, start, end = self.scales["clock"], reading.start, reading.end
        if "months" in self.scales:
            months = (self.clock, clock, labels, start, "count" in columns)
            clock, start = times.month_periods(*months)
            by_row.setdefault("counts", np.ones(len(clock)))
        if "entry" in columns and self.rows.entry is None:
            start = self._by_system("entry", labels)
        if "end" in columns:
            end = self._by_system("end", labels)
        index, entry = self._order("counts" in by_row)
        if states is not None and ("event" in columns or "counts" not in by_row):
            by_row["event"] = states == FAILED
        if states is not None and self.form != "lifetime" and PLANNED in states:
            by_row["maintenance"] = states == PLANNED
        if "upper" in columns:
            by_row["upper"] = self.scales["upper"].to_numpy()
        if records := columns.get("distinct"):
            refuse_errors(records)  # and a row with no number repeats no other
            by_row["distinct"] = np.where(records.blank, -records.rows, records.groups)
        arguments: Arguments = {name: values[index] for name, values in by_row.items()}
        arguments["keep"] = {name: v[index] for name, v in self._kept().items()}
        ordered = pd.Series(clock.array[index], name=self.form, copy=False)
        arguments |= {f"{self.form}s": ordered, "entry": entry}
        return arguments | {"start": start, "end": end}, self.sheet.rows[index]

    def _refuse_idle_arguments(self) -> None:
        """Refuse what has no meaning for this file, so that none of it is ignored."""
        if self.rows.is_dated and self.form != "time":
            cause = f"The dates in column {self.clock.key} cannot be {self.form}s."
            raise Question(cause, [{"time": self.clock.label}])
        if self.reading.timezone is not None and not self.rows.is_dated:
            raise ValueError("timezone was given, but the log has no dates.")
        for name, role in (("flags", "event"), ("cumulative", "count")):
            if getattr(self.reading, name) is not None and role not in self.columns:
                lack = f"no {role} column; name it with {role}="
                raise ValueError(f"{name} was given, but the log has {lack}.")

    def _refuse_merged_amounts(self) -> None:
        """Refuse a merged cell by which an amount or a failure would count twice."""
        fault = "is merged with the cell above, so may be meant once or twice"
        for role, column in self.columns.items():
            is_added = role == "count" and not self.reading.cumulative
            if is_added or role in ("gap", "quantity"):
                remedy = "Unmerge the cells, and give each row its own number"
                column.refuse(self.sheet.merged_amounts(column), fault, remedy)
        is_merged = self.sheet.merged_amounts(self.clock)
        if is_merged.any() and self.reading.distinct is None:
            is_merged &= steps(self.rows.times, self.rows.codes) == 0
            ways = {"distinct": True}, {"distinct": False}
            self.clock.refuse(is_merged, fault, "", *ways)

    def _multiples(self) -> dict[str, Array]:
        """Return `counts` or `quantity`, if the log has either."""
        if (column := self.columns.get("quantity")) is None:
            counts = self.counts()
            return {} if counts is None else {"counts": counts}
        quantity, failed = np.ones(len(column.rows)), self.rows.failed
        needed = quantity > 0 if failed is None or self.form == "lifetime" else failed
        if needed.any():
            quantity[needed] = parse_numbers(column.take(needed), self.notation)
        column.refuse(quantity % 1 > 0, "is not a whole number")
        return {"quantity": quantity}

    def _kept(self) -> dict[Any, Any]:
        kept = {}
        for key in kept_names(self.reading.keep):
            column = self.sheet.find("keep", key)
            if (name := key if isinstance(key, str) else column.name or key) in kept:
                raise ValueError(f"Two columns to keep are named {name!r}. Rename one.")
            kept[name] = _read_kept(column, self.sheet, self.reading)
        return kept

    def _by_system(self, role: str, labels: Array | None) -> Any:
        """Turn a column that has one value for each system into `start` or `end`."""
        column, values = self.columns[role], self.scales[role]
        if not is_fixed(column, self.rows.codes):
            raise Contradiction(f"Column {column.key} gives one system several ends.")
        if labels is None:
            return values.iloc[0]
        firsts = np.unique(self.rows.codes, return_index=True)[1]
        return pd.Series(values.array[firsts], index=labels[firsts])

    def _order(self, is_grouped: bool) -> tuple[Any, Any]:
        """Index the records oldest first, and return where each begins, if given."""
        rows, states = self.rows, self.states
        is_plain = rows.entry is None and not is_grouped
        if states is not None and STARTED in states:
            if self.form != "time" or not is_plain:
                fault = "starts observation, as only a log of times with no entry can"
                self.columns["event"].refuse(states == STARTED, fault)
            return self._intervals(states)
        has_ends = is_plain and self.form != "lifetime" and rows.ended is not None
        if has_ends and (late := rows.after_end(rows.codes)).any():
            own = rows.codes == rows.codes[late.argmax()]
            ends = np.flatnonzero(own & (states == ENDED))
            raise self._after_end(states, ends[rows.ages[ends].argmin()], late.argmax())
        index = slice(None, None, -1 if rows.newest_first else 1)
        return index, None if rows.entry is None else self.scales["entry"].iloc[index]

    def _after_end(self, states: Any, closing: Any, late: Any) -> Contradiction:
        event, numbers = self.columns["event"], self.sheet.rows
        failed, ended = (event.take(states == s).few_texts for s in (FAILED, ENDED))
        return Contradiction(
            f"Row {numbers[closing]} ends its system's observation by column "
            f"{event.key}, but row {numbers[late]} comes after it.",
            [
                {"lifetime": self.clock.label},
                *[{"newest_first": not self.rows.newest_first}] * (self.form == "gap"),
                {"flags": dict.fromkeys(failed, 0) | dict.fromkeys(ended, 1)},
                {"maintenance": {event.label: ended}},
                {"where": {event.label: failed}} if failed else {"event": False},
            ],
            "If a column tells several systems apart, name it with system=.",
        )

    def _intervals(self, states: Array) -> tuple[Array, pd.Series]:
        """Return the rows that end an interval, and its entry, if rows say Start too.

        A Start row with nothing after it is an interval of no length.
        """
        rows, clock = self.rows, self.scales["clock"]
        way = -1 if rows.newest_first else 1
        order = np.lexsort((way * np.arange(len(states)), rows.times, rows.codes))
        starts, before = states[order] == STARTED, np.roll(order, 1)
        is_first = np.diff(rows.codes[order], prepend=-1) != 0
        late = ~is_first & ~starts & (states[before] == ENDED)
        if late.any():
            raise self._after_end(states, before[late.argmax()], order[late.argmax()])
        twice = ~is_first & starts & (states[before] == STARTED)
        unstarted = is_first & ~starts
        for bad, fault in (
            (twice, "starts an observation that an earlier row has started"),
            (unstarted & rows.is_dated, "comes before any row that starts its system"),
        ):
            if bad.any():
                row = self.sheet.rows[order[bad.argmax()]]
                raise Contradiction(f"Row {row} {fault}.", (), "Correct the file.")
        entry = clock.take(np.where(starts, order, before)).reset_index(drop=True)
        if unstarted.any():
            entry[unstarted] = clock.iloc[0] * 0
        ends_one = ~starts | np.roll(is_first, -1)
        return order[ends_one], entry[ends_one]


def _without_missing(sheet: Sheet, reading: Reading) -> Sheet:
    """Leave out the rows that have no time or no system, if the reading says so."""
    columns = sheet.roles(reading) if reading.missing == "drop" else {}
    # Beside `upper`, an empty lifetime is 0.
    roles = ["system", "time of day", reading.form][: 2 if "upper" in columns else 3]
    is_blank = np.any([c.blank for role, c in columns.items() if role in roles], axis=0)
    if is_blank.all() or (is_blank.any() and reading.form == "gap"):
        fault = "leave no row" if is_blank.all() else "move all later failures"
        raise ValueError(f"missing='drop' would {fault}. Fill the empty cells in.")
    return sheet.take(~is_blank) if is_blank.any() else sheet


def _read_kept(column: Column, sheet: Sheet, reading: Reading) -> Any:
    """Read a column that has no role; in a text file, #N/A is only a missing value."""
    if sheet.grid.is_workbook:
        refuse_errors(column)
    values = parse_kept(column, sheet.notation(reading))
    if values.dtype.kind in "ifm" and (is_merged := sheet.merged_amounts(column)).any():
        warn(
            f"In column {column.key}, {column.cite(is_merged)} is merged with the cell "
            "above, and was kept in both rows. A cost or a downtime then counts twice.",
            DataWarning,
        )
    return values


def own_table(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    """Read an event table that was saved as a file."""
    table, notation = {}, sheet.notation(reading)
    for column in sheet.columns:
        name = column.name.lower() if column.name.lower() in COLUMNS else column.name
        if name in table:
            raise ValueError(f"Several columns are named {name!r}. Keep one of them.")
        if name == "system":
            table[name] = _parse_names(column, sheet)
        elif name in (*COLUMNS, OFFSET):
            table[name] = parse_numbers(column, notation, signed=name == OFFSET)
        elif name:
            table[name] = _read_kept(column, sheet, reading)
    return pd.DataFrame(table)


def _parse_names(column: Column, sheet: Sheet, others: Any = ()) -> Array:
    """Return the name of each row's system.

    The names are integers if that changes none of them and none of `others` is text.
    """
    column.refuse(column.blank, "", "", {"missing": "drop"}, {"system": False})
    names, is_text = column.texts, any(isinstance(name, str) for name in others)
    if all(map(_WHOLE.fullmatch, names)) and not is_text:
        return column.spread(np.array(list(map(int, names)), dtype=np.int64))
    refuse_errors(column)
    if sheet.code_page_assumed:
        _question_code_page(column)
    spellings: dict[str, str] = {}
    for name in names:
        if (twin := spellings.setdefault(fold(name), name)) != name:
            both = f"{twin!r} and {column.cite(column.where(name.__eq__))}"
            fault = "differ only in case or spacing, and were read as two systems"
            warn(f"{both} {fault}. If they are one, spell them alike.", DataWarning)
            break
    return column.spread(np.array(names, dtype=object))


def _question_code_page(column: Column) -> None:
    accented = column.where(lambda text: not text.isascii())
    # Western words have an accent here and there; other scripts have nothing else.
    foreign = column.where(re.compile(r"[^\0-\x7f]{3}").search)
    if accented.any():
        row, text = column.cell((foreign if foreign.any() else accented).argmax())
        message = (
            f"The file is not in UTF-8, and in the Western Windows code page row {row} "
            f"names the system {text[:60]!r}. Pass encoding='cp1252' if that is right, "
            "or the file's own, such as 'cp1250', 'cp1251', 'gbk', 'cp932' or 'cp949'."
        )
        if foreign.any():
            raise ValueError(message)
        warn(message, DataWarning)


#: The log's arguments that hold for the register too.
_SHARED = {"dayfirst", "decimal", "timezone", "encoding"}
_LIMITS = {"entry": "start", "exit": "end"}


def open_assets(assets: Any) -> Any:
    """Open `assets` if it is a file."""
    is_file = isinstance(assets, str | os.PathLike) or hasattr(assets, "read")
    return Source(assets) if is_file else as_pandas(assets)


def read_assets(assets: Any, log: Log) -> Any:
    """Return the register, with its column of the log's systems named "system"."""
    system = log.columns.get("system")
    header = system.name if system and system.name else None
    if isinstance(assets, pd.DataFrame) and "system" not in assets:
        return assets.rename(columns={header: "system"})
    if not isinstance(assets, Source):
        return assets
    shared = {name: getattr(log.reading, name) for name in _SHARED}
    # Its header is the row that names the systems as the log does, if one does.
    reading = Reading(time=header, system=header, **shared)
    try:
        return _frame(assets.open(reading), reading, log)
    except ValueError as error:
        ways = [c for c in getattr(error, "candidates", ()) if c.keys() <= _SHARED]
        raise Question(f"In assets: {getattr(error, 'cause', error)}", ways) from None


def _frame(sheet: Sheet, reading: Reading, log: Log) -> pd.DataFrame:
    own = set(log.columns["system"].texts) if "system" in log.columns else set()
    named = [c for c in sheet.columns if fold(c.name) in reading.clock_names]
    key = max(named or sheet.columns, key=lambda c: len(own.intersection(c.texts)))
    frame = {"system": _parse_names(key, sheet, [n for n in own if not n.isdigit()])}
    for column in (each for each in sheet.columns if each.name and each is not key):
        if column.name in frame:
            raise ValueError(f"Several columns are named {column.key}. Keep one.")
        given = column.take(~column.blank)
        types = set(map(times.value_type, given.sample))
        if "date" in types or (types == {"number"} and "date" in fold(column.name)):
            given = given if "date" in types else replace(given, name="Date")
            dates = times.parse_clock(given, sheet.notation(reading))
            frame[column.name] = dates.set_axis(given.rows).reindex(sheet.rows).array
        else:
            name = None if log.rows.is_dated else _LIMITS.get(str(column.kind))
            times.check_one_unit(log.clock, [column] if name else [])
            frame[name or column.name] = _read_kept(column, sheet, reading)
    return pd.DataFrame(frame)
