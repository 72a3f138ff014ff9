"""`MarkChange`, and the sign of a covariate that was copied from the failures."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.reshape import copied_covariate
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import DatesToEvents, MarkChange


def dates(days):
    return pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")


STARTS = dict(enumerate(dates(np.arange(12) * 10)))


def fleet_log(size=300, ratio=1.0, step="s"):
    rng = np.random.default_rng(0)
    system, day = rng.integers(0, 12, size), rng.uniform(1, 730, size)
    is_seen = (day > system * 10 + 1) & ((day <= 365) | (rng.random(size) < ratio))
    log = pd.DataFrame({"system": system, "date": dates(day).ceil(step)})
    return log[is_seen].sort_values("date", ignore_index=True)


def fleet(log, **options):
    return nh.event_table(log, start=STARTS, end=dates(730), **options)


def regression():
    return nh.ProportionalIntensityProcess(
        nh.HomogeneousPoissonProcess(), covariates=["after"]
    )


@pytest.mark.parametrize("by_system", [False, True])
def test_the_coefficient_is_the_log_of_the_rate_ratio(by_system):
    log, began = fleet_log(ratio=0.4), np.arange(12) * 10
    change = np.full(12, 365.0)
    at = dates(365)
    if by_system:
        change = np.append(300 + 20 * np.arange(10), [730, 730])
        at = dict(enumerate(dates(change[:10]))) | {10: None}
    is_after = log["date"] > dates(change)[log["system"]]
    after = is_after.sum() / (730 - change).sum()
    before = (~is_after).sum() / (change - began).sum()
    pipeline = make_pipeline(MarkChange(at), regression()).fit(fleet(log))
    assert np.exp(pipeline[-1].params_["after"]) == pytest.approx(
        after / before, rel=1e-6
    )


@pytest.mark.parametrize("resolution", [0, 1])
@pytest.mark.parametrize("at", [dates(365), 200.5])
@pytest.mark.parametrize(
    "model",
    [nh.PowerLawProcess, nh.RenewalProcess, nh.GeometricProcess, nh.WeibullLifetime],
)
def test_splitting_changes_no_likelihood(model, at, resolution):
    X = fleet(fleet_log(step="D" if resolution else "s"))
    fitted = model(resolution=resolution).fit(X)
    split = model(resolution=resolution).fit(MarkChange(at).fit_transform(X))
    assert split.log_likelihood_ == pytest.approx(fitted.log_likelihood_, rel=1e-8)


@pytest.mark.parametrize("has_maintenance", [False, True])
def test_a_fold_is_split_as_in_the_whole_table(has_maintenance):
    log = fleet_log()
    X = fleet(log, maintenance=(log.index % 3 == 0) & has_maintenance)
    marker = MarkChange(dates(365)).set_output(transform="pandas").fit(X)
    whole, fold = marker.transform(X), X.sample(frac=0.4, random_state=0)
    assert_frame_equal(marker.transform(fold), whole.loc[fold.index])
    assert (
        whole.get("maintenance", whole["count"]).sum()
        == X.get("maintenance", X["count"]).sum()
    )


def test_a_grid_search_finds_the_date_from_a_raw_log():
    log = fleet_log(2000, ratio=0.3)
    steps = DatesToEvents(start=STARTS, end="last"), MarkChange(None), regression()
    grid = {"markchange__at": list(dates([200, 365, 500]))}
    search = GridSearchCV(make_pipeline(*steps), grid, cv=GroupKFold(3))
    search.fit(log, groups=log["system"])
    assert search.best_params_["markchange__at"] == dates(365)


def test_a_failure_at_the_change_is_before_it():
    X = MarkChange(5).fit_transform(nh.event_table([5, 5, 9]))
    assert X["after"].tolist() == [0, 0, 1]


def test_a_counted_period_is_never_split():
    X = nh.event_table([10, 20, 30], counts=[4, 0, 2])
    assert MarkChange(20).fit_transform(X)["after"].tolist() == [0, 0, 1]
    with pytest.warns(DataWarning, match="inside 1 counted periods.*position 1"):
        marked = MarkChange(15).fit_transform(X)
    assert_frame_equal(marked, X.drop(1).assign(after=[0, 1]))


def test_counts_keep_the_systems_that_never_failed():
    def rows_of_b(at):
        marked = MarkChange(at).fit_transform(X).query("system == 'b'")
        return marked[["start", "stop", "after"]].to_numpy().tolist()

    log = {"counts": [4, 0, 2], "system": ["a"] * 3, "end": {"a": 30, "b": 30}}
    X = nh.event_table([10, 20, 30], **log)
    assert rows_of_b(20) == [[0, 20, 0], [20, 30, 1]]
    with pytest.warns(DataWarning, match="inside 1 counted periods"):
        assert rows_of_b(12) == [[0, 10, 0], [20, 30, 1]]
    with pytest.warns(DataWarning, match="inside 1 counted periods|Every row lies"):
        assert rows_of_b(7) == [[10, 30, 1]]


def test_settings_that_do_not_fit_the_table():
    X = fleet(fleet_log())
    with pytest.warns(DataWarning, match="Every row lies before"):
        MarkChange("2031-01-01").fit(X)
    with pytest.warns(DataWarning, match="names system '1', which is not in X"):
        MarkChange({0: 100, "1": 100}).fit(X)
    with pytest.raises(ValueError, match="lost its attrs"):
        MarkChange(dates(365)).fit(X.merge(pd.DataFrame({"system": range(12)})))
    with pytest.raises(ValueError, match="name='stop' must be text that names no"):
        MarkChange(100, name="stop").fit(X)
    with pytest.raises(ValueError, match="at has text"):
        MarkChange("March").fit(X)


def is_copied(table, name="after"):
    return copied_covariate(as_events(table), name) is not None


def test_the_sign_of_a_copied_covariate():
    log = fleet_log(60)
    log = log.assign(
        after=log["date"] > dates(365), cost=log.index, site=log["system"] % 2
    )
    X = fleet(log, keep=["after", "cost", "site"])
    assert is_copied(X)
    assert is_copied(X, "cost")
    assert is_copied(X[X["event"] == 1])
    assert is_copied(X.assign(after=X["stop"] + X["calendar_offset"] > 365))
    assert not is_copied(X, "site")
    assert not is_copied(X.assign(after=X["start"] + X["calendar_offset"] > 365))
    assert not is_copied(X.assign(cost=X.groupby("system")["cost"].shift()), "cost")
    at_a_repair = log.groupby("system")["date"].first()
    for at in (dates(365), at_a_repair):
        assert not is_copied(MarkChange(at).fit_transform(X.drop(columns="after")))


def test_a_real_export_keeps_its_failures_and_exposure_on_each_side(reference):
    record = reference("operations/lanl_clusters")
    log = record.assign(date=dates(record["time"])).drop(columns=["time", "entry"])
    entry = record.groupby("system")["entry"].first()
    X = nh.event_table(
        log[["system", "date", "event", "downtime"]],
        start=dict(zip(entry.index, dates(entry), strict=True)),
        keep=["downtime"],
    )
    after = MarkChange(dates(1200)).fit_transform(X).query("after == 1")
    ends = record[record["event"] == 0]
    exposure = (ends["time"] - ends["entry"].clip(lower=1200)).clip(lower=0).sum()
    assert (after["stop"] - after["start"]).sum() == pytest.approx(exposure)
    assert after["event"].sum() == record.query("time > 1200")["event"].sum()
    assert is_copied(X, "downtime")
