"""Curves, scores, forecasts and simulations, against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import make_column_transformer

import sklearn_nhpp as nh
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp import decisions, metrics
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.fleets import rates
from sklearn_nhpp.datasets import load_cgd
from sklearn_nhpp.exceptions import AssumptionWarning
from sklearn_nhpp.stats import goodness_of_fit
from tests.fleets.made_up import coded, counted, fleet, power_law_likelihood

CONSTANT = nh.HomogeneousPoissonProcess()
NORTH = {"site": "north", "load": 0.5}
quiet = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")


def known(**changes):
    params = {"scale": 10, "shape": 2, "site=north": 0.6, "load": -0.2}
    settings = {"covariates": ["site", "load"], "frailty": "gamma"}
    return Fleet.from_params(**settings, **params | {"frailty_variance": 0.5} | changes)


def all_fixed(model, X):
    bounds = {name: (value, value) for name, value in model.params_.items()}
    return Fleet(None, model.covariates, model.frailty, bounds=bounds).fit(X)


def test_curves_of_known_parameters():
    model, factor = known(), np.exp(0.5)
    assert model.mean_value(20) == pytest.approx(4)
    for row in (NORTH, pd.Series(NORTH), pd.DataFrame([NORTH])):
        assert model.mean_value(20, covariates=row) == pytest.approx(4 * factor)
    assert model.intensity(20, covariates=NORTH) == pytest.approx(0.4 * factor)
    assert model.mtbf(20, True, covariates=NORTH) == pytest.approx(5 / factor)
    assert model.hazard(20, covariates=NORTH) == pytest.approx(
        0.4 * factor / (1 + 2 * factor)
    )
    assert model.reliability(10, 10, covariates=NORTH) == pytest.approx(
        (1 + 1.5 * factor) ** -2
    )
    assert known(**{"site=north": -np.inf}).mean_value(20, covariates=NORTH) == 0


def test_the_default_system_is_the_mean_row(X, model):
    factors, baseline = np.exp(coded(X) @ model.coef_), model.baseline_
    expected = stats.gmean(factors) * baseline.mean_value(50)
    assert model.mean_value(50) == pytest.approx(expected)
    np.testing.assert_allclose(
        model.predict(X), factors * baseline.mean_value(X["stop"])
    )
    assert model.mean_value(X["stop"][5], covariates=X.iloc[5]) == pytest.approx(
        model.predict(X)[5]
    )
    rebuilt = Fleet.from_params(
        covariates=["site", "load"], frailty="gamma", **model.params_
    )
    assert rebuilt.score(X) == pytest.approx(model.log_likelihood_)


def test_a_later_block_is_scored_given_the_training_rows(X):
    is_early = X["stop"] < 80
    model = Fleet(None, ["site", "load"], "gamma").fit(X[is_early])
    params = model.scale_, model.shape_, model.coef_, model.frailty_variance_
    whole, early, late = (
        power_law_likelihood(rows, *params) for rows in (X, X[is_early], X[~is_early])
    )
    assert model.score(X[~is_early]) == pytest.approx(whole - early)
    assert model.score(X) == pytest.approx(whole)
    strangers = X[~is_early].assign(system=lambda rows: rows["system"] + 100)
    assert model.score(strangers) == pytest.approx(late)


def own_laws(model, X, horizon):
    """Return each system's gamma, and its future mean at a multiplier of 1."""
    mean, factor = model.baseline_.mean_value, np.exp(coded(X) @ model.coef_)
    rows = X.assign(
        past=factor * (mean(X["stop"]) - mean(X["start"])),
        ahead=factor * (mean(X["stop"] + horizon) - mean(X["stop"])),
    ).groupby("system")
    prior = 1 / model.frailty_variance_
    return prior + rows["event"].sum(), prior + rows["past"].sum(), rows["ahead"].last()


def test_known_parameters_give_negative_binomial_forecasts(X, model):
    fixed, (shape, rate, ahead) = all_fixed(model, X), own_laws(model, X, 400)
    table, posterior = (
        fixed.forecast(400, 0.9, by_system=True),
        stats.nbinom(shape, rate / (rate + ahead)),
    )
    np.testing.assert_allclose(table["expected"], posterior.mean())
    np.testing.assert_allclose(table["lower"], posterior.ppf(0.05), atol=1)
    np.testing.assert_allclose(table["upper"], posterior.ppf(0.95), rtol=0.005, atol=1)
    totals = posterior.rvs((40_000, len(shape)), random_state=0).sum(axis=1)
    expected = [posterior.mean().sum(), *np.quantile(totals, [0.05, 0.95])]
    np.testing.assert_allclose(fixed.forecast(400, 0.9).iloc[0], expected, rtol=0.003)
    wait = fixed.time_to_next_failure()["median"]
    shape, rate, ahead = own_laws(model, X, wait)
    assert np.prod((1 + ahead / rate) ** -shape) == pytest.approx(0.5, rel=1e-5)


def test_system_effects_are_each_systems_gamma_law(X, model):
    table, (shape, rate, _) = (
        all_fixed(model, X).system_effects(0.9),
        own_laws(model, X, 1),
    )
    assert table["multiplier"].is_monotonic_decreasing
    posterior, table = stats.gamma(shape, scale=1 / rate), table.sort_index()
    np.testing.assert_allclose(table["multiplier"], posterior.mean())
    np.testing.assert_allclose(posterior.cdf(table["lower"]), 0.05, atol=0.002)
    np.testing.assert_allclose(posterior.cdf(table["upper"]), 0.95, atol=0.002)
    wider = model.system_effects(0.9).sort_index()
    assert (wider["upper"] - wider["lower"] > table["upper"] - table["lower"]).all()


def test_system_effects_need_frailty(plain):
    with pytest.raises(ValueError, match="Fit with frailty='gamma'"):
        plain.system_effects()


def test_a_sample_of_systems_stands_for_a_large_fleet(monkeypatch):
    model = Fleet(None, ["load"], "gamma").fit(fleet(n_systems=250, mean=2))
    whole = model.forecast(200)
    monkeypatch.setattr(rates, "_MOST_SPELLS", 10)
    np.testing.assert_allclose(model.forecast(200), whole, rtol=0.005)


def test_a_covariate_that_failures_change_is_not_held_in_silence():
    model = Fleet(None, ["treat", "prior"]).fit(load_cgd())
    with pytest.warns(AssumptionWarning, match="keeps covariate 'prior' at one value"):
        model.forecast(10)


def test_samples_have_the_right_moments_and_carry_their_covariates(model):
    size = 4000
    site = np.repeat(["east", "north"], size // 2)
    X = known().sample(
        end=20, n_systems=size, covariates={"site": site, "load": 0}, random_state=0
    )
    counts = X.groupby(["site", "system"])["event"].sum().groupby("site")
    means = 4 * np.exp([0, 0.6])
    np.testing.assert_allclose(counts.mean(), means, rtol=0.06)
    np.testing.assert_allclose(counts.var(), means + means**2 / 2, rtol=0.15)
    assert stats.kstest((X["stop"][X["event"] == 1] / 20) ** 2, "uniform").pvalue > 0.01
    like = model.sample(n_events=2, n_systems=4, random_state=0)
    assert like["site"][::2].tolist() == ["east", "north", "west", "east"]
    with pytest.raises(ValueError, match="give covariates="):
        known().sample(end=5)


@pytest.mark.parametrize("form", [lambda X: X, counted])
def test_replicates_keep_the_observation_and_the_changing_covariates(X, model, form):
    many = pd.concat([form(X)] * 60, keys=range(60))
    many["system"] += 25 * many.index.get_level_values(0)
    fit = fit_of(model)
    events = fit.read(many)
    drawn = fit.replicator(events)(np.random.default_rng(0))
    for ours, theirs in zip(drawn.windows, events.windows, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    again = list(fit.refit(drawn).params.values())
    np.testing.assert_allclose(again, list(model.params_.values()), rtol=0.1, atol=0.12)


def test_a_record_that_a_failure_ended_is_replicated_so(X, model):
    fit = fit_of(model)
    events = fit.read(
        X[(X["prior"] < 3) & X["system"].isin(X["system"][X["prior"] == 3])]
    )
    drawn = fit.replicator(events)(np.random.default_rng(0))
    assert set(np.bincount(drawn.system, drawn.event)) == {3}
    assert drawn.event[drawn.last_rows].all()


@pytest.mark.slow
def test_rescaled_gaps_are_exponential_under_frailty():
    X = fleet(n_systems=50, variance=1.0)
    right, wrong = (Fleet(None, ["site", "load"], f).fit(X) for f in ("gamma", None))
    tests = (
        goodness_of_fit(m, X, n_resamples=19, progress=False) for m in (right, wrong)
    )
    exposure = fit_of(right).row_exposure(fit_of(right).events)
    assert exposure.sum() == pytest.approx(X["event"].sum(), rel=0.02)
    assert next(tests).pvalue > 0.05 >= next(tests).pvalue


def test_decisions():
    model = known()
    age = decisions.replacement_age(model, repair_cost=1, replacement_cost=9)
    assert age.estimate == pytest.approx(30)
    improving = known(shape=0.5)
    wait = decisions.time_to_target(improving, reliability=0.5, mission=50).estimate
    assert improving.reliability(50, wait) == pytest.approx(0.5)


@quiet
def test_the_failures_that_are_left():
    X = fleet(shape=0.5)
    model = Fleet(nh.ExponentialProcess(), ["site", "load"], "gamma").fit(X)
    shape, rate, ahead = own_laws(model, X, 1e9)
    left = decisions.remaining_failures(model)
    assert left.lower < left.estimate == pytest.approx((shape / rate) @ ahead)
    assert left.estimate < left.upper < np.inf


def test_fitted_counts_are_the_observed_systems_mean():
    X = nh.event_table([4, 4, 8], system=list("abb"), counts=[4, 12, 12])
    model = Fleet(CONSTANT, ["system"]).fit(X)
    assert metrics.count_rmse(model, X) == pytest.approx(0, abs=1e-6)


@quiet
@pytest.mark.parametrize("kind", ["fitted", "empty level", "known"])
def test_a_model_file_keeps_covariates_given_by_name(X, kind, tmp_path):
    X = X.assign(site=pd.Categorical(X["site"], ["west", "north", "east"]), note="x")
    if kind == "empty level":
        X["event"] *= X["site"] != "west"
    model = Fleet(nh.LogLinearProcess(), ["site", "load"], "gamma").fit(X)
    if kind == "known":
        model = known(**{"site=west": -np.inf})
    nh.save_model(model, tmp_path / "model.json")
    for copy in (
        nh.load_model(tmp_path / "model.json"),
        pickle.loads(pickle.dumps(model)),
    ):
        assert copy.params_ == model.params_
        assert copy.mean_value(30) == model.mean_value(30)
        np.testing.assert_array_equal(copy.score_samples(X), model.score_samples(X))
    assert copy.forecast(5).equals(model.forecast(5))


def test_a_model_file_refuses_a_transformer(X, tmp_path):
    model = Fleet(None, make_column_transformer(("passthrough", ["load"]))).fit(X)
    with pytest.raises((TypeError, ValueError), match="(?i)transformer"):
        nh.save_model(model, tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_quantiles_invert_the_reliability_and_match_a_weibull_lifetime():
    shares = np.array([0, 0.1, 0.9])
    ages = known().quantile(shares, covariates=NORTH)
    np.testing.assert_allclose(known().reliability(ages, covariates=NORTH), 1 - shares)
    assert known().quantile(1, covariates=NORTH) == np.inf
    lower = np.floor(10 * np.random.default_rng(0).weibull(2, 80) / 3) * 3
    inspected = nh.event_table(lifetimes=lower, upper=lower + 3)
    band = Fleet().fit(inspected).confidence_band(0.1, "quantile")
    weibull = nh.WeibullLifetime().fit(inspected)
    expected = weibull.confidence_band(0.1, "quantile", method="likelihood-ratio")
    np.testing.assert_allclose(band, expected, rtol=1e-3)


@pytest.mark.slow
def test_a_large_old_fleet_whose_covariate_reads_the_time_has_a_next_failure():
    rng = np.random.default_rng(0)
    start = (rng.integers(0, 480, 5000)[:, None] + np.arange(3.0)).ravel()
    rows = {"system": np.arange(5000).repeat(3), "start": start, "stop": start + 1}
    X = nh.event_table(pd.DataFrame(rows).assign(count=rng.poisson(0.05, len(start))))
    model = Fleet(nh.HomogeneousPoissonProcess(), covariates=["start"])
    wait = model.fit(X).time_to_next_failure()["median"]
    assert wait == pytest.approx(np.log(2) / (5000 * 0.05), rel=0.1)
