"""A proportional intensity process with known parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel

from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._data.sums import running_totals
from sklearn_nhpp._distributions.counts import CountDistribution
from sklearn_nhpp._fitting.policies import Policies, Target
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.fleets import frailty
from sklearn_nhpp._models.fleets.covariates import SET_BY_FAILURES, TIMES, Coding
from sklearn_nhpp._models.fleets.design import Spells
from sklearn_nhpp._models.fleets.rates import (
    Outlook,
    Rates,
    follows_time,
    future_path,
    usual_length,
)
from sklearn_nhpp._models.poisson.base import PoissonSpecification
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._observation import simulation
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.likelihood import RowHazards, failure_terms
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._observation.simulation import Inputs, Size, Windows
from sklearn_nhpp._typing import Array, Numeric

VARIANCE = "frailty_variance"


class Covariates(NamedTuple):
    """How covariates are coded, and the values of the system that curves describe."""

    coding: Coding
    typical: Array


class FleetModel(NamedTuple):
    """What a criterion needs to know of the model."""

    baseline: PoissonSpecification
    covariates: Covariates
    has_frailty: bool
    penalizer: float


@dataclass(frozen=True, eq=False)
class FleetProcess(Process):
    """Systems whose intensities are multiples of one baseline."""

    rates: Rates
    covariates: Covariates
    has_frailty: bool

    has_closed_mean = can_run_out = True

    @property
    def needs_history(self) -> bool:  # type: ignore[override]
        return self.has_frailty

    @property
    def depends_on_age_alone(self) -> bool:  # type: ignore[override]
        return not (self.has_frailty or self.covariates.coding.names)

    @property
    def reads_covariates(self) -> bool:  # type: ignore[override]
        return bool(self.covariates.coding.names)

    @property
    def curve_scope(self) -> str:
        return "at the mean covariates" * bool(self.covariates.coding.names)

    @property
    def time_scale(self) -> float:
        return self.rates.baseline.time_scale

    @cached_property
    def _typical(self) -> CurveProcess:
        return self.rates.of_one(self.covariates.typical)

    @property
    def baseline(self) -> CurveProcess:
        """The process of a system whose covariates are all 0."""
        return self.rates.of_one(np.zeros_like(self.rates.centre))

    def at(self, coded: Array) -> FleetProcess:
        """Return this process with its curves describing other covariates."""
        return replace(self, covariates=Covariates(self.covariates.coding, coded))

    def params(self) -> dict[str, Numeric]:
        coef = self.rates.limiting_coef
        effects = coef if coef.ndim == 1 else coef.T[:, :, None]
        return {
            **self.baseline.params(),
            **dict(zip(self.covariates.coding.parameters, effects, strict=False)),
            **({VARIANCE: self.rates.variance} if self.has_frailty else {}),
        }

    def state(self) -> dict[str, float]:
        return self.rates.state()

    def mean_value(self, t: Array) -> Array:
        return self._typical.mean_value(t)

    def intensity(self, t: Array) -> Array:
        return self._typical.intensity(t)

    def hazard(self, t: Array) -> Array:
        # Selection: the survivors have ever lower multipliers.
        selection = frailty.multiplier(0, self.mean_value(t), self.rates.variance)
        return self.intensity(t) * (selection if self.has_frailty else 1.0)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        expected = self.failures_within(start, t)
        return np.exp(-frailty.cumulative_hazard(expected, self.rates.variance))

    def quantile(self, p: Array) -> Array:
        """Return the age by which each share of new systems has had a failure."""
        if (p > 1).any():
            raise ValueError(f"p must be a probability from 0 to 1; got {p.max():g}.")
        hazard = -np.log1p(-p)
        expected = np.where(
            p == 1, np.inf, hazard * exprel(self.rates.variance * hazard)
        )
        return self._typical.age_after(np.float64(0), expected)

    def policies(self) -> Policies:
        return _FleetPolicies(self)

    def failures_within(self, start: Numeric, length: Numeric) -> Array:
        return self._typical.failures_within(start, length)

    def failures_between(self, edges: Array) -> Array:
        return self._typical.failures_between(edges)

    def failures_at_risk_between(self, events: Events, edges: Array) -> Array | None:
        if not self.covariates.coding.names:
            return None
        return np.diff(self.rates.fleet_mean(self._spells(events), edges))

    def _coded(self, events: Events) -> Array:
        return self.covariates.coding.of_events(events)

    def _spells(self, events: Events) -> Spells:
        return Spells.of(events, self._coded(events))

    def expected_in(self, events: Events) -> Array:
        """Return the failures expected in each row, before frailty."""
        return self.rates.expected(events.start, events.stop, self._coded(events))

    def _poisson_hazards(self, events: Events) -> RowHazards:
        """Return the hazards before frailty."""
        of_each, coded = self.rates.of_each, self._coded(events)
        return RowHazards(
            lambda rows, age: of_each(coded[:, rows]).log_intensity(age),
            lambda rows, low, high: of_each(coded[:, rows]).log_increment(low, high),
        )

    def row_hazards(self, events: Events) -> RowHazards:
        poisson, variance = self._poisson_hazards(events), self.rates.variance
        if not self.has_frailty:
            return poisson
        entry = events.start[events.first_rows][events.system]
        seen, exposed = np.zeros((2, len(events)))
        if has_earlier := events.n_systems < len(events):
            seen, exposed = _earlier(events, self.expected_in(events))

        def exposure_until(rows: Array, age: Array) -> Array:
            so_far = np.exp(poisson.log_cumulative(rows, events.start[rows], age))
            return exposed[..., rows] + so_far if has_earlier else so_far

        def log_hazard(rows: Array, age: Array) -> Array:
            own = frailty.multiplier(seen[rows], exposure_until(rows, age), variance)
            return poisson.log_hazard(rows, age) + np.log(own)

        def log_cumulative(rows: Array, start: Array, stop: Array) -> Array:
            expected = np.exp(poisson.log_cumulative(rows, start, stop))
            # Only the exposure before an interval shrinks it, and most have none.
            later = np.flatnonzero(start > entry[rows])
            before = exposure_until(rows[later], start[later])
            expected[..., later] = expected.take(later, -1) / (1 + variance * before)
            hazard = frailty.cumulative_hazard(expected, variance)
            if seen.any():
                hazard *= 1 + variance * seen[rows]
            return np.log(hazard, out=hazard)

        return RowHazards(log_hazard, log_cumulative)

    def row_log_likelihood(self, events: Events) -> Array:
        if Scheme(events).is_interval_censored:
            return super().row_log_likelihood(events)
        expected, failures = self.expected_in(events), events.event + events.count
        rows = failure_terms(events, self._poisson_hazards(events))
        if (variance := float(self.rates.variance)) > 0:
            # The negative binomial's terms, given the system's earlier rows.
            seen, exposed = _earlier(events, expected)
            rows += frailty.log_rising(seen + failures, variance)
            rows -= frailty.log_rising(seen, variance)
            rows -= failures * np.log1p(variance * (exposed + expected))
            expected = _given_record(expected, seen, exposed, variance)
        return np.where(np.isfinite(expected), rows - expected, -np.inf)

    def row_exposure(self, events: Events) -> Array:
        expected = self.expected_in(events)
        if (variance := float(self.rates.variance)) == 0:
            return expected
        seen, exposed = _earlier(events, expected)
        rescaled = _given_record(expected, seen, exposed, variance)
        if events.is_grouped:
            # A counted failure raises the intensity from a time that is not known.
            spread = variance * expected / (1 + variance * exposed)
            rescaled += events.count * (1 - frailty.cumulative_hazard(1.0, spread))
        return rescaled

    def row_expected(self, events: Events, anchors: Array) -> Array:
        expected = self.expected_in(events)
        if not self.has_frailty:
            return expected
        seen, exposed = (x[anchors] for x in _earlier(events, expected))
        return expected * frailty.multiplier(seen, exposed, self.rates.variance)

    def _at_failures(self, events: Events) -> CurveProcess:
        return self.rates.of_each(self._coded(events)[:, events.event])

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        return self._at_failures(events).paired_times(events)

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        return self._at_failures(events).paired_gaps(events)

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        time, count, origin = cumulative_counts(events)
        ages = np.append(origin, time)
        return count, self.rates.fleet_mean(self._spells(events), ages)[1:]

    def outlook(self, history: Events | None) -> Outlook:
        """Return the systems at their records' ends; with None, one new system."""
        if history is None:
            ages, coded = np.zeros(1), self.covariates.typical[:, None]
        elif self.has_frailty:
            return Outlook(self.rates, self._spells(history))
        else:
            # With no frailty, a system's past says nothing of its future.
            last = history.last_rows
            ages, coded = history.stop[last], self._coded(history)[:, last]
        systems = np.arange(len(ages))
        return Outlook(self.rates, Spells(ages, ages, systems, 0 * systems, coded))

    def _at_risk(self, future: Future) -> Outlook:
        outlook = self.outlook(future.history)
        if future.systems is not None:
            outlook = outlook.of_systems(future.systems)
        path = future_path(self.covariates.coding, future)
        return outlook if path is None else Outlook(self.rates, outlook.spells, path)

    def expected_ahead(self, future: Future) -> Array:
        each = map(self._at_risk(future).expected, future.horizons)
        return future.total(np.transpose(list(each)))

    def counts_ahead(self, weights: Array, future: Future) -> CountDistribution:
        coding = self.covariates.coding
        frozen = () if follows_time(coding, future.history) else TIMES
        coding.warn_if_constant("A forecast", SET_BY_FAILURES + frozen)
        outlook = self._at_risk(future)
        counts = outlook.counts_by_system if future.by_system else outlook.total_counts
        return counts(weights, future.horizons)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        # The wait has no horizon, so covariates that read the time run for one record.
        reach, history = np.array([future.ages.max()]), future.history
        if history is not None and follows_time(self.covariates.coding, history):
            # A large fleet fails soon, and its paths must not have too many rows.
            reach = reach.clip(max=2e5 * usual_length(history) / len(future.ages))
        return self._at_risk(replace(future, horizons=reach)).log_survival()

    def inputs(self, events: Events) -> Inputs:
        return Inputs(self.covariates.coding.as_extra(self._coded(events)))

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        each = self.rates.of_each(self._coded(windows.source)[:, windows.row])
        if (variance := float(self.rates.variance)) >= 1e-30:
            own = rng.gamma(1 / variance, variance, windows.source.n_systems)
            log_own = np.log(np.maximum(own, 1e-100))[windows.system]
            each = replace(each, log_scale=each.log_scale + log_own)
        return each.draw_failures(rng, windows)

    def sample(
        self, rng: np.random.Generator, size: Size, history: Events | None = None
    ) -> Events:
        end, n_events, n_systems = size
        if history is not None and self.reads_covariates:
            first = np.resize(history.first_rows, n_systems)
            return self.sample_with(rng, history.take(first).to_frame(), end, n_events)
        self._check_sample(*size)
        coded = np.repeat(self.covariates.typical[:, None], n_systems, axis=1)
        columns = self.covariates.coding.as_extra(coded)
        return simulation.sample(rng, self, *size, columns)

    def sample_with(
        self, rng: np.random.Generator, rows: pd.DataFrame, end: float, n_events: float
    ) -> Events:
        """Simulate a new system with the covariates of each row, which it keeps."""
        coding = self.covariates.coding
        coding.warn_if_constant("A simulation", SET_BY_FAILURES + TIMES)
        columns = coding.as_extra(coding.of_frame(rows))
        drawn = simulation.sample(rng, self, end, n_events, len(rows), columns)
        kept = rows.drop(columns=[*COLUMNS, *OPTIONAL_COLUMNS], errors="ignore")
        drawn.extra = kept.iloc[drawn.system].reset_index(drop=True)
        return drawn


class _FleetPolicies(Policies):
    process: FleetProcess

    mission_scope = " by a typical system whose own record is not known"

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        if target.mission is not None:
            # Failures cluster in the worse systems, so more may be expected on average.
            allowance = exprel(self.process.rates.variance * target.failures)
            target = target._replace(failures=target.failures * allowance)
        return super().time_to_target(target, history)


def _earlier(events: Events, expected: Array) -> tuple[Array, Array]:
    """Return the failures seen and expected in each row's earlier rows."""
    seen, exposed = np.empty(len(events), dtype=int), np.empty(expected.shape)
    order, system = events.order, events.ordered(events.system)
    seen[order] = running_totals((events.event + events.count)[order], system)[0]
    exposed[..., order] = running_totals(expected[..., order], system)[0]
    return seen, exposed


def _given_record(
    expected: Array, seen: Numeric, exposed: Array, variance: Numeric
) -> Array:
    """Return a failure-free row's cumulative hazard, given the rows before it."""
    shrunk = expected / (1 + variance * exposed)
    return (1 + variance * seen) * frailty.cumulative_hazard(shrunk, variance)
