"""The unit of a picture's times, and the date at age 0."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import origin_dates
from sklearn_nhpp._data.dates import check_unit, kind_of, unit_word
from sklearn_nhpp._data.events import Events
from sklearn_nhpp.exceptions import DataWarning

_TIME_WORD = re.compile(r"((milli)?second|minute|hour|day|week|month|year)s?", re.I)
_PLURAL = re.compile(
    rf"({_TIME_WORD.pattern}|mile|cycle|met(er|re)|start|run|landing|revolution)s$",
    re.I,
)
# Dates are shown for these years, which leaves a view room to reach beyond them.
_YEARS = 1200, 8000
_STAGGERED = "the systems began on different dates"


class TimeAxis(NamedTuple):
    """What is known of the times in a picture, from the data or from the user."""

    unit: str = ""
    #: The length of the unit, if it is one of the calendar's.
    step: np.timedelta64 | None = None
    origin: pd.Timestamp | None = None
    #: Why there is no origin.
    obstacle: str = "the data does not say which date is age 0"
    #: Whether the user demands dates or declines them; None for where they suit.
    dates: bool | None = None

    @classmethod
    def of(cls, events: Events | None, histories: Sequence[Events] = ()) -> TimeAxis:
        """Read the `attrs` of the data that is shown, and of the fits' own data."""
        tables = [*histories] if events is None else [events, *histories]
        units = list(dict.fromkeys(filter(None, (unit_of(t.attrs) for t in tables))))
        if len(units) > 1:
            warn(
                f"This plot mixes times in {' and '.join(units)}, which it does not "
                "convert. Read all the data with the same unit=.",
                DataWarning,
            )
            return cls(obstacle="the data has no one unit and date at age 0")
        axis = cls().overridden(units[0] if units else None)
        shown = histories if events is None else [events]
        if any(table.is_lifetimes for table in shown):
            return axis._replace(obstacle="lifetimes have no common date at age 0")
        origins = [_origins(table) for table in shown]
        if not origins or not all(origins):
            return axis
        if len({date for dates in origins for date in dates}) > 1:
            return axis._replace(obstacle=_STAGGERED)
        return axis._replace(origin=origins[0][0])

    def overridden(
        self, unit: Any, origin: Any = None, dates: Any = "auto"
    ) -> TimeAxis:
        """Return this axis with what the user says of it."""
        if isinstance(dates, bool | np.bool_):
            axis = self._replace(dates=bool(dates))
        elif isinstance(dates, str) and dates == "auto":
            axis = self if origin is None else self._replace(dates=True)
        else:
            raise ValueError(
                f"dates must be True, False or 'auto'; got {dates!r}. The date at age "
                "0 is origin=."
            )
        if unit is not None:
            if not isinstance(unit, str):
                raise ValueError(f"unit must be text, such as 'km'; got {unit!r}.")
            word = unit_of({"unit": unit})
            is_known = self.step is not None
            if is_known and _TIME_WORD.fullmatch(word) and _step_of(word) != self.step:
                raise ValueError(
                    f"unit={unit!r} only names the unit, but these times are in "
                    f"{self.unit}. To convert them, pass unit= when you read the data."
                )
            axis = axis._replace(
                unit=word, step=self.step if is_known else _step_of(word)
            )
        if origin is not None and self.obstacle == _STAGGERED:
            raise ValueError(f"No one origin= is true of this data, as {_STAGGERED}.")
        return axis if origin is None else axis._replace(origin=_check_origin(origin))

    @property
    def one_unit(self) -> str:
        """The unit as it reads after "per"."""
        return self.unit[:-1] if _PLURAL.search(self.unit) else self.unit

    def named(self, label: str) -> str:
        """Add the unit to the label of a time."""
        return f"{label} ({self.unit})" if self.unit else label

    def days(self, ages: Any) -> Any:
        """Return ages in days."""
        assert self.step is not None
        return np.asarray(ages, float) * (self.step / np.timedelta64(1, "D"))

    def shows_dates(self, last: float, obstacle: str = "") -> bool:
        """Tell whether ages up to `last` go by dates; if demanded, they must."""
        if self.origin is None:
            obstacle = self.obstacle
            obstacle += ". Give that date as origin=" * (obstacle != _STAGGERED)
        elif self.step is None:
            obstacle = (
                "it has no unit of fixed length. Pass unit= as 'weeks', 'days', "
                "'hours', 'minutes', 'seconds' or 'milliseconds'"
            )
        elif not _YEARS[0] < self.origin.year + self.days(last) / 365 < _YEARS[1]:
            obstacle = f"age {last:g} lies beyond the calendar"
        if obstacle and self.dates:
            raise ValueError(f"The axis cannot show dates, as {obstacle}.")
        return not obstacle and self.dates is not False

    def date(self, age: float) -> str:
        """Write the date at an age, with the time of day where the unit is short."""
        assert self.origin is not None
        date = self.origin + np.timedelta64(round(self.days(age) * 86400), "s")
        return date.strftime("%Y-%m-%d" + " %H:%M" * bool(self.days(1) < 1))


def _step_of(unit: str) -> np.timedelta64 | None:
    if _TIME_WORD.fullmatch(unit):
        unit = unit.lower().removesuffix("s") + "s"
    try:
        return check_unit(unit)
    except ValueError:
        return None


def unit_of(attrs: Mapping[Any, Any]) -> str:
    """Return the unit, spelt out if it is one of the calendar's."""
    unit = attrs.get("unit")
    if not isinstance(unit, str):
        return ""
    return unit if (step := _step_of(unit)) is None else unit_word(step)


def _origins(events: Events) -> list[pd.Timestamp]:
    """Return the distinct dates at age 0, in the log's own offset from UTC."""
    written = events.attrs.get("origin")
    is_shared = isinstance(written, str)
    dates = origin_dates(events.attrs, events.labels[: 1 if is_shared else None])
    if dates is None or dates.hasnans:
        return []
    if is_shared and dates.tz is not None:
        dates = dates.tz_convert(pd.Timestamp(written).tz)
    return list(dates.unique()[:2].as_unit("us"))


def _check_origin(origin: Any) -> pd.Timestamp:
    if not pd.api.types.is_scalar(origin) or kind_of([origin], "origin") != "dates":
        date = pd.NaT
    else:
        date = pd.Timestamp(origin.start_time if type(origin) is pd.Period else origin)
    if date is pd.NaT:
        raise ValueError(
            f"origin must be the date at age 0, such as '2024-03-01'; got {origin!r}."
        )
    return date.as_unit("us")
