"""What the swarm solvers share: their settings, first positions and stopping rule."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from sklearn_nhpp._checks import as_generator, check_integer, check_real
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.solvers._descent import only_point
from sklearn_nhpp.solvers._problem import MAX_ITERATIONS, Problem, Solution, Solver


class Swarm(Solver):
    """A population that searches the box using only values of the loss."""

    _profiles = False
    _certifies = False
    _max_particles = 100_000

    n_particles: int
    max_iter: int
    tol: float

    @abstractmethod
    def _fly(
        self,
        problem: Problem,
        positions: Array,
        max_iter: int,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each member's best point and loss: first, and after each move."""

    @abstractmethod
    def _check_motion(self) -> None:
        """Check the settings that `_fly` reads."""

    def _minimize(self, problem: Problem, random_state: Seed) -> Solution:
        size = check_integer("n_particles", self.n_particles, 2, self._max_particles)
        max_iter = check_integer("max_iter", self.max_iter, 1, MAX_ITERATIONS)
        tol = check_real("tol", self.tol, 0)
        self._check_motion()
        if len(problem.lower) == 0:
            return only_point(problem)
        rng = as_generator(random_state)
        history: list[float] = []
        settled = False
        flight = self._fly(problem, _scatter(problem, size, rng), max_iter, rng)
        for points, losses in flight:  # noqa: B007
            best = losses.item(losses.argmin())
            history.append(best)
            if tol > 0 and len(history) > 1:
                close = losses <= best + tol * problem.resolution(best)
                settled = bool(4 * np.count_nonzero(close) > 3 * size)
                if settled:
                    break
        return Solution(points[losses.argmin()], history, settled)


def _scatter(problem: Problem, size: int, rng: np.random.Generator) -> Array:
    """Draw a Latin hypercube that is as dense as the model's grid, axis by axis."""
    columns = []
    for nodes in problem.grid():
        shares = (rng.permutation(size) + rng.random(size)) / size
        columns.append(np.interp(shares, np.linspace(0, 1, len(nodes)), nodes))
    return np.column_stack(columns)
