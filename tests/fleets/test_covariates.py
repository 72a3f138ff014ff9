"""Coding, transformers, limit cases and bad input."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

import sklearn_nhpp as nh
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp.exceptions import BoundaryWarning, UnboundedWarning
from sklearn_nhpp.model_selection import ForwardSplit
from tests.fleets.made_up import fleet

BOTH = ["site", "load"]
CONSTANT = nh.HomogeneousPoissonProcess()


def sites(counts, **columns):
    """One system for each count, observed for 10 units."""
    size = len(counts)
    table = nh.event_table(np.full(size, 10.0), system=range(size), counts=counts)
    return table.assign(**columns)


def test_text_is_coded_against_its_first_level(X, model):
    assert model.covariate_names_ == ["site=north", "site=west", "load"]
    assert list(model.params_) == [
        *("scale", "shape", *model.covariate_names_, "frailty_variance")
    ]
    ordered = pd.Categorical(X["site"], ["unused", "west", "north", "east"])
    other = Fleet(None, BOTH, "gamma").fit(X.assign(site=ordered))
    assert other.covariate_names_ == ["site=north", "site=east", "load"]
    assert other.params_["site=east"] == pytest.approx(-model.params_["site=west"])
    assert other.score(X) == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize(
    "kind", [bool, "boolean", "Int64", object, "category", "string"]
)
def test_any_kind_of_flag_gives_the_ratio_of_the_rates(kind):
    X = sites([2, 4, 9, 15], new=pd.Series([0, 0, 1, 1]).astype(kind))
    assert Fleet(CONSTANT, "new").fit(X).coef_.item() == pytest.approx(np.log(4))


def test_a_raw_frame_and_any_order_of_rows(X, model):
    shuffled = X.sample(frac=1, random_state=0)
    for table in (shuffled, X.drop(columns=["count", "prior"])):
        other = Fleet(None, BOTH, "gamma").fit(table)
        assert other.params_ == pytest.approx(model.params_)
    rows = model.score_samples(X)[shuffled.index]
    np.testing.assert_allclose(model.score_samples(shuffled), rows)


def test_a_covariate_may_have_the_name_of_an_attribute(X):
    model = Fleet(None, ["status", 7]).fit(
        X.rename(columns={"site": 7, "load": "status"})
    )
    assert (model.status_, model.covariate_names_[:2]) == (
        "optimum",
        ["status", "7=north"],
    )


def test_a_scaler_and_one_hot_columns_change_only_the_coefficients(X, model):
    columns = make_column_transformer(
        (OneHotEncoder(), ["site"]), (StandardScaler(), ["load"])
    )
    other = Fleet(None, columns, "gamma").fit(X)
    np.testing.assert_allclose(other.coef_, model.coef_ * [1, 1, X["load"].std(ddof=0)])
    row = {"site": "west", "load": 2.0}
    assert other.mean_value(50, covariates=row) == pytest.approx(
        model.mean_value(50, covariates=row)
    )
    assert not hasattr(columns, "transformers_")


def test_splines_with_two_knots_are_a_polynomial(X):
    fits = [
        Fleet(None, make_column_transformer((basis, ["load"]))).fit(X)
        for basis in (SplineTransformer(2, 3), PolynomialFeatures(3))
    ]
    assert [len(fit.coef_) for fit in fits] == [3, 3]
    assert fits[0].log_likelihood_ == pytest.approx(fits[1].log_likelihood_)


def test_a_transformer_is_fitted_inside_each_fold(X):
    model = Fleet(None, make_column_transformer((StandardScaler(), ["load"])))
    found = cross_validate(
        model,
        X,
        groups=X["system"],
        cv=GroupKFold(2),
        return_estimator=True,
        return_indices=True,
    )
    for fit, rows in zip(found["estimator"], found["indices"]["train"], strict=True):
        train = X.iloc[rows]
        slope = Fleet(None, ["load"]).fit(train).coef_
        np.testing.assert_allclose(fit.coef_, slope * train["load"].std(ddof=0))


def test_the_parts_can_be_searched(X):
    model = Fleet(
        None, make_column_transformer((PolynomialFeatures(1), ["load"])), "gamma"
    )
    grid = {
        "covariates__polynomialfeatures__degree": [1, 2],
        "baseline__bounds": [{"shape": (0.3, 0.3)}, None],
    }
    search = GridSearchCV(model, grid, cv=ForwardSplit(2), error_score="raise").fit(X)
    assert search.best_params_["baseline__bounds"] is None
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert model.baseline is None


def test_the_baselines_settings_apply_unless_overridden(X):
    baseline = nh.PowerLawProcess("ls", bounds={"shape": (2, 2), "scale": (9, 9)})
    model = Fleet(baseline, ["load"], bounds={"scale": (30, 30)}).fit(X)
    own = Fleet(
        None, ["load"], solver="ls", bounds={"shape": (2, 2), "scale": (30, 30)}
    )
    assert model.params_ == own.fit(X).params_


def test_a_list_changed_after_the_fit_is_noticed(X):
    model = Fleet(None, ["load"]).fit(X)
    model.covariates.append("site")
    with pytest.raises(ValueError, match="Fit it again"):
        model.forecast(10)


@pytest.mark.parametrize("solver", ["newton", "ls", "pso"])
@pytest.mark.parametrize("names", ["aabbcc", "bbccaa"])
def test_a_level_with_no_failures_is_minus_infinity(names, solver):
    X, empty = sites([2, 4, 9, 15, 0, 0], site=list(names)), f"site={names[-1]}"
    with pytest.warns(BoundaryWarning, match=f"no failures at '{empty}'"):
        model = Fleet(CONSTANT, ["site"], solver=solver, random_state=0).fit(X)
    assert (model.params_[empty], model.status_) == (-np.inf, "boundary")
    np.testing.assert_allclose(model.predict(X), [3, 3, 12, 12, 0, 0], rtol=1e-3)
    assert model.mean_value(10) == pytest.approx(6, rel=1e-3)
    assert model.score(X) == pytest.approx(model.log_likelihood_)
    assert model.score(X.assign(count=1)) == -np.inf


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
def test_a_level_with_no_failures_still_has_an_upper_limit():
    X = sites([2, 4, 0, 0], site=list("aabb"))
    model = Fleet(CONSTANT, ["site"]).fit(X)
    # Given the 6 failures, the likelihood of the ratio r is (1 + r)^-6.
    upper = np.log(np.expm1(3.841459 / 12))
    limits = model.confidence_intervals().loc["site=b"].tolist()
    assert limits == pytest.approx([-np.inf, -np.inf, upper], rel=1e-4)
    with pytest.raises(ValueError, match="'site=b' is infinite"):
        model.confidence_intervals(method="bootstrap")
    ahead = model.forecast(20, by_system=True).loc[3].iloc[0]
    assert (ahead["expected"], ahead["lower"], ahead["upper"]) == (0, 0, 3)
    band = model.confidence_band(10, covariates={"site": "b"}).iloc[0]
    assert band.tolist() == pytest.approx([0, 0, 3.841459 / 4], rel=1e-4)


def test_numbers_can_be_at_their_limit_too():
    X = sites([0, 0, 3, 5], year=[2018, 2019, 2020, 2020])
    with pytest.warns(BoundaryWarning, match="where 'year' is below 2020"):
        model = Fleet(CONSTANT, ["year"]).fit(X)
    assert (model.coef_.item(), model.rate_) == (np.inf, 0)
    np.testing.assert_allclose(model.predict(X), [0, 0, 4, 4])
    assert 0 < model.confidence_intervals().loc["year", "lower"] < 2


def test_a_combination_with_no_failures_has_no_optimum():
    X = sites([0, 4, 9, 7], b=[0, 1, 0, 0], c=[0, 0, 1, 1])
    with pytest.warns(UnboundedWarning, match="do not determine 'b', 'c'"):
        model = Fleet(CONSTANT, ["b", "c"]).fit(X)
    assert (model.coef_.tolist(), model.rate_) == ([np.inf, np.inf], 0)
    np.testing.assert_allclose(model.predict(X), [0, 4, 8, 8], rtol=1e-6)


@pytest.mark.parametrize("solver", ["newton", "ls", "mle-pso"])
def test_alike_systems_have_a_variance_of_exactly_0(solver):
    with pytest.warns(BoundaryWarning, match="frailty_variance = 0"):
        model = Fleet(CONSTANT, frailty="gamma", solver=solver, random_state=0)
        model.fit(sites([5, 6, 4, 5]))
    assert (model.frailty_variance_, model.status_) == (0, "boundary")
    assert model.rate_ == pytest.approx(0.5, rel=1e-3)


def test_the_higher_of_two_maxima_in_the_variance_is_found():
    # The two long records agree, which makes a variance of 0 a local maximum.
    counts = [500, 500, *[0, 0, 0, 12] * 6]
    X = sites(counts).assign(stop=[2000.0, 2000.0, *[10.0] * 24])
    alike = Fleet(CONSTANT).fit(X)
    excess = counts - alike.predict(X)
    assert excess @ excess < sum(counts)
    model = Fleet(CONSTANT, frailty="gamma").fit(X)
    assert model.log_likelihood_ > alike.log_likelihood_ + 20


def spoiled(X, value):
    return X["load"].mask(X.index == 3, value)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda X: spoiled(X, np.nan), "'z' is missing in 1 of .* position 3"),
        (lambda X: spoiled(X, np.nan).astype("Float64"), "'z' is missing"),
        (lambda X: spoiled(X, -np.inf), "'z' is infinite at position 3"),
        (lambda X: X["site"].mask(X.index == 3), "'z' is missing"),
        (lambda X: X["site"].mask(X.index == 3, " "), "'z' is missing"),
        (
            lambda X: X["system"].astype(str).mask(X.index == 3, "n/a"),
            "'z' holds numbers, but also the text 'n/a'",
        ),
        (lambda X: 2.5, "'z' is 2.5 in every row"),
        (lambda X: "east", "'z' is 'east' in every row"),
        (lambda X: 3 * X["load"] + 2020, "'z' is collinear with 'load',"),
        (
            lambda X: X["site"] == "east",
            "'z' is collinear with 'site=north', 'site=west',",
        ),
        (lambda X: X.index.map("id {}".format), "'z' brings .* limit of 100"),
        (lambda X: pd.Timestamp("2020-01-01"), "'z' holds dates"),
    ],
)
def test_a_bad_column_is_named(X, column, message):
    with pytest.raises(ValueError, match=message):
        Fleet(None, [*BOTH, "z"]).fit(X.assign(z=column))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": ["lode"]}, r"'lode' is not in the data.*keep=\['lode'\]"),
        ({"covariates": ["load", "load"]}, "'load' is listed twice"),
        ({"covariates": ["stop"]}, "'stop' is part of the outcome"),
        ({"covariates": ["shape"]}, "'shape' has the name of another"),
        ({"covariates": np.ones((3, 2))}, "must be a list of the names"),
        ({"covariates": FunctionTransformer()}, "'stop' is part of the outcome"),
        (
            {"covariates": make_column_transformer(("passthrough", ["site"]))},
            "site' must hold numbers; got 'east'",
        ),
        ({"baseline": nh.RenewalProcess()}, "must be None or a Poisson process"),
        ({"baseline": nh.PowerLawProcess}, "with its brackets"),
        ({"baseline": "ls"}, "write solver="),
        ({"baseline": nh.PowerLawProcess(resolution=1)}, "give it to the Proportional"),
        ({"frailty": True}, "must be one of 'gamma'"),
        ({"covariates": BOTH, "bounds": {"site": (0, 1)}}, "'site=north'"),
    ],
)
def test_bad_settings(X, settings, message):
    with pytest.raises(ValueError, match=message):
        Fleet(**settings).fit(X.assign(shape=X["load"]))


def test_frailty_needs_several_systems():
    with pytest.raises(ValueError, match="column 'system' names only one"):
        Fleet(frailty="gamma").fit(fleet(n_systems=1))


def test_bad_covariates_at_prediction(X, model):
    for method in (model.predict, model.score):
        with pytest.raises(ValueError, match="'site' has the level 'south'.*'east'"):
            method(X.assign(site="south"))
        with pytest.raises(ValueError, match="'load' is not in the data"):
            method(X.drop(columns="load"))
        with pytest.raises(ValueError, match="'site' is not in the data"):
            method([1.0, 2.0])
    for covariates, message in [
        ({"site": "east"}, "'load' is not in the data"),
        ({"site": "east", "load": "high"}, "'load' must hold numbers; got 'high'"),
        ({"site": "east", "load": None}, "'load' is missing"),
        (X, "must hold one row"),
        ([1, 0, 2], "must map the name"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.mean_value(10, covariates=covariates)
    with pytest.raises(ValueError, match="has no covariates"):
        clone(model).set_params(covariates=None).fit(X).hazard(1, covariates={"a": 1})
