"""Each sentence is true of its record, and none contradicts another in silence."""

import numpy as np
import pandas as pd
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._report import analysis, models, outlook
from sklearn_nhpp._report.record import read_record
from sklearn_nhpp._report.wording import Clock
from sklearn_nhpp.datasets import load_valve_seats


def said(X, section, **options):
    return " ".join(nh.analyze(X, **options).to_dict()[section]["text"])


def test_a_record_with_no_failure_claims_nothing_that_it_cannot_show():
    found = nh.analyze(nh.event_table([], end=100)).to_dict()
    assert found["trend"]["verdict"] is None
    assert found["trend"]["refusal"] == "There has been no failure."
    forecast = " ".join(found["forecast"]["text"])
    assert "Most likely there will be no failure in the next 10 " in forecast
    assert "HomogeneousPoissonProcess alone" in forecast
    assert "could not be tried" in forecast
    assert "only HomogeneousPoissonProcess" in found["models"]["text"][0]
    assert "mpe" not in found["models"]["notes"][0]


def test_units_that_all_survive_get_a_bound_at_the_ages_asked_for():
    X = nh.event_table(lifetimes=[5, 6, 9], event=[0, 0, 0])
    (row,) = nh.analyze(X, horizon=2).to_dict()["models"]["reliability"]
    assert (row["t"], row["estimate"]) == (2, 1)
    assert 0.6 < row["lower"] < 0.9


def test_a_section_that_fails_says_why_and_keeps_what_it_had(only, monkeypatch):
    def half_done(section, *_):
        section.add("So far so good.")
        raise ValueError("No more.")

    only("trend")
    monkeypatch.setattr(analysis, "look_ahead", half_done)
    found = nh.analyze([3, 9, 10.5]).to_dict()
    assert found["forecast"]["text"][0] == "So far so good."
    assert found["forecast"]["notes"][0].endswith("be worked out. No more.")
    assert found["trend"]["text"][0].startswith("There are too few failures to tell")


@pytest.mark.parametrize("unit", ["D", "h"])
def test_dates_keep_the_offset_of_the_log(only, unit):
    only("trend")
    dates = pd.to_datetime(["2023-01-03", "2023-01-06", "2023-01-11"])
    start = pd.Timestamp("2023-01-01", tz="Asia/Tokyo")
    X = nh.event_table(dates.tz_localize(start.tz), start=start, unit=unit)
    assert "2023-01-01 00:00 UTC+09:00 to 2023-01-11 00:00 UTC+09:00" in said(X, "data")
    assert "Up to 2023-01-06 00:00 UTC+09:00: 2 failures" in said(X, "trend")


def test_planned_work_and_unwatched_time_are_told(only):
    only()
    X = nh.event_table([3, 9, 10, 14], maintenance=[0, 1, 1, 0])
    assert "in 2 rows, is not counted among the failures" in said(X, "data")
    X = nh.event_table([3, 9, 10, 14]).drop(index=1)
    assert "3 failures of one system in 8 time units of operation" in said(X, "data")


def test_counts_are_halved_and_forecast_in_whole_periods(only):
    only("trend")
    X = nh.event_table([7, 14, 21, 28, 35], counts=[9, 8, 5, 3, 3])
    assert "14 time units: 17 failures, or 1.21 per time unit." in said(X, "trend")
    assert outlook._default_horizons(as_events(X)).tolist() == [7, 14]


def test_halves_that_go_against_the_trend_are_explained(only):
    only("trend")
    # Both systems get worse, but the one that fails most is the younger.
    young, old = 10 * np.linspace(0.1, 1, 9) ** 0.3, [60, 80, 90]
    X = nh.event_table(
        [*young, *old], system=[*"a" * 9, *"bbb"], end={"a": 10.5, "b": 95}
    )
    found = nh.analyze(X).to_dict()["trend"]
    assert found["verdict"] == "worse"
    assert "go the other way" in found["notes"][0]


def test_halves_that_differ_under_a_steady_verdict_are_explained(only):
    only("trend")
    # Both systems are steady, but the one that fails most is the younger.
    times = [*np.arange(0.5, 10), 20, 50, 80]
    X = nh.event_table(times, system=[*"a" * 10, *"bbb"], end={"a": 10, "b": 100})
    assert "no proof of a trend" in said(X, "trend")


@pytest.mark.parametrize(
    ("counts", "opening", "note"),
    [
        ([90, 70, 50, 30, 5, 9, 14, 19], "it got better. But lately", "part alone"),
        ([9, 20, 31, 40, 40, 30, 19, 10], "lately it is getting better", "less and"),
        ([9, 40, 2, 30, 2, 25, 3, 45], "It looks steady", "may be chance"),
        ([90, 70, 50, 40, 30, 22, 14, 9], "It is getting better", None),
    ],
)
def test_a_late_turn_is_told_as_surely_as_it_is_known(only, counts, opening, note):
    only("trend")
    found = nh.analyze(nh.event_table(range(1, 9), counts=counts)).to_dict()["trend"]
    assert opening in found["text"][0]
    assert ("lately" in found) == ("lately" in opening)
    assert note in found["notes"][0] if note else not found["notes"]


def test_wear_after_early_failures_is_told_in_a_fleet_with_few_failures_each(only):
    only("trend")
    ages = np.linspace([1, 8, 85], [6, 30, 99], 12).ravel()
    X = nh.event_table(ages, system=np.arange(12).repeat(3), end=100)
    found = nh.analyze(X).to_dict()["trend"]
    assert (found["verdict"], found["lately"]) == ("better", "worse")


@pytest.mark.parametrize(
    ("counts", "verdict"),
    [([30] * 10, "steady"), ([4, 30, 9, 44, 35, 70, 52, 90], "worse")],
)
def test_many_failures_a_day_are_judged_as_daily_counts(only, counts, verdict):
    only("trend")
    days = np.arange(1, len(counts) + 1)
    as_times = nh.analyze(days.repeat(counts)).to_dict()["trend"]
    assert (
        as_times == nh.analyze(nh.event_table(days, counts=counts)).to_dict()["trend"]
    )
    assert as_times["verdict"] == verdict


def test_a_note_loses_the_advice_that_a_report_cannot_follow():
    note = (
        "q is 1. To let it rise, pass bounds={'q': (0, None)}. It fits. Its rmse is x."
    )
    assert models._plain_note(note) == "q is 1. It fits."


def test_a_dated_record_is_forecast_in_whole_days():
    months = pd.date_range("2023-02-01", periods=18, freq="MS")
    X = nh.event_table(months, counts=[1] * 18, start="2023-01-01")
    assert outlook._default_horizons(as_events(X)).tolist() == [61, 274]
    X = nh.event_table(["2024-03-20", "2024-04-02"], start="2024-01-05")
    assert outlook._default_horizons(as_events(X)).tolist() == [9, 44]


def test_bursts_in_a_fleet_are_no_trend(only):
    only("trend")
    bursts = np.array([8, 25, 60, 80, 91, 97, 30, 55, 72, 85, 94, 98])
    times = (bursts[:, None] + np.linspace(0, 0.1, 6)).ravel()
    X = nh.event_table(times, system=np.repeat(["a", "b"], 36), end=100)
    assert nh.stats.laplace_test(X).pvalue < 0.001
    assert nh.analyze(X).to_dict()["trend"]["verdict"] == "steady"


@pytest.mark.parametrize(
    ("verdict", "expected", "words"),
    [
        ("better", 58, "higher than the answer above"),
        ("worse", 42, "lower than the answer above"),
        ("steady", 70, "ran at 1.6 times the average"),
        ("steady", 30, "The latest failures do not explain that"),
        (None, 70, "higher than the past"),
        ("steady", 58, None),
        ("worse", 70, None),
    ],
)
def test_a_forecast_against_the_trend_is_explained(verdict, expected, words):
    events = as_events(nh.event_table([1, 2, 3, 4], counts=[60, 30, 30, 80]))
    forecast = pd.DataFrame({"expected": [expected]}, [1.0])
    note = outlook._against_trend(events, Clock.of(events), forecast, verdict)
    assert words in note if words else not note


def test_slow_models_are_left_out_of_a_long_rounded_record_and_it_says_so(only):
    only("models")
    days = np.ceil(np.sort(np.random.default_rng(0).random(1100)) * 200)
    found = nh.analyze(days).to_dict()["models"]
    assert len(found["ranking"]) == 9
    assert "were not tried" in " ".join(found["text"])
    short_but_dense = read_record(np.arange(1, 15).repeat(20), None).events
    assert len(models._candidates(short_but_dense)[0]) == 9


def test_a_best_model_against_the_tests_is_explained():
    X = load_valve_seats()
    model = nh.ProportionalIntensityProcess(frailty="gamma").fit(X)
    assert "a rate of its own" in models._against_systems(model, False)
    assert not models._against_systems(model, True)
    alike = nh.PowerLawProcess().fit(X)
    assert "all systems to be alike" in models._against_systems(alike, True)
    notes = {
        verdict: models._against_trend(model, "it", as_events(X), verdict)
        for verdict in ("worse", "better", None)
    }
    assert not notes["worse"]
    assert "rising at the greatest ages, while the test" in notes["better"]
    assert "no test could confirm" in notes[None]
