"""Start-stop rows, delayed entry, quantities, maintenance and kept columns."""

import itertools

import numpy as np
import pandas as pd
import pytest

from sklearn_nhpp import event_table
from sklearn_nhpp._data.convert import as_events

nan = np.nan
INTERVALS = pd.DataFrame(
    {
        "system": list("BAABBBB"),
        "start": [300, 100, 150, 0, 25, 360, 380],
        "stop": [360, 150, 200, 25, 40, 380, 400],
        "event": [1, 1, 0, 0, 1, 0, 1],
        "load": [7, 1, 2, 3, 4, 8, 9],
    }
)


def test_start_stop_rows_keep_their_gaps_in_observation():
    table = event_table(INTERVALS, keep=["load"])
    assert table["start"].tolist() == [0, 25, 300, 360, 380, 100, 150]
    assert table["prior"].tolist() == [0, 0, 1, 2, 2, 0, 1]
    assert table["load"].tolist() == [3, 4, 7, 8, 9, 1, 2]
    np.testing.assert_equal(table["since_failure"].array, [0, 25, nan, 0, 20, nan, 0])
    events = as_events(table)
    assert events.elapsed.tolist() == [0, 25, 0, 0, 20, 0, 0]
    assert np.flatnonzero(events.is_gap_unknown).tolist() == [2, 5]


def test_every_subset_of_rows_knows_its_gaps():
    whole = as_events(INTERVALS)
    for rows in map(list, itertools.combinations(range(7), 3)):
        part = as_events(whole.to_frame().iloc[rows[::-1]])
        np.testing.assert_equal(part.elapsed[::-1], whole.elapsed[rows])
        np.testing.assert_equal(part.is_gap_unknown[::-1], whole.is_gap_unknown[rows])


def test_a_table_without_its_derived_columns_is_rebuilt():
    table = event_table([3, 9, 4], system=list("aab"), start={"a": 1, "b": 0}, end=12)
    rebuilt = event_table(table.drop(columns=["count", "prior"]))
    pd.testing.assert_frame_equal(rebuilt, table)
    assert as_events(table).is_gap_unknown.tolist() == [True] + [False] * 4


def test_intervals_between_dates():
    frame = pd.DataFrame(
        {"start": ["2024-01-01", "2024-02-01"], "stop": ["2024-01-11", "2024-02-03"]}
    )
    table = event_table(frame.assign(event=1), end="2024-02-10")
    assert table[["start", "stop"]].to_numpy().tolist() == [[0, 10], [31, 33], [33, 40]]


def test_lifetimes_with_delayed_entry_and_quantities():
    table = event_table(
        lifetimes=[30, 41, 18], event=[1, 0, 1], entry=[25, 0, 5], quantity=[2, 1, 0]
    )
    assert table["system"].tolist() == [0, 1, 2]
    assert table["start"].tolist() == table["since_failure"].tolist() == [25, 25, 0]
    events = as_events(table)
    assert events.is_lifetimes
    assert not events.is_gap_unknown.any()
    assert events.failures.gap.tolist() == [30, 30]
    assert not as_events(table.drop(columns="since_failure")).is_lifetimes


def test_a_quantity_of_failures_makes_ties():
    table = event_table([5, 8, 9], event=[1, 1, 0], quantity=[2, 1, 0])
    pd.testing.assert_frame_equal(table, event_table([5, 5, 8], end=9))


def test_preventive_maintenance_is_no_failure_and_ends_nothing():
    table = event_table([4, 6, 9, 11], maintenance=[0, 1, 1, 0], start=1, end=15)
    assert table["event"].tolist() == [1, 0, 0, 1, 0]
    assert table["maintenance"].tolist() == [0, 1, 1, 0, 0]
    np.testing.assert_equal(table["since_failure"].array, [nan, 0, 2, 5, 0])
    from_gaps = event_table(
        gaps=[3, 2, 3, 2], maintenance=[0, 1, 1, 0], start=1, end=15
    )
    pd.testing.assert_frame_equal(from_gaps, table)


def test_tables_with_and_without_the_optional_columns_can_be_joined():
    serviced = event_table([4, 6], system=["a", "a"], maintenance=[1, 0])
    events = as_events(pd.concat([serviced, event_table([2, 7], system=["b", "b"])]))
    assert events.maintenance.tolist() == [True, False, False, False]
    assert events.failures.gap.tolist() == [6, 2, 5]
    assert not events.is_gap_unknown.any()


def test_kept_values_follow_their_rows_and_tails_take_the_last():
    log = pd.DataFrame(
        {
            "time": [9, 4, 3, 10, 12],
            "system": list("aabba"),
            "event": [1, 1, 1, 0, 0],
            "load": [2, 1, 5, 6, nan],
            "site": pd.Categorical(list("nnssn")),
        },
        index=[7, 7, 3, 2, 1],
    )
    table = event_table(log, keep=True, end={"a": 12, "b": 10, "c": 5})
    np.testing.assert_equal(table["load"].array, [1, 2, 2, 5, 6, nan])
    assert table["site"].cat.codes.tolist() == [0, 0, 0, 1, 1, -1]


def test_extra_columns_are_a_copy_that_travels_with_the_rows():
    table = event_table([1, 2, 3], keep={"load": [7.0, 8.0, 9.0]})
    events = as_events(table.iloc[1:])
    events.resolution = 0.5
    table.loc[2, "load"] = 0
    taken = events.take(np.array([1]))
    assert taken.extra.to_dict() == {"load": {0: 9}}
    assert taken.resolution == 0.5
    assert events.to_frame()["load"].tolist() == [8, 9]
    assert as_events(table.drop(columns="load")).extra is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lifetimes": [3], "entry": [4]}, "stop=3 before start=4"),
        ({"lifetimes": [3], "quantity": [2e7]}, "limit of 10,000,000"),
        ({"lifetimes": [3], "quantity": [0]}, "empty"),
        ({"lifetimes": [3], "quantity": [2], "system": ["a"]}, "several lifetimes"),
        ({"lifetimes": [3], "maintenance": [1]}, "cannot be used with lifetimes"),
        ({"gaps": [3], "entry": [1]}, "cannot be used with gaps"),
        ({"times": [3], "quantity": [0]}, "quantity of 0"),
        ({"times": [3], "maintenance": [1], "event": [1]}, "both as a failure"),
        ({"times": [3], "maintenance": ["PM"]}, "for preventive maintenance"),
        ({"times": [5, 8], "entry": [0, 4]}, "overlap at age 4"),
        ({"times": [3], "keep": ["site"]}, "not a frame"),
        ({"times": [3], "keep": {"prior": [1]}}, "cannot be kept"),
        ({"times": INTERVALS, "keep": ["site"]}, "keep='site' must name one column"),
        ({"times": INTERVALS, "start": 5}, "Leave it out"),
        ({"times": event_table([3]).assign(since_failure=-1)}, "negative"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        event_table(**arguments)
