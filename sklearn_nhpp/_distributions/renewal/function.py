"""The renewal function of a gap process, and its derivative.

With gaps ``X_j = Y_j / s_j`` the expectation is the sum over k of
``P(X_1 + ... + X_k <= t)``. Callers silence numpy's floating-point warnings.
"""

from dataclasses import replace

import numpy as np

from sklearn_nhpp._distributions.lifetime import Distribution, GammaDistribution
from sklearn_nhpp._distributions.renewal.inversion import Inversion
from sklearn_nhpp._distributions.renewal.transform import unit_transform
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._typing import Array

# Terms within exp(-_DEPTH) of 0 or 1 are not computed.
_DEPTH = 30.0
_BLOCK = 2**18


def doubtful_terms(law: GammaDistribution, t: Array) -> tuple[Array, Array]:
    """Return the first failure that may follow each ``t``, and how many are in doubt.

    None is in doubt where the straight asymptote has been reached.
    """
    # Sub-gamma tail bounds are quadratics in the square root of the index.
    due = t / law.mean
    half = np.sqrt(_DEPTH * law.variance / 2) / law.mean
    early = np.maximum(due - _DEPTH * law.scale / law.mean, 0.0)
    first = np.maximum(np.floor((np.sqrt(half**2 + early) - half) ** 2), 1.0)
    last = np.ceil((np.sqrt(half**2 + due) + half) ** 2) + 1
    if law.location > 0:
        last = np.minimum(last, np.floor(t / law.location) + 1)

    shape = (first - 1) * law.shape
    damping = shape / 2 * np.log1p((2 * np.pi * law.scale / law.mean) ** 2)
    straight = ((shape > 3) & (damping > 25)) | (first > 1e15)
    return first, np.where(straight, 0.0, last - first + 1)


def gamma_series(law: GammaDistribution, t: Array, derivative: bool) -> Array:
    """Return the renewal function, or its derivative, at finite times."""
    first, terms = doubtful_terms(law, t)
    if derivative:
        values = np.where(terms > 0, 0.0, 1 / law.mean)
    else:
        line = t / law.mean + (law.variance / law.mean**2 - 1) / 2
        values = np.where(terms > 0, first - 1, line)

    ends = np.cumsum(terms)
    for start in range(0, int(terms.sum()), _BLOCK):
        places = np.arange(start, min(start + _BLOCK, ends[-1]))
        owner = np.searchsorted(ends, places, side="right")
        k = first[owner] + (places - (ends - terms)[owner])
        sums = GammaDistribution(k * law.shape, law.scale, k * law.location)
        parts = np.exp(sums.log_pdf(t[owner])) if derivative else sums.cdf(t[owner])
        values += np.bincount(owner, parts, minlength=len(t))
    return values


# Gamma series longer than this are slower than the general method.
_LONG_SERIES = 2_000
# A gamma law with a location has only its series.
_LONGEST_SERIES = 1_000_000


def mean_value(law: Distribution, trend: Trend, t: Array) -> Array:
    """Return the expected number of failures up to each time.

    The fields of ``law`` and ``trend`` are numbers, and ``t`` is 1-D and not
    negative. The relative error is held to about 1e-6; where that cannot be done,
    a ValueError is raised. Counts beyond about 1e300 come out as inf.

    If the trend explodes, the true expectation is infinite at every positive time.
    The sum is then stopped where its terms have become negligible. The result is
    inf if they never do: if the chance of explosion by ``t`` exceeds about 1e-9,
    if the terms level off so slowly that the sum would depend on where it stops
    (as happens for alpha below about 1.4), or if they go on beyond the 1e20th.
    """
    return _evaluate(law, trend, t, derivative=False)


def intensity(law: Distribution, trend: Trend, t: Array) -> Array:
    """Return the derivative of `mean_value`, and inf where that is inf.

    Between the steps of a nearly regular process, the error is small against the
    intensity on a step, not against the tiny intensity there.
    """
    return _evaluate(law, trend, t, derivative=True)


def _evaluate(law: Distribution, trend: Trend, t: Array, derivative: bool) -> Array:
    times, places = np.unique(np.asarray(t, dtype=float), return_inverse=True)
    if not np.all(times >= 0):
        raise ValueError(f"Times must be 0 or more, got {times[~(times >= 0)][0]}.")
    if not (0 < law.mean < np.inf and np.isfinite(trend.slope)):
        raise ValueError(
            "The expected number of failures needs gaps with a positive, finite mean "
            f"and a finite trend, got {law} and {trend}. Check the parameters."
        )

    values = np.full(len(times), np.inf)
    if derivative and trend.slope <= 0:
        values[:] = 1 / law.mean if trend.slope == 0 else 0.0
    pending = times / law.mean < np.inf
    if trend.slope < 0 and np.any(~pending & (times < np.inf)):
        raise ValueError(
            f"Time {times[~pending][0]:g} overflows when divided by the mean gap "
            f"{law.mean:g}. Ask for earlier times."
        )

    if isinstance(law, GammaDistribution) and trend.slope == 0:
        # A clock near the mean keeps the variance in range; a power of 2 is exact.
        unit = np.exp2(np.floor(np.log2(law.mean)))
        scaled = replace(law, scale=law.scale / unit, location=law.location / unit)
        terms = doubtful_terms(scaled, times / unit)[1]
        short = pending & (terms <= (_LONGEST_SERIES if law.location else _LONG_SERIES))
        pending &= ~short
        if law.location and pending.any():
            raise ValueError(
                f"The expected number of failures of {law} needs {terms.max():.3g} "
                f"terms, above the limit of {_LONGEST_SERIES:,}, as the spread is so "
                "large against the mean. Fix the location at 0."
            )
        series = gamma_series(scaled, times[short] / unit, derivative)
        values[short] = series / unit if derivative else series

    if pending.any():
        values[pending] = _by_inversion(law, trend, times[pending], derivative)
    return values[places]


def _by_inversion(
    law: Distribution, trend: Trend, times: Array, derivative: bool
) -> Array:
    """Evaluate at increasing, finite times."""
    transform = unit_transform(law)
    values = np.exp(law.log_pdf(times)) if derivative else law.cdf(times)
    positive = times / law.mean > 0
    if 0 < transform.spread < np.inf:
        inversion = Inversion(transform, trend, derivative)
        found = inversion.evaluate(times[positive] / law.mean)
        values[positive] = found / law.mean if derivative else found
    else:
        values[positive] = np.nan
    if np.isnan(values).any():
        raise ValueError(
            "The expected number of failures cannot be computed accurately at time "
            f"{times[np.isnan(values)][-1]:g} for {law} and {trend}: the gaps are "
            "too extreme in spread or trend. Estimate it by simulation instead."
        )
    return values
