"""The lifetime models' parameters, and the objectives that fit them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import (
    POSITIVE,
    REAL,
    Limits,
    Range,
    fixed_names,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Curve
from sklearn_nhpp._laws.laws import GammaLaw, WeibullLaw
from sklearn_nhpp._models.gaps.ages import (
    gap_ages,
    zero_gap_of,
)
from sklearn_nhpp._models.gaps.specification import TimedGaps
from sklearn_nhpp._models.lifetimes.gamma.quantiles import QuantileErrors
from sklearn_nhpp._models.lifetimes.gamma.rules import (
    boxed_likelihood,
    corrected_likelihood,
)
from sklearn_nhpp._models.lifetimes.gamma.sample import Sample
from sklearn_nhpp._models.lifetimes.gamma.spacings import location_penalty
from sklearn_nhpp._models.lifetimes.process import GammaRenewal, WeibullRenewal
from sklearn_nhpp._models.lifetimes.tally import tied_lifetimes
from sklearn_nhpp._models.lifetimes.weibull import WeibullErrors, WeibullLikelihood
from sklearn_nhpp.exceptions import DataWarning

# More ties than this at the smallest lifetime show that rounding matters.
_FEW_TIES = 2


class LifetimeSpecification(TimedGaps):
    """What the two lifetime models share."""

    reads_lifetimes = True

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


def _no_spread(age: float, remedy: str) -> ValueError:
    return ValueError(
        f"Every failure is at {show(age)}, so the lifetimes show no spread to fit. "
        f"Add data, record it more finely, or fix {remedy} with `bounds`."
    )


class WeibullSpecification(LifetimeSpecification):
    """Lifetimes, or gaps, that follow a Weibull law."""

    @property
    def ranges(self) -> Mapping[str, Range]:
        return {"shape": POSITIVE, "scale": POSITIVE}

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        zero_gap = zero_gap_of(events, report=True)
        failed, censored, _ = lifetimes = tied_lifetimes(events, zero_gap)
        # The objectives other than the likelihood see only the failures.
        longest = censored.max(initial=0.0) if objective == "likelihood" else 0.0
        is_held = fixed_names(limits) or limits.get("shape", (0, np.inf))[1] < np.inf
        if max(failed[-1], longest) == failed[0] and not is_held:
            raise _no_spread(failed[0], "the shape")
        if objective == "likelihood":
            return WeibullLikelihood(lifetimes, zero_gap)
        return WeibullErrors(lifetimes, zero_gap, objective)

    def process_from_state(self, state: Mapping[str, float]) -> WeibullRenewal:
        law = WeibullLaw(*(np.float64(state[name]) for name in self.ranges))
        return WeibullRenewal.of(law, state["zero_gap"])


class GammaSpecification(LifetimeSpecification):
    """Lifetimes, or gaps, that follow a gamma law above a location."""

    @property
    def ranges(self) -> Mapping[str, Range]:
        return {"shape": POSITIVE, "scale": POSITIVE, "location": REAL}

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        sample = Sample(events, zero_gap_of(events, report=True))
        # The objectives other than the likelihood see only the failures.
        is_uniform = objective != "likelihood" and len(sample.failed.values) == 1
        if (is_uniform or not sample.has_spread) and len(fixed_names(limits)) < 2:
            raise _no_spread(sample.smallest, "two parameters")
        if objective == "likelihood":
            return boxed_likelihood(sample, limits)
        return QuantileErrors(sample, limits, objective)

    def inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        """Return a likelihood that is bounded over the whole range of the location."""
        with np.errstate(all="ignore"):
            sample = Sample(events, zero_gap_of(events))
            ties = int(sample.failed.weights[0])
            if ties > _FEW_TIES and "location" not in fixed_names(limits):
                warn(
                    f"{ties} lifetimes tie at the smallest, {show(sample.smallest)}. "
                    "Intervals and forecasts take them as exact, so rounding may "
                    "distort them. If the location is known, fix it with `bounds`.",
                    DataWarning,
                )
            return corrected_likelihood(sample, limits)

    def allowed(self, name: str, events: Events, limits: Limits) -> tuple[float, float]:
        if name != "location":
            return super().allowed(name, events, limits)
        ages = gap_ages(events, zero_gap_of(events))[1]
        low, high = limits.get(name, (0.0, np.inf))
        return low, min(high, float(ages[events.event].min()))

    def ranking_penalty(
        self, process: Process, events: Events, limits: Limits
    ) -> float:
        """Return Hall and Wang's penalty, which is made for exact lifetimes."""
        sample = Sample(events, zero_gap_of(events))
        if "location" in fixed_names(limits) or sample.failed.weights[0] > _FEW_TIES:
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
        law = GammaLaw(*(np.float64(state[name]) for name in self.ranges))
        return GammaRenewal.of(law, state["zero_gap"])
