"""Diagnostics on which a model's trend is a straight line."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._counts import expected_counts, follows_columns
from sklearn_nhpp.plots._display import Display
from sklearn_nhpp.plots._inputs import N_TIMES, Inputs, read_data, read_inputs
from sklearn_nhpp.plots._observed import MOST_POINTS, counted_ages, cumulative, series
from sklearn_nhpp.plots._time import TimeAxis

Shown = TypeVar("Shown", bound="LogLogDisplay")

_SAME_SLOPE = 1e-3


class LogLogDisplay(Display):
    _ylabel: str
    _title: str

    @classmethod
    @merging_warnings
    def from_estimators(
        cls: type[Shown],
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Shown:
        """Draw several fits against one set of data.

        Parameters
        ----------
        estimators, X, end, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        display
        """
        inputs = read_inputs(estimators, X, end, ax)
        cls._check_style(inputs, style)
        events = inputs.data(cls._title)
        x, y, label = cls._checked_points(events)
        curves = {
            name: cls._fitted(inputs, model, x).to_frame("estimate")
            for name, model in inputs.models.items()
        }
        display = cls._of(curves, series(x, y, label), events)
        return display._show(cls._scoped(inputs), ax, style)

    @classmethod
    @merging_warnings
    def from_data(
        cls: type[Shown],
        X: Any,
        *,
        end: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Shown:
        """Draw the data with its least-squares line, before any model is chosen.

        Parameters
        ----------
        X, end, ax
            As for `CumulativeFailuresDisplay.from_data`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        display
        """
        inputs = read_data(X, end, ax)
        events = inputs.data(cls._title)
        x, y, label = cls._checked_points(events)
        curves = {}
        if x[0] < x[-1]:
            line = np.polynomial.Polynomial.fit(np.log(x), np.log(y), 1)
            ends, slope = x[[0, -1]], line.deriv()(0.0)
            curves[f"Least squares, slope {slope:.3g}"] = pd.DataFrame(
                {"estimate": np.exp(line(np.log(ends)))}, ends
            )
        return cls._of(curves, series(x, y, label), events)._show(inputs, ax, style)

    @classmethod
    def _of(
        cls: type[Shown],
        curves: dict[str, pd.DataFrame],
        observed: pd.Series,
        events: Events,
    ) -> Shown:
        return cls(curves, observed, ylabel=cls._ylabel)

    @staticmethod
    def _scoped(inputs: Inputs) -> Inputs:
        return inputs

    @classmethod
    def _checked_points(cls, events: Events) -> tuple[Array, Array, str]:
        if events.is_lifetimes or not events.n_failures:
            found = "lifetimes" if events.n_failures else "no failure"
            raise ValueError(
                f"{cls._title} needs repeated failures of a system, but the data has "
                f"{found}. Use kind='cumulative' or kind='reliability'."
            )
        x, y, label = cls._points(events)
        return x, y, label + ", thinned" * (len(x) > MOST_POINTS)

    @staticmethod
    @abstractmethod
    def _points(events: Events) -> tuple[Array, Array, str]:
        """Return positive coordinates, sorted by the first, and their label."""

    @staticmethod
    @abstractmethod
    def _fitted(inputs: Inputs, model: FailureModel, x: Array) -> pd.Series:
        """Return the model's curve over the range of `x`."""

    def _draw(self, ax: Any) -> None:
        self._draw_observed(ax, "dots")
        for name in self.curves:
            remark = "" if self._is_data_alone else self._slope(name)
            self._draw_fit(ax, name, remark, lw=1.8)
        _canvas.use_log_scales(ax)

    def _slope(self, name: str) -> str:
        """Give the slope of a curve for the legend, if it is straight."""
        slopes = _slopes(self.curves[name]["estimate"])
        is_straight = len(slopes) and np.ptp(slopes) < _SAME_SLOPE
        return f", slope {_rounded(slopes.mean())}" if is_straight else ""

    def _name_y(self, time: TimeAxis) -> str:
        return time.named(self.ylabel)


def _slopes(curve: pd.Series) -> Array:
    curve = curve[(curve > 0) & (curve < np.inf)]
    x, y = np.log(curve.index.to_numpy(float)), np.log(curve.to_numpy())
    steps = np.diff(x)
    return np.diff(y)[steps > 1e-9] / steps[steps > 1e-9]


def _rounded(slope: float) -> str:
    return f"{round(slope, 4) + 0.0:.3g}"


class DuaneDisplay(LogLogDisplay):
    """Duane's plot: the cumulative mean time between failures by age, on log scales.

    A power law watched from age 0 is a line of slope ``1 - shape``, which rises as
    the system improves. Make it with `from_estimator`, `from_estimators` or
    `from_data`.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> list(DuaneDisplay.from_data([1, 4, 9, 16], ax=Figure().subplots()).curves)
    ['Least squares, slope 0.5']
    """

    _xlabel = "Age"
    _ylabel = "Cumulative MTBF"
    _title = "Duane's plot"
    _x_is = "time"

    def _slope(self, name: str) -> str:
        slopes = _slopes(self.curves[name]["estimate"])
        last = f", slope {_rounded(slopes[-1])} at the end" if len(slopes) else ""
        return super()._slope(name) or last

    @staticmethod
    def _scoped(inputs: Inputs) -> Inputs:
        return inputs.scoped(follows_columns)

    @staticmethod
    def _points(events: Events) -> tuple[Array, Array, str]:
        if events.n_systems == 1:
            order = events.order
            added = (events.event + events.count)[order]
            ages, counts = events.stop[order], events.prior[order] + added
            has_risen, label = added > 0, "Observed"
        else:
            mean = cumulative(events)
            ages, counts, label = mean.index.to_numpy(), mean.to_numpy(), str(mean.name)
            has_risen = np.diff(counts, prepend=0.0) > 0
        ages, counts = ages[has_risen], counts[has_risen]
        return ages, _time_counted(events, ages) / counts, label

    @staticmethod
    def _fitted(inputs: Inputs, model: FailureModel, x: Array) -> pd.Series:
        ages = np.geomspace(x[0], x[-1], N_TIMES)
        counts = expected_counts(inputs, model, ages, False, 0.95)["estimate"]
        time = _time_counted(inputs.data("This plot"), ages)
        return time / counts.where((counts > 0) & (counts < np.inf))


def _time_counted(events: Events, ages: Array) -> Array:
    """Return how much of the time up to each age the failures were counted in."""
    opens, closes = counted_ages(events)
    totals = np.cumsum(closes - opens)
    edges = np.column_stack((opens, closes)).ravel()
    return np.interp(ages, edges, np.append(0.0, np.repeat(totals, 2)[:-1]))
