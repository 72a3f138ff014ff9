"""A history-dependent process, derived from its hazard given a state."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.counts import SimulatedCounts
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._observation.future import Future, counts_by_row
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._observation.simulation import (
    Windows,
    check_simulated_rows,
    n_paths,
    simulate_futures,
)
from sklearn_nhpp._typing import Array, Numeric

_MOST_STEPS = 100_000


@dataclass(frozen=True)
class StateProcess(Process):
    """A process whose past acts through one number, which is 0 for a new system.

    The dataclass's fields are its parameters. The four abstract formulas broadcast, and
    give the likelihood, simulation and forecasts. Each system must be known from new.
    """

    needs_history = True

    @abstractmethod
    def log_hazard(self, state: Array, age: Array) -> Array:
        """Return the log of the conditional intensity."""

    @abstractmethod
    def cumulative_hazard(self, state: Array, start: Array, stop: Array) -> Array:
        """Return the integral of that intensity over (start, stop]."""

    @abstractmethod
    def failure_age(self, state: Array, start: Array, cumulative: Array) -> Array:
        """Invert `cumulative_hazard` for `stop`; `inf` if it is never reached."""

    @abstractmethod
    def after_failure(self, state: Array, age: Array) -> Array:
        """Return the state that a failure at `age` leaves."""

    def params(self) -> dict[str, Numeric]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _states(self, events: Events) -> tuple[Array, Array]:
        """Return the state in each row, and after it, of shape (..., n_rows)."""
        scheme, order = Scheme(events), events.order
        is_whole = len(scheme.spells[0]) == events.n_systems and not (
            scheme.is_left_truncated or scheme.is_counted or scheme.is_rounded_series
        )
        if not (is_whole or events.is_lifetimes):
            raise ValueError(
                "This model needs the exact time of every failure since each system "
                "was new. For an incomplete record, use a Poisson process."
            )
        shape = np.broadcast(*self.params().values(), events.stop).shape
        during, after = np.zeros(shape), np.zeros(shape)
        places, follows = (
            np.flatnonzero(~scheme.continues),
            np.append(scheme.continues, False),
        )
        while len(places):
            rows, state = order[places], during[..., order[places]]
            changed = self.after_failure(state, events.stop[rows])
            after[..., rows] = np.where(events.event[rows], changed, state)
            places = places[follows[places + 1]] + 1
            during[..., order[places]] = after[..., order[places - 1]]
        return during, after

    def _end_states(self, future: Future) -> Array:
        if future.history is None:
            return np.zeros(1)
        return self._states(future.history)[1][..., future.last_rows]

    def row_hazards(self, events: Events) -> RowHazards:
        state = self._states(events)[0]
        return RowHazards(
            lambda rows, age: self.log_hazard(state[..., rows], age),
            lambda rows, *span: np.log(self.cumulative_hazard(state[..., rows], *span)),
        )

    def hazard(self, t: Array) -> Array:
        return np.exp(self.log_hazard(np.zeros_like(t), t))

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        if history is None or history.is_lifetimes:
            return np.exp(-self.cumulative_hazard(np.zeros_like(t), start, start + t))
        during, after = self._states(history)
        # Average over the systems observed at each age, or else observed the longest.
        age = np.minimum(start, history.end)[:, None]
        is_last = np.isin(np.arange(len(history)), history.last_rows)
        is_over = history.stop <= age
        holds = np.where(is_over, is_last & (history.stop == age), history.start <= age)
        which, rows = np.nonzero(holds)
        state = np.where(is_over[which, rows], after[..., rows], during[..., rows])
        chances = np.exp(
            -self.cumulative_hazard(state, start[which], (start + t)[which])
        )
        return chances @ (which[:, None] == np.arange(len(t))) / holds.sum(axis=1)

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        """Return each gap, and the wait in which one failure was to be expected."""
        time, _, gap, _ = events.failures
        state = self._states(events)[0][..., events.event]
        return gap, self.failure_age(state, time - gap, np.ones(len(gap))) - time + gap

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        gap, fitted = self.paired_gaps(events)
        return events.failure_times, events.failure_times - gap + fitted

    def _take(self, members: Array) -> StateProcess:
        columns = {name: x for name, x in self.params().items() if np.ndim(x)}
        return replace(self, **{k: np.ravel(x)[members] for k, x in columns.items()})

    def _walk(
        self,
        rng: np.random.Generator,
        state: Array,
        age: Array,
        stop: Array,
        most: Array,
    ) -> tuple[Array, Array]:
        """Draw failures one at a time, by inversion; return their paths and ages."""
        path, process, found, n_found = np.arange(len(age)), self, [], 0
        for number in range(_MOST_STEPS):
            age = process.failure_age(state, age, rng.standard_exponential(len(path)))
            going = (age <= stop[path]) & (age < np.inf) & (number < most[path])
            path, age, process = path[going], age[going], process._take(going)
            found.append((path, age))
            check_simulated_rows(n_found := n_found + len(path))
            if len(path) == 0:
                paths, ages = map(np.concatenate, zip(*found, strict=True))
                return paths, ages
            state = process.after_failure(state[going], age)
        raise ValueError(
            f"A simulated system passed {_MOST_STEPS:,} failures. Look less far ahead."
        )

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        state = self._states(windows.source)[0][windows.row]
        window, ages = self._walk(rng, state, *windows[2:5])
        counts = np.bincount(window, minlength=len(state))
        return ages[np.argsort(window, kind="stable")], counts

    def _counts(self, weights: Array, state: Array, age: Array, waits: Array) -> Array:
        """Simulate the failures within `waits`, on the axes (path, system, wait)."""
        size, states = len(age), np.broadcast_to(state, (len(weights), len(age)))
        count = n_paths(size, waits.shape[-1])
        members = np.random.default_rng(0).choice(len(weights), count, p=weights)

        def walk(
            rng: np.random.Generator, member: Array, system: Array, ends: Array
        ) -> Array:
            ends, most = age[system, None] + ends, np.full(len(member), np.inf)
            begins = states[member, system], age[system], ends[:, -1], most
            path, ages = self._take(member)._walk(rng, *begins)
            within = (ages[:, None] <= ends[path]).T
            return np.transpose([np.bincount(path, x, len(member)) for x in within])

        return simulate_futures(walk, members, size, waits)

    def counts_ahead(self, weights: Array, future: Future) -> SimulatedCounts:
        state = self._end_states(future)
        counts = self._counts(weights, state, future.ages, future.horizons)
        return SimulatedCounts(future.total(counts))

    def expected_ahead(self, future: Future) -> Array:
        return self.counts_ahead(np.ones(1), future).paths.mean(axis=0)

    def row_expected(self, events: Events, anchors: Array) -> Array:
        def mean_counts(rows: Array, waits: Array) -> Array:
            state, age = self._states(events)[0][rows], events.start[rows]
            return self._counts(np.ones(1), state, age, waits).mean(axis=0)

        return counts_by_row(events, anchors, mean_counts)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        state, age = self._end_states(future), future.ages
        return lambda wait: np.ravel(
            -self.cumulative_hazard(state, age, age + wait).sum(axis=-1)
        )
