"""A process of independent gaps with known parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.counts import SimulatedCounts
from sklearn_nhpp._distributions.renewal import function as renewal
from sklearn_nhpp._fitting.policies import NoSuchPolicy, Target, wait_until_met
from sklearn_nhpp._models.gaps import policies, simulation
from sklearn_nhpp._models.gaps.ages import placed
from sklearn_nhpp._models.gaps.future import check_new_units_known, future_counts
from sklearn_nhpp._models.gaps.observed import ObservedGaps
from sklearn_nhpp._models.gaps.running import RunningGaps, latest_rows
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.simulation import Windows
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import ExplosionWarning


@dataclass(frozen=True)
class GapSequence(ObservedGaps):
    """Gaps ``Y_j / s_j``: the `Y_j` follow `law`, and the speeds follow `trend`.

    Subclasses name the parameters.
    """

    mission_scope = ", for missions that start at a repair"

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

    def check_future(self, history: Events | None) -> None:
        check_new_units_known(self.law, history)

    def expected_ahead(self, future: Future) -> Array:
        law, trend, horizons = self.law, self.trend, future.horizons
        running = RunningGaps.at_risk(future)
        counts = future_counts(law, trend, np.ones(1), running, horizons)
        # The chance of a first failure is known, so only later ones are simulated.
        first = -np.expm1(running.log_survival(law, trend, horizons[None]))
        expected = first + np.maximum(counts - 1, 0).mean(axis=0)
        self._report_explosion(expected.max(axis=0), future.ages.max() + horizons)
        return future.total(expected)

    def counts_ahead(self, weights: Array, future: Future) -> SimulatedCounts:
        running, horizons = RunningGaps.at_risk(future), future.horizons
        counts = future_counts(self.law, self.trend, weights, running, horizons)
        return SimulatedCounts(future.total(counts))

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        tallies = RunningGaps.at_risk(future).tallies()
        return lambda wait: np.ravel(
            sum(
                count @ block.log_survival(self.law, self.trend, np.full((1, 1), wait))
                for block, count in tallies
            )
        )

    def _wait_for_cumulative(self, most: float, now: float) -> Array:
        """Wait until ``mean_value(t) <= most * t`` for good.

        A batch takes the long-run form of `mean_value`.
        """
        law, trend = self.law, self.trend
        is_batch = np.ndim(law.mean * trend.slope) > 0
        is_hopeless = (trend.slope > 0) | ((trend.slope == 0) & (law.mean * most < 1))
        if not is_batch and is_hopeless:
            return np.full(1, np.inf)

        def is_met(wait: Array) -> Array:
            t = now + wait
            counts = policies.long_run_count(law, trend, t)
            if not is_batch:
                # Beyond that many failures, the long-run form is as good.
                few = counts < 1e6
                counts[few] = self.mean_value(t[few])
            return counts <= most * t

        wait = wait_until_met(is_met, max(now, float(np.median(law.mean))))
        return np.where(is_hopeless, np.inf, wait)

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        if target.is_cumulative:
            now = 0.0 if history is None else history.end
            return self._wait_for_cumulative(target.failures, now)
        law, trend, most, mission = (
            self.law,
            self.trend,
            target.failures,
            target.mission,
        )
        oldest = Future(history).ages.argmax(axis=0, keepdims=True)
        running = RunningGaps.at_risk(Future(history, systems=oldest))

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

    def replacement_cost_rate(self, ages: Array, cost_ratio: float) -> Array:
        return policies.preventive_cost_rate(self.law, ages, cost_ratio)

    def replacement_number(self, cost_ratio: float) -> Array:
        return policies.best_failure_number(self.trend, cost_ratio)

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        return simulation.draw_failures(rng, self.law, self.trend, windows)
