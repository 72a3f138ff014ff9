"""The coordinates of a gap process, and its objectives other than the likelihood."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion, columns, error_loss
from sklearn_nhpp._models.gaps.ages import gap_ages, placed
from sklearn_nhpp._models.gaps.model import GapModel, TrendedGaps
from sklearn_nhpp._typing import Array, Numeric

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

    #: Whether the part of a gap that follows a late start is of use.
    _uses_partial_gaps = False

    def __init__(
        self, model: GapModel, events: Events, zero_gap: float, by_mean: bool
    ) -> None:
        self.model, self.events, self.family = model, placed(events), model.family
        self._zero_gap, self._by_mean = zero_gap, by_mean
        self.n_terms = len(events)
        entry, exit_ = gap_ages(self.events, zero_gap)
        regressor = model.trend.regressor(events.prior + 1.0)
        failed, quiet, resumed = events.event, ~events.event & (exit_ > 0), entry > 0
        if not self._uses_partial_gaps:
            failed = failed & ~events.is_gap_unknown
        log_gaps, regressors = np.log(exit_[failed]), regressor[failed]
        self._centre, self._middle = float(log_gaps.mean()), float(regressors.mean())
        self.failed = Gaps(log_gaps - self._centre, regressors - self._middle)
        self._step, self._are_lives = events.resolution, events.is_lifetimes
        self._recorded = (
            (events.stop - events.start + events.elapsed)[failed]
            if self._step
            else exit_[failed]
        )
        # A row that resumes a gap divides by the survival up to its start.
        self.censored = Gaps(
            np.log(np.append(exit_[quiet], entry[resumed])) - self._centre,
            np.append(regressor[quiet], regressor[resumed]) - self._middle,
        )
        self.signs = np.repeat([1.0, -1.0], [quiet.sum(), resumed.sum()])
        self.trend_varies = bool(np.ptp(regressors) > 0)
        #: The scatter of the log gaps that rounding may hide.
        self._hidden = min(self._step / math.exp(self._centre), 1.0) / 3
        least = max(self._hidden, 1e-3) if self.family.has_spread else 1.0
        self._deviation = max(float(self.failed.log.std()), least)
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
        rates = np.exp(slope * regressor - level - self._centre)
        cv2 = (rates * self._recorded).var(-1, keepdims=True, ddof=min(1, len(log) - 1))
        if self._step:
            # Sheppard's correction, for a series as exponential gaps would need it.
            steps = rates * self._step
            added = steps**2 / 12 if self._are_lives else steps / np.tanh(steps / 2) - 2
            cv2 = np.maximum(cv2 - added.mean(axis=-1, keepdims=True), cv2 / 100)
        spread = np.clip(self.family.spread_of(np.fmax(cv2, 1e-30)), *_SPREADS)
        return spread - self._spread_origin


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
