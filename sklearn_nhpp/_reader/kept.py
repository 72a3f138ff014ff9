"""Columns of system names, and columns that are kept."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, quote, shape_of
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._data.systems import is_mapping
from sklearn_nhpp._reader.numbers import is_number, parse_numbers
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_WHOLE = re.compile(r"0|[1-9][0-9]{0,17}")
_SPREADSHEET_ERROR = re.compile(
    r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)|\(a formula"
)


def parse_names(column: Column, options: Options, *limits: Any) -> tuple[Array, Array]:
    """Return each row's system as a position in the names, and the names.

    They are text, or integers if that changes none and suits the keys of `limits`.
    """
    column.refuse(column.blank, "")
    texts = column.texts
    places, names = pd.factorize(np.array(texts, dtype=object))
    codes = column.spread(places.astype(np.min_scalar_type(len(names))))
    keys = [key for limit in limits if is_mapping(limit) for key in dict(limit)]
    if all(map(_WHOLE.fullmatch, texts)) and not any(isinstance(k, str) for k in keys):
        return codes, np.array(list(map(int, names)), dtype=np.int64)
    is_error = column.where(_SPREADSHEET_ERROR.match)
    column.refuse(is_error, "is a spreadsheet's error, not a name")
    if options.code_page_assumed:
        _question_code_page(column)
    _warn_of_near_twins(column)
    return codes, names


def _question_code_page(column: Column) -> None:
    # Western words have an accent here and there; other scripts have nothing else.
    for pattern in (r"[^\0-\x7f]{3}", r"[^\0-\x7f]"):
        found = column.where(re.compile(pattern).search)
        if not found.any():
            continue
        row, text = column.cell(found.argmax())
        message = (
            f"The file is not in UTF-8, and in the Western Windows code page row {row} "
            f"names the system {quote(text)}. Pass encoding='cp1252' if that is right, "
            "or the file's own, such as 'cp1250', 'cp1251', 'gbk', 'cp932' or 'cp949'."
        )
        if pattern.endswith("{3}"):
            raise ValueError(message)
        warn(message, DataWarning)


def _warn_of_near_twins(column: Column) -> None:
    spellings: dict[str, str] = {}
    for text in column.texts:
        twin = spellings.setdefault(fold(text), text)
        if twin != text:
            row = column.rows[(column.codes == column.texts.index(text)).argmax()]
            warn(
                f"{quote(twin)} and {quote(text)} (row {row}) differ only in case or "
                "spacing, and were read as two systems. If they are one, spell them "
                "alike.",
                DataWarning,
            )
            return


_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}


def parse_covariate(column: Column, options: Options) -> Any:
    """Read a column of any kind; an empty cell is missing, and 007 is text."""
    if column.written is None:
        return column.stored
    present = [text for text in column.texts if text.lower() not in _MISSING]
    if not present or not all(map(_is_plain_number, present)):
        _warn_of_stray_text(column)
        return column.spread(np.array([text or None for text in column.texts], object))
    known = column.where(lambda text: text.lower() not in _MISSING)
    numbers = np.full(len(known), np.nan)
    numbers[known] = parse_numbers(column.take(known), options, signed=True)
    if known.all() and all(re.fullmatch(r"[+-]?\d{1,15}", text) for text in present):
        return numbers.astype(np.int64)
    return numbers


def _warn_of_stray_text(column: Column) -> None:
    stray = column.where(lambda text: text and not is_number(shape_of(text[:80])))
    if 0 < np.count_nonzero(stray) <= np.count_nonzero(~column.blank) / 4:
        warn(
            f"Column {column.key} was kept as text, since {column.cite(stray)} "
            "is no number. Correct or empty such cells if it should hold numbers.",
            DataWarning,
        )


def _is_plain_number(text: str) -> bool:
    return len(text) < 80 and is_number(shape_of(text)) and not re.match(r"0\d", text)
