"""Columns that tell failures from the rows at which observation ends."""

from typing import Any

import numpy as np
from scipy.special import gammaln

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading, Sign, Weight
from sklearn_nhpp._data.columns.flags import (
    ENDED,
    FAILED,
    STARTED,
    holds_flags,
    is_binary,
    is_coded,
    is_planned,
    is_workflow,
    marks_survivors,
    parse_flags,
    says_only_outcomes,
)
from sklearn_nhpp._data.columns.headers import (
    FLAGS,
)
from sklearn_nhpp._data.columns.order import is_numbering
from sklearn_nhpp._typing import Array

#: How unlikely it must be that a value fell on last rows by chance; the second
#: serves columns with many values, or with a header that says something else.
_RARE, _VERY_RARE = 0.05, 1e-3


def marks_endings(column: Column, reading: Reading) -> list[Sign]:
    """Look for flags by their words, by where they stand, and by their header."""
    if "event" in reading.settled or column.header.is_quantity:
        return []
    is_life, is_remark = reading.form == "lifetime", column.header.is_measure
    if says_only_outcomes(column, strictly=is_remark or not is_life):
        return [Sign("event", Weight.SURE)]
    if reading.is_grouped or is_workflow(column):
        return []
    if column.kind in FLAGS and holds_flags(column, None):
        return [Sign("event")] if _has_others(column) else []
    is_free = column.kind in (None, *FLAGS)
    if is_free and not is_life and (signs := _by_place(column, reading)):
        return signs
    if marks_survivors(column, is_remark=is_remark and not is_life):
        return [Sign("event")]
    if not is_free or len(column.few_texts) < 2:
        return []
    if not is_life and reading.is_covariate(column):
        return []
    if column.kind == "status" and (is_life or not column.header.names_kinds):
        return [Sign("event")]
    return _of_two_values(column, reading) if len(column.few_texts) == 2 else []


def _has_others(column: Column) -> bool:
    """Tell whether flags under a usual header mark any row as no failure."""
    if is_numbering(column):
        return False
    try:
        return bool((parse_flags(column, None) != FAILED).any())
    except ValueError:
        # Several whole numbers are more likely counts.
        return is_coded(column) or (bool(column.few_texts) and column.whole is None)


def _of_two_values(column: Column, reading: Reading) -> list[Sign]:
    """Doubt a split in two wherever any row could be one that ends a watch."""
    header = column.header
    if reading.form == "lifetime" or reading.entry is not None:
        # Such rows so seldom lack flags that any two words or codes may be theirs.
        are_words = any(map(str.isalpha, "".join(column.few_texts)))
        is_like_flags = are_words or is_coded(column)
    else:
        # With no systems, these may be the flags of lives, or of an unnamed fleet.
        is_like_flags = reading.systems is None and is_binary(column)
        is_like_flags &= not (
            header.is_tally or header.names_kinds or is_planned(column.name)
        )
    if not is_like_flags or header.is_measure:
        return []
    is_explained = header.is_attribute and not is_binary(column)
    return [Sign("event", Weight.FAINT if is_explained else Weight.DOUBTFUL)]


def _by_place(column: Column, reading: Reading) -> list[Sign]:
    """Look for a value that stands only on systems' last rows."""
    header = column.header
    is_explained = header.is_measure if is_coded(column) else header.is_attribute
    is_plain = len(column.few_texts) in (2, 3) and not is_explained
    if not is_plain and reading.systems is None:
        return []
    mark = _lone_mark(column, reading.is_last)
    if mark is None or is_numbering(column) or reading.is_covariate(column):
        return []
    text, chance, n_marked = mark
    marks: dict[Any, int] = dict.fromkeys(column.few_texts, FAILED) or {...: FAILED}
    marks[text] = ENDED
    first = _lone_mark(column, reading.is_first) if len(marks) > 2 else None
    if first and first[0] != text and first[1] <= _RARE**0.5:
        marks[first[0]], chance = STARTED, chance * first[1]
    is_flag = is_plain and is_coded(column)
    ends_all = n_marked == reading.codes.max() + 1 > 1 and (
        text == "-1" or (len(column.few_texts) == 2 and not header.is_measure)
    )
    if chance > (_RARE if is_plain else _VERY_RARE) and not (is_flag or ends_all):
        return []
    # Rows of stretches need flags, and 1 and 0 have a usual meaning.
    is_usual = is_flag and marks == {"0": ENDED, "1": FAILED}
    is_sure = is_usual and reading.form == "time" and reading.entry is not None
    return [Sign("event", Weight.SURE if is_sure else Weight.DOUBTFUL, marks)]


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
