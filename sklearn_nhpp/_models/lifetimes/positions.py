"""Gamma quantiles at many plotting positions."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from sklearn_nhpp._distributions import standard_gamma
from sklearn_nhpp._typing import Array, Numeric

_SPLINE_NODES = 2_000


def standard_quantiles(shape: Numeric, positions: Array) -> Array:
    """Return the quantiles at increasing positions, for a scale of 1."""
    if positions.ndim > 1 or len(positions) <= 2 * _SPLINE_NODES:
        return standard_gamma.quantile(shape, positions)
    # The log quantile is so smooth in the log odds that a spline loses nothing.
    odds = special.logit(positions)
    nodes = np.linspace(odds[0], odds[-1], _SPLINE_NODES)
    known = np.maximum(standard_gamma.quantile(shape, special.expit(nodes)), 1e-300)
    return shape * np.exp(CubicSpline(nodes, np.log(known / shape), axis=-1)(odds))
