"""The log-likelihood of gaps under any law, for every way of recording them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import failure_steps
from sklearn_nhpp._laws.laws import Law
from sklearn_nhpp._laws.recurrence import ForwardRecurrence
from sklearn_nhpp._laws.trends import Trend
from sklearn_nhpp._models.gaps.ages import gap_ages, unseen_ages
from sklearn_nhpp._models.gaps.rounded import RoundedTimes, distinct
from sklearn_nhpp._typing import Array

# A step narrower than this share of a lifetime is lost in rounding error.
_NARROWEST = 1e-5
_NUMBER_NODES = 128


class GapKinds(NamedTuple):
    """Gaps, by all that sets their law."""

    number: Array
    #: The age at which watching began during a gap of unknown start; otherwise 0.
    #: Such a gap is timed from that age.
    unseen: Array

    def take(self, rows: Array) -> GapKinds:
        """Select some of the gaps."""
        return GapKinds(self.number[rows], self.unseen[rows])

    def log_sf(self, law: Law, trend: Trend, ages: Array) -> Array:
        """Return ln P(gap > age), for a row of `ages` to each gap."""
        speed = np.exp(trend.log_speed(self.number))[..., None]
        law, scaled, late = law.with_axis(), speed * ages, self.unseen > 0
        values = law.log_sf(scaled)
        if late.any():
            wait = ForwardRecurrence(law, speed[..., late, :] * self.unseen[late, None])
            values[..., late, :] = wait.log_sf(scaled[..., late, :])
        return np.where(ages > 0, values, 0.0)

    def log_pdf(self, law: Law, trend: Trend, ages: Array) -> Array:
        """Return the log density of each gap at its own age."""
        log_speed, late = trend.log_speed(self.number), self.unseen > 0
        speed = np.exp(log_speed)
        values = law.log_pdf(speed * ages)
        if late.any():
            wait = ForwardRecurrence(law, speed[..., late] * self.unseen[late])
            values[..., late] = wait.log_pdf(speed[..., late] * ages[late])
        return values + log_speed


class GapTerms(ABC):
    """Rows made ready for many evaluations; a law and a trend may be a batch."""

    #: The length of the arrays that one law needs, roughly.
    size: int

    @abstractmethod
    def rows(self, law: Law, trend: Trend) -> Array:
        """Return each row's log-likelihood."""

    def log_likelihood(self, law: Law, trend: Trend) -> Array:
        """Return the sum of `rows`."""
        return self.rows(law, trend).sum(axis=-1)


def is_plain(events: Events) -> bool:
    """Tell whether the times are exact and the start of every gap is known."""
    return not (events.resolution or events.is_gap_unknown.any())


def gap_terms(events: Events, zero_gap: float, has_trend: bool = True) -> GapTerms:
    """Prepare `events`; without a trend, gaps of one length are worked out once."""
    number = events.prior + 1.0 if has_trend else np.ones(len(events))
    kinds = GapKinds(number, unseen_ages(events))
    if not events.resolution:
        return _ExactGaps(kinds, events.event, *gap_ages(events, zero_gap))
    if events.is_lifetimes:
        return _RoundedLives(events)
    return _RoundedSeries(events, kinds, number + has_trend)


class _ExactGaps(GapTerms):
    def __init__(
        self, kinds: GapKinds, failed: Array, entry: Array, exit_: Array
    ) -> None:
        self._kinds, self._failed = kinds, failed
        self._entry, self._exit = entry, exit_
        self.size = len(failed) + 10 * np.count_nonzero(kinds.unseen)

    def rows(self, law: Law, trend: Trend) -> Array:
        kinds, failed, entry, exit_ = self._kinds, self._failed, self._entry, self._exit

        def log_sf(chosen: Array, ages: Array) -> Array:
            return kinds.take(chosen).log_sf(law, trend, ages[chosen, None])[..., 0]

        densities = kinds.take(failed).log_pdf(law, trend, exit_[failed])
        rows = np.zeros((*densities.shape[:-1], len(failed)))
        quiet = ~failed & (exit_ > entry)
        resumed = (failed | quiet) & (entry > 0)
        rows[..., failed], rows[..., quiet] = densities, log_sf(quiet, exit_)
        rows[..., resumed] -= log_sf(resumed, entry)
        # A speed that overflows leaves inf - inf where the row is impossible.
        return np.where(np.isnan(rows), -np.inf, rows)


class _RoundedLives(GapTerms):
    def __init__(self, events: Events) -> None:
        lives = events.stop - events.start + events.elapsed
        kept, self._which = distinct(lives, events.elapsed, events.event)
        self._ties, self.size = np.bincount(self._which), len(kept)
        life, self._entry = lives[kept], events.elapsed[kept]
        self._failed = failed = events.event[kept]
        self._width = np.maximum(events.resolution, _NARROWEST * life[failed])
        self._high = life[failed] + self._width / 2
        life[failed] -= self._width / 2
        self._low = np.maximum(life, self._entry)

    def _terms(self, law: Law) -> Array:
        failed, late = self._failed, self._entry > 0
        terms = law.log_sf(self._low)
        fall = law.log_sf(self._high) - terms[..., failed]
        terms[..., failed] += np.log(-np.expm1(fall) / self._width)
        terms[..., late] -= law.log_sf(self._entry[late])
        return np.where(terms < np.inf, terms, -np.inf)

    def rows(self, law: Law, trend: Trend) -> Array:
        return self._terms(law)[..., self._which]

    def log_likelihood(self, law: Law, trend: Trend) -> Array:
        return self._terms(law) @ self._ties


class CountedSteps(GapTerms):
    """Rounded exponential gaps with no trend, whose counts by step are Poisson."""

    def __init__(self, events: Events) -> None:
        self._failed, self._lengths = events.event, events.stop - events.start
        self.size = len(events)
        low, high, rank = failure_steps(events)
        self._constants = np.zeros(len(events))
        self._constants[events.event] = np.log((high - low) / events.resolution / rank)

    def rows(self, law: Law, trend: Trend) -> Array:
        return (
            self._constants - self._failed * np.log(law.mean) - self._lengths / law.mean
        )


class _RoundedSeries(GapTerms):
    def __init__(self, events: Events, kinds: GapKinds, next_number: Array) -> None:
        both = GapKinds(
            np.append(kinds.number, next_number),
            np.append(kinds.unseen, np.zeros(len(events))),
        )
        kept, keys = distinct(*both)
        self._kinds, self._step = both.take(kept), events.resolution
        self._times = RoundedTimes(events, *keys.reshape(2, -1))
        self.size = self._times.size + 10 * np.count_nonzero(self._kinds.unseen)

    def _log_sf(self, law: Law, trend: Trend, keys: Array, ages: Array) -> Array:
        kinds = self._kinds.take(keys)
        if len(keys) < 2 * _NUMBER_NODES:
            return kinds.log_sf(law, trend, ages)
        # A long series repeats a few lengths at speeds that change slowly, so most of
        # its gaps can be interpolated between two numbers that others share.
        last = kinds.number.max() + 1
        scales = (
            np.geomspace(1, last, _NUMBER_NODES),
            np.linspace(1, last, _NUMBER_NODES),
        )
        nodes = np.unique(np.round(scales))
        above = np.searchsorted(nodes, kinds.number, side="right")
        ends = GapKinds(nodes[np.append(above - 1, above)], np.tile(kinds.unseen, 2))
        spans = np.tile(np.round(ages[:, [0, -1]].T / self._step, 9), 2)
        kept, which = distinct(*ends, *spans)
        if len(kept) > len(keys) / 2:
            return kinds.log_sf(law, trend, ages)
        values = ends.take(kept).log_sf(law, trend, ages[kept % len(keys)])
        low, high = trend.regressor(ends.number).reshape(2, -1)
        share = ((trend.regressor(kinds.number) - low) / (high - low))[:, None]
        earlier, later = (values[..., side, :] for side in which.reshape(2, -1))
        return earlier + share * (later - earlier)

    def rows(self, law: Law, trend: Trend) -> Array:
        return self._times.rows(partial(self._log_sf, law, trend))

    def log_likelihood(self, law: Law, trend: Trend) -> Array:
        return self._times.log_likelihood(partial(self._log_sf, law, trend))
