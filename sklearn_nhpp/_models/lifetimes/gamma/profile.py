"""The scan of the profile likelihood over the location, for its local maxima."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_nhpp._models.lifetimes.gamma.conditional import (
    best_given_location,
    first_guess,
    interpolate,
)
from sklearn_nhpp._models.lifetimes.gamma.likelihood import Likelihood
from sklearn_nhpp._typing import Array

# Nodes crowd toward the far end of the range, and cover 16 digits of the distance.
_SPAN = 36.0
_NODES = np.concatenate(([0.0, 3e-6], np.linspace(0, 1, 41)[1:] ** 2))
_ZOOM = np.arange(1, 5) / 5
_MAX_ZOOMS = 4
_TIE = 1e-10
_SUMMIT_ZOOMS = 14
# The likelihood of rounded lifetimes is good to about this, near the normal limit.
_LEVEL = 1e-6
# Locations that lose this much log-likelihood need no search.
_HOPELESS = 25.0


class Basin(NamedTuple):
    """A point near a local maximum, and first coordinates that hold no other."""

    point: Array
    lower: float
    upper: float


class Profile:
    """The least loss at each of a growing set of locations, in increasing order."""

    def __init__(self, criterion: Likelihood) -> None:
        self._criterion = criterion.sketch()
        first, last = criterion.first, criterion.last
        places = first + min(last - first, _SPAN) * _NODES
        places = np.unique(
            np.append(places[places < last - 1e-9 * (last - first)], last)
        )
        # A search for the shape and scale is far shorter from neighbours' answers.
        early = np.arange(len(places)) % (1 if criterion.is_complete else 6) == 0
        starts = np.tile(first_guess(self._criterion), (early.sum(), 1))
        starts[:, 0] = places[early]
        self.points, self.losses = best_given_location(self._criterion, starts)
        self._add(places[~early])

    def highest_basin(self, may_touch: bool, least_shape: float = 0.0) -> Basin | None:
        """Return the highest local maximum of the likelihood, if there is one.

        The last location counts only with `may_touch`, as the likelihood is
        otherwise on its way to infinity there. Nor do maxima below `least_shape`.
        """
        for _ in range(_MAX_ZOOMS):
            if not self._split(self._shoulders()):
                break
        lowest = self._minima(may_touch, least_shape)
        for _ in range(_MAX_ZOOMS if len(lowest) > 1 else 0):
            highest = lowest[np.argsort(self.losses[lowest])[:3]]
            self._split(np.append(highest - 1, highest))
            lowest = self._minima(may_touch, least_shape)
        losses = self.losses
        if len(lowest) == 0:
            return None
        best, end = int(lowest[losses[lowest].argmin()]), len(losses) - 1
        if may_touch and losses[end] <= losses[best] + _TIE:
            best = end
        # Rounding makes ripples where the profile is level; they end no basin.
        before = np.flatnonzero(losses[:best] < losses[1 : best + 1] - _TIE)
        after = np.flatnonzero(losses[best + 1 :] < losses[best:end] - _TIE)
        lower = before[-1] + 1 if len(before) else 0
        upper = best + after[0] if len(after) else end
        return Basin(self._vertex(best), *self.points[[lower, upper], 0])

    def narrowed(self, basin: Basin) -> Basin:
        """Return `basin` without its hopeless parts."""
        for _ in range(4 * _MAX_ZOOMS):
            places = self.points[:, 0]
            inside = np.flatnonzero((places >= basin.lower) & (places <= basin.upper))
            best = inside[self.losses[inside].argmin()]
            kept = inside[self.losses[inside] <= self.losses[best] + _HOPELESS]
            lower, upper = max(kept[0] - 1, inside[0]), min(kept[-1] + 1, inside[-1])
            basin = Basin(self.points[best], places[lower], places[upper])
            if len(kept) > 2 or not self._split(np.arange(lower, upper)):
                break
        return basin

    def summit(self, basin: Basin) -> Array:
        """Close in on the maximum of `basin` without slopes, as it may be a corner."""
        for _ in range(_SUMMIT_ZOOMS + 1):
            places = self.points[:, 0]
            inside = np.flatnonzero((places >= basin.lower) & (places <= basin.upper))
            best = inside[self.losses[inside].argmin()]
            point, loss = self.points[best], self.losses[best]
            beside = inside[np.abs(inside - best) <= 1]
            if self.losses[beside].max() - loss < _LEVEL:
                break
            self._split(beside[:-1])
        is_level = places[inside[0]] == self._criterion.first and (
            self.losses[inside[0]] < loss + _LEVEL
        )
        return self.points[inside[0]] if is_level else point

    def _vertex(self, lowest: int) -> Array:
        """Return the foot of the parabola through a lowest node and its neighbours."""
        if not 0 < lowest < len(self.losses) - 1:
            return self.points[lowest]
        points = self.points[lowest - 1 : lowest + 2]
        a, b, c = points[:, 0].tolist()
        before, middle, after = self.losses[lowest - 1 : lowest + 2].tolist()
        left, right = (c - b) * (before - middle), (b - a) * (after - middle)
        if not 0 < left + right < np.inf:
            return points[1]
        x = b + ((c - b) * left - (b - a) * right) / (2 * (left + right))
        first = (x - b) * (x - c) / ((a - b) * (a - c))
        last = (x - a) * (x - b) / ((c - a) * (c - b))
        return np.array([first, 1 - first - last, last]) @ points

    def _add(self, places: Array) -> None:
        if len(places) == 0:
            return
        points, losses = best_given_location(
            self._criterion, interpolate(self.points, places)
        )
        points = np.vstack([self.points, points])
        losses = np.append(self.losses, losses)
        order = np.unique(points[:, 0], return_index=True)[1]
        self.points, self.losses = points[order], losses[order]

    def _split(self, intervals: Array) -> bool:
        """Add nodes inside the intervals that begin at these positions."""
        if len(intervals) == 0:
            return False
        places = self.points[:, 0]
        intervals = np.unique(
            intervals[(intervals >= 0) & (intervals < len(places) - 1)]
        )
        widths = places[intervals + 1] - places[intervals]
        self._add((places[intervals, None] + widths[:, None] * _ZOOM).ravel())
        return len(intervals) > 0

    def _minima(self, may_touch: bool, least_shape: float) -> Array:
        rises = self.losses[1:] >= self.losses[:-1]
        is_lowest = np.append(True, ~rises) & np.append(rises, may_touch)
        if least_shape:
            is_lowest &= self._criterion.law(self.points).shape[:, 0] >= least_shape
        return np.flatnonzero(is_lowest & np.isfinite(self.losses))

    def _shoulders(self) -> Array:
        """Return intervals where the likelihood rises so slowly that it may dip."""
        gains = -np.diff(self.losses)
        slopes = gains / np.diff(self.points[:, 0])
        middle, sides = slopes[1:-1], np.array([slopes[:-2], slopes[2:]])
        is_slowest = (gains[1:-1] > _TIE) & (middle <= sides.min(axis=0))
        suspects = np.flatnonzero(is_slowest & (2 * middle < sides.max(axis=0)))
        return (suspects[:, None] + np.arange(3)).ravel()
