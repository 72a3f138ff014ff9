"""The coordinates that every objective of the three-parameter gamma is searched in."""

from __future__ import annotations

import math

import numpy as np

from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._distributions.lifetime import GammaDistribution
from sklearn_nhpp._fitting.criterion import Criterion, Verdict, columns
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.lifetimes.gamma.sample import Sample
from sklearn_nhpp._models.lifetimes.gamma.terms import ScaledGamma
from sklearn_nhpp._models.lifetimes.process import GammaRenewal
from sklearn_nhpp._typing import Array, Numeric

# A location this many standard deviations away stands for the normal limit. A finite
# bound is followed further, until rounding would blur the law.
_NORMAL_DISTANCE, _GREATEST_DISTANCE = 1e7, 1e9
_LEAST_DISTANCE = 1e-8
# The likelihood of steps or partial gaps takes the location itself, and so loses as
# many digits as that distance has. Here the skewness is down to 2e-4.
_RECORDED_DISTANCE = 1e4
_SHARPNESS_REACH, _LEVEL_REACH = 6.0, 20.0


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
        if not sample.record.is_exact:
            normal = greatest = _RECORDED_DISTANCE
            nearest = min(smallest - _LEAST_DISTANCE * unit, smallest * (1 - 1e-13))
        self.high = max(low, min(high, nearest))
        #: Whether `low` stands for minus infinity.
        self.is_open = smallest - low > greatest * unit and low < high
        farthest = min(smallest - normal * unit, self.high)
        self.low = farthest if self.is_open else low


class LifetimeCriterion(Criterion):
    """Coordinates for the location, then the shape, then the scale.

    They follow the law's skewness, standard deviation and mean, which data tell
    apart far better than the parameters themselves. The first is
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
        self._landmarks: dict[float, float] = {}
        self.last, self.first = self.mark(self.range.high), self.mark(self.range.low)
        self.lower = np.array([self.first, -_SHARPNESS_REACH, -_LEVEL_REACH])
        self.upper = np.array([self.last, _SHARPNESS_REACH, _LEVEL_REACH])

    def mark(self, location: float) -> float:
        """Return the coordinate of `location`, and have it convert back exactly."""
        place = float(self.coordinate(0, location, np.empty(0)))
        self._landmarks[place] = location
        return place

    def surround(self, point: Array) -> Array:
        """Widen the box to hold `point`, and return it on the rescaled level axis."""
        law = self.law(point)
        deviation = 1 / (law.cv * max(math.sqrt(law.shape), 1.0))
        self.level_unit = float(max(deviation, abs(law.level) / 4))
        self.lower[1] = min(self.lower[1], point[1] - 3)
        self.upper[1] = max(self.upper[1], point[1] + 3)
        return np.array([point[0], point[1], law.level / self.level_unit])

    def distance(self, place: Numeric) -> Numeric:
        """Return how far below the smallest failure a first coordinate lies."""
        return np.maximum(1 / np.expm1(place) - self._margin, 0.0)

    def law(self, points: Array) -> ScaledGamma:
        """Return the law at one point, or a batch of laws."""
        place, sharpness, level = columns(points)
        return ScaledGamma(
            self.distance(place), sharpness, level * self.level_unit, self.sample.centre
        )

    def in_user_terms(self, law: ScaledGamma) -> GammaDistribution:
        """Return a law, or a batch of them, on the user's clock."""
        sample = self.sample
        location = np.minimum(
            sample.smallest - sample.unit * law.distance, self.range.high
        )
        for place, exact in self._landmarks.items():
            location = np.where(law.distance == self.distance(place), exact, location)
        return GammaDistribution(law.shape, law.scale * sample.unit, location[()])

    def process(self, points: Array) -> GammaRenewal:
        gamma = self.in_user_terms(self.law(points))
        return GammaRenewal.of(gamma, self.sample.record.zero_gap)

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis == 0:
            distance = np.subtract(self.sample.smallest, value) / self.sample.unit
            place = np.log1p(1 / (distance + self._margin))
            return np.where(distance > 0, place, np.inf)[()]
        law = self.law(points)
        if axis == 1:
            return np.log(np.sqrt(value) * law.cv)
        shift = np.log(value / self.sample.unit * law.shape * law.cv)
        return shift / (law.cv * self.level_unit)

    def is_open(self, axis: int, at_upper: bool) -> bool:
        return axis > 0 or (self.range.is_open and not at_upper)

    def wall_verdict(self, place: float) -> Verdict | None:
        """Report a wall under a location that is not searched, unless it is a bound."""
        if place == self.last and not self.range.is_capped:
            return Verdict("boundary", str(self.boundary_reason(0, at_upper=True)))
        is_default = self.range.is_open or "location" not in self.limits
        if place == self.first and is_default:
            return Verdict("boundary", str(self.boundary_reason(0, at_upper=False)))
        return None

    def boundary_reason(self, axis: int, at_upper: bool) -> str | None:
        if axis:
            return None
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
                "law that the gamma tends to as its location falls. Its mttf_, "
                "quantiles and reliability hold, but its three parameters mean little "
                "apart. For a skew to the left, try WeibullLifetime."
            )
        return (
            "The fit is best with the location at 0, which is the two-parameter "
            "gamma. bounds={'location': (0, 0)} asks for that law, and "
            "bounds={'location': (None, None)} allows a negative location."
        )
