"""What drives the failures: covariates, single systems, the season and the modes."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_integer, merging_warnings
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._models.access import steps_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.fleets.base import CovariateModel
from sklearn_nhpp._models.fleets.estimator import (
    ProportionalIntensityProcess,
    rate_ratios,
)
from sklearn_nhpp._models.modes.estimator import FailureModeProcess
from sklearn_nhpp._models.seasonal.detection import cycle_bins, moving_rate
from sklearn_nhpp._models.seasonal.estimator import SeasonalProcess
from sklearn_nhpp.inspection import partial_dependence
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._curves import CurveDisplay, Curves
from sklearn_nhpp.plots._display import FitDisplay
from sklearn_nhpp.plots._time import TimeAxis

_MOST_SYSTEMS = 200
# Limits further than this factor from every estimate run off the edge of the view.
_MOST_MARGIN = 30.0
_INCHES_PER_ROW = 0.2
_LONGEST_LABEL = 40
# For a cycle of so many days: the step between ticks, and the format of their labels.
_CYCLE_TICKS = ((365.25, "MS", "%b"), (7, "D", "%a"), (1, "180min", "%H:%M"))


class RatioDisplay(FitDisplay):
    """Named factors on the failure rate with their limits, one below the other."""

    _interval = "confidence interval"
    _legend_place = "lower right"

    def plot(self, ax: Any = None, **style: Any) -> Any:
        super().plot(ax, **style)
        n_rows, n_fits = len(self.ax_.get_yticks()), len(self.curves)
        legend = _INCHES_PER_ROW * (2 * n_fits + 1) * self._style.has_legend
        if ax is None:
            rows = _INCHES_PER_ROW * n_rows * n_fits**0.5
            self.figure_.set_figheight(max(2.6, 1.2 + rows + legend))
        # Any row may span the whole width, so the legend gets room below them all.
        share = legend / (self.ax_.bbox.height / self.figure_.dpi)
        self.ax_.set_ylim((n_rows + 0.2) / (1 - min(share, 0.5)) - 0.6, -0.6)
        return self

    plot.__doc__ = FitDisplay.plot.__doc__

    def _view(self) -> tuple[float, float]:
        """Return the least and greatest factor to show."""
        table = pd.concat(self.curves.values())
        estimates, values = (
            np.append(part[(part > 0) & np.isfinite(part)], 1.0)
            for part in (table["estimate"].to_numpy(), table.to_numpy())
        )
        low = max(values.min(), estimates.min() / _MOST_MARGIN)
        high = min(values.max(), estimates.max() * _MOST_MARGIN)
        margin = max((high / low) ** 0.06, 1.01)
        return low / margin, high * margin

    def _draw(self, ax: Any) -> None:
        rows = list(dict.fromkeys(row for c in self.curves.values() for row in c.index))
        position = {row: place for place, row in enumerate(rows)}
        low, high = self._view()
        ax.axvline(1.0, color="0.4", lw=1, zorder=1)
        for number, (name, curve) in enumerate(self.curves.items()):
            shift = 0.7 * ((number + 0.5) / len(self.curves) - 0.5)
            heights = np.array([position[row] for row in curve.index]) + shift
            shown = curve.clip(low, high)
            usual: dict[str, Any] = {"ls": "", "marker": "o", "ms": 5, "zorder": 3}
            dots = shown["estimate"].where(curve["estimate"] == shown["estimate"])
            line = self._draw_fit(ax, name, values=pd.Series(heights, dots), **usual)
            style = self._band_style(self._interval, name, linewidth=1.5)
            ax.hlines(heights, shown["lower"], shown["upper"], **style)
            for end, marker in (("lower", "<"), ("upper", ">")):
                cut = (curve[end] != shown[end]).to_numpy()
                arrows = {"color": line.get_color(), "ms": 5, "clip_on": False}
                # An empty line that is not clipped would break the figure's layout.
                if cut.any():
                    ax.plot(shown[end][cut], heights[cut], marker, **arrows)
        ax.set(xlim=(low, high), ylim=(1, 2))
        _canvas.use_log_scales(ax)
        ax.set_yscale("linear")
        labels = [_canvas.literal(_shortened(str(row))) for row in rows]
        ax.set_yticks(range(len(rows)), labels, fontsize="small", usetex=False)


class EffectsDisplay(RatioDisplay):
    """The rate ratio of each covariate, with its confidence interval.

    A ratio is the factor on the failure rate for one more unit of the covariate, or
    for a level against the first. An arrow marks a limit, or an estimate of 0, beyond
    the edge. Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, the ratios as ``estimate``, ``lower`` and ``upper``.
    ax_, figure_, lines_
        The axes, the figure, and each fit's dots by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> model = ProportionalIntensityProcess(None, ["treat", "steroids"], "gamma")
    >>> display = model.fit(load_cgd()).plot("effects", ax=Figure().subplots())
    >>> display.curves["ProportionalIntensityProcess"].index.tolist()
    ['treat', 'steroids']
    """

    _xlabel = "Rate ratio"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        *,
        level: float = 0.95,
        method: str = "auto",
        ax: Any = None,
        **style: Any,
    ) -> EffectsDisplay:
        """Draw the rate ratios of several fits side by side.

        Parameters
        ----------
        estimators, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        level : float, default=0.95
            The level of the intervals.
        method : str, default="auto"
            As for `confidence_intervals`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        EffectsDisplay
        """
        inputs = cls._read(estimators, None, None, ax, style)
        curves = {}
        for name, model in inputs.models.items():
            fleet = _fleet_model(model, "covariates")
            if not isinstance(fleet, ProportionalIntensityProcess):
                raise ValueError(
                    "A regressor has no rate ratios. Use kind='partial_dependence'."
                )
            if not fleet.covariate_names_:
                raise ValueError(
                    "A plot of effects needs covariates, but this model has none. For "
                    "the systems' own effects use kind='systems'."
                )
            intervals = fleet.confidence_intervals(level, method)
            curves[name] = rate_ratios(intervals, fleet.covariate_names_)
        return cls(curves, ylabel="Covariate", level=level)._show(inputs, ax, style)


class SystemsDisplay(RatioDisplay):
    """Each system's own multiplier with its limits, the worst at the top.

    A system whose interval lies to the right of 1 fails more than its age and
    covariates explain. Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, the multipliers as ``estimate``, ``lower`` and ``upper``.
    ax_, figure_, lines_
        The axes, the figure, and each fit's dots by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> model = ProportionalIntensityProcess(frailty="gamma").fit(load_cgd())
    >>> model.plot("systems", ax=Figure().subplots(), n_systems=5).ax_.get_ylabel()
    'The worst 5 of 128 systems'
    """

    _xlabel = "Multiplier of the failure rate"
    _interval = "interval"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        *,
        level: float = 0.95,
        n_systems: int = 30,
        ax: Any = None,
        **style: Any,
    ) -> SystemsDisplay:
        """Draw the systems' multipliers under several fits, as the first ranks them.

        Parameters
        ----------
        estimators, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        level : float, default=0.95
            The level of the intervals.
        n_systems : int, default=30
            How many of the worst systems to show, up to 200.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        SystemsDisplay
        """
        inputs = cls._read(estimators, None, None, ax, style)
        count = check_integer("n_systems", n_systems, 1, _MOST_SYSTEMS)
        tables = {
            name: _fleet_model(model, "frailty='gamma'").system_effects(level)
            for name, model in inputs.models.items()
        }
        ranked = next(iter(tables.values())).index
        worst, columns = ranked[:count], ["multiplier", "lower", "upper"]
        curves = {
            name: table.loc[worst[worst.isin(table.index)], columns].rename(
                columns={"multiplier": "estimate"}
            )
            for name, table in tables.items()
        }
        some = f"The worst {count} of {len(ranked):,} systems"
        label = some if count < len(ranked) else "System"
        return cls(curves, ylabel=label, level=level)._show(inputs, ax, style)


class PartialDependenceDisplay(FitDisplay):
    """The fleet's mean failure rate, with one covariate set to each of its values.

    Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, :func:`~sklearn_nhpp.inspection.partial_dependence` as
        ``estimate``.
    ax_, figure_, lines_
        The axes, the figure, and each fit's line by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> model = ProportionalIntensityProcess(covariates=["age"]).fit(load_cgd())
    >>> ax = Figure().subplots()
    >>> model.plot("partial_dependence", ax, column="age").ax_.get_xlabel()
    'age'
    """

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        column: Any = None,
        values: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> PartialDependenceDisplay:
        """Draw the dependence of several fits on one covariate.

        Parameters
        ----------
        estimators, X, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        column, values
            As for :func:`~sklearn_nhpp.inspection.partial_dependence`. The default
            column is the model's first.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        PartialDependenceDisplay
        """
        inputs = cls._read(estimators, X, None, ax, style)
        rows, curves = inputs.rows_for("Partial dependence"), {}
        for name, model in inputs.models.items():
            if column is None:
                column = getattr(model, "feature_names_in_", [None])[0]
            given = inputs.estimators[name]
            if X is None and steps_of(given)[0]:
                raise ValueError("The steps of a pipeline must run again, so pass X.")
            data = rows[name] if X is None else X
            rates = partial_dependence(given, data, column, values=values)
            curves[name] = rates.to_frame("estimate")
        display = cls(curves)
        display._xlabel = str(column)
        return display._show(inputs, ax, style)

    def _name_y(self, time: TimeAxis) -> str:
        return f"Failures per system and {time.one_unit or 'unit time'}"

    def _draw(self, ax: Any) -> None:
        for name, curve in self.curves.items():
            if curve.index.dtype.kind in "iuf" and len(curve) > 2:
                self._draw_fit(ax, name, lw=1.8)
                continue
            rates = curve["estimate"].reset_index(drop=True)
            self._draw_fit(ax, name, values=rates, ls="", marker="o")
            labels = [_canvas.literal(_shortened(str(level))) for level in curve.index]
            ax.set_xticks(rates.index, labels, usetex=False)
            ax.set_xlim(-0.5, len(rates) - 0.5)
        ax.set_ylim(0, 1.1 * max(c["estimate"].max() for c in self.curves.values()))


class SeasonDisplay(CurveDisplay):
    """One cycle of a `SeasonalProcess`: the rate as a multiple of its mean.

    The dots are the observed failures over those at the moving average of a cycle,
    pooled over the cycles. Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`, by calendar time within the cycle.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import SeasonalProcess, event_table
    >>> X = event_table(range(1, 13), counts=[30, 10, 10, 30] * 3)
    >>> display = SeasonalProcess(period=4).fit(X).plot("season", Figure().subplots())
    >>> display.observed.round(1).tolist()
    [1.5, 0.5, 0.5, 1.5]
    """

    _xlabel = "Time within the cycle"
    _observed_style = "dots"
    _ticks: tuple[Any, ...] = ()

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> SeasonDisplay:
        """Draw the cycles of several fits, over the period of the first.

        Parameters
        ----------
        estimators, X, band, level, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        SeasonDisplay
        """
        inputs = cls._read(estimators, X, None, ax, style)
        models: dict[str, Any] = inputs.models
        if not all(isinstance(model, SeasonalProcess) for model in models.values()):
            raise ValueError("A plot of the season needs a fitted SeasonalProcess.")
        first, events = next(iter(models.values())), inputs.events
        period = first.period_
        calendar = events.calendar if events else first._fitted().spec.calendar
        times, curves = np.linspace(0, period, 121), {}
        for name, model in models.items():
            # Each fit counts calendar time from the start of its own data.
            shift = calendar.shift_to(model._fitted().spec.calendar) % model.period_
            factor = model._process.season(times + shift)
            limits = partial(model.confidence_band, times + shift, "season", level)
            curves[name] = Curves(inputs, name, band).banded(times, factor, limits)
        display = cls(curves, ylabel="Rate over its mean", level=level)
        if events:
            # A record of under two cycles has no moving average, and so no dots.
            with suppress(ValueError):
                counts, exposure, size = cycle_bins(events, period)
                expected = exposure * moving_rate(counts, exposure, size)
                phase = np.arange(len(counts)) % size
                ratios = pd.Series(np.bincount(phase, counts), name="Observed")
                ratios /= np.bincount(phase, np.nan_to_num(expected))
                middles = (ratios.index + 0.5) * period / size
                ratios.index = (Timeline.of(events).first + middles) % period
                display.observed = ratios.sort_index()
        for days, step, form in _CYCLE_TICKS if calendar.is_dated else ():
            if abs(period / calendar.day / days - 1) < 0.002:
                ends = calendar.dates_of([0, period]).normalize()
                dates = pd.date_range(*ends, freq=step, inclusive="left")
                places = calendar.times_of(dates) % period
                display._ticks = places, dates.strftime(form)
        return display._show(inputs, ax, style)

    def _draw(self, ax: Any) -> None:
        super()._draw(ax)
        if self._ticks:
            ax.set_xticks(*self._ticks)

    def _name_x(self, time: TimeAxis, is_dated: bool) -> str:
        return self._xlabel if self._ticks else super()._name_x(time, is_dated)


class ParetoDisplay(FitDisplay):
    """The failures of each mode as bars, the most frequent at the top.

    A bar is labelled with the share of all failures that it and those above it make,
    and with its trend if it has one. Make it with `from_estimator` or
    `from_estimators`.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, its `mode_summary` with the failures as ``estimate``.
    ax_, figure_, lines_
        The axes, the figure, and the ends of each fit's bars by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import event_table
    >>> X = event_table([3, 8, 9, 14], end=20, keep={"mode": ["a", "b", "b", "b"]})
    >>> model = FailureModeProcess(min_failures=3).fit(X)
    >>> ax = model.plot("pareto", Figure().subplots()).ax_
    >>> [text.get_text() for text in ax.texts]
    ['75%', '100%']
    """

    _xlabel = "Failures"
    _legend_place = "lower right"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls, estimators: Any, *, level: float = 0.95, ax: Any = None, **style: Any
    ) -> ParetoDisplay:
        """Draw the modes of several fits side by side, as the first ranks them.

        Parameters
        ----------
        estimators, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        level : float, default=0.95
            As for `FailureModeProcess.mode_summary`.
        **style
            The keywords of `plot`, such as `color` and `label`.

        Returns
        -------
        ParetoDisplay
        """
        inputs = cls._read(estimators, None, None, ax, style)
        curves = {}
        for name, model in inputs.models.items():
            if not isinstance(model, FailureModeProcess):
                raise ValueError(
                    f"A {type(model).__name__} knows no failure modes. For this plot "
                    "fit a FailureModeProcess."
                )
            table = model.mode_summary(level)
            curves[name] = table.rename(columns={"failures": "estimate"})
        style = {"legend": len(curves) > 1, **style}
        return cls(curves, ylabel="Failure mode")._show(inputs, ax, style)

    def _draw(self, ax: Any) -> None:
        modes = pd.concat(self.curves.values()).index.unique()
        height = 0.8 / len(self.curves)
        for number, (name, table) in enumerate(self.curves.items()):
            places = modes.get_indexer(table.index) + (number + 0.5) * height - 0.4
            ends = pd.Series(places, table["estimate"].to_numpy())
            color = self._draw_fit(ax, name, values=ends, ls="", marker="|").get_color()
            look = {"color": color, **self._style.band}
            shares = table["share"].cumsum()
            labels = [
                f"{share:.0%}" + f", {trend}" * (trend in ("worsening", "improving"))
                for share, trend in zip(shares, table["trend"], strict=True)
            ]
            bars = ax.barh(places, table["estimate"], height, **look)
            ax.bar_label(bars, labels, padding=4, fontsize="small", usetex=False)
        ax.set_yticks(range(len(modes)), [*map(_canvas.literal, modes)], usetex=False)
        ax.set(ylim=(len(modes) - 0.4, -0.6), xlim=(0, 1.3 * ax.dataLim.xmax))


def _fleet_model(model: FailureModel, wanted: str) -> Any:
    if not isinstance(model, CovariateModel):
        raise ValueError(
            f"A {type(model).__name__} takes all systems to be alike. For this plot "
            f"fit a ProportionalIntensityProcess with {wanted}."
        )
    return model


def _shortened(label: str) -> str:
    text = "".join(char if char.isprintable() else " " for char in label)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
