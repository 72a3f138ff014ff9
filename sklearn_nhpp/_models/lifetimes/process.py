"""Units with a known lifetime distribution, each replaced when it fails."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._distributions import standard_gamma
from sklearn_nhpp._distributions.lifetime import Distribution, GammaDistribution
from sklearn_nhpp._distributions.trends import GeometricTrend
from sklearn_nhpp._models.gaps.ages import placed
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._models.lifetimes.data import (
    has_partial_gaps,
    longest_lifetimes,
    whole_gaps,
)
from sklearn_nhpp._typing import Array, Numeric

_LOG_RARE = np.log(1e-6)
_MOST_BELOW_ZERO = 0.01
_SPLINE_NODES = 2_000

Renewal = TypeVar("Renewal", bound="LifetimeRenewal")


@dataclass(frozen=True)
class LifetimeRenewal(GapSequence):
    """The process of a lifetime model, whose parameters are its distribution's."""

    @classmethod
    def of(cls: type[Renewal], distribution: Distribution, zero_gap: float) -> Renewal:
        """Make the process whose gaps all follow `distribution`."""
        return cls(distribution, GeometricTrend(0.0), zero_gap)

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
        life, ages = self.defective.with_axis(), age[:, None]
        log_sf = life.log_sf(ages)
        last = life.inverse_log_sf(log_sf - 300)
        ends = np.concatenate(np.broadcast_arrays(ages, last), axis=-1)
        direct = life.survival_areas(ends) / np.exp(log_sf)
        # Far in the tail that ratio cancels, but Gauss-Laguerre quadrature is exact.
        depths, weights = np.polynomial.laguerre.laggauss(24)
        far = (life.inverse_log_sf(log_sf - depths) - ages) @ weights[:, None]
        values = np.where(log_sf > -30, direct, far)[..., 0]
        return np.where(self.distribution.mean < np.inf, values, np.inf)

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        if has_partial_gaps(events):
            events = whole_gaps(events, self._zero_gap(events))
        return super().paired_times(events)

    def _pairs_by_rank(self, events: Events) -> bool:
        return True


@dataclass(frozen=True)
class GammaRenewal(LifetimeRenewal):
    """The process of `GammaLifetime`."""

    @property
    def defective(self) -> GammaDistribution:
        return cast("GammaDistribution", super().defective)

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
        if np.isfinite(rows).all() and not self.impossible_rows(events).any():
            return rows
        if events.resolution and events.event.any():
            # After an impossible failure, the places of later ones are not known.
            exact = self.row_log_likelihood(placed(events))
            return np.where(np.isfinite(rows), rows, exact)
        penalties = self._penalty(self._row_ages(events)[1])
        return np.where(self.impossible_rows(events), penalties, rows)

    def impossible_rows(self, events: Events) -> Array:
        """Mark the failures before the location, which get a finite penalty."""
        longest = np.maximum(longest_lifetimes(events), self._row_ages(events)[1])
        return events.has_failure & (longest <= self.defective.location)

    def _penalty(self, ages: Array) -> Array:
        """Return the finite score of failures at or below the location."""
        shape, scale = self.defective.shape, self.defective.scale
        rare = np.maximum(
            standard_gamma.inverse_log_sf(shape, np.asarray(_LOG_RARE)), 1.0
        )
        deviations = (self.defective.mean - ages) / scale / np.sqrt(shape)
        ceiling = standard_gamma.log_pdf(shape, rare) - np.log(scale)
        return ceiling - np.minimum(deviations, 1e100) ** 2 / 2

    def _quantiles(self, positions: Array) -> Array:
        gamma = self.defective
        if gamma is not self.distribution:
            return super()._quantiles(positions)
        return gamma.location + gamma.scale * standard_quantiles(gamma.shape, positions)


def standard_quantiles(shape: Numeric, positions: Array) -> Array:
    """Return gamma quantiles at increasing positions, for a scale of 1."""
    if positions.ndim > 1 or len(positions) <= 2 * _SPLINE_NODES:
        return standard_gamma.quantile(shape, positions)
    # The log quantile is so smooth in the log odds that a spline loses nothing.
    odds = special.logit(positions)
    nodes = np.linspace(odds[0], odds[-1], _SPLINE_NODES)
    known = np.maximum(standard_gamma.quantile(shape, special.expit(nodes)), 1e-300)
    return shape * np.exp(CubicSpline(nodes, np.log(known / shape), axis=-1)(odds))
