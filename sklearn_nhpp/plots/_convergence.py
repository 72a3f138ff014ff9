"""How fast the solvers reach their result."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.plots._display import Display
from sklearn_nhpp.plots._inputs import read_inputs

_LOSSES = {
    "likelihood": "Negative log-likelihood",
    "squares": "Sum of squares",
    "mae": "Mean absolute error",
    "mpe": "Maximum percentage error",
}
# Differences below this share of the loss are rounding, and look like 0.
_ROUNDING = 1e-11


class ConvergenceDisplay(Display):
    """Each solver's loss by iteration, above the least that any of them reached.

    An iteration of a swarm evaluates every particle, so it is more work than one of
    Newton's. Make it with `from_estimator` or `from_estimators`.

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

    _resolution = _ROUNDING

    @classmethod
    def from_estimators(cls, estimators: Any, *, ax: Any = None) -> ConvergenceDisplay:
        """Draw the progress of several fits of one objective to the same data.

        Parameters
        ----------
        estimators, ax
            As for `CumulativeFailuresDisplay.from_estimators`.

        Returns
        -------
        ConvergenceDisplay
        """
        inputs = read_inputs(estimators, None, None, ax)
        fits = {name: fit_of(model) for name, model in inputs.models.items()}
        for fit in fits.values():
            fit.history("Convergence curves")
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
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
        for name in self.curves:
            self._draw_fit(ax, name, marker="o", ms=4, markevery=[-1], clip_on=False)
        linear_part = 10 ** np.ceil(np.log10(self._resolution))
        ax.set_yscale("symlog", linthresh=linear_part)
        ax.set_ylim(bottom=0, auto=None)
        ax.lines[-1].sticky_edges.y.append(0.0)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.set_xlabel("Iteration")
