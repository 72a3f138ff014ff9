"""The fit, against a likelihood written out by hand."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import gammaln

import sklearn_nhpp as nh
from sklearn_nhpp import ProportionalIntensityProcess, metrics
from sklearn_nhpp._data.sums import running_totals
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.catalog import POISSON_MODELS
from sklearn_nhpp._models.fleets.frailty import RisingSum, log_rising
from sklearn_nhpp.exceptions import BoundaryWarning
from sklearn_nhpp.solvers import PSO, Firefly
from sklearn_nhpp.solvers._problem import central_differences
from tests.conformance.models import LogLogisticProcess
from tests.fleets.made_up import (
    coded,
    counted,
    fleet,
    log_likelihood,
    power_law_likelihood,
)

BOTH = ["site", "load"]
quiet = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")


class OwnPowerLaw(nh.PoissonProcess):
    """No parameter of this multiplies its mean value."""

    @staticmethod
    def mean_value_formula(t, life, power):
        return (t / life) ** power

    @staticmethod
    def intensity_formula(t, life, power):
        return power / life * (t / life) ** (power - 1)


@pytest.mark.parametrize("frailty", [None, "gamma"])
@pytest.mark.parametrize("form", [lambda X: X, counted])
def test_scipy_finds_nothing_better(X, form, frailty):
    X = form(X)
    model = ProportionalIntensityProcess(None, BOTH, frailty).fit(X)

    def loss(x):
        return -power_law_likelihood(X, x[0], x[1], x[2:5], x[5] if frailty else 0)

    ours = np.array(list(model.params_.values()))
    assert loss(ours) == pytest.approx(-model.log_likelihood_, abs=1e-9)
    assert model.score(X) == pytest.approx(model.log_likelihood_, abs=1e-9)
    assert minimize(loss, ours, options={"maxiter": 2}).fun > loss(ours) - 1e-8


@quiet
@pytest.mark.parametrize("baseline", [*POISSON_MODELS, LogLogisticProcess, OwnPowerLaw])
def test_every_baseline_has_the_right_likelihood_and_slopes(X, baseline):
    model = ProportionalIntensityProcess(baseline(), BOTH, "gamma").fit(X)
    curves = model.baseline_.mean_value, model.baseline_.intensity
    by_hand = log_likelihood(
        X, *curves, coded(X) @ model.coef_, model.frailty_variance_
    )
    assert model.log_likelihood_ == pytest.approx(by_hand, abs=1e-7)
    fit = fit_of(model)
    with np.errstate(all="ignore"):
        criterion = fit.spec.criterion(fit.events, "likelihood", {})
        box = criterion.lower, criterion.upper
        point = np.clip(0.3, box[0] + 0.01, box[1] - 0.01)
        exact = criterion.derivatives(point)
        rough = central_differences(criterion.loss, point, *box)
    for ours, theirs in zip(exact, rough, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=2e-3)


def test_a_users_power_law_fits_as_ours(X, model):
    own = ProportionalIntensityProcess(OwnPowerLaw(), BOTH, "gamma").fit(X)
    assert list(own.params_.values()) == pytest.approx(
        list(model.params_.values()), rel=1e-4
    )


@pytest.mark.parametrize("variance", [0.0, 1e-12, 1e-4, 0.5, 300.0])
def test_sums_over_very_many_failures(variance):
    counts = np.array([0, 1, 64, 65, 1000, 40_000])
    terms = [np.arange(count) for count in counts]
    each = [math.fsum(np.log1p(variance * k)) for k in terms]
    ratios = np.concatenate(terms) / (1 + variance * np.concatenate(terms))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(log_rising(counts, variance), each, 1e-11, 1e-10)
        total = RisingSum(counts)
        assert total(variance) == pytest.approx(sum(each), rel=1e-11, abs=1e-10)
        assert total.derivatives(variance) == pytest.approx(
            (ratios.sum(), -ratios @ ratios)
        )


def test_huge_counts_are_negative_binomial():
    count = np.array([3, 40, 7, 12, 25, 9]) * 10**7
    X = nh.event_table(np.ones(6), system=range(6), counts=count)
    model = ProportionalIntensityProcess(nh.HomogeneousPoissonProcess(), None, "gamma")
    shape, rate = 1 / model.fit(X).frailty_variance_, model.rate_
    # So many failures show each rate exactly, which leaves a sample from a gamma.
    expected = (shape * np.log(shape * count / rate) - shape * count / rate).sum()
    expected -= np.log(count).sum() + 6 * gammaln(shape)
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-4)
    assert (rate, model.status_) == (pytest.approx(count.mean(), rel=1e-3), "optimum")


@pytest.mark.parametrize("solver", ["newton", "ls"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1, 2020), (-1e5, 3e9)])
def test_a_unit_and_an_offset_change_only_the_coefficient(X, solver, unit, offset):
    moved = X.assign(load=X["load"] * unit + offset)
    before, after = (
        ProportionalIntensityProcess(None, BOTH, "gamma", solver=solver).fit(table)
        for table in (X, moved)
    )
    assert after.log_likelihood_ == pytest.approx(before.log_likelihood_, abs=1e-6)
    np.testing.assert_allclose(after.coef_ * [1, 1, unit], before.coef_, rtol=1e-5)
    np.testing.assert_allclose(after.predict(moved), before.predict(X), rtol=1e-5)
    assert after.mean_value(50) == pytest.approx(before.mean_value(50), rel=1e-5)


def test_an_offset_leaves_the_intervals_alone(X, model):
    moved = X.assign(load=X["load"] + 1e4)
    after = ProportionalIntensityProcess(None, BOTH, "gamma").fit(moved)
    for method in ("profile", "wald"):
        tables = (m.confidence_intervals(method=method)[1:] for m in (model, after))
        np.testing.assert_allclose(*tables, rtol=1e-4)


@pytest.mark.parametrize("solver", ["pso", "firefly", "mle-pso"])
def test_the_swarms_reach_the_maximum_with_five_covariates(solver):
    X = fleet(n_systems=15)
    X = X.assign(year=2000 + X["system"] % 4, size=np.sqrt(X["system"]))
    settings = {"covariates": [*BOTH, "year", "size"], "frailty": "gamma"}
    best = ProportionalIntensityProcess(**settings).fit(X)
    swarm = ProportionalIntensityProcess(**settings, solver=solver, random_state=0).fit(
        X
    )
    assert swarm.log_likelihood_ == pytest.approx(best.log_likelihood_, abs=1e-4)
    assert swarm.status_ == best.status_


def test_least_squares_has_no_bias_with_few_failures_each():
    X = fleet(n_systems=1200, mean=1.5)
    model = ProportionalIntensityProcess(None, BOTH, "gamma", solver="ls").fit(X)
    assert model.mean_value(
        100, covariates={"site": "east", "load": 0}
    ) == pytest.approx(1.5, rel=0.15)
    assert [model.shape_, *model.coef_, model.frailty_variance_] == pytest.approx(
        [1.4, 0.6, -0.4, 0.3, 0.5], abs=0.2
    )
    assert model.score(X) == pytest.approx(model.log_likelihood_)


def test_least_squares_on_counts_compares_them_at_the_periods_ends(X):
    X = counted(X)
    model = ProportionalIntensityProcess(None, BOTH, solver="ls").fit(X)
    mean = model.baseline_.mean_value
    fitted = np.exp(coded(X) @ model.coef_) * (mean(X["stop"]) - mean(X["start"]))
    errors = (X["count"] - fitted).groupby(X["system"]).cumsum()
    assert model.loss_curve_[-1] == pytest.approx(errors @ errors)
    swarm = ProportionalIntensityProcess(
        None, BOTH, solver=PSO("squares"), random_state=0
    )
    assert swarm.fit(X).loss_curve_[-1] == pytest.approx(errors @ errors, rel=1e-4)


@quiet
@pytest.mark.parametrize(
    ("objective", "measure"),
    [("mae", metrics.gap_mean_absolute_error), ("mpe", metrics.max_percentage_error)],
)
def test_an_error_objective_minimises_its_measure(objective, measure):
    X = fleet(n_systems=4)
    model = ProportionalIntensityProcess(None, ["load"], "gamma", random_state=0)
    by_likelihood = measure(model.fit(X), X)
    model.set_params(solver=Firefly(objective, 20, tol=1e-4)).fit(X)
    assert model.loss_curve_[-1] == pytest.approx(measure(model, X))
    assert measure(model, X) <= by_likelihood


@pytest.mark.parametrize(
    ("name", "value"),
    [("scale", 20), ("shape", 1.1), ("site=north", 0), ("frailty_variance", 2)],
)
def test_any_parameter_can_be_fixed(X, name, value):
    model = ProportionalIntensityProcess(
        None, BOTH, "gamma", bounds={name: (value, value)}
    )
    ours = np.array(list(model.fit(X).params_.values()))
    is_free = np.array(list(model.params_)) != name
    assert (model.params_[name], model.status_) == (value, "optimum")
    assert model.aic_ == pytest.approx(10 - 2 * model.log_likelihood_)

    def loss(x):
        x = np.where(is_free, x, ours)
        return -power_law_likelihood(X, x[0], x[1], x[2:5], x[5])

    assert loss(ours) == pytest.approx(-model.log_likelihood_, abs=1e-8)
    assert minimize(loss, ours, options={"maxiter": 2}).fun > loss(ours) - 1e-7


def test_a_bound_holds_a_coefficient_and_its_interval(X, model):
    bounds = {"load": (None, 0.4), "site=north": (-5, None)}
    with pytest.warns(BoundaryWarning, match="load is held at its bound 0.4"):
        held = ProportionalIntensityProcess(None, BOTH, "gamma", bounds=bounds).fit(X)
    fixed = ProportionalIntensityProcess(
        None, BOTH, "gamma", bounds={"load": (0.4, 0.4)}
    )
    assert held.log_likelihood_ == pytest.approx(fixed.fit(X).log_likelihood_, abs=1e-7)
    lower, upper = held.confidence_intervals().loc["load", ["lower", "upper"]]
    assert 0.15 < lower < model.confidence_intervals().loc["load", "lower"]
    assert upper == 0.4


def test_rounded_times_are_counts_by_step(X):
    step, X = 2.0, fleet(n_systems=9)
    first = X.groupby("system")[["site", "load"]].first()
    failed = X[X["event"] == 1]
    days = failed.assign(day=np.ceil(failed["stop"] / step) * step).query("day <= 60")
    rounded = nh.event_table(days["day"], system=days["system"], end=60)
    ages = np.arange(step, 61, step)
    table = days.groupby(["system", "day"]).size().unstack(fill_value=0)
    table = table.reindex(columns=ages, fill_value=0).stack().reset_index(name="n")
    counts = nh.event_table(table["day"], system=table["system"], counts=table["n"])
    exact, binned = (
        ProportionalIntensityProcess(None, ["load"], "gamma", resolution=h).fit(
            rows.join(first, on="system")
        )
        for h, rows in ((step, rounded), (0, counts))
    )
    assert exact.params_ == pytest.approx(binned.params_, rel=1e-5)
    expected = binned.log_likelihood_ - len(days) * np.log(step)
    assert exact.log_likelihood_ == pytest.approx(expected)
    assert exact.score(rounded.join(first, on="system")) == pytest.approx(expected)


@quiet
@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_rounded_lifetimes_are_censored_to_their_steps(frailty):
    rng, z = np.random.default_rng(0), np.arange(60) % 2
    lifetimes = (
        10 * (rng.exponential(size=60) / np.exp(z) / rng.gamma(1, size=60)) ** 0.4
    )
    recorded, failed = np.round(lifetimes).clip(1, 15), lifetimes < 15
    X = nh.event_table(lifetimes=recorded, event=failed, keep={"z": z})
    model = ProportionalIntensityProcess(None, ["z"], frailty, resolution=1).fit(X)

    def loss(x):
        ends = np.where(failed, recorded + np.array([[-0.5], [0.5]]), 15)
        mean = np.exp(x[2] * z) * (ends / x[0]) ** x[1]
        before, after = (1 + x[3] * mean) ** (-1 / x[3]) if frailty else np.exp(-mean)
        return -np.log(before - failed * after).sum()

    ours = np.array(list(model.params_.values()))
    assert [model.log_likelihood_, model.score(X)] == pytest.approx([-loss(ours)] * 2)
    assert minimize(loss, ours, options={"maxiter": 2}).fun > loss(ours) - 1e-7


def test_an_undefined_value_leaves_the_sums_of_the_next_system_alone():
    before, after = running_totals(np.array([1, np.nan, 2, 3]), np.array([0, 0, 1, 1]))
    assert (before[2:].tolist(), after[2:].tolist()) == ([0, 2], [2, 5])


def test_an_undefined_member_of_a_batch_leaves_the_others_alone():
    with np.errstate(invalid="ignore"):
        _, sums = running_totals(np.array([[1, np.nan], [2, 3]]), np.zeros(2, int))
    assert sums[1].tolist() == [2, 5]
