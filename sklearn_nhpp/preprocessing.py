"""Transformers that build an event table from a raw frame, or reshape one."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_nhpp._checks import check_choice, warn
from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.clocks import Clock, DateClock, GapClock
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.dates import check_unit
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._data.frames import DETAILS, FORMS, is_table
from sklearn_nhpp._data.lifetimes import check_first_parts, part_lifetimes, read_nevada
from sklearn_nhpp._data.logs import END_RULES
from sklearn_nhpp._data.numbers import as_pandas, is_blank, show
from sklearn_nhpp._data.reshape import mark_change, timescale_of
from sklearn_nhpp._data.rows import column_of, kept_columns, kept_names, with_columns
from sklearn_nhpp._data.systems import is_mapping
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

__all__ = [
    "DatesToEvents",
    "GapsToEvents",
    "MarkChange",
    "SelectColumns",
    "ToLifetimes",
    "from_nevada",
]


class _ColumnReader(TransformerMixin, BaseEstimator):
    #: Whether the step reads one column onto a clock, which `fit` must start.
    _has_clock = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # A matrix has no names by which its columns could be told apart.
        tags.input_tags.two_d_array = False
        tags.transformer_tags.preserves_dtype = []
        tags.requires_fit = tags.input_tags.one_d_array = self._has_clock
        return tags


class _ToEvents(_ColumnReader, ABC):
    _has_clock = True
    unit: str
    new_data: str
    end: str | None
    keep: Any

    @abstractmethod
    def _new_clock(self, *arguments: Any) -> Clock:
        """Make this transformer's kind of clock."""

    def _start_clock(self, X: Any, keep: Any) -> Clock:
        if self.end is not None:
            check_choice("end", self.end, END_RULES)
        return self._new_clock(X, check_unit(self.unit), self.end, keep)

    def _mode(self) -> str:
        return check_choice(
            "new_data", self.new_data, ("auto", "continue", "new_system")
        )

    def fit(self, X: Any, y: Any = None) -> "_ToEvents":
        """Remember the rows of `X`, whose clock later rows continue; `y` is unused."""
        self._mode()
        self._clock = clock = self._start_clock(X, self.keep)
        # Later frames give the same columns, whatever else they have.
        clock.keep = [] if clock.past.kept is None else list(clock.past.kept)
        self._has_offsets = OFFSET in clock.table and bool(clock.table[OFFSET].any())
        return self

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit to `X` and return its event table, one row for each row of `X`."""
        return self.fit(X)._named(self._clock.table.copy())

    def transform(self, X: Any) -> pd.DataFrame:
        """Return an event table with one row for each row of `X`, in their order."""
        check_is_fitted(self)
        mode = self._mode()
        if mode == "new_system":
            return self._named(self._start_clock(X, self._clock.keep).table)
        unchecked = mode == "continue"
        return self._named(self._clock.follow(X, unchecked=unchecked))

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give every output the same columns."""
        return table.reindex(columns=list(self.get_feature_names_out()))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the event table's columns."""
        is_fitted = self.__sklearn_is_fitted__()
        kept = self._clock.keep if is_fitted else kept_names(self.keep)
        resumed = ["since_failure"] if self.end == "last" else []
        offsets = [OFFSET] if is_fitted and self._has_offsets else []
        kept = [name for name in kept if name != OFFSET]
        return np.array([*COLUMNS, *kept, *resumed, *offsets], dtype=object)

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
        - "continue": all rows follow the training rows.
        - "new_system": the rows start a clock of their own at 0.
    end : {"last", "failure"}, optional
        "last" says that every system was observed to the greatest age in the data,
        and adds their closing rows after the others. "failure" confirms the default,
        which stops each at its last row, with a warning for a fleet of failures only.
    keep : list of str or True, optional
        Further columns of the frame to carry along; True for all.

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

    def __init__(
        self,
        *,
        unit: str = "D",
        new_data: str = "auto",
        end: str | None = None,
        keep: Any = None,
    ) -> None:
        self.unit = unit
        self.new_data = new_data
        self.end = end
        self.keep = keep

    def _new_clock(self, *arguments: Any) -> Clock:
        return GapClock(*arguments)


class DatesToEvents(_ToEvents):
    """Turn the dates of failures into an event table, row for row.

    `X` is one column of dates in any order, or a frame with ``date`` and any of
    ``system``, ``event`` and ``count``. A row with ``event=0`` gives the date on
    which observation ended.

    Parameters
    ----------
    start : date, mapping by system or "first", optional
        When the clock reads 0; "first" is the first date of the training rows, as in
        `event_table`. By default each system's first date starts its clock and is
        not counted: its row has no length and ``event=0``.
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
    end : {"last", "failure"}, optional
        "last" says that every system was observed to the last date in the data, and
        adds their closing rows after the others. "failure" confirms the default,
        which stops each at its last row, with a warning for a fleet of failures only.
    keep : list of str or True, optional
        Further columns of the frame to carry along; True for all.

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
        self,
        *,
        start: Any = None,
        unit: str = "D",
        new_data: str = "auto",
        end: str | None = None,
        keep: Any = None,
    ) -> None:
        self.start = start
        self.unit = unit
        self.new_data = new_data
        self.end = end
        self.keep = keep

    def _new_clock(self, *arguments: Any) -> Clock:
        return DateClock(copy.copy(self.start), *arguments)


class SelectColumns(_ColumnReader):
    """Pick a raw frame's columns and give them the names that this package reads.

    Parameters
    ----------
    time, date, gap, lifetime : column name, optional
        The column of ages at failure, of dates, of times between failures or of
        lifetimes. Give exactly one.
    system, event, count : column name, optional
        The columns of system names, of failure flags and of failures per period.
    keep : list of str or True, optional
        Further columns to pass on under their own names; True for all.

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
        keep: Any = None,
    ) -> None:
        self.time = time
        self.date = date
        self.gap = gap
        self.lifetime = lifetime
        self.system = system
        self.event = event
        self.count = count
        self.keep = keep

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

    def fit(self, X: Any, y: Any = None) -> "SelectColumns":
        """Check that `X` has the columns, and note their names; `y` is unused."""
        self._names = list(self._select(X, self.keep))
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the chosen columns of `X` under their new names."""
        return self._select(X, self._kept() or self.keep)

    def _kept(self) -> list[Any]:
        if self.keep is True and hasattr(self, "_names"):
            return [name for name in self._names if name not in (*FORMS, *DETAILS)]
        return kept_names(self.keep)

    def _select(self, X: Any, keep: Any) -> pd.DataFrame:
        has_index = isinstance(X, pd.DataFrame)
        chosen, X = self._chosen(), as_pandas(X)
        if not isinstance(X, pd.DataFrame):
            raise ValueError(
                f"SelectColumns needs a DataFrame; got a {type(X).__name__}. A single "
                "column needs no selecting, so leave this step out."
            )
        if not has_index:
            # Whole numbers from 0 would tell the next step that these rows come first.
            X = X.set_axis(X.index.astype(object))
        columns = {role: column_of(X, role, name) for role, name in chosen.items()}
        if len(set(chosen.values())) < len(chosen):
            raise ValueError(f"One column has two roles in {chosen}. Give it one.")
        unused = [name for name in X.columns if name not in chosen.values()]
        kept = kept_columns(keep, X, unused, len(X))
        if kept is not None and (taken := [name for name in FORMS if name in kept]):
            raise ValueError(
                f"Column {taken[0]!r} cannot be kept, since the next step would take "
                "it for the failures' times. Rename it, or list the others in `keep`."
            )
        return with_columns(pd.DataFrame(columns), kept)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the new names of the chosen columns."""
        return np.array([*self._chosen(), *self._kept()], dtype=object)


class _TableTransformer(_ColumnReader, ABC):
    """A step from an event table to another, whose rows keep their source's index."""

    @abstractmethod
    def _reshape(self, events: Events) -> tuple[pd.DataFrame, Array]:
        """Return the new table, and the position in `events` of each of its rows."""

    @abstractmethod
    def _check_training(self, events: Events, table: pd.DataFrame) -> None:
        """Warn of what does not fit the training rows."""

    def _apply(self, X: Any, *, is_training: bool) -> pd.DataFrame:
        X = as_pandas(X)
        if not (isinstance(X, pd.DataFrame) and is_table(X)):
            raise ValueError(
                f"{type(self).__name__} needs an event table. Build one with "
                "event_table or read_events, or put DatesToEvents before this step."
            )
        events = as_events(X)
        table, rows = self._reshape(events)
        if is_training:
            self._check_training(events, table)
            self._names = list(table)
        return table.set_axis(X.index.take(rows))

    def fit(self, X: Any, y: Any = None) -> "_TableTransformer":
        """Check the event table `X`, and note its columns; `y` is unused."""
        self._apply(X, is_training=True)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit to the event table `X`, and return it transformed."""
        return self._apply(X, is_training=True)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the new event table; a row has the index of the row it comes from."""
        return self._apply(X, is_training=False)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the new table's columns."""
        if not hasattr(self, "_names"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet.")
        return np.array(self._names, dtype=object)


class MarkChange(_TableTransformer):
    """Split an event table's rows at a change, and flag those after it with a 1.

    The new column is a covariate whose coefficient is the log of the rate ratio. A
    column filled in from each failure's date is not: it counts the whole row that
    spans the change as after it.

    Parameters
    ----------
    at : date, number or mapping by system
        The date of the change, or the systems' age at it. A system that a mapping
        lacks, or gives a missing value, was never changed.
    name : str, default="after"
        The name of the new column.

    Notes
    -----
    A failure at exactly `at` is before the change, so a failure dated on its day is
    too. A counted period that spans the change is left out, with a warning, and a
    system without counts loses as much time.

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> from sklearn_nhpp.preprocessing import MarkChange
    >>> X = event_table(["2024-01-11", "2024-02-10"], start="2024-01-01")
    >>> MarkChange("2024-01-26").fit_transform(X)
       system  start  stop  event  count  prior  since_failure  after
    0       0    0.0  10.0      1      0      0            0.0      0
    1       0   10.0  25.0      0      0      1            0.0      0
    1       0   25.0  40.0      1      0      1           15.0      1
    """

    def __init__(self, at: Any, name: str = "after") -> None:
        self.at = at
        self.name = name

    def _changes(self) -> Any:
        """Return `at`, a mapping as a Series without its missing values."""
        if not is_mapping(self.at):
            if self.at is None or pd.api.types.is_list_like(self.at):
                raise ValueError(
                    f"at must be a date, an age or a mapping by system; got "
                    f"{show(self.at)}. For several changes, use a step for each."
                )
            return self.at
        changes = pd.Series(dict(self.at), dtype=object)
        return changes[~is_blank(changes)].infer_objects()

    def _reshape(self, events: Events) -> tuple[pd.DataFrame, Array]:
        own = [] if events.extra is None else list(events.extra)
        taken = [*COLUMNS, *OPTIONAL_COLUMNS, *own]
        if not isinstance(self.name, str) or self.name in taken:
            raise ValueError(
                f"name={self.name!r} must be text that names no column of an event "
                "table, nor of X. Choose another, or drop X's column."
            )
        at = self._changes()
        if is_mapping(at):
            # A fold may lack some of the systems.
            at = at[events.labels.get_indexer(at.index.to_flat_index()) >= 0]
        return mark_change(events, timescale_of(events).ages_at(at, "at"), self.name)

    def _check_training(self, events: Events, table: pd.DataFrame) -> None:
        if is_mapping(self.at):
            names, known = dict(self.at), set(events.labels)
            unknown = [name for name in names if name not in known]
            if unknown and not known <= set(names):
                warn(
                    f"at names system {show(unknown[0])}, which is not in X, and lacks "
                    "some that are; those count as never changed. Correct the name, or "
                    "give the unchanged systems None.",
                    DataWarning,
                )
        if table[self.name].nunique() == 1:
            side = "after" if table[self.name].any() else "before"
            warn(
                f"Every row lies {side} the change, so these rows cannot show its "
                "effect.",
                DataWarning,
            )


class ToLifetimes(_TableTransformer):
    """Turn a history of replacements into the lifetimes of the parts.

    Every failure and every row of preventive maintenance fits a new part. A part that
    was replaced preventively, or still runs, is a suspension (right-censored). Each
    part is a system named as in ``"pump 1 from 120"``, by its position and the age at
    which it was fitted. It keeps its covariates, and ``calendar_offset`` is its start.
    By default a forecast goes on from the last part at each position, and its
    `max_age` counts from when that part was fitted.

    Notes
    -----
    A part is taken to be new at a system's age 0, unless that is only the start of the
    log, as with ``start="first"``. A part of unknown age, also after a delayed entry or
    a gap in observation, is left out, and so is a lifetime of 0. A warning counts the
    failures among them.

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> from sklearn_nhpp.preprocessing import ToLifetimes
    >>> X = event_table([30, 80, 95], maintenance=[0, 1, 0], end=100)
    >>> ToLifetimes().fit_transform(X)[["system", "start", "stop", "event"]]
          system  start  stop  event
    0   0 from 0    0.0  30.0      1
    1  0 from 30    0.0  50.0      0
    2  0 from 80    0.0  15.0      1
    3  0 from 95    0.0   5.0      0
    """

    def _reshape(self, events: Events) -> tuple[pd.DataFrame, Array]:
        return part_lifetimes(events)

    def _check_training(self, events: Events, table: pd.DataFrame) -> None:
        # One date for all systems may be no more than the start of the log.
        if isinstance(events.attrs.get("origin"), str):
            check_first_parts(table)


def from_nevada(frame: Any, returns_at: str = "interval") -> pd.DataFrame:
    """Turn a Nevada chart of warranty returns into an event table of lifetimes.

    Parameters
    ----------
    frame : DataFrame
        A row for each shipment, oldest first and one for every period. An optional
        column of names is followed by the units shipped, and then by the returns in
        each period. These columns are calendar periods, blank before a shipment, or
        periods in service, blank where still to come. No returns are 0, not blank.
    returns_at : {"interval", "end"}, default="interval"
        A return in a shipment's k-th period failed at an unknown age in (k - 1, k],
        or at exactly k. "end" is what many other tools assume; it overstates the
        ages, and so the wear-out.

    Returns
    -------
    DataFrame
        An event table with a system for each unit, in periods. Units not returned
        are suspensions. ``shipment`` names each unit's row of the chart, and
        ``attrs["reading"]`` says by which convention the chart was read.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_nhpp.preprocessing import from_nevada
    >>> chart = pd.DataFrame({"shipped": [50, 70], "May": [1, None], "June": [3, 2]})
    >>> X = from_nevada(chart)
    >>> X["system"].nunique(), int(X["count"].sum())
    (120, 6)
    >>> print(X.attrs["reading"].splitlines()[1])
    A return in a shipment's k-th period failed between the ages k - 1 and k...
    """
    at_end = check_choice("returns_at", returns_at, ("interval", "end")) == "end"
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"frame must be a DataFrame; got a {type(frame).__name__}.")
    labels, shipped, n_observed, returns, layout = read_nevada(frame)
    shipment, period = np.indices((len(labels), returns.shape[1] + 1))
    is_running = period == returns.shape[1]
    lower = np.where(is_running, n_observed[shipment], period + at_end)
    quantity = np.column_stack([returns, shipped - returns.sum(axis=1)])
    kept = {"shipment": labels.take(shipment.ravel())}
    if n_observed.min() < n_observed.max():
        # The last shipment is the youngest, and all were observed to the same date.
        step = -np.diff(n_observed).min()
        kept[OFFSET] = 1.0 * step * shipment.ravel()
    table = event_table(
        lifetimes=lower.ravel(),
        upper=np.where(is_running, np.nan, period + 1).ravel(),
        quantity=quantity.ravel(),
        keep=kept,
    )
    ages = "at the age k" if at_end else "between the ages k - 1 and k"
    table.attrs["reading"] = (
        f"A Nevada chart of {len(labels):,} shipments, {shipped.sum():,} units and "
        f"{returns.sum():,} returns, whose columns are {layout}.\n"
        f"A return in a shipment's k-th period failed {ages} (returns_at="
        f"{returns_at!r}; the other convention is {'interval' if at_end else 'end'!r})."
    )
    return table
