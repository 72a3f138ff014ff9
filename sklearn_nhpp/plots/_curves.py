"""A model's curves over time, with their confidence bands."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import merging_warnings, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference import intervals
from sklearn_nhpp._inference.checks import warn_of_findings
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._display import Display, Horizontal
from sklearn_nhpp.plots._inputs import Inputs, counted_ages

# With more failures than this a band is slow, and about as thin as the line.
_MOST_FAILURES_FOR_BAND = 100_000


def wants_limits(band: Any, inputs: Inputs) -> bool:
    """Read `band`. Overlapping bands hide each other, so "auto" is for one fit."""
    return read_band(band, len(inputs.models) == 1)


def read_band(band: Any, if_auto: bool) -> bool:
    """Tell whether `band` asks for limits."""
    if isinstance(band, bool | np.bool_):
        return bool(band)
    if isinstance(band, str) and band == "auto":
        return if_auto
    raise ValueError(f"band must be True, False or 'auto'; got {band!r}.")


def banded_curve(
    inputs: Inputs,
    model: FailureModel,
    band: Any,
    times: Array,
    estimate: Callable[[], Array],
    limits: Callable[[], pd.DataFrame],
) -> pd.DataFrame:
    """Return a curve at `times`, with its limits where `band` asks for them."""
    is_wanted = wants_limits(band, inputs)
    curve = pd.DataFrame({"estimate": estimate()}, pd.Index(times, name="t"))
    is_auto, fit = isinstance(band, str), fit_of(model)
    if not fit.params and is_wanted and not is_auto:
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
    if is_wanted and (is_quick or not is_auto):
        try:
            curve[["lower", "upper"]] = limits()[["lower", "upper"]].to_numpy()
        except ValueError as refusal:
            if not is_auto:
                raise
            warn(f"The plot has no confidence band. {refusal}", DataWarning)
    return curve


def model_curve(
    inputs: Inputs,
    model: FailureModel,
    quantity: str,
    times: Array,
    band: Any,
    level: float,
    **start: float,
) -> pd.DataFrame:
    """Return one of the model's own curves."""
    estimate = partial(getattr(model, quantity), times, **start)

    def limits() -> pd.DataFrame:
        return model.confidence_band(times, quantity, level, **start)  # type: ignore[attr-defined]

    return banded_curve(inputs, model, band, times, estimate, limits)


def shares_failed(
    inputs: Inputs, ages: Array, band: Any, level: float
) -> dict[str, pd.DataFrame]:
    """Return one minus each model's reliability."""
    curves = {}
    for name, model in inputs.models.items():
        left = model_curve(inputs, model, "reliability", ages, band, level)
        mirrored = left.rename(columns={"lower": "upper", "upper": "lower"})
        curves[name] = 1 - mirrored[left.columns]
    return curves


Shown = TypeVar("Shown", bound="AgeDisplay")


class AgeDisplay(Display):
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

    def _scoped(self, inputs: Inputs) -> Inputs:
        return inputs.scoped()


# A curve may be infinite at the left edge, so this share of it sets no limit.
_EDGE = 0.02
# A band within this multiple of the curves and the data is shown whole.
_MOST_HEADROOM = 5.0
# A wider one would flatten them, so it is cut at this multiple, and marked there.
_CUT_HEADROOM = 2.0


class CurveDisplay(Display):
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
        _canvas.draw_band(ax, curve[["lower", "upper"]], 100 * top, **style)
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


# The share of a picture's width over which an intensity is averaged.
_INSTANT = 1e-4


def expected_counts(
    inputs: Inputs, model: FailureModel, times: Array, band: Any, level: float
) -> pd.DataFrame:
    """Return the mean value at `times`, less that of the unobserved ages."""
    if (events := inputs.events) is None:
        return model_curve(inputs, model, "mean_value", times, band, level)
    opens, closes = counted_ages(events)
    zero = _clock_start(model, events)
    if len(opens) == 1 and opens[0] == zero and not follows_columns(inputs, model):
        curve = model_curve(inputs, model, "mean_value", times - zero, band, level)
        return curve.set_axis(pd.Index(times, name="t"))
    edges = np.unique(np.concatenate((times, opens, closes[:-1])))
    interval = np.searchsorted(opens, edges[1:]) - 1
    is_counted = edges[1:] <= np.append(closes[:-1], np.inf)[interval]
    log_counts = partial(
        _log_counts, events, edges - zero, is_counted, np.searchsorted(edges, times)
    )
    return _positive_curve(inputs, model, band, level, times, log_counts)


def expected_rates(
    inputs: Inputs, model: FailureModel, times: Array, band: Any, level: float
) -> pd.DataFrame:
    """Return the intensity at `times`, averaged over the systems at risk then."""
    events = inputs.events
    if events is not None and follows_columns(inputs, model):
        width = _INSTANT * (times[-1] - times[0])
        before = np.maximum(times - width, times[0])
        after = np.append(times[0] + width, times[1:])
        log_rates = partial(_log_rates, events, np.column_stack((before, after)))
        return _positive_curve(inputs, model, band, level, times, log_rates)
    zero = _clock_start(model, events)
    curve = model_curve(inputs, model, "intensity", times - zero, band, level)
    return curve.set_axis(pd.Index(times, name="t"))


def _clock_start(model: FailureModel, events: Events | None) -> float:
    """Return the age in `events` from which the model's `mean_value` counts."""
    process = fit_of(model).process
    if events is None or not isinstance(process, GapSequence):
        return 0.0
    return process.clock_start(events)


def _positive_curve(
    inputs: Inputs,
    model: FailureModel,
    band: Any,
    level: float,
    times: Array,
    log_curve: Callable[..., Array],
) -> pd.DataFrame:
    """Return a curve and its limits, from the logarithm that a process gives it."""
    fit = fit_of(model)

    def estimate() -> Array:
        with np.errstate(all="ignore"):
            return np.exp(log_curve(fit.process))

    def limits() -> pd.DataFrame:
        warn_of_findings(fit)
        request = intervals.Request(level, "auto", progress=True)
        is_costly = not fit.process.has_closed_mean
        quantity = intervals.Quantity(log_curve, is_costly=is_costly)
        found = intervals.limits(fit, quantity, intervals.check_request(fit, request))
        with np.errstate(all="ignore"):
            return pd.DataFrame(found._asdict()).apply(np.exp)

    return banded_curve(inputs, model, band, times, estimate, limits)


def follows_columns(inputs: Inputs, model: FailureModel) -> bool:
    """Tell whether the expected counts are those of the data's own systems."""
    if (events := inputs.events) is None:
        return False
    span = np.array([events.start.min(), events.end])
    with np.errstate(all="ignore"):
        return fit_of(model).process.failures_at_risk_between(events, span) is not None


def _log_rates(events: Events, cells: Array, process: Process) -> Array:
    steps = process.failures_at_risk_between(events, cells.ravel())
    assert steps is not None
    return np.log(steps[..., ::2] / (cells[:, 1] - cells[:, 0]))


def _log_counts(
    events: Events,
    edges: Array,
    is_counted: Array,
    wanted: Array,
    process: Process,
) -> Array:
    steps = process.failures_at_risk_between(events, edges)
    if steps is None:
        steps = process.failures_between(edges)
    totals = np.cumsum(np.where(is_counted, steps, 0.0), axis=-1)
    return np.log(np.insert(totals, 0, 0.0, axis=-1)[..., wanted])
