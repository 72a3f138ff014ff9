"""Numbers of calendar weeks, months or years, which must not pass for ages."""

import numpy as np

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading
from sklearn_nhpp._data.columns.order import GLANCE, even_step, steps

#: Where the numbers of months, days and weeks start again.
_LEAST_WRAP, _GREATEST_WRAP = 12, 366


def refuse_wrap(clock: Column, reading: Reading, *, grouped: bool) -> None:
    """Catch weeks 51, 52, 1, 2, which sorting would put a year apart."""
    is_period, ages = clock.kind == "period", reading.times
    if not (is_period or grouped) or not _LEAST_WRAP <= ages.max() <= _GREATEST_WRAP:
        return
    forward = steps(ages, reading.systems)
    for changes in (forward, -forward):
        wraps = changes < -ages.max() / 2
        others = changes[~wraps & ~np.isnan(changes)]
        if not wraps.any() or (others < 0).any() or (others > 0).sum() <= wraps.sum():
            continue
        if is_period or even_step(others):
            row, text = clock.cell(wraps.argmax())
            raise ValueError(
                f"The numbers in column {clock.key} start again at row {row} ({text}), "
                "as a calendar's do, so they are not ages. Number the periods on from "
                "the first, or give dates. If they are ages, sort the rows by them."
            )


def refuse_long_first_period(clock: Column, reading: Reading) -> None:
    """Catch counts for weeks 30, 31, 32, of which the first would cover 30 weeks."""
    is_period, ages = clock.kind == "period", reading.times
    changes = reading.rises(ages)
    step = even_step(changes[-GLANCE:], least=1 if is_period else 2)
    if step is None:
        return
    late = np.isnan(changes) & (ages > (1.5 if is_period else 2.5) * step)
    if late.any():
        row, age = clock.rows[late.argmax()], ages[late.argmax()]
        by_system = "" if reading.systems is None else " (or a mapping by system)"
        raise ValueError(
            f"The periods in column {clock.key} are {step:.15g} long, but the count in "
            f"row {row} would cover all from 0 to {age:.15g}. If these are calendar "
            "years, weeks or the like, number them from the start of observation. "
            f"Pass start={age - step:.15g}{by_system} if observation began at that "
            "age, or start=0 if the first period is that long."
        )
