"""Redo Sulaiman (2024) on the generalized Goel process.

The paper does not print its data, so the public NTDS failures stand in.
"""

import numpy as np
import pandas as pd
import shared_steps as steps

from sklearn_nhpp import GeneralizedGoelProcess
from sklearn_nhpp.datasets import load_ntds
from sklearn_nhpp.metrics import count_rmse, max_percentage_error
from sklearn_nhpp.plots import CumulativeFailuresDisplay, DuaneDisplay
from sklearn_nhpp.solvers import MLEPSO, PSO

BOUNDS = {"c": (1, None)}
SOLVERS = {
    "newton": "newton",
    "mle-pso": "mle-pso",
    "paper's MMLE": MLEPSO(polish=False, **steps.FIXED_DRAW_SWARM),
    "paper's pso on MPE": PSO("mpe", **steps.FIXED_DRAW_SWARM),
}
METHODS = {
    name: GeneralizedGoelProcess(solver, bounds=BOUNDS)
    for name, solver in SOLVERS.items()
}


def check_derivatives(model, X):
    """Evaluate the likelihood equations at the maximum, where each must be 0."""
    a, b, c = model.params_.values()
    t, n, end = X["stop"].to_numpy(), len(X), model.end_
    unseen = a * np.exp(-b * end**c) * end**c
    common = n / c - b * np.sum(t**c * np.log(t))
    slopes = {
        "in b, as in (9)": n / b - np.sum(t**c) - unseen,
        "in c, as in (10)": common
        + np.sum(np.log(t**c) * np.log(np.log(t)))
        - b * unseen * np.log(np.log(end)),
        "in c, from (7)": common + np.sum(np.log(t)) - b * unseen * np.log(end),
    }
    rounded = pd.Series(slopes).round(3) + 0.0
    steps.show("Slopes of the log-likelihood at its maximum", rounded.to_frame("slope"))


def main():
    options, X = steps.read_options(__doc__), load_ntds()
    print(__doc__.strip())
    fits = {name: steps.fit(model, X) for name, model in METHODS.items()}
    measures = {"count_rmse": count_rmse, "mpe": max_percentage_error}
    steps.show_fits("Fits with c >= 1, as in table 2", fits, X, **measures)
    check_derivatives(fits["newton"], X)
    steps.show_race(
        METHODS["newton"],
        X,
        options,
        pso=PSO(**steps.FIXED_DRAW_SWARM),
        MMLE=SOLVERS["paper's MMLE"],
    )

    # The totals are the paper's sample sizes; b and c are this script's own choice.
    for total in [50] if options.quick else [50, 100]:
        truth = GeneralizedGoelProcess.from_params(a=total, b=0.5, c=1.5)
        title = f"a = {total}, b = 0.5, c = 1.5, observed to age 4"
        steps.show_study(title, truth, METHODS, options, end=4)
    steps.save_figure(
        options.figure,
        lambda ax: DuaneDisplay.from_data(X, ax=ax),
        lambda ax: CumulativeFailuresDisplay.from_estimators(fits, ax=ax),
    )


if __name__ == "__main__":
    main()
