"""How the columns of a table become the numbers that the coefficients multiply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.fleets.columns import (
    MAX_CODED_COLUMNS,
    NamedColumn,
    column_in,
    too_many_message,
)
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning

#: Columns that say how a row ended, and so cannot explain it.
OUTCOMES = ("stop", "event", "count")
#: Columns that each new failure changes.
SET_BY_FAILURES = ("start", "prior", "since_failure")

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
        if held := [name for name in SET_BY_FAILURES if name in self.sources]:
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


def refuse_outcomes(names: Collection[Hashable]) -> None:
    """Refuse a covariate that is known only once its row has ended."""
    for name in names:
        if name in OUTCOMES:
            raise ValueError(
                f"Covariate {name!r} is part of the outcome that the model explains. "
                "Leave it out; the baseline describes the effect of age."
            )
