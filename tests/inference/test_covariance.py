"""Covariance matrices, robust errors and the MTBF, against closed forms."""

import numpy as np
import pytest
from scipy.stats import t as student

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_ntds, load_valve_seats
from sklearn_nhpp.decisions import time_to_target
from sklearn_nhpp.exceptions import BoundaryWarning, DataWarning
from tests.conformance.models import MODELS, fitted


def test_a_power_laws_shape_has_the_variance_of_its_square_over_n():
    model = nh.PowerLawProcess().fit(load_ntds())
    assert model.covariance().loc["shape", "shape"] == pytest.approx(
        model.shape_**2 / 26, rel=1e-5
    )


def test_a_fixed_parameter_has_no_variance():
    model = nh.PowerLawProcess(bounds={"shape": (1, 1)}).fit(load_ntds())
    expected = np.array([[model.scale_**2 / 26, 0], [0, 0]])
    assert model.covariance().to_numpy() == pytest.approx(expected, rel=1e-4)


def test_the_robust_variance_of_a_rate_is_that_of_a_ratio():
    X = load_valve_seats()
    model = nh.HomogeneousPoissonProcess().fit(X)
    by_system = X.groupby("system").agg({"event": "sum", "stop": "max"})
    failures, time = by_system.to_numpy().T
    variance = np.square(failures - model.rate_ * time).sum() / time.sum() ** 2
    assert model.covariance(robust=True).iloc[0, 0] == pytest.approx(variance, rel=1e-5)
    # The interval widens the sandwich a little, as it is itself an estimate.
    upper = model.confidence_intervals(method="robust").loc["rate", "upper"]
    reach = np.log(upper / model.rate_) * model.rate_ / np.sqrt(variance)
    assert student.ppf(0.975, 40) < reach < 1.2 * student.ppf(0.975, 40)


def test_robust_errors_need_many_systems():
    with pytest.raises(ValueError, match="more systems than parameters"):
        nh.PowerLawProcess().fit(load_ntds()).covariance(robust=True)
    few = nh.PowerLawProcess().fit(load_valve_seats().iloc[:25])
    with pytest.warns(DataWarning, match="systems"):
        few.covariance(robust=True)


def test_only_a_regular_maximum_has_a_covariance():
    with pytest.warns(BoundaryWarning):
        limit = nh.GompertzProcess().fit(load_ntds())
    with pytest.raises(ValueError, match="'boundary'"):
        limit.covariance()
    with pytest.raises(ValueError, match="'squares'"):
        nh.PowerLawProcess("ls").fit(load_ntds()).covariance()


@pytest.mark.parametrize("model", MODELS)
def test_the_mtbf_is_one_over_the_rate(model):
    fit, t = fitted(model), np.array([20.0, 90.0])
    assert fit.mtbf(t) == pytest.approx(1 / fit.intensity(t))
    assert fit.mtbf(t, cumulative=True) == pytest.approx(t / fit.mean_value(t))


def test_the_mtbfs_bands_mirror_those_of_the_curves():
    model, t = nh.ExponentialProcess().fit(load_ntds()), np.array([50.0, 250.0])
    for name, curve, top in (
        ("mtbf", "intensity", 1),
        ("cumulative_mtbf", "mean_value", t),
    ):
        band, mirror = (model.confidence_band(t, one) for one in (name, curve))
        assert band["lower"].to_numpy() == pytest.approx(
            top / mirror["upper"], rel=1e-4
        )
        assert band["upper"].to_numpy() == pytest.approx(
            top / mirror["lower"], rel=1e-4
        )
    assert model.mtbf(0, cumulative=True) == pytest.approx(1 / model.alpha_)


def test_mtbf_targets_of_a_power_law():
    # m(t) = sqrt(t), so the MTBF is 2 sqrt(t) and the cumulative one sqrt(t).
    model = nh.PowerLawProcess.from_params(scale=1, shape=0.5)
    assert time_to_target(model, mtbf=20).estimate == pytest.approx(100)
    assert time_to_target(model, cumulative_mtbf=20).estimate == pytest.approx(400)
    with pytest.raises(ValueError, match="got intensity and mtbf"):
        time_to_target(model, intensity=1, mtbf=20)
