"""Time a fleet model with five covariates beside surpyval's, and as the data grows.

The comparison needs the `benchmark` extra.
"""

import importlib.util
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from fits import report
from timing import duration, header, row

import sklearn_nhpp as nh

NAMES = ["x1", "x2", "x3", "x4", "x5"]
COEF = [0.5, -0.3, 0.2, 0.0, 0.1]
TARGETS = {None: 20, "gamma": 8}


def fleet(n_rows, frailty):
    """Simulate systems with about ten rows each, observed to different ages."""
    rng, size = np.random.default_rng(0), n_rows // 10
    covariates = rng.normal(size=(size, len(NAMES)))
    end = rng.uniform(50, 150, size)
    own = rng.gamma(2, 0.5, size) if frailty else 1.0
    count = rng.poisson(own * np.exp(covariates @ COEF) * 7.2 * (end / 100) ** 1.5)
    system = np.repeat(np.arange(size), count + 1)
    share = rng.random(len(system)) ** (1 / 1.5)
    share[np.cumsum(count + 1) - 1] = 1.0
    log = pd.DataFrame(covariates[system], columns=NAMES).assign(
        system=system, time=share * end[system], event=(share < 1).astype(int)
    )
    return nh.event_table(log.sort_values(["system", "time"]), keep=NAMES)


def against_surpyval(sizes, seconds):
    from surpyval.recurrent import ProportionalIntensityNHPP

    header("fit", "time", "peer", "its time", "ratio", "target", "our gain in LL")
    for frailty, target in TARGETS.items():
        for size in sizes:
            X = fleet(size, frailty)
            ages, Z, system = (X[c].to_numpy() for c in ("stop", NAMES, "system"))
            ended = 1 - X["event"].to_numpy()
            report(
                f"`frailty={frailty!r}`, {len(X):,} rows",
                "surpyval `ProportionalIntensityNHPP`",
                [X],
                nh.ProportionalIntensityProcess(None, NAMES, frailty).fit,
                lambda _: ProportionalIntensityNHPP.fit(
                    ages, Z, i=system, c=ended, frailty=frailty
                ),
                lambda fit, _: fit.log_likelihood,
                target,
                seconds,
            )


def measure(frailty, X):
    """Return the time of a fit, and its peak memory as a multiple of the table."""
    model = nh.ProportionalIntensityProcess(None, NAMES, frailty)
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1] / X.memory_usage().sum()
    tracemalloc.stop()
    began = time.process_time()
    model.fit(X)
    return f"{duration(time.process_time() - began)}, {peak:.1f}×"


def scaling(sizes):
    header("rows", "no frailty", "frailty", "frailty, a covariate changing in each row")
    for size in sizes:
        X = fleet(size, "gamma")
        cells = [measure(frailty, X) for frailty in TARGETS]
        X["x4"] = np.random.default_rng(1).normal(size=len(X))
        row(f"{len(X):,}", *cells, measure("gamma", X))


def run(quick=False):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not quick and importlib.util.find_spec("surpyval"):
            against_surpyval((1_000, 100_000), 2.0)
        scaling((300, 1_000) if quick else (50_000, 500_000, 5_000_000))
