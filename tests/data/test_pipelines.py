import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.pipeline import make_pipeline

from sklearn_nhpp import AlphaSeriesProcess, GompertzProcess, event_table
from sklearn_nhpp.preprocessing import DatesToEvents, GapsToEvents, SelectColumns

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)

START = pd.Timestamp("2024-01-01")
GAPS = pd.Series(
    np.ceil(np.random.default_rng(0).gamma(3, 60 / np.arange(1, 31) ** 0.5))
)
DATES = START + pd.to_timedelta(GAPS.cumsum(), unit="D")
TABLE = event_table(gaps=GAPS)
MODELS = pytest.mark.parametrize("model", [GompertzProcess, AlphaSeriesProcess])


def scores(estimator, X, cv, groups=None):
    result = cross_validate(
        estimator, X, cv=cv, groups=groups, return_train_score=True, error_score="raise"
    )
    return [result["train_score"], result["test_score"]]


@MODELS
@pytest.mark.parametrize(
    ("transformer", "X"),
    [(GapsToEvents(), GAPS), (DatesToEvents(start=START), DATES.to_numpy())],
)
def test_time_series_scores_are_those_of_the_table(model, transformer, X):
    cv = TimeSeriesSplit(3)
    np.testing.assert_array_equal(
        scores(make_pipeline(transformer, model()), X, cv), scores(model(), TABLE, cv)
    )


@MODELS
def test_the_first_date_changes_no_fit_and_predictions_line_up(model):
    dates = pd.Series([START, *DATES]).sample(frac=1, random_state=0)
    pipeline = make_pipeline(DatesToEvents(), model()).fit(dates)
    bare = model().fit(TABLE)
    assert pipeline[-1].params_ == pytest.approx(bare.params_, rel=1e-6)
    assert pipeline.score(dates) == pytest.approx(bare.score(TABLE))
    expected = bare.mean_value((dates - START).dt.days.to_numpy())
    np.testing.assert_allclose(pipeline.predict(dates), expected, rtol=1e-5)


@MODELS
@pytest.mark.filterwarnings("ignore:The log gives no end")
def test_a_raw_fleet_under_group_folds(model):
    log = pd.DataFrame({"TBF": GAPS, "Asset": list("abc") * 10, "Cost": 1})
    pipeline = make_pipeline(
        SelectColumns(gap="TBF", system="Asset"), GapsToEvents(), model()
    )
    table = event_table(gaps=GAPS, system=log["Asset"])
    np.testing.assert_allclose(
        scores(pipeline, log, GroupKFold(3), log["Asset"]),
        scores(model(), table, GroupKFold(3), table["system"]),
        rtol=1e-7,
    )


def test_a_search_over_models_on_an_array_of_gaps():
    models, cv = [GompertzProcess(), AlphaSeriesProcess()], TimeSeriesSplit(2)
    pipeline = make_pipeline(GapsToEvents(new_data="continue"), models[0])
    search = GridSearchCV(pipeline, {"gompertzprocess": models}, cv=cv)
    search.fit(GAPS.to_numpy())
    expected = [scores(model, TABLE, cv)[1].mean() for model in models]
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], expected)
