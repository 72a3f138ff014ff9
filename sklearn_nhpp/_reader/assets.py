"""An asset register in a file, as the frame that `event_table` takes."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd

from sklearn_nhpp._data.columns.cells import Question
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._data.numbers import as_pandas
from sklearn_nhpp._reader.log import Log, parse_names, read_kept
from sklearn_nhpp._reader.reading import Reading
from sklearn_nhpp._reader.sheet import Sheet, Source
from sklearn_nhpp._reader.times import parse_clock, value_type

#: The log's arguments that hold for the register too.
_SHARED = {"dayfirst", "decimal", "timezone", "encoding"}
_LIMITS = {"entry": "start", "exit": "end"}


def open_assets(assets: Any) -> Any:
    """Open `assets` if it is a file."""
    is_file = isinstance(assets, str | os.PathLike) or hasattr(assets, "read")
    return Source(assets) if is_file else as_pandas(assets)


def read_assets(assets: Any, log: Log) -> Any:
    """Return the register, with its column of the log's systems named "system"."""
    system = log.columns.get("system")
    header = system.name if system and system.name else None
    if isinstance(assets, pd.DataFrame) and "system" not in assets:
        return assets.rename(columns={header: "system"})
    if not isinstance(assets, Source):
        return assets
    shared = {name: getattr(log.reading, name) for name in _SHARED}
    # Its header is the row that names the systems as the log does, if one does.
    reading = Reading(time=header, system=header, **shared)
    try:
        return _frame(assets.open(reading), reading, log)
    except ValueError as error:
        ways = [c for c in getattr(error, "candidates", ()) if c.keys() <= _SHARED]
        raise Question(f"In assets: {getattr(error, 'cause', error)}", ways) from None


def _frame(sheet: Sheet, reading: Reading, log: Log) -> pd.DataFrame:
    own = set(log.columns["system"].texts) if "system" in log.columns else set()
    named = [c for c in sheet.columns if fold(c.name) in reading.clock_names]
    key = max(named or sheet.columns, key=lambda c: len(own.intersection(c.texts)))
    frame = {"system": parse_names(key, sheet, [n for n in own if not n.isdigit()])}
    for column in (each for each in sheet.columns if each.name and each is not key):
        if column.name in frame:
            raise ValueError(f"Several columns are named {column.key}. Keep one.")
        given = column.take(~column.blank)
        types = set(map(value_type, given.sample))
        if "date" in types or (types == {"number"} and "date" in fold(column.name)):
            given = given if "date" in types else replace(given, name="Date")
            dates = parse_clock(given, sheet.notation(reading))
            frame[column.name] = dates.set_axis(given.rows).reindex(sheet.rows).array
        else:
            name = None if log.rows.is_dated else _LIMITS.get(str(column.kind))
            frame[name or column.name] = read_kept(column, sheet, reading)
    return pd.DataFrame(frame)
