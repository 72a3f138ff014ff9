"""The arguments that `read_events` shares with `event_table` give the same table."""

import io

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from tests.reading.advice import offers, outcome

LOG = """\
Job,Asset,Date
W1,7,2024-01-15
W1,7,2024-01-16
W2,,2024-01-20
W3,12,2024-02-03
,7,2024-03-10
,7,2024-03-20
W6,12,
"""
FRAME = pd.read_csv(io.StringIO(LOG)).dropna(subset=["Asset", "Date"])
COLUMNS = {"times": FRAME["Date"], "system": FRAME["Asset"].astype(int)}
ASSETS = pd.DataFrame(
    {
        "system": [7, 12, 30],
        "start": ["2023-11-20", "2023-12-01", "2024-02-14"],
        "end": [None, "2024-02-25", None],
        "Load": [1.5, 2, 3],
    }
)
LIMITS = {"start": "first", "end": "last"}


@pytest.mark.parametrize(
    "options", [LIMITS, {"since": "2024-01-16", "until": "2024-03-15"}]
)
def test_windows(read, options):
    table = read(LOG, missing="drop", distinct=False, **options)
    assert_frame_equal(table, event_table(**COLUMNS, **options))
    assert "Left out 2 rows with no system or no time." in table.attrs["reading"]


def test_rows_with_no_order_number_are_no_repeats(read):
    table = read(LOG, missing="drop", distinct="Job", **LIMITS)
    assert_frame_equal(
        table, event_table(**COLUMNS, distinct=[1, 1, 3, 4, 5], **LIMITS)
    )
    assert table.attrs["left_out"] == {"distinct": 1, "missing": 2}


def test_gaps_are_never_dropped(read):
    with pytest.raises(ValueError, match="move all later failures"):
        read("Asset,TBF\na,4\na,\na,6\n", missing="drop")


@pytest.mark.parametrize(
    "register",
    [
        "Asset,Installed,Retired,Load\n7,2023-11-20,,1.5\n12,2023-12-01,2024-02-25,2\n"
        "30,2024-02-14,,3\n",
        "Register\n\nLoad;Tag;In service;Scrapped on\n1,5;7;20.11.2023;\n"
        "2;12;01.12.2023;25.02.2024\n3;30;14.02.2024;\n",
        "No,Install date,Removal date,Load\n7,45250,,1.5\n12,45261,45347,2\n"
        "30,45336,,3",
    ],
)
def test_a_register_in_a_file(read, tmp_path, register):
    (tmp_path / "assets.csv").write_text(register)
    options = {"missing": "drop", "distinct": False, **LIMITS}
    right = event_table(**COLUMNS, assets=ASSETS, **LIMITS)
    for assets in (tmp_path / "assets.csv", ASSETS.rename(columns={"system": "Asset"})):
        assert_frame_equal(read(LOG, assets=assets, **options), right)


@pytest.mark.parametrize("register", ["Asset\n7\n12\nA9\n", "7\n12\nA9\n"])
def test_a_register_of_names_alone(read, register):
    table = read("Asset,Time\n7,3\n12,5\n", assets=io.StringIO(register), end=9)
    assert table["system"].unique().tolist() == ["7", "12", "A9"]


def test_a_doubt_in_the_register_says_where_it_is(tmp_path):
    (path := tmp_path / "assets.csv").write_text("Asset,Installed\n7,01/02/2023\n")
    (message,) = outcome("Asset,Date\n7,2024-01-15\n", assets=path, **LIMITS)[1]
    assert message.startswith("In assets: Every date in column 'Installed'")
    assert [way for way, _ in offers(message)] == [
        {"dayfirst": True},
        {"dayfirst": False},
    ]
