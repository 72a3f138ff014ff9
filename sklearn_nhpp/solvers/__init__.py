"""Solvers, any of which fits any model.

Pass one as ``solver=``, or pass its name to get its defaults: ``"ls"``,
``"newton"``, ``"pso"``, ``"firefly"`` or ``"mle-pso"``.
"""

from sklearn_nhpp.solvers._descent import LeastSquares, Newton
from sklearn_nhpp.solvers._swarms import MLEPSO, PSO, Firefly

__all__ = ["MLEPSO", "PSO", "Firefly", "LeastSquares", "Newton"]
