"""What the data says with no model assumed, in few enough points to draw."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import kaplan_meier, risk_set_sizes
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.gaps.ages import gap_ages, zero_gap_of
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots._inputs import Inputs

#: Longer series are thinned to about this many points.
MOST_POINTS = 4000
_MOST_BINS = 40


def thinned(positions: Array) -> Array:
    """Choose among sorted positions, so that both ends and sparse parts stay whole."""
    size, share = len(positions), MOST_POINTS // 4
    if size <= MOST_POINTS:
        return np.arange(size)
    by_rank = np.linspace(0, size - 1, share)
    from_end = np.geomspace(1, size, share) - 1
    marks = np.linspace(positions[0], positions[-1], share // 2)
    after = np.searchsorted(positions, marks)
    chosen = [by_rank, from_end, size - 1 - from_end, after - 1, after]
    return np.unique(np.concatenate(chosen).round().astype(int).clip(0, size - 1))


def series(times: Array, values: Array, name: str) -> pd.Series:
    """Return values at sorted times, thinned; NaN marks a break and is kept."""
    kept = thinned(times)
    breaks = np.flatnonzero(np.isnan(values))
    if len(breaks) <= MOST_POINTS:
        kept = np.union1d(kept, breaks)
    return pd.Series(values[kept], pd.Index(times[kept], name="t"), float, name)


def counted_ages(events: Events) -> tuple[Array, Array]:
    """Return the stretches of age whose failures `cumulative` adds up."""
    if events.n_systems == 1:
        return events.origins, np.array([events.end])
    return watched_ages(events)


def watched_ages(events: Events | Spells) -> tuple[Array, Array]:
    """Return the stretches of age in which some system was watched."""
    start, stop = np.sort(events.start), np.sort(events.stop)
    holes = np.flatnonzero(start[1:] > stop[:-1])
    return start[np.append(0, holes + 1)], stop[np.append(holes, -1)]


def cumulative(events: Events) -> pd.Series:
    """Return one system's running count, or a fleet's mean cumulative function."""
    if events.n_systems > 1:
        # The fitted curves leave out unwatched ages too, so nothing needs a warning.
        with quietly():
            mean = MeanCumulativeFunction().fit(events)
        times = np.concatenate(([events.start.min()], mean.times_, [events.end]))
        name = f"Mean of {events.n_systems:,} systems"
        return series(times, mean.mean_value(times), name)
    order = events.order
    start, stop, prior = events.start[order], events.stop[order], events.prior[order]
    after = prior + events.event[order] + events.count[order]
    resumed = np.flatnonzero(start[1:] > stop[:-1]) + 1
    # Unwatched time is left blank, and the count then resumes from `prior`.
    where = np.concatenate(([0], resumed, resumed))
    edges = np.concatenate((start[:1], stop[resumed - 1], start[resumed]))
    times = np.insert(stop, where, edges)
    blank = np.full(len(resumed), np.nan)
    counts = np.concatenate((prior[:1], blank, prior[resumed]))
    return series(times, np.insert(after.astype(float), where, counts), "Observed")


class Spells(NamedTuple):
    """Stretches at risk, with a failure at the end or a count inside."""

    start: Array
    stop: Array
    failed: Array
    counted: Array | None = None

    def risk_table(self) -> tuple[Array, Array]:
        """Return the sorted failure times, and the number at risk of each."""
        times, quiet = np.sort(self.stop[self.failed]), np.sort(self.stop[~self.failed])
        late = np.sort(self.start[(self.start > 0) & (self.stop > self.start)])
        return times, risk_set_sizes(times, quiet, late)

    def kaplan_meier(self) -> pd.Series:
        """Return the share that survives, from age 0 to the greatest age seen."""
        times, at_risk = self.risk_table()
        shares = np.append(1.0, kaplan_meier(at_risk))
        times = np.concatenate(([0.0], times, [self.stop.max()]))
        return series(times, np.append(shares, shares[-1]), "Kaplan-Meier")

    def binned_rate(self) -> pd.Series:
        """Return failures per unit of time at risk; each holds to the next age."""
        edges = self._bin_edges()
        exposure = np.diff(self._passed(edges, np.ones(len(self.stop))))
        bins = np.searchsorted(edges[1:-1], self.stop[self.failed])
        failures = np.bincount(bins, minlength=len(exposure)).astype(float)
        if self.counted is not None:
            length = self.stop - self.start
            rate = self.counted / np.where(length > 0, length, np.inf)
            failures += np.diff(self._passed(edges, rate))
        rates = failures / np.where(exposure > 0, exposure, np.nan)
        return series(edges, np.append(rates, rates[-1]), "Observed, in bins")

    def _bin_edges(self) -> Array:
        n_counted = 0 if self.counted is None else self.counted.sum()
        n_bins = int(np.clip(np.sqrt(self.failed.sum() + n_counted), 1, _MOST_BINS))
        edges = np.linspace(self.start.min(), self.stop.max(), n_bins + 1)
        if self.counted is None:
            return edges
        ends = np.unique(np.append(self.start, self.stop))
        return np.unique(ends[np.searchsorted(ends, edges)])

    def _passed(self, edges: Array, weights: Array) -> Array:
        """Return the weighted time that the spells spent before each edge."""
        length = self.stop - self.start
        return np.array([(e - self.start).clip(0, length) @ weights for e in edges])


def first_lives(inputs: Inputs) -> Spells | None:
    """Return the rows that every model takes for times to a first failure."""
    events = inputs.events
    if events is None or events.is_grouped:
        return None
    processes = [fit_of(model).process for model in inputs.models.values()]
    if any(process.curve_scope for process in processes):
        # A right curve of one kind of system would seem to miss those of all kinds.
        return None
    if all(process.is_renewal for process in processes):
        if events.resolution and not events.is_lifetimes:
            # The gaps between rounded times fall on a lattice, which no law follows.
            with np.errstate(all="ignore"):
                events = processes[0].spread_failures(np.random.default_rng(0), events)
        start, stop = gap_ages(events, zero_gap_of(events))
        known = ~events.is_gap_unknown
        spells = Spells(start[known], stop[known], events.event[known])
        return spells if known.sum() > 1 else None
    is_first = (events.prior == 0) & (events.origins == 0)[events.system]
    if len(np.unique(events.system[is_first])) < 2:
        return None
    return Spells(events.start[is_first], events.stop[is_first], events.event[is_first])


def surviving(lives: Spells, inputs: Inputs) -> pd.Series:
    """Return Kaplan and Meier's estimate, left blank where no unit was watched."""
    shares = lives.kaplan_meier()
    first, last = _unwatched(lives)
    if not len(first):
        return shares
    edges = shares.groupby(level=0).last().asof(np.append(first, last))
    points = pd.concat([shares, edges])
    points *= unseen_survival(lives, inputs, points.index.to_numpy())
    joined = pd.concat([points, pd.Series(np.nan, first)]).sort_index(kind="stable")
    remark = "joined to the fit" if inputs.models else "if none failed unwatched"
    return joined.rename(f"{shares.name}, {remark}").rename_axis("t")


def unseen_survival(lives: Spells, inputs: Inputs, ages: Array) -> Array:
    """Return the share that got through the unwatched ages before each of `ages`.

    The data knows nothing of those, so the first model says.
    """
    first, last = _unwatched(lives)
    if not (inputs.models and len(first)):
        return np.ones(len(ages))
    process = fit_of(next(iter(inputs.models.values()))).process
    with np.errstate(all="ignore"):
        passed = np.cumprod(process.reliability(last - first, first, None))
    return np.append(1.0, passed)[np.searchsorted(last, ages, "right")]


def _unwatched(lives: Spells) -> tuple[Array, Array]:
    opens, closes = watched_ages(lives)
    first = np.append(0.0, closes[:-1])
    return first[opens > first], opens[opens > first]
