"""Columns that tell the systems apart."""

import re

import numpy as np

from sklearn_nhpp._data.columns.cells import Column, shape_of
from sklearn_nhpp._data.columns.evidence import Finding, Reading
from sklearn_nhpp._data.columns.headers import (
    fold,
    is_attribute,
    is_measure,
    is_unit,
    names_kinds,
)
from sklearn_nhpp._data.columns.kinds import are_order_types
from sklearn_nhpp._data.columns.order import GLANCE, direction, repeats, steps

#: The shape of a tag such as P-101 or "Pump 7".
_TAG = re.compile(r"[^\W\d_]+[-_ #./]?0+(?:[-_./]?[^\W\d_]{0,2}0*)")


def names_systems(column: Column, reading: Reading) -> Finding | None:
    """Look for names by their header, by clocks that restart, and by their form."""
    if reading.form == "lifetime" or "system" in reading.settled:
        return None
    kind = column.kind
    if kind in ("system", "place"):
        is_fleet = kind == "system" or may_name_systems(column)
        return Finding(column, ("system",)) if is_fleet and _varies(column) else None
    if kind not in (None, "label", "numbering") or is_measure(column.name):
        return None
    glance = column.take(slice(GLANCE))
    if not repeats(glance.take(~glance.blank)) or not _varies(column):
        return None
    if kind == "label":
        is_fleet = not all(map(is_unit, filter(None, column.texts)))
        return Finding(column, ("system",)) if is_fleet else None
    if glance.blank.any() or names_kinds(column.name):
        return None
    is_other = is_attribute(re.sub(r"(?i)id\b|line|ref|key", " ", column.name))
    n_ended = 0 if reading.ended is None else np.count_nonzero(reading.ended)
    if n_ended > 1 and not reading.after_end(column.groups).any():
        is_each_ended = n_ended == column.groups.max() + 1
        return Finding(column, ("system",), is_sure=is_each_ended and not is_other)
    if is_other and reading.form == "gap":  # a run of one value is no sign there
        return None
    if _parts_the_log(column, reading) or (not is_other and _are_tags(column)):
        return Finding(column, ("system",))
    return None


def may_name_systems(place: Column) -> bool:
    """Tell whether a column such as Host does; a Tag that never repeats is an ID."""
    named = place.take(~place.blank)
    return len(named.texts) > 1 and ("tag" not in fold(place.name) or repeats(named))


def _varies(column: Column) -> bool:
    return len(set(column.texts) - {""}) > 1


def _parts_the_log(column: Column, reading: Reading) -> bool:
    """Tell whether the times are in order for each value, but not as a whole."""
    groups = column.groups
    is_in_blocks = np.count_nonzero(np.diff(groups)) == groups.max()
    n_followers = len(groups) - groups.max() - 1
    if reading.form == "gap":
        return bool(is_in_blocks and n_followers > groups.max())
    times = reading.times
    if direction(times, None) is not None or direction(times, groups) is None:
        return False
    n_steps = np.count_nonzero(np.nan_to_num(steps(times, groups)))
    return bool(n_steps >= (2 if is_in_blocks else 4))


def _are_tags(column: Column) -> bool:
    """Recognise names such as P-101, and serial numbers that keep coming back."""
    numbers = column.whole
    if numbers is not None:
        distinct = np.unique(numbers)
        are_years = distinct[0] > 1900 and distinct[-1] < 2100
        recur = 2 * len(distinct) <= len(numbers)
        return bool(
            recur and distinct[0] > 99 and (distinct % 5).any() and not are_years
        )
    shapes = set(map(shape_of, column.sample(GLANCE)))
    return all(map(_TAG.fullmatch, shapes)) and not are_order_types(column)
