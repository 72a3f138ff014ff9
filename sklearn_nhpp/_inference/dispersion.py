"""Tests of overdispersion, between periods and between systems.

Between systems, the statistic is the score for a frailty: the sum over systems of the
squared excess of failures, less what each failure adds alone. It is a sum over pairs of
failures, so its mean is 0 and its next two moments follow from the counts' covariance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

from sklearn_nhpp._data.assemble import watched_spells
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array

_LEAST_EXPECTED = 2.0


class Dispersion(NamedTuple):
    """The variance of the counts over their mean, with its two one-sided p-values."""

    ratio: float
    if_greater: float
    if_less: float


def merge_cells(expected: Array, least: float) -> Array:
    """Return the first position of each run of cells that expects `least` or more."""
    firsts, held = [0], 0.0
    for position, value in enumerate(expected.tolist(), start=1):
        held += value
        if held >= least:
            firsts.append(position)
            held = 0.0
    # What is left over joins the last run.
    return np.array(firsts[:-1] or [0])


def dispersion(events: Events, exposure: Array, n_fitted: int) -> Dispersion | None:
    """Compute Pearson's statistic from each row's expected failures; None if too few.

    Counts keep their periods, merged where they are thin. Exact times are counted in
    equal cells of rescaled time, on which a right model has a rate of 1.
    """
    # Systems are often listed by their first failure, so they are shuffled.
    places = np.random.default_rng(0).permutation(events.n_systems)
    order = events.order[np.argsort(places[events.system[events.order]], kind="stable")]
    n = events.n_failures
    expected = exposure[order] * (n / exposure.sum())
    if events.is_grouped:
        firsts = merge_cells(expected, _LEAST_EXPECTED)
        observed = np.add.reduceat((events.count + events.event)[order], firsts)
        expected = np.add.reduceat(expected, firsts)
    else:
        n_cells = max(int(n / max(n ** (1 / 3), _LEAST_EXPECTED)), 1)
        cells = np.cumsum(expected)[events.event[order]] * (n_cells / n)
        observed = np.bincount(cells.astype(int).clip(0, n_cells - 1), None, n_cells)
        expected = np.full(n_cells, n / n_cells)
    # Where a cell holds several systems, a parameter takes up only part of a cell.
    share = min(len(expected) / events.n_systems, 1.0)
    freedom = len(expected) - 1 - share * max(n_fitted - 1, 0)
    if freedom < 2:
        return None
    statistic = float((np.square(observed - expected) / expected).sum())
    # Thin cells skew the statistic, so its law is a gamma with three of its moments.
    thinness = float((1 / expected).sum())
    variance = 2 * freedom + max(thinness - len(expected) ** 2 / n, 0.0)
    third = 8 * freedom + 4 * thinness + 18 * (variance - 2 * freedom)
    shape = 4 * variance**3 / third**2
    place = max(shape + (statistic - freedom) * math.sqrt(shape / variance), 0.0)
    # That law starts above 0, so the lower tail takes two moments, and half a step.
    scale, raised = variance / freedom, statistic + len(expected) / n
    return Dispersion(
        statistic / freedom,
        float(gammaincc(shape, place)),
        float(gammainc(freedom / scale, raised / scale)),
    )


# Covariances are worked out among this many systems, those that vary most.
_MOST_PAIRED = 100


class HeterogeneityResult(NamedTuple):
    """The result of a test of whether systems differ."""

    statistic: float
    pvalue: float


_NO_EVIDENCE = HeterogeneityResult(0.0, 1.0)


def heterogeneity(events: Events, expected: Array) -> HeterogeneityResult:
    """Test the systems' counts against a model that `expected` so many in each row.

    Only the systems' shares of the total matter. Data that cannot show a difference
    has the p-value 1.
    """
    total = events.n_failures
    shares = np.bincount(events.system, expected)
    if total < 2 or not 0 < shares.sum() < math.inf:
        return _NO_EVIDENCE
    shares = shares / shares.sum()
    counts = np.bincount(events.system, events.event + events.count)
    excess, squares = counts - total * shares, shares * shares
    second, third, fourth = squares.sum(), squares @ shares, squares @ squares
    alone = total * (1 + second) - 2 * counts @ shares
    # Traces of the powers of one failure's covariance, diag(shares) - outer(shares).
    square = second - 2 * third + second**2
    cube = third - 3 * fourth + 3 * second * third - second**3
    pairs = total * (total - 1.0)
    return _conclude(
        excess @ excess - alone, pairs * square, pairs * (total - 2) * cube
    )


def heterogeneity_at_like_ages(
    events: Events, trend: Callable[[Array], Array] | None = None
) -> HeterogeneityResult:
    """Test each failure against the systems watched at its age, whatever the trend.

    A count is spread over its period by the cumulative `trend`, or else evenly. That
    matters only where some system's watch begins or ends within the period.
    """
    first, last = watched_spells(events)
    start, stop, owner = events.start[first], events.stop[last], events.system[first]
    edges = np.unique(np.append(start, stop))
    opened, closed = np.searchsorted(edges, start), np.searchsorted(edges, stop)
    size, n_systems = len(edges), events.n_systems
    change = np.bincount(opened, minlength=size) - np.bincount(closed, minlength=size)
    watched = np.cumsum(change)[:-1]
    chance = np.where(watched > 0, 1 / np.maximum(watched, 1), 0.0)
    # At the very age at which its watch begins, a system is not yet among the watched.
    begins = np.isin(events.system + 1j * events.stop, owner + 1j * start)
    is_timed = events.event & ~begins
    failures = _failures_between(events, is_timed, edges, trend)
    failures *= watched > 0

    def by_system(terms: Array) -> Array:
        passed = np.append(0.0, np.cumsum(terms))
        return np.bincount(owner, passed[closed] - passed[opened], n_systems)

    counts = np.bincount(events.system, is_timed + events.count)
    excess = counts - by_system(failures * chance)
    variance = by_system(failures * chance * (1 - chance))
    paired = np.argsort(-variance, kind="stable")[:_MOST_PAIRED]
    covariance = -_shared(paired, owner, opened, closed, failures * chance**2)
    np.fill_diagonal(covariance, variance[paired])
    others = np.delete(variance, paired)
    square = np.square(covariance).sum() + others @ others
    cube = (covariance @ covariance * covariance).sum() + (others**3).sum()
    # A failure makes no pair with itself.
    distinct = 1 - failures @ (chance * (1 - chance)) / max(square, 1e-300)
    triples = max(distinct * (2 * distinct - 1), 0.0)
    return _conclude(
        excess @ excess - variance.sum(), square * distinct, cube * triples
    )


def _conclude(score: float, square: float, cube: float) -> HeterogeneityResult:
    """Refer the score to the shifted gamma law that has its first three moments."""
    if not square > 1e-9:
        return _NO_EVIDENCE
    variance, third = 2 * square, 8 * cube + 4 * square
    scale = third / (2 * variance)
    shape = variance / scale**2
    # Moving one failure changes the score by about 2, so half of that is taken off.
    pvalue = gammaincc(shape, max(shape + (score - 1) / scale, 0.0))
    return HeterogeneityResult(float(score / math.sqrt(variance)), float(pvalue))


def _failures_between(
    events: Events,
    is_timed: Array,
    edges: Array,
    trend: Callable[[Array], Array] | None,
) -> Array:
    """Return the failures from each edge to the next."""
    place = np.searchsorted(edges, events.stop[is_timed]) - 1
    failures = np.bincount(place, minlength=len(edges) - 1).astype(float)
    if not events.is_grouped:
        return failures
    rows, clock = events.count > 0, trend or (lambda age: age)
    start, stop = events.start[rows], events.stop[rows]
    ages, position = np.unique(
        np.concatenate([start, stop, edges]), return_inverse=True
    )
    opened, closed, asked = np.split(position, [len(start), 2 * len(start)])
    passed = clock(ages)
    density = events.count[rows] / (passed[closed] - passed[opened])
    change = np.bincount(opened, density, len(ages))
    change -= np.bincount(closed, density, len(ages))
    totals = np.append(0.0, np.cumsum(np.cumsum(change)[:-1] * np.diff(passed)))
    return failures + np.diff(totals[asked]).clip(0.0)


def _shared(
    systems: Array, owner: Array, opened: Array, closed: Array, terms: Array
) -> Array:
    """Add up `terms` over the time in which each two of `systems` were both watched."""
    row = np.full(owner.max() + 1, -1)
    row[systems] = np.arange(len(systems))
    kept = row[owner] >= 0
    cuts, position = np.unique([opened[kept], closed[kept]], return_inverse=True)
    change = np.zeros((len(systems), len(cuts)))
    for ends, sign in zip(position.reshape(2, -1), (1, -1), strict=True):
        np.add.at(change, (row[owner[kept]], ends), sign)
    is_watched = np.cumsum(change, axis=1)[:, :-1]
    passed = np.append(0.0, np.cumsum(terms))
    return (is_watched * np.diff(passed[cuts])) @ is_watched.T
