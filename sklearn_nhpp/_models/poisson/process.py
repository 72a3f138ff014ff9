"""A Poisson process with known parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from sklearn_nhpp._data.assemble import (
    assemble,
    ends_at_failure,
    removal_times,
    watched_spells,
)
from sklearn_nhpp._data.events import Events, lifetime_events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._data.resolution import failure_steps
from sklearn_nhpp._distributions.counts import PoissonMixture
from sklearn_nhpp._fitting.arguments import check_simulated_rows
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.record import Stretches
from sklearn_nhpp._models.poisson.rounded import (
    has_steps,
    likely_gaps,
    log_chance_of_any,
    step_constants,
)
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._typing import Array, Numeric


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

    def failures_between(self, edges: Array, rough: bool = False) -> Array:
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

    def row_log_likelihood(self, events: Events) -> Array:
        rows = self.row_log_seen(events) - self.row_exposure(events)
        if has_steps(events) and events.is_lifetimes:
            # A life is watched until it ends, somewhere in its step, and no longer.
            low, high, _ = failure_steps(events)
            before = np.exp(self.log_increment(events.start[events.event], low))
            ended = log_chance_of_any(self.log_increment(low, high))
            rows[events.event] = ended - before - step_constants(events)
        return rows

    def row_log_seen(self, events: Events) -> Array:
        """Return the part of each row's log-likelihood that its failures add."""
        rows = np.zeros(len(events))
        if has_steps(events):
            rows[events.event] = self.log_increment(*failure_steps(events)[:2])
        else:
            rows[events.event] = self.log_intensity(events.failure_times)
        if events.resolution:
            rows[events.event] -= step_constants(events)
        if events.is_grouped:
            counted = events.count > 0
            count = events.count[counted]
            log_mean = self.log_increment(events.start[counted], events.stop[counted])
            rows[counted] += count * log_mean - gammaln(count + 1)
        return rows

    def row_exposure(self, events: Events) -> Array:
        return np.exp(self.log_increment(events.start, events.stop))

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        time, number, _, origin = events.failures
        return time - origin, self.age_after(origin, number) - origin

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        _, number, gap, origin = events.failures
        later = self.age_after(origin, number)
        fitted = later - self.age_after(origin, number - 1)
        observed = likely_gaps(events) if has_steps(events) else gap
        return observed, np.where(np.isinf(later), np.inf, fitted)

    def percentage_errors(self, events: Events) -> Array:
        if not has_steps(events):
            return super().percentage_errors(events)
        # A fitted time anywhere in the failure's step is right.
        (observed, fitted), steps = self.paired_times(events), failure_steps(events)
        ages = fitted + events.failures.origin
        return np.abs(ages - ages.clip(steps.low, steps.high)) / observed

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        time, count, origin = cumulative_counts(events)
        return count, np.exp(self.log_increment(np.float64(origin), time))

    def expected_ahead(self, future: Future) -> Array:
        each = (self.failures_within(future.ages, h) for h in future.horizons)
        return np.array([row if future.by_system else [row.sum()] for row in each]).T

    def counts_ahead(self, weights: Array, future: Future) -> PoissonMixture:
        ages = future.ages
        if future.by_system:
            distinct, groups = np.unique(ages, return_inverse=True)
            fleets = map(self._fleet_means, distinct[:, None])
        else:
            fleets, groups = map(self._fleet_means, [ages]), np.zeros(1, dtype=int)
        means = (map(within, future.horizons) for within in fleets)
        return PoissonMixture.of(means, weights, groups)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        within = self._fleet_means(future.ages)
        return lambda wait: -within(wait)

    def _fleet_means(self, ages: Array) -> Callable[[float], Array]:
        """Return the map from a horizon to the failures of systems of these ages."""
        distinct, count = np.unique(ages, return_counts=True)
        # Like ages stand in for each other, so a large fleet costs little more.
        _, ages, weight = Stretches(distinct, distinct, count.astype(float)).thinned()
        return lambda wait: np.atleast_1d(self.failures_within(ages, wait) @ weight)

    def check_sample(self, end: float, n_events: float, n_systems: int) -> None:
        """Refuse an absurdly large simulation before any of it is allocated."""
        each = self.mean_value(np.array(end)) if math.isfinite(end) else n_events
        check_simulated_rows(n_systems * min(each + 1, n_events))

    def sample(
        self, rng: np.random.Generator, end: float, n_events: float, n_systems: int
    ) -> Events:
        self.check_sample(end, n_events, n_systems)
        start = np.zeros(n_systems)
        events = self._simulate(
            rng,
            start,
            np.full(n_systems, end),
            np.full(n_systems, n_events, dtype=float),
            np.arange(n_systems),
            np.zeros(n_systems, dtype=int),
        )
        if math.isinf(events.end):
            total = float(self.remaining(np.float64(0)))
            raise ValueError(
                f"A simulated system never reached n_events={n_events}: this process "
                f"expects {total:.4g} failures in all. Give end= as well, or lower "
                "n_events."
            )
        return events

    def replicate(
        self, rng: np.random.Generator, events: Events, holds_count: bool = False
    ) -> Events:
        """With `holds_count`, draw as many failures as `events` has, unless lives."""
        if events.is_grouped:
            held = events.n_failures if holds_count else None
            count = _poisson_counts(rng, self.row_exposure(events), held)
            quiet = np.zeros(len(events), dtype=bool)
            prior = _running_prior(events, count)
            return Events(events.start, events.stop, quiet, count, prior, events.system)
        if events.is_lifetimes:
            lives = self.age_after(np.float64(0), rng.standard_exponential(len(events)))
            removal = removal_times(rng, events)
            removal[np.isinf(removal) & np.isinf(lives)] = events.end
            return lifetime_events(np.minimum(lives, removal), lives <= removal)
        first, last = watched_spells(events)
        start, stop, prior = events.start[first], events.stop[last], events.prior[first]
        is_open = ends_at_failure(events, last)
        most = np.where(is_open, events.prior[last] + 1 - prior, np.inf)
        drawn = self._simulate(
            rng,
            start,
            np.where(is_open, np.inf, stop),
            most,
            events.system[first],
            prior,
            events.n_failures - int(most[is_open].sum()) if holds_count else None,
        )
        if math.isfinite(drawn.end):
            return drawn
        # A process that ran dry is given up no sooner than the real one was.
        given_up = np.maximum(drawn.start, events.stop[events.last_rows][drawn.system])
        stop = np.where(np.isinf(drawn.stop), given_up, drawn.stop)
        return Events(drawn.start, stop, drawn.event, None, drawn.prior, drawn.system)

    def _simulate(
        self,
        rng: np.random.Generator,
        start: Array,
        stop: Array,
        most: Array,
        system: Array,
        prior: Array,
        held: int | None = None,
    ) -> Events:
        """Watch each window until `stop` or until `most` failures.

        `held` fixes the total of the failures in the windows that have a `stop`.
        """
        within = np.exp(self.log_increment(start, stop))
        budget = np.where(np.isinf(stop), self.remaining(start), within)
        check_simulated_rows(np.minimum(budget + 1, most).sum())
        # Beyond this a window is sure to fill, and numpy draws no Poisson number.
        budget = np.minimum(budget, 1e15)
        total, is_closed = rng.poisson(budget), np.isfinite(stop)
        if held is not None and is_closed.any():
            total[is_closed] = _poisson_counts(rng, budget[is_closed], held)
        kept = np.minimum(total, most).astype(int)
        # Exponential spacings give the first `kept` of `total` ordered uniforms.
        reached = np.append(0.0, np.cumsum(rng.standard_exponential(kept.sum())))
        ends = np.cumsum(kept)
        before = reached[ends - kept]
        whole = reached[ends] - before + rng.gamma(total + 1 - kept)
        expected = reached[1:] - np.repeat(before, kept)
        expected *= np.repeat(budget / whole, kept)
        times = self.age_after(np.repeat(start, kept), expected)
        times = np.clip(times, np.finfo(float).tiny, np.repeat(stop, kept))
        closing = np.where(kept == most, np.nan, stop)
        return assemble(times, kept, start, closing, system, prior)


def _poisson_counts(rng: np.random.Generator, means: Array, total: int | None) -> Array:
    """Draw independent Poisson counts, given their `total` if there is one."""
    if total is None:
        return rng.poisson(means)
    return rng.multinomial(total, means / means.sum())


def _running_prior(events: Events, count: Array) -> Array:
    """Recount each row's earlier failures, from each system's first `prior`."""
    order, system = events.order, events.system
    running = np.empty(len(events), dtype=int)
    running[order] = np.cumsum(count[order]) - count[order]
    first = events.first_rows
    return running + (events.prior[first] - running[first])[system]
