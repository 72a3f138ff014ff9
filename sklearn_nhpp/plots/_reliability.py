"""Reliability and hazard, against the lifetimes that the data holds."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real, merging_warnings
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.plots._curves import CurveDisplay, model_curve
from sklearn_nhpp.plots._inputs import (
    Inputs,
    Spells,
    check_horizon,
    first_lifetimes,
    read_inputs,
    surviving,
    time_grid,
)
from sklearn_nhpp.plots._time import TimeAxis

_LEAST_RELIABILITY = 0.01


class ReliabilityDisplay(CurveDisplay):
    """The chance of no failure by the length of the mission, against Kaplan-Meier.

    The estimate of Kaplan and Meier is drawn for missions from age 0, where the data
    holds a sample of such times: lifetimes, the gaps under a renewal model, or a
    fleet's first failures. For inspected lifetimes it is Turnbull's estimate. Make it
    with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import GammaLifetime
    >>> from sklearn_nhpp.datasets import load_generator_fans
    >>> model = GammaLifetime(bounds={"location": (0, 0)}).fit(load_generator_fans())
    >>> display = ReliabilityDisplay.from_estimator(model, ax=Figure().subplots())
    >>> round(float(display.observed.iloc[-1]), 3)
    0.707
    """

    _xlabel = "Length of the mission"
    #: The age at which the mission begins, if the display was made from models.
    _start: float | None = None

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        start: float | str = 0,
        horizon: float | None = None,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> ReliabilityDisplay:
        """Draw several fits against one set of data.

        Parameters
        ----------
        estimators, X, end, band, level, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        start : float or "now", default=0
            The age at which the mission begins. ``"now"`` is ``model.end_``, the end
            of the training data, which in a fleet is the age of the oldest system.
        horizon : float, optional
            The longest mission. The default is the longest lifetime; without any,
            where reliability falls to 1%, but at most the greatest age observed.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        ReliabilityDisplay
        """
        inputs, level = read_inputs(estimators, X, end, ax), check_level(level)
        cls._check_style(inputs, style)
        start = _start_age(inputs, start)
        lifetimes = None if start else first_lifetimes(inputs)
        times = time_grid(0.0, _longest(inputs, lifetimes, start, horizon))
        curves = {
            name: model_curve(
                inputs, model, "reliability", times, band, level, start=start
            )
            for name, model in inputs.models.items()
        }
        observed = lifetimes and _up_to(surviving(lifetimes, inputs), times[-1])
        display = cls(curves, observed, ylabel=_from_age(start), level=level)
        display._start = start
        return display._show(inputs.scoped(), ax, style)

    def _name_y(self, time: TimeAxis) -> str:
        if not self._start or self.ylabel != _from_age(self._start):
            return self.ylabel
        calendar = time.calendar(False) if self._keywords.get("dates", True) else None
        if calendar and calendar.covers(self._start):
            return f"Reliability from {calendar.describe(self._start)}"
        return f"{self.ylabel} {time.unit}".rstrip()

    def _top(self, frames: list[pd.DataFrame]) -> float:
        return 1.0


class HazardDisplay(CurveDisplay):
    """The hazard of the time to the first failure, against the observed one in bins.

    The data is that of `ReliabilityDisplay`, but inspected lifetimes show no observed
    hazard. Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`. An observed rate holds to the next age.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import GammaLifetime
    >>> model = GammaLifetime.from_params(shape=1, scale=50, location=0)
    >>> ax = Figure().subplots()
    >>> display = HazardDisplay.from_estimator(model, horizon=100, ax=ax)
    >>> round(float(display.curves["GammaLifetime"].loc[100, "estimate"]), 6)
    0.02
    """

    _observed_style = "bars"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        horizon: float | None = None,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> HazardDisplay:
        """Draw several fits against one set of data.

        Parameters
        ----------
        estimators, X, end, band, level, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        horizon : float, optional
            The greatest age, by default as for `ReliabilityDisplay`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        HazardDisplay
        """
        inputs, level = read_inputs(estimators, X, end, ax), check_level(level)
        cls._check_style(inputs, style)
        lifetimes = first_lifetimes(inputs)
        ages = time_grid(0.0, _longest(inputs, lifetimes, 0.0, horizon))
        curves = {
            name: model_curve(inputs, model, "hazard", ages, band, level)
            for name, model in inputs.models.items()
        }
        observed = None
        if lifetimes is not None and lifetimes.lower is None:
            observed = _up_to(lifetimes.binned_rate(), ages[-1])
        ylabel = "Hazard of the first failure"
        display = cls(curves, observed, ylabel=ylabel, level=level)
        return display._show(inputs.scoped(), ax, style)

    def _name_y(self, time: TimeAxis) -> str:
        return self.ylabel + f" (per {time.one_unit})" * bool(time.unit)


def _from_age(start: float) -> str:
    return f"Reliability from age {start:g}"


def _start_age(inputs: Inputs, start: Any) -> float:
    if not isinstance(start, str):
        return check_real("start", start, 0)
    if start != "now":
        raise ValueError(f"start must be an age or 'now'; got {start!r}.")
    fits = [fit_of(model) for model in inputs.models.values()]
    ends = {fit.end for fit in fits if fit.events is not None}
    if len(ends) != 1:
        cause = "end at different ages" if ends else "were made by from_params"
        raise ValueError(
            f"start='now' is the end of the training data, but the models {cause}. "
            "Give the age as a number."
        )
    return ends.pop()


def _longest(
    inputs: Inputs, lifetimes: Spells | None, start: float, horizon: Any
) -> float:
    if horizon is not None:
        return check_horizon(horizon)
    if lifetimes is not None:
        return float(lifetimes.stop.max())
    trials = inputs.span()[1] * np.geomspace(1e-12, 1, 400)
    best = np.max([m.reliability(trials, start) for m in inputs.models.values()], 0)
    return float(trials[best < _LEAST_RELIABILITY].min(initial=trials[-1]))


def _up_to(steps: pd.Series, last: float) -> pd.Series:
    """Cut a step function off at `last`."""
    n_kept = steps.index.searchsorted(last, side="right")
    if n_kept == len(steps):
        return steps
    kept = steps.iloc[[*range(n_kept), max(n_kept - 1, 0)]]
    return kept.set_axis(pd.Index([*kept.index[:-1], last], name="t"))
