"""Numbers, names and training rows as strict JSON, read back with checks."""

import datetime
import math
import reprlib
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, cast
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._typing import Array

_NOT_FINITE = ("inf", "-inf", "nan")
_KINDS = {dict: "an object", list: "a list", str: "text", bool: "a bool"}


def write_number(value: Any) -> float | str:
    """Return a float, or the word for one that JSON cannot hold."""
    number = float(value)
    return number if math.isfinite(number) else str(number)


def unexpected(where: str, wanted: str, value: Any) -> ValueError:
    """Make the error for a field that holds the wrong thing."""
    return ValueError(f"{where} must be {wanted}; got {reprlib.repr(value)}.")


def read_number(where: str, value: Any) -> float:
    """Undo `write_number`."""
    if type(value) is float or value in _NOT_FINITE:
        return float(value)
    if type(value) is int and abs(value) < 1e308:
        return float(value)
    raise unexpected(where, "a number", value)


def read_typed(where: str, value: Any, kind: type) -> Any:
    """Return a value that is one of `_KINDS`."""
    if not isinstance(value, kind):
        raise unexpected(where, _KINDS[kind], value)
    return value


def read_list(where: str, value: Any) -> list[Any]:
    """Return a JSON array."""
    return cast(list[Any], read_typed(where, value, list))


def read_column(where: str, value: Any, whole: bool = False) -> Array:
    """Return a long list of numbers as an array."""
    kinds = {int} if whole else {int, float}
    wanted = "a list of whole numbers" if whole else "a list of numbers"
    if not set(map(type, read_list(where, value))) <= kinds:
        raise unexpected(where, wanted, value)
    try:
        return np.array(value, dtype=np.int64 if whole else float)
    except OverflowError:
        raise unexpected(where, f"{wanted} of a usable size", value) from None


def read_object(
    where: str, value: Any, names: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """Return a JSON object with the fields `names`, and no others but `optional`."""
    fields: dict[str, Any] = read_typed(where, value, dict)
    if unknown := [name for name in fields if name not in (*names, *optional)]:
        raise ValueError(f"{where} has the unknown field {reprlib.repr(unknown[0])}.")
    if missing := [name for name in names if name not in fields]:
        raise ValueError(f"{where} lacks the field {missing[0]!r}.")
    return fields


def read_word(where: str, value: Any, words: Collection[str]) -> str:
    """Return one of `words`."""
    if not (isinstance(value, str) and value in words):
        raise unexpected(where, f"one of {', '.join(words)}", value)
    return value


_LABEL = "A system's name"
_known_zones = cache(available_timezones)


def _read_labels(where: str, value: Any) -> pd.Index:
    names = [_read_label(entry) for entry in read_list(where, value)]
    # Left to itself, pandas would turn the ints among floats into floats.
    labels = pd.Index(names, dtype=object if len(set(map(type, names))) > 1 else None)
    if not labels.is_unique:
        raise unexpected(where, "a list of different names", value)
    return labels


def _write_label(label: Any) -> Any:
    """Return a name as JSON, or refuse one that would not come back the same."""
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    elif isinstance(label, np.bool_ | np.number) and label.dtype.kind != "m":
        label = label.item()
    if isinstance(label, str | int) or (type(label) is float and math.isfinite(label)):
        return label
    if type(label) is datetime.date:
        return {"date": label.isoformat()}
    if isinstance(label, datetime.datetime) and label is not pd.NaT:
        stamp = pd.Timestamp(label)
        # The zones of zoneinfo have a key, and those of pytz a zone.
        zone = getattr(stamp.tzinfo, "key", None) or getattr(stamp.tzinfo, "zone", None)
        return {"timestamp": stamp.isoformat(), "unit": stamp.unit, "zone": zone}
    raise ValueError(
        f"A model file cannot hold the system name or level {reprlib.repr(label)}. It "
        "must be text, a finite number or a date: convert its column, as with "
        "X['system'].map(str), and fit again."
    )


def _read_label(entry: Any) -> Any:
    if type(entry) in (str, int, float, bool):
        return entry
    if isinstance(entry, dict) and "date" in entry:
        return datetime.date.fromisoformat(
            _iso_text(read_object(_LABEL, entry, ["date"])["date"])
        )
    fields = read_object(_LABEL, entry, ["timestamp", "unit", "zone"])
    unit = read_word("A timestamp's unit", fields["unit"], ("s", "ms", "us", "ns"))
    stamp, zone = pd.Timestamp(_iso_text(fields["timestamp"])), fields["zone"]
    if zone is None:
        return stamp.as_unit(unit)
    if not (isinstance(zone, str) and zone in _known_zones() and stamp.tzinfo):
        raise unexpected(_LABEL, "a time with an offset, in a known zone", entry)
    return stamp.as_unit(unit).tz_convert(ZoneInfo(zone))


def _iso_text(value: Any) -> str:
    # pandas would also take words such as "now".
    if not (isinstance(value, str) and value[:4].isdigit()):
        raise unexpected(_LABEL, "an ISO date", value)
    return value


def _write_values(column: pd.Series) -> dict[str, Any]:
    """Return numbers as they are, and any other column as positions in its levels."""
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy(float, na_value=np.nan)
        is_plain = np.isfinite(numbers).all()
        return {
            "numbers": numbers.tolist() if is_plain else [*map(write_number, numbers)]
        }
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, levels = (
        (column.cat.codes, column.cat.categories)
        if is_categorical
        else pd.factorize(column)
    )
    return {
        "levels": [_write_label(level) for level in levels.tolist()],
        "codes": codes.tolist(),
        "categorical": is_categorical,
    }


def _read_columns(value: Any) -> dict[Any, Any]:
    columns, where = {}, "fit.data.columns"
    for entry in read_list(where, value):
        is_numeric = isinstance(entry, dict) and "numbers" in entry
        names = ["numbers"] if is_numeric else ["levels", "codes", "categorical"]
        fields = read_object(where, entry, ["name", *names])
        name = _read_label(fields["name"])
        if is_numeric:
            numbers = read_list(where, fields["numbers"])
            columns[name] = np.array([read_number(where, x) for x in numbers])
            continue
        levels = _read_labels(where, fields["levels"])
        codes = read_column(where, fields["codes"], whole=True)
        if not np.isin(codes, np.arange(-1, len(levels))).all():
            raise unexpected(where, "codes that are positions in the levels", entry)
        coded = pd.Series(pd.Categorical.from_codes(codes, levels))
        columns[name] = (
            coded if fields["categorical"] else coded.astype(object).infer_objects()
        )
    return columns


_MAX_ROWS = 20_000_000
# The entries of a table's `attrs` by which plots name their axes.
_NOTES = ("unit", "origin")


def write_rows(events: Events, kept: Collection[Any] = ()) -> dict[str, Any]:
    """Return plain times as they are, and any other data column by column.

    Of the user's own columns, only those in `kept` are written.
    """
    if len(events) > _MAX_ROWS:
        raise ValueError(
            f"This model was fitted to {len(events):,} rows, above a model file's "
            f"limit of {_MAX_ROWS:,}. Save from_params(**model.params_) instead."
        )
    if events.is_plain:
        return {"times": events.failure_times.tolist(), "end": float(events.end)}
    rows: dict[str, Any] = {
        "systems": [_write_label(label) for label in events.labels.tolist()],
        "system": events.system.tolist(),
        "start": events.start.tolist(),
        "stop": events.stop.tolist(),
        "event": events.event.astype(int).tolist(),
        "count": events.count.tolist(),
        "prior": events.prior.tolist(),
    }
    extra = pd.DataFrame() if events.extra is None else events.extra
    if names := [name for name in extra if name in (*OPTIONAL_COLUMNS, *kept)]:
        rows["columns"] = [
            {"name": _write_label(name), **_write_values(extra[name])} for name in names
        ]
    if notes := {name: events.attrs[name] for name in _NOTES if name in events.attrs}:
        rows["notes"] = _checked_notes(notes)
    if not events.is_lifetimes and events.looks_like_lifetimes():
        rows["repairable"] = True
    return rows


def _checked_notes(notes: dict[str, Any]) -> dict[str, Any]:
    """Keep the notes that are text, or text by system; a user's own may be anything."""
    kept: dict[str, Any] = {}
    for name, note in notes.items():
        by_system = isinstance(note, Mapping)
        if all(isinstance(x, str) for x in (note.values() if by_system else [note])):
            kept[name] = {str(k): v for k, v in note.items()} if by_system else note
    return kept


def read_rows(value: Any) -> Events:
    """Undo `write_rows`, with all the checks that `fit` makes of its data."""
    if isinstance(value, dict) and "times" in value:
        fields = read_object("fit.data", value, ("times", "end"))
        times = read_column("fit.data.times", fields["times"])
        if not times.all():
            raise ValueError("fit.data.times must be above 0.")
        return as_events(times, end=read_number("fit.data.end", fields["end"]))
    optional = ("columns", "notes", "repairable")
    fields = read_object("fit.data", value, ("systems", *COLUMNS), optional)
    columns: dict[str, Any] = {
        name: read_column(
            f"fit.data.{name}", fields[name], whole=name not in ("start", "stop")
        )
        for name in COLUMNS
    }
    columns = _read_columns(fields.get("columns", [])) | columns
    if len({len(column) for column in columns.values()}) > 1:
        raise ValueError("The columns of fit.data differ in length.")
    labels = _read_labels("fit.data.systems", fields["systems"])
    if not np.array_equal(np.unique(columns["system"]), np.arange(len(labels))):
        raise ValueError("fit.data.system does not match the list of systems.")
    columns["system"] = pd.Series(labels.take(columns["system"]), dtype=labels.dtype)
    table = pd.DataFrame(columns)
    notes = read_object("fit.data.notes", fields.get("notes", {}), (), _NOTES)
    table.attrs = _checked_notes(notes)
    events = as_events(table)
    if "repairable" in fields:
        if fields["repairable"] is not True:
            raise unexpected("fit.data.repairable", "true", fields["repairable"])
        events.is_lifetimes = False
    return events
