"""The deterministic solvers: maximum likelihood and least squares."""

from sklearn_nhpp._checks import check_integer, check_real
from sklearn_nhpp._typing import Seed
from sklearn_nhpp.solvers._descent import (
    DEFAULT_MAX_ITER,
    DEFAULT_TOL,
    minimize_smooth,
)
from sklearn_nhpp.solvers._problem import MAX_ITERATIONS, Problem, Solution, Solver


class Newton(Solver):
    """Maximum likelihood by Newton's method; ``solver="newton"``.

    The scale is profiled out wherever it has a closed form. Where the likelihood
    can have several maxima, a grid scan finds them and the highest is returned.
    Each step stays within the parameters' ranges and raises the likelihood.

    Parameters
    ----------
    max_iter : int, default=200
        The most steps from one start.
    tol : float, default=1e-10
        Stop when a step promises to add less than this to the log-likelihood.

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

    def _minimize(self, problem: Problem, random_state: Seed) -> Solution:
        return minimize_smooth(problem, *self._settings())


class LeastSquares(Solver):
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

    def _objective(self) -> str:
        return "squares"

    def _minimize(self, problem: Problem, random_state: Seed) -> Solution:
        point = problem.start() if problem.is_closed_form else None
        if point is None:
            return minimize_smooth(problem)
        return Solution(point, [float(problem.loss(point[None])[0])], True)
