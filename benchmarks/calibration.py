"""Measure how often each test rejects, at the 5% level, by simulation.

Under a true null hypothesis that should be about 5 times in 100 (the size), and
under a false one much more often (the power). Each record has about 30 failures.

    python benchmarks/calibration.py [--quick] [--n-jobs N]
"""

import argparse
import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sklearn_nhpp import (
    AlphaSeriesProcess,
    GammaLifetime,
    HomogeneousPoissonProcess,
    PowerLawProcess,
    RenewalProcess,
    event_table,
    stats,
)
from sklearn_nhpp.exceptions import NHPPWarning

LEVEL = 0.05
SIZE = 30
# A Monte Carlo test keeps its level with any number of resamples for which
# LEVEL * (number + 1) is whole; more would add power.
N_RESAMPLES = 19


def renewal(rng, shape=1.0):
    """Gamma gaps of mean 1, until the 30th failure."""
    return {"X": np.cumsum(rng.gamma(shape, 1 / shape, SIZE))}


def timed_renewal(rng, shape=1.0):
    """The same gaps, until time 30."""
    times = np.cumsum(rng.gamma(shape, 1 / shape, 10 * SIZE))
    return {"X": times[times < SIZE], "end": SIZE}


def power_law(rng, shape=1.5):
    """A Poisson process that expects 30 failures by time 30."""
    uniforms = np.sort(rng.random(rng.poisson(SIZE)))
    return {"X": SIZE * uniforms ** (1 / shape), "end": SIZE}


def fleet(rng, shape=1.0):
    """Six systems with gamma gaps, watched for 3 to 7 mean gaps."""
    ends = np.linspace(3, 7, 6)
    times = np.cumsum(rng.gamma(shape, 1 / shape, (len(ends), 2 * SIZE)), axis=1)
    seen = times < ends[:, None]
    system = np.nonzero(seen)[0]
    return {"X": event_table(times[seen], system=system, end=dict(enumerate(ends)))}


def counts(rng, shape=1.0):
    """A power law's counts in five periods of unequal length."""
    edges = np.array([0, 4, 9, 15, 22, SIZE])
    expected = np.diff(SIZE * (edges / SIZE) ** shape)
    return {"X": event_table(edges[1:], counts=rng.poisson(expected))}


def whole_days(rng):
    """A constant rate of 0.4 a day, with the times rounded up to whole days."""
    return {"X": np.ceil(2.5 * renewal(rng)["X"]), "resolution": 1}


def censored_lives(rng):
    """Forty three-parameter gamma lifetimes, a quarter of them censored."""
    lives, removals = 1 + rng.gamma(3, size=40), rng.uniform(0, 16, 40)
    failed = lives < removals
    return {"X": event_table(lifetimes=np.minimum(lives, removals), event=failed)}


def shrinking_gaps(rng):
    """An alpha-series process with alpha = 0.5 and gamma gaps of shape 4."""
    gaps = rng.gamma(4, size=SIZE) / np.sqrt(np.arange(1, SIZE + 1))
    return {"X": np.cumsum(gaps)}


def burst(rng):
    """A Poisson process whose rate peaks in the middle."""
    return {"X": SIZE * np.sort(rng.beta(4, 4, rng.poisson(SIZE))), "end": SIZE}


TREND_TESTS = {
    "Laplace": stats.laplace_test,
    "MIL-HDBK-189": stats.mil_hdbk_189_test,
    "Lewis-Robinson": stats.lewis_robinson_test,
    "Mann": stats.mann_test,
}
EVERY, RENEWAL, LAPLACE = list(TREND_TESTS), ["Lewis-Robinson", "Mann"], ["Laplace"]

TREND_CASES = [
    ("size", "Poisson, failure-ended", renewal, EVERY),
    ("size", "Poisson, time-ended", timed_renewal, EVERY),
    ("size", "Poisson, six systems", fleet, EVERY),
    ("size", "Poisson, five periods", counts, LAPLACE),
    ("size", "gamma(4) gaps, failure-ended", partial(renewal, shape=4), RENEWAL),
    ("size", "gamma(4) gaps, time-ended", partial(timed_renewal, shape=4), RENEWAL),
    ("size", "gamma(4) gaps, six systems", partial(fleet, shape=4), RENEWAL),
    ("size", "gamma(0.5) gaps, time-ended", partial(timed_renewal, shape=0.5), RENEWAL),
    ("power", "power law, shape 2", partial(power_law, shape=2), EVERY),
    ("power", "the same, five periods", partial(counts, shape=2), LAPLACE),
    ("power", "alpha-series, gamma(4) gaps", shrinking_gaps, EVERY),
]

CONSTANT, POWER_LAW = HomogeneousPoissonProcess(), PowerLawProcess()
SLOW_MODELS = (AlphaSeriesProcess, GammaLifetime)
REGULAR = partial(renewal, shape=3)

FIT_CASES = [
    ("size", "power law", power_law, POWER_LAW, {"statistic": "ad"}),
    ("size", "power law", power_law, POWER_LAW, {"statistic": "ks"}),
    ("size", "power law", power_law, POWER_LAW, {"method": "plain"}),
    ("size", "power law, five periods", partial(counts, shape=1.5), POWER_LAW, {}),
    ("size", "Poisson, six systems", fleet, CONSTANT, {"statistic": "cvm"}),
    ("size", "Poisson, whole days", whole_days, CONSTANT, {}),
    ("size", "alpha-series", shrinking_gaps, AlphaSeriesProcess(), {}),
    ("size", "censored gamma lives", censored_lives, GammaLifetime(), {}),
    ("power", "rate peaks midway", burst, POWER_LAW, {}),
    ("power", "gamma(3) gaps", REGULAR, POWER_LAW, {}),
    ("power", "alpha-series", shrinking_gaps, RenewalProcess(), {}),
    ("power", "shape 2, five periods", partial(counts, shape=2), CONSTANT, {}),
]


def trend_rejections(number, n_runs):
    kind, label, simulate, names = TREND_CASES[number]
    rng = np.random.default_rng([0, number])
    records = [simulate(rng) for _ in range(n_runs[kind])]
    rates = {
        name: 100 * np.mean([TREND_TESTS[name](**r).pvalue <= LEVEL for r in records])
        for name in names
    }
    return {"measure": kind, "data": label, "runs": len(records), **rates}


def fit_rejections(number, n_runs, n_resamples):
    kind, label, simulate, model, options = FIT_CASES[number]
    rng = np.random.default_rng([1, number])
    test = partial(
        stats.goodness_of_fit,
        n_resamples=n_resamples,
        random_state=rng,
        progress=False,
        **options,
    )
    runs = n_runs[kind]
    if kind == "size" and isinstance(model, SLOW_MODELS):
        runs = math.ceil(runs / 2)
    with warnings.catch_warnings():
        # Some simulated records have a limit case as their best fit.
        warnings.simplefilter("ignore", NHPPWarning)
        pvalues = [test(model, **simulate(rng)).pvalue for _ in range(runs)]
    return {
        "measure": kind,
        "data": label,
        "model": type(model).__name__,
        "option": ", ".join(options.values()) or "default",
        "runs": runs,
        "rejected": 100 * np.mean(np.array(pvalues) <= LEVEL),
    }


def report(title, rows):
    print(f"{title}: % rejected")
    print(pd.DataFrame(rows).to_string(index=False, na_rep="", float_format="%.1f"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--quick", action="store_true", help="only check that the script runs"
    )
    parser.add_argument("--n-jobs", type=int, help="the number of workers")
    arguments = parser.parse_args()
    trend_runs, fit_runs = {"size": 2000, "power": 2000}, {"size": 1000, "power": 200}
    n_resamples = N_RESAMPLES
    if arguments.quick:
        trend_runs = fit_runs = {"size": 1, "power": 1}
        n_resamples = 1

    parallel = Parallel(n_jobs=arguments.n_jobs)
    trends = (delayed(trend_rejections)(i, trend_runs) for i in range(len(TREND_CASES)))
    report("Trend tests", parallel(trends))
    fits = (
        delayed(fit_rejections)(i, fit_runs, n_resamples) for i in range(len(FIT_CASES))
    )
    report("\nGoodness of fit", parallel(fits))


if __name__ == "__main__":
    main()
