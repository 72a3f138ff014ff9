"""The law of each gap, given its number and whether its start was seen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.recurrence import ForwardRecurrence
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._observation.scheme import distinct
from sklearn_nhpp._typing import Array

_NUMBER_NODES = 128


class GapKinds(NamedTuple):
    """Gaps, by all that sets their law."""

    number: Array
    #: The age at which watching began during a gap of unknown start; otherwise 0.
    #: Such a gap is timed from that age.
    unseen: Array

    def take(self, rows: Array) -> GapKinds:
        """Select some of the gaps."""
        return GapKinds(self.number[rows], self.unseen[rows])

    def log_sf(self, law: Distribution, trend: Trend, ages: Array) -> Array:
        """Return ln P(gap > age), for a row of `ages` to each gap."""
        speed = np.exp(trend.log_speed(self.number))
        scaled = speed[..., None] * ages
        values = law.with_axis().log_sf(scaled)
        rows, columns = np.nonzero((self.unseen[:, None] > 0) & (ages > 0))
        if len(rows):
            late, which = np.unique(rows, return_inverse=True)
            wait = ForwardRecurrence(law, speed[..., late] * self.unseen[late])
            values[..., rows, columns] = wait.log_sf(scaled[..., rows, columns], which)
        return np.where(ages > 0, values, 0.0)

    def log_pdf(self, law: Distribution, trend: Trend, ages: Array) -> Array:
        """Return the log density of each gap at its own age."""
        log_speed, late = trend.log_speed(self.number), self.unseen > 0
        speed = np.exp(log_speed)
        values = law.log_pdf(speed * ages)
        if late.any():
            wait = ForwardRecurrence(law, speed[..., late] * self.unseen[late])
            values[..., late] = wait.log_pdf(speed[..., late] * ages[late])
        return values + log_speed

    def tabled_log_sf(self, law: Distribution, trend: Trend, ages: Array) -> Array:
        """Do as `log_sf` for many rows of `ages`, of which few differ.

        A long rounded series repeats a few lengths at speeds that change slowly, so
        most gaps can be interpolated between two numbers that others share.
        """
        size = len(ages)
        if size < 2 * _NUMBER_NODES or self.number.max() == 1:
            return self.log_sf(law, trend, ages)
        span = 1, self.number.max() + 1, _NUMBER_NODES
        nodes = np.unique(np.round([np.geomspace(*span), np.linspace(*span)]))
        above = np.searchsorted(nodes, self.number, side="right")
        ends = GapKinds(nodes[np.append(above - 1, above)], np.tile(self.unseen, 2))
        reaches = np.round([ages[:, 0], ages.sum(axis=1)] / ages.max(), 12)
        kept, which = distinct(*ends, *np.tile(reaches, 2))
        if len(kept) > size / 2:
            return self.log_sf(law, trend, ages)
        values = ends.take(kept).log_sf(law, trend, ages[kept % size])
        low, high = np.reshape(trend.regressor(ends.number), (2, -1))
        share = ((trend.regressor(self.number) - low) / (high - low))[:, None]
        earlier, later = (values[..., side, :] for side in which.reshape(2, -1))
        return earlier + share * (later - earlier)
