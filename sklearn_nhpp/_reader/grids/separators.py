"""What separates the cells of a text file."""

import re
from collections.abc import Collection
from contextlib import suppress

from sklearn_nhpp._data.columns.cells import tidy
from sklearn_nhpp._data.columns.headers import is_unit
from sklearn_nhpp._reader.grids.layout import find_header
from sklearn_nhpp._reader.grids.quoting import OpenQuote, split_rows
from sklearn_nhpp._reader.values.recognition import has_value, value_type
from sklearn_nhpp._reader.values.units import without_unit

#: Stands for no separator; no text holds this character.
ONE_COLUMN = "\x1f"
#: Stands for runs of two or more spaces, between cells that may hold single ones.
ALIGNED = "  "
# In order of preference: a comma in a file with semicolons is most often a decimal.
_CANDIDATES = ("\t", ";", "|", ",", ONE_COLUMN, ALIGNED, " ")


def normalize(data: bytes, separator: str) -> tuple[bytes, str]:
    """Rewrite the text so that a single character separates its cells."""
    if separator == ALIGNED:
        return re.sub(rb"[ \t]{2,}", b"\t", re.sub(rb"(?m)^[ \t]+", b"", data)), "\t"
    if separator == " ":
        # numpy writes its header as a comment.
        return re.sub(rb"(?m)^# ", b"#", data.replace(b"\t", b" ")), " "
    return data, separator


def find_separator(head: bytes, named: Collection[str], decimal: str | None) -> str:
    """Choose the separator under which the first lines look most like a table."""
    tables = {
        separator: _split(head, separator)
        for separator in _CANDIDATES
        if separator == ONE_COLUMN or separator.encode() in head
    }
    if len(tables) == 1 or _is_name_with_unit(tables[ONE_COLUMN]):
        return ONE_COLUMN
    shares, headed = {}, []
    for separator, rows in tables.items():
        narrowest = 1 if separator == ONE_COLUMN else 2
        header = find_header(rows, named)
        if header is not None and len(rows[header]) >= narrowest:
            if separator == " " and ONE_COLUMN in headed and _is_phrase(rows[header:]):
                return ONE_COLUMN
            headed.append(separator)
            rows = rows[header + 1 :]
        records = [row for row in rows if re.search(r"\d", "".join(row))]
        fitting = sum(len(row) >= narrowest and has_value(row) for row in records)
        shares[separator] = fitting / max(len(records), 1)
        if separator in headed and shares[separator] >= 0.5:
            return separator
    if headed and headed[0] not in (ONE_COLUMN, " "):
        return headed[0]
    best = next((sep for sep in shares if shares[sep] >= 0.5), ONE_COLUMN)
    if shares[ONE_COLUMN] < 0.5:
        return best
    types = {value_type(row[0]) for row in tables[ONE_COLUMN] if row}
    has_units = any(without_unit(row[0][:80])[1] for row in tables[ONE_COLUMN] if row)
    if decimal is not None or types & {"date", "duration"} or headed or has_units:
        return ONE_COLUMN
    # Lines such as 12,5 or 1 250 are one number or two. Two columns without a
    # header are never read without a word, so that is the safe reading.
    splits = (sep for sep in (",", " ") if shares.get(sep, 0) >= shares[ONE_COLUMN])
    return next(splits, ONE_COLUMN)


def _split(head: bytes, separator: str) -> list[list[str]]:
    data, delimiter = normalize(head, separator)
    rows = []
    # The text may end in the middle of a cell.
    with suppress(OpenQuote):
        for row, _ in split_rows(data, delimiter):
            rows.append([tidy(cell) for cell in row])
    return rows


def _is_phrase(rows: list[list[str]]) -> bool:
    """Tell whether a header split at its spaces was one name, and not several."""
    header, *records = (list(filter(None, row)) for row in rows)
    return all(len(row) < len(header) or is_unit(row[-1]) for row in records)


def _is_name_with_unit(lines: list[list[str]]) -> bool:
    """Recognise one column headed like "Time, h"."""
    texts = [line[0] for line in lines if any(line)]
    if len(texts) < 2 or texts[0].count(",") != 1:
        return False
    return is_unit(texts[0].partition(", ")[2]) and all(map(value_type, texts[1:]))
