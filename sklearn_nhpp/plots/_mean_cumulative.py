"""The mean cumulative function of a fleet, or of each group in it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots._canvas import Keywords, Style
from sklearn_nhpp.plots._cumulative import CumulativeFailuresDisplay
from sklearn_nhpp.plots._curves import read_band
from sklearn_nhpp.plots._inputs import read_data, thinned

_DASHES = ("-", "--", ":", "-.")
_N_COLORS = 10
_ARGUMENTS = ("ax", "by", "difference", "band", "level")
_MOST_BANDS = 4
# The errors come from the variation between systems, which fewer than this understate.
_FEWEST_SYSTEMS = 5


class _GroupsDisplay(CumulativeFailuresDisplay):
    def _draw(self, ax: Any) -> None:
        super()._draw(ax)
        # Differences and credits may be negative.
        if (least := pd.concat(self.curves).min().min()) < 0:
            ax.axhline(0, color="0.4", lw=1)
            ax.update_datalim([(0, least)], updatex=False)
            ax.autoscale_view()

    def _curve_style(self, name: str) -> Keywords:
        style = super()._curve_style(name)
        style["ls"] = _DASHES[list(self.curves).index(name) // _N_COLORS]
        if self._observed_style == "steps":
            return style | {"drawstyle": "steps-post"}
        return style | {"marker": "o", "ms": 3}

    def _band_style(self, meaning: str, name: str, **look: Any) -> Keywords:
        step = "post" if self._observed_style == "steps" else None
        return super()._band_style(meaning, name, step=step, **look)


@merging_warnings
def draw_groups(
    function: MeanCumulativeFunction,
    by: Any,
    difference: bool,
    band: Any,
    level: float,
    ax: Any,
    style: Keywords,
) -> CumulativeFailuresDisplay:
    """Do the work of `MeanCumulativeFunction.plot`."""
    events, level = function._events, check_level(level)
    time = read_data(events, None, ax).time
    groups = {"all": function} if by is None else function._by_group(by)
    what = "failures" if function._amounts is None else function._column
    ylabel = f"Cumulative {what}" + " per system" * (events.n_systems > 1)
    if difference:
        curves, labels, ylabel = (
            _differences(groups, level),
            {},
            f"{ylabel}: difference",
        )
    else:
        curves = {name: _curve(group, level) for name, group in groups.items()}
    Style.read(style, list(curves), arguments=_ARGUMENTS)
    has_band = read_band(band, len(curves) <= _MOST_BANDS)
    if not difference:
        labels = {
            name: _label(name, group._events.n_systems, by, has_band)
            for name, group in groups.items()
        }
    columns = ["estimate"] + ["lower", "upper"] * has_band
    display = _GroupsDisplay(
        {name: curve[columns] for name, curve in curves.items()},
        is_grouped=events.is_grouped,
        ylabel=ylabel,
        level=level,
    )
    display._time, display._labels = time, labels
    return display.plot(ax, **style)


def _label(name: str, size: int, by: Any, has_band: bool) -> str:
    systems = f"{size:,} system{'s' * (size > 1)}"
    if by is None:
        label = f"Mean of {systems}" if size > 1 else "Observed"
    elif isinstance(by, Mapping | pd.Series):
        label = f"{name} ({systems})"
    else:
        label = name if by == "system" else f"{by} = {name} ({systems})"
    is_unsound = has_band and 1 < size < _FEWEST_SYSTEMS
    return label + ", too few for sound limits" * is_unsound


def _ages(*functions: MeanCumulativeFunction) -> Array:
    """Return the ages to draw, as far as all the functions are known."""
    end = min(function.end_ for function in functions)
    parts = [np.append(f._events.start.min(), f.times_) for f in functions]
    ages = np.unique(np.concatenate([*parts, [end]]).clip(max=end))
    return ages[thinned(ages)]


def _curve(function: MeanCumulativeFunction, level: float) -> pd.DataFrame:
    return function.confidence_band(_ages(function), level)


def _differences(
    groups: dict[str, MeanCumulativeFunction], level: float
) -> dict[str, pd.DataFrame]:
    """Return the first group less each other one, with limits by Zou's MOVER method."""
    (first, one), *others = groups.items()
    if not others:
        raise ValueError("difference=True needs by=, and at least two groups.")
    curves = {}
    for name, other in others:
        a, b = (f.confidence_band(_ages(one, other), level) for f in (one, other))
        estimate = a["estimate"] - b["estimate"]
        below = np.hypot(a["estimate"] - a["lower"], b["upper"] - b["estimate"])
        above = np.hypot(a["upper"] - a["estimate"], b["estimate"] - b["lower"])
        curves[f"{first} minus {name}"] = pd.DataFrame(
            {"estimate": estimate, "lower": estimate - below, "upper": estimate + above}
        )
    return curves
