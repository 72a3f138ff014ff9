"""The likeliest shape and scale, once the virtual ages are known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._models.repair.history import BLOCK
from sklearn_nhpp._typing import Array, Numeric

#: The shapes searched. At either end the likelihood has no maximum.
SHAPES = (0.01, 1000.0)
# Stands for the infinite span of a row that starts at age 0, so that 0 * span is 0.
_WHOLE_SPAN = 1e30
_MAX_STEPS = 60


class LogAges(NamedTuple):
    """The rows on the axis of log virtual age, with a row for each set of effects."""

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
        # An empty quiet row at age 0 has neither logarithm, and adds nothing.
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
            # Nearly right in large samples of a power law or of a Weibull law.
            guess = 1.1 / np.sqrt(np.square(end - target) @ self.shares)[:, None]
        best = shape = np.fmax(np.fmin(guess + 0 * self.top, 30.0), 0.1)
        low, high = np.zeros(shape.shape), np.full(shape.shape, np.inf)
        active = np.arange(len(shape))
        for _ in range(_MAX_STEPS):
            sums = sum(_moments(shape, *block) for block in _blocks(end, span))
            mean, square = sums[1:] / sums[0]  # type: ignore[index]
            slope = target - mean + 1 / shape
            bend = np.maximum(square - mean**2 + 1 / shape**2, 1e-300)
            low, high = np.where(slope > 0, [shape, high], [low, shape])
            # Newton's step in 1 / shape, in which the slope is nearly linear.
            ratio = np.minimum(np.maximum(1 - slope / (shape * bend), 0.2), 5.0)
            is_wild = np.abs(np.log(ratio)) > 0.7 * np.log(high / low)
            tried = np.where(is_wild, np.sqrt(low * high), shape / ratio)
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
    worn, lost = np.exp(shape * end), np.expm1(-shape * span)
    added = np.multiply(worn, lost, out=lost)
    edge = np.multiply(worn + added, span, out=worn)
    slope = edge - added * end
    totals = -added.sum(axis=-1, keepdims=True), slope.sum(axis=-1, keepdims=True)
    return np.array([*totals, _dot(slope, end) + _dot(edge, end - span)])


def _dot(left: Array, right: Array) -> Array:
    return (left[:, None, :] @ right[:, :, None])[:, 0]
