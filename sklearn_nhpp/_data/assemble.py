"""Build rows from simulated failures."""

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import kaplan_meier, risk_set_sizes
from sklearn_nhpp._typing import Array


def assemble(
    times: Array,
    n_failures: Array,
    start: Array,
    stop: Array,
    system: Array,
    prior: Array,
) -> Events:
    """Cut windows of observation into rows at their failures.

    `times` holds the ordered failures of each window in turn; every other argument
    has one entry for each window. A window whose `stop` is NaN ends at its last
    failure.
    """
    has_tail = ~np.isnan(stop)
    n_rows = n_failures + has_tail
    last = np.cumsum(n_rows) - 1
    first = last - n_rows + 1
    event = np.ones(last[-1] + 1, dtype=bool)
    event[last[has_tail]] = False
    stops = np.empty(len(event))
    stops[event], stops[~event] = times, stop[has_tail]
    starts = np.roll(stops, 1)
    starts[first] = start
    priors = np.arange(len(event)) - np.repeat(first - prior, n_rows)
    return Events(starts, stops, event, None, priors, np.repeat(system, n_rows))


def watched_spells(events: Events) -> tuple[Array, Array]:
    """Return the first and last row of each unbroken spell of each system."""
    order = events.order
    system, start, stop = events.system[order], events.start[order], events.stop[order]
    breaks = np.flatnonzero((np.diff(system) != 0) | (start[1:] != stop[:-1]))
    return order[np.append(0, breaks + 1)], order[np.append(breaks, len(order) - 1)]


def ends_at_failure(events: Events, last: Array) -> Array:
    """Tell which spells, given by their last rows, were ended by a failure.

    Only a system's last spell can have been: the others end at a hole cut by a
    splitter, which a simulation must not run into.
    """
    return events.event[last] & np.isin(last, events.last_rows)


def removal_times(rng: np.random.Generator, events: Events) -> Array:
    """Return when each unit would have left observation had it not failed.

    For a failed unit this is drawn from the Kaplan-Meier law of the censoring
    times, beyond its failure (Davison and Hinkley's conditional bootstrap).
    """
    stop, failed = events.stop, events.event
    removed = np.sort(stop[~failed])
    staying = np.append(
        1.0, kaplan_meier(risk_set_sizes(removed, np.sort(stop[failed])))
    )
    level = staying[np.searchsorted(removed, stop)] * (1 - rng.random(len(stop)))
    drawn = np.append(removed, np.inf)[np.searchsorted(-staying[1:], -level, "right")]
    return np.where(failed, drawn, stop)
