"""Columns that tell the systems apart."""

import re

import numpy as np

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading, Sign, Weight
from sklearn_nhpp._data.columns.flags import describes_rows
from sklearn_nhpp._data.columns.headers import (
    fold,
    is_unit,
)
from sklearn_nhpp._data.columns.order import GLANCE, direction, repeats, steps

#: A cell of more words than this is a remark.
_MOST_WORDS = 3
#: A measurement, money, a time of day or a date, though not a tag such as 10-204.
_VALUE = re.compile(
    r"\d+([.,:]\d+)+ ?\D{0,3}|.*[$€£%].*|-[\d.,]+|\d+([-/ ])\w+\2\d\d.*"
)


def names_systems(column: Column, reading: Reading) -> list[Sign]:
    """Look for names by their header, by clocks that restart, and by their form."""
    if reading.form == "lifetime" or "system" in reading.settled:
        return []
    if column.kind in ("system", "place", "label"):
        is_fleet = len(set(column.texts) - {""}) > 1 and may_name_systems(column)
        return [Sign("system")] if is_fleet else []
    if column.kind not in (None, "numbering") or column.header.is_measure:
        return []
    glance = column.take(slice(GLANCE))
    if glance.blank.any() or not repeats(glance) or not column.groups.any():
        return []
    is_other = column.header.is_property or column.header.is_tally
    n_ended = 0 if reading.ended is None else np.count_nonzero(reading.ended)
    if n_ended > 1 and not reading.after_end(column.groups).any():
        is_sure = n_ended == column.groups.max() + 1 and not is_other
        return [Sign("system", Weight.SURE if is_sure else Weight.DOUBTFUL)]
    # Beside gaps, a run of one value is too weak a sign to overrule the header.
    is_ruled_out = column.header.names_kinds or (is_other and reading.form == "gap")
    if not is_ruled_out and _parts_the_log(column, reading):
        return [Sign("system")]
    are_names = holds_names(column)
    if not are_names and column.whole is None:
        return []
    is_doubtful = not is_other and (are_names or _are_serial_numbers(column))
    return [Sign("system", Weight.DOUBTFUL if is_doubtful else Weight.FAINT)]


def may_name_systems(column: Column) -> bool:
    """Tell whether a column such as Host or Unit does, and is no record's own ID."""
    if column.kind == "system":
        return True
    named = column.take(~column.blank)
    if column.kind == "label":
        return repeats(named) and not all(map(is_unit, named.texts))
    return len(named.texts) > 1 and ("tag" not in fold(column.name) or repeats(named))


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


def holds_names(column: Column) -> bool:
    """Tell whether cells are short and recur, and are no grades, flags or values."""
    glance = column.take(slice(GLANCE))
    if column.written is None or not repeats(glance) or describes_rows(column):
        return False
    return column.whole is None and all(
        0 < len(text.split()) <= _MOST_WORDS and not _VALUE.fullmatch(text)
        for text in glance.texts
    )


def _are_serial_numbers(column: Column) -> bool:
    """Recognise numbers that are called IDs, or are too large for counts."""
    distinct = np.unique(np.asarray(column.whole))
    are_years = distinct[0] > 1900 and distinct[-1] < 2100
    largest_count = 99 if 2 * len(distinct) <= len(column.rows) else 999
    return column.header.is_attribute or (distinct[0] > largest_count and not are_years)
