"""A criterion under the user's bounds, as the plain box that a solver searches."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import Limits, bounded_names
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._descent import minimize_smooth
from sklearn_nhpp.solvers._problem import BoxProblem, Derivatives, central_differences

# Points are evaluated in batches of about this many numbers, which fit the cache.
_BATCH_NUMBERS = 2**16
_FINE_NODES = 1_000
# From each group of proposals so many are tried, if their loss is within this margin.
_RESTARTS, _RESTART_MARGIN = 3, 5.0


class Space(BoxProblem):
    """The searched coordinates of a criterion.

    A fixed, derived or profiled coordinate is filled in from the others. A
    bounded one, whose ends may move with the earlier coordinates, is searched as
    the share of the way from one end to the other.
    """

    #: Whether a solver has been given the `start` of a unimodal loss.
    is_unimodal = False
    #: The points evaluated so far, here and in the spaces derived from this one.
    n_evaluations = 0
    _parent: Space | None = None

    def __init__(self, criterion: Criterion, limits: Limits, profile: bool) -> None:
        self.criterion, self.limits, self._profile = criterion, limits, profile
        self.relative, self.is_rough = criterion.relative, criterion.is_rough
        self.is_scanned = criterion.is_scanned
        bounded = bounded_names(limits)
        self.bounds = {
            axis: limits[name]
            for axis, name in enumerate(criterion.names)
            if name in bounded
        }
        self.solved = criterion.derived + (criterion.profiled if profile else ())
        self.fixed = [axis for axis, (low, high) in self.bounds.items() if low == high]
        self.searched = [
            axis
            for axis in range(len(criterion.names))
            if axis not in self.solved
            and axis not in self.fixed
            and criterion.lower[axis] < criterion.upper[axis]
        ]
        self._dependent = sorted({*self.solved, *self.bounds})
        self.lower = criterion.lower[self.searched]
        self.upper = criterion.upper[self.searched]
        for position, axis in enumerate(self.searched):
            if axis in self.bounds:
                self.lower[position], self.upper[position] = 0.0, 1.0
        self.is_closed_form = criterion.is_closed_form and not self.bounds
        self.has_derivatives = criterion.has_derivatives and not self.bounds
        self._batch = max(1, _BATCH_NUMBERS // criterion.n_terms)

    def count(self, n_points: int) -> None:
        self.n_evaluations += n_points
        if self._parent is not None:
            self._parent.count(n_points)

    def _derived(self, criterion: Criterion, limits: Limits) -> Space:
        space = Space(criterion, limits, self._profile)
        space._parent = self
        return space

    def expand(self, points: Array) -> Array:
        """Map points (P, n_searched) to the criterion's coordinates (P, n_names)."""
        criterion = self.criterion
        if not self._dependent and len(self.searched) == len(criterion.names):
            return points
        full = np.empty((len(points), len(criterion.names)))
        full[:] = criterion.lower
        full[:, self.searched] = points
        for axis in self._dependent:
            full[:, axis : axis + 1] = self._dependent_coordinate(axis, full)
        return full

    def locate(self, full: Array) -> Array:
        """Return the points of this box nearest to rows of full coordinates."""
        points = full[:, self.searched]
        for position, axis in enumerate(self.searched):
            if axis in self.bounds:
                low, high = self._searched_ends(axis, self.expand(points))
                share = (full[:, axis : axis + 1] - low) / (high - low)
                points[:, position] = np.nan_to_num(share[:, 0]).clip(0.0, 1.0)
        return np.clip(points, self.lower, self.upper)

    def point_of(self, params: dict[str, float]) -> Array:
        """Return the point of this box nearest to these public parameters."""
        full = np.zeros((1, len(self.criterion.names)))
        for axis, name in enumerate(self.criterion.names):
            full[:, axis : axis + 1] = self.criterion.coordinate(
                axis, params[name], full
            )
        return self.locate(np.nan_to_num(full))[0]

    def bound_coordinates(self, axis: int, full: Array) -> list[Numeric]:
        """Return the coordinate at each end of a bound; None for an open end."""
        return [
            self.criterion.coordinate(axis, end, full) if math.isfinite(end) else None
            for end in self.bounds[axis]
        ]

    def allowed(self, axis: int, full: Array) -> tuple[Numeric, Numeric]:
        """Return the lowest and highest coordinate that the bounds allow."""
        at_low, at_high = self.bound_coordinates(axis, full)
        if self.criterion.names[axis] in self.criterion.descending:
            at_low, at_high = at_high, at_low
        return (
            -np.inf if at_low is None else at_low,
            np.inf if at_high is None else at_high,
        )

    def _searched_ends(self, axis: int, full: Array) -> tuple[Numeric, Numeric]:
        # The user's bounds win where they lie outside the criterion's own box.
        low, high = self.allowed(axis, full)
        return (
            np.clip(self.criterion.lower[axis], low, high),
            np.clip(self.criterion.upper[axis], low, high),
        )

    def _dependent_coordinate(self, axis: int, full: Array) -> Numeric:
        if axis in self.fixed:
            return self.criterion.coordinate(axis, self.bounds[axis][0], full)
        if axis in self.solved:
            best = self.criterion.solve(axis, full)
            if axis in self.bounds:
                return np.clip(best, *self.allowed(axis, full))
            return best
        low, high = self._searched_ends(axis, full)
        share = full[:, axis : axis + 1] if axis in self.searched else 0.0
        return np.where(share == 1, high, low + share * (high - low))

    def loss(self, points: Array) -> Array:
        if len(points) > self._batch:
            starts = range(0, len(points), self._batch)
            return np.concatenate(
                [self.loss(points[i : i + self._batch]) for i in starts]
            )
        self.count(len(points))
        losses = self.criterion.loss(self.expand(points))
        # Only overflow gives -inf, and it must not pass for a good fit.
        return np.where(losses > -np.inf, losses, np.inf)

    def derivatives(self, point: Array) -> Derivatives:
        if not self.has_derivatives:
            if self.criterion.has_derivatives and not (self.is_scanned or self.solved):
                return self._chained_derivatives(point)
            return super().derivatives(point)
        full = self.expand(point[None])[0]
        self.count(1)
        loss, gradient, hessian = self.criterion.derivatives(full)
        if len(point) == len(full):
            return loss, gradient, hessian
        for axis in self.solved:
            # The curvature of a profile is the Schur complement.
            row = hessian[axis]
            hessian = hessian - row[:, None] * (row / row[axis])
        searched = self.searched
        return (
            loss,
            gradient.take(searched),
            hessian.take(searched, 0).take(searched, 1),
        )

    def _chained_derivatives(self, point: Array) -> Derivatives:
        """Apply the chain rule, with finite differences of `expand` alone."""
        full = self.expand(point[None])[0]
        self.count(1)
        loss, gradient, hessian = self.criterion.derivatives(full)

        def rise(points: Array) -> Array:
            moves = self.expand(points) - full
            return moves @ gradient + ((moves @ hessian) * moves).sum(axis=1) / 2

        return loss, *central_differences(rise, point, self.lower, self.upper)[1:]

    def start(self) -> Array | None:
        # Bounds that move with other coordinates can create further local minima.
        full = None if self.bounds else self.criterion.start()
        if full is None:
            return None
        self.is_unimodal = True
        return np.minimum(np.maximum(full.take(self.searched), self.lower), self.upper)

    def is_boundary_solution(self, position: int, at_upper: bool) -> bool:
        """Tell whether the model has a boundary solution on a bound of this box."""
        axis = self.searched[position]
        reason = self.criterion.bound(axis, at_upper).reason
        return axis not in self.bounds and reason is not None

    def grid(self) -> list[Array]:
        size = self.grid_size()
        return [
            np.linspace(0, 1, size | 1)
            if axis in self.bounds
            else self.criterion.nodes(axis, size)
            for axis in self.searched
        ]

    def hints(self) -> list[Array]:
        hints = self.criterion.hints()
        if self.bounds:
            free = self._derived(self.criterion, {})
            best = free.expand(minimize_smooth(free).point[None])
            hints = [*best, *self._compensated(best), *hints]
        return list(self.locate(np.array(hints))) if hints else []

    def restarts(self, point: Array) -> list[Array]:
        starts = []
        for sketch, full in self.criterion.proposals(self.expand(point[None])[0]):
            approximate, points = self._derived(sketch, self.limits), self.locate(full)
            is_new = np.abs(points - point).max(axis=1) > 1e-7
            points = np.unique(points[is_new], axis=0)
            if not len(points):
                continue
            losses, present = approximate.loss(points), approximate.loss(point[None])[0]
            margin = present if self.relative else _RESTART_MARGIN
            best = np.argsort(losses, kind="stable")[:_RESTARTS]
            starts += list(points[best[losses[best] < present + margin]])
        return starts

    def _compensated(self, best: Array) -> Iterator[Array]:
        """Yield the free optimum, with its first coordinate moved to suit a bound.

        A bound that moves fast with that coordinate leaves a basin too narrow for
        the grid, around where the bounded coordinate keeps its free value.
        """
        if 0 not in self.searched:
            return
        nodes = self.criterion.nodes(0, _FINE_NODES)
        trials = np.repeat(best, len(nodes), axis=0)
        trials[:, 0] = nodes
        for axis in self.bounds.keys() - {0}:
            reached = np.clip(best[0, axis], *self.allowed(axis, trials))
            yield trials[np.fmin(np.abs(reached - best[0, axis]), np.inf).argmin()]

    def sketch(self) -> Space:
        sketch = self.criterion.sketch()
        return self if sketch is self.criterion else self._derived(sketch, self.limits)


def maximizer(likelihood: Criterion, limits: Limits) -> Array:
    """Return the coordinates at which a likelihood is greatest, within `limits`."""
    space = Space(likelihood, limits, profile=True)
    return space.expand(minimize_smooth(space).point[None])[0]
