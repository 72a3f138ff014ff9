"""What a solver is given, and what it gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeAlias

from sklearn.base import BaseEstimator

from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.solvers._differences import central_differences

OBJECTIVES = ("likelihood", "squares", "mae", "mpe")
MAX_ITERATIONS = 1_000_000

#: A value, its gradient and its Hessian.
Derivatives: TypeAlias = tuple[float, Array, Array]


class Problem(ABC):
    """A loss to minimise over a box whose coordinates are free of units."""

    lower: Array
    upper: Array
    #: Whether differences in the loss are judged against its size. Those of a
    #: log-likelihood are not.
    relative = False
    #: Whether the loss may have corners, jumps and narrow valleys.
    is_rough = False
    #: Whether `start` is the minimum itself.
    is_closed_form = False
    #: False where a grid would have too many axes, and `hints` lead to every valley.
    is_scanned = True

    @abstractmethod
    def loss(self, points: Array) -> Array:
        """Return the loss at each row of `points`: `inf` where it is undefined."""

    def derivatives(self, point: Array) -> Derivatives:
        """Return the loss at one point, with its gradient and Hessian."""
        return central_differences(self.loss, point, self.lower, self.upper)

    def start(self) -> Array | None:
        """Return a point to descend from, if the loss has a single valley."""
        return None

    @abstractmethod
    def grid(self) -> list[Array]:
        """Return nodes along each axis that are close enough to find every valley."""

    def hints(self) -> list[Array]:
        """Return points to descend from besides the valleys of the grid."""
        return []

    def restarts(self, point: Array) -> list[Array]:
        """Return points from which a rough loss may fall lower than at `point`."""
        return []

    def sketch(self) -> Problem:
        """Return a cheap approximation of this problem, on the same box."""
        return self

    def resolution(self, loss: float) -> float:
        """Return the amount of loss that a tolerance of 1 stands for."""
        return max(abs(loss), 1e-9) if self.relative else 1.0


class Solution(NamedTuple):
    """The best point, and the best loss at the start and after each iteration."""

    point: Array
    losses: list[float]
    converged: bool
    #: Whether the search gave up on a ridge, along which it gained next to nothing.
    is_on_ridge: bool = False

    @property
    def loss(self) -> float:
        """The loss at `point`."""
        return self.losses[-1]


class Solver(BaseEstimator, ABC):
    """Base class of the solvers."""

    #: Whether parameters with a closed form are left out of the search.
    _profiles = True
    #: Whether the solver can itself tell that it stands on an optimum.
    _certifies = True

    def _objective(self) -> str:
        return "likelihood"

    def _accepts_exact_minimum(self) -> bool:
        """Check the settings, and tell whether a known minimum spares the search."""
        return False

    @abstractmethod
    def _minimize(self, problem: Problem, random_state: Seed) -> Solution:
        """Check the settings and search the box."""
