"""Telling what a DataFrame holds, and reading a finished event table."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import OFFSET, read_offsets
from sklearn_nhpp._data.columns.headers import kind_of
from sklearn_nhpp._data.events import COLUMNS, Events
from sklearn_nhpp._data.numbers import (
    NO_INTERVALS,
    as_counts,
    as_flags,
    as_numbers,
    as_pandas,
    check_entries,
    check_total,
    show,
)
from sklearn_nhpp._data.rows import check_periods, kept_columns, kept_names
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The columns of a raw frame, of which it has one, that say when things happened.
FORMS = ("time", "date", "gap", "lifetime")
#: The other columns of a raw frame that have a meaning.
DETAILS = ("system", "event", "count")


class Columns(NamedTuple):
    """The unchecked columns of a log; `name` is what messages call `values`."""

    form: str
    name: str
    values: Any
    system: Any = None
    event: Any = None
    counts: Any = None
    entry: Any = None
    quantity: Any = None
    maintenance: Any = None
    since_failure: Any = None
    kept: pd.DataFrame | None = None
    upper: Any = None
    distinct: Any = None


def is_table(frame: pd.DataFrame) -> bool:
    """Whether `frame` is an event table; refuses one that is only partly so."""
    names = frame.columns.tolist()
    if len(set(names)) < len(names):
        for name in (*COLUMNS, *FORMS):
            if names.count(name) > 1:
                raise ValueError(
                    f"The frame has {names.count(name)} columns named {name!r}. "
                    "Keep one of them."
                )
    missing = [name for name in COLUMNS if name not in names]
    found = [name for name in ("start", "stop", "prior") if name in names]
    has_outcomes = "event" in names or "count" in names
    if missing and found and not (found == ["start", "stop"] and has_outcomes):
        raise ValueError(
            f"The frame has the event table's columns {found} but lacks {missing}. "
            "Keep all six columns of a table, or start, stop and event without "
            "prior. For a raw log, drop or rename these columns and pass a delayed "
            f"entry as event_table(frame, start=...).{_note_on_intervals(frame)}"
        )
    return not missing


def frame_columns(frame: pd.DataFrame, default: str | None = "time") -> Columns:
    """Pick a raw frame's columns; a lone unknown column has the form `default`."""
    names = frame.columns.tolist()
    forms = [name for name in FORMS if name in names]
    entry = None
    if "start" in names and "stop" in names:
        forms, entry = ["stop"], frame["start"]
    if not forms and "lower" in names and "upper" in names:
        forms = ["lower"]
    if len(names) == 1 and not forms and default:
        _refuse_near_misses(names, ("gap", "lifetime") if default == "time" else ())
        if str(names[0]).strip().lower().removesuffix("s") not in DETAILS:
            return Columns(default, f"column {names[0]!r}", frame.iloc[:, 0])
    if len(forms) != 1:
        raise ValueError(
            "The frame needs exactly one column named 'time', 'date', 'gap' or "
            "'lifetime', or else 'start' and 'stop'; its columns are "
            f"{show(forms or names)}. Rename or drop columns, or pick them with "
            "preprocessing.SelectColumns." + _note_on_intervals(frame)
        )
    _refuse_near_misses(names, DETAILS)
    details = (frame[name] if name in names else None for name in DETAILS)
    name = forms[0]
    form = {"stop": "time", "lower": "lifetime"}.get(name, name)
    columns = Columns(form, f"column {name!r}", frame[name], *details)
    if form == "lifetime" and "upper" in names:
        columns = columns._replace(upper=frame["upper"])
    if entry is not None and "maintenance" in names:
        columns = columns._replace(maintenance=frame["maintenance"])
    if entry is not None and "since_failure" in names:
        columns = columns._replace(since_failure=frame["since_failure"])
    return columns._replace(entry=entry)


def _note_on_intervals(frame: pd.DataFrame) -> str:
    """Speak of interval censoring if one column of numbers never exceeds the next."""
    numbers = frame.select_dtypes("number").to_numpy(float, na_value=np.nan)
    is_pair = ~(numbers[:, :-1] > numbers[:, 1:]).any(axis=0)
    return f" {NO_INTERVALS}" if is_pair.any() else ""


def framed(X: Any) -> Any:
    """Put `X` into pandas, and a Series named ``gap`` or ``lifetime`` into a frame."""
    X = as_pandas(X)
    if not isinstance(X, pd.Series) or str(X.name) not in ("gap", "lifetime"):
        return X
    is_rising = X.dtype.kind in "iufm" and X.is_monotonic_increasing and X.nunique() > 1
    if X.name == "gap" and is_rising:
        warn(
            "The Series is named 'gap' and was read as times between failures, but "
            "its values only rise, as after cumsum(), which keeps the name. For ages, "
            "call rename('time'); for gaps, pass event_table(gaps=...).",
            DataWarning,
        )
    return X.to_frame()


def question_name(values: Any) -> None:
    """Warn if a lone column, read as ages, has a name such as TBF."""
    name = getattr(values, "name", None)
    kind = kind_of(name) if isinstance(name, str) else None
    if kind in ("gap", "lifetime"):
        warn(
            f"The values named {name!r} were read as ages at failure. Rename them to "
            f"{kind!r} if they are {kind}s, or to 'time' if they are ages.",
            DataWarning,
        )


def with_kept(
    frame: pd.DataFrame, columns: Columns, keep: Any, **limits: Any
) -> Columns:
    """Add the columns to `keep`, and question those that are neither read nor named."""
    used = [column.name for column in columns if isinstance(column, pd.Series)]
    unused = [name for name in frame.columns if name not in used]
    kept = kept_columns(keep, frame, unused, len(frame))
    if OFFSET in unused:
        kept = pd.DataFrame() if kept is None else kept
        kept[OFFSET] = read_offsets(frame[OFFSET])
    settled = [name for name, limit in limits.items() if limit is not None]
    rest = frame.drop(columns=[*kept_names(keep), OFFSET], errors="ignore")
    question_unused(rest, columns, settled)
    return columns._replace(kept=kept)


def question_unused(
    frame: pd.DataFrame, columns: Columns, settled: Collection[str] = ()
) -> None:
    """Warn of a raw frame's other columns that seem to have a role not `settled`."""
    used = [column.name for column in columns if isinstance(column, pd.Series)]
    unused = [at for at, name in enumerate(frame.columns) if name not in used]
    if unused and len(frame):
        # Imported here, which spares most programs its many patterns.
        from sklearn_nhpp._data.columns.proposals import warn_of_columns

        given = [role for role, each in columns._asdict().items() if each is not None]
        settled = {*settled, *(role.removesuffix("s") for role in given)}
        warn_of_columns(frame.iloc[:, unused], columns, settled)


def _refuse_near_misses(names: list[Any], known: tuple[str, ...]) -> None:
    # Ignoring "System" as an unused column would silently merge a fleet.
    for name in names:
        meant = str(name).strip().lower().removesuffix("s")
        if meant in known and meant not in names:
            raise ValueError(
                f"The frame has a column {name!r} but none named {meant!r}. Rename "
                f"it to {meant!r} if that is what it holds, or else to something else."
            )


def table_events(table: pd.DataFrame) -> Events:
    """Check an event table's rows and copy them, in their order."""
    if not len(table):
        raise ValueError("The event table is empty. Pass at least one row.")
    start = as_numbers(table["start"].to_numpy(), "column 'start'")
    stop = as_numbers(table["stop"].to_numpy(), "column 'stop'")
    check_entries(start, stop)
    event = as_flags(table["event"].to_numpy(), "column 'event'")
    prior, count = _counts_in(table, "prior"), _counts_in(table, "count")
    if prior is None:
        prior = np.broadcast_to(np.int64(0), len(table))
    if count is not None:
        check_total(count, "column 'count'")
        check_periods(table["system"].array, start, stop, count)
    system = table["system"]
    labels = system.to_numpy() if isinstance(system.dtype, np.dtype) else system.array
    extra = _extra_columns(table) if table.shape[1] > len(COLUMNS) else None
    events = Events(start, stop, event, count, prior, labels.copy(), extra)
    events.attrs = dict(table.attrs)
    return events


def _counts_in(table: pd.DataFrame, name: str) -> Array | None:
    """Check and copy a column of counts; None stands for zeros, and saves the copy."""
    counts = table[name].to_numpy()
    if counts.dtype == np.int64 and not np.count_nonzero(counts):
        return None
    return as_counts(counts, f"column {name!r}")


def read_since_failure(column: pd.Series) -> Array:
    """Check that column, in which a missing value is an unknown time."""
    if not column.hasnans:
        return as_numbers(column.to_numpy(), "column 'since_failure'")
    known = as_numbers(column.mask(pd.isna, 0).to_numpy(), "column 'since_failure'")
    return np.where(column.isna(), np.nan, known)


def _extra_columns(table: pd.DataFrame) -> pd.DataFrame:
    plain = pd.DataFrame(table)  # without attrs, which pandas copies at every step
    plain.attrs = {}
    places = [i for i, name in enumerate(plain.columns) if name not in COLUMNS]
    extra = plain.take(places, axis=1)
    if list(extra) != [OFFSET]:  # others may be views of the caller's own arrays
        extra = extra.copy()
    extra.index = pd.RangeIndex(len(extra))
    if "since_failure" in extra:
        read_since_failure(extra["since_failure"])
    if OFFSET in extra and extra[OFFSET].dtype != float:
        extra[OFFSET] = read_offsets(extra[OFFSET])
    return extra
