"""Units and dates: where they come from, and that each date stands at its own age."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sklearn_nhpp import HomogeneousPoissonProcess, event_table, plots
from sklearn_nhpp.exceptions import DataWarning

DATES = pd.to_datetime(["2021-03-05", "2021-09-01", "2022-06-30", "2024-02-02"])


def fit(X):
    return HomogeneousPoissonProcess().fit(X)


def dated(start="2020-11-01", **options):
    return fit(event_table(DATES, start=start, **options))


def ticks(ax):
    return {text.get_text(): text.get_position()[0] for text in ax.get_xticklabels()}


@pytest.mark.parametrize("kind", ["cumulative", "intensity"])
@pytest.mark.parametrize("unit, per_day", [("D", 1), ("h", 24), ("W", 1 / 7)])
def test_a_date_stands_at_its_age(ax, kind, unit, per_day):
    display = dated(unit=unit).plot(kind, ax, band=False)
    assert ax.get_xlabel() == "Date"
    assert ticks(ax)["2022"] == pytest.approx((61 + 365) * per_day)
    assert display.observed.index[-1] == pytest.approx(1188 * per_day)


def test_a_date_can_be_marked(ax):
    if not hasattr(ax.xaxis, "set_converter"):
        pytest.skip("needs matplotlib 3.10")
    dated().plot(ax=ax, band=False)
    by_date, by_age = ax.axvline(pd.Timestamp("2021-01-01")), ax.axvline(61)
    assert by_date.get_xydata().tolist() == by_age.get_xydata().tolist()
    assert ticks(pickle.loads(pickle.dumps(ax))) == ticks(ax)


def test_dates_with_a_zone_are_shown_as_the_log_has_them(ax):
    times = pd.to_datetime(["2021-03-05 20:00+05:30", "2021-03-07 09:00+05:30"])
    X = event_table(times, start="2021-03-05 08:00+05:30", unit="h")
    plots.CumulativeFailuresDisplay.from_data(X, ax=ax)
    assert ax.get_xlabel() == "Date (UTC+05:30)"
    assert ticks(ax)["Mar-06"] == pytest.approx(16)


@pytest.mark.parametrize(
    "kind, options, xlabel, ylabel",
    [
        ("cumulative", {"dates": False}, "Age (days)", "Cumulative failures"),
        ("cumulative", {"dates": False, "unit": ""}, "Age", "Cumulative failures"),
        ("cumulative", {"horizon": 1e9}, "Age (days)", "Cumulative failures"),
        ("intensity", {}, "Date", "Intensity (failures per day)"),
        ("hazard", {}, "Age (days)", "Hazard of the first failure (per day)"),
        ("probability", {}, "Age (days)", "Share failed"),
        (
            "reliability",
            {"start": "now"},
            "Length of the mission (days)",
            "Reliability from 2024-02-02",
        ),
        (
            "reliability",
            {"start": "now", "dates": False},
            "Length of the mission (days)",
            "Reliability from age 1188 days",
        ),
    ],
)
def test_axes_name_the_unit(ax, kind, options, xlabel, ylabel):
    dated().plot(kind, ax, band=False, **options)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (xlabel, ylabel)


def test_the_user_may_give_the_unit_and_the_origin(ax):
    display = fit([40, 300, 900]).plot("intensity", ax, unit="km", band=False)
    assert ax.get_ylabel() == "Intensity (failures per km)"
    with pytest.raises(ValueError, match="unit of fixed length"):
        display.plot(ax, origin="2023-12-22")
    display.plot(ax, unit="day", origin="2023-12-22")
    assert ticks(ax)["2025"] == pytest.approx(10 + 366)


def test_systems_that_began_on_different_dates_are_shown_by_age(ax):
    start = {"a": "2020-01-01", "b": "2021-01-01"}
    X = event_table(DATES, system=list("abab"), start=start, end="last")
    fit(X).plot(ax=ax, band=False)
    assert ax.get_xlabel() == "Age (days)"
    with pytest.raises(ValueError, match="began on different dates"):
        fit(X).plot(ax=ax, dates=True)
    with pytest.raises(ValueError, match="No one origin"):
        fit(X).plot(ax=ax, origin="2020-01-01")
    alone = fit(X[X["system"] == "b"]).plot(ax=Figure().subplots(), band=False)
    assert ticks(alone.ax_)["2022"] == pytest.approx(365)


def test_a_second_origin_on_the_same_axes_brings_the_ages_back(ax):
    for _ in range(2):
        dated().plot(ax=ax, band=False)
        assert ax.get_xlabel() == "Date"
    with pytest.raises(ValueError, match="another origin"):
        dated("2019-01-01").plot(ax=ax, band=False, dates=True)
    for start in ("2019-01-01", "2020-11-01"):
        dated(start).plot(ax=ax, band=False)
        assert ax.get_xlabel() == "Age (days)"
        assert all(float(text) == age for text, age in ticks(ax).items())


def test_other_data_does_not_borrow_the_origin(ax):
    dated().plot(ax=ax, X=[3, 80], band=False)
    assert ax.get_xlabel() == "Age (days)"


def test_mixed_units_are_reported(ax):
    with pytest.warns(DataWarning, match="mixes times in days and hours"):
        plots.IntensityDisplay.from_estimators([dated(), dated(unit="h")], ax=ax)
    assert ax.get_xlabel() == "Age"
    dated().plot(ax=ax, band=False)
    with pytest.warns(DataWarning, match="already hold times in days"):
        dated(unit="h").plot(ax=ax, band=False)


@pytest.mark.parametrize("unit, word", [("m", "m"), ("h", "hours"), ("Day", "days")])
def test_only_units_of_time_are_spelt_out(ax, unit, word):
    plots.DuaneDisplay.from_data([1, 4], ax=ax, unit=unit)
    assert ax.get_xlabel() == f"Age ({word})"


@pytest.mark.parametrize(
    "kind, options, message",
    [
        ("cumulative", {"unit": "hours"}, "these times are in days"),
        ("cumulative", {"unit": "Years"}, "these times are in days"),
        ("cumulative", {"unit": 24}, "unit must be text"),
        ("cumulative", {"dates": "2020-01-01"}, "is origin="),
        ("cumulative", {"origin": 2020}, "origin must be the date"),
        ("cumulative", {"origin": np.datetime64("NaT", "s")}, "origin must be"),
        ("duane", {"dates": True}, "no place for dates"),
    ],
)
def test_wrong_units_and_dates_are_refused(ax, kind, options, message):
    with pytest.raises(ValueError, match=message):
        dated().plot(kind, ax, **options)
    assert not ax.lines
