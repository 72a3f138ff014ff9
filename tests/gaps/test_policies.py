"""Replacement ages, cumulative targets and the usual parameters of gap processes."""

import numpy as np
import pytest
from scipy import integrate, stats

from sklearn_nhpp import (
    AlphaSeriesProcess,
    GeometricProcess,
    RenewalProcess,
    event_table,
)
from sklearn_nhpp._distributions.lifetime import (
    GammaDistribution,
    LognormalDistribution,
    WeibullDistribution,
)
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.gaps.process import long_run_count, preventive_age
from sklearn_nhpp.decisions import replacement_age, time_to_target

SHAPES = [0.05, 0.2, 0.7, 1.0, 1.05, 1.5, 3.0, 12.0, 60.0]
DISTRIBUTIONS = [
    *((WeibullDistribution(k, 5.0), stats.weibull_min(k, scale=5)) for k in SHAPES),
    *((GammaDistribution(k, 5.0), stats.gamma(k, scale=5)) for k in SHAPES),
    *((GammaDistribution(k, 5.0, 3.0), stats.gamma(k, 3, 5)) for k in (0.5, 1.0, 2.5)),
    *(
        (LognormalDistribution(s, 5.0), stats.lognorm(s, scale=5))
        for s in (0.02, 0.4, 1, 2, 6)
    ),
]


@pytest.mark.parametrize(
    ("dist", "peer"), DISTRIBUTIONS, ids=lambda dist: str(dist)[:50]
)
def test_the_age_is_the_least_of_the_exact_cost_curve(dist, peer):
    ages = np.geomspace(1e-9, peer.isf(1e-12), 60_000)
    served = ages[0] + integrate.cumulative_trapezoid(peer.sf(ages), ages, initial=0)
    failed = peer.cdf(ages)
    for ratio in (1e-6, 1e-3, 0.05, 0.3, 0.7, 0.99, 1.0, 3.0):
        costs = (ratio + (1 - ratio) * failed) / served
        with np.errstate(all="ignore"):
            age = preventive_age(dist, ratio).item()
        if np.isinf(age):
            assert costs.min() * peer.mean() > 1 - 1e-5
        else:
            cost = (ratio + (1 - ratio) * peer.cdf(age)) / np.interp(age, ages, served)
            assert cost <= costs.min() * (1 + 1e-4)
            assert cost * peer.mean() < 1


def test_a_falling_hazard_means_never():
    mu, sigma2 = stats.weibull_min(0.2).stats()
    model = RenewalProcess.from_params(mu=mu, sigma2=sigma2, distribution="weibull")
    assert not replacement_age(model, repair_cost=10, replacement_cost=1).exists


def test_a_lognormal_with_a_very_heavy_tail_is_never_replaced():
    X = event_table(
        lifetimes=[1, 5, 20, 50, 90] + [100] * 300, event=[1] * 5 + [0] * 300
    )
    model = RenewalProcess(distribution="lognormal").fit(X)
    decision = replacement_age(model, repair_cost=10, replacement_cost=1)
    assert (decision.estimate, decision.lower) == (np.inf, np.inf)


def test_a_cumulative_target_is_met_where_the_closed_form_says():
    # Gamma gaps of shape 2 and mean 2 expect t / 2 - (1 - exp(-2 t)) / 4 failures.
    steady = RenewalProcess.from_params(mu=2, sigma2=2)
    assert time_to_target(steady, cumulative_mtbf=1.99).estimate == 0
    assert not time_to_target(steady, cumulative_mtbf=2.01).exists
    # With a variance of 3 mu**2, they expect t / mu + 1 in the long run.
    bursty = RenewalProcess.from_params(mu=2, sigma2=12)
    assert time_to_target(bursty, cumulative_mtbf=1.96).estimate == pytest.approx(98)
    worsening = AlphaSeriesProcess.from_params(alpha=0.1, mu=2, sigma2=2)
    assert not time_to_target(worsening, cumulative_mtbf=0.1).exists


def test_a_cumulative_target_of_a_growing_series_agrees_with_simulation():
    model = AlphaSeriesProcess.from_params(alpha=-0.5, mu=1, sigma2=0.5)
    wait = time_to_target(model, cumulative_mtbf=3).estimate
    gaps = (
        np.random.default_rng(0).gamma(2, 0.5, (20_000, 50)) * np.arange(1, 51) ** 0.5
    )
    count = (np.cumsum(gaps, axis=1) <= wait).sum(axis=1).mean()
    assert wait / count == pytest.approx(3, rel=0.003)


@pytest.mark.parametrize(
    ("dist", "peer", "usual"),
    [
        ("weibull", stats.weibull_min(1.7, scale=30), {"shape": 1.7, "scale": 30}),
        ("gamma", stats.gamma(1.7, scale=30), {"shape": 1.7, "scale": 30}),
        ("lognormal", stats.lognorm(0.8, scale=30), {"median": 30, "sigma": 0.8}),
        ("exponential", stats.expon(scale=4), {"rate": 0.25}),
    ],
)
def test_the_usual_parameters_are_those_of_scipy(dist, peer, usual):
    mu, sigma2 = peer.stats()
    model = RenewalProcess.from_params(mu=mu, sigma2=sigma2, distribution=dist)
    assert fit_of(model).process.usual_params() == pytest.approx(usual)
    assert f"{next(iter(usual))} {next(iter(usual.values()))}" in str(model.summary())


def test_the_limits_of_a_cumulative_target_rest_on_the_exact_curve():
    # In the long run a renewal process expects t / mu + (cv**2 - 1) / 2 failures.
    gaps = np.random.default_rng(0).gamma(0.25, 8, 60)
    model = RenewalProcess(bounds={"mu": (2, 2)}).fit(np.cumsum(gaps))
    decision = time_to_target(model, cumulative_mtbf=1.999)
    variances = model.confidence_intervals().loc["sigma2"].to_numpy()
    waits = (variances / 4 - 1) / 2 / (1 / 1.999 - 1 / 2) - model.end_
    found = [decision.estimate, decision.lower, decision.upper]
    assert found == pytest.approx(waits, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "trend"),
    [
        (RenewalProcess, {}),
        (AlphaSeriesProcess, {"alpha": -0.5}),
        (GeometricProcess, {"ratio": 0.95}),
    ],
)
def test_the_long_run_count_is_near_the_mean_value(kind, trend):
    model = kind.from_params(mu=1, sigma2=2, **trend)
    process, t = fit_of(model).process, np.array([100.0])
    with np.errstate(all="ignore"):
        count = long_run_count(process.distribution, process.trend, t)
    assert count == pytest.approx(model.mean_value(t), abs=0.1)
