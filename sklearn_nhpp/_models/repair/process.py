"""An imperfect repair process with known parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import quietly, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.counts import SimulatedCounts
from sklearn_nhpp._distributions.lifetime import WeibullDistribution
from sklearn_nhpp._distributions.trends import GeometricTrend
from sklearn_nhpp._fitting.policies import (
    NoSuchPolicy,
    Target,
    periodic_replacement_age,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.gaps.rounded import LogSurvival, RoundedTimes, wanted_parts
from sklearn_nhpp._models.gaps.terms import gap_terms
from sklearn_nhpp._models.repair.history import (
    Effects,
    History,
    maintenance_rows,
    recur,
    weibull_exposure,
    weibull_hazard,
    weibull_mean_wait,
)
from sklearn_nhpp._models.repair.mean_value import (
    ACCURACY,
    curves,
    explodes,
    rough_intensity,
    rough_mean_value,
)
from sklearn_nhpp._models.repair.simulation import (
    VirtualAges,
    draw_failures,
    mean_count,
    simulate_future,
)
from sklearn_nhpp._observation.future import Future, counts_by_row
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._observation.simulation import Inputs, Windows
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import AssumptionWarning, ExplosionWarning

_NO_TREND = GeometricTrend(0.0)
# Rows times the parts of a step that a fit gets through in a few seconds.
_QUICK_WORK = 20_000


def is_slow_when_rounded(events: Events) -> bool:
    """Tell whether a fit at the resolution of `events` is too slow to make unasked."""
    if not events.resolution:
        return False
    return len(events) * max(wanted_parts(events), 4) > _QUICK_WORK


class RoundedRepairs:
    """The log probability of the recorded steps, less ln h for each failure.

    The lengths of the gaps are integrated over their steps. The virtual age at which a
    gap begins is that of failures spread evenly within their steps.
    """

    def __init__(self, events: Events, history: History) -> None:
        self._history, size = history, len(events)
        # Lifetimes have no repairs, and are rounded to the nearest step.
        is_plain = events.is_lifetimes and not history.maintained.any()
        self._lifetimes = gap_terms(events, 0.0, False) if is_plain else None
        # A gap's key is the position of its row, or past the rows if it follows one.
        during = history.in_row_order(np.arange(size))
        self._times = RoundedTimes(events, during, during + size)
        self.size = 8 * self._times.size
        self._goes_on = ~history.is_first & ~np.roll(history.failed, 1)
        #: How far into its gap the last action before each row came.
        self._offset = history.began - history.latest(history.failed)

    def rows(self, scale: Numeric, shape: Numeric, effects: Effects) -> Array:
        """Return each row's term, given the rows before it."""
        if self._lifetimes is not None:
            return self._lifetimes.rows(WeibullDistribution(shape, scale), _NO_TREND)
        return self._times.rows(self._log_survival_of(scale, shape, effects))

    def total(self, scale: Numeric, shape: Numeric, effects: Effects) -> Array:
        """Return the sum of `rows`, for a batch."""
        if self._lifetimes is not None:
            return self._lifetimes.log_likelihood(
                WeibullDistribution(shape, scale), _NO_TREND
            )
        return self._times.log_likelihood(self._log_survival_of(scale, shape, effects))

    def _log_survival_of(
        self, scale: Numeric, shape: Numeric, effects: Effects
    ) -> LogSurvival:
        history = self._history
        before, after = history.ages_before(effects), history.ages_after(effects)
        left = np.concatenate([before, after], axis=-1) / scale
        # The hazard that each gap has built up by its latest preventive maintenance.
        spent = np.zeros(left.shape)
        if history.maintained.any():
            whole = weibull_exposure(
                before / scale, history.since_action / scale, shape
            )
            added = np.roll(np.where(history.maintained, whole, 0.0), 1, axis=-1)
            goes_on = self._goes_on
            spent[..., : len(goes_on)] = recur(1.0 * goes_on, added * goes_on)
        scale, shape = (np.asarray(x)[..., None] for x in (scale, shape))
        return partial(self._log_survival, scale, shape, left, spent)

    def _log_survival(
        self,
        scale: Array,
        shape: Array,
        left: Array,
        spent: Array,
        keys: Array,
        ages: Array,
    ) -> Array:
        offset, rows = np.append(self._offset, 0 * self._offset), keys[:, None]
        # An age may lie before preventive maintenance that the gap has since had.
        while (is_earlier := ages < offset[rows]).any():
            rows = rows - is_earlier
        since = (ages - offset[rows]) / scale
        return -spent[..., rows] - weibull_exposure(left[..., rows], since, shape)


@dataclass(frozen=True)
class VirtualAgeProcess(Process):
    """A Weibull hazard, at the virtual age that repairs and maintenance leave."""

    scale: Numeric
    shape: Numeric
    effects: Effects
    #: The column that flags preventive maintenance, if the model has such an effect.
    column: str | None
    #: What a zero gap counts as; 0 leaves that to the data being scored.
    zero_gap: float

    needs_history = True

    @property
    def curve_scope(self) -> str:
        return "if no preventive maintenance is done" * (self.column is not None)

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
        self._warn_of_maintenance("This curve is that of a system that gets no")
        ages = np.ravel(t / self.scale)
        values = curves(ages, float(self.shape), self.effects)
        self._warn_of_explosion(values[0])
        return values.reshape(2, *np.shape(t))

    def rough_mean_value(self, t: Array) -> Array:
        return rough_mean_value(t / self.scale, self.shape, self.effects)

    def rough_intensity(self, t: Array) -> Array:
        return rough_intensity(t / self.scale, self.shape, self.effects) / self.scale

    def approximation(self) -> Process:
        return _RoughProcess(**vars(self))

    def _warn_of_maintenance(self, subject: str) -> None:
        if self.column is not None:
            warn(
                f"{subject} preventive maintenance, while the model was made for "
                "systems that do. If preventive maintenance goes on and does good, "
                "expect fewer failures.",
                AssumptionWarning,
            )

    def _warn_of_explosion(self, counts: Array) -> None:
        if explodes(self.shape, self.effects) and np.isinf(counts).any():
            warn(
                "In Kijima II with q and the shape above 1, the gaps shrink so fast "
                "that their sum is finite. Infinitely many failures may have come by "
                "then, so the expectation is inf. Ask about an earlier time, or keep "
                "q at 1 or below.",
                ExplosionWarning,
            )

    def hazard(self, t: Array) -> Array:
        self._warn_of_maintenance("This curve is that of a system that gets no")
        return weibull_hazard(t / self.scale, self.shape) / self.scale

    def _exposure(self, age: Numeric, length: Numeric) -> Array:
        return weibull_exposure(age / self.scale, length / self.scale, self.shape)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        self._warn_of_maintenance("This chance is that of a mission with no")
        if history is None or not start.any():
            return np.exp(-self._exposure(start, t))
        record = self._history(history)
        result = np.empty(np.broadcast(self.scale, t).shape)
        for age in np.unique(start):
            left, since = record.state_at(self.effects, np.full(len(record.ends), age))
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
            return np.log(weibull_hazard(virtual, self.shape) / self.scale)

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

    def _residuals(self, history: History) -> Array:
        """Return how much later each row's failure came than was to be expected.

        The expectation is that at the last action before it; other rows get 0.
        """
        ages = history.ages_before(self.effects)
        waits = self.scale * weibull_mean_wait(ages / self.scale, self.shape)
        return np.where(history.failed, history.since_action - waits, 0.0)

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        history = self._history(events)
        fitted = (
            history.stop - history.latest(history.failed) - self._residuals(history)
        )
        return events.failures.gap, history.in_row_order(fitted)[..., events.event]

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        history = self._history(events)
        fitted = history.stop - history.running_totals(self._residuals(history))
        return events.failure_times, history.in_row_order(fitted)[..., events.event]

    def inputs(self, events: Events) -> Inputs:
        if self.column is None:
            return Inputs()
        return Inputs(
            None, pd.Series(maintenance_rows(events, self.column), name=self.column)
        )

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        scale, shape = float(self.scale), float(self.shape)
        return draw_failures(rng, scale, shape, self.effects, windows)

    def sample(
        self, rng: np.random.Generator, end: float, n_events: float, n_systems: int
    ) -> Events:
        self._warn_of_maintenance("The simulated systems get no")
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

    def row_expected(self, events: Events, anchors: Array) -> Array:
        history, model = self._history(events), (self.scale, self.shape, self.effects)
        left = history.in_row_order(history.ages_before(self.effects))
        began = history.in_row_order(history.began)
        if (began > events.start[anchors]).any():
            self._warn_of_maintenance("These counts assume no further")

        def mean_counts(rows: Array, waits: Array) -> Array:
            age = events.start[rows]
            state = VirtualAges(age, left[None, rows], age - began[rows])
            return mean_count(*simulate_future(*model, np.ones(1), state, waits))

        counts = counts_by_row(events, anchors, mean_counts)
        self._warn_of_explosion(counts)
        return counts

    def expected_ahead(self, future: Future) -> Array:
        if future.history is None:
            return self.mean_value(future.horizons)[None]
        self._warn_of_maintenance("This forecast assumes no further")
        expected = mean_count(*self._walk(np.ones(1), future))
        self._warn_of_explosion(expected)
        return future.total(expected)

    def counts_ahead(self, weights: Array, future: Future) -> SimulatedCounts:
        return SimulatedCounts(future.total(self._walk(weights, future)[0]))

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        self._warn_of_maintenance("This forecast assumes no further")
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
        self._warn_of_maintenance("This age is that for a system that gets no")
        if np.all(self.shape <= 1):
            return np.full(np.shape(self.shape) or 1, np.inf)
        # The search looks at ages far beyond any explosion.
        with quietly():
            return periodic_replacement_age(
                self.mean_value,
                self.intensity,
                cost_ratio,
                self.time_scale,
                ACCURACY,
            )

    def replacement_number(self, cost_ratio: float) -> Array:
        raise NoSuchPolicy("is replaced at an age. Use replacement_age.")


class _RoughProcess(VirtualAgeProcess):
    """The same process with its rough curves, which take a batch."""

    mean_value = VirtualAgeProcess.rough_mean_value
    intensity = VirtualAgeProcess.rough_intensity
