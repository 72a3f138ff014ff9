"""Solvers, any of which fits any model.

Pass one as ``solver=``, or pass its name to get its defaults: ``"ls"``,
``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"`` or ``"scipy"``. For an optimiser
of your own, subclass :class:`Solver`.
"""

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
