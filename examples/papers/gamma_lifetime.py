"""Redo Mahmood and Algamal (2021) on the three-parameter gamma lifetime.

The paper does not print its data. Its tables are checked against each other, and
its analysis is redone on 29 lifetimes simulated from its fit to its data 1.
"""

import pandas as pd
import shared_steps as steps
from scipy.stats import kstwo

from sklearn_nhpp import GammaLifetime
from sklearn_nhpp.plots import HazardDisplay, ReliabilityDisplay
from sklearn_nhpp.solvers import PSO
from sklearn_nhpp.stats import goodness_of_fit

TABLE_1 = pd.DataFrame(
    [
        (29, 0.1164, 0.2457, 0.7847),
        (33, 0.1438, 0.2308, 0.4604),
        (84, 0.0927, 0.1461, 0.4392),
    ],
    index=["data 1", "data 2", "data 3"],
    columns=["n", "statistic", "printed_critical", "printed_p"],
)
TABLES_2_AND_4 = pd.DataFrame.from_dict(
    {
        "data 1, ML": (0.6187, 201.2300, 2.49, 126.9970),
        "data 1, PSO": (0.6008, 208.9065, 2.49, 128.0010),
        "data 2, ML": (0.8702, 109.7400, 0.24, 95.7336),
        "data 2, PSO": (0.8824, 110.9388, 0.24, 98.1324),
        "data 3, ML": (0.9104, 1.1941, 0.1666, 1.2536),
        "data 3, PSO": (0.9396, 1.1929, 0.1666, 1.2874),
    },
    orient="index",
    columns=["shape", "scale", "location", "printed_mttf"],
)
# The paper gives no number of iterations.
SWARM = PSO(n_particles=50, inertia=(0.9, 0.4), cognitive=2, social=2, max_iter=100)


def printed_models():
    params = TABLES_2_AND_4.drop(columns="printed_mttf")
    return {name: GammaLifetime.from_params(**row) for name, row in params.iterrows()}


def check_tables():
    """Recompute the columns that follow from other printed columns."""
    n, statistic = TABLE_1["n"], TABLE_1["statistic"]
    tests = TABLE_1.assign(critical=kstwo.isf(0.05, n), p=kstwo.sf(statistic, n))
    steps.show("Table 1, and the plain Kolmogorov-Smirnov distribution", tests.round(4))
    mttf = [model.mttf_ for model in printed_models().values()]
    steps.show("Tables 2 and 4", TABLES_2_AND_4.assign(mttf=mttf))


def held_below(lifetimes, margin, solver="newton"):
    """Make the paper's estimator, whose location stops short of the least lifetime."""
    return GammaLifetime(solver, bounds={"location": (0, lifetimes.min() - margin)})


def check_test_of_fit(model, lifetimes, truth, options):
    """Test the fit as the paper does, and see how that test treats a true model."""
    statistic, pvalue = goodness_of_fit(model, lifetimes, method="plain")
    print(f"\nKolmogorov-Smirnov of the default fit: {statistic:.4f}, p = {pvalue:.3f}")
    pvalues = []
    for seed in range(options.n_repeats):
        X = truth.sample(n_events=1, n_systems=len(lifetimes), random_state=seed)
        pvalues.append(goodness_of_fit(steps.fit(model, X), X, method="plain").pvalue)
    pvalues = pd.Series(pvalues)
    print(
        f"On {len(pvalues)} such samples this plain p-value has a median of "
        f"{pvalues.median():.2f}, and is below 0.05 in {(pvalues < 0.05).sum()}."
    )


def main():
    options = steps.read_options(__doc__)
    print(__doc__.strip())
    check_tables()
    truth = printed_models()["data 1, ML"]
    lifetimes = truth.sample(n_events=1, n_systems=29, random_state=0)["stop"]
    methods = {
        "margin 0.01, paper's pso": held_below(lifetimes, 0.01, SWARM),
        "margin 0.01, newton": held_below(lifetimes, 0.01),
        "margin 0.0001, newton": held_below(lifetimes, 1e-4),
        "margin 0.000001, newton": held_below(lifetimes, 1e-6),
        "default": GammaLifetime(),
    }
    fits = {name: steps.fit(model, lifetimes) for name, model in methods.items()}
    title = f"Simulated lifetimes: least {lifetimes.min():.4f}, mean "
    title += f"{lifetimes.mean():.3f}"
    steps.show_fits(title, fits, lifetimes, mttf=lambda model, _: model.mttf_)

    check_test_of_fit(fits["default"], lifetimes, truth, options)
    steps.show_race(methods["margin 0.01, newton"], lifetimes, options, pso=SWARM)

    shown = {name: fits[name] for name in ("margin 0.01, paper's pso", "default")}
    steps.save_figure(
        options.figure,
        lambda ax: ReliabilityDisplay.from_estimators(shown, ax=ax),
        lambda ax: HazardDisplay.from_estimators(shown, ax=ax),
    )


if __name__ == "__main__":
    main()
