"""Where each system stands when observation ends."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array


class Standing(NamedTuple):
    """For each system: its age, the number of its current gap, and that gap so far."""

    age: Array
    number: Array
    elapsed: Array

    @classmethod
    def of(cls, history: Events | None) -> Standing:
        """Read the end of `history`; with none, there is one new system."""
        if history is None:
            return cls(np.zeros(1), np.ones(1, dtype=int), np.zeros(1))
        last = history.last_rows
        age, failed = history.stop[last], history.event[last]
        since = age - history.start[last] + history.elapsed[last]
        number = history.prior[last] + history.count[last] + failed + 1
        return cls(age, number, np.where(failed, 0.0, since))
