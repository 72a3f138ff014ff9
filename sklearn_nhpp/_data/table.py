"""`event_table`: from the forms in which people keep failures to one table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import is_quiet
from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.dates import as_spans, check_unit, kind_of, unit_word
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS
from sklearn_nhpp._data.findings import check_log
from sklearn_nhpp._data.frames import (
    Columns,
    frame_columns,
    framed,
    is_table,
    question_name,
    table_events,
    with_kept,
)
from sklearn_nhpp._data.lifetimes import lifetime_table
from sklearn_nhpp._data.logs import Limits, end_rule, read_log
from sklearn_nhpp._data.numbers import as_column, as_pandas, check_ordered
from sklearn_nhpp._data.reshape import (
    NOTHING_OBSERVED,
    closing_rows,
    cut_to_window,
    last_ages,
)
from sklearn_nhpp._data.rows import (
    build_table,
    column_of,
    kept_columns,
    with_columns,
)
from sklearn_nhpp._data.selection import (
    cite_rows,
    incomplete_rows,
    note_left_out,
    read_register,
    select_rows,
    take_rows,
    warn_of_lost_amounts,
)
from sklearn_nhpp._data.systems import as_systems

_FINISHED = "a finished event table"
_REMEDIES = {
    "lifetimes": (
        "Give each unit a row, with event=0 if it is still running. The age at which "
        "it came under observation is `entry`, and the units in a row `quantity`."
    ),
    "times or gaps": "Pass the lower ends of the intervals as `lifetimes`.",
    "gaps": "Give the ages at failure instead.",
    "counts or entries": "Give the number of failures in each row as its count.",
    _FINISHED: "Pass it when the table is first built.",
}


def event_table(
    times: Any = None,
    *,
    gaps: Any = None,
    lifetimes: Any = None,
    upper: Any = None,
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
    assets: Any = None,
    since: Any = None,
    until: Any = None,
    distinct: Any = None,
    missing: str = "error",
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
        ``gap`` and ``lifetime``, and may have ``system``, ``event`` and ``count``;
        one with ``lower`` and ``upper`` holds interval-censored lifetimes.
        A Series named ``gap`` or ``lifetime`` is read as such a frame.
        A frame with ``start`` and ``stop`` in place of ``time`` has a row for each
        interval observed. A finished event table is checked and put in order.
    gaps : array-like, optional
        Times between failures, in the order in which they happened.
    lifetimes : array-like, optional
        Lifetimes of separate units, in any order. Each is a system of its own.
    upper : array-like, optional
        For interval-censored lifetimes: a unit failed in (lifetime, upper]. It is
        exact where the two are equal, and left-censored where the lifetime is 0 or
        missing. NaN or `inf` means that the unit still runs. Such a failure becomes
        a failure-free row to its lifetime, and a row to `upper` with a count of 1.
    counts : array-like of int, optional
        The number of failures in the period that ends at each time.
    system : array-like, optional
        The name of each row's system.
    event : array-like of 0 and 1, optional
        0 where observation ends without a failure.
    start : number, date, mapping by system or "first", optional
        The age at which observation began, by default 0. With dates, the date on
        which the clock reads 0, by default each system's first. An event at
        exactly the start is not counted, with a warning. "first" observes every
        system from the log's first date, and loses no failure: the clock starts at
        the midnight before the first row, or one period before the first count.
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
        are repeated, up to 10 million in all, or as many as a fit has memory for.
    maintenance : array-like of 0 and 1, optional
        1 for preventive maintenance, which is no failure and does not end observation.
    keep : list of str, True or mapping, optional
        Columns of the frame to carry along, True for all of them, or a mapping from
        a name to a value for each row. A value holds over the interval that ends at
        its row, and a closing row takes the system's last one.
    assets : DataFrame, optional
        An asset register: a row for each system, those that never failed included.
        ``system`` names it. ``start`` and ``end``, or dates under headers such as
        "Installed" and "Retired", are when it entered and left service; both may be
        absent or missing. Other columns become covariates. With dates, age 0 is the
        entry into service, and the arguments `start` and `end` say when the log was
        kept; they default to "first" and "last" where the register has no date.
    since, until : number, date or mapping by system, optional
        Observe only this window, and leave out the rows outside it. They also serve
        as `start` and `end` where those are not given. A counted period across
        either is left out whole, and a system without counts loses as much time.
        Without `start`, a first dated period is taken to be as long as the next.
    distinct : array-like or bool, optional
        A value for each row, such as its work order, that counts once for each
        system, at its earliest row. True counts each system and time once, and False
        confirms that tied rows are separate failures.
    missing : {"error", "drop"}, default="error"
        What to do with rows that have no system or no time.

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
        ``"origin"``, which is the date at age 0. ``"log_start"`` repeats it where it
        is only the start of the log, so that true ages are unknown. ``"uncounted"`` is
        the number of failures that only started a clock, and ``"left_out"`` the number
        of rows that each of `since`, `until`, `distinct` and `missing` left out.

    Warns
    -----
    DataWarning
        For a few dates far from the rest, repeated rows, counts that begin late or
        lack their zeros, uncounted failures, and a fleet with no end.

    Notes
    -----
    With a frame, `system`, `event`, `counts`, `entry`, `upper`, `quantity`,
    `maintenance` and `distinct` may each be the name of one of its columns.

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
    details |= {"quantity": quantity, "maintenance": maintenance, "upper": upper}
    details |= {"distinct": None if distinct is False else distinct}
    details = {name: values for name, values in details.items() if values is not None}
    times = framed(times)
    frame = times if isinstance(times, pd.DataFrame) else None
    if frame is None:
        name = given[0]
        values = as_column(forms[name], name)
        columns = Columns(name.removesuffix("s"), name, values, **details)
    elif is_table(frame):
        rule = end_rule(end)
        _refuse(_FINISHED, **details, start=start, assets=assets)
        _refuse(_FINISHED, end=None if rule else end)
        _refuse(_FINISHED, missing=None if missing == "error" else missing)
        return _in_unit(cut_to_window(_tidy(frame, keep, rule), since, until), unit)
    else:
        columns = _pick(frame, details)
    register = None if assets is None else read_register(assets, columns.system)
    limits = Limits(start, end, since, until, register)

    rows, left_out = select_rows(columns, missing)
    if frame is None or isinstance(as_pandas(keep), Mapping | pd.DataFrame):
        kept = kept_columns(keep, None, [], len(columns.values))
        columns, keep = columns._replace(kept=kept), None
    whole, all_rows = columns, frame if columns.kept is None else columns.kept
    if rows is not None:
        columns = take_rows(columns, rows)
    try:
        if frame is not None:
            starts, ends = (start, since, assets), (end, until, assets)
            frame = frame if rows is None else frame.take(rows)
            keep = keep if columns.kept is None else columns.kept
            settled = {"start": _first_given(*starts), "end": _first_given(*ends)}
            columns = with_kept(frame, columns, keep, **settled)
        ties = distinct is not None or columns.form == "gap"
        table = _from_columns(columns, length, limits, rows, ties)
    except ValueError as error:
        message = cite_rows(str(error), rows)
        if columns.form != "gap" and incomplete_rows(columns).any():
            message += " To leave out rows with no system or time, pass missing='drop'."
        raise ValueError(message) from None
    if left_out.get("distinct") and all_rows is not None and columns.kept is not None:
        whole = take_rows(whole, np.arange(len(all_rows)))  # as checked columns
        warn_of_lost_amounts(whole, all_rows.filter(items=columns.kept.columns))
    for reason, number in left_out.items():
        note_left_out(table.attrs, reason, number)
    return _in_unit(table, unit)


def _first_given(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _from_columns(
    columns: Columns, unit: np.timedelta64, limits: Limits, rows: Any, ties: bool
) -> pd.DataFrame:
    """Build the table, and check it; `rows` and `ties` are as in `check_log`."""
    start, end, since, until, register = limits
    if columns.form == "lifetime":
        _refuse("lifetimes", counts=columns.counts, start=start, end=end)
        _refuse("lifetimes", maintenance=columns.maintenance)
        _refuse("lifetimes", since=since, until=until, assets=register)
        return lifetime_table(columns, unit)
    _refuse("times or gaps", upper=columns.upper)
    if columns.form == "gap":
        _refuse("gaps", entry=columns.entry, quantity=columns.quantity)
    if columns.counts is not None or columns.entry is not None:
        _refuse("counts or entries", quantity=columns.quantity)
    if _is_bare(columns):
        check_ordered(as_spans(columns.values, columns.name, unit), columns.name)
        question_name(columns.values)
    log = read_log(columns, unit, limits)
    table = build_table(log)
    if register is not None and register.covariates is not None:
        covariates = register.covariates.drop(columns=OFFSET, errors="ignore")
        if both := [name for name in covariates if name in table]:
            raise ValueError(
                f"Column {both[0]!r} is both in assets and kept from the log. Drop or "
                "rename one of the two."
            )
        own = covariates.take(register.labels.get_indexer(table["system"]))
        table = with_columns(table, own)
    if log.entry is not None:
        table = cut_to_window(table, since, until)
    if _first_given(since, until, register) is not None:
        table = _without_unobserved(table)
    if not is_quiet():
        check_log(log, table, limits, rows, ties=ties)
    return table


def _without_unobserved(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the systems that were at risk for no time."""
    is_unobserved = (table["start"] == table["stop"]) & (table["event"] == 0)
    is_unobserved &= ~table["system"].duplicated(keep=False)
    if is_unobserved.all():
        raise ValueError(NOTHING_OBSERVED)
    observed = table[~is_unobserved].reset_index(drop=True)
    note_left_out(observed.attrs, "systems", is_unobserved.sum())
    return observed


def _in_unit(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Note the unit of plain numbers; the default says nothing of them."""
    if unit != "D":
        table.attrs.setdefault("unit", unit_word(check_unit(unit)))
    return table


def _refuse(form: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"`{name}` cannot be used with {form}. {_REMEDIES[form]}")


def _pick(frame: pd.DataFrame, details: dict[str, Any]) -> Columns:
    """Take a raw frame's columns by their usual names, or by those in `details`."""
    if isinstance(details.get("upper"), str) and details["upper"] == "upper":
        column_of(frame, "upper", details.pop("upper"))  # read by its usual name
    named = {role: name for role, name in details.items() if isinstance(name, str)}
    details = details | {
        role: column_of(frame, role, name) for role, name in named.items()
    }
    used = [name for role, name in named.items() if role != "distinct"]
    rest = frame.drop(columns=used) if used else frame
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
        # Split rows with at most one failure each may also be repairable systems.
        are_units = len(events) == events.n_systems or events.is_grouped
        if are_units and events.is_lifetimes and "no_end" not in table.attrs:
            _refuse("lifetimes", end=end)
        table, tails = events.to_frame(), closing_rows(events, last_ages(events))
        if "since_failure" in tails and "since_failure" not in table:
            table["since_failure"] = events.known_elapsed
        table = pd.concat([table, tails])
        table.attrs = dict(events.attrs)
        events = table_events(table)
    table = events.to_frame()
    if OFFSET not in table and events.calendar_offset.any():
        table[OFFSET] = events.calendar_offset[events.system]
    return table.take(events.order).reset_index(drop=True)
