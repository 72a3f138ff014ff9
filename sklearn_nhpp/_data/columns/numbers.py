"""Numbers with either decimal mark, and durations written like a clock."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column, Question, plain_text, quote
from sklearn_nhpp._typing import Array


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
