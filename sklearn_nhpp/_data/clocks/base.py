"""A transformer's training rows, and the rows of their table for later data."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.clocks.history import (
    KFOLD_MEND,
    Rows,
    join,
    table_in_place,
    take,
)
from sklearn_nhpp._data.ends import quiet_tails, warn_of_no_end
from sklearn_nhpp._data.foreign import as_pandas
from sklearn_nhpp._data.frames import table_events
from sklearn_nhpp._data.kept import with_columns
from sklearn_nhpp._data.rows import closing_ages, warn_uncounted
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


class Clock(ABC):
    """The training rows, their table, and the rows of that table for later data."""

    def __init__(self, X: Any, unit: np.timedelta64, end: Any, keep: Any) -> None:
        self.unit, self.end, self.keep = unit, end, keep
        self.attrs: dict[str, Any] = {}
        self.past = past = self._rows(X)
        ages = self._ages(past, past.size)
        self._check(past, ages, np.ones(past.size, dtype=bool))
        self.table = self._table(past, past, ages, np.arange(past.size))
        n_systems = len(past.systems.labels)
        if end is None and n_systems > 1 and past.event.all():
            self.table.attrs["no_end"] = True
            mend = "to add one, give it a row with event=0 at its end"
            warn_of_no_end(n_systems, mend)

    def follow(self, X: Any, *, trusting: bool) -> pd.DataFrame:
        """Return a row of the table for each row of `X`.

        If `trusting`, the caller vouches that `X` follows the training rows.
        """
        past, rows = self.past, self._rows(X)
        both = join(past, rows)
        found = self._place(rows, both, trusting)
        is_new = found < 0
        kept = take(both, np.concatenate((np.ones(past.size, dtype=bool), is_new)))
        ages = self._ages(kept, past.size)
        found[is_new] = np.arange(past.size, kept.size)
        self._check(rows, ages[found], is_new)
        return self._table(rows, kept, ages, found)

    def _rows(self, X: Any) -> Rows:
        """Read `X`; only pandas has an index that says which rows these are."""
        rows = self._read(as_pandas(X))
        has_index = isinstance(X, pd.Series | pd.DataFrame)
        return rows if has_index else rows._replace(labels=None)

    def _table(
        self, rows: Rows, known: Rows, ages: Array, found: Array
    ) -> pd.DataFrame:
        """Return the table of `rows`, which are at `found` among those `known`."""
        whole = table_in_place(known, ages)
        table = whole.take(found)
        table.index = pd.RangeIndex(rows.size) if rows.labels is None else rows.labels
        table = with_columns(table, rows.kept)
        if self.end == "last":
            table = self._to_last(table, whole, known, found)
            table = table.reset_index(drop=True) if rows.labels is None else table
        table.attrs = dict(self.attrs)
        return self._dated(table, known)

    def _to_last(
        self, table: pd.DataFrame, whole: pd.DataFrame, known: Rows, found: Array
    ) -> pd.DataFrame:
        """Add a quiet row for each system, to the last date or age that is known."""
        n_past, codes = self.past.size, known.systems.codes
        events, n_trained = table_events(whole), len(self.past.systems.labels)
        is_new = found >= n_past
        # Rows that follow the training rows bring news of every system, quiet or not.
        resumes = np.zeros(len(known.systems.labels), dtype=bool)
        if (codes[found[is_new]] < n_trained).any():
            resumes[:n_trained] = True
            resumes[codes[found[~is_new]]] = False
        tails = quiet_tails(events, self._last_ages(known, events.stop, known.size))
        follows = pd.Series(np.arange(len(found)), found).reindex(tails.index)
        wanted = follows.notna().to_numpy() | resumes[codes[tails.index]]
        tails, follows = tails[wanted], follows[wanted].fillna(-1).to_numpy(int)
        source = np.append(found, tails.index)
        if self.past.kept is not None:
            own = table[self.past.kept.columns]
            values = pd.concat([self.past.kept, own], ignore_index=True)
            rows = np.where(follows < 0, tails.index, n_past + follows)
            tails = with_columns(tails, values.take(rows))
        table = pd.concat([table, tails.set_axis(table.index[follows])])
        if not resumes.any():
            return table

        # The training rows have covered the time up to their own last date.
        covered = self._last_ages(known, events.stop, n_past)[codes[source]]
        covered[~resumes[codes[source]]] = 0.0
        start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
        if (stop < covered).any():
            warn(
                f"Row {(stop < covered).argmax()} of X ends inside a stretch that "
                "end='last' fitted as free of failures, so a score is wrong. "
                + KFOLD_MEND,
                DataWarning,
            )
        later = np.maximum(start, np.minimum(covered, stop))
        table = table.assign(start=later, since_failure=later - start)
        return table[(np.arange(len(table)) < len(found)) | (later < stop)]

    def _dated(self, table: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        """Place the table's ages on the calendar."""
        return table

    def _check(self, rows: Rows, ages: Array, is_new: Array) -> None:
        if not rows.is_grouped:
            closing_ages(rows.systems, ages, ~rows.event)
        uncounted = rows.systems.codes[is_new & rows.event & (ages == 0)]
        if len(uncounted) and self._is_surprising(uncounted):
            warn_uncounted(len(uncounted))

    def _is_surprising(self, uncounted: Array) -> bool:
        """Whether events at age 0, of the systems given, deserve a warning."""
        return True

    def _continues(self, both: Rows, found: Array) -> Array:
        """Which rows are new and belong to a system seen in training."""
        codes = both.systems.codes[self.past.size :]
        return (found < 0) & (codes < len(self.past.systems.labels))

    @abstractmethod
    def _read(self, X: Any) -> Rows:
        """Check `X`."""

    @abstractmethod
    def _ages(self, rows: Rows, n_past: int) -> Array:
        """Return the age at each row; the first `n_past` are the training rows."""

    @abstractmethod
    def _last_ages(self, rows: Rows, ages: Array, n_rows: int) -> Array:
        """Return each system's age at the latest of the first `n_rows` rows."""

    @abstractmethod
    def _place(self, rows: Rows, both: Rows, trusting: bool) -> Array:
        """Return each row's position among the training rows, or -1 if it is new."""
