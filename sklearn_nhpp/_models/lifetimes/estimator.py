"""The lifetime models."""

from __future__ import annotations

from typing import Any, cast

from numpy.typing import ArrayLike

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.lifetimes import warn_of_preventive_rows
from sklearn_nhpp._fitting.arguments import as_ages
from sklearn_nhpp._models.gaps.families import WeibullFamily
from sklearn_nhpp._models.lifetimes.process import LifetimeRenewal
from sklearn_nhpp._models.lifetimes.specification import (
    GammaSpecification,
    LocationScaleSpecification,
)
from sklearn_nhpp._models.parametric import ParametricModel


class LifetimeModel(ParametricModel):
    """A distribution of the age at which a unit fails."""

    shape_: float
    scale_: float
    mttf_: float

    def _fit_events(self, events: Events) -> None:
        warn_of_preventive_rows(events, type(self).__name__)
        super()._fit_events(events)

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

    location_: float

    _formula = "lifetime = location + scale * G, with G standard gamma of this shape"

    def _specify(self) -> GammaSpecification:
        return GammaSpecification(type(self).__name__, self._formula)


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
    bounds : dict, optional
        ``(low, high)`` for ``"shape"`` or ``"scale"``. None leaves an end open, and
        equal ends fix the parameter. With the shape fixed, one failure is enough.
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

    _formula = "reliability = exp(-(t / scale)**shape)"

    def _specify(self) -> LocationScaleSpecification:
        return LocationScaleSpecification(
            type(self).__name__, self._formula, WeibullFamily()
        )
