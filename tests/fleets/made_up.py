"""Fleets from a sampler of their own, and their likelihood written out by hand."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

import sklearn_nhpp as nh

SITES = {"east": 0.0, "north": 0.6, "west": -0.4}


def fleet(seed=0, n_systems=25, variance=0.5, shape=1.4, mean=6.0, delayed=False):
    """Simulate a power law, with a site and a load that changes halfway."""
    rng, rows = np.random.default_rng(seed), []
    for system in range(n_systems):
        site = list(SITES)[system % 3]
        own = rng.gamma(1 / variance, variance) if variance else 1.0
        begin, end = rng.uniform(0, 30) * delayed, rng.uniform(60, 140)
        for start, stop in [(begin, end / 2), (end / 2, end)]:
            load = rng.normal()
            rate = own * mean * np.exp(SITES[site] + 0.3 * load)
            low, high = (start / 100) ** shape, (stop / 100) ** shape
            draws = rng.uniform(low, high, rng.poisson(rate * (high - low)))
            ages = [start, *np.sort(100 * draws ** (1 / shape)), stop]
            rows += [
                (system, ages[i], ages[i + 1], int(i < len(draws)), site, load)
                for i in range(len(draws) + 1)
            ]
    columns = ["system", "start", "stop", "event", "site", "load"]
    return nh.event_table(pd.DataFrame(rows, columns=columns), keep=True)


def counted(X):
    """Keep only the number of failures in each spell of one load."""
    periods = X.groupby(["system", "site", "load"], as_index=False).agg(
        start=("start", "min"), stop=("stop", "max"), count=("event", "sum")
    )
    periods = periods.sort_values(["system", "start"]).assign(event=0)
    return nh.event_table(periods, keep=True)


def coded(X):
    return np.column_stack([X["site"] == "north", X["site"] == "west", X["load"]])


def log_likelihood(X, mean_value, intensity, effects, variance):
    """Integrate each system's multiplier out with the gamma function."""
    expected = np.exp(effects) * (mean_value(X["stop"]) - mean_value(X["start"]))
    expected, count = np.asarray(expected), X["count"].to_numpy()
    failed = X["event"].to_numpy() == 1
    total = (np.log(intensity(X["stop"][failed])) + effects[failed]).sum()
    total += (count * np.log(np.where(count, expected, 1)) - gammaln(count + 1)).sum()
    if variance == 0:
        return total - expected.sum()
    system = X["system"].factorize()[0]
    n, each, a = (
        np.bincount(system, failed + count),
        np.bincount(system, expected),
        1 / variance,
    )
    mixed = gammaln(a + n) - gammaln(a) + a * np.log(a) - (a + n) * np.log(a + each)
    return total + mixed.sum()


def power_law_likelihood(X, scale, shape, coef, variance=0.0):
    return log_likelihood(
        X,
        lambda t: (t.to_numpy() / scale) ** shape,
        lambda t: shape / scale * (t.to_numpy() / scale) ** (shape - 1),
        coded(X) @ coef,
        variance,
    )
