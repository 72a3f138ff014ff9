"""The clock of `GapsToEvents`."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.clocks.base import Clock
from sklearn_nhpp._data.clocks.history import (
    KFOLD_MEND,
    Rows,
    locate,
    make_rows,
    pick_columns,
    warn_if_skipping,
)
from sklearn_nhpp._data.dates import as_spans, kind_of, unit_word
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
