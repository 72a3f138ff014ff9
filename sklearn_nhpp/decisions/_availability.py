"""The share of the time for which systems are up, and their mean time to repair."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri, stdtrit

from sklearn_nhpp._checks import check_choice, warn
from sklearn_nhpp._data.columns.headers import unit_in
from sklearn_nhpp._data.dates import check_unit, unit_word
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.marks import failure_amounts, marked_events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.mean_cumulative import skewed_limits
from sklearn_nhpp._typing import Array
from sklearn_nhpp.decisions._result import Decision
from sklearn_nhpp.exceptions import DataWarning

_PERIODS, _FEW_SYSTEMS = 20, 10
# The level of the test for clustering is high, since missing it is the worse error.
_CLUSTER_LEVEL = 0.2
#: Losing this share of the downtime to overlaps suggests a wrong unit.
_MUCH_OVERLAP = 0.25


@dataclass(frozen=True)
class Availability(Decision):
    """A `Decision` on the availability, with the mean time to repair and its limits."""

    mttr: float
    mttr_lower: float
    mttr_upper: float

    def __str__(self) -> str:
        return self.note


def availability(
    X: Any,
    downtime: Any,
    unit: str | None = None,
    *,
    clock: str = "calendar",
    level: float = 0.95,
) -> Availability:
    """Estimate the share of the time for which a system is up, with no model assumed.

    A downtime begins at its failure. Time in which several downtimes of one system
    overlap counts once, and time beyond the end of observation not at all. Failures of
    one date, with no time of day, are taken to follow each other. The mean time to
    repair takes each downtime whole.

    The limits allow for heavy-tailed downtimes, and for shocks that the systems share.
    With 10 systems or more they allow for differences between systems too, and so hold
    for a population of such systems.

    Parameters
    ----------
    X : DataFrame
        An event table, or a frame that :func:`event_table` takes.
    downtime : column name
        A kept column of numbers or durations; on a row with a count, their total. An
        empty cell counts as the mean, with a warning. A negative one is refused.
    unit : str, optional
        The unit of the downtimes and of `mttr`, such as ``"hours"``. The default is the
        table's own, with a warning for plain numbers in a table made from dates.
    clock : {"calendar", "operating"}, default="calendar"
        Whether the table's times run on while a system is down, as dates do, or stand
        still, as an hour meter does. Operating time has no overlaps.
    level : float, default=0.95
        The level of the confidence intervals.

    Returns
    -------
    Decision
        With `mttr`, the mean time to repair, and its `mttr_lower` and `mttr_upper`.

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> hours = {"down": [12, 36, 24]}
    >>> X = event_table([10, 40, 70], end=100, keep=hours, unit="days")
    >>> result = availability(X, "down", unit="hours")
    >>> round(result.estimate, 3), result.mttr
    (0.97, 24.0)
    """
    is_calendar = check_choice("clock", clock, ("calendar", "operating")) == "calendar"
    events, level = marked_events(X, downtime), check_level(level)
    repairs, scale, word = _read_downtimes(events, downtime, unit)
    down, up = repairs * scale, events.stop - events.start
    if is_calendar:
        whole, down = down.sum(), _time_down(events, down)
        if down.sum() < (1 - _MUCH_OVERLAP) * whole:
            warn(
                f"{1 - down.sum() / whole:.0%} of the downtime overlaps another of its "
                "system or outlasts the observation, and is left out. If the column is "
                f"not in {word or 'the unit of the table'}, give its unit=.",
                DataWarning,
            )
    n, timeline = events.event + events.count, Timeline.of(events)
    edges = timeline.edges(_PERIODS)
    period = np.searchsorted(edges[1:-1], timeline.stop - 1e-9 * np.ptp(edges))
    # The rows of a clustering: time down, exposure, repair time and failures.
    clusters = [
        np.array([np.bincount(key, x) for x in (down, up, repairs, n)])
        for key in (period, events.system)[: 1 + (events.n_systems >= _FEW_SYSTEMS)]
    ]
    clusters[0][1], n_rows = timeline.totals(edges)[1], int(np.count_nonzero(n))
    squares = float(np.square(down) @ (1 / np.maximum(n, 1)))
    share = _ratio([c[:2] for c in clusters], down, squares, n, level)
    squares = np.square(repairs - n * (repairs.sum() / n.sum())).sum()
    squares *= n_rows / max(n_rows - 1, 1)
    mttr = _ratio([c[2:] for c in clusters], repairs, squares, n, level)
    share_up = (1 - share).clip(0) if is_calendar else 1 / (1 + share)
    estimate, upper, lower = share_up.tolist()
    digits = int(np.clip(-np.log10(max(1 - estimate, 1e-12)), 1, 7))
    words = f" {word}" * bool(word)
    note = (
        f"The availability is {estimate:.{digits}%} ({100 * level:g}% interval: "
        f"{lower:.{digits}%} to {upper:.{digits}%}). The mean time to repair is "
        f"{mttr[0]:.4g}{words} ({mttr[1]:.4g} to {mttr[2]:.4g})."
    )
    return Availability(estimate, lower, upper, level, note, *mttr.tolist())


def _read_downtimes(events: Events, name: Any, unit: Any) -> tuple[Array, float, str]:
    """Return the downtimes by row, their unit in the table's, and their unit's name."""
    if events.is_lifetimes or not events.n_failures:
        found = "lifetimes, which end at a failure" if events.n_failures else "none"
        raise ValueError(f"availability needs repaired failures, but X has {found}.")
    day, scale, word = events.calendar.day, 1.0, str(events.attrs.get("unit") or "")
    if unit is not None:
        if day is None:
            raise ValueError(
                f"unit={unit!r} cannot be converted, as the table's unit of time is "
                "unknown. Name that, as in event_table(..., unit='days')."
            )
        word = unit_word(check_unit(unit))
        scale = day * float(check_unit(unit) / np.timedelta64(1, "D"))
    amounts = failure_amounts(events, "downtime", name, day and day / scale)
    # The user of a table made from dates may never have chosen its unit.
    is_bare = events.calendar.is_dated and events.to_frame()[name].dtype.kind in "iuf"
    named = unit_in(str(name))
    if unit is None and named != word and (named or is_bare):
        warn(
            f"Column {name!r} is taken to be in {word or 'the unit of the table'}. "
            f"If it is not, pass unit={named or 'hours'!r} or whichever it is in.",
            DataWarning,
        )
    return amounts, scale, word


def _time_down(events: Events, downtimes: Array) -> Array:
    """Return the observed part of each row's downtime that overlaps no earlier one."""
    order = events.order
    start, stop, down = events.start[order], events.stop[order], downtimes[order]
    is_new = np.diff(events.system[order], prepend=-1) != 0
    window = np.cumsum(is_new | (start > np.roll(stop, 1))) - 1
    closes = stop[np.diff(window, append=-1) != 0][window]
    begins = np.where(events.event[order], stop, start)
    if step := events.resolution or _whole_day(events):
        # Failures that share a rounded time need not overlap, so each begins after the
        # one before, for as long as the step lasts. Their order is unknown, so the
        # shortest comes first.
        tie = np.cumsum(is_new | (stop > start))
        down = down[np.lexsort((down, events.event[order], tie))]
        queue = pd.Series(down).groupby(tie).cumsum().to_numpy() - down
        begins = begins + np.minimum(queue, step)
    ends = np.minimum(begins + down, closes)
    reached = pd.Series(ends).groupby(window).cummax().groupby(window).shift()
    result = np.empty(len(events))
    result[order] = (ends - np.fmax(begins, reached.to_numpy())).clip(0)
    return result


def _whole_day(events: Events) -> float:
    """Return a day if the failures have dates with no time of day, and otherwise 0."""
    day = events.calendar.day if events.calendar.is_dated else None
    days = events.failure_times / (day or 1.0)
    return day if day and np.allclose(days, days.round(), 0, 1e-6) else 0.0


def _ratio(
    clusterings: list[Array], amounts: Array, squares: float, n: Array, level: float
) -> Array:
    """Return a ratio of sums, and its limits from a two-way cluster-robust variance.

    Each clustering has shape (2, n_clusters): numerators and denominators. The rows
    have `amounts` and `n` failures, and `squares` is the numerator's variance if the
    failures are independent. A clustering adds its excess over that, if it shows one.
    """
    total = clusterings[0][1].sum()
    ratio, variance = amounts.sum() / total, squares
    spread = squares**2 / max(int(np.count_nonzero(n)) - 1, 1)
    for tops, bottoms in clusterings:
        if (df := np.count_nonzero(bottoms) - 1) > 0:
            own = np.square(tops - ratio * bottoms) @ (1 / (1 - bottoms / total))
            if own * df > squares * chdtri(df, _CLUSTER_LEVEL):
                variance, spread = variance + own - squares, spread + own**2 / df
    if np.count_nonzero(n) < 2:
        return np.array([ratio, 0.0, np.inf])
    # Satterthwaite's degrees of freedom.
    width = stdtrit(max(variance**2 / spread, 1) if spread else 1, (1 + level) / 2)
    largest = (amounts / np.maximum(n, 1)).max() - amounts.sum() / n.sum()
    lower, upper = skewed_limits(ratio, variance**0.5 / total, largest / total, width)
    return np.array([ratio, max(lower, 0.0), upper])
