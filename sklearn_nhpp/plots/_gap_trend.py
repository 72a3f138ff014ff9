"""Each gap against its number."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.standing import Standing
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.ages import zero_gap_of
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._inputs import Inputs
from sklearn_nhpp.plots._log_log import LogLogDisplay
from sklearn_nhpp.plots._observed import series


class GapTrendDisplay(LogLogDisplay):
    """Each gap against its number, on log scales, with the fits' mean gaps.

    An alpha-series process is a line of slope ``-alpha``. Most gaps are shorter than
    their mean, so a good fit runs above the middle of the points. A zero gap is
    shown as half the smallest positive one, and an unfinished gap as a triangle. The
    part of a gap that follows a late start is left out. Make it with
    `from_estimator`, `from_estimators` or `from_data`.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`, by the number of the gap.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp.datasets import load_badush
    >>> list(GapTrendDisplay.from_data(load_badush(), ax=Figure().subplots()).curves)
    ['Least squares, slope -0.0653']
    """

    _xlabel = "Number of the gap"
    _ylabel = "Length of the gap"
    _title = "The plot of gaps"
    _unfinished: pd.Series | None = None

    @classmethod
    def _of(
        cls, curves: dict[str, pd.DataFrame], observed: pd.Series, events: Events
    ) -> GapTrendDisplay:
        display = super()._of(curves, observed, events)
        # Long gaps are the likeliest to be cut off, so leaving them out would mislead.
        standing = Standing.of(events)
        running = np.flatnonzero(standing.elapsed > 0)
        if len(running):
            running = running[np.argsort(standing.number[running], kind="stable")]
            number, elapsed = standing.number[running], standing.elapsed[running]
            display._unfinished = series(number, elapsed, "Unfinished")
        return display

    def _draw_observed(self, ax: Any, style: str) -> None:
        super()._draw_observed(ax, style)
        if self._unfinished is not None:
            arrows = _canvas.dots(len(self._unfinished))
            arrows |= {"marker": "^", "mfc": "none", "mew": 0.8, "color": "0.5"}
            _canvas.draw_line(ax, self._unfinished, label="Unfinished", **arrows)

    @staticmethod
    def _points(events: Events) -> tuple[Array, Array, str]:
        refuse_counts(events, GapTrendDisplay._title, "kind='duane'")
        is_whole = ~events.is_gap_unknown[events.event]
        if len(is_whole) and not is_whole.any():
            raise ValueError(
                f"{GapTrendDisplay._title} needs a whole gap, but each failure is the "
                "first after a late start. Use kind='residuals'."
            )
        number, gap = events.failures.number[is_whole], events.failures.gap[is_whole]
        order = np.argsort(number, kind="stable")
        label = "Observed"
        if not gap.all():
            half = zero_gap_of(events)
            gap, label = np.where(gap > 0, gap, half), f"Observed (0 as {half:g})"
        return number[order].astype(float), gap[order], label

    @staticmethod
    def _fitted(inputs: Inputs, model: FailureModel, x: Array) -> pd.Series:
        events = inputs.data("This plot")
        number = events.failures.number
        with np.errstate(all="ignore"):
            fit = fit_of(model)
            gaps = fit.process.expected_gaps(fit.in_context(events))[: len(number)]
        # Systems that began at different ages expect different gaps.
        means = pd.Series(gaps).groupby(number).mean()
        return series(means.index.to_numpy(), means.where(means > 0).to_numpy(), "")
