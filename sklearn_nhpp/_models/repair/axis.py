"""The coordinate along which an effect q is searched."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.repair.history import History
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
        carried = history.began if kind == "kijima1" else np.roll(history.stretch, 1)
        gaps = np.where(history.stretch > 0, history.stretch, history.zero_gap)
        pull = float((carried / gaps)[history.failed].sum())
        if kind == "kijima2":
            high = min(high, math.exp(_LOG_GROWTH / max(most, 1)))
        high = max(_GREATEST if high == math.inf else high, low)
        return cls(kind, math.asinh(max(most, 1)), 1 / max(pull, 10.0), low, high)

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
        # Below the onset there is at most one hump, so few nodes will do.
        faint = np.geomspace(onset * 10 * _NEGLIGIBLE, onset, 2 + int(3 * density))
        n_small = math.ceil(density * 1.2 * math.log(0.1 / onset)) + 1
        n_large = math.ceil(density * min(top, 6.0) * max(16, 2.5 * self.depth)) + 1
        small = np.geomspace(onset, 0.1, n_small)
        shares = np.concatenate(
            [faint[:-1], small[:-1], np.linspace(0.1, top, n_large)]
        )
        inner = shares ** (1 / self._root)
        return np.unique([*ends, *inner[(inner > ends[0]) & (inner < ends[1] - 1e-9)]])
