"""Doing as an error of `event_table` says gives the table that was meant."""

import pandas as pd
import pytest

from sklearn_nhpp import event_table

DATES = ["2024-01-05", "2024-01-09"]
TABLE = event_table([4, 9])

# The call, words of its advice, the arguments that follow from them, and each row of
# the right table as (start, stop, failures).
CASES = [
    (
        {"times": [5, 2]},
        "event_table(gaps=",
        {"times": None, "gaps": [5, 2]},
        [(0, 5, 1), (5, 7, 1)],
    ),
    (
        {"times": [5, 2]},
        "event_table(lifetimes=",
        {"times": None, "lifetimes": [5, 2]},
        [(0, 5, 1), (0, 2, 1)],
    ),
    (
        {"times": [5, 2], "counts": [3, 1]},
        "counts along with them",
        {"times": [2, 5], "counts": [1, 3]},
        [(0, 2, 1), (2, 5, 3)],
    ),
    (
        {"times": [2, 5], "event": [0, 1]},
        "lifetimes=..., event=",
        {"times": None, "lifetimes": [2, 5]},
        [(0, 2, 0), (0, 5, 1)],
    ),
    (
        {"times": [2, 5], "event": [0, 1]},
        "name them in `system`",
        {"system": ["a", "b"]},
        [(0, 2, 0), (0, 5, 1)],
    ),
    (
        {"times": [2, 5], "event": [0, 1]},
        "flag them in `maintenance`",
        {"maintenance": [1, 0]},
        [(0, 2, 0), (2, 5, 1)],
    ),
    (
        {"times": [2, 5], "event": [1, 1], "maintenance": [1, 0]},
        "Give it event=0",
        {"event": [0, 1]},
        [(0, 2, 0), (2, 5, 1)],
    ),
    (
        {"times": [2, 5], "event": [1, 0], "counts": [3, 0]},
        "leave out `event`",
        {"event": None},
        [(0, 2, 3), (2, 5, 0)],
    ),
    (
        {"times": [2, 5], "quantity": [2, 0]},
        "give it event=0",
        {"event": [1, 0]},
        [(0, 2, 1), (2, 2, 1), (2, 5, 0)],
    ),
    (
        {"times": [2, 5], "quantity": [2, 0]},
        "are counts",
        {"quantity": None, "counts": [2, 0]},
        [(0, 2, 2), (2, 5, 0)],
    ),
    (
        {"times": [5], "entry": [2], "quantity": [3]},
        "as its count",
        {"quantity": None, "counts": [3]},
        [(2, 5, 3)],
    ),
    (
        {"lifetimes": [5], "counts": [2]},
        "`quantity`",
        {"counts": None, "quantity": [2]},
        [(0, 5, 1), (0, 5, 1)],
    ),
    (
        {"lifetimes": [5], "start": 2},
        "`entry`",
        {"start": None, "entry": [2]},
        [(2, 5, 1)],
    ),
    (
        {"lifetimes": [5, 2], "system": ["a", "a"]},
        "pass them as gaps",
        {"lifetimes": None, "gaps": [5, 2]},
        [(0, 5, 1), (5, 7, 1)],
    ),
    (
        {"lifetimes": [5, 2], "system": ["a", "a"]},
        "leave out `system`",
        {"system": None},
        [(0, 5, 1), (0, 2, 1)],
    ),
    (
        {"times": [5, 7], "entry": [1, 2]},
        "as lifetimes, with `entry`",
        {"times": None, "lifetimes": [5, 7]},
        [(1, 5, 1), (2, 7, 1)],
    ),
    (
        {"times": [5], "entry": [2], "start": 2},
        "Leave it out",
        {"start": None},
        [(2, 5, 1)],
    ),
    ({"times": []}, "or `end`", {"end": 9}, [(0, 9, 0)]),
    ({"times": [5], "end": 4}, "Move `end`", {"end": 6}, [(0, 5, 1), (5, 6, 0)]),
    ({"times": [5], "end": "Last"}, "'last'", {"end": "last"}, [(0, 5, 1)]),
    (
        {"times": [5], "system": ["a"], "start": {"b": 1}},
        "needs an entry in `end`",
        {"end": {"a": 5, "b": 4}},
        [(0, 5, 1), (1, 4, 0)],
    ),
    (
        {"times": DATES, "start": "2024-01-06"},
        "Move `start`",
        {"start": "2024-01-01"},
        [(0, 4, 1), (4, 8, 1)],
    ),
    (
        {"times": DATES, "counts": [3, 1]},
        "the first period began as `start`",
        {"start": "2024-01-01"},
        [(0, 4, 3), (4, 8, 1)],
    ),
    (
        {"times": TABLE, "end": 12},
        "when the table is first built",
        {"times": [4, 9]},
        [(0, 4, 1), (4, 9, 1), (9, 12, 0)],
    ),
    (
        {"times": pd.DataFrame({"time": [5], "start": [2]})},
        "event_table(frame, start=",
        {"times": pd.DataFrame({"time": [5]}), "start": 2},
        [(2, 5, 1)],
    ),
]


@pytest.mark.parametrize(("call", "advice", "changes", "rows"), CASES)
def test_following_the_advice(call, advice, changes, rows):
    with pytest.raises(ValueError, match=r"\w") as refusal:
        event_table(**call)
    assert advice in str(refusal.value)
    table = event_table(**call | changes)
    failures = table["event"] + table["count"]
    assert list(zip(table["start"], table["stop"], failures, strict=True)) == rows
