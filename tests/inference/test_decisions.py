"""Decisions against closed forms and brute force."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from sklearn.pipeline import make_pipeline

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_badush, load_ntds
from sklearn_nhpp.decisions import (
    remaining_failures,
    replacement_age,
    replacement_number,
    time_to_target,
)
from tests.conformance.models import every_model, fitted

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)
COSTS = {"repair_cost": 2.0, "replacement_cost": 15.0}


def test_power_law_replacement_age_and_its_profile_interval():
    X = nh.PowerLawProcess.from_params(scale=20, shape=2.2).sample(
        end=100, random_state=0
    )
    fit = nh.PowerLawProcess().fit(X)
    decision = replacement_age(fit, **COSTS)
    closed_form = fit.scale_ * (7.5 / (fit.shape_ - 1)) ** (1 / fit.shape_)
    assert decision.estimate == pytest.approx(closed_form, rel=1e-9)
    for age in (decision.lower, decision.upper):

        def loss(shape, age=age):
            scale = age / (7.5 / (shape - 1)) ** (1 / shape)
            return -nh.PowerLawProcess.from_params(scale=scale, shape=shape).score(X)

        best = -optimize.minimize_scalar(loss, bounds=(1.01, 6), method="bounded").fun
        assert 2 * (fit.log_likelihood_ - best) == pytest.approx(3.8415, abs=2e-3)


def test_exponential_release_times():
    fit = nh.ExponentialProcess().fit(load_ntds())
    alpha, beta = fit.alpha_, fit.beta_
    by_rate = time_to_target(fit, intensity=0.01)
    assert by_rate.estimate == pytest.approx(
        np.log(alpha / 0.01) / beta - 250, rel=1e-9
    )
    assert 0 < by_rate.lower < by_rate.estimate < by_rate.upper < np.inf
    in_mission = alpha / beta * -np.expm1(-30 * beta)
    release = np.log(in_mission / -np.log(0.9)) / beta
    by_mission = time_to_target(fit, reliability=0.9, mission=30)
    assert by_mission.estimate == pytest.approx(release - 250, rel=1e-9)
    met = time_to_target(fit, intensity=1)
    assert (met.estimate, met.upper, met.note) == (0, 0, "The target is already met.")


def test_a_short_quiet_test_does_not_show_a_target():
    quiet = nh.HomogeneousPoissonProcess().fit(nh.event_table([1000], event=[0]))
    # The exact lower limit of the MTBF is 1000 / -ln(0.025), which is 271.
    assert time_to_target(quiet, mtbf=260).note == "The target is already met."
    assert "has not shown it" in time_to_target(quiet, mtbf=280).note
    assert "log-likelihood 0.000" in str(quiet.summary())


def test_a_target_must_stay_met():
    rising_first = nh.DelayedSShapedProcess.from_params(a=100, b=0.1)
    wait = time_to_target(rising_first, intensity=1).estimate
    assert wait > 10
    assert rising_first.intensity(wait) == pytest.approx(1)
    worsening = time_to_target(nh.GompertzProcess().fit(load_badush()), intensity=5)
    assert not worsening.exists
    assert "never" in str(worsening)


def test_a_distant_target_is_found():
    slow = nh.PowerLawProcess.from_params(scale=1, shape=0.8)
    wait = time_to_target(slow, reliability=0.999, mission=1).estimate
    assert wait == pytest.approx((0.8 / -np.log(0.999)) ** 5, rel=1e-6)


def test_remaining_failures():
    fit = nh.ExponentialProcess().fit(load_ntds())
    left = remaining_failures(make_pipeline(fit))
    assert left.estimate == pytest.approx(33.993503 - 26, abs=1e-5)
    assert left.lower <= 8 <= left.upper
    known = remaining_failures(nh.ExponentialProcess.from_params(alpha=2, beta=0.1))
    assert (known.lower, known.upper) == stats.poisson(20).interval(0.95)
    for model in (nh.PowerLawProcess, nh.ExponentialProcess, nh.RenewalProcess):
        endless = remaining_failures(model().fit(load_badush()))
        assert not endless.exists
        assert "never run out" in endless.note


@pytest.mark.parametrize(
    "model",
    [nh.ExponentialProcess, nh.DelayedSShapedProcess, nh.HomogeneousPoissonProcess],
)
def test_a_system_that_does_not_wear_out_is_never_replaced(model):
    decision = replacement_age(model().fit(load_ntds()), **COSTS)
    assert not decision.exists
    assert "never pays" in decision.note


def test_age_replacement_matches_quadrature():
    truth = stats.gamma(4, scale=25)
    unit = nh.RenewalProcess.from_params(mu=truth.mean(), sigma2=truth.var())

    def cost(age):
        length = integrate.quad(truth.sf, 0, age)[0]
        return (10 * truth.cdf(age) + truth.sf(age)) / length

    best = optimize.minimize_scalar(cost, bounds=(5, 200), method="bounded").x
    decision = replacement_age(unit, repair_cost=10, replacement_cost=1)
    assert decision.estimate == pytest.approx(best, rel=1e-4)
    assert not replacement_age(unit, **COSTS).exists


@pytest.mark.parametrize(
    ("model", "trend"),
    [
        (nh.GeometricProcess, {"ratio": 1.1}),
        (nh.GeometricProcess, {"ratio": 1.0005}),
        (nh.AlphaSeriesProcess, {"alpha": 0.6}),
        (nh.AlphaSeriesProcess, {"alpha": 0.02}),
    ],
)
def test_replacement_number_matches_brute_force(model, trend):
    j = np.arange(1.0, 2000)
    means = 1 / (j ** trend.get("alpha", 0) * trend.get("ratio", 1) ** (j - 1))
    best = j[np.argmin((15 + 2 * (j - 1)) / np.cumsum(means))]
    known = model.from_params(mu=3, sigma2=4, **trend)
    assert replacement_number(known, **COSTS).estimate == best


def test_a_gap_process_meets_a_target_at_a_failure():
    improving = nh.AlphaSeriesProcess.from_params(alpha=-0.5, mu=2, sigma2=1)
    # The 21st gap is the first whose mean is above 9.
    assert time_to_target(improving, intensity=1 / 9).estimate == pytest.approx(
        2 * np.sqrt(np.arange(1, 21)).sum()
    )
    assert not replacement_number(improving, **COSTS).exists


def test_a_censored_gap_counts_by_its_residual_life():
    fit = nh.GeometricProcess(distribution="exponential").fit([1, 3, 6, 12, 21], end=25)
    means = fit.mu_ / fit.ratio_ ** np.arange(5, 8)
    wait = time_to_target(fit, intensity=1.001 / means[2])
    assert wait.estimate == pytest.approx(means[:2].sum(), rel=1e-6)


@every_model
def test_every_model_answers_or_says_why_not(model):
    fit = fitted(model)
    if isinstance(fit, nh.SeasonalProcess):
        with pytest.raises(ValueError, match="in one season and miss it in the next"):
            time_to_target(fit, intensity=0.1)
        return
    is_trended = model in (nh.AlphaSeriesProcess, nh.GeometricProcess)
    replace = replacement_number if is_trended else replacement_age
    decisions = [
        remaining_failures(fit),
        time_to_target(fit, intensity=0.1),
        replace(fit, repair_cost=5, replacement_cost=1),
    ]
    if model is nh.ImperfectRepairProcess:
        with pytest.raises(ValueError, match="jumps at every repair"):
            time_to_target(fit, reliability=0.8, mission=2)
    else:
        decisions.append(time_to_target(fit, reliability=0.8, mission=2))
    for decision in decisions:
        assert 0 <= decision.lower <= decision.estimate <= decision.upper
        assert decision.exists == ("never" not in decision.note)


@pytest.mark.slow
def test_a_least_squares_fit_gets_a_bootstrap_interval():
    X = nh.PowerLawProcess.from_params(scale=10, shape=2.5).sample(
        end=50, random_state=0
    )
    decision = replacement_age(nh.PowerLawProcess("ls").fit(X), **COSTS)
    assert decision.lower < 10 * 5**0.4 < decision.upper


def test_bad_questions_are_refused():
    poisson, gaps = fitted(nh.PowerLawProcess), fitted(nh.GeometricProcess)
    with pytest.raises(ValueError, match="Give one target"):
        time_to_target(poisson, reliability=0.9)
    with pytest.raises(ValueError, match=r"reliability must be .* below 1; got 90"):
        time_to_target(poisson, reliability=90, mission=1)
    with pytest.raises(ValueError, match=r"repair_cost must be .* above 0; got 0"):
        replacement_age(poisson, repair_cost=0, replacement_cost=1)
    with pytest.raises(ValueError, match="Use replacement_age"):
        replacement_number(poisson, **COSTS)
    with pytest.raises(ValueError, match="Use replacement_number"):
        replacement_age(gaps, **COSTS)


def test_a_worn_unit_has_not_met_the_target():
    X = nh.event_table(gaps=[90, 110, 100, 80, 120], end=595)
    fit = nh.RenewalProcess(distribution="weibull").fit(X)
    assert fit.reliability(20, start=595) < 0.9 < fit.reliability(20)
    residual = integrate.quad(lambda t: fit.reliability(t, start=595), 0, 200)[0]
    decision = time_to_target(fit, reliability=0.9, mission=20)
    assert decision.estimate == pytest.approx(residual, rel=1e-3)
    assert "start at a repair" in decision.note
