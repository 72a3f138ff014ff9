"""The estimator interface that every model shares."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import Tags

from sklearn_nhpp._checks import as_generator, check_choice, check_seed, quietly, warn
from sklearn_nhpp._data.convert import ages_of, as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import (
    as_ages,
    check_failures,
    check_sample_size,
    check_unused_y,
)
from sklearn_nhpp._fitting.criterion import Criterion, Verdict
from sklearn_nhpp._fitting.parameters import (
    POSITIVE,
    Limits,
    Range,
    check_bounds,
    fixed_names,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.scoring import scored_events
from sklearn_nhpp._fitting.search import search
from sklearn_nhpp._models.reports import Reports
from sklearn_nhpp._typing import Array, Bounds, Seed
from sklearn_nhpp.exceptions import BoundaryWarning, UnboundedWarning
from sklearn_nhpp.solvers._names import as_solver
from sklearn_nhpp.solvers._problem import Solver

Model = TypeVar("Model", bound="FailureModel")

_WARNINGS = {
    "boundary": BoundaryWarning,
    "unbounded": UnboundedWarning,
    "not_converged": ConvergenceWarning,
}


class FailureModel(Reports, BaseEstimator, ABC):
    """Base class of the estimators. It owns `fit`; a model supplies mathematics."""

    #: The model in one line, for summaries.
    _formula: str
    #: Whether plain numbers are lifetimes and not event times.
    _reads_lifetimes = False
    #: Parameters that measure the scatter of the gaps, if the model estimates it.
    _scatter_names: frozenset[str] = frozenset()

    _process: Process
    #: The training data, what was optimised and under which bounds, and the result.
    #: A model made by `from_params` has no data.
    _events: Events | None
    _objective: str
    _limits: Limits
    _verdict: Verdict

    def __init__(
        self,
        solver: str | Solver = "newton",
        *,
        bounds: Bounds | None = None,
        random_state: Seed = None,
    ) -> None:
        self.solver = solver
        self.bounds = bounds
        self.random_state = random_state

    @abstractmethod
    def _ranges(self) -> Mapping[str, Range]:
        """Return the free parameters, in their public order, with their ranges."""

    @abstractmethod
    def _criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        """Reduce the data for one objective."""

    @abstractmethod
    def _process_from_params(self, params: dict[str, Any]) -> Process:
        """Build the process from public parameters, after `_checked_params`."""

    @abstractmethod
    def _process_from_state(self, state: Mapping[str, float]) -> Process:
        """Rebuild the process from `Process.state`."""

    def _check_data(self, events: Events) -> None:
        """Refuse a kind of data that the model can neither fit nor score."""

    def _inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        """Return the likelihood on which intervals and forecasts stand."""
        with quietly():
            return self._criterion(events, "likelihood", limits)

    def _irregularity(self) -> str | None:
        """Say why the curvature at the fit does not measure its error, if so."""
        if self.status_ == "optimum":
            return None
        return f"the fit's status is {self.status_!r}, not a regular maximum."

    def _allowed(self, name: str) -> tuple[float, float]:
        """Return the values that its range and the bounds leave to a parameter."""
        allowed = self._ranges().get(name, POSITIVE)
        low, high = self._limits.get(name, (-math.inf, math.inf))
        return max(allowed.low, low), min(allowed.high, high)

    def _inconsistency(self) -> str | None:
        """Say why more data would not bring the fit to the truth, if so."""
        return None

    def _endpoint(self) -> str | None:
        """Return a parameter that is estimated like the end of a range, if any."""
        return None

    def _is_log_normal(self) -> bool:
        """Tell whether the model is a normal regression of the log gaps."""
        return False

    def _describe(self) -> str:
        """Return the model in one line."""
        return self._formula

    def fit(self: Model, X: Any, y: None = None, *, end: float | None = None) -> Model:
        """Fit the model to failure data.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, a frame that :func:`event_table` takes, or plain
            numbers: ordered event times, or lifetimes for `GammaLifetime`.
        y : None
            Ignored.
        end : float, optional
            For plain times, when observation stopped. The default is the last
            failure.

        Returns
        -------
        self
            With `params_` and an attribute for each parameter, `log_likelihood_`,
            `aic_`, `bic_`, `end_`, `n_iter_`, `loss_curve_` and `status_`. A
            status other than ``"optimum"`` comes with a warning that says why.
        """
        check_unused_y(X, y)
        self._fit(as_events(X, end=end, lifetimes=self._reads_lifetimes))
        status, reason = self._verdict
        if status != "optimum":
            warn(f"{type(self).__name__}: {reason}", _WARNINGS[status])
        return self

    def _fit(self, events: Events) -> None:
        solver = as_solver(self.solver)
        objective = solver._objective()
        ranges = self._ranges()
        limits = check_bounds(self.bounds, ranges)
        n_free = len(ranges) - len(fixed_names(limits))
        self._check_data(events)
        check_failures(type(self).__name__, events, n_free, objective)
        with np.errstate(all="ignore"):
            criterion = self._criterion(events, objective, limits)
            outcome = search(criterion, limits, solver, check_seed(self.random_state))
            process = criterion.process(outcome.point)
            losses = criterion.in_user_units(np.array(outcome.losses))
            if objective == "likelihood":
                log_likelihood = -float(losses[-1])
            else:
                log_likelihood = float(process.row_log_likelihood(events).sum())
            self._adopt(process, events, {**process.params(), **outcome.held})
        self._objective, self._limits = objective, limits
        self._verdict = outcome.verdict
        self.status_ = outcome.verdict.status
        self.log_likelihood_ = log_likelihood
        self.aic_ = 2 * n_free - 2 * log_likelihood
        self.bic_ = math.log(events.n_failures) * n_free - 2 * log_likelihood
        self.n_iter_ = max(len(losses) - 1, 1)
        self.loss_curve_ = losses[-self.n_iter_ :]

    def _adopt(
        self, process: Process, events: Events | None, params: Mapping[str, Any]
    ) -> None:
        values = {name: float(value) for name, value in params.items()}
        if any(map(math.isnan, [*values.values(), *process.state().values()])):
            raise ValueError(
                f"The parameters of this {type(self).__name__}, {values}, are beyond "
                "the range of floating point. Use less extreme values or bounds."
            )
        self._process, self._events, self.params_ = process, events, values
        self.end_ = 0.0 if events is None else events.end
        for name, value in self.params_.items():
            setattr(self, f"{name}_", value)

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
        settings = cls().get_params(deep=False)
        model = cls(**{name: params.pop(name) for name in settings if name in params})
        with np.errstate(all="ignore"):
            checked = model._checked_params(params)
            process = model._process_from_params(checked)
            model._adopt(process, None, {**process.params(), **checked})
        return model

    def _checked_params(self, params: dict[str, Any]) -> dict[str, Any]:
        ranges = self._ranges()
        for name in params:
            check_choice(f"A parameter of {type(self).__name__}", name, ranges)
        if missing := [name for name in ranges if name not in params]:
            raise ValueError(
                f"{type(self).__name__}.from_params also needs {', '.join(missing)}."
            )
        return {name: ranges[name].check(name, params[name]) for name in ranges}

    def mean_value(self, t: ArrayLike) -> Any:
        """Compute the expected number of failures of one system in (0, t].

        Parameters
        ----------
        t : float or array-like
            Ages of the system.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        return self._evaluate(self._fitted().mean_value, t)

    def intensity(self, t: ArrayLike) -> Any:
        """Compute the expected failures per unit time: the slope of `mean_value`.

        Parameters
        ----------
        t : float or array-like
            Ages of the system.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        return self._evaluate(self._fitted().intensity, t)

    def hazard(self, t: ArrayLike) -> Any:
        """Compute the hazard of the time to the first failure.

        Parameters
        ----------
        t : float or array-like
            Ages of the system.

        Returns
        -------
        float or ndarray
            In the shape of `t`.
        """
        return self._evaluate(self._fitted().hazard, t)

    def reliability(self, t: ArrayLike, start: ArrayLike = 0) -> Any:
        """Compute the probability of no failure in (start, start + t].

        Gap models and `GammaLifetime` use the fitted history up to `start`, and
        assume no failure between its end and `start`. For a fleet they average
        over the systems watched at that age.

        Parameters
        ----------
        t : float or array-like
            Lengths of the mission.
        start : float or array-like, default=0
            Age of the system when the mission begins.

        Returns
        -------
        float or ndarray
            In the shape of `t` and `start` broadcast together.
        """
        process = self._fitted()
        lengths, starts = np.broadcast_arrays(as_ages(t, "t"), as_ages(start, "start"))
        return self._evaluate(
            lambda flat: process.reliability(flat, starts.ravel(), self._events),
            lengths,
        )

    def predict(self, X: Any) -> Array:
        """Compute the expected number of failures up to each row of `X`.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, whose `stop` is used, a frame of times, or plain times.

        Returns
        -------
        ndarray
            `mean_value` for each row.
        """
        self._fitted()
        return self.mean_value(ages_of(X, lifetimes=self._reads_lifetimes))

    def score_samples(self, X: Any, *, end: float | None = None) -> Array:
        """Compute the log-likelihood of each row of the event table of `X`.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            As for `score`.
        end : float, optional
            As for `score`. A quiet stretch up to `end` is one more row.

        Returns
        -------
        ndarray
            The terms of `score`.
        """
        process = self._fitted()
        events = self._scored_events(X, end)
        with np.errstate(all="ignore"):
            return process.row_log_likelihood(events)

    def score(self, X: Any, y: None = None, *, end: float | None = None) -> float:
        """Compute the total log-likelihood of `X`, constants included.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            As for `fit`. Plain times that all lie at or after `end_` continue the
            fitted series; other plain times are a new system, watched from 0.
        y : None
            Ignored.
        end : float, optional
            For plain times, when observation stopped.

        Returns
        -------
        float
            Higher is better. Scores of all models on one table are comparable.
        """
        check_unused_y(X, y)
        return float(self.score_samples(X, end=end).sum())

    def _scored_events(self, X: Any, end: float | None = None) -> Events:
        events = scored_events(X, end, self._events, self._reads_lifetimes)
        self._check_data(events)
        return events

    def sample(
        self,
        *,
        end: float | None = None,
        n_events: int | None = None,
        n_systems: int = 1,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Simulate new systems, up to 50,000,000 rows in all.

        Parameters
        ----------
        end : float, optional
            The age at which observation stops. With neither `end` nor `n_events`,
            it is `end_`.
        n_events : int, optional
            The failure at which observation of each system stops, if before `end`.
        n_systems : int, default=1
            The number of independent systems.
        random_state : int, Generator or RandomState, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            An event table.
        """
        process = self._fitted()
        size = check_sample_size(end, n_events, n_systems, self.end_)
        with np.errstate(all="ignore"):
            return process.sample(as_generator(random_state), *size).to_frame()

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

    def _evaluate(self, function: Callable[[Array], Array], t: ArrayLike) -> Any:
        ages = as_ages(t, "t")
        with np.errstate(all="ignore"):
            values = function(ages.ravel()).reshape(ages.shape)
        return values if values.ndim else float(values)

    def _fitted(self) -> Process:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit, or make it "
                "with from_params."
            )
        return self._process

    def _history(self, purpose: str) -> Events:
        self._fitted()
        if self._events is None:
            raise ValueError(
                f"{purpose} need data, but this model was made by from_params. Call "
                "fit first."
            )
        self._check_law_unchanged()
        objective = as_solver(self.solver)._objective()
        limits = check_bounds(self.bounds, self._ranges())
        if (objective, limits) != (self._objective, self._limits):
            raise ValueError(
                f"{purpose} must describe the fit, but the bounds or the solver's "
                "objective have been changed since. Call fit again."
            )
        return self._events

    def _check_law_unchanged(self) -> None:
        """Refuse a model whose settings now name another law than its parameters."""

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_process")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        tags.input_tags.positive_only = True
        return tags
