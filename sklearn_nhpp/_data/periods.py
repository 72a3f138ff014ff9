"""Failures and exposure by period, on the calendar or by age."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array

#: Times closer than this share of the record's length are the same time.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Timeline:
    """The rows of an event table on one time axis that all systems share.

    The arrays have shape (n_rows,). A period is open on the left and closed on the
    right, as a row is.
    """

    start: Array
    stop: Array
    event: Array
    count: Array
    system: Array
    #: The step to which the times were rounded, or 0.
    resolution: float = 0.0

    @classmethod
    def of(cls, events: Events, by_age: bool = False) -> Timeline:
        """Place the rows on the calendar, or leave them at their systems' ages."""
        shift = 0.0 if by_age else events.calendar_offset[events.system]
        start, stop = events.start + shift, events.stop + shift
        return cls(
            start, stop, events.event, events.count, events.system, events.resolution
        )

    @property
    def first(self) -> float:
        """When observation began."""
        return float(self.start.min())

    @property
    def last(self) -> float:
        """When observation ended."""
        return float(self.stop.max())

    def take(self, rows: Array) -> Timeline:
        """Return some of the rows; the systems keep their numbers."""
        columns = self.start, self.stop, self.event, self.count, self.system
        start, stop, event, count, system = (column[rows] for column in columns)
        return Timeline(start, stop, event, count, system, self.resolution)

    def edges(self, n_periods: int) -> Array:
        """Cut the record into at most `n_periods` nearly equal periods.

        No period is shorter than the data can resolve: edges fall on whole steps of
        rounded times, and on the ends of counted periods where the systems share them.
        """
        first, last = self.first, self.last
        if self.count.any():
            ends = np.unique(((self.stop - first) / (last - first)).round(9))
            typical = np.median((self.stop - self.start)[self.count > 0])
            n_periods = max(min(n_periods, round((last - first) / typical)), 1)
            if len(ends) <= 2 * (last - first) / typical:
                wanted = np.arange(1, n_periods + 1) / n_periods
                nearest = np.interp(wanted, ends, np.arange(len(ends)) + 1e-3).round()
                chosen = ends if len(ends) <= n_periods else ends[nearest.astype(int)]
                return first + (last - first) * np.unique(np.append(0.0, chosen))
        edges = np.linspace(first, last, n_periods + 1)
        if step := self.resolution:
            inner = last - step * np.round((last - edges[1:-1]) / step + 1e-3)
            inner = inner[(inner > first + step / 2) & (inner < last)]
            edges = np.concatenate(([first], np.unique(inner), [last]))
        return edges

    def totals(self, edges: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """Return the failures and the exposure in each period, of shape (n_periods,).

        A count whose row spans an edge is shared out in proportion to time. `weights`,
        of shape (n_systems,), multiply each system's exposure.
        """
        rows = np.ones(len(self.stop)) if weights is None else weights[self.system]
        exposure = np.diff(self._integral(edges, rows))
        places = self._periods_of(self.stop[self.event], edges)
        inside = places[(places >= 0) & (places < len(exposure))]
        failures = np.bincount(inside, minlength=len(exposure)).astype(float)
        if self.count.any():
            lengths = self.stop - self.start
            rates = self.count / np.where(lengths > 0, lengths, np.inf)
            failures += np.diff(self._integral(edges, rates)).clip(0)
        is_observed = exposure > _TOLERANCE * (self.last - self.first)
        return failures, np.where(is_observed, exposure, 0.0)

    def cells(self, edges: Array) -> tuple[Array, Array, Array, Array]:
        """Cut the rows at `edges`, which must span the record.

        Returns each piece's row, period, failures and exposure, of shape (n_pieces,).
        """
        last = self._periods_of(self.stop, edges).clip(0, len(edges) - 2)
        first = np.minimum(np.searchsorted(edges, self.start, "right") - 1, last).clip(
            0
        )
        sizes = last - first + 1
        row = np.repeat(np.arange(len(sizes)), sizes)
        period = np.arange(len(row)) - (sizes.cumsum() - sizes - first)[row]
        begins = np.maximum(self.start[row], edges[period])
        exposure = (np.minimum(self.stop[row], edges[period + 1]) - begins).clip(0)
        lengths = (self.stop - self.start)[row]
        failures = self.count[row] * exposure / np.where(lengths > 0, lengths, np.inf)
        return (
            row,
            period,
            failures + (self.event[row] & (period == last[row])),
            exposure,
        )

    def integrate(self, edges: Array, rates: Array) -> Array:
        """Integrate a rate that is constant in each period over each system's rows."""
        cumulative = np.append(0.0, np.cumsum(rates * np.diff(edges)))
        at_start, at_stop = np.interp([self.start, self.stop], edges, cumulative)
        return np.bincount(self.system, at_stop - at_start)

    def _periods_of(self, times: Array, edges: Array) -> Array:
        # A failure on an edge must not cross it by the rounding of a change of unit.
        slack = _TOLERANCE * (self.last - self.first)
        places = np.searchsorted(edges, times - slack) - 1
        is_at_first = (places < 0) & (edges[0] <= self.first)
        return np.where(is_at_first, 0, places)

    def _integral(self, edges: Array, rates: Array) -> Array:
        """Sum each row's rate times its length before each edge."""
        total = np.zeros(len(edges))
        for times, sign in ((self.start, 1.0), (self.stop, -1.0)):
            passed = np.searchsorted(edges, times)
            sums = (
                np.bincount(passed, weights, len(edges) + 1)[:-1].cumsum()
                for weights in (rates, rates * (times - edges[0]))
            )
            total += sign * (next(sums) * (edges - edges[0]) - next(sums))
        return total
