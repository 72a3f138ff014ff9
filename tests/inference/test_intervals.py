"""Intervals and bands against closed forms and independent profiles."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_badush, load_generator_fans, load_ntds
from sklearn_nhpp.solvers import PSO
from tests.conformance.models import MODELS, every_model, fitted, series

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")
POISSON = [model for model in MODELS if issubclass(model, nh.PoissonProcess)]
CHI2 = stats.chi2.ppf(0.95, 1)


@pytest.mark.parametrize("model", POISSON)
def test_fixing_a_parameter_at_its_limit_costs_the_critical_likelihood(model):
    fit, X = fitted(model), series(model)
    table = fit.confidence_intervals()
    assert list(table) == ["estimate", "lower", "upper"]
    assert table["estimate"].to_dict() == fit.params_
    for (name, _), limit in table[["lower", "upper"]].stack().items():
        if limit not in (0, np.inf):
            fixed = model(bounds={name: (limit, limit)}).fit(X)
            ratio = 2 * (fit.log_likelihood_ - fixed.log_likelihood_)
            assert ratio == pytest.approx(CHI2, abs=2e-3)


def test_lognormal_gaps_give_students_interval_for_the_trend():
    X = load_ntds()
    line = stats.linregress(np.log(X["prior"] + 1), np.log(X["stop"] - X["start"]))
    expected = -line.slope + line.stderr * np.array(stats.t(24).interval(0.9))
    fit = nh.AlphaSeriesProcess(distribution="lognormal").fit(X)
    for method in ("profile", "wald"):
        row = fit.confidence_intervals(0.9, method).loc["alpha"]
        np.testing.assert_allclose(row[["lower", "upper"]], expected, rtol=1e-4)


def test_wald_intervals_are_on_the_log_scale():
    fit = nh.PowerLawProcess().fit(load_ntds())
    factors = np.exp(np.array(stats.norm.interval(0.95)) / np.sqrt(26))
    row = fit.confidence_intervals(method="wald").loc["shape"]
    np.testing.assert_allclose(row[["lower", "upper"]], fit.shape_ * factors, rtol=1e-6)
    band = fit.confidence_band([0, 250], method="wald")
    np.testing.assert_allclose(band, [[0, 0, 0], [26, *26 * factors]], rtol=1e-6)


@pytest.mark.slow
def test_bootstrap_is_seeded_and_near_the_exact_interval(capsys):
    fit = nh.HomogeneousPoissonProcess().fit(load_badush())
    table = fit.confidence_intervals(method="bootstrap", random_state=1)
    assert "bootstrap" in capsys.readouterr().err
    exact = np.array(stats.gamma(53).interval(0.95)) / 130
    np.testing.assert_allclose(table.loc["rate"][1:], exact, rtol=0.04)
    options = {
        "method": "bootstrap",
        "n_resamples": 60,
        "random_state": 1,
        "progress": False,
    }
    pd.testing.assert_frame_equal(
        fit.confidence_intervals(**options),
        fit.confidence_intervals(**options, n_jobs=2),
    )


def test_limits_that_the_data_cannot_bound():
    table = nh.GeneralizedGoelProcess().fit(load_badush()).confidence_intervals()
    assert (table.loc["a", "upper"], table.loc["b", "lower"]) == (np.inf, 0)
    late = nh.event_table([11, 12, 14, 19, 30, 41, 66], start=10, end=90)
    assert (
        nh.MusaOkumotoProcess().fit(late).confidence_intervals().loc["b", "upper"]
        == np.inf
    )
    assert (
        nh.PowerLawProcess().fit(late).confidence_intervals().loc["shape", "lower"] == 0
    )


def test_intervals_respect_the_bounds():
    bounds = {"c": (1.3, None), "a": (30, 30)}
    table = (
        nh.GeneralizedGoelProcess(bounds=bounds).fit(load_ntds()).confidence_intervals()
    )
    assert table.loc["a"].tolist() == [30, 30, 30]
    assert table.loc["c", "lower"] == pytest.approx(1.3)
    fixed = nh.HomogeneousPoissonProcess(bounds={"rate": (0.1, 0.1)}).fit(load_ntds())
    assert fixed.confidence_intervals().loc["rate"].tolist() == [0.1] * 3


@pytest.mark.parametrize("quantity", ["mean_value", "intensity", "reliability"])
def test_band_is_the_profile_interval_at_each_time(quantity):
    X = load_ntds()
    fit = nh.PowerLawProcess().fit(X)
    band = fit.confidence_band(np.linspace(2, 60, 30), quantity)
    np.testing.assert_allclose(band["estimate"], getattr(fit, quantity)(band.index))
    for t in (2.0, 24.0, 60.0):
        for limit in band.loc[t, ["lower", "upper"]]:

            def loss(shape, t=t, limit=limit):
                mean = {"intensity": limit * t / shape, "reliability": -np.log(limit)}
                scale = t / mean.get(quantity, limit) ** (1 / shape)
                return -nh.PowerLawProcess.from_params(scale=scale, shape=shape).score(
                    X
                )

            best = -optimize.minimize_scalar(
                loss, bounds=(0.3, 2), method="bounded"
            ).fun
            assert 2 * (fit.log_likelihood_ - best) == pytest.approx(CHI2, abs=0.01)


def test_renewal_band_with_exponential_gaps_is_the_poisson_band():
    X, t = load_badush(), [0, 10, 130]
    for quantity in ("mean_value", "intensity", "reliability"):
        gaps = nh.RenewalProcess(distribution="exponential").fit(X)
        np.testing.assert_allclose(
            gaps.confidence_band(t, quantity),
            nh.HomogeneousPoissonProcess().fit(X).confidence_band(t, quantity),
            rtol=1e-3,
        )


@every_model
def test_every_model_has_ordered_intervals_and_bands(model):
    fit = fitted(model)
    options = {"n_resamples": 40, "random_state": 0, "progress": False}
    tables = [
        fit.confidence_intervals(),
        fit.confidence_intervals(method="bootstrap", **options),
        fit.confidence_band([20, 90]),
        fit.confidence_band([20, 90], "intensity"),
        fit.confidence_band([3, 5], "reliability", start=50),
    ]
    for table in tables:
        assert (table["lower"] <= table["estimate"]).all()
        assert (table["estimate"] <= table["upper"]).all()
        assert (table["lower"] < table["upper"]).all()


def test_methods_that_would_be_wrong_are_refused():
    X = load_badush()
    for solver in ("ls", PSO("mpe")):
        fit = nh.GompertzProcess(solver, random_state=0).fit(X)
        for method in ("profile", "wald"):
            with pytest.raises(ValueError, match="Use method='bootstrap'"):
                fit.confidence_intervals(method=method)
    with pytest.raises(ValueError, match=r"'boundary'.* Use method='profile'"):
        nh.ExponentialProcess().fit(X).confidence_intervals(method="wald")
    with pytest.raises(ValueError, match="without bound"):
        nh.RenewalProcess().fit([1, 2, 3, 4]).confidence_intervals()
    with pytest.raises(ValueError, match="from_params"):
        nh.HomogeneousPoissonProcess.from_params(rate=1).confidence_intervals()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, r"0\.95 means 95%.* got 95"),
        ({"method": "profil"}, "Did you mean 'profile'"),
        ({"method": "bootstrap", "n_resamples": 10}, "Use at least 40"),
        ({"method": "bootstrap", "n_resamples": 10**12}, "above the limit"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fitted(nh.PowerLawProcess).confidence_intervals(**options)


@pytest.mark.parametrize(
    "change",
    [{"distribution": "lognormal"}, {"bounds": {"mu": (1, 2)}}, {"solver": "ls"}],
)
def test_settings_changed_after_the_fit_are_not_mixed_with_it(change):
    fit = nh.RenewalProcess().fit(load_ntds()).set_params(**change)
    for report in (fit.confidence_intervals, fit.time_to_next_failure):
        with pytest.raises(ValueError, match=r"(?i)fit (it )?again"):
            report()


def test_a_band_has_a_lower_limit_where_the_region_reaches_an_explosion():
    truth = nh.GeometricProcess.from_params(ratio=1.05, mu=10, sigma2=50)
    X = truth.sample(n_events=20, random_state=3)
    fit = nh.GeometricProcess().fit(X)
    lower = fit.confidence_band(fit.end_)["lower"].item()
    # Bounded refits along the rim reach 11.8; near an explosion the band errs wide.
    assert 0.75 * 11.8 < lower <= 11.8


def test_a_gap_band_hardly_depends_on_the_other_times():
    fit = nh.AlphaSeriesProcess().fit(load_ntds())
    alone, among = (
        fit.confidence_band(250),
        fit.confidence_band(np.linspace(0, 250, 26)),
    )
    np.testing.assert_allclose(alone, among.tail(1), rtol=0.015)


def test_regular_gaps_do_not_narrow_an_exponential_distribution():
    X = nh.event_table(gaps=[10, 10.1, 9.9, 10, 10.2])
    mean = nh.RenewalProcess(distribution="exponential").fit(X).confidence_intervals()
    rate = nh.HomogeneousPoissonProcess().fit(X).confidence_intervals()
    np.testing.assert_allclose(mean.iloc[0, 1:], 1 / rate.iloc[0, :0:-1], rtol=1e-4)


def test_the_edge_of_the_search_is_no_limit():
    lifetimes = 50 + np.random.default_rng(0).normal(0, 3, 30)
    fit = nh.GammaLifetime(bounds={"location": (None, None)}).fit(lifetimes)
    table = fit.confidence_intervals()
    assert table.loc["shape", "upper"] == np.inf
    assert table["lower"].tolist()[1:] == [0, -np.inf]


def test_a_fit_that_ignores_censoring_gets_no_bootstrap():
    ages = np.random.default_rng(0).gamma(4, 2.5, 100)
    X = nh.event_table(lifetimes=np.minimum(ages, 18), event=ages < 18)
    with pytest.raises(ValueError, match="unfinished gaps"):
        nh.RenewalProcess("ls").fit(X).confidence_intervals(method="bootstrap")


def test_a_bootstrap_of_censored_units_keeps_them_censored():
    X = load_generator_fans()
    fit = nh.HomogeneousPoissonProcess().fit(X)
    table = fit.confidence_intervals(
        method="bootstrap", n_resamples=400, random_state=0, progress=False
    )
    np.testing.assert_allclose(table, fit.confidence_intervals(), rtol=0.2)


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
def test_a_limit_is_infinite_also_where_the_estimate_is_zero():
    # Under left truncation, three failures cannot rule out the rate 1 / t: b = inf.
    X = nh.event_table([60, 85, 95], start=50, end=100)
    b = nh.MusaOkumotoProcess().fit(X).confidence_intervals().loc["b"]
    assert b.tolist() == [0, 0, np.inf]
