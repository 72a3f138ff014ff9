"""Any regressor as the rate multiplier."""

import pickle

import numpy as np
import pytest
import sklearn
from matplotlib.figure import Figure
from sklearn.compose import make_column_transformer
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

import sklearn_nhpp as nh
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp import RegressorProcess
from sklearn_nhpp.exceptions import AssumptionWarning
from sklearn_nhpp.inspection import partial_dependence, permutation_importance
from tests.fleets.made_up import counted, fleet

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.AssumptionWarning"
)
NAMES = ["site", "load"]


def glm():
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["site"]), remainder="passthrough"
    )
    return make_pipeline(columns, PoissonRegressor(alpha=0, tol=1e-10))


@pytest.fixture(scope="module")
def large():
    return fleet(n_systems=150)


@pytest.fixture(scope="module")
def wrapped(large):
    return RegressorProcess(glm(), NAMES, frailty="gamma").fit(large)


@pytest.mark.parametrize("form", [lambda X: X, counted])
def test_a_poisson_regressor_gives_the_proportional_intensity_fit(X, form):
    X, constant = form(X), nh.HomogeneousPoissonProcess()
    model, peer = RegressorProcess(glm(), NAMES, constant), Fleet(constant, NAMES)
    model.fit(X.sample(frac=1, random_state=0))
    np.testing.assert_allclose(model.regressor_[-1].coef_, peer.fit(X).coef_, atol=1e-5)
    np.testing.assert_allclose(model.expected_counts(X), peer.expected_counts(X), 1e-4)
    assert model.score(X) == pytest.approx(peer.score(X))
    own, theirs = (
        m.forecast(50, covariates={"load": 1}).iloc[0] for m in (model, peer)
    )
    assert own["expected"] == pytest.approx(theirs["expected"], rel=1e-4)
    # These systems have frailty, which the out-of-fold errors reveal.
    assert own["upper"] - own["lower"] > 1.2 * (theirs["upper"] - theirs["lower"])


@pytest.mark.slow
def test_frailty_and_system_effects_agree_with_the_linear_model(large, wrapped):
    peer = Fleet(None, NAMES, "gamma").fit(large)
    assert wrapped.frailty_variance_ == pytest.approx(peer.frailty_variance_, rel=0.1)
    assert wrapped.baseline_.shape_ == pytest.approx(peer.shape_, rel=0.02)
    own, theirs = (m.system_effects().sort_index() for m in (wrapped, peer))
    np.testing.assert_allclose(own["upper"], theirs["upper"], rtol=0.2)
    np.testing.assert_allclose(wrapped.forecast(50), peer.forecast(50), rtol=0.04)
    drawn = wrapped.plot("systems", Figure().subplots()).curves["RegressorProcess"]
    assert drawn["upper"].equals(own["upper"][drawn.index])
    waits = (m.time_to_next_failure() for m in (wrapped, peer))
    np.testing.assert_allclose(*waits, rtol=0.05)


def test_a_tree_that_memorises_the_systems_does_not_hide_their_differences(large):
    X = large.assign(serial=np.random.default_rng(0).random(150)[large["system"]])
    tree = DecisionTreeRegressor(
        criterion="poisson", min_samples_leaf=2, random_state=0
    )
    model = RegressorProcess(tree, ["serial"], frailty="gamma").fit(X)
    assert model.frailty_variance_ > Fleet(frailty="gamma").fit(X).frailty_variance_


def test_the_baseline_is_not_confounded_with_a_covariate_of_the_old_systems():
    rng = np.random.default_rng(0)
    is_old = np.repeat([0, 1], 200)
    end = 50.0 + 100 * is_old
    system = np.repeat(np.arange(400), rng.poisson(0.1 * end * 4.0**is_old))
    X = nh.event_table(
        rng.uniform(0, end[system]), system=system, end=dict(enumerate(end))
    )
    X["old"] = is_old[X["system"]]
    assert nh.PowerLawProcess().fit(X).shape_ > 1.05
    model = RegressorProcess(PoissonRegressor(alpha=0), ["old"]).fit(X)
    assert model.baseline_.shape_ == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_boosting_takes_text_and_missing_values_and_is_searchable(large):
    X = large.assign(load=large["load"].mask(large["system"] % 7 == 0))
    booster = HistGradientBoostingRegressor(loss="poisson", max_iter=15, max_depth=2)
    grid = {"regressor__learning_rate": [1e-6, 0.2], "baseline__bounds": [None]}
    search = GridSearchCV(RegressorProcess(booster, NAMES), grid, cv=GroupKFold(2))
    search.fit(X, groups=X["system"])
    assert search.best_params_["regressor__learning_rate"] == 0.2
    rates = partial_dependence(search, X, "site")
    linear = partial_dependence(Fleet(None, NAMES).fit(large), large, "site")
    np.testing.assert_allclose(rates, linear, rtol=0.1)
    assert (
        permutation_importance(search, X, random_state=0).importances_mean > 0
    ).all()
    model = search.best_estimator_
    assert model.mean_value(50, covariates={"site": "unseen", "load": 0}) > 0
    assert set(model.sample(end=50, n_systems=3, random_state=0)["site"]) == set(
        X["site"]
    )


@pytest.mark.slow
def test_weights_are_routed_where_routing_is_on(X):
    with sklearn.config_context(enable_metadata_routing=True):
        regressor = glm()
        regressor[-1].set_fit_request(sample_weight=True)
        routed = RegressorProcess(regressor, NAMES).fit(X)
    assert routed.score(X) == pytest.approx(
        RegressorProcess(glm(), NAMES).fit(X).score(X)
    )


def test_first_failures_of_lifetimes():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=300)
    ages = 10 * rng.weibull(2, 300) / (1 + z)
    X = nh.event_table(lifetimes=ages.clip(max=6), event=ages < 6).assign(z=z)
    models = RegressorProcess(PoissonRegressor(alpha=0), ["z"]), Fleet(None, ["z"])
    forecasts = (m.fit(X).forecast(3, replace=False) for m in models)
    np.testing.assert_allclose(*forecasts, rtol=0.1)


def test_what_it_lacks_is_said(large, wrapped, tmp_path):
    for name in ("aic_", "confidence_intervals"):
        with pytest.raises(AttributeError, match="no AIC and no parameter intervals"):
            getattr(wrapped, name)
    assert "no AIC" in str(wrapped.summary())
    with pytest.raises(ValueError, match="RegressorProcess cannot be refitted"):
        nh.stats.goodness_of_fit(sklearn.clone(wrapped), large)
    with pytest.raises(ValueError, match="regressor is code.*pickle"):
        nh.save_model(wrapped, tmp_path / "model.json")
    assert pickle.loads(pickle.dumps(wrapped)).score(large) == wrapped.score(large)
    table = nh.compare(
        large, {"wrapped": wrapped, "linear": Fleet(None, NAMES)}, cv=False
    )
    assert np.isnan(table.loc["wrapped", "aic"])
    assert "no AIC" in table.loc["wrapped", "note"]


@pytest.mark.parametrize(
    ("regressor", "names", "message"),
    [
        (KNeighborsRegressor(), ["load"], "must take sample_weight"),
        (LogisticRegression(), ["load"], "must be a scikit-learn regressor"),
        (PoissonRegressor, ["load"], "must be a scikit-learn regressor"),
        (PoissonRegressor(), NAMES, r"Columns \['site'\] hold text"),
        (PoissonRegressor(), ["stop"], "part of the outcome"),
        (PoissonRegressor(), ["heat"], "'heat' is not in the data"),
        (PoissonRegressor(), [], "at least one column"),
    ],
)
def test_bad_arguments_are_named(X, regressor, names, message):
    with pytest.raises(ValueError, match=message):
        RegressorProcess(regressor, names).fit(X)


def test_a_column_that_only_failures_have_is_refused(X):
    costs = X.assign(cost=X["load"].where(X["event"] == 1))
    with pytest.raises(ValueError, match="'cost' is known only on rows with a failure"):
        RegressorProcess(HistGradientBoostingRegressor(), ["cost"]).fit(costs)


def test_inspected_lifetimes_are_refused():
    lower = np.arange(20.0)
    X = nh.event_table(lifetimes=lower, upper=lower + 5)
    X["z"] = X["system"] % 2
    with pytest.raises(ValueError, match="only between inspections"):
        RegressorProcess(PoissonRegressor(), ["z"]).fit(X)


def test_an_unfitted_model_says_so(X):
    with pytest.raises(NotFittedError):
        RegressorProcess(glm(), NAMES).predict(X)


def test_too_few_systems_are_refused(X):
    with pytest.raises(ValueError, match="5 folds of the systems"):
        RegressorProcess(glm(), NAMES).fit(X[X["system"] < 4])


def test_a_loss_that_does_not_predict_means_is_questioned(large):
    low = GradientBoostingRegressor(loss="quantile", alpha=0.2, n_estimators=5)
    with pytest.warns(AssumptionWarning, match="add up to .* of the failures"):
        RegressorProcess(low, ["load"]).fit(large)


def test_a_regressor_that_is_worse_than_none_is_called_overfitted(large):
    noise = np.random.default_rng(0).normal(size=150)[large["system"]]
    model = RegressorProcess(DecisionTreeRegressor(random_state=0), ["noise"])
    with pytest.warns(AssumptionWarning, match="overfitted: it predicts held-out"):
        model.fit(large.assign(noise=noise))


def test_survivors_are_forecast_by_a_regressor_that_has_not_seen_them_survive():
    rng = np.random.default_rng(0)
    load = rng.normal(size=3000)
    life = 100 * rng.weibull(2, 3000) * np.exp(-0.4 * load)
    X = nh.event_table(lifetimes=life.clip(max=60), event=life < 60, keep={"z": load})
    tree = DecisionTreeRegressor(min_samples_leaf=10)
    found = RegressorProcess(tree, ["z"]).fit(X).forecast(30, replace=False)
    truth = ((life > 60) & (life < 90)).sum()
    assert found["expected"].item() == pytest.approx(truth, rel=0.15)
