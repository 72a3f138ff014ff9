"""When to replace a system, at the least cost per unit time in the long run."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import cumulative_simpson

from sklearn_nhpp._checks import check_real
from sklearn_nhpp._inference.intervals import Quantity
from sklearn_nhpp._models.gaps.base import GapEstimator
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

_NEVER = (
    "Replacement never pays under this {}: the system is improving, or does not "
    "wear out enough for these costs. Keep repairing it."
)


def replacement_age(
    model: Any, *, repair_cost: float, replacement_cost: float, level: float = 0.95
) -> Decision:
    """Find the age at which to replace a system.

    For a Poisson process a repair leaves the system as it was, and the age T
    minimises ``(replacement_cost + repair_cost * m(T)) / T`` (Barlow and Hunter's
    periodic replacement). For `RenewalProcess` and `GammaLifetime` a repair makes
    it as good as new, and T is the age since then at which to replace a unit that
    has not failed (age replacement).

    Parameters
    ----------
    model : fitted estimator
        For a gap process with a trend, see :func:`replacement_number`.
    repair_cost : float
        The whole cost of one failure.
    replacement_cost : float
        The cost of one planned replacement.
    level : float, default=0.95
        The level of the confidence interval.

    Returns
    -------
    Decision

    Examples
    --------
    >>> from sklearn_nhpp import PowerLawProcess
    >>> model = PowerLawProcess.from_params(scale=100, shape=2)
    >>> print(replacement_age(model, repair_cost=1, replacement_cost=9))
    Replace at age 300.
    """
    model = final_model(model)[0]
    ratio = _cost_ratio(repair_cost, replacement_cost)
    name = type(model).__name__
    if isinstance(model._fitted(), CurveProcess):
        quantity = Quantity(partial(_log_periodic_age, ratio))
    elif isinstance(model, GapEstimator) and model._trend_range:
        raise ValueError(
            f"{name} changes with each failure and not with age, so it is replaced "
            "after a number of failures. Use replacement_number."
        )
    else:
        quantity = Quantity(partial(_log_preventive_age, ratio), is_smooth=False)

    def explain(age: float) -> str:
        return (
            f"Replace at age {age:.4g}." if math.isfinite(age) else _NEVER.format(name)
        )

    return decide(model, quantity, level, explain)


def replacement_number(
    model: Any, *, repair_cost: float, replacement_cost: float, level: float = 0.95
) -> Decision:
    """Find the failure at which to replace, and not repair, a gap process.

    The number N minimises ``(replacement_cost + (N - 1) * repair_cost)`` over the
    expected time to the N-th failure (Lam's policy N).

    Parameters
    ----------
    model : fitted estimator
        A gap process. For a Poisson process, see :func:`replacement_age`.
    repair_cost : float
        The cost of one repair.
    replacement_cost : float
        The cost of one replacement.
    level : float, default=0.95
        The level of the confidence interval.

    Returns
    -------
    Decision

    Examples
    --------
    >>> from sklearn_nhpp import GeometricProcess
    >>> model = GeometricProcess.from_params(ratio=1.1, mu=50, sigma2=400)
    >>> print(replacement_number(model, repair_cost=1, replacement_cost=10))
    Replace at failure number 11.
    """
    model = final_model(model)[0]
    ratio = _cost_ratio(repair_cost, replacement_cost)
    name = type(model).__name__
    if isinstance(model._fitted(), CurveProcess):
        raise ValueError(
            f"{name} changes with age and not with each failure, so it is replaced at "
            "an age. Use replacement_age."
        )

    def explain(number: float) -> str:
        if math.isfinite(number):
            return f"Replace at failure number {number:.0f}."
        return _NEVER.format(name)

    quantity = Quantity(partial(_log_failure_number, ratio), is_smooth=False)
    return decide(model, quantity, level, explain, whole=True)


def _cost_ratio(repair_cost: Any, replacement_cost: Any) -> float:
    repair = check_real("repair_cost", repair_cost, 0, strict=True)
    return check_real("replacement_cost", replacement_cost, 0, strict=True) / repair


def _around_least(ages: Array, costs: Array) -> tuple[Array, Array]:
    """Return the positions on either side of each row's least cost."""
    least = np.fmin(costs, np.inf).argmin(axis=-1, keepdims=True)
    return np.maximum(least - 1, 0), np.minimum(least + 1, ages.shape[-1] - 1)


def _log_periodic_age(ratio: float, process: Any) -> Array:
    ages = process.curve.unit * REACHES
    costs = (ratio + process.mean_value(ages)) / ages
    before, after = _around_least(ages, costs)

    def is_rising(age: Array) -> Array:
        return ~(age * process.intensity(age) - process.mean_value(age) <= ratio)

    age = bisect(is_rising, ages[before], ages[after])
    pays = np.nanmin(costs, axis=-1, keepdims=True) < np.fmin(
        costs[..., -1:], np.inf
    ) * (1 - 1e-9)
    return np.log(np.where(pays, age, np.inf))


def _log_preventive_age(ratio: float, process: Any) -> Array:
    law = process.law
    first = np.maximum(law.quantile(np.array([1e-12])), 1e-12 * law.mean)
    last = law.inverse_log_sf(np.array([-20.0]))
    ages = first + (last - first) * np.linspace(0, 1, 201) ** 3
    surviving = np.exp(law.log_sf(ages))
    served = first + cumulative_simpson(surviving, x=ages, initial=0)
    costs = (1 + (ratio - 1) * surviving) / served
    before, after = _around_least(ages, costs)
    low, high = (np.take_along_axis(ages, side, -1) for side in (before, after))
    low_served, low_surviving = (
        np.take_along_axis(v, before, -1) for v in (served, surviving)
    )

    def is_rising(age: Array) -> Array:
        middle, alive = np.exp(law.log_sf((low + age) / 2)), np.exp(law.log_sf(age))
        time = low_served + (age - low) * (low_surviving + 4 * middle + alive) / 6
        return (1 - ratio) * law.hazard(age) * time > 1 + (ratio - 1) * alive

    pays = costs.min(axis=-1, keepdims=True) < costs[..., -1:] * (1 - 1e-6)
    return np.log(np.where(pays & (ratio < 1), bisect(is_rising, low, high, 4), np.inf))


def _log_failure_number(ratio: float, process: Any) -> Array:
    trend = process.trend

    def is_rising(number: Array) -> Array:
        gaps_so_far = log_summed_slowness(trend, number) + trend.log_speed(number + 1)
        return gaps_so_far >= np.log(number - 1 + ratio) - 1e-12

    # With no trend the cost only rises or only falls, so one failure tells which.
    level = np.where(ratio <= 1, 1.0, np.inf)
    number = np.where(trend.slope == 0, level, first_failure(is_rising, 0))
    return np.log(np.where(trend.slope < 0, np.inf, number))
