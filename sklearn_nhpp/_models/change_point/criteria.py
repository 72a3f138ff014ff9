"""The objectives of a process with one change."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._models.change_point.curves import ChangeCurve, RateChange
from sklearn_nhpp._models.change_point.record import SortedRecord
from sklearn_nhpp._models.poisson.criteria import PoissonErrors, PoissonLikelihood
from sklearn_nhpp._models.poisson.restarts import ages_near
from sklearn_nhpp._models.poisson.squares import PoissonSquares
from sklearn_nhpp._typing import Array, Numeric

_SQUARES_STARTS = 9


def estimates(curve: ChangeCurve, record: SortedRecord, changes: Array) -> Array:
    """Return a point for each change, with the closed-form pieces that go with it."""
    points = np.zeros((len(changes), len(curve.ranges)))
    points[:, 0] = changes
    points[:, 1:3] = np.log(curve.pieces(record, changes)).T
    return points


class ChangeLikelihood(PoissonLikelihood):
    """The negative log-likelihood, at a cost that does not grow with the failures."""

    curve: ChangeCurve
    record: SortedRecord
    is_scanned = False
    #: The best point, once a scan has found it.
    best: Array | None = None

    def __init__(
        self, curve: ChangeCurve, record: SortedRecord, events: Events
    ) -> None:
        super().__init__(curve, record, events)
        if isinstance(curve, RateChange):
            self.n_terms = 1 if record.periods is None else len(record.periods.start)

    def log_watched(self, shape: list[Numeric]) -> Numeric:
        if not isinstance(self.curve, RateChange):
            return super().log_watched(shape)
        change, before, after = shape
        early, total = map(self.record.watched_until, (change, np.inf))
        return np.log(before * early + after * (total - early))

    def between(self, first: float, last: float) -> ChangeLikelihood:
        """Return this criterion with the change held between two ages."""
        held = copy.copy(self)
        held.lower, held.upper = self.lower.copy(), self.upper.copy()
        held.lower[0], held.upper[0] = first, last
        return held

    def thinned(self) -> ChangeLikelihood:
        """Return nearly this criterion, up to a constant, at a limited cost."""
        record = self.record.thinned(windows=not isinstance(self.curve, RateChange))
        if record is self.record:
            return self
        return ChangeLikelihood(self.curve, record, self.events)

    def sketch(self, focus: tuple[float, float] | None = None) -> ChangeLikelihood:
        return self

    def hints(self) -> list[Array]:
        return [] if self.best is None else [self.best]

    def diverges(self, point: Array) -> bool:
        return False


class ChangeErrors(PoissonErrors):
    """An error measure, for a swarm that sets out among the plausible pieces."""

    curve: ChangeCurve
    record: SortedRecord

    def nodes(self, axis: int, size: int) -> Array:
        changes = self.record.changes(*self.curve.allowed)
        values = np.nan_to_num(estimates(self.curve, self.record, changes)[:, axis])
        margin = np.linspace(-0.5, 0.5, size) if axis else 0.0
        nodes = np.quantile(values.clip(-1e3, 1e3), np.linspace(0, 1, size)) + margin
        return nodes.clip(self.lower[axis], self.upper[axis])


class ChangeSquares(PoissonSquares):
    """Least squares, which has a corner wherever the change passes a failure."""

    curve: ChangeCurve
    record: SortedRecord
    is_scanned = False

    def __init__(
        self, curve: ChangeCurve, record: SortedRecord, events: Events
    ) -> None:
        super().__init__(curve, record, events)
        self.is_rough = True

    def hints(self) -> list[Array]:
        changes = self.record.changes(*self.curve.allowed)
        chosen = np.linspace(0, len(changes) - 1, _SQUARES_STARTS).astype(int)
        points = estimates(self.curve, self.record, changes[np.unique(chosen)])
        return list(points.clip(self.lower, self.upper))

    def proposals(self, point: Array) -> Iterator[tuple[Criterion, Array]]:
        changes = ages_near(self.record, point[0]).clip(*self.curve.allowed)
        # The pieces follow the change as their closed forms do.
        moves = estimates(self.curve, self.record, np.append(changes, point[0]))
        yield self.sketch(), np.nan_to_num(point + moves[:-1] - moves[-1])
        held = np.tile(point, (len(changes), 1))
        held[:, 0] = changes
        yield self.sketch(), held
