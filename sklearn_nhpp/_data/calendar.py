"""A table's place on the calendar.

Calendar time is a system's age plus its ``calendar_offset``, a column that survives
whatever is done to the rows. The unit and each system's date at age 0 are in `attrs`,
which hold only what JSON can, so that pandas may compare them and save them.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.dates import as_dates, in_zone, local_dates
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

OFFSET = "calendar_offset"
_YEAR = 365.25
_UNITS_IN_A_DAY = {
    "years": 1 / _YEAR,
    "months": 12 / _YEAR,
    "weeks": 1 / 7,
    "days": 1.0,
    "hours": 24.0,
    "minutes": 1440.0,
    "seconds": 86400.0,
    "milliseconds": 8.64e7,
}


class Calendar(NamedTuple):
    """The date at calendar time 0, and a day in the table's unit; None if unknown."""

    zero: pd.Timestamp | None = None
    day: float | None = None

    @property
    def is_dated(self) -> bool:
        """Whether calendar times can be turned into dates."""
        return self.zero is not None

    @property
    def week(self) -> float | None:
        """Seven days in the table's unit."""
        return self.day and 7 * self.day

    @property
    def year(self) -> float | None:
        """365.25 days in the table's unit."""
        return self.day and _YEAR * self.day

    def times_of(self, dates: Any, name: str = "The date") -> Array:
        """Return the calendar time of each date, of shape (n_dates,)."""
        zero, day = self._known(name)
        instants = in_zone(as_dates(dates, name), zero.tz, name)
        return (instants - zero.to_datetime64()) / unit_length(day)

    def dates_of(self, times: Any) -> pd.DatetimeIndex:
        """Return the date at each calendar time, to the millisecond."""
        zero, day = self._known("A calendar time")
        milliseconds = np.round(np.atleast_1d(times) * (8.64e7 / day))
        return zero + pd.TimedeltaIndex(milliseconds.astype("m8[ms]"))

    def shift_to(self, other: "Calendar") -> float:
        """Return what to add to times on this calendar to put them on `other`.

        It is 0 unless both are dated. Folds of one table share their calendar.
        """
        if self.zero is None or other.zero is None or self.day is None:
            return 0.0
        own, others = self.zero, other.zero
        if (own.tz is None) != (others.tz is None):
            own, others = own.tz_localize(None), others.tz_localize(None)
        return (own - others) / pd.Timedelta(days=1) * self.day

    def _known(self, name: str) -> tuple[pd.Timestamp, float]:
        if self.zero is None or self.day is None:
            raise ValueError(
                f"{name} cannot be placed, since the table has no dates: it was built "
                "from numbers, or lost its attrs in a merge or a CSV file. Give a "
                "number, or restore the attrs, as in merged.attrs = X.attrs."
            )
        return self.zero, self.day


def unit_length(day: float) -> np.timedelta64:
    """Return the length of the unit of which `day` make a day."""
    return np.timedelta64(round(8.64e10 / day), "us")


def day_length(attrs: Mapping[Any, Any]) -> float | None:
    """Return a day in the table's unit, or None if that is no known unit of time."""
    unit = attrs.get("unit")
    return _UNITS_IN_A_DAY.get(unit) if isinstance(unit, str) else None


def read_calendar(
    attrs: Mapping[Any, Any], labels: pd.Index, offsets: Array
) -> Calendar:
    """Combine `attrs` with each system's offset, of shape (n_systems,)."""
    day = day_length(attrs)
    extremes = np.array([offsets.argmin(), offsets.argmax()])
    origins = origin_dates(attrs, labels.take(extremes))
    if origins is None or day is None:
        return Calendar(None, day)
    zeros = origins - pd.TimedeltaIndex(
        np.round(offsets[extremes] * (8.64e7 / day)).astype("m8[ms]")
    )
    # The column wins over attrs that disagree by more than a change of the clocks.
    if abs(zeros[1] - zeros[0]) > pd.Timedelta(hours=2):
        return Calendar(None, day)
    written = attrs["origin"]
    first = next(iter(written.values())) if isinstance(written, Mapping) else written
    zone = pd.Timestamp(first).tz
    return Calendar(zeros[0] if zone is None else zeros[0].tz_convert(zone), day)


def system_offsets(
    column: pd.Series | None, system: Array, labels: pd.Index, attrs: Mapping[Any, Any]
) -> Array:
    """Return one offset for each of `labels`, given each row's `system` code.

    Without the column, the dates in `attrs` give them, as in tables of release 0.2.0.
    """
    if column is None:
        return _offsets_from_attrs(attrs, labels)
    values = read_offsets(column)
    is_given = ~np.isnan(values)
    offsets = np.full(len(labels), np.nan)
    offsets[system[is_given]] = values[is_given]
    differs = np.abs(values - offsets[system]) > 1e-9 * np.abs(values)
    if differs.any():
        fault = f"several values for system {labels.tolist()[system[differs][0]]!r}"
    elif np.isnan(offsets).any():
        fault = f"no value for system {labels.tolist()[np.isnan(offsets).argmax()]!r}"
    else:
        return offsets
    warn(
        f"Column {OFFSET!r} has {fault}, as when tables are concatenated, so it is "
        "ignored. Concatenate the logs and build one table from them, or give each "
        "system one offset.",
        DataWarning,
    )
    return _offsets_from_attrs(attrs, labels)


def warn_if_concatenated(offsets: Array, last_ages: Array) -> None:
    """Warn if the systems seem to come from tables that each have their own zero.

    Such a table leaves a block of systems that end on one date, one of them with an
    offset of 0 and another with more. The arguments have shape (n_systems,).
    """
    ends = offsets + last_ages
    systems = pd.DataFrame({"offset": offsets, "position": np.arange(len(ends))})
    by_end = systems.groupby((ends / (np.ptp(ends) or 1)).round(9))
    low, high = by_end.min(), by_end.max()
    blocks = low[(low["offset"] == 0) & (high["offset"] > 0)].sort_values("position")
    first, last = (x["position"][blocks.index].to_numpy() for x in (low, high))
    are_apart = len(blocks) > 1 and (first[1:] > last[:-1]).all()
    if are_apart and by_end.size()[blocks.index].sum() > len(ends) / 2:
        warn(
            f"Column {OFFSET!r} starts from 0 in {len(blocks)} blocks of systems that "
            "end at different times, as when tables are concatenated. Each table "
            "counts from its own earliest system, so dates are misplaced. Concatenate "
            "the logs and build one table. If it is one table, restore its attrs.",
            DataWarning,
        )


def read_offsets(column: pd.Series) -> Array:
    """Check the column of offsets, which may be negative or missing."""
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    is_bad = ~np.isfinite(numbers) | (column.dtype.kind in "Mmb")
    is_bad &= column.notna().to_numpy()
    if is_bad.any():
        raise ValueError(
            f"Column {OFFSET!r} has {column.iloc[is_bad.argmax()]!s} at position "
            f"{is_bad.argmax()}. It must be a number in the table's unit: the calendar "
            "time at which the system's age is 0."
        )
    return numbers


def _offsets_from_attrs(attrs: Mapping[Any, Any], labels: pd.Index) -> Array:
    origin, day = attrs.get("origin"), day_length(attrs)
    if isinstance(origin, Mapping) and day is not None:
        # Count from the earliest system of the whole table, so that its folds agree.
        own = origin_dates(attrs, labels)
        every = origin_dates(attrs, pd.Index(list(origin)))
        if own is not None and every is not None:
            return (own - every.min()).to_numpy() / unit_length(day)
    return np.zeros(len(labels))


class _DatesBySystem(dict[Any, str]):
    def __deepcopy__(self, memo: Any) -> "_DatesBySystem":
        # pandas copies `attrs` at every step, which for a plain dict goes key by key.
        return _DatesBySystem(self)


def write_dates(instants: Array, zone: Any) -> list[str]:
    """Write dates in ISO 8601, without a time of day where they need none."""
    dates = local_dates(instants, zone)
    return [date.isoformat().removesuffix("T00:00:00") for date in dates]


def write_origins(origins: Array, zone: Any, labels: pd.Index) -> str | dict[Any, str]:
    """Write each system's date at age 0 in ISO 8601: once, if they all share it."""
    codes, distinct = pd.factorize(origins)
    texts = write_dates(distinct, zone)
    if len(texts) == 1:
        return texts[0]
    names = [name if type(name) is int else str(name) for name in labels.tolist()]
    return _DatesBySystem(zip(names, np.array(texts, object)[codes], strict=True))


def _by_system(written: Any, labels: pd.Index) -> list[Any]:
    """Undo `write_origins`, as far as a text or None for each of `labels`."""
    if not isinstance(written, Mapping):
        return [written] * len(labels)
    # A saved file has its keys as text.
    by_name = {str(name): date for name, date in written.items()}
    return [by_name.get(str(name)) for name in labels.tolist()]


def has_unknown_age(attrs: Mapping[Any, Any], labels: pd.Index) -> Array:
    """Tell for which systems age 0 is only the date on which the log began."""
    if "log_start" not in attrs:
        return np.zeros(len(labels), dtype=bool)
    origins, starts = (
        _by_system(attrs.get(n), labels) for n in ("origin", "log_start")
    )
    return np.array(origins, object) == np.array(starts, object)


def origin_dates(attrs: Mapping[Any, Any], labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the date at age 0 of each system in `labels`, or None if one is unknown.

    Dates with a time zone come back in UTC.
    """
    texts = _by_system(attrs.get("origin"), labels)
    if not all(isinstance(text, str) for text in texts):
        return None
    try:
        is_zoned = pd.Timestamp(texts[0]).tz is not None
        return pd.to_datetime(texts, format="ISO8601", utc=is_zoned)
    except ValueError:  # an attribute of the user's own
        return None
