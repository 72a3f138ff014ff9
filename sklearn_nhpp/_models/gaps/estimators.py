"""The alpha-series, geometric and renewal processes, and the data that can fit them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sklearn_nhpp._checks import check_choice, check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.lifetimes import check_renewals
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.trends import (
    GeometricTrend,
    NoTrend,
    PowerTrend,
    Trend,
)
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
from sklearn_nhpp._models.gaps.families import FAMILIES, LocationScaleFamily
from sklearn_nhpp._models.gaps.lifetimes import LifetimeData
from sklearn_nhpp._models.gaps.location_scale import LocationScaleModel, likelihood
from sklearn_nhpp._models.gaps.process import TrendedGaps
from sklearn_nhpp._models.gaps.rounded import is_too_coarse
from sklearn_nhpp._models.gaps.terms import is_plain
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Bounds, Seed
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.solvers._problem import Solver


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

    def inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        """Take lifetimes in the coordinates of their own models, where possible.

        Left truncation bends the likelihood into a ridge that leaves the gaps' box.
        """
        family, trend = self.model
        is_same = events.is_lifetimes and family.has_spread and not trend.name
        if limits or not (is_same and isinstance(family, LocationScaleFamily)):
            return super().inference_criterion(events, limits)

        def process(dist: Distribution, zero_gap: float) -> TrendedGaps:
            power, level = np.log(np.broadcast_arrays(*vars(dist).values()))
            spread = -family.slope_power * power
            return TrendedGaps(dist, trend(0.0), zero_gap, family, level, spread)

        with np.errstate(all="ignore"):
            data = LifetimeData(events, zero_gap_of(events))
            if not data.has_spread():
                return super().inference_criterion(events, limits)
            model = LocationScaleModel(family, ("sigma2", "mu"), process)
            return likelihood(model, data, limits)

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
        n_truncated = int(np.count_nonzero(events.elapsed[events.first_rows]))
        n_ties = int(np.count_nonzero(events.failures.gap < events.resolution / 2))
        if n_unfinished > negligible:
            fault = (
                f"leaves out the {n_unfinished} unfinished gaps, so the fitted gaps "
                "are too short. The likelihood (solver='newton') uses them."
            )
        elif n_truncated > negligible:
            fault = (
                f"ignores that {n_truncated} gaps had to last until their delayed "
                "entry to be seen, so the fitted gaps are too long. The likelihood "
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
