"""How every estimator and tool reads `X`: its rows, unit and resolution."""

import copy
import math
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.calendar import Calendar, day_length
from sklearn_nhpp._data.dates import as_spans, check_unit
from sklearn_nhpp._data.events import Events, SeriesEvents, lifetime_events
from sklearn_nhpp._data.findings import warn_uncounted
from sklearn_nhpp._data.frames import (
    Columns,
    frame_columns,
    framed,
    is_table,
    question_name,
    question_unused,
    table_events,
)
from sklearn_nhpp._data.lifetimes import check_lifetimes
from sklearn_nhpp._data.logs import Limits, end_rule, read_log, read_outcomes
from sklearn_nhpp._data.numbers import as_numbers, check_ordered, rounding_of, show
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def as_events(
    X: Any, *, end: Any = None, lifetimes: bool = False, keep: Any = None
) -> Events:
    """Check `X` and copy it into `Events`.

    Parameters
    ----------
    X : Events, event table, frame that `event_table` takes, or 1-D numbers
    end : float, "last" or "failure", optional
        Where observation stopped, for data that does not say so itself.
    lifetimes : bool
        Whether plain numbers, and a ``time`` column with no ``system``, are the
        lifetimes of separate units.
    keep : list of str or True, optional
        The columns of a raw frame that go into `extra`. A table keeps all of its own.
    """
    if isinstance(X, Events):
        _refuse_end(end)
        return X
    X = framed(X)
    if not isinstance(X, pd.DataFrame):
        columns = Columns("time", "X", X)
    elif is_table(X):
        if end_rule(end):
            return table_events(event_table(X, end=end))
        _refuse_end(end)
        return table_events(X)
    else:
        columns = frame_columns(X)
        if keep and not lifetimes:
            return table_events(event_table(X, end=end, keep=keep))
        if _is_plain(columns, lifetimes):
            question_unused(
                X,
                columns._replace(form="lifetime") if lifetimes else columns,
                () if end is None else ("end",),
            )
    if _is_plain(columns, lifetimes):
        return _lifetimes(columns, end) if lifetimes else _series(columns, end)
    return table_events(event_table(X, end=end, keep=keep))


def ages_of(X: Any, *, lifetimes: bool = False) -> Array:
    """Return one age for each row of `X`, in the order of its rows."""
    if isinstance(X, Events):
        return X.stop.copy()
    X = framed(X)
    if not isinstance(X, pd.DataFrame):
        return as_numbers(X, "X")
    if is_table(X):
        return as_numbers(X["stop"], "column 'stop'")
    columns = frame_columns(X)
    if _is_plain(columns, lifetimes) or not len(X):
        return as_numbers(columns.values, columns.name)
    days = check_unit("D")
    if columns.upper is not None:
        return event_table(X).groupby("system", sort=False)["stop"].max().to_numpy()
    if columns.form == "lifetime":
        return as_spans(columns.values, columns.name, days)
    if columns.form != "time":
        others = ("event", "count", "quantity", "entry", "end", "where", "maintenance")
        question_unused(X, columns, (*others, "start"))
    ages_only = columns._replace(event=None, counts=None, maintenance=None)
    return read_log(ages_only, days, Limits()).ages


def _is_plain(columns: Columns, lifetimes: bool) -> bool:
    return (
        columns.form == "time"
        and columns.system is None
        and columns.counts is None
        and columns.entry is None
        and (lifetimes or columns.event is None)
    )


def _refuse_end(end: Any) -> None:
    if end is not None:
        raise ValueError(
            f"end={show(end)} serves plain times only: an event table already says "
            "where observation stopped. Pass it to event_table(..., end=...) instead."
        )


def _lifetimes(columns: Columns, end: Any) -> Events:
    if end is not None:
        raise ValueError(
            f"end={show(end)} cannot be used with lifetimes. Mark the units that are "
            "still running with event_table(lifetimes=..., event=...)."
        )
    lifetimes = as_numbers(columns.values, columns.name)
    event, _ = read_outcomes(columns, len(lifetimes))
    check_lifetimes(lifetimes, event, columns.name)
    return lifetime_events(lifetimes, event)


def _series(columns: Columns, end: Any) -> SeriesEvents:
    times = as_numbers(columns.values, columns.name)
    if getattr(columns.values, "name", None) != "time":
        check_ordered(times, columns.name)
        question_name(columns.values)
    elif (times[1:] < times[:-1]).any():
        times.sort()
    last = times[-1] if len(times) else 0.0
    if end is None or end_rule(end):
        end = None
    else:
        rounding = rounding_of(columns.values, end)
        end = check_real("end", end, 0)
        if abs(last - end) <= rounding * end and len(times):
            times[times == last] = last = end
        if end < last:
            raise ValueError(
                f"end={show(end)} is before the last failure, at {show(last)}. Move "
                "`end`, or drop the later failures."
            )
    if not (last or end):
        what = "has only events at time 0" if len(times) else "is empty"
        raise ValueError(
            f"{columns.name} {what}, so no time was observed. Pass failure times "
            "above 0, or an `end` above 0 for a system observed without a failure."
        )
    if len(times) and times[0] == 0:
        n_uncounted = int(np.searchsorted(times, 0.0, side="right"))
        warn_uncounted(n_uncounted)
        times = times[n_uncounted:]
    return SeriesEvents(times, end)


def check_same_unit(X: Any, fitted: Events | None) -> None:
    """Refuse data in another unit of time than the data that a model was fitted to."""
    attrs = getattr(X, "attrs", {})
    if isinstance(X, pd.DataFrame) and "date" in X and "stop" not in X:
        attrs = {"unit": "days"}
    own, other = day_length(attrs), fitted and day_length(fitted.attrs)
    if fitted and own and other and own != other:
        unit = fitted.attrs["unit"]
        raise ValueError(
            f"X is in {attrs['unit']}, but the model was fitted to data in {unit}. "
            f"Build the table with unit={unit!r}, or convert its times and set "
            f"X.attrs['unit'] = {unit!r}."
        )


def shift_to_calendar(events: Events, calendar: Calendar) -> Events:
    """Move a table that was built apart, and so counts from its own earliest system."""
    if not (shift := events.calendar.shift_to(calendar)):
        return events
    offset = events.calendar_offset[events.system] + shift
    return as_events(events.to_frame().assign(calendar_offset=offset), keep=True)


# The step is sought among this many fractions of the least difference of two gaps.
_MOST_DIVISIONS = 12
_FEWEST_FAILURES = 10


def check_resolution(resolution: Any) -> float | None:
    """Return the step that a `resolution` argument states, or None for "auto"."""
    if resolution == 0 and type(resolution) is int:
        return 0.0
    if isinstance(resolution, str) and resolution == "auto":
        return None
    return check_real("resolution, if not 'auto',", resolution, 0)


def at_resolution(events: Events, step: float) -> Events:
    """Return the same rows, taken as rounded to `step`."""
    if step == events.resolution:
        return events
    rounded = copy.copy(events)
    rounded.resolution = step
    return rounded


def apply_resolution(events: Events, resolution: Any) -> Events:
    """Read `events` as a `resolution` argument says; 0 keeps a step that they have."""
    step = check_resolution(resolution)
    if not step:
        found = events.resolution or coarse_step(events)
        if step == 0 and found and not events.resolution:
            warn(
                f"The times look rounded to steps of {found:g}, which is coarse enough "
                "to bias the fit and its intervals, but they are taken as exact. Pass "
                f"resolution={found:g}.",
                DataWarning,
            )
            return events
        return at_resolution(events, found)
    if step > events.end:
        raise ValueError(
            f"resolution={step:g} is longer than the whole record, {events.end:g}. "
            "Give the step in the unit of the times."
        )
    gaps = events.failures.gap[events.failures.number > 1]
    is_close = (gaps > 1e-6 * step) & (gaps < 0.9 * step)
    if is_close.any():
        warn(
            f"Two failures of a system lie {gaps[is_close][0]:g} apart, so the times "
            f"were not rounded to resolution={step:g}. Give their true step, in their "
            "own unit.",
            DataWarning,
        )
    return at_resolution(events, step)


def coarse_step(events: Events) -> float:
    """Return the step of the failure times if it can bias a fit, and otherwise 0."""
    times = events.failure_times
    if len(times) < _FEWEST_FAILURES or not _may_share_step(times[:6].tolist()):
        return 0.0
    gaps = _in_whole_days(events.failures.gap, day_length(events.attrs) or 1.0)
    step = common_step(gaps, noise=1e-12 * events.end)
    if not step:
        return 0.0
    # Any one or two ages share a step, which counts only if they fill the record.
    earliest, latest = times.min(), times.max()
    if not ((times > earliest) & (times < latest)).any() and (
        earliest == latest or events.end > 2.5 * step
    ):
        return 0.0
    # Compare each bias with the standard error, which shrinks as 1 / sqrt(n).
    root, spread = math.sqrt(len(gaps)), step * float((gaps / step).std())
    if events.is_lifetimes:
        return step if step * root > 2 * spread else 0.0
    is_tied = gaps < step / 2
    widens_gaps = step * math.sqrt(root) > 2 * spread
    makes_ties = is_tied.sum() >= max(root / 2, 4) and (
        step * root > np.median(gaps[~is_tied]) / 2
    )
    return step if widens_gaps or makes_ties else 0.0


def _in_whole_days(gaps: Array, day: float) -> Array:
    """Round gaps that are whole days but for a change of the clocks; leave others."""
    days = np.round(gaps / day)
    hours = np.abs(gaps / day - days) * 24
    is_shifted = (np.abs(hours - 1) < 1e-6) & (days > 0)
    return (
        days * day if ((hours < 1e-6) | is_shifted).all() and is_shifted.any() else gaps
    )


def _may_share_step(times: list[float]) -> bool:
    """Rule out exact times at once, by Euclid's algorithm on the first few."""
    size = max(times) - min(times)
    divisor = size
    for time in times[1:]:
        rest = abs(time - times[0])
        while rest > 1e-9 * size:
            divisor, rest = rest, abs(math.remainder(divisor, rest))
        if divisor < 1e-6 * size:
            return False
    return True


def common_step(gaps: Array, noise: float) -> float:
    """Return the longest step of which all `gaps` are multiples, or 0."""
    differences = np.diff(np.sort(gaps), prepend=0.0)
    differences = differences[differences > noise]
    # One length alone shows a step only where there are ties beside it.
    if len(differences) < 2 - bool((gaps <= noise).any()):
        return 0.0
    for step in differences.min() / np.arange(1, _MOST_DIVISIONS + 1):
        multiples = differences / step
        if np.abs(multiples - np.round(multiples)).max() < 1e-4:
            return float(f"{step:.10g}")
    return 0.0
