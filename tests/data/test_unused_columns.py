"""Names that say more than the reading that a frame or a Series gets."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from sklearn_nhpp._data.convert import ages_of, as_events
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import GapsToEvents

TIMES = [1.0, 4.0, 9.0, 11.0]


@pytest.mark.parametrize(
    ("form", "name", "cells", "advice"),
    [
        ("time", "censored", [0, 0, 0, 1], "'event', with 1 for a failure"),
        ("lifetime", "censored", [True, False, True, False], "'event'"),
        ("lifetime", "status", [1, 2, 2, 1], "'event'"),
        ("lifetime", "cens", [1, 0, 0, 1], "'event'"),
        ("lifetime", "x", ["failed", "running", "failed", "running"], "'event'"),
        ("gap", "failed", pd.array([1, 1, 1, 0], "Int64"), "'event'"),
        ("time", "failures", [3, 0, 2, 2], "'count'"),
        ("time", "asset", list("abab"), "'system'"),
        ("gap", "unit", [1, 1, 2, 2], "'system'"),
        ("time", "Host", pd.Categorical(list("abab")), "'system'"),
        ("time", "Work Type", ["PM", "CM", "PM", "CM"], "preventive maintenance"),
    ],
)
def test_columns_that_would_change_the_reading(form, name, cells, advice):
    frame = pd.DataFrame({form: TIMES, name: cells})
    readers = [event_table, as_events, lambda X: as_events(X, lifetimes=True)]
    if advice in ("'system'", "'count'", "preventive maintenance"):
        readers.pop()
    for read in readers + [GapsToEvents().fit] * (form == "gap"):
        with pytest.warns(DataWarning, match=f"{name}.*{advice}.*SelectCol") as caught:
            read(frame)
        assert len(caught) == 1
    table = event_table(TIMES).assign(**{name: cells})
    assert as_events(table).stop.tolist() == TIMES


@pytest.mark.parametrize(
    "times", [{"time": [1, 2, 3]}, {"date": ["2024-01-08", "2024-01-15", "2024-01-22"]}]
)
def test_whole_numbers_beside_even_times(times):
    frame = pd.DataFrame(times | {"crashes": [4, 0, 2]})
    with pytest.warns(DataWarning, match="crashes.*'count'"):
        event_table(frame, start="2024-01-01" if "date" in times else None)


def test_ordinary_further_columns():
    further = {
        "comment": ["seal", None, "belt", "seal"],
        "parts": [["a"], [], ["b"], []],
        "cost": [30, 10, np.nan, 5],
        "severity": [1, 0, 1, 3],
        "id": [11, 12, 13, 14],
        "asset": "P1",
        "unit": "h",
        "status": ["open", "closed", "open", "open"],
        "censored": 0,
        "failed": True,
        "n": [1, 2, 3, 4],
        "treated": [0, 1, 1, 0],
        "seen": pd.date_range("2024-01-01", periods=4),
        7: 0.5,
    }
    frame = pd.DataFrame({"time": TIMES} | further)
    assert_frame_equal(event_table(frame), event_table(TIMES))
    assert as_events(frame).stop.tolist() == TIMES


def test_a_role_that_is_filled_is_not_questioned():
    frame = pd.DataFrame({"time": TIMES, "asset": list("aabb"), "failed": [1, 0, 1, 0]})
    table = event_table(frame, system=frame["asset"], event=frame["failed"])
    assert table["event"].tolist() == [1, 0, 1, 0]
    lifetimes = pd.DataFrame({"lifetime": TIMES, "serial": list("abcd")})
    assert_frame_equal(event_table(lifetimes), event_table(lifetimes=TIMES))


@pytest.mark.parametrize(
    ("name", "ages"), [("gap", [4, 6, 13]), ("lifetime", [4, 2, 7])]
)
def test_a_named_series_is_its_frame(name, ages):
    series = pd.Series([4, 2, 7], name=name)
    assert_frame_equal(event_table(series), event_table(series.to_frame()))
    assert as_events(series).stop.tolist() == ages_of(series).tolist() == ages


def test_names_that_may_mislead():
    with pytest.warns(DataWarning, match="cumsum"):
        assert as_events(pd.Series([4, 2], name="gap").cumsum()).end == 10
    series = pd.Series([2, 3, 7], name="TBF")
    for X in (series, series.to_frame()):
        for read in (as_events, event_table):
            with pytest.warns(DataWarning, match="'TBF' were read as ages"):
                read(X)
    assert as_events(series.rename("Life"), lifetimes=True).is_lifetimes
