from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.pipeline import make_pipeline

from sklearn_nhpp import (
    AlphaSeriesProcess,
    HomogeneousPoissonProcess,
    PowerLawProcess,
    event_table,
)
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._inference.checks import merge_cells
from sklearn_nhpp.preprocessing import GapsToEvents
from sklearn_nhpp.stats._residuals import (
    exponential_distance,
    rescaled_gaps,
    time_residuals,
)

SQUARE = PowerLawProcess.from_params(scale=1, shape=2)


def test_gaps_are_steps_of_the_mean_value():
    table = event_table([1, 3, 3, 2], system=list("aaab"), end={"a": 4, "b": 2})
    values, is_censored = rescaled_gaps(SQUARE, table)
    assert_allclose(values, [1, 8, 0, 7, 4])
    assert is_censored.tolist() == [False, False, False, True, False]


def test_a_gap_cut_into_rows_is_one_residual():
    rows = {"start": [0, 2], "stop": [2, 5], "event": [0, 1], "count": 0, "prior": 0}
    model = AlphaSeriesProcess.from_params(alpha=0.3, mu=2, sigma2=1)
    values, _ = rescaled_gaps(model, pd.DataFrame({"system": 0, **rows}))
    assert_allclose(values, [-stats.gamma.logsf(5, 4, scale=0.5)])


def test_pipelines_are_followed_and_counts_refused():
    gaps = pd.Series([1.0, 2.0, 3.0])
    pipeline = make_pipeline(GapsToEvents(), HomogeneousPoissonProcess()).fit(gaps)
    assert_allclose(rescaled_gaps(pipeline, gaps)[0], gaps / 2)
    with pytest.raises(ValueError, match="counts by period"):
        rescaled_gaps(SQUARE, event_table([1, 2], counts=[1, 3]))


def test_times_are_shares_of_the_whole_fleets_exposure():
    table = event_table([1, 3, 4, 2], system=list("aaab"), end={"a": 4, "b": 2.5})
    with np.errstate(divide="ignore"):
        shares = time_residuals(SQUARE._process, as_events(table))
    assert_allclose(shares, np.array([1 + 1, 4 + 4, 9 + 6.25]) / (16 + 6.25))


def test_uncensored_distances_are_the_textbook_ones():
    values = np.random.default_rng(0).exponential(1.3, 25)
    for name in ("ks", "cvm", "ad"):
        expected = stats.goodness_of_fit(
            stats.expon,
            values,
            known_params={"loc": 0, "scale": 1},
            statistic=name,
            n_mc_samples=1,
        ).statistic
        found = exponential_distance(name, values, np.zeros(25, dtype=bool))
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("name", ["cvm", "ad"])
def test_censored_distances_are_integrals_over_kaplan_meier(name):
    values = np.array([0.2, 0.3, 0.7, 0.7, 1.1, 1.9])
    is_censored = np.array([0, 1, 1, 0, 0, 1], dtype=bool)
    estimate = stats.ecdf(stats.CensoredData.right_censored(values, is_censored)).cdf

    def integrand(u):
        weight = 1 / (u * (1 - u)) if name == "ad" else 1
        return (estimate.evaluate(-np.log1p(-u)) - u) ** 2 * weight

    edges = stats.expon.cdf(values)
    expected = 6 * integrate.quad(integrand, 0, edges[-1], points=edges[:-1])[0]
    assert exponential_distance(name, values, is_censored) == pytest.approx(expected)


def test_ties_count_as_half_the_smallest_value():
    distance = partial(exponential_distance, "ad", is_censored=np.zeros(4, dtype=bool))
    assert distance(np.array([0, 0, 0.4, 2])) == distance(np.array([0.2, 0.2, 0.4, 2]))


def test_sparse_cells_are_merged():
    assert merge_cells(np.array([6, 1, 2, 3, 9, 1.0]), 5).tolist() == [0, 1, 4]
