"""Time and peak memory of a fit, as the data grows."""

import time
import tracemalloc
import warnings

from timing import best_times, duration, header, row

import sklearn_nhpp as nh
from sklearn_nhpp.solvers import PSO, Firefly


def truths(size):
    """Return each model with parameters that give about `size` failures by age 1."""
    gaps = {"mu": 1 / size, "sigma2": 0.5 / size**2}
    first = 0.8 / size**0.8
    params = {
        nh.HomogeneousPoissonProcess: {"rate": size},
        nh.ExponentialProcess: {"alpha": 2.313 * size, "beta": 2},
        nh.GompertzProcess: {"a": 0.313 * size, "b": 2},
        nh.LogLinearProcess: {"a": 0.313 * size, "b": 2},
        nh.PowerLawProcess: {"scale": size ** (-1 / 1.5), "shape": 1.5},
        nh.GeneralizedGoelProcess: {"a": 1.157 * size, "b": 2, "c": 1.5},
        nh.MusaOkumotoProcess: {"a": 0.417 * size, "b": 10},
        nh.DelayedSShapedProcess: {"a": 1.249 * size, "b": 3},
        nh.InflectionSShapedProcess: {"a": 1.075 * size, "b": 5, "psi": 10},
        nh.AlphaSeriesProcess: {"alpha": 0.2, "mu": first, "sigma2": 0.5 * first**2},
        nh.GeometricProcess: {"ratio": 1 - 0.01 / size, **gaps},
        nh.RenewalProcess: gaps,
        nh.GammaLifetime: {"shape": 3, "scale": 0.25 / size, "location": 0.25 / size},
    }
    return [model.from_params(**values) for model, values in params.items()]


def measure(model, X):
    """Return a fit's processor time, and its peak memory over the table's."""
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1] / X.memory_usage().sum()
    tracemalloc.stop()
    seconds = []
    while len(seconds) < 3 and sum(seconds) < 2:
        began = time.process_time()
        model.fit(X)
        seconds.append(time.process_time() - began)
    return f"{duration(min(seconds))}, {peak:.1f}×"


def run(quick=False):
    sizes = (100, 300) if quick else (10**5, 10**6, 10**7)
    n_systems = 100 if quick else 10**6
    header("model", *(f"{size:,} events" for size in sizes), f"{n_systems:,} systems")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for small, *versions in zip(truths(3), *map(truths, sizes), strict=True):
            model = type(small)()
            cells = [
                measure(model, truth.sample(end=1, random_state=0))
                for truth in versions
            ]
            fleet = small.sample(end=1, n_systems=n_systems, random_state=0)
            row(f"`{type(model).__name__}`", *cells, measure(model, fleet))
        header(f"swarm of 50 × 3, {sizes[1]:,} events", "time, memory")
        X = truths(sizes[1])[5].sample(end=1, random_state=0)
        for solver in (PSO(max_iter=3), Firefly(max_iter=3)):
            model = nh.GeneralizedGoelProcess(solver, random_state=0)
            row(
                f"`{type(solver).__name__}` on `GeneralizedGoelProcess`",
                measure(model, X),
            )

        header("100 failures", "`confidence_intervals()`", "`forecast(horizon)`")
        for truth in truths(100):
            fit = type(truth)().fit(truth.sample(end=1, random_state=0))
            times = best_times(
                fit.confidence_intervals,
                lambda: fit.forecast(1),
                seconds=0 if quick else 1,
                clock=time.process_time,
            )
            row(f"`{type(fit).__name__}`", *map(duration, times))


if __name__ == "__main__":
    run()
