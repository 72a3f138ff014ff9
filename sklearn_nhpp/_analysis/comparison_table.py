"""The frame that `compare` returns."""

import textwrap

import pandas as pd

_NOTE_WIDTH = 88
_DECIMALS = {"log_likelihood": 2, "aic": 2, "bic": 2, "weight": 3, "cv_score": 2}


class ComparisonTable(pd.DataFrame):
    """A DataFrame that prints all its numbers, and then its notes in full.

    pandas would hide the middle columns to make room for the last two. Any frame
    derived from this one is a plain DataFrame.
    """

    def __repr__(self) -> str:
        if self.empty or not {"note", "estimator"} <= set(self.columns):
            return super().__repr__()
        numbers = self.drop(columns=["note", "estimator"])
        formatters = {
            name: f"{{:.{decimals}f}}".format
            for name, decimals in _DECIMALS.items()
            if name in numbers and pd.api.types.is_float_dtype(numbers[name])
        }
        table = numbers.to_string(
            formatters=formatters, float_format="{:#.4g}".format, index_names=False
        )
        owners: dict[str, list[str]] = {}
        for name, note in self["note"].items():
            if note:
                owners.setdefault(str(note), []).append(str(name))
        notes = [
            textwrap.fill(
                f"{', '.join(names)}: {note}", _NOTE_WIDTH, subsequent_indent="    "
            )
            for note, names in owners.items()
        ]
        return "\n".join([table, "", *notes]).rstrip()
