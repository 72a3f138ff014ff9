"""Read and check a user's formulas, and find how their parameters scale.

Numerical dimensional analysis finds how each parameter changes with the unit of time,
so that the fit needs no start values and is the same in any unit, and with a multiple
of the mean value, which frailty and covariates need.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache, partial
from itertools import chain, filterfalse, product
from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._fitting.parameters import POSITIVE, REAL, Range
from sklearn_nhpp._typing import Array, Numeric

Params = Mapping[str, Numeric]
#: A mean value of (t, unit, params) that the right conversions make free of the unit.
Rescaled = Callable[[Numeric, float, Params], Numeric]

PROBE_TIMES = np.array([0.43, 0.97, 1.71])
# A term that sets in late, or at an age written into the formula, shows only here.
# They are closer than `_PROBE_UNIT`, so that a change of unit moves a step past one.
_ALL_AGES = np.geomspace(0.011, 1.3e9, 177)
_PROBE_UNIT, _LARGE_UNITS = 1.37, (1e3, 1e6, 1e9)
_MAX_COMBINATIONS = 1_000_000
_MAX_MATCHES = 500
_STEP = 1e-5
_SLOPE_AGES = np.geomspace(0.05, 20.0, 40)
_RELATIVE_STEP = 1e-4
_SIMPLE_POWERS = (1, -1, 2, -2, 1 / 2, -1 / 2)


class Dimension(NamedTuple):
    """A parameter is ``scaled * unit**power``, or ``scaled + shift * ln(unit)``.

    With `power_of`, both are multiplied by that other parameter, as in ``b * t**c``,
    or with `is_root` divided by it. With `is_base` this holds for the parameter's
    logarithm, as in ``a**t``.
    """

    power: float = 0
    power_of: str | None = None
    shift: float = 0
    is_root: bool = False
    is_base: bool = False

    def convert(
        self, value: Numeric, unit: float, others: Mapping[str, Numeric]
    ) -> Numeric:
        """Convert a value to a clock whose readings are `unit` times as large."""
        return self.moved(value, math.log(unit), others)

    def moved(
        self, value: Numeric, log_unit: Numeric, others: Mapping[str, Numeric]
    ) -> Numeric:
        """Do the same for the log of a unit, which may be too large to hold."""
        if self.power_of is not None:
            other = others[self.power_of]
            log_unit = log_unit / other if self.is_root else log_unit * other
        if self.is_base:
            return value ** np.exp(self.power * log_unit)
        if self.shift:
            return value + self.shift * log_unit
        return value * np.exp(self.power * log_unit) if self.power else value


def probe_values(ranges: Mapping[str, Range]) -> dict[str, float]:
    """Return a generic value inside each parameter's range."""
    values = {}
    for position, (name, (low, high, _)) in enumerate(ranges.items()):
        share = 0.25 + 0.5 * (0.618034 * (position + 1) % 1)
        if math.isfinite(low):
            values[name] = low + share * (high - low if math.isfinite(high) else 1.7)
        else:
            values[name] = high - share if math.isfinite(high) else share
    return values


def _in_unit(
    mean_value: Callable[..., Numeric], t: Numeric, unit: float, params: Params
) -> Numeric:
    return mean_value(t * unit, **params)


def _per_multiple(
    mean_value: Callable[..., Numeric], t: Numeric, multiple: float, params: Params
) -> Numeric:
    return mean_value(t, **params) / multiple


def find_scale(
    rescaled: Rescaled, probe: dict[str, float], ranges: Mapping[str, Range]
) -> str | None:
    """Return a positive parameter to which the mean value is proportional."""
    for name in probe:
        alone = dict.fromkeys(probe, Dimension()) | {name: Dimension(1)}
        if ranges[name] == POSITIVE and _is_invariant(rescaled, probe, ranges, alone):
            return name
    return None


def _is_invariant(
    rescaled: Rescaled,
    probe: dict[str, float],
    ranges: Mapping[str, Range],
    conversions: dict[str, Dimension],
) -> bool:
    """Tell whether `conversions` keep `rescaled` as it is, wherever it is finite."""

    def means(values: Params, t: Array, unit: float) -> tuple[Numeric, Numeric]:
        moved = {k: conversions[k].convert(x, unit, values) for k, x in values.items()}
        return rescaled(t, 1.0, values), rescaled(t, unit, moved)

    def agrees(values: Params, t: Array, unit: float) -> bool:
        one, other = means(values, t, unit)
        is_same = np.isclose(one, other, rtol=1e-7, atol=1e-12)
        return bool((is_same | ~np.isfinite(one + other)).all())

    if not np.allclose(*means(probe, PROBE_TIMES, _PROBE_UNIT), rtol=1e-10, atol=0):
        return False
    # A late change of the formula is hidden if the mean has levelled off or overflowed
    # by then. So an age with its own range is moved near 1, and a constant age is
    # brought there by large units, in which a base would lose its digits.
    usual = probe_values(dict.fromkeys(ranges, POSITIVE))
    near = {k: x if _can_move(ranges[k]) else usual[k] for k, x in probe.items()}
    has_base = any(each.is_base for each in conversions.values())
    units = _LARGE_UNITS[:1] if has_base else _LARGE_UNITS
    return agrees(probe, _ALL_AGES, _PROBE_UNIT) and all(
        agrees(near, PROBE_TIMES, unit) for unit in (_PROBE_UNIT, *units)
    )


def find_conversions(
    rescaled: Rescaled,
    probe: dict[str, float],
    ranges: Mapping[str, Range],
    options: Callable[[str, Mapping[str, Range]], Iterable[Dimension]],
) -> dict[str, Dimension] | None:
    """Return conversions under which `rescaled` is the same in any unit, if any.

    All combinations of the `options` are tried, and then a regression. That serves any
    number of parameters, but fails where the formula is steep or loses digits.
    """
    listed = {name: [Dimension(), *options(name, ranges)] for name in probe}
    candidates = chain(
        _matching_options(rescaled, probe, listed),
        _regressed_options(rescaled, probe, ranges, listed),
    )
    return next(
        filter(partial(_is_invariant, rescaled, probe, ranges), candidates), None
    )


def _matching_options(
    rescaled: Rescaled, probe: dict[str, float], options: dict[str, list[Dimension]]
) -> Iterator[dict[str, Dimension]]:
    """Yield the combinations of options that keep `rescaled` at the `PROBE_TIMES`.

    The rarer kinds of option are left out where there would be too many.
    """
    tried = {n: [o for o in each if not o.is_base] for n, each in options.items()}
    for is_rare in (lambda o: o.power_of, lambda o: abs(o.power) not in (0, 1)):
        if math.prod(map(len, tried.values())) > _MAX_COMBINATIONS:
            tried = {n: list(filterfalse(is_rare, each)) for n, each in tried.items()}
    if math.prod(map(len, tried.values())) > _MAX_COMBINATIONS:
        return
    converted = [
        [option.convert(probe[name], _PROBE_UNIT, probe) for option in each]
        for name, each in tried.items()
    ]
    mesh = np.meshgrid(*converted, indexing="ij", sparse=True)
    trial = {name: axis[..., None] for name, axis in zip(probe, mesh, strict=True)}
    means = rescaled(PROBE_TIMES, _PROBE_UNIT, trial), rescaled(PROBE_TIMES, 1.0, probe)
    is_same = np.isclose(*means, rtol=1e-10, atol=0).all(axis=-1)
    for choice in np.argwhere(is_same)[:_MAX_MATCHES]:
        yield {name: tried[name][i] for name, i in zip(probe, choice, strict=True)}


def _regressed_options(
    rescaled: Rescaled,
    probe: dict[str, float],
    ranges: Mapping[str, Range],
    options: dict[str, list[Dimension]],
) -> Iterator[dict[str, Dimension]]:
    """Estimate each parameter's derivative in the log of the unit, by least squares.

    Yield the nearest options, and then rational powers in place of those far off.
    """

    def shifted(name: str, step: float) -> Numeric:
        return rescaled(_SLOPE_AGES, 1.0, {**probe, name: probe[name] + step})

    names, steps = [name for name in probe if len(options[name]) > 1], (_STEP, -_STEP)
    pairs = [[shifted(name, step) for step in steps] for name in names]
    # The parameters must offset what the unit alone would change.
    pairs.append([rescaled(_SLOPE_AGES, math.exp(-step), probe) for step in steps])
    means = rescaled(_SLOPE_AGES, 1.0, probe)
    table = np.transpose([(up - down) / means for up, down in pairs])
    table = table[np.isfinite(table).all(axis=1)]
    if not (names and len(table)):
        return
    nearest, powers = dict.fromkeys(probe, Dimension()), {}
    slopes = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[0]
    for name, slope in zip(names, slopes.tolist(), strict=True):
        x = probe[name]
        errors = [(o.moved(x, _STEP, probe) - x) / _STEP - slope for o in options[name]]
        nearest[name] = options[name][np.abs(errors).argmin()]
        is_far = np.abs(errors).min() >= 10 * _STEP * max(abs(slope), 1)
        if is_far and _can_move(ranges[name]):
            powers[name] = Dimension(float(Fraction(slope / x).limit_denominator(100)))
    yield from (nearest, nearest | powers)


def _can_move(allowed: Range) -> bool:
    return {allowed.low, allowed.high} <= {0, math.inf, -math.inf}


def _time_options(name: str, ranges: Mapping[str, Range]) -> Iterator[Dimension]:
    """Yield the usual ways in which a parameter follows the unit, within its range."""
    allowed, others = ranges[name], [other for other in ranges if other != name]
    if _can_move(allowed):
        yield from (Dimension(power) for power in (-1, 1, -2, 2, -3))
        yield from (Dimension(sign, other) for other in others for sign in (-1, 1))
    if allowed == REAL:
        yield from (Dimension(shift=-1), Dimension(shift=1))
    if {allowed.low, allowed.high} <= {0, 1, math.inf}:
        yield from (Dimension(-1, other, is_base=True) for other in [None, *others])


def _multiple_options(name: str, ranges: Mapping[str, Range]) -> Iterator[Dimension]:
    """Yield those in which it follows a multiple of the mean value."""
    others = [other for other in ranges if other != name]
    sizes = _SIMPLE_POWERS if _can_move(ranges[name]) else ()
    relations = [(None, False), *product(others, [False, True])]
    for size, (other, is_root) in product(sizes, relations):
        yield Dimension(size, other, 0, is_root)
        if ranges[name] == REAL:
            yield Dimension(0, other, size, is_root)


_RESERVED = {"params", "status", "end", "aic", "bic", "solver", "bounds"}
_RESERVED |= {"n_evaluations"}


class Formulas(NamedTuple):
    """A user's formulas, with what probing them has shown."""

    mean_value: Callable[..., Numeric]
    intensity: Callable[..., Numeric]
    ranges: dict[str, Range]
    #: The parameter that multiplies the mean value, if there is one.
    scale_name: str | None
    #: How the parameters change with the unit of time, if that could be found.
    dimensions: dict[str, Dimension] | None
    #: How they change to multiply the mean value, where no one of them does just that.
    multiples: dict[str, Dimension] | None
    #: Whether the intensity rises and falls again and again.
    is_cyclic: bool


@lru_cache(maxsize=256)
def read_formulas(model: Any) -> Formulas:
    """Check and probe the formulas of a subclass of `PoissonProcess`."""
    if not hasattr(model, "mean_value_formula"):
        has_rate = hasattr(model, "intensity_formula")
        fault = "lacks mean_value_formula" if has_rate else "has no formulas"
        raise TypeError(
            f"{model.__name__} {fault}. Subclass PoissonProcess with the static method "
            "mean_value_formula(t, ...), the expected failures from 0 to t, or use a "
            "ready model such as PowerLawProcess."
        )
    mean_value = model.mean_value_formula
    intensity = getattr(model, "intensity_formula", mean_value)
    first, *names = inspect.signature(mean_value).parameters
    others = list(inspect.signature(intensity).parameters)[1:]
    if first == "self" or not names or names != others:
        raise TypeError(
            f"The formulas of {model.__name__} must be static methods that take the "
            f"time and then the same parameters; got {names} and {others}."
        )
    if taken := {*names} & _RESERVED:
        raise TypeError(f"Rename the parameter {taken.pop()!r}: the estimator uses it.")
    ranges = dict.fromkeys(names, POSITIVE)
    for name, (low, high) in model.parameter_ranges.items():
        ranges[check_choice("A name in parameter_ranges", name, names)] = Range(
            -math.inf if low is None else low, math.inf if high is None else high
        )
    probe = probe_values(ranges)
    with np.errstate(all="ignore"):
        if not _rises(mean_value, probe):
            # A base, as in ``a**t``, may be meant to exceed 1.
            larger = {n: x + (ranges[n] == POSITIVE) for n, x in probe.items()}
            probe = larger if _rises(mean_value, larger) else probe
        if hasattr(model, "intensity_formula"):
            _check_derivative(model.__name__, mean_value, intensity, probe)
        else:
            intensity = _numerical_intensity(mean_value, probe)
        is_cyclic = _oscillates(intensity, probe)
        in_unit = partial(_in_unit, mean_value)
        per_multiple = partial(_per_multiple, mean_value)
        scale_name = find_scale(per_multiple, probe, ranges)
        dimensions = find_conversions(in_unit, probe, ranges, _time_options)
        multiples = None
        if scale_name is None:
            multiples = find_conversions(per_multiple, probe, ranges, _multiple_options)
    return Formulas(
        mean_value, intensity, ranges, scale_name, dimensions, multiples, is_cyclic
    )


def _rises(mean_value: Callable[..., Numeric], probe: dict[str, float]) -> bool:
    values = mean_value(PROBE_TIMES, **probe) + np.zeros(len(PROBE_TIMES))
    return bool((np.diff(values) >= 0).all())


def _difference_slope(
    mean_value: Callable[..., Numeric], t: Numeric, /, **params: Numeric
) -> Numeric:
    """Differentiate by the five-point stencil, to about 1e-12 of ``m(t) / t``."""
    step = t * _RELATIVE_STEP
    near = mean_value(t + step, **params) - mean_value(t - step, **params)
    far = mean_value(t + 2 * step, **params) - mean_value(t - 2 * step, **params)
    # Beside a kink the stencil can overshoot, even to the wrong sign.
    is_smooth = np.abs(far - 2 * near) < 0.1 * np.abs(near)
    return np.where(is_smooth, (8 * near - far) / 12, near / 2) / step


def _complex_slope(
    mean_value: Callable[..., Numeric], t: Numeric, /, **params: Numeric
) -> Numeric:
    """Differentiate by the complex step, which subtracts nothing and is exact."""
    step = np.asarray(t) * 1e-20
    slope = np.imag(mean_value(t + 1j * step, **params)) / step
    # Complex arithmetic has logarithms and roots of negative numbers.
    return np.where(np.isnan(mean_value(t, **params)), np.nan, slope)


def _numerical_intensity(
    mean_value: Callable[..., Numeric], probe: dict[str, float]
) -> Callable[..., Numeric]:
    """Use the complex step if it agrees with differences, as `abs` would not."""
    ages = np.outer([1.0, *map(abs, probe.values())], _SLOPE_AGES).ravel()
    ages = np.append(ages, _ALL_AGES)
    try:
        exact = _complex_slope(mean_value, ages, **probe)
    except (TypeError, ValueError, Warning):
        return partial(_difference_slope, mean_value)
    step = 1e-7 * ages
    later, earlier = mean_value(ages + step, **probe), mean_value(ages - step, **probe)
    error = np.abs(exact * 2 * step - (later - earlier))
    slack = 1e-3 * np.abs(later - earlier) + 1e-12 * np.fmax(np.abs(later), 1)
    # At great ages a step may span a whole cycle.
    is_wrong = (error > slack) & (ages < 1e4)
    return partial(_difference_slope if is_wrong.any() else _complex_slope, mean_value)


def _oscillates(intensity: Callable[..., Numeric], probe: dict[str, float]) -> bool:
    ages = np.geomspace(0.01, 1e6, 400)
    rates = intensity(ages, **probe) + np.zeros(len(ages))
    rises = np.diff(rates)
    rises = rises[np.abs(rises) > 1e-6 * np.maximum.accumulate(np.abs(rates))[1:]]
    return bool(np.count_nonzero(np.diff(np.sign(rises))) > 5)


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
