"""The methods of an estimator that report its uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import pandas as pd
from numpy.typing import ArrayLike

from sklearn_nhpp._checks import check_choice, check_real
from sklearn_nhpp._fitting.arguments import as_row_ages
from sklearn_nhpp._inference import forecasts, intervals
from sklearn_nhpp._inference.intervals import Request, check_level
from sklearn_nhpp._inference.summary import Summary, summarize
from sklearn_nhpp._typing import Seed

if TYPE_CHECKING:
    from sklearn_nhpp._models.base import FailureModel

_CURVES = ("mean_value", "intensity", "reliability", "hazard")


class Reports:
    """The part of `FailureModel` that gives intervals, forecasts and summaries."""

    def _as_model(self) -> FailureModel:
        return cast("FailureModel", self)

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
            The share of such intervals that should hold the truth.
        method : {"profile", "wald", "bootstrap", "auto"}, default="profile"
            ``"profile"`` inverts the likelihood ratio, and is the most reliable.
            ``"wald"`` uses the curvature at a regular maximum, on the log scale for
            positive parameters. ``"bootstrap"`` refits simulated data with the
            model's own solver, and takes bias-corrected percentiles; it is the only
            method for a fit that is not by likelihood. ``"auto"`` is profile where
            that is valid, and otherwise the bootstrap.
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
        return intervals.parameter_intervals(self._as_model(), request)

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
        quantity : {"mean_value", "intensity", "reliability", "hazard"}
            The method whose values to bound.
        level : float, default=0.95
            The confidence level at each time, not over the whole curve.
        method : {"auto", "profile", "wald", "bootstrap"}, default="auto"
            As for `confidence_intervals`.
        start : float, default=0
            For reliability, the age at which the mission begins.
        n_resamples, n_jobs, random_state, progress
            As for `confidence_intervals`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, indexed by `t`.
        """
        name = check_choice("quantity", quantity, _CURVES)
        if check_real("start", start, 0) and name != "reliability":
            raise ValueError(f"start={start!r} serves quantity='reliability' only.")
        request = Request(level, method, n_resamples, n_jobs, random_state, progress)
        ages = as_row_ages(t, "t")
        return intervals.band(self._as_model(), ages, float(start), name, request)

    def forecast(
        self, horizon: ArrayLike, level: float = 0.95, *, by_system: bool = False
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

        Returns
        -------
        DataFrame
            Indexed by horizon, or by system and horizon. ``expected`` comes from the
            fitted parameters. ``lower`` and ``upper`` are whole numbers, included
            in the interval, and enclose it.

        Examples
        --------
        >>> from sklearn_nhpp import HomogeneousPoissonProcess
        >>> from sklearn_nhpp.datasets import load_badush
        >>> HomogeneousPoissonProcess().fit(load_badush()).forecast(130)
                 expected  lower  upper
        horizon
        130.0        53.0   34.0   75.0
        """
        horizons = as_row_ages(horizon, "horizon")
        return forecasts.forecast(
            self._as_model(), horizons, check_level(level), by_system
        )

    def time_to_next_failure(self, level: float = 0.95) -> pd.Series:
        """Forecast the wait from the end of observation to the next failure.

        For a fleet this is the first failure of any system. The method is that of
        `forecast`.

        Parameters
        ----------
        level : float, default=0.95
            The probability that the wait falls within the limits.

        Returns
        -------
        Series
            ``median``, ``lower`` and ``upper``. A value is `inf` where it is that
            likely that no failure is left.
        """
        return forecasts.time_to_next_failure(self._as_model(), check_level(level))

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
        return summarize(self._as_model(), check_level(level))

    def plot(self, kind: str = "cumulative", ax: Any = None, **options: Any) -> Any:
        """Draw the fit against its training data. This needs the ``plot`` extra.

        Parameters
        ----------
        kind : str, default="cumulative"
            ``"cumulative"``, ``"intensity"``, ``"reliability"``, ``"hazard"``,
            ``"duane"``, ``"gaps"``, ``"residuals"`` or ``"convergence"``.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        **options
            For that display of :mod:`sklearn_nhpp.plots`, such as `name`, `X`,
            `horizon`, `band` and `level`.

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
        from sklearn_nhpp.plots._kinds import KINDS

        display = KINDS[check_choice("kind", kind, KINDS)]
        return display.from_estimator(self, ax=ax, **options)
