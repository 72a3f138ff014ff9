"""The cost curve of a replacement age."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._display import Display
from sklearn_nhpp.plots._time import TimeAxis


class CostCurveDisplay(Display):
    """The long-run cost per unit time by replacement age, with its minimum marked."""

    _xlabel = "Replacement age"
    _x_is = "time"

    def __init__(self, decision: Any, unit: str) -> None:
        super().__init__({"Cost": decision.cost_curve.to_frame("estimate")})
        self._decision, self._time = decision, TimeAxis().overridden(unit, None)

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
                ax.plot(*best, "o", color=color, label=f"Best age, {best[0]:.4g}")
            if decision.exists and decision.lower < decision.upper:
                self.level = decision.level
                style = self._band_style("interval of the best age", "Cost", alpha=0.15)
                ax.axvspan(decision.lower, min(decision.upper, ages[-1]), **style)
