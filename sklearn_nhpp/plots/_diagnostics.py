"""Diagnostic plots: residuals' Q-Q plot, the u-plot, Duane's plot, the gaps' trend."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import betaincinv
from scipy.stats import poisson

from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import risk_set_sizes
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.ages import zero_gap_of
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._observation.future import EndState
from sklearn_nhpp._observation.scheme import spread_failures
from sklearn_nhpp._typing import Array
from sklearn_nhpp.model_selection import prequential_fits
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._curves import Curves, read_band
from sklearn_nhpp.plots._display import DataDisplay, FitDisplay
from sklearn_nhpp.plots._inputs import (
    MOST_POINTS,
    N_TIMES,
    Inputs,
    counted_ages,
    cumulative,
    series,
    thinned,
)
from sklearn_nhpp.plots._time import TimeAxis
from sklearn_nhpp.stats._residuals import rescaled_gaps


class ResidualDisplay(FitDisplay):
    """Rescaled gaps against their expected order statistics: a Q-Q plot.

    A correct model rescales the gaps to unit exponentials, which follow the diagonal.
    Censored gaps have no point, but move the others, as in the Nelson-Aalen estimate.
    The band is where each point would lie if the parameters were known; after a fit,
    points keep closer. For a p-value use `stats.goodness_of_fit`. Make it with
    `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, the residuals as ``estimate``, indexed by their expected
        values, with ``lower`` and ``upper`` if drawn.
    ax_, figure_, lines_
        The axes, the figure, and each fit's points by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import HomogeneousPoissonProcess
    >>> model = HomogeneousPoissonProcess().fit([3, 4])
    >>> ax = Figure().subplots()
    >>> display = ResidualDisplay.from_estimator(model, name="fit", ax=ax)
    >>> display.curves["fit"]["estimate"].round(6).to_dict()
    {0.5: 0.5, 1.5: 1.5}
    """

    _legend_place = "upper left"
    _xlabel = "Expected under the model"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> ResidualDisplay:
        """Draw the residuals of several fits on one set of data.

        Parameters
        ----------
        estimators, X, end, level, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        band : "auto" or bool, default="auto"
            Whether to draw the band. ``"auto"`` draws it for a lone fit.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        ResidualDisplay
        """
        inputs, level = cls._read(estimators, X, end, ax, style), check_level(level)
        events = inputs.data("A plot of residuals")
        if not events.n_failures:
            raise ValueError("A plot of residuals needs a failure, but X has none.")
        has_band = read_band(band, len(inputs.models) == 1)
        columns = ["estimate"] + ["lower", "upper"] * has_band
        curves = {
            name: _quantiles(model, inputs.rows[name], level)[columns]
            for name, model in inputs.models.items()
        }
        return cls(curves, ylabel="Rescaled gap", level=level)._show(inputs, ax, style)

    def _draw(self, ax: Any) -> None:
        for name, curve in self.curves.items():
            n_infinite = np.isinf(curve["estimate"]).sum()
            remark = f" ({n_infinite} infinite, not shown)" * bool(n_infinite)
            self._draw_fit(ax, name, remark, zorder=3, **_canvas.dots(len(curve)))
            style = self._band_style("band", name, color="0.5", alpha=0.15)
            _canvas.draw_band(ax, curve, np.inf, **style)
        longest = max(curve.index[-1] for curve in self.curves.values())
        ax.plot([0, longest], [0, longest], color="0.3", lw=1, ls="--")


def _quantiles(model: FailureModel, events: Events, level: float) -> pd.DataFrame:
    gaps, is_censored = rescaled_gaps(model, events)
    residuals = np.sort(gaps[~is_censored])
    at_risk = risk_set_sizes(residuals, np.sort(gaps[is_censored]))
    expected = np.cumsum(1 / at_risk)
    kept = thinned(expected)
    # The survival after each failure is a product of Beta(at_risk, 1) factors. A beta
    # distribution with its two moments is exact without censoring, and close with it.
    log_left = -np.cumsum(np.log1p(1 / at_risk))[kept]
    spread = np.expm1(np.cumsum(np.log1p(1 / (at_risk * (at_risk + 2.0))))[kept])
    left, gone = np.exp(log_left), -np.expm1(log_left)
    size = gone / (left * spread) - 1
    lower, upper = (
        -np.log(betaincinv(size * left, size * gone, tail))
        for tail in ((1 + level) / 2, (1 - level) / 2)
    )
    return pd.DataFrame(
        {"estimate": residuals[kept], "lower": lower, "upper": upper},
        pd.Index(expected[kept], name="expected"),
    )


class UPlotDisplay(FitDisplay):
    """Littlewood's u-plot, which shows whether one-step forecasts were biased.

    Each later row is predicted from a fit to the rows before it, and u is the predicted
    probability of a gap no longer than the one that came. The plot is their
    distribution function. Above the diagonal, failures came sooner than predicted.
    For counts u is the probability of a count no lower, spread evenly over that of a
    tie. Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, the share of the forecasts as ``estimate``, indexed by u. The
        legend gives its Kolmogorov distance from the diagonal.
    ax_, figure_, lines_
        The axes, the figure, and each fit's line by name.
    """

    _legend_place = "upper left"
    _xlabel = "u"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        start: float = 0.5,
        ax: Any = None,
        **style: Any,
    ) -> UPlotDisplay:
        """Draw the u-plots of several models on one set of data.

        Parameters
        ----------
        estimators, X, end, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        start : float, default=0.5
            The share of the rows that is only fitted. Each later row costs one fit.
        **style
            The keywords of `plot`, such as `color` and `label`.

        Returns
        -------
        UPlotDisplay
        """
        inputs = cls._read(estimators, X, end, ax, style)
        rows = inputs.rows_for("A u-plot")
        curves = {
            name: _u_distribution(model, fit_of(model).read(rows[name]), start)
            for name, model in inputs.models.items()
        }
        return cls(curves, ylabel="Share of forecasts")._show(inputs, ax, style)

    def _draw(self, ax: Any) -> None:
        for name, curve in self.curves.items():
            distance = np.abs(curve["estimate"] - curve.index).max()
            self._draw_fit(ax, name, f" (distance {distance:.2f})")
        ax.plot([0, 1], [0, 1], color="0.3", lw=1, ls="--")


def _u_distribution(model: FailureModel, events: Events, start: float) -> pd.DataFrame:
    if not fit_of(model).process.depends_on_age_alone:
        refuse_counts(events, "The u-plot of this model", "a Poisson process")
    exact = events
    if events.resolution and not events.is_grouped:
        exact = spread_failures(np.random.default_rng(0), events, events.resolution)
    steps = [
        (row, replace(fit, resolution=0.0).row_exposure(exact)[row])
        for row, fit in prequential_fits(model, events, start)
    ]
    rows, exposure = map(np.array, zip(*steps, strict=True))
    if events.is_grouped:
        # The non-randomised probability integral transform for counts.
        u, count = np.linspace(0, 1, 201), (events.count + events.event)[rows]
        higher, tied = poisson.sf(count, exposure), poisson.pmf(count, exposure)
        within = (u[:, None] - higher) / np.maximum(tied, 1e-300)
        shares = np.append(within[:-1].clip(0, 1).mean(axis=1), 1.0)
    else:
        # In this order the rescaled rows join up to one Poisson process of unit rate.
        gaps = np.diff(np.cumsum(exposure)[events.event[rows]], prepend=0.0)
        if not len(gaps):
            raise ValueError(f"No failure is left to predict. Lower start={start}.")
        u = np.r_[0, np.sort(-np.expm1(-np.nan_to_num(gaps, nan=np.inf))).repeat(2), 1]
        shares = np.linspace(0, 1, len(gaps) + 1).repeat(2)
    return pd.DataFrame({"estimate": shares}, pd.Index(u, name="u"))


Shown = TypeVar("Shown", bound="LogLogDisplay")

_SAME_SLOPE = 1e-3


class LogLogDisplay(DataDisplay):
    _ylabel: str
    _title: str

    @classmethod
    @merging_warnings
    def from_estimators(
        cls: type[Shown],
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Shown:
        """Draw several fits against one set of data.

        Parameters
        ----------
        estimators, X, end, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        display
        """
        inputs = cls._read(estimators, X, end, ax, style)
        return cls._of(inputs)._show(inputs, ax, style)

    @classmethod
    def _of(cls, inputs: Inputs) -> Any:
        events = inputs.data(cls._title)
        if events.is_lifetimes or not events.n_failures:
            found = "lifetimes" if events.n_failures else "no failure"
            raise ValueError(
                f"{cls._title} needs repeated failures of a system, but the data has "
                f"{found}. Use kind='cumulative' or kind='reliability'."
            )
        x, y, label = cls._points(events)
        curves = {
            name: cls._fitted(inputs, name, x).to_frame("estimate")
            for name in inputs.models
        }
        if not curves and x[0] < x[-1]:
            line = np.polynomial.Polynomial.fit(np.log(x), np.log(y), 1)
            ends, slope = x[[0, -1]], line.deriv()(0.0)
            curves[f"Least squares, slope {slope:.3g}"] = pd.DataFrame(
                {"estimate": np.exp(line(np.log(ends)))}, ends
            )
        label += ", thinned" * (len(x) > MOST_POINTS)
        return cls(curves, series(x, y, label), ylabel=cls._ylabel)

    @staticmethod
    @abstractmethod
    def _points(events: Events) -> tuple[Array, Array, str]:
        """Return positive coordinates, sorted by the first, and their label."""

    @staticmethod
    @abstractmethod
    def _fitted(inputs: Inputs, name: str, x: Array) -> pd.Series:
        """Return the model's curve over the range of `x`."""

    def _draw(self, ax: Any) -> None:
        self._draw_observed(ax, "dots")
        for name in self.curves:
            remark = "" if self._is_data_alone else self._slope(name)
            self._draw_fit(ax, name, remark, lw=1.8)
        _canvas.use_log_scales(ax)

    def _slope(self, name: str) -> str:
        """Give the slope of a curve for the legend, if it is straight."""
        slopes = _slopes(self.curves[name]["estimate"])
        is_straight = len(slopes) and np.ptp(slopes) < _SAME_SLOPE
        return f", slope {_rounded(slopes.mean())}" if is_straight else ""

    def _name_y(self, time: TimeAxis) -> str:
        return time.named(self.ylabel)


def _slopes(curve: pd.Series) -> Array:
    curve = curve[(curve > 0) & (curve < np.inf)]
    x, y = np.log(curve.index.to_numpy(float)), np.log(curve.to_numpy())
    steps = np.diff(x)
    return np.diff(y)[steps > 1e-9] / steps[steps > 1e-9]


def _rounded(slope: float) -> str:
    return f"{round(slope, 4) + 0.0:.3g}"


class DuaneDisplay(LogLogDisplay):
    """Duane's plot: the cumulative mean time between failures by age, on log scales.

    A power law observed from age 0 is a line of slope ``1 - shape``, which rises as
    the system improves. Make it with `from_estimator`, `from_estimators` or
    `from_data`, which draws the least-squares line.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> list(DuaneDisplay.from_data([1, 4, 9, 16], ax=Figure().subplots()).curves)
    ['Least squares, slope 0.5']
    """

    _xlabel = "Age"
    _ylabel = "Cumulative MTBF"
    _title = "Duane's plot"
    _x_is = "time"

    def _slope(self, name: str) -> str:
        slopes = _slopes(self.curves[name]["estimate"])
        last = f", slope {_rounded(slopes[-1])} at the end" if len(slopes) else ""
        return super()._slope(name) or last

    @staticmethod
    def _points(events: Events) -> tuple[Array, Array, str]:
        if events.n_systems == 1:
            order = events.order
            added = (events.event + events.count)[order]
            ages, counts = events.stop[order], events.prior[order] + added
            has_risen, label = added > 0, "Observed"
        else:
            mean = cumulative(events)
            ages, counts, label = mean.index.to_numpy(), mean.to_numpy(), str(mean.name)
            has_risen = np.diff(counts, prepend=0.0) > 0
        ages, counts = ages[has_risen], counts[has_risen]
        return ages, _time_counted(events, ages) / counts, label

    @staticmethod
    def _fitted(inputs: Inputs, name: str, x: Array) -> pd.Series:
        ages = np.geomspace(x[0], x[-1], N_TIMES)
        counts = Curves(inputs, name).counts(ages)["estimate"]
        time = _time_counted(inputs.data("This plot"), ages)
        return time / counts.where((counts > 0) & (counts < np.inf))


def _time_counted(events: Events, ages: Array) -> Array:
    """Return how much of the time up to each age the failures were counted in."""
    opens, closes = counted_ages(events)
    totals = np.cumsum(closes - opens)
    edges = np.column_stack((opens, closes)).ravel()
    return np.interp(ages, edges, np.append(0.0, np.repeat(totals, 2)[:-1]))


class GapTrendDisplay(LogLogDisplay):
    """Each gap against its number, on log scales, with the fits' mean gaps.

    An alpha-series process is a line of slope ``-alpha``. Most gaps are shorter than
    their mean, so a good fit runs above the middle of the points. A zero gap is
    shown as half the smallest positive one, and a censored gap as a triangle. A
    gap that began before a delayed entry is left out. Make it with `from_estimator`,
    `from_estimators` or `from_data`, which draws the least-squares line.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`, by the number of the gap.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp.datasets import load_badush
    >>> list(GapTrendDisplay.from_data(load_badush(), ax=Figure().subplots()).curves)
    ['Least squares, slope -0.0653']
    """

    _xlabel = "Number of the gap"
    _ylabel = "Length of the gap"
    _title = "The plot of gaps"
    _unfinished: pd.Series | None = None

    @classmethod
    def _of(cls, inputs: Inputs) -> GapTrendDisplay:
        display = super()._of(inputs)
        # Long gaps are the likeliest to be censored, so leaving them out would mislead.
        _, number, elapsed = EndState.of(inputs.events)
        if len(rows := np.flatnonzero(elapsed > 0)):
            rows = rows[np.argsort(number[rows], kind="stable")]
            display._unfinished = series(number[rows], elapsed[rows], "Unfinished")
        return display

    def _draw_observed(self, ax: Any, style: str) -> None:
        super()._draw_observed(ax, style)
        if self._unfinished is not None:
            arrows = _canvas.dots(len(self._unfinished))
            arrows |= {"marker": "^", "mfc": "none", "mew": 0.8, "color": "0.5"}
            _canvas.draw_line(ax, self._unfinished, label="Unfinished", **arrows)

    @staticmethod
    def _points(events: Events) -> tuple[Array, Array, str]:
        refuse_counts(events, GapTrendDisplay._title, "kind='duane'")
        is_whole = ~events.is_gap_unknown[events.event]
        if len(is_whole) and not is_whole.any():
            raise ValueError(
                f"{GapTrendDisplay._title} needs a whole gap, but each failure is the "
                "first after a delayed entry. Use kind='residuals'."
            )
        number, gap = events.failures.number[is_whole], events.failures.gap[is_whole]
        order = np.argsort(number, kind="stable")
        label = "Observed"
        if not gap.all():
            half = zero_gap_of(events)
            gap, label = np.where(gap > 0, gap, half), f"Observed (0 as {half:g})"
        return number[order].astype(float), gap[order], label

    @staticmethod
    def _fitted(inputs: Inputs, name: str, x: Array) -> pd.Series:
        events = inputs.rows[name]
        number = events.failures.number
        with np.errstate(all="ignore"):
            fit = fit_of(inputs.models[name])
            if isinstance(fit.process, GapSequence):
                gaps = fit.process.mean_gap(number)
            else:
                gaps = fit.process.paired_gaps(fit.in_context(events))[1][: len(number)]
        # Systems that began at different ages expect different gaps.
        means = pd.Series(gaps).groupby(number).mean()
        return series(means.index.to_numpy(), means.where(means > 0).to_numpy(), "")
