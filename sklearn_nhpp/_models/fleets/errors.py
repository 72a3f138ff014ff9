"""The objectives of a proportional intensity model other than its likelihood."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sklearn_nhpp._fitting.criterion import error_loss
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._models.fleets.criteria import FleetCriterion
from sklearn_nhpp._models.fleets.likelihood import FleetLikelihood
from sklearn_nhpp._models.fleets.spells import Spells, sums_before
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._descent import minimize_smooth

_LEAST_AGES, _MOST_AGES = 8, 64


class MeanCriterion(FleetCriterion):
    """A loss that only the mean sets. The variance then follows from the moments."""

    @property
    def derived(self) -> tuple[int, ...]:  # type: ignore[override]
        return (len(self.names) - 1,) if self.has_frailty else ()

    def solve(self, axis: int, points: Array) -> Numeric:
        baseline, coefficients, _ = self.parts(points)
        expected = self.spells.by_system(self.expected(baseline, coefficients))
        excess = np.square(self.failures - expected) - self.failures
        variance = excess.sum(axis=1) / np.square(expected).sum(axis=1)
        found = self.variance_axis.coordinate(np.fmax(variance, 0.0))
        return np.minimum(found, self.upper[axis])[:, None]

    @cached_property
    def _starts(self) -> list[Array]:
        """The likelihood's maximum, and then the points from which it was sought."""
        likelihood = FleetLikelihood(self.model, self.events, {})
        space = Space(likelihood, {}, True)
        best = space.expand(minimize_smooth(space).point[None])[0]
        return [best, *likelihood.hints()]

    def hints(self) -> list[Array]:
        return self._starts

    def nodes(self, axis: int, size: int) -> Array:
        if axis < self.n_shapes:
            return super().nodes(axis, size)
        # Further out these losses are level wherever a rate is near 0.
        near = self._starts[0][axis] + np.linspace(-0.5, 0.5, size)
        return near.clip(self.lower[axis], self.upper[axis])


class FleetSquares(MeanCriterion):
    """The sum of squared errors of each system's cumulative count.

    Counts are compared at evenly spaced ages, or at the ends of their periods. At a
    system's own failures its count is high by chance, which would bias the fit.
    """

    @cached_property
    def _cells(self) -> tuple[Spells, Array]:
        """Cut the spells at those ages, and mark the cells at whose end they lie."""
        events, spells, order = self.events, self.spells, self.events.order
        rows = events.system[order] + 1j * events.stop[order]
        if events.is_grouped:
            asked = np.unique(rows)
        else:
            each = 4 * events.n_failures // spells.n_systems
            count = min(max(each, _LEAST_AGES), _MOST_AGES)
            first, last = spells.start[spells.first], spells.stop[spells.last]
            ages = np.linspace(first, last, count + 1)[1:]
            asked = np.unique(np.arange(spells.n_systems) + 1j * ages)
        # Complex numbers are ordered by system first, and then by age.
        spell_ends = spells.system + 1j * spells.stop
        ends = np.union1d(asked, spell_ends)
        source = np.searchsorted(spell_ends, ends)
        system, stop = spells.system[source], ends.imag
        previous = np.where(np.diff(system, prepend=-1) == 0, np.roll(stop, 1), 0.0)
        start = np.minimum(np.maximum(previous, spells.start[source]), stop)
        failures = (events.event + events.count)[order]
        counts = np.bincount(np.searchsorted(ends, rows), failures, len(ends))
        cells = Spells(start, stop, system, counts, self.design.values[:, source])
        self.n_terms = len(ends)
        return cells, np.flatnonzero(np.isin(ends, asked))

    @cached_property
    def _observed(self) -> Array:
        cells, asked = self._cells
        return (sums_before(cells.failures, cells.system) + cells.failures)[asked]

    def loss(self, points: Array) -> Array:
        (cells, asked), (baseline, coefficients, _) = self._cells, self.parts(points)
        logs = baseline.log_increment(cells.start, cells.stop)
        expected = np.exp(logs + coefficients @ cells.coded)
        running = np.cumsum(expected, axis=1)
        earlier = (running - expected)[:, cells.first[cells.system[asked]]]
        return np.square(running[:, asked] - earlier - self._observed).sum(axis=1)


class GapErrors(MeanCriterion):
    """The gaps' mean absolute error."""

    def loss(self, points: Array) -> Array:
        return error_loss(self.process(points), self.events, "mae") / self.record.unit

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self.record.unit


class TimeErrors(MeanCriterion):
    """The failure times' largest relative error."""

    def loss(self, points: Array) -> Array:
        return error_loss(self.process(points), self.events, "mpe")
