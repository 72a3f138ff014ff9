"""Profile likelihood limits, as the extremes of a quantity over a likelihood region.

The least and greatest value that any quantity takes where the log-likelihood is
within `drop` of its maximum are that quantity's profile limits. So one region
serves every parameter, band and decision.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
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
