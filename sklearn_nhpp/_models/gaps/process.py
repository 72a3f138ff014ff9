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
    latest_partial_gaps,
    placed,
    plotting_positions,
    unseen_ages,
    zero_gap_of,
)
from sklearn_nhpp._models.gaps.positions import Unwatched
from sklearn_nhpp._models.gaps.running import RunningGaps, latest_rows
from sklearn_nhpp._models.gaps.terms import GapTerms, gap_terms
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

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        law, trend = self.law, self.trend
        if history is None or history.is_lifetimes or not start.any():
            t, start = np.broadcast_arrays(t, start)
            running = RunningGaps(np.ones(len(t)), np.zeros(len(t)), start)
            return np.exp(running.log_survival(law, trend, t[:, None]))[..., 0]
        series = placed(history)
        if history.n_systems == 1:
            order = history.order
            position = np.searchsorted(series.start[order], start, side="right") - 1
            running = RunningGaps.at(series, order[np.maximum(position, 0)], start)
            return np.exp(running.log_survival(law, trend, t[:, None]))[..., 0]
        result = np.empty(np.broadcast(law.mean, trend.slope, t).shape)
        for age in np.unique(start):
            running = RunningGaps.at(series, latest_rows(history, age), age)
            chosen = start == age
            result[..., chosen] = sum(
                count @ np.exp(block.log_survival(law, trend, t[None, chosen]))
                for block, count in running.tallies()
            ) / len(running.number)
        return result

    def _row_ages(self, events: Events) -> tuple[Array, Array]:
        return gap_ages(events, self._zero_gap(events))

    def _zero_gap(self, events: Events) -> float:
        return self.zero_gap or min(zero_gap_of(events), self.law.mean)

    def row_exposure(self, events: Events) -> Array:
        entry, exit_ = self._row_ages(events)
        running = RunningGaps(events.prior + 1.0, unseen_ages(events), entry)
        lengths = (exit_ - entry)[:, None]
        return -running.log_survival(self.law, self.trend, lengths)[..., 0]

    def terms(self, events: Events) -> GapTerms:
        """Prepare the likelihood of `events`."""
        return gap_terms(events, self._zero_gap(events), not self.is_renewal)

    def row_log_likelihood(self, events: Events) -> Array:
        return self.terms(events).rows(self.law, self.trend)

    def mean_gap(self, number: Numeric) -> Array:
        """Return the expected length of gap `number`."""
        return self.law.mean * np.exp(-self.trend.log_speed(number))

    def expected_gaps(self, events: Events) -> Array:
        return self.mean_gap(events.failures.number)

    def clock_start(self, events: Events) -> float:
        if self.is_renewal:
            return 0.0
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
            failed, positions = lifetimes.failed, plotting_positions(lifetimes)
            shares = Unwatched.of(lifetimes).overall(self.law, failed, positions)
            return failed, self._quantiles(shares)
        events = placed(events)
        time, number, _, origin = events.failures
        means = self.mean_gap(np.arange(1, number.max() + 1))
        fitted = np.cumsum(means, axis=-1)[..., number - 1]
        is_whole = _whole_gaps(events)
        if is_whole.all():
            return time - origin, fitted
        # The fitted times set out afresh from each failure that ends an unknown gap.
        anchors, observed = latest_partial_gaps(events), time - origin
        fitted += np.where(anchors < 0, 0.0, (observed - fitted)[..., anchors])
        return observed[is_whole], fitted[..., is_whole]

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        if self._pairs_by_rank(events):
            return self.paired_times(events)
        is_whole, fitted = _whole_gaps(events), self.expected_gaps(events)
        return placed(events).failures.gap[is_whole], fitted[..., is_whole]

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        if events.is_lifetimes or (
            self._pairs_by_rank(events)
            and not (events.start.any() or events.prior.any())
        ):
            lifetimes = Lifetimes.of(events, self._zero_gap(events))
            failed = lifetimes.failed
            size = len(failed) + len(lifetimes.censored)
            last_tied = np.searchsorted(failed, failed, side="right") - 1
            shares = failed_shares(lifetimes)[last_tied]
            shares = Unwatched.of(lifetimes).overall(self.law, failed, shares)
            return size * shares, size * self.law.cdf(failed)
        time, count, origin = cumulative_counts(placed(events))
        if self.is_renewal and origin:
            means = self.mean_value(np.append(origin, time))
            return count, means[1:] - means[0]
        return count, self.mean_value(time - origin)

    def expected_ahead(
        self, history: Events | None, horizons: Array, by_system: bool
    ) -> Array:
        law, trend, running = self.law, self.trend, RunningGaps.at_end(history)
        counts = future.future_counts(law, trend, np.ones(1), running, horizons)
        # The chance of a first failure is known, so only later ones are simulated.
        first = -np.expm1(running.log_survival(law, trend, horizons[None]))
        expected = first + np.maximum(counts - 1, 0).mean(axis=0)
        now = 0.0 if history is None else history.end
        self._report_explosion(expected.max(axis=0), now + horizons)
        return expected if by_system else expected.sum(axis=0, keepdims=True)

    def counts_ahead(
        self, weights: Array, history: Events | None, horizons: Array, by_system: bool
    ) -> SimulatedCounts:
        running = RunningGaps.at_end(history)
        counts = future.future_counts(self.law, self.trend, weights, running, horizons)
        return SimulatedCounts(counts if by_system else counts.sum(1, keepdims=True))

    def log_quiet_ahead(self, history: Events | None) -> Callable[[float], Array]:
        tallies = RunningGaps.at_end(history).tallies()
        return lambda wait: np.ravel(
            sum(
                count @ block.log_survival(self.law, self.trend, np.full((1, 1), wait))
                for block, count in tallies
            )
        )

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        law, trend, most, mission = (
            self.law,
            self.trend,
            target.failures,
            target.mission,
        )
        oldest = Standing.of(history).age.argmax(keepdims=True)
        running = RunningGaps.at_end(history).take(oldest)

        def is_met(gap: Array) -> Array:
            if mission is None:
                return self.mean_gap(gap) * most >= 1
            return -law.log_sf(np.exp(trend.log_speed(gap)) * mission) <= most

        number = running.number.item()
        first = policies.first_failure(is_met, number - 1)
        if mission is not None:
            risk = -running.log_survival(law, trend, np.full((1, 1), mission))[..., 0]
            first = np.maximum(first, number + (risk > most))
        return policies.wait_for_gap(law, trend, running, first)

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


def _whole_gaps(events: Events) -> Array:
    """Mark the failures that end a gap of known length; there must be one."""
    is_whole = ~events.is_gap_unknown[events.event]
    if not is_whole.any():
        raise ValueError(
            "Errors of gaps and times need a whole gap, but each failure here is the "
            "first after a late start. Use the likelihood."
        )
    return is_whole
