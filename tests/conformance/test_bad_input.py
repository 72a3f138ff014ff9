"""Every estimator refuses bad input with a message that names the cause."""

import copy

import numpy as np
import pandas as pd
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp.exceptions import DataWarning
from tests.conformance.birth import BirthProcess
from tests.conformance.models import (
    LIFETIME_MODELS,
    MODELS,
    TRUTHS,
    fitted,
    series,
    truth,
)

pytestmark = pytest.mark.parametrize("model", [*MODELS, BirthProcess])
TIMES = [1.0, 2.5, 4.5, 9.0, 11.0]


def test_bad_data(model):
    cases = [
        ([], "empty"),
        ([1, np.nan, 3, 4], "(?i)nan|missing"),
        ([1, 2, 3, np.inf], "inf"),
        ([-1, 2, 3, 4], "-1"),
        (["a", "b", "c"], "'a'"),
        (np.ones((4, 2)), r"\(4, 2\)"),
        (pd.date_range("2020-01-01", periods=5), "event_table"),
    ]
    if model is not nh.HomogeneousPoissonProcess:
        cases.append((nh.event_table([], end=5), "needs at least"))
    if model not in LIFETIME_MODELS:
        cases.append(([3, 1, 2, 5], "gaps="))
    if len(TRUTHS[model]) > 1:
        cases.append(([4.0], f"needs at least {len(TRUTHS[model])} failures; got 1"))
    for X, message in cases:
        with pytest.raises(ValueError, match=message):
            model().fit(X)


def test_bad_ends(model):
    with pytest.raises(ValueError, match="end=10"):
        model().fit(TIMES, end=10)
    with pytest.raises(ValueError, match="plain times only"):
        model().fit(series(model), end=200)
    with pytest.raises(ValueError, match="write end=20"):
        model().fit(TIMES, 20)


def test_bad_settings(model):
    name = list(TRUTHS[model])[-1]
    for settings, message in [
        ({"solver": "neuton"}, "Did you mean 'newton'"),
        ({"solver": nh.solvers.PSO}, r"call it: PSO\(\)"),
        ({"bounds": {name + "x": (1, 2)}}, f"Did you mean '{name}'"),
        ({"bounds": {name: (2, 1)}}, "low is above high"),
        ({"bounds": {name: 2}}, "give its value twice"),
        ({"bounds": {name: (np.nan, 2)}}, "must be a pair"),
        ({"bounds": [(1, 2)]}, "must map a parameter's name"),
        ({"random_state": "seed"}, "random_state"),
    ]:
        with pytest.raises(ValueError, match=message):
            model(**settings).fit(series(model))


def test_a_failed_fit_keeps_the_earlier_one(model):
    fit = copy.deepcopy(fitted(model))
    with pytest.raises(ValueError, match="needs at least"):
        fit.set_params(solver="ls").fit(nh.event_table([], end=5))
    assert fit.mean_value(9) == fitted(model).mean_value(9)


def test_bad_parameters(model):
    params = TRUTHS[model]
    name = next(iter(params))
    with pytest.raises(ValueError, match=f"{name} must be a finite number"):
        model.from_params(**{**params, name: np.nan})
    with pytest.raises(ValueError, match="got 'colour'"):
        model.from_params(**params, colour=1)
    with pytest.raises(ValueError, match=f"also needs {name}"):
        model.from_params()


def test_bad_times(model):
    for t in (-1, np.nan, [1, np.inf], "5", None, pd.Timestamp("2020-01-01")):
        with pytest.raises(ValueError, match=r"^t\b"):
            truth(model).mean_value(t)
    with pytest.raises(ValueError, match="start"):
        truth(model).reliability(1, start=-2)


def test_absurd_samples_are_refused_at_once(model):
    for size in (
        {"n_events": 1e12},
        {"n_events": 10**5, "n_systems": 10**5},
        {"end": 100, "n_systems": 10**7},
    ):
        with pytest.raises(ValueError, match="limit of 50,000,000"):
            truth(model).sample(**size)
    with pytest.raises(ValueError, match="give end=, n_events="):
        truth(model).sample()


def test_counts_passed_as_y_are_not_dropped_in_silence(model):
    with pytest.warns(DataWarning, match=r"event_table\(times, counts=y\)"):
        truth(model).score(TIMES, [3, 0, 2, 1, 1])
