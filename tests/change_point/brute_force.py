"""Change-point likelihoods and data, written with no help from the package."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln


def mean_value(t, change, before, after, scale=None):
    early, late = np.minimum(t, change), np.maximum(t, change)
    if scale is None:
        return before * early + after * (late - change)
    return (early / scale) ** before * (late / change) ** after


def log_likelihood(X, change, before, after, scale=None):
    start, stop, event, count = X
    rise = np.diff(
        mean_value(np.array([start, stop]), change, before, after, scale), axis=0
    )[0]
    times = stop[event == 1]
    rates = np.where(times <= change, before, after)
    if scale is not None:
        rates = rates * mean_value(times, change, before, after, scale) / times
    counted = count[count > 0] @ np.log(rise[count > 0]) - gammaln(count + 1).sum()
    return np.log(rates).sum() + counted - rise.sum()


def columns(table):
    return [table[name].to_numpy() for name in ("start", "stop", "event", "count")]


def profile(table, change, start, fixed=None):
    """Maximise over the pieces from `start`, holding those in `fixed`."""
    X, fixed = columns(table), fixed or {}
    names = [name for name in start if name != "change" and name not in fixed]

    def loss(logs):
        free = dict(zip(names, np.exp(logs), strict=True))
        return -log_likelihood(X, change, **free, **fixed)

    with np.errstate(all="ignore"):
        return -minimize(loss, np.log([start[name] for name in names])).fun


def failures(rng, params, end):
    grid = np.union1d(np.linspace(0, 1, 4001) ** 2 * end, params["change"])
    mean = mean_value(grid, **params)
    expected = np.sort(rng.uniform(0, mean[-1], rng.poisson(mean[-1])))
    return np.interp(expected, mean, grid)
