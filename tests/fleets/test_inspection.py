"""Inspection, and a model with covariates among scikit-learn's tools."""

import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, TargetEncoder

import sklearn_nhpp as nh
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.inspection import partial_dependence, permutation_importance
from sklearn_nhpp.metrics import neg_count_deviance
from sklearn_nhpp.plots import PartialDependenceDisplay
from sklearn_nhpp.preprocessing import GapsToEvents, MarkChange
from tests.fleets.made_up import counted, fleet


def with_noise(X, size=4):
    rng, names = np.random.default_rng(0), [f"noise{j}" for j in range(size)]
    noise = rng.normal(size=(X["system"].max() + 1, size))[X["system"]]
    return X.join(pd.DataFrame(noise, X.index, names)), names


def test_shuffles_keep_the_rows_and_move_whole_systems(X, plain):
    seen = []
    permutation_importance(plain, X, scoring=lambda _, t: seen.append(t) or 0.0)
    fixed = ["system", "start", "stop", "event", "count", "prior"]
    for table in seen:
        np.testing.assert_array_equal(table[fixed], X[fixed])
        assert (table.groupby("system")["site"].nunique() == 1).all()
    for name in ("site", "load"):
        assert sum((table[name] != X[name]).any() for table in seen) == 5


def test_importance_on_new_systems_tells_signal_from_noise():
    X, noise = with_noise(fleet(n_systems=200, variance=0), 2)
    model = make_pipeline(Fleet(None, ["site", *noise, "load"]))
    model.fit(X[X["system"] < 100])
    table = permutation_importance(model, X[X["system"] >= 100], random_state=0)
    assert set(table.index[:2]) == {"site", "load"}
    assert table.importances_mean.iloc[1] > 10 * table.importances_mean[noise].max()


def test_partial_dependence_has_the_rate_ratios_even_with_frailty(X, model):
    sites = partial_dependence(model, X, "site")
    assert sites.index.tolist() == ["east", "north", "west"]
    np.testing.assert_allclose(np.log(sites[1:] / sites["east"]), model.coef_[:2])
    at_one = X.assign(load=1.0)
    means = model.predict(at_one) - model.predict(at_one.assign(stop=X["start"]))
    rate = partial_dependence(model, X, "load", values=[1]).item()
    assert rate == pytest.approx(means.sum() / (X["stop"] - X["start"]).sum())


@pytest.mark.parametrize("column", ["site", "load"])
def test_the_plot_draws_the_partial_dependence(X, plain, column):
    display = plain.plot("partial_dependence", Figure().subplots(), column=column)
    (line,) = display.lines_.values()
    np.testing.assert_allclose(line.get_ydata(), partial_dependence(plain, X, column))


def test_inspection_names_what_is_wrong(X, plain):
    with pytest.raises(ValueError, match="reads no kept column"):
        permutation_importance(nh.PowerLawProcess().fit(X), X)
    with pytest.raises(ValueError, match=r"one of the covariates \['site', 'load'\]"):
        partial_dependence(plain, X, "stop")
    with pytest.raises(ValueError, match="scoring must be None or a function"):
        permutation_importance(plain, X, scoring="r2")


@pytest.mark.parametrize("selector", [SelectKBest(k=1), SelectKBest(f_regression, k=1)])
def test_a_selector_is_given_a_target(selector):
    X, noise = with_noise(fleet(n_systems=150, variance=0))
    columns = make_column_transformer((selector, [*noise[:2], "load", *noise[2:]]))
    assert Fleet(covariates=columns).fit(X).covariate_names_ == ["selectkbest__load"]


def test_a_target_encoder_finds_real_levels_and_does_not_leak():
    X = fleet(n_systems=300, variance=0)
    X["rare"] = np.random.default_rng(0).integers(300, size=len(X)).astype(str)
    encoder = make_column_transformer((TargetEncoder(), ["site", "rare"]))
    model = Fleet(covariates=encoder).fit(X)
    by_name = Fleet(covariates=["site"]).fit(X)
    # A leak would gain about half a unit for each of the 300 meaningless levels.
    assert model.log_likelihood_ == pytest.approx(by_name.log_likelihood_, abs=15)
    copy = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(copy.forecast(10), model.forecast(10))


def test_input_features_are_the_covariates(X, plain):
    assert plain.feature_names_in_.tolist() == ["site", "load"]
    assert plain.n_features_in_ == 2
    assert not hasattr(Fleet(covariates=["load"]), "n_features_in_")
    assert not hasattr(Fleet().fit(X), "feature_names_in_")


def test_the_rows_counts_as_y_draw_a_warning(X):
    counts = counted(X)
    search = GridSearchCV(Fleet(), {}, scoring="neg_mean_squared_error", cv=2)
    with pytest.warns(DataWarning, match="predict is cumulative.*neg_count_deviance"):
        search.fit(counts, counts["count"])


def test_the_scorer_for_counts_prefers_the_true_covariates():
    counts = counted(fleet(n_systems=60, variance=0))
    grid = {"covariates": [None, ["site", "load"]]}
    search = GridSearchCV(Fleet(), grid, scoring=neg_count_deviance, cv=3).fit(counts)
    assert search.best_params_["covariates"] == ["site", "load"]
    model = search.best_estimator_
    means = model.predict(counts) - model.predict(counts.assign(stop=counts["start"]))
    assert -search.score(counts) == pytest.approx(
        mean_poisson_deviance(counts["count"], means)
    )
    with pytest.raises(ValueError, match="exact failure times"):
        search.score(fleet())


def test_a_pipeline_whose_new_columns_are_ignored_warns(X):
    square = FunctionTransformer(lambda X: X.assign(square=X["load"] ** 2))
    for model in (nh.PowerLawProcess(), Fleet(covariates=["load"])):
        with pytest.warns(DataWarning, match=r"makes the columns \['square'\]"):
            make_pipeline(square, model).fit(X)
    assert make_pipeline(square, Fleet(covariates=["square"])).fit(X)[-1].coef_.size
    assert make_pipeline(FunctionTransformer(), nh.PowerLawProcess()).fit(X).score(X)


def test_a_pipeline_that_only_loads_its_table_does_not_warn(X):
    for given, load in (
        ("log.csv", lambda _: X),
        (X.to_records(index=False), pd.DataFrame),
        (X.set_index("site"), pd.DataFrame.reset_index),
        (SimpleNamespace(columns=[[1], [2]]), lambda _: X),
    ):
        pipeline = make_pipeline(FunctionTransformer(load), nh.PowerLawProcess())
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert pipeline.fit(given)[-1].shape_ == nh.PowerLawProcess().fit(X).shape_


def test_a_pipeline_runs_again_on_the_changed_column():
    rng = np.random.default_rng(0)
    load = rng.normal(50, 10, 2000)
    counts = rng.poisson(2 * np.exp(0.3 * ((load - 50) / 10) ** 2))
    rows = {"system": range(2000), "start": 0.0, "stop": 1.0, "event": 0, "prior": 0}
    X = pd.DataFrame(rows).assign(count=counts, load=load)
    square = FunctionTransformer(
        lambda d: d.assign(load=(d["load"] - 50) / 10, square=(d["load"] - 50) ** 2)
    )
    final = Fleet(nh.HomogeneousPoissonProcess(), ["load", "square"])
    model = make_pipeline(square, final).fit(X)
    rates = partial_dependence(model, X, "load", values=[30, 50, 70])
    np.testing.assert_allclose(rates, 2 * np.exp([1.2, 0, 1.2]), rtol=0.06)
    falls = permutation_importance(model, X, random_state=0)["importances_mean"]
    assert falls["load"] == pytest.approx(falls["square"], rel=0.3)
    options = {"values": [30, 50, 70], "ax": Figure().subplots()}
    shown = PartialDependenceDisplay.from_estimator(model, X, **options)
    np.testing.assert_allclose(*[c["estimate"] for c in shown.curves.values()], rates)
    with pytest.raises(ValueError, match="pass X"):
        PartialDependenceDisplay.from_estimator(model, **options)


def test_limits_and_aic_after_a_supervised_transformer_are_questioned(X):
    X, noise = with_noise(X)
    chosen = make_column_transformer((SelectKBest(f_regression, k=1), noise))
    model = Fleet(covariates=chosen, frailty="gamma").fit(X)
    with pytest.warns(AssumptionWarning) as caught:
        model.confidence_intervals(method="wald")
    assert any("intervals are too narrow" in str(one.message) for one in caught)
    assert "AIC too low" in nh.compare(X, [model], cv=False)["note"].item()


def test_each_column_that_a_pipeline_makes_in_vain_is_named(X):
    square = FunctionTransformer(lambda d: d.assign(square=d["load"] ** 2))
    with pytest.warns(DataWarning, match=r"\['square'\]"):
        make_pipeline(MarkChange(50), square, Fleet(covariates=["after"])).fit(X)
    steps = GapsToEvents(), MarkChange(10), nh.PowerLawProcess()
    with pytest.warns(DataWarning, match=r"\['after'\]"):
        make_pipeline(*steps).fit([3, 4, 5, 6, 7, 3, 9])


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda d: d.assign(load=d["load"] - d["load"].mean()), "the same 'load'"),
        (lambda d: d[d["load"] > 0], "selects rows"),
    ],
)
def test_a_step_that_cannot_run_again_is_refused(X, step, cause):
    model = make_pipeline(FunctionTransformer(step), Fleet(covariates=["load"])).fit(X)
    with pytest.raises(ValueError, match=cause):
        partial_dependence(model, X, "load")
