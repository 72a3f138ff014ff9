"""The estimator for fleets whose systems differ."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.base import clone

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit, public_params
from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._inference.summary import Summary
from sklearn_nhpp._models.access import fitted_copy, specification_of
from sklearn_nhpp._models.fleets import effects
from sklearn_nhpp._models.fleets.arguments import check_baseline, check_covariates
from sklearn_nhpp._models.fleets.criteria import NO_SPREAD
from sklearn_nhpp._models.fleets.curves import CovariateModel
from sklearn_nhpp._models.fleets.process import VARIANCE, FleetProcess
from sklearn_nhpp._models.fleets.specification import FleetSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.specification import PoissonSpecification
from sklearn_nhpp._typing import Array, Bounds, Seed
from sklearn_nhpp.solvers._problem import Solver


class ProportionalIntensityProcess(CovariateModel):
    """A fleet whose systems fail at different multiples of one baseline intensity.

    A system with covariates z has the intensity ``u exp(coef . z) baseline(t)``. With
    frailty, each system has its own multiplier u, drawn from a gamma law with mean 1,
    for the differences that no covariate explains. Forecasts and scores then learn
    each system's multiplier from its record.

    Parameters
    ----------
    baseline : Poisson process, optional
        Any Poisson estimator, your own included; the default is `PowerLawProcess`.
        Its `solver`, `bounds` and `random_state` apply where none are given here.
    covariates : list of str, or transformer, optional
        Columns of `X`, whose value may change from row to row. Text and categorical
        columns are coded against their first level that has a failure, with names
        such as ``"site=north"``. A scikit-learn transformer is fitted to the training
        table, and its output is used. There may be up to 100 coded columns.
    frailty : {None, "gamma"}, default=None
        Whether each system has a multiplier of its own.
    solver : str or solver object, default="newton"
        ``"ls"``, ``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"``, or an
        object from :mod:`sklearn_nhpp.solvers`.
    bounds : dict, optional
        Maps a name in `params_` to ``(low, high)``. Either end may be None, and
        equal ends fix the parameter.
    random_state : int, Generator or RandomState, optional
        The source of randomness for the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    coef_ : ndarray
        The log of each covariate's rate ratio; ``-inf`` for a level with no failures.
    covariate_names_ : list of str
        The name of each coefficient.
    frailty_variance_ : float
        The variance of the systems' multipliers; 0 without frailty.
    baseline_ : estimator
        The process of a system whose covariates are all 0, with known parameters. See
        `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> model = ProportionalIntensityProcess(covariates=["treat"], frailty="gamma")
    >>> model.fit(load_cgd()).coef_.round(3), round(model.frailty_variance_, 3)
    (array([-1.039]), 0.871)
    >>> round(model.mean_value(365, covariates={"treat": 1}), 2)
    0.4
    """

    coef_: Array
    covariate_names_: list[str]
    frailty_variance_: float
    baseline_: PoissonProcess

    def __init__(
        self,
        baseline: PoissonProcess | None = None,
        covariates: Any = None,
        frailty: str | None = None,
        *,
        solver: str | Solver = "newton",
        bounds: Bounds | None = None,
        random_state: Seed = None,
        resolution: float | str = 0,
    ) -> None:
        super().__init__(
            solver, bounds=bounds, random_state=random_state, resolution=resolution
        )
        self.baseline = baseline
        self.covariates = covariates
        self.frailty = frailty

    def _specify(self) -> FleetSpecification:
        baseline = check_baseline(self.baseline)
        if baseline.resolution not in (0, self.resolution):
            raise ValueError(
                f"The baseline has resolution={baseline.resolution!r}. That describes "
                f"the data, so give it to the {type(self).__name__} itself."
            )
        if self.frailty is not None:
            check_choice("frailty, if not None,", self.frailty, ["gamma"])
        spec = cast(PoissonSpecification, specification_of(baseline))
        wanted = check_covariates(self.covariates)
        factors = "u " * bool(self.frailty) + "exp(coef . z) " * (wanted != ())
        formula = f"mean = {factors}m(t), where {spec.formula}"
        return FleetSpecification(
            type(self).__name__, formula, spec, wanted, self.frailty is not None
        )

    def _with_baseline_settings(self) -> ParametricModel:
        """Return the inherited methods, with the baseline's settings filled in."""
        model = self
        if self.baseline is not None:
            baseline, model = check_baseline(self.baseline), copy.copy(self)
            if self.solver == "newton":
                model.solver = baseline.solver
            if self.random_state is None:
                model.random_state = baseline.random_state
            if self.bounds is None:
                model.bounds = baseline.bounds
            elif isinstance(self.bounds, Mapping) and baseline.bounds is not None:
                model.bounds = {**baseline.bounds, **self.bounds}
        return cast(ParametricModel, super(ProportionalIntensityProcess, model))

    def _estimate(self, events: Events) -> Fit:
        fit = self._with_baseline_settings()._estimate(events)
        cast(FleetSpecification, fit.spec).warn_of_offsets(events, fit.limits)
        is_free = VARIANCE not in fixed_names(fit.limits)
        # An objective other than the likelihood does not search for the variance.
        if (
            fit.verdict.status == "optimum"
            and is_free
            and fit.params.get(VARIANCE) == 0
        ):
            return replace(fit, verdict=Verdict("boundary", NO_SPREAD))
        return fit

    def _current_fit(self) -> Fit:
        return self._with_baseline_settings()._current_fit()

    def _check_settings(self) -> None:
        model = copy.copy(self)
        if self._specify().wanted != ():
            # Which coefficients there are to bound depends on the data.
            model.bounds = None
        model._with_baseline_settings()._check_settings()

    def _settings(self) -> dict[str, Any]:
        # A copy shows whether the list or the transformer is changed in place later.
        return super()._settings() | {"covariates": clone(self.covariates, safe=False)}

    def _adopt(self, fit: Fit) -> None:
        process = cast(FleetProcess, fit.process)
        spec = cast(FleetSpecification, fit.spec).baseline
        own = {name: fit.params[name] for name in spec.ranges}
        # A covariate may have any name, so coefficients get no attribute each.
        super()._adopt(replace(fit, params=own))
        self._fit, self.params_ = fit, fit.params
        self.covariate_names_ = list(process.covariates.coding.names)
        self.coef_ = np.array([fit.params[name] for name in self.covariate_names_])
        self.frailty_variance_ = fit.params.get(VARIANCE, 0.0)
        with np.errstate(all="ignore"):
            known = Fit(
                spec, process.baseline, public_params(spec, process.baseline, own)
            )
        self.baseline_ = fitted_copy(check_baseline(self.baseline), known)

    def system_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Rank the systems by their own multiplier, the worst first.

        A multiplier of 2 means twice the failures of other systems with the same
        covariates and age. A short record says little, so its multiplier stays near 1.

        Parameters
        ----------
        level : float, default=0.95
            The probability that a system's multiplier lies within its limits. They
            allow for the uncertainty of the parameters, as those of `forecast` do.

        Returns
        -------
        DataFrame
            Indexed by system: its ``failures``; those ``expected`` at a multiplier of
            1; the ``multiplier``, with ``lower`` and ``upper``; and its ``intensity``
            at the end of its record, covariates and multiplier included.

        Examples
        --------
        >>> from sklearn_nhpp.datasets import load_cgd
        >>> model = ProportionalIntensityProcess(covariates=["treat"], frailty="gamma")
        >>> worst = model.fit(load_cgd()).system_effects().iloc[0]
        >>> worst[["failures", "expected", "multiplier"]].round(1).tolist()
        [7.0, 1.4, 3.2]
        """
        return effects.system_effects(self._current_fit(), check_level(level))

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the model, the data, the parameters, their rate ratios and status.

        Parameters
        ----------
        level : float, default=0.95
            The level of the profile intervals.

        Returns
        -------
        Summary
            In its `parameters`, each coefficient also has a ``rate_ratio``, with
            ``ratio_lower`` and ``ratio_upper``.
        """
        return effects.extended(super().summary(level), self._fitted())

    def set_params(self, **params: Any) -> ProportionalIntensityProcess:
        """Set the constructor's arguments, and those of its parts as ``part__<name>``.

        Parameters
        ----------
        **params
            New values. A `baseline` of None is first turned into its power law.

        Returns
        -------
        self
        """
        if any(name.startswith("baseline__") for name in params):
            params["baseline"] = check_baseline(params.get("baseline", self.baseline))
        return super().set_params(**params)
