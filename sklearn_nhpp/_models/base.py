"""The estimator interface that every model shares."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import Tags

from sklearn_nhpp._checks import as_generator, check_choice, warn
from sklearn_nhpp._data.convert import ages_of, check_same_unit
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import apply_resolution, check_resolution
from sklearn_nhpp._fitting.arguments import (
    as_ages,
    as_row_ages,
    check_sample_size,
    check_unused_y,
    warn_of_ignored_columns,
)
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._inference import forecasts
from sklearn_nhpp._inference.checks import warn_of_findings
from sklearn_nhpp._inference.intervals import check_level, mtbf
from sklearn_nhpp._inference.summary import Summary, summarize
from sklearn_nhpp._observation.future import (
    Future,
    check_replacement,
    select_systems,
    warn_of_past_replacements,
    warn_of_retired,
)
from sklearn_nhpp._typing import Ages, Array, Floats, Seed
from sklearn_nhpp.exceptions import BoundaryWarning, UnboundedWarning

Model = TypeVar("Model", bound="FailureModel")

_WARNINGS = {
    "boundary": BoundaryWarning,
    "unbounded": UnboundedWarning,
    "not_converged": ConvergenceWarning,
}

_FOLD_WITHOUT_PAST = (
    " These rows lack their system's first failures, as a fold of KFold does; to "
    "cross-validate, use cv=model_selection.ForwardSplit()."
)


class FailureModel(BaseEstimator, ABC):
    """Base class of every model, for type hints and `isinstance`.

    To write a model of your own, subclass :class:`PoissonProcess`.

    Attributes
    ----------
    end_ : float
        The greatest age observed.
    resolution_ : float
        The step to which the times were taken as rounded, or 0.
    """

    # A pipeline's `score` passes sample_weight=None, which routing must know of.
    __metadata_request__score = {"sample_weight": None}

    end_: float
    resolution_: float
    resolution: float | str = 0

    _fit: Fit
    #: Arguments that say how to search, and not which model is meant.
    _search_settings: tuple[str, ...] = ()

    @abstractmethod
    def _specify(self) -> Specification:
        """Check the arguments that say which model is meant."""

    @abstractmethod
    def _estimate(self, events: Events) -> Fit:
        """Fit that model."""

    def fit(self: Model, X: Any, y: None = None, *, end: float | None = None) -> Model:
        """Fit the model to failure data.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, a frame that :func:`event_table` takes, or plain
            numbers: ordered event times, or lifetimes for a lifetime model.
        y : None
            Ignored.
        end : float, optional
            For plain times, when observation stopped. The default is the last
            failure.

        Returns
        -------
        self
            With `params_` and an attribute for each parameter, `log_likelihood_`,
            `aic_`, `bic_`, `end_`, `resolution_`, `n_iter_`, `n_evaluations_`,
            `loss_curve_` and `status_`. A status other than ``"optimum"`` comes with
            a warning that says why.
        """
        check_unused_y(X, y)
        self._fit_events(apply_resolution(self._read(X, end), self.resolution))
        warn_of_ignored_columns(self._fit.events, self._fit.spec.kept_columns)
        return self

    def _read(self, X: Any, end: float | None) -> Events:
        return self._specify().read(X, end)

    def _fit_events(self, events: Events) -> None:
        self._adopt(self._estimate(events))
        status, reason = self._fit.verdict
        if status != "optimum":
            has_past = not events.is_plain and events.prior.any()
            if has_past and events.prior[events.first_rows].any():
                reason += _FOLD_WITHOUT_PAST
            warn(f"{type(self).__name__}: {reason}", _WARNINGS[status])

    def _adopt(self, fit: Fit) -> None:
        self._fit, self._fitted_settings, self.end_ = fit, self._settings(), fit.end
        self.resolution_ = fit.resolution

    @overload
    def mean_value(self, t: float) -> float: ...
    @overload
    def mean_value(self, t: Ages) -> Floats: ...
    def mean_value(self, t: Any) -> Any:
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
        return self._evaluate(self._process.mean_value, t)

    @overload
    def intensity(self, t: float) -> float: ...
    @overload
    def intensity(self, t: Ages) -> Floats: ...
    def intensity(self, t: Any) -> Any:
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
        return self._evaluate(self._process.intensity, t)

    @overload
    def mtbf(self, t: float, cumulative: bool = False) -> float: ...
    @overload
    def mtbf(self, t: Ages, cumulative: bool = False) -> Floats: ...
    def mtbf(self, t: Any, cumulative: bool = False) -> Any:
        """Compute the mean time between failures: one over the `intensity`.

        Parameters
        ----------
        t : float or array-like
            Ages of the system. The present MTBF is that at `end_`.
        cumulative : bool, default=False
            Average over all time since new instead: ``t / mean_value(t)``.

        Returns
        -------
        float or ndarray
            In the shape of `t`.

        Examples
        --------
        >>> from sklearn_nhpp import PowerLawProcess
        >>> model = PowerLawProcess.from_params(scale=1, shape=0.5)
        >>> round(model.mtbf(100), 6), round(model.mtbf(100, cumulative=True), 6)
        (20.0, 10.0)
        """
        return self._evaluate(partial(mtbf, self._process, cumulative), t)

    @overload
    def hazard(self, t: float) -> float: ...
    @overload
    def hazard(self, t: Ages) -> Floats: ...
    def hazard(self, t: Any) -> Any:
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
        return self._evaluate(self._process.hazard, t)

    @overload
    def reliability(self, t: float, start: float = 0) -> float: ...
    @overload
    def reliability(self, t: Ages, start: ArrayLike = 0) -> Floats: ...
    @overload
    def reliability(self, t: float, start: Ages) -> Floats: ...
    def reliability(self, t: Any, start: Any = 0) -> Any:
        """Compute the probability of no failure in (start, start + t].

        Gap, repair and lifetime models use the fitted history up to `start`, and
        assume no failure between its end and `start`. For a fleet they average
        over the systems under observation at that age.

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
        fit = self._fitted()
        lengths, starts = np.broadcast_arrays(as_ages(t, "t"), as_ages(start, "start"))
        return self._evaluate(
            lambda flat: fit.process.reliability(flat, starts.ravel(), fit.events),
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
        lifetimes = self._fitted().spec.reads_lifetimes
        check_same_unit(X, self._fit.events)
        return self.mean_value(ages_of(X, lifetimes=lifetimes))

    def expected_counts(self, X: Any) -> Array:
        """Compute the expected number of failures in each row's (start, stop].

        Each count is conditional on its system's earlier rows, in `X` or in the
        training data. For lifetimes it is the probability that the unit fails in the
        row. Gap and repair models simulate, with a fixed seed.

        A row is taken as a fixed interval, even if a failure ends it. So only for a
        Poisson process do such rows' counts add up to about the failures seen.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            As for `score`; or a frame of ``start``, ``stop``, any covariates and
            optionally ``system``. With no ``event`` or ``count`` column, the rows'
            own failures are unknown, so only the training data is conditioned on.

        Returns
        -------
        ndarray of shape (n_rows,)

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_nhpp import PowerLawProcess
        >>> model = PowerLawProcess.from_params(scale=10, shape=2)
        >>> model.expected_counts(pd.DataFrame({"start": [0, 10], "stop": [10, 20]}))
        array([1., 3.])
        """
        return self._fitted().expected_counts(X)

    def score_samples(self, X: Any, *, end: float | None = None) -> Array:
        """Compute the log-likelihood of each row of the event table of `X`.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            As for `score`.
        end : float, optional
            As for `score`. A failure-free interval up to `end` is one more row.

        Returns
        -------
        ndarray
            The terms of `score`.
        """
        fit = self._fitted()
        return fit.row_log_likelihood(fit.read(X, end))

    def score(self, X: Any, y: None = None, *, end: float | None = None) -> float:
        """Compute the total log-likelihood of `X`, constants included.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            As for `fit`. Plain times that all lie at or after `end_` continue the
            fitted series; other plain times are a new system, observed from age 0.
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
        fit = self._fitted()
        size = check_sample_size(end, n_events, n_systems, self.end_)
        with np.errstate(all="ignore"):
            return fit.sample(as_generator(random_state), size).to_frame()

    def forecast(
        self,
        horizon: ArrayLike,
        level: float = 0.95,
        *,
        by_system: bool = False,
        systems: Any = None,
        covariates: Any = None,
        point: str | None = None,
        replace: bool = True,
        max_age: float | None = None,
    ) -> pd.DataFrame:
        """Forecast the failures in the next `horizon` after observation ends.

        The limits are quantiles of the Bayesian predictive distribution under a
        scale-free prior, so they allow for the uncertainty of the parameters as
        well as for chance. They depend on the model and the data, not the solver.

        Parameters
        ----------
        horizon : float or 1-D array-like
            How far to look ahead. Each system goes on from its own age.
        level : float, default=0.95
            The least probability that the count falls within the limits.
        by_system : bool, default=False
            List the systems instead of summing over them.
        systems : list or "in_service", optional
            The systems to count. ``"in_service"`` takes those still observed at the
            log's last date, and of lifetimes only units that have not failed. The
            default is all, with a warning if, on the calendar, some left observation
            long before the end.
        covariates : mapping or DataFrame, optional
            For a model with covariates, their future values: one for each, or a frame
            of ``system``, ``start``, ``stop`` and the columns. By default each system
            keeps its latest.
        point : {"mean", "median"}, optional
            What ``expected`` holds: the mean under the fitted parameters, or the
            median of the predictive distribution. The default is the mean, and for an
            ensemble the median.
        replace : bool, default=True
            For lifetimes, whether a new unit takes the place of each that has failed or
            will. False counts only the first failures of the units that still run.
        max_age : float, optional
            For lifetimes, the age at which a warranty ends. Later failures are not
            counted, and a replacement is covered for the rest of the original term.

        Returns
        -------
        DataFrame
            Indexed by horizon, or by system and horizon. ``lower`` and ``upper`` are
            whole numbers, included in the interval, and enclose ``expected``.

        Examples
        --------
        >>> from sklearn_nhpp import HomogeneousPoissonProcess
        >>> from sklearn_nhpp.datasets import load_badush
        >>> HomogeneousPoissonProcess().fit(load_badush()).forecast(130)
                 expected  lower  upper
        horizon
        130.0        53.0   34.0   75.0
        """
        level = check_level(level)
        if point is not None:
            check_choice("point", point, ("mean", "median"))
        future = self._future(horizon, by_system, systems, covariates, replace, max_age)
        return forecasts.forecast(self._checked_fit(), future, level, point)

    def _future(
        self,
        horizon: ArrayLike,
        by_system: bool,
        systems: Any,
        covariates: Any,
        replace: bool = True,
        max_age: float | None = None,
    ) -> Future:
        """Check the arguments that say what a forecast is about."""
        horizons, fit = as_row_ages(horizon, "horizon"), self._fitted()
        if covariates is not None and not fit.process.reads_covariates:
            raise ValueError(
                f"This {fit.name} has no covariates, so it cannot follow their future "
                "values. Leave covariates out, or fit ProportionalIntensityProcess."
            )
        at_risk = select_systems(fit.events, systems)
        units = check_replacement(
            fit.events, fit.spec.reads_lifetimes, replace, max_age
        )
        whom = bool(by_system), at_risk, covariates
        is_list = pd.api.types.is_list_like(systems)
        future = Future(fit.events, horizons, *whom, *units, is_list)
        if systems is None:
            warn_of_retired(future)
        warn_of_past_replacements(future)
        return future

    def time_to_next_failure(
        self, level: float = 0.95, *, systems: Any = None
    ) -> pd.Series:
        """Forecast the wait from the end of observation to the next failure.

        For a fleet this is the first failure of any system. The method is that of
        `forecast`.

        Parameters
        ----------
        level : float, default=0.95
            The probability that the wait falls within the limits.
        systems : list or "in_service", optional
            The systems at risk, as for `forecast`.

        Returns
        -------
        Series
            ``median``, ``lower`` and ``upper``. A value is `inf` where it is that
            likely that no failure is left.
        """
        level, future = check_level(level), self._future(0, False, systems, None)
        return forecasts.time_to_next_failure(self._checked_fit(), future, level)

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the model, the data, the parameters and the status.

        Parameters
        ----------
        level : float, default=0.95
            The level of the parameters' profile intervals.

        Returns
        -------
        Summary
            Prints as text, and shows as tables in a notebook. Its `parameters`
            attribute is the DataFrame of estimates.
        """
        return summarize(self._current_fit(), check_level(level))

    def plot(self, kind: str = "cumulative", ax: Any = None, **options: Any) -> Any:
        """Draw the fit against its training data. This needs the ``plot`` extra.

        Parameters
        ----------
        kind : str, default="cumulative"
            ``"cumulative"``, ``"intensity"``, ``"reliability"``, ``"hazard"``,
            ``"probability"``, ``"duane"``, ``"gaps"``, ``"residuals"``, ``"u"`` or
            ``"convergence"``; for a fleet's model also ``"effects"``, ``"systems"`` or
            ``"partial_dependence"``, for a seasonal one ``"season"``, and for one of
            failure modes ``"pareto"``.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        **options
            For that display of :mod:`sklearn_nhpp.plots`, such as `name`, `X`,
            `horizon`, `band` and `level`, and for its `plot`, such as `unit`,
            `dates`, `color`, `label` and `linestyle`.

        Returns
        -------
        display
            With the attributes `ax_` and `figure_`. Nothing is shown yet.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from sklearn_nhpp import PowerLawProcess
        >>> from sklearn_nhpp.datasets import load_ntds
        >>> model = PowerLawProcess().fit(load_ntds())
        >>> model.plot(ax=Figure().subplots(), horizon=100).ax_.get_ylabel()
        'Cumulative failures'
        """
        # The plots import the estimators, so this import has to wait.
        from sklearn_nhpp.plots import _KINDS

        display = _KINDS[check_choice("kind", kind, _KINDS)]
        return display.from_estimator(self, ax=ax, **options)

    def _evaluate(self, function: Callable[[Array], Array], t: ArrayLike) -> Any:
        ages = as_ages(t, "t")
        with np.errstate(all="ignore"):
            values = function(ages.ravel()).reshape(ages.shape)
        return values if values.ndim else float(values)

    @property
    def _process(self) -> Process:
        return self._fitted().process

    def _fitted(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit, or make it "
                "with from_params."
            )
        return self._fit

    def _check_settings(self) -> None:
        self._specify()
        check_resolution(self.resolution)

    def _settings(self) -> dict[str, Any]:
        return {
            name: getattr(self, name, None) for name in _model_arguments(type(self))
        }

    def _changed_model(self) -> str | None:
        """Say which argument now names another model than the fitted one, if any."""
        fit = self._fitted()
        for name, old in self._fitted_settings.items():
            new = getattr(self, name, None)
            if new is not old and repr(new) != repr(old):
                return (
                    f"This {fit.name} has {name}={new!r}, but its parameters are those "
                    f"of the {fit.spec.variant or 'model'} fitted with {name}={old!r}. "
                    "Fit it again, or undo the change with set_params."
                )
        return None

    def _current_fit(self) -> Fit:
        """Return the fit, marked as outdated if an argument has changed since."""
        return replace(self._fitted(), outdated=self._changed_model())

    def _checked_fit(self, method: str = "") -> Fit:
        """Return the fit for an answer with limits; warn if its data contradicts it."""
        fit = self._current_fit()
        warn_of_findings(fit, method)
        return fit

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        tags.input_tags.positive_only = True
        return tags


@lru_cache(maxsize=256)
def _model_arguments(model: type[FailureModel]) -> list[str]:
    """Name the constructor's arguments that say which model is meant."""
    names = inspect.signature(model).parameters
    return [name for name in names if name not in model._search_settings]
