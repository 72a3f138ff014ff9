"""One system that is unlike all the others, which no gamma law describes."""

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
    # Under a gamma law with the variance 2, its count to come is negative binomial.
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
