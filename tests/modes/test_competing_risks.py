"""Competing risks on lifetimes, against quadrature and a direct simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import sklearn_nhpp as nh
from sklearn_nhpp.exceptions import BoundaryWarning


def lifetimes(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    ages = np.array([90 * rng.weibull(3.5, n), 200 * rng.weibull(0.7, n)])
    first, seen = ages.min(axis=0), rng.uniform(20, 130, n)
    mode = np.where(
        first < seen, np.array(["wear", "shock"])[ages.argmin(axis=0)], None
    )
    return pd.DataFrame(
        {"lifetime": np.minimum(first, seen), "event": 1 * (first < seen), "mode": mode}
    )


@pytest.fixture(scope="module")
def model():
    return nh.FailureModeProcess().fit(lifetimes())


def distributions(model):
    return [
        stats.weibull_min(m.shape_, 0, m.scale_) for m in model.estimators_.values()
    ]


def test_shock_absorbers_match_the_reference(reference):
    frame = reference("shock_absorbers")
    model = nh.FailureModeProcess().fit(frame)
    expected = {
        "Mode1": (3.383946, 31205.80, -81.497976),
        "Mode2": (2.822211, 40865.86, -49.636145),
    }
    for mode, one in model.estimators_.items():
        found = one.shape_, one.scale_, one.log_likelihood_
        assert found == pytest.approx(expected[mode], rel=1e-5)
    assert model.score(frame) == pytest.approx(-81.497976 - 49.636145, abs=1e-5)
    together = nh.FailureModeProcess().fit(frame.assign(mode="any")).estimators_["any"]
    found = together.shape_, together.scale_, together.log_likelihood_
    assert found == pytest.approx((3.160470, 27718.72, -123.995361), rel=1e-5)


def test_cumulative_incidence_integrates_the_hazard_times_all_survivals(model):
    a, b = distributions(model)
    ages = [0, 0.01, 50, 120, 1e6]
    # Older scipy warns of a density at 0.
    expected = [[0, 0]] + [
        [
            integrate.quad(lambda t, x=x, y=y: x.pdf(t) * y.sf(t), 0, min(age, 400))[0]
            for x, y in ((a, b), (b, a))
        ]
        for age in ages[1:]
    ]
    found = model.cumulative_incidence(ages)
    assert_allclose(found, expected, atol=1e-5)
    assert_allclose(found.sum(axis=1), 1 - model.reliability(ages))


def simulate(model, ages, horizon, rng):
    """Return the failures by mode of units of these ages, which are replaced."""
    modes, clock = distributions(model), np.zeros(len(ages))
    counts = np.zeros((2, len(ages)))
    while (clock <= horizon).any():
        draws = np.array([x.isf(x.sf(ages) * rng.random(len(ages))) for x in modes])
        clock += draws.min(axis=0) - ages
        counts[draws.argmin(axis=0), np.arange(len(ages))] += clock <= horizon
        ages = 0 * ages
    return counts


def test_a_failure_of_any_mode_renews_the_whole_unit(model):
    rng, frame = np.random.default_rng(1), lifetimes()
    new = simulate(model, np.zeros(40_000), 200, rng).sum(axis=0)
    assert model.mean_value(200) == pytest.approx(new.mean(), abs=4 * stats.sem(new))
    ages = (frame["lifetime"] * (1 - frame["event"]))[:20].to_numpy()
    counts = (
        simulate(model, np.tile(ages, 4000), 80, rng).reshape(2, 4000, 20).sum(axis=2)
    )
    each = model.forecast(80, 0.9, by_mode=True, systems=range(20))
    total = model.forecast(80, 0.9, systems=range(20))
    paths = np.vstack([counts, counts.sum(axis=0)])
    found = pd.concat([each, total])
    assert_allclose(found["expected"], paths.mean(axis=1), rtol=0.02)
    limits = np.quantile(paths, [0.05, 0.95], axis=1).T
    assert_allclose(found[["lower", "upper"]], limits, atol=1.01)


def test_hundreds_of_renewals_follow_the_key_renewal_theorem(model):
    a, b = distributions(model)
    mean, half_square = (
        integrate.quad(lambda t, k=k: t**k * a.sf(t) * b.sf(t), 0, 400)[0]
        for k in (0, 1)
    )
    expected = 300 + half_square / mean**2 - 1
    assert model.mean_value(300 * mean) == pytest.approx(expected, rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.5, 3])
def test_many_ages_at_once_are_as_accurate_as_one(shape):
    rng = np.random.default_rng(0)
    life, seen = 100 * rng.weibull(shape, 3000), rng.uniform(0, 200, 3000)
    modes = {"mode": ["any"] * 3000}
    X = nh.event_table(lifetimes=np.minimum(life, seen), event=life < seen, keep=modes)
    model, ages = nh.FailureModeProcess().fit(X), np.linspace(0, 1000, 500)
    plain = model.estimators_["any"]
    assert_allclose(model.mean_value(ages), plain.mean_value(ages), rtol=1e-3)
    assert_allclose(model.intensity(ages), plain.intensity(ages), rtol=2e-3)
    found, exact = (
        one.forecast(0.1, by_system=True, replace=False)["expected"]
        for one in (model, plain)
    )
    assert_allclose(found, exact, rtol=0.03)


def test_the_limits_allow_for_the_parameters(model):
    few = nh.FailureModeProcess().fit(lifetimes(40))
    widths = [
        np.ptp(one.forecast(300, systems=range(40)).iloc[0, 1:].to_numpy())
        for one in (model, few)
    ]
    assert widths[1] > 1.5 * widths[0]


def test_the_next_failure_is_the_first_of_any_unit(model):
    frame = lifetimes()
    ages = (frame["lifetime"] * (1 - frame["event"])).to_numpy()
    median = model.time_to_next_failure()["median"]
    hazard = sum(
        (x.logsf(ages) - x.logsf(ages + median)).sum() for x in distributions(model)
    )
    assert hazard == pytest.approx(np.log(2), rel=0.1)


def test_the_trend_is_that_of_the_hazard(model):
    trends = model.mode_summary()["trend"]
    assert trends.to_dict() == {"wear": "worsening", "shock": "improving"}


def test_left_truncation_holds_for_every_mode():
    frame = lifetimes(400).assign(entry=10.0).query("lifetime > 10")
    model = nh.FailureModeProcess().fit(
        nh.event_table(frame, entry="entry", keep=["mode"])
    )
    wear = frame.assign(event=1 * (frame["mode"] == "wear")).drop(columns="mode")
    expected = nh.WeibullLifetime().fit(nh.event_table(wear, entry="entry")).params_
    assert model.estimators_["wear"].params_ == pytest.approx(expected)


def old_units():
    rng = np.random.default_rng(0)
    entry, waits = rng.uniform(1000, 1500, 200), rng.exponential(3500, (2, 200))
    wait, modes = waits.min(axis=0).clip(max=365), {"mode": waits.argmin(axis=0)}
    return nh.event_table(
        lifetimes=entry + wait, event=wait < 365, entry=entry, keep=modes
    )


def test_replacements_at_ages_never_observed_are_refused():
    falling = nh.WeibullLifetime(bounds={"shape": (0.25, 0.25 + 1e-6)})
    with pytest.warns(BoundaryWarning):
        model = nh.FailureModeProcess(falling).fit(old_units())
    with pytest.raises(ValueError, match="hazards fall so fast.*replace=False"):
        model.forecast(365)
    with pytest.raises(ValueError, match="hazards fall so fast"):
        model.time_to_next_failure()


def test_replacements_of_old_units_need_a_lifetime_model_or_a_constant_hazard():
    X = old_units()
    model = nh.FailureModeProcess(nh.PowerLawProcess()).fit(X)
    with pytest.raises(ValueError, match="PowerLawProcess has no prior.*WeibullLife"):
        model.forecast(365)
    with pytest.raises(ValueError, match="PowerLawProcess has no prior"):
        model.time_to_next_failure()
    constant = nh.FailureModeProcess(nh.HomogeneousPoissonProcess()).fit(X)
    rate = X["event"].sum() / (X["stop"] - X["start"]).sum()
    expected = constant.forecast(365)["expected"].item()
    assert expected == pytest.approx(200 * 365 * rate, rel=1e-4)


@pytest.mark.slow
def test_first_failures_of_old_units_have_the_prior_of_their_lifetime_model():
    rng = np.random.default_rng(0)
    entry, wait = rng.uniform(1000, 1500, 200), rng.exponential(1750, 200)
    lifetimes, modes = entry + wait.clip(max=365), {"mode": ["any"] * 200}
    X = nh.event_table(lifetimes=lifetimes, event=wait < 365, entry=entry, keep=modes)
    model = nh.FailureModeProcess().fit(X)
    plain = model.estimators_["any"].forecast(2000, replace=False)
    assert_allclose(model.forecast(2000, replace=False), plain, rtol=0.04)


def test_a_lifetime_model_reads_plain_times_as_it_does_alone():
    frame = lifetimes(200)
    times = frame.rename(columns={"lifetime": "time"})
    model = nh.FailureModeProcess(nh.WeibullLifetime())
    assert model.fit(times).log_likelihood_ == model.fit(frame).log_likelihood_


def test_first_failures_within_a_warranty(model):
    frame, (a, b) = lifetimes(), distributions(model)
    ages = frame["lifetime"][frame["event"] == 0].to_numpy()
    ends = np.clip(70, ages, ages + 25)
    chances = 1 - a.sf(ends) * b.sf(ends) / (a.sf(ages) * b.sf(ages))
    found = model.forecast(25, replace=False, max_age=70).iloc[0]
    assert found["expected"] == pytest.approx(chances.sum(), rel=1e-3)
    chance_alone = 2 * 1.96 * np.sqrt(chances @ (1 - chances))
    assert 1 < (found["upper"] - found["lower"]) / chance_alone < 1.25


@pytest.mark.slow
@pytest.mark.parametrize("cover", [{}, {"max_age": 90}, {"replace": False}])
@pytest.mark.filterwarnings("ignore:The table does not say when")
def test_one_mode_is_forecast_as_its_lifetime_model_is(cover):
    frame = lifetimes(300).assign(mode="any")
    plain = (
        nh.WeibullLifetime().fit(frame.drop(columns="mode")).forecast([9, 60], **cover)
    )
    found = nh.FailureModeProcess().fit(frame).forecast([9, 60], **cover)
    assert_allclose(found["expected"], plain["expected"], rtol=3e-3)
    assert_allclose(found, plain, rtol=0.03, atol=1.01)


@pytest.mark.slow
def test_a_large_population_is_forecast():
    frame = lifetimes(80_000)
    model = nh.FailureModeProcess().fit(frame)
    ages = frame["lifetime"][frame["event"] == 0].to_numpy()
    chances = 1 - np.prod(
        [x.sf(ages + 5) / x.sf(ages) for x in distributions(model)], 0
    )
    found = model.forecast(5, replace=False).iloc[0]
    chance_alone = 1.96 * np.sqrt(chances @ (1 - chances)) * np.array([0, -1, 1])
    assert_allclose(found, chances.sum() + chance_alone, rtol=0.01)


@pytest.mark.filterwarnings("ignore")
def test_a_unit_out_of_warranty_has_no_returns_in_a_large_fleet():
    rng = np.random.default_rng(0)
    lives, end = rng.weibull(2, (2, 800)), rng.uniform(0.2, 1.5, 800)
    X = nh.event_table(lifetimes=lives.min(0).clip(max=end), event=lives.min(0) < end)
    model = nh.FailureModeProcess().fit(X.assign(mode=lives.argmin(0)))
    found = model.forecast(0.2, max_age=0.9, by_system=True)
    assert not found[X["stop"].to_numpy() >= 0.9].any(axis=None)
    assert found["expected"][X["stop"].to_numpy() < 0.9].all()
