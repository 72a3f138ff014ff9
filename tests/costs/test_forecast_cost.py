import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp.decisions import forecast_cost
from sklearn_nhpp.exceptions import DataWarning

RATE = nh.HomogeneousPoissonProcess


def log(amounts, system=None):
    times = np.sort(np.random.default_rng(0).uniform(0, len(amounts), len(amounts)))
    return nh.event_table(times, system=system, end=len(times), keep={"cost": amounts})


def steady_amounts(n):
    """Return exponential quantiles of mean 100, in an order that has no drift."""
    return stats.expon(scale=100).ppf((np.arange(n) * (5**0.5 - 1) / 2 + 0.3) % 1)


@pytest.mark.parametrize("horizon", [3, 40, 700])
def test_known_counts_give_the_compound_poisson_gamma_distribution(horizon):
    X, model = log(steady_amounts(200_000)), RATE.from_params(rate=1)
    expected, lower, upper = forecast_cost(
        model, X, horizon, cost="cost", level=0.8
    ).iloc[0]
    counts = np.arange(1, 2000)
    weights = stats.poisson.pmf(counts, horizon)
    below = [weights @ stats.gamma.cdf(x / 100, counts) for x in (lower, upper)]
    assert_allclose(np.exp(-horizon) + np.array(below), [0.1, 0.9], atol=0.01)
    assert expected == pytest.approx(100 * horizon, rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [nh.PowerLawProcess(), nh.RenewalProcess(), nh.EnsembleProcess([RATE()])],
    ids=lambda model: type(model).__name__,
)
def test_equal_amounts_scale_the_forecast_of_any_model(model):
    X = RATE.from_params(rate=1).sample(end=40, n_systems=3, random_state=0)
    model = model.fit(X.assign(cost=7.0))
    for options in ({}, {"by_system": True, "systems": [2, 0]}):
        counts = model.forecast([5, 30], **options)
        costs = forecast_cost(
            model, X.assign(cost=7.0), [5, 30], cost="cost", **options
        )
        pd.testing.assert_frame_equal(costs / 7, counts, rtol=0.02, atol=1.001)


def test_drift_widens_the_limits_and_recent_amounts_count_more():
    steady = steady_amounts(1200)
    levels = np.repeat([1, 2, 1, 3, 2, 4], 200)
    model = RATE().fit(log(steady))
    calm, drifting = (
        forecast_cost(model, log(amounts), 200, cost="cost").iloc[0]
        for amounts in (steady, steady * levels)
    )
    assert (
        calm["upper"] / calm["lower"] < 1.7 < 5 < drifting["upper"] / drifting["lower"]
    )
    assert drifting["expected"] > 1.1 * levels.mean() * calm["expected"]


def test_each_system_has_its_own_mean_amount_if_its_record_shows_one():
    system = np.arange(1200) % 2
    model = RATE().fit(log(np.ones(1200), system))
    for ratio in (1, 4):
        X = log(steady_amounts(1200) * ratio**system, system)
        each = forecast_cost(model, X, 100, cost="cost", by_system=True)["expected"]
        assert each.iloc[1] / each.iloc[0] == pytest.approx(ratio, rel=0.03)
        total = forecast_cost(model, X, 100, cost="cost")["expected"]
        alone = forecast_cost(model, X, 100, cost="cost", systems=[1])["expected"]
        assert (total.item(), alone.item()) == pytest.approx((each.sum(), each.iloc[1]))


def test_neither_the_currency_nor_the_order_of_the_rows_matters():
    X = log(np.random.default_rng(0).lognormal(size=90), np.arange(90) % 3)
    model, other = RATE().fit(X), X.assign(cost=1000 * X["cost"]).iloc[::-1]
    assert_allclose(
        forecast_cost(model, other, 9, cost="cost"),
        1000 * forecast_cost(model, X, 9, cost="cost"),
    )


def test_counts_by_period_have_the_totals_of_their_failures():
    rng = np.random.default_rng(0)
    counts = rng.poisson(6, 20_000) + 1
    totals = {"cost": rng.gamma(counts)}
    X = nh.event_table(np.arange(1, 20_001), counts=counts, keep=totals)
    found = forecast_cost(RATE.from_params(rate=1), X, 400, cost="cost").iloc[0]
    assert_allclose(found, 400 + np.array([0, -1.96, 1.96]) * 800**0.5, rtol=0.015)


def test_too_few_amounts_are_reported():
    model = RATE.from_params(rate=1)
    with pytest.warns(DataWarning, match="only 3 amounts"):
        forecast_cost(model, log([1, 2, 3]), 5, cost="cost")
    with pytest.raises(ValueError, match="needs 2 past amounts"):
        forecast_cost(model, log([1]), 5, cost="cost")
    with pytest.raises(ValueError, match="do not add up to more than 0"):
        forecast_cost(model, log([0] * 30), 5, cost="cost")


def test_costly_systems_that_joined_late_weigh_by_their_forecast():
    starts = {system: 0 if system < 5 else 900 for system in range(10)}
    rows = [
        (system, time, 1000.0 if start else 100.0)
        for system, start in starts.items()
        for time in np.arange(start + 3 + system**0.5, 1000, 10)
    ]
    frame = pd.DataFrame(rows, columns=["system", "time", "cost"])
    X = nh.event_table(frame, start=starts, end=1000, keep=True)
    found = forecast_cost(RATE().fit(X), X, 100, cost="cost")
    assert found["expected"].item() == pytest.approx(50 * 100 + 50 * 1000, rel=0.01)


def test_a_costly_mode_that_is_rising_weighs_by_its_forecast():
    gears = 1000 * ((np.arange(60) + 0.5) / 60) ** (1 / 6)
    frame = pd.DataFrame({"time": np.r_[np.arange(1, 1000, 2.5), gears]})
    frame["mode"] = ["fuse"] * 400 + ["gear"] * 60
    frame["cost"] = frame["mode"].map({"fuse": 100.0, "gear": 5000.0})
    X = nh.event_table(frame, end=1000, keep=["mode", "cost"])
    model = nh.FailureModeProcess().fit(X)
    counts = model.forecast([10, 100], by_mode=True)["expected"].unstack("mode")
    found = forecast_cost(model, X, [10, 100], cost="cost")
    assert_allclose(found["expected"], counts @ [100, 5000], rtol=0.02)


def test_each_system_has_its_own_mix_of_modes():
    rng, ends = np.random.default_rng(0), dict(enumerate([100.0] * 20 + [20.0] * 20))
    rows = [
        (system, time, mode, cost)
        for system, end in ends.items()
        for mode, cost, times in (
            ("random", 100.0, rng.uniform(0, end, rng.poisson(end / 10))),
            ("wear", 2000.0, end * rng.random(rng.poisson((end / 55) ** 4)) ** 0.25),
        )
        for time in times
    ]
    frame = pd.DataFrame(rows, columns=["system", "time", "mode", "cost"])
    X = nh.event_table(frame, end=ends, keep=["mode", "cost"])
    model = nh.FailureModeProcess().fit(X)
    found = forecast_cost(model, X, 10, cost="cost", by_system=True)
    counts = [m.forecast(10, by_system=True) for m in model.estimators_.values()]
    prices = [{"random": 100, "wear": 2000}[mode] for mode in model.estimators_]
    expected = sum(p * c["expected"] for p, c in zip(prices, counts, strict=True))
    assert_allclose(found["expected"], expected, rtol=1e-6)
    # A young system has about an 11% chance of a failure by wear.
    assert 2000 <= found.loc[25, "upper"].item() < 2700


def test_text_amounts_that_may_be_thousands_are_refused():
    with pytest.raises(ValueError, match="decimals or thousands"):
        nh.MeanCumulativeFunction(cost="cost").fit(log(["1.200", "2.300", "4.100"]))


def test_the_retirement_of_costly_systems_is_not_a_drift_in_prices():
    rng, ends = np.random.default_rng(0), dict(enumerate([1000] * 10 + [2000] * 10))
    system = np.arange(20).repeat([20] * 10 + [40] * 10)
    times = rng.uniform(0, np.where(system < 10, 1000, 2000))
    costs = rng.gamma(10, np.where(system < 10, 100, 10))
    X = nh.event_table(times, system=system, end=ends, keep={"cost": costs})
    found = forecast_cost(RATE().fit(X), X, 90, cost="cost", systems=[*range(10, 20)])
    true = np.quantile(rng.gamma(10 * rng.poisson(18, 99_999), 10), [0.025, 0.975])
    assert_allclose(found[["lower", "upper"]].iloc[0], true, rtol=0.35)


def fuses_and_engines(fuse_costs, n_engines):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"system": np.arange(300 + n_engines) % 2})
    frame["time"] = rng.uniform(0, 1000, len(frame))
    frame["mode"] = ["fuse"] * 300 + ["engine"] * n_engines
    frame["cost"] = np.append(np.resize(fuse_costs, 300), [5000.0] * n_engines)
    X = nh.event_table(frame, end=1000, keep=["mode", "cost"])
    return nh.FailureModeProcess(RATE()).fit(X), X


def test_cheap_failures_do_not_set_the_level_of_costly_ones():
    model, X = fuses_and_engines([2.0, 18.0], 80)
    found = forecast_cost(model, X, 1000, cost="cost", by_system=True)
    assert_allclose(found["expected"], 40 * 5000 + 1500, rtol=0.02)


def test_the_rate_of_a_rare_costly_mode_is_uncertain():
    model, X = fuses_and_engines([0.01], 16)
    _, *limits = forecast_cost(model, X, 1000, cost="cost").iloc[0]
    # Under Jeffreys' prior, 16 failures predict a negative binomial count.
    engines = stats.nbinom(16.5, 0.5).ppf([0.025, 0.975])
    assert_allclose(np.divide(limits, 5000), engines, atol=1.5)


def test_the_total_weighs_each_system_by_its_money_and_not_its_failures():
    # Half the systems blow many fuses, and pay three times the usual prices.
    rng, rows = np.random.default_rng(0), []
    for system in range(12):
        n_fuses, n_engines, level = (100, 1, 3) if system < 6 else (1, 20, 1)
        for mode, n, price in ("fuse", n_fuses, 10), ("engine", n_engines, 1000):
            rows += [(system, t, mode, level * price) for t in rng.uniform(0, 100, n)]
    frame = pd.DataFrame(rows, columns=["system", "time", "mode", "cost"])
    X = nh.event_table(frame, end=100, keep=["mode", "cost"])
    member = nh.ProportionalIntensityProcess(RATE(), frailty="gamma")
    model = nh.FailureModeProcess(member).fit(X)
    total = forecast_cost(model, X, 100, cost="cost")["expected"].item()
    each = forecast_cost(model, X, 100, cost="cost", by_system=True)["expected"]
    assert_allclose(total, frame["cost"].sum(), rtol=0.05)
    assert_allclose(total, each.sum())
