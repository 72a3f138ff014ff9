"""Past forecasts against the failures that came."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._analysis.backtest import backtest
from sklearn_nhpp.plots import _canvas

_NEEDED = ["cut", "horizon", "level", "expected", "lower", "upper", "observed"]
# A limit stretches the view to at most this multiple of the counts and the estimates.
_MOST_HEADROOM = 30.0
_MOST_LABELS = 12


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
        self.table = table

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        ax: Any = None,
        color: Any = "C0",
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
            `cuts`, `horizons`, `levels` and `n_jobs`, as for `backtest`.

        Returns
        -------
        BacktestDisplay
        """
        _canvas.check_axes(ax)
        return cls(backtest(estimator, X, **options)).plot(ax, color=color)

    def plot(self, ax: Any = None, *, color: Any = "C0") -> BacktestDisplay:
        """Draw the display, without computing anything again.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        color : matplotlib colour, default="C0"
            The colour of the bars.

        Returns
        -------
        self
            With `ax_` and `figure_`.
        """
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
            held = rows["observed"].between(rows["lower"], rows["upper"])
            label = f"{100 * level:g}% interval: held {held.sum()} of {len(rows)}"
            style = {"color": color, "alpha": alpha, "label": label}
            ax.bar(rows["at"], upper - lower, 0.5, lower, **style)
        self._draw_counts(table[table["level"] == levels[0]], color)
        self._draw_axes(table.drop_duplicates("at").sort_values("at"), top)
        return self

    def _draw_counts(self, rows: pd.DataFrame, color: Any) -> None:
        ax, at = self.ax_, rows["at"]
        ax.hlines(rows["expected"], at - 0.3, at + 0.3, color, label="Forecast")
        held = rows["observed"].between(rows["lower"], rows["upper"])
        for shown, marker, ink, label in (
            (held, "o", "0.15", "Came"),
            (~held, "X", "C3", "Came, outside the limits"),
        ):
            if shown.any():
                style = {"ls": "", "ms": 8, "mec": "white", "clip_on": False}
                points = at[shown], rows["observed"][shown]
                ax.plot(*points, marker=marker, color=ink, label=label, **style)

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
        ax.set_xticks(shown["at"], [f"{100 * c:.3g}%\n{h:.5g}" for c, h in pairs])
        ax.grid(False, axis="x")
        ax.set_xlabel("Share of the record seen, and horizon")
        ax.set_ylabel("Failures within the horizon")
        _canvas.add_legend(ax, "best")
