"""Lifetimes and failure times that are known only to a step."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, special, stats

from sklearn_nhpp import GammaLifetime, RenewalProcess, WeibullLifetime, event_table
from tests.lifetime.samples import HARD, REGULAR, censor, draw, fit, fit_weibull, table
from tests.lifetime.test_left_truncation import FAMILIES, each_model


def binned(model, params, lifetimes, failed, step, entry=0.0):
    dist = FAMILIES[model](*params)
    low, high = np.maximum(lifetimes - step / 2, entry), lifetimes + step / 2
    with np.errstate(divide="ignore"):
        inside = np.log((dist.sf(low) - dist.sf(high)) / step)
    return np.where(failed, inside, dist.logsf(lifetimes)) - dist.logsf(entry)


def best_from(start, loss):
    options = {"xatol": 1e-6, "fatol": 1e-8}
    return -optimize.minimize(loss, start, method="Nelder-Mead", options=options).fun


@each_model
def test_the_likelihood_is_the_chance_of_the_steps(model):
    lifetimes, failed = censor(4 * np.round(REGULAR / 4), 36)
    entry = np.where(np.arange(70) % 3, 0, lifetimes.clip(max=17) - 1)
    X = event_table(lifetimes=lifetimes, event=failed, entry=entry)
    fitted = fit(X, model=model, resolution=4)
    params, data = list(fitted.params_.values()), (lifetimes, failed, 4, entry)
    best = best_from(params, lambda p: -binned(model, p, *data).sum())
    assert fitted.status_ == "optimum"
    assert fitted.score_samples(X) == pytest.approx(binned(model, params, *data))
    assert fitted.log_likelihood_ == pytest.approx(best, abs=1e-6)


@each_model
@pytest.mark.parametrize("solver", ["mle-pso", "pso", "firefly"])
def test_solvers_agree(model, solver):
    X = 4 * np.round(REGULAR / 4)
    exact, swarm = (fit(X, s, model=model, resolution=4) for s in ("newton", solver))
    assert swarm.status_ == exact.status_
    assert swarm.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=1e-3)


@pytest.mark.parametrize("name", ["shape 0.6", "four values", "left-skewed"])
def test_a_fine_step_gives_the_fit_to_exact_lifetimes(name):
    exact, rounded = fit(HARD[name][0]), fit(HARD[name][0], resolution=1e-5)
    assert rounded.status_ == exact.status_
    assert rounded.params_ == pytest.approx(exact.params_, rel=2e-3)


def test_a_coarse_step_bounds_the_likelihood_even_at_a_corner():
    lifetimes = np.round(10.5 + draw(0.6, 4, 300))
    model, (ages, ties) = (
        fit(lifetimes, resolution=1),
        np.unique(lifetimes, return_counts=True),
    )

    def loss(params, location):
        low, high = (np.maximum(ages + side - location, 0) for side in (-0.5, 0.5))
        steps = np.diff(
            special.gammaincc(params[0], np.array([high, low]) / params[1]), axis=0
        )
        return -np.log(steps[0]) @ ties

    places = (10.4, 10.5, 10.6, model.location_)
    given = [best_from([0.6, 4], partial(loss, location=place)) for place in places]
    assert model.status_ == "optimum"
    assert model.log_likelihood_ == pytest.approx(max(given), abs=1e-5)


def test_the_location_may_lie_above_the_smallest_record():
    lifetimes = np.round(stats.gamma.ppf((np.arange(500) + 0.5) / 500, 1.2, 10.3, 2))
    estimate, lower, upper = (
        fit(lifetimes, resolution=1).confidence_intervals().loc["location"]
    )
    assert lifetimes.min() == 10
    assert estimate == pytest.approx(10.3, abs=0.03)
    assert lower < estimate - 0.03 and estimate + 0.03 < upper < 10.5


def test_a_lone_failure_next_to_a_full_step_has_plain_profile_limits():
    ages, ties = np.arange(10.0, 50, 5), np.array([1, 20, 27, 22, 14, 9, 4, 3])
    model = fit(np.repeat(ages, ties), resolution=5)
    lower = model.confidence_intervals().loc["shape", "lower"]

    def loss(params):
        return -binned(GammaLifetime, [lower, *params], ages, True, 5) @ ties

    fall = model.log_likelihood_ - best_from([11.5, 7], loss)
    assert fall == pytest.approx(50 * np.log1p(stats.t.isf(0.025, 97) ** 2 / 97), 0.01)


@pytest.mark.parametrize(("unit", "steps"), [(1, 1), (3, 1), (7, 0.5), (0.01, 100)])
def test_rounded_lifetimes_with_a_left_skew_run_to_the_normal_distribution(unit, steps):
    lifetimes = unit * np.round(steps * HARD["left-skewed"][0])
    model = fit(lifetimes, resolution=unit, location=(None, None))
    edges = lifetimes[:, None] + [-unit / 2, unit / 2]
    normal = stats.norm(*stats.norm.fit(stats.CensoredData(interval=edges)))
    assert model.status_ == "boundary"
    assert model.quantile([0.1, 0.9]) == pytest.approx(normal.ppf([0.1, 0.9]), rel=1e-3)


@pytest.mark.slow
def test_the_normal_limit_is_reached_however_the_sample_falls():
    rng = np.random.default_rng(0)
    for step in [0.01, 0.001] * 20:
        lifetimes = 100 - rng.gamma(3, 3, rng.choice([40, 200, 1000]))
        model = fit(
            step * np.round(lifetimes / step), resolution=step, location=(None, None)
        )
        assert model.status_ == "boundary"


@pytest.mark.parametrize("scheme", [{"resolution": 4}, {"start": 300}])
def test_a_series_scores_as_under_the_renewal_process(scheme):
    step, start = scheme.get("resolution", 0), scheme.get("start", 0)
    times = np.cumsum(draw(3, 5, 40))
    times = np.ceil(times / step) * step if step else times[times > start]
    X = event_table(times, start=start, end=times[-1] + 8)
    fits = {
        "weibull": fit_weibull(X, resolution=step),
        "gamma": fit(X, resolution=step, location=(0, 0)),
    }
    for dist, model in fits.items():
        renewal = RenewalProcess(distribution=dist, resolution=step).fit(X)
        assert model.log_likelihood_ == pytest.approx(renewal.log_likelihood_, abs=1e-6)
        assert model.score(X) == pytest.approx(model.log_likelihood_)
        assert model.mttf_ == pytest.approx(renewal.mu_, rel=1e-4)


def test_an_impossible_gap_does_not_spoil_the_scores_of_later_ones():
    model = GammaLifetime.from_params(shape=3, scale=5, location=10, resolution=1)
    scores = model.score_samples(event_table(gaps=[25, 3, 25, 25]))
    ordinary = stats.gamma.logpdf(25, 3, 10, 5)
    assert scores[[0, 2, 3]] == pytest.approx([ordinary] * 3, abs=0.05)
    assert -np.inf < scores[1] < ordinary - 10


@pytest.mark.parametrize("model", [GammaLifetime, WeibullLifetime])
def test_two_steps_that_touch_show_no_spread(model):
    with pytest.raises(ValueError, match="Every failure is within a step of"):
        fit(table([5, 5, 6, 6, 6, 5], [1, 1, 1, 1, 1, 0]), model=model, resolution=1)
