"""A file's cells by column, and the questions that they raise."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.headers import Header, kind_of
from sklearn_nhpp._typing import Array

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TO_ZERO = str.maketrans("123456789", "0" * 9)
_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．，：／－＋−’\u00a0\u202f\u2009\u3000",
    "0123456789.,:/-+-'    ",
)
_WHOLE = re.compile(r"([0-9]{1,18})(?:[.,]00?)?")
#: Patterns are looked for in this many rows from the top.
SAMPLE = 5000
#: A column with more different cells than this holds no flags or kinds.
_FEW = 20
_MOST_SKIPPED = 5

#: Keyword arguments of `read_events`.
Arguments: TypeAlias = dict[str, Any]


@dataclass(eq=False)
class Question(ValueError):
    """A doubt about how to read a file: raised if no table can be made, else listed."""

    #: What is in doubt, naming the column or the row.
    cause: str
    #: Arguments that may settle it, likeliest first. Each is run before it is offered.
    candidates: Sequence[Arguments] = ()
    #: What else the user can do.
    remedy: str = ""
    #: The arguments that accept the present reading.
    confirm: Arguments | None = None
    #: Whether to drop the question if no candidate can be read.
    is_tentative: bool = False

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}".strip()


class Contradiction(Question):
    """Rows that contradict each other, which another column's role may explain."""


def tidy(text: str) -> str:
    """Remove the differences that a reader cannot see."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()


def quote(text: str) -> str:
    """Show a cell in a message, cut short if it is long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def as_text(cell: str | float) -> str:
    """Write a cell of either kind; a number as it was most likely shown, NaN as ""."""
    if isinstance(cell, str):
        return cell
    exact = cell if isinstance(cell, int) else float(cell)
    return "" if cell != cell else repr(exact).removesuffix(".0")


def plain_text(text: str) -> str:
    """Replace typographic digits, signs and spaces by their ASCII forms."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def shape_of(text: str) -> str:
    """Replace each digit by 0, which leaves what a pattern has to match."""
    return plain_text(text).translate(_TO_ZERO)


class Shapes:
    """Texts grouped by `shape_of`.

    A million numbers or dates have only a few shapes, so each pattern is matched
    a few times and the digits are then read with array operations.
    """

    def __init__(self, joined: str) -> None:
        """Take texts with a NUL between each and the next."""
        self.joined = plain_text(joined)
        shapes = self.joined.translate(_TO_ZERO) + "\0"
        first = shapes[: shapes.index("\0") + 1]
        size = len(shapes) // len(first)
        self._uniform = shapes == first * size
        if self._uniform:
            self.codes, self.shapes = np.zeros(size, dtype=np.intp), [first[:-1]]
        else:
            self.codes, distinct = pd.factorize(
                np.array(shapes.split("\0")[:-1], object)
            )
            self.shapes = distinct.tolist()

    def groups(self) -> Iterator[tuple[Any, Array]]:
        """Yield, for each shape, its texts' positions and their characters' codes."""
        data = np.frombuffer((self.joined + "\0").encode("ascii", "replace"), np.uint8)
        if self._uniform:
            yield slice(None), data.reshape(len(self.codes), -1)
            return
        widths = np.array([len(shape) + 1 for shape in self.shapes])[self.codes]
        offsets = np.cumsum(widths) - widths
        order = np.argsort(self.codes, kind="stable")
        for members in np.split(order, np.cumsum(np.bincount(self.codes))[:-1]):
            windows = np.lib.stride_tricks.sliding_window_view(data, widths[members[0]])
            yield members, windows[offsets[members]]


@dataclass(eq=False)
class Column:
    """The cells of one column below the header.

    Parameters
    ----------
    rows : ndarray
        Each cell's row in the file, counted from 1.
    written : ndarray, Categorical or None
        The cells as text; None if all are in `stored`. Timestamps of one length
        come as bytes, since a million strings take longer to make than to parse.
    stored : ndarray or None
        The cells already known as numbers, NaN for the others.
    unit : str or None
        The unit that a row of units under the header gives.
    """

    position: int
    name: str
    rows: Array
    written: Any
    stored: Array | None = None
    has_namesake: bool = False
    unit: str | None = None

    @property
    def label(self) -> str | int:
        """The argument that names this column: its header, or else its position."""
        return self.name if self.name and not self.has_namesake else self.position

    @property
    def key(self) -> str:
        """The column's name in a message."""
        return quote(self.name) if self.name else str(self.position)

    @property
    def kind(self) -> str | None:
        """What a column of this name holds, if the name is a usual one."""
        return kind_of(self.name)

    @cached_property
    def header(self) -> Header:
        """What else the name says."""
        return Header(self.name)

    @property
    def is_packed(self) -> bool:
        """Whether the cells are timestamps as bytes, each closed by a NUL."""
        return self.written is not None and self.written.dtype.kind == "S"

    @cached_property
    def _distinct(self) -> tuple[Array, list[str]]:
        if self.is_packed:
            return self.codes, self.written.astype(str).tolist()
        cells = self.stored if self.written is None else self.written
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        return codes, [tidy(as_text(cell)) for cell in np.asarray(distinct).tolist()]

    @property
    def codes(self) -> Array:
        """Each cell's position in `texts`."""
        return np.arange(len(self.rows)) if self.is_packed else self._distinct[0]

    @property
    def texts(self) -> list[str]:
        """The tidied texts, with most repeats left out."""
        return self._distinct[1]

    @cached_property
    def groups(self) -> Array:
        """A number for each cell, from 0 and the same for cells that read the same."""
        if self.written is None:
            return pd.factorize(self.stored, use_na_sentinel=False)[0]
        return self.spread(pd.factorize(np.array(self.texts, object))[0])

    @cached_property
    def few_texts(self) -> list[str]:
        """The different texts, the empty one too; none if there are many."""
        if len(self.first_texts(10 * _FEW)) > _FEW:
            return []
        texts = list(dict.fromkeys(self.texts))
        return texts if len(texts) <= _FEW else []

    @cached_property
    def whole(self) -> Array | None:
        """The cells as whole numbers of at least 0, if all are; an empty one is 0."""
        if self.written is None:
            numbers = np.nan_to_num(np.asarray(self.stored, float), posinf=0.5)
            return None if ((numbers < 0) | (numbers % 1 > 0)).any() else numbers
        if not all(_WHOLE.fullmatch(plain_text(text)) for text in self.sample):
            return None
        found = [_WHOLE.fullmatch(plain_text(text) or "0") for text in self.texts]
        numbers = [float(match[1]) for match in found if match]
        return self.spread(numbers) if len(numbers) == len(found) else None

    @cached_property
    def shapes(self) -> Shapes:
        """The shapes of `texts`."""
        if self.is_packed:
            return Shapes(self.written.tobytes().decode("latin-1").removesuffix("\0"))
        return Shapes("\0".join(self.texts))

    @cached_property
    def blank(self) -> Array:
        """Which cells are empty."""
        if self.written is None:
            return pd.isna(self.stored)
        if self.is_packed or all(self.texts):
            return np.zeros(len(self.rows), dtype=bool)
        return self.spread([not text for text in self.texts])

    @property
    def is_empty(self) -> bool:
        """Whether all cells are."""
        return not self.sample and bool(self.blank.all())

    @property
    def repeats(self) -> bool:
        """Whether two cells are the same."""
        return len(set(self.texts)) < len(self.rows)

    @property
    def is_numbering(self) -> bool:
        """Whether it counts the rows, up or down; with under four rows, from 1."""
        numbers = None if self.head.repeats else self.whole
        if numbers is None or (len(numbers) < 4 and numbers.min() != 1):
            return False
        rises = np.diff(numbers)
        return bool((rises == 1).all() or (rises == -1).all() and numbers.min() != 0)

    def spread(self, by_text: Any) -> Array:
        """Spread one value for each of `texts` over the cells."""
        values = np.asarray(by_text)
        return values if self.is_packed else values[self.codes]

    def take(self, index: Any) -> Column:
        """Keep some of the cells."""
        return replace(
            self,
            rows=self.rows[index],
            written=None if self.written is None else self.written[index],
            stored=None if self.stored is None else self.stored[index],
        )

    def rewrite(self, texts: Any) -> Column:
        """Replace each of the column's `texts`."""
        return replace(self, written=self.spread(np.array(texts, object)))

    @cached_property
    def head(self) -> Column:
        """The first `SAMPLE` cells."""
        return self.take(slice(SAMPLE))

    def first_texts(self, n_cells: int) -> list[str]:
        """Return the different texts among the first cells, less the empty one."""
        return [text for text in self.take(slice(n_cells)).texts if text]

    @cached_property
    def sample(self) -> list[str]:
        """The `first_texts` by which the column's kind of value is judged."""
        return self.first_texts(50)

    def where(self, test: Callable[[str], Any]) -> Array:
        """Tell which cells pass a test of their text."""
        return self.spread([bool(test(text)) for text in self.texts])

    def where_shape(self, test: Callable[[str], Any]) -> Array:
        """Tell which cells pass a test of their shape, which is far quicker."""
        passes = np.array([bool(test(shape)) for shape in self.shapes.shapes])
        return self.spread(passes[self.shapes.codes])

    def cite(self, marked: Array) -> str:
        """Show the first cell that is `marked` in a message, with its row."""
        row, text = self.cell(marked.argmax())
        return f"{quote(text)} in row {row}"

    def cell(self, index: Any) -> tuple[int, str]:
        """Return one cell's row number and text."""
        return int(self.rows[index]), self.take([index]).texts[0]

    def refuse(
        self, bad: Array, fault: str, remedy: str = "", *candidates: Arguments
    ) -> None:
        """Raise a `Question` on the first cell that is `bad`, if there is one.

        Without other `candidates`, it offers to leave out a few such rows.
        """
        if not bad.any():
            return
        row, text = self.cell(bad.argmax())
        found = f"{quote(text)} {fault}" if text else "the cell is empty"
        rows = self.rows[bad].tolist()
        others = f" ({len(rows):,} rows in all)" if len(rows) > 1 else ""
        if not candidates:
            remedy = remedy or "Correct it"
        is_stray = len(rows) <= min(_MOST_SKIPPED, len(self.rows) - 1)
        if is_stray and (not candidates or not text):
            candidates += ({"skip_rows": rows},)
        raise Question(
            f"Row {row}, column {self.key}: {found}{others}.",
            candidates,
            (remedy and f"{remedy}.") if text else "Fill it in, if it is known.",
        )


def from_series(position: int, cells: pd.Series) -> Column | None:
    """Present a frame's column as a file's; None if its cells cannot be compared."""
    rows, name = np.arange(len(cells)), str(cells.name)
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float, na_value=np.nan)
        return Column(position, name, rows, None, numbers)
    if cells.dtype.kind in "mM":
        ticks = -1.5 - pd.factorize(cells)[0]  # equal for equal cells, and no amount
        return Column(position, name, rows, None, ticks)
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, NotImplementedError):  # lists, in pandas or in Arrow
        return None
    places, texts = pd.factorize(np.array([*map(tidy, map(str, distinct)), ""], object))
    return Column(position, name, rows, pd.Categorical.from_codes(places[codes], texts))
