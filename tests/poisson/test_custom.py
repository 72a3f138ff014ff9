"""Users' own models, against the built-in ones that have the same formulas."""

import numpy as np
import pytest
from scipy import optimize, stats

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_badush, load_ntds
from sklearn_nhpp.decisions import remaining_failures, replacement_age, time_to_target
from sklearn_nhpp.exceptions import BoundaryWarning, NHPPWarning
from tests.poisson import rough
from tests.poisson.formulas import FORMULAS


def custom(mean, rate, **ranges):
    members = {
        "mean_value_formula": staticmethod(mean),
        "intensity_formula": staticmethod(rate),
        "parameter_ranges": ranges,
    }
    return type("Custom", (nh.PoissonProcess,), members)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("model", [m for m in FORMULAS if m is not nh.GompertzProcess])
def test_the_same_formulas_give_the_same_fit(model, unit):
    ranges = {"b": (None, None)} if model is nh.LogLinearProcess else {}
    times = load_ntds()["stop"].to_numpy() * unit
    own, builtin = (
        custom(*FORMULAS[model][:2], **ranges)().fit(times),
        model().fit(times),
    )
    assert own.log_likelihood_ == pytest.approx(builtin.log_likelihood_, abs=1e-6)
    assert own.params_ == pytest.approx(builtin.params_, rel=1e-3, abs=0)
    if unit == 1:
        np.testing.assert_allclose(
            own.forecast(50), builtin.forecast(50), rtol=0.25, atol=1
        )
        assert remaining_failures(own).estimate == pytest.approx(
            remaining_failures(builtin).estimate, rel=1e-3
        )


def test_a_boundary_solution_is_reported():
    own = custom(*FORMULAS[nh.ExponentialProcess][:2])
    with pytest.warns(BoundaryWarning, match="least beta"):
        fit = own().fit(load_badush())
    assert fit.log_likelihood_ == pytest.approx(-100.55385, abs=1e-5)
    assert fit.confidence_intervals().loc["beta", "lower"] == 0


@pytest.mark.slow
def test_parameters_that_shift_with_the_unit():
    own = custom(
        lambda t, a, mu, sigma: a * stats.norm.cdf(np.log(t), mu, sigma),
        lambda t, a, mu, sigma: a * stats.norm.pdf(np.log(t), mu, sigma) / t,
        mu=(None, None),
    )
    times = load_ntds()["stop"].to_numpy()
    days, seconds = own().fit(times), own().fit(times * 86400)
    assert seconds.mu_ == pytest.approx(days.mu_ + np.log(86400))
    assert (seconds.a_, seconds.sigma_) == pytest.approx(
        (days.a_, days.sigma_), rel=1e-5
    )


def test_a_formula_tied_to_one_unit():
    def mean(t, a, swing):
        return a * (t + swing * 30 * np.sin(t / 30))

    def rate(t, a, swing):
        return a * (1 + swing * np.cos(t / 30))

    times = load_ntds()["stop"].to_numpy()
    best = optimize.minimize(
        lambda p: mean(250, *p) - np.log(rate(times, *p)).sum(),
        [0.1, 0.0],
        method="Nelder-Mead",
        bounds=[(0.01, 1), (-0.99, 0.99)],
        tol=1e-9,
    )
    fit = custom(mean, rate, swing=(-1, 1))().fit(times)
    np.testing.assert_allclose([fit.a_, fit.swing_], best.x, rtol=1e-5)


def test_mistakes_in_the_formulas_are_caught():
    with pytest.raises(ValueError, match="not the derivative"):
        custom(lambda t, a: a * t**2, lambda t, a: a * t)().fit([1, 2])
    with pytest.raises(TypeError, match="the same parameters"):
        custom(lambda t, a: a * t, lambda t, b: b)().fit([1, 2])
    with pytest.raises(TypeError, match="Rename the parameter 'end'"):
        custom(lambda t, end: end * t, lambda t, end: end)().fit([1, 2])
    with pytest.raises(TypeError, match="has no formulas"):
        nh.PoissonProcess().fit([1, 2])


@pytest.mark.slow
def test_a_formula_that_overflows_is_extrapolated():
    own = custom(
        lambda t, a, b, k: a * np.expm1(b * t) / (np.exp(b * t) + k),
        lambda t, a, b, k: a * b * (1 + k) * np.exp(b * t) / (np.exp(b * t) + k) ** 2,
    )().fit(load_ntds())
    builtin = nh.InflectionSShapedProcess().fit(load_ntds())
    for answer in (
        lambda model: model.mean_value(1e5),
        lambda model: model.forecast(250_000)["expected"].item(),
        lambda model: remaining_failures(model).estimate,
        lambda model: time_to_target(model, intensity=0.01).estimate,
        lambda model: (
            replacement_age(model, repair_cost=1, replacement_cost=5).estimate
        ),
    ):
        assert answer(own) == pytest.approx(answer(builtin), rel=1e-4)
    assert 10 < own.time_to_next_failure()["median"] < 50


def test_the_edge_of_the_search_is_not_taken_for_an_answer():
    own = custom(
        lambda t, a, b: -a * np.expm1(-b * t), lambda t, a, b: a * b * np.exp(-b * t)
    )
    with pytest.warns(BoundaryWarning):
        fit = own().fit(load_badush())
    assert fit.confidence_intervals().loc["a", "upper"] == np.inf
    assert not remaining_failures(fit).exists


def test_a_missing_mean_value_is_named():
    members = {"intensity_formula": staticmethod(lambda t, a: a * t)}
    with pytest.raises(TypeError, match="Half lacks mean_value_formula"):
        type("Half", (nh.PoissonProcess,), members)().fit([1, 2])


@pytest.mark.slow
@pytest.mark.parametrize("model", rough.TRUTHS)
def test_a_surge_a_bump_or_a_knee_is_found(model):
    times = rough.failures(model, seed=1)
    fit = model().fit(times, end=365)
    from_the_truth = optimize.minimize(
        lambda logs: -rough.log_likelihood(model, times, np.exp(logs)),
        np.log(list(rough.TRUTHS[model].values())),
        method="Nelder-Mead",
    )
    assert fit.log_likelihood_ > -from_the_truth.fun - 1e-3
    # Neither overflow nor a misread formula has made the number up.
    assert fit.log_likelihood_ == pytest.approx(
        rough.log_likelihood(model, times, fit.params_.values()), abs=1e-6
    )


def test_a_term_that_sets_in_late_is_not_overlooked():
    own = custom(
        lambda t, a, b: a * t + b * np.maximum(t - 100, 0),
        lambda t, a, b: a + b * (t > 100),
    )
    fit = own().fit(np.r_[np.arange(5.0, 100, 10), np.arange(101.0, 200, 2)], end=200)
    assert fit.params_ == pytest.approx({"a": 0.1, "b": 0.4}, rel=1e-5)


@pytest.mark.slow
def test_a_surge_whose_onset_is_known():
    times = rough.failures(rough.Surge, seed=0)
    fit = rough.Surge(bounds={"onset": (200, 200)}).fit(times, end=365)
    assert fit.params_ == pytest.approx(rough.TRUTHS[rough.Surge], rel=0.25)


def test_a_mean_value_that_turns_down_is_questioned():
    class Hump(nh.PoissonProcess):
        @staticmethod
        def mean_value_formula(t, a, b):
            return a * t * np.exp(-b * t)

    with pytest.warns(NHPPWarning, match="falls after about t = (49|50)"):
        Hump.from_params(a=1, b=0.02)


@pytest.mark.slow
def test_an_onset_with_a_range_of_its_own_is_given_in_the_users_unit():
    class Bounded(rough.Surge):
        parameter_ranges = {"onset": (0, 250)}

    times = rough.failures(rough.Surge, seed=1)
    fit = Bounded(bounds={"onset": (190, 210)}).fit(times, end=365)
    assert fit.params_ == pytest.approx(rough.TRUTHS[rough.Surge], rel=0.1)
