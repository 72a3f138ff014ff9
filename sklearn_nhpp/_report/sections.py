"""The parts of a report, before they are laid out as text or HTML."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd


class Note(str):
    """A paragraph that the reader should not pass over."""


class Picture(NamedTuple):
    """A plot, which is drawn on the given axes only when a page is made."""

    caption: str
    draw: Callable[[Any], Any]


@dataclass
class Section:
    """One question and its answer."""

    #: The name under which `Report.to_dict` gives the `facts`.
    key: str
    heading: str
    #: Paragraphs, tables of text and pictures; the first is the answer in short.
    blocks: list[str | pd.DataFrame | Picture] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    def add(self, *blocks: str | pd.DataFrame | Picture) -> None:
        """Append blocks, less any that are empty."""
        self.blocks += [block for block in blocks if len(block)]

    def give_up(self, reason: str) -> None:
        """Say why the answer, or the rest of it, is missing."""
        self.facts["refusal"] = reason
        if self.blocks:
            self.add(Note(f"The rest of this could not be worked out. {reason}"))
        else:
            self.add("This cannot be told from the record.", reason)
