"""The test for a season."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

import sklearn_nhpp as nh
from sklearn_nhpp._models.seasonal.detection import _whitened_gram
from sklearn_nhpp.stats import seasonality_test

YEAR = 365.25
FIRST_DAY = pd.Timestamp("2015-01-01")


def dated(days, system, starts, end):
    """Make a table from days since `FIRST_DAY`."""

    def date(day):
        return FIRST_DAY + pd.to_timedelta(day, "D")

    log = pd.DataFrame({"date": date(days), "system": system})
    return nh.event_table(log, start=dict(enumerate(date(starts))), end=date(end))


def test_the_banded_algebra_matches_a_dense_covariance():
    rng, lags = np.random.default_rng(0), np.poly([0.6, 0.6])
    columns, precision = rng.normal(size=(12, 3)), rng.uniform(1, 5, 12)
    precision[4] = 0
    lower = np.tril(toeplitz(np.append(lags, np.zeros(9))))
    kept = precision > 0
    covariance = 0.7 * np.linalg.inv(lower.T @ lower)[np.ix_(kept, kept)]
    covariance += np.diag(1 / precision[kept])
    gram, log_det = _whitened_gram(columns, precision, lags, 0.7)
    expected = columns[kept].T @ np.linalg.solve(covariance, columns[kept])
    np.testing.assert_allclose(gram, expected)
    assert log_det == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_water_mains_break_in_winter(reference):
    log = reference("operations/kitchener_city")
    X = nh.event_table(log)
    assert seasonality_test(X, YEAR).pvalue < 1e-20
    assert seasonality_test(X, 300).pvalue > 0.05


def test_the_season_is_on_the_calendar_and_not_in_age():
    rng = np.random.default_rng(0)
    starts, days = rng.uniform(0, 700, 60), rng.uniform(0, 1800, 900)
    system = rng.integers(60, size=900)
    kept = (days > starts[system]) & (
        rng.random(900) < np.cos(np.pi * days / YEAR) ** 2
    )
    X = dated(days[kept], system[kept], starts, 1800)
    assert seasonality_test(X).pvalue < 1e-6
    by_age = pd.DataFrame(X.drop(columns="calendar_offset").to_dict("list"))
    assert seasonality_test(by_age, YEAR).pvalue > 0.01
    shuffled = X.sample(frac=1, random_state=0)
    assert seasonality_test(shuffled) == pytest.approx(seasonality_test(X))


@pytest.mark.parametrize("shape", [1.0, 0.5])
def test_systems_that_join_each_spring_make_no_season(shape):
    rng = np.random.default_rng(0)
    starts = YEAR * rng.integers(5, size=200) + rng.uniform(0, 30, 200)
    system = np.repeat(range(200), rng.poisson(20 * (1 - starts / 1900) ** shape))
    ages = (1900 - starts[system]) * rng.random(len(system)) ** (1 / shape)
    X = dated(starts[system] + ages, system, starts, 1900)
    assert seasonality_test(X).pvalue > 0.01


def test_a_weekly_cycle_in_whole_days():
    rng, days = np.random.default_rng(0), np.arange(1, 211)
    even, weekdays = rng.poisson(4, 210), rng.poisson(np.where(days % 7 < 5, 5, 1.5))
    assert seasonality_test(np.repeat(days, even), 7).pvalue > 0.01
    timed = seasonality_test(np.repeat(days, weekdays), 7, end=210)
    assert timed.pvalue < 1e-6
    counted = seasonality_test(nh.event_table(days, counts=weekdays), 7)
    assert timed.statistic == pytest.approx(counted.statistic)


@pytest.mark.slow
def test_the_level_holds_under_serial_correlation_and_a_trend():
    rng, months, claims = np.random.default_rng(0), np.arange(1, 49), 0
    root = np.linalg.cholesky(toeplitz(0.7 ** np.arange(48)))
    for _ in range(300):
        rates = 30 * np.exp(0.02 * months + 0.4 * root @ rng.normal(size=48))
        X = nh.event_table(months, counts=rng.poisson(rates))
        claims += seasonality_test(X, 12).pvalue < 0.05
    assert claims <= 15


@pytest.mark.parametrize(
    ("X", "period", "message"),
    [
        (np.linspace(1.1, 500, 80) ** 1.01, YEAR, "covers 1.46 cycles"),
        ([100, 400, 900], YEAR, "at least 10 failures"),
        (np.arange(1, 100), None, "no known unit"),
        (np.arange(1, 100), -7, "period, if not None, must be"),
        (np.repeat(np.arange(1, 100), 2), 1, "too coarse"),
        (nh.event_table(range(6, 61, 6), counts=[9] * 10), 12, "too coarse"),
        (nh.event_table(range(3, 19, 3), counts=[9, 4] * 3), 9, "too short"),
    ],
)
def test_a_record_that_cannot_tell_is_refused(X, period, message):
    with pytest.raises(ValueError, match=message):
        seasonality_test(X, period)
