"""Units that came under observation at a known age."""

import numpy as np
import pytest
from scipy import optimize, stats

from sklearn_nhpp import GammaLifetime, WeibullLifetime, event_table
from tests.lifetime.samples import fit, fit_weibull

LAWS = {
    WeibullLifetime: lambda shape, scale: stats.weibull_min(shape, 0, scale),
    GammaLifetime: lambda shape, scale, location: stats.gamma(shape, location, scale),
}
TRUTHS = {
    WeibullLifetime: {"shape": 2.0, "scale": 100.0},
    GammaLifetime: {"shape": 3.0, "scale": 25.0, "location": 15.0},
}
each_model = pytest.mark.parametrize("model", LAWS)


def survivors(model, size=300):
    """Draw units, keep those alive at their entry, and watch each for 80 more."""
    rng = np.random.default_rng(0)
    lives = LAWS[model](**TRUTHS[model]).rvs(size, random_state=rng)
    entry = rng.uniform(-30, 120, size).clip(0)
    lives, entry = lives[lives > entry], entry[lives > entry]
    return np.minimum(lives, entry + 80), lives <= entry + 80, entry


@each_model
def test_each_life_is_truncated_at_its_entry(model):
    lifetimes, failed, entry = survivors(model)
    X = event_table(lifetimes=lifetimes, event=failed, entry=entry)

    def rows(params):
        law = LAWS[model](*params)
        seen = np.where(failed, law.logpdf(lifetimes), law.logsf(lifetimes))
        return seen - law.logsf(entry)

    fitted = fit(X, model=model)
    params = list(fitted.params_.values())
    best = optimize.minimize(lambda p: -rows(p).sum(), params, method="Nelder-Mead")
    assert fitted.status_ == "optimum"
    assert fitted.score_samples(X) == pytest.approx(rows(params))
    assert fitted.log_likelihood_ == pytest.approx(-best.fun, abs=1e-7)


@each_model
def test_least_squares_allows_for_ages_that_nobody_watched(model):
    law = LAWS[model](**TRUTHS[model])
    shares = 0.3 + 0.7 * (np.arange(40) + 0.5) / 40
    X = event_table(lifetimes=law.ppf(shares), entry=np.full(40, law.ppf(0.3)))
    assert fit(X, "ls", model=model).params_ == pytest.approx(TRUTHS[model], rel=1e-3)


def test_a_hazard_that_falls_too_fast_has_no_weibull():
    # The hazard of these lives is 1 / t at first, and falls faster than any power.
    shares = (np.arange(30) + 0.5) / 30
    lifetimes = 10 * np.exp(stats.lomax.ppf(shares, 3))
    X = event_table(lifetimes=lifetimes, entry=np.full(30, 10.0))
    model = fit_weibull(X)
    assert model.status_ == "unbounded"
    assert model.score(X) == pytest.approx(model.log_likelihood_)
    assert 0.1 < model.reliability(3, start=10) < 0.9
