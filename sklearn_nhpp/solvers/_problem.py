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

    @property
    def loss(self) -> float:
        """The loss at `point`."""
        return self.losses[-1]


class Solver(BaseEstimator, ABC):
    """Base class of the solvers."""

    #: Whether parameters with a closed form are left out of the search.
    _profiles = True
    #: Whether the solver tests the conditions for an optimum itself.
    _certifies = True

    def _objective(self) -> str:
        return "likelihood"

    def _accepts_exact_minimum(self) -> bool:
        """Check the settings, and tell whether a known minimum spares the search."""
        return False

    @abstractmethod
    def _minimize(self, problem: BoxProblem, random_state: Seed) -> Minimum:
        """Check the settings and search the box."""
