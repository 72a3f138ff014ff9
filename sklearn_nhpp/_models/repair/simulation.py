"""Simulated records and futures of systems under imperfect repair."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._inference.posterior import stratified_resample
from sklearn_nhpp._models.repair.history import (
    Effects,
    History,
    weibull_exposure,
    weibull_wait,
)
from sklearn_nhpp._models.repair.mean_value import explodes, rough_mean_value
from sklearn_nhpp._observation.simulation import (
    Windows,
    check_simulated_rows,
    n_paths,
    simulate_futures,
)
from sklearn_nhpp._typing import Array, Numeric

_DRAWS_AT_ONCE = 256


def draw_failures(
    rng: np.random.Generator,
    scale: float,
    shape: float,
    effects: Effects,
    windows: Windows,
) -> tuple[Array, Array]:
    """Return the failures of each window in turn, and their counts.

    Each failure depends on the one before, so plain floats are quickest.
    """
    effects = Effects(effects.kind, float(effects.q), float(effects.q_maintenance))
    draws, counts = _exponentials(rng), np.zeros(len(windows.row), dtype=int)
    times: list[float] = []
    rows = zip(*(column.tolist() for column in windows[2:7]), strict=True)
    for window, (now, stop, most, continues, is_maintained) in enumerate(rows):
        if not continues:
            # The virtual age left by the last action, and the real age at that action.
            left, acted, last = 0.0, 0.0, len(times) + most
        before = len(times)
        while len(times) < last:
            now += scale * _wait((left + (now - acted)) / scale, next(draws), shape)
            if not now < math.inf:
                raise ValueError(
                    "The simulated virtual age overflows, as each repair multiplies it "
                    f"by q = {effects.q:g}. Lower end or n_events."
                )
            if now > stop:
                break
            times.append(now)
            left, acted = float(effects.after(left, now - acted, effects.q)), now
        if is_maintained:
            left = float(effects.after(left, stop - acted, effects.q_maintenance))
            acted = stop
        counts[window] = len(times) - before
        check_simulated_rows(len(times))
    return np.array(times), counts


def _exponentials(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.standard_exponential(_DRAWS_AT_ONCE).tolist()


def _wait(age: float, exposure: float, shape: float) -> float:
    """Return the time from a virtual age in which the hazard adds up to `exposure`."""
    try:
        if (cumulative := age**shape) > exposure:
            return age * math.expm1(math.log1p(exposure / cumulative) / shape)
        return (cumulative + exposure) ** (1 / shape) - age
    except OverflowError:
        return math.inf


# Failures simulated one by one: over a block of paths, and at least on each path.
_BLOCK_STEPS, _FEWEST_STEPS, _MOST_STEPS = 10_000_000, 300, 5_000


class VirtualAges(NamedTuple):
    """For each system: its age, what its last action left, and the time since that."""

    age: Array
    #: With a row for each member of a batch.
    left: Array
    since: Array

    @classmethod
    def of(cls, history: History | None, effects: Effects) -> VirtualAges:
        """Read the end of `history`; with none, there is one new system."""
        if history is None:
            return cls(np.zeros(1), np.zeros((1, 1)), np.zeros(1))
        return cls(history.ends, *history.state_at(effects, history.ends))


class Paths(NamedTuple):
    """The state of each simulated system, with times in units of its scale."""

    shape: Array
    q: Array
    #: The real age, the virtual age left by the last action, and the time since that.
    age: Array
    left: Array
    since: Array
    #: The horizons, in order, with a row for each path.
    ends: Array

    def take(self, chosen: Array) -> Paths:
        """Return some of the paths."""
        return Paths(*(field[chosen] for field in self))


def simulate_future(
    scale: Numeric,
    shape: Numeric,
    effects: Effects,
    weights: Array,
    standing: VirtualAges,
    horizons: Array,
) -> Array:
    """Return counts and integrated hazards, on the axes (2, path, system, horizon).

    Each path takes its parameters from the batch, in proportion to `weights`. No
    further maintenance is done.
    """
    age, left, since = standing
    members = stratified_resample(weights, n_paths(len(age), horizons.shape[-1]))
    scale, shape, q = (
        np.broadcast_to(np.ravel(x), len(weights)) for x in (scale, shape, effects.q)
    )
    left = np.broadcast_to(left, (len(weights), len(age)))

    def walk(
        rng: np.random.Generator, member: Array, system: Array, ends: Array
    ) -> Array:
        unit = scale[member]
        times = np.array([age[system], left[member, system], since[system]]) / unit
        paths = Paths._make([shape[member], q[member], *times, ends / unit[:, None]])
        return _walk(rng, effects.kind, paths)

    return simulate_futures(walk, members, len(age), horizons)


def _walk(rng: np.random.Generator, kind: str, paths: Paths) -> Array:
    counts, exposures = totals = np.zeros((2, *paths.ends.shape))
    shape, q, _, left, since, ends = paths
    active, horizon = np.arange(len(q)), np.zeros(len(q), dtype=int)
    due, time, used = ends[:, 0].copy(), np.zeros(len(q)), np.zeros(len(q))
    done = work = 0
    while len(active) and (
        done < _FEWEST_STEPS or (done < _MOST_STEPS and work < _BLOCK_STEPS)
    ):
        age, exposure = left + since, rng.standard_exponential(len(active))
        wait = np.fmax(weibull_wait(age, exposure, shape), np.finfo(float).tiny)
        reached = time + wait
        while len(passed := np.flatnonzero(reached > due)):
            cells = active[passed], horizon[passed]
            rest = weibull_exposure(age[passed], (due - time)[passed], shape[passed])
            counts[cells], exposures[cells] = done, used[passed] + rest
            horizon[passed] += 1
            more = horizon[passed] < ends.shape[1]
            due[passed] = np.inf
            due[passed[more]] = ends[active[passed[more]], horizon[passed[more]]]
        left = np.asarray(Effects(kind, q).after(left, since + wait, q))
        since, time, used = np.zeros(len(active)), reached, used + exposure
        done, work = done + 1, work + len(active)
        if not (going := horizon < ends.shape[1]).all():
            state = active, horizon, due, time, used, shape, q, left, since
            active, horizon, due, time, used, shape, q, left, since = (
                values[going] for values in state
            )
    if len(active):
        growth = _growth(kind, paths.take(active), time[:, None])
        is_open = np.arange(ends.shape[1]) >= horizon[:, None]
        grown = [np.floor(done * growth), used[:, None] * growth]
        totals[:, active] = np.where(is_open, grown, totals[:, active])
    return totals


def _growth(kind: str, paths: Paths, time: Array) -> Array:
    """Return by what factor counts that took `time` will have grown at the horizons.

    This keeps the relative scatter that a path has so far, so limits err on the wide
    side.
    """
    shape, age = paths.shape[:, None], paths.age[:, None]
    effects = Effects(kind, paths.q[:, None])
    before, so_far, in_all = (
        rough_mean_value(age + span, shape, effects) for span in (0.0, time, paths.ends)
    )
    growth = np.fmin((in_all - before) / (so_far - before), np.inf)
    return np.where(explodes(shape, effects), np.inf, growth)


def mean_count(counts: Array, exposures: Array) -> Array:
    """Average over the first axis, with less noise than the counts' own mean.

    A count and its integrated hazard have one mean, so their difference is a control
    variate. It removes all the noise where the process is Poisson.
    """
    mean, surplus = counts.mean(axis=0), counts - exposures
    centred = surplus - surplus.mean(axis=0)
    slope = (centred * counts).sum(axis=0) / np.square(centred).sum(axis=0)
    # With hardly any failure simulated, the hazard alone tells the most.
    slope = np.where(counts.sum(axis=0) < 50, 1.0, np.nan_to_num(slope, nan=1.0))
    return np.where(np.isinf(mean), mean, mean - slope * surplus.mean(axis=0))
