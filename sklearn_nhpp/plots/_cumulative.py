"""Observed cumulative failures and failure rates, against fitted curves or by group."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._canvas import Keywords, Style
from sklearn_nhpp.plots._curves import AgeDisplay, CurveDisplay, Curves, read_band
from sklearn_nhpp.plots._display import DataDisplay
from sklearn_nhpp.plots._inputs import (
    Inputs,
    Spells,
    counted_ages,
    cumulative,
    read_data,
    surviving,
    thinned,
    time_grid,
)
from sklearn_nhpp.plots._time import TimeAxis


class CumulativeFailuresDisplay(CurveDisplay, AgeDisplay, DataDisplay):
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
    def _of(
        cls,
        inputs: Inputs,
        horizon: Any = None,
        band: Any = "auto",
        level: float = 0.95,
    ) -> CumulativeFailuresDisplay:
        events, (first, last) = inputs.events, inputs.span(horizon)
        each = {name: Curves(inputs, name, band, level) for name in inputs.models}
        if events is not None and events.is_lifetimes:
            # The share failed, as `mean_value` would count replacements too.
            failed = {n: c.share_failed(time_grid(0.0, last)) for n, c in each.items()}
            observed = 1 - surviving(Spells.of_lifetimes(events), inputs)
            return cls(failed, observed, ylabel="Share of units failed", level=level)
        is_single = events is not None and events.n_systems == 1
        if events is not None:
            first = counted_ages(events)[0][0]
        curves, forecasts = {}, {}
        for name, own in each.items():
            history, until = own.fit.events, last
            if horizon and is_single and history and history.n_systems == 1:
                forecasts[name] = own.forecast(horizon)
                until = history.end if history.end > first else last
                # With no parameters there is no band, and the forecast has the limits.
                own.demands_band &= bool(own.fit.params)
            curves[name] = own.counts(time_grid(first, until))
        return cls(
            curves,
            None if events is None else cumulative(events),
            forecasts=forecasts,
            is_grouped=events is not None and events.is_grouped,
            ylabel="Cumulative failures" + " per system" * (not is_single),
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


class IntensityDisplay(CurveDisplay, AgeDisplay):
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
    def _of(
        cls, inputs: Inputs, horizon: Any, band: Any, level: float
    ) -> IntensityDisplay:
        events, times = inputs.events, time_grid(*inputs.span(horizon))
        curves = {n: Curves(inputs, n, band, level).rates(times) for n in inputs.models}
        observed = None
        if events is not None and not events.is_lifetimes:
            spells = Spells(events.start, events.stop, events.event, events.count)
            observed = spells.binned_rate()
        ylabel = "Intensity (failures per unit time)"
        return cls(curves, observed, ylabel=ylabel, level=level)

    def _name_y(self, time: TimeAxis) -> str:
        return self.ylabel.replace("unit time", time.one_unit or "unit time")


_DASHES = ("-", "--", ":", "-.")
_N_COLORS = 10
_ARGUMENTS = ("ax", "by", "difference", "band", "level")
_MOST_BANDS = 4
# The errors come from the variation between systems, which fewer than this understate.
_FEWEST_SYSTEMS = 5


class _GroupsDisplay(CumulativeFailuresDisplay):
    def _draw(self, ax: Any) -> None:
        super()._draw(ax)
        # Differences and credits may be negative.
        if (least := pd.concat(self.curves).min().min()) < 0:
            ax.axhline(0, color="0.4", lw=1)
            ax.update_datalim([(0, least)], updatex=False)
            ax.autoscale_view()

    def _curve_style(self, name: str) -> Keywords:
        style = super()._curve_style(name)
        style["ls"] = _DASHES[list(self.curves).index(name) // _N_COLORS]
        if self._observed_style == "steps":
            return style | {"drawstyle": "steps-post"}
        return style | {"marker": "o", "ms": 3}

    def _band_style(self, meaning: str, name: str, **look: Any) -> Keywords:
        step = "post" if self._observed_style == "steps" else None
        return super()._band_style(meaning, name, step=step, **look)


@merging_warnings
def draw_groups(
    function: MeanCumulativeFunction,
    by: Any,
    difference: bool,
    band: Any,
    level: float,
    ax: Any,
    style: Keywords,
) -> CumulativeFailuresDisplay:
    """Do the work of `MeanCumulativeFunction.plot`."""
    events, level = function._events, check_level(level)
    time = read_data(events, None, ax).time
    groups = {"all": function} if by is None else function._by_group(by)
    what = "failures" if function._amounts is None else function._column
    ylabel = f"Cumulative {what}" + " per system" * (events.n_systems > 1)
    if difference:
        curves, ylabel = _differences(groups, level), f"{ylabel}: difference"
    else:
        curves = {n: f.confidence_band(_ages(f), level) for n, f in groups.items()}
    Style.read(style, list(curves), arguments=_ARGUMENTS)
    has_band = read_band(band, len(curves) <= _MOST_BANDS)
    columns = ["estimate"] + ["lower", "upper"] * has_band
    display = _GroupsDisplay(
        {name: curve[columns] for name, curve in curves.items()},
        is_grouped=events.is_grouped,
        ylabel=ylabel,
        level=level,
    )
    display._time = time
    display._labels = {
        name: _label(name, group._events.n_systems, by, has_band)
        for name, group in groups.items()
    }
    return display.plot(ax, **style)


def _label(name: str, size: int, by: Any, has_band: bool) -> str:
    systems = f"{size:,} system{'s' * (size > 1)}"
    if by is None:
        label = f"Mean of {systems}" if size > 1 else "Observed"
    elif isinstance(by, Mapping | pd.Series):
        label = f"{name} ({systems})"
    else:
        label = name if by == "system" else f"{by} = {name} ({systems})"
    is_unsound = has_band and 1 < size < _FEWEST_SYSTEMS
    return label + ", too few for sound limits" * is_unsound


def _ages(*functions: MeanCumulativeFunction) -> Array:
    """Return the ages to draw, as far as all the functions are known."""
    end = min(function.end_ for function in functions)
    parts = [np.append(f._events.start.min(), f.times_) for f in functions]
    ages = np.unique(np.concatenate([*parts, [end]]).clip(max=end))
    return ages[thinned(ages)]


def _differences(
    groups: dict[str, MeanCumulativeFunction], level: float
) -> dict[str, pd.DataFrame]:
    """Return the first group less each other one, with limits by Zou's MOVER method."""
    (first, one), *others = groups.items()
    if not others:
        raise ValueError("difference=True needs by=, and at least two groups.")
    curves = {}
    for name, other in others:
        a, b = (f.confidence_band(_ages(one, other), level) for f in (one, other))
        estimate = a["estimate"] - b["estimate"]
        below = np.hypot(a["estimate"] - a["lower"], b["upper"] - b["estimate"])
        above = np.hypot(a["upper"] - a["estimate"], b["estimate"] - b["lower"])
        curves[f"{first} minus {name}"] = pd.DataFrame(
            {"estimate": estimate, "lower": estimate - below, "upper": estimate + above}
        )
    return curves
