"""A model of failure modes, around every estimator."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score

import sklearn_nhpp as nh
from sklearn_nhpp._model_files.fits import read_contents, write_contents
from sklearn_nhpp.model_selection import ForwardSplit
from tests.conformance.models import every_model, fleet
from tests.conformance.test_scikit_learn import CONSTRUCTION_CHECKS

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")


def with_modes(X):
    return X.assign(mode=np.random.default_rng(0).choice(["a", "b", None], len(X)))


X = with_modes(fleet(nh.PowerLawProcess))
LIFETIMES = with_modes(
    nh.event_table(lifetimes=np.arange(1, 61) ** 0.5, event=np.arange(60) % 3 > 0)
)


def test_construction_checks():
    for check in CONSTRUCTION_CHECKS:
        check("FailureModeProcess", nh.FailureModeProcess(nh.RenewalProcess()))


@every_model
def test_one_mode_is_the_estimator_itself(model):
    X = fleet(model).assign(mode="only")
    wrapped, plain = nh.FailureModeProcess(model()).fit(X), model().fit(X)
    assert_allclose(wrapped.score_samples(X), plain.score_samples(X))
    assert_allclose(wrapped.reliability([1, 3], 50), plain.reliability([1, 3], 50))
    pd.testing.assert_frame_equal(wrapped.forecast(9), plain.forecast(9))


@pytest.mark.parametrize("X", [X, LIFETIMES], ids=["repairs", "lifetimes"])
def test_answers_survive_a_unit_an_order_and_a_split_row(X):
    head = X.iloc[[7]].assign(stop=X["start"].iloc[7] + 1e-3, event=0)
    split = pd.concat([X, head], ignore_index=True)
    split.loc[7, "start"] += 1e-3
    other = split.assign(start=24 * split["start"], stop=24 * split["stop"]).iloc[::-1]
    a, b = (nh.FailureModeProcess().fit(table) for table in (X, other))
    shift = X["event"].sum() * np.log(24)
    assert b.log_likelihood_ + shift == pytest.approx(a.log_likelihood_)
    assert_allclose(b.forecast(48), a.forecast(2), rtol=1e-5, atol=1.01)
    assert_allclose(b.cumulative_incidence(48), a.cumulative_incidence(2), rtol=1e-5)
    assert_allclose(b.mode_summary()["pvalue"], a.mode_summary()["pvalue"], rtol=1e-5)


@pytest.mark.parametrize(
    ("estimator", "X"),
    [
        (None, X.assign(mode=X["mode"].map({"a": 1, "b": 2}))),
        (None, LIFETIMES),
        (nh.PowerLawProcess(resolution=1), X.assign(**np.ceil(X[["start", "stop"]]))),
        (
            nh.ProportionalIntensityProcess(covariates=["x"]),
            X.assign(x=X["system"] % 2),
        ),
        (nh.EnsembleProcess([nh.PowerLawProcess(), nh.LogLinearProcess()]), X),
    ],
    ids=["numbers", "lifetimes", "rounded", "covariates", "ensemble"],
)
def test_a_file_and_a_pickle_answer_alike(estimator, X, tmp_path):
    model = nh.FailureModeProcess(estimator).fit(X)
    nh.save_model(model, tmp_path / "modes.json")
    for copy in (
        nh.load_model(tmp_path / "modes.json"),
        pickle.loads(pickle.dumps(model)),
    ):
        assert repr(copy) == repr(model)
        assert copy.score(X) == pytest.approx(model.score(X))
        pd.testing.assert_frame_equal(copy.forecast(2), model.forecast(2))
        pd.testing.assert_frame_equal(copy.mode_summary(), model.mode_summary())


def test_a_file_whose_modes_disagree_with_its_rows_is_refused():
    contents = json.loads(json.dumps(write_contents(nh.FailureModeProcess().fit(X))))
    first, second, _ = contents["fit"]["modes"]
    first[1], second[1] = second[1], first[1]
    with pytest.raises(ValueError, match="from state and the rows"):
        read_contents(contents)
    contents["fit"]["modes"].pop()
    with pytest.raises(ValueError, match="a model for each of"):
        read_contents(contents)


def test_a_search_reaches_the_estimator_and_leaves_it_unfitted():
    model = nh.FailureModeProcess(nh.RenewalProcess())
    grid = {"estimator__distribution": ["gamma", "lognormal"]}
    search = GridSearchCV(model, grid, cv=ForwardSplit(2)).fit(X)
    lognormal = nh.FailureModeProcess(nh.RenewalProcess(distribution="lognormal"))
    expected = cross_val_score(lognormal, X, cv=ForwardSplit(2)).mean()
    gamma, found = search.cv_results_["mean_test_score"]
    assert found == pytest.approx(expected) != gamma
    assert not hasattr(clone(model).fit(X).estimator, "params_")
