"""An imperfect repair process with known parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import quietly, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.counts import SimulatedCounts
from sklearn_nhpp._fitting.policies import (
    NoSuchPolicy,
    Target,
    periodic_replacement_age,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.repair import simulation, wear
from sklearn_nhpp._models.repair.curves import function, rough
from sklearn_nhpp._models.repair.effects import Effects
from sklearn_nhpp._models.repair.future import VirtualAges, mean_count, simulate_future
from sklearn_nhpp._models.repair.history import History, planned_rows
from sklearn_nhpp._models.repair.rounded import RoundedRepairs
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._observation.simulation import Inputs, Windows
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import AssumptionWarning, ExplosionWarning


@dataclass(frozen=True)
class VirtualAgeProcess(Process):
    """A Weibull hazard, read at the virtual age that repairs and planned work leave."""

    scale: Numeric
    shape: Numeric
    effects: Effects
    #: The column that flags planned work, if the model has such an effect.
    column: str | None
    #: What a zero gap counts as; 0 leaves that to the data being scored.
    zero_gap: float

    needs_history = True

    @property
    def curve_scope(self) -> str:
        return "if no planned work is done" * (self.column is not None)

    @property
    def time_scale(self) -> float:
        return float(np.median(self.scale))

    def params(self) -> dict[str, Numeric]:
        params = {"scale": self.scale, "shape": self.shape, "q": self.effects.q}
        if self.column is not None:
            params["q_maintenance"] = self.effects.q_maintenance
        return params

    def state(self) -> dict[str, float]:
        values = {**self.params(), "zero_gap": self.zero_gap}
        return {name: float(value) for name, value in values.items()}

    def mean_value(self, t: Array) -> Array:
        return self._curves(t)[0]

    def intensity(self, t: Array) -> Array:
        return self._curves(t)[1] / self.scale

    def _curves(self, t: Array) -> Array:
        self._warn_of_planned_work("This curve is that of a system that gets no")
        ages = np.ravel(t / self.scale)
        values = function.curves(ages, float(self.shape), self.effects)
        self._warn_of_explosion(values[0])
        return values.reshape(2, *np.shape(t))

    def rough_mean_value(self, t: Array) -> Array:
        return rough.mean_value(t / self.scale, self.shape, self.effects)

    def rough_intensity(self, t: Array) -> Array:
        return rough.intensity(t / self.scale, self.shape, self.effects) / self.scale

    def approximation(self) -> Process:
        return _RoughProcess(**vars(self))

    def _warn_of_planned_work(self, subject: str) -> None:
        if self.column is not None:
            warn(
                f"{subject} planned work, while the model was made for systems that "
                "do. If planned work goes on and does good, expect fewer failures.",
                AssumptionWarning,
            )

    def _warn_of_explosion(self, counts: Array) -> None:
        if function.explodes(self.shape, self.effects) and np.isinf(counts).any():
            warn(
                "In Kijima II with q and the shape above 1, the gaps shrink so fast "
                "that their sum is finite. Infinitely many failures may have come by "
                "then, so the expectation is inf. Ask about an earlier time, or keep "
                "q at 1 or below.",
                ExplosionWarning,
            )

    def hazard(self, t: Array) -> Array:
        self._warn_of_planned_work("This curve is that of a system that gets no")
        return wear.hazard(t / self.scale, self.shape) / self.scale

    def _exposure(self, age: Numeric, length: Numeric) -> Array:
        return wear.exposure(age / self.scale, length / self.scale, self.shape)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        self._warn_of_planned_work("This chance is that of a mission with no")
        if history is None or not start.any():
            return np.exp(-self._exposure(start, t))
        record = self._history(history)
        result = np.empty(np.broadcast(self.scale, t).shape)
        for age in np.unique(start):
            left, since = record.standing_at(
                self.effects, np.full(len(record.ends), age)
            )
            # Past every record, the longest one is taken to go on without a failure.
            ages = (left + since)[:, record.ends >= min(age, record.ends.max())]
            for i in np.flatnonzero(start == age):
                chances = np.exp(-self._exposure(ages, t[i])).mean(axis=-1)
                result[..., i] = chances.reshape(result.shape[:-1])
        return result

    def _history(self, events: Events) -> History:
        return History.of(events, self.column)

    def _spans(self, history: History) -> tuple[Array, Array]:
        zero_gap = self.zero_gap or min(history.zero_gap, self.time_scale)
        return history.spans(self.effects, zero_gap)

    def row_hazards(self, events: Events) -> RowHazards:
        history = self._history(events)
        # Within a row, the virtual age differs from the real age by a constant.
        shift = history.in_row_order(history.ages_before(self.effects) - history.began)

        def log_hazard(rows: Array, age: Array) -> Array:
            virtual = (shift[..., rows] + age) / self.scale
            return np.log(wear.hazard(virtual, self.shape) / self.scale)

        def log_cumulative(rows: Array, start: Array, stop: Array) -> Array:
            return np.log(self._exposure(shift[..., rows] + start, stop - start))

        return RowHazards(log_hazard, log_cumulative)

    def row_exposure(self, events: Events) -> Array:
        history = self._history(events)
        return history.in_row_order(self._exposure(*self._spans(history)))

    def row_log_likelihood(self, events: Events) -> Array:
        history = self._history(events)
        if events.resolution:
            return RoundedRepairs(events, history).rows(
                self.scale, self.shape, self.effects
            )
        ages, lengths = self._spans(history)
        log_age = np.log((ages + lengths) / self.scale)
        log_rate = np.log(self.shape / self.scale) + (self.shape - 1) * log_age
        rows = np.where(history.failed, log_rate, 0.0) - self._exposure(ages, lengths)
        return history.in_row_order(np.where(np.isnan(rows), -np.inf, rows))

    def _surprises(self, history: History) -> Array:
        """Return how much later each row's failure came than was to be expected.

        The expectation is that at the last action before it; other rows get 0.
        """
        ages = history.ages_before(self.effects)
        waits = self.scale * wear.mean_wait(ages / self.scale, self.shape)
        return np.where(history.failed, history.stretch - waits, 0.0)

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        history = self._history(events)
        fitted = (
            history.stop - history.latest(history.failed) - self._surprises(history)
        )
        return events.failures.gap, history.in_row_order(fitted)[..., events.event]

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        history = self._history(events)
        fitted = history.stop - history.running_totals(self._surprises(history))
        return events.failure_times, history.in_row_order(fitted)[..., events.event]

    def inputs(self, events: Events) -> Inputs:
        if self.column is None:
            return Inputs()
        return Inputs(
            None, pd.Series(planned_rows(events, self.column), name=self.column)
        )

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        scale, shape = float(self.scale), float(self.shape)
        return simulation.draw_failures(rng, scale, shape, self.effects, windows)

    def sample(
        self, rng: np.random.Generator, end: float, n_events: float, n_systems: int
    ) -> Events:
        self._warn_of_planned_work("The simulated systems get no")
        drawn = super().sample(rng, end, n_events, n_systems)
        if self.column not in (None, "maintenance"):
            drawn.extra = pd.DataFrame({self.column: np.zeros(len(drawn), np.int64)})
        return drawn

    def _end_ages(self, future: Future) -> VirtualAges:
        history = None if future.history is None else self._history(future.history)
        return VirtualAges(*map(future.select, VirtualAges.of(history, self.effects)))

    def _walk(self, weights: Array, future: Future) -> Array:
        model = self.scale, self.shape, self.effects
        return simulate_future(*model, weights, self._end_ages(future), future.horizons)

    def expected_ahead(self, future: Future) -> Array:
        if future.history is None:
            return self.mean_value(future.horizons)[None]
        self._warn_of_planned_work("This forecast assumes no further")
        expected = mean_count(*self._walk(np.ones(1), future))
        self._warn_of_explosion(expected)
        return future.total(expected)

    def counts_ahead(self, weights: Array, future: Future) -> SimulatedCounts:
        return SimulatedCounts(future.total(self._walk(weights, future)[0]))

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        self._warn_of_planned_work("This forecast assumes no further")
        _, left, since = self._end_ages(future)
        return lambda wait: -self._exposure(left + since, wait).sum(axis=-1)

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        if target.mission is not None:
            raise NoSuchPolicy(
                "gives a mission a chance that jumps at every repair, so no time meets "
                "a target for good. Use reliability(mission, start=end_), or a target "
                "for the intensity."
            )
        return super().time_to_target(target, history)

    def replacement_age(self, cost_ratio: float) -> Array:
        self._warn_of_planned_work("This age is that for a system that gets no")
        if np.all(self.shape <= 1):
            return np.full(np.shape(self.shape) or 1, np.inf)
        # The search looks at ages far beyond any explosion.
        with quietly():
            return periodic_replacement_age(
                self.mean_value,
                self.intensity,
                cost_ratio,
                self.time_scale,
                function.ACCURACY,
            )

    def replacement_number(self, cost_ratio: float) -> Array:
        raise NoSuchPolicy("is replaced at an age. Use replacement_age.")


class _RoughProcess(VirtualAgeProcess):
    """The same process with its rough curves, which take a batch."""

    mean_value = VirtualAgeProcess.rough_mean_value
    intensity = VirtualAgeProcess.rough_intensity
