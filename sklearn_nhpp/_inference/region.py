"""Profile likelihood limits, as the extremes of a quantity over a confidence region.

The least and greatest value that any quantity takes where the log-likelihood is
within `drop` of its maximum are that quantity's profile limits. So one region
serves every parameter, band and decision. `Region` traces the whole boundary, and
`DirectedRegion`, for many parameters, only the point that a quantity's gradient gives.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from sklearn_nhpp._inference.peak import Peak
from sklearn_nhpp._inference.posterior import even_shares
from sklearn_nhpp._typing import Array

#: Maps P points to an array of shape (P, K): K quantities on a scale free of limits.
Quantities: TypeAlias = Callable[[Array], Array]

_N_RAYS = {2: 96, 3: 400}
_MAX_POLISHED = 10
_COSTLY_PER_ROUND = 12
_LOG_HUGE = 700.0
_STEP = 1e-5


class Extremes(NamedTuple):
    """The points at which each quantity is least and greatest, and those values."""

    low_points: Array
    high_points: Array
    low: Array
    high: Array


class Region:
    """Points whose log-likelihood is within `drop` of the peak, mostly on the rim.

    With `is_ellipsoid`, as in a large sample, far fewer points are needed.
    """

    def __init__(self, peak: Peak, drop: float, is_ellipsoid: bool = False) -> None:
        self.peak, self._drop = peak, drop
        self.points = peak.point[None]
        if peak.size == 0:
            return
        n_rays = _N_RAYS.get(peak.size, 1000) // (8 if is_ellipsoid else 1)
        self._add(self._rim(_directions(peak.size, n_rays) @ peak.spread.T))
        if is_ellipsoid:
            return
        # Rays miss the arms of a bent region, and may stop just short of a wall.
        nodes = np.meshgrid(*peak.problem.grid(), indexing="ij")
        grid = np.stack(nodes, axis=-1).reshape(-1, peak.size)
        self._add(grid[self._depth(grid) <= 1])
        self.extremes(lambda points: points)

    def _add(self, points: Array) -> None:
        self.points = np.vstack([self.points, points])

    def _depth(self, points: Array) -> Array:
        """Return 0 at the peak and 1 on the rim, nearly linear in between."""
        fall = self.peak.problem.loss(points) - self.peak.loss
        return np.sqrt(np.clip(fall / self._drop, 0.0, 1e6))

    def _rim(self, rays: Array) -> Array:
        """Follow each ray, sliding along walls, to where it leaves the region."""
        peak, count = self.peak, len(rays)
        inner, outer = np.zeros(count), np.full(count, np.inf)
        inner_gap, outer_gap = -np.ones(count), np.ones(count)
        reach = np.full(count, np.sqrt(2 * self._drop))
        active = np.arange(count)
        for _ in range(60):
            tried = reach[active]
            gap = self._depth(peak.clip(peak.point + tried[:, None] * rays[active])) - 1
            inside = gap <= 1e-7
            # Halving the far end's value keeps false position from stalling.
            outer_gap[active[inside]] /= 2
            inner_gap[active[~inside]] /= 1.2
            inner[active[inside]], inner_gap[active[inside]] = (
                tried[inside],
                gap[inside],
            )
            outer[active[~inside]] = tried[~inside]
            outer_gap[active[~inside]] = np.minimum(gap[~inside], 3.0)
            is_open = np.isinf(outer)
            secant = inner - inner_gap * (outer - inner) / (outer_gap - inner_gap)
            longer = inner * np.clip(1.05 / (1 + inner_gap + 1e-9), 1.05, 4.0)
            reach = np.where(is_open, longer, secant)
            is_done = (inside & (gap > -1e-4)) | (inner[active] > 1e7)
            active = active[~is_done & (inner[active] < outer[active] * (1 - 1e-7))]
            if len(active) == 0:
                break
        return peak.clip(peak.point + inner[:, None] * rays)

    def extremes(self, quantities: Quantities, polish: bool = True) -> Extremes:
        """Find the limits of quantities that are cheap to compute for many points.

        With `polish`, up to ten smooth quantities are optimised to full accuracy.
        The points found for them serve their neighbours in a band.
        """
        values = quantities(self.points)
        if polish and self.peak.size:
            count = values.shape[1]
            chosen = np.linspace(0, count - 1, min(count, _MAX_POLISHED)).round()
            found = [
                self._polish(quantities, column, sign, None, sign * values[:, column])
                for column in chosen.astype(int)
                for sign in (1.0, -1.0)
            ]
            self._add(np.array(found))
            values = np.vstack([values, quantities(np.array(found))])
        return extremes_of(self.points, values)

    def costly_extremes(self, quantities: Quantities, guide: Quantities) -> Extremes:
        """Find limits from a few evaluations, at points that a cheap guide picks.

        The guide approximates the quantities. Its error is fitted as a plane, to the
        points evaluated so far, and taken off before the next are picked.
        """
        points, peak = self.points, self.peak
        if peak.size == 0:
            return extremes_of(points, quantities(points))
        whitened = np.linalg.solve(peak.spread, (points - peak.point).T).T
        design = np.column_stack([np.ones(len(points)), whitened])
        guesses = guide(points)
        tried = np.unique([0, *points.argmin(axis=0), *points.argmax(axis=0)])
        values = quantities(points[tried])
        for _ in range(2):
            errors = values - guesses[tried]
            planes = [
                np.linalg.lstsq(design[tried[ok]], error[ok], rcond=None)[0]
                for error, ok in zip(errors.T, np.isfinite(errors.T), strict=True)
            ]
            mended = np.nan_to_num(guesses + design @ np.transpose(planes))
            picks = [
                f(g, axis=0) for g in (guesses, mended) for f in (np.argmin, np.argmax)
            ]
            new = np.setdiff1d(picks, tried)
            if len(new) == 0:
                break
            if len(new) > _COSTLY_PER_ROUND:
                new = new[_far_apart(whitened[new], _COSTLY_PER_ROUND)]
            tried = np.append(tried, new)
            values = np.vstack([values, quantities(points[new])])
        found = extremes_of(points[tried], values)
        # Infinite values may hide finite ones nearby; the guide knows how low.
        hidden = np.where(np.isposinf(values), mended[tried], np.inf).min(axis=0)
        hidden[hidden > _LOG_HUGE] = np.inf
        return found._replace(low=np.minimum(found.low, hidden))

    def _polish(
        self,
        quantities: Quantities,
        column: int,
        sign: float,
        start: Array | None,
        known: Array,
    ) -> Array:
        """Minimise one signed quantity over the region, from the best known point.

        `known` holds its values at `points`, or at `start` and some others.
        """
        known = np.where(np.isnan(known), np.inf, known)
        finite = known[np.isfinite(known)]
        start = self.points[known.argmin()] if start is None else start
        if not np.isfinite(known.min()) or np.ptp(finite) == 0:
            return start
        peak, problem = self.peak, self.peak.problem
        errors, size = peak.errors, peak.size
        unit = float(np.median(finite) - finite.min()) or float(np.ptp(finite))
        lower, upper = (
            (problem.lower - start) / errors,
            (problem.upper - start) / errors,
        )
        offsets = np.vstack(
            [np.zeros(size), _STEP * np.eye(size), -_STEP * np.eye(size)]
        )
        best = [0.0, start]

        @cache
        def evaluate(*scaled: float) -> Array:
            """Return the objective and the slack as rows: value, then gradient."""
            moved = np.clip(np.array(scaled) + offsets, lower, upper)
            points = peak.clip(start + errors * moved)
            points[0] = np.where(moved[0] <= lower + 1e-9, problem.lower, points[0])
            points[0] = np.where(moved[0] >= upper - 1e-9, problem.upper, points[0])
            objective = (sign * quantities(points)[:, column] - known.min()) / unit
            slack = 1 - self._depth(points) ** 2
            if slack[0] > -1e-6 and objective[0] < best[0]:
                best[:] = objective[0], points[0]
            rows = np.nan_to_num([objective, slack], nan=1e3).clip(-1e6, 1e6)
            widths = (moved[1 : size + 1] - moved[size + 1 :]).diagonal()
            slopes = (rows[:, 1 : size + 1] - rows[:, size + 1 :]) / widths
            return np.column_stack([rows[:, 0], slopes])

        # Given as `bounds`, these would draw a warning from older scipy whenever
        # SLSQP overshoots one by a rounding error.
        walls = np.vstack([np.eye(size), -np.eye(size)])
        minimize(
            lambda x: evaluate(*x)[0, 0],
            np.zeros(size),
            jac=lambda x: evaluate(*x)[0, 1:].copy(),
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda x: np.concatenate(
                    (evaluate(*x)[1, :1], x - lower, upper - x)
                ),
                "jac": lambda x: np.vstack([evaluate(*x)[1, 1:], walls]),
            },
            options={"maxiter": 40, "ftol": 1e-7},
        )
        return np.asarray(best[1])


def extremes_of(points: Array, values: Array) -> Extremes:
    """Pick the points at which each column of `values` is least and greatest."""
    missing = np.isnan(values)
    lowest = np.where(missing, np.inf, values).argmin(axis=0)
    highest = np.where(missing, -np.inf, values).argmax(axis=0)
    each = np.arange(values.shape[1])
    return Extremes(
        points[lowest], points[highest], values[lowest, each], values[highest, each]
    )


def _far_apart(points: Array, count: int) -> list[int]:
    """Pick `count` points, each the furthest from those picked before."""
    picked = [0]
    distance = np.full(len(points), np.inf)
    while len(picked) < count:
        latest = np.square(points - points[picked[-1]]).sum(axis=1)
        distance = np.minimum(distance, latest)
        picked.append(int(distance.argmax()))
    return picked


@cache
def _directions(size: int, count: int) -> Array:
    """Return unit vectors spread evenly over all directions."""
    if size == 1:
        return np.array([[1.0], [-1.0]])
    if size == 2:
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    normal = ndtri(even_shares(count, size))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


_GRADIENT_STEP = 1e-4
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
        moves = np.diag(_GRADIENT_STEP * peak.errors)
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
