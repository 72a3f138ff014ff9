"""A seasonal Poisson process with known parameters, and the objectives that fit it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._distributions.counts import PoissonMixture
from sklearn_nhpp._fitting.criterion import error_loss
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.policies import NoReplacement, Policies, Target
from sklearn_nhpp._fitting.space import maximizer
from sklearn_nhpp._models.fleets import frailty
from sklearn_nhpp._models.poisson.criteria import PoissonLikelihood, log_weighted_sum
from sklearn_nhpp._models.poisson.curve import flat
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._models.seasonal.curve import SeasonalCurve, harmonics, rotations
from sklearn_nhpp._models.seasonal.detection import Season
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._observation.scheme import Scheme, distinct
from sklearn_nhpp._observation.simulation import Windows
from sklearn_nhpp._typing import Array, Numeric

_BATCH_SYSTEMS, _BATCH_TERMS = 256, 2**19


def _no_shocks(horizon: float) -> float:
    return 0.0


@dataclass(frozen=True)
class SeasonalRates(CurveProcess):
    """Its curves describe a system whose age is 0 at calendar time 0."""

    curve: SeasonalCurve
    #: In a posterior batch, the variance of the fleet's shared shock over a horizon.
    shock_variance: Callable[[float], float] = _no_shocks

    depends_on_age_alone = False

    @property
    def curve_scope(self) -> str:
        return "for the earliest system" * self.curve.is_staggered

    def placed(self, offset: Numeric) -> CurveProcess:
        """Return the process of systems whose age is 0 at these calendar times."""
        return _Placed(self.curve.placed(offset), self.log_scale, self.shape)

    def mean_season(self, edges: Array) -> Array:
        """Return the mean of `season` between successive calendar times."""
        period = self.curve.period
        steps = Season(period, 0.0, self.season(period * (np.arange(512) + 0.5) / 512))
        return np.diff(steps.integral(edges)) / np.diff(edges)

    def season(self, t: Array) -> Array:
        """Return the periodic factor over its mean, at calendar times."""
        mean = self.curve.spectrum(self.shape)[0][..., 0].real
        return np.exp(self.curve.log_factor(t / self.curve.period, self.shape)) / mean

    def _log_cycle(self) -> Array:
        """Return the log of the factor on a fine grid over one cycle."""
        size = 1440 * self.curve.n_harmonics
        return self.curve.log_factor(np.arange(size) / size, self.shape)

    def usual_params(self) -> dict[str, Numeric]:
        ratio = np.exp(np.ptp(logs := self._log_cycle(), axis=-1, keepdims=True))
        return {"peak_to_trough": ratio if logs.ndim == 2 else ratio[0]}

    def derived(self) -> dict[str, Numeric]:
        logs, period = self._log_cycle(), self.curve.period
        top = int(logs.argmax())
        # The vertex of the parabola through the three highest nodes.
        left, middle, right = logs.take([top - 1, top, top + 1], mode="wrap")
        shift = (right - left) / (2 * max(2 * middle - left - right, 1e-300))
        peak = (top + shift) / len(logs) % 1 * period
        return {"peak": peak, **self.usual_params()}

    def row_hazards(self, events: Events) -> RowHazards:
        offset = events.calendar_offset[events.system]
        return RowHazards(
            lambda rows, age: self.placed(offset[rows]).log_intensity(age),
            lambda rows, *ages: self.placed(offset[rows]).log_increment(*ages),
        )

    def _at_failures(self, events: Events) -> CurveProcess:
        return self.placed(events.calendar_offset[events.system[events.event]])

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        return self._at_failures(events).paired_times(events)

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        return self._at_failures(events).paired_gaps(events)

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        if not events.calendar_offset.any():
            return super().paired_counts(events)
        time, count, origin = cumulative_counts(events)
        return count, self._fleet_mean(events, np.append(origin, time))[..., 1:]

    def failures_at_risk_between(self, events: Events, edges: Array) -> Array | None:
        if not events.calendar_offset.any():
            return None
        return np.diff(self._fleet_mean(events, edges))

    def _fleet_mean(self, events: Events, ages: Array) -> Array:
        """Return the mean failures of the systems at risk since the first of `ages`."""
        (first, last), curve = Scheme(events).spells, self.curve
        ends = np.concatenate([events.start[first], events.stop[last], ages])
        edges, position = np.unique(ends, return_inverse=True)
        opened, closed, asked = np.split(position, [len(first), 2 * len(first)])
        terms, own = curve.spectrum(self.shape)[0], self.shape[: curve.n_own]
        phases = events.calendar_offset[events.system[first]] / curve.period
        each = rotations(phases, terms.shape[-1])
        change = np.zeros((len(edges), terms.shape[-1]), dtype=complex)
        np.add.at(change, np.append(opened, closed), np.vstack([each, -each]))
        total = np.cumsum(change, axis=0)[:-1]
        at_risk = total[:, :1].real
        mean = np.where(at_risk > 0.5, total / at_risk, each.mean(axis=0))
        cells = edges[:-1] / curve.unit, edges[1:] / curve.unit
        factor = (curve.moments(*cells, own, terms.shape[-1]) * mean * terms).sum(-1)
        parts = self.baseline.failures_between(edges) * factor.real
        found = np.insert(np.cumsum(parts, axis=-1), 0, 0.0, axis=-1)[..., asked]
        return found - found[..., :1]

    @property
    def baseline(self) -> CurveProcess:
        """The process without its periodic factor."""
        own = self.shape[: self.curve.n_own]
        return CurveProcess(self.curve.baseline, self.log_scale, own)

    def _ahead(self, ages: Array, offset: Array, horizon: float) -> Array:
        """Return each system's expected failures, of shape (P or 1, n_systems).

        The members of a batch share the weights with which the factor is averaged over
        the horizon: those of the median baseline. That makes it one matrix product.
        """
        curve, (terms, low, _) = self.curve, self.curve.spectrum(self.shape)
        own, size = [np.median(x) for x in self.shape[: curve.n_own]], terms.shape[-1]
        start, stop = ages / curve.unit, (ages + horizon) / curve.unit
        moments = curve.moments(start, stop, own, size)
        moments = moments * rotations(offset / curve.period, size)
        factor = np.fmax((terms.reshape(-1, size) @ moments.T).real, low)
        return self.baseline.failures_within(ages, horizon) * factor

    def _batches(self, future: Future) -> tuple[list[Array], Array]:
        """Return batches of distinct (age, offset, count), and each system's place."""
        ages, offset = future.ages, future.calendar_offset
        first, groups = distinct(ages, offset)
        columns = np.array([ages[first], offset[first], np.bincount(groups)])
        return np.array_split(columns, 1 + len(first) // _BATCH_SYSTEMS, axis=1), groups

    def _total(self, batches: list[Array], horizon: float) -> Array:
        return np.sum([self._ahead(a, o, horizon) @ n for a, o, n in batches], axis=0)

    def expected_ahead(self, future: Future) -> Array:
        each = self.placed(future.calendar_offset)
        ahead = [each.failures_within(future.ages, h) for h in future.horizons]
        return future.total(np.transpose(ahead))

    def _shocks(self, weights: Array, horizons: Array) -> tuple[Array, Array, Array]:
        """Return members of a batch, their weights, and their shock by horizon."""
        variances = np.array([[self.shock_variance(h)] for h in horizons])
        if not variances.any():
            return np.arange(len(weights)), weights, variances + 1
        rows, scores, weights = frailty.paired_scores(weights)
        shocks = frailty.gamma_quantiles(*np.broadcast_arrays(variances, scores))
        return rows, weights, shocks

    def shocked(self, weights: Array, horizon: float) -> tuple[SeasonalRates, Array]:
        rows, weights, (shocks,) = self._shocks(weights, np.array([horizon]))
        columns = self.log_scale, *self.shape
        log_scale, *shape = (np.take(x, rows, mode="clip")[:, None] for x in columns)
        log_scale += np.log(shocks)[:, None]
        return SeasonalRates(self.curve, log_scale, shape), weights

    def counts_ahead(self, weights: Array, future: Future) -> PoissonMixture:
        (batches, groups), horizons = self._batches(future), future.horizons
        rows, weights, shocks = self._shocks(weights, horizons)
        if not future.by_system:
            totals = np.array([self._total(batches, h) for h in horizons])
            return PoissonMixture.of(
                [totals[:, rows] * shocks], weights, np.zeros(1, int)
            )

        def means() -> Iterator[Array]:
            for ages, offset, _ in batches:
                each = [self._ahead(ages, offset, h) for h in horizons]
                yield from np.transpose(each, (2, 0, 1))[..., rows] * shocks

        return PoissonMixture.of(means(), weights, groups)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        batches, variance = self._batches(future)[0], self.shock_variance(0.0)
        return lambda t: -frailty.cumulative_hazard(self._total(batches, t), variance)

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        offset = windows.source.calendar_offset[windows.system]
        return self.placed(offset).draw_failures(rng, windows)

    def policies(self) -> Policies:
        return _SeasonalPolicies(
            self,
            "has a rate that rises and falls with the calendar, so no one age is best. "
            "Fit its baseline alone, which averages over the season.",
        )


class _SeasonalPolicies(NoReplacement):
    def time_to_target(self, target: Target, history: Events | None) -> Array:
        raise ValueError(
            "A seasonal rate may meet a target in one season and miss it in the next. "
            "Fit its baseline alone, which averages over the season."
        )


@dataclass(frozen=True)
class _Placed(CurveProcess):
    """A process whose curve has a phase for each row."""

    curve: SeasonalCurve

    def of_windows(self, window: Array) -> CurveProcess:
        offset = np.asarray(self.curve.phase)[window] * self.curve.period
        return replace(self, curve=self.curve.placed(offset))


class _Intervals(NamedTuple):
    """Distinct intervals of age and place on the calendar, each with a weight."""

    curve: SeasonalCurve
    start: Array
    stop: Array
    weight: Array

    @classmethod
    def of(cls, curve: SeasonalCurve, *columns: Array) -> _Intervals:
        """Merge the equal ones of (start, stop, offset, weight)."""
        first, which = distinct(*columns[:3])
        start, stop, offset = (column[first] for column in columns[:3])
        weight = np.bincount(which, columns[3])
        return cls(curve.placed(offset), start / curve.unit, stop / curve.unit, weight)

    @classmethod
    def at_risk(cls, curve: SeasonalCurve, events: Events) -> _Intervals:
        """Return the spells of observation."""
        first, last = Scheme(events).spells
        start, stop = events.start[first], events.stop[last]
        columns = start, stop, events.calendar_offset[events.system[first]], start**0
        return cls.of(curve, *(column[stop > start] for column in columns))

    def log_areas(self, shape: Sequence[Numeric]) -> Numeric:
        return self.curve.log_area(self.start, self.stop, *shape)


# The totals are kept for up to 96 periods, or fewer in a large fleet. The parameters'
# dispersion comes from 12, which are long against most shocks.
_LONG_PERIODS, _SHORT_PERIODS, _MOST_CELLS = 12, 96, 200_000
# Overdispersion that is missed costs more than some that is imagined.
_OVERDISPERSION_LEVEL = 0.2
_CORRELATION_LEVEL, _MOST_CORRELATION = 0.1, 0.7


class FleetTotals:
    """The fleet's observed and expected failures in calendar periods.

    Their Pearson dispersion measures shocks that the systems share or that last some
    time, which the checks of all models miss, as those follow each system.
    """

    def __init__(self, process: SeasonalRates, events: Events) -> None:
        self._curve = curve = process.curve
        timeline, spells = Timeline.of(events), _Intervals.at_risk(curve, events)
        size = np.clip(_MOST_CELLS // len(spells.start), _LONG_PERIODS, _SHORT_PERIODS)
        edges = timeline.edges(size)
        self._length, self._observed = np.ptp(edges), timeline.totals(edges)[0]
        if events.is_grouped:
            # A row's expected failures are shared among periods as its count is.
            means = process.row_exposure(events)
            untimed = np.zeros(len(events), dtype=bool)
            timeline = replace(timeline, event=untimed, count=means)
            self._expected = timeline.totals(edges)[0]
            return
        ages = edges[:, None] - spells.curve.phase * curve.period
        ages = ages.clip(spells.start * curve.unit, spells.stop * curve.unit)
        placed = CurveProcess(spells.curve, process.log_scale, process.shape)
        logs = map(placed.log_increment, ages[:-1], ages[1:])
        self._expected = np.array([np.exp(each) @ spells.weight for each in logs])

    def dispersion(self) -> float:
        """Return the factor on the parameters' variance; 1 unless it is significant.

        Shocks that outlast a period make successive residuals alike. If that is
        significant too, the long-run variance is that of a first-order autoregression.
        """
        factor, residuals = self._pearson(_LONG_PERIODS)
        if factor == 1:
            return factor
        lagged = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
        # Kendall's correction, as a short series understates its autocorrelation.
        rho = min(lagged + (1 + 3 * lagged) / len(residuals), _MOST_CORRELATION)
        rho *= rho * math.sqrt(len(residuals)) > -ndtri(_CORRELATION_LEVEL)
        return float(factor * (1 + rho) / (1 - rho))

    def _pearson(self, n_periods: int) -> tuple[float, Array]:
        """Return the dispersion, or 1 unless it is significant, and the residuals.

        It includes the square of Student's t over the normal quantile, at 95%.
        """
        curve, count, size = self._curve, len(self._observed), self._at_most(n_periods)
        observed, expected = (
            np.bincount(np.arange(count) * size // count, totals)
            for totals in (self._observed, self._expected)
        )
        observed, expected = observed[expected > 1], expected[expected > 1]
        residuals = (observed - expected) / np.sqrt(expected)
        pearson = residuals @ residuals
        # A harmonic's leverage on the totals falls as their periods outgrow its wave.
        waves = np.arange(1, curve.n_harmonics + 1) * self._length / size / curve.period
        fitted = len(curve.baseline.ranges) + 2 * np.square(np.sinc(waves)).sum()
        freedom = len(expected) - fitted
        if freedom < 2 or not chdtrc(freedom, pearson) < _OVERDISPERSION_LEVEL:
            return 1.0, residuals
        widening = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2
        return float(pearson / freedom * widening), residuals

    def shock_variance(self, horizon: float) -> float:
        """Return the variance of a multiplier with mean 1 on the rate in `horizon`."""
        wanted = self._length / max(horizon, self._length / _SHORT_PERIODS)
        size = self._at_most(max(round(wanted), _LONG_PERIODS))
        # Beyond the longest periods, the shocks are taken to be independent.
        excess = self._pearson(size)[0] - 1
        return excess * min(size, wanted) / self._observed.sum()

    def _at_most(self, n_periods: int) -> int:
        """Reduce the number of periods, until they have 5 failures on average."""
        return max(
            min(n_periods, len(self._observed), int(self._observed.sum() / 5)), 1
        )


class SeasonalLikelihood(PoissonLikelihood):
    """The negative log-likelihood, with each row at its place on the calendar."""

    curve: SeasonalCurve
    is_scanned = False

    def __init__(self, curve: SeasonalCurve, record: Record, events: Events) -> None:
        super().__init__(curve, record, events)
        scheme, offset = Scheme(events), events.calendar_offset[events.system]
        self._spells, failed = _Intervals.at_risk(curve, events), events.event
        columns = events.start, events.stop, offset, events.count
        counted = [column[events.count > 0] for column in columns]
        cycles = (events.stop + offset)[failed] / curve.period
        if record.is_rounded:
            steps = *scheme.steps[:2], offset[failed], np.ones(len(cycles))
            counted, cycles = list(map(np.append, counted, steps)), cycles[:0]
        self._periods = _Intervals.of(curve, *counted)
        #: The sum of each harmonic over the failures with exact times.
        self._sums = harmonics(cycles, curve.n_harmonics).sum(axis=1)
        size = len(self._spells.start) + len(self._periods.start)
        self.n_terms = max(4 * size + 500, len(cycles) * (not curve.baseline.uses_sums))

    def process(self, points: Array) -> SeasonalRates:
        process = super().process(points)
        return SeasonalRates(self.curve, process.log_scale, process.shape)

    def log_exposure(self, shape: list[Numeric]) -> Numeric:
        most = _BATCH_TERMS // self.n_terms
        return log_weighted_sum(self._log_areas, shape, self._spells.weight, most)

    def _log_areas(self, *shape: Numeric) -> Numeric:
        return self._spells.log_areas(shape)

    def failure_terms(self, shape: Sequence[Numeric]) -> Numeric:
        own = self.curve.n_own
        total = self.curve.baseline.total_log_rate(self.record, *shape[:own])
        total = total + flat(np.tensordot(self._sums, shape[own:], 1))
        if len(self._periods.start):
            total += self._periods.log_areas(shape) @ self._periods.weight
        return total

    def hints(self) -> list[Array]:
        alone = PoissonLikelihood(self.curve.baseline, self.record, self.events)
        best = maximizer(alone, {})
        return [np.insert(best, self.curve.n_own, np.zeros(2 * self.curve.n_harmonics))]

    def nodes(self, axis: int, size: int) -> Array:
        if self.curve.n_own <= axis < self.n_shapes:
            return np.linspace(-2.0, 2.0, size)
        return super().nodes(axis, size)

    def sketch(self, focus: tuple[float, float] | None = None) -> SeasonalLikelihood:
        return self


class QuasiLikelihood(SeasonalLikelihood):
    """For intervals and forecasts: the log-likelihood over the totals' dispersion."""

    def __init__(
        self, curve: SeasonalCurve, record: Record, events: Events, limits: Limits
    ) -> None:
        super().__init__(curve, record, events)
        self._limits = limits

    @cached_property
    def _best(self) -> Array:
        exact = SeasonalLikelihood(self.curve, self.record, self.events)
        return maximizer(exact, self._limits)

    @cached_property
    def _totals(self) -> FleetTotals:
        return FleetTotals(super().process(self._best), self.events)

    @cached_property
    def _dispersion(self) -> float:
        return self._totals.dispersion()

    def loss(self, points: Array) -> Array:
        return super().loss(points) / self._dispersion

    def process(self, points: Array) -> SeasonalRates:
        process = super().process(points)
        if points.ndim == 1:
            return process
        return replace(process, shock_variance=lambda h: self._totals.shock_variance(h))

    def start(self) -> Array:
        return self._best


class LinearizedLikelihood(QuasiLikelihood):
    """For a large fleet's intervals: moments linear in the baseline's one shape.

    The baseline's areas stay exact, and a batch then costs one matrix product.
    """

    most_draws = 512

    @cached_property
    def _expansion(self) -> tuple[Numeric, Array]:
        """The best shape, and the moments and slopes there: (2, n_terms, n_spells)."""
        curve, start, stop, _ = self._spells
        centre, size = self.shape(self._best)[0], 16 * curve.n_harmonics
        step = 1e-4 * (1 + abs(centre))
        at, moved = (curve.moments(start, stop, [centre + h], size) for h in (0, step))
        pair = np.array([at, (moved - at) / step]) * rotations(curve.phase, size)
        return centre, pair.transpose(0, 2, 1).copy()

    def _log_areas(self, *shape: Numeric) -> Numeric:
        (centre, pair), (curve, start, stop, _) = self._expansion, self._spells
        terms, low, _ = curve.spectrum(shape)
        terms = (terms if terms.ndim == 1 else terms[:, 0])[..., : pair.shape[1]]
        mean, slope = (terms @ pair[:, : terms.shape[-1]]).real
        factor = np.fmax(mean + slope * (shape[0] - centre), low)
        return curve.baseline.log_area(start, stop, shape[0]) + np.log(factor)


class SeasonalErrors(SeasonalLikelihood):
    """Any other objective, in the likelihood's coordinates and from the process."""

    def __init__(
        self, curve: SeasonalCurve, record: Record, events: Events, objective: str
    ) -> None:
        super().__init__(curve, record, events)
        self._objective, self.relative = objective, objective != "likelihood"
        self.profiled, self.noise, self.n_terms = (), curve.noise, 4 * len(events) + 500
        self._loss_unit = record.unit if objective == "mae" else 1.0

    def loss(self, points: Array) -> Array:
        process, events = self.process(points), self.events
        if self._objective == "likelihood":
            return -process.row_log_likelihood(events).sum(axis=-1)
        if self._objective == "squares":
            return np.square(np.subtract(*process.paired_counts(events))).sum(axis=-1)
        return error_loss(process, events, self._objective) / self._loss_unit

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self._loss_unit
