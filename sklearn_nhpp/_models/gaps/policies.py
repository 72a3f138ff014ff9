"""When a gap process meets a target, and when to replace it."""

from collections.abc import Callable

import numpy as np

from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.trends import GeometricTrend, Trend
from sklearn_nhpp._fitting.policies import (
    around_least,
    bisect,
)
from sklearn_nhpp._integrals import log_ramp
from sklearn_nhpp._models.gaps.simulation import typical_count
from sklearn_nhpp._typing import Array, Numeric

# A failure number that stands for "never".
_LAST_FAILURE = 1e15
_EXACT_TERMS = 50


def preventive_age(dist: Distribution, ratio: float) -> Array:
    """Return the best age to replace a unit that has not failed; `inf` if none."""
    # Ages at even steps of the log cumulative hazard suit every distribution and cost.
    depths = np.geomspace(np.clip(1e-6 * ratio, 1e-300, 1e-12), 25.0, 201)
    ages = np.maximum(dist.inverse_log_sf(-depths), 0.0)
    served = np.cumsum(dist.survival_areas(np.insert(ages, 0, 0.0, axis=-1)), axis=-1)

    def cycle_cost(age: Array) -> Array:
        return ratio + (1 - ratio) * dist.cdf(age)

    def is_rising(age: Array) -> Array:
        edges = np.concatenate([low, age], axis=-1)
        time = low_served + np.cumsum(dist.survival_areas(edges), axis=-1)
        return (1 - ratio) * dist.hazard(age) * time > cycle_cost(age)

    costs = np.fmin(cycle_cost(ages) / served, np.inf)
    before, after = around_least(costs)
    low, high = (np.take_along_axis(ages, side, -1) for side in (before, after))
    low_served = np.take_along_axis(served, before, -1)
    best = bisect(is_rising, low, high, 6)
    to_best = dist.survival_areas(np.concatenate([low, best], axis=-1))
    # Much of a heavy tail's mean lies beyond any grid.
    life = np.maximum(dist.mean, served[..., -1:])
    pays = cycle_cost(best) * life < (low_served + to_best) * (1 - 1e-6)
    return np.where(pays & (ratio < 1), best, np.inf)


def long_run_count(dist: Distribution, trend: Trend, t: Array) -> Array:
    """Return the mean value's asymptotic expansion, to the term in the variance."""
    count, started = typical_count(dist.mean, trend, 0, t), dist.cdf(t)
    # Where gaps grow, the earlier and shorter ones add less variance.
    if isinstance(trend, GeometricTrend):
        correction = np.expm1(2 * trend.slope * count) / 2
    else:
        correction = trend.slope / (1 - 2 * trend.slope)
    excess = (dist.variance / dist.mean**2 * (1 + correction) - 1) / 2
    return np.fmax(count + started * excess, started)


def first_failure(is_past: Callable[[Array], Array], after: Numeric) -> Array:
    """Return the least whole number above `after` where `is_past`; `inf` if none."""
    reached = np.atleast_1d(is_past(np.array([_LAST_FAILURE])))
    low, high = (
        np.full(reached.shape, float(after)),
        np.full(reached.shape, _LAST_FAILURE),
    )
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        past = is_past(middle)
        high = np.where(past, middle, high)
        low = np.minimum(np.where(past, low, middle), high - 1)
    return np.where(reached, high, np.inf)


def log_total_scale(trend: Trend, count: Numeric) -> Array:
    """Return the log of ``1 / s_1 + ... + 1 / s_count``."""
    if isinstance(trend, GeometricTrend):
        return log_ramp(-trend.slope, count) - log_ramp(-trend.slope, 1.0)
    numbers = np.arange(1, _EXACT_TERMS + 1)
    terms = np.exp(-trend.log_speed(numbers)) * (numbers <= count)
    # Later terms are the integral between half-integers (the midpoint rule).
    edge = _EXACT_TERMS + 0.5
    span = np.log(np.maximum(count + 0.5, edge) / edge)
    tail = (1 - trend.slope) * np.log(edge) + log_ramp(1 - trend.slope, span)
    return np.logaddexp(np.log(terms.sum(axis=-1, keepdims=True)), tail)
