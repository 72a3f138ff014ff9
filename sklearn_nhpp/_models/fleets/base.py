"""What models with a Poisson baseline share, and what those with covariates do."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.base import clone

from sklearn_nhpp._checks import as_generator, warn
from sklearn_nhpp._data.convert import ages_of, check_same_unit
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed
from sklearn_nhpp._data.reshape import copied_covariate
from sklearn_nhpp._fitting.arguments import as_ages, check_sample_size
from sklearn_nhpp._fitting.fit import Fit, public_params
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.forecasts import plausible_processes
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.access import fitted_copy, specification_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.fleets.covariates import covariate_rows
from sklearn_nhpp._models.fleets.process import FleetProcess
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.base import PoissonProcess, PoissonSpecification
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._observation.scheme import round_failures
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.exceptions import DataWarning

Model = TypeVar("Model", bound="HasBaseline")


class HasBaseline(FailureModel):
    """A model that is a Poisson baseline times a factor."""

    baseline: PoissonProcess | None
    baseline_: PoissonProcess

    _default_baseline: type[PoissonProcess] = PowerLawProcess

    def _baseline(self) -> PoissonProcess:
        baseline = self._default_baseline() if self.baseline is None else self.baseline
        if not isinstance(baseline, PoissonProcess):
            hint = " To choose a solver, write solver=." * isinstance(baseline, str)
            raise ValueError(
                "baseline must be None or a Poisson process, such as PowerLawProcess() "
                f"with its brackets; got {baseline!r}.{hint}"
            )
        return baseline

    def _baseline_specification(self) -> PoissonSpecification:
        baseline = self._baseline()
        if baseline.resolution not in (0, self.resolution):
            raise ValueError(
                f"The baseline has resolution={baseline.resolution!r}. That describes "
                f"the data, so give it to the {type(self).__name__} itself."
            )
        return cast(PoissonSpecification, specification_of(baseline))

    def _adopt_baseline(self, fit: Any) -> None:
        """Set `baseline_` from a fit whose specification and process have one."""
        spec = fit.spec.baseline
        with np.errstate(all="ignore"):
            process, own = fit.process.baseline, {n: fit.params[n] for n in spec.ranges}
            known = Fit(spec, process, public_params(spec, process, own))
        self.baseline_ = fitted_copy(self._baseline(), known)

    def set_params(self: Model, **params: Any) -> Model:
        """Set the constructor's arguments, and those of its parts as ``part__<name>``.

        Parameters
        ----------
        **params
            New values. A `baseline` of None is first turned into the default.

        Returns
        -------
        self
        """
        if any(name.startswith("baseline__") for name in params):
            self.baseline = params.get("baseline", self.baseline)
            params["baseline"] = self._baseline()
        return super().set_params(**params)


class BaselineModel(HasBaseline, ParametricModel):
    """Such a model with a solver, whose settings default to the baseline's."""

    def _with_baseline_settings(self) -> ParametricModel:
        """Return the inherited methods, with the baseline's settings filled in."""
        model = self
        if self.baseline is not None:
            baseline, model = self._baseline(), copy.copy(self)
            if self.solver == "newton":
                model.solver = baseline.solver
            if self.random_state is None:
                model.random_state = baseline.random_state
            if self.bounds is None:
                model.bounds = baseline.bounds
            elif isinstance(self.bounds, Mapping) and baseline.bounds is not None:
                model.bounds = {**baseline.bounds, **self.bounds}
        return cast(ParametricModel, super(BaselineModel, model))

    def _estimate(self, events: Events) -> Fit:
        return self._with_baseline_settings()._estimate(events)

    def _current_fit(self) -> Fit:
        return self._with_baseline_settings()._current_fit()

    def _check_settings(self) -> None:
        self._with_baseline_settings()._check_settings()

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self._adopt_baseline(fit)


class CovariateModel(HasBaseline):
    """A model whose answers depend on a system's covariates."""

    covariates: Any

    def _fit_events(self, events: Events) -> None:
        super()._fit_events(events)
        for name in self._process.covariates.coding.sources:
            if message := copied_covariate(events, name):
                warn(message, DataWarning)

    def _settings(self) -> dict[str, Any]:
        # A copy shows whether the list or the transformer is changed in place later.
        return super()._settings() | {"covariates": clone(self.covariates, safe=False)}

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

    def _at(self, covariates: Any) -> FailureModel:
        """Return the inherited methods, for a system with these covariates."""
        model = self
        if covariates is not None:
            fit, model = self._fitted(), copy.copy(self)
            coded = self._process.covariates.coding.of_frame(self._rows(covariates, 1))
            model._fit = replace(fit, process=self._process.at(coded[:, 0]))
        return cast(FailureModel, super(CovariateModel, model))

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

    def quantile(self, p: Any, *, covariates: Any = None) -> Any:
        """Compute the age by which a share `p` of new systems has had a failure.

        On lifetimes, a power-law baseline makes this a Weibull regression's quantile.

        Parameters
        ----------
        p : float or array-like
            Probabilities from 0 to 1. The B10 life is ``quantile(0.1)``.
        covariates : mapping or row of a frame, optional
            As for `mean_value`.

        Returns
        -------
        float or ndarray
            In the shape of `p`; `inf` where so many never fail.
        """
        process = cast(FleetProcess, self._at(covariates)._fitted().process)
        return self._evaluate(process.quantile, as_ages(p, "p"))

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
        check_same_unit(X, self._fitted().events)
        rows = X.to_frame() if isinstance(X, Events) else framed(X)
        frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame()
        coded = coding.of_frame(frame)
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
        if covariates is None and fit.events is None and process.reads_covariates:
            raise ValueError("Say what the new systems are like: give covariates=.")
        age, most, size = check_sample_size(end, n_events, n_systems, self.end_)
        rng = as_generator(random_state)
        with np.errstate(all="ignore"):
            if covariates is None:
                return fit.sample(rng, (age, most, size)).to_frame()
            drawn = process.sample_with(rng, self._rows(covariates, size), age, most)
        return round_failures(drawn, fit.resolution).to_frame()

    def _posterior(self, fit: Fit) -> tuple[Process, Array]:
        return plausible_processes(fit)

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
        >>> from sklearn_nhpp import ProportionalIntensityProcess
        >>> from sklearn_nhpp.datasets import load_cgd
        >>> model = ProportionalIntensityProcess(covariates=["treat"], frailty="gamma")
        >>> worst = model.fit(load_cgd()).system_effects().iloc[0]
        >>> worst[["failures", "expected", "multiplier"]].round(1).tolist()
        [7.0, 1.4, 3.2]
        """
        fit, level = self._current_fit(), check_level(level)
        fit.history("System effects")
        if not cast(FleetProcess, fit.process).has_frailty:
            raise ValueError(
                "With frailty=None, systems differ only by their covariates, so none "
                "has an effect of its own. Fit with frailty='gamma'."
            )
        with np.errstate(all="ignore"):
            table = system_table(fit, self._posterior(fit), level)
        # At a variance of 0 all multipliers are 1, so ties go by the excess.
        excess = table["failures"] - table["expected"]
        return table.iloc[np.lexsort((-excess, -table["multiplier"]))]


def system_table(
    fit: Fit,
    posterior: tuple[Process, Array],
    level: float,
    systems: Array | None = None,
) -> pd.DataFrame:
    """Return the rows of `system_effects` for all systems, or those at `systems`."""
    events, (batch, weights) = fit.history("System effects"), posterior
    outlook, plausible = (
        cast(FleetProcess, process).outlook(events) for process in (fit.process, batch)
    )
    labels = events.labels.rename("system")
    if systems is not None:
        outlook, plausible = outlook.of_systems(systems), plausible.of_systems(systems)
        labels = labels[systems]
    shares = np.array([1 - level, 1 + level]) / 2
    lower, upper = plausible.multiplier_limits(weights, shares).T
    return pd.DataFrame(
        {
            "failures": outlook.failures,
            "expected": outlook.exposure,
            "multiplier": outlook.multiplier,
            "lower": np.minimum(lower, outlook.multiplier),
            "upper": np.maximum(upper, outlook.multiplier),
            "intensity": outlook.intensity(),
        },
        index=labels,
    )
