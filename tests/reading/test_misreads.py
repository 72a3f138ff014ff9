"""Files with a likely wrong reading are questioned, and ordinary ones are not."""

import datetime

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table, read_events
from sklearn_nhpp.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")


def lines(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows])


DATES = ["2024-01-15", "2024-02-20", "2024-03-14"]


@pytest.mark.parametrize(
    ("header", "dates", "ages"),
    [
        ("Submitted", DATES, [90, 54, 31]),
        ("Day", DATES, [7, 7, 7]),
        ("x", ["15/01/2024", "20/02/2024", "14/03/2024"], [54, 90, 31]),
    ],
)
def test_dates_that_contradict_the_ages(stops, header, dates, ages):
    content = lines(f"{header},Age (days)", dates, ages)
    with pytest.raises(
        ValueError, match=rf"disagree.*='Age \(days\)'.*time='{header}'"
    ):
        stops(content)
    assert stops(content, time=header, start="2024-01-01") == [14, 50, 73]
    assert stops(content, time=1) == sorted(ages)


@pytest.mark.parametrize("dates", [DATES, DATES[:1] * 3, [DATES[0], "", DATES[2]]])
def test_dates_that_agree_with_the_ages(stops, dates):
    assert stops(lines("Seen,Age", dates, [3, 8, 9])) == [3, 8, 9]


def test_a_date_for_each_system_is_a_covariate(stops):
    content = lines("Asset,Bought,Age", "aab", [DATES[1], DATES[1], DATES[0]], "259")
    assert stops(content) == [2, 5, 9]


@pytest.mark.parametrize(
    "name", ["Crashes", "Tickets", "Qty", "Found", "Bugs closed", "Stops per week"]
)
@pytest.mark.parametrize("weeks", [[1, 2, 3], [1, 2, 5]])
def test_counts_under_other_names(read, name, weeks):
    content = lines(f"Week,{name}", weeks, [20, 0, 15])
    with pytest.raises(ValueError, match=f"count='{name}'.*count=False"):
        read(content)
    assert read(content, count=name)["count"].tolist() == [20, 0, 15]
    assert read(content, count=False)["event"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "times", [[30, 10, 20], ["2024-01-31", "2024-02-29", "2024-03-31"]]
)
def test_unknown_whole_numbers_beside_even_times(read, times):
    start = "2024-01-01" if isinstance(times[0], str) else None
    with pytest.warns(DataWarning, match="count='Pannes'"):
        read(lines("time,Pannes", times, [4, 0, 2]), start=start)


@pytest.mark.parametrize(
    ("name", "cells", "times"),
    [
        *((name, [3, 1, 3], [1, 2, 3]) for name in ("Cost", "Severity", "Batch ID")),
        ("Total cost", [30, 10, 30], [1, 2, 3]),
        ("x", [0.5, 2, 1], [1, 2, 3]),
        ("x", [1, 2, 3], [1, 2, 3]),
        ("Charge", [150, 40, 95], [1, 4, 9]),
        ("x", ["$15", "$40", "$15"], [1, 4, 9]),
        ("x", ["low", "high", "low"], [1, 4, 9]),
        ("Issues", ["leak", "belt", "leak"], [1, 2, 3]),
        ("Found by", ["Inspection", "Operator", "Alarm"], [1, 4, 9]),
        ("Work Type", ["CM", "CM", "EM"], [1, 4, 9]),
        ("Tag", ["a", "b", "c"], [1, 4, 9]),
        ("Component", ["UI", "DB", "UI"], [1, 4, 9]),
    ],
)
def test_ordinary_further_columns(read, name, cells, times):
    assert_frame_equal(read(lines(f"time,{name}", times, cells)), event_table(times))


@pytest.mark.parametrize(
    ("header", "first"), [("Week", 30), ("Week", 2), ("time", 30), ("Month", 202401)]
)
def test_calendar_numbers_are_not_ages(read, header, first):
    content = lines(f"{header},Failures", range(first, first + 3), [5, 7, 4])
    with pytest.raises(ValueError, match=f"row 2 .*start={first - 1}:.*start=0"):
        read(content)
    table = read(content, start=first - 1)
    assert (table["stop"] - table["start"]).tolist() == [1, 1, 1]
    assert read(content, start=0)["start"][0] == 0


@pytest.mark.parametrize("weeks", [[50, 51, 52, 1, 2], [2, 1, 52, 51, 50]])
def test_week_numbers_that_start_again(read, weeks):
    for content, options in (
        (lines("Week,Failures", weeks, [5, 7, 4, 9, 3]), {"start": 0}),
        (lines("KW,Failures", weeks, [5, 7, 4, 9, 3]), {"time": "KW"}),
        (lines("Week", weeks), {}),
    ):
        with pytest.raises(ValueError, match="start again"):
            read(content, **options)


@pytest.mark.parametrize(
    "name", ["Functional Location", "Tag", "Tag No", "VIN", "Host"]
)
def test_further_names_of_systems(read, name):
    content = lines(f"{name},time", ["07", "7", "07"], [1, 4, 9])
    assert read(content)["system"].tolist() == ["07", "07", "7"]
    content = lines(f"{name},Asset,time", "xyx", "aab", [1, 4, 9])
    assert read(content)["system"].tolist() == ["a", "a", "b"]
    with pytest.warns(DataWarning, match="missing='drop'"):
        read(lines(f"{name},time", ["x", "y", "x", ""], [1, 4, 9, 11]))


@pytest.mark.parametrize(
    "spelling",
    ["Work Type,Preventive,Corrective", "Type,PM,CM", "x,Planned,Breakdown"],
)
def test_preventive_maintenance(stops, spelling):
    name, planned, other = spelling.split(",")
    content = lines(f"time,{name}", [1, 4, 9], [planned, other, planned])
    with pytest.warns(DataWarning, match=r"preventive.*maintenance=.*where="):
        stops(content)
    assert stops(content, event=False) == [1, 4, 9]


@pytest.mark.parametrize(
    ("months", "options"),
    [
        (["2023-12", "2024-01", "2024-02"], {}),
        (["2023-12", "2024-01", "2024-02"], {"start": "2023-12-01"}),
        (["2023-12", "2024-01", "2024-02"], {"timezone": "Europe/Berlin"}),
        (["Dec 2023", "January 2024", "févr. 2024"], {}),
        (["12/2023", "1/2024", "02/2024"], {}),
        (["Dec-23", "Jan-24", "Feb-24"], {}),
        (["2023-12-01", "2024-01-01", "2024-02-01"], {}),
        (["202312", "202401", "202402"], {"date_format": "%Y%m"}),
    ],
)
def test_counts_by_calendar_month(read, months, options):
    expected = event_table([31, 62, 91], counts=[20, 0, 7])
    for way in (1, -1):
        content = lines("Month,Bugs", months[::way], [20, 0, 7][::way])
        assert_frame_equal(read(content, **options), expected)


def test_months_of_a_fleet_and_of_a_workbook(stops, workbook):
    months = ["2024-01", "2024-02", "2024-02"]
    assert stops(lines("Asset,Date,Bugs", "aab", months, "312")) == [31, 60, 29]
    rows = [["Month", "Bugs"], *([datetime.date(2024, m, 1), 4] for m in (1, 2))]
    assert read_events(workbook(log=rows))["stop"].tolist() == [31, 60]


@pytest.mark.parametrize(
    ("months", "options", "message"),
    [
        (["2024-01", "2024-03"], {}, "row 3.*missing month"),
        (["2024-01", "2024-01"], {}, "row 3.*twice"),
        (["2024-01", "2024-02", "2024-13"], {}, "Row 4.*not a month"),
        (["2024-01", "2024-02"], {"start": "2023-12-01"}, "before the first month"),
        (["2024-01", "2024-02"], {"count": False}, "count=.*date_format="),
        (["Jan", "Feb"], {}, "months with their year"),
        (["2024-Q1", "2024-Q2"], {}, "date at which each period ends"),
    ],
)
def test_months_that_cannot_be_read(read, months, options, message):
    with pytest.raises(ValueError, match=message) as refusal:
        read(lines("Month,Bugs", months, [5] * len(months)), **options)
    assert "skip_rows=[2, 3]" not in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "cells", "argument"),
    [
        ("Entry", ["", 200, 500], "entry"),
        ("Entry", ["n/a", 200, 500], "entry"),
        ("Entry", [0, 800, 500], "entry"),
        ("Qty", [1, "n/a", 50], "quantity"),
        ("Qty", [1, '"1,200"', 50], "quantity"),
    ],
)
def test_a_bad_cell_does_not_hide_a_usual_column(read, header, cells, argument):
    content = lines(f"Life,Failed,{header}", [240, 720, 960], [1, 1, 0], cells)
    with pytest.warns(DataWarning, match=f"With {argument}='{header}'"):
        read(content)
    assert len(read(content, **{argument: False})) == 3


def test_a_bad_cell_does_not_turn_counts_into_single_failures(read):
    with pytest.raises(ValueError, match="'Crashes'.*may give the failures in each"):
        read(lines("Week,Crashes", [1, 2, 3, 4], [4, "n/a", 2, 7]))


def test_the_date_of_a_units_start_is_no_age_at_entry(read):
    frame = pd.DataFrame({"lifetime": [240, 720, 960], "Begin": pd.to_datetime(DATES)})
    for table in (event_table(frame), read(frame.to_csv(index=False))):
        assert not table["start"].any()


def test_dates_with_points_are_no_ages_at_entry(stops):
    starts = ["01.02.2020", "03.02.2020", "15.02.2020"]
    content = lines("Life,Failed,Start", [240, 720, 960], [1, 1, 0], starts)
    assert stops(content) == [240, 720, 960]


def test_amounts_beside_evenly_spaced_times_are_not_refused(stops):
    with pytest.warns(DataWarning, match="'Total' was left out"):
        found = stops(lines("Time,Total", [10, 20, 30, 40], [200, 150.5, 90, 400]))
    assert found == [10, 20, 30, 40]
