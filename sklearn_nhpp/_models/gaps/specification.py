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
from sklearn_nhpp._fitting.parameters import POSITIVE, REAL, Limits, Range, fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import ParametricSpecification
from sklearn_nhpp._models.gaps.ages import zero_gap_of
from sklearn_nhpp._models.gaps.criteria import (
    FEW_WHOLE_GAPS,
    GapErrors,
    GapModel,
    GapSquares,
    GeneralLikelihood,
    PlainLikelihood,
    are_too_regular,
)
from sklearn_nhpp._models.gaps.process import TrendedGaps
from sklearn_nhpp._models.gaps.rounded import is_too_coarse
from sklearn_nhpp._models.gaps.terms import is_plain
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp.exceptions import DataWarning


class TimedGaps(ParametricSpecification):
    """What all models of the times between failures ask of their data."""

    def check_data(self, events: Events) -> None:
        if Scheme(events).is_counted:
            refuse_counts(events, self.name, "a Poisson process")

    def state_from_data(self, events: Events) -> dict[str, float]:
        half, gaps = zero_gap_of(events), events.failures.gap
        # Version 1 files took failures that differ in their last digits as apart.
        has_near_ties = ((gaps > 0) & (gaps < half)).any()
        return {} if has_near_ties or events.resolution else {"zero_gap": half}

    def caveats(self, process: Process, events: Events) -> Iterator[str]:
        yield from self.doubts(events)
        half = zero_gap_of(events)
        n_ties = int(np.count_nonzero(events.failures.gap < half))
        if n_ties and not events.resolution:
            yield (
                f"Tied failures give {n_ties} zero gap{'s' * (n_ties > 1)}, taken as "
                f"{half:g}. The likelihood depends on that choice, so "
                "it is only roughly comparable with a Poisson process's."
            )

    def doubts(self, events: Events) -> Iterator[str]:
        """Yield what the data hides of the gaps; a fit warns of each."""
        if Scheme(events).is_rounded_series and is_too_coarse(events):
            yield (
                f"A step of {events.resolution:g} holds so many failures that little "
                "is known of their gaps, and a gap model's likelihood is only rough. "
                "Use a Poisson process, or finer times."
            )
        n_partial = int(np.count_nonzero(events.is_gap_unknown[events.event]))
        n_whole = events.n_failures - n_partial
        has_scatter = not {"sigma2", "shape", "sigma"}.isdisjoint(self.ranges)
        are_few = n_whole < FEW_WHOLE_GAPS <= n_partial / 2 or n_whole == 0 < n_partial
        if has_scatter and are_few:
            which = f"All but {n_whole}" if n_whole else "All"
            yield (
                f"{which} of the failures are the first after a delayed entry, and "
                "such waits say little about the distribution of the gaps. The fit "
                "and its limits may be far off. Observe for longer, or use a Poisson "
                "process."
            )
        elif has_scatter and are_too_regular(events):
            yield (
                "The gaps are so regular that the distribution of the wait after a "
                "delayed entry is only rough, and may bias the fit. Give "
                "`since_failure` if it is known, or begin each system's observation "
                "at its first failure."
            )


@dataclass(frozen=True)
class GapSpecification(TimedGaps):
    """The gaps ``Y_j / s_j``, with `Y_j` of mean mu and variance sigma2."""

    model: GapModel
    distribution: str

    @property
    def variant(self) -> str:
        return f"{self.distribution} distribution"

    @property
    def ranges(self) -> Mapping[str, Range]:
        family, trend = self.model
        own = {trend.name: POSITIVE if trend.is_log else REAL} if trend.name else {}
        spread = {"sigma2": POSITIVE} if family.has_spread else {}
        return {**own, "mu": POSITIVE, **spread}

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        model, is_likelihood = self.model, objective == "likelihood"
        if is_likelihood:
            used = events.event | (events.stop > events.start)
        else:
            used = events.event & ~events.is_gap_unknown
            needed = max(len(self.ranges) - len(fixed_names(limits)), 1)
            if used.sum() < needed:
                raise ValueError(
                    f"The {objective!r} objective needs at least {needed} whole "
                    f"gap{'s' * (needed > 1)}; got {used.sum()}, as the first failure "
                    "after a delayed entry ends only part of one. The likelihood "
                    "(solver='newton') uses those too."
                )
        has_trend = model.trend.name and model.trend.name not in fixed_names(limits)
        if has_trend and np.ptp(events.prior[used]) == 0:
            raise ValueError(
                f"{self.name} needs successive gaps of one system to "
                "see a trend, but every gap here has the same number. For "
                "lifetimes use RenewalProcess or GammaLifetime."
            )
        for doubt in self.doubts(events):
            warn(doubt, DataWarning)
        zero_gap = zero_gap_of(events, report=True)
        if is_likelihood:
            by_mean = "mu" in limits or "sigma2" in limits
            kind = PlainLikelihood if is_plain(events) else GeneralLikelihood
            return kind(model, events, zero_gap, by_mean)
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
        (family, trend), mu = self.model, np.float64(params["mu"])
        slope = trend.slope_of(params[trend.name]) if trend.name else 0.0
        spread = 0.0
        if family.has_spread:
            spread = family.spread_of(params["sigma2"] / mu / mu)
        level = np.log(mu) - family.log_mean(spread)
        state = {"slope": slope, "level": level, "spread": spread, "zero_gap": 0.0}
        return self.process_from_state(state)

    def process_from_state(self, state: Mapping[str, float]) -> TrendedGaps:
        slope, level, spread = (
            np.float64(state[k]) for k in ("slope", "level", "spread")
        )
        family, trend = self.model
        return TrendedGaps.of(family, trend(slope), level, spread, state["zero_gap"])

    def ranking_penalty(
        self, process: Process, events: Events, limits: Limits
    ) -> float:
        # At a resolution the likelihood is a probability, even with no optimum.
        return 0.0 if events.resolution else math.inf

    def doubts(self, events: Events) -> Iterator[str]:
        yield from super().doubts(events)
        if self.model.trend.name and events.is_gap_unknown.any():
            n_systems = len(np.unique(events.system[events.is_gap_unknown]))
            yield (
                f"{n_systems} system{' has' if n_systems == 1 else 's have'} a delayed "
                "entry or a gap in observation, after which the number of each gap is "
                f"unknown. {self.name} numbers only the failures seen, which distorts "
                f"{self.model.trend.name} and mu if any were missed. RenewalProcess "
                "and the Poisson processes need no numbers."
            )

    def bias(self, events: Events, objective: str) -> str | None:
        if objective == "likelihood":
            return None
        negligible = max(1, events.n_failures / 100)
        n_unfinished = int(np.count_nonzero(~events.event[events.last_rows]))
        n_resumed = int(np.count_nonzero(events.elapsed[events.first_rows]))
        n_ties = int(np.count_nonzero(events.failures.gap < events.resolution / 2))
        if n_unfinished > negligible:
            fault = (
                f"leaves out the {n_unfinished} unfinished gaps, so the fitted gaps "
                "are too short. The likelihood (solver='newton') uses them."
            )
        elif n_resumed > negligible:
            fault = (
                f"ignores that {n_resumed} gaps had to last until their delayed entry "
                "to be seen, so the fitted gaps are too long. The likelihood "
                "(solver='newton') allows for that."
            )
        elif n_ties > max(1, events.n_failures / 5) and self.model.trend.name:
            fault = (
                f"has to guess the {n_ties} gaps within one step, which weakens the "
                "trend. The likelihood (solver='newton') allows for the rounding."
            )
        else:
            return None
        return f"The {objective!r} objective {fault}"
