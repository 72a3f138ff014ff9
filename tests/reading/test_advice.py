"""Following a message's advice gives the right table, for every such message."""

import re
from functools import cache

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table, read_events
from tests.reading.advice import advised, outcome

T = event_table
JAN = {"start": "2024-01-01"}
PAIR = "Asset,Time\na,2\nb,3\na,7\n"
WORK = "Time,Work type\n2,CM\n5,PM\n9,CM\n"
SERVICED = T([2, 5, 9], maintenance=[0, 1, 0])
WEEKS = T([1, 2, 3], counts=[4, 0, 2])
FLAGGED = "Week,Count,Failed\n1,4,1\n2,0,0\n3,2,1\n"
SUMMED = "a,b,c\n1,4,4\n2,3,7\n3,2,9\n"
STOPPAGES = "Start,End\n2,3\n7,9\n"
DAY_NUMBERS = "From,To,Failed\n45292,45300,1\n45300,45312,0\n"
RISING = "Time,Failures\n1,2\n2,3\n3,5\n4,6\n5,9\n"
SHUFFLED = "Date,TBF\n2024-02-01,4\n2024-01-01,2\n2024-03-01,7\n"
LIMITED = "Asset,Time,x\na,2,10\na,7,10\nb,3,8\n"
BOUGHT = "Date,Bought\n2024-01-05,2024-01-02\n2024-01-09,2024-01-02\n"


def fleet(**limits):
    return T([2, 3, 7], system=list("aba"), **limits)


# The file, the arguments at first, the advice and the right table. Advice is the
# name of an argument whose value the message gives (with a number, where it offers
# several), or else the arguments that a user would fill in.
CASES = [
    # Bytes and layout
    ("Asset,Time\nPümpe,5".encode("cp1252"), {}, "encoding", T([5], system=["Pümpe"])),
    (
        "Time\n5".encode("utf-16-le"),
        {"encoding": "x"},
        {"encoding": "utf-16-le"},
        T([5]),
    ),
    (
        "Time,é\n5,".encode("cp1252"),
        {"encoding": "utf-8"},
        {"encoding": "cp1252"},
        T([5]),
    ),
    ("Time,Note\n1,a\n2,b,c\n4,d\n", {}, "skip_rows", T([1, 4])),
    ("Time\n1\nPage 2\n4\n", {}, "skip_rows", T([1, 4])),
    ("Asset,TBF\nA,1\nA,2\nTotal,3\n", {}, "skip_rows", T([1, 3], system=["A", "A"])),
    ("TBF\n1\n2\n7\n4\n14\n", {}, ("skip_rows", 1), T(gaps=[1, 2, 7, 4, 14])),
    ("3\nTime\n4\n", {}, "header_row", T([4])),
    ("x\n4\n5\n", {"gap": 0}, "header_row", T([4, 9])),
    ("Pumps\n4,1\n5,1\n", {"gap": 0}, "skip_rows", T([4, 9])),
    ("4\n5\n", {"gap": "x"}, {"gap": 0, "header_row": False}, T([4, 9])),
    ("1,5\n2,25\n", {}, "sep", T([1.5, 2.25])),
    ("1,4\n2,0\n3,2\n", {}, "count", WEEKS),
    ("a,2\nb,3\na,7\n", {"end": 9}, "system", fleet(end=9)),
    # Values
    ("TBF\n850\n1,234\n", {}, "decimal", T(gaps=[850, 1.234])),
    ("TBF\n850\n1,234\n", {}, ("decimal", 1), T(gaps=[850, 1234])),
    ("Date\n01/02/2024\n", JAN, "dayfirst", T([31])),
    ("Date\n01/02/2024\n", JAN, ("dayfirst", 1), T([1])),
    ("Date\n24/01/15\n24/01/28\n", JAN, {"date_format": "%y/%m/%d"}, T([14, 27])),
    ("Date\n2024-01-05\n2024_01_09", JAN, "skip_rows", T([4])),
    ("Date\n2024_01_09\n", JAN, {"date_format": "%Y_%m_%d"}, T([8])),
    ("Time\n2024d009\n", JAN, {"date_format": "%Yd%j"}, T([8])),
    ("Time\n20240105\n", JAN, {"date_format": "%Y%m%d"}, T([4])),
    ("Date\n5\n8\n", {}, "time", T([5, 8])),
    ("TBF\n12:30\n", {"unit": "min"}, "date_format", T([750])),
    ("TBF\n12:30\n", {"unit": "min"}, ("date_format", 1), T([12.5])),
    ("Month\n2024-02\n", JAN, {"date_format": "%Y-%m"}, T([31])),
    ("Month,x\n2024-01,4\n", {}, {"count": "x"}, T([31], counts=[4])),
    (
        "Month,Bugs,Kit\n2024-01,4,a\n2024-01,2,b\n",
        {},
        {"system": "Kit"},
        T([31, 31], counts=[4, 2], system=list("ab")),
    ),
    # The clock
    ("x,y\n1.5,4\n", {}, {"time": "y", "count": False}, T([4])),
    ("TTF\n4\n5\n", {}, "time", T([4, 5])),
    ("TTF\n4\n5\n", {}, "gap", T([4, 9])),
    ("TTF\n4\n5\n", {}, "lifetime", T(lifetimes=[4, 5])),
    ("Time,Age\n1.5,4\n", {}, "time", T([1.5])),
    ("Time,Time\n1.5,4\n", {"time": "Time"}, ("time", 1), T([4])),
    (
        "Date\n2024-01-05\n",
        {"gap": "Date", **JAN},
        {"gap": None, "time": "Date"},
        T([4]),
    ),
    ("Year\n2001\n2004\n", {}, {"start": 2000}, T([2001, 2004], start=2000)),
    (SUMMED, {}, "gap", T([4, 7, 9])),
    (SUMMED, {}, "count", T([1, 2, 3], counts=[4, 3, 2])),
    (DAY_NUMBERS, {}, "date_format", T([8, 20], entry=[0, 8], event=[1, 0])),
    (DAY_NUMBERS, {}, "time", T([45300], start=45292, end=45312)),
    (STOPPAGES, {}, "entry", T([3, 9], entry=[2, 7])),
    (STOPPAGES, {}, ("entry", 1), T([2, 7])),
    (SHUFFLED, {"gap": "TBF"}, "newest_first", T([4, 6, 13])),
    ("TBF,Event\n7,0\n2,1\n", {}, "newest_first", T([2], end=9)),
    ("Time,Event\n7,0\n9,1\n", {}, "lifetime", T(lifetimes=[7, 9], event=[0, 1])),
    ("Time,Event,x\n2,1,0\n5,0,1\n9,1,0\n", {}, {"maintenance": "x"}, SERVICED),
    (
        "Time,Event,Site\n1,Start,a\n2,Start,b\n3,Fail,a\n4,End,b\n",
        {},
        {"system": "Site"},
        T([3, 4], entry=[1, 2], event=[1, 0], system=list("ab")),
    ),
    # Counts and quantities
    ("Week,Crashes\n1,4\n2,0\n3,2\n", {}, "count", WEEKS),
    ("Week,Crashes\n1,4\n2,0\n3,2\n", {}, ("count", 1), T([1, 2, 3])),
    ("Time,x\n1,2\n5,1\n6,2\n", {}, "quantity", T([1, 1, 5, 6, 6])),
    ("Time,x\n1,2\n5,1\n6,2\n", {}, ("count", 1), T([1, 5, 6])),
    (
        "Time,x\n1,2\n5,3\n6,7\n",
        {},
        {"count": "x", "cumulative": True},
        T([1, 5, 6], counts=[2, 1, 4]),
    ),
    (RISING, {}, "cumulative", T(range(1, 6), counts=[2, 1, 2, 1, 3])),
    (RISING, {}, ("cumulative", 1), T(range(1, 6), counts=[2, 3, 5, 6, 9])),
    ("Week,Total bugs\n1,4\n2,0\n3,2\n", {}, "cumulative", WEEKS),
    ("Week,Bugs\n30,4\n31,0\n", {}, "start", T([30, 31], counts=[4, 0], start=29)),
    ("Week,Bugs\n30,4\n31,0\n", {}, ("start", 1), T([30, 31], counts=[4, 0])),
    ("Week,Fail\n1,4\n2,0\n3,2\n", {}, "count", WEEKS),
    (FLAGGED, {}, "count", WEEKS),
    ("Time,Count,Failed\n1,2,1\n5,1,1\n", {}, "quantity", T([1, 1, 5])),
    ("Gap,Failures\n1,4\n1,0\n1,2\n", {}, "count", WEEKS),
    ("Life,Failures\n3,2\n8,1\n", {}, "quantity", T(lifetimes=[3, 3, 8])),
    ("Life,Failures\n3,2\n8,1\n", {}, "count", T(lifetimes=[3, 8])),
    ("Time,Count\n4,\n", {}, "count", T([4])),
    ("Time,x\n4,1\n", {"cumulative": False}, {"count": "x"}, T([4], counts=[1])),
    # Flags and kinds of row
    ("Time,Cens\n4,1\n6,0\n", {}, "flags", T([4], end=6)),
    ("Time,Cens\n4,0\n6,1\n", {}, "flags", T([4], end=6)),
    (
        "Time,Event\n4,burst\n6,sold\n",
        {},
        {"flags": {"burst": 1, "sold": 0}},
        T([4], end=6),
    ),
    ("Time,Event\n4,burst\n6,leak\n", {}, "event", T([4, 6])),
    ("Time,x\n4,failed\n6,running\n", {}, "event", T([4], end=6)),
    ("Time,x\n4,failed\n6,running\n", {}, ("event", -1), T([4, 6])),
    ("Time,x\n4,a\n6,b\n", {"flags": {"a": 1, "b": 0}}, {"event": "x"}, T([4], end=6)),
    (WORK, {}, "maintenance", SERVICED),
    (WORK, {}, "where", T([2, 9])),
    (WORK, {}, ("maintenance", 1), T([2, 5, 9])),
    ("TBF,Work type\n2,CM\n3,PM\n4,CM\n", {}, "maintenance", SERVICED),
    (
        "TBF,x\n2,a\n3,b\n4,a\n",
        {"where": {"x": "a"}},
        {"where": None, "maintenance": {"x": "b"}},
        SERVICED,
    ),
    (
        "TBF,x\n2,a\n3,b\n4,a\n",
        {"where": {"x": "a"}},
        "system",
        T([2, 6], system=["a", "a"]),
    ),
    (
        "Time,x\n2,a\n5,b\n9,a\n",
        {"maintenance": "x"},
        {"maintenance": {"x": "b"}},
        SERVICED,
    ),
    ("Time,PM\n2,no\n5,yes\n9,no\n", {}, "maintenance", SERVICED),
    (
        "Time,Event,Type\n2,1,CM\n5,1,PM\n9,0,\n",
        {},
        "maintenance",
        T([2, 5], maintenance=[0, 1], end=9),
    ),
    (
        "Life,Why\n3,Breakdown\n8,Planned\n",
        {},
        "event",
        T(lifetimes=[3, 8], event=[1, 0]),
    ),
    (
        "Asset,Time,x\na,2,f\na,4,p\nb,5,p\n",
        {"where": {"x": "f"}, "end": 9},
        {"end": {"a": 9, "b": 9}},
        T([2], system=["a"], end={"a": 9, "b": 9}),
    ),
    # Systems and their observation
    (
        "Kit,Time\nP1,2\nP2,3\nP1,7\n",
        {"end": 9},
        "system",
        T([2, 3, 7], system=["P1", "P2", "P1"], end=9),
    ),
    ("Kit,Time\nP1,2\nP2,3\nP1,7\n", {}, ("system", 1), T([2, 3, 7])),
    ("Asset,Pump,Time\na,x,2\nb,x,3\na,y,7\n", {"end": 9}, "system", fleet(end=9)),
    (
        "Unit,Time\nh,2\nd,3\nh,7\n",
        {"end": 9},
        "system",
        T([2, 3, 7], system=list("hdh"), end=9),
    ),
    (PAIR, {}, "end", fleet(end=7)),
    (PAIR, {}, ("end", 1), fleet(end={"a": 7, "b": 3})),
    (LIMITED, {}, "end", fleet(end={"a": 10, "b": 8})),
    (LIMITED, {}, ("end", 1), fleet(end={"a": 7, "b": 3})),
    (BOUGHT, {}, "entry", T([3, 7])),
    ("Life,x\n30,25.5\n18,0\n", {}, "entry", T(lifetimes=[30, 18], entry=[25.5, 0])),
    ("Life,x\n30,25\n18,4\n", {}, ("entry", 1), T(lifetimes=[30, 18])),
    ("Life,Right\n3,5\n", {}, "upper", T(lifetimes=[3], upper=[5])),
    ("Life,Left\n3,1\n", {}, "entry", T(lifetimes=[3], entry=[1])),
    ("Time,x\n2,1\n5,1\n9,-1\n", {}, "event", T([2, 5], end=9)),
    ("Time,Status\n2,0\n5,0\n9,1\n", {}, {"flags": {0: 1, 1: 0}}, T([2, 5], end=9)),
    ("Time,Start\n3,0\n9,4\n", {}, "entry", T([3, 9], entry=[0, 4])),
]


@cache
def messages(case):
    content, options, *_ = CASES[case]
    return outcome(content, **options)[1]


@pytest.mark.parametrize("case", range(len(CASES)))
def test_following_the_advice(case):
    content, options, advice, right = CASES[case]
    message = messages(case)[0]
    if isinstance(advice, dict):
        assert any(re.search(f"{name}[=`]", message) for name in advice)
    else:
        advice = advised(message, *([advice] if isinstance(advice, str) else advice))
    table, said = outcome(content, **options | advice)
    assert not said
    assert_frame_equal(table, right)


def test_the_advice_on_several_sheets(workbook):
    path = workbook(old=[["Time"], [1]], new=[["Time"], [2]])
    with pytest.raises(ValueError, match="sheet=") as refusal:
        read_events(path)
    assert_frame_equal(
        read_events(path, **advised(str(refusal.value), "sheet")), T([1])
    )


@pytest.mark.parametrize(
    ("columns", "advice", "mend", "right"),
    [
        (
            {"time": [2, 3, 7], "kit": ["P1", "P2", "P1"]},
            "rename it to 'system'",
            lambda frame: T(frame.rename(columns={"kit": "system"}), end=9),
            T([2, 3, 7], system=["P1", "P2", "P1"], end=9),
        ),
        (
            {"time": [2, 3, 7], "x": [1, 1, 0]},
            "rename it to 'event'",
            lambda frame: T(frame.rename(columns={"x": "event"})),
            T([2, 3], end=7),
        ),
        (
            {"time": [2, 3, 7], "x": [4, 0, 2]},
            "rename it to 'count'",
            lambda frame: T(frame.rename(columns={"x": "count"})),
            T([2, 3, 7], counts=[4, 0, 2]),
        ),
        (
            {"lifetime": [2, 9], "qty": [1, 2]},
            "quantity='qty'",
            lambda frame: T(frame, quantity="qty"),
            T(lifetimes=[2, 9, 9]),
        ),
        (
            {"lifetime": [2, 9], "entry": [1, 0]},
            "entry='entry'",
            lambda frame: T(frame, entry="entry"),
            T(lifetimes=[2, 9], entry=[1, 0]),
        ),
        (
            {"time": [2, 5, 9], "pm": [0, 1, 0]},
            "maintenance=",
            lambda frame: T(frame, maintenance="pm"),
            SERVICED,
        ),
        (
            {"time": [2, 3, 7], "system": list("aba"), "x": [10, 8, 10]},
            "end=.* mapping",
            lambda frame: T(frame, end=frame.groupby("system")["x"].first()),
            fleet(end={"a": 10, "b": 8}),
        ),
    ],
)
def test_following_the_advice_on_frames(columns, advice, mend, right):
    frame = pd.DataFrame(columns)
    with pytest.warns(UserWarning) as caught:
        T(frame)
    assert re.search(advice, str(caught[0].message))
    assert_frame_equal(mend(frame), right)
