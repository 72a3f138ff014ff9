"""Solvers, any of which fits any model.

Pass one as ``solver=``, or pass its name to get its defaults: ``"ls"``,
``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"`` or ``"scipy"``. For an optimiser
of your own, subclass :class:`Solver`.
"""

from typing import Any

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp.solvers._descent import LeastSquares, Newton
from sklearn_nhpp.solvers._problem import Problem, Solution, Solver
from sklearn_nhpp.solvers._scipy import SciPy
from sklearn_nhpp.solvers._swarms import MLEPSO, PSO, Firefly

__all__ = [
    "MLEPSO",
    "PSO",
    "Firefly",
    "LeastSquares",
    "Newton",
    "Problem",
    "SciPy",
    "Solution",
    "Solver",
]

SOLVERS: dict[str, type[Solver]] = {
    "ls": LeastSquares,
    "newton": Newton,
    "pso": PSO,
    "firefly": Firefly,
    "mle-pso": MLEPSO,
    "scipy": SciPy,
}


def as_solver(solver: Any) -> Solver:
    """Return the solver that a `solver=` argument stands for."""
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, type) and issubclass(solver, Solver):
        raise ValueError(
            f"solver is the class {solver.__name__}; call it: {solver.__name__}()."
        )
    if not isinstance(solver, str) and (
        callable(solver) or hasattr(solver, "minimize")
    ):
        raise ValueError(
            f"solver is a {type(solver).__name__}. For an optimiser of your own, "
            "subclass sklearn_nhpp.solvers.Solver."
        )
    return SOLVERS[check_choice("solver", solver, SOLVERS)]()
