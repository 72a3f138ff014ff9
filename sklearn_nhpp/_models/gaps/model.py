"""A gap model: a trend and a family of laws, and the processes they make."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._models.gaps.families import Family
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._models.gaps.terms import CountedSteps, GapTerms, gap_terms
from sklearn_nhpp._typing import Numeric


class GapModel(NamedTuple):
    """What tells one gap estimator from another."""

    family: Family
    trend: type[Trend]
    #: ``"alpha"``, which is the slope; ``"ratio"``, its exponential; or None.
    trend_name: str | None

    def slope_of(self, value: Numeric) -> Numeric:
        """Convert the public trend parameter to the slope."""
        return np.log(value) if self.trend_name == "ratio" else value

    def terms(self, events: Events, zero_gap: float) -> GapTerms:
        """Prepare the likelihood of `events`."""
        has_trend = self.trend_name is not None
        is_poisson = not (has_trend or self.family.has_spread or events.is_lifetimes)
        if is_poisson and events.resolution:
            return CountedSteps(events)
        return gap_terms(events, zero_gap, has_trend)

    def process(
        self, slope: Numeric, level: Numeric, spread: Numeric, zero_gap: float
    ) -> TrendedGaps:
        """Make the process whose first gap has this level and spread."""
        law = self.family.distribution(level, spread)
        return TrendedGaps(law, self.trend(slope), zero_gap, self, level, spread)


@dataclass(frozen=True)
class TrendedGaps(GapSequence):
    """A process of a `GapModel`."""

    model: GapModel
    level: Numeric
    spread: Numeric

    @property
    def is_renewal(self) -> bool:
        return self.model.trend_name is None

    def terms(self, events: Events) -> GapTerms:
        return self.model.terms(events, self._zero_gap(events))

    def params(self) -> dict[str, Numeric]:
        name, slope = self.model.trend_name, self.trend.slope
        trend = {name: np.exp(slope) if name == "ratio" else slope} if name else {}
        return {**trend, "mu": self.law.mean, "sigma2": self.law.variance}

    def usual_params(self) -> dict[str, Numeric]:
        return self.model.family.usual_params(self.level, self.spread)

    def state(self) -> dict[str, float]:
        return {
            "slope": float(self.trend.slope),
            "level": float(self.level),
            "spread": float(self.spread),
            "zero_gap": self.zero_gap,
        }
