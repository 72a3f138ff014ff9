"""Distances between residuals and the law that they should follow."""

import math

import numpy as np

from sklearn_nhpp._data.risk_sets import kaplan_meier, risk_set_sizes
from sklearn_nhpp._typing import Array


def exponential_distance(name: str, values: Array, is_censored: Array) -> float:
    """Measure how far `values` are from unit exponential: "ks", "cvm" or "ad".

    The Kaplan-Meier estimate stands for the empirical distribution, up to the
    largest value. With no censoring these are the textbook statistics.
    """
    if name == "ad":
        # One tie would make the statistic infinite, whatever the other values.
        values = np.maximum(values, values.min(where=values > 0, initial=1.0) / 2)
    order = np.lexsort((is_censored, values))
    values, failed = values[order], ~is_censored[order]
    size = len(values)
    surviving = kaplan_meier(risk_set_sizes(values[failed], values[~failed]))
    # The estimate is `level` from each edge to the next.
    level = np.append(0.0, 1 - surviving)
    edges = np.concatenate(
        ([0.0], values[failed], [np.inf if failed[-1] else values[-1]])
    )
    uniform = -np.expm1(-edges)
    below, above = uniform[:-1] - level, uniform[1:] - level
    if name == "ks":
        return float(max(-below.min(), above.max()))
    if name == "cvm":
        return float(size * np.sum(above**3 - below**3) / 3)
    low_tail = np.dot(level[1:] ** 2, np.diff(np.log(uniform[1:])))
    high_tail = np.dot((1 - level[level < 1]) ** 2, np.diff(edges)[level < 1])
    return float(size * (low_tail + high_tail - uniform[-1]))


def uniform_distance(name: str, values: Array) -> float:
    """Measure how far `values` are from uniform on (0, 1)."""
    if len(values) == 0:
        return 0.0
    room = 1 - values
    room = np.maximum(room, room.min(where=room > 0, initial=1.0) / 2)
    return exponential_distance(name, -np.log(room), np.zeros(len(room), dtype=bool))


def pearson_distance(observed: Array, expected: Array) -> float:
    """Return Pearson's chi-square."""
    terms = (observed - expected) ** 2 / expected
    return float(
        np.where(observed == expected, 0.0, np.nan_to_num(terms, nan=math.inf)).sum()
    )
