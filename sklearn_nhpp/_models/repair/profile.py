"""The coordinate of a repair effect, and the profile likelihood given the effects."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.repair.history import BLOCK, History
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
