"""Plotting positions: the probability that belongs to each ordered lifetime."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from sklearn_nhpp._estimators.gaps import laws_gamma
from sklearn_nhpp._estimators.lifetime.sample import Lifetimes
from sklearn_nhpp._typing import Array, Numeric

_SPLINE_NODES = 2_000


def failed_shares(lifetimes: Lifetimes) -> Array:
    """Return Kaplan and Meier's distribution function, failure by failure."""
    failed, censored, resumed = lifetimes
    at_risk = np.arange(len(failed), 0.0, -1)
    at_risk += len(censored) - np.searchsorted(censored, failed)
    at_risk -= len(resumed) - np.searchsorted(resumed, failed)
    # Where late entries leave one unit at risk, the estimate would end too soon.
    at_risk = np.maximum(at_risk, np.append(np.full(len(failed) - 1, 2.0), 1.0))
    return -np.expm1(np.cumsum(np.log1p(-1 / at_risk)))


def plotting_positions(lifetimes: Lifetimes) -> Array:
    """Return the middle of each step, which is (i - 1/2) / n without censoring."""
    shares = failed_shares(lifetimes)
    return shares - np.diff(shares, prepend=0.0) / 2


def standard_quantiles(shape: Numeric, positions: Array) -> Array:
    """Return the quantiles at increasing positions, for a scale of 1."""
    if len(positions) <= 2 * _SPLINE_NODES:
        return laws_gamma.quantile(shape, positions)
    # The log quantile is so smooth in the log odds that a spline loses nothing.
    odds = special.logit(positions)
    nodes = np.linspace(odds[0], odds[-1], _SPLINE_NODES)
    known = np.maximum(laws_gamma.quantile(shape, special.expit(nodes)), 1e-300)
    return shape * np.exp(CubicSpline(nodes, np.log(known / shape), axis=-1)(odds))
