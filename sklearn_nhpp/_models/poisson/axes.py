"""Search coordinates for the shape parameters of a curve."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sklearn_nhpp._typing import Numeric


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
