"""The three-parameter gamma lifetime."""

from __future__ import annotations

from typing import Any, cast

from numpy.typing import ArrayLike

from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._fitting.arguments import as_ages
from sklearn_nhpp._models.lifetimes.process import GammaRenewal
from sklearn_nhpp._models.lifetimes.specification import GammaSpecification
from sklearn_nhpp._models.parametric import ParametricModel


class GammaLifetime(ParametricModel):
    """Lifetimes that follow a gamma law with a shape, a scale and a location.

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

    _formula = "lifetime = location + scale * G, with G standard gamma of this shape"

    def quantile(self, p: ArrayLike) -> Any:
        """Compute the age by which a share `p` of the units has failed.

        Parameters
        ----------
        p : float or array-like
            Probabilities from 0 to 1. The B10 life is ``quantile(0.1)``.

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
        process = cast("GammaRenewal", self._process)
        shares = as_ages(p, "p")
        if (shares > 1).any():
            raise ValueError(
                f"p must be a probability from 0 to 1; got {show(shares.max())}. "
                "Divide a percentage by 100."
            )
        return self._evaluate(process.law.quantile, shares)

    def _specify(self) -> GammaSpecification:
        return GammaSpecification(type(self).__name__, self._formula)
