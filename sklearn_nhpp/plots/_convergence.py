"""How fast the solvers reach their result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._display import FitDisplay
from sklearn_nhpp.plots._inputs import Inputs

_LOSSES = {
    "likelihood": "Negative log-likelihood",
    "squares": "Sum of squares",
    "mae": "Mean absolute error",
    "mpe": "Maximum percentage error",
}
# Differences below this share of the loss are rounding, and look like 0.
_ROUNDING = 1e-11
_FEW_ITERATIONS = 30
_NOTE = "no-iterations"
_STATUS = {
    "optimum": "optimum",
    "boundary": "optimum on a boundary",
    "unbounded": "no optimum exists",
    "not_converged": "not converged",
}


class ConvergenceDisplay(FitDisplay):
    """Each solver's loss by iteration, above the least that any of them reached.

    A hollow point marks where a search began, and the legend says how it ended. An
    iteration of a swarm evaluates every particle, so it is more work than one of
    Newton's. Make it with `from_estimator` or `from_estimators`, from fits of one
    objective to the same data.

    Attributes
    ----------
    curves : dict of DataFrame
        For each fit, that excess of its `loss_curve_` as ``estimate``.
    ax_, figure_, lines_
        The axes, the figure, and each fit's line by name.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> fits = {
    ...     solver: ExponentialProcess(solver, random_state=0).fit(load_ntds())
    ...     for solver in ("newton", "pso")
    ... }
    >>> display = ConvergenceDisplay.from_estimators(fits, ax=Figure().subplots())
    >>> bool(display.curves["pso"]["estimate"].iloc[-1] < 1e-6)
    True
    """

    _xlabel = "Iteration"
    _shows_data = False
    _resolution = _ROUNDING
    #: For each fit, the excess where its search began, and how the search ended.
    _starts: Mapping[str, float] = {}
    _endings: Mapping[str, str] = {}

    @classmethod
    def _of(cls, inputs: Inputs) -> ConvergenceDisplay:
        fits = {name: fit_of(model) for name, model in inputs.models.items()}
        for fit in fits.values():
            fit.history("Convergence curves")
            if not len(fit.losses):
                raise ValueError(
                    f"{fit.name} makes no search of its own, so it has no convergence "
                    "to show. Draw that of the models it is made from."
                )
        objectives = sorted({fit.objective for fit in fits.values()})
        if len(objectives) > 1 or inputs.events is None:
            cause = " and ".join(map(repr, objectives))
            raise ValueError(
                "The losses cannot be compared, as the fits "
                + (f"minimise {cause}" if objectives[1:] else "are to different data")
                + ". Draw them on separate axes."
            )
        least = min(float(fit.losses.min()) for fit in fits.values())
        curves = {
            name: pd.DataFrame(
                {"estimate": fit.losses - least},
                pd.RangeIndex(1, len(fit.losses) + 1, name="iteration"),
            )
            for name, fit in fits.items()
        }
        display = cls(curves, ylabel=f"{_LOSSES[objectives[0]]} above {least:.7g}")
        display._resolution = _ROUNDING * (abs(least) or 1.0)
        display._starts = {name: fit.initial_loss - least for name, fit in fits.items()}
        display._endings = {name: _ending(fit) for name, fit in fits.items()}
        return display

    def _draw(self, ax: Any) -> None:
        for name, curve in self.curves.items():
            every = None if len(curve) <= _FEW_ITERATIONS else [-1]
            marks = {"marker": "o", "ms": 5, "clip_on": False}
            ending = self._endings.get(name, "")
            line = self._draw_fit(ax, name, ending, markevery=every, **marks)
            if np.isfinite(start := self._starts.get(name, np.nan)):
                first_step = pd.Series([max(start, 0.0), curve["estimate"].iloc[0]])
                marks |= {"color": line.get_color(), "mfc": "white", "ls": ":"}
                _canvas.draw_line(ax, first_step, markevery=[0], **marks)
        linear_part = 10 ** np.ceil(np.log10(self._resolution))
        ax.set_yscale("symlog", linthresh=linear_part)
        ax.lines[-1].sticky_edges.y.append(0.0)
        ax.update_datalim([(0, 0), (1, 10 * linear_part)])
        ax.autoscale_view()
        ax.set_ylim(bottom=0, auto=None)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        if ax.dataLim.ymax <= 10 * linear_part and ax.dataLim.xmax <= 1:
            note = "The first value was the result,\nso there is no search to show."
            ax.text(0.5, 0.5, note, transform=ax.transAxes, ha="center", gid=_NOTE)
        else:
            for text in ax.texts:
                text.set_visible(text.get_visible() and text.get_gid() != _NOTE)


def _ending(fit: Fit) -> str:
    status, n_iterations = _STATUS[fit.verdict.status], len(fit.losses)
    if n_iterations == 1 and fit.initial_loss == fit.losses[0]:
        return f": {status}, found directly"
    return f": {status}, {n_iterations:,} iteration{'s' * (n_iterations > 1)}"
