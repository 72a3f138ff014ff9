"""Which failures can fall near a given time, on a clock where the first mean is 1."""

import bisect

import numpy as np
from scipy import special

from sklearn_nhpp._distributions.renewal.sums import (
    LARGEST_INDEX,
    Panels,
    first_index,
    length,
    longest,
    relative_sum,
    total_length,
)
from sklearn_nhpp._distributions.renewal.transform import Transform
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._typing import Array, Numeric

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
        self._below = 1 - float(transform.law.quantile(1e-18))
        self._above = float(transform.law.inverse_log_sf(-32.0)) - 1

    def deviation(self, k: Numeric) -> Numeric:
        """Return the standard deviation."""
        squares = relative_sum(self.trend, k, 2)
        return self.spread * np.sqrt(squares) * longest(self.trend, k)

    def _reach(self, k: Numeric, single: float) -> Numeric:
        """Return how far many small deviations, or one large one, can carry."""
        return np.hypot(9 * self.deviation(k), single * longest(self.trend, k))

    def earliest(self, k: Numeric) -> Numeric:
        """Return a time that the failure all but surely follows."""
        return total_length(self.trend, k) - self._reach(k, self._below)

    def last_possible(self, t: float, limit: float) -> float:
        """Return the last failure, up to ``limit``, that can come by ``t``."""
        if not self.earliest(np.float64(limit)) > t:
            return limit
        return first_index(lambda k: self.earliest(np.minimum(k, limit)) > t) - 1

    def first_in_doubt(self, t: float) -> float:
        """Return the first failure, from the second on, that can come after ``t``."""

        def can_follow(k: Numeric) -> Numeric:
            return total_length(self.trend, k) + self._reach(k, self._above) > t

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

    def ripples(self, k: Numeric) -> Numeric:
        """Tell whether single failures still show in the intensity around this one."""
        # The characteristic function at one turn per gap, bounded as if the gaps
        # had tails a little heavier than any of the narrow laws has.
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
        least = self._transform.law.quantile(1e-18) * np.outer(lengths, self._rates)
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
        counts = np.maximum(counts * self._transform.law.cdf(t), _SMALLEST_COUNT)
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
