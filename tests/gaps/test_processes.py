"""The gap estimators against published values, scipy and closed forms."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp.datasets import load_badush, load_coal, load_ntds
from sklearn_nhpp.exceptions import (
    BoundaryWarning,
    DataWarning,
    ExplosionWarning,
    UnboundedWarning,
)
from sklearn_nhpp.metrics import gap_mean_absolute_error
from tests.numerical import assert_derivatives_match

DISTRIBUTIONS = ["gamma", "weibull", "lognormal", "exponential"]
TRENDS = {
    nh.AlphaSeriesProcess: {"alpha": 0.3},
    nh.GeometricProcess: {"ratio": 0.97},
    nh.RenewalProcess: {},
}
every_distribution = pytest.mark.parametrize("dist", DISTRIBUTIONS)
every_model = pytest.mark.parametrize("model", TRENDS)


def scipy_distribution(dist, mu, sigma2=None):
    if dist == "exponential":
        return stats.expon(scale=mu)
    cv2 = sigma2 / mu**2
    if dist == "gamma":
        return stats.gamma(1 / cv2, scale=mu * cv2)
    if dist == "lognormal":
        return stats.lognorm(np.sqrt(np.log1p(cv2)), scale=mu / np.sqrt(1 + cv2))
    shape = optimize.brentq(
        lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1 - cv2,
        0.05,
        200,
    )
    return stats.weibull_min(shape, scale=mu / special.gamma(1 + 1 / shape))


def scipy_score(X, dist, mu, sigma2=None, alpha=0.0, ratio=1.0):
    j = X["prior"].to_numpy() + 1.0
    speed = j**alpha * ratio ** (j - 1)
    y, gaps = (
        speed * (X["stop"] - X["start"]).to_numpy(),
        scipy_distribution(dist, mu, sigma2),
    )
    return np.where(X["event"], gaps.logpdf(y) + np.log(speed), gaps.logsf(y)).sum()


def assert_is_maximum(fit, X, names, held=None):
    best = {name: fit.params_[name] for name in names}
    dist = fit.distribution
    assert fit.log_likelihood_ == pytest.approx(scipy_score(X, dist, **best))
    for name in best.keys() - {held}:
        for factor in (0.999, 1.001):
            moved = {**best, name: best[name] * factor}
            assert scipy_score(X, dist, **moved) < fit.log_likelihood_


def known(model, dist):
    spread = {} if dist == "exponential" else {"sigma2": 9.0}
    params = {**TRENDS[model], "mu": 5.0, **spread}
    return model.from_params(distribution=dist, **params), params


def test_badush_least_squares():
    X = load_badush()
    fit = nh.AlphaSeriesProcess("ls").fit(X)
    expected = {"alpha": 0.065327, "mu": 2.983660, "sigma2": 4.276618}
    assert fit.params_ == pytest.approx(expected, abs=1e-6)
    assert gap_mean_absolute_error(fit, X) == pytest.approx(1.351577, abs=1e-6)


@pytest.mark.parametrize("solver", ["newton", "mle-pso", "pso", "firefly"])
@pytest.mark.parametrize(
    ("load", "best"), [(load_badush, -90.68480), (load_ntds, -83.93479)]
)
def test_highest_likelihood(load, best, solver):
    fit = nh.AlphaSeriesProcess(solver, random_state=0).fit(load())
    assert fit.log_likelihood_ == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (nh.GeometricProcess, "ratio", 0.990913),
        (nh.AlphaSeriesProcess, "alpha", -0.433217),
    ],
)
def test_coal_least_squares_counts_the_zero_gap_as_half_a_day(model, name, value):
    with pytest.warns(DataWarning, match=r"counts as 0\.5"):
        fit = model("ls").fit(load_coal())
    assert fit.params_[name] == pytest.approx(value, abs=1e-6)


def test_published_geometric_process(reference):
    gaps = reference("kaminskiy_krivtsov_gaps")
    fit = nh.GeometricProcess(distribution="exponential").fit(gaps)
    assert (round(1 / fit.ratio_, 3), round(fit.mu_, 3)) == (1.232, 4.781)
    assert fit.sigma2_ == pytest.approx(fit.mu_**2)
    assert fit.aic_ == pytest.approx(4 - 2 * fit.log_likelihood_)


@every_model
@every_distribution
def test_fit_is_a_maximum_of_scipys_likelihood(model, dist):
    truth, params = known(model, dist)
    for X in (
        truth.sample(n_events=25, random_state=0),
        truth.sample(end=30, n_systems=6, random_state=0),
    ):
        assert truth.score(X) == pytest.approx(scipy_score(X, dist, **params))
        assert_is_maximum(model(distribution=dist).fit(X), X, params)


@every_model
@every_distribution
def test_derivatives_match_numerical_ones(model, dist):
    X = known(model, dist)[0].sample(end=40, n_systems=3, random_state=0)
    criterion = (
        model(distribution=dist)._specify().criterion(as_events(X), "likelihood", {})
    )
    point = np.random.default_rng(0).uniform(-0.5, 0.5, len(criterion.names))
    assert_derivatives_match(criterion, point, step=1e-4)


@pytest.mark.slow
@every_distribution
def test_bounds_on_each_parameter(dist):
    model = nh.AlphaSeriesProcess
    truth, params = known(model, dist)
    X = truth.sample(end=80, random_state=1)
    free = model(distribution=dist).fit(X)
    for name, value in params.items():
        outside = (value, None) if free.params_[name] < value else (None, value)
        with pytest.warns(BoundaryWarning, match=name):
            held = model(distribution=dist, bounds={name: outside}).fit(X)
        assert held.params_[name] == value
        assert_is_maximum(held, X, params, held=name)
        inside = model(distribution=dist, bounds={name: outside[::-1]}).fit(X)
        assert inside.params_ == pytest.approx(free.params_, rel=1e-4)


def test_a_gap_split_over_two_rows_is_one_gap():
    whole = nh.event_table([3, 9, 11, 20, 22], end=26)
    split = whole.loc[[0, 1, 2, 3, 3, 4, 5]].reset_index(drop=True)
    split.loc[3, ["stop", "event"]] = 15, 0
    split.loc[4, "start"] = 15
    fit = nh.AlphaSeriesProcess().fit(whole)
    assert fit.score(split) == pytest.approx(fit.log_likelihood_)
    assert nh.AlphaSeriesProcess().fit(split).params_ == pytest.approx(fit.params_)


def test_scoring_continues_an_unfinished_gap():
    times = [3, 9, 11, 20, 22, 31, 33]
    fit = nh.AlphaSeriesProcess().fit(times[:5], end=26)
    assert fit.log_likelihood_ + fit.score(times[5:]) == pytest.approx(fit.score(times))


def test_reliability_uses_the_history():
    fit = nh.AlphaSeriesProcess().fit([3, 9, 11, 20, 22], end=26)
    gaps = scipy_distribution("gamma", fit.mu_, fit.sigma2_)
    for start, number, age in [(0, 1, 0), (2, 1, 2), (9, 3, 0), (15, 4, 4), (30, 6, 8)]:
        speed = number**fit.alpha_
        expected = gaps.sf(speed * (age + 2)) / gaps.sf(speed * age)
        assert fit.reliability(2, start=start) == pytest.approx(expected)


def test_fleet_reliability_averages_the_systems_then_observed():
    X = nh.event_table(
        [2, 7, 4, 9, 1], system=list("aabbc"), end={"a": 12, "b": 10, "c": 3}
    )
    fit = nh.RenewalProcess().fit(X)
    gaps = scipy_distribution("gamma", fit.mu_, fit.sigma2_)
    ages = np.array([1.0, 4.0])
    expected = np.mean(gaps.sf(ages + 2) / gaps.sf(ages))
    assert fit.reliability(2, start=8) == pytest.approx(expected)


@every_model
@every_distribution
def test_mean_value_matches_the_samples(model, dist):
    truth = known(model, dist)[0]
    X = truth.sample(end=30, n_systems=3000, random_state=0)
    counts = X.groupby("system")["event"].sum()
    assert abs(truth.mean_value(30) - counts.mean()) < 4 * counts.sem()


def test_linear_birth_process():
    birth = nh.AlphaSeriesProcess.from_params(alpha=1, mu=2, distribution="exponential")
    t = np.array([0.5, 3, 8])
    np.testing.assert_allclose(birth.mean_value(t), np.expm1(t / 2), rtol=1e-5)


def test_an_explosion_is_reported_and_not_simulated():
    exploding = nh.GeometricProcess.from_params(ratio=1.5, mu=1, sigma2=1)
    with pytest.warns(ExplosionWarning, match="sum is finite"):
        assert exploding.mean_value(10) == np.inf
    with pytest.raises(ValueError, match="above the limit"):
        exploding.sample(end=10)


@pytest.mark.parametrize("dist", DISTRIBUTIONS[:3])
def test_equal_gaps_have_no_maximum(dist):
    with pytest.warns(UnboundedWarning, match="sigma2"):
        fit = nh.RenewalProcess(distribution=dist).fit([2, 4, 6, 8, 10])
    assert fit.mu_ == pytest.approx(2, rel=1e-6)


def test_unusable_data_is_refused():
    with pytest.raises(ValueError, match=r"counts by period\. Use a Poisson process"):
        nh.RenewalProcess().fit(nh.event_table([1, 2, 3], counts=[4, 2, 1]))
    with pytest.raises(ValueError, match="RenewalProcess or GammaLifetime"):
        nh.AlphaSeriesProcess().fit(nh.event_table(lifetimes=[4, 2, 1, 7]))
    with pytest.raises(ValueError, match="Did you mean 'weibull'"):
        nh.RenewalProcess(distribution="Weibul").fit([1, 3, 4])


def test_a_fleet_longer_than_one_block_of_sums():
    truth, params = known(nh.AlphaSeriesProcess, "weibull")
    X = truth.sample(end=8, n_systems=17_000, random_state=0)
    assert_is_maximum(nh.AlphaSeriesProcess(distribution="weibull").fit(X), X, params)
