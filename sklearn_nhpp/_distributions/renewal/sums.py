"""Sums over the gaps of a process, and bounds on the times of its failures.

The *length* of gap j is ``1 / s_j``, its mean in units of the first gap's mean, and
times are in that unit too. Indices are floats, since they can exceed every integer
type. The cost of a sum hardly grows with its number of terms.
"""

import bisect
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special

from sklearn_nhpp._distributions.renewal.transform import Transform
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


# Chernoff's bound is some 15 times the probability at these levels.
_NEGLIGIBLE = 1e-8
_LOOSEST_CUT = 1e-4
_SMALLEST_COUNT = 1e-13
# A process that can explode is taken to have done so by this many failures.
_EXPLODED = 1e20


class FailureTimes:
    """Where the time of the k-th failure lies, judged by its mean and variance."""

    def __init__(self, transform: Transform, trend: Trend) -> None:
        self.trend = trend
        self.spread = transform.spread
        self._below = 1 - float(transform.gap.quantile(1e-18))
        self._above = float(transform.gap.inverse_log_sf(-32.0)) - 1

    def deviation(self, k: Numeric) -> Numeric:
        """Return the standard deviation."""
        squares = relative_sum(self.trend, k, 2)
        return self.spread * np.sqrt(squares) * longest(self.trend, k)

    def _range(self, k: Numeric, single: float) -> Numeric:
        """Return how far many small deviations, or one large one, can carry."""
        return np.hypot(9 * self.deviation(k), single * longest(self.trend, k))

    def earliest(self, k: Numeric) -> Numeric:
        """Return a time that the failure all but surely follows."""
        return total_length(self.trend, k) - self._range(k, self._below)

    def last_possible(self, t: float, limit: float) -> float:
        """Return the last failure, up to ``limit``, that can come by ``t``."""
        if not self.earliest(np.float64(limit)) > t:
            return limit
        return first_index(lambda k: self.earliest(np.minimum(k, limit)) > t) - 1

    def first_in_doubt(self, t: float) -> float:
        """Return the first failure, from the second on, that can come after ``t``."""

        def can_follow(k: Numeric) -> Numeric:
            return total_length(self.trend, k) + self._range(k, self._above) > t

        if t <= 0 or can_follow(np.float64(2)):
            return 2.0
        return first_index(can_follow)

    def due(self, t: float) -> float:
        """Return the first failure whose mean time is ``t`` or later."""
        return first_index(lambda k: total_length(self.trend, k) >= t)

    def smooth_distance(self, t: float) -> float:
        """Return how far from ``t`` the count is smooth, its steps aside."""
        due = np.float64(min(self.due(t), LARGEST_INDEX))
        ahead = total_length(self.trend, np.minimum(1e4 * due, LARGEST_INDEX)) - t
        return float(min(0.35 * t, max(ahead / 2, self.deviation(due))))

    def oscillates(self, k: Numeric) -> Numeric:
        """Tell whether single failures still show in the intensity around this one."""
        # The characteristic function at one turn per gap, bounded as if the gaps
        # had tails a little heavier than any narrow distribution's.
        turn = 2 * np.pi * self.spread * longest(self.trend, k) / length(self.trend, k)
        damping = 1.5 * relative_sum(self.trend, k, 2) * np.log1p(turn**2 / 3)
        return (damping < 17) & (self.spread < 0.5) & (k < 1e15)


class SeriesCut:
    """Where the series may stop, from Chernoff's bound on each of its terms.

    It serves the increasing ``times`` and those within their smooth distance.
    """

    def __init__(
        self, transform: Transform, failures: FailureTimes, times: Array
    ) -> None:
        self._transform, self._trend = transform, failures.trend
        due = min(failures.due(times[-1]), LARGEST_INDEX)
        sharpness = max(times[-1] / failures.deviation(due), 1 / failures.spread)
        steps = np.arange(2, 2 * np.log2(np.clip(30 * sharpness, 1e3, 1e18)))
        octaves = np.unique(np.floor(-2 * np.log2(times)))
        self._rates = np.exp2(np.unique(octaves[:, None] + steps).clip(max=2040) / 2)

        ceiling = self._ceiling(failures.spread)
        reach = times[-1] + failures.smooth_distance(times[-1])
        stop, growth = min(3 * failures.due(reach) + 64, ceiling), 16.0
        self._tabulate(stop)
        while stop < ceiling and not self.settles(reach):
            stop, growth = min(stop * growth, ceiling), growth * growth
            self._tabulate(stop)

    def _ceiling(self, spread: float) -> float:
        """Return an index beyond which further gaps add no time to speak of."""
        if not self._trend.explodes:
            return LARGEST_INDEX
        whole = total_length(self._trend, np.float64(LARGEST_INDEX))
        enough = whole - 1e-6 * min(spread, 1.0)
        last = first_index(lambda k: total_length(self._trend, k) >= enough)
        return min(2 * last + 64, _EXPLODED)

    def _tabulate(self, stop: float) -> None:
        panels = Panels(self._trend, 0.0, stop, widest=lambda k: k)
        lengths = length(self._trend, panels.indices)
        logs = self._transform.log_values(lengths, self._rates)
        logs -= self._transform.centre * np.outer(lengths, self._rates)
        # Where the transform overflows, a gap's least value still gives a bound.
        least = self._transform.gap.quantile(1e-18) * np.outer(lengths, self._rates)
        logs = np.fmax(np.fmin(logs, -least), -1e250)
        self._indices, self._weights = panels.indices, panels.weights
        self._logs = panels.running_sum(logs)

    def _exponents(self, t: float) -> tuple[Array, Array]:
        """Return the rates that matter at ``t``, and each term's log bound at each."""
        useful = slice(*np.searchsorted(self._rates, [1 / t, 1e19 / t]))
        return self._rates[useful], self._logs[:, useful] + self._rates[useful] * t

    def _bounds(self, t: float) -> tuple[Array, Array, Array]:
        """Return a bound on each term, the share of the sum beyond it, and the sum.

        The share and the sum up to the term are rough.
        """
        bounds = np.exp(self._exponents(t)[1].min(axis=1, initial=0.0))
        bounds = np.minimum.accumulate(bounds)
        likely = self._indices[bounds > 0.5].max(initial=1.0)
        counts = np.maximum(likely, np.cumsum(self._weights * bounds) / 30)
        counts = np.maximum(counts * self._transform.gap.cdf(t), _SMALLEST_COUNT)
        return bounds, np.maximum(self._indices, likely) * bounds / counts, counts

    def growth_rate(self, t: float, last: float) -> float:
        """Return roughly how fast the log of the sum up to ``last`` grows at ``t``."""
        rates, exponents = self._exponents(t)
        weights = np.where(self._indices <= last, self._weights, 0.0)
        sums = special.logsumexp(exponents + np.log(weights)[:, None], axis=0)
        return float(rates[np.argmin(sums - np.log(rates))])

    def settles(self, t: float) -> bool:
        """Tell whether the terms at ``t`` become negligible beyond all doubt."""
        return bool(np.any(self._bounds(t)[1] <= _NEGLIGIBLE))

    def locate(self, t: float) -> tuple[float, float]:
        """Return the last term needed at ``t``, or inf, and the sum's rough size."""
        bounds, rest, counts = self._bounds(t)
        place = np.argmax(rest <= _NEGLIGIBLE)
        if rest[place] > _NEGLIGIBLE:
            # The terms of an exploding process level off at the chance of explosion,
            # so the series is cut where its sum depends least on the cut.
            rest[bounds > _NEGLIGIBLE] = np.inf
            place = np.argmin(rest)
            if not (self._trend.explodes and rest[place] <= _LOOSEST_CUT):
                return np.inf, np.inf
        return max(float(np.ceil(self._indices[place])) - 1, 1.0), float(counts[place])

    def count_finite(self, times: Array) -> int:
        """Return how many of the increasing ``times`` have a finite sum."""
        if self.locate(times[-1])[0] < np.inf:
            return len(times)
        return bisect.bisect(times, False, key=lambda t: self.locate(t)[0] == np.inf)
