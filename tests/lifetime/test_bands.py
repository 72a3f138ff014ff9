import numpy as np
import pytest
from scipy import optimize, stats

from sklearn_nhpp import PowerLawProcess, WeibullLifetime
from sklearn_nhpp.datasets import load_generator_fans
from tests.lifetime.samples import REGULAR, censor, fit, fit_weibull, table


def test_the_limits_of_b10_lie_on_its_profile_likelihood():
    lifetimes, failed = censor(100 * np.random.default_rng(0).weibull(1.5, 4000), 60)
    model = fit_weibull(table(lifetimes, failed))
    band = model.confidence_band(0.1, "quantile")

    def loss(shape, b10):
        dist = stats.weibull_min(shape, scale=b10 / (-np.log(0.9)) ** (1 / shape))
        return -np.where(failed, dist.logpdf(lifetimes), dist.logsf(lifetimes)).sum()

    assert band.index.name == "p"
    assert band.loc[0.1, "estimate"] == pytest.approx(model.quantile(0.1))
    for b10 in band.loc[0.1, ["lower", "upper"]]:
        least = optimize.minimize_scalar(loss, (1.4, 1.6), args=(b10,)).fun
        assert 2 * (least + model.log_likelihood_) == pytest.approx(3.8415, rel=3e-3)


@pytest.mark.parametrize("fitted", [fit, fit_weibull])
def test_the_band_of_a_quantile_inverts_that_of_the_reliability(fitted):
    model = fitted(REGULAR)
    _, lower, upper = model.confidence_band(0.1, "quantile").iloc[0]
    surviving = model.confidence_band([lower, upper], "reliability").to_numpy()
    assert [surviving[0, 1], surviving[1, 2]] == pytest.approx([0.9, 0.9], abs=1e-4)


def test_the_ends_of_the_distribution_have_limits_too():
    band = fit_weibull(REGULAR).confidence_band([0, 1], "quantile")
    assert band.to_numpy().tolist() == [[0, 0, 0], [np.inf] * 3]


def test_a_negative_location_allows_negative_limits():
    model = fit(REGULAR.max() + 1 - REGULAR, location=(None, None))
    estimate, lower, upper = model.confidence_band(1e-6, "quantile").iloc[0]
    assert estimate == pytest.approx(model.quantile(1e-6))
    assert -np.inf < lower < estimate < min(upper, 0)


@pytest.mark.parametrize("method", ["wald", "bootstrap"])
def test_the_other_methods_nearly_agree(method):
    model = fit_weibull(REGULAR)
    options = {"n_resamples": 200, "random_state": 0, "progress": False}
    band = model.confidence_band(0.5, "quantile", method=method, **options)
    profile = model.confidence_band(0.5, "quantile")
    assert band.to_numpy() == pytest.approx(profile.to_numpy(), rel=0.04)


def test_bad_requests_are_refused():
    with pytest.raises(ValueError, match="got 10. Divide a percentage"):
        fit_weibull(REGULAR).confidence_band(10, "quantile")
    with pytest.raises(ValueError, match="quantity"):
        PowerLawProcess().fit([1, 4, 6, 7]).confidence_band(0.1, "quantile")


def test_the_likelihood_ratio_method_gives_the_textbook_limits():
    X = load_generator_fans()
    model, ages, failed = WeibullLifetime().fit(X), X["stop"], X["event"] == 1

    def deviance(shape):
        scale = ((ages**shape).sum() / failed.sum()) ** (1 / shape)
        weibull = stats.weibull_min(shape, scale=scale)
        terms = np.where(failed, weibull.logpdf(ages), weibull.logsf(ages))
        return 2 * (model.log_likelihood_ - terms.sum())

    _, low, high = model.confidence_intervals(method="likelihood-ratio").loc["shape"]
    assert [deviance(low), deviance(high)] == pytest.approx([3.84146] * 2, abs=1e-3)
    _, wide_low, wide_high = model.confidence_intervals().loc["shape"]
    assert wide_low < low < high < wide_high
    assert "Student's t as shape" in model.summary().facts["Intervals"]
    known = WeibullLifetime(bounds={"shape": (1, 1)}).fit(X)
    assert known.summary().facts["Intervals"] == "95%, by profile likelihood"
