"""Families of distributions for the log of a gap or lifetime, with derivatives.

A family has a `level`, which shifts the log gap, and a `spread`, the log of a
dispersion. `w` is the log gap less the level.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import digamma, erfcx, gammaln, log_ndtr, ndtri_exp, zeta

from sklearn_nhpp._distributions import standard_gamma
from sklearn_nhpp._distributions.lifetime import (
    Distribution,
    GammaDistribution,
    LognormalDistribution,
    WeibullDistribution,
    weibull_shape,
)
from sklearn_nhpp._typing import Array, Numeric

_STEP = 1e-4
_HALF_LOG_TAU = math.log(2 * math.pi) / 2


class Family(ABC):
    """A location family for the log gap."""

    has_spread = True
    #: Whether `best_level` is right for censored gaps too.
    profiles_censored = False

    @abstractmethod
    def distribution(self, level: Numeric, spread: Numeric) -> Distribution:
        """Return the distribution of the gap itself."""

    @abstractmethod
    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        """Return the parameters in which textbooks write this distribution."""

    @abstractmethod
    def log_mean(self, spread: Numeric) -> Numeric:
        """Return the log of the mean gap at level 0."""

    @abstractmethod
    def spread_of(self, cv2: Numeric) -> Numeric:
        """Return the spread at which variance / mean**2 is `cv2`."""

    @abstractmethod
    def log_density(self, w: Array, spread: Numeric) -> Array:
        """Return the log density of `w`."""

    @abstractmethod
    def density_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        """Differentiate `log_density` by: w; spread; w twice; both; spread twice."""

    @abstractmethod
    def best_level(
        self, failed: Array, censored: Array, signs: Array, spread: Numeric
    ) -> Array:
        """Return the most likely level for rows of log gaps, as a column."""

    @abstractmethod
    def log_survival(self, w: Array, spread: Numeric) -> Array:
        """Return ``ln P(W > w)``."""

    @abstractmethod
    def survival_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        """Differentiate `log_survival`, in the order of `density_slopes`."""


def _power_mean_level(
    failed: Array, censored: Array, signs: Array, power: Numeric
) -> Array:
    top = np.maximum(
        failed.max(axis=-1, keepdims=True),
        censored.max(axis=-1, keepdims=True, initial=-np.inf),
    )
    total = np.exp(power * (failed - top)).sum(axis=-1, keepdims=True)
    total += np.exp(power * (censored - top)) @ signs[:, None]
    return top + np.log(total / failed.shape[-1]) / power


class GammaFamily(Family):
    """The level is the log mean, and the spread the log coefficient of variation."""

    def distribution(self, level: Numeric, spread: Numeric) -> Distribution:
        return GammaDistribution(np.exp(-2 * spread), np.exp(level + 2 * spread))

    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        return {"shape": np.exp(-2 * spread), "scale": np.exp(level + 2 * spread)}

    def log_mean(self, spread: Numeric) -> Numeric:
        return 0.0

    def spread_of(self, cv2: Numeric) -> Numeric:
        return np.log(cv2) / 2

    def log_density(self, w: Array, spread: Numeric) -> Array:
        shape = np.exp(-2 * spread)
        peak = standard_gamma.log_pdf(shape, shape) - 2 * spread
        return peak - shape * (np.expm1(w) - w)

    def density_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        shape = np.exp(-2 * spread)
        if shape < 1e4:
            first = shape * (-2 * spread - digamma(shape))
            second = first + shape * (1 - shape * zeta(2, shape))
        else:
            first, second = 0.5 + 1 / (12 * shape), -1 / (12 * shape)
        score = shape * np.expm1(w)
        deviance = score - shape * w
        return (
            -score,
            2 * (deviance - first),
            -score - shape,
            2 * score,
            4 * (second - deviance),
        )

    def best_level(
        self, failed: Array, censored: Array, signs: Array, spread: Numeric
    ) -> Array:
        return _power_mean_level(failed, censored, signs, 1.0)

    def log_survival(self, w: Array, spread: Numeric) -> Array:
        return self.distribution(0.0, spread).log_sf(np.exp(w))

    def survival_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        # The incomplete gamma function has no closed derivative in its shape.
        spreads = spread + np.array([[-_STEP], [0.0], [_STEP]])
        below, middle, above = values = self.log_survival(w, spreads)
        hazards = np.exp(self.log_density(w, spreads) - values)
        hazard = hazards[1]
        return (
            -hazard,
            (above - below) / (2 * _STEP),
            -hazard * (hazard + self.density_slopes(w, spread)[0]),
            (hazards[0] - hazards[2]) / (2 * _STEP),
            (above - 2 * middle + below) / _STEP**2,
        )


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

    @abstractmethod
    def tangent(self, log_hazard: float) -> tuple[float, float]:
        """Return the `z` of a log cumulative hazard, and its derivative by that."""

    def distribution(self, level: Numeric, spread: Numeric) -> Distribution:
        return self.member(np.exp(-self.slope_power * spread), np.exp(level))

    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        return dict(vars(self.distribution(level, spread)))

    def log_density(self, w: Array, spread: Numeric) -> Array:
        return self.log_term(w * np.exp(-spread), True) - spread

    def log_survival(self, w: Array, spread: Numeric) -> Array:
        return self.log_term(w * np.exp(-spread), False)

    def density_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        return self._slopes(w, spread, True)

    def survival_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        return self._slopes(w, spread, False)

    def _slopes(self, w: Array, spread: float, failed: bool) -> tuple[Numeric, ...]:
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

    def tangent(self, log_hazard: float) -> tuple[float, float]:
        return log_hazard, 1.0

    def best_level(
        self, failed: Array, censored: Array, signs: Array, spread: Numeric
    ) -> Array:
        return _power_mean_level(failed, censored, signs, np.exp(-spread))


class ExponentialFamily(WeibullFamily):
    """The Weibull family with its spread fixed at 0."""

    has_spread = False

    def distribution(self, level: Numeric, spread: Numeric) -> Distribution:
        return GammaDistribution(1.0, np.exp(level))

    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        return {"rate": np.exp(-level)}


class LognormalFamily(LocationScaleFamily):
    """`Z` has the standard normal distribution."""

    names, slope_power, member = ("sigma", "median"), -1, LognormalDistribution

    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        return {"median": np.exp(level), "sigma": np.exp(spread)}

    def log_mean(self, spread: Numeric) -> Numeric:
        return np.exp(2 * spread) / 2

    def spread_of(self, cv2: Numeric) -> Numeric:
        return np.log(np.log1p(cv2)) / 2

    def log_term(self, z: Array, failed: bool) -> Array:
        return -0.5 * z * z - _HALF_LOG_TAU if failed else log_ndtr(-z)

    def log_term_slopes(self, z: Array, failed: bool) -> tuple[Array, Array, Array]:
        if failed:
            return self.log_term(z, True), -z, np.full(len(z), -1.0)
        hazard = math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))
        return log_ndtr(-z), -hazard, hazard * (z - hazard)

    def tangent(self, log_hazard: float) -> tuple[float, float]:
        cumulative = np.exp(log_hazard)
        z = -ndtri_exp(-cumulative)
        return z, cumulative * math.sqrt(math.pi / 2) * erfcx(z / math.sqrt(2))

    def best_level(
        self, failed: Array, censored: Array, signs: Array, spread: Numeric
    ) -> Array:
        return failed.mean(axis=-1, keepdims=True)


FAMILIES: dict[str, Family] = {
    "gamma": GammaFamily(),
    "weibull": WeibullFamily(),
    "lognormal": LognormalFamily(),
    "exponential": ExponentialFamily(),
}
