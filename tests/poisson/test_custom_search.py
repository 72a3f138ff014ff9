"""A user's model: the intensity from the mean value alone, and many local maxima."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning

import sklearn_nhpp as nh
from sklearn_nhpp._models.poisson.formulas import read_formulas
from sklearn_nhpp.datasets import load_ntds
from sklearn_nhpp.exceptions import NHPPWarning
from sklearn_nhpp.solvers import Solution, Solver
from tests.poisson import rough
from tests.poisson.formulas import FORMULAS


def own(mean, **ranges):
    members = {"mean_value_formula": staticmethod(mean), "parameter_ranges": ranges}
    return type("Own", (nh.PoissonProcess,), members)


@pytest.fixture
def tohma(reference):
    frame = reference("tohma_grouped")
    return lambda unit: nh.event_table(frame["time"] * unit, counts=frame["count"])


@pytest.mark.parametrize("model", [m for m in FORMULAS if m is not nh.GompertzProcess])
def test_the_mean_value_alone_gives_the_built_in_fit(model):
    ranges = {"b": (None, None)} if model is nh.LogLinearProcess else {}
    fit = own(FORMULAS[model][0], **ranges)().fit(load_ntds())
    builtin = model().fit(load_ntds())
    assert fit.log_likelihood_ == pytest.approx(builtin.log_likelihood_, abs=1e-6)
    assert fit.params_ == pytest.approx(builtin.params_, rel=1e-3)


def test_the_intensity_is_exact_where_the_mean_has_levelled_off():
    model = own(lambda t, a, b: a * (1 - np.exp(-b * t))).from_params(a=9, b=2)
    t = np.array([0, 1e-9, 0.3, 20, 300])
    np.testing.assert_allclose(model.intensity(t), 18 * np.exp(-2 * t), rtol=1e-12)


@pytest.mark.parametrize(
    ("mean", "rate"),
    [
        # No complex version, none that is analytic, and a cast to real numbers.
        (lambda t, a: special.gammainc(a, t), lambda t: stats.gamma.pdf(t, 3)),
        (lambda t, a: 2 * t + np.abs(t - a) - a, lambda t: 2 + np.sign(t - 3)),
        (lambda t, a: np.asarray(t, float) ** a, lambda t: 3 * t**2),
    ],
)
def test_the_intensity_where_the_complex_step_fails(mean, rate):
    t = np.geomspace(1e-3, 10, 30)
    np.testing.assert_allclose(own(mean).from_params(a=3).intensity(t), rate(t), 1e-8)


@pytest.mark.slow
def test_a_surge_is_found_from_the_mean_value_alone():
    times = rough.failures(rough.Surge, seed=1)
    fit = own(rough.Surge.mean_value_formula)().fit(times, end=365)
    assert fit.params_ == pytest.approx(rough.TRUTHS[rough.Surge], rel=0.1)
    assert fit.log_likelihood_ == pytest.approx(
        rough.log_likelihood(rough.Surge, times, fit.params_.values()), abs=1e-6
    )


def test_a_mean_value_that_does_not_start_at_zero_is_reported():
    logistic = own(lambda t, a, k, b: a / (1 + k * np.exp(-b * t)))
    X = nh.event_table(np.arange(1, 11), counts=[20, 12, 14, 16, 13, 10, 7, 4, 3, 1])
    with pytest.warns(NHPPWarning, match=r"m\(0\) was subtracted.* 100 failures"):
        logistic().fit(X)
    with pytest.warns(NHPPWarning, match=r"m\(0\) = 25 and not 0"):
        logistic.from_params(a=100, k=3, b=0.1)
    assert "m(0) was subtracted" in nh.compare(X, logistic, cv=False)["note"].item()


def v_tub(t, N, a, b, alpha, beta):
    return N * (1 - (beta / (beta + a ** (t**b) - 1)) ** alpha)


def test_parameters_that_floating_point_cannot_hold_are_reported():
    model = own(lambda t, N, a, b: N * (1 - a ** (t**b)), a=(0, 1))
    with pytest.warns(NHPPWarning, match="too extreme for floating point"):
        fit = model().fit(load_ntds()["stop"] * 1e12)
    assert fit.mean_value(250e12) == pytest.approx(26)


@pytest.mark.slow
@pytest.mark.parametrize("ranges", [{}, {"a": (1, None)}])
def test_the_v_tub_has_one_maximum_in_any_unit(ranges, tohma):
    days, hours = (own(v_tub, **ranges)().fit(tohma(unit)) for unit in (1, 24))
    assert hours.log_likelihood_ == pytest.approx(days.log_likelihood_, abs=1e-5)
    assert np.log(hours.a_) * 24**hours.b_ == pytest.approx(np.log(days.a_), rel=1e-2)
    # In logarithms nothing overflows or cancels.
    N, a, b, alpha, beta = days.params_.values()
    power = np.log(a) * np.arange(112.0) ** b
    left = np.exp(
        -alpha * (power + np.log(1 + (beta - 1) * np.exp(-power)) - np.log(beta))
    )
    check = stats.poisson.logpmf(tohma(1)["count"], -N * np.diff(left)).sum()
    assert days.log_likelihood_ == pytest.approx(check, abs=1e-5)
    assert days.log_likelihood_ > -316.25989  # The Weibull curve is its case beta = 1.


@pytest.mark.slow
@pytest.mark.parametrize(
    "mean",
    [
        lambda t, a, s, c, A, S, C: (
            a * -np.expm1(-((t / s) ** c)) + A * -np.expm1(-((t / S) ** C))
        ),
        lambda t, a, b, c, A, B, C: (
            a * (1 - np.exp(-b * t**c)) + A * (1 - np.exp(-B * t**C))
        ),
    ],
)
def test_a_sum_of_two_weibull_curves(mean, tohma):
    assert own(mean)().fit(tohma(1)).log_likelihood_ == pytest.approx(-270.62, abs=0.01)


def sine(t, rate, depth, period, phase):
    w = 2 * np.pi / period
    return rate * (t + depth / w * (np.cos(phase) - np.cos(w * t + phase)))


def harmonic(t, rate, a, b, w):
    return rate * t + (a * np.sin(w * t) + b * (1 - np.cos(w * t))) / w


SINE = {"depth": (0, 1), "phase": (-np.pi, np.pi)}
REAL = (None, None)
PRIMES = (2, 3, 5, 7, 11, 13)


def cyclic_failures(seed, period, end):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, end, rng.poisson(end)))
    return t[rng.random(len(t)) < 0.5 + 0.4 * np.sin(2 * np.pi * t / period + seed)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "period", "end", "is_counted"),
    [
        (own(sine, **SINE), 30, 730, False),
        (own(sine, **SINE), 7, 730, True),
        (own(sine, **SINE), 3.3, 4000, False),
        (own(sine, **SINE, period=(2, 400)), 11, 730, False),
        (own(harmonic, a=REAL, b=REAL), 30, 730, False),
    ],
)
def test_a_free_period_is_found(model, period, end, is_counted):
    times = cyclic_failures(1, period, end)
    X = nh.event_table(times, end=end)
    if is_counted:
        days = np.arange(end + 1)
        X = nh.event_table(days[1:], counts=np.histogram(times, days)[0])
    fit = model().fit(X)
    truth = own(sine, **SINE).from_params(rate=0.5, depth=0.8, period=period, phase=1)
    assert fit.log_likelihood_ > truth.score(X)
    found = fit.params_.get("period") or 2 * np.pi / fit.w_
    assert found == pytest.approx(period, rel=0.01)


def rugged(t, a, k):
    # The best shape would be 1, and each k has its own local maximum below that.
    return a * t ** (0.5 + 0.05 * sum(np.cos(np.sqrt(n) * k) for n in PRIMES))


@pytest.mark.slow
def test_a_maximum_that_one_start_alone_reached_is_reported():
    model, times = own(rugged, k=(1, 10_000)), np.arange(1.0, 501)
    with pytest.warns(ConvergenceWarning, match="only one of many starts"):
        fit = model().fit(times)
    assert "only one of many starts" in " ".join(str(fit.summary()).split())
    assert "only one of many" in nh.compare(times, model, cv=False)["note"].item()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_intervals_surround_a_maximum_that_only_another_solver_found():
    def needle(t, a, k):
        shape = 0.6 + 0.1 * np.cos(k / 2000) + 0.3 * np.exp(-((k - 7777) ** 2))
        return a * t**shape

    class Told(Solver):
        def minimize(self, problem, random_state):
            return Solution([7777, 0.0])

    model, times = own(needle, k=(1, 1e6)), np.arange(1.0, 501)
    fit = model(Told()).fit(times)
    assert fit.log_likelihood_ > model().fit(times).log_likelihood_ + 5
    estimate, lower, upper = fit.confidence_intervals().loc["k"]
    assert estimate - 2 < lower < estimate < upper < estimate + 2


@pytest.mark.slow
def test_failures_bunched_at_a_great_age():
    times = 1e6 + np.sort(np.random.default_rng(0).normal(0, 30, 200))
    fit = own(lambda t, a, centre, width: a * special.ndtr((t - centre) / width))()
    fit.set_params(bounds={"centre": (999_000, 1_001_000)}).fit(times, end=1.001e6)
    assert (fit.centre_, fit.width_) == pytest.approx((times.mean(), times.std()), 1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_a_fixed_fractional_power_is_fitted_in_any_unit(unit):
    times = load_ntds()["stop"].to_numpy() * unit
    fit = own(lambda t, a, b: a * np.log1p(b * t**1.5))().fit(times)
    # In the time t**1.5 this is the logarithmic model.
    builtin = nh.MusaOkumotoProcess().fit(times**1.5)
    assert fit.params_ == pytest.approx(builtin.params_, rel=1e-3, abs=0)


def erlang_of_four_stages(t, a, b):
    x = b * t
    return a * (1 - (1 + x + x**2 / 2 + x**3 / 6) * np.exp(-x))


@pytest.mark.parametrize(
    ("mean", "ranges", "powers"),
    [
        # These lose digits at small ages, or are steep at great ones.
        (erlang_of_four_stages, {}, {"b": -1}),
        (lambda t, a, b, c: a * (1 - np.exp(-b * t**c)), {"c": (1, 10)}, {"b": -1}),
        (lambda t, a, b: a * (np.exp(b * t**2) - 1), {}, {"b": -2}),
    ],
)
def test_the_unit_of_a_parameter_is_found_without_exact_slopes(mean, ranges, powers):
    dimensions = read_formulas(own(mean, **ranges)).dimensions
    assert {name: x.power for name, x in dimensions.items() if x.power} == powers


def test_many_alike_terms_do_not_make_the_search_for_units_endless():
    def mean(t, a, b, c, d, e, f, g, h, i, j):
        pairs = (a, b), (c, d), (e, f), (g, h), (i, j)
        return sum(size * (1 - np.exp(-rate * t)) for size, rate in pairs)

    dimensions = read_formulas(own(mean)).dimensions
    assert [x.power for x in dimensions.values()] == [0, -1] * 5


def detection_changes(t, a, b, c, onset):
    return a * (1 - np.exp(-b * np.minimum(t, onset) - c * np.maximum(t - onset, 0)))


def detection_changes_at_100(t, a, b, c):
    return detection_changes(t, a, b, c, 100)


def wear_sets_in(t, a, b, c, onset):
    return a * t + b * np.maximum(t - onset, 0) ** c


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mean", "truth"),
    [
        (detection_changes_at_100, {"a": 300, "b": 0.002, "c": 0.012}),
        (wear_sets_in, {"a": 0.3, "b": 0.05, "c": 1.5, "onset": 200}),
    ],
)
def test_a_change_at_an_age_in_the_users_unit_is_fitted_there(mean, truth):
    ages = np.linspace(0, 365, 3651)
    means = mean(ages, **truth)
    times = np.interp(np.arange(0.5, means[-1]), means, ages)
    ranges = {"onset": (10, 300)} if "onset" in truth else {}
    bounds = {name: (truth[name] - 20, truth[name] + 20) for name in ranges}
    fit = own(mean, **ranges)(bounds=bounds).fit(times, end=365)
    np.testing.assert_allclose(fit.mean_value(ages), means, atol=1)
    np.testing.assert_allclose(mean(ages, **fit.params_), means, atol=1)


@pytest.mark.parametrize("mean", [detection_changes, wear_sets_in])
@pytest.mark.parametrize("allowed", [(50, None), (10, 300), (0, 1e10)])
def test_a_range_of_ages_ties_a_formula_to_the_users_unit(mean, allowed):
    formulas = read_formulas(own(mean, onset=allowed))
    assert formulas.dimensions is None
    assert formulas.scale_name == ("a" if mean is detection_changes else None)
    assert read_formulas(own(mean)).dimensions["onset"].power == 1
