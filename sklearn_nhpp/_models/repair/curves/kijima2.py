"""The intensity of Kijima II, from the backward equation of the virtual age.

The intensity u at a time t after virtual age v obeys
``du/dt = du/dv + hazard(v) (u(q v) - u(v))``, and starts as the hazard. With u a
piecewise polynomial in log age this is a linear system, whose exponential is squared
again and again to reach long times. The scale is 1.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import CubicSpline, PPoly

from sklearn_nhpp._models.repair import wear
from sklearn_nhpp._typing import Array

_DEGREE = 6
_MAX_PANELS = 110
#: The age, and the chance of a failure, that count as none.
_START = 1e-6
_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
_SLOPES = chebyshev.chebval(_POINTS[:-1], chebyshev.chebder(_TO_SERIES)).T


def solve(shape: float, q: float, end: float, most_worn: float) -> PPoly | None:
    """Return the failures per unit of log time, up to `end`; None if out of reach.

    A system stops ageing where its cumulative hazard reaches `most_worn`.
    """
    edges = _edges(shape, math.log(most_worn) / shape)
    if len(edges) > _MAX_PANELS:
        return None
    ages, generator = _generator(shape, q, edges)
    # Each doubling of the time is sampled at this many even steps.
    count = 2 ** math.ceil(math.log2(max(16 * shape, 16)))
    step = 2.0 ** math.floor(math.log2(0.01 / np.abs(generator).sum(axis=1).max()))
    # The exponential is kept less the identity, or slow changes would round away.
    change = term = generator * step
    for order in range(2, 7):
        term = term @ generator * (step / order)
        change = change + term
    # Row k holds the weights that give u at age 0, after k steps.
    weights, rates = np.eye(1, len(ages)), wear.hazard(ages, shape)
    times, values = [], []
    while step * count / 2 < end:
        later = weights + weights @ change
        weights = np.vstack([weights, later])
        if len(later) == count:
            times.append(ages[0] + step * np.arange(count, 2 * count))
            values.append(later @ rates)
            weights, step = weights[::2], 2 * step
        change = 2 * change + change @ change
        # Numbers near underflow are very slow to multiply.
        change[np.abs(change) < 1e-100] = 0.0
    t, intensity = np.concatenate(times), np.concatenate(values)
    used = (t**shape >= _START) & (t > 2 * ages[0])
    return CubicSpline(np.log(t[used]), (t * intensity)[used])


def _edges(shape: float, top: float) -> Array:
    """Return the panels' edges in log age, up to `top`."""
    bottom = math.log(_START / 3) / min(shape, 1.0)
    edges, width = [top], min(1.5 / shape, 2.0)
    while edges[-1] > bottom and len(edges) <= _MAX_PANELS:
        # Panels may widen at ages that a system nearly always passes without failing.
        if edges[-1] * shape < math.log(1e-3 if shape < 1 else _START):
            width = min(1.25 * width, 3.0)
        edges.append(edges[-1] - width)
    return np.array(edges[::-1])


def _generator(shape: float, q: float, edges: Array) -> tuple[Array, Array]:
    """Return the ages at which u is held, and the matrix that gives du/dt there."""
    widths = np.diff(edges)
    nodes = edges[:-1, None] + widths[:, None] * (_POINTS[:-1] + 1) / 2
    logs = np.append(nodes, edges[-1])
    ages, rows = np.exp(logs), np.arange(len(logs))
    repaired = np.clip(logs + np.log(q), edges[0], edges[-1])
    panel = np.clip(np.searchsorted(edges, repaired) - 1, 0, len(widths) - 1)
    place = 2 * (repaired - edges[panel]) / widths[panel] - 1
    generator, local = -np.eye(len(logs)), np.arange(_DEGREE + 1)
    generator[rows[:, None], _DEGREE * panel[:, None] + local] += (
        chebyshev.chebvander(place, _DEGREE) @ _TO_SERIES
    )
    generator *= wear.hazard(ages, shape)[:, None]
    own = rows[:-1] // _DEGREE
    slopes = np.tile(_SLOPES, (len(widths), 1)) * (2 / widths[own] / ages[:-1])[:, None]
    generator[rows[:-1, None], _DEGREE * own[:, None] + local] += slopes
    return ages, generator
