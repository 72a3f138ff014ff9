"""Further starts for a user's own model, from where the failures depart from a fit.

A grid search misses a narrow peak of the rate, and a cycle. A scan statistic of the
residuals gives a peak's place, width and size, and their periodogram a cycle's period.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_nhpp._models.poisson.formulas import Dimension
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array

_MAX_MISFITS = 3
_MAX_COMBINATIONS = 3_000
_NEIGHBOURS = 24
_MAX_PEAKS = 3
_MAX_BINS = 2**18
# Zero padding puts a frequency within a sixteenth of a cycle of every peak.
_PADDING = 8


class Misfit(NamedTuple):
    """An interval in which a fit expects far fewer or far more failures than came."""

    start: float
    stop: float
    observed: float
    expected: float


def ordered_failures(record: Record) -> tuple[Array, Array]:
    """Return the ages at which failures are known to have come, and their totals."""
    ages, counts = record.times, np.ones(record.n_timed)
    if record.periods is not None:
        ages = np.append(ages, record.periods.stop)
        counts = np.append(counts, record.periods.weight)
    ages, position = np.unique(ages, return_inverse=True)
    return ages, np.cumsum(np.bincount(position, counts))


def misfits(record: Record, mean: Callable[[Array], Array]) -> Iterator[Misfit]:
    """Yield the disjoint intervals with the highest scan statistic against `mean`."""
    ages, observed = ordered_failures(record)
    ages = np.concatenate([record.extent[:1], ages, record.extent[1:]])
    observed = np.concatenate([[0.0], observed, observed[-1:]])
    expected = record.windows.integral(mean, ages)
    lengths = np.unique(np.geomspace(1, len(ages) / 2, 25).astype(int))
    firsts = [np.arange(0, len(ages) - size, 1 + size // 8) for size in lengths]
    first = np.concatenate(firsts)
    last = first + np.repeat(lengths, [len(each) for each in firsts])
    seen, due = observed[last] - observed[first], expected[last] - expected[first]
    # The log-likelihood ratio for a separate rate; a surge needs three failures.
    gain = np.where((seen > 2) | (seen < due), xlogy(seen, seen / due) - seen + due, 0)
    gain = np.where(last - first < (2 if record.periods is None else 1), 0, gain)
    gain[~(gain > 0) | (ages[last] <= ages[first])] = 0.0
    for _ in range(_MAX_MISFITS):
        worst = gain.argmax()
        if gain[worst] < 2:
            return
        i, j = first[worst], last[worst]
        yield Misfit(ages[i], ages[j], seen[worst], due[worst])
        gain[(first < j) & (last > i)] = 0.0


def start_values(record: Record, misfit: Misfit) -> dict[Dimension, list[float]]:
    """Return values that would explain `misfit`, for each kind of parameter."""
    start, stop, observed, expected = misfit
    width, middle = stop - start, (start + stop) / 2
    before, after = record.windows.integral(lambda u: u, np.array([start, stop]))
    at_risk = record.windows.weight @ (record.windows.stop - record.windows.start)
    n_systems = max((after - before) / width, 1.0)
    excess = abs(observed - expected) / n_systems
    rate = max(record.n_failures - observed, 1) / max(at_risk - after + before, width)
    ages, widths = [start, middle, stop], [width, width / 2.5, width / 6]
    return {
        Dimension(0): [excess, observed / expected, record.n_failures / n_systems, 1.0],
        Dimension(1): [*ages, *widths, excess / rate],
        Dimension(-1): [rate, excess / width, 1 / middle, 2.5 / width, 6 / width],
        Dimension(2): [(width / 4) ** 2],
        Dimension(-2): [(4 / width) ** 2],
        Dimension(shift=1): [math.log(middle)],
        Dimension(shift=-1): [math.log(rate), -math.log(middle)],
    }


def periodogram_peaks(record: Record, mean: Callable[[Array], Array]) -> Array:
    """Return the periods with the most power in the residual counts of `mean`."""
    first, last = record.extent
    n_bins = min(max(4 * record.n_failures, 256), _MAX_BINS)
    ages, counts = record.times, np.ones(record.n_timed)
    if record.periods is not None:
        # Cycles shorter than two periods of counting would be aliases.
        start, stop, count = record.periods
        n_bins = min(n_bins, max(round((last - first) / np.median(stop - start)), 4))
        ages, counts = np.append(ages, (start + stop) / 2), np.append(counts, count)
    observed, edges = np.histogram(ages, n_bins, (first, last), weights=counts)
    residuals = np.nan_to_num(observed - np.diff(record.windows.integral(mean, edges)))
    power = np.abs(np.fft.rfft(residuals, _PADDING * n_bins))
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    return _PADDING * (last - first) / peaks[np.argsort(-power[peaks])[:_MAX_PEAKS]]


def cycle_values(
    record: Record, period: float
) -> tuple[dict[Dimension, list[float]], dict[Dimension, list[float]]]:
    """Return values by kind: for the parameter that sets `period`, and for others."""
    start, stop, weight = record.windows
    rate, turn = record.n_failures / (weight @ (stop - start)), 2 * math.pi
    own = {
        Dimension(1): [period, period / turn, 2 * period],
        Dimension(-1): [1 / period, turn / period],
    }
    return own, {
        Dimension(0): [0.1, 0.5, -0.5, 0.9, *np.linspace(-turn / 2, turn, 10)],
        Dimension(1): list(period * np.arange(1, 7) / 6),
        Dimension(-1): [rate, rate / 2, rate / 5, -rate / 2],
        Dimension(shift=-1): [math.log(rate)],
    }


def combinations(choices: Sequence[Array]) -> Array:
    """Return rows with one value from each of `choices`: all, or a fixed sample."""
    if math.prod(map(len, choices)) <= _MAX_COMBINATIONS:
        mesh = np.meshgrid(*choices, indexing="ij")
        return np.column_stack([axis.ravel() for axis in mesh])
    rng = np.random.default_rng(0)
    return np.column_stack([rng.choice(each, _MAX_COMBINATIONS) for each in choices])


def ages_near(record: Record, age: float) -> Array:
    """Return ages on both sides of the failures near `age`, and of some others.

    Where a rate has a kink or a jump, each failure near it makes a local maximum.
    """
    ages = ordered_failures(record)[0]
    near = np.searchsorted(ages, age) + np.arange(-_NEIGHBOURS, _NEIGHBOURS)
    spread = np.linspace(0, len(ages) - 1, 2 * _NEIGHBOURS).astype(int)
    ages = ages[np.unique(np.append(near.clip(0, len(ages) - 1), spread))]
    between = (ages[1:] + ages[:-1]) / 2
    return np.sort(np.concatenate([ages * (1 - 1e-9), ages * (1 + 1e-9), between]))
