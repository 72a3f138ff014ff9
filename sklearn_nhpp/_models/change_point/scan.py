"""The objectives of a change-point model, and the scan over the change."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import exprel, ndtri

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._inference.posterior import sobol_points
from sklearn_nhpp._inference.region import Peak
from sklearn_nhpp._models.change_point.curves import (
    ChangeCurve,
    RateChange,
    SortedRecord,
)
from sklearn_nhpp._models.poisson.criteria import (
    PoissonErrors,
    PoissonLikelihood,
    PoissonSquares,
)
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._descent import DEFAULT_MAX_ITER, DEFAULT_TOL, descend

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

    def log_exposure(self, shape: list[Numeric]) -> Numeric:
        if not isinstance(self.curve, RateChange):
            return super().log_exposure(shape)
        change, before, after = shape
        early, total = map(self.record.exposure_until, (change, np.inf))
        return np.log(before * early + after * (total - early))

    def between(self, first: float, last: float) -> ChangeLikelihood:
        """Return this criterion with the change confined between two ages."""
        narrowed = copy.copy(self)
        narrowed.lower, narrowed.upper = self.lower.copy(), self.upper.copy()
        narrowed.lower[0], narrowed.upper[0] = first, last
        return narrowed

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
    """An error measure, for a swarm that starts near the closed-form estimates."""

    curve: ChangeCurve
    record: SortedRecord

    def nodes(self, axis: int, size: int) -> Array:
        changes = self.record.changes(*self.curve.allowed)
        values = np.nan_to_num(estimates(self.curve, self.record, changes)[:, axis])
        margin = np.linspace(-0.5, 0.5, size) if axis else 0.0
        nodes = np.quantile(values.clip(-1e3, 1e3), np.linspace(0, 1, size)) + margin
        return nodes.clip(self.lower[axis], self.upper[axis])


class ChangeSquares(PoissonSquares):
    """Least squares, which is not differentiable where the change passes a failure."""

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
        changes = self.record.ages_near(point[0]).clip(*self.curve.allowed)
        # The pieces follow the change as their closed forms do.
        moves = estimates(self.curve, self.record, np.append(changes, point[0]))
        yield self.sketch(), np.nan_to_num(point + moves[:-1] - moves[-1])
        same_pieces = np.tile(point, (len(changes), 1))
        same_pieces[:, 0] = changes
        yield self.sketch(), same_pieces


_ANCHORS = 13
_FINALISTS = 4


def _earliest_best(changes: Array, losses: Array) -> int:
    """Return the row of least loss; rounding does not choose among equals."""
    return int(np.where(losses <= losses.min() + 1e-9, changes, np.inf).argmin())


class Scan:
    """The profile loss at each change that could be the best.

    Between two failures the profile likelihood is convex, so its maximum lies beside a
    failure. Points are the criterion's full coordinates, of which the change is the
    first.
    """

    def __init__(self, criterion: ChangeLikelihood, limits: Limits) -> None:
        self.criterion, self.thinned = criterion, criterion.thinned()
        #: The criterion's box already holds the bounds on the change.
        self.limits = {name: ends for name, ends in limits.items() if name != "change"}
        curve, record = criterion.curve, criterion.record
        self._has_closed_form = curve.has_exact_pieces(record) and "scale" not in limits
        self._is_exact = self._has_closed_form and record.periods is None
        guesses = estimates(curve, record, record.changes(*curve.allowed))
        # Tied failures can make a piece of no length, whose likelihood has no limit.
        guesses = guesses[(guesses <= criterion.upper).all(axis=1)]
        if not len(guesses):
            raise ValueError(
                "Every change that is allowed leaves a piece in which all failures are "
                "tied, so its rate has no limit. Raise min_failures, or state the "
                "`resolution` of rounded times."
            )
        self.changes = guesses[:, 0]
        self.points = self._corrected(guesses)
        self.losses = self.loss(self.points, self.thinned)
        if self.thinned is not criterion:
            least = self.losses.argmin()
            self.losses += self.loss(self.points[[least]]) - self.losses[least]

    def space(self, criterion: ChangeLikelihood, profile: bool = True) -> Space:
        """Return the box of `criterion` under the bounds on the pieces."""
        return Space(criterion, self.limits, profile)

    def loss(self, points: Array, criterion: ChangeLikelihood | None = None) -> Array:
        """Return the loss at points that lie within the bounds."""
        # This box searches every coordinate, and takes the points in batches.
        anywhere = (criterion or self.criterion).between(0.0, np.inf)
        return Space(anywhere, {}, False).loss(points)

    def at(self, changes: Array) -> Array:
        """Return nearly the best point at each of any changes."""
        criterion = self.criterion
        return self._corrected(estimates(criterion.curve, criterion.record, changes))

    def _corrected(self, guesses: Array) -> Array:
        if not self._has_closed_form:
            changes, errors = self._errors
            guesses = guesses + np.column_stack(
                [np.interp(guesses[:, 0], changes, error) for error in errors.T]
            )
        if not self.limits:
            return guesses.clip(self.criterion.lower, self.criterion.upper)
        # A range of some width keeps the change among the searched coordinates.
        space = self.space(self.thinned.between(0.0, np.inf))
        return space.expand(space.locate(guesses))

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """How far the closed forms are off at some changes; it varies slowly."""
        # Chebyshev nodes are densest at both ends, where a piece has few failures.
        shares = (1 - np.cos(np.linspace(0, np.pi, _ANCHORS))) / 2
        changes = self.changes[
            np.unique((shares * (len(self.changes) - 1)).astype(int))
        ]
        guesses = estimates(self.criterion.curve, self.criterion.record, changes)
        best = [self._descend(self.thinned, g, g[0], g[0]) for g in guesses]
        return changes, np.array(best) - guesses

    def _descend(
        self, criterion: ChangeLikelihood, point: Array, first: float, last: float
    ) -> Array:
        space = self.space(criterion.between(first, last))
        found = space.locate(point[None])
        if found.size:
            found = descend(space, found[0], DEFAULT_MAX_ITER, DEFAULT_TOL).point[None]
        return space.expand(found)[0]

    @cached_property
    def best(self) -> Array:
        """The point of highest likelihood."""
        if self._is_exact:
            return self.points[_earliest_best(self.changes, self.losses)]
        changes, finalists = self.changes, np.argsort(self.losses)[:_FINALISTS]
        finalists = np.append(finalists, _earliest_best(changes, self.losses))
        spans = [(row, changes[row], changes[row]) for row in finalists]
        if self.criterion.record.periods is not None:
            # Within a period the likelihood is smooth, and may peak.
            sides = {
                (row, *sorted(changes[[row, np.clip(row + side, 0, len(changes) - 1)]]))
                for row in finalists[:2]
                for side in (-1, 1)
            }
            spans += sorted(sides)
        points = np.array(
            [
                self._descend(self.criterion, self.points[row], *span)
                for row, *span in spans
            ]
        )
        return points[_earliest_best(points[:, 0], self.loss(points))]


_REGION_CHANGES = 24
_POSTERIOR_CHANGES, _DRAWS = 32, 64
_WIDENING = 1.2


def region_points(scan: Scan, level: float) -> Array:
    """Return points that span the confidence region.

    On each side of the true change the log-likelihood is a random walk with a drift,
    whose maximum has an exponential tail. So the changes within ``-ln(1 - level)`` of
    the best reach the true one at that level, where a smooth parameter would need half
    a chi-square. A change that uses up part of its allowance leaves the pieces the
    rest of theirs.
    """
    allowance, smooth = -math.log1p(-level), ndtri((1 + level) / 2) ** 2 / 2
    least = scan.loss(scan.best[None])[0]
    is_inside = scan.losses <= least + allowance
    inside, losses = scan.points[is_inside], scan.losses[is_inside]
    groups = np.array_split(np.arange(len(inside)), _REGION_CHANGES)
    chosen = [rows[losses[rows].argmin()] for rows in groups if len(rows)]
    changes = np.append(inside[:, 0], scan.best[0])
    ends = [
        _last_inside(scan, changes.min(), -1, least + allowance),
        _last_inside(scan, changes.max(), 1, least + allowance),
    ]
    centres = np.vstack([scan.best, inside[chosen], scan.at(np.array(ends))])
    drops = smooth * np.clip(1 - (scan.loss(centres) - least) / allowance, 0, 1)
    contours = [_contour(scan, *each) for each in zip(centres, drops, strict=True)]
    return np.vstack([centres, *contours])


def _last_inside(scan: Scan, change: float, side: int, cutoff: float) -> float:
    """Move outward from `change`, toward the next failure, while the loss allows."""
    beyond = scan.changes[::side][side * scan.changes[::side] > side * change]
    outside = beyond[0] if len(beyond) else change
    for _ in range(2):
        trials = np.linspace(change, outside, 33)
        is_inside = scan.loss(scan.at(trials)) <= cutoff
        last = np.flatnonzero(is_inside).max(initial=0)
        change, outside = trials[last], trials[min(last + 1, len(trials) - 1)]
    return change


def _peak(scan: Scan, centre: Array) -> tuple[Space, Peak]:
    """Return the likelihood of the pieces, given the change."""
    space = scan.space(scan.thinned.between(centre[0], centre[0]), profile=False)
    return space, Peak(space, space.locate(centre[None])[0])


def _contour(scan: Scan, centre: Array, drop: float) -> Array:
    """Return points on the contour `drop` above the loss of `centre`, at its change."""
    space, peak = _peak(scan, centre)
    if drop < 1e-3 or peak.size == 0:
        return centre[None]
    # The rows of the spread lead to the extremes of the coordinates themselves.
    axes = peak.spread / peak.errors[:, None]
    steps = np.vstack([_directions(peak.size), axes, -axes]) @ peak.spread.T
    reach = np.full((len(steps), 1), math.sqrt(2 * drop))
    for _ in range(6):
        points = peak.clip(peak.point + reach * steps)
        rise = space.loss(points) - peak.loss
        if (np.abs(rise - drop) < 2e-3 * drop).all():
            break
        reach *= np.sqrt(drop / np.maximum(rise, 1e-9)).clip(0.4, 2.0)[:, None]
    return space.expand(points[rise < 1.05 * drop])


def _directions(size: int) -> Array:
    """Return unit vectors that are spread evenly over up to three dimensions."""
    count = (2, 40, 150)[size - 1]
    shares = (np.arange(count) + 0.5) / count
    if size == 1:
        return np.sign(shares - 0.5)[:, None]
    # On a sphere, this is the Fibonacci lattice.
    turns = 2 * np.pi * shares if size == 2 else np.pi * (3 - 5**0.5) * np.arange(count)
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    height = 2 * shares[:, None] - 1
    return ring if size == 2 else np.hstack([ring * np.sqrt(1 - height**2), height])


def posterior_points(scan: Scan) -> tuple[Array, Array]:
    """Return an importance sample, under a prior for the change that is flat in age."""
    points, weights = [], []
    centres = scan.at(_likely_changes(scan))
    for number, centre in enumerate(centres):
        space, peak = _peak(scan, centre)
        shares = sobol_points(_POSTERIOR_CHANGES * _DRAWS, max(peak.size, 1))
        draws = ndtri(shares[number * _DRAWS :][:_DRAWS, : peak.size])
        drawn = peak.clip(peak.point + _WIDENING * draws @ peak.spread.T)
        log_ratio = np.square(draws).sum(axis=1) / 2 - space.loss(drawn)
        ratio = np.exp(log_ratio - log_ratio.max())
        points.append(space.expand(drawn))
        weights.append(ratio / ratio.sum() / len(centres))
    return np.vstack(points), np.concatenate(weights)


def _likely_changes(scan: Scan) -> Array:
    """Return quantiles of the change, with the loss linear from one age to the next."""
    row = np.searchsorted(scan.changes, scan.best[0])
    changes = np.insert(scan.changes, row, scan.best[0])
    losses = np.insert(scan.losses, row, scan.loss(scan.best[None])[0])
    losses = np.minimum(losses - losses.min(), 600.0)
    widths, rises = np.diff(changes), np.diff(losses)
    masses = widths * np.exp(-losses[:-1]) * exprel(-rises)
    if not masses.sum() > 0:
        return scan.best[:1]
    totals = np.cumsum(masses)
    wanted = totals[-1] * (np.arange(_POSTERIOR_CHANGES) + 0.5) / _POSTERIOR_CHANGES
    cell = np.searchsorted(totals, wanted)
    share, rise = 1 - (totals[cell] - wanted) / masses[cell], rises[cell]
    way = np.where(rise == 0, share, -np.log1p(share * np.expm1(-rise)) / rise)
    return changes[cell] + widths[cell] * way.clip(0, 1)
