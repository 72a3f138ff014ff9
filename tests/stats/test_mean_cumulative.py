import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_nhpp import MeanCumulativeFunction, event_table
from sklearn_nhpp.datasets import load_valve_seats
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import GapsToEvents


def by_definition(table):
    """Lawless and Nadeau's formulas on a matrix of systems by ages."""
    ages = np.unique(table[["start", "stop"]])
    systems = pd.factorize(table["system"])[0]
    at_risk = np.zeros((systems.max() + 1, len(ages)), dtype=bool)
    failures = np.zeros(at_risk.shape)
    for system, row in zip(systems, table.to_dict("records"), strict=True):
        inside = (ages > row["start"]) & (ages <= row["stop"])
        at_stop = (ages == row["stop"]) & (row["event"] == 1)
        at_risk[system] |= inside | at_stop
        failures[system] += at_stop
        if row["count"]:
            share = np.diff(ages, prepend=0) / (row["stop"] - row["start"])
            failures[system] += inside * share * row["count"]
    n_at_risk = np.maximum(at_risk.sum(axis=0), 1)
    steps = failures.sum(axis=0) / n_at_risk
    excess = np.cumsum(at_risk * (failures - steps) / n_at_risk, axis=1)
    return ages, np.cumsum(steps), (excess**2).sum(axis=0)


def ragged_fleet(rng, grouped):
    tables = [event_table([3, 17], system=["whole"] * 2, end=40)]
    for system in range(6):
        start = rng.integers(0, 8)
        if grouped and system:
            times = start + np.cumsum(rng.integers(1, 6, size=6))
            details = {"counts": rng.poisson(2, size=6)}
        else:
            times = start + np.sort(rng.integers(1, 15, size=8))
            details = {"end": times[-1] + rng.integers(0, 3)}
        table = event_table(times, system=[system] * len(times), start=start, **details)
        tables.append(table.sample(frac=0.7, random_state=rng))
    return pd.concat(tables).sample(frac=1, random_state=rng)


def test_valve_seats_match_the_published_values():
    mcf = MeanCumulativeFunction().fit(load_valve_seats())
    days = [298, 497, 653]
    assert_allclose(mcf.mean_value(days), [0.463, 0.809, 1.543], atol=5e-4)
    assert_allclose(mcf.standard_error(days), [0.110, 0.149, 0.312], atol=5e-4)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_truncation_gaps_ties_and_counts_follow_the_definition(seed, grouped):
    table = ragged_fleet(np.random.default_rng(seed), grouped)
    ages, mean, variance = by_definition(table)
    mcf = MeanCumulativeFunction().fit(table)
    assert_allclose(mcf.mean_value(ages), mean, atol=1e-12)
    assert_allclose(mcf.standard_error(ages) ** 2, variance, atol=1e-11)


def test_equal_exposures_give_the_mean_count_and_its_plain_standard_error():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(2, size=20_000))
    system = np.repeat(np.arange(len(counts)), counts)
    ends = dict.fromkeys(range(len(counts)), 1.0)
    table = event_table(rng.random(len(system)), system=system, end=ends)
    mcf = MeanCumulativeFunction().fit(table)
    assert mcf.mean_value(1) == pytest.approx(counts.mean())
    assert mcf.standard_error(1) == pytest.approx(counts.std() / len(counts) ** 0.5)


def test_unequal_periods_do_not_bias_a_constant_rate():
    table = event_table([10, 5], counts=[20, 10], system=["a", "b"])
    assert_allclose(MeanCumulativeFunction().fit(table).mean_value([5, 10]), [10, 20])


def test_one_system_gets_its_count_and_a_poisson_error():
    mcf = MeanCumulativeFunction().fit([2, 5, 5, 9], end=12)
    assert mcf.times_.tolist() == [2, 5, 9]
    assert mcf.mean_values_.tolist() == [1, 3, 4]
    assert_allclose(mcf.standard_errors_, np.sqrt([1, 3, 4]))
    band = mcf.confidence_band([1, 12, 13], level=0.9)
    factor = np.exp(1.6448536 / 2)
    assert band.index.name == "t"
    assert list(band) == ["estimate", "lower", "upper"]
    assert_allclose(band, [[0, 0, 0], [4, 4 / factor, 4 * factor], [np.nan] * 3])


def test_no_failures_give_zero():
    assert MeanCumulativeFunction().fit([], end=5).mean_value(5) == 0


def test_unobserved_ages_are_reported():
    table = event_table([2, 5, 9, 11])
    with pytest.warns(DataWarning, match="from age 2 to 5"):
        assert MeanCumulativeFunction().fit(table.drop(1)).mean_value(11) == 3
    with pytest.warns(DataWarning, match="from age 0 to 2"):
        MeanCumulativeFunction().fit(table.drop(0))


def test_it_is_an_estimator():
    pipeline = make_pipeline(GapsToEvents(), MeanCumulativeFunction())
    gaps = pd.Series([2.0, 3.0, 4.0])
    pipeline = pickle.loads(pickle.dumps(clone(pipeline).fit(gaps)))
    assert pipeline.predict(gaps).tolist() == [1, 2, 3]
    assert pipeline[-1].mean_value([[1, 2], [5, 6]]).tolist() == [[0, 1], [2, 2]]
    assert isinstance(pipeline[-1].standard_error(3), float)


def test_bad_calls_are_refused():
    with pytest.raises(NotFittedError):
        MeanCumulativeFunction().confidence_band(1)
    with pytest.raises(ValueError, match="write end=9"):
        MeanCumulativeFunction().fit([1, 2], 9)
    mcf = MeanCumulativeFunction().fit([1, 2])
    with pytest.raises(ValueError, match="level must be"):
        mcf.confidence_band(1, level=95)
    with pytest.raises(ValueError, match="negative"):
        mcf.mean_value(-1)
