"""Summaries that assume no model: survival, mean counts, periods and tallies."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs
from sklearn.isotonic import isotonic_regression

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array

_MOST_TURNBULL_STEPS = 1000
_LARGEST_SUM = 1e300


def recur(carried: Array, added: Array) -> Array:
    """Solve ``x[i] = carried[i] * x[i - 1] + added[i]``; `carried` starts at 0."""
    carried = np.broadcast_to(carried, added.shape).ravel()
    band = np.empty((len(carried), 2))
    np.negative(carried[1:], out=band[:-1, 1])
    solved = dtbtrs(band.T, added.reshape(-1, 1), uplo="L", diag="U")[0]
    if not np.isfinite(solved[-1, 0]):
        # An overflow or a NaN would spread to the systems that follow, as 0 * inf.
        steps = zip(carried.tolist(), added.ravel().tolist(), strict=True)
        sums = accumulate(
            steps,
            lambda x, s: min((s[0] and s[0] * x) + s[1], _LARGEST_SUM),
            initial=0.0,
        )
        solved = np.array(list(sums)[1:])
    return solved.reshape(added.shape)


def running_totals(values: Array, system: Array) -> tuple[Array, Array]:
    """Return each system's sum before and after each of `values`, along the last axis.

    `system` is sorted. Each sum restarts, so one system costs no other any precision.
    """
    goes_on = np.append(False, system[1:] == system[:-1])
    before, after = np.zeros(values.shape), recur(1.0 * goes_on, values)
    np.copyto(before[..., 1:], after[..., :-1], where=goes_on[1:])
    return before, after


def risk_set_sizes(
    failed: Array, censored: Array, entered: Array | None = None
) -> Array:
    """Return the number of units at risk of each failure.

    The arguments are sorted ages: at failure, when last seen without one, and at a
    delayed entry. Tied failures leave the risk set one after another, and before the
    units censored at their age.
    """
    at_risk = np.arange(len(failed), 0.0, -1)
    at_risk += len(censored) - np.searchsorted(censored, failed)
    if entered is not None:
        at_risk -= len(entered) - np.searchsorted(entered, failed)
    return at_risk


def kaplan_meier(at_risk: Array) -> Array:
    """Return the share of units that survives each failure."""
    return np.cumprod(1 - 1 / at_risk)


def turnbull(entry: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Return Turnbull's estimate: intervals (left, right], and the survival after each.

    Each unit entered at `entry` and failed in (`lower`, `upper`]. The two are equal for
    an exact lifetime, and `upper` is `inf` for a suspension. The likelihood is concave
    in the intervals' cumulative hazards, with left truncation too.
    """
    failed = upper < np.inf
    lower = np.where(lower == upper, np.nextafter(lower, -np.inf), lower)
    # Mass lies only on the innermost intervals, which hold no other end.
    ends, right = np.unique(lower), np.union1d(upper[failed], entry[entry > 0])
    left = np.append(-np.inf, ends)[np.searchsorted(ends, right)]
    is_innermost = left >= np.append(0.0, right[:-1])
    left, right = left[is_innermost], right[is_innermost]
    size = len(right)
    entered, first, last = (
        np.searchsorted(right, x, "right") for x in (entry, lower, upper)
    )
    survivors = _covering(entered, first, None, size)
    # An interval that no unit is known to have survived has an infinite hazard.
    is_final = (survivors == 0) & (
        _covering(first[failed], last[failed], None, size) > 0
    )
    n_final = np.append(0, np.cumsum(is_final))
    informs = failed & (n_final[first] == n_final[last])
    pairs, ties = np.unique((first * (size + 1) + last)[informs], return_counts=True)
    hazards = np.zeros(size)
    if len(pairs):
        hazards = _best_hazards(*np.divmod(pairs, size + 1), ties, survivors.clip(1))
    hazards[is_final] = np.inf
    has_mass = hazards * survivors.clip(1) > 1e-6
    return left[has_mass], right[has_mass], np.exp(-np.cumsum(hazards[has_mass]))


def _covering(first: Array, last: Array, weights: Array | None, size: int) -> Array:
    """Add up the weights of the ranges [first, last) that hold each position."""
    steps = np.bincount(first, weights, size + 1) - np.bincount(last, weights, size + 1)
    return np.cumsum(steps)[:-1]


def _best_hazards(first: Array, last: Array, ties: Array, survivors: Array) -> Array:
    """Maximise the likelihood by alternate EM and iterative convex minorant steps."""
    size = len(survivors)

    def evaluate(hazards: Array) -> tuple[Array, float]:
        sums = np.append(0.0, np.cumsum(hazards))
        shares = -np.expm1(sums[first] - sums[last]).clip(max=-1e-100)
        return shares, ties @ np.log(shares) - survivors @ hazards

    exposure = survivors + _covering(first, last, ties, size)
    hazards = _covering(first, last, ties / (last - first), size).clip(0) / exposure
    shares, reached = evaluate(hazards)
    for _ in range(_MOST_TURNBULL_STEPS):
        hazards = (
            hazards * _covering(first, last, ties / shares, size).clip(0) / exposure
        )
        (shares, value), before = evaluate(hazards), reached
        odds = ties * (1 / shares - 1)
        slopes = -np.diff(_covering(first, last, odds, size) - survivors, append=0.0)
        curvature = np.bincount(
            np.append(first, last), np.tile(odds / shares, 2), size + 1
        )
        weights = curvature[1:] + 1e-9 * ties.sum()
        target = np.cumsum(hazards) + slopes / weights
        target = isotonic_regression(target, sample_weight=weights, y_min=0.0)
        for step in 0.5 ** np.arange(20):
            trial = hazards + step * (np.diff(target, prepend=0.0) - hazards)
            if (found := evaluate(trial))[1] >= value:
                hazards, (shares, value) = trial, found
                break
        if (reached := value) - before < 1e-13 * ties.sum():
            break
    return hazards


# Ages that differ only in their last digits are tied.
_ROUNDING = 1e-14


def cumulative_counts(events: Events) -> tuple[Array, Array, float]:
    """Return times, a system's mean number of failures in (origin, time], and origin.

    The times are those of the failures, or the ends of the counted periods.
    """
    rows = np.ones(len(events), dtype=bool) if events.is_grouped else events.event
    times = events.stop[rows]
    added = events.event + events.count
    if events.n_systems == 1:
        counts = (events.prior + added)[rows].astype(float)
        if events.resolution:
            # A recorded time ends its step, and by then all its ties had come.
            order = np.lexsort((counts, times))
            ends = times + 1e-6 * events.resolution
            counts = counts[order][np.searchsorted(times[order], ends, "right") - 1]
        return times, counts, float(events.origins[0])
    start, stop = np.sort(events.start), np.sort(events.stop)
    earliest = events.start == start[0]
    if (start[1:] <= stop[:-1]).all() and not events.prior[earliest].all():
        return times, _nelson(events, added, start, stop, times), float(start[0])
    counts = _mean_at_risk(events, added, times)
    return times, counts, float(events.origins.min())


def _nelson(
    events: Events, added: Array, start: Array, stop: Array, times: Array
) -> Array:
    """Nelson's mean cumulative function, for a risk set that is never empty."""
    ages, position = np.unique(events.stop, return_inverse=True)
    just_before = ages * (1 - _ROUNDING)
    at_risk = np.searchsorted(start, just_before) - np.searchsorted(stop, just_before)
    steps = np.bincount(position, weights=added) / np.maximum(at_risk, 1)
    return np.cumsum(steps)[np.searchsorted(just_before, times, "right") - 1]


def _mean_at_risk(events: Events, added: Array, times: Array) -> Array:
    """Average the counts of the systems at risk, which spans gaps in observation."""

    def passed(edges: Array, weights: Array, side: Literal["left", "right"]) -> Array:
        order = np.argsort(edges)
        totals = np.append(0, np.cumsum(weights[order]))
        return totals[np.searchsorted(edges[order], times, side=side)]

    def covering(weights: Array) -> Array:
        return passed(events.start, weights, "left") - passed(
            events.stop, weights, "left"
        )

    arriving = passed(events.stop, added, "right") - passed(events.stop, added, "left")
    at_risk = covering(np.ones(len(events)))
    # A tie whose earlier row is missing has no row that covers it.
    own = (events.prior + added)[events.event | events.is_grouped]
    mean = (covering(events.prior) + arriving) / np.maximum(at_risk, 1)
    return np.where(at_risk > 0, mean, own)


#: Up to this many distinct values are never summarised.
FEW_VALUES = 256
_EXACT_SMALLEST = 16


class Tally(NamedTuple):
    """Values, and how often each occurs."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, ordered: Array) -> Tally:
        """Count the ties among sorted values."""
        is_new = np.ones(len(ordered), dtype=bool)
        is_new[1:] = ordered[1:] != ordered[:-1]
        if is_new.all():
            return cls(ordered, np.ones(len(ordered)))
        first = np.flatnonzero(is_new)
        return cls(ordered[first], np.diff(first, append=float(len(ordered))))

    @classmethod
    def survivors(cls, censored: Array, entered: Array) -> Tally:
        """Count sorted right-censored ages, and against them the ages at entry.

        Left truncation divides the likelihood by the survival function at entry.
        """
        if len(entered) == 0:
            return cls.of(censored)
        order = np.argsort(ages := np.append(censored, entered), kind="stable")
        first = np.flatnonzero(np.diff(ages := ages[order], prepend=-np.inf))
        weights = np.add.reduceat(np.where(order < len(censored), 1.0, -1.0), first)
        return cls(ages[first], weights).part(weights != 0)

    def part(self, chosen: Array | slice) -> Tally:
        """Return some of the values."""
        return Tally(self.values[chosen], self.weights[chosen])

    def condensed(self) -> Tally:
        """Return a binned Gauss quadrature: few values, for sums of smooth terms."""
        if len(self.values) <= FEW_VALUES:
            return self
        signs = (self.weights > 0, self.weights < 0)
        parts = [self.part(s) for s in signs if s.any()] if signs[1].any() else [self]
        pairs = [_two_point_rules(part, bin_starts(part)) for part in parts]
        fewer = Tally(*map(np.concatenate, zip(*pairs, strict=True)))
        return fewer if len(fewer.values) < len(self.values) else self


def bin_starts(tally: Tally) -> Array:
    """Return the first position of each bin; bins are narrow on a log scale."""
    values = tally.values
    # This keeps the binning error of a log-likelihood the same at any sample size.
    width = 0.3 * abs(tally.weights.sum()) ** -0.125
    zero = int(np.searchsorted(values, 0.0))
    nearest = np.abs(values[max(zero - 1, 0) : zero + 2])
    farthest = max(-values[0], values[-1], 1.0)
    least = nearest.min(where=nearest > 0, initial=farthest)
    edges = np.exp(np.arange(math.log(least), math.log(farthest), width))
    starts = np.concatenate(
        [
            np.searchsorted(values, np.append(-edges, edges)),
            np.linspace(0, len(values), int(4 / width)).astype(int),
            zero + np.arange(_EXACT_SMALLEST),
        ]
    )
    return np.unique(starts[starts < len(values)])


def _two_point_rules(tally: Tally, starts: Array) -> Tally:
    """Replace each bin by its two-point Gauss rule, which matches three moments."""
    values, weights = tally
    sizes = np.diff(starts, append=len(values))
    low, high = values[starts], values[starts + sizes - 1]
    width = np.where(high > low, high - low, 1.0)
    share = values - np.repeat(low, sizes)
    share /= np.repeat(width, sizes)
    total, power, moments = np.add.reduceat(weights, starts), weights.copy(), []
    for _ in range(3):
        power *= share
        moments.append(np.add.reduceat(power, starts) / total)
    mean, square, cube = moments
    variance = np.maximum(square - mean**2, 1e-30)
    skew = (cube - 3 * mean * variance - mean**3) / (2 * variance)
    radius = np.sqrt(variance + skew**2)
    sides = np.array([[-1.0], [1.0]])
    nodes = np.clip(low + width * (mean + skew + sides * radius), low, high)
    return Tally(nodes.ravel(), (total * (1 - sides * skew / radius) / 2).ravel())


#: Times closer than this share of the record's length are the same time.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Timeline:
    """The rows of an event table on one time axis that all systems share.

    The arrays have shape (n_rows,). A period is open on the left and closed on the
    right, as a row is.
    """

    start: Array
    stop: Array
    event: Array
    count: Array
    system: Array
    #: The step to which the times were rounded, or 0.
    resolution: float = 0.0

    @classmethod
    def of(cls, events: Events, by_age: bool = False) -> Timeline:
        """Place the rows on the calendar, or leave them at their systems' ages."""
        shift = 0.0 if by_age else events.calendar_offset[events.system]
        start, stop = events.start + shift, events.stop + shift
        return cls(
            start, stop, events.event, events.count, events.system, events.resolution
        )

    @property
    def first(self) -> float:
        """When observation began."""
        return float(self.start.min())

    @property
    def last(self) -> float:
        """When observation ended."""
        return float(self.stop.max())

    def take(self, rows: Array) -> Timeline:
        """Return some of the rows; the systems keep their numbers."""
        columns = self.start, self.stop, self.event, self.count, self.system
        start, stop, event, count, system = (column[rows] for column in columns)
        return Timeline(start, stop, event, count, system, self.resolution)

    def edges(self, n_periods: int) -> Array:
        """Cut the record into at most `n_periods` nearly equal periods.

        No period is shorter than the data can resolve: edges fall on whole steps of
        rounded times, and on the ends of counted periods where the systems share them.
        """
        first, last = self.first, self.last
        if self.count.any():
            ends = np.unique(((self.stop - first) / (last - first)).round(9))
            typical = np.median((self.stop - self.start)[self.count > 0])
            n_periods = max(min(n_periods, round((last - first) / typical)), 1)
            if len(ends) <= 2 * (last - first) / typical:
                wanted = np.arange(1, n_periods + 1) / n_periods
                nearest = np.interp(wanted, ends, np.arange(len(ends)) + 1e-3).round()
                chosen = ends if len(ends) <= n_periods else ends[nearest.astype(int)]
                return first + (last - first) * np.unique(np.append(0.0, chosen))
        edges = np.linspace(first, last, n_periods + 1)
        if step := self.resolution:
            inner = last - step * np.round((last - edges[1:-1]) / step + 1e-3)
            inner = inner[(inner > first + step / 2) & (inner < last)]
            edges = np.concatenate(([first], np.unique(inner), [last]))
        return edges

    def totals(self, edges: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """Return the failures and the exposure in each period, of shape (n_periods,).

        A count whose row spans an edge is shared out in proportion to time. `weights`,
        of shape (n_systems,), multiply each system's exposure.
        """
        rows = np.ones(len(self.stop)) if weights is None else weights[self.system]
        exposure = np.diff(self._integral(edges, rows))
        places = self._periods_of(self.stop[self.event], edges)
        inside = places[(places >= 0) & (places < len(exposure))]
        failures = np.bincount(inside, minlength=len(exposure)).astype(float)
        if self.count.any():
            lengths = self.stop - self.start
            rates = self.count / np.where(lengths > 0, lengths, np.inf)
            failures += np.diff(self._integral(edges, rates)).clip(0)
        is_observed = exposure > _TOLERANCE * (self.last - self.first)
        return failures, np.where(is_observed, exposure, 0.0)

    def cells(self, edges: Array) -> tuple[Array, Array, Array, Array]:
        """Cut the rows at `edges`, which must span the record.

        Returns each piece's row, period, failures and exposure, of shape (n_pieces,).
        """
        last = self._periods_of(self.stop, edges).clip(0, len(edges) - 2)
        first = np.minimum(np.searchsorted(edges, self.start, "right") - 1, last).clip(
            0
        )
        sizes = last - first + 1
        row = np.repeat(np.arange(len(sizes)), sizes)
        period = np.arange(len(row)) - (sizes.cumsum() - sizes - first)[row]
        begins = np.maximum(self.start[row], edges[period])
        exposure = (np.minimum(self.stop[row], edges[period + 1]) - begins).clip(0)
        lengths = (self.stop - self.start)[row]
        failures = self.count[row] * exposure / np.where(lengths > 0, lengths, np.inf)
        return (
            row,
            period,
            failures + (self.event[row] & (period == last[row])),
            exposure,
        )

    def integrate(self, edges: Array, rates: Array) -> Array:
        """Integrate a rate that is constant in each period over each system's rows."""
        cumulative = np.append(0.0, np.cumsum(rates * np.diff(edges)))
        at_start, at_stop = np.interp([self.start, self.stop], edges, cumulative)
        return np.bincount(self.system, at_stop - at_start)

    def _periods_of(self, times: Array, edges: Array) -> Array:
        # A failure on an edge must not cross it by the rounding of a change of unit.
        slack = _TOLERANCE * (self.last - self.first)
        places = np.searchsorted(edges, times - slack) - 1
        is_at_first = (places < 0) & (edges[0] <= self.first)
        return np.where(is_at_first, 0, places)

    def _integral(self, edges: Array, rates: Array) -> Array:
        """Sum each row's rate times its length before each edge."""
        total = np.zeros(len(edges))
        for times, sign in ((self.start, 1.0), (self.stop, -1.0)):
            passed = np.searchsorted(edges, times)
            sums = (
                np.bincount(passed, weights, len(edges) + 1)[:-1].cumsum()
                for weights in (rates, rates * (times - edges[0]))
            )
            total += sign * (next(sums) * (edges - edges[0]) - next(sums))
        return total
