"""Time-rescaled residuals: a right model turns failures into a unit Poisson process."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.checks import gap_residuals
from sklearn_nhpp._models.access import final_model, fit_of
from sklearn_nhpp._typing import Array


def rescaled_gaps(model: Any, X: Any) -> tuple[Array, Array]:
    """Return residuals that are unit exponential under `model`, and which are censored.

    `model` is fitted, and may be a pipeline or a search; `X` is read as `score`
    reads it. The residuals are in order of system and then of age. At a
    `resolution`, each failure is placed at random in its step, with a fixed seed.
    """
    model, X = final_model(model, X)
    fit = fit_of(model)
    events = fit.read(X)
    refuse_counts(events, "A residual of each gap", "a chi-square test of the counts")
    with np.errstate(all="ignore"):
        if fit.resolution:
            events = fit.process.spread_failures(np.random.default_rng(0), events)
            fit = replace(fit, resolution=0.0)
        return gap_residuals(events, fit.row_exposure(events))


def time_residuals(process: Process, events: Events) -> Array:
    """Return the share of all rescaled time that had passed at each failure.

    These are ordered uniforms under the model: m(t) / m(T) for Poisson systems
    watched over (0, T]. A failure at the very end, whose share is 1, is left out.
    """
    if process.depends_on_age_alone:
        ages, watched, at_failure = _pool(events.start, events.stop, events.event)
        widths = process.failures_between(ages)
    else:
        # The intensity depends on each system's past, so each has its own clock.
        start, stop = running_totals(events, process.row_exposure(events))
        ages, watched, at_failure = _pool(start, stop, events.event[events.order])
        widths = np.diff(ages)
    passed = np.append(0.0, np.cumsum(np.where(watched > 0, watched * widths, 0.0)))
    at_failure = np.sort(at_failure)
    if len(at_failure) and at_failure[-1] == len(ages) - 1:
        at_failure = at_failure[:-1]
    return passed[at_failure] / passed[-1]


def running_totals(events: Events, amounts: Array) -> tuple[Array, Array]:
    """Return each system's sum of `amounts` before and after each row of `order`."""
    order = events.order
    is_first = np.diff(events.system[order], prepend=-1) != 0
    total = np.append(0.0, np.cumsum(amounts[order]))
    offset = total[:-1][is_first][np.cumsum(is_first) - 1]
    return total[:-1] - offset, total[1:] - offset


def _pool(start: Array, stop: Array, failed: Array) -> tuple[Array, Array, Array]:
    """Return all edges, the rows that cover each span, and each failure's edge."""
    ages, position = np.unique(np.append(start, stop), return_inverse=True)
    opened, closed = position[: len(start)], position[len(start) :]
    change = np.bincount(opened, minlength=len(ages)) - np.bincount(closed)
    return ages, np.cumsum(change)[:-1], closed[failed]
