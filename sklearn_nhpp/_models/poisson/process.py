"""A Poisson process with known parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._distributions.counts import PoissonMixture
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.record import Intervals
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._observation.scheme import Scheme, distinct
from sklearn_nhpp._observation.simulation import Windows, check_simulated_rows
from sklearn_nhpp._typing import Array, Numeric


def likely_gaps(events: Events) -> Array:
    """Return each failure's gap, with the failures of a step spread evenly over it."""
    low, high, rank = Scheme(events).steps
    if events.is_lifetimes:
        return events.failures.gap
    # Positions among the failures, by system and then by age.
    order = (np.cumsum(events.event) - 1)[events.order[events.event[events.order]]]
    step = np.cumsum(rank[order] == 1) - 1
    early = (high - low)[order] * (1 - rank[order] / (np.bincount(step)[step] + 1))
    number, system = events.failures.number[order], events.system[events.event][order]
    follows = (np.diff(number, prepend=-1) == 1) & (np.diff(system, prepend=-1) == 0)
    # A failure before these rows is taken to lie in the middle of its step.
    unseen = np.where(number > 1, np.maximum(early, events.resolution / 2), 0.0)
    gaps = events.failures.gap.copy()
    gaps[order] += np.where(follows, np.roll(early, 1), unseen) - early
    return gaps


@dataclass(frozen=True)
class CurveProcess(Process):
    """The Poisson process whose intensity is a multiple of a curve."""

    curve: Curve
    log_scale: Numeric
    shape: Sequence[Numeric]

    has_closed_mean = depends_on_age_alone = can_run_out = True

    @property
    def time_scale(self) -> float:
        return self.curve.unit

    def params(self) -> dict[str, Numeric]:
        return self.curve.params(self.log_scale, *self.shape)

    def state(self) -> dict[str, float]:
        shape = {f"shape_{i}": float(value) for i, value in enumerate(self.shape)}
        return {"unit": self.curve.unit, "log_scale": float(self.log_scale), **shape}

    def log_increment(self, start: Numeric, stop: Numeric) -> Array:
        """Return the log of the expected failures in (start, stop]."""
        unit = self.curve.unit
        area = self.curve.log_area(start / unit, stop / unit, *self.shape)
        return np.where(stop > start, self.log_scale + area, -np.inf)

    def log_intensity(self, t: Numeric) -> Array:
        """Return the log of `intensity`."""
        unit = self.curve.unit
        rate = self.curve.log_rate(t / unit, *self.shape)
        return self.log_scale - math.log(unit) + rate

    def failures_within(self, start: Numeric, length: Numeric) -> Array:
        if np.all(np.isinf(length)):
            return self.remaining(start)
        # A length that is tiny against the age is lost in their sum.
        is_brief = length < 1e-9 * start
        brief = np.log(length) + self.log_intensity(start + length / 2)
        return np.exp(
            np.where(is_brief, brief, self.log_increment(start, start + length))
        )

    def failures_between(self, edges: Array) -> Array:
        # A difference of mean values would cancel where most failures came earlier.
        return np.exp(self.log_increment(edges[:-1], edges[1:]))

    def remaining(self, start: Numeric) -> Array:
        """Return the expected failures in all time after `start`."""
        area = self.curve.log_remaining(start / self.curve.unit, *self.shape)
        return np.where(self.log_scale == -np.inf, 0.0, np.exp(self.log_scale + area))

    def age_after(self, start: Numeric, failures: Numeric) -> Array:
        """Return the age by which so many more failures are expected, or `inf`."""
        unit = self.curve.unit
        area = np.log(failures) - self.log_scale
        end = unit * self.curve.area_end(start / unit, area, *self.shape)
        return np.where(failures > 0, np.maximum(end, start), start)

    def mean_value(self, t: Array) -> Array:
        return np.exp(self.log_increment(np.float64(0), t))

    def intensity(self, t: Array) -> Array:
        return np.exp(self.log_intensity(t))

    def hazard(self, t: Array) -> Array:
        return self.intensity(t)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        return np.exp(-self.failures_within(start, t))

    def row_hazards(self, events: Events) -> RowHazards:
        return RowHazards(
            lambda _, age: self.log_intensity(age),
            lambda _, start, stop: self.log_increment(start, stop),
        )

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        time, number, _, origin = events.failures
        fitted, scheme = self.age_after(origin, number), Scheme(events)
        if scheme.has_steps:
            # A fitted time anywhere in the failure's step is right.
            fitted = fitted + (time - fitted.clip(*scheme.steps[:2]))
        return time - origin, fitted - origin

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        _, number, gap, origin = events.failures
        later = self.age_after(origin, number)
        fitted = later - self.age_after(origin, number - 1)
        observed = likely_gaps(events) if Scheme(events).has_steps else gap
        return observed, np.where(np.isinf(later), np.inf, fitted)

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        time, count, origin = cumulative_counts(events)
        return count, np.exp(self.log_increment(np.float64(origin), time))

    def expected_ahead(self, future: Future) -> Array:
        each = (self.failures_within(future.ages, h) for h in future.horizons)
        return np.array([row if future.by_system else [row.sum()] for row in each]).T

    def counts_ahead(self, weights: Array, future: Future) -> PoissonMixture:
        states = self._states(future)
        fleets, groups = states[None], np.zeros(1, dtype=int)
        if future.by_system:
            first, groups = distinct(*states)
            fleets = states.T[first, :, None]
        means = (map(self._fleet_means(fleet), future.horizons) for fleet in fleets)
        return PoissonMixture.of(means, weights, groups)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        within = self._fleet_means(self._states(future))
        return lambda wait: -within(wait)

    def _states(self, future: Future) -> Array:
        """Return what each system's future depends on: (n_values, n_systems)."""
        return future.ages[None]

    def _fleet_means(self, states: Array) -> Callable[[float], Array]:
        """Return the map from a horizon to the failures of systems in these states."""
        ages, count = np.unique(states[0], return_counts=True)
        # Similar ages are pooled, so a large fleet costs little more.
        _, ages, weight = Intervals(ages, ages, count.astype(float)).thinned()
        return lambda wait: np.atleast_1d(self.failures_within(ages, wait) @ weight)

    def of_windows(self, window: Array) -> CurveProcess:
        """Select from any values that this process holds for each window."""
        if not np.ndim(self.log_scale):
            return self
        return replace(self, log_scale=np.asarray(self.log_scale)[window])

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        """Draw each window's count, and then its times as order statistics.

        `log_scale` may have a value for each window.
        """
        start, stop, is_closed = windows.start, windows.stop, windows.stop < np.inf
        within = np.exp(self.log_increment(start, stop))
        means = np.where(is_closed, within, self.remaining(start))
        means = np.where(np.isneginf(self.log_scale), 0.0, means)
        if windows.needs_times:
            check_simulated_rows(np.minimum(means + 1, windows.max_failures).sum())
        # numpy refuses larger means, at which `max_failures` is certain to be reached.
        means = np.minimum(means, 1e15)
        total = rng.poisson(means)
        if windows.total is not None and is_closed.any():
            shares = means[is_closed] / means[is_closed].sum()
            total[is_closed] = rng.multinomial(windows.total, shares)
        if not windows.needs_times:
            return np.empty(0), total
        kept = np.minimum(total, windows.max_failures).astype(int)
        # Exponential spacings give the first `kept` of `total` ordered uniforms.
        reached = np.append(0.0, np.cumsum(rng.standard_exponential(kept.sum())))
        ends, window = np.cumsum(kept), np.repeat(np.arange(len(kept)), kept)
        before = reached[ends - kept]
        whole = reached[ends] - before + rng.gamma(total + 1 - kept)
        expected = (reached[1:] - before[window]) * (means / whole)[window]
        times = self.of_windows(window).age_after(start[window], expected)
        return np.clip(times, np.finfo(float).tiny, stop[window]), kept
