"""The gamma of scale 1, also where ``scipy.special`` underflows or loses digits."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from sklearn_nhpp._typing import Array, Numeric

HALF_LOG_TAU = math.log(2 * math.pi) / 2
_STIRLING_SHAPE = 100.0
_STIRLING_ORDERS = np.array([1.0, 3.0, 5.0, 7.0])
_STIRLING_TERMS = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680])
# Beyond this shape scipy cuts its series for the lower tail short.
_ASYMPTOTIC_SHAPE = 1e5
_FAR_LOG_SF = -500.0


def _replace(
    values: Numeric, where: Numeric, formula: Callable[..., Array], *arguments: Numeric
) -> Numeric:
    """Return ``values``, with ``formula(*arguments)`` computed only ``where`` asked."""
    if not np.count_nonzero(where):
        return values
    values = np.array(values, dtype=float)
    zeros = np.zeros(values.shape, dtype=bool)
    where = where | zeros
    values[where] = formula(*((argument + zeros)[where] for argument in arguments))
    return values[()]


def stirling_remainder(shape: Numeric, order: int = 0) -> Numeric:
    """Return ln Gamma less Stirling's formula, or a derivative by the log shape."""
    if order == 0:
        stirling = (shape - 0.5) * np.log(shape) - shape + HALF_LOG_TAU
        direct = special.gammaln(shape) - stirling
    else:
        direct = shape * (special.digamma(shape) - np.log(shape))
        direct += 0.5 if order == 1 else shape * (shape * special.zeta(2, shape) - 1)
    large = shape > 30
    if not (large.any() if large.ndim else large):
        return direct
    a, b, c, d = (_STIRLING_TERMS * (-_STIRLING_ORDERS) ** order).tolist()
    square = shape**-2.0
    series = (a + square * (b + square * (c + square * d))) / shape
    return np.where(large, series, direct)


def _deviance(shape: Array, z: Array) -> Array:
    """Return ``r - 1 - ln r`` at ``r = z / shape``, without cancellation near 1."""
    excess = (z - shape) / shape
    v = excess / (2 + excess)
    square = v * v
    series = square / 13
    for order in range(11, 2, -2):
        series += 1 / order
        series *= square
    series = v * (excess - 2 * series)
    return np.where(square < 0.0025, series, excess - np.log(z / shape))


def _stirling_log_pdf(shape: Array, z: Array) -> Array:
    remainder = (1 / 12 - (1 / 360 - 1 / (1260 * shape**2)) / shape**2) / shape
    normaliser = 0.5 * np.log(shape / (2 * np.pi)) - remainder
    return normaliser - shape * _deviance(shape, z) - np.log(z)


def log_pdf(shape: Numeric, z: Numeric) -> Numeric:
    """Return the log density."""
    log_z = np.log(np.maximum(z, 0.0))
    values = np.where(shape == 1, 0.0, (shape - 1) * log_z) - z - special.gammaln(shape)
    large = (shape > _STIRLING_SHAPE) & (z > 0)
    values = _replace(values, large, _stirling_log_pdf, shape, z)
    return np.where((z < 0) | (z == np.inf), -np.inf, values)[()]


def _normal_score(shape: Array, z: Array) -> Array:
    """Return the normal quantile of the distribution function, for a large shape.

    This is Barndorff-Nielsen's r*, with the next term of its series at the mode.
    """
    excess = (z - shape) / shape
    root = np.sign(excess) * np.sqrt(2 * _deviance(shape, z))
    shift = np.where(
        np.abs(root) < 1e-4, 1 / 3 - root / 36, np.log(excess / root) / root
    )
    score = np.sqrt(shape) * (root + (shift + 13 / (1620 * shape)) / shape)
    return np.where(z == 0, -np.inf, np.where(z == np.inf, np.inf, score))


def _from_normal_score(shape: Array, score: Array) -> Array:
    """Invert `_normal_score`, starting from Wilson and Hilferty's cube."""
    z = shape * (1 - 1 / (9 * shape) + score / (3 * np.sqrt(shape))) ** 3
    for _ in range(3):
        slope = (shape / z) ** (2 / 3) / np.sqrt(shape)
        z = z - (_normal_score(shape, z) - score) / slope
    return np.where(np.isinf(score), np.maximum(score, 0), z)


def cdf(shape: Numeric, z: Numeric) -> Numeric:
    """Return the distribution function."""
    z = np.maximum(z, 0.0)
    return _replace(
        special.gammainc(np.minimum(shape, _ASYMPTOTIC_SHAPE), z),
        shape > _ASYMPTOTIC_SHAPE,
        lambda shape, z: special.ndtr(_normal_score(shape, z)),
        shape,
        z,
    )


def _far_hazard(shape: Array, z: Array) -> Array:
    """Return the hazard by Legendre's continued fraction, which is short far out."""
    rest = np.zeros_like(z)
    for n in range(12, 0, -1):
        rest = n * (shape - n) / (z - shape + 2 * n + 1 + rest)
    return np.where(z == np.inf, 1.0, (z - shape + 1 + rest) / z)


def _far_log_sf(shape: Array, z: Array) -> Array:
    return log_pdf(shape, z) - np.log(_far_hazard(shape, z))


def _tail_log_sf(shape: Array, z: Array) -> Array:
    values = _replace(
        np.log(special.gammaincc(np.minimum(shape, _ASYMPTOTIC_SHAPE), z)),
        shape > _ASYMPTOTIC_SHAPE,
        lambda shape, z: special.log_ndtr(-_normal_score(shape, z)),
        shape,
        z,
    )
    return _replace(values, values < _FAR_LOG_SF, _far_log_sf, shape, z)


def log_sf(shape: Numeric, z: Numeric) -> Numeric:
    """Return the log of the survival function."""
    z = np.maximum(z, 0.0)
    # scipy's lower tail is up to 20 times as fast as its upper one at small values.
    is_tail = (z > shape + 3 * np.sqrt(shape) + 2) | (shape > _ASYMPTOTIC_SHAPE)
    lower = special.gammainc(shape, np.where(is_tail, 0.0, z))
    return _replace(np.log1p(-lower), is_tail | (lower > 0.99), _tail_log_sf, shape, z)


def next_log_sf(shape: Numeric, z: Array, known: Array) -> Array:
    """Return ``log_sf(shape + 1, z)`` by recurrence from the `known` one at `shape`."""
    values = np.logaddexp(known, log_pdf(shape + 1, z))
    # Near 0 the two terms cancel.
    return _replace(values, (z > 0) & (z < 0.01 * shape + 0.01), log_sf, shape + 1, z)


def hazard(shape: Numeric, z: Numeric) -> Numeric:
    """Return the density over the survival function."""
    log_survival = log_sf(shape, z)
    values = np.exp(log_pdf(shape, z) - log_survival)
    return _replace(values, log_survival < _FAR_LOG_SF, _far_hazard, shape, z)


def quantile(shape: Numeric, p: Numeric) -> Numeric:
    """Invert `cdf`."""
    return _replace(
        special.gammaincinv(np.minimum(shape, _ASYMPTOTIC_SHAPE), p),
        shape > _ASYMPTOTIC_SHAPE,
        lambda shape, p: _from_normal_score(shape, special.ndtri(p)),
        shape,
        p,
    )


def _far_inverse_log_sf(shape: Array, log_s: Array) -> Array:
    z = shape - log_s + np.sqrt(2 * shape) * np.sqrt(-log_s)
    for _ in range(8):
        z = z + (_far_log_sf(shape, z) - log_s) / _far_hazard(shape, z)
    return np.where(log_s == -np.inf, np.inf, z)


def inverse_log_sf(shape: Numeric, log_s: Numeric) -> Numeric:
    """Invert `log_sf`."""
    values = special.gammainccinv(np.minimum(shape, _ASYMPTOTIC_SHAPE), np.exp(log_s))
    values = _replace(values, log_s > -0.1, quantile, shape, -np.expm1(log_s))
    values = _replace(
        values,
        shape > _ASYMPTOTIC_SHAPE,
        lambda shape, log_s: _from_normal_score(shape, -special.ndtri_exp(log_s)),
        shape,
        log_s,
    )
    return _replace(values, log_s < _FAR_LOG_SF, _far_inverse_log_sf, shape, log_s)
