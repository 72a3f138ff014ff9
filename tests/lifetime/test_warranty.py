"""Forecasts of first failures, up to a warranty's end, and for fleets of any size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp.decisions import remaining_failures
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning, UnboundedWarning
from sklearn_nhpp.preprocessing import ToLifetimes, from_nevada

LIFE = stats.weibull_min(1.7, scale=100)


def known(X, shape=1.7, scale=100):
    bounds = {"shape": (shape, shape), "scale": (scale, scale)}
    return nh.WeibullLifetime(bounds=bounds).fit(X)


def field_data(size, seed=0):
    """Return a table, and the age and failure flag of each unit in it."""
    rng = np.random.default_rng(seed)
    lifetimes, ends = LIFE.rvs(size, rng), rng.uniform(5, 120, size)
    ages, failed = np.minimum(lifetimes, ends), lifetimes < ends
    return nh.event_table(lifetimes=ages, event=failed), ages, failed


def simulate(life, ages, failed, horizon, max_age, replace, n_runs=4000):
    """Follow every unit and its replacements, with scipy's sampler."""
    rng, shape = np.random.default_rng(1), (n_runs, len(ages))
    wait = np.clip(max_age - ages, 0, horizon) * (replace | ~failed)
    ages = np.where(failed, 0, ages)
    time, counts = life.isf(life.sf(ages) * rng.random(shape)) - ages, np.zeros(shape)
    while (is_covered := time <= wait).any():
        counts += is_covered
        time[is_covered] += life.rvs(is_covered.sum(), rng) if replace else np.inf
    return counts.sum(axis=1)


@pytest.mark.parametrize(
    ("returns_at", "params", "next_month"),
    [("end", [2.492775, 6.695053], 28.592), ("interval", [1.394, 15.351], 15.40)],
)
@pytest.mark.filterwarnings("ignore:The times look rounded")
def test_the_nevada_chart(reference, returns_at, params, next_month):
    X = from_nevada(reference("nevada").set_index("month"), returns_at=returns_at)
    model = nh.WeibullLifetime().fit(X)
    assert [model.shape_, model.scale_] == pytest.approx(params, abs=5e-4)
    forecast = model.forecast([1, 1000], replace=False)
    assert forecast["expected"].tolist() == pytest.approx([next_month, 369], abs=1e-3)
    assert forecast["upper"].iloc[1] == 369


@pytest.mark.parametrize("size", [12, 60, 1500])
@pytest.mark.parametrize("max_age", [None, 90])
def test_first_failures_are_a_sum_of_bernoulli_draws(size, max_age):
    X, ages, failed = field_data(size)
    ages = ages[~failed]
    chances = 1 - LIFE.sf(np.clip(max_age or np.inf, ages, ages + 40)) / LIFE.sf(ages)
    masses = np.ones(1)
    for p in chances:
        masses = np.convolve(masses, [1 - p, p])
    limits = np.searchsorted(np.cumsum(masses), [0.025, 0.975])
    forecast = known(X).forecast(40, replace=False, max_age=max_age).iloc[0]
    assert forecast.tolist() == pytest.approx([chances.sum(), *limits])
    each = known(X).forecast(40, replace=False, max_age=max_age, by_system=True)
    assert each["expected"].to_numpy()[~failed] == pytest.approx(chances)
    assert each["upper"].tolist() == [*(each["expected"] > 0).astype(int)]


def test_a_few_sure_failures_do_not_hide_the_rare_ones():
    X = nh.event_table(
        lifetimes=[90] + [130] * 50 + [60] * 1000, event=[1] + [0] * 1050
    )
    life = stats.weibull_min(20, scale=100)
    rare = stats.binom(1000, 1 - life.sf(71) / life.sf(60))
    forecast = known(X, shape=20).forecast(11, replace=False, level=0.99).iloc[0]
    assert forecast.tolist() == pytest.approx(
        [50 + rare.mean(), *(50 + rare.ppf([0.005, 0.995]))]
    )


def test_the_limits_are_those_of_the_posterior_on_a_grid():
    ages = LIFE.rvs(3000, np.random.default_rng(0))
    failed, n_left = ages[ages < 12], (ages >= 12).sum()
    # The prior is flat in the logs of both parameters; `level` is ln H(12).
    shape, level = np.meshgrid(np.geomspace(0.8, 3.5, 200), np.linspace(-4.4, -2.9, 99))
    powers = (failed / 12) ** shape[..., None]
    exposure = np.exp(level) * (powers.sum(axis=-1) + n_left)
    density = len(failed) * (np.log(shape) + level) + np.log(powers).sum(axis=-1)
    weights = np.exp(density - exposure - (density - exposure).max()) / shape
    count = stats.binom(n_left, -np.expm1(np.exp(level) * (1 - 3**shape)))

    X = nh.event_table(lifetimes=ages.clip(max=12), event=ages < 12)
    forecast = nh.WeibullLifetime().fit(X).forecast(24, replace=False).iloc[0]
    shares = [np.average(count.cdf(k), weights=weights) for k in forecast.iloc[1:]]
    assert shares == pytest.approx([0.025, 0.975], abs=0.0015)


@pytest.mark.parametrize(
    ("shape", "horizon", "max_age"),
    [(1.7, 30, np.inf), (1.7, 300, 200), (0.5, 100, np.inf), (6, 170, np.inf)],
)
@pytest.mark.filterwarnings("ignore:The table does not say when")
def test_replacements_in_a_large_fleet_match_a_simulation(shape, horizon, max_age):
    X, ages, failed = field_data(250)
    life = stats.weibull_min(shape, scale=100)
    counts = simulate(life, ages, failed, horizon, max_age, replace=True, n_runs=2000)
    expected, *limits = known(X, shape).forecast(horizon, max_age=max_age).iloc[0]
    assert expected == pytest.approx(counts.mean(), abs=4 * stats.sem(counts))
    # A quantile of 2,000 runs has a standard error of 0.06 standard deviations.
    slack = 1 + 0.2 * counts.std()
    assert limits == pytest.approx(np.quantile(counts, [0.025, 0.975]), abs=slack)


def test_a_long_horizon_follows_the_renewal_function():
    X = nh.event_table(lifetimes=[1e-9] * 1000, event=[1] + [0] * 999)
    model, horizons = known(X, scale=1), np.array([0.01, 2, 300])
    expected = model.forecast(horizons)["expected"].to_numpy()
    assert expected == pytest.approx(1000 * model.mean_value(horizons), rel=1e-3)


def test_one_process_gives_one_forecast():
    X = field_data(400)[0]
    models = [
        nh.WeibullLifetime(),
        nh.RenewalProcess(distribution="weibull"),
        nh.PowerLawProcess(),
        nh.ProportionalIntensityProcess(),
    ]
    first, *others = (m.fit(X).forecast(30, replace=False, max_age=100) for m in models)
    for other in others:
        assert other["expected"].item() == pytest.approx(first["expected"].item(), 1e-6)
        assert other.to_numpy() == pytest.approx(first.to_numpy(), abs=1)


def test_a_regression_forecasts_each_unit_by_its_covariates():
    rng = np.random.default_rng(0)
    load = rng.normal(size=500)
    ages = LIFE.rvs(500, rng) * np.exp(-load / 1.7)
    frame = pd.DataFrame(
        {"lifetime": ages.clip(max=60), "event": ages < 60, "load": load}
    )
    model = nh.ProportionalIntensityProcess(covariates=["load"]).fit(frame)
    survival = [
        model.reliability(20, 60, covariates={"load": x}) for x in load[ages >= 60]
    ]
    expected = model.forecast(20, replace=False)["expected"].item()
    assert expected == pytest.approx(len(survival) - sum(survival))
    with pytest.raises(ValueError, match="repairs its units. Pass replace=False"):
        model.forecast(20, max_age=100)


@pytest.mark.slow
def test_the_ensemble_counts_first_failures_too():
    X, ages, failed = field_data(300)
    model, plain = nh.EnsembleProcess().fit(X), nh.WeibullLifetime().fit(X)
    options = {"replace": False, "max_age": 110}
    for point in ("median", "mean"):
        found = model.forecast(30, point=point, **options).to_numpy()
        assert found == pytest.approx(
            plain.forecast(30, **options).to_numpy(), rel=0.15
        )
    assert model.forecast(1e5, replace=False)["upper"].item() == (~failed).sum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_old_units_get_a_sane_upper_limit(seed):
    rng, life = np.random.default_rng(seed), stats.weibull_min(3, scale=60)
    entry = rng.uniform(20, 40, 200)
    ages = life.isf(life.sf(entry) * rng.random(200))
    X = nh.event_table(
        lifetimes=np.minimum(ages, entry + 3), event=ages < entry + 3, entry=entry
    )
    model = nh.EnsembleProcess().fit(X)
    assert model.forecast(1)["upper"].item() < 20
    assert model.forecast(1, replace=False)["upper"].item() < 13


def test_a_chance_fall_of_the_hazard_among_old_units_gives_a_warning():
    entry = np.linspace(20, 40, 200)
    failed = np.isin(np.arange(200), [3, 15, 31, 48, 70, 95, 130, 170])
    X = nh.event_table(lifetimes=entry + 3 - 1.5 * failed, event=failed, entry=entry)
    with pytest.warns(UnboundedWarning):
        model = nh.WeibullLifetime().fit(X)
    with pytest.warns(AssumptionWarning, match="data cannot confirm"):
        expected, lower, upper = model.forecast(1).iloc[0]
    # A constant hazard gives 2.7 a year, and the eight new units add a little.
    assert 2.7 < expected < 4.5
    assert lower == 0
    assert stats.poisson(expected).ppf(0.975) <= upper < 15


def test_one_new_unit_of_a_known_model():
    model = nh.WeibullLifetime.from_params(shape=1.7, scale=100)
    forecast = model.forecast(500, replace=False, max_age=50).iloc[0]
    assert forecast.tolist() == pytest.approx([LIFE.cdf(50), 0, 1])
    covered = model.forecast(500, max_age=150)["expected"].item()
    assert covered == pytest.approx(model.mean_value(150), rel=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replace": "no"}, "replace must be True or False"),
        ({"max_age": -1}, "max_age"),
        ({"max_age": np.nan}, "max_age"),
        ({"max_age": [1, 2]}, "max_age"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        known(field_data(10)[0]).forecast(5, **options)


@pytest.mark.parametrize("model", [nh.PowerLawProcess, nh.WeibullLifetime])
def test_a_series_of_failures_has_no_first_failures_left(model):
    with pytest.raises(ValueError, match="ToLifetimes"):
        model().fit(nh.event_table([3, 7, 12, 20])).forecast(5, replace=False)


@pytest.mark.parametrize(
    "header", ["Monthly sales", "Shipped per month", "Sold this month"]
)
def test_a_header_that_names_a_period_may_hold_the_units_shipped(header):
    returns = {"1": [30, 28, 33], "2": [8, 9, None], "3": [3, None, None]}
    X = from_nevada(pd.DataFrame({header: [1000, 1100, 1200], **returns}))
    assert X["system"].nunique() == 3300


def test_limits_of_first_failures_allow_for_shared_shocks():
    rng = np.random.default_rng(0)
    hazard = np.append(0, np.cumsum(0.015 * rng.gamma(2, 0.5, 48)))
    ages = np.interp(rng.exponential(size=2000), hazard, np.arange(49))
    model = nh.SeasonalProcess(period=12).fit(
        nh.event_table(lifetimes=ages, event=ages < 48)
    )
    # The next period's count is about negative binomial; Poisson limits are 8 and 23.
    mean = 0.015 * np.count_nonzero(ages == 48)
    lower, upper = stats.nbinom.interval(0.95, 2, 2 / (2 + mean))
    forecast = model.forecast(1, replace=False).iloc[0]
    assert abs(forecast["lower"] - lower) <= 2
    assert forecast["upper"] == pytest.approx(upper, rel=0.25)


@pytest.mark.parametrize(("n_shipments", "months_covered"), [(6, 0), (24, 66)])
def test_a_replacement_is_covered_only_as_long_as_its_shipment(
    n_shipments, months_covered
):
    shares = np.diff(stats.expon(scale=60).cdf(np.arange(25)))
    rows = [
        [1000, *[np.nan] * late, *(1000 * shares[: 24 - late]).round()]
        for late in range(n_shipments)
    ]
    model = nh.WeibullLifetime().fit(from_nevada(pd.DataFrame(rows)))
    found = model.forecast(12, max_age=12)["expected"].item()
    assert found == pytest.approx(1000 * months_covered / 60, rel=0.02)


def test_a_renewal_fit_far_beyond_the_data_names_the_limited_population():
    ages, units = [0.1, 1, 5, 40, 500], [6, 5, 4, 3, 3000]
    X = nh.event_table(lifetimes=ages, event=[1, 1, 1, 1, 0], quantity=units)
    with pytest.warns(AssumptionWarning, match="limited_population=True"):
        nh.RenewalProcess(distribution="weibull").fit(X)


def test_the_cover_of_a_single_shipment_runs_on_after_a_return():
    returns = 1000 * np.diff(stats.expon(scale=10).cdf(np.arange(13)))
    model = nh.WeibullLifetime().fit(
        from_nevada(pd.DataFrame([[1000, *returns.round()]]))
    )
    assert model.forecast(12, max_age=12)["expected"].item() == 0
    found = model.forecast(12, max_age=18)["expected"].item()
    assert found == pytest.approx(1000 * 6 / 10, rel=0.02)


def test_cover_that_must_be_assumed_is_said_to_be():
    model = known(field_data(50)[0])
    with pytest.warns(DataWarning, match="does not say when its .* were replaced"):
        model.forecast(20, max_age=100)


def test_many_past_replacements_are_said_to_be_taken_as_new():
    lives = LIFE.ppf((np.arange(200) + 0.5) / 200)
    X = nh.event_table(lifetimes=lives.clip(max=80), event=lives < 80)
    with pytest.warns(AssumptionWarning, match="takes as new today"):
        known(X).forecast(20, max_age=100)


@pytest.mark.filterwarnings("ignore")
def test_remaining_failures_count_only_the_parts_in_place():
    # Three positions each replace 10 parts, and then get one that lasts.
    gaps = np.random.default_rng(0).weibull(3, (3, 10))
    X = nh.event_table(gaps.cumsum(1).ravel(), system=np.arange(30) // 10, end=1000)
    model = nh.WeibullLifetime(limited_population=True)
    model.fit(ToLifetimes().fit_transform(X))
    assert remaining_failures(model).estimate < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_wait_in_a_fleet_with_few_failures_matches_a_grid_posterior(seed):
    rng = np.random.default_rng(seed)
    life, end = rng.weibull(1.3, 48), rng.uniform(0.1, 1, 48)
    ages, failed = np.minimum(life, end), life < end
    model = nh.WeibullLifetime().fit(nh.event_table(lifetimes=ages, event=failed))
    median = model.time_to_next_failure()["median"]
    # The prior is flat in the logs, and each failed unit is replaced by a new one.
    shape, scale = np.exp(np.mgrid[-1.5:2:100j, -1.5:3:100j])[..., None]
    grid, now = stats.weibull_min(shape, scale=scale), ages * ~failed
    logs = np.where(failed, grid.logpdf(ages), grid.logsf(ages)).sum(axis=-1)
    survival = np.exp((grid.logsf(now + median) - grid.logsf(now)).sum(axis=-1))
    assert np.average(survival, weights=np.exp(logs)) == pytest.approx(0.5, abs=1e-3)
