"""Gamma frailty: a multiplier with mean 1, exact down to a variance of 0."""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import expit, gammaincinv, gammaln, logit, logsumexp, ndtr, ndtri

from sklearn_nhpp._typing import Array, Numeric

# A power of 2 stands for a variance of 0, as dividing by it is exact.
_NO_VARIANCE = 2.0**-300
# Below this the closed forms cancel, and the series of ln(1 + y) / y takes over.
_SERIES_BELOW = 0.01
_SERIES = (-1.0) ** np.arange(8) / np.arange(1, 9)
_SERIES_DERIVATIVES = np.column_stack([polyder(_SERIES)[:-1], polyder(_SERIES, 2)])
# A rising factorial is summed for this many terms, and then by Stirling's series.
_TERMS = 64
# From this shape on, the Wilson-Hilferty approximation is within 0.0005.
_NEARLY_NORMAL = 6.0
# Importance sampling of the multipliers: the proposal's scale, to reach far tails.
_PROPOSAL_SCALE, _LEAST_DRAWS = 1.5, 2048


def cumulative_hazard(expected: Numeric, variance: Numeric) -> Array:
    """Return -ln P(no failure), for a negative binomial count with this mean."""
    variance = np.fmax(variance, _NO_VARIANCE)
    return np.log1p(variance * expected) / variance


def multiplier(failures: Numeric, expected: Numeric, variance: Numeric) -> Numeric:
    """Return the posterior mean of a system's multiplier."""
    return (1 + variance * failures) / (1 + variance * expected)


def hazard_derivatives(expected: Array, variance: float) -> tuple[Array, Array]:
    """Return the first two derivatives of `cumulative_hazard` in the variance."""
    spread = variance * expected
    inverse = 1 / (1 + spread)
    first = (inverse - np.log1p(spread) / spread) / spread
    second = -(inverse * inverse + 2 * first) / spread
    if (small := spread < _SERIES_BELOW).any():
        first[small], second[small] = polyval(spread[small], _SERIES_DERIVATIVES)
    square = expected * expected
    return square * first, square * expected * second


def log_rising(failures: Array, variance: float) -> Array:
    """Return the sum of ``ln(1 + k variance)`` over k below each count."""
    sums = np.append(0.0, np.cumsum(np.log1p(variance * np.arange(_TERMS))))
    total = sums[np.minimum(failures, _TERMS)]
    many = failures > _TERMS
    total[many] += _stirling(failures[many], variance) - _stirling(_TERMS, variance)
    return total


def _stirling(count: Numeric, variance: Numeric) -> Array:
    """Return `log_rising` of a large count, up to a term in the variance alone."""
    inverse = variance / (1 + variance * count)
    main = cumulative_hazard(count, variance) - count
    rest = inverse / 12 - inverse**3 / 360
    return main + (count - 0.5) * np.log1p(variance * count) + rest


class RisingSum:
    """The total of `log_rising` over a fleet, as a function of the variance."""

    def __init__(self, failures: Array) -> None:
        tally = np.bincount(np.minimum(failures, _TERMS), minlength=1)
        self._beyond = (len(failures) - np.cumsum(tally))[:-1].astype(float)
        self._terms = np.arange(len(self._beyond), dtype=float)
        counts, systems = np.unique(failures[failures > _TERMS], return_counts=True)
        self._counts = np.append(counts, float(_TERMS))
        self._systems = np.append(systems, -systems.sum())

    def __call__(self, variance: Numeric) -> Numeric:
        """Return the total, for a number or for a column of them."""
        total = np.log1p(variance * self._terms) @ self._beyond
        if len(self._counts) > 1:
            total += _stirling(self._counts, variance) @ self._systems
        return total

    def derivatives(self, variance: float) -> tuple[float, float]:
        """Return the first two derivatives of the total."""
        ratio = self._terms / (1 + variance * self._terms)
        first, second = ratio @ self._beyond, -(ratio * ratio) @ self._beyond
        if len(counts := self._counts) > 1:
            slope, curvature = hazard_derivatives(counts, variance)
            inverse = 1 / (1 + variance * counts)
            ratio, rest = counts * inverse, inverse * inverse / 12
            rest -= (variance * inverse * inverse) ** 2 / 120
            first += (slope + (counts - 0.5) * ratio + rest) @ self._systems
            curvature -= ((counts - 0.5) * ratio + 2 * rest) * ratio
            second += curvature @ self._systems
        return float(first), float(second)


def gamma_quantiles(variance: Array, scores: Array) -> Array:
    """Return quantiles, at normal scores, of gamma distributions with mean 1."""
    quantiles = (1 - variance / 9 + scores * np.sqrt(variance) / 3).clip(0.0) ** 3
    skewed = variance > 1 / _NEARLY_NORMAL
    spread = variance[skewed]
    quantiles[skewed] = gammaincinv(1 / spread, ndtr(scores[skewed])) * spread
    return quantiles


def paired_scores(weights: Array) -> tuple[Array, Array, Array]:
    """Pair members of a batch with normal scores; return both, and their weights."""
    rows = np.tile(np.arange(len(weights)), -(-_LEAST_DRAWS // len(weights)))
    # A golden-ratio sequence is evenly spread within any run of rows.
    shares = (0.5 + np.arange(len(rows)) * (5**0.5 - 1) / 2) % 1
    scores = _PROPOSAL_SCALE * ndtri(shares)
    weights = weights[rows] * np.exp(scores**2 * (_PROPOSAL_SCALE**-2 - 1) / 2)
    return rows, scores, weights / weights.sum()


#: A contaminated prior: this share of the systems has this much more variance.
_OUTLIER_SHARE, _OUTLIER_VARIANCE = 0.01, 2.0
#: The upper tail of a cautious draw is that of this many times the variance.
_CAUTION = 3.0


class MultiplierDraws:
    """Weighted posterior draws of the multipliers, robust to a heavier tail.

    The gamma prior shrinks the worst systems too far if the true tail is heavier, and
    almost fully for a single outlier, which hardly raises the fitted variance.
    `variance` has shape (n_draws, 1); `scores` (standard normal) and `weights` have
    shape (n_draws,).
    """

    def __init__(self, variance: Array, scores: Array, weights: Array) -> None:
        self.variance, self.scores, self.weights = variance, scores, weights
        self._quantiles: dict[tuple[str, int], Array] = {}
        self._priors = {
            "fitted": variance,
            "cautious": variance * _CAUTION,
            "outlier": variance + _OUTLIER_VARIANCE,
        }

    def over_mean(self, failures: Array) -> Array:
        """Return each multiplier over its mean, of shape (n_draws, n_systems)."""
        return self._relative_draws("fitted", failures)

    def widened(self, failures: Array, exposure: Array, is_cautious: bool) -> Array:
        """Do as `over_mean`, under the contaminated and perhaps the cautious prior."""
        draws = self.over_mean(failures)
        mean = multiplier(failures, exposure, self.variance)

        def under(prior: str) -> Array:
            other = multiplier(failures, exposure, self._priors[prior]) / mean
            other[~np.isfinite(other)] = 1
            return other * self._relative_draws(prior, failures)

        if is_cautious:
            share = self.scores.clip(0.0, 1.0)[:, None]
            draws += share * (under("cautious") - draws).clip(min=0.0)
        # A Kronecker sequence: evenly spread, and unrelated to the scores.
        shares = (0.5 + np.arange(len(draws)) * 2**0.5) % 1
        is_outlier = shares[:, None] < self._outlier_probabilities(failures, exposure)
        return np.where(is_outlier, under("outlier"), draws)

    def _relative_draws(self, prior: str, failures: Array) -> Array:
        variance = self._priors[prior][:, 0]
        for n in set(failures.tolist()):
            if (prior, n) not in self._quantiles:
                spread = variance / (1 + variance * n)
                self._quantiles[prior, n] = gamma_quantiles(spread, self.scores)
        return np.transpose([self._quantiles[prior, n] for n in failures.tolist()])

    def _outlier_probabilities(self, failures: Array, exposure: Array) -> Array:
        """Return the posterior probability that each system is an outlier."""
        counts, position = np.unique(failures, return_inverse=True)

        def log_marginal(prior: str) -> Array:
            variance = self._priors[prior].clip(1e-8)
            rising = gammaln(1 / variance + counts) - gammaln(1 / variance)
            hazard = np.log1p(variance * exposure) * (1 / variance + failures)
            return (rising + counts * np.log(variance))[:, position] - hazard

        log_ratio = log_marginal("outlier") - log_marginal("fitted")
        log_ratio = np.nan_to_num(log_ratio, posinf=0.0, neginf=0.0)
        log_mean = logsumexp(log_ratio, axis=0, b=self.weights[:, None])
        return expit(logit(_OUTLIER_SHARE) + log_mean)
