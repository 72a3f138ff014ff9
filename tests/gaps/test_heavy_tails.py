"""Forecasts of laws whose few long gaps outweigh all the others."""

import numpy as np
import pytest
from scipy import stats

from sklearn_nhpp import GammaLifetime, RenewalProcess, WeibullLifetime, event_table
from sklearn_nhpp._models.gaps import future
from sklearn_nhpp.exceptions import UnboundedWarning


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.AssumptionWarning")
@pytest.mark.parametrize(
    "model",
    [WeibullLifetime(), GammaLifetime(), RenewalProcess(distribution="weibull")],
)
def test_no_forecast_rests_on_ages_that_nobody_watched(model):
    lifetimes = 10 * np.exp(stats.lomax.ppf((np.arange(30) + 0.5) / 30, 3))
    with pytest.warns(UnboundedWarning):
        model.fit(event_table(lifetimes=lifetimes, entry=np.full(30, 10.0)))
    with pytest.raises(ValueError, match="No unit was watched before age 10"):
        model.forecast(10)
    if not isinstance(model, RenewalProcess):
        with pytest.raises(ValueError, match="No unit was watched before age 10"):
            model.time_to_next_failure()


def test_blocks_of_gaps_count_as_single_ones_do(monkeypatch):
    # A large fleet gets as few single draws for each path as this.
    monkeypatch.setattr(future, "_MOST_SINGLE_DRAWS", 60 * 8_000)
    law = stats.lognorm(3)
    model = RenewalProcess.from_params(
        mu=law.mean(), sigma2=law.var(), distribution="lognormal"
    )
    times = np.cumsum(law.rvs((2_000, 1_000), random_state=0), axis=1)
    counts = (times <= 20_000).sum(axis=1)
    expected, _, upper = model.forecast(20_000).iloc[0]
    assert expected == pytest.approx(model.mean_value(20_000), rel=0.02)
    assert upper == pytest.approx(np.quantile(counts, 0.975), rel=0.05)
