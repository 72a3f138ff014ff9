"""An ensemble in words."""

import math

import pandas as pd

from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._inference.summary import Summary, describe_data
from sklearn_nhpp._models.ensemble.drift import DriftSpecification
from sklearn_nhpp._models.ensemble.pool import Pool

#: The members that are named as carrying the forecasts hold this much of the weight.
_CARRIED = 0.75


def summarize_pool(fit: Fit, pool: Pool) -> Summary:
    """List the members by weight, and say which were left out."""
    rows = [
        (round(weight, 4), own.log_likelihood, own.verdict.status)
        for _, own, weight in pool.members.values()
    ]
    names = pd.Index(list(pool.members), name="member", tupleize_cols=False)
    table = pd.DataFrame(rows, names, ["weight", "log_likelihood", "status"])
    table = table.sort_values("weight", ascending=False, kind="stable")
    weights = table["weight"]
    leading = weights[weights.cumsum() - weights < _CARRIED]
    facts = {
        "Model": fit.spec.formula,
        "Data": describe_data(fit.history("Summaries")),
        "Carried by": ", ".join(f"{name} ({w:.0%})" for name, w in leading.items()),
    }
    for _, own, _ in pool.members.values():
        if isinstance(own.spec, DriftSpecification):
            facts["Drift"] = (
                f"over the length of the record, {own.name} lets the rate wander from "
                f"its trend by a factor of about {math.exp(own.params['drift']):.1f}"
            )
    if pool.left_out:
        facts["Left out"] = " ".join(f"{n}: {why}" for n, why in pool.left_out.items())
    return Summary(fit.name, facts, table)
