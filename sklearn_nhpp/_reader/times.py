"""The column that places the failures in time: numbers, durations or dates."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.columns.cells import Column, plain_text, quote, shape_of
from sklearn_nhpp._data.columns.headers import fold, is_unit, unit_in
from sklearn_nhpp._data.columns.numbers import (
    TWO_PART_FORMATS,
    Notation,
    is_duration,
    is_number,
    parse_durations,
    parse_numbers,
)
from sklearn_nhpp._reader.dates import FIRST_YEAR, LAST_YEAR, match_date, parse_dates
from sklearn_nhpp._typing import Array

#: The seconds in 1 of each `date_format` for dates that are kept as numbers.
EPOCHS = {"serial": 86400, "unix": 1}
#: How an open bound of an interval is written.
_UNBOUNDED = {"", "*", "-", "na", "n/a", "nan", "inf", "infinity", "∞"}
_WITH_UNIT = re.compile(r"(?P<number>.*\d) ?(?P<unit>[^\W\d_]{1,15})\.?")


def without_unit(text: str) -> tuple[str, str | None]:
    """Return a cell less the unit at its end, and that unit spelt out."""
    match = _WITH_UNIT.fullmatch(plain_text(text))
    if match is None or not is_unit(match["unit"]):
        return text, None
    return match["number"], unit_in(match["unit"])


def split_unit(column: Column) -> tuple[Column, str | None]:
    """Take the unit off a column's cells; they must agree on it."""
    if column.written is None or not any(without_unit(t)[1] for t in column.sample):
        return column, None
    numbers, units = zip(*map(without_unit, column.texts), strict=True)
    first = next(at for at, unit in enumerate(units) if unit)
    column.refuse(
        column.spread([unit not in (None, units[first]) for unit in units]),
        f"is in another unit than {quote(column.texts[first])}",
        "Give all times one unit",
    )
    return column.rewrite(numbers), units[first]


_LONGEST_VALUE = 80


@lru_cache(maxsize=4096)
def _shape_type(shape: str) -> str | None:
    if "0" not in shape:
        return None
    if is_number(shape):
        return "number"
    if match_date(shape):
        return "date"
    if is_duration(shape):
        return "duration"
    return "number" if is_number(without_unit(shape)[0]) else None


def value_type(text: str) -> str | None:
    """Tell whether a cell is a "number", a "date" or a "duration"."""
    return _shape_type(shape_of(text)) if len(text) <= _LONGEST_VALUE else None


def held_type(column: Column) -> str | None:
    """Return the `value_type` of a column's first cells, if they share one."""
    types = set(map(value_type, column.sample))
    return types.pop() if len(types) == 1 else None


def has_value(row: list[str]) -> bool:
    """Tell whether a row holds a number, a date or a duration."""
    return any(map(value_type, row))


#: The numbers that a column named like a date can only mean as one.
_DATE_NUMBERS = {
    "serial": (20_000, 70_000),
    "%Y%m%d": (19_000_101, 21_001_231),
    "unix": (3e8, 4e9),
}
_NO_VALUE = "is not a number, or a date in a known form"


def parse_clock(column: Column, notation: Notation) -> pd.Series:
    """Read a column as whatever most of its first cells are."""
    date_format = notation.date_format
    if date_format is None or date_format in TWO_PART_FORMATS:
        types = Counter(filter(None, map(value_type, column.sample)))
        usual = "date" if column.kind == "date" else "number"
        held = max(types, key=types.__getitem__, default=usual)
        if not types and held == "number" and column.sample:
            column.refuse(
                ~column.where(value_type),
                _NO_VALUE,
                "Give ages, dates or months with their year (for counts, the age or "
                "date at which each period ends), or describe them with date_format=",
            )
        if held == "duration":
            return parse_durations(column, date_format)
        if held == "date":
            return with_zone(parse_dates(column, notation.dayfirst), column, notation)
        numbers = parse_numbers(split_unit(column)[0], notation)
        date_format = _hidden_date_format(column, numbers)
        if date_format is None:
            return pd.Series(numbers, copy=False)
    if date_format in EPOCHS:
        numbers = parse_numbers(column, notation)
        dates = _from_epoch(column, numbers, date_format, notation.epoch)
    else:
        dates = _from_format(column, date_format)
    return with_zone(dates, column, notation)


def as_floats(clock: pd.Series) -> Array:
    """Return numbers that are in the same order as the clock's values."""
    if clock.dtype.kind == "f":
        return clock.to_numpy()
    return clock.array.asi8.astype(float)


def readings(column: Column, notation: Notation) -> Iterator[Array]:
    """Yield a column's values in each order of day and month that fits them."""
    for dayfirst in (True, False):
        tried = replace(notation, dayfirst=dayfirst, date_format=None, timezone=None)
        try:
            with quietly():
                values = as_floats(parse_clock(column, tried))
        except ValueError:
            continue
        yield values


def parse_bounds(lower: Column, upper: Column, notation: Notation) -> list[pd.Series]:
    """Read the ages between which units failed; an open one is 0 or NaN."""
    bounds = []
    for column, default in ((lower, 0.0), (upper, np.nan)):
        given = column.where(lambda text: text.lower() not in _UNBOUNDED)
        values = np.full(len(given), default)
        if given.any():
            values[given] = parse_numbers(split_unit(column.take(given))[0], notation)
        bounds.append(pd.Series(values))
    return bounds


def parse_together(columns: list[Column], notation: Notation) -> list[pd.Series]:
    """Read columns on one clock, so that a cell of any settles the form for all."""
    if len(columns) == 1 or all(column.written is None for column in columns):
        return [parse_clock(column, notation) for column in columns]
    size = len(columns[0].rows)
    for column in columns:
        column.refuse(column.blank, "")
        if column.written is not None and notation.date_format is None:
            column.refuse(~column.where_shape(value_type), _NO_VALUE)
    joined = replace(
        columns[0],
        rows=np.concatenate([column.rows for column in columns]),
        written=np.concatenate([c.spread(np.array(c.texts, object)) for c in columns]),
        stored=np.concatenate(
            [np.full(size, np.nan) if c.stored is None else c.stored for c in columns]
        ),
    )
    both = parse_clock(joined, notation)
    parts = (both.iloc[at : at + size] for at in range(0, len(both), size))
    return [part.reset_index(drop=True) for part in parts]


def with_time_of_day(dates: Column, times: Column) -> Column:
    """Join a column of dates and one of times of day."""
    for column in (dates, times):
        column.refuse(column.blank, "", "", {"missing": "drop"})
    days, hours = (c.spread(np.array(c.texts, object)) for c in (dates, times))
    name = f"{dates.name} + {times.name}" if dates.name else ""
    return replace(dates, name=name, written=days + " " + hours, stored=None)


def _hidden_date_format(column: Column, numbers: Array) -> str | None:
    """Tell how numbers stand for dates, where the column's name says that they do."""
    kind, name = column.kind, fold(column.name)
    if kind != "date" and not (kind in ("entry", "exit") and "date" in name):
        return None
    low, high = numbers.min(), numbers.max()
    return next(
        (f for f, (a, b) in _DATE_NUMBERS.items() if a <= low <= high <= b), None
    )


def _from_epoch(
    column: Column, numbers: Array, date_format: str, day_0: str
) -> pd.Series:
    seconds = EPOCHS[date_format]
    epoch = np.datetime64(day_0 if date_format == "serial" else "1970-01-01", "us")
    last = (np.datetime64(f"{LAST_YEAR}-12-31") - epoch) / np.timedelta64(seconds, "s")
    column.refuse(
        numbers > last, f"is after the year {LAST_YEAR} as {date_format} time"
    )
    # A spreadsheet's fraction of a day is good to the millisecond.
    dates = pd.Series(epoch + (numbers * (seconds * 1e3)).round().astype("m8[ms]"))
    return dates.dt.tz_localize("UTC") if date_format == "unix" else dates


def _from_format(column: Column, date_format: str) -> pd.Series:
    # pandas reads "now" and "today" as the present, whatever the format.
    texts = [text if re.search(r"\d", text) else "" for text in column.texts]
    zoned = "%z" in date_format.lower()
    try:
        dates = pd.to_datetime(texts, format=date_format, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise ValueError(
            f"date_format={date_format!r} is not a strptime format ({error})."
        ) from None
    column.refuse(
        column.spread(~((dates.year >= FIRST_YEAR) & (dates.year <= LAST_YEAR))),
        f"is not a date in date_format={date_format!r}",
    )
    if zoned:
        first = pd.to_datetime(texts[dates.argmin()], format=date_format)
        dates = dates.tz_convert(first.tz)
    return pd.Series(dates.take(column.codes))


def with_zone(dates: pd.Series, column: Column, notation: Notation) -> pd.Series:
    """Put dates into the zone that the caller named, if any."""
    zone: Any = notation.timezone
    if zone is None:
        return dates
    if dates.dt.tz is not None:
        return dates.dt.tz_convert(zone)
    local = dates.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    column.refuse(
        local.isna().to_numpy(),
        f"is skipped or repeated by a change of the clocks in {zone}",
        "Write the dates with their UTC offsets",
    )
    return local
