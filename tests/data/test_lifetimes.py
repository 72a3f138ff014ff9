"""Interval-censored lifetimes, Nevada charts, and `ToLifetimes`."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_nhpp import PowerLawProcess, RenewalProcess, WeibullLifetime, event_table
from sklearn_nhpp._data import numbers
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.preprocessing import DatesToEvents, ToLifetimes, from_nevada

NAN = np.nan


def rows(table):
    return table[["system", "start", "stop", "event", "count"]].to_numpy().tolist()


def test_every_kind_of_lifetime_in_one_table():
    table = event_table(
        lifetimes=[5, 0, NAN, 4, 8, 9, 3],
        upper=[5, 2, 6, 7, NAN, np.inf, 4],
        entry=[0, 0, 1, 1, 2, 0, 3],
        quantity=[1, 1, 1, 2, 1, 1, 1],
        keep={"lot": list("abcdefg")},
    )
    assert rows(table) == [
        [0, 0, 5, 1, 0],
        [1, 0, 2, 0, 1],
        [2, 1, 6, 0, 1],
        *([3, 1, 4, 0, 0], [3, 4, 7, 0, 1], [4, 1, 4, 0, 0], [4, 4, 7, 0, 1]),
        [5, 2, 8, 0, 0],
        [6, 0, 9, 0, 0],
        [7, 3, 4, 0, 1],
    ]
    assert "".join(table["lot"]) == "abcddddefg"
    assert table["since_failure"].equals(table["start"])
    assert not table["prior"].any()


def test_intervals_in_frames_and_as_durations():
    expected = event_table(lifetimes=[1, 2], upper=[3, None])
    frame = pd.DataFrame({"lower": [1, 2], "upper": [3, None]})
    assert_frame_equal(event_table(frame), expected)
    assert_frame_equal(event_table(frame, upper="upper"), expected)
    renamed = frame.set_axis(["lifetime", "found"], axis=1)
    assert_frame_equal(event_table(renamed, upper="found"), expected)
    spans = frame.apply(pd.to_timedelta, unit="D")
    assert_frame_equal(event_table(spans), expected)
    plain = event_table(lifetimes=[1, 2], event=[1, 0])
    assert_frame_equal(event_table(lifetimes=[1, 2], upper=[1, NAN]), plain)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upper": [6, 3]}, "position 1 has the lifetime 4 and upper=3"),
        ({"upper": [6, NAN], "event": [1, 1]}, "position 1.*has event=1"),
        ({"upper": [6, 7], "event": [0, 1]}, "position 0.*has event=0"),
        ({"upper": [6]}, "upper has 1 values"),
        ({"upper": [NAN, "soon"]}, "upper has text at position 1"),
        ({"upper": [6, 7], "entry": [0, 5]}, "position 1 has stop=4 before start=5"),
        ({"lifetimes": [5, NAN], "upper": [6, NAN]}, "position 1.*at least one"),
        ({"lifetimes": [5, 0], "upper": [6, 0]}, "lifetime of 0 at position 1"),
        ({"lifetimes": None, "times": [1, 2], "upper": [6, 7]}, "as `lifetimes`"),
    ],
)
def test_intervals_that_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        event_table(**{"lifetimes": [5, 4]} | arguments)


def test_more_units_than_memory_holds_are_refused(monkeypatch):
    assert numbers._memory_limit() > 1e8
    monkeypatch.setattr(numbers, "_memory_limit", lambda: 4e9)
    with pytest.raises(ValueError, match=r"9,000,013, above .* 4.0 GB of memory"):
        event_table(lifetimes=[10, 20, 30], event=[1, 1, 0], quantity=[5, 8, 9e6])


CHART = pd.DataFrame(
    {"sold": [10, 20, 30], "Feb": [1, NAN, NAN], "Mar": [0, 2, NAN], "Apr": [3, 1, 4]},
    index=["Jan", "Feb", "Mar"],
)


def test_both_layouts_of_a_nevada_chart():
    table = from_nevada(CHART, returns_at="end")
    units = table.groupby(["shipment", "stop", "event"], sort=False).size().to_dict()
    assert units == {
        **{("Jan", 1, 1): 1, ("Jan", 3, 1): 3, ("Jan", 3, 0): 6},
        **{("Feb", 1, 1): 2, ("Feb", 2, 1): 1, ("Feb", 2, 0): 17},
        **{("Mar", 1, 1): 4, ("Mar", 1, 0): 26},
    }
    running = table[table["event"] == 0]
    assert set(running["stop"] + running["calendar_offset"]) == {3}
    assert "at the age k (returns_at='end'" in table.attrs["reading"]
    by_age = CHART.assign(Feb=[1, 2, 4], Mar=[0, 1, NAN], Apr=[3, NAN, NAN])
    assert_frame_equal(from_nevada(by_age), from_nevada(CHART))
    assert "periods in service" in from_nevada(by_age).attrs["reading"]
    numbered = from_nevada(CHART.reset_index(drop=True).reset_index(names="shipment"))
    assert rows(numbered) == rows(from_nevada(CHART))
    for header in ("Ship year", "Built"):
        years = by_age.set_axis(["N", 1, 2, 3], axis=1).set_axis([2019, 2020, 2021])
        assert rows(from_nevada(years.reset_index(names=header))) == rows(numbered)


@pytest.mark.parametrize(
    ("chart", "message"),
    [
        (CHART.fillna(0), "triangle of zeros"),
        (CHART.replace(0, NAN), "shipment 'Jan'.*do not fit a triangle"),
        (CHART.replace(2, NAN), "do not fit a triangle"),
        (CHART[::-1], "do not fit a triangle"),
        (CHART.assign(sold=[10, 2, 30]), "'Feb'.*3 returns of 2 units"),
        (CHART.assign(Total=[4, 3, 4]), "'Total'. Drop it"),
        (CHART.assign(Returns=[4, 3, 4]), "'Returns' holds each shipment's total"),
        (CHART.assign(Running=[6, 17, 26]), "'Running' holds each"),
        (CHART.assign(Apr=[3, -1, 4]), "'Apr' has a negative value at position 1"),
        (CHART[["sold"]], "needs a row for each shipment"),
    ],
)
def test_charts_that_are_refused(chart, message):
    with pytest.raises(ValueError, match=message):
        from_nevada(chart)


@pytest.mark.filterwarnings("ignore:The times look rounded")
def test_the_published_nevada_example(reference):
    model = WeibullLifetime().fit(from_nevada(reference("nevada"), returns_at="end"))
    assert [model.shape_, model.scale_] == pytest.approx([2.492775, 6.695053], rel=1e-5)


def replacements(n_systems=20):
    lifetimes = 100 * np.random.default_rng(0).weibull(3, (n_systems, 30))
    log = pd.DataFrame(
        {
            "system": np.repeat(range(n_systems), 30),
            "time": lifetimes.clip(max=70).cumsum(1).ravel(),
        }
    )
    return lifetimes.ravel(), event_table(
        log, maintenance=lifetimes.ravel() > 70, end="failure"
    )


def test_preventive_replacements_are_suspensions():
    lifetimes, X = replacements()
    data = stats.CensoredData.right_censored(lifetimes.clip(max=70), lifetimes > 70)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    pipeline = make_pipeline(ToLifetimes(), WeibullLifetime()).fit(X)
    assert [pipeline[-1].shape_, pipeline[-1].scale_] == pytest.approx(
        [shape, scale], rel=1e-4
    )
    folds = {"groups": X["system"], "cv": GroupKFold(2)}
    parts = event_table(lifetimes=lifetimes.clip(max=70), event=lifetimes <= 70)
    expected = cross_val_score(WeibullLifetime(), parts, **folds)
    assert cross_val_score(pipeline, X, **folds) == pytest.approx(expected)


@pytest.mark.parametrize("model", [WeibullLifetime(), RenewalProcess()])
def test_a_model_that_only_failures_renew_warns_of_preventive_rows(model):
    _, X = replacements(4)
    with pytest.warns(AssumptionWarning, match="ToLifetimes"):
        model.fit(X)


@pytest.mark.filterwarnings("error")
def test_no_such_warning_without_preventive_rows_or_for_a_poisson_process():
    _, X = replacements(4)
    assert WeibullLifetime().fit(X.drop(columns="maintenance")).shape_ > 0
    assert PowerLawProcess().fit(X).shape_ > 0


def test_parts_of_unknown_age_and_lifetimes_of_zero_are_left_out():
    X = event_table(
        [30, 50, 50, 80, 90],
        maintenance=[0, 0, 0, 1, 0],
        start=10,
        keep={"load": range(5)},
    )
    with pytest.warns(DataWarning, match="2 of 4 failures: 1 of parts.*1 at the very"):
        parts = ToLifetimes().fit_transform(X)
    assert parts[["stop", "event", "load"]].to_numpy().tolist() == [
        [20, 1, 1],
        [30, 0, 3],
        [10, 1, 4],
    ]
    assert parts["calendar_offset"].tolist() == [30, 50, 80]


def log_of_old_machines():
    """Return 400 days of renewals with a shape of 4, and the first day."""
    days = (100 * np.random.default_rng(0).weibull(4, (30, 40))).cumsum(1) - 2000
    system, _ = np.nonzero(is_seen := (days > 0) & (days < 400))
    zero = pd.Timestamp("2024-01-01")
    dates = zero + pd.to_timedelta(days[is_seen], "D").round("s")
    return pd.DataFrame({"system": system, "date": dates}), zero


@pytest.mark.parametrize("start", ["first", "since", "assets", "transformer"])
def test_parts_that_are_older_than_the_log_are_left_out(start):
    log, zero = log_of_old_machines()
    X = {
        "first": event_table(log, start="first", end="last"),
        "since": event_table(log, since=zero, end="last"),
        "assets": event_table(log, assets=pd.DataFrame({"system": range(30)})),
        "transformer": DatesToEvents(start="first", end="last").fit_transform(log),
    }[start]
    ends = log.groupby("system")["date"].shift(-1)
    days = (ends.fillna(log["date"].max()) - log["date"]) / pd.Timedelta(days=1)
    data = stats.CensoredData.right_censored(days[days > 0], ends.isna()[days > 0])
    shape = stats.weibull_min.fit(data, floc=0)[0]
    assert 3.3 < shape < 4.7
    with pytest.warns(DataWarning, match="30 of parts that were fitted at an unknown"):
        pipeline = make_pipeline(ToLifetimes(), WeibullLifetime()).fit(X)
    assert pipeline[-1].shape_ == pytest.approx(shape, rel=1e-4)
    for model in (WeibullLifetime(), RenewalProcess()):
        with pytest.warns(AssumptionWarning, match="only the date on which the log"):
            model.fit(X)


def test_a_register_says_which_systems_were_new():
    log = pd.DataFrame({"system": ["a", "b"], "date": ["2024-01-11", "2024-01-21"]})
    assets = pd.DataFrame({"system": ["a", "b"], "start": [None, "2024-01-05"]})
    X = event_table(log, assets=assets, start="2024-01-01")
    with pytest.warns(DataWarning, match="1 of 2 failures"):
        parts = ToLifetimes().fit_transform(X)
    assert rows(parts) == [["a from 10", 0, 10, 0, 0], ["b from 0", 0, 16, 1, 0]]


def test_parts_in_place_at_a_given_start_are_new_unless_they_fail_sooner():
    log, zero = log_of_old_machines()
    with pytest.warns(DataWarning, match="fail sooner than later ones"):
        ToLifetimes().fit(event_table(log, start=zero, end="last"))
    since_first = log["date"] - log.groupby("system")["date"].transform("min")
    new = log.assign(date=zero + since_first).query("date > @zero")
    parts = ToLifetimes().fit_transform(event_table(new, start=zero, end="failure"))
    assert parts["event"].sum() == len(new)


@pytest.mark.filterwarnings("ignore:ToLifetimes left out")
def test_a_fold_gives_only_lifetimes_of_the_whole_table():
    _, X = replacements(3)
    fold = ToLifetimes().transform(X.sample(frac=0.5, random_state=0))
    assert 15 < len(fold) < 45
    assert_frame_equal(fold, ToLifetimes().transform(X).loc[fold.index])


def test_what_to_lifetimes_refuses():
    with pytest.raises(ValueError, match="X has counts"):
        ToLifetimes().fit(event_table([1, 2], counts=[3, 4]))
    with pytest.raises(ValueError, match="needs an event table"):
        ToLifetimes().fit([1, 2])


def test_real_engines_keep_their_failures_and_hours(reference):
    record = reference("offroad_engines")
    X = event_table(
        record[["system", "time", "event"]], maintenance=record["pm"], end="failure"
    )
    parts = ToLifetimes().fit_transform(X)
    assert parts["event"].sum() == 208
    assert parts["stop"].sum() == pytest.approx(
        record.groupby("system")["time"].max().sum()
    )


def test_a_forecast_goes_on_from_the_last_part_at_each_position():
    lives = 100 * np.random.default_rng(0).weibull(3, (10, 40))
    times, system = lives.cumsum(axis=1).ravel(), np.arange(10).repeat(40)
    X = event_table(times[times < 2000], system=system[times < 2000], end=2000)
    model = make_pipeline(ToLifetimes(), WeibullLifetime()).fit(X)[-1]
    assert len(model.forecast(100, by_system=True)) == 10
    in_the_long_run = 10 * 100 / stats.weibull_min(3, scale=100).mean()
    assert model.forecast(100)["expected"].item() == pytest.approx(
        in_the_long_run, rel=0.15
    )


def test_planned_shipments_are_refused():
    chart = pd.DataFrame([[100, 3, 2], [100, NAN, 1], [90, NAN, NAN], [80, NAN, NAN]])
    with pytest.raises(ValueError, match="Leave out planned shipments"):
        from_nevada(chart)


def test_units_that_are_only_named_like_parts_are_all_forecast():
    lives = stats.weibull_min(2, scale=100).ppf((np.arange(30) + 0.5) / 30)
    names = [f"Pump from {1990 + i}" for i in range(30)]
    model = WeibullLifetime().fit(event_table(lifetimes=lives, system=names))
    assert len(model.forecast(10, by_system=True)) == 30


@pytest.mark.parametrize(
    ("first", "offsets"), [(1990, np.arange(30.0)), (10**11, np.zeros(30))]
)
def test_units_named_like_parts_are_all_forecast_if_they_ran_together(first, offsets):
    lives = stats.weibull_min(2, scale=20).ppf((np.arange(30) + 0.5) / 30)
    names = [f"Batch from {first + i}" for i in range(30)]
    X = event_table(lifetimes=lives, system=names, keep={"calendar_offset": offsets})
    assert len(WeibullLifetime().fit(X).forecast(1, by_system=True)) == 30


def test_parts_are_known_without_their_offsets_and_among_other_units():
    X = event_table([30, 80, 95, 41, 70], system=[*"aaabb"], end=100)
    parts = ToLifetimes().fit_transform(X).drop(columns="calendar_offset")
    spares = event_table(lifetimes=[35, 60], system=["spare 1", "spare 2"])
    for table, others in ((parts, 0), (pd.concat([spares, parts[list(spares)]]), 2)):
        forecast = WeibullLifetime().fit(table).forecast(10, by_system=True)
        expected = [*spares["system"][:others], "a from 95", "b from 70"]
        assert forecast.index.get_level_values("system").tolist() == expected


@pytest.mark.parametrize("age", [1000.123456784, 1000.123456786])
def test_parts_are_known_if_the_first_was_fitted_long_before_age_0(age):
    X = event_table([0.5, 30, 55, 12, 40], system=[*"aaabb"], end=60)
    parts = ToLifetimes().fit_transform(X.assign(since_failure=[age, *[0] * 6]))
    forecast = WeibullLifetime().fit(parts).forecast(5, by_system=True)
    assert list(forecast.index.get_level_values("system")) == ["a from 55", "b from 40"]
