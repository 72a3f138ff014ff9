"""The three-parameter gamma's parameters, and the objectives that fit it."""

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
from sklearn_nhpp._laws.laws import GammaLaw
from sklearn_nhpp._models.gaps.ages import (
    gap_ages,
    zero_gap_of,
)
from sklearn_nhpp._models.gaps.specification import TimedGaps
from sklearn_nhpp._models.lifetimes.process import GammaRenewal
from sklearn_nhpp._models.lifetimes.quantiles import QuantileErrors
from sklearn_nhpp._models.lifetimes.rules import (
    boxed_likelihood,
    corrected_likelihood,
)
from sklearn_nhpp._models.lifetimes.sample import Sample
from sklearn_nhpp.exceptions import DataWarning


class GammaSpecification(TimedGaps):
    """Lifetimes, or gaps, that follow a gamma law above a location."""

    reads_lifetimes = True

    @property
    def ranges(self) -> Mapping[str, Range]:
        return {"shape": POSITIVE, "scale": POSITIVE, "location": REAL}

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        sample = Sample(events, zero_gap_of(events, report=True))
        # The objectives other than the likelihood see only the failures.
        is_uniform = objective != "likelihood" and len(sample.distinct.values) == 1
        if (is_uniform or not sample.has_spread) and len(fixed_names(limits)) < 2:
            raise ValueError(
                f"Every failure is at {show(sample.smallest)}, so the lifetimes show "
                "no spread to fit. Add data, record it more finely, or fix two "
                "parameters with `bounds`."
            )
        if objective == "likelihood":
            likelihood = boxed_likelihood(sample, limits)
            likelihood.scatter_name = "shape"
            return likelihood
        return QuantileErrors(sample, limits, objective)

    def inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        """Return a likelihood that is bounded over the whole range of the location."""
        with np.errstate(all="ignore"):
            sample = Sample(events, zero_gap_of(events))
            ties = int(sample.distinct.weights[0])
            if ties > 2 and "location" not in fixed_names(limits):
                warn(
                    f"{ties} lifetimes tie at the smallest, {show(sample.smallest)}. "
                    "Intervals and forecasts take them as exact, so rounding may "
                    "distort them. If the location is known, fix it with `bounds`.",
                    DataWarning,
                )
            likelihood = corrected_likelihood(sample, limits)
        likelihood.scatter_name = "shape"
        return likelihood

    def allowed(self, name: str, events: Events, limits: Limits) -> tuple[float, float]:
        if name != "location":
            return super().allowed(name, events, limits)
        ages = gap_ages(events, zero_gap_of(events))[1]
        low, high = limits.get(name, (0.0, np.inf))
        return low, min(high, float(ages[events.event].min()))

    def singularity(self, process: Process, limits: Limits) -> str | None:
        if process.params()["shape"] >= 1 or "location" in fixed_names(limits):
            return None
        return (
            "With a shape below 1 the likelihood grows without bound as the location "
            "nears the smallest lifetime, so this fit has no AIC. Use cv_score."
        )

    def process_from_params(self, params: dict[str, Any]) -> GammaRenewal:
        process = self.process_from_state({**params, "zero_gap": 0.0})
        if not 0 < process.law.mean < np.inf:
            raise ValueError(
                "The mean lifetime, location + shape * scale, must be positive and "
                f"finite; got {show(process.law.mean)}. Check the three parameters."
            )
        return process

    def process_from_state(self, state: Mapping[str, float]) -> GammaRenewal:
        law = GammaLaw(*(np.float64(state[name]) for name in self.ranges))
        return GammaRenewal.of(law, state["zero_gap"])
