"""Limited failure populations, data with no failures, and the mean residual life."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import sklearn_nhpp as nh
from sklearn_nhpp.decisions import remaining_failures
from sklearn_nhpp.exceptions import AssumptionWarning, BoundaryWarning
from tests.lifetime.samples import inspected

FAMILIES = {
    nh.WeibullLifetime: stats.weibull_min,
    nh.LognormalLifetime: stats.lognorm,
    nh.GammaLifetime: stats.gamma,
}
SURVIVORS = nh.event_table(lifetimes=[450, 620, 800, 950], event=[0, 0, 0, 0])


@pytest.fixture
def circuits(reference):
    rows = reference("integrated_circuits")
    return nh.event_table(
        lifetimes=rows["lifetime"], event=rows["event"], quantity=rows["quantity"]
    )


def test_the_integrated_circuits(circuits):
    model = nh.WeibullLifetime(limited_population=True).fit(circuits)
    expected = {"shape": 0.495976, "scale": 28.3672, "fraction": 0.006744}
    assert model.params_ == pytest.approx(expected, rel=1e-4)
    assert model.log_likelihood_ == pytest.approx(-293.032888, abs=1e-5)
    assert model.mttf_ == model.quantile(0.1) == model.mean_residual_life(5) == np.inf
    with pytest.warns(AssumptionWarning, match="0.67%.*limited_population=True"):
        model.set_params(limited_population=False).fit(circuits)
    assert not hasattr(model, "fraction_")


@pytest.mark.slow
def test_compare_and_the_ensemble_try_it_where_most_units_survive(circuits):
    assert nh.compare(circuits).index[0] == "WeibullLifetime(limited)"
    members = nh.EnsembleProcess().fit(circuits).summary().parameters
    assert members["weight"].idxmax() == "WeibullLifetime(limited)"
    complete = nh.event_table(lifetimes=np.arange(1, 12))
    assert "WeibullLifetime(limited)" not in nh.compare(complete).index


@pytest.mark.parametrize("model", FAMILIES)
@pytest.mark.parametrize("is_inspected", [False, True])
def test_the_fit_is_the_maximum_of_the_mixtures_likelihood(model, is_inspected):
    rng, family = np.random.default_rng(0), FAMILIES[model]
    truth = [0.5 if family is stats.lognorm else 3.0, 10.0, 0.3, 15.0]
    truth = truth[: 3 + (family is stats.gamma)]
    ages = family.rvs(truth[0], sum(truth[3:]), truth[1], 600, random_state=rng)
    lower, upper = inspected(rng, ages, exact_share=1 - is_inspected)
    entry = np.where(rng.random(600) < 0.2, lower.clip(max=8) * 0.9, 0)
    immune = rng.random(600) > 0.3
    lower[immune], upper[immune] = ages.mean() * rng.uniform(1, 3, immune.sum()), np.inf

    def loss(x):
        life = family(x[0], sum(x[3:]), x[1])
        with np.errstate(all="ignore"):
            low, high, first = (1 - x[2] * life.cdf(t) for t in (lower, upper, entry))
            chance = np.where(upper < np.inf, low - high, low)
            chance = np.where(lower == upper, x[2] * life.pdf(lower), chance)
            return -np.log(chance / first).sum()

    best = optimize.minimize(
        loss, truth, method="Nelder-Mead", options={"fatol": 1e-8, "maxfev": 3000}
    )
    X = nh.event_table(lifetimes=lower, upper=upper, entry=entry)
    fitted = model(limited_population=True).fit(X)
    assert fitted.status_ == "optimum"
    assert [fitted.log_likelihood_, fitted.score(X)] == pytest.approx(
        [-best.fun] * 2, abs=1e-5
    )
    assert fitted.fraction_ == pytest.approx(best.x[2], rel=1e-3)


@pytest.mark.parametrize("model", FAMILIES)
def test_a_fraction_of_one_is_a_boundary_solution(model):
    ages = 10 + np.random.default_rng(0).gamma(4, 5, 60)
    with pytest.warns(BoundaryWarning, match="fraction of 1"):
        limited = model(limited_population=True).fit(ages)
    plain = model().fit(ages)
    assert limited.params_ == pytest.approx({**plain.params_, "fraction": 1}, rel=1e-4)
    assert limited.mean_value(70) == pytest.approx(plain.mean_value(70), rel=1e-4)
    assert limited.mttf_ == pytest.approx(plain.mttf_, rel=1e-4)


@pytest.mark.parametrize("model", FAMILIES)
def test_each_replacement_in_a_series_is_a_unit(model):
    gaps = 10 + np.random.default_rng(0).gamma(4, 5, (5, 12))
    times, system = gaps.cumsum(axis=1).ravel(), np.repeat(np.arange(5), 12)
    X = nh.event_table(times, system=system, end="failure")
    # With no unit still running, none is known to be immune.
    with pytest.warns(BoundaryWarning, match="fraction of 1"):
        limited = model(limited_population=True).fit(X)
    plain = model().fit(gaps.ravel())
    assert limited.log_likelihood_ == pytest.approx(plain.log_likelihood_)
    # Each system's thirteenth unit outlasts all others by far.
    limited.fit(nh.event_table(times, system=system, end=5000))
    assert limited.fraction_ == pytest.approx(60 / 65)
    binomial = 60 * np.log(60 / 65) + 5 * np.log(5 / 65)
    assert limited.log_likelihood_ == pytest.approx(plain.log_likelihood_ + binomial)


def test_the_curves_of_a_limited_population():
    params = {"shape": 0.7, "scale": 10, "location": 0, "fraction": 0.6}
    model = nh.GammaLifetime.from_params(limited_population=True, **params)
    t, k, life = (
        np.array([0.5, 20, 1e5]),
        np.arange(1, 100)[:, None],
        stats.gamma(0.7, 0, 10),
    )
    assert model.reliability(t) == pytest.approx(1 - 0.6 * life.cdf(t))
    assert model.hazard(t) == pytest.approx(0.6 * life.pdf(t) / model.reliability(t))
    assert model.quantile([0.3, 0.6]) == pytest.approx([life.median(), np.inf])
    sums = stats.gamma(0.7 * k, 0, 10)
    assert model.mean_value(t) == pytest.approx((0.6**k * sums.cdf(t)).sum(0), rel=1e-5)
    assert model.intensity(t) == pytest.approx(
        (0.6**k * sums.pdf(t)).sum(0), 1e-4, 1e-12
    )
    assert remaining_failures(model).estimate == pytest.approx(1.5)
    drawn = model.sample(end=1e4, n_systems=4000, random_state=0)
    assert drawn["event"].sum() / 4000 == pytest.approx(1.5, abs=0.1)


def test_what_cannot_fit_a_limited_population_says_so():
    with pytest.raises(ValueError, match="cannot fit limited_population"):
        nh.WeibullLifetime("ls", limited_population=True).fit([1, 2, 3, 5])
    with pytest.raises(ValueError, match="True or False; got 'no'"):
        nh.WeibullLifetime(limited_population="no").fit([1, 2, 3, 5])
    tied = nh.event_table(lifetimes=[3, 3, 3, 9], event=[1, 1, 1, 0])
    with pytest.raises(ValueError, match="no spread"):
        nh.WeibullLifetime(limited_population=True).fit(tied)


def known_shape(model=nh.WeibullLifetime, X=SURVIVORS, **known):
    with pytest.warns(BoundaryWarning, match="no failures"):
        return model(bounds={k: (v, v) for k, v in known.items()}).fit(X)


def test_no_failures_bound_the_scale_and_the_b10_life():
    model = known_shape(shape=2)
    assert model.confidence_intervals().loc["scale"].tolist() == pytest.approx(
        [np.inf, 843.096, np.inf], abs=1e-3
    )
    b10 = model.confidence_band(0.1, "quantile", level=0.9)["lower"].item()
    assert b10 == pytest.approx(np.sqrt(2129400 / np.log(10) * -np.log(0.9)))
    assert model.summary().facts["B10 life"] == "at least 273.66"
    assert (model.reliability(500), model.mean_value(500)) == (1, 0)
    assert model.forecast(300, replace=False).iloc[0].tolist() == [0, 0, 3]
    with pytest.raises(ValueError, match="needs at least 1 failure for shape"):
        nh.WeibullLifetime().fit(SURVIVORS)


@pytest.mark.parametrize(
    ("model", "known"),
    [
        (nh.LognormalLifetime, {"sigma": 0.5}),
        (nh.GammaLifetime, {"shape": 3, "location": 0}),
    ],
)
def test_at_the_bound_no_failure_has_a_chance_of_five_percent(model, known):
    ages, entry = np.array([450, 620, 800]), np.array([0, 100, 700])
    X = nh.event_table(lifetimes=ages, event=[0, 0, 0], entry=entry)
    scale = known_shape(model, X, **known).confidence_intervals()["lower"].iloc[1]
    life = FAMILIES[model](next(iter(known.values())), 0, scale)
    assert (life.sf(ages) / life.sf(entry)).prod() == pytest.approx(0.05)


@pytest.mark.parametrize("model", FAMILIES)
@pytest.mark.parametrize("first", [0.4, 3.0])
def test_the_mean_residual_life_is_the_area_under_the_reliability(model, first):
    names = model()._specify().ranges
    known = model.from_params(**dict(zip(names, [first, 10, 0], strict=False)))
    life = FAMILIES[model](first, 0, 10)
    for age in life.isf([1, 0.3, 1e-9, 1e-40]):
        area = integrate.quad(
            lambda u, age=age: life.isf(life.sf(age) * np.exp(-u)) * np.exp(-u),
            0,
            150,
            points=[1, 10],
        )[0]
        assert known.mean_residual_life(age) == pytest.approx(area - age, rel=1e-6)


def test_the_limits_of_the_mean_life_follow_from_those_of_the_scale():
    model = nh.WeibullLifetime(bounds={"shape": (2, 2)}).fit([3, 5, 9, 4])
    band = model.confidence_band(0, "mean_residual_life").iloc[0].to_numpy()
    scales = model.confidence_intervals().loc["scale"].to_numpy()
    assert band == pytest.approx(scales * special.gamma(1.5), rel=1e-5)


@pytest.mark.parametrize("model", FAMILIES)
def test_model_files_keep_these_fits(model, tmp_path):
    rng = np.random.default_rng(0)
    lower, upper = inspected(rng, 10 + rng.gamma(4, 5, 90), exact_share=0.2)
    X = nh.event_table(lifetimes=[*lower, *[200] * 50], upper=[*upper, *[np.inf] * 50])
    fits = [model(limited_population=True).fit(X), known_shape(shape=2)]
    for fitted in fits:
        nh.save_model(fitted, tmp_path / "model.json")
        loaded = nh.load_model(tmp_path / "model.json")
        assert (loaded.get_params(), loaded.params_) == (
            fitted.get_params(),
            fitted.params_,
        )
        assert loaded.forecast(50, replace=False).equals(
            fitted.forecast(50, replace=False)
        )
