"""The lifetime models' parameters, and the objectives that fit them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._distributions.lifetime import GammaDistribution
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import POSITIVE, REAL, Limits, Range, fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Curve
from sklearn_nhpp._models.gaps.ages import zero_gap_of
from sklearn_nhpp._models.gaps.families import LocationScaleFamily
from sklearn_nhpp._models.gaps.specification import TimedGaps
from sklearn_nhpp._models.lifetimes.data import FEW_TIES, LifetimeData, has_partial_gaps
from sklearn_nhpp._models.lifetimes.gamma.likelihood import location_penalty
from sklearn_nhpp._models.lifetimes.gamma.profile import (
    VANISHING_SHAPE,
    boxed_likelihood,
    corrected_likelihood,
)
from sklearn_nhpp._models.lifetimes.gamma.quantiles import QuantileErrors
from sklearn_nhpp._models.lifetimes.gamma.terms import Sample
from sklearn_nhpp._models.lifetimes.location_scale import RankRegression, likelihood
from sklearn_nhpp._models.lifetimes.process import GammaRenewal, LifetimeRenewal
from sklearn_nhpp.exceptions import DataWarning


class LifetimeSpecification(TimedGaps):
    """What the two lifetime models share."""

    reads_lifetimes = True

    def _data(self, events: Events, objective: str, remedy: str | None) -> LifetimeData:
        """Read training data; with a `remedy`, refuse lives that show no spread."""
        for doubt in self.doubts(events):
            warn(doubt, DataWarning)
        record = LifetimeData(events, zero_gap_of(events, report=True), objective)
        if remedy and not record.has_spread():
            place = "within a step of" if events.resolution else "at"
            raise ValueError(
                f"Every failure is {place} {show(events.failures.gap.max())}, so the "
                "lifetimes show no spread to fit. Add data, record it more finely, or "
                f"fix {remedy} with `bounds`."
            )
        return record

    def own_curves(self, limits: Limits) -> Mapping[str, Curve]:
        return {"quantile": Curve("p", limits.get("location", (0, 0))[0] >= 0)}

    def process_from_params(self, params: dict[str, Any]) -> Process:
        process = self.process_from_state({**params, "zero_gap": 0.0})
        mean = process.derived()["mttf"]
        if not 0 < mean < np.inf:
            raise ValueError(
                f"The mean lifetime must be positive and finite; got {show(mean)}. "
                f"Check the {' and the '.join(self.ranges)}."
            )
        return process


@dataclass(frozen=True)
class LocationScaleSpecification(LifetimeSpecification):
    """Lifetimes, or gaps, whose logarithm has a location-scale distribution."""

    family: LocationScaleFamily

    @property
    def ranges(self) -> Mapping[str, Range]:
        return dict.fromkeys(self.family.names, POSITIVE)

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        family, name = self.family, self.family.names[0]
        low, high = limits.get(name, (0.0, np.inf))
        has_least_spread = high < np.inf if family.slope_power > 0 else low > 0
        remedy = None if fixed_names(limits) or has_least_spread else f"the {name}"
        data = self._data(events, objective, remedy)
        if objective != "likelihood":
            return RankRegression(family, data, objective)
        return likelihood(family, data, limits)

    def process_from_state(self, state: Mapping[str, float]) -> LifetimeRenewal:
        member = self.family.member(*(np.float64(state[name]) for name in self.ranges))
        return LifetimeRenewal.of(member, state["zero_gap"])


class GammaSpecification(LifetimeSpecification):
    """Lifetimes, or gaps, that follow a gamma law above a location."""

    @property
    def ranges(self) -> Mapping[str, Range]:
        return {"shape": POSITIVE, "scale": POSITIVE, "location": REAL}

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        if has_partial_gaps(events) and events.is_gap_unknown[events.event].all():
            raise ValueError(
                f"{self.name} needs a whole gap, but each failure here is the first "
                "after a late start. Use RenewalProcess or WeibullLifetime, or give "
                "the age of each unit when its watch began as entry=."
            )
        remedy = "two parameters" if len(fixed_names(limits)) < 2 else None
        sample = Sample(self._data(events, objective, remedy))
        if objective == "likelihood":
            return boxed_likelihood(sample, limits)
        return QuantileErrors(sample, limits, objective)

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
            return corrected_likelihood(sample, limits)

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
        if not self.irregularity(process, limits):
            return []
        return (
            [] if LifetimeData(events, zero_gap_of(events)).is_coarse else ["location"]
        )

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

    def process_from_state(self, state: Mapping[str, float]) -> GammaRenewal:
        law = GammaDistribution(*(np.float64(state[name]) for name in self.ranges))
        return GammaRenewal.of(law, state["zero_gap"])


def _sample(events: Events) -> Sample:
    return Sample(LifetimeData(events, zero_gap_of(events)))


def _many_ties(sample: Sample) -> int:
    """Return how many exact lifetimes tie at the smallest, or 0 if they are few."""
    ties = int(sample.failed.weights[0])
    return ties if ties > FEW_TIES and not sample.data.events.resolution else 0
