"""Counts by calendar month, such as 2024-01 or Jan 2024."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column, plain_text, quote
from sklearn_nhpp._data.columns.headers import words
from sklearn_nhpp._data.columns.order import rises
from sklearn_nhpp._data.dates import as_dates
from sklearn_nhpp._data.logs import read_origins
from sklearn_nhpp._data.systems import as_systems
from sklearn_nhpp._reader.values.calendar import (
    FIRST_YEAR,
    LAST_YEAR,
    MONTH_NUMBERS,
    with_century,
)
from sklearn_nhpp._typing import Array

_MONTH = r"(?P<month>\d\d?|[^\W\d_]{3,10})"
_FORMS = (
    re.compile(rf"(?P<year>\d{{4}})[-/ m]{_MONTH}"),
    re.compile(rf"{_MONTH}\.?[-/, ]+(?P<year>\d{{4}})"),
)
#: Jan-24 could be a day, except under the header Month.
_SHORT_FORM = re.compile(r"(?P<month>[^\W\d_]{3,10})\.?[-/' ]+(?P<year>\d\d)")


def _first_day(text: str, header: str) -> str | None:
    forms = (*_FORMS, _SHORT_FORM) if header == "month" else _FORMS
    text = plain_text(text).lower()
    for match in filter(None, (form.fullmatch(text) for form in forms)):
        name, year = match["month"], int(match["year"])
        month = int(name) if name.isdecimal() else MONTH_NUMBERS.get(name, 0)
        if len(match["year"]) == 2:
            year = with_century(year)
        if 1 <= month <= 12 and FIRST_YEAR <= year < LAST_YEAR:
            return f"{year}-{month:02}-01"
    return None


def written_months(column: Column, is_counted: bool) -> pd.Series | None:
    """Return the first day of each month, if most of the first cells name one."""
    header, sample = words(column.name), column.sample()
    if 2 * sum(bool(_first_day(text, header)) for text in sample) <= len(sample):
        return None
    days = [_first_day(text, header) for text in column.texts]
    column.refuse(
        column.spread([day is None for day in days]), "is not a month such as 2024-01"
    )
    if not is_counted:
        raise ValueError(
            f"Column {column.key} holds calendar months. Name the column of each "
            "month's failures with count=. If each row is one failure, give its date, "
            "or put it on the first of its month with a date_format= such as '%Y-%m' "
            "or '%b %Y'."
        )
    return pd.Series(column.spread(np.array(days, "M8[us]")))


def stand_for_months(column: Column, dates: pd.Series, date_format: str | None) -> bool:
    """Tell whether dates name whole months, as a spreadsheet's first days do."""
    codes = set(re.findall("%(.)", date_format or ""))
    if dates.dtype.kind != "M" or not (
        words(column.name) == "month" or (codes & set("mbB") and not codes & set("dej"))
    ):
        return False
    return bool(((dates.dt.day == 1) & (dates == dates.dt.normalize())).all())


def month_periods(
    column: Column, firsts: pd.Series, labels: Array | None, start: Any
) -> tuple[pd.Series, Any]:
    """Return the end of each month, and the `start` at which the first one begins."""
    systems = as_systems(labels, len(firsts))
    numbers = (firsts.dt.year * 12 + firsts.dt.month).to_numpy(float)
    changes = rises(numbers, numbers, systems.codes)
    for bad, fault, mend in (
        (changes == 0, "is there twice", "Add up its rows, or pass system="),
        (changes > 1, "follows a missing month", "Give every month a row, even for 0"),
    ):
        column.refuse(bad, fault, mend, skip=False)
    ends = firsts + pd.DateOffset(months=1)
    opening = np.flatnonzero(np.isnan(changes))
    if start is None:
        if labels is None:
            return ends, firsts.iloc[opening[0]]
        return ends, dict(zip(labels[opening], firsts.iloc[opening], strict=True))
    begins, zone = as_dates(firsts.iloc[opening], "the months")
    origins = read_origins(start, systems.including(start, "start"), zone)
    early = origins[systems.codes[opening]] < begins
    if early.any():
        row, text = column.cell(opening[early.argmax()])
        raise ValueError(
            f"start is before the first month, {quote(text)} in row {row}. Leave "
            "`start` out, or give every month since then a row."
        )
    return ends, start
