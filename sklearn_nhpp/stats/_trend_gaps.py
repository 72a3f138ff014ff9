"""Trend tests whose null hypothesis is a renewal process with any law of gaps.

Given their number, the complete gaps of a renewal process are equally likely in
any order, whether time or a failure ended the record. The p-values rest on that.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr
from scipy.stats import kendalltau

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._typing import Array
from sklearn_nhpp.stats._trend import TrendResult, conclude, read_record
from sklearn_nhpp.stats._trend_times import laplace_test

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
        As for :func:`laplace_test`. After a late start a record of exact times begins
        at the first failure.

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
    events, is_time_ended = read_record(X, end)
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
    return conclude(statistic, ndtr(-score), ndtr(score), alternative)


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
    gaps = _complete_gaps(read_record(X, end)[0], "mann_test")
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
    return conclude((n_within + excess) / 2, lower, upper, alternative)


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
    return conclude(shift * math.sqrt(freedom / scatter), *tails, alternative)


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
