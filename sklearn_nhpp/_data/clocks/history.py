"""Placing the rows given to a transformer on the clock of its training rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.frames import Columns, frame_columns, with_kept
from sklearn_nhpp._data.kept import kept_columns
from sklearn_nhpp._data.logs import read_outcomes
from sklearn_nhpp._data.numbers import as_column
from sklearn_nhpp._data.rows import check_periods, make_frame, tally
from sklearn_nhpp._data.systems import Systems, age_order, as_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

KFOLD_MEND = (
    "For KFold or any shuffled split, build the table first with event_table and "
    "split that."
)


class Rows(NamedTuple):
    """Checked rows in the caller's order; `values` are gaps or instants."""

    values: Array
    systems: Systems
    event: Array
    counts: Array
    is_grouped: bool
    is_named: bool
    labels: pd.Index | None
    kept: pd.DataFrame | None = None

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.values)


def pick_columns(X: Any, forms: tuple[str, ...], keep: Any, **limits: Any) -> Columns:
    """Take a lone column whatever its name, or a frame of one of `forms`."""
    if isinstance(X, pd.DataFrame) and X.shape[1] != 1:
        columns = frame_columns(X)
        if columns.entry is not None:
            raise ValueError(
                "X has the columns start and stop, so it needs no transformer. Leave "
                "this step out, or build the table with event_table."
            )
        if columns.form not in forms:
            raise ValueError(
                f"X needs a column named {forms[0]!r} but has {columns.form!r}. "
                "Rename it with SelectColumns if that is what it holds."
            )
        columns = with_kept(X, columns, keep, **limits)
    else:
        values = as_column(X, "X")
        kept = kept_columns(keep, None, [], len(values))
        columns = Columns(forms[0], "X", values, kept=kept)
    if not len(columns.values):
        raise ValueError("X is empty. Pass at least one row.")
    return columns


def make_rows(columns: Columns, values: Array) -> Rows:
    """Check the columns that go with `values`."""
    size = len(values)
    event, counts = read_outcomes(columns, size)
    return Rows(
        values.copy(),
        as_systems(columns.system, size),
        event,
        np.zeros(size, np.int64) if counts is None else counts,
        is_grouped=counts is not None,
        is_named=columns.system is not None,
        labels=columns.values.index if isinstance(columns.values, pd.Series) else None,
        kept=columns.kept,
    )


def join(past: Rows, rows: Rows) -> Rows:
    """Put `rows` after `past`, whose systems keep their codes."""
    if past.is_named != rows.is_named:
        raise ValueError(
            "Only one of X and the training rows has a 'system' column, so their "
            "systems cannot be matched. Give both one, or set new_data='new_system'."
        )
    known = len(past.systems.labels)
    names = [*past.systems.labels, *rows.systems.labels]
    both = as_systems(names, len(names))
    codes = both.codes[known:][rows.systems.codes]
    return Rows(
        np.concatenate((past.values, rows.values)),
        Systems(np.concatenate((past.systems.codes, codes)), both.labels),
        np.concatenate((past.event, rows.event)),
        np.concatenate((past.counts, rows.counts)),
        past.is_grouped or rows.is_grouped,
        past.is_named,
        labels=None,
    )


def take(rows: Rows, keep: Array) -> Rows:
    """Keep some rows, and every system."""
    return rows._replace(
        values=rows.values[keep],
        systems=rows.systems._replace(codes=rows.systems.codes[keep]),
        event=rows.event[keep],
        counts=rows.counts[keep],
        labels=None,
    )


def _comparable(past: Rows, rows: Rows) -> bool:
    """Whether both carry an index that can tell which row comes first."""
    first, second = past.labels, rows.labels
    return (
        first is not None
        and second is not None
        and first.dtype == second.dtype
        and first.dtype.kind in "iufMm"
        and first.is_unique
        and second.is_unique
    )


def locate(past: Rows, rows: Rows, both: Rows) -> tuple[Array, bool]:
    """Find each row among the training rows, or give it -1.

    Also say whether the index places `rows` relative to `past`. It does not where
    one label stands for different rows, as in two frames each numbered from 0.
    """

    def agree(found: Array) -> bool:
        old, new = found[found >= 0], past.size + np.flatnonzero(found >= 0)
        columns = (both.values, both.systems.codes, both.event, both.counts)
        return all(np.array_equal(column[old], column[new]) for column in columns)

    if _comparable(past, rows):
        found = pd.Index(past.labels).get_indexer(rows.labels)
        if agree(found):
            return found, True
    found = np.arange(rows.size)
    found[past.size :] = -1
    if rows.size < past.size or not agree(found):
        found[:] = -1
    return found, False


def warn_if_skipping(past: Rows, labels: pd.Index) -> None:
    """Warn where numbered rows are missing between `past` and the new `labels`."""
    before = pd.Index(past.labels)
    if before.dtype.kind not in "iu" or before.max() - before.min() >= past.size:
        return
    if labels.min() > before.max() + 1:
        warn(
            f"The training rows end at index {before.max()} and the new ones begin at "
            f"{labels.min()}; the clock runs on as if there were no rows between. If "
            "there are, build the table first with event_table and split that. If "
            "not, set new_data='continue'.",
            DataWarning,
        )


def table_in_place(rows: Rows, ages: Array) -> pd.DataFrame:
    """Return the event table with one row for each of `rows`, in their order.

    An event at age 0 only starts the clock, so its row is a quiet one of no length.
    """
    codes = rows.systems.codes
    # At one age, failures come before the end of observation.
    order = np.argsort(~rows.event, kind="stable")
    order = order[age_order(codes[order], ages[order])]
    event = rows.event & (ages > 0)
    sizes = np.bincount(codes)
    start, prior = np.empty(rows.size), np.empty(rows.size, np.int64)
    start[order], prior[order] = tally(
        ages[order], (rows.counts + event)[order], sizes[sizes > 0], 0.0
    )
    system = rows.systems.labels.take(codes)
    check_periods(system, start, ages, rows.counts)
    return make_frame(
        system, start, ages, event.astype(np.int64), rows.counts.copy(), prior
    )
