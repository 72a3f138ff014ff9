"""Lifetimes that are known only between inspections."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.isotonic import isotonic_regression

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.nonparametric import turnbull
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.exceptions import BoundaryWarning, UnboundedWarning
from sklearn_nhpp.model_selection import ForwardSplit
from sklearn_nhpp.plots import ProbabilityDisplay, ReliabilityDisplay
from sklearn_nhpp.stats import goodness_of_fit, laplace_test
from tests.lifetime.samples import inspected
from tests.numerical import assert_derivatives_match

AT_ZERO = {"location": (0, 0)}
PEERS = {
    "weibull": (nh.WeibullLifetime(), stats.weibull_min),
    "lognormal": (nh.LognormalLifetime(), stats.lognorm),
    "gamma": (nh.GammaLifetime(bounds=AT_ZERO), stats.gamma),
}


def table(lower, upper, entry=None):
    return nh.event_table(lifetimes=lower, upper=upper, entry=entry)


def log_likelihood(distribution, lower, upper, entry=0.0):
    with np.errstate(divide="ignore"):
        between = np.log(distribution.sf(lower) - distribution.sf(upper))
    terms = np.where(lower == upper, distribution.logpdf(lower), between)
    return (terms - distribution.logsf(entry)).sum()


@pytest.fixture
def cracks(reference):
    rows = reference("cracks")
    return nh.event_table(
        lifetimes=rows["lower"], upper=rows["upper"], quantity=rows["quantity"]
    )


@pytest.mark.parametrize(
    ("name", "params", "expected"),
    [
        ("weibull", [1.484768, 2182.004], -309.631181),
        ("lognormal", [0.999000, 1706.873], -311.882254),
        ("gamma", [1.744067, 1193.947], -309.681482),
    ],
)
def test_the_cracked_parts(cracks, name, params, expected):
    model = PEERS[name][0].fit(cracks)
    assert list(model.params_.values())[:2] == pytest.approx(params, rel=1e-6)
    renewal = nh.RenewalProcess(distribution=name).fit(cracks)
    reached = [model.log_likelihood_, model.score(cracks), renewal.log_likelihood_]
    assert reached == pytest.approx([expected] * 3, abs=1e-5)
    assert "94 failures (94 found at inspections) and 73" in str(model.summary())


def test_the_lognormal_of_the_shock_absorbers(reference):
    rows = reference("shock_absorbers")
    X = nh.event_table(lifetimes=rows["lifetime"], event=rows["event"])
    model = nh.LognormalLifetime().fit(X)
    assert [model.sigma_, model.median_] == pytest.approx([0.530068, 25457.63], 1e-6)
    assert model.log_likelihood_ == pytest.approx(-124.608550, abs=1e-5)


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 15))]
)
def test_the_fit_is_as_likely_as_that_of_scipy(name, seed):
    rng, (model, family) = np.random.default_rng(seed), PEERS[name]
    shape, scale = rng.uniform(0.5, 4), 10 ** rng.uniform(-3, 5)
    ages = family.rvs(shape, scale=scale, size=rng.integers(25, 80), random_state=rng)
    lower, upper = inspected(rng, ages, exact_share=rng.choice([0, 0.3]))
    data = stats.CensoredData.interval_censored(np.where(lower, lower, -np.inf), upper)
    peer = family(*family.fit(data, shape, floc=0, scale=scale))
    first, second = list(model.fit(table(lower, upper)).params_.values())[:2]
    reached = log_likelihood(family(first, scale=second), lower, upper)
    assert model.status_ == "optimum"
    assert model.log_likelihood_ == pytest.approx(reached, abs=1e-7)
    assert reached > log_likelihood(peer, lower, upper) - 1e-8
    assert first == pytest.approx(peer.args[0], rel=1e-2)


def truncated_sample(seed=0):
    rng = np.random.default_rng(seed)
    ages, entry = 20 + rng.gamma(4, 10, 150), rng.choice([0, 25, 40], 150)
    ages, entry = ages[ages > entry], entry[ages > entry]
    lower, upper = inspected(rng, ages - entry, exact_share=0.3)
    return lower + entry, upper + entry, entry


@pytest.mark.parametrize("model", [nh.WeibullLifetime, nh.LognormalLifetime])
def test_the_fast_likelihood_is_the_generic_one_with_its_derivatives(model):
    X = table(*truncated_sample())
    fit = fit_of(model().fit(X))
    criterion = fit.spec.criterion(as_events(X), "likelihood", {})
    point = np.array([0.2, -0.3])
    with np.errstate(all="ignore"):
        generic = criterion.process(point).row_log_likelihood(fit.events).sum()
        assert_derivatives_match(criterion, point)
        assert criterion.in_user_units(
            criterion.derivatives(point)[0]
        ) == pytest.approx(-generic)


@pytest.mark.parametrize("exact_share", [0, 0.3])
def test_the_location_of_a_gamma_is_a_maximum_of_the_likelihood(exact_share):
    rng = np.random.default_rng(3)
    lower, upper = inspected(rng, 30 + rng.gamma(3, 10, 400), exact_share)
    model = nh.GammaLifetime().fit(table(lower, upper))
    best = optimize.minimize(
        lambda x: -log_likelihood(stats.gamma(*x), lower, upper),
        [3, 25, 10],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-9},
    )
    assert model.status_ == "optimum"
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)
    assert model.location_ == pytest.approx(best.x[1], rel=1e-2)


def test_an_exact_first_failure_leaves_the_gamma_without_a_maximum():
    rng = np.random.default_rng(0)
    ages = 10 + rng.gamma(0.5, 10, 60)
    lower, upper = np.where(ages < 14, ages, [np.floor(ages), np.ceil(ages)])
    with pytest.warns(UnboundedWarning, match="product of spacings"):
        model = nh.GammaLifetime().fit(table(lower, upper))
    assert 9.9 < model.location_ < ages.min()


def test_a_point_mass_at_the_location_is_no_optimum_of_the_gamma():
    def current_status(ages, is_failed):
        return table(np.where(is_failed, 0, ages), np.where(is_failed, ages, np.inf))

    # The likelihood is greatest if half of the units fail at 15, and the rest never.
    ages = np.arange(5.0, 30)
    X = current_status(ages, (ages > 15) & (ages % 2 == 0))
    with pytest.warns(UnboundedWarning, match="no regular maximum"):
        model = nh.GammaLifetime().fit(X)
    assert 15 < model.quantile(0.5) < 35
    assert np.isfinite(model.mttf_)
    with pytest.raises(ValueError, match="fail at one age and the others never"):
        nh.GammaLifetime().fit(current_status(ages, (ages < 25) & (ages % 2 == 0)))


def test_delayed_entry_is_conditioned_on():
    lower, upper, entry = truncated_sample()
    model = nh.WeibullLifetime().fit(table(lower, upper, entry))
    best = optimize.minimize(
        lambda x: (
            -log_likelihood(stats.weibull_min(x[0], 0, x[1]), lower, upper, entry)
        ),
        [3, 60],
        method="Nelder-Mead",
    )
    assert [model.shape_, model.scale_] == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize("model", [nh.WeibullLifetime, nh.GammaLifetime])
def test_rounded_lifetimes_are_the_same_intervals(model):
    ages = 5 * np.round(4 + np.random.default_rng(0).gamma(3, 1, 100))
    rounded = model(resolution=5).fit(ages)
    between = model().fit(table(ages - 2.5, ages + 2.5))
    assert between.params_ == pytest.approx(rounded.params_, rel=1e-5)
    limits = between.confidence_intervals().to_numpy()
    assert limits == pytest.approx(rounded.confidence_intervals().to_numpy(), rel=1e-3)


def test_a_regression_on_inspections_is_a_maximum_of_the_likelihood():
    rng = np.random.default_rng(0)
    load = rng.normal(size=200)
    lower, upper = inspected(rng, 100 * rng.weibull(1.7, 200) * np.exp(-load / 1.7))
    frame = pd.DataFrame({"lower": lower, "upper": upper, "load": load})
    model = nh.ProportionalIntensityProcess(covariates=["load"]).fit(frame)

    def loss(x):
        life = stats.weibull_min(x[1], scale=x[0] * np.exp(-x[2] * load / x[1]))
        return -log_likelihood(life, lower, upper)

    best = optimize.minimize(loss, [100, 1.7, 1], method="Nelder-Mead")
    assert list(model.params_.values()) == pytest.approx(best.x, rel=1e-4)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)


def test_a_trend_test_does_not_take_inspections_for_counts():
    with pytest.raises(ValueError, match="lifetimes from inspections"):
        laplace_test(table([0, 5, 5, 9], [5, 9, 9, np.inf]))


def test_one_huge_interval_does_not_mislead_the_search():
    lower, upper = (
        np.array([99.0, 100, 101, 100, 0]),
        np.array([100.0, 101, 102, 101, 1e6]),
    )
    wide, rest = (nh.WeibullLifetime().fit(table(lower[:n], upper[:n])) for n in (5, 4))
    assert wide.params_ == pytest.approx(rest.params_)


def test_data_that_cannot_fix_the_parameters_is_refused():
    one_age = table([0, 0, 5, 5], [5, 5, np.inf, np.inf])
    touching = table([0, 0, 5, 5], [5, 5, 9, 9])
    with pytest.raises(ValueError, match="consistent with an age of 5.*fix the shape"):
        nh.WeibullLifetime().fit(touching)
    known = nh.WeibullLifetime(bounds={"shape": (2, 2)}).fit(one_age)
    assert known.reliability(5) == pytest.approx(0.5)
    with pytest.warns(UnboundedWarning, match="by these inspections"):
        nh.RenewalProcess().fit(touching)
    two_ages = table([0, 5, 5, 9], [5, 9, 9, np.inf])
    with pytest.raises(ValueError, match="inspections at 3 or more ages; got 2"):
        nh.GammaLifetime().fit(two_ages)
    with pytest.raises(ValueError, match="known only between inspections"):
        nh.WeibullLifetime("ls").fit(two_ages)


def test_a_gamma_scores_a_failure_found_below_its_location():
    model = nh.GammaLifetime.from_params(shape=2, scale=1, location=10)
    assert -np.inf < model.score(table([2, 11], [5, 12])) < -10


def test_folds_keep_the_rows_of_a_unit_together(cracks):
    for train, test in ForwardSplit().split(cracks):
        assert not set(cracks["system"].iloc[train]) & set(cracks["system"].iloc[test])
    with pytest.warns(BoundaryWarning):
        assert nh.GammaLifetime().fit(cracks).location_ == 0


@pytest.mark.slow
def test_a_test_of_fit_tells_the_right_distribution_from_a_wrong_one():
    rng = np.random.default_rng(0)
    X = table(*inspected(rng, rng.weibull(3, 200)))
    models = nh.WeibullLifetime(), nh.RenewalProcess(distribution="exponential")
    options = {"n_resamples": 59, "random_state": 0, "progress": False}
    right, wrong = (goodness_of_fit(model, X, **options).pvalue for model in models)
    assert wrong < 0.02 < 0.05 < right


def test_turnbulls_estimate_of_current_status_data_is_the_isotonic_regression():
    rng = np.random.default_rng(0)
    seen = np.sort(rng.uniform(0, 2, 2000))
    failed = rng.weibull(2, 2000) < seen
    lower, upper = np.where(failed, 0, seen), np.where(failed, seen, np.inf)
    _, ages, survival = turnbull(0 * seen, lower, upper)
    found = 1 - np.append(1, survival)[np.searchsorted(ages, seen, "right")]
    assert found == pytest.approx(isotonic_regression(1.0 * failed), abs=1e-7)


def test_turnbulls_estimate_of_exact_lifetimes_is_the_product_limit():
    entry, ages = np.array([0.0, 0, 0, 2.5, 0]), np.array([1.0, 2, 3, 4, 5])
    upper = np.where([1, 0, 1, 1, 1], ages, np.inf)
    _, right, survival = turnbull(entry, ages, upper)
    assert right.tolist() == [1, 3, 4, 5]
    assert survival == pytest.approx(np.cumprod([3 / 4, 2 / 3, 1 / 2, 0]))


def test_turnbulls_estimate_is_self_consistent():
    rng = np.random.default_rng(1)
    lower, upper = inspected(rng, rng.weibull(2, 150), exact_share=0.2)
    _, right, survival = turnbull(0 * lower, lower, upper)
    points = np.union1d(upper, np.inf)
    masses = np.zeros(len(points))
    masses[np.searchsorted(points, np.append(right, np.inf))] = -np.diff(
        [1, *survival, 0]
    )
    holds = (
        (lower[:, None] < points)
        | (lower[:, None] == upper[:, None]) & (points == upper[:, None])
    ) & (points <= upper[:, None])
    # The optimality conditions: no point would gain from more mass.
    gains = (holds / (holds @ masses)[:, None]).mean(axis=0)
    assert gains.max() == pytest.approx(1, abs=1e-4)


def test_the_plots_show_turnbulls_estimate(cracks):
    figure = pytest.importorskip("matplotlib.figure")
    shares = np.cumsum([5, 16, 12, 18, 18, 2, 6, 17]) / 167
    points = ProbabilityDisplay.from_data(
        cracks, ax=figure.Figure().subplots()
    ).observed
    assert points.index[[0, -1]].tolist() == [186, 1932]
    assert points.to_numpy() == pytest.approx(shares, abs=1e-6)
    model = nh.WeibullLifetime().fit(cracks)
    steps = ReliabilityDisplay.from_estimator(model, ax=figure.Figure().subplots())
    assert steps.observed.name == "Turnbull"
    assert steps.observed.iloc[-1] == pytest.approx(73 / 167)
