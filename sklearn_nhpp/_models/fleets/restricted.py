"""The likelihood on which a frailty model's intervals stand."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._models.fleets.criteria import absorbs_offsets
from sklearn_nhpp._models.fleets.likelihood import FleetLikelihood
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._problem import Derivatives

_NODES = 24


class RestrictedLikelihood(FleetLikelihood):
    """The likelihood with Cox and Reid's adjustment, which is REML in a linear model.

    The scale and the coefficients absorb part of the differences between systems. So
    in a small fleet the plain likelihood favours too low a variance, and makes every
    interval too narrow. Half the log determinant of their information, as a function
    of the variance, puts that right, and it fades as the fleet grows.
    """

    @cached_property
    def _near_peak(self) -> Array:
        likelihood = FleetLikelihood(self.model, self.events, self.limits)
        return likelihood.settled(likelihood.hints()[0])

    def start(self) -> Array | None:
        return None if self.pooled.start() is None else self._near_peak

    @cached_property
    def _adjustment(self) -> CubicSpline:
        design, spells = self.design, self.spells
        fixed = fixed_names(self.limits)
        free = [
            column
            for column, name in enumerate(self.names[self.effects])
            if name not in fixed and column not in design.empty
        ]
        slopes = design.values[free]
        if (
            absorbs_offsets(self.curve, self.limits)
            and self.curve.scale_name not in fixed
        ):
            slopes = np.vstack([slopes, np.ones(len(spells.start))])
        # Any rates that fit roughly will do, as only the weights of systems matter.
        baseline, coefficients, _ = self.parts(self._near_peak)
        expected = self.expected(baseline, coefficients)
        each = spells.by_system(expected)
        means = np.nan_to_num(spells.by_system(slopes * expected) / each)
        within = slopes - means[:, spells.system]
        information = (within * expected) @ within.T + 1e-12 * np.eye(len(slopes))
        nodes = self.upper[-1] * np.linspace(0.0, 1.0, _NODES) ** 2
        between = (
            (means * (each / (1 + variance * each))) @ means.T
            for variance in self.variance_axis.value(nodes)  # type: ignore[union-attr]
        )
        halves = np.linalg.slogdet([information + part for part in between])[1] / 2
        return CubicSpline(nodes, np.nan_to_num(halves - halves[0]))

    def loss(self, points: Array) -> Array:
        return super().loss(points) + self._adjustment(points[:, -1])

    def derivatives(self, point: Array) -> Derivatives:
        loss, gradient, hessian = super().derivatives(point)
        value, slope, bend = (self._adjustment(point[-1], order) for order in range(3))
        gradient[-1] += slope
        hessian[-1, -1] += bend
        return loss + float(value), gradient, hessian

    def log_prior(self, points: Array) -> Numeric:
        # A posterior integrates over the coefficients, and so needs no adjustment.
        return super().log_prior(points) + self._adjustment(points[:, -1])
