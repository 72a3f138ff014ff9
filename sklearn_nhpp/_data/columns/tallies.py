"""Columns of whole numbers that say how many failures or units a row stands for."""

import numpy as np

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Finding, Reading
from sklearn_nhpp._data.columns.headers import (
    fold,
    is_attribute,
    is_quantity,
    is_tally,
    kind_of,
    may_be_how_many,
)
from sklearn_nhpp._data.columns.order import direction, is_numbering, rises, steps
from sklearn_nhpp._typing import Array

_LARGEST_COUNT = 9999
#: Numbers that are all above this are years or serial numbers.
_LARGEST_LEAST = 999
#: An amount, a weight or a size that is ever this small may be a number of things.
_FEW_THINGS = 3


def counts_failures(column: Column, reading: Reading) -> Finding | None:
    """Look for whole numbers that nothing else explains."""
    if reading.settled & {"count", "quantity"}:
        return None
    name, kind = column.name, column.kind
    is_counted = kind in ("count", "cumulative")
    is_named = is_counted or is_tally(name) or is_quantity(name)
    is_life = reading.form == "lifetime"
    if not is_named and kind not in (None, "numbering", "event"):
        return None
    is_explained = not is_named and is_attribute(name)
    if is_explained and not (is_life or may_be_how_many(name)):
        return None
    numbers = column.whole
    if numbers is None or (numbers == 1).all() or not numbers.any():
        return None
    if is_explained and may_be_how_many(name) and numbers.min() <= _FEW_THINGS:
        is_explained = False
    if is_explained and not is_life:
        return None
    if (not is_named or fold(name) == "n") and is_numbering(column):
        # Rows are not numbered 3, 2, 1 from the oldest on, but counts may fall so.
        is_oldest_first = reading.form == "time" and direction(reading.times, None) == 1
        if kind or not is_oldest_first or numbers[0] < numbers[-1]:
            return None
    if (
        not is_life
        and (not is_named or is_counted)
        and numbers_failures(column, reading)
    ):
        return None
    if not is_named and numbers.min() > _LARGEST_LEAST:
        return None
    if is_life:
        if numbers.max() < 2 or not (is_named or np.ptp(numbers)):
            return None
        # A life table has single units beside large groups, whatever its header.
        if is_explained and not np.median(numbers) <= 5 < numbers.max() / 10:
            return None
        return Finding(column, ("quantity",), is_sure=is_quantity(name))
    if not is_named and numbers.max() > _LARGEST_COUNT:
        return None
    if reading.failed is not None:
        return _beside_flags(column, numbers, reading, is_named)
    roles: tuple[str, ...] = ("count",)
    if reading.form == "gap" and not is_named and direction(numbers, reading.systems):
        return None  # as the gaps' own running sum, or a meter, would
    if reading.form == "time":
        is_period = is_named and kind_of(reading.name) == "period"
        times, systems = reading.times, reading.systems
        if is_period or reading.is_evenly_spaced:
            return Finding(column, roles, is_urgent=is_named)
        if reading.entry is None:
            roles += ("quantity",) * bool(numbers.all())
        if direction(times, systems) is None or (steps(times, systems) == 0).any():
            roles = roles[::-1] if is_named else ()
    if not roles or not (is_counted or _are_like_counts(numbers, is_named)):
        return None
    if not is_named and reading.is_covariate(column):
        return None
    return Finding(column, roles)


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


def _are_like_counts(numbers: Array, is_named: bool) -> bool:
    """Rule out flags, constants and round sums of money."""
    is_plain = np.ptp(numbers) > 0 and (numbers.min() < 20 or (numbers % 5).any())
    return bool((numbers != 1).any() if is_named else numbers.max() > 1 and is_plain)


def _beside_flags(
    column: Column, numbers: Array, reading: Reading, is_named: bool
) -> Finding | None:
    """Several failures at once are never 0, and the other rows all have 0 or 1."""
    failed = reading.failed
    assert failed is not None
    if reading.form == "gap" or reading.entry is not None or not failed.any():
        return None
    if not numbers[failed].all() or not _are_like_counts(numbers[failed], is_named):
        return None
    if is_named or set(np.unique(numbers[~failed])) in ({0}, {1}):
        return Finding(column, ("quantity",))
    return None
