"""Forecasts against closed forms, quadrature and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_badush, load_ntds, load_valve_seats
from sklearn_nhpp.exceptions import ExplosionWarning
from tests.conformance.models import every_model, fitted

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)


@pytest.mark.parametrize("horizon", [10, 130, 400])
def test_a_constant_rate_gives_the_negative_binomial(horizon):
    row = (
        nh.HomogeneousPoissonProcess().fit(load_badush()).forecast(horizon, 0.9).iloc[0]
    )
    exact = stats.nbinom(53, 130 / (130 + horizon)).interval(0.9)
    assert row.tolist() == pytest.approx([53 * horizon / 130, *exact])


def test_a_constant_rate_gives_a_lomax_wait():
    wait = nh.HomogeneousPoissonProcess().fit(load_badush()).time_to_next_failure()
    exact = stats.lomax(53, scale=130).ppf([0.5, 0.025, 0.975])
    np.testing.assert_allclose(wait[["median", "lower", "upper"]], exact, rtol=1e-3)


def test_power_law_forecast_is_close_to_the_scale_free_posterior():
    X = nh.PowerLawProcess.from_params(scale=16, shape=1.5).sample(
        end=100, random_state=0
    )
    times = X["stop"][X["event"] == 1]
    shapes = stats.gamma(len(times), scale=1 / np.log(100 / times).sum())
    grid, counts = shapes.ppf(np.arange(0.5, 500) / 500), np.arange(300)[:, None]
    cdf = stats.nbinom.cdf(counts, len(times), 0.5**grid).mean(axis=1)
    row = nh.PowerLawProcess().fit(X).forecast(100).iloc[0]
    np.testing.assert_allclose(
        row[1:], np.searchsorted(cdf, [0.025, 0.975]), rtol=0.03, atol=1
    )


def test_known_parameters_leave_only_chance():
    table = nh.PowerLawProcess.from_params(scale=10, shape=2).forecast([30, 0, 1e5])
    for horizon, row in table.iterrows():
        mean = (horizon / 10) ** 2
        assert row.tolist() == pytest.approx(
            [mean, *stats.poisson(mean).interval(0.95)]
        )


def test_badush_boundary_fit_forecasts_sensibly():
    fit = nh.ExponentialProcess().fit(load_badush())
    expected, lower, upper = fit.forecast(30).iloc[0]
    assert expected == pytest.approx(30 * 53 / 130)
    assert 3 <= lower <= 6
    assert 18 <= upper <= 22


def test_a_fleet_goes_on_from_each_systems_own_age():
    X = load_valve_seats()
    fit, ages = (
        nh.PowerLawProcess().fit(X),
        X.groupby("system", sort=False)["stop"].max(),
    )
    each = fit.forecast([100, 365], by_system=True)
    yearly = each.xs(365, level="horizon")["expected"]
    assert yearly.index.tolist() == ages.index.tolist()
    np.testing.assert_allclose(
        yearly, fit.mean_value(ages + 365) - fit.mean_value(ages)
    )
    total = fit.forecast(365).iloc[0]
    assert total["expected"] == pytest.approx(yearly.sum())
    assert total["upper"] < each.xs(365, level="horizon")["upper"].sum()


def test_a_large_fleet_is_forecast_through_like_ages():
    rng = np.random.default_rng(0)
    ends = rng.uniform(1, 10, 3000)
    X = nh.event_table(lifetimes=ends, event=rng.random(3000) < 0.1)
    exposure, failures = ends.sum(), X["event"].sum()
    exact = stats.nbinom(failures, exposure / (exposure + 6000)).interval(0.95)
    row = nh.HomogeneousPoissonProcess().fit(X).forecast(2).iloc[0]
    assert tuple(row[1:]) == exact


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [20, 130, 1e4, 1e8])
def test_simulated_gaps_agree_with_the_poisson_process(horizon):
    X = nh.event_table(load_badush()["stop"], end=133)
    gaps = nh.RenewalProcess(distribution="exponential").fit(X).forecast(horizon)
    poisson = nh.HomogeneousPoissonProcess().fit(X).forecast(horizon)
    np.testing.assert_allclose(gaps["expected"], poisson["expected"], rtol=0.015)
    np.testing.assert_allclose(gaps, poisson, rtol=0.015, atol=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "known",
    [
        nh.AlphaSeriesProcess.from_params(
            alpha=0.5, mu=2, sigma2=2, distribution="weibull"
        ),
        nh.GeometricProcess.from_params(ratio=0.99, mu=0.1, sigma2=0.03),
    ],
)
def test_gap_forecasts_match_samples(known):
    counts = (
        known.sample(end=80, n_systems=2000, random_state=0)
        .groupby("system")["event"]
        .sum()
    )
    expected, *limits = known.forecast(80).iloc[0]
    assert expected == pytest.approx(known.mean_value(80), rel=0.005)
    np.testing.assert_allclose(limits, counts.quantile([0.025, 0.975]), rtol=0.02)


def test_lognormal_wait_is_students_prediction_interval():
    X = load_ntds()
    logs = np.log(X["stop"] - X["start"])
    exact = stats.t(25, logs.mean(), logs.std() * np.sqrt(1 + 1 / 26)).ppf(
        [0.5, 0.025, 0.975]
    )
    wait = nh.RenewalProcess(distribution="lognormal").fit(X).time_to_next_failure()
    np.testing.assert_allclose(np.log(wait), exact, atol=5e-3)


@pytest.mark.slow
def test_an_explosion_within_the_horizon_is_infinite():
    exploding = nh.GeometricProcess.from_params(ratio=1.2, mu=1, sigma2=0.5)
    with pytest.warns(ExplosionWarning):
        table = exploding.forecast([1, 50])
    assert np.isfinite(table.loc[1]).all()
    assert np.isinf(table.loc[50]).all()


@every_model
def test_every_model_forecasts_reproducibly(model):
    fit = fitted(model)
    table = fit.forecast([5, 30])
    assert list(table) == ["expected", "lower", "upper"]
    assert (table["lower"] <= table["expected"]).all()
    assert (table["expected"] <= table["upper"]).all()
    assert (table.loc[5] <= table.loc[30]).all()
    pd.testing.assert_frame_equal(table, fit.forecast([5, 30]))
    wait = fit.time_to_next_failure()
    assert 0 < wait["lower"] < wait["median"] <= wait["upper"]


def test_the_interval_does_not_depend_on_the_solver():
    X = load_ntds()
    by_squares, by_likelihood = (
        nh.PowerLawProcess(s).fit(X).forecast(50) for s in ("ls", "newton")
    )
    assert by_squares.iloc[0, 1:].equals(by_likelihood.iloc[0, 1:])


@pytest.mark.parametrize("horizon", [-1, np.nan, np.inf, "soon", [], [[1, 2], [3, 4]]])
def test_bad_horizons(horizon):
    with pytest.raises(ValueError, match="horizon"):
        fitted(nh.PowerLawProcess).forecast(horizon)


def test_heavy_tailed_gaps_are_not_summed_too_early():
    known = nh.RenewalProcess.from_params(mu=1, sigma2=100, distribution="lognormal")
    assert known.forecast(100)["expected"].item() == pytest.approx(
        known.mean_value(100), rel=0.015
    )


def test_ties_at_the_smallest_lifetime_are_reported():
    with pytest.warns(UserWarning, match="no maximum|look rounded"):
        fit = nh.GammaLifetime().fit([1, 1, 1, 1, 2, 2, 3, 3, 3, 4, 4, 5, 7])
    for report in (fit.forecast, fit.confidence_band):
        with pytest.warns(UserWarning, match="4 lifetimes tie"):
            report(3)
