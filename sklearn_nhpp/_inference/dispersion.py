"""Whether failures scatter more about their expected number than Poisson counts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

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
