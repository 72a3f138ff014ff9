"""A gap model's parameters, and the objectives that fit it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import POSITIVE, Limits, Range, fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._models.gaps.ages import zero_gap_of
from sklearn_nhpp._models.gaps.criteria import GapErrors, GapLikelihood, GapSquares
from sklearn_nhpp._models.gaps.model import GapModel, TrendedGaps
from sklearn_nhpp.exceptions import DataWarning


class TimedGaps(Specification):
    """What all models of the times between failures ask of their data."""

    def check_data(self, events: Events) -> None:
        refuse_counts(events, self.name, "a Poisson process")

    def state_from_data(self, events: Events) -> dict[str, float]:
        return {"zero_gap": zero_gap_of(events)}

    def caveats(self, process: Process, events: Events) -> Iterator[str]:
        if n_ties := int(np.count_nonzero(events.failures.gap == 0)):
            yield (
                f"Tied failures give {n_ties} zero gap{'s' * (n_ties > 1)}, taken as "
                f"{zero_gap_of(events):g}. The likelihood depends on that choice, so "
                "it is only roughly comparable with a Poisson process's."
            )


@dataclass(frozen=True)
class GapSpecification(TimedGaps):
    """The gaps ``Y_j / s_j``, with `Y_j` of mean mu and variance sigma2."""

    model: GapModel
    distribution: str
    #: The trend's parameter and its range; empty for a renewal process.
    trend_range: Mapping[str, Range]

    @property
    def variant(self) -> str:
        return f"{self.distribution} law"

    @property
    def ranges(self) -> Mapping[str, Range]:
        spread = {"sigma2": POSITIVE} if self.model.family.has_spread else {}
        return {**self.trend_range, "mu": POSITIVE, **spread}

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        model = self.model
        if model.trend_name and model.trend_name not in fixed_names(limits):
            used = events.event | (
                (objective == "likelihood") & (events.stop > events.start)
            )
            if np.ptp(events.prior[used]) == 0:
                raise ValueError(
                    f"{self.name} needs successive gaps of one system to "
                    "see a trend, but every gap here has the same number. For "
                    "lifetimes use RenewalProcess or GammaLifetime."
                )
        zero_gap = zero_gap_of(events, report=True)
        if objective == "likelihood":
            by_mean = "mu" in limits or "sigma2" in limits
            likelihood = GapLikelihood(model, events, zero_gap, by_mean)
            likelihood.scatter_name = "sigma2"
            likelihood.is_normal_regression = self.distribution == "lognormal"
            return likelihood
        if bias := self.bias(events, objective):
            warn(bias, DataWarning)
        if objective == "squares":
            return GapSquares(model, events, zero_gap)
        return GapErrors(model, events, zero_gap, objective)

    def checked_params(self, params: dict[str, Any]) -> dict[str, Any]:
        if self.model.family.has_spread or "sigma2" not in params:
            return super().checked_params(params)
        sigma2 = check_real("sigma2", params.pop("sigma2"))
        checked = super().checked_params(params)
        if not math.isclose(sigma2, checked["mu"] ** 2, rel_tol=1e-6):
            raise ValueError(
                f"Exponential gaps have sigma2 = mu**2 = {checked['mu'] ** 2:g}; got "
                f"{sigma2:g}. Leave sigma2 out, or choose another distribution."
            )
        return checked

    def process_from_params(self, params: dict[str, Any]) -> TrendedGaps:
        model, mu = self.model, np.float64(params["mu"])
        slope = model.slope_of(params[model.trend_name]) if model.trend_name else 0.0
        spread = 0.0
        if model.family.has_spread:
            spread = model.family.spread_of(params["sigma2"] / mu / mu)
        level = np.log(mu) - model.family.log_mean(spread)
        return model.process(np.float64(slope), level, np.float64(spread), 0.0)

    def process_from_state(self, state: Mapping[str, float]) -> TrendedGaps:
        slope, level, spread = (
            np.float64(state[k]) for k in ("slope", "level", "spread")
        )
        return self.model.process(slope, level, spread, state["zero_gap"])

    def bias(self, events: Events, objective: str) -> str | None:
        n_unfinished = int(np.count_nonzero(~events.event[events.last_rows]))
        if objective == "likelihood" or n_unfinished <= max(1, events.n_failures / 100):
            return None
        return (
            f"The {objective!r} objective leaves out the {n_unfinished} unfinished "
            "gaps, so the fitted gaps are too short. The likelihood (solver='newton') "
            "uses them."
        )
