"""Small files whose headers say little, or something else than their values do."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from tests.reading.advice import advised, outcome

TIMES = [3.5, 5.6, 6.8, 9.9]
LIFETIMES, FAILED = [114, 69, 191, 146], [1, 0, 1, 0]


def text_of(columns):
    return pd.DataFrame(columns).to_csv(index=False)


def after_advice(columns, argument, **options):
    text = text_of(columns)
    table, said = outcome(text, **advised(outcome(text)[1][0], argument), **options)
    assert not said
    return table


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("Sev 1 incidents", [13, 5, 6, 0]),
        ("Downtime events", [13, 5, 6, 0]),
        ("Tickets by site", [13, 5, 6, 0]),
        ("Amount", [13, 5, 6, 0]),
        ("Crashes", [1, 0, 0, 1]),
        ("x", [150, 40, 95, 20]),
    ],
)
def test_counts(name, counts):
    table = after_advice({"Time": TIMES, name: counts}, "count")
    assert_frame_equal(table, event_table(TIMES, counts=counts))


def test_counts_in_any_order():
    table = after_advice({"Time": [5.6, 3.5, 9.9, 6.8], "x": [5, 13, 0, 6]}, "count")
    assert_frame_equal(table, event_table(TIMES, counts=[13, 5, 6, 0]))


@pytest.mark.parametrize("totals", [[9, 14], [9, 14, 20], [9, 9, 9, 14]])
def test_a_short_running_total(totals):
    times = TIMES[: len(totals)]
    table = after_advice({"Time": times, "Failures": totals}, "cumulative")
    assert_frame_equal(table, event_table(times, counts=np.diff(totals, prepend=0)))


def test_rising_counts_beside_their_running_sum(read):
    table = read("T,a,b\n2.5,1,1\n4,2,3\n7,4,7\n8,5,12\n9,9,21\n")
    assert table["count"].tolist() == [1, 2, 4, 5, 9]


@pytest.mark.parametrize(
    ("name", "names"),
    [
        ("Rig", ["Alpha", "Bravo"]),
        ("Gerät", ["big press", "lathe"]),
        ("x", [7, 4]),
        ("Rig ID", [7, 4]),
    ],
)
def test_plain_names_in_a_log_sorted_by_time(name, names):
    table = after_advice({"Time": TIMES, name: names * 2}, "system", end=10)
    assert_frame_equal(table, event_table(TIMES, system=names * 2, end=10))


def test_flags_in_a_short_log():
    text = text_of({"Time": LIFETIMES, "z": FAILED})
    options = advised(outcome(text)[1][0], "event")
    table, said = outcome(text, **options)
    assert_frame_equal(table, event_table(lifetimes=LIFETIMES, event=FAILED))
    assert not said


@pytest.mark.parametrize("kinds", [(1, 0), ("Awaria", "Przeglad")])
def test_unknown_kinds_of_row_in_a_fleet(kinds):
    columns = {"Asset": "A", "Time": TIMES, "z": kinds + kinds[::-1]}
    assert after_advice(columns, "where")["stop"].tolist() == [3.5, 9.9]


def test_a_header_that_explains_a_column_leaves_it_out(read):
    table = read(text_of({"Time": TIMES, "Site": ["N", "S"] * 2, "Cost": [9, 5] * 2}))
    assert "Columns left out: 'Site', 'Cost'." in table.attrs["reading"]


@pytest.mark.parametrize(
    ("text", "at_risk"),
    [
        ("k,Von,to,d\n2,24,28,0\n2,0,23,1\n1,135,140,0\n1,66,134,1\n1,0,66,1", 166),
        (
            "k,age,a,b,Failed\nx,21,0,24,1\ny,24,0,105,1\ny,24,105,143,0\nx,21,24,166,0",
            309,
        ),
        ("k,a,b,d,Crew\nA,0,7,1,x\nA,7,9,0,x\nB,1,3,1,y\nB,4,6,0,z", 13),
        ("Asset,Time,x\na,141,Start\na,175,End\nb,288,Start\nb,802,End", 548),
    ],
)
def test_the_time_at_risk(read, text, at_risk):
    table = read(text)
    assert (table["stop"] - table["start"]).sum() == at_risk
    assert table["system"].nunique() == 2


def test_gaps_listed_from_the_latest_back(stops):
    assert stops("i,TBF\n4,7\n3,1\n2,2\n1,4\n") == [4, 6, 7, 14]
    assert stops("TBF,x\n7,13\n2,6\n4,4\n") == [4, 6, 13]


def test_a_running_sum_of_severe_bugs(read):
    columns = {"Week": TIMES, "Severity 1 bugs": [9, 5, 6, 0], "x": [9, 14, 20, 20]}
    assert_frame_equal(read(text_of(columns)), event_table(TIMES, counts=[9, 5, 6, 0]))


def test_counts_that_fall_by_one():
    assert (
        after_advice({"Time": [2, 5, 6], "x": [3, 2, 1]}, "count")["count"].sum() == 6
    )


def test_sfrats_gaps_or_times_alone(read):
    for text in ("FN,IF\n1,5\n2,20\n", "FN,FT\n1,5\n2,25\n"):
        assert_frame_equal(read(text), event_table([5, 25]))


@pytest.mark.parametrize(
    ("entry", "at_risk"), [([100, 170, 10, 300], 170), ([100, 100, 10, 10], 450)]
)
def test_delayed_entry_and_gaps_in_observation(entry, at_risk):
    columns = {"id": list("AABB"), "time": [150, 200, 40, 360], "event": [1, 0, 1, 1]}
    table = after_advice(columns | {"taken over": entry}, "entry")
    assert (table["stop"] - table["start"]).sum() == at_risk


@pytest.mark.parametrize("name", ["Weight", "Amount", "Group size"])
def test_units_to_a_row(name):
    columns = {"Life": LIFETIMES, "Failed": FAILED, name: [1, 21, 2, 18]}
    table = after_advice(columns, "quantity")
    assert (len(table), table["event"].sum()) == (42, 3)


def test_several_failures_beside_ends_that_count_one():
    columns = {"Days": TIMES, "Seats": [2, 3, 1, 1], "Event": [1, 1, 1, 0]}
    assert after_advice(columns, "quantity")["event"].sum() == 6


@pytest.mark.parametrize("name", ["Zustand", "Code"])
@pytest.mark.parametrize("marks", [("kaputt", "heil"), (1, 2)])
def test_flags_of_lifetimes_in_unknown_words(name, marks):
    columns = {"Life": LIFETIMES, name: marks * 2}
    table = after_advice(columns, "event")
    assert_frame_equal(table, event_table(lifetimes=LIFETIMES, event=FAILED))


@pytest.mark.parametrize(
    ("name", "mark", "end"),
    [("Code", "F", "R"), ("x", "", "retired"), ("Cost", 250, -1)],
)
def test_the_retirement_of_two_systems(name, mark, end):
    ages, systems = [4, 9, 3, 5, 6, 8], list("aabbbb")
    cells = [mark, end, mark, mark, mark, end]
    table = after_advice({"Time": ages, "System": systems, name: cells}, "event")
    right = event_table(ages, system=systems, event=[1, 0, 1, 1, 1, 0])
    assert_frame_equal(table, right)


@pytest.mark.parametrize("name", ["Typ", "Reason"])
@pytest.mark.parametrize(
    "kinds",
    [
        ("Störung", "Wartung"),
        ("Panne", "Entretien"),
        ("Repair", "Service"),
        ("Repair", "Inspection"),
    ],
)
def test_kinds_of_work(name, kinds):
    table = after_advice({"Time": TIMES, name: kinds * 2}, "where")
    assert_frame_equal(table, event_table(TIMES[::2]))


@pytest.mark.parametrize("clock", ["Time", "TBF", "Life"])
def test_ordinary_columns(read, clock):
    columns = {
        clock: [35, 56, 68, 99],
        "Parts $": [170, 303, 364, 59],
        "Cost of repairs": [17, 33, 34, 59],
        "Amount": [17, 33, 34, 59],
        "Repair hours": [8, 2, 21, 6],
        "Record": [11, 13, 15, 17],
        "Technician": ["Ann", "Ann", "Ann", "Bob"],
        "Comment": ["replaced", "seal" if clock == "Life" else "ok"] * 2,
        "Cause": ["wear", "lubrication", "wear", "wear"],
        "Shift": ["AM", "PM", "PM", "AM"],
    }
    assert read(text_of(columns))["event"].sum() == 4


def test_remarks_on_lifetimes_are_questioned_and_not_read():
    columns = {"Life": LIFETIMES, "Comment": ["replaced", "ok"] * 2}
    assert outcome(text_of(columns))[0]["event"].all()
    assert after_advice(columns, "event")["event"].tolist() == FAILED


def test_numbers_keep_the_unit_of_their_header(read):
    assert read("Time (h)\n4\n", unit="W").attrs["unit"] == "hours"
    assert read("Time\n4\n", unit="W").attrs["unit"] == "weeks"
