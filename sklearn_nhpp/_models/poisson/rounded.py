"""Failures whose times are known only to a step, such as a day."""

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array


def likely_gaps(events: Events) -> Array:
    """Return each failure's gap, with the failures of a step spread evenly over it."""
    low, high, rank = Scheme(events).steps
    if events.is_lifetimes:
        return events.failures.gap
    # Positions among the failures, by system and then by age.
    order = (np.cumsum(events.event) - 1)[events.order[events.event[events.order]]]
    step = np.cumsum(rank[order] == 1) - 1
    early = (high - low)[order] * (1 - rank[order] / (np.bincount(step)[step] + 1))
    number, system = events.failures.number[order], events.system[events.event][order]
    follows = (np.diff(number, prepend=-1) == 1) & (np.diff(system, prepend=-1) == 0)
    # A failure before these rows is taken to lie in the middle of its step.
    unseen = np.where(number > 1, np.maximum(early, events.resolution / 2), 0.0)
    gaps = events.failures.gap.copy()
    gaps[order] += np.where(follows, np.roll(early, 1), unseen) - early
    return gaps
