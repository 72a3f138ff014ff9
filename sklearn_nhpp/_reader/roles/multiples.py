"""Rows that stand for several failures or units: counts, and quantities."""

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading
from sklearn_nhpp._data.columns.tallies import numbers_failures
from sklearn_nhpp._data.numbers import NO_INTERVALS
from sklearn_nhpp._reader.numbers import parse_numbers
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.naming import Roles
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: Counts that rise this often and never fall are more likely running totals.
_SUSPECT_RISES = 4


def read_multiples(
    roles: Roles, reading: Reading, options: Options
) -> dict[str, Array]:
    """Return `counts` or `quantity` for `event_table`, if the log has either."""
    is_named = "count" in options.keys
    if roles.count and roles.form == "time" and reading.entry is None:
        _settle_counts_beside_flags(roles, roles.count, reading, is_named)
    if roles.quantity is not None:
        is_needed = np.ones(len(reading.times), dtype=bool)
        if reading.failed is not None and roles.form != "lifetime":
            is_needed = reading.failed
        column, quantity = roles.quantity.take(is_needed), np.ones(len(is_needed))
        if is_needed.any():
            quantity[is_needed] = parse_numbers(column, options)
        roles.quantity.refuse(quantity % 1 > 0, "is not a whole number")
        return {"quantity": quantity}
    if roles.count is None:
        return {}
    column = roles.count
    # Two rows that the caller called counts rise as often as they fall.
    is_plain = column is roles.summed or (is_named and len(column.rows) < 3)
    counts = _own_counts(column, reading, options, is_plain or roles.form == "lifetime")
    if counts is None:
        return {}
    if roles.form == "time" or (roles.form == "gap" and (is_named or not column.name)):
        return {"counts": counts}
    mend = (
        f"Pass count={column.key} if each gap is a period with that many failures"
        if roles.form == "gap"
        else f"{NO_INTERVALS} Pass quantity={column.key} if so many units have that "
        "life, with the unfailed ones in rows of their own"
    )
    column.refuse(
        counts != 1,
        f"counts other than one failure for a {roles.form}",
        f"{mend}, or count=False to ignore the column",
        skip=False,
    )
    return {}


def _own_counts(
    column: Column, reading: Reading, options: Options, is_plain: bool
) -> Array | None:
    """Return each row's count, or None if the column just numbers the failures.

    Counts that never fall are questioned, unless it `is_plain` that they are no totals.
    """
    counts = parse_numbers(column, options)
    column.refuse(counts % 1 > 0, "is not a whole number of failures")
    if options.cumulative is not None and not options.cumulative:
        return counts
    rises = reading.rises(counts)
    if options.cumulative or column.kind == "cumulative":
        mend = "Correct it, or pass cumulative=False if these are not running totals"
        column.refuse(rises < 0, "is less than the running total before it", mend)
        counts = np.where(np.isnan(rises), counts, rises)
        return None if (counts == 1).all() else counts
    if (rises < 0).any() or not (rises > 0).any() or is_plain:
        return counts
    doubt = (
        f"The counts in column {column.key} never fall, so they may be running "
        "totals. Pass cumulative=True if they are, or cumulative=False if each "
        "is the number of failures in its own period."
    )
    if (rises > 0).sum() >= _SUSPECT_RISES:
        raise ValueError(doubt)
    warn(doubt, DataWarning)
    return counts


def _settle_counts_beside_flags(
    roles: Roles, column: Column, reading: Reading, is_named: bool
) -> None:
    """A count in a row that is flagged as a failure may be of failures at that time."""
    counts, failed = column.whole, reading.failed
    if roles.event is None or failed is None or counts is None:
        return
    if not counts[failed].any():
        return
    roles.count = None
    is_numbered = numbers_failures(column, reading)
    if is_numbered and (failed.all() or counts[~failed].any()):
        roles.explained.append(column)
    elif (
        not (is_named or is_numbered)
        and counts[failed].all()
        and not counts[~failed].any()
        and reading.ended is not None
        and not reading.after_end(reading.codes).any()
        and not reading.is_evenly_spaced
    ):
        roles.quantity = column
    else:
        row = column.rows[(failed & (counts > 0)).argmax()]
        raise ValueError(
            f"Row {row} is a failure by column "
            f"{roles.event.key}, and has a count in column {column.key}. Pass "
            f"quantity={column.key} if so many failures happened at exactly that time, "
            f"count={column.key}, event=False if they fell in the period that ends "
            "there, or count=False to ignore the column."
        )
