"""Where ordered lifetimes belong in a law, also if some ages were never watched."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._models.gaps.ages import Lifetimes
from sklearn_nhpp._typing import Array, Numeric


class Unwatched(NamedTuple):
    """The stretches of age in which no unit was at risk, as before any late entry.

    Kaplan and Meier's estimate takes no account of what fails there, so it can be
    set against a law only with that law's own hazard for those ages.
    """

    start: Array
    stop: Array

    @classmethod
    def of(cls, lifetimes: Lifetimes) -> Unwatched:
        """Find the stretches, in order of age."""
        failed, censored, entered = lifetimes
        if len(entered) == 0:
            return cls(entered, entered)
        left = np.sort(np.concatenate([[0.0], failed, censored]))
        # A late unit finds nobody if all who came before it have already left.
        latest = left[len(left) - 1 - len(entered) : -1]
        is_empty = latest < entered
        return cls(latest[is_empty], entered[is_empty])

    def log_survival(self, law: Distribution, ages: Array) -> Numeric:
        """Return the log of the chance to survive the unwatched part of each age."""
        if len(self.start) == 0:
            return 0.0
        steps = law.log_sf(self.stop) - np.where(self.start, law.log_sf(self.start), 0)
        passed = np.searchsorted(self.stop, ages, side="right")
        return np.where(passed > 0, np.cumsum(steps, axis=-1)[..., passed - 1], 0.0)

    def overall(self, law: Distribution, ages: Array, shares: Array) -> Array:
        """Turn the shares that failed under watch by `ages` into shares of all."""
        return shares - (1 - shares) * np.expm1(self.log_survival(law, ages))
