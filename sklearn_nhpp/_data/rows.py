"""From the ages in a log to the rows of an event table, with its kept columns."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.dates import Dates
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._data.numbers import (
    NO_INTERVALS,
    as_column,
    as_pandas,
    check_length,
    show,
    with_pandas_categories,
)
from sklearn_nhpp._data.systems import Systems, age_order
from sklearn_nhpp._typing import Array, Numeric


def column_of(frame: pd.DataFrame, argument: str, name: Any) -> pd.Series:
    """Return the one column of `frame` that an argument names."""
    names = frame.columns.tolist()
    matches = names.count(name) if isinstance(name, Hashable) else 0
    if matches != 1:
        raise ValueError(
            f"{argument}={name!r} must name one column but names {matches}. The "
            f"frame's columns are {names}."
        )
    return frame.iloc[:, names.index(name)]


def kept_names(keep: Any) -> list[Any]:
    """Return the columns that `keep` names one by one."""
    if isinstance(keep, bool | np.bool_ | None):
        return []
    return list(dict.fromkeys(keep)) if pd.api.types.is_list_like(keep) else [keep]


def kept_columns(
    keep: Any, frame: pd.DataFrame | None, unused: list[Any], size: int
) -> pd.DataFrame | None:
    """Read `keep`: names in `frame`, True for its `unused` ones, or the columns."""
    keep = as_pandas(keep)
    if isinstance(keep, Mapping | pd.DataFrame):
        columns = dict(keep.items())
    else:
        keeps_all = isinstance(keep, bool | np.bool_) and keep
        names = unused if keeps_all else kept_names(keep)
        if frame is None and names:
            raise ValueError(
                f"keep={show(keep)} names columns, but the data is not a frame. Pass "
                "the columns themselves, as in keep={'site': sites}."
            )
        columns = {name: column_of(frame, "keep", name) for name in names}
    for name, values in columns.items():
        if name in (*COLUMNS, *OPTIONAL_COLUMNS) and name != OFFSET:
            raise ValueError(
                f"Column {name!r} cannot be kept, since that name has a meaning of its "
                "own in an event table. Rename it, or list the others in `keep`."
            )
        column = pd.Series(as_column(values, f"column {name!r}")).infer_objects()
        check_length(column, f"column {name!r}", size)
        columns[name] = with_pandas_categories(column).reset_index(drop=True)
    return pd.DataFrame(columns) if columns else None


def carry(kept: pd.DataFrame, source: Array, is_tail: Array) -> pd.DataFrame:
    """Give each row of a table the values of its `source` row; -1 has none.

    A closing row that lacks a value takes that of the row before it.
    """
    columns = {}
    for name, values in kept.items():
        rows = source
        if is_tail.any() and values.hasnans:
            lacks = is_tail & values.isna().to_numpy()[source]
            rows = np.where(lacks, np.roll(source, 1), source)
        columns[name] = values.reindex(rows).reset_index(drop=True)
    return pd.DataFrame(columns)


def with_columns(table: pd.DataFrame, extra: pd.DataFrame | None) -> pd.DataFrame:
    """Put `extra` beside a table of as many rows."""
    if extra is None:
        return table
    joined = pd.concat([table, extra.set_axis(table.index)], axis=1)
    joined.attrs = table.attrs
    return joined


_LIFETIMES_HINT = (
    "event=0 ends a system's observation. If each row is a separate unit, pass "
    "event_table(lifetimes=..., event=...); if there are several systems, name them "
    "in `system`; if such rows are preventive maintenance, flag them in `maintenance`."
)


@dataclass
class Log:
    """A log in numbers, its rows in any order.

    `start`, `end` (NaN if not given) and `offsets` have a value for each system. The
    other arrays have one for each row, and are None where the log has no such thing.
    """

    systems: Systems
    unit: np.timedelta64
    ages: Array = field(init=False)
    start: Array = field(init=False)
    end: Array = field(init=False)
    event: Array
    maintenance: Array
    counts: Array | None
    #: Whether `since` or `until` leaves the row out.
    is_outside: Array
    dates: Dates | None = None
    offsets: Array | None = None
    entry: Array | None = None
    quantity: Array | None = None
    since_failure: Array | None = None
    kept: pd.DataFrame | None = None
    attrs: dict[str, Any] = field(default_factory=dict)


def make_frame(*columns: object) -> pd.DataFrame:
    """Wrap six new arrays, in the order of `COLUMNS`, without copying them."""
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), copy=False)


def closing_ages(systems: Systems, ages: Array, closes: Array) -> Array:
    """Return the age of the row that `closes` each system's log, or NaN."""
    closing = np.full(len(systems.labels), np.nan)
    if not closes.any():
        return closing
    closed = systems.codes[closes]
    repeats = np.bincount(closed)
    if repeats.max() > 1:
        raise ValueError(
            f"There are {repeats.max()} rows with event=0 for "
            f"{systems.name(repeats.argmax())}, but {_LIFETIMES_HINT}"
        )
    closing[closed] = ages[closes]
    late = ages > closing[systems.codes]
    if late.any():
        row = late.argmax()
        code = systems.codes[row]
        raise ValueError(
            f"The failure at age {show(ages[row])} (position {row}) comes after the "
            f"event=0 row of {systems.name(code)} at {show(closing[code])}, but "
            f"{_LIFETIMES_HINT}"
        )
    return closing


def build_table(log: Log) -> pd.DataFrame:
    """Cut each system's time under observation at the ages in its log."""
    n_systems = len(log.systems.labels)
    rows = _row_ends(log)
    codes, stop, event = log.systems.codes[rows], log.ages[rows], log.event[rows]
    count = np.zeros(len(stop), np.int64) if log.counts is None else log.counts[rows]

    # Add a failure-free last row where time is left, or a system has no other row.
    sizes = np.bincount(codes, minlength=n_systems)
    after = np.cumsum(sizes)
    reached = log.start.copy()
    reached[sizes > 0] = stop[after[sizes > 0] - 1]
    has_tail = (log.end > reached) | (sizes == 0)

    def with_tails(values: Array, tails: Any) -> Array:
        return np.insert(values, after[has_tail], tails) if has_tail.any() else values

    stop = with_tails(stop, np.fmax(log.end, reached)[has_tail])
    event, count = with_tails(event, False), with_tails(count, 0)
    n_rows = sizes + has_tail
    start, prior = starts_and_priors(stop, count + event, n_rows, log.start)
    system = log.systems.labels.repeat(n_rows)
    if log.entry is not None:
        start = with_tails(log.entry[rows], reached[has_tail])
    if log.counts is not None:
        check_periods(system, start, stop, count)
    table = make_frame(system, start, stop, event.astype(np.int64), count, prior)
    if log.maintenance.any():
        table["maintenance"] = with_tails(log.maintenance[rows], False).astype(np.int64)
    if log.counts is None and (log.entry is not None or "maintenance" in table):
        unknown = pd.DataFrame({"since_failure": np.full(len(stop), np.nan)})
        owners = np.arange(n_systems).repeat(n_rows)
        events = Events(start, stop, event, None, prior, owners, unknown)
        # The column is needed only if some later row does not begin at a failure.
        if not (events.changes_system | (event[:-1] & events.continues[1:])).all():
            table["since_failure"] = events.known_elapsed
    if log.since_failure is not None:
        given = pd.Series(with_tails(log.since_failure[rows], np.nan))
        table["since_failure"] = given.fillna(table.get("since_failure", np.nan))
    if log.offsets is not None and log.offsets.any():
        table[OFFSET] = log.offsets.repeat(n_rows)
    table.attrs = log.attrs
    kept = None if log.kept is None else log.kept.drop(columns=OFFSET, errors="ignore")
    if kept is None or not kept.shape[1]:
        return table
    ages = np.where(log.is_outside, -np.inf, log.ages)
    latest = latest_rows(log.systems, ages, log.event)
    source = with_tails(np.arange(len(log.ages))[rows], latest[has_tail])
    is_tail = with_tails(np.zeros(len(codes), dtype=bool), (sizes > 0)[has_tail])
    return with_columns(table, carry(kept, source, is_tail))


def _row_ends(log: Log) -> Array | slice:
    """Index the log's rows that end a row of the table, by system and then by age."""
    codes, ages = log.systems.codes, log.ages
    rows: Array | slice
    if log.entry is not None:
        rows = np.lexsort((~log.event, log.entry, ages, codes))
        _refuse_overlap(log, log.entry, rows)
    else:
        used, rows = ages > log.start[codes], slice(None)
        uncounted = log.event & ~used & ~log.is_outside
        if uncounted.any():
            weights = uncounted if log.quantity is None else log.quantity[uncounted]
            log.attrs["uncounted"] = int(weights.sum())
        if log.counts is not None:
            used |= log.counts > 0
        else:
            used &= log.event | log.maintenance
        used &= ~log.is_outside
        if not used.all():
            rows = np.flatnonzero(used)
        order = age_order(codes[rows], ages[rows])
        rows = order if isinstance(rows, slice) else rows[order]
    if log.quantity is None:
        return rows
    repeats = np.where(log.event, log.quantity, 1)
    return np.repeat(np.arange(len(ages))[rows], repeats[rows])


def _refuse_overlap(log: Log, entry: Array, order: Array) -> None:
    earlier, later, codes = order[:-1], order[1:], log.systems.codes
    overlap = (codes[earlier] == codes[later]) & (entry[later] < log.ages[earlier])
    if overlap.any():
        row, other = later[overlap.argmax()], earlier[overlap.argmax()]
        raise ValueError(
            f"The rows at position {other} and position {row} of "
            f"{log.systems.name(codes[row])} overlap at age {show(entry[row])}. Drop "
            "repeated rows, or name each row's system. If each row is a separate "
            "unit, give the ages at which they end as lifetimes, with `entry`. "
            + NO_INTERVALS
        )


def latest_rows(systems: Systems, ages: Array, event: Array) -> Array:
    """Return the position of each system's latest row in a log, or -1."""
    latest = np.full(len(systems.labels), -1)
    order = np.lexsort((~event, ages))
    latest[systems.codes[order]] = order
    return latest


def starts_and_priors(
    stop: Array, failures: Array, sizes: Array, origins: Numeric
) -> tuple[Array, Array]:
    """Return `start` and `prior` for ordered rows, `sizes` of them to each system."""
    first = np.cumsum(sizes) - sizes
    start = np.roll(stop, 1)
    start[first] = origins
    prior = np.cumsum(failures)
    prior -= failures
    prior -= np.repeat(prior[first], sizes)
    return start, prior


def check_periods(system: Any, start: Array, stop: Array, count: Array) -> None:
    """Refuse a count in a period of no length."""
    empty = (start == stop) & (count > 0)
    if empty.any():
        row = empty.argmax()
        raise ValueError(
            f"A count of {count[row]} falls in a period of no length, at age "
            f"{show(stop[row])} of system {show(system[row])}. Each time is the end of "
            "its period. So give the time or date at which the first period began as "
            "`start` (start='first' takes it to be as long as the next), and add up "
            "any rows that have the same time."
        )
