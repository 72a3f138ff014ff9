"""A finished report, as text, as a page and as numbers."""

import math
import os
import textwrap
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._model_files.files import replace_file
from sklearn_nhpp._report.page import page_around, page_body
from sklearn_nhpp._report.sections import Code, Note, Section

_WIDTH = 80


class Report:
    """What :func:`analyze` returns: print it, or leave it last in a notebook cell."""

    def __init__(self, title: str, sections: list[Section]) -> None:
        self._title, self._sections = title, sections

    def __repr__(self) -> str:
        title = _printable(self._title)
        parts = [f"{title}\n{'=' * min(len(title), _WIDTH)}"]
        for section in self._sections:
            parts.append(f"{section.heading}\n{'-' * len(section.heading)}")
            for block in section.blocks:
                if isinstance(block, Code):
                    parts.append(f"    {_printable(block)}")
                elif isinstance(block, str):
                    text = f"Note: {block}" if isinstance(block, Note) else block
                    parts.append(_filled(_printable(text)))
                elif isinstance(block, pd.DataFrame):
                    parts.append(_text_table(block))
        return "\n\n".join(parts)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Make one self-contained page, which is fit to print.

        Its pictures need matplotlib; without that, it says how to get them.

        Parameters
        ----------
        path : str or path-like, optional
            A file to write or replace. If that fails, the old file is left whole.

        Returns
        -------
        str
            The page.
        """
        page = page_around(self._title, self._body)
        if path is not None:
            file = Path(path).expanduser()
            # A device, such as /dev/stdout, cannot be replaced.
            is_device = file.exists() and not file.is_file()
            write = Path.write_bytes if is_device else replace_file
            write(file, page.encode("utf-8", "backslashreplace"))
        return page

    def to_dict(self) -> dict[str, Any]:
        """Return the report's numbers and sentences, as types that JSON can hold.

        Returns
        -------
        dict
            With ``title``, and an entry for each section: ``summary``, ``data``,
            ``trend``, ``forecast`` and ``models``, and where they apply ``systems``,
            ``life``, ``change``, ``groups``, ``modes``, ``cost`` and ``downtime``. Each
            holds its numbers, its paragraphs as ``text``, and those that warn as
            ``notes``. A number that is infinite or missing is None.
        """
        contents: dict[str, Any] = {"title": self._title}
        for section in self._sections:
            text = [block for block in section.blocks if isinstance(block, str)]
            notes = [block for block in text if isinstance(block, Note)]
            contents[section.key] = {**section.facts, "text": text, "notes": notes}
        return _plain(contents)

    def _repr_html_(self) -> str:
        return self._body

    @cached_property
    def _body(self) -> str:
        return page_body(self._title, self._sections)


def _printable(text: str) -> str:
    """Show the control characters in a name, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _filled(text: str, first: str = "") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _text_table(table: pd.DataFrame) -> str:
    """Align the columns; the last one wraps where it is long."""
    rows = [
        [_printable(cell) for cell in row] for row in [table.columns, *table.to_numpy()]
    ]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    lines = []
    for *leading, last in rows:
        first = "".join(map(str.ljust, leading, widths))
        is_wrapped = last and len(first) < _WIDTH / 2
        lines.append(_filled(last, first) if is_wrapped else (first + last).rstrip())
    return "\n".join(lines)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(part) for name, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, int | float | None) else str(value)
