"""What a text file and a sheet have in common: rows of cells."""

from collections.abc import Collection
from typing import Any, Protocol

import numpy as np

from sklearn_nhpp._data.columns.cells import Column, as_text, tidy
from sklearn_nhpp._reader.limits import check_shape


class Grid(Protocol):
    """The cells of a text file or a sheet."""

    #: The first rows, tidied, with those to be skipped made empty.
    head: list[list[str]]

    def columns(self, first: int, textual: Collection[int]) -> list[Column]:
        """Return nameless columns from the 0-based row `first` on.

        Those at the positions `textual` keep their text, though it be a number.
        """


def tidy_head(rows: list[list[str]], skip_rows: Collection[int]) -> list[list[str]]:
    """Prepare `rows` as a grid's `head`."""
    return [
        [] if number in skip_rows else [tidy(cell) for cell in row]
        for number, row in enumerate(rows, 1)
    ]


def columns_of(rows: list[list[Any]], first: int) -> list[Column]:
    """Make columns of ragged rows of texts and floats, from the 0-based `first` on."""
    body = rows[first:]
    width = max(map(len, body), default=0)
    check_shape(len(body), width)
    row_numbers = np.arange(first + 1, len(rows) + 1)
    columns = []
    for position in range(width):
        cells = [row[position] if position < len(row) else "" for row in body]
        written = list(map(as_text, cells))
        stored = np.array([np.nan if type(cell) is str else cell for cell in cells])
        columns.append(
            Column(position, "", row_numbers, np.array(written, object), stored)
        )
    return columns
