"""Curves over time that start from a height of 0, with their bands."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._display import Display, Horizontal

# A curve may be infinite at the left edge, so this share of it sets no limit.
_EDGE = 0.02
# A band within this multiple of the curves and the data is shown whole.
_MOST_HEADROOM = 5.0
# A wider one would flatten them, so it is cut at this multiple, and marked there.
_CUT_HEADROOM = 2.0


class CurveDisplay(Display):
    """Curves over time that start from a height of 0, with their bands."""

    _xlabel = "Age"
    _x_is: Horizontal = "time"
    _observed_style = "steps"

    def _draw(self, ax: Any) -> None:
        frames = self._frames()
        times = np.concatenate([frame.index.to_numpy() for frame in frames])
        top = self._top(frames)
        with _canvas.framed(ax, times, top):
            self._draw_observed(ax, self._observed_style)
            for name in self.curves:
                self._draw_fit(ax, name, **self._curve_style(name))
            self._draw_limits(ax, top)

    def _curve_style(self, name: str) -> dict[str, Any]:
        return {"lw": 1.8, "zorder": 3}

    def _top(self, frames: list[pd.DataFrame]) -> float:
        top = max(_height(frame["estimate"]) for frame in frames)
        if self.observed is not None:
            top = max(top, _highest(self.observed.to_numpy()))
        uppers = [_height(frame["upper"]) for frame in frames if "upper" in frame]
        # With no failure there is only the band to show.
        top = top or max(uppers, default=0.0)
        needed = [
            upper if upper <= _MOST_HEADROOM * top else _CUT_HEADROOM * top
            for upper in uppers
        ]
        return max([top, *needed]) or 1.0

    def _draw_limits(self, ax: Any, top: float) -> None:
        for name, curve in self.curves.items():
            style = self._band_style("confidence band", name, alpha=0.2)
            self._draw_band(ax, curve, top, style)

    def _draw_band(
        self, ax: Any, curve: pd.DataFrame, top: float, style: dict[str, Any]
    ) -> None:
        """Shade a band, and mark where it leaves a picture that reaches to `top`."""
        if "upper" not in curve:
            return
        _canvas.draw_band(ax, curve[["lower", "upper"]], 100 * top, **style)
        inner = _inner(curve["upper"])
        if len(beyond := inner.index[inner > 1.05 * top].to_numpy()):
            color = style.get("color", style.get("facecolor"))
            _canvas.mark_cut(ax, beyond, np.ptp(curve.index.to_numpy()), top, color)


def _inner(values: pd.Series) -> pd.Series:
    times = values.index.to_numpy()
    return values[times >= times[0] + _EDGE * (times[-1] - times[0])]


def _height(values: pd.Series) -> float:
    """Return the top of a curve, less any spike at its left edge."""
    inner, whole = _highest(_inner(values).to_numpy()), _highest(values.to_numpy())
    return whole if whole <= 1.25 * inner or not inner else inner


def _highest(heights: Array) -> float:
    return float(heights.max(where=np.isfinite(heights), initial=0.0))
