"""Tables of what drives the failures: the covariates, and the systems themselves."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._inference.forecasts import plausible_processes
from sklearn_nhpp._inference.summary import Summary
from sklearn_nhpp._models.fleets.process import FleetProcess
from sklearn_nhpp._models.fleets.specification import FleetSpecification


def system_effects(fit: Fit, level: float) -> pd.DataFrame:
    """Rank the systems by their own multiplier."""
    events, process = fit.history("System effects"), cast(FleetProcess, fit.process)
    if not process.has_frailty:
        raise ValueError(
            "With frailty=None, systems differ only by their covariates, so none has "
            "an effect of its own. Fit with frailty='gamma'."
        )
    with np.errstate(all="ignore"):
        outlook = process.outlook(events)
        batch, weights = plausible_processes(fit)
        plausible = cast(FleetProcess, batch).outlook(events)
        shares = np.array([1 - level, 1 + level]) / 2
        lower, upper = plausible.multiplier_limits(weights, shares).T
        table = pd.DataFrame(
            {
                "failures": outlook.failures,
                "expected": outlook.exposure,
                "multiplier": outlook.multiplier,
                "lower": np.minimum(lower, outlook.multiplier),
                "upper": np.maximum(upper, outlook.multiplier),
                "intensity": outlook.intensity(),
            },
            index=events.labels.rename("system"),
        )
    # At a variance of 0 all multipliers are 1, and this is their order just above it.
    excess = outlook.failures - outlook.exposure
    return table.iloc[np.lexsort((-excess, -outlook.multiplier))]


def rate_ratios(intervals: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Turn the coefficients' rows of a table into factors on the rate."""
    with np.errstate(over="ignore"):
        return np.exp(intervals.loc[names])


def extended(summary: Summary, fit: Fit) -> Summary:
    """Add the rate ratios to a summary, and say what they are measured against."""
    spec = cast(FleetSpecification, fit.spec)
    if fit.events and spec.is_restricted(fit.events) and "lower" in summary.parameters:
        method = f"{summary.facts['Intervals']}, adjusted as in REML"
        summary = replace(summary, facts=summary.facts | {"Intervals": method})
    coding = cast(FleetProcess, fit.process).covariates.coding
    if not coding.names:
        return summary
    ratios = rate_ratios(summary.parameters, list(coding.names))
    ratios.columns = ["rate_ratio", "ratio_lower", "ratio_upper"][: ratios.shape[1]]
    against = ", ".join(map(repr, coding.first_levels))
    meaning = "the factor on the failure rate for one more unit of a covariate"
    facts = {
        "Rate ratio": meaning + f", or for a level against {against}" * bool(against)
    }
    return replace(
        summary, facts=summary.facts | facts, parameters=summary.parameters.join(ratios)
    )
