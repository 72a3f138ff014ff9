"""The base class of the gap process estimators."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._distributions.trends import GeometricTrend, Trend
from sklearn_nhpp._fitting.parameters import Range
from sklearn_nhpp._models.gaps.families import FAMILIES
from sklearn_nhpp._models.gaps.model import GapModel
from sklearn_nhpp._models.gaps.specification import GapSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._typing import Bounds, Seed
from sklearn_nhpp.solvers._problem import Solver


class GapEstimator(ParametricModel):
    """A model of the gaps ``Y_j / s_j``, with `Y_j` of mean mu and variance sigma2."""

    mu_: float
    sigma2_: float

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
        resolution: float | str = 0,
    ) -> None:
        super().__init__(
            solver, bounds=bounds, random_state=random_state, resolution=resolution
        )
        self.distribution = distribution

    def _specify(self) -> GapSpecification:
        law = check_choice("distribution", self.distribution, FAMILIES)
        trend = self._trend_range
        model = GapModel(FAMILIES[law], self._trend, next(iter(trend), None))
        return GapSpecification(type(self).__name__, self._formula, model, law, trend)
