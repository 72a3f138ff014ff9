"""Curves, forecasts and samples, against closed forms and a separate simulation."""

import numpy as np
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp import ImperfectRepairProcess as Model
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.decisions import replacement_age, replacement_number
from sklearn_nhpp.exceptions import ExplosionWarning
from tests.repair.reference import KINDS, future_counts, simulate, virtual_ages


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [0.6, 2.0, 6.0])
def test_the_curves_reach_both_closed_limits(kind, shape):
    t = np.geomspace(1e-3, 12, 25)
    gaps = stats.weibull_min(shape)
    renewal = nh.RenewalProcess.from_params(
        distribution="weibull", mu=gaps.mean(), sigma2=gaps.var()
    )
    power_law = nh.PowerLawProcess.from_params(scale=1, shape=shape)
    for q, limit in ((1e-13, renewal), (1 - 1e-13, power_law)):
        model = Model.from_params(kind=kind, scale=1, shape=shape, q=q)
        np.testing.assert_allclose(model.mean_value(t), limit.mean_value(t), rtol=1e-4)
        np.testing.assert_allclose(model.intensity(t), limit.intensity(t), rtol=1e-4)


@pytest.mark.parametrize(
    ("kind", "shape", "q"),
    [
        ("kijima1", 3.0, 0.2),
        ("kijima1", 0.5, 0.05),
        ("kijima1", 1.5, 3.0),
        ("kijima2", 4.0, 0.7),
        ("kijima2", 0.6, 0.5),
        ("kijima2", 1.3, 1.02),
        ("kijima2", 0.7, 1.5),
    ],
)
def test_the_mean_value_is_that_of_a_simulation(kind, shape, q):
    t, rng = np.array([7.0, 20, 40]), np.random.default_rng(0)
    counts = future_counts(rng, kind, 10, shape, q, 0, 0, t, 20_000)
    model = Model.from_params(kind=kind, scale=10, shape=shape, q=q)
    errors = (model.mean_value(t) - counts.mean(axis=0)) / stats.sem(counts)
    assert np.abs(errors).max() < 3.5


def test_the_long_run_rate_of_kijima_ii_is_that_of_its_series():
    # The cumulative hazard at a failure is the sum of q**(shape j) E_j.
    shape, q = 2.0, 0.6
    weights = q ** (shape * np.arange(40))
    ratios = weights[:, None] / (weights[:, None] - weights + np.diag(weights))
    mean_age = ratios.prod(axis=1) @ weights ** (1 / shape) * np.sqrt(np.pi) / 2
    model = Model.from_params(kind="kijima2", scale=1, shape=shape, q=q)
    assert model.mtbf([50, 1e5, 1e20]) == pytest.approx((1 - q) * mean_age, rel=1e-4)


def test_an_explosion_is_named():
    model = Model.from_params(kind="kijima2", scale=1, shape=3, q=1.2)
    with pytest.warns(ExplosionWarning):
        assert model.mean_value(5) == np.inf
    with pytest.raises(ValueError, match="overflows"):
        model.sample(end=5, random_state=0)


@pytest.mark.parametrize("kind", KINDS)
def test_forecasts_start_from_each_systems_virtual_age(kind):
    rng = np.random.default_rng(1)
    X = simulate(rng, kind, 3, 0.6, 3.5, n_systems=3, every=1.1, q_maintenance=0.2)
    truth = {"scale": 1, "shape": 3, "q": 0.6, "q_maintenance": 0.2}
    bounds = {name: (value, value) for name, value in truth.items()}
    model = Model(kind=kind, maintenance="maintenance", bounds=bounds).fit(X)
    horizons, standing = np.array([2.0, 0.3]), virtual_ages(X, kind, 0.6, 0.2)[2]
    counts = np.hstack(
        [future_counts(rng, kind, 1, 3, 0.6, *at, horizons, 20_000) for at in standing]
    )
    table = model.forecast(horizons, 0.9, by_system=True)
    errors = (table["expected"] - counts.mean(axis=0)) / stats.sem(counts)
    assert errors.abs().max() < 5
    limits = np.quantile(counts, [0.05, 0.95], axis=0).T
    np.testing.assert_allclose(table[["lower", "upper"]], limits, atol=1)
    ages = np.sum(standing, axis=1)
    wait = model.time_to_next_failure()["median"]
    assert ((ages + wait) ** 3 - ages**3).sum() == pytest.approx(np.log(2), rel=1e-4)
    chances = np.exp(ages**3 - (ages + 0.3) ** 3)
    assert model.reliability(0.3, start=3.5) == pytest.approx(chances.mean())


def test_reliability_uses_the_history_up_to_the_start():
    bounds = {"scale": (10, 10), "shape": (2, 2), "q": (0.5, 0.5)}
    model = Model(bounds=bounds).fit([8, 14], end=17)
    ages = np.array([3, 4, 4 + 2, 7 + 3, 7 + 6]) / 10
    chances = model.reliability(5, start=[3, 8, 10, 17, 20])
    assert chances == pytest.approx(np.exp(ages**2 - (ages + 0.5) ** 2))


@pytest.mark.slow
def test_a_forecast_of_very_many_failures_stays_near_the_power_law():
    bounds = {"scale": (1, 1), "shape": (3, 3), "q": (1, 1)}
    table = Model(bounds=bounds).fit([1.0, 2.0]).forecast([1, 98])
    assert table["expected"].tolist() == pytest.approx([19, 1e6 - 8], rel=0.005)
    assert 0.9e6 < table["lower"].iloc[1] < 0.998e6 < 1.002e6 < table["upper"].iloc[1]


@pytest.mark.parametrize("kind", KINDS)
def test_replicates_keep_the_maintenance_and_follow_the_model(kind):
    rng = np.random.default_rng(0)
    X = simulate(rng, kind, 2.5, 0.6, 4, n_systems=150, every=1.5, q_maintenance=0.2)
    params = {"scale": 1, "shape": 2.5, "q": 0.6, "q_maintenance": 0.2}
    model = Model.from_params(kind=kind, maintenance="maintenance", **params)
    drawn = fit_of(model).replicator(as_events(X))(rng).to_frame()
    assert drawn["stop"][drawn["maintenance"] == 1].tolist() == [1.5, 3.0] * 150
    counts = [table.groupby("system")["event"].sum() for table in (X, drawn)]
    assert stats.ttest_ind(*counts).pvalue > 0.001
    gaps = [(table["stop"] - table["start"]) for table in (X, drawn)]
    assert stats.ks_2samp(*gaps).pvalue > 0.001


def test_the_replacement_age_costs_least():
    model = Model.from_params(scale=10, shape=3, q=0.3)
    age = replacement_age(model, repair_cost=1, replacement_cost=8).estimate
    ages = age * np.linspace(0.5, 2, 301)
    assert ages[((8 + model.mean_value(ages)) / ages).argmin()] == pytest.approx(age)
    with pytest.raises(ValueError, match="Use replacement_age"):
        replacement_number(model, repair_cost=1, replacement_cost=8)


@pytest.mark.parametrize(("shape", "q"), [(2, 0.3), (2, 0), (0.8, 0.5)])
def test_replacement_never_pays_where_the_rate_levels_off_below_its_cost(shape, q):
    model = Model.from_params(kind="kijima2", scale=10, shape=shape, q=q)
    assert not replacement_age(model, repair_cost=1, replacement_cost=8).exists
