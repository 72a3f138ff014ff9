"""When each system was in service, judged from a log that holds only failures."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr
from scipy.stats import false_discovery_control

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._data.resolution import coarse_step
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._report.sections import ReadingNotes, split_at_change
from sklearn_nhpp._report.wording import Clock, counted, listed
from sklearn_nhpp._typing import Array

_FALSE_DISCOVERY_RATE = 0.01
_PERIODS = 200
#: Fewer gaps than this say too little of how bursty a system's failures are.
_LEAST_GAPS = 6
#: A failure-free interval must be this many times the system's longest gap.
_LONGEST_GAP_FACTOR = 2.0
#: The share of the log by which such intervals must be longer at the start.
_LEAST_ASYMMETRY = 0.1
#: A last failure within so many mean gaps of a change may be due to it.
_GAPS_TO_CHANGE = 6
_REGISTER = "A register given as assets= settles this."


def judge_starts(
    table: pd.DataFrame,
    from_own_first: Callable[[], pd.DataFrame],
    change: Any,
    reading: ReadingNotes,
) -> pd.DataFrame:
    """Choose between `table`, observed from the log's first date, and later starts."""
    events = as_events(table)
    if events.n_systems == 1:
        table = from_own_first()
        reading.assumptions.append(
            "The log does not say when observation began, so its first date starts the "
            f"clock. That leaves {counted(table.attrs['uncounted'], 'failure')} "
            "uncounted. To count every failure, give the date as start=."
        )
        return table
    first, _, is_late, _ = _service_of(events)
    late = events.labels[is_late].tolist()
    is_each = len(late) > events.n_systems / 2
    reading.assumed |= {"joined_late": late, "start": "each" if is_each else "first"}
    how = "all are taken to have been there from the log's first date"
    if is_each:
        reading.from_first_date = as_events(
            judge_ends(table, True, change, ReadingNotes())
        )
        table = from_own_first()
        how = (
            "they joined one by one, so each is taken to begin at its first. That "
            f"leaves {counted(table.attrs['uncounted'], 'failure')} uncounted. If all "
            "were there from the log's first date, pass start='first'"
        )
    elif late:
        # A step before the failure, which is then still counted.
        entry = first[is_late] - (coarse_step(events) or events.end * 1e-6)
        table = event_table(table, since=dict(zip(late, entry.clip(0), strict=True)))
        how += (
            f", except {listed(late)}, whose first failure came implausibly late. "
            f"{'Each of those' if len(late) > 1 else 'That one'} is counted from then"
        )
    reading.assumptions.append(
        "The log does not say when each system entered service. Judging by their first "
        f"failures, {how}. Systems that never failed are missing, so rates per system "
        f"may be too high. {_REGISTER}"
    )
    return table


def judge_ends(
    table: pd.DataFrame, may_retire: bool, change: Any, reading: ReadingNotes
) -> pd.DataFrame:
    """Name the systems that stopped failing; if `may_retire`, cut their records."""
    events = as_events(table)
    (_, last, _, has_stopped), timeline = _service_of(events), Timeline.of(events)
    has_stopped &= np.isclose(timeline.stop[events.last_rows], timeline.last, 1e-9, 0)
    if change is not None and has_stopped.any():
        is_cured = has_stopped & _stopped_at_change(events, change, last)
        has_stopped &= ~is_cured
        if is_cured.any():
            reading.doubts.append(
                f"The failures of {listed(events.labels[is_cured])} stopped at about "
                "the change, which is taken to have ended them. If that was a "
                "retirement, the change looks better than it was: give its date in a "
                "register, as assets=."
            )
    if not (names := events.labels[has_stopped].tolist()):
        return table
    dates = map(Clock.of(events).date, last[has_stopped])
    each = [f"{name} (last on {date})" for name, date in zip(names, dates, strict=True)]
    subject, verb = ("Systems", "are") if len(names) > 1 else ("System", "is")
    finding = f"{subject} {listed(each)} stopped failing for implausibly long"
    if not may_retire:
        reading.doubts.append(
            f"{finding}. The data says that service went on, and the report follows "
            "it. A retirement that it lacks looks like an improvement: give its date "
            "in a register, as assets=."
        )
        return table
    reading.assumed["retired"] = names
    reading.assumptions.append(
        f"{finding}, and {verb} taken as retired: left out of the forecast, and of the "
        f"rates since. {_REGISTER}"
    )
    return table[~((timeline.stop > last[events.system]) & has_stopped[events.system])]


def _stopped_at_change(events: Events, change: Any, last_failures: Array) -> Array:
    """Mark the systems whose failures stopped about when they were changed."""
    with quietly():
        rows, is_after = split_at_change(events, change)
    changed = np.full(events.n_systems, np.inf)
    np.minimum.at(changed, rows.system[is_after], rows.start[is_after])
    entered = Timeline.of(events).start[events.first_rows]
    failures = np.bincount(events.system, events.event + events.count).clip(1)
    mean_gap = (last_failures - entered) / failures
    return np.abs(changed - last_failures) <= _GAPS_TO_CHANGE * mean_gap


class Service(NamedTuple):
    """Each system's first and last failure, and whether they bound its service.

    The arrays have shape (n_systems,). A system that never failed has NaN and False.
    """

    first: Array
    last: Array
    joined_late: Array
    retired: Array


def _service_of(events: Events) -> Service:
    """Judge each system's service from its failures and its preventive maintenance."""
    timeline, is_logged = Timeline.of(events), events.has_failure | events.maintenance
    logged = timeline.system[is_logged], timeline.stop[is_logged]
    return judge_service(*logged, events.n_systems, timeline.first, timeline.last)


def judge_service(
    system: Array, times: Array, n_systems: int, start: float, end: float
) -> Service:
    """Find implausibly long failure-free intervals at the log's start and end.

    `system` and `times` give each failure on the calendar. An interval must be long
    both in time and in the number of the fleet's failures, so that a trend, a season or
    a gap in the log is not put down to one system.
    """
    first, last = _extremes(system, times, n_systems)
    if not len(times):
        return Service(first, last, first > 0, last > 0)
    # Failures of one system in one short period count once, so that bursts weigh less.
    period = np.minimum((times - start) / (end - start) * _PERIODS, _PERIODS - 1)
    system, period = np.divmod(
        np.unique(system * _PERIODS + period.astype(int)), _PERIODS
    )
    failing = np.bincount(period)
    by_time = (period + 0.5) / _PERIODS
    by_rank = (failing.cumsum() - failing / 2)[period] / len(period)
    pvalues = (_end_pvalues(system, x, n_systems) for x in (by_time, by_rank))
    late, retired = (_discoveries(p) for p in np.maximum(*pvalues))
    stays = ~retired[system]
    if _joined_one_by_one(system[stays], by_time[stays], by_rank[stays], n_systems):
        late = first > start
    return Service(first, last, late, retired)


def _joined_one_by_one(
    system: Array, by_time: Array, by_rank: Array, n_systems: int
) -> bool:
    """Tell a growing fleet from a steady one, and from one whose rate is rising.

    In both a growing fleet and a worsening one, failure-free intervals are longer at
    the start than at the end. After a system's first failure, its later ones are
    uniform in time in the first case, and among the fleet's failures in the second.
    """
    is_later = np.diff(system, prepend=-1) == 0
    first, last = _extremes(system, by_time, n_systems)
    excess = (first - (1 - last))[~np.isnan(first)]
    if len(excess) < 3 or not is_later.any() or excess.mean() < _LEAST_ASYMMETRY:
        return False
    error = max(excess.std(ddof=1) / np.sqrt(len(excess)), 1e-12)
    if stdtr(len(excess) - 1, -excess.mean() / error) > _FALSE_DISCOVERY_RATE:
        return False
    lateness = 0.0
    for shares in (by_time, by_rank):
        entry = _extremes(system, shares, n_systems)[0][system]
        lateness += (shares - (entry + 1) / 2)[is_later].sum()
    return bool(lateness < 0)


def _extremes(system: Array, values: Array, n_systems: int) -> Array:
    """Return each system's least and greatest value, of shape (2, n_systems)."""
    extremes = np.full((2, n_systems), np.nan)
    np.fmin.at(extremes[0], system, values)
    np.fmax.at(extremes[1], system, values)
    return extremes


def _end_pvalues(system: Array, shares: Array, n_systems: int) -> Array:
    """Test the interval at each end against the system's gaps: (2, n_systems).

    Of n + 1 exponential gaps, the last takes a share above s with chance (1 - s) ** n.
    Dividing n by the gaps' squared coefficient of variation allows for bursts. A system
    that cannot be tested has NaN.
    """
    is_inner = system[1:] == system[:-1]
    owner, gaps = system[1:][is_inner], np.diff(shares)[is_inner]
    size = np.bincount(owner, minlength=n_systems)
    squares = np.bincount(owner, gaps**2, n_systems)
    longest = np.nan_to_num(_extremes(owner, gaps, n_systems)[1])
    first, last = _extremes(system, shares, n_systems)
    span, wait = last - first, np.array([first, 1 - last])
    with np.errstate(all="ignore"):
        squared_cv = (size * squares / span**2 - 1) * size / (size - 1)
        pvalues = (span / (span + wait)) ** (size / np.maximum(squared_cv, 1.0))
    pvalues[wait <= _LONGEST_GAP_FACTOR * longest] = 1.0
    return np.where(size >= _LEAST_GAPS, pvalues, np.nan)


def _discoveries(pvalues: Array) -> Array:
    """Mark what the Benjamini-Hochberg procedure rejects; NaN is not tested."""
    found, is_tested = np.zeros(len(pvalues), dtype=bool), ~np.isnan(pvalues)
    if is_tested.any():
        adjusted = false_discovery_control(pvalues[is_tested])
        found[is_tested] = adjusted < _FALSE_DISCOVERY_RATE
    return found
