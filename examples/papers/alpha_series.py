"""Redo Mahmood (2023) on the alpha-series process.

The paper does not print its two data sets, so two public ones stand in: the
coal-mine explosions, which have a trend, and the Badush mill, which has none.
"""

import math

import shared_steps as steps

from sklearn_nhpp import AlphaSeriesProcess
from sklearn_nhpp.datasets import load_badush, load_coal
from sklearn_nhpp.metrics import gap_mean_absolute_error
from sklearn_nhpp.plots import GapTrendDisplay
from sklearn_nhpp.solvers import PSO
from sklearn_nhpp.stats import laplace_test

# The paper's formula (22) has no inertia weight, which is a weight of 1.
SWARM = {
    "n_particles": 30,
    "max_iter": 500,
    "tol": 0,
    "inertia": 1,
    "cognitive": 2,
    "social": 2,
}
METHODS = {
    "least squares": AlphaSeriesProcess("ls"),
    "paper's pso on MAE": AlphaSeriesProcess(PSO("mae", **SWARM)),
    "pso on MAE": AlphaSeriesProcess(PSO("mae")),
    "likelihood": AlphaSeriesProcess(),
}


def analyse(name, X):
    """Test for a trend, fit by each method, and return the fits."""
    statistic, pvalue = laplace_test(X)
    *earlier, last = X["stop"]
    as_printed = (sum(earlier) - last / 2) / (last / math.sqrt(12 * len(earlier)))
    print(
        f"\n{name}: Laplace test {statistic:.3f}, p = {pvalue:.3g}; formula (7) "
        f"gives {as_printed:.0f}"
    )
    fits = {method: steps.fit(model, X) for method, model in METHODS.items()}
    title = "Fits, as in tables 2 and 3"
    steps.show_fits(title, fits, X, mae=gap_mean_absolute_error)
    return fits


def main():
    options = steps.read_options(__doc__)
    print(__doc__.strip())
    coal, badush = analyse("Coal", load_coal()), analyse("Badush", load_badush())
    steps.show_race(AlphaSeriesProcess(), load_badush(), options, pso=PSO(**SWARM))

    # The paper has no simulation. The truth here is its swarm's fit to its data 2.
    truth = AlphaSeriesProcess.from_params(alpha=0.4417, mu=84.0082, sigma2=6734.8639)
    steps.show_study(
        "alpha = 0.4417, mu = 84.01, gamma gaps",
        truth,
        METHODS,
        options,
        n_events=50,
        reliability_at=[],
        intensity_at=[],
    )
    steps.save_figure(
        options.figure,
        lambda ax: GapTrendDisplay.from_estimators(coal, ax=ax).ax_.set_title("Coal"),
        lambda ax: GapTrendDisplay.from_estimators(badush, ax=ax).ax_.set_title(
            "Badush"
        ),
    )


if __name__ == "__main__":
    main()
