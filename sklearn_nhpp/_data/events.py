"""The event table as arrays, which is what every likelihood reads."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._data.calendar import (
    OFFSET,
    Calendar,
    read_calendar,
    system_offsets,
    warn_if_concatenated,
)
from sklearn_nhpp._data.numbers import as_flags
from sklearn_nhpp._typing import Array, Numeric

COLUMNS = ("system", "start", "stop", "event", "count", "prior")
#: Columns with a fixed meaning, which a table has only where its data needs them.
OPTIONAL_COLUMNS = ("maintenance", "since_failure", OFFSET)


class Failures(NamedTuple):
    """Each timed failure: its age, number, gap, and the age that it counts from."""

    time: Array
    number: Array
    gap: Array
    origin: Numeric


class Events:
    """Valid rows of an event table, in the caller's order, never to be written to.

    Columns are worked out on first use, so a fit pays only for those it reads.

    Parameters
    ----------
    start, stop : ndarray of float
    event : ndarray of bool
    count : ndarray of int or None
        None stands for zeros.
    prior : ndarray of int
    system : array-like or None
        One label for each row; None stands for a single system named 0.
    extra : DataFrame or None
        The table's other columns, `OPTIONAL_COLUMNS` among them, indexed from 0.
    """

    #: Whether the rows came from bare times, which know no other system.
    is_plain = False
    #: The step to which the times were rounded, or 0 if they are exact.
    resolution = 0.0
    extra: pd.DataFrame | None = None
    #: The table's `attrs`, such as its unit and the date at age 0.
    attrs: Mapping[Any, Any] = {}

    def __init__(
        self,
        start: Array,
        stop: Array,
        event: Array,
        count: Array | None,
        prior: Array,
        system: Any = None,
        extra: pd.DataFrame | None = None,
    ) -> None:
        self.start = start
        self.stop = stop
        self.event = event
        self.prior = prior
        self._count = count if count is not None and count.any() else None
        self._system = system
        self.extra = extra

    def __len__(self) -> int:
        return len(self.stop)

    @property
    def has_failure(self) -> Array:
        """Whether each row ends in a failure, or has a count above 0."""
        return self.event | (self.count > 0)

    @property
    def is_grouped(self) -> bool:
        """Whether some failures are known only by their period."""
        return self._count is not None

    @property
    def count(self) -> Array:
        """Failures at unknown times inside each row."""
        if self._count is None:
            return np.broadcast_to(np.int64(0), len(self))
        return self._count

    @cached_property
    def maintenance(self) -> Array:
        """Whether preventive maintenance was done at each row's `stop`."""
        if self.extra is None or "maintenance" not in self.extra:
            return np.zeros(len(self), dtype=bool)
        # Tables that are put together have no value where one lacked the column.
        flags = self.extra["maintenance"].to_numpy(object, na_value=0)
        return as_flags(flags, "column 'maintenance'", "preventive maintenance")

    @cached_property
    def since_failure(self) -> Array | None:
        """The table's own column of that name, if any; see `elapsed`."""
        if self.extra is None or "since_failure" not in self.extra:
            return None
        return self.extra["since_failure"].to_numpy(float, na_value=np.nan)

    @cached_property
    def failure_times(self) -> Array:
        """The `stop` of each row that ends in a failure."""
        return self.stop[self.event]

    @cached_property
    def n_failures(self) -> int:
        """Timed and counted failures together."""
        counted = 0 if self._count is None else int(self._count.sum())
        return len(self.failure_times) + counted

    @cached_property
    def end(self) -> float:
        """The greatest age observed."""
        return float(self.stop.max())

    @cached_property
    def windows(self) -> tuple[Array, Array]:
        """Starts and stops of the time observed, with adjacent rows joined."""
        breaks = np.flatnonzero(self.start[1:] != self.stop[:-1])
        start = self.start[np.concatenate(([0], breaks + 1))]
        stop = self.stop[np.concatenate((breaks, [len(self) - 1]))]
        has_length = stop > start
        return start[has_length], stop[has_length]

    @cached_property
    def _factorized(self) -> tuple[Array, pd.Index]:
        if self._system is None:
            return np.broadcast_to(np.intp(0), len(self)), pd.Index([0])
        names = self._system
        is_integer = isinstance(names, np.ndarray) and names.dtype.kind == "i"
        if is_integer and len(names) and (names[1:] >= names[:-1]).all():
            # Sorted numbers need no hash table.
            is_new = np.append(True, names[1:] != names[:-1])
            codes = is_new.astype(np.intp)
            codes[0] = 0
            return np.cumsum(codes, out=codes), pd.Index(names.compress(is_new))
        codes, labels = pd.factorize(names, use_na_sentinel=False)
        return codes, pd.Index(labels, tupleize_cols=False)

    @property
    def system(self) -> Array:
        """Each row's system as a position in `labels`."""
        return self._factorized[0]

    @property
    def labels(self) -> pd.Index:
        """The systems' names, in order of first appearance."""
        return self._factorized[1]

    @property
    def n_systems(self) -> int:
        """The number of systems."""
        return len(self.labels)

    @cached_property
    def calendar_offset(self) -> Array:
        """The calendar time at which each system's age is 0, of shape (n_systems,).

        A subset of a table keeps the whole table's calendar, so the least may not be 0.
        """
        column = None if self.extra is None else self.extra.get(OFFSET)
        offsets = system_offsets(column, self.system, self.labels, self.attrs)
        if "origin" not in self.attrs and offsets.any():
            last_ages = np.zeros(len(offsets))
            np.maximum.at(last_ages, self.system, self.stop)
            warn_if_concatenated(offsets, last_ages)
        return offsets

    @cached_property
    def calendar(self) -> Calendar:
        """The date at calendar time 0, and the length of a day, week and year."""
        return read_calendar(self.attrs, self.labels, self.calendar_offset)

    @cached_property
    def is_lifetimes(self) -> bool:
        """Whether the rows are several units, each seen for one lifetime of known age.

        Rows derived from repairable systems are assigned False.
        """
        return self.looks_like_lifetimes()

    def looks_like_lifetimes(self) -> bool:
        """Judge `is_lifetimes` from the rows alone.

        Where some unit fails, the answer does not depend on where a failure-free row is
        split. Counts are lifetimes only if `since_failure` says so.
        """
        if self._system is None or self.prior.any() or self.n_systems < 2:
            return False
        if not (self.start.any() or self.is_grouped):
            return True
        since = self.since_failure
        is_counted = self.count > 0
        if self.is_grouped and (since is None or (np.isnan(since) & is_counted).any()):
            return False
        if self.n_failures == 0 and len(self) > self.n_systems:
            return False
        try:
            order, first = self._sorter, self.first_rows
        except ValueError:
            return False
        if self.count.max() > 1 or (self.event & is_counted).any():
            return False
        # Every row but a unit's last is uneventful, and the next one follows on.
        is_eventful = (self.event | is_counted | self.maintenance)[order][:-1]
        breaks = is_eventful | (self.stop[order][:-1] != self.start[order][1:])
        if (breaks & ~self.changes_system).any():
            return False
        if since is None:
            return not self.start[first].any()
        return np.array_equal(since, self.start) or np.allclose(
            self.elapsed, self.start, rtol=1e-12, atol=0
        )

    @cached_property
    def order(self) -> Array:
        """Row positions by system and then by age; refuses overlapping rows."""
        return np.arange(len(self))[self._sorter]

    @cached_property
    def _sorter(self) -> Array | slice:
        """`order`, or for rows that are in it already a slice, which copies nothing."""
        system, start, stop = self.system, self.start, self.stop
        before, after = system[:-1], system[1:]
        follows = (start[1:] >= stop[:-1]) & (self.prior[1:] >= self.prior[:-1])
        if ((after > before) | ((after == before) & follows)).all():
            return slice(None)
        order = np.lexsort((self.prior, stop, start, system))
        earlier, later = order[:-1], order[1:]
        overlap = (system[earlier] == system[later]) & (start[later] < stop[earlier])
        if overlap.any():
            row = later[overlap.argmax()]
            raise ValueError(
                f"Rows of system {self.labels.tolist()[system[row]]!r} overlap at age "
                f"{start[row]:g}. Drop repeated rows, or give each machine its own "
                "name in the 'system' column."
            )
        return order

    def ordered(self, values: Array) -> Array:
        """Return ``values[order]``, never to be written to; it may be no copy."""
        return values[self._sorter]

    @cached_property
    def changes_system(self) -> Array:
        """Whether each row of `order` after the first belongs to a new system."""
        system = self.system[self._sorter]
        return system[1:] != system[:-1]

    @cached_property
    def continues(self) -> Array:
        """Whether each row of `order` starts where its system's last row stopped."""
        touches = self.ordered(self.start)[1:] == self.ordered(self.stop)[:-1]
        return np.append(False, touches & ~self.changes_system)

    def _marked_rows(self, marks: Array) -> Array:
        places = np.flatnonzero(marks[: len(self)])
        return places if isinstance(self._sorter, slice) else self._sorter[places]

    @cached_property
    def first_rows(self) -> Array:
        """The position of each system's earliest row, in the order of `labels`."""
        return self._marked_rows(np.append(True, self.changes_system))

    @cached_property
    def last_rows(self) -> Array:
        """The position of each system's latest row, in the order of `labels`."""
        return self._marked_rows(np.append(self.changes_system, True))

    @cached_property
    def origins(self) -> Array:
        """The age from which each system's `prior` counts: its delayed entry, or 0."""
        first = self.first_rows
        return np.where(self.prior[first] == 0, self.start[first], 0.0)

    @cached_property
    def elapsed(self) -> Array:
        """Time since the last failure at each row's start.

        Where `is_gap_unknown`, it is the time since observation began.
        """
        if self.since_failure is None and (self.event.all() or not self.start.any()):
            return np.zeros(len(self))
        return self._gaps_so_far[0]

    @cached_property
    def is_gap_unknown(self) -> Array:
        """Whether each row's gap began at an unknown time before observation did."""
        return self._gaps_so_far[1] if self.start.any() else np.zeros(len(self), bool)

    @property
    def known_elapsed(self) -> Array:
        """`elapsed`, with NaN where it is unknown, as in the column since_failure."""
        return np.where(self.is_gap_unknown, np.nan, self.elapsed)

    @cached_property
    def _gaps_so_far(self) -> tuple[Array, Array]:
        # Overlapping rows are refused here too.
        order, given = self._sorter, self.since_failure
        if not (self.start.any() if given is None else np.isnan(given).any()):
            known = np.zeros(len(self)) if given is None else given
            return known, np.zeros(len(self), dtype=bool)
        start, prior = self.start[order], self.prior[order]
        begins = np.append(True, self.changes_system | (prior[1:] != prior[:-1]))
        if given is None:
            # Without the column, a row that has failures before it begins at one.
            head_start, is_known = np.zeros(len(self)), prior > 0
        else:
            given, touches = given[order], self.continues
            head_start, is_known = np.nan_to_num(given), ~np.isnan(given)
            begins |= is_known | ~touches
            is_known |= touches & np.roll(self.event[order], 1)
        first = np.flatnonzero(begins)[np.cumsum(begins) - 1]
        elapsed, is_unknown = np.empty(len(self)), np.empty(len(self), dtype=bool)
        elapsed[order] = start - start[first] + head_start[first]
        is_unknown[order] = ~(is_known | (start == 0))[first]
        return elapsed, is_unknown

    @cached_property
    def failures(self) -> Failures:
        """The timed failures, with their numbers and gaps."""
        failed, origins = self.event, self.origins
        gaps = self.stop - self.start + self.elapsed
        origin = origins[self.system[failed]] if origins.any() else 0.0
        return Failures(
            self.failure_times, self.prior[failed] + 1, gaps[failed], origin
        )

    def take(self, rows: Array) -> Events:
        """Return some rows as a data set of their own, with their systems' names."""
        columns = (self.start, self.stop, self.event, self.count, self.prior)
        start, stop, event, count, prior = (column[rows] for column in columns)
        system = self.labels.take(self.system[rows])
        extra = self.extra
        if extra is not None:
            extra = extra.iloc[rows].reset_index(drop=True)
        taken = Events(start, stop, event, count, prior, system, extra)
        taken.resolution, taken.attrs = self.resolution, self.attrs
        if not self.is_lifetimes:
            taken.is_lifetimes = False
        return taken

    def equals(self, other: Events) -> bool:
        """Tell whether both hold the same rows, whatever the systems are called."""
        return self is other or all(
            np.array_equal(getattr(self, column), getattr(other, column))
            for column in COLUMNS
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the rows as an event table."""
        table = pd.DataFrame(
            {
                "system": self.labels.take(self.system),
                "start": self.start,
                "stop": self.stop,
                "event": self.event.astype(np.int64),
                "count": self.count,
                "prior": self.prior,
            }
        )
        if self.extra is not None:
            table = pd.concat([table, self.extra], axis=1)
        table.attrs = dict(self.attrs)
        return table


class SeriesEvents(Events):
    """One system's ordered failure times, observed without a gap.

    Parameters
    ----------
    times : ndarray
    end : float, optional
        Where observation stopped, if after the last failure.
    origin : float
        Where observation began.
    n_prior : int
        Failures before `origin`.
    idle : float
        Time from the last of those failures to `origin`.
    """

    is_plain = True

    def __init__(
        self,
        times: Array,
        end: float | None = None,
        origin: float = 0.0,
        n_prior: int = 0,
        idle: float = 0.0,
    ) -> None:
        self.failure_times = times
        self.end = float(times[-1]) if end is None else end
        self._has_closing_row = len(times) == 0 or bool(self.end > times[-1])
        self._origin, self._n_prior, self._idle = origin, n_prior, idle
        self._count = self._system = None

    def __len__(self) -> int:
        return len(self.failure_times) + self._has_closing_row

    @cached_property
    def stop(self) -> Array:  # type: ignore[override]
        times = self.failure_times
        return np.append(times, self.end) if self._has_closing_row else times

    @cached_property
    def start(self) -> Array:  # type: ignore[override]
        return np.concatenate(([self._origin], self.stop[:-1]))

    @cached_property
    def event(self) -> Array:  # type: ignore[override]
        event = np.ones(len(self), dtype=bool)
        event[-1] = not self._has_closing_row
        return event

    @cached_property
    def prior(self) -> Array:  # type: ignore[override]
        return np.arange(self._n_prior, self._n_prior + len(self))

    @cached_property
    def windows(self) -> tuple[Array, Array]:
        return np.array([self._origin]), np.array([self.end])

    @cached_property
    def elapsed(self) -> Array:
        elapsed = np.zeros(len(self))
        elapsed[0] = self._idle
        return elapsed

    @cached_property
    def is_gap_unknown(self) -> Array:
        is_unknown = np.zeros(len(self), dtype=bool)
        is_unknown[0] = self._n_prior == 0 and self._idle < self._origin
        return is_unknown


def lifetime_events(
    lifetimes: Array, event: Array | None = None, entry: Array | None = None
) -> Events:
    """Make one system of each lifetime; `event` is false where it still runs.

    `entry` is the age at which each unit came under observation.
    """
    size = len(lifetimes)
    failed = np.ones(size, dtype=bool) if event is None else event
    zeros = np.broadcast_to(np.int64(0), size)
    start, extra = np.broadcast_to(0.0, size), None
    if entry is not None and entry.any():
        start, extra = entry, pd.DataFrame({"since_failure": entry})
    return Events(start, lifetimes, failed, None, zeros, pd.RangeIndex(size), extra)
