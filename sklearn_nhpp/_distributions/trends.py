"""How a gap process speeds up: its j-th gap is ``Y_j / s_j``, with ``s_1 = 1``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sklearn_nhpp._distributions.lifetime import Batch
from sklearn_nhpp._typing import Numeric


@dataclass(frozen=True)
class Trend(Batch, ABC):
    """Speeds with ``ln s_j = slope * regressor(j)``; a slope of 0 is renewal."""

    slope: Numeric

    #: The public parameter; empty if there is none.
    name: ClassVar[str] = ""
    #: Whether the slope is the log of that parameter, and not the parameter itself.
    is_log: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def regressor(j: Numeric) -> Numeric:
        """Return the function of the gap's index in which ``ln s_j`` is linear."""

    @property
    @abstractmethod
    def explodes(self) -> Numeric:
        """Whether infinitely many gaps fit into a finite time."""

    @classmethod
    def slope_of(cls, value: Numeric) -> Numeric:
        """Convert the public parameter to the slope."""
        return np.log(value) if cls.is_log else value

    def log_speed(self, j: Numeric) -> Numeric:
        """Return ``ln s_j``, for indices that start at 1."""
        return self.slope * self.regressor(j)


class PowerTrend(Trend):
    """The alpha-series process, ``s_j = j**slope``."""

    name = "alpha"

    @staticmethod
    def regressor(j: Numeric) -> Numeric:
        return np.log(j)

    @property
    def explodes(self) -> Numeric:
        return self.slope > 1


class GeometricTrend(Trend):
    """The geometric process, ``s_j = ratio**(j - 1)``."""

    name, is_log = "ratio", True

    @staticmethod
    def regressor(j: Numeric) -> Numeric:
        return np.subtract(j, 1.0)

    @property
    def explodes(self) -> Numeric:
        return self.slope > 0


class NoTrend(GeometricTrend):
    """The renewal process, whose slope is always 0."""

    name = ""
