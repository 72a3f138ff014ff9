"""A unit's life: reliability, hazard, Weibull paper, and the cost of replacement."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real, merging_warnings
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.gaps.ages import plotting_positions
from sklearn_nhpp._models.lifetimes.estimator import WeibullLifetime
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._curves import AgeDisplay, CurveDisplay, Curves
from sklearn_nhpp.plots._display import DataDisplay, Display
from sklearn_nhpp.plots._inputs import (
    N_TIMES,
    Inputs,
    Spells,
    check_horizon,
    first_lifetimes,
    read_inputs,
    series,
    surviving,
    time_grid,
    unobserved_survival,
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
        inputs, level = cls._read(estimators, X, end, ax, style), check_level(level)
        start = _start_age(inputs, start)
        lifetimes = None if start else first_lifetimes(inputs)
        times = time_grid(0.0, _longest(inputs, lifetimes, start, horizon))
        curves = {
            n: Curves(inputs, n, band, level).own("reliability", times, start=start)
            for n in inputs.models
        }
        observed = lifetimes and _up_to(surviving(lifetimes, inputs), times[-1])
        display = cls(curves, observed, ylabel=_from_age(start), level=level)
        display._start = start
        return display._show(inputs, ax, style)

    def _name_y(self, time: TimeAxis) -> str:
        if not self._start or self.ylabel != _from_age(self._start):
            return self.ylabel
        if time.shows_dates(self._start):
            return f"Reliability from {time.date(self._start)}"
        return f"{self.ylabel} {time.unit}".rstrip()

    def _top(self, frames: list[pd.DataFrame]) -> float:
        return 1.0


class HazardDisplay(CurveDisplay, AgeDisplay):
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
    def _of(
        cls, inputs: Inputs, horizon: Any, band: Any, level: float
    ) -> HazardDisplay:
        lifetimes = first_lifetimes(inputs)
        ages = time_grid(0.0, _longest(inputs, lifetimes, 0.0, horizon))
        curves = {
            name: Curves(inputs, name, band, level).own("hazard", ages)
            for name in inputs.models
        }
        observed = None
        if lifetimes is not None and lifetimes.lower is None:
            observed = _up_to(lifetimes.binned_rate(), ages[-1])
        ylabel = "Hazard of the first failure"
        return cls(curves, observed, ylabel=ylabel, level=level)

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


# The scale is infinite at 0 and 1, so shares are kept this far inside.
_EDGE = 1e-15
_ROUND_SHARES = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 0.95, 0.999])
_MOST_TICKS = 14


class ProbabilityDisplay(AgeDisplay, DataDisplay):
    """The share failed by age, on the scales of Weibull paper.

    A Weibull distribution is a straight line whose slope is the shape. Points that bend
    down at the left suggest an age before which nothing fails, and a kink suggests two
    causes of failure. Each failure is drawn at the middle of its step in Kaplan and
    Meier's estimate, for the data of `ReliabilityDisplay`. Inspected lifetimes are
    drawn as Turnbull's estimate, at the ages where it is defined. Where no unit was at
    risk, as before delayed entry, the first model supplies the share that failed.
    Make it with `from_estimator`, `from_estimators` or `from_data`. The last draws the
    rank regression, or for inspected lifetimes the line of maximum likelihood.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`; the heights are shares from 0 to 1.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> display = ProbabilityDisplay.from_data([20, 35, 50, 80], ax=Figure().subplots())
    >>> display.observed.round(3).tolist()
    [0.125, 0.375, 0.625, 0.875]
    """

    _legend_place = "upper left"
    _xlabel = "Age"
    _x_is = "time"
    _reads_lifetimes = True
    _running: pd.Series | None = None

    @classmethod
    def _of(
        cls,
        inputs: Inputs,
        horizon: Any = None,
        band: Any = "auto",
        level: float = 0.95,
    ) -> ProbabilityDisplay:
        if not inputs.models:
            events = inputs.data("This plot")
            line = WeibullLifetime("newton" if events.is_grouped else "ls").fit(events)
            method = "Maximum likelihood" if events.is_grouped else "Least squares"
            name = f"{method}, shape {line.params_['shape']:.3g}"
            inputs, band = read_inputs({name: line}, None, None, None), False
        lifetimes = first_lifetimes(inputs)
        ages = _ages(inputs, lifetimes, horizon)
        curves = {
            name: Curves(inputs, name, band, level).share_failed(ages)
            for name in inputs.models
        }
        display = cls(curves, ylabel="Share failed", level=level)
        if lifetimes is not None and lifetimes.failed.any():
            display._observe(lifetimes, inputs)
        return display

    def _observe(self, lifetimes: Spells, inputs: Inputs) -> None:
        ordered = lifetimes.sorted_ages()
        if lifetimes.lower is None:
            ages, surviving = ordered.failed, 1 - plotting_positions(ordered)
        else:
            left, ages, after = lifetimes.turnbull()
            is_exact = np.nextafter(left, np.inf) == ages
            surviving = after - is_exact * np.diff(after, prepend=1.0) / 2
            ages, surviving = ages[surviving > 0], surviving[surviving > 0]
        if len(ages):
            surviving *= unobserved_survival(lifetimes, inputs, ages)
            self.observed = series(ages, 1 - surviving, "Failures")
        if len(ages := np.unique(ordered.censored)):
            self._running = series(ages, np.full(len(ages), 0.02), "Still running")

    def _draw(self, ax: Any) -> None:
        self._draw_observed(ax, "dots")
        if self._running is not None:
            # Their height is a share of the axes, as they have none on this scale.
            marks = {"ls": "", "marker": "|", "color": "0.45", "label": "Still running"}
            foot = ax.get_xaxis_transform()
            _canvas.draw_line(ax, self._running, transform=foot, **marks)
        for name, curve in self.curves.items():
            self._draw_fit(ax, name, lw=1.8, zorder=3)
            style = self._band_style("confidence band", name, alpha=0.2)
            _canvas.draw_band(ax, curve, 1.0, **style)
        ax.margins(x=0)
        _canvas.use_log_scales(ax)
        _use_weibull_scale(ax, *self._view())

    def _view(self) -> Array:
        """Return the range of shares to show: the data, and the curves' end."""
        top = max(curve["estimate"].iloc[-1] for curve in self.curves.values())
        seen = [0.01] if self.observed is None else self.observed.to_numpy()
        heights = _to_height(np.array([min(seen), max(*seen[-1:], min(top, 0.99))]))
        return _to_share(np.sort(heights) + np.array([-1.0, 0.4]))


def _ages(inputs: Inputs, lifetimes: Spells | None, horizon: Any) -> Array:
    """Return ages that span the failures, or without any the bulk of the fits."""
    if lifetimes is not None and lifetimes.failed.any():
        last = lifetimes.stop.max()
        first = lifetimes.stop[lifetimes.failed & (lifetimes.stop > 0)].min(
            initial=last
        )
    else:
        reach = inputs.span()[1] if horizon is None else check_horizon(horizon)
        trials = reach * np.geomspace(1e-12, 1, 400)
        left = np.array([model.reliability(trials) for model in inputs.models.values()])
        first = trials[(left > 0.99).all(axis=0)].max(initial=trials[0])
        last = trials[(left < 0.01).all(axis=0)].min(initial=reach)
    margin = (last / first) ** 0.12 if last > first else 2.0
    last = last * margin if horizon is None else check_horizon(horizon)
    return np.geomspace(min(first, last) / margin, last, N_TIMES)


def _to_height(shares: Array) -> Array:
    return np.log(-np.log1p(-np.clip(shares, _EDGE, 1 - _EDGE)))


def _to_share(heights: Array) -> Array:
    return -np.expm1(-np.exp(np.minimum(heights, 5.0)))


def _use_weibull_scale(ax: Any, low: float, high: float) -> None:
    """Give the vertical axis the scale of Weibull paper, labelled in percent."""
    ax.set_yscale("function", functions=(_to_height, _to_share))
    ticks = np.append(np.outer(10.0 ** np.arange(-12, -2), [1, 2, 5]), _ROUND_SHARES)
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    if len(ticks) > _MOST_TICKS:
        ticks = np.append(10.0 ** np.arange(-12, 0), [0.5, 0.99])
        ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_yticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
    ax.set_yticks([], minor=True)
    ax.set_ylim(low, high)


class CostCurveDisplay(Display):
    """The long-run cost per unit time by replacement age, with its minimum marked."""

    _xlabel = "Replacement age"
    _x_is = "time"

    def __init__(self, decision: Any, unit: str) -> None:
        super().__init__({"Cost": decision.cost_curve.to_frame("estimate")})
        self._decision, self._time = decision, TimeAxis().overridden(unit)

    def _name_y(self, time: TimeAxis) -> str:
        return f"Cost per {time.one_unit or 'unit time'}"

    def _draw(self, ax: Any) -> None:
        decision, curve = self._decision, self.curves["Cost"]["estimate"]
        ages, baseline = curve.index.to_numpy(), decision.run_to_failure_cost_rate
        # The cost is infinite at age 0, so the first part of the curve sets no limit.
        shown = np.append(curve.iloc[len(ages) // 8 :], baseline)
        with _canvas.framed(ax, np.append(0, ages), shown[shown < np.inf].max()):
            color = self._draw_fit(ax, "Cost", lw=1.8).get_color()
            if baseline < np.inf:
                level = pd.Series(baseline, [0, ages[-1]])
                look = {"color": "0.4", "ls": "--", "lw": 1, "label": "Run to failure"}
                _canvas.draw_line(ax, level, **look)
            if decision.exists:
                best = decision.estimate, decision.cost_rate
                ax.plot(*best, "o", color=color, label=f"Best age, {best[0]:.5g}")
            if decision.exists and decision.lower < decision.upper:
                self.level = decision.level
                style = self._band_style("interval of the best age", "Cost", alpha=0.15)
                ax.axvspan(decision.lower, min(decision.upper, ages[-1]), **style)
