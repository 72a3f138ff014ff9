"""The three-parameter gamma lifetime."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._fitting.arguments import as_ages, refuse_counts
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
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.ages import (
    gap_ages,
    zero_gap_of,
)
from sklearn_nhpp._models.lifetimes.process import GammaRenewal
from sklearn_nhpp._models.lifetimes.quantiles import QuantileErrors
from sklearn_nhpp._models.lifetimes.rules import (
    boxed_likelihood,
    corrected_likelihood,
)
from sklearn_nhpp._models.lifetimes.sample import Sample
from sklearn_nhpp.exceptions import DataWarning


class GammaLifetime(FailureModel):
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
    _reads_lifetimes = True
    _scatter_names = frozenset({"shape"})
    _process: GammaRenewal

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
        self._fitted()
        shares = as_ages(p, "p")
        if (shares > 1).any():
            raise ValueError(
                f"p must be a probability from 0 to 1; got {show(shares.max())}. "
                "Divide a percentage by 100."
            )
        return self._evaluate(self._process.law.quantile, shares)

    def _ranges(self) -> Mapping[str, Range]:
        return {"shape": POSITIVE, "scale": POSITIVE, "location": REAL}

    def _check_data(self, events: Events) -> None:
        refuse_counts(events, type(self).__name__, "a Poisson process")

    def _criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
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
            return boxed_likelihood(sample, limits)
        return QuantileErrors(sample, limits, objective)

    def _inference_criterion(self, events: Events, limits: Limits) -> Criterion:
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
            return corrected_likelihood(sample, limits)

    def _endpoint(self) -> str | None:
        is_free = "location" not in fixed_names(self._limits)
        return "location" if is_free and self.shape_ <= 2 else None

    def _irregularity(self) -> str | None:
        if self._endpoint():
            return super()._irregularity() or (
                f"with a shape of {self.shape_:.3g}, not above 2, the error of the "
                "location is far from normal."
            )
        return super()._irregularity()

    def _allowed(self, name: str) -> tuple[float, float]:
        if name != "location":
            return super()._allowed(name)
        events = self._history("Intervals")
        ages = gap_ages(events, self._process.zero_gap)[1]
        low, high = self._limits.get(name, (0.0, np.inf))
        return low, min(high, float(ages[events.event].min()))

    def _process_from_params(self, params: dict[str, Any]) -> GammaRenewal:
        process = self._process_from_state({**params, "zero_gap": 0.0})
        if not 0 < process.law.mean < np.inf:
            raise ValueError(
                "The mean lifetime, location + shape * scale, must be positive and "
                f"finite; got {show(process.law.mean)}. Check the three parameters."
            )
        return process

    def _process_from_state(self, state: Mapping[str, float]) -> GammaRenewal:
        law = GammaLaw(*(np.float64(state[name]) for name in self._ranges()))
        return GammaRenewal.of(law, state["zero_gap"])

    def _adopt(
        self, process: Process, events: Events | None, params: Mapping[str, Any]
    ) -> None:
        super()._adopt(process, events, params)
        self.mttf_ = float(self._process.law.mean)
