"""The covariates of the training data, in search coordinates that are free of units."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from sklearn_nhpp._models.fleets.dependence import (
    endless_direction,
    first_collinear,
    first_dependence,
)
from sklearn_nhpp._models.fleets.spells import Spells
from sklearn_nhpp._typing import Array, Numeric

# No effect is larger than e^40 for one standard deviation of its covariate.
_REACH = 40.0
# A finite stand-in for -inf, which still makes a rate exactly 0.
_NEVER = -1e4
# Slopes on the wall of an empty level are those this far from it.
_NEAR_WALL = 1e-9
_FAILURES_PER_COLUMN = 10


def failure_edges(coded: Array, has_failure: Array) -> tuple[Array, Array]:
    """Find the columns in which all failures have the least or the greatest value.

    Return that value, and 1 for the least, -1 for the greatest or else 0.
    """
    failed = coded.compress(has_failure, axis=1)
    low, high = failed.min(axis=1), failed.max(axis=1)
    if not (is_single := low == high).any():
        return low, np.zeros(len(low))
    return low, is_single * (1.0 * (low == coded.min(1)) - (low == coded.max(1)))


class Design:
    """Standardised covariates, and the map from coordinates to their coefficients.

    Columns are centred on the failures' mean, and the coordinates are uncorrelated
    over the failures, which makes the likelihood about round.

    An *empty* column is 0 at every failure and positive elsewhere, so its best
    coefficient is -inf. Its coordinate is nearly the square root of the failures
    expected where it is positive, in which that limit is a regular wall at 0.
    """

    def __init__(self, spells: Spells, is_centred: bool) -> None:
        coded, failures = spells.coded, spells.failures
        self._has_failure = failures > 0
        share = failures / failures.sum()
        edge, side = failure_edges(coded, self._has_failure)
        self.centre = np.where(side != 0, edge, coded @ share) * is_centred
        self.empty = np.flatnonzero((side != 0) & (edge == self.centre)).tolist()
        self.values = coded - self.centre[:, None]
        #: A standardised coefficient is the public one times this.
        self.unit = np.maximum(self.values.max(axis=1), -self.values.min(axis=1))
        self._log_quiet = np.zeros(len(coded))
        watched = spells.stop - spells.start
        for column in self.empty:
            distance = np.abs(self.values[column])
            self.unit[column] = side[column] * distance[distance > 0].min()
            quiet = max(watched[distance > 0].sum() / watched.sum(), 1e-12)
            self._log_quiet[column] = math.log(failures.sum() * quiet)
        self.values /= self.unit[:, None]
        #: The sum of the standardised covariates over the failures.
        self.seen = self.values @ failures.astype(float)
        self._regular = np.flatnonzero(~np.isin(np.arange(len(coded)), self.empty))
        self._is_regular = True
        self._mixing = np.eye(len(coded))
        if len(self._regular):
            self._mixing[np.ix_(self._regular, self._regular)] = self._whitening(share)
        self.lower, self.upper = np.full((2, len(coded)), [[-_REACH], [_REACH]])
        self.lower[self.empty], self.upper[self.empty] = 0.0, _REACH / 2

    def _whitening(self, share: Array) -> Array:
        """Return a lower triangle, so that no coefficient moves with a later axis."""
        values = self.values[self._regular] if self.empty else self.values
        covariance = (values * share) @ values.T
        covariance[np.abs(covariance) < 1e-24] = 0.0
        self._is_regular = not first_collinear(covariance)
        enough = _FAILURES_PER_COLUMN * len(values)
        if not self._is_regular or np.count_nonzero(share) < enough:
            covariance = values @ values.T / len(share)
        root = np.linalg.cholesky(covariance[::-1, ::-1])
        return lapack.dtrtri(root, lower=True)[0].T[::-1, ::-1]

    def coefficients(self, coordinates: Array) -> Array:
        """Return the standardised coefficients, for one point or a row for each."""
        found = coordinates @ self._mixing.T
        if empty := self.empty:
            log_root = np.log(np.sinh(coordinates[..., empty]))
            found[..., empty] = np.maximum(
                2 * log_root - self._log_quiet[empty], _NEVER
            )
        return found

    def public(self, coefficients: Array) -> Array:
        """Convert standardised coefficients to the covariates' own units."""
        if self.empty:
            coefficients = np.where(coefficients == _NEVER, -np.inf, coefficients)
        return coefficients / self.unit

    def coordinate(self, column: int, value: Numeric, coordinates: Array) -> Numeric:
        """Return where a public coefficient is `value`, given the earlier axes."""
        wanted = value * self.unit[column]
        if column in self.empty:
            return np.arcsinh(np.exp((wanted + self._log_quiet[column]) / 2))
        row = self._mixing[column]
        return (wanted - coordinates[:, :column] @ row[:column, None]) / row[column]

    def off_walls(self, coordinates: Array) -> Array:
        """Return the nearest point at which `slopes` are finite."""
        return np.maximum(coordinates, self.lower + _NEAR_WALL)

    def slopes(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the Jacobian of `coefficients`, and each one's own second slope."""
        jacobian, bend = self._mixing.copy(), np.zeros(len(coordinates))
        for column in self.empty:
            jacobian[column, column] = 2 / math.tanh(coordinates[column])
            bend[column] = -2 / math.sinh(coordinates[column]) ** 2
        return jacobian, bend

    def unsettled(self) -> tuple[Array | None, list[int]]:
        """Return a direction of endless gain, if any, and the columns with no optimum.

        These are the cases that are left once the empty columns are at their limit.
        """
        if self._is_regular:
            return None, []
        live = ~self.values[self.empty].any(axis=0)
        values = self.values[np.ix_(self._regular, live)]
        found = endless_direction(values, self._has_failure[live])
        if found is None:
            return None, self._regular[first_dependence(values)].tolist()
        direction = np.zeros(len(self.unit))
        direction[self._regular] = found
        return direction / self.unit, np.flatnonzero(direction).tolist()
