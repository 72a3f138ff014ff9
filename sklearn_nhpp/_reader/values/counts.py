"""Numbers of failures in each period, given as such or as running totals."""

import numpy as np

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.headers import kind_of
from sklearn_nhpp._data.columns.order import steps
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.values.decimals import parse_numbers
from sklearn_nhpp._typing import Array

#: Counts that rise this often and never fall are more likely running totals.
_SUSPECT_RISES = 4


def parse_counts(
    column: Column,
    ages: Array,
    systems: Array | None,
    options: Options,
    separator: str | None,
) -> Array | None:
    """Return each row's count, or None if the column just numbers the failures."""
    counts = parse_numbers(column, options.decimal, separator)
    column.refuse(counts != np.floor(counts), "is not a whole number of failures")
    cumulative = options.cumulative
    if cumulative is None and kind_of(column.name) == "cumulative":
        cumulative = True
    if cumulative is not None and not cumulative:
        return counts
    order = np.argsort(ages, kind="stable")
    rises = np.empty(len(counts))
    rises[order] = steps(counts[order], None if systems is None else systems[order])
    if cumulative is None:
        if not (rises < 0).any() and (rises > 0).sum() >= _SUSPECT_RISES:
            raise ValueError(
                f"The counts in column {column.key} never fall, so they may be running "
                "totals. Pass cumulative=True if they are, or cumulative=False if each "
                "is the number of failures in its own period."
            )
        return counts
    column.refuse(
        rises < 0,
        "is less than the running total before it",
        "Correct it, or pass cumulative=False if these are not running totals",
    )
    counts = np.where(np.isnan(rises), counts, rises)
    return None if (counts == 1).all() else counts
