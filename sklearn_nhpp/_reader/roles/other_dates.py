"""Dates in an unused column, which may be the true times of the failures."""

import numpy as np

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.order import GLANCE, steps
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.values.recognition import value_type
from sklearn_nhpp._reader.values.times import readings
from sklearn_nhpp._typing import Array


def contradicts(
    column: Column, ages: Array, systems: Array | None, options: Options
) -> bool:
    """Tell whether a column holds dates that put the rows in another order."""
    if column.written is None:
        return False
    column = column.take(slice(GLANCE))
    dated = np.flatnonzero(column.where(lambda text: value_type(text) == "date"))
    if 2 * len(dated) <= np.count_nonzero(~column.blank):
        return False
    ages = ages[dated]
    for dates in readings(column.take(dated), options):
        order = np.lexsort((dates, ages))
        codes = None if systems is None else systems[dated][order]
        later, older = steps(dates[order], codes), steps(ages[order], codes)
        # A date that is fixed for each system, as of its purchase, says nothing.
        if not (later < 0).any() and ((older > 0).any() or not (later > 0).any()):
            return False
    return True
