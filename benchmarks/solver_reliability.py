"""Measure how often each solver, with its defaults, finds the best fit.

python benchmarks/solver_reliability.py [--seeds 100] [--quick]
"""

import argparse
import warnings

import numpy as np

import sklearn_nhpp as nh
from sklearn_nhpp._models.catalog import POISSON_MODELS
from sklearn_nhpp.datasets import load_badush, load_ntds
from sklearn_nhpp.solvers import PSO, Firefly

# The other models are checked against Newton in the tests.
GAP_MODELS = [nh.RenewalProcess, nh.AlphaSeriesProcess, nh.GeometricProcess]
MODELS = [*POISSON_MODELS, *GAP_MODELS, nh.GammaLifetime]
SOLVERS = ["pso", "firefly", "mle-pso"]


def random_series(seed):
    """Draw 6 to 60 failures that rise, fall or bunch, in a unit of 1e-6 to 1e9."""
    rng = np.random.default_rng(seed)
    size = rng.choice([6, 10, 20, 60])
    times = [
        rng.random(size) ** rng.uniform(0.2, 4),
        rng.weibull(rng.uniform(0.5, 6), size),
        np.cumsum(rng.gamma(rng.uniform(0.5, 10), size=size)),
    ][seed % 3]
    times = np.sort(times) * 10 ** rng.uniform(-6, 9)
    return nh.event_table(times, end=times[-1] * rng.choice([1, 1.1]))


def successes(model, tables):
    """Count the fits within 1e-3 of Newton's, and those that beat it by 1e-5."""
    best = np.array([model().fit(X).log_likelihood_ for X in tables])
    gains = (
        np.array(
            [
                [
                    model(name, random_state=seed).fit(X).log_likelihood_
                    for seed, X in enumerate(tables)
                ]
                for name in SOLVERS
            ]
        )
        - best
    )
    return " / ".join(map(str, (gains > -1e-3).sum(axis=1))), (gains > 1e-5).sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    options = parser.parse_args()
    seeds, models = (1, MODELS[:2]) if options.quick else (options.seeds, MODELS)
    sets = [
        [load_ntds()] * seeds,
        [load_badush()] * seeds,
        list(map(random_series, range(seeds))),
    ]
    print(f"Fits out of {seeds} within 1e-3 of Newton, by {' / '.join(SOLVERS)}:\n")
    print(
        "| model | NTDS | Badush | random series | beat Newton |\n|---|---|---|---|---|"
    )
    for model in models:
        counts, beaten = zip(
            *(successes(model, tables) for tables in sets), strict=True
        )
        print(
            f"| `{model.__name__}` | {' | '.join(counts)} | {sum(beaten)} |", flush=True
        )
    print()
    for model, objective, best in (
        (nh.ExponentialProcess, "mpe", 0.43643),
        (nh.AlphaSeriesProcess, "mae", 1.283019),
    ):
        for solver in (PSO, Firefly):
            fits = (
                model(solver(objective), random_state=s).fit(sets[1][0])
                for s in range(seeds)
            )
            reached = sum(fit.loss_curve_[-1] < best + 1e-5 for fit in fits)
            print(
                f"{solver.__name__} reaches the {objective} {best} on Badush: {reached}"
            )


if __name__ == "__main__":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main()
