import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

import sklearn_nhpp as nh
from sklearn_nhpp import compare, event_table, metrics
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.catalog import BUILT_IN_MODELS
from sklearn_nhpp.datasets import (
    load_badush,
    load_generator_fans,
    load_ntds,
    load_valve_seats,
)
from sklearn_nhpp.model_selection import ForwardSplit, make_folds

CONSTANT = nh.HomogeneousPoissonProcess


@pytest.fixture(scope="module")
def ntds():
    return compare(load_ntds())


def test_the_catalog_lists_every_exported_model():
    exported = {getattr(nh, name) for name in nh.__all__} - {
        nh.PoissonProcess,
        FailureModel,
    }
    models = {
        m for m in exported if isinstance(m, type) and issubclass(m, FailureModel)
    }
    wrappers = {nh.EnsembleProcess, nh.RegressorProcess, nh.FailureModeProcess}
    assert {*BUILT_IN_MODELS, *wrappers} == models


def test_a_series_gets_every_model(ntds):
    names = {model.__name__ for model in BUILT_IN_MODELS}
    names.add("ImperfectRepairProcess(kijima2)")
    assert set(ntds.index) == names - {
        "WeibullLifetime",
        "LognormalLifetime",
        "ProportionalIntensityProcess",
        "ChangePointProcess",
        "FiniteFaultProcess",
        "SeasonalProcess",
    }
    assert ntds.index.name == "model"
    assert " ".join(ntds.columns) == (
        "log_likelihood n_params aic bic weight cv_score mpe mae rmse status note "
        "estimator"
    )


@pytest.mark.parametrize(
    ("name", "log_likelihood", "n_params", "status"),
    [
        ("HomogeneousPoissonProcess", 26 * np.log(26 / 250) - 26, 1, "optimum"),
        ("ExponentialProcess", -82.69015, 2, "optimum"),
        ("GompertzProcess", -84.84747, 2, "boundary"),
        ("DelayedSShapedProcess", -80.91798, 2, "optimum"),
        ("GeneralizedGoelProcess", -81.40891, 3, "optimum"),
        ("AlphaSeriesProcess", -83.93479, 3, "optimum"),
    ],
)
def test_rows_hold_the_reference_values(ntds, name, log_likelihood, n_params, status):
    row = ntds.loc[name]
    assert (row["n_params"], row["status"]) == (n_params, status)
    assert bool(row["note"]) == (status != "optimum")
    expected = -2 * log_likelihood + np.array([0, 2, np.log(26)]) * n_params
    found = [-2 * row["log_likelihood"], row["aic"], row["bic"]]
    assert found == pytest.approx(expected, abs=2e-5)
    fit, X = row["estimator"], load_ntds()
    assert row["mpe"] == metrics.max_percentage_error(fit, X)
    assert row["mae"] == metrics.gap_mean_absolute_error(fit, X)
    assert row["rmse"] == metrics.count_rmse(fit, X)


def test_weights_follow_from_the_aic(ntds):
    ranked = ntds.dropna(subset="aic")
    assert (np.diff(ranked["aic"]) > -1e-6).all()
    odds = np.exp(-ranked["aic"] / 2)
    assert ranked["weight"].to_numpy() == pytest.approx(odds / odds.sum())


def test_the_weibull_distribution_gets_one_share_of_the_weight():
    table = compare(load_generator_fans(), cv=False)
    twins = table.loc[["RenewalProcess(weibull)", "WeibullLifetime"]]
    odds = np.exp(-table["aic"].drop("RenewalProcess(weibull)") / 2)
    assert twins["weight"].sum() == pytest.approx(odds["WeibullLifetime"] / odds.sum())
    assert twins["note"].str.contains("one distribution").all()


def test_an_rmse_that_leaves_out_preventive_maintenance_is_noted():
    X = event_table([5, 8, 9, 15, 17, 18, 26, 29], maintenance=[0, 0, 1, 0, 0, 1, 0, 0])
    fixed = {"shape": (2, 2), "q": (1, 1)}
    model = nh.ImperfectRepairProcess(maintenance="maintenance", bounds=fixed)
    notes = compare(X, {"repair": model, "constant": CONSTANT}, cv=False)["note"]
    assert "if no preventive maintenance is done" in notes["repair"]
    assert not notes["constant"]


def test_an_unbounded_likelihood_does_not_win(ntds):
    row = ntds.iloc[-1]
    assert (row.name, row["status"]) == ("GammaLifetime", "unbounded")
    assert -2 * row["log_likelihood"] + 6 < ntds["aic"].min()
    assert row[["aic", "bic", "weight"]].isna().all()
    assert "cannot be compared" in row["note"]


def test_a_location_held_next_to_the_singularity_does_not_win():
    lifetimes = stats.gamma(0.6, loc=5).ppf(np.arange(0.5, 30) / 30)
    models = {
        "near": nh.GammaLifetime(bounds={"location": (0, lifetimes[0] - 1e-6)}),
        "known": nh.GammaLifetime(bounds={"location": (5, 5)}),
    }
    table = compare(lifetimes, models, cv=False)
    assert table["log_likelihood"].idxmax() == "near"
    assert table.loc["known", "weight"] > 0.99
    assert table["n_params"].tolist() == [2, 3]
    assert "off the log-likelihood" in table.loc["near", "note"]


def test_ties_go_to_the_regular_fit_and_then_to_the_first_given():
    same = [nh.LogLinearProcess, nh.ExponentialProcess]
    for models in (same, same[::-1]):
        table = compare(load_ntds(), models, cv=False)
        assert table.index.tolist() == [model.__name__ for model in models]
    best = nh.ExponentialProcess().fit(load_ntds()).beta_
    held = nh.ExponentialProcess(bounds={"beta": (best * (1 + 1e-5), None)})
    table = compare(load_ntds(), {"held": held, "free": same[1]}, cv=False)
    assert table["status"].tolist() == ["optimum", "boundary"]


def test_the_generalized_goel_maximum_on_badush_is_interior():
    row = compare(load_badush(), nh.GeneralizedGoelProcess, cv=False).iloc[0]
    assert row["log_likelihood"] == pytest.approx(-100.00890, abs=1e-5)
    assert (row["status"], row["weight"]) == ("optimum", 1)


def test_counts_get_only_poisson_processes():
    table = compare(event_table(np.arange(1, 7), counts=[9, 7, 8, 4, 2, 3]), cv=False)
    assert len(table) == 9
    assert all(isinstance(fit, nh.PoissonProcess) for fit in table["estimator"])
    assert table[["mpe", "mae"]].isna().all(axis=None)
    assert np.isfinite(table["rmse"]).all()


def test_lifetimes_get_only_lifetime_distributions():
    table = compare(load_generator_fans(), cv=False)
    # Most fans survive, so a limited population is tried too.
    assert len(table) == 7
    assert table.index[0] == "RenewalProcess(exponential)"
    gamma = table.loc["RenewalProcess(gamma)", "log_likelihood"]
    assert gamma == pytest.approx(-135.13265, abs=1e-5)


class Broken(nh.PoissonProcess):
    @staticmethod
    def mean_value_formula(t, rate):
        raise KeyError("oops")

    intensity_formula = mean_value_formula


def test_failed_models_are_rows_at_the_end():
    models = [Broken, nh.GeneralizedGoelProcess, nh.PowerLawProcess("nwton"), CONSTANT]
    table = compare([3.0, 8.0], models)
    assert table["status"].tolist() == ["optimum", "failed", "failed", "failed"]
    failed = table.iloc[1:]
    assert failed.drop(columns=["status", "note"]).isna().all(axis=None)
    for note, words in zip(
        failed["note"], ["oops", "3 failures", "newton"], strict=True
    ):
        assert words in note
    assert table["weight"].iloc[0] == 1
    assert np.isnan(table["cv_score"].iloc[0])
    assert "too short" in table["note"].iloc[0]


def test_data_without_failures_fits_only_a_constant_rate():
    table = compare(event_table([], end=10))
    assert table["status"].tolist() == ["boundary"] + ["failed"] * (len(table) - 1)
    assert table.index[0] == "HomogeneousPoissonProcess"
    assert "needs at least" in repr(table)


def test_tied_failures_are_noted_once_on_each_gap_model():
    times = [2, 5, 5, 9, 14, 14, 20, 21, 30, 33, 41, 47]
    notes = compare(times, [CONSTANT, nh.RenewalProcess])["note"]
    assert notes["RenewalProcess"].count("2 zero gaps, taken as 0.5") == 1
    assert notes[CONSTANT.__name__] == ""


def test_a_fit_that_is_not_by_likelihood_says_so():
    table = compare(load_ntds(), [nh.PowerLawProcess("ls"), nh.PowerLawProcess], False)
    assert table.index.tolist() == ["PowerLawProcess()", "PowerLawProcess(solver='ls')"]
    assert ["squares" in note for note in table["note"]] == [False, True]


def test_default_folds_predict_the_later_half_from_its_past(ntds):
    times = load_ntds()["stop"].to_numpy()
    scores = []
    for seen, until in [(13, 16), (16, 19), (19, 22), (22, 24), (24, 26)]:
        rate, span = seen / times[seen - 1], times[until - 1] - times[seen - 1]
        scores.append((until - seen) * np.log(rate) - rate * span)
    assert ntds.loc[CONSTANT.__name__, "cv_score"] == pytest.approx(np.mean(scores))
    for X in (times, load_ntds().iloc[::-1]):
        assert compare(X, CONSTANT)["cv_score"].item() == pytest.approx(np.mean(scores))


@pytest.mark.parametrize(("cv", "n_folds"), [(None, 5), (3, 3)])
def test_default_folds_of_a_fleet_are_those_of_forward_split(cv, n_folds):
    X, model = load_valve_seats(), nh.PowerLawProcess()
    expected = cross_val_score(model, X, cv=ForwardSplit(n_folds)).mean()
    assert compare(X, [model], cv=cv)["cv_score"].item() == pytest.approx(expected)


@pytest.mark.parametrize(("cv", "n_folds"), [(None, 5), (3, 3)])
def test_default_folds_hold_out_whole_lifetimes(cv, n_folds):
    X = load_generator_fans()
    folds = make_folds(as_events(X), cv)
    assert len(folds) == n_folds
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(X)))
    for train, test in folds:
        assert len(train) + len(test) == len(X)
        assert not set(X["system"].iloc[train]) & set(X["system"].iloc[test])
        assert X["event"].iloc[test].any()


@pytest.mark.parametrize(
    ("load", "cv"),
    [
        (load_badush, TimeSeriesSplit(3)),
        (load_badush, KFold(3, shuffle=True, random_state=0)),
        (load_valve_seats, GroupKFold(3)),
    ],
)
def test_a_splitter_scores_as_in_scikit_learn(load, cv):
    X, model = load(), nh.PowerLawProcess()
    groups = X["system"] if isinstance(cv, GroupKFold) else None
    expected = cross_val_score(model, X, cv=cv, groups=groups).mean()
    for given in (cv, cv.split(X, groups=groups)):
        assert compare(X, model, given)["cv_score"].item() == pytest.approx(expected)


def test_a_fold_that_fails_leaves_no_partial_score():
    folds = [(np.arange(20), np.arange(20, 26)), ([0, 1], [2, 3])]
    table = compare(load_ntds(), [CONSTANT, nh.GeneralizedGoelProcess], folds)
    row = table.loc["GeneralizedGoelProcess"]
    assert np.isnan(row["cv_score"]) and row["weight"] > 0
    assert "fold 2 of 2 failed" in row["note"]
    assert np.isfinite(table.loc[CONSTANT.__name__, "cv_score"])


def test_a_penalised_held_out_lifetime_is_noted():
    lifetimes = [1.0, *stats.gamma(3, loc=50).ppf(np.arange(0.5, 30) / 30)]
    table = compare(lifetimes, nh.GammaLifetime, [(np.arange(1, 31), [0])])
    assert "1 of the held-out failures" in table["note"].item()


def test_the_callers_models_and_data_are_left_alone():
    X, rng = load_ntds(), np.random.default_rng(0)
    model = nh.PowerLawProcess("mle-pso", random_state=rng)
    before = pickle.dumps(model)
    table = compare(X, [model, model], cv=False)
    assert table.index[1] == f"{table.index[0]} #2"
    assert pickle.dumps(model) == before
    pd.testing.assert_frame_equal(X, load_ntds())


def test_workers_change_nothing():
    models = [CONSTANT, nh.ExponentialProcess, nh.RenewalProcess]
    with parallel_config(backend="threading"):
        one, two = (compare(load_ntds(), models, 2, n).iloc[:, :-1] for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_table_prints_every_number_and_whole_notes(ntds):
    text = repr(ntds)
    assert text.split("\n")[0].split() == ntds.columns[:-2].tolist()
    assert "..." not in text
    assert ntds.loc["GompertzProcess", "note"] in " ".join(text.split())
    assert type(ntds[["aic"]]) is pd.DataFrame
    assert repr(pickle.loads(pickle.dumps(ntds))) == text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "models is empty"),
        ({"models": "PowerLawProcess"}, "takes models such as"),
        ({"models": [make_pipeline(CONSTANT())]}, "Of a pipeline"),
        ({"models": [nh.MeanCumulativeFunction]}, "takes models such as"),
        ({"cv": 1}, "at least 2"),
        ({"cv": 14}, "gives 13 folds"),
        ({"cv": "loo"}, "cv must be"),
        ({"cv": KFold}, "cv must be"),
        ({"cv": []}, "no folds"),
        ({"cv": [([0, 1], [99])]}, "Fold 1 of cv"),
        ({"cv": [([0, 1], [])]}, "Fold 1 of cv"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"X": [5, 2, 9]}, "gaps"),
        ({"X": pd.concat([load_ntds()] * 2)}, "overlap"),
        ({"X": np.arange(1.0, 3e5), "cv": LeaveOneOut()}, "above the limit"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"X": load_ntds(), **arguments})


def test_slow_models_are_left_out_of_a_long_rounded_record_and_named():
    days = np.ceil(np.sort(np.random.default_rng(0).random(10_000)) * 500)
    table = compare(days, cv=False)
    assert "RenewalProcess" not in table.index
    assert "Not tried" in table["note"].iloc[0]
    assert "RenewalProcess" in table["note"].iloc[0]
