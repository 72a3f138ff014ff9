"""Each sentence is true of its record, and none contradicts another in silence."""

import numpy as np
import pandas as pd
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._report import forecast, models
from sklearn_nhpp._report.record import read_log
from sklearn_nhpp._report.sections import Inquiry, Questions
from sklearn_nhpp._report.wording import Clock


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

    only("trend", "forecast")
    monkeypatch.setattr(forecast, "look_ahead", half_done)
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
    assert "2023-01-06 00:00 UTC+09:00 to 2023-01-11" in str(nh.analyze(X))


def test_preventive_maintenance_and_gaps_in_observation_are_told(only):
    only()
    X = nh.event_table([3, 9, 10, 14], maintenance=[0, 1, 1, 0])
    assert "in 2 rows, is not counted among the failures" in said(X, "data")
    X = nh.event_table([3, 9, 10, 14]).drop(index=1)
    assert "3 failures of one system in 8 time units of operation" in said(X, "data")


def test_wear_after_early_failures_is_told_in_a_fleet_with_few_failures_each(only):
    only("trend")
    ages = np.linspace([1, 8, 85], [6, 30, 99], 12).ravel()
    X = nh.event_table(ages, system=np.arange(12).repeat(3), end=100)
    found = nh.analyze(X).to_dict()["trend"]
    assert (found["verdict"], found["lately"]) == ("steady", "worse")


def test_a_note_loses_the_advice_that_a_report_cannot_follow():
    note = "q is 1. To let it rise, pass bounds={'q': (0, None)}. It fits."
    assert models.without_arguments(note) == "q is 1. It fits."


def test_a_burst_counts_as_one_failure_in_the_trend(only):
    only("trend")
    bursts = np.array([8, 25, 60, 80, 91, 97, 30, 55, 72, 85, 94, 98])
    times = (bursts[:, None] + np.linspace(0.01, 0.02, 6)).ravel()
    X = nh.event_table(times, system=np.repeat(["a", "b"], 36), end=100)
    assert nh.stats.laplace_test(X).pvalue < 0.001
    of_bursts = nh.stats.laplace_test(np.sort(bursts), end=100)
    found = nh.analyze(X).to_dict()["trend"]
    assert found["statistic"] == pytest.approx(of_bursts.statistic, rel=0.15)


def test_slow_models_are_left_out_of_a_long_rounded_record_and_it_says_so(only):
    only("models")
    days = np.ceil(np.sort(np.random.default_rng(0).random(1100)) * 200)
    found = nh.analyze(days).to_dict()["models"]
    assert len(found["ranking"]) == 9
    assert "were not tried" in " ".join(found["text"])
    short_but_dense = read_log(np.arange(1, 15).repeat(20), Questions()).events
    assert len(models._candidates(short_but_dense)[0]) == 9


def trend_of(counts):
    X = nh.event_table(range(1, len(counts) + 1), counts=counts)
    return nh.analyze(X).to_dict()["trend"]


@pytest.mark.parametrize(
    ("counts", "verdict", "lately"),
    [
        ([90, 80, 70, 60, 50, 40, 5, 8, 11, 14, 18, 22], "better", "worse"),
        ([9, 20, 31, 40, 40, 30, 19, 10], "steady", "better"),
        ([9, 40, 2, 30, 2, 25, 3, 45], None, None),
        ([90, 70, 50, 40, 30, 22, 14, 9], "better", None),
        # The last quarter of the record is a third below the one before it.
        ([10, 20, 30, 50, 70, 90, 150, 160, 170, 110, 105, 100], "worse", "better"),
    ],
)
def test_a_late_turn_is_part_of_the_verdict(only, no_backtest, counts, verdict, lately):
    only("forecast", "trend")
    found = trend_of(counts)
    assert (found["verdict"], found.get("lately")) == (verdict, lately)
    assert (f"lately it has got {lately}" in found["text"][0]) == bool(lately)


def test_the_verdict_is_borne_out_by_the_rates_under_it(only):
    only("trend")
    # Both systems get worse, but the one that fails most is the younger.
    young, old = 10 * np.linspace(0.1, 1, 9) ** 0.3, [60, 80, 90]
    ends = {"a": 10.5, "b": 95}
    X = nh.event_table([*young, *old], system=[*"a" * 9, *"bbb"], end=ends)
    found = nh.analyze(X).to_dict()["trend"]
    assert [(row["failures"], row["exposure"]) for row in found["periods"]] == [
        (9, 58),
        (3, 47.5),
    ]
    assert found["verdict"] != "worse"


def test_a_constant_rate_in_another_form_is_not_chosen_to_describe_a_trend(only):
    only("trend", "models")
    found = nh.analyze(nh.event_table([1, 2, 3], counts=[7, 0, 0])).to_dict()
    assert found["trend"]["verdict"] == "better"
    assert found["models"]["best"] != "GompertzProcess"
    assert "simpler" not in found["models"]["text"][0]


def test_poor_past_forecasts_are_told_with_the_answer(only, monkeypatch):
    only("forecast")
    trials = pd.DataFrame({"cut": 0.4, "upper": 1.0, "covered": np.arange(6) < 1})
    monkeypatch.setattr(forecast, "backtest", lambda *_, **__: trials)
    assert "only 1 of 6 such intervals" in said([3, 9, 10.5, 14, 15], "summary")
    assert "too few failures" in said([3, 9, 10.5, 14], "forecast")


def test_a_large_fleet_is_backtested_whole_from_one_point(only, monkeypatch):
    only("forecast")
    monkeypatch.setattr(forecast, "_MOST_SYSTEMS_FOR_CUTS", 2)
    X = nh.event_table(np.arange(1, 31) - 0.5, system=np.arange(30) % 3, end=30)
    trials = nh.analyze(X).to_dict()["forecast"]["backtest"]
    assert [(row["cut"], row["observed"]) for row in trials] == [(0.8, 3), (0.8, 6)]


def test_a_life_beyond_the_record_is_called_an_extrapolation(only):
    only("models", "life")
    # The oldest fan reached 11,500 hours; B10 is near 3,100, and the mean 25,700.
    answer = said(nh.datasets.load_generator_fans(), "life")
    assert "mean life is 25,700 hours" in answer
    assert "as long as the mean life, so that is an extrapolation" in answer


def test_units_that_all_failed_keep_the_keys_of_a_forecast(only):
    only("forecast")
    found = nh.analyze(nh.event_table(lifetimes=[3, 9, 20]), horizon=5).to_dict()
    (row,) = found["forecast"]["failures"]
    assert row == {"horizon": 5, "expected": 0, "lower": 0, "upper": 0}
    assert found["forecast"]["time_to_next_failure"]["median"] is None


def test_too_few_failures_give_no_verdict(only):
    only("trend")
    assert nh.analyze([3, 9, 10.5]).to_dict()["trend"]["verdict"] is None
    assert (
        nh.analyze(nh.event_table(lifetimes=[3, 9, 20])).to_dict()["trend"]["verdict"]
        is None
    )


def test_one_system_has_laplaces_published_statistic(only):
    only("trend")
    found = nh.analyze(nh.datasets.load_badush()).to_dict()["trend"]
    assert (found["test"], round(found["statistic"], 3)) == ("Laplace", 0.262)


@pytest.mark.parametrize(
    ("counts", "verdict"),
    [([30] * 10, "steady"), ([4, 30, 9, 44, 35, 70, 52, 90], "worse")],
)
def test_many_failures_a_day_are_judged_as_daily_counts(only, counts, verdict):
    only("trend")
    as_times = nh.analyze(np.arange(1, len(counts) + 1).repeat(counts)).to_dict()[
        "trend"
    ]
    assert as_times["pvalue"] == pytest.approx(trend_of(counts)["pvalue"], rel=0.1)
    assert as_times["verdict"] == trend_of(counts)["verdict"] == verdict


@pytest.mark.parametrize(
    ("days", "failures", "horizons"),
    [
        (60, 20, [7, 30]),
        (760, 50, [91, 365]),
        (9000, 900, [91, 365]),
        (9000, 30, [1826]),
    ],
)
def test_default_horizons_are_round_periods(days, failures, horizons):
    start = pd.Timestamp("2000-01-01")
    dates = start + pd.to_timedelta(np.linspace(1, days, failures), "D")
    inquiry = Inquiry(as_events(nh.event_table(dates, start=start)), Questions())
    assert forecast.default_horizons(inquiry).tolist() == horizons


def test_undated_counts_are_forecast_in_whole_periods():
    X = nh.event_table([7, 14, 21, 28, 35], counts=[9, 8, 5, 3, 3])
    assert forecast.default_horizons(Inquiry(as_events(X), Questions())).tolist() == [
        7,
        14,
    ]


def test_numbers_are_written_as_a_reader_would():
    clock = Clock.of(as_events(nh.event_table([3], unit="days")))
    assert clock.span(1.001, 3) == "1 day"
    assert models._fixed(-1.234e200, 1) == "-1.23e+200"


def test_the_end_is_not_asked_for_where_it_was_given(only):
    only()
    assert "give end=" in said([3, 9, 14], "data")
    assert "end=" not in said(nh.event_table([3, 9, 14], end=14), "data")


@pytest.mark.slow
def test_a_constant_rate_is_not_explained_by_gaps_or_repairs(only, monkeypatch):
    only("models")
    monkeypatch.setattr(models, "_MOST_ROWS_TO_VALIDATE", 0)
    records = np.random.default_rng(0).exponential(size=(20, 40)).cumsum(axis=1)
    found = [nh.analyze(times).to_dict()["models"] for times in records]
    assert sum(each["ranking"][0]["model"] != each["best"] for each in found) >= 4
    assert sum(each["best"] == "HomogeneousPoissonProcess" for each in found) >= 18


def test_a_model_that_fails_a_check_says_nothing_of_repairs(only, monkeypatch):
    only("models")
    repair = nh.ImperfectRepairProcess(bounds={"q": (0, None)})
    monkeypatch.setattr(
        models, "_candidates", lambda _: ({"a": repair, "b": repair}, "")
    )
    monkeypatch.setattr(models, "_MOST_ROWS_TO_VALIDATE", 0)
    # Each fault raises four alarms.
    faults = np.random.default_rng(0).uniform(0, 1000, 25)
    report = nh.analyze(np.sort((faults[:, None] + [0, 0.01, 0.02, 0.04]).ravel()))
    assert "fails its checks" in report.to_dict()["models"]["notes"][0]
    assert "Repairs" not in str(report)


def test_frailty_is_not_advised_for_a_model_that_has_it():
    # Six systems are bad at first and six later, so no multiplier is constant.
    counts = np.repeat([[60] * 4 + [2] * 8, [2] * 4 + [9] * 8], 6, axis=0)
    X = nh.event_table(
        [*range(1, 13)] * 12, counts=counts.ravel(), system=np.arange(12).repeat(12)
    )
    model = nh.ProportionalIntensityProcess(frailty="gamma").fit(X)
    checks = model.summary().facts["Checks"]
    assert "each keep one multiplier" in checks
    assert "frailty=" not in checks
