"""The alpha-series, geometric and renewal processes."""

from __future__ import annotations

from typing import ClassVar

from sklearn_nhpp._checks import check_choice, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.lifetimes import check_renewals
from sklearn_nhpp._distributions.trends import (
    GeometricTrend,
    NoTrend,
    PowerTrend,
    Trend,
)
from sklearn_nhpp._models.gaps.criteria import GapModel
from sklearn_nhpp._models.gaps.families import FAMILIES
from sklearn_nhpp._models.gaps.specification import GapSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._typing import Bounds, Seed
from sklearn_nhpp.exceptions import AssumptionWarning
from sklearn_nhpp.solvers._problem import Solver


class GapEstimator(ParametricModel):
    """A model of the gaps ``Y_j / s_j``, with `Y_j` of mean mu and variance sigma2."""

    mu_: float
    sigma2_: float

    _trend: ClassVar[type[Trend]] = NoTrend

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
        dist = check_choice("distribution", self.distribution, FAMILIES)
        model = GapModel(FAMILIES[dist], self._trend)
        return GapSpecification(type(self).__name__, self._formula, model, dist)


class AlphaSeriesProcess(GapEstimator):
    """The alpha-series process: the j-th gap is Y_j / j^alpha.

    The `Y_j` are independent and alike. An unfinished last gap is censored. With
    no `resolution`, a zero gap counts as half the smallest positive one. Only the
    failures seen are numbered, so a delayed entry or a gap in observation gets a
    warning.

    Parameters
    ----------
    solver : str or solver object, default="newton"
        ``"ls"``, ``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"``, or an
        object from :mod:`sklearn_nhpp.solvers`.
    distribution : {"gamma", "weibull", "lognormal", "exponential"}, default="gamma"
        The distribution of the gaps. With the exponential, `sigma2_` is ``mu_**2``.
    bounds : dict, optional
        Maps a parameter's name to ``(low, high)``. Either end may be None, and
        equal ends fix the parameter.
    random_state : int, Generator or RandomState, optional
        The source of randomness for the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    alpha_ : float
        Positive where the gaps shrink. Above 1 their sum is finite.
    mu_, sigma2_ : float
        The mean and variance of the first gap. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_badush
    >>> model = AlphaSeriesProcess(solver="ls").fit(load_badush())
    >>> round(model.alpha_, 4), round(model.mu_, 4)
    (0.0653, 2.9837)
    """

    alpha_: float

    _formula = "gap j = Y_j / j^alpha, with Y_j of mean mu and variance sigma2"
    _trend = PowerTrend


class GeometricProcess(GapEstimator):
    """Lam's geometric process: the j-th gap is Y_j / ratio^(j - 1).

    The `Y_j` are independent and alike. An unfinished last gap is censored. With
    no `resolution`, a zero gap counts as half the smallest positive one. Only the
    failures seen are numbered, so a delayed entry or a gap in observation gets a
    warning.

    Parameters
    ----------
    solver : str or solver object, default="newton"
        ``"ls"``, ``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"``, or an
        object from :mod:`sklearn_nhpp.solvers`.
    distribution : {"gamma", "weibull", "lognormal", "exponential"}, default="gamma"
        The distribution of the gaps. With the exponential, `sigma2_` is ``mu_**2``.
    bounds : dict, optional
        Maps a parameter's name to ``(low, high)``. Either end may be None, and
        equal ends fix the parameter.
    random_state : int, Generator or RandomState, optional
        The source of randomness for the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    ratio_ : float
        Above 1 where the gaps shrink, and then their sum is finite.
    mu_, sigma2_ : float
        The mean and variance of the first gap. See `fit` for the other results.

    Examples
    --------
    >>> model = GeometricProcess(solver="ls").fit([16, 24, 28, 30, 31])
    >>> round(model.ratio_, 6), round(model.mu_, 6)
    (2.0, 16.0)
    """

    ratio_: float

    _formula = "gap j = Y_j / ratio^(j - 1), with Y_j of mean mu and variance sigma2"
    _trend = GeometricTrend


class RenewalProcess(GapEstimator):
    """The renewal process: independent gaps with one distribution.

    An unfinished last gap is censored. After a delayed entry or a gap in observation,
    the wait for the first failure is a forward recurrence time. With no `resolution`, a
    zero gap counts as half the smallest positive one.

    Parameters
    ----------
    solver : str or solver object, default="newton"
        ``"ls"``, ``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"``, or an
        object from :mod:`sklearn_nhpp.solvers`.
    distribution : {"gamma", "weibull", "lognormal", "exponential"}, default="gamma"
        The distribution of the gaps. With the exponential, `sigma2_` is ``mu_**2``.
    bounds : dict, optional
        Maps a parameter's name to ``(low, high)``. Either end may be None, and
        equal ends fix the parameter.
    random_state : int, Generator or RandomState, optional
        The source of randomness for the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    mu_, sigma2_ : float
        The mean and variance of a gap. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_badush
    >>> round(RenewalProcess().fit(load_badush()).mu_, 4)
    2.4528
    """

    _formula = "independent gaps of mean mu and variance sigma2"

    def _fit_events(self, events: Events) -> None:
        check_renewals(events, type(self).__name__)
        super()._fit_events(events)
        is_free = self.status_ == "optimum" and self.distribution != "exponential"
        if is_free and events.is_lifetimes and self.mu_ > 1000 * self.end_:
            warn(
                f"{type(self).__name__}: the mean life, {self.mu_:.3g}, lies far "
                "beyond the data. If the failures level off, as when most units cannot "
                "fail, use WeibullLifetime(limited_population=True).",
                AssumptionWarning,
            )
