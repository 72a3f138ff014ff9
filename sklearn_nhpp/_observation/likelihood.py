"""Each row's log-likelihood under any scheme, from a hazard and its integral.

With h the conditional intensity and H its integral, a row (start, stop] adds

=================================  ==============================================
no failure                         -H(start, stop)
a failure at stop                  ln h(stop) - H(start, stop)
a lifetime in (lower, upper]       ln(1 - exp(-H(lower, upper))) - H(start, lower)
k failures, of a Poisson process   k ln H(start, stop) - H(start, stop) - ln k!
=================================  ==============================================

A rounded failure of a Poisson process is a count in its step. Every rounded failure
also adds -ln(step), which makes its probability comparable with a density.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._observation.scheme import Scheme, distinct
from sklearn_nhpp._typing import Array

#: Differences of a cumulative hazard over less than this share of the age are noise.
NARROWEST = 1e-5


class RowHazards(NamedTuple):
    """The conditional intensity in some rows, given each system's earlier rows.

    `rows` holds n positions in the table, and the ages have shape (n,). The results
    have shape (n,), or (P, n) for a batch of P processes. An age may lie beyond its
    row's `stop`; no failure is then assumed since the row's `start`.
    """

    #: Maps (rows, age) to the log intensity.
    log_hazard: Callable[[Array, Array], Array]
    #: Maps (rows, start, stop) to the log of its integral over (start, stop].
    log_cumulative: Callable[[Array, Array, Array], Array]


def row_log_likelihood(events: Events, hazards: RowHazards) -> Array:
    """Return each row's log-likelihood, of shape (n_rows,) or (P, n_rows)."""
    if Scheme(events).is_interval_censored:
        return CensoredLifetimes(events).rows(hazards)
    return failure_terms(events, hazards) - row_exposure(events, hazards)


def row_exposure(events: Events, hazards: RowHazards) -> Array:
    """Return each row's cumulative hazard."""
    rows = np.arange(len(events))
    return np.exp(hazards.log_cumulative(rows, events.start, events.stop))


def failure_terms(events: Events, hazards: RowHazards) -> Array:
    """Return what its failures add to the log-likelihood of each row of a series."""
    scheme, failed = Scheme(events), np.flatnonzero(events.event)
    if scheme.has_steps:
        timed = hazards.log_cumulative(failed, *scheme.steps[:2])
    else:
        timed = hazards.log_hazard(failed, events.failure_times)
    terms = np.zeros((*timed.shape[:-1], len(events)))
    terms[..., failed] = timed - step_constants(scheme) if events.resolution else timed
    if events.is_grouped:
        rows = np.flatnonzero(events.count)
        log_mean = hazards.log_cumulative(rows, events.start[rows], events.stop[rows])
        count = events.count[rows]
        terms[..., rows] += count * log_mean - gammaln(count + 1)
    return terms


def step_constants(scheme: Scheme) -> Array:
    """Return ln(rank x step) for each rounded failure; k ties add up to ln k!."""
    log_step = math.log(scheme.events.resolution) if scheme.has_steps else 0.0
    return np.log(scheme.steps.rank) + log_step


def impute_inspected(
    rng: np.random.Generator, events: Events, hazards: RowHazards
) -> Events:
    """Draw an age for each failure that was found at an inspection, by bisection."""
    rows, cumulative = np.flatnonzero(events.count), hazards.log_cumulative
    start, width = events.start[rows], (events.stop - events.start)[rows]
    within = np.expm1(-np.exp(cumulative(rows, start, start + width)))
    target = np.log(-np.log1p(rng.random(len(rows)) * within))
    shares = np.full(len(rows), 0.5)
    for step in 0.5 ** np.arange(2, 32):
        is_early = cumulative(rows, start, start + shares * width) < target
        shares += np.where(is_early, step, -step)
    return Scheme(events).timed(shares)


class CensoredLifetimes:
    """Exact, rounded, inspected and suspended lifetimes, ready for many evaluations.

    With `by_age`, the hazard depends on the age alone, so equal rows are evaluated
    once.
    """

    def __init__(self, events: Events, by_age: bool = False) -> None:
        step = events.resolution
        width = np.maximum(step, NARROWEST * events.stop) if step else 0.0
        lower, upper = Scheme(events).row_bounds(width)
        rows = self._which = np.arange(len(events))
        if by_age:
            rows, self._which = distinct(events.start, lower, upper, events.event)
        self._weights = np.bincount(self._which).astype(float)
        #: The number of distinct rows.
        self.size = len(rows)
        lower, upper = lower[rows], upper[rows]
        self._exact = np.flatnonzero(upper == lower)
        self._bracketed = np.flatnonzero((upper > lower) & (upper < np.inf))
        self._exact_rows = rows[self._exact], upper[self._exact]
        # First the spans that were survived, and then those that hold a failure.
        self._spans = (
            np.append(rows, rows[self._bracketed]),
            np.append(events.start[rows], lower[self._bracketed]),
            np.append(lower, upper[self._bracketed]),
        )
        widths = np.where(events.event & (step > 0), width, 1.0)
        self._log_widths = np.log(widths[rows[self._bracketed]])

    def rows(self, hazards: RowHazards) -> Array:
        """Return each row's log-likelihood."""
        (_, terms), *failures = self._terms(hazards)
        for rows, values in failures:
            terms[..., rows] += values
        return np.where(terms < np.inf, terms, -np.inf)[..., self._which]

    def total(self, hazards: RowHazards) -> Array:
        """Return the sum of `rows`."""
        total = sum(x @ self._weights[rows] for rows, x in self._terms(hazards))
        return np.where(total < np.inf, total, -np.inf)

    def _terms(self, hazards: RowHazards) -> Iterator[tuple[Array | slice, Array]]:
        """Yield distinct rows and their terms: of survival, and then of failures."""
        logs = hazards.log_cumulative(*self._spans)
        yield slice(None), -np.exp(logs[..., : self.size])
        log_within = logs[..., self.size :]
        log_failed = np.log(-np.expm1(-np.exp(log_within)))
        log_failed = np.where(log_within < -40, log_within, log_failed)
        yield self._bracketed, log_failed - self._log_widths
        if len(self._exact):
            yield self._exact, hazards.log_hazard(*self._exact_rows)
