"""A model for each mode of a repairable system."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import make_work_orders
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.model_selection import ForwardSplit

RATE = nh.HomogeneousPoissonProcess
ENDS = {0: 100, 1: 100, 2: 80}


def log(seed=0):
    """Simulate three systems with a steady, a worsening and an improving mode."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"mode": np.repeat(["seal", "gear", "fuse"], [90, 60, 40])})
    frame["system"] = rng.integers(3, size=len(frame))
    powers = frame["mode"].map({"seal": 1, "gear": 0.4, "fuse": 2.5})
    frame["time"] = 100 * rng.random(len(frame)) ** powers
    return frame[frame["time"] < frame["system"].map(ENDS)]


def table(frame):
    X = nh.event_table(frame, end=ENDS, keep=["mode"])
    return X.assign(load=X["system"] % 2)


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        nh.PowerLawProcess(),
        nh.AlphaSeriesProcess(),
        nh.WeibullLifetime(),
        nh.ImperfectRepairProcess(),
        nh.ProportionalIntensityProcess(covariates=["load"], frailty="gamma"),
        nh.EnsembleProcess([RATE(), nh.PowerLawProcess()]),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_each_mode_is_fitted_to_its_own_failures(estimator):
    frame = log()
    X = table(frame).sample(frac=1, random_state=0)
    model = nh.FailureModeProcess(estimator).fit(X)
    assert list(model.estimators_) == ["seal", "gear", "fuse"]
    scores, curves = [], []
    for mode, member in model.estimators_.items():
        own = table(frame[frame["mode"] == mode])
        alone = clone(estimator).fit(own)
        assert member.score(own) == pytest.approx(alone.score(own), abs=1e-5)
        scores.append(alone.score(own))
        curves.append([member.mean_value(9), np.log(member.reliability(0.5))])
    assert model.score(X) == pytest.approx(sum(scores), abs=1e-5)
    found = model.mean_value(9), np.log(model.reliability(0.5))
    assert_allclose(found, np.sum(curves, axis=0), rtol=1e-3)
    assert model.mode_summary()["rate"].gt(0).all()


@pytest.mark.parametrize("estimator", [nh.PowerLawProcess(), nh.AlphaSeriesProcess()])
def test_later_rows_are_scored_given_each_modes_past(estimator):
    X = table(log())
    is_later = (X["start"] > 60).to_numpy()
    model = nh.FailureModeProcess(estimator).fit(X[~is_later])
    assert_allclose(model.score_samples(X[is_later]), model.score_samples(X)[is_later])
    assert np.isfinite(cross_val_score(model, X, cv=ForwardSplit(2))).all()


def test_counts_and_gaps_in_observation_keep_their_exposure():
    modes = {"mode": list("abaab")}
    X = nh.event_table([1, 2, 4, 7, 9], counts=[3, 6, 0, 5, 4], keep=modes).drop(
        index=2
    )
    rates = nh.FailureModeProcess(RATE()).fit(X).mode_summary()["rate"]
    assert rates.to_dict() == pytest.approx({"b": 10 / 7, "a": 8 / 7})


def test_blank_and_rare_modes_are_never_dropped():
    modes = ["seal "] * 3 + ["seal"] * 4 + [None, " ", "x", "y"]
    X = nh.event_table(np.sqrt(np.arange(1, 12)), end=4, keep={"mode": modes})
    model = nh.FailureModeProcess().fit(X)
    found = model.mode_summary()
    assert found["failures"].to_dict() == {"seal": 7, "(blank)": 2, "(other)": 2}
    assert found["trend"]["(blank)"] == "unknown"
    assert model.estimators_["(other)"].rate_ == pytest.approx(2 / 4)
    assert model.mean_value(4) == pytest.approx(11)
    assert model.score(X.replace({"mode": {"x": "z"}})) == pytest.approx(model.score(X))


def test_a_new_mode_is_scored_with_a_warning():
    X = table(log())
    model, new = nh.FailureModeProcess().fit(X), X.iloc[:1]
    with pytest.warns(
        DataWarning, match="1 failures have a mode that the model has not"
    ):
        score = model.score(new.assign(mode="belt"))
    assert score == pytest.approx(model.score(new.assign(event=0)) + np.log(0.5 / 280))


def test_columns_that_are_no_modes_are_named():
    X = table(log())
    X["notes"] = [f"ticket {number % 150}" for number in range(len(X))]
    with pytest.raises(ValueError, match="Column 'notes' has 1.. different values"):
        nh.FailureModeProcess(mode="notes", min_failures=1).fit(X)
    with pytest.raises(ValueError, match="mode='cause' must name a column"):
        nh.FailureModeProcess(mode="cause").fit(X)
    X.loc[:40, "mode"] = X.loc[:40, "mode"].str.upper()
    with pytest.warns(DataWarning, match="differ only in case"):
        nh.FailureModeProcess().fit(X)


def test_the_summary_finds_the_trends_and_adjusts_by_holms_method():
    frame = log()
    model = nh.FailureModeProcess().fit(table(frame))
    found = model.mode_summary()
    assert found["trend"].tolist() == ["steady", "worsening", "improving"]
    assert_allclose(found["share"], frame["mode"].value_counts(normalize=True))
    rates = [one.intensity([100, 100, 80]).mean() for one in model.estimators_.values()]
    assert_allclose(found["rate"], rates)
    raw = pd.concat(
        nh.FailureModeProcess().fit(table(frame[frame["mode"] == mode])).mode_summary()
        for mode in found.index
    )["pvalue"].sort_values()
    assert_allclose(found["pvalue"][raw.index], (raw * [3, 2, 1]).cummax(), rtol=0.05)


def test_work_orders_from_the_raw_log_to_the_pareto_chart():
    X = nh.event_table(make_work_orders(), start="2021-01-01", end="last", keep=True)
    model = nh.FailureModeProcess(mode="cause").fit(X)
    ax = model.plot("pareto", Figure().subplots()).ax_
    counts = make_work_orders()["cause"].value_counts()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(counts.index)
    assert [bar.get_width() for bar in ax.patches] == list(counts)
    assert ax.texts[counts.index.get_loc("bearing")].get_text().endswith("%, improving")
    with pytest.warns(AssumptionWarning, match="contradicts the models of the modes"):
        model.forecast(90, systems="in_service")


def shocked(shape, seed=0):
    """Simulate eight steady modes that share a gamma shock in each of 48 periods."""
    rng = np.random.default_rng(seed)
    shocks = rng.permutation(
        stats.gamma(shape, 0, 1 / shape).ppf(np.arange(0.5, 48) / 48)
    )
    cells = np.repeat(np.arange(8 * 48), rng.poisson(np.tile(12 * shocks, 8)))
    frame = pd.DataFrame(
        {"time": cells % 48 + rng.random(len(cells)), "mode": cells // 48}
    )
    return nh.event_table(frame, end=48, keep=["mode"])


@pytest.mark.parametrize(("shape", "tolerance"), [(1e6, 0.04), (5, 0.2)])
def test_the_total_allows_for_shared_shocks(shape, tolerance):
    model = nh.FailureModeProcess(RATE()).fit(shocked(shape))
    total, each = model.forecast(1), model.forecast(1, by_mode=True)
    truth = stats.nbinom(shape, shape / (shape + 96)).ppf([0.025, 0.975])
    assert_allclose(total[["lower", "upper"]].iloc[0], truth, rtol=tolerance)
    assert total["expected"].item() == pytest.approx(each["expected"].sum())
    pd.testing.assert_frame_equal(each.loc[3], model.estimators_[3].forecast(1))


@pytest.mark.slow
def test_the_faults_that_remain_keep_their_limits_at_a_far_horizon():
    rng = np.random.default_rng(1)
    times = np.sort(rng.exponential(40, 400))
    times = times[times < 100]
    X = nh.event_table(times, end=100, keep={"mode": rng.choice([*"abc"], len(times))})
    found = nh.FailureModeProcess(nh.ExponentialProcess()).fit(X).forecast(1e5).iloc[0]
    plain = nh.ExponentialProcess().fit(X).forecast(1e5).iloc[0]
    assert 0 < found["lower"] <= plain["lower"]
    assert plain["upper"] <= found["upper"] < 2 * plain["upper"]


def test_a_horizon_within_one_shock_gets_no_more_than_that_shock():
    model = nh.FailureModeProcess(RATE()).fit(shocked(5))
    truth = stats.nbinom(5, 5 / (5 + 96 / 8)).ppf([0.025, 0.975])
    found = model.forecast(1 / 8)[["lower", "upper"]].iloc[0]
    assert_allclose(found, truth, atol=3)


@pytest.mark.slow
def test_ensembles_of_modes_that_share_shocks_are_not_added_as_independent():
    model = nh.FailureModeProcess(nh.EnsembleProcess()).fit(shocked(5))
    total, each = model.forecast(1, 0.8), model.forecast(1, 0.8, by_mode=True)
    widths = each["upper"] - each["lower"]
    width = (total["upper"] - total["lower"]).item()
    assert 1.8 * np.linalg.norm(widths) < width < 1.05 * widths.sum()


def test_compare_does_not_rank_it_against_a_model_without_modes():
    found = nh.compare(table(log()), [nh.FailureModeProcess(), nh.PowerLawProcess()])
    assert np.isnan(found.loc["FailureModeProcess", "aic"])
    assert "same modes" in found.loc["FailureModeProcess", "note"]


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
def test_expected_counts_add_up_over_the_modes():
    frame = log()
    model = nh.FailureModeProcess(nh.ProportionalIntensityProcess(frailty="gamma"))
    later = pd.DataFrame({"system": [1, 0], "start": 100.0, "stop": [110.0, 120.0]})
    each = [
        one.expected_counts(later)
        for one in model.fit(table(frame)).estimators_.values()
    ]
    assert_allclose(model.expected_counts(later), np.sum(each, axis=0))


def test_a_prediction_is_at_the_rows_own_covariates():
    X = table(log())
    member = nh.ProportionalIntensityProcess(RATE(), ["load"])
    groups = X.assign(exposure=X["stop"] - X["start"]).groupby("load")
    rates = groups["event"].transform("sum") / groups["exposure"].transform("sum")
    found = nh.FailureModeProcess(member).fit(X).predict(X)
    assert_allclose(found, rates * X["stop"], rtol=1e-6)
