"""Risk sets, and the estimate of Kaplan and Meier."""

import numpy as np

from sklearn_nhpp._typing import Array


def risk_set_sizes(
    failed: Array, censored: Array, entered: Array | None = None
) -> Array:
    """Return the number of units at risk of each failure.

    The arguments are sorted ages: at failure, when last seen without one, and at a
    late entry. Tied failures leave the risk set one after another, and before the
    units censored at their age.
    """
    at_risk = np.arange(len(failed), 0.0, -1)
    at_risk += len(censored) - np.searchsorted(censored, failed)
    if entered is not None:
        at_risk -= len(entered) - np.searchsorted(entered, failed)
    return at_risk


def kaplan_meier(at_risk: Array) -> Array:
    """Return the share of units that survives each failure."""
    return np.cumprod(1 - 1 / at_risk)
