"""A model's curves over time, with their confidence bands."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._display import Display, Horizontal
from sklearn_nhpp.plots._inputs import Inputs

# With more failures than this a band is slow, and about as thin as the line.
_MOST_FAILURES_FOR_BAND = 100_000


def wants_limits(band: Any, inputs: Inputs) -> bool:
    """Read `band`. Overlapping bands hide each other, so "auto" is for a lone fit."""
    return read_band(band, len(inputs.models) == 1)


def read_band(band: Any, if_auto: bool) -> bool:
    """Tell whether `band` asks for limits."""
    if isinstance(band, bool | np.bool_):
        return bool(band)
    if isinstance(band, str) and band == "auto":
        return if_auto
    raise ValueError(f"band must be True, False or 'auto'; got {band!r}.")


def banded_curve(
    inputs: Inputs,
    model: FailureModel,
    band: Any,
    times: Array,
    estimate: Callable[[], Array],
    limits: Callable[[], pd.DataFrame],
) -> pd.DataFrame:
    """Return a curve at `times`, with its limits where `band` asks for them."""
    is_wanted = wants_limits(band, inputs)
    curve = pd.DataFrame({"estimate": estimate()}, pd.Index(times, name="t"))
    is_auto, fit = isinstance(band, str), fit_of(model)
    if fit.process.is_pool and is_wanted and not is_auto:
        raise ValueError(
            f"{fit.name} pools several models, so its curves have no confidence band. "
            "Its forecast for one system has limits: use kind='cumulative' with "
            "horizon=."
        )
    is_quick = (
        fit.events is not None
        and fit.objective == "likelihood"
        and fit.events.n_failures <= _MOST_FAILURES_FOR_BAND
    )
    if is_wanted and (is_quick or not is_auto):
        try:
            curve[["lower", "upper"]] = limits()[["lower", "upper"]].to_numpy()
        except ValueError as refusal:
            if not is_auto:
                raise
            warn(f"The plot has no confidence band. {refusal}", DataWarning)
    return curve


def model_curve(
    inputs: Inputs,
    model: FailureModel,
    quantity: str,
    times: Array,
    band: Any,
    level: float,
    **start: float,
) -> pd.DataFrame:
    """Return one of the model's own curves."""
    return banded_curve(
        inputs,
        model,
        band,
        times,
        lambda: getattr(model, quantity)(times, **start),
        lambda: model.confidence_band(times, quantity, level, **start),  # type: ignore[attr-defined]
    )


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
