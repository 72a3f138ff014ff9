"""The lifetime models' parameters, and the objectives that fit them."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from scipy.optimize import brentq

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._data.sums import Tally
from sklearn_nhpp._distributions.lifetime import (
    Distribution,
    GammaDistribution,
    LimitedPopulation,
)
from sklearn_nhpp._fitting.criterion import Bound, Criterion, Verdict, columns
from sklearn_nhpp._fitting.parameters import POSITIVE, REAL, Limits, Range, fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Band, Curve
from sklearn_nhpp._models.gaps.ages import zero_gap_of
from sklearn_nhpp._models.gaps.estimators import TimedGaps
from sklearn_nhpp._models.gaps.families import LocationScaleFamily
from sklearn_nhpp._models.gaps.lifetimes import FEW_TIES, LifetimeData, has_partial_gaps
from sklearn_nhpp._models.gaps.location_scale import (
    LocationScaleLikelihood,
    LocationScaleModel,
    RankRegression,
    likelihood,
)
from sklearn_nhpp._models.lifetimes.gamma.likelihood import (
    Likelihood,
    Sample,
    location_penalty,
)
from sklearn_nhpp._models.lifetimes.gamma.profile import (
    VANISHING_SHAPE,
    boxed_likelihood,
    corrected_likelihood,
)
from sklearn_nhpp._models.lifetimes.gamma.quantiles import QuantileErrors
from sklearn_nhpp._models.lifetimes.process import LifetimeRenewal, NeverFails
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import DataWarning

_NONE_IMMUNE = (
    "The fit is best with a fraction of 1: the failures have not levelled off, so "
    "nothing shows that any unit is immune. limited_population=False gives the same "
    "fit with one parameter fewer."
)


class NoFailures(Criterion):
    """The likelihood of suspensions alone, where all is known but the scale.

    It rises with the scale, so there is nothing to search. `at_scale` makes the process
    of a scale or a column of them, and `scales` is the range that the bounds leave.
    """

    names, relative, n_terms = (), False, 1
    lower = upper = np.empty(0)
    verdict = Verdict(
        "boundary",
        "There are no failures, so the best fit has the greatest scale allowed. That "
        "is no promise of none to come: confidence_intervals() gives a one-sided lower "
        "limit for the scale, and confidence_band(0.1, 'quantile') for the B10 life.",
    )

    def __init__(
        self,
        at_scale: Callable[[Numeric], LifetimeRenewal],
        data: LifetimeData,
        scales: tuple[float, float],
    ) -> None:
        self._at_scale, self._data, self._scales = at_scale, data, scales

    def _exposure(self, scale: float) -> float:
        """Return the cumulative hazard that all the units together have survived."""
        ages, weights = self._data.survived
        return -float(self._at_scale(scale).distribution.log_sf(ages) @ weights)

    def loss(self, points: Array) -> Array:
        return np.full(len(points), self._exposure(self._scales[1]))

    def process(self, points: Array) -> LifetimeRenewal:
        return self._at_scale(self._scales[1])

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        return value

    def _scale_at(self, exposure: float) -> float:
        """Return the scale whose log-likelihood is `exposure` below the greatest."""
        target, end = exposure + self._exposure(self._scales[1]), self._data.events.end

        def excess(log_ratio: float) -> float:
            return np.fmin(self._exposure(end * math.exp(log_ratio)), 1e3) - target

        if excess(-600.0) <= 0 or excess(600.0) >= 0:
            raise ValueError(
                "The fixed parameters give these ages no hazard that the scale could "
                "change, so nothing bounds it. Check the values in `bounds`."
            )
        return float(np.clip(end * math.exp(brentq(excess, -600, 600)), *self._scales))

    def lower_limit(self, level: float) -> LifetimeRenewal:
        """Return the process under which no failure has a chance of ``1 - level``."""
        return self._at_scale(self._scale_at(-math.log1p(-level)))

    def posterior(self, count: int = 1024) -> tuple[LifetimeRenewal, Array]:
        """Return draws under a prior that is flat in the expected failures.

        Their upper limits are those of `lower_limit`.
        """
        exposures = -np.log1p(-(np.arange(count) + 0.5) / count)
        nodes = np.geomspace(exposures[0], exposures[-1], 17)
        known = np.log([self._scale_at(exposure) for exposure in nodes])
        scales = np.exp(np.interp(np.log(exposures), np.log(nodes), known))
        return self._at_scale(scales[:, None]), np.full(count, 1 / count)


def best_fraction(
    survived: Tally, n_failures: int, ends: tuple[float, float], batch: Distribution
) -> tuple[Array, Array]:
    """Return the best fraction within `ends` for a batch, and its log terms."""
    cdf, least = batch.cdf(survived.values), 1 / min(ends[1], 1.0) + 1e-12
    inverse = np.full((len(cdf), 1), least)
    # Newton's method on the reciprocal of the score equation, which is nearly linear.
    for _ in range(8):
        odds = cdf / (inverse - cdf)
        total = odds @ survived.weights
        slope = odds / (inverse - cdf) @ survived.weights
        step = (total / n_failures - 1) * total / slope
        inverse = np.fmax(inverse + step[:, None], least)
    p = np.maximum(1 / inverse, ends[0])
    return p[:, 0], n_failures * np.log(p[:, 0]) + np.log1p(-p * cdf) @ survived.weights


class LimitedLikelihood(Criterion):
    """The negative log-likelihood where only a fraction of the units can fail.

    It is that of the `failures` alone, plus the log fraction for each of them, plus the
    terms of the survivors. The log fraction follows the coordinates of `failures`.
    """

    relative = False

    def __init__(self, failures: Criterion, data: LifetimeData) -> None:
        self.failures, self.verdict = failures, failures.verdict
        self._survived, self._size = data.survived, data.events.n_failures
        # In a series each replacement is a further unit.
        n_units = self._size + len(data.lifetimes.censored)
        self._log_share = math.log(self._size / n_units)
        self.names = (*failures.names, "fraction")
        self.descending, self.scatter_name = failures.descending, failures.scatter_name
        self.lower = np.append(failures.lower, self._log_share - 10)
        self.upper = np.append(failures.upper, 0.0)
        self.n_terms = failures.n_terms + len(self._survived.values)

    def process(self, points: Array) -> LifetimeRenewal:
        process = cast("LifetimeRenewal", self.failures.process(points[..., :-1]))
        return process.limited(np.exp(columns(points)[-1]))

    def loss(self, points: Array) -> Array:
        ages, weights = self._survived
        survivors = self.process(points).distribution.log_sf(ages) @ weights
        total = self.failures.loss(points[:, :-1]) - self._size * points[:, -1]
        return total - survivors

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis < len(self.failures.names):
            return self.failures.coordinate(axis, value, points[..., :-1])
        return np.log(value)

    def hints(self) -> list[Array]:
        guess = self.failures.start()
        assert guess is not None
        fitted = cast("LifetimeRenewal", self.failures.process(guess[None]))
        survived = self._survived.condensed()
        best = best_fraction(survived, self._size, (0.0, 1.0), fitted.distribution)[0]
        return [np.append(guess, np.log(best))]

    def nodes(self, axis: int, size: int) -> Array:
        if axis < len(self.failures.names):
            return self.failures.nodes(axis, size)
        return np.unique(np.linspace(self._log_share, 0.0, size // 2))

    def sketch(self) -> LimitedLikelihood:
        sketch = copy.copy(self)
        sketch.failures = self.failures.sketch()
        sketch._survived = self._survived.condensed()
        sketch.n_terms = sketch.failures.n_terms + len(sketch._survived.values)
        return sketch if sketch.n_terms < self.n_terms else self

    def bound(self, axis: int, at_upper: bool) -> Bound:
        if axis < len(self.failures.names):
            return self.failures.bound(axis, at_upper)
        return Bound(_NONE_IMMUNE, is_open=False) if at_upper else Bound()

    def log_prior(self, points: Array) -> Numeric:
        return self.failures.log_prior(points[:, :-1])

    def in_user_units(self, loss: Numeric) -> Numeric:
        return self.failures.in_user_units(loss)


# A range is open at its ends, and a fraction may be 1.
_FRACTION = Range(0.0, 1 + 2**-52)


@dataclass(frozen=True)
class LifetimeSpecification(TimedGaps):
    """A lifetime model over any distribution, whose second parameter is its scale."""

    #: Whether only a fraction of the units can fail.
    is_limited: bool

    reads_lifetimes = True

    @property
    @abstractmethod
    def _own_ranges(self) -> dict[str, Range]:
        """The parameters of the distribution itself."""

    @abstractmethod
    def _distribution(self, *params: Numeric) -> Distribution:
        """Make the distribution from those parameters."""

    @abstractmethod
    def _criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        """Do as `criterion`, for data with failures."""

    @property
    def ranges(self) -> Mapping[str, Range]:
        return self._own_ranges | ({"fraction": _FRACTION} if self.is_limited else {})

    @property
    def variant(self) -> str:
        return "only a fraction of the units can fail" * self.is_limited

    def check_data(self, events: Events) -> None:
        super().check_data(events)
        if self.is_limited and has_partial_gaps(events):
            raise ValueError(
                "limited_population=True needs the age of each unit, but some gaps "
                "began at an unknown time. Give the ages at entry, as entry=."
            )

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        is_unusable = has_partial_gaps(events) or (events.stop == events.start).all()
        if events.n_failures or is_unusable or objective != "likelihood":
            super().check_training_data(events, n_free, objective)
        if self.is_limited and objective != "likelihood":
            raise ValueError(
                f"The {objective!r} objective sees only the failures, so it cannot fit "
                "limited_population=True. Fit by likelihood, as solver='newton' does."
            )
        if self.is_limited and Scheme(events).is_rounded_series:
            raise ValueError(
                "limited_population=True cannot fit a series of rounded times. Pass "
                "its gaps as event_table(lifetimes=...)."
            )

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        if events.n_failures:
            return self._criterion(events, objective, limits)
        return self._no_failures(events, limits)

    def _no_failures(self, events: Events, limits: Limits) -> NoFailures:
        scale = list(self.ranges)[1]
        if free := [n for n in self.ranges if n not in (scale, *fixed_names(limits))]:
            raise ValueError(
                f"{self.name} needs at least 1 failure for {' and '.join(free)}; got "
                f"0. With {'it' if len(free) == 1 else 'them'} fixed by `bounds`, the "
                f"survivors give a lower limit for the {scale}."
            )
        known = {name: ends[0] for name, ends in limits.items()}
        data = LifetimeData(events, zero_gap_of(events))
        known["zero_gap"] = data.zero_gap
        return NoFailures(
            lambda value: self.process_from_state({**known, scale: value}),
            data,
            self.allowed(scale, events, limits),
        )

    def own_region(
        self, events: Events, limits: Limits, level: float
    ) -> Process | None:
        if events.n_failures:
            return None
        return self._no_failures(events, limits).lower_limit(level)

    def own_posterior(
        self, events: Events, limits: Limits
    ) -> tuple[Process, Array] | None:
        if events.n_failures:
            return None
        return self._no_failures(events, limits).posterior()

    def facts(
        self, process: Process, events: Events, level: float, band: Band
    ) -> dict[str, str]:
        if events.n_failures:
            return {}
        life = band("quantile", 0.1, "profile")[1]
        return {
            "Intervals": f"{100 * level:g}%, exact and one-sided",
            "B10 life": f"at least {life:.5g}",
        }

    def _data(self, events: Events, objective: str, remedy: str | None) -> LifetimeData:
        """Read training data; with a `remedy`, refuse lifetimes that show no spread."""
        for doubt in self.doubts(events):
            warn(doubt, DataWarning)
        data = LifetimeData(events, zero_gap_of(events, report=True), objective)
        judged = data.failures_only() if self.is_limited else data
        if remedy and not judged.has_spread():
            if events.is_grouped:
                place = f"consistent with an age of {show(data.ceiling)}"
            else:
                place = "within a step of" if events.resolution else "at"
                place += f" {show(events.failures.gap.max())}"
            raise ValueError(
                f"Every failure is {place}, so the lifetimes show no spread to fit. "
                f"Add data, record it more finely, or fix {remedy} with `bounds`."
            )
        return data

    def own_curves(self, limits: Limits) -> Mapping[str, Curve]:
        is_positive = limits.get("location", (0, 0))[0] >= 0
        return {"quantile": Curve("p", is_positive), "mean_residual_life": Curve("age")}

    def process_from_params(self, params: dict[str, Any]) -> Process:
        process = self.process_from_state({**params, "zero_gap": 0.0})
        if not 0 < (mean := process.defective.mean) < np.inf:
            raise ValueError(
                f"The mean lifetime must be positive and finite; got {show(mean)}. "
                f"Check the {' and the '.join(self._own_ranges)}."
            )
        return process

    def process_from_state(self, state: Mapping[str, Any]) -> LifetimeRenewal:
        params = [np.float64(state[name]) for name in self._own_ranges]
        if np.all(params[1] == np.inf):
            life = self._distribution(params[0], np.float64(1.0), *params[2:])
            immune = LimitedPopulation(life, np.float64(0))
            return NeverFails.of(immune, state["zero_gap"])
        process = LifetimeRenewal.of(self._distribution(*params), state["zero_gap"])
        if self.is_limited:
            return process.limited(np.float64(state["fraction"]))
        return process


@dataclass(frozen=True)
class LocationScaleSpecification(LifetimeSpecification):
    """Lifetimes, or gaps, whose logarithm has a location-scale distribution."""

    family: LocationScaleFamily

    @property
    def _own_ranges(self) -> dict[str, Range]:
        return dict.fromkeys(self.family.names, POSITIVE)

    def _distribution(self, *params: Numeric) -> Distribution:
        return self.family.member(*params)

    def _criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        family, name = self.family, self.family.names[0]
        low, high = limits.get(name, (0.0, np.inf))
        has_least_spread = high < np.inf if family.slope_power > 0 else low > 0
        is_fixed = has_least_spread or set(fixed_names(limits)) - {"fraction"}
        data = self._data(events, objective, None if is_fixed else f"the {name}")
        model = LocationScaleModel(family, family.names, LifetimeRenewal.of)
        if objective != "likelihood":
            return RankRegression(model, data, objective)
        if self.is_limited:
            failures = LocationScaleLikelihood(model, data.failures_only(), limits)
            return LimitedLikelihood(failures, data)
        return likelihood(model, data, limits)


class GammaSpecification(LifetimeSpecification):
    """Lifetimes, or gaps, that follow a gamma distribution above a location."""

    @property
    def _own_ranges(self) -> dict[str, Range]:
        return {"shape": POSITIVE, "scale": POSITIVE, "location": REAL}

    def _distribution(self, *params: Numeric) -> Distribution:
        return GammaDistribution(*params)

    def _criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        if has_partial_gaps(events) and events.is_gap_unknown[events.event].all():
            raise ValueError(
                f"{self.name} needs a whole gap, but each failure here is the first "
                "after a delayed entry. Use RenewalProcess or WeibullLifetime, or give "
                "the age of each unit when its observation began as entry=."
            )
        is_fixed = len(set(fixed_names(limits)) - {"fraction"}) > 1
        data = self._data(events, objective, None if is_fixed else "two parameters")
        if objective == "likelihood":
            return self._likelihood(boxed_likelihood, data, limits)
        return QuantileErrors(Sample(data), limits, objective)

    def _likelihood(
        self, build: Callable[..., Likelihood], data: LifetimeData, limits: Limits
    ) -> Criterion:
        """Apply the rule for the location, with any fraction profiled out."""
        if not self.is_limited:
            return build(Sample(data), limits)
        own = {name: ends for name, ends in limits.items() if name != "fraction"}
        survived, ends = data.survived.condensed(), limits.get("fraction", (0.0, 1.0))
        best = partial(best_fraction, survived, data.events.n_failures, ends)
        failures = build(Sample(data.failures_only()), own, lambda each: best(each)[1])
        failures.extra = None
        return LimitedLikelihood(failures, data)

    def inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        """Return a likelihood that is bounded over the whole range of the location."""
        with np.errstate(all="ignore"):
            sample = _sample(events)
            if "location" not in fixed_names(limits) and (ties := _many_ties(sample)):
                warn(
                    f"{ties} lifetimes tie at the smallest, {show(sample.smallest)}. "
                    "Intervals and forecasts take them as exact, so rounding may "
                    "distort them. Give its step as `resolution`, or fix the location "
                    "with `bounds`.",
                    DataWarning,
                )
            return self._likelihood(corrected_likelihood, sample.data, limits)

    def irregularity(self, process: Process, limits: Limits) -> str | None:
        shape = process.params()["shape"]
        if shape > 2 or "location" in fixed_names(limits):
            return None
        return (
            f"with a shape of {shape:.3g}, not above 2, the error of the location is "
            "far from normal."
        )

    def thresholds(self, process: Process, events: Events, limits: Limits) -> list[str]:
        # Coarse rounding makes the likelihood ratio of the location regular again.
        if self.irregularity(process, limits) and not _sample(events).data.is_coarse:
            return ["location"]
        return []

    def allowed(self, name: str, events: Events, limits: Limits) -> tuple[float, float]:
        if name != "location":
            return super().allowed(name, events, limits)
        low, high = limits.get(name, (0.0, np.inf))
        return low, min(high, LifetimeData(events, zero_gap_of(events)).ceiling)

    def ranking_penalty(
        self, process: Process, events: Events, limits: Limits
    ) -> float:
        """Return Hall and Wang's penalty, unless ties show an unstated rounding."""
        sample = _sample(events)
        has_vanished = process.params()["shape"] < VANISHING_SHAPE
        if "location" in fixed_names(limits) or _many_ties(sample) or has_vanished:
            return np.inf
        distance = (sample.smallest - process.params()["location"]) / sample.unit
        return float(location_penalty(sample, distance))

    def singularity(self, process: Process, limits: Limits) -> str | None:
        if process.params()["shape"] >= 1 or "location" in fixed_names(limits):
            return None
        return (
            "With a shape below 1 the likelihood grows without bound as the location "
            "nears the smallest lifetime, so this fit has no AIC. Use cv_score."
        )


def _sample(events: Events) -> Sample:
    return Sample(LifetimeData(events, zero_gap_of(events)))


def _many_ties(sample: Sample) -> int:
    """Return how many exact lifetimes tie at the smallest, or 0 if they are few."""
    ties = int(sample.failed.weights[0])
    return ties if ties > FEW_TIES and not sample.data.has_lowest_step else 0
