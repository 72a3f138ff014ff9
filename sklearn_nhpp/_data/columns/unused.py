"""Unused columns of a raw frame that would change its meaning if they were read."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, tidy
from sklearn_nhpp._data.columns.flags import holds_flags, marks_survivors, parse_flags
from sklearn_nhpp._data.columns.headers import is_unit, kind_of
from sklearn_nhpp._data.columns.order import (
    GLANCE,
    are_evenly_spaced,
    is_numbering,
    may_hold_counts,
    may_name_systems,
    repeats,
)
from sklearn_nhpp._data.columns.planned import planned_rows
from sklearn_nhpp._data.systems import as_systems
from sklearn_nhpp.exceptions import DataWarning

_READINGS = {
    "system": "all rows were read as one system",
    "event": "every row was read as a failure",
    "count": "each row was read as one failure",
}
_MOST_WORDS = 10


def warn_of_name(name: str) -> None:
    """Warn if a lone column that is read as ages is named like something else."""
    kind = kind_of(name)
    if kind in ("gap", "lifetime"):
        warn(
            f"The values named {name!r} were read as ages at failure. Rename them to "
            f"{kind!r} if they are {kind}s, or to 'time' if they are ages.",
            DataWarning,
        )


def warn_of_columns(
    unused: pd.DataFrame, lacking: set[str], form: str, values: Any, system: Any
) -> None:
    """Warn of each column that seems to have one of the `lacking` roles."""
    for name, cells in unused.items():
        column = _as_column(str(name), cells)
        if column is None:
            continue
        if "event" in lacking and planned_rows(column) is not None:
            warn(
                f"Column {name!r} marks planned work, but {_READINGS['event']}. Drop "
                "the rows that are no failures, and then the column, as "
                "preprocessing.SelectColumns does.",
                DataWarning,
            )
            continue
        if "system" in lacking and _names_systems(column, form):
            role = "system"
        elif "event" in lacking and _marks_endings(column):
            role = "event"
        elif "count" in lacking and _counts_failures(column, form, values, system):
            role = "count"
        else:
            continue
        coding = ", with 1 for a failure and 0 for none" * (role == "event")
        warn(
            f"Column {name!r} was ignored, so {_READINGS[role]}. If it should be "
            f"read, rename it to {role!r}{coding}. If not, drop it, or pick the "
            "columns with preprocessing.SelectColumns.",
            DataWarning,
        )


def _as_column(name: str, cells: pd.Series) -> Column | None:
    """Present cells as a file's; None for remarks and the like, which can be long."""
    rows = np.arange(len(cells))
    if cells.dtype.kind in "iuf":
        return Column(0, name, rows, None, cells.to_numpy(float, na_value=np.nan))
    try:
        if kind_of(name) is None and cells.iloc[:50].nunique() > _MOST_WORDS:
            return None
        codes, distinct = pd.factorize(cells)
    except TypeError:  # lists or other cells that cannot be compared
        return None
    places, texts = pd.factorize(np.array([*map(tidy, map(str, distinct)), ""], object))
    return Column(0, name, rows, pd.Categorical.from_codes(places[codes], texts))


def _names_systems(column: Column, form: str) -> bool:
    kind = kind_of(column.name)
    if form == "lifetime" or kind not in ("system", "label", "place"):
        return False
    names = list(filter(None, column.texts))
    if len(names) < 2:
        return False
    if kind == "label":
        return repeats(column.take(~column.blank)) and not all(map(is_unit, names))
    return kind == "system" or may_name_systems(column)


def _marks_endings(column: Column) -> bool:
    kind = kind_of(column.name)
    if kind not in ("event", "censored", "censoring", "status"):
        return marks_survivors(column)
    if not holds_flags(column, None) or (len(column.rows) > 2 and is_numbering(column)):
        return False
    try:
        return not parse_flags(column, None).all()
    except ValueError:
        return len(column.texts) <= _MOST_WORDS


def _counts_failures(column: Column, form: str, values: Any, system: Any) -> bool:
    if kind_of(column.name) in ("count", "cumulative"):
        if column.stored is None or (column.stored == 1).all():
            return False
        # Numbers that count each system's rows say that each is one failure.
        codes = as_systems(system, len(column.rows)).codes
        places = pd.Series(codes).groupby(codes).cumcount().to_numpy() + 1
        return not (is_numbering(column) or np.array_equal(column.stored, places))
    if form not in ("time", "date") or not may_hold_counts(column):
        return False
    times = values.iloc[:GLANCE]
    is_number = times.dtype.kind in "iuf"
    if times.dtype.kind not in "iufmM":
        times = pd.to_datetime(times, format="ISO8601", utc=True, errors="coerce")
    if times.hasnans:  # refused later, with its position
        return False
    ticks = times.to_numpy(float) if is_number else times.array.asi8.astype(float)
    if np.isinf(ticks).any():
        return False
    codes = as_systems(system, len(values)).codes
    return are_evenly_spaced(ticks, codes, dates=not is_number)
