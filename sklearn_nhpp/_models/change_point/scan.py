"""The profile likelihood of the change, from a scan over the failures.

Between two failures the profile is convex, so its maximum lies beside a failure.
"""

from functools import cached_property

import numpy as np

from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._models.change_point.criteria import ChangeLikelihood, estimates
from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._descent import DEFAULT_MAX_ITER, DEFAULT_TOL, descend

_ANCHORS = 13
_FINALISTS = 4


def _earliest_best(changes: Array, losses: Array) -> int:
    """Return the row of least loss; rounding does not choose among equals."""
    return int(np.where(losses <= losses.min() + 1e-9, changes, np.inf).argmin())


class Scan:
    """The least loss at each change that could be the best.

    Points are the criterion's full coordinates, of which the change is the first.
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
        # The anchors crowd toward both ends, where a piece has few failures.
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
