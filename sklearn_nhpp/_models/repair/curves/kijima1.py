"""The intensity of Kijima I, from its generalised renewal equation.

A repair at age s leaves the virtual age q s. A system that has failed by t did so for
the last time at some s, so ``P(failed by t) = integral of intensity(s) S(t | s) ds``,
S being the chance of no failure from s to t. This is solved by collocation, on panels
of log time whose width follows the solution. The scale is 1.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import PPoly

from sklearn_nhpp._models.repair import wear
from sklearn_nhpp._typing import Array

_ORDER = 8
_TOLERANCE = 1e-5
_MAX_TRIES = 1_500
#: The chance of a failure at which the solution starts; before that it is the hazard.
_START = 1e-7
# Radau points, the last at the panel's end, keep an equation of this kind stable.
_POINTS = (legendre.legroots([0] * (_ORDER - 1) + [-1, 1]).real + 1) / 2
_POWERS = np.arange(_ORDER - 1, -1, -1)
_NODES, _WEIGHTS = legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def solve(shape: float, q: float, end: float) -> PPoly | None:
    """Return the failures per unit of log time, up to `end`; None if out of reach."""
    edges, pieces = [math.log(_START) / shape], np.empty((_ORDER, 0))
    width, latest, total = 2 / shape, shape * _START, _START
    for _ in range(_MAX_TRIES):
        piece = _panel(shape, q, np.array(edges), pieces, width)
        added = width * float(piece @ (1 / (_POWERS + 1)))
        # The panels are not made to join, so the jump between two is their error.
        error = abs(piece[-1] - latest) / (_TOLERANCE * max(latest, total / 10))
        if error <= 1 or width < 0.02 / max(shape, 1) / math.sqrt(1 + total):
            pieces = np.column_stack([pieces, piece / width**_POWERS])
            edges.append(edges[-1] + width)
            latest, total = piece.sum(), total + added
            if edges[-1] >= math.log(end):
                return PPoly(pieces, edges)
        # Widths from a ladder make the panels the same for nearly equal parameters.
        steps = np.clip(np.floor(-4 * np.log2(2 * error) / _ORDER), -4, 2)
        width = min(width * 2 ** (steps / 4), 3 / min(shape, 1))
    return None


def _panel(shape: float, q: float, edges: Array, pieces: Array, width: float) -> Array:
    """Return the polynomial on the next panel, in the share of the way across it."""
    now = (edges[-1] + width * _POINTS)[:, None]
    t = np.exp(now)
    # The integral runs back in log time, cut at the edges and as S falls away.
    cuts = np.minimum(_ladder(shape, q, t), now - edges[0])
    first = np.searchsorted(edges, (now - 2 * cuts[:, -1:]).min(), side="right")
    cuts = np.sort(np.hstack([0 * now, now - edges[max(first - 1, 0) :], cuts]), axis=1)
    steps = np.diff(cuts, axis=1)[..., None]
    back = (cuts[:, :-1, None] + steps * _NODES).reshape(_ORDER, -1)
    quiet = np.exp(-wear.exposure(q * t * np.exp(-back), -t * np.expm1(-back), shape))
    weights = quiet * (steps * _WEIGHTS).reshape(_ORDER, -1)
    share = _POINTS[:, None] - back / width
    worn = t[:, 0] ** shape
    unexplained = -np.expm1(-worn) - _START * (1 - _START / 2) * np.exp(_START - worn)
    if pieces.size:
        earlier = PPoly.construct_fast(pieces, edges)(now - back)
        unexplained -= (weights * earlier).sum(axis=1, where=share < 0)
    terms, matrix = np.where(share < 0, 0.0, weights), np.empty((_ORDER, _ORDER))
    for column in range(_ORDER - 1, -1, -1):
        matrix[:, column] = terms.sum(axis=1)
        terms *= share
    return np.linalg.solve(matrix, unexplained)


def _ladder(shape: float, q: float, t: Array) -> Array:
    """Return distances back in log time, between which S is smooth."""
    least, step = -14 * shape / (1 + shape), 1.1 * min(shape, 1.0)
    levels = np.exp(np.arange(least, math.log(40) + step, step))
    levels = levels * np.minimum(wear.exposure(q * t, t, shape), 1.0)
    return -np.log1p(-np.minimum(wear.wait(q * t, levels, shape) / t, 1.0))
