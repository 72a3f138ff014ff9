"""Event flags, as numbers or words."""

import re
import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sklearn_nhpp._data.columns.cells import Column, number_text
from sklearn_nhpp._data.columns.headers import fold, words
from sklearn_nhpp._typing import Array

#: What a row of a log can be, by the numbers and words that `flags` takes.
ENDED, FAILED, STARTED, PLANNED = 0, 1, 2, 3
MEANINGS = {0: ENDED, 1: FAILED, "start": STARTED, "maintenance": PLANNED}
_UNKNOWN = -1


def _terms(text: str) -> set[str]:
    return {term.strip() for term in text.split(",")}


# These answer the header's question, so "Censored" turns them round.
_YES = _terms("1, yes, y, true, t, ja, wahr, oui, vrai, si, sí, verdadero")
_NO = _terms("0, no, n, false, nein, falsch, non, faux, falso")
# These say the same under any header.
_FAILED = _terms(
    "failure, failed, fail, fault, event, breakdown, broken, dead, repair, repaired, "
    "replacement, replaced, observed, uncensored, ausfall, ausgefallen"
)
_CLOSED = _terms(
    "censored, censor, right censored, suspended, suspension, survived, survivor, "
    "retired, end, ended, end of observation, end of test, zensiert"
)
# These may as well be the result of a check after the repair.
_ENDED = _CLOSED | _terms(
    "c, s, running, still running, working, in service, alive, ok, no failure, "
    "not failed"
)
_STARTED = _terms("start, started, begin, entry, start of observation, start of test")
_WORK = r"(?: (?:maintenance|maint|work|service|repair|replacement|outage|stop))?"
_PLANNED = re.compile(
    r"(?:is )?(?:prevent(?:at)?ive|preventi[fv]o?|predictive|planned|scheduled|routine"
    r"|p?pm|pdm|inspection|calibration|lubrication|wartung|inspektion"
    rf"|geplant|planifie){_WORK}"
)
_UNPLANNED = re.compile(
    r"(?:correcti(?:ve|f|vo)|reactive|unplanned|unscheduled|emergency|breakdown"
    rf"|failure|cm|em){_WORK}"
)
#: States of a ticket, which say nothing on whether the failure happened.
_WORKFLOW = _terms(
    "open, closed, new, resolved, fixed, done, complete, completed, in progress, "
    "assigned, reopened, verified, pending, confirmed"
)
_GRADES = _terms(
    "low, medium, high, normal, minor, moderate, major, severe, critical, blocker, "
    "trivial, urgent, highest, lowest, partial, total, niedrig, mittel, hoch"
)
#: Codes such as PM01, by which maintenance systems tell their orders apart.
ORDER_TYPE = re.compile(r"(?:[zy]?pm|[zy][a-z]{1,2}|wo|ot)[-_ ]?\d\d?", re.IGNORECASE)


def flag_word(cell: Any) -> str:
    """Write a cell or the caller's value so that equal meanings compare equal."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return number_text(float(cell))
    text = fold(unicodedata.normalize("NFKC", str(cell))).removesuffix(".")
    if re.fullmatch(r"-?\d+([.,]0+)?(e[+-]?0+)?", text):
        return number_text(float(text.replace(",", ".")))
    return re.sub(r"(?<=\w)[-_]", " ", text)


def is_flag(text: str) -> bool:
    """Tell whether a cell is one of the usual flags."""
    word = flag_word(text)
    return word == "f" or any(word in terms for terms in (_YES, _NO, _FAILED, _ENDED))


def holds_flags(column: Column, flags: Mapping[Any, Any] | None) -> bool:
    """Tell whether any cell is a usual flag or one of the caller's."""
    own = set(map(flag_word, flags or ()))
    return any(is_flag(text) or flag_word(text) in own for text in column.texts[:1000])


def is_yes(text: str) -> bool:
    """Tell whether a cell says yes."""
    return flag_word(text) in _YES


def is_planned(text: str) -> bool:
    """Tell whether a cell or a header names planned work."""
    return bool(_PLANNED.fullmatch(words(text)))


def is_unplanned(text: str) -> bool:
    """Tell whether a cell names the work that follows a failure."""
    return bool(_UNPLANNED.fullmatch(words(text)))


def is_failed(text: str) -> bool:
    """Tell whether a cell names a failure, or the work that follows one."""
    return flag_word(text) in _FAILED or is_unplanned(text)


def _few_words(column: Column) -> set[str]:
    return set(map(flag_word, column.few_texts))


def is_binary(column: Column) -> bool:
    """Tell whether a column holds two values such as 1 and 0, 1 and -1, yes and no."""
    found = _few_words(column)
    marks, others = _YES | {"x"}, _NO | {"-1", "f", ""}
    return len(found) == 2 and bool(found & marks and found & others)


def is_coded(column: Column) -> bool:
    """Tell whether a column is binary, or holds 1 and 2 as R's flags may."""
    return is_binary(column) or _few_words(column) == {"1", "2"}


def describes_rows(column: Column) -> bool:
    """Tell whether all cells are known words or codes for a row's grade or kind."""
    known = _GRADES | _WORKFLOW | _FAILED | _CLOSED | _STARTED
    return is_binary(column) or all(
        flag_word(text) in known
        or is_planned(text)
        or is_unplanned(text)
        or ORDER_TYPE.fullmatch(text)
        for text in column.sample()
    )


def is_workflow(column: Column) -> bool:
    """Tell whether a column holds only the states of tickets."""
    found = _few_words(column)
    return bool(found) and found <= _WORKFLOW | {""}


def marks_survivors(column: Column, *, is_remark: bool) -> bool:
    """Tell whether a column, whatever its name, sets some rows apart as no failures."""
    found = _few_words(column)
    if found & (_CLOSED - {"end", "ended", "retired"}):
        return True
    # Among remarks, "replaced" and "ok" are both said of failures.
    others = _ENDED - ({"c", "ok", "working"} if is_remark else {"c"})
    return bool(found & (_FAILED | {"f"}) and found & (others | _STARTED))


def says_only_outcomes(column: Column, *, strictly: bool) -> bool:
    """Tell whether every cell names a failure, or the start or end of observation."""
    found = _few_words(column)
    others = (_CLOSED if strictly else _ENDED) | _STARTED
    is_mixed = found & (_FAILED | _STARTED) and found & others and len(found) > 1
    return bool(is_mixed) and found <= _FAILED | others


def parse_flags(column: Column, flags: Mapping[Any, Any] | None) -> Array:
    """Read what each row is: `FAILED`, `ENDED`, `STARTED` or `PLANNED`."""
    found = [flag_word(text) for text in column.texts]
    kind = column.kind
    # F is false beside T, but a failure beside S or on its own.
    no = _NO | {"f"} if "t" in found or kind == "censored" else _NO
    answers = dict.fromkeys(_YES, FAILED) | dict.fromkeys(no, ENDED)
    if kind == "censored":
        answers = {word: 1 - answer for word, answer in answers.items()}
    own = {flag_word(cell): MEANINGS[each] for cell, each in (flags or {}).items()}
    others = own.pop(flag_word(...), None)
    if others is not None:
        return column.spread(np.array([own.get(word, others) for word in found], "i1"))
    if kind == "censoring" and (unsure := sorted(answers.keys() & found - own.keys())):
        raise ValueError(
            f"In column {column.key}, {unsure[0]!r} may mark a failure or the end of "
            "observation; both customs exist. Pass flags= with 1 for a failure, as in "
            "flags={1: 1, 0: 0} or flags={1: 0, 0: 1}."
        )
    meanings = dict.fromkeys(_FAILED | {"f"}, FAILED) | dict.fromkeys(_ENDED, ENDED)
    meanings |= dict.fromkeys(_STARTED, STARTED) | answers | own
    states = [meanings.get(word, _kind_of_work(word)) for word in found]
    values = column.spread(np.array(states, "i1"))
    if (values == _UNKNOWN).any():
        mend = (
            "Give the meaning of each of the column's values in flags= (1 for a "
            "failure, 0 where observation ends, 'start' where it begins, 'maintenance' "
            "for planned work), or pass event=False if every row is a failure"
        )
        if column.whole is not None and column.whole.max() > 1:
            mend = (
                f"Pass count={column.key} if these are the failures in each period. "
                f"If it is a code, g{mend[1:]}"
            )
        column.refuse(values == _UNKNOWN, "is not a known event flag", mend, skip=False)
    return values


def _kind_of_work(word: str) -> int:
    if is_planned(word):
        return PLANNED
    return FAILED if is_unplanned(word) else _UNKNOWN


def parse_planned(column: Column) -> Array:
    """Read which rows are planned work, from yes and no or from words for it."""
    planned = column.where(
        lambda text: flag_word(text) in _YES | {"x"} or is_planned(text)
    )
    others = _NO | _FAILED | _ENDED | _STARTED | {"f", ""}
    known = column.where(lambda text: flag_word(text) in others or is_unplanned(text))
    mend = (
        "List the values that mark planned work, as in "
        f"maintenance={{{column.key}: [...]}}"
    )
    column.refuse(~planned & ~known, "may or may not be planned work", mend, skip=False)
    return planned
