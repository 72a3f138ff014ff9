"""Simulation of gap processes."""

import math

import numpy as np

from sklearn_nhpp._data.assemble import (
    assemble,
    ends_at_failure,
    removal_times,
    watched_spells,
)
from sklearn_nhpp._data.events import Events, lifetime_events
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.trends import PowerTrend, Trend
from sklearn_nhpp._fitting.arguments import check_simulated_rows
from sklearn_nhpp._integrals import log_ramp_width
from sklearn_nhpp._models.gaps.ages import unseen_ages, with_gaps_so_far
from sklearn_nhpp._models.gaps.running import RunningGaps
from sklearn_nhpp._typing import Array, Numeric


def sample(
    rng: np.random.Generator,
    law: Distribution,
    trend: Trend,
    end: float,
    n_events: float,
    n_systems: int,
) -> Events:
    """Simulate new systems until `end` or `n_events`."""
    each = np.fmin(typical_count(law.mean, trend, 0, np.float64(end)) + 1, n_events)
    check_simulated_rows(n_systems * each)
    start, prior = np.zeros(n_systems), np.zeros(n_systems, dtype=int)
    stop, most = np.full(n_systems, end), np.full(n_systems, float(n_events))
    times, found = _simulate(rng, law, trend, start, stop, most, prior)
    closing = np.where(found == most, np.nan, stop)
    return assemble(times, found, start, closing, np.arange(n_systems), prior)


def replicate(
    rng: np.random.Generator, law: Distribution, trend: Trend, events: Events
) -> Events:
    """Simulate data that is ended, system by system, in the same way as `events`."""
    first, last = watched_spells(events)
    prior, elapsed = events.prior[first], events.elapsed[first]
    running = RunningGaps(prior + 1.0, unseen_ages(events)[first], elapsed)
    if events.is_lifetimes:
        entry, lives = events.elapsed, draw(rng, law, (len(events),))
        if entry.any():
            lives[first] = elapsed + running.draw_waits(rng, law, trend)
        removal = removal_times(rng, events)
        return lifetime_events(np.minimum(lives, removal), lives <= removal, entry)
    is_open = ends_at_failure(events, last)
    seen = events.prior[last] + events.event[last] - prior
    # The cap on time-ended spells matters only where the gaps explode.
    most = np.where(is_open, seen, 1000.0 + 20 * seen)
    start, stop = events.start[first], np.where(is_open, np.inf, events.stop[last])
    is_midway = running.unseen.any() or elapsed.any()
    waits = running.draw_waits(rng, law, trend) if is_midway else None
    times, found = _simulate(rng, law, trend, start, stop, most, prior, waits)
    closing = np.where(found == most, np.nan, stop)
    copy = assemble(times, found, start, closing, events.system[first], prior)
    if is_midway:
        n_rows, since = found + (found < most), np.zeros(len(copy))
        since[np.cumsum(n_rows) - n_rows] = np.where(running.unseen, np.nan, elapsed)
        return with_gaps_so_far(copy, copy.start, copy.stop, since)
    return copy


def draw(rng: np.random.Generator, law: Distribution, size: tuple[int, ...]) -> Array:
    """Draw positive values; a law that reaches below 0 is cut off there."""
    values = law.sample(rng, size)
    negative = values < 0
    if negative.any():
        depth = rng.standard_exponential(np.count_nonzero(negative))
        values[negative] = law.inverse_log_sf(law.log_sf(0.0) - depth)
    return np.maximum(values, np.finfo(float).tiny)


def typical_count(mean: Numeric, trend: Trend, done: Numeric, span: Numeric) -> Array:
    """Return about how many gaps after the first `done` have means that fill `span`."""
    edge = done + 0.5
    log_area = np.log(span / mean) + trend.log_speed(edge)
    if isinstance(trend, PowerTrend):
        log_width = log_ramp_width(1 - trend.slope, log_area - np.log(edge))
        return edge * np.expm1(np.exp(log_width))
    return np.exp(log_ramp_width(-trend.slope, log_area))


def _simulate(
    rng: np.random.Generator,
    law: Distribution,
    trend: Trend,
    start: Array,
    stop: Array,
    most: Array,
    prior: Array,
    first_waits: Array | None = None,
) -> tuple[Array, Array]:
    """Return the failures of each window in turn, to `stop` or `most`, and how many."""
    age, found = start.copy(), np.zeros(len(start), dtype=int)
    active = np.arange(len(start))
    times, owners = [], []
    while len(active):
        done = prior[active] + found[active]
        left = most[active] - found[active]
        due = typical_count(law.mean, trend, done, stop[active] - age[active])
        due = np.fmin(due + 1, left)
        check_simulated_rows(found.sum() + due.sum())
        steps = np.arange(1, math.ceil(min(1.1 * due.mean() + 3, left.max())) + 1)
        gaps = draw(rng, law, (len(active), len(steps)))
        gaps *= np.exp(-trend.log_speed(done[:, None] + steps))
        if first_waits is not None:
            gaps[:, 0], first_waits = first_waits, None
        reached = age[active, None] + np.cumsum(gaps, axis=1)
        kept = (reached <= stop[active, None]) & (steps <= left[:, None])
        n_kept = kept.sum(axis=1)
        times.append(reached[kept])
        owners.append(np.repeat(active, n_kept))
        age[active] = reached[:, -1]
        found[active] += n_kept
        active = active[kept[:, -1] & (n_kept < left)]
    ordered = np.concatenate(times)[np.argsort(np.concatenate(owners), kind="stable")]
    if np.isinf(ordered).any():
        raise ValueError(
            "The gaps grow so fast that the simulated times overflow. Lower n_events, "
            "or give end= as well."
        )
    return ordered, found
