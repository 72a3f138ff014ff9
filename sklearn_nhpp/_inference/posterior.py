"""A posterior distribution as weighted points, by adaptive importance sampling.

No random numbers are used, so the same data always gives the same forecast.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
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
