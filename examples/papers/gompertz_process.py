"""Redo Hussain, Oraibi and Sulaiman (2024) on the Gompertz process.

The paper does not print its data, so Nelson's public valve seats stand in.
"""

import math

import shared_steps as steps

from sklearn_nhpp import GompertzProcess
from sklearn_nhpp.datasets import load_valve_seats
from sklearn_nhpp.metrics import count_rmse
from sklearn_nhpp.plots import CumulativeFailuresDisplay, ReliabilityDisplay
from sklearn_nhpp.solvers import PSO
from sklearn_nhpp.stats import laplace_test

# The paper's swarm minimises the distance from the true parameters, which nobody
# knows on real data. The squared error of the counts is the nearest usable fitness.
METHODS = {
    "likelihood": GompertzProcess(),
    "pso on squares": GompertzProcess(PSO("squares")),
    "paper's pso on squares": GompertzProcess(PSO("squares", **steps.FIXED_DRAW_SWARM)),
}


def check_formula_18(truth):
    """Show that the printed estimate of a is too small by a factor of n."""
    model = GompertzProcess().fit(truth.sample(n_events=25, random_state=0))
    printed = model.b_ / math.expm1(model.b_ * model.end_)
    print(
        f"\nOn 25 simulated failures the likelihood gives a = {model.a_:.4g}, which is "
        f"{model.a_ / printed:.2f} times formula (18)."
    )


def check_algorithm_1(truth, X):
    """Show that the paper's fitness returns `truth`, whatever the data."""

    def distance(model, _):
        return math.dist(model.params_.values(), truth.params_.values())

    model = steps.fit(GompertzProcess(PSO(distance)), X)
    title = f"Algorithm 1, told of a = {truth.a_}, b = {truth.b_}, on other data"
    steps.show_fits(title, {"pso on that distance": model}, X)


def main():
    options, X = steps.read_options(__doc__), load_valve_seats()
    print(__doc__)
    print("Laplace test: {:.3f}, p = {:.3f}".format(*laplace_test(X)))
    fits = {name: steps.fit(model, X) for name, model in METHODS.items()}
    steps.show_fits("Fits, as in tables 5 and 6", fits, X, count_rmse=count_rmse)
    steps.show_race(GompertzProcess(), X, options, pso=PSO(**steps.FIXED_DRAW_SWARM))

    # These are the least and the greatest of the paper's six settings.
    for a, b in [(0.5, 0.5)] if options.quick else [(0.5, 0.5), (1.2, 0.8)]:
        truth = GompertzProcess.from_params(a=a, b=b)
        steps.show_study(
            f"a = {a}, b = {b}, curves at age 1",
            truth,
            METHODS,
            options,
            n_events=[25] if options.quick else [25, 50, 100],
            reliability_at=1,
            intensity_at=1,
        )
    check_formula_18(truth)
    other = GompertzProcess.from_params(a=3, b=0.1).sample(n_events=25, random_state=0)
    check_algorithm_1(truth, other)
    steps.save_figure(
        options.figure,
        lambda ax: CumulativeFailuresDisplay.from_estimators(fits, ax=ax),
        lambda ax: ReliabilityDisplay.from_estimators(fits, ax=ax),
    )


if __name__ == "__main__":
    main()
