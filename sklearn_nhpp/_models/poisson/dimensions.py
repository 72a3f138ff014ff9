"""Find by probing how a formula's parameters change with the unit of time or of count.

Knowing the first, a user's model is fitted on the same scaled clock as the others, so
it needs no start values and its answer does not depend on the unit. Knowing the second,
it can describe a system that fails any number of times as often.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._fitting.parameters import POSITIVE, REAL, Range
from sklearn_nhpp._typing import Numeric

PROBE_TIMES = np.array([0.43, 0.97, 1.71])
# A term that sets in late, or at an age written into the formula, shows only here.
_ALL_AGES = np.geomspace(0.011, 1.3e9, 45)
_PROBE_UNIT = 1.37
_MAX_COMBINATIONS = 1_000_000
_MAX_MATCHES = 500
_STEP = 1e-5
_SLOPE_AGES = np.geomspace(0.05, 20.0, 40)
_SIMPLE_POWERS = (1, -1, 2, -2, 1 / 2, -1 / 2)


class Dimension(NamedTuple):
    """A parameter is ``scaled * unit**power``, or ``scaled + shift * ln(unit)``.

    With `power_of`, both are multiplied by that other parameter, as in ``b * t**c``,
    or with `is_root` divided by it.
    """

    power: float = 0
    power_of: str | None = None
    shift: float = 0
    is_root: bool = False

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
        if self.shift:
            return value + self.shift * log_unit
        return value * np.exp(self.power * log_unit) if self.power else value


def probe_values(ranges: Mapping[str, Range]) -> dict[str, float]:
    """Return an unremarkable value for each parameter."""
    values = {}
    for position, (name, (low, high, _)) in enumerate(ranges.items()):
        share = 0.25 + 0.5 * (0.618034 * (position + 1) % 1)
        if math.isfinite(low):
            values[name] = low + share * (high - low if math.isfinite(high) else 1.7)
        else:
            values[name] = high - share if math.isfinite(high) else share
    return values


def find_scale(
    mean_value: Callable[..., Numeric],
    probe: dict[str, float],
    ranges: Mapping[str, Range],
) -> str | None:
    """Return a positive parameter to which the mean value is proportional."""
    for name, value in probe.items():
        if ranges[name] == POSITIVE and _agree(
            lambda t: 2 * mean_value(t, **probe),
            partial(mean_value, **{**probe, name: 2 * value}),
        ):
            return name
    return None


def _agree(first: Callable[..., Numeric], second: Callable[..., Numeric]) -> bool:
    """Tell whether two functions of time are one, wherever neither overflows."""
    if not np.allclose(first(PROBE_TIMES), second(PROBE_TIMES), rtol=1e-10, atol=0):
        return False
    one, other = first(_ALL_AGES), second(_ALL_AGES)
    is_same = np.isclose(one, other, rtol=1e-7, atol=1e-12)
    return bool((is_same | ~np.isfinite(one + other)).all())


def find_dimensions(
    mean_value: Callable[..., Numeric],
    probe: dict[str, float],
    ranges: Mapping[str, Range],
) -> dict[str, Dimension] | None:
    """Return conversions that leave the mean value unchanged, if there are any."""
    options = {name: _options(name, ranges) for name in probe}
    if math.prod(map(len, options.values())) > _MAX_COMBINATIONS:
        options = {
            name: [option for option in each if option.power_of is None]
            for name, each in options.items()
        }
    if math.prod(map(len, options.values())) > _MAX_COMBINATIONS:
        return None
    converted = [
        [option.convert(probe[name], _PROBE_UNIT, probe) for option in options[name]]
        for name in probe
    ]
    mesh = np.meshgrid(*converted, indexing="ij", sparse=True)
    trial = {name: axis[..., None] for name, axis in zip(probe, mesh, strict=True)}
    same = np.isclose(
        mean_value(PROBE_TIMES * _PROBE_UNIT, **trial),
        mean_value(PROBE_TIMES, **probe),
        rtol=1e-10,
        atol=0,
    ).all(axis=-1)
    for choice in np.argwhere(same)[:_MAX_MATCHES]:
        found = {name: options[name][i] for name, i in zip(probe, choice, strict=True)}
        moved = {k: found[k].convert(probe[k], _PROBE_UNIT, probe) for k in probe}
        if _agree(
            partial(mean_value, **probe),
            lambda t, moved=moved: mean_value(t * _PROBE_UNIT, **moved),
        ):
            return found
    return None


def _can_move(allowed: Range) -> bool:
    return {allowed.low, allowed.high} <= {0, math.inf, -math.inf}


def _options(name: str, ranges: Mapping[str, Range]) -> list[Dimension]:
    """List the conversions that keep a parameter inside its range."""
    if not _can_move(ranges[name]):
        return [Dimension()]
    options = [Dimension(power) for power in (0, -1, 1, -2, 2, -3)]
    options += [
        Dimension(sign, other) for other in ranges if other != name for sign in (-1, 1)
    ]
    if ranges[name] == REAL:
        options += [Dimension(shift=-1), Dimension(shift=1)]
    return options


def find_multiples(
    mean_value: Callable[..., Numeric],
    probe: dict[str, float],
    ranges: Mapping[str, Range],
) -> dict[str, Dimension] | None:
    """Return conversions that multiply the mean value by their unit, if there are any.

    A regression gives the pace at which each parameter must move to raise the mean
    value alike at all ages. The conversions nearest to those paces are then checked.
    """
    names = [name for name in probe if _can_move(ranges[name])]

    def log_mean(name: str, step: float) -> Numeric:
        return np.log(mean_value(_SLOPE_AGES, **{**probe, name: probe[name] + step}))

    def nearest(name: str, pace: float) -> Dimension:
        def miss(option: Dimension) -> float:
            rise = option.moved(probe[name], _STEP, probe) - probe[name]
            return abs(float(rise) / _STEP - pace)

        best = min(_multiple_options(name, ranges), key=miss)
        power = float(Fraction(pace / probe[name]).limit_denominator(100))
        return best if miss(best) < 10 * _STEP * max(abs(pace), 1) else Dimension(power)

    rises = np.array([log_mean(n, _STEP) - log_mean(n, -_STEP) for n in names]).T
    if not names or not len(rises := rises[np.isfinite(rises).all(axis=1)]):
        return None
    paces = np.linalg.lstsq(rises, np.full(len(rises), 2 * _STEP), rcond=None)[0]
    found = dict.fromkeys(probe, Dimension())
    found.update(zip(names, map(nearest, names, paces), strict=True))
    moved = {k: found[k].convert(probe[k], _PROBE_UNIT, probe) for k in probe}
    is_multiple = _agree(
        lambda t: _PROBE_UNIT * mean_value(t, **probe), partial(mean_value, **moved)
    )
    return found if is_multiple else None


def _multiple_options(name: str, ranges: Mapping[str, Range]) -> Iterator[Dimension]:
    yield Dimension()
    others = [other for other in ranges if other != name]
    for size, other, is_root in product(_SIMPLE_POWERS, [None, *others], [False, True]):
        yield Dimension(size, other, 0, is_root)
        if ranges[name] == REAL:
            yield Dimension(0, other, size, is_root)
