import datetime

import numpy as np
import pandas as pd
import pytest

from sklearn_nhpp import event_table
from sklearn_nhpp.exceptions import DataWarning

TEXT = ["2024-03-01", "2024-01-11"]
BERLIN = pd.DatetimeIndex(["2024-03-30 12:00", "2024-03-31 12:00"], tz="Europe/Berlin")


def stops(*args, **kwargs):
    return event_table(*args, **kwargs)["stop"].tolist()


@pytest.mark.parametrize(
    "dates",
    [
        TEXT,
        np.array(TEXT),
        pd.Series(TEXT),
        pd.Series(TEXT, dtype="category"),
        pd.DataFrame({"date": TEXT, "cost": 1}),
        pd.DataFrame({"time": pd.to_datetime(TEXT)}),
        pd.to_datetime(TEXT),
        pd.Series(pd.to_datetime(TEXT)).dt.tz_localize("Asia/Tokyo"),
        [datetime.date.fromisoformat(text) for text in TEXT],
        [datetime.datetime.fromisoformat(text) for text in TEXT],
        [np.datetime64(text) for text in TEXT],
        *(np.array(TEXT, dtype=f"M8[{unit}]") for unit in ("D", "s", "ns")),
    ],
)
def test_every_kind_of_date_gives_the_same_days(dates):
    assert stops(dates, start="2024-01-01", end="2024-03-05") == [10, 60, 64]


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("W", 2), ("D", 14), ("hours", 336), ("min", 20160), ("ms", 1209600000)],
)
def test_units(unit, expected):
    assert stops(["2024-01-15"], start="2024-01-01", unit=unit) == [expected]
    assert stops(gaps=[datetime.timedelta(14)], unit=unit) == [expected]


def test_each_first_date_starts_its_own_clock():
    dates = ["2024-01-05", "2024-01-02", "2024-01-01", "2024-01-09"]
    with pytest.warns(DataWarning, match="2 events"):
        table = event_table(dates, system=list("abab"), end="2024-01-10")
    assert table["stop"].tolist() == [4, 9, 7, 8]
    assert table["event"].tolist() == [1, 0, 1, 0]


def test_limits_by_system_and_a_system_without_failures():
    start = {"b": datetime.date(2023, 12, 1), "a": "2024-01-01"}
    end = {"a": pd.Timestamp("2024-03-02"), "b": np.datetime64("2023-12-25")}
    assert stops(TEXT, system=["a", "a"], start=start, end=end) == [10, 60, 61, 24]
    assert stops([], start="2024-01-01", end="2024-01-03") == [2]


def test_end_may_be_an_age():
    for end in (70, pd.Timedelta(weeks=10)):
        assert stops(TEXT, start="2024-01-01", end=end) == [10, 60, 70]


@pytest.mark.parametrize(
    ("dates", "start"),
    [
        (BERLIN, "2024-03-30"),
        (list(BERLIN), "2024-03-30"),
        (BERLIN, "2024-03-29T23:00Z"),
        (["2024-03-30 12:00+01:00", "2024-03-31 12:00+02:00"], "2024-03-30 00:00+01"),
    ],
)
def test_the_day_the_clocks_go_forward_has_23_hours(dates, start):
    assert stops(dates, start=start, unit="h") == [12, 35]


def test_centuries_do_not_overflow():
    dates = np.array(["1700-01-01", "2200-01-01"], dtype="M8[ns]")
    days = (datetime.date(2200, 1, 1) - datetime.date(1700, 1, 1)).days
    with pytest.warns(DataWarning):
        assert stops(dates) == [days]


def test_durations():
    spans = pd.to_timedelta([12, 36], unit="h")
    assert stops(spans, end=pd.Timedelta(days=2)) == [0.5, 1.5, 2]
    assert stops(gaps=spans.to_numpy().astype("m8[h]"), end=3) == [0.5, 2, 3]
    assert stops(lifetimes=list(spans), unit="h") == [12, 36]


def test_counts_by_date():
    table = event_table(TEXT, counts=[5, 2], start="2024-01-01")
    assert table[["stop", "count"]].to_numpy().tolist() == [[10, 2], [60, 5]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"times": TEXT, "start": "2024-02-01"},
            "start=.2024-02-01. is after the failure at 2024-01-11",
        ),
        (
            {"times": TEXT, "end": "2024-02-01"},
            "end=.2024-02-01. is before the failure at 2024-03-01",
        ),
        ({"times": TEXT, "start": 3}, "start has 3 .* not a date"),
        ({"times": TEXT, "start": "2024-01-01T00:00Z"}, "start has a time zone"),
        ({"times": TEXT, "counts": [1, 1]}, "no length.*`start`"),
        ({"times": TEXT, "system": [1, 2], "start": {1: "2024-01-01"}}, "system 2"),
        ({"times": TEXT[:1], "system": [1], "end": {1: 5, 2: 5}}, "clock of system 2"),
        ({"times": [*TEXT, "03/04/2024"]}, "'03/04/2024' at position 2"),
        ({"times": [*TEXT, "2024-02-30"]}, "'2024-02-30' at position 2"),
        ({"times": [*TEXT, None]}, "missing date at position 2"),
        ({"times": pd.to_datetime([None, *TEXT])}, "missing date at position 0"),
        ({"times": [*TEXT, "2024-04-01T00:00Z"]}, "with and without a time zone"),
        ({"times": pd.DataFrame({"date": [20240101]})}, "not a date"),
        ({"times": pd.period_range("2024", periods=2, freq="M")}, "to_timestamp"),
        ({"times": BERLIN, "end": "2024-10-27 02:30"}, "skips or repeats"),
        (
            {"times": ["2024-03-30 12:00+01", "2024-03-31 12:00+02"], "end": TEXT[0]},
            "have several",
        ),
        ({"times": [1], "end": "2024-01-01"}, "end is given in dates"),
        ({"times": [1], "end": pd.Timedelta(days=2)}, "end is given in durations"),
        ({"gaps": TEXT}, "gaps holds dates"),
        ({"gaps": np.array([1], dtype="m8[M]")}, "no fixed length"),
        ({"gaps": [datetime.timedelta(1), 5]}, "5 at position 1, among durations"),
        ({"gaps": pd.to_timedelta([1, None], unit="D")}, "missing value at position 1"),
        ({"gaps": pd.to_timedelta([-1], unit="D")}, "negative"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        event_table(**arguments)


#: One instant, 2024-03-01 00:00 in UTC or with no zone, as ISO 8601 allows it.
ISO_FORMS = [
    "2024-03-01",
    "20240301",
    "2024-03-01T00",
    "2024-03-01 00:00",
    "2024-03-01t00:00:00z",
    "2024-03-01T00:00:00,000",
    "2024-02-29T24:00",
    "2024-02-29T24:00:00Z",
    "20240301T0000",
    "20240301T000000Z",
    "2024-03-01 00:00:00 UTC",
]


@pytest.mark.parametrize("text", ISO_FORMS)
def test_iso_8601_forms(text):
    assert stops([text], start="2024-02-28") == [2]


def test_one_offset_in_several_spellings_is_one_zone():
    stamps = ["2024-03-01T08:00+10", "20240302T0800+1000", "2024-03-03T08:00:00+10:00"]
    assert stops(stamps, start="2024-02-28", unit="h") == [56, 80, 104]
