"""Two bounded relatives of the likelihood."""

from __future__ import annotations

import numpy as np

from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._models.lifetimes.gamma.coordinates import LifetimeCriterion
from sklearn_nhpp._models.lifetimes.gamma.likelihood import Likelihood
from sklearn_nhpp._models.lifetimes.gamma.sample import Sample
from sklearn_nhpp._models.lifetimes.gamma.terms import ScaledGamma
from sklearn_nhpp._models.lifetimes.tally import FEW_VALUES, bin_starts
from sklearn_nhpp._typing import Array, Numeric

# The interval above a failure that no other follows, in the sample's unit.
_LONE_INTERVAL = 0.01


class Spacings(LifetimeCriterion):
    """Minus the log of the product of spacings (Cheng and Amin).

    A spacing counts as often as the mean ranks at its ends differ. So tied failures
    lend half their weight to each side, and a large sample can skip values.
    """

    relative = False

    def __init__(self, sample: Sample, limits: Limits, start: Array) -> None:
        super().__init__(sample, limits)
        ages, ties = sample.failed
        ranks = np.cumsum(ties) - (ties - 1) / 2
        if len(ages) > FEW_VALUES:
            kept = np.union1d(bin_starts(sample.failed), len(ages) - 1)
            ages, ranks = ages[kept], ranks[kept]
        self._ages, self._survived = ages, sample.survived.condensed()
        self._weights = np.diff(ranks, prepend=0.0, append=ties.sum() + 1)
        self.n_terms = len(ages) + len(self._survived.values)
        self._start = self.surround(start)

    def loss(self, points: Array) -> Array:
        law = self.law(points)
        total = law.log_spacings(self._ages) @ self._weights
        ages, weights = self._survived
        if len(ages):
            total += law.log_survival(ages) @ weights
        return np.where(total < np.inf, -total, np.inf)

    def start(self) -> Array:
        return self._start


def location_penalty(sample: Sample, distance: Numeric) -> Numeric:
    """Return ``ln((x2 - location) / (x1 - location))``, for the two smallest failures.

    Failures tied with the first share the spacing to the next. Of rounded lifetimes
    only the empty steps between the two count, as a step's chance is bounded already.
    """
    if sample.record.events.resolution:
        ties, empty = sample.record.lowest_step
        spacing = 0.0 if sample.record.is_coarse else empty / sample.unit
    else:
        ages, weights = sample.failed
        ties, spacing = weights[0], ages[1] if len(ages) > 1 else _LONE_INTERVAL
    return ties * np.log1p(spacing / ties / distance)


class CorrectedLikelihood(Likelihood):
    """Hall and Wang's penalised likelihood, which vanishes at the smallest failure."""

    def __init__(self, sample: Sample, limits: Limits) -> None:
        super().__init__(sample, limits)
        self.is_complete = False

    def _log_likelihood(self, law: ScaledGamma) -> Array:
        penalty = location_penalty(self.sample, law.distance[:, 0])
        return super()._log_likelihood(law) - penalty

    def log_prior(self, points: Array) -> Array:
        # Even in the skewness, so that the last digits below the first failure, which
        # take up most of the first coordinate, carry no weight.
        law = self.law(points)
        return np.log(law.cv**2 * law.distance * (1 + law.distance))[:, 0]
