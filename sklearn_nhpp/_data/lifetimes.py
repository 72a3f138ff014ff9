"""Event tables of lifetimes: as given, from a Nevada chart, and from replacements."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import OFFSET, has_unknown_age
from sklearn_nhpp._data.dates import as_spans, kind_of, unit_word
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import Columns
from sklearn_nhpp._data.logs import read_outcomes
from sklearn_nhpp._data.numbers import (
    as_column,
    as_counts,
    as_quantities,
    check_entries,
    check_length,
    is_blank,
    show,
)
from sklearn_nhpp._data.rows import make_frame, with_columns
from sklearn_nhpp._data.systems import as_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning

_PART = r"(?s)^(?P<position>.*) from (?P<fitted>-?\d[\d.e+-]*)$"


def lifetime_table(columns: Columns, unit: np.timedelta64) -> pd.DataFrame:
    """Make a system of each lifetime, repeated by its quantity."""
    size, name = len(columns.values), columns.name
    entry = np.zeros(size)
    if columns.entry is not None:
        entry = as_spans(columns.entry, "entry", unit)
        check_length(entry, "entry", size)
    event, _ = read_outcomes(columns, size)
    upper = None
    if columns.upper is None:
        lifetimes = as_spans(columns.values, name, unit)
    else:
        lifetimes, upper, event = _read_intervals(columns, entry, event, unit)
    check_lifetimes(lifetimes, event, name)
    check_entries(entry, lifetimes)
    rows = np.arange(size)
    if columns.quantity is not None:
        rows = rows.repeat(as_quantities(columns.quantity, size))
        check_lifetimes(
            lifetimes[rows], event[rows], f"{name}, taken `quantity` times,"
        )
    units = pd.RangeIndex(len(rows))
    if columns.system is not None:
        systems = as_systems(columns.system, size)
        n_lifetimes = np.bincount(systems.codes[rows])
        if n_lifetimes.max() > 1:
            raise ValueError(
                f"There are several lifetimes for {systems.name(n_lifetimes.argmax())}"
                ", but a unit has one. For successive lifetimes of one system, pass "
                "them as gaps; for separate units, leave out `system`."
            )
        units = systems.labels.take(systems.codes[rows])
    start, stop, count = entry[rows], lifetimes[rows], np.zeros(len(rows), np.int64)
    if upper is not None and (is_interval := upper[rows] > stop).any():
        # A unit's failure-free row, if it has a length, is followed by a counted one.
        has_rows = np.column_stack([~is_interval | (stop > start), is_interval])
        places, count = np.nonzero(has_rows)
        units, rows = units.take(places), rows[places]
        start = np.where(count, lifetimes[rows], entry[rows])
        stop = np.where(count, upper[rows], lifetimes[rows])
    table = make_frame(
        units, start, stop, event[rows].astype(np.int64), count, 0 * count
    )
    if start.any() or count.any():
        # This column tells such rows from those of repairable systems.
        table["since_failure"] = start
    if kind_of(columns.values, name) == "durations":
        table.attrs["unit"] = unit_word(unit)
    return with_columns(
        table, None if columns.kept is None else columns.kept.take(rows)
    )


def check_lifetimes(lifetimes: Array, event: Array, name: str) -> None:
    """Refuse no lifetimes at all, and a failure at age 0."""
    if not len(lifetimes):
        raise ValueError(f"{name} is empty. Pass at least one lifetime.")
    instant = (lifetimes == 0) & event
    if instant.any():
        raise ValueError(
            f"{name} has a failure with a lifetime of 0 at position "
            f"{instant.argmax()}. Drop units that never ran, or give a lifetime that "
            "was rounded to 0 a small positive value."
        )


def _open_ended(values: Any, name: str, unit: np.timedelta64) -> Array:
    """Read ages in which a missing or infinite one is NaN."""
    column = pd.Series(as_column(values, name))
    is_open = is_blank(column)
    if column.dtype.kind in "fO":
        is_open = is_open | column.isin([np.inf]).to_numpy()
    if is_open.all():
        return np.full(len(column), np.nan)
    # Filling the open ones keeps the positions in messages right.
    zero = pd.Timedelta(0) if kind_of(column[~is_open], name) == "durations" else 0
    filled = column if column.dtype.kind in "fiu" else column.astype(object)
    return np.where(is_open, np.nan, as_spans(filled.mask(is_open, zero), name, unit))


def _read_intervals(
    columns: Columns, entry: Array, event: Array, unit: np.timedelta64
) -> tuple[Array, Array, Array]:
    """Return the lower and upper ends (NaN if running), and the exact failures."""
    lower = _open_ended(columns.values, columns.name, unit)
    upper = _open_ended(columns.upper, "upper", unit)
    check_length(upper, "upper", len(lower))
    is_running = np.isnan(upper)
    lower = np.where(np.isnan(lower) & ~is_running, entry, lower)
    is_flagged = np.full(len(lower), columns.event is not None)
    for is_bad, fault in (
        (np.isnan(lower), "Give it at least one of the two"),
        (upper < lower, "A unit fails in (lifetime, upper], so upper cannot be less"),
        (
            is_flagged & event & is_running,
            "That means still running, but it has event=1. For a failure at a known "
            "age, give that age as upper too",
        ),
        (
            is_flagged & ~event & (upper > lower),
            "That means a failure, but it has event=0. For a unit that still runs, "
            "leave upper missing",
        ),
    ):
        if is_bad.any():
            row = is_bad.argmax()
            raise ValueError(
                f"The row at position {row} has the lifetime {show(lower[row])} and "
                f"upper={show(upper[row])}. {fault}."
            )
    return lower, upper, event & (upper == lower)


def _is_first_of_old_system(events: Events) -> Array:
    """Tell which rows precede the first failure of a system older than the log."""
    is_old = has_unknown_age(events.attrs, events.labels)
    return is_old[events.system] & (events.prior == 0)


def part_lifetimes(events: Events) -> tuple[pd.DataFrame, Array]:
    """Restart the age at every failure and preventive replacement.

    Return the table of the parts, and the positions in `events` of its rows.
    """
    if events.is_grouped:
        raise ValueError(
            "ToLifetimes needs the time of each replacement, but X has counts. If a "
            "part's failure is known only between two inspections, build the table "
            "with event_table(lifetimes=..., upper=...)."
        )
    _check_preventive_kept(events, "ToLifetimes")
    order = events.order
    start, stop, failed = events.start[order], events.stop[order], events.event[order]
    is_new = events.continues & np.roll(failed | events.maintenance[order], 1)
    age = np.where(_is_first_of_old_system(events), np.nan, events.known_elapsed)[order]
    if events.extra is not None and "maintenance" in events.extra:
        # A preventive replacement may lie between the last failure and this row.
        age[age > 0] = np.nan
    begins = is_new | ~events.continues
    installed = (start - np.where(is_new, 0.0, age))[begins][np.cumsum(begins) - 1]
    is_kept = stop > installed
    if n_lost := np.count_nonzero(failed & ~is_kept):
        n_unknown = np.count_nonzero(failed & np.isnan(installed))
        warn(
            f"ToLifetimes left out {n_lost:,} of {failed.sum():,} failures: "
            f"{n_unknown:,} of parts that were fitted at an unknown time before "
            f"observation began, and {n_lost - n_unknown:,} at the very time of the "
            "replacement before. If the systems were new when the log began, give "
            "that date as their entry into service in assets, or without assets as "
            "`start`.",
            DataWarning,
        )
    if not is_kept.any():
        raise ValueError(
            "No part has a known age: X shows no replacement but the last."
        )
    back = np.argsort(order[is_kept])
    rows, installed = order[is_kept][back], installed[is_kept][back]
    table = events.take(rows).to_frame().drop(columns="maintenance", errors="ignore")
    # A name that does not depend on the other rows is the same in every fold.
    pairs = zip(table["system"].tolist(), installed.tolist(), strict=True)
    table["system"] = [f"{name} from {fitted:.12g}" for name, fitted in pairs]
    table["start"] = np.maximum(table["start"] - installed, 0.0)
    table["stop"] -= installed
    table["prior"], table["since_failure"] = 0, table["start"]
    table[OFFSET] = events.calendar_offset[events.system[rows]] + installed
    table.attrs = {name: v for name, v in events.attrs.items() if name == "unit"}
    return table, rows


def latest_parts(events: Events) -> Array | None:
    """Return the units that no later part has replaced, or None if that is all.

    Parts from `part_lifetimes` are known by their names, which survive a merge, a fold
    and a model file. As a user's own units may be named alike, the rows must agree:
    each part at a position ends before the next is fitted, and one ends just then or
    the calendar offsets match the names.
    """
    if not events.is_lifetimes or events.labels.dtype.kind not in "OU":
        return None
    names = list(map(str, events.labels.tolist()))
    if not any(" from " in name for name in names):
        return None
    parts = pd.Series(names).str.extract(_PART)
    parts["fitted"] = pd.to_numeric(parts["fitted"], errors="coerce")
    parts["lifetime"] = events.stop[events.last_rows]
    parts["offset"] = events.calendar_offset
    parts = parts.dropna().sort_values("fitted")
    steps = -parts.groupby("position")[["fitted", "offset"]].diff(-1).dropna()
    parts = parts.loc[steps.index]  # those with a successor
    # The names have 12 digits.
    slack = 2e-11 * (parts["fitted"].abs() + steps["fitted"])
    idle = steps["fitted"] - parts["lifetime"]
    agrees = np.fmin(idle, abs(steps["fitted"] - steps["offset"])) <= slack
    if (idle < -slack).any() or not agrees.any():
        return None
    return np.delete(np.arange(events.n_systems), parts.index)


def check_first_parts(parts: pd.DataFrame) -> None:
    """Warn if the parts in place at age 0 fail sooner, by a log-rank test."""
    ends = parts.groupby("system")[["stop", "event"]].max()
    is_first = ends.index.str.endswith(" from 0")
    if is_first.all() or not ends["event"][is_first].any():
        return
    samples = (
        stats.CensoredData.right_censored(group["stop"], group["event"] == 0)
        for group in (ends[is_first], ends[~is_first])
    )
    with np.errstate(all="ignore"):
        p_value = stats.logrank(*samples, alternative="greater").pvalue
    if p_value < 0.01:
        warn(
            "ToLifetimes takes the parts in place at `start` as new, but they fail "
            f"sooner than later ones (p = {p_value:.1g}). If they were already in use, "
            "that hides wear-out: build the table with start='first' or since=, or "
            "give the dates of entry into service in assets.",
            DataWarning,
        )


def _check_preventive_kept(events: Events, user: str) -> None:
    if number := events.attrs.get("preventive_left_out"):
        warn(
            f"where= left out {number:,} rows of preventive maintenance, so {user} "
            "counts a part's age from the last failure. If they are replacements, that "
            "hides wear-out: read them with maintenance=, and use ToLifetimes.",
            AssumptionWarning,
        )


def check_renewals(events: Events, model: str) -> None:
    """Warn of rows whose age a model that only failures renew would get wrong."""
    _check_preventive_kept(events, model)
    if (
        "log_start" in events.attrs
        and not events.start[_is_first_of_old_system(events)].all()
    ):
        warn(
            f"{model} takes each system as new at age 0, but that is only the date on "
            "which the log began. The first gaps are then too short, which hides "
            "wear-out. Give the dates of entry into service in assets or as `start`, "
            "or leave those gaps out with preprocessing.ToLifetimes.",
            AssumptionWarning,
        )
    if events.extra is not None and events.maintenance.any():
        warn(
            f"{model} ignores the {events.maintenance.sum():,} rows of preventive "
            "maintenance, and counts a part's age from the last failure. If they are "
            "replacements, that hides wear-out: fit make_pipeline(preprocessing."
            "ToLifetimes(), model), in which they are suspensions. If they renew only "
            "in part, use ImperfectRepairProcess. If they renew nothing, drop the "
            "column 'maintenance'.",
            AssumptionWarning,
        )


_PERIODS = "date|year|quarter|month|week|period"
# "Monthly sales" and "Shipped per month" are quantities.
_PERIOD_LABEL = rf"(?<!per )(?<!this )(?<!each )({_PERIODS})(?!ly)"
_SHIPPED = re.compile(rf"ship(?!ment$|.*({_PERIODS}))|sold|sales|quantity|qty|units")


def _shipped_column(frame: pd.DataFrame) -> int:
    """Find the units shipped: by name, or as the first numbers that are no labels."""
    names = [str(name).strip().lower() for name in frame.columns]
    numeric = [at for at, dtype in enumerate(frame.dtypes) if dtype.kind in "iuf"]
    if numeric[:1] == [0] and not re.search("shipped$|sold$|units", names[0]):
        is_serial = frame.iloc[:, 0].diff().eq(1).mean() >= 0.5
        if is_serial or re.search(_PERIOD_LABEL, names[0]):
            del numeric[0]
    named = [at for at in numeric if _SHIPPED.search(names[at])]
    at = (named or numeric or [frame.shape[1]])[0]
    if at >= frame.shape[1] - 1 or not len(frame):
        raise ValueError(
            "A Nevada chart needs a row for each shipment, a column of the units "
            f"shipped, and then columns of returns; its columns are {list(frame)}."
        )
    return at


def read_nevada(frame: pd.DataFrame) -> tuple[pd.Index, Array, Array, Array, str]:
    """Read a chart of returns by shipment, in either of its two layouts.

    Returns
    -------
    labels : Index of shape (n_shipments,)
    shipped, n_observed : ndarray of shape (n_shipments,)
        The units in each shipment, and the periods for which it was observed.
    returns : ndarray of shape (n_shipments, n_periods)
        By age in periods, 0 beyond `n_observed`.
    layout : str
        What the chart's columns were taken to be.
    """
    at = _shipped_column(frame)
    labels = pd.Index(frame.iloc[:, 0]) if at else frame.index
    for name in (*labels, *frame.columns[at + 1 :]):
        if re.search(r"total|\bsum\b", str(name).lower()):
            raise ValueError(f"The chart has a row or column {name!r}. Drop it.")
    shipped = as_counts(frame.iloc[:, at], f"column {frame.columns[at]!r}")
    cells = frame.iloc[:, at + 1 :]
    is_given = np.column_stack([~is_blank(column) for _, column in cells.items()])
    counts = np.column_stack(
        [
            as_counts(column.astype(object).where(given, 0), f"column {name!r}")
            for (name, column), given in zip(cells.items(), is_given.T, strict=True)
        ]
    )
    n_observed, n_periods = is_given.sum(axis=1), cells.shape[1]
    if len(planned := np.flatnonzero(n_observed == 0)) > 1:
        raise ValueError(
            f"Shipment {show(labels[planned[1]])} (position {planned[1]}) and one "
            "before it have only blank cells. Leave out planned shipments: a forecast "
            "would put them all in service now."
        )
    others, last = counts[:, :-1].sum(axis=1), counts[:, -1]
    is_total = (last == others).all() or (last == shipped - others).all()
    if is_total and len(last) > 1 and last.sum() > 3:
        raise ValueError(
            f"Column {cells.columns[-1]!r} holds each shipment's total of returns, or "
            "its units left. Drop it."
        )
    row, period = np.indices(counts.shape)
    is_by_date = not is_given[n_observed > 0, 0].all()
    skipped = (n_periods - n_observed) * is_by_date
    is_due = (period >= skipped[:, None]) & (period < (skipped + n_observed)[:, None])
    steps = -np.diff(n_observed)
    is_uneven = np.append(False, steps != steps.max(initial=0))
    # By age, the first shipments may all have been observed in every column.
    is_uneven &= np.append(False, (n_observed[:-1] < n_periods) | is_by_date)
    is_uneven &= (n_observed > 0) | np.append(False, steps > 0)
    if (is_bad := (is_due != is_given).any(axis=1) | is_uneven).any():
        raise ValueError(
            f"The blank cells of shipment {show(labels[is_bad.argmax()])} (position "
            f"{is_bad.argmax()}) do not fit a triangle. List the shipments in order, "
            "one for every period. Write 0 for no returns, and leave blank only the "
            "periods before a shipment, or those still to come."
        )
    corners = (period < row, period >= n_periods - row)
    if is_given.all() and any(c.any() and not counts[c].any() for c in corners):
        raise ValueError(
            "The chart has a triangle of zeros and no blank cell. Leave blank the "
            "periods before a shipment, or those still to come: as zeros they would "
            "count as time without returns."
        )
    if (is_bad := counts.sum(axis=1) > shipped).any():
        bad = is_bad.argmax()
        raise ValueError(
            f"Shipment {show(labels[bad])} (position {bad}) has {counts[bad].sum():,} "
            f"returns of {shipped[bad]:,} units in column {frame.columns[at]!r}. Name "
            "the column of units 'shipped', and give each period's own returns, not "
            "running totals."
        )
    returns = counts[row, (period + skipped[:, None]) % n_periods]
    layout = "calendar periods" if is_by_date else "periods in service"
    return labels, shipped, n_observed, returns, layout
