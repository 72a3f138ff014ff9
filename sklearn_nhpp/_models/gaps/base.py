"""The base class of the gap process estimators."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sklearn_nhpp._checks import check_choice, check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import POSITIVE, Limits, Range, fixed_names
from sklearn_nhpp._laws.trends import GeometricTrend, Trend
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.ages import zero_gap_of
from sklearn_nhpp._models.gaps.criteria import GapErrors, GapLikelihood, GapSquares
from sklearn_nhpp._models.gaps.families import FAMILIES
from sklearn_nhpp._models.gaps.model import GapModel, TrendedGaps
from sklearn_nhpp._typing import Bounds, Seed
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.solvers._problem import Solver


class GapEstimator(FailureModel):
    """A model of the gaps ``Y_j / s_j``, with `Y_j` of mean mu and variance sigma2."""

    _process: TrendedGaps
    _scatter_names = frozenset({"sigma2"})
    _trend: ClassVar[type[Trend]] = GeometricTrend
    #: The trend's parameter and its range; empty for a renewal process.
    _trend_range: ClassVar[Mapping[str, Range]] = {}

    def __init__(
        self,
        solver: str | Solver = "newton",
        *,
        distribution: str = "gamma",
        bounds: Bounds | None = None,
        random_state: Seed = None,
    ) -> None:
        super().__init__(solver, bounds=bounds, random_state=random_state)
        self.distribution = distribution

    def _model(self) -> GapModel:
        family = FAMILIES[check_choice("distribution", self.distribution, FAMILIES)]
        return GapModel(family, self._trend, next(iter(self._trend_range), None))

    def _ranges(self) -> Mapping[str, Range]:
        spread = {"sigma2": POSITIVE} if self._model().family.has_spread else {}
        return {**self._trend_range, "mu": POSITIVE, **spread}

    def _check_law_unchanged(self) -> None:
        fitted = type(self._process.model.family)
        law = next(name for name, family in FAMILIES.items() if type(family) is fitted)
        if self.distribution != law:
            raise ValueError(
                f"This {type(self).__name__} has distribution={self.distribution!r}, "
                f"but its parameters are those of the {law} law. Fit it again, or undo "
                f"the change with set_params(distribution={law!r})."
            )

    def _inconsistency(self) -> str | None:
        return _ignored_censoring(self._history("Intervals"), self._objective)

    def _is_log_normal(self) -> bool:
        return self.distribution == "lognormal"

    def _describe(self) -> str:
        self._check_law_unchanged()
        return f"{self._formula}; {self.distribution} law"

    def _check_data(self, events: Events) -> None:
        refuse_counts(events, type(self).__name__, "a Poisson process")

    def _criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        model = self._model()
        if model.trend_name and model.trend_name not in fixed_names(limits):
            used = events.event | (
                (objective == "likelihood") & (events.stop > events.start)
            )
            if np.ptp(events.prior[used]) == 0:
                raise ValueError(
                    f"{type(self).__name__} needs successive gaps of one system to "
                    "see a trend, but every gap here has the same number. For "
                    "lifetimes use RenewalProcess or GammaLifetime."
                )
        zero_gap = zero_gap_of(events, report=True)
        if objective == "likelihood":
            by_mean = "mu" in limits or "sigma2" in limits
            return GapLikelihood(model, events, zero_gap, by_mean)
        if bias := _ignored_censoring(events, objective):
            warn(bias, DataWarning)
        if objective == "squares":
            return GapSquares(model, events, zero_gap)
        return GapErrors(model, events, zero_gap, objective)

    def _checked_params(self, params: dict[str, Any]) -> dict[str, Any]:
        if self._model().family.has_spread or "sigma2" not in params:
            return super()._checked_params(params)
        sigma2 = check_real("sigma2", params.pop("sigma2"))
        checked = super()._checked_params(params)
        if not math.isclose(sigma2, checked["mu"] ** 2, rel_tol=1e-6):
            raise ValueError(
                f"Exponential gaps have sigma2 = mu**2 = {checked['mu'] ** 2:g}; got "
                f"{sigma2:g}. Leave sigma2 out, or choose another distribution."
            )
        return checked

    def _process_from_params(self, params: dict[str, Any]) -> TrendedGaps:
        model, mu = self._model(), np.float64(params["mu"])
        slope = model.slope_of(params[model.trend_name]) if model.trend_name else 0.0
        spread = 0.0
        if model.family.has_spread:
            spread = model.family.spread_of(params["sigma2"] / mu / mu)
        level = np.log(mu) - model.family.log_mean(spread)
        return model.process(np.float64(slope), level, np.float64(spread), 0.0)

    def _process_from_state(self, state: Mapping[str, float]) -> TrendedGaps:
        slope, level, spread = (
            np.float64(state[k]) for k in ("slope", "level", "spread")
        )
        return self._model().process(slope, level, spread, state["zero_gap"])


def _ignored_censoring(events: Events, objective: str) -> str | None:
    """Say so, if `objective` leaves out enough unfinished gaps to bias a fit."""
    n_unfinished = int(np.count_nonzero(~events.event[events.last_rows]))
    if objective == "likelihood" or n_unfinished <= max(1, events.n_failures / 100):
        return None
    return (
        f"The {objective!r} objective leaves out the {n_unfinished} unfinished gaps, "
        "so the fitted gaps are too short. The likelihood (solver='newton') uses them."
    )
