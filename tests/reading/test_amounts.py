"""Costs and durations as people type them, in files and in frames."""

import numpy as np
import pandas as pd
import pytest

from sklearn_nhpp._data.columns.numbers import parse_amounts
from sklearn_nhpp.exceptions import DataWarning


@pytest.fixture
def kept(read):
    def read_column(name, cells, **options):
        frame = pd.DataFrame({"Time": np.arange(len(cells)) ** 2 + 1, name: cells})
        return read(frame.to_csv(index=False), keep=[name], **options)[name]

    return read_column


@pytest.mark.parametrize(
    ("cells", "amounts"),
    [
        (["$1,200.50", "$30", "", "12.5"], [1200.5, 30, np.nan, 12.5]),
        (["1.200,50 €", "30 €", "2.000 €", "n/a"], [1200.5, 30, 2000, np.nan]),
        (["$1,200", "$15,000"], [1200, 15000]),
        (["EUR 1 200,50", "12,- €"], [1200.5, 12]),
        (["($300.00)", "-$5", "$-6", "$ (7.00)", "$ -"], [-300, -5, -6, -7, 0]),
        (["CHF 1'200.50", "CHF 8"], [1200.5, 8]),
    ],
)
def test_money(kept, cells, amounts):
    np.testing.assert_equal(kept("Cost", cells).to_numpy(), amounts)
    np.testing.assert_equal(parse_amounts(pd.Series(cells), "Cost").to_numpy(), amounts)


@pytest.mark.parametrize(
    ("name", "cells", "minutes"),
    [
        ("Downtime", ["2:30", "36:15", "", "0"], [150, 2175, np.nan, 0]),
        ("Repair time", ["2:30:30", "1 day, 0:30:00"], [150.5, 1470]),
        ("Duration", ["2h 30m", "45 min", "1,5 h", "2 days"], [150, 45, 90, 2880]),
        ("Downtime (mm:ss)", ["2:30"], [2.5]),
        ("Downtime (hh:mm)", ["2:30"], [150]),
    ],
)
def test_durations(kept, name, cells, minutes):
    for spans in (kept(name, cells), parse_amounts(pd.Series(cells), name)):
        np.testing.assert_equal((spans / pd.Timedelta("1min")).to_numpy(), minutes)


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        ("Cost", ["1.200 €", "3.500 €"], "decimals or thousands"),
        ("Cost", ["$1.200", "$30"], "decimals or thousands"),
        ("Cost", ["$12", "15 €"], "another currency"),
        ("Cost", ["$12", "$15", "$3", "tbd"], "'tbd' is not a number"),
        ("Downtime (min)", ["2:30"], "hours and minutes or minutes and seconds"),
        ("Downtime", ["2:30", "1.5"], "'1.5' is not a duration"),
    ],
)
def test_ambiguous_amounts_are_never_numbers(kept, name, cells, message):
    with pytest.warns(DataWarning, match=f"{message}.*kept as text"):
        assert kept(name, cells).tolist() == cells
    with pytest.raises(ValueError, match=message):
        parse_amounts(pd.Series(cells), name)


def test_the_decimal_mark_settles_money(kept):
    assert kept("Cost", ["1.200 €"], decimal=",").tolist() == [1200]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Shift start", ["08:30", "14:00"]),
        ("Notes", ["$50", "seal", "belt"]),
        ("Bay", ["007", "12"]),
        ("Size", ["5 m", "12 m"]),
    ],
)
def test_other_text_stays_text(kept, name, cells):
    assert kept(name, cells).tolist() == cells


def test_a_frames_numbers_and_timedeltas_pass_through():
    for values in (pd.Series([1.5, np.nan]), pd.to_timedelta(pd.Series([1, 2]), "h")):
        pd.testing.assert_series_equal(parse_amounts(values, "x"), values)
    mixed = parse_amounts(pd.Series([1.234, "5.5", None], [7, 8, 9]), "x")
    pd.testing.assert_series_equal(mixed, pd.Series([1.234, 5.5, np.nan], [7, 8, 9]))
