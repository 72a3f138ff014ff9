"""The mean cumulative cost, and the test between groups."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_nhpp import MeanCumulativeFunction, event_table
from sklearn_nhpp.datasets import load_cgd
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.stats import mean_cumulative_test


def ragged_fleet(seed, grouped, n_systems=36):
    """Simulate delayed entries, gaps in observation, and ties or counts."""
    rng = np.random.default_rng(seed)
    tables = [event_table([], end=45).assign(system=-1, cost=9.0, site=0)]
    for system in range(n_systems):
        start = rng.integers(0, 4)
        times = start + np.cumsum(rng.integers(1, 6, size=6))
        if grouped:
            table = event_table(times, counts=rng.poisson(1.5, 6), start=start)
        else:
            table = event_table(np.sort([*times, times[2]]), start=start, end=40)
        cost = rng.lognormal(size=len(table))
        table = table.assign(system=system, cost=cost, site=system % 3)
        tables.append(table.sample(frac=0.8, random_state=rng))
    return pd.concat(tables).sample(frac=1, random_state=rng)


def matrices(table):
    """Return the ages, and who is at risk and at what cost: (n_systems, n_ages)."""
    ages, systems = np.unique(table[["start", "stop"]]), table["system"].to_numpy() + 1
    at_risk = np.zeros((systems.max() + 1, len(ages)), dtype=bool)
    cost = np.zeros(at_risk.shape)
    for system, row in zip(systems, table.to_dict("records"), strict=True):
        inside = (ages > row["start"]) & (ages <= row["stop"])
        at_stop = (ages == row["stop"]) & (row["event"] == 1)
        at_risk[system] |= inside | at_stop
        cost[system] += at_stop * row["cost"]
        if row["count"]:
            share = np.diff(ages, prepend=0) / (row["stop"] - row["start"])
            cost[system] += inside * share * row["cost"]
    return ages, at_risk, cost


def test_earth_movers_match_the_reference(reference):
    log = reference("operations/earth_movers").drop(columns="entry")
    mcf = MeanCumulativeFunction(cost="cost").fit(log)
    hours = [3000, 6000, 9000]
    assert_allclose(mcf.mean_value(hours), [40.9897, 92.6140, 131.4720], atol=5e-5)
    assert_allclose(mcf.standard_error(hours), [2.1849, 3.2115, 3.4663], atol=5e-5)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_cost_follows_its_definition(seed, grouped):
    table = ragged_fleet(seed, grouped)
    ages, at_risk, cost = matrices(table)
    size = at_risk.sum(axis=0).clip(1)
    steps = cost.sum(axis=0) / size
    variance = (np.cumsum(at_risk * (cost - steps) / size, axis=1) ** 2).sum(axis=0)
    mcf = MeanCumulativeFunction("cost").fit(table)
    shown = np.isin(ages, mcf.times_)
    assert_allclose(mcf.mean_values_, steps.cumsum()[shown])
    assert_allclose(mcf.standard_errors_**2, variance[shown], atol=1e-9)


def test_the_limits_are_log_t_with_an_allowance_for_the_largest_cost():
    totals = np.array([1.0, 2, 3, 4, 20])
    X = event_table([1] * 5, system=range(5), end=2, keep={"cost": totals})
    band = MeanCumulativeFunction("cost").fit(X).confidence_band(2).iloc[0]
    t, error = stats.t.ppf(0.975, 4), stats.sem(totals)
    assert band["lower"] == pytest.approx(6 * np.exp(-t * error / 6))
    assert band["upper"] == pytest.approx(8.8 * np.exp(t * np.hypot(error, 2.8) / 8.8))


def test_one_system_has_the_error_of_a_compound_poisson_process():
    X = event_table([1, 2], end=5, keep={"cost": [3, 4]})
    mcf = MeanCumulativeFunction("cost").fit(X)
    assert (mcf.mean_value(5), mcf.standard_error(5)) == (7, 5)


def test_missing_and_negative_amounts_are_reported():
    X = event_table([1, 2, 3], end=5, keep={"cost": [2, None, 6]})
    with pytest.warns(DataWarning, match="empty on 1 of 3 failure rows.* mean, 4"):
        assert MeanCumulativeFunction("cost").fit(X).mean_value(5) == 12
    with pytest.warns(DataWarning, match="negative on 1 of 3"):
        mcf = MeanCumulativeFunction("cost").fit(X.assign(cost=[2, -8, 1, 1]))
    estimate, lower, upper = mcf.confidence_band(5).iloc[0]
    assert lower < estimate == -5 < 0 < upper


def test_durations_are_read_in_the_unit_of_the_table():
    keep = {"down": pd.to_timedelta(["6h", "18h"])}
    X = event_table(["2024-01-03", "2024-01-09"], start="2024-01-01", keep=keep)
    assert MeanCumulativeFunction("down").fit(X).mean_values_.tolist() == [0.25, 1]


@pytest.mark.parametrize(
    ("cost", "values", "message"),
    [
        ("price", [1, 2], r"cost='price' must name a column.*\['cost'\]"),
        ("cost", [1, np.inf], "infinite at position 1"),
        ("cost", [np.nan, np.nan], "empty on every row"),
        ("cost", [True, False], "must hold amounts"),
        ("cost", ["12", "lots"], "lots"),
        ("cost", pd.to_timedelta(["1h", "2h"]), "unit of time is unknown"),
    ],
)
def test_bad_amounts_are_refused(cost, values, message):
    with pytest.raises(ValueError, match=message):
        MeanCumulativeFunction(cost).fit(event_table([1, 2], keep={"cost": values}))


def test_each_group_has_the_band_of_its_own_systems():
    X = load_cgd().assign(cost=lambda X: X["age"] + 1.0)
    bands = MeanCumulativeFunction("cost").fit(X).confidence_band([99, 300], by="treat")
    alone = MeanCumulativeFunction("cost").fit(X[X["treat"] == 1])
    pd.testing.assert_frame_equal(bands.loc["1"], alone.confidence_band([99, 300]))


def test_braking_grids_match_the_reference(reference):
    result = mean_cumulative_test(reference("braking_grids"), by="batch2")
    assert result.excess["0"] == pytest.approx(-3.673285, abs=1e-6)
    assert result.covariance.loc["0", "0"] == pytest.approx(4.556053, abs=1e-6)
    assert result.pvalue == pytest.approx(0.085266, abs=1e-6)


@pytest.mark.parametrize("grouped", [False, True])
def test_three_groups_follow_the_definition(grouped):
    table = ragged_fleet(5, grouped)
    _, at_risk, cost = matrices(table)
    is_in = np.append(0, np.arange(36) % 3) == np.arange(3)[:, None]
    sizes = is_in @ at_risk.astype(int)
    shares, means = sizes / sizes.sum(axis=0).clip(1), is_in @ cost / sizes.clip(1)
    excess = (is_in @ cost - shares * cost.sum(axis=0)).sum(axis=1)
    residuals = at_risk * (cost - is_in.T @ means)
    influence = is_in * residuals.sum(axis=1) - shares @ residuals.T
    expected = excess @ np.linalg.pinv(influence @ influence.T, 1e-10) @ excess
    with pytest.warns(DataWarning, match="group '1' has 12"):
        found = mean_cumulative_test(table, "site", "cost", variance="separate")
    assert tuple(found) == pytest.approx((expected, stats.chi2.sf(expected, 2)))
    residuals = at_risk * (cost - cost.sum(axis=0) / sizes.sum(axis=0).clip(1))
    influence = is_in * residuals.sum(axis=1) - shares @ residuals.T
    expected = excess @ np.linalg.pinv(influence @ influence.T, 1e-10) @ excess
    found = mean_cumulative_test(table, "site", "cost")
    assert tuple(found) == pytest.approx((expected, stats.chi2.sf(expected, 2)))


@pytest.mark.filterwarnings("ignore:Even a large difference")
def test_groups_that_cannot_be_compared_are_refused():
    X = event_table([1, 2, 3, 4], system=list("abcd"), end=5)
    with pytest.raises(ValueError, match="at least two groups"):
        mean_cumulative_test(X, dict.fromkeys("abcd", 0))
    with pytest.raises(ValueError, match="group '1' has 1"):
        mean_cumulative_test(X, {"a": 0, "b": 0, "c": 0, "d": 1})
    X.loc[X["system"] > "b", ["start", "stop"]] += 5
    with pytest.raises(ValueError, match="cannot be compared"):
        mean_cumulative_test(X, {"a": 0, "b": 0, "c": 1, "d": 1})


def test_the_pooled_variance_holds_the_level_over_all_divisions_of_a_fleet():
    counts = np.array([19, 4, 7, 5, 1, 3, 0, 6, 2, 2])
    X = event_table([1] * 10, counts=counts, system=range(10))
    groups = [{0, *others} for others in combinations(range(1, 10), 4)]
    pvalues = [
        mean_cumulative_test(X, {k: k in group for k in range(10)}).pvalue
        for group in groups
    ]
    assert 0 < np.mean(np.less(pvalues, 0.1)) <= 0.1
    with pytest.warns(DataWarning, match="seldom significant.* 'True' has 3"):
        mean_cumulative_test(X, {k: k < 3 for k in range(10)})


def test_ages_that_only_one_group_reached_do_not_hide_a_difference():
    early = pd.DataFrame({"system": range(20), "time": 1})
    early["count"] = np.arange(20) % 3 + 4 * (early["system"] < 10)
    late = pd.DataFrame({"system": range(10), "time": 2, "count": 30 * np.arange(10)})
    by = {system: system < 10 for system in range(20)}
    short, long = (
        mean_cumulative_test(log, by) for log in (early, pd.concat([early, late]))
    )
    assert long.pvalue == pytest.approx(short.pvalue) and long.pvalue < 0.001


def test_the_plot_shows_the_difference_with_limits_in_view():
    X = load_cgd()
    X["arm"] = X["treat"].map({0: "placebo", 1: "interferon"})
    display = mean_cumulative_test(X, "arm").plot(Figure().subplots())
    curve = display.curves["interferon minus placebo"]
    bands = MeanCumulativeFunction().fit(X).confidence_band(curve.index, by="arm")
    expected = bands.loc["interferon", "estimate"] - bands.loc["placebo", "estimate"]
    assert_allclose(curve["estimate"], expected)
    assert (
        display.ax_.get_ylim()[0] < curve["lower"].min() < curve["upper"].iloc[-1] < 0
    )


@pytest.mark.parametrize(
    ("typed", "total"),
    [
        (["$1,200.50", "$80", "to do"], 1280.5),
        (["1.200,50 €", "80 €", None], 1280.5),
        (["2:30", "0:45", None], 3.25),
    ],
)
def test_amounts_as_people_type_them(typed, total):
    log = pd.DataFrame({"time": [1, 2, 9], "event": [1, 1, 0], "cost": typed})
    X = event_table(log, keep=["cost"], unit="hours")
    assert MeanCumulativeFunction("cost").fit(X).mean_value(9) == pytest.approx(total)


def test_a_significant_result_always_rests_on_the_pooled_variance():
    counts = np.arange(40) % 5 + (np.arange(40) < 20)
    X = event_table([1] * 40, counts=counts, system=range(40))
    by = {system: system < 20 for system in range(40)}
    # The excess is 10; a quarter of the squares about the mean is 22.5, or 20 by group.
    assert mean_cumulative_test(X, by).statistic == pytest.approx(100 / 22.5)
    assert mean_cumulative_test(X, by, variance="separate").statistic == pytest.approx(
        5
    )


@pytest.mark.filterwarnings("ignore:Even a large difference")
def test_lifetimes_found_at_inspections_are_refused():
    X = event_table(lifetimes=[1, 2, 3, 4], upper=[2, 4, np.inf, 6])
    with pytest.raises(ValueError, match="found at an inspection"):
        MeanCumulativeFunction().fit(X)
    with pytest.raises(ValueError, match="found at an inspection"):
        mean_cumulative_test(X, dict(zip(X["system"].unique(), "aabb", strict=True)))
