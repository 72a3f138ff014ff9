"""Choosing rows, keeping columns, and what the table says of its reading."""

import io
import random

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table, read_events
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.preprocessing import ToLifetimes
from tests.reading.advice import outcome

ORDERS = """\
Date;Asset;Type;Site;Load;Bay;Cost
2024-01-05;P1;Corrective;north;1,5;007;120
2024-01-09;P2;corrective;south;-2;7;n/a
2024-01-20;P1;Preventive;north;2,5;007;80
2024-02-02;P1;Corrective;north;;007;310
2024-02-10;P2;Preventive;south;4;7;80
"""
JAN = {"start": "2024-01-01", "end": "last"}


def test_rows_chosen_by_their_values(read):
    table = read(ORDERS, where={"type": "CORRECTIVE"}, **JAN)
    assert_frame_equal(
        table, event_table([4, 8, 32], system=["P1", "P2", "P1"], end=32)
    )
    assert "3 of 5 rows gave 3 failures of 2 systems" in table.attrs["reading"]
    for where in ({"Site": ["north"]}, {"Bay": "007"}, {1: "P1"}):
        table = read(ORDERS, where=where | {"Cost": [120, 310.0]}, **JAN)
        assert table["stop"].tolist() == [4, 32]
    assert read(ORDERS, where={"Load": [None, -2]}, **JAN)["event"].sum() == 2


def test_values_that_no_row_has(read):
    with pytest.raises(ValueError, match="no row has that.*'Corrective'"):
        read(ORDERS, where={"Type": "Corective"})
    with pytest.warns(DataWarning, match=r"\['Emergency'\]"):
        read(ORDERS, where={"Type": ["Corrective", "Emergency"]}, **JAN)
    with pytest.raises(ValueError, match="together"):
        read(ORDERS, where={"Site": "north", "Asset": "P2"})


@pytest.mark.parametrize("maintenance", ["Type", {"Type": ["preventive"]}])
def test_preventive_maintenance_and_kept_columns(read, maintenance):
    table = read(ORDERS, maintenance=maintenance, keep=True, **JAN)
    assert table["stop"].tolist() == [4, 19, 32, 40, 8, 40]
    assert table["maintenance"].tolist() == [0, 1, 0, 0, 0, 1]
    assert table.columns.tolist()[8:] == ["Site", "Load", "Bay", "Cost"]
    assert table["Bay"].tolist() == ["007"] * 4 + ["7"] * 2
    np.testing.assert_equal(table["Load"].array, [1.5, 2.5, np.nan, np.nan, -2, 4])
    np.testing.assert_equal(table["Cost"].array, [120, 80, 310, 310, np.nan, 80])


@pytest.mark.parametrize(
    "options", [{}, {"maintenance": "Type"}, {"maintenance": {"Type": "PM"}}]
)
def test_preventive_maintenance_among_the_flags(read, options):
    table = read("Time,Type\n2,Failure\n5,PM\n9,End\n", **options)
    assert_frame_equal(table, event_table([2, 5], maintenance=[0, 1], end=9))


def test_a_column_of_preventive_maintenance_beside_the_flags(read):
    table = read("time,event,pm\n2,1,0\n5,0,1\n9,0,0\n")
    assert_frame_equal(table, event_table([2, 5], maintenance=[0, 1], end=9))


def test_a_kept_column_is_a_covariate(read):
    table = read(
        "Date,Age,x\n2024-01-05,12,3\n2024-01-09,12,7\n", keep=["age", 2], **JAN
    )
    assert table[["stop", "age", "x"]].to_numpy().tolist() == [[4, 12, 3], [8, 12, 7]]


def test_a_stray_cell_in_a_kept_column(read):
    with pytest.warns(DataWarning, match="Row 3.*'high'.*kept as text"):
        read("Time,Load\n1,4\n2,high\n3,5\n4,6\n", keep=True)


def test_variants_of_spelling(read, stops):
    assert stops("a,b,c\n１,5,5\n２,20,25\n３,11,36\n４,70,106\n") == [5, 25, 36, 106]
    assert stops("Seconds \n1\t7\t1 \n2\t41\t1\x1a\n \n\n") == [7, 48]
    assert stops("Start date,End date,Failed\n45292,45306,1\n45306,45310,0\n") == [
        14,
        18,
    ]
    with pytest.raises(ValueError, match="Row 2, column 'start': 'n/a'"):
        read("start,stop,event\nn/a,4,1\n4,6,0\n")
    with pytest.warns(DataWarning, match="'Qty' is empty"):
        read("Life,Qty\n4,\n")


def test_rows_that_start_and_end_several_periods_of_observation(read):
    rows = [
        "01,Start",
        "04,Fail",
        "06,Start",
        "10,End",
        "20,Start",
        "21,Fail",
        "25,Start",
    ]
    for way in (1, -1):
        text = "Date,Event\n" + "\n".join(f"2024-01-{row}" for row in rows[::way])
        table = read(text, end="2024-01-31")
        at_risk = table.loc[table["stop"] > table["start"], ["start", "stop", "event"]]
        assert at_risk.to_numpy().tolist() == [
            [0, 3, 1],
            [5, 9, 0],
            [19, 20, 1],
            [24, 30, 0],
        ]


def test_each_systems_own_start_and_end(read):
    table = read("Asset,Start,Time,End\na,1,2,9\na,1,5,9\nb,0,3,4\n")
    right = event_table(
        [2, 5, 3], system=list("aab"), start={"a": 1}, end={"a": 9, "b": 4}
    )
    assert_frame_equal(table, right)


@pytest.mark.parametrize(
    "content", ["id,start,stop,event\na,0,5,1\na,0,3,0\n", "time,entry\n30,25\n41,20\n"]
)
def test_rows_that_each_start_their_own_clock_are_no_stretches(content):
    assert "overlap" in outcome(content, entry=1)[1][0]
    assert outcome(content)[1]


def test_dates_of_stretches_share_their_order_of_day_and_month(read):
    table = read("From,To,Failed\n13/01/2024,01/02/2024,1\n01/02/2024,03/02/2024,0\n")
    assert_frame_equal(table, event_table([19], end=21))


def test_interval_censored_lifetimes(read):
    right = event_table(lifetimes=[0, 3, 9], upper=[5, 9, np.nan], quantity=[2, 1, 4])
    body = "*,5,2\n3,9,1\n9,*,4\n"
    assert_frame_equal(read("Left,Right,Freq\n" + body), right)
    assert_frame_equal(read("a,b,Qty\n" + body, lifetime="a", upper="b"), right)
    with pytest.raises(ValueError, match="lifetime='Start', upper='End': 3 failures"):
        read("Start,End,Freq\n" + body)


def test_open_files(tmp_path):
    text = "\ufeffAsset,Time\r\nPümpe,5\r\n"
    for file in (io.StringIO(text), io.BytesIO(text.encode("utf-16"))):
        assert read_events(file)["system"].tolist() == ["Pümpe"]
        assert not file.closed
        with pytest.raises(ValueError, match=r"seek\(0\)"):
            read_events(file)
    with pytest.raises(ValueError, match="mode 'rb'"):
        read_events(io.TextIOWrapper(io.BytesIO(text.encode()), "ascii"))


@pytest.mark.parametrize(("quoted", "row"), [("", 0), ('"', 2), ('"', 150)])
def test_a_very_long_cell(stops, quoted, row):
    notes = ["x"] * 151
    notes[row] = (
        quoted
        + ("at one more line, in a trace\n" if quoted else "x" * 29) * 7500
        + quoted
    )
    lines = [f"{note},{age}" for age, note in enumerate(notes, 1)]
    assert stops("\n".join(["Notes,Time", *lines])) == list(range(1, 152))


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("Time\n120.5 h\n130h\n", "hours"),
        ("120.5 h\n130 h\n", "hours"),
        ("Asset;Odometer\na;120,5 km\na;130 km\n", "km"),
        ("Time\n120.5 days\n130 days\n", "days"),
        ("Time (min)\n120.5\n130\n", "minutes"),
        ("Time,Cost\n[h],[EUR]\n120.5,1\n130,1\n", "hours"),
        ("Time,Unit\n120.5,cycles\n130,cycles\n", "cycles"),
        ("Time (1000 h)\n120.5\n130\n", None),
        ("Time\n120.5\n130\n", None),
    ],
)
def test_the_files_own_unit(read, content, unit):
    table = read(content)
    assert table["stop"].tolist() == [120.5, 130]
    assert table.attrs.get("unit") == unit


def test_cells_in_two_units(read):
    with pytest.raises(ValueError, match="Row 3.*another unit"):
        read("Time\n90 min\n2 h\n")


@pytest.mark.parametrize(
    ("content", "register"),
    [
        ("Life (h),Entry (days),Failed\n240,1,1\n720,2,1\n960,1,0\n", None),
        ("Asset,Time (days),End (h)\na,2,240\na,5,240\nb,3,120\n", None),
        ("Asset,Time,End\n,days,h\na,2,240\na,5,240\nb,3,120\n", None),
        ("Asset,Days,End hours\na,2,240\na,5,240\nb,3,120\n", None),
        ("Lower,Upper\n24 h,30 days\n48 h,60 days\n", None),
        ("Asset,Time (days)\na,2\nb,3\n", "Asset,End (h)\na,240\nb,120\n"),
    ],
)
def test_columns_on_one_clock_in_two_units(read, content, register):
    with pytest.raises(ValueError, match="is in (hours|days), but.* in (days|hours)"):
        read(content, assets=register and io.StringIO(register))


@pytest.mark.parametrize(
    "end", ["Meter at year end", "End of second test", "Fin d’observation", "s"]
)
def test_a_word_in_passing_is_no_second_unit(stops, end):
    text = f"Asset,Hours,{end}\na,2,240\na,5,240\nb,3,120\n"
    assert stops(text, end=end) == [2, 5, 240, 3, 120]


def test_a_row_of_units_may_name_a_currency(read):
    table = read("Time,Cost\nh,$\n2,30\n5,40\n", keep=["Cost"])
    assert (table.attrs["unit"], table["Cost"].tolist()) == ("hours", [30, 40])


def test_the_account_of_the_reading(read):
    assert read(ORDERS, maintenance="Type", keep=["Site"], **JAN).attrs == {
        "origin": "2024-01-01",
        "unit": "days",
        "unused": ["Site", "Load", "Bay", "Cost"],
        "reading": (
            "Column 'Date' gives when each row happened.\n"
            "Column 'Asset' gives the systems.\n"
            "Column 'Type' gives which rows are preventive maintenance or other work.\n"
            "Columns left out: 'Load', 'Bay', 'Cost'.\n"
            "5 rows gave 3 failures of 2 systems.\n"
            "Systems were taken to be observed to the log's last date or age.\n"
            "Exact call: read_events(file, time='Date', system='Asset', "
            "maintenance='Type', keep=['Site'], start='2024-01-01', end='last')"
        ),
    }


def ordinary_log(rng):
    """Make failures with the further columns that a maintenance log has."""
    size = rng.choice([4, 8, 30, 200])
    days = sorted(rng.sample(range(1, 2000), size))
    makers = {
        "Cost|Repair cost (EUR)|Kosten": lambda: rng.randint(20, 3000),
        "Severity|Sev|Priority|Impact": lambda: rng.randint(1, 4),
        "Criticality": lambda: rng.choice(["low", "high"]),
        "Notes|Description|Comments": lambda: rng.choice(
            ["", "seal", "belt worn", "ok"]
        ),
        "Downtime (h)|Labour hours": lambda: rng.randint(0, 12),
        "Work order|Ticket|Ref": lambda: rng.randint(10**5, 10**6),
        "Technician|Reported by": lambda: rng.choice(["Ann", "Bo", "Cy"]),
        "Component|Failure mode|Cause": lambda: rng.choice(["pump", "valve", "motor"]),
        "Error code": lambda: rng.choice(["E01", "E02", "E17"]),
        "Status": lambda: rng.choice(["Open", "Closed"]),
    }
    log = {"Hours": days, "Asset": [rng.choice("abc") for _ in days]}
    for names in rng.sample(list(makers), 5):
        log[rng.choice(names.split("|"))] = [makers[names]() for _ in days]
    frame = pd.DataFrame(log)
    return frame if rng.random() < 0.5 else frame.drop(columns="Asset")


@pytest.mark.parametrize("seed", range(10))
def test_an_ordinary_log_reads_without_a_word(read, seed):
    log = ordinary_log(random.Random(seed))
    right = event_table(log["Hours"], system=log.get("Asset"), end=2000)
    assert_frame_equal(read(log.to_csv(index=False), end=2000), right)
    frame = log.rename(columns={"Hours": "time", "Asset": "system"})
    assert_frame_equal(event_table(frame, end=2000), right)


def test_a_lifetime_model_hears_of_preventive_rows_that_were_left_out(read):
    table = read(ORDERS, where={"Type": "Corrective"}, **JAN)
    with pytest.warns(AssumptionWarning, match="left out 2 rows of preventive"):
        ToLifetimes().fit_transform(table)


@pytest.mark.parametrize("header", ["Mode", "Failure type", "Failure mechanism"])
def test_choosing_one_mode_of_lifetimes_is_questioned(read, header):
    text = f"Lifetime,{header}\n5,wear\n7,shock\n9,wear\n11,shock\n"
    with pytest.warns(DataWarning, match="suspension"):
        read(text, where={header: "wear"})


def test_a_late_shift_is_not_preventive_maintenance(read):
    table = read("Time,Shift\n1,AM\n2,PM\n4,AM\n7,AM\n", where={"Shift": "AM"})
    assert len(ToLifetimes().fit_transform(table)) == 3


def test_a_chosen_type_that_looks_like_a_flag_is_not_taken_for_one(read):
    text = "Life,Type\n5,A\n7,C\n9,B\n11,C\n"
    with pytest.raises(ValueError, match="With event=False: 2 failures, 0 running"):
        read(text, where={"Type": "C"})


def late_twins(header, usual, twin):
    """Write 150 rows with one label, and then two with another of the same number."""
    cells = [usual] * 150 + [twin] * 2
    rows = (f"{at**2},{cell}" for at, cell in enumerate(cells, 1))
    return "\n".join([f"Time,{header}", *rows])


@pytest.mark.parametrize(("chosen", "n_rows"), [("1.1", 150), ("1.10", 2)])
def test_versions_that_are_one_number_are_told_apart(read, chosen, n_rows):
    text = late_twins("Version", "1.1", "1.10")
    with pytest.warns(DataWarning, match="was not chosen"):
        assert len(read(text, where={"Version": chosen})) == n_rows
    assert len(read(text, where={"Version": ["1.1", "1.10"]})) == 152


def test_a_value_given_as_a_number_chooses_every_spelling(stops):
    with pytest.warns(DataWarning, match="'1.50' in row 3.* was chosen too"):
        assert stops("Time,Load\n2,1.5\n5,1.50\n7,2\n", where={"Load": 1.5}) == [2, 5]
    assert stops("Time,Load\n2,0.00001\n7,2\n", where={"Load": 1e-5}) == [2]


@pytest.mark.parametrize(("cell", "chosen"), [("1.1", "1.10"), ('"1,200"', 1.2)])
def test_a_value_that_no_cell_has_chooses_no_other(read, cell, chosen):
    with pytest.raises(ValueError, match="no row has that"):
        read(f"Time,Version\n2,{cell}\n5,800\n", where={"Version": chosen})


def test_a_padded_code_far_down_is_another_code(read):
    assert len(read(late_twins("Lot", "7", "007"), where={"Lot": 7})) == 150


@pytest.mark.parametrize("cell", ["1.50", "1,5", "+1.5", "0.15E+1", "15e-1"])
@pytest.mark.parametrize("chosen", [1.5, "1.5"])
def test_a_number_is_chosen_in_any_spelling(stops, cell, chosen):
    assert stops(f"Time;Load\n2;{cell}\n5;3\n", where={"Load": chosen}) == [2]


@pytest.mark.parametrize(
    "orders", [("1.1", "1.10"), ("90071992547409931", "90071992547409932")]
)
def test_orders_that_are_one_float_are_distinct(stops, orders):
    text = "Time,Job\n1,{}\n3,{}\n7,\n".format(*orders)
    assert stops(text, distinct="Job") == [1, 3, 7]


def test_guessed_systems_keep_their_spelling(read):
    rows = ["1.1,0,5,1", "1.1,5,9,0", "1.10,9,12,1", "1.10,12,20,0", "2,0,3,0"]
    table = read("\n".join(["k,a,b,Failed", *rows]))
    assert table["system"].unique().tolist() == ["1.1", "1.10", "2"]
    days = pd.date_range("2024-01-02", periods=152)
    racks = pd.DataFrame({"Date": days, "Rack": ["1.1", "2"] * 75 + ["1.10"] * 2})
    table = read(racks.to_csv(index=False), start="2024-01-01", end="last")
    assert table["system"].unique().tolist() == ["1.1", "2", "1.10"]


@pytest.mark.parametrize(("usual", "twin"), [("1.1", "1.10"), ("7", "007")])
def test_a_guessed_system_far_down_keeps_its_spelling(read, usual, twin):
    rows = [f"{usual},{at**2},{(at + 1) ** 2},1" for at in range(150)]
    rows += ["", f"{twin},30000,40000,1", f"{twin},40000,50000,0", "2,0,5,1"]
    table = read("\n".join(["Log", "k,a,b,Failed", *rows]))
    assert table["system"].value_counts().to_dict() == {usual: 150, twin: 2, "2": 1}
