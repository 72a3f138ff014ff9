"""The estimator for fleets whose systems differ."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_choice, check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._inference.summary import Summary
from sklearn_nhpp._models.fleets.base import BaselineModel, CovariateModel
from sklearn_nhpp._models.fleets.covariates import SUPERVISED, check_covariates
from sklearn_nhpp._models.fleets.criteria import NO_HETEROGENEITY
from sklearn_nhpp._models.fleets.process import VARIANCE, FleetProcess
from sklearn_nhpp._models.fleets.specification import FleetSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._typing import Array, Bounds, Seed
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.solvers._problem import Solver

_PENALIZED_LIMITS = (
    "Bayesian, with the penalty as the prior, so they lie too near 0 for an effect "
    "that is much larger than the others"
)


def rate_ratios(intervals: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Turn the coefficients' rows of a table into factors on the rate."""
    with np.errstate(over="ignore"):
        return np.exp(intervals.loc[names])


def _with_rate_ratios(summary: Summary, fit: Fit) -> Summary:
    """Add the rate ratios to a summary, and say what they are measured against."""
    spec = cast(FleetSpecification, fit.spec)
    if fit.events and spec.is_restricted(fit.events) and "lower" in summary.parameters:
        method = f"{summary.facts['Intervals']}, adjusted as in REML"
        summary = replace(summary, facts=summary.facts | {"Intervals": method})
    coding = cast(FleetProcess, fit.process).covariates.coding
    if not coding.names:
        return summary
    if coding.is_supervised:
        summary = replace(summary, facts=summary.facts | {"Covariates": SUPERVISED})
    if fit.events and spec.is_penalized:
        used = fit.effective_parameters
        penalty = (
            f"ridge, {spec.penalizer:g}; AIC and BIC count {used:.1f} effective "
            f"parameters; the limits are {_PENALIZED_LIMITS}"
        )
        summary = replace(summary, facts=summary.facts | {"Penalty": penalty})
    ratios = rate_ratios(summary.parameters, list(coding.names))
    ratios.columns = ["rate_ratio", "ratio_lower", "ratio_upper"][: ratios.shape[1]]
    against = ", ".join(map(repr, coding.first_levels))
    meaning = "the factor on the failure rate for one more unit of a covariate"
    facts = {
        "Rate ratio": meaning + f", or for a level against {against}" * bool(against)
    }
    return replace(
        summary, facts=summary.facts | facts, parameters=summary.parameters.join(ratios)
    )


def _warn_of_few_failures(fit: Fit, events: Events) -> None:
    """Apply the rule of 10 events for each variable, relaxed below 10 variables."""
    coding = cast(FleetProcess, fit.process).covariates.coding
    size, few = len(set(coding.names) - set(fixed_names(fit.limits))), ""
    if events.n_failures < size * min(size, 10):
        few = f"{events.n_failures:,} failures"
    elif size >= 10 and events.n_systems < 5 * size:
        # A system is one observation of the covariates that are constant within it.
        coded = coding.of_events(events)
        size = (coded == coded[:, events.first_rows[events.system]]).all(axis=1).sum()
        if size >= 10 and events.n_systems < 5 * size:
            few = f"{events.n_systems:,} systems"
    if few and not cast(FleetSpecification, fit.spec).is_penalized:
        warn(
            f"There are only {few} for {size} coded covariates, so the coefficients "
            "are overfitted and may predict worse than none. Use fewer, or set "
            "penalizer= and choose it by cross-validation.",
            DataWarning,
        )


class ProportionalIntensityProcess(CovariateModel, BaselineModel):
    """A fleet whose systems fail at different multiples of one baseline intensity.

    A system with covariates z has the intensity ``u exp(coef . z) baseline(t)``. With
    frailty, each system has its own multiplier u, drawn from a gamma distribution with
    mean 1, for the differences that no covariate explains. Forecasts and scores then
    learn each system's multiplier from its record.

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
    penalizer : float, default=0
        Takes ``penalizer / 2`` times the sum of the squared coefficients off the total
        log-likelihood, with each covariate scaled to unit variance over the time at
        risk. This is a normal prior with variance ``1 / penalizer``, so limits become
        Bayesian ones under it. `aic_` and `bic_` count the effective degrees of
        freedom. Choose it by cross-validation, from about 1 to 1,000.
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
    #: The value for a model that was pickled before this argument existed.
    penalizer: float = 0

    def __init__(
        self,
        baseline: PoissonProcess | None = None,
        covariates: Any = None,
        frailty: str | None = None,
        *,
        penalizer: float = 0,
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
        self.penalizer = penalizer

    def _specify(self) -> FleetSpecification:
        spec = self._baseline_specification()
        if self.frailty is not None:
            check_choice("frailty, if not None,", self.frailty, ["gamma"])
        wanted = check_covariates(self.covariates)
        factors = "u " * bool(self.frailty) + "exp(coef . z) " * (wanted != ())
        formula = f"mean = {factors}m(t), where {spec.formula}"
        return FleetSpecification(
            type(self).__name__,
            formula,
            spec,
            wanted,
            self.frailty is not None,
            penalizer=check_real("penalizer", self.penalizer, 0, 1e12),
        )

    def _estimate(self, events: Events) -> Fit:
        fit = super()._estimate(events)
        cast(FleetSpecification, fit.spec).warn_of_offsets(events, fit.limits)
        _warn_of_few_failures(fit, events)
        is_free = VARIANCE not in fixed_names(fit.limits)
        # An objective other than the likelihood does not search for the variance.
        is_zero = is_free and fit.params.get(VARIANCE) == 0
        if is_zero and fit.verdict.status == "optimum":
            return replace(fit, verdict=Verdict("boundary", NO_HETEROGENEITY))
        return fit

    def _checked_fit(self, method: str = "") -> Fit:
        if method and cast(FleetSpecification, self._fitted().spec).is_penalized:
            if method == "robust":
                raise ValueError(
                    "Robust errors leave out the bias that a penalty brings. Use "
                    "method='profile', or fit with penalizer=0."
                )
            warn(
                f"These limits are {_PENALIZED_LIMITS}. For confidence limits, fit "
                "with penalizer=0.",
                AssumptionWarning,
            )
        process = cast(FleetProcess, self._fitted().process)
        if method and process.covariates.coding.is_supervised:
            warn(SUPERVISED, AssumptionWarning)
        return super()._checked_fit(method)

    def _check_settings(self) -> None:
        model = copy.copy(self)
        if self._specify().wanted != ():
            # Which coefficients there are to bound depends on the data.
            model.bounds = None
        BaselineModel._check_settings(model)

    def _adopt(self, fit: Fit) -> None:
        process = cast(FleetProcess, fit.process)
        own = {name: fit.params[name] for name in process.rates.baseline.curve.ranges}
        # A covariate may have any name, so coefficients get no attribute each.
        super()._adopt(replace(fit, params=own))
        self._fit, self.params_ = fit, fit.params
        self.covariate_names_ = list(process.covariates.coding.names)
        self.coef_ = np.array([fit.params[name] for name in self.covariate_names_])
        self.frailty_variance_ = fit.params.get(VARIANCE, 0.0)

    def confidence_band(
        self, t: Any, *args: Any, covariates: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Compute a confidence interval for a curve at each time.

        Parameters
        ----------
        t : float or 1-D array-like
            Ages, or for reliability the lengths of the mission.
        *args
            `quantity`, `level` and `method`, as for `PowerLawProcess`.
        covariates : mapping or row of a frame, optional
            As for `mean_value`.
        **options
            Those three by name, `start`, and the settings of a bootstrap.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, indexed by `t`.
        """
        model = cast(ParametricModel, self._at(covariates))
        return model.confidence_band(t, *args, **options)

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
        return _with_rate_ratios(super().summary(level), self._fitted())
