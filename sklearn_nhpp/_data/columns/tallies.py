"""Columns of whole numbers that say how many failures or units a row stands for."""

import numpy as np

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading, Sign, Weight
from sklearn_nhpp._data.columns.headers import (
    fold,
    kind_of,
)
from sklearn_nhpp._data.columns.order import direction, is_numbering, rises
from sklearn_nhpp._typing import Array

#: Numbers that all pass the first, or ever pass the second, are years, IDs or meters.
_LARGEST_LEAST, _LARGEST_COUNT = 999, 9999
#: An amount, a weight or a size that is ever this small may be a number of things.
_FEW_THINGS = 3


def counts_failures(column: Column, reading: Reading) -> list[Sign]:
    """Look for whole numbers that nothing else explains."""
    header, is_life = column.header, reading.form == "lifetime"
    is_counted = column.kind in ("count", "cumulative")
    is_named = is_counted or header.is_tally or header.is_quantity
    if reading.settled & {"count", "quantity"}:
        return []
    if not is_named and column.kind not in (None, "numbering", "event"):
        return []
    numbers = column.whole
    if numbers is None or (numbers == 1).all() or not numbers.any():
        return []
    if (not is_named or fold(column.name) == "n") and _numbers_rows(
        column, numbers, reading
    ):
        return []
    is_likely = is_named or _are_like_counts(column, numbers, reading)
    if not is_likely and header.is_measure and not header.may_be_how_many:
        return []
    weight = Weight.DOUBTFUL if is_likely else Weight.FAINT
    if is_life:
        weight = Weight.SURE if header.is_quantity else weight
        return [Sign("quantity", weight)] if numbers.max() > 1 else []
    if (is_counted or not is_named) and numbers_failures(column, reading):
        return []
    if not is_named and reading.is_covariate(column):
        return []
    is_timed = reading.form == "time" and reading.entry is None
    if reading.failed is not None:
        # Several failures at once are never 0, and the other rows all have 0 or 1.
        own, others = numbers[reading.failed], set(np.unique(numbers[~reading.failed]))
        if not (is_named or others in ({0}, {1})):
            weight = Weight.FAINT
        are_several = is_timed and own.all() and (own > 1).any()
        return [Sign("quantity", weight)] if are_several else []
    if reading.form == "time" and (
        reading.is_evenly_spaced or (is_named and kind_of(reading.name) == "period")
    ):
        return [Sign("count", Weight.URGENT if is_named else weight)]
    roles = ["count", "quantity"] if is_timed and numbers.all() else ["count"]
    if is_timed and direction(reading.times, reading.systems) is None:
        roles.reverse()  # periods are mostly listed in order
    return [Sign(role, weight) for role in roles]


def _numbers_rows(column: Column, numbers: Array, reading: Reading) -> bool:
    """Rows are not numbered 3, 2, 1 from the oldest on, but counts may fall so."""
    if not is_numbering(column):
        return False
    is_oldest_first = reading.form == "time" and direction(reading.times, None) == 1
    return bool(column.kind or not is_oldest_first or numbers[0] < numbers[-1])


def _are_like_counts(column: Column, numbers: Array, reading: Reading) -> bool:
    """Rule out flags, constants, IDs, and what the header explains."""
    least, most, is_life = numbers.min(), numbers.max(), reading.form == "lifetime"
    if most < 2 or least == most or least > _LARGEST_LEAST:
        return False
    if column.header.is_attribute and not (
        (column.header.may_be_how_many and least <= _FEW_THINGS)
        # A life table has single units beside large groups, whatever its header.
        or (is_life and np.median(numbers) <= 5 < most / 10)
    ):
        return False
    if is_life:
        return True
    if direction(numbers, reading.systems):
        # Beside gaps, numbers that only rise are more likely a meter's.
        return reading.form != "gap"
    return bool(most <= _LARGEST_COUNT)


def numbers_failures(column: Column, reading: Reading) -> bool:
    """Tell whether a column counts each system's failures 1, 2, 3 and so on."""
    if column.whole is None:
        return False
    rows = slice(None) if reading.failed is None else reading.failed
    numbers = column.whole[rows]
    changes = rises(numbers, reading.ages[rows], reading.codes[rows])
    is_first = np.isnan(changes)
    counts_on = np.where(is_first, numbers <= 1, changes == 1)
    return bool(counts_on.all() and not is_first.all())


def never_falls(column: Column, reading: Reading) -> bool:
    """Tell whether whole numbers could be each system's running totals."""
    return column.whole is not None and not (reading.rises(column.whole) < 0).any()
