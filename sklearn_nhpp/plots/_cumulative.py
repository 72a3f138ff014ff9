"""Observed cumulative failures and failure rates, against fitted curves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._observation.future import EndState
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._curves import (
    CurveDisplay,
    expected_counts,
    expected_rates,
    follows_columns,
    model_curve,
    wants_limits,
)
from sklearn_nhpp.plots._inputs import (
    Inputs,
    Spells,
    counted_ages,
    cumulative,
    read_data,
    read_inputs,
    surviving,
    time_grid,
)
from sklearn_nhpp.plots._time import TimeAxis

_N_HORIZONS = 21


class CumulativeFailuresDisplay(CurveDisplay):
    """Cumulative failures against the mean value of one or several fits.

    A fleet is shown by its mean cumulative function, and lifetimes by the share of
    units failed. Under left truncation, the data and the fits both count from the
    entry. Make it with `from_estimator`, `from_estimators` or `from_data`.

    Attributes
    ----------
    curves, forecasts : dict of DataFrame
        For each fit, ``estimate`` by age, with ``lower`` and ``upper`` if drawn.
    observed : Series or None
        The points of the data that are drawn.
    ax_, figure_, lines_
        The axes, the figure, and each fit's line by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess().fit(load_ntds())
    >>> display = CumulativeFailuresDisplay.from_estimator(
    ...     model, name="fit", horizon=600, ax=Figure().subplots()
    ... )
    >>> round(float(display.forecasts["fit"].loc[850, "estimate"]), 1)
    33.7
    """

    _x_is = "date"

    def __init__(
        self,
        curves: dict[str, pd.DataFrame],
        observed: pd.Series | None = None,
        *,
        forecasts: dict[str, pd.DataFrame] | None = None,
        is_grouped: bool = False,
        ylabel: str = "Cumulative failures",
        level: float = 0.95,
    ) -> None:
        super().__init__(curves, observed, ylabel=ylabel, level=level)
        self.forecasts = forecasts or {}
        # Nothing is known between the ends of periods, so steps would mislead.
        self._observed_style = "dots" if is_grouped else "steps"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        horizon: float | None = None,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> CumulativeFailuresDisplay:
        """Draw several fits against one set of data.

        Parameters
        ----------
        estimators : iterable, dict or Series of fitted estimators
            Models, or pipelines or searches that end in one. A dict's keys or a
            Series' index are the labels, as in ``compare(X)["estimator"].head(3)``.
        X : DataFrame or 1-D array-like, optional
            The data to show, read as `score` reads it. The default is the training
            data, if the fits share it.
        end : float, optional
            For plain times, when observation stopped.
        horizon : float, optional
            How far to look beyond the end. For one system, each model's `forecast`
            goes on from the end of its own training data, so a longer `X` checks
            it. Otherwise the curves just go on.
        band : "auto" or bool, default="auto"
            Whether to draw confidence bands and forecast limits. ``"auto"`` draws
            them for a lone fit, but leaves out a slow band: that of a fit not by
            likelihood, which is a bootstrap, or of over 100,000 failures.
        level : float, default=0.95
            The level of those limits, at each age.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        CumulativeFailuresDisplay
        """
        inputs = read_inputs(estimators, X, end, ax)
        cls._check_style(inputs, style)
        display = cls._of(inputs, horizon, band, check_level(level))
        is_count = not (inputs.events and inputs.events.is_lifetimes)
        inputs = inputs.scoped(follows_columns) if is_count else inputs.scoped()
        return display._show(inputs, ax, style)

    @classmethod
    @merging_warnings
    def from_data(
        cls, X: Any, *, end: float | None = None, ax: Any = None, **style: Any
    ) -> CumulativeFailuresDisplay:
        """Draw the data alone.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, a frame that :func:`event_table` takes, or ordered times.
        end, ax
            As for `from_estimators`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        CumulativeFailuresDisplay
        """
        inputs = read_data(X, end, ax)
        cls._check_style(inputs, style)
        return cls._of(inputs, None, False, 0.95)._show(inputs, ax, style)

    @classmethod
    def _of(
        cls, inputs: Inputs, horizon: Any, band: Any, level: float
    ) -> CumulativeFailuresDisplay:
        events, (first, last) = inputs.events, inputs.span(horizon)
        if events is not None and events.is_lifetimes:
            return cls._of_lifetimes(inputs, last, band, level)
        is_single = events is not None and events.n_systems == 1
        if events is not None:
            first = counted_ages(events)[0][0]
        curves, forecasts = {}, {}
        for name, model in inputs.models.items():
            history, until = fit_of(model).events, last
            if horizon and is_single and history and history.n_systems == 1:
                has_limits = wants_limits(band, inputs)
                forecasts[name] = _forecast(model, horizon, level, has_limits)
                until = model.end_ if model.end_ > first else last
            times = time_grid(first, until)
            # With no parameters there is no band, and the forecast has the limits.
            own = False if name in forecasts and not fit_of(model).params else band
            curves[name] = expected_counts(inputs, model, times, own, level)
        return cls(
            curves,
            None if events is None else cumulative(events),
            forecasts=forecasts,
            is_grouped=events is not None and events.is_grouped,
            ylabel="Cumulative failures" + " per system" * (not is_single),
            level=level,
        )

    @classmethod
    def _of_lifetimes(
        cls, inputs: Inputs, last: float, band: Any, level: float
    ) -> CumulativeFailuresDisplay:
        """Show the share failed, as `mean_value` would count replacements too."""
        events, times = inputs.data("This plot"), time_grid(0.0, last)
        mirrored = {"lower": "upper", "upper": "lower"}
        curves = {
            name: 1 - model_curve(inputs, model, "reliability", times, band, level)
            for name, model in inputs.models.items()
        }
        return cls(
            {name: curve.rename(columns=mirrored) for name, curve in curves.items()},
            1 - surviving(Spells.of_lifetimes(events), inputs),
            ylabel="Share of units failed",
            level=level,
        )

    def _frames(self) -> list[pd.DataFrame]:
        return [*super()._frames(), *self.forecasts.values()]

    def _draw_limits(self, ax: Any, top: float) -> None:
        super()._draw_limits(ax, top)
        for name, forecast in self.forecasts.items():
            line = self.lines_[name]
            look = {"color": line.get_color(), "alpha": line.get_alpha(), "ls": "--"}
            look["lw"] = 0.85 * line.get_linewidth()
            label = "Forecast" if name == list(self.forecasts)[-1] else None
            _canvas.draw_line(ax, forecast["estimate"], label=label, **look)
            style = self._band_style("forecast interval", name, alpha=0.1)
            self._draw_band(ax, forecast, top, style)
        for age in {forecast.index[0] for forecast in self.forecasts.values()}:
            ax.axvline(age, color="0.6", lw=0.8, ls=":")


def _forecast(
    model: FailureModel, horizon: float, level: float, has_limits: bool
) -> pd.DataFrame:
    """Return the forecast as a total, on top of the failures so far."""
    age, number, _ = (field.item() for field in EndState.of(fit_of(model).events))
    horizons = np.linspace(0, horizon, _N_HORIZONS)
    ahead = model.forecast(horizons, level).rename(columns={"expected": "estimate"})
    totals = ahead.set_axis(pd.Index(age + horizons, name="t")) + (number - 1)
    return totals if has_limits else totals[["estimate"]]


class IntensityDisplay(CurveDisplay):
    """The intensity of one or several fits, against the observed rate in bins.

    Lifetimes show no such rate, since their units were not replaced; see
    `HazardDisplay`. Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`. An observed rate holds to the next age.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import PowerLawProcess
    >>> model = PowerLawProcess().fit([2, 9, 11, 17], end=20)
    >>> display = IntensityDisplay.from_estimator(model, ax=Figure().subplots())
    >>> display.observed.to_dict()
    {0.0: 0.2, 10.0: 0.2, 20.0: 0.2}
    """

    _x_is = "date"
    _observed_style = "bars"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        horizon: float | None = None,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> IntensityDisplay:
        """Draw several fits against one set of data.

        Parameters
        ----------
        estimators, X, end, band, level, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        horizon : float, optional
            How far to draw the curves beyond the end of the data.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        IntensityDisplay
        """
        inputs, level = read_inputs(estimators, X, end, ax), check_level(level)
        cls._check_style(inputs, style)
        events, times = inputs.events, time_grid(*inputs.span(horizon))
        curves = {
            name: expected_rates(inputs, model, times, band, level)
            for name, model in inputs.models.items()
        }
        observed = None
        if events is not None and not events.is_lifetimes:
            count = events.count if events.is_grouped else None
            spells = Spells(events.start, events.stop, events.event, count)
            observed = spells.binned_rate()
        ylabel = "Intensity (failures per unit time)"
        display = cls(curves, observed, ylabel=ylabel, level=level)
        return display._show(inputs.scoped(follows_columns), ax, style)

    def _name_y(self, time: TimeAxis) -> str:
        return self.ylabel.replace("unit time", time.one_unit or "unit time")
