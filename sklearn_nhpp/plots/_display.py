"""What all displays share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots import _canvas

Shown = TypeVar("Shown", bound="Display")

# A curve may be infinite at the left edge, so this share of it sets no limit.
_EDGE = 0.02
# A band stretches the view to at most this multiple of the curves and the data.
_MOST_HEADROOM = 2.0


class Display(ABC):
    """Curves by name, and the data that they are set against."""

    from_estimators: ClassVar[Callable[..., Any]]

    _legend_place = "best"

    def __init__(
        self,
        curves: dict[str, pd.DataFrame],
        observed: pd.Series | None = None,
        *,
        ylabel: str = "",
        level: float = 0.95,
    ) -> None:
        self.curves = curves
        self.observed = observed
        self.ylabel = ylabel
        self.level = level

    @classmethod
    def from_estimator(
        cls: type[Shown],
        estimator: Any,
        *data: Any,
        name: str | None = None,
        **options: Any,
    ) -> Shown:
        """Draw one fit.

        Parameters
        ----------
        estimator : fitted estimator
            A model, or a pipeline or search that ends in one.
        *data
            `X`, if the display takes it. The default is the training data.
        name : str, optional
            The label in the legend. The default is the model's class.
        **options
            `ax` and the other arguments of `from_estimators`.

        Returns
        -------
        display
        """
        fits = [estimator] if name is None else {name: estimator}
        return cls.from_estimators(fits, *data, **options)

    def plot(self: Shown, ax: Any = None) -> Shown:
        """Draw the display, without computing anything again.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        self
            With `ax_`, `figure_`, and `lines_`, which holds each fit's line by name.
        """
        self.ax_ = ax = _canvas.open_axes(ax)
        self.figure_ = ax.figure
        self.lines_: dict[str, Any] = {}
        self._draw(ax)
        ax.set_ylabel(self.ylabel)
        _canvas.add_legend(ax, self._legend_place)
        return self

    @abstractmethod
    def _draw(self, ax: Any) -> None:
        """Draw the curves and the data, and name the horizontal axis."""

    def _draw_fit(self, ax: Any, name: str, **style: Any) -> Any:
        line = _canvas.draw_line(
            ax, self.curves[name]["estimate"], label=_canvas.literal(name), **style
        )
        self.lines_[name] = line
        return line

    def _draw_observed(self, ax: Any, style: str) -> None:
        if self.observed is not None:
            _canvas.draw_observed(ax, self.observed, style, str(self.observed.name))

    def _band_style(self, meaning: str, name: str) -> dict[str, Any]:
        """Return the colour and label of a band; the legend explains only the last."""
        is_last = name == list(self.curves)[-1]
        return {
            "color": self.lines_[name].get_color(),
            "label": f"{100 * self.level:g}% {meaning}" if is_last else None,
        }


class CurveDisplay(Display):
    """Curves over time that start from a height of 0, with their bands."""

    _xlabel = "Age"
    _observed_style = "steps"

    def _frames(self) -> list[pd.DataFrame]:
        """Return all that has to be in view."""
        observed = [] if self.observed is None else [self.observed.to_frame("estimate")]
        return [*self.curves.values(), *observed]

    def _draw(self, ax: Any) -> None:
        frames = self._frames()
        times = np.concatenate([frame.index.to_numpy() for frame in frames])
        top = self._top(frames)
        with _canvas.framed(ax, times, top):
            self._draw_observed(ax, self._observed_style)
            for name in self.curves:
                self._draw_fit(ax, name, lw=1.8, zorder=3)
            self._draw_limits(ax, ceiling=100 * top)
        ax.set_xlabel(self._xlabel)

    def _top(self, frames: list[pd.DataFrame]) -> float:
        top = max(_height(frame["estimate"]) for frame in frames)
        if self.observed is not None:
            top = max(top, _highest(self.observed.to_numpy()))
        uppers = [_height(frame["upper"]) for frame in frames if "upper" in frame]
        return min(max([top, *uppers]), _MOST_HEADROOM * top) or 1.0

    def _draw_limits(self, ax: Any, ceiling: float) -> None:
        for name, curve in self.curves.items():
            if "upper" in curve:
                style = self._band_style("confidence band", name)
                limits = curve[["lower", "upper"]]
                _canvas.draw_band(ax, limits, ceiling, alpha=0.2, **style)


def _height(values: pd.Series) -> float:
    """Return the top of a curve, less any spike at its left edge."""
    times, heights = values.index.to_numpy(), values.to_numpy()
    inner = _highest(heights[times >= times[0] + _EDGE * (times[-1] - times[0])])
    whole = _highest(heights)
    return whole if whole <= 1.25 * inner or not inner else inner


def _highest(heights: Array) -> float:
    return float(heights.max(where=np.isfinite(heights), initial=0.0))
