"""Transformers that let a pipeline start from a raw column or frame."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.clocks import Clock, DateClock, GapClock
from sklearn_nhpp._data.dates import check_unit
from sklearn_nhpp._data.events import COLUMNS
from sklearn_nhpp._data.frames import DETAILS, FORMS
from sklearn_nhpp._typing import Array

__all__ = ["DatesToEvents", "GapsToEvents", "SelectColumns"]


class _ToEvents(TransformerMixin, BaseEstimator, ABC):
    new_data: str

    @abstractmethod
    def _start_clock(self, X: Any) -> Clock:
        """Read `X` as rows that begin their own clock."""

    def _mode(self) -> str:
        return check_choice(
            "new_data", self.new_data, ("auto", "continue", "new_system")
        )

    def fit(self, X: Any, y: Any = None) -> "_ToEvents":
        """Remember the rows of `X`, whose clock later rows continue; `y` is unused."""
        self._mode()
        self._clock = self._start_clock(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit to `X` and return its event table, one row for each row of `X`."""
        return self.fit(X)._clock.table.copy()

    def transform(self, X: Any) -> pd.DataFrame:
        """Return an event table with one row for each row of `X`, in their order."""
        check_is_fitted(self)
        mode = self._mode()
        if mode == "new_system":
            return self._start_clock(X).table
        return self._clock.follow(X, trusting=mode == "continue")

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the event table's columns."""
        return np.array(COLUMNS, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_clock")


class GapsToEvents(_ToEvents):
    """Turn times between failures into an event table, row for row.

    `X` is one column of numbers or durations, or a frame with ``gap`` and any of
    ``system``, ``event`` and ``count``. Each system's rows are in the order in
    which they happened.

    Parameters
    ----------
    unit : str, default="D"
        The unit into which durations are turned, as in `event_table`.
    new_data : {"auto", "continue", "new_system"}, default="auto"
        Where `transform` puts its rows.

        - "auto": training rows keep their ages, other rows continue their
          system's clock, and an unseen system starts at 0. Rows whose pandas index
          puts them before training rows, as under ``KFold``, are refused. Rows
          without such an index are taken to follow, with a warning.
        - "continue": all rows follow the training rows, unchecked.
        - "new_system": the rows start a clock of their own at 0.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_nhpp.preprocessing import GapsToEvents
    >>> gaps = pd.Series([3, 8, 2, 4, 1])
    >>> GapsToEvents().fit(gaps.iloc[:3]).transform(gaps.iloc[3:])
       system  start  stop  event  count  prior
    3       0   13.0  17.0      1      0      3
    4       0   17.0  18.0      1      0      4
    """

    def __init__(self, *, unit: str = "D", new_data: str = "auto") -> None:
        self.unit = unit
        self.new_data = new_data

    def _start_clock(self, X: Any) -> Clock:
        return GapClock(X, check_unit(self.unit))


class DatesToEvents(_ToEvents):
    """Turn the dates of failures into an event table, row for row.

    `X` is one column of dates in any order, or a frame with ``date`` and any of
    ``system``, ``event`` and ``count``. A row with ``event=0`` gives the date on
    which observation ended.

    Parameters
    ----------
    start : date or mapping by system, optional
        When the clock reads 0. By default each system's first date starts its
        clock and is not counted: its row has no length and ``event=0``.
    unit : str, default="D"
        The unit of the ages, as in `event_table`.
    new_data : {"auto", "continue", "new_system"}, default="auto"
        Where `transform` puts its rows.

        - "auto": on the training clock; an unseen system gets its own. A new date
          among the training dates, as under ``KFold``, gets a warning, and so do
          rows whose pandas index skips some after the training rows.
        - "continue": the same, without the warning about the index.
        - "new_system": the rows start a clock of their own, at `start` or else at
          their first date.

    Examples
    --------
    >>> from sklearn_nhpp.preprocessing import DatesToEvents
    >>> DatesToEvents().fit_transform(["2024-01-01", "2024-02-01", "2024-01-11"])
       system  start  stop  event  count  prior
    0       0    0.0   0.0      0      0      0
    1       0   10.0  31.0      1      0      1
    2       0    0.0  10.0      1      0      0
    """

    def __init__(
        self, *, start: Any = None, unit: str = "D", new_data: str = "auto"
    ) -> None:
        self.start = start
        self.unit = unit
        self.new_data = new_data

    def _start_clock(self, X: Any) -> Clock:
        return DateClock(X, check_unit(self.unit), copy.copy(self.start))


class SelectColumns(TransformerMixin, BaseEstimator):
    """Pick a raw frame's columns and give them the names that this package reads.

    Parameters
    ----------
    time, date, gap, lifetime : column name, optional
        The column of ages at failure, of dates, of times between failures or of
        lifetimes. Give exactly one.
    system, event, count : column name, optional
        The columns of system names, of failure flags and of failures per period.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_nhpp.preprocessing import SelectColumns
    >>> log = pd.DataFrame({"Asset": ["a", "b"], "TBF": [3, 8], "Cost": [90, 40]})
    >>> SelectColumns(gap="TBF", system="Asset").fit_transform(log)
       gap system
    0    3      a
    1    8      b
    """

    def __init__(
        self,
        *,
        time: Hashable = None,
        date: Hashable = None,
        gap: Hashable = None,
        lifetime: Hashable = None,
        system: Hashable = None,
        event: Hashable = None,
        count: Hashable = None,
    ) -> None:
        self.time = time
        self.date = date
        self.gap = gap
        self.lifetime = lifetime
        self.system = system
        self.event = event
        self.count = count

    def _chosen(self) -> dict[str, Hashable]:
        roles = {role: getattr(self, role) for role in (*FORMS, *DETAILS)}
        chosen = {role: name for role, name in roles.items() if name is not None}
        forms = [role for role in FORMS if role in chosen]
        if len(forms) != 1:
            raise ValueError(
                "SelectColumns needs exactly one of time, date, gap and lifetime; got "
                f"{' and '.join(forms) or 'none'}."
            )
        return chosen

    def fit(self, X: pd.DataFrame, y: Any = None) -> "SelectColumns":
        """Check that `X` has the columns; nothing is learnt and `y` is unused."""
        self.transform(X)
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return the chosen columns of `X` under their new names."""
        chosen = self._chosen()
        if not isinstance(X, pd.DataFrame):
            raise ValueError(
                f"SelectColumns needs a DataFrame; got a {type(X).__name__}. A single "
                "column needs no selecting, so leave this step out."
            )
        names = X.columns.tolist()
        for role, name in chosen.items():
            matches = names.count(name) if isinstance(name, Hashable) else 0
            if matches != 1:
                raise ValueError(
                    f"{role}={name!r} must name one column but names {matches}. The "
                    f"frame's columns are {names}."
                )
        positions = [names.index(name) for name in chosen.values()]
        if len(set(positions)) < len(positions):
            raise ValueError(f"One column has two roles in {chosen}. Give it one.")
        return X.take(positions, axis=1).set_axis(list(chosen), axis=1)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the new names of the chosen columns."""
        return np.array(list(self._chosen()), dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags
