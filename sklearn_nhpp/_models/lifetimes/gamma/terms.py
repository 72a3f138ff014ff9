"""Terms of the gamma likelihood, in forms that are numerically stable at any shape.

As the location tends to minus infinity the distribution tends to the normal, and the
textbook formulas suffer catastrophic cancellation. These are smooth through that limit.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from sklearn_nhpp._data.nonparametric import Tally
from sklearn_nhpp._distributions.standard_gamma import (
    HALF_LOG_TAU,
    log_sf,
    stirling_remainder,
)
from sklearn_nhpp._models.gaps.lifetimes import LifetimeData
from sklearn_nhpp._typing import Array, Numeric


class Sample:
    """Lifetimes less the smallest failure, in units of their spread.

    Attributes
    ----------
    failed, survived : Tally
        As in `LifetimeData`.
    centre : float
        The mean failure, pooled with any censored ages above it.
    smallest : float
        The location lies below this. Interval-censored lifetimes are moved up by
        `offset`, so that the first is at the end of its interval.
    """

    def __init__(self, data: LifetimeData) -> None:
        self.data, self.lifetimes = data, data.lifetimes
        failed, censored, _ = data.lifetimes
        first, self.smallest = float(failed[0]), data.ceiling
        self.offset = self.smallest - first
        excess = failed - first
        outlived = censored - first
        later = outlived[outlived > excess.sum() / len(excess)]
        pooled = np.append(excess, later) if len(later) else excess
        largest = float(pooled.max())
        self.unit, self.centre = self.smallest, 0.0
        if largest > 0:
            # Scaling first keeps the squares within the range of a float.
            scaled = pooled / largest
            mean = float(scaled.sum()) / len(scaled)
            scaled -= mean
            deviation = math.sqrt(scaled @ scaled / len(scaled))
            self.unit, self.centre = deviation * largest, mean / deviation
        excess /= self.unit
        self.failed = Tally.of(excess)
        ages, weights = data.survived
        self.survived = Tally((ages - first) / self.unit, weights)
        self.is_complete = data.is_exact and not (len(self.survived[0]) or len(later))


# Beyond this shape, Wilson and Hilferty's cube root errs by less than the rounding
# error of the incomplete gamma function's argument.
_HUGE_SHAPE = 1e8
# The moment series is used while every failure is this close to the mean, relatively.
_SERIES_RADIUS = 0.02
# So many failures at a time fit the cache.
_BLOCK = 2**14


def _exp_remainder(x: Numeric) -> Numeric:
    """Return ``exp(x) - 1 - x``."""
    series = x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))
    if np.ndim(x) == 0:
        return series if abs(x) < 2e-3 else np.expm1(x) - x
    return np.where(np.abs(x) < 2e-3, series, np.expm1(x) - x)


class ScaledGamma:
    """A gamma in the units of a `Sample`; the fields are numbers, or shape (P, 1).

    Parameters
    ----------
    distance
        From the location up to the first failure.
    neg_log_sd
        About minus the log of the standard deviation. It sets the shape.
    level
        About the mean less the sample's centre. It sets the scale.
    centre
        That of the sample.
    """

    def __init__(
        self, distance: Numeric, neg_log_sd: Numeric, level: Numeric, centre: float
    ) -> None:
        self.distance, self.neg_log_sd, self.level = distance, neg_log_sd, level
        self.centre = centre
        #: The sample's coefficient of variation about the location.
        self.cv = 1 / (distance + centre)
        self.shape = np.square(np.exp(neg_log_sd) / self.cv)
        #: The log of the fitted mean over the sample's, both from the location.
        self.shift = level * self.cv

    @property
    def scale(self) -> Numeric:
        """The scale, in the sample's unit."""
        return np.exp(self.shift) / (self.cv * self.shape)

    def log_survival(self, ages: Array) -> Array:
        """Return the log of the survival function."""
        shape = self.shape
        values = log_sf(shape, (ages + self.distance) / self.scale)
        if (shape > _HUGE_SHAPE).any():
            log_ratio = np.log1p(np.maximum((ages - self.centre) * self.cv, -1.0))
            root = np.expm1((log_ratio - self.shift) / 3)
            score = 3 * np.sqrt(shape) * (root + 1 / (9 * shape))
            values = np.where(shape > _HUGE_SHAPE, special.log_ndtr(-score), values)
        return values


class Failures:
    """The sum of the failures' log densities, which needs one sum per location.

    That sum is the mean of ``r - 1 - ln r`` over ``cv**2``, where `r` is a failure
    over the centre, both from the location. It is called the dispersion here, and
    tends to half the variance.
    """

    def __init__(self, tally: Tally, centre: float) -> None:
        self.values, self.centre = tally.values, centre
        self.size = float(tally.weights.sum())
        self._shares = tally.weights / max(self.size, 1.0)
        self._bias = float((self.values - centre) @ self._shares)
        farthest = max(centre, float(self.values.max(initial=0.0)) - centre)
        self._series_cv = _SERIES_RADIUS / max(farthest, 1e-300)

    @cached_property
    def _series(self) -> Array:
        """The dispersion's coefficients as a polynomial in `cv`."""
        deviations = self.centre - self.values
        power, coefficients = deviations * self._shares, []
        for order in range(2, 12):
            power *= deviations
            coefficients.append(power.sum() / order)
        return np.array(coefficients)

    def dispersion(self, distance: Array) -> Array:
        """Return the dispersion for a column of distances."""
        cv = 1 / (distance + self.centre)
        total = 0.0
        for first in range(0, len(self.values), _BLOCK):
            ratio = self.values[first : first + _BLOCK] + distance
            ratio *= cv
            log_ratio = np.log(ratio)
            ratio -= 1
            ratio -= log_ratio
            total = total + (ratio @ self._shares[first : first + _BLOCK])[..., None]
        direct = total / cv**2
        if cv.min() >= self._series_cv:
            return direct
        return np.where(cv < self._series_cv, polyval(cv, self._series), direct)

    def log_likelihood(self, gamma: ScaledGamma, dispersion: Numeric) -> Numeric:
        """Sum the log densities, given the `dispersion` at the location."""
        deviance, bias = dispersion * gamma.cv**2, self._bias * gamma.cv
        off_centre = _exp_remainder(-gamma.shift) + bias * np.expm1(-gamma.shift)
        at_mean = gamma.neg_log_sd - HALF_LOG_TAU - stirling_remainder(gamma.shape)
        each = at_mean - (gamma.shape - 1) * deviance - gamma.shape * off_centre
        return self.size * (each - bias)
