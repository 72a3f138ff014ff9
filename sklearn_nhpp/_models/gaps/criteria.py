"""The objectives of a gap process, and the coordinates that they share."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.sums import FEW_VALUES, Tally
from sklearn_nhpp._distributions.recurrence import MOST_CYCLES
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._fitting.criterion import Criterion, Verdict, columns, error_loss
from sklearn_nhpp._models.gaps.ages import gap_ages, placed, unseen_ages
from sklearn_nhpp._models.gaps.families import Family
from sklearn_nhpp._models.gaps.lifetimes import LifetimeData
from sklearn_nhpp._models.gaps.process import TrendedGaps
from sklearn_nhpp._models.gaps.terms import GapTerms
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives

# The trend and level are searched this many standard deviations of the log gaps.
_REACH = 30.0
_BLOCK = 2**14
_SPREADS = (math.log(1e-7), math.log(100.0))


class GapModel(NamedTuple):
    """What tells one gap estimator from another."""

    family: Family
    trend: type[Trend]


class Gaps(NamedTuple):
    """Log gaps and their regressors, both centred, and the weights of their terms."""

    log: Array
    regressor: Array
    weights: Array

    def detrended(self, slope: Numeric) -> Array:
        """Return the log of ``s_j x_j``, up to a constant."""
        return self.log + slope * self.regressor


class GapCriterion(Criterion):
    """Coordinates for the trend, the level and the spread, where the model has them.

    The level is taken at the middle of the series, which decorrelates it from the
    trend. With `by_mean` it is the log of the mean gap there, so that `mu` does not
    depend on the spread; otherwise it is the family's own, which decorrelates it from
    the spread.
    """

    #: Whether the part of a gap that follows a delayed entry is used.
    _uses_partial_gaps = False

    def __init__(
        self, model: GapModel, events: Events, zero_gap: float, by_mean: bool
    ) -> None:
        if is_inspected := events.is_grouped:
            # Midpoints only set the coordinates and the start.
            events = Scheme(events).timed(0.5)
        self.events, (self.family, self.trend) = placed(events), model
        self._zero_gap, self._by_mean = zero_gap, by_mean
        self.n_terms = len(events)
        entry, exit_ = gap_ages(self.events, zero_gap)
        regressor = model.trend.regressor(events.prior + 1.0)
        failed, censored, entered = events.event, ~events.event & (exit_ > 0), entry > 0
        if not self._uses_partial_gaps:
            failed = failed & ~events.is_gap_unknown
        log_gaps, regressors = np.log(exit_[failed]), regressor[failed]
        self._centre, self._middle = float(log_gaps.mean()), float(regressors.mean())
        ones = np.broadcast_to(1.0, len(log_gaps))
        self.failed = Gaps(log_gaps - self._centre, regressors - self._middle, ones)
        self._step, self._is_lifetimes = events.resolution, events.is_lifetimes
        self._recorded = (
            (events.stop - events.start + events.elapsed)[failed]
            if self._step
            else exit_[failed]
        )
        # A left-truncated row divides by the survival up to its start.
        self.censored = Gaps(
            np.log(np.append(exit_[censored], entry[entered])) - self._centre,
            np.append(regressor[censored], regressor[entered]) - self._middle,
            np.repeat([1.0, -1.0], [censored.sum(), entered.sum()]),
        )
        self.is_complete = not len(self.censored.log)
        self.trend_varies = bool(np.ptp(regressors) > 0)
        #: The scatter of the log gaps that rounding may hide.
        self._hidden = min(self._step / math.exp(self._centre) + is_inspected, 1.0) / 3
        least = max(self._hidden, 1e-3) if self.family.has_spread else 1.0
        self._deviation = max(float(self.failed.log.std()), least)
        width = float(regressors.std()) if self.trend_varies else 1.0
        #: The slope, level and spread per unit of their coordinates.
        self.units = np.array([self._deviation / width, self._deviation, 1.0])
        self._spread_origin = math.log(min(self._deviation, 1.0))
        # The gaps' own scatter limits the search only where it sets the fitted one.
        is_fitted_to = self.family.has_spread and self.is_complete and not by_mean
        reach = _REACH / (1.0 if is_fitted_to else min(self._deviation, 1.0))
        greatest = min(_SPREADS[1], self.family.greatest_spread if by_mean else np.inf)
        spreads = [spread - self._spread_origin for spread in (_SPREADS[0], greatest)]
        names = (model.trend.name, "mu", "sigma2" if self.family.has_spread else None)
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
        return TrendedGaps.of(
            self.family, self.trend(slope), first_level, spread, self._zero_gap
        )

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis < self.level_axis:
            return self.trend.slope_of(value) / self.units[0]
        slope, level, _ = self._unpack(points)
        to_first = self._centre + slope * self._middle
        if axis == self.level_axis:
            return (np.log(value) - to_first) / self._deviation
        cv2 = np.exp(np.log(value) - 2 * (level + to_first))
        return self.family.spread_of(cv2) - self._spread_origin

    def regression_slope(self) -> float:
        """Return the slope that least squares on the log gaps gives."""
        log, regressor, _ = self.failed
        if not (self.level_axis and self.trend_varies):
            return 0.0
        return -float(log @ regressor / (regressor @ regressor))

    def moment_coordinate(self, axis: int, points: Array) -> Array:
        """Return the level or spread from the moments of the detrended gaps."""
        slope, level, _ = self._unpack(points)
        log, regressor, _ = self.failed
        if axis == self.level_axis:
            speeds = np.atleast_2d(np.exp(-slope * regressor))
            ratio = np.exp(log).sum() / speeds.sum(axis=-1, keepdims=True)
            return np.log(ratio) / self._deviation
        rates = np.exp(slope * regressor - level - self._centre)
        cv2 = (rates * self._recorded).var(-1, keepdims=True, ddof=min(1, len(log) - 1))
        if self._step:
            # Sheppard's correction, for a series as exponential gaps would need it.
            steps = rates * self._step
            added = (
                steps**2 / 12 if self._is_lifetimes else steps / np.tanh(steps / 2) - 2
            )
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


#: Fewer whole gaps than this do not show their scatter.
FEW_WHOLE_GAPS = 5
# Gaps whose coefficient of variation is greater give one maximum only.
_MOST_VARIATION = 0.25
# Below this one, the renewal density oscillates too sharply to compute.
_LEAST_VARIATION = 0.05
_WIDE_VARIATIONS = 0.3, 0.45, 0.7, 1.5
_NODES_PER_PEAK = 5


class PeakGrid(NamedTuple):
    """Mean gaps and squared coefficients of variation, enough to find every peak."""

    means: Array
    cv2: Array
    #: How many peaks compete with no whole gap to tell them apart; otherwise 1.
    n_chance_peaks: float


def are_too_regular(events: Events) -> bool:
    """Tell whether left-truncated gaps are too regular for an accurate likelihood."""
    if not events.is_gap_unknown.any():
        return False
    whole = _whole_gaps(events, 0.0)
    return (
        len(whole) >= FEW_WHOLE_GAPS and whole.std() < _LEAST_VARIATION * whole.mean()
    )


def _whole_gaps(events: Events, zero_gap: float) -> Array:
    return gap_ages(events, zero_gap)[1][events.event & ~events.is_gap_unknown]


def peak_grid(events: Events, zero_gap: float) -> PeakGrid | None:
    """Return the distributions to scan, or None if there can be only one maximum.

    Regular gaps stay in phase with age 0. So under left truncation, the likelihood has
    a peak at each mean gap that fits a whole number of gaps into the time before entry.
    """
    unseen, n_failures = unseen_ages(events), events.n_failures
    late = np.unique(np.column_stack([events.system, unseen])[unseen > 0], axis=0)[:, 1]
    if len(late) == 0:
        return None
    whole = _whole_gaps(events, zero_gap)
    if len(whole) >= FEW_WHOLE_GAPS:
        # Rounding adds a variance of up to a quarter of a step's square.
        variance = max(whole.var() - events.resolution**2 / 4, 0.0)
        if math.sqrt(variance) > _MOST_VARIATION * whole.mean():
            return None
    mean = float((events.stop - events.start).sum()) / n_failures
    # The count varies with the gaps, and with where each entry cuts into them.
    variance = len(whole) * _MOST_VARIATION**2 + min(len(late) / 4, n_failures)
    reach = min(4 * math.sqrt(variance) / n_failures, 1.0)
    n_gaps = np.clip(np.array([late.max(), late.min()]) / mean, 1.0, MOST_CYCLES)
    n_peaks = 2 * reach * n_gaps[0]
    if n_peaks < 0.5 or late.min() > MOST_CYCLES * mean * math.exp(reach):
        return None
    shifts = np.linspace(-reach, reach, math.ceil(_NODES_PER_PEAK * n_peaks))
    # Peaks are plainest while the unseen time varies by a fifth to a half of a gap.
    ends = np.minimum([0.2, 0.45] / np.sqrt(n_gaps), _MOST_VARIATION)
    variations = np.append(np.geomspace(ends[0], ends[1], 4), _WIDE_VARIATIONS)
    n_chance_peaks = 1.0 if len(whole) else max(float(n_peaks), 1.0)
    return PeakGrid(mean * np.exp(shifts), variations**2, n_chance_peaks)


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
        # Censored gaps far beyond the rest call for a wide starting distribution.
        beyond = self.censored.detrended(slope).max(initial=0.0) / 3
        deviation = max(float(residuals.std()), float(beyond), self._hidden, 1e-7)
        spread = self.family.spread_of(min(deviation**2, 1e3))
        point = [slope / self.units[0], 0.0, spread - self._spread_origin]
        return np.array(point)[self.present]


class GeneralLikelihood(GapLikelihood):
    """The likelihood where times are rounded, or some gaps began before entry."""

    def __init__(
        self, model: GapModel, events: Events, zero_gap: float, by_mean: bool
    ) -> None:
        has_peaks = model.family.has_spread and not model.trend.name
        self._grid = peak_grid(events, zero_gap) if has_peaks else None
        super().__init__(model, events, zero_gap, by_mean or self._grid is not None)
        self._terms: LifetimeData | GapTerms
        if Scheme(events).is_interval_censored:
            self._terms = LifetimeData(events, zero_gap)
            may_be_alike = not self._terms.has_spread()
        else:
            self._terms = self.process(self.lower).terms(events)
            may_be_alike = _may_be_periodic(events)
        self.n_terms = self._terms.size
        if self._grid:
            self.n_chance_peaks = self._grid.n_chance_peaks
        if self.family.has_spread and not by_mean and may_be_alike:
            how = f"in steps of {events.resolution:g}"
            how = "by these inspections" if events.is_grouped else how
            self.verdict = Verdict(
                "unbounded",
                "There is no optimum: gaps that are all alike would be recorded just "
                f"so {how}, so the data shows no scatter "
                "to measure. Use finer times, or fix sigma2 with `bounds`.",
            )

    def start(self) -> Array | None:
        return None if self._grid else self._guess()

    def hints(self) -> list[Array]:
        guess = self._guess() if self._grid else None
        return [] if guess is None else [guess]

    def nodes(self, axis: int, size: int) -> Array:
        if self._grid is None:
            return super().nodes(axis, size)
        if axis == self.level_axis:
            fine = (np.log(self._grid.means) - self._centre) / self._deviation
        else:
            fine = self.family.spread_of(self._grid.cv2) - self._spread_origin
        ends = self.lower[axis], self.upper[axis]
        return np.union1d(ends, fine.clip(*ends))

    def _guess(self) -> Array | None:
        point = super().start()
        if point is None or self._is_lifetimes or np.median(self._recorded) > 0:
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
        if isinstance(self._terms, LifetimeData):
            return -self._terms.log_likelihood(process.distribution)
        return -self._terms.log_likelihood(process.distribution, process.trend)

    def diverges(self, point: Array) -> bool:
        # Only the density of a whole, exact gap can grow as the scatter vanishes.
        is_whole = self.events.event & ~self.events.is_gap_unknown
        has_density = not self._step and bool(is_whole.any())
        return self.verdict is not None or (has_density and super().diverges(point))


def _may_be_periodic(events: Events) -> bool:
    """Tell whether one length of gap puts each failure of a series in its step."""
    if not events.resolution or events.is_gap_unknown.any():
        return False
    low, high, _ = Scheme(events).steps
    number, failed = events.prior + 1, events.event
    shortest = np.append(low / number[failed], (events.stop / number)[~failed]).max()
    return bool(shortest < (high / number[failed]).min())


class PlainLikelihood(GapLikelihood):
    """The likelihood of exact gaps with known starts, which has derivatives."""

    def __init__(
        self, model: GapModel, events: Events, zero_gap: float, by_mean: bool
    ) -> None:
        super().__init__(model, events, zero_gap, by_mean)
        self.has_derivatives = not by_mean
        if not by_mean and (self.family.profiles_censored or self.is_complete):
            self.profiled = (self.level_axis,)

    def sketch(self) -> Criterion:
        log, _, weights = self.censored
        if self.level_axis or len(log) <= FEW_VALUES:
            return self
        sketch, order = copy.copy(self), np.argsort(log)
        ages, weights = Tally(np.exp(log[order]), weights[order]).condensed()
        sketch.censored = Gaps(np.log(ages), 0 * ages, weights)
        sketch.n_terms = len(ages) + len(self.failed.log)
        return sketch

    def _blocks(self) -> Iterator[tuple[Gaps, bool]]:
        """Yield runs of gaps that stay in the cache, and whether they ended."""
        for gaps, failed in ((self.failed, True), (self.censored, False)):
            for first in range(0, len(gaps.log), _BLOCK):
                log, regressor, weights = (x[first : first + _BLOCK] for x in gaps)
                # Products with a broadcast array are slow.
                yield Gaps(log, regressor, weights.copy()), failed

    def loss(self, points: Array) -> Array:
        slope, level, spread = self.natural(points)
        total: Numeric = 0.0
        for gaps, failed in self._blocks():
            w = gaps.detrended(slope) - level
            total += self.family.log_terms(w, spread, failed) @ gaps.weights
        # Only overflow in the left truncation term can give +inf.
        return np.where(total < np.inf, -total, np.inf)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss + self._centre * len(self.failed.log)

    def solve(self, axis: int, points: Array) -> Numeric:
        slope, _, spread = self.natural(points)
        if not np.any(power := self.family.mean_power(spread)):
            # This is the geometric mean, about which the logs are centred.
            return 0.0
        failed = np.atleast_2d(self.failed.detrended(slope))
        censored = np.atleast_2d(self.censored.detrended(slope))
        top = np.maximum(failed.max(-1), censored.max(-1, initial=-np.inf))[:, None]
        total = np.exp(power * (failed - top)).sum(axis=-1, keepdims=True)
        total += np.exp(power * (censored - top)) @ self.censored.weights[:, None]
        return (top + np.log(total / failed.shape[-1]) / power) / self._deviation

    def derivatives(self, point: Array) -> Derivatives:
        slope, level, spread = self.natural(point)
        terms = np.zeros((4, 3))
        for gaps, failed in self._blocks():
            w = gaps.detrended(slope) - level
            terms += _chain(gaps, *self.family.slopes(w, spread, failed))
        gradient, hessian = terms[0], terms[1:]
        gradient *= -self.units
        hessian *= -np.outer(self.units, self.units)
        kept = self.present
        return float(self.loss(point)), gradient[kept], hessian[kept][:, kept]


def _chain(gaps: Gaps, *slopes: Array) -> Array:
    """Sum the terms' derivatives into a gradient above a Hessian.

    Both are by the slope, the level and the spread.
    """
    by_w, by_spread, by_ww, by_both, by_spreads = slopes
    weights, moments = gaps.weights, gaps.weights * gaps.regressor
    slope_level, slope_spread = -(by_ww @ moments), by_both @ moments
    level_spread = -(by_both @ weights)
    return np.array(
        [
            [by_w @ moments, -(by_w @ weights), by_spread @ weights],
            [by_ww * gaps.regressor @ moments, slope_level, slope_spread],
            [slope_level, by_ww @ weights, level_spread],
            [slope_spread, level_spread, by_spreads @ weights],
        ]
    )
