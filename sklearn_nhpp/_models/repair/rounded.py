"""The likelihood of failures that are known only to a step, under imperfect repair.

The lengths of the gaps are integrated over their steps. The virtual age at which a gap
begins is that of failures spread evenly within their steps.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.lifetime import WeibullDistribution
from sklearn_nhpp._distributions.trends import GeometricTrend
from sklearn_nhpp._models.gaps.rounded import LogSurvival, RoundedTimes, wanted_parts
from sklearn_nhpp._models.gaps.terms import gap_terms
from sklearn_nhpp._models.repair import wear
from sklearn_nhpp._models.repair.effects import Effects, recur
from sklearn_nhpp._models.repair.history import History
from sklearn_nhpp._typing import Array, Numeric

_NO_TREND = GeometricTrend(0.0)
# Rows times the parts of a step that a fit gets through in a few seconds.
_QUICK_WORK = 20_000


def is_slow_when_rounded(events: Events) -> bool:
    """Tell whether a fit at the resolution of `events` is too slow to make unasked."""
    if not events.resolution:
        return False
    return len(events) * max(wanted_parts(events), 4) > _QUICK_WORK


class RoundedRepairs:
    """The log of the chance of the recorded steps, less ln h for each failure."""

    def __init__(self, events: Events, history: History) -> None:
        self._history, size = history, len(events)
        # Lifetimes have no repairs, and are rounded to the nearest step.
        is_plain = events.is_lifetimes and not history.planned.any()
        self._lives = gap_terms(events, 0.0, False) if is_plain else None
        # A gap's key is the position of its row, or past the rows if it follows one.
        during = history.in_row_order(np.arange(size))
        self._times = RoundedTimes(events, during, during + size)
        self.size = 8 * self._times.size
        self._goes_on = ~history.is_first & ~np.roll(history.failed, 1)
        #: How far into its gap the last action before each row came.
        self._offset = history.began - history.latest(history.failed)

    def rows(self, scale: Numeric, shape: Numeric, effects: Effects) -> Array:
        """Return each row's term, given the rows before it."""
        if self._lives is not None:
            return self._lives.rows(WeibullDistribution(shape, scale), _NO_TREND)
        return self._times.rows(self._law(scale, shape, effects))

    def total(self, scale: Numeric, shape: Numeric, effects: Effects) -> Array:
        """Return the sum of `rows`, for a batch."""
        if self._lives is not None:
            return self._lives.log_likelihood(
                WeibullDistribution(shape, scale), _NO_TREND
            )
        return self._times.log_likelihood(self._law(scale, shape, effects))

    def _law(self, scale: Numeric, shape: Numeric, effects: Effects) -> LogSurvival:
        history = self._history
        before, after = history.ages_before(effects), history.ages_after(effects)
        left = np.concatenate([before, after], axis=-1) / scale
        # The hazard that each gap has built up by its latest planned work.
        spent = np.zeros(left.shape)
        if history.planned.any():
            whole = wear.exposure(before / scale, history.stretch / scale, shape)
            added = np.roll(np.where(history.planned, whole, 0.0), 1, axis=-1)
            goes_on = self._goes_on
            spent[..., : len(goes_on)] = recur(1.0 * goes_on, added * goes_on)
        scale, shape = (np.asarray(x)[..., None] for x in (scale, shape))
        return partial(self._log_survival, scale, shape, left, spent)

    def _log_survival(
        self,
        scale: Array,
        shape: Array,
        left: Array,
        spent: Array,
        keys: Array,
        ages: Array,
    ) -> Array:
        offset, rows = np.append(self._offset, 0 * self._offset), keys[:, None]
        # An age may lie before planned work that the gap has since had.
        while (is_earlier := ages < offset[rows]).any():
            rows = rows - is_earlier
        since = (ages - offset[rows]) / scale
        return -spent[..., rows] - wear.exposure(left[..., rows], since, shape)
