"""Closed forms that are near the true curves and take a batch, at a scale of 1.

The system ages in real time until its hazard is that of the process in the long run.
From there its typical virtual age grows at the pace q in Kijima I, and stays put in
Kijima II. This is exact at q = 1, and for short and for very long times.
"""

import numpy as np
from scipy.special import gammaln, poch

from sklearn_nhpp._models.repair import wear
from sklearn_nhpp._models.repair.effects import Effects
from sklearn_nhpp._typing import Array, Numeric


def _turn(effects: Effects, shape: Numeric) -> tuple[Numeric, Numeric]:
    """Return the age at which the typical age slows down, and its pace after that."""
    q = effects.q
    if effects.kind == "kijima1":
        pace, log_gap = q, gammaln(1 + 1 / shape)
    else:
        # The cumulative hazard at a failure settles to nearly a gamma law.
        pace, kept = np.where(q < 1, 0.0, 1.0), np.minimum(q, 1 - 1e-9)
        worn = kept**shape
        moment = poch((1 + worn) / (1 - worn), 1 / shape)
        log_gap = np.log((1 - kept) * moment) - np.log1p(worn) / shape
    bend = np.where(np.abs(shape - 1) < 1e-6, np.inf, shape - 1)
    return np.exp(-(log_gap + np.log(shape)) / bend), pace


def mean_value(t: Array, shape: Numeric, effects: Effects) -> Array:
    """Return about the failures expected by `t`."""
    turn, pace = _turn(effects, shape)
    pace, later = np.maximum(pace, 1e-200), np.maximum(t - turn, 0.0)
    return (
        np.minimum(t, turn) ** shape + wear.exposure(turn, pace * later, shape) / pace
    )


def intensity(t: Array, shape: Numeric, effects: Effects) -> Array:
    """Return the slope of `mean_value`."""
    turn, pace = _turn(effects, shape)
    return wear.hazard(np.minimum(t, turn) + pace * np.maximum(t - turn, 0.0), shape)


def reach(count: float, shape: float, effects: Effects) -> float:
    """Return an age by which about `count` failures are expected."""
    ages = np.exp(np.arange(0.0, 300.0, 0.25) / max(shape, 1.0))
    return float(ages[:-1][mean_value(ages[:-1], shape, effects) < count][-1])
