"""Fleets with no end of observation, and the calendar that a table remembers."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from sklearn_nhpp import HomogeneousPoissonProcess, event_table
from sklearn_nhpp._data.calendar import origin_dates
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import DatesToEvents, GapsToEvents, SelectColumns

DAYS = [4, 9, 12, 20, 26, 33, 41, 50]
LOG = pd.DataFrame(
    {
        "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(DAYS, "D"),
        "system": list("abcabaab"),
        "load": np.arange(8.0),
    }
)
STARTS = {"a": "2024-01-01", "b": "2024-01-06", "c": "2023-12-22"}
GAPS = pd.DataFrame({"gap": [4, 9, 3, 2], "system": list("abab")})


def exposures(table):
    return (table["stop"] - table["start"]).groupby(table["system"]).sum().to_dict()


@pytest.mark.parametrize(
    "build",
    [
        lambda **end: event_table(LOG, start=STARTS, **end),
        lambda **end: event_table(GAPS, **end),
        lambda **end: as_events(GAPS, **end).to_frame(),
        lambda **end: DatesToEvents(start=STARTS, **end).fit_transform(LOG),
        lambda **end: GapsToEvents(**end).fit_transform(GAPS),
    ],
)
def test_a_fleet_of_failures_only_is_questioned(build):
    with pytest.warns(DataWarning, match="end='last'.*end='failure'.*never failed"):
        default = build()
    assert default.attrs["no_end"]
    assert_frame_equal(build(end="failure"), default)
    assert "no_end" not in build(end="failure").attrs
    completed = build(end="last")
    assert exposures(completed) in ({"a": 50, "b": 45, "c": 60}, {"a": 11, "b": 11})
    later = event_table(default, end="last")
    assert "no_end" not in later.attrs
    assert_frame_equal(later, event_table(completed)[later.columns])


def test_a_closed_system_keeps_its_own_end():
    table = event_table([3, 5, 9, 4], system=list("aabc"), event=[1, 0, 1, 1])
    assert exposures(event_table(table, end="last")) == {"a": 5, "b": 9, "c": 9}
    for frame in (
        table.drop(columns="prior"),
        table[["system", "event"]].assign(time=table["stop"]),
    ):
        assert_frame_equal(
            event_table(frame, end="last"), event_table(table, end="last")
        )
    with pytest.raises(ValueError, match="cannot be used with lifetimes"):
        event_table(event_table(lifetimes=[3, 8]), end="last")


def test_a_closing_row_after_maintenance_continues_the_gap():
    log = {"times": [2, 5, 9], "system": list("aab"), "maintenance": [0, 1, 0]}
    table = event_table(event_table(**log, end="failure"), end="last")
    assert as_events(table).elapsed.tolist() == [0, 0, 3, 0]
    assert_frame_equal(table, event_table(**log, end="last"))


def test_folds_to_the_last_date_cover_the_time_once():
    to_events = DatesToEvents(start=STARTS, end="last", keep=["load"])
    whole = event_table(LOG, start=STARTS, end="last", keep=["load"])
    for train, test in TimeSeriesSplit(2).split(LOG):
        past = to_events.fit_transform(LOG.iloc[train])
        assert_frame_equal(to_events.transform(LOG.iloc[train]), past)
        future = to_events.transform(LOG.iloc[test])
        assert future.columns.tolist() == to_events.get_feature_names_out().tolist()
        assert future["load"].iloc[: len(test)].tolist() == test.tolist()
        span = DAYS[test[-1]] - DAYS[train[-1]]
        assert exposures(future) == dict.fromkeys("abc", span)
        assert future.loc[future["system"] == "c", "load"].tolist() == [2]
        gaps = as_events(future).failures.gap
        assert gaps.tolist() == [[0, 0, 0, 16, 17, 13, 8, 24][row] for row in test]
    for train, test in GroupKFold(3).split(LOG, groups=LOG["system"]):
        future = to_events.fit(LOG.iloc[train]).transform(LOG.iloc[test])
        assert exposures(future).items() <= exposures(whole).items()


def test_a_gap_that_ends_in_time_fitted_as_failure_free():
    to_events = GapsToEvents(end="last").fit(GAPS.iloc[:2])
    with pytest.warns(DataWarning, match="fitted as free of failures"):
        to_events.transform(GAPS.iloc[2:])


def test_kept_columns_pass_through_a_pipeline():
    log = LOG.rename(columns={"date": "When", "system": "Asset"})
    steps = make_pipeline(
        SelectColumns(date="When", system="Asset", keep=True),
        DatesToEvents(start=STARTS, end="failure", keep=True),
    ).set_output(transform="pandas")
    assert steps.fit_transform(log)["load"].tolist() == log["load"].tolist()
    further = ["load", "calendar_offset"]
    assert steps.transform(log.assign(other=1)).columns.tolist()[6:] == further
    assert steps.get_feature_names_out().tolist()[6:] == further
    with pytest.raises(ValueError, match="'time' cannot be kept"):
        SelectColumns(date="When", keep=True).fit(log.assign(time=1))


def test_transformers_under_metadata_routing():
    steps = [SelectColumns(gap="TBF"), GapsToEvents()]
    assert not any(get_tags(step).input_tags.two_d_array for step in steps)
    log = pd.DataFrame({"TBF": [3, 8, 2, 4, 1, 6], "Cost": 1})
    pipeline = make_pipeline(*steps, HomogeneousPoissonProcess())
    search = GridSearchCV(pipeline, {}, cv=TimeSeriesSplit(2), scoring=mean_prediction)
    with config_context(enable_metadata_routing=True):
        score = search.fit(log).best_score_
    assert score == pytest.approx((15 * 2 / 11 + 21 * 4 / 17) / 2)


def mean_prediction(model, X, y=None):
    return model.predict(X).mean()


def test_the_unit_and_the_calendar():
    assert event_table([1, 2]).attrs == {}
    assert event_table([1, 2], unit="W").attrs == {"unit": "weeks"}
    assert event_table(lifetimes=[1, 2], unit="days").attrs == {"unit": "days"}
    assert event_table(gaps=pd.to_timedelta([1], "D"), unit="h").attrs == {
        "unit": "hours"
    }
    dates = pd.DatetimeIndex(["2024-07-02"], tz="Europe/Berlin")
    attrs = event_table(dates, start="2024-07-01").attrs
    assert attrs == {"origin": "2024-07-01T00:00:00+02:00", "unit": "days"}
    table = event_table(LOG, start=STARTS, end="last", keep=True)
    assert table.attrs == {"origin": STARTS, "unit": "days"}
    assert (
        DatesToEvents(start=STARTS, end="last").fit_transform(LOG).attrs == table.attrs
    )
    assert as_events(table).take(np.array([0])).to_frame().attrs == table.attrs


def test_attrs_survive_pandas():
    pytest.importorskip("pyarrow")
    log = LOG.assign(system=LOG["system"].map(ord))
    table = event_table(log, start={ord(k): v for k, v in STARTS.items()}, end="last")
    assert pd.concat([table, table]).attrs == table.attrs
    assert len(pd.concat([table, event_table([1])])) == len(table) + 1
    assert len(table.merge(table.iloc[:1], on="system")) == 5
    assert pickle.loads(pickle.dumps(table)).attrs == table.attrs
    saved = pd.read_parquet(io.BytesIO(table.to_parquet()))
    assert origin_dates(saved.attrs, pd.Index([99]))[0] == pd.Timestamp(STARTS["c"])
    assert origin_dates(saved.attrs, pd.Index([99, 5])) is None


@pytest.mark.parametrize("last", [0.1, 0.7, 123.456])
def test_float32_times_may_end_at_the_last_of_them(last):
    times = np.array([0.05, last], dtype=np.float32)
    for X, end in ((times, last), (np.array([0.05, last]), times[-1])):
        assert event_table(X, end=end)["event"].tolist() == [1, 1]
        assert as_events(X, end=end).event.tolist() == [True, True]
    assert len(event_table(gaps=np.diff(times, prepend=np.float32(0)), end=last)) == 2
    with pytest.raises(ValueError, match="is before"):
        event_table(times, end=last * 0.9999)


@pytest.mark.parametrize(
    "lifetimes",
    [
        np.array([[0, 5], [3, np.inf]]),
        pd.IntervalIndex.from_tuples([(0, 5), (3, 9)]),
        pd.DataFrame({"left": [0, 3], "right": [5, np.nan]}),
        pd.DataFrame({"start": [0, 3], "stop": [5, 9]}),
        pd.DataFrame({"start": [0, 3], "stop": [5, 9], "count": [4, 1]}),
    ],
)
def test_interval_censored_lifetimes_are_sent_to_upper(lifetimes):
    with pytest.raises(ValueError, match="interval-censored.*upper="):
        as_events(lifetimes, lifetimes=True)


def test_a_fleet_of_split_rows_goes_on_to_the_last_age_but_inspected_units_do_not():
    rows = {"system": ["a", "a", "b"], "start": [0, 2, 0], "stop": [2, 5, 9]}
    table = event_table(pd.DataFrame(rows).assign(event=[0, 1, 0]))
    assert event_table(table, end="last")["stop"].tolist() == [2, 5, 9, 9]
    with pytest.raises(ValueError, match="cannot be used with lifetimes"):
        event_table(event_table(lifetimes=[2, 9], upper=[5, None]), end="last")
