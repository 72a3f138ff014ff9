"""The failures still to come in a gap process, by seeded simulation."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from sklearn_nhpp._inference.posterior import resample
from sklearn_nhpp._laws.laws import Law
from sklearn_nhpp._laws.trends import Trend
from sklearn_nhpp._models.gaps.running import RunningGaps
from sklearn_nhpp._typing import Array

#: A path that passes this many failures has exploded.
_EXPLODED = 1e15
_SINGLE_STEPS = 60
_BLOCK_PATHS = 2**17
_MOST_PATHS, _FEWEST_PATHS = 8_000, 1_000
# Paths over all systems: the number aimed at, and the most that are simulated.
_PATH_BUDGET, _MAX_WORK = 80_000, 50_000_000


def n_paths(n_systems: int, n_horizons: int) -> int:
    """Return how many futures of the fleet to simulate."""
    if n_systems * n_horizons * _FEWEST_PATHS > _MAX_WORK:
        raise ValueError(
            "This model forecasts by simulation, for at most "
            f"{_MAX_WORK // _FEWEST_PATHS:,} systems times horizons; got "
            f"{n_systems:,} x {n_horizons:,}. Ask for fewer horizons, or use a "
            "Poisson process."
        )
    return int(np.clip(_PATH_BUDGET // n_systems, _FEWEST_PATHS, _MOST_PATHS))


def future_counts(
    law: Law, trend: Trend, weights: Array, running: RunningGaps, horizons: Array
) -> Array:
    """Simulate counts, with axes (path, system, horizon).

    Each path takes its parameters from the batch, in proportion to `weights`. The
    seed is fixed, so a forecast is the same every time.
    """
    n_systems = len(running.number)
    paths = n_paths(n_systems, len(horizons))
    members = resample(weights, paths)
    rng = np.random.default_rng(0)
    ends, position = np.unique(horizons, return_inverse=True)
    counts = np.empty((paths * n_systems, len(ends)))
    for first in range(0, len(counts), _BLOCK_PATHS):
        cells = np.arange(first, min(first + _BLOCK_PATHS, len(counts)))
        member, system = members[cells // n_systems], cells % n_systems
        counts[cells] = _walk(
            rng, law.take(member), trend.take(member), running.take(system), ends
        )
    return counts.reshape(paths, n_systems, -1)[..., position]


def _walk(
    rng: np.random.Generator, law: Law, trend: Trend, running: RunningGaps, ends: Array
) -> Array:
    """Count each path's failures up to each of the ordered `ends`."""
    number, time = running.number, running.draw_waits(rng, law, trend)
    counts = (time[:, None] <= ends).astype(float)
    # A sum of gaps is gamma-like only once it holds several of the rare long ones.
    scatter = np.nan_to_num(np.median(law.variance / law.mean**2), nan=np.inf)
    single_steps = _SINGLE_STEPS * np.clip(scatter, 1.0, 50.0)
    active, done = np.arange(len(number)), 1.0
    while (going := time <= ends[-1]).any():
        active, time, number = active[going], time[going], number[going]
        if done > _EXPLODED:
            counts[active] = np.where(time[:, None] <= ends, np.inf, counts[active])
            break
        if not going.all():
            law, trend = law.take(going), trend.take(going)
        # Far ahead, a few percent more gaps at a time leaves the spread intact.
        block = 1.0 if done < single_steps else done // (20 if done < 1e4 else 4)
        span = _block_span(rng, law, trend, number + done, block)
        share = (ends - time[:, None]) / np.fmax(span, np.finfo(float).tiny)[:, None]
        counts[active] += np.floor(block * share.clip(0.0, 1.0))
        time, done = time + span, done + block
    return counts


def _block_span(
    rng: np.random.Generator, law: Law, trend: Trend, first: Array, block: float
) -> Array:
    """Draw the total length of `block` gaps, from gap number `first` on."""
    slowness = np.exp(-trend.log_speed(first))
    if block == 1:
        return slowness * np.maximum(law.sample(rng, len(first)), 0.0)
    fade = (trend.log_speed(first + block - 1) - trend.log_speed(first)) / (block - 1)
    mean = law.mean * slowness * block * exprel(-fade * block) / exprel(-fade)
    shape = np.broadcast_to(block * law.mean**2 / law.variance, len(first))
    shape = np.nan_to_num(shape, nan=1e-3).clip(1e-3, 1e30)
    return mean * rng.gamma(shape) / shape
