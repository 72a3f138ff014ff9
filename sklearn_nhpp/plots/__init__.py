"""Pictures of failure data and of fitted models, in scikit-learn's style.

Each display draws on `ax`, or on a new figure, returns itself and never calls
``show``. Drawing needs matplotlib, from the ``plot`` extra; importing does not.
"""

from sklearn_nhpp.plots._cumulative import CumulativeFailuresDisplay, IntensityDisplay
from sklearn_nhpp.plots._diagnostics import (
    DuaneDisplay,
    GapTrendDisplay,
    ResidualDisplay,
    UPlotDisplay,
)
from sklearn_nhpp.plots._display import FitDisplay as _FitDisplay
from sklearn_nhpp.plots._effects import (
    EffectsDisplay,
    ParetoDisplay,
    PartialDependenceDisplay,
    SeasonDisplay,
    SystemsDisplay,
)
from sklearn_nhpp.plots._performance import BacktestDisplay, ConvergenceDisplay
from sklearn_nhpp.plots._reliability import (
    HazardDisplay,
    ProbabilityDisplay,
    ReliabilityDisplay,
)

__all__ = [
    "BacktestDisplay",
    "ConvergenceDisplay",
    "CumulativeFailuresDisplay",
    "DuaneDisplay",
    "EffectsDisplay",
    "GapTrendDisplay",
    "HazardDisplay",
    "IntensityDisplay",
    "ParetoDisplay",
    "PartialDependenceDisplay",
    "ProbabilityDisplay",
    "ReliabilityDisplay",
    "ResidualDisplay",
    "SeasonDisplay",
    "SystemsDisplay",
    "UPlotDisplay",
]

#: The displays that `model.plot` knows by name.
_KINDS: dict[str, type[_FitDisplay]] = {
    "cumulative": CumulativeFailuresDisplay,
    "intensity": IntensityDisplay,
    "reliability": ReliabilityDisplay,
    "hazard": HazardDisplay,
    "probability": ProbabilityDisplay,
    "duane": DuaneDisplay,
    "gaps": GapTrendDisplay,
    "residuals": ResidualDisplay,
    "u": UPlotDisplay,
    "effects": EffectsDisplay,
    "systems": SystemsDisplay,
    "partial_dependence": PartialDependenceDisplay,
    "season": SeasonDisplay,
    "pareto": ParetoDisplay,
    "convergence": ConvergenceDisplay,
}
