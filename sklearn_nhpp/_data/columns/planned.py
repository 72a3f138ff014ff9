"""Rows of a maintenance log that record planned work, and so no failure."""

import re

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, quote
from sklearn_nhpp._data.columns.headers import words
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_WORK = r"(?: (?:maintenance|maint|work|service|repair|replacement|outage|stop))?"
_PLANNED = re.compile(
    r"(?:prevent(?:at)?ive|preventi[fv]o?|predictive|planned|scheduled|routine|p?pm|pdm"
    rf"|inspection|calibration|lubrication|wartung|inspektion){_WORK}"
)
_UNPLANNED = re.compile(
    r"(?:correcti(?:ve|f|vo)|reactive|unplanned|unscheduled|emergency|breakdown"
    rf"|failure|cm|em){_WORK}"
)
_HEADER = re.compile(
    r"(?:(?:work|wo|work order|order|job|task|maintenance|maint|activity|event) ?)?"
    r"(?:type|category|class|kind)|type of (?:work|maintenance)|activity|maintenance"
)
_MOST_KINDS = 50


def planned_rows(column: Column) -> Array | None:
    """Tell which rows are planned work, if the column sorts the work into kinds."""
    is_named = _HEADER.fullmatch(words(column.name))
    if column.written is None or (not is_named and len(column.sample()) > 10):
        return None
    if len(column.texts) > _MOST_KINDS:
        return None
    kinds = list(map(words, column.texts))
    planned = [bool(_PLANNED.fullmatch(kind)) for kind in kinds]
    if any(planned) and (is_named or any(map(_UNPLANNED.fullmatch, kinds))):
        return column.spread(planned)
    return None


def warn_of_planned_work(unused: list[Column], event: Array | None, form: str) -> None:
    """Warn if planned work was counted among the failures."""
    for column in unused:
        planned = planned_rows(column)
        if planned is None:
            continue
        counted = np.flatnonzero(planned if event is None else planned & event)
        if not len(counted):
            continue
        row, text = column.cell(counted[0])
        rows = column.rows[counted].tolist() if len(counted) <= 10 else ""
        mend = {
            "time": f"Remove those rows, or leave them out with skip_rows={rows}",
            "gap": "Remove those rows and add each one's gap to the next",
            "lifetime": f"Pass event={column.key}, with 0 for them in flags=",
        }[form]
        warn(
            f"Column {column.key} marks planned work, such as {quote(text)} in row "
            f"{row}, which was counted as failures ({len(counted):,} in all). {mend}; "
            "or pass event=False if every row is a failure.",
            DataWarning,
        )
        return
