"""Columns that sort a log's rows into kinds, of which some are no failures."""

import re

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Finding, Reading
from sklearn_nhpp._data.columns.flags import (
    is_coded,
    is_failed,
    is_planned,
    is_unplanned,
    is_yes,
)
from sklearn_nhpp._data.columns.headers import (
    is_attribute,
    is_measure,
    kind_of,
    names_kinds,
    words,
)
from sklearn_nhpp._data.columns.order import is_fixed

#: What a tracker calls failures, and what it calls other work.
_DEFECTS = re.compile(
    r"(?:bug|defect|incident|fehler|anomalie|storung|panne|averia|guasto|falha)s?"
)
_OTHER_WORK = re.compile(
    r"(?:user )?story|epic|(?:sub ?)?task|(?:new )?feature|enhancement|improvement"
    r"|(?:feature|change|service) request|question|chore|spike|duplicate|false alarm"
    r"|no fault found|nff|project|modification|upgrade|overhaul|service|entretien"
    r"|docs|documentation"
)
#: Codes such as PM01, by which maintenance systems tell their orders apart.
_ORDER_TYPE = re.compile(r"(?:[zy]?pm|[zy][a-z]{1,2}|wo|ot)[-_ ]?\d\d?", re.IGNORECASE)
_CODE = re.compile(r"[a-z]{1,4}\d\d?", re.IGNORECASE)


def are_order_types(column: Column) -> bool:
    """Tell whether every cell is a code such as PM01."""
    texts = column.few_texts
    return bool(texts) and all(map(_ORDER_TYPE.fullmatch, texts))


def sorts_rows(column: Column, reading: Reading) -> Finding | None:
    """Look for planned work, and for other rows that may be no failures.

    The `marks` are true for the values that seem to be failures.
    """
    if reading.is_grouped:
        return None
    is_flagged = is_planned(column.name) or words(column.name) == "maintenance"
    if is_flagged and is_coded(column) and reading.form != "lifetime":
        return _flags_of_planned_work(column, reading)
    if column.written is None and not names_kinds(column.name):
        return None
    counted = column if reading.failed is None else column.take(reading.failed)
    texts = counted.few_texts
    if not texts or not (marks := _likely_failures(counted, reading)):
        return None
    if reading.form == "lifetime":
        return Finding(column, ("event",), marks=marks)
    # Leaving out a row must not take a gap, a stretch or an end of observation along.
    if reading.form == "gap" or reading.entry is not None or reading.ended is not None:
        return Finding(column, ("maintenance",), marks=marks)
    if any(map(is_planned, texts)):
        return Finding(column, ("maintenance", "where"), marks=marks)
    return Finding(column, ("where", "maintenance"), marks=marks)


def _likely_failures(column: Column, reading: Reading) -> dict[str, int] | None:
    texts, name = column.few_texts, column.name
    is_named = names_kinds(name)
    # A cause may be "lubrication", and a shift "PM".
    is_free = len(texts) > 1 and not is_attribute(name)
    if any(map(is_planned, texts)) and (
        is_named or is_free or any(map(is_unplanned, texts))
    ):
        return {text: int(not is_planned(text)) for text in texts}
    if len(texts) < 2 or is_measure(name) or all(map(is_unplanned, texts)):
        return None
    is_failure = {
        text: bool(_DEFECTS.fullmatch(words(text))) or is_unplanned(text)
        for text in texts
    }
    is_other = {text: bool(_OTHER_WORK.fullmatch(words(text))) for text in texts}
    if any(is_other.values()):
        is_failure = {text: is_failure[text] or is_failed(text) for text in texts}
    if any(is_failure.values()):
        is_defect = any(_DEFECTS.fullmatch(words(text)) for text in texts)
        if is_named or is_defect or any(is_other.values()):
            return {text: int(failed) for text, failed in is_failure.items()}
    elif any(is_other.values()) and (is_named or sum(is_other.values()) > 1):
        return {text: int(not other) for text, other in is_other.items()}
    if reading.form == "lifetime":
        return None
    # Without a column of systems, such codes are more likely their names.
    is_free &= reading.systems is not None and not kind_of(name)
    are_codes = (is_named or is_free) and all(map(_CODE.fullmatch, texts))
    if are_order_types(column) or are_codes or names_kinds(name, surely=True):
        rows = (
            reading.codes if reading.failed is None else reading.codes[reading.failed]
        )
        if reading.systems is None or not is_fixed(column, rows) or is_named:
            return {text: int(text == min(texts)) for text in texts}
    return None


def _flags_of_planned_work(column: Column, reading: Reading) -> Finding | None:
    planned = column.spread([is_yes(text) for text in column.texts])
    if not planned.any() or reading.is_covariate(column):
        return None
    if reading.failed is None:
        return Finding(column, ("maintenance",))
    if (planned & reading.failed).any():
        return None
    return Finding(column, ("maintenance",), is_sure=True)
