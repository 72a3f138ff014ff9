"""Families of distributions for the log of a gap or lifetime, with derivatives.

A family has a `level`, which shifts the log gap, and a `spread`, the log of a
dispersion. `w` is the log gap less the level.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, gammaln, log_ndtr

from sklearn_nhpp._distributions.lifetime import (
    Distribution,
    GammaDistribution,
    LognormalDistribution,
    WeibullDistribution,
    weibull_shape,
)
from sklearn_nhpp._distributions.standard_gamma import (
    HALF_LOG_TAU,
    log_sf,
    stirling_remainder,
)
from sklearn_nhpp._typing import Array, Numeric

_STEP = 1e-4


class Family(ABC):
    """A location family for the log gap."""

    #: The attributes of the distribution by which textbooks write it.
    usual_names: tuple[str, ...] = ("shape", "scale")
    has_spread = True
    #: Whether `mean_power` is right for censored gaps too.
    profiles_censored = False
    #: Beyond this spread, the level that has a given mean soon underflows.
    greatest_spread = math.inf

    @abstractmethod
    def distribution(self, level: Numeric, spread: Numeric) -> Distribution:
        """Return the distribution of the gap itself."""

    @abstractmethod
    def log_mean(self, spread: Numeric) -> Numeric:
        """Return the log of the mean gap at level 0."""

    @abstractmethod
    def spread_of(self, cv2: Numeric) -> Numeric:
        """Return the spread at which variance / mean**2 is `cv2`."""

    @abstractmethod
    def log_terms(self, w: Array, spread: Numeric, failed: bool) -> Array:
        """Return the log density of `w` if `failed`, or else ``ln P(W > w)``."""

    @abstractmethod
    def slopes(self, w: Array, spread: float, failed: bool) -> tuple[Array, ...]:
        """Differentiate `log_terms` by: w; spread; w twice; both; spread twice."""

    @abstractmethod
    def mean_power(self, spread: Numeric) -> Numeric:
        """Return p, where the likeliest level is the log of the gaps' p-power mean."""


class GammaFamily(Family):
    """The level is the log mean, and the spread the log coefficient of variation."""

    def distribution(self, level: Numeric, spread: Numeric) -> Distribution:
        return GammaDistribution(np.exp(-2 * spread), np.exp(level + 2 * spread))

    def log_mean(self, spread: Numeric) -> Numeric:
        return 0.0

    def spread_of(self, cv2: Numeric) -> Numeric:
        return np.log(cv2) / 2

    def log_terms(self, w: Array, spread: Numeric, failed: bool) -> Array:
        shape = np.exp(-2 * spread)
        if not failed:
            return log_sf(shape, shape * np.exp(w))
        peak = -spread - HALF_LOG_TAU - stirling_remainder(shape)
        return peak - shape * (np.expm1(w) - w)

    def slopes(self, w: Array, spread: float, failed: bool) -> tuple[Array, ...]:
        shape = np.exp(-2 * spread)
        score = shape * np.expm1(w)
        if failed:
            deviance = score - shape * w
            first, second = (deviance + stirling_remainder(shape, k) for k in (1, 2))
            return -score, 2 * first - 1, -score - shape, 2 * score, -4 * second
        # The incomplete gamma function has no closed derivative in its shape.
        spreads = spread + np.array([[-_STEP], [0.0], [_STEP]])
        below, middle, above = values = self.log_terms(w, spreads, False)
        hazards = np.exp(self.log_terms(w, spreads, True) - values)
        return (
            -hazards[1],
            (above - below) / (2 * _STEP),
            hazards[1] * (score - hazards[1]),
            (hazards[0] - hazards[2]) / (2 * _STEP),
            (above - 2 * middle + below) / _STEP**2,
        )

    def mean_power(self, spread: Numeric) -> Numeric:
        return 1.0


class LocationScaleFamily(Family):
    """The log gap is ``level + exp(spread) * Z``, with `Z` of a fixed distribution."""

    #: The usual parameters: one for the spread, then ``exp(level)``.
    names: tuple[str, str]
    #: The first of them is ``exp(-spread)`` to this power, 1 or -1.
    slope_power: int
    #: Makes the distribution from those parameters.
    member: Callable[[Numeric, Numeric], Distribution]

    @abstractmethod
    def log_term(self, z: Array, failed: bool) -> Array:
        """Return the log density of `Z` if `failed`, or else its log survival."""

    @abstractmethod
    def log_term_slopes(self, z: Array, failed: bool) -> tuple[Array, Array, Array]:
        """Return `log_term` with its first and second derivatives."""

    def distribution(self, level: Numeric, spread: Numeric) -> Distribution:
        return self.member(np.exp(-self.slope_power * spread), np.exp(level))

    def log_terms(self, w: Array, spread: Numeric, failed: bool) -> Array:
        return self.log_term(w * np.exp(-spread), failed) - failed * spread

    def slopes(self, w: Array, spread: float, failed: bool) -> tuple[Array, ...]:
        rate = np.exp(-spread)
        _, first, second = self.log_term_slopes(z := rate * w, failed)
        mixed, by_spread = first + z * second, -(z * first + failed)
        return rate * first, by_spread, rate**2 * second, -rate * mixed, z * mixed


class WeibullFamily(LocationScaleFamily):
    """`Z` has the smallest extreme value distribution."""

    names, slope_power, member = ("shape", "scale"), 1, WeibullDistribution
    profiles_censored = True

    def log_mean(self, spread: Numeric) -> Numeric:
        return gammaln(1 + np.exp(spread))

    def spread_of(self, cv2: Numeric) -> Numeric:
        return -np.log(weibull_shape(cv2))

    def log_term(self, z: Array, failed: bool) -> Array:
        return z - np.exp(z) if failed else -np.exp(z)

    def log_term_slopes(self, z: Array, failed: bool) -> tuple[Array, Array, Array]:
        term = -np.exp(z)
        return (z + term, 1 + term, term) if failed else (term, term, term)

    def mean_power(self, spread: Numeric) -> Numeric:
        return np.exp(-spread)


class ExponentialFamily(WeibullFamily):
    """The Weibull family with its spread fixed at 0."""

    usual_names, has_spread = ("rate",), False

    def distribution(self, level: Numeric, spread: Numeric) -> Distribution:
        return GammaDistribution(1.0, np.exp(level))


class LognormalFamily(LocationScaleFamily):
    """`Z` has the standard normal distribution."""

    names, slope_power, member = ("sigma", "median"), -1, LognormalDistribution
    usual_names = ("median", "sigma")
    greatest_spread = math.log(20.0)

    def log_mean(self, spread: Numeric) -> Numeric:
        return np.exp(2 * spread) / 2

    def spread_of(self, cv2: Numeric) -> Numeric:
        return np.log(np.log1p(cv2)) / 2

    def log_term(self, z: Array, failed: bool) -> Array:
        return -0.5 * z * z - HALF_LOG_TAU if failed else log_ndtr(-z)

    def log_term_slopes(self, z: Array, failed: bool) -> tuple[Array, Array, Array]:
        if failed:
            return self.log_term(z, True), -z, np.full(len(z), -1.0)
        hazard = math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))
        return log_ndtr(-z), -hazard, hazard * (z - hazard)

    def mean_power(self, spread: Numeric) -> Numeric:
        return 0.0


FAMILIES: dict[str, Family] = {
    "gamma": GammaFamily(),
    "weibull": WeibullFamily(),
    "lognormal": LognormalFamily(),
    "exponential": ExponentialFamily(),
}
