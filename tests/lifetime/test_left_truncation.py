"""Units that came under observation at a known age."""

import numpy as np
import pytest
from scipy import optimize, stats

from sklearn_nhpp import (
    GammaLifetime,
    LognormalLifetime,
    RenewalProcess,
    WeibullLifetime,
    compare,
    event_table,
    metrics,
)
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from tests.lifetime.samples import fit, fit_weibull

FAMILIES = {
    WeibullLifetime: lambda shape, scale: stats.weibull_min(shape, 0, scale),
    GammaLifetime: lambda shape, scale, location: stats.gamma(shape, location, scale),
}
TRUTHS = {
    WeibullLifetime: {"shape": 2.0, "scale": 100.0},
    GammaLifetime: {"shape": 3.0, "scale": 25.0, "location": 15.0},
}
each_model = pytest.mark.parametrize("model", FAMILIES)


def survivors(model, size=300):
    """Draw units, keep those alive at their entry, and observe each for 80 more."""
    rng = np.random.default_rng(0)
    ages = FAMILIES[model](**TRUTHS[model]).rvs(size, random_state=rng)
    entry = rng.uniform(-30, 120, size).clip(0)
    ages, entry = ages[ages > entry], entry[ages > entry]
    return np.minimum(ages, entry + 80), ages <= entry + 80, entry


@each_model
def test_each_life_is_truncated_at_its_entry(model):
    lifetimes, failed, entry = survivors(model)
    X = event_table(lifetimes=lifetimes, event=failed, entry=entry)

    def rows(params):
        dist = FAMILIES[model](*params)
        seen = np.where(failed, dist.logpdf(lifetimes), dist.logsf(lifetimes))
        return seen - dist.logsf(entry)

    fitted = fit(X, model=model)
    params = list(fitted.params_.values())
    best = optimize.minimize(lambda p: -rows(p).sum(), params, method="Nelder-Mead")
    assert fitted.status_ == "optimum"
    assert fitted.score_samples(X) == pytest.approx(rows(params))
    assert fitted.log_likelihood_ == pytest.approx(-best.fun, abs=1e-7)


@each_model
def test_least_squares_allows_for_ages_that_nobody_observed(model):
    dist = FAMILIES[model](**TRUTHS[model])
    shares = 0.3 + 0.7 * (np.arange(40) + 0.5) / 40
    X = event_table(lifetimes=dist.ppf(shares), entry=np.full(40, dist.ppf(0.3)))
    assert fit(X, "ls", model=model).params_ == pytest.approx(TRUTHS[model], rel=1e-3)


def test_a_hazard_that_falls_too_fast_has_no_weibull():
    # The hazard of these lifetimes is 1 / t at first, and falls faster than any power.
    shares = (np.arange(30) + 0.5) / 30
    lifetimes = 10 * np.exp(stats.lomax.ppf(shares, 3))
    X = event_table(lifetimes=lifetimes, entry=np.full(30, 10.0))
    model = fit_weibull(X)
    assert model.status_ == "unbounded"
    assert model.score(X) == pytest.approx(model.log_likelihood_)
    assert 0.1 < model.reliability(3, start=10) < 0.9


@pytest.mark.slow
def test_a_gamma_whose_shape_vanishes_is_no_optimum_and_is_not_ranked():
    lifetimes = 10 * np.exp(stats.lomax.ppf((np.arange(30) + 0.5) / 30, 3))
    X = event_table(lifetimes=lifetimes, entry=np.full(30, 10.0))
    bounded = [fit(X, shape=(least, None)) for least in (0.1, 0.01)]
    free = fit(X)
    assert (
        bounded[0].log_likelihood_ < bounded[1].log_likelihood_ < free.log_likelihood_
    )
    assert free.status_ == "unbounded"
    assert np.isnan(compare(X, cv=False).loc["GammaLifetime", "aic"])


@each_model
def test_the_error_measures_allow_for_ages_that_nobody_observed(model):
    dist = FAMILIES[model](**TRUTHS[model])
    shares = 0.3 + 0.7 * (np.arange(40) + 0.5) / 40
    X = event_table(lifetimes=dist.ppf(shares), entry=np.full(40, dist.ppf(0.3)))
    known = model.from_params(**TRUTHS[model])
    assert metrics.max_percentage_error(known, X) < 1e-9


@each_model
def test_a_resample_keeps_the_entries_and_outlives_them(model):
    dist, entry = FAMILIES[model](**TRUTHS[model]), np.linspace(0, 150, 2000)
    fitted = fit_of(model.from_params(**TRUTHS[model]))
    events = fitted.read(event_table(lifetimes=entry + 1, entry=entry))
    drawn = fitted.replicator(events)(np.random.default_rng(0))
    assert drawn.is_lifetimes
    np.testing.assert_array_equal(drawn.elapsed, entry)
    assert stats.kstest(dist.sf(drawn.stop) / dist.sf(entry), "uniform").pvalue > 0.001


@each_model
def test_the_first_gap_after_a_delayed_entry_is_not_taken_as_whole(model):
    gaps = FAMILIES[model](**TRUTHS[model]).ppf((np.arange(20) + 0.5) / 20)
    X = event_table(1000 + np.cumsum([0.5, *gaps]), start=1000)
    squares = fit(X, "ls", model=model)
    assert squares.params_ == pytest.approx(TRUTHS[model], rel=1e-5)
    assert metrics.max_percentage_error(squares, X) < 1e-5
    fitted, whole = fit(X, model=model), fit(gaps, model=model)
    assert fitted.params_ == pytest.approx(whole.params_, rel=0.05)
    # Long after age 0, the wait for a failure has the density S(x) / mean.
    expected = np.log(fitted.reliability(0.5) / fitted.mttf_)
    assert fitted.score_samples(X)[0] == pytest.approx(expected, abs=0.01)


def test_a_record_with_no_whole_gap():
    waits = stats.expon.ppf((np.arange(12) + 0.5) / 12, scale=5)
    X = event_table(500 + waits, system=np.arange(12), start=500, end="failure")
    with pytest.warns(DataWarning, match="the first after a delayed entry"):
        known = WeibullLifetime(bounds={"shape": (1, 1)}).fit(X)
    assert known.scale_ == pytest.approx(waits.mean())
    with pytest.warns(DataWarning, match="the first after a delayed entry"):
        LognormalLifetime().fit(X)
    for solver, model in [("ls", WeibullLifetime), ("newton", GammaLifetime)]:
        with pytest.raises(ValueError, match="needs a whole gap"):
            fit(X, solver, model=model)


@pytest.mark.slow
def test_a_gamma_finds_the_peak_that_regular_gaps_give_after_a_delayed_entry():
    X = event_table([103.0, 131, 160], start=90, end=170)
    model, renewal = fit(X), RenewalProcess().fit(X)
    assert model.location_ == 0
    assert model.log_likelihood_ == pytest.approx(renewal.log_likelihood_, abs=1e-6)


@pytest.mark.slow
def test_the_prior_on_early_hazard_holds_and_warns_in_a_large_sample_too():
    rng = np.random.default_rng(0)
    entry = rng.uniform(10, 20, 12_000)
    ages, end = (entry**0.4 + rng.exponential(size=len(entry))) ** 2.5, entry + 10
    X = event_table(lifetimes=np.minimum(ages, end), event=ages < end, entry=entry)
    model = WeibullLifetime().fit(X)
    with pytest.warns(AssumptionWarning, match="milder early hazard"):
        upper = model.forecast(10)["upper"].item()
    assert upper < 70_000  # near 100,000 without the prior
    with pytest.warns(AssumptionWarning, match="milder early hazard"):
        model.time_to_next_failure()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n_new", [0, 1])
def test_limits_of_first_failures_cover_when_the_units_entered_old(n_new):
    rng, life, n_covered = np.random.default_rng(0), stats.weibull_min(3, 0, 2400), 0
    for _ in range(200):
        entry = rng.uniform(1000, 1500, 200)
        entry[:n_new] = 0
        left = life.isf(life.sf(entry) * rng.random(200)) - entry
        X = event_table(
            lifetimes=entry + left.clip(max=365), event=left < 365, entry=entry
        )
        _, lower, upper = WeibullLifetime().fit(X).forecast(365, replace=False).iloc[0]
        n_covered += lower <= np.count_nonzero((left > 365) & (left < 730)) <= upper
    # 190 are expected, with a standard deviation of 3.
    assert n_covered >= 184


@pytest.mark.filterwarnings("ignore")
def test_a_forecast_survives_importance_weights_that_degenerate():
    # The fitted shape is at its lower bound, at the end of a long, curved ridge.
    rng = np.random.default_rng(5)
    entry, left = rng.uniform(1000, 1500, 200), rng.exponential(2280, 200)
    X = event_table(lifetimes=entry + left.clip(max=365), event=left < 365, entry=entry)
    model = RenewalProcess(distribution="weibull").fit(X)
    _, lower, upper = model.forecast(365, replace=False).iloc[0]
    true = stats.binom(np.sum(left > 365), -np.expm1(-365 / 2280)).interval(0.95)
    assert 0.5 * true[0] < lower <= true[0] and true[1] <= upper < 1.5 * true[1]


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.UnboundedWarning")
@pytest.mark.parametrize("bounds", [None, {"mu": (0, 1e5)}])
@pytest.mark.parametrize(
    ("model", "distribution"),
    [(WeibullLifetime, "weibull"), (LognormalLifetime, "lognormal")],
)
def test_a_renewal_process_of_old_units_has_the_limits_of_their_own_model(
    model, distribution, bounds
):
    rng = np.random.default_rng(16)
    entry = rng.uniform(1000, 1500, 200)
    ages, end = entry + rng.exponential(2280, 200), entry + 365
    X = event_table(lifetimes=np.minimum(ages, end), event=ages < end, entry=entry)
    own, renewal = (
        each.fit(X).forecast(365, replace=False).to_numpy()[0, 1:]
        for each in (model(), RenewalProcess(distribution=distribution, bounds=bounds))
    )
    np.testing.assert_allclose(renewal, own, atol=1)


@pytest.mark.slow
@pytest.mark.parametrize("youngest", [0, 1])
def test_one_young_unit_among_old_ones_does_not_inflate_the_limits(youngest):
    rng = np.random.default_rng(0)
    entry, left = rng.uniform(1000, 1500, 210), rng.exponential(2000, 210)
    entry[0] = youngest
    X = event_table(lifetimes=entry + left.clip(max=365), event=left < 365, entry=entry)
    _, lower, upper = WeibullLifetime().fit(X).forecast(365).iloc[0]
    true = stats.poisson(210 * 365 / 2000).interval(0.95)
    assert lower <= true[0] and true[1] <= upper < 3 * true[1]
