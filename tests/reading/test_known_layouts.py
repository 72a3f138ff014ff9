"""The layouts of SFRAT, CASRE, Minitab, SAS and R, under their headers and others."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import HomogeneousPoissonProcess, event_table
from tests.reading.advice import advised, outcome

FOLDER = Path(__file__).with_name("layouts")
NEW_YEAR = {"start": "2024-01-01"}


def stretches(system, start, stop, event):
    return event_table(stop, entry=start, system=system, event=event)


SFRAT = event_table([2.5, 4.9, 8.1, 10.4, 14.2], counts=[14, 9, 6, 3, 1])
RIGHT = {
    "running_total.csv": SFRAT,
    "uneven_counts.csv": SFRAT,
    "fail_counts.csv": event_table([100, 300, 450, 700], counts=[4, 11, 7, 0]),
    "gaps_and_times.csv": event_table([5, 25, 36, 106]),
    "casre.dat": event_table(gaps=[7, 41, 12, 95]),
    "prose_above.dat": event_table(range(1, 7), counts=[9, 4, 4, 0, 2, 0]),
    "own_table.csv": event_table(
        [5, 8, 9], system=list("aab"), start={"a": 2}, end={"a": 12, "b": 10}
    ),
    "start_stop.csv": stretches(
        list("AABB"), [100, 150, 0, 300], [150, 200, 40, 360], [1, 0, 1, 1]
    ),
    "age_is_a_covariate.csv": event_table(
        [200, 350, 90], system=[1, 1, 2], end={1: 400, 2: 380}
    ),
    "start_rows.csv": event_table(
        [800, 300], system=["V1", "V2"], start={"V1": 500}, end={"V1": 1000, "V2": 900}
    ),
    "retirement.csv": event_table(
        [2, 6, 3, 7, 5], system=list("aabbc"), end={"a": 12, "b": 11, "c": 10}
    ),
    "several_at_once.csv": event_table(
        [100, 100, 250, 180, 180, 180], system=list("AAABBB"), end={"A": 400, "B": 390}
    ),
    "late_entry.csv": event_table(
        lifetimes=[30, 41, 18, 52], event=[1, 0, 1, 0], entry=[25, 20, 0, 40]
    ),
    "life_table.csv": event_table(
        lifetimes=np.repeat([300, 420, 900, 1500], [1, 5, 2, 12]),
        event=np.repeat([1, 0, 1, 0], [1, 5, 2, 12]),
    ),
    "quantity.csv": event_table(
        lifetimes=[14, 33, 33, 51] + [75] * 900, event=[1] * 4 + [0] * 900
    ),
    "issue_types.csv": event_table([4, 19]),
    "order_types.csv": event_table([4, 50], system=["A", "A"]),
}


def text_of(name, header):
    text = (FOLDER / name).read_text()
    return text if header is None else header + text[text.index("\n") :]


@pytest.mark.parametrize(
    ("name", "header", "options"),
    [
        *(("running_total.csv", h, {}) for h in (None, "Hours,a,b", "x,y,z")),
        ("running_total.csv", "Zeit,Neu,Bisher", {}),
        ("running_total.csv", "t,new,Failures", {}),
        ("running_total.csv", "x,y,z", {"time": "x"}),
        *(("gaps_and_times.csv", h, {}) for h in (None, "a,b,c", "No,TTF,Sum")),
        *(("gaps_and_times.csv", h, {}) for h in ("i,Time,Total", "i,TBF,Sum")),
        *(("casre.dat", header, {}) for header in (None, "Hours", "Days")),
        ("own_table.csv", None, {}),
        ("own_table.csv", "who,a,b,c,d,e", {}),
        *(("start_stop.csv", h, {}) for h in (None, "kit,from,to,failed", "a,b,c,d")),
        ("start_stop.csv", "Asset,Previous,Time,Status", {}),
        ("age_is_a_covariate.csv", None, {}),
        ("age_is_a_covariate.csv", "patient,age,a,b,d", {}),
        ("age_is_a_covariate.csv", "p,years,t0,t1,infected", {}),
        *(("start_rows.csv", h, {}) for h in (None, "Van,Miles,What", "a,b,c")),
        ("several_at_once.csv", None, {}),
        ("several_at_once.csv", "Kit,Days,Count,What", {}),
        ("late_entry.csv", None, {"lifetime": "time"}),
        ("late_entry.csv", "Life,Failed,Age at entry", {}),
        ("late_entry.csv", "exit,status,enter", {"lifetime": "exit"}),
        ("life_table.csv", None, {"lifetime": "Hours"}),
        ("life_table.csv", "Life,What,Number of units", {}),
        ("quantity.csv", None, {}),
    ],
)
def test_files_that_leave_no_doubt(read, name, header, options):
    assert_frame_equal(read(text_of(name, header), **options), RIGHT[name])


@pytest.mark.parametrize(
    ("name", "header", "options", "argument"),
    [
        *(("uneven_counts.csv", h, {}, "count") for h in (None, "Hours,x", "t,Pannes")),
        *(("fail_counts.csv", h, {}, "count") for h in (None, "days,k", "days,event")),
        ("prose_above.dat", None, {}, "count"),
        *(("retirement.csv", h, {}, "event") for h in (None, "Time,System,Code")),
        ("several_at_once.csv", "Engine,Days,k,Event", {}, "quantity"),
        ("late_entry.csv", "Life,Failed,Bought at", {}, "entry"),
        ("late_entry.csv", "Life,d,entry", {}, "event"),
        ("life_table.csv", "Life,Event,w", {}, "quantity"),
        ("quantity.csv", "Life,Failed,k", {}, "quantity"),
        ("quantity.csv", "Life,Failed,Batch size", {}, "quantity"),
        ("uneven_counts.csv", "Hours,New this build", {}, "count"),
        ("order_types.csv", "Date,Asset,Text,Order type", NEW_YEAR, "where"),
        ("quantity.csv", "Life,x,Qty", {}, "event"),
        *(("issue_types.csv", h, NEW_YEAR, "where") for h in (None, "Key,x,Date")),
        *(("order_types.csv", h, NEW_YEAR, "where") for h in (None, "Date,Asset,a,b")),
    ],
)
def test_files_that_are_questioned(name, header, options, argument):
    text = text_of(name, header)
    advice = advised(outcome(text, **options)[1][0], argument)
    table, said = outcome(text, **options, **advice)
    assert_frame_equal(table, RIGHT[name])
    assert all("taken as a title" in message for message in said)


@pytest.mark.parametrize("marks", [("1", "-1"), ("0", "1"), ("", "x"), ("ja", "weg")])
def test_other_codes_for_retirement(marks):
    frame = pd.read_csv(FOLDER / "retirement.csv")
    frame["Retirement"] = np.where(frame["Retirement"], *marks)
    text = frame.to_csv(index=False)
    table, said = outcome(text, **advised(outcome(text)[1][0], "event"))
    assert_frame_equal(table, RIGHT["retirement.csv"])
    assert not said


def test_starts_and_ends_in_unknown_words():
    text = text_of("start_rows.csv", "Vehicle,Miles,x")
    for old, new in (("Start", "Anfang"), ("Fail", "Panne"), ("End", "Schluss")):
        text = text.replace(old, new)
    table, said = outcome(text, **advised(outcome(text)[1][0], "event"))
    assert_frame_equal(table, RIGHT["start_rows.csv"])
    assert not said


def test_flags_and_serial_numbers_in_a_log_sorted_by_time():
    rows = [f"{age},{7907 + age % 3},{age % 2}" for age in range(1, 13)]
    _, said = outcome("\n".join(["Time,plane,z", *rows]))
    (warning,) = said
    assert advised(warning, "system") == {"system": "plane"}
    assert advised(warning, "event") == {"lifetime": "Time", "event": "z"}


def test_costs_that_end_in_minus_one():
    rows = [
        f"{unit},{age},{-1 if age == 9 else unit * 10.5 + age}"
        for unit in range(12)
        for age in (2, 5, 9)
    ]
    text = "\n".join(["Asset,Age,Cost", *rows])
    table, said = outcome(text, **advised(outcome(text)[1][0], "event"))
    assert table["event"].tolist() == [1, 1, 0] * 12
    assert not said


@pytest.mark.parametrize("header", [None, "Kit,Date"])
def test_a_year_of_failures_with_no_end(header):
    text, options = text_of("no_end.csv", header), {"start": "2023-01-01"}
    if header:
        options |= advised(outcome(text, **options)[1][0], "system")
    table, said = outcome(
        text, **options, **advised(outcome(text, **options)[1][0], "end")
    )
    assert not said
    assert 30 * 365 * HomogeneousPoissonProcess().fit(table).rate_ == pytest.approx(
        90, 0.02
    )


def test_bare_columns_below_prose_with_spaces():
    text = text_of("prose_above.dat", None).replace("\t", " ")
    for content in (text, text.replace("Column1: Week", "Week number, then")):
        table, _ = outcome(content, **advised(outcome(content)[1][0], "count"))
        assert_frame_equal(table, RIGHT["prose_above.dat"])


def test_casres_counts(read):
    table = read("Hours\n1 14 56 1\n2 9 40 1\n3 11 56 1\n")
    assert_frame_equal(table, event_table([56, 96, 152], counts=[14, 9, 11]))


def test_a_saved_table_comes_back_to_the_last_digit(read):
    rng = np.random.default_rng(0)
    table = event_table(
        rng.exponential(size=40).cumsum(),
        system=rng.choice(["007", "7"], 40),
        maintenance=rng.random(40) < 0.3,
        start=1e-4,
        end="last",
        keep={"site": rng.choice(["north", "south"], 40), "age": rng.normal(size=40)},
    )
    for index in (True, False):
        assert_frame_equal(read(table.to_csv(index=index)), table, check_exact=True)
