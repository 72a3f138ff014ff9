"""Forecasts under covariates that change in the future."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import FunctionTransformer

import sklearn_nhpp as nh
from sklearn_nhpp import HomogeneousPoissonProcess as Constant
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp.exceptions import AssumptionWarning
from tests.fleets.made_up import fleet


def harmonics(table):
    angle = 2 * np.pi * (table["stop"] - 0.5) / 12
    return pd.DataFrame({"sin": np.sin(angle), "cos": np.cos(angle)})


def means(model, **options):
    return model.forecast(40, by_system=True, **options)["expected"].droplevel(1)


@pytest.fixture(scope="module")
def last(X):
    return X.groupby("system").last()


def test_a_transformer_of_the_time_is_evaluated_at_future_times():
    month, rng = np.arange(1.0, 49), np.random.default_rng(0)
    rate = 20 * np.exp(0.8 * np.sin(2 * np.pi * (month - 0.5) / 12 + 1.2))
    X = nh.event_table(month, counts=rng.poisson(rate))
    model = Fleet(Constant(), FunctionTransformer(harmonics)).fit(X)
    waves = harmonics(X[:12]).to_numpy()
    fitted = model.baseline_.rate_ * np.exp(waves @ model.coef_)
    table = model.forecast([12, 2.5, 0])
    expected = [fitted.sum(), fitted[:2].sum() + fitted[2] / 2, 0]
    np.testing.assert_allclose(table["expected"], expected)
    assert 220 < table["lower"].iloc[0] < rate[:12].sum() < table["upper"].iloc[0] < 340
    wait = model.time_to_next_failure()["median"]
    assert wait == pytest.approx(np.log(2) / fitted[0], rel=0.02)
    with pytest.warns(AssumptionWarning, match="keeps covariate 'stop'"):
        model.sample(end=12)


@pytest.mark.filterwarnings("ignore:The data contradicts")
def test_the_wait_for_a_failure_follows_a_transformer_of_the_time():
    # Failures come only in the second half of each year.
    month = np.arange(1.0, 49)
    X = nh.event_table(
        month, counts=np.where((month - 1) % 12 < 6, 0, 20) + (month == 2)
    )
    is_late = FunctionTransformer(lambda X: 1.0 * (X[["start"]] % 12 >= 6))
    wait = Fleet(Constant(), is_late).fit(X).time_to_next_failure()["median"]
    assert 6 < wait < 6.1


@pytest.mark.filterwarnings("ignore:The data contradicts")
def test_in_a_sparse_log_start_is_the_last_failure_and_not_the_present():
    X = fleet(n_systems=60, mean=1.5)
    model = Fleet(Constant(), ["start"]).fit(X)
    with pytest.warns(AssumptionWarning, match="keeps covariate 'start'"):
        found = means(model)
    start = X.groupby("system")["start"].max()
    rates = model.baseline_.rate_ * np.exp(model.coef_ * start)
    np.testing.assert_allclose(found, 40 * rates)


def test_one_value_for_all_keeps_each_systems_multiplier_and_site(model, last):
    ratio = means(model, covariates={"load": 2}) / means(model)
    np.testing.assert_allclose(ratio, np.exp(model.coef_[2] * (2 - last["load"])))
    same = model.forecast(40, covariates=last.reset_index()[["system", "load"]])
    pd.testing.assert_frame_equal(same, model.forecast(40))


def test_a_path_for_one_system_leaves_the_others_alone(plain, last):
    age = last["stop"][3]
    ends = {"start": [age + 10, 0], "stop": [np.inf, age + 10]}
    path = pd.DataFrame({"system": 3, **ends, "load": [2, -1], "site": "north"})
    expected = means(plain)
    expected[3] = sum(
        np.diff(plain.mean_value(ages, covariates={"site": "north", "load": load}))[0]
        for ages, load in (([age, age + 10], -1), ([age + 10, age + 40], 2))
    )
    np.testing.assert_allclose(means(plain, covariates=path), expected)
    some = plain.forecast(40, covariates=path, systems=[5, 3]).iloc[0]
    assert some["expected"] == pytest.approx(expected[[5, 3]].sum())
    assert some["lower"] < some["expected"] < some["upper"]


def test_dates_put_one_path_on_every_systems_clock():
    log = pd.DataFrame({"system": [*"aabbab"], "heat": [0, 0, 1, 1, 0, 1]})
    log["date"] = pd.date_range("2024-03-01", periods=6, freq="9D")
    start = {"a": "2024-01-01", "b": "2024-02-01"}
    X = nh.event_table(log, start=start, end="2024-05-01", keep=["heat"])
    model = Fleet(Constant(), ["heat"]).fit(X)
    days = pd.to_datetime(["2024-04-01", "2024-05-11", "2025-01-01"])
    path = pd.DataFrame({"start": days[:2], "stop": days[1:], "heat": [1, 0]})
    age = X.groupby("system")["stop"].max()
    hot = (days[1] - pd.Timestamp(start["a"])).days - age["a"]
    expected = hot * 3 / age["b"] + (40 - hot) * 3 / age["a"]
    np.testing.assert_allclose(means(model, covariates=path), expected)


def test_known_parameters_take_the_values_too():
    known = Fleet.from_params(covariates=["z"], scale=10, shape=1, z=np.log(3))
    assert means(known, covariates={"z": 1}).item() == pytest.approx(12)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (
            {"laod": 1, "site": "east"},
            r"some of \['site', 'load'\], but it has \['laod",
        ),
        ({"load": np.nan}, "'load' is missing"),
        ({"site": "south"}, "the level 'south'"),
        (pd.DataFrame({"system": [99], "load": 1}), "99, which the training data"),
        (pd.DataFrame({"start": [0], "stop": 40, "load": 1}), "cover the forecast"),
        (pd.DataFrame({"system": [1, 1], "load": [1, 2]}), "once.*for system 1"),
        (pd.DataFrame({"start": [np.nan], "load": 1}), "cover the forecast"),
    ],
)
def test_values_that_do_not_describe_the_future_are_refused(plain, covariates, message):
    with pytest.raises(ValueError, match=message):
        plain.forecast(40, covariates=covariates)
