"""The forward recurrence time of a renewal process whose past was not observed.

It needs the renewal density before a given age, as a step function that is cheap for a
batch and smooth in the parameters. Dispersed gaps take it from the renewal equation.
With regular gaps it oscillates, and is summed from each failure time's distribution.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from sklearn_nhpp._distributions.lifetime import Distribution, shares_between
from sklearn_nhpp._typing import Array, Numeric

PIECES = 12
_SHARES = np.linspace(0, 1, PIECES + 1)
# One method gives way to the other as the mean over the deviation crosses this range.
_REGULAR = 3.0, 4.0
# Hardly a gap is longer than its mean and so many standard deviations.
_REACH = 3.0
# The waves die out as the variance of the number of failures crosses this range.
_SETTLED = 0.4, 0.5
#: No search could follow more waves than this, so they are faded out by then.
MOST_WAVES = 40
# Until then, only the failures this near to the expected number are in doubt.
_IN_DOUBT = np.arange(-5.0, 5.0)
# The troughs between waves are kept above rounding error.
_TROUGH = 1e-6


def past_renewals(law: Distribution, age: Array) -> tuple[Array, Array]:
    """Return edges that run back from `age` to 0, and the rates between them.

    The edges are times before `age`, on its last axis, which has length 1.
    """
    mean, deviation = law.mean, np.sqrt(law.variance)
    regularity = _ramp(mean / deviation, *_REGULAR)
    edges, rates = age * _SHARES, np.zeros(1)
    if regularity.min() < 1:
        areas = law.survival_areas(edges)
        rates = _balanced_rates(law, edges, areas)
    if regularity.max() > 0:
        # All pieces but the earliest move to where the last renewal can lie.
        shrink = (1 + (age / (mean + _REACH * deviation)) ** 4) ** -0.25
        edges = edges * _mix(1.0, np.where(_SHARES < 1, shrink, 1.0), regularity)
        areas = law.survival_areas(edges)
        rates = _mix(rates, _wave_rates(law, edges), regularity)
    # The chances must add up to 1, or a likelihood would gain by their error.
    total = (rates * areas).sum(axis=-1, keepdims=True)
    return edges, rates * np.where(total > 0, law.cdf(age) / total, 1.0)


def _ramp(x: Numeric, start: float, end: float) -> Array:
    """Rise from 0 to 1, with two continuous derivatives; NaN gives 0."""
    share = np.fmin(np.fmax((x - start) / (end - start), 0.0), 1.0)
    return np.asarray(share**3 * (10 + share * (6 * share - 15)))


def _mix(first: Numeric, second: Numeric, share: Array) -> Array:
    """Return a weighted mean, in which a side with no weight may be NaN."""
    return np.where(share < 1, (1 - share) * first, 0.0) + np.where(
        share > 0, share * second, 0.0
    )


def _balanced_rates(law: Distribution, edges: Array, areas: Array) -> Array:
    """Solve the renewal equation on equal pieces."""
    # A law that reaches below 0 has those failures in the first piece.
    failed = law.cdf(edges[..., 1:])
    # Whatever has failed by a time has had a last renewal before that time.
    rates = np.empty(areas.shape)
    for done in range(PIECES):
        earlier = rates[..., PIECES - done :] * areas[..., 1 : done + 1]
        left = np.maximum(failed[..., done] - earlier.sum(axis=-1), 0.0)
        rates[..., -1 - done] = left / areas[..., 0]
    return rates


def _wave_rates(law: Distribution, edges: Array) -> Array:
    """Return the expected number of renewals in each piece, over its length."""
    mean, age = law.mean, edges[..., -1:]
    cv = np.sqrt(law.variance) / mean
    waves = 1 - _ramp(age / mean * cv**2, *_SETTLED)
    waves *= 1 - _ramp(age / mean, 0.75 * MOST_WAVES, MOST_WAVES)
    if not waves.any():
        return np.asarray(1 / mean)
    times, is_wavy = age - edges, waves[..., 0] > 0
    counts = law.cdf(times)
    least = _TROUGH * counts[..., :1] / mean
    counts[is_wavy] += _later_failures(
        (times / mean)[is_wavy],
        *(np.broadcast_to(x, age.shape)[is_wavy] for x in (cv, law.skewness)),
    )
    counts[..., -1] = 0.0
    rates = np.fmax(-np.diff(counts) / np.diff(edges), 0.0) + least
    return _mix(1 / mean, rates, waves)


def _later_failures(times: Array, cv: Array, skewness: Array) -> Array:
    """Count the failures after the first by each of `times`, given in mean gaps.

    A sum of gaps has Wilson and Hilferty's law with its first three moments.
    """
    middle = np.maximum(np.floor(times[:, :1]), 2 - _IN_DOUBT[0])
    counts = middle + _IN_DOUBT[0] - 2 + np.zeros(times.shape)
    for offset in _IN_DOUBT:
        root = np.sqrt(middle + offset)
        z, skew = (times - root**2) / (cv * root), np.minimum(skewness / root, 2.0)
        cube = np.cbrt(1 + skew / 2 * z)
        counts += special.ndtr(3 * z / (1 + cube * (1 + cube)) + skew / 6)
    return counts


_MOST_NEWTON_STEPS = 60


class ForwardRecurrence:
    """The law of the time from `age` to the next failure, for a process new at 0.

    It runs from `law` itself at age 0 to the equilibrium law, of density
    ``S(x) / mean``, at a great age. Either nothing has failed by `age`, or the last
    failure lies in one of a few pieces of (0, age). The rate of renewals is taken as
    constant in each piece, which is exact at both extremes and for exponential gaps.

    `age` is positive, and it and all arguments broadcast against the law's fields.
    """

    def __init__(self, law: Distribution, age: Array) -> None:
        self._law = law.with_axis()
        self._edges, self._rates = past_renewals(self._law, age[..., None])

    def log_pdf(self, x: Array) -> Array:
        """Return the log density."""
        edges = self._edges + x[..., None]
        renewed = (self._rates * shares_between(self._law.log_sf(edges))).sum(axis=-1)
        return np.logaddexp(np.log(renewed), self._law.log_pdf(edges[..., -1:])[..., 0])

    def log_sf(self, x: Array, which: Array) -> Array:
        """Return ln P(wait > x); `which` gives each `x` its place among the ages."""
        edges, rates = (
            self._edges[..., which, :] + x[..., None],
            self._rates[..., which, :],
        )
        renewed = (rates * self._law.survival_areas(edges)).sum(axis=-1)
        return np.logaddexp(np.log(renewed), self._law.log_sf(edges[..., -1:])[..., 0])

    def draw_age(self, rng: np.random.Generator, waited: Array) -> Array:
        """Draw the time since the last failure, after a flat array of quiet waits."""
        law, edges = self._law, self._edges + waited[:, None]
        areas = law.survival_areas(edges)
        never = np.exp(law.log_sf(edges[:, -1:]))
        totals = np.cumsum(np.append(self._rates * areas, never, axis=1), axis=1)
        piece = (totals < rng.random(never.shape) * totals[:, -1:]).sum(axis=1)
        ages = edges[np.arange(len(edges)), piece]
        # Within a piece the density is the survival function. Its integral is concave,
        # so Newton's steps rise to the drawn share of it and never pass it.
        rows = np.flatnonzero(piece < PIECES)
        whole = areas[rows, piece[rows]]
        left = whole * rng.random(len(rows))
        for _ in range(_MOST_NEWTON_STEPS):
            part, age = law.take(rows[:, None]), ages[rows, None]
            reached = age + np.fmax(left[:, None] / np.exp(part.log_sf(age)), 0.0)
            left -= part.survival_areas(np.append(age, reached, axis=1))[:, 0]
            ages[rows] = reached[:, 0]
            going = left > 1e-5 * whole
            rows, left, whole = rows[going], left[going], whole[going]
            if len(rows) == 0:
                break
        return ages
