"""The ranges of parameters, and the user's bounds within them."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sklearn_nhpp._checks import check_choice, check_real

#: Checked bounds. An end that restricts nothing is infinite.
Limits: TypeAlias = dict[str, tuple[float, float]]


class Range(NamedTuple):
    """The values that a parameter can take."""

    low: float
    high: float = math.inf
    includes_low: bool = False

    def check(self, name: str, value: Any) -> float:
        """Return `value` as a float, or say why the parameter cannot take it."""
        strict = not (self.includes_low and np.ndim(value) == 0 and value == self.low)
        return check_real(name, value, self.low, self.high, strict=strict)


REAL = Range(-math.inf)
POSITIVE = Range(0.0)
NON_NEGATIVE = Range(0.0, includes_low=True)


def check_bounds(bounds: Any, ranges: Mapping[str, Range]) -> Limits:
    """Check the `bounds` argument against a model's parameters."""
    if bounds is None:
        return {}
    if not isinstance(bounds, Mapping):
        raise ValueError(
            "bounds must map a parameter's name to (low, high), as in "
            f"{{{next(iter(ranges))!r}: (1, None)}}; got {bounds!r}."
        )
    limits = {}
    for name, pair in bounds.items():
        allowed = ranges[check_choice("A name in bounds", name, ranges)]
        low, high = _check_pair(name, pair)
        reaches_range = low < allowed.high and (
            high > allowed.low or (allowed.includes_low and high == allowed.low)
        )
        if not reaches_range:
            raise ValueError(
                f"bounds[{name!r}] is {pair!r}, but {name} lies between "
                f"{allowed.low:g} and {allowed.high:g}. Widen or drop that bound."
            )
        if high == allowed.low:
            limits[name] = (high, high)
        else:
            limits[name] = (
                low if low > allowed.low else -math.inf,
                high if high < allowed.high else math.inf,
            )
    return limits


def bounded_names(limits: Limits) -> list[str]:
    """Return the parameters whose bounds narrow their range, or fix them."""
    return [name for name, ends in limits.items() if ends != (-math.inf, math.inf)]


def fixed_names(limits: Limits) -> list[str]:
    """Return the parameters whose bounds leave one value."""
    return [name for name, (low, high) in limits.items() if low == high]


def _check_pair(name: str, pair: Any) -> tuple[float, float]:
    ends = pair.tolist() if isinstance(pair, np.ndarray) else pair
    if not (
        isinstance(ends, tuple | list)
        and len(ends) == 2
        and all(end is None or _is_number(end) for end in ends)
    ):
        raise ValueError(
            f"bounds[{name!r}] must be a pair (low, high) of numbers or None; got "
            f"{pair!r}. To fix a parameter, give its value twice."
        )
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    if low > high:
        raise ValueError(
            f"bounds[{name!r}] is {pair!r}: low is above high. Swap the two."
        )
    return low, high


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and not math.isnan(value)
    )
