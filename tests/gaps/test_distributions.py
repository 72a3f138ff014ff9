import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from sklearn_nhpp._distributions.lifetime import (
    GammaDistribution,
    LognormalDistribution,
    WeibullDistribution,
    weibull_shape,
)
from sklearn_nhpp._distributions.trends import GeometricTrend, PowerTrend

PAIRS = [
    (GammaDistribution(0.15, 2.0), stats.gamma(0.15, scale=2)),
    (GammaDistribution(3.0, 2.0, -5.0), stats.gamma(3, -5, 2)),
    (GammaDistribution(400.0, 0.5), stats.gamma(400, scale=0.5)),
    (GammaDistribution(1.5e5, 3.0), stats.gamma(1.5e5, scale=3)),
    (WeibullDistribution(0.4, 3.0), stats.weibull_min(0.4, scale=3)),
    (WeibullDistribution(150.0, 3.0), stats.weibull_min(150, scale=3)),
    (LognormalDistribution(2.0, 3.0), stats.lognorm(2, scale=3)),
]
DISTRIBUTIONS = [dist for dist, _ in PAIRS]


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize(("dist", "frozen"), PAIRS)
def test_distribution_agrees_with_scipy(dist, frozen):
    p = np.array([1e-9, 0.01, 0.4, 0.5, 0.9, 1 - 1e-7])
    x = frozen.ppf(p)
    assert_allclose(dist.quantile(p), x, rtol=1e-9)
    assert_allclose(dist.cdf(x), frozen.cdf(x), rtol=1e-8)
    assert_allclose(dist.log_pdf(x), frozen.logpdf(x), atol=1e-8)
    assert_allclose(dist.log_sf(x), np.log(frozen.sf(x)), rtol=1e-8, atol=1e-15)
    assert_allclose(dist.hazard(x), frozen.pdf(x) / frozen.sf(x), rtol=1e-8)
    assert_allclose([dist.mean, dist.variance], frozen.stats(), rtol=1e-9)
    draws = dist.sample(np.random.default_rng(0), 2000)
    assert stats.kstest(draws, frozen.cdf).pvalue > 1e-3


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
def test_values_outside_the_support(dist):
    x = np.array([-10.0, np.inf])
    assert_array_equal(dist.log_pdf(x), [-np.inf, -np.inf])
    assert_array_equal(dist.log_sf(x), [0, -np.inf])
    assert_array_equal(dist.cdf(x), [0, 1])
    assert dist.hazard(-10.0) == 0
    ends = [getattr(dist, "location", 0), np.inf]
    assert_array_equal(dist.quantile(np.array([0.0, 1.0])), ends)
    assert_array_equal(dist.inverse_log_sf(np.array([0, -np.inf])), ends)


@pytest.mark.parametrize("dist", [*DISTRIBUTIONS, GammaDistribution(1e12, 1.0)])
def test_inverse_log_sf_reaches_both_tails(dist):
    log_s = -np.array([1e-20, 1e-3, 0.5, 30, 499, 501, 2e4])
    assert_allclose(dist.log_sf(dist.inverse_log_sf(log_s)), log_s, rtol=1e-7)


@pytest.mark.parametrize(
    ("dist", "limits"),
    [
        (GammaDistribution(0.5, 2.0), [np.inf, 0.5]),
        (GammaDistribution(1.0, 2.0), [0.5, 0.5]),
        (GammaDistribution(500.0, 2.0), [0, 0.5]),
        (WeibullDistribution(0.5, 2.0), [np.inf, 0]),
        (WeibullDistribution(1.0, 2.0), [0.5, 0.5]),
        (WeibullDistribution(3.0, 2.0), [0, np.inf]),
        (LognormalDistribution(1.0, 2.0), [0, 0]),
    ],
)
def test_hazard_at_zero_and_infinity(dist, limits):
    assert_allclose(dist.hazard(np.array([0, np.inf])), limits)


def test_gamma_tail_where_the_probability_underflows():
    x = np.array([400, 600, 1e3, 1e8, 1e100])
    polynomial = 1 + x + x**2 / 2
    assert_allclose(
        GammaDistribution(3.0, 1.0).log_sf(x), np.log(polynomial) - x, rtol=1e-13
    )
    assert_allclose(
        GammaDistribution(3.0, 1.0).hazard(x), x**2 / 2 / polynomial, rtol=1e-12
    )
    half = np.log(2) + special.log_ndtr(-np.sqrt(2 * x))
    assert_allclose(GammaDistribution(0.5, 1.0).log_sf(x), half, rtol=1e-13)


def test_gamma_with_a_huge_shape():
    dist, z = GammaDistribution(1e12, 1.0), np.array([-6.0, -1, 0, 2, 6])
    edgeworth = stats.norm.logpdf(z) - np.log(1e6) + (z**3 - 3 * z) / 3e6
    assert_allclose(dist.log_pdf(1e12 + 1e6 * z), edgeworth, rtol=0, atol=1e-9)
    tail, _ = integrate.quad(
        lambda z: 1e6 * np.exp(dist.log_pdf(1e12 + 1e6 * z)), -12, -6, epsabs=0
    )
    assert_allclose(dist.cdf(1e12 - 6e6), tail, rtol=1e-7)


def test_fields_broadcast():
    shapes, x = np.array([0.5, 200, 1e6]), np.array([0.2, 190, 1e6, 2e6])
    for name in ["log_pdf", "log_sf", "cdf", "hazard"]:
        rows = [
            [getattr(GammaDistribution(a, 1.0), name)(v) for v in x] for a in shapes
        ]
        assert_allclose(getattr(GammaDistribution(shapes[:, None], 1.0), name)(x), rows)


def test_weibull_shape():
    assert_allclose(weibull_shape(np.array([5, 1, 4 / np.pi - 1])), [0.5, 1, 2])
    assert_allclose(weibull_shape(1e-24), np.pi / np.sqrt(6) * 1e12)
    assert_allclose(weibull_shape(special.comb(40, 20) - 1), 1 / 20)
    assert weibull_shape(0.0) == np.inf


def test_trends():
    j = np.array([1, 2, 5])
    assert_allclose(np.exp(PowerTrend(2.0).log_speed(j)), [1, 4, 25])
    assert_allclose(np.exp(GeometricTrend(np.log(2)).log_speed(j)), [1, 2, 16])
    assert [PowerTrend(slope).explodes for slope in (1, 1.01)] == [False, True]
    assert [GeometricTrend(slope).explodes for slope in (0, 0.01)] == [False, True]
