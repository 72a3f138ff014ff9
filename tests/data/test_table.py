import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from sklearn_nhpp.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")


def rows(table):
    return list(table.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (
            {"times": [2, 2, 5]},
            [(0, 0, 2, 1, 0, 0), (0, 2, 2, 1, 0, 1), (0, 2, 5, 1, 0, 2)],
        ),
        (
            {"times": [4], "start": 1, "end": 6},
            [(0, 1, 4, 1, 0, 0), (0, 4, 6, 0, 0, 1)],
        ),
        ({"times": [4], "end": 4}, [(0, 0, 4, 1, 0, 0)]),
        ({"times": [4, 4], "event": [0, 1]}, [(0, 0, 4, 1, 0, 0)]),
        ({"times": [], "end": 5}, [(0, 0, 5, 0, 0, 0)]),
        ({"times": [], "end": {"a": 5}}, [("a", 0, 5, 0, 0, 0)]),
        ({"gaps": [2, 3], "event": [1, 0]}, [(0, 0, 2, 1, 0, 0), (0, 2, 5, 0, 0, 1)]),
        ({"gaps": [2], "start": 10}, [(0, 10, 12, 1, 0, 0)]),
        (
            {"gaps": [0.1, 0.2], "end": 0.3},
            [(0, 0, 0.1, 1, 0, 0), (0, 0.1, 0.3, 1, 0, 1)],
        ),
        (
            {"times": [0, 2, 5], "counts": [0, 3, 0], "end": 6},
            [(0, 0, 2, 0, 3, 0), (0, 2, 5, 0, 0, 3), (0, 5, 6, 0, 0, 3)],
        ),
        ({"gaps": [7, 7], "counts": [3, 1]}, [(0, 0, 7, 0, 3, 0), (0, 7, 14, 0, 1, 3)]),
        (
            {"times": [2, 5], "counts": [3, 0], "event": [0, 1]},
            [(0, 0, 2, 0, 3, 0), (0, 2, 5, 1, 0, 3)],
        ),
        (
            {"lifetimes": [5, 2], "event": [0, 1]},
            [(0, 0, 5, 0, 0, 0), (1, 0, 2, 1, 0, 0)],
        ),
        ({"lifetimes": [5], "system": ["a"]}, [("a", 0, 5, 1, 0, 0)]),
        (
            {"times": [3], "system": ["b"], "start": {"a": 1}, "end": {"a": 4, "b": 3}},
            [("b", 0, 3, 1, 0, 0), ("a", 1, 4, 0, 0, 0)],
        ),
        (
            {"times": [3, 2], "system": [1, "1"], "event": [0, 1], "end": 5},
            [(1, 0, 3, 0, 0, 0), ("1", 0, 2, 1, 0, 0), ("1", 2, 5, 0, 0, 1)],
        ),
        (
            {"times": [3], "system": [("site", 1)], "end": {("site", 1): 3}},
            [(("site", 1), 0, 3, 1, 0, 0)],
        ),
    ],
)
def test_forms(arguments, expected):
    table = event_table(**arguments)
    assert rows(table) == expected
    assert list(table) == ["system", "start", "stop", "event", "count", "prior"]
    assert table.dtypes.tolist()[1:] == ["float64"] * 2 + ["int64"] * 3
    assert isinstance(table.index, pd.RangeIndex)


@pytest.mark.parametrize("seed", range(20))
def test_a_shuffled_fleet_matches_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    starts = {name: int(rng.integers(3)) for name in "abcde"}
    ends = {name: int(rng.integers(9, 12)) for name in starts}
    log = pd.DataFrame(
        {"system": rng.choice(list(starts), 12), "time": rng.integers(3, 10, 12)}
    )
    expected = []
    for name in dict.fromkeys([*log["system"], *ends]):
        age, prior = starts[name], 0
        for time in sorted(log["time"][log["system"] == name]):
            expected.append((name, age, time, 1, 0, prior))
            age, prior = time, prior + 1
        if ends[name] > age:
            expected.append((name, age, ends[name], 0, 0, prior))
    assert rows(event_table(log, start=starts, end=ends)) == expected
    assert (
        rows(event_table(log, start=pd.Series(starts), end=pd.Series(ends))) == expected
    )

    closers = pd.DataFrame({"system": list(ends), "time": ends.values(), "event": 0})
    flagged = pd.concat([log.assign(event=1), closers])
    assert rows(event_table(flagged, start=starts)) == expected


def test_interleaved_gaps_add_up_by_system():
    rng = np.random.default_rng(0)
    system = rng.integers(20, size=2000)
    gaps = rng.random(2000) * np.where(
        np.arange(2000) < 500, 1, rng.integers(2, size=2000)
    )
    table = event_table(gaps=gaps, system=system)
    for name, part in table.groupby("system"):
        own = gaps[system == name]
        np.testing.assert_allclose(part["stop"], np.cumsum(own), rtol=1e-13)
        assert ((part["stop"] == part["start"]) == (own == 0)).all()


@pytest.mark.parametrize(
    ("frame", "arguments"),
    [
        ({"time": [5, 2], "cost": [1, 1]}, {"times": [2, 5]}),
        ({"hours": [2, 5]}, {"times": [2, 5]}),
        ({"gap": [5, 2]}, {"gaps": [5, 2]}),
        ({"lifetime": [5, 2], "event": [1, 0]}, {"lifetimes": [5, 2], "event": [1, 0]}),
        ({"time": [5, 2], "count": [1, 4]}, {"times": [2, 5], "counts": [4, 1]}),
    ],
)
def test_frames(frame, arguments):
    assert_frame_equal(event_table(pd.DataFrame(frame)), event_table(**arguments))


def test_events_at_the_start_only_start_the_clock():
    with pytest.warns(DataWarning, match="2 events lie at exactly the start"):
        table = event_table([1, 1, 4, 1], system=list("aaab"), start={"a": 1})
    assert rows(table) == [("a", 1, 4, 1, 0, 0), ("b", 0, 1, 1, 0, 0)]
    with pytest.warns(DataWarning, match="1 event lies"):
        table = event_table([0, 3], system=["a", "b"])
    assert rows(table) == [("a", 0, 0, 0, 0, 0), ("b", 0, 3, 1, 0, 0)]


def test_a_finished_table_is_put_in_order_and_keeps_its_gaps_in_observation():
    table = event_table([1, 1, 2, 3, 4], end=6).assign(load=range(6))
    expected = table.iloc[[0, 1, 3, 5]].reset_index(drop=True)
    assert_frame_equal(event_table(table.iloc[[5, 1, 3, 0]]), expected)
    with pytest.raises(ValueError, match="overlap"):
        event_table(pd.concat([table, table]))
    with pytest.raises(ValueError, match="`end` cannot be used with a finished"):
        event_table(table, end=9)


@pytest.mark.parametrize("form", ["time", "gap", "lifetime"])
def test_the_table_shares_nothing_with_its_input(form):
    log = pd.DataFrame({form: [2.0, 1.0], "system": [7, 8], "event": [1, 1]})
    before = log.copy()
    table = event_table(log)
    again = event_table(table)
    table.iloc[0] = 0
    assert_frame_equal(log, before)
    assert rows(again)[0] == (7, 0, 2, 1, 0, 0)


FLEET = {"times": [1, 2], "system": ["a", "b"]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one .* got none"),
        ({"times": [1], "gaps": [1]}, "got times and gaps"),
        ({"times": []}, "times is empty"),
        ({"lifetimes": []}, "lifetimes is empty"),
        ({"times": [3, 8, 2]}, r"2 at position 2 follows 8.*gaps=.*sort"),
        ({"times": [1, 5], "end": 4}, "end=4 is before the failure at age 5"),
        ({"times": [1, 5], "start": 2}, "start=2 is after the failure at age 1"),
        ({"times": [], "start": 5, "end": 4}, "end=4 is before start=5"),
        ({"times": [1], "end": np.nan}, "end has a missing value"),
        ({"times": [1], "end": "9"}, "end has text"),
        ({"times": [1], "end": [9]}, "one value or a mapping"),
        ({"times": [1, 2], "event": [0, 1]}, "after the event=0 row.*lifetimes="),
        ({"times": [1, 2], "event": [0, 0]}, "2 rows with event=0.*lifetimes="),
        ({"times": [1, 2], "event": [1, 0], "end": 3}, "end=3 disagrees"),
        ({"times": [1, 2], "event": [1]}, "event has 1 values"),
        ({"times": [1, 2], "system": ["a"]}, "system has 1 values"),
        ({"times": [1, 2], "system": "a"}, "single value 'a'"),
        ({"times": [1, 2], "system": ["a", None]}, "missing value at position 1"),
        ({**FLEET, "end": {"a": 3, "B": 3}}, "no value for system 'b'"),
        ({**FLEET, "start": {"B": 1}}, "start names system 'B'"),
        ({**FLEET, "end": pd.Series([3, 4], ["a", "a"])}, "repeated"),
        ({**FLEET, "event": [0, 0], "end": 1}, "end=1 is before the row at age 2"),
        ({"times": [1], "end": {"a": 3}}, "end names system 'a'"),
        ({"times": [1, 1], "counts": [1, 2]}, "count of 2 .* no length"),
        ({"times": [0, 1], "counts": [1, 2]}, "count of 1 .* no length"),
        ({"times": [1], "counts": [2], "event": [1]}, "both event=1 and a count"),
        ({"times": [1, 2], "counts": [2**52, 2**52]}, "above the limit"),
        ({"gaps": [1e308, 1e308]}, "larger unit"),
        ({"gaps": [1e308] * 3 + [1], "system": [0, 0, 0, 1]}, "larger unit"),
        ({"lifetimes": [1, 0]}, "lifetime of 0 at position 1"),
        ({"lifetimes": [1], "end": 3}, "`end` cannot be used with lifetimes"),
        ({"lifetimes": [1, 2], "system": [4, 4]}, "several lifetimes for system 4"),
        ({"times": [1], "unit": "hour"}, "Did you mean 'hours'"),
        ({"times": pd.DataFrame({"a": [1], "b": [2]})}, "exactly one column"),
        ({"times": pd.DataFrame({"time": [1], "gap": [1]})}, "exactly one column"),
        ({"times": pd.DataFrame({"count": [1]})}, "exactly one column"),
        ({"times": pd.DataFrame({"Gaps": [1]})}, "Rename it to 'gap'"),
        ({"times": pd.DataFrame({"time": [1], "System": [1]})}, "it to 'system'"),
        ({"times": pd.DataFrame([[1, 2]], columns=["time"] * 2)}, "2 columns named"),
        ({"times": pd.DataFrame({"time": [1], "event": [1]}), "event": [1]}, "both as"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        event_table(**arguments)
