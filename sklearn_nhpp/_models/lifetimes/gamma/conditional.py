"""The best shape and scale within their bounds, for many locations at once."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.gaps.waves import wave_grid
from sklearn_nhpp._models.lifetimes.gamma.likelihood import Likelihood
from sklearn_nhpp._models.lifetimes.gamma.sample import Sample
from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._descent import lowest_valleys

_STEP = 1e-4
_MAX_STEPS = 100
_SMALL_GAIN = 1e-8
_STENCILS = {
    1: np.array([[0.0], [1], [-1]]),
    2: np.array([[0.0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [-1, -1]]),
}
_OPEN = (-math.inf, math.inf)


class BoundedLikelihood(Likelihood):
    """The likelihood under bounds on the shape or scale, which it profiles out.

    Such a bound cuts across the coordinates and leaves a ridge too narrow for finite
    differences, while the profile over the location stays mild.
    """

    has_derivatives = False
    #: Points along the profile, to start from.
    path: Array

    def __init__(self, sample: Sample, limits: Limits) -> None:
        super().__init__(sample, limits)
        self.profiled = (1, 2)
        self._solved = np.empty((0, 3))

    def solve(self, axis: int, points: Array) -> Array:
        places = points[:, 0]
        if not np.array_equal(places, self._solved[:, 0]):
            starts = interpolate(self.path, places)
            self._solved = best_given_location(self.sketch(), starts)[0]
        return self._solved[:, axis, None]


def interpolate(path: Array, places: Array) -> Array:
    """Return the points of a path that have these first coordinates."""
    known = path.T
    return np.column_stack(
        [places, *(np.interp(places, known[0], axis) for axis in known[1:])]
    )


def best_given_location(criterion: Likelihood, starts: Array) -> tuple[Array, Array]:
    """Return the best point with each start's location, and its loss."""
    shapes, scales = (criterion.limits.get(name, _OPEN) for name in ("shape", "scale"))
    if shapes[0] == shapes[1] or scales[0] == scales[1]:
        points, losses = starts.copy(), np.full(len(starts), np.inf)
    elif criterion.is_complete:
        points, losses = criterion.complete_profile(starts[:, 0])
    else:
        points, losses = _descend(criterion, starts)
    if shapes == scales == _OPEN:
        return points, losses
    moved = (_clip(criterion, points, shapes, scales) != points).any(axis=1)
    outside = np.flatnonzero(moved | ~np.isfinite(losses))
    losses[outside] = np.inf
    # With one valley, a best point outside the bounds leaves the best on an edge.
    edges = [("shape", end) for end in set(shapes) if math.isfinite(end)]
    edges += [("scale", end) for end in set(scales) if math.isfinite(end)]
    for name, end in edges if len(outside) else []:
        trials = _descend(criterion, starts[outside], name, end)[0]
        held = ((end, end), scales) if name == "shape" else (shapes, (end, end))
        trials = _clip(criterion, trials, *held)
        reached = criterion.loss(trials)
        better = reached < losses[outside]
        points[outside[better]] = trials[better]
        losses[outside[better]] = reached[better]
    return points, losses


def first_guess(criterion: Likelihood) -> Array:
    """Return the sample's moments, or the best of the peaks that late starts give."""
    sample, point = criterion.sample, np.array([criterion.first, 0.0, 0.0])
    record = sample.record
    waves = None if record.is_exact else wave_grid(record.events, record.zero_gap)
    if waves is None:
        return point
    means, cv = waves.means[:, None], criterion.law(point).cv
    excess = (means - sample.smallest) / sample.unit - sample.centre
    mesh = np.tile(point, (len(means), len(waves.cv2), 1))
    mesh[..., 1] = -np.log(means * np.sqrt(waves.cv2) / sample.unit)
    mesh[..., 2] = np.log1p(np.maximum(excess * cv, -0.9)) / cv / criterion.level_unit
    starts = np.array(lowest_valleys(mesh, criterion.loss))
    points, losses = best_given_location(criterion, starts)
    return np.asarray(points[losses.argmin()])


def _clip(
    criterion: Likelihood,
    points: Array,
    shapes: tuple[float, float],
    scales: tuple[float, float],
) -> Array:
    points = points.copy()
    for axis, bounds in ((1, shapes), (2, scales)):
        low, high = [
            criterion.coordinate(axis, end, points) if math.isfinite(end) else end
            for end in bounds
        ]
        points[:, axis : axis + 1] = np.clip(points[:, axis : axis + 1], low, high)
    return points


def _directions(criterion: Likelihood, points: Array, held: str | None) -> Array:
    """Return moves of natural length that keep the location and `held` unchanged."""
    law = criterion.law(points)
    shift = np.minimum(law.shape[:, 0] ** -0.5, 1.0)
    moves = np.zeros((len(points), 1 if held else 2, 3))
    moves[:, -1, 2] = shift / (law.cv[:, 0] * criterion.level_unit)
    if held != "shape":
        moves[:, 0, 1] = shift / 2 if held else 1.0
    return moves


def _first_points(
    criterion: Likelihood, starts: Array, held: str | None, value: float
) -> Array:
    """Give `held` its value; begin from the sample's moments where they fit better."""
    points = np.vstack([starts, starts * [1.0, 0.0, 0.0]])
    if held:
        law = criterion.law(points)
        mean = law.shape * law.scale * criterion.sample.unit
        shape = value if held == "shape" else mean / value
        points[:, 1:2] = criterion.coordinate(1, shape, points)
    given, plain = np.fmin(criterion.loss(points), np.inf).reshape(2, -1, 1)
    return np.where(given <= plain, *points.reshape(2, -1, 3))


def _descend(
    criterion: Likelihood, starts: Array, held: str | None = None, value: float = 0.0
) -> tuple[Array, Array]:
    """Run Newton's method within a trusted radius, from every start in step."""
    points = _first_points(criterion, starts, held, value)
    losses = np.full(len(starts), np.inf)
    trials, radius = points.copy(), np.ones(len(starts))
    active = np.arange(len(starts))
    for _ in range(_MAX_STEPS):
        moves = _directions(criterion, trials[active], held)
        loss, step, gain = _newton_steps(criterion.loss, trials[active], moves)
        better = (loss <= losses[active]) & np.isfinite(gain)
        moved, failed = active[better], active[~better]
        points[moved], losses[moved] = trials[moved], loss[better]
        length = np.abs(step[better]).max(axis=1)
        share = np.minimum(radius[moved] / length, 1.0)
        trials[moved] += share[:, None] * np.einsum("pm,pmc->pc", step, moves)[better]
        radius[moved] *= np.where(share < 1, 2.0, 1.0)
        trials[failed] = points[failed] + (trials[failed] - points[failed]) / 4
        radius[failed] /= 4
        done = better & (gain < _SMALL_GAIN + 1e-14 * np.abs(loss))
        # The last step is so short that its promised gain is exact.
        losses[active[done]] -= gain[done]
        last = active[done & (np.abs(step).max(axis=1) < 0.01)]
        points[last] = trials[last]
        active = active[~done & (radius[active] > 1e-6)]
        if len(active) == 0:
            break
    return points, losses


def _newton_steps(
    loss: Callable[[Array], Array], points: Array, moves: Array
) -> tuple[Array, Array, Array]:
    """Return each point's loss, its downhill step along `moves`, and the gain."""
    size = moves.shape[1]
    probes = points[:, None] + _STEP * _STENCILS[size] @ moves
    values = loss(probes.reshape(-1, 3)).reshape(len(points), -1)
    rise = values[:, 1:] - values[:, :1]
    is_finite = np.isfinite(rise).all(axis=1)
    rise[~is_finite] = 0.0
    up, down = rise[:, :size], rise[:, size : 2 * size]
    hessian = (up + down)[:, None] * np.eye(size)
    if size == 2:
        both = (rise[:, 4:].sum(axis=1) - rise[:, :4].sum(axis=1)) / 2
        hessian[:, 0, 1] = hessian[:, 1, 0] = both
    curvature, axes = np.linalg.eigh(hessian / _STEP**2)
    slope = np.einsum("pi,pij->pj", (up - down) / (2 * _STEP), axes)
    along = slope / np.maximum(np.abs(curvature), 1e-6)
    gain = np.where(is_finite, (slope * along).sum(axis=1) / 2, np.nan)
    return values[:, 0], -np.einsum("pij,pj->pi", axes, along), gain
