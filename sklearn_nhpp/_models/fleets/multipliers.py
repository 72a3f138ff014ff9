"""Draws of each system's multiplier, with room for a gamma law that is not quite true.

That law draws every system toward the fleet's mean. It does so too far for the worst
machines of a fleet with a heavier tail, and nearly all the way for one bad machine
among many alike ones, which hardly raises the fitted variance.
"""

import numpy as np
from scipy.special import expit, gammaln, logit, logsumexp

from sklearn_nhpp._models.fleets import frailty
from sklearn_nhpp._typing import Array

#: So many systems are taken to come from a gamma law with this much more variance.
_OUTLIER_SHARE, _OUTLIER_VARIANCE = 0.01, 2.0
#: The upper tail of a cautious draw is that of this many times the variance.
_CAUTION = 3.0


class MultiplierDraws:
    """Weighted draws, each with a variance (a column) and a normal score."""

    def __init__(self, variance: Array, scores: Array, weights: Array) -> None:
        self.variance, self.scores, self.weights = variance, scores, weights
        self._quantiles: dict[tuple[str, int], Array] = {}
        self._priors = {
            "fitted": variance,
            "cautious": variance * _CAUTION,
            "outlier": variance + _OUTLIER_VARIANCE,
        }

    def over_mean(self, failures: Array) -> Array:
        """Return each multiplier over its mean, on the axes (draw, system)."""
        return self._scatter("fitted", failures)

    def widened(self, failures: Array, exposure: Array, is_cautious: bool) -> Array:
        """Do as `over_mean`, with room for outliers and perhaps a heavier tail."""
        draws = self.over_mean(failures)
        mean = frailty.multiplier(failures, exposure, self.variance)

        def under(prior: str) -> Array:
            other = frailty.multiplier(failures, exposure, self._priors[prior]) / mean
            return np.where(np.isfinite(other), other, 1) * self._scatter(
                prior, failures
            )

        if is_cautious:
            share = self.scores.clip(0.0, 1.0)[:, None]
            draws += share * (under("cautious") - draws).clip(min=0.0)
        # Steps of an irrational length fill the unit interval evenly.
        shares = (0.5 + np.arange(len(draws)) * 2**0.5) % 1
        is_outlier = shares[:, None] < self._outlier_chances(failures, exposure)
        return np.where(is_outlier, under("outlier"), draws)

    def _scatter(self, prior: str, failures: Array) -> Array:
        variance = self._priors[prior][:, 0]
        for n in set(failures.tolist()):
            if (prior, n) not in self._quantiles:
                spread = variance / (1 + variance * n)
                self._quantiles[prior, n] = frailty.gamma_quantiles(spread, self.scores)
        return np.transpose([self._quantiles[prior, n] for n in failures.tolist()])

    def _outlier_chances(self, failures: Array, exposure: Array) -> Array:
        """Return the chance that each system is an outlier, given its record."""
        counts, position = np.unique(failures, return_inverse=True)

        def log_chance(prior: str) -> Array:
            variance = self._priors[prior].clip(1e-8)
            rising = gammaln(1 / variance + counts) - gammaln(1 / variance)
            quiet = np.log1p(variance * exposure) * (1 / variance + failures)
            return (rising + counts * np.log(variance))[:, position] - quiet

        log_ratio = log_chance("outlier") - log_chance("fitted")
        log_ratio = np.nan_to_num(log_ratio, posinf=0.0, neginf=0.0)
        log_mean = logsumexp(log_ratio, axis=0, b=self.weights[:, None])
        return expit(logit(_OUTLIER_SHARE) + log_mean)
