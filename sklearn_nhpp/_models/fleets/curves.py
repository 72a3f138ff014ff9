"""The methods of a model that take ``covariates=``."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import as_generator
from sklearn_nhpp._data.convert import ages_of
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed
from sklearn_nhpp._data.resolution import round_failures
from sklearn_nhpp._fitting.arguments import check_sample_size
from sklearn_nhpp._models.fleets.arguments import covariate_rows
from sklearn_nhpp._models.fleets.process import FleetProcess
from sklearn_nhpp._models.fleets.specification import FleetSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._typing import Array, Seed


class CovariateModel(ParametricModel):
    """A model whose answers depend on a system's covariates."""

    @property
    def _process(self) -> FleetProcess:
        return cast(FleetProcess, self._fitted().process)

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
