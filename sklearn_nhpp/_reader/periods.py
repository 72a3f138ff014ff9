"""Whether the rows of a log are periods, and whether their numbers are ages."""

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._reader.cells import Column
from sklearn_nhpp._reader.headers import is_attribute, is_tally, kind_of
from sklearn_nhpp._reader.order import GLANCE, is_numbering, steps
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The share of steps that must be alike, which allows for weekends and holidays.
_EVEN_SHARE = 0.7
#: Months differ by up to 3 days in 28.
_CALENDAR_SLACK = 0.11
_LARGEST_COUNT = 9999
#: Where the numbers of months, days and weeks start again.
_LEAST_WRAP, _GREATEST_WRAP = 12, 366


def _in_order(values: Array, systems: Array | None) -> tuple[Array, Array]:
    """Return the positions of the values by size, and the step up to each."""
    order = np.argsort(values, kind="stable")
    return order, steps(values[order], None if systems is None else systems[order])


def _glance(values: Array, systems: Array | None) -> tuple[Array, Array | None]:
    return values[:GLANCE], None if systems is None else systems[:GLANCE]


def _even_step(changes: Array, slack: float = 1e-6, least: int = 2) -> float | None:
    """Return the step between times that are evenly spaced, with no ties."""
    changes = changes[~np.isnan(changes)]
    if len(changes) < least or changes.min() <= 0:
        return None
    step = float(np.sort(changes)[(len(changes) - 1) // 2])
    is_alike = np.abs(changes - step) <= slack * step
    return step if is_alike.mean() >= _EVEN_SHARE else None


def may_hold_counts(column: Column) -> bool:
    """Tell whether a column holds small whole numbers that nothing else explains."""
    if kind_of(column.name) is not None or is_attribute(column.name):
        return False
    if not all(text.isascii() and text.isdigit() for text in column.sample()):
        return False
    column = column.take(slice(GLANCE))
    numbers = [float(text) for text in column.texts if text.isdecimal()]
    return (
        any(number != 1 for number in numbers)
        and max(numbers) <= _LARGEST_COUNT
        and (is_tally(column.name) or not is_numbering(column))
    )


def are_evenly_spaced(values: Array, systems: Array | None, *, dates: bool) -> bool:
    """Tell whether times look like the ends of periods, and not like failures."""
    changes = _in_order(*_glance(values, systems))[1]
    return _even_step(changes, _CALENDAR_SLACK if dates else 1e-6) is not None


def question_unused_counts(
    clock: Column,
    values: Array,
    systems: Array | None,
    unused: list[Column],
    dates: bool,
) -> None:
    """Keep each period from passing for one failure."""
    found = list(filter(may_hold_counts, unused))
    if not found:
        return
    column = next((each for each in found if is_tally(each.name)), found[0])
    is_named = is_tally(column.name)
    if not are_evenly_spaced(values, systems, dates=dates) and not (
        is_named and kind_of(clock.name) == "period"
    ):
        return
    message = (
        f"The times in column {clock.key} look like periods, and column {column.key} "
        f"may count the failures in each. Pass count={column.key} if it does, or "
        "count=False if each row is one failure."
    )
    if is_named:
        raise ValueError(message)
    warn(f"Each row was read as one failure. {message}", DataWarning)


def refuse_wrap(
    clock: Column, ages: Array, systems: Array | None, *, grouped: bool
) -> None:
    """Catch weeks 51, 52, 1, 2, which sorting would put a year apart."""
    is_period = kind_of(clock.name) == "period"
    if not (is_period or grouped) or not _LEAST_WRAP <= ages.max() <= _GREATEST_WRAP:
        return
    forward = steps(ages, systems)
    for changes in (forward, -forward):
        wraps = changes < -ages.max() / 2
        others = changes[~wraps & ~np.isnan(changes)]
        if not wraps.any() or (others < 0).any() or (others > 0).sum() <= wraps.sum():
            continue
        if is_period or _even_step(others):
            row, text = clock.cell(wraps.argmax())
            raise ValueError(
                f"The numbers in column {clock.key} start again at row {row} ({text}), "
                "as a calendar's do, so they are not ages. Number the periods on from "
                "the first, or give dates. If they are ages, sort the rows by them."
            )


def refuse_long_first_period(clock: Column, ages: Array, systems: Array | None) -> None:
    """Catch counts for weeks 30, 31, 32, of which the first would cover 30 weeks."""
    is_period = kind_of(clock.name) == "period"
    order, changes = _in_order(ages, systems)
    step = _even_step(changes[-GLANCE:], least=1 if is_period else 2)
    if step is None:
        return
    firsts = order[np.isnan(changes)]
    late = firsts[ages[firsts] > (1.5 if is_period else 2.5) * step]
    if len(late):
        row, age = clock.rows[late[0]], ages[late[0]]
        by_system = "" if systems is None else " (or a mapping by system)"
        raise ValueError(
            f"The periods in column {clock.key} are {step:.15g} long, but the count in "
            f"row {row} would cover all from 0 to {age:.15g}. If these are calendar "
            "years, weeks or the like, number them from the start of observation. "
            f"Pass start={age - step:.15g}{by_system} if observation began at that "
            "age, or start=0 if the first period is that long."
        )
