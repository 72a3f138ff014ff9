"""A report as HTML, with its pictures inside."""

import base64
import io
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._report.sections import Code, Note, Picture, Section
from sklearn_nhpp._version import __version__
from sklearn_nhpp.plots._canvas import add_fallback_fonts

_NO_PICTURES = (
    "This report has no pictures, as matplotlib is not installed. To get them, run "
    "pip install matplotlib and make the report again."
)


def page_body(title: str, sections: list[Section]) -> str:
    """Return the report as one element with its own styles, as a notebook shows it."""
    can_draw = find_spec("matplotlib") is not None
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, finalize=_as_text
    )
    return environment.from_string(source).render(
        title=title,
        version=__version__,
        remark="" if can_draw else _NO_PICTURES,
        sections=[
            (
                section.heading,
                [
                    _element(block)
                    for block in section.blocks
                    if can_draw or not isinstance(block, Picture)
                ],
            )
            for section in sections
        ],
    )


def page_around(title: str, body: str) -> str:
    """Return the whole document."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _as_text(value: Any) -> Markup:
    # MathJax would read what lies between two dollar signs of one text node.
    return escape(value).replace("$", Markup("<span>$</span>"))


def _element(block: str | pd.DataFrame | Picture) -> dict[str, Any]:
    if isinstance(block, str):
        kinds: dict[type, str] = {Note: "note", Code: "code"}
        return {"kind": kinds.get(type(block), "text"), "text": block}
    if isinstance(block, pd.DataFrame):
        return {"kind": "table", "head": list(block), "rows": block.to_numpy().tolist()}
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
