import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score

from sklearn_nhpp import HomogeneousPoissonProcess, PowerLawProcess, event_table
from sklearn_nhpp.datasets import load_generator_fans, load_ntds, load_valve_seats
from sklearn_nhpp.model_selection import ForwardSplit


def monthly_fleet():
    counts = np.random.default_rng(0).poisson(2, 36)
    months, systems = np.tile(np.arange(1, 13), 3), np.repeat(list("abc"), 12)
    return event_table(months, counts=counts, system=systems)


def labelled_folds(table):
    return [
        (set(table.index[train]), set(table.index[test]))
        for train, test in ForwardSplit(3).split(table)
    ]


@pytest.mark.parametrize("load", [load_ntds, load_valve_seats, monthly_fleet])
def test_each_system_is_predicted_from_its_whole_past(load):
    table, tested = load(), []
    for train, test in ForwardSplit(3).split(table):
        past, later = (table.iloc[rows].groupby("system") for rows in (train, test))
        observed = past["stop"].max()
        assert len(observed) == table["system"].nunique()
        assert np.allclose(past["stop"].sum() - past["start"].sum(), observed)
        resumed = later["start"].min()
        assert resumed.equals(observed[resumed.index].rename("start"))
        tested += test.tolist()
    assert len(tested) == len(set(tested)) == len(table) - len(table) // 2


@pytest.mark.parametrize(
    "load", [load_ntds, load_valve_seats, monthly_fleet, load_generator_fans]
)
def test_the_order_of_the_rows_does_not_matter(load):
    table = load()
    assert labelled_folds(table.sample(frac=1, random_state=0)) == labelled_folds(table)


def test_one_series_is_split_as_scikit_learn_would():
    times = np.arange(1.0, 25)
    theirs = TimeSeriesSplit(3, test_size=4).split(times)
    for ours, expected in zip(ForwardSplit(3).split(times), theirs, strict=True):
        np.testing.assert_equal(ours, expected)


def test_lifetimes_are_each_held_out_once():
    table = load_generator_fans()
    tests = [test for _, test in ForwardSplit(3).split(table)]
    assert sorted(np.concatenate(tests)) == list(range(len(table)))
    assert [table["event"].iloc[test].sum() for test in tests] == [4, 4, 4]


def test_plain_times_score_as_their_table_and_the_closed_form():
    times = load_ntds()["stop"].to_numpy()
    expected = []
    for seen, last in [(13, 20), (20, 26)]:
        rate = seen / times[seen - 1]
        span = times[last - 1] - times[seen - 1]
        expected.append((last - seen) * np.log(rate) - rate * span)
    shuffled = pd.DataFrame({"time": times}).sample(frac=1, random_state=0)
    for X in (times, list(times), event_table(times), shuffled):
        scores = cross_val_score(HomogeneousPoissonProcess(), X, cv=ForwardSplit(2))
        np.testing.assert_allclose(scores, expected)


def test_a_search_over_solvers_gets_sane_scores():
    grid = {"solver": ["newton", "ls"]}
    search = GridSearchCV(PowerLawProcess(), grid, cv=ForwardSplit()).fit(load_ntds())
    assert (search.cv_results_["mean_test_score"] > -50).all()


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"gap": [3.0, 1, 2] * 9}), "raw frame"),
        (pd.DataFrame({"time": np.arange(1, 31), "count": 2}), "raw frame"),
        (np.arange(1.0, 7), "more than this data allows"),
        ([3.0, 1, 2] * 9, "order"),
    ],
)
def test_what_cannot_be_split_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        list(ForwardSplit().split(X))


def test_the_number_of_splits():
    assert repr(ForwardSplit(4)) == "ForwardSplit(n_splits=4)"
    assert ForwardSplit(4).get_n_splits() == 4
    with pytest.raises(ValueError, match="n_splits"):
        ForwardSplit(1)
