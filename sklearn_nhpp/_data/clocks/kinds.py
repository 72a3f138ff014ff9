"""The clocks of `GapsToEvents` and `DatesToEvents`."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.ages import ages_since, read_origins
from sklearn_nhpp._data.calendar import OFFSET, write_origins
from sklearn_nhpp._data.clocks.base import Clock
from sklearn_nhpp._data.clocks.history import (
    KFOLD_MEND,
    Rows,
    locate,
    make_rows,
    pick_columns,
    warn_if_skipping,
)
from sklearn_nhpp._data.dates import (
    as_dates,
    as_spans,
    earliest,
    in_zone,
    kind_of,
    unit_word,
)
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._data.systems import running_total
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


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

    def _dated(self, table: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        origins, labels = self._origins(rows, self.past.size), rows.systems.labels
        offsets = (origins - origins[: len(self.past.systems.labels)].min()) / self.unit
        table[OFFSET] = offsets[labels.get_indexer(table["system"])]
        origin = write_origins(origins, self.zone, labels)
        table.attrs |= {"origin": origin, "unit": unit_word(self.unit)}
        return table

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
