"""The wait for the next failure of a renewal process whose past was not seen."""

from __future__ import annotations

import numpy as np

from sklearn_nhpp._laws.laws import Law, shares_between
from sklearn_nhpp._laws.past_renewals import PIECES, past_renewals
from sklearn_nhpp._typing import Array

_MOST_NEWTON_STEPS = 60


class ForwardRecurrence:
    """The law of the time from `age` to the next failure, for a process new at 0.

    It runs from `law` itself at age 0 to the equilibrium law, of density
    ``S(x) / mean``, at a great age. Either nothing has failed by `age`, or the last
    failure lies in one of a few pieces of (0, age). The rate of renewals is taken as
    constant in each piece, which is exact at both extremes and for exponential gaps.

    `age` is positive, and it and all arguments broadcast against the law's fields.
    """

    def __init__(self, law: Law, age: Array) -> None:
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
