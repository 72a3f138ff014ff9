import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from sklearn_nhpp.exceptions import DataWarning


def column(cells, name="time", sep=","):
    return f"{name}{sep}note\n" + "".join(f'"{cell}"{sep}x\n' for cell in cells)


@pytest.mark.parametrize("sep", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234", "1,000,000"], [1234, 1e6]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["1,234", "1234,567"], [1.234, 1234.567]),
        (["1 234,5", "2\u00a0000", "3’000"], [1234.5, 2000, 3000]),
        (["1,23,456"], [123456]),
        (["1,5E+03"], [1500]),
        ([".5", "+2.", "１２", "1e2"], [0.5, 2, 12, 100]),
        (["5", "1" + "0" * 25], [5, 1e25]),
    ],
)
def test_numbers(stops, cells, expected, sep):
    assert stops(column(cells, sep=sep)) == expected


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("time\n1,234\n", 1234, 1.234),
        (column(["1,234"]), 1234, 1.234),
        (column(["1,234"], sep=";"), 1234, 1.234),
        (column(["1.234"], sep=";"), 1.234, 1234),
        ("time\n850\n1.234\n", 1.234, 1234),
        ("time\n" + "1\n" * 200 + "2.000\n", 2, 2000),
    ],
)
def test_decimals_or_thousands(stops, content, point, comma):
    with pytest.raises(ValueError, match="Row .*decimals or thousands.*decimal="):
        stops(content)
    assert point in stops(content, decimal=".")
    assert comma in stops(content, decimal=",")


@pytest.mark.parametrize(
    "cells",
    [
        ["850", "1.234"],
        ["5", "1.000"],
        ["20", "850", "120.400"],
        ["7"] * 200 + ["1.200"],
    ],
)
def test_thousands_between_commas_are_questioned(stops, cells):
    content = "Life,Failed\n" + "".join(f"{cell},1\n" for cell in cells)
    with pytest.warns(DataWarning, match="may mark thousands.*With decimal=','"):
        assert stops(content) == stops(content, decimal=".") == list(map(float, cells))
    assert stops(content, decimal=",") == [int(c.replace(".", "")) for c in cells]


def test_thousands_in_a_kept_column_are_questioned(read):
    with pytest.warns(DataWarning, match="'Cost', the point of '1.200' in row 3"):
        read("Time,Cost\n3,850\n8,1.200\n", keep=["Cost"])


@pytest.mark.parametrize(
    "cells",
    [
        ["1.200", "3.500", "17.000"],
        ["1", "2.125", "30", "41.375"],
        ["12.500", "48.250", "100"],
        ["850", "1.200", "1.5"],
        ["850", "1.200", "0.125"],
        ["850", "1.200", "2000"],
    ],
)
def test_plain_decimals_between_commas_are_not_questioned(stops, cells):
    content = "Life,Failed\n" + "".join(f"{cell},1\n" for cell in cells)
    assert stops(content) == list(map(float, cells))


def test_a_point_is_decimal_without_cause_for_doubt(stops):
    assert stops("time\n1.382\n2.990\n") == [1.382, 2.99]
    assert stops("time\n1.382\n3\n") == [1.382, 3]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1.5", "2.5", "3,5"], {}, "Row 4.*decimal comma, but '1.5' in row 2"),
        (["1.5"], {"decimal": ","}, "Row 2.*with decimal=','"),
        *(
            ([4, bad], {}, "Row 3.*not a number")
            for bad in ("1,2,3", "1_0", "2²", "5%")
        ),
        ([4, "2024-01-01", 5], {}, "Row 3.*not a number"),
    ],
)
def test_bad_numbers(stops, cells, options, message):
    with pytest.raises(ValueError, match=message):
        stops(column(cells), **options)


@pytest.mark.parametrize(
    "cells",
    [
        "2024-02-03|2024-03-20",
        "2024/2/3|2024/3/20",
        "2024年2月3日|2024年3月20日",
        "03/02/2024|20/03/2024",
        "2/3/2024|3/20/2024",
        "3.2.24|20.3.24",
        "3 Feb 2024|20 MARCH 2024",
        "03-Feb-24|20-Mar-24",
        "03FEB2024|2024-Mar-20",
        "February 3rd, 2024|Wed, Mar. 20, 2024",
        "3. Februar 2024|20. März 2024",
        "2/3/2024 12:00 AM|2024-03-20T00:00:00.000|3/20/2024",
        "20240203|20240320",
        "45325|45371",
    ],
)
def test_dates(stops, cells):
    content = column(cells.split("|"), "Failure date")
    assert sorted(set(stops(content, start="2024-01-01"))) == [33, 79]


def test_many_different_timestamps(stops):
    seconds = np.arange(1, 21_000) * 100_003
    stamps = np.datetime64("1960-01-01") + seconds.astype("m8[s]")
    content = "\n".join(["date", *stamps.astype(str)])
    assert stops(content, start="1960-01-01", unit="s") == seconds.tolist()


def test_dates_without_a_header(stops):
    assert stops("Feb 3, 2024\nMar 20, 2024\n", start="2024-01-01") == [33, 79]
    assert stops("2024-02-03 12:00\n", start="2024-01-01") == [33.5]


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("2024-01-01 12:30 am", 1800),
        ("2024-01-01 12:30 PM", 45000),
        ("1 Jan 2024, 1:00:05 p.m.", 46805),
        ("2024-01-01T00:00:01,25", 1.25),
        ("2024-01-01 24:00", 86400),
        # A start with no offset is in that of the dates.
        ("2024-01-01T03:00+01:00", 10800),
        ("2024-01-01 03:00:00 -0330", 10800),
        ("2024-01-01T03:00Z", 10800),
        ("1704067260", 60),
    ],
)
def test_times_of_day(stops, cell, seconds):
    assert stops(column([cell], "Timestamp"), start="2024-01-01", unit="s") == [seconds]


def test_date_and_time_in_two_columns(stops):
    body = "2024-01-01,06:00\n2024-01-02,18:30\n"
    options = {"start": "2024-01-01", "unit": "h"}
    assert stops("Date,Time\n" + body, **options) == [6, 42.5]
    assert stops("a,b\n" + body, time=("a", "b"), **options) == [6, 42.5]


def test_daylight_saving(stops):
    options = {"start": "2024-03-30 12:00", "unit": "h", "timezone": "Europe/Berlin"}
    assert stops("date\n2024-03-31 12:00\n", **options) == [23]
    assert stops("date\n2024-03-31 10:00Z\n", **options) == [23]
    with pytest.raises(ValueError, match="Row 2.*skipped or repeated"):
        stops("date\n2024-10-27 02:30\n", **options)


@pytest.mark.parametrize(
    ("cells", "message", "options", "expected"),
    [
        (["03/02/2024"], "2024-02-03 or .*dayfirst=True", {"dayfirst": True}, [33]),
        (["03/02/2024"], "or 2024-03-02.*dayfirst=False", {"dayfirst": False}, [61]),
        (["24/02/03", "24/03/20"], "year first", {"date_format": "%y/%m/%d"}, [33, 79]),
        (["2024 day 34"], "date_format=", {"date_format": "%Y day %j"}, [33]),
        (["03022024"], "date_format=", {"date_format": "%d%m%Y"}, [33]),
    ],
)
def test_dates_that_need_an_argument(stops, cells, message, options, expected):
    with pytest.raises(ValueError, match=message):
        stops(column(cells, "date"), start="2024-01-01")
    assert stops(column(cells, "date"), start="2024-01-01", **options) == expected


def test_numbers_that_look_like_dates(stops):
    with pytest.raises(ValueError, match="seems to hold dates"):
        stops("time\n20240203\n")
    assert stops("time\n20240203\n", time=0) == [20240203]


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        *(
            (cell, {}, "known form")
            for cell in ("today", "2024", "2024-03", "1 Foo 24")
        ),
        *(
            (cell, {}, "calendar")
            for cell in ("30/02/2024", "2023-02-29", "9999-12-31")
        ),
        ("2024-01-01 25:00", {}, "time of day"),
        ("2024-01-01 13:00 pm", {}, "time of day"),
        ("01/20/2024", {}, "month first, but '20/01/2024' in row 2"),
        ("01/20/2024", {"dayfirst": True}, "with dayfirst=True"),
        ("now", {"date_format": "%d/%m/%Y"}, "not a date in date_format"),
    ],
)
def test_bad_dates(stops, cell, options, message):
    with pytest.raises(ValueError, match=f"Row 4.*{message}"):
        stops(column(["20/01/2024", "21/01/2024", cell], "date"), **options)


def test_dates_that_cannot_be_used(stops):
    with pytest.raises(ValueError, match="Row 3.*no UTC offset"):
        stops("date\n2024-01-01 10:00Z\n2024-01-02 10:00\n")
    with pytest.raises(ValueError, match="cannot be gaps"):
        stops("date\n2024-01-01\n", gap=0)
    with pytest.raises(ValueError, match="after the failure at 2023-01-01 .row 3"):
        stops("date\n2024-03-01\n2023-01-01\n", start="2024-01-01")


def test_dates_half_converted_by_a_spreadsheet(stops):
    with pytest.warns(DataWarning, match="swapped.*row 2"):
        stops("date\n2024-03-02\n20/03/2024\n", start="2024-01-01")


def test_durations(stops):
    assert stops('tbf\n36:15:00\n"1 day, 0:30:00"\n2 days\n', unit="h") == [
        *(36.25, 60.75, 108.75)
    ]
    with pytest.raises(ValueError, match="Row 2.*date_format='%H:%M'"):
        stops("tbf\n12:30\n")
    assert stops("tbf\n12:30\n", date_format="%H:%M", unit="min") == [750]
    assert stops("tbf\n12:30\n", date_format="%M:%S", unit="min") == [12.5]
    with pytest.raises(ValueError, match="rise and fall"):
        stops("time\n22:00:00\n23:00:00\n01:00:00\n")


@pytest.mark.parametrize(("last", "age"), [("10:00", 600), ("10:00:30", 600.5)])
def test_a_timestamp_that_is_longer_than_those_at_the_top(stops, last, age):
    stamps = [f"2024-01-01 {1 + at // 60:02}:{at % 60:02}" for at in range(120)]
    content = "\n".join(["Date", *stamps, f"2024-01-01 {last}"])
    assert stops(content, start="2024-01-01", unit="min") == [*range(60, 180), age]
    with pytest.raises(ValueError, match="Row 122"):
        stops(content + "x")


@pytest.mark.parametrize("offset", ["+10:00", "-0330", "Z"])
@pytest.mark.parametrize(
    "form",
    [
        "2024-03-0{}T08:00:00",
        "2024030{}T080000",
        "2024030{}t0800",
        "2024-03-0{}T08",
        "2024-03-0{} 07:59:59,5",
        "2024-03-0{}T24:00",
    ],
)
def test_files_and_tables_take_the_same_iso_forms(read, form, offset):
    stamps = [form.format(day) + offset for day in (1, 2)]
    options = {"start": "2024-02-28", "unit": "h"}
    table = read(column(stamps, "Date"), **options)
    assert_frame_equal(table, event_table(stamps, **options))
    assert table["stop"][0] == pytest.approx(72 if "24:00" in form else 56, abs=1e-3)
