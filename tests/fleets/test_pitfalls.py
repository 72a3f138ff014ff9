"""Models that would fit without complaint, and be wrong."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, SplineTransformer

import sklearn_nhpp as nh
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning


@pytest.mark.parametrize(
    ("transformer", "name"),
    [
        (make_column_transformer((SplineTransformer(), ["stop"])), "stop"),
        (FunctionTransformer(lambda X: np.c_[np.log(X.stop - X.start)]), "stop"),
        (FunctionTransformer(lambda X: np.c_[X.load + X.event]), "event"),
    ],
)
def test_a_transformer_cannot_bring_in_the_outcome(X, transformer, name):
    with pytest.raises(ValueError, match=f"'{name}' is part of the outcome"):
        Fleet(covariates=transformer).fit(X)


def test_the_ends_of_counted_periods_may_give_the_season():
    counts = nh.event_table(np.arange(1, 7), counts=[2, 7, 3, 5, 1, 6])
    is_even = FunctionTransformer(lambda X: np.c_[X.stop % 2 == 0])
    model = Fleet(nh.HomogeneousPoissonProcess(), is_even).fit(counts)
    assert model.coef_ == pytest.approx([np.log(3)])


def test_a_transformed_count_of_failures_is_not_held_in_silence(X):
    columns = make_column_transformer((FunctionTransformer(np.log1p), ["prior"]))
    model = Fleet(covariates=columns).fit(X)
    with pytest.warns(AssumptionWarning, match="keeps covariate 'prior' at one value"):
        model.forecast(1)


def test_frailty_refuses_lifetimes_that_were_selected_by_surviving():
    lifetimes = nh.event_table(lifetimes=[3, 5, 8, 9, 14], entry=[1, 0, 2, 6, 3])
    with pytest.raises(ValueError, match="lifetimes with delayed entry"):
        Fleet(frailty="gamma").fit(lifetimes)


def test_known_parameters_question_a_level_that_looks_misspelt():
    known = {"scale": 10, "shape": 1, "site=north": np.log(2), "covariates": ["site"]}
    model = Fleet.from_params(**known)
    assert model.mean_value(10, covariates={"site": "south"}) == pytest.approx(1)
    with pytest.warns(DataWarning, match="'North'.*'north' was meant.*'site=North'"):
        model.mean_value(10, covariates={"site": "North"})
    named = Fleet.from_params(**known, **{"site=North": 0})
    assert named.mean_value(10, covariates={"site": "North"}) == pytest.approx(1)


@pytest.mark.parametrize(
    ("value", "fault"), [(np.nan, "missing"), (np.inf, "infinite")]
)
def test_a_transformers_error_names_the_column_of_a_bad_value(X, value, fault):
    columns = make_column_transformer((SplineTransformer(), ["load"]))
    bad = X.assign(load=X["load"].mask(X.index == 3, value))
    with pytest.raises(ValueError, match=f"'load' is {fault} at position 3"):
        Fleet(covariates=columns).fit(bad)


def test_a_transformers_error_names_the_column_of_an_unknown_level(X):
    model = Fleet(covariates=make_column_transformer((OneHotEncoder(), ["site"])))
    with pytest.raises(ValueError, match="'site' has the level 'south'"):
        model.fit(X).mean_value(3, covariates={"site": "south"})


def test_a_study_draws_systems_with_the_training_covariates(model):
    study = nh.simulation_study(
        model, model, n_systems=300, n_repeats=4, random_state=0, progress=False
    ).set_index("quantity")
    assert (study["n_failed"] == 0).all()
    assert study["t"].isna().all()
    # The standard error of one such fit is about 0.1.
    assert study.loc[model.covariate_names_, "bias"].abs().max() < 0.2


def test_a_study_refuses_covariates_that_it_cannot_supply_or_compare(model):
    known = Fleet.from_params(covariates=["load"], scale=30, shape=1.5, load=0.5)
    scaled = Fleet(covariates=make_column_transformer(("passthrough", ["load"])))
    for truth, estimator in ((known, known), (model, scaled)):
        with pytest.raises(ValueError, match="given by name, and a true model"):
            nh.simulation_study(truth, estimator, n_systems=20, end=100, n_repeats=2)


def test_an_unused_column_of_arrow_lists_does_no_harm(X, plain):
    arrow = pytest.importorskip("pyarrow")
    tags = pd.array([[1]] * len(X), pd.ArrowDtype(arrow.list_(arrow.int64())))
    model = Fleet(None, ["site", "load"]).fit(X.assign(tags=tags))
    assert model.coef_ == pytest.approx(plain.coef_)


def test_wald_limits_under_frailty_say_that_a_small_fleet_makes_them_narrow(model):
    with pytest.warns(AssumptionWarning, match="fewer than 50 systems.*too narrow"):
        wald = model.confidence_intervals(method="wald").loc["site=north"]
    profile = model.confidence_intervals().loc["site=north"]
    assert profile["lower"] < wald["lower"] < wald["upper"] < profile["upper"]
