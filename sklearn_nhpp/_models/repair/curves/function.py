"""The mean value and the intensity, at a scale of 1.

The relative error is held to about 1e-4 up to `_MOST_FAILURES`. Beyond that the curves
go on in proportion to their limiting forms. Callers silence numpy's warnings.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import PPoly

from sklearn_nhpp._models.repair import wear
from sklearn_nhpp._models.repair.curves import kijima1, kijima2, rough
from sklearn_nhpp._models.repair.effects import KINDS, Effects
from sklearn_nhpp._typing import Array

_MOST_FAILURES = 1e8
ACCURACY = 1e-4


def explodes(shape: Array, effects: Effects) -> Array:
    """Tell whether infinitely many failures may come within a finite time."""
    return (effects.kind == "kijima2") & (effects.q > 1) & (shape > 1)


def curves(t: Array, shape: float, effects: Effects) -> Array:
    """Return the mean value above the intensity; `inf` where an explosion counts."""
    kind, q = effects.kind, float(effects.q)
    if q == 1 or shape == 1 or not t.any():
        return np.array([t**shape, wear.hazard(t, shape)])
    # Rounding the end up lets later calls use the same solution.
    end = 4.0 ** np.ceil(math.log(max(t.max(), 1.0), 4))
    end = min(end, rough.reach(_MOST_FAILURES, shape, effects))
    # At q = 0 the kinds are one process, and the second method suits regular gaps.
    if kind == "kijima1" and (q > 0 or shape < 2):
        values = _read(_solve(shape, q, end, None), t, end, shape, effects)
    elif q < 1:
        # The cumulative hazard settles around `mean`, with an exponential tail.
        mean = 1 / max(1 - q**shape, 0.1 / _MOST_FAILURES)
        most_worn = 2 * mean + 25
        values = _read(_solve(shape, q, end, most_worn), t, end, shape, effects)
    else:
        # Ages have no limit, so the answer stands where it needs no particular one.
        ceiling = 30 / (1 - q**-shape) * (1.0 if shape > 1 else 1e3)
        lower, values = (
            _read(_solve(shape, q, end, most_worn), t, end, shape, effects)
            for most_worn in (ceiling, 30 * ceiling)
        )
        is_sure = np.isclose(lower, values, rtol=ACCURACY, atol=0).all(axis=0)
        doubtful = t >= t[~is_sure | (t > end)].min(initial=np.inf)
        values[:, doubtful] = np.inf if shape > 1 else np.nan
    if np.isnan(values).any():
        raise ValueError(
            f"The expected number of failures of {KINDS[kind]} with shape {shape:g} "
            f"and q = {q:g} cannot be computed accurately up to {t.max():g} times the "
            "scale. Ask about earlier times, or estimate it with sample."
        )
    return values


@lru_cache(maxsize=16)
def _solve(shape: float, q: float, end: float, most_worn: float | None) -> PPoly | None:
    if most_worn is None:
        return kijima1.solve(shape, q, end)
    return kijima2.solve(shape, q, end, most_worn)


def _read(
    per_log_time: PPoly | None, t: Array, end: float, shape: float, effects: Effects
) -> Array:
    """Evaluate a solution, and continue it on both sides."""
    if per_log_time is None:
        return np.full((2, len(t)), np.nan)
    first = math.exp(per_log_time.x[0])
    inside = t.clip(first, end)
    mean = first**shape + per_log_time.antiderivative()(np.log(inside))
    intensity = np.maximum(per_log_time(np.log(inside)), 0.0) / inside
    beyond = np.maximum(t, inside)
    mean *= np.divide(*rough.mean_value(np.array([beyond, inside]), shape, effects))
    intensity *= np.divide(*rough.intensity(np.array([beyond, inside]), shape, effects))
    return np.where(t < first, [t**shape, wear.hazard(t, shape)], [mean, intensity])
