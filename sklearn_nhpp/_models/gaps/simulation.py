"""The gaps under way at some age, and the simulation of those that follow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.sums import Tally
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.recurrence import ForwardRecurrence
from sklearn_nhpp._distributions.trends import PowerTrend, Trend
from sklearn_nhpp._inference.posterior import resample
from sklearn_nhpp._integrals import log_ramp_width
from sklearn_nhpp._models.gaps.ages import placed, unseen_ages
from sklearn_nhpp._models.gaps.terms import GapKinds
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.scheme import distinct
from sklearn_nhpp._observation.simulation import (
    Windows,
    check_simulated_rows,
    n_paths,
    simulate_futures,
)
from sklearn_nhpp._typing import Array, Numeric

_LOG_STEP = 0.2


class RunningGaps(NamedTuple):
    """Unfinished gaps: the fields of `GapKinds`, and how long each has been timed."""

    number: Array
    unseen: Array
    elapsed: Array

    @classmethod
    def at_risk(cls, future: Future) -> RunningGaps:
        """Return the last gap of each system at risk."""
        if (history := future.history) is None:
            return cls(np.ones(1), np.zeros(1), np.zeros(1))
        series = history if history.is_lifetimes else placed(history)
        return cls.at(series, future.last_rows, future.ages)

    @classmethod
    def at(cls, history: Events, rows: Array, age: Numeric) -> RunningGaps:
        """Return the gaps at `age`, from the latest `rows` that start by then.

        No failure is assumed where the history shows none.
        """
        has_failed = history.has_failure[rows] & (history.stop[rows] <= age)
        began = history.start[rows] - history.elapsed[rows]
        since = age - np.where(has_failed, history.stop[rows], began)
        unseen = np.where(has_failed, 0.0, np.minimum(unseen_ages(history)[rows], age))
        return cls(history.prior[rows] + 1.0 + has_failed, unseen, since.clip(0.0))

    @classmethod
    def at_start(cls, events: Events, rows: Array) -> RunningGaps:
        """Return the gaps that are under way when some rows start."""
        every = cls(events.prior + 1.0, unseen_ages(events), events.elapsed)
        return every.take(rows)

    def take(self, rows: Array) -> RunningGaps:
        """Select some of the gaps."""
        return RunningGaps(*(field[rows] for field in self))

    def tallies(self) -> list[tuple[RunningGaps, Array]]:
        """Return the distinct gaps in small blocks, each with how often they occur."""
        kept, which = distinct(self.elapsed, self.number, self.unseen)
        gaps, counts = self.take(kept), np.bincount(which).astype(float)
        # First gaps differ in their age alone, over which a quadrature can sum.
        n_first = np.count_nonzero((gaps.number == 1) & (gaps.unseen == 0))
        ages, ties = Tally(gaps.elapsed[:n_first], counts[:n_first]).condensed()
        first = np.ones(len(ages)), 0 * ages, ages
        gaps = RunningGaps(*np.hstack([first, np.array(gaps)[:, n_first:]]))
        counts = np.append(ties, counts[n_first:])
        blocks = np.array_split(np.arange(len(counts)), len(counts) // 20 + 1)
        return [(gaps.take(block), counts[block]) for block in blocks]

    def log_survival(self, dist: Distribution, trend: Trend, waits: Array) -> Array:
        """Return ln P(no failure), for `waits` of shape (n_gaps or 1, n_waits)."""
        ages = self.elapsed[:, None] + np.insert(waits, 0, 0.0, axis=-1)
        log_sf = GapKinds(self.number, self.unseen).log_sf(dist, trend, ages)
        return np.fmin(log_sf[..., 1:] - log_sf[..., :1], 0.0)

    def mean_wait(self, dist: Distribution, trend: Trend) -> Array:
        """Return the expected time to the failure, where there is one gap."""
        number, unseen, elapsed = (field.item() for field in self)
        speed = np.exp(trend.log_speed(number))
        if unseen:
            waits = np.median(dist.mean / speed) * np.exp(np.arange(-14, 14, _LOG_STEP))
            alive = np.exp(self.log_survival(dist, trend, waits[None]))[..., 0, :]
            return _LOG_STEP * (alive * waits).sum(axis=-1, keepdims=True)
        return dist.mean_residual_life(np.atleast_1d(speed * elapsed)) / speed

    def draw_waits(
        self, rng: np.random.Generator, dist: Distribution, trend: Trend
    ) -> Array:
        """Draw the time to each failure; a flat batch has a member for each gap."""
        speed = np.exp(trend.log_speed(self.number))
        age, late = speed * self.elapsed, np.flatnonzero(self.unseen)
        if len(late):
            wait = ForwardRecurrence(dist.take(late), (speed * self.unseen)[late])
            age[late] = wait.draw_age(rng, age[late])
        return np.fmax(
            (_draw_beyond(rng, dist, age) - age) / speed, np.finfo(float).tiny
        )


def _draw_beyond(rng: np.random.Generator, dist: Distribution, floor: Array) -> Array:
    """Draw values that exceed `floor`."""
    values = dist.sample(rng, len(floor))
    short = np.flatnonzero(values <= floor)
    # Rejection sampling is far cheaper than inverting the survival function.
    for _ in range(8):
        values[short] = dist.take(short).sample(rng, len(short))
        short = short[values[short] <= floor[short]]
    dist = dist.take(short)
    depth = dist.log_sf(floor[short]) - rng.standard_exponential(len(short))
    values[short] = dist.inverse_log_sf(depth)
    return values


def latest_rows(history: Events, age: float) -> Array:
    """Return the latest row of each system at risk at `age`, or most recently."""
    begun = history.order[history.start[history.order] <= age]
    if len(begun) == 0:
        return history.first_rows
    rows = begun[np.diff(history.system[begun], append=-1) != 0]
    stop = history.stop[rows]
    return rows[stop >= min(age, stop.max())]


def _draw_positive(
    rng: np.random.Generator, dist: Distribution, size: int | tuple[int, ...]
) -> Array:
    """Draw positive values; a distribution that reaches below 0 is truncated there."""
    values = dist.sample(rng, size)
    negative = values < 0
    if negative.any():
        depth = rng.standard_exponential(np.count_nonzero(negative))
        values[negative] = dist.inverse_log_sf(dist.log_sf(0.0) - depth)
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
    rng: np.random.Generator, dist: Distribution, trend: Trend, windows: Windows
) -> tuple[Array, Array]:
    """Return the failures of each window in turn, and their counts.

    The gaps are independent, so a block of them is drawn at a time.
    """
    source, row, start, stop, most = windows[:5]
    prior, first_waits = source.prior[row], None
    if start.any():
        first_waits = RunningGaps.at_start(source, row).draw_waits(rng, dist, trend)
    if (most == 1).all():
        # Lifetimes need one gap each, and no estimate of how many to draw.
        check_simulated_rows(len(start))
        gaps = _draw_positive(rng, dist, len(start))
        gaps *= np.exp(-trend.log_speed(prior + 1))
        ends = start + (gaps if first_waits is None else first_waits)
        has_failed = (ends <= stop) & (ends < np.inf)
        return ends[has_failed], has_failed.astype(int)
    age, found = start.copy(), np.zeros(len(start), dtype=int)
    active = np.arange(len(start))
    times, owners = [], []
    while len(active):
        done = prior[active] + found[active]
        left = most[active] - found[active]
        due = typical_count(dist.mean, trend, done, stop[active] - age[active])
        due = np.fmin(due + 1, left)
        check_simulated_rows(found.sum() + due.sum())
        steps = np.arange(1, math.ceil(min(1.1 * due.mean() + 3, left.max())) + 1)
        gaps = _draw_positive(rng, dist, (len(active), len(steps)))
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


#: A path that passes this many failures has exploded.
_EXPLODED = 1e15
_SINGLE_STEPS, _MOST_SINGLE_DRAWS = 60, 40_000_000
_BLOCK_PATHS = 2**17


def future_counts(
    dist: Distribution,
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
            rng, dist.take(member), trend.take(member), running.take(system), ends
        )

    return simulate_futures(walk, members, n_systems, horizons, _BLOCK_PATHS)


def _walk(
    rng: np.random.Generator,
    dist: Distribution,
    trend: Trend,
    running: RunningGaps,
    ends: Array,
) -> Array:
    """Count each path's failures up to each of the ordered `ends`."""
    number, time = running.number, running.draw_waits(rng, dist, trend)
    counts = (time[:, None] <= ends).astype(float)
    # The gamma approximation of a sum needs more terms where the tail is heavy.
    scatter = np.nan_to_num(np.median(dist.variance / dist.mean**2), nan=np.inf)
    single_steps = _SINGLE_STEPS * np.clip(scatter, 1.0, 50.0)
    single_steps = min(single_steps, _MOST_SINGLE_DRAWS / len(number))
    active, done = np.arange(len(number)), 1.0
    while (going := time <= ends[:, -1]).any():
        active, time, number, ends = (x[going] for x in (active, time, number, ends))
        if done > _EXPLODED:
            counts[active] = np.where(time[:, None] <= ends, np.inf, counts[active])
            break
        if not going.all():
            dist, trend = dist.take(going), trend.take(going)
        # Far ahead, gaps are drawn in blocks of a few percent of the count so far.
        block = 1.0 if done < single_steps else done // (20 if done < 1e4 else 4)
        scale = _mean_scale(trend, number + done, block)
        if block == 1:
            time = time + scale * np.maximum(dist.sample(rng, len(time)), 0.0)
            counts[active] += time[:, None] <= ends
        else:
            before, longest, after = scale * _draw_block(rng, dist, len(time), block)
            left = ends - time[:, None]
            # The count is constant during the longest gap, and linear elsewhere.
            left -= (left - before[:, None]).clip(0.0, longest[:, None])
            share = left / np.fmax(before + after, np.finfo(float).tiny)[:, None]
            counts[active] += np.floor(block * share.clip(0.0, 1.0))
            time = time + before + longest + after
        done += block
    return counts


def _mean_scale(trend: Trend, first: Array, block: float) -> Array:
    """Return the mean of ``1 / s_j`` over `block` gaps, from gap number `first` on."""
    scale = np.exp(-trend.log_speed(first))
    if block == 1:
        return scale
    log_ratio = (trend.log_speed(first + block - 1) - trend.log_speed(first)) / (
        block - 1
    )
    return scale * exprel(-log_ratio * block) / exprel(-log_ratio)


def _draw_block(
    rng: np.random.Generator, dist: Distribution, size: int, block: float
) -> Array:
    """Draw sums of `block` gaps, as the time before, in and after the longest.

    A sum that no single gap dominates is drawn from a moment-matched gamma
    distribution, as the first part.
    """
    shape = np.broadcast_to(block * dist.mean**2 / dist.variance, size)
    dominated = np.flatnonzero(~(shape >= 1))
    shape = np.fmax(shape, 1.0).clip(max=1e30)
    parts = np.zeros((3, size))
    parts[0] = block * dist.mean * rng.gamma(shape) / shape
    if len(dominated):
        dist = dist.take(dominated[:, None])
        log_below = -rng.standard_exponential((len(dominated), 1)) / block
        above = -np.expm1(log_below)
        longest = np.maximum(dist.inverse_log_sf(np.log(above)), 0.0)
        # The others have their mean, given that they are shorter.
        area = dist.survival_areas(longest * [0.0, 1.0]) - longest * above
        others = (block - 1) * np.fmax(area, 0.0) / np.exp(log_below)
        before = others * rng.random(others.shape)
        parts[:, dominated] = np.hstack([before, longest, others - before]).T
    return parts
