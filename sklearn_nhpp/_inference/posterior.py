"""A posterior as weighted points, by importance sampling or sequential Monte Carlo.

Few parameters use adaptive importance sampling on quasi-random points. Its weights
degenerate as parameters are added, so many use tempering from the normal approximation,
with resampling and Metropolis moves at a fixed seed. Both are deterministic.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, ndtri, stdtrit
from scipy.stats import qmc

from sklearn_nhpp._inference.peak import Peak
from sklearn_nhpp._typing import Array

_DEGREES = 4
_PILOT_DRAWS = 512
_DRAWS = 2048
_MAX_PILOTS = 6


class Posterior(NamedTuple):
    """Points of the box, with weights that add up to 1."""

    points: Array
    weights: Array


@cache
def even_shares(count: int, size: int) -> Array:
    """Return `count` points that fill the open unit cube evenly."""
    power = (count - 1).bit_length()
    cells = qmc.Sobol(size, scramble=False).random_base2(power)
    return cells[:count] + 0.5 ** (power + 1)


@cache
def _standard_draws(count: int, size: int) -> tuple[Array, Array]:
    """Return heavy-tailed draws and their log density, up to a constant."""
    draws = stdtrit(_DEGREES, even_shares(count, size))
    return draws, -(_DEGREES + 1) / 2 * np.log1p(draws**2 / _DEGREES).sum(axis=1)


def resample(weights: Array, count: int) -> Array:
    """Return `count` positions that occur in proportion to `weights`."""
    shares = (np.arange(count) + 0.5) / count
    return np.searchsorted(np.cumsum(weights), shares).clip(max=len(weights) - 1)


def thinned(weights: Array, count: int) -> Array:
    """Do as `resample` for Sobol points, whose every k-th lies in one corner."""
    places = np.arange(count)
    shares = (places + (0.5 + places * (5**0.5 - 1) / 2) % 1) / count
    return np.searchsorted(np.cumsum(weights), shares).clip(max=len(weights) - 1)


def normal_posterior(peak: Peak, most: float) -> Posterior:
    """Return the large-sample posterior, which needs no more of the likelihood."""
    count = int(min(most, _DRAWS))
    steps = ndtri(even_shares(count, peak.size)) @ peak.spread.T
    return Posterior(peak.clip(peak.point + steps), np.full(count, 1 / count))


def weighted_box(peak: Peak, is_limit: Array) -> tuple[Array, Array]:
    """Return the box with its limit walls thickened; a draw in a wall lies on it.

    A limit case is itself a likely truth, so its wall gets the mass that a normal
    likelihood would have had beyond it. A flat prior alone would push forecasts
    away from the limit, and they would miss whenever the limit is true.
    """
    walls = np.array([peak.problem.lower, peak.problem.upper])
    fall = np.abs(walls - peak.point) / peak.errors
    thickness = is_limit * peak.errors * np.sqrt(np.pi / 2) * erfcx(fall / np.sqrt(2))
    return walls[0] - thickness[0], walls[1] + thickness[1]


def posterior(
    peak: Peak, is_limit: Array, log_prior: Callable[[Array], Array]
) -> Posterior:
    """Sample the posterior. `is_limit` marks the lower and upper walls to weight."""
    if peak.size == 0:
        return Posterior(peak.point[None], np.ones(1))
    lower, upper = weighted_box(peak, is_limit)

    def draw(centre: Array, spread: Array, count: int) -> Posterior:
        standard, log_density = _standard_draws(count, peak.size)
        points = centre + standard @ spread.T
        kept = ((points >= lower) & (points <= upper)).all(axis=1)
        inside = peak.clip(points[kept])
        log_weights = log_prior(inside) - peak.problem.loss(inside) - log_density[kept]
        weights = np.exp(log_weights - log_weights.max())
        return Posterior(points[kept], weights / weights.sum())

    centre, spread = peak.point, 1.2 * peak.spread
    for pilot in range(_MAX_PILOTS):
        points, weights = draw(centre, spread, _PILOT_DRAWS)
        effective = 1 / (weights @ weights)
        centre = weights @ points
        moved = points - centre
        # Few effective draws say little, so some of the old spread is kept.
        covariance = (moved.T * weights) @ moved + spread @ spread.T * 2 / (
            effective + 2
        )
        spread = 1.1 * np.linalg.cholesky(covariance)
        if effective > _PILOT_DRAWS / 4 or (pilot > 1 and effective > _PILOT_DRAWS / 8):
            break
    points, weights = draw(centre, spread, _DRAWS * (1 if peak.size < 3 else 2))
    kept = weights > 1e-9
    return Posterior(peak.clip(points[kept]), weights[kept] / weights[kept].sum())


# More parameters need more stages, each of which leaves fewer distinct draws.
_PARAMETERS_PER_DRAWS, _MOST_DRAWS = 16, 8192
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
