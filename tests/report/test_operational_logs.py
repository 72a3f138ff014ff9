"""Dated work orders from systems that come and go, get modified, and cost money."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import sklearn_nhpp as nh
from sklearn_nhpp._report.command import main
from sklearn_nhpp._report.service import judge_service
from sklearn_nhpp.datasets import make_work_orders

pytestmark = pytest.mark.usefixtures("no_backtest")


def export(system, days, origin="2021-01-01"):
    dates = pd.Timestamp(origin) + pd.to_timedelta(days, "D")
    return pd.DataFrame({"system": system, "date": dates})


def test_a_sparse_export_loses_no_failure(only):
    only("forecast")
    rng = np.random.default_rng(0)
    log = export(rng.integers(0, 300, 450), rng.integers(0, 1095, 450))
    found = nh.analyze(log, horizon=365).to_dict()
    assert (found["data"]["failures"], found["data"]["start"]) == (450, "first")
    (row,) = found["forecast"]["failures"]
    assert row["lower"] < 150 < row["upper"]
    assert row["expected"] == pytest.approx(150, rel=0.15)


def test_a_growing_fleet_is_not_getting_worse(only):
    only("trend")
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 900, 60)
    system = np.arange(60).repeat(rng.poisson((1000 - entry) / 100))
    found = nh.analyze(export(system, rng.uniform(entry[system], 1000))).to_dict()
    assert (found["data"]["start"], found["trend"]["verdict"]) == ("each", "steady")
    assert "joined one by one" in " ".join(found["data"]["notes"])


@pytest.mark.parametrize(("power", "burst"), [(1, 1), (0.5, 1), (1, 5)])
def test_a_trend_or_bursts_do_not_pass_for_systems_that_come_and_go(power, burst):
    rng, wrong = np.random.default_rng(0), 0
    for _ in range(40):
        system = np.arange(40).repeat(rng.poisson(rng.gamma(2, 4, 40)))
        times = (rng.random(len(system)) ** power).repeat(burst)
        times += rng.uniform(0, 0.002, len(times))
        found = judge_service(system.repeat(burst), times, 40, 0, times.max())
        wrong += found.joined_late.any() or found.retired.any()
    assert wrong <= 3


def test_a_system_that_stopped_failing_is_named_and_retired(only):
    only("forecast", "trend")
    found = nh.analyze(make_work_orders()).to_dict()
    assert (found["data"]["retired"], found["data"]["joined_late"]) == (
        ["P-03"],
        ["P-12"],
    )
    assert found["data"]["failures"] == len(make_work_orders())
    assert "Taken as retired: system P-03" in found["summary"]["text"][0]
    assert "the 11 systems in service" in " ".join(found["forecast"]["text"])
    assert (
        sum(row["failures"] for row in found["trend"]["periods"])
        == found["data"]["failures"]
    )


def test_a_register_overrules_the_judgement(only, tmp_path, capsys):
    only()
    log = make_work_orders()
    log.to_csv(tmp_path / "log.csv", index=False)
    register = pd.DataFrame({"system": [*log["system"].unique(), "spare"]})
    register.to_csv(tmp_path / "assets.csv", index=False)
    main(
        [str(tmp_path / "log.csv"), "--assets", str(tmp_path / "assets.csv"), "--json"]
    )
    data = json.loads(capsys.readouterr().out)["data"]
    assert data["systems"] == 13
    assert "retired" not in data


def test_the_ends_of_a_table_are_questioned_but_not_overruled(only):
    only("forecast")
    X = nh.event_table(make_work_orders(), start="2021-01-01", end="2025-01-01")
    found = nh.analyze(X).to_dict()
    assert found["data"]["time_watched"] == pytest.approx(12 * 1461)
    assert "all 12 systems in service" in " ".join(found["forecast"]["text"])
    assert "System P-03 (last on 2023-04" in found["summary"]["notes"][0]


def test_one_end_for_the_log_leaves_retirements_to_be_judged(only, tmp_path, capsys):
    only()
    make_work_orders().to_csv(tmp_path / "log.csv", index=False)
    main([str(tmp_path / "log.csv"), "--end", "2025-01-01", "--json"])
    assert json.loads(capsys.readouterr().out)["data"]["retired"] == ["P-03"]


@pytest.mark.parametrize(("factor", "named"), [(1, []), (4, [0])])
def test_a_system_is_not_blamed_for_the_time_in_which_it_ran(only, factor, named):
    only("systems")
    # Every system fails five times as often in days 400 to 600, when the last four ran.
    rng, day = np.random.default_rng(0), np.arange(1000)
    first, last = np.repeat([[0, 400], [1000, 600]], [8, 4], axis=1)
    rates = np.where((day >= 400) & (day < 600), 0.25, 0.05) * np.ones((12, 1))
    rates[0] *= factor
    is_running = (day >= first[:, None]) & (day < last[:, None])
    system, days = (rng.random(rates.shape) < rates * is_running).nonzero()
    log = export(system, days + rng.random(len(days)))
    start, end = (export(0, days)["date"].to_dict() for days in (first, last))
    found = nh.analyze(nh.event_table(log, start=start, end=end)).to_dict()["systems"]
    assert (found["differ"], found.get("clearly_worse", [])) == (bool(named), named)


def test_a_log_that_has_all_but_stopped_is_not_called_steady(only):
    only("forecast", "trend")
    rng, day = np.random.default_rng(0), np.arange(1, 4380)
    rates = np.where(day < 3980, np.where(day // 500 % 2, 1.0, 0.2), 0.003)
    log = export(0, day.repeat(rng.poisson(rates)))
    X = nh.event_table(log, start="2021-01-01", end="2032-12-29")
    found = nh.analyze(X).to_dict()["trend"]
    assert (found["verdict"], found["lately"]) == ("steady", "better")


def test_the_excavators_from_the_raw_export(only, reference, tmp_path):
    only("forecast", "trend")
    rows = reference("operations/excavators.csv").query("event == 1")
    log = export(rows["system"], rows["time"], "2001-07-05")
    log[log["date"] < "2011"].to_csv(tmp_path / "log.csv", index=False)
    found = nh.analyze(tmp_path / "log.csv", horizon=365).to_dict()
    assert sorted(found["data"]["retired"]) == ["A", "B"]
    assert found["trend"]["verdict"] == "steady"
    (row,) = found["forecast"]["failures"]
    assert row["lower"] <= (log["date"].dt.year == 2011).sum() <= row["upper"]


def test_scrapping_after_a_failure_is_not_wear(only):
    only("forecast", "trend")
    rng, rows = np.random.default_rng(0), []
    for system in range(80):
        times = rng.exponential(200, rng.geometric(0.35)).cumsum()
        end = min(times[-1] + rng.uniform(1, 10), 1000)
        rows += [(system, t, 1) for t in times[times < end]] + [(system, end, 0)]
    X = nh.event_table(pd.DataFrame(rows, columns=["system", "time", "event"]))
    assert nh.stats.laplace_test(X).pvalue < 0.001
    found = nh.analyze(X).to_dict()
    assert found["trend"]["verdict"] == "steady"
    assert "scrapped" in found["forecast"]["notes"][0]
    assert "scrapped" in " ".join(found["summary"]["text"])


def test_two_and_a_half_seasons_are_no_trend(only):
    only("forecast", "trend")
    rng, day = np.random.default_rng(0), np.arange(1, 1004)
    days = day.repeat(rng.poisson(np.exp(np.cos(2 * np.pi * (day - 15) / 365.25))))
    X = nh.event_table(export(0, days), start="2021-01-01")
    assert nh.stats.laplace_test(X).pvalue < 0.001
    found = nh.analyze(X).to_dict()
    assert (found["trend"]["verdict"], found["trend"].get("lately")) == ("steady", None)
    assert "peak in January" in found["forecast"]["text"][0]


def test_a_doubt_about_the_log_comes_before_the_answers(only):
    only("trend")
    rng = np.random.default_rng(0)
    log = export(rng.integers(0, 5, 151), [*rng.uniform(0, 700, 150), 2500])
    opening = nh.analyze(log).to_dict()["summary"]
    assert opening["text"][1] == opening["notes"][0]
    assert opening["notes"][0].startswith("Check this first. The log has only 1 of")


def test_the_worst_system_is_compared_with_the_rest(only):
    only("systems")
    times, ends = np.linspace(1, 99, 33), dict.fromkeys(range(20), 100)
    X = nh.event_table(
        times, system=[0] * 10 + [1] + [0] * 10 + [2] + [0] * 10 + [3], end=ends
    )
    found = nh.analyze(X).to_dict()["systems"]
    assert found["text"][0].startswith(
        "System 0 clearly fails more often than the rest"
    )
    worst = found["worst"][0]
    share = binomtest(30, 33).proportion_ci(1 - 0.05 / 20).low
    assert worst["rest_ratio"] == pytest.approx(30 / (3 / 19))
    assert worst["rest_lower"] == pytest.approx(19 * share / (1 - share))


def changed_fleet(ratio):
    rng = np.random.default_rng(0)
    days = [*rng.uniform(1, 365, 300), *rng.uniform(365, 730, round(300 * ratio))]
    return export(rng.integers(0, 40, len(days)), days).assign(
        after=np.greater(days, 365) * 1
    )


@pytest.mark.parametrize(("ratio", "verdict"), [(1, None), (0.4, "better")])
def test_a_change_is_judged_with_and_without_a_trend(only, ratio, verdict):
    only("change")
    log = changed_fleet(ratio).drop(columns="after")
    X = nh.event_table(log, start="2021-01-01", end="2023-01-01")
    found = nh.analyze(X, change="2022-01-01").to_dict()["change"]
    assert found["verdict"] == verdict
    assert found["before_after"]["ratio"] == pytest.approx(ratio, rel=1e-3)
    assert found["with_trend"]["lower"] < ratio < found["with_trend"]["upper"]


def test_a_trend_is_not_credited_to_a_change(only):
    only("change")
    X = nh.event_table(range(1, 25), counts=np.round(60 * np.exp(-np.arange(24) / 15)))
    found = nh.analyze(X, change=12).to_dict()["change"]
    assert found["before_after"]["upper"] < 0.6
    assert found["with_trend"]["ratio"] == pytest.approx(1, abs=0.05)
    assert "a trend could explain that" in found["text"][0]


def test_a_covariate_copied_from_the_failures_is_refused():
    with pytest.raises(ValueError, match="(?s)'after'.*change="):
        nh.analyze(changed_fleet(1), covariates=["after"])


def test_the_command_takes_a_date_for_each_system(only, tmp_path, capsys):
    only("change")
    make_work_orders().to_csv(tmp_path / "log.csv", index=False)
    changes = ["--change", "P-01=2022-01-01", "--change", "P-02=2023-06-01"]
    main([str(tmp_path / "log.csv"), *changes, "--json"])
    log = make_work_orders()
    dates = log["system"].map({"P-01": "2022-01-01", "P-02": "2023-06-01"})
    n_after = (log["date"] > pd.to_datetime(dates)).sum()
    assert (
        f"and {n_after} after it"
        in json.loads(capsys.readouterr().out)["change"]["text"][1]
    )


def test_modes_costs_and_downtime_are_those_of_the_log(only):
    only("forecast", "groups", "modes", "cost", "downtime")
    log = make_work_orders()
    found = nh.analyze(
        log, mode="cause", cost="cost", downtime="downtime", by="site"
    ).to_dict()
    assert found["modes"]["worsening"] == ["seal"]
    assert found["cost"]["total"] == pytest.approx(log["cost"].sum())
    ranked = log.groupby("system")["cost"].sum().nlargest(10)
    assert [row["system"] for row in found["cost"]["systems"]] == ranked.index.tolist()
    assert [row["horizon"] for row in found["cost"]["forecast"]] == [91, 365]
    assert found["downtime"]["mttr"] == pytest.approx(
        log["downtime"].mean() / pd.Timedelta("1h")
    )
    hours = log.groupby("system")["downtime"].sum().max() / pd.Timedelta("1h")
    assert found["downtime"]["systems"][0]["total"] == pytest.approx(hours)
    counts = {row["group"]: row["failures"] for row in found["groups"]["groups"]}
    assert counts == log["site"].value_counts().to_dict()
    assert "For more from" not in " ".join(found["data"]["text"])


def test_failures_with_no_mode_are_not_the_commonest_mode(only):
    only("modes")
    X = nh.event_table(np.arange(1.0, 31)).assign(cause=["seal", None, None] * 10)
    answer = nh.analyze(X, mode="cause").to_dict()["modes"]["text"][0]
    assert "is seal, with 33% of the failures. The mode is blank for 67%" in answer


def test_pooled_modes_have_their_share_of_the_cost(only):
    only("modes")
    X = nh.event_table(np.arange(1.0, 11))
    X = X.assign(cause=["belt", *["seal"] * 8, "shaft"], cost=[5, *[5] * 8, 55])
    lines = str(nh.analyze(X, mode="cause", cost="cost")).splitlines()
    (other,) = (line.split() for line in lines if line.startswith("(other)"))
    assert other[:4] == ["(other)", "2", "20%", "60%"]


def test_unused_columns_are_suggested_in_one_line(only):
    only()
    assert (
        nh.analyze(make_work_orders())
        .to_dict()["data"]["text"][-1]
        .endswith("add mode='cause', cost='cost', downtime='downtime', by='site'.")
    )


def test_a_downtime_of_unknown_unit_gives_no_availability(only):
    only("downtime")
    log = make_work_orders().assign(lost=12.0)
    assert "availability" not in nh.analyze(log, downtime="lost").to_dict()["downtime"]
    told = nh.analyze(log, downtime="lost", downtime_unit="hours").to_dict()
    down = len(log) / 2 / told["data"]["time_watched"]
    assert 1 - told["downtime"]["availability"] == pytest.approx(down, rel=0.03)


@pytest.mark.parametrize("argument", ["mode", "cost", "downtime", "by", "change"])
def test_an_argument_that_does_not_suit_the_log_is_an_error(argument):
    with pytest.raises(ValueError, match="nonsense"):
        nh.analyze(make_work_orders(), **{argument: "nonsense"})


def test_systems_that_never_ran_together_are_not_called_alike(only):
    only("systems")
    log = export([*"a" * 10, *"b" * 80], [*range(25, 500, 50), *range(515, 995, 6)])
    ends = {"a": "2022-05-16", "b": "2023-09-28"}
    X = nh.event_table(log, start={"a": "2021-01-01", "b": "2022-05-26"}, end=ends)
    answer = nh.analyze(X).to_dict()["systems"]["text"][0]
    assert answer.startswith("The systems differ at like ages, but when each was")


def simulated_export(*services, seed=0):
    """Return a log of systems, each given as spans of (first day, last day, rate)."""
    rng = np.random.default_rng(seed)
    rows = [
        (f"P{system}", day)
        for system, spans in enumerate(services)
        for first, last, rate in spans
        for day in rng.uniform(first, last, rng.poisson(rate * (last - first)))
    ]
    return export(*zip(*rows, strict=True))


STEADY = [[(0, 1095, 0.02)]] * 6


def test_a_gap_in_logging_is_named_beside_the_trend(only):
    only("trend")
    log = simulated_export(*[[(0, 200, 0.04), (500, 1095, 0.04)]] * 6)
    found = nh.analyze(log).to_dict()["trend"]
    assert "nothing is logged from about 2021-0" in found["text"][0]
    gap = found["gap"]["start"], found["gap"]["stop"]
    assert gap == pytest.approx((200, 500), abs=40)


def test_worse_systems_that_join_are_told_from_systems_that_get_worse(only):
    only("trend")
    log = simulated_export(*STEADY, *[[(600, 1095, 0.1)]] * 4)
    found = nh.analyze(log).to_dict()["trend"]
    assert "change in which systems are in service" in found["text"][0]
    assert 0.6 < found["ratio_within_systems"] < 1.6
    rising = simulated_export(*[[(0, 600, 0.02), (600, 1095, 0.06)]] * 6)
    found = nh.analyze(rising).to_dict()["trend"]
    assert found["verdict"] == "worse"
    assert not found.keys() & {"gap", "ratio_within_systems"}


def test_a_system_that_a_change_cured_is_not_retired(only):
    only("change")
    log = simulated_export(*STEADY, [(0, 546, 0.15)])
    assert nh.analyze(log).to_dict()["data"]["retired"] == ["P6"]
    for X in (log, nh.event_table(log, start="first", end="last")):
        found = nh.analyze(X, change={"P6": "2022-07-01"}).to_dict()
        assert not found["data"].get("retired")
        assert "of P6 stopped at about the change" in found["summary"]["notes"][0]


def test_groups_that_differ_only_in_their_dates_are_not_said_to_differ_outright(only):
    only("groups")
    rng = np.random.default_rng(0)
    offset = np.repeat([0.0, 500.0], 12)
    system = np.arange(24).repeat(rng.poisson(np.where(offset, 20, 5)))
    X = nh.event_table(rng.uniform(0, 500, len(system)), system=system, end=500)
    X["calendar_offset"] = offset[X["system"]]
    X["make"] = np.where(X["calendar_offset"], "new", "old")
    answer = nh.analyze(X, by="make").to_dict()["groups"]["text"][0]
    assert "when each group was in service could explain that" in answer


def test_availability_on_an_undated_log_is_also_given_for_operating_time(only):
    only("downtime")
    log = pd.DataFrame({"time": np.arange(1, 41) * 100, "down": 50})
    found = nh.analyze(log, downtime="down").to_dict()["downtime"]
    assert found["availability_on_operating_time"] == pytest.approx(2 / 3, abs=0.01)


def test_a_trend_of_short_lived_systems_is_not_put_down_to_their_mix(only):
    only("trend")
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 2500, 200)
    system = np.arange(200).repeat(rng.poisson(10 * np.exp(entry / 2000)))
    ages = 2000 * np.log1p(rng.random(len(system)) * np.expm1(365 / 2000))
    X = nh.event_table(ages, system=system, end=365)
    found = nh.analyze(X.assign(calendar_offset=entry[X["system"]])).to_dict()["trend"]
    assert found["verdict"] == "worse"
    assert "ratio_within_systems" not in found


def test_a_log_dated_by_month_has_no_gap(only):
    only("trend")
    months = pd.date_range("2021-01-01", periods=46, freq="MS")
    log = pd.DataFrame({"date": months.repeat(40 + np.arange(46) % 3)})
    assert "gap" not in nh.analyze(log).to_dict()["trend"]
