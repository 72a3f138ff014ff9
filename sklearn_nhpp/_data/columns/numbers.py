"""Numbers with either decimal mark, durations, and money."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import (
    Column,
    Question,
    from_series,
    plain_text,
    quote,
    shape_of,
)
from sklearn_nhpp._data.columns.headers import unit_in
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


@dataclass(frozen=True)
class Notation:
    """How values are written: by the caller's arguments, and by the file itself."""

    decimal: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: Any = None
    #: What separates the cells; None in a workbook or a single column.
    separator: str | None = None
    #: Day 0 of a spreadsheet's day numbers.
    epoch: str = "1899-12-30"


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"0{{1,3}}(?:[{other}]000)+|0{{1,3}}(?:[ ']000)+"
    lakhs = rf"00?(?:[{other}]00)+[{other}]000"
    return re.compile(
        rf"[+-]?(?:(?:0+(?:[{mark}]0*)?|[{mark}]0+)(?:[eE][+-]?0+)?"
        rf"|(?:{grouped}|{lakhs})(?:[{mark}]0*)?)"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
#: A cell that could be written by someone whose points mark thousands.
GROUPABLE = re.compile(r"0?|[1-9]\d{0,2}(?:\.\d{3})?")
_SUSPENSION = re.compile(r"[0., ]+[+*]|>=? ?[0., ]+")
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def is_number(shape: str) -> bool:
    """Tell whether a cell of this shape is a number with either decimal mark."""
    return any(grammar.fullmatch(shape) for grammar in _GRAMMARS.values())


def proves_decimal_mark(numbers: Array) -> bool:
    """Tell whether some number's mark cannot have been a thousands separator."""
    for part in (numbers[:1000], numbers):
        with np.errstate(invalid="ignore"):
            fractions = part[part % 1 > 0]
        if ((fractions < 1) | (fractions > 1000)).any():
            return True
        if (np.abs(fractions.round(3) - fractions) > 1e-9).any():
            return True
    return False


def may_mark_thousands(texts: list[str]) -> bool:
    """Tell whether whole numbers beside 1.200 suggest that it is 1200.

    They do if they dwarf it, or show that its writer pads no decimals with zeros.
    One whole number among many others may be an end that was typed in.
    """
    marked = {text for text in texts if "." in text}
    whole = set(texts) - marked - {"", "0"}
    if not (marked and whole and all(map(GROUPABLE.fullmatch, texts))):
        return False
    if any(text.endswith("0") for text in marked) and len(whole) >= min(len(marked), 2):
        return True
    return max(map(float, whole)) >= 10 * max(map(float, marked))


def parse_numbers(column: Column, notation: Notation, *, signed: bool = False) -> Array:
    """Read a column of finite numbers, none negative unless they are `signed`."""
    if column.stored is None:
        numbers = _parse_texts(column, notation)
    else:
        numbers = column.stored.astype(float, copy=False)
        unread = np.isnan(numbers)
        if unread.any():
            numbers = numbers.copy()
            numbers[unread] = _parse_texts(column.take(unread), notation)
    column.refuse(np.isinf(numbers), "is not a finite number")
    if not signed:
        column.refuse(numbers < 0, "is negative")
    return numbers


def _parse_texts(column: Column, notation: Notation) -> Array:
    # No group of thousands begins with 0, so 0,125 is a fraction.
    leading_zero = column.where(lambda text: text.lstrip("+-")[:1] == "0")
    fits = {}
    for mark, grammar in _GRAMMARS.items():
        grouped = column.where_shape(re.compile(f"[{_OTHER_MARK[mark]}]").search)
        fits[mark] = column.where_shape(grammar.fullmatch) & ~(grouped & leading_zero)
    if (is_bad := ~fits["."] & ~fits[","]).any():
        is_suspended = is_bad & column.where_shape(_SUSPENSION.fullmatch)
        if is_suspended.any():  # leaving such rows out would bias the fit
            raise Question(
                f"In column {column.key}, {column.cite(is_suspended)} seems to mark a "
                "unit that has not failed.",
                remedy="Keep the number, and give such rows a 0 in a column 'event'.",
            )
        column.refuse(is_bad, "is not a number")
    decimal = notation.decimal or _decimal_mark(column, fits, notation.separator)
    column.refuse(~fits[decimal], f"is not a number with decimal={decimal!r}")
    return _convert(column, decimal)


def _convert(column: Column, decimal: str) -> Array:
    table = str.maketrans(decimal, ".", _OTHER_MARK[decimal] + " '")
    texts = column.shapes.joined.translate(table).split("\0")
    return column.spread(np.fromiter(map(float, texts), float, len(texts)))


def _decimal_mark(column: Column, fits: dict[str, Array], separator: str | None) -> str:
    usual, rare = sorted(fits, key=lambda mark: -fits[mark].sum())
    if not fits[usual].all():
        other = f"{column.cite(~fits[rare])} has a decimal {_MARK_NAMES[usual]}"
        fault = f"has a decimal {_MARK_NAMES[rare]}, but {other}"
        column.refuse(~fits[usual], fault, "Write them alike")
    if not fits[rare].all():
        return usual
    marked = column.where_shape(re.compile("[.,]").search)
    has_commas = "," in column.shapes.joined
    if not marked.any():
        return "."
    if not has_commas and _point_is_decimal(column, marked, separator):
        return "."
    row, text = column.cell(marked.argmax())
    mark = "," if "," in text else "."
    raise Question(
        f"Row {row}, column {column.key}: the {_MARK_NAMES[mark]} in {quote(text)} "
        "may mark decimals or thousands, and no other cell tells which.",
        [{"decimal": mark}, {"decimal": _OTHER_MARK[mark]}],
    )


def _point_is_decimal(column: Column, marked: Array, separator: str | None) -> bool:
    """Take 1.234 as a fraction unless the file gives cause for doubt."""
    if separator in (",", ";"):
        return separator == ","
    if marked.all():
        return True
    # Whoever writes 850 without decimals does not write 2.5 as 2.500.
    padded = re.search(r"\.\d\d0", column.shapes.joined)
    numbers = _convert(column, ".")
    return not padded and numbers[~marked].max() < 10 * numbers[marked].max()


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
    is_other = column.spread([match is None for match in matches])
    column.refuse(is_other, "is not a duration such as 36:15:00")
    found = [match for match in matches if match]
    two_part = column.spread([bool(m["first"]) and not m["last"] for m in found])
    if date_format not in TWO_PART_FORMATS:
        fault = "may be hours and minutes or minutes and seconds"
        ways = [{"date_format": form} for form in TWO_PART_FORMATS]
        column.refuse(two_part, fault, "", *ways)
    seconds = np.array([_seconds(match, date_format or "") for match in found])
    return pd.Series(column.spread((seconds * 1e6).round().astype("m8[us]")))


def _seconds(match: re.Match[str], date_format: str) -> float:
    days, first, middle, last, whole_days = (
        float(part.replace(",", ".")) for part in match.groups("0")
    )
    scale = 3600 if match["last"] else TWO_PART_FORMATS.get(date_format, 0)
    return (days + whole_days) * 86400 + first * scale + middle * scale / 60 + last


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
    column = from_series(0, values.rename(name))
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
    return len(text) < 80 and is_number(shape_of(text))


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
    return is_duration(plain_text(_as_clock(text)))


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
    return parse_durations(column.rewrite(texts), date_format).to_numpy()
