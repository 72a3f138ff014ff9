"""Where observation ends, for a log that holds only failures."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import origin_dates
from sklearn_nhpp._data.dates import kind_of
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: To the log's last date or age, and to each system's own last failure.
END_RULES = ("last", "failure")


def end_rule(end: Any) -> str | None:
    """Return `end` if it is one of `END_RULES`; refuse other words."""
    if not isinstance(end, str) or kind_of([end], "end") == "dates":
        return None
    if end not in END_RULES:
        raise ValueError(
            f"end has text that is no date: {end!r}. Pass a number, a date such as "
            "'2024-03-31', a mapping by system, 'last' or 'failure'."
        )
    return end


def warn_of_no_end(n_systems: int, mend: str) -> None:
    """Say that a fleet stops at its failures; `mend` gives systems their own ends."""
    warn(
        f"The log gives no end of observation, so each of its {n_systems:,} systems "
        "stops at its own last failure. That leaves out the quiet time since, and "
        "makes rates and forecasts too high, often several times. Pass end='last' if "
        "all were watched to the log's last date or age, or end='failure' if each "
        "watch did stop at a failure. Machines that never failed are missing from "
        f"such a log and count too: {mend}.",
        DataWarning,
    )


def last_ages(events: Events) -> Array:
    """Return each system's age at the table's last date, or else its greatest age."""
    reached = events.stop[events.last_rows]
    offsets = events.calendar_offset
    if not offsets.any():
        origin = events.attrs.get("origin")
        if (
            isinstance(origin, dict)
            and origin_dates(events.attrs, events.labels) is None
        ):
            raise ValueError(
                "The table's attrs['origin'] lacks some of its systems, so its last "
                "date is unknown. Pass end='last' when the table is first built."
            )
        return np.full(len(reached), events.end)
    last = (offsets + reached).max()
    return np.where(
        offsets + reached >= last - 1e-13 * abs(last), reached, last - offsets
    )


def quiet_tails(events: Events, ends: Array) -> pd.DataFrame:
    """Return the rows that take each system to its end, unless a quiet row closed it.

    Each has the index and the further columns of the row that it follows.
    """
    last = events.last_rows
    is_open = events.event[last] | events.maintenance[last] | events.is_grouped
    # A system's only row, if it has no length, has just started its clock.
    is_open |= (last == events.first_rows) & (events.start[last] == events.stop[last])
    extended = is_open & (ends > events.stop[last])
    last = last[extended]
    tails = events.take(last).to_frame().set_axis(last)
    failed = events.event[last] | (events.stop[last] == 0)
    since = (events.stop - events.start + events.elapsed)[last]
    since[events.is_gap_unknown[last]] = np.nan
    tails["prior"] += tails["event"] + tails["count"]
    tails = tails.assign(start=tails["stop"], stop=ends[extended], event=0, count=0)
    if "maintenance" in tails:
        tails["maintenance"] = 0
    if "since_failure" in tails or not (events.is_grouped or failed.all()):
        tails["since_failure"] = np.where(failed, 0.0, since)
    return tails
