"""The names of systems, columns and levels in a model file."""

import datetime
import math
import reprlib
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from sklearn_nhpp._model_files.values import (
    read_list,
    read_object,
    read_word,
    unexpected,
)

_WHERE = "A system's name"
_known_zones = cache(available_timezones)


def write_labels(labels: pd.Index) -> list[Any]:
    """Return the names as JSON, or refuse one that would not come back the same."""
    return [_write_label(label) for label in labels.tolist()]


def read_labels(value: Any, where: str = "fit.data.systems") -> pd.Index:
    """Undo `write_labels`."""
    names = [_read_label(entry) for entry in read_list(where, value)]
    # Left to itself, pandas would turn the ints among floats into floats.
    labels = pd.Index(names, dtype=object if len(set(map(type, names))) > 1 else None)
    if not labels.is_unique:
        raise unexpected(where, "a list of different names", value)
    return labels


def _write_label(label: Any) -> Any:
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
            _iso_text(read_object(_WHERE, entry, ["date"])["date"])
        )
    fields = read_object(_WHERE, entry, ["timestamp", "unit", "zone"])
    unit = read_word("A timestamp's unit", fields["unit"], ("s", "ms", "us", "ns"))
    stamp, zone = pd.Timestamp(_iso_text(fields["timestamp"])), fields["zone"]
    if zone is None:
        return stamp.as_unit(unit)
    if not (isinstance(zone, str) and zone in _known_zones() and stamp.tzinfo):
        raise unexpected(_WHERE, "a time with an offset, in a known zone", entry)
    return stamp.as_unit(unit).tz_convert(ZoneInfo(zone))


def _iso_text(value: Any) -> str:
    # pandas would also take words such as "now".
    if not (isinstance(value, str) and value[:4].isdigit()):
        raise unexpected(_WHERE, "an ISO date", value)
    return value
