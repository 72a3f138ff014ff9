"""Dated fleets with a season: by mode, after a merge, and in cross-validation."""

import numpy as np
import pandas as pd
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.model_selection import ForwardSplit

DAY = pd.Timedelta(days=1)
FIRST = pd.Timestamp("2019-01-01")
ASSETS = pd.DataFrame({"system": range(12), "start": FIRST + 50 * DAY * np.arange(12)})


def table(assets=ASSETS, **window):
    """Return a Poisson log of four years, whose two modes share a season."""
    rng = np.random.default_rng(0)
    days, system = rng.uniform(0, 1461, 2000), rng.integers(0, 12, 2000)
    season = np.exp(0.8 * np.cos(2 * np.pi * days / 365.25) - 0.8)
    log = pd.DataFrame({"system": system, "date": FIRST + DAY * days})
    log["mode"] = rng.choice(["seal", "belt"], 2000)
    log = log[(rng.random(2000) < season) & (days > 50 * system)]
    log = log[log["system"].isin(assets["system"])]
    options = {"start": FIRST, "end": FIRST + 1461 * DAY, "keep": ["mode"]}
    return nh.event_table(log, assets=assets, **options, **window)


def test_a_season_that_the_modes_share_is_not_counted_again_as_shocks():
    X, models = table(), [nh.SeasonalProcess(), nh.FailureModeProcess()]
    models[1].set_params(estimator=nh.SeasonalProcess())
    whole, by_mode = (model.fit(X).forecast(90).iloc[0] for model in models)
    np.testing.assert_allclose(by_mode, whole, rtol=0.1)


def test_a_table_that_was_built_apart_is_scored_on_the_same_calendar():
    model = nh.FailureModeProcess(nh.SeasonalProcess()).fit(table(until="2022-01-01"))
    later, apart = (table(a, since="2022-01-01") for a in (ASSETS, ASSETS[3:]))
    assert model.score(apart) == pytest.approx(model.score(later[later["system"] > 2]))


def test_the_ensemble_says_when_a_merge_has_cost_it_the_season():
    merged = table().merge(ASSETS[["system"]].assign(site="north"))
    with pytest.warns(DataWarning, match="cycle of 365 units"):
        nh.EnsembleProcess().fit(merged)


def test_forward_folds_follow_the_calendar():
    X = table()
    X = X[(X["system"] > 3) | (X["stop"] < 700)]
    begins, is_first = X["start"] + X["calendar_offset"], ~X["system"].duplicated()
    for train, test in ForwardSplit().split(X):
        assert begins.mask(is_first).iloc[train].max() <= begins.iloc[test].min()


def test_the_mean_of_a_short_season_over_whole_cycles_is_one():
    model = nh.SeasonalProcess(period=365.25 / 52).fit(table())
    edges = 3.0 + 16 * 365.25 / 52 * np.arange(5)
    np.testing.assert_allclose(model._process.mean_season(edges), 1)
