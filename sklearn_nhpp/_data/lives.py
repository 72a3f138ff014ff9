"""The event table of separate units, each seen for one life."""

import numpy as np
import pandas as pd

from sklearn_nhpp._data.dates import as_spans, kind_of, unit_word
from sklearn_nhpp._data.events import lifetime_events
from sklearn_nhpp._data.frames import Columns
from sklearn_nhpp._data.kept import with_columns
from sklearn_nhpp._data.logs import read_outcomes
from sklearn_nhpp._data.numbers import as_quantities, check_entries
from sklearn_nhpp._data.systems import as_systems
from sklearn_nhpp._typing import Array


def lifetime_table(columns: Columns, unit: np.timedelta64) -> pd.DataFrame:
    """Make a system of each life, repeated by its quantity."""
    lifetimes = as_spans(columns.values, columns.name, unit)
    size = len(lifetimes)
    event, _ = read_outcomes(columns, size)
    check_lifetimes(lifetimes, event, columns.name)
    entry, kept, rows = None, columns.kept, np.arange(size)
    if columns.entry is not None:
        entry = as_spans(columns.entry, "entry", unit)
        check_entries(entry, lifetimes)
    if columns.quantity is not None:
        rows = rows.repeat(as_quantities(columns.quantity, size))
        lifetimes, event = lifetimes[rows], event[rows]
        check_lifetimes(lifetimes, event, f"{columns.name}, taken `quantity` times,")
        entry = None if entry is None else entry[rows]
        kept = None if kept is None else kept.take(rows)
    table = lifetime_events(lifetimes, event, entry).to_frame()
    if kind_of(columns.values, columns.name) == "durations":
        table.attrs["unit"] = unit_word(unit)
    if columns.system is not None:
        systems = as_systems(columns.system, size)
        lives = np.bincount(systems.codes[rows])
        if lives.max() > 1:
            raise ValueError(
                f"There are several lifetimes for {systems.name(lives.argmax())}, but "
                "a unit has one. For successive lives of one system, pass them as "
                "gaps; for separate units, leave out `system`."
            )
        table["system"] = systems.labels.take(systems.codes[rows])
    return with_columns(table, kept)


def check_lifetimes(lifetimes: Array, event: Array | None, name: str) -> None:
    """Refuse no lifetimes at all, and a failure at age 0."""
    if not len(lifetimes):
        raise ValueError(f"{name} is empty. Pass at least one lifetime.")
    instant = lifetimes == 0 if event is None else (lifetimes == 0) & event
    if instant.any():
        raise ValueError(
            f"{name} has a failure with a lifetime of 0 at position "
            f"{instant.argmax()}. Drop units that never ran, or give a lifetime that "
            "was rounded to 0 a small positive value."
        )
