"""The renewal function of a gap process, and its derivative.

With gaps ``X_j = Y_j / s_j`` it is the sum over k of ``P(X_1 + ... + X_k <= t)``. Gamma
gaps with no trend have that series in closed form. Otherwise its Laplace transform, a
sum of products over gaps, is inverted as a damped Fourier series (the Bromwich integral
by the trapezoidal rule), with time in units of the first gap's mean. One Fourier series
serves a window of times. It holds only the failures that can fall near the window, and
grows until its error estimate is met. Callers silence numpy's floating-point warnings.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sklearn_nhpp._distributions.lifetime import Distribution, GammaDistribution
from sklearn_nhpp._distributions.renewal.sums import (
    LARGEST_INDEX,
    FailureTimes,
    Panels,
    SeriesCut,
    first_index,
    length,
    total_length,
)
from sklearn_nhpp._distributions.renewal.transform import Transform, unit_transform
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

    They sum a Kaiser window, so the smoothing kernel has tails near ``exp(-30)``.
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
        early = self._transform.gap.cdf(times / length(self._trend, 2.0)) < 1e-10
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
        """Return the first failure's term, which is exact even where it is singular."""
        gap = self._transform.gap
        return np.exp(gap.log_pdf(times)) if self._derivative else gap.cdf(times)

    def _plan(self, high: float, cut: SeriesCut) -> _Window:
        """Choose the window that ends at ``high``."""
        failures, trend = self._failures, self._trend
        due = np.float64(failures.due(high))
        margin = failures.smooth_distance(high)
        low, step_width = high - 1.9 * margin, np.inf
        last, count = cut.locate(high)

        if failures.oscillates(due):
            low = max(low, high - 40 * failures.deviation(due))
            step_width = failures.deviation(np.maximum(failures.due(low) - 1, 1.0))
            step_width = max(step_width, failures.deviation(due) / 4)
            margin = 0.0
        elif failures.oscillates(np.float64(1)):
            smooth = first_index(lambda k: ~failures.oscillates(k))
            low = min(max(low, total_length(trend, np.float64(smooth))), high)

        # Truncating the series leaves a kink, which must lie beyond the window. Where
        # the count grows very fast, the kink is smooth and more terms would only add
        # rounding error.
        is_steep = last > 1e3 * count > 1e3 and failures.deviation(due) > margin / 4
        if last > 1 and not is_steep and cut.settles(high + margin):
            last = cut.locate(high + margin)[0]
        last = failures.last_possible(high + margin, last)
        first = failures.first_in_doubt(low - margin)
        origin = max(float(failures.earliest(np.float64(first))), 0.0)
        if origin >= high:
            last = first - 1
        period = 2 * max(high - origin, 4 * np.spacing(high))
        if origin > 0 and last >= first:
            # A short period would weight the last failure's time too far into its tail.
            period = max(period, 16 * failures.deviation(np.float64(last)))
        damping = 19 + np.log(max(last / count, 1.0))
        if last > 1e3 * count > 1e3:
            damping = max(damping, cut.growth_rate(high, last) * period)
        return _Window(low, high, first, last, period, damping, step_width)

    def _solve(self, window: _Window, times: Array) -> Array:
        """Return values in the window; nan where another window must do better."""
        count = self._transform.gap.cdf(times) + (window.first - 2)
        known = self._first_term(times) if self._derivative else count
        if window.last < window.first:
            return known

        size = max(_FEWEST_FREQUENCIES, 1.5 * window.period / window.step_width)
        while size <= _MOST_FREQUENCIES:
            s = (window.damping + 2j * np.pi * np.arange(int(size))) / window.period
            spectrum = self._spectrum(window, s)
            rest, error = self._invert(window, s, spectrum / (s * window.period), times)
            floor = 1e-15
            # Aliasing error, from later periods of the Fourier series.
            aliased = (window.last - window.first + 1) * np.exp(-window.damping)
            clean = aliased <= _TOLERANCE * (count + rest) + floor
            if self._derivative:
                # Between steps the intensity is all but 0, so its error is a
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

        # Tapering confines a singularity's Gibbs oscillation to its neighbourhood, but
        # a series that has already converged is more accurate without it.
        tail = np.abs(terms[2 * size // 3 :]).sum()
        values = np.where(tail < np.abs(change), plain.real, tapered.real)
        rounding = 1e-15 * np.abs(terms).sum()
        growth = np.exp(elapsed * s[0].real)
        return growth * values, growth * (np.minimum(tail, np.abs(change)) + rounding)


# Terms within exp(-_DEPTH) of 0 or 1 are not computed.
_DEPTH = 30.0


def doubtful_terms(gap: GammaDistribution, t: Array) -> tuple[Array, Array]:
    """Return the first failure that may follow each ``t``, and how many are in doubt.

    None is in doubt where the linear asymptote has been reached.
    """
    # Sub-gamma tail bounds are quadratics in the square root of the index.
    due = t / gap.mean
    half = np.sqrt(_DEPTH * gap.variance / 2) / gap.mean
    early = np.maximum(due - _DEPTH * gap.scale / gap.mean, 0.0)
    first = np.maximum(np.floor((np.sqrt(half**2 + early) - half) ** 2), 1.0)
    last = np.ceil((np.sqrt(half**2 + due) + half) ** 2) + 1
    if gap.location > 0:
        last = np.minimum(last, np.floor(t / gap.location) + 1)

    shape = (first - 1) * gap.shape
    damping = shape / 2 * np.log1p((2 * np.pi * gap.scale / gap.mean) ** 2)
    straight = ((shape > 3) & (damping > 25)) | (first > 1e15)
    return first, np.where(straight, 0.0, last - first + 1)


def gamma_series(gap: GammaDistribution, t: Array, derivative: bool) -> Array:
    """Return the renewal function, or its derivative, at finite times."""
    first, terms = doubtful_terms(gap, t)
    if derivative:
        values = np.where(terms > 0, 0.0, 1 / gap.mean)
    else:
        line = t / gap.mean + (gap.variance / gap.mean**2 - 1) / 2
        values = np.where(terms > 0, first - 1, line)

    ends = np.cumsum(terms)
    for start in range(0, int(terms.sum()), _BLOCK):
        places = np.arange(start, min(start + _BLOCK, ends[-1]))
        owner = np.searchsorted(ends, places, side="right")
        k = first[owner] + (places - (ends - terms)[owner])
        sums = GammaDistribution(k * gap.shape, gap.scale, k * gap.location)
        parts = np.exp(sums.log_pdf(t[owner])) if derivative else sums.cdf(t[owner])
        values += np.bincount(owner, parts, minlength=len(t))
    return values


# Gamma series longer than this are slower than the general method.
_LONG_SERIES = 2_000
# A gamma with a location has only its series.
_LONGEST_SERIES = 1_000_000


def mean_value(gap: Distribution, trend: Trend, t: Array) -> Array:
    """Return the expected number of failures up to each time.

    The fields of ``gap`` and ``trend`` are numbers, and ``t`` is 1-D and not
    negative. The relative error is kept to about 1e-6; where that cannot be done,
    a ValueError is raised. Counts beyond about 1e300 come out as inf.

    If the trend explodes, the true expectation is infinite at every positive time.
    The sum is then stopped where its terms have become negligible. The result is
    inf if they never do: if the chance of explosion by ``t`` exceeds about 1e-9,
    if the terms level off so slowly that the sum would depend on where it stops
    (as happens for alpha below about 1.4), or if they go on beyond the 1e20th.
    """
    return _evaluate(gap, trend, t, derivative=False)


def intensity(gap: Distribution, trend: Trend, t: Array) -> Array:
    """Return the derivative of `mean_value`, and inf where that is inf.

    Between the steps of a nearly regular process, the error is small against the
    intensity on a step, not against the tiny intensity there.
    """
    return _evaluate(gap, trend, t, derivative=True)


def _evaluate(gap: Distribution, trend: Trend, t: Array, derivative: bool) -> Array:
    times, places = np.unique(np.asarray(t, dtype=float), return_inverse=True)
    if not np.all(times >= 0):
        raise ValueError(f"Times must be 0 or more, got {times[~(times >= 0)][0]}.")
    if not (0 < gap.mean < np.inf and np.isfinite(trend.slope)):
        raise ValueError(
            "The expected number of failures needs gaps with a positive, finite mean "
            f"and a finite trend, got {gap} and {trend}. Check the parameters."
        )

    values = np.full(len(times), np.inf)
    if derivative and trend.slope <= 0:
        values[:] = 1 / gap.mean if trend.slope == 0 else 0.0
    pending = times / gap.mean < np.inf
    if trend.slope < 0 and np.any(~pending & (times < np.inf)):
        raise ValueError(
            f"Time {times[~pending][0]:g} overflows when divided by the mean gap "
            f"{gap.mean:g}. Ask for earlier times."
        )

    if isinstance(gap, GammaDistribution) and trend.slope == 0:
        # A unit near the mean keeps the variance in range; a power of 2 is exact.
        unit = np.exp2(np.floor(np.log2(gap.mean)))
        scaled = replace(gap, scale=gap.scale / unit, location=gap.location / unit)
        terms = doubtful_terms(scaled, times / unit)[1]
        short = pending & (terms <= (_LONGEST_SERIES if gap.location else _LONG_SERIES))
        pending &= ~short
        if gap.location and pending.any():
            raise ValueError(
                f"The expected number of failures of {gap} needs {terms.max():.3g} "
                f"terms, above the limit of {_LONGEST_SERIES:,}, as the spread is so "
                "large against the mean. Fix the location at 0."
            )
        series = gamma_series(scaled, times[short] / unit, derivative)
        values[short] = series / unit if derivative else series

    if pending.any():
        values[pending] = _by_inversion(gap, trend, times[pending], derivative)
    return values[places]


def _by_inversion(
    gap: Distribution, trend: Trend, times: Array, derivative: bool
) -> Array:
    """Evaluate at increasing, finite times."""
    transform = unit_transform(gap)
    values = np.exp(gap.log_pdf(times)) if derivative else gap.cdf(times)
    positive = times / gap.mean > 0
    if 0 < transform.spread < np.inf:
        inversion = Inversion(transform, trend, derivative)
        found = inversion.evaluate(times[positive] / gap.mean)
        values[positive] = found / gap.mean if derivative else found
    else:
        values[positive] = np.nan
    if np.isnan(values).any():
        raise ValueError(
            "The expected number of failures cannot be computed accurately at time "
            f"{times[np.isnan(values)][-1]:g} for {gap} and {trend}: the gaps are "
            "too extreme in spread or trend. Estimate it by simulation instead."
        )
    return values


def renewal_moments(
    gap: Distribution, span: Array, n_cells: int
) -> tuple[Array, Array]:
    """Return ``E[N]`` and ``E[N (N - 1)]`` of a renewal process, on a time grid.

    The times are ``span * k / n_cells`` for k from 0 to `n_cells`, on the last axis.
    `span` and the fields of `gap` may have shape (P, 1), and `gap` may be defective.
    The renewal equations are solved for piecewise linear functions, by a damped FFT.
    """
    steps = np.arange(n_cells + 2)
    edges, size = span * steps / n_cells, 4 * n_cells
    log_sf = gap.log_sf(edges)
    areas, cdf = gap.survival_areas(edges, log_sf), -np.expm1(log_sf[..., :-1])
    damping = np.exp(-28.0 * steps[:-1] / size)
    kernel = np.fft.rfft(np.diff(areas, prepend=0.0) * damping, size) * n_cells / span

    def solve(forcing: Array) -> Array:
        spectrum = np.fft.rfft(forcing * damping, size) / kernel
        return np.maximum(np.fft.irfft(spectrum)[..., : n_cells + 1] / damping, forcing)

    mean = solve(cdf)
    return mean, solve(2 * (mean - cdf))
