"""Units with a known lifetime distribution, each replaced when it fails."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._distributions import standard_gamma
from sklearn_nhpp._distributions.lifetime import (
    Distribution,
    GammaDistribution,
    LimitedPopulation,
)
from sklearn_nhpp._distributions.renewal.function import renewal_moments
from sklearn_nhpp._distributions.trends import NoTrend
from sklearn_nhpp._models.gaps.ages import placed
from sklearn_nhpp._models.gaps.lifetimes import (
    has_partial_gaps,
    longest_lifetimes,
    whole_gaps,
)
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._typing import Array, Numeric

_LOG_RARE = np.log(1e-6)
_MOST_BELOW_ZERO = 0.01
_SPLINE_NODES = 2_000
_CELLS = 1024

Renewal = TypeVar("Renewal", bound="LifetimeRenewal")


@dataclass(frozen=True)
class LifetimeRenewal(GapSequence):
    """The process of a lifetime model, whose parameters are its distribution's."""

    _pairs_by_rank = True

    @classmethod
    def of(cls: type[Renewal], distribution: Distribution, zero_gap: float) -> Renewal:
        """Make the process whose gaps all follow `distribution`."""
        return cls(distribution, NoTrend(0.0), zero_gap)

    def limited(self, fraction: Numeric) -> LimitedRenewal:
        """Return the process in which only a `fraction` of the units can fail."""
        population = LimitedPopulation(self.distribution, fraction)
        return LimitedRenewal.of(population, self.zero_gap)

    @property
    def defective(self) -> Distribution:
        """The distribution of the units that can fail."""
        return getattr(self.distribution, "defective", self.distribution)

    def params(self) -> dict[str, Numeric]:
        return dict(vars(self.distribution))

    def state(self) -> dict[str, float]:
        numbers = {name: float(value) for name, value in self.params().items()}
        return {**numbers, "zero_gap": self.zero_gap}

    def derived(self) -> dict[str, Numeric]:
        return {"mttf": self.distribution.mean}

    def quantile(self, p: Array) -> Array:
        """Return the age by which each share of the units has failed."""
        if (p > 1).any():
            raise ValueError(
                f"p must be a probability from 0 to 1; got {show(p.max())}. "
                "Divide a percentage by 100."
            )
        return self.distribution.quantile(p)

    def mean_residual_life(self, age: Array) -> Array:
        """Return the expected remaining life of a unit that has survived to `age`."""
        values = self.defective.mean_residual_life(age)
        return np.where(self.distribution.mean < np.inf, values, np.inf)

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        if has_partial_gaps(events):
            events = whole_gaps(events, self._zero_gap(events))
        return super().paired_times(events)

    def mean_value(self, t: Array) -> Array:
        self._refuse_negative_lifetimes()
        return super().mean_value(t)

    def intensity(self, t: Array) -> Array:
        self._refuse_negative_lifetimes()
        return super().intensity(t)

    def _refuse_negative_lifetimes(self) -> None:
        share = float(self.distribution.cdf(0.0))
        if share > _MOST_BELOW_ZERO:
            raise ValueError(
                f"With its location at {self.defective.location:g} this gamma makes "
                f"{share:.1%} of lifetimes negative, above the limit of "
                f"{_MOST_BELOW_ZERO:.0%}, so it gives no count of replacements. Use "
                "reliability or quantile, or keep the location at 0 or above."
            )

    def row_log_likelihood(self, events: Events) -> Array:
        rows = super().row_log_likelihood(events)
        if not isinstance(gamma := self.defective, GammaDistribution):
            return rows
        is_impossible = self.impossible_rows(events)
        if np.isfinite(rows).all() and not is_impossible.any():
            return rows
        if events.resolution and events.event.any():
            # After an impossible failure, the places of later ones are not known.
            exact = self.row_log_likelihood(placed(events))
            return np.where(np.isfinite(rows), rows, exact)
        return np.where(is_impossible, _penalty(gamma, self._row_ages(events)[1]), rows)

    def impossible_rows(self, events: Events) -> Array:
        """Mark the failures before the location, which get a finite penalty."""
        longest = np.maximum(longest_lifetimes(events), self._row_ages(events)[1])
        return events.has_failure & (longest <= self.defective.location)

    def _quantiles(self, positions: Array) -> Array:
        if not isinstance(gamma := self.distribution, GammaDistribution):
            return super()._quantiles(positions)
        return gamma.location + gamma.scale * standard_quantiles(gamma.shape, positions)


@dataclass(frozen=True)
class LimitedRenewal(LifetimeRenewal):
    """Replacements that end with the first unit that cannot fail."""

    distribution: LimitedPopulation

    can_run_out = True

    def params(self) -> dict[str, Numeric]:
        return {**vars(self.defective), "fraction": self.distribution.fraction}

    @property
    def _unlimited(self) -> LifetimeRenewal:
        return LifetimeRenewal.of(self.defective, self.zero_gap)

    def _later_failures(self, t: Array) -> tuple[Array, Array]:
        """Return the renewal function less its first term, and the slope of that."""
        self._refuse_negative_lifetimes()
        values, slopes = np.zeros((2, len(t)))
        for k in np.flatnonzero((t > 0) & (t < np.inf)):
            ages = t[k] * (1 - np.array([2, 1, 0]) / _CELLS)
            counts = renewal_moments(self.distribution, t[k], _CELLS)[0]
            later = counts[-3:] - self.distribution.cdf(ages)
            values[k], slopes[k] = later[-1], later @ [0.5, -2, 1.5] * _CELLS / t[k]
        p = self.distribution.fraction
        return np.where(t < np.inf, values, p * p / (1 - p)), slopes.clip(0.0)

    def mean_value(self, t: Array) -> Array:
        if self.distribution.fraction == 1:
            return self._unlimited.mean_value(t)
        return self.distribution.cdf(t) + self._later_failures(t)[0]

    def intensity(self, t: Array) -> Array:
        if self.distribution.fraction == 1:
            return self._unlimited.intensity(t)
        return np.exp(self.distribution.log_pdf(t)) + self._later_failures(t)[1]

    def surrogate(self) -> LifetimeRenewal:
        return _SurrogateLimited.of(self.distribution, self.zero_gap)


class _SurrogateLimited(LimitedRenewal):
    def mean_value(self, t: Array) -> Array:
        count, p = self._unlimited.surrogate().mean_value(t), self.distribution.fraction
        return p * count / (1 + (1 - p) * (count - self.defective.cdf(t)))

    def intensity(self, t: Array) -> Array:
        return self.distribution.hazard(t)


class NeverFails(LimitedRenewal):
    """The limit of a lifetime model as its scale grows."""

    def params(self) -> dict[str, Numeric]:
        params = dict(vars(self.defective))
        return params | {"scale" if "scale" in params else "median": math.inf}

    def derived(self) -> dict[str, Numeric]:
        return {"mttf": math.inf}


def _penalty(gamma: GammaDistribution, ages: Array) -> Array:
    """Return the finite score of failures at or below the location."""
    shape, scale = gamma.shape, gamma.scale
    rare = np.maximum(standard_gamma.inverse_log_sf(shape, np.asarray(_LOG_RARE)), 1.0)
    deviations = (gamma.mean - ages) / scale / np.sqrt(shape)
    ceiling = standard_gamma.log_pdf(shape, rare) - np.log(scale)
    return ceiling - np.minimum(deviations, 1e100) ** 2 / 2


def standard_quantiles(shape: Numeric, positions: Array) -> Array:
    """Return gamma quantiles at increasing positions, for a scale of 1."""
    if positions.ndim > 1 or len(positions) <= 2 * _SPLINE_NODES:
        return standard_gamma.quantile(shape, positions)
    # The log quantile is so smooth in the log odds that a spline loses nothing.
    odds = special.logit(positions)
    nodes = np.linspace(odds[0], odds[-1], _SPLINE_NODES)
    known = np.maximum(standard_gamma.quantile(shape, special.expit(nodes)), 1e-300)
    return shape * np.exp(CubicSpline(nodes, np.log(known / shape), axis=-1)(odds))
