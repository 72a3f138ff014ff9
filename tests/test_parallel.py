"""Workers behave as the caller would: in configuration, and in warnings."""

import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn import config_context, get_config
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import sklearn_nhpp as nh
from sklearn_nhpp._checks import quietly, warn
from sklearn_nhpp._parallel import parallel_map, run_seeded
from sklearn_nhpp.datasets import load_cgd
from sklearn_nhpp.exceptions import DataWarning

BACKENDS = ["threading", pytest.param("loky", marks=pytest.mark.slow)]


@pytest.fixture(params=BACKENDS)
def backend(request):
    with parallel_config(request.param):
        yield


def test_repetitions_see_the_configuration(backend):
    with config_context(transform_output="pandas"):
        seen = run_seeded(
            lambda rng: get_config()["transform_output"],
            4,
            random_state=0,
            n_jobs=2,
            progress=None,
        )
    assert seen == ["pandas"] * 4
    assert get_config()["transform_output"] == "default"


def test_warnings_reach_the_caller_once_unless_it_is_quiet(backend):
    def task(number):
        warn(f"remainder {number % 2}", DataWarning)
        return number

    with pytest.warns(DataWarning) as caught:
        filters = list(warnings.filters)
        assert list(parallel_map(task, range(6), 2)) == list(range(6))
        assert warnings.filters == filters
    assert [str(one.message) for one in caught] == ["remainder 0", "remainder 1"]
    assert {one.filename for one in caught} == {__file__}
    with quietly():
        assert list(parallel_map(task, range(6), 2)) == list(range(6))


def needs_frames():
    """Return a model whose pipeline selects a column by name after scaling."""
    steps = make_pipeline(StandardScaler(), FunctionTransformer(lambda X: X[["age"]]))
    return nh.ProportionalIntensityProcess(covariates=steps)


@pytest.mark.parametrize(
    "answer",
    [
        lambda X, n: nh.compare(X, [needs_frames()], n_jobs=n)[["aic"]],
        lambda X, n: nh.backtest(needs_frames(), X, n_jobs=n),
        lambda X, n: nh.EnsembleProcess([needs_frames()], n_jobs=n).fit(X).forecast(9),
    ],
    ids=["compare", "backtest", "ensemble"],
)
def test_a_model_that_needs_pandas_output_works_in_workers(backend, answer):
    X = load_cgd()[["system", "start", "stop", "event", "age", "treat"]]
    with config_context(transform_output="pandas"):
        serial, parallel = answer(X, 1), answer(X, 2)
    assert np.isfinite(serial.select_dtypes("number").to_numpy(float)).all()
    pd.testing.assert_frame_equal(parallel, serial)
