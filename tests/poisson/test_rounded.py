"""Poisson processes on times that were recorded in whole steps."""

import numpy as np
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp import metrics
from sklearn_nhpp.solvers import PSO
from tests.poisson.formulas import FORMULAS

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)
EXACT = np.sort(100 * np.random.default_rng(0).random(150) ** 2)
DAYS = np.ceil(EXACT)
COUNTS = np.bincount(DAYS.astype(int), minlength=101)[1:]


@pytest.mark.parametrize("model", FORMULAS)
def test_days_are_counts_by_day(model):
    rounded = model(resolution=1).fit(DAYS, end=100)
    counted = model().fit(nh.event_table(np.arange(1.0, 101), counts=COUNTS))
    assert rounded.log_likelihood_ == pytest.approx(counted.log_likelihood_, abs=1e-7)
    assert rounded.score(DAYS, end=100) == pytest.approx(rounded.log_likelihood_)
    np.testing.assert_allclose(rounded.forecast(30), counted.forecast(30), 0.02, 1)


@pytest.mark.parametrize("model", FORMULAS)
def test_the_score_is_the_chance_of_the_steps_over_their_length(model):
    mean, _, params = FORMULAS[model]
    X = nh.event_table([5.0, 5, 5, 10, 20, 20], start=2, end=27)
    edges = np.array([2.0, 5, 10, 15, 20, 27])
    chance = stats.poisson.logpmf([3, 1, 0, 2, 0], np.diff(mean(edges, **params)))
    known = model.from_params(**params, resolution=5)
    assert known.score(X) == pytest.approx(chance.sum() - 6 * np.log(5))


@pytest.mark.parametrize("step", [1e-5, 1e-13])
@pytest.mark.parametrize("model", [nh.PowerLawProcess, nh.InflectionSShapedProcess])
def test_a_fine_step_gives_the_fit_of_exact_times(model, step):
    fine, exact = model(resolution=step).fit(EXACT + 1), model().fit(EXACT + 1)
    assert fine.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=1e-3)


def test_ties_count_within_a_system_and_not_across():
    X = nh.event_table([1.0, 1, 1, 3], system=[0, 0, 1, 1], end=4)
    model = nh.HomogeneousPoissonProcess(resolution=1).fit(X)
    chance = stats.poisson.logpmf([2, 0, 0, 0, 1, 0, 1, 0], 0.5).sum()
    assert (model.rate_, model.log_likelihood_) == pytest.approx((0.5, chance))


def test_rounded_lifetimes_give_the_interval_censored_weibull():
    ages = np.round(4 * np.random.default_rng(0).weibull(2, 60) + 0.5)
    X = nh.event_table(lifetimes=np.minimum(ages, 7), event=ages < 7)
    model = nh.PowerLawProcess(resolution=1).fit(X)
    ended = ages[ages < 7]
    steps = np.column_stack([ended - 0.5, ended + 0.5])
    data = stats.CensoredData(interval=steps, right=np.full((ages >= 7).sum(), 7.0))
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert (model.shape_, model.scale_) == pytest.approx((shape, scale), rel=1e-4)
    assert model.score(X) == pytest.approx(model.log_likelihood_)


def test_duanes_slope_takes_the_count_at_the_end_of_each_day():
    model = nh.PowerLawProcess("ls", resolution=1).fit(DAYS, end=100)
    totals = np.searchsorted(DAYS, DAYS, side="right")
    assert model.shape_ == pytest.approx(np.polyfit(np.log(DAYS), np.log(totals), 1)[0])


def test_the_errors_of_a_perfect_fit_vanish_though_its_times_are_rounded():
    days = np.ceil((np.arange(1, 41) / 10) ** 2)
    truth = nh.PowerLawProcess.from_params(scale=0.01, shape=0.5, resolution=1)
    assert metrics.max_percentage_error(truth, days) < 1e-12
    fit = nh.PowerLawProcess(PSO("mpe", 20), resolution=1, random_state=0).fit(days)
    assert fit.shape_ == pytest.approx(0.5, abs=0.02)


def test_gaps_are_those_of_failures_spread_over_their_steps():
    # They lie at 1/3, 2/3 and 2.5, against fitted gaps of 1.
    known = nh.HomogeneousPoissonProcess.from_params(rate=1, resolution=1)
    error = metrics.gap_mean_absolute_error(known, [1.0, 1, 3])
    assert error == pytest.approx((2 / 3 + 2 / 3 + 5 / 6) / 3)


@pytest.mark.parametrize("counts", [[3, 0, 4], [0, 0, 0]])
def test_a_step_changes_nothing_for_counts(counts):
    X = nh.event_table([5.0, 10, 15], counts=counts)
    stated, plain = (nh.HomogeneousPoissonProcess(resolution=h).fit(X) for h in (1, 0))
    assert stated.log_likelihood_ == pytest.approx(plain.log_likelihood_)
    assert stated.score(X) == pytest.approx(plain.score(X))
