"""The log-likelihood of gaps, for any distribution and observation scheme."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.recurrence import ForwardRecurrence
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._models.gaps.ages import gap_ages, unseen_ages
from sklearn_nhpp._models.gaps.rounded import RoundedTimes
from sklearn_nhpp._observation.scheme import Scheme, distinct
from sklearn_nhpp._typing import Array

_NUMBER_NODES = 128


class GapKinds(NamedTuple):
    """Gaps, by all that sets their distribution; the fields have shape (n_gaps,)."""

    number: Array
    #: The age at entry, for a gap that began at an unknown time before it; otherwise 0.
    #: Such a gap is a forward recurrence time from that age.
    unseen: Array

    def take(self, rows: Array) -> GapKinds:
        """Select some of the gaps."""
        return GapKinds(self.number[rows], self.unseen[rows])

    def log_sf(self, dist: Distribution, trend: Trend, ages: Array) -> Array:
        """Return ln P(gap > age), for `ages` of shape (n_gaps, n_ages)."""
        speed = np.exp(trend.log_speed(self.number))
        scaled = speed[..., None] * ages
        values = dist.with_axis().log_sf(scaled)
        rows, columns = np.nonzero((self.unseen[:, None] > 0) & (ages > 0))
        if len(rows):
            late, which = np.unique(rows, return_inverse=True)
            wait = ForwardRecurrence(dist, speed[..., late] * self.unseen[late])
            values[..., rows, columns] = wait.log_sf(scaled[..., rows, columns], which)
        return np.where(ages > 0, values, 0.0)

    def log_pdf(self, dist: Distribution, trend: Trend, ages: Array) -> Array:
        """Return the log density of each gap at its own age."""
        log_speed, late = trend.log_speed(self.number), self.unseen > 0
        speed = np.exp(log_speed)
        values = dist.log_pdf(speed * ages)
        if late.any():
            wait = ForwardRecurrence(dist, speed[..., late] * self.unseen[late])
            values[..., late] = wait.log_pdf(speed[..., late] * ages[late])
        return values + log_speed

    def tabled_log_sf(self, dist: Distribution, trend: Trend, ages: Array) -> Array:
        """Do as `log_sf` for many rows of `ages`, of which few differ.

        A long rounded series repeats a few lengths at speeds that change slowly, so
        most gaps can be interpolated between two numbers that others share.
        """
        size = len(ages)
        if size < 2 * _NUMBER_NODES or self.number.max() == 1:
            return self.log_sf(dist, trend, ages)
        span = 1, self.number.max() + 1, _NUMBER_NODES
        nodes = np.unique(np.round([np.geomspace(*span), np.linspace(*span)]))
        above = np.searchsorted(nodes, self.number, side="right")
        ends = GapKinds(nodes[np.append(above - 1, above)], np.tile(self.unseen, 2))
        reaches = np.round([ages[:, 0], ages.sum(axis=1)] / ages.max(), 12)
        kept, which = distinct(*ends, *np.tile(reaches, 2))
        if len(kept) > size / 2:
            return self.log_sf(dist, trend, ages)
        values = ends.take(kept).log_sf(dist, trend, ages[kept % size])
        low, high = np.reshape(trend.regressor(ends.number), (2, -1))
        share = ((trend.regressor(self.number) - low) / (high - low))[:, None]
        earlier, later = (values[..., side, :] for side in which.reshape(2, -1))
        return earlier + share * (later - earlier)


class GapTerms(ABC):
    """Rows made ready for many evaluations; the parameters may be a batch."""

    #: The length of the arrays that one set of parameters needs, roughly.
    size: int

    @abstractmethod
    def rows(self, dist: Distribution, trend: Trend) -> Array:
        """Return each row's log-likelihood."""

    def log_likelihood(self, dist: Distribution, trend: Trend) -> Array:
        """Return the sum of `rows`."""
        return self.rows(dist, trend).sum(axis=-1)


def is_plain(events: Events) -> bool:
    """Tell whether the times are exact and the start of every gap is known."""
    return not (events.resolution or events.is_grouped or events.is_gap_unknown.any())


def gap_terms(events: Events, zero_gap: float, has_trend: bool = True) -> GapTerms:
    """Prepare exact times or a rounded series; without a trend, numbers are ignored."""
    number = events.prior + 1.0 if has_trend else np.ones(len(events))
    kinds = GapKinds(number, unseen_ages(events))
    if events.resolution:
        return RoundedSeries(events, kinds, number + has_trend)
    return _ExactGaps(kinds, events.event, *gap_ages(events, zero_gap))


class _ExactGaps(GapTerms):
    def __init__(
        self, kinds: GapKinds, failed: Array, entry: Array, exit_: Array
    ) -> None:
        self._kinds, is_late = kinds, kinds.unseen > 0
        self._late, place = np.flatnonzero(is_late), np.cumsum(is_late) - 1
        self.size = len(failed) + 10 * len(self._late)
        censored = ~failed & (exit_ > entry)
        entered = (failed | censored) & (entry > 0)
        terms = (
            (failed, exit_, True, 1),
            (censored, exit_, False, 1),
            (entered, entry, False, -1),
        )
        #: Rows, their ages, whether the term is a density, its sign, and for gaps of
        #: unknown start their places in `_late`.
        self._terms = [
            (rows, ages[rows], is_density, sign, place[rows] if late else None)
            for chosen, ages, is_density, sign in terms
            for late in (False, True)
            if len(rows := np.flatnonzero(chosen & (is_late == late)))
        ]

    def rows(self, dist: Distribution, trend: Trend) -> Array:
        log_speed, late = trend.log_speed(self._kinds.number), self._late
        speed = np.exp(log_speed)
        # All the terms share one solution of the renewal equation.
        wait = ForwardRecurrence(dist, speed[..., late] * self._kinds.unseen[late])
        rows = np.zeros(np.broadcast(dist.mean, speed).shape)
        for chosen, ages, is_density, sign, which in self._terms:
            x = speed[..., chosen] * ages
            if is_density:
                term = dist.log_pdf(x) if which is None else wait.log_pdf(x, which)
                rows[..., chosen] += term + log_speed[..., chosen]
            else:
                term = dist.log_sf(x) if which is None else wait.log_sf(x, which)
                rows[..., chosen] += sign * term
        # A speed that overflows leaves inf - inf where the row is impossible.
        return np.where(np.isnan(rows), -np.inf, rows)


class CountedSteps(GapTerms):
    """Rounded exponential gaps with no trend, whose counts by step are Poisson."""

    def __init__(self, events: Events) -> None:
        self._failed, self._lengths = events.event, events.stop - events.start
        self.size = len(events)
        low, high, rank = Scheme(events).steps
        self._constants = np.zeros(len(events))
        self._constants[events.event] = np.log((high - low) / events.resolution / rank)

    def rows(self, dist: Distribution, trend: Trend) -> Array:
        return (
            self._constants
            - self._failed * np.log(dist.mean)
            - self._lengths / dist.mean
        )


class RoundedSeries(GapTerms):
    """Successive failures whose times are known to a step."""

    def __init__(self, events: Events, kinds: GapKinds, next_number: Array) -> None:
        both = GapKinds(
            np.append(kinds.number, next_number),
            np.append(kinds.unseen, np.zeros(len(events))),
        )
        kept, keys = distinct(*both)
        self._events, self._kinds = events, both.take(kept)
        self._times = RoundedTimes(events, *keys.reshape(2, -1))
        self.size = self._times.size + 10 * int(np.count_nonzero(self._kinds.unseen))

    def _log_sf(
        self, dist: Distribution, trend: Trend, keys: Array, ages: Array
    ) -> Array:
        return self._kinds.take(keys).tabled_log_sf(dist, trend, ages)

    def rows(self, dist: Distribution, trend: Trend) -> Array:
        return self._times.rows(partial(self._log_sf, dist, trend))

    def log_likelihood(self, dist: Distribution, trend: Trend) -> Array:
        return self._times.log_likelihood(partial(self._log_sf, dist, trend))

    def draw_times(
        self, rng: np.random.Generator, dist: Distribution, trend: Trend
    ) -> Array:
        """Draw the failures' exact times, given their steps."""
        events, part = self._events, self._times.part
        rows = events.order[events.event[events.order]]
        leads = self._times.draw_leads(rng, partial(self._log_sf, dist, trend))
        lows = events.stop[rows] - part * (leads + 1)
        # Failures that share a part are as far apart as the shortest gaps.
        is_first = np.diff(lows, prepend=-np.inf) > part / 2
        is_first[1:] |= np.diff(events.system[rows]) != 0
        speed = np.exp(trend.log_speed(events.prior[rows] + 1.0))
        gaps = draw_between(rng, dist, np.zeros(len(rows)), speed * part / 2) / speed
        burst = np.cumsum(is_first) - 1
        offsets = pd.Series(np.where(is_first, 0.0, gaps)).groupby(burst).cumsum()
        lengths = offsets.groupby(burst).last().to_numpy()
        free = np.maximum(part - lengths, 0.0) * rng.random(len(lengths))
        scaled = offsets.to_numpy() * (part / np.maximum(lengths, part))[burst]
        times = np.empty(len(events))
        times[rows] = lows + free[burst] + scaled
        return times[events.event]


def draw_between(
    rng: np.random.Generator, dist: Distribution, low: Array, high: Array
) -> Array:
    """Draw from `dist` within each range, or evenly where it has no mass there."""
    top, shares = dist.log_sf(low), rng.random(len(low))
    depths = top + np.log1p(shares * np.expm1(dist.log_sf(high) - top))
    drawn = dist.inverse_log_sf(depths)
    return np.where(
        (drawn > low) & (drawn <= high), drawn, high - shares * (high - low)
    )
