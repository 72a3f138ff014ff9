"""The first guess at a reading: roles by their headers, and by pairs of columns."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, permutations
from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._data.columns import flags
from sklearn_nhpp._data.columns.cells import SAMPLE, Arguments, Column, Question, quote
from sklearn_nhpp._data.columns.flags import is_coded
from sklearn_nhpp._data.columns.headers import CLOCKS, FLAGS, fold, is_unit, unit_in
from sklearn_nhpp._data.columns.numbers import Notation
from sklearn_nhpp._data.columns.proposals import MEANINGS, may_name_systems
from sklearn_nhpp._data.columns.rows import direction, is_fixed, steps, touching_share
from sklearn_nhpp._reader.reading import FORMS, Reading, write_arguments
from sklearn_nhpp._reader.sheet import Sheet
from sklearn_nhpp._reader.times import has_value, held_type, readings, value_type
from sklearn_nhpp._typing import Array

#: Pairs are sought among so many columns, those with a usual header first.
_MOST_COLUMNS, _USUAL = 16, (*CLOCKS, "entry", "exit")
#: Gaps are less even than counts: by Poisson's variance, and in proportion.
_LEAST_DISPERSION, _LEAST_ROUGHNESS = 10.0, 0.35


class _Pair(NamedTuple):
    """Two related columns, and the column of systems within which they are so."""

    first: Column
    second: Column
    system: Column | None


class _Patterns:
    """The first rows of the columns that hold only numbers, or only dates."""

    def __init__(self, columns: list[Column], systems: list[Any], notation: Notation):
        self.values: dict[Column, Array] = {}
        self.systems: list[Column | None] = systems[:_MOST_COLUMNS]
        self._size = min(len(columns[0].rows), SAMPLE) if columns else 0
        columns = [c for c in columns if not (c.kind in FLAGS and is_coded(c))]
        for column in sorted(columns, key=lambda c: c.kind not in _USUAL):
            if len(self.values) < _MOST_COLUMNS and held_type(column):
                for values in islice(readings(column.head, notation), 1):
                    self.values[column] = values

    def codes(self, system: Column | None) -> Array:
        """Number the systems of the first rows."""
        return system.head.groups if system else np.zeros(self._size, np.intp)

    def is_fixed(self, column: Column, system: Column | None) -> bool:
        """Tell whether a column has one value for each system, of which some recur."""
        codes = self.codes(system)
        recur = codes.max() + 1 < len(codes)
        return bool(recur) and is_fixed(column.head, codes)

    def _pairs(self) -> Iterator[tuple[Column, Column]]:
        types = {column: held_type(column) for column in self.values}
        return ((a, b) for a, b in permutations(types, 2) if types[a] == types[b])

    def intervals(self, stop: Column | None) -> _Pair | None:
        """Find columns of which one begins each row where the other ended the last."""
        found = {}
        for first, second in self._pairs():
            entry, exit_ = self.values[first], self.values[second]
            if stop not in (None, second) or not (entry <= exit_).all():
                continue
            is_named = (first.kind, second.kind) == ("entry", "exit")
            is_other = first.header.is_measure or second.header.is_measure
            is_other |= any((abs(np.diff(each)) == 1).all() for each in (entry, exit_))
            if is_other and not is_named or first.kind not in (None, "entry", *CLOCKS):
                continue
            if not np.ptp(entry) or not np.isin(entry, exit_).any():
                continue
            for system in (s for s in self.systems if s not in (first, second)):
                codes = self.codes(system)
                share = touching_share(entry, exit_, codes)
                if share and (share >= 0.5 or is_named):
                    # Small numbers touch by chance, but then only a few of them do.
                    n_touching = round(share * (len(codes) - codes.max() - 1))
                    if n_touching < min(3, self._size // 10) and not is_named:
                        continue
                    # Rows that are in order as one system's need no other.
                    is_ordered = direction(exit_, codes) is not None
                    is_plain = system is None or not system.header.is_property
                    rank = (is_named, n_touching, is_plain, is_ordered, share)
                    found[_Pair(first, second, system)] = rank
        return max(found, key=found.__getitem__, default=None)

    def running_sums(self) -> Iterator[_Pair]:
        """Yield columns of which the second adds up the first, downward or upward."""
        for first, second in self._pairs():
            parts, totals = self.values[first], self.values[second]
            if self._size < 3 or not np.ptp(parts) or (parts > totals).any():
                continue
            is_other = first.header.is_measure or second.header.is_measure
            if is_other or np.array_equal(parts, totals) or held_type(first) == "date":
                continue
            for system in (s for s in self.systems if s not in (first, second)):
                arrays = np.array([parts, totals, self.codes(system)])
                if _adds_up(*arrays) or _adds_up(*arrays[:, ::-1]):
                    yield _Pair(first, second, system)
                    break

    def is_sorted(self, column: Column) -> bool:
        """Tell whether a column is in order within the systems of some column."""
        full = [each for each in self.systems if each is None or not each.blank.any()]
        for codes in map(self.codes, full if column in self.values else ()):
            if 2 * codes.max() < len(codes) and direction(self.values[column], codes):
                return True
        return False

    def numbers_rows(self, column: Column) -> bool:
        """Tell whether a column numbers all rows, or those of each system from 1."""
        if column.is_numbering or column not in self.values:
            return column.is_numbering
        values = self.values[column]
        rises = (steps(values, self.codes(each)) for each in self.systems)
        return values.max() > 2 and any(
            (np.where(np.isnan(each), values, each) == 1).all() for each in rises
        )

    def rising(self, system: Column | None) -> list[Column]:
        """Return the columns that are in order within each system, with no ties."""
        codes = self.codes(system)
        ordered = [c for c, values in self.values.items() if direction(values, codes)]
        return [c for c in ordered if not (steps(self.values[c], codes) == 0).any()]


def _adds_up(parts: Array, totals: Array, codes: Array) -> bool:
    rises = steps(totals, codes)
    is_first = np.isnan(rises)
    # In a long log that runs upward, a system's first row may lie further on.
    rises = np.where(is_first, totals if len(parts) < SAMPLE else parts, rises)
    is_close = np.allclose(parts, rises, rtol=0, atol=1e-9 * totals.max())
    return is_close and int(np.count_nonzero(~is_first)) >= 2


def _are_like_gaps(values: Array) -> bool:
    """Tell whether numbers jump about far too much to be failures per period."""
    if (values % 1).any():
        return True
    if len(values) < 3 or (values == 0).mean() > 0.05:
        return False
    changes, sums = np.diff(values), np.maximum(values[1:] + values[:-1], 1)
    is_dispersed = np.mean(changes**2 / sums) > _LEAST_DISPERSION
    return bool(is_dispersed and np.mean(np.abs(changes) / sums) > _LEAST_ROUGHNESS)


_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?")


class Roles:
    """Gives columns the roles that the caller left open; a column has at most one.

    `reading` is the caller's with these roles. The `explained` columns only repeat
    what others say, as a running sum does.
    """

    def __init__(self, sheet: Sheet, asked: Reading) -> None:
        self.sheet, self.reading, self.notation = sheet, asked, sheet.notation(asked)
        self.explained: list[Column] = []
        self.questions: list[Question] = []
        if not (sheet.layout.names or asked.form):
            self._without_header()
        form = self.reading.form
        self._find_system(form == "lifetime" or bool(not form and self._of("lifetime")))
        if form in (None, "time"):
            self._find_clock()
        if self.reading.form != "lifetime":
            self._find_system(False)
        self._find_count()
        self._find_event()
        clock = self._taken.get("time")
        is_dated = clock and held_type(clock) == "date" and "event" not in self._taken
        found = [c for c in self.free if c.header.names_equipment and not c.kind]
        if is_dated and self.reading.system is None and len(found) == 1:
            fits = found[0].repeats and may_name_systems(found[0])
            fits &= not (found[0].blank.any() or flags.describes_rows(found[0]))
            self._give(system=found[0] if fits else None)

    @property
    def _taken(self) -> dict[str, Column]:
        # The other values of a column of maintenance may say Fail and End.
        roles = self.sheet.roles(self.reading).items()
        return {role: column for role, column in roles if role != "maintenance"}

    @property
    def free(self) -> list[Column]:
        """The columns that have no role."""
        taken = [*self._taken.values(), *self.explained]
        return [column for column in self.sheet.columns if column not in taken]

    def _of(self, *kinds: str) -> list[Column]:
        return [c for c in self.free if c.kind in kinds and not c.is_empty]

    def _give(self, **roles: Column | None) -> None:
        new = {r: c for r, c in roles.items() if c and c is not self._taken.get(r)}
        self.reading = self.reading.amend({role: c.label for role, c in new.items()})

    def _only(self, role: str, found: list[Column]) -> None:
        if len(found) > 1:
            raise Question(_either(found, role), [{role: c.label} for c in found])
        self._give(**dict(zip([role], found, strict=False)))

    def _find_system(self, is_life: bool) -> None:
        if self.reading.system is not None:
            return
        found = self._of("system")
        if is_life:  # a name that repeats says only where each unit ran
            found = [column for column in found if not column.repeats][:1]
        elif not found:  # an ID that never repeats numbers the records
            found = [c for c in self._of("label") if not _holds_unit(c) and c.repeats]
        if not (found or is_life):
            places = filter(may_name_systems, self._of("place"))
            drops = self.reading.missing == "drop"
            found = [column for column in places if drops or not column.blank.any()]
        # An asset's number and its name say the same.
        are_alike = all(np.array_equal(c.groups, found[0].groups) for c in found[1:])
        self._only("system", found[:1] if are_alike else found)

    def _find_count(self) -> None:
        if self.reading.count is None and "quantity" not in self._taken:
            found = self._of("count") or self._of("cumulative")
            found = [c for c in found if not (fold(c.name) == "n" and c.is_numbering)]
            found = [column for column in found if not _holds_codes(column)]
            is_life = self.reading.form == "lifetime"
            found = [c for c in found if not (is_life and c.header.is_quantity)]
            self._only("count", found)

    def _find_event(self) -> None:
        if self.reading.event is None:
            own = self.reading.flags
            found = [c for c in self._of(*FLAGS) if flags.fits_event(c, own)]
            known = [column for column in found if flags.holds_flags(column, own)]
            named = [column for column in known if column.kind != "status"]
            self._only("event", named or known or found)

    def _has_flags(self) -> bool:
        found = [c for c in self._of(*FLAGS) if len(c.few_texts) > 1]
        found = [c for c in found if flags.holds_flags(c, self.reading.flags)]
        return bool(found) or "event" in self._taken

    def _without_header(self) -> None:
        """Read a lone column as times, and several in the ways that leave no choice."""
        free, units = [c for c in self.free if not c.is_empty], self.sheet.layout.units
        if units and not self._taken and self._casre(free, unit_in(units[0])):
            return
        roles = {}
        if len(free) > 1 and all(map(flags.is_flag, free[-1].texts)):
            roles["event"] = free.pop()
        if len(free) == 2 and free[0].repeats:
            first, last = (set(map(value_type, column.sample)) for column in free)
            if first == {None} or (first == {"number"} and (roles or last == {"date"})):
                roles["system"] = free.pop(0)
        if len(free) != 1 or roles.keys() & self.reading.keys:
            return
        if not roles or has_value(free[0].sample):
            self._give(time=free[0], **roles)
        if roles and self.reading.form:
            given = {role: column.label for role, column in roles.items()}
            usual, *others = ({form: free[0].label} | given for form in FORMS)
            cause = f"The file has no header, so was read as {write_arguments(usual)}."
            self.questions.append(Question(cause, others, confirm=usual))

    def _casre(self, free: list[Column], unit: str | None) -> bool:
        """Match CASRE's rows: a number, perhaps a count, a time, and a severity."""
        if not unit or len(free) not in (3, 4) or not free[0].is_numbering:
            return False
        severity, gaps = free[-1].whole, next(readings(free[-2], self.notation), None)
        if severity is None or severity.max() > 9 or gaps is None:
            return False
        # Under "Weeks", 1, 2, 3 may as well be periods with their counts.
        is_fine = unit in ("milliseconds", "seconds", "minutes", "hours")
        if len(free) == 4 or is_fine or _are_like_gaps(gaps):
            self._give(gap=free[-2], count=free[1] if len(free) == 4 else None)
            self.explained.append(free[-1])
        return bool(self.explained)

    def _find_clock(self) -> None:
        named, systems = self._taken.get("time"), [self._taken.get("system")]
        free = [column for column in self.free if not self.reading.keeps(column)]
        if self.reading.system is None:
            others = [c for c in self.free if c.kind not in ("date", "time")]
            systems += [column for column in others if not column.header.is_measure]
        usual = [named] if named else self._usual_clocks()
        self._patterns = _Patterns(free + usual * bool(named), systems, self.notation)
        is_found = self.reading.entry is None and self._intervals(usual, named)
        if not (is_found or self._running_sum(usual, named) or named):
            self._by_headers(usual or self._only_clock())

    def _usual_clocks(self) -> list[Column]:
        """Return the columns that have a usual name for the failures' times."""
        named = [column for column in self.free if column.kind in CLOCKS]
        named = [each for each in named if not self.reading.mentions(each)] or named
        # Dates in an unknown form are still a candidate.
        dates = [c for c in named if c.kind in ("date", "time")]
        dates = [c for c in dates if re.search(r"\d", "".join(c.sample))]
        found = [c for c in named if has_value(c.sample) or c in dates]
        found = found or [column for column in named if not column.is_empty] or named
        # "Month" beside "Date" only repeats it.
        found = [each for each in found if each.kind != "period"] or found
        return found or self._of("exit") * ("entry" in self._taken)

    def _only_clock(self) -> list[Column]:
        """Find the times where no header is usual, if only one column can hold them."""
        valued = [c for c in self._patterns.values if not c.header.is_measure]
        valued = [column for column in valued if not column.is_numbering]
        if len(valued) == 1 and any(map(flags.marks_starts, self.free)):
            return valued
        if len(bounds := self._of("bound")) == 2 and self.reading.upper is None:
            lower, upper = sorted(bounds, key=lambda c: fold(c.name)[0] != "l")
            self._give(upper=upper, lifetime=lower)
            return [lower]
        dates = [column for column in self.free if held_type(column) == "date"]
        dates = [c for c in dates if c.name and not c.header.names_other_date]
        # Beside flags or a span of use, a date may be that of a unit's purchase.
        ages = [c for c in valued if held_type(c) != "date" and not flags.is_coded(c)]
        ages = [column for column in ages if not column.header.names_other_date]
        ages = [c for c in ages if unit_in(c.name) or self._has_flags()]
        system = self._taken.get("system")
        if len(dates) == 1 and not (ages or self._patterns.is_fixed(dates[0], system)):
            return dates
        cause = "No column has a usual name for the failures' times."
        raise self.clock_question(f"{cause} {self.sheet.listing()}", [])

    def clock_question(self, cause: str, first: list[Column]) -> Question:
        """Offer each way to read the columns `first`, and then the other columns."""
        indices = [c for c in self.free if c.name and self._patterns.numbers_rows(c)]

        def rank(column: Column) -> tuple[Any, ...]:
            header, has_unit = column.header, bool(unit_in(column.name))
            is_date, is_index = held_type(column) == "date", column in indices
            is_other = header.is_measure or header.is_attribute and not has_unit
            is_other &= not (is_date or header.names_duration)
            is_sorted = self._patterns.is_sorted(column) and not column.repeats
            # Beside another column, a span in minutes is more often a stoppage's.
            has_unit &= unit_in(column.name) not in ("minutes", "seconds")
            is_varied = 2 * len(column.sample) > min(len(column.rows), 50)
            merits = is_date, not is_index, is_sorted, is_varied, has_unit
            is_other |= header.names_other_date
            return not is_other, *merits, is_date or not header.is_measure

        others = [c for c in self.free if held_type(c) and c not in first]
        others = [c for c in others if not (flags.is_binary(c) or _has_two_values(c))]
        clocks = [column for column in others if not column.header.is_quantity]
        ways = list(map(self._forms, sorted(clocks, key=rank, reverse=True)[:6]))
        # Beside small whole numbers, 1, 2, 3 may be periods with their counts.
        small = [c for c in others if c.whole is not None and np.median(c.whole) < 20]
        periods = [c for c in others if c.is_numbering and not c.header.is_attribute]
        if counts := [
            c for c in small if not (c.is_numbering or c.header.is_attribute)
        ]:
            ways.insert(
                0, [{"time": c.label, "count": counts[0].label} for c in periods]
            )
        if not self.sheet.layout.names and self.sheet.grid.separator in (",", " "):
            ways.insert(not first, [{"sep": False}])
        candidates = interleave(map(self._forms, first)) + interleave(ways)
        remedy = "Ages or dates go in time=, times between failures in gap=, and "
        return Question(cause, candidates, remedy + "lifetimes in lifetime=.")

    def _forms(self, column: Column) -> list[Arguments]:
        """List what a column could hold, by its header and the order of its values."""
        hours = list(filter(_holds_time_of_day, self._of("time")))
        if hours and any(held_type(each) == "date" for each in self.free):
            if held_type(column) == "date":
                return [{"time": (column.label, hours[0].label)}]
            if column in hours:
                return []
        if held_type(column) == "date" or column.kind in ("gap", "lifetime"):
            return [{_form(column): column.label}]
        forms = ["gap", "lifetime", "time"]
        has_flags = any(len(each.few_texts) == 2 for each in self.free)  # perhaps
        repeating = (each for each in self.free if each.repeats)
        if has_flags and not any(map(self._patterns.numbers_rows, repeating)):
            forms = ["lifetime", "gap", "time"]
        if self._patterns.is_sorted(column):
            forms.insert(0, forms.pop())
        return [{form: column.label} for form in forms]

    def _intervals(self, usual: list[Column], named: Column | None) -> bool:
        """Find start-stop rows; each begins where the last ended, or has a flag."""
        pair, is_fixed = self._patterns.intervals(named), self._patterns.is_fixed
        is_sure, system = pair is not None, self._taken.get("system")
        entries, exits = self._of("entry"), self._of("exit")
        if not (pair or named) and len(entries) == len(exits) == 1:
            pair = _Pair(entries[0], exits[0], system)
            is_once = system is not None and not system.repeats
            is_sure = self._has_flags() and (is_once or held_type(exits[0]) == "number")
        if pair is None:
            return False
        first, second, system = pair
        others = [c for c in usual if c not in pair and _form(c) == "time"]
        others = [column for column in others if not is_fixed(column, system)]
        is_dated = held_type(second) == "date"
        if (
            (is_fixed(first, system) and is_fixed(second, system))
            # As the hours of a repair are, beside its date.
            or any((held_type(each) == "date") != is_dated for each in others)
            or (not is_sure and any(_form(each) != "time" for each in usual))
            or (others and (first.kind != "entry" or held_type(first) != "number"))
        ):
            return False
        if is_sure and not others:
            self._give(time=second, entry=first, system=system)
            return True
        ways: list[Arguments] = [{"entry": first.label, "time": second.label}]
        ways.insert(not is_dated, {"time": (others or pair)[0].label, "entry": False})
        raise Question(
            f"Columns {first.key} and {second.key} may bound the intervals in which "
            "systems were observed, a stoppage, or the age at which a unit failed.",
            [*ways, {"lifetime": first.label, "upper": second.label}],
        )

    def _running_sum(self, usual: list[Column], named: Column | None) -> bool:
        """Find gaps beside their ages, or counts beside their running total."""
        for pair in self._patterns.running_sums():
            parts, totals, system = pair
            others = [each for each in usual if each not in (parts, totals)]
            is_clock = totals in usual or parts in usual
            if is_clock and (others or _form(parts) == "lifetime" or parts is named):
                continue
            if is_clock or not (others := others or self._periods(pair)):
                self._give(time=totals, system=system)
                self.explained.append(parts)
                return True
            is_count = parts.whole is not None and self.reading.count is None
            is_count &= not (parts.header.is_attribute or flags.is_coded(parts))
            if is_count and (named or "lifetime" not in map(_form, others)):
                self._give(count=parts, system=system)
                self.explained.append(totals)
                if self.reading.cumulative is None and parts.kind != "cumulative":
                    self.reading = self.reading.amend({"cumulative": False})
                self._by_headers(others)
                return True
        return False

    def _periods(self, pair: _Pair) -> list[Column]:
        """Find the periods whose failures a pair adds up; none if it adds up gaps."""
        (parts, totals, system), values = pair, self._patterns.values
        rising = [c for c in self._patterns.rising(system) if c not in pair]
        rising = [column for column in rising if not column.header.is_attribute]
        times = [each for each in rising if not each.is_numbering]
        is_uneven = _are_like_gaps(values[parts])
        is_index = is_uneven or any(each.kind == "numbering" for each in rising)
        if (values[parts] % 1).any() or (is_index and not times):
            return []
        is_time = [held_type(c) == "date" or (values[c] % 1).any() for c in times]
        if len(times) == 1 and (is_time[0] or not is_uneven):
            return times
        counts = [{"time": each.label, "count": parts.label} for each in rising]
        raise Question(
            f"Column {totals.key} is the running sum of column {parts.key}, which may "
            "hold times between failures, or the failures in each period.",
            [{"gap": parts.label}, *counts],
        )

    def _by_headers(self, found: list[Column]) -> None:
        if self.reading.form:
            return
        dates = [column for column in found if held_type(column) == "date"]
        # Beside "Failure date", other dates are those of the report or the repair.
        if len(own := [each for each in dates if each.header.names_failure]) == 1:
            found = [each for each in found if each in own or each not in dates]
        found = sorted(found, key=lambda c: (_form(c) != "time", _holds_time_of_day(c)))
        first, last = found[0], found[-1]
        is_pair = len(found) == 2 and _form(first) == "time"
        types = set(map(value_type, first.sample)) if is_pair else set()
        if len(found) == 1 and first.kind == "vague":
            raise self.clock_question(f"{first.key} has several meanings.", found)
        if "date" in types and last.kind == "time" and _holds_time_of_day(last):
            self.reading = self.reading.amend({"time": (first.label, last.label)})
        elif len(found) == 1 or (types == {"number"} and _form(last) == "gap"):
            self._give(**{_form(first): first})
            self.explained += found[1:]
        else:
            found.sort(key=lambda column: column not in dates)
            raise self.clock_question(_either(found, "time"), found)


def interleave(lists: Iterable[list[Any]]) -> list[Any]:
    """Merge ranked lists, themselves in order of rank, by the sum of the two ranks."""
    lists = filter(None, lists)
    ranked = {(i + j, -i): x for i, xs in enumerate(lists) for j, x in enumerate(xs)}
    return [ranked[rank] for rank in sorted(ranked)]


def _either(columns: list[Column], role: str) -> str:
    keys = " and ".join(column.key for column in columns)
    return f"The columns {keys} could each give {MEANINGS[role]}."


def _holds_unit(column: Column) -> bool:
    if not all(map(is_unit, column.sample)):
        return False
    units = column.spread([text.casefold() for text in column.texts])
    fault = f"is another unit than {quote(column.cell(0)[1])} above it"
    column.refuse(units != units[0], fault, "Use one unit", {"system": column.label})
    return True


def _holds_codes(column: Column) -> bool:
    """Tell whether large numbers recur far too often to be counts, as 404 and 500."""
    if "err" not in fold(column.name):
        return False
    are_few = 0 < 4 * len(column.few_texts) <= len(column.rows)
    return are_few and column.whole is not None and bool(column.whole.min() >= 100)


def _has_two_values(column: Column) -> bool:
    return len(column.few_texts) == 2 and len(column.rows) > 6


def _form(column: Column) -> str:
    return str(column.kind) if column.kind in ("gap", "lifetime") else "time"


def _holds_time_of_day(column: Column) -> bool:
    return all(_TIME_OF_DAY.fullmatch(text.lower()) for text in column.sample)
