"""Read, check and probe the two formulas of a user's own Poisson model."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._fitting.parameters import POSITIVE, Range
from sklearn_nhpp._models.poisson.dimensions import (
    PROBE_TIMES,
    Dimension,
    find_dimensions,
    find_multiples,
    find_scale,
    probe_values,
)
from sklearn_nhpp._typing import Numeric

_FORMULAS = {
    "mean_value_formula": "the integral of intensity_formula from 0 to t",
    "intensity_formula": "the derivative of mean_value_formula in t",
}
_RESERVED = {"params", "status", "end", "aic", "bic", "solver", "bounds"}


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
    if taken := {*names} & _RESERVED:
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
        multiples = None if scale_name else find_multiples(mean_value, probe, ranges)
    return Formulas(mean_value, intensity, ranges, scale_name, dimensions, multiples)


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
