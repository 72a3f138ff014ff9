"""Tests for a trend, against a Poisson or a renewal process, and for a season.

Given their number, the complete gaps of a renewal process are exchangeable, whether the
record is time- or failure-truncated. The p-values under that hypothesis rest on this.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr, stdtr
from scipy.stats import kendalltau

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import coarse_step
from sklearn_nhpp._data.sums import running_totals
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._models.seasonal.detection import (
    SeasonalityResult,
    check_period,
    seasonality,
)
from sklearn_nhpp._observation.scheme import spread_failures
from sklearn_nhpp._typing import Array

_SYNONYMS = {"greater": "increasing", "less": "decreasing"}


class TrendResult(NamedTuple):
    """The result of a trend test."""

    statistic: float
    pvalue: float


def _read_record(X: Any, end: Any) -> tuple[Events, bool]:
    """Return the rows of `X`, and whether the caller said that time ended them.

    Rows alone cannot tell a record that a failure ended from one whose time ran out
    at the moment of a failure.
    """
    events = as_events(X, end=end)
    if events.is_grouped and events.is_lifetimes:
        raise ValueError(
            "A trend test needs repeated failures, but X has lifetimes from "
            "inspections. For wear, see the shape of a WeibullLifetime."
        )
    return events, np.isscalar(end)


def _conclude(
    statistic: float, if_increasing: float, if_decreasing: float, alternative: Any
) -> TrendResult:
    """Choose between the two one-sided p-values, or double the smaller."""
    pvalues = {
        "two-sided": min(2 * min(if_increasing, if_decreasing), 1.0),
        "increasing": if_increasing,
        "decreasing": if_decreasing,
    }
    name = check_choice("alternative", alternative, [*pvalues, *_SYNONYMS])
    return TrendResult(float(statistic), float(pvalues[_SYNONYMS.get(name, name)]))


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
        Each system is timed by the time for which it was observed. A failure that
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
    events, is_time_ended = _read_record(X, end)
    rows = _observed_rows(events, is_time_ended)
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
    return _conclude(statistic, ndtr(-statistic), ndtr(statistic), alternative)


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
    events, is_time_ended = _read_record(X, end)
    refuse_counts(events, "mil_hdbk_189_test", "laplace_test")
    rows = _observed_rows(events, is_time_ended)
    statistic = 2 * np.log(rows.span[rows.timed] / rows.stop[rows.timed]).sum()
    freedom = 2 * np.count_nonzero(rows.timed)
    return _conclude(
        statistic, chdtr(freedom, statistic), chdtrc(freedom, statistic), alternative
    )


class _Rows(NamedTuple):
    """Ordered rows, each on a clock that runs only while its system is observed."""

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


def _observed_rows(events: Events, is_time_ended: bool) -> _Rows:
    """Remove the gaps in observation, and any failure that truncates a record."""
    events = _unrounded(events)
    order = events.order
    system = events.system[order]
    lengths = (events.stop - events.start) / (events.end or 1.0)
    start, stop = running_totals(lengths[order], system)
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


_MOST_GAPS_FOR_EXACT = 50


def lewis_robinson_test(
    X: Any, *, end: float | None = None, alternative: str = "two-sided"
) -> TrendResult:
    """Test for a trend, allowing for gaps more or less regular than exponential.

    The null hypothesis is that each system is a renewal process. For one system the
    statistic is Laplace's, divided by the gaps' coefficient of variation, and the
    p-value corrects its mean and variance for the size of the record. For a fleet
    those corrections would add up, so the unfinished gaps are left out and the
    statistic is standardised over all orders of each system's complete gaps.

    For counts, Laplace's statistic is divided by the root of their variance over
    their mean, and the p-value is that of a regression on time.

    Parameters
    ----------
    X, end, alternative
        As for :func:`laplace_test`. Under left truncation a record of exact times
        begins at the first failure.

    Returns
    -------
    statistic : float
        Near standard normal with no trend, and positive where the rate rises.
    pvalue : float

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_badush
    >>> statistic, pvalue = lewis_robinson_test(load_badush())
    >>> round(statistic, 3), round(pvalue, 3)
    (0.373, 0.712)
    """
    events, is_time_ended = _read_record(X, end)
    if events.is_grouped and not events.event.any():
        return _of_counts(events, alternative)
    gaps = _complete_gaps(events, "lewis_robinson_test")
    if events.n_systems > 1:
        statistic = score = _permutation_score(gaps)
    else:
        last = events.last_rows[0]
        tail = None
        if not events.event[last]:
            tail = events.stop[last] - events.start[last] + events.elapsed[last]
        elif is_time_ended:
            tail = 0.0
        statistic, score = _one_system(gaps.length, tail)
    return _conclude(statistic, ndtr(-score), ndtr(score), alternative)


def mann_test(
    X: Any, *, end: float | None = None, alternative: str = "two-sided"
) -> TrendResult:
    """Test for a trend by the ranks of the gaps: Mann's reverse arrangements.

    The null hypothesis is that each system is a renewal process. Gaps are compared
    within their own system, and unfinished gaps are left out. The p-value is exact
    for one system with up to 50 gaps and no ties. Otherwise it is normal, with
    corrections for ties and continuity.

    Parameters
    ----------
    X, end, alternative
        As for :func:`lewis_robinson_test`, but the failures need exact times.

    Returns
    -------
    statistic : float
        The number of pairs of gaps in which the later is longer, a tie counting as
        half. It is *small* where the rate rises.
    pvalue : float

    Examples
    --------
    >>> result = mann_test([50, 90, 120, 140, 150], alternative="increasing")
    >>> result.statistic, round(result.pvalue, 5)
    (0.0, 0.00833)
    """
    gaps = _complete_gaps(_read_record(X, end)[0], "mann_test")
    sizes = np.bincount(gaps.system).astype(float)
    ties = np.bincount(gaps.rank).astype(float)
    position = np.arange(len(gaps.rank))
    # Ranks rise from system to system, so every pair across systems is concordant.
    n_pairs, n_within = _pairs(sizes.sum()), _pairs(sizes)
    tau = kendalltau(position, gaps.rank, method="asymptotic").statistic
    excess = round(tau * math.sqrt(n_pairs * (n_pairs - _pairs(ties))))
    excess -= n_pairs - n_within
    if sizes.max() == len(ties) == len(position) <= _MOST_GAPS_FOR_EXACT:
        lower, upper = (
            kendalltau(position, gaps.rank, method="exact", alternative=side).pvalue
            for side in ("less", "greater")
        )
    else:
        spread = math.sqrt((_rank_variance(sizes) - _rank_variance(ties)) / 18)
        lower, upper = ndtr((excess + 1) / spread), ndtr((1 - excess) / spread)
    return _conclude((n_within + excess) / 2, lower, upper, alternative)


def _of_counts(events: Events, alternative: str) -> TrendResult:
    """Scale Laplace's statistic by the scatter about each system's constant rate."""
    system, length = events.system, events.stop - events.start
    rates = np.bincount(system, events.count) / np.bincount(system, length).clip(1e-300)
    expected = rates[system] * length
    used = expected > 0
    scatter = float((np.square(events.count - expected)[used] / expected[used]).sum())
    freedom = int(used.sum()) - np.count_nonzero(rates)
    if freedom < 2 or scatter < 1e-12 * events.n_failures:
        raise ValueError(
            "lewis_robinson_test needs counts that vary, from at least 3 periods. With "
            "fewer use laplace_test."
        )
    shift = laplace_test(events).statistic
    score = shift * math.sqrt((freedom - 1) / max(scatter - shift**2, 1e-12 * scatter))
    tails = stdtr(freedom - 1, -score), stdtr(freedom - 1, score)
    return _conclude(shift * math.sqrt(freedom / scatter), *tails, alternative)


class _Gaps(NamedTuple):
    """Complete gaps, in order of system and then of age."""

    system: Array
    length: Array
    #: Dense ranks by system and then by length.
    rank: Array


def _complete_gaps(events: Events, test: str) -> _Gaps:
    refuse_counts(events, test, "laplace_test")
    began = events.start - events.elapsed
    is_complete = events.event & ((events.prior > 0) | (began == 0))
    is_complete &= ~events.is_gap_unknown
    rows = events.order[is_complete[events.order]]
    system, length = events.system[rows], (events.stop - began)[rows]
    if len(rows) == 0 or np.bincount(system).max() < 3 - (events.n_systems > 1):
        raise ValueError(
            f"{test} compares the complete gaps of a system, and needs at least 3, or "
            "2 in a fleet. With fewer failures use laplace_test."
        )
    ranked = np.lexsort((length, system))
    # Gaps are differences of ages, so equal ones may differ in the last digits.
    noise = 2 * np.spacing(events.stop[rows][ranked])
    is_longer = np.diff(length[ranked]) > noise[1:] + noise[:-1]
    is_new_system = np.diff(system) != 0
    if not (is_longer & ~is_new_system).any():
        raise ValueError(
            f"{test} needs gaps that vary, but those of each system are all equal, "
            "so they show no trend. Check that X holds failures and not a schedule."
        )
    rank = np.empty(len(rows), dtype=np.intp)
    rank[ranked] = np.append(0, np.cumsum(is_longer | is_new_system))
    return _Gaps(system, length, rank)


def _one_system(lengths: Array, tail: float | None) -> tuple[float, float]:
    """Return the classical statistic, and the same standardised more exactly."""
    n, mean = len(lengths), lengths.mean()
    squared_cv = float(np.var(lengths / mean, ddof=1))
    times = np.cumsum(lengths / mean)
    if tail is None:
        shift = np.sum(times[:-1] / times[-1] - 0.5)
        statistic = shift / math.sqrt(squared_cv * (n - 1) / 12)
        return statistic, statistic * math.sqrt(n / (n + 1))
    shift = np.sum(times / (times[-1] + tail / mean) - 0.5)
    # The renewal function's intercept biases the shift, and the unfinished gap
    # adds to its variance (here as for gamma gaps).
    bias = (1 - squared_cv) / 4
    variance = (squared_cv * n + (1 + squared_cv) ** 2 / 4) / 12
    statistic = shift / math.sqrt(squared_cv * n / 12)
    return statistic, (shift - bias) / math.sqrt(variance)


def _permutation_score(gaps: _Gaps) -> float:
    """Standardise the regression of each system's relative gaps on their order."""
    system = gaps.system
    sizes = np.bincount(system).astype(float)
    n = sizes[system]
    mean = np.bincount(system, gaps.length)[system] / n
    relative = (gaps.length - mean) / np.where(mean > 0, mean, 1.0)
    place = np.arange(len(system)) - (np.cumsum(sizes) - (sizes + 1) / 2)[system]
    variance = np.dot(relative**2, n * (n + 1)) / 12
    return -np.dot(place, relative) / math.sqrt(variance)


def _pairs(sizes: Any) -> int:
    return int(np.sum(sizes * (sizes - 1)) / 2)


def _rank_variance(sizes: Array) -> float:
    return float(np.sum(sizes * (sizes - 1) * (2 * sizes + 5)))


def seasonality_test(
    X: Any, period: float | None = None, *, end: float | None = None
) -> SeasonalityResult:
    """Test whether the failure rate follows a cycle on the calendar.

    The null hypothesis allows a trend, a level that drifts, over-dispersion and shocks
    that the fleet shares. Failures are set against the exposure of the systems at risk,
    in up to 12 bins a cycle, and two harmonics are tested by generalised least squares.

    Parameters
    ----------
    X : DataFrame or 1-D array-like
        An event table, a frame that :func:`event_table` takes, or ordered times. It
        must span two cycles and hold 10 failures, and its periods or rounding steps
        must be no longer than a third of a cycle.
    period : float, optional
        The length of the cycle, in the table's unit. The default is a year, which
        needs a table made from dates or durations.
    end : float, optional
        For plain times, when observation stopped.

    Returns
    -------
    statistic : float
        The F ratio of the harmonics: near 1 with no season, and large with one.
    pvalue : float

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> monthly = [31, 27, 22, 15, 9, 11, 8, 10, 12, 19, 24, 35] * 3
    >>> seasonality_test(event_table(range(1, 37), counts=monthly), 12).pvalue < 0.001
    True
    """
    events = as_events(X, end=end)
    return seasonality(events, check_period(period, events))
