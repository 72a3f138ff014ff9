"""The failures that a model expects over the ages and systems that were counted."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference import intervals
from sklearn_nhpp._inference.checks import warn_of_findings
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots._curves import banded_curve, model_curve
from sklearn_nhpp.plots._inputs import Inputs
from sklearn_nhpp.plots._observed import counted_ages

# The share of a picture's width over which an average rate stands for an intensity.
_INSTANT = 1e-4


def expected_counts(
    inputs: Inputs, model: FailureModel, times: Array, band: Any, level: float
) -> pd.DataFrame:
    """Return the mean value at `times`, less the part that nobody could count."""
    if (events := inputs.events) is None:
        return model_curve(inputs, model, "mean_value", times, band, level)
    opens, closes = counted_ages(events)
    fit = fit_of(model)
    zero = fit.process.clock_start(events)
    if len(opens) == 1 and opens[0] == zero and not follows_columns(inputs, model):
        curve = model_curve(inputs, model, "mean_value", times - zero, band, level)
        return curve.set_axis(pd.Index(times, name="t"))
    edges = np.unique(np.concatenate((times, opens, closes[:-1])))
    stretch = np.searchsorted(opens, edges[1:]) - 1
    is_counted = edges[1:] <= np.append(closes[:-1], np.inf)[stretch]
    log_counts = partial(
        _log_counts, events, edges - zero, is_counted, np.searchsorted(edges, times)
    )

    return _positive_curve(inputs, model, band, level, times, log_counts)


def expected_rates(
    inputs: Inputs, model: FailureModel, times: Array, band: Any, level: float
) -> pd.DataFrame:
    """Return the intensity at `times`, of the systems watched then if they differ."""
    events = inputs.events
    if events is not None and follows_columns(inputs, model):
        width = _INSTANT * (times[-1] - times[0])
        before = np.maximum(times - width, times[0])
        after = np.append(times[0] + width, times[1:])
        log_rates = partial(_log_rates, events, np.column_stack((before, after)))
        return _positive_curve(inputs, model, band, level, times, log_rates)
    zero = 0.0 if events is None else fit_of(model).process.clock_start(events)
    curve = model_curve(inputs, model, "intensity", times - zero, band, level)
    return curve.set_axis(pd.Index(times, name="t"))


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
        is_cheap = fit.process.has_closed_mean
        guide = None if is_cheap else partial(log_curve, rough=True)
        found = intervals.limits(
            fit,
            intervals.Quantity(log_curve, guide=guide),
            intervals.check_request(fit, request),
        )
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


def _log_rates(
    events: Events, cells: Array, process: Process, rough: bool = False
) -> Array:
    steps = process.failures_at_risk_between(events, cells.ravel())
    assert steps is not None
    return np.log(steps[..., ::2] / (cells[:, 1] - cells[:, 0]))


def _log_counts(
    events: Events,
    edges: Array,
    is_counted: Array,
    wanted: Array,
    process: Process,
    rough: bool = False,
) -> Array:
    steps = process.failures_at_risk_between(events, edges)
    if steps is None:
        steps = process.failures_between(edges, rough)
    totals = np.cumsum(np.where(is_counted, steps, 0.0), axis=-1)
    return np.log(np.insert(totals, 0, 0.0, axis=-1)[..., wanted])
