"""The maximum of a likelihood, and the distances over which it falls away."""

from functools import cached_property

import numpy as np

from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._problem import Problem


class Peak:
    """The least negative log-likelihood of `problem`, which lies at `point`."""

    def __init__(self, problem: Problem, point: Array) -> None:
        self.problem, self.point = problem, point
        self.size = len(point)
        self.loss = float(problem.loss(point[None])[0])

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        if self.size == 0:
            return np.empty(0), np.empty((0, 0))
        _, gradient, hessian = self.problem.derivatives(self.point)
        return np.nan_to_num(gradient), np.nan_to_num(hessian)

    @property
    def information(self) -> Array:
        """The observed information."""
        return self._derivatives[1]

    @cached_property
    def spread(self) -> Array:
        """A matrix that maps unit vectors to steps of about one standard error.

        It is usable on a wall, where the slope and not the curvature sets the
        distance, and on a ridge, where the box does.
        """
        gradient, hessian = self._derivatives
        widest = np.minimum((self.problem.upper - self.problem.lower) / 2, 2.0)
        curvature, axes = np.linalg.eigh(hessian * widest * widest[:, None])
        precision = (axes * np.abs(curvature)) @ axes.T
        precision += np.diag(1 + (gradient * widest) ** 2)
        curvature, axes = np.linalg.eigh(precision)
        return widest[:, None] * axes / np.sqrt(np.maximum(curvature, 1.0))

    @property
    def errors(self) -> Array:
        """About one standard error of each coordinate."""
        return np.sqrt(np.square(self.spread).sum(axis=1))

    def clip(self, points: Array) -> Array:
        """Move `points` into the box."""
        return np.minimum(np.maximum(points, self.problem.lower), self.problem.upper)
