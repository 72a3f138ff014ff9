"""The objectives of a gap process."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion, columns, error_loss
from sklearn_nhpp._models.gaps.ages import gap_ages
from sklearn_nhpp._models.gaps.model import GapModel, TrendedGaps
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives

# The trend and level are searched this many standard deviations of the log gaps.
_REACH = 30.0
_BLOCK = 2**14
_SPREADS = (math.log(1e-7), math.log(100.0))


class Gaps(NamedTuple):
    """Log gaps and their regressors, both centred."""

    log: Array
    regressor: Array

    def detrended(self, slope: Numeric) -> Array:
        """Return the log of ``s_j x_j``, up to a constant."""
        return self.log + slope * self.regressor

    def blocks(self) -> Iterator[tuple[slice, Gaps]]:
        """Yield runs of gaps whose temporaries stay in the cache."""
        for first in range(0, len(self.log), _BLOCK):
            rows = slice(first, first + _BLOCK)
            yield rows, Gaps(self.log[rows], self.regressor[rows])


class GapCriterion(Criterion):
    """Coordinates for the trend, the level and the spread, where the model has them.

    The level is taken at the middle of the series, which parts it from the trend.
    With `by_mean` it is the log of the mean gap there, so that `mu` does not depend
    on the spread; otherwise it is the family's own, which parts it from the spread.
    """

    def __init__(
        self, model: GapModel, events: Events, zero_gap: float, by_mean: bool
    ) -> None:
        self.model, self.events, self.family = model, events, model.family
        self._zero_gap, self._by_mean = zero_gap, by_mean
        self.n_terms = len(events)
        entry, exit_ = gap_ages(events, zero_gap)
        regressor = model.trend.regressor(events.prior + 1.0)
        failed, quiet, resumed = events.event, ~events.event & (exit_ > 0), entry > 0
        log_gaps, regressors = np.log(exit_[failed]), regressor[failed]
        self._centre, self._middle = float(log_gaps.mean()), float(regressors.mean())
        self.failed = Gaps(log_gaps - self._centre, regressors - self._middle)
        # A row that resumes a gap divides by the survival up to its start.
        self.censored = Gaps(
            np.log(np.append(exit_[quiet], entry[resumed])) - self._centre,
            np.append(regressor[quiet], regressor[resumed]) - self._middle,
        )
        self.signs = np.repeat([1.0, -1.0], [quiet.sum(), resumed.sum()])
        self.trend_varies = bool(np.ptp(regressors) > 0)
        self._deviation = max(
            float(self.failed.log.std()), 1e-3 if self.family.has_spread else 1.0
        )
        width = float(regressors.std()) if self.trend_varies else 1.0
        #: The slope, level and spread per unit of their coordinates.
        self.units = np.array([self._deviation / width, self._deviation, 1.0])
        self._spread_origin = math.log(min(self._deviation, 1.0))
        # The gaps' own scatter limits the search only where it sets the law's.
        is_fitted_to = self.family.has_spread and not (by_mean or len(self.signs))
        reach = _REACH / (1.0 if is_fitted_to else min(self._deviation, 1.0))
        spreads = [spread - self._spread_origin for spread in _SPREADS]
        names = (model.trend_name, "mu", "sigma2" if self.family.has_spread else None)
        self.present = [axis for axis, name in enumerate(names) if name]
        self.names = tuple(name for name in names if name)
        self.lower = np.array([-reach, -reach, spreads[0]])[self.present]
        self.upper = np.array([reach, reach, spreads[1]])[self.present]
        self.level_axis = self.names.index("mu")

    def _unpack(self, points: Array) -> tuple[Numeric, Numeric, Numeric]:
        """Return the slope, the level as its coordinate means it, and the spread."""
        values = columns(points)
        slope = values[0] * self.units[0] if self.level_axis else np.float64(0)
        level = values[self.level_axis] * self._deviation
        if not self.family.has_spread:
            return slope, level, np.float64(0)
        return slope, level, values[-1] + self._spread_origin

    def natural(self, points: Array) -> tuple[Numeric, Numeric, Numeric]:
        """Return the slope, and the family's level and spread at the centre."""
        slope, level, spread = self._unpack(points)
        if self._by_mean:
            level = level - self.family.log_mean(spread)
        return slope, level, spread

    def process(self, points: Array) -> TrendedGaps:
        slope, level, spread = self.natural(points)
        first_level = level + self._centre + slope * self._middle
        return self.model.process(slope, first_level, spread, self._zero_gap)

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis < self.level_axis:
            return self.model.slope_of(value) / self.units[0]
        slope, level, _ = self._unpack(points)
        to_first = self._centre + slope * self._middle
        if axis == self.level_axis:
            return (np.log(value) - to_first) / self._deviation
        cv2 = np.exp(np.log(value) - 2 * (level + to_first))
        return self.family.spread_of(cv2) - self._spread_origin

    def regression_slope(self) -> float:
        """Return the slope that least squares on the log gaps gives."""
        log, regressor = self.failed
        if not (self.level_axis and self.trend_varies):
            return 0.0
        return -float(log @ regressor / (regressor @ regressor))

    def moment_coordinate(self, axis: int, points: Array) -> Array:
        """Return the level or spread from the moments of the detrended gaps."""
        slope, level, _ = self._unpack(points)
        log, regressor = self.failed
        if axis == self.level_axis:
            speeds = np.atleast_2d(np.exp(-slope * regressor))
            ratio = np.exp(log).sum() / speeds.sum(axis=-1, keepdims=True)
            return np.log(ratio) / self._deviation
        relative = np.exp(self.failed.detrended(slope) - level)
        cv2 = relative.var(axis=-1, keepdims=True, ddof=min(1, len(log) - 1))
        spread = np.clip(self.family.spread_of(np.fmax(cv2, 1e-30)), *_SPREADS)
        return spread - self._spread_origin


class GapLikelihood(GapCriterion):
    """The negative log-likelihood."""

    relative = False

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

    def diverges(self, point: Array) -> bool:
        return self.family.has_spread and bool(point[-1] <= self.lower[-1])

    def start(self) -> Array | None:
        if self.level_axis and not self.trend_varies:
            return None
        slope = self.regression_slope()
        residuals = self.failed.detrended(slope)
        # Censored gaps far beyond the rest call for a wide law to start from.
        beyond = self.censored.detrended(slope).max(initial=0.0) / 3
        deviation = max(float(residuals.std()), float(beyond), 1e-7)
        spread = self.family.spread_of(min(deviation**2, 1e3))
        point = [slope / self.units[0], 0.0, spread - self._spread_origin]
        return np.array(point)[self.present]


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


class GapSquares(GapCriterion):
    """The regression of the log gaps, which sets the trend; moments give the rest."""

    is_closed_form = True

    def __init__(self, model: GapModel, events: Events, zero_gap: float) -> None:
        super().__init__(model, events, zero_gap, by_mean=True)
        self.derived = tuple(range(self.level_axis, len(self.names)))

    def loss(self, points: Array) -> Array:
        residuals = self.failed.detrended(self._unpack(points)[0])
        return np.square(residuals).sum(axis=-1) + np.zeros(len(points))

    def solve(self, axis: int, points: Array) -> Numeric:
        return self.moment_coordinate(axis, points)

    def start(self) -> Array:
        point = np.zeros(len(self.names))
        point[0] = self.regression_slope() / self.units[0]
        return point


class GapErrors(GapCriterion):
    """The gaps' mean absolute error, or the times' largest relative error."""

    def __init__(
        self, model: GapModel, events: Events, zero_gap: float, objective: str
    ) -> None:
        super().__init__(model, events, zero_gap, by_mean=True)
        self.derived = tuple(range(self.level_axis + 1, len(self.names)))
        self.n_terms = max(len(events), int(events.prior.max()))
        self._objective = objective
        self._loss_unit = math.exp(self._centre) if objective == "mae" else 1.0

    def loss(self, points: Array) -> Array:
        process = self.process(points)
        return error_loss(process, self.events, self._objective) / self._loss_unit

    def solve(self, axis: int, points: Array) -> Numeric:
        return self.moment_coordinate(axis, points)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self._loss_unit
