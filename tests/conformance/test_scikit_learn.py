"""The estimators inside scikit-learn's own checks and tools."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    TimeSeriesSplit,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import Pipeline
from sklearn.utils import estimator_checks as checks

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_ntds
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.metrics import neg_count_rmse
from sklearn_nhpp.model_selection import ForwardSplit
from sklearn_nhpp.solvers import MLEPSO, PSO, Firefly, LeastSquares, Newton
from tests.conformance.models import (
    LIFETIME_MODELS,
    MODELS,
    WHOLE_HISTORY_MODELS,
    every_model,
    fleet,
    series,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning"),
    pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.UnboundedWarning"),
]

# check_estimator skips nearly everything for 1-D input, so checks are named here.
CONSTRUCTION_CHECKS = [
    checks.check_estimator_cloneable,
    checks.check_estimator_repr,
    checks.check_estimator_tags_renamed,
    checks.check_valid_tag_types,
    checks.check_no_attributes_set_in_init,
    checks.check_parameters_default_constructible,
    checks.check_do_not_raise_errors_in_init_or_set_params,
    checks.check_get_params_invariance,
    checks.check_set_params,
    checks.check_mixin_order,
]
FITTING_CHECKS = [
    checks.check_estimators_fit_returns_self,
    checks.check_estimators_overwrite_params,
    checks.check_dont_overwrite_parameters,
    checks.check_estimators_unfitted,
    checks.check_fit_check_is_fitted,
    checks.check_fit_idempotent,
    checks.check_fit_score_takes_y,
    checks.check_dict_unchanged,
    checks.check_estimators_pickle,
    checks.check_pipeline_consistency,
    checks.check_readonly_memmap_input,
    checks.check_methods_subset_invariance,
    checks.check_methods_sample_order_invariance,
]


def as_table(X):
    """Make one row of an event table from each of a check's unordered numbers."""
    x = np.abs(np.asarray(X, dtype=float).reshape(len(X), -1)[:, 0])
    prior = (100 * x).astype(int) % 3
    columns = {
        "system": np.arange(len(x)),
        "start": prior / 2,
        "stop": prior / 2 + x + 0.1,
    }
    return pd.DataFrame({**columns, "event": 1, "count": 0, "prior": prior})


def with_past(X):
    """Give each row of `as_table` the failures that came before it."""
    table = as_table(X)
    past = table.loc[table.index.repeat(table["prior"])]
    number = past.groupby("system").cumcount()
    past = past.assign(start=number / 2, stop=(number + 1) / 2, prior=number)
    return pd.concat([table, past], ignore_index=True)


class OnRandomNumbers:
    """Lets the checks, which make their own data, reach an estimator's methods."""

    def _rows(self, X):
        needs_past = isinstance(self, tuple(WHOLE_HISTORY_MODELS))
        return with_past(X) if needs_past else as_table(X)

    def fit(self, X, y=None):
        return super().fit(self._rows(X))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = False, True
        return tags

    def predict(self, X):
        return super().predict(as_table(X))

    def score_samples(self, X, *, end=None):
        return super().score_samples(self._rows(X))[: len(X)]


ADAPTED = {
    model: type(
        f"Adapted{model.__name__}", (OnRandomNumbers, model), {"__module__": __name__}
    )
    for model in MODELS
}
# Pickle finds a class by its name in its module.
globals().update({adapted.__name__: adapted for adapted in ADAPTED.values()})


@pytest.mark.parametrize(
    "estimator",
    [*MODELS, nh.MeanCumulativeFunction, LeastSquares, Newton, PSO, Firefly, MLEPSO],
)
def test_construction_checks(estimator):
    for check in CONSTRUCTION_CHECKS:
        check(estimator.__name__, estimator())


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.ExplosionWarning")
@every_model
def test_fitting_checks(model):
    for check in FITTING_CHECKS:
        check(model.__name__, ADAPTED[model]())


@every_model
def test_cross_validation_scores_each_folds_own_rows(model):
    X = fleet(model)
    by_rows = ForwardSplit(3) if model in WHOLE_HISTORY_MODELS else KFold(3)
    for cv in (by_rows, TimeSeriesSplit(3), GroupKFold(2)):
        groups = X["system"] if isinstance(cv, GroupKFold) else None
        result = cross_validate(
            model(), X, groups=groups, cv=cv, return_estimator=True, return_indices=True
        )
        folds = zip(result["estimator"], result["indices"]["test"], strict=True)
        expected = [fit.score_samples(X)[rows].sum() for fit, rows in folds]
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(result["test_score"], expected)


@pytest.mark.parametrize("model", [m for m in MODELS if m not in LIFETIME_MODELS])
def test_time_series_split_on_plain_times_equals_the_table(model):
    times = np.ceil(series(model)["stop"].to_numpy() * 50)
    plain, table = (
        cross_val_score(model(), X, cv=TimeSeriesSplit(2))
        for X in (np.unique(times), nh.event_table(np.unique(times)))
    )
    np.testing.assert_allclose(plain, table, rtol=1e-9)


def test_a_tie_across_a_split_is_kept():
    times = [1, 3, 4, 7, 7, 9, 12, 13]
    plain, table = (
        cross_val_score(nh.PowerLawProcess(), X, cv=TimeSeriesSplit(2, test_size=2))
        for X in (times, nh.event_table(times))
    )
    np.testing.assert_allclose(plain, table)


def test_folds_of_a_table_leave_the_slope_alone():
    X = nh.LogLinearProcess.from_params(a=20, b=0.02).sample(end=100, random_state=0)
    whole = nh.LogLinearProcess().fit(X)
    fits = cross_validate(nh.LogLinearProcess(), X, cv=5, return_estimator=True)
    np.testing.assert_allclose(
        [fit.b_ for fit in fits["estimator"]], whole.b_, atol=0.002
    )


def test_default_folds_of_plain_times_run_and_warn():
    search = GridSearchCV(nh.ExponentialProcess(), {"solver": ["newton", "ls"]})
    with pytest.warns(DataWarning, match="event_table"):
        search.fit(load_ntds()["stop"].to_numpy())
    assert np.isfinite(search.best_score_)


def test_folds_of_a_raw_frame_warn_unless_they_are_whole_systems():
    X = fleet(nh.PowerLawProcess)
    log = X.rename(columns={"stop": "time"})[["system", "time", "event"]]
    gaps = pd.DataFrame({"gap": np.diff(load_ntds()["stop"], prepend=0)})
    for frame in (log, gaps, gaps["gap"]):
        with pytest.warns(DataWarning, match="starts each system's clock afresh"):
            cross_val_score(nh.PowerLawProcess(), frame, cv=TimeSeriesSplit(4))
    by_frame, by_table = (
        cross_val_score(
            nh.PowerLawProcess(), data, groups=X["system"], cv=GroupKFold(2)
        )
        for data in (log, X)
    )
    np.testing.assert_allclose(by_frame, by_table)
    fit = nh.PowerLawProcess().fit(log)
    assert fit.score(log[log["system"] == 2]) == fit.score(X[X["system"] == 2])


def test_a_solver_name_takes_nested_settings():
    model = nh.ExponentialProcess("pso").set_params(solver__n_particles=7)
    assert clone(model).get_params()["solver__n_particles"] == 7
    model.set_params(solver__max_iter=9, solver="firefly")
    assert repr(model.solver) == "Firefly(max_iter=9)"
    with pytest.raises(ValueError, match="n_particles"):
        nh.ExponentialProcess().set_params(solver__n_particles=7)


@pytest.mark.slow
def test_grid_search_over_solver_settings():
    grid = {"solver": ["pso", "firefly", "mle-pso"], "solver__n_particles": [20, 30]}
    model, X = nh.PowerLawProcess(random_state=0), load_ntds()
    search = GridSearchCV(model, grid, cv=TimeSeriesSplit(2), n_jobs=2).fit(X)
    by_newton = cross_val_score(model, X, cv=TimeSeriesSplit(2)).mean()
    np.testing.assert_allclose(
        search.cv_results_["mean_test_score"], by_newton, atol=0.01
    )


def test_randomized_search_with_a_scorer():
    search = RandomizedSearchCV(
        Pipeline([("model", nh.PowerLawProcess("mle-pso", random_state=0))]),
        {"model__solver__inertia": stats.uniform(0.4, 0.4)},
        n_iter=2,
        scoring=neg_count_rmse,
        cv=TimeSeriesSplit(2),
        n_jobs=2,
        random_state=0,
    ).fit(load_ntds())
    assert search.score(load_ntds()) == pytest.approx(
        neg_count_rmse(nh.PowerLawProcess().fit(load_ntds()), load_ntds())
    )


@pytest.mark.parametrize("search", [GridSearchCV, RandomizedSearchCV])
def test_a_search_over_models_finds_the_true_one(search):
    X = nh.GompertzProcess.from_params(a=0.2, b=0.03).sample(
        end=100, n_systems=4, random_state=0
    )
    models = [nh.ExponentialProcess(), nh.GompertzProcess(), nh.GammaLifetime()]
    options = {"n_iter": 3} if search is RandomizedSearchCV else {}
    pipeline = Pipeline([("model", models[0])])
    found = search(pipeline, {"model": models}, cv=GroupKFold(2), n_jobs=2, **options)
    found.fit(X, groups=X["system"])
    assert isinstance(found.best_estimator_[-1], nh.GompertzProcess)
