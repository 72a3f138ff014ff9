"""Searches that run for a whole batch of processes at once."""

from collections.abc import Callable

import numpy as np

from sklearn_nhpp._integrals import log_ramp
from sklearn_nhpp._laws.trends import GeometricTrend, Trend
from sklearn_nhpp._typing import Array, Numeric

#: Multiples of a model's own time scale to scan; the last one stands for "never".
REACHES = np.concatenate(
    [
        np.geomspace(1e-12, 1e-2, 21)[:-1],
        np.geomspace(1e-2, 1e2, 161),
        np.geomspace(1e2, 1e28, 53)[1:],
    ]
)
#: A failure number that stands for "never".
LAST_FAILURE = 1e15

_EXACT_TERMS = 50


def bisect(
    is_past: Callable[[Array], Array], low: Array, high: Array, rounds: int = 10
) -> Array:
    """Return where `is_past` turns true between `low` and `high`."""
    for _ in range(rounds):
        # Each round looks at 15 points, since a call costs more than its length.
        step = (high - low) / 16
        past = is_past(low + step * np.arange(1, 16))
        low = low + step * (~past).sum(axis=-1, keepdims=True)
        high = low + step
    return (low + high) / 2


def first_failure(is_past: Callable[[Array], Array], after: Numeric) -> Array:
    """Return the least whole number above `after` where `is_past`; `inf` if none."""
    reached = np.atleast_1d(is_past(np.array([LAST_FAILURE])))
    low, high = (
        np.full(reached.shape, float(after)),
        np.full(reached.shape, LAST_FAILURE),
    )
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        past = is_past(middle)
        high = np.where(past, middle, high)
        low = np.minimum(np.where(past, low, middle), high - 1)
    return np.where(reached, high, np.inf)


def log_summed_slowness(trend: Trend, count: Numeric) -> Array:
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
