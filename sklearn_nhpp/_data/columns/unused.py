"""Warnings on the unused columns of a raw frame, whose names are never guessed."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.advice import ASSUMED, CONDITIONS
from sklearn_nhpp._data.columns.cells import Column, tidy
from sklearn_nhpp._data.columns.evidence import Finding, Reading, Weight
from sklearn_nhpp._data.columns.flags import is_planned
from sklearn_nhpp._data.columns.headers import kind_of
from sklearn_nhpp._data.columns.judge import judge
from sklearn_nhpp._data.columns.tallies import never_falls
from sklearn_nhpp._data.dates import as_dates, as_spans, check_unit
from sklearn_nhpp._data.dates import kind_of as kind_of_values
from sklearn_nhpp._data.numbers import NO_INTERVALS, as_flags, check_length
from sklearn_nhpp._data.systems import as_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_WAYS = {
    "system": "rename it to 'system'",
    "event": "rename it to 'event', with 1 for a failure and 0 for none,",
    "where": "choose some rows by it",
    "maintenance": "flag some rows by it in event_table(frame, maintenance=...)",
    "count": "rename it to 'count'",
    "quantity": "pass event_table(frame, quantity={!r})",
    "entry": "pass event_table(frame, entry={!r})",
    "start": "pass event_table(frame, start=...) a mapping by system",
    "end": "pass event_table(frame, end=...) a mapping by system",
}


def warn_of_name(name: str) -> None:
    """Warn if a lone column that is read as ages is named like something else."""
    kind = kind_of(name)
    if kind in ("gap", "lifetime"):
        warn(
            f"The values named {name!r} were read as ages at failure. Rename them to "
            f"{kind!r} if they are {kind}s, or to 'time' if they are ages.",
            DataWarning,
        )


def warn_of_columns(unused: pd.DataFrame, columns: Any, settled: set[str]) -> None:
    """Warn of each column that seems to have a role which is not `settled`."""
    try:
        reading = _reading(unused, columns, settled)
    except ValueError:  # refused later, with its position
        return
    cells = [_as_column(at, unused.iloc[:, at]) for at in range(unused.shape[1])]
    for finding in judge([column for column in cells if column], reading):
        if finding.weight > Weight.FAINT:
            name = unused.columns[finding.column.position]
            warn(_message(finding, name, reading), DataWarning)


def _message(finding: Finding, name: Any, reading: Reading) -> str:
    lead, role = f"Column {name!r} was ignored", finding.role
    if role == "interval":
        advice = f"{lead}, but may be the other end of each life. {NO_INTERVALS}"
    else:
        if any(map(is_planned, map(str, finding.signs[0].marks or ()))):
            lead = f"Column {name!r} marks planned work but was ignored"
        ways = [
            f"{_WAYS[each].format(name)} if {CONDITIONS[each]}"
            for each, *_ in finding.signs
        ]
        advice = f"{lead}. {ASSUMED[role]}. To have it read, "
        if reading.form == "lifetime" != reading.name and role != "event":
            advice += f"rename {reading.name!r} to 'lifetime' and "
        advice += f"{', or '.join(ways)}."
        if any(sign.role == "count" for sign in finding.signs) and never_falls(
            finding.column, reading
        ):
            advice += " Running totals must first become each period's own count."
    return (
        f"{advice} If it changes nothing, drop it, name it in `keep`, or pick the "
        "columns with preprocessing.SelectColumns."
    )


def _reading(unused: pd.DataFrame, columns: Any, settled: set[str]) -> Reading:
    kind = "dates" if columns.form == "date" else kind_of_values(columns.values, "X")
    times, failed, ended = _as_floats(columns.values, kind), None, None
    if columns.event is not None:
        failed = as_flags(columns.event, "event")
        check_length(failed, "event", len(times))
        ended = None if failed.all() else ~failed

    def values_of(column: Column) -> Array | None:
        cells = unused.iloc[:, column.position]
        try:
            is_alike = kind_of_values(cells, "X") == kind
            return _as_floats(cells, kind) if is_alike else None
        except ValueError:
            return None

    entry = None if columns.entry is None else _as_floats(columns.entry, kind)
    check_length(times if entry is None else entry, "entry", len(times))
    codes = as_systems(columns.system, len(times)).codes
    return Reading(
        form="time" if columns.form == "date" else columns.form,
        name=str(getattr(columns.values, "name", "")),
        times=times,
        is_dated=kind == "dates",
        systems=None if columns.system is None else codes,
        failed=failed,
        ended=ended,
        entry=entry,
        settled=settled,
        values_of=values_of,
        is_grouped=columns.counts is not None and (failed is None or not failed.any()),
    )


def _as_floats(values: Any, kind: str) -> Array:
    if kind == "dates":
        return as_dates(values, "X").instants.view(np.int64).astype(float)
    return as_spans(values, "X", check_unit("D"))


def _as_column(position: int, cells: pd.Series) -> Column | None:
    """Present cells as a file's; None for those that cannot be compared."""
    rows, name = np.arange(len(cells)), str(cells.name)
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float, na_value=np.nan)
        return Column(position, name, rows, None, numbers)
    if cells.dtype.kind in "mM":
        ticks = pd.factorize(cells)[0] + 0.5  # equal for equal cells, and never whole
        return Column(position, name, rows, None, ticks)
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, NotImplementedError):  # lists, in pandas or in Arrow
        return None
    places, texts = pd.factorize(np.array([*map(tidy, map(str, distinct)), ""], object))
    return Column(position, name, rows, pd.Categorical.from_codes(places[codes], texts))
