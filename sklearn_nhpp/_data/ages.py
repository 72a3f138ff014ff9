"""A log's times and the limits of its observation, as ages."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._data.calendar import write_origins
from sklearn_nhpp._data.dates import as_dates, as_spans, earliest, in_zone, kind_of
from sklearn_nhpp._data.ends import end_rule
from sklearn_nhpp._data.frames import Columns
from sklearn_nhpp._data.numbers import as_column, as_numbers, rounding_of, show
from sklearn_nhpp._data.systems import Systems, is_mapping, running_total
from sklearn_nhpp._typing import Array


class Ages(NamedTuple):
    """The ages at which rows end and begin, and at which each system's watch does."""

    ages: Array
    entry: Array | None
    start: Array
    end: Array
    attrs: dict[str, Any]
    offsets: Array | None = None


def values_of(limit: Any) -> Any:
    """Return the values in `start` or `end`, be it one or a mapping."""
    if isinstance(limit, pd.Series):
        return limit
    return list(limit.values()) if is_mapping(limit) else [limit]


def _limit(
    value: Any, name: str, systems: Systems, kind: str, unit: np.timedelta64
) -> Array:
    """Read `start` or `end` as an age for each system, NaN where not given."""
    if value is None:
        return np.full(len(systems.labels), np.nan)

    def read(values: Any) -> Array:
        given = kind_of(values, name)
        if given == "numbers":
            return as_numbers(values, name)
        if given == "dates" or kind == "numbers":
            raise ValueError(
                f"{name} is given in {given} ({show(next(iter(values)))}) but the data "
                f"in {kind}. Give {name} as a number, on the same clock as the data."
            )
        return as_spans(values, name, unit)

    return systems.spread(value, name, read)


def read_ages(
    columns: Columns, systems: Systems, start: Any, end: Any, unit: np.timedelta64
) -> Ages:
    """Read numbers or durations, be they ages or gaps."""
    values, codes = as_column(columns.values, columns.name), systems.codes
    is_last = end_rule(end) == "last"
    kind = kind_of(values if len(values) else values_of(end), columns.name)
    ages = as_spans(values, columns.name, unit)
    starts = np.nan_to_num(_limit(start, "start", systems, kind, unit))
    ends = _limit(None if is_last else end, "end", systems, kind, unit)
    rounding = rounding_of(values, end)
    if columns.form == "gap":
        with np.errstate(over="ignore"):
            ages = running_total(ages, systems) + starts[codes]
        ages = as_numbers(ages, "start plus the gaps")
        rounding = max(rounding, 1e-13)
    if rounding:
        # 0.1 + 0.2 is not after end=0.3, and neither is a float32's 0.3.
        limit = ends[codes]
        ages = np.where(np.abs(ages - limit) <= rounding * limit, limit, ages)
    if is_last:
        ends[:] = ages.max()
    if columns.entry is None:
        return Ages(ages, None, starts, ends, {})
    if start is not None:
        raise ValueError(
            "`start` cannot be used with rows that say at what age their own watch "
            "begins. Leave it out."
        )
    return Ages(ages, as_spans(columns.entry, "entry", unit), starts, ends, {})


def read_origins(start: Any, systems: Systems, zone: Any) -> Array:
    """Read `start` as the date on which each system's clock reads 0."""
    origins = systems.spread(
        start, "start", lambda dates: in_zone(as_dates(dates, "start"), zone, "start")
    )
    if np.isnat(origins).any():
        raise ValueError(
            f"start has no date for {systems.name(np.isnat(origins).argmax())}. Give "
            "every system the date on which its observation began."
        )
    return origins


def ages_since(
    instants: Array, origins: Array, name: str, unit: np.timedelta64
) -> Array:
    """Return the time from each origin to its instant, which may not be earlier."""
    early = instants < origins
    if early.any():
        row = early.argmax()
        raise ValueError(
            f"{name} has {pd.Timestamp(instants[row])} at position {row}, before its "
            f"clock starts on {pd.Timestamp(origins[row])} (in UTC, if they have a "
            "zone). Pass an earlier `start`, or correct the date."
        )
    return (instants - origins) / unit


def read_dates(
    columns: Columns, systems: Systems, start: Any, end: Any, unit: np.timedelta64
) -> Ages:
    """Read dates, as ages from each system's origin."""
    name = columns.name
    instants, zone = as_dates(columns.values, name)
    began, entry = instants, None
    if columns.entry is not None:
        began = in_zone(as_dates(columns.entry, "entry"), zone, "entry")
    if not len(instants) and start is not None:
        zone = as_dates(values_of(start), "start").zone
    if start is not None:
        origins = read_origins(start, systems, zone)
    else:
        origins = earliest(began, systems.codes, len(systems.labels))
        if np.isnat(origins).any():
            raise ValueError(
                f"There is no date to start the clock of "
                f"{systems.name(np.isnat(origins).argmax())}. Pass `start`."
            )
    ages = ages_since(instants, origins[systems.codes], name, unit)
    if columns.entry is not None:
        entry = ages_since(began, origins[systems.codes], "entry", unit)
    starts = np.zeros(len(origins))
    attrs = {"origin": write_origins(origins, zone, systems.labels)}
    offsets = (origins - origins.min()) / unit
    if end_rule(end) == "last":
        ends = (instants.max() - origins) / unit
        return Ages(ages, entry, starts, ends, attrs, offsets)
    if end is None or kind_of(values_of(end), "end") != "dates":
        ends = _limit(end, "end", systems, "dates", unit)
        return Ages(ages, entry, starts, ends, attrs, offsets)
    last = systems.spread(
        end, "end", lambda dates: in_zone(as_dates(dates, "end"), zone, "end")
    )
    late = instants > last[systems.codes]
    if late.any():
        row = late.argmax()
        raise ValueError(
            f"end={pd.Timestamp(last[systems.codes[row]])} is before "
            f"{pd.Timestamp(instants[row])} at position {row} of {name} (in UTC, if "
            "they have a zone). Move `end`, or drop the later rows."
        )
    ends = ages_since(last, origins, "end", unit)
    return Ages(ages, entry, starts, ends, attrs, offsets)
