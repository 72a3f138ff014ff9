"""Published values, and log-likelihoods computed independently with scipy."""

import numpy as np
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_badush, load_ntds
from sklearn_nhpp.exceptions import BoundaryWarning
from tests.poisson.formulas import log_likelihood

MODELS = [
    nh.ExponentialProcess,
    nh.GompertzProcess,
    nh.GeneralizedGoelProcess,
    nh.PowerLawProcess,
    nh.MusaOkumotoProcess,
    nh.DelayedSShapedProcess,
    nh.InflectionSShapedProcess,
]
# In the order of MODELS; a star marks a limit case.
HIGHEST = {
    "badush": "-100.55385* -100.42990 -100.00890 -100.15831 -100.55385* -101.10339"
    " -100.42990*",
    "ntds": "-82.69015 -84.84747* -81.40891 -84.40758 -83.08738 -80.91798 -82.07102",
    "musa_sys1": "-975.36374 -1021.12105* -967.11564 -971.85392 -968.95104"
    " -1035.73124 -975.36374*",
    "halfbeak": "1.65372* 33.35625 28.46482* 28.46482 1.65372* 25.14542* 33.35625*",
    "valve_seats": "-348.95259* -346.77645 -346.49030* -346.49030 -348.95259*"
    " -347.33017 -346.77645*",
    "tohma_grouped": "-359.87773 -541.80817* -316.25989 -471.94602 -412.64616"
    " -320.01421 -317.92727",
    "musa_sys1_daily_grouped": "-192.15440* -185.22398 -180.76116 -182.59960"
    " -192.15440* -182.39243 -172.65651",
}


@pytest.fixture
def table(reference):
    bundled = {"badush": load_badush, "ntds": load_ntds}
    return lambda name: (
        bundled[name]() if name in bundled else nh.event_table(reference(name))
    )


@pytest.mark.parametrize("solver", ["newton", "mle-pso", "pso", "firefly"])
@pytest.mark.parametrize("name", HIGHEST)
def test_highest_likelihood_and_boundary_solutions(table, name, solver):
    X = table(name)
    for model, entry in zip(MODELS, HIGHEST[name].split(), strict=True):
        fit = model(solver, random_state=0)
        if entry.endswith("*"):
            with pytest.warns(BoundaryWarning, match=r"limit .* Try \w+Process"):
                fit.fit(X)
            assert fit.status_ == "boundary"
        else:
            assert fit.fit(X).status_ == "optimum"
        assert fit.log_likelihood_ == pytest.approx(float(entry.rstrip("*")), abs=1e-5)
        assert fit.score(X) == pytest.approx(fit.log_likelihood_, abs=1e-8)


def test_badush_generalized_goel_maximum_is_not_the_power_law_limit():
    X = load_badush()
    # At the limit the slope in b has the sign of 1/2 - mean((t / T)**c).
    shape = len(X) / np.log(130 / X["stop"]).sum()
    assert np.mean((X["stop"] / 130) ** shape) < 0.5
    fit = nh.GeneralizedGoelProcess().fit(X)
    assert log_likelihood(type(fit), X, fit.params_) == pytest.approx(-100.008897)


def test_published_ntds_estimates():
    X = load_ntds()
    exponential = nh.ExponentialProcess().fit(X)
    assert exponential.alpha_ / exponential.beta_ == pytest.approx(33.993503, abs=1e-5)
    assert exponential.beta_ == pytest.approx(0.005790, abs=5e-7)
    for model, a, b in [
        (nh.DelayedSShapedProcess, 27.491544, 0.018579),
        (nh.MusaOkumotoProcess, 23.397375, 0.008152),
    ]:
        fit = model().fit(X)
        assert fit.a_ == pytest.approx(a, abs=1e-5)
        assert fit.b_ == pytest.approx(b, abs=5e-7)


def test_published_software_estimates(table):
    musa = nh.MusaOkumotoProcess().fit(table("musa_sys1"))
    assert (round(musa.a_, 1), round(musa.b_, 6)) == (42.3, 0.000262)
    tohma = nh.ExponentialProcess().fit(table("tohma_grouped"))
    assert round(tohma.alpha_ / tohma.beta_, 2) == 497.29
    assert round(tohma.beta_, 4) == 0.0308


def test_published_halfbeak_estimates(table):
    fit = nh.LogLinearProcess().fit(table("halfbeak"))
    assert (round(np.log(fit.a_), 2), round(fit.b_, 3)) == (-1.43, 0.149)


@pytest.mark.parametrize(
    ("name", "shape", "coefficient"),
    [
        ("crow_three_systems", 0.615336, 0.460547),
        ("reliasoft_helicopter_grouped", 0.8136085, 0.4458543),
    ],
)
def test_published_power_laws(table, name, shape, coefficient):
    fit = nh.PowerLawProcess().fit(table(name))
    assert fit.shape_ == pytest.approx(shape, abs=1e-6)
    assert fit.mean_value(1) == pytest.approx(coefficient, abs=1e-6)


def test_badush_exponential_fit_is_a_constant_rate():
    with pytest.warns(BoundaryWarning):
        fit = nh.ExponentialProcess().fit(load_badush())
    assert fit.params_ == {"alpha": pytest.approx(53 / 130), "beta": 0.0}
    assert fit.mean_value(260) == pytest.approx(106)


@pytest.mark.parametrize(
    ("model", "limit", "name", "params"),
    [
        (
            nh.GeneralizedGoelProcess,
            nh.PowerLawProcess,
            "halfbeak",
            {"a": np.inf, "b": 0},
        ),
        (nh.MusaOkumotoProcess, nh.HomogeneousPoissonProcess, "badush", {"b": 0}),
        (nh.InflectionSShapedProcess, nh.GompertzProcess, "badush", {"psi": np.inf}),
        (nh.InflectionSShapedProcess, nh.ExponentialProcess, "musa_sys1", {"psi": 0}),
    ],
)
def test_a_boundary_solution_predicts_as_its_limit(table, model, limit, name, params):
    X = table(name)
    with pytest.warns(BoundaryWarning, match=limit.__name__):
        fit = model().fit(X)
    expected = limit().fit(X)
    assert {key: fit.params_[key] for key in params} == params
    t = fit.end_ * np.array([0.01, 0.5, 1, 3])
    np.testing.assert_allclose(fit.mean_value(t), expected.mean_value(t), rtol=1e-7)
    np.testing.assert_allclose(fit.intensity(t), expected.intensity(t), rtol=1e-7)
