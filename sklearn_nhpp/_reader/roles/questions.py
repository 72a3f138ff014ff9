"""Asking about a doubtful column, with the arguments that settle the doubt."""

from collections.abc import Mapping
from typing import Any

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import quote
from sklearn_nhpp._data.columns.evidence import Finding, Reading
from sklearn_nhpp._data.columns.flags import STARTED, is_planned
from sklearn_nhpp._data.columns.tallies import never_falls
from sklearn_nhpp._data.numbers import NO_INTERVALS
from sklearn_nhpp.exceptions import DataWarning

_ONE_FAILURE = "Each row was read as one failure"
_ALL_FAILURES = "Every row was counted as a failure"
#: For each role: what was assumed, when the argument applies, and what denies it.
_ADVICE = {
    "system": (
        "All rows were read as one system",
        "it names the systems",
        "system=False",
    ),
    "event": (
        _ALL_FAILURES,
        "it tells failures from ends of observation",
        "event=False",
    ),
    "count": (
        _ONE_FAILURE,
        "it counts the failures in the period that ends at each row",
        "count=False",
    ),
    "quantity": (
        "Each row was counted once",
        "it counts the units or failures at each row's exact time",
        "quantity=False",
    ),
    "entry": (
        "No late start was allowed for",
        "each row's watch begins there",
        "entry=False",
    ),
    "start": (
        "No late start was allowed for",
        "each system's watch begins there",
        "entry=False",
    ),
    "end": (
        "Each system stops at its last row",
        "each system's watch ends there",
        "end='failure'",
    ),
    "where": (_ALL_FAILURES, "only those rows are failures", "maintenance=False"),
    "maintenance": (
        "No row was read as planned work",
        "those rows are no failures, but were watched",
        "maintenance=False",
    ),
}


def ask(finding: Finding, reading: Reading) -> None:
    """Warn, or refuse the file if the finding is urgent."""
    column, role = finding.column, finding.roles[0]
    if role == "interval":
        warn(
            f"Column {column.key} may be the other end of each life. {NO_INTERVALS} "
            f"Pass entry={column.key} if each unit's watch began there, or "
            f"keep=[{column.key}] if it is something else.",
            DataWarning,
        )
        return
    ways = [
        f"{_argument(finding, each, reading)} if {_ADVICE[each][1]}"
        for each in finding.roles
    ]
    assumed, _, denial = _ADVICE[role]
    if role == "entry" and "quantity" in finding.roles:
        denial += ", quantity=False"
    advice = f"Pass {', or '.join(ways)}; or {denial} if it changes nothing."
    if finding.is_urgent:
        raise ValueError(
            f"The times look like periods, and column {column.key} may count the "
            f"failures in each. {advice}"
        )
    note = _note(finding)
    warn(f"{assumed}, whatever column {column.key} says{note}. {advice}", DataWarning)


def _note(finding: Finding) -> str:
    column, marks = finding.column, finding.marks or {}
    if planned := [text for text in marks if is_planned(str(text))]:
        return f", though it marks planned work such as {quote(planned[0])}"
    if finding.roles[0] in ("where", "maintenance") and marks:
        return f" (it holds {', '.join(map(quote, marks))})"
    if finding.roles[0] == "system" and column.blank.any():
        return " (it has empty cells, which would have to be filled in)"
    if finding.roles[0] == "event" and not marks:
        return " (flags= can say which of its values is 1, a failure, and which 0)"
    return ""


def _argument(finding: Finding, role: str, reading: Reading) -> str:
    key, marks = finding.column.key, finding.marks
    if marks and role == "event":
        return f"event={key}, flags={_written(marks)}"
    if marks and role in ("where", "maintenance"):
        values = [text for text, failed in marks.items() if failed == (role == "where")]
        return f"{role}={{{key}: {values}}}"
    if role == "count" and never_falls(finding.column, reading):
        return f"count={key} (with cumulative=True for running totals)"
    return f"{'entry' if role == 'start' else role}={key}"


def _written(marks: Mapping[Any, Any]) -> str:
    flags = {cell: "start" if each == STARTED else each for cell, each in marks.items()}
    return repr(flags).replace("{Ellipsis:", "{...:")
