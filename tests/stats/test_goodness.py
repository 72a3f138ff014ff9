from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_nhpp
from sklearn_nhpp import (
    ExponentialProcess,
    HomogeneousPoissonProcess,
    PowerLawProcess,
    RenewalProcess,
    event_table,
)
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp.datasets import load_badush, load_generator_fans
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import GapsToEvents
from sklearn_nhpp.solvers import PSO
from sklearn_nhpp.stats import goodness_of_fit

run = partial(goodness_of_fit, n_resamples=19, random_state=0, progress=False)

GAPS = np.random.default_rng(0).exponential(size=30)
TIMES = np.cumsum(GAPS)
UNIT_RATE = HomogeneousPoissonProcess.from_params(rate=1)
COUNTS = event_table([10, 20, 30, 40], counts=[8, 15, 9, 12])
MODELS = [
    value
    for name, value in vars(sklearn_nhpp).items()
    if isinstance(value, type)
    and issubclass(value, ParametricModel)
    and name != "PoissonProcess"
]


def test_crows_cramer_von_mises_statistic(reference):
    X = reference("crow_three_systems")
    shape = PowerLawProcess().fit(X).shape_ * 35 / 36
    model = PowerLawProcess.from_params(scale=1, shape=shape)
    result = run(model, X, statistic="cvm", residuals="times")
    assert result.statistic == pytest.approx(0.069, abs=1e-3)


@pytest.mark.parametrize(
    ("size", "distance", "pvalue"),
    [
        # Mahmood and Algamal (2021), table 1: statistics, then critical values.
        (29, 0.1164, 0.7847),
        (33, 0.1438, 0.4604),
        (84, 0.0927, 0.4392),
        (29, 0.2457, 0.05),
        (33, 0.2308, 0.05),
        (84, 0.1461, 0.05),
    ],
)
def test_the_plain_pvalue_is_that_of_the_gamma_paper(size, distance, pvalue):
    shares = np.arange(1, size + 1) / size * (1 - distance)
    ages = event_table(lifetimes=stats.gamma.ppf(shares, 2))
    model = RenewalProcess.from_params(mu=2, sigma2=2)
    result = goodness_of_fit(model, ages, method="plain")
    assert result.statistic == pytest.approx(distance)
    assert result.pvalue == pytest.approx(pvalue, abs=6e-4)


def test_plain_tests_agree_with_scipy():
    expected = stats.kstest(TIMES[:-1] / TIMES[-1], "uniform")
    assert tuple(run(UNIT_RATE, TIMES, method="plain")) == pytest.approx(expected[:2])
    found = run(UNIT_RATE, TIMES, end=99, method="plain", residuals="gaps")
    assert tuple(found) == pytest.approx(stats.kstest(GAPS, "expon")[:2])
    found = run(HomogeneousPoissonProcess(), COUNTS, method="plain")
    assert tuple(found) == pytest.approx(tuple(stats.chisquare(COUNTS["count"])))
    assert run(UNIT_RATE, COUNTS, method="plain").pvalue == pytest.approx(
        stats.chi2.sf((4 + 25 + 1 + 4) / 10, 4)
    )


def test_sparse_counts_are_merged_no_further_than_the_fit_allows():
    sparse = event_table([1, 2, 3, 4], counts=[7, 1, 1, 3])
    found = run(HomogeneousPoissonProcess(), sparse, method="plain")
    assert tuple(found) == pytest.approx(tuple(stats.chisquare([8, 4])))
    result = run(PowerLawProcess(), sparse)
    expected = np.diff(result.model.mean_value(np.arange(5)))
    assert expected.min() > 1 and expected[2:].max() < 2
    merged = stats.chisquare([7, 1, 4], [*expected[:2], expected[2:].sum()])
    assert result.statistic == pytest.approx(merged.statistic)


@pytest.mark.slow
def test_known_parameters_are_not_refitted_and_others_are():
    options = {"statistic": "ad", "residuals": "gaps", "n_resamples": 300}
    # The statistic's mean is 1 with a known scale, and 0.596 with an estimated one.
    known = run(UNIT_RATE, TIMES, **options)
    assert known.model is UNIT_RATE
    assert known.null_distribution.mean() == pytest.approx(1, abs=0.15)
    fitted = run(HomogeneousPoissonProcess(), TIMES, **options)
    assert fitted.null_distribution.mean() == pytest.approx(0.596, abs=0.07)
    n_above = np.sum(fitted.null_distribution >= fitted.statistic)
    assert fitted.pvalue == (n_above + 1) / 301


def test_kolmogorovs_distance_is_compared_at_one_size():
    # Resamples have about 4 times the failures of the data, and mean 0.87 / root n.
    options = {"statistic": "ks", "residuals": "times", "n_resamples": 99}
    null = run(UNIT_RATE, TIMES, end=120, **options).null_distribution
    assert null.mean() == pytest.approx(0.87 / 30**0.5, rel=0.15)


def test_refits_keep_the_bounds():
    fixed = run(HomogeneousPoissonProcess(bounds={"rate": (1, 1)}), TIMES)
    known = run(UNIT_RATE, TIMES)
    assert fixed.null_distribution == pytest.approx(known.null_distribution)


def test_fitted_and_unfitted_models_agree_and_stay_as_they_are():
    blank, fitted = PowerLawProcess(), PowerLawProcess().fit(TIMES)
    expected = run(blank, TIMES)
    assert not hasattr(blank, "params_")
    assert expected.model.params_ == fitted.params_
    assert tuple(run(fitted, event_table(TIMES))) == pytest.approx(tuple(expected))
    other = PowerLawProcess().fit(TIMES[:9])
    with pytest.warns(DataWarning, match="fitted to other data"):
        assert tuple(run(other, TIMES)) == tuple(expected)
    assert other.end_ == TIMES[8]


def test_pipelines_and_searches():
    expected = pytest.approx(tuple(run(PowerLawProcess(), TIMES)))
    pipeline, gaps = make_pipeline(GapsToEvents(), PowerLawProcess()), pd.Series(GAPS)
    assert tuple(run(pipeline, gaps)) == expected
    assert not pipeline[0].__sklearn_is_fitted__()
    assert tuple(run(pipeline.fit(gaps), gaps)) == expected
    table = event_table(TIMES)
    search = GridSearchCV(PowerLawProcess(), {"solver": ["newton"]}, cv=2).fit(table)
    assert tuple(run(search, table)) == expected


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_seed_fixes_the_result_for_a_swarm_and_any_n_jobs():
    model = PowerLawProcess(PSO(n_particles=8, max_iter=5))
    serial = run(model, TIMES, n_resamples=5)
    with parallel_config(backend="threading"):
        shared = run(model, TIMES, n_resamples=5, n_jobs=2)
    assert serial.statistic == shared.statistic
    assert_array_equal(serial.null_distribution, shared.null_distribution)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")
@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_rejected_on_two_tight_clusters(model):
    times = np.sort(np.append(10 + TIMES / 99, 90 + TIMES[:20] / 99))
    options = {"period": 50} if model is sklearn_nhpp.SeasonalProcess else {}
    assert run(model(**options), event_table(times, end=100)).pvalue == 0.05


def test_each_kind_of_residuals_sees_its_own_fault():
    rng = np.random.default_rng(0)
    regular = np.cumsum(rng.gamma(8, size=60))
    result = run(HomogeneousPoissonProcess(), regular, n_resamples=99)
    assert (result.residuals, result.pvalue) == ("gaps", 0.01)
    assert run(HomogeneousPoissonProcess(), regular, residuals="times").pvalue > 0.5
    sorted_gaps = np.cumsum(np.sort(GAPS))
    result = run(HomogeneousPoissonProcess(), sorted_gaps, n_resamples=99)
    assert (result.residuals, result.pvalue <= 0.02) == ("times", True)


def test_censored_lifetimes_are_resampled_alike_by_two_equivalent_models():
    fans = partial(run, X=load_generator_fans(), n_resamples=99, resolution=0)
    poisson = fans(HomogeneousPoissonProcess()).null_distribution
    renewal = fans(RenewalProcess(distribution="exponential")).null_distribution
    assert stats.ks_2samp(poisson, renewal).pvalue > 0.01


def test_a_right_model_passes_on_a_shuffled_part_of_a_fleet():
    model = PowerLawProcess.from_params(scale=1, shape=1.5)
    rows = model.sample(end=10, n_systems=8, random_state=0)
    rows = rows.sample(frac=0.6, random_state=0)
    assert run(model, rows).pvalue > 0.1
    assert run(UNIT_RATE, rows).pvalue <= 0.1


def test_rounded_times_do_not_reject_a_correct_model():
    days = np.ceil(np.cumsum(np.random.default_rng(0).exponential(2.5, 300)))
    model = HomogeneousPoissonProcess()
    assert run(model, days, resolution=0).pvalue <= 0.1
    with pytest.warns(DataWarning, match="steps of 0.142857"):
        result = run(model, days / 7)
    assert result.pvalue > 0.1
    assert tuple(run(model, days, resolution=1)) == pytest.approx(tuple(result))


def test_rounded_lifetimes_are_spread_too():
    ages = np.round(np.random.default_rng(0).gamma(16, 0.5, 400))
    model = RenewalProcess.from_params(mu=8, sigma2=4)
    assert run(model, event_table(lifetimes=ages), resolution=0).pvalue == 0.05
    assert run(model, event_table(lifetimes=ages), resolution=1).pvalue > 0.1


def test_rounding_that_is_not_undone_is_reported():
    with pytest.warns(DataWarning, match="steps of 1. The plain p-value"):
        run(RenewalProcess(), load_badush(), method="plain")
    with pytest.warns(DataWarning, match="1 of the 31 failures tie"):
        result = run(UNIT_RATE, np.append(TIMES, TIMES[-1]))
    assert np.isfinite(result.statistic)


def test_a_model_that_overflows_on_the_data_is_rejected():
    model = sklearn_nhpp.GompertzProcess.from_params(a=1, b=100)
    assert run(model, TIMES).pvalue == 0.05


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (TIMES, {"statistic": "chi2"}, "needs counts by period"),
        (TIMES, {"statistic": "KS"}, "Did you mean 'ks'"),
        (TIMES, {"statistic": "ad", "method": "plain"}, "has no p-value"),
        (TIMES, {"n_resamples": 0}, "at least 1"),
        (TIMES, {"n_jobs": 0}, "n_jobs must be"),
        (TIMES, {"resolution": -1}, "resolution"),
        (TIMES, {"resolution": 1, "method": "plain"}, "serves the bootstrap"),
        (np.arange(1.0, 3000), {"n_resamples": 10**6}, "above the limit"),
        ([3.0], {}, "at least 2 failures"),
        (COUNTS, {"statistic": "ks"}, "statistic='chi2'"),
        (COUNTS, {"residuals": "gaps"}, "residuals='auto'"),
        (COUNTS[:1], {}, "nothing to test"),
        (load_generator_fans(), {"method": "plain", "resolution": 0}, "58 censored"),
    ],
)
def test_bad_calls_are_refused(X, options, message):
    with pytest.raises(ValueError, match=message):
        run(HomogeneousPoissonProcess(), X, **options)


def test_a_model_that_yields_no_testable_data_is_refused():
    model = ExponentialProcess.from_params(alpha=1e-9, beta=1)
    with pytest.raises(ValueError, match="can hardly have produced X"):
        run(model, TIMES, end=99)


def test_a_model_that_yields_absurdly_much_data_is_refused():
    model = HomogeneousPoissonProcess.from_params(rate=100)
    with pytest.raises(ValueError, match="Check the unit of its parameters"):
        run(model, TIMES, end=99, n_resamples=10**6)
