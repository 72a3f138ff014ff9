"""A record as counts in a few bins of age."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import xlogy

from sklearn_nhpp._data.assemble import watched_spells
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array

N_BINS = 24


class Bins:
    """The failures and the watched time in each bin, on a clock that ends at 1.

    A period of a count is never split: it goes whole to the bin of its middle. Bins
    that nobody watched are left out. Each system's time counts `multipliers` times.
    """

    def __init__(self, events: Events, multipliers: Array) -> None:
        self.unit = unit = events.end
        first, last = watched_spells(events)
        start, stop, system = (
            events.start[first],
            events.stop[last],
            events.system[first],
        )
        self.origin = float(start.min()) / unit
        edges = np.linspace(start.min(), unit, N_BINS + 1)
        if step := events.resolution:
            edges[1:-1] = (step * np.round(edges[1:-1] / step)).clip(edges[0], unit)
        # A failure on an edge belongs to the bin before, whatever the rounding.
        inner = edges[1:-1] * (1 + 1e-12)
        if events.is_grouped:
            start, stop, system = events.start, events.stop, events.system
            self._bin: Array | None = np.searchsorted(inner, (start + stop) / 2)
            counts = np.bincount(self._bin, events.count + events.event, N_BINS)
        else:
            self._bin = None
            counts = np.bincount(
                np.searchsorted(inner, events.failure_times), minlength=N_BINS
            )
        self._start, self._stop, self._edges = start / unit, stop / unit, edges / unit
        self._weights = multipliers[system]
        exposure = self._integrals(lambda u: u)
        self._kept = np.flatnonzero(exposure > 1e-9 * exposure.max())
        self.exposure = exposure[self._kept]
        self.counts = counts[self._kept].astype(float)
        #: The mean of the log age over each bin's watched time.
        self.log_ages = (
            self._integrals(lambda u: xlogy(u, u) - u)[self._kept] / self.exposure
        )

    def log_exposure(self, slope: float) -> Array:
        """Return the log of each bin's failures, if the rate is 1 at its `log_ages`.

        Within a bin, the rate goes as the age to the power `slope`.
        """
        areas = self._integrals(lambda u: u ** (1 + slope) / (1 + slope))
        return np.log(areas[self._kept]) - slope * self.log_ages

    def _integrals(self, primitive: Callable[[Array], Array]) -> Array:
        """Integrate a function over the watched time in each bin."""
        at_start, at_stop = primitive(self._start), primitive(self._stop)
        if self._bin is not None:
            return np.bincount(self._bin, (at_stop - at_start) * self._weights, N_BINS)
        totals = np.zeros(N_BINS)
        for at, (low, high) in enumerate(pairwise(self._edges)):
            inside = (self._start < high) & (self._stop > low)
            upper = np.where(self._stop < high, at_stop, primitive(high))
            lower = np.where(self._start > low, at_start, primitive(low))
            totals[at] = ((upper - lower) * self._weights).sum(where=inside)
        return totals
