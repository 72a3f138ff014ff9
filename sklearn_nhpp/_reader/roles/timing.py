"""Which column places the failures in time: by the headers, and by the values."""

import re

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.flags import (
    STARTED,
    holds_flags,
    is_coded,
    parse_flags,
    says_only_outcomes,
)
from sklearn_nhpp._data.columns.headers import CLOCKS, FLAGS
from sklearn_nhpp._data.columns.order import (
    GLANCE,
    is_fixed,
    is_numbering,
    repeats,
)
from sklearn_nhpp._data.numbers import NO_INTERVALS
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.naming import (
    Roles,
    filled,
    listing,
    of_kind,
    undecided,
    unknown_form,
)
from sklearn_nhpp._reader.roles.patterns import Pair, Patterns, are_like_gaps
from sklearn_nhpp._reader.times import has_value, held_type, value_type

_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?")


class ClockFinder:
    """Chooses among the `free` columns, given the `details` that have a column."""

    def __init__(
        self, free: list[Column], details: dict[str, Column | None], options: Options
    ) -> None:
        self.free, self.details, self.options = free, details, options
        self.system = details.get("system")

    def find(self, named: Roles | None, columns: list[Column]) -> Roles:
        """Return the roles of the clock and its companions; `named` is the caller's."""
        if named is not None and named.form != "time":
            return named
        candidates = self.free + ([] if named is None else [named.clock])
        systems = [self.system]
        if self.system is None and "system" not in self.options.keys:
            systems += [each for each in self.free if not each.header.is_measure]
        self.patterns = Patterns(candidates, systems, self.options)
        usual = [named.clock] if named else self._usual()
        found = None
        if "entry" not in self.options.keys:
            found = self._stretches(usual, named)
        found = found or self._running_sum(usual, named) or named
        if found is None and not usual:
            found = self._beside_start_rows()
            if found is None:
                raise _no_clock(columns)
        return found or _by_headers(usual)

    def _usual(self) -> list[Column]:
        """Return the columns that have a usual name for the failures' times."""
        named = of_kind(self.free, *CLOCKS)
        named = [each for each in named if not self.options.uses(each)] or named
        found = [column for column in named if has_value(column.sample())]
        # A column of dates in an unknown form is still a candidate.
        found += [
            column
            for column in of_kind(named, "date", "time")
            if column not in found and re.search(r"\d", "".join(column.sample()))
        ]
        found = found or filled(named) or named
        # "Month" beside "Date" only repeats it.
        found = [each for each in found if each.kind != "period"] or found
        if not found and self.details.get("entry"):
            return of_kind(self.free, "exit")
        return found

    def _stretches(self, usual: list[Column], named: Roles | None) -> Roles | None:
        pair = self.patterns.stretches(named.clock if named else None)
        is_sure = pair is not None
        if pair is None and named is None:
            pair, is_sure = self._named_stretches()
        if pair is None:
            return None
        codes = self.patterns.codes(pair.system)

        def is_per_system(column: Column) -> bool:
            has_repeats = codes.max() + 1 < len(codes)
            return has_repeats and is_fixed(column.take(slice(GLANCE)), codes)

        others = [each for each in usual if each not in pair and _form(each) == "time"]
        others = [each for each in others if not is_per_system(each)]
        if is_per_system(pair.first) and is_per_system(pair.second):
            return None
        is_dated = held_type(pair.second) == "date"
        if any((held_type(each) == "date") != is_dated for each in others):
            return None  # as the hours of a repair beside its date
        if not is_sure and any(_form(each) != "time" for each in usual):
            return None
        if is_sure and not others:
            return Roles("time", pair.second, entry=pair.first, system=pair.system)
        if others and pair.first.kind != "entry":
            return None
        if others and held_type(pair.first) != "number":
            return None
        first, second = pair.first.key, pair.second.key
        raise ValueError(
            f"Columns {first} and {second} may give the stretches in which systems "
            f"were watched: if so, pass entry={first}, time={second}. If not, as when "
            "they are a stoppage, name the failures' times alone, as in "
            f"time={(others or pair)[0].key}, entry=False. {NO_INTERVALS}"
        )

    def _named_stretches(self) -> tuple[Pair | None, bool]:
        """Take Start and Stop at their word, if flags say how each stretch ended."""
        entries, exits = (
            filled(of_kind(self.free, kind)) for kind in ("entry", "exit")
        )
        if len(entries) != 1 or len(exits) != 1:
            return None, False
        flags = of_kind(self.free, *FLAGS)
        has_flags = self.details.get("event") is not None or any(
            len(each.few_texts) > 1 and holds_flags(each, self.options.flags)
            for each in flags
        )
        is_once = self.system is not None and not repeats(self.system)
        is_sure = has_flags and (is_once or held_type(exits[0]) == "number")
        return Pair(entries[0], exits[0], self.system), is_sure

    def _running_sum(self, usual: list[Column], named: Roles | None) -> Roles | None:
        for parts, totals, system in self.patterns.running_sums():
            others = [each for each in usual if each not in (parts, totals)]
            if parts.header.is_measure or totals.header.is_measure:
                continue
            if totals in usual or parts in usual:
                if others or _form(parts) == "lifetime" or (named and parts in usual):
                    continue
                return Roles("time", totals, system=system, explained=[parts])
            if not others:
                clock = self._periods(Pair(parts, totals, system))
                if clock is None:
                    return Roles("time", totals, system=system, explained=[parts])
                others = [clock]
            if self._are_counts(parts):
                roles = named or _by_headers(others)
                if roles.form != "lifetime":
                    roles.count = roles.summed = parts
                    roles.system, roles.explained = system, [totals]
                    return roles
        return None

    def _are_counts(self, parts: Column) -> bool:
        return (
            "count" not in self.options.keys
            and parts.whole is not None
            and not (parts.header.is_attribute or is_coded(parts))
        )

    def _periods(self, pair: Pair) -> Column | None:
        """Find the periods whose failures a pair adds up; None if it adds up gaps."""
        parts, totals, system = pair
        values = self.patterns.values
        rising = [each for each in self.patterns.rising(system) if each not in pair]
        rising = [each for each in rising if not each.header.is_attribute]
        numbered = [each for each in rising if is_numbering(each)]
        times = [each for each in rising if each not in numbered]
        is_like_gaps = are_like_gaps(values[parts])
        if (values[parts] % 1).any() or (is_like_gaps and not times):
            return None
        if len(times) == 1 and (self._is_no_serial(times[0]) or not is_like_gaps):
            return times[0]
        if not times and of_kind(numbered, "numbering"):
            return None
        clock = rising[0].key if rising else "..."
        raise ValueError(
            f"Column {totals.key} is the running sum of column {parts.key}. Pass "
            f"gap={parts.key} if these are times between failures, or time={clock}, "
            f"count={parts.key} if they are the failures in each period."
        )

    def _is_no_serial(self, column: Column) -> bool:
        return held_type(column) == "date" or bool(
            (self.patterns.values[column] % 1).any()
        )

    def _beside_start_rows(self) -> Roles | None:
        """Take the only column of values, where rows say Start, Fail and End."""
        has_starts = any(
            says_only_outcomes(column, strictly=True)
            and (parse_flags(column, None) == STARTED).any()
            for column in self.free
        )
        found = [
            column
            for column in self.patterns.values
            if not (column.header.is_measure or is_numbering(column))
        ]
        return Roles("time", found[0]) if has_starts and len(found) == 1 else None


def _no_clock(columns: list[Column]) -> ValueError:
    if not any(column.name for column in columns):
        return ValueError(
            f"The file has {len(columns)} columns and no header to say what they hold. "
            "Give their positions, counted from 0, as time=, gap= or lifetime=, and "
            "as system=, event= or count=; for example time=0, count=1. If each line "
            "is a single number, pass sep=False."
        )
    note = f" {NO_INTERVALS}" if of_kind(columns, "bound") else ""
    return ValueError(
        "No column has a usual name for the failures' times. Name one with time= "
        "(ages or dates), gap= (times between failures) or lifetime= (lives of "
        f"separate units). {listing(columns)}{note}"
    )


def _by_headers(found: list[Column]) -> Roles:
    found = sorted(found, key=lambda c: (_form(c) != "time", _holds_time_of_day(c)))
    first, last = found[0], found[-1]
    if len(found) == 1:
        if first.kind == "vague":
            raise unknown_form(first, f"The name {first.key} has several meanings.")
        return Roles(_form(first), first)
    if len(found) == 2 and _form(first) == "time":
        types = set(map(value_type, first.sample()))
        if "date" in types and last.kind == "time":
            if _holds_time_of_day(last):
                return Roles("time", first, time_of_day=last)
        elif types == {"number"} and _form(last) == "gap":
            return Roles("time", first, explained=[last])
    raise undecided([(_form(each), each) for each in found], "the failures' times")


def _form(column: Column) -> str:
    kind = column.kind
    return kind if kind in ("gap", "lifetime") else "time"


def _holds_time_of_day(column: Column) -> bool:
    return all(_TIME_OF_DAY.fullmatch(text.lower()) for text in column.sample())
