"""The failures still to come in a gap process, by seeded simulation."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._inference.posterior import resample
from sklearn_nhpp._models.gaps.running import RunningGaps
from sklearn_nhpp._observation.simulation import n_paths, simulate_futures
from sklearn_nhpp._typing import Array

#: A path that passes this many failures has exploded.
_EXPLODED = 1e15
_SINGLE_STEPS, _MOST_SINGLE_DRAWS = 60, 40_000_000
_BLOCK_PATHS = 2**17
# The least share of new units that must reach the ages which the data covers.
_FEWEST_SURVIVORS = 1e-3


def check_new_units_known(law: Distribution, history: Events | None) -> None:
    """Refuse to forecast replacements that nearly all fail younger than any watched."""
    if history is None or not history.is_lifetimes:
        return
    youngest = float(history.start.min())
    survivors = float(np.exp(np.median(law.log_sf(youngest))))
    if youngest and survivors < _FEWEST_SURVIVORS:
        raise ValueError(
            f"No unit was watched before age {show(youngest)}, and under the fitted "
            f"law only a share of {survivors:.2g} of new units lives that long. So the "
            "data says nothing of the replacements that a forecast counts. Add units "
            "watched from new, or use reliability(t, start=age) for those in service."
        )


def future_counts(
    law: Distribution,
    trend: Trend,
    weights: Array,
    running: RunningGaps,
    horizons: Array,
) -> Array:
    """Simulate counts, with axes (path, system, horizon).

    Each path takes its parameters from the batch, in proportion to `weights`. The
    seed is fixed, so a forecast is the same every time.
    """
    n_systems = len(running.number)
    members = resample(weights, n_paths(n_systems, horizons.shape[-1]))

    def walk(
        rng: np.random.Generator, member: Array, system: Array, ends: Array
    ) -> Array:
        return _walk(
            rng, law.take(member), trend.take(member), running.take(system), ends
        )

    return simulate_futures(walk, members, n_systems, horizons, _BLOCK_PATHS)


def _walk(
    rng: np.random.Generator,
    law: Distribution,
    trend: Trend,
    running: RunningGaps,
    ends: Array,
) -> Array:
    """Count each path's failures up to each of the ordered `ends`."""
    number, time = running.number, running.draw_waits(rng, law, trend)
    counts = (time[:, None] <= ends).astype(float)
    # A sum of gaps is gamma-like only once it holds several of the rare long ones.
    scatter = np.nan_to_num(np.median(law.variance / law.mean**2), nan=np.inf)
    single_steps = _SINGLE_STEPS * np.clip(scatter, 1.0, 50.0)
    single_steps = min(single_steps, _MOST_SINGLE_DRAWS / len(number))
    active, done = np.arange(len(number)), 1.0
    while (going := time <= ends[:, -1]).any():
        active, time, number, ends = (x[going] for x in (active, time, number, ends))
        if done > _EXPLODED:
            counts[active] = np.where(time[:, None] <= ends, np.inf, counts[active])
            break
        if not going.all():
            law, trend = law.take(going), trend.take(going)
        # Far ahead, a few percent more gaps at a time leaves the spread intact.
        block = 1.0 if done < single_steps else done // (20 if done < 1e4 else 4)
        slowness = _mean_slowness(trend, number + done, block)
        if block == 1:
            time = time + slowness * np.maximum(law.sample(rng, len(time)), 0.0)
            counts[active] += time[:, None] <= ends
        else:
            before, longest, after = slowness * _draw_block(rng, law, len(time), block)
            left = ends - time[:, None]
            # The count stands still in the longest gap, and else rises evenly.
            left -= (left - before[:, None]).clip(0.0, longest[:, None])
            share = left / np.fmax(before + after, np.finfo(float).tiny)[:, None]
            counts[active] += np.floor(block * share.clip(0.0, 1.0))
            time = time + before + longest + after
        done += block
    return counts


def _mean_slowness(trend: Trend, first: Array, block: float) -> Array:
    """Return the mean of ``1 / s_j`` over `block` gaps, from gap number `first` on."""
    slowness = np.exp(-trend.log_speed(first))
    if block == 1:
        return slowness
    fade = (trend.log_speed(first + block - 1) - trend.log_speed(first)) / (block - 1)
    return slowness * exprel(-fade * block) / exprel(-fade)


def _draw_block(
    rng: np.random.Generator, law: Distribution, size: int, block: float
) -> Array:
    """Draw sums of `block` gaps, as the time before, in and after the longest.

    A sum that no single gap rules is drawn whole, from a gamma law, as the first part.
    """
    shape = np.broadcast_to(block * law.mean**2 / law.variance, size)
    ruled = np.flatnonzero(~(shape >= 1))
    shape = np.fmax(shape, 1.0).clip(max=1e30)
    parts = np.zeros((3, size))
    parts[0] = block * law.mean * rng.gamma(shape) / shape
    if len(ruled):
        law = law.take(ruled[:, None])
        log_below = -rng.standard_exponential((len(ruled), 1)) / block
        above = -np.expm1(log_below)
        longest = np.maximum(law.inverse_log_sf(np.log(above)), 0.0)
        # The others have their mean, given that they are shorter.
        area = law.survival_areas(longest * [0.0, 1.0]) - longest * above
        others = (block - 1) * np.fmax(area, 0.0) / np.exp(log_below)
        before = others * rng.random(others.shape)
        parts[:, ruled] = np.hstack([before, longest, others - before]).T
    return parts
