"""Lifetimes reduced to distinct values, on a clock that starts at the first failure."""

from __future__ import annotations

import math

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.lifetimes.tally import Tally, tied_lifetimes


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
    has_spread : bool
        Whether any unit outlived the first failure.
    """

    def __init__(self, events: Events, zero_gap: float) -> None:
        self.zero_gap = zero_gap
        self.lifetimes = failed, censored, resumed = tied_lifetimes(events, zero_gap)
        self.smallest = float(failed[0])
        excess = failed - self.smallest
        outlived = censored - self.smallest
        later = outlived[outlived > excess.sum() / len(excess)]
        pooled = np.append(excess, later) if len(later) else excess
        largest = float(pooled.max())
        self.has_spread = largest > 0
        self.unit, self.centre = self.smallest, 0.0
        if self.has_spread:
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
            ages = np.append(outlived, resumed - self.smallest) / self.unit
            values, places = np.unique(ages, return_inverse=True)
            signs = np.repeat([1.0, -1.0], [len(censored), len(resumed)])
            weights = np.bincount(places, signs)
            self.survived = Tally(values, weights).part(weights != 0)
        self.is_complete = len(self.survived.values) == 0 and len(later) == 0
