"""Columns that tell failures from the rows at which observation ends."""

import re
from typing import Any

import numpy as np
from scipy.special import gammaln

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Finding, Reading
from sklearn_nhpp._data.columns.flags import (
    ENDED,
    FAILED,
    STARTED,
    holds_flags,
    is_coded,
    is_workflow,
    marks_survivors,
    parse_flags,
    says_only_outcomes,
)
from sklearn_nhpp._data.columns.headers import (
    is_attribute,
    is_measure,
    is_quantity,
    is_tally,
    names_kinds,
)
from sklearn_nhpp._data.columns.order import is_numbering
from sklearn_nhpp._typing import Array

#: How unlikely it must be that a value fell on last rows by chance; the second
#: serves columns with many values, or with a header that says something else.
_RARE, _VERY_RARE = 0.05, 1e-3
#: The same, where it is the second of two values and ends every system.
_UNUSUAL = 0.2
_MANY_ROWS = 10


def marks_endings(column: Column, reading: Reading) -> Finding | None:
    """Look for flags by their words, by where they stand, and by their header."""
    if "event" in reading.settled or is_quantity(column.name):
        return None
    is_life, is_remark = reading.form == "lifetime", is_measure(column.name)
    if says_only_outcomes(column, strictly=is_remark or not is_life):
        return Finding(column, ("event",), is_sure=True)
    if reading.is_grouped:
        return None
    if marks_survivors(column, is_remark=is_remark and not is_life):
        return Finding(column, ("event",))
    kind = column.kind
    is_named = kind in ("event", "censored", "censoring", "status")
    if is_named and holds_flags(column, None):
        return Finding(column, ("event",)) if _has_others(column) else None
    if not (is_named or kind is None):
        return None
    if is_workflow(column) or (is_life and not column.few_texts):
        return None
    if not is_life and (found := _by_place(column, reading)):
        return found
    if kind == "status" and (is_life or not names_kinds(column.name)):
        is_doubtful = len(column.few_texts) > 1
    elif len(column.few_texts) != 2:
        is_doubtful = False
    elif is_life:
        # Lives with no flags are rare enough to doubt any other split in two.
        is_doubtful = not is_attribute(re.sub("(?i)code", " ", column.name))
        are_words = any(map(str.isalpha, "".join(column.few_texts)))
        is_doubtful &= are_words or is_coded(column)
    elif is_attribute(column.name) or (is_tally(column.name) and reading.entry is None):
        is_doubtful = False
    else:
        # With no systems, these may be the flags of lives, or of an unnamed fleet.
        is_mixed = reading.systems is None and len(column.rows) >= _MANY_ROWS
        is_doubtful = is_coded(column) and (
            reading.entry is not None or (is_mixed and column.whole is not None)
        )
    if is_doubtful and (is_life or not reading.is_covariate(column)):
        return Finding(column, ("event",))
    return None


def _has_others(column: Column) -> bool:
    """Tell whether flags under a usual header mark any row as no failure."""
    if is_numbering(column):
        return False
    try:
        return bool((parse_flags(column, None) != FAILED).any())
    except ValueError:
        # Several whole numbers are more likely counts.
        return is_coded(column) or (bool(column.few_texts) and column.whole is None)


def _by_place(column: Column, reading: Reading) -> Finding | None:
    """Look for a value that stands only on systems' last rows."""
    is_explained = is_measure if is_coded(column) else is_attribute
    is_plain = len(column.few_texts) in (2, 3) and not is_explained(column.name)
    if not is_plain and reading.systems is None:
        return None
    mark = _lone_mark(column, reading.is_last)
    if mark is None or is_numbering(column) or reading.is_covariate(column):
        return None
    text, chance, n_marked = mark
    marks: dict[Any, int] = dict.fromkeys(column.few_texts, FAILED) or {...: FAILED}
    marks[text] = ENDED
    first = _lone_mark(column, reading.is_first) if len(marks) > 2 else None
    if first and first[0] != text and first[1] <= _RARE**0.5:
        marks[first[0]], chance = STARTED, chance * first[1]
    is_flag = is_plain and is_coded(column)
    limit = _RARE if is_plain else _VERY_RARE
    if n_marked == reading.codes.max() + 1 > 1 and (
        text == "-1" or (len(column.few_texts) == 2 and not is_measure(column.name))
    ):
        limit = np.inf if text == "-1" else _UNUSUAL
    if chance > limit and not is_flag:
        return None
    if reading.form == "time" and reading.entry is not None and is_flag:
        # Rows of stretches need flags, and these have the usual meaning.
        is_usual = marks == {"0": ENDED, "1": FAILED}
        return Finding(column, ("event",), is_usual, marks=marks)
    return Finding(column, ("event",), marks=marks)


def _lone_mark(column: Column, is_edge: Array) -> tuple[str, float, int] | None:
    """Return the commonest value that no other row has, its chance and its number."""
    edge = column.take(is_edge)
    if is_edge.all() or not (column.few_texts or edge.few_texts):
        return None
    groups, size = column.groups, len(is_edge)
    numbers = np.bincount(groups)
    numbers[groups[~is_edge]] = 0
    k, n_edge = int(numbers.max()), len(edge.rows)
    if not k:
        return None
    log_chance = (gammaln(n_edge + 1) - gammaln(n_edge - k + 1)) - (
        gammaln(size + 1) - gammaln(size - k + 1)
    )
    text = column.cell((groups == numbers.argmax()).argmax())[1]
    return text, float(np.exp(log_chance)) * (len(numbers) - 1), k
