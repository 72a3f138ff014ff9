"""The expected number of failures of a gap process, and its derivative.

With gaps ``X_j = Y_j / s_j`` the expectation is the sum over k of
``P(X_1 + ... + X_k <= t)``. Callers silence numpy's floating-point warnings.
"""

from dataclasses import replace

import numpy as np

from sklearn_nhpp._laws.laws import GammaLaw, Law
from sklearn_nhpp._laws.renewal.gamma_series import doubtful_terms, gamma_series
from sklearn_nhpp._laws.renewal.inversion import Inversion
from sklearn_nhpp._laws.renewal.transform import unit_transform
from sklearn_nhpp._laws.trends import Trend
from sklearn_nhpp._typing import Array

# Gamma series longer than this are slower than the general method.
_LONG_SERIES = 2_000
# A gamma law with a location has only its series.
_LONGEST_SERIES = 1_000_000


def mean_value(law: Law, trend: Trend, t: Array) -> Array:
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


def intensity(law: Law, trend: Trend, t: Array) -> Array:
    """Return the derivative of `mean_value`, and inf where that is inf.

    Between the steps of a nearly regular process, the error is small against the
    intensity on a step, not against the tiny intensity there.
    """
    return _evaluate(law, trend, t, derivative=True)


def _evaluate(law: Law, trend: Trend, t: Array, derivative: bool) -> Array:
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

    if isinstance(law, GammaLaw) and trend.slope == 0:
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


def _by_inversion(law: Law, trend: Trend, times: Array, derivative: bool) -> Array:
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
