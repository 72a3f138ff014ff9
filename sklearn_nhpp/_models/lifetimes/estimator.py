"""The lifetime models."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.lifetimes import check_renewals
from sklearn_nhpp._fitting.arguments import as_ages
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.families import LognormalFamily, WeibullFamily
from sklearn_nhpp._models.lifetimes.process import LifetimeRenewal
from sklearn_nhpp._models.lifetimes.specification import (
    GammaSpecification,
    LocationScaleSpecification,
)
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._typing import Bounds, Seed
from sklearn_nhpp.exceptions import AssumptionWarning
from sklearn_nhpp.solvers._problem import Solver

# A gain in log-likelihood that chance gives about once in 400 samples.
_CLEAR_GAIN = 4.0


class LifetimeModel(ParametricModel):
    """A distribution of the age at which a unit fails."""

    mttf_: float
    fraction_: float

    def __init__(
        self,
        solver: str | Solver = "newton",
        *,
        limited_population: bool = False,
        bounds: Bounds | None = None,
        random_state: Seed = None,
        resolution: float | str = 0,
    ) -> None:
        super().__init__(
            solver, bounds=bounds, random_state=random_state, resolution=resolution
        )
        self.limited_population = limited_population

    def _common_fields(self) -> tuple[str, str, bool]:
        if not isinstance(flag := self.limited_population, bool | np.bool_):
            raise ValueError(f"limited_population must be True or False; got {flag!r}.")
        return type(self).__name__, self._formula, bool(flag)

    def _adopt(self, fit: Fit) -> None:
        self.__dict__.pop("fraction_", None)
        super()._adopt(fit)

    def mean_residual_life(self, age: ArrayLike) -> Any:
        """Compute the expected remaining life of a unit that has survived to `age`.

        Parameters
        ----------
        age : float or array-like
            ``confidence_band(age, "mean_residual_life")`` gives the limits, and at an
            age of 0 those of the mean life.

        Returns
        -------
        float or ndarray
            In the shape of `age`; `inf` where some units never fail.

        Examples
        --------
        >>> model = WeibullLifetime.from_params(shape=2, scale=100)
        >>> model.mean_residual_life([0, 100]).round(1).tolist()
        [88.6, 37.9]
        """
        process = cast("LifetimeRenewal", self._process)
        return self._evaluate(process.mean_residual_life, as_ages(age, "age"))

    def _fit_events(self, events: Events) -> None:
        check_renewals(events, type(self).__name__)
        super()._fit_events(events)
        fit = self._fit
        if self.limited_population or fit.limits or fit.objective != "likelihood":
            return
        # Failures that level off show as a mean life far beyond the data.
        if events.n_failures < 5 or self.mttf_ < 100 * self.end_:
            return
        try:
            other = quiet_fit(type(self)(limited_population=True), events)
        except ValueError:
            return
        if other.log_likelihood > self.log_likelihood_ + _CLEAR_GAIN:
            warn(
                f"{type(self).__name__}: the failures level off, as if only "
                f"{100 * other.params['fraction']:.2g}% of the units can fail, so this "
                "fit misleads beyond the data. Use limited_population=True.",
                AssumptionWarning,
            )

    def quantile(self, p: ArrayLike) -> Any:
        """Compute the age by which a share `p` of the units has failed.

        Parameters
        ----------
        p : float or array-like
            Probabilities from 0 to 1. The B10 life is ``quantile(0.1)``, and
            ``confidence_band(0.1, "quantile")`` gives its limits.

        Returns
        -------
        float or ndarray
            In the shape of `p`.

        Examples
        --------
        >>> model = GammaLifetime.from_params(shape=1, scale=100, location=20)
        >>> round(model.quantile(0.5), 2)
        89.31
        """
        process = cast("LifetimeRenewal", self._process)
        return self._evaluate(process.quantile, as_ages(p, "p"))


class GammaLifetime(LifetimeModel):
    """Lifetimes that follow a gamma distribution with a shape, a scale and a location.

    Plain numbers are lifetimes, in any order. On an event table each row's length
    is a lifetime, censored where `event` is 0.

    The likelihood grows without bound as the location nears the smallest failure,
    so the estimate is its highest local maximum. Where it has none, `status_` is
    ``"unbounded"``, the location comes from the maximum product of spacings, and
    the shape and scale from the likelihood.

    In `score`, a failure at or below the location gets the log density of the
    lifetime that one unit in a million outlives, less half the square of the
    failure's distance from the mean in standard deviations.

    Parameters
    ----------
    solver : str or solver object, default="newton"
        ``"newton"``, ``"mle-pso"``, ``"pso"`` or ``"firefly"`` for the likelihood,
        ``"ls"`` to regress the ordered lifetimes on fitted quantiles, or an object
        from :mod:`sklearn_nhpp.solvers`.
    limited_population : bool, default=False
        Whether only a `fraction_` of the units can fail, which is then a parameter.
    bounds : dict, optional
        ``(low, high)`` for ``"shape"``, ``"scale"`` or ``"location"``. None leaves
        an end open, and equal ends fix the parameter. Bounds on the location
        replace its default of ``(0, None)``, so a low end of None lets it be
        negative. It always stays below the smallest failure.
    random_state : int, Generator or RandomState, optional
        Seeds the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the lifetimes were rounded, such as 1 for whole days.

    Attributes
    ----------
    shape_, scale_, location_ : float
        No unit fails before the location.
    mttf_ : float
        The mean time to failure, ``location_ + shape_ * scale_``. See `fit` for the
        other results.

    Examples
    --------
    >>> hours = [61, 48, 95, 72, 55, 130, 66, 84, 41, 77, 108, 59, 69, 88, 52]
    >>> model = GammaLifetime().fit(hours)
    >>> model.status_, round(model.mttf_, 2)
    ('optimum', 73.67)
    """

    shape_: float
    scale_: float
    location_: float

    _formula = "lifetime = location + scale * G, with G standard gamma of this shape"

    def _specify(self) -> GammaSpecification:
        return GammaSpecification(*self._common_fields())


class WeibullLifetime(LifetimeModel):
    """Lifetimes that follow a Weibull distribution, with a shape and a scale.

    Plain numbers are lifetimes, in any order. On an event table each row's length
    is a lifetime, censored where `event` is 0. A unit with delayed entry is
    left-truncated at its age at entry.

    Parameters
    ----------
    solver : str or solver object, default="newton"
        ``"newton"``, ``"mle-pso"``, ``"pso"`` or ``"firefly"`` for the likelihood,
        ``"ls"`` for rank regression of the log lifetimes, or an object from
        :mod:`sklearn_nhpp.solvers`.
    limited_population : bool, default=False
        Whether only a `fraction_` of the units can fail, which is then a parameter.
    bounds : dict, optional
        ``(low, high)`` for ``"shape"`` or ``"scale"``. None leaves an end open, and
        equal ends fix the parameter. With the shape fixed, no failure is needed.
    random_state : int, Generator or RandomState, optional
        Seeds the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the lifetimes were rounded, such as 1 for whole days.

    Attributes
    ----------
    shape_ : float
        Often called beta. Above 1 the units wear out, and below 1 their hazard
        falls with age.
    scale_ : float
        The characteristic life, often called eta, by which 63.2% have failed.
    mttf_ : float
        The mean time to failure. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_generator_fans
    >>> model = WeibullLifetime().fit(load_generator_fans())
    >>> round(model.shape_, 3), round(model.scale_), round(model.quantile(0.1))
    (1.058, 26297, 3137)
    """

    shape_: float
    scale_: float

    _formula = "reliability = exp(-(t / scale)**shape)"

    def _specify(self) -> LocationScaleSpecification:
        return LocationScaleSpecification(*self._common_fields(), WeibullFamily())


class LognormalLifetime(LifetimeModel):
    """Lifetimes whose logarithm is normal, with a sigma and a median.

    It takes the same data as `WeibullLifetime`. Its hazard rises and then falls, as is
    common for fatigue and corrosion.

    Parameters
    ----------
    solver, limited_population, bounds, random_state, resolution
        As for `WeibullLifetime`; the bounds are for ``"sigma"`` and ``"median"``.

    Attributes
    ----------
    sigma_ : float
        The standard deviation of the natural logarithm of a lifetime.
    median_ : float
        The median life, whose logarithm is the mean of the log lifetimes.
    mttf_ : float
        The mean time to failure. See `fit` for the other results.

    Examples
    --------
    >>> model = LognormalLifetime().fit([10, 100, 1000])
    >>> round(model.sigma_, 3), round(model.median_)
    (1.88, 100)
    """

    sigma_: float
    median_: float

    _formula = "ln(lifetime) is normal, with mean ln(median) and deviation sigma"

    def _specify(self) -> LocationScaleSpecification:
        return LocationScaleSpecification(*self._common_fields(), LognormalFamily())


def limited_population_models(events: Events) -> dict[str, FailureModel]:
    """Return the limited-population model to try, if most of the units survive."""
    if not 3 <= events.n_failures < events.n_systems / 2:
        return {}
    return {"WeibullLifetime(limited)": WeibullLifetime(limited_population=True)}
