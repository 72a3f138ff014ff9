"""How a gap process speeds up: its j-th gap is ``Y_j / s_j``, with ``s_1 = 1``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sklearn_nhpp._distributions.lifetime import Batch
from sklearn_nhpp._typing import Numeric


@dataclass(frozen=True)
class Trend(Batch, ABC):
    """Speeds with ``ln s_j = slope * regressor(j)``; a slope of 0 is renewal."""

    slope: Numeric

    @staticmethod
    @abstractmethod
    def regressor(j: Numeric) -> Numeric:
        """Return the function of the gap's index in which ``ln s_j`` is linear."""

    @property
    @abstractmethod
    def explodes(self) -> Numeric:
        """Whether infinitely many gaps fit into a finite time."""

    def log_speed(self, j: Numeric) -> Numeric:
        """Return ``ln s_j``, for indices that start at 1."""
        return self.slope * self.regressor(j)


@dataclass(frozen=True)
class PowerTrend(Trend):
    """The alpha-series process, ``s_j = j**slope``."""

    @staticmethod
    def regressor(j: Numeric) -> Numeric:
        return np.log(j)

    @property
    def explodes(self) -> Numeric:
        return self.slope > 1


@dataclass(frozen=True)
class GeometricTrend(Trend):
    """The geometric process, ``s_j = ratio**(j - 1)`` with ``slope = ln(ratio)``."""

    @staticmethod
    def regressor(j: Numeric) -> Numeric:
        return np.subtract(j, 1.0)

    @property
    def explodes(self) -> Numeric:
        return self.slope > 0
