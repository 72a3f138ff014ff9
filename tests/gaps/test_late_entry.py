"""Gap models on systems that were not observed from new, or not without a break."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from sklearn_nhpp import (
    AlphaSeriesProcess,
    HomogeneousPoissonProcess,
    RenewalProcess,
    WeibullLifetime,
    event_table,
    load_model,
    metrics,
    save_model,
)
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._distributions.lifetime import (
    GammaDistribution,
    LognormalDistribution,
    WeibullDistribution,
)
from sklearn_nhpp._distributions.recurrence import ForwardRecurrence
from sklearn_nhpp._distributions.trends import GeometricTrend
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.gaps.terms import gap_terms
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp.decisions import time_to_target
from sklearn_nhpp.exceptions import DataWarning

FILES = Path(__file__).with_name("released_files")
DISTRIBUTIONS = [
    (WeibullDistribution(3.0, 1.0), stats.weibull_min(3)),
    (GammaDistribution(0.5, 2.0), stats.gamma(0.5, scale=2)),
    (GammaDistribution(2.0, 0.3, 0.4), stats.gamma(2, 0.4, 0.3)),
    (LognormalDistribution(1.0, 0.6), stats.lognorm(1, scale=0.6)),
]
REGULAR = [
    (WeibullDistribution(4.0, 1.0), stats.weibull_min(4)),
    (WeibullDistribution(10.0, 1.0), stats.weibull_min(10)),
    (GammaDistribution(50.0, 0.02), stats.gamma(50, scale=0.02)),
    (LognormalDistribution(0.1, 1.0), stats.lognorm(0.1)),
]
MEAN, VARIANCE = stats.weibull_min(3).stats()


@pytest.fixture(autouse=True)
def _infinities_are_ordinary():
    with np.errstate(all="ignore"):
        yield


def log_sf(dist, age, waits):
    waits = np.atleast_1d(waits)
    return ForwardRecurrence(dist, np.array([age])).log_sf(
        waits, np.zeros(len(waits), int)
    )


def fleet(size, window, entries=(5, 10), step=0, shape=3):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.weibull(shape, (size, 25)), axis=1)
    start = rng.uniform(*entries, size)
    if step:
        times, start = np.ceil(times / step) * step, np.round(start / step) * step
    seen = (times > start[:, None]) & (times <= start[:, None] + window)
    start, end = dict(enumerate(start)), dict(enumerate(start + window))
    return event_table(times[seen], system=np.nonzero(seen)[0], start=start, end=end)


@pytest.mark.parametrize(("dist", "peer"), DISTRIBUTIONS)
def test_areas_are_integrals_of_the_survival_function(dist, peer):
    edges = np.array([0, 1e-9, 0.2, 1.0, 2.5, 3.0])
    pairs = zip(edges[:-1], edges[1:], strict=True)
    areas = [integrate.quad(peer.sf, a, b, epsabs=0)[0] for a, b in pairs]
    assert dist.survival_areas(edges) == pytest.approx(areas, rel=1e-6, abs=0)


@pytest.mark.parametrize("age", [0.3, 1.2, 4.0])
@pytest.mark.parametrize(("dist", "peer"), DISTRIBUTIONS)
def test_the_wait_after_a_delayed_entry_agrees_with_simulation(dist, peer, age):
    times = np.cumsum(peer.rvs((20_000, 30), np.random.default_rng(0)), axis=1)
    waits = np.where(times > age, times - age, np.inf).min(axis=1)
    shares = np.linspace(0.1, 0.9, 9)
    found = -np.expm1(log_sf(dist, age, np.quantile(waits, shares)))
    assert found == pytest.approx(shares, abs=0.015)


@pytest.mark.parametrize(("dist", "peer"), REGULAR)
def test_regular_gaps_keep_in_step_with_age_zero(dist, peer):
    times = np.cumsum(peer.rvs((20_000, 16), np.random.default_rng(0)), axis=1)
    shares = np.linspace(0.1, 0.9, 9)
    assert dist.skewness == pytest.approx(peer.stats("s"))
    for age in peer.mean() * np.array([0.9, 2.3, 4.7, 5.2, 11.6]):
        waits = np.where(times > age, times - age, np.inf).min(axis=1)
        found = -np.expm1(log_sf(dist, age, np.quantile(waits, shares)))
        assert found == pytest.approx(shares, abs=0.02)


@pytest.mark.parametrize("shape", [3.0, 3.9, 10.0, 200.0])
def test_the_chances_of_all_waits_add_up_to_one(shape):
    ages = np.geomspace(0.1, 100, 50)
    wait = ForwardRecurrence(WeibullDistribution(shape, 1.0), ages)
    assert wait.log_sf(np.zeros(50), np.arange(50)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("dist", "peer"), DISTRIBUTIONS + REGULAR[:1])
def test_the_wait_runs_from_the_distribution_itself_to_its_equilibrium(dist, peer):
    x = np.array([0.5, 1.5])
    young, old = (ForwardRecurrence(dist, np.full(2, age)) for age in (1e-14, 1e5))
    assert young.log_pdf(x) == pytest.approx(peer.logpdf(x), abs=1e-5)
    assert old.log_pdf(x) == pytest.approx(peer.logsf(x) - math.log(peer.mean()))
    slope = np.diff(np.exp(log_sf(dist, 1.3, [0.5 - 1e-5, 0.5 + 1e-5]))) / 2e-5
    density = np.exp(ForwardRecurrence(dist, np.array([1.3])).log_pdf(x[:1]))
    assert density == pytest.approx(-slope, rel=1e-6)


def test_exponential_gaps_score_as_a_constant_rate():
    X = fleet(30, 0.8)
    gaps = RenewalProcess(distribution="exponential").fit(X)
    poisson = HomogeneousPoissonProcess().fit(X)
    assert gaps.log_likelihood_ == pytest.approx(poisson.log_likelihood_)
    assert gaps.mu_ == pytest.approx(1 / poisson.rate_)


@pytest.mark.parametrize(
    ("window", "entries", "step"),
    [(2, (5, 10), 0), (0.7, (5, 10), 0), (1.5, (0.1, 0.6), 0), (2, (5, 10), 0.5)],
)
def test_the_distribution_is_recovered(window, entries, step):
    X = fleet(400, window, entries, step)
    model = RenewalProcess(distribution="weibull", resolution=step).fit(X)
    assert model.mu_ == pytest.approx(MEAN, rel=0.06)
    assert model.sigma2_ == pytest.approx(VARIANCE, rel=0.3)
    assert model.score(X) == pytest.approx(model.log_likelihood_)


def test_a_replicate_begins_midway_through_its_gaps():
    fit = fit_of(RenewalProcess.from_params(mu=1, sigma2=0.01))
    ages = dict.fromkeys(range(2000), 200.0)
    X = event_table([200.5], system=[0], start=ages, end=dict.fromkeys(ages, 202.0))
    copy = fit.replicator(as_events(X))(np.random.default_rng(0))
    assert copy.is_gap_unknown.sum() == 2000
    assert copy.is_gap_unknown[copy.first_rows].all()
    assert np.mean(copy.stop[copy.first_rows] - 200) == pytest.approx(0.505, abs=0.02)


def test_a_replicate_of_lifetimes_keeps_their_entry():
    fit = fit_of(
        RenewalProcess.from_params(mu=MEAN, sigma2=VARIANCE, distribution="weibull")
    )
    X = event_table(lifetimes=np.full(20_000, 2.0), entry=np.full(20_000, 1.0))
    copy = fit.replicator(as_events(X))(np.random.default_rng(0))
    assert copy.is_lifetimes
    assert (copy.start == 1).all()
    assert stats.kstest(copy.stop**3 - 1, "expon").statistic < 0.012


def test_a_system_with_no_failure_is_forecast_from_an_unknown_age():
    X = fleet(8, 0.5)
    quiet = X.groupby("system")["event"].sum() == 0
    bounds = {"mu": (MEAN, MEAN), "sigma2": (VARIANCE, VARIANCE)}
    with pytest.warns(DataWarning, match="All of the failures are the first"):
        fit = fit_of(RenewalProcess(distribution="weibull", bounds=bounds).fit(X))
    rows = fit.events.labels.get_indexer(quiet.index[quiet])
    tail = [integrate.quad(stats.weibull_min(3).sf, x, 9)[0] for x in (0.5, 0.7)]
    dist = fit.process.counts_ahead(
        np.ones(1), Future(fit.events, np.array([0.2]), True)
    )
    assert len(rows) > 1
    assert np.mean(dist.paths[:, rows] == 0) == pytest.approx(
        tail[1] / tail[0], abs=0.015
    )


def test_the_wait_for_a_target_allows_for_an_unknown_gap():
    X = event_table(
        [1, 2.5, 4, 7, 9.5], system=[0] * 5, start={0: 0, 1: 20}, end={0: 10, 1: 21}
    )
    model = AlphaSeriesProcess(distribution="exponential", bounds={"alpha": (-1, -1)})
    with pytest.warns(DataWarning, match="delayed entry"):
        mu = model.fit(X).mu_
    # The oldest system is in its first gap; the gaps have the means mu, 2 mu, 3 mu.
    decision = time_to_target(model, mtbf=2.5 * mu)
    assert decision.estimate == pytest.approx(3 * mu, rel=1e-4)
    assert decision.lower < decision.estimate < decision.upper


def test_a_fleet_with_hardly_a_whole_gap_is_reported():
    with pytest.warns(DataWarning, match="first after a delayed entry"):
        RenewalProcess(distribution="weibull").fit(fleet(20, 0.7, (2, 4)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [RenewalProcess(distribution="weibull"), WeibullLifetime()]
)
def test_the_highest_of_many_peaks_is_found(model):
    X = fleet(30, 0.4, (5, 15))
    with pytest.warns(DataWarning, match="All of the failures are the first"):
        model.fit(X)
    terms, scales = gap_terms(as_events(X), 0.0), np.geomspace(0.5, 2, 150)[:, None]
    heights = [
        terms.log_likelihood(
            WeibullDistribution(shape, scales), GeometricTrend(0.0)
        ).max()
        for shape in (3.0, 6.0, 9.0, 12.0, 15.0, 20.0, 30.0)
    ]
    assert model.status_ == "optimum"
    assert model.log_likelihood_ >= max(heights)


def test_a_few_regular_gaps_are_put_in_step_with_a_long_unseen_time():
    X = fleet(12, 1.2, (15, 20), shape=30)
    with pytest.warns(DataWarning, match="first after a delayed entry"):
        model = RenewalProcess(distribution="weibull").fit(X)
    assert model.mu_ == pytest.approx(stats.weibull_min(30).mean(), rel=0.01)


def test_least_squares_and_errors_leave_partial_gaps_out():
    X = event_table([11, 15, 21, 26], start=10)
    model = RenewalProcess("ls").fit(X)
    assert (model.mu_, model.sigma2_) == pytest.approx((5, 1))
    assert metrics.gap_mean_absolute_error(model, X) == pytest.approx(2 / 3)
    assert metrics.max_percentage_error(model, X) == pytest.approx(1 / 5)
    with pytest.raises(ValueError, match="2 whole gaps; got 1"):
        RenewalProcess("ls").fit(X[:2])


def test_a_gap_in_observation_hides_the_start_and_the_number_of_a_gap():
    stop = [1, 3, 4, 9.5, 12, 13]
    X = event_table(
        pd.DataFrame({"start": [0, 1, 3, 9, 9.5, 12], "stop": stop, "event": 1})
    )
    assert RenewalProcess("ls").fit(X).mu_ == pytest.approx(7.5 / 5)
    with pytest.warns(DataWarning, match="number of each gap is unknown"):
        AlphaSeriesProcess().fit(X)


@pytest.mark.parametrize("name", ["late_start", "near_ties"])
def test_a_file_fitted_under_the_released_rules_opens_whole(name, tmp_path):
    expected = json.loads((FILES / "answers.json").read_text())[name]
    if name == "late_start":
        with pytest.warns(DataWarning, match="took delayed entry for a repair"):
            model = load_model(FILES / f"{name}.json")
    else:
        model = load_model(FILES / f"{name}.json")
    save_model(model, tmp_path / "again.json")
    for opened in (model, load_model(tmp_path / "again.json")):
        assert opened.log_likelihood_ == expected["log_likelihood"]
        found = opened.reliability(2.0, start=opened.end_)
        assert found == pytest.approx(expected["reliability"])
    if name == "late_start":
        limits = model.confidence_intervals().loc["mu", ["lower", "upper"]]
        assert limits.tolist() == pytest.approx(expected["mu"], rel=1e-4)


def test_a_file_from_before_a_correction_of_the_waits_distribution_opens():
    with pytest.warns(DataWarning, match="likelihood.*has since been corrected"):
        model = load_model(FILES / "regular_late_start.json")
    assert model.log_likelihood_ == pytest.approx(11.488980029)
    assert model.reliability(1.0) == pytest.approx(0.3019035696)


def test_very_regular_gaps_after_a_delayed_entry_are_questioned():
    X = fleet(6, 4, (5, 15), shape=50)
    with pytest.warns(DataWarning, match="gaps are so regular"):
        RenewalProcess(distribution="weibull").fit(X)


@pytest.mark.slow
def test_profile_limits_allow_for_the_highest_peak_being_one_of_many():
    X, model = fleet(30, 0.4, (5, 15)), RenewalProcess(distribution="weibull")
    with pytest.warns(DataWarning, match="All of the failures are the first"):
        limits = model.fit(X).confidence_intervals().loc["mu"]
    assert limits["lower"] < stats.weibull_min(3).mean() < limits["upper"]
