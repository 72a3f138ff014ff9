"""The failures still to come in a Poisson process."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sklearn_nhpp._inference.mixtures import poisson_mixture_quantiles
from sklearn_nhpp._models.poisson.record import Stretches
from sklearn_nhpp._typing import Array

if TYPE_CHECKING:
    from sklearn_nhpp._models.poisson.process import CurveProcess


def increments(process: CurveProcess, ages: Array, horizon: float) -> Array:
    """Return the expected failures within `horizon` of each age; it may be `inf`."""
    if np.isinf(horizon):
        return process.remaining(ages)
    return process.failures_within(ages, horizon)


def fleet_means(process: CurveProcess, ages: Array, horizon: float) -> Array:
    """Return the expected failures of all systems, for each process of a batch."""
    distinct, count = np.unique(ages, return_counts=True)
    # Like ages stand in for each other, so a large fleet costs no more than a small.
    _, ages, weight = Stretches(distinct, distinct, count.astype(float)).thinned()
    return np.atleast_1d(increments(process, ages, horizon) @ weight)


def count_quantiles(
    process: CurveProcess,
    weights: Array,
    ages: Array,
    horizons: Array,
    by_system: bool,
    levels: Array,
) -> Array:
    """Return quantiles of future counts, with axes (level, system or 1, horizon)."""

    def quantiles(group: Array) -> Array:
        means = (fleet_means(process, group, horizon) for horizon in horizons)
        return poisson_mixture_quantiles(means, weights, levels)

    if not by_system:
        return quantiles(ages)[:, None]
    distinct, position = np.unique(ages, return_inverse=True)
    return np.stack([quantiles(age) for age in distinct[:, None]], axis=1)[:, position]
