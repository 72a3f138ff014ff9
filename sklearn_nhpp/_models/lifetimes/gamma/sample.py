"""Lifetimes reduced to distinct values, on a clock that starts at the first failure."""

from __future__ import annotations

import math

import numpy as np

from sklearn_nhpp._models.lifetimes.record import Record
from sklearn_nhpp._models.lifetimes.tally import Tally


class Sample:
    """Lifetimes less the smallest failure, in units of their spread.

    Attributes
    ----------
    failed : Tally
    survived : Tally
        Ages that units outlived. A row that resumes a gap divides by the survival
        up to its start, so that age has a negative weight.
    centre : float
        The mean failure, moved up by any units that outlived it.
    smallest : float
        The location lies below this. Rounded lifetimes are moved up by `lift`, so
        that the first is at the end of its step.
    """

    def __init__(self, record: Record) -> None:
        self.record, self.lifetimes = record, record.lifetimes
        failed, censored, resumed = record.lifetimes
        first, self.smallest = float(failed[0]), record.ceiling
        self.lift = self.smallest - first
        excess = failed - first
        outlived = censored - first
        later = outlived[outlived > excess.sum() / len(excess)]
        pooled = np.append(excess, later) if len(later) else excess
        largest = float(pooled.max())
        self.unit, self.centre = self.smallest, 0.0
        if largest > 0:
            # Scaling first keeps the squares within the range of a float.
            scaled = pooled / largest
            mean = float(scaled.sum()) / len(scaled)
            scaled -= mean
            deviation = math.sqrt(scaled @ scaled / len(scaled))
            self.unit, self.centre = deviation * largest, mean / deviation
        excess /= self.unit
        self.failed = Tally.of(excess)
        self.survived = Tally.of(outlived / self.unit)
        if len(resumed):
            ages = np.append(outlived, resumed - first) / self.unit
            values, places = np.unique(ages, return_inverse=True)
            signs = np.repeat([1.0, -1.0], [len(censored), len(resumed)])
            weights = np.bincount(places, signs)
            self.survived = Tally(values, weights).part(weights != 0)
        self.is_complete = record.is_exact and not (len(self.survived[0]) or len(later))
