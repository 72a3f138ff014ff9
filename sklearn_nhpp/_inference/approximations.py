"""Wald and bootstrap limits."""

import numpy as np
from scipy.special import ndtr, ndtri

from sklearn_nhpp._inference.peak import Peak
from sklearn_nhpp._inference.region import Quantities
from sklearn_nhpp._typing import Array

_STEP = 1e-3
# In normal scores. Beyond this the corrected limits lie outside the replicates.
_MOST_BIAS = 2.0


def wald_limits(
    peak: Peak, quantities: Quantities, width: float
) -> tuple[Array, Array]:
    """Return each quantity, less and plus `width` standard errors (delta method)."""
    centre = quantities(peak.point[None])[0]
    if peak.size == 0:
        return centre, centre
    moves = np.diag(_STEP * peak.errors)
    ahead, behind = peak.clip(peak.point + moves), peak.clip(peak.point - moves)
    slopes = (quantities(ahead) - quantities(behind)) / (ahead - behind).diagonal()[
        :, None
    ]
    # A quantity that stays at the end of its range, as m(0) does, has no error.
    slopes[:, np.isinf(centre)] = 0.0
    errors = np.sqrt((slopes * np.linalg.solve(peak.information, slopes)).sum(axis=0))
    return centre - width * errors, centre + width * errors


def bootstrap_limits(
    estimate: Array, replicates: Array, level: float
) -> tuple[Array, Array]:
    """Return bias-corrected percentile limits; `replicates` has a row for each."""
    count = len(replicates)
    below = (replicates < estimate).sum(axis=0) + 0.5
    # An estimate that replicates tie with is a limit case, where bias has no meaning.
    is_tied = (replicates == estimate).mean(axis=0) > 0.02
    bias = np.where(is_tied, 0.0, ndtri(below / (count + 1)))
    if (np.abs(bias) > _MOST_BIAS).any():
        raise ValueError(
            "Nearly all refits fall on one side of the estimate, so the estimator is "
            "too biased here for a bootstrap. Use method='profile' on a maximum "
            "likelihood fit."
        )
    half = ndtri((1 + level) / 2)
    ordered, each = np.sort(replicates, axis=0), np.arange(replicates.shape[1])
    low = np.floor(ndtr(2 * bias - half) * (count + 1)).astype(int) - 1
    high = np.ceil(ndtr(2 * bias + half) * (count + 1)).astype(int) - 1
    return ordered[low.clip(0, count - 1), each], ordered[high.clip(0, count - 1), each]
