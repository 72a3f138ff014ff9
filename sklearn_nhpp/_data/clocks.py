"""The state of `GapsToEvents` and `DatesToEvents`: later rows on the training clock."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import OFFSET, write_origins
from sklearn_nhpp._data.dates import (
    Dates,
    as_dates,
    as_spans,
    earliest,
    in_zone,
    kind_of,
    log_start,
    unit_word,
)
from sklearn_nhpp._data.findings import (
    check_outlying_dates,
    warn_of_no_end,
    warn_uncounted,
)
from sklearn_nhpp._data.frames import Columns, frame_columns, table_events, with_kept
from sklearn_nhpp._data.logs import ages_since, is_first, read_origins, read_outcomes
from sklearn_nhpp._data.numbers import (
    Systems,
    age_order,
    as_column,
    as_pandas,
    as_systems,
    running_total,
    show,
)
from sklearn_nhpp._data.reshape import closing_rows
from sklearn_nhpp._data.rows import (
    check_periods,
    closing_ages,
    kept_columns,
    make_frame,
    starts_and_priors,
    with_columns,
)
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_KFOLD_REMEDY = (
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


def _pick_columns(X: Any, forms: tuple[str, ...], keep: Any, **limits: Any) -> Columns:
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


def _make_rows(columns: Columns, values: Array) -> Rows:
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


def _warn_if_skipping(past: Rows, labels: pd.Index) -> None:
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


def _table_in_place(rows: Rows, ages: Array) -> pd.DataFrame:
    """Return the event table with one row for each of `rows`, in their order.

    An event at age 0 only starts the clock, so its row has no length and no failure.
    """
    codes = rows.systems.codes
    # At one age, failures come before the end of observation.
    order = np.argsort(~rows.event, kind="stable")
    order = order[age_order(codes[order], ages[order])]
    event = rows.event & (ages > 0)
    sizes = np.bincount(codes)
    start, prior = np.empty(rows.size), np.empty(rows.size, np.int64)
    start[order], prior[order] = starts_and_priors(
        ages[order], (rows.counts + event)[order], sizes[sizes > 0], 0.0
    )
    system = rows.systems.labels.take(codes)
    check_periods(system, start, ages, rows.counts)
    return make_frame(
        system, start, ages, event.astype(np.int64), rows.counts.copy(), prior
    )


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
            remedy = "to add one, give it a row with event=0 at its end"
            warn_of_no_end(n_systems, remedy)

    def follow(self, X: Any, *, unchecked: bool) -> pd.DataFrame:
        """Return a row of the table for each row of `X`.

        With `unchecked`, `X` is taken to follow the training rows.
        """
        past, rows = self.past, self._rows(X)
        both = join(past, rows)
        found = self._place(rows, both, unchecked)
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
        whole = _table_in_place(known, ages)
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
        """Add a failure-free row for each system, to the last known date or age."""
        n_past, codes = self.past.size, known.systems.codes
        events, n_trained = table_events(whole), len(self.past.systems.labels)
        is_new = found >= n_past
        # Rows after the training rows extend the observation of every trained system.
        resumes = np.zeros(len(known.systems.labels), dtype=bool)
        if (codes[found[is_new]] < n_trained).any():
            resumes[:n_trained] = True
            resumes[codes[found[~is_new]]] = False
        tails = closing_rows(events, self._last_ages(known, events.stop, known.size))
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
                f"Row {(stop < covered).argmax()} of X ends inside an interval that "
                "end='last' fitted as free of failures, so a score is wrong. "
                + _KFOLD_REMEDY,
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
        if len(uncounted) and self._warns_of(uncounted):
            warn_uncounted(len(uncounted))

    def _warns_of(self, uncounted: Array) -> bool:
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
    def _place(self, rows: Rows, both: Rows, unchecked: bool) -> Array:
        """Return each row's position among the training rows, or -1 if it is new."""


class GapClock(Clock):
    """A gap has no age of its own, so its age depends on the order of the rows."""

    def _read(self, X: Any) -> Rows:
        columns = _pick_columns(X, ("gap",), self.keep)
        if kind_of(columns.values, columns.name) == "durations":
            self.attrs["unit"] = unit_word(self.unit)
        return _make_rows(columns, as_spans(columns.values, columns.name, self.unit))

    def _ages(self, rows: Rows, n_past: int) -> Array:
        return running_total(rows.values, rows.systems)

    def _last_ages(self, rows: Rows, ages: Array, n_rows: int) -> Array:
        return np.full(len(rows.systems.labels), ages[:n_rows].max())

    def _place(self, rows: Rows, both: Rows, unchecked: bool) -> Array:
        past = self.past
        found, by_index = locate(past, rows, both)
        if unchecked:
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
        if unchecked or not continues.any():
            return found
        if by_index:
            self._check_index(pd.Index(rows.labels), found, continues, codes)
        elif (found < 0).all():
            warn(
                "Nothing in X shows where its gaps belong, so they are taken to follow "
                "the training rows. That is right under TimeSeriesSplit: say so with "
                "new_data='continue', or split one pandas Series, whose index shows "
                f"it. {_KFOLD_REMEDY}",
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
                f"{_KFOLD_REMEDY} If the rows are in order and only the index is not, "
                "call reset_index(drop=True) before splitting, or set "
                "new_data='continue'."
            )
        _warn_if_skipping(past, labels[found < 0])


class DateClock(Clock):
    """A date has an age wherever it stands, once its system's origin is known."""

    def __init__(self, start: Any, *arguments: Any) -> None:
        self.start = start
        super().__init__(*arguments)
        failed = np.flatnonzero(self.past.event)
        check_outlying_dates(
            self.past.values[failed],
            self.zone,
            failed,
            early=start is None or is_first(start),
            late=bool(self.past.event.all()),
        )

    def _read(self, X: Any) -> Rows:
        columns = _pick_columns(
            X, ("date", "time"), self.keep, start=self.start, end=self.end
        )
        dates = as_dates(columns.values, columns.name)
        if not hasattr(self, "zone"):
            self.zone = dates.zone
        return _make_rows(columns, in_zone(dates, self.zone, columns.name))

    def _origins(self, rows: Rows, n_past: int) -> Array:
        """Return each system's date at age 0."""
        codes, n_systems = rows.systems.codes, len(rows.systems.labels)
        if is_first(self.start):
            trained = Dates(rows.values[:n_past], self.zone)
            return np.full(
                n_systems, log_start(trained, codes[:n_past], rows.is_grouped)
            )
        if self.start is not None:
            # A fold may lack some of the systems that `start` names.
            systems = rows.systems.including(self.start, "start")
            return read_origins(self.start, systems, self.zone)[:n_systems]
        first = earliest(rows.values[:n_past], codes[:n_past], n_systems)
        return np.where(np.isnat(first), earliest(rows.values, codes, n_systems), first)

    def _ages(self, rows: Rows, n_past: int) -> Array:
        origins = self._origins(rows, n_past)[rows.systems.codes]
        return ages_since(rows.values, origins, "X", self.unit)

    def _last_ages(self, rows: Rows, ages: Array, n_rows: int) -> Array:
        origins = self._origins(rows, self.past.size)
        return (rows.values[:n_rows].max() - origins) / self.unit

    def _dated(self, table: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        origins, labels = self._origins(rows, self.past.size), rows.systems.labels
        offsets = (origins - origins[: len(self.past.systems.labels)].min()) / self.unit
        table[OFFSET] = offsets[labels.get_indexer(table["system"])]
        origin = write_origins(origins, self.zone, labels)
        table.attrs |= {"origin": origin, "unit": unit_word(self.unit)}
        if is_first(self.start):
            table.attrs["log_start"] = origin
        return table

    def _warns_of(self, uncounted: Array) -> bool:
        return self.start is not None or bool(np.bincount(uncounted).max() > 1)

    def _place(self, rows: Rows, both: Rows, unchecked: bool) -> Array:
        past = self.past
        origins = self._origins(both, past.size)[both.systems.codes[past.size :]]
        if self.start is None and (early := rows.values < origins).any():
            raise ValueError(
                f"X has {pd.Timestamp(rows.values[early.argmax()])} at position "
                f"{early.argmax()}, before the first training date, which started the "
                f"clock. {_KFOLD_REMEDY} For another system, set new_data='new_system'."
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
                f"{inside.argmax()}, inside an interval that was fitted as free of "
                "failures. Its age, and so `predict`, is right; a score is not. "
                f"{_KFOLD_REMEDY}",
                DataWarning,
            )
        elif by_index and not unchecked and self._continues(both, found).any():
            _warn_if_skipping(past, pd.Index(rows.labels)[found < 0])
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
