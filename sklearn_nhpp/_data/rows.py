"""From the ages in a log to the stretches of an event table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import COLUMNS
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._data.systems import Systems, age_order
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import DataWarning

_LIFETIMES_HINT = (
    "event=0 ends a system's observation. If each row is a separate unit, pass "
    "event_table(lifetimes=..., event=...); if there are several systems, name them "
    "in `system`."
)


@dataclass
class Log:
    """A log in numbers, its rows in any order.

    `ages`, `event` and `counts` (None if not grouped) have a value for each row;
    `start` and `end` (NaN if not given) have one for each system.
    """

    systems: Systems
    ages: Array
    event: Array
    counts: Array | None
    start: Array
    end: Array


def make_frame(*columns: object) -> pd.DataFrame:
    """Wrap six new arrays, in the order of `COLUMNS`, without copying them."""
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), copy=False)


def warn_uncounted(number: int) -> None:
    """Say that events at the very start of observation were not counted."""
    subject = "1 event lies" if number == 1 else f"{number} events lie"
    warn(
        f"{subject} at exactly the start of observation. Such an event starts the "
        "clock and is not counted; to count it, measure from an earlier start.",
        DataWarning,
    )


def closing_ages(systems: Systems, ages: Array, event: Array) -> Array:
    """Return the age of each system's event=0 row, or NaN; it must come last."""
    closing = np.full(len(systems.labels), np.nan)
    if event.all():
        return closing
    closed = systems.codes[~event]
    repeats = np.bincount(closed)
    if repeats.max() > 1:
        raise ValueError(
            f"There are {repeats.max()} rows with event=0 for "
            f"{systems.name(repeats.argmax())}, but {_LIFETIMES_HINT}"
        )
    closing[closed] = ages[~event]
    late = ages > closing[systems.codes]
    if late.any():
        row = late.argmax()
        code = systems.codes[row]
        raise ValueError(
            f"The failure at age {show(ages[row])} (position {row}) comes after the "
            f"event=0 row of {systems.name(code)} at {show(closing[code])}, but "
            f"{_LIFETIMES_HINT}"
        )
    return closing


def check_window(log: Log) -> None:
    """Refuse rows outside their system's time under observation."""
    codes, name = log.systems.codes, log.systems.name
    for word, side, limit, outside in (
        ("start", "after", log.start, np.less),
        ("end", "before", log.end, np.greater),
    ):
        if np.isnan(limit).all():
            continue
        bad = outside(log.ages, limit[codes])
        if bad.any():
            row = np.where(bad, np.abs(log.ages), -1).argmax()
            what = "failure" if log.event[row] else "row"
            raise ValueError(
                f"{word}={show(limit[codes[row]])} is {side} the {what} at age "
                f"{show(log.ages[row])} (position {row}, {name(codes[row])}). Move "
                f"`{word}`, or drop the rows outside the time observed."
            )
    backward = log.end < log.start
    if backward.any():
        code = backward.argmax()
        raise ValueError(
            f"end={show(log.end[code])} is before start={show(log.start[code])} for "
            f"{name(code)}. Correct one of them."
        )


def build_table(log: Log) -> pd.DataFrame:
    """Cut each system's time under observation at the ages in its log."""
    check_window(log)
    codes, n_systems = log.systems.codes, len(log.systems.labels)
    at_start = log.ages == log.start[codes]
    if n_uncounted := np.count_nonzero(at_start & log.event):
        warn_uncounted(int(n_uncounted))
    keep = log.event & ~at_start
    if log.counts is not None:
        keep = ~at_start | (log.counts > 0)
    rows = slice(None) if keep.all() else np.flatnonzero(keep)
    order = age_order(codes[rows], log.ages[rows])
    rows = order if isinstance(rows, slice) else rows[order]
    codes, stop, event = codes[rows], log.ages[rows], log.event[rows]
    count = np.zeros(len(stop), np.int64) if log.counts is None else log.counts[rows]

    # A quiet last row where time is left, and where a system would else vanish.
    sizes = np.bincount(codes, minlength=n_systems)
    after = np.cumsum(sizes)
    reached = log.start.copy()
    reached[sizes > 0] = stop[after[sizes > 0] - 1]
    quiet = (log.end > reached) | (sizes == 0)
    if quiet.any():
        places = after[quiet]
        stop = np.insert(stop, places, np.fmax(log.end, reached)[quiet])
        event, count = np.insert(event, places, False), np.insert(count, places, 0)
        sizes += quiet

    start, prior = tally(stop, count + event, sizes, log.start)
    system = log.systems.labels.repeat(sizes)
    if log.counts is not None:
        check_periods(system, start, stop, count)
    return make_frame(system, start, stop, event.astype(np.int64), count, prior)


def tally(
    stop: Array, failures: Array, sizes: Array, origins: Numeric
) -> tuple[Array, Array]:
    """Return `start` and `prior` for ordered rows, `sizes` of them to each system."""
    first = np.cumsum(sizes) - sizes
    start = np.roll(stop, 1)
    start[first] = origins
    prior = np.cumsum(failures)
    prior -= failures
    prior -= np.repeat(prior[first], sizes)
    return start, prior


def check_periods(system: Any, start: Array, stop: Array, count: Array) -> None:
    """Refuse a count in a period of no length."""
    empty = (start == stop) & (count > 0)
    if empty.any():
        row = empty.argmax()
        raise ValueError(
            f"A count of {count[row]} falls in a period of no length, at age "
            f"{show(stop[row])} of system {show(system[row])}. Each time is the end of "
            "its period: add up rows with the same time, and let the first period "
            "begin earlier, at `start`."
        )
