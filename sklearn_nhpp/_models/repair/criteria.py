"""The objectives of an imperfect repair process, their coordinates and the profile."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import (
    Bound,
    Criterion,
    Verdict,
    columns,
    error_loss,
    gap_errors,
)
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.repair.history import BLOCK, Effects, History, Rows
from sklearn_nhpp._models.repair.process import VirtualAgeProcess
from sklearn_nhpp._models.repair.state_process import RoundedRepairs
from sklearn_nhpp._typing import Array, Numeric

#: Where the search ends if the bounds leave q no upper limit.
_GREATEST = 1e3
# In Kijima II an age grows like a power of q, which must stay in range.
_LOG_GROWTH = 300.0
# A change in the log-likelihood too small to look for.
_NEGLIGIBLE = 1e-7
# The coordinate at which q begins to matter.
_ONSET = 0.03


def effect_range(name: str, limits: Limits) -> tuple[float, float]:
    """Return the range of an effect: [0, 1], unless it has bounds of its own."""
    low, high = limits.get(name, (0.0, 1.0))
    return max(low, 0.0), high


@dataclass(frozen=True)
class EffectAxis:
    """A coordinate that is 0 at q = 0 and 1 at q = 1.

    Over m actions, Kijima I changes most while q is near 1/m, and Kijima II while
    1 - q is: a hyperbolic sine spreads that part out into an even `share`. The
    coordinate is a root of the share, since the likelihood has a further maximum
    where q brings the ages to the size of the shortest gaps.
    """

    kind: str
    #: About the log of the most actions on one system.
    depth: float
    #: The q that changes the log-likelihood by about 1, starting from 0.
    onset: float
    low: float
    high: float

    @classmethod
    def of(cls, history: History, kind: str, low: float, high: float) -> EffectAxis:
        """Lay out the axis for this data, from q = `low` to `high`."""
        most = int(np.add.reduceat(history.acted.astype(int), history.first).max())
        carried = (
            history.began if kind == "kijima1" else np.roll(history.since_action, 1)
        )
        gaps = np.where(
            history.since_action > 0, history.since_action, history.zero_gap
        )
        sensitivity = float((carried / gaps)[history.failed].sum())
        if kind == "kijima2":
            high = min(high, math.exp(_LOG_GROWTH / max(most, 1)))
        high = max(_GREATEST if high == math.inf else high, low)
        return cls(
            kind, math.asinh(max(most, 1)), 1 / max(sensitivity, 10.0), low, high
        )

    @cached_property
    def _root(self) -> float:
        return max(2.0, math.log(self._share(self.onset / 10)) / math.log(_ONSET))

    def _share(self, q: Numeric) -> Numeric:
        reach = math.sinh(self.depth)
        if self.kind == "kijima1":
            return np.arcsinh(q * reach) / self.depth
        # Near 0 the exact form would cancel.
        exact = 1 - np.arcsinh((1 - q) * reach) / self.depth
        return np.where(q < 1e-8, q * math.tanh(self.depth) / self.depth, exact)[()]

    def coordinate(self, q: Numeric) -> Numeric:
        """Return the coordinate of `q`."""
        return np.where(q == 1, 1.0, self._share(q) ** (1 / self._root))[()]

    def value(self, coordinate: Numeric) -> Numeric:
        """Return the q at `coordinate`."""
        half = coordinate**self._root * self.depth / 2
        other = half if self.kind == "kijima1" else self.depth - half
        q = 2 * np.sinh(half) * np.cosh(other) / math.sinh(self.depth)
        return np.where(coordinate == 1, 1.0, q)[()]

    def nodes(self, density: float) -> Array:
        """Return coordinates to scan; with a `density` of 1 they find every maximum."""
        ends = self.coordinate(np.array([self.low, self.high]))
        onset, top = self._share(self.onset / 10), self._share(max(self.high, 1.0))
        # Below the onset there is at most one maximum, so few nodes will do.
        tiny = np.geomspace(onset * 10 * _NEGLIGIBLE, onset, 2 + int(3 * density))
        n_small = math.ceil(density * 1.2 * math.log(0.1 / onset)) + 1
        n_large = math.ceil(density * min(top, 6.0) * max(16, 2.5 * self.depth)) + 1
        small = np.geomspace(onset, 0.1, n_small)
        shares = np.concatenate([tiny[:-1], small[:-1], np.linspace(0.1, top, n_large)])
        inner = shares ** (1 / self._root)
        return np.unique([*ends, *inner[(inner > ends[0]) & (inner < ends[1] - 1e-9)]])


#: The shapes searched. At either end the likelihood has no maximum.
SHAPES = (0.01, 1000.0)
# Stands for the infinite span of a row that starts at age 0, so that 0 * span is 0.
_WHOLE_SPAN = 1e30
_MAX_STEPS = 60


class LogAges(NamedTuple):
    """The rows in log virtual age; `end` and `span` have shape (n_effects, n_rows)."""

    #: The greatest log age, and how far below it each row ends.
    top: Array
    end: Array
    #: The log of each row's last age over its first.
    span: Array
    #: Weights that average over the failures, and their mean `end`.
    shares: Array
    mean_failed: Array

    @classmethod
    def of(cls, ages: Array, lengths: Array, failed: Array, unit: float) -> LogAges:
        """Take logarithms of rows that start at `ages`, which is overwritten."""
        end, span = np.add(ages, lengths), np.divide(lengths, ages, out=ages)
        np.log(np.divide(end, unit, out=end), out=end)
        # An empty failure-free row at age 0 has neither logarithm, and adds nothing.
        np.maximum(end, -_WHOLE_SPAN, out=end)
        np.fmin(np.log1p(span, out=span), _WHOLE_SPAN, out=span)
        top, shares = end.max(axis=-1, keepdims=True), failed / np.count_nonzero(failed)
        end -= top
        return cls(top, end, span, shares, (end @ shares)[:, None])

    def log_exposure(self, shape: Array) -> Array:
        """Return the log of the failures expected over all rows, at a scale of 1."""
        total = sum(
            _dot(np.exp(shape * end), np.expm1(-shape * span))
            for end, span in _blocks(self.end, self.span)
        )
        return shape * self.top + np.log(-total)

    def loss(self, shape: Array, level: Numeric) -> Array:
        """Return minus the log-likelihood per failure.

        `level` is the log of the failures expected over those seen.
        """
        count = np.count_nonzero(self.shares)
        log_rate = np.log(shape * count) + level - self.log_exposure(shape)
        return np.exp(level) - log_rate - (shape - 1) * (self.top + self.mean_failed)

    def best_shape(self, guess: Array | None, tolerance: float) -> Array:
        """Return the shape that maximises the likelihood, with the scale at its best.

        That profile is concave. Its slope is the failures' mean log age less the mean
        log age over all exposure, and its curvature is the variance of the latter.
        The relative error is about the square of `tolerance`.
        """
        end, span, target = self.end, self.span, self.mean_failed
        if guess is None:
            # Nearly right in large samples of a power law or of Weibull gaps.
            guess = 1.1 / np.sqrt(np.square(end - target) @ self.shares)[:, None]
        best = shape = np.fmax(np.fmin(guess + 0 * self.top, 30.0), 0.1)
        low, high = np.zeros(shape.shape), np.full(shape.shape, np.inf)
        active = np.arange(len(shape))
        for _ in range(_MAX_STEPS):
            sums = sum(_moments(shape, *block) for block in _blocks(end, span))
            mean, square = sums[1:] / sums[0]  # type: ignore[index]
            slope = target - mean + 1 / shape
            curvature = np.maximum(square - mean**2 + 1 / shape**2, 1e-300)
            low, high = np.where(slope > 0, [shape, high], [low, shape])
            # Newton's method in 1 / shape, where the slope is nearly linear,
            # safeguarded by bisection.
            ratio = np.minimum(np.maximum(1 - slope / (shape * curvature), 0.2), 5.0)
            is_too_far = np.abs(np.log(ratio)) > 0.7 * np.log(high / low)
            tried = np.where(is_too_far, np.sqrt(low * high), shape / ratio)
            tried = np.minimum(np.maximum(tried, SHAPES[0]), SHAPES[1])
            going = np.abs(tried / shape - 1)[:, 0] > tolerance
            best[active] = shape = tried
            if not going.any():
                break
            if not going.all():
                state = active, shape, low, high, end, span, target
                active, shape, low, high, end, span, target = (x[going] for x in state)
        return best


def _blocks(end: Array, span: Array) -> Iterator[tuple[Array, Array]]:
    for first in range(0, end.shape[-1], BLOCK):
        yield end[:, first : first + BLOCK], span[:, first : first + BLOCK]


def _moments(shape: Array, end: Array, span: Array) -> Array:
    """Return the exposure, with its first two derivatives by the shape."""
    cumulative, lost = np.exp(shape * end), np.expm1(-shape * span)
    added = np.multiply(cumulative, lost, out=lost)
    edge = np.multiply(cumulative + added, span, out=cumulative)
    slope = edge - added * end
    totals = -added.sum(axis=-1, keepdims=True), slope.sum(axis=-1, keepdims=True)
    return np.array([*totals, _dot(slope, end) + _dot(edge, end - span)])


def _dot(left: Array, right: Array) -> Array:
    return (left[:, None, :] @ right[:, :, None])[:, 0]


# How far the log shape and the log of the expected failures go from their best.
_REACH = np.array([4.0, 12.0])
_FULL_GRID = 41
_TIGHT = 1e-6
_BOUNDARY_REASONS = {
    ("q", False): (
        "q is 0: a repair {removes}.{same} RenewalProcess(distribution='weibull')."
    ),
    ("q", True): (
        "q is 1: a repair leaves a system as bad as old.{same} PowerLawProcess. To "
        "let repairs do harm, pass bounds={{'q': (0, None)}}."
    ),
    ("q_maintenance", False): "q_maintenance is 0: preventive maintenance {removes}.",
    ("q_maintenance", True): (
        "q_maintenance is 1: preventive maintenance takes nothing off the age. To let "
        "it do harm, pass bounds={{'q_maintenance': (0, None)}}."
    ),
}


class _Profile(NamedTuple):
    effects: Array
    tolerance: float
    ages: LogAges
    best: Array


class RepairCriterion(Criterion):
    """Coordinates for the effects, the shape and the scale.

    The last two are measured from where the likelihood is highest, given those before
    them. The profile over the effects is then the plane where both are 0, however
    many maxima it has.
    """

    descending = ("scale",)

    def __init__(
        self, events: Events, kind: str, column: str | None, limits: Limits
    ) -> None:
        self.events, self._kind, self._column = events, kind, column
        self.history = history = History.of(events, column)
        effects = ("q",) if column is None else ("q", "q_maintenance")
        self.names = (*effects, "shape", "scale")
        self.axes = [
            EffectAxis.of(history, kind, *effect_range(name, limits))
            for name in effects
        ]
        self.shape_axis, self.scale_axis = len(effects), len(effects) + 1
        self.lower = np.append([a.coordinate(a.low) for a in self.axes], -_REACH)
        self.upper = np.append([a.coordinate(a.high) for a in self.axes], _REACH)
        self.n_terms = 8 * len(events)
        self.n_failures = int(history.failed.sum())
        self.unit = float(history.length.sum()) / self.n_failures
        # Each draw of a forecast costs several passes over the rows.
        self.most_draws = 256 if len(events) > 20_000 else math.inf
        self._limits = limits
        self._shapes = limits.get("shape", (0.0, math.inf))
        self._latest: _Profile | None = None
        if self._shapes == (1, 1) and any(a.low < a.high for a in self.axes):
            self.verdict = Verdict(
                "unbounded",
                "With the shape fixed at 1 a system does not age, so every q fits "
                "equally well and the one shown means nothing. Free the shape, or use "
                "HomogeneousPoissonProcess.",
            )

    def _effects(self, points: Array) -> Effects:
        values = zip(self.axes, columns(points), strict=False)
        return Effects(self._kind, *(axis.value(place) for axis, place in values))

    def _profile(self, points: Array, tolerance: float = _TIGHT) -> _Profile:
        """Return the ages under the effects of `points`, and the likeliest shape."""
        leading = np.atleast_2d(points)[:, : self.shape_axis]
        latest, guess = self._latest, None
        # A search asks about the same effects, or nearly, several times in a row.
        if latest is not None:
            if (
                np.array_equal(latest.effects, leading)
                and latest.tolerance <= tolerance
            ):
                return latest
            if np.abs(leading - latest.effects[-1]).max() < 0.1:
                guess = latest.best[-1:]
        self._latest = found = self._solve(leading, slice(None), guess, tolerance)
        return found

    def _solve(
        self, leading: Array, rows: Rows, guess: Array | None, tolerance: float
    ) -> _Profile:
        history, (low, high) = self.history, self._shapes
        spans = history.spans(self._effects(leading), history.zero_gap, rows)
        ages = LogAges.of(*spans, history.failed[rows], self.unit)
        best = ages.best_shape(guess, tolerance) if low < high else 0 * ages.top + low
        return _Profile(leading.copy(), tolerance, ages, best.clip(low, high))

    def _in_blocks(self, points: Array) -> Array:
        """Return the likeliest shape, the shape and its log exposure, as columns."""
        batch, parts = np.atleast_2d(points), []
        for block in np.array_split(batch, self.history.n_blocks(len(batch))):
            _, _, ages, best = self._profile(block)
            shape = best * np.exp(block[:, [self.shape_axis]])
            parts.append([best, shape, ages.log_exposure(shape)])
        return np.concatenate(parts, axis=1)

    def process(self, points: Array) -> VirtualAgeProcess:
        shape, log_exposure = self._in_blocks(points)[1:]
        log_expected = np.atleast_2d(points)[:, -1:] + math.log(self.n_failures)
        scale = self.unit * np.exp((log_exposure - log_expected) / shape)
        if points.ndim == 1:
            scale, shape = scale[0, 0], shape[0, 0]
        effects, zero_gap = self._effects(points), self.history.zero_gap
        return VirtualAgeProcess(scale, shape, *effects, zero_gap, column=self._column)

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if axis < self.shape_axis:
            return self.axes[axis].coordinate(value)
        if axis == self.shape_axis:
            return np.log(value / self._in_blocks(points)[0])
        _, shape, log_exposure = self._in_blocks(points)
        log_expected = log_exposure - shape * np.log(value / self.unit)
        return log_expected - math.log(self.n_failures)

    def solve(self, axis: int, points: Array) -> Numeric:
        return 0.0

    def nodes(self, axis: int, size: int) -> Array:
        if axis < self.shape_axis:
            return self.axes[axis].nodes(min(size / _FULL_GRID, 1.0) ** 0.6)
        return np.zeros(1)

    def bound(self, axis: int, at_upper: bool) -> Bound:
        if axis >= self.shape_axis:
            return Bound()
        wanted = effect_range(self.names[axis], self._limits)[1]
        is_open = at_upper and self.axes[axis].high < wanted
        if (self.axes[axis].high != 1) if at_upper else self.axes[axis].low:
            return Bound(None, is_open)
        is_alone = self._column is None
        reason = _BOUNDARY_REASONS[self.names[axis], bool(at_upper)].format(
            removes="leaves a system as good as new"
            if is_alone or self._kind == "kijima2"
            else "takes off all the age gained since the last action",
            same=" The model is the same as"
            if is_alone
            else " Without preventive maintenance the model would be",
        )
        return Bound(reason, is_open)

    def diverges(self, point: Array) -> bool:
        best = self._profile(point).best.item()
        return best not in self._shapes and not SHAPES[0] < best < SHAPES[1]


# A long record is first scanned on a sample of its rows. An effect whose log-likelihood
# there is this far below the best is some 7 standard errors from being the best.
_LONG, _SAMPLE, _RULED_OUT = 600, 2_000, 25.0
_LOOSE = 1e-3


class RepairLikelihood(RepairCriterion):
    """The negative log-likelihood."""

    relative = False
    scatter_name = "shape"

    def __init__(
        self, events: Events, kind: str, column: str | None, limits: Limits
    ) -> None:
        super().__init__(events, kind, column, limits)
        # A boundary solution is preferred to a maximum that beats it by less than this.
        self.noise = 1e-7 + 1e-13 * len(events)
        self._losses: dict[bytes, float] = {}
        # A bound on the scale moves the best shape.
        self.profiled = (self.scale_axis,)
        if "scale" not in limits:
            self.profiled += (self.shape_axis,)

    def loss(self, points: Array) -> Array:
        if len(points) > 1:
            return self._loss(points)
        # A long record comes one point at a time, and a search repeats some.
        if (key := points.tobytes()) not in self._losses:
            self._losses[key] = self._loss(points).item()
        return np.array([self._losses[key]])

    def _loss(self, points: Array) -> Array:
        offset = points[:, [self.shape_axis]]
        # At the best shape, a small error in it costs only its square.
        found = self._profile(points) if offset.any() else self._profile(points, _LOOSE)
        ages, shape = found.ages, found.best * np.exp(offset)
        return self.n_failures * ages.loss(shape, points[:, -1:])[:, 0]

    @cached_property
    def _plausible(self) -> Array:
        """The range of each effect that a sample of the rows does not rule out."""
        count, size = self.shape_axis, len(self.events)
        if size < _LONG or "scale" in self._limits or self.events.resolution:
            return np.array([self.lower, self.upper]).T
        drawn = min(size // 3, _SAMPLE)
        rows = np.sort(np.random.default_rng(0).choice(size, drawn, replace=False))
        nodes = [axis.nodes(0.5) for axis in self.axes]
        grid = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, count)
        blocks = np.array_split(grid, len(grid) * drawn // BLOCK + 1)
        fits = (self._solve(block, rows, None, 0.03) for block in blocks)
        losses = np.vstack([fit.ages.loss(fit.best, 0.0) for fit in fits])[:, 0]
        losses *= self.history.failed[rows].sum()
        ruled_out = losses > np.fmin.reduce(losses) + _RULED_OUT
        kept = np.nonzero(~ruled_out.reshape([len(each) for each in nodes]))
        return np.array(
            [
                each[np.clip([places.min() - 1, places.max() + 1], 0, len(each) - 1)]
                for each, places in zip(nodes, kept, strict=True)
            ]
        )

    def nodes(self, axis: int, size: int) -> Array:
        if axis != self.shape_axis:
            nodes = super().nodes(axis, size)
            if axis > self.shape_axis:
                return nodes
            return np.unique(nodes.clip(*self._plausible[axis]))
        if "scale" in self._limits:
            return Criterion.nodes(self, axis, size | 1)
        # About the reach of a confidence region, which these nodes help to fill.
        return np.array([-1.2, 0.0, 1.2]) / math.sqrt(self.n_failures)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss + self.n_failures * math.log(self.unit)


class RoundedLikelihood(RepairLikelihood):
    """The negative log-likelihood of the steps in which the failures fell.

    The shape and the scale are measured from the best for failures spread evenly in
    their steps, and searched from there.
    """

    def __init__(
        self, events: Events, kind: str, column: str | None, limits: Limits
    ) -> None:
        super().__init__(events, kind, column, limits)
        self._terms, self.profiled = RoundedRepairs(events, self.history), ()
        self.n_terms = self._terms.size

    def loss(self, points: Array) -> Array:
        process = self.process(points)
        if self.events.is_lifetimes:
            return -process.row_log_likelihood(self.events).sum(axis=-1)
        return -self._terms.total(process)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss


class RepairErrors(RepairCriterion):
    """The errors of the gaps against their means, each given the history before it.

    Mean gaps say little of the shape, and nothing at q = 0. So the loss sets the
    effects and the scale, and the shape is the likeliest one for those effects.
    """

    def __init__(
        self,
        events: Events,
        kind: str,
        column: str | None,
        limits: Limits,
        objective: str,
    ) -> None:
        super().__init__(events, kind, column, limits)
        self.derived = (self.shape_axis,)
        self._objective = objective
        self._loss_unit = self.unit ** {"squares": 2, "mae": 1, "mpe": 0}[objective]

    def loss(self, points: Array) -> Array:
        process, events = self.process(points), self.events
        if self._objective == "squares":
            return np.square(gap_errors(process, events) / self.unit).sum(axis=-1)
        return error_loss(process, events, self._objective) / self._loss_unit

    def nodes(self, axis: int, size: int) -> Array:
        if axis == self.scale_axis:
            return np.array([-0.5, 0.0, 0.5])
        return super().nodes(axis, size)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self._loss_unit
