import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, linalg, special, stats

from sklearn_nhpp._distributions.lifetime import (
    GammaDistribution,
    LognormalDistribution,
    WeibullDistribution,
)
from sklearn_nhpp._distributions.renewal.function import intensity, mean_value
from sklearn_nhpp._distributions.trends import GeometricTrend, PowerTrend

RENEWAL = GeometricTrend(0.0)
# Too slight to matter, but it rules out the gamma series.
ALMOST_RENEWAL = PowerTrend(1e-18)
EXPONENTIAL = GammaDistribution(1.0, 1.0)
CASES = [
    (GammaDistribution(0.15, 2.0), PowerTrend(0.4)),
    (GammaDistribution(1e4, 2.0), PowerTrend(-0.5)),
    (WeibullDistribution(0.4, 2.0), PowerTrend(-3.0)),
    (WeibullDistribution(2.0, 2.0), GeometricTrend(0.01)),
    (WeibullDistribution(8.0, 2.0), GeometricTrend(np.log(0.5))),
    (WeibullDistribution(60.0, 2.0), PowerTrend(1.0)),
    (LognormalDistribution(2.0, 2.0), RENEWAL),
    (LognormalDistribution(0.3, 2.0), PowerTrend(1.05)),
    (LognormalDistribution(0.02, 2.0), GeometricTrend(-0.05)),
]


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def lengths(trend, n):
    return np.exp(-trend.log_speed(np.arange(1.0, n + 1)))


def both(dist, trend, t):
    t = np.asarray(t, dtype=float)
    return np.array([mean_value(dist, trend, t), intensity(dist, trend, t)])


def shortfall(dist, x):
    """E max(x - Y, 0), in closed form."""
    x = np.maximum(x, 0)
    if isinstance(dist, GammaDistribution):
        share = special.gammainc(dist.shape + 1, x / dist.scale)
    elif isinstance(dist, WeibullDistribution):
        share = special.gammainc(1 + 1 / dist.shape, (x / dist.scale) ** dist.shape)
    else:
        share = special.ndtr(np.log(x / dist.median) / dist.sigma - dist.sigma)
    return x * dist.cdf(x) - dist.mean * share


def on_lattice(dist, trend, t, n):
    """Count and intensity by convolving gaps rounded, without bias, to a lattice."""
    step = t / (n - 0.5)
    x = step * np.arange(-1, n + 1)
    masses, total = np.ones(1), np.zeros(n)
    for length in lengths(trend, 500):
        gap = np.diff(length * shortfall(dist, x / length), 2) / step
        masses = fft.irfft(fft.rfft(masses, 2 * n) * fft.rfft(gap, 2 * n))[:n]
        total += masses
        if masses.sum() < 1e-9:
            break
    return np.array([total.sum(), (1.5 * total[-1] - 0.5 * total[-2]) / step])


@pytest.mark.parametrize(
    "dist", [GammaDistribution(1.0, 3.0), WeibullDistribution(1.0, 3.0)]
)
def test_poisson(dist):
    t = np.append(0, np.logspace(-14, 13, 10))
    assert_allclose(both(dist, RENEWAL, t), [t / 3, np.full(11, 1 / 3)], rtol=1e-6)


def test_two_stage_gaps():
    t = np.linspace(0.05, 60, 50)
    expected = [t / 2 + np.expm1(-2 * t) / 4, -np.expm1(-2 * t) / 2]
    assert_allclose(both(GammaDistribution(2.0, 1.0), RENEWAL, t), expected, rtol=1e-10)


@pytest.mark.parametrize("shape", [0.15, 3.0, 60.0, 1e4])
def test_general_method_matches_the_gamma_series(shape):
    dist = GammaDistribution(shape, 1 / shape)
    t = np.array([1e-9, 0.4, 0.99, 2.01, 7.3, 40.02, 333.3, 5000.4, 1e7, 1e12])
    series, general = both(dist, RENEWAL, t), both(dist, ALMOST_RENEWAL, t)
    assert_allclose(general[0], series[0], rtol=1e-6)
    assert_allclose(general[1], series[1], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "dist",
    [
        GammaDistribution(0.6, 10.0, 2.0),
        GammaDistribution(40.0, 1.0, -30.0),
        GammaDistribution(9.0, 1.0, 1e7),
    ],
)
def test_gamma_with_a_location(dist):
    t = dist.mean * np.array([0, 0.1, 1, 2.5, 3, 30, 400]) + 0.5
    k = np.arange(1, 1500)[:, None]
    sums = stats.gamma(k * dist.shape, k * dist.location, dist.scale)
    expected = [sums.cdf(t).sum(axis=0), sums.pdf(t).sum(axis=0)]
    assert_allclose(both(dist, RENEWAL, t), expected, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(
    "dist", [GammaDistribution(1.0, 2.0), WeibullDistribution(1.0, 2.0)]
)
def test_yule_process(dist):
    t = np.array([1e-6, 0.5, 3, 10, 33, 56])
    expected = [np.expm1(t / 2), np.exp(t / 2) / 2]
    assert_allclose(both(dist, PowerTrend(1.0), t), expected, rtol=2e-6)


@pytest.mark.parametrize(
    ("trend", "end"),
    [
        (PowerTrend(-3.0), 1e5),
        (PowerTrend(0.5), 10),
        (GeometricTrend(np.log(0.5)), 1e4),
        (GeometricTrend(np.log(1.01)), 35),
    ],
)
def test_exponential_gaps_are_a_birth_process(trend, end):
    rates = 1 / lengths(trend, 200)
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    t = end * np.array([0.01, 0.3, 1])
    states = np.array([linalg.expm(generator * time)[0] for time in t])
    expected = [states @ np.arange(200), states @ rates]
    assert_allclose(both(EXPONENTIAL, trend, t), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("dist", "count"),
    [
        (WeibullDistribution(0.4, 2.0), 3e3),
        (WeibullDistribution(3.0, 2.0), 50),
        (LognormalDistribution(1, 2), 1e3),
    ],
)
def test_renewal_asymptote(dist, count):
    expected = [[count + (dist.variance / dist.mean**2 - 1) / 2], [1 / dist.mean]]
    assert_allclose(both(dist, RENEWAL, [count * dist.mean]), expected, rtol=1e-6)


@pytest.mark.parametrize("alpha", [-3.0, 0.4])
@pytest.mark.parametrize(
    "dist", [LognormalDistribution(2.0, 1.0), WeibullDistribution(50.0, 1.0)]
)
def test_huge_counts_follow_the_law_of_large_numbers(dist, alpha):
    t = dist.mean * 1e12 ** (1 - alpha) / (1 - alpha)
    expected = [[1e12], [1e12**alpha / dist.mean]]
    assert_allclose(both(dist, PowerTrend(alpha), [t]), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("dist", "trend"), CASES)
def test_against_convolution(dist, trend):
    t = 1.003 * dist.mean * lengths(trend, 5).sum()
    n = 2**14 if dist.variance < (0.1 * dist.mean) ** 2 else 2**11
    coarse, fine = on_lattice(dist, trend, t, n), on_lattice(dist, trend, t, 2 * n)
    assert_allclose(both(dist, trend, [t])[:, 0], (4 * fine - coarse) / 3, rtol=1e-5)


@pytest.mark.parametrize(("dist", "trend"), CASES)
def test_against_simulation(dist, trend):
    t = dist.mean * lengths(trend, 20).sum()
    gaps = dist.sample(np.random.default_rng(0), (2000, 400)) * lengths(trend, 400)
    counts = (gaps.cumsum(axis=1) <= t).sum(axis=1)
    assert counts.max() < 400
    error = mean_value(dist, trend, np.array([t]))[0] - counts.mean()
    assert abs(error) < 4 * stats.sem(counts)


@pytest.mark.parametrize(("dist", "trend"), CASES)
def test_intensity_is_the_derivative(dist, trend):
    t = dist.mean * lengths(trend, 30).sum()
    step = 1e-3 * min(t, np.sqrt(dist.variance * np.sum(lengths(trend, 30) ** 2)))
    before, after = mean_value(dist, trend, np.array([t - step, t + step]))
    slope = intensity(dist, trend, np.array([t]))
    assert_allclose(slope, (after - before) / (2 * step), rtol=1e-5)


@pytest.mark.parametrize(("dist", "trend"), CASES)
def test_a_value_does_not_depend_on_the_other_times(dist, trend):
    t = dist.mean * lengths(trend, 40).sum() * np.array([0.5, 1e-9, 1, 0.03, 0.5, 0.8])
    alone = [mean_value(dist, trend, t[i : i + 1])[0] for i in range(len(t))]
    assert_allclose(mean_value(dist, trend, t), alone, rtol=2e-6)


@pytest.mark.parametrize(
    ("dist", "trend", "t"),
    [
        (LognormalDistribution(0.05, 1.0), RENEWAL, 1e-4),
        (LognormalDistribution(0.1165, 1.0), RENEWAL, 0.52),
        (WeibullDistribution(9.7, 1.0), RENEWAL, 0.138),
        (WeibullDistribution(24.6, 1.0), PowerTrend(0.96), 0.556),
    ],
)
def test_only_the_first_failure_counts_early_on(dist, trend, t):
    expected = [[dist.cdf(t)], [np.exp(dist.log_pdf(t))]]
    assert_allclose(both(dist, trend, [t]), expected, rtol=1e-6)


def test_count_times_time_may_overflow():
    count = mean_value(EXPONENTIAL, PowerTrend(-3.0), np.array([2.5e279]))
    assert_allclose(count, 1e70, rtol=1e-6)


def test_steep_trend_leaves_a_flat_step():
    values = both(LognormalDistribution(0.096, 1.0), PowerTrend(-14.5), [1e5])
    assert_allclose(values, [[2], [0]], atol=1e-7)


def test_slowly_growing_gaps_over_a_long_time():
    slope, t = -3.57e-5, 7.757e8
    count = mean_value(
        GammaDistribution(800.0, 1 / 800), GeometricTrend(slope), np.array([t])
    )
    assert_allclose(count, np.log1p(t * np.expm1(-slope)) / -slope - 0.5, rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("trend", [RENEWAL, PowerTrend(0.3)])
def test_unit_of_time_is_irrelevant(unit, trend):
    t = np.array([0.3, 7, 90])
    scaled = both(GammaDistribution(2.5, unit), trend, t * unit) * [[1], [unit]]
    assert_allclose(scaled, both(GammaDistribution(2.5, 1.0), trend, t), rtol=1e-6)


@pytest.mark.parametrize(
    ("trend", "final"),
    [(RENEWAL, 0.5), (PowerTrend(-1.0), 0), (PowerTrend(0.5), np.inf)],
)
def test_zero_and_infinite_times(trend, final):
    values = both(GammaDistribution(1.0, 2.0), trend, [0, np.inf])
    assert_allclose(values, [[0, np.inf], [0.5, final]])
    assert_array_equal(both(WeibullDistribution(0.5, 2.0), trend, [0]), [[0], [np.inf]])
    assert_array_equal(both(GammaDistribution(0.5, 2.0), trend, [0]), [[0], [np.inf]])
    assert both(EXPONENTIAL, trend, []).shape == (2, 0)


def test_count_is_infinite_once_an_explosion_is_possible():
    # With alpha = 2 the chance of explosion is a theta function.
    t = np.array([0.09, 0.13, 1, 50])
    chance = 2 * np.sqrt(np.pi / t) * np.exp(-(np.pi**2) / (4 * t))
    assert chance[0] < 1e-10 < 1e-8 < chance[1]
    finite = np.isfinite(both(EXPONENTIAL, PowerTrend(2.0), t))
    assert_array_equal(finite, [[True, False, False, False]] * 2)


def test_barely_exploding_series_is_finite_until_its_count_is_absurd():
    values = mean_value(EXPONENTIAL, PowerTrend(1.01), np.array([5.0, 20, 95]))
    assert np.expm1(5) < values[0] < np.expm1(20) < values[1] < values[2] == np.inf


@pytest.mark.parametrize(
    ("dist", "trend", "t", "message"),
    [
        (EXPONENTIAL, RENEWAL, -1.0, "0 or more, got -1"),
        (EXPONENTIAL, RENEWAL, np.nan, "0 or more, got nan"),
        (GammaDistribution(1.0, 1.0, -2.0), RENEWAL, 1.0, "positive, finite mean"),
        (GammaDistribution(1.0, 1.0, 2.0), PowerTrend(0.5), 1.0, "location of 0"),
        (GammaDistribution(1.0, 1.0, -0.9999), RENEWAL, 1.0, "above the limit"),
        (GammaDistribution(1.0, 1e-200), GeometricTrend(-1.0), 1e200, "overflows"),
        (
            LognormalDistribution(30.0, 1.0),
            RENEWAL,
            1.0,
            "cannot be computed accurately",
        ),
    ],
)
def test_refusals(dist, trend, t, message):
    with pytest.raises(ValueError, match=message):
        mean_value(dist, trend, np.array([t]))
