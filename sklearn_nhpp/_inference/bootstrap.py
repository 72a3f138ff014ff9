"""Limits from the refits of a bootstrap."""

import numpy as np
from scipy.special import ndtr, ndtri

from sklearn_nhpp._typing import Array

# In normal scores. Beyond this the corrected limits lie outside the replicates.
_MOST_BIAS = 2.0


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
