"""How data to be scored relates to the data that a model was fitted to."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events, SeriesEvents
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._fitting.standing import Standing
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def scored_events(
    X: Any, end: float | None, history: Events | None, spec: Specification
) -> Events:
    """Read `X` for scoring, as a continuation of `history` where it is one."""
    X = framed(X)
    events = spec.read(X, end)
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
        age, number, idle = (field.item() for field in Standing.of(history))
        return SeriesEvents(times, events.end, age, number - 1, idle)
    if history.is_plain and len(times) > 1:
        _warn_of_filled_hole(times, history)
    return events


def _warn_of_filled_hole(times: Array, history: Events) -> None:
    # A tie may put the block's first time on the row's start, so look just past it.
    row = np.searchsorted(history.stop, times[0], side="right")
    inside = row < len(history) and times[-1] <= history.stop[row]
    if inside and not np.isin(times, history.failure_times).all():
        warn(
            f"These failures, from {times[0]:g} to {times[-1]:g}, lie in a stretch "
            "that the model was fitted to as quiet. If they are a fold of the same "
            "series, both the fit and this score are wrong: split event_table(times) "
            "with model_selection.ForwardSplit, and not the plain times.",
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
