import numpy as np
import pytest
from scipy import integrate, special, stats

from sklearn_nhpp import event_table
from sklearn_nhpp._models.ensemble.drift import DriftingRate
from sklearn_nhpp.datasets import load_coal


@pytest.fixture(scope="module")
def coal():
    return DriftingRate().fit(load_coal())


def test_the_mean_value_is_the_integral_of_the_intensity(coal):
    for start, stop in [(0, 100), (100, 9000), (39000, 60000), (1e11, 2e11)]:
        area = integrate.quad(coal.intensity, start, stop, epsrel=1e-5, limit=200)[0]
        assert np.diff(coal.mean_value([start, stop])) == pytest.approx(area, rel=1e-4)


def test_samples_follow_the_mean_value(coal):
    drawn = coal.sample(end=60000, n_systems=20, random_state=0)
    shares = coal.mean_value(drawn["stop"][drawn["event"] == 1]) / coal.mean_value(6e4)
    assert stats.kstest(shares, "uniform").pvalue > 0.01


def test_it_follows_the_fall_in_coal_explosions(coal):
    # The rates on either side of the change on day 14240.
    assert coal.intensity(7000) == pytest.approx(0.00871, rel=0.2)
    assert coal.intensity(np.arange(18e3, 4e4, 100)).mean() == pytest.approx(
        0.00251, rel=0.2
    )


def test_the_forecast_agrees_with_weighting_draws_from_the_prior():
    """Simulate the model as the docs state it, with no Laplace approximation."""
    counts, size, rng = np.array([9, 4, 7, 3]), 200_000, np.random.default_rng(0)
    ages = np.append([1 / 8, 3 / 8, 5 / 8, 7 / 8], 1 + (np.arange(5) + 0.5) / 10)
    drift, noise = np.exp(rng.normal(np.log([0.7, 0.3]), [0.6, 1], (size, 2))).T
    steps = np.diff(np.where(ages > 1, 1 + np.log(ages), ages), prepend=0)
    walk = drift[:, None] * rng.normal(0, np.sqrt(steps), (size, 9)).cumsum(axis=1)
    jumps = np.sqrt(rng.poisson(0.5 * np.diff(np.log(ages[4:]), prepend=0), (size, 5)))
    walk[:, 4:] += (jumps * rng.normal(0, np.log(3), (size, 5))).cumsum(axis=1)
    slope = rng.normal(size=(size, 1)).clip(min=-0.9)
    areas = np.diff(np.linspace(0, 1, 5) ** (1 + slope)) / (1 + slope)
    means = np.exp(walk) * np.hstack([areas, ages[4:] ** slope / 10])
    means = np.column_stack([means[:, :4], means[:, 4:].sum(axis=1)])
    variance = np.log1p(noise[:, None] ** 2 / 24 / [0.25, 0.25, 0.25, 0.25, 0.5])
    means *= np.exp(rng.normal(-variance / 2, np.sqrt(variance)))
    # A flat prior on the log level leaves a multinomial and a negative binomial.
    past = means[:, :4].sum(axis=1)
    weights = special.softmax(np.log(means[:, :4] / past[:, None]) @ counts)
    future = rng.negative_binomial(counts.sum(), past / (past + means[:, 4]))
    cdf = np.bincount(future, weights).cumsum()
    model = DriftingRate().fit(event_table([1, 2, 3, 4], counts=counts))
    for level in (0.5, 0.95):
        expected = np.searchsorted(cdf, [(1 - level) / 2, (1 + level) / 2])
        limits = model.forecast(2, level).iloc[0, 1:]
        np.testing.assert_allclose(limits, expected, rtol=0.1, atol=1)


@pytest.mark.parametrize("shape", [0.4, 3.0])
def test_a_large_fleet_gives_back_its_power_law(shape):
    rng = np.random.default_rng(0)
    ends = rng.uniform(0.2, 1, 400)
    counts = rng.poisson(100 * ends**shape)
    times = np.repeat(ends, counts) * rng.random(counts.sum()) ** (1 / shape)
    systems = np.repeat(np.arange(400), counts)
    model = DriftingRate().fit(
        event_table(times, system=systems, end=dict(enumerate(ends)))
    )
    ages = np.array([0.3, 0.6, 0.9])
    np.testing.assert_allclose(model.mean_value(ages), 100 * ages**shape, rtol=0.06)
    assert model.params_["noise"] < 0.06


def test_scattered_counts_widen_the_forecast():
    periods, widths = np.arange(1, 25), []
    for counts in (np.full(24, 50), np.tile([20, 80], 12)):
        row = (
            DriftingRate().fit(event_table(periods, counts=counts)).forecast(1).iloc[0]
        )
        widths.append(row["upper"] - row["lower"])
    assert widths[0] < 40
    assert widths[1] > 3.5 * 30


@pytest.mark.slow
def test_later_counts_are_scored_by_a_distribution_that_adds_up_to_one():
    table = event_table([*range(1, 11), 10.3], counts=[1, 0, 2, 1, 0, 0, 1, 0, 1, 0, 0])
    model = DriftingRate().fit(table[:10])
    chances = np.exp([model.score(table[10:].assign(count=n)) for n in range(6)])
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    plug_in = np.diff(model.mean_value([10, 10.3])).item()
    assert chances[3:].sum() > 3 * stats.poisson.sf(2, plug_in)
