"""A file opened as named columns, and the rows that a reading chooses of them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import collected_warnings, warn
from sklearn_nhpp._data.columns.cells import (
    SAMPLE,
    Column,
    as_text,
    quote,
    shape_of,
    tidy,
)
from sklearn_nhpp._data.columns.flags import flag_word
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._data.columns.numbers import Notation, is_number, parse_numbers
from sklearn_nhpp._reader.delimited import TextGrid
from sklearn_nhpp._reader.files import read_bytes, to_utf8
from sklearn_nhpp._reader.layout import Grid, Layout, find_layout, read_columns
from sklearn_nhpp._reader.reading import Reading
from sklearn_nhpp._reader.workbooks import read_workbook
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The arguments on which the cells of a file depend.
_LAYOUT = "sep encoding sheet header_row skip_rows decimal date_format"
_ERROR = re.compile(
    r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|CALC!)|\(a formula that was"
)


@dataclass(frozen=True)
class Sheet:
    """The records of a text file, or of one sheet of a workbook."""

    columns: list[Column]
    layout: Layout
    grid: Grid
    #: Whether the text was not UTF-8, and was taken to be in Windows-1252.
    code_page_assumed: bool = False
    #: The text of whole columns of numbers, by position, once it has been asked for.
    _texts: dict[int, Any] = field(default_factory=dict)

    @property
    def rows(self) -> Array:
        """Each record's row in the file, counted from 1."""
        return self.columns[0].rows

    def notation(self, reading: Reading) -> Notation:
        """Tell how values are written."""
        given = reading.decimal, reading.dayfirst, reading.date_format, reading.timezone
        return Notation(*given, self.grid.separator, self.grid.epoch)

    def take(self, index: Any) -> "Sheet":
        """Keep some of the records."""
        return replace(self, columns=[column.take(index) for column in self.columns])

    def as_written(self, column: Column) -> Column:
        """Return a column with the text of its cells, though it was read as numbers."""
        if column.written is not None or column.is_empty:
            return column
        at, first = column.position, self.layout.first
        if at not in self._texts:
            self._texts[at] = self.grid.columns(first, [at])[at].written
        cells = self._texts[at][column.rows - first - 1]
        return replace(column, written=cells, stored=None)

    def merged_amounts(self, column: Column) -> Array:
        """Tell which cells repeat an amount other than 0 by being merged with it."""
        if not (rows := self.grid.merged_down.get(column.position)):
            return np.zeros(len(column.rows), dtype=bool)
        return np.isin(column.rows, rows) & column.where(re.compile("[1-9]").search)

    def find(self, role: str, key: Any) -> Column:
        """Look a column up by its name or position."""
        columns = self.columns
        if isinstance(key, str):
            found = [column for column in columns if column.name == key] or [
                column for column in columns if fold(column.name) == fold(key)
            ]
        else:
            found = columns[key : key + 1]
        if not found:
            raise ValueError(f"{role}={key!r} is not a column. {self.listing()}")
        if len(found) > 1:
            ways = " or ".join(f"{role}={column.position}" for column in found)
            raise ValueError(f"Several columns are named {key!r}. Pass {ways}.")
        return found[0]

    def roles(self, reading: Reading) -> dict[str, Column]:
        """Return the column of each role that has one."""
        clocks = (str(reading.form), "time of day")
        keys = dict(zip(clocks, reading.clock_keys, strict=False)) | reading.keys
        found = {r: self.find(r, key) for r, key in keys.items() if key is not False}
        # The other values of a column of maintenance may say Fail and End.
        columns = [column for role, column in found.items() if role != "maintenance"]
        if twice := [column for column in columns if columns.count(column) > 1]:
            raise ValueError(f"Column {twice[0].key} is named twice. It has one role.")
        return found

    def listing(self) -> str:
        """Tell the caller which columns there are."""
        if self.layout.names:
            return f"The columns are {', '.join(c.key for c in self.columns[:30])}."
        last = len(self.columns) - 1
        return f"The columns are 0 to {last}, as no header was found (see header_row=)."

    def matches(
        self, wanted: Mapping[Any, Any], argument: str, reading: Reading
    ) -> Array:
        """Tell which rows have, in every column named, one of the values given."""
        found = np.ones(len(self.rows), dtype=bool)
        for key, values in wanted.items():
            column = self.find(argument, key)
            values = list(values) if pd.api.types.is_list_like(values) else [values]
            is_match, absent = _cells_with(column, values, self.notation(reading))
            refuse_errors(column.take(~is_match))
            if absent or not values:
                examples = ", ".join(map(quote, column.first_texts(SAMPLE)[:20]))
                message = (
                    f"{argument} asks for {absent} in column {column.key}, but no row "
                    f"has that. The column holds {examples}."
                )
                if argument == "where" and not is_match.any():
                    raise ValueError(message)
                warn(message, DataWarning)
            found &= is_match
        if argument == "where" and not found.any():
            raise ValueError("No row has all that `where` asks for together.")
        return found


def _cells_with(
    column: Column, values: list[Any], notation: Notation
) -> tuple[Array, list[Any]]:
    """Tell which cells have one of `values`, and list the values that none has.

    The number 1.1 matches 1.10 too. So does the text "1.1", unless some cell is spelt
    that way, as in a column of versions.
    """
    held, asked = (pd.Index(map(_spelling, each)) for each in (column.texts, values))
    shortest = pd.Index(map(_spelling, _shortest_forms(column.texts, notation)))
    is_literal = asked.isin(held) & np.array([isinstance(v, str) for v in values], bool)
    is_spelt = held.isin(asked)
    is_match = column.spread(is_spelt | shortest.isin(asked[~is_literal]))
    if (is_twin := column.spread(shortest.isin(shortest[is_spelt]) & ~is_spelt)).any():
        outcome = "chosen too" if is_match[is_twin.argmax()] else "not chosen"
        warn(
            f"In column {column.key}, {column.cite(is_twin)} is a chosen number in "
            f"another spelling, and was {outcome}. List each that is meant, as text.",
            DataWarning,
        )
    is_absent = ~(asked.isin(held) | asked.isin(shortest))
    return is_match, list(compress(values, is_absent))


def _spelling(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    text = tidy(str(value))
    return text if text.isdigit() else flag_word(text)  # as a name, 007 is not 7


def _shortest_forms(texts: list[str], notation: Notation) -> list[str]:
    """Write 1.50 as 1.5, unless the decimal mark is in doubt; 007 stays as it is."""
    found = [t for t in texts if not t.isdigit() and is_number(shape_of(t))]
    cells = Column(0, "", np.arange(len(found)), np.array(found, object))
    try:
        numbers = parse_numbers(cells, notation, signed=True).tolist() if found else []
    except ValueError:
        return texts
    forms = dict(zip(found, map(as_text, numbers), strict=True))
    return [forms.get(text, text) for text in texts]


def refuse_errors(column: Column) -> None:
    """Refuse a spreadsheet's errors, and formulas with no result, in a used column."""
    if column.written is not None and any(map(_ERROR.match, column.texts)):
        remedy = "Correct it, or calculate and save the workbook"
        column.refuse(column.where(_ERROR.match), "is a spreadsheet's error", remedy)


class Source:
    """A file's bytes, which are split into cells once for each layout that is tried."""

    def __init__(self, path: Any) -> None:
        self._data, self._is_text = read_bytes(path)
        self._sheets: dict[str, tuple[Sheet, list[Any]]] = {}

    def open(self, reading: Reading) -> Sheet:
        """Return the records."""
        key = repr([getattr(reading, name) for name in _LAYOUT.split()])
        if key not in self._sheets:
            with collected_warnings() as caught:
                self._sheets[key] = self._open(reading), caught
        sheet, caught = self._sheets[key]
        for message, category in caught:
            warn(message, category)
        return sheet

    def _open(self, reading: Reading) -> Sheet:
        grid: Grid
        assumed = False
        if self._data.startswith(b"PK\x03\x04"):  # a zip archive, whatever its name
            grid = read_workbook(self._data, reading)
        elif reading.sheet is not None:
            raise ValueError("The file is not a workbook. Leave `sheet` out.")
        else:
            encoding = "utf-8" if self._is_text else reading.encoding
            data, assumed = to_utf8(self._data, encoding)
            grid = TextGrid(data, reading)
        layout = find_layout(grid.head, reading.clock_names, reading.header_row)
        return Sheet(read_columns(grid, layout, reading), layout, grid, assumed)
