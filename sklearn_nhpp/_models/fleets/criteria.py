"""The search coordinates of a proportional intensity model, for every objective."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Bound, Criterion, Verdict
from sklearn_nhpp._fitting.parameters import Limits, bounded_names
from sklearn_nhpp._models.fleets.design import Design, Spells
from sklearn_nhpp._models.fleets.process import VARIANCE, Covariates, FleetProcess
from sklearn_nhpp._models.fleets.rates import Rates
from sklearn_nhpp._models.poisson.criteria import PoissonLikelihood
from sklearn_nhpp._models.poisson.curve import Curve, SinhAxis
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Intervals, Record
from sklearn_nhpp._models.poisson.specification import PoissonSpecification
from sklearn_nhpp._typing import Array, Numeric

_MAX_LOG_SCALE = 40.0
_GREATEST_VARIANCE = 1e6
# Half the width of the initial grid, for a coefficient or the scale.
_GRID_HALF_WIDTH = 2.0
_COARSE_WINDOWS = 8
NO_HETEROGENEITY = (
    "The systems differ no more than chance would make them, so the best fit is the "
    "limit frailty_variance = 0. Try frailty=None."
)


class FleetModel(NamedTuple):
    """What a criterion needs to know of the model."""

    baseline: PoissonSpecification
    covariates: Covariates
    has_frailty: bool
    penalizer: float = 0.0


def absorbs_offsets(curve: Curve, limits: Limits) -> bool:
    """Tell whether the baseline can absorb an intercept, so covariates can be centred.

    It cannot if a shape parameter carries its scale and is bounded, since that bound
    applies where the covariates are all 0.
    """
    if curve.scale_name is not None:
        return True
    scaling = set(curve.scaling_names)
    return bool(scaling) and scaling.isdisjoint(bounded_names(limits))


class FleetCriterion(Criterion):
    """Coordinates for the baseline's shape, the coefficients, its scale, the variance.

    The shape and the scale have the coordinates of `pooled`, the baseline's own
    likelihood. They refer to a system at the failures' mean covariates.
    """

    is_scanned = False

    def __init__(self, model: FleetModel, events: Events, limits: Limits) -> None:
        baseline, covariates, has_frailty, penalizer = model
        self.model, self.events, self.limits = model, events, limits
        self.has_frailty = has_frailty
        self.record = record = Record.of(events)
        self.curve = curve = baseline.curve(record.unit)
        # These windows only centre the scale's coordinate, so a few are enough.
        coarse = replace(record, windows=_coarse(record.windows))
        self.pooled = pooled = PoissonLikelihood(curve, coarse, events)
        coding = covariates.coding
        spells, names = Spells.of(events, coding.of_events(events)), coding.parameters
        #: Each spell's offset, or -inf if it has no length.
        self.log_weight: Numeric = spells.coded[0] if coding.is_offset else 0.0
        self.spells = spells = replace(spells, coded=spells.coded[: len(names)])
        self.has_scale = curve.scale_name is not None
        self.design = design = Design(spells, absorbs_offsets(curve, limits), penalizer)
        self.failures = spells.by_system(spells.failures)
        self.n_terms = max(len(spells.start), pooled.n_terms)
        self._scale_spells()

        first = pooled.n_shapes
        self.n_shapes, self.effects = first, slice(first, first + len(names))
        self.names = (*pooled.names[:first], *names, *pooled.names[first:])
        self._pooled_axes = [*range(first), *[self.effects.stop] * self.has_scale]
        self.descending = (*pooled.descending, *compress(names, design.unit < 0))
        scale = np.full(int(self.has_scale), _MAX_LOG_SCALE)
        lower = [*pooled.lower[:first], *design.lower, *-scale]
        upper = [*pooled.upper[:first], *design.upper, *scale]
        if has_frailty:
            # The axis is linear until the frailty adds as much variance as Poisson's.
            squares = np.square(self.failures, dtype=float).sum()
            step = min(1.0, events.n_failures / squares)
            self.variance_axis = SinhAxis(0.0, _GREATEST_VARIANCE, step)
            self.names += (VARIANCE,)
            self.n_units = int(np.count_nonzero(self.failures))
            lower.append(0.0)
            upper.append(self.variance_axis.coordinate(_GREATEST_VARIANCE))
        self.lower, self.upper = np.array(lower), np.array(upper)
        self._direction, unidentified = design.unidentified()
        if unidentified and not any(names[column] in limits for column in unidentified):
            self.verdict = _no_optimum([names[column] for column in unidentified])

    def _scale_spells(self) -> None:
        """Rescale the spells' times, and give those of length 0 a weight of 0."""
        start = self.spells.start / self.record.unit
        stop = self.spells.stop / self.record.unit
        if (is_instant := stop <= start).any():
            self.log_weight = np.where(is_instant, -np.inf, self.log_weight)
            start[is_instant], stop[is_instant] = self.record.extent
        self.windows = start, stop

    def pooled_points(self, points: Array) -> Array:
        """Return the coordinates that are the baseline's own."""
        return points.take(self._pooled_axes, axis=-1)

    def parts(self, points: Array) -> tuple[CurveProcess, Array, Numeric]:
        """Return the baseline, the standardised coefficients and the variance."""
        baseline = self.pooled.process(self.pooled_points(points))
        coefficients = self.design.coefficients(points[..., self.effects])
        if not self.has_frailty:
            return baseline, coefficients, 0.0
        last = points[:, -1:] if points.ndim == 2 else points[-1]
        return baseline, coefficients, self.variance_axis.value(last)

    def expected(self, baseline: CurveProcess, coefficients: Array) -> Array:
        """Return the expected failures before frailty, of shape (..., n_spells)."""
        logs = coefficients @ self.design.values
        logs += self.curve.log_area(*self.windows, *baseline.shape) + self.log_weight
        logs += baseline.log_scale
        return np.exp(logs, out=logs)

    def process(self, points: Array) -> FleetProcess:
        baseline, coefficients, variance = self.parts(points)
        is_limit = points.ndim == 1 and self.verdict is not None
        coef, centre = self.design.public(coefficients), self.design.centre
        if self.model.covariates.coding.is_offset:
            coef, centre = np.ones((*points.shape[:-1], 1)), np.zeros(1)
        direction = self._direction if is_limit else None
        rates = Rates(baseline, coef, centre, variance, direction)
        return FleetProcess(rates, self.model.covariates, self.has_frailty)

    def _column(self, axis: int) -> int | None:
        """Return the covariate that an axis belongs to, if any."""
        is_effect = self.effects.start <= axis < self.effects.stop
        return axis - self.effects.start if is_effect else None

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        if (column := self._column(axis)) is not None:
            return self.design.coordinate(column, value, points[:, self.effects])
        if axis not in self._pooled_axes:
            return self.variance_axis.coordinate(value)
        own = min(axis, self.n_shapes)
        found = self.pooled.coordinate(own, value, self.pooled_points(points))
        if axis < self.n_shapes:
            return found
        # The public scale is that of a system whose covariates are all 0.
        coefficients = self.design.coefficients(points[:, self.effects])
        return found + coefficients @ (self.design.centre / self.design.unit)[:, None]

    def bound(self, axis: int, at_upper: bool) -> Bound:
        if axis < self.n_shapes:
            return self.pooled.bound(axis, at_upper)
        column = self._column(axis)
        if at_upper or axis in self._pooled_axes:
            return Bound()
        if column is None:
            return Bound(NO_HETEROGENEITY, is_open=False)
        if column not in self.design.separated:
            return Bound()
        is_least = self.design.unit[column] > 0
        name, edge = self.names[axis], self.design.centre[column]
        beyond = f"where {name!r} is {'above' if is_least else 'below'} {edge:g}"
        is_level = "=" in name and is_least and edge == 0
        reason = (
            f"There are no failures {f'at {name!r}' if is_level else beyond}, so its "
            f"coefficient is the limit {'-inf' if is_least else 'inf'}, a rate of 0."
        )
        # A level with no failures so far gets no prior mass at a rate of exactly 0.
        return Bound(reason, is_open=False, is_plausible=False)

    def log_prior(self, points: Array) -> Numeric:
        return self.pooled.log_prior(self.pooled_points(points))

    def nodes(self, axis: int, size: int) -> Array:
        if axis < self.n_shapes:
            return self.pooled.nodes(axis, max(size, 9))
        if self.has_frailty and axis == len(self.names) - 1:
            return np.linspace(0.0, self.variance_axis.coordinate(3.0), size)
        low = max(self.lower[axis], -_GRID_HALF_WIDTH)
        return np.linspace(low, _GRID_HALF_WIDTH, size)

    def diverges(self, point: Array) -> bool:
        return self.pooled.diverges(self.pooled_points(point))


def _coarse(windows: Intervals) -> Intervals:
    """Approximate the windows by a few weighted ones with the same extent."""
    start, stop, weight = windows
    if len(start) <= _COARSE_WINDOWS:
        return windows
    some = np.arange(0, len(start), math.ceil(len(start) / 512))
    order = some[np.argsort(stop[some])]
    passed = np.cumsum(weight[order])
    shares = (np.arange(_COARSE_WINDOWS) + 0.5) / _COARSE_WINDOWS
    typical = order[np.searchsorted(passed, shares * passed[-1])]
    kept = np.append(typical, [start.argmin(), stop.argmax()])
    length = stop - start
    each = (weight @ length) / length[typical].sum()
    weights = np.append(np.full(len(typical), each), [0.5, 0.5])
    return Intervals(start[kept], stop[kept], weights)


def _no_optimum(names: list[str]) -> Verdict:
    return Verdict(
        "unbounded",
        "There is no optimum: the failures do not determine "
        f"{', '.join(map(repr, names))}, since some combination of them has no "
        "failures. Join rare levels, or leave one of these covariates out.",
    )
