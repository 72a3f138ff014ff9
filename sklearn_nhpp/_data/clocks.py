"""The state of `GapsToEvents` and `DatesToEvents`: later rows on the training clock."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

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
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.findings import (
    check_outlying_dates,
    check_zero_counts,
    warn_of_no_end,
    warn_uncounted,
)
from sklearn_nhpp._data.frames import Columns, frame_columns, table_events, with_kept
from sklearn_nhpp._data.logs import ages_since, is_first, read_origins, read_outcomes
from sklearn_nhpp._data.numbers import as_column, as_pandas, show
from sklearn_nhpp._data.reshape import closing_rows
from sklearn_nhpp._data.rows import (
    check_periods,
    closing_ages,
    kept_columns,
    make_frame,
    starts_and_priors,
    with_columns,
)
from sklearn_nhpp._data.systems import Systems, age_order, ages_from_gaps, as_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_KFOLD_REMEDY = (
    "For KFold or any shuffled split, build the table first with event_table and "
    "split that."
)


@dataclass(frozen=True)
class Rows:
    """Checked rows in the caller's order."""

    #: A structured array of ``value`` (a gap or an instant), ``system`` (a position in
    #: `labels`), ``event`` and ``count``.
    records: Array
    #: The systems' names, with those of the training rows first.
    labels: pd.Index
    #: Only pandas has an index that says which rows these are.
    index: pd.Index | None
    kept: pd.DataFrame | None
    is_grouped: bool
    is_named: bool


def _pick_columns(X: Any, forms: tuple[str, ...], keep: Any, **limits: Any) -> Columns:
    """Take a lone column whatever its name, or a frame of one of `forms`."""
    X = as_pandas(X)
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


def _locate(past: Rows, rows: Rows) -> tuple[Array, bool]:
    """Find each row among the training rows, or give it -1.

    Also say whether the index places `rows` relative to `past`. It does not where
    one label stands for different rows, as in two frames each numbered from 0.
    """
    old, new, first, second = past.records, rows.records, past.index, rows.index
    if first is not None and second is not None:
        is_ordinal = first.dtype == second.dtype and first.dtype.kind in "iufMm"
        if is_ordinal and first.is_unique and second.is_unique:
            found = first.get_indexer(second)
            if np.array_equal(old[found[found >= 0]], new[found >= 0]):
                return found, True
    found = np.full(len(new), -1)
    if np.array_equal(old, new[: len(old)]):
        found[: len(old)] = np.arange(len(old))
    return found, False


def _match_records(old: Array, new: Array) -> Array:
    """Pair each of `new` with an equal one of `old`, each at most once, or give -1."""
    first, second = (
        pd.MultiIndex.from_frame(rows.assign(copy=rows.groupby([*rows]).cumcount()))
        for rows in (pd.DataFrame(old), pd.DataFrame(new))
    )
    return first.get_indexer(second)


def _warn_if_skipping(past: Rows, labels: pd.Index) -> None:
    """Warn where numbered rows are missing between `past` and the new `labels`."""
    before = pd.Index(past.index)
    if before.dtype.kind not in "iu" or before.max() - before.min() >= len(before):
        return
    if labels.min() > before.max() + 1:
        warn(
            f"The training rows end at index {before.max()} and the new ones begin at "
            f"{labels.min()}; the clock runs on as if there were no rows between. If "
            "there are, build the table first with event_table and split that. If "
            "not, set new_data='continue'.",
            DataWarning,
        )


def _table_in_place(records: Array, labels: pd.Index, ages: Array) -> pd.DataFrame:
    """Return the event table with one row for each of `records`, in their order.

    An event at age 0 only starts the clock, so its row has no length and no failure.
    """
    codes, count = records["system"], records["count"].copy()
    # At one age, failures come before the end of observation.
    order = np.argsort(~records["event"], kind="stable")
    order = order[age_order(codes[order], ages[order])]
    event = (records["event"] & (ages > 0)).astype(np.int64)
    start, prior = np.empty(len(ages)), np.empty(len(ages), np.int64)
    start[order], prior[order] = starts_and_priors(
        ages[order], (count + event)[order], np.bincount(codes), 0.0
    )
    system = labels.take(codes)
    check_periods(system, start, ages, count)
    return make_frame(system, start, ages, event, count, prior)


class Clock(ABC):
    """The training rows, their table, and the rows of that table for later data."""

    #: How many events of a system may lie at its age 0 without a warning.
    n_starting = 0

    def __init__(self, X: Any, unit: np.timedelta64, end: Any, keep: Any) -> None:
        self.unit, self.end, self.keep = unit, end, keep
        self.attrs: dict[str, Any] = {}
        self.past = past = self._rows(X, None)
        self.n_past = size = len(past.records)
        self.table = self._table(past, np.arange(size), np.ones(size, dtype=bool))
        if past.is_grouped:
            codes, counts = past.records["system"], past.records["count"]
            ages = self.table["stop"].to_numpy()[:size]
            check_zero_counts(codes, ages, counts, len(self.table) > size)
        if end is None and len(past.labels) > 1 and past.records["event"].all():
            self.table.attrs["no_end"] = True
            remedy = "to add one, give it a row with event=0 at its end"
            warn_of_no_end(len(past.labels), remedy)

    def follow(self, X: Any, *, unchecked: bool) -> pd.DataFrame:
        """Return a row of the table for each row of `X`.

        With `unchecked`, `X` is taken to follow the training rows.
        """
        rows = self._rows(X, self.past)
        found = self._place(rows, unchecked)
        is_new = found < 0
        found[is_new] = self.n_past + np.arange(is_new.sum())
        return self._table(rows, found, is_new)

    def _rows(self, X: Any, past: Rows | None) -> Rows:
        """Check `X`, and number its systems after those of `past`."""
        columns, values = self._read(X)
        event, counts = read_outcomes(columns, len(values))
        codes, labels = as_systems(columns.system, len(values))
        is_named = columns.system is not None
        if past is not None:
            if past.is_named != is_named:
                raise ValueError(
                    "Only one of X and the training rows has a 'system' column, so "
                    "their systems cannot be matched. Give both one, or set "
                    "new_data='new_system'."
                )
            names = [*past.labels, *labels]
            places, labels = as_systems(names, len(names))
            codes = places[len(past.labels) :][codes]
        count = np.zeros(len(values), np.int64) if counts is None else counts
        fields = {"value": values, "system": codes, "event": event, "count": count}
        types = [(name, column.dtype) for name, column in fields.items()]
        # Zeros in the padding, so that equal fits have equal pickles and hashes.
        records = np.zeros(len(values), np.dtype(types, align=True))
        for name, column in fields.items():
            records[name] = column
        index = X.index if isinstance(X, pd.Series | pd.DataFrame) else None
        return Rows(records, labels, index, columns.kept, counts is not None, is_named)

    def _table(self, rows: Rows, found: Array, is_new: Array) -> pd.DataFrame:
        """Return the table of `rows`, given their positions among all known rows.

        Those are the training rows, followed by the others in `rows`.
        """
        known = self.past.records
        if rows is not self.past:
            known = np.concatenate((known, rows.records.compress(found >= self.n_past)))
        times, origins, unit = self._timeline(known, rows.labels)
        ages = ages_since(times, origins[known["system"]], "X", unit)
        codes, event = rows.records["system"], rows.records["event"]
        if not rows.is_grouped:
            closing_ages(Systems(codes, rows.labels), ages[found], ~event)
        uncounted = codes[is_new & event & (ages[found] == 0)]
        if np.bincount(uncounted).max(initial=0) > self.n_starting:
            warn_uncounted(len(uncounted))
        whole = _table_in_place(known, rows.labels, ages)
        table = whole.take(found)
        table.index = pd.RangeIndex(len(found)) if rows.index is None else rows.index
        table = with_columns(table, rows.kept)
        if self.end == "last":
            trained, last = times[: self.n_past].max(), times.max()
            limits = (trained - origins) / unit, (last - origins) / unit
            table = self._to_last(table, table_events(whole), found, *limits)
            table = table.reset_index(drop=True) if rows.index is None else table
        table.attrs = dict(self.attrs)
        return self._dated(table, origins, rows.labels)

    def _to_last(
        self,
        table: pd.DataFrame,
        known: Events,
        found: Array,
        covered: Array,
        ends: Array,
    ) -> pd.DataFrame:
        """Add a failure-free row for each system, to its age in `ends`.

        The training rows have covered each system's time up to its age in `covered`.
        """
        codes, is_new = known.system, found >= self.n_past
        # Rows after the training rows extend the observation of every trained system.
        resumes = np.arange(known.n_systems) < len(self.past.labels)
        resumes &= resumes[codes[found[is_new]]].any()
        resumes[codes[found[~is_new]]] = False
        tails = closing_rows(known, ends)
        follows = pd.Index(found).get_indexer(tails.index)
        wanted = (follows >= 0) | resumes[codes[tails.index]]
        tails, follows = tails[wanted], follows[wanted]
        codes = codes[np.append(found, tails.index)]
        if self.past.kept is not None:
            values = pd.concat([self.past.kept, table[self.past.kept.columns]])
            rows = np.where(follows < 0, tails.index, self.n_past + follows)
            tails = with_columns(tails, values.take(rows))
        table = pd.concat([table, tails.set_axis(table.index[follows])])
        if not resumes.any():
            # On a count, a known value would mark a lifetime between two inspections.
            since = np.where(table["count"] > 0, np.nan, 0.0)
            return table.assign(since_failure=table.get("since_failure", since))

        covered = np.where(resumes, covered, 0.0)[codes]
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

    def _dated(
        self, table: pd.DataFrame, origins: Array, labels: pd.Index
    ) -> pd.DataFrame:
        """Place the table's ages on the calendar."""
        return table

    def _continues(self, rows: Rows, found: Array) -> Array:
        """Which rows are new and belong to a system seen in training."""
        return (found < 0) & (rows.records["system"] < len(self.past.labels))

    @abstractmethod
    def _read(self, X: Any) -> tuple[Columns, Array]:
        """Return the columns of `X`, and its checked gaps or instants."""

    @abstractmethod
    def _timeline(self, known: Array, labels: pd.Index) -> tuple[Array, Array, Any]:
        """Return each row's time, each system's time at age 0, and the unit of age.

        `known` holds the records of the training rows, and then any others.
        """

    @abstractmethod
    def _place(self, rows: Rows, unchecked: bool) -> Array:
        """Return each row's position among the training rows, or -1 if it is new."""


class GapClock(Clock):
    """A gap has no age of its own, so its age depends on the order of the rows."""

    def _read(self, X: Any) -> tuple[Columns, Array]:
        columns = _pick_columns(X, ("gap",), self.keep)
        if kind_of(columns.values, columns.name) == "durations":
            self.attrs["unit"] = unit_word(self.unit)
        return columns, as_spans(columns.values, columns.name, self.unit)

    def _timeline(self, known: Array, labels: pd.Index) -> tuple[Array, Array, Any]:
        ages = ages_from_gaps(known["value"], Systems(known["system"], labels))
        return ages, np.zeros(len(labels)), 1.0

    def _place(self, rows: Rows, unchecked: bool) -> Array:
        past, trained = self.past, self.past.records["system"]
        found, by_index = _locate(past, rows)
        if unchecked:
            if np.count_nonzero(found >= 0) == self.n_past:
                warn(
                    "X repeats the training rows, but new_data='continue' places it "
                    "after them. To get the training rows' own ages, use "
                    "new_data='auto'.",
                    DataWarning,
                )
            found[:] = -1
        continues = self._continues(rows, found)
        codes = rows.records["system"][continues]
        closed = codes[np.isin(codes, trained[~past.records["event"]])]
        if len(closed) and not past.is_grouped:
            raise ValueError(
                f"The training rows of system {show(past.labels[closed[0]])} end "
                "with an unfinished gap (event=0), so no gap can follow them. Leave "
                "that row out of the training rows, or set new_data='new_system'."
            )
        if unchecked or not continues.any():
            return found
        if by_index:
            index = pd.Index(rows.index)
            last = pd.Index(pd.Series(past.index).groupby(trained).max())
            if len(early := index[continues][index[continues] < last.take(codes)]):
                raise ValueError(
                    f"The gap at index {show(early[0])} comes before some of the "
                    f"training rows, so their clock lacks it. {_KFOLD_REMEDY} If the "
                    "rows are in order and only the index is not, call "
                    "reset_index(drop=True) before splitting, or set "
                    "new_data='continue'."
                )
            _warn_if_skipping(past, index[found < 0])
        elif (found < 0).all():
            warn(
                "Nothing in X shows where its gaps belong, so they are taken to follow "
                "the training rows. That is right under TimeSeriesSplit: say so with "
                "new_data='continue', or split one pandas Series, whose index shows "
                f"it. {_KFOLD_REMEDY}",
                DataWarning,
            )
        return found


class DateClock(Clock):
    """A date has an age wherever it stands, once its system's origin is known."""

    def __init__(self, start: Any, *arguments: Any) -> None:
        self.start, self.n_starting = start, int(start is None)
        super().__init__(*arguments)
        failed = np.flatnonzero(self.past.records["event"])
        check_outlying_dates(
            Dates(self.past.records["value"][failed], self.zone),
            failed,
            early=start is None or is_first(start),
            late=len(failed) == self.n_past,
        )

    def _read(self, X: Any) -> tuple[Columns, Array]:
        limits = {"start": self.start, "end": self.end}
        columns = _pick_columns(X, ("date", "time"), self.keep, **limits)
        dates = as_dates(columns.values, columns.name)
        if not hasattr(self, "zone"):
            self.zone = dates.zone
        return columns, in_zone(dates, self.zone, columns.name)

    def _timeline(self, known: Array, labels: pd.Index) -> tuple[Array, Array, Any]:
        instants, codes, size = known["value"], known["system"], len(labels)
        trained, own = Dates(instants[: self.n_past], self.zone), codes[: self.n_past]
        if is_first(self.start):
            origins = np.full(size, log_start(trained, own, self.past.is_grouped))
        elif self.start is not None:
            # A fold may lack some of the systems that `start` names.
            systems = Systems(codes, labels).including(self.start, "start")
            origins = read_origins(self.start, systems, self.zone)[:size]
        else:
            first = earliest(trained.instants, own, size)
            origins = np.where(np.isnat(first), earliest(instants, codes, size), first)
        return instants, origins, self.unit

    def _dated(
        self, table: pd.DataFrame, origins: Array, labels: pd.Index
    ) -> pd.DataFrame:
        offsets = (origins - origins[: len(self.past.labels)].min()) / self.unit
        table[OFFSET] = offsets[labels.get_indexer(table["system"])]
        origin = write_origins(origins, self.zone, labels)
        table.attrs |= {"origin": origin, "unit": unit_word(self.unit)}
        if is_first(self.start):
            table.attrs["log_start"] = origin
        return table

    def _place(self, rows: Rows, unchecked: bool) -> Array:
        past, dates, codes = self.past, rows.records["value"], rows.records["system"]
        both = np.concatenate((past.records, rows.records))
        origins = self._timeline(both, rows.labels)[1][codes]
        if self.start is None and (early := dates < origins).any():
            raise ValueError(
                f"X has {pd.Timestamp(dates[early.argmax()])} at position "
                f"{early.argmax()}, before the first training date, which started the "
                f"clock. {_KFOLD_REMEDY} For another system, set new_data='new_system'."
            )
        ages_since(dates, origins, "X", self.unit)
        last = pd.Series(past.records["value"]).groupby(past.records["system"]).max()
        inside = dates < last.reindex(codes).to_numpy()

        found, by_index = _locate(past, rows)
        if inside.any() and not by_index:
            found = _match_records(past.records, rows.records)
        inside &= found < 0
        if inside.any():
            warn(
                f"X has {pd.Timestamp(dates[inside.argmax()])} at position "
                f"{inside.argmax()}, inside an interval that was fitted as free of "
                "failures. Its age, and so `predict`, is right; a score is not. "
                f"{_KFOLD_REMEDY}",
                DataWarning,
            )
        elif by_index and not unchecked and self._continues(rows, found).any():
            _warn_if_skipping(past, pd.Index(rows.index)[found < 0])
        return found
