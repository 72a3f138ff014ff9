import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from sklearn_nhpp._data.convert import ages_of, as_events
from sklearn_nhpp.exceptions import DataWarning


@pytest.fixture
def fleet():
    return event_table([1, 4, 2, 2], system=list("aabb"), end=5)


@pytest.mark.parametrize("end", [None, 5, 8])
@pytest.mark.parametrize(
    "X",
    [
        [2, 2, 5],
        pd.Series([5, 2, 2], name="time"),
        pd.DataFrame({"time": [5, 2, 2], "cost": 1}),
        pd.DataFrame({"hours": [2, 2, 5]}),
    ],
)
def test_plain_times_give_the_rows_of_their_table(X, end):
    events = as_events(X, end=end)
    assert events.is_plain
    assert_frame_equal(events.to_frame(), event_table([2, 2, 5], end=end))


def test_a_table_keeps_its_order_and_is_copied(fleet):
    subset = fleet.iloc[[4, 0, 5, 2]].reset_index(drop=True)
    X = subset.assign(time=0, load=1.5)
    events = as_events(X)
    X.loc[0, :] = ["z", 0, 0, 0, 1, 9, 0, 0]
    assert not events.is_plain
    assert_frame_equal(events.to_frame(), subset.assign(time=0, load=1.5))
    assert as_events(events) is events


def test_other_frames_go_through_event_table():
    events = as_events(pd.DataFrame({"gap": [3, 1]}), end=6)
    assert_frame_equal(events.to_frame(), event_table([3, 4], end=6))


def test_no_failures_with_an_end():
    assert_frame_equal(as_events([], end=3).to_frame(), event_table([], end=3))


def test_events_at_zero_start_the_clock():
    with pytest.warns(DataWarning, match="2 events"):
        assert as_events([0, 0, 3]).failure_times.tolist() == [3]


def test_lifetimes():
    for X in ([5, 2], pd.DataFrame({"time": [5, 2]})):
        events = as_events(X, lifetimes=True)
        assert_frame_equal(events.to_frame(), event_table(lifetimes=[5, 2]))
    X = pd.DataFrame({"time": [5, 2, 3], "event": [0, 0, 1]})
    expected = event_table(lifetimes=X["time"], event=X["event"])
    assert_frame_equal(as_events(X, lifetimes=True).to_frame(), expected)
    X = pd.DataFrame({"time": [5, 2], "system": "a"})
    assert as_events(X, lifetimes=True).start.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([], {}, "X is empty"),
        ([], {"end": 0}, "X is empty"),
        ([0], {}, "only events at time 0"),
        ([3, 1], {}, "gaps=.*sort"),
        (pd.DataFrame({"hours": [3, 1]}), {}, "gaps=.*sort"),
        ([1, 3], {"end": 2}, "end=2 is before the last failure, at 3"),
        ([1, 3], {"end": np.inf}, "end must be a finite number"),
        (pd.date_range("2024", periods=2), {}, "DatesToEvents"),
        ([], {"lifetimes": True}, "X is empty"),
        ([1, 0], {"lifetimes": True}, "lifetime of 0"),
        ([1], {"lifetimes": True, "end": 2}, "cannot be used with lifetimes"),
    ],
)
def test_bad_plain_input(X, options, message):
    with pytest.raises(ValueError, match=message):
        as_events(X, **options)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("start", -1, "'start' has a negative"),
        ("stop", np.nan, "'stop' has a missing"),
        ("stop", 0.5, "position 1 has stop=0.5 before start=1"),
        ("event", 2, "'event' has 2"),
        ("count", 1, "count of 1 .* no length, at age 2 of system .b."),
        ("count", -1, "'count' has a negative"),
        ("prior", 0.5, "'prior' has 0.5"),
    ],
)
def test_bad_table_values(fleet, column, value, message):
    with pytest.raises(ValueError, match=message):
        as_events(fleet.assign(**{column: value}))


def test_bad_tables(fleet):
    with pytest.raises(ValueError, match=r"lacks \['stop'\]"):
        as_events(fleet.drop(columns="stop"))
    with pytest.raises(ValueError, match="empty"):
        as_events(fleet.head(0))
    with pytest.raises(ValueError, match="plain times only"):
        as_events(fleet, end=9)


@pytest.mark.parametrize(
    "X",
    [
        [3, 0, 4],
        pd.DataFrame({"time": [3, 0, 4], "event": 0, "system": list("aba")}),
        pd.DataFrame({"lifetime": [3, 0, 4]}),
        pd.DataFrame({"gap": [3, 0, 1], "system": list("aba")}),
        pd.DataFrame({"date": ["2024-01-04", "2024-01-01", "2024-01-05"]}),
        event_table([0, 3, 4], system=[1, 2, 3], event=[0, 0, 0]).iloc[[1, 0, 2]],
    ],
)
def test_ages_line_up_with_the_input(X):
    assert ages_of(X).tolist() == [3, 0, 4]
