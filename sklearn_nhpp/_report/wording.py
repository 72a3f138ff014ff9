"""Numbers, times and dates as a report writes them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from sklearn_nhpp._data.calendar import origin_dates
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array

_SECONDS = {
    "weeks": 604_800,
    "days": 86_400,
    "hours": 3600,
    "minutes": 60,
    "seconds": 1,
    "milliseconds": 1e-3,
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
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def between(lower: float, upper: float) -> str:
    """Write an interval, which may have no upper end."""
    if math.isinf(upper):
        return f"{number(lower)} or more"
    return number(lower) if lower == upper else f"{number(lower)} to {number(upper)}"


def percent(share: float) -> str:
    """Write a level or a share."""
    return f"{100 * share:.8g}%"


def p_value(pvalue: float) -> str:
    """Write a p-value."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"


class Clock(NamedTuple):
    """A log's own unit of time, and its calendar if it has one."""

    unit: str | None
    #: The date of each system's age 0.
    origins: pd.DatetimeIndex | None

    @classmethod
    def of(cls, events: Events) -> Clock:
        """Read what the table's `attrs` say."""
        unit = events.attrs.get("unit")
        unit = unit if isinstance(unit, str) else None
        origins = (
            origin_dates(events.attrs, events.labels) if unit in _SECONDS else None
        )
        if origins is not None and origins.tz is not None:
            # The table keeps the log's offset from UTC, but not the name of its zone.
            written = events.attrs["origin"]
            first = [*written.values()][0] if isinstance(written, Mapping) else written
            origins = origins.tz_convert(pd.Timestamp(first).tz)
        return cls(unit, origins)

    def span(self, length: float, digits: int = 4) -> str:
        """Write a length of time."""
        if math.isinf(length):
            return "for ever"
        unit = self.unit or "time units"
        if length == 1 and (unit in _SECONDS or not self.unit):
            unit = unit.removesuffix("s")
        return f"{number(length, digits)} {unit}"

    def rate(self, failures: float) -> str:
        """Write a number of failures in a unit of time, with no fraction of either."""
        if failures <= 1:
            return f"one every {self.span(1 / failures, 3)}"
        unit = self.span(1).removeprefix("1 ")
        return f"{number(failures)} per {unit}"

    def dates(self, ages: pd.Index) -> pd.DatetimeIndex | None:
        """Return the date on which each system has its own one of `ages`."""
        if self.origins is None:
            return None
        try:
            return self.origins + pd.to_timedelta(ages * _SECONDS[str(self.unit)], "s")
        except (OverflowError, ValueError):  # beyond the calendar
            return None

    def date(self, stamp: pd.Timestamp) -> str:
        """Write a date, with its time of day where the unit or a zone calls for it."""
        if self.unit in ("weeks", "days") and stamp.tz is None:
            return f"{stamp.round('s'):%Y-%m-%d}"
        seconds = ":%S" * (_SECONDS[str(self.unit)] < 60)
        return f"{stamp.round('s'):%Y-%m-%d %H:%M{seconds} %Z}".strip()

    def shared_date(self, ages: Array) -> str | None:
        """Write the date on which each system has its one of `ages`, if they agree."""
        dates = self.dates(pd.Index(ages))
        if dates is None or self.date(dates.min()) != self.date(dates.max()):
            return None
        return self.date(dates.max())
