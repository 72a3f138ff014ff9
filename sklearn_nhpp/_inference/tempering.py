"""A posterior of many parameters, by sequential Monte Carlo.

Importance weights alone grow more uneven with each parameter. So draws from the
large-sample law are weighted only part of the way to the posterior at a time, and
resampled and moved in between. The seed is fixed, so the result is always the same.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from sklearn_nhpp._inference.peak import Peak
from sklearn_nhpp._inference.posterior import Posterior, resample, weighted_box
from sklearn_nhpp._typing import Array

# More parameters need more stages, each of which leaves fewer distinct draws.
_DRAWS, _PARAMETERS_PER_DRAWS, _MOST_DRAWS = 2048, 16, 8192
_LEAST_EFFECTIVE_SHARE = 0.5
_MOVES = 6
_MAX_STAGES = 30


def tempered_posterior(
    peak: Peak, is_limit: Array, log_prior: Callable[[Array], Array]
) -> Posterior:
    """Sample the posterior; the arguments are those of `posterior`."""
    rng, size, box = np.random.default_rng(0), peak.size, peak.problem
    lower, upper = weighted_box(peak, is_limit)
    # Half of all draws would be lost to each wall under the peak; a mirror saves them.
    is_mirrored = (peak.point <= box.lower) & ~is_limit[0]
    degrees, spread = 2.0 * size, 1.05 * peak.spread

    def placed(standard: Array) -> Array:
        points = peak.point + standard @ spread.T
        return np.where(is_mirrored, box.lower + np.abs(points - box.lower), points)

    def log_ratio(standard: Array) -> Array:
        """Return the log of the posterior's density over that of Student's law."""
        points, ratio = placed(standard), np.full(len(standard), -np.inf)
        kept = ((points >= lower) & (points <= upper)).all(axis=1)
        inside = peak.clip(points[kept])
        ratio[kept] = log_prior(inside) - (box.loss(inside) - peak.loss)
        squares = np.square(standard).sum(axis=1)
        return ratio + (degrees + size) / 2 * np.log1p(squares / degrees)

    count = min(_DRAWS * (1 + size // _PARAMETERS_PER_DRAWS), _MOST_DRAWS)
    half = rng.standard_normal((count // 2, size))
    half *= np.sqrt(degrees / rng.chisquare(degrees, (len(half), 1)))
    standard = np.vstack([half, -half])
    ratio, reached, stride = log_ratio(standard), 0.0, 0.5
    for stage in range(_MAX_STAGES):
        step = 1 - reached if stage == _MAX_STAGES - 1 else _step(ratio, 1 - reached)
        weights = _weights(ratio, step)
        if step == 1 - reached:
            break
        chosen, reached = resample(weights, count), reached + step
        standard, ratio = standard[chosen], ratio[chosen]
        for _ in range(_MOVES):
            # Crank-Nicolson moves keep Student's law, so only the ratio can refuse one.
            squares = degrees + np.square(standard).sum(axis=1, keepdims=True)
            scale = np.sqrt(squares / rng.chisquare(degrees + size, squares.shape))
            moved = np.sqrt(1 - stride**2) * standard
            moved += stride * scale * rng.standard_normal(standard.shape)
            proposed = log_ratio(moved)
            taken = reached * (proposed - ratio) > -rng.standard_exponential(count)
            standard[taken], ratio[taken] = moved[taken], proposed[taken]
            stride = min(stride * np.exp(2 * (taken.mean() - 0.35)), 1.0)
    kept = weights > 1e-9
    points = peak.clip(placed(standard[kept]))
    return Posterior(points, weights[kept] / weights[kept].sum())


def _weights(ratio: Array, power: float) -> Array:
    weights = np.exp(power * (ratio - ratio.max()))
    return weights / weights.sum()


def _step(ratio: Array, left: float) -> float:
    """Return the greatest power, up to `left`, at which enough draws still count."""
    wanted = _LEAST_EFFECTIVE_SHARE * np.isfinite(ratio).sum()

    def surplus(log_power: float) -> float:
        return float(1 / np.square(_weights(ratio, np.exp(log_power))).sum() - wanted)

    if surplus(np.log(left)) >= 0:
        return left
    return float(np.exp(brentq(surplus, -700.0, np.log(left), xtol=1e-2)))
