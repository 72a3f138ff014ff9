import numpy as np
import pytest
from sklearn.linear_model import Ridge

import sklearn_nhpp as nh
from sklearn_nhpp import metrics
from sklearn_nhpp.datasets import load_badush, load_ntds, load_valve_seats

MEASURES = ["max_percentage_error", "gap_mean_absolute_error", "count_rmse"]
UNIT_RATE = nh.HomogeneousPoissonProcess.from_params(rate=1)


def test_the_printed_firefly_fit_of_badush():
    printed = nh.ExponentialProcess.from_params(alpha=1.7677, beta=0.0001)
    assert metrics.max_percentage_error(printed, load_badush()) == pytest.approx(
        0.8971, abs=5e-5
    )


def test_a_fold_takes_its_numbers_from_prior():
    model, X = (
        nh.PowerLawProcess.from_params(scale=5, shape=0.8),
        load_ntds().iloc[10:20],
    )
    number = X["prior"] + 1
    fitted, before = 5 * number**1.25, 5 * (number - 1) ** 1.25
    expected = [
        np.max(abs(X["stop"] - fitted) / X["stop"]),
        np.mean(abs(X["stop"] - X["start"] - (fitted - before))),
        np.sqrt(np.mean((number - (X["stop"] / 5) ** 0.8) ** 2)),
    ]
    for name, value in zip(MEASURES, expected, strict=True):
        assert getattr(metrics, name)(model, X) == pytest.approx(value)
        assert getattr(metrics, f"neg_{name}")(model, X, None) == pytest.approx(-value)


def test_a_gap_process_adds_up_its_mean_gaps():
    model = nh.GeometricProcess.from_params(ratio=2, mu=8, sigma2=1)
    assert metrics.max_percentage_error(model, [10, 12, 14]) == pytest.approx(0.2)
    assert metrics.gap_mean_absolute_error(model, [10, 12, 14]) == pytest.approx(4 / 3)


def test_a_late_start_counts_from_that_start():
    X = nh.event_table([101, 102, 103], start=100)
    for name in MEASURES:
        assert getattr(metrics, name)(UNIT_RATE, X) == pytest.approx(0, abs=1e-12)


def test_a_fleet_is_set_against_its_mean_cumulative_function():
    X = load_valve_seats()
    model, times = nh.PowerLawProcess().fit(X), X["stop"][X["event"] == 1]
    errors = nh.MeanCumulativeFunction().fit(X).mean_value(times) - model.mean_value(
        times
    )
    assert metrics.count_rmse(model, X) == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_a_fleet_that_lacks_its_early_rows_keeps_its_counts():
    X = nh.event_table([1, 2, 4, 1, 2, 3], system=list("aaabbb"), end=4)
    # At ages 3 and 4 the two systems have had 2 and 3, and 3 and 3, failures.
    expected = np.sqrt((0.5**2 + 1**2) / 2)
    assert metrics.count_rmse(UNIT_RATE, X[X["start"] >= 2]) == pytest.approx(expected)


def test_counts_serve_only_count_rmse():
    X = nh.event_table([1, 2, 3], counts=[1, 0, 4])
    assert metrics.count_rmse(UNIT_RATE, X) == pytest.approx(np.sqrt(5 / 3))
    with pytest.raises(ValueError, match="Use count_rmse"):
        metrics.max_percentage_error(UNIT_RATE, X)


def test_a_failure_that_the_model_never_expects_is_an_infinite_error():
    short = nh.ExponentialProcess.from_params(alpha=1, beta=0.4)
    assert metrics.max_percentage_error(short, [1, 2, 3, 4]) == np.inf
    assert metrics.gap_mean_absolute_error(short, [1, 2, 3, 4]) == np.inf


def test_what_cannot_be_measured_is_refused():
    with pytest.raises(ValueError, match="X has none"):
        metrics.count_rmse(UNIT_RATE, nh.event_table([], end=3))
    with pytest.raises(TypeError, match="got Ridge"):
        metrics.count_rmse(Ridge(), [1, 2])


def test_lifetimes_are_set_against_quantiles_by_any_gap_model():
    X, lifetimes = nh.event_table(lifetimes=[9, 2, 4, 30]), np.array([2, 4, 9, 30])
    quantiles = -10 * np.log1p(-(np.arange(4) + 0.5) / 4)
    for model in (
        nh.RenewalProcess.from_params(mu=10, distribution="exponential"),
        nh.GammaLifetime.from_params(shape=1, scale=10, location=0),
    ):
        error = metrics.gap_mean_absolute_error(model, X)
        assert error == pytest.approx(np.abs(lifetimes - quantiles).mean())
