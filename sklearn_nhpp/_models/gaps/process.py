"""A process of independent gaps with known parameters, and its policies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import cumulative_counts, turnbull
from sklearn_nhpp._distributions.counts import SimulatedCounts
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.renewal import function as renewal
from sklearn_nhpp._distributions.trends import GeometricTrend, Trend
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.policies import (
    NoSuchPolicy,
    Policies,
    Target,
    around_least,
    bisect,
    wait_until_met,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._integrals import log_ramp
from sklearn_nhpp._models.gaps.ages import (
    Lifetimes,
    UnobservedAges,
    failed_shares,
    gap_ages,
    latest_partial_gaps,
    placed,
    plotting_positions,
    unseen_ages,
    with_failure_times,
    zero_gap_of,
)
from sklearn_nhpp._models.gaps.families import Family
from sklearn_nhpp._models.gaps.simulation import (
    RunningGaps,
    draw_failures,
    future_counts,
    latest_rows,
    typical_count,
)
from sklearn_nhpp._models.gaps.terms import (
    CountedSteps,
    GapKinds,
    GapTerms,
    RoundedSeries,
    draw_between,
    gap_terms,
)
from sklearn_nhpp._observation.future import Future, counts_by_row
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._observation.simulation import Windows
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import DataWarning, ExplosionWarning

# A failure number that stands for "never".
_LAST_FAILURE = 1e15
_EXACT_TERMS = 50


@dataclass(frozen=True)
class GapSequence(Process):
    """Gaps ``Y_j / s_j``: the `Y_j` follow `distribution`, and the speeds `trend`.

    Subclasses name the parameters.
    """

    distribution: Distribution
    trend: Trend
    #: What a zero gap counts as; 0 leaves that to the data being scored.
    zero_gap: float

    #: Whether the errors set ordered gaps against quantiles, even in a series.
    _pairs_by_rank = False

    @property
    def is_renewal(self) -> bool:
        return not self.trend.name

    def _row_ages(self, events: Events) -> tuple[Array, Array]:
        return gap_ages(events, self._zero_gap(events))

    def _zero_gap(self, events: Events) -> float:
        return self.zero_gap or min(zero_gap_of(events), self.distribution.mean)

    def row_hazards(self, events: Events) -> RowHazards:
        kinds = GapKinds(events.prior + 1.0, unseen_ages(events))
        began, model = events.start - events.elapsed, (self.distribution, self.trend)

        def log_sf(rows: Array, *ages: Array) -> Array:
            since = np.column_stack(ages) - began[rows, None]
            return kinds.take(rows).log_sf(*model, since)

        def log_hazard(rows: Array, age: Array) -> Array:
            log_pdf = kinds.take(rows).log_pdf(*model, age - began[rows])
            return log_pdf - log_sf(rows, age)[..., 0]

        def log_cumulative(rows: Array, start: Array, stop: Array) -> Array:
            return np.log(np.fmax(-np.diff(log_sf(rows, start, stop))[..., 0], 0.0))

        return RowHazards(log_hazard, log_cumulative)

    def row_exposure(self, events: Events) -> Array:
        entry, exit_ = self._row_ages(events)
        running = RunningGaps(events.prior + 1.0, unseen_ages(events), entry)
        lengths = (exit_ - entry)[:, None]
        return -running.log_survival(self.distribution, self.trend, lengths)[..., 0]

    def terms(self, events: Events) -> GapTerms:
        """Prepare the likelihood of exact times, or of a rounded series."""
        return gap_terms(events, self._zero_gap(events), not self.is_renewal)

    def row_log_likelihood(self, events: Events) -> Array:
        if Scheme(events).is_interval_censored:
            return super().row_log_likelihood(events)
        return self.terms(events).rows(self.distribution, self.trend)

    def spread_failures(self, rng: np.random.Generator, events: Events) -> Events:
        if events.is_lifetimes:
            times = draw_between(rng, self.distribution, *Scheme(events).steps[:2])
        elif isinstance(terms := self.terms(events), RoundedSeries):
            times = terms.draw_times(rng, self.distribution, self.trend)
        else:
            return super().spread_failures(rng, events)
        return with_failure_times(events, times)

    def mean_gap(self, number: Numeric) -> Array:
        """Return the expected length of gap `number`."""
        return self.distribution.mean * np.exp(-self.trend.log_speed(number))

    def _counts_from_new(self, events: Events) -> bool:
        """Tell whether a left-truncated system has the curve of a new one."""
        return self.is_renewal and (
            events.is_lifetimes or bool(events.is_gap_unknown.any())
        )

    def clock_start(self, events: Events) -> float:
        """Return the age in `events` from which `mean_value` counts."""
        if self._counts_from_new(events):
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

    def _quantiles(self, positions: Array) -> Array:
        return self.distribution.quantile(positions)

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        refuse_counts(events, "An error of lifetimes", "count_rmse")
        if events.is_lifetimes or self._pairs_by_rank:
            lifetimes = Lifetimes.of(events, self._zero_gap(events))
            failed, positions = lifetimes.failed, plotting_positions(lifetimes)
            shares = UnobservedAges.of(lifetimes).overall(
                self.distribution, failed, positions
            )
            return failed, self._quantiles(shares)
        events = placed(events)
        time, number, _, origin = events.failures
        means = self.mean_gap(np.arange(1, number.max() + 1))
        fitted = np.cumsum(means, axis=-1)[..., number - 1]
        is_whole = _whole_gaps(events)
        if is_whole.all():
            return time - origin, fitted
        # The fitted times restart from each failure that ends an unknown gap.
        anchors, observed = latest_partial_gaps(events), time - origin
        fitted += np.where(anchors < 0, 0.0, (observed - fitted)[..., anchors])
        return observed[is_whole], fitted[..., is_whole]

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        if events.is_lifetimes or self._pairs_by_rank:
            return self.paired_times(events)
        is_whole, fitted = _whole_gaps(events), self.mean_gap(events.failures.number)
        return placed(events).failures.gap[is_whole], fitted[..., is_whole]

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        if events.is_grouped:
            _, ages, survival = turnbull(*Scheme(events).lifetimes)
            log_sf = self.distribution.log_sf(np.append(events.start.min(), ages))
            failed = -np.expm1(log_sf[..., 1:] - log_sf[..., :1])
            return events.n_systems * (1 - survival), events.n_systems * failed
        is_from_new = not (events.start.any() or events.prior.any())
        if events.is_lifetimes or (self._pairs_by_rank and is_from_new):
            lifetimes = Lifetimes.of(events, self._zero_gap(events))
            failed = lifetimes.failed
            size = len(failed) + len(lifetimes.censored)
            last_tied = np.searchsorted(failed, failed, side="right") - 1
            shares = failed_shares(lifetimes)[last_tied]
            shares = UnobservedAges.of(lifetimes).overall(
                self.distribution, failed, shares
            )
            return size * shares, size * self.distribution.cdf(failed)
        time, count, origin = cumulative_counts(placed(events))
        if origin and self._counts_from_new(events):
            means = self.mean_value(np.append(origin, time))
            return count, means[1:] - means[0]
        return count, self.mean_value(time - origin)

    def mean_value(self, t: Array) -> Array:
        return self._report_explosion(
            renewal.mean_value(self.distribution, self.trend, t), t
        )

    def intensity(self, t: Array) -> Array:
        return self._report_explosion(
            renewal.intensity(self.distribution, self.trend, t), t
        )

    def surrogate(self) -> Process:
        return _SurrogateGaps(self.distribution, self.trend, self.zero_gap)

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
        return self.distribution.hazard(t)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        dist, trend = self.distribution, self.trend
        if history is None or history.is_lifetimes or not start.any():
            t, start = np.broadcast_arrays(t, start)
            running = RunningGaps(np.ones(len(t)), np.zeros(len(t)), start)
            return np.exp(running.log_survival(dist, trend, t[:, None]))[..., 0]
        series = placed(history)
        if history.n_systems == 1:
            order = history.order
            position = np.searchsorted(series.start[order], start, side="right") - 1
            running = RunningGaps.at(series, order[np.maximum(position, 0)], start)
            return np.exp(running.log_survival(dist, trend, t[:, None]))[..., 0]
        result = np.empty(np.broadcast(dist.mean, trend.slope, t).shape)
        for age in np.unique(start):
            running = RunningGaps.at(series, latest_rows(history, age), age)
            chosen = start == age
            result[..., chosen] = sum(
                count @ np.exp(block.log_survival(dist, trend, t[None, chosen]))
                for block, count in running.tallies()
            ) / len(running.number)
        return result

    def _mean_counts(self, running: RunningGaps, waits: Array, now: float) -> Array:
        """Return the expected failures, with axes (gap, wait)."""
        dist, trend = self.distribution, self.trend
        counts = future_counts(dist, trend, np.ones(1), running, waits)
        # The probability of a first failure is known, so only later ones are simulated.
        first = -np.expm1(running.log_survival(dist, trend, np.atleast_2d(waits)))
        expected = first + np.maximum(counts - 1, 0).mean(axis=0)
        return self._report_explosion(expected, now + waits + 0 * first)

    def expected_ahead(self, future: Future) -> Array:
        running, now = RunningGaps.at_risk(future), future.ages.max()
        return future.total(self._mean_counts(running, future.horizons, now))

    def row_expected(self, events: Events, anchors: Array) -> Array:
        def mean_counts(rows: Array, waits: Array) -> Array:
            return self._mean_counts(RunningGaps.at_start(events, rows), waits, 0.0)

        return counts_by_row(events, anchors, mean_counts)

    def counts_ahead(self, weights: Array, future: Future) -> SimulatedCounts:
        running, horizons = RunningGaps.at_risk(future), future.horizons
        counts = future_counts(
            self.distribution, self.trend, weights, running, horizons
        )
        return SimulatedCounts(future.total(counts))

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        tallies = RunningGaps.at_risk(future).tallies()

        def log_survival(wait: float) -> Array:
            model = self.distribution, self.trend, np.full((1, 1), wait)
            return np.ravel(sum(n @ gaps.log_survival(*model) for gaps, n in tallies))

        return log_survival

    def policies(self) -> GapPolicies:
        return GapPolicies(self)

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        return draw_failures(rng, self.distribution, self.trend, windows)


class _SurrogateGaps(GapSequence):
    """Curves that are right for short and for long times."""

    def mean_value(self, t: Array) -> Array:
        count = typical_count(self.distribution.mean, self.trend, 0, t)
        return self.distribution.cdf(t) * (1 + count)

    def intensity(self, t: Array) -> Array:
        count = typical_count(self.distribution.mean, self.trend, 0, t)
        later = self.distribution.cdf(t) / self.mean_gap(1 + count)
        return np.exp(self.distribution.log_pdf(t)) + later


def _whole_gaps(events: Events) -> Array:
    """Mark the failures that end a gap of known length; there must be one."""
    is_whole = ~events.is_gap_unknown[events.event]
    if not is_whole.any():
        raise ValueError(
            "Errors of gaps and times need a whole gap, but each failure here is the "
            "first after a delayed entry. Use the likelihood."
        )
    return is_whole


@dataclass(frozen=True)
class TrendedGaps(GapSequence):
    """Gaps of a `family`, of which the first has this `level` and `spread`."""

    family: Family
    level: Numeric
    spread: Numeric

    @classmethod
    def of(
        cls,
        family: Family,
        trend: Trend,
        level: Numeric,
        spread: Numeric,
        zero_gap: float,
    ) -> TrendedGaps:
        """Make the process."""
        dist = family.distribution(level, spread)
        return cls(dist, trend, zero_gap, family, level, spread)

    def terms(self, events: Events) -> GapTerms:
        if events.resolution and self.is_renewal and not self.family.has_spread:
            return CountedSteps(events)
        return super().terms(events)

    def params(self) -> dict[str, Numeric]:
        trend, dist = self.trend, self.distribution
        value = np.exp(trend.slope) if trend.is_log else trend.slope
        own = {trend.name: value} if trend.name else {}
        return {**own, "mu": dist.mean, "sigma2": dist.variance}

    def usual_params(self) -> dict[str, Numeric]:
        names = self.family.usual_names
        return {name: getattr(self.distribution, name) for name in names}

    def state(self) -> dict[str, float]:
        return {
            "slope": float(self.trend.slope),
            "level": float(self.level),
            "spread": float(self.spread),
            "zero_gap": self.zero_gap,
        }


class GapPolicies(Policies):
    """Age replacement for a renewal process, and Lam's policy N under a trend."""

    process: GapSequence

    mission_scope = ", for missions that start at a repair"

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        if target.is_cumulative:
            now = 0.0 if history is None else history.end
            return self._wait_for_cumulative(target.failures, now)
        dist, trend = self.process.distribution, self.process.trend
        most, mission = target.failures, target.mission
        oldest = Future(history).ages.argmax(axis=0, keepdims=True)
        running = RunningGaps.at_risk(Future(history, systems=oldest))

        def is_met(gap: Array) -> Array:
            if mission is None:
                return self.process.mean_gap(gap) * most >= 1
            return -dist.log_sf(np.exp(trend.log_speed(gap)) * mission) <= most

        number = running.number.item()
        first = _first_failure(is_met, number - 1)
        if mission is not None:
            risk = -running.log_survival(dist, trend, np.full((1, 1), mission))[..., 0]
            first = np.maximum(first, number + (risk > most))
        # The gap under way has its mean residual life left, and the others their means.
        later = np.exp(_log_total_scale(trend, first - 1))
        later -= np.exp(_log_total_scale(trend, float(number)))
        wait = running.mean_wait(dist, trend) + dist.mean * later
        is_never_met = np.isinf(first) | (trend.slope > 0)
        return np.where(is_never_met, np.inf, np.where(first > number, wait, 0.0))

    def _wait_for_cumulative(self, most: float, now: float) -> Array:
        """Wait until ``mean_value(t) <= most * t`` for good.

        A batch takes the long-run form of `mean_value`.
        """
        dist, trend = self.process.distribution, self.process.trend
        is_batch = np.ndim(dist.mean * trend.slope) > 0
        is_never_met = (trend.slope > 0) | ((trend.slope == 0) & (dist.mean * most < 1))
        if not is_batch and is_never_met:
            return np.full(1, np.inf)

        def is_met(wait: Array) -> Array:
            t = now + wait
            counts = long_run_count(dist, trend, t)
            if not is_batch:
                # Beyond that many failures, the long-run form is as good.
                few = counts < 1e6
                counts[few] = self.process.mean_value(t[few])
            return counts <= most * t

        wait = wait_until_met(is_met, max(now, float(np.median(dist.mean))))
        return np.where(is_never_met, np.inf, wait)

    def replacement_age(self, cost_ratio: float) -> Array:
        if not self.process.is_renewal:
            raise NoSuchPolicy(
                "changes with each failure and not with age, so it is replaced after "
                "a number of failures. Use replacement_number."
            )
        return preventive_age(self.process.distribution, cost_ratio)

    def replacement_cost_rate(self, ages: Array, cost_ratio: float) -> Array:
        """Return the cost per unit time at each of the sorted `ages`."""
        dist, is_never = self.process.distribution, np.isinf(ages)
        finite = np.where(is_never, ages.max(where=~is_never, initial=0.0), ages)
        uptime = np.cumsum(dist.survival_areas(np.append(0.0, finite)), axis=-1)
        rates = (cost_ratio + (1 - cost_ratio) * dist.cdf(finite)) / uptime
        return np.where(is_never, 1 / dist.mean, rates)

    def replacement_number(self, cost_ratio: float) -> Array:
        trend = self.process.trend

        def is_rising(number: Array) -> Array:
            gaps_so_far = _log_total_scale(trend, number) + trend.log_speed(number + 1)
            return gaps_so_far >= np.log(number - 1 + cost_ratio) - 1e-12

        # With no trend the cost only rises or only falls, so one failure tells which.
        level = np.where(cost_ratio <= 1, 1.0, np.inf)
        number = np.where(trend.slope == 0, level, _first_failure(is_rising, 0))
        return np.where(trend.slope < 0, np.inf, number)


def preventive_age(dist: Distribution, ratio: float) -> Array:
    """Return the best age to replace a unit that has not failed; `inf` if none."""
    # Ages at even steps of the log cumulative hazard suit every distribution and cost.
    depths = np.geomspace(np.clip(1e-6 * ratio, 1e-300, 1e-12), 25.0, 201)
    ages = np.maximum(dist.inverse_log_sf(-depths), 0.0)
    uptime = np.cumsum(dist.survival_areas(np.insert(ages, 0, 0.0, axis=-1)), axis=-1)

    def cycle_cost(age: Array) -> Array:
        return ratio + (1 - ratio) * dist.cdf(age)

    def is_rising(age: Array) -> Array:
        edges = np.concatenate([low, age], axis=-1)
        time = low_uptime + np.cumsum(dist.survival_areas(edges), axis=-1)
        return (1 - ratio) * dist.hazard(age) * time > cycle_cost(age)

    costs = np.fmin(cycle_cost(ages) / uptime, np.inf)
    before, after = around_least(costs)
    low, high = (np.take_along_axis(ages, side, -1) for side in (before, after))
    low_uptime = np.take_along_axis(uptime, before, -1)
    best = bisect(is_rising, low, high, 6)
    to_best = dist.survival_areas(np.concatenate([low, best], axis=-1))
    # Much of a heavy tail's mean lies beyond any grid.
    life = np.maximum(dist.mean, uptime[..., -1:])
    pays = cycle_cost(best) * life < (low_uptime + to_best) * (1 - 1e-6)
    return np.where(pays & (ratio < 1), best, np.inf)


def long_run_count(dist: Distribution, trend: Trend, t: Array) -> Array:
    """Return the mean value's asymptotic expansion, to the term in the variance."""
    count, started = typical_count(dist.mean, trend, 0, t), dist.cdf(t)
    # Where gaps grow, the earlier and shorter ones add less variance.
    if isinstance(trend, GeometricTrend):
        correction = np.expm1(2 * trend.slope * count) / 2
    else:
        correction = trend.slope / (1 - 2 * trend.slope)
    excess = (dist.variance / dist.mean**2 * (1 + correction) - 1) / 2
    return np.fmax(count + started * excess, started)


def _first_failure(is_past: Callable[[Array], Array], after: Numeric) -> Array:
    """Return the least whole number above `after` where `is_past`; `inf` if none."""
    reached = np.atleast_1d(is_past(np.array([_LAST_FAILURE])))
    low, high = (np.full(reached.shape, float(end)) for end in (after, _LAST_FAILURE))
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        past = is_past(middle)
        high = np.where(past, middle, high)
        low = np.minimum(np.where(past, low, middle), high - 1)
    return np.where(reached, high, np.inf)


def _log_total_scale(trend: Trend, count: Numeric) -> Array:
    """Return the log of ``1 / s_1 + ... + 1 / s_count``."""
    if isinstance(trend, GeometricTrend):
        return log_ramp(-trend.slope, count) - log_ramp(-trend.slope, 1.0)
    numbers = np.arange(1, _EXACT_TERMS + 1)
    terms = np.exp(-trend.log_speed(numbers)) * (numbers <= count)
    # Later terms are the integral between half-integers (the midpoint rule).
    edge = _EXACT_TERMS + 0.5
    span = np.log(np.maximum(count + 0.5, edge) / edge)
    tail = (1 - trend.slope) * np.log(edge) + log_ramp(1 - trend.slope, span)
    return np.logaddexp(np.log(terms.sum(axis=-1, keepdims=True)), tail)
