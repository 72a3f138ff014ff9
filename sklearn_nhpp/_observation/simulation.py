"""One driver for all simulation: new systems, bootstrap replicates and futures.

The driver turns the scheme into windows of observation, asks the process for the
failures in each, and records them as the scheme would have.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import MAX_SIMULATED_ROWS
from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import kaplan_meier, risk_set_sizes
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.scheme import Scheme, round_failures
from sklearn_nhpp._typing import Array

_MOST_PATHS, _FEWEST_PATHS = 8_000, 1_000
# Paths over all systems: the number aimed at, and the most that are simulated.
_PATH_BUDGET, _MAX_WORK = 80_000, 50_000_000

#: The `end`, `n_events` and `n_systems` of a sample; one of the first two may be `inf`.
Size = tuple[float, float, int]


class Inputs(NamedTuple):
    """The columns that act on a process, which a simulation takes as given."""

    #: Numbers, with a row for each row of the table.
    covariates: pd.DataFrame | None = None
    #: Flags, by name, of the rows that end in preventive maintenance.
    maintenance: pd.Series | None = None


class Windows(NamedTuple):
    """Intervals of observation with constant inputs, in order of system and age.

    All arrays have shape (n_windows,).
    """

    #: The table whose observation is copied, and its first row in each window.
    source: Events
    row: Array
    start: Array
    #: `inf` where only a failure ends the observation.
    stop: Array
    #: The failure of its spell at which observation ends, or `inf`. The driver drops
    #: later ones, so a process may draw this many in each window.
    max_failures: Array
    #: Whether the window follows on from the one before, in one spell.
    continues: Array
    #: Whether the window ends in preventive maintenance.
    is_maintained: Array
    #: False where only the counts are used, so that the times may be left empty.
    needs_times: bool = True
    #: For a Poisson process: the total to condition on, in windows with a `stop`.
    total: int | None = None

    @property
    def system(self) -> Array:
        """Each window's system, as a position in the labels of `source`."""
        return self.source.system[self.row]


class Simulator(Protocol):
    """What the driver asks of a process."""

    @property
    def has_closed_mean(self) -> bool:
        """Whether the mean is a closed form, so that the failures cannot explode."""

    def expected_ahead(self, future: Future) -> Array:
        """Return the expected failures in `future`."""

    def inputs(self, events: Events) -> Inputs:
        """Return the columns of `events` that act on the process."""

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        """Return the ordered failure ages of each window in turn, and their counts."""


def check_simulated_rows(n_rows: float) -> None:
    """Refuse a simulation that is expected to be absurdly large."""
    if not n_rows <= MAX_SIMULATED_ROWS:
        raise ValueError(
            f"This simulation would make about {n_rows:.3g} rows, above the limit of "
            f"{MAX_SIMULATED_ROWS:,}. Lower end, n_events or n_systems."
        )


def sample(
    rng: np.random.Generator,
    process: Simulator,
    end: float,
    n_events: float,
    n_systems: int,
    columns: pd.DataFrame | None = None,
) -> Events:
    """Simulate new systems to `end` or `n_events`; one of them may be `inf`.

    `columns` has a row for each system, which its simulated rows keep.
    """
    systems, no = np.arange(n_systems), np.zeros(n_systems, dtype=bool)
    start, stop = np.zeros(n_systems), np.full(n_systems, float(end))
    source = Events(start, stop, no, None, 0 * systems, systems, columns)
    most = np.full(n_systems, float(n_events))
    drawn, window = _draw_rows(
        rng, process, Windows(source, systems, start, stop, most, no, no)
    )
    if np.isinf(drawn.end):
        cause = "its failures run out, or the simulated times overflow"
        if process.has_closed_mean:
            total = process.expected_ahead(Future(None, np.array([np.inf]))).item()
            cause = f"this process expects {total:.4g} failures in all"
        raise ValueError(
            f"A simulated system never reached n_events={n_events}: {cause}. Give end= "
            "as well, or lower n_events."
        )
    if columns is not None:
        drawn.extra = columns.iloc[window].reset_index(drop=True)
    return drawn


class Replicator:
    """Simulates new failures under the scheme of `events`, rounded to `step`.

    With `holds_count`, a Poisson process is conditioned on the number of failures,
    unless they are lifetimes.
    """

    def __init__(
        self, process: Simulator, events: Events, step: float, holds_count: bool
    ) -> None:
        self._process, self._step = process, step
        self._scheme = scheme = Scheme(events)
        self._inputs = inputs = process.inputs(events)
        self._windows = (
            _period_windows(scheme, holds_count)
            if scheme.is_counted
            else _spell_windows(process, scheme, inputs, holds_count)
        )

    def __call__(self, rng: np.random.Generator) -> Events:
        scheme, inputs, events = self._scheme, self._inputs, self._scheme.events
        with np.errstate(all="ignore"):
            if scheme.is_counted:
                drawn = _draw_counts(rng, self._process, self._windows)
                source, is_maintained = np.arange(len(events)), drawn.event
            else:
                drawn, window = self._draw_times(rng)
                source = self._windows.row[window]
                is_maintained = self._windows.is_maintained[window] & ~drawn.event
        columns = {name: x.to_numpy()[source] for name, x in _items(inputs.covariates)}
        if inputs.maintenance is not None:
            name = inputs.maintenance.name
            if name != "maintenance" or is_maintained.any():
                columns[name] = is_maintained.astype(np.int64)
        if not scheme.is_counted:
            columns |= _since_failure(scheme, drawn, source)
        if events.calendar_offset.any():
            columns[OFFSET] = events.calendar_offset[events.system[source]]
        drawn.extra = pd.DataFrame(columns) if columns else None
        drawn.attrs, drawn.is_lifetimes = events.attrs, events.is_lifetimes
        return round_failures(drawn, self._step)

    def _draw_times(self, rng: np.random.Generator) -> tuple[Events, Array]:
        """Return rows that end at drawn failures, and each row's window."""
        scheme, windows, events = self._scheme, self._windows, self._scheme.events
        if events.is_lifetimes:
            stop, removals = windows.stop.copy(), self._censoring_ages(rng)
            stop[np.append(~windows.continues[1:], True)] = removals
            windows = windows._replace(stop=stop)
        drawn, window = _draw_rows(rng, self._process, windows)
        if np.isinf(drawn.stop).any():
            # A system whose failures ran out is observed for as long as the real one.
            ends = events.stop[events.last_rows][windows.system[window]]
            ends = np.maximum(drawn.start, events.end if events.is_lifetimes else ends)
            drawn.stop = np.where(np.isinf(drawn.stop), ends, drawn.stop)
        if not scheme.is_inspected:
            return drawn, window
        low, high = _inspection_intervals(rng, scheme, drawn.stop[drawn.last_rows])
        # A unit is also inspected when it is taken out of observation.
        drawn, kept = _inspect(drawn, low, np.minimum(high, removals))
        return drawn, window[kept]

    def _censoring_ages(self, rng: np.random.Generator) -> Array:
        """Return when each unit would have left observation had it not failed.

        For a failed unit this is drawn from the Kaplan-Meier estimate of the censoring
        distribution, beyond its failure (Davison and Hinkley's conditional bootstrap).
        """
        stop, failed, removed, staying = self._censoring
        level = staying[np.searchsorted(removed, stop)] * (1 - rng.random(len(stop)))
        after = np.searchsorted(-staying[1:], -level, "right")
        is_drawn = failed & (not self._scheme.is_current_status)
        return np.where(is_drawn, np.append(removed, np.inf)[after], stop)

    @cached_property
    def _censoring(self) -> tuple[Array, Array, Array, Array]:
        """Each unit's last age and outcome; the removals' ages and survival curve."""
        ends = Future(self._scheme.events)
        stop, failed = ends.ages, ends.has_failed
        # At a tie the failure comes first, so that unit was not at risk of removal.
        removed, ended = np.sort(stop[~failed]), np.nextafter(np.sort(stop[failed]), 0)
        staying = np.append(1.0, kaplan_meier(risk_set_sizes(removed, ended)))
        return stop, failed, removed, staying


def _items(frame: pd.DataFrame | None) -> list[tuple[str, pd.Series]]:
    return [] if frame is None else list(frame.items())


def _period_windows(scheme: Scheme, holds_count: bool) -> Windows:
    """Make a window of each row of a table of counts."""
    events, rows = scheme.events, scheme.events.order
    most, no = np.full(len(rows), np.inf), np.zeros(len(rows), dtype=bool)
    start, stop = events.start[rows], events.stop[rows]
    total = events.n_failures if holds_count else None
    return Windows(events, rows, start, stop, most, events.continues, no, False, total)


def _spell_windows(
    process: Simulator, scheme: Scheme, inputs: Inputs, holds_count: bool
) -> Windows:
    """Cut the spells where an input changes, and give each its stopping rule."""
    events, order = scheme.events, scheme.events.order
    begins, maintained = ~events.continues, np.zeros(len(events), dtype=bool)
    for _, column in _items(inputs.covariates):
        values = column.to_numpy()[order]
        begins[1:] |= values[1:] != values[:-1]
    if inputs.maintenance is not None:
        maintained = inputs.maintenance.to_numpy()
        begins[1:] |= maintained[order[:-1]]
    first, last = scheme.runs(begins)
    continues, stop, total = events.continues[begins], events.stop[last], None
    spell, is_final = np.cumsum(~continues) - 1, np.append(~continues[1:], True)
    if events.is_lifetimes:
        most = np.ones(events.n_systems)
    else:
        heads, tails = scheme.spells
        seen = events.prior[tails] + events.event[tails] - events.prior[heads]
        # The cap on a time-truncated spell matters only where the failures explode.
        cap = np.inf if process.has_closed_mean else 1000.0 + 20 * seen
        most = np.where(scheme.is_failure_truncated, seen, cap)
        stop[is_final & scheme.is_failure_truncated[spell]] = np.inf
        if holds_count:
            total = events.n_failures - int(seen[scheme.is_failure_truncated].sum())
    start, ends = events.start[first], maintained[last] & (stop == events.stop[last])
    return Windows(
        events, first, start, stop, most[spell], continues, ends, True, total
    )


def _draw_rows(
    rng: np.random.Generator, process: Simulator, windows: Windows
) -> tuple[Events, Array]:
    """Cut the windows into rows at drawn failures; return each row's window too."""
    times, counts = process.draw_failures(rng, windows)
    spell_head = np.flatnonzero(~windows.continues)[np.cumsum(~windows.continues) - 1]
    before = np.cumsum(counts) - counts
    earlier = before - before[spell_head]
    left = np.maximum(windows.max_failures - earlier, 0)
    if (counts > left).any():
        times = times[np.arange(len(times)) < np.repeat(before + left, counts)]
        counts = np.minimum(counts, left).astype(int)
    # A window ends in a failure-free row, unless its spell has had its last failure.
    has_tail = counts < left
    window = np.repeat(np.arange(len(counts)), counts + has_tail)
    ends = np.cumsum(counts + has_tail)
    first = ends - counts - has_tail
    event = np.ones(len(window), dtype=bool)
    event[ends[has_tail] - 1] = False
    stop = np.empty(len(window))
    stop[event], stop[~event] = times, windows.stop[has_tail]
    start = np.roll(stop, 1)
    start[first[left > 0]] = windows.start[left > 0]
    prior = windows.source.prior[windows.row[spell_head]] + earlier - first
    prior = np.arange(len(window)) + prior[window]
    return Events(start, stop, event, None, prior, windows.system[window]), window


def _draw_counts(
    rng: np.random.Generator, process: Simulator, windows: Windows
) -> Events:
    """Return the rows of the source, in its own order, with simulated counts."""
    events, drawn = windows.source, process.draw_failures(rng, windows)[1]
    count, before = np.empty((2, len(events)), dtype=int)
    count[windows.row], before[windows.row] = drawn, np.cumsum(drawn) - drawn
    first = events.first_rows
    prior = before + (events.prior[first] - before[first])[events.system]
    no = np.zeros(len(events), dtype=bool)
    return Events(events.start, events.stop, no, count, prior, events.system)


def _inspection_intervals(
    rng: np.random.Generator, scheme: Scheme, age: Array
) -> tuple[Array, Array]:
    """Return the inspections on both sides of each unit's `age`.

    If the recorded intervals fit one schedule, all units follow it. Otherwise a unit is
    inspected at the spacing of its own interval, or of a random failed unit's. The
    first is `inf` where that unit's failure was timed.
    """
    events, (entry, lower, upper) = scheme.events, scheme.lifetimes
    if scheme.is_current_status:
        return entry, events.stop[events.last_rows]
    has_failed, is_timed = upper < np.inf, events.event[events.last_rows]
    units = np.arange(len(entry))
    like = np.where(has_failed, units, rng.choice(units[has_failed], len(units)))
    anchor, spacing = np.where(has_failed, upper, lower), (upper - lower)[like]
    high = anchor + spacing * np.ceil((age - anchor) / spacing)
    low = high - spacing
    is_found = has_failed & ~is_timed
    schedule = np.union1d(lower[is_found & (lower > entry)], upper[is_found])
    inside = schedule.searchsorted(upper) - schedule.searchsorted(lower, "right")
    if not inside[is_found].any():
        after = schedule.searchsorted(age)
        before, is_beyond = np.append(0.0, schedule)[after], after == len(schedule)
        low = np.where(is_beyond, np.maximum(low, before), before)
        high = np.where(is_beyond, high, schedule.take(after, mode="clip"))
    return np.where(is_timed[like], np.inf, np.maximum(low, entry)), high


def _inspect(drawn: Events, low: Array, high: Array) -> tuple[Events, Array]:
    """Record each simulated lifetime as in its unit's (low, high], if that is finite.

    Also return the row of `drawn` that each new row comes from.
    """
    low = np.where(drawn.event[drawn.last_rows], low, np.inf)[drawn.system]
    survived = np.flatnonzero(drawn.start < low)
    holds = (drawn.start <= low) & ((low < drawn.stop) | drawn.event & (low < np.inf))
    found = np.flatnonzero(holds)
    rows = np.append(survived, found)
    columns = (
        np.append(drawn.start[survived], low[found]),
        np.append(np.minimum(drawn.stop, low)[survived], high[drawn.system[found]]),
        (drawn.event & (low == np.inf))[rows],
        np.repeat([0, 1], [len(survived), len(found)]),
        drawn.prior[rows],
        drawn.system[rows],
    )
    order = np.argsort(rows, kind="stable")
    start, stop, event, count, prior, system = (column[order] for column in columns)
    return Events(start, stop, event, count, prior, system), rows[order]


def _since_failure(scheme: Scheme, drawn: Events, source: Array) -> dict[str, Array]:
    """Return the column that says how each spell began, if any began after age 0."""
    events = scheme.events
    if not (scheme.is_inspected or events.start[scheme.spells[0]].any()):
        return {}
    if events.is_lifetimes:
        return {"since_failure": drawn.start}
    first = Scheme(drawn).spells[0]
    since = np.full(len(drawn), np.nan)
    rows = source[first]
    since[first] = np.where(events.is_gap_unknown[rows], np.nan, events.elapsed[rows])
    return {"since_failure": since}


def n_paths(n_systems: int, n_horizons: int) -> int:
    """Return how many futures of the fleet to simulate."""
    if n_systems * n_horizons * _FEWEST_PATHS > _MAX_WORK:
        raise ValueError(
            "This model forecasts by simulation, for at most "
            f"{_MAX_WORK // _FEWEST_PATHS:,} systems times horizons; got "
            f"{n_systems:,} x {n_horizons:,}. Ask for fewer horizons, or use a "
            "Poisson process."
        )
    return int(np.clip(_PATH_BUDGET // n_systems, _FEWEST_PATHS, _MOST_PATHS))


def simulate_futures(
    walk: Callable[[np.random.Generator, Array, Array, Array], Array],
    members: Array,
    n_systems: int,
    horizons: Array,
    block_size: int = 2**15,
) -> Array:
    """Simulate a future of all systems for each of `members`, the draws from a batch.

    `horizons` has shape (n_horizons,), or (n_systems, n_horizons) with sorted rows.
    ``walk(rng, member, system, ends)`` follows n single systems to their sorted `ends`,
    of shape (n, n_ends), and returns totals of shape (..., n, n_ends). The result has
    the axes (..., path, system, horizon). The seed is fixed, so a forecast repeats.
    """
    ends, position = horizons, np.arange(horizons.shape[-1])
    if horizons.ndim == 1:
        ends, position = np.unique(horizons, return_inverse=True)
    ends = np.broadcast_to(ends, (n_systems, ends.shape[-1]))
    rng, size, totals = np.random.default_rng(0), len(members) * n_systems, np.empty(0)
    for first in range(0, size, block_size):
        path, system = np.divmod(
            np.arange(first, min(first + block_size, size)), n_systems
        )
        block = walk(rng, members[path], system, ends[system])
        if first == 0:
            totals = np.empty((*block.shape[:-2], size, ends.shape[1]))
        totals[..., first : first + block_size, :] = block
    shape = *totals.shape[:-2], len(members), n_systems, -1
    return totals.reshape(shape)[..., position]
