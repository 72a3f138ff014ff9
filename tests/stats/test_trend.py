from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import linregress

from sklearn_nhpp import event_table
from sklearn_nhpp.datasets import load_badush, load_generator_fans, load_valve_seats
from sklearn_nhpp.stats import (
    laplace_test,
    lewis_robinson_test,
    mann_test,
    mil_hdbk_189_test,
)

TESTS = [laplace_test, mil_hdbk_189_test, lewis_robinson_test, mann_test]
GAPS = np.array([31.0, 52, 20, 27, 9, 14, 3, 11, 2, 5])
TIMES = np.cumsum(GAPS)


def test_badush_shows_no_trend():
    table = load_badush()
    assert laplace_test(table).statistic == pytest.approx(0.262, abs=5e-4)
    statistic, pvalue = laplace_test(table["stop"], end=130)
    assert statistic == pytest.approx(0.498, abs=5e-4)
    assert pvalue == pytest.approx(2 * stats.norm.sf(statistic))


def test_halfbeak_matches_the_published_values(reference):
    X = reference("halfbeak")
    assert laplace_test(X).statistic == pytest.approx(7.596, abs=5e-4)
    statistic, pvalue = mil_hdbk_189_test(X, alternative="increasing")
    # The value is 51.4435, on the edge between two roundings.
    assert statistic == pytest.approx(51.443, abs=1e-3)
    assert pvalue == pytest.approx(stats.chi2.cdf(statistic, 142), abs=0)


def test_crow_matches_the_published_values(reference):
    X = reference("crow_three_systems")
    assert laplace_test(X).statistic == pytest.approx(-3.012036, abs=5e-7)
    assert mil_hdbk_189_test(X).statistic == pytest.approx(117.0092, abs=5e-5)


@pytest.mark.parametrize("test", TESTS)
def test_alternatives_speak_of_the_failure_rate(test):
    rising = test(TIMES, alternative="increasing").pvalue
    assert rising < 0.05
    assert test(TIMES, alternative="decreasing").pvalue > 0.95
    assert test(np.cumsum(GAPS[::-1]), alternative="less").pvalue < 0.05
    assert test(TIMES, alternative="greater").pvalue == rising
    assert test(TIMES).pvalue == 2 * rising
    with pytest.raises(ValueError, match="Did you mean 'increasing'"):
        test(TIMES, alternative="increase")


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("unit", [1e-200, 0.1, 1e200])
def test_units_and_row_order_do_not_matter(test, unit):
    table = load_valve_seats()
    other = table.assign(start=table["start"] * unit, stop=table["stop"] * unit)
    assert test(other.sample(frac=1, random_state=0)) == pytest.approx(test(table))


@pytest.mark.parametrize("test", TESTS)
def test_a_subset_of_rows_is_the_series_of_its_gaps(test):
    rows = [1, 2, 5, 6, 8]
    expected = test(np.cumsum(GAPS[rows]))
    assert test(event_table(TIMES).iloc[rows]) == pytest.approx(expected)


def test_a_late_start_moves_the_origin():
    late = event_table(TIMES + 100, start=100, end=300)
    for test in (laplace_test, mil_hdbk_189_test):
        assert test(late) == pytest.approx(test(TIMES, end=200))
    for test in (lewis_robinson_test, mann_test):
        assert test(late) == pytest.approx(test(TIMES[1:] - 31, end=169))


def test_a_fleet_may_mix_endings():
    table = event_table([2, 6, 1, 4, 8], system=list("aabbb"), end={"a": 10, "b": 8})
    shift, variance = (2 - 5) + (6 - 5) + (1 - 4) + (4 - 4), (200 + 128) / 12
    assert laplace_test(table).statistic == pytest.approx(shift / variance**0.5)
    statistic, pvalue = mil_hdbk_189_test(table, alternative="decreasing")
    assert statistic == pytest.approx(2 * np.log(10 / 2 * 10 / 6 * 8 / 1 * 8 / 4))
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 8))


def test_a_tie_that_opens_a_subset_starts_the_clock():
    rows = event_table([2, 2, 5, 9], end=12).iloc[1:]
    assert mil_hdbk_189_test(rows) == pytest.approx(mil_hdbk_189_test([3, 7], end=10))


def test_two_periods_give_the_binomial_score():
    statistic = laplace_test(event_table([3, 10], counts=[4, 36])).statistic
    assert statistic == pytest.approx((36 - 40 * 0.7) / (40 * 0.7 * 0.3) ** 0.5)


def test_fine_periods_approach_exact_times():
    edges = np.arange(0.25, 200.3, 0.5)
    grouped = event_table(edges[1:], counts=np.histogram(TIMES, edges)[0], start=0.25)
    exact = event_table(TIMES, start=0.25, end=200.25)
    assert laplace_test(grouped) == pytest.approx(laplace_test(exact), rel=1e-4)


@pytest.mark.parametrize("end", [None, 174, 200])
def test_lewis_robinson_is_laplace_over_the_variation(end):
    expected = laplace_test(TIMES, end=end).statistic / stats.variation(GAPS, ddof=1)
    assert lewis_robinson_test(TIMES, end=end).statistic == pytest.approx(expected)


def test_lewis_robinson_keeps_its_size_for_regular_gaps_ended_by_time():
    # The normal distribution of the classical statistic rejects about a third of these.
    records = np.cumsum(np.random.default_rng(0).gamma(40, 1 / 40, (1000, 45)), axis=1)
    pvalues = [lewis_robinson_test(t[t < 30], end=30).pvalue for t in records]
    assert 0.03 < np.mean(np.array(pvalues) < 0.05) < 0.07


def test_lewis_robinson_is_standard_over_the_orders_of_a_fleet():
    scores = [
        lewis_robinson_test(event_table(gaps=a + b, system=list("aaabb"), end=99))[0]
        for a, b in product(permutations([1, 3, 9]), permutations([20, 45]))
    ]
    assert (np.mean(scores), np.var(scores)) == pytest.approx((0, 1))


def rises(gaps):
    return sum((a < b) + (a == b) / 2 for a, b in combinations(gaps, 2))


def test_mann_is_exact_for_a_short_series():
    gaps = [9, 4, 7, 3, 5, 1]
    statistic, pvalue = mann_test(np.cumsum(gaps), end=99, alternative="increasing")
    assert statistic == rises(gaps) == 3
    assert pvalue == pytest.approx(np.mean([rises(p) <= 3 for p in permutations(gaps)]))


def test_mann_compares_within_systems_and_sees_ties_in_decimals():
    a, b = [0.3, 0.1, 0.3, 0.2, 0.1], [0.7, 0.7, 0.1, 0.2]
    table = event_table(gaps=a + b, system=[0] * 5 + [1] * 4, end="failure")
    statistic, pvalue = mann_test(table, alternative="increasing")
    assert statistic == rises(a) + rises(b)
    variance = sum(np.var([rises(p) for p in permutations(g)]) for g in (a, b))
    assert pvalue == pytest.approx(stats.norm.cdf(statistic + 0.5, 8, variance**0.5))


@pytest.mark.parametrize("test", [mil_hdbk_189_test, mann_test])
def test_two_tests_need_exact_times(test):
    with pytest.raises(ValueError, match="counts by period. Use laplace_test"):
        test(event_table([1, 2, 3], counts=[4, 5, 6]))


@pytest.mark.parametrize("test", TESTS)
def test_data_with_no_order_to_test_is_refused(test):
    quiet = pd.DataFrame({"time": [5], "event": [0]})
    for X in (load_generator_fans(), [4.0], quiet):
        with pytest.raises(ValueError, match="needs"):
            test(X)


def test_degenerate_records_are_refused():
    with pytest.raises(ValueError, match="at least 2 periods"):
        laplace_test(event_table([7], counts=[4]))
    for test in (lewis_robinson_test, mann_test):
        with pytest.raises(ValueError, match="all equal"):
            test(np.arange(1, 20) * 0.1)


def test_lewis_robinson_on_counts_is_their_regression_on_time():
    periods, counts = np.arange(1, 11), np.array([9, 2, 21, 4, 12, 1, 25, 8, 30, 15])
    X = event_table(periods, counts=counts)
    statistic, pvalue = lewis_robinson_test(X)
    assert pvalue == pytest.approx(linregress(periods, counts).pvalue)
    ratio = counts.var(ddof=1) / counts.mean()
    assert statistic == pytest.approx(laplace_test(X).statistic / np.sqrt(ratio))
    with pytest.raises(ValueError, match="counts that vary"):
        lewis_robinson_test(event_table(periods, counts=[3] * 10))


@pytest.mark.parametrize("test", [laplace_test, mil_hdbk_189_test])
@pytest.mark.parametrize("n_systems", [1, 5])
def test_many_failures_in_whole_days_are_no_rising_rate(test, n_systems):
    # Taken as exact, these give Laplace's statistic a value of 3.5.
    days = np.arange(1, 11).repeat(40)
    X = event_table(days, system=np.arange(400) % n_systems, end=10)
    assert test(X).pvalue > 0.3
