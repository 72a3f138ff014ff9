"""The steps that the five scripts beside this file have in common."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_nhpp import simulation_study
from sklearn_nhpp.exceptions import NHPPWarning

#: The swarm of the exponential, Gompertz and generalized Goel papers.
FIXED_DRAW_SWARM = {
    "n_particles": 50,
    "max_iter": 100,
    "tol": 0,
    "inertia": (0.9, 0.4),
    "cognitive": 1,
    "social": 1,
    "draw": 0.1,
}


def read_options(description):
    """Read the command line, and turn --quick into numbers of runs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a token number of runs")
    parser.add_argument("--n-jobs", type=int, help="workers for the simulation")
    parser.add_argument("--figure", metavar="FILE", help="save the paper's figures")
    options = parser.parse_args()
    options.n_seeds, options.n_repeats = (1, 2) if options.quick else (50, 200)
    return options


def fit(model, X):
    """Fit a seeded copy. The tables show each status, so it need not warn too."""
    model = clone(model)
    if model.random_state is None:
        model.random_state = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NHPPWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(X)


def show(title, table):
    print(f"\n{title}")
    print(table.to_string(float_format="{:.6g}".format, index_names=False))


def show_fits(title, fits, X, **measures):
    """Print the parameters of each fit, and each ``measure(model, X)``."""
    rows = {
        name: {
            **model.params_,
            "log_likelihood": model.score(X),
            **{label: measure(model, X) for label, measure in measures.items()},
            "status": getattr(model, "status_", "given"),
        }
        for name, model in fits.items()
    }
    show(title, pd.DataFrame.from_dict(rows, orient="index"))


def show_race(model, X, options, **papers_solvers):
    """Set every solver the same task, the likelihood, from several seeds."""
    solvers = {name: name for name in ("newton", "mle-pso", "pso", "firefly", "scipy")}
    solvers |= {f"paper's {name}": solver for name, solver in papers_solvers.items()}
    reached, evaluations, seconds = {}, {}, {}
    for name, solver in solvers.items():
        model = clone(model).set_params(solver=solver)
        began = time.process_time()
        seeds = range(options.n_seeds)
        fits = [fit(model.set_params(random_state=seed), X) for seed in seeds]
        reached[name] = [each.log_likelihood_ for each in fits]
        evaluations[name] = round(np.median([each.n_evaluations_ for each in fits]))
        seconds[name] = (time.process_time() - began) / options.n_seeds
    best = np.max(list(reached.values()))
    shortfall = best - pd.DataFrame(reached)
    table = {
        "within_0.001": (shortfall < 1e-3).sum(),
        "worst_shortfall": shortfall.max().round(6),
        "evaluations": evaluations,
        "cpu_ms": (1000 * pd.Series(seconds)).round(1),
    }
    title = f"Seeds of {options.n_seeds} that reach the log-likelihood {best:.5f}"
    show(title, pd.DataFrame(table))


def show_study(title, truth, estimators, options, **design):
    """Print the error of each estimator on data simulated from `truth`."""
    study = simulation_study(
        truth,
        estimators,
        n_repeats=options.n_repeats,
        n_jobs=options.n_jobs,
        random_state=0,
        progress=not options.quick,
        **design,
    )
    study["error"] = study["rmse"].map("{:.3g}".format)
    study["error"] += study["rmse_se"].map(" ({:.2g})".format)
    rows = ["estimator"] if "end" in design else ["n_events", "estimator"]
    table = study.pivot(index=rows, columns="quantity", values="error")
    counts = ["n_boundary", "n_unbounded", "n_failed"]
    table = table.join(study.groupby(rows)[counts].max())
    show(f"{title}: RMSE (standard error) over {options.n_repeats} data sets", table)


def save_figure(path, *painters):
    """Save one panel for each function of an Axes, if a file was asked for."""
    if path:
        from matplotlib.figure import Figure

        figure = Figure((5.5 * len(painters), 4.2), layout="constrained")
        for position, paint in enumerate(painters, 1):
            paint(figure.add_subplot(1, len(painters), position))
        figure.savefig(path)
