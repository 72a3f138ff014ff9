"""The design matrix: spells, collinearity, separation and standardised coordinates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, lapack, null_space
from scipy.optimize import linprog

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array, Numeric


@dataclass(frozen=True, eq=False)
class Spells:
    """Maximal intervals in which a system is observed with constant covariates.

    They are sorted by system and then by age, and every system has at least one.
    """

    start: Array
    stop: Array
    system: Array
    failures: Array
    #: The covariates, of shape (n_coefficients, n_spells).
    coded: Array

    @classmethod
    def of(cls, events: Events, coded: Array) -> Spells:
        """Join adjacent rows; `coded` has shape (n_coefficients, n_rows)."""
        columns = events.start, events.stop, events.system, events.event + events.count
        start, stop, system, failures = map(events.ordered, columns)
        coded, breaks = events.ordered(coded.T).T, ~events.continues[1:]
        for values in coded:
            breaks |= values[1:] != values[:-1]
        if breaks.all():
            return cls(start, stop, system, failures, coded)
        first = np.flatnonzero(np.append(True, breaks))
        last = np.append(first[1:], len(stop)) - 1
        failures = np.add.reduceat(failures, first)
        return cls(
            start[first], stop[last], system[first], failures, coded.take(first, axis=1)
        )

    @property
    def n_systems(self) -> int:
        """The number of systems."""
        return int(self.system[-1]) + 1

    @cached_property
    def first(self) -> Array:
        """The position of each system's first spell."""
        return np.flatnonzero(np.diff(self.system, prepend=-1))

    @cached_property
    def last(self) -> Array:
        """The position of each system's last spell."""
        return np.append(self.first[1:], len(self.system)) - 1

    def by_system(self, values: Array) -> Array:
        """Add up the last axis of `values` within each system."""
        if self.n_systems == len(self.system):
            return values
        return np.add.reduceat(values, self.first, axis=-1)

    def variances(self) -> Array:
        """Return each covariate's variance over the time at risk."""
        share = (self.stop - self.start) / (self.stop - self.start).sum()
        return np.square(self.coded - (self.coded @ share)[:, None]) @ share

    def information(self, values: Array, expected: Array, variances: Array) -> Array:
        """Return the Fisher information of coefficients at each frailty variance.

        `values` has shape (n_coefficients, n_spells) and `expected` (n_spells,). The
        result has shape (n_variances, n_coefficients, n_coefficients).
        """
        each = self.by_system(expected)
        means = np.nan_to_num(self.by_system(values * expected) / each)
        within = values - means[:, self.system]
        between = [(means * (each / (1 + v * each))) @ means.T for v in variances]
        return (within * expected) @ within.T + np.array(between)

    def of_systems(self, systems: Array) -> Spells:
        """Return the spells of these systems, renumbered from 0."""
        first = self.first[systems]
        sizes = self.last[systems] + 1 - first
        kept = np.arange(sizes.sum()) + np.repeat(first - sizes.cumsum() + sizes, sizes)
        system = np.repeat(np.arange(len(systems)), sizes)
        start, stop, failures = self.start[kept], self.stop[kept], self.failures[kept]
        return Spells(start, stop, system, failures, self.coded[:, kept])


# A column is collinear with earlier ones if its 1 - R^2 on them is below this.
_COLLINEARITY_TOLERANCE = 1e-11
_ROUNDING = 1e-13


def first_dependence(coded: Array) -> list[int]:
    """Return the first set of columns that combine to a constant; empty if none."""
    low, high = coded.min(axis=1), coded.max(axis=1)
    is_constant = high - low <= _ROUNDING * np.maximum(-low, high)
    if is_constant.any():
        return [int(is_constant.argmax())]
    centred = coded - coded.mean(axis=1, keepdims=True)
    centred /= (high - low)[:, None]
    return first_collinear(centred @ centred.T)


def first_collinear(products: Array) -> list[int]:
    """Return the first collinear set of columns, by Cholesky on their Gram matrix."""
    size = np.sqrt(products.diagonal())
    if not size.all():
        return [int(size.argmin())]
    correlation = products / size / size[:, None]
    root, failed_order = lapack.dpotrf(correlation, lower=True)
    unexplained = root.diagonal() ** 2
    if failed_order:
        unexplained[failed_order - 1 :] = 0.0
    if not (is_dependent := unexplained < _COLLINEARITY_TOLERANCE).any():
        return []
    last = int(is_dependent.argmax())
    shares = np.abs(cho_solve((root[:last, :last], True), correlation[:last, last]))
    return [*np.flatnonzero(shares > 1e-6 * shares.max()).tolist(), last]


def constant_message(name: str, value: str) -> str:
    """Say that a covariate does not vary."""
    return (
        f"Covariate {name!r} is {value} in every row, so its effect cannot be told "
        "from the baseline. Leave it out."
    )


def refuse_dependence(names: Sequence[str], coded: Array) -> None:
    """Refuse a constant covariate, or one that follows from others."""
    if not (names and (dependence := first_dependence(coded))):
        return
    *others, last = dependence
    if not others:
        raise ValueError(constant_message(names[last], f"{coded[last, 0]:g}"))
    raise ValueError(
        f"Covariate {names[last]!r} is collinear with "
        f"{', '.join(repr(names[j]) for j in others)}, so their effects cannot be told "
        "apart. Leave one of them out."
    )


def separating_direction(centred: Array, has_failure: Array) -> Array | None:
    """Detect separation, by linear programming.

    Return a direction of the coefficients that changes no failure's rate and lowers
    some other rates, so that the likelihood has no maximum; None if there is none.
    """
    failed, others = centred[:, has_failure], centred[:, ~has_failure]
    basis = null_space(failed @ failed.T, rcond=_COLLINEARITY_TOLERANCE)
    changes = np.unique((others.T @ basis).round(9), axis=0)
    if not changes.size:
        return None
    found = linprog(
        changes.sum(axis=0), changes, np.zeros(len(changes)), bounds=(-1.0, 1.0)
    )
    if not found.success or found.fun > -1e-6:
        return None
    direction = basis @ found.x
    return np.where(np.abs(direction) > 1e-7 * np.abs(direction).max(), direction, 0.0)


# No effect is larger than e^40 for one standard deviation of its covariate.
_MAX_EFFECT = 40.0
# A finite substitute for -inf, whose exponential is exactly 0.
_LOG_ZERO = -1e4
# Derivatives at the bound of a separated column are taken this far inside it.
_NEAR_BOUND = 1e-9
_FAILURES_PER_COLUMN = 10


def failure_edges(coded: Array, has_failure: Array) -> tuple[Array, Array]:
    """Find the columns in which all failures have the least or the greatest value.

    Such a column is separated. Return that value, and 1 for the least, -1 for the
    greatest or else 0, each of shape (n_coefficients,).
    """
    failed = coded.compress(has_failure, axis=1)
    low, high = failed.min(axis=1), failed.max(axis=1)
    if not (is_single := low == high).any():
        return low, np.zeros(len(low))
    return low, is_single * (1.0 * (low == coded.min(1)) - (low == coded.max(1)))


class Design:
    """Standardised covariates, and the map from coordinates to their coefficients.

    Columns are centred and whitened over the failures, so that the Hessian is near a
    multiple of the identity.

    A *separated* column is 0 at every failure and positive elsewhere, so its best
    coefficient is -inf. Its coordinate is about the square root of the failures
    expected where it is positive, which turns that limit into a bound at 0. With a
    ridge `penalizer` every coefficient is finite, so no column is treated as separated.
    """

    def __init__(
        self, spells: Spells, is_centred: bool, penalizer: float = 0.0
    ) -> None:
        coded, failures = spells.coded, spells.failures
        self._has_failure = failures > 0
        share = failures / failures.sum()
        edge, side = failure_edges(coded, self._has_failure)
        side = side * (penalizer == 0)
        self.centre = np.where(side != 0, edge, coded @ share) * is_centred
        self.separated = np.flatnonzero((side != 0) & (edge == self.centre)).tolist()
        self.values = coded - self.centre[:, None]
        #: A standardised coefficient is the public one times this.
        self.unit = np.maximum(self.values.max(axis=1), -self.values.min(axis=1))
        self._log_expected = np.zeros(len(coded))
        exposure = spells.stop - spells.start
        for column in self.separated:
            distance = np.abs(self.values[column])
            self.unit[column] = side[column] * distance[distance > 0].min()
            fraction = max(exposure[distance > 0].sum() / exposure.sum(), 1e-12)
            self._log_expected[column] = math.log(failures.sum() * fraction)
        self.values /= self.unit[:, None]
        #: The penalty is half of this times the squared standardised coefficients.
        self.ridge = np.zeros(len(coded))
        if penalizer:
            self.ridge = penalizer * spells.variances() / self.unit**2
        #: The sum of the standardised covariates over the failures.
        self.failure_sums = self.values @ failures.astype(float)
        self._regular = np.flatnonzero(~np.isin(np.arange(len(coded)), self.separated))
        self._is_regular = True
        self._whitener = np.eye(len(coded))
        if len(self._regular):
            self._whitener[np.ix_(self._regular, self._regular)] = self._whitening(
                share, self.ridge / failures.sum()
            )
        self.upper = np.full(len(coded), _MAX_EFFECT)
        self.lower = -self.upper
        self.lower[self.separated], self.upper[self.separated] = 0.0, _MAX_EFFECT / 2

    def _whitening(self, share: Array, ridge: Array) -> Array:
        """Return a lower-triangular whitening matrix, as `Criterion` requires."""
        values = self.values[self._regular] if self.separated else self.values
        covariance = (values * share) @ values.T
        covariance[np.abs(covariance) < 1e-24] = 0.0
        self._is_regular = bool(ridge.any()) or not first_collinear(covariance)
        enough = _FAILURES_PER_COLUMN * len(values)
        if not self._is_regular or np.count_nonzero(share) < enough:
            covariance = values @ values.T / len(share)
        if ridge.any():
            covariance += np.diag(ridge + 1e-12)
        root = np.linalg.cholesky(covariance[::-1, ::-1])
        return lapack.dtrtri(root, lower=True)[0].T[::-1, ::-1]

    def coefficients(self, coordinates: Array) -> Array:
        """Map coordinates of shape (..., n_coefficients) to standardised values."""
        found = coordinates @ self._whitener.T
        if separated := self.separated:
            log_root = np.log(np.sinh(coordinates[..., separated]))
            found[..., separated] = np.maximum(
                2 * log_root - self._log_expected[separated], _LOG_ZERO
            )
        return found

    def public(self, coefficients: Array) -> Array:
        """Convert standardised coefficients to the covariates' own units."""
        if self.separated:
            coefficients = np.where(coefficients == _LOG_ZERO, -np.inf, coefficients)
        return coefficients / self.unit

    def coordinate(self, column: int, value: Numeric, coordinates: Array) -> Numeric:
        """Return where a public coefficient is `value`, given the earlier axes."""
        wanted = value * self.unit[column]
        if column in self.separated:
            return np.arcsinh(np.exp((wanted + self._log_expected[column]) / 2))
        row = self._whitener[column]
        return (wanted - coordinates[:, :column] @ row[:column, None]) / row[column]

    def interior(self, coordinates: Array) -> Array:
        """Return the nearest point at which `derivatives` are finite."""
        return np.maximum(coordinates, self.lower + _NEAR_BOUND)

    def derivatives(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the Jacobian of `coefficients`, and their second derivatives."""
        jacobian, second = self._whitener.copy(), np.zeros(len(coordinates))
        for column in self.separated:
            jacobian[column, column] = 2 / math.tanh(coordinates[column])
            second[column] = -2 / math.sinh(coordinates[column]) ** 2
        return jacobian, second

    def unidentified(self) -> tuple[Array | None, list[int]]:
        """Return a separating direction, if any, and the columns with no optimum.

        This is separation by several columns, once the single ones are at their limit.
        """
        if self._is_regular:
            return None, []
        at_risk = ~self.values[self.separated].any(axis=0)
        values = self.values[np.ix_(self._regular, at_risk)]
        found = separating_direction(values, self._has_failure[at_risk])
        if found is None:
            return None, self._regular[first_dependence(values)].tolist()
        direction = np.zeros(len(self.unit))
        direction[self._regular] = found
        return direction / self.unit, np.flatnonzero(direction).tolist()
