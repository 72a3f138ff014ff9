"""How many failures are left, and how long to go on testing."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._checks import check_real
from sklearn_nhpp._fitting.standing import Standing
from sklearn_nhpp._inference.forecasts import forecast
from sklearn_nhpp._inference.intervals import Quantity, check_level
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.wrapped import final_model
from sklearn_nhpp._typing import Array
from sklearn_nhpp.decisions._result import Decision, decide
from sklearn_nhpp.decisions._search import (
    REACHES,
    bisect,
    first_failure,
    log_summed_slowness,
)


def remaining_failures(model: Any, *, level: float = 0.95) -> Decision:
    """Count the failures still to come after observation ends, over all systems.

    Parameters
    ----------
    model : fitted estimator
        Only a model with a finite total, such as `ExponentialProcess`, has an answer.
    level : float, default=0.95
        The level of the prediction interval, which is that of `forecast`.

    Returns
    -------
    Decision

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> round(remaining_failures(ExponentialProcess().fit(load_ntds())).estimate, 2)
    7.99
    """
    model, level = final_model(model)[0], check_level(level)
    estimate = lower = upper = math.inf
    if isinstance(model._fitted(), CurveProcess):
        row = forecast(model, np.array([np.inf]), level, by_system=False).iloc[0]
        estimate, lower, upper = row.tolist()
    if math.isfinite(estimate):
        note = f"{estimate:.4g} more failures are expected."
    else:
        note = (
            f"Failures never run out under this {type(model).__name__}. Use forecast "
            "for the number within a horizon."
        )
    return Decision(estimate, lower, upper, level, note)


class _Target(NamedTuple):
    """The most failures that may be expected in a mission, or per unit time."""

    failures: float
    mission: float | None


def time_to_target(
    model: Any,
    *,
    intensity: float | None = None,
    reliability: float | None = None,
    mission: float | None = None,
    level: float = 0.95,
) -> Decision:
    """Find the further test time after which a target is met, and stays met.

    Time counts from `end_`, so in a fleet it is that of the oldest system. A gap
    process improves only at its failures: its answer is the expected time until the
    start of the first gap that meets the target, where an intensity stands for one
    over the mean gap.

    Parameters
    ----------
    model : fitted estimator
    intensity : float, optional
        The highest acceptable number of failures per unit time.
    reliability : float, optional
        In place of `intensity`, the lowest acceptable probability of no failure in
        one `mission`.
    mission : float, optional
        The length of that mission.
    level : float, default=0.95
        The level of the confidence interval.

    Returns
    -------
    Decision
        The estimate is 0 if the target is already met for good.

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess().fit(load_ntds())
    >>> round(time_to_target(model, intensity=0.01).estimate)
    265
    """
    model = final_model(model)[0]
    target = _check_target(intensity, reliability, mission)
    scope = ""
    if isinstance(model._fitted(), CurveProcess):
        quantity = Quantity(partial(_log_poisson_wait, target, model.end_))
    else:
        scope = "" if mission is None else ", for missions that start at a repair"
        standing = Standing.of(model._events)
        oldest = standing.age.argmax()
        number, elapsed = standing.number[oldest], standing.elapsed[oldest]
        quantity = Quantity(
            partial(_log_gap_wait, target, number, elapsed), is_smooth=False
        )

    def explain(wait: float) -> str:
        if wait == 0:
            return f"The target is already met{scope}."
        if math.isfinite(wait):
            return f"The target is met after a further {wait:.4g}{scope}."
        return (
            f"The target is never met for good: under this {type(model).__name__} "
            "the system does not improve that far."
        )

    return decide(model, quantity, level, explain)


def _check_target(intensity: Any, reliability: Any, mission: Any) -> _Target:
    if intensity is not None and reliability is None and mission is None:
        return _Target(check_real("intensity", intensity, 0, strict=True), None)
    if intensity is None and reliability is not None and mission is not None:
        chance = check_real("reliability", reliability, 0, 1, strict=True)
        return _Target(
            -math.log(chance), check_real("mission", mission, 0, strict=True)
        )
    raise ValueError(
        "Give one target: either intensity=, or reliability= with mission=; got "
        f"intensity={intensity!r}, reliability={reliability!r}, mission={mission!r}."
    )


def _log_poisson_wait(target: _Target, now: float, process: Any) -> Array:
    def is_met(wait: Array) -> Array:
        if target.mission is None:
            return process.intensity(now + wait) <= target.failures
        return process.failures_within(now + wait, target.mission) <= target.failures

    waits = np.append(0.0, max(now, process.curve.unit) * REACHES)
    missed = ~is_met(waits)
    last = len(waits) - 1 - missed[..., ::-1].argmax(axis=-1, keepdims=True)
    wait = bisect(is_met, waits[last], waits[np.minimum(last + 1, len(waits) - 1)])
    wait = np.where(missed[..., -1:], np.inf, wait)
    return np.log(np.where(missed.any(axis=-1, keepdims=True), wait, 0.0))


def _log_gap_wait(target: _Target, number: int, elapsed: float, process: Any) -> Array:
    gaps: GapSequence = process

    def is_met(gap: Array) -> Array:
        if target.mission is None:
            return gaps.mean_gap(gap) * target.failures >= 1
        return -gaps.log_survival(gap, 0.0, target.mission) <= target.failures

    first = first_failure(is_met, number - 1)
    if target.mission is not None:
        is_worn = -gaps.log_survival(number, elapsed, target.mission) > target.failures
        first = np.maximum(first, number + is_worn)
    # The gap under way has its mean residual life left, and the others their means.
    depths, weights = np.polynomial.laguerre.laggauss(24)
    speed = np.exp(gaps.trend.log_speed(number))
    ends = gaps.law.inverse_log_sf(gaps.law.log_sf(speed * elapsed) - depths)
    residual = (
        ends @ weights[:, None] / speed - elapsed if elapsed else gaps.mean_gap(number)
    )
    later = np.exp(log_summed_slowness(gaps.trend, first - 1))
    later -= np.exp(log_summed_slowness(gaps.trend, float(number)))
    wait = np.where(first > number, residual + gaps.law.mean * later, 0.0)
    return np.log(np.where(np.isinf(first) | (gaps.trend.slope > 0), np.inf, wait))
