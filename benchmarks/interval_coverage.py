"""Measure how often nominal 95% intervals hold the truth.

    python benchmarks/interval_coverage.py [--runs 1000] [--jobs 2] [--quick]

Each cell simulates records of a known model, watched to age 100, and fits them.
Tables are printed as Markdown; docs/intervals.md holds the current figures.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.optimize import brentq

import sklearn_nhpp as nh

END = 100.0
FLEET = 5
# For each model, its parameters as a function of one factor that sets the count.
TRUTHS = {
    nh.HomogeneousPoissonProcess: lambda k: {"rate": k},
    nh.ExponentialProcess: lambda k: {"alpha": k, "beta": 0.015},
    nh.GompertzProcess: lambda k: {"a": k, "b": 0.015},
    nh.LogLinearProcess: lambda k: {"a": k, "b": -0.01},
    nh.PowerLawProcess: lambda k: {"scale": 1 / k, "shape": 1.5},
    nh.GeneralizedGoelProcess: lambda k: {"a": k, "b": 0.002, "c": 1.5},
    nh.MusaOkumotoProcess: lambda k: {"a": k, "b": 0.1},
    nh.DelayedSShapedProcess: lambda k: {"a": k, "b": 0.03},
    nh.InflectionSShapedProcess: lambda k: {"a": k, "b": 0.05, "psi": 10.0},
    nh.AlphaSeriesProcess: lambda k: {"alpha": 0.3, "mu": 1 / k, "sigma2": 0.5 / k**2},
    nh.GeometricProcess: lambda k: {"ratio": 0.99, "mu": 1 / k, "sigma2": 0.5 / k**2},
    nh.RenewalProcess: lambda k: {"mu": 1 / k, "sigma2": 0.5 / k**2},
    nh.GammaLifetime: lambda k: {"shape": 3.0, "scale": 0.25 / k, "location": 0.25 / k},
}


def true_model(model, per_system):
    """Return the model that expects `per_system` failures by END."""

    def make(log_factor):
        return model.from_params(**TRUTHS[model](np.exp(log_factor)))

    top = 7 if issubclass(model, nh.PoissonProcess) else 2
    return make(brentq(lambda x: make(x).mean_value(END) - per_system, -7, top))


def simulate(truth, n_systems, horizon, seed, most=None):
    """Return a record to END, the failures within `horizon`, and the next wait."""
    whole = truth.sample(
        end=END + horizon, n_events=most, n_systems=n_systems, random_state=seed
    )
    failed = whole["event"] == 1
    later = whole["stop"][failed & (whole["stop"] > END)]
    X = whole[whole["start"] < END].copy()
    X["event"] *= X["stop"] <= END
    X["stop"] = X["stop"].clip(upper=END)
    return X, len(later), later.min() - END if len(later) else np.inf


def holds(table, values):
    return (table["lower"] <= values) & (values <= table["upper"])


def main_run(truth, n_systems, seed):
    X, count, _ = simulate(truth, n_systems, END / 2, seed)
    fit = type(truth)().fit(X)
    covered = holds(fit.confidence_intervals(), pd.Series(truth.params_)).to_dict()
    # One expected failure makes a mission of a fair length.
    mission = END / max(truth.mean_value(END), 2)
    band = fit.confidence_band(mission, "reliability")
    covered["reliability"] = holds(band, truth.reliability(mission)).item()
    covered["forecast"] = holds(fit.forecast(END / 2), count).item()
    return covered


def curve_run(truth, n_systems, seed):
    X, _, wait = simulate(truth, n_systems, 1e6 * END, seed, most=200)
    fit = type(truth)().fit(X)
    covered = {
        name: holds(fit.confidence_band(t, name), getattr(truth, name)(t)).item()
        for name, t in (("mean_value", END / 2), ("intensity", END))
    }
    covered["next failure"] = holds(fit.time_to_next_failure(), wait)
    return covered


def method_run(truth, n_systems, seed):
    X = truth.sample(end=END, n_systems=n_systems, random_state=seed)
    covered = {}
    for solver, method in (
        ("newton", "wald"),
        ("newton", "bootstrap"),
        ("ls", "bootstrap"),
    ):
        table = (
            type(truth)(solver)
            .fit(X)
            .confidence_intervals(
                method=method, n_resamples=199, random_state=seed, progress=False
            )
        )
        covered[f"{solver}, {method}"] = holds(table, pd.Series(truth.params_)).mean()
    return covered


def doubling_run(truth, n_systems, seed):
    X, count, _ = simulate(truth, n_systems, END, seed)
    expected, lower, upper = type(truth)().fit(X).forecast(END).iloc[0]
    plain_lower, plain_upper = stats.poisson(expected).interval(0.95)
    return {
        "forecast": lower <= count <= upper,
        "plug-in": plain_lower <= count <= plain_upper,
        "width": upper - lower,
    }


def guarded(run, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return run(*arguments)
        except ValueError:
            return None


def cell(run, model, n_failures, n_systems, runs, jobs):
    """Return the runs that gave an answer, and the number that were refused."""
    truth = true_model(model, n_failures / n_systems)
    first = (
        1_000_000 * list(TRUTHS).index(model)
        + 2_000 * n_failures
        + 100_000_000 * n_systems
    )
    results = Parallel(jobs, batch_size=20)(
        delayed(guarded)(run, truth, n_systems, first + i) for i in range(runs)
    )
    answered = pd.DataFrame([result for result in results if result is not None])
    return answered.astype(float), runs - len(answered)


def percent(share):
    """Format a share, in bold where it misses the target."""
    value = round(100 * share, 1)
    return f"{value:.1f}" if 93 <= value <= 97 else f"**{value:.1f}**"


def table(run, designs, runs, jobs):
    for number, (model, n_failures, n_systems) in enumerate(designs):
        answered, refused = cell(run, model, n_failures, n_systems, runs, jobs)
        shares = answered.mean()
        names = [name for name in shares.index if name in TRUTHS[model](1.0)]
        cells = {name: percent(share) for name, share in shares.drop(names).items()}
        if names:
            listed = ", ".join(f"{name} {percent(shares[name])}" for name in names)
            cells = {"parameters": listed, **cells}
        name = model.__name__.removesuffix("Process")
        row = {
            "model": name,
            "failures": n_failures,
            "systems": n_systems,
            **cells,
            "refused": refused,
        }
        if number == 0:
            print("\n| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--models", nargs="+", help="class names; the default is all")
    parser.add_argument(
        "--tables", nargs="+", default=["doubling", "main", "curves", "methods"]
    )
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    options = parser.parse_args()
    runs, jobs, sizes = options.runs, options.jobs, (15, 50, 200)
    models = [m for m in TRUTHS if m.__name__ in (options.models or [m.__name__])]
    if options.quick:
        runs, sizes, models = 1, (15,), [nh.HomogeneousPoissonProcess]

    if "doubling" in options.tables:
        answered, _ = cell(doubling_run, nh.PowerLawProcess, 15, 1, 2 * runs, jobs)
        print(
            "Power law of shape 1.5, 15 failures, as far ahead as the history is long: "
            f"coverage {100 * answered['forecast'].mean():.1f}%, median width "
            f"{answered['width'].median():g}; "
            f"plug-in {100 * answered['plug-in'].mean():.1f}%."
        )
    if "main" in options.tables:
        designs = [
            (m, n, systems) for m in models for n in sizes for systems in (1, FLEET)
        ]
        table(main_run, designs, runs, jobs)
    if "curves" in options.tables:
        table(curve_run, [(m, 15, 1) for m in models], runs, jobs)
    if "methods" in options.tables:
        chosen = [m for m in models if m in (nh.PowerLawProcess, nh.RenewalProcess)]
        table(
            method_run, [(m, n, 1) for m in chosen for n in sizes[:2]], runs // 4, jobs
        )


if __name__ == "__main__":
    main()
