"""The place of a gamma with no maximum among the other distributions."""

import numpy as np
import pytest
from scipy import stats

from sklearn_nhpp import compare, event_table

SHARES = (np.arange(30) + 0.5) / 30


def ranked(lifetimes, **options):
    return compare(event_table(lifetimes=lifetimes), cv=False, **options)


def test_a_true_gamma_with_no_maximum_wins_by_its_penalised_likelihood():
    lifetimes = stats.gamma.ppf(SHARES, 0.9, 50, 10)
    row = ranked(lifetimes).iloc[0]
    model = row["estimator"]
    first, second = lifetimes[:2] - model.location_
    dist = stats.gamma(model.shape_, model.location_, model.scale_)
    penalised = dist.logpdf(lifetimes).sum() + np.log(first / second)
    assert (row.name, row["status"]) == ("GammaLifetime", "unbounded")
    assert row["aic"] == pytest.approx(6 - 2 * penalised)
    assert f"take {np.log(second / first):.3g} off" in row["note"]


@pytest.mark.parametrize(
    ("name", "dist"),
    [
        ("exponential", stats.expon()),
        ("weibull", stats.weibull_min(0.5)),
        ("lognormal", stats.lognorm(1)),
    ],
)
def test_it_does_not_beat_another_true_distribution(name, dist):
    table = ranked(dist.ppf(SHARES))
    assert table.index[0] == f"RenewalProcess({name})"
    assert table.loc["GammaLifetime", "status"] == "unbounded"
    assert 0 < table.loc["GammaLifetime", "weight"] < table["weight"].iloc[0]


def test_the_weibull_is_listed_under_both_its_names():
    table = ranked(stats.weibull_min.ppf(SHARES, 4))
    assert list(table.index[:2]) == ["RenewalProcess(weibull)", "WeibullLifetime"]
    assert table["aic"].iloc[0] == pytest.approx(table["aic"].iloc[1])


def test_ties_at_the_smallest_are_ranked_only_at_their_resolution():
    lifetimes = np.round(stats.gamma.ppf(SHARES, 0.7, 50, 4))
    exact, rounded = (ranked(lifetimes, resolution=step) for step in (0, 1))
    assert np.isnan(exact.loc["GammaLifetime", "aic"])
    assert rounded.index[0] == "GammaLifetime"
    assert rounded["aic"].iloc[0] == pytest.approx(rounded["estimator"].iloc[0].aic_)
