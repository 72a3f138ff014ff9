"""`event_table`: from the forms in which people keep failures to one table."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.dates import as_spans, check_unit, kind_of, unit_word
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, lifetime_events
from sklearn_nhpp._data.frames import (
    Columns,
    frame_columns,
    framed,
    is_table,
    question_name,
    table_events,
    with_kept,
)
from sklearn_nhpp._data.logs import (
    closing_rows,
    end_rule,
    last_ages,
    read_log,
    read_outcomes,
    warn_of_no_end,
)
from sklearn_nhpp._data.numbers import (
    NO_INTERVALS,
    as_column,
    as_quantities,
    check_entries,
    check_ordered,
)
from sklearn_nhpp._data.rows import build_table, column_of, kept_columns, with_columns
from sklearn_nhpp._data.systems import as_systems
from sklearn_nhpp._typing import Array


def lifetime_table(columns: Columns, unit: np.timedelta64) -> pd.DataFrame:
    """Make a system of each lifetime, repeated by its quantity."""
    lifetimes = as_spans(columns.values, columns.name, unit)
    size = len(lifetimes)
    event, _ = read_outcomes(columns, size)
    check_lifetimes(lifetimes, event, columns.name)
    entry, kept, rows = None, columns.kept, np.arange(size)
    if columns.entry is not None:
        entry = as_spans(columns.entry, "entry", unit)
        check_entries(entry, lifetimes)
    if columns.quantity is not None:
        rows = rows.repeat(as_quantities(columns.quantity, size))
        lifetimes, event = lifetimes[rows], event[rows]
        check_lifetimes(lifetimes, event, f"{columns.name}, taken `quantity` times,")
        entry = None if entry is None else entry[rows]
        kept = None if kept is None else kept.take(rows)
    table = lifetime_events(lifetimes, event, entry).to_frame()
    if kind_of(columns.values, columns.name) == "durations":
        table.attrs["unit"] = unit_word(unit)
    if columns.system is not None:
        systems = as_systems(columns.system, size)
        n_lifetimes = np.bincount(systems.codes[rows])
        if n_lifetimes.max() > 1:
            name = systems.name(n_lifetimes.argmax())
            raise ValueError(
                f"There are several lifetimes for {name}, "
                "but a unit has one. For successive lifetimes of one system, pass them "
                "as gaps; for separate units, leave out `system`."
            )
        table["system"] = systems.labels.take(systems.codes[rows])
    return with_columns(table, kept)


def check_lifetimes(lifetimes: Array, event: Array | None, name: str) -> None:
    """Refuse no lifetimes at all, and a failure at age 0."""
    if not len(lifetimes):
        raise ValueError(f"{name} is empty. Pass at least one lifetime.")
    instant = lifetimes == 0 if event is None else (lifetimes == 0) & event
    if instant.any():
        raise ValueError(
            f"{name} has a failure with a lifetime of 0 at position "
            f"{instant.argmax()}. Drop units that never ran, or give a lifetime that "
            "was rounded to 0 a small positive value."
        )


_REMEDIES = {
    "lifetimes": (
        "Give each unit a row, with event=0 if it is still running. The age at which "
        "it came under observation is `entry`, and the units in a row `quantity`. "
        + NO_INTERVALS
    ),
    "gaps": "Give the ages at failure instead.",
    "counts or entries": "Give the number of failures in each row as its count.",
    "a finished event table": "Pass it when the table is first built.",
}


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
    entry: Any = None,
    quantity: Any = None,
    maintenance: Any = None,
    keep: Any = None,
) -> pd.DataFrame:
    """Build the table that every estimator reads, a row for each interval observed.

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
        A frame with ``start`` and ``stop`` in place of ``time`` has a row for each
        interval observed. A finished event table is checked and put in order.
    gaps : array-like, optional
        Times between failures, in the order in which they happened.
    lifetimes : array-like, optional
        Lifetimes of separate units, in any order. Each is a system of its own.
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
    end : number, date, mapping by system, "last" or "failure", optional
        Where observation stopped. A mapping may name systems that never failed.
        "last" is the log's last date or age, for every system that no ``event=0``
        row closes. "failure" is each system's own last failure. That is the
        default too, but with a warning for a fleet that has no ``event=0`` row.
    unit : {"D", "W", "h", "min", "s", "ms"}, default="D"
        The unit into which dates and durations are turned; also spelt out, as in
        ``"hours"``. Numbers stay as they are, and are taken to be in this unit
        unless it is the default.
    entry : array-like, optional
        The age or date at which each row's observation began. With `lifetimes`, a unit
        is known to have survived to its entry (left truncation); with `times`, the
        rows are intervals.
    quantity : array-like of int, optional
        The number of units that share a lifetime, or of failures at one time. Rows
        are repeated, up to 10 million in all.
    maintenance : array-like of 0 and 1, optional
        1 for preventive maintenance, which is no failure and does not end observation.
    keep : list of str, True or mapping, optional
        Columns of the frame to carry along, True for all of them, or a mapping from
        a name to a value for each row. A value holds over the interval that ends at
        its row, and a closing row takes the system's last one.

    Returns
    -------
    DataFrame
        Rows by system, in order of first appearance, and then by age. ``system``
        names the system (0 if none was given); the row covers the ages
        (``start``, ``stop``]; ``event`` is 1 if a failure happened at ``stop``;
        ``count`` holds failures at unknown times inside the row, and ``prior``
        the system's failures before it. Where the data needs them, ``maintenance``
        is 1 for preventive maintenance at ``stop``, and ``since_failure`` is the time
        from the last failure, or from new, to ``start`` (NaN if unknown). Where
        systems began on different dates, ``calendar_offset`` is the time from the
        earliest system's age 0 to the system's own; a log of ages may bring it too.
        ``attrs`` has the ``"unit"`` where it is known, and for dates the
        ``"origin"``, which is the date at age 0.

    Notes
    -----
    With a frame, `system`, `event`, `counts`, `entry`, `quantity` and `maintenance`
    may each be the name of one of its columns.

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
    details = {"system": system, "event": event, "counts": counts, "entry": entry}
    details |= {"quantity": quantity, "maintenance": maintenance}
    details = {name: values for name, values in details.items() if values is not None}
    times = framed(times)
    if not isinstance(times, pd.DataFrame):
        name = given[0]
        values = as_column(forms[name], name)
        kept = kept_columns(keep, None, [], len(values))
        columns = Columns(name.removesuffix("s"), name, values, **details, kept=kept)
    elif is_table(times):
        rule = end_rule(end)
        _refuse("a finished event table", **details, start=start)
        _refuse("a finished event table", end=None if rule else end)
        return _tidy(times, keep, rule)
    else:
        columns = with_kept(times, _pick(times, details), keep, start=start, end=end)

    if columns.form == "lifetime":
        _refuse("lifetimes", counts=columns.counts, start=start, end=end)
        _refuse("lifetimes", maintenance=columns.maintenance)
        return _in_unit(lifetime_table(columns, length), unit)
    if columns.form == "gap":
        _refuse("gaps", entry=columns.entry, quantity=columns.quantity)
    if columns.counts is not None or columns.entry is not None:
        _refuse("counts or entries", quantity=columns.quantity)
    if _is_bare(columns):
        check_ordered(as_spans(columns.values, columns.name, length), columns.name)
        question_name(columns.values)
    log = read_log(columns, start, end, length)
    table = build_table(log)
    if "no_end" in log.attrs:
        remedy = "to add them, give `end` as a mapping from every system to its end"
        warn_of_no_end(len(log.systems.labels), remedy)
    return _in_unit(table, unit)


def _in_unit(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Note the unit of plain numbers; the default says nothing of them."""
    if unit != "D":
        table.attrs["unit"] = unit_word(check_unit(unit))
    return table


def _refuse(form: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"`{name}` cannot be used with {form}. {_REMEDIES[form]}")


def _pick(frame: pd.DataFrame, details: dict[str, Any]) -> Columns:
    """Take a raw frame's columns by their usual names, or by those in `details`."""
    named = {role: name for role, name in details.items() if isinstance(name, str)}
    details = details | {
        role: column_of(frame, role, name) for role, name in named.items()
    }
    rest = frame.drop(columns=list(named.values())) if named else frame
    columns = frame_columns(rest)
    for role in details:
        if getattr(columns, role) is not None:
            raise ValueError(
                f"`{role}` is given both as an argument and as a column of the frame. "
                "Keep one of the two."
            )
    return columns._replace(**details)


def _is_bare(columns: Columns) -> bool:
    """Whether nothing but their order shows that the values are ages."""
    return (
        columns.form == "time"
        and columns.system is None
        and columns.entry is None
        and getattr(columns.values, "name", None) != "time"
        and kind_of(columns.values, columns.name) != "dates"
    )


def _tidy(table: pd.DataFrame, keep: Any, end: str | None) -> pd.DataFrame:
    if keep is not None:
        own = [name for name in (*COLUMNS, *OPTIONAL_COLUMNS) if name in table]
        others = [name for name in table.columns if name not in own]
        table = with_columns(table[own], kept_columns(keep, table, others, len(table)))
    events = table_events(table)
    as_systems(table["system"], len(table))
    if end is not None:
        events.attrs = {key: v for key, v in events.attrs.items() if key != "no_end"}
    if end == "last":
        if events.is_lifetimes and "no_end" not in table.attrs:
            _refuse("lifetimes", end=end)
        table, tails = events.to_frame(), closing_rows(events, last_ages(events))
        if "since_failure" in tails and "since_failure" not in table:
            since = np.where(events.is_gap_unknown, np.nan, events.elapsed)
            table["since_failure"] = since
        table = pd.concat([table, tails])
        table.attrs = dict(events.attrs)
        events = table_events(table)
    table = events.to_frame()
    if OFFSET not in table and events.calendar_offset.any():
        table[OFFSET] = events.calendar_offset[events.system]
    return table.take(events.order).reset_index(drop=True)
