"""How a process of independent gaps is set against data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._distributions.lifetime import Distribution
from sklearn_nhpp._distributions.trends import Trend
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.gaps.ages import (
    Lifetimes,
    failed_shares,
    gap_ages,
    latest_partial_gaps,
    placed,
    plotting_positions,
    unseen_ages,
    with_failure_times,
    zero_gap_of,
)
from sklearn_nhpp._models.gaps.kinds import GapKinds
from sklearn_nhpp._models.gaps.positions import Unwatched
from sklearn_nhpp._models.gaps.running import RunningGaps
from sklearn_nhpp._models.gaps.terms import GapTerms, gap_terms
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import DataWarning


@dataclass(frozen=True)
class ObservedGaps(Process):
    """The part of `GapSequence` that scores rows and pairs them with fitted values."""

    law: Distribution
    trend: Trend
    #: What a zero gap counts as; 0 leaves that to the data being scored.
    zero_gap: float

    @property
    def is_renewal(self) -> bool:
        return True

    def _row_ages(self, events: Events) -> tuple[Array, Array]:
        return gap_ages(events, self._zero_gap(events))

    def _zero_gap(self, events: Events) -> float:
        return self.zero_gap or min(zero_gap_of(events), self.law.mean)

    def row_hazards(self, events: Events) -> RowHazards:
        kinds = GapKinds(events.prior + 1.0, unseen_ages(events))
        began, model = events.start - events.elapsed, (self.law, self.trend)

        def log_sf(rows: Array, *ages: Array) -> Array:
            since = np.column_stack(ages) - began[rows, None]
            return kinds.take(rows).log_sf(*model, since)

        def log_hazard(rows: Array, age: Array) -> Array:
            log_pdf = kinds.take(rows).log_pdf(*model, age - began[rows])
            return log_pdf - log_sf(rows, age)[..., 0]

        def log_cumulative(rows: Array, start: Array, stop: Array) -> Array:
            return np.log(np.fmax(-np.diff(log_sf(rows, start, stop))[..., 0], 0.0))

        return RowHazards(log_hazard, log_cumulative)

    def row_exposure(self, events: Events) -> Array:
        entry, exit_ = self._row_ages(events)
        running = RunningGaps(events.prior + 1.0, unseen_ages(events), entry)
        lengths = (exit_ - entry)[:, None]
        return -running.log_survival(self.law, self.trend, lengths)[..., 0]

    def terms(self, events: Events) -> GapTerms:
        """Prepare the likelihood of `events`."""
        return gap_terms(events, self._zero_gap(events), not self.is_renewal)

    def row_log_likelihood(self, events: Events) -> Array:
        return self.terms(events).rows(self.law, self.trend)

    def spread_failures(self, rng: np.random.Generator, events: Events) -> Events:
        times = self.terms(events).draw_times(rng, self.law, self.trend)
        if times is None:
            return super().spread_failures(rng, events)
        return with_failure_times(events, times)

    def mean_gap(self, number: Numeric) -> Array:
        """Return the expected length of gap `number`."""
        return self.law.mean * np.exp(-self.trend.log_speed(number))

    def expected_gaps(self, events: Events) -> Array:
        return self.mean_gap(events.failures.number)

    def _counts_from_new(self, events: Events) -> bool:
        """Tell whether the curve of a late system is that of one watched from new."""
        return self.is_renewal and (
            events.is_lifetimes or bool(events.is_gap_unknown.any())
        )

    def clock_start(self, events: Events) -> float:
        if self._counts_from_new(events):
            return 0.0
        first, last = events.origins.min(), events.origins.max()
        if last > first:
            warn(
                f"The systems' first gaps begin at ages from {first:g} to {last:g}. "
                f"A gap model's curve is that of a system that began at {first:g}; "
                "judge the fit by kind='residuals' or kind='gaps'.",
                DataWarning,
            )
        return float(first)

    def _pairs_by_rank(self, events: Events) -> bool:
        """Tell whether to set ordered lifetimes against quantiles."""
        return events.is_lifetimes

    def _quantiles(self, positions: Array) -> Array:
        return self.law.quantile(positions)

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        if self._pairs_by_rank(events):
            lifetimes = Lifetimes.of(events, self._zero_gap(events))
            failed, positions = lifetimes.failed, plotting_positions(lifetimes)
            shares = Unwatched.of(lifetimes).overall(self.law, failed, positions)
            return failed, self._quantiles(shares)
        events = placed(events)
        time, number, _, origin = events.failures
        means = self.mean_gap(np.arange(1, number.max() + 1))
        fitted = np.cumsum(means, axis=-1)[..., number - 1]
        is_whole = _whole_gaps(events)
        if is_whole.all():
            return time - origin, fitted
        # The fitted times set out afresh from each failure that ends an unknown gap.
        anchors, observed = latest_partial_gaps(events), time - origin
        fitted += np.where(anchors < 0, 0.0, (observed - fitted)[..., anchors])
        return observed[is_whole], fitted[..., is_whole]

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        if self._pairs_by_rank(events):
            return self.paired_times(events)
        is_whole, fitted = _whole_gaps(events), self.expected_gaps(events)
        return placed(events).failures.gap[is_whole], fitted[..., is_whole]

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        if events.is_lifetimes or (
            self._pairs_by_rank(events)
            and not (events.start.any() or events.prior.any())
        ):
            lifetimes = Lifetimes.of(events, self._zero_gap(events))
            failed = lifetimes.failed
            size = len(failed) + len(lifetimes.censored)
            last_tied = np.searchsorted(failed, failed, side="right") - 1
            shares = failed_shares(lifetimes)[last_tied]
            shares = Unwatched.of(lifetimes).overall(self.law, failed, shares)
            return size * shares, size * self.law.cdf(failed)
        time, count, origin = cumulative_counts(placed(events))
        if origin and self._counts_from_new(events):
            means = self.mean_value(np.append(origin, time))
            return count, means[1:] - means[0]
        return count, self.mean_value(time - origin)


def _whole_gaps(events: Events) -> Array:
    """Mark the failures that end a gap of known length; there must be one."""
    is_whole = ~events.is_gap_unknown[events.event]
    if not is_whole.any():
        raise ValueError(
            "Errors of gaps and times need a whole gap, but each failure here is the "
            "first after a late start. Use the likelihood."
        )
    return is_whole
