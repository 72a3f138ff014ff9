"""Solvers, any of which fits any model.

Pass one as ``solver=``, or pass its name to get its defaults: ``"ls"``,
``"newton"``, ``"pso"``, ``"firefly"`` or ``"mle-pso"``.
"""

from sklearn_nhpp.solvers._firefly import Firefly
from sklearn_nhpp.solvers._newton import LeastSquares, Newton
from sklearn_nhpp.solvers._pso import MLEPSO, PSO

__all__ = ["MLEPSO", "PSO", "Firefly", "LeastSquares", "Newton"]
