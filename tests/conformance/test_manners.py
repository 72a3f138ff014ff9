"""How the models behave in notebooks, threads and scikit-learn's rarer tools."""

import threading
import warnings

import joblib
import pytest
import sklearn
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_ntds, load_valve_seats
from sklearn_nhpp.decisions import remaining_failures
from sklearn_nhpp.metrics import count_rmse
from sklearn_nhpp.model_selection import ForwardSplit

X = load_ntds()


def test_pipelines_and_searches_work_with_metadata_routing():
    candidates = [nh.LogLinearProcess(), nh.PowerLawProcess()]
    pipeline = Pipeline([("model", candidates[0])])
    search = GridSearchCV(pipeline, {"model": candidates}, cv=ForwardSplit(2))
    fleet = load_valve_seats()
    expected = search.fit(fleet).cv_results_["mean_test_score"]
    with sklearn.config_context(enable_metadata_routing=True):
        fitted = make_pipeline(nh.PowerLawProcess()).fit(X)
        assert fitted.score(X) == pytest.approx(-84.40758)
        assert search.fit(fleet).cv_results_["mean_test_score"] == pytest.approx(
            expected
        )
        with pytest.raises(ValueError, match="sample_weight"):
            fitted.score(X, sample_weight=[1.0] * len(X))


def test_a_frozen_model_is_measured_as_the_model():
    model = nh.ExponentialProcess().fit(X)
    assert count_rmse(FrozenEstimator(model), X) == count_rmse(model, X)


def test_a_named_solvers_iterations_can_be_a_resource():
    search = HalvingGridSearchCV(
        nh.PowerLawProcess(),
        {"bounds": [None, {"shape": (0.1, 5)}]},
        resource="solver__max_iter",
        min_resources=50,
        max_resources=100,
        cv=ForwardSplit(2),
    )
    assert search.fit(X).best_estimator_.solver.max_iter == 50
    model = nh.PowerLawProcess("pso")
    assert nh.PowerLawProcess(**model.get_params()).solver == "pso"


def test_a_fold_without_its_past_names_the_splitter_that_suits():
    late = X.iloc[next(KFold(5).split(X))[0]]
    with pytest.warns(UserWarning, match="ForwardSplit"):
        nh.PowerLawProcess().fit(late)


def test_a_comparison_shows_whole_notes_as_text_in_a_notebook():
    table = nh.compare(X, {"<b>$x$": nh.GompertzProcess()}, cv=False)
    html = table._repr_html_()
    assert table["note"].item()[-40:] in html
    assert "<b>" not in html
    assert "$x$" not in html


def test_a_decision_shows_its_words_in_a_notebook():
    decision = remaining_failures(nh.ExponentialProcess().fit(X))
    assert str(decision) in decision._repr_html_()


def test_bands_in_threads_leave_the_warning_filters_alone():
    model, before = nh.PowerLawProcess().fit(load_valve_seats()), warnings.filters[:]
    bands = []
    threads = [
        threading.Thread(target=lambda: bands.append(model.confidence_band([99, 500])))
        for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert warnings.filters == before
    assert [band.equals(bands[0]) for band in bands] == [True] * 4


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_bootstrap_runs_on_the_multiprocessing_backend():
    model = nh.HomogeneousPoissonProcess().fit(X)
    options = {"method": "bootstrap", "n_resamples": 50, "random_state": 0}
    with joblib.parallel_config(backend="multiprocessing"):
        parallel = model.confidence_intervals(n_jobs=2, **options)
    assert parallel.equals(model.confidence_intervals(**options))


def test_a_users_own_attribute_is_not_taken_for_an_argument():
    model = nh.PowerLawProcess()
    model.note = "before"
    expected = model.fit(X).confidence_intervals()
    model.note = "after"
    assert model.confidence_intervals().equals(expected)
