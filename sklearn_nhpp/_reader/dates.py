"""Dates and calendar months in the usual spellings, one order for a whole column."""

import datetime
import re
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import (
    Column,
    Contradiction,
    Question,
    plain_text,
)
from sklearn_nhpp._data.columns.headers import words
from sklearn_nhpp._data.columns.rows import rises
from sklearn_nhpp._data.dates import as_dates
from sklearn_nhpp._data.logs import read_origins
from sklearn_nhpp._data.numbers import as_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The whole years that pandas can hold at every resolution.
FIRST_YEAR, LAST_YEAR = 1678, 2261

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
def match_date(shape: str) -> re.Match[str] | None:
    """Find the parts of a date in a cell of this shape, if it is one."""
    for form in _FORMS:
        if match := form.fullmatch(shape):
            name = match.groupdict().get("name")
            if name is None or name.lower() in _MONTH_NUMBERS:
                return match
    return None


def parse_dates(column: Column, dayfirst: bool | None) -> pd.Series:
    """Read a column of dates; with UTC offsets, all take that of the earliest."""
    fault, remedy = "is not a date in a known form", "Correct it, or pass date_format="
    column.refuse(~column.where_shape(match_date), fault, remedy)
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
    matches = filter(None, map(match_date, column.shapes.shapes))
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
    firsts = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="M8[M]")
    firsts = firsts.astype("M8[D]").astype(np.int64)
    real = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    index = np.where(real, (year - FIRST_YEAR) * 12 + month - 1, 0)
    real &= (day >= 1) & (day <= np.diff(firsts)[index])
    days = (firsts[index] + day - 1).astype("M8[D]")
    days[~real] = np.datetime64("NaT", "D")
    return days


def _days(column: Column, fields: dict[str, Array], dayfirst: bool | None) -> Array:
    year, month, day = fields["year"], fields["month"], fields["day"]
    if "short_year" in fields:
        year = np.where(fields["short_year"], _with_century(year), year)
    fault = f"is not a day of the calendar between {FIRST_YEAR} and {LAST_YEAR}"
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
        if 1 <= month <= 12 and FIRST_YEAR <= year < LAST_YEAR:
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
