"""The warning on the unused columns of a raw frame, whose roles are never guessed."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, from_series
from sklearn_nhpp._data.columns.proposals import MEANINGS, WEAK, Proposal, propose
from sklearn_nhpp._data.columns.rows import Rows
from sklearn_nhpp._data.dates import as_dates, as_spans, check_unit, kind_of
from sklearn_nhpp._data.numbers import as_flags, as_systems, check_length
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_WAYS = {
    "system": "rename it to 'system'",
    "event": "rename it to 'event', with 1 for a failure and 0 for none",
    "maintenance": "drop such rows, or flag them in event_table(..., maintenance=)",
    "count": "rename it to 'count', with each period's own number",
    "start": "pass event_table(frame, start=...) a mapping by system",
    "end": "pass event_table(frame, end=...) a mapping by system",
}


def warn_of_columns(unused: pd.DataFrame, columns: Any, settled: set[str]) -> None:
    """Warn once of the columns that may have a role which is not `settled`."""
    try:
        rows = _rows(unused, columns, settled)
    except ValueError:  # refused later, with its position
        return
    cells = [from_series(at, unused.iloc[:, at]) for at in range(unused.shape[1])]
    found = [p for p in propose(list(filter(None, cells)), rows) if p.support > WEAK]
    if doubts := [_doubt(p, unused.columns[p.column.position], rows) for p in found]:
        warn(
            f"{' '.join(doubts[:3])} If a column changes nothing, drop it, name it in "
            "`keep`, or pick the others with preprocessing.SelectColumns.",
            DataWarning,
        )


def _doubt(proposal: Proposal, name: Any, rows: Rows) -> str:
    role = proposal.role
    way = _WAYS.get(role, f"pass event_table(frame, {role}={name!r})")
    if rows.form == "lifetime" != rows.label and role != "event":
        way = f"rename {rows.label!r} to 'lifetime' and {way}"
    return f"Column {name!r} has no role, but may give {MEANINGS[role]}: if so, {way}."


def _rows(unused: pd.DataFrame, columns: Any, settled: set[str]) -> Rows:
    kind = "dates" if columns.form == "date" else kind_of(columns.values, "X")
    times, failed, ended = _as_floats(columns.values, kind), None, None
    if columns.event is not None:
        failed = as_flags(columns.event, "event")
        check_length(failed, "event", len(times))
        ended = None if failed.all() else ~failed

    def values_of(column: Column) -> Array | None:
        cells = unused.iloc[:, column.position]
        try:
            is_alike = kind_of(cells, "X") == kind
            return _as_floats(cells, kind) if is_alike else None
        except ValueError:
            return None

    entry = None if columns.entry is None else _as_floats(columns.entry, kind)
    check_length(times if entry is None else entry, "entry", len(times))
    codes = as_systems(columns.system, len(times)).codes
    return Rows(
        form="time" if columns.form == "date" else columns.form,
        label=str(getattr(columns.values, "name", "")),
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
