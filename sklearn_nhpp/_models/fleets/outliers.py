"""Room in each system's limits for its being unlike all the others.

One bad machine in a large fleet of alike ones hardly raises the fitted variance, so
the gamma law would draw it back to the fleet's mean, whatever its record says.
"""

import numpy as np
from scipy.special import expit, gammaln, logit, logsumexp

from sklearn_nhpp._models.fleets import frailty
from sklearn_nhpp._typing import Array

#: So many systems are taken to come from a gamma law with this much more variance.
_SHARE = 0.01
EXTRA_VARIANCE = 2.0


def chances(failures: Array, exposure: Array, variance: Array, weights: Array) -> Array:
    """Return the chance that each system is an outlier, given its record.

    `exposure` and the column `variance` have a row for each weighted draw.
    """
    counts, position = np.unique(failures, return_inverse=True)

    def log_chance(variance: Array) -> Array:
        rising = gammaln(1 / variance + counts) - gammaln(1 / variance)
        quiet = np.log1p(variance * exposure) * (1 / variance + failures)
        return (rising + counts * np.log(variance))[:, position] - quiet

    log_ratio = log_chance(variance + EXTRA_VARIANCE) - log_chance(variance.clip(1e-8))
    log_ratio = np.nan_to_num(log_ratio, posinf=0.0, neginf=0.0)
    return expit(logit(_SHARE) + logsumexp(log_ratio, axis=0, b=weights[:, None]))


def drawn(
    failures: Array, exposure: Array, variance: Array, weights: Array
) -> tuple[Array, Array]:
    """Mark the draws in which each system is an outlier; give its mean factor then."""
    # Steps of an irrational length fill the unit interval evenly.
    shares = (0.5 + np.arange(len(weights)) * 2**0.5) % 1
    is_outlier = shares[:, None] < chances(failures, exposure, variance, weights)
    wide = frailty.multiplier(failures, exposure, variance + EXTRA_VARIANCE)
    return is_outlier, wide / frailty.multiplier(failures, exposure, variance)
