"""Rows that begin and end a system's observation."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading
from sklearn_nhpp._data.columns.flags import ENDED, STARTED
from sklearn_nhpp._data.columns.order import is_fixed
from sklearn_nhpp._reader.roles.naming import Roles
from sklearn_nhpp._typing import Array


def check_endings(roles: Roles, reading: Reading) -> None:
    """Refuse rows that come after the end of their system's observation."""
    late = reading.after_end(reading.codes)
    if reading.ended is not None and late.any():
        row = late.argmax()
        ends = np.flatnonzero(reading.ended & (reading.codes == reading.codes[row]))
        _refuse_late_row(roles, ends[reading.ages[ends].argmin()], row)


def _refuse_late_row(roles: Roles, closing: Any, row: Any) -> NoReturn:
    column = roles.clock
    order = ", newest_first=True if it is so" * (roles.form == "gap")
    raise ValueError(
        f"Row {column.rows[closing]} ends its system's observation, but row "
        f"{column.rows[row]} comes after it. Pass lifetime={column.key} if each row is "
        f"a separate unit{order}, system= if a column tells several systems apart, "
        "maintenance= or where= if one marks rows that are no failures, or flags= if "
        "the flags mean the opposite."
    )


def stretches_of(
    roles: Roles, clock: pd.Series, states: Array, reading: Reading
) -> tuple[Array, pd.Series]:
    """Return the rows that end a stretch, and its entry, where rows say Start too.

    A Start row with nothing after it is a stretch of no length.
    """
    column, way = roles.clock, -1 if reading.newest_first else 1
    order = np.lexsort((way * np.arange(len(states)), reading.times, reading.codes))
    starts, before = states[order] == STARTED, np.roll(order, 1)
    is_first = np.diff(reading.codes[order], prepend=-1) != 0
    late = ~is_first & ~starts & (states[before] == ENDED)
    if late.any():
        _refuse_late_row(roles, before[late.argmax()], order[late.argmax()])
    twice = ~is_first & starts & (states[before] == STARTED)
    unstarted = is_first & ~starts
    for bad, fault in (
        (twice, "starts a watch that an earlier row has started"),
        (unstarted & reading.is_dated, "comes before any row that starts its system"),
    ):
        if bad.any():
            raise ValueError(
                f"Row {column.rows[order[bad.argmax()]]} {fault}. Correct the file, "
                "or pass system= if a column tells several systems apart."
            )
    entry = clock.take(np.where(starts, order, before)).reset_index(drop=True)
    if unstarted.any():
        entry[unstarted] = clock.iloc[0] * 0
    ends_one = ~starts | np.roll(is_first, -1)
    return order[ends_one], entry[ends_one]


def by_system(
    column: Column, values: pd.Series, labels: Array | None, reading: Reading
) -> Any:
    """Turn a column that has one value for each system into `start` or `end`."""
    if not is_fixed(column, reading.codes):
        raise ValueError(
            f"Column {column.key} has several values for one system, so it does not "
            "say where each system's observation ends. Correct it."
        )
    if labels is None:
        return values.iloc[0]
    firsts = np.unique(reading.codes, return_index=True)[1]
    return pd.Series(values.array[firsts], index=labels[firsts])
