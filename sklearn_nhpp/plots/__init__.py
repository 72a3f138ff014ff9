"""Pictures of failure data and of fitted models, in scikit-learn's style.

Each display draws on `ax`, or on a new figure, returns itself and never calls
``show``. Drawing needs matplotlib, from the ``plot`` extra; importing does not.
"""

from sklearn_nhpp.plots._backtest import BacktestDisplay
from sklearn_nhpp.plots._convergence import ConvergenceDisplay
from sklearn_nhpp.plots._cumulative import CumulativeFailuresDisplay
from sklearn_nhpp.plots._effects import EffectsDisplay, SystemsDisplay
from sklearn_nhpp.plots._intensity import IntensityDisplay
from sklearn_nhpp.plots._log_log import DuaneDisplay, GapTrendDisplay
from sklearn_nhpp.plots._probability import ProbabilityDisplay
from sklearn_nhpp.plots._reliability import HazardDisplay, ReliabilityDisplay
from sklearn_nhpp.plots._residuals import ResidualDisplay

__all__ = [
    "BacktestDisplay",
    "ConvergenceDisplay",
    "CumulativeFailuresDisplay",
    "DuaneDisplay",
    "EffectsDisplay",
    "GapTrendDisplay",
    "HazardDisplay",
    "IntensityDisplay",
    "ProbabilityDisplay",
    "ReliabilityDisplay",
    "ResidualDisplay",
    "SystemsDisplay",
]
