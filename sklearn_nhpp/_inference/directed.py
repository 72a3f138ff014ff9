"""Profile likelihood limits where the parameters are too many to trace a whole rim.

Rays in all directions thin out as parameters are added. But each limit needs only one
point of the rim, and the quantity's own slope says where that lies.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sklearn_nhpp._inference.peak import Peak
from sklearn_nhpp._inference.region import Extremes, Quantities, Region, extremes_of
from sklearn_nhpp._typing import Array

_STEP = 1e-4
# In a longer band, the points found for these serve their neighbours too.
_MOST_SETTLED = 12
_MAX_ROUNDS = 12
# A limit is settled once a step moves it by less than this many standard errors.
_TOLERANCE = 1e-3
# An axis is bent if its limit lies this far from where the curvature puts it.
_BENT = 0.3


class DirectedRegion(Region):
    """The points of the rim at which the quantities asked for are extreme."""

    def __init__(self, peak: Peak, drop: float) -> None:
        self.peak, self._drop = peak, drop
        self.points = peak.point[None]
        self._width = np.sqrt(2 * drop)

    def _along(self, slopes: Array) -> Array:
        """Return where planes with these slopes are least, and then greatest."""
        whitened = np.nan_to_num(slopes, posinf=0.0, neginf=0.0) @ self.peak.spread
        lengths = np.linalg.norm(whitened, axis=1, keepdims=True)
        rays = np.where(lengths > 0, whitened / lengths, 0.0) @ self.peak.spread.T
        return self._rim(np.vstack([-rays, rays]))

    @cached_property
    def _landmarks(self) -> Array:
        """The ends of each axis, which find a bent region's arms and its walls."""
        peak, size = self.peak, self.peak.size
        points = self._along(np.eye(size))
        for position, point in enumerate(points):
            axis, sign = position % size, 1.0 if position < size else -1.0
            reach = abs(point[axis] - peak.point[axis]) / peak.errors[axis]
            if abs(reach / self._width - 1) > _BENT:
                points[position] = self._settled(lambda x: x, axis, sign, point)
        return points

    def extremes(self, quantities: Quantities, polish: bool = True) -> Extremes:
        if self.peak.size == 0:
            return extremes_of(self.points, quantities(self.points))
        slopes = self._slopes(quantities, self.peak.point)
        points = np.vstack([self.points, self._landmarks, self._along(slopes.T)])
        known = extremes_of(points, quantities(points))
        count, most = slopes.shape[1], _MOST_SETTLED + self.peak.size
        chosen = np.linspace(0, count - 1, min(count, most)).round()
        found = [
            self._settled(quantities, column, sign, starts[column])
            for column in chosen.astype(int)
            for sign, starts in ((1.0, known.low_points), (-1.0, known.high_points))
        ]
        points = np.vstack([known.low_points, known.high_points, found])
        return extremes_of(points, quantities(points))

    def costly_extremes(self, quantities: Quantities, guide: Quantities) -> Extremes:
        found = self.extremes(guide)
        points = np.unique(np.vstack([found.low_points, found.high_points]), axis=0)
        return extremes_of(points, quantities(points))

    def _slopes(self, quantities: Quantities, point: Array) -> Array:
        """Return the quantities' derivatives, with a row for each coordinate."""
        peak = self.peak
        moves = np.diag(_STEP * peak.errors)
        ahead, behind = peak.clip(point + moves), peak.clip(point - moves)
        above, below = np.split(quantities(np.vstack([ahead, behind])), 2)
        return (above - below) / (ahead - behind).diagonal()[:, None]

    def _settled(
        self, quantities: Quantities, column: int, sign: float, start: Array
    ) -> Array:
        """Minimise one signed quantity over the region, from a point within it."""

        def signed(points: Array) -> Array:
            return sign * quantities(points)[:, column : column + 1]

        if not np.isfinite(value := signed(start[None]).item()):
            return start
        found = self._newton(signed, start)
        if found is not None and signed(found[None]).item() <= value + 1e-9 * abs(
            value
        ):
            return found
        known = np.append(value, signed(self._nearby(start))[:, 0])
        return self._polish(signed, 0, 1.0, start, known)

    def _nearby(self, point: Array) -> Array:
        """Return points between `point` and the peak, which set a quantity's scale."""
        return point + np.array([[0.5], [1.0]]) * (self.peak.point - point)

    def _newton(self, signed: Callable[[Array], Array], point: Array) -> Array | None:
        """Step to the lowest point of each quadratic rim; None if that does not settle.

        This is the method of Venzon and Moolgavkar, with coordinates held at walls.
        """
        peak, problem = self.peak, self.peak.problem
        for _ in range(_MAX_ROUNDS):
            loss, gradient, hessian = problem.derivatives(point)
            slope = self._slopes(signed, point)[:, 0]
            if not np.isfinite(loss + hessian.sum() + slope.sum()):
                return None
            if not slope.any():
                return point
            room = peak.loss + self._drop - loss
            box = problem.lower - point, problem.upper - point
            step = _step_to_rim(slope, room, gradient, hessian, box)
            if step is None:
                return None
            length = np.sqrt(abs(step @ hessian @ step))
            point = peak.clip(point + step / max(length, 1.0))
            error = np.linalg.norm(slope @ peak.spread)
            if length < 0.02 and abs(slope @ step) < _TOLERANCE * error:
                return point
        return None


def _step_to_rim(
    slope: Array, room: float, gradient: Array, hessian: Array, box: tuple[Array, Array]
) -> Array | None:
    """Minimise ``slope @ step`` in `box`, where a quadratic rises by at most `room`."""
    step, free = np.zeros(len(slope)), np.ones(len(slope), dtype=bool)
    while slope[free].any():
        held = step * ~free
        pull = (gradient + hessian @ held)[free]
        left = room - gradient @ held - held @ hessian @ held / 2
        inner = hessian[free][:, free]
        try:
            downhill, along = np.linalg.solve(inner, np.c_[pull, slope[free]]).T
        except np.linalg.LinAlgError:
            return None
        square = (2 * left + pull @ downhill) / (slope[free] @ along)
        if not square >= 0:
            return None
        step[free] = -downhill - np.sqrt(square) * along
        inside = np.clip(step, *box)
        if np.array_equal(inside, step):
            return step
        free &= inside == step
        step = inside
    return None
