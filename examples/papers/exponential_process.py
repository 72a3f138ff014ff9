"""Redo Adel, Fatah and Sulaiman's paper on the exponential process.

The data is the paper's own: 53 stops of the raw mill at Badush.
"""

import math

import numpy as np
import shared_steps as steps

from sklearn_nhpp import ExponentialProcess
from sklearn_nhpp.datasets import load_badush
from sklearn_nhpp.metrics import max_percentage_error
from sklearn_nhpp.plots import CumulativeFailuresDisplay
from sklearn_nhpp.solvers import PSO, Firefly
from sklearn_nhpp.stats import laplace_test

TABLE_2 = {"MLE": (0.4077, 2.0), "firefly": (1.7677, 0.0001), "PSO": (1.9153, 0.0444)}
# Its algorithm 1 has alpha = 0.5, beta0 = 0.2 and gamma = 1, which are the defaults.
FIREFLY = {"variant": "textbook", "n_particles": 50, "max_iter": 100, "tol": 0}
METHODS = {
    "likelihood": ExponentialProcess(),
    "firefly on MPE": ExponentialProcess(Firefly("mpe", max_iter=100, tol=0)),
    "paper's firefly on MPE": ExponentialProcess(Firefly("mpe", **FIREFLY)),
    "paper's pso on MPE": ExponentialProcess(PSO("mpe", **steps.FIXED_DRAW_SWARM)),
}


def count_against_days(model, X):
    """Compute what table 3 calls the MPE, which subtracts a count from a time."""
    return np.max(np.abs(X["stop"] - model.predict(X)) / X["stop"])


def main():
    options, X = steps.read_options(__doc__), load_badush()
    print(__doc__)
    times, n, end = X["stop"], len(X), 130
    statistic, pvalue = laplace_test(times, end=end)
    as_printed = (-times.sum() - n * end / 2) / math.sqrt(n * end**2 / 12)
    print(f"Laplace test: {statistic:.3f}, p = {pvalue:.3f}")
    print(f"Formula (4.1) gives {as_printed:.2f}, and the paper reports 74.46.")

    measures = {
        "failures_by_130": lambda model, _: model.mean_value(end),
        "mpe": max_percentage_error,
    }
    printed = {
        name: ExponentialProcess.from_params(alpha=alpha, beta=beta)
        for name, (alpha, beta) in TABLE_2.items()
    }
    title = "The fits of table 2, for which table 3 has 0.9969, 0.7674 and 0.7932"
    steps.show_fits(title, printed, X, **measures, table_3=count_against_days)
    fits = {name: steps.fit(model, X) for name, model in METHODS.items()}
    steps.show_fits("The same methods, run here", fits, X, **measures)
    swarm = ExponentialProcess(Firefly(count_against_days, **FIREFLY))
    own = {"paper's firefly": steps.fit(swarm, X)}
    title = "The measure of table 3 as the objective"
    steps.show_fits(title, own, X, **measures, table_3=count_against_days)
    swarms = {"pso": PSO(**steps.FIXED_DRAW_SWARM), "firefly": Firefly(**FIREFLY)}
    steps.show_race(ExponentialProcess(), X, options, **swarms)

    # The paper's process expects at most one failure ever, so its beta is kept and
    # alpha is raised until the paper's sample size is expected by age 4.
    beta = 0.8
    for size in [20] if options.quick else [20, 50, 100]:
        alpha = size * beta / -math.expm1(-4 * beta)
        truth = ExponentialProcess.from_params(alpha=alpha, beta=beta)
        title = f"alpha = {alpha:.3g}, beta = {beta}, {size} failures expected"
        steps.show_study(title, truth, METHODS, options, end=4)

    shown = {f"printed {name}": model for name, model in printed.items()} | fits
    steps.save_figure(
        options.figure,
        lambda ax: CumulativeFailuresDisplay.from_estimators(shown, X, ax=ax),
    )


if __name__ == "__main__":
    main()
