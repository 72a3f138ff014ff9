"""The expected count of any gap process, by inverting its Laplace transform.

The transform of the k-th failure time is a product over gaps, and their sum over k
is inverted as a damped Fourier series (the Bromwich integral by the trapezoidal
rule). One series serves a window of times. It holds only the failures that can fall
near the window, and grows until its own error estimate is met.

Times are on a clock where the first gap has mean 1.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sklearn_nhpp._distributions.renewal.bounds import FailureTimes, SeriesCut
from sklearn_nhpp._distributions.renewal.sums import (
    LARGEST_INDEX,
    Panels,
    first_index,
    length,
    total_length,
)
from sklearn_nhpp._distributions.renewal.transform import Transform
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._typing import Array

_TOLERANCE = 1e-6
_FEWEST_FREQUENCIES = 80
_MOST_FREQUENCIES = 3000
# The phase, in radians, that one panel of failures can follow.
_PANEL_PHASE = 24.0
_BLOCK = 2**19


@dataclass(frozen=True)
class _Window:
    """Times in ``[low, high]``, where failures ``first`` to ``last`` are in doubt."""

    low: float
    high: float
    first: float
    last: float
    #: At least twice the time from the earliest of those failures to ``high``.
    period: float
    #: By how many powers of e the series is damped over one period.
    damping: float
    #: The standard deviation of a step in the count; inf where no steps show.
    step_width: float


@lru_cache(maxsize=64)
def _taper(size: int, share: float) -> Array:
    """Return weights that fall from 1 to 0 over a share of the frequencies.

    They sum a Kaiser window, so the blur in time has tails near ``exp(-30)``.
    """
    width = int(share * size)
    slopes = np.pad(np.kaiser(width, 30.0), (0, size - width))
    return 1 - np.cumsum(slopes) / slopes.sum()


class Inversion:
    """The expected count, or with ``derivative`` its slope, at positive times."""

    def __init__(self, transform: Transform, trend: Trend, derivative: bool) -> None:
        self._transform, self._trend, self._derivative = transform, trend, derivative
        self._failures = FailureTimes(transform, trend)

    def evaluate(self, times: Array) -> Array:
        """Return values at increasing times; nan where accuracy is out of reach."""
        values = np.full(len(times), np.inf)
        horizon = total_length(self._trend, np.float64(LARGEST_INDEX))
        # This early, a second failure is too unlikely to count beside the first.
        early = self._transform.law.cdf(times / length(self._trend, 2.0)) < 1e-10
        values[early] = self._first_term(times[early])
        pending = np.flatnonzero(~early & (times < horizon))
        if not pending.size:
            return values
        cut = SeriesCut(self._transform, self._failures, times[pending])
        pending = pending[: cut.count_finite(times[pending])]
        values[pending] = np.nan
        while pending.size:
            window = self._plan(times[pending[-1]], cut)
            inside = pending[times[pending] >= window.low][-_BLOCK // 128 :]
            values[inside] = self._solve(window, times[inside])
            if np.isnan(values[inside[-1]]):
                break
            pending = pending[np.isnan(values[pending])]
        return values

    def _first_term(self, times: Array) -> Array:
        """Return the first failure's term, which is exact, singularity and all."""
        law = self._transform.law
        return np.exp(law.log_pdf(times)) if self._derivative else law.cdf(times)

    def _plan(self, high: float, cut: SeriesCut) -> _Window:
        """Choose the window that ends at ``high``."""
        failures, trend = self._failures, self._trend
        due = np.float64(failures.due(high))
        margin = failures.smooth_distance(high)
        low, step_width = high - 1.9 * margin, np.inf
        last, count = cut.locate(high)

        if failures.ripples(due):
            low = max(low, high - 40 * failures.deviation(due))
            step_width = failures.deviation(np.maximum(failures.due(low) - 1, 1.0))
            step_width = max(step_width, failures.deviation(due) / 4)
            margin = 0.0
        elif failures.ripples(np.float64(1)):
            smooth = first_index(lambda k: ~failures.ripples(k))
            low = min(max(low, total_length(trend, np.float64(smooth))), high)

        # Cutting the series leaves a kink, which must stay clear of the window. Where
        # the count soars the kink is blunt, and later terms would drown the others.
        soars = last > 1e3 * count > 1e3 and failures.deviation(due) > margin / 4
        if last > 1 and not soars and cut.settles(high + margin):
            last = cut.locate(high + margin)[0]
        last = failures.last_possible(high + margin, last)
        first = failures.first_in_doubt(low - margin)
        origin = max(float(failures.earliest(np.float64(first))), 0.0)
        if origin >= high:
            last = first - 1
        period = 2 * max(high - origin, 4 * np.spacing(high))
        if origin > 0 and last >= first:
            # A short period would tilt the last failure's law far into its tail.
            period = max(period, 16 * failures.deviation(np.float64(last)))
        damping = 19 + np.log(max(last / count, 1.0))
        if last > 1e3 * count > 1e3:
            damping = max(damping, cut.growth_rate(high, last) * period)
        return _Window(low, high, first, last, period, damping, step_width)

    def _solve(self, window: _Window, times: Array) -> Array:
        """Return values in the window; nan where another window must do better."""
        count = self._transform.law.cdf(times) + (window.first - 2)
        known = self._first_term(times) if self._derivative else count
        if window.last < window.first:
            return known

        size = max(_FEWEST_FREQUENCIES, 1.5 * window.period / window.step_width)
        while size <= _MOST_FREQUENCIES:
            s = (window.damping + 2j * np.pi * np.arange(int(size))) / window.period
            spectrum = self._spectrum(window, s)
            rest, error = self._invert(window, s, spectrum / (s * window.period), times)
            floor = 1e-15
            # Later periods of the series fold back onto this one.
            folded = (window.last - window.first + 1) * np.exp(-window.damping)
            clean = folded <= _TOLERANCE * (count + rest) + floor
            if self._derivative:
                # Between steps the intensity is all but 0, so it is held to a
                # share of its height on a step.
                height = np.minimum(np.abs(count + rest), 1.0) + 1e-7
                floor = 1e-8 * height / np.minimum(times, window.step_width)
                rest, error = self._invert(window, s, spectrum / window.period, times)
            values = known + np.maximum(rest, 0.0)
            accurate = clean & (error <= _TOLERANCE * values + floor)
            if accurate[-1]:
                return np.where(accurate, values, np.nan)
            if not np.isfinite(error[-1]):
                break
            size *= 2
        return np.full(len(times), np.nan)

    def _spectrum(self, window: _Window, s: Array) -> Array:
        """Sum the transforms of the window's failure times, taken from its end."""
        transform, trend = self._transform, self._trend
        modulus = abs(s[-1])

        def widest(k: float) -> float:
            phase = transform.largest_log(modulus * length(trend, k + 1))
            return _PANEL_PHASE / max(phase, 1e-300)

        before = np.float64(window.first - 1)
        earlier = Panels(trend, 0.0, before)
        doubtful = Panels(trend, before, window.last, widest)
        lengths = length(trend, earlier.indices)
        # Gaps too short for their spread to show only add their means.
        fixed = lengths * modulus * (1 + transform.spread**2) < 1e-15
        lead = transform.centre * total_length(trend, before) - window.high
        lead += (1 - transform.centre) * (earlier.weights[fixed] @ lengths[fixed])
        counted = ~fixed & (earlier.weights > 0)
        lengths = np.append(lengths[counted], length(trend, doubtful.indices))
        split = np.count_nonzero(counted)

        parts = []
        for block in np.array_split(s, 1 + len(lengths) * len(s) // _BLOCK):
            logs = transform.log_values(lengths, block)
            start = earlier.weights[counted] @ logs[:split] - lead * block
            steps = logs[split:]
            if transform.centre:
                steps -= np.outer(lengths[split:], block)
            parts.append(doubtful.weights @ np.exp(start + doubtful.running_sum(steps)))
        return np.concatenate(parts)

    def _invert(
        self, window: _Window, s: Array, coefficients: Array, times: Array
    ) -> tuple[Array, Array]:
        """Sum the Fourier series, and estimate the error of the sum."""
        size, elapsed = len(s), times - window.high
        terms = 2 * coefficients
        terms[0] /= 2
        fine, coarse = _taper(size, 1.0), _taper(size, 0.8)
        weighted = np.column_stack([terms, terms * fine, terms * (fine - coarse)])
        plain, tapered, change = (np.exp(np.outer(elapsed, s - s[0])) @ weighted).T

        # Tapering confines the harm of a singularity to its own neighbourhood,
        # but a series that has died away is better left alone.
        tail = np.abs(terms[2 * size // 3 :]).sum()
        values = np.where(tail < np.abs(change), plain.real, tapered.real)
        rounding = 1e-15 * np.abs(terms).sum()
        growth = np.exp(elapsed * s[0].real)
        return growth * values, growth * (np.minimum(tail, np.abs(change)) + rounding)
