"""The ridge penalty, and the warning of too few failures."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from sklearn.linear_model import PoissonRegressor

import sklearn_nhpp as nh
from sklearn_nhpp import HomogeneousPoissonProcess as Constant
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from tests.fleets.made_up import coded, power_law_likelihood

NAMES = [f"z{j}" for j in range(61)]


def wide(seed, size=130):
    """Counts with 61 covariates, of which 3 matter."""
    rng = np.random.default_rng(seed)
    z, stop = rng.normal(size=(size, 61)), rng.uniform(1, 3, size)
    count = rng.poisson(stop * np.exp(0.4 * z[:, :3].sum(axis=1)))
    rows = {"system": range(size), "start": 0.0, "stop": stop, "event": 0}
    table = pd.DataFrame({**rows, "count": count, "prior": 0})
    return table.join(pd.DataFrame(z, columns=NAMES))


def spread(X, values):
    mean = np.average(values, 0, X["stop"] - X["start"])
    return np.sqrt(np.average((values - mean) ** 2, 0, X["stop"] - X["start"]))


def test_it_is_scikit_learns_poisson_ridge_with_the_hat_matrix_in_its_aic():
    X = wide(0)
    model, scale = Fleet(Constant(), NAMES, penalizer=30).fit(X), spread(X, X[NAMES])
    z = (X[NAMES] / scale).to_numpy()
    peer = PoissonRegressor(alpha=30 / X["stop"].sum(), tol=1e-10, max_iter=999)
    peer.fit(z, X["count"] / X["stop"], sample_weight=X["stop"])
    np.testing.assert_allclose(model.coef_ * scale, peer.coef_, atol=1e-5)
    assert model.log_likelihood_ == pytest.approx(model.score(X))
    design = np.column_stack([z, np.ones(130)])
    gram = design.T * (peer.predict(z) * X["stop"].to_numpy()) @ design
    used = np.trace(np.linalg.solve(gram + np.diag([30] * 61 + [0]), gram))
    assert model.aic_ == pytest.approx(2 * used - 2 * model.log_likelihood_)


@pytest.mark.parametrize("solver", ["newton", "mle-pso"])
def test_it_maximises_the_penalised_likelihood_with_frailty(X, solver):
    options = {"penalizer": 20, "solver": solver, "random_state": 0}
    model = Fleet(None, ["site", "load"], "gamma", **options).fit(X)
    scale = spread(X, coded(X))

    def loss(p):
        height = power_law_likelihood(X, *np.exp(p[:2]), p[2:5], np.exp(p[5]))
        return 10 * np.square(p[2:5] * scale).sum() - height

    best = minimize(loss, [3.0, 0, 0, 0, 0, -1])
    np.testing.assert_allclose(model.coef_, best.x[2:5], atol=1e-4)
    assert model.loss_curve_[-1] == pytest.approx(best.fun)


def test_too_few_failures_warn_and_a_penalty_predicts_better():
    X, later = wide(0), wide(1, 2000)
    with pytest.warns(DataWarning, match="failures for 61 coded.*penalizer="):
        plain = Fleet(Constant(), NAMES).fit(X)
    ridge = Fleet(Constant(), NAMES, penalizer=100).fit(X)
    assert ridge.score(later) > Constant().fit(X).score(later) > plain.score(later)


def test_collinear_columns_and_levels_with_no_failures_stay_finite():
    X = wide(0).assign(twin=lambda X: 3 * X["z0"], idle=lambda X: X["count"] == 0)
    model = Fleet(Constant(), ["z0", "twin", "idle"], penalizer=1).fit(X)
    assert model.status_ == "optimum"
    assert model.coef_[0] == pytest.approx(3 * model.coef_[1])
    assert -10 < model.coef_[2] < 0
    assert Fleet(Constant(), NAMES, penalizer=1).fit(wide(0, 40)).status_ == "optimum"
    with pytest.raises(ValueError, match="'same' is 1 in every row"):
        Fleet(Constant(), ["z0", "same"], penalizer=1).fit(X.assign(same=1))


def test_limits_say_what_they_mean_or_are_refused(X, tmp_path):
    model = Fleet(None, ["site", "load"], "gamma", penalizer=20).fit(X)
    with pytest.warns(AssumptionWarning, match="Bayesian"):
        limits = model.confidence_intervals(method="profile").loc[["load"]]
    assert (limits["lower"] < limits["estimate"]).all()
    assert "effective parameters" in model.summary().facts["Penalty"]
    for method in ("robust", "bootstrap"):
        with pytest.raises(ValueError, match="bias"):
            model.confidence_intervals(method=method)
    nh.save_model(model, tmp_path / "ridge.json")
    loaded = nh.load_model(tmp_path / "ridge.json")
    assert (loaded.penalizer, loaded.aic_) == (20, pytest.approx(model.aic_))
    pd.testing.assert_frame_equal(loaded.forecast(30), model.forecast(30))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalizer": -1}, "penalizer must be a finite number"),
        ({"penalizer": 1, "solver": "ls"}, "applies to the likelihood"),
    ],
)
def test_bad_settings_are_refused(X, options, message):
    with pytest.raises(ValueError, match=message):
        Fleet(covariates=["load"], **options).fit(X)


def test_many_failures_do_not_make_up_for_few_systems():
    X = wide(0)
    with pytest.warns(DataWarning, match="only 130 systems for 61 coded"):
        Fleet(Constant(), NAMES).fit(X.assign(count=20 * X["count"] + 1))
