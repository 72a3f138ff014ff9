"""The column that places the failures in time: numbers, durations, dates or months."""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import quietly, warn
from sklearn_nhpp._data.columns.cells import (
    Column,
    Contradiction,
    Question,
    plain_text,
    quote,
    shape_of,
)
from sklearn_nhpp._data.columns.headers import (
    fold,
    is_unit,
    stated_unit,
    unit_in,
    words,
)
from sklearn_nhpp._data.columns.numbers import (
    TWO_PART_FORMATS,
    Notation,
    is_duration,
    is_number,
    parse_durations,
    parse_numbers,
)
from sklearn_nhpp._data.columns.rows import rises
from sklearn_nhpp._data.dates import as_dates
from sklearn_nhpp._data.logs import read_origins
from sklearn_nhpp._data.systems import as_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The whole years that pandas can hold at every resolution.
_FIRST_YEAR, _LAST_YEAR = 1678, 2261

_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July
}

# The patterns match shapes, in which every digit is 0.
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>0000|00)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_CLOCK = (
    r"(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>00):?(?P<zone_minute>00)?)?"
)
_FORMS = [
    re.compile(rf"{_WEEKDAY}{date}(?:(?:t|,? +| at ){_CLOCK}{_ZONE})?", re.IGNORECASE)
    for date in (
        r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[日.]?",
        rf"(?P<day>00?)(?P<mark>[-/.]) ?(?P<month>00?)(?P=mark) ?{_YEAR}",
        rf"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}",
        rf"{_NAME}[-/. ]*{_DAY}[-/., ]+{_YEAR}",
        rf"(?P<year>0000)[-/. ]{_NAME}[-/. ]{_DAY}",
    )
]
# ISO 8601's basic forms, and its times that stop at the hour.
_FORMS.append(
    re.compile(
        r"(?P<year>0000)-?(?P<month>00)-?(?P<day>00)[t ](?P<hour>00)(?::?(?P<minute>00)"
        rf"(?::?(?P<second>00)(?:[.,](?P<fraction>0{{1,9}}))?)?)?{_ZONE}",
        re.IGNORECASE,
    )
)


@lru_cache(maxsize=256)
def _match_date(shape: str) -> re.Match[str] | None:
    """Find the parts of a date in a cell of this shape, if it is one."""
    for form in _FORMS:
        if match := form.fullmatch(shape):
            name = match.groupdict().get("name")
            if name is None or name.lower() in _MONTH_NUMBERS:
                return match
    return None


def _parse_dates(column: Column, dayfirst: bool | None) -> pd.Series:
    """Read a column of dates; with UTC offsets, all take that of the earliest."""
    fault, remedy = "is not a date in a known form", "Correct it, or pass date_format="
    column.refuse(~column.where_shape(_match_date), fault, remedy)
    fields = _fields(column)
    days = _days(column, fields, dayfirst)
    stamps = days.astype("M8[us]")
    if "hour" in fields:
        stamps += _time_of_day(column, fields)
    dates = pd.Series(column.spread(stamps))
    if "zoned" not in fields:
        return dates
    is_local = column.spread(fields["zoned"] == 0)
    column.refuse(is_local, "has no UTC offset, though other rows have one")
    first = stamps.argmin()
    minutes = fields["zoned"] * (fields["zone_hour"] * 60 + fields["zone_minute"])
    zone = datetime.timezone(datetime.timedelta(minutes=int(minutes[first])))
    return dates.dt.tz_localize("UTC").dt.tz_convert(zone)


def _fields(column: Column) -> dict[str, Array]:
    """Read each part of each text as a number, 0 where it is absent."""
    fields: dict[str, Array] = defaultdict(
        lambda: np.zeros(len(column.shapes.codes), dtype=np.int32)
    )
    matches = filter(None, map(_match_date, column.shapes.shapes))
    for match, (members, letters) in zip(matches, column.shapes.groups(), strict=True):
        parts = {name: text for name, text in match.groupdict().items() if text}
        for name in (name for name, text in parts.items() if text.isdigit()):
            value = np.zeros(len(letters), dtype=np.int32)
            for place in range(*match.span(name)):
                value *= 10
                value += letters[:, place] - ord("0")
            fields[name][members] = value
        if "name" in parts:
            fields["month"][members] = _MONTH_NUMBERS[parts["name"].lower()]
        if "fraction" in parts:
            fields["fraction"][members] *= 10 ** (9 - len(parts["fraction"]))
        if "half" in parts:
            fields["half"][members] = "ap".index(parts["half"].lower()) + 1
        if "sign" in parts or "utc" in parts:
            fields["zoned"][members] = -1 if parts.get("sign") == "-" else 1
        if "mark" in parts:
            fields["either_order"][members] = 1
        if len(parts["year"]) == 2:
            fields["short_year"][members] = 1
    return fields


def _with_century(year: Any) -> Any:
    """Complete years of two digits."""
    return year + np.where(year < 69, 2000, 1900)


def _calendar(year: Array, month: Array, day: Array) -> Array:
    """Return days, NaT where there is no such date."""
    firsts = np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]")
    firsts = firsts.astype("M8[D]").astype(np.int64)
    real = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    index = np.where(real, (year - _FIRST_YEAR) * 12 + month - 1, 0)
    real &= (day >= 1) & (day <= np.diff(firsts)[index])
    days = (firsts[index] + day - 1).astype("M8[D]")
    days[~real] = np.datetime64("NaT", "D")
    return days


def _days(column: Column, fields: dict[str, Array], dayfirst: bool | None) -> Array:
    year, month, day = fields["year"], fields["month"], fields["day"]
    if "short_year" in fields:
        year = np.where(fields["short_year"], _with_century(year), year)
    fault = f"is not a day of the calendar between {_FIRST_YEAR} and {_LAST_YEAR}"
    days = _calendar(year, month, day)
    if "either_order" in fields:
        swapped = np.where(fields["either_order"], [day, month], [month, day])
        readings = {True: days, False: _calendar(year, *swapped)}
        if dayfirst is None:
            days = readings[_is_dayfirst(column, readings, fault)]
        else:
            days = readings[dayfirst]
            fault += f" with dayfirst={dayfirst}"
        _warn_if_swapped(column, fields)
    column.refuse(column.spread(np.isnat(days)), fault)
    if dayfirst is None and "short_year" in fields and fields["short_year"].all():
        _refuse_if_year_first(column, fields, days)
    return days


def _is_dayfirst(column: Column, readings: dict[bool, Array], fault: str) -> bool:
    fails = {order: column.spread(np.isnat(days)) for order, days in readings.items()}
    column.refuse(fails[True] & fails[False], fault)
    usual, rare = sorted(fails, key=lambda order: fails[order].sum())
    if fails[usual].any():
        first = f"has the {'day' if rare else 'month'} first"
        other = f"but {column.cite(fails[rare])} has not"
        column.refuse(fails[usual], f"{first}, {other}", "Write them alike")
    differs = column.spread(readings[True] != readings[False])
    if fails[rare].any() or not differs.any():
        return usual
    index = column.codes[differs.argmax()]
    raise Question(
        f"Every date in column {column.key} fits both orders of day and month: "
        f"{column.cite(differs)} is {readings[True][index]} or "
        f"{readings[False][index]}.",
        [{"dayfirst": True}, {"dayfirst": False}],
    )


def _refuse_if_year_first(
    column: Column, fields: dict[str, Array], days: Array
) -> None:
    """Catch 24/01/15: read with the year last, such a log spans decades."""
    other = _calendar(_with_century(fields["day"]), fields["month"], fields["year"])
    if not np.isnat(other).any() and np.ptp(other) < np.ptp(days):
        mark = re.findall(r"\W|$", column.texts[0])[0]
        first = {"date_format": mark.join(["%y", "%m", "%d"])}
        cause = f"The dates in column {column.key} may have the year first or last."
        ways: list[Any] = [first, {"dayfirst": True}, {"dayfirst": False}]
        raise Question(cause, ways, "A date_format= can describe any other form.")


def _warn_if_swapped(column: Column, fields: dict[str, Array]) -> None:
    """Notice a spreadsheet that converted just the dates it could read its own way."""
    converted = fields["either_order"] == 0
    day, month = fields["day"][converted], fields["month"][converted]
    largest = np.maximum(fields["day"], fields["month"])[~converted]
    if (day != month).any() and (day <= 12).all() and (largest > 12).all():
        warn(
            f"In column {column.key} only the dates with a day of 12 or less have "
            "another form, as when a spreadsheet has swapped their day and month. "
            "They were read as they stand; check "
            f"{column.cite(column.spread(converted))}.",
            DataWarning,
        )


def _time_of_day(column: Column, fields: dict[str, Array]) -> Array:
    hour, minute, second = fields["hour"], fields["minute"], fields["second"]
    wrong = (minute > 59) | (second > 59) | (hour + (minute + second > 0) > 24)
    if "half" in fields:
        half = fields["half"]
        wrong |= (half > 0) & (hour > 12)
        hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    minutes = hour * 60 + minute
    if "zoned" in fields:
        wrong |= (fields["zone_hour"] > 14) | (fields["zone_minute"] > 59)
        minutes -= fields["zoned"] * (fields["zone_hour"] * 60 + fields["zone_minute"])
    column.refuse(column.spread(wrong), "has an impossible time of day")
    microseconds = (minutes * 60 + second).astype(np.int64) * 1_000_000
    if "fraction" in fields:
        microseconds += fields["fraction"] // 1000
    return microseconds.astype("m8[us]")


_MONTH = r"(?P<month>\d\d?|[^\W\d_]{3,10})"
_MONTH_FORMS = (
    re.compile(rf"(?P<year>\d{{4}})[-/ m]{_MONTH}"),
    re.compile(rf"{_MONTH}\.?[-/, ]+(?P<year>\d{{4}})"),
)
#: Jan-24 could be a day, except under the header Month.
_SHORT_FORM = re.compile(r"(?P<month>[^\W\d_]{3,10})\.?[-/' ]+(?P<year>\d\d)")


def _first_day(text: str, header: str) -> str | None:
    forms = (*_MONTH_FORMS, _SHORT_FORM) if header == "month" else _MONTH_FORMS
    text = plain_text(text).lower()
    for match in filter(None, (form.fullmatch(text) for form in forms)):
        name, year = match["month"], int(match["year"])
        month = int(name) if name.isdecimal() else _MONTH_NUMBERS.get(name, 0)
        if len(match["year"]) == 2:
            year = _with_century(year)
        if 1 <= month <= 12 and _FIRST_YEAR <= year < _LAST_YEAR:
            return f"{year}-{month:02}-01"
    return None


def written_months(column: Column) -> pd.Series | None:
    """Return the first day of each month, if most of the first cells name one."""
    header, sample = words(column.name), column.sample
    if 2 * sum(bool(_first_day(text, header)) for text in sample) <= len(sample):
        return None
    days = [_first_day(text, header) for text in column.texts]
    column.refuse(column.spread(pd.isna(days)), "is not a month such as 2024-01")
    return pd.Series(column.spread(np.array(days, "M8[us]")))


def stand_for_months(column: Column, dates: pd.Series, date_format: str | None) -> bool:
    """Tell whether dates name whole months, as a spreadsheet's first days do."""
    codes = set(re.findall("%(.)", date_format or ""))
    if dates.dtype.kind != "M" or not (
        words(column.name) == "month" or (codes & set("mbB") and not codes & set("dej"))
    ):
        return False
    return bool(((dates.dt.day == 1) & (dates == dates.dt.normalize())).all())


def month_periods(
    column: Column, firsts: pd.Series, labels: Any, start: Any, is_counted: bool
) -> tuple[pd.Series, Any]:
    """Return the end of each month, and the `start` at which the first one begins."""
    if not is_counted:
        cause = f"Column {column.key} holds calendar months, which need a count=."
        forms = [{"date_format": form} for form in ("%Y-%m", "%b %Y", "%m/%Y")]
        raise Contradiction(cause, forms, "Or give each failure its date.")
    systems = as_systems(labels, len(firsts))
    numbers = (firsts.dt.year * 12 + firsts.dt.month).to_numpy(float)
    changes = rises(numbers, numbers, systems.codes)
    for bad, fault, remedy in (
        (changes == 0, "is there twice", "Add up its rows, or pass system=."),
        (changes > 1, "follows a missing month", "Give every month a row, even for 0."),
    ):
        if bad.any():
            raise Contradiction(f"The month {column.cite(bad)} {fault}.", (), remedy)
    ends = firsts + pd.DateOffset(months=1)
    opening = np.flatnonzero(np.isnan(changes))
    if start is None or (isinstance(start, str) and start == "first"):
        if labels is None:
            return ends, firsts.iloc[opening[0]]
        return ends, dict(zip(labels[opening], firsts.iloc[opening], strict=True))
    begins, zone = as_dates(firsts.iloc[opening], "the months")
    origins = read_origins(start, systems.including(start, "start"), zone)
    early = origins[systems.codes[opening]] < begins
    if early.any():
        month = column.take(opening).cite(early)
        raise ValueError(f"start is before the first month, {month}. Leave it out.")
    return ends, start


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


def check_one_unit(clock: Column, limits: Iterable[Column]) -> None:
    """Refuse `limits` whose header or cells name another unit than the clock's."""
    for column in limits if held_type(clock) == "number" else ():
        own, other = (
            split_unit(c)[1] or c.unit or stated_unit(c.name) for c in (clock, column)
        )
        if own and other and own != other:
            raise Question(
                f"Column {clock.key} is in {own}, but column {column.key} in {other}.",
                remedy="Give both one unit.",
            )


_LONGEST_VALUE = 80


@lru_cache(maxsize=4096)
def _shape_type(shape: str) -> str | None:
    if "0" not in shape:
        return None
    if is_number(shape):
        return "number"
    if _match_date(shape):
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
            return with_zone(_parse_dates(column, notation.dayfirst), column, notation)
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
    last = (np.datetime64(f"{_LAST_YEAR}-12-31") - epoch) / np.timedelta64(seconds, "s")
    column.refuse(
        numbers > last, f"is after the year {_LAST_YEAR} as {date_format} time"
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
        column.spread(~((dates.year >= _FIRST_YEAR) & (dates.year <= _LAST_YEAR))),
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
