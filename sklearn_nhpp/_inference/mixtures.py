"""Quantiles of predictive distributions that are mixtures over a posterior."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc, ndtr, ndtri

from sklearn_nhpp._typing import Array

# A distribution of means is stood in for by its quantiles at these normal scores.
_SCORES = np.linspace(-5, 5, 201)
_NODE_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
# Beyond this, a count is its mean as far as floating point can tell.
_HUGE = 1e15
_UNDEFINED = (
    "The model's formulas give no number that far ahead, for parameters that fit the "
    "data. Look less far ahead, or narrow the parameters with `bounds`."
)


def poisson_mixture_quantiles(
    means: Iterable[Array], weights: Array, levels: Array
) -> Array:
    """Return quantiles of counts that are Poisson given their mean.

    `means` has an array for each count, with an entry for each weight. The result
    has a row for each level.
    """
    nodes = np.array([_representatives(column, weights) for column in means])
    if np.isnan(nodes).any():
        raise ValueError(_UNDEFINED)
    capped = np.minimum(nodes, _HUGE)
    level = levels[:, None]
    central = nodes[
        :, np.searchsorted(_SCORES, ndtri(levels)).clip(0, len(_SCORES) - 1)
    ].T
    low = np.full(central.shape, -1.0)
    high = np.ceil(2 * np.minimum(central, _HUGE) + 20)

    def reaches(count: Array) -> Array:
        return gammaincc(count[..., None] + 1, capped) @ _NODE_WEIGHTS >= level

    while not (enough := reaches(high) | (high > _HUGE)).all():
        high = np.where(enough, high, 4 * high)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        enough = reaches(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        low = np.minimum(low, high - 1)
    return np.where(high > _HUGE / 2, central, np.abs(high))


def _representatives(values: Array, weights: Array) -> Array:
    order = np.argsort(values)
    ranks = np.searchsorted(np.cumsum(weights[order]), ndtr(_SCORES))
    return values[order[np.minimum(ranks, len(order) - 1)]]


def waiting_time_quantile(
    survival: Callable[[float], float], level: float, scale: float
) -> float:
    """Return where `survival` falls to ``1 - level``; `inf` if it never does."""

    @cache
    def excess(log_time: float) -> float:
        # The log of the cumulative hazard is nearly linear in the log time.
        hazard = np.clip(-np.log(survival(scale * np.exp(log_time))), 1e-300, 1e3)
        if np.isnan(hazard):
            raise ValueError(_UNDEFINED)
        return float(np.log(-np.log1p(-level) / hazard))

    low, high = -1.0, 1.0
    while excess(high) > 0:
        low, high = high, 2 * high
        if high > 256:
            return np.inf
    while excess(low) <= 0:
        low, high = 2 * low, low
        if low < -256:
            return 0.0
    return float(scale * np.exp(brentq(excess, low, high, xtol=1e-6)))
