"""Dates and durations, and their conversion to numbers in a unit of time."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.numbers import as_column, as_numbers, show
from sklearn_nhpp._typing import Array

_SECONDS = {"W": 604800, "D": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3}
_SPELLINGS = {
    "weeks": "W",
    "days": "D",
    "hours": "h",
    "minutes": "min",
    "seconds": "s",
    "milliseconds": "ms",
}
# Calendar dates in the extended and the basic format, with any time of day and offset.
_ISO_DATE = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d|(?:19|20)\d\d[01]\d[0-3]\d)"
    r"(?:[T ](?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d([.,]\d+)?))?)?"
    r" ?(?P<offset>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_USUAL_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](?!24)\d\d:\d\d(?::\d\d)?)?")
DAY = np.timedelta64(86_400_000_000, "us")
#: The zone of dates that come with several zones or offsets.
_SEVERAL_ZONES = "several"


class Dates(NamedTuple):
    """Instants to the microsecond: in UTC if `zone` is set, else as written."""

    instants: Array
    zone: Any


def check_unit(unit: Any) -> np.timedelta64:
    """Return the length of the unit of time named."""
    name = check_choice("unit", unit, [*_SECONDS, *_SPELLINGS])
    return np.timedelta64(round(_SECONDS[_SPELLINGS.get(name, name)] * 1e6), "us")


def unit_word(unit: np.timedelta64) -> str:
    """Spell out a unit that `check_unit` gave."""
    return next(word for word in _SPELLINGS if check_unit(word) == unit)


def kind_of(values: Any, name: str) -> str:
    """Say whether a column holds "dates", "durations" or else "numbers"."""
    column = as_column(values, name)
    if column.dtype.kind in "OU" and len(column):
        first = next(iter(column[:1] if isinstance(column, np.ndarray) else column))
        if isinstance(first, datetime.timedelta | np.timedelta64):
            return "durations"
        if isinstance(first, datetime.date | np.datetime64 | pd.Period) or (
            isinstance(first, str) and _ISO_DATE.fullmatch(first.strip())
        ):
            return "dates"
    return {"M": "dates", "m": "durations"}.get(column.dtype.kind, "numbers")


def as_spans(values: Any, name: str, unit: np.timedelta64) -> Array:
    """Return numbers as they are, and durations as numbers of `unit`."""
    column = as_column(values, name)
    kind = kind_of(column, name)
    if kind == "dates":
        raise ValueError(
            f"{name} holds dates, but numbers or durations are needed here. Pass the "
            "dates of failures as event_table(dates), or use DatesToEvents."
        )
    if kind == "numbers":
        return as_numbers(column, name)
    spans = np.asarray(column)
    if spans.dtype == object:
        for position, value in enumerate(spans):
            if not isinstance(value, datetime.timedelta | np.timedelta64):
                raise ValueError(
                    f"{name} has {show(value)} at position {position}, among "
                    "durations. Give every row a duration."
                )
        spans = pd.to_timedelta(spans).to_numpy()
    if np.datetime_data(spans.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(
            f"{name} holds durations of no fixed length ({spans.dtype}). Give them "
            "in days or a smaller unit."
        )
    return as_numbers(spans / unit, name)


def as_dates(values: Any, name: str) -> Dates:
    """Read datetimes, date objects or ISO 8601 text."""
    column = as_column(values, name)
    if column.dtype.kind == "M":
        index = pd.DatetimeIndex(column)
        zone = index.tz
    else:
        index, zone = _parse(np.asarray(column, dtype=object), name)
    if index.hasnans:
        raise _missing(name, int(index.isna().argmax()))
    if index.tz is not None:
        index = index.tz_convert(None)
    return Dates(index.as_unit("us").to_numpy(), zone)


def _missing(name: str, position: int) -> ValueError:
    return ValueError(
        f"{name} has a missing date at position {position}. Fill it in or drop "
        "that row."
    )


def _parse(values: Array, name: str) -> tuple[pd.DatetimeIndex, Any]:
    missing = pd.isna(values)
    if missing.any():
        raise _missing(name, int(missing.argmax()))
    cleaned, zones = [], []
    for position, value in enumerate(values):
        date, zone = _standardized(value, name, position)
        cleaned.append(date)
        zones.append(zone)
    naive = np.array([zone is None for zone in zones])
    if naive.any() and not naive.all():
        position = int((naive != naive[0]).argmax())
        raise ValueError(
            f"{name} mixes dates with and without a time zone: {show(values[0])} and, "
            f"at position {position}, {show(values[position])}. Give all a zone."
        )
    index = pd.to_datetime(cleaned, format="ISO8601", utc=True, errors="coerce")
    if index.hasnans:
        position = int(index.isna().argmax())
        raise ValueError(
            f"{name} has {show(values[position])} at position {position}, which is "
            "not a date that pandas can hold. Correct it."
        )
    if naive.all():
        return index, None
    if len(set(map(str, zones))) > 1:
        return index, _SEVERAL_ZONES
    return index, pd.Timestamp(cleaned[0]).tz


def _standardized(value: Any, name: str, position: int) -> tuple[Any, Any]:
    """Return a date in a form that pandas reads, and its zone or offset."""
    if isinstance(value, datetime.date | np.datetime64):
        return value, getattr(value, "tzinfo", None)
    if isinstance(value, str) and _USUAL_DATE.fullmatch(value):
        return value, None
    if isinstance(value, str) and (match := _ISO_DATE.fullmatch(value.strip())):
        day, hour, minute, second, _, offset = match.groups("00")
        day = day if "-" in day else f"{day[:4]}-{day[4:6]}-{day[6:]}"
        if match["offset"] is None:
            offset = ""
        elif offset[0] in "+-":
            offset = f"{offset[:3]}:{offset[3:].lstrip(':') or '00'}"
        else:
            offset = "+00:00"
        second = second.replace(",", ".")
        if hour == "24" and not float(minute + second):
            midnight = pd.to_datetime(f"{day}T00:00{offset}", errors="coerce")
            return midnight + pd.Timedelta(days=1), offset or None
        return f"{day}T{hour}:{minute}:{second}{offset}", offset or None
    remedy = (
        "Choose an instant in each period with to_timestamp()."
        if isinstance(value, pd.Period)
        else "Write dates as '2024-03-31', or convert them with pandas.to_datetime."
    )
    raise ValueError(
        f"{name} has {show(value)} at position {position}, which is not a date. "
        + remedy
    )


def in_zone(dates: Dates, zone: Any, name: str) -> Array:
    """Return `dates` as instants comparable with those of a log kept in `zone`."""
    if (dates.zone is None) == (zone is None) or not len(dates.instants):
        return dates.instants
    if zone is None:
        raise ValueError(
            f"{name} has a time zone ({dates.zone}) but the failure dates have none. "
            "Give both a zone (tz_localize) or neither."
        )
    if isinstance(zone, str):
        raise ValueError(
            f"{name} has no time zone and the failure dates have several. Give it "
            "one, as in '2024-03-31 00:00+01:00'."
        )
    local = pd.DatetimeIndex(dates.instants).tz_localize(
        zone, ambiguous="NaT", nonexistent="NaT"
    )
    if local.hasnans:
        raise ValueError(
            f"{name} has {pd.Timestamp(dates.instants[local.isna().argmax()])}, which "
            f"a change of the clocks skips or repeats in {zone}. Add its UTC offset."
        )
    return local.tz_convert(None).to_numpy()


def earliest(instants: Array, system: Array, n_systems: int) -> Array:
    """Return each system's first instant, or NaT if it has none."""
    never = np.iinfo(np.int64).max
    first = np.full(n_systems, never)
    np.minimum.at(first, system, instants.view(np.int64))
    return np.where(first == never, np.datetime64("NaT", "us"), first.view("M8[us]"))


def local_dates(instants: Array, zone: Any) -> pd.DatetimeIndex:
    """Undo `as_dates`; dates of several zones stay in UTC."""
    dates = pd.DatetimeIndex(instants)
    if zone is None:
        return dates
    return dates.tz_localize("UTC").tz_convert("UTC" if isinstance(zone, str) else zone)


def midnight_of(instant: Any, zone: Any) -> Any:
    """Return the instant at which the local day of `instant` began."""
    local = local_dates(np.array([instant]), zone)[0].tz_localize(None)
    return instant - (local - local.normalize()).to_timedelta64().astype("m8[us]")


def recording_step(instants: Array) -> np.timedelta64:
    """Return the coarsest of a day, a minute and a millisecond that the dates show."""
    # A change of the clocks moves dates without a time of day by an hour.
    hours = (instants - instants.min()) % DAY / np.timedelta64(1, "h")
    if np.isin(hours, (0, 1, 23)).all() and (
        (hours == 0).all() or np.ptp(instants) > DAY
    ):
        return DAY
    is_whole = not ((instants - instants.min()) % np.timedelta64(1, "m")).any()
    return np.timedelta64(60_000_000 if is_whole else 1000, "us")


def log_start(dates: Dates, system: Array, is_counted: bool) -> Any:
    """Return the start of a log that was kept from its first date on.

    That is the midnight before the first row. A row dated at midnight stands for the
    day that ends then. In a log of under ten days, the mean gap is used if shorter.
    Counts begin one period earlier, as given by the systems that have the first.
    """
    instants, zone = dates
    if is_counted:
        own = instants[np.isin(system, system[instants == instants.min()])]
        return period_before(own if np.ptp(own) else instants, zone)
    first, span = instants.min(), np.ptp(instants)
    lead = first - midnight_of(first, zone) or DAY
    if span and span < 10 * DAY and recording_step(instants) < DAY:
        lead = min(lead, span // (len(np.unique(instants)) - 1))
    return first - lead


def first_periods(dates: Dates, system: Array, n_systems: int) -> tuple[Array, Array]:
    """Return the start and the end of each system's first counted period, or NaT.

    It is as long as the system's next, or without one as the other systems' first.
    """
    instants, zone = dates
    ends = earliest(instants, system, n_systems)
    is_later = instants > ends[system]
    following = earliest(instants[is_later], system[is_later], n_systems)
    has_two = ~np.isnat(following)
    if not has_two.any():
        return np.full_like(ends, "NaT"), ends
    pairs = np.column_stack([ends, following])[has_two]
    pairs, places = np.unique(pairs, axis=0, return_inverse=True)
    own = np.array([period_before(pair, zone) for pair in pairs])[places.ravel()]
    starts = ends - np.median(ends[has_two] - own)
    starts[has_two] = own
    return starts, ends


def period_before(ends: Array, zone: Any) -> Any:
    """Return the start of the first period, as long as the next, given their `ends`."""
    first = np.unique(ends)[:2]
    if len(first) < 2:
        raise ValueError(
            "The counts have only one date, so the length of their period is unknown. "
            "Give the date on which it began as `start`."
        )
    one, two = local_dates(first, zone)
    if (one.day == two.day or (one.is_month_end and two.is_month_end)) and (
        months := 12 * (two.year - one.year) + two.month - one.month
    ):
        back = (
            pd.offsets.MonthEnd(months)
            if one.is_month_end
            else pd.DateOffset(months=months)
        )
        return (one - back).as_unit("us").to_datetime64()
    return first[0] - (first[1] - first[0])
