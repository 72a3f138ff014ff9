"""Systems that are worse than the fitted gamma would allow."""

import warnings

import numpy as np
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp.exceptions import AssumptionWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)


def fitted(first_count, **settings):
    """Fit 100 alike systems that have had 10 failures on average, and one more."""
    counts = [first_count, *stats.poisson.ppf((np.arange(100) + 0.5) / 100, 10)]
    X = nh.event_table(np.ones(101), counts=counts, system=np.arange(101))
    constant = nh.HomogeneousPoissonProcess()
    return nh.ProportionalIntensityProcess(constant, None, "gamma", **settings).fit(X)


def test_the_limits_of_one_bad_system_follow_its_own_record():
    model = fitted(45)
    with pytest.warns(AssumptionWarning, match="System '0' fails far more often"):
        ahead = model.forecast(1, by_system=True)
    # Under a gamma with the variance 2, its count to come is negative binomial.
    own = stats.nbinom(45.5, 10.5 / 20.5)
    assert ahead["upper"].iloc[0] == pytest.approx(own.ppf(0.975), abs=3)
    assert ahead["upper"].iloc[50] <= stats.poisson.ppf(0.975, 10) + 2
    worst = model.system_effects().iloc[0]
    assert worst["multiplier"] < 3 and worst["upper"] > 4.5


def test_alike_systems_keep_the_limits_of_their_common_rate():
    with warnings.catch_warnings():
        warnings.simplefilter("error", AssumptionWarning)
        ahead = fitted(10).forecast(1, by_system=True)
    assert ahead["upper"].median() == stats.poisson.ppf(0.975, 10)


def test_a_fixed_variance_is_taken_at_its_word():
    model = fitted(45, bounds={"rate": (10, 10), "frailty_variance": (0.05, 0.05)})
    upper = model.forecast(1, by_system=True)["upper"].iloc[0]
    assert upper == pytest.approx(stats.nbinom.ppf(0.975, 65, 30 / 40), abs=1)


def test_the_upper_limit_of_a_bad_system_allows_for_a_heavier_tail():
    counts = stats.nbinom.ppf((np.arange(200) + 0.5) / 200, 4, 4 / 12)
    X = nh.event_table(np.ones(200), counts=counts, system=np.arange(200))
    constant = nh.HomogeneousPoissonProcess()
    model = nh.ProportionalIntensityProcess(constant, None, "gamma").fit(X)
    ahead = model.forecast(1, by_system=True)

    def limit(share, variance, count):
        rate = 1 / variance + 8
        return stats.nbinom.ppf(share, 1 / variance + count, rate / (rate + 8))

    worst, best = ahead.iloc[-1], ahead.iloc[0]
    assert limit(0.975, 0.25, counts[-1]) + 3 < worst["upper"]
    assert worst["upper"] == pytest.approx(limit(0.975, 0.75, counts[-1]), abs=2)
    assert worst["lower"] == pytest.approx(limit(0.025, 0.25, counts[-1]), abs=1)
    assert best["upper"] == pytest.approx(limit(0.975, 0.25, counts[0]), abs=1)
