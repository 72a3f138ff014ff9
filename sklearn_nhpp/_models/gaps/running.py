"""The gaps that are under way at some age, as the history leaves them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.recurrence import ForwardRecurrence
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._models.gaps.ages import placed, unseen_ages
from sklearn_nhpp._models.gaps.kinds import GapKinds
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.scheme import distinct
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
        has_failed = history.event[rows] & (history.stop[rows] <= age)
        began = history.start[rows] - history.elapsed[rows]
        since = age - np.where(has_failed, history.stop[rows], began)
        unseen = np.where(has_failed, 0.0, np.minimum(unseen_ages(history)[rows], age))
        return cls(history.prior[rows] + 1.0 + has_failed, unseen, since.clip(0.0))

    def take(self, rows: Array) -> RunningGaps:
        """Select some of the gaps."""
        return RunningGaps(*(field[rows] for field in self))

    def tallies(self) -> list[tuple[RunningGaps, Array]]:
        """Return the distinct gaps in small blocks, each with how often they occur."""
        kept, which = distinct(*self)
        counts = np.bincount(which)
        blocks = np.array_split(np.arange(len(kept)), len(kept) // 20 + 1)
        return [(self.take(kept[block]), counts[block]) for block in blocks]

    def log_survival(self, law: Distribution, trend: Trend, waits: Array) -> Array:
        """Return ln P(no failure), for a row of `waits` to each gap or one to all."""
        ages = self.elapsed[:, None] + np.insert(waits, 0, 0.0, axis=-1)
        log_sf = GapKinds(self.number, self.unseen).log_sf(law, trend, ages)
        return np.fmin(log_sf[..., 1:] - log_sf[..., :1], 0.0)

    def mean_wait(self, law: Distribution, trend: Trend) -> Array:
        """Return the expected time to the failure, where there is one gap."""
        number, unseen, elapsed = (field.item() for field in self)
        speed = np.exp(trend.log_speed(number))
        if unseen:
            waits = np.median(law.mean / speed) * np.exp(np.arange(-14, 14, _LOG_STEP))
            alive = np.exp(self.log_survival(law, trend, waits[None]))[..., 0, :]
            return _LOG_STEP * (alive * waits).sum(axis=-1, keepdims=True)
        depths, weights = np.polynomial.laguerre.laggauss(24)
        ends = law.inverse_log_sf(law.log_sf(speed * elapsed) - depths)
        return (ends @ weights[:, None] if elapsed else law.mean) / speed - elapsed

    def draw_waits(
        self, rng: np.random.Generator, law: Distribution, trend: Trend
    ) -> Array:
        """Draw the time to each failure; a flat batch has a member for each gap."""
        speed = np.exp(trend.log_speed(self.number))
        age, late = speed * self.elapsed, np.flatnonzero(self.unseen)
        if len(late):
            wait = ForwardRecurrence(law.take(late), (speed * self.unseen)[late])
            age[late] = wait.draw_age(rng, age[late])
        return np.fmax(
            (_draw_beyond(rng, law, age) - age) / speed, np.finfo(float).tiny
        )


def _draw_beyond(rng: np.random.Generator, law: Distribution, floor: Array) -> Array:
    """Draw values that exceed `floor`."""
    values = law.sample(rng, len(floor))
    short = np.flatnonzero(values <= floor)
    # Drawing again is far cheaper than inverting the survival function.
    for _ in range(8):
        values[short] = law.take(short).sample(rng, len(short))
        short = short[values[short] <= floor[short]]
    law = law.take(short)
    depth = law.log_sf(floor[short]) - rng.standard_exponential(len(short))
    values[short] = law.inverse_log_sf(depth)
    return values


def latest_rows(history: Events, age: float) -> Array:
    """Return the latest row of each system watched at `age`, or most recently."""
    begun = history.order[history.start[history.order] <= age]
    if len(begun) == 0:
        return history.first_rows
    rows = begun[np.diff(history.system[begun], append=-1) != 0]
    stop = history.stop[rows]
    return rows[stop >= min(age, stop.max())]
