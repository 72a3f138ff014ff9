import numpy as np
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._inference import checks as scores
from sklearn_nhpp.datasets import load_generator_fans, load_ntds
from sklearn_nhpp.stats import heterogeneity_test
from tests.fleets.made_up import fleet

ENDS = np.array([2.0, 3, 3, 5, 6, 8, 9, 9, 10, 10])
TIMES = 10 * np.linspace(0.02, 0.99, 40) ** 0.5


def scores_of(owners, chances):
    """The statistic by its definition, for each row of `owners`."""
    alone = np.eye(chances.shape[1])[owners] - chances
    return np.square(alone.sum(axis=1)).sum(axis=1) - np.square(alone).sum(axis=(1, 2))


def draw_owners(chances, size):
    shares = np.random.default_rng(0).random((size, len(chances), 1))
    return (shares > chances.cumsum(axis=1)).sum(axis=2)


def table(owners):
    ages, system = np.append(TIMES, ENDS), np.append(owners, range(10))
    order = np.lexsort((ages, system))
    event = np.arange(len(ages)) < len(TIMES)
    return nh.event_table(ages[order], system=system[order], event=event[order])


@pytest.mark.parametrize("tail", [0.5, 0.05, 0.01])
@pytest.mark.parametrize("has_model", [False, True])
def test_p_values_are_those_of_random_allocation(tail, has_model):
    at_risk = np.tile(ENDS, (40, 1)) if has_model else 1.0 * (TIMES[:, None] < ENDS)
    chances = at_risk / at_risk.sum(axis=1, keepdims=True)
    owners = draw_owners(chances, 8000)
    simulated = scores_of(owners, chances)
    chosen = np.argsort(-simulated)[int(tail * len(owners))]
    if has_model:
        counts = np.bincount(owners[chosen], minlength=10)
        events = as_events(nh.event_table(ENDS, system=range(10), counts=counts))
        result = scores.heterogeneity(events, 7 * ENDS)
    else:
        result = heterogeneity_test(table(owners[chosen]))
    assert result.statistic == pytest.approx(
        simulated[chosen] / simulated.std(), rel=0.05
    )
    assert result.pvalue == pytest.approx(tail, rel=0.35)


def test_only_the_order_of_ages_matters():
    X = fleet(delayed=True)
    bent = X.assign(start=X["start"] ** 3, stop=X["stop"] ** 3)
    result = heterogeneity_test(X)
    assert heterogeneity_test(bent.sample(frac=1, random_state=0)) == pytest.approx(
        result
    )
    assert result.pvalue < 1e-6


def test_counts_on_one_grid_are_as_good_as_times():
    owners = draw_owners(np.full((40, 10), 0.1), 1)[0]
    timed = nh.event_table(TIMES, system=owners, end=10)
    counts = np.bincount(owners)
    counted = nh.event_table(
        np.full(len(counts), 10), system=range(len(counts)), counts=counts
    )
    assert heterogeneity_test(counted) == pytest.approx(heterogeneity_test(timed))


def test_wear_is_not_taken_for_a_difference_between_counts():
    ages = np.arange(1.0, 13)
    X = nh.event_table(ages, system=range(12), counts=(5 * ages**2).astype(int))
    assert heterogeneity_test(X).pvalue > 0.9


def test_few_covariances_serve_a_large_fleet(monkeypatch):
    X = fleet(n_systems=150, variance=0, mean=1)
    ours = heterogeneity_test(X)
    monkeypatch.setattr(scores, "_MOST_PAIRED", 150)
    assert heterogeneity_test(X).statistic == pytest.approx(ours.statistic, rel=0.005)


def test_systems_never_observed_at_one_age_show_nothing():
    X = nh.event_table([1, 2, 3, 6, 7], system=list("aaabb"), end="failure")
    X.loc[3, "start"] = 5
    assert heterogeneity_test(X) == (0, 1)


def test_data_that_cannot_tell_is_refused():
    for X, message in [
        (load_ntds(), "column 'system' names only one"),
        (load_generator_fans(), "each of these has one lifetime"),
        (
            nh.event_table([1, 2], system=["a", "b"], counts=[1, 0]),
            "at least 2 failures",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            heterogeneity_test(X)
