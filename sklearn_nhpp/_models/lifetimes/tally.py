"""Ages with their ties counted, and summaries of very many."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._typing import Array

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

    def part(self, chosen: Array | slice) -> Tally:
        """Return some of the values."""
        return Tally(self.values[chosen], self.weights[chosen])

    def condensed(self) -> Tally:
        """Return few values whose sums of smooth functions are nearly the same."""
        if len(self.values) <= FEW_VALUES:
            return self
        signs = (self.weights > 0, self.weights < 0)
        parts = [self.part(s) for s in signs if s.any()] if signs[1].any() else [self]
        pairs = [_two_point_rules(part, bin_starts(part)) for part in parts]
        fewer = Tally(*map(np.concatenate, zip(*pairs, strict=True)))
        return fewer if len(fewer.values) < len(self.values) else self


def bin_starts(tally: Tally) -> Array:
    """Return where bins begin that are narrow against their distance from 0."""
    values = tally.values
    # This keeps the log-likelihood that binning can cost the same at any size.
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
    """Replace each bin by the two values that share its first three moments."""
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
    lean = (cube - 3 * mean * variance - mean**3) / (2 * variance)
    reach = np.sqrt(variance + lean**2)
    sides = np.array([[-1.0], [1.0]])
    nodes = np.clip(low + width * (mean + lean + sides * reach), low, high)
    return Tally(nodes.ravel(), (total * (1 - sides * lean / reach) / 2).ravel())
