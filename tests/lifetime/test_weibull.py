import numpy as np
import pytest
from scipy import optimize, stats

from sklearn_nhpp import RenewalProcess, WeibullLifetime, event_table, metrics
from sklearn_nhpp.datasets import load_generator_fans
from sklearn_nhpp.solvers import PSO
from tests.lifetime.samples import censor, fit_weibull, table
from tests.numerical import assert_derivatives_match

LIFETIMES = 100 * np.random.default_rng(0).weibull(1.8, 40)
CENSORED = censor(LIFETIMES, 90)


def log_likelihood(shape, scale, lifetimes, failed):
    dist = stats.weibull_min(shape, scale=scale)
    return np.where(failed, dist.logpdf(lifetimes), dist.logsf(lifetimes)).sum()


def test_the_fans_and_the_ball_bearings(reference):
    # scipy 1.17 and surpyval 0.30 give these digits.
    fans = fit_weibull(load_generator_fans())
    assert fans.params_ == pytest.approx({"shape": 1.05845, "scale": 26296.8}, rel=1e-5)
    assert fans.log_likelihood_ == pytest.approx(-135.15272, abs=1e-5)
    bearings = fit_weibull(reference("ball_bearings").iloc[:, 0])
    assert [bearings.shape_, bearings.scale_] == pytest.approx([2.102, 81.88], rel=1e-4)


@pytest.mark.parametrize("shape", [0.1, 1, 4, 500])
@pytest.mark.parametrize("share_failed", [1, 0.05])
def test_the_fit_is_as_likely_as_that_of_scipy(shape, share_failed):
    ages = 3 * np.random.default_rng(1).weibull(shape, 200)
    lifetimes, failed = censor(ages, np.quantile(ages, share_failed))
    X = table(lifetimes, failed)
    model = fit_weibull(X)
    data = stats.CensoredData.right_censored(lifetimes, ~failed)
    peer = stats.weibull_min.fit(data, shape, floc=0, scale=3)
    reached = log_likelihood(model.shape_, model.scale_, lifetimes, failed)
    assert model.status_ == "optimum"
    assert [model.log_likelihood_, model.score(X)] == pytest.approx([reached] * 2)
    assert reached > log_likelihood(peer[0], peer[2], lifetimes, failed) - 1e-9
    assert model.shape_ == pytest.approx(peer[0], rel=1e-3)


def test_it_is_the_weibull_renewal_process_in_other_terms():
    X = event_table(gaps=LIFETIMES, end=LIFETIMES.sum() + 50)
    model, renewal = fit_weibull(X), RenewalProcess(distribution="weibull").fit(X)
    assert model.mttf_ == pytest.approx(renewal.mu_)
    assert model.aic_ == pytest.approx(renewal.aic_)
    assert model.mean_value(300) == pytest.approx(renewal.mean_value(300))


def test_predictions_match_scipy():
    model = WeibullLifetime.from_params(shape=1.8, scale=100)
    dist, ages = stats.weibull_min(1.8, scale=100), np.array([5.0, 80, 300])
    assert model.mttf_ == pytest.approx(dist.mean())
    assert model.quantile([0, 0.1, 1]) == pytest.approx(dist.ppf([0, 0.1, 1]))
    assert model.hazard(ages) == pytest.approx(dist.pdf(ages) / dist.sf(ages))
    assert model.reliability(ages, 50) == pytest.approx(
        dist.sf(ages + 50) / dist.sf(50)
    )


@pytest.mark.parametrize("solver", ["newton", "mle-pso", "pso", "firefly"])
def test_one_failure_fits_the_scale_of_a_known_shape(solver):
    ages = np.array([300.0, 500, 500, 800])
    model = fit_weibull(table(ages, [1, 0, 0, 0]), solver, shape=(2.5, 2.5))
    assert model.status_ == "optimum"
    assert model.shape_ == 2.5
    assert model.scale_ == pytest.approx((ages**2.5).sum() ** 0.4, rel=1e-3)


def test_a_lone_lifetime_is_the_scale_of_a_known_shape():
    model = fit_weibull([5], shape=(2, 2))
    ratios = (5 / model.confidence_intervals().loc["scale"].to_numpy()) ** 2
    fall = 2 * (ratios - 1 - np.log(ratios))
    assert fall == pytest.approx([0, 3.8415, 3.8415], abs=1e-3)


@pytest.mark.parametrize(
    ("bounds", "status"),
    [
        ({"shape": (1, 1)}, "optimum"),
        ({"shape": (4, None)}, "boundary"),
        ({"scale": (70, 70)}, "optimum"),
        ({"scale": (None, 60)}, "boundary"),
        ({"scale": (1e4, None)}, "boundary"),
        ({"shape": (0.5, 9), "scale": (10, 900)}, "optimum"),
    ],
)
def test_bounds_are_kept_by_every_solver(bounds, status):
    box = [bounds.get(name, (None, None)) for name in ("shape", "scale")]
    box = np.log([(low or 0.1, high or 1e5) for low, high in box])
    best = optimize.minimize(
        lambda logs: -log_likelihood(*np.exp(logs), *CENSORED),
        np.clip([0, 4.5], *box.T),
        bounds=box,
    )
    for solver in ("newton", "mle-pso", "pso", "firefly"):
        model = fit_weibull(table(*CENSORED), solver, **bounds)
        assert model.status_ == status
        assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-4)


def test_least_squares_is_rank_regression():
    heights = np.log(-np.log1p(-(np.arange(40) + 0.5) / 40))
    line = stats.linregress(heights, np.log(np.sort(LIFETIMES)))
    expected = {"shape": 1 / line.slope, "scale": np.exp(line.intercept)}
    assert fit_weibull(LIFETIMES, "ls").params_ == pytest.approx(expected)
    assert fit_weibull(LIFETIMES, PSO("squares")).params_ == pytest.approx(
        expected, 1e-4
    )
    level = np.exp(np.mean(np.log(LIFETIMES) - heights / 3))
    assert fit_weibull(LIFETIMES, "ls", shape=(3, None)).scale_ == pytest.approx(level)


@pytest.mark.parametrize(
    ("objective", "measure"),
    [("mae", metrics.gap_mean_absolute_error), ("mpe", metrics.max_percentage_error)],
)
def test_swarms_minimise_what_the_measures_report(objective, measure):
    X = table(*CENSORED)
    model = fit_weibull(X, PSO(objective))
    assert model.loss_curve_[-1] == pytest.approx(measure(model, X))
    assert measure(model, X) < measure(fit_weibull(X, "ls"), X)


@pytest.mark.parametrize("unit", [1e-200, 1 / 7, 1e200])
@pytest.mark.parametrize("solver", ["newton", "ls"])
def test_a_change_of_unit_changes_only_the_scale(unit, solver):
    lifetimes, failed = CENSORED
    model = fit_weibull(table(lifetimes, failed), solver)
    scaled = fit_weibull(table(lifetimes * unit, failed), solver)
    assert [scaled.shape_, scaled.scale_ / unit] == pytest.approx(
        [model.shape_, model.scale_]
    )


def test_equal_failures_need_a_survivor_or_a_bound():
    with pytest.raises(ValueError, match="Every failure is at 0.3.*fix the shape"):
        fit_weibull(table([0.3, 0.1 + 0.2, 0.2], [1, 1, 0]))
    assert fit_weibull(table([3, 3, 4], [1, 1, 0])).status_ == "optimum"
    bounded = fit_weibull([3, 3], shape=(1, 5))
    assert bounded.params_ == pytest.approx({"shape": 5, "scale": 3}, rel=1e-14)
    assert fit_weibull([3, 3], scale=(3, 3)).status_ == "unbounded"


@pytest.mark.parametrize("point", [[0.3, -0.5], [-1.0, 2.0]])
def test_derivatives_match_numerical_ones(point):
    fit = fit_weibull(
        event_table(lifetimes=LIFETIMES, entry=LIFETIMES.min() / 2 + 0 * LIFETIMES)
    )._fit
    criterion = fit.spec.criterion(fit.events, "likelihood", {})
    assert_derivatives_match(criterion, np.array(point))


def test_the_interval_of_the_shape_follows_the_profile_likelihood():
    lifetimes = 100 * np.random.default_rng(2).weibull(1.8, 2000)
    model = fit_weibull(lifetimes)
    for shape in model.confidence_intervals().loc["shape", ["lower", "upper"]]:
        scale = np.mean(lifetimes**shape) ** (1 / shape)
        fall = model.log_likelihood_ - log_likelihood(shape, scale, lifetimes, True)
        assert 2 * fall == pytest.approx(stats.chi2.ppf(0.95, 1), rel=3e-3)
