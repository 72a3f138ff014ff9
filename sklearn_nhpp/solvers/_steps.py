"""The Newton step in a box. Plain floats keep it quick for a few coordinates."""

import math

import numpy as np

from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._problem import Problem


def projected_step(
    problem: Problem, point: Array, gradient: Array, hessian: Array, longest: float
) -> list[float]:
    """Return the Newton step in the coordinates that no wall holds back."""
    slopes, rows, place = gradient.tolist(), hessian.tolist(), point.tolist()
    lower, upper = problem.lower.tolist(), problem.upper.tolist()

    def can_move(i: int, direction: float) -> bool:
        if direction < 0:
            return place[i] > lower[i]
        return direction == 0 or place[i] < upper[i]

    step = [0.0] * len(place)
    free = [i for i, slope in enumerate(slopes) if can_move(i, -slope)]
    while free:
        moves = _downhill_step(slopes, rows, free, longest)
        unblocked = [i for i in free if can_move(i, moves[i])]
        if unblocked == free:
            excess = max(1.0, max(map(abs, moves.values())) / longest)
            for i in free:
                step[i] = moves[i] / excess
            break
        free = unblocked
    return step


def _downhill_step(
    slopes: list[float], rows: list[list[float]], free: list[int], longest: float
) -> dict[int, float]:
    """Solve for the Newton step in `free`, with every curvature made positive."""
    i, j = free[0], free[-1]
    if i == j:
        curvature = max(abs(rows[i][i]), abs(slopes[i]) / longest, 1e-300)
        return {i: -slopes[i] / curvature}
    if len(free) == 2 and min(rows[i][i], rows[j][j]) > 1e-12:
        alone_i, alone_j = slopes[i] / rows[i][i], slopes[j] / rows[j][j]
        lean_i, lean_j = rows[i][j] / rows[i][i], rows[i][j] / rows[j][j]
        if (independence := 1 - lean_i * lean_j) > 1e-9:
            return {
                i: (lean_i * alone_j - alone_i) / independence,
                j: (lean_j * alone_i - alone_j) / independence,
            }
    # Equal diagonals keep a steep axis from drowning a flat one in rounding.
    size = {i: math.sqrt(max(abs(rows[i][i]), 1e-12)) for i in free}
    curvatures, axes = np.linalg.eigh(
        [[rows[i][j] / size[i] / size[j] for j in free] for i in free]
    )
    along = [slopes[i] / size[i] for i in free] @ axes
    moves = axes @ (along / np.maximum(np.abs(curvatures), 1e-12))
    return {i: -move / size[i] for i, move in zip(free, moves.tolist(), strict=True)}
