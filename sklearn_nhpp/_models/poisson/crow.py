"""Crow's exact bounds on a power law's MTBF at the end of observation."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammainccinv, gammaincinv, gammaln, softmax

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array

_NODES = 801
_FAR_TAIL = 1e-30


def crow_bounds(
    t: Array, events: Events, limits: Limits, level: float
) -> tuple[Array, Array]:
    """Return the lower and upper bound for each of `t`, which must all be the end."""
    if reason := _obstacle(t, events, limits):
        raise ValueError(f"Crow's bounds {reason}. Use method='profile'.")
    n, end = events.n_failures, events.end
    factors = failure_ended_factors if is_failure_ended(events) else time_ended_factors
    # Systems watched side by side add up to one power law of the same shape.
    estimate = events.n_systems * end * np.log(end / events.failure_times).sum() / n**2
    lower, upper = factors(n, (1 - level) / 2)
    return np.full(len(t), estimate * lower), np.full(len(t), estimate * upper)


def is_failure_ended(events: Events) -> bool:
    """Tell whether observation stopped at the exact time of a failure."""
    return not events.resolution and events.end in events.failure_times


def _obstacle(t: Array, events: Events, limits: Limits) -> str | None:
    first, last = Scheme(events).spells
    if events.is_grouped or events.resolution:
        return "need exact failure times, not counts or rounded times"
    if any(np.isfinite(ends).any() for ends in limits.values()):
        return "are for a fit with no `bounds`"
    if events.start[first].any():
        return "need every system watched from age 0 without a break"
    if not np.allclose(events.stop[last], events.end, rtol=1e-9, atol=0):
        return "need all systems watched to one age"
    if events.failure_times.min() >= events.end * (1 - 1e-14):
        return "need a failure before the end of observation"
    if not np.allclose(t, events.end, rtol=1e-9, atol=0):
        return f"hold only at the end of observation, t = end_ = {events.end:.12g}"
    return None


def failure_ended_factors(n: int, tail: float) -> tuple[float, float]:
    """Return the bounds over the estimate, which is Gamma(n) Gamma(n - 1) / n² of M."""
    ends = gammaincinv(n, _FAR_TAIL), gammainccinv(n, _FAR_TAIL)
    first = np.geomspace(*ends, _NODES)
    weights = softmax(n * np.log(first) - first)

    def factor(share: float) -> float:
        def excess(log_ratio: float) -> float:
            product = n * n * math.exp(log_ratio)
            return gammainc(n - 1, product / first) @ weights - share

        return math.exp(-brentq(excess, -60, 10))

    return factor(1 - tail), factor(tail)


def time_ended_factors(n: int, tail: float) -> tuple[float, float]:
    """Return the bounds over the estimate, from the law of the count given the rest."""
    reach = 15 * math.sqrt(n) + 60
    counts = np.arange(max(1, int(n - reach)), int(n + reach))
    log_terms = -gammaln(counts + 1) - gammaln(counts)

    def factor(is_in_tail: Array) -> float:
        def excess(log_ratio: float) -> float:
            log_z = 2 * math.log(n) + log_ratio
            return softmax((counts - n) * log_z + log_terms)[is_in_tail].sum() - tail

        return math.exp(-brentq(excess, -60, 10))

    return factor(counts <= n), factor(counts >= n)
