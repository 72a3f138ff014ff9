"""The objectives of a proportional intensity model, and their shared coordinates."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.interpolate import CubicSpline

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.sums import running_totals
from sklearn_nhpp._fitting.criterion import Bound, Criterion, Verdict, error_loss
from sklearn_nhpp._fitting.parameters import Limits, bounded_names, fixed_names
from sklearn_nhpp._fitting.space import Space, maximizer
from sklearn_nhpp._models.fleets import frailty
from sklearn_nhpp._models.fleets.design import Design, Spells
from sklearn_nhpp._models.fleets.process import VARIANCE, FleetModel, FleetProcess
from sklearn_nhpp._models.fleets.rates import Rates
from sklearn_nhpp._models.poisson.criteria import PoissonLikelihood, pairs
from sklearn_nhpp._models.poisson.curve import Curve, SinhAxis
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Intervals, Record
from sklearn_nhpp._observation.likelihood import CensoredLifetimes
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._descent import DEFAULT_MAX_ITER, descend
from sklearn_nhpp.solvers._problem import Derivatives, central_differences

_MAX_LOG_SCALE = 40.0
_GREATEST_VARIANCE = 1e6
# Half the width of the initial grid, for a coefficient or the scale.
_GRID_HALF_WIDTH = 2.0
_COARSE_WINDOWS = 8
NO_HETEROGENEITY = (
    "The systems differ no more than chance would make them, so the best fit is the "
    "limit frailty_variance = 0. Try frailty=None."
)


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
        self.model, self.events, self.limits = model, events, limits
        self.has_frailty, coding = model.has_frailty, model.covariates.coding
        self.record = record = Record.of(events)
        self.curve = curve = model.baseline.curve(record.unit)
        # These windows only centre the scale's coordinate, so a few are enough.
        coarse = replace(record, windows=_coarse(record.windows))
        self.pooled = pooled = PoissonLikelihood(curve, coarse, events)
        spells, names = Spells.of(events, coding.of_events(events)), coding.parameters
        #: Each spell's offset, or -inf if it has no length.
        self.log_weight: Numeric = spells.coded[0] if coding.is_offset else 0.0
        self.spells = spells = replace(spells, coded=spells.coded[: len(names)])
        self.has_scale = curve.scale_name is not None
        is_centred = absorbs_offsets(curve, limits)
        self.design = design = Design(spells, is_centred, model.penalizer)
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
        if self.has_frailty:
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


_STEP = 1e-5
_FIRST_VARIANCE = 0.3


class FleetLikelihood(FleetCriterion):
    """The negative log-likelihood with frailty integrated out, plus any penalty."""

    relative = False
    has_derivatives = True

    @property
    def noise(self) -> float:  # type: ignore[override]
        return self.pooled.noise

    @cached_property
    def _rising(self) -> frailty.RisingSum:
        return frailty.RisingSum(self.failures)

    def loss(self, points: Array) -> Array:
        baseline, coefficients, variance = self.parts(points)
        expected = self.expected(baseline, coefficients)
        log_rates = self.pooled.failure_terms(baseline.shape)
        linear = self._linear_terms(np.ravel(baseline.log_scale), coefficients)
        linear -= self.penalty(coefficients)
        if self.has_frailty:
            expected = self.spells.by_system(expected)
            return self._frailty_terms(expected, variance) - log_rates - linear
        return expected.sum(axis=-1) - log_rates - linear

    def penalty(self, coefficients: Array) -> Array:
        """Return the ridge penalty of standardised coefficients, or of a batch."""
        return np.square(coefficients) @ self.design.ridge / 2

    def _linear_terms(self, log_scale: Numeric, coefficients: Array) -> Numeric:
        """Return the log-likelihood's linear terms, with the constant of `pooled`."""
        n = self.record.n_failures
        return (
            n * (log_scale + 1 - math.log(n)) + coefficients @ self.design.failure_sums
        )

    def _frailty_terms(self, expected: Array, variance: Numeric) -> Numeric:
        """Return the negative binomial terms that replace the expected failures."""
        logs = np.log1p(variance * expected)
        has_variance = np.ravel(variance) > 1e-30
        hazard = logs.sum(axis=-1) / np.ravel(variance)
        hazard = np.where(has_variance, hazard, expected.sum(axis=-1))
        return hazard + logs @ self.failures - self._rising(variance)

    def in_user_units(self, loss: Numeric) -> Numeric:
        return self.pooled.in_user_units(loss)

    def derivatives(self, point: Array) -> Derivatives:
        point = point.copy()
        point[self.effects] = self.design.interior(point[self.effects])
        size, effects, scale = self.n_shapes, self.effects, self.effects.stop
        areas, log_rates = self._shape_derivatives(point)
        coefficients = self.design.coefficients(point[effects])
        variance = self.variance_axis.value(point[-1]) if self.has_frailty else 0.0
        n = self.record.n_failures
        log_scale = point[scale] + math.log(n) if self.has_scale else 0.0

        # First in the shape, the coefficients, the scale and the variance.
        logs = coefficients @ self.design.values + areas[0]
        expected = np.exp(logs + (log_scale + self.log_weight))
        if size and not expected.all():
            areas[1:, expected == 0] = 0.0  # These may have overflowed.
        slopes = np.empty((scale + 1, len(expected)))
        slopes[:size], slopes[effects] = areas[1 : size + 1], self.design.values
        slopes[scale] = 1.0
        loss, gradient, hessian, own = self._exposure_terms(
            expected, slopes, float(variance)
        )
        loss -= log_rates[0] + self._linear_terms(log_scale, coefficients)
        gradient[:size] -= log_rates[1 : size + 1]
        loss += float(self.penalty(coefficients))
        gradient[effects] += self.design.ridge * coefficients - self.design.failure_sums
        hessian[effects, effects] += np.diag(self.design.ridge)
        gradient[scale] -= n

        # Then by the chain rule in the coordinates.
        jacobian, curvature = np.eye(len(gradient)), np.zeros(len(gradient))
        jacobian[effects, effects], curvature[effects] = self.design.derivatives(
            point[effects]
        )
        jacobian[-1, -1], curvature[-1] = (
            self.variance_axis.slopes(point[-1]) if self.has_frailty else (1.0, 0.0)
        )
        if self.curve.has_derivatives:
            second = areas[size + 1 :] @ own - log_rates[size + 1 :]
            for (i, j), value in zip(pairs(size), second, strict=True):
                hessian[i, j] = hessian[j, i] = hessian[i, j] + value
            for i, axis in enumerate(self.pooled.axes):
                jacobian[i, i], curvature[i] = axis.slopes(point[i])
        hessian = jacobian.T @ hessian @ jacobian + np.diag(gradient * curvature)
        gradient = gradient @ jacobian
        if not self.has_scale:
            gradient = np.delete(gradient, scale)
            hessian = np.delete(np.delete(hessian, scale, 0), scale, 1)
        if size and not self.curve.has_derivatives:
            gradient[:size], hessian[:size, :size] = self._shape_differences(point)
        return float(loss), gradient, hessian

    def _exposure_terms(
        self, expected: Array, slopes: Array, variance: float
    ) -> tuple[float, Array, Array, Array]:
        """Differentiate the exposure terms, taking ``log(expected)`` as linear.

        `slopes` is its gradient, of shape (n_parameters, n_spells). Return the loss,
        its gradient and Hessian, and `expected` times each posterior mean multiplier.
        """
        weighted = slopes * expected
        if not self.has_frailty:
            hessian = weighted @ slopes.T
            return hessian[-1, -1], hessian[-1].copy(), hessian, expected
        totals = self.spells.by_system(weighted)
        each, failures = totals[-1].copy(), self.failures
        inverse = 1 / (1 + variance * each)
        multiplier = (1 + variance * failures) * inverse
        own = multiplier[self.spells.system]
        gradient, hessian = np.empty(len(slopes) + 1), np.empty((len(slopes) + 1,) * 2)
        gradient[:-1] = totals @ multiplier
        hessian[:-1, :-1] = (weighted * own) @ slopes.T
        hessian[:-1, :-1] -= (totals * (variance * multiplier * inverse)) @ totals.T
        hessian[-1, :-1] = hessian[:-1, -1] = totals @ ((failures - each) * inverse**2)
        first, second = frailty.hazard_derivatives(each, variance)
        rise, curvature = self._rising.derivatives(variance)
        ratio = each * inverse
        gradient[-1] = first.sum() + failures @ ratio - rise
        hessian[-1, -1] = second.sum() - failures @ (ratio * ratio) - curvature
        loss = self._frailty_terms(each, variance).item()
        return loss, gradient, hessian, expected * own

    def _shape_derivatives(self, point: Array) -> tuple[Array, Array]:
        """Return the spells' log areas and the failures' total log rate.

        With a scale, the curve is divided by the exposure of `pooled`. Row 0 holds
        values, and later rows derivatives in the shape. A user's curve gives only the
        areas' gradient, by central differences in the coordinates.
        """
        curve, size, n = self.curve, self.n_shapes, self.record.n_failures
        shape = self.pooled.shape(point)
        if curve.has_derivatives:
            exposure = self.pooled.log_exposure_derivatives(shape)
            areas = curve.log_area_derivatives(*self.windows, *shape)
            log_rates = self.pooled.failure_derivatives(shape) - n * exposure
            return areas - exposure[:, None], log_rates
        moves = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        probes = np.clip(point[:size] + moves, self.lower[:size], self.upper[:size])
        widths = (probes[1 : size + 1] - probes[size + 1 :]).diagonal()[:, None]
        shapes = self.pooled.shape(probes)
        exposure = np.atleast_2d(self.pooled.log_exposure(shapes) * self.has_scale)
        areas = curve.log_area(*self.windows, *shapes) - exposure
        slopes = (areas[1 : size + 1] - areas[size + 1 :]) / widths
        log_rate = self.pooled.failure_terms(shape) - n * exposure[0, 0]
        return np.vstack([areas[0], slopes]), np.append(log_rate, np.zeros(size))

    def _shape_differences(self, point: Array) -> tuple[Array, Array]:
        size = self.n_shapes

        def loss(shapes: Array) -> Array:
            points = np.tile(point, (len(shapes), 1))
            points[:, :size] = shapes
            return self.loss(points)

        box = self.lower[:size], self.upper[:size]
        return central_differences(loss, point[:size], *box)[1:]

    def start(self) -> Array | None:
        # With frailty there may be one maximum at a variance of 0 and one beyond.
        pooled = None if self.has_frailty else self.pooled.start()
        return None if pooled is None else self._with_shape(pooled)

    def _with_shape(self, pooled: Array, point: Array | None = None) -> Array:
        point = np.zeros(len(self.names)) if point is None else point.copy()
        point[: self.n_shapes] = pooled[: self.n_shapes]
        return np.clip(point, self.lower, self.upper)

    def hints(self) -> list[Array]:
        pooled = self.pooled.start()
        alike = self._with_shape(self._scan(None) if pooled is None else pooled)
        hints = [alike]
        if self.has_frailty:
            hints.insert(0, alike.copy())
            hints[0][-1] = self.variance_axis.coordinate(_FIRST_VARIANCE)
        if pooled is None and self.n_shapes:
            # Given the systems' differences, another local optimum may be the best.
            fitted = self.rough_maximum(hints[0])
            hints.append(self._with_shape(self._scan(fitted), fitted))
        return hints

    def rough_maximum(self, point: Array) -> Array:
        """Run Newton's method from `point`, to a loose tolerance."""
        return descend(Space(self, {}, True), point, DEFAULT_MAX_ITER, 0.05).point

    def _scan(self, point: Array | None) -> Array:
        """Find the baseline's best shape, for systems that differ as at `point`."""
        record = self.record
        if point is not None:
            baseline, coefficients, variance = self.parts(point)
            expected = self.spells.by_system(self.expected(baseline, coefficients))
            own = frailty.multiplier(self.failures, expected, variance)
            weight = np.exp(coefficients @ self.design.values + self.log_weight)
            weight *= own[self.spells.system]
            if not np.isfinite(weight).all():
                return point
            record = replace(record, windows=Intervals(*self.windows, weight))
        return maximizer(PoissonLikelihood(self.curve, record, self.events), {})


class IntervalLikelihood(FleetLikelihood):
    """The same for interval-censored lifetimes."""

    has_derivatives = False

    @cached_property
    def _lifetimes(self) -> tuple[CensoredLifetimes, Numeric]:
        # Frailty takes no delayed entry, so only covariates tell like ages apart.
        by_age = not self.model.covariates.coding.names
        return CensoredLifetimes(self.events, by_age), self.in_user_units(0.0)

    def loss(self, points: Array) -> Array:
        lifetimes, constant = self._lifetimes
        total = lifetimes.total(self.process(points).row_hazards(self.events))
        if self.model.penalizer:
            total -= self.penalty(self.design.coefficients(points[:, self.effects]))
        return -total - constant


_NODES = 24


class RestrictedLikelihood(FleetLikelihood):
    """The likelihood with Cox and Reid's adjustment, which is REML in a linear model.

    The scale and the coefficients absorb part of the differences between systems. So
    in a small fleet the plain likelihood favours too low a variance, and makes every
    interval too narrow. Half the log determinant of their information, as a function
    of the variance, corrects that, and its effect vanishes as the fleet grows.
    """

    @cached_property
    def _near_maximum(self) -> Array:
        likelihood = FleetLikelihood(self.model, self.events, self.limits)
        return likelihood.rough_maximum(likelihood.hints()[0])

    def start(self) -> Array | None:
        return None if self.pooled.start() is None else self._near_maximum

    @cached_property
    def _adjustment(self) -> CubicSpline:
        design, spells = self.design, self.spells
        fixed = fixed_names(self.limits)
        free = [
            column
            for column, name in enumerate(self.names[self.effects])
            if name not in fixed and column not in design.separated
        ]
        slopes, ridge = design.values[free], design.ridge[free]
        has_intercept = absorbs_offsets(self.curve, self.limits)
        if has_intercept and self.curve.scale_name not in fixed:
            slopes = np.vstack([slopes, np.ones(len(spells.start))])
            ridge = np.append(ridge, 0.0)
        # Any rates that fit roughly will do, as only the weights of systems matter.
        baseline, coefficients, _ = self.parts(self._near_maximum)
        expected = self.expected(baseline, coefficients)
        nodes = self.upper[-1] * np.linspace(0.0, 1.0, _NODES) ** 2
        variances = np.asarray(self.variance_axis.value(nodes))
        information = spells.information(slopes, expected, variances)
        half_log_det = np.linalg.slogdet(information + np.diag(ridge + 1e-12))[1] / 2
        return CubicSpline(nodes, np.nan_to_num(half_log_det - half_log_det[0]))

    def loss(self, points: Array) -> Array:
        return super().loss(points) + self._adjustment(points[:, -1])

    def derivatives(self, point: Array) -> Derivatives:
        loss, gradient, hessian = super().derivatives(point)
        gradient[-1] += self._adjustment(point[-1], 1)
        hessian[-1, -1] += self._adjustment(point[-1], 2)
        return loss + float(self._adjustment(point[-1])), gradient, hessian

    def log_prior(self, points: Array) -> Numeric:
        # This cancels the adjustment, as a posterior integrates the coefficients out.
        return super().log_prior(points) + self._adjustment(points[:, -1])


_LEAST_AGES, _MOST_AGES = 8, 64


class MeanCriterion(FleetCriterion):
    """A loss of the mean alone, with the variance by the method of moments."""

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
        """The likelihood's maximum, and then its starting points."""
        likelihood = FleetLikelihood(self.model, self.events, {})
        return [maximizer(likelihood, {}), *likelihood.hints()]

    def hints(self) -> list[Array]:
        return self._starts

    def nodes(self, axis: int, size: int) -> Array:
        if axis < self.n_shapes:
            return super().nodes(axis, size)
        # Further out these losses have plateaus, wherever a rate is near 0.
        near = self._starts[0][axis] + np.linspace(-0.5, 0.5, size)
        return near.clip(self.lower[axis], self.upper[axis])


class FleetSquares(MeanCriterion):
    """The sum of squared errors of each system's cumulative count.

    Counts are compared at evenly spaced ages, or at the ends of their periods. At a
    system's own failures its count is high by chance, which would bias the fit.
    """

    @cached_property
    def _cells(self) -> tuple[Spells, Array, Array]:
        """The spells split at those ages, those that end at one, and their counts."""
        events, spells, order = self.events, self.spells, self.events.order
        rows = events.system[order] + 1j * events.stop[order]
        if events.is_grouped:
            compared = np.unique(rows)
        else:
            each = 4 * events.n_failures // spells.n_systems
            count = min(max(each, _LEAST_AGES), _MOST_AGES)
            first, last = spells.start[spells.first], spells.stop[spells.last]
            ages = np.linspace(first, last, count + 1)[1:]
            compared = np.unique(np.arange(spells.n_systems) + 1j * ages)
        # Complex numbers are ordered by system first, and then by age.
        spell_ends = spells.system + 1j * spells.stop
        ends = np.union1d(compared, spell_ends)
        source = np.searchsorted(spell_ends, ends)
        system, stop = spells.system[source], ends.imag
        previous = np.where(np.diff(system, prepend=-1) == 0, np.roll(stop, 1), 0.0)
        start = np.minimum(np.maximum(previous, spells.start[source]), stop)
        failures = (events.event + events.count)[order]
        counts = np.bincount(np.searchsorted(ends, rows), failures, len(ends))
        cells = Spells(start, stop, system, counts, self.design.values[:, source])
        self.n_terms = len(ends)
        is_compared = np.isin(ends, compared)
        return cells, is_compared, running_totals(counts, system)[1][is_compared]

    def loss(self, points: Array) -> Array:
        cells, is_compared, observed = self._cells
        baseline, coefficients, _ = self.parts(points)
        logs = baseline.log_increment(cells.start, cells.stop)
        expected = np.exp(logs + coefficients @ cells.coded)
        running = np.cumsum(expected, axis=1)
        earlier = (running - expected)[:, cells.first[cells.system[is_compared]]]
        return np.square(running[:, is_compared] - earlier - observed).sum(axis=1)


class FleetErrors(MeanCriterion):
    """The gaps' mean absolute error, or the times' largest relative error."""

    def __init__(
        self, model: FleetModel, events: Events, limits: Limits, objective: str
    ) -> None:
        super().__init__(model, events, limits)
        self._objective = objective
        self._loss_unit = self.record.unit if objective == "mae" else 1.0

    def loss(self, points: Array) -> Array:
        process = self.process(points)
        return error_loss(process, self.events, self._objective) / self._loss_unit

    def in_user_units(self, loss: Numeric) -> Numeric:
        return loss * self._loss_unit
