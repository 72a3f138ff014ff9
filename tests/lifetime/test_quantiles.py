import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from sklearn_nhpp import GammaLifetime, event_table, metrics
from sklearn_nhpp.solvers import PSO, Firefly
from tests.lifetime.samples import HARD, REGULAR, censor, draw, fit, table

MEASURES = {"mae": metrics.gap_mean_absolute_error, "mpe": metrics.max_percentage_error}
KNOWN = GammaLifetime.from_params(shape=3, scale=5, location=10)
TRUTH = stats.gamma(3, 10, 5)


def positions(size):
    return (np.arange(size) + 0.5) / size


@pytest.mark.parametrize(
    ("lifetimes", "bounds"),
    [
        (REGULAR, {}),
        (HARD["left-skewed"][0], {}),
        (HARD["shape 0.15"][0] + 1, {}),
        (REGULAR, {"scale": (0.1, 1.0)}),
        (REGULAR, {"shape": (6, 9), "location": (-20, 2)}),
    ],
)
def test_least_squares_matches_a_general_optimiser(lifetimes, bounds):
    ordered = np.sort(lifetimes)
    box = {"shape": (0.01, 1e4), "scale": (1e-3, 1e3), "location": (0, ordered[0])}
    low, high = np.transpose(list({**box, **bounds}.values()))
    best = optimize.least_squares(
        lambda p: stats.gamma.ppf(positions(len(ordered)), p[0], p[2], p[1]) - ordered,
        np.clip([1, 1, 0.5], low, high),
        bounds=(low, high),
        ftol=1e-13,
    )
    model = fit(lifetimes, "ls", **bounds)
    on_wall = np.isclose(best.x, [low, high], rtol=1e-6, atol=1e-6).any()
    assert model.status_ == ("boundary" if on_wall else "optimum")
    assert model.loss_curve_[-1] == pytest.approx(2 * best.cost, rel=1e-7)
    assert list(model.params_.values()) == pytest.approx(best.x, rel=1e-4, abs=1e-6)
    assert model.location_ < ordered[0]


@pytest.mark.parametrize("size", [20, 5000])
def test_least_squares_recovers_exact_quantiles(size):
    model = fit(TRUTH.ppf(positions(size)), "ls")
    assert model.params_ == pytest.approx(KNOWN.params_, rel=1e-6)


def test_least_squares_reaches_a_bound_far_away():
    lifetimes = HARD["left-skewed"][0]
    assert fit(1e7 + lifetimes, "ls").location_ == 0
    model = fit(lifetimes, "ls", location=(None, None))
    line = stats.linregress(stats.norm.ppf(positions(60)), np.sort(lifetimes))
    assert model.status_ == "boundary"
    expected = line.intercept + line.slope * stats.norm.ppf(0.9)
    assert model.quantile(0.9) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("unit", [1, 3600, 1 / 7])
@pytest.mark.parametrize("ulps", [[0] * 5, [2, -1, 0, 3, 1]])
def test_least_squares_may_have_no_minimum(unit, ulps):
    lifetimes = np.array([1.0, 1, 1, 1, 100]) * unit
    lifetimes += np.spacing(lifetimes) * ulps
    assert fit(lifetimes, "ls").status_ == "unbounded"
    assert fit(lifetimes, "ls", location=(0, 0)).status_ == "optimum"


@pytest.mark.parametrize("ulps", list(itertools.product([-3, 3], repeat=3)))
def test_a_close_fit_to_symmetric_lifetimes_reaches_the_bound(ulps):
    lifetimes = 1e6 + np.array([1.0, 2, 3])
    assert fit(lifetimes + np.spacing(lifetimes) * ulps, "ls").location_ == 0


def test_a_unit_removed_at_a_failure_outlives_it_whatever_the_rounding():
    failed = [1, 1, 1, 1, 0, 0]
    exact = fit(table([0.1 + 0.2, 0.5, 0.9, 2, 0.1 + 0.2, 0.1 + 0.2], failed), "ls")
    rounded = fit(table([0.1 + 0.2, 0.5, 0.9, 2, 0.3, 0.3], failed), "ls")
    assert rounded.params_ == pytest.approx(exact.params_, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("swarm", [PSO, Firefly])
@pytest.mark.parametrize("objective", ["squares", "mae", "mpe"])
def test_swarms_minimise_what_the_measures_report(swarm, objective):
    X = table(*censor(REGULAR[:20], 30))
    model, squares = fit(X, swarm(objective)), fit(X, "ls")
    if objective == "squares":
        assert model.loss_curve_[-1] == pytest.approx(squares.loss_curve_[-1], rel=1e-6)
    else:
        reached = MEASURES[objective](model, X)
        assert model.loss_curve_[-1] == pytest.approx(reached, rel=1e-9)
        assert reached < min(MEASURES[objective](m, X) for m in (squares, fit(X)))


@pytest.mark.parametrize("size", [30, 5000])
def test_measures_of_complete_lifetimes(size):
    lifetimes = 10 + draw(3, 5, size)
    ordered = np.sort(lifetimes)
    errors = np.abs(ordered - TRUTH.ppf(positions(size)))
    counts = np.arange(1, size + 1) - size * TRUTH.cdf(ordered)
    assert MEASURES["mae"](KNOWN, lifetimes) == pytest.approx(errors.mean(), rel=1e-8)
    assert MEASURES["mpe"](KNOWN, lifetimes) == pytest.approx((errors / ordered).max())
    assert metrics.count_rmse(KNOWN, lifetimes) == pytest.approx(
        np.mean(counts**2) ** 0.5
    )


def test_measures_under_censoring_follow_kaplan_and_meier():
    lifetimes, failed = censor(REGULAR, 12 + draw(3, 6, 71)[1:])
    estimate = stats.ecdf(stats.CensoredData.right_censored(lifetimes, ~failed)).cdf
    ordered, X = np.sort(lifetimes[failed]), table(lifetimes, failed)
    after = estimate.evaluate(ordered)
    middle = (after + np.append(0, after[:-1])) / 2
    counts = len(lifetimes) * (after - TRUTH.cdf(ordered))
    assert MEASURES["mae"](KNOWN, X) == pytest.approx(
        np.abs(ordered - TRUTH.ppf(middle)).mean()
    )
    assert metrics.count_rmse(KNOWN, X) == pytest.approx(np.mean(counts**2) ** 0.5)


def test_counts_of_a_series_are_set_against_the_renewal_function():
    errors = np.arange(1, 11) - KNOWN.mean_value(np.cumsum(REGULAR[:10]))
    found = metrics.count_rmse(KNOWN, event_table(gaps=REGULAR[:10]))
    assert found == pytest.approx(np.mean(errors**2) ** 0.5)
