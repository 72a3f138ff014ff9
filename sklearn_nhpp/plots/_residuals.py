"""The quantile-quantile plot of time-rescaled residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._curves import wants_limits
from sklearn_nhpp.plots._display import Display
from sklearn_nhpp.plots._inputs import read_inputs
from sklearn_nhpp.plots._observed import Spells, thinned
from sklearn_nhpp.stats._residuals import rescaled_gaps


class ResidualDisplay(Display):
    """Rescaled gaps against their expected order statistics: a Q-Q plot.

    A right model rescales the gaps to unit exponentials, which follow the diagonal.
    Unfinished gaps have no point, but move the others, as in the estimate of Nelson
    and Aalen. The band is where each point would lie if the parameters were known;
    after a fit, points keep closer. For a p-value use `stats.goodness_of_fit`. Make
    it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, the residuals as ``estimate``, indexed by their expected
        values, with ``lower`` and ``upper`` if drawn.
    ax_, figure_, lines_
        The axes, the figure, and each fit's points by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import HomogeneousPoissonProcess
    >>> model = HomogeneousPoissonProcess().fit([3, 4])
    >>> ax = Figure().subplots()
    >>> display = ResidualDisplay.from_estimator(model, name="fit", ax=ax)
    >>> display.curves["fit"]["estimate"].round(6).to_dict()
    {0.5: 0.5, 1.5: 1.5}
    """

    _legend_place = "upper left"
    _xlabel = "Expected under the model"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> ResidualDisplay:
        """Draw the residuals of several fits on one set of data.

        Parameters
        ----------
        estimators, X, end, level, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        band : "auto" or bool, default="auto"
            Whether to draw the band. ``"auto"`` draws it for a lone fit.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        ResidualDisplay
        """
        inputs, level = read_inputs(estimators, X, end, ax), check_level(level)
        cls._check_style(inputs, style)
        events = inputs.data("A plot of residuals")
        if not events.n_failures:
            raise ValueError("A plot of residuals needs a failure, but X has none.")
        columns = ["estimate"] + ["lower", "upper"] * wants_limits(band, inputs)
        curves = {
            name: _quantiles(model, events, level)[columns]
            for name, model in inputs.models.items()
        }
        return cls(curves, ylabel="Rescaled gap", level=level)._show(inputs, ax, style)

    def _draw(self, ax: Any) -> None:
        for name, curve in self.curves.items():
            n_infinite = np.isinf(curve["estimate"]).sum()
            remark = f" ({n_infinite} infinite, not shown)" * bool(n_infinite)
            self._draw_fit(ax, name, remark, zorder=3, **_canvas.dots(len(curve)))
            if "upper" in curve:
                style = self._band_style("band", name, color="0.5", alpha=0.15)
                _canvas.draw_band(ax, curve[["lower", "upper"]], np.inf, **style)
        longest = max(curve.index[-1] for curve in self.curves.values())
        ax.plot([0, longest], [0, longest], color="0.3", lw=1, ls="--")


def _quantiles(model: FailureModel, events: Events, level: float) -> pd.DataFrame:
    gaps, is_censored = rescaled_gaps(model, events)
    residuals, at_risk = Spells(np.zeros(len(gaps)), gaps, ~is_censored).risk_table()
    expected = np.cumsum(1 / at_risk)
    kept = thinned(expected)
    # The share left after each failure is a product of Beta(at_risk, 1) factors. The
    # beta law with its two moments is exact without censoring, and close with it.
    log_left = -np.cumsum(np.log1p(1 / at_risk))[kept]
    spread = np.expm1(np.cumsum(np.log1p(1 / (at_risk * (at_risk + 2.0))))[kept])
    left, gone = np.exp(log_left), -np.expm1(log_left)
    size = gone / (left * spread) - 1
    lower, upper = (
        -np.log(betaincinv(size * left, size * gone, tail))
        for tail in ((1 + level) / 2, (1 - level) / 2)
    )
    return pd.DataFrame(
        {"estimate": residuals[kept], "lower": lower, "upper": upper},
        pd.Index(expected[kept], name="expected"),
    )
