"""The forward recurrence time of a renewal process whose past was not observed.

It needs the renewal density before a given age, as a step function that is cheap for a
batch and smooth in the parameters. Dispersed gaps take it from the renewal equation.
With regular gaps it oscillates, and is summed from each failure time's distribution.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from sklearn_nhpp._distributions.lifetime import Distribution, shares_between
from sklearn_nhpp._typing import Array, Numeric

_PIECES = 12
_SHARES = np.linspace(0, 1, _PIECES + 1)
# One method gives way to the other as the mean over the deviation crosses this range.
_REGULAR = 3.0, 4.0
# Hardly a gap is longer than its mean and so many standard deviations.
_LONGEST = 3.0
# The oscillation dies out as the variance of the number of failures crosses this range.
_SETTLED = 0.4, 0.5
#: No search could follow more oscillations than this, so they are damped out by then.
MOST_CYCLES = 40
# Until then, only the failures this near to the expected number are in doubt.
_IN_DOUBT = np.arange(-5.0, 5.0)
# The least density between two peaks, which keeps it above rounding error.
_TROUGH = 1e-6
_MOST_NEWTON_STEPS = 60


def past_renewals(gap: Distribution, age: Array) -> tuple[Array, Array]:
    """Return edges that run back from `age` to 0, and the renewal density between them.

    `age` has shape (N, 1), as have the fields of `gap` that are not numbers. The edges,
    of shape (N, 13), are times before `age`.
    """
    mean, deviation = np.broadcast_arrays(gap.mean, np.sqrt(gap.variance), age)[:2]
    regularity = _ramp(mean / deviation, *_REGULAR)
    edges = age * _SHARES
    rates, areas = np.zeros((2, len(age), _PIECES))
    failed = np.empty(age.shape)
    if len(rows := np.flatnonzero(regularity < 1)):
        part, grid = gap.take(rows[:, None]), edges[rows]
        log_sf = part.log_sf(grid)
        areas[rows] = pieces = part.survival_areas(grid, log_sf)
        cdf = -np.expm1(log_sf)
        rates[rows], failed[rows] = _solve_renewal_equation(cdf, pieces), cdf[:, -1:]
    if len(rows := np.flatnonzero(regularity > 0)):
        part, share = gap.take(rows[:, None]), regularity[rows]
        # All pieces but the earliest move to where the last renewal can lie.
        shrink = (1 + (age / (mean + _LONGEST * deviation))[rows] ** 4) ** -0.25
        edges[rows, :-1] *= _mix(1.0, shrink, share)
        log_sf = part.log_sf(grid := edges[rows])
        areas[rows] = part.survival_areas(grid, log_sf)
        failed[rows] = -np.expm1(log_sf[:, -1:])
        cv = (deviation / mean)[rows]
        oscillating = _oscillating_rates(part, grid, mean[rows], cv)
        rates[rows] = _mix(rates[rows], oscillating, share)
    # The probabilities must add up to 1, or a likelihood would gain by their error.
    total = np.einsum("ij,ij->i", rates, areas)[:, None]
    return edges, rates * np.where(total > 0, failed / total, 1.0)


def _ramp(x: Numeric, start: float, end: float) -> Array:
    """Rise from 0 to 1, with two continuous derivatives; NaN gives 0."""
    share = np.fmin(np.fmax((x - start) / (end - start), 0.0), 1.0)
    return np.asarray(share * share * share * (10 + share * (6 * share - 15)))


def _mix(first: Numeric, second: Array, share: Array) -> Array:
    """Return a weighted mean, in which a side with no weight may be NaN."""
    if share.min() == 1:
        return second
    return np.where(share < 1, (1 - share) * first, 0.0) + np.where(
        share > 0, share * second, 0.0
    )


def _solve_renewal_equation(cdf: Array, areas: Array) -> Array:
    """Solve for the renewal density on equal pieces, by forward substitution."""
    # A distribution that reaches below 0 has those failures in the first piece.
    rates = np.ascontiguousarray((cdf[:, 1:] / areas[:, :1]).T)
    kernel = np.ascontiguousarray((areas[:, 1:] / areas[:, :1]).T)
    # Whatever has failed by a time has had a last renewal before that time.
    for done, rate in enumerate(rates):
        rates[done + 1 :] -= np.maximum(rate, 0.0, out=rate) * kernel[: -done or None]
    return rates[::-1].T


def _oscillating_rates(
    gap: Distribution, edges: Array, mean: Array, cv: Array
) -> Array:
    """Return the expected number of renewals in each piece, over its length."""
    n_gaps = edges[:, -1:] / mean
    amplitude = 1 - _ramp(n_gaps * cv**2, *_SETTLED)
    amplitude *= 1 - _ramp(n_gaps, 0.75 * MOST_CYCLES, MOST_CYCLES)
    rates = np.repeat(1 / mean, _PIECES, axis=1)
    if len(rows := np.flatnonzero(amplitude > 0)):
        gap = gap.take(rows[:, None])
        edges, mean, cv = edges[rows], mean[rows], cv[rows]
        times = edges[:, -1:] - edges[:, :-1]
        counts = np.ones(times.shape)
        # Beyond so many deviations, the first failure has come to the last digit.
        if len(early := np.flatnonzero(times[:, -1:] < mean * np.exp(12 * cv))):
            counts[early] = gap.take(early[:, None]).cdf(times[early])
        least = _TROUGH * counts[:, :1] / mean
        counts += _later_failures(times / mean, cv, gap.skewness + 0 * cv)
        counts[:, :-1] -= counts[:, 1:]
        density = np.fmax(counts / (edges[:, 1:] - edges[:, :-1]), 0.0) + least
        rates[rows] = _mix(1 / mean, density, amplitude[rows])
    return rates


def _later_failures(times: Array, cv: Array, skewness: Array) -> Array:
    """Count the failures after the first by each of the falling `times`, in mean gaps.

    A sum of gaps has Wilson and Hilferty's distribution with its first three moments.
    """
    numbers = np.maximum(np.floor(times[:, :1]), 2 - _IN_DOUBT[0]) + _IN_DOUBT
    root = np.sqrt(numbers)
    deviation, skew = cv * root, np.minimum(skewness / root, 2.0)
    # Terms with a normal score beyond 7.5 at all the times are 0 or 1.
    before, after = (7.5 + 9.4 * np.fmax(s, 0) + 12 * s**2 for s in (-skew, skew))
    is_past = numbers + after * deviation < times[:, -1:]
    rows, terms = np.nonzero(~is_past & (numbers - before * deviation < times[:, :1]))
    number, deviation, skew = (x[rows, terms, None] for x in (numbers, deviation, skew))
    z = (times[rows] - number) / deviation
    cube = np.cbrt(1 + skew / 2 * z)
    shares = special.ndtr(3 * z / (1 + cube * (1 + cube)) + skew / 6)
    counts = numbers[:, :1] - 2 + is_past.sum(axis=1, keepdims=True) + 0 * times
    first = np.flatnonzero(np.bincount(rows))
    counts[first] += np.add.reduceat(shares, np.searchsorted(rows, first))
    return counts


class ForwardRecurrence:
    """The distribution of the time from `age` to the next failure, if new at 0.

    It runs from `gap` itself at age 0 to the equilibrium distribution, of density
    ``S(x) / mean``, at a great age. Either nothing has failed by `age`, or the last
    failure lies in one of a few pieces of (0, age). The rate of renewals is taken as
    constant in each piece, which is exact at both extremes and for exponential gaps.

    `age` is positive, and it and all arguments broadcast against the fields of `gap`.
    """

    def __init__(self, gap: Distribution, age: Array) -> None:
        self._gap, self._fields = gap.with_axis(), (age, *vars(gap).values())

    @cached_property
    def _columns(self) -> Array:
        return np.array(np.broadcast_arrays(*self._fields))

    def _flat(self, columns: Array) -> tuple[Distribution, Array]:
        """Turn the age and the fields, stacked, into arguments of `past_renewals`."""
        age, *fields = columns.reshape(len(columns), -1, 1)
        return type(self._gap)(*fields), age

    @cached_property
    def _renewals(self) -> list[Array]:
        both = past_renewals(*self._flat(self._columns))
        return [part.reshape(*self._columns.shape[1:], -1) for part in both]

    def log_pdf(self, x: Array, which: Array | slice = slice(None)) -> Array:
        """Return the log density; `which` is as for `log_sf`."""
        edges, rates = (part[..., which, :] for part in self._renewals)
        edges = edges + x[..., None]
        renewed = (rates * shares_between(self._gap.log_sf(edges))).sum(axis=-1)
        return np.logaddexp(np.log(renewed), self._gap.log_pdf(edges[..., -1:])[..., 0])

    def log_sf(self, x: Array, which: Array) -> Array:
        """Return ln P(wait > x); `which` gives each `x` its place among the ages."""
        edges, rates = (part[..., which, :] for part in self._renewals)
        log_sf = self._gap.log_sf(edges := edges + x[..., None])
        renewed = (rates * self._gap.survival_areas(edges, log_sf)).sum(axis=-1)
        return np.logaddexp(np.log(renewed), log_sf[..., -1])

    def draw_age(self, rng: np.random.Generator, waited: Array) -> Array:
        """Draw the time since the last failure, after failure-free times (N,)."""
        # Simulated paths share their parameters, so few of the N cases are distinct.
        columns = np.vstack([self._columns, waited])
        order = np.lexsort(columns)
        is_new = np.diff(columns[:, order], prepend=np.nan).any(axis=0)
        case, columns = np.empty_like(order), columns[:, order[is_new]]
        case[order] = np.cumsum(is_new) - 1
        gap, age = self._flat(columns[:-1])
        edges, rates = past_renewals(gap, age)
        log_sf = gap.log_sf(edges := edges + columns[-1, :, None])
        areas = gap.survival_areas(edges, log_sf)
        totals = np.cumsum(np.hstack([rates * areas, np.exp(log_sf[:, -1:])]), 1)[case]
        piece = (totals < rng.random((len(case), 1)) * totals[:, -1:]).sum(axis=1)
        ages = edges[case, piece]
        # Within a piece the density is the survival function. Its integral is concave,
        # so Newton's steps rise to the drawn share of it and never pass it.
        rows = np.flatnonzero(piece < _PIECES)
        whole, log_sf = (x[case[rows], piece[rows]] for x in (areas, log_sf))
        left = whole * rng.random(len(rows))
        for _ in range(_MOST_NEWTON_STEPS):
            part, age = gap.take(case[rows, None]), ages[rows]
            ages[rows] += np.fmax(left / np.exp(log_sf), 0.0)
            ends = np.column_stack([age, ages[rows]])
            log_sf = np.column_stack([log_sf, part.log_sf(ends[:, 1:])])
            left -= part.survival_areas(ends, log_sf)[:, 0]
            go = left > 1e-5 * whole
            rows, left, whole, log_sf = rows[go], left[go], whole[go], log_sf[go, 1]
            if len(rows) == 0:
                break
        return ages
