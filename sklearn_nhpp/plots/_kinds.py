"""The displays that `model.plot` knows by name."""

from sklearn_nhpp import plots
from sklearn_nhpp.plots._display import Display

KINDS: dict[str, type[Display]] = {
    "cumulative": plots.CumulativeFailuresDisplay,
    "intensity": plots.IntensityDisplay,
    "reliability": plots.ReliabilityDisplay,
    "hazard": plots.HazardDisplay,
    "probability": plots.ProbabilityDisplay,
    "duane": plots.DuaneDisplay,
    "gaps": plots.GapTrendDisplay,
    "residuals": plots.ResidualDisplay,
    "effects": plots.EffectsDisplay,
    "systems": plots.SystemsDisplay,
    "convergence": plots.ConvergenceDisplay,
}
