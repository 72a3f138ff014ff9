"""Measure how often the fleet model's 95% limits hold, and the tests' levels.

python benchmarks/fleet_coverage.py [PART ...] [--runs N] [--systems N ...] [--quick]

The fleets come from a sampler of this script's own. Each system follows a power law,
has a 0/1 covariate and a normal one, and is observed to an age from 50 to 150, by
which it has about 7 failures. Rows marked * come from every fifth run.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd

import sklearn_nhpp as nh
from sklearn_nhpp import stats
from sklearn_nhpp.exceptions import NHPPWarning

SHAPE, MEAN, HORIZON = 1.4, 5.0, 50.0
COEF = {"batch": 0.5, "load": 0.3}
NEW_SYSTEM, BAND_AGE = {"batch": 1, "load": 0.5}, 100.0


def power_law(age):
    return MEAN * (age / 100) ** SHAPE


def power_law_age(mean):
    return 100 * (mean / MEAN) ** (1 / SHAPE)


def observe(rng, rate, end, entry=0.0, mean=power_law, age=power_law_age):
    """Simulate each system from `entry` to `end`, at `rate` times the mean value."""
    entry = entry + np.zeros(len(end))
    count = rng.poisson(rate * (mean(end) - mean(entry)))
    system = np.repeat(np.arange(len(end)), count + 1)
    stop = age(rng.uniform(mean(entry)[system], mean(end)[system]))
    last = np.cumsum(count + 1) - 1
    stop[last] = end
    stop = stop[np.lexsort((stop, system))]
    start, event = np.roll(stop, 1), np.ones(len(stop), dtype=int)
    start[last - count], event[last] = entry, 0
    prior = np.arange(len(stop)) - (last - count)[system]
    columns = {"system": system, "start": start, "stop": stop, "event": event}
    return pd.DataFrame({**columns, "count": 0, "prior": prior})


def holds(limits, truth):
    return np.mean((limits["lower"] <= truth) & (truth <= limits["upper"]))


def covariates(rng, size):
    return {"batch": np.arange(size) % 2, "load": rng.normal(size=size)}


def fitted_fleet(rng, values, own):
    """Return a fleet with these multipliers, its failures to come, and its fit."""
    size = len(own)
    rate = own * np.exp(sum(COEF[name] * values[name] for name in COEF))
    end = rng.uniform(50, 150, size)
    X = observe(rng, rate, end)
    X = X.assign(**{name: column[X["system"]] for name, column in values.items()})
    future = rng.poisson(rate * (power_law(end + HORIZON) - power_law(end)))
    return X, future, nh.ProportionalIntensityProcess(None, list(COEF), "gamma").fit(X)


def one_fleet(rng, size, variance, is_full):
    """Return whether each kind of limit held, on one new fleet."""
    values, own = covariates(rng, size), rng.gamma(1 / variance, variance, size)
    X, future, model = fitted_fleet(rng, values, own)
    table = model.confidence_intervals()
    truths = {**COEF, "shape": SHAPE, "frailty_variance": variance}
    held = {name: holds(table.loc[name], truth) for name, truth in truths.items()}
    mean = power_law(BAND_AGE) * np.exp(sum(COEF[n] * NEW_SYSTEM[n] for n in COEF))
    held["band"] = holds(model.confidence_band(BAND_AGE, covariates=NEW_SYSTEM), mean)
    if is_full:
        held["forecast, fleet*"] = holds(model.forecast(HORIZON), future.sum())
        held["multipliers*"] = holds(model.system_effects().sort_index(), own)

    plain = nh.ProportionalIntensityProcess(None, list(COEF)).fit(X)
    if plain.status_ == "optimum":
        for method in ("robust", "wald")[: 1 + is_full]:
            table = plain.confidence_intervals(method=method)
            for name, truth in COEF.items():
                label = f"no frailty, {method}, {name}{'*' * (method == 'wald')}"
                held[label] = holds(table.loc[name], truth)
    return held


def each_system(rng, size, variance, _):
    """Do the same for the forecasts by system."""
    values, own = covariates(rng, size), rng.gamma(1 / variance, variance, size)
    X, future, model = fitted_fleet(rng, values, own)
    ahead = model.forecast(HORIZON, by_system=True)
    most = X.groupby("system")["event"].sum().argmax()
    return {
        "each system": holds(ahead, future),
        "most failures so far": holds(ahead.iloc[most], future[most]),
        "highest true multiplier": holds(
            ahead.iloc[own.argmax()], future[own.argmax()]
        ),
    }


def one_bad_system(rng, size, *_):
    """Do the same for one system that fails four times as often as all the others."""
    own = np.append(4.0, np.ones(size - 1))
    _, future, model = fitted_fleet(rng, covariates(rng, size), own)
    ahead = model.forecast(HORIZON, by_system=True)
    return {
        "forecast, the bad system": holds(ahead.iloc[0], future[0]),
        "forecast, the others": holds(ahead.iloc[1:], future[1:]),
    }


def other_methods(rng, size, variance, _):
    """Do the same for the Wald and bootstrap limits of a model with frailty."""
    values, own = covariates(rng, size), rng.gamma(1 / variance, variance, size)
    model, held = fitted_fleet(rng, values, own)[2], {}
    for method in ("bootstrap", "wald")[: 1 + (model.status_ == "optimum")]:
        table = model.confidence_intervals(
            method=method, n_resamples=119, random_state=rng, progress=False
        )
        for name, truth in {**COEF, "frailty_variance": variance}.items():
            held[f"{method}, {name}"] = holds(table.loc[name], truth)
    return held


def coverage(trial, runs, sizes, variance):
    columns = {}
    for size in sizes:
        rng, tally = np.random.default_rng([size, 1]), defaultdict(list)
        for run in range(runs):
            for name, held in trial(rng, size, variance, run % 5 == 0).items():
                tally[name].append(held)
        columns[f"{size} systems"] = {k: 100 * np.mean(v) for k, v in tally.items()}
    return pd.DataFrame(columns)


def counted(X, rng, n_periods):
    """Count each system's failures in periods of its own."""
    end = X.groupby("system")["stop"].max().to_numpy()
    cuts = np.sort(rng.random((len(end), n_periods - 1)), axis=1)
    edges = end[:, None] * np.c_[np.zeros(len(end)), cuts, np.ones(len(end))]
    failed = X[X["event"] == 1]
    system = failed["system"].to_numpy()
    period = (failed["stop"].to_numpy()[:, None] > edges[system, 1:]).sum(axis=1)
    count = np.zeros((len(end), n_periods), dtype=int)
    np.add.at(count, (system, period), 1)
    columns = {
        "start": edges[:, :-1],
        "stop": edges[:, 1:],
        "count": count,
        "prior": count.cumsum(axis=1) - count,
    }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.assign(system=np.repeat(np.arange(len(end)), n_periods), event=0)


def designs(rng, size):
    """Yield fleets of alike systems, and last one of unlike systems."""
    end, grid = rng.uniform(20, 180, size), np.linspace(0, 180, 721)
    wavy = np.cumsum(1.05 + np.cos(grid / 15)) / 80
    wavy -= wavy[0]
    curves = {
        "mean": lambda age: np.interp(age, grid, wavy),
        "age": lambda mean: np.interp(mean, wavy, grid),
    }
    yield "unequal ages", observe(rng, 1.0, end)
    yield "half a failure each", observe(rng, 0.1, end)
    yield "delayed entry", observe(rng, 1.0, end, end * rng.uniform(0, 0.8, size))
    yield "a wavy trend", observe(rng, 1.0, end, **curves)
    yield "counts in 4 periods", counted(observe(rng, 1.0, end), rng, 4)
    ended = observe(rng, 1.0, np.full(size, 500.0))
    yield "each ended by its 5th failure", ended[ended["prior"] < 5]
    yield "power, at a variance of 0.5", observe(rng, rng.gamma(2, 0.5, size), end)


def test(runs, sizes, _):
    columns = {}
    for size in sizes:
        rng, pvalues = np.random.default_rng([size, 2]), defaultdict(list)
        for _ in range(runs):
            for name, X in designs(rng, size):
                if X["event"].sum() + X["count"].sum() > 1 and len(X) > size + 1:
                    pvalues[name].append(stats.heterogeneity_test(X).pvalue)
        columns[f"{size} systems"] = {
            name: 100 * np.mean(np.array(found) < 0.05)
            for name, found in pvalues.items()
        }
    return pd.DataFrame(columns)


def alpha_series(rng, size, end):
    """Simulate gamma gaps whose mean is 20 k^-0.4 for the k-th."""
    number = np.arange(1, 201)
    ages = (rng.gamma(2, 10, (size, len(number))) * number**-0.4).cumsum(axis=1)
    system, place = np.nonzero(ages < end)
    return nh.event_table(ages[system, place], system=system, end=end)


def compare(runs, *_):
    rng, runs, winners = np.random.default_rng(3), max(runs // 5, 1), defaultdict(list)
    steady = {"mean": lambda age: age / 10, "age": lambda mean: 10 * mean}
    for run in range(runs):
        unlike = observe(rng, rng.gamma(1, 1, 30), np.full(30, 100.0), **steady)
        winners["30 unlike machines"].append(nh.compare(unlike, cv=False).index[0])
        if run % 5 == 0:
            worn = alpha_series(rng, 30, 100.0)
            winners["an alpha series*"].append(nh.compare(worn, cv=False).index[0])
    shares = {
        name: 100 * pd.Series(found).value_counts(normalize=True)
        for name, found in winners.items()
    }
    return pd.DataFrame(shares).fillna(0)


PARTS = {
    "intervals": partial(coverage, one_fleet),
    "forecasts": partial(coverage, each_system),
    "outlier": partial(coverage, one_bad_system),
    "methods": partial(coverage, other_methods),
    "test": test,
    "compare": compare,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--runs", type=int, default=500, help="compare makes a fifth")
    parser.add_argument("--systems", type=int, nargs="+", default=[10, 30, 200])
    parser.add_argument("--variance", type=float, default=0.5)
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    options = parser.parse_args()
    if options.quick:
        options.runs, options.systems = 1, [10]
    warnings.simplefilter("ignore", NHPPWarning)
    for part in options.parts or PARTS:
        table = PARTS[part](options.runs, options.systems, options.variance)
        print(f"\n{part}, in % of the runs\n{table.round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
