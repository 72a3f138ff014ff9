"""The objectives of an imperfect repair process."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion, error_loss
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.repair.coordinates import RepairCriterion
from sklearn_nhpp._models.repair.history import BLOCK
from sklearn_nhpp._models.repair.rounded import RoundedRepairs
from sklearn_nhpp._typing import Array, Numeric

# A long record is first scanned on a sample of its rows. An effect whose log-likelihood
# there is this far below the best is some 7 standard errors from being the best.
_LONG, _SAMPLE, _RULED_OUT = 600, 2_000, 25.0
_LOOSE = 1e-3


class RepairLikelihood(RepairCriterion):
    """The negative log-likelihood."""

    relative = False
    scatter_name = "shape"

    def __init__(
        self, events: Events, kind: str, column: str | None, limits: Limits
    ) -> None:
        super().__init__(events, kind, column, limits)
        # A limit case is preferred to a maximum that beats it by less than this.
        self.noise = 1e-7 + 1e-13 * len(events)
        self._losses: dict[bytes, float] = {}
        # A bound on the scale moves the best shape.
        self.profiled = (self.scale_axis,)
        if "scale" not in limits:
            self.profiled += (self.shape_axis,)

    def loss(self, points: Array) -> Array:
        if len(points) > 1:
            return self._loss(points)
        # A long record comes one point at a time, and a search repeats some.
        if (key := points.tobytes()) not in self._losses:
            self._losses[key] = self._loss(points).item()
        return np.array([self._losses[key]])

    def _loss(self, points: Array) -> Array:
        offset = points[:, [self.shape_axis]]
        # At the best shape, a small error in it costs only its square.
        found = self._profile(points) if offset.any() else self._profile(points, _LOOSE)
        ages, shape = found.ages, found.best * np.exp(offset)
        return self.n_failures * ages.loss(shape, points[:, -1:])[:, 0]

    @cached_property
    def _plausible(self) -> Array:
        """The range of each effect that a sample of the rows does not rule out."""
        count, size = self.shape_axis, len(self.events)
        if size < _LONG or "scale" in self._limits or self.events.resolution:
            return np.array([self.lower, self.upper]).T
        drawn = min(size // 3, _SAMPLE)
        rows = np.sort(np.random.default_rng(0).choice(size, drawn, replace=False))
        nodes = [axis.nodes(0.5) for axis in self.axes]
        grid = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, count)
        blocks = np.array_split(grid, len(grid) * drawn // BLOCK + 1)
        fits = (self._solve(block, rows, None, 0.03) for block in blocks)
        losses = np.vstack([fit.ages.loss(fit.best, 0.0) for fit in fits])[:, 0]
        losses *= self.history.failed[rows].sum()
        ruled_out = losses > np.fmin.reduce(losses) + _RULED_OUT
        kept = np.nonzero(~ruled_out.reshape([len(each) for each in nodes]))
        return np.array(
            [
                each[np.clip([places.min() - 1, places.max() + 1], 0, len(each) - 1)]
                for each, places in zip(nodes, kept, strict=True)
            ]
        )

    def nodes(self, axis: int, size: int) -> Array:
        if axis != self.shape_axis:
            nodes = super().nodes(axis, size)
            if axis > self.shape_axis:
                return nodes
            return np.unique(nodes.clip(*self._plausible[axis]))
        if "scale" in self._limits:
            return Criterion.nodes(self, axis, size | 1)
        # About the reach of a confidence region, which these nodes help to fill.
        return np.array([-1.2, 0.0, 1.2]) / math.sqrt(self.n_failures)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss + self.n_failures * math.log(self.unit)


class RoundedLikelihood(RepairLikelihood):
    """The negative log-likelihood of the steps in which the failures fell.

    The shape and the scale are measured from the best for failures spread evenly in
    their steps, and searched from there.
    """

    def __init__(
        self, events: Events, kind: str, column: str | None, limits: Limits
    ) -> None:
        super().__init__(events, kind, column, limits)
        self._terms, self.profiled = RoundedRepairs(events, self.history), ()
        self.n_terms = self._terms.size

    def loss(self, points: Array) -> Array:
        process = self.process(points)
        return -self._terms.total(process.scale, process.shape, process.effects)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss


class RepairErrors(RepairCriterion):
    """The errors of the gaps against their means, each given the history before it.

    Mean gaps say little of the shape, and nothing at q = 0. So the loss sets the
    effects and the scale, and the shape is the likeliest one for those effects.
    """

    def __init__(
        self,
        events: Events,
        kind: str,
        column: str | None,
        limits: Limits,
        objective: str,
    ) -> None:
        super().__init__(events, kind, column, limits)
        self.derived = (self.shape_axis,)
        self._objective = objective
        self._loss_unit = self.unit ** {"squares": 2, "mae": 1, "mpe": 0}[objective]

    def loss(self, points: Array) -> Array:
        process, events = self.process(points), self.events
        if self._objective == "squares":
            return np.square(process.gap_errors(events) / self.unit).sum(axis=-1)
        return error_loss(process, events, self._objective) / self._loss_unit

    def nodes(self, axis: int, size: int) -> Array:
        if axis == self.scale_axis:
            return np.array([-0.5, 0.0, 0.5])
        return super().nodes(axis, size)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self._loss_unit
