"""Event flags, as numbers or words."""

import re
import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sklearn_nhpp._data.columns.cells import Column, number_text
from sklearn_nhpp._data.columns.headers import fold, kind_of
from sklearn_nhpp._typing import Array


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
_ENDED = _terms(
    "censored, censor, c, right censored, suspended, suspension, s, running, "
    "still running, working, in service, survived, survivor, alive, ok, retired, end, "
    "ended, end of observation, end of test, no failure, not failed, zensiert"
)
#: States of a ticket, which say nothing on whether the failure happened.
_WORKFLOW = _terms(
    "open, closed, new, resolved, fixed, done, complete, completed, in progress, "
    "assigned, reopened, verified, pending, confirmed"
)
_MOST_FLAGS = 50


def _word(cell: Any) -> str:
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return number_text(float(cell))
    text = fold(unicodedata.normalize("NFKC", str(cell))).removesuffix(".")
    if re.fullmatch(r"-?\d+([.,]0+)?(e[+-]?0+)?", text):
        return number_text(float(text.replace(",", ".")))
    return re.sub(r"(?<=\w)[-_]", " ", text)


def is_flag(text: str) -> bool:
    """Tell whether a cell is one of the usual flags."""
    word = _word(text)
    return word == "f" or any(word in terms for terms in (_YES, _NO, _FAILED, _ENDED))


def holds_flags(column: Column, flags: Mapping[Any, Any] | None) -> bool:
    """Tell whether any cell is a usual flag or one of the caller's."""
    own = set(map(_word, flags or ()))
    return any(is_flag(text) or _word(text) in own for text in column.texts[:1000])


def is_workflow(column: Column) -> bool:
    """Tell whether a column holds only the states of tickets."""
    return all(_word(text) in _WORKFLOW for text in column.texts if text)


def marks_survivors(column: Column) -> bool:
    """Tell whether a column, whatever its name, sets some rows apart as no failures."""
    if column.written is None or len(column.sample()) > 10:
        return False
    words = set(map(_word, column.texts[:_MOST_FLAGS]))
    return bool(words & {"censored", "suspended", "suspension", "survived"}) or bool(
        words & (_FAILED | {"f"}) and words & (_ENDED - {"c"})
    )


def parse_flags(column: Column, flags: Mapping[Any, Any] | None) -> Array:
    """Read a column as true for a failure and false where observation ends."""
    words = [_word(text) for text in column.texts]
    kind = kind_of(column.name)
    # F is false beside T, but a failure beside S or on its own.
    no = _NO | {"f"} if "t" in words or kind == "censored" else _NO
    answers = dict.fromkeys(_YES, 1) | dict.fromkeys(no, 0)
    if kind == "censored":
        answers = {word: 1 - answer for word, answer in answers.items()}
    own = {_word(cell): int(meaning) for cell, meaning in (flags or {}).items()}
    if kind == "censoring" and (unsure := sorted(answers.keys() & words - own.keys())):
        raise ValueError(
            f"In column {column.key}, {unsure[0]!r} may mark a failure or the end of "
            "observation; both customs exist. Pass flags= with 1 for a failure, as in "
            "flags={1: 1, 0: 0} or flags={1: 0, 0: 1}."
        )
    meanings = dict.fromkeys(_FAILED | {"f"}, 1) | dict.fromkeys(_ENDED, 0)
    meanings |= answers | own
    values = column.spread(np.array([meanings.get(word, -1) for word in words], "i1"))
    column.refuse(
        values < 0,
        "is not a known event flag",
        "Give its meaning in flags= (1 for a failure, 0 where observation ends), or "
        "pass event=False if every row is a failure",
    )
    return values == 1
