"""The proportional intensity model: a baseline, covariates and perhaps a frailty."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_choice, check_real, warn
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Criterion, Verdict
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import (
    NON_NEGATIVE,
    REAL,
    Limits,
    Range,
    bounded_names,
    fixed_names,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Curve, ParametricSpecification
from sklearn_nhpp._inference.summary import Summary
from sklearn_nhpp._models.fleets.base import BaselineModel, CovariateModel
from sklearn_nhpp._models.fleets.covariates import (
    SUPERVISED,
    Coding,
    NamedCoding,
    NamedColumn,
    TransformerCoding,
    check_covariates,
)
from sklearn_nhpp._models.fleets.criteria import (
    NO_HETEROGENEITY,
    FleetErrors,
    FleetLikelihood,
    FleetSquares,
    IntervalLikelihood,
    RestrictedLikelihood,
    absorbs_offsets,
)
from sklearn_nhpp._models.fleets.design import Spells, failure_edges, refuse_dependence
from sklearn_nhpp._models.fleets.process import (
    VARIANCE,
    Covariates,
    FleetModel,
    FleetProcess,
)
from sklearn_nhpp._models.fleets.rates import Rates
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.base import PoissonProcess, PoissonSpecification
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Bounds, Seed
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.solvers._problem import Solver

_FEW_SYSTEMS = 50
_NONE = Covariates(NamedCoding([]), np.empty(0))


@dataclass(frozen=True)
class FleetSpecification(ParametricSpecification):
    """The processes whose intensity is a baseline's, times a factor for each system."""

    baseline: PoissonSpecification
    #: A tuple of the columns' names, or a transformer that is not fitted.
    wanted: Any
    has_frailty: bool
    #: What training rows or known parameters have shown of those columns. A refit
    #: keeps it, so that its coefficients and curves mean the same.
    learnt: Covariates | None = None
    penalizer: float = 0.0

    @property
    def is_penalized(self) -> bool:
        """Whether there is a ridge penalty, and a coefficient for it to shrink."""
        return bool(self.penalizer and self.covariates.coding.names)

    @property
    def variant(self) -> str:
        return self.baseline.name + " with gamma frailty" * self.has_frailty

    @property
    def kept_columns(self) -> Any:
        if not isinstance(self.wanted, tuple):
            return True
        reserved = (*COLUMNS, *OPTIONAL_COLUMNS)
        return [name for name in self.wanted if name not in reserved] or None

    @property
    def covariates(self) -> Covariates:
        """Those that were learnt, or else none."""
        return self.learnt or _NONE

    @cached_property
    def ranges(self) -> Mapping[str, Range]:  # type: ignore[override]
        return {
            **self.baseline.ranges,
            **dict.fromkeys(self.covariates.coding.parameters, REAL),
            **({VARIANCE: NON_NEGATIVE} if self.has_frailty else {}),
        }

    def adapted_to(self, events: Events) -> FleetSpecification:
        if self.learnt or self.wanted == ():
            return self
        coding: Coding
        if isinstance(self.wanted, tuple):
            coding = NamedCoding.learn(self.wanted, events)
        else:
            coding = TransformerCoding(self.wanted, events)
        coded, has_failure = coding.of_events(events), events.has_failure
        typical = coded.mean(axis=1)
        if has_failure.any() and not self.penalizer:
            # Rows whose fitted rate is 0 would make the mean system's rate 0 too.
            edge, side = failure_edges(coded, has_failure)
            if (is_separated := side != 0).any():
                is_at_risk = (edge[is_separated] == coded[is_separated].T).all(axis=1)
                typical = coded[:, is_at_risk].mean(axis=1)
                typical[is_separated] = edge[is_separated]
        return self._with_covariates(Covariates(coding, typical))

    def adapted_to_params(self, names: Collection[str]) -> FleetSpecification:
        if not isinstance(self.wanted, tuple):
            raise ValueError(
                "Known parameters need covariates given by name, since a transformer "
                "has to be fitted to data."
            )
        coding = NamedCoding([NamedColumn.from_params(n, names) for n in self.wanted])
        return self._with_covariates(Covariates(coding, np.zeros(len(coding.names))))

    def _with_covariates(self, covariates: Covariates) -> FleetSpecification:
        names = Counter([*self.baseline.ranges, VARIANCE, *covariates.coding.names])
        if taken := [name for name, count in names.items() if count > 1]:
            raise ValueError(
                f"Covariate {taken[0]!r} has the name of another of this model's "
                "parameters. Rename the column."
            )
        return replace(self, learnt=covariates)

    def check_data(self, events: Events) -> None:
        self.covariates.coding.of_events(events)

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        if self.has_frailty and events.n_systems == 1:
            raise ValueError(
                "frailty='gamma' measures how systems differ, but column 'system' "
                "names only one. Name each machine there, or use frailty=None."
            )
        are_frail_units = self.has_frailty and events.is_lifetimes
        if are_frail_units and Scheme(events).is_left_truncated:
            raise ValueError(
                "frailty='gamma' does not take lifetimes with delayed entry: the units "
                "that survived until entry are the better ones, and it would take them "
                "to be typical. Use frailty=None."
            )
        coding = self.covariates.coding
        coded = coding.of_events(events)
        if not self.is_penalized:
            refuse_dependence(coding.parameters, coded)
        elif objective != "likelihood":
            raise ValueError(
                f"penalizer= applies to the likelihood, but the solver minimises "
                f"{objective!r}. Use solver='newton', or penalizer=0."
            )
        else:
            # A penalty copes with collinear columns, but cannot standardise a constant.
            for name, values in zip(coding.names, coded, strict=True):
                refuse_dependence([name], values[None])
        # Only the baseline needs different periods, or a failure for each parameter:
        # covariates and frailty also learn from the systems that had none.
        n_others = len(self.ranges) - len(self.baseline.ranges)
        check_failures(self.name, events, max(n_free - n_others, 1), objective)

    def warn_of_offsets(self, events: Events, limits: Limits) -> None:
        """Warn of a covariate far from 0, if the fit depends on where its 0 lies."""
        curve, coding = self.baseline.curve(1.0), self.covariates.coding
        if absorbs_offsets(curve, limits):
            return
        coded = coding.of_events(events)
        low, high = coded.min(axis=1), coded.max(axis=1)
        if not (is_far := np.maximum(low, -high) > high - low).any():
            return
        if bounded := [n for n in curve.scaling_names if n in bounded_names(limits)]:
            cause, remedy = f"its bound on {bounded[0]!r}", "drop that bound"
        else:
            cause = "its formulas and ranges, in which no way to multiply it was found"
            remedy = "give the formulas a factor as a further parameter"
        warn(
            f"Covariate {coding.names[is_far.argmax()]!r} is far from 0, where "
            f"{self.baseline.name} is constrained by {cause}. So its coefficient may "
            f"be far too small. Subtract a typical value from the column, or {remedy}.",
            DataWarning,
        )

    def bias(self, events: Events, objective: str) -> str | None:
        if self.is_penalized:
            return "It would not allow for the penalty's bias. Use method='profile'."
        coding, has_failure = self.covariates.coding, events.has_failure
        _, side = failure_edges(coding.of_events(events), has_failure)
        if not side.any():
            return None
        return (
            f"The coefficient of {coding.names[np.abs(side).argmax()]!r} is infinite, "
            "so it would be the same in every refit. Use method='profile' on a maximum "
            "likelihood fit."
        )

    def caveats(self, process: Process, events: Events) -> Iterator[str]:
        yield from super().caveats(process, events)
        if self.covariates.coding.is_supervised:
            yield SUPERVISED

    def penalty(
        self, process: Process, events: Events, limits: Limits
    ) -> tuple[float, float]:
        if not self.is_penalized:
            return 0.0, 0.0
        coding, rates = self.covariates.coding, cast(FleetProcess, process).rates
        spells = Spells.of(events, coding.of_events(events))
        scales = np.sqrt(spells.variances())
        # The degrees of freedom are the trace of the hat matrix, given an intercept.
        is_free = ~np.isin(coding.names, fixed_names(limits))
        standard = ((spells.coded - rates.centre[:, None]) / scales[:, None])[is_free]
        values = np.vstack([standard, np.ones(len(spells.start))])
        with np.errstate(all="ignore"):
            expected = rates.expected(spells.start, spells.stop, spells.coded)
            information = spells.information(values, expected, np.ravel(rates.variance))
        ridge = np.diag([self.penalizer] * len(standard) + [0.0])
        saved = np.trace(np.linalg.solve(information[0] + ridge, ridge))
        return self.penalizer * np.square(rates.coef * scales).sum() / 2, float(saved)

    def _model(self) -> FleetModel:
        covariates = self.covariates
        return FleetModel(self.baseline, covariates, self.has_frailty, self.penalizer)

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        if objective == "squares":
            return FleetSquares(self._model(), events, limits)
        if objective != "likelihood":
            return FleetErrors(self._model(), events, limits, objective)
        if Scheme(events).is_interval_censored:
            return IntervalLikelihood(self._model(), events, limits)
        return FleetLikelihood(self._model(), events, limits)

    def own_curves(self, limits: Limits) -> Mapping[str, Curve]:
        return {"quantile": Curve("p")}

    def is_restricted(self, events: Events) -> bool:
        """Tell whether intervals use the restricted likelihood."""
        return self.has_frailty and not events.is_lifetimes

    def undercoverage(
        self, process: Process, events: Events, method: str
    ) -> str | None:
        is_small = self.is_restricted(events) and events.n_systems < _FEW_SYSTEMS
        if method == "robust" or not is_small:
            return None
        return (
            f"With frailty and fewer than {_FEW_SYSTEMS} systems, profile limits allow "
            "for the small sample."
        )

    def inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        if self.is_restricted(events):
            return RestrictedLikelihood(self._model(), events, limits)
        return self.criterion(events, "likelihood", limits)

    def checked_params(self, params: dict[str, Any]) -> dict[str, Any]:
        # A level that never fails has the coefficient -inf.
        never = {
            name: -math.inf
            for name in self.covariates.coding.names
            if np.ndim(value := params.get(name, 0.0)) == 0 and value == -math.inf
        }
        return super().checked_params(params | dict.fromkeys(never, 0.0)) | never

    def process_from_params(self, params: dict[str, Any]) -> FleetProcess:
        own = {name: params[name] for name in self.baseline.ranges}
        coef = np.array([params[name] for name in self.covariates.coding.names], float)
        variance = np.float64(params.get(VARIANCE, 0.0))
        baseline = self.baseline.process_from_params(own)
        rates = Rates(baseline, coef, np.zeros(len(coef)), variance)
        return FleetProcess(rates, self.covariates, self.has_frailty)

    def process_from_state(self, state: Mapping[str, float]) -> FleetProcess:
        baseline = self.baseline.process_from_state(state)
        rates = Rates.from_state(baseline, len(self.covariates.coding.names), state)
        return FleetProcess(rates, self.covariates, self.has_frailty)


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
        # A band is that of the system which the process's curves describe.
        fit = super()._checked_fit(method)
        spec = replace(cast(FleetSpecification, fit.spec), learnt=process.covariates)
        return replace(fit, spec=spec)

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
