"""Columns that sort a log's rows into kinds, of which some are no failures."""

import re

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Reading, Sign, Weight
from sklearn_nhpp._data.columns.flags import (
    ORDER_TYPE,
    is_binary,
    is_coded,
    is_failed,
    is_planned,
    is_unplanned,
    is_workflow,
    is_yes,
)
from sklearn_nhpp._data.columns.headers import (
    words,
)
from sklearn_nhpp._data.columns.labels import holds_names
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
_CODE = re.compile(r"[a-z]{1,4}\d\d?", re.IGNORECASE)


def sorts_rows(column: Column, reading: Reading) -> list[Sign]:
    """Look for planned work, and for other rows that may be no failures.

    The `marks` are true for the values that seem to be failures.
    """
    is_life = reading.form == "lifetime"
    if reading.is_grouped or not column.few_texts:
        return []
    is_flagged = is_planned(column.name) or words(column.name) == "maintenance"
    if is_flagged and is_coded(column) and not is_life:
        return _flags_of_planned_work(column, reading)
    counted = column if reading.failed is None else column.take(reading.failed)
    texts, failures = counted.few_texts, _named_failures(counted)
    weight: Weight | None = Weight.DOUBTFUL
    if failures is None:
        weight = _weigh_unknown_words(counted, reading)
        failures = set(filter(is_yes, texts)) or {min(filter(None, texts))}
    if weight is None or failures == set(texts):
        return []
    marks = {text: int(text in failures) for text in texts}
    if is_life:
        roles = ["event"]
    elif (
        reading.form == "gap" or reading.entry is not None or reading.ended is not None
    ):
        # Leaving out a row must not take a gap, a stretch or an end of watch along.
        roles = ["maintenance"]
    elif any(map(is_planned, marks)):
        roles = ["maintenance", "where"]
    else:
        roles = ["where", "maintenance"] if weight > Weight.FAINT else ["where"]
    return [Sign(role, weight, marks) for role in roles]


def _named_failures(column: Column) -> set[str] | None:
    """Return the values that are failures, if their words or the header say which."""
    header, texts = column.header, set(column.few_texts)
    planned, failed = set(filter(is_planned, texts)), set(filter(is_failed, texts))
    unplanned = set(filter(is_unplanned, texts))
    # A cause may be "lubrication", and a shift "PM".
    is_free = len(texts) > 1 and not header.is_attribute
    has_opposite = unplanned if header.is_measure else failed
    if planned and (header.names_kinds or is_free or has_opposite):
        return texts - planned
    if len(texts) < 2 or header.is_measure or failed == texts:
        return texts
    defects = {text for text in texts if _DEFECTS.fullmatch(words(text))}
    others = {text for text in texts if _OTHER_WORK.fullmatch(words(text))}
    if failures := defects | (failed if others else unplanned):
        return failures if header.names_kinds or defects or others else None
    return texts - others if len(others) > (0 if header.names_kinds else 1) else None


def _weigh_unknown_words(column: Column, reading: Reading) -> Weight | None:
    """Weigh a few values that differ from row to row of a system."""
    header, are_orders = column.header, _are_codes(column, ORDER_TYPE)
    if is_workflow(column) or reading.form == "lifetime":
        return None
    if header.names_work or (header.names_kinds and _are_codes(column, _CODE)):
        return Weight.DOUBTFUL
    is_label = column.kind is None and holds_names(column)
    if not (is_label or are_orders or is_binary(column) or header.names_kinds):
        return None
    rows = slice(None) if reading.failed is None else reading.failed
    if is_fixed(column, reading.codes[rows]) and not header.names_kinds:
        return None
    if is_binary(column):
        is_doubtful = not header.is_tally
    else:  # without a column of systems, names are more likely theirs
        is_doubtful = reading.systems is not None and not (
            header.is_attribute or header.is_tally
        )
    is_doubtful &= reading.failed is None or _are_codes(column, _CODE)
    return Weight.DOUBTFUL if is_doubtful or are_orders else Weight.FAINT


def _are_codes(column: Column, form: re.Pattern[str]) -> bool:
    return all(map(form.fullmatch, column.few_texts))


def _flags_of_planned_work(column: Column, reading: Reading) -> list[Sign]:
    planned = column.where(is_yes)
    if not planned.any() or reading.is_covariate(column):
        return []
    if reading.failed is None:
        return [Sign("maintenance")]
    return (
        [] if (planned & reading.failed).any() else [Sign("maintenance", Weight.SURE)]
    )
