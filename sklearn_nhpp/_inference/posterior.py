"""A posterior as weighted points, by importance sampling or sequential Monte Carlo.

Few parameters use adaptive importance sampling on quasi-random points. Its weights
degenerate as parameters are added, or on a curved ridge. Those cases use tempering from
the normal approximation, with resampling and Metropolis moves at a fixed seed.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, ndtri, stdtrit

from sklearn_nhpp._inference.region import Peak, sobol_points
from sklearn_nhpp._typing import Array

_T_DEGREES = 4
_PILOT_DRAWS = 512
_DRAWS = 2048
_MAX_PILOTS = 6
# Below this effective sample size, the proposal has missed the posterior.
_LEAST_EFFECTIVE = 50


#: Parameter draws of shape (n_draws, size), with weights that add up to 1.
Posterior = tuple[Array, Array]


@cache
def _student_draws(count: int, size: int) -> tuple[Array, Array]:
    """Return quasi-random Student's t draws and their unnormalised log density."""
    draws = stdtrit(_T_DEGREES, sobol_points(count, size))
    return draws, -(_T_DEGREES + 1) / 2 * np.log1p(draws**2 / _T_DEGREES).sum(axis=1)


def _effective_size(weights: Array) -> float:
    """Return the effective sample size of weights that add up to 1."""
    return 1 / (weights @ weights)


def resample(weights: Array, count: int) -> Array:
    """Return `count` indices by systematic resampling."""
    shares = (np.arange(count) + 0.5) / count
    return np.searchsorted(np.cumsum(weights), shares).clip(max=len(weights) - 1)


def stratified_resample(weights: Array, count: int) -> Array:
    """Return `count` indices by stratified resampling, with golden-ratio offsets.

    Systematic resampling would alias with the period of a Sobol sequence.
    """
    places = np.arange(count)
    shares = (places + (0.5 + places * (5**0.5 - 1) / 2) % 1) / count
    return np.searchsorted(np.cumsum(weights), shares).clip(max=len(weights) - 1)


def normal_posterior(peak: Peak, most: float) -> Posterior:
    """Return up to `most` draws from the normal (Laplace) approximation."""
    count = int(min(most, _DRAWS))
    steps = ndtri(sobol_points(count, peak.size)) @ peak.spread.T
    return peak.clip(peak.point + steps), np.full(count, 1 / count)


def _widened_bounds(peak: Peak, has_mass: Array) -> tuple[Array, Array]:
    """Widen the bounds that get a point mass; draws in the margin are clipped to them.

    A boundary solution, such as no trend, is a plausible truth, so its bound gets the
    mass that a normal likelihood has beyond it (by Mills' ratio). Under a flat prior
    alone, forecasts would be biased whenever the truth is on the boundary.
    """
    bounds = np.array([peak.problem.lower, peak.problem.upper])
    distance = np.abs(bounds - peak.point) / peak.errors
    margin = has_mass * peak.errors * np.sqrt(np.pi / 2) * erfcx(distance / np.sqrt(2))
    return bounds[0] - margin[0], bounds[1] + margin[1]


def posterior(
    peak: Peak, has_mass: Array, log_prior: Callable[[Array], Array]
) -> Posterior:
    """Sample the posterior by adaptive importance sampling from Student's t.

    `has_mass`, of shape (2, size), marks the lower and upper bounds with a point mass.
    """
    if peak.size == 0:
        return peak.point[None], np.ones(1)
    lower, upper = _widened_bounds(peak, has_mass)

    def draw(centre: Array, spread: Array, count: int) -> Posterior:
        standard, log_density = _student_draws(count, peak.size)
        points = centre + standard @ spread.T
        kept = ((points >= lower) & (points <= upper)).all(axis=1)
        inside = peak.clip(points[kept])
        log_weights = log_prior(inside) - peak.problem.loss(inside) - log_density[kept]
        weights = np.exp(log_weights - log_weights.max())
        return points[kept], weights / weights.sum()

    centre, spread = peak.point, 1.2 * peak.spread
    for pilot in range(_MAX_PILOTS):
        points, weights = draw(centre, spread, _PILOT_DRAWS)
        effective = _effective_size(weights)
        centre = weights @ points
        moved = points - centre
        # Shrink toward the previous covariance if the effective sample size is low.
        prior = spread @ spread.T * 2 / (effective + 2)
        covariance = (moved.T * weights) @ moved + prior
        spread = 1.1 * np.linalg.cholesky(covariance)
        if effective > _PILOT_DRAWS / 4 or (pilot > 1 and effective > _PILOT_DRAWS / 8):
            break
    points, weights = draw(centre, spread, _DRAWS * (1 if peak.size < 3 else 2))
    if _effective_size(weights) < _LEAST_EFFECTIVE:
        return tempered_posterior(peak, has_mass, log_prior)
    kept = weights > 1e-9
    return peak.clip(points[kept]), weights[kept] / weights[kept].sum()


# More parameters need more stages, each of which leaves fewer distinct draws.
_PARAMETERS_PER_BATCH, _MOST_DRAWS = 16, 8192
_MIN_ESS_SHARE = 0.5
_MOVES = 6
_MAX_STAGES = 30


def tempered_posterior(
    peak: Peak, has_mass: Array, log_prior: Callable[[Array], Array]
) -> Posterior:
    """Sample by tempered sequential Monte Carlo; the arguments are `posterior`'s."""
    rng, size, box = np.random.default_rng(0), peak.size, peak.problem
    lower, upper = _widened_bounds(peak, has_mass)
    # Reflect draws at active bounds, where half would otherwise be rejected.
    is_reflected = (peak.point <= box.lower) & ~has_mass[0]
    degrees, spread = 2.0 * size, 1.05 * peak.spread

    def to_parameters(standard: Array) -> Array:
        points = peak.point + standard @ spread.T
        return np.where(is_reflected, box.lower + np.abs(points - box.lower), points)

    def log_ratio(standard: Array) -> Array:
        """Return the log of the posterior's density over the Student's t proposal's."""
        points, ratio = to_parameters(standard), np.full(len(standard), -np.inf)
        kept = ((points >= lower) & (points <= upper)).all(axis=1)
        inside = peak.clip(points[kept])
        ratio[kept] = log_prior(inside) - (box.loss(inside) - peak.loss)
        squares = np.square(standard).sum(axis=1)
        return ratio + (degrees + size) / 2 * np.log1p(squares / degrees)

    count = min(_DRAWS * (1 + size // _PARAMETERS_PER_BATCH), _MOST_DRAWS)
    half = rng.standard_normal((count // 2, size))
    half *= np.sqrt(degrees / rng.chisquare(degrees, (len(half), 1)))
    standard = np.vstack([half, -half])
    ratio, temperature, step_size = log_ratio(standard), 0.0, 0.5
    for stage in range(_MAX_STAGES):
        step = 1 - temperature
        if stage < _MAX_STAGES - 1:
            step = _next_temperature_step(ratio, step)
        weights = _weights(ratio, step)
        if step == 1 - temperature:
            break
        chosen, temperature = resample(weights, count), temperature + step
        standard, ratio = standard[chosen], ratio[chosen]
        for _ in range(_MOVES):
            # Crank-Nicolson moves leave the t density invariant, so it cancels.
            squares = degrees + np.square(standard).sum(axis=1, keepdims=True)
            scale = np.sqrt(squares / rng.chisquare(degrees + size, squares.shape))
            moved = np.sqrt(1 - step_size**2) * standard
            moved += step_size * scale * rng.standard_normal(standard.shape)
            proposed = log_ratio(moved)
            log_uniform = -rng.standard_exponential(count)
            accepted = temperature * (proposed - ratio) > log_uniform
            standard[accepted], ratio[accepted] = moved[accepted], proposed[accepted]
            step_size = min(step_size * np.exp(2 * (accepted.mean() - 0.35)), 1.0)
    kept = weights > 1e-9
    points = peak.clip(to_parameters(standard[kept]))
    return points, weights[kept] / weights[kept].sum()


def _weights(ratio: Array, power: float) -> Array:
    weights = np.exp(power * (ratio - ratio.max()))
    return weights / weights.sum()


def _next_temperature_step(ratio: Array, left: float) -> float:
    """Return the largest step up to `left` that keeps the effective sample size up."""
    wanted = _MIN_ESS_SHARE * np.isfinite(ratio).sum()

    def excess_ess(log_power: float) -> float:
        return float(1 / np.square(_weights(ratio, np.exp(log_power))).sum() - wanted)

    if excess_ess(np.log(left)) >= 0:
        return left
    return float(np.exp(brentq(excess_ess, -700.0, np.log(left), xtol=1e-2)))
