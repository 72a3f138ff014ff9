"""A history-dependent process, derived from its hazard given a state.

A family supplies four formulas. Likelihoods, simulation and forecasts follow from them.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.sums import recur
from sklearn_nhpp._distributions.counts import SimulatedCounts
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.posterior import stratified_resample
from sklearn_nhpp._models.gaps.rounded import LogSurvival, RoundedTimes
from sklearn_nhpp._models.repair.history import History, maintenance_rows
from sklearn_nhpp._observation.future import Future, counts_by_row
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._observation.simulation import (
    Inputs,
    Size,
    Windows,
    check_simulated_rows,
    n_paths,
    simulate_futures,
)
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import AssumptionWarning, ExplosionWarning

# Failures simulated one by one: over a block of paths, and at least on each path.
_BLOCK_STEPS, _FEWEST_STEPS, _MOST_STEPS = 10_000_000, 300, 5_000


class SystemStates(NamedTuple):
    """For each system: its age, the state its last action left, and the time since."""

    age: Array
    #: With a row for each member of a batch.
    state: Array
    since: Array


@dataclass(frozen=True)
class StateProcess(Process):
    """A process whose past acts through one number, which is 0 for a new system.

    The state changes at each action: a repair, or preventive maintenance. `since` is
    the time since the last one. The formulas broadcast over their arguments and the
    parameters, which are the dataclass's fields. Each system must be known from new.
    """

    #: The column that flags preventive maintenance, if the model has such an effect.
    column: str | None = field(default=None, kw_only=True)

    needs_history = True

    @abstractmethod
    def log_hazard(self, state: Array, since: Array) -> Array:
        """Return the log of the conditional intensity."""

    @abstractmethod
    def cumulative_hazard(
        self, state: Numeric, since: Numeric, length: Numeric
    ) -> Array:
        """Return the integral of that intensity over (since, since + length]."""

    @abstractmethod
    def wait(self, state: Numeric, since: Numeric, cumulative: Numeric) -> Any:
        """Invert `cumulative_hazard` for the length; `inf` if it is never reached."""

    @abstractmethod
    def after_failure(self, state: Numeric, since: Numeric) -> Any:
        """Return the state that a failure and its repair leave."""

    def after_maintenance(self, state: Numeric, since: Numeric) -> Any:
        """Return the state that preventive maintenance leaves."""
        return self.after_failure(state, since)

    def typical_wait(self, state: Array) -> Array:
        """Return the fitted gap after an action, for the error measures."""
        return self.wait(state, 0.0, np.ones(state.shape))

    @property
    def explodes(self) -> Any:
        """Whether infinitely many failures may come within a finite time."""
        return False

    @property
    def curve_scope(self) -> str:
        return "if no preventive maintenance is done" * (self.column is not None)

    def params(self) -> dict[str, Numeric]:
        return {name: x for name, x in vars(self).items() if name != "column"}

    def map_params(self, function: Callable[[Any], Any]) -> StateProcess:
        """Return this process with `function` applied to each parameter."""
        return replace(self, **{k: function(x) for k, x in self.params().items()})

    def take(self, members: Array) -> StateProcess:
        """Return some members of a batch, with parameters in the shape of `members`."""
        return self.map_params(lambda x: np.ravel(x)[members if np.size(x) > 1 else 0])

    def states_after(self, history: History) -> Array:
        """Return the state at each row's stop, of shape (..., n_rows)."""
        states = np.zeros(np.broadcast(*self.params().values(), history.stop).shape)
        rows, goes_on = history.first, ~np.roll(history.is_first, -1)
        state = states[..., rows]
        while len(rows):
            since = history.since_action[rows]
            states[..., rows] = state = np.select(
                [history.failed[rows], history.maintained[rows]],
                [
                    self.after_failure(state, since),
                    self.after_maintenance(state, since),
                ],
                state,
            )
            rows, state = rows[goes_on[rows]] + 1, state[..., goes_on[rows]]
        return states

    def _history(self, events: Events) -> History:
        return History.of(events, self.column)

    def _row_states(self, events: Events) -> tuple[Array, Array]:
        """Return the state in each row, and the age at the action that left it."""
        history = self._history(events)
        states = history.shifted(self.states_after(history))
        return history.in_row_order(states), history.in_row_order(history.began)

    def _states_at(self, history: History, ages: Array) -> SystemStates:
        """Return each system's state at its age, with no failure after its record."""
        passed = np.add.reduceat(
            1 * (history.stop <= ages[history.system]), history.first
        )
        rows = history.first + np.maximum(passed - 1, 0)
        size = max(map(np.size, self.params().values()))
        states = np.empty((size, len(rows)))
        for block in np.array_split(np.arange(size), history.n_blocks(size)):
            states[block] = self.take(block[:, None]).states_after(history)[..., rows]
        acted = np.where(history.acted, history.stop, history.began)[rows]
        return SystemStates(ages, states * (passed > 0), ages - acted * (passed > 0))

    def _end_states(self, future: Future) -> SystemStates:
        if future.history is None:
            return SystemStates(np.zeros(1), np.zeros((1, 1)), np.zeros(1))
        history = self._history(future.history)
        return SystemStates(*map(future.select, self._states_at(history, history.ends)))

    def _warn_of_maintenance(self, subject: str) -> None:
        if self.column is not None:
            warn(
                f"{subject} preventive maintenance, while the model was made for "
                "systems that do. If preventive maintenance goes on and does good, "
                "expect fewer failures.",
                AssumptionWarning,
            )

    def _warn_of_explosion(self, counts: Array) -> None:
        if self.explodes and np.isinf(counts).any():
            warn(
                "Each repair does so much harm that the gaps have a finite sum. "
                "Infinitely many failures may have come by then, so the expectation is "
                "inf. Ask about an earlier time, or limit that harm with `bounds`.",
                ExplosionWarning,
            )

    def hazard(self, t: Array) -> Array:
        self._warn_of_maintenance("This curve is that of a system that gets no")
        return np.exp(self.log_hazard(np.zeros_like(t), t))

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        self._warn_of_maintenance("This chance is that of a mission with no")
        if history is None or not start.any():
            return np.exp(-self.cumulative_hazard(0.0, start, t))
        record = self._history(history)
        result = np.empty(np.broadcast(*self.params().values(), t).shape)
        for age in np.unique(start):
            _, state, since = self._states_at(record, np.full(len(record.ends), age))
            # Past every record, the longest one is taken to go on without a failure.
            at_risk = record.ends >= min(age, record.ends.max())
            for i in np.flatnonzero(start == age):
                hazards = self.cumulative_hazard(
                    state[:, at_risk], since[at_risk], t[i]
                )
                result[..., i] = np.exp(-hazards).mean(-1).reshape(result.shape[:-1])
        return result

    def row_hazards(self, events: Events) -> RowHazards:
        state, began = self._row_states(events)

        def log_hazard(rows: Array, age: Array) -> Array:
            return self.log_hazard(state[..., rows], age - began[rows])

        def log_cumulative(rows: Array, start: Array, stop: Array) -> Array:
            since = start - began[rows]
            return np.log(self.cumulative_hazard(state[..., rows], since, stop - start))

        return RowHazards(log_hazard, log_cumulative)

    def row_log_likelihood(self, events: Events) -> Array:
        if Scheme(events).is_rounded_series:
            return RoundedRepairs(events, self._history(events)).rows(self)
        return super().row_log_likelihood(events)

    def _residuals(self, history: History) -> Array:
        """Return how much later each row's failure came than was to be expected.

        The expectation is that at the last action before it; other rows get 0.
        """
        waits = self.typical_wait(history.shifted(self.states_after(history)))
        return np.where(history.failed, history.since_action - waits, 0.0)

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        history = self._history(events)
        gaps = history.stop - history.latest(history.failed)
        fitted = history.in_row_order(gaps - self._residuals(history))
        return events.failures.gap, fitted[..., events.event]

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        history = self._history(events)
        fitted = history.stop - history.running_totals(self._residuals(history))
        return events.failure_times, history.in_row_order(fitted)[..., events.event]

    def inputs(self, events: Events) -> Inputs:
        if self.column is None:
            return Inputs()
        flags = pd.Series(maintenance_rows(events, self.column), name=self.column)
        return Inputs(maintenance=flags)

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        # Each failure depends on the one before, so plain floats are quickest.
        process, draws = self.map_params(float), _exponentials(rng)
        times: list[float] = []
        counts = np.zeros(len(windows.row), dtype=int)
        rows = zip(*(column.tolist() for column in windows[2:7]), strict=True)
        for window, (now, stop, most, continues, is_maintained) in enumerate(rows):
            if not continues:
                state, acted, last = 0.0, 0.0, len(times) + most
            before = len(times)
            while len(times) < last:
                now += process.wait(state, now - acted, next(draws))
                if math.isnan(now):
                    raise ValueError(
                        "A simulated system's hazard overflows, as each repair raises "
                        "it. Lower end or n_events."
                    )
                if now > stop or now == math.inf:
                    break
                times.append(now)
                state, acted = process.after_failure(state, now - acted), now
            if is_maintained:
                state, acted = process.after_maintenance(state, stop - acted), stop
            counts[window] = len(times) - before
            check_simulated_rows(len(times))
        return np.array(times), counts

    def sample(
        self, rng: np.random.Generator, size: Size, history: Events | None = None
    ) -> Events:
        self._warn_of_maintenance("The simulated systems get no")
        drawn = super().sample(rng, size)
        if self.column not in (None, "maintenance"):
            drawn.extra = pd.DataFrame({self.column: np.zeros(len(drawn), np.int64)})
        return drawn

    def _simulate(self, weights: Array, systems: SystemStates, waits: Array) -> Array:
        """Return counts and integrated hazards, on the axes (2, path, system, wait).

        Each path takes its parameters from the batch, in proportion to `weights`. No
        further maintenance is done.
        """
        age, state, since = systems
        members = stratified_resample(weights, n_paths(len(age), waits.shape[-1]))
        state = np.broadcast_to(state, (len(weights), len(age)))

        def walk(
            rng: np.random.Generator, member: Array, system: Array, ends: Array
        ) -> Array:
            paths = SystemStates(age[system], state[member, system], since[system])
            return _walk(rng, self.take(member), paths, ends)

        return simulate_futures(walk, members, len(age), waits)

    def _mean_counts(self, systems: SystemStates, waits: Array) -> Array:
        """Return the expected failures, with less noise than the counts' own mean.

        A count and its integrated hazard have one mean, so their difference is a
        control variate. It removes all the noise where the process is Poisson.
        """
        counts, hazards = self._simulate(np.ones(1), systems, waits)
        mean, surplus = counts.mean(axis=0), counts - hazards
        centred = surplus - surplus.mean(axis=0)
        slope = (centred * counts).sum(axis=0) / np.square(centred).sum(axis=0)
        # With hardly any failure simulated, the hazard alone tells the most.
        slope = np.where(counts.sum(axis=0) < 50, 1.0, np.nan_to_num(slope, nan=1.0))
        self._warn_of_explosion(mean)
        return np.where(np.isinf(mean), mean, mean - slope * surplus.mean(axis=0))

    def row_expected(self, events: Events, anchors: Array) -> Array:
        state, began = self._row_states(events)
        if (began > events.start[anchors]).any():
            self._warn_of_maintenance("These counts assume no further")

        def mean_counts(rows: Array, waits: Array) -> Array:
            age = events.start[rows]
            systems = SystemStates(age, state[None, rows], age - began[rows])
            return self._mean_counts(systems, waits)

        return counts_by_row(events, anchors, mean_counts)

    def expected_ahead(self, future: Future) -> Array:
        if future.history is None:
            return self.mean_value(future.horizons)[None]
        self._warn_of_maintenance("This forecast assumes no further")
        systems = self._end_states(future)
        return future.total(self._mean_counts(systems, future.horizons))

    def counts_ahead(self, weights: Array, future: Future) -> SimulatedCounts:
        counts, _ = self._simulate(weights, self._end_states(future), future.horizons)
        return SimulatedCounts(future.total(counts))

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        self._warn_of_maintenance("This forecast assumes no further")
        _, state, since = self._end_states(future)
        return lambda wait: -self.cumulative_hazard(state, since, wait).sum(axis=-1)


def _exponentials(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.standard_exponential(256).tolist()


def _walk(
    rng: np.random.Generator, process: StateProcess, paths: SystemStates, ends: Array
) -> Array:
    """Return the count and integrated hazard of n paths, of shape (2, n, n_ends)."""
    counts, hazards = totals = np.zeros((2, *ends.shape))
    (_, state, since), size = paths, len(ends)
    active, horizon = np.arange(size), np.zeros(size, dtype=int)
    due, time, used = ends[:, 0].copy(), np.zeros(size), np.zeros(size)
    done = work = 0
    while len(active) and (
        done < _FEWEST_STEPS or (done < _MOST_STEPS and work < _BLOCK_STEPS)
    ):
        drawn = rng.standard_exponential(len(active))
        wait = np.fmax(process.wait(state, since, drawn), np.finfo(float).tiny)
        reached = time + wait
        while len(passed := np.flatnonzero(reached > due)):
            cells = active[passed], horizon[passed]
            rest = process.take(passed).cumulative_hazard(
                state[passed], since[passed], (due - time)[passed]
            )
            counts[cells], hazards[cells] = done, used[passed] + rest
            horizon[passed] += 1
            more = horizon[passed] < ends.shape[1]
            due[passed] = np.inf
            due[passed[more]] = ends[active[passed[more]], horizon[passed[more]]]
        state = process.after_failure(state, since + wait)
        since, time, used = np.zeros(len(active)), reached, used + drawn
        done, work = done + 1, work + len(active)
        if not (going := horizon < ends.shape[1]).all():
            process = process.take(going)
            active, horizon, due, time, used, state, since = (
                x[going] for x in (active, horizon, due, time, used, state, since)
            )
    if len(active):
        # Extrapolate along the mean value. That keeps the relative scatter that a path
        # has so far, so limits err on the wide side.
        process = process.take(np.arange(len(active))[:, None])
        before, so_far, in_all = (
            process.surrogate().mean_value(paths.age[active, None] + span)
            for span in (0.0, time[:, None], ends[active])
        )
        growth = np.fmin((in_all - before) / (so_far - before), np.inf)
        growth = np.where(process.explodes, np.inf, growth)
        is_open = np.arange(ends.shape[1]) >= horizon[:, None]
        grown = [np.floor(done * growth), used[:, None] * growth]
        totals[:, active] = np.where(is_open, grown, totals[:, active])
    return totals


class RoundedRepairs:
    """The log probability of the recorded steps, less ln h for each failure.

    The lengths of the gaps are integrated over their steps. The state in which a gap
    begins is that of failures spread evenly within their steps.
    """

    def __init__(self, events: Events, history: History) -> None:
        self._history, size = history, len(events)
        # A gap's key is the position of its row, or past the rows if it follows one.
        during = history.in_row_order(np.arange(size))
        self._times = RoundedTimes(events, during, during + size)
        self.size = 8 * self._times.size
        self._goes_on = ~history.is_first & ~np.roll(history.failed, 1)
        #: By key, how far into its gap the last action came.
        offset = history.began - history.latest(history.failed)
        self._offset = np.append(offset, np.zeros(size))

    def rows(self, process: StateProcess) -> Array:
        """Return each row's term, given the rows before it."""
        return self._times.rows(self._log_survival(process))

    def total(self, process: StateProcess) -> Array:
        """Return the sum of `rows`, for a batch."""
        return self._times.log_likelihood(self._log_survival(process))

    def _log_survival(self, process: StateProcess) -> LogSurvival:
        history, goes_on = self._history, self._goes_on
        after = process.states_after(history)
        before = history.shifted(after)
        states = np.concatenate([before, after], axis=-1)
        # The hazard that each gap has built up by its latest preventive maintenance.
        spent = np.zeros(np.broadcast(states, *process.params().values()).shape)
        if history.maintained.any():
            whole = process.cumulative_hazard(before, 0.0, history.since_action)
            added = np.roll(np.where(history.maintained, whole, 0.0), 1, axis=-1)
            spent[..., : len(goes_on)] = recur(1.0 * goes_on, added * goes_on)
        process = process.map_params(lambda x: np.asarray(x)[..., None])

        def log_survival(keys: Array, ages: Array) -> Array:
            rows = keys[:, None]
            # An age may lie before preventive maintenance that the gap has since had.
            while (is_earlier := ages < self._offset[rows]).any():
                rows = rows - is_earlier
            length = ages - self._offset[rows]
            hazard = process.cumulative_hazard(states[..., rows], 0.0, length)
            return -spent[..., rows] - hazard

        return log_survival
