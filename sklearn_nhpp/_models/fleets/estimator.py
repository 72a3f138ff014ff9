"""The estimator for fleets whose systems differ."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.base import clone

from sklearn_nhpp._checks import as_generator, check_choice, check_real, warn
from sklearn_nhpp._data.convert import ages_of
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed
from sklearn_nhpp._fitting.arguments import check_sample_size
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit, public_params
from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._inference.forecasts import plausible_processes
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._inference.summary import Summary
from sklearn_nhpp._models.access import fitted_copy, specification_of
from sklearn_nhpp._models.fleets.covariates import (
    check_baseline,
    check_covariates,
    covariate_rows,
)
from sklearn_nhpp._models.fleets.criteria import NO_HETEROGENEITY
from sklearn_nhpp._models.fleets.process import VARIANCE, FleetProcess
from sklearn_nhpp._models.fleets.specification import FleetSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.specification import PoissonSpecification
from sklearn_nhpp._observation.scheme import round_failures
from sklearn_nhpp._typing import Array, Bounds, Seed
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.solvers._problem import Solver

_PENALIZED_LIMITS = (
    "Bayesian, with the penalty as the prior, so they lie too near 0 for an effect "
    "that is much larger than the others"
)


def system_effects(fit: Fit, level: float) -> pd.DataFrame:
    """Rank the systems by their own multiplier."""
    events, process = fit.history("System effects"), cast(FleetProcess, fit.process)
    if not process.has_frailty:
        raise ValueError(
            "With frailty=None, systems differ only by their covariates, so none has "
            "an effect of its own. Fit with frailty='gamma'."
        )
    with np.errstate(all="ignore"):
        outlook = process.outlook(events)
        batch, weights = plausible_processes(fit)
        posterior = cast(FleetProcess, batch).outlook(events)
        shares = np.array([1 - level, 1 + level]) / 2
        lower, upper = posterior.multiplier_limits(weights, shares).T
        table = pd.DataFrame(
            {
                "failures": outlook.failures,
                "expected": outlook.exposure,
                "multiplier": outlook.multiplier,
                "lower": np.minimum(lower, outlook.multiplier),
                "upper": np.maximum(upper, outlook.multiplier),
                "intensity": outlook.intensity(),
            },
            index=events.labels.rename("system"),
        )
    # At a variance of 0 all multipliers are 1, and this is their order just above it.
    excess = outlook.failures - outlook.exposure
    return table.iloc[np.lexsort((-excess, -outlook.multiplier))]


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
    names = cast(FleetProcess, fit.process).covariates.coding.names
    size = len(set(names) - set(fixed_names(fit.limits)))
    is_few = events.n_failures < size * min(size, 10)
    if is_few and not cast(FleetSpecification, fit.spec).is_penalized:
        warn(
            f"There are only {events.n_failures:,} failures for {size} coded "
            "covariates, so the coefficients are overfitted and may predict worse than "
            "none. Use fewer, or set penalizer= and choose it by cross-validation.",
            DataWarning,
        )


class CovariateModel(ParametricModel):
    """A model whose answers depend on a system's covariates."""

    @property
    def _process(self) -> FleetProcess:
        return cast(FleetProcess, self._fitted().process)

    @property
    def feature_names_in_(self) -> Array:
        """The covariates' columns; for a transformer, all the table's kept columns."""
        if not (names := self._process.covariates.coding.inputs):
            raise AttributeError("A model with no covariates has no input features.")
        return np.fromiter(names, dtype=object, count=len(names))

    @property
    def n_features_in_(self) -> int:
        """The length of `feature_names_in_`."""
        return len(self.feature_names_in_)

    def _rows(self, covariates: Any, size: int) -> pd.DataFrame:
        rows = covariate_rows(covariates, size)
        if not self._process.covariates.coding.names:
            raise ValueError("covariates= was given, but this model has no covariates.")
        return rows

    def _at(self, covariates: Any) -> ParametricModel:
        """Return the inherited methods, for a system with these covariates."""
        model = self
        if covariates is not None:
            fit, model = self._fitted(), copy.copy(self)
            coded = self._process.covariates.coding.of_frame(self._rows(covariates, 1))
            process = self._process.at(coded[:, 0])
            spec = replace(
                cast(FleetSpecification, fit.spec), learnt=process.covariates
            )
            model._fit = replace(fit, spec=spec, process=process)
        return cast(ParametricModel, super(CovariateModel, model))

    def mean_value(self, t: Any, *, covariates: Any = None) -> Any:
        """Compute the expected number of failures of a new system in (0, t].

        Parameters
        ----------
        t : float or array-like
            Ages of the system.
        covariates : mapping or row of a frame, optional
            The system's value of each covariate. The default is the mean of the
            training rows, or 0 for known parameters.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        return self._at(covariates).mean_value(t)

    def intensity(self, t: Any, *, covariates: Any = None) -> Any:
        """Compute the expected failures per unit time: the slope of `mean_value`.

        Parameters
        ----------
        t, covariates
            As for `mean_value`.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        return self._at(covariates).intensity(t)

    def mtbf(self, t: Any, cumulative: bool = False, *, covariates: Any = None) -> Any:
        """Compute the mean time between failures: one over the `intensity`.

        Parameters
        ----------
        t : float or array-like
            Ages of the system.
        cumulative : bool, default=False
            Average over all time since new instead: ``t / mean_value(t)``.
        covariates : mapping or row of a frame, optional
            As for `mean_value`.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        return self._at(covariates).mtbf(t, cumulative)

    def hazard(self, t: Any, *, covariates: Any = None) -> Any:
        """Compute the hazard of the time to a new system's first failure.

        With frailty this falls below the `intensity`, since the systems that have
        not yet failed are the better ones.

        Parameters
        ----------
        t, covariates
            As for `mean_value`.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        return self._at(covariates).hazard(t)

    def reliability(self, t: Any, start: Any = 0, *, covariates: Any = None) -> Any:
        """Compute the probability of no failure in (start, start + t].

        With frailty this is the average over systems whose records are not known.

        Parameters
        ----------
        t : float or array-like
            Lengths of the mission.
        start : float or array-like, default=0
            Age of the system when the mission begins.
        covariates : mapping or row of a frame, optional
            As for `mean_value`.

        Returns
        -------
        float or ndarray
            In the shape of `t` and `start` broadcast together.
        """
        return self._at(covariates).reliability(t, start)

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
        return self._at(covariates).confidence_band(t, *args, **options)

    def predict(self, X: Any) -> Array:
        """Compute the expected number of failures up to each row of `X`.

        Parameters
        ----------
        X : DataFrame
            An event table, whose `stop` is used, or a frame of times, with a column
            for each covariate.

        Returns
        -------
        ndarray
            `mean_value` for each row, at that row's own covariates.
        """
        process = self._process
        coding = process.covariates.coding
        if not coding.names:
            return super().predict(X)
        rows = X.to_frame() if isinstance(X, Events) else framed(X)
        coded = coding.of_frame(
            rows if isinstance(rows, pd.DataFrame) else pd.DataFrame()
        )
        with np.errstate(all="ignore"):
            return process.rates.of_each(coded).mean_value(ages_of(X))

    def sample(
        self,
        *,
        end: float | None = None,
        n_events: int | None = None,
        n_systems: int = 1,
        random_state: Seed = None,
        covariates: Any = None,
    ) -> pd.DataFrame:
        """Simulate new systems, each with a multiplier of its own under frailty.

        Parameters
        ----------
        end, n_events, n_systems, random_state
            As for `PowerLawProcess`.
        covariates : mapping or DataFrame, optional
            One value of each covariate, or one for each of the `n_systems`. By
            default the new systems take the training systems' first values in turn.

        Returns
        -------
        DataFrame
            An event table, with the covariates.
        """
        fit, process = self._fitted(), self._process
        if covariates is None:
            if fit.events is None and process.covariates.coding.names:
                raise ValueError("Say what the new systems are like: give covariates=.")
            return super().sample(
                end=end,
                n_events=n_events,
                n_systems=n_systems,
                random_state=random_state,
            )
        age, most, size = check_sample_size(end, n_events, n_systems, self.end_)
        rows = self._rows(covariates, size)
        with np.errstate(all="ignore"):
            drawn = process.sample_with(as_generator(random_state), rows, age, most)
        return round_failures(drawn, fit.resolution).to_frame()


class ProportionalIntensityProcess(CovariateModel):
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
    baseline_: PoissonProcess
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
            type(self).__name__,
            formula,
            spec,
            wanted,
            self.frailty is not None,
            penalizer=check_real("penalizer", self.penalizer, 0, 1e12),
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
        _warn_of_few_failures(fit, events)
        is_free = VARIANCE not in fixed_names(fit.limits)
        # An objective other than the likelihood does not search for the variance.
        if (
            fit.verdict.status == "optimum"
            and is_free
            and fit.params.get(VARIANCE) == 0
        ):
            return replace(fit, verdict=Verdict("boundary", NO_HETEROGENEITY))
        return fit

    def _current_fit(self) -> Fit:
        return self._with_baseline_settings()._current_fit()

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
        return super()._checked_fit(method)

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
        return system_effects(self._current_fit(), check_level(level))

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
