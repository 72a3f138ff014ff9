"""A model's curves over time, with their confidence bands."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import merging_warnings, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference import intervals
from sklearn_nhpp._inference.checks import warn_of_findings
from sklearn_nhpp._inference.intervals import Quantity, Request, check_request
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._observation.future import EndState
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._display import FitDisplay, Horizontal
from sklearn_nhpp.plots._inputs import Inputs, counted_ages

# With more failures than this a band is slow, and about as thin as the line.
_MOST_FAILURES_FOR_BAND = 100_000
# The share of a picture's width over which an intensity is averaged.
_INSTANT = 1e-4
_N_HORIZONS = 21


def read_band(band: Any, if_auto: bool) -> bool:
    """Tell whether `band` asks for limits."""
    if isinstance(band, bool | np.bool_):
        return bool(band)
    if isinstance(band, str) and band == "auto":
        return if_auto
    raise ValueError(f"band must be True, False or 'auto'; got {band!r}.")


class Curves:
    """One model's curves, each a frame by age with the limits that `band` asks for.

    Where a curve describes only one kind of system, that is added to its label.
    """

    def __init__(
        self, inputs: Inputs, name: str, band: Any = False, level: float = 0.95
    ) -> None:
        self.model: Any = inputs.models[name]
        self.fit, self.level = fit_of(self.model), level
        self.events = inputs.rows.get(name)
        self._name, self._labels = name, inputs.labels
        # Overlapping bands hide each other, so "auto" is for one fit.
        self.wants_limits = read_band(band, len(inputs.models) == 1)
        self.demands_band = self.wants_limits and not isinstance(band, str)

    def own(self, quantity: str, times: Array, **start: float) -> pd.DataFrame:
        """Return the curve that one of the model's methods gives."""
        self._label_scope()
        return self.banded(
            times,
            getattr(self.model, quantity)(times, **start),
            lambda: self.model.confidence_band(times, quantity, self.level, **start),
        )

    def share_failed(self, ages: Array) -> pd.DataFrame:
        """Return one minus the reliability."""
        left = self.own("reliability", ages)
        mirrored = left.rename(columns={"lower": "upper", "upper": "lower"})
        return 1 - mirrored[left.columns]

    def counts(self, times: Array) -> pd.DataFrame:
        """Return the mean value, less that of the unobserved ages."""
        if (events := self.events) is None:
            return self.own("mean_value", times)
        (opens, closes), zero = counted_ages(events), self._clock_start()
        if not self._follows_columns(events):
            if len(opens) == 1 and opens[0] == zero:
                curve = self.own("mean_value", times - zero)
                return curve.set_axis(pd.Index(times, name="t"))
            self._label_scope()
        edges = np.unique(np.concatenate((times, opens, closes[:-1])))
        interval = np.searchsorted(opens, edges[1:]) - 1
        is_counted = edges[1:] <= np.append(closes[:-1], np.inf)[interval]
        wanted = np.searchsorted(edges, times)

        def log_counts(process: Process) -> Array:
            steps = process.failures_at_risk_between(events, edges - zero)
            if steps is None:
                steps = process.failures_between(edges - zero)
            totals = np.cumsum(np.where(is_counted, steps, 0.0), axis=-1)
            return np.log(np.insert(totals, 0, 0.0, axis=-1)[..., wanted])

        return self._positive(times, log_counts)

    def rates(self, times: Array) -> pd.DataFrame:
        """Return the intensity, averaged over the systems at risk at each age."""
        if (events := self.events) is None or not self._follows_columns(events):
            curve = self.own("intensity", times - self._clock_start())
            return curve.set_axis(pd.Index(times, name="t"))
        width = _INSTANT * (times[-1] - times[0])
        before = np.maximum(times - width, times[0])
        after = np.append(times[0] + width, times[1:])
        edges = np.column_stack((before, after)).ravel()

        def log_rates(process: Process) -> Array:
            steps = process.failures_at_risk_between(events, edges)
            assert steps is not None
            return np.log(steps[..., ::2] / (after - before))

        return self._positive(times, log_rates)

    def forecast(self, horizon: float) -> pd.DataFrame:
        """Return one system's forecast as a total, on top of its failures so far."""
        age, number, _ = (field.item() for field in EndState.of(self.fit.events))
        horizons = np.linspace(0, horizon, _N_HORIZONS)
        totals = self.model.forecast(horizons, self.level) + (number - 1)
        totals = totals.rename(columns={"expected": "estimate"})
        totals.index = pd.Index(age + horizons, name="t")
        return totals if self.wants_limits else totals[["estimate"]]

    def banded(
        self, times: Array, estimate: Array, limits: Callable[[], pd.DataFrame]
    ) -> pd.DataFrame:
        """Return a curve, with its `limits` if demanded, or if wanted and quick."""
        fit = self.fit
        curve = pd.DataFrame({"estimate": estimate}, pd.Index(times, name="t"))
        if self.demands_band and not fit.params:
            raise ValueError(
                f"{fit.name} has no parameters, so its curves have no confidence band. "
                "Its forecast for one system has limits: use kind='cumulative' with "
                "horizon=."
            )
        is_quick = (
            fit.events is not None
            and bool(fit.params)
            and fit.objective == "likelihood"
            and fit.events.n_failures <= _MOST_FAILURES_FOR_BAND
        )
        if self.demands_band or (self.wants_limits and is_quick):
            try:
                curve[["lower", "upper"]] = limits()[["lower", "upper"]].to_numpy()
            except ValueError as refusal:
                if self.demands_band:
                    raise
                warn(f"The plot has no confidence band. {refusal}", DataWarning)
        return curve

    def _label_scope(self) -> None:
        if scope := self.fit.process.curve_scope:
            self._labels[self._name] += f", {scope}"

    def _follows_columns(self, events: Events) -> bool:
        """Tell whether the expected counts are those of the data's own systems."""
        span = np.array([events.start.min(), events.end])
        with np.errstate(all="ignore"):
            return self.fit.process.failures_at_risk_between(events, span) is not None

    def _clock_start(self) -> float:
        """Return the age in the data from which the model's `mean_value` counts."""
        if self.events is None or not isinstance(self.fit.process, GapSequence):
            return 0.0
        return self.fit.process.clock_start(self.events)

    def _positive(
        self, times: Array, log_curve: Callable[[Process], Array]
    ) -> pd.DataFrame:
        """Return a curve and its limits, from the logarithm that a process gives it."""
        fit = self.fit

        def limits() -> pd.DataFrame:
            warn_of_findings(fit)
            asked = check_request(fit, Request(self.level, "auto", progress=True))
            quantity = Quantity(log_curve, is_costly=not fit.process.has_closed_mean)
            found = intervals.limits(fit, quantity, asked)
            return pd.DataFrame(found._asdict()).apply(np.exp)

        with np.errstate(all="ignore"):
            return self.banded(times, np.exp(log_curve(fit.process)), limits)


Shown = TypeVar("Shown", bound="AgeDisplay")


class AgeDisplay(FitDisplay):
    """A function of age for each fit, with its band."""

    @classmethod
    @abstractmethod
    def _of(cls, inputs: Inputs, horizon: Any, band: Any, level: float) -> Any:
        """Compute the display, without drawing it."""

    @classmethod
    @merging_warnings
    def from_estimators(
        cls: type[Shown],
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        horizon: float | None = None,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> Shown:
        """Draw several fits against one set of data.

        Parameters
        ----------
        estimators : iterable, dict or Series of fitted estimators
            Models, or pipelines or searches that end in one. A dict's keys or a
            Series' index are the labels, as in ``compare(X)["estimator"].head(3)``.
        X : DataFrame or 1-D array-like, optional
            The data to show, read as `score` reads it. The default is the training
            data, if the fits share it.
        end : float, optional
            For plain times, when observation stopped.
        horizon : float, optional
            In the cumulative and intensity plots, how far to look beyond the end. The
            cumulative plot of one system then has each model's `forecast`, from the
            end of its own training data, so a longer `X` checks it. In the hazard and
            probability plots it is the greatest age, by default about the data's.
        band : "auto" or bool, default="auto"
            Whether to draw confidence bands and forecast limits. ``"auto"`` draws
            them for a lone fit, but leaves out a slow band: that of a fit not by
            likelihood, which is a bootstrap, or of over 100,000 failures.
        level : float, default=0.95
            The level of those limits, at each age.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        display
        """
        inputs = cls._read(estimators, X, end, ax, style)
        display = cls._of(inputs, horizon, band, intervals.check_level(level))
        return display._show(inputs, ax, style)


# A curve may be infinite at the left edge, so this share of it sets no limit.
_EDGE = 0.02
# A band within this multiple of the curves and the data is shown whole.
_MOST_HEADROOM = 5.0
# A wider one would flatten them, so it is cut at this multiple, and marked there.
_CUT_HEADROOM = 2.0


class CurveDisplay(FitDisplay):
    """Curves over time that start from a height of 0, with their bands."""

    _xlabel = "Age"
    _x_is: Horizontal = "time"
    _observed_style = "steps"

    def _draw(self, ax: Any) -> None:
        frames = self._frames()
        times = np.concatenate([frame.index.to_numpy() for frame in frames])
        top = self._top(frames)
        with _canvas.framed(ax, times, top):
            self._draw_observed(ax, self._observed_style)
            for name in self.curves:
                self._draw_fit(ax, name, **self._curve_style(name))
            self._draw_limits(ax, top)

    def _curve_style(self, name: str) -> dict[str, Any]:
        return {"lw": 1.8, "zorder": 3}

    def _top(self, frames: list[pd.DataFrame]) -> float:
        top = max(_height(frame["estimate"]) for frame in frames)
        if self.observed is not None:
            top = max(top, _highest(self.observed.to_numpy()))
        uppers = [_height(frame["upper"]) for frame in frames if "upper" in frame]
        # With no failure there is only the band to show.
        top = top or max(uppers, default=0.0)
        needed = [
            upper if upper <= _MOST_HEADROOM * top else _CUT_HEADROOM * top
            for upper in uppers
        ]
        return max([top, *needed]) or 1.0

    def _draw_limits(self, ax: Any, top: float) -> None:
        for name, curve in self.curves.items():
            style = self._band_style("confidence band", name, alpha=0.2)
            self._draw_band(ax, curve, top, style)

    def _draw_band(
        self, ax: Any, curve: pd.DataFrame, top: float, style: dict[str, Any]
    ) -> None:
        """Shade a band, and mark where it leaves a picture that reaches to `top`."""
        if "upper" not in curve:
            return
        _canvas.draw_band(ax, curve, 100 * top, **style)
        inner = _inner(curve["upper"])
        if len(beyond := inner.index[inner > 1.05 * top].to_numpy()):
            color = style.get("color", style.get("facecolor"))
            _canvas.mark_cut(ax, beyond, np.ptp(curve.index.to_numpy()), top, color)


def _inner(values: pd.Series) -> pd.Series:
    times = values.index.to_numpy()
    return values[times >= times[0] + _EDGE * (times[-1] - times[0])]


def _height(values: pd.Series) -> float:
    """Return the top of a curve, less any spike at its left edge."""
    inner, whole = _highest(_inner(values).to_numpy()), _highest(values.to_numpy())
    return whole if whole <= 1.25 * inner or not inner else inner


def _highest(heights: Array) -> float:
    return float(heights.max(where=np.isfinite(heights), initial=0.0))
