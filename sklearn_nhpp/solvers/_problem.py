"""What a solver is given, with its finite differences, and what it gives back.

`Problem`, `Solution` and `Solver` are public. The library's own solvers use the richer
`BoxProblem` and `Minimum`, which may change between releases.
"""

from __future__ import annotations

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_nhpp._checks import as_generator, check_choice, check_integer
from sklearn_nhpp._typing import Array, Seed

# Near the fourth root of the rounding error, which suits second differences.
_STEP = 1e-4
_LARGEST_SECOND_DIFFERENCE = 0.02


@cache
def _stencil(size: int) -> tuple[Array, list[tuple[int, int]]]:
    """Return offsets: the centre, steps up, steps down, and two for each pair."""
    unit = np.eye(size)
    pairs = list(combinations(range(size), 2))
    diagonal = [sign * (unit[i] + unit[j]) for i, j in pairs for sign in (1, -1)]
    return np.vstack([np.zeros(size), unit, -unit, *diagonal]), pairs


def _differences(rise: Array, size: int) -> tuple[Array, Array]:
    """Return first and second differences; axis 0 of `rise` runs over the offsets."""
    up, down, diagonal = rise[:size], rise[size : 2 * size], rise[2 * size :]
    second, hessian = up + down, np.empty((size, *up.shape))
    hessian[np.arange(size), np.arange(size)] = second
    for k, (i, j) in enumerate(_stencil(size)[1]):
        both = diagonal[2 * k] + diagonal[2 * k + 1]
        hessian[i, j] = hessian[j, i] = (both - second[i] - second[j]) / 2
    return (up - down) / 2, hessian


def directional_differences(
    function: Callable[[Array], Array], points: Array, directions: Array
) -> tuple[Array, Array, Array]:
    """Return values (P,), gradients (P, k) and Hessians (P, k, k) at P points.

    They are with respect to each point's own k `directions`, of shape (P, k, n_axes).
    """
    count, size, n_axes = directions.shape
    probes = points[:, None] + _STEP * _stencil(size)[0] @ directions
    values = function(probes.reshape(-1, n_axes)).reshape(count, -1).T
    first, second = _differences(values[1:] - values[0], size)
    return values[0], first.T / _STEP, second.T / _STEP**2


def central_differences(
    function: Callable[[Array], Array],
    point: Array,
    lower: Array,
    upper: Array,
    shrink: Array | None = None,
) -> tuple[float, Array, Array]:
    """Return value, gradient and Hessian at `point` without leaving the box."""
    size = len(point)
    offsets = _stencil(size)[0]
    step = _STEP * np.minimum(upper - lower, 1.0) * (1.0 if shrink is None else shrink)
    centre = np.clip(point, lower + step, upper - step)
    probes = np.clip(centre + offsets * step, lower, upper)
    values = function(np.vstack([probes, point]))
    first, hessian = _differences(values[1:-1] - values[0], size)
    second = hessian.diagonal()
    largest = _LARGEST_SECOND_DIFFERENCE * max(1.0, 1e-3 * abs(values[0]))
    if shrink is None and (is_steep := ~(np.abs(second) <= largest)).any():
        # The curvature is too high for this step, whose truncation error is large.
        shrink = np.fmax(np.sqrt(largest / np.abs(second)) / 10, 1e-3)
        if np.isfinite(values[-1]):
            shrink = np.where(is_steep, shrink, 1.0)
            return central_differences(function, point, lower, upper, shrink)
    hessian /= np.outer(step, step)
    gradient = first / step + hessian @ (point - centre)
    return float(values[-1]), gradient, hessian


OBJECTIVES = ("likelihood", "squares", "mae", "mpe")
MAX_ITERATIONS = 1_000_000
_MAX_GRID_POINTS = 5_000
_GRID_SIZES = {1: 41, 2: 13, 3: 9}
# A point this far outside the box, as a share of its side, is off by rounding alone.
_BOX_SLACK = 1e-12

#: A value, its gradient and its Hessian.
Derivatives: TypeAlias = tuple[float, Array, Array]
#: One of `OBJECTIVES`, or a function ``(estimator, X)``.
Objective: TypeAlias = str | Callable[[Any, Any], float]


class BoxProblem(ABC):
    """A loss over a box of unit-free coordinates, with what speeds up its search."""

    lower: Array
    upper: Array
    #: Whether differences in the loss are judged against its size. Those of a
    #: log-likelihood are not.
    relative = False
    #: Whether the loss may have kinks, jumps and narrow local minima.
    is_rough = False
    #: Whether `start` is the minimum itself.
    is_closed_form = False
    #: False where a grid would have too many axes, and `hints` reach every minimum.
    is_scanned = True

    @abstractmethod
    def loss(self, points: Array) -> Array:
        """Map points (P, n_axes) to losses (P,), with `inf` where undefined."""

    def derivatives(self, point: Array) -> Derivatives:
        """Return the loss at one point, with its gradient and Hessian."""
        return central_differences(self.loss, point, self.lower, self.upper)

    def start(self) -> Array | None:
        """Return a point to descend from, if the loss is unimodal."""
        return None

    @abstractmethod
    def grid(self) -> list[Array]:
        """Return the nodes of each axis, for a grid search for local minima."""

    def hints(self) -> list[Array]:
        """Return points to descend from besides the grid's local minima."""
        return []

    def restarts(self, point: Array) -> list[Array]:
        """Return starts that may lead to a lower local minimum than `point`."""
        return []

    def count(self, n_points: int) -> None:  # noqa: B027
        """Add to the number of evaluations of the loss, if that is kept."""

    def grid_size(self) -> int:
        """Return the number of nodes for each axis of the grid."""
        n_axes = len(self.lower)
        return _GRID_SIZES.get(n_axes) or max(2, int(_MAX_GRID_POINTS ** (1 / n_axes)))

    def latin_hypercube(self, size: int, rng: np.random.Generator) -> Array:
        """Draw points (size, n_axes) that are as dense as the grid, axis by axis."""
        columns = []
        for nodes in self.grid():
            shares = (rng.permutation(size) + rng.random(size)) / size
            columns.append(np.interp(shares, np.linspace(0, 1, len(nodes)), nodes))
        return np.column_stack(columns)

    def sketch(self) -> BoxProblem:
        """Return a cheap approximation of this problem, on the same box."""
        return self

    def resolution(self, loss: float) -> float:
        """Return the amount of loss that a tolerance of 1 stands for."""
        return max(abs(loss), 1e-9) if self.relative else 1.0


class Minimum(NamedTuple):
    """The best point, and the best loss at the start and after each iteration."""

    point: Array
    losses: list[float]
    converged: bool
    #: Whether the search stopped on a ridge, along which the loss is nearly constant.
    is_on_ridge: bool = False
    #: Whether many starts disagreed, and only one of them reached this minimum.
    is_found_once: bool = False

    @property
    def loss(self) -> float:
        """The loss at `point`."""
        return self.losses[-1]


class _FunctionProblem(BoxProblem):
    """A user's function of one point."""

    def __init__(self, function: Callable[[Array], float], lower: Array, upper: Array):
        self.function, self.lower, self.upper = function, lower, upper

    def loss(self, points: Array) -> Array:
        losses = np.array([float(self.function(point.copy())) for point in points])
        return np.where(np.isnan(losses), np.inf, losses)

    def grid(self) -> list[Array]:
        return list(np.linspace(self.lower, self.upper, self.grid_size()).T)


class Problem:
    """A loss to minimise over a box: what a :class:`Solver` is given.

    In a fit there is one coordinate for each free parameter. Coordinates are free of
    units, most are logarithmic, and the loss is the objective up to a constant or a
    positive factor. Both may change between releases; the model converts them back.

    Parameters
    ----------
    function : callable
        Maps an array of shape (n_dimensions,) to a number. `fit` makes its own
        problem, so make one only to try a solver on a test function.
    lower, upper : array-like of shape (n_dimensions,)
        The finite bounds of the box.

    Attributes
    ----------
    lower, upper : ndarray of shape (n_dimensions,)
        The bounds, which belong to the box.

    Examples
    --------
    >>> problem = Problem(lambda x: x @ x, [-1, -1], [2, 2])
    >>> problem.loss([1, 2]), problem.loss([[0, 0], [3, 0]]).tolist()
    (5.0, [0.0, inf])
    """

    def __init__(
        self, function: Callable[[Array], float], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        low, high = np.array(lower, dtype=float), np.array(upper, dtype=float)
        is_flat = low.ndim == 1 and low.size and low.shape == high.shape
        if not (is_flat and (low < high).all() and np.isfinite(high - low).all()):
            raise ValueError(
                "lower and upper must be equally long lists of finite numbers, with "
                f"lower below upper; got {lower!r} and {upper!r}."
            )
        self._use(_FunctionProblem(function, low, high))

    def _use(self, box: BoxProblem) -> None:
        self._box, self.lower, self.upper = box, box.lower.copy(), box.upper.copy()

    def _contains(self, points: Array) -> Array:
        lower, upper = self._box.lower, self._box.upper
        slack = _BOX_SLACK * (upper - lower)
        return (points >= lower - slack) & (points <= upper + slack)

    def loss(self, points: ArrayLike) -> Any:
        """Evaluate the loss at one point, or much faster at many.

        Parameters
        ----------
        points : array-like of shape (n_dimensions,) or (n_points, n_dimensions)
            Each point counts as one in the model's `n_evaluations_`.

        Returns
        -------
        float or ndarray of shape (n_points,)
            Never NaN. It is `inf` outside the box and where the loss is undefined.
        """
        box, array = self._box, np.asarray(points, dtype=float)
        if array.ndim not in (1, 2) or array.shape[-1] != len(box.lower):
            raise ValueError(
                f"problem.loss takes shape ({len(box.lower)},) or (n_points, "
                f"{len(box.lower)}); got shape {array.shape}."
            )
        rows = np.atleast_2d(array)
        inside, losses = self._contains(rows).all(axis=1), np.full(len(rows), np.inf)
        box.count(len(rows) - int(inside.sum()))
        if inside.any():
            losses[inside] = box.loss(rows[inside].clip(box.lower, box.upper))
        return losses if array.ndim == 2 else float(losses[0])

    def sample(self, n_points: int, random_state: Seed = None) -> Array:
        """Draw a first population, as the library's swarms do.

        Parameters
        ----------
        n_points : int
            Its size.
        random_state : int, Generator or RandomState, optional
            The source of randomness.

        Returns
        -------
        ndarray of shape (n_points, n_dimensions)
            A Latin hypercube in the box, densest at moderate parameters.
        """
        size = check_integer("n_points", n_points, 1, MAX_ITERATIONS)
        return self._box.latin_hypercube(size, as_generator(random_state))


@dataclass(frozen=True, eq=False)
class Solution:
    """What a :class:`Solver` returns.

    Parameters
    ----------
    point : array-like of shape (n_dimensions,)
        The best point found, within the box. The fit evaluates it again.
    losses : array-like of shape (n_iterations + 1,), optional
        The least loss at the start and after each iteration. It becomes the model's
        `loss_curve_` and `n_iter_`.
    """

    point: ArrayLike
    losses: ArrayLike = ()


class Solver(BaseEstimator, ABC):
    """Base class of the solvers; subclass it for an optimiser of your own.

    Define `minimize`. As in any scikit-learn estimator, ``__init__`` only stores its
    arguments, which a search then reaches as ``solver__<name>``. The result is audited
    as a swarm's is: if a lower loss can be found, `status_` is ``"not_converged"``.

    Attributes
    ----------
    objective : str or callable, default="likelihood"
        What to minimise, as for :class:`PSO`. Set it on the class or in ``__init__``.

    Examples
    --------
    >>> from sklearn_nhpp import HomogeneousPoissonProcess
    >>> class RandomSearch(Solver):
    ...     def minimize(self, problem, random_state):
    ...         points = problem.sample(10_000, random_state)
    ...         return Solution(points[problem.loss(points).argmin()])
    >>> model = HomogeneousPoissonProcess(RandomSearch(), random_state=0)
    >>> round(model.fit([3, 4, 8, 9], end=10).rate_, 2), model.n_evaluations_
    (0.4, 10000)
    """

    objective: Objective = "likelihood"

    @abstractmethod
    def minimize(self, problem: Problem, random_state: np.random.Generator) -> Solution:
        """Search the box for the least loss.

        Parameters
        ----------
        problem : Problem
            The loss and its box.
        random_state : Generator
            Made from the model's `random_state`. Draw from nothing else, so that a
            fit can be repeated.

        Returns
        -------
        Solution
        """


# Not a method, since a subclass may use any private name for its own ends.
def objective_name(solver: Solver) -> str:
    """Check a solver's objective and name it; a function's name ends in ``()``."""
    objective = solver.objective
    if not callable(objective):
        return check_choice("objective", objective, OBJECTIVES)
    name = function_name(objective)
    is_scorer = type(objective).__module__.startswith("sklearn.metrics")
    is_score = hasattr(getattr(objective, "func", objective), "_is_score")
    if is_scorer or is_score or name.startswith("neg_"):
        raise ValueError(
            f"An objective is minimised, but {name} is a score, of which higher is "
            "better. Pass the error itself, or a function that negates the score."
        )
    return f"{name}()"


class OwnSolver(Solver):
    """A solver of the library's, which may use all that a `BoxProblem` offers."""

    #: Whether parameters with a closed form are left out of the search.
    _profiles = True

    def minimize(self, problem: Problem, random_state: Seed = None) -> Solution:
        """Search the box, as in :meth:`Solver.minimize`; any seed will do."""
        with np.errstate(all="ignore"):
            found = self._minimize(problem._box, random_state)
        return Solution(found.point, np.array(found.losses))

    def _certifies(self) -> bool:
        """Tell whether the solver tests the conditions for an optimum itself."""
        return True

    def _accepts_exact_minimum(self) -> bool:
        """Check the settings, and tell whether a known minimum spares the search."""
        return False

    @abstractmethod
    def _minimize(self, problem: BoxProblem, random_state: Seed) -> Minimum:
        """Check the settings and search the box."""


class _UserSolver(OwnSolver):
    """Adapter that runs any solver through `minimize`, and checks what it returns."""

    _profiles = False

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    def _certifies(self) -> bool:
        return False

    def _minimize(self, problem: BoxProblem, random_state: Seed) -> Minimum:
        if len(problem.lower) == 0:
            return evaluate_fixed(problem)
        public = object.__new__(Problem)
        public._use(problem)
        solution = self.solver.minimize(public, as_generator(random_state))
        try:
            point, losses = _checked(solution, public)
        except (TypeError, ValueError) as error:
            name = type(self.solver).__name__
            raise ValueError(f"{name}.minimize gave a bad result: {error}") from None
        point = point.clip(problem.lower, problem.upper)
        loss = float(problem.loss(point[None])[0])
        problem.count(-1)  # That check is not the solver's work.
        if losses and math.isclose(losses[-1], loss, rel_tol=1e-9, abs_tol=1e-9):
            losses.pop()
        return Minimum(point, [*losses, loss], False)


def _checked(solution: Any, problem: Problem) -> tuple[Array, list[float]]:
    if not isinstance(solution, Solution):
        raise TypeError(f"it must be a Solution(point); got {reprlib.repr(solution)}.")
    point = np.array(solution.point, dtype=float)
    losses = np.array(() if solution.losses is None else solution.losses, dtype=float)
    lower, upper = problem._box.lower, problem._box.upper
    if point.shape != lower.shape:
        raise ValueError(
            f"its point has shape {point.shape}, and not {lower.shape} as the box."
        )
    if np.isnan(point).any():
        raise ValueError(
            f"its point {point} holds NaN. A loss can be inf: allow for it."
        )
    if not (inside := problem._contains(point)).all():
        axis = int(inside.argmin())
        raise ValueError(
            f"its point is outside the box, as coordinate {axis} is {point[axis]:g} "
            f"and not from {lower[axis]:g} to {upper[axis]:g}. Clip it to "
            "problem.lower and problem.upper."
        )
    if losses.ndim != 1 or np.isnan(losses).any():
        raise ValueError(
            "its losses must be one number for each iteration, with no NaN; got "
            f"{reprlib.repr(solution.losses)}."
        )
    return point, losses.tolist()


def as_own(solver: Solver) -> OwnSolver:
    """Return `solver`, adapted if it has a `minimize` of its own."""
    if isinstance(solver, OwnSolver) and type(solver).minimize is OwnSolver.minimize:
        return solver
    return _UserSolver(solver)


def evaluate_fixed(problem: BoxProblem) -> Minimum:
    """Solve a problem that leaves nothing to search."""
    return Minimum(np.empty(0), [float(problem.loss(np.empty((1, 0)))[0])], True)


def function_name(function: Any) -> str:
    """Name a function, a `functools.partial` of one, or a callable object."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))
