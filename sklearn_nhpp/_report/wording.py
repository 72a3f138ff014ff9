"""Numbers, times and dates as a report writes them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sklearn_nhpp._data.calendar import Calendar
from sklearn_nhpp._data.events import Events

Writer: TypeAlias = Callable[[float], str]
#: The periods that people plan by, in days.
_PERIODS = {
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "month": 30,
    "quarter": 91,
    "year": 365,
    "5 years": 1826,
    "25 years": 9131,
}
_RATE_PERIODS = {
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "month": 365.25 / 12,
    "year": 365.25,
}


def number(value: float, digits: int = 3) -> str:
    """Write a number to a few digits, but a large one in full."""
    if math.isinf(value):
        return "no limit"
    if math.isnan(value):
        return "-"
    return (
        f"{value:,.0f}"
        if 10 ** (digits - 1) <= abs(value) < 1e12
        else f"{value:,.{digits}g}"
    )


def counted(count: float, noun: str) -> str:
    """Write a number with its noun."""
    return f"{number(count)} {noun}{'' if number(count) == '1' else 's'}"


def rounded(value: float) -> str:
    """Write an uncertain number to three significant digits, however large."""
    return number(float(f"{value:.3g}"))


def listed(things: Sequence[Any], most: int = 5) -> str:
    """Write names as a list in a sentence, with a count of those beyond `most`."""
    names = [str(thing) for thing in things]
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def between(lower: float, upper: float, write: Writer = number) -> str:
    """Write an interval, which may have no upper end."""
    if math.isinf(upper):
        return f"{write(lower)} or more"
    return " to ".join(dict.fromkeys(map(write, (lower, upper))))


def ratio(value: float) -> str:
    """Write a rate ratio, to two decimals if it is near 1."""
    return f"{value:.2f}" if 0.1 <= value < 10 else number(value, 2)


def percent(share: float) -> str:
    """Write a level or a share."""
    return f"{100 * share:.8g}%"


def round_number(value: float) -> float:
    """Return the nearest of 1, 2 and 5 times a power of ten."""
    power = math.floor(math.log10(value))
    options = [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]
    return min(options, key=lambda option: abs(math.log(option / value)))


def share(part: float, is_near_one: bool = False) -> str:
    """Write a share in percent; near 1, to two digits of what it lacks."""
    if math.isnan(part):
        return "-"
    rest = 1 - part if is_near_one else abs(part)
    decimals = (
        max(is_near_one - math.floor(math.log10(100 * rest)), 0) if rest > 0 else 0
    )
    return f"{100 * part:.{min(decimals, 6)}f}%"


def p_value(pvalue: float) -> str:
    """Write a p-value."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"


class Clock(NamedTuple):
    """A log's own unit of time, and its calendar."""

    unit: str | None
    calendar: Calendar
    #: The greatest age in the record.
    length: float

    @classmethod
    def of(cls, events: Events) -> Clock:
        """Read what the table's `attrs` say."""
        unit = events.attrs.get("unit")
        return cls(unit if isinstance(unit, str) else None, events.calendar, events.end)

    @property
    def periods(self) -> dict[str, float]:
        """The length of a week, a quarter and so on; none if the log has no dates."""
        day = self.calendar.day if self.calendar.is_dated else None
        return {name: days * day for name, days in _PERIODS.items()} if day else {}

    def span(self, length: float, digits: int = 4) -> str:
        """Write a length of time."""
        if math.isinf(length):
            return "for ever"
        amount, unit = number(length, digits), self.unit or "time units"
        if amount == "1" and (self.calendar.day or not self.unit):
            unit = unit.removesuffix("s")
        return f"{amount} {unit}"

    def period(self, length: float) -> str:
        """Write a length of time as it reads after "next" or "per"."""
        for name, usual in self.periods.items():
            if math.isclose(length, usual):
                return name
        return self.span(length, 6).removeprefix("1 ")

    def rate_unit(self, rate: float) -> tuple[float, str]:
        """Return the shortest round time that holds a failure or more, and its name."""
        if self.calendar.is_dated and (day := self.calendar.day):
            fitting = (k for k, days in _RATE_PERIODS.items() if rate * days * day >= 1)
            name = next(fitting, "year")
            return _RATE_PERIODS[name] * day, name
        length = 10.0 ** max(math.ceil(-math.log10(rate or 1.0)), 0)
        return length, self.period(length)

    def date(self, time: float, in_full: bool = False) -> str | None:
        """Write a calendar time; with a time of day for a short unit or a zone.

        A record of months or more has no use for that, unless `in_full`.
        """
        day = self.calendar.day
        if not (self.calendar.is_dated and day and abs(time) < 250 * 365 * day):
            return None
        stamp = self.calendar.dates_of(np.array([time]))[0].round("s")
        is_long = self.length > _PERIODS["quarter"] * day
        if (day <= 1 and stamp.tz is None) or (is_long and not in_full):
            return f"{stamp:%Y-%m-%d}"
        return f"{stamp:%Y-%m-%d %H:%M{':%S' * (day > 1440)} %Z}".strip()

    def moment(self, time: float) -> str:
        """Write a date if there is one, and otherwise the time itself."""
        return self.date(time) or number(time, 4)
