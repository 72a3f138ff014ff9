"""The laws of a gap, written for its logarithm, as the likelihood needs them.

A family has a `level`, which shifts the log gap, and a `spread`, the log of a
dispersion. `w` is the log gap less the level.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import digamma, gammaln, zeta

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


class Family(ABC):
    """A location family for the log gap."""

    has_spread = True
    #: Whether `best_level` is right for censored gaps too.
    profiles_censored = False

    @abstractmethod
    def law(self, level: Numeric, spread: Numeric) -> Distribution:
        """Return the law of the gap itself."""

    @abstractmethod
    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        """Return the parameters in which textbooks write this law."""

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

    def log_survival(self, w: Array, spread: Numeric) -> Array:
        """Return ``ln P(W > w)``."""
        return self.law(0.0, spread).log_sf(np.exp(w))

    def survival_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        """Differentiate `log_survival`, in the order of `density_slopes`."""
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

    def law(self, level: Numeric, spread: Numeric) -> Distribution:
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
        pull = shape * np.expm1(w)
        misfit = pull - shape * w
        return (
            -pull,
            2 * (misfit - first),
            -pull - shape,
            2 * pull,
            4 * (second - misfit),
        )

    def best_level(
        self, failed: Array, censored: Array, signs: Array, spread: Numeric
    ) -> Array:
        return _power_mean_level(failed, censored, signs, 1.0)


class WeibullFamily(Family):
    """The level is the log scale, and the spread minus the log shape."""

    profiles_censored = True

    def law(self, level: Numeric, spread: Numeric) -> Distribution:
        return WeibullDistribution(np.exp(-spread), np.exp(level))

    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        return {"shape": np.exp(-spread), "scale": np.exp(level)}

    def log_mean(self, spread: Numeric) -> Numeric:
        return gammaln(1 + np.exp(spread))

    def spread_of(self, cv2: Numeric) -> Numeric:
        return -np.log(weibull_shape(cv2))

    def log_density(self, w: Array, spread: Numeric) -> Array:
        z = w * np.exp(-spread)
        return z - np.exp(z) - spread

    def density_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        shape = np.exp(-spread)
        z = shape * w
        exposure = np.exp(z)
        bend = exposure * (1 + z) - 1
        by_spread = z * (exposure - 1) - 1
        return (
            shape * (1 - exposure),
            by_spread,
            -(shape**2) * exposure,
            shape * bend,
            -z * bend,
        )

    def best_level(
        self, failed: Array, censored: Array, signs: Array, spread: Numeric
    ) -> Array:
        return _power_mean_level(failed, censored, signs, np.exp(-spread))


class ExponentialFamily(WeibullFamily):
    """The Weibull family with its spread held at 0."""

    has_spread = False

    def law(self, level: Numeric, spread: Numeric) -> Distribution:
        return GammaDistribution(1.0, np.exp(level))

    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        return {"rate": np.exp(-level)}

    def log_survival(self, w: Array, spread: Numeric) -> Array:
        return -np.exp(w * np.exp(-spread))


class LognormalFamily(Family):
    """The level is the log median, and the spread the log of sigma."""

    def law(self, level: Numeric, spread: Numeric) -> Distribution:
        return LognormalDistribution(np.exp(spread), np.exp(level))

    def usual_params(self, level: Numeric, spread: Numeric) -> dict[str, Numeric]:
        return {"median": np.exp(level), "sigma": np.exp(spread)}

    def log_mean(self, spread: Numeric) -> Numeric:
        return np.exp(2 * spread) / 2

    def spread_of(self, cv2: Numeric) -> Numeric:
        return np.log(np.log1p(cv2)) / 2

    def log_density(self, w: Array, spread: Numeric) -> Array:
        return -np.square(w * np.exp(-spread)) / 2 - (spread + np.log(2 * np.pi) / 2)

    def density_slopes(self, w: Array, spread: float) -> tuple[Numeric, ...]:
        precision = np.exp(-2 * spread)
        pull = precision * w
        return -pull, pull * w - 1, np.full(len(w), -precision), 2 * pull, -2 * pull * w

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
