"""Trend tests whose null hypothesis is a Poisson process of constant rate."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import coarse_step, spread_failures
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._typing import Array
from sklearn_nhpp.stats._residuals import running_totals
from sklearn_nhpp.stats._trend import TrendResult, conclude, read_record

# Rounding that shifts Laplace's statistic by less than this is left alone.
_HARMLESS_SHIFT = 0.15


def laplace_test(
    X: Any, *, end: float | None = None, alternative: str = "two-sided"
) -> TrendResult:
    """Test a constant failure rate against a trend, by the mean failure time.

    The null hypothesis is a Poisson process whose rate is constant, though it may
    differ between systems. This is the most powerful test against a log-linear
    trend. Counts are placed at the middle of their periods, and the variance allows
    for that. Times in whole steps, with so many failures that the rounding would pass
    for a rising rate, are spread within their steps, alike on every run.

    Parameters
    ----------
    X : DataFrame or 1-D array-like
        An event table, a frame that :func:`event_table` takes, or ordered times.
        Each system is timed by the time for which it was watched. A failure that
        ends a system's record marks the end and is not counted.
    end : float, optional
        For plain times, when observation stopped. Every failure then counts, even
        one at `end`.
    alternative : {"two-sided", "increasing", "decreasing"}, default="two-sided"
        The trend in the failure rate. "greater" and "less" mean the last two.

    Returns
    -------
    statistic : float
        Standard normal with no trend, and positive where the rate rises.
    pvalue : float

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_badush
    >>> result = laplace_test(load_badush()["stop"], end=130)
    >>> round(result.statistic, 3), round(result.pvalue, 3)
    (0.498, 0.619)
    """
    events, is_time_ended = read_record(X, end)
    rows = _watched_rows(events, is_time_ended)
    length = rows.stop - rows.start
    shift = rows.timed * (rows.stop - rows.span / 2)
    shift += rows.counted * (rows.start + length / 2 - rows.span / 2)
    # The middles of periods vary less than exact times do.
    has_counts = np.bincount(rows.system, rows.counted)[rows.system] > 0
    is_period = has_counts & ((rows.counted > 0) | ~events.event[events.order])
    hidden = np.bincount(rows.system, is_period * length**3)[rows.system]
    spread = rows.span**2 - hidden / np.where(rows.span > 0, rows.span, 1.0)
    spread[spread < 1e-12 * rows.span**2] = 0.0
    variance = np.dot(rows.timed + rows.counted, spread) / 12
    if variance == 0:
        raise ValueError(
            "laplace_test needs a system with counts from at least 2 periods, but "
            "each system that failed has one period. Use shorter periods."
        )
    statistic = shift.sum() / math.sqrt(variance)
    return conclude(statistic, ndtr(-statistic), ndtr(statistic), alternative)


def mil_hdbk_189_test(
    X: Any, *, end: float | None = None, alternative: str = "two-sided"
) -> TrendResult:
    """Test a constant failure rate against a trend, as in Military Handbook 189.

    The null hypothesis is that of :func:`laplace_test`. This is the most powerful
    test against a power law, and its p-value is exact.

    Parameters
    ----------
    X, end, alternative
        As for :func:`laplace_test`, but the failures need exact times.

    Returns
    -------
    statistic : float
        Twice the sum of ln(T / t) over the n counted failures. With no trend it is
        chi-square with 2n degrees of freedom; it is *small* where the rate rises.
    pvalue : float

    Examples
    --------
    >>> statistic, pvalue = mil_hdbk_189_test([1, 3, 7, 15, 40, 90], end=200)
    >>> round(statistic, 2), round(pvalue, 4)
    (35.7, 0.0007)
    """
    events, is_time_ended = read_record(X, end)
    refuse_counts(events, "mil_hdbk_189_test", "laplace_test")
    rows = _watched_rows(events, is_time_ended)
    statistic = 2 * np.log(rows.span[rows.timed] / rows.stop[rows.timed]).sum()
    freedom = 2 * np.count_nonzero(rows.timed)
    return conclude(
        statistic, chdtr(freedom, statistic), chdtrc(freedom, statistic), alternative
    )


class _Rows(NamedTuple):
    """Ordered rows, each on a clock that runs only while its system is watched."""

    system: Array
    start: Array
    stop: Array
    #: Where that clock stops.
    span: Array
    timed: Array
    counted: Array


def _unrounded(events: Events) -> Events:
    """Undo rounding that matters: it makes each failure late by half a step."""
    step = events.resolution or coarse_step(events)
    if not step or events.is_lifetimes:
        return events
    spans = np.bincount(events.system, events.stop - events.start) / step
    spread = np.linalg.norm(spans[events.system[events.event]]) / math.sqrt(12)
    if len(events.failure_times) / 2 <= _HARMLESS_SHIFT * spread:
        return events
    return spread_failures(np.random.default_rng(0), events, step)


def _watched_rows(events: Events, is_time_ended: bool) -> _Rows:
    """Close up unwatched time, and keep the failures that are free to move."""
    events = _unrounded(events)
    order = events.order
    system = events.system[order]
    lengths = (events.stop - events.start) / (events.end or 1.0)
    start, stop = running_totals(events, lengths)
    is_last = np.diff(system, append=-1) != 0
    span = stop[is_last][system]
    # A failure at 0 on this clock starts it, as in `event_table`.
    timed = events.event[order] & (stop > 0) & (is_time_ended | ~is_last)
    counted = events.count[order]
    if not (timed.any() or counted.any()):
        raise ValueError(
            "A trend test needs a failure inside some system's record, and X has "
            "none: a failure that ends a record only marks its end. Pass successive "
            "failures of a system, or say when observation stopped with `end`."
        )
    return _Rows(system, start, stop, span, timed, counted)
