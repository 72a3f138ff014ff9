"""The two clocks behind the transformers: one adds up gaps, one reads dates."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.attrs import write_origins
from sklearn_nhpp._data.dates import (
    as_dates,
    as_spans,
    earliest,
    in_zone,
    kind_of,
    unit_word,
)
from sklearn_nhpp._data.ends import quiet_tails, warn_of_no_end
from sklearn_nhpp._data.frames import table_events
from sklearn_nhpp._data.history import (
    KFOLD_MEND,
    Rows,
    join,
    locate,
    make_rows,
    pick_columns,
    table_in_place,
    take,
    warn_if_skipping,
)
from sklearn_nhpp._data.kept import with_columns
from sklearn_nhpp._data.logs import ages_since, read_origins
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._data.rows import closing_ages, warn_uncounted
from sklearn_nhpp._data.systems import running_total
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


class Clock(ABC):
    """The training rows, their table, and the rows of that table for later data."""

    def __init__(self, X: Any, unit: np.timedelta64, end: Any, keep: Any) -> None:
        self.unit, self.end, self.keep = unit, end, keep
        self.attrs: dict[str, Any] = {}
        self.past = past = self._read(X)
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
        past, rows = self.past, self._read(X)
        both = join(past, rows)
        found = self._place(rows, both, trusting)
        is_new = found < 0
        kept = take(both, np.concatenate((np.ones(past.size, dtype=bool), is_new)))
        ages = self._ages(kept, past.size)
        found[is_new] = np.arange(past.size, kept.size)
        self._check(rows, ages[found], is_new)
        return self._table(rows, kept, ages, found)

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
        table.attrs = self.attrs | self._calendar(known)
        return table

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

    def _calendar(self, rows: Rows) -> dict[str, Any]:
        """Return the `attrs` that place the ages in the calendar."""
        return {}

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


class GapClock(Clock):
    """A gap has no age of its own, so everything hangs on the order of the rows."""

    def _read(self, X: Any) -> Rows:
        columns = pick_columns(X, ("gap",), self.keep)
        if kind_of(columns.values, columns.name) == "durations":
            self.attrs["unit"] = unit_word(self.unit)
        return make_rows(columns, as_spans(columns.values, columns.name, self.unit))

    def _ages(self, rows: Rows, n_past: int) -> Array:
        return running_total(rows.values, rows.systems)

    def _last_ages(self, rows: Rows, ages: Array, n_rows: int) -> Array:
        return np.full(len(rows.systems.labels), ages[:n_rows].max())

    def _place(self, rows: Rows, both: Rows, trusting: bool) -> Array:
        past = self.past
        found, by_index = locate(past, rows, both)
        if trusting:
            if np.count_nonzero(found >= 0) == past.size:
                warn(
                    "X repeats the training rows, but new_data='continue' places it "
                    "after them. To get the training rows' own ages, use "
                    "new_data='auto'.",
                    DataWarning,
                )
            found[:] = -1
        continues = self._continues(both, found)
        codes = both.systems.codes[past.size :][continues]
        closed = np.isin(codes, past.systems.codes[~past.event])
        if closed.any() and not past.is_grouped:
            raise ValueError(
                f"The training rows of {past.systems.name(codes[closed.argmax()])} end "
                "with an unfinished gap (event=0), so no gap can follow them. Leave "
                "that row out of the training rows, or set new_data='new_system'."
            )
        if trusting or not continues.any():
            return found
        if by_index:
            self._check_index(pd.Index(rows.labels), found, continues, codes)
        elif (found < 0).all():
            warn(
                "Nothing in X shows where its gaps belong, so they are taken to follow "
                "the training rows. That is right under TimeSeriesSplit: say so with "
                "new_data='continue', or split one pandas Series, whose index shows "
                f"it. {KFOLD_MEND}",
                DataWarning,
            )
        return found

    def _check_index(
        self, labels: pd.Index, found: Array, continues: Array, codes: Array
    ) -> None:
        past = self.past
        last = pd.Series(past.labels).groupby(past.systems.codes).max()
        early = labels[continues] < pd.Index(last).take(codes)
        if early.any():
            raise ValueError(
                f"The gap at index {show(labels[continues][early.argmax()])} comes "
                "before some of the training rows, so their clock lacks it. "
                f"{KFOLD_MEND} If the rows are in order and only the index is not, "
                "call reset_index(drop=True) before splitting, or set "
                "new_data='continue'."
            )
        warn_if_skipping(past, labels[found < 0])


class DateClock(Clock):
    """A date has an age wherever it stands, once its system's origin is known."""

    def __init__(self, start: Any, *arguments: Any) -> None:
        self.start = start
        super().__init__(*arguments)

    def _read(self, X: Any) -> Rows:
        columns = pick_columns(
            X, ("date", "time"), self.keep, start=self.start, end=self.end
        )
        dates = as_dates(columns.values, columns.name)
        if not hasattr(self, "zone"):
            self.zone = dates.zone
        return make_rows(columns, in_zone(dates, self.zone, columns.name))

    def _origins(self, rows: Rows, n_past: int) -> Array:
        """Return each system's date at age 0."""
        codes, n_systems = rows.systems.codes, len(rows.systems.labels)
        if self.start is not None:
            # A fold may lack some of the systems that `start` names.
            systems = rows.systems.including(self.start, "start")
            return read_origins(self.start, systems, self.zone)[:n_systems]
        trained = earliest(rows.values[:n_past], codes[:n_past], n_systems)
        own = earliest(rows.values, codes, n_systems)
        return np.where(np.isnat(trained), own, trained)

    def _ages(self, rows: Rows, n_past: int) -> Array:
        origins = self._origins(rows, n_past)[rows.systems.codes]
        return ages_since(rows.values, origins, "X", self.unit)

    def _last_ages(self, rows: Rows, ages: Array, n_rows: int) -> Array:
        origins = self._origins(rows, self.past.size)
        return (rows.values[:n_rows].max() - origins) / self.unit

    def _calendar(self, rows: Rows) -> dict[str, Any]:
        origins = self._origins(rows, self.past.size)
        origin = write_origins(origins, self.zone, rows.systems.labels)
        return {"origin": origin, "unit": unit_word(self.unit)}

    def _is_surprising(self, uncounted: Array) -> bool:
        return self.start is not None or bool(np.bincount(uncounted).max() > 1)

    def _place(self, rows: Rows, both: Rows, trusting: bool) -> Array:
        past = self.past
        origins = self._origins(both, past.size)[both.systems.codes[past.size :]]
        if self.start is None and (early := rows.values < origins).any():
            raise ValueError(
                f"X has {pd.Timestamp(rows.values[early.argmax()])} at position "
                f"{early.argmax()}, before the first training date, which started the "
                f"clock. {KFOLD_MEND} For another system, set new_data='new_system'."
            )
        ages_since(rows.values, origins, "X", self.unit)
        ticks, codes = both.values.view(np.int64), both.systems.codes
        last = np.full(len(both.systems.labels), np.iinfo(np.int64).min)
        np.maximum.at(last, codes[: past.size], ticks[: past.size])
        inside = (ticks < last[codes])[past.size :]

        found, by_index = locate(past, rows, both)
        if inside.any() and not by_index:
            found = self._match_dates(both)
        inside &= found < 0
        if inside.any():
            warn(
                f"X has {pd.Timestamp(rows.values[inside.argmax()])} at position "
                f"{inside.argmax()}, inside a stretch that was fitted as free of "
                "failures. Its age, and so `predict`, is right; a score is not. "
                f"{KFOLD_MEND}",
                DataWarning,
            )
        elif by_index and not trusting and self._continues(both, found).any():
            warn_if_skipping(past, pd.Index(rows.labels)[found < 0])
        return found

    def _match_dates(self, both: Rows) -> Array:
        """Pair rows with training rows of the same content, each at most once."""
        columns = (both.systems.codes, both.values, both.event, both.counts)
        content = pd.DataFrame(dict(enumerate(columns)))
        kind = content.groupby(list(content.columns), sort=False).ngroup()
        old, new = (
            pd.MultiIndex.from_arrays([part, part.groupby(part).cumcount()])
            for part in (kind.iloc[: self.past.size], kind.iloc[self.past.size :])
        )
        return old.get_indexer(new)
