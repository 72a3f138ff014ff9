"""`event_table`: from the forms in which people keep failures to one table."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.dates import as_spans, check_unit, kind_of
from sklearn_nhpp._data.events import COLUMNS
from sklearn_nhpp._data.frames import (
    Columns,
    frame_columns,
    framed,
    is_table,
    question_further,
    question_name,
    table_events,
)
from sklearn_nhpp._data.logs import read_log, read_outcomes
from sklearn_nhpp._data.numbers import as_column, check_lifetimes, check_ordered
from sklearn_nhpp._data.rows import build_table, make_frame
from sklearn_nhpp._data.systems import as_systems


def event_table(
    times: Any = None,
    *,
    gaps: Any = None,
    lifetimes: Any = None,
    counts: Any = None,
    system: Any = None,
    event: Any = None,
    start: Any = None,
    end: Any = None,
    unit: str = "D",
) -> pd.DataFrame:
    """Build the table that every estimator reads, one row for each stretch watched.

    Each row holds all that its likelihood needs, so every subset of rows is a
    valid data set and any cross-validation splitter may cut the table.

    Parameters
    ----------
    times : array-like or DataFrame, optional
        Ages at failure, as numbers or durations, or the dates of the failures.
        Bare ages must be in order; dates, a column named ``time`` and ages with
        `system` need not be. A frame has one of the columns ``time``, ``date``,
        ``gap`` and ``lifetime``, and may have ``system``, ``event`` and ``count``.
        A Series named ``gap`` or ``lifetime`` is read as such a frame.
        A finished event table is checked and put in order.
    gaps : array-like, optional
        Times between failures, in the order in which they happened.
    lifetimes : array-like, optional
        Lives of separate units, in any order. Each is a system of its own.
    counts : array-like of int, optional
        The number of failures in the period that ends at each time.
    system : array-like, optional
        The name of each row's system.
    event : array-like of 0 and 1, optional
        0 where observation ends without a failure.
    start : number, date or mapping by system, optional
        The age at which observation began, by default 0. With dates, the date on
        which the clock reads 0, by default each system's first. An event at
        exactly the start is not counted, with a warning.
    end : number, date or mapping by system, optional
        Where observation stopped, by default at the last failure. A mapping may
        name systems that never failed.
    unit : {"D", "W", "h", "min", "s", "ms"}, default="D"
        The unit into which dates and durations are turned; also spelt out, as in
        ``"hours"``. Numbers stay as they are.

    Returns
    -------
    DataFrame
        Rows by system, in order of first appearance, and then by age. ``system``
        names the system (0 if none was given); the row covers the ages
        (``start``, ``stop``]; ``event`` is 1 if a failure happened at ``stop``;
        ``count`` holds failures at unknown times inside the row, and ``prior``
        the system's failures before it.

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> event_table([9, 21, 32], end=40)
       system  start  stop  event  count  prior
    0       0    0.0   9.0      1      0      0
    1       0    9.0  21.0      1      0      1
    2       0   21.0  32.0      1      0      2
    3       0   32.0  40.0      0      0      3
    >>> event_table(gaps=[4, 2, 5], system=["a", "b", "a"], end={"a": 9, "b": 7})
      system  start  stop  event  count  prior
    0      a    0.0   4.0      1      0      0
    1      a    4.0   9.0      1      0      1
    2      b    0.0   2.0      1      0      0
    3      b    2.0   7.0      0      0      1
    >>> event_table(["2024-01-11", "2024-02-01"], start="2024-01-01")["stop"].tolist()
    [10.0, 31.0]
    """
    length = check_unit(unit)
    forms = {"times": times, "gaps": gaps, "lifetimes": lifetimes}
    given = [name for name, values in forms.items() if values is not None]
    if len(given) != 1:
        raise ValueError(
            "Pass exactly one of times, gaps and lifetimes; got "
            f"{' and '.join(given) or 'none'}."
        )
    details = {"system": system, "event": event, "counts": counts}
    times = framed(times)
    if not isinstance(times, pd.DataFrame):
        name = given[0]
        values = as_column(forms[name], name)
        columns = Columns(name.removesuffix("s"), name, values, **details)
    elif is_table(times):
        _refuse("a finished event table", **details, start=start, end=end)
        return _tidy(times)
    else:
        columns = _with_details(frame_columns(times), details)
        question_further(times, columns)

    if columns.form == "lifetime":
        _refuse("lifetimes", counts=columns.counts, start=start, end=end)
        return _lifetime_table(columns, length)
    if _is_bare(columns):
        check_ordered(as_spans(columns.values, columns.name, length), columns.name)
        question_name(columns.values)
    return build_table(read_log(columns, start, end, length))


def _refuse(form: str, **arguments: Any) -> None:
    mend = (
        "Give each unit a row, with event=0 if it is still running."
        if form == "lifetimes"
        else "Pass it when the table is first built."
    )
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"`{name}` cannot be used with {form}. {mend}")


def _with_details(columns: Columns, details: dict[str, Any]) -> Columns:
    given = {name: values for name, values in details.items() if values is not None}
    for name in given:
        if getattr(columns, name) is not None:
            raise ValueError(
                f"`{name}` is given both as an argument and as a column of the frame. "
                "Keep one of the two."
            )
    return columns._replace(**given)


def _is_bare(columns: Columns) -> bool:
    """Whether nothing but their order shows that the values are ages."""
    return (
        columns.form == "time"
        and columns.system is None
        and getattr(columns.values, "name", None) != "time"
        and kind_of(columns.values, columns.name) != "dates"
    )


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    events = table_events(table)
    as_systems(table["system"], len(table))
    further = table.drop(columns=list(COLUMNS)).reset_index(drop=True)
    tidy = events.to_frame()
    if further.shape[1]:
        tidy = pd.concat([tidy, further], axis=1)
    return tidy.take(events.order).reset_index(drop=True)


def _lifetime_table(columns: Columns, unit: np.timedelta64) -> pd.DataFrame:
    lifetimes = as_spans(columns.values, columns.name, unit)
    size = len(lifetimes)
    event, _ = read_outcomes(columns, size)
    check_lifetimes(lifetimes, event, columns.name)
    labels = np.arange(size)
    if columns.system is not None:
        systems = as_systems(columns.system, size)
        if len(systems.labels) < size:
            raise ValueError(
                f"There are several lifetimes for "
                f"{systems.name(np.bincount(systems.codes).argmax())}, but a unit has "
                "one. For successive lives of one system, pass them as gaps; for "
                "separate units, leave out `system`."
            )
        labels = systems.labels
    count, prior = np.zeros(size, np.int64), np.zeros(size, np.int64)
    return make_frame(
        labels, np.zeros(size), lifetimes, event.astype(np.int64), count, prior
    )
