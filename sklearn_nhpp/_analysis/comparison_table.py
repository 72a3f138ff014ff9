"""The frame that `compare` returns."""

import textwrap
from html import escape
from typing import Any

import pandas as pd

from sklearn_nhpp._html import html_block

_NOTE_WIDTH = 88
_DECIMALS = {"log_likelihood": 2, "aic": 2, "bic": 2, "weight": 3, "cv_score": 2}


class ComparisonTable(pd.DataFrame):
    """A DataFrame that prints all its numbers, and then its notes in full.

    pandas would hide the middle columns to make room for the last two. Any frame
    derived from this one is a plain DataFrame.
    """

    def __repr__(self) -> str:
        if not self._is_whole():
            return super().__repr__()
        numbers, style = self._numbers()
        notes = [
            textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="    ")
            for note in self._notes()
        ]
        return "\n".join([numbers.to_string(**style), "", *notes]).rstrip()

    def _repr_html_(self) -> str | None:
        if not self._is_whole():
            return super()._repr_html_()
        numbers, style = self._numbers()
        notes = "".join(f"<li>{escape(note)}</li>" for note in self._notes())
        return html_block(f"{numbers.to_html(border=0, **style)}<ul>{notes}</ul>")

    def _is_whole(self) -> bool:
        return not self.empty and {"note", "estimator"} <= set(self.columns)

    def _numbers(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        numbers = self.drop(columns=["note", "estimator"])
        formatters = {
            name: f"{{:.{decimals}f}}".format
            for name, decimals in _DECIMALS.items()
            if name in numbers and pd.api.types.is_float_dtype(numbers[name])
        }
        style = {"formatters": formatters, "float_format": "{:#.4g}".format}
        return numbers, {**style, "index_names": False}

    def _notes(self) -> list[str]:
        owners: dict[str, list[str]] = {}
        for name, note in self["note"].items():
            if note:
                owners.setdefault(str(note), []).append(str(name))
        return [f"{', '.join(names)}: {note}" for note, names in owners.items()]
