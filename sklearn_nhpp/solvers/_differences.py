"""Derivatives by finite differences, from one array call of the function."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from sklearn_nhpp._typing import Array

# Near the fourth root of the rounding error, which suits second differences.
_STEP = 1e-4
_LARGEST_SECOND_DIFFERENCE = 0.02


@cache
def _stencil(size: int) -> tuple[Array, list[tuple[int, int]]]:
    """Return offsets: the centre, steps up, steps down, and two for each pair."""
    unit = np.eye(size)
    pairs = list(combinations(range(size), 2))
    diagonal = [sign * (unit[i] + unit[j]) for i, j in pairs for sign in (1, -1)]
    return np.vstack([np.zeros(size), unit, -unit, *diagonal]), pairs


def _differences(rise: Array, size: int) -> tuple[Array, Array]:
    """Return first and second differences; axis 0 of `rise` runs over the offsets."""
    up, down, diagonal = rise[:size], rise[size : 2 * size], rise[2 * size :]
    second, hessian = up + down, np.empty((size, *up.shape))
    hessian[np.arange(size), np.arange(size)] = second
    for k, (i, j) in enumerate(_stencil(size)[1]):
        both = diagonal[2 * k] + diagonal[2 * k + 1]
        hessian[i, j] = hessian[j, i] = (both - second[i] - second[j]) / 2
    return (up - down) / 2, hessian


def directional_differences(
    function: Callable[[Array], Array], points: Array, directions: Array
) -> tuple[Array, Array, Array]:
    """Return values (P,), gradients (P, k) and Hessians (P, k, k) at P points.

    They are with respect to each point's own k `directions`, of shape (P, k, n_axes).
    """
    count, size, n_axes = directions.shape
    probes = points[:, None] + _STEP * _stencil(size)[0] @ directions
    values = function(probes.reshape(-1, n_axes)).reshape(count, -1).T
    first, second = _differences(values[1:] - values[0], size)
    return values[0], first.T / _STEP, second.T / _STEP**2


def central_differences(
    function: Callable[[Array], Array],
    point: Array,
    lower: Array,
    upper: Array,
    shrink: Array | None = None,
) -> tuple[float, Array, Array]:
    """Return value, gradient and Hessian at `point` without leaving the box."""
    size = len(point)
    offsets = _stencil(size)[0]
    step = _STEP * np.minimum(upper - lower, 1.0) * (1.0 if shrink is None else shrink)
    centre = np.clip(point, lower + step, upper - step)
    probes = np.clip(centre + offsets * step, lower, upper)
    values = function(np.vstack([probes, point]))
    first, hessian = _differences(values[1:-1] - values[0], size)
    second = hessian.diagonal()
    largest = _LARGEST_SECOND_DIFFERENCE * max(1.0, 1e-3 * abs(values[0]))
    if shrink is None and (is_steep := ~(np.abs(second) <= largest)).any():
        # The curvature is too high for this step, whose truncation error is large.
        shrink = np.fmax(np.sqrt(largest / np.abs(second)) / 10, 1e-3)
        if np.isfinite(values[-1]):
            shrink = np.where(is_steep, shrink, 1.0)
            return central_differences(function, point, lower, upper, shrink)
    hessian /= np.outer(step, step)
    gradient = first / step + hessian @ (point - centre)
    return float(values[-1]), gradient, hessian
