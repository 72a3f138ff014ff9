"""The objectives of an imperfect repair process."""

from __future__ import annotations

import math

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion, error_loss
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.repair.coordinates import RepairCriterion
from sklearn_nhpp._models.repair.rounded import RoundedRepairs
from sklearn_nhpp._typing import Array, Numeric


class RepairLikelihood(RepairCriterion):
    """The negative log-likelihood."""

    relative = False
    scatter_name = "shape"

    def __init__(
        self, events: Events, kind: str, column: str | None, limits: Limits
    ) -> None:
        super().__init__(events, kind, column, limits)
        # A limit case is preferred to a maximum that beats it by less than this.
        self.noise = 1e-7 + 1e-13 * self.n_terms
        # A bound on the scale moves the best shape.
        self.profiled = (self.scale_axis,)
        if "scale" not in limits:
            self.profiled += (self.shape_axis,)

    def loss(self, points: Array) -> Array:
        ages, shape = self._shape(points)
        level, count = points[:, -1:], self.n_failures
        log_rate = np.log(shape * count) + level - ages.log_exposure(shape)
        each = np.exp(level) - log_rate - (shape - 1) * ages.mean_failed
        return count * each[:, 0]

    def nodes(self, axis: int, size: int) -> Array:
        if axis != self.shape_axis:
            return super().nodes(axis, size)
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
