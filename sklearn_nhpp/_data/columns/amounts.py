"""Columns that are kept: numbers, money, durations, and else text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns import cells, numbers
from sklearn_nhpp._data.columns.cells import Column, Question, plain_text
from sklearn_nhpp._data.columns.headers import unit_in
from sklearn_nhpp._data.columns.numbers import Notation, parse_numbers
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}
_CURRENCY = (
    r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|kr\.?|zł|Kč"
    r"|USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR"
)
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£"}
# Accountants write a negative amount in brackets, and 0 as a dash.
_MONEY = re.compile(
    rf"(?P<sign>[-(]?) ?(?P<before>{_CURRENCY})? *(?P<inner>[-(]?)"
    rf"(?P<number>[\d.,' ]*\d|(?<=[$€£ ])-|-(?= ?[$€£]))(?:[.,]--?)?"
    rf"\)? *(?P<after>{_CURRENCY})?\)?"
)
_SPAN = re.compile(r"(\d+(?:[.,]\d\d?)?) ?([a-z]+)\.?,? ?")
_SECONDS = {"weeks": 604800, "days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def parse_kept(column: Column, notation: Notation) -> Any:
    """Read a column of any kind; an empty cell is missing, and 007 is text.

    Times of day look like durations, which are therefore read only under a header
    that names one, such as Downtime.
    """
    if column.written is None:
        return column.stored
    known = column.where(lambda text: text.lower() not in _MISSING)
    given = column.take(known)
    texts = given.texts
    if texts and all(_is_number(t) and not re.match(r"0\d", t) for t in texts):
        values = _spread(parse_numbers(given, notation, signed=True), known)
        is_whole = all(re.fullmatch(r"[+-]?\d{1,15}", text) for text in texts)
        return values.astype(np.int64) if is_whole and known.all() else values
    is_timed = column.header.names_duration
    fits = [_is_number(t) or _currency(t) or is_timed and _is_span(t) for t in texts]
    try:
        # A few amounts among sentences are remarks.
        if texts and given.spread(list(map(bool, fits))).mean() >= 3 / 4:
            values = _spread(_amounts(given, notation), known)
            if not all(map(_is_number, texts)):  # else they are codes such as 007
                return values
    except Question as doubt:
        remedy = doubt.remedy or f"Say which with {min(doubt.candidates[0])}=."
        warn(f"{doubt.cause} The column was kept as text. {remedy}", DataWarning)
    return column.spread(np.array([text or None for text in column.texts], object))


def parse_amounts(values: pd.Series, name: str) -> pd.Series:
    """Read a frame's costs as floats, or its durations as timedeltas.

    Text may be written as in a file: "$1,200.50", "1.200,50 €", "2:30" or "2h 30m".
    A cell that is unreadable or ambiguous raises a ValueError; rows count from 0.
    """
    values = values.infer_objects()
    column = cells.from_series(0, values.rename(name))
    if values.dtype.kind in "iufm" or column is None:
        return values
    known = column.where(lambda text: text.lower() not in _MISSING)
    # Text in a frame has no file's convention to say that 1.200 is a fraction.
    notation = Notation(separator=";")
    try:
        amounts: Any = _amounts(column.take(known), notation) if known.any() else []
    except Question as doubt:
        remedy = doubt.remedy or "Convert the column to numbers or timedeltas first."
        raise ValueError(f"{doubt.cause} {remedy}") from None
    return pd.Series(_spread(amounts, known), values.index, name=values.name)


def _is_number(text: str) -> bool:
    return len(text) < 80 and numbers.is_number(cells.shape_of(text))


def _spread(values: Any, known: Array) -> Array:
    """Put `values` in the rows that are `known`, and NaN or NaT in the others."""
    values = np.asarray(values)
    return pd.Series(values, known.nonzero()[0]).reindex(range(len(known))).to_numpy()


def _amounts(column: Column, notation: Notation) -> Array:
    if any(map(_is_span, column.texts)):
        return _durations(column, notation.date_format)
    currencies = list(map(_currency, column.texts))
    first = next(filter(None, currencies), None)
    is_other = column.spread([each not in (None, first) for each in currencies])
    column.refuse(is_other, f"is in another currency than {first}", "Use one currency")
    texts = list(map(_bare_amount, column.texts))
    # Money seldom has three decimals, so 1.200 € is in doubt, though $1,200 is not.
    is_grouped = first in ("$", "£") and not re.search(r"\.|,\d\d?\b", " ".join(texts))
    decimal = notation.decimal or ("." if is_grouped else None)
    notation = Notation(decimal, separator=";" if first else notation.separator)
    return parse_numbers(column.rewrite(texts), notation, signed=True)


def _bare_amount(text: str) -> str:
    if (match := _MONEY.fullmatch(plain_text(text))) is None:
        return text
    sign = "-" if match["sign"] or match["inner"] else ""
    return sign + match["number"].replace("-", "0")


def _currency(text: str) -> str | None:
    match = _MONEY.fullmatch(plain_text(text)) if len(text) < 80 else None
    sign = match and (match["before"] or match["after"])
    return _SAME_CURRENCY.get(sign, sign) if sign else None


def _is_span(text: str) -> bool:
    return numbers.is_duration(plain_text(_as_clock(text)))


def _as_clock(text: str) -> str:
    """Rewrite a duration that names its units, such as 2h 30m, as 2:30:00."""
    parts = _SPAN.findall(text.lower()) if len(text) < 80 else []
    # Alone, m may be metres or months.
    units = ["minutes" if u == "m" and len(parts) > 1 else unit_in(u) for _, u in parts]
    if not parts or _SPAN.sub("", text.lower()) or not set(units) <= _SECONDS.keys():
        return text
    amounts = [float(number.replace(",", ".")) for number, _ in parts]
    total = np.dot(amounts, [_SECONDS[str(unit)] for unit in units])
    return f"{total // 3600:.0f}:{total // 60 % 60:02.0f}:{total % 60:09.6f}"


def _durations(column: Column, date_format: str | None) -> Array:
    """Read 2:30 as hours and minutes, unless the header or `date_format` denies it."""
    if re.search(r"(?<![h:])\bm+(in)?:s", column.name.lower()):
        date_format = "%M:%S"
    elif date_format != "%M:%S" and unit_in(column.name) not in ("minutes", "seconds"):
        date_format = "%H:%M"
    texts = ["0:00:00" if text == "0" else _as_clock(text) for text in column.texts]
    return numbers.parse_durations(column.rewrite(texts), date_format).to_numpy()
