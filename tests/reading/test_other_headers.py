"""Small files whose headers say little, or something else than their values do."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from tests.reading.advice import advised, outcome

TIMES = [3.5, 5.6, 6.8, 9.9]
LIVES, FAILED = [114, 69, 191, 146], [1, 0, 1, 0]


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
    ],
)
def test_counts(name, counts):
    table = after_advice({"Time": TIMES, name: counts}, "count")
    assert_frame_equal(table, event_table(TIMES, counts=counts))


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
    ("entry", "watched"), [([100, 170, 10, 300], 170), ([100, 100, 10, 10], 450)]
)
def test_late_starts_and_holes(entry, watched):
    columns = {"id": list("AABB"), "time": [150, 200, 40, 360], "event": [1, 0, 1, 1]}
    table = after_advice(columns | {"taken over": entry}, "entry")
    assert (table["stop"] - table["start"]).sum() == watched


@pytest.mark.parametrize("name", ["Weight", "Amount", "Group size"])
def test_units_to_a_row(name):
    columns = {"Life": LIVES, "Failed": FAILED, name: [1, 21, 2, 18]}
    table = after_advice(columns, "quantity")
    assert (len(table), table["event"].sum()) == (42, 3)


def test_several_failures_beside_ends_that_count_one():
    columns = {"Days": TIMES, "Seats": [2, 3, 1, 1], "Event": [1, 1, 1, 0]}
    assert after_advice(columns, "quantity")["event"].sum() == 6


@pytest.mark.parametrize("name", ["Zustand", "Code"])
@pytest.mark.parametrize("marks", [("kaputt", "heil"), (2, 1)])
def test_flags_of_lives_in_unknown_words(name, marks):
    columns = {"Life": LIVES, name: marks * 2}
    table = after_advice(columns, "event", flags=dict(zip(marks, (1, 0), strict=True)))
    assert_frame_equal(table, event_table(lifetimes=LIVES, event=FAILED))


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


def test_remarks_on_lives_are_questioned_and_not_read():
    columns = {"Life": LIVES, "Comment": ["replaced", "ok"] * 2}
    assert outcome(text_of(columns))[0]["event"].all()
    assert after_advice(columns, "event")["event"].tolist() == FAILED


def test_numbers_keep_the_unit_of_their_header(read):
    assert read("Time (h)\n4\n", unit="W").attrs["unit"] == "hours"
    assert read("Time\n4\n", unit="W").attrs["unit"] == "weeks"
