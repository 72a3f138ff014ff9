"""Limits and posteriors, with few parameters and with fifty."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import sklearn_nhpp as nh
from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp._inference.region import DirectedRegion
from sklearn_nhpp.datasets import load_ntds

CONSTANT = nh.HomogeneousPoissonProcess()
DROP = stats.chi2.ppf(0.95, 1) / 2
pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")


def one_count_each(counts, **columns):
    size = len(counts)
    return nh.event_table(np.ones(size), system=range(size), counts=counts).assign(
        **columns
    )


@pytest.fixture(scope="module")
def fifty():
    """Fifty sites with one count each, whose rates are all estimated apart."""
    counts = 3 + np.arange(50) % 9 * 2
    X = one_count_each(counts, site=[f"{i:02}" for i in range(50)])
    return Fleet(CONSTANT, ["site"]).fit(X), counts


def test_the_likelihood_has_dropped_at_each_profile_limit(X, plain):
    for name, row in plain.confidence_intervals().iterrows():
        for end in row[["lower", "upper"]]:
            held = Fleet(None, ["site", "load"], bounds={name: (end, end)}).fit(X)
            fall = plain.log_likelihood_ - held.log_likelihood_
            assert fall == pytest.approx(DROP, abs=1e-3)


@pytest.mark.slow
def test_profile_limits_of_fifty_parameters(fifty):
    model, counts = fifty
    table = model.confidence_intervals().iloc[1:]
    # Given their sum, a site's count against the first site's is binomial.
    total = counts[1:] + counts[0]
    best = stats.binom.logpmf(counts[1:], total, counts[1:] / total)
    for end in ("lower", "upper"):
        there = stats.binom.logpmf(counts[1:], total, stats.logistic.cdf(table[end]))
        np.testing.assert_allclose(best - there, DROP, atol=1e-3)


@pytest.mark.slow
def test_forecasts_with_fifty_parameters(fifty):
    model, counts = fifty
    table = model.forecast(200, 0.9, by_system=True)
    # A flat prior on each log rate makes each forecast negative binomial.
    posterior = stats.nbinom(counts, 1 / 201)
    for end, share in (("lower", 0.05), ("upper", 0.95)):
        errors = posterior.cdf(table[end]) - share
        assert abs(errors.mean()) < 0.005
        assert np.abs(errors).max() < 0.03
    total = stats.nbinom(counts.sum(), 1 / 201).ppf([0.05, 0.95])
    np.testing.assert_allclose(model.forecast(200, 0.9).iloc[0, 1:], total, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "baseline", [nh.PowerLawProcess, nh.ExponentialProcess, nh.GeneralizedGoelProcess]
)
def test_directed_limits_agree_with_a_traced_rim(baseline):
    ours, theirs = (m.fit(load_ntds()) for m in (Fleet(baseline()), baseline()))
    for answer in (
        lambda model: model.confidence_intervals(),
        lambda model: model.confidence_band(np.geomspace(5, 600, 30)),
    ):
        np.testing.assert_allclose(answer(ours), answer(theirs), rtol=0.01, atol=1e-4)


def test_limits_are_the_same_where_newtons_method_gives_up(model, monkeypatch):
    expected = model.confidence_intervals()
    monkeypatch.setattr(DirectedRegion, "_newton", lambda *_: None)
    np.testing.assert_allclose(model.confidence_intervals(), expected, rtol=1e-3)


def test_a_small_fleets_limits_are_those_of_reml():
    # With so many failures and so little spread, the log counts are a normal sample.
    logs = 0.02 * np.array([-1.2, 0.3, 0.9, -0.4, 1.5, 0.1, 2.0, -0.6])
    X = one_count_each(np.round(1e8 * np.exp(logs)).astype(int), z=[0, 1] * 4)
    table = Fleet(CONSTANT, ["z"], "gamma").fit(X).confidence_intervals()
    line, spare = stats.linregress(X["z"], logs), 6
    width = np.sqrt(spare * np.expm1(2 * DROP / spare)) * line.stderr
    assert table.loc["z", ["lower", "upper"]].tolist() == pytest.approx(
        [line.slope - width, line.slope + width], abs=0.02 * width
    )

    def fall(ratio):
        return spare * (1 / ratio - 1 + np.log(ratio)) / 2 - DROP

    limits = 2 * line.stderr**2 * np.array([brentq(fall, 0.01, 1), brentq(fall, 1, 99)])
    assert table.loc["frailty_variance", ["lower", "upper"]].tolist() == pytest.approx(
        limits, rel=0.02
    )


def test_a_variance_of_0_has_an_upper_limit():
    model = Fleet(CONSTANT, frailty="gamma").fit(one_count_each([5, 6, 4, 5, 5, 7]))
    estimate, lower, upper = model.confidence_intervals().loc["frailty_variance"]
    assert (estimate, lower) == (0, 0) and 0.05 < upper < 0.5
    effects = model.system_effects()
    assert effects.index[0] == 5 and (effects["multiplier"] == 1).all()
    assert (effects["lower"] < 1).all() and (effects["upper"] > 1).all()


def test_robust_limits_are_those_of_the_jackknifed_sandwich():
    counts, z = np.array([3, 9, 4, 20, 7, 1, 12, 30]), np.arange(8.0)
    X = one_count_each(counts, z=z)
    model = Fleet(CONSTANT, ["z"]).fit(X)
    mean, design = model.predict(X), np.c_[np.ones(8), z]
    lever = design @ np.linalg.inv(design.T * mean @ design)
    leverage = (lever * design).sum(axis=1) * mean
    error = np.linalg.norm(lever[:, 1] * (counts - mean) / (1 - leverage))
    estimate, _, upper = model.confidence_intervals(method="robust").loc["z"]
    assert upper - estimate == pytest.approx(stats.t.ppf(0.975, 6) * error, rel=1e-4)


def test_robust_limits_refuse_a_level_of_one_system():
    X = one_count_each([3, 9, 4, 20, 7], site=list("aaaab"))
    with pytest.raises(ValueError, match="rests on system 4 alone"):
        Fleet(CONSTANT, ["site"]).fit(X).confidence_intervals(method="robust")


@pytest.mark.slow
def test_the_bootstrap_draws_new_multipliers():
    counts = np.random.default_rng(0).negative_binomial(2, 0.05, 60)
    model = Fleet(CONSTANT, ["z"], "gamma").fit(one_count_each(counts, z=[0, 1] * 30))
    options = {"n_resamples": 59, "random_state": 0, "progress": False}
    _, lower, upper = model.confidence_intervals(0.8, "bootstrap", **options).loc["z"]
    # With the multipliers held, the interval would be a fifth as wide.
    error = np.sqrt((model.frailty_variance_ + 1 / counts.mean()) / 15)
    assert upper - lower == pytest.approx(2 * 1.2816 * error, rel=0.35)


def test_a_band_follows_the_covariates(X, plain):
    row = {"site": "east", "load": 0}
    lower = plain.confidence_intervals().loc["scale", "lower"]
    band = plain.confidence_band(lower, covariates=row).iloc[0]
    assert band["estimate"] == pytest.approx(plain.mean_value(lower, covariates=row))
    assert band["upper"] == pytest.approx(1, rel=1e-3)


def test_the_summary_has_rate_ratios(model):
    summary, names = model.summary(), model.covariate_names_
    table = summary.parameters.loc[names]
    np.testing.assert_allclose(
        table[["rate_ratio", "ratio_lower", "ratio_upper"]],
        np.exp(model.confidence_intervals().loc[names]),
    )
    assert "against 'site=east'" in " ".join(str(summary).split())
    assert summary.facts["Intervals"].endswith("adjusted as in REML")
    assert "NaN" not in str(summary) + summary._repr_html_()
