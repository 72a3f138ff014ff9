"""The marks of failures (their modes, costs and downtimes), and groups of systems.

Marks are ordinary kept columns. They are read on failure rows only, since a row that
closes an observation inherits the values of the row before it.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.numbers import parse_amounts
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._data.rows import column_of
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The mode of a failure whose cell is empty.
BLANK = "(blank)"
_MAX_GROUPS = 40


def marked_events(X: Any, *names: Any, end: Any = None) -> Events:
    """Read `X`; of a raw frame, keep those of `names` that are its columns."""
    X, keep = X if isinstance(X, Events) else framed(X), None
    if isinstance(X, pd.DataFrame) and not is_table(X):
        named = filter(pd.api.types.is_hashable, names)
        keep = [name for name in named if name in X and name != "system"] or None
    return as_events(X, end=end, keep=keep)


def _kept_column(events: Events, argument: str, name: Any) -> pd.Series:
    extra = pd.DataFrame() if events.extra is None else events.extra
    if not pd.api.types.is_hashable(name) or name not in extra:
        other = ", or be 'system' or a mapping by system" * (argument == "by")
        raise ValueError(
            f"{argument}={show(name)} must name a column{other}, but the table's own "
            f"are {list(extra)}. To bring a column along, use "
            "event_table(frame, keep=...) or read_events(path, keep=...)."
        )
    return column_of(extra, argument, name)


def failure_amounts(
    events: Events, argument: str, name: Any, day: float | None = None
) -> Array:
    """Return each row's cost or downtime, of shape (n_rows,); 0 without a failure.

    A row with a count holds the total of its failures. A missing amount is imputed by
    the mean, and a negative cost is kept; both draw a warning. Durations become numbers
    in the unit of which `day` make a day, which by default is the table's.
    """
    failures = events.event + events.count
    rows, label = np.flatnonzero(failures), f"Column {name!r}"
    values = _kept_column(events, argument, name)
    if values.dtype.kind in "bMc":
        raise ValueError(f"{label} must hold amounts, but its type is {values.dtype}.")
    # Masking, unlike selecting, keeps the positions that an error names.
    values = parse_amounts(values.where(failures > 0), name).iloc[rows]
    if values.dtype.kind == "m":
        if not (day := day or events.calendar.day):
            raise ValueError(
                f"{label} holds durations, but the table's unit of time is unknown. "
                "Name it, as in event_table(..., unit='hours')."
            )
        values = values / pd.Timedelta(days=1) * day
    numbers = values.to_numpy(float, na_value=np.nan, copy=True)
    if np.isinf(numbers).any():
        row = rows[np.isinf(numbers).argmax()]
        raise ValueError(f"{label} is infinite at position {row}. Correct or blank it.")
    if argument == "downtime" and (numbers < 0).any():
        raise ValueError(
            f"{label} has a negative downtime, {np.nanmin(numbers):g}, at position "
            f"{rows[np.nanargmin(numbers)]}. Correct it, or blank it if it is unknown."
        )
    if n_negative := np.count_nonzero(numbers < 0):
        warn(
            f"{label} is negative on {n_negative:,} of {len(rows):,} failure rows. "
            "They count as credits. If they stand for unknown amounts, blank them.",
            DataWarning,
        )
    if (is_missing := np.isnan(numbers)).any():
        if is_missing.all():
            raise ValueError(f"{label} is empty on every row that has a failure.")
        mean = numbers[~is_missing].sum() / failures[rows][~is_missing].sum()
        numbers[is_missing] = mean * failures[rows][is_missing]
        warn(
            f"{label} is empty on {is_missing.sum():,} of {len(rows):,} failure rows. "
            f"Each failure there counts as the others' mean, {mean:.4g}, so limits are "
            "somewhat too narrow. If empty means 0, fill it in.",
            DataWarning,
        )
    amounts = np.zeros(len(events))
    amounts[rows] = numbers
    return amounts


def failure_modes(events: Events, name: Any) -> tuple[Array, pd.Index]:
    """Return each row's mode as a position in the modes, and -1 without a failure.

    Surrounding spaces are ignored, and failures with no mode have the mode `BLANK`.
    """
    rows = np.flatnonzero(events.has_failure)
    values = pd.Series(_kept_column(events, "mode", name).array[rows], copy=False)
    # A small hash table stays in the cache.
    codes, distinct = pd.factorize(values, size_hint=256)
    names = [*map(mode_name, distinct)] + [BLANK] * bool((codes < 0).any())
    merged, modes = pd.factorize(np.array(names, object))
    folded = Counter(str(mode).casefold() for mode in modes)
    if twins := [mode for mode in modes if folded[str(mode).casefold()] > 1]:
        warn(
            f"Column {name!r} has modes that differ only in case, such as {twins[:4]}, "
            "and they are kept apart. Spell them alike.",
            DataWarning,
        )
    positions = np.full(len(events), -1)
    positions[rows] = merged[codes]
    return positions, pd.Index(modes, dtype=object, name="mode")


def mode_name(value: Any) -> Any:
    """Return a mode as text or a whole number; a gap makes pandas turn 7 into 7.0."""
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return int(value) if float(value).is_integer() else str(value)
    return str(value).strip() or BLANK


def system_groups(events: Events, by: Any) -> tuple[Array, list[str]]:
    """Return each system's group as a position in the groups' names, which are sorted.

    `by` is a kept column, ``"system"``, or a mapping by system.
    """
    values = _value_of_each_system(events, by)
    try:
        codes, distinct = pd.factorize(values, sort=True)
    except TypeError:  # values that have no order
        codes, distinct = pd.factorize(values)
    names = [str(value) for value in distinct] + ["missing"] * bool((codes < 0).any())
    if len(names) > _MAX_GROUPS:
        raise ValueError(
            f"by= makes {len(names):,} groups, but at most {_MAX_GROUPS} can be "
            "compared. Join them, for numbers with pandas.qcut."
        )
    return codes % len(names), numbered(names)


def numbered(names: list[str]) -> list[str]:
    """Tell equal names apart by their places."""
    uses = Counter(names)
    return [
        name if uses[name] == 1 else f"{name} #{number}"
        for number, name in enumerate(names, 1)
    ]


def _value_of_each_system(events: Events, by: Any) -> pd.Series:
    if isinstance(by, Mapping | pd.Series):
        if isinstance(by, pd.Series) and not by.index.is_unique:
            raise ValueError("by must name each system once, but its index repeats.")
        if absent := [label for label in events.labels.tolist() if label not in by]:
            raise ValueError(
                f"by has no group for {len(absent):,} of the systems, such as "
                f"{absent[0]!r}. Its keys must be the names in the 'system' column."
            )
        if isinstance(by, pd.Series):
            return by.reindex(events.labels)
        return pd.Series([by[label] for label in events.labels.tolist()])
    if isinstance(by, str) and by == "system":
        return pd.Series(events.labels)
    by_system = _kept_column(events, "by", by).groupby(np.asarray(events.system))
    if (is_mixed := by_system.nunique().to_numpy() > 1).any():
        raise ValueError(
            f"Column {by!r} changes within system "
            f"{events.labels.tolist()[is_mixed.argmax()]!r}, but a group is made of "
            "whole systems. Pass a mapping by system, or for kinds of failure make a "
            "table for each kind."
        )
    return by_system.first()
