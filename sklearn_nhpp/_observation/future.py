"""What a forecast is asked about: the horizons, the systems at risk and their use."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.lifetimes import latest_parts
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning

# Observation ended long before the log did if the lag exceeds this share of the log's
# span and, where it ended at a failure, this many of the system's own mean gaps.
_LONG_SHARE, _LONG_GAPS = 0.1, 3.0
#: Above this share of the covered units, the ages of past replacements matter.
_MANY_REPLACED = 0.1
_MOST_NAMED = 5
# Simulating the rows in blocks bounds the memory.
_ROWS_AT_ONCE = 1_000


class EndState(NamedTuple):
    """Each system when observation ends; all fields have shape (n_systems,)."""

    age: Array
    #: The number of its next failure.
    number: Array
    #: The time since its last failure.
    elapsed: Array

    @classmethod
    def of(cls, history: Events | None) -> EndState:
        """Read the end of `history`; with None, there is one new system."""
        if history is None:
            return cls(np.zeros(1), np.ones(1, dtype=int), np.zeros(1))
        last = history.last_rows
        age, failed = history.stop[last], history.event[last]
        since = age - history.start[last] + history.elapsed[last]
        number = history.prior[last] + history.count[last] + failed + 1
        return cls(age, number, np.where(failed, 0.0, since))


@dataclass(frozen=True, eq=False)
class Future:
    """The question that a forecast answers.

    Each system at risk goes on from its own last age. Arrays by system have shape
    (n_systems,), in the order of `systems`.
    """

    #: The training data; with None, there is one new system.
    history: Events | None
    #: How far to look ahead, of shape (n_horizons,).
    horizons: Array = field(default_factory=lambda: np.empty(0))
    by_system: bool = False
    #: The systems at risk, as positions in ``history.labels``; None for all.
    systems: Array | None = None
    #: The user's future covariate values; None holds each system's latest.
    covariates: Any = None
    #: For lifetimes: whether a new unit takes the place of each that fails.
    replace: bool = True
    #: For lifetimes: the age beyond which a failure is not counted.
    max_age: float = math.inf
    #: Whether the user listed the systems, so that no others may be counted.
    are_named: bool = False

    def select(self, values: Any) -> Any:
        """Keep the systems at risk, of an array whose last axis runs over all."""
        return values if self.systems is None else values[..., self.systems]

    def total(self, values: Array) -> Array:
        """Sum values on the axes (..., system, horizon), unless asked by system."""
        return values if self.by_system else values.sum(axis=-2, keepdims=True)

    @property
    def labels(self) -> pd.Index:
        """The names of the systems at risk."""
        labels = pd.Index([0]) if self.history is None else self.history.labels
        return labels if self.systems is None else labels.take(self.systems)

    @property
    def n_systems(self) -> int:
        """The number of systems at risk."""
        return len(self.labels)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of an answer: (n_systems or 1, n_horizons)."""
        return self.n_systems if self.by_system else 1, len(self.horizons)

    @property
    def is_lifetimes(self) -> bool:
        """Whether the systems are units that fail once."""
        return self.history is not None and self.history.is_lifetimes

    @cached_property
    def last_rows(self) -> Array:
        """The position in `history` of each system's latest row."""
        history = self.history
        return self.select(np.zeros(1, int) if history is None else history.last_rows)

    @cached_property
    def ages(self) -> Array:
        """The age from which each system goes on."""
        history = self.history
        return np.zeros(1) if history is None else history.stop[self.last_rows]

    @cached_property
    def has_failed(self) -> Array:
        """Whether each system's latest row holds a failure."""
        if (history := self.history) is None:
            return np.zeros(1, dtype=bool)
        return history.has_failure[self.last_rows]

    @cached_property
    def shares_clock(self) -> bool:
        """Whether the units are on a calendar, or a batch with survivors of one age."""
        if (history := self.history) is None:
            return False
        last = history.last_rows
        survivors = history.stop[last[~history.has_failure[last]]]
        is_batch = len(survivors) > 1 and np.mean(survivors == history.end) >= 0.9
        has_offsets = history.extra is not None and OFFSET in history.extra
        return bool(is_batch) or has_offsets or is_on_calendar(history)

    @cached_property
    def cover_used(self) -> Array:
        """The part of each unit's warranty that has passed.

        It runs on after a failure, to the log's last date, where that is known.
        """
        if self.history is None or not self.shares_clock:
            return self.ages
        return self.ages + self.select(_lags(self.history)[0]) * self.has_failed

    @property
    def calendar_offset(self) -> Array:
        """The calendar time at which each system's age is 0."""
        history = self.history
        return np.zeros(1) if history is None else self.select(history.calendar_offset)


def counts_by_row(
    events: Events, anchors: Array, mean_counts: Callable[[Array, Array], Array]
) -> Array:
    """Return `Process.row_expected`, from the failures expected after each anchor.

    ``mean_counts(anchors, waits)`` takes and returns arrays with a row for each anchor.
    """
    waits = np.column_stack((events.start, events.stop)) - events.start[anchors, None]
    rows, counts = np.flatnonzero(waits[:, 0] >= 0), np.zeros(len(events))
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        block = rows[first : first + _ROWS_AT_ONCE]
        before, total = mean_counts(anchors[block], waits[block]).T
        counts[block] = np.where(np.isinf(total), np.inf, np.fmax(total - before, 0.0))
    return counts


def check_replacement(
    history: Events | None, reads_lifetimes: bool, replace: Any, max_age: Any
) -> tuple[bool, float]:
    """Check the `replace` and `max_age` arguments of a forecast."""
    if not isinstance(replace, bool | np.bool_):
        raise ValueError(f"replace must be True or False; got {replace!r}.")
    is_unlimited = max_age is None or (np.ndim(max_age) == 0 and max_age == math.inf)
    age = math.inf if is_unlimited else check_real("max_age", max_age, 0, strict=True)
    has_units = reads_lifetimes if history is None else history.is_lifetimes
    if not (has_units or (replace and is_unlimited)):
        raise ValueError(
            "replace=False and max_age= are for a model fitted to the lifetimes of "
            "several units, as event_table(lifetimes=...) and "
            "preprocessing.ToLifetimes give them."
        )
    return bool(replace), age


def select_systems(history: Events | None, systems: Any) -> Array | None:
    """Turn the `systems` argument of a forecast into positions in the labels."""
    if systems is None:
        # An earlier part has its successor in the table, and must not get another.
        return None if history is None else latest_parts(history)
    if history is None:
        raise ValueError(
            "systems= selects from the training data, but this model was made by "
            "from_params. Call fit first, or leave systems out."
        )
    if isinstance(systems, str) and systems == "in_service":
        return _in_service(history)
    if not pd.api.types.is_list_like(systems):
        raise ValueError(
            f"systems must be 'in_service' or a list of systems; got {systems!r}. For "
            f"one system write systems=[{systems!r}]."
        )
    names = pd.Index(list(systems), tupleize_cols=False)
    if len(names) == 0:
        raise ValueError("systems is empty. Name at least one, or leave it out.")
    if names.inferred_type == "boolean" != history.labels.inferred_type:
        raise ValueError("systems must list the systems' names, and not be a mask.")
    if names.has_duplicates:
        raise ValueError(f"systems repeats {_listed(names[names.duplicated()])}.")
    positions = history.labels.get_indexer(names)
    if (positions < 0).any():
        raise ValueError(
            f"systems names {_listed(names[positions < 0])}, which the training data "
            f"does not have. Its systems are {_listed(history.labels)}."
        )
    return positions


def is_on_calendar(history: Events) -> bool:
    """Tell whether the table says where on the calendar each system is."""
    return history.calendar.is_dated or bool(history.calendar_offset.any())


def warn_of_past_replacements(future: Future) -> None:
    """Warn of what a warranty forecast must assume of the replacements so far."""
    history = future.history
    if history is None or not future.replace or future.max_age == np.inf:
        return
    is_covered = future.cover_used < future.max_age
    n_replaced = np.count_nonzero(is_covered & future.has_failed)
    if not (history.is_lifetimes and n_replaced):
        return
    if not future.shares_clock:
        warn(
            f"The table does not say when its {n_replaced:,} failed units were "
            "replaced, so the forecast takes that as just now, with the most cover "
            "left. Give each unit's start as calendar_offset, or pass "
            "systems='in_service'.",
            DataWarning,
        )
    elif n_replaced > _MANY_REPLACED * is_covered.sum():
        warn(
            f"{n_replaced:,} of the {is_covered.sum():,} units under cover are "
            "replacements, which the forecast takes as new today. It is then too low "
            "if units wear out, and too high if they fail early. To avoid that, add "
            "each replacement to the table as a unit, and pass systems='in_service'.",
            AssumptionWarning,
        )


def _lags(history: Events) -> tuple[Array, float]:
    """Return how long before the log each system's observation ended, and its span."""
    offset = history.calendar_offset
    ends = history.stop[history.last_rows] + offset
    begins = history.start[history.first_rows] + offset
    return ends.max() - ends, float(ends.max() - begins.min())


def _in_service(history: Events) -> Array:
    """Return the systems that are still observed at the log's last date."""
    is_dated, has_failed = is_on_calendar(history), Future(history).has_failed
    lags, span = _lags(history)
    day = history.calendar.day if history.calendar.is_dated else None
    is_current = lags <= max(1e-9 * span, 0.999 * max(history.resolution, day or 0.0))
    if history.is_lifetimes:
        is_current = ~has_failed & (is_current | (not is_dated))
        if not is_current.any():
            raise ValueError("No unit is in service: all have failed or been removed.")
    elif not is_current.all():
        count = f"{np.count_nonzero(~is_current)} of the {len(lags)} systems"
        if history.event[history.last_rows].all():
            warn(
                f"systems='in_service' leaves out {count}, but observation of each "
                "system ends at its last failure, so they may well be running. Give "
                "the end of observation, as event_table(..., end='last') does.",
                DataWarning,
            )
        elif not is_dated:
            warn(
                f"systems='in_service' leaves out {count}, whose observation ends "
                f"before {history.end:g}. The table has no dates, so that assumes one "
                "clock for all. If their ages merely differ, list the systems.",
                DataWarning,
            )
    return np.flatnonzero(is_current)


def warn_of_retired(future: Future) -> None:
    """Warn if the default systems include some that left long before the log's end."""
    history = future.history
    if history is None or history.n_systems == 1 or not is_on_calendar(history):
        return
    lags, span = _lags(history)
    lags = future.select(lags)
    is_retired = lags > _LONG_SHARE * span
    if history.is_lifetimes:
        is_retired &= ~future.has_failed
    else:
        # A log with no stated end stops at each system's last failure.
        observed = np.bincount(history.system, history.stop - history.start)
        failures = np.bincount(history.system, history.event + history.count)
        is_usual = lags * failures <= _LONG_GAPS * observed
        is_retired &= ~(history.event[history.last_rows] & is_usual)
    if is_retired.any():
        warn(
            f"This forecast counts {np.count_nonzero(is_retired)} of {len(lags)} "
            f"systems whose observation ended long before the log did, by up to "
            f"{lags[is_retired].max():.4g}: {_listed(future.labels[is_retired])}. If "
            "they are retired, pass systems='in_service' or a list of systems.",
            DataWarning,
        )


def _listed(names: pd.Index) -> str:
    shown = ", ".join(map(repr, names[:_MOST_NAMED].tolist()))
    return shown + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
