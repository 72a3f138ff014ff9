"""Fast sums over many rows: running totals by system, and tallies of their values."""

from __future__ import annotations

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from sklearn_nhpp._typing import Array

_LARGEST_SUM = 1e300


def recur(carried: Array, added: Array) -> Array:
    """Solve ``x[i] = carried[i] * x[i - 1] + added[i]``; `carried` starts at 0."""
    carried = np.broadcast_to(carried, added.shape).ravel()
    band = np.empty((len(carried), 2))
    np.negative(carried[1:], out=band[:-1, 1])
    solved = dtbtrs(band.T, added.reshape(-1, 1), uplo="L", diag="U")[0]
    if not np.isfinite(solved[-1, 0]):
        # An overflow or a NaN would spread to the systems that follow, as 0 * inf.
        steps = zip(carried.tolist(), added.ravel().tolist(), strict=True)
        sums = accumulate(
            steps,
            lambda x, s: min((s[0] and s[0] * x) + s[1], _LARGEST_SUM),
            initial=0.0,
        )
        solved = np.array(list(sums)[1:])
    return solved.reshape(added.shape)


def running_totals(values: Array, system: Array) -> tuple[Array, Array]:
    """Return each system's sum before and after each of `values`, along the last axis.

    `system` is sorted. Each sum restarts, so one system costs no other any precision.
    """
    goes_on = np.append(False, system[1:] == system[:-1])
    before, after = np.zeros(values.shape), recur(1.0 * goes_on, values)
    np.copyto(before[..., 1:], after[..., :-1], where=goes_on[1:])
    return before, after


#: Up to this many distinct values are never summarised.
FEW_VALUES = 256
_EXACT_SMALLEST = 16


class Tally(NamedTuple):
    """Values, and how often each occurs."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, ordered: Array) -> Tally:
        """Count the ties among sorted values."""
        is_new = np.ones(len(ordered), dtype=bool)
        is_new[1:] = ordered[1:] != ordered[:-1]
        if is_new.all():
            return cls(ordered, np.ones(len(ordered)))
        first = np.flatnonzero(is_new)
        return cls(ordered[first], np.diff(first, append=float(len(ordered))))

    @classmethod
    def survivors(cls, censored: Array, entered: Array) -> Tally:
        """Count sorted right-censored ages, and against them the ages at entry.

        Left truncation divides the likelihood by the survival function at entry.
        """
        if len(entered) == 0:
            return cls.of(censored)
        order = np.argsort(ages := np.append(censored, entered), kind="stable")
        first = np.flatnonzero(np.diff(ages := ages[order], prepend=-np.inf))
        weights = np.add.reduceat(np.where(order < len(censored), 1.0, -1.0), first)
        return cls(ages[first], weights).part(weights != 0)

    def part(self, chosen: Array | slice) -> Tally:
        """Return some of the values."""
        return Tally(self.values[chosen], self.weights[chosen])

    def condensed(self) -> Tally:
        """Return a binned Gauss quadrature: few values, for sums of smooth terms."""
        if len(self.values) <= FEW_VALUES:
            return self
        signs = (self.weights > 0, self.weights < 0)
        parts = [self.part(s) for s in signs if s.any()] if signs[1].any() else [self]
        pairs = [_two_point_rules(part, bin_starts(part)) for part in parts]
        fewer = Tally(*map(np.concatenate, zip(*pairs, strict=True)))
        return fewer if len(fewer.values) < len(self.values) else self


def bin_starts(tally: Tally) -> Array:
    """Return the first position of each bin; bins are narrow on a log scale."""
    values = tally.values
    # This keeps the binning error of a log-likelihood the same at any sample size.
    width = 0.3 * abs(tally.weights.sum()) ** -0.125
    zero = int(np.searchsorted(values, 0.0))
    nearest = np.abs(values[max(zero - 1, 0) : zero + 2])
    farthest = max(-values[0], values[-1], 1.0)
    least = nearest.min(where=nearest > 0, initial=farthest)
    edges = np.exp(np.arange(math.log(least), math.log(farthest), width))
    starts = np.concatenate(
        [
            np.searchsorted(values, np.append(-edges, edges)),
            np.linspace(0, len(values), int(4 / width)).astype(int),
            zero + np.arange(_EXACT_SMALLEST),
        ]
    )
    return np.unique(starts[starts < len(values)])


def _two_point_rules(tally: Tally, starts: Array) -> Tally:
    """Replace each bin by its two-point Gauss rule, which matches three moments."""
    values, weights = tally
    sizes = np.diff(starts, append=len(values))
    low, high = values[starts], values[starts + sizes - 1]
    width = np.where(high > low, high - low, 1.0)
    share = values - np.repeat(low, sizes)
    share /= np.repeat(width, sizes)
    total, power, moments = np.add.reduceat(weights, starts), weights.copy(), []
    for _ in range(3):
        power *= share
        moments.append(np.add.reduceat(power, starts) / total)
    mean, square, cube = moments
    variance = np.maximum(square - mean**2, 1e-30)
    skew = (cube - 3 * mean * variance - mean**3) / (2 * variance)
    radius = np.sqrt(variance + skew**2)
    sides = np.array([[-1.0], [1.0]])
    nodes = np.clip(low + width * (mean + skew + sides * radius), low, high)
    return Tally(nodes.ravel(), (total * (1 - sides * skew / radius) / 2).ravel())
