"""The cost curve of a replacement age, and the Pareto chart of failure modes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._models.modes.estimator import FailureModeProcess
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._display import Display, FitDisplay
from sklearn_nhpp.plots._inputs import Inputs
from sklearn_nhpp.plots._time import TimeAxis


class CostCurveDisplay(Display):
    """The long-run cost per unit time by replacement age, with its minimum marked."""

    _xlabel = "Replacement age"
    _x_is = "time"

    def __init__(self, decision: Any, unit: str) -> None:
        super().__init__({"Cost": decision.cost_curve.to_frame("estimate")})
        self._decision, self._time = decision, TimeAxis().overridden(unit)

    def _name_y(self, time: TimeAxis) -> str:
        return f"Cost per {time.one_unit or 'unit time'}"

    def _draw(self, ax: Any) -> None:
        decision, curve = self._decision, self.curves["Cost"]["estimate"]
        ages, baseline = curve.index.to_numpy(), decision.run_to_failure_cost_rate
        # The cost is infinite at age 0, so the first part of the curve sets no limit.
        shown = np.append(curve.iloc[len(ages) // 8 :], baseline)
        with _canvas.framed(ax, np.append(0, ages), shown[shown < np.inf].max()):
            color = self._draw_fit(ax, "Cost", lw=1.8).get_color()
            if baseline < np.inf:
                level = pd.Series(baseline, [0, ages[-1]])
                look = {"color": "0.4", "ls": "--", "lw": 1, "label": "Run to failure"}
                _canvas.draw_line(ax, level, **look)
            if decision.exists:
                best = decision.estimate, decision.cost_rate
                ax.plot(*best, "o", color=color, label=f"Best age, {best[0]:.5g}")
            if decision.exists and decision.lower < decision.upper:
                self.level = decision.level
                style = self._band_style("interval of the best age", "Cost", alpha=0.15)
                ax.axvspan(decision.lower, min(decision.upper, ages[-1]), **style)


class ParetoDisplay(FitDisplay):
    """The failures of each mode as bars, the most frequent at the top.

    A bar is labelled with the share of all failures that it and those above it make,
    and with its trend if it has one. Make it with `from_estimator` or
    `from_estimators`; the first fit ranks the modes.

    Other Parameters
    ----------------
    level : float, default=0.95
        As for `FailureModeProcess.mode_summary`.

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
    _shows_data = False

    @classmethod
    def _of(cls, inputs: Inputs, level: float = 0.95) -> ParetoDisplay:
        curves = {}
        for name, model in inputs.models.items():
            if not isinstance(model, FailureModeProcess):
                raise ValueError(
                    f"A {type(model).__name__} knows no failure modes. For this plot "
                    "fit a FailureModeProcess."
                )
            table = model.mode_summary(level)
            curves[name] = table.rename(columns={"failures": "estimate"})
        display = cls(curves, ylabel="Failure mode")
        display._keywords = {"legend": len(curves) > 1}
        return display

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
