"""The three-parameter gamma's coordinates, its likelihood, and two bounded variants.

As the location tends to minus infinity the distribution tends to the normal, and the
textbook formulas suffer catastrophic cancellation. These are smooth through that limit.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._data.sums import FEW_VALUES, Tally, bin_starts
from sklearn_nhpp._distributions import standard_gamma
from sklearn_nhpp._distributions.lifetime import (
    Distribution,
    GammaDistribution,
    log_shares_between,
)
from sklearn_nhpp._distributions.standard_gamma import HALF_LOG_TAU, stirling_remainder
from sklearn_nhpp._fitting.criterion import Bound, Criterion, Verdict, columns
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.gaps.lifetimes import LifetimeData
from sklearn_nhpp._models.lifetimes.process import LifetimeRenewal
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives, central_differences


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
        values = standard_gamma.log_sf(shape, (ages + self.distance) / self.scale)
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


# A location this many standard deviations away stands for the normal limit. A finite
# bound is followed further, until rounding error would dominate.
_NORMAL_DISTANCE, _GREATEST_DISTANCE = 1e7, 1e9
_LEAST_DISTANCE = 1e-8
# The likelihood of steps or partial gaps takes the location itself, and so loses as
# many digits as that distance has. Here the skewness is down to 2e-4.
_RECORDED_DISTANCE = 1e4
_SD_RANGE, _LEVEL_RANGE = 6.0, 20.0


class LocationRange:
    """The locations that the bounds and the smallest failure leave."""

    def __init__(self, sample: Sample, limits: Limits) -> None:
        low, high = limits.get("location", (0.0, math.inf))
        smallest, unit = sample.smallest, sample.unit
        if low >= smallest:
            raise ValueError(
                f"bounds['location'] asks for a location of at least {show(low)}, but "
                f"it must lie below the smallest lifetime, {show(smallest)}. Lower or "
                "drop that bound."
            )
        #: Whether a bound keeps the location away from the smallest failure.
        self.is_capped = high < smallest
        nearest = min(math.nextafter(smallest, 0), smallest - 1e-300 * unit)
        normal, greatest = _NORMAL_DISTANCE, _GREATEST_DISTANCE
        if not sample.data.is_exact:
            normal = greatest = _RECORDED_DISTANCE
            nearest = min(smallest - _LEAST_DISTANCE * unit, smallest * (1 - 1e-13))
        self.high = max(low, min(high, nearest))
        #: Whether `low` stands for minus infinity.
        self.is_open = smallest - low > greatest * unit and low < high
        farthest = min(smallest - normal * unit, self.high)
        self.low = farthest if self.is_open else low


class LifetimeCriterion(Criterion):
    """Coordinates for the location, then the shape, then the scale.

    They follow the skewness, the standard deviation and the mean, whose estimates are
    far less correlated than those of the parameters. The first is
    ``ln(1 + 1 / (distance + margin))``: it is 0 at the normal limit, and without a
    `margin` logarithmic near the smallest failure.
    """

    names = ("location", "shape", "scale")

    def __init__(self, sample: Sample, limits: Limits, margin: float = 0.0) -> None:
        self.sample, self.limits, self._margin = sample, limits, margin
        self.range = LocationRange(sample, limits)
        self.n_terms = len(sample.failed.values) + len(sample.survived.values)
        self.level_unit = 1.0
        #: Locations that must come out exactly, by their coordinates.
        self._exact_locations: dict[float, float] = {}
        self.last = self.register(self.range.high)
        self.first = self.register(self.range.low)
        self.lower = np.array([self.first, -_SD_RANGE, -_LEVEL_RANGE])
        self.upper = np.array([self.last, _SD_RANGE, _LEVEL_RANGE])

    def register(self, location: float) -> float:
        """Return the coordinate of `location`, and have it convert back exactly."""
        place = float(self.coordinate(0, location, np.empty(0)))
        self._exact_locations[place] = location
        return place

    def widen_to(self, point: Array) -> Array:
        """Widen the box to hold `point`, and return it on the rescaled level axis."""
        gamma = self.gamma(point)
        deviation = 1 / (gamma.cv * max(math.sqrt(gamma.shape), 1.0))
        self.level_unit = float(max(deviation, abs(gamma.level) / 4))
        self.lower[1] = min(self.lower[1], point[1] - 3)
        self.upper[1] = max(self.upper[1], point[1] + 3)
        return np.array([point[0], point[1], gamma.level / self.level_unit])

    def distance(self, place: Numeric) -> Numeric:
        """Return how far below the smallest failure a first coordinate lies."""
        return np.maximum(1 / np.expm1(place) - self._margin, 0.0)

    def gamma(self, points: Array) -> ScaledGamma:
        """Return the distribution at one point, or a batch of them."""
        place, neg_log_sd, level = columns(points)
        return ScaledGamma(
            self.distance(place),
            neg_log_sd,
            level * self.level_unit,
            self.sample.centre,
        )

    def in_user_time(self, gamma: ScaledGamma) -> GammaDistribution:
        """Return a distribution, or a batch of them, in the user's unit of time."""
        sample = self.sample
        location = np.minimum(
            sample.smallest - sample.unit * gamma.distance, self.range.high
        )
        for place, exact in self._exact_locations.items():
            location = np.where(gamma.distance == self.distance(place), exact, location)
        return GammaDistribution(gamma.shape, gamma.scale * sample.unit, location[()])

    def process(self, points: Array) -> LifetimeRenewal:
        fitted = self.in_user_time(self.gamma(points))
        return LifetimeRenewal.of(fitted, self.sample.data.zero_gap)

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis == 0:
            distance = np.subtract(self.sample.smallest, value) / self.sample.unit
            place = np.log1p(1 / (distance + self._margin))
            return np.where(distance > 0, place, np.inf)[()]
        gamma = self.gamma(points)
        if axis == 1:
            return np.log(np.sqrt(value) * gamma.cv)
        shift = np.log(value / self.sample.unit * gamma.shape * gamma.cv)
        return shift / (gamma.cv * self.level_unit)

    def bound(self, axis: int, at_upper: bool) -> Bound:
        if axis:
            return Bound()
        return Bound(self._reason(at_upper), self.range.is_open and not at_upper)

    def bound_verdict(self, place: float) -> Verdict | None:
        """Report a fixed location on a default bound as a boundary solution."""
        if place == self.last and not self.range.is_capped:
            return Verdict("boundary", self._reason(at_upper=True))
        is_default = self.range.is_open or "location" not in self.limits
        if place == self.first and is_default:
            return Verdict("boundary", self._reason(at_upper=False))
        return None

    def _reason(self, at_upper: bool) -> str:
        """Explain a location on one of its bounds."""
        if at_upper and self.upper[0] == self.last:
            return (
                "The fit is best with the location at the smallest lifetime, so it is "
                "held just below that. Unless the shape is 1, the log-likelihood there "
                "says little; an upper bound on the location keeps it away."
            )
        if at_upper or self.lower[0] > self.first:
            return (
                "The search stopped at the edge of a maximum too shallow for this "
                "solver. Use solver='newton'."
            )
        if self.range.is_open:
            return (
                "The lifetimes are not skewed to the right, so the fit is the normal "
                "distribution that the gamma tends to as its location falls. Its "
                "mttf_, quantiles and reliability hold, but its three parameters mean "
                "little apart. For a skew to the left, try WeibullLifetime."
            )
        return (
            "The fit is best with the location at 0, which is the two-parameter "
            "gamma. bounds={'location': (0, 0)} asks for that model, and "
            "bounds={'location': (None, None)} allows a negative location."
        )


_WIDEST_BOX = np.array([1e-12, -np.inf, -np.inf]), np.full(3, np.inf)

#: A further term of the log-likelihood, for a batch of distributions.
Extra = Callable[[Distribution], Array] | None


class Likelihood(LifetimeCriterion):
    """The negative log-likelihood."""

    relative = False
    has_derivatives = True
    scatter_name = "shape"

    def __init__(self, sample: Sample, limits: Limits, extra: Extra = None) -> None:
        super().__init__(sample, limits)
        self.extra = extra
        self._failures = Failures(sample.failed, sample.centre)
        self._survived = sample.survived
        #: Whether the best scale has a closed form.
        self.is_complete = sample.is_complete and not extra
        self.profiled = (2,) if self.is_complete else ()
        self.best: Array | None = None
        if not sample.data.is_exact:
            self.n_terms = sample.data.size

    def loss(self, points: Array) -> Array:
        gamma = self.gamma(np.atleast_2d(points))
        total = self._log_likelihood(gamma)
        if self.extra:
            total += self.extra(self.in_user_time(gamma))
        # Only overflow in the left truncation term can give +inf.
        return np.where(total < np.inf, -total, np.inf).reshape(points.shape[:-1])

    def _log_likelihood(self, gamma: ScaledGamma) -> Array:
        data = self.sample.data
        if not data.is_exact:
            total = data.log_likelihood(self.in_user_time(gamma))
            return total + self.in_user_units(0.0)
        dispersion = self._failures.dispersion(gamma.distance)
        total = self._failures.log_likelihood(gamma, dispersion)[:, 0]
        ages, weights = self._survived
        return total + gamma.log_survival(ages) @ weights if len(ages) else total

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss + self.sample.data.events.n_failures * math.log(self.sample.unit)

    def solve(self, axis: int, points: Array) -> Numeric:
        # The fitted mean is the sample's.
        return 0.0

    def start(self) -> Array | None:
        return self.best

    def hints(self) -> list[Array]:
        return [] if self.best is None else [self.best]

    @cached_property
    def _condensed(self) -> tuple[Failures, Numeric] | None:
        if not self.sample.data.is_exact:
            return None
        failed, survived = self.sample.failed.condensed(), self._survived.condensed()
        if failed is self.sample.failed and survived is self._survived:
            return None
        return Failures(failed, self.sample.centre), survived

    def sketch(self) -> Likelihood:
        if self._condensed is None:
            return self
        sketch = copy.copy(self)
        sketch._failures, sketch._survived = self._condensed
        sketch.n_terms = len(sketch._failures.values) + len(sketch._survived.values)
        sketch._condensed = None
        return sketch

    def complete_profile(self, places: Array) -> tuple[Array, Array]:
        """Return the best point and loss at each location, if `is_complete`."""
        distance = self.distance(places[:, None])
        cv = 1 / (distance + self.sample.centre)
        dispersion = self._failures.dispersion(distance)
        neg_log_sd = np.log(np.sqrt(_best_shape(dispersion * cv**2)) * cv)
        gamma = ScaledGamma(distance, neg_log_sd, 0.0, self.sample.centre)
        points = np.column_stack([places, neg_log_sd, np.zeros(len(places))])
        return points, -self._failures.log_likelihood(gamma, dispersion)[:, 0]

    def derivatives(self, point: Array) -> Derivatives:
        sketch = self.sketch()
        if sketch is not self:
            # Its derivatives are as good as exact; only its value is slightly off.
            return float(self.loss(point)), *sketch.derivatives(point)[1:]
        return central_differences(self.loss, point, *_WIDEST_BOX)


def _best_shape(deviance: Array) -> Array:
    """Solve ``ln k - digamma(k) = deviance``, by Newton's method on logarithms."""
    shape = (3 - deviance + np.sqrt((deviance - 3) ** 2 + 24 * deviance)) / (
        12 * deviance
    )
    for _ in range(2):
        height = 0.5 - stirling_remainder(shape, 1)
        elasticity = 1 + stirling_remainder(shape, 2) / height
        shape = shape * (height / (shape * deviance)) ** (1 / elasticity)
    return shape


# The interval above a failure that no other follows, in the sample's unit.
_LONE_INTERVAL = 0.01
# An interval this narrow, relatively, takes its probability from the density.
_NARROW = 1e-4


class Spacings(LifetimeCriterion):
    """Minus the log of the product of spacings (Cheng and Amin).

    A spacing counts as often as the mean ranks at its ends differ. So tied failures
    lend half their weight to each side, and a large sample can skip values.
    """

    relative = False

    def __init__(self, sample: Sample, limits: Limits, start: Array) -> None:
        super().__init__(sample, limits)
        ages, ties = sample.failed
        ranks = np.cumsum(ties) - (ties - 1) / 2
        if len(ages) > FEW_VALUES:
            kept = np.union1d(bin_starts(sample.failed), len(ages) - 1)
            ages, ranks = ages[kept], ranks[kept]
        self._ages, self._survived = ages, sample.survived.condensed()
        self._weights = np.diff(ranks, prepend=0.0, append=ties.sum() + 1)
        self.n_terms = len(ages) + len(self._survived.values)
        self._start = self.widen_to(start)

    def loss(self, points: Array) -> Array:
        scaled, ages, widths = self.gamma(points), self._ages, np.diff(self._ages)
        gamma = GammaDistribution(scaled.shape, scaled.scale, -scaled.distance)
        log_sf = gamma.log_sf(ages)
        between = log_shares_between(log_sf[:, :-1], log_sf[:, 1:])
        reach = np.minimum(ages[:-1] + scaled.distance, np.sqrt(gamma.variance))
        if (is_narrow := widths < _NARROW * reach).any():
            middle = gamma.log_pdf(ages[:-1] + widths / 2) + np.log(widths)
            between = np.where(is_narrow, middle, between)
        first = log_shares_between(0.0, log_sf[:, :1])
        total = np.hstack([first, between, log_sf[:, -1:]]) @ self._weights
        if len(self._survived.values):
            total += gamma.log_sf(self._survived.values) @ self._survived.weights
        return np.where(total < np.inf, -total, np.inf)

    def start(self) -> Array:
        return self._start


def location_penalty(sample: Sample, distance: Numeric) -> Numeric:
    """Return ``ln((x2 - location) / (x1 - location))``, for the two smallest failures.

    Failures tied with the first share the spacing to the next. Of rounded lifetimes
    only the empty steps between the two count, as a step's probability is bounded.
    """
    if sample.data.has_lowest_step:
        ties, empty = sample.data.lowest_step
        spacing = 0.0 if sample.data.is_coarse else empty / sample.unit
    else:
        ages, weights = sample.failed
        ties, spacing = weights[0], ages[1] if len(ages) > 1 else _LONE_INTERVAL
    return ties * np.log1p(spacing / ties / distance)


class CorrectedLikelihood(Likelihood):
    """Hall and Wang's penalised likelihood, which vanishes at the smallest failure."""

    def __init__(self, sample: Sample, limits: Limits, extra: Extra = None) -> None:
        super().__init__(sample, limits, extra)
        self.is_complete = False

    def _log_likelihood(self, gamma: ScaledGamma) -> Array:
        penalty = location_penalty(self.sample, gamma.distance[:, 0])
        return super()._log_likelihood(gamma) - penalty

    def log_prior(self, points: Array) -> Array:
        # Flat in the skewness, so that the last digits below the first failure, which
        # take up most of the first coordinate, carry no weight.
        gamma = self.gamma(points)
        return np.log(gamma.cv**2 * gamma.distance * (1 + gamma.distance))[:, 0]
