"""Profile likelihood limits, as the extremes of a quantity over a confidence region.

The least and greatest value that any quantity takes where the log-likelihood is
within `drop` of its maximum are that quantity's profile limits. So one region
serves every parameter, band and decision. `Region` traces the whole boundary.
`DirectedRegion`, for many parameters, finds only each quantity's own extremes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import qmc

from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._problem import BoxProblem


class Peak:
    """A likelihood's maximum: `point`, of shape (size,), minimises `problem`'s loss."""

    def __init__(self, problem: BoxProblem, point: Array) -> None:
        self.problem, self.point = problem, point
        self.size = len(point)
        self.loss = float(problem.loss(point[None])[0])

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        if self.size == 0:
            return np.empty(0), np.empty((0, 0))
        _, gradient, hessian = self.problem.derivatives(self.point)
        return np.nan_to_num(gradient), np.nan_to_num(hessian)

    @property
    def information(self) -> Array:
        """The observed information."""
        return self._derivatives[1]

    @cached_property
    def spread(self) -> Array:
        """A square root of the regularised covariance, of shape (size, size).

        It maps unit vectors to steps of about one standard error. At an active bound
        the gradient sets that length, and along a flat direction the bounds do.
        """
        gradient, hessian = self._derivatives
        widest = np.minimum((self.problem.upper - self.problem.lower) / 2, 2.0)
        curvature, axes = np.linalg.eigh(hessian * widest * widest[:, None])
        precision = (axes * np.abs(curvature)) @ axes.T
        precision += np.diag(1 + (gradient * widest) ** 2)
        curvature, axes = np.linalg.eigh(precision)
        return widest[:, None] * axes / np.sqrt(np.maximum(curvature, 1.0))

    @property
    def errors(self) -> Array:
        """About one standard error of each coordinate."""
        return np.sqrt(np.square(self.spread).sum(axis=1))

    def jacobian(self, quantities: Quantities, point: Array, step: float) -> Array:
        """Return central differences over `step` errors, of shape (size, K)."""
        if self.size == 0:
            return quantities(point[None])[:0]
        moves = np.diag(step * self.errors)
        ahead, behind = self.clip(point + moves), self.clip(point - moves)
        above, below = np.split(quantities(np.vstack([ahead, behind])), 2)
        return (above - below) / (ahead - behind).diagonal()[:, None]

    def clip(self, points: Array) -> Array:
        """Clip `points` to the bounds."""
        return np.minimum(np.maximum(points, self.problem.lower), self.problem.upper)


#: Maps points of shape (P, size) to (P, K): K quantities, on an unbounded scale.
Quantities: TypeAlias = Callable[[Array], Array]

_N_RAYS = {2: 96, 3: 400}
_MAX_POLISHED = 10
_COSTLY_PER_ROUND = 12
_LOG_HUGE = 700.0
_STEP = 1e-5


class Extremes(NamedTuple):
    """Where each quantity is least and greatest (K, size), and those values (K,)."""

    low_points: Array
    high_points: Array
    low: Array
    high: Array


class Region:
    """A likelihood-ratio confidence region, as points mostly on its boundary.

    With `is_ellipsoid`, as in a large sample, far fewer points are needed.
    """

    def __init__(self, peak: Peak, drop: float, is_ellipsoid: bool = False) -> None:
        self.peak, self._drop = peak, drop
        self.points = peak.point[None]
        if peak.size == 0:
            return
        n_rays = _N_RAYS.get(peak.size, 1000) // (8 if is_ellipsoid else 1)
        self._add(self._boundary(_directions(peak.size, n_rays) @ peak.spread.T))
        if is_ellipsoid:
            return
        # Add a grid: radial searches miss parts of a region that is not star-shaped.
        nodes = np.meshgrid(*peak.problem.grid(), indexing="ij")
        grid = np.stack(nodes, axis=-1).reshape(-1, peak.size)
        self._add(grid[self._radius(grid) <= 1])
        self.extremes(lambda points: points)

    def _add(self, points: Array) -> None:
        self.points = np.vstack([self.points, points])

    def _radius(self, points: Array) -> Array:
        """Return the root of the likelihood-ratio statistic, as 1 on the boundary."""
        decrease = self.peak.problem.loss(points) - self.peak.loss
        return np.sqrt(np.clip(decrease / self._drop, 0.0, 1e6))

    def _boundary(self, rays: Array) -> Array:
        """Find the boundary along each ray, clipped to the bounds, by regula falsi."""
        peak, count = self.peak, len(rays)
        inner, outer = np.zeros(count), np.full(count, np.inf)
        inner_gap, outer_gap = -np.ones(count), np.ones(count)
        reach = np.full(count, np.sqrt(2 * self._drop))
        active = np.arange(count)
        for _ in range(60):
            tried = reach[active]
            points = peak.clip(peak.point + tried[:, None] * rays[active])
            gap = self._radius(points) - 1
            inside = gap <= 1e-7
            # The Illinois rule: shrink the retained end's value, to avoid stalling.
            outer_gap[active[inside]] /= 2
            inner_gap[active[~inside]] /= 1.2
            inner[active[inside]] = tried[inside]
            inner_gap[active[inside]] = gap[inside]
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
        """Find limits from a few evaluations, chosen by a cheap surrogate.

        `guide` approximates the quantities. A linear model of its error is fitted to
        the points evaluated so far, and corrects it before the next are chosen.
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
            corrected = np.nan_to_num(guesses + design @ np.transpose(planes))
            picks = [
                f(g, axis=0)
                for g in (guesses, corrected)
                for f in (np.argmin, np.argmax)
            ]
            new = np.setdiff1d(picks, tried)
            if len(new) == 0:
                break
            if len(new) > _COSTLY_PER_ROUND:
                new = new[_farthest_points(whitened[new], _COSTLY_PER_ROUND)]
            tried = np.append(tried, new)
            values = np.vstack([values, quantities(points[new])])
        found = extremes_of(points[tried], values)
        # Near an infinite value there may be finite ones; the surrogate bounds them.
        hidden = np.where(np.isposinf(values), corrected[tried], np.inf).min(axis=0)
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
        """Minimise one signed quantity over the region by SLSQP, from the best point.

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
        lower, upper = (np.array([problem.lower, problem.upper]) - start) / errors
        offsets = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        best = [0.0, start]

        @cache
        def evaluate(*scaled: float) -> Array:
            """Return the objective and the slack as rows: value, then gradient."""
            moved = np.clip(np.array(scaled) + offsets, lower, upper)
            points = peak.clip(start + errors * moved)
            points[0] = np.where(moved[0] <= lower + 1e-9, problem.lower, points[0])
            points[0] = np.where(moved[0] >= upper - 1e-9, problem.upper, points[0])
            objective = (sign * quantities(points)[:, column] - known.min()) / unit
            slack = 1 - self._radius(points) ** 2
            if slack[0] > -1e-6 and objective[0] < best[0]:
                best[:] = objective[0], points[0]
            rows = np.nan_to_num([objective, slack], nan=1e3).clip(-1e6, 1e6)
            widths = (moved[1 : size + 1] - moved[size + 1 :]).diagonal()
            slopes = (rows[:, 1 : size + 1] - rows[:, size + 1 :]) / widths
            return np.column_stack([rows[:, 0], slopes])

        # Given as `bounds`, these would draw a warning from older scipy whenever
        # SLSQP overshoots one by a rounding error.
        bound_gradients = np.vstack([np.eye(size), -np.eye(size)])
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
                "jac": lambda x: np.vstack([evaluate(*x)[1, 1:], bound_gradients]),
            },
            options={"maxiter": 40, "ftol": 1e-7},
        )
        return np.asarray(best[1])


@cache
def sobol_points(count: int, size: int) -> Array:
    """Return Sobol points in the open unit cube, of shape (count, size)."""
    power = (count - 1).bit_length()
    cells = qmc.Sobol(size, scramble=False).random_base2(power)
    return cells[:count] + 0.5 ** (power + 1)


def extremes_of(points: Array, values: Array) -> Extremes:
    """Pick the points at which each column of `values` is least and greatest."""
    missing = np.isnan(values)
    lowest = np.where(missing, np.inf, values).argmin(axis=0)
    highest = np.where(missing, -np.inf, values).argmax(axis=0)
    each = np.arange(values.shape[1])
    return Extremes(
        points[lowest], points[highest], values[lowest, each], values[highest, each]
    )


def _farthest_points(points: Array, count: int) -> list[int]:
    """Return `count` indices by farthest-point sampling."""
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
    normal = ndtri(sobol_points(count, size))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


_GRADIENT_STEP = 1e-4
# In a longer band, the points found for these serve their neighbours too.
_MAX_OPTIMIZED = 12
_MAX_ROUNDS = 12
# A limit has converged once a step moves it by less than this many standard errors.
_TOLERANCE = 1e-3
# A coordinate's limit is optimised if it is this far, relatively, from Wald's.
_NONQUADRATIC = 0.3


class DirectedRegion(Region):
    """The points of the boundary at which the quantities asked for are extreme."""

    def __init__(self, peak: Peak, drop: float) -> None:
        self.peak, self._drop = peak, drop
        self.points = peak.point[None]
        self._width = np.sqrt(2 * drop)

    def _linear_extremes(self, slopes: Array) -> Array:
        """Return the 2 K boundary points that minimise, then maximise, K planes."""
        whitened = np.nan_to_num(slopes, posinf=0.0, neginf=0.0) @ self.peak.spread
        lengths = np.linalg.norm(whitened, axis=1, keepdims=True)
        rays = np.where(lengths > 0, whitened / lengths, 0.0) @ self.peak.spread.T
        return self._boundary(np.vstack([-rays, rays]))

    @cached_property
    def _axis_extremes(self) -> Array:
        """The extremes of each coordinate, as starts in a non-elliptical region."""
        peak, size = self.peak, self.peak.size
        points = self._linear_extremes(np.eye(size))
        for position, point in enumerate(points):
            axis, sign = position % size, 1.0 if position < size else -1.0
            reach = abs(point[axis] - peak.point[axis]) / peak.errors[axis]
            if abs(reach / self._width - 1) > _NONQUADRATIC:
                points[position] = self._optimize(lambda x: x, axis, sign, point)
        return points

    def extremes(self, quantities: Quantities, polish: bool = True) -> Extremes:
        if self.peak.size == 0:
            return extremes_of(self.points, quantities(self.points))
        slopes = self.peak.jacobian(quantities, self.peak.point, _GRADIENT_STEP)
        points = np.vstack(
            [self.points, self._axis_extremes, self._linear_extremes(slopes.T)]
        )
        known = extremes_of(points, quantities(points))
        count, most = slopes.shape[1], _MAX_OPTIMIZED + self.peak.size
        chosen = np.linspace(0, count - 1, min(count, most)).round()
        found = [
            self._optimize(quantities, column, sign, starts[column])
            for column in chosen.astype(int)
            for sign, starts in ((1.0, known.low_points), (-1.0, known.high_points))
        ]
        points = np.vstack([known.low_points, known.high_points, found])
        return extremes_of(points, quantities(points))

    def costly_extremes(self, quantities: Quantities, guide: Quantities) -> Extremes:
        found = self.extremes(guide)
        points = np.unique(np.vstack([found.low_points, found.high_points]), axis=0)
        return extremes_of(points, quantities(points))

    def _optimize(
        self, quantities: Quantities, column: int, sign: float, start: Array
    ) -> Array:
        """Minimise one signed quantity over the region, from a point within it."""

        def signed(points: Array) -> Array:
            return sign * quantities(points)[:, column : column + 1]

        if not np.isfinite(value := signed(start[None]).item()):
            return start
        found = self._newton(signed, start)
        acceptable = value + 1e-9 * abs(value)
        if found is not None and signed(found[None]).item() <= acceptable:
            return found
        # Points between the start and the peak set the quantity's scale.
        nearby = start + np.array([[0.5], [1.0]]) * (self.peak.point - start)
        return self._polish(signed, 0, 1.0, start, np.append(value, signed(nearby)))

    def _newton(self, signed: Callable[[Array], Array], point: Array) -> Array | None:
        """Find a limit by Venzon and Moolgavkar's method; None if it does not converge.

        Each step solves the quadratic approximation, with an active set for the bounds.
        """
        peak, problem = self.peak, self.peak.problem
        for _ in range(_MAX_ROUNDS):
            loss, gradient, hessian = problem.derivatives(point)
            slope = peak.jacobian(signed, point, _GRADIENT_STEP)[:, 0]
            if not np.isfinite(loss + hessian.sum() + slope.sum()):
                return None
            if not slope.any():
                return point
            slack = peak.loss + self._drop - loss
            box = problem.lower - point, problem.upper - point
            step = _step_to_boundary(slope, slack, gradient, hessian, box)
            if step is None:
                return None
            length = np.sqrt(abs(step @ hessian @ step))
            point = peak.clip(point + step / max(length, 1.0))
            error = np.linalg.norm(slope @ peak.spread)
            if length < 0.02 and abs(slope @ step) < _TOLERANCE * error:
                return point
        return None


def _step_to_boundary(
    slope: Array,
    slack: float,
    gradient: Array,
    hessian: Array,
    box: tuple[Array, Array],
) -> Array | None:
    """Minimise ``slope @ step`` in `box`, where a quadratic is at most `slack`."""
    step, free = np.zeros(len(slope)), np.ones(len(slope), dtype=bool)
    while slope[free].any():
        fixed = step * ~free
        free_gradient = (gradient + hessian @ fixed)[free]
        left = slack - gradient @ fixed - fixed @ hessian @ fixed / 2
        inner, sides = hessian[free][:, free], np.c_[free_gradient, slope[free]]
        try:
            newton_step, along = np.linalg.solve(inner, sides).T
        except np.linalg.LinAlgError:
            return None
        square = (2 * left + free_gradient @ newton_step) / (slope[free] @ along)
        if not square >= 0:
            return None
        step[free] = -newton_step - np.sqrt(square) * along
        inside = np.clip(step, *box)
        if np.array_equal(inside, step):
            return step
        free &= inside == step
        step = inside
    return None
