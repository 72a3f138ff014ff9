"""How past forecasts did, and how fast the solvers reached their result."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._analysis.backtest import backtest
from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._canvas import Keywords, Style
from sklearn_nhpp.plots._display import Display, FitDisplay
from sklearn_nhpp.plots._time import TimeAxis, unit_of

_NEEDED = ["cut", "horizon", "level", "expected", "lower", "upper", "observed"]
# A limit stretches the view to at most this multiple of the counts and the estimates.
_MOST_HEADROOM = 30.0
_MOST_LABELS = 12
_FORECAST, _MISSED = "Forecast", "Observed, outside the limits"


class BacktestDisplay(Display):
    """Each forecast of a backtest as a bar, with the count that came as a mark.

    The axis of counts is logarithmic above 1, as the score is. A bar that runs off
    the top has a limit far above the rest, or none.

    Parameters
    ----------
    table : DataFrame
        What :func:`sklearn_nhpp.backtest` returns.

    Attributes
    ----------
    table : DataFrame
    ax_, figure_
        The axes and the figure.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import PowerLawProcess
    >>> from sklearn_nhpp.datasets import load_coal
    >>> ax = Figure().subplots()
    >>> display = BacktestDisplay.from_estimator(PowerLawProcess(), load_coal(), ax=ax)
    >>> display.ax_.get_ylabel()
    'Failures within the horizon'
    """

    _xlabel = "Share of the record seen, and horizon"
    _x_is = "time"

    def __init__(self, table: pd.DataFrame) -> None:
        if not (
            isinstance(table, pd.DataFrame) and len(table) and {*_NEEDED} <= {*table}
        ):
            raise ValueError(
                f"table must be what backtest returns, with the columns {_NEEDED}. "
                "To start from a model, use BacktestDisplay.from_estimator."
            )
        if "system" in table and table["system"].nunique() > 1:
            raise ValueError(
                "A backtest by system is drawn for one system at a time. Select its "
                "rows first, as in table[table['system'] == name]."
            )
        super().__init__({_FORECAST: table}, ylabel="Failures within the horizon")
        self.table = table

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        ax: Any = None,
        color: Any = None,
        **options: Any,
    ) -> BacktestDisplay:
        """Backtest a model, and draw the result.

        Parameters
        ----------
        estimator : estimator
            A model, or a pipeline or search that ends in one. It need not be fitted.
        X : DataFrame or 1-D array-like
            The record.
        ax, color
            As for `plot`.
        **options
            `cuts`, `horizons`, `levels` and `n_jobs`, as for `backtest`, and the
            other keywords of `plot`.

        Returns
        -------
        BacktestDisplay
        """
        _canvas.check_axes(ax)
        own = inspect.signature(backtest).parameters
        style = {key: options.pop(key) for key in list(options) if key not in own}
        style["color"] = color
        Style.read(style, [_FORECAST], arguments=["ax", *list(own)[2:]])
        cls._read_time(TimeAxis(), style)
        return cls(backtest(estimator, X, **options)).plot(ax, **style)

    def plot(
        self, ax: Any = None, *, color: Any = None, **style: Any
    ) -> BacktestDisplay:
        """Draw the display, without computing anything again.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        color : matplotlib colour, optional
            The colour of the bars.
        **style
            As for `CumulativeFailuresDisplay.plot`, less the dates. The forecasts are
            the curve, the bars its band, and the counts that came the data. They hold
            for this drawing only.

        Returns
        -------
        self
            With `ax_` and `figure_`.
        """
        self._keywords = {}
        self._time = TimeAxis().overridden(unit_of(self.table.attrs))
        return super().plot(ax, color=color, **style)

    @classmethod
    def _read_time(cls, known: TimeAxis, keywords: Keywords) -> TimeAxis:
        if keywords.get("dates") is True or keywords.get("origin") is not None:
            raise ValueError(
                "A backtest is drawn by the share of the record, not by date."
            )
        return known.overridden(keywords.get("unit"))

    def _draw(self, ax: Any) -> None:
        table = self.table.assign(at=self.table.groupby(["cut", "horizon"]).ngroup())
        table["covered"] = table["observed"].between(table["lower"], table["upper"])
        counts = table[["expected", "observed"]].to_numpy(float)
        highest = counts.max(where=np.isfinite(counts), initial=1.0)
        top = 1.5 * np.clip(table["upper"].max(), highest, _MOST_HEADROOM * highest)
        levels = sorted(set(table["level"]), reverse=True)
        color = self._draw_counts(ax, table[table["level"] == levels[0]])
        alphas = np.linspace(0.2, 0.5, len(levels))
        for level, alpha in zip(levels, alphas, strict=True):
            rows = table[table["level"] == level]
            lower, upper = (rows[end].clip(upper=2 * top) for end in ("lower", "upper"))
            covered = f"covered {rows['covered'].sum()} of {len(rows)}"
            label = f"{100 * level:g}% interval: {covered}"
            bars = {"color": color, "alpha": alpha, "label": label, **self._style.band}
            ax.bar(rows["at"], upper - lower, 0.5, lower, **bars)
        self._draw_axes(ax, table.drop_duplicates("at").sort_values("at"), top)

    def _draw_counts(self, ax: Any, rows: pd.DataFrame) -> Any:
        """Draw the forecasts and the counts that came; return the former's colour."""
        dashes = np.add.outer(rows["at"].to_numpy(), [-0.3, 0.3, np.nan]).ravel()
        forecasts = pd.Series(rows["expected"].to_numpy().repeat(3), dashes)
        line = self._draw_fit(ax, _FORECAST, values=forecasts, color="C0")
        usual = {"ls": "", "marker": "o", "ms": 8, "color": "0.15", "mec": "white"}
        usual |= {"clip_on": False, "label": "Observed"}
        hit = _canvas.restyled(usual, self._style.observed)
        miss = hit | {"marker": "X", "color": "C3", "label": _MISSED}
        for is_covered, style in ((True, hit), (False, miss)):
            if len(shown := rows[rows["covered"] == is_covered]):
                ax.plot(shown["at"], shown["observed"], **style)
        return line.get_color()

    def _draw_axes(self, ax: Any, forecasts: pd.DataFrame, top: float) -> None:
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        steps = [1, 2, 5] if top < 2e3 else [1]
        ticks = np.outer(10.0 ** np.arange(np.log10(top)), steps).ravel()
        ticks = np.append(0, ticks[ticks <= top])
        ax.set_yticks(ticks, [f"{tick:,.0f}" for tick in ticks])
        ax.set_ylim(0, top)
        shown = forecasts.iloc[:: -(-len(forecasts) // _MOST_LABELS)]
        pairs = zip(shown["cut"], shown["horizon"], strict=True)
        labels = [f"{100 * c:.3g}%\n{h:{'.0f' if h > 99 else '.3g'}}" for c, h in pairs]
        ax.set_xticks(shown["at"], labels)
        ax.grid(False, axis="x")


_LOSSES = {
    "likelihood": "Negative log-likelihood",
    "squares": "Sum of squares",
    "mae": "Mean absolute error",
    "mpe": "Maximum percentage error",
}
# Differences below this share of the loss are rounding, and look like 0.
_ROUNDING = 1e-11
_FEW_ITERATIONS = 30
_NOTE = "no-iterations"
_STATUS = {
    "optimum": "optimum",
    "boundary": "optimum on a boundary",
    "unbounded": "no optimum exists",
    "not_converged": "not converged",
}


class ConvergenceDisplay(FitDisplay):
    """Each solver's loss by iteration, above the least that any of them reached.

    A hollow point marks where a search began, and the legend says how it ended. An
    iteration of a swarm evaluates every particle, so it is more work than one of
    Newton's. Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, that excess of its `loss_curve_` as ``estimate``.
    ax_, figure_, lines_
        The axes, the figure, and each fit's line by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> fits = {
    ...     solver: ExponentialProcess(solver, random_state=0).fit(load_ntds())
    ...     for solver in ("newton", "pso")
    ... }
    >>> display = ConvergenceDisplay.from_estimators(fits, ax=Figure().subplots())
    >>> bool(display.curves["pso"]["estimate"].iloc[-1] < 1e-6)
    True
    """

    _xlabel = "Iteration"
    _resolution = _ROUNDING
    #: For each fit, the excess where its search began, and how the search ended.
    _starts: Mapping[str, float] = {}
    _endings: Mapping[str, str] = {}

    @classmethod
    @merging_warnings
    def from_estimators(
        cls, estimators: Any, *, ax: Any = None, **style: Any
    ) -> ConvergenceDisplay:
        """Draw the progress of several fits of one objective to the same data.

        Parameters
        ----------
        estimators, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        ConvergenceDisplay
        """
        inputs = cls._read(estimators, None, None, ax, style)
        fits = {name: fit_of(model) for name, model in inputs.models.items()}
        for fit in fits.values():
            fit.history("Convergence curves")
            if not len(fit.losses):
                raise ValueError(
                    f"{fit.name} makes no search of its own, so it has no convergence "
                    "to show. Draw that of the models it is made from."
                )
        objectives = sorted({fit.objective for fit in fits.values()})
        if len(objectives) > 1 or inputs.events is None:
            cause = " and ".join(map(repr, objectives))
            raise ValueError(
                "The losses cannot be compared, as the fits "
                + (f"minimise {cause}" if objectives[1:] else "are to different data")
                + ". Draw them on separate axes."
            )
        least = min(float(fit.losses.min()) for fit in fits.values())
        curves = {
            name: pd.DataFrame(
                {"estimate": fit.losses - least},
                pd.RangeIndex(1, len(fit.losses) + 1, name="iteration"),
            )
            for name, fit in fits.items()
        }
        display = cls(curves, ylabel=f"{_LOSSES[objectives[0]]} above {least:.7g}")
        display._resolution = _ROUNDING * (abs(least) or 1.0)
        display._starts = {name: fit.initial_loss - least for name, fit in fits.items()}
        display._endings = {name: _ending(fit) for name, fit in fits.items()}
        return display._show(inputs, ax, style)

    def _draw(self, ax: Any) -> None:
        for name, curve in self.curves.items():
            every = None if len(curve) <= _FEW_ITERATIONS else [-1]
            marks = {"marker": "o", "ms": 5, "clip_on": False}
            ending = self._endings.get(name, "")
            line = self._draw_fit(ax, name, ending, markevery=every, **marks)
            if np.isfinite(start := self._starts.get(name, np.nan)):
                first_step = pd.Series([max(start, 0.0), curve["estimate"].iloc[0]])
                marks |= {"color": line.get_color(), "mfc": "white", "ls": ":"}
                _canvas.draw_line(ax, first_step, markevery=[0], **marks)
        linear_part = 10 ** np.ceil(np.log10(self._resolution))
        ax.set_yscale("symlog", linthresh=linear_part)
        ax.lines[-1].sticky_edges.y.append(0.0)
        ax.update_datalim([(0, 0), (1, 10 * linear_part)])
        ax.autoscale_view()
        ax.set_ylim(bottom=0, auto=None)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        if ax.dataLim.ymax <= 10 * linear_part and ax.dataLim.xmax <= 1:
            note = "The first value was the result,\nso there is no search to show."
            ax.text(0.5, 0.5, note, transform=ax.transAxes, ha="center", gid=_NOTE)
        else:
            for text in ax.texts:
                text.set_visible(text.get_visible() and text.get_gid() != _NOTE)


def _ending(fit: Fit) -> str:
    status, n_iterations = _STATUS[fit.verdict.status], len(fit.losses)
    if n_iterations == 1 and fit.initial_loss == fit.losses[0]:
        return f": {status}, found directly"
    return f": {status}, {n_iterations:,} iteration{'s' * (n_iterations > 1)}"
