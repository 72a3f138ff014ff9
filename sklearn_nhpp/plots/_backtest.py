"""Past forecasts against the failures that came."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._analysis.backtest import backtest
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._canvas import Style
from sklearn_nhpp.plots._display import Display
from sklearn_nhpp.plots._time import TimeAxis, unit_of

_NEEDED = ["cut", "horizon", "level", "expected", "lower", "upper", "observed"]
# A limit stretches the view to at most this multiple of the counts and the estimates.
_MOST_HEADROOM = 30.0
_MOST_LABELS = 12
_FORECAST, _MISSED = "Forecast", "Observed, outside the limits"


class BacktestDisplay(Display):
    """Each forecast of a backtest as a bar, with the count that came as a mark.

    The axis of counts is logarithmic above 1, as the score is. A bar that runs off
    the top has a limit far above the rest, or none. In the keywords of `plot`, the
    forecasts are the curve, the bars its band, and the counts that came the data.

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
        self.table, self._time = table, TimeAxis().overridden(unit_of(table.attrs))

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, ax: Any = None, **options: Any
    ) -> BacktestDisplay:
        """Backtest a model, and draw the result.

        Parameters
        ----------
        estimator : estimator
            A model, or a pipeline or search that ends in one. It need not be fitted.
        X : DataFrame or 1-D array-like
            The record.
        ax
            As for `plot`.
        **options
            `cuts`, `horizons`, `levels` and `n_jobs`, as for `backtest`, and the
            keywords of `plot`, such as `color`.

        Returns
        -------
        BacktestDisplay
        """
        _canvas.check_axes(ax)
        own = inspect.signature(backtest).parameters
        style = {key: options.pop(key) for key in list(options) if key not in own}
        Style.read(style, [_FORECAST], arguments=["ax", *list(own)[2:]])
        cls._read_time(TimeAxis(), style)
        return cls(backtest(estimator, X, **options)).plot(ax, **style)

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
