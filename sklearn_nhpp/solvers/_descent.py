"""Safeguarded Newton descent in a box, from every valley that a scan finds."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._problem import Derivatives, Problem, Solution
from sklearn_nhpp.solvers._steps import projected_step

DEFAULT_MAX_ITER = 200
DEFAULT_TOL = 1e-10

# The longest step doubles each time, once so many in a row have had that length.
_LONGEST_STEP, _FULL_STEPS = 2.0, 10
_MAX_BACKTRACKS = 30
_MAX_VALLEYS = 4
_MAX_ROUNDS = 8
_ROUNDING = 1e-14
# Where no step helps, a promised gain below this is rounding in the derivatives.
_STALL_GAIN = 1e-6
# A step that ends this near a known minimum, in place and in loss, leads to it.
_SAME_VALLEY = 0.05
_CREEP_STEPS, _CREEP_GAIN, _CREEP_DISTANCE = 20, 1e-5, 2e-3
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
    starts = sketch.hints() + (_valleys(sketch) if sketch.is_scanned else [])
    if sketch is not problem:
        starts = _contenders(_descents(sketch, starts, max_iter, tol))
    solutions = _descents(problem, starts, max_iter, tol)
    if problem.is_rough:
        return _restarted(problem, solutions, max_iter, tol)
    return best_of(solutions, problem)


def _restarted(
    problem: Problem, solutions: list[Solution], max_iter: int, tol: float
) -> Solution:
    """Descend from the problem's further starts for as long as that helps."""
    best = _past_corners(problem, best_of(solutions, problem), max_iter)
    for _ in range(_MAX_ROUNDS):
        starts = problem.restarts(best.point)
        solutions = _descents(problem, starts, max_iter, tol, best)
        solutions.sort(key=lambda solution: solution.loss)
        solutions[:2] = [_past_corners(problem, s, max_iter) for s in solutions[:2]]
        earlier, best = best, best_of([best, *solutions], problem)
        if not best.loss < earlier.loss - 1e-3 * problem.resolution(best.loss):
            break
    return best


def _past_corners(problem: Problem, found: Solution, max_iter: int) -> Solution:
    """Go on with a simplex where a corner or a jump has stopped Newton's method."""
    if found.converged or len(found.losses) > max_iter or not math.isfinite(found.loss):
        return found
    size, slack = len(found.point), _STALL_GAIN * problem.resolution(found.loss)
    inward = np.where(found.point > (problem.lower + problem.upper) / 2, -1.0, 1.0)
    for reach in (0.1, 0.01, 0.03, 0.003):
        steps = np.diag(reach * inward * np.minimum(problem.upper - problem.lower, 1))
        result = minimize(
            lambda point: problem.loss(point[None])[0],
            found.point,
            method="Nelder-Mead",
            bounds=list(zip(problem.lower, problem.upper, strict=True)),
            options={
                "initial_simplex": found.point + np.vstack([np.zeros(size), steps]),
                "fatol": slack,
                "xatol": math.inf,
            },
        )
        # A simplex can collapse too soon, so a fresh one must gain nothing.
        if result.fun > found.loss - 100 * slack:
            return found._replace(converged=True)
        found = Solution(result.x, [*found.losses, float(result.fun)], False)
    return found


def _descents(
    problem: Problem, starts: list[Array], max_iter: int, tol: float, *known: Solution
) -> list[Solution]:
    solutions: list[Solution] = []
    for start in starts:
        solutions.append(descend(problem, start, max_iter, tol, [*known, *solutions]))
    return solutions


def only_point(problem: Problem) -> Solution:
    """Solve a problem that leaves nothing to search."""
    return Solution(np.empty(0), [float(problem.loss(np.empty((1, 0)))[0])], True)


def best_of(solutions: list[Solution], problem: Problem) -> Solution:
    """Pick the lowest; among equals the first that converged."""
    lowest = min(solution.loss for solution in solutions)
    cutoff = lowest + 1e-9 * problem.resolution(lowest)
    equals = [solution for solution in solutions if solution.loss <= cutoff]
    return max(equals or solutions, key=lambda solution: solution.converged)


def descend(
    problem: Problem,
    point: Array,
    max_iter: int,
    tol: float,
    known: Sequence[Solution] = (),
) -> Solution:
    """Go down from `point` until a Newton step promises to gain less than `tol`.

    A descent that is heading for one of the `known` minima returns that one.
    """
    state = problem.derivatives(point)
    if not _is_finite(state):
        return Solution(point, [float(problem.loss(point[None])[0])], False)
    losses, path, n_full = [state[0]], [point], 0
    for _ in range(max_iter):
        loss, gradient, hessian = state
        longest = _LONGEST_STEP * 2.0 ** max(n_full - _FULL_STEPS, 0)
        moves = projected_step(problem, point, gradient, hessian, longest)
        step, length = np.array(moves), max(map(abs, moves))
        gain = -0.5 * float(gradient.dot(step))
        if problem.relative:
            gain = min(gain, loss)  # Such a loss is never negative.
        resolution = problem.resolution(loss)
        target = _into_box(problem, point + step)
        if gain <= tol * resolution:
            # A last short step doubles the correct digits at no cost in loss.
            return Solution(target if length < 1e-4 else point, [*losses, loss], True)
        for other in known:
            if other.converged and other.loss <= loss:
                offset = target - other.point
                if max(map(abs, offset.tolist())) < _SAME_VALLEY and (
                    abs(offset.dot(hessian).dot(offset)) < _SAME_VALLEY * resolution
                ):
                    return other
        found = _backtrack(problem, point, state, step, target)
        if found is None or found[1][0] >= loss:
            negligible = _STALL_GAIN * resolution + _ROUNDING * abs(loss)
            point = point if found is None else found[0]
            return Solution(point, [*losses, loss], gain <= negligible)
        point, state = found
        losses.append(state[0])
        path.append(point)
        n_full = n_full + 1 if point is target and length > 0.99 * longest else 0
        if _creeps(problem, losses):
            # One that has not moved either is at its minimum, and held up by rounding.
            has_moved = np.abs(point - path[-_CREEP_STEPS]).max() > _CREEP_DISTANCE
            return Solution(point, losses, not has_moved, is_on_ridge=bool(has_moved))
    return Solution(point, losses, False)


def _creeps(problem: Problem, losses: list[float]) -> bool:
    """Tell whether more steps than any real minimum needs have gained nothing."""
    if len(losses) <= _CREEP_STEPS:
        return False
    # A loss that tends to 0 never stops gaining in proportion to itself.
    size = problem.resolution(max(losses[-1], min(losses[0], 0.1)))
    return losses[-_CREEP_STEPS] - losses[-1] < _CREEP_GAIN * size


def _is_finite(state: Derivatives) -> bool:
    loss, gradient, hessian = state
    return math.isfinite(loss + sum(gradient.tolist()) + sum(hessian.ravel().tolist()))


def _into_box(problem: Problem, point: Array) -> Array:
    return np.minimum(np.maximum(point, problem.lower), problem.upper)


def _backtrack(
    problem: Problem, point: Array, state: Derivatives, step: Array, trial: Array
) -> tuple[Array, Derivatives] | None:
    """Shorten `step`, first to the nearest wall, until the loss falls enough."""
    loss, gradient, _ = state
    length = 1.0
    for attempt in range(_MAX_BACKTRACKS):
        reached = problem.derivatives(trial)
        promised = min(float(gradient.dot(trial - point)), 0.0)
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
    mesh = np.stack(np.meshgrid(*problem.grid(), indexing="ij"), axis=-1)
    return lowest_valleys(mesh, problem.loss)


def lowest_valleys(mesh: Array, loss: Callable[[Array], Array]) -> list[Array]:
    """Return the lowest local minima of a mesh, whose last axis holds its points."""
    points = mesh.reshape(-1, mesh.shape[-1])
    losses = loss(points)
    # Ranks break ties, so that a plateau counts once.
    order = np.argsort(losses, kind="stable")
    rank = np.argsort(order).reshape(mesh.shape[:-1])
    lowest = np.ones(rank.shape, dtype=bool)
    for axis in range(rank.ndim):
        ranks, marks = rank.swapaxes(0, axis), lowest.swapaxes(0, axis)
        rises = ranks[1:] > ranks[:-1]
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
