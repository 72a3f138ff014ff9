"""A process of independent gaps with known parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.cumulative import cumulative_counts
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.policies import NoSuchPolicy, Target
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.standing import Standing
from sklearn_nhpp._laws.counts import SimulatedCounts
from sklearn_nhpp._laws.laws import Law
from sklearn_nhpp._laws.renewal import function as renewal
from sklearn_nhpp._laws.trends import Trend
from sklearn_nhpp._models.gaps import future, policies, simulation
from sklearn_nhpp._models.gaps.ages import (
    Lifetimes,
    failed_shares,
    gap_ages,
    plotting_positions,
    zero_gap_of,
)
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import DataWarning, ExplosionWarning


@dataclass(frozen=True)
class GapSequence(Process):
    """Gaps ``Y_j / s_j``: the `Y_j` follow `law`, and the speeds follow `trend`.

    Subclasses name the parameters.
    """

    law: Law
    trend: Trend
    #: What a zero gap counts as; 0 leaves that to the data being scored.
    zero_gap: float

    mission_scope = ", for missions that start at a repair"

    @property
    def is_renewal(self) -> bool:
        return True

    def mean_value(self, t: Array) -> Array:
        return self._report_explosion(renewal.mean_value(self.law, self.trend, t), t)

    def intensity(self, t: Array) -> Array:
        return self._report_explosion(renewal.intensity(self.law, self.trend, t), t)

    def rough_mean_value(self, t: Array) -> Array:
        # This is right for short and for long times.
        count = simulation.typical_count(self.law.mean, self.trend, 0, t)
        return self.law.cdf(t) * (1 + count)

    def rough_intensity(self, t: Array) -> Array:
        count = simulation.typical_count(self.law.mean, self.trend, 0, t)
        return np.exp(self.law.log_pdf(t)) + self.law.cdf(t) / self.mean_gap(1 + count)

    def _report_explosion(self, values: Array, t: Array) -> Array:
        exploded = np.isinf(values) & (t > 0)
        if self.trend.explodes and exploded.any():
            warn(
                "The gaps shrink so fast that their sum is finite. Infinitely many "
                f"failures may have come by t={t[exploded].min():g}, so the "
                "expectation is inf. Ask about an earlier time, or use `bounds` to "
                "hold the trend at 1 or below.",
                ExplosionWarning,
            )
        return values

    def hazard(self, t: Array) -> Array:
        return self.law.hazard(t)

    def log_survival(self, number: Numeric, age: Numeric, t: Numeric) -> Array:
        """Return ln P(gap `number`, now `age` long, lasts `t` more)."""
        speed = np.exp(self.trend.log_speed(number))
        so_far = np.where(age > 0, self.law.log_sf(speed * age), 0.0)
        return np.fmin(self.law.log_sf(speed * (age + t)) - so_far, 0.0)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        if history is None or history.is_lifetimes or not start.any():
            return np.exp(self.log_survival(1, start, t))
        if history.n_systems == 1:
            order = history.order
            position = np.searchsorted(history.start[order], start, side="right") - 1
            rows = order[np.maximum(position, 0)]
            return np.exp(self.log_survival(*running_gap(history, rows, start), t))
        result = np.empty(np.broadcast(self.law.mean, self.trend.slope, t).shape)
        for age in np.unique(start):
            number, elapsed = running_gap(history, _watched_rows(history, age), age)
            chosen = start == age
            total = sum(
                np.exp(self.log_survival(j, x, t[chosen]))
                for j, x in zip(number, elapsed, strict=True)
            )
            result[..., chosen] = total / len(number)
        return result

    def _row_ages(self, events: Events) -> tuple[Array, Array]:
        return gap_ages(events, self._zero_gap(events))

    def _zero_gap(self, events: Events) -> float:
        return self.zero_gap or min(zero_gap_of(events), self.law.mean)

    def row_exposure(self, events: Events) -> Array:
        entry, exit_ = self._row_ages(events)
        return -self.log_survival(events.prior + 1, entry, exit_ - entry)

    def row_log_likelihood(self, events: Events) -> Array:
        entry, exit_ = self._row_ages(events)
        log_speed = self.trend.log_speed(events.prior + 1)
        speed, quiet, resumed = np.exp(log_speed), ~events.event, entry > 0
        rows = self.law.log_pdf(speed * exit_) + log_speed
        rows[quiet] = self.law.log_sf((speed * exit_)[quiet])
        rows[resumed] -= self.law.log_sf((speed * entry)[resumed])
        # A speed that overflows leaves inf - inf where the row is impossible.
        rows[np.isnan(rows)] = -np.inf
        rows[quiet & (exit_ == entry)] = 0.0
        return rows

    def mean_gap(self, number: Numeric) -> Array:
        """Return the expected length of gap `number`."""
        return self.law.mean * np.exp(-self.trend.log_speed(number))

    def expected_gaps(self, events: Events) -> Array:
        return self.mean_gap(events.failures.number)

    def clock_start(self, events: Events) -> float:
        first, last = events.origins.min(), events.origins.max()
        if last > first:
            warn(
                f"The systems' first gaps begin at ages from {first:g} to {last:g}. "
                f"A gap model's curve is that of a system that began at {first:g}; "
                "judge the fit by kind='residuals' or kind='gaps'.",
                DataWarning,
            )
        return float(first)

    def _pairs_by_rank(self, events: Events) -> bool:
        """Tell whether to set ordered lifetimes against quantiles."""
        return events.is_lifetimes

    def _quantiles(self, positions: Array) -> Array:
        return self.law.quantile(positions)

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        if self._pairs_by_rank(events):
            lifetimes = Lifetimes.of(events, self._zero_gap(events))
            return lifetimes.failed, self._quantiles(plotting_positions(lifetimes))
        time, number, _, origin = events.failures
        means = self.mean_gap(np.arange(1, number.max() + 1))
        return time - origin, np.cumsum(means, axis=-1)[..., number - 1]

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        if self._pairs_by_rank(events):
            return self.paired_times(events)
        return events.failures.gap, self.expected_gaps(events)

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        if self._pairs_by_rank(events) and not (
            events.start.any() or events.prior.any()
        ):
            lifetimes = Lifetimes.of(events, self._zero_gap(events))
            failed = lifetimes.failed
            size = len(failed) + len(lifetimes.censored)
            last_tied = np.searchsorted(failed, failed, side="right") - 1
            shares = failed_shares(lifetimes)[last_tied]
            return size * shares, size * self.law.cdf(failed)
        time, count, origin = cumulative_counts(events)
        return count, self.mean_value(time - origin)

    def expected_ahead(
        self, history: Events | None, horizons: Array, by_system: bool
    ) -> Array:
        standing = Standing.of(history)
        counts = future.future_counts(
            self.law, self.trend, np.ones(1), standing, horizons
        )
        # The chance of a first failure is known, so only later ones are simulated.
        number, elapsed = standing.number[:, None], standing.elapsed[:, None]
        first = -np.expm1(self.log_survival(number, elapsed, horizons))
        expected = first + np.maximum(counts - 1, 0).mean(axis=0)
        self._report_explosion(expected.max(axis=0), standing.age.max() + horizons)
        return expected if by_system else expected.sum(axis=0, keepdims=True)

    def counts_ahead(
        self, weights: Array, history: Events | None, horizons: Array, by_system: bool
    ) -> SimulatedCounts:
        standing = Standing.of(history)
        counts = future.future_counts(self.law, self.trend, weights, standing, horizons)
        return SimulatedCounts(counts if by_system else counts.sum(1, keepdims=True))

    def log_quiet_ahead(self, history: Events | None) -> Callable[[float], Array]:
        standing = Standing.of(history)
        states, count = np.unique(
            standing.number + 1j * standing.elapsed, return_counts=True
        )
        blocks = np.array_split(np.arange(len(states)), len(states) // 100 + 1)
        return lambda wait: np.atleast_1d(
            sum(
                self.log_survival(states[i].real, states[i].imag, wait) @ count[i]
                for i in blocks
            )
        )

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        standing, (most, mission, _) = Standing.of(history), target
        oldest = standing.age.argmax()
        number, elapsed = standing.number[oldest], standing.elapsed[oldest]

        def is_met(gap: Array) -> Array:
            if mission is None:
                return self.mean_gap(gap) * most >= 1
            return -self.log_survival(gap, 0.0, mission) <= most

        first = policies.first_failure(is_met, number - 1)
        if mission is not None:
            is_worn = -self.log_survival(number, elapsed, mission) > most
            first = np.maximum(first, number + is_worn)
        return policies.wait_for_gap(self.law, self.trend, number, elapsed, first)

    def replacement_age(self, cost_ratio: float) -> Array:
        if not self.is_renewal:
            raise NoSuchPolicy(
                "changes with each failure and not with age, so it is replaced after "
                "a number of failures. Use replacement_number."
            )
        return policies.preventive_age(self.law, cost_ratio)

    def replacement_number(self, cost_ratio: float) -> Array:
        return policies.best_failure_number(self.trend, cost_ratio)

    def sample(
        self, rng: np.random.Generator, end: float, n_events: float, n_systems: int
    ) -> Events:
        return simulation.sample(rng, self.law, self.trend, end, n_events, n_systems)

    def replicate(self, rng: np.random.Generator, events: Events) -> Events:
        return simulation.replicate(rng, self.law, self.trend, events)


def running_gap(history: Events, rows: Array, age: Numeric) -> tuple[Array, Array]:
    """Return the number and length so far of the gap under way at `age`.

    `rows` are each system's latest rows that start by then. No failure is assumed
    where the history shows none.
    """
    has_failed = history.event[rows] & (history.stop[rows] <= age)
    began = history.start[rows] - history.elapsed[rows]
    since = age - np.where(has_failed, history.stop[rows], began)
    return history.prior[rows] + 1 + has_failed, np.maximum(since, 0.0)


def _watched_rows(history: Events, age: float) -> Array:
    """Return the latest row of each system watched at `age`, or most recently."""
    begun = history.order[history.start[history.order] <= age]
    if len(begun) == 0:
        return history.first_rows
    rows = begun[np.diff(history.system[begun], append=-1) != 0]
    stop = history.stop[rows]
    return rows[stop >= min(age, stop.max())]
