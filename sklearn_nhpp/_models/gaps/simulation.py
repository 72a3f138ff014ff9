"""Simulation of gap processes."""

import math

import numpy as np

from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.trends import PowerTrend, Trend
from sklearn_nhpp._integrals import log_ramp_width
from sklearn_nhpp._models.gaps.ages import unseen_ages
from sklearn_nhpp._models.gaps.running import RunningGaps
from sklearn_nhpp._observation.simulation import Windows, check_simulated_rows
from sklearn_nhpp._typing import Array, Numeric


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


def draw_failures(
    rng: np.random.Generator, law: Distribution, trend: Trend, windows: Windows
) -> tuple[Array, Array]:
    """Return the failures of each window in turn, and their counts.

    The gaps are independent, so a block of them is drawn at a time.
    """
    source, row, start, stop, most = windows[:5]
    prior, first_waits = source.prior[row], None
    if start.any():
        running = RunningGaps(
            prior + 1.0, unseen_ages(source)[row], source.elapsed[row]
        )
        first_waits = running.draw_waits(rng, law, trend)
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
        kept &= reached < np.inf
        n_kept = kept.sum(axis=1)
        times.append(reached[kept])
        owners.append(np.repeat(active, n_kept))
        age[active] = reached[:, -1]
        found[active] += n_kept
        active = active[kept[:, -1] & (n_kept < left)]
    ordered = np.concatenate(times)[np.argsort(np.concatenate(owners), kind="stable")]
    return ordered, found
