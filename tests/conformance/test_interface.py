"""One suite over every estimator: the members that all of them share."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import sklearn_nhpp as nh
from sklearn_nhpp import metrics
from sklearn_nhpp.solvers import PSO, Firefly
from tests.conformance.models import (
    SOLVERS,
    TRUTHS,
    WHOLE_HISTORY_MODELS,
    every_family,
    fitted,
    fleet,
    series,
    truth,
)

pytestmark = [
    every_family,
    pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning"),
]
CURVES = ["mean_value", "intensity", "hazard", "reliability"]


def test_results(model):
    fit, X = fitted(model), series(model)
    n_params, n_failures = len(TRUTHS[model]), X["event"].sum()
    assert list(fit.params_) == list(TRUTHS[model])
    assert all(getattr(fit, f"{name}_") == v for name, v in fit.params_.items())
    assert fit.end_ == 100
    assert fit.aic_ == pytest.approx(2 * n_params - 2 * fit.log_likelihood_)
    assert fit.bic_ == pytest.approx(
        np.log(n_failures) * n_params - 2 * fit.log_likelihood_
    )
    assert fit.n_iter_ == len(fit.loss_curve_) >= 1
    assert fit.loss_curve_[-1] == pytest.approx(-fit.log_likelihood_)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_reaches_the_same_answer(model, solver):
    X = series(model)
    fit = model(solver=solver, random_state=0).fit(X)
    assert fit.score(X) == pytest.approx(fit.log_likelihood_, abs=1e-7)
    assert (np.diff(fit.loss_curve_) <= 0).all()
    if solver == "ls":
        assert fit.log_likelihood_ <= fitted(model).log_likelihood_ + 1e-9
        assert fit.status_ in ("optimum", "boundary")
    else:
        assert fit.log_likelihood_ == pytest.approx(
            fitted(model).log_likelihood_, abs=1e-5
        )
        assert fit.status_ == fitted(model).status_


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "measure"),
    [("mae", metrics.gap_mean_absolute_error), ("mpe", metrics.max_percentage_error)],
)
def test_an_error_objective_minimises_its_measure(model, objective, measure):
    X = series(model).iloc[:15]
    fit = model(solver=Firefly(objective, 20, tol=1e-4), random_state=0).fit(X)
    assert fit.loss_curve_[-1] == pytest.approx(measure(fit, X))
    assert measure(fit, X) <= measure(model().fit(X), X)


def test_a_swarm_on_squares_agrees_with_least_squares(model):
    X = series(model)
    swarm = model(solver=PSO("squares", 20), random_state=0).fit(X)
    assert swarm.loss_curve_[-1] == pytest.approx(
        model(solver="ls").fit(X).loss_curve_[-1], rel=1e-5
    )


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("solver", ["newton", "ls"])
def test_a_change_of_unit_changes_nothing_but_the_unit(model, solver, unit):
    X = fleet(model)
    scaled = X.assign(start=X["start"] * unit, stop=X["stop"] * unit)
    before, after = model(solver=solver).fit(X), model(solver=solver).fit(scaled)
    shift = X["event"].sum() * np.log(unit)
    assert after.status_ == before.status_
    assert after.log_likelihood_ + shift == pytest.approx(
        before.log_likelihood_, abs=1e-4
    )
    t = np.array([3.0, 40, 110])
    np.testing.assert_allclose(
        after.mean_value(t * unit), before.mean_value(t), rtol=1e-5
    )
    np.testing.assert_allclose(
        after.hazard(t * unit) * unit, before.hazard(t), rtol=1e-5
    )


def test_row_scores_add_up_and_stand_alone(model):
    X = fleet(model)
    fit = model().fit(X) if model in WHOLE_HISTORY_MODELS else fitted(model)
    rows = fit.score_samples(X)
    assert rows.sum() == pytest.approx(fit.score(X))
    chosen = np.random.default_rng(0).permutation(len(X))[:30]
    np.testing.assert_allclose(fit.score_samples(X.iloc[chosen]), rows[chosen])


def test_sample_then_fit_recovers_the_parameters(model):
    X = truth(model).sample(end=100, n_systems=250, random_state=0)
    method = "profile" if model is nh.ChangePointProcess else "wald"
    table = model().fit(X).confidence_intervals(0.9999, method)
    for name, value in TRUTHS[model].items():
        assert table.loc[name, "lower"] < value < table.loc[name, "upper"]
        assert table.loc[name, "estimate"] == pytest.approx(value, rel=0.25)


def test_samples_are_seeded_event_tables(model):
    X = truth(model).sample(n_events=6, n_systems=3, random_state=5)
    assert X["event"].tolist() == [1] * 18
    assert X.equals(truth(model).sample(n_events=6, n_systems=3, random_state=5))
    pd.testing.assert_frame_equal(
        X, nh.event_table(X["stop"], system=X["system"], end="failure")
    )
    assert truth(model).sample(end=9, n_events=10**6, random_state=0)["stop"].max() == 9


@pytest.mark.parametrize("name", CURVES)
def test_shapes(model, name):
    curve = getattr(fitted(model), name)
    t = np.array([[0.0, 2, 30], [7, 7, 90]])
    assert type(curve(2)) is float
    assert curve(t).shape == (2, 3)
    assert curve([]).shape == (0,)
    assert curve(t)[0, 1] == pytest.approx(curve(2), rel=1e-5)
    assert not np.isnan(curve(t)).any()


def test_the_curves_agree_with_each_other(model):
    fit, t, step = fitted(model), np.array([2.0, 6.0, 11.0]), 1e-3
    slope = (fit.mean_value(t + step) - fit.mean_value(t - step)) / (2 * step)
    np.testing.assert_allclose(fit.intensity(t), slope, rtol=1e-3)
    decay = np.log(fit.reliability(t - step) / fit.reliability(t + step)) / (2 * step)
    np.testing.assert_allclose(fit.hazard(t), decay, rtol=1e-4)
    assert (fit.mean_value(0), fit.reliability(0, start=50)) == (0, 1)
    X = series(model)
    np.testing.assert_array_equal(fit.predict(X), fit.mean_value(X["stop"]))


def test_from_params_rebuilds_a_fit(model):
    fit = model().fit(fleet(model))
    rebuilt = model.from_params(**fit.params_)
    assert rebuilt.params_ == fit.params_
    assert rebuilt.score(fleet(model)) == pytest.approx(fit.log_likelihood_)


def test_a_pickle_predicts_and_forecasts_alike(model):
    fit = fitted(model)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.mean_value(70) == fit.mean_value(70)
    assert copy.forecast(5).equals(fit.forecast(5))


def test_an_unfitted_model_says_so(model):
    blank = clone(fitted(model))
    for name in [
        *CURVES,
        "predict",
        "score",
        "score_samples",
        "forecast",
        "confidence_band",
    ]:
        with pytest.raises(NotFittedError):
            getattr(blank, name)([1.0, 2.0])
    for name in ["sample", "summary", "confidence_intervals", "time_to_next_failure"]:
        with pytest.raises(NotFittedError):
            getattr(blank, name)()


def test_the_callers_data_is_neither_changed_nor_shared(model):
    X = series(model)
    times = X["stop"].to_numpy(copy=True)
    for data in (X, times):
        before = data.copy()
        fit = model().fit(data)
        fit.score(data)
        np.testing.assert_array_equal(data, before)
        wait = fit.reliability(3, start=fit.end_), fit.forecast(5)["upper"].item()
        data[:] = 1
        assert (
            fit.reliability(3, start=fit.end_),
            fit.forecast(5)["upper"].item(),
        ) == wait
