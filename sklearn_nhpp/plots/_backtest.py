"""Past forecasts against the failures that came."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._analysis.backtest import backtest
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._canvas import Keywords, Style
from sklearn_nhpp.plots._time import TimeAxis, unit_of

_NEEDED = ["cut", "horizon", "level", "expected", "lower", "upper", "observed"]
# A limit stretches the view to at most this multiple of the counts and the estimates.
_MOST_HEADROOM = 30.0
_MOST_LABELS = 12
_FORECAST = "Forecast"


class BacktestDisplay:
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
        _read_style(color, style, ["ax", *list(own)[2:]])
        return cls(backtest(estimator, X, **options)).plot(ax, color=color, **style)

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
            the curve, the bars its band, and the counts that came the data.

        Returns
        -------
        self
            With `ax_` and `figure_`.
        """
        _canvas.check_axes(ax)
        look = _read_style(color, style, [])
        time = TimeAxis().overridden(unit_of(self.table.attrs), None)
        time = time.overridden(style.get("unit"), None)
        self.ax_ = ax = _canvas.open_axes(ax)
        self.figure_ = ax.figure
        table = self.table.assign(at=self.table.groupby(["cut", "horizon"]).ngroup())
        counts = table[["expected", "observed"]].to_numpy(float)
        highest = counts.max(where=np.isfinite(counts), initial=1.0)
        top = 1.5 * np.clip(table["upper"].max(), highest, _MOST_HEADROOM * highest)
        levels = sorted(set(table["level"]), reverse=True)
        for level, alpha in zip(
            levels, np.linspace(0.2, 0.5, len(levels)), strict=True
        ):
            rows = table[table["level"] == level]
            lower, upper = (rows[end].clip(upper=2 * top) for end in ("lower", "upper"))
            covered = rows["observed"].between(rows["lower"], rows["upper"])
            label = f"{100 * level:g}% interval: covered {covered.sum()} of {len(rows)}"
            ink = look.curves[_FORECAST].get("color", "C0")
            bars = {"color": ink, "alpha": alpha, "label": label, **look.band}
            ax.bar(rows["at"], upper - lower, 0.5, lower, **bars)
        self._draw_counts(table[table["level"] == levels[0]], look)
        self._draw_axes(table.drop_duplicates("at").sort_values("at"), top)
        xlabel = time.named("Share of the record seen, and horizon")
        _canvas.name_axes(ax, xlabel, "Failures within the horizon")
        if look.has_legend:
            _canvas.add_legend(ax, "best")
        return self

    def _draw_counts(self, rows: pd.DataFrame, look: Style) -> None:
        ax, at = self.ax_, rows["at"]
        dashes = np.add.outer(at.to_numpy(), [-0.3, 0.3, np.nan]).ravel()
        forecasts = pd.Series(rows["expected"].to_numpy().repeat(3), dashes)
        usual = {"color": "C0", "label": _FORECAST}
        _canvas.draw_line(
            ax, forecasts, **_canvas.restyled(usual, look.curves[_FORECAST])
        )
        covered = rows["observed"].between(rows["lower"], rows["upper"])
        for shown, marker, ink, label in (
            (covered, "o", "0.15", "Observed"),
            (~covered, "X", "C3", "Observed, outside the limits"),
        ):
            if shown.any():
                style = {"ls": "", "ms": 8, "mec": "white", "clip_on": False}
                points = at[shown], rows["observed"][shown]
                style |= {"marker": marker, "color": ink, "label": label}
                # A miss keeps the colour, the marker and the label that tell it apart.
                kept = ("color", "marker", "label") if shown is not covered else ()
                own = {k: v for k, v in look.observed.items() if k not in kept}
                ax.plot(*points, **_canvas.restyled(style, own))

    def _draw_axes(self, forecasts: pd.DataFrame, top: float) -> None:
        ax = self.ax_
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


def _read_style(color: Any, style: Keywords, arguments: list[str]) -> Style:
    keywords = style if color is None else {"color": color, **style}
    if keywords.get("dates") is True or keywords.get("origin") is not None:
        raise ValueError("A backtest is drawn by the share of the record, not by date.")
    TimeAxis().overridden(keywords.get("unit"), None)
    return Style.read(keywords, [_FORECAST], arguments=arguments)
