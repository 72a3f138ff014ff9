"""The likelihood of successive failures whose times are known only to a step.

A failure recorded at t fell in (t - h, t], and its place there ends one gap and
begins the next. So the step is cut into equal parts, and the forward algorithm of a
hidden Markov model carries the probability of each part from failure to failure. That
is the exact likelihood of gaps rounded to the nearest part: a probability, so ties
cannot make it unbounded.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.lifetime import shares_between
from sklearn_nhpp._models.gaps.ages import begins_spell
from sklearn_nhpp._observation.likelihood import NARROWEST
from sklearn_nhpp._observation.scheme import distinct
from sklearn_nhpp._typing import Array

#: Maps K keys of gaps and (K, E) ages to ln P(gap > age), after any axis of a batch.
LogSurvival = Callable[[Array, Array], Array]

_FEWEST_PARTS, _MOST_PARTS = 4, 64
# The filter forgets its start after this many failures, so a long series is cut into
# overlapping blocks that run in parallel.
_MEMORY = 64


def wanted_parts(events: Events) -> float:
    """Return into how many parts a step must be cut to be finer than the gaps."""
    rows = events.order[events.event[events.order]]
    steps = (events.stop - events.start + events.elapsed)[rows] / events.resolution
    if len(steps) < 2:
        return 0.0
    tied = np.diff(np.flatnonzero(np.append(steps > 0.5, True)), prepend=0)
    neighbours = float(tied @ (tied - 1)) / len(steps)
    # Differences between a system's successive gaps are free of any trend.
    changes = np.diff(steps)[np.diff(events.system[rows]) == 0]
    variance = np.square(changes).mean() / 2 if len(changes) else steps.var()
    scatter = max(math.sqrt(variance), 0.4)
    # The bias falls with the square of a part, and the error with the root of the size.
    fineness = max(4.0, len(steps) ** 0.25 / 2.5)
    return fineness * max(neighbours, 2 / scatter)


def is_too_coarse(events: Events) -> bool:
    """Tell whether a step holds more failures than the recursion can tell apart."""
    return wanted_parts(events) > 2 * _MOST_PARTS


class RoundedTimes:
    """The log probability of the recorded steps, less ln h for each failure.

    The last step of a spell counts as observed to its end, as in a count by period.

    Parameters
    ----------
    events : Events
        Series of failures, with a positive `resolution`.
    during, after : ndarray of int
        For each row, the caller's key for the gap under way, and for the gap that
        its failure begins. Gaps with one key have one distribution.
    """

    def __init__(self, events: Events, during: Array, after: Array) -> None:
        self._order = order = events.order
        self._step = step = events.resolution
        self._parts = parts = int(
            np.clip(round(wanted_parts(events)), _FEWEST_PARTS, _MOST_PARTS)
        )
        #: The length of a part of a step.
        self.part = part = step / parts
        self._failed = failed = events.event[order]
        during, after, entry = during[order], after[order], events.elapsed[order]
        length = entry + (events.stop - events.start)[order]
        self._begins = begins = begins_spell(events)
        heads, spell = np.flatnonzero(begins), np.cumsum(begins) - 1
        before = np.cumsum(failed) - failed
        is_opening = before == before[heads][spell]
        # A gap that no recorded failure began has an exact start. It is placed in the
        # last part of a step, with its ages less half a part.
        is_exact = ((events.prior == 0) | events.is_gap_unknown)[order][heads]
        shift = np.where(is_opening & is_exact[spell], part / 2, 0.0)
        floor = np.where(shift > 0, entry[heads][spell], 0.0)
        # A failure recorded as observation begins is given the step that follows.
        reach = np.where((shift > 0) & (length <= floor), floor + step, length) - shift
        self._links = self._link_table(
            *(c[failed] for c in (during, reach, floor, shift > 0))
        )
        self._starts = np.array([np.full(parts, 1 / parts), np.eye(parts)[0]])
        # A state is a failure's place, or one of the two `_starts`, which come first.
        first_state = is_exact.astype(np.intp)
        self._resets = np.where(is_opening, first_state[spell], -1)[failed]
        state = np.where(is_opening & ~failed, first_state[spell], before + failed + 1)
        keys, ages = np.where(failed, after, during), length - shift
        self._stops = state, keys, np.where(failed, 0.0, ages)
        self._openings = self._survival_table(
            first_state, during[heads], (entry - shift)[heads]
        )
        tails = np.append(heads[1:], len(order)) - 1
        self._closings = self._survival_table(
            *(column[tails] for column in self._stops)
        )
        longest = int(np.bincount(spell, weights=failed).max())
        self._memory = min(longest - 1, max(_MEMORY, 2 * parts))
        #: The length of the arrays that one set of parameters needs, roughly.
        self.size = len(order) * (1 + parts // 16)

    def _link_table(
        self, keys: Array, gaps: Array, floors: Array, is_exact: Array
    ) -> tuple[Array, ...]:
        """Tabulate the edges between the lengths that each distinct gap may have."""
        kept, which = distinct(keys, np.round(gaps / self._step, 9), floors, is_exact)
        gaps, parts = gaps[kept, None], self._parts
        widths = np.maximum(self.part, NARROWEST * gaps)
        edges = gaps + widths * (np.arange(-parts, parts) + 0.5)
        edges = np.maximum(edges, floors[kept, None])
        # Ages that an exact start rules out are 0, which is free to evaluate.
        edges[is_exact[kept], parts + 1 :] = 0.0
        return keys[kept], edges, self.part / widths, which

    def _survival_table(
        self, states: Array, keys: Array, ages: Array
    ) -> tuple[Array, ...]:
        """Tabulate the ages that a gap may have, by the place where it began."""
        is_exact = states == 1
        kept, which = distinct(keys, np.round(ages / self._step, 9), is_exact)
        ages = ages[kept, None] + self.part * (np.arange(self._parts) + 0.5)
        ages[is_exact[kept], 1:] = 0.0
        return states, keys[kept], np.maximum(ages, 0.0), which

    def log_likelihood(self, log_survival: LogSurvival) -> Array:
        """Return the sum of `rows`."""
        terms, places, _ = self._forward(log_survival)
        opened = _log_no_failure(log_survival, places, *self._openings)
        closed = _log_no_failure(log_survival, places, *self._closings)
        total = terms.sum(axis=-1) + (closed - opened).sum(axis=-1)
        return np.where(total < np.inf, total, -np.inf)

    def rows(self, log_survival: LogSurvival) -> Array:
        """Return each row's term, given the rows before it in its spell."""
        terms, places, _ = self._forward(log_survival)
        closed = _log_no_failure(
            log_survival, places, *self._survival_table(*self._stops)
        )
        opened = np.roll(closed, 1, axis=-1)
        opened[..., self._begins] = _log_no_failure(
            log_survival, places, *self._openings
        )
        ordered = closed - opened
        ordered[..., self._failed] += terms
        rows = np.empty(ordered.shape)
        rows[..., self._order] = np.where(ordered < np.inf, ordered, -np.inf)
        return rows

    def draw_leads(self, rng: np.random.Generator, log_survival: LogSurvival) -> Array:
        """Draw for each failure of `order` the parts between it and its step's end."""
        _, places, kernels = self._forward(log_survival)
        states, keys, ages, which = self._closings
        log_sf = log_survival(keys, ages)
        # Backward sampling: each spell is drawn from its last failure, given that no
        # other followed it.
        places = places.copy()
        places[states] *= np.exp(np.fmin(log_sf - log_sf[:, :1], 0.0))[which]
        parts, kernel_of = self._parts, self._links[-1]
        leads = np.zeros(len(kernel_of), dtype=int)
        is_last, shares = np.append(self._resets[1:] >= 0, True), rng.random(len(leads))
        for link in range(len(leads) - 1, -1, -1):
            weights = places[link + 2]
            if not is_last[link]:
                first = parts - 1 - leads[link + 1]
                weights = weights * kernels[kernel_of[link + 1], first : first + parts]
            totals = weights.cumsum()
            leads[link] = (totals < shares[link] * totals[-1]).sum()
        return leads

    def _forward(self, log_survival: LogSurvival) -> tuple[Array, Array, Array]:
        """Return each failure's term, all the states, and the kernel of each gap."""
        keys, edges, thinning, which = self._links
        log_sf = log_survival(keys, edges)
        batch, size, parts = log_sf.shape[:-2], len(which), self._parts
        kernels = shares_between(np.fmin(log_sf - log_sf[..., :1], 0.0)) * thinning
        kernels = np.ascontiguousarray(kernels)
        if size == 0:
            starts = np.broadcast_to(self._starts, (*batch, 2, parts))
            return np.zeros((*batch, 0)), starts, kernels
        memory = self._memory
        length = min(size, 4 * memory + 4)
        lead = memory if length < size else 0
        firsts = np.arange(0, size, length)
        links = (np.arange(-lead, length)[:, None] + firsts).clip(0, size - 1)
        places = np.empty((*batch, 2 + len(firsts) * length, parts))
        places[..., :2, :] = self._starts
        normalisers = np.empty((*batch, len(firsts) * length))
        state = np.full((*batch, len(firsts), parts), 1 / parts)
        # Each turn fills the same small array, which stays in the cache.
        present = np.empty((*batch, len(firsts), kernels.shape[-1]))
        moves = sliding_window_view(present, parts, axis=-1)[..., ::-1, :]
        turns = zip(which[links], self._resets[links], strict=True)
        for turn, (kinds, resets) in enumerate(turns, -lead):
            if resets.max() >= 0:
                state[..., resets >= 0, :] = self._starts[resets[resets >= 0]]
            kernels.take(kinds, axis=-2, out=present, mode="clip")
            state = np.einsum("...ba,...a->...b", moves, state)
            total = state.sum(axis=-1)
            state /= total[..., None]
            if turn >= 0:
                normalisers[..., turn::length] = total
                places[..., 2 + turn :: length, :] = state
        terms = np.log(normalisers[..., :size] / self._step) + log_sf[..., which, 0]
        return terms, places[..., : 2 + size, :], kernels


def _log_no_failure(
    log_survival: LogSurvival,
    places: Array,
    states: Array,
    keys: Array,
    ages: Array,
    which: Array,
) -> Array:
    """Return the log probability that gaps last to their ages, over all places."""
    log_sf = log_survival(keys, ages)
    relative = np.exp(np.fmin(log_sf - log_sf[..., :1], 0.0))[..., which, :]
    shares = np.einsum("...a,...a->...", places[..., states, :], relative)
    return np.log(shares) + log_sf[..., which, 0]
