"""The superposition of failure modes: of repairable systems, and competing risks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import chdtri

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import OPTIONAL_COLUMNS, Events
from sklearn_nhpp._data.marks import failure_modes
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._data.rows import kept_names
from sklearn_nhpp._distributions.counts import (
    CountDistribution,
    SimulatedCounts,
    n_draws_for,
)
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.policies import NoReplacement, Policies
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference import forecasts
from sklearn_nhpp._inference.posterior import stratified_resample
from sklearn_nhpp._inference.units import early_hazard, lifetime_of
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess
from sklearn_nhpp._models.seasonal.process import SeasonalRates
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The name under which rare modes are pooled.
OTHER = "(other)"
_FEWEST_PERIODS, _MOST_PERIODS = 12, 400
# The level of the test for shocks is high, since missing them is the worse error.
_SHOCK_LEVEL = 0.2
# Shocks are extrapolated for at most this many lengths of the record. A gamma
# multiplier of ever greater variance would put all its quantiles near 0.
_MOST_RECORD_LENGTHS = 3.0
# The steps of the renewal equation, interpolation nodes, and posterior draws.
_STEPS, _NODES, _DRAWS = 512, 200, 250
_EARLY_STEPS = 16


class ModeSplitter:
    """Makes the table of one mode, in which other modes' failures are failure-free."""

    def __init__(self, events: Events, column: Any, kept: Any) -> None:
        """Carry along the columns that a model's `keep=` names, but not the mode."""
        self._events, continues = events, events.continues
        self._is_first = np.append(True, events.changes_system)
        self._ends_spell = np.roll(~continues, -1) | events.ordered(events.maintenance)
        extra = {} if events.extra is None else events.extra
        wanted = [*OPTIONAL_COLUMNS, *kept_names(kept)]
        self._columns = {
            name: values.array
            for name, values in extra.items()
            if name != column and (kept is True or name in wanted)
        }
        if "since_failure" in self._columns or not (continues | self._is_first).all():
            # The time since a mode's last failure is known only if nothing has failed.
            is_new = (events.prior == 0) & (events.elapsed == events.start)
            self._columns["since_failure"] = np.where(is_new, events.start, np.nan)

    def rows(self, is_own: Array, joins: bool = False) -> Events:
        """Keep the failures marked in the rows of `order`; `joins` merges the rest."""
        events, order = self._events, self._events.order
        last = np.flatnonzero(is_own | self._ends_spell if joins else order >= 0)
        first = np.append(0, last[:-1] + 1)
        rows, heads, is_own = order[last], order[first], is_own[last]
        event = events.event[rows] & is_own
        count = events.count[rows] * is_own if events.is_grouped else None
        failures = event + (0 if count is None else count)
        prior = np.cumsum(failures) - failures
        begins = np.flatnonzero(self._is_first[first])
        prior -= prior[begins].repeat(np.diff(begins, append=len(rows)))
        system = events.system[rows]
        own = Events(
            events.start[heads], events.stop[rows], event, count, prior, system
        )
        extra = {
            name: values[heads if name == "since_failure" else rows]
            for name, values in self._columns.items()
        }
        own.extra = pd.DataFrame(extra) if extra else None
        own.resolution, own.attrs = events.resolution, events.attrs
        own.is_lifetimes, own.order = events.is_lifetimes, np.arange(len(rows))
        # The labels are known, so they need not be looked up for each row.
        own._factorized = system, events.labels
        return own


@dataclass(frozen=True, eq=False)
class Superposition(Process):
    """Independent modes of a repairable system, whose intensities add."""

    #: The fitted model of each mode, by falling number of failures.
    models: dict[Any, FailureModel]
    column: Any
    #: The training data, and each row's position in `models`; -1 without a failure.
    history: Events
    positions: Array

    @cached_property
    def fits(self) -> list[Fit]:
        return [fit_of(model) for model in self.models.values()]

    def __post_init__(self) -> None:
        members = [fit.process for fit in self.fits]
        vars(self).update(
            needs_history=not all(one.depends_on_age_alone for one in members),
            can_run_out=all(one.can_run_out for one in members),
            reads_covariates=any(one.reads_covariates for one in members),
            default_point=members[0].default_point,
        )

    @property
    def curve_scope(self) -> str:
        return self.fits[0].process.curve_scope

    @property
    def time_scale(self) -> float:
        return self.history.end

    def mean_value(self, t: Array) -> Array:
        return np.sum([fit.process.mean_value(t) for fit in self.fits], axis=0)

    def intensity(self, t: Array) -> Array:
        return np.sum([fit.process.intensity(t) for fit in self.fits], axis=0)

    def hazard(self, t: Array) -> Array:
        return np.sum([fit.process.hazard(t) for fit in self.fits], axis=0)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        past = [(fit.process, history and fit.events) for fit in self.fits]
        return np.prod([one.reliability(t, start, own) for one, own in past], axis=0)

    def first_failures(self, ages: Array) -> Array:
        """Return each mode's probability of failing first between successive `ages`.

        Those are sorted on their last axis, and the unit has survived to the first.
        The result has a first axis for the modes.
        """
        steps = np.diff([_cumulative_hazard(fit.process, ages) for fit in self.fits])
        total = steps.sum(axis=0)
        ended = np.exp(total - total.cumsum(axis=-1)) * -np.expm1(-total)
        return ended * steps / np.where(total > 0, total, 1.0)

    def _by_row(self, measure: Callable[..., Array], events: Events) -> Array:
        """Add up a measure of each mode's table, for each row of `events`."""
        positions = self.positions_in(events)[events.order]
        total = np.zeros(len(events))
        splitter = ModeSplitter(events, self.column, self.fits[0].spec.kept_columns)
        for position, fit in enumerate(self.fits):
            total[events.order] += measure(fit, splitter.rows(positions == position))
        return total

    def positions_in(self, events: Events) -> Array:
        """Return each row's position in `models`; -1 without a failure or a model."""
        if not events.n_failures:
            return np.full(len(events), -1)
        codes, modes = failure_modes(events, self.column)
        places = {name: position for position, name in enumerate(self.models)}
        found = [places.get(name, places.get(OTHER, -1)) for name in modes]
        return np.append(found, -1)[codes]

    def row_log_likelihood(self, events: Events) -> Array:
        unseen = (events.event + events.count) * (self.positions_in(events) < 0)
        if unseen.any():
            warn(
                f"{unseen.sum():,} failures have a mode that the model has not seen. "
                "They are scored at the rate of half a failure in the training data.",
                DataWarning,
            )
        log_rate = -np.log(2 * (self.history.stop - self.history.start).sum())
        return self._by_row(Fit.row_log_likelihood, events) + unseen * log_rate

    def row_exposure(self, events: Events) -> Array:
        return self._by_row(Fit.row_exposure, events)

    def row_expected(self, events: Events, anchors: Array) -> Array:
        places = np.argsort(events.order)[anchors[events.order]]
        return self._by_row(
            lambda fit, rows: fit.process.row_expected(rows, places), events
        )

    def futures(self, future: Future) -> Iterator[tuple[Fit, Future]]:
        for fit in self.fits:
            paths = future.covariates if fit.process.reads_covariates else None
            yield fit, replace(future, history=fit.events, covariates=paths)

    def alone(self, position: int) -> Superposition:
        """Return the process whose forecasts count only one of the modes."""
        return replace(self, models=dict([[*self.models.items()][position]]))

    def expected_ahead(self, future: Future) -> Array:
        each = [forecasts.mean_counts(*own) for own in self.futures(future)]
        return np.sum(each, axis=0)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        each = [forecasts.predictive_survival(*own) for own in self.futures(future)]
        return lambda wait: np.log([[survival(wait)] for survival in each]).sum(axis=0)

    def counts_ahead(self, weights: Array, future: Future) -> CountDistribution:
        """Add up draws of the modes' counts, with the dependence that they have shown.

        The default ensemble allows for its mode's shocks, so a Gaussian copula joins
        those. Other models allow for none, so their sum gets a gamma multiplier.
        """
        each = (forecasts.predictive_counts(*own) for own in self.futures(future))
        if len(self.fits) == 1:
            return next(each)
        first = next(iter(self.models.values()))
        rng, n = np.random.default_rng(0), n_draws_for(math.prod(future.shape))
        shocks = [self._shocks(horizon) for horizon in future.horizons.tolist()]
        has_own_shocks = isinstance(first, EnsembleProcess) and first.estimators is None
        total = np.zeros((n, *future.shape))
        normal = rng.standard_normal((n, _MOST_PERIODS * has_own_shocks))
        for position, counts in enumerate(each):
            draws = counts.draws(rng, n)
            for column, (residuals, _, _) in enumerate(shocks * has_own_shocks):
                # Normal weights on the periods reproduce the residuals' covariance.
                scores = normal[:, : len(residuals)] @ residuals[:, position]
                scores += 1e-9 * rng.random(n)
                ranks = scores.argsort().argsort()
                draws[..., column] = np.sort(draws[..., column], axis=0)[ranks]
            total += draws
        for column, (_, variance, df) in enumerate(shocks):
            if variance and not has_own_shocks:
                shape = rng.chisquare(df, (n, 1)) / (df * variance)
                shocked = total[..., column] * (rng.gamma(shape) / shape).clip(1e-300)
                total[..., column] = np.floor(shocked + rng.random((n, 1)))
        return SimulatedCounts(total)

    def _shocks(self, horizon: float) -> tuple[Array, float, float]:
        """Measure the modes' covariance, in calendar periods about `horizon` long.

        Returns their Pearson residuals about a linear trend, of shape (n_periods,
        n_modes); the squared coefficient of variation that a common shock adds to the
        forecast; and its degrees of freedom.
        """
        timeline = Timeline.of(self.history)
        share = np.clip(
            horizon / (timeline.last - timeline.first), 1e-9, _MOST_RECORD_LENGTHS
        )
        edges = timeline.edges(int(np.clip(1 / share, _FEWEST_PERIODS, _MOST_PERIODS)))
        counts, exposure = np.transpose(
            [one.totals(edges) for one in self.timelines(timeline)], (1, 2, 0)
        )
        exposure = exposure * self._season(edges)[:, None]
        used = exposure[:, 0] > 0
        counts, root = counts[used], np.sqrt(exposure[used, :1])
        design = root * np.vander(np.flatnonzero(used), 2)
        residuals = counts / root - design @ np.linalg.pinv(design) @ (counts / root)
        df, rates = len(counts) - 2, counts.sum(axis=0) / np.square(root).sum()
        if df < 3:
            return np.eye(len(rates)), 0.0, 0.0
        together = np.square(residuals.sum(axis=1)).sum()
        apart = np.square(residuals).sum()
        if together * df <= apart * chdtri(df, _SHOCK_LEVEL):
            return residuals, 0.0, df
        products = np.square(root).mean() * df * (rates.sum() ** 2 - rates @ rates)
        # Past shocks also disturb the fitted level, and a fitted trend more so.
        has_trend = max(fit.n_free for fit in self.fits) > 1
        leverage = 1 + share * (1 + 3 * has_trend * (1 + share) ** 2)
        # Within one period, a shock is taken as constant.
        n_shocks = max(share * (len(edges) - 1), 1.0)
        return residuals, (together - apart) / products / n_shocks * leverage, df

    def _season(self, edges: Array) -> Array:
        """Return the modes' fitted season in each period, which is no shock."""
        factors = [
            fit.process.mean_season(edges)
            if isinstance(fit.process, SeasonalRates)
            else np.ones(len(edges) - 1)
            for fit in self.fits
        ]
        failures = [fit.history("Forecasts").n_failures for fit in self.fits]
        return np.average(factors, axis=0, weights=failures)

    def policies(self) -> Policies:
        return NoReplacement(
            self,
            "has no replacement policy of its own. Use one of its estimators_ for "
            "that mode's part, or a model of all failures for the whole unit.",
        )

    def timelines(self, whole: Timeline) -> Iterator[Timeline]:
        """Yield the training rows with the failures of each mode alone."""
        for position in range(len(self.fits)):
            is_own = self.positions == position
            yield replace(whole, event=whole.event & is_own, count=whole.count * is_own)


@dataclass(frozen=True, eq=False)
class CompetingRisks(Superposition):
    """Independent causes of which the first ends a lifetime; a new unit may follow."""

    #: The positions of the modes that forecasts count; all by default.
    counted: Any = Ellipsis

    def mean_value(self, t: Array) -> Array:
        return self._renewal_function(t, is_slope=False)

    def intensity(self, t: Array) -> Array:
        return np.where(t > 0, self._renewal_function(t, is_slope=True), self.hazard(t))

    def row_expected(self, events: Events, anchors: Array) -> Array:
        raise ValueError("For competing risks, use forecast(by_system=True) instead.")

    def _renewal_function(self, t: Array, is_slope: bool) -> Array:
        """Interpolate on one grid for all the ages that share a power of 2."""
        values, powers = np.zeros(len(t)), np.ceil(np.log2(t))
        for power in np.unique(powers[t > 0]):
            grid = np.linspace(0, t[powers == power].max(), _STEPS + 1)
            curve = np.append(0.0, self._renewals(grid[-1]).sum(axis=0))
            curve = np.gradient(curve, grid[1], edge_order=2) if is_slope else curve
            values[powers == power] = np.interp(t[powers == power], grid, curve)
        return values

    def _renewals(self, length: float) -> Array:
        """Solve the renewal equation of each mode, by the trapezoidal rule.

        The result has shape (n_modes, _STEPS), for equal steps up to `length`.
        """
        first = self.first_failures(np.linspace(0, length, _STEPS + 1))
        if not (ends := first.sum(axis=0)).max() < 0.5:
            raise ValueError(f"A time of {length:g} spans too many lifetimes.")
        feedback = np.append(1.0, 0 * ends) - np.convolve(ends, [0.5, 0.5])
        # The density may be steep in the first steps, so match its mean there.
        fine = _EARLY_STEPS * np.linspace(0, 1, 129) ** 3
        early = self.first_failures(fine * length / _STEPS).sum(axis=0)
        shift = ends[:_EARLY_STEPS] @ np.arange(0.5, _EARLY_STEPS)
        shift -= early @ (fine[:-1] + fine[1:]) / 2
        feedback[:2] += [-shift, shift]
        return lfilter([1.0], feedback, first.cumsum(axis=-1))

    def _units(self, future: Future) -> tuple[Array, Array]:
        """Return the age from which each unit goes on, and for how long it counts."""
        if self.reads_covariates or not all(fit.params for fit in self.fits):
            raise ValueError(
                "Competing risks are forecast from one lifetime distribution for each "
                "mode, such as WeibullLifetime, and not from covariates or an ensemble."
            )
        if np.isinf(future.max_age) and np.isinf(future.horizons).any():
            raise ValueError("Competing risks are forecast for a finite horizon only.")
        terms = (future.max_age - future.cover_used).clip(0)
        terms[future.has_failed & (not future.replace)] = 0.0
        return np.where(future.has_failed, 0.0, future.ages), terms

    def expected_ahead(self, future: Future) -> Array:
        self._units(future)
        renewals = cache(self._renewals)
        each = np.zeros((future.n_systems, len(future.horizons)))

        def expected(has_failed: bool, horizon: float, age: float) -> float:
            length = min(horizon, max(future.max_age - age, 0.0))
            times = np.linspace(0, length, _STEPS + 1)
            first = self.first_failures(times + age * (not has_failed))
            if not future.replace:
                return float(first[self.counted].sum()) * (not has_failed)
            later = np.convolve(renewals(length)[self.counted].sum(axis=0), [0.5, 0.5])
            return float(first[self.counted].sum() + later[-2::-1] @ first.sum(axis=0))

        for has_failed in np.unique(future.has_failed).tolist():
            units = future.has_failed == has_failed
            ages = future.cover_used[units]
            for column, horizon in enumerate(future.horizons.tolist()):
                # The count has kinks where the warranty ends within the horizon.
                kinks = future.max_age - np.array([0, horizon])
                nodes = np.union1d(_nodes(ages), kinks.clip(ages.min(), ages.max()))
                known = [expected(has_failed, horizon, age) for age in nodes]
                each[units, column] = np.interp(ages, nodes, known)
        return future.total(each)

    def counts_ahead(self, weights: Array, future: Future) -> CountDistribution:
        """Simulate the lifetimes, by inverting the sum of the cumulative hazards."""
        (ages, terms), horizons = self._units(future), future.horizons
        terms, rng = np.minimum(terms, horizons.max()), np.random.default_rng(0)
        if future.replace:
            self._check_new_units_known()
            self._renewals(terms.max())  # Refuses what would take too long.
        grid = ((ages + terms).max() or 1.0) * unit_grid()
        n = n_draws_for(max(len(ages), math.prod(future.shape))) // _DRAWS + 1
        counts = np.zeros((_DRAWS, n, *future.shape))
        # Interpolation is far quicker at sorted ages.
        units = np.flatnonzero(terms)[np.argsort(ages[terms > 0])]
        for block, hazards in zip(counts, self._posterior(future)(grid), strict=True):
            total = hazards.sum(axis=0)
            share = np.diff(hazards[self.counted].sum(axis=0)) / np.diff(total)
            path, unit = np.repeat(np.arange(n), len(units)), np.tile(units, n)
            age, time = ages[unit], np.zeros(len(unit))
            while len(unit):
                level = np.interp(age, grid, total) + rng.standard_exponential(len(age))
                life = np.interp(level, total, grid, right=np.inf)
                time = time + life - age
                is_due = time <= terms[unit]
                path, unit, time, life = (x[is_due] for x in (path, unit, time, life))
                chance = share[np.searchsorted(grid[1:-1], life)]
                is_own = rng.random(len(life)) < chance
                within = is_own[:, None] & (time[:, None] <= horizons)
                np.add.at(block, (path, unit * future.by_system), within)
                unit, age = unit if future.replace else unit[:0], np.zeros(len(unit))
        return SimulatedCounts(counts.reshape(-1, *future.shape))

    def _check_new_units_known(self) -> None:
        """Refuse replacements whose early failures the data cannot bound."""
        if self.history.start.min() == 0:
            return
        for fit in self.fits:
            if fit.n_free > 1 and not lifetime_of(fit.process):
                raise ValueError(
                    "All units were left-truncated, so the data says nothing of the "
                    f"early failures of replacements, and {fit.name} has no prior on "
                    "them. Use a lifetime model such as WeibullLifetime for each mode, "
                    "or forecast with replace=False."
                )
        if sum(early_hazard(fit, fit.process).item() for fit in self.fits) > 1:
            raise ValueError(
                "All units were left-truncated, and the fitted hazards fall so fast "
                "that most replacements would fail at ages at which no unit was "
                "observed. Add units observed from new, or forecast with "
                "replace=False."
            )

    def _posterior(self, future: Future) -> Callable[[Array], Array]:
        """Return the map from ages to cumulative hazards (draw, mode, age)."""
        rng, modes = np.random.default_rng(0), []
        for fit in self.fits:
            batch, weights = forecasts.plausible_processes(fit, _DRAWS, future.replace)
            modes.append((batch, rng.permutation(stratified_resample(weights, _DRAWS))))
        return lambda ages: np.stack(
            [np.atleast_2d(_cumulative_hazard(one, ages))[k] for one, k in modes], 1
        )

    def alone(self, position: int) -> Superposition:
        return replace(self, counted=[position])

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        ages, terms = self._units(future)
        if future.replace and future.has_failed.any():
            self._check_new_units_known()
        nodes, posterior = _nodes(ages), self._posterior(future)
        sizes = np.bincount(np.searchsorted(nodes, ages), terms > 0, len(nodes))

        def log_survival(wait: float) -> Array:
            hazards = posterior(np.append(nodes, nodes + wait))
            logs = hazards.sum(axis=1) @ np.append(sizes, -sizes)
            return np.log(np.exp(logs).mean(keepdims=True))

        return log_survival


def _cumulative_hazard(process: Process, ages: Array) -> Array:
    flat = ages.ravel()
    hazards = -np.log(process.reliability(flat, 0 * flat, None).clip(1e-300))
    return hazards.reshape(*hazards.shape[:-1], *ages.shape)


def unit_grid() -> Array:
    """Return points from 0 to 1, dense near 0, where a hazard may be steep."""
    return np.union1d(np.linspace(0, 1, 1024), np.geomspace(1e-12, 1, 1024))


def _nodes(values: Array) -> Array:
    """Return the distinct values, or if they are many, nodes for interpolation."""
    distinct = np.unique(values)
    if len(distinct) <= _NODES:
        return distinct
    # The cubes are dense near 0, where a hazard may be steep.
    shares = np.linspace(0, 1, _NODES // 2)
    return np.union1d(np.quantile(distinct, shares), distinct[-1] * shares**3)
