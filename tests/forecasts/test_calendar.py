"""The ensemble on records with shocks, gaps and seasons, simulated independently."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp import EnsembleProcess, decisions, event_table
from sklearn_nhpp._distributions.counts import PoissonMixture
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.ensemble import calendar_posterior, calendar_rate, pool
from sklearn_nhpp._models.ensemble.estimator import pool_of
from sklearn_nhpp._models.seasonal import detection
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp.datasets import load_generator_fans, load_ntds
from sklearn_nhpp.exceptions import DataWarning

ORIGIN = pd.Timestamp("2018-01-01")  # a Monday


def dates(days):
    return ORIGIN + pd.to_timedelta(days, "D")


def draw(rates, seed=0):
    """Return the systems and times of failures, from rates of shape (system, day)."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.atleast_2d(rates))
    system, day = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0).T
    return system, day + rng.random(len(day))


def dated(rates, starts=0, seed=0):
    """Return a dated fleet whose systems join on the days `starts`."""
    rates = np.atleast_2d(rates)
    n_systems, n_days = rates.shape
    starts = np.broadcast_to(starts, n_systems)
    system, times = draw(rates * (np.arange(n_days) >= starts[:, None]), seed)
    return event_table(
        dates(times),
        system=system,
        start=dict(enumerate(dates(starts))),
        end=dict.fromkeys(range(n_systems), dates(n_days)),
    )


def calendar_of(model):
    return pool_of(fit_of(model)).calendar


def yearly(n_days):
    """Return a factor with a mean of 1 that peaks in mid-February."""
    return 1 + 0.8 * np.cos(2 * np.pi * (np.arange(n_days) - 45) / 365.25)


@pytest.fixture(scope="module")
def shifted():
    """Ten systems at 0.5 a day each, and from day 300 to 400 at 0.2."""
    rates = np.tile(np.where(np.arange(400) < 300, 0.5, 0.2), (10, 1))
    X = dated(rates)
    return EnsembleProcess().fit(X), X


@pytest.mark.parametrize("factor", [0, 8])
@pytest.mark.parametrize("form", ["dated fleet", "offsets", "plain times", "counts"])
def test_a_gap_or_a_surge_is_soon_forgotten(form, factor):
    rates = np.ones((6, 300))
    rates[:, 120:160] *= factor
    X = dated(rates, starts=np.arange(6) * 10)
    times = np.sort(draw(rates)[1])
    if form == "offsets":
        X.attrs = {}
    elif form == "plain times":
        X = event_table(times, end=300)
    elif form == "counts":
        edges = np.arange(0, 301, 10)
        X = event_table(edges[1:], counts=np.histogram(times, edges)[0])
    expected, lower, upper = EnsembleProcess().fit(X).forecast(30, 0.8).iloc[0]
    assert expected == pytest.approx(180, rel=0.15)
    assert 120 < lower < 170 < 190 < upper < 260


def test_a_log_that_has_just_stopped_is_questioned():
    with pytest.warns(DataWarning, match="falls silent for its last 58"):
        EnsembleProcess().fit(dated(2.0 * (np.arange(400) < 340)))


def test_a_shared_change_is_followed_though_the_ages_differ():
    rates = np.tile(np.where(np.arange(400) < 330, 0.1, 0.3), (30, 1))
    model = EnsembleProcess().fit(dated(rates, starts=np.arange(30) * 10))
    assert model.forecast(20)["expected"].item() == pytest.approx(180, rel=0.15)
    # An age lies on many dates, so the curves come from the other members.
    others = [one for one in model.estimators_ if "Calendar" not in repr(one)]
    curves = [one.mean_value(200) for one in others]
    with pytest.warns(DataWarning, match="not follow the fleet's present level"):
        assert min(curves) < model.mean_value(200) < max(curves)
    with pytest.warns(DataWarning, match="goes by a system's age"):
        model.sample(end=10, random_state=0)
    # By age alone, the rate would seem to be below 0.2.
    assert decisions.time_to_target(model, intensity=0.2).estimate > 400


def test_clear_wear_out_is_extrapolated_through_shocks():
    starts, days = np.arange(30) * 8, np.arange(600)
    rates = 1e-6 * (days - starts[:, None]).clip(0) ** 2
    shocks = np.random.default_rng(0).gamma(8, 1 / 8, 50).repeat(8)
    model = EnsembleProcess().fit(dated(rates[:, :400] * shocks, starts))
    # The present rate would give 0.53 of this.
    truth = rates[:, 400:].sum()
    assert model.forecast(200)["expected"].item() == pytest.approx(truth, rel=0.25)


@pytest.mark.parametrize("trend", ["growth", "wear-out"])
def test_a_weekly_cycle_does_not_hide_a_trend_with_age(trend):
    days = np.arange(420) + 0.5
    rates = np.exp(-days / 70) if trend == "growth" else days**2
    rates = rates * (np.arange(420) % 7 < 5)
    rates = np.tile(150 * rates / rates[:210].sum(), (20, 1))
    model = EnsembleProcess().fit(dated(rates[:, :210]))
    # At the present rate, the last of these would be 3 times too high, or under half.
    truth = rates[:, 210:].sum(axis=0).cumsum()[[4, 6, 209]]
    ahead = model.forecast([5, 7, 210])["expected"]
    np.testing.assert_allclose(ahead, truth, rtol=0.3)
    means = model.forecast([5, 7], point="mean")["expected"]
    assert means[5] == pytest.approx(means[7], rel=0.02)
    rows = pd.DataFrame({"system": 0, "start": [210.0, 215.0], "stop": [215.0, 217.0]})
    weekdays, weekend = model.expected_counts(rows)
    assert 20 * weekdays == pytest.approx(means[5], rel=0.1)
    assert weekend < 0.02 * weekdays
    wait = model.time_to_next_failure()["median"]
    assert model.forecast([0.9 * wait, 1.1 * wait])["expected"].tolist() == [0, 1]
    with pytest.warns(DataWarning, match="does not follow the season"):
        model.intensity(215.5)


@pytest.mark.slow
def test_ageing_within_few_cycles_draws_a_warning_and_is_covered():
    rates = np.tile(yearly(1826) * np.arange(1826) ** 2 / 4e7, (20, 1))
    with pytest.warns(DataWarning, match="both a season and a clear trend with age"):
        model = EnsembleProcess().fit(dated(rates[:, :1461]))
    truth = rates[:, 1461:].sum(axis=0).cumsum()[[89, 364]]
    _, lower, upper = model.forecast([90, 365]).to_numpy().T
    assert ((truth / 4 < lower) & (lower < truth)).all()
    assert ((truth < upper) & (upper < 3 * truth)).all()


def test_a_share_comes_from_the_recent_past():
    rates = np.full((8, 400), 0.2)
    rates[0, 280:], rates[1, :280] = 1.0, 1.0
    ahead = EnsembleProcess().fit(dated(rates)).forecast(40, by_system=True)
    rising, falling = ahead.loc[0].iloc[0], ahead.loc[1].iloc[0]
    # The rates over the whole record would give 17.6 and 30.4.
    assert rising["lower"] < 40 < rising["upper"]
    assert falling["lower"] < 8 < falling["upper"] < 30.4
    assert rising["expected"] > 1.5 * falling["expected"]


def test_a_retired_system_does_not_lower_the_others_level():
    rates = np.full((4, 400), 0.3)
    rates[0], rates[1:, 100:140] = 3.0 * (np.arange(400) < 250), 0.0
    system, times = draw(rates)
    ends = dict(enumerate(dates([250, 400, 400, 400])))
    X = event_table(dates(times), system=system, start=ORIGIN, end=ends)
    ahead = EnsembleProcess().fit(X).forecast(50, systems="in_service")
    assert ahead["expected"].item() == pytest.approx(45, rel=0.25)


def test_a_log_of_failures_alone_allows_for_systems_yet_to_fail():
    system, times = draw(np.full((1000, 1095), 0.5 / 365))
    log = pd.DataFrame({"system": system, "date": dates(times)})
    model = EnsembleProcess().fit(event_table(log, start="first", end="last"))
    for options in ({}, {"systems": "in_service"}, {"point": "mean"}):
        total = model.forecast(365, **options)["expected"].item()
        assert total == pytest.approx(500, rel=0.12)
    each = model.forecast(365, by_system=True, point="mean")["expected"]
    assert each.mean() == pytest.approx(0.5, rel=0.12)
    # The systems that are named have no share in the failures of others.
    named = model.forecast(365, systems=np.unique(system), point="mean")["expected"]
    assert named.item() == pytest.approx(each.sum())
    assert "only systems that failed" in str(model.summary())
    # Regular gaps leave no system free of failures either.
    times = np.random.default_rng(0).weibull(6, (200, 3)).cumsum(axis=1)
    X = event_table(times[times < 2], system=np.nonzero(times < 2)[0], end=2)
    assert calendar_of(EnsembleProcess().fit(X)).unlisted == 0


@pytest.mark.slow
def test_last_failures_that_end_the_observation_are_no_surge():
    system, times = draw(np.full((300, 400), 0.02))
    X = event_table(dates(times), system=system, start=ORIGIN, end="failure")
    member = next(m for m in EnsembleProcess().fit(X).estimators_ if "Cal" in repr(m))
    rate = member.intensity([405.0])
    assert rate.item() == pytest.approx(0.02, rel=0.3)


@pytest.mark.parametrize("form", ["times", "months", "numbers"])
def test_a_yearly_season_is_carried_forward(form):
    rates = 2 * yearly(1461)
    X, period, times = dated(rates), "auto", draw(rates)[1]
    if form == "months":
        ends = pd.date_range(ORIGIN, periods=49, freq="MS")
        counts = np.histogram(times, (ends - ORIGIN).days)[0]
        X = event_table(ends[1:], counts=counts, start=ORIGIN)
    elif form == "numbers":
        X, period = event_table(np.sort(times), end=1461), 365.25
    model = EnsembleProcess(period=period).fit(X)
    horizons = np.array([90, 180, 270])
    truth = np.cumsum(2 * yearly(1461 + 270)[1461:])[horizons - 1]
    np.testing.assert_allclose(model.forecast(horizons)["expected"], truth, rtol=0.12)
    assert ("February" in str(model.summary())) == (form != "numbers")
    assert not calendar_of(EnsembleProcess(period=None).fit(dated(rates))).seasons


@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.slow
def test_a_week_and_a_year_are_found_together(has_times):
    weekly = np.array([3, 1, 1, 1, 1, 0, 0])[np.arange(1104) % 7]
    rates = 6 * weekly * yearly(1104)
    times = np.sort(draw(rates[:1097])[1])
    # The log ends with a Friday. A date alone stands for the day that ends with it.
    when, end = (times, 1097) if has_times else (np.floor(times[times > 1]), 1096)
    model = EnsembleProcess().fit(
        event_table(dates(when), start=ORIGIN, end=dates(end))
    )
    assert "February" in (text := str(model.summary())) and "Mondays" in text
    weekend, with_monday = model.forecast([2, 3])["expected"]
    assert weekend <= 1
    assert with_monday == pytest.approx(rates[1099], rel=0.3)


def test_a_period_that_cannot_be_used_is_reported():
    with pytest.warns(DataWarning, match="without period=200.*1.25 cycles"):
        EnsembleProcess(period=200).fit(load_ntds())
    with pytest.warns(DataWarning, match="without period=7.*repairable"):
        EnsembleProcess(period=7).fit(load_generator_fans())
    for period in (0, "year", True):
        with pytest.raises(ValueError, match="period, if not 'auto' or None"):
            EnsembleProcess(period=period).fit(load_ntds())
    with pytest.raises(ValueError, match="cannot go with estimators"):
        EnsembleProcess([nh.PowerLawProcess()], period=7).fit(load_ntds())


def test_the_other_answers_agree_with_the_forecast(shifted):
    model, X = shifted
    mean = model.forecast(20, point="mean")["expected"].item()
    assert mean == pytest.approx(40, rel=0.2)
    each = model.forecast(20, by_system=True, point="mean")["expected"]
    assert each.sum() == pytest.approx(mean)
    assert 10 * np.diff(model.mean_value([400, 420])) == pytest.approx(mean, rel=0.02)
    assert 10 * model.mean_value(400) == pytest.approx(X["event"].sum(), rel=0.02)
    assert 200 * model.intensity(400) == pytest.approx(mean, rel=0.1)
    assert model.reliability(2, start=400) == pytest.approx(np.exp(-mean / 100), 0.05)
    drawn = model.sample(end=420, n_systems=400, random_state=0)
    assert drawn.query("stop > 400")["event"].sum() / 40 == pytest.approx(mean, 0.1)
    wait = model.time_to_next_failure()["median"]
    assert model.forecast([0.9 * wait, 1.1 * wait])["expected"].tolist() == [0, 1]
    assert decisions.time_to_target(model, mtbf=1).estimate < 20
    assert decisions.time_to_target(model, mtbf=500).estimate > 400
    assert decisions.remaining_failures(model).estimate == np.inf
    for kind in ("cumulative", "intensity", "reliability"):
        assert model.plot(kind, Figure().subplots()).ax_.lines


def test_later_rows_are_scored_at_the_present_level(shifted):
    model, X = shifted
    system, times = draw(np.full((10, 60), 0.2), seed=1)
    later = event_table(400 + times, system=system, end=460)
    later["start"] = later["start"].clip(lower=400)
    later["prior"] += later["system"].map(X.groupby("system")["event"].sum())
    truth = len(times) * np.log(0.2) - 0.2 * 600
    assert truth - 6 < model.score(later) < truth + 3
    assert nh.PowerLawProcess().fit(X).score(later) < truth - 10
    rows = pd.DataFrame({"system": range(10), "start": 400.0, "stop": 460.0})
    means = model.forecast(60, by_system=True, point="mean")["expected"].sort_index()
    np.testing.assert_allclose(model.expected_counts(rows), means, rtol=0.02)


def test_limits_never_fall_as_the_horizon_grows(shifted):
    horizons = [0, 1e-12, 1e-3, 1, 8.3, 8.4, 400, 1e6, 1e300]
    for by_system in (False, True):
        ahead = shifted[0].forecast(horizons, by_system=by_system).to_numpy()[:9]
        assert (ahead[1:] >= ahead[:-1]).all()


def test_the_unit_and_the_order_of_rows_change_nothing(shifted):
    model, X = shifted
    hours = X.assign(start=24 * X["start"], stop=24 * X["stop"]).sample(frac=1)
    hours.attrs["unit"] = "hours"
    ours = EnsembleProcess().fit(hours).forecast(24 * 30, by_system=True).sort_index()
    theirs = model.forecast(30, by_system=True).sort_index()
    np.testing.assert_allclose(ours, theirs, atol=1)


@pytest.mark.slow
def test_the_mean_ranks_a_sparse_fleet():
    rng = np.random.default_rng(0)
    rates = 0.002 * rng.gamma(0.5, 2, (300, 1))
    X = dated(rates * np.exp(rng.normal(0, 1, 20)).repeat(20))
    model = EnsembleProcess().fit(X)
    assert not model.forecast(5, by_system=True)["expected"].any()
    means = model.forecast(5, by_system=True, point="mean")["expected"].sort_index()
    assert np.isfinite(means).all() and (means > 0).all()
    assert stats.pearsonr(means, rates.ravel()).statistic > 0.6


@pytest.mark.parametrize("by_renewal", [False, True])
@pytest.mark.slow
def test_representatives_stand_for_a_large_fleet(by_renewal, monkeypatch):
    rng = np.random.default_rng(0)
    gaps = rng.weibull(3, (600, 40)) if by_renewal else rng.exponential(size=(600, 40))
    times = gaps.cumsum(axis=1) / (1 if by_renewal else rng.gamma(3, 1 / 3, (600, 1)))
    ends = rng.uniform(2, 6, 600)
    is_seen = times < ends[:, None]
    system = np.nonzero(is_seen)[0]
    X = event_table(times[is_seen], system=system, end=dict(enumerate(ends)))
    model = EnsembleProcess().fit(X)
    quick = model.forecast([0.5, 3], by_system=True)
    monkeypatch.setattr(pool, "_MOST_SYSTEMS_ASKED", 600)
    errors = (quick - model.forecast([0.5, 3], by_system=True)).abs().to_numpy()
    assert errors.max() <= 1 and errors.mean() < 0.05


@pytest.mark.parametrize(
    ("parent", "is_grouped"),
    [
        (nh.RenewalProcess, True),
        (nh.AlphaSeriesProcess, True),
        (nh.GeometricProcess, False),
    ],
)
@pytest.mark.slow
def test_a_subclass_has_the_representatives_of_its_parent(
    parent, is_grouped, monkeypatch
):
    times = np.random.default_rng(0).weibull(3, (40, 5)).cumsum(axis=1)
    X = event_table(times.ravel(), system=np.arange(200) // 5, end=times.max() + 0.1)
    members = [calendar_rate.CalendarRate(), parent(), type("Own", (parent,), {})()]
    process = pool_of(fit_of(EnsembleProcess(members, [1, 1, 1]).fit(X)))
    monkeypatch.setattr(pool, "_MOST_SYSTEMS_ASKED", 10)
    for name in (parent.__name__, "Own"):
        fit = process.members[name].fit
        future = Future(fit.events, np.ones(1), by_system=True)
        assert (process._representatives(fit, future) is not None) == is_grouped


def test_tabulated_probabilities_are_those_of_the_mixture():
    means = np.geomspace(0.01, 300, 40)
    mixture = PoissonMixture.of(
        np.repeat(means[:, None, None], 2, 1), np.ones(1), np.arange(80) % 40
    )
    counts = np.random.default_rng(0).integers(-1, 60, (5, 80, 2)).astype(float)
    expected = stats.poisson.cdf(counts, np.tile(means, 2)[:, None])
    np.testing.assert_allclose(mixture.cdf(counts), expected, atol=1e-12)


@pytest.mark.slow
def test_the_filter_against_a_particle_filter():
    module, rng = calendar_posterior, np.random.default_rng(0)
    prior = module.LevelPrior(1.2, 0, 0.6, 0, 0, 0)
    counts = np.array([20, 25, 14, 30, 0, 22, 41, 35, 52, 38, 60, 45.0])
    level = module.Level(counts, np.ones(12), (np.arange(12) + 0.5) / 12, prior)
    size, evidence = 200_000, 0.0
    state = rng.normal(0, np.sqrt(2), size)
    for count in counts:
        step = 1.2 / np.sqrt(12) * rng.standard_t(4, size)
        state += np.where(rng.random(size) < 0.04, rng.normal(0, 1, size), step)
        shock = rng.normal(size=size) * np.where(rng.random(size) < 0.03, 1.5, 0.3)
        weights = stats.poisson.pmf(count, counts.mean() * np.exp(state + shock))
        evidence += np.log(weights.mean())
        state = rng.choice(state, size, p=weights / weights.sum())
    assert level.evidence == pytest.approx(evidence, abs=0.15)
    present = counts.mean() * np.exp(state).mean()
    levels = counts.mean() * level._state @ np.exp(module._LEVELS)
    assert (level.weights * levels).sum() == pytest.approx(present, rel=0.02)


@pytest.mark.slow
def test_a_seasonal_fleet_is_saved_whole(tmp_path, monkeypatch):
    X = dated(0.3 * np.tile(yearly(1100), (3, 1)), starts=np.array([0, 50, 400]))
    model = EnsembleProcess().fit(X)
    nh.save_model(model, tmp_path / "fleet.json")
    # A later release may have other defaults, and another test for a season.
    defaults = calendar_posterior.LevelPrior(drift_median=1.0, step_degrees=9.0)
    monkeypatch.setattr(calendar_rate, "LevelPrior", lambda: defaults)
    monkeypatch.setattr(detection, "_SEASON_ALPHA", 0.0)
    monkeypatch.setattr(calendar_rate, "_unlisted_share", lambda events: 0.5)
    monkeypatch.setattr(calendar_posterior, "_SHARE_PRIOR", np.zeros(4))
    loaded = nh.load_model(tmp_path / "fleet.json")
    assert calendar_of(loaded).seasons and str(loaded.summary()) == str(model.summary())
    assert loaded.score(X) == model.score(X)
    for options in ({}, {"by_system": True, "point": "mean"}):
        assert loaded.forecast(90, **options).equals(model.forecast(90, **options))
