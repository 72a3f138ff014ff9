"""Sums over the gaps of a process, at a cost that hardly grows with their number.

The *length* of gap j is ``1 / s_j``, its mean in units of the first gap's mean.
Indices are floats, since they can exceed every integer type.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special

from sklearn_nhpp._distributions.trends import GeometricTrend, Trend
from sklearn_nhpp._typing import Array, Numeric

#: Counts beyond this are treated as an overflow.
LARGEST_INDEX = 1e300
_NODES = 16
_MOST_PANELS = 5000
_TABULATED = 1024
# A sum of this many terms is an integral, to the last digit.
_CONTINUOUS = 2.0**60


def length(trend: Trend, j: Numeric) -> Numeric:
    """Return ``1 / s_j``."""
    return np.exp(-trend.log_speed(j))


def longest(trend: Trend, k: Numeric) -> Numeric:
    """Return the greatest length among the first ``k`` gaps."""
    return np.maximum(length(trend, k), 1.0)


@lru_cache(maxsize=8)
def _tabulated_sums(exponent: float) -> Array:
    """Return the first sums of ``j**exponent``, each over its largest term."""
    j = np.arange(1.0, _TABULATED + 1)
    if exponent > 50:
        logs = exponent * np.log(j)
        return np.exp(np.logaddexp.accumulate(logs) - logs)
    return np.cumsum(j**exponent) / np.maximum(j**exponent, 1.0)


def relative_sum(trend: Trend, k: Numeric, power: int) -> Numeric:
    """Return the sum of ``(length / longest)**power`` over the first ``k`` gaps."""
    exponent = -float(trend.slope) * power
    if exponent == 0:
        return k
    if isinstance(trend, GeometricTrend):
        return np.expm1(-abs(exponent) * k) / np.expm1(-abs(exponent))

    def end_correction(j: Numeric) -> Numeric:
        third = exponent * (exponent - 1) * (exponent - 2)
        return 0.5 + exponent / (12 * j) - third / (720 * j**3)

    # Euler and Maclaurin's formula continues the table.
    table, edge = _tabulated_sums(exponent), float(_TABULATED)
    far = np.maximum(k, edge)
    span = np.log(far / edge)
    if exponent > 0:
        first, last = np.exp(-exponent * span), 1.0
        integral = far * span * special.exprel(-(exponent + 1) * span)
        known = table[-1] * first
    else:
        first, last = edge**exponent, far**exponent
        integral = edge * first * span * special.exprel((exponent + 1) * span)
        known = table[-1]
    ends = last * end_correction(far) - first * end_correction(edge)
    near = table[np.clip(k, 1, edge).astype(int) - 1]
    return np.where(k > edge, known + integral + ends, near * (k > 0))


def total_length(trend: Trend, k: Numeric) -> Numeric:
    """Return the summed length of the first ``k`` gaps."""
    return relative_sum(trend, k, 1) * longest(trend, np.maximum(k, 1))


def first_index(reached: Callable[[Array], Array]) -> float:
    """Return the first index at which a condition that stays true holds, or inf."""
    grid = np.append(np.arange(1.0, 64), np.exp2(np.arange(6.0, 997, 10)))
    while True:
        holds = reached(grid)
        if not holds.any():
            return np.inf
        place = int(np.argmax(holds))
        low, high = grid[max(place - 1, 0)], grid[place]
        if high - low <= max(1, 4 * np.spacing(high)):
            return float(high)
        grid = np.floor(np.linspace(low, high, 257))


@lru_cache(maxsize=512)
def _panel_rule(size: float) -> tuple[Array, Array, Array]:
    """Return nodes, weights and the matrix of running sums for ``1, ..., size``.

    This is Gauss's rule for a sum: exact for polynomials of degree below 32.
    """
    if size <= _NODES:
        j = np.arange(1.0, _NODES + 1)
        weights = (j <= size).astype(float)
        return np.minimum(j, size), weights, np.tri(_NODES) * weights
    if size > _CONTINUOUS:
        nodes, weights, running = _panel_rule(_CONTINUOUS)
        stretch = size / _CONTINUOUS
        return nodes * stretch, weights * stretch, running * stretch
    n = np.arange(1.0, _NODES)
    recurrence = n * np.sqrt((1 - (n / size) ** 2) / (4 * n**2 - 1))
    x, vectors = linalg.eigh_tridiagonal(np.zeros(_NODES), recurrence)

    # A running sum is the polynomial whose backward differences are the terms.
    step = 2 / size
    derivative = np.vstack([legendre.legder(np.eye(_NODES + 1)), np.zeros(_NODES + 1)])
    term = difference = derivative
    for order in range(2, _NODES + 1):
        term = term @ derivative * (-step / order)
        difference = difference + term
    basis = legendre.legvander(x, _NODES)
    from_start = basis - legendre.legvander(-1 - step / 2, _NODES)
    running = from_start[:, 1:] @ np.linalg.inv((basis @ difference)[:, 1:]) / step
    return (size + 1) / 2 + x * (size / 2), size * vectors[0] ** 2, running


class Panels:
    """A rule for sums of a smooth function of the index over ``(start, stop]``.

    A panel is short enough for the gaps' length to be smooth on it, and no longer
    than ``widest(k)`` when it follows index ``k``. Short panels are summed exactly.
    """

    def __init__(
        self,
        trend: Trend,
        start: float,
        stop: float,
        widest: Callable[[float], float] = lambda k: math.inf,
    ) -> None:
        starts: list[float] = []
        rules = []
        while start < stop:
            if len(starts) == _MOST_PANELS:
                raise ValueError(
                    f"The expected number of failures with {trend} needs more than "
                    f"{_MOST_PANELS * _NODES:,} terms, which is the limit. "
                    "Ask for earlier times, or estimate it by simulation."
                )
            limit = min(self._smooth_width(trend, start), widest(start), LARGEST_INDEX)
            # Few distinct sizes, so that their rules come from the cache.
            size = 2.0 ** math.floor(math.log2(max(limit, _NODES, start * 1e-15)))
            starts.append(start)
            rules.append(_panel_rule(min(size, stop - start)))
            start += size
        nodes, self._weights, self._running = map(np.array, zip(*rules, strict=True))
        self.indices = (np.array(starts)[:, None] + nodes).ravel()
        self.weights = self._weights.ravel()

    @staticmethod
    def _smooth_width(trend: Trend, k: float) -> float:
        slope = abs(float(trend.slope))
        if slope == 0:
            return math.inf
        if isinstance(trend, GeometricTrend):
            return 1 / slope
        return k / max(1.0, slope / 2)

    def running_sum(self, terms: Array) -> Array:
        """Return the sums up to each of ``indices``, given one row of terms each."""
        blocks = np.ascontiguousarray(terms).view(float)
        blocks = blocks.reshape(len(self._weights), _NODES, -1)
        sums = self._running @ blocks
        sums[1:] += np.cumsum(self._weights[:-1, None] @ blocks[:-1], axis=0)
        return sums.reshape(len(terms), -1).view(terms.dtype)
