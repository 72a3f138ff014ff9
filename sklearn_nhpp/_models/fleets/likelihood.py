"""The objectives of a proportional intensity model: its likelihoods and its errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from sklearn_nhpp._fitting.criterion import error_loss
from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._fitting.space import Space, maximizer
from sklearn_nhpp._models.fleets import frailty
from sklearn_nhpp._models.fleets.criteria import FleetCriterion, absorbs_offsets
from sklearn_nhpp._models.fleets.design import Spells, sums_before
from sklearn_nhpp._models.poisson.criteria import PoissonLikelihood, pairs
from sklearn_nhpp._models.poisson.record import Intervals
from sklearn_nhpp._observation.likelihood import CensoredLifetimes
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.solvers._descent import DEFAULT_MAX_ITER, descend
from sklearn_nhpp.solvers._problem import Derivatives, central_differences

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
        log_rates = self._total_log_rate(baseline.shape)
        linear = self._linear_terms(np.ravel(baseline.log_scale), coefficients)
        linear -= self.penalty(coefficients)
        if self.has_frailty:
            expected = self.spells.by_system(expected)
            return self._frailty_terms(expected, variance) - log_rates - linear
        return expected.sum(axis=-1) - log_rates - linear

    def _total_log_rate(self, shape: Sequence[Numeric]) -> Numeric:
        """Return the baseline's terms for the failures, timed or counted."""
        total = self.curve.total_log_rate(self.record, *shape)
        if self.record.periods is None:
            return total
        start, stop, count = self.record.periods
        return total + self.curve.log_area(start, stop, *shape) @ count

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
        areas, log_rates, exposure = self._shape_derivatives(point)
        coefficients = self.design.coefficients(point[effects])
        variance = self.variance_axis.value(point[-1]) if self.has_frailty else 0.0
        log_scale = 0.0
        if self.has_scale:
            log_scale = point[scale] + math.log(self.record.n_failures) - exposure[0]

        # First in the shape, the coefficients, the log of the scale and the variance.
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
        gradient[scale] -= self.record.n_failures

        # Then by the chain rule in the coordinates.
        jacobian, curvature = np.eye(len(gradient)), np.zeros(len(gradient))
        jacobian[effects, effects], curvature[effects] = self.design.derivatives(
            point[effects]
        )
        jacobian[-1, -1], curvature[-1] = (
            self.variance_axis.slopes(point[-1]) if self.has_frailty else (1.0, 0.0)
        )
        jacobian[scale, :size] = -exposure[1 : size + 1]
        if self.curve.has_derivatives:
            second = areas[size + 1 :] @ own - log_rates[size + 1 :]
            second -= gradient[scale] * exposure[size + 1 :]
            for (i, j), value in zip(pairs(size), second, strict=True):
                hessian[i, j] = hessian[j, i] = hessian[i, j] + value
            for i, axis in enumerate(self.pooled.axes):
                slope, curvature[i] = axis.slopes(point[i])
                jacobian[:, i] *= slope
        shifted = gradient.copy()
        shifted[:size] -= gradient[scale] * exposure[1 : size + 1]
        hessian = jacobian.T @ hessian @ jacobian + np.diag(shifted * curvature)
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

    def _shape_derivatives(self, point: Array) -> tuple[Array, Array, Array]:
        """Return the spells' log areas, the failures' total log rate and log exposure.

        In each, row 0 holds values and later rows derivatives in the shape. A user's
        curve gives only the gradient, by central differences in the coordinates.
        """
        curve, record, size = self.curve, self.record, self.n_shapes
        shape = self.pooled.shape(point)
        if curve.has_derivatives:
            areas = curve.log_area_derivatives(*self.windows, *shape)
            log_rates = curve.total_log_rate_derivatives(record, *shape)
            if record.periods is not None:
                start, stop, count = record.periods
                counted = curve.log_area_derivatives(start, stop, *shape)
                log_rates = log_rates + counted @ count
            return areas, log_rates, self.pooled.log_exposure_derivatives(shape)
        moves = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        probes = np.clip(point[:size] + moves, self.lower[:size], self.upper[:size])
        widths = (probes[1 : size + 1] - probes[size + 1 :]).diagonal()[:, None]
        shapes = self.pooled.shape(probes)

        def with_slopes(values: Numeric) -> Array:
            rows = np.atleast_2d(values)
            slopes = (rows[1 : size + 1] - rows[size + 1 :]) / widths
            return np.vstack([rows[0], slopes])

        log_rates = np.append(self._total_log_rate(shape), np.zeros(size))
        exposure = with_slopes(self.pooled.log_exposure(shapes))[:, 0] * self.has_scale
        return with_slopes(curve.log_area(*self.windows, *shapes)), log_rates, exposure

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
        penalty = self.penalty(self.design.coefficients(points[:, self.effects]))
        return penalty - total - constant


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
    def _cells(self) -> tuple[Spells, Array]:
        """The spells split at those ages, and the positions of those that end there."""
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
        return cells, np.flatnonzero(np.isin(ends, compared))

    @cached_property
    def _observed(self) -> Array:
        cells, compared = self._cells
        return (sums_before(cells.failures, cells.system) + cells.failures)[compared]

    def loss(self, points: Array) -> Array:
        (cells, compared), (baseline, coefficients, _) = self._cells, self.parts(points)
        logs = baseline.log_increment(cells.start, cells.stop)
        expected = np.exp(logs + coefficients @ cells.coded)
        running = np.cumsum(expected, axis=1)
        earlier = (running - expected)[:, cells.first[cells.system[compared]]]
        return np.square(running[:, compared] - earlier - self._observed).sum(axis=1)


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
