"""Distributions of a gap or a lifetime, whose parameters may be a batch.

Fields may be arrays, which broadcast against the argument. Callers silence numpy's
floating-point warnings, since infinities are ordinary values here.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy import special

from sklearn_nhpp._distributions import standard_gamma
from sklearn_nhpp._typing import Array, Numeric

_Self = TypeVar("_Self", bound="Batch")


class Batch:
    """A base for dataclasses; fields that are plain numbers hold for all members."""

    def take(self: _Self, rows: Array) -> _Self:
        """Select members; the fields take the shape of `rows`."""
        return _changed(self, lambda field: np.ravel(field)[rows])

    def with_axis(self: _Self) -> _Self:
        """Return this batch for arguments that have one more axis at their end."""
        return _changed(self, lambda field: field[..., None])


def _changed(batch: Any, change: Any) -> Any:
    changed = {k: change(v) for k, v in vars(batch).items() if np.ndim(v)}
    inner = {
        k: _changed(v, change) for k, v in vars(batch).items() if isinstance(v, Batch)
    }
    return replace(batch, **changed, **inner)


Size = int | tuple[int, ...] | None


class Distribution(Batch, ABC):
    """A continuous distribution on the line."""

    #: The least value.
    location: Numeric = 0.0

    @abstractmethod
    def log_pdf(self, x: Numeric) -> Numeric:
        """Return the log density."""

    @abstractmethod
    def log_sf(self, x: Numeric) -> Numeric:
        """Return ``ln P(Y > x)``, also where the probability itself underflows."""

    def cdf(self, x: Numeric) -> Numeric:
        """Return ``P(Y <= x)``."""
        return -np.expm1(self.log_sf(x))

    @abstractmethod
    def hazard(self, x: Numeric) -> Numeric:
        """Return the density over the survival function, or its limit."""

    def quantile(self, p: Numeric) -> Numeric:
        """Invert `cdf`."""
        return self.inverse_log_sf(np.log1p(np.negative(p)))

    @abstractmethod
    def inverse_log_sf(self, log_s: Numeric) -> Numeric:
        """Invert `log_sf`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: Size) -> Numeric:
        """Draw independent values."""

    @property
    @abstractmethod
    def mean(self) -> Numeric:
        """The expectation."""

    @property
    @abstractmethod
    def variance(self) -> Numeric:
        """The variance."""

    @property
    @abstractmethod
    def skewness(self) -> Numeric:
        """The third central moment over the cube of the standard deviation."""

    @abstractmethod
    def _partial_means(self, edges: Array, log_sf: Array) -> Array:
        """Integrate ``x f(x)`` between neighbours, with `x` taken from the location."""

    def survival_areas(self, edges: Array, log_sf: Array | None = None) -> Array:
        """Integrate the survival function between neighbours on the last axis.

        `log_sf` is that at the edges, if it is at hand.
        """
        log_sf = self.log_sf(edges) if log_sf is None else log_sf
        ends = (edges - self.location) * np.exp(log_sf)
        by_parts = ends[..., 1:] - ends[..., :-1] + self._partial_means(edges, log_sf)
        return np.maximum(by_parts, 0.0)

    def mean_residual_life(self, age: Array) -> Array:
        """Return ``E(Y - age | Y > age)``."""
        life, ages = self.with_axis(), age[..., None]
        log_sf = life.log_sf(ages)
        last = life.inverse_log_sf(log_sf - 300)
        ends = np.concatenate(np.broadcast_arrays(ages, last), axis=-1)
        direct = life.survival_areas(ends) / np.exp(log_sf)
        # Far in the tail that ratio cancels, but Gauss-Laguerre quadrature is exact.
        depths, weights = np.polynomial.laguerre.laggauss(24)
        far = (life.inverse_log_sf(log_sf - depths) - ages) @ weights[:, None]
        return np.where(log_sf > -30, direct, far)[..., 0]


def shares_between(log_sf: Array) -> Array:
    """Return the probability between neighbours, with all its digits in both tails."""
    earlier, later = log_sf[..., :-1], log_sf[..., 1:]
    return np.fmax(-np.exp(earlier) * np.expm1(later - earlier), 0.0)


def log_shares_between(earlier: Numeric, later: Array) -> Array:
    """Return the log probability between two ages, from the log survival at each."""
    return earlier + np.log(-np.expm1(later - earlier))


@dataclass(frozen=True)
class GammaDistribution(Distribution):
    """The distribution of ``location + scale * G``, with ``G`` standard gamma."""

    shape: Numeric
    scale: Numeric
    location: Numeric = 0.0

    def _standardise(self, x: Numeric) -> Numeric:
        return np.subtract(x, self.location) / self.scale

    def log_pdf(self, x: Numeric) -> Numeric:
        return standard_gamma.log_pdf(self.shape, self._standardise(x)) - np.log(
            self.scale
        )

    def log_sf(self, x: Numeric) -> Numeric:
        return standard_gamma.log_sf(self.shape, self._standardise(x))

    def cdf(self, x: Numeric) -> Numeric:
        return standard_gamma.cdf(self.shape, self._standardise(x))

    def hazard(self, x: Numeric) -> Numeric:
        return standard_gamma.hazard(self.shape, self._standardise(x)) / self.scale

    def quantile(self, p: Numeric) -> Numeric:
        return self.location + self.scale * standard_gamma.quantile(self.shape, p)

    def inverse_log_sf(self, log_s: Numeric) -> Numeric:
        standard = standard_gamma.inverse_log_sf(self.shape, np.asarray(log_s))
        return self.location + self.scale * standard

    def sample(self, rng: np.random.Generator, size: Size) -> Numeric:
        return self.location + rng.gamma(self.shape, self.scale, size)

    @property
    def rate(self) -> Numeric:
        """The reciprocal of the scale."""
        return 1 / self.scale

    @property
    def mean(self) -> Numeric:
        return self.location + self.shape * self.scale

    @property
    def variance(self) -> Numeric:
        return self.shape * self.scale * self.scale

    @property
    def skewness(self) -> Numeric:
        return 2 / np.sqrt(self.shape)

    def _partial_means(self, edges: Array, log_sf: Array) -> Array:
        biased = standard_gamma.next_log_sf(
            self.shape, self._standardise(edges), log_sf
        )
        return self.shape * self.scale * shares_between(biased)


@dataclass(frozen=True)
class WeibullDistribution(Distribution):
    """The distribution with survival function ``exp(-(x / scale)**shape)``."""

    shape: Numeric
    scale: Numeric

    def _standardise(self, x: Numeric) -> Numeric:
        return np.maximum(x, 0.0) / self.scale

    def log_pdf(self, x: Numeric) -> Numeric:
        z = self._standardise(x)
        log_hazard = np.log(self.shape / self.scale) + special.xlogy(self.shape - 1, z)
        outside = np.less(x, 0) | (z == np.inf)
        return np.where(outside, -np.inf, log_hazard - z**self.shape)[()]

    def log_sf(self, x: Numeric) -> Numeric:
        return -(self._standardise(x) ** self.shape)

    def hazard(self, x: Numeric) -> Numeric:
        values = self.shape / self.scale * self._standardise(x) ** (self.shape - 1)
        return np.where(np.less(x, 0), 0.0, values)[()]

    def inverse_log_sf(self, log_s: Numeric) -> Numeric:
        return self.scale * np.subtract(0.0, log_s) ** (1 / self.shape)

    def sample(self, rng: np.random.Generator, size: Size) -> Numeric:
        return self.scale * rng.weibull(self.shape, size)

    @property
    def mean(self) -> Numeric:
        return self.scale * special.gamma(1 + 1 / self.shape)

    @property
    def variance(self) -> Numeric:
        return self.mean**2 * np.expm1(_weibull_log_moment_ratio(1 / self.shape))

    @property
    def skewness(self) -> Numeric:
        # Beyond this shape the moments cancel, and the skewness is near its limit.
        power = 1 / np.minimum(self.shape, 200.0)
        first, second, third = (special.gammaln(1 + k * power) for k in (1, 2, 3))
        cv2 = np.expm1(second - 2 * first)
        return (np.expm1(third - 3 * first) - 3 * cv2) / cv2**1.5

    def _partial_means(self, edges: Array, log_sf: Array) -> Array:
        biased = standard_gamma.log_sf(1 + 1 / self.shape, -log_sf)
        return self.mean * shares_between(biased)


@dataclass(frozen=True)
class LognormalDistribution(Distribution):
    """The distribution of ``median * exp(sigma * Z)``, with ``Z`` standard normal."""

    sigma: Numeric
    median: Numeric

    def _standardise(self, x: Numeric) -> Numeric:
        return np.log(np.maximum(x, 0.0) / self.median) / self.sigma

    def log_pdf(self, x: Numeric) -> Numeric:
        normaliser = np.log(np.sqrt(2 * np.pi) * self.sigma) + np.log(x)
        values = -0.5 * self._standardise(x) ** 2 - normaliser
        return np.where(np.less_equal(x, 0), -np.inf, values)[()]

    def log_sf(self, x: Numeric) -> Numeric:
        return special.log_ndtr(-self._standardise(x))

    def cdf(self, x: Numeric) -> Numeric:
        return special.ndtr(self._standardise(x))

    def hazard(self, x: Numeric) -> Numeric:
        mills = np.sqrt(np.pi / 2) * special.erfcx(self._standardise(x) / np.sqrt(2))
        outside = np.less_equal(x, 0) | np.equal(x, np.inf)
        return np.where(outside, 0.0, 1 / (mills * self.sigma * x))[()]

    def quantile(self, p: Numeric) -> Numeric:
        return self.median * np.exp(self.sigma * special.ndtri(p))

    def inverse_log_sf(self, log_s: Numeric) -> Numeric:
        return self.median * np.exp(-self.sigma * special.ndtri_exp(log_s))

    def sample(self, rng: np.random.Generator, size: Size) -> Numeric:
        return self.median * rng.lognormal(0.0, self.sigma, size)

    @property
    def mean(self) -> Numeric:
        return self.median * np.exp(np.square(self.sigma) / 2)

    @property
    def variance(self) -> Numeric:
        return self.mean**2 * np.expm1(np.square(self.sigma))

    @property
    def skewness(self) -> Numeric:
        cv2 = np.expm1(np.square(self.sigma))
        return (cv2 + 3) * np.sqrt(cv2)

    def _partial_means(self, edges: Array, log_sf: Array) -> Array:
        biased = special.log_ndtr(self.sigma - self._standardise(edges))
        return self.mean * shares_between(biased)


@dataclass(frozen=True)
class LimitedPopulation(Distribution):
    """Only a `fraction` of the units can fail, and those follow `defective`."""

    defective: Distribution
    fraction: Numeric

    def log_pdf(self, x: Numeric) -> Numeric:
        return np.log(self.fraction) + self.defective.log_pdf(x)

    def log_sf(self, x: Numeric) -> Numeric:
        p, log_sf = self.fraction, self.defective.log_sf(x)
        values = np.log1p(p * np.expm1(log_sf))
        if np.any(is_late := values < -1):
            mixed = np.logaddexp(np.log1p(-p), np.log(p) + log_sf)
            values = np.where(is_late, mixed, values)[()]
        return values

    def cdf(self, x: Numeric) -> Numeric:
        return self.fraction * self.defective.cdf(x)

    def hazard(self, x: Numeric) -> Numeric:
        values = np.exp(self.log_pdf(x) - self.log_sf(x))
        return np.where(self.fraction < 1, values, self.defective.hazard(x))[()]

    def quantile(self, p: Numeric) -> Numeric:
        return self.defective.quantile(np.minimum(p / self.fraction, 1.0))

    def inverse_log_sf(self, log_s: Numeric) -> Numeric:
        own = np.log1p(np.maximum(np.expm1(log_s) / self.fraction, -1.0))
        return self.defective.inverse_log_sf(np.where(self.fraction < 1, own, log_s))

    def sample(self, rng: np.random.Generator, size: Size) -> Numeric:
        values = self.defective.sample(rng, size)
        return np.where(rng.random(np.shape(values)) < self.fraction, values, np.inf)

    @property
    def mean(self) -> Numeric:
        return np.where(self.fraction < 1, np.inf, self.defective.mean)[()]

    @property
    def variance(self) -> Numeric:
        return np.where(self.fraction < 1, np.inf, self.defective.variance)[()]

    @property
    def skewness(self) -> Numeric:
        return np.where(self.fraction < 1, np.nan, self.defective.skewness)[()]

    @property
    def location(self) -> Numeric:  # type: ignore[override]
        return self.defective.location

    def _partial_means(self, edges: Array, log_sf: Array) -> Array:
        own = self.defective.log_sf(edges)
        return self.fraction * self.defective._partial_means(edges, own)


_ORDERS = np.arange(10, 1, -1)
_RATIO_SERIES = (-1.0) ** _ORDERS * special.zeta(_ORDERS) * (2**_ORDERS - 2) / _ORDERS


def _weibull_log_moment_ratio(power: Numeric) -> Array:
    """Return ``ln(1 + cv2)`` at the shape ``1 / power``."""
    direct = special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power)
    # The difference cancels for a large shape.
    series = np.square(power) * np.polyval(_RATIO_SERIES, power)
    return np.where(power < 0.01, series, direct)


def weibull_shape(cv2: Numeric) -> Numeric:
    """Return the Weibull shape whose variance over squared mean is ``cv2``."""
    target = np.log1p(cv2)
    power = np.sqrt(target / special.zeta(2))
    # Newton's method on logarithms, where the slope stays between 1 and 2.
    for _ in range(6):
        value = _weibull_log_moment_ratio(power)
        slope = 2 * (special.digamma(1 + 2 * power) - special.digamma(1 + power))
        elasticity = np.where(power < 1e-8, 2.0, power * slope / value)
        step = (target / value) ** (1 / elasticity)
        power = np.where((target > 0) & (target < np.inf), power * step, power)
    return (1 / power)[()]
