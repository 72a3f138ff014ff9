"""The shape of a Poisson intensity, which is all that one model has to supply."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from sklearn_nhpp._fitting.parameters import Range
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric


class Axis(Protocol):
    """An increasing map from a coordinate to a parameter that runs `low` to `high`."""

    @property
    def low(self) -> float: ...

    @property
    def high(self) -> float: ...

    def value(self, coordinate: Numeric) -> Numeric: ...

    def coordinate(self, value: Numeric) -> Numeric: ...

    def slopes(self, coordinate: float) -> tuple[float, float]:
        """Return the first two derivatives of `value`."""


class SinhAxis(NamedTuple):
    """Linear within `step` of 0, so that 0 is reached, and logarithmic beyond."""

    low: float
    high: float
    step: float

    def value(self, coordinate: Numeric) -> Numeric:
        return self.step * np.sinh(coordinate)

    def coordinate(self, value: Numeric) -> Numeric:
        return np.arcsinh(value / self.step)

    def slopes(self, coordinate: float) -> tuple[float, float]:
        return self.step * math.cosh(coordinate), self.step * math.sinh(coordinate)


class LinearAxis(NamedTuple):
    """The parameter itself."""

    low: float
    high: float

    def value(self, coordinate: Numeric) -> Numeric:
        return coordinate

    def coordinate(self, value: Numeric) -> Numeric:
        return value

    def slopes(self, coordinate: float) -> tuple[float, float]:
        return 1.0, 0.0


class LogAxis(NamedTuple):
    """The logarithm of the parameter's distance above `floor`."""

    low: float
    high: float
    floor: float

    def value(self, coordinate: Numeric) -> Numeric:
        return self.floor + np.exp(coordinate)

    def coordinate(self, value: Numeric) -> Numeric:
        return np.log(value - self.floor)

    def slopes(self, coordinate: float) -> tuple[float, float]:
        return math.exp(coordinate), math.exp(coordinate)


class Curve(ABC):
    """An intensity ``exp(log_scale) * rate(u, *shape)`` in the time ``u = t / unit``.

    The shape parameters are chosen so that each boundary solution is a finite value of
    one of them. Formulas broadcast, and work with logarithms to avoid overflow.
    A subclass names the shape parameters in its own signatures.
    """

    #: The public parameters, in their public order.
    ranges: Mapping[str, Range]
    #: The public parameter behind each shape parameter, and behind the scale.
    shape_names: tuple[str, ...]
    scale_name: str | None
    #: Without one, the shape parameters through which `params` expresses `log_scale`.
    scaling_names: tuple[str, ...] = ()
    #: Public parameters that fall as their internal one rises.
    descending: tuple[str, ...] = ()
    #: Why a fit lies on the bound (shape parameter, is upper), and what to try.
    boundary_reasons: Mapping[tuple[int, bool], str] = {}
    #: Whether those bounds are the limits themselves, and not just near them.
    reaches_limits = True
    #: Whether the two `*_derivatives` methods are implemented.
    has_derivatives = True
    #: Whether the rate may be non-smooth or have narrow peaks; see `proposals`.
    is_rough = False
    #: Whether `exact_shape` is implemented.
    has_exact_shape = False
    #: Whether `total_log_rate` needs only sums, and not each failure.
    uses_sums = False
    #: The rounding error of the log-likelihood, for each failure.
    noise = 0.0

    def __init__(self, unit: float) -> None:
        self.unit = unit

    @abstractmethod
    def log_rate(self, u: Numeric, *shape: Any, **_: Any) -> Numeric:
        """Return the log of the rate."""

    @abstractmethod
    def log_area(self, start: Numeric, stop: Numeric, *shape: Any, **_: Any) -> Numeric:
        """Return the log of the rate's integral over (start, stop]."""

    @abstractmethod
    def log_remaining(self, start: Numeric, *shape: Any, **_: Any) -> Numeric:
        """Return the log of the rate's integral over all time after `start`."""

    @abstractmethod
    def area_end(
        self, start: Numeric, log_area: Numeric, *shape: Any, **_: Any
    ) -> Numeric:
        """Invert `log_area` for `stop`; `inf` where the area is out of reach."""

    @abstractmethod
    def params(self, log_scale: Numeric, *shape: Any, **_: Any) -> dict[str, Numeric]:
        """Return the public parameters."""

    @abstractmethod
    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        """Convert one public parameter, given the shape parameters before it."""

    @abstractmethod
    def axes(self, record: Record) -> tuple[Axis, ...]:
        """Return where to search for each shape parameter."""

    def rebased(self, shape: list[Numeric]) -> tuple[float, list[Numeric]]:
        """Split off from known `scaling_names` a log scale too extreme to hold."""
        return 0.0, shape

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        """Return a unit in which known parameters are moderate numbers."""
        return 1.0

    def start(self, record: Record) -> tuple[float, ...] | None:
        """Return a first guess, if timed failures give the likelihood one maximum."""
        return None

    def exact_shape(self, record: Record) -> tuple[float, ...] | None:
        """Return the best shape for one window of timed failures, if it is interior."""
        raise NotImplementedError

    def hints(self, record: Record) -> list[tuple[float, ...]]:
        """Return shapes to descend from that a scan could miss."""
        return []

    def proposals(
        self, record: Record, log_scale: Numeric, shape: list[Numeric]
    ) -> Iterator[tuple[tuple[float, float] | None, Array]]:
        """Yield intervals that fit badly, each with rows of shapes to try."""
        yield from ()

    def total_log_rate(self, record: Record, *shape: Any, **_: Any) -> Numeric:
        """Return the sum of `log_rate` over the timed failures."""
        return record.sum(lambda u: self.log_rate(u, *shape))

    def total_log_rate_derivatives(
        self, record: Record, *shape: Any, **_: Any
    ) -> Array:
        """Return `total_log_rate`, its gradient, and its Hessian's upper triangle."""
        raise NotImplementedError

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, *shape: Any, **_: Any
    ) -> Array:
        """Return `log_area`, its gradient, and its Hessian's upper triangle as rows."""
        raise NotImplementedError


def flat(values: Numeric) -> Numeric:
    """Turn a column of shape (P, 1) into a vector, and leave a number alone."""
    return values[:, 0] if getattr(values, "ndim", 0) == 2 else values
