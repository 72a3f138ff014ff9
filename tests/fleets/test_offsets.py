"""A covariate's offset, under a user's baseline that has no plain factor."""

import numpy as np
import pandas as pd
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp.exceptions import DataWarning
from tests.fleets import made_up


def baseline(mean_value, intensity, **ranges):
    members = {
        "mean_value_formula": staticmethod(mean_value),
        "intensity_formula": staticmethod(intensity),
        "parameter_ranges": ranges,
    }
    return type("Own", (nh.PoissonProcess,), members)()


REAL = (None, None)
WEIBULL = baseline(
    lambda t, eta, beta: (t / eta) ** beta,
    lambda t, eta, beta: beta / eta * (t / eta) ** (beta - 1),
)
BASELINES = {
    "a root": WEIBULL,
    "a shift": baseline(
        lambda t, a, b: np.exp(a) * np.expm1(b * t) / b,
        lambda t, a, b: np.exp(a + b * t),
        a=REAL,
        b=REAL,
    ),
    "a shift by another parameter": baseline(
        lambda t, mu, sigma: np.exp((np.log(t) - mu) / sigma),
        lambda t, mu, sigma: np.exp((np.log(t) - mu) / sigma) / (sigma * t),
        mu=REAL,
    ),
    "two factors": baseline(
        lambda t, a, b: a * t + b * t**2, lambda t, a, b: a + 2 * b * t
    ),
    "a factor and a root": baseline(
        lambda t, rate, eta: rate * t + (t / eta) ** 2.5,
        lambda t, rate, eta: rate + 2.5 * t**1.5 / eta**2.5,
    ),
}


def by_hand(own, X, params):
    """Return the likelihood at the reported parameters, from the formulas alone."""
    values = {name: params[name] for name in params if name != "load"}
    variance = values.pop("frailty_variance", 0)
    return made_up.log_likelihood(
        X,
        lambda t: own.mean_value_formula(t.to_numpy().clip(1e-300), **values),
        lambda t: own.intensity_formula(t.to_numpy(), **values),
        params["load"] * X["load"].to_numpy(),
        variance,
    )


@pytest.mark.parametrize("name", BASELINES)
def test_an_offset_changes_nothing_but_the_baseline_at_zero(X, name):
    own, moved = BASELINES[name], X.assign(load=X["load"] + 500)
    near, far = (Fleet(own, ["load"], "gamma").fit(rows) for rows in (X, moved))
    assert far.status_ == "optimum"
    assert far.coef_ == pytest.approx(near.coef_, rel=1e-4)
    assert far.log_likelihood_ == pytest.approx(near.log_likelihood_, abs=1e-6)
    assert far.predict(moved) == pytest.approx(near.predict(X), rel=1e-4)
    assert by_hand(own, moved, far.params_) == pytest.approx(far.log_likelihood_)


def test_both_baselines_of_one_family_give_the_same_answers(X):
    moved = X.assign(load=X["load"] + 2000)
    own, ready = (
        Fleet(curve, ["load"], "gamma").fit(moved) for curve in (WEIBULL, None)
    )
    assert np.log(own.eta_) == pytest.approx(np.log(ready.scale_), rel=1e-4)
    limits = [
        model.confidence_intervals().iloc[1:].to_numpy() for model in (own, ready)
    ]
    assert limits[0] == pytest.approx(limits[1], rel=5e-3)


def test_a_bound_on_the_baseline_holds_where_the_covariates_are_zero(X):
    bounds = {"eta": (40, 40), "load": (None, 0.1)}
    model = Fleet(WEIBULL, ["load"], bounds=bounds)
    with pytest.warns(nh.exceptions.BoundaryWarning):
        model.fit(X.assign(load=X["load"] + 1))
    assert model.mean_value(40, covariates={"load": 0}) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("own", "bounds", "cause"),
    [
        (WEIBULL, {"eta": (1, 100)}, "its bound on 'eta'"),
        (
            baseline(lambda t, b: np.log1p(b * t), lambda t, b: b / (1 + b * t)),
            None,
            "no way to multiply it",
        ),
    ],
)
def test_an_offset_that_changes_the_model_is_named(X, own, bounds, cause):
    with pytest.warns(DataWarning, match=f"'load' is far from 0.*Own.*{cause}"):
        Fleet(own, ["load"], bounds=bounds).fit(X.assign(load=X["load"] + 2000))


def test_known_parameters_may_describe_a_rate_at_zero_that_no_float_holds():
    known = {"year": 0.4, "eta": 1e236, "beta": 1.5}
    model = Fleet.from_params(baseline=WEIBULL, covariates=["year"], **known)
    mean = np.exp(0.4 * 2020 + 1.5 * (np.log(50) - np.log(1e236)))
    assert model.mean_value(50, covariates={"year": 2020}) == pytest.approx(mean)
    assert model.params_ == pytest.approx(known)


def test_a_flag_that_all_failures_share_is_a_limit_case(X):
    idle = X.iloc[[0]].assign(system=-1, event=0, is_used=False)
    rows = pd.concat([X.assign(is_used=True), idle], ignore_index=True)
    with pytest.warns(nh.exceptions.BoundaryWarning, match="'is_used' is below 1"):
        model = Fleet(WEIBULL, ["is_used"]).fit(rows)
    assert (model.eta_, model.coef_[0]) == (np.inf, np.inf)
    alone = nh.PowerLawProcess().fit(X)
    assert model.log_likelihood_ == pytest.approx(alone.log_likelihood_)
