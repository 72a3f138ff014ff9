"""Durations written like a clock: 36:15:00, or 2 days 04:30:00."""

import re

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column, plain_text

_DURATION = re.compile(
    r"(?:(?P<days>\d{1,5}) days?,? )?(?P<first>\d{1,6}):(?P<middle>[0-5]\d)"
    r"(?::(?P<last>[0-5]\d(?:[.,]\d+)?))?|(?P<whole_days>\d{1,5}(?:\.\d+)?) days?",
    re.ASCII,
)
#: Seconds in the first part of 12:30, for each `date_format` that settles it.
TWO_PART_FORMATS = {"%H:%M": 3600, "%M:%S": 60}


def is_duration(text: str) -> bool:
    """Tell whether a cell, or its shape, is a duration."""
    return bool(_DURATION.fullmatch(text))


def parse_durations(column: Column, date_format: str | None) -> pd.Series:
    """Read a column of durations."""
    matches = [_DURATION.fullmatch(plain_text(text)) for text in column.texts]
    column.refuse(
        column.spread([match is None for match in matches]),
        "is not a duration such as 36:15:00",
    )
    found = [match for match in matches if match]
    two_part = column.spread([bool(m["first"]) and not m["last"] for m in found])
    if date_format not in TWO_PART_FORMATS:
        fault = "may be hours and minutes or minutes and seconds"
        mend = "Pass date_format='%H:%M' or date_format='%M:%S'"
        column.refuse(two_part, fault, mend, skip=False)
    seconds = np.array([_seconds(match, date_format or "") for match in found])
    return pd.Series(column.spread((seconds * 1e6).round().astype("m8[us]")))


def _seconds(match: re.Match[str], date_format: str) -> float:
    days, first, middle, last, whole_days = (
        float(part.replace(",", ".")) for part in match.groups("0")
    )
    scale = 3600 if match["last"] else TWO_PART_FORMATS.get(date_format, 0)
    return (days + whole_days) * 86400 + first * scale + middle * scale / 60 + last
