"""Asking about a doubtful column, with the arguments that settle the doubt."""

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.advice import ASSUMED, CONDITIONS
from sklearn_nhpp._data.columns.cells import Column, quote
from sklearn_nhpp._data.columns.evidence import Finding, Reading, Sign, Weight
from sklearn_nhpp._data.columns.flags import STARTED, is_planned
from sklearn_nhpp._data.columns.tallies import never_falls
from sklearn_nhpp._data.numbers import NO_INTERVALS
from sklearn_nhpp.exceptions import DataWarning

_DENIALS = {"end": "end='failure'", "where": "maintenance=False"}


def ask(finding: Finding, reading: Reading) -> None:
    """Warn, or refuse the file if the finding is urgent; a faint one gets no word."""
    column, signs = finding
    if finding.weight == Weight.FAINT:
        return
    if finding.role == "interval":
        warn(
            f"Column {column.key} may be the other end of each life. {NO_INTERVALS} "
            f"Pass entry={column.key} if each unit's watch began there, or "
            f"keep=[{column.key}] if it is something else.",
            DataWarning,
        )
        return
    ways = [
        f"{_argument(column, sign, reading)} if {CONDITIONS[sign.role]}"
        for sign in signs
    ]
    doubts = [sign.argument for sign in signs if sign.weight > Weight.FAINT]
    if "count" in doubts and "quantity" in doubts:  # to deny one is to deny both
        doubts.remove("quantity")
    denials = ", ".join(
        dict.fromkeys(_DENIALS.get(each, f"{each}=False") for each in doubts)
    )
    advice = f"Pass {', or '.join(ways)}; or {denials} if it changes nothing."
    if finding.weight == Weight.URGENT:
        raise ValueError(
            f"The times look like periods, and column {column.key} may count the "
            f"failures in each. {advice}"
        )
    assumed, note = ASSUMED[finding.role], _note(column, signs[0])
    warn(f"{assumed}, whatever column {column.key} says{note}. {advice}", DataWarning)


def _note(column: Column, sign: Sign) -> str:
    marks = sign.marks or {}
    if planned := [text for text in marks if is_planned(str(text))]:
        return f", though it marks planned work such as {quote(planned[0])}"
    if sign.role in ("where", "maintenance") and marks:
        return f" (it holds {', '.join(map(quote, marks))})"
    if sign.role == "system" and column.blank.any():
        return " (it has empty cells, which would have to be filled in)"
    if sign.role == "event" and not marks:
        return " (flags= can say which of its values is 1, a failure, and which 0)"
    return ""


def _argument(column: Column, sign: Sign, reading: Reading) -> str:
    key, role, marks = column.key, sign.role, sign.marks
    if marks and role == "event":
        flags = {cell: "start" if m == STARTED else m for cell, m in marks.items()}
        return f"event={key}, flags={flags}".replace("{Ellipsis:", "{...:")
    if marks and role in ("where", "maintenance"):
        values = [text for text, failed in marks.items() if failed == (role == "where")]
        return f"{role}={{{key}: {values}}}"
    if role == "count" and never_falls(column, reading):
        return f"count={key} (with cumulative=True for running totals)"
    return f"{sign.argument}={key}"
