"""The likelihood of a gap process, as an objective."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._models.gaps.criteria import GapCriterion
from sklearn_nhpp._models.gaps.model import GapModel
from sklearn_nhpp._models.gaps.waves import wave_grid
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives


class GapLikelihood(GapCriterion):
    """A negative log-likelihood."""

    relative = False
    scatter_name = "sigma2"
    _uses_partial_gaps = True

    def diverges(self, point: Array) -> bool:
        return self.family.has_spread and bool(point[-1] <= self.lower[-1])

    def start(self) -> Array | None:
        if self.level_axis and not self.trend_varies:
            return None
        slope = self.regression_slope()
        residuals = self.failed.detrended(slope)
        # Censored gaps far beyond the rest call for a wide law to start from.
        beyond = self.censored.detrended(slope).max(initial=0.0) / 3
        deviation = max(float(residuals.std()), float(beyond), self._hidden, 1e-7)
        spread = self.family.spread_of(min(deviation**2, 1e3))
        point = [slope / self.units[0], 0.0, spread - self._spread_origin]
        return np.array(point)[self.present]


class GeneralLikelihood(GapLikelihood):
    """The likelihood where times are rounded, or some gaps began unseen."""

    def __init__(
        self, model: GapModel, events: Events, zero_gap: float, by_mean: bool
    ) -> None:
        has_waves = model.family.has_spread and not model.trend_name
        self._waves = wave_grid(events, zero_gap) if has_waves else None
        super().__init__(model, events, zero_gap, by_mean or self._waves is not None)
        self._terms = model.terms(events, zero_gap)
        self.n_terms = self._terms.size
        if self._waves:
            self.n_chance_peaks = self._waves.n_chance_peaks
        if self.family.has_spread and not by_mean and _may_be_periodic(events):
            self.verdict = Verdict(
                "unbounded",
                "There is no optimum: gaps that are all alike would be recorded just "
                f"so in steps of {events.resolution:g}, so the data shows no scatter "
                "to measure. Use finer times, or fix sigma2 with `bounds`.",
            )

    def start(self) -> Array | None:
        return None if self._waves else self._guess()

    def hints(self) -> list[Array]:
        guess = self._guess() if self._waves else None
        return [] if guess is None else [guess]

    def nodes(self, axis: int, size: int) -> Array:
        if self._waves is None:
            return super().nodes(axis, size)
        if axis == self.level_axis:
            fine = (np.log(self._waves.means) - self._centre) / self._deviation
        else:
            fine = self.family.spread_of(self._waves.cv2) - self._spread_origin
        ends = self.lower[axis], self.upper[axis]
        return np.union1d(ends, fine.clip(*ends))

    def _guess(self) -> Array | None:
        point = super().start()
        if point is None or self._are_lives or np.median(self._recorded) > 0:
            return point
        # Ties spread evenly look far more regular than they are; moments do not.
        for axis in range(self.level_axis, len(point)):
            point[axis] = self.moment_coordinate(axis, point[None]).item()
        if not self._by_mean:
            spread = self._unpack(point)[2]
            point[self.level_axis] -= self.family.log_mean(spread) / self._deviation
        return point

    def loss(self, points: Array) -> Array:
        process = self.process(points)
        return -self._terms.log_likelihood(process.law, process.trend)

    def diverges(self, point: Array) -> bool:
        # Only the density of a whole, exact gap can grow as the scatter vanishes.
        is_whole = self.events.event & ~self.events.is_gap_unknown
        has_density = not self._step and bool(is_whole.any())
        return self.verdict is not None or (has_density and super().diverges(point))


def _may_be_periodic(events: Events) -> bool:
    """Tell whether one length of gap puts every rounded failure in its step."""
    if not events.resolution or events.is_gap_unknown.any():
        return False
    low, high, _ = Scheme(events).steps
    number, failed = events.prior + 1, events.event
    shortest = np.append(low / number[failed], (events.stop / number)[~failed]).max()
    longest = (high / number[failed]).min()
    # Lives can gather on both sides of one edge, in any proportion.
    return bool(shortest <= longest if events.is_lifetimes else shortest < longest)


class PlainLikelihood(GapLikelihood):
    """The likelihood of exact gaps with known starts, which has derivatives."""

    def __init__(
        self, model: GapModel, events: Events, zero_gap: float, by_mean: bool
    ) -> None:
        super().__init__(model, events, zero_gap, by_mean)
        self.has_derivatives = not by_mean
        if not by_mean and (self.family.profiles_censored or len(self.signs) == 0):
            self.profiled = (self.level_axis,)

    def loss(self, points: Array) -> Array:
        slope, level, spread = self.natural(points)
        total: Numeric = 0.0
        for _, gaps in self.failed.blocks():
            w = gaps.detrended(slope) - level
            total += self.family.log_density(w, spread).sum(axis=-1)
        for rows, gaps in self.censored.blocks():
            w = gaps.detrended(slope) - level
            total += self.family.log_survival(w, spread) @ self.signs[rows]
        # Only overflow in a resumed gap's denominator can give +inf.
        return np.where(total < np.inf, -total, np.inf)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss + self._centre * len(self.failed.log)

    def solve(self, axis: int, points: Array) -> Numeric:
        slope, _, spread = self.natural(points)
        failed = np.atleast_2d(self.failed.detrended(slope))
        censored = np.atleast_2d(self.censored.detrended(slope))
        level = self.family.best_level(failed, censored, self.signs, spread)
        return level / self._deviation

    def derivatives(self, point: Array) -> Derivatives:
        slope, level, spread = self.natural(point)
        terms = np.zeros((4, 3))
        for _, gaps in self.failed.blocks():
            slopes = self.family.density_slopes(gaps.detrended(slope) - level, spread)
            terms += _chain(slopes, gaps.regressor)
        for rows, gaps in self.censored.blocks():
            slopes = self.family.survival_slopes(gaps.detrended(slope) - level, spread)
            terms += _chain([self.signs[rows] * s for s in slopes], gaps.regressor)
        gradient, hessian = terms[0], terms[1:]
        gradient *= -self.units
        hessian *= -np.outer(self.units, self.units)
        kept = self.present
        return float(self.loss(point)), gradient[kept], hessian[kept][:, kept]


def _chain(slopes: Sequence[Array], regressor: Array) -> Array:
    """Sum the terms' derivatives into a gradient above a Hessian.

    Both are by the slope, the level and the spread.
    """
    by_w, by_spread, by_ww, by_both, by_spreads = slopes
    bent = by_ww * regressor
    slope_level, slope_spread = -bent.sum(), by_both @ regressor
    level_spread = -by_both.sum()
    hessian = [
        [bent @ regressor, slope_level, slope_spread],
        [slope_level, by_ww.sum(), level_spread],
        [slope_spread, level_spread, by_spreads.sum()],
    ]
    return np.array([[by_w @ regressor, -by_w.sum(), by_spread.sum()], *hessian])
