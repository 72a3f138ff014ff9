"""Safeguarded Newton descent in a box, from every valley that a scan finds."""

import math

import numpy as np

from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._problem import Derivatives, Problem, Solution

DEFAULT_MAX_ITER = 200
DEFAULT_TOL = 1e-10

_LONGEST_STEP = 2.0
_MAX_BACKTRACKS = 30
_MAX_VALLEYS = 4
_ROUNDING = 1e-14
# Where no step helps, a promised gain below this is rounding in the derivatives.
_STALL_GAIN = 1e-6
# A sketch ranks valleys only roughly, so those this close in loss are all tried.
_SKETCH_MARGIN = 0.01


def minimize_smooth(
    problem: Problem, max_iter: int = DEFAULT_MAX_ITER, tol: float = DEFAULT_TOL
) -> Solution:
    """Find the lowest minimum of a smooth problem."""
    if len(problem.lower) == 0:
        return only_point(problem)
    start = problem.start()
    if start is not None:
        return descend(problem, start, max_iter, tol)
    sketch = problem.sketch()
    starts = sketch.hints() + _valleys(sketch)
    if sketch is not problem:
        starts = _contenders([descend(sketch, s, max_iter, tol) for s in starts])
    return best_of([descend(problem, s, max_iter, tol) for s in starts], problem)


def only_point(problem: Problem) -> Solution:
    """Solve a problem that leaves nothing to search."""
    return Solution(np.empty(0), [float(problem.loss(np.empty((1, 0)))[0])], True)


def best_of(solutions: list[Solution], problem: Problem) -> Solution:
    """Pick the lowest; among equals the first that converged."""
    lowest = min(solution.loss for solution in solutions)
    cutoff = lowest + 1e-9 * problem.resolution(lowest)
    equals = [solution for solution in solutions if solution.loss <= cutoff]
    return max(equals or solutions, key=lambda solution: solution.converged)


def descend(problem: Problem, point: Array, max_iter: int, tol: float) -> Solution:
    """Go down from `point` until a Newton step promises to gain less than `tol`."""
    state = problem.derivatives(point)
    if not _is_finite(state):
        return Solution(point, [float(problem.loss(point[None])[0])], False)
    losses = [state[0]]
    for _ in range(max_iter):
        loss, gradient, hessian = state
        step = _projected_step(problem, point, gradient, hessian)
        gain = -0.5 * float(gradient @ step)
        resolution = problem.resolution(loss)
        if gain <= tol * resolution:
            # A last short step doubles the correct digits at no cost in loss.
            if max(map(abs, step.tolist())) < 1e-4:
                point = _into_box(problem, point + step)
            return Solution(point, [*losses, loss], True)
        found = _backtrack(problem, point, state, step)
        if found is None or found[1][0] >= loss:
            negligible = _STALL_GAIN * resolution + _ROUNDING * abs(loss)
            point = point if found is None else found[0]
            return Solution(point, [*losses, loss], gain <= negligible)
        point, state = found
        losses.append(state[0])
    return Solution(point, losses, False)


def _is_finite(state: Derivatives) -> bool:
    loss, gradient, hessian = state
    return math.isfinite(loss + sum(gradient.tolist()) + sum(hessian.ravel().tolist()))


def _into_box(problem: Problem, point: Array) -> Array:
    return np.minimum(np.maximum(point, problem.lower), problem.upper)


def _projected_step(
    problem: Problem, point: Array, gradient: Array, hessian: Array
) -> Array:
    """Return the Newton step in the coordinates that no wall holds back."""
    if len(point) == 1:
        slope, place = gradient.item(), point.item()
        if place <= problem.lower[0] if slope > 0 else place >= problem.upper[0]:
            return np.zeros(1)
        curvature = max(abs(hessian.item()), abs(slope) / _LONGEST_STEP, 1e-300)
        return np.array([-slope / curvature])
    at_lower, at_upper = point <= problem.lower, point >= problem.upper
    free = ~((at_lower & (gradient > 0)) | (at_upper & (gradient < 0)))
    step = np.zeros(len(point))
    while free.any():
        step[free] = _downhill_step(gradient[free], hessian[free][:, free])
        blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not blocked.any():
            break
        free &= ~blocked
        step[:] = 0.0
    return step


def _downhill_step(gradient: Array, hessian: Array) -> Array:
    """Solve for the Newton step with every curvature made positive."""
    # Equal diagonals keep a steep axis from drowning a flat one in rounding.
    size = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-12))
    curvature, axes = np.linalg.eigh(hessian / size / size[:, None])
    along = (gradient / size) @ axes / np.maximum(np.abs(curvature), 1e-12)
    step = -(axes @ along) / size
    return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)


def _backtrack(
    problem: Problem, point: Array, state: Derivatives, step: Array
) -> tuple[Array, Derivatives] | None:
    """Shorten `step`, first to the nearest wall, until the loss falls enough."""
    loss, gradient, _ = state
    trial = _into_box(problem, point + step)
    length = 1.0
    for attempt in range(_MAX_BACKTRACKS):
        reached = problem.derivatives(trial)
        promised = min(float(gradient @ (trial - point)), 0.0)
        enough = loss + 1e-4 * promised + _ROUNDING * abs(loss)
        if reached[0] <= enough and _is_finite(reached):
            return trial, reached
        wall = np.where(step > 0, problem.upper, problem.lower)
        room = np.where(step == 0, np.inf, (wall - point) / step)
        length = room.min() if attempt == 0 and room.min() < 1 else length / 3
        trial = np.where(room <= length, wall, point + length * step)
    return None


def _valleys(problem: Problem) -> list[Array]:
    """Return the grid's lowest local minima."""
    nodes = problem.grid()
    mesh = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    points = mesh.reshape(-1, len(nodes))
    losses = problem.loss(points)
    # Ranks break ties, so that a plateau counts once.
    order = np.argsort(losses, kind="stable")
    rank = np.argsort(order).reshape(mesh.shape[:-1])
    lowest = np.ones(rank.shape, dtype=bool)
    for axis in range(rank.ndim):
        rises = np.diff(np.moveaxis(rank, axis, 0), axis=0) > 0
        marks = np.moveaxis(lowest, axis, 0)
        marks[:-1] &= rises
        marks[1:] &= ~rises
    minima = order[lowest.ravel()[order]][:_MAX_VALLEYS]
    return [points[i] for i in minima if i == order[0] or np.isfinite(losses[i])]


def _contenders(solutions: list[Solution]) -> list[Array]:
    """Return the distinct points that might be best on the full problem."""
    ranked = sorted(solutions, key=lambda solution: solution.loss)
    cutoff = ranked[0].loss + _SKETCH_MARGIN * abs(ranked[0].loss) + 1.0
    points = [ranked[0].point]
    for solution in ranked[1:]:
        distinct = all(np.abs(solution.point - p).max() > 1e-3 for p in points)
        if distinct and solution.loss <= cutoff:
            points.append(solution.point)
    return points
