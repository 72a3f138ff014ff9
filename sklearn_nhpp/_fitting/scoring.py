"""How data to be scored relates to the data that a model was fitted to."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.convert import check_same_unit
from sklearn_nhpp._data.events import Events, SeriesEvents
from sklearn_nhpp._data.frames import framed, is_table, table_events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._observation.future import EndState
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def with_history(events: Events, history: Events | None) -> Events:
    """Append the rows of `history` that fill in the past of the systems in `events`.

    Where the two overlap, `events` wins. Plain times that begin at age 0 are a new
    system, and later ones go on from the only system of `history`.
    """
    if history is None or history is events:
        return events
    if events.is_plain:
        system = np.full(len(history), 0 if events.start[0] > 0 else -1)
    else:
        system = events.labels.get_indexer(history.labels)[history.system]
    rows = np.flatnonzero(system >= 0)
    rows = rows[history.start[rows] <= events.stop[events.last_rows][system[rows]]]
    past, system = history.take(rows), system[rows]
    if len(rows) == 0:
        return events
    stop, is_kept = _uncovered(past, system, events)
    is_whole = stop == past.stop
    extras = [
        pd.DataFrame(index=range(len(part))) if part.extra is None else part.extra
        for part in (events, past)
    ]
    if "maintenance" in extras[1]:
        # Like a failure, preventive maintenance comes at the end of its row.
        extras[1] = extras[1].assign(maintenance=1 * (past.maintenance & is_whole))
    extra = pd.concat([extras[0], extras[1][is_kept]], ignore_index=True)

    def joined(own: Array, earlier: Array) -> Array:
        return np.concatenate((own, earlier[is_kept]))

    both = Events(
        joined(events.start, past.start),
        joined(events.stop, stop),
        joined(events.event, past.event & is_whole),
        joined(events.count, past.count * is_whole),
        joined(events.prior, past.prior),
        events.labels.take(joined(events.system, system)),
        extra if extra.shape[1] else None,
    )
    both.attrs = events.attrs
    return at_resolution(both, events.resolution)


def _uncovered(past: Events, system: Array, events: Events) -> tuple[Array, Array]:
    """Return where each past row meets `events`, and whether any of it is left."""
    order = events.order
    # Complex numbers sort by their real part first.
    ends = (events.system + 1j * events.stop)[order]
    position = np.searchsorted(ends, system + 1j * past.start, side="right")
    following = order[np.minimum(position, len(order) - 1)]
    has_next = (position < len(order)) & (events.system[following] == system)
    begins = np.where(has_next, events.start[following], np.inf)
    stop = np.minimum(past.stop, np.maximum(begins, past.start))
    # A tie has no length. A failure is known by its number, maintenance by its age.
    numbers = (events.system + 1j * events.prior)[events.event]
    reached = ends[~(events.event & (events.stop == events.start))[order]]
    is_covered = np.where(
        past.event,
        np.isin(system + 1j * past.prior, numbers),
        np.isin(system + 1j * past.stop, reached),
    )
    is_new_tie = (past.stop == past.start) & (begins >= past.start) & ~is_covered
    # A count cannot be cut, as its failures' times are not known.
    is_left = has_next & (stop > past.start) & ((stop == past.stop) | (past.count == 0))
    return stop, is_left | is_new_tie


def lacks_outcomes(X: Any) -> bool:
    """Tell whether `X` is a frame of intervals that says nothing of their failures."""
    names = set(X.columns) if isinstance(X, pd.DataFrame) else set()
    return {"start", "stop"} <= names and names.isdisjoint({"event", "count"})


def as_failure_free(X: pd.DataFrame, history: Events | None) -> pd.DataFrame:
    """Complete such a frame to an event table, on the calendar of `history`."""
    table = X.assign(event=0, count=0, prior=0)
    if history is None:
        return table if "system" in X else table.assign(system=np.arange(len(X)))
    if "system" not in X:
        # The rows are those of the only fitted system, or else each is a new system.
        new = [f"<new {row}>" for row in range(len(X))]
        table["system"] = history.labels[0] if history.n_systems == 1 else new
    known = history.labels.get_indexer(table["system"])
    if OFFSET not in X and history.calendar_offset.any() and (known >= 0).all():
        table[OFFSET] = history.calendar_offset[known]
    return table


def with_unobserved_past(
    rows: Events, history: Events | None, is_lifetimes: bool
) -> tuple[Events, Array]:
    """Append what precedes `rows`, whose failures are unknown; also return anchors.

    That is each system's `history` before its first row, and a row for any time that
    is left out. A system's anchor is the row at whose start its known past ends.
    """
    first, last, size = rows.first_rows, rows.last_rows, rows.n_systems
    none = np.zeros(size, dtype=int)
    spans = Events(
        rows.start[first], rows.stop[last], none > 0, None, none, rows.labels
    )
    both = with_history(spans, history)
    system, known_end, seen = both.system[size:], np.zeros(size), none.copy()
    np.maximum.at(known_end, system, both.stop[size:])
    np.maximum.at(seen, system, (both.prior + both.event + both.count)[size:])
    reached = np.empty(len(rows))
    reached[rows.order], reached[first] = np.roll(rows.stop[rows.order], 1), known_end
    table = rows.to_frame().assign(prior=seen[rows.system])
    skipped = table.assign(start=reached, stop=rows.start)[rows.start > reached]
    skipped = skipped.drop(columns=["maintenance", "since_failure"], errors="ignore")
    anchors = first.copy()
    # A unit has survived until its first row; a repairable system may have failed.
    opens = np.flatnonzero(np.isin(skipped.index, first) & (not is_lifetimes))
    anchors[rows.system[skipped.index[opens]]] = len(rows) + opens
    parts = [table, skipped, both.to_frame().iloc[size:]]
    whole = table_events(pd.concat([part for part in parts if len(part)]))
    whole.attrs, is_past = rows.attrs, np.arange(len(whole)) >= len(rows) + len(skipped)
    return whole, np.where(is_past, np.arange(len(whole)), anchors[whole.system])


def scored_events(
    X: Any, end: float | None, history: Events | None, spec: Specification
) -> Events:
    """Read `X` for scoring, as a continuation of `history` where it is one."""
    X = framed(X)
    events = spec.read(X, end)
    check_same_unit(events, history)
    if history is None or events is X:
        return events
    if not events.is_plain:
        if isinstance(X, pd.DataFrame) and not is_table(X):
            _warn_of_restarted_clock(X, events, history)
        return events
    if history.n_systems > 1:
        return events
    times = events.failure_times
    is_later = (times[0] if len(times) else events.end) >= history.end
    is_same = events.end == history.end and np.array_equal(times, history.failure_times)
    if is_later and not is_same:
        age, number, idle = (field.item() for field in EndState.of(history))
        return SeriesEvents(times, events.end, age, number - 1, idle)
    if history.is_plain and len(times) > 1:
        _warn_of_inner_fold(times, history)
    return events


def _warn_of_inner_fold(times: Array, history: Events) -> None:
    # A tie may put the block's first time on the row's start, so look just past it.
    row = np.searchsorted(history.stop, times[0], side="right")
    inside = row < len(history) and times[-1] <= history.stop[row]
    if inside and not np.isin(times, history.failure_times).all():
        warn(
            f"These failures, from {times[0]:g} to {times[-1]:g}, lie in an interval "
            "that the model was fitted to as failure-free. If they are a fold of the "
            "same series, both the fit and this score are wrong: split "
            "event_table(times) with model_selection.ForwardSplit, and not the plain "
            "times.",
            DataWarning,
        )


def _warn_of_restarted_clock(X: pd.DataFrame, events: Events, history: Events) -> None:
    """Warn where a raw frame looks like another part of the fitted systems' logs."""
    if events.is_lifetimes or "lifetime" in X or ("system" not in X and 0 in X.index):
        return
    known = history.labels.get_indexer(events.labels)
    begins = events.stop[events.first_rows][known >= 0]
    if (begins != history.stop[history.first_rows][known[known >= 0]]).any():
        warn(
            "These rows belong to systems that the model was fitted to, but a raw "
            "frame starts each system's clock afresh. If they are a fold of the same "
            "log, this score is wrong: split event_table(frame) and not the frame.",
            DataWarning,
        )
