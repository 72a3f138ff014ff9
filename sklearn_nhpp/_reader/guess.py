"""Completing the caller's reading of a sheet, and the questions that remain open."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from sklearn_nhpp._data.columns.cells import SAMPLE, Arguments, Column, Question, quote
from sklearn_nhpp._data.columns.headers import CLOCKS, FLAGS, unit_in, words
from sklearn_nhpp._data.columns.numbers import GROUPABLE, may_mark_thousands
from sklearn_nhpp._data.columns.proposals import MEANINGS, Support, propose
from sklearn_nhpp._data.columns.rows import direction, even_step, is_fixed, steps
from sklearn_nhpp._data.systems import is_mapping
from sklearn_nhpp._reader.log import Log
from sklearn_nhpp._reader.reading import Reading
from sklearn_nhpp._reader.roles import Roles, interleave
from sklearn_nhpp._reader.sheet import Sheet
from sklearn_nhpp._reader.times import held_type, readings, value_type
from sklearn_nhpp._typing import Array

#: The arguments that rule a role out, other than its own with False.
_DENIALS: dict[str, Arguments] = {"start": {"entry": False}, "end": {"end": "failure"}}
#: A spreadsheet's numbers for the days from 1990 to 2040.
_FIRST_DAY, _LAST_DAY = 32_874, 51_500
_SUMMARY = re.compile(
    r"(?:(?:.* )?(?:sub-?)?totals?|totals? (?:for|of) .*|sum|summe|gesamt|ergebnis"
    r"|average|mean|median|mtbf|mttf|合计|合計)\W*",
    re.IGNORECASE,
)


class Guess:
    """Completes a reading. A doubt that leaves no useful table raises its `Question`.

    `log` is the sheet under that reading, `proposals` are the roles that its unused
    columns could have, and `questions` the doubts with which a table can be made.
    """

    def __init__(self, sheet: Sheet, asked: Reading) -> None:
        self._asked, self._roles = asked, Roles(sheet, asked)
        self.explained, self.questions = self._roles.explained, self._roles.questions
        self.log = Log(sheet, self._roles.reading)
        self.questions += on_summaries(sheet, asked, self.log.columns.get("system"))
        while True:
            if self.log.form == "gap" and asked.newest_first is None:
                self._order_gaps()
            unmentioned = [each for each in self.unused if not asked.mentions(each)]
            self.proposals = propose(unmentioned, self.log.rows)
            if not self.proposals or self.proposals[0].support < Support.CERTAIN:
                break
            self._amend(**self.proposals[0].candidates[0])
        if "count" in self.log.columns and "quantity" not in self.log.columns:
            self._settle_counts(self.log.columns["count"])
        if not self.log.rows.is_dated:
            self._check_ages()
        if self.log.form == "time" and held_type(self.log.clock) != "duration":
            self._check_periods()
        if isinstance(asked.keep, bool | np.bool_) and asked.keep:
            self._amend(keep=[c.label for c in self.unused if c.name or c.sample])
        self.questions[:0] = self._on_unused()
        if sheet.grid.separator == "," and asked.decimal is None:
            self.questions[:0] = islice(self._on_thousands(), 1)

    @property
    def unused(self) -> list[Column]:
        """The columns that have no role, and are not explained by another."""
        used = {c.position for c in (*self.log.columns.values(), *self.explained)}
        return [each for each in self.log.sheet.columns if each.position not in used]

    def _amend(self, **changes: object) -> None:
        self.log = Log(self.log.sheet, self.log.reading.amend(changes))

    def _on_unused(self) -> Iterator[Question]:
        log, doubts = self.log, [p for p in self.proposals if p.support > Support.WEAK]
        offered = [each for each in doubts if each.candidates]
        for column in dict.fromkeys(each.column for each in offered):
            own = [each for each in offered if each.column is column]
            meanings = " or ".join(MEANINGS[each.role] for each in own)
            cause = f"Column {column.key} was left out, but may give {meanings}."
            ways = interleave(each.candidates for each in own)
            is_periodic = log.rows.is_evenly_spaced and column.whole is not None
            is_periodic |= log.clock.kind == "period"
            if own[0].role == "count" and column.header.is_tally and is_periodic:
                raise Question(cause, [*ways, {"count": False}])
            denials = [_DENIALS.get(each.role, {each.role: False}) for each in own]
            confirm = {name: v for each in denials for name, v in each.items()}
            yield Question(cause, ways, "", confirm, own[0].support < Support.LIKELY)
        if keys := [each.column.key for each in doubts if not each.candidates]:
            more = f" and {len(keys) - 5} more" * (len(keys) > 5)
            yield Question(
                f"The flags in {', '.join(keys[:5])}{more} were left out. If one of "
                "them says which rows are failures, choose those with where=.",
                confirm={"event": False},
            )
        for column in self.unused:
            is_quantity = log.form == "lifetime" and column.header.is_quantity
            role = "quantity" if is_quantity else str(column.kind)
            role = "event" if log.form == "lifetime" and role in FLAGS else role
            is_role = role in ("system", "event", "count", "quantity", "entry")
            if is_role and role not in log.reading.keys and column.is_empty:
                cause = f"Column {column.key} is empty, and was left out."
                yield Question(cause, confirm={role: False})

    def _on_thousands(self) -> Iterator[Question]:
        """Question 1.200 beside 850; between commas, it was read as a fraction."""
        log, sheet = self.log, self.log.sheet
        used = [c for r, c in log.columns.items() if r not in ("system", "distinct")]
        for column in (*used, *filter(log.reading.keeps, self.unused)):
            # Most columns are cleared by their type or first rows, with no second pass.
            head, at = sheet.grid.head[sheet.layout.first :], column.position
            if column.stored is not None and column.stored.dtype.kind != "f":
                continue
            if not all(GROUPABLE.fullmatch(row[at]) for row in head if at < len(row)):
                continue
            if may_mark_thousands((cells := sheet.as_written(column)).texts):
                example = cells.cite(cells.where(lambda text: "." in text))
                cause = f"In column {column.key}, the point of {example} was read as "
                cause += "a decimal mark, but may mark thousands."
                yield Question(cause, [{"decimal": ","}], confirm={"decimal": "."})

    def _order_gaps(self) -> None:
        """Gaps do not show their order, but dates or numbers beside them may."""
        codes = self.log.rows.systems
        for rank, _, column in sorted((_rank(c), c.position, c) for c in self.unused):
            # Either order of day and month will do, if it puts the rows in order.
            values = readings(column, self.log.notation) if rank < 3 else ()
            ways = {direction(each, codes) for each in values}
            if len(ways - {None}) == 1:
                self._amend(newest_first=-1 in ways)
                return
            if rank == 0:
                cause = f"The order of gaps matters, but {column.key} is not in order."
                orders = [{"newest_first": False}, {"newest_first": True}]
                raise Question(cause, orders, "It is better to sort the file.")

    def _settle_counts(self, column: Column) -> None:
        """Decide whether counts are totals, tied failures, or the failures' numbers."""
        log, rows, is_named = self.log, self.log.rows, self._asked.count is not None
        count, ignored = {"count": column.label}, {"count": False, "cumulative": None}
        quantity = {"quantity": column.label, "count": None, "cumulative": None}
        whole = column.whole if log.form == "time" and rows.entry is None else None
        failed = rows.failed if "event" in log.columns else None
        if whole is not None and failed is not None and whole[failed].any():
            is_numbered = rows.numbers_failures(column)
            are_ties = np.array_equal(whole > 0, failed) and rows.ended is not None
            are_ties &= not (is_named or is_numbered or rows.is_evenly_spaced)
            if is_numbered and (failed.all() or whole[~failed].any()):
                self.explained.append(column)
                return self._amend(**ignored)
            if are_ties and not rows.after_end(rows.codes).any():
                return self._amend(**quantity)
            lifetimes = {"lifetime": rows.label} | quantity
            raise Question(
                f"Row {column.rows[(failed & (whole > 0)).argmax()]} is a failure by "
                f"column {log.columns['event'].key}, and has a count in {column.key}.",
                [quantity, lifetimes, count | {"event": False}, ignored],
            )
        if log.reading.cumulative is None and column.kind == "cumulative":
            self._amend(cumulative=True)
        if (counts := self.log.counts()) is None:
            return None
        if log.form == "lifetime" or log.form == "gap" and column.name and not is_named:
            fault = f"counts other than one failure for a {log.form}"
            way = count if log.form == "gap" else quantity
            column.refuse(counts != 1, fault, "", way, ignored)
            self.explained.append(column)
            return self._amend(**ignored)
        rises = rows.rises(counts)
        n_rises = 0 if (rises < 0).any() else np.count_nonzero(rises > 0)
        # Two rows that the caller called counts rise as often as they fall.
        is_open = self.log.reading.cumulative is None
        if is_open and n_rises > (1 if is_named and len(counts) < 3 else 0):
            cause = f"The counts in {column.key} never fall, so may be running totals."
            totals, own = {"cumulative": True}, {"cumulative": False}
            if n_rises >= 4:
                raise Question(cause, [totals, own])
            self.questions.append(Question(cause, [totals], confirm=own))
        return None

    def _check_ages(self) -> None:
        """Question totals, gaps and dates that would pass for ages."""
        clock, rows, ages = self.log.clock, self.log.rows, self.log.rows.times
        own, is_span = {self.log.form: clock.label}, held_type(clock) == "duration"
        with np.errstate(over="ignore"):
            is_sum = abs(ages[-1] - ages[:-1].sum()) <= 1e-9 * ages[-1]
        # The sum of fewer than four values turns up by chance.
        if is_sum and rows.entry is None and np.count_nonzero(ages[:-1]) >= 4:
            sign, last = f"holds the sum of column {clock.key}", [int(clock.rows[-1])]
            self.questions += _on_summary(sign, last, self._asked)
        if self._asked.form or self.log.form != "time":
            return
        is_packed = ages.min() >= 19_000_101 and ages.max() <= 21_001_231
        is_packed = is_packed and ((ages % 100 <= 31) & (ages % 1e4 < 1232)).all()
        is_date = clock.kind == "date" or "date" in words(clock.name).split()
        if (is_packed or is_date) and not is_span:
            forms = ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d") * bool(ages.min() > 9999)
            raise Question(
                f"Column {clock.key} seems to hold dates, but as numbers.",
                [*({"date_format": form} for form in forms), own],
                "A date_format= may also be 'serial' (a spreadsheet's days) or 'unix'.",
            )
        if rows.entry is not None:
            are_days = rows.entry.min() >= _FIRST_DAY and ages.max() <= _LAST_DAY
            if are_days and not unit_in(clock.name):
                cause = f"Column {clock.key} was read as ages, but may hold dates."
                ways = [{"date_format": "serial"}]
                self.questions.append(Question(cause, ways, confirm=own))
            return
        gaps = [c for c in self.explained if c.kind == "gap" and not self._are_gaps(c)]
        if others := gaps + list(filter(self._has_other_order, self.unused)):
            cause = f"The times in columns {clock.key} and {others[0].key} disagree."
            raise self._roles.clock_question(cause, [clock, others[0]])
        is_year = words(clock.name) in ("year", "years") and ages.min() > 1800
        if is_year and "start" not in rows.settled:
            cause = f"Column {clock.key} holds calendar years, not ages."
            raise Question(cause, [{"start": int(ages.min()) - 1}, own])
        is_vague = not clock.name or clock.kind == "unit" or is_span
        if is_vague and not direction(ages, rows.systems):
            row = clock.rows[(steps(ages, rows.systems) < 0).argmax()]
            cause = f"The values in column {clock.key} rise and fall (see row {row})."
            raise self._roles.clock_question(cause, [clock])

    def _are_gaps(self, gaps: Column) -> bool:
        """Tell whether a column holds the gaps between the ages, where it is filled."""
        rows, way = self.log.rows, -1 if self.log.rows.newest_first else 1
        implied = steps(rows.times[::way], rows.codes[::way])[::way]
        implied = np.where(np.isnan(implied), rows.times, implied)[~gaps.blank]
        stated = next(readings(gaps.take(~gaps.blank), self.log.notation), np.nan)
        return np.allclose(stated, implied, rtol=0, atol=1e-9 * rows.times.max())

    def _has_other_order(self, column: Column) -> bool:
        """Tell whether a column holds dates that put the rows in another order."""
        if column.written is None:
            return False
        column, rows = column.head, self.log.rows
        dated = np.flatnonzero(column.where(lambda text: value_type(text) == "date"))
        if 2 * len(dated) <= np.count_nonzero(~column.blank):
            return False
        for dates in readings(column.take(dated), self.log.notation):
            order = dated[by_age := np.lexsort((dates, rows.times[dated]))]
            later = steps(dates[by_age], rows.codes[order])
            older = steps(rows.times[order], rows.codes[order])
            # A date that is fixed for each system, as of its purchase, says nothing.
            if not (later < 0).any() and ((older > 0).any() or not (later > 0).any()):
                return False
        return True

    def _check_periods(self) -> None:
        """Catch weeks 51, 52, 1, 2, and counts whose first period has no beginning."""
        log, clock, rows = self.log, self.log.clock, self.log.rows
        ages, counts, is_period = rows.times, log.counts(), clock.kind == "period"
        is_checked = counts is not None or (is_period and not self._asked.form)
        if rows.entry is not None or "months" in log.scales or not is_checked:
            return
        for way in (1, -1) if 12 <= ages.max() <= 366 else ():
            changes = way * steps(ages, rows.systems)
            wraps = changes < -ages.max() / 2
            others = changes[~wraps & ~np.isnan(changes)]
            rises = not (others < 0).any() and (others > 0).sum() > wraps.sum()
            if wraps.any() and rises and (is_period or even_step(others)):
                raise ValueError(
                    f"The numbers in column {clock.key} start again at "
                    f"{clock.cite(wraps)}, as a calendar's do. Number the periods on "
                    "from the first, or give dates. If they are ages, sort the rows."
                )
        if counts is None or "start" in rows.settled or self._asked.since is not None:
            return
        cause = f"Each time in column {clock.key} ends a period, and the log does not "
        if rows.is_dated and counts[rows.is_first].any():
            cause += "say when the first began, which start= gives."
            raise Question(cause, [{"start": "first"}])
        step = even_step(rows.rises(ages)[-SAMPLE:], least=2 - is_period) or np.inf
        late = rows.is_first & (ages > (1.5 if is_period else 2.5) * step)
        if late.any() and not rows.is_dated:
            cause += f"say when that of {clock.cite(late)} began."
            start = float(f"{max(ages.min() - step, 0):.15g}")
            raise Question(cause, [{"start": start}, {"start": 0}])


def _rank(column: Column) -> int:
    """Rank a column by how well it shows the order of the rows; 3 is not at all."""
    kind, size = column.kind, len(column.rows)
    has_dates = "date" in map(value_type, column.sample)
    if kind == "date" or (kind in CLOCKS and has_dates):
        return 0
    is_index = size > 3 and not column.header.is_measure and column.is_numbering
    is_index |= kind in ("event", "label") and size > 2 and not column.repeats
    if is_index or kind in ("time", "numbering", "cumulative"):
        return 1
    return 2 if held_type(column) == "date" else 3


def on_summaries(sheet: Sheet, asked: Reading, system: Column | None) -> list[Question]:
    """Look for "Total" and the like: among the systems, at the left, at the bottom."""
    found: dict[int, str] = {}
    written = [column for column in sheet.columns if column.written is not None]
    if any(held_type(column) == "date" for column in written):
        # A remark may end in "total", and a row of totals will lack its date.
        written = [column for column in written if not column.header.is_measure]
    for column in (each for each in written if not each.is_packed):
        is_system = system is not None and column.position == system.position
        is_left = column.position == 0 and held_type(column) != "date"
        if not (is_system or (is_left and len(column.texts) < 10_000)):
            tail = column.take(slice(-5, None))
            labels = filter(_SUMMARY.fullmatch, tail.texts)
            # A value such as the severity "total" recurs.
            if not any(column.where(text.__eq__).sum() == 1 for text in labels):
                continue
            column = tail
        found |= map(column.cell, column.where(_SUMMARY.fullmatch).nonzero()[0][:100])
    sign = f"has the label {quote(found[min(found)])}" if found else ""
    return _on_summary(sign, sorted(found), asked) if found else []


def _on_summary(sign: str, rows: list[int], asked: Reading) -> list[Question]:
    cause = f"Row {rows[0]} {sign}, so it looks like a summary and not a record."
    if asked.skip_rows is None:
        raise Question(cause, [{"skip_rows": rows}, {"skip_rows": []}])
    question = Question(f"{cause} It was read as a record.", [{"skip_rows": rows}])
    return [question] if asked.skip_rows else []


def on_selection(
    whole: Sheet, chosen: Array, log: Log, asked: Reading
) -> Iterator[Question]:
    """Question a choice of rows by `where` that takes failures or time at risk away."""
    reading, where = log.reading, dict(log.reading.where or {})
    flag, failed = log.columns.get("event"), log.rows.failed
    filters = [whole.find("where", key).position for key in where]
    is_guessed = flag and asked.event is None and flag.position in filters
    if flag and is_guessed and failed is not None and not failed.any():
        cause = f"The values that where keeps of column {flag.key} may be flags."
        raise Question(cause, [{"event": False}, {"event": flag.label}])
    system = whole.roles(reading).get("system") if log.form != "lifetime" else None
    codes = system.groups if system else np.zeros(len(chosen), np.intp)
    # A column with one value for each system chooses whole systems.
    fixed = {k: v for k, v in where.items() if is_fixed(whole.find("where", k), codes)}
    dropped = ~chosen & whole.matches(fixed, "where", reading)
    if not dropped.any():
        return
    column = whole.find("where", key := next(key for key in where if key not in fixed))
    values = column.take(chosen).first_texts(SAMPLE)
    rest = {"where": {k: v for k, v in where.items() if k != key} or None}
    others = [text for text in column.take(dropped).few_texts if text not in values]
    planned = rest | {"maintenance": {column.label: others}}
    cause = f"where leaves out {column.cite(dropped)} of column {column.key}"
    if log.form == "gap":
        cause += ", and with it a gap of a system whose other gaps stay."
        raise Question(cause, [planned, {"system": column.label}])
    # A population, such as a site, would have running units of its own.
    have_all_failed = "event" in log.columns and log.rows.ended is None
    if log.form == "lifetime" and (column.header.names_mode or have_all_failed):
        flags = dict.fromkeys(values, 1) | {...: 0}
        yield Question(
            f"{cause}. A unit that failed in another mode, or still runs, is a "
            "suspension for this one; without it the lifetimes come out too short.",
            [rest | {"event": column.label, "flags": flags}],
            "FailureModeProcess fits every mode in this way.",
        )
    lost = len(np.setdiff1d(codes[dropped], codes[chosen]))
    is_listed = is_mapping(reading.end) or reading.assets is not None
    if lost and not (is_listed or str(reading.end) == "failure"):
        yield Question(
            f"{cause}, and every row of {lost:,} of the systems. If they were observed "
            "and never failed, the rate is too high without them.",
            [planned],
            "Or list every system that counts in assets=, or in `end` as a mapping.",
        )
