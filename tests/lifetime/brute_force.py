"""The profile likelihood from the textbook formulas, by grids and golden sections."""

import numpy as np
from scipy import special

GOLDEN = (np.sqrt(5) - 1) / 2


def golden_maximum(function, low, high, steps):
    """Return the greatest value of `function`, for many intervals at once."""
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    for _ in range(steps):
        go_left = at_left >= at_right
        low, high = np.where(go_left, low, left), np.where(go_left, right, high)
        new = np.where(
            go_left, high - GOLDEN * (high - low), low + GOLDEN * (high - low)
        )
        value = function(new)
        left, right = np.where(go_left, new, right), np.where(go_left, left, new)
        at_left, at_right = (
            np.where(go_left, value, at_right),
            np.where(go_left, at_left, value),
        )
    return np.maximum(at_left, at_right)


def profile(failed, censored, distances, shapes=(1e-3, 1e7), scales=(0, np.inf)):
    """Return the best log-likelihood with the location each distance below."""
    n, smallest = len(failed), failed.min()
    ages = failed - smallest + distances[:, None]
    total, total_log = ages.sum(axis=1), np.log(ages).sum(axis=1)
    ages, ties = np.unique(censored, return_counts=True)
    ages = np.maximum(ages - smallest + distances[:, None], 0)

    def log_likelihood(shape, scale):
        value = (shape - 1) * total_log - total / scale
        value -= n * (special.gammaln(shape) + shape * np.log(scale))
        survival = special.gammaincc(shape[:, None], ages / scale[:, None])
        return value + np.log(survival) @ ties

    def given_shape(log_shape):
        shape = np.exp(log_shape)
        least = total / n / shape
        if len(ties) == 0:
            return log_likelihood(shape, least.clip(*scales))
        # Censoring can only raise the scale.
        most = np.maximum(least, ages[:, -1] / shape) * np.exp(
            np.minimum(8 / shape + 8 / np.sqrt(shape), 200)
        )
        ends = np.log(least.clip(*scales)), np.log(most.clip(*scales))
        return golden_maximum(lambda x: log_likelihood(shape, np.exp(x)), *ends, 36)

    ends = np.log(shapes)[:, None] * np.ones(len(distances))
    with np.errstate(divide="ignore"):
        return golden_maximum(given_shape, *ends, 32 if len(ties) else 55)


def highest_local_maximum(failed, censored=(), low=0.0, high=None, size=60, **bounds):
    """Return the status and log-likelihood that the rules ask for."""
    failed, censored = np.asarray(failed, float), np.asarray(censored, float)
    smallest = failed.min()
    nearest = 1e-9 * min(smallest - low, failed.std())
    nearest = nearest if high is None else smallest - high
    distances = np.geomspace(smallest - low, nearest, size)
    distances = np.insert(distances, 1, distances[0] * (1 - 1e-3))
    values = profile(failed, censored, distances, **bounds)
    rises = np.diff(values) > 0
    may_touch = high is not None or bounds.get("shapes", (0,))[0] >= 1
    peaks = np.flatnonzero(np.append(True, rises) & np.append(~rises, may_touch))
    best = ("unbounded", -np.inf)
    for peak in peaks:
        nodes, top = distances, peak
        for _ in range(3 if len(censored) else 5):
            nodes = np.geomspace(
                *nodes[np.clip([top - 1, top + 1], 0, len(nodes) - 1)], 21
            )
            heights = profile(failed, censored, nodes, **bounds)
            top = heights.argmax()
        # A bound is the maximum unless a point inside is higher by more than rounding.
        on_wall = peak in (0, len(values) - 1) and heights[top] < values[peak] + 1e-8
        if heights[top] > best[1]:
            best = ("boundary" if on_wall else "optimum", heights[top])
    return best
