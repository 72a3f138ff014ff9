"""Forecasts of distributions whose few long gaps outweigh all the others."""

import numpy as np
import pytest
from scipy import stats

from sklearn_nhpp import (
    EnsembleProcess,
    GammaLifetime,
    RenewalProcess,
    WeibullLifetime,
    event_table,
)
from sklearn_nhpp._models.gaps import simulation
from sklearn_nhpp.exceptions import DataWarning, UnboundedWarning


def all_entered_late():
    lifetimes = 10 * np.exp(stats.lomax.ppf((np.arange(30) + 0.5) / 30, 3))
    return event_table(lifetimes=lifetimes, entry=np.full(30, 10.0))


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.AssumptionWarning")
@pytest.mark.parametrize(
    "model",
    [WeibullLifetime(), GammaLifetime(), RenewalProcess(distribution="weibull")],
)
def test_no_forecast_rests_on_ages_that_nobody_observed(model):
    with pytest.warns(UnboundedWarning):
        model.fit(all_entered_late())
    with pytest.raises(ValueError, match="No unit was observed before age 10"):
        model.forecast(10)
    with pytest.raises(ValueError, match="No unit was observed before age 10"):
        model.time_to_next_failure()


def test_an_ensemble_says_that_it_goes_on_without_such_distributions():
    X = all_entered_late()
    model = EnsembleProcess().fit(X)
    with pytest.warns(DataWarning, match="75% .* No unit was observed before age 10"):
        expected = model.forecast(10)["expected"].item()
    with pytest.warns(DataWarning, match="75% .* No unit was observed before age 10"):
        wait = model.time_to_next_failure()["median"]
    # The exponential distribution is left, which is the same at every age.
    rate = len(X) / (X["stop"] - X["start"]).mean()
    assert expected == pytest.approx(10 * rate, rel=0.05)
    assert wait == pytest.approx(np.log(2) / rate, rel=0.05)


def test_blocks_of_gaps_count_as_single_ones_do(monkeypatch):
    # A large fleet gets as few single draws for each path as this.
    monkeypatch.setattr(simulation, "_MOST_SINGLE_DRAWS", 60 * 8_000)
    dist = stats.lognorm(3)
    model = RenewalProcess.from_params(
        mu=dist.mean(), sigma2=dist.var(), distribution="lognormal"
    )
    times = np.cumsum(dist.rvs((2_000, 1_000), random_state=0), axis=1)
    counts = (times <= 20_000).sum(axis=1)
    expected, _, upper = model.forecast(20_000).iloc[0]
    assert expected == pytest.approx(model.mean_value(20_000), rel=0.02)
    assert upper == pytest.approx(np.quantile(counts, 0.975), rel=0.05)
