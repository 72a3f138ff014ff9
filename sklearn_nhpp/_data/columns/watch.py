"""Columns that say when the watch of a row, a unit or a system begins or ends."""

import numpy as np

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading, Sign, Weight
from sklearn_nhpp._data.columns.headers import unit_in, words
from sklearn_nhpp._data.columns.order import is_numbering
from sklearn_nhpp._typing import Array

#: Ages at entry matter, and are told from other small numbers, from this share on.
_LEAST_SHARE = 0.2


def limits_watch(column: Column, reading: Reading) -> list[Sign]:
    """Look for values that never pass the times, or that the times never pass."""
    kind = column.kind
    if reading.form == "gap" or (kind is None and column.header.is_measure):
        return []
    if kind in ("system", "label", "place", "count", "cumulative", "gap"):
        return []
    if reading.form == "lifetime" and kind == "bound":
        return [Sign("interval")]
    if reading.entry is not None or reading.settled >= {"entry", "end"}:
        return []
    values = reading.values_of(column)
    if values is None or np.array_equal(values, reading.times) or not values.any():
        return []
    if kind not in ("entry", "exit") and is_numbering(column):
        return []
    is_before = bool(
        ((values >= 0) | reading.is_dated).all() and (values <= reading.times).all()
    )
    if reading.form == "lifetime":
        return _late_entry(column, values, reading) if is_before else []
    if reading.is_covariate(column):
        return _of_systems(column, values, reading, is_before)
    if not is_before:
        return []
    share = touching_share(values, reading.times, reading.codes)
    is_likely = kind == "entry" or (share or 0.0) >= 0.5
    # A date between two failures is as often that of the order or of the last repair.
    if share is not None and not reading.is_dated:
        is_likely |= int(np.count_nonzero(~reading.is_first)) >= 2
    return [Sign("entry")] if is_likely else []


def touching_share(entry: Array, stop: Array, systems: Array) -> float | None:
    """Return the share of stretches that begin where their system's last one ends.

    It is None if stretches overlap or run backward.
    """
    if not (entry <= stop).all() or (entry == stop).mean() > 0.5:
        return None
    order = np.lexsort((entry, stop, systems))
    follows = np.diff(systems[order]) == 0
    holes = (entry[order][1:] - stop[order][:-1])[follows]
    if (holes < 0).any():
        return None
    return float((holes == 0).mean()) if len(holes) else 0.0


def _late_entry(column: Column, entry: Array, reading: Reading) -> list[Sign]:
    if column.kind == "entry":
        # Start and End without flags are as likely to be an interval of failure.
        is_sure = reading.failed is not None or "ent" in words(column.name)
        return [Sign("entry", Weight.SURE if is_sure else Weight.DOUBTFUL)]
    return [Sign("entry")] if _are_like_entries(column, entry, reading.times) else []


def _are_like_entries(column: Column, entry: Array, ends: Array) -> bool:
    """Rule out IDs, codes and small numbers, which only happen to be below the ages."""
    is_span = unit_in(column.name) or "time" in words(column.name)
    if column.header.is_attribute and not is_span:
        return False
    is_code = len(column.few_texts) in (1, 2) and entry.max() <= 2
    return not is_code and bool((entry >= _LEAST_SHARE * ends).any())


def _of_systems(
    column: Column, values: Array, reading: Reading, is_before: bool
) -> list[Sign]:
    """Judge a column with one value for each system."""
    kind, times = column.kind, reading.times
    if is_before and (kind == "entry" or reading.is_dated):
        return [Sign("start", Weight.SURE if kind == "entry" else Weight.DOUBTFUL)]
    if is_before and kind is None and np.ptp(values):
        last = reading.is_last
        if _are_like_entries(column, values[last], times[last]):
            return [Sign("start")]
    if reading.ended is not None or reading.is_grouped or (values < times).any():
        return []
    is_near = values.max() - times.max() <= np.ptp(times)
    if kind == "exit" or (is_near and reading.systems is not None):
        return [Sign("end", Weight.SURE if kind == "exit" else Weight.DOUBTFUL)]
    return []
