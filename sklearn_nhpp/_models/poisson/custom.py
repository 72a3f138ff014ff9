"""The curve of a user's own Poisson model, made from its two formulas."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._fitting.parameters import POSITIVE, Range
from sklearn_nhpp._models.poisson import restarts
from sklearn_nhpp._models.poisson.axes import Axis, LinearAxis, LogAxis, SinhAxis
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.dimensions import (
    PROBE_TIMES,
    Dimension,
    find_dimensions,
    find_scale,
    probe_values,
)
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric

# Parameters are searched within this factor of 1 on the scaled clock. Further
# out, a formula such as 1 - exp(-b t) has lost too many digits.
_REACH = 1e6
# Ages on the scaled clock that stand for 0 and for "never".
_FIRST, _LAST = 1e-150, 1e30
_FORMULAS = {
    "mean_value_formula": "the integral of intensity_formula from 0 to t",
    "intensity_formula": "the derivative of mean_value_formula in t",
}


class Formulas(NamedTuple):
    """A user's formulas, with what probing them has shown."""

    mean_value: Callable[..., Numeric]
    intensity: Callable[..., Numeric]
    ranges: dict[str, Range]
    #: The parameter that multiplies the mean value, if there is one.
    scale_name: str | None
    #: How the parameters change with the unit of time, if that could be found.
    dimensions: dict[str, Dimension] | None


@lru_cache(maxsize=256)
def read_formulas(model: Any) -> Formulas:
    """Check and probe the formulas of a subclass of `PoissonProcess`."""
    missing = [name for name in _FORMULAS if not hasattr(model, name)]
    if len(missing) == 1:
        raise TypeError(
            f"{model.__name__} lacks {missing[0]}. Add the static method "
            f"{missing[0]}(t, ...), {_FORMULAS[missing[0]]}, with the same parameters."
        )
    if missing:
        raise TypeError(
            f"{model.__name__} has no formulas. Subclass PoissonProcess and define "
            "the static methods mean_value_formula(t, ...) and intensity_formula(t, "
            "...), or use a ready model such as PowerLawProcess."
        )
    mean_value, intensity = model.mean_value_formula, model.intensity_formula
    first, *names = inspect.signature(mean_value).parameters
    others = list(inspect.signature(intensity).parameters)[1:]
    if first == "self" or not names or names != others:
        raise TypeError(
            f"The formulas of {model.__name__} must be static methods that take the "
            f"time and then the same parameters; got {names} and {others}."
        )
    if taken := {*names} & {
        "params",
        "status",
        "end",
        "aic",
        "bic",
        "solver",
        "bounds",
    }:
        raise TypeError(f"Rename the parameter {taken.pop()!r}: the estimator uses it.")
    ranges = dict.fromkeys(names, POSITIVE)
    for name, (low, high) in model.parameter_ranges.items():
        ranges[check_choice("A name in parameter_ranges", name, names)] = Range(
            -math.inf if low is None else low, math.inf if high is None else high
        )
    probe = probe_values(ranges)
    with np.errstate(all="ignore"):
        _check_derivative(model.__name__, mean_value, intensity, probe)
        scale_name = find_scale(mean_value, probe, ranges)
        dimensions = find_dimensions(mean_value, probe, ranges)
    return Formulas(mean_value, intensity, ranges, scale_name, dimensions)


def _check_derivative(
    model: str,
    mean_value: Callable[..., Numeric],
    intensity: Callable[..., Numeric],
    probe: dict[str, float],
) -> None:
    # A parameter with a range of its own may be an age at which the formula changes.
    ages = [value for value in probe.values() if PROBE_TIMES[-1] < value < 1e4]
    times, step = np.outer([1.0, *ages], PROBE_TIMES).ravel(), 1e-5
    rise = mean_value(times + step, **probe) - mean_value(times - step, **probe)
    slope, stated = rise / (2 * step), intensity(times, **probe) + np.zeros(len(times))
    noise = 1e-9 * np.fmax(1.0, np.abs(mean_value(times, **probe)))
    is_tested = np.isfinite(slope + stated) | (np.arange(len(times)) < len(PROBE_TIMES))
    if not (np.abs(stated - slope) <= 1e-5 * np.abs(slope) + noise)[is_tested].all():
        raise ValueError(
            f"{model}.intensity_formula is not the derivative of mean_value_formula: "
            f"at t={times} and {probe} it gives {stated}, but the slope is "
            f"{slope}. Mend the formula, or set parameter_ranges if those values are "
            "not allowed."
        )


class FormulaCurve(Curve):
    """A curve whose derivatives and inverse are numerical."""

    has_derivatives = False
    reaches_limits = False
    is_rough = True
    noise = 1e-8

    def __init__(self, unit: float, formulas: Formulas) -> None:
        super().__init__(unit)
        self._formulas = formulas
        self.ranges, self.scale_name = formulas.ranges, formulas.scale_name
        self._dimensions = formulas.dimensions or dict.fromkeys(
            self.ranges, Dimension()
        )
        # Without known dimensions the formulas must be given the user's own times.
        self._clock = 1.0 if formulas.dimensions else unit
        shapes = [name for name in self.ranges if name != self.scale_name]
        self.shape_names = tuple(
            sorted(shapes, key=lambda name: self._dimensions[name].power_of is not None)
        )
        self.limit_cases = {
            (axis, at_upper): (
                f"The fit is best in the limit of the {extreme} {name}, so it stops at "
                "the edge of the search range. A simpler model may describe these "
                "failures."
            )
            for axis, name in enumerate(self.shape_names)
            for at_upper, extreme in ((False, "least"), (True, "greatest"))
        }

    def _arguments(self, shape: Any) -> dict[str, Numeric]:
        scale = {} if self.scale_name is None else {self.scale_name: 1.0}
        return {**dict(zip(self.shape_names, shape, strict=False)), **scale}

    def _evaluate(
        self, formula: Callable[..., Numeric], u: Numeric, shape: Any
    ) -> Numeric:
        """Call a formula, and carry it on past the age at which it overflows."""
        arguments = self._arguments(shape)

        def at(ages: Numeric) -> Numeric:
            return formula(np.maximum(ages, _FIRST) * self._clock, **arguments)

        values = at(u)
        is_lost = ~np.isfinite(values) & (u > 1)
        if not np.any(is_lost):
            return values
        good, width = np.zeros(np.shape(is_lost)), np.log(u)
        for _ in range(10):
            width = width / 2
            good = good + width * np.isfinite(at(np.exp(good + width)))
        last, earlier = at(np.exp(good)), at(np.exp(good) / 2)
        onward = np.where(last < earlier, 0.0, np.where(last > earlier, np.inf, np.nan))
        is_level = np.abs(last - earlier) <= 1e-6 * np.abs(last)
        return np.where(is_lost, np.where(is_level, last, onward), values)

    def _mean(self, u: Numeric, shape: Any) -> Numeric:
        formulas, arguments = self._formulas, self._arguments(shape)
        mean = formulas.mean_value(np.maximum(u, _FIRST) * self._clock, **arguments)
        if np.isfinite(mean).all():
            return mean
        onward = self._evaluate(formulas.mean_value, u, shape)
        # A mean that overflows has levelled off only if its rate has died away.
        rise = self._evaluate(formulas.intensity, u, shape) * u * self._clock
        is_rising = ~np.isfinite(mean) & (rise > 1e-6 * np.abs(onward))
        return np.where(is_rising, np.inf, onward)

    def log_rate(self, u: Numeric, *shape: Numeric) -> Numeric:
        rate = self._evaluate(self._formulas.intensity, u, shape)
        return np.log(rate * self._clock) + np.zeros_like(u)

    def log_area(self, start: Numeric, stop: Numeric, *shape: Numeric) -> Numeric:
        earlier, later = self._mean(start, shape), self._mean(stop, shape)
        area = np.where(np.isinf(later), np.inf, later - earlier)
        # Where the difference is mostly rounding, Simpson's rule is the better guess.
        is_lost = np.abs(area) < 1e-9 * np.abs(later)
        if np.any(is_lost):
            ages = (start, (start + stop) / 2, stop)
            first, middle, last = (np.exp(self.log_rate(u, *shape)) for u in ages)
            simpson = (stop - start) * (first + 4 * middle + last) / 6
            area = np.where(is_lost, np.fmin(simpson, 1e-9 * np.abs(later)), area)
        return np.log(area)

    def log_remaining(self, start: Numeric, *shape: Numeric) -> Numeric:
        total, nearly = self._mean(_LAST, shape), self._mean(_LAST / 1e10, shape)
        is_finite = np.isfinite(total) & (
            np.abs(total - nearly) <= 1e-4 * np.abs(total)
        )
        # A total that is so far off is the edge of the search, standing in for none.
        is_finite &= self._mean(_REACH / 10, shape) > total / 2
        left = np.maximum(total - self._mean(start, shape), 0.0)
        return np.where(is_finite, np.log(left), np.inf)

    def area_end(self, start: Numeric, log_area: Numeric, *shape: Numeric) -> Numeric:
        target = self._mean(start, shape) + np.exp(log_area)
        low = np.full(np.shape(target), math.log(_FIRST))
        width = math.log(_LAST / _FIRST)
        for _ in range(60):
            width /= 2
            low += width * (self._mean(np.exp(low + width), shape) < target)
        return np.where(low > math.log(_LAST) - 1, np.inf, np.exp(low))

    def params(self, log_scale: Numeric, *shape: Numeric) -> dict[str, Numeric]:
        scaled = self._arguments(shape)
        if self.scale_name is not None:
            scaled[self.scale_name] = np.exp(log_scale)
        return {
            name: self._dimensions[name].convert(scaled[name], self.unit, scaled)
            for name in self.ranges
        }

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        others = self._arguments(shape)
        scaled = self._dimensions[name].convert(value, 1 / self.unit, others)
        return np.log(scaled) if name == self.scale_name else scaled

    def proposals(
        self, record: Record, log_scale: Numeric, shape: list[Numeric]
    ) -> Iterator[tuple[tuple[float, float], Array]]:
        is_known = self._formulas.dimensions is not None
        kinds = [self._dimensions[name] for name in self.shape_names]

        def choices(values: dict[Dimension, list[float]], axis: int) -> Array:
            # A parameter of unknown kind may be of any.
            listed = [
                kind.convert(np.array(each), self._clock, {})
                for kind, each in values.items()
                if kind == kinds[axis] or not is_known
            ]
            low, high, _ = self.ranges[self.shape_names[axis]]
            found = np.concatenate([[shape[axis]], *listed])
            return found[(found >= low) & (found <= high)]

        def mean(u: Array) -> Array:
            return np.exp(log_scale) * self._mean(u, shape)

        for misfit in restarts.misfits(record, mean):
            values = restarts.telling_values(record, misfit)
            rows = restarts.combinations(
                [choices(values, i) for i in range(len(shape))]
            )
            yield misfit[:2], rows
        for axis, kind in enumerate(kinds):
            if kind == Dimension(1) or not is_known:
                age = shape[axis] / self._clock
                ages = restarts.ages_near(record, age)
                rows = np.tile(shape, (len(ages), 1))
                rows[:, axis] = ages * self._clock
                yield (0.99 * age, 1.01 * age), rows

    def axes(self, record: Record) -> tuple[Axis, ...]:
        reach = _REACH * max(self._clock, 1 / self._clock) ** 2
        return tuple(_axis(self.ranges[name], reach) for name in self.shape_names)


def _axis(allowed: Range, reach: float) -> Axis:
    low, high, _ = allowed
    if math.isfinite(low) and math.isfinite(high):
        margin = (high - low) / _REACH
        return LinearAxis(low + margin, high - margin)
    if math.isfinite(low):
        return LogAxis(low + 1 / reach, low + reach, low)
    return SinhAxis(-reach, min(reach, high - 1 / reach), _REACH / reach)
