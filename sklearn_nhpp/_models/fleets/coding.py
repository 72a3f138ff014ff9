"""How the columns of a table become the numbers that the coefficients multiply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import clone

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.fleets.columns import (
    MAX_CODED_COLUMNS,
    NamedColumn,
    check_finite,
    column_in,
    too_many_message,
)
from sklearn_nhpp._models.fleets.dependence import first_dependence
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning

#: Columns that say how a row ended, and so cannot explain it.
_OUTCOMES = ("stop", "event", "count")
#: Columns that each new failure changes.
_SET_BY_FAILURES = ("start", "prior", "since_failure")
_PROBED_ROWS = 200

# A fit and its intervals code the same rows many times, and a transformer is slow.
_latest: WeakKeyDictionary[Events, tuple[Coding, Array]] = WeakKeyDictionary()


class Coding(ABC):
    """A map from a table to coded covariates, on the axes (coefficient, row)."""

    #: The name of each coefficient.
    names: tuple[str, ...]
    #: The columns that it reads. A transformer is probed only for the table's own.
    sources: Collection[Hashable]

    @abstractmethod
    def of_frame(self, frame: pd.DataFrame) -> Array:
        """Code the rows of a frame."""

    def _of_events(self, events: Events) -> Array:
        return self.of_frame(events.to_frame())

    def of_events(self, events: Events) -> Array:
        """Code the rows of an event table. The result must not be written to."""
        coding, coded = _latest.get(events, (None, np.empty(0)))
        if coding is not self:
            carried = self._carried_names
            if carried and events.extra is not None and carried[0] in events.extra:
                coded = events.extra[carried].to_numpy().T
            else:
                coded = self._of_events(events)
            _latest[events] = self, coded
        return coded

    def as_extra(self, coded: Array) -> pd.DataFrame | None:
        """Return the `extra` by which simulated rows carry values already coded."""
        return (
            pd.DataFrame(coded.T, columns=self._carried_names) if self.names else None
        )

    @property
    def _carried_names(self) -> list[str]:
        return [f"<coded {name}>" for name in self.names]

    @property
    def first_levels(self) -> list[str]:
        """The levels against which text is coded."""
        return []

    def warn_if_held(self, answer: str) -> None:
        """Warn that an answer holds still a covariate that failures would change."""
        if held := [name for name in _SET_BY_FAILURES if name in self.sources]:
            warn(
                f"{answer} keeps covariate {held[0]!r} at one value, though each new "
                "failure would change it. That is right only up to a system's next "
                "failure. To look further ahead, use frailty='gamma' in its place.",
                AssumptionWarning,
            )


class NamedCoding(Coding):
    """Columns given by name."""

    def __init__(self, columns: list[NamedColumn]) -> None:
        self.columns, self.sources = columns, [column.name for column in columns]
        self.names = tuple(name for column in columns for name in column.coded_names)
        if len(self.names) > MAX_CODED_COLUMNS:
            widest = max(reversed(columns), key=lambda column: len(column.coded_names))
            raise ValueError(too_many_message(widest.name, len(self.names)))

    @classmethod
    def learn(cls, names: Collection[Hashable], events: Events) -> NamedCoding:
        """Find the levels of these columns in the training rows."""
        table, has_failure = (
            _columns_of(events, names),
            events.event | (events.count > 0),
        )
        coding = cls([NamedColumn.learn(n, table[n], has_failure) for n in names])
        _latest[events] = coding, coding._code(table, len(events))
        return coding

    @property
    def first_levels(self) -> list[str]:
        return [f"{c.name}={c.first_level}" for c in self.columns if c.first_level]

    def of_frame(self, frame: pd.DataFrame) -> Array:
        return self._code(frame, len(frame))

    def _of_events(self, events: Events) -> Array:
        return self._code(_columns_of(events, self.sources), len(events))

    def _code(self, table: Mapping[Any, Any] | pd.DataFrame, size: int) -> Array:
        blocks = [column.code(column_in(table, column.name)) for column in self.columns]
        return np.concatenate([np.empty((0, size)), *blocks], dtype=float)


def _columns_of(events: Events, names: Collection[Hashable]) -> dict[Hashable, Any]:
    table = events.extra
    if names and (table is None or not set(names) <= set(table.columns.tolist())):
        table = events.to_frame()
    return {name: column_in(table, name) for name in names}


class TransformerCoding(Coding):
    """The output of a scikit-learn transformer, fitted to the training rows.

    The baseline holds the intercept. So a bias column is left out, and so is one of
    each set that adds up to 1, as splines and one-hot columns do.
    """

    def __init__(self, transformer: Any, events: Events) -> None:
        self.transformer, table = clone(transformer), events.to_frame()
        output = self.transformer.fit_transform(table)
        self._all_names = _output_names(self.transformer, output)
        if len(self._all_names) > MAX_CODED_COLUMNS:
            raise ValueError(too_many_message(self._all_names[-1], output.shape[1]))
        # The ends of counted periods are set beforehand, and may give the season.
        known = () if events.event.any() else ("start", "stop")
        probed = [
            n for n in _OUTCOMES + _SET_BY_FAILURES if n in table and n not in known
        ]
        self.sources = _columns_read(self.transformer, table, probed)
        refuse_outcomes(self.sources)
        coded = self._as_numbers(output, len(table))
        self._kept = _beyond_intercept(
            self._all_names, coded, events.event | (events.count > 0)
        )
        self.names = tuple(self._all_names[column] for column in self._kept)

    def of_frame(self, frame: pd.DataFrame) -> Array:
        output = self.transformer.transform(frame)
        return self._as_numbers(output, len(frame))[self._kept]

    def _as_numbers(self, output: Any, size: int) -> Array:
        names = self._all_names
        if output.shape != (size, len(names)):
            raise ValueError(
                f"The covariates' transformer must give {len(names)} columns for each "
                f"of {size:,} rows; got the shape {output.shape}."
            )
        dense = _dense(output)
        if dense.dtype.kind not in "biuf":
            return NamedCoding([NamedColumn(name) for name in names]).of_frame(
                pd.DataFrame(dense, columns=names)
            )
        coded = np.ascontiguousarray(dense.T, dtype=float)
        for name, values in zip(names, coded, strict=True):
            check_finite(name, values)
        return coded


def _dense(output: Any) -> Array:
    return output.toarray() if issparse(output) else np.asarray(output)


def _columns_read(transformer: Any, table: pd.DataFrame, names: list[str]) -> list[str]:
    """Return those of these columns on which a fitted transformer's output depends.

    The output's names do not tell, so each column in turn is moved down by a row.
    """
    greatest = table[names].fillna(0).to_numpy(float).argmax(axis=0)
    evenly = np.linspace(0, len(table) - 1, _PROBED_ROWS).astype(int)
    rows = table.iloc[np.union1d(evenly, greatest)]
    usual = pd.DataFrame(_dense(transformer.transform(rows)))

    def is_read(name: str) -> bool:
        moved = rows.assign(**{name: np.roll(rows[name], 1)})
        try:
            with np.errstate(all="ignore"):
                output = _dense(transformer.transform(moved))
        except ValueError:
            return True
        return not usual.equals(pd.DataFrame(output))

    return list(filter(is_read, names))


def _output_names(transformer: Any, output: Any) -> list[str]:
    if len(getattr(output, "shape", ())) != 2:
        raise ValueError(
            "The covariates' transformer must give a frame or a 2-D array, with a "
            "column for each covariate."
        )
    if hasattr(output, "columns"):
        return [str(name) for name in output.columns]
    try:
        return [str(name) for name in transformer.get_feature_names_out()]
    except AttributeError:
        return [f"x{column}" for column in range(output.shape[1])]


def _beyond_intercept(names: list[str], coded: Array, has_failure: Array) -> list[int]:
    """Return the columns that are left once those that make up a 1 are dropped."""
    kept = [j for j, name in enumerate(names) if name.rpartition("__")[2] != "1"]
    while kept and (dependence := first_dependence(coded[kept])):
        group = [kept[j] for j in dependence]
        if len(group) == 1 or not np.allclose(coded[group].sum(axis=0), 1):
            break
        kept.remove(group[coded[group][:, has_failure].any(axis=1).argmax()])
    return kept


def refuse_outcomes(names: Collection[Hashable]) -> None:
    """Refuse a covariate that is known only once its row has ended."""
    for name in names:
        if name in _OUTCOMES:
            raise ValueError(
                f"Covariate {name!r} is part of the outcome that the model explains. "
                "Leave it out; the baseline describes the effect of age."
            )
