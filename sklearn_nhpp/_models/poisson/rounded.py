"""Failures whose times are known only to a step, such as a day."""

import math

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import failure_steps
from sklearn_nhpp._typing import Array

# A step below this share of the record is lost in rounding, and changes nothing.
_FINEST_STEP = 1e-8


def has_steps(events: Events) -> bool:
    """Tell whether a likelihood must read the failures' steps, and not their times."""
    return events.resolution > _FINEST_STEP * events.end


def step_constants(events: Events) -> Array:
    """Return what each rounded failure takes off the log of its step's mean.

    The ranks of k ties add up to ln k!, and the step's length makes it a density.
    """
    length = math.log(events.resolution) if has_steps(events) else 0.0
    return np.log(failure_steps(events).rank) + length


def log_chance_of_any(log_mean: Array) -> Array:
    """Return the log of the chance that a Poisson count is not 0."""
    return np.where(log_mean < -40, log_mean, np.log(-np.expm1(-np.exp(log_mean))))


def likely_gaps(events: Events) -> Array:
    """Return each failure's gap, with the failures of a step spread evenly over it."""
    low, high, rank = failure_steps(events)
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
