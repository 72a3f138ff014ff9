"""The training data in a model file."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._model_files.columns import read_columns, write_columns
from sklearn_nhpp._model_files.labels import read_labels, write_labels
from sklearn_nhpp._model_files.values import read_column, read_number, read_object

_MAX_ROWS = 20_000_000
# The entries of a table's `attrs` by which plots name their axes.
_NOTES = ("unit", "origin")


def write_rows(events: Events, kept: Collection[Any] = ()) -> dict[str, Any]:
    """Return plain times as they are, and any other data column by column.

    Of the user's own columns, only those in `kept` are written.
    """
    if len(events) > _MAX_ROWS:
        raise ValueError(
            f"This model was fitted to {len(events):,} rows, above a model file's "
            f"limit of {_MAX_ROWS:,}. Save from_params(**model.params_) instead."
        )
    if events.is_plain:
        return {"times": events.failure_times.tolist(), "end": float(events.end)}
    rows: dict[str, Any] = {
        "systems": write_labels(events.labels),
        "system": events.system.tolist(),
        "start": events.start.tolist(),
        "stop": events.stop.tolist(),
        "event": events.event.astype(int).tolist(),
        "count": events.count.tolist(),
        "prior": events.prior.tolist(),
    }
    extra = pd.DataFrame() if events.extra is None else events.extra
    if names := [name for name in extra if name in (*OPTIONAL_COLUMNS, *kept)]:
        rows["columns"] = write_columns(extra[names])
    if notes := {name: events.attrs[name] for name in _NOTES if name in events.attrs}:
        rows["notes"] = _checked_notes(notes)
    return rows


def _checked_notes(notes: dict[str, Any]) -> dict[str, Any]:
    """Keep the notes that are text, or text by system; a user's own may be anything."""
    kept: dict[str, Any] = {}
    for name, note in notes.items():
        if isinstance(note, str):
            kept[name] = note
        elif isinstance(note, Mapping) and all(
            isinstance(x, str) for x in note.values()
        ):
            kept[name] = {str(system): text for system, text in note.items()}
    return kept


def read_rows(value: Any) -> Events:
    """Undo `write_rows`, with all the checks that `fit` makes of its data."""
    if isinstance(value, dict) and "times" in value:
        fields = read_object("fit.data", value, ("times", "end"))
        times = read_column("fit.data.times", fields["times"])
        if not times.all():
            raise ValueError("fit.data.times must be above 0.")
        return as_events(times, end=read_number("fit.data.end", fields["end"]))
    optional = [
        n for n in ("columns", "notes") if isinstance(value, dict) and n in value
    ]
    fields = read_object("fit.data", value, ("systems", *COLUMNS, *optional))
    columns: dict[str, Any] = {
        name: read_column(
            f"fit.data.{name}", fields[name], whole=name not in ("start", "stop")
        )
        for name in COLUMNS
    }
    columns = read_columns(fields.get("columns", [])) | columns
    if len({len(column) for column in columns.values()}) > 1:
        raise ValueError("The columns of fit.data differ in length.")
    labels = read_labels(fields["systems"])
    if not np.array_equal(np.unique(columns["system"]), np.arange(len(labels))):
        raise ValueError("fit.data.system does not match the list of systems.")
    columns["system"] = pd.Series(labels.take(columns["system"]), dtype=labels.dtype)
    table = pd.DataFrame(columns)
    notes = read_object("fit.data.notes", fields.get("notes", {}), _NOTES, partial=True)
    table.attrs = _checked_notes(notes)
    return as_events(table)
