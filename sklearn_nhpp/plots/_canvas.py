"""Everything that touches matplotlib, which is imported only to draw."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._typing import Array

_INK = "0.15"
_FEW_POINTS = 300


def check_axes(ax: Any) -> None:
    """Refuse to start on a picture that could not be drawn."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which comes with the 'plot' extra: "
            "pip install 'sklearn-nhpp[plot]', or pip install matplotlib."
        ) from error
    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(
            f"ax must be one matplotlib Axes or None; got {type(ax).__name__}. From "
            "a grid of subplots pick one, as in ax=axes[0]."
        )


def open_axes(ax: Any) -> Any:
    """Return `ax`, or the axes of a new figure."""
    check_axes(ax)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
        ax.grid(alpha=0.25)
    return ax


def literal(label: str) -> str:
    """Return the label that matplotlib shows as exactly these characters."""
    from matplotlib import rcParams

    if rcParams["text.parse_math"]:
        label = label.replace("$", r"\$")
    # A legend skips labels that begin with "_", unless a zero-width space leads.
    return "\u200b" * label.startswith("_") + label


def add_legend(ax: Any, place: str) -> None:
    """List what is drawn, as plain text even where TeX is on."""
    from matplotlib import rc_context

    with rc_context({"text.usetex": False}):
        ax.legend(loc=place, fontsize="small")


def draw_line(ax: Any, values: pd.Series, **style: Any) -> Any:
    """Draw values against their index, with a break wherever one is not finite."""
    heights = values.to_numpy(dtype=float)
    heights = np.where(np.isfinite(heights), heights, np.nan)
    return ax.plot(values.index.to_numpy(), heights, **style)[0]


def dots(n_points: int) -> dict[str, Any]:
    """Return the style of a scatter, finer where it is crowded."""
    size, alpha = (4, 0.8) if n_points <= _FEW_POINTS else (2, 0.5)
    return {"ls": "", "marker": "o", "ms": size, "mew": 0, "alpha": alpha}


def draw_observed(ax: Any, values: pd.Series, style: str, label: str) -> Any:
    """Draw data as ``"steps"``, ``"dots"`` or, for rates in bins, ``"bars"``."""
    if style == "dots":
        return draw_line(ax, values, color=_INK, label=label, **dots(len(values)))
    shade = _INK if style == "steps" else "0.45"
    return draw_line(
        ax, values, color=shade, lw=1.2, drawstyle="steps-post", label=label, zorder=2.5
    )


def draw_band(ax: Any, curve: pd.DataFrame, ceiling: float, **style: Any) -> None:
    """Shade between the limits; one that is infinite runs up to `ceiling`."""
    lower, upper = (np.minimum(curve[end].to_numpy(), ceiling) for end in curve.columns)
    ax.fill_between(curve.index.to_numpy(), lower, upper, lw=0, **style)


@contextmanager
def framed(ax: Any, times: Array, top: float) -> Iterator[None]:
    """Let what is drawn inside widen the view to `times`, and from 0 to `top` only.

    Unlike fixed limits, this leaves room for a later plot on the same axes.
    """
    before = ax.dataLim.frozen()
    yield
    ax.dataLim.set(before)
    ax.update_datalim([(times.min(), 0.0), (times.max(), top)])
    ax.lines[-1].sticky_edges.x.append(times.min())
    ax.lines[-1].sticky_edges.y.append(0.0)
    ax.autoscale_view()


def use_log_scales(ax: Any) -> None:
    """Make both axes logarithmic, labelled with plain numbers."""
    from matplotlib import ticker

    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if high > 1e4 * low:
            continue
        if high < 8 * low:
            axis.set_major_locator(ticker.MaxNLocator(8, steps=(1, 2, 5, 10)))
        elif high < 300 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
