"""The likeliest shape and scale, once the virtual ages are known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_nhpp._typing import Array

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
    #: The mean and the standard deviation of the log ages at failure.
    mean_failed: Array
    deviation: Array

    @classmethod
    def of(cls, ages: Array, lengths: Array, failed: Array, unit: float) -> LogAges:
        """Take logarithms of rows that start at `ages`."""
        # An empty quiet row at age 0 has neither logarithm, and adds nothing.
        end = np.maximum(np.log((ages + lengths) / unit), -_WHOLE_SPAN)
        span = np.minimum(np.fmax(np.log1p(lengths / ages), 0.0), _WHOLE_SPAN)
        top, at_failure = end.max(axis=-1, keepdims=True), end.compress(failed, axis=-1)
        mean = at_failure.mean(axis=-1, keepdims=True)
        deviation = np.sqrt(np.square(at_failure - mean).mean(axis=-1, keepdims=True))
        return cls(top, end - top, span, mean, deviation)

    def log_exposure(self, shape: Array) -> Array:
        """Return the log of the failures expected over all rows, at a scale of 1."""
        total = -_dot(np.exp(shape * self.end), np.expm1(-shape * self.span))
        return shape * self.top + np.log(total)

    def best_shape(self) -> Array:
        """Return the shape that maximises the likelihood, with the scale at its best.

        That profile is concave. Its slope is the failures' mean log age less the mean
        log age over all exposure, and its curvature is the variance of the latter.
        """
        # Exact in large samples of a power law, and close for a Weibull.
        best = shape = np.clip(1.1 / self.deviation, 0.1, 30.0)
        low, high = np.zeros(shape.shape), np.full(shape.shape, np.inf)
        end, span, target = self.end, self.span, self.mean_failed - self.top
        active = np.arange(len(shape))
        for _ in range(_MAX_STEPS):
            worn, lost = np.exp(shape * end), np.expm1(-shape * span)
            added, edge = worn * lost, worn * (1 + lost) * span
            total, moment = -added.sum(axis=-1, keepdims=True), edge - added * end
            mean = moment.sum(axis=-1, keepdims=True) / total
            square = (_dot(moment, end) + _dot(edge, end - span)) / total
            slope = target - mean + 1 / shape
            bend = np.maximum(square - mean**2 + 1 / shape**2, 1e-300)
            low, high = np.where(slope > 0, [shape, high], [low, shape])
            # Newton's step in 1 / shape, in which the slope is nearly linear.
            ratio = np.minimum(np.maximum(1 - slope / (shape * bend), 0.2), 5.0)
            is_wild = np.abs(np.log(ratio)) > 0.7 * np.log(high / low)
            tried = np.where(is_wild, np.sqrt(low * high), shape / ratio)
            tried = np.minimum(np.maximum(tried, SHAPES[0]), SHAPES[1])
            going = np.abs(tried / shape - 1)[:, 0] > 1e-6
            best[active] = shape = tried
            if not going.any():
                break
            if not going.all():
                state = active, shape, low, high, end, span, target
                active, shape, low, high, end, span, target = (x[going] for x in state)
        return best


def _dot(left: Array, right: Array) -> Array:
    return (left[:, None, :] @ right[:, :, None])[:, 0]
