"""Gap models on times recorded in whole steps."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from sklearn_nhpp import (
    AlphaSeriesProcess,
    HomogeneousPoissonProcess,
    RenewalProcess,
    compare,
    event_table,
    metrics,
)
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._distributions.lifetime import GammaDistribution, WeibullDistribution
from sklearn_nhpp._distributions.trends import PowerTrend
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.gaps import rounded, terms
from sklearn_nhpp._models.gaps.terms import gap_terms
from sklearn_nhpp.exceptions import DataWarning, UnboundedWarning

LEVEL = PowerTrend(0.0)


@pytest.fixture(autouse=True)
def _infinities_are_ordinary():
    with np.errstate(all="ignore"):
        yield


def days(shape, size, mean=1.0, alpha=0.0, seed=0):
    gaps = np.random.default_rng(seed).gamma(shape, mean / shape, size)
    return np.ceil(np.cumsum(gaps / np.arange(1, size + 1) ** alpha))


def terms_of(X, step=1.0):
    return gap_terms(at_resolution(as_events(X), step), 0.5)


@pytest.mark.parametrize("shape", [0.5, 3.0])
@pytest.mark.parametrize("times", [(1, 1, 2), (1, 2, 3), (2, 3, 3), (1, 3)])
def test_the_likelihood_is_the_share_of_simulated_records_like_it(shape, times):
    gaps = np.random.default_rng(0).gamma(shape, 1.3 / shape, (200_000, 4))
    recorded = np.ceil(np.cumsum(gaps / np.arange(1, 5) ** 0.3, axis=1))
    size = len(times)
    share = np.mean((recorded[:, :size] == times).all(1) & (recorded[:, size] > 3))
    dist, X = GammaDistribution(shape, 1.3 / shape), event_table(times, end=3)
    chance = math.exp(terms_of(X).log_likelihood(dist, PowerTrend(0.3)))
    assert chance == pytest.approx(
        share, abs=4 * math.sqrt(share / 200_000) + share / 40
    )


def test_the_chances_of_all_records_add_up_to_one():
    dist, total = WeibullDistribution(4.0, 1.1), 0.0
    for counts in itertools.product(range(4), repeat=2):
        X = event_table(np.repeat([1.0, 2.0], counts), end=2)
        total += math.exp(terms_of(X).log_likelihood(dist, LEVEL))
    # Each record has its own number of parts, so the sum is not exact.
    assert total == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("step", [1.0, 0.1])
def test_exponential_gaps_score_as_poisson_counts(step):
    times = days(1, 120)
    counts = np.bincount(times.astype(int), minlength=141)[1:]
    expected = stats.poisson.logpmf(counts, counts.mean()).sum() - 120 * math.log(step)
    X = event_table(times * step, end=140 * step)
    model = RenewalProcess(distribution="exponential", resolution=step).fit(X)
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-8)
    general = terms_of(X, step).log_likelihood(GammaDistribution(1.0, model.mu_), LEVEL)
    assert general == pytest.approx(expected, abs=0.1)


def test_each_row_scores_as_it_does_under_a_constant_rate():
    X = event_table(days(1, 60, mean=2), end=200)
    poisson = fit_of(HomogeneousPoissonProcess(resolution=1).fit(X))
    rows = terms_of(X).rows(GammaDistribution(1.0, 200 / 60), LEVEL)
    expected = poisson.row_log_likelihood(poisson.events)
    # With m = 4 parts, three failures in one step are too likely by 1 / (2 m**2).
    assert rows == pytest.approx(expected, abs=1 / 32)


@pytest.mark.parametrize("step", [1e-4, 1e-12])
def test_a_fine_step_gives_the_exact_likelihood(step):
    times = np.cumsum(np.random.default_rng(0).gamma(3, 1, 30))
    exact = AlphaSeriesProcess().fit(times, end=110)
    fine = AlphaSeriesProcess(resolution=step).fit(times, end=110)
    assert fine.status_ == "optimum"
    assert fine.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=1e-3)
    assert fine.params_ == pytest.approx(exact.params_, rel=1e-3, abs=1e-4)


def fleet_with_gaps():
    times = [days(2, 25, mean=1.5, seed=seed) for seed in range(3)]
    X = event_table(np.concatenate(times), system=np.repeat([0, 1, 2], 25), end=60)
    return X.drop(index=[0, 7, 8, 40]).sample(frac=1, random_state=0)


def test_rows_add_up_in_any_order_and_for_a_batch():
    terms, shapes = terms_of(fleet_with_gaps()), np.array([[0.6], [2.0]])
    trend = PowerTrend(np.array([[0.1], [-0.2]]))
    totals = terms.log_likelihood(GammaDistribution(shapes, 1.0), trend)
    ordered = terms_of(fleet_with_gaps().sort_index())
    for total, shape, slope in zip(totals, shapes[:, 0], [0.1, -0.2], strict=True):
        arguments = GammaDistribution(shape, 1.0), PowerTrend(slope)
        rows = terms.rows(*arguments)
        assert rows.sum() == pytest.approx(total)
        assert rows[fleet_with_gaps().index.argsort()] == pytest.approx(
            ordered.rows(*arguments)
        )


def test_maintenance_changes_nothing():
    times, dist = np.array([2.0, 3, 3, 3, 5, 6, 6, 9]), WeibullDistribution(1.7, 2.0)
    planned = np.array([0, 0, 1, 0, 1, 1, 0, 0], dtype=bool)
    X = event_table(times, maintenance=planned, end=11)
    plain = event_table(times[~planned], end=11)
    assert terms_of(X).rows(dist, LEVEL).sum() == pytest.approx(
        terms_of(plain).log_likelihood(dist, LEVEL)
    )
    fits = [RenewalProcess("ls", resolution=1).fit(rows).params_ for rows in (X, plain)]
    assert fits[0] == pytest.approx(fits[1])


def test_the_short_cuts_for_long_series_change_little(monkeypatch):
    X = days(2, 1500, mean=5, alpha=0.3)
    arguments = WeibullDistribution(1.5, 5.5), PowerTrend(0.3)
    quick = terms_of(X).log_likelihood(*arguments)
    monkeypatch.setattr(rounded, "_MEMORY", 2000)
    monkeypatch.setattr(terms, "_NUMBER_NODES", 2000)
    full = terms_of(X).log_likelihood(*arguments)
    assert 0 < abs(quick - full) < 0.01


def test_rounded_lifetimes_are_interval_censored():
    X = event_table(
        lifetimes=[2, 2, 5, 7, 4], event=[1, 1, 1, 0, 1], entry=[0, 0, 1, 2, 3.5]
    )
    dist = stats.weibull_min(1.5, scale=5)
    chances = [dist.cdf(3) - dist.cdf(1)] * 2 + [
        dist.cdf(6) - dist.cdf(4),
        2 * dist.sf(7),
    ]
    chances = (
        np.array([*chances, dist.cdf(5) - dist.cdf(3.5)]) / dist.sf(X["start"]) / 2
    )
    bounds = {"mu": (dist.mean(),) * 2, "sigma2": (dist.var(),) * 2}
    model = RenewalProcess(distribution="weibull", bounds=bounds, resolution=2).fit(X)
    assert model.score_samples(X) == pytest.approx(np.log(chances))
    assert model.log_likelihood_ == pytest.approx(np.log(chances).sum())


@pytest.mark.parametrize("shape", [0.4, 6.0])
def test_the_distribution_is_recovered_and_its_residuals_are_exponential(shape):
    model = RenewalProcess(resolution=1).fit(days(shape, 1500))
    assert model.mu_**2 / model.sigma2_ == pytest.approx(shape, rel=0.12)
    fit = fit_of(model)
    spread = fit.process.spread_failures(np.random.default_rng(0), fit.events)
    assert np.array_equal(np.ceil(spread.stop), fit.events.stop)
    assert stats.kstest(fit.process.row_exposure(spread), "expon").pvalue > 0.05


@pytest.mark.parametrize("shape", [1.0, 6.0])
def test_least_squares_takes_the_rounding_out_of_the_variance(shape):
    model = RenewalProcess("ls", resolution=1).fit(days(shape, 20_000))
    assert (model.mu_, model.sigma2_) == pytest.approx((1, 1 / shape), rel=0.05)


def test_least_squares_warns_that_ties_weaken_a_trend():
    with pytest.warns(DataWarning, match="weakens the trend"):
        AlphaSeriesProcess("ls", resolution=1).fit(days(1, 100))


def test_errors_set_failures_evenly_within_their_steps():
    model = RenewalProcess.from_params(mu=1, sigma2=1, resolution=3)
    assert metrics.gap_mean_absolute_error(model, [3, 3, 6]) == pytest.approx(1.5 / 3)


def test_a_forecast_counts_from_within_the_last_step():
    model = RenewalProcess(distribution="weibull", resolution=1).fit(
        days(9, 60, mean=3)
    )
    dist = fit_of(model).process.distribution
    alive = stats.weibull_min(dist.shape, scale=dist.scale).sf
    expected = integrate.quad(alive, 2, 3)[0] / integrate.quad(alive, 0, 1)[0]
    assert model.reliability(2, start=model.end_) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("X", "mean"),
    [
        (np.ceil(7.3 * np.arange(1, 13)), 7.3),
        (event_table(lifetimes=[7, 7, 8, 7, 8, 5], event=[1, 1, 1, 1, 1, 0]), 7.5),
    ],
)
def test_gaps_that_may_all_be_alike_have_no_optimum(X, mean):
    model = RenewalProcess(distribution="weibull", resolution=1)
    with pytest.warns(UnboundedWarning, match="no scatter"):
        assert model.fit(X).mu_ == pytest.approx(mean, abs=0.1)
    with pytest.raises(ValueError, match="no scatter"):
        model.confidence_intervals()
    table = compare(X, [model, HomogeneousPoissonProcess], resolution=1)
    assert table.index[0] == "RenewalProcess"


def test_a_step_with_very_many_failures_is_reported():
    with pytest.warns(DataWarning, match="holds so many failures"):
        RenewalProcess("ls", resolution=1).fit(days(1, 300, mean=0.01))


def test_failures_that_differ_in_their_last_digits_are_tied():
    with pytest.warns(DataWarning, match="1 of the gaps is 0"):
        near = RenewalProcess().fit([0.1, 0.3, 0.1 + 0.2, 0.7, 1.2])
    with pytest.warns(DataWarning, match="1 of the gaps is 0"):
        tied = RenewalProcess().fit([0.1, 0.3, 0.3, 0.7, 1.2])
    assert near.params_ == pytest.approx(tied.params_)
