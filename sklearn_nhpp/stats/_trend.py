"""What the trend tests share: their arguments and their result."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events

_SYNONYMS = {"greater": "increasing", "less": "decreasing"}


class TrendResult(NamedTuple):
    """The result of a trend test."""

    statistic: float
    pvalue: float


def read_record(X: Any, end: Any) -> tuple[Events, bool]:
    """Return the rows of `X`, and whether the caller said that time ended them.

    Rows alone cannot tell a record that a failure ended from one whose time ran out
    at the moment of a failure.
    """
    events = as_events(X, end=end)
    return events, np.isscalar(end)


def conclude(
    statistic: float, if_increasing: float, if_decreasing: float, alternative: Any
) -> TrendResult:
    """Choose between the two one-sided p-values, or double the smaller."""
    pvalues = {
        "two-sided": min(2 * min(if_increasing, if_decreasing), 1.0),
        "increasing": if_increasing,
        "decreasing": if_decreasing,
    }
    name = check_choice("alternative", alternative, [*pvalues, *_SYNONYMS])
    return TrendResult(float(statistic), float(pvalues[_SYNONYMS.get(name, name)]))
