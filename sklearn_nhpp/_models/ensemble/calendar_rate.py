"""The member of an ensemble that follows the calendar."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import lambertw, logsumexp, softmax

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._distributions.counts import PoissonMixture
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.policies import Policies, Target
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._models.ensemble.calendar_posterior import (
    N_PERIODS,
    N_SHARE_PERIODS,
    Level,
    LevelPrior,
    Paths,
    Shares,
    lognormal,
    negative_binomial,
)
from sklearn_nhpp._models.ensemble.drift import (
    FixedCurve,
    PosteriorModel,
    frailty_fit,
    posterior_fit,
    with_baseline,
)
from sklearn_nhpp._models.ensemble.mixing import scaled_mixture
from sklearn_nhpp._models.fleets.process import VARIANCE
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.seasonal.detection import Season, find_seasons
from sklearn_nhpp._observation.future import Future, is_on_calendar
from sklearn_nhpp._observation.likelihood import RowHazards, row_exposure
from sklearn_nhpp._observation.scheme import distinct
from sklearn_nhpp._observation.simulation import Size
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import DataWarning

_MIN_PERIODS, _MIN_FAILURES, _MOST_MISSING_FAILURES = 6, 3, 20
#: Shocks are taken to last at least this share of a period.
_SHORTEST_SHOCK = 1 / 8
#: The most that a system's own clusters add to the relative variance of its mean.
_MAX_CLUSTERING = 10.0


class CalendarState(NamedTuple):
    """What a model file keeps, so that no test, search or default is applied again."""

    is_aligned_at_end: bool
    omits_last_failures: bool
    unlisted: float
    seasons: list[Season]
    season_note: str
    share_settings: Array
    prior: LevelPrior


class CalendarPosterior:
    """What a record says about its fleet's rate on the calendar.

    With a `saved` state, its choices and estimates are taken as they are.

    Attributes
    ----------
    is_aligned_at_end : bool
        Whether each system's observation is taken to end now, for want of dates.
    omits_last_failures : bool
        Whether most systems' observation ends at a failure, which is then not counted.
    offsets : ndarray of shape (n_systems,)
        The calendar time at each system's age 0.
    edges, counts, exposure : ndarray
        The periods of the record, with their failures. The exposure is weighted by the
        season and the systems' multipliers.
    seasons : list of Season
        The cycles that were found, the longer first; `season` is their product.
    unlisted : float
        The share of the next failures that will fall on systems not in the table.
    season_note : str
        Why there is no season, if there is none.
    """

    def __init__(
        self,
        events: Events,
        period: float | str | None,
        saved: CalendarState | None = None,
    ) -> None:
        self.events, self.offsets = events, events.calendar_offset
        design = saved[:3] if saved else _observation_scheme(events, period)
        self.is_aligned_at_end, self.omits_last_failures, self.unlisted = design
        if self.is_aligned_at_end:
            self.offsets = events.end - events.stop[events.last_rows]
        if self.omits_last_failures:
            # Such a failure would pass for a surge. Given its time, the earlier ones
            # are an unbiased sample.
            events = events.take(np.arange(len(events)))
            events.event[self.events.last_rows] = False
        check_failures("CalendarRate", events, _MIN_FAILURES, "likelihood")
        self._timeline = timeline = _on_calendar(events, self.offsets)
        self.edges = timeline.edges(N_PERIODS)
        if len(self.edges) <= _MIN_PERIODS:
            raise ValueError(
                f"CalendarRate needs at least {_MIN_PERIODS} periods; the data has "
                f"{len(self.edges) - 1}."
            )
        self.now, self.length = float(self.edges[-1]), float(np.ptp(self.edges))
        self.seasons, self.season_note = (
            (saved.seasons, saved.season_note)
            if saved
            else find_seasons(events, period)
        )
        self.season = Season.product(self.seasons)
        coarse = self.season.integral(timeline.edges(N_SHARE_PERIODS))
        timeline = self._deseasonalised(timeline)
        settings = saved.share_settings if saved else None
        self.shares = Shares.estimate(timeline, coarse, events.n_systems, settings)
        self.counts, self.exposure = timeline.totals(
            self.season.integral(self.edges), self.shares.overall
        )
        self.counts *= self.exposure > 0
        middles = (self.edges[1:] + self.edges[:-1]) / 2 - self.edges[0]
        self._periods = self.counts, self.exposure, middles / self.length
        self.level = Level(*self._periods, saved.prior if saved else LevelPrior())

    def state(self) -> CalendarState:
        """Return what, with the rows, gives this posterior again."""
        return CalendarState(
            self.is_aligned_at_end,
            self.omits_last_failures,
            self.unlisted,
            self.seasons,
            self.season_note,
            self.shares.settings,
            self.level.prior,
        )

    def _deseasonalised(self, timeline: Timeline) -> Timeline:
        start, stop = map(self.season.integral, (timeline.start, timeline.stop))
        return replace(timeline, start=start, stop=stop)

    @cached_property
    def future(self) -> tuple[Paths, Array]:
        """The paths of the future level, and their mean between each two knots."""
        paths = self.level.paths()
        # Student's t steps in the log have no mean, so the top 1% is winsorised.
        top = np.quantile(paths.rates, 0.99, axis=0)
        return paths, np.minimum(paths.rates, top).mean(axis=0)

    @property
    def is_function_of_age(self) -> bool:
        """Whether all systems began together, so that the calendar is their age."""
        return bool(np.ptp(self.offsets) <= 0.01 * self.length)

    @property
    def present_rate(self) -> float:
        """The rate of all systems still observed, as a mean over the season."""
        return float(self.future[1][0] * self.shares.total)

    def curve(self, offset: float = 0.0, later: Array | None = None) -> StepRate:
        """Return the mean rate of an average system whose age is 0 at `offset`.

        `later` replaces the rates in the periods after the record.
        """
        knots, rates = self.future[0].knots, self.future[1]
        if later is not None:
            knots, rates = self.level.width * np.arange(len(later) + 1), later
        knots = np.append(self.edges[:-1], self.now + self.length * knots)
        rates = np.append(self.level.rates, rates)
        return StepRate(self.length, knots, rates, self.season, offset)

    def describe(self) -> dict[str, str]:
        """Return lines for a summary, by heading."""
        calendar, lines = self.events.calendar, []
        for season in self.seasons:
            name, peak = f"{season.period:g}", f"at {season.peak % season.period:.3g}"
            if calendar.is_dated and season.period == calendar.year:
                name, peak = "a year", f"in {self.peak_date(season).month_name()}"
            elif calendar.is_dated and season.period == calendar.week:
                name, peak = "a week", f"on {self.peak_date(season).day_name()}s"
            ratio = season.factors.max() / season.factors.min()
            lines.append(
                f"a cycle of {name}, highest {peak}, at {ratio:.1f} times its low"
            )
        unlisted = (
            "the table seems to list only systems that failed. The total allows "
            f"for others, which bear about {self.unlisted:.0%} of it"
        )
        return ({"Unlisted": unlisted} if self.unlisted else {}) | {
            "Present rate": f"{self.present_rate:.3g} failures per unit of time on the "
            "calendar, of all systems still observed and as a mean over any season",
            "Season": "; ".join(lines) or self.season_note,
        }

    def peak_date(self, season: Season) -> pd.Timestamp:
        """Return a date on which a season of a dated record is highest."""
        calendar = self.events.calendar
        day = calendar.day or 1.0
        days = self._timeline.stop / day
        # A failure that has only a date lies at the end of the step that it stands for.
        shift = day / 2 * np.allclose(days, days.round(), 0, 1e-6)
        return calendar.dates_of(season.peak + shift * (1 + 1e-3))[0]

    def means_within(self, horizon: float) -> Array:
        """Return each path's expected failures of an average system: (n_paths,)."""
        paths, share = self.future[0], horizon / self.length
        if np.isinf(share):
            return np.full(len(paths.rates), np.inf)
        size = np.clip(np.searchsorted(paths.knots, share), 1, len(paths.knots) - 1)
        knots = np.append(paths.knots[:size], share)
        shocks = paths.shocks(np.diff(knots).clip(_SHORTEST_SHOCK * self.level.width))
        spans = np.diff(self.season.integral(self.now + self.length * knots))
        if share < 1e-9:
            spans = self.operational_time(np.array([horizon]))
        return (paths.rates[:, :size] * shocks) @ spans

    def warn_if_silent(self) -> None:
        """Warn if the record ends without failures where many were due."""
        since = np.flatnonzero(self.counts)[-1] + 1
        before = np.flatnonzero(self.exposure[:since])[-8:]
        rate = np.median(self.counts[before] / self.exposure[before])
        if (due := rate * self.exposure[since:].sum()) > _MOST_MISSING_FAILURES:
            warn(
                f"The log falls silent for its last {self.now - self.edges[since]:.3g} "
                f"{self.events.attrs.get('unit') or 'units of time'}, where the rate "
                f"before would give {due:.0f} failures. Forecasts take that as real. "
                "If logging stopped, end the observation there.",
                DataWarning,
            )

    def evidence_of_outliers(self) -> float:
        """Return the log Bayes factor of heavy tails, as a gap or a surge gives."""
        normal = Level(*self._periods, self.level.prior, is_robust=False)
        return self.level.evidence - normal.evidence

    def evidence_against(self, fit: Fit) -> tuple[float, float]:
        """Return log Bayes factors over a Poisson model of age: as it is, and shocked.

        The first rests on the fleet's count in each period, and on how each system's
        failures divide between the last quarter of the record and the rest. For the
        second, that model's curve is multiplied by a level with shocks.
        """
        events, variance = self.events, fit.params.get(VARIANCE, 0.0)
        first, last = events.start[events.first_rows], events.stop[events.last_rows]
        recent = 3 * len(self.counts) // 4
        row, period, seen, _ = self._timeline.cells(self.edges[[0, recent, -1]])
        failures, later = (
            np.bincount(events.system[row], seen * x) for x in (1, period)
        )
        chances = np.zeros(len(first))
        expected, spanned = np.zeros((2, len(self.counts)))
        for part in np.array_split(np.arange(len(first)), 1 + len(first) // 4096):
            ages = (self.edges[:, None] - self.offsets[part]).clip(
                first[part], last[part]
            )
            means = np.diff(
                fit.process.mean_value(ages.ravel()).reshape(ages.shape), axis=0
            )
            own = (1 + variance * failures[part]) / (1 + variance * means.sum(axis=0))
            expected += means.clip(0) @ own
            chances[part] = means[recent:].sum(axis=0) / means.sum(axis=0)
            spanned += np.diff(ages, axis=0).sum(axis=1)
        # Each period's time is weighted by the season, less any gap in observation.
        timeline = self._deseasonalised(self._timeline)
        observed = timeline.totals(self.season.integral(self.edges))[1]
        expected *= observed / spanned.clip(min=1e-300)
        total, n_shapes = self.counts.sum(), fit.n_free - 1 - (VARIANCE in fit.params)
        logs = negative_binomial(self.counts, expected * total / expected.sum())
        # Laplace's approximation, under the prior variance of the calendar's level.
        shapes = n_shapes * np.log1p(total / 6) / 2
        plain = logs.sum() - np.log1p(2 * total) / 2 - shapes
        plain -= _evidence_of_changes(later, failures, chances)
        level = Level(self.counts, expected, self._periods[2], self.level.prior)
        shocked = level.evidence - n_shapes
        return tuple(np.nan_to_num(self.level.evidence - np.array([plain, shocked])))

    def multipliers(self, future: Future) -> Array:
        """Return the rate of each system at risk, over an average system's."""
        recent = future.select(self.shares.recent)
        is_whole = recent.sum() > 0.999 * self.shares.total
        is_whole &= not (future.by_system or future.are_named)
        return recent if is_whole else recent * (1 - self.unlisted)

    def _offsets_of(self, events: Events) -> Array:
        """Place the systems of another table on this calendar."""
        known, calendar = self.events.labels.get_indexer(events.labels), events.calendar
        offsets = events.calendar_offset + calendar.shift_to(self.events.calendar)
        if self.is_aligned_at_end:
            offsets = self.now - events.stop[events.last_rows]
        if calendar.is_dated and self.events.calendar.is_dated:
            return offsets
        return np.where(known < 0, offsets, self.offsets[known])

    def operational_time(self, waits: Array) -> Array:
        """Return the integral of the season over the next `waits`."""
        if not self.seasons:
            return waits
        spans = self.season.integral(self.now + waits)
        spans = spans - self.season.integral(np.array(self.now))
        # A very short span is lost in its sum with the present time.
        present = self.season.at(np.array(self.now + 1e-6 * self.length))
        return np.where(waits < 1e-9 * self.length, waits * present, spans)

    def row_seasons(self, events: Events) -> Array:
        """Return the season's mean factor over each row."""
        rows = _on_calendar(events, self._offsets_of(events))
        warped, lengths = self._deseasonalised(rows), rows.stop - rows.start
        has_length = np.isfinite(lengths) & (lengths > 0)
        return np.where(has_length, (warped.stop - warped.start) / lengths, 1.0)

    def row_hazards(self, events: Events, is_sequential: bool) -> RowHazards:
        """Return the intensity in rows that may be new, or later than the record.

        With `is_sequential`, each later period's rate is conditioned on the failures
        that `events` has before it.
        """
        known = self.events.labels.get_indexer(events.labels)
        offsets = self._offsets_of(events)
        timeline, later = _on_calendar(events, offsets), None
        overall, recent = (np.append(each, 1.0)[known] for each in self.shares[:2])
        is_later = timeline.stop > self.now + 1e-9 * self.length
        if is_sequential and is_later.any():
            width = self.length * self.level.width
            size = int(min((timeline.last - self.now) / width + 1, 10 * N_PERIODS))
            edges = self.season.integral(self.now + width * np.arange(size + 1))
            ahead = self._deseasonalised(timeline.take(is_later))
            later = self.level.predicted(*ahead.totals(edges, recent))
        process = CurveProcess(self.curve(later=later), 0.0, ())
        shift = offsets[events.system]
        recent = recent * (1 - self.unlisted)
        own = np.log(np.where(is_later, recent[events.system], overall[events.system]))
        return RowHazards(
            lambda i, age: own[i] + process.log_intensity(age + shift[i]),
            lambda i, a, b: own[i] + process.log_increment(a + shift[i], b + shift[i]),
        )


def restored_fit(model: CalendarRate, events: Events, saved: CalendarState) -> Fit:
    """Return the fit whose state was saved."""
    return model._estimate(events, saved)


def is_calendar(fit: Fit) -> bool:
    """Tell whether this is the fit of a calendar member."""
    return isinstance(fit.process, CalendarProcess)


def check_period(period: Any) -> float | str | None:
    """Return ``"auto"``, None, or a length above 0."""
    if period is None or (isinstance(period, str) and period == "auto"):
        return period
    return float(check_real("period, if not 'auto' or None,", period, 0, strict=True))


def _on_calendar(events: Events, offsets: Array) -> Timeline:
    rows, shift = Timeline.of(events, by_age=True), offsets[events.system]
    return replace(rows, start=rows.start + shift, stop=rows.stop + shift)


def _observation_scheme(events: Events, period: Any) -> tuple[bool, bool, float]:
    """Return the first three fields of `CalendarState`."""
    is_aligned_at_end = not (
        is_on_calendar(events)
        or isinstance(period, float)
        or np.median(events.stop[events.last_rows]) >= 0.9 * events.end
    )
    if events.n_systems > 1 and events.event[events.last_rows].mean() > 0.5:
        return is_aligned_at_end, True, 0.0
    unlisted = 0.0 if is_aligned_at_end else _unlisted_share(events)
    return is_aligned_at_end, False, unlisted


def _unlisted_share(events: Events) -> float:
    """Return the Good-Turing estimate if only systems that failed are listed, or 0.

    The signs are that none is free of failures although Poisson counts would leave
    many so, and that the counts scatter as zero-truncated Poisson counts do.
    """
    failures = np.bincount(events.system, events.event + events.count)
    exposure, mean = (
        np.bincount(events.system, events.stop - events.start),
        failures.mean(),
    )
    if not failures.all() or np.exp(-mean * exposure / exposure.mean()).sum() < 5:
        return 0.0
    untruncated = mean + np.nan_to_num(lambertw(-mean * np.exp(-mean)).real, nan=-1)
    if failures.var() + 3 / len(failures) < 0.6 * mean * (1 + untruncated - mean):
        return 0.0
    return float((failures == 1).sum() / (failures.sum() + 1))


def _evidence_of_changes(later: Array, failures: Array, chances: Array) -> float:
    """Return ln(1 + the Bayes factor) of a normal change in each system's log rate.

    Without one, `later` is binomial, given each system's `failures` and `chances`.
    """
    used = (failures > 0) & (chances > 0) & (chances < 1)
    later, failures, chances = (x[used, None] for x in (later, failures, chances))
    scores, logs = np.linspace(-3, 3, 13), []
    for changes in np.outer([0.3, 0.6, 1.2], scores):
        ratios = later * changes - failures * np.log1p(chances * np.expm1(changes))
        logs.append(logsumexp(ratios, axis=1, b=softmax(-(scores**2) / 2)).sum())
    return float(np.logaddexp(0, logsumexp(logs, b=1 / 3))) if used.sum() > 1 else 0.0


class StepRate(FixedCurve):
    """A rate that is constant between calendar `knots`, times a season.

    Its clock is the age of a system that is new at `offset`, over `unit`. The first
    and last of `rates`, of shape (n_knots - 1,), hold beyond the knots.
    """

    def __init__(
        self, unit: float, knots: Array, rates: Array, season: Season, offset: float
    ) -> None:
        super().__init__(unit)
        self._rates, self._season, self._offset = rates, season, offset
        self._knots = season.integral(knots)
        self._totals = np.append(0.0, np.cumsum(rates * np.diff(self._knots)))

    def _locate(self, u: Numeric) -> tuple[Array, Array]:
        """Return each time's step, and the operational time since that began."""
        time = self._season.integral(self._offset + self.unit * np.asarray(u))
        step = np.searchsorted(self._knots[1:-1], time - 1e-9 * self.unit)
        return step, time - self._knots[step]

    def area_to(self, u: Numeric) -> Array:
        step, since = self._locate(u)
        return self._totals[step] + self._rates[step] * since

    def log_rate(self, u: Numeric, *shape: Any, **_: Any) -> Numeric:
        factor = self._season.at(self._offset + self.unit * np.asarray(u))
        return np.log(self.unit * self._rates[self._locate(u)[0]] * factor)

    def area_end(
        self, start: Numeric, log_area: Numeric, *shape: Any, **_: Any
    ) -> Numeric:
        area = self.area_to(start) + np.exp(log_area)
        step = np.searchsorted(self._totals[1:-1], area)
        time = self._knots[step] + (area - self._totals[step]) / self._rates[step]
        return (self._season.inverse(time) - self._offset) / self.unit


@dataclass(frozen=True)
class CalendarProcess(CurveProcess):
    """Forecasts and scores on the calendar, with the curves of the earliest system."""

    posterior: CalendarPosterior
    #: The same curve, with the frailty that a new system has.
    new_system: Process

    needs_history = depends_on_age_alone = can_run_out = False

    def intensity(self, t: Array) -> Array:
        # At the end of the record this is the present level, without the last shock.
        return super().intensity(t + 1e-8 * self.posterior.length)

    def hazard(self, t: Array) -> Array:
        return self.new_system.hazard(t)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        return self.new_system.reliability(t, start, history)

    def sample(
        self, rng: np.random.Generator, size: Size, history: Events | None = None
    ) -> Events:
        return self.new_system.sample(rng, size)

    def row_hazards(self, events: Events) -> RowHazards:
        return self.posterior.row_hazards(events, is_sequential=True)

    def row_expected(self, events: Events, anchors: Array) -> Array:
        return row_exposure(events, self.posterior.row_hazards(events, False))

    def expected_ahead(self, future: Future) -> Array:
        ahead = CurveProcess(self.posterior.curve(self.posterior.now), 0.0, ())
        recent = self.posterior.multipliers(future)
        return future.total(np.outer(recent, ahead.mean_value(future.horizons)))

    def _own_variance(self, future: Future, means: Array, by_system: bool) -> Array:
        """Return the relative variance of the systems' share of the fleet's failures.

        `means` are an average system's, of shape (n_horizons,). The result has the
        axes (system or 1, horizon), and is 0 for the whole fleet.
        """
        shares = self.posterior.shares
        size, variance = future.select(shares.recent), future.select(shares.variance)
        if not by_system:
            variance, size = size**2 @ variance / size.sum() ** 2, size.sum()
        size, variance = np.atleast_1d(size)[:, None], np.atleast_1d(variance)[:, None]
        clustering = (shares.dispersion - 1) / (size * means).clip(min=1e-12)
        return (variance + clustering.clip(max=_MAX_CLUSTERING)) * (
            1 - size / shares.total
        ).clip(0)

    def counts_ahead(self, weights: Array, future: Future) -> PoissonMixture:
        paths = np.array([self.posterior.means_within(h) for h in future.horizons])
        variance = self._own_variance(
            future, np.median(paths, axis=1), future.by_system
        )
        size = future.total(self.posterior.multipliers(future)[:, None])
        # Systems whose log-scale deviations agree to 0.02 share one distribution.
        keys = np.round(np.sqrt(np.log1p(variance)) / 0.02)
        first, kind = distinct(*keys.T)
        scores = self.posterior.future[0].scores[:, -1]
        draws = (paths * lognormal(row[:, None], scores) for row in variance[first])
        equal = np.full(len(scores), 1 / len(scores))
        kinds = PoissonMixture.of(draws, equal, kind)
        return scaled_mixture(kinds, size)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        size = self.posterior.multipliers(future).sum()
        scores = self.posterior.future[0].scores[:, -1]

        def log_survival(wait: float) -> Array:
            paths = self.posterior.means_within(wait)
            variance = self._own_variance(future, np.median(paths)[None], False)[0]
            means = size * paths * lognormal(variance, scores)
            return np.log([np.exp(-means).mean()])

        return log_survival

    def policies(self) -> Policies:
        return _CalendarPolicies(self)


class _CalendarPolicies(Policies):
    process: CalendarProcess

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        posterior, paths = self.process.posterior, self.process.posterior.future[0]
        waits = posterior.length * paths.knots
        failures = paths.rates * posterior.season.factors.max() * (target.mission or 1)
        if target.is_cumulative:
            age = posterior.now - posterior.offsets.min()
            ahead = (paths.rates * np.diff(waits)).cumsum(axis=1)
            failures = (self.process.mean_value(np.array(age)) + ahead) / (
                age + waits[1:]
            )
        last_unmet = ((failures > target.failures) * np.arange(1, len(waits))).max(1)
        return np.append(waits[:-1], np.inf)[last_unmet]


@dataclass(frozen=True)
class _CalendarSpecification(Specification):
    process: Process

    def own_posterior(self, events: Events, limits: Limits) -> tuple[Process, Array]:
        # The process averages over its own paths.
        return self.process, np.ones(1)


class CalendarRate(PosteriorModel):
    """A rate that the whole fleet shares on the calendar, with a season and shocks.

    It is a member of the default `EnsembleProcess`. Its `params_` are the present
    ``rate`` of all systems still observed, as a mean over the season; the ``drift``,
    which is how far the log rate wanders over the length of the record; and the
    ``shock``, which is its scatter in a forty-eighth of that length. Each system's
    share of the failures comes from its recent past.

    Parameters
    ----------
    period : "auto", float or None, default="auto"
        As for `EnsembleProcess`.
    """

    def __init__(self, period: float | str | None = "auto") -> None:
        self.period = period

    def _specify(self) -> Specification:
        check_period(self.period)
        formula = "intensity = share x season x exp(random walk + shock), by date"
        return Specification(type(self).__name__, formula)

    def _estimate(self, events: Events, saved: CalendarState | None = None) -> Fit:
        spec = self._specify()
        if events.is_lifetimes:
            raise ValueError(f"{spec.name} is for repairable systems, not lifetimes.")
        with np.errstate(all="ignore"):
            found = CalendarPosterior(events, check_period(self.period), saved)
            curve, level = found.curve(found.offsets.min()), found.level
            new_system = with_baseline(
                frailty_fit(events), CurveProcess(curve, 0.0, ())
            )
            process = CalendarProcess(curve, 0.0, (), found, new_system)
        params = {
            "rate": found.present_rate,
            "drift": float(level.weights.sum(axis=(0, 2)) @ level.drifts),
            "shock": float(level.weights.sum(axis=(0, 1)) @ level.shocks),
        }
        spec = _CalendarSpecification(spec.name, spec.formula, process)
        return posterior_fit(spec, process, params, events)
