"""The interface of the models that have parameters, a solver and bounds."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import check_resolution
from sklearn_nhpp._fitting.arguments import as_row_ages
from sklearn_nhpp._fitting.fit import Fit, UserObjective, estimate, known_fit
from sklearn_nhpp._fitting.parameters import check_bounds
from sklearn_nhpp._fitting.specification import ParametricSpecification
from sklearn_nhpp._inference import intervals
from sklearn_nhpp._inference.intervals import Request
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._typing import Bounds, Floats, Seed, Status
from sklearn_nhpp.solvers import SOLVERS, as_solver
from sklearn_nhpp.solvers._problem import Solver, objective_name

Model = TypeVar("Model", bound="ParametricModel")


class _Params(dict[str, Any]):
    """A model's arguments, which also know those of a solver that is only named.

    They are not listed, so that ``Model(**model.get_params())`` works.
    """

    of_solver: Mapping[str, Any] = {}

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.of_solver

    def __missing__(self, name: str) -> Any:
        return self.of_solver[name]


class ParametricModel(FailureModel):
    """Base class of the models whose parameters a solver finds."""

    params_: dict[str, float]
    status_: Status
    log_likelihood_: float
    aic_: float
    bic_: float
    n_iter_: int
    n_evaluations_: int | None
    loss_curve_: Floats

    #: The model in one line, for summaries.
    _formula: str
    _search_settings = ("solver", "bounds", "random_state")

    def __init__(
        self,
        solver: str | Solver = "newton",
        *,
        bounds: Bounds | None = None,
        random_state: Seed = None,
        resolution: float | str = 0,
    ) -> None:
        self.solver = solver
        self.bounds = bounds
        self.random_state = random_state
        self.resolution = resolution

    @abstractmethod
    def _specify(self) -> ParametricSpecification:
        """Check the arguments that say which model is meant."""

    def _estimate(self, events: Events) -> Fit:
        spec, own, is_named = self._specify(), None, isinstance(self.solver, str)
        if not is_named and callable(function := as_solver(self.solver).objective):
            blank = type(self)(**self.get_params(deep=False))
            own = UserObjective(function, partial(_with_trial_fit, blank))
        return estimate(spec, events, self.solver, self.bounds, self.random_state, own)

    def _check_settings(self) -> None:
        super()._check_settings()
        objective_name(as_solver(self.solver))
        check_bounds(self.bounds, self._specify().ranges)

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self.params_ = fit.params
        for name, value in {**fit.params, **fit.process.derived()}.items():
            setattr(self, f"{name}_", float(value))
        if fit.events is not None:
            self.status_, self.log_likelihood_ = fit.verdict.status, fit.log_likelihood
            self.aic_, self.bic_ = fit.aic, fit.bic
            self.loss_curve_, self.n_iter_ = fit.losses, len(fit.losses)
            self.n_evaluations_ = fit.n_evaluations

    def _current_fit(self) -> Fit:
        fit = super()._current_fit()
        outdated = fit.outdated or self._changed_search(fit)
        return replace(
            fit, solver=self.solver, random_state=self.random_state, outdated=outdated
        )

    def _changed_search(self, fit: Fit) -> str | None:
        try:
            solver = as_solver(self.solver)
            objective = objective_name(solver)
            limits = check_bounds(self.bounds, fit.spec.ranges)
        except ValueError as error:
            return str(error)
        own = fit.user_objective.function if fit.user_objective else fit.objective
        is_same = objective == fit.objective and solver.objective == own
        if is_same and limits == fit.limits:
            return None
        return (
            "The bounds or the solver's objective have been changed since the fit. "
            "Call fit again."
        )

    @classmethod
    def from_params(cls: type[Model], **params: Any) -> Model:
        """Make a model with known parameters and no data.

        Parameters
        ----------
        **params
            A value for each of the model's parameters. Arguments of the
            constructor, such as ``distribution``, may be given too.

        Returns
        -------
        estimator
            Ready to predict, score and sample. It has `params_`, and `end_` is 0.
        """
        blank = cls()
        settings = blank.get_params(deep=False).keys() - blank._specify().ranges.keys()
        model = cls(**{name: params.pop(name) for name in settings if name in params})
        step = check_resolution(model.resolution) or 0.0
        model._adopt(known_fit(model._specify(), params, step))
        return model

    def confidence_intervals(
        self,
        level: float = 0.95,
        method: str = "profile",
        *,
        n_resamples: int = 1000,
        n_jobs: int | None = None,
        random_state: Seed = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Compute a confidence interval for each parameter.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level: the share of such intervals that should cover the
            truth.
        method : str, default="profile"
            ``"profile"`` inverts the likelihood ratio, and is the most reliable. Where
            the dispersion of gaps or lifetimes is estimated, it is widened by Student's
            t. ``"likelihood-ratio"`` is not, and gives the textbook chi-square limits.
            ``"wald"`` uses the observed information at a regular maximum, on the log
            scale for positive parameters. ``"robust"`` uses the sandwich estimate,
            clustered by system, so it holds where the systems of a fleet differ.
            ``"bootstrap"`` refits simulated data with the model's own solver, and takes
            bias-corrected percentiles; it is the only method for a fit that is not by
            likelihood. ``"auto"`` is profile where that is valid, and otherwise the
            bootstrap.
        n_resamples : int, default=1000
            The number of refits in a bootstrap.
        n_jobs : int, optional
            The number of joblib workers for a bootstrap. It changes no result.
        random_state : int, Generator or RandomState, optional
            The source of randomness for a bootstrap. The default is the model's own.
        progress : bool, default=True
            Whether a bootstrap shows a progress bar.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, indexed by parameter. A limit that
            the data cannot bound is the end of the parameter's range: 0 or `inf`.

        Examples
        --------
        >>> from sklearn_nhpp import PowerLawProcess
        >>> from sklearn_nhpp.datasets import load_ntds
        >>> model = PowerLawProcess().fit(load_ntds())
        >>> model.confidence_intervals().loc["shape"].round(2).tolist()
        [0.84, 0.55, 1.2]
        """
        request = Request(level, method, n_resamples, n_jobs, random_state, progress)
        return intervals.parameter_intervals(self._checked_fit(method), request)

    def confidence_band(
        self,
        t: ArrayLike,
        quantity: str = "mean_value",
        level: float = 0.95,
        method: str = "auto",
        *,
        start: float = 0,
        n_resamples: int = 1000,
        n_jobs: int | None = None,
        random_state: Seed = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Compute a confidence interval for a curve at each time.

        Parameters
        ----------
        t : float or 1-D array-like
            Ages, or for reliability the lengths of the mission.
        quantity : str, default="mean_value"
            The method whose values to bound: ``"mean_value"``, ``"intensity"``,
            ``"reliability"``, ``"hazard"``, ``"mtbf"`` or ``"cumulative_mtbf"``.
            Lifetime models also have ``"mean_residual_life"``, which at 0 is the mean
            life, and ``"quantile"``, for which `t` holds the shares.
        level : float, default=0.95
            The confidence level at each time, not over the whole curve.
        method : str
            As for `confidence_intervals`; the default is ``"auto"``. ``"crow"`` gives
            the exact bounds of a power law's ``"mtbf"`` at `end_`.
        start : float, default=0
            For reliability, the age at which the mission begins.
        n_resamples, n_jobs, random_state, progress
            As for `confidence_intervals`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, indexed by `t`.
        """
        request = Request(level, method, n_resamples, n_jobs, random_state, progress)
        ages = as_row_ages(t, "t")
        return intervals.band(self._checked_fit(method), ages, start, quantity, request)

    def covariance(self, robust: bool = False) -> pd.DataFrame:
        """Estimate the covariance matrix of the parameters, at a regular maximum.

        Parameters
        ----------
        robust : bool, default=False
            Use the sandwich estimate with a score for each system, which holds where
            the systems differ. The default inverts the observed information.

        Returns
        -------
        DataFrame
            With a row and a column for each parameter; those of a fixed one are 0.

        Examples
        --------
        >>> from sklearn_nhpp import HomogeneousPoissonProcess
        >>> HomogeneousPoissonProcess().fit([3, 4, 8, 9], end=10).covariance().round(6)
        parameter  rate
        parameter
        rate       0.04
        """
        fit = self._checked_fit("robust" if robust else "wald")
        return intervals.parameter_covariance(fit, bool(robust))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the constructor's arguments.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add those of the solver and of other nested objects.

        Returns
        -------
        dict
        """
        params = super().get_params(deep)
        if deep and isinstance(self.solver, str) and self.solver in SOLVERS:
            params = _Params(params)
            options = SOLVERS[self.solver]().get_params().items()
            params.of_solver = {f"solver__{name}": value for name, value in options}
        return params

    def set_params(self: Model, **params: Any) -> Model:
        """Set the constructor's arguments, and the solver's as ``solver__<name>``.

        Parameters
        ----------
        **params
            New values. A solver given by name is first turned into its object.

        Returns
        -------
        self
        """
        if any(name.startswith("solver__") for name in params):
            params["solver"] = as_solver(params.get("solver", self.solver))
        return super().set_params(**params)


def _with_trial_fit(blank: ParametricModel, fit: Fit) -> ParametricModel:
    model = copy.copy(blank)
    model._adopt(fit)
    return model
