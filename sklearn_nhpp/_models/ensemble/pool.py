"""The process of an ensemble: a weighted mixture of its members'."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

import numpy as np

from sklearn_nhpp._checks import in_words, is_quiet, quietly, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._distributions.counts import (
    HUGE_COUNT,
    CountDistribution,
    PoissonMixture,
    SimulatedCounts,
)
from sklearn_nhpp._distributions.trends import PowerTrend
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.policies import NoReplacement, Policies, Target
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.forecasts import (
    mean_counts,
    plausible_processes,
    predictive_counts,
    predictive_survival,
)
from sklearn_nhpp._inference.posterior import resample
from sklearn_nhpp._inference.units import is_summed
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.calendar_rate import (
    CalendarPosterior,
    CalendarProcess,
    is_calendar,
)
from sklearn_nhpp._models.ensemble.drift import PosteriorModel
from sklearn_nhpp._models.ensemble.mixing import (
    PooledCounts,
    SharedCounts,
    capped_mean,
    median_members,
    mixed_rows,
    scaled_mixture,
)
from sklearn_nhpp._models.ensemble.weights import exponential_rise
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._models.seasonal.process import SeasonalRates
from sklearn_nhpp._observation.future import EndState, Future
from sklearn_nhpp._observation.scheme import distinct
from sklearn_nhpp._observation.simulation import Size, Windows, check_simulated_rows
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning

Answer = TypeVar("Answer")

USE_A_MEMBER = "Use one of the models that compare ranks, or one of `estimators_`."
#: A member with less than this share of the weight is not worth asking.
NEGLIGIBLE = 1e-3
#: The user is told when members with more than this share give no answer.
_MAX_LOST_WEIGHT = 0.05
#: Beside the calendar member, one with less weight than this gives no costly forecast:
#: none by simulation, nor by sampling its posterior in a fleet of more systems.
_MIN_COSTLY_WEIGHT, _MOST_SYSTEMS_SAMPLED = 0.03, 5000
#: Curves by age draw a warning if they miss the present rate by more than this factor.
_MAX_LEVEL_RATIO = 1.25
#: An exponential rise draws a warning if its mean lies beyond this predictive quantile.
#: A higher one warns less on power laws, but leaves most of the misses unwarned.
_RISE_QUANTILE = 0.9
_N_WAITS = 20_000
_MOST_SYSTEMS_ASKED = 500


class Member(NamedTuple):
    """A model of an ensemble, with its fit and its weight."""

    model: FailureModel
    fit: Fit
    weight: float


class Pool(Process):
    """Weighted members by name, and for those that were left out, the reasons."""

    can_run_out = True
    default_point = "median"

    def __init__(
        self, members: Mapping[str, Member], left_out: Mapping[str, str]
    ) -> None:
        self.members, self.left_out = dict(members), dict(left_out)
        self._posteriors: dict[Fit, tuple[Process, Array]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Pool, (self.members, self.left_out)

    @property
    def calendar(self) -> CalendarPosterior | None:
        """What the calendar member found, if there is one."""
        processes = (member.fit.process for member in self.members.values())
        found = (one.posterior for one in processes if isinstance(one, CalendarProcess))
        return next(found, None)

    def _ask(
        self, question: Callable[[Fit], Answer], about: str = "rows"
    ) -> tuple[list[Answer], Array]:
        """Return the answers of the members that have one, and their shares.

        A question is `about` ``"rows"``, the ``"future"`` or an ``"age"``. If systems
        began on different dates, the calendar member is not asked about an age.
        """
        members = sorted(self.members.items(), key=lambda item: -item[1].weight)
        calendar = self.calendar
        if about == "age" and calendar and not calendar.is_function_of_age:
            members = [m for m in members if not is_calendar(m[1].fit)] or members
        if about == "future" and calendar:
            is_large = calendar.events.n_systems > _MOST_SYSTEMS_SAMPLED
            members = [
                (name, member)
                for name, member in members
                if member.weight > _MIN_COSTLY_WEIGHT
                or isinstance(member.model, PosteriorModel)
                or (member.fit.process.has_closed_mean and not is_large)
            ]
        weights: list[float] = []
        answers, refusals, lost = [], [], 0.0
        for name, member in members:
            if member.weight <= NEGLIGIBLE * sum(weights):
                break
            try:
                with quietly():
                    answers.append(question(member.fit))
                weights.append(member.weight)
            except Exception as error:  # A user's own formulas may raise anything.
                refusals.append(f"{name}: {in_words(error)}")
                lost += member.weight
        if not answers:
            raise ValueError(f"No member of the ensemble can answer. {refusals[0]}")
        if (lost := lost / (lost + sum(weights))) > _MAX_LOST_WEIGHT:
            warn(
                f"Members with {lost:.0%} of the ensemble's weight gave no answer, so "
                f"this one comes from the others. {refusals[0]}",
                DataWarning,
            )
        return answers, np.array(weights) / sum(weights)

    def _warn_if_calendar_is_missed(self) -> None:
        """Warn if an answer by age lacks a season or a level that forecasts have."""
        calendar = self.calendar
        if calendar is None or calendar.is_aligned_at_end or is_quiet():
            return
        weight = sum(
            one.weight for one in self.members.values() if is_calendar(one.fit)
        )
        if calendar.is_function_of_age:
            is_missed = bool(calendar.seasons) and weight < 0.5
        else:
            is_missed = bool(calendar.seasons) or (
                weight > 0.5 and self._is_level_apart
            )
        if is_missed and len(self.members) > 1:
            missed = "the season" if calendar.seasons else "the fleet's present level"
            warn(
                "This answer goes by a system's age, so it does not follow "
                f"{missed} on the calendar. For what is to come, use forecast, "
                "time_to_next_failure or expected_counts, which do.",
                DataWarning,
            )

    @cached_property
    def _is_level_apart(self) -> bool:
        """Whether the curves miss the present rate, at the ages now in service."""
        calendar = cast("CalendarPosterior", self.calendar)
        events = calendar.events
        ages = events.stop[events.last_rows]
        ages = ages[ages + calendar.offsets > calendar.edges[-2]]
        with quietly(), np.errstate(all="ignore"):
            rates = self.intensity(np.quantile(ages, [0.25, 0.5, 0.75, 1]))
            errors = np.abs(np.log(rates / calendar.future[1][0]))
        return bool(errors.max() > np.log(_MAX_LEVEL_RATIO))

    @cached_property
    def _rise(self) -> Fit | None:
        return exponential_rise({name: one.fit for name, one in self.members.items()})

    def _warn_if_rise_is_missed(self, counts: PooledCounts, future: Future) -> None:
        """Warn if a plausible exponential rise would bring far more than `counts`.

        The members rise at most as a power of age, or have too little weight. More
        weight on such a rise would make the forecasts of real records worse.
        """
        if is_quiet() or (rise := self._rise) is None:
            return
        means = rise.process.expected_ahead(self._seasonal(rise, future))
        below = counts.cdf(np.floor(np.fmin(means, HUGE_COUNT / 4))[None] - 1)[0]
        is_missed = (below > _RISE_QUANTILE) & np.isfinite(future.horizons)
        if is_missed.any():
            at = np.where(is_missed.any(axis=0), future.horizons, np.inf).argmin()
            warn(
                "The failures speed up, and a rate that rises exponentially fits them "
                "about as well as any member. It would bring "
                f"{means[:, at].sum():.4g} failures within {future.horizons[at]:g}, "
                "far above the ensemble's median. The upper limits allow for a rise as "
                "a power of age, but may be too low for this one. If such a rise is "
                "possible here, compare with the forecast of GompertzProcess.",
                AssumptionWarning,
            )

    def _season_for(self, fit: Fit) -> CalendarPosterior | None:
        """Return the calendar, if it has a season that this member lacks."""
        calendar = self.calendar
        has_own = is_calendar(fit) or isinstance(fit.process, SeasonalRates)
        return calendar if calendar and calendar.seasons and not has_own else None

    def _seasonal(self, fit: Fit, future: Future) -> Future:
        """Put a member by age on the operational time of the calendar's season."""
        if (calendar := self._season_for(fit)) is None:
            return future
        return replace(future, horizons=calendar.operational_time(future.horizons))

    def _curves(self, curve: Callable[[Process], Any]) -> tuple[Array, Array]:
        self._warn_if_calendar_is_missed()
        answers, weights = self._ask(lambda fit: curve(fit.process), "age")
        return np.array(answers), weights

    def _posterior(self, fit: Fit) -> tuple[Process, Array]:
        if fit not in self._posteriors:
            self._posteriors[fit] = plausible_processes(fit)
        return self._posteriors[fit]

    def mean_value(self, t: Array) -> Array:
        return capped_mean(*self._curves(lambda member: member.mean_value(t)))

    def intensity(self, t: Array) -> Array:
        both, weights = self._curves(lambda one: (one.mean_value(t), one.intensity(t)))
        return capped_mean(both[:, 0], weights, parts=both[:, 1])

    @property
    def curve_scope(self) -> str:
        scopes = (member.fit.process.curve_scope for member in self.members.values())
        return " and ".join(dict.fromkeys(filter(None, scopes)))

    def failures_at_risk_between(self, events: Events, edges: Array) -> Array | None:
        found, _ = self._ask(
            lambda fit: fit.process.failures_at_risk_between(events, edges)
        )
        if all(steps is None for steps in found):
            return None

        def totals(member: Process) -> Array:
            steps = member.failures_at_risk_between(events, edges)
            return np.cumsum(member.failures_between(edges) if steps is None else steps)

        return np.diff(capped_mean(*self._curves(totals)), prepend=0.0)

    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        probabilities, weights = self._curves(
            lambda one: one.reliability(t, start, history)
        )
        return (weights @ probabilities).clip(max=1.0)

    def hazard(self, t: Array) -> Array:
        both, weights = self._curves(
            lambda one: (one.reliability(t, np.zeros_like(t), None), one.hazard(t))
        )
        shares, hazards = weights[:, None] * both[:, 0], both[:, 1]
        total = shares.sum(axis=0)
        mixed = (shares * hazards).sum(axis=0, where=shares > 0) / total
        # Far out, a mixture's hazard is that of its longest-lived member.
        return np.where(total > 1e-290, mixed, np.fmin.reduce(hazards))

    def row_log_likelihood(self, events: Events) -> Array:
        def score(fit: Fit) -> Array:
            fit.spec.check_data(events)
            return fit.row_log_likelihood(events)

        rows, weights = self._ask(score)
        # The weights have learnt from the training rows, and must not do so again.
        history = next(iter(self.members.values())).fit.history("Scores")
        ends = np.append(history.stop[history.last_rows], -np.inf)
        is_new = (
            events.stop > ends[history.labels.get_indexer(events.labels)][events.system]
        )
        scores = np.empty(len(events))
        for part in (np.flatnonzero(is_new), np.flatnonzero(~is_new)):
            each = zip(weights, np.array(rows)[:, part], strict=True)
            scores[part] = mixed_rows(each, events.stop[part], events.prior[part])
        return scores

    def row_exposure(self, events: Events) -> Array:
        rows, weights = self._ask(lambda fit: fit.row_exposure(events))
        return capped_mean(np.array(rows), weights)

    def row_expected(self, events: Events, anchors: Array) -> Array:
        def means(fit: Fit) -> Array:
            rows = at_resolution(events, fit.resolution)
            counts = fit.process.row_expected(rows, anchors)
            calendar = self._season_for(fit)
            return counts * calendar.row_seasons(rows) if calendar else counts

        rows, weights = self._ask(means, "future")
        return capped_mean(np.array(rows), weights)

    def _paired(self, method: str, events: Events) -> tuple[Array, Array]:
        """Take the median fit of the members that pair the data as the first does."""
        answers, weights = self._ask(
            lambda fit: getattr(fit.process, method)(fit.in_context(events)),
            "age",
        )
        observed = answers[0][0]
        alike = [i for i, a in enumerate(answers) if np.array_equal(a[0], observed)]
        fitted = np.array([answers[i][1] for i in alike])
        middle = median_members(fitted, weights[alike] / weights[alike].sum())
        return observed, np.take_along_axis(fitted, middle, axis=0)[0]

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        return self._paired("paired_times", events)

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        return self._paired("paired_gaps", events)

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        return self._paired("paired_counts", events)

    def sample(
        self, rng: np.random.Generator, size: Size, history: Events | None = None
    ) -> Events:
        self._warn_if_calendar_is_missed()
        processes, weights = self._ask(lambda fit: fit.process, "age")
        waiting, columns, n_rows = np.arange(size[2]), [], 0
        # Systems go to the other members where one's failures run out or explode.
        while len(waiting):
            chosen = rng.choice(len(weights), len(waiting), p=weights / weights.sum())
            for number in np.unique(chosen):
                systems = waiting[chosen == number]
                try:
                    part = processes[number].sample(rng, (*size[:2], len(systems)))
                except ValueError:
                    weights[number] = 0
                    if not weights.any():
                        raise
                    continue
                check_simulated_rows(n_rows := n_rows + len(part))
                names = systems[part.system]
                columns.append((part.start, part.stop, part.event, part.prior, names))
            waiting = waiting[weights[chosen] == 0]
        start, stop, event, prior, names = map(
            np.concatenate, zip(*columns, strict=True)
        )
        drawn = Events(start, stop, event, None, prior, names)
        return drawn.take(np.argsort(names, kind="stable"))

    def draw_failures(self, rng: np.random.Generator, windows: Windows) -> NoReturn:
        raise ValueError(
            f"An ensemble is not one distribution to test or refit. {USE_A_MEMBER}"
        )

    def counts_ahead(self, weights: Array, future: Future) -> PooledCounts:
        is_finite, shape = np.isfinite(future.horizons), future.shape

        def counts(fit: Fit, future: Future) -> tuple[CountDistribution, Array]:
            # A closed form may be huge, but it is finite.
            may_explode = is_finite & (not fit.process.has_closed_mean)
            if not (is_finite.all() or fit.process.can_run_out):
                return SimulatedCounts(np.full((1, *shape), np.inf)), may_explode
            if is_summed(fit, future):
                return predictive_counts(fit, future), may_explode
            batch, shares = self._posterior(fit)
            if (grouped := self._representatives(fit, future)) is None:
                return batch.counts_ahead(shares, future), may_explode
            few, first, kind = grouped
            kinds = batch.counts_ahead(shares, few)
            if not isinstance(kinds, PoissonMixture):
                return SharedCounts(kinds, kind), may_explode
            means = fit.process.expected_ahead(future)
            scales = np.nan_to_num(means / means[first[kind]], nan=1, posinf=1)
            kinds = PoissonMixture(kinds.nodes, kinds.groups[kind])
            return scaled_mixture(kinds, scales), may_explode

        answers, shares = self._ask(
            lambda fit: counts(fit, self._seasonal(fit, future)), "future"
        )
        parts, may_explode = zip(*answers, strict=True)
        pool = PooledCounts(list(parts), shares, np.array(may_explode)[:, None], shape)
        self._warn_if_rise_is_missed(pool, future)
        return pool

    def _representatives(
        self, fit: Fit, future: Future
    ) -> tuple[Future, Array, Array] | None:
        """Choose a few systems of a large fleet, to stand for those in a like state.

        Returns their future, their positions, and each system's representative. An
        ensemble with no calendar member, as in release 0.2.0, asks about every system.
        """
        history, size = future.history, future.n_systems
        is_large = future.by_system and size > _MOST_SYSTEMS_ASKED
        if not (is_large and self.calendar and history) or is_calendar(fit):
            return None
        state = EndState(*map(future.select, EndState.of(history)))
        process, has_mean = fit.process, fit.process.has_closed_mean
        # Bins of the log failure number suit gaps that change as a power of it.
        trend = process.trend if isinstance(process, GapSequence) else None
        if not (has_mean or process.is_renewal or isinstance(trend, PowerTrend)):
            return None
        # A Poisson model is then scaled to each system's own mean, so it needs few.
        clock, n_bins = (state.age, 6) if has_mean else (state.elapsed, 24)
        edges = np.quantile(clock, np.arange(1, n_bins) / n_bins)
        number = np.round(4 * np.log(state.number)) * (not process.is_renewal)
        kind = distinct(number, np.searchsorted(edges, clock))[1]
        sizes = np.bincount(kind)
        first = np.lexsort((clock, kind))[sizes.cumsum() - (sizes + 1) // 2]
        systems = future.select(np.arange(history.n_systems))[first]
        return replace(future, systems=systems), first, kind

    def expected_ahead(self, future: Future) -> Array:
        def means(fit: Fit, future: Future) -> Array:
            if is_summed(fit, future):
                return mean_counts(fit, future)
            each = replace(future, by_system=True)
            is_simulated = not fit.process.has_closed_mean
            if is_simulated and (grouped := self._representatives(fit, each)):
                return future.total(fit.process.expected_ahead(grouped[0])[grouped[2]])
            return fit.process.expected_ahead(future)

        answers, weights = self._ask(
            lambda fit: means(fit, self._seasonal(fit, future)), "future"
        )
        # A member is capped by its total, so that the systems add up to the fleet.
        values = np.array(answers)
        return capped_mean(values.sum(axis=1, keepdims=True), weights, values)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        # One system needs all the draws, which `forecast` may already have made.
        is_one = future.history is not None and future.n_systems == 1

        def survival(fit: Fit) -> Callable[[float], float]:
            posterior = self._posterior(fit) if is_one else None
            own = predictive_survival(fit, future, posterior)
            if (calendar := self._season_for(fit)) is None:
                return own
            return lambda wait: own(float(calendar.operational_time(np.array(wait))))

        survivals, weights = self._ask(survival, "future")

        def log_survival(wait: float) -> Array:
            probabilities = np.array([each(wait) for each in survivals])
            known = ~np.isnan(probabilities)
            return np.log(
                [weights[known] @ probabilities[known] / weights[known].sum()]
            )

        return log_survival

    def policies(self) -> Policies:
        reason = f"pools models that disagree on what a repair does. {USE_A_MEMBER}"
        return _PoolPolicies(self, reason)


class _PoolPolicies(NoReplacement):
    process: Pool

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        def waits(fit: Fit) -> tuple[Array, Array]:
            processes, shares = self.process._posterior(fit)
            found = np.ravel(processes.policies().time_to_target(target, history))
            found, shares = np.broadcast_arrays(found, shares)
            return found, shares / shares.sum()

        each, weights = self.process._ask(waits)
        values, shares = np.hstack(each)
        shares *= np.repeat(weights, [len(part) for part, _ in each])
        order = np.argsort(values)
        return values[order[resample(shares[order], _N_WAITS)]]
