"""Newton's method in a box, from one start or several, and the solvers that use it."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from sklearn_nhpp._checks import check_integer, check_real
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.solvers._problem import (
    MAX_ITERATIONS,
    BoxProblem,
    Derivatives,
    Minimum,
    OwnSolver,
    directional_differences,
    evaluate_fixed,
)


def projected_step(
    problem: BoxProblem, point: Array, gradient: Array, hessian: Array, longest: float
) -> list[float]:
    """Return the Newton step in the coordinates with no active bound."""
    # Plain floats are faster than arrays for a few coordinates.
    slopes, rows, place = gradient.tolist(), hessian.tolist(), point.tolist()
    lower, upper = problem.lower.tolist(), problem.upper.tolist()

    def can_move(i: int, direction: float) -> bool:
        if direction < 0:
            return place[i] > lower[i]
        return direction == 0 or place[i] < upper[i]

    step = [0.0] * len(place)
    free = [i for i, slope in enumerate(slopes) if can_move(i, -slope)]
    while free:
        moves = _modified_newton_step(slopes, rows, free, longest)
        unblocked = [i for i in free if can_move(i, moves[i])]
        if unblocked == free:
            excess = max(1.0, max(map(abs, moves.values())) / longest)
            for i in free:
                step[i] = moves[i] / excess
            break
        free = unblocked
    return step


def _modified_newton_step(
    slopes: list[float], rows: list[list[float]], free: list[int], longest: float
) -> dict[int, float]:
    """Solve for the Newton step in `free`, with the Hessian's absolute eigenvalues."""
    i, j = free[0], free[-1]
    if i == j:
        curvature = max(abs(rows[i][i]), abs(slopes[i]) / longest, 1e-300)
        return {i: -slopes[i] / curvature}
    if len(free) == 2 and min(rows[i][i], rows[j][j]) > 1e-12:
        newton_i, newton_j = slopes[i] / rows[i][i], slopes[j] / rows[j][j]
        ratio_i, ratio_j = rows[i][j] / rows[i][i], rows[i][j] / rows[j][j]
        if (determinant := 1 - ratio_i * ratio_j) > 1e-9:
            return {
                i: (ratio_i * newton_j - newton_i) / determinant,
                j: (ratio_j * newton_i - newton_j) / determinant,
            }
    # Jacobi scaling keeps small eigenvalues accurate.
    size = {i: math.sqrt(max(abs(rows[i][i]), 1e-12)) for i in free}
    curvatures, axes = np.linalg.eigh(
        [[rows[i][j] / size[i] / size[j] for j in free] for i in free]
    )
    along = [slopes[i] / size[i] for i in free] @ axes
    moves = axes @ (along / np.maximum(np.abs(curvatures), 1e-12))
    return {i: -move / size[i] for i, move in zip(free, moves.tolist(), strict=True)}


DEFAULT_MAX_ITER = 200
DEFAULT_TOL = 1e-10

# The longest step doubles each time, once so many in a row have had that length.
_LONGEST_STEP, _FULL_STEPS = 2.0, 10
_MAX_BACKTRACKS = 30
_MAX_GRID_STARTS = 4
_MAX_ROUNDS = 8
# Each random start is the best of a group. Where the first ones disagree, batches
# follow until `_IDLE_BATCHES` in a row have found nothing lower.
_FIRST_RANDOM_STARTS, _GROUP = 4, 100
_BATCH, _IDLE_BATCHES, _MAX_BATCHES = 8, 4, 12
_DENSE_AXES = 4
_ROUNDING = 1e-14
# If the line search fails, a predicted decrease below this is rounding error.
_NEGLIGIBLE_DECREASE = 1e-6
# A step that ends this near a known minimum, in position and loss, is in its basin.
_SAME_BASIN = 0.05
_STALL_STEPS, _STALL_DECREASE, _STALL_DISTANCE = 20, 1e-5, 2e-3
# The approximate loss may misrank minima, so all within this margin are refined.
_SKETCH_MARGIN = 0.01


def minimize_smooth(
    problem: BoxProblem, max_iter: int = DEFAULT_MAX_ITER, tol: float = DEFAULT_TOL
) -> Minimum:
    """Find the lowest minimum of a smooth problem."""
    if len(problem.lower) == 0:
        return evaluate_fixed(problem)
    start = problem.start()
    if start is not None:
        return descend(problem, start, max_iter, tol)
    sketch = problem.sketch()
    starts = sketch.hints() + (_grid_starts(sketch) if sketch.is_scanned else [])
    if problem.is_rough:
        return _MultiStart(problem, max_iter, tol).run(starts)
    if sketch is not problem:
        starts = _distinct_best(_descents(sketch, starts, max_iter, tol))
    return best_of(_descents(problem, starts, max_iter, tol), problem)


class _MultiStart:
    """Search a multimodal loss by restarts, random starts and basin hopping.

    The random numbers have a fixed seed, so the result depends on the loss alone.
    """

    def __init__(self, problem: BoxProblem, max_iter: int, tol: float) -> None:
        self.problem, self.sketch = problem, problem.sketch()
        self.max_iter, self.tol, self.rng = max_iter, tol, np.random.default_rng(0)
        self.best = Minimum(problem.lower, [math.inf], False)
        #: The starts so far, and those that reached `best` without being made from it.
        self.n_starts = self.n_hits = 0

    def run(self, starts: list[Array]) -> Minimum:
        """Search from `starts`, and from others for as long as they disagree."""
        is_random = self.problem.is_scanned
        if is_random:
            starts = starts + self._random_starts(_FIRST_RANDOM_STARTS)
        self._descend(starts, is_local=False)
        self._restart()
        # In more dimensions the grid is too coarse for agreement to prove much.
        n_idle, is_grid_dense = 0, len(self.problem.lower) <= _DENSE_AXES
        for _ in range(_MAX_BATCHES if is_random else 0):
            is_agreed = is_grid_dense and 2 * self.n_hits >= self.n_starts
            if n_idle == _IDLE_BATCHES or is_agreed:
                break
            point = self.best.point
            hops = point + self.rng.normal(size=(_BATCH, len(point)))
            has_hopped = self._descend(list(_into_box(self.problem, hops)), True)
            is_lower = self._descend(self._random_starts(_BATCH), False) or has_hopped
            n_idle = 0 if is_lower else n_idle + 1
            if is_lower:
                self._restart()
        return self.best._replace(is_found_once=is_random and self.n_hits == 1)

    def _random_starts(self, size: int) -> list[Array]:
        """Return the best point of each of `size` random groups."""
        points = self.sketch.latin_hypercube(size * _GROUP, self.rng)
        best = self.sketch.loss(points).reshape(size, _GROUP).argmin(axis=1)
        return list(points[best + _GROUP * np.arange(size)])

    def _restart(self) -> None:
        """Descend from the problem's proposals until the loss stops falling."""
        for _ in range(_MAX_ROUNDS if math.isfinite(self.best.loss) else 0):
            starts = self.problem.restarts(self.best.point)
            if not self._keep_best(self._minima(starts), is_local=True):
                return

    def _minima(self, starts: list[Array]) -> list[Minimum]:
        return _descents(self.problem, starts, self.max_iter, self.tol, self.best)

    def _descend(self, starts: list[Array], is_local: bool) -> bool:
        self.n_starts += 0 if is_local else len(starts)
        if self.sketch is not self.problem:
            rough = _descents(self.sketch, starts, self.max_iter, self.tol)
            cutoff = _sketch_cutoff(rough)
            starts = [found.point for found in rough if found.loss <= cutoff]
        return self._keep_best(self._minima(starts), is_local)

    def _keep_best(self, minima: list[Minimum], is_local: bool) -> bool:
        """Update `best` and `n_hits`, and tell whether the loss fell clearly."""
        problem, earlier = self.problem, self.best
        minima.sort(key=lambda found: found.loss)
        minima[:2] = [_nelder_mead(problem, m, self.max_iter) for m in minima[:2]]
        best = self.best = best_of([earlier, *minima], problem)
        resolution = problem.resolution(best.loss)

        def is_same(found: Minimum) -> bool:
            # Where the loss has kinks, nearby local minima count as one.
            is_near = np.abs(found.point - best.point).max() < _SAME_BASIN
            return found.loss <= best.loss + (1.0 if is_near else 1e-3) * resolution

        if not is_same(earlier):
            self.n_hits = sum(map(is_same, minima))
        elif not is_local:
            self.n_hits += sum(map(is_same, minima))
        return best.loss < earlier.loss - 1e-3 * resolution


def _nelder_mead(problem: BoxProblem, found: Minimum, max_iter: int) -> Minimum:
    """Continue by Nelder-Mead where a kink or a jump stopped Newton's method."""
    if found.converged or len(found.losses) > max_iter or not math.isfinite(found.loss):
        return found
    slack = _NEGLIGIBLE_DECREASE * problem.resolution(found.loss)
    inward = np.where(found.point > (problem.lower + problem.upper) / 2, -1.0, 1.0)
    for reach in (0.1, 0.01, 0.03, 0.003):
        steps = np.diag(reach * inward * np.minimum(problem.upper - problem.lower, 1))
        result = minimize(
            lambda point: problem.loss(point[None])[0],
            found.point,
            method="Nelder-Mead",
            bounds=list(zip(problem.lower, problem.upper, strict=True)),
            options={
                "initial_simplex": np.vstack([found.point, found.point + steps]),
                "fatol": slack,
                "xatol": math.inf,
            },
        )
        # A simplex can degenerate, so convergence needs a restart with no decrease.
        if result.fun > found.loss - 100 * slack:
            return found._replace(converged=True)
        found = Minimum(result.x, [*found.losses, float(result.fun)], False)
    return found


def _descents(
    problem: BoxProblem, starts: list[Array], max_iter: int, tol: float, *known: Minimum
) -> list[Minimum]:
    solutions: list[Minimum] = []
    for start in starts:
        solutions.append(descend(problem, start, max_iter, tol, [*known, *solutions]))
    return solutions


def best_of(solutions: list[Minimum], problem: BoxProblem) -> Minimum:
    """Pick the lowest; among equals the first that converged."""
    lowest = min(solution.loss for solution in solutions)
    cutoff = lowest + 1e-9 * problem.resolution(lowest)
    equals = [solution for solution in solutions if solution.loss <= cutoff]
    return max(equals or solutions, key=lambda solution: solution.converged)


def descend(
    problem: BoxProblem,
    point: Array,
    max_iter: int = DEFAULT_MAX_ITER,
    tol: float = DEFAULT_TOL,
    known: Sequence[Minimum] = (),
) -> Minimum:
    """Take projected Newton steps until the predicted decrease is below `tol`.

    A descent that enters the basin of one of the `known` minima returns that one.
    """
    state = problem.derivatives(point)
    if not _is_finite(state):
        return Minimum(point, [float(problem.loss(point[None])[0])], False)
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
            return Minimum(target if length < 1e-4 else point, [*losses, loss], True)
        for other in known:
            if other.converged and other.loss <= loss:
                offset = target - other.point
                if max(map(abs, offset.tolist())) < _SAME_BASIN and (
                    abs(offset.dot(hessian).dot(offset)) < _SAME_BASIN * resolution
                ):
                    return other
        found = _backtrack(problem, point, state, step, target)
        if found is None or found[1][0] >= loss:
            negligible = _NEGLIGIBLE_DECREASE * resolution + _ROUNDING * abs(loss)
            point = point if found is None else found[0]
            return Minimum(point, [*losses, loss], gain <= negligible)
        point, state = found
        losses.append(state[0])
        path.append(point)
        n_full = n_full + 1 if point is target and length > 0.99 * longest else 0
        if _has_stalled(problem, losses):
            # If the point has not moved either, it is a minimum up to rounding error.
            has_moved = np.abs(point - path[-_STALL_STEPS]).max() > _STALL_DISTANCE
            return Minimum(point, losses, not has_moved, is_on_ridge=bool(has_moved))
    return Minimum(point, losses, False)


def descend_batch(
    loss: Callable[[Array], Array], points: Array, directions: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Descend from all `points` (P, n_axes) at once, each within a trust region.

    This is for a profile, where one array call per step is far cheaper than P runs of
    `descend`. A point moves only along its `directions`, of shape (P, k, n_axes), and
    knows no bounds. Return the minima and their losses.
    """
    points, trials, active = points.copy(), points.copy(), np.arange(len(points))
    losses, radius = np.full(len(points), np.inf), np.ones(len(points))
    for _ in range(DEFAULT_MAX_ITER // 2):
        moves = directions(trials[active])
        value, gradient, hessian = directional_differences(loss, trials[active], moves)
        better = (value <= losses[active]) & np.isfinite(hessian).all(axis=(1, 2))
        moved, failed = active[better], active[~better]
        curvature, axes = np.linalg.eigh(hessian[better])
        slope = np.einsum("pi,pij->pj", gradient[better], axes)
        along = slope / np.maximum(np.abs(curvature), 1e-6)
        step, gain = -np.einsum("pij,pj->pi", axes, along), (slope * along).sum(1) / 2
        points[moved], losses[moved] = trials[moved], value[better]
        length = np.abs(step).max(axis=1)
        share = np.minimum(radius[moved] / length, 1.0)
        trials[moved] += share[:, None] * np.einsum("pm,pmc->pc", step, moves[better])
        radius[moved] *= np.where(share < 1, 2.0, 1.0)
        trials[failed] = points[failed] + (trials[failed] - points[failed]) / 4
        radius[failed] /= 4
        done = gain < 1e-8 + _ROUNDING * np.abs(losses[moved])
        # The last step is so short that its predicted decrease is exact.
        losses[moved[done]] -= gain[done]
        last = moved[done & (length < 0.01)]
        points[last], radius[moved[done]] = trials[last], 0.0
        if not len(active := active[radius[active] > 1e-6]):
            break
    return points, losses


def _has_stalled(problem: BoxProblem, losses: list[float]) -> bool:
    """Tell whether the last `_STALL_STEPS` steps have barely lowered the loss."""
    if len(losses) <= _STALL_STEPS:
        return False
    # A loss that tends to 0 would always show a large relative decrease.
    size = problem.resolution(max(losses[-1], min(losses[0], 0.1)))
    return losses[-_STALL_STEPS] - losses[-1] < _STALL_DECREASE * size


def _is_finite(state: Derivatives) -> bool:
    loss, gradient, hessian = state
    return math.isfinite(loss + sum(gradient.tolist()) + sum(hessian.ravel().tolist()))


def _into_box(problem: BoxProblem, point: Array) -> Array:
    return np.minimum(np.maximum(point, problem.lower), problem.upper)


def _backtrack(
    problem: BoxProblem, point: Array, state: Derivatives, step: Array, trial: Array
) -> tuple[Array, Derivatives] | None:
    """Backtracking line search with the Armijo condition, clipped to the bounds."""
    loss, gradient, _ = state
    length = 1.0
    for attempt in range(_MAX_BACKTRACKS):
        reached = problem.derivatives(trial)
        predicted = min(float(gradient.dot(trial - point)), 0.0)
        enough = loss + 1e-4 * predicted + _ROUNDING * abs(loss)
        if reached[0] <= enough and _is_finite(reached):
            return trial, reached
        bound = np.where(step > 0, problem.upper, problem.lower)
        room = np.where(step == 0, np.inf, (bound - point) / step)
        length = room.min() if attempt == 0 and room.min() < 1 else length / 3
        trial = np.where(room <= length, bound, point + length * step)
    return None


def _grid_starts(problem: BoxProblem) -> list[Array]:
    """Return the grid's lowest local minima."""
    mesh = np.stack(np.meshgrid(*problem.grid(), indexing="ij"), axis=-1)
    return lowest_grid_minima(mesh, problem.loss)


def lowest_grid_minima(mesh: Array, loss: Callable[[Array], Array]) -> list[Array]:
    """Return the lowest local minima on a mesh of shape (*grid_shape, n_axes)."""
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
    minima = order[lowest.ravel()[order]][:_MAX_GRID_STARTS]
    return [points[i] for i in minima if i == order[0] or np.isfinite(losses[i])]


def _sketch_cutoff(solutions: list[Minimum]) -> float:
    lowest = min(solution.loss for solution in solutions)
    return lowest + _SKETCH_MARGIN * abs(lowest) + 1.0


def _distinct_best(solutions: list[Minimum]) -> list[Array]:
    """Return the distinct points that might be best on the full problem."""
    ranked = sorted(solutions, key=lambda solution: solution.loss)
    cutoff = _sketch_cutoff(ranked)
    points = [ranked[0].point]
    for solution in ranked[1:]:
        distinct = all(np.abs(solution.point - p).max() > 1e-3 for p in points)
        if distinct and solution.loss <= cutoff:
            points.append(solution.point)
    return points


class Newton(OwnSolver):
    """Maximum likelihood by Newton's method; ``solver="newton"``.

    The scale is profiled out wherever it has a closed form. Where the likelihood
    can have several maxima, a grid scan finds them and the highest is returned.
    Each step stays within the parameters' ranges and raises the likelihood.

    Parameters
    ----------
    max_iter : int, default=200
        The most steps from one start.
    tol : float, default=1e-10
        Stop when a step is predicted to add less than this to the log-likelihood.

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess(solver=Newton(tol=1e-8)).fit(load_ntds())
    >>> round(model.log_likelihood_, 4)
    -82.6902
    """

    def __init__(
        self, max_iter: int = DEFAULT_MAX_ITER, tol: float = DEFAULT_TOL
    ) -> None:
        self.max_iter = max_iter
        self.tol = tol

    def _settings(self) -> tuple[int, float]:
        max_iter = check_integer("max_iter", self.max_iter, 1, MAX_ITERATIONS)
        return max_iter, check_real("tol", self.tol, 0)

    def _accepts_exact_minimum(self) -> bool:
        return bool(self._settings())

    def _minimize(self, problem: BoxProblem, random_state: Seed) -> Minimum:
        return minimize_smooth(problem, *self._settings())


class LeastSquares(OwnSolver):
    """The model's least-squares fit; ``solver="ls"``.

    A linear criterion is solved in closed form. Otherwise the linear parameters
    are, and the rest are found by a grid scan and Newton's method.

    Examples
    --------
    >>> from sklearn_nhpp import AlphaSeriesProcess
    >>> from sklearn_nhpp.datasets import load_badush
    >>> model = AlphaSeriesProcess(solver=LeastSquares()).fit(load_badush())
    >>> round(model.alpha_, 6)
    0.065327
    """

    objective = "squares"

    def _minimize(self, problem: BoxProblem, random_state: Seed) -> Minimum:
        point = problem.start() if problem.is_closed_form else None
        if point is None:
            return minimize_smooth(problem)
        return Minimum(point, [float(problem.loss(point[None])[0])], True)
