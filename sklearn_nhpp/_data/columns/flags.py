"""What the usual cells of flags and of kinds of work mean."""

import re
import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sklearn_nhpp._data.columns.cells import Arguments, Column, Question, as_text
from sklearn_nhpp._data.columns.headers import fold, words
from sklearn_nhpp._typing import Array

#: What a row of a log can be, by the numbers and words that `flags` takes.
ENDED, FAILED, STARTED, PLANNED = 0, 1, 2, 3
MEANINGS = {0: ENDED, 1: FAILED, "start": STARTED, "maintenance": PLANNED}
_UNKNOWN = -1


def _terms(text: str) -> set[str]:
    return {term.strip() for term in text.split(",")}


# Answers to the header's question, which the header "Censored" reverses.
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
    r"(?:is )?(?:pr[ae]vent(?:at)?i[fv][eao]?|predictive|planned|scheduled|routine"
    r"|p?pm|pdm|inspection|calibration|lubrication|wartung|inspektion"
    rf"|geplant|planifie){_WORK}"
)
_UNPLANNED = re.compile(
    r"(?:[ck]orr?e[ck]?tt?i[fv][eao]?|reactive|unplanned|unscheduled|emergency|breakdown"
    rf"|failure|cm|em){_WORK}"
)
#: What an issue tracker calls failures, and what it calls other work.
_DEFECTS = re.compile(
    r"(?:bug|defect|incident|fehler|anomalie|storung|panne|averia|guasto|falha)s?"
)
_OTHER_WORK = re.compile(
    r"(?:user )?story|epic|(?:sub ?)?task|(?:new )?feature|enhancement|improvement"
    r"|(?:feature|change|service) request|question|chore|spike|project|modification"
    r"|upgrade|overhaul|service|entretien|docs|documentation"
)
#: Reports that turned out to be no failure, or no new one.
_VOID = re.compile(
    r"dup(?:licated?)?|invalid|rejected|cancell?ed|void(?:ed)?|withdrawn|nff|spam"
    r"|false (?:alarm|positive)|no fault found|not ?a ?(?:bug|problem|fault|defect)"
    r"|(?:works |working )?(?:as|by) design(?:ed)?|(?:entered|raised|created) in error"
)
#: The levels of a program's log that report a fault, and those that report none.
_ALERTS = _terms("error, err, fatal, severe, critical, warn, warning")
_NOTICES = _terms("info, informational, debug, notice")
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
_ORDER_TYPE = re.compile(r"(?:[zy]?pm|[zy][a-z]{1,2}|wo|ot)[-_ ]?\d\d?", re.IGNORECASE)


def flag_word(cell: Any) -> str:
    """Write a cell or the caller's value so that equal meanings compare equal."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return as_text(float(cell))
    text = fold(unicodedata.normalize("NFKC", str(cell))).removesuffix(".")
    if re.fullmatch(r"-?\d+([.,]0+)?(e[+-]?0+)?", text):
        return as_text(float(text.replace(",", ".")))
    return re.sub(r"(?<=\w)[-_]", " ", text)


def is_flag(text: str) -> bool:
    """Tell whether a cell is one of the usual flags."""
    word = flag_word(text)
    return word == "f" or any(word in terms for terms in (_YES, _NO, _FAILED, _ENDED))


def holds_flags(column: Column, flags: Mapping[Any, Any] | None) -> bool:
    """Tell whether any cell is a usual flag or one of the caller's."""
    own = set(map(flag_word, flags or ()))
    return any(is_flag(text) or flag_word(text) in own for text in column.texts[:1000])


def fits_event(column: Column, flags: Mapping[Any, Any] | None) -> bool:
    """Tell whether the values under a header such as Event or State can be flags.

    A few that are unknown do not deny it, so that a misspelt flag is refused.
    """
    own = set(map(flag_word, flags or ()))
    texts = [text for text in column.texts[:1000] if text]
    known = [text for text in texts if is_flag(text) or flag_word(text) in own]
    if column.kind == "status":
        is_outcome = any(flag_word(t) in _FAILED | _CLOSED | own for t in known)
        is_code = bool(known) and column.whole is not None
        return is_outcome or is_code or 2 * len(known) > len(texts)
    if len(column.rows) > 1 and column.is_numbering:
        return False
    # Under Event or Failure, several other words say what each failure was.
    is_text = all(len(text) > 2 and re.match(r"[^#(].*[^\W\d]", text) for text in texts)
    is_described = len(texts) > 2 or fold(column.name) == "failure"
    return bool(known) or not (is_text and is_described)


def is_yes(text: str) -> bool:
    """Tell whether a cell says yes."""
    return flag_word(text) in _YES


def is_planned(text: str) -> bool:
    """Tell whether a cell or a header names preventive maintenance."""
    return bool(_PLANNED.fullmatch(words(text)))


def is_unplanned(text: str) -> bool:
    """Tell whether a cell names the work that follows a failure."""
    return bool(_UNPLANNED.fullmatch(words(text)))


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
    others = [text for text in column.sample if flag_word(text) not in known]
    are_kinds = all(_kind_of_work(text) != _UNKNOWN for text in others)
    return are_kinds or is_binary(column) or holds_order_types(column)


def holds_order_types(column: Column) -> bool:
    """Tell whether a column holds only codes such as PM01 and PM02."""
    return bool(column.few_texts) and all(map(_ORDER_TYPE.fullmatch, column.few_texts))


def marks_starts(column: Column) -> bool:
    """Tell whether every cell names an outcome, and some the start of observation."""
    has_starts = bool(_few_words(column) & _STARTED)
    return has_starts and says_only_outcomes(column, strictly=True)


def is_workflow(column: Column) -> bool:
    """Tell whether a column holds only the states of tickets."""
    found = _few_words(column)
    return bool(found) and found <= _WORKFLOW | {""}


def says_only_outcomes(column: Column, *, strictly: bool) -> bool:
    """Tell whether every cell names a failure, or the start or end of observation."""
    found = _few_words(column)
    others = (_CLOSED if strictly else _ENDED) | _STARTED
    is_mixed = found & (_FAILED | _STARTED) and found & others and len(found) > 1
    return bool(is_mixed) and found <= _FAILED | others


def non_failures(column: Column, *, of_lifetimes: bool) -> dict[str, int]:
    """Return the values that say in words that a row is no failure.

    Each maps to `ENDED`, `STARTED` or, for any other kind of row, `PLANNED`. Most
    words count only in context: a cause may be "lubrication", and a shift "PM".
    """
    header, found = column.header, {t: flag_word(t) for t in column.few_texts}
    is_remark = header.is_measure and not of_lifetimes
    unplanned = {t for t in found if is_unplanned(t) or _DEFECTS.fullmatch(words(t))}
    failures = _FAILED if "t" in found.values() else _FAILED | {"f"}
    failed = unplanned | {t for t, word in found.items() if word in failures}
    ends = _CLOSED - {"end", "ended", "retired"}
    if failed:
        ends = _ENDED - ({"c", "ok", "working"} if is_remark else set())
    meanings = {t: ENDED for t, word in found.items() if word in ends}
    meanings |= {t: STARTED for t, word in found.items() if failed and word in _STARTED}
    work = {t for t in found if is_planned(t) or _OTHER_WORK.fullmatch(words(t))}
    if header.is_measure:
        work = set(filter(is_planned, work)) if unplanned else set()
    else:
        is_free = not header.is_attribute and len(found) > 1
        if not (header.names_kinds or failed or is_free):
            work = {t for t in work if is_planned(t) and " " in found[t]}
        work |= {t for t in found if _VOID.fullmatch(words(t))}
        is_pair = len(found) == 2 and (of_lifetimes or is_free)
        if not (work or meanings) and (
            failed if is_pair else header.names_kinds and unplanned
        ):
            work = found.keys() - failed
    if not _ALERTS.isdisjoint(found.values()):
        work |= {t for t, word in found.items() if word in _NOTICES}
    return meanings | dict.fromkeys(work, PLANNED)


def parse_flags(column: Column, flags: Mapping[Any, Any] | None) -> Array:
    """Read what each row is: `FAILED`, `ENDED`, `STARTED` or `PLANNED`."""
    found = [flag_word(text) for text in column.texts]
    # F is false beside T, but a failure beside S or on its own.
    no = _NO | {"f"} if "t" in found or column.kind == "censored" else _NO
    answers = dict.fromkeys(_YES, FAILED) | dict.fromkeys(no, ENDED)
    if column.kind == "censored":
        answers = {word: 1 - answer for word, answer in answers.items()}
    own = {flag_word(cell): MEANINGS[each] for cell, each in (flags or {}).items()}
    others = own.pop(flag_word(...), None)
    if others is not None:
        return column.spread(np.array([own.get(word, others) for word in found], "i1"))
    unsure = [t for t in column.texts if flag_word(t) in answers.keys() - own.keys()]
    if column.kind == "censoring" and unsure:
        raise Question(
            f"In column {column.key}, {unsure[0]!r} may mark a failure or the end of "
            "observation; both customs exist.",
            [{"flags": {t: int(is_yes(t) == way) for t in unsure}} for way in (1, 0)],
        )
    meanings = dict.fromkeys(_FAILED | {"f"}, FAILED) | dict.fromkeys(_ENDED, ENDED)
    meanings |= dict.fromkeys(_STARTED, STARTED) | answers | own
    states = [meanings.get(word, _kind_of_work(word)) for word in found]
    values = column.spread(np.array(states, "i1"))
    if (unknown := values == _UNKNOWN).any():
        column.refuse(
            unknown,
            "is not a known event flag",
            "In flags=, 1 stands for a failure, 0 for the end of observation, 'start' "
            "for its beginning and 'maintenance' for preventive maintenance",
            *_flag_candidates(column, column.take(unknown).few_texts),
        )
    return values


def _flag_candidates(column: Column, unknown: list[str]) -> list[Arguments]:
    found = {text: flag_word(text) for text in column.few_texts}
    texts = sorted(
        found, key=lambda t: (found[t] in _ENDED | _NO) - (found[t] in _FAILED)
    )
    ways = [dict.fromkeys(unknown, 1), dict.fromkeys(unknown, 0)]
    if len(texts) == 2:
        ways = [dict(zip(texts, way, strict=True)) for way in ((1, 0), (0, 1))]
    counts = [{"count": column.label}] * (column.whole is not None and len(texts) != 2)
    return [*counts, *({"flags": way} for way in ways if way), {"event": False}]


def _kind_of_work(word: str) -> int:
    if is_planned(word):
        return PLANNED
    return FAILED if is_unplanned(word) else _UNKNOWN


def parse_planned(column: Column) -> Array:
    """Read which rows are preventive maintenance, from yes and no or from words."""
    planned = column.where(lambda t: flag_word(t) in _YES | {"x"} or is_planned(t))
    others = _NO | _FAILED | _ENDED | _STARTED | {"f", ""}
    known = column.where(lambda text: flag_word(text) in others or is_unplanned(text))
    if (unknown := ~planned & ~known).any():
        sure = column.take(planned).few_texts
        lists = [sure, *([*sure, text] for text in column.take(unknown).sample)]
        ways = [{"maintenance": {column.label: values}} for values in lists if values]
        column.refuse(unknown, "may or may not be preventive maintenance", "", *ways)
    return planned
