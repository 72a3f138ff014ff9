"""The fleet's rate by period, and its regression on time and on a change."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import binom, chi2
from sklearn.linear_model import PoissonRegressor

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._inference.rate_regression import change_effect, trend_effect


def timeline(*args, **options):
    return Timeline.of(as_events(nh.event_table(*args, **options)))


def staggered():
    rows = {
        "system": ["a", "a", "b", "b"],
        "start": [0.0, 4, 0, 2],
        "stop": [4.0, 10, 2, 4],
        "event": [1, 0, 1, 0],
        "calendar_offset": [0.0, 0, 5, 5],
    }
    return timeline(pd.DataFrame(rows))


def test_periods_hold_the_failures_and_the_exposure_on_the_calendar():
    edges = np.array([0.0, 4, 8, 10])
    failures, exposure = staggered().totals(edges)
    assert (failures.tolist(), exposure.tolist()) == ([1, 1, 0], [4, 7, 3])
    _, period, failures, exposure = staggered().cells(edges)
    assert np.bincount(period, failures).tolist() == [1, 1, 0]
    assert np.bincount(period, exposure).tolist() == [4, 7, 3]
    assert staggered().integrate(edges, np.array([1.0, 2, 3])).tolist() == [18, 9]


def test_counts_are_shared_out_and_never_cut_finer_than_their_periods():
    counts = timeline([31, 59, 90, 120], counts=[3, 8, 0, 6])
    assert counts.edges(100) == pytest.approx([0, 31, 59, 90, 120])
    assert counts.edges(2) == pytest.approx([0, 59, 120])
    assert counts.totals(np.array([0.0, 45, 120]))[0] == pytest.approx([7, 10])


def test_the_trend_is_that_of_a_poisson_regression():
    counts, middles = [3, 5, 4, 8, 7, 11], (np.arange(6) + 0.5) / 6
    glm = PoissonRegressor(alpha=0, tol=1e-10).fit(middles[:, None], counts)
    effect = trend_effect(timeline(range(1, 7), counts=counts))
    assert effect.ratio == pytest.approx(np.exp(glm.coef_[0]), rel=1e-5)
    assert effect.dispersion == 1


def test_a_change_has_the_binomial_likelihood_ratio_limits():
    rows = timeline(range(1, 7), counts=[10, 11, 9, 10, 4, 4])
    effect = change_effect(rows, rows.start >= 4)

    def deviance(ratio):
        heights = [binom.logpmf(8, 48, r / (r + 2)) for r in (0.4, ratio)]
        return 2 * (heights[0] - heights[1]) - chi2.ppf(0.95, 1)

    expected = 0.4, brentq(deviance, 0.01, 0.4), brentq(deviance, 0.4, 9)
    assert effect[:3] == pytest.approx(expected, rel=1e-3)


def test_overdispersion_is_pearsons_statistic_over_its_freedom():
    counts = np.array([10, 40, 20, 30, 5, 25, 15, 35])
    rows = timeline(range(1, 9), counts=counts)
    means = np.repeat([25, 20], 4)
    expected = (np.square(counts - means) / means).sum() / 6
    assert change_effect(rows, rows.start >= 4).dispersion == pytest.approx(expected)


def test_no_failure_after_a_change_still_has_an_upper_limit():
    rows = timeline(range(1, 7), counts=[5, 5, 5, 5, 0, 0])
    ratio, lower, upper, *_ = change_effect(rows, rows.start >= 4)
    assert (ratio, lower) == (0, 0)
    assert upper == pytest.approx(2 * np.expm1(chi2.ppf(0.95, 1) / 40), rel=1e-3)


def test_a_season_over_two_and_a_half_years_is_no_trend():
    month = np.arange(1, 31)
    counts = np.round(200 * np.exp(np.cos(2 * np.pi * (month - 0.5) / 12)))
    effect = trend_effect(timeline(month, counts=counts), cycle=12)
    assert effect.is_seasonal
    assert effect.ratio == pytest.approx(1, abs=0.01)


def test_systems_that_change_on_their_own_dates_are_compared_with_themselves():
    # The system that fails most changes first, and both rates halve.
    counts = {"bad": [40, 20, 20, 20], "good": [4, 4, 4, 2]}
    rows = timeline(
        [1, 2, 3, 4] * 2,
        counts=sum(counts.values(), []),
        system=np.repeat([*counts], 4),
    )
    is_after = rows.start >= np.array([1, 3])[rows.system]
    for with_trend in (False, True):
        effect = change_effect(rows, is_after, with_trend=with_trend)
        assert effect.ratio == pytest.approx(0.5, rel=1e-4)


def test_what_cannot_be_estimated_is_refused():
    rows = timeline([1, 2], counts=[5, 9])
    with pytest.raises(ValueError, match="too few periods"):
        change_effect(rows, rows.start >= 1, with_trend=True)
    with pytest.raises(ValueError, match="no time before the change"):
        change_effect(rows, rows.start >= 0)
    with pytest.raises(ValueError, match="No failure lies inside"):
        trend_effect(timeline([4.0]))
