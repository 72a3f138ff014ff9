"""A finished report: as text, as a page with its pictures inside, and as numbers."""

import base64
import io
import math
import os
import textwrap
from collections.abc import Iterable, Mapping
from functools import cached_property
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._model_files.files import replace_file
from sklearn_nhpp._report.sections import Block, Code, Note, Picture, Section, Table
from sklearn_nhpp._version import __version__
from sklearn_nhpp.plots._canvas import add_fallback_fonts

_NO_PICTURES = (
    "This report has no pictures, as matplotlib is not installed. To get them, run "
    "pip install matplotlib and make the report again."
)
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
                elif isinstance(block, dict):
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
        page = _page_around(self._title, self._body)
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
        return _page_body(self._title, self._sections)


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


def _text_table(table: Table) -> str:
    """Align the columns; the last one wraps where it is long."""
    rows = [[*map(_printable, row)] for row in _rows(table)]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    lines = []
    for *leading, last in rows:
        first = "".join(map(str.ljust, leading, widths))
        is_wrapped = last and len(first) < _WIDTH / 2
        lines.append(_filled(last, first) if is_wrapped else (first + last).rstrip())
    return "\n".join(lines)


def _rows(table: Table) -> list[Iterable[str]]:
    """Return the headings, and then each row."""
    return [table, *zip(*table.values(), strict=True)]


def _page_body(title: str, sections: list[Section]) -> str:
    """Return the report as one element with its own styles, as a notebook shows it."""
    can_draw = find_spec("matplotlib") is not None
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, finalize=_as_text
    )
    contents = []
    for section in sections:
        shown = (b for b in section.blocks if can_draw or not isinstance(b, Picture))
        contents.append((section.heading, map(_element, shown)))
    remark = "" if can_draw else _NO_PICTURES
    return environment.from_string(source).render(
        title=title, version=__version__, remark=remark, sections=contents
    )


def _page_around(title: str, body: str) -> str:
    """Return the whole document."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _as_text(value: Any) -> Markup:
    # MathJax would read what lies between two dollar signs of one text node.
    return escape(value).replace("$", Markup("<span>$</span>"))


def _element(block: Block) -> dict[str, Any]:
    if isinstance(block, str):
        kinds: dict[type, str] = {Note: "note", Code: "code"}
        return {"kind": kinds.get(type(block), "text"), "text": block}
    if isinstance(block, dict):
        head, *rows = _rows(block)
        return {"kind": "table", "head": head, "rows": rows}
    try:
        return {"kind": "picture", "text": block.caption, "data": _png(block)}
    except ValueError as refusal:
        return {"kind": "text", "text": f"{block.caption}: not drawn. {refusal}"}


def _png(picture: Picture) -> str:
    from matplotlib import style
    from matplotlib.figure import Figure

    # The page has its own look, and a user's settings, such as TeX, must not break it.
    with style.context("default"):
        figure, stream = Figure((7.2, 3.6), layout="constrained"), io.BytesIO()
        ax = figure.subplots()
        ax.grid(alpha=0.25)
        ax.set_axisbelow(True)
        # The text beside each picture has said all that there is to warn of.
        with quietly():
            picture.draw(ax)
        if unknown := add_fallback_fonts(ax):
            raise ValueError(
                f"None of the fonts that matplotlib knows has {unknown[0]!r}. Install "
                "one that has, such as Noto Sans CJK, and clear matplotlib's cache."
            )
        figure.savefig(stream, format="png", dpi=160)
    return base64.b64encode(stream.getvalue()).decode("ascii")


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.reset_index(drop=value.index.name is None).to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(name): _plain(part) for name, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, int | float | None) else str(value)
