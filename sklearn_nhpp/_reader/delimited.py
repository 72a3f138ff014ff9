"""The cells of a text file: its separator, its quoting and its columns."""

import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, shape_of, tidy
from sklearn_nhpp._data.columns.headers import is_unit, kind_of
from sklearn_nhpp._data.columns.numbers import proves_decimal_mark
from sklearn_nhpp._reader.files import HEAD_ROWS, check_shape
from sklearn_nhpp._reader.layout import Grid, find_header
from sklearn_nhpp._reader.reading import Reading
from sklearn_nhpp._reader.times import has_value, held_type, value_type, without_unit
from sklearn_nhpp.exceptions import DataWarning

#: Stands for no separator; no text holds this character.
ONE_COLUMN = "\x1f"
#: Stands for runs of two or more spaces, between cells that may hold single ones.
ALIGNED = "  "
# In order of preference: a comma in a file with semicolons is most often a decimal.
_CANDIDATES = ("\t", ";", "|", ",", ONE_COLUMN, ALIGNED, " ")
_SNIFFED_BYTES = 200_000


def split_rows(data: bytes, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Yield each row of UTF-8 text, and the offset at which the next begins.

    The csv module refuses long cells, and its limit is shared by the whole program.
    """
    mark = re.escape(delimiter).encode()
    cell = re.compile(rb' *(?:"([^"]*(?:""[^"]*)*)"(?!")|("))?([^\n' + mark + rb"]*)")
    at = number = 0
    while at < len(data):
        stop, number = data.find(b"\n", at), number + 1
        stop = len(data) if stop < 0 else stop
        if delimiter != " " and data.find(b'"', at, stop) < 0:
            line = data[at:stop].decode(errors="replace")
            row, at = line.split(delimiter) if line else [], stop + 1
        elif stop == at:
            row, at = [], at + 1
        else:
            row = []
            while not row or data[at - 1 : at] not in (b"\n", b""):
                match = cell.match(data, at)
                if match is None or match[2]:
                    raise ValueError(f'Row {number} has a " that is never closed.')
                text = (match[1] or b"").replace(b'""', b'"') + match[3]
                row.append(text.decode(errors="replace"))
                at = match.end() + 1
        yield row, min(at, len(data))


def normalize(data: bytes, separator: str) -> tuple[bytes, str]:
    """Rewrite the text so that a single character separates its cells."""
    if separator == ALIGNED:
        return re.sub(rb"[ \t]{2,}", b"\t", re.sub(rb"(?m)^[ \t]+", b"", data)), "\t"
    if separator == " ":
        # numpy writes its header as a comment.
        return re.sub(rb"(?m)^# ", b"#", data.replace(b"\t", b" ")), " "
    return data, separator


def find_separator(data: bytes, n_rows: int, reading: Reading) -> str:
    """Choose the separator under which the first rows look most like a table."""
    head = b"".join(islice(io.BytesIO(data[:_SNIFFED_BYTES]), n_rows))
    if head.count(b'"') % 2:  # it ends in a cell of many lines
        head = data[:_SNIFFED_BYTES]
    tables = {
        separator: _split(head, separator, n_rows)
        for separator in _CANDIDATES
        if separator == ONE_COLUMN or separator.encode() in head
    }
    if len(tables) == 1 or _is_name_with_unit(tables[ONE_COLUMN]):
        return ONE_COLUMN
    shares, headed = dict[str, float](), []
    for separator, rows in tables.items():
        # Text that is valid by RFC 4180 is never split at spaces.
        for earlier in shares if separator == ONE_COLUMN else ():
            if _is_table(tables[earlier]):
                return earlier
        narrowest = 1 if separator == ONE_COLUMN else 2
        header = find_header(rows, reading.clock_names)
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
        # A column of dates in an unknown form is not split at their spaces.
        first = next(filter(any, tables[ONE_COLUMN]), [""])
        return ONE_COLUMN if best == " " and kind_of(first[0]) == "date" else best
    types = {value_type(row[0]) for row in tables[ONE_COLUMN] if row}
    has_units = any(without_unit(row[0][:80])[1] for row in tables[ONE_COLUMN] if row)
    if reading.decimal or types & {"date", "duration"} or headed or has_units:
        return ONE_COLUMN
    # Lines such as 12,5 or 1 250 are one number or two. Two columns without a
    # header are never read without a word, so that is the safe reading.
    splits = (sep for sep in (",", " ") if shares.get(sep, 0) >= shares[ONE_COLUMN])
    return next(splits, ONE_COLUMN)


def _split(head: bytes, separator: str, n_rows: int) -> list[list[str]]:
    data, delimiter = normalize(head, separator)
    rows = []
    # The text may end in the middle of a cell.
    with suppress(ValueError):
        for row, _ in islice(split_rows(data, delimiter), n_rows):
            rows.append([tidy(cell) for cell in row])
    return rows


def _is_table(rows: list[list[str]]) -> bool:
    """Tell whether rows of one width, 2 or more, stand below a row of names."""
    rows = [row for row in rows if any(row)]
    # The sample may end in the middle of a row.
    widths = {len(row) for row in rows[: max(len(rows) - 1, 2)]}
    is_named = bool(rows) and not has_value(rows[0]) and all(rows[0][1:2])
    return is_named and len(rows) > 1 and len(widths) == 1 and widths != {1}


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


class TextGrid(Grid):
    """The cells of UTF-8 text."""

    def __init__(self, data: bytes, reading: Reading) -> None:
        n_head = HEAD_ROWS + (reading.header_row or 0)
        n_ends = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        self._n_lines = int(n_ends) + (not data.endswith(b"\n"))
        check_shape(self._n_lines, 1)
        separator = ONE_COLUMN if reading.sep is False else reading.sep
        if declared := re.match(rb'"?sep=([\t -~])"?[,;\t]*(?=\n)', data, re.I):
            separator = separator or declared[1].decode()
            data = data[declared.end() :]
        separator = separator or find_separator(data, n_head, reading)
        self._data, self._delimiter = normalize(data, separator)
        self.separator = None if separator == ONE_COLUMN else self._delimiter
        self._decimal, self._offsets, rows = reading.decimal, [0], []
        for row, offset in islice(split_rows(self._data, self._delimiter), n_head):
            check_shape(1, len(row))
            rows.append(row)
            self._offsets.append(offset)
        super().__init__(rows, reading)

    def columns(self, first: int, textual: Collection[int]) -> list[Column]:
        width = max(map(len, self.rows[first:]), default=0)
        if width == 0 and len(self._data) == self._offsets[-1]:
            return []
        check_shape(self._n_lines, width)
        try:
            columns = self._parse(first, max(width, 1), textual)
        except pd.errors.ParserError:  # a longer row further down, or an open quote
            self.rows = [row for row, _ in split_rows(self._data, self._delimiter)]
            columns = super().columns(first, textual)
        if first + len(columns[0].rows) < self._n_lines:
            _question_enclosed_rows(columns, self._delimiter)
        return columns

    def _parse(self, first: int, width: int, textual: Collection[int]) -> list[Column]:
        sample = self.head[first:]
        # A wrong guess at the decimal mark only costs time.
        commas = any(re.fullmatch(r"\d+,\d+", cell) for row in sample for cell in row)
        mark = self._decimal or ("," if commas and self.separator != "," else ".")
        if mark == self._delimiter:
            mark, textual = ".", range(width)
        types = _text_types(sample, width, textual)
        # An added first row fixes the width, and keeps the categories 007 and 7 apart.
        lead = self._delimiter.join("x" if at in types else "0" for at in range(width))
        body = f"{lead}\n".encode() + memoryview(self._data)[self._offsets[first] :]

        def read(dtype: object, usecols: list[int] | None = None) -> pd.DataFrame:
            return pd.read_csv(
                io.BytesIO(body),
                sep=self._delimiter,
                header=None,
                usecols=usecols,
                dtype=dtype,
                decimal=mark,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            ).iloc[1:]

        frame = read(types)
        marks_decimals = self._decimal or self.separator == ","
        rows = np.arange(first + 1, first + 1 + len(frame))
        columns, unsure = [], []
        for position in range(width):
            if frame[position].dtype == "category":
                columns.append(Column(position, "", rows, frame[position].array))
                continue
            cells = np.asarray(frame[position])
            if cells.dtype.kind in "iuf":
                columns.append(Column(position, "", rows, None, cells))
                is_open = cells.dtype.kind == "f" and not marks_decimals
                if is_open and mark.encode() in body and not proves_decimal_mark(cells):
                    unsure.append(position)
            elif isinstance(packed := types.get(position), np.dtype):
                columns.append(Column(position, "", rows, cells.astype(packed)))
                lengths = list(map(len, columns[-1].shapes.shapes))
                if lengths != [packed.itemsize - 1]:
                    unsure.append(position)  # some cell is empty, or was cut short
            else:
                columns.append(Column(position, "", rows, cells))
                if position not in types and infer_dtype(cells) != "string":
                    unsure.append(position)  # integers beyond 64 bits
        if unsure:
            for position, cells in read(object, unsure).items():
                columns[position] = Column(position, "", rows, np.asarray(cells))
        return columns


def _question_enclosed_rows(columns: list[Column], delimiter: str) -> None:
    """Notice two stray quotes, which make one cell of all the rows between them."""
    types = list(map(held_type, columns))

    def is_record(line: str, position: int) -> bool:
        cells = [value_type(tidy(cell)) for cell in line.split(delimiter)]
        is_alike = all(a == b for a, b in zip(cells, types, strict=False) if b)
        return max(position, 1) < len(cells) <= len(types) and any(cells) and is_alike

    for column in (each for each in columns if each.written is not None):
        for row, text in zip(column.rows, column.written.tolist(), strict=True):
            lines = text.split("\n")[1:] if isinstance(text, str) else ()
            if any(is_record(line, column.position) for line in lines):
                fault = "encloses the lines below it in one cell, though they look like"
                warn(f'Row {row} has a " that {fault} records.', DataWarning)
                return


def _text_types(sample: list[list[str]], width: int, textual: Collection[int]) -> Any:
    """Choose how pandas holds text: as categories, unless most cells may differ."""
    types: dict[int, object] = {}
    for position in range(width):
        cells = {row[position] for row in sample if position < len(row)} - {""}
        example = min(cells, default="")
        held = value_type(example)
        if position in textual or (example and held != "number"):
            is_day = held == "date" and ":" not in example
            is_name = position in textual and (held is None or example.isdigit())
            few = is_day or is_name or len(cells) < len(sample) / 2
            types[position] = "category" if few else object
            is_stamp = held == "date" and len(set(map(shape_of, cells))) == 1
            if is_stamp and not few and example.isascii():
                types[position] = np.dtype(f"S{len(example) + 1}")
    return types
