"""`as_events`, by which every estimator and tool reads `X`."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real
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
