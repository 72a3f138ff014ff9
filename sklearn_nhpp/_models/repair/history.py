"""The record of repairs and maintenance, and the virtual ages that they leave."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import as_flags
from sklearn_nhpp._data.sums import recur
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._models.gaps.ages import placed
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric

KINDS = {"kijima1": "Kijima I", "kijima2": "Kijima II"}


class Effects(NamedTuple):
    """The shares of the age that a repair and maintenance leave; maybe a batch."""

    kind: str
    q: Numeric
    q_maintenance: Numeric = 1.0


Rows: TypeAlias = Array | slice

#: Arrays of about this many numbers stay in the cache, and are quick to allocate.
BLOCK = 2**13
_ALL = slice(None)
_ROUNDING = 16 * np.finfo(float).eps
_HISTORIES: WeakKeyDictionary[Events, dict[str | None, History]] = WeakKeyDictionary()


def maintenance_rows(events: Events, column: str | None) -> Array:
    """Tell which rows end in the maintenance that `column` flags."""
    if column is None:
        return np.zeros(len(events), dtype=bool)
    if column == "maintenance":
        maintained = events.maintenance
    elif events.extra is not None and column in events.extra:
        flags = events.extra[column].to_numpy(object)
        maintained = as_flags(flags, f"column {column!r}", "preventive maintenance")
        if "maintenance" in events.extra:
            # A failure-free last row only repeats the value of the row before it.
            is_tail = np.isin(np.arange(len(events)), events.last_rows) & ~events.event
            maintained = maintained & (events.maintenance | ~is_tail)
    else:
        raise ValueError(
            f"maintenance={column!r} names no column of the data. Mark preventive "
            "maintenance with event_table(..., maintenance=flags), and pass "
            "maintenance='maintenance' to the model."
        )
    if (both := maintained & events.event).any():
        raise ValueError(
            f"Row {both.argmax()} is marked both as a failure and, in column "
            f"{column!r}, as preventive maintenance. Give each of the two a row of its "
            "own."
        )
    return maintained


class History:
    """Rows by system and age, each system known from new.

    An action is a repair or preventive maintenance. Every array is in the order of
    `order`.
    """

    def __init__(self, events: Events, column: str | None) -> None:
        if Scheme(events).is_counted:
            refuse_counts(events, "A model of repairs", "a Poisson process")
        self.order = order = events.order
        #: The ends of the rows as recorded; `start` and `stop` lie within their steps.
        self.recorded = events.stop[order]
        self.failed = events.event[order]
        self.maintained = maintenance_rows(events, column)[order]
        self.system = events.system[order]
        self.is_first = np.diff(self.system, prepend=-1) != 0
        self.first = np.flatnonzero(self.is_first)
        self.last = np.append(self.first[1:], len(order)) - 1
        self.ends = self.recorded[self.last]
        self._check_whole(events, column)
        timed = placed(events)
        self.start, self.stop = timed.start[order], timed.stop[order]
        self.acted = self.failed | self.maintained
        #: The age at the last action before each row, or 0.
        self.began = self.latest(self.acted)
        self.since_action = self.stop - self.began
        self.length = self.stop - self.start
        #: Failures at the age of the action before them, but for the last digits.
        self.is_tied = self.failed & (self.since_action <= _ROUNDING * self.stop)
        self.since_action[self.is_tied] = self.length[self.is_tied] = 0.0
        self._idle = self.start - self.began

    @classmethod
    def of(cls, events: Events, column: str | None) -> History:
        """Read `events`, once for as long as they are in use."""
        known = _HISTORIES.setdefault(events, {})
        if column not in known:
            known[column] = cls(events, column)
        return known[column]

    def _check_whole(self, events: Events, column: str | None) -> None:
        first, stop = self.first, self.recorded
        start, prior = events.start[self.order], events.prior[self.order]
        is_whole = (start == np.roll(stop, 1)) & (
            prior == np.roll(prior + self.failed, 1)
        )
        is_new = start[first] == 0
        if column is None and not is_new.all():
            # A delayed entry will do where the system is known never to have failed.
            is_new |= events.elapsed[self.order[first]] == start[first]
        is_whole[first] = is_new & (prior[first] == 0)
        if is_whole.all():
            return
        row = int(is_whole.argmin())
        name, age = events.labels.tolist()[self.system[row]], start[row]
        if self.is_first[row]:
            fault = f"the past of system {name!r} before age {age:g} is unknown"
        elif age > stop[row - 1]:
            fault = f"system {name!r} is unobserved from {stop[row - 1]:g} to {age:g}"
        else:
            fault = f"system {name!r} lacks a failure at age {age:g}"
        raise ValueError(
            f"A model of repairs needs each system's whole history from new, but "
            f"{fault}. For cross-validation use ForwardSplit, or GroupKFold by system. "
            "If the record itself is incomplete, use a Poisson process."
        )

    def latest(self, marked: Array) -> Array:
        """Return the age at which the last marked row before each ended, or 0."""
        restarts = self.is_first | np.roll(marked, 1)
        ages = np.where(self.is_first, 0.0, self.start)
        return ages[restarts][np.cumsum(restarts) - 1]

    @cached_property
    def zero_gap(self) -> float:
        """Half the shortest positive time from an action to a failure."""
        gaps = self.since_action[self.failed]
        usable = gaps if gaps.any() else self.since_action
        return float(usable.min(where=usable > 0, initial=np.inf)) / 2

    def is_followed(self, actions: Array) -> bool:
        """Tell whether any system was observed for some time after one of `actions`."""
        return bool((actions & (self.stop < self.stop[self.last][self.system])).any())

    @cached_property
    def _served(self) -> Array:
        """Cumulative times between actions that end in a repair, and in maintenance."""
        if not self.maintained.any():
            return np.where(self.acted, self.stop, self.began)[None]
        return self.running_totals(self.since_action * [self.failed, self.maintained])

    @cached_property
    def _served_before(self) -> Array:
        return self.shifted(self._served)

    def running_totals(self, values: Array) -> Array:
        """Add up values for these rows, system by system."""
        return recur(1.0 - self.is_first, values)

    def ages_after(self, effects: Effects) -> Array:
        """Return the virtual age left by the last action up to each row's stop."""
        kind, q, q_maintenance = effects
        if kind == "kijima1":
            return _mix(effects, *self._served)
        factor = np.where(self.failed, q, np.where(self.maintained, q_maintenance, 1.0))
        return recur(factor * ~self.is_first, factor * (self.since_action * self.acted))

    def ages_before(self, effects: Effects, rows: Rows = _ALL) -> Array:
        """Return the virtual age left by the last action before each row."""
        if effects.kind == "kijima1":
            return _mix(effects, *(time[rows] for time in self._served_before))
        return self.shifted(self.ages_after(effects))[..., rows]

    def shifted(self, values: Array) -> Array:
        """Return the value of the row before each, or 0 for a system's first."""
        earlier = np.roll(values, 1, axis=-1)
        earlier[..., self.first] = 0.0
        return earlier

    def spans(
        self, effects: Effects, zero_gap: float, rows: Rows = _ALL
    ) -> tuple[Array, Array]:
        """Return the virtual age at each row's start, and the row's length.

        A tie counts as `zero_gap` where the system is as good as new, as in a renewal
        process. That falls to 0 where it is as bad as old, as in a power law.
        """
        ages, tied = self.ages_before(effects, rows), self.is_tied[rows]
        ages += self._idle[rows]
        if not tied.any():
            return ages, self.length[rows]
        real = self.stop[rows][tied]
        kept = ages[..., tied] / np.where(real > 0, real, 1.0)
        lengths = np.broadcast_to(self.length[rows], ages.shape).copy()
        lengths[..., tied] = zero_gap * np.maximum(1 - kept, 0.0) ** 2
        return ages, lengths

    def n_blocks(self, size: int) -> int:
        """Return into how many parts to cut a batch, so that each fits the cache."""
        return min(size * len(self.order) // BLOCK + 1, size)

    def in_row_order(self, values: Array) -> Array:
        """Put values for these rows back into the order of the caller's."""
        result = np.empty_like(values)
        result[..., self.order] = values
        return result


def _mix(effects: Effects, repaired: Array, serviced: Array | None = None) -> Array:
    """Return the virtual age of Kijima I, from the time served before each action."""
    if serviced is None:
        return effects.q * repaired
    return effects.q * repaired + effects.q_maintenance * serviced
