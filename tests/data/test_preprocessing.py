import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

from sklearn_nhpp import event_table
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import DatesToEvents, GapsToEvents, SelectColumns

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")

START = pd.Timestamp("2024-01-01")
GAPS = pd.Series([3, 8, 2, 0, 1, 1, 0, 3, 5, 4, 2, 6])
DATES = START + pd.to_timedelta(GAPS.cumsum(), unit="D")
TABLE = event_table(gaps=GAPS)
BOTH = pytest.mark.parametrize(
    ("transformer", "X"),
    [(GapsToEvents(), GAPS), (DatesToEvents(start=START), DATES)],
    ids=["gaps", "dates"],
)


@BOTH
def test_training_rows_keep_their_place(transformer, X):
    fitted = clone(transformer)
    for form in (X, X.to_numpy(), list(X), X.to_frame("anything")):
        assert_frame_equal(fitted.fit_transform(form), TABLE)
        assert_frame_equal(fitted.transform(form), TABLE)
    assert_frame_equal(fitted.transform(X.iloc[[7, 2, 3]]), TABLE.iloc[[7, 2, 3]])


@BOTH
@pytest.mark.parametrize("cut", range(1, len(GAPS)))
def test_later_rows_continue_the_clock_even_across_a_tie(transformer, X, cut):
    fitted = clone(transformer).fit(X.iloc[:cut])
    assert_frame_equal(fitted.transform(X.iloc[cut:]), TABLE.iloc[cut:])
    assert_frame_equal(fitted.transform(X), TABLE)
    assert_frame_equal(fitted.transform(X.to_numpy()), TABLE)


def test_gaps_without_an_index_follow_with_a_warning_unless_vouched_for():
    past, later = GAPS.to_numpy()[:8], GAPS.to_numpy()[8:]
    expected = TABLE.iloc[8:].reset_index(drop=True)
    for wrap in (np.array, pd.Series):
        with pytest.warns(DataWarning, match="new_data='continue'"):
            table = GapsToEvents().fit(wrap(past)).transform(wrap(later))
        assert_frame_equal(table, expected)
    table = GapsToEvents(new_data="continue").fit(past).transform(later)
    assert_frame_equal(table, expected)


def test_later_gaps_that_equal_the_training_gaps():
    gaps = pd.Series([1, 1, 1, 1])
    table = GapsToEvents().fit(gaps.iloc[:2]).transform(gaps.iloc[2:])
    assert table["stop"].tolist() == [3, 4]
    with pytest.warns(DataWarning, match="repeats the training rows"):
        table = GapsToEvents(new_data="continue").fit([1, 1]).transform([1, 1])
    assert table["stop"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("transformer", "X"),
    [
        (GapsToEvents(), GAPS),
        (DatesToEvents(start=START), DATES),
        (DatesToEvents(), DATES),
    ],
)
@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize("cv", [KFold(3), KFold(3, shuffle=True, random_state=0)])
def test_kfold_is_never_silently_wrong(transformer, X, indexed, cv):
    whole = clone(transformer).fit_transform(X)
    source = X.iloc if indexed else X.to_numpy()
    for train, test in cv.split(X):
        fitted = clone(transformer).fit(source[train])
        if test.min() < train.max():
            with pytest.raises((ValueError, DataWarning), match="KFold"):
                fitted.transform(source[test])
        elif indexed:
            assert_frame_equal(fitted.transform(source[test]), whole.iloc[test])


@BOTH
def test_skipped_rows_warn(transformer, X):
    with pytest.warns(DataWarning, match="end at index 4 .* begin at 7"):
        clone(transformer).fit(X.iloc[:5]).transform(X.iloc[7:])


@pytest.mark.parametrize("cv", [TimeSeriesSplit(4), GroupKFold(3)])
@pytest.mark.parametrize("seed", range(3))
def test_an_interleaved_fleet(cv, seed):
    rng = np.random.default_rng(seed)
    log = pd.DataFrame(
        {"system": rng.choice(list("abcde"), 30), "gap": rng.integers(1, 9, 30)}
    )
    by_system = log.groupby("system")["gap"]
    stop = by_system.cumsum().astype(float)
    expected = log[["system"]].assign(
        start=stop - log["gap"], stop=stop, event=1, count=0, prior=by_system.cumcount()
    )
    starts = {name: START + pd.Timedelta(days=k) for k, name in enumerate("abcde")}
    dated = log[["system"]].assign(
        date=log["system"].map(starts) + pd.to_timedelta(stop, unit="D")
    )
    groups = log["system"] if isinstance(cv, GroupKFold) else None
    for transformer, X in ((GapsToEvents(), log), (DatesToEvents(start=starts), dated)):
        for train, test in cv.split(X, groups=groups):
            wanted = expected
            if X is dated:
                offsets = log["system"].map("abcde".index).astype(float)
                wanted = wanted.assign(calendar_offset=offsets - offsets[train].min())
            assert_frame_equal(
                transformer.fit_transform(X.iloc[train]), wanted.iloc[train]
            )
            assert_frame_equal(transformer.transform(X.iloc[test]), wanted.iloc[test])


def test_new_system_starts_its_own_clock():
    gaps = GapsToEvents(new_data="new_system").fit(GAPS)
    assert_frame_equal(gaps.transform([4, 1]), event_table([4, 5]))
    dates = DatesToEvents(new_data="new_system").fit(DATES)
    assert dates.transform(["2020-01-01", "2020-01-03"])["stop"].tolist() == [0, 2]


def test_the_first_date_keeps_a_row_of_no_length():
    table = (
        DatesToEvents().fit_transform(DATES.iloc[::-1]).sort_values(["stop", "prior"])
    )
    assert table.iloc[0].tolist() == [0, 0, 0, 0, 0, 0]
    expected = event_table(gaps=GAPS.iloc[1:])
    assert_frame_equal(table.iloc[1:].reset_index(drop=True), expected)
    with pytest.warns(DataWarning, match="2 events lie"):
        DatesToEvents().fit([START, START])
    with pytest.warns(DataWarning, match="1 event lies"):
        DatesToEvents(start=START).fit([START])


def test_dates_among_the_training_dates_have_the_right_age():
    fitted = DatesToEvents(start=START).fit(list(DATES))
    assert_frame_equal(fitted.transform(list(DATES)[:4]), TABLE.head(4))
    with pytest.warns(DataWarning, match="fitted as free of failures"):
        assert fitted.transform(["2024-01-06"])["stop"].tolist() == [5]


def test_dates_go_on_after_the_end_of_observation_but_gaps_cannot():
    log = pd.DataFrame({"date": ["2024-01-09", "2024-01-03"], "event": [0, 1]})
    later = DatesToEvents(start=START).fit(log).transform(["2024-01-11"])
    assert later.iloc[0].tolist() == [0, 8, 10, 1, 0, 1]
    fitted = GapsToEvents().fit(pd.DataFrame({"gap": [2, 6], "event": [1, 0]}))
    with pytest.raises(ValueError, match="unfinished gap"):
        fitted.transform([2])


def test_later_dates_in_another_zone():
    past = pd.DatetimeIndex(["2024-03-30 12:00"], tz="Europe/Berlin")
    fitted = DatesToEvents(unit="h").fit(past)
    for later in ("2024-03-31 10:00Z", "2024-03-31 12:00"):
        assert fitted.transform([later])["stop"].tolist() == [23]


def test_grouped_gaps():
    log = pd.DataFrame({"gap": [7, 7, 7], "count": [2, 0, 5]})
    later = GapsToEvents().fit(log.head(2)).transform(log.tail(1))
    assert_frame_equal(later, event_table(log).tail(1))


@BOTH
def test_transformer_protocol(transformer, X):
    fitted = clone(transformer).set_output(transform="pandas")
    with pytest.raises(NotFittedError):
        fitted.transform(X)
    X = X.copy()
    original = X.copy()
    table = fitted.fit_transform(X)
    table.iloc[0] = 9
    X.iloc[0] = X.iloc[1]
    assert_frame_equal(pickle.loads(pickle.dumps(fitted)).transform(original), TABLE)


@pytest.mark.parametrize(
    ("transformer", "X", "message"),
    [
        (GapsToEvents(new_data="new"), GAPS, "new_data must be one of"),
        (GapsToEvents(), [], "X is empty"),
        (GapsToEvents(), DATES, "DatesToEvents"),
        (GapsToEvents(), pd.DataFrame({"time": [1], "event": 1}), "named 'gap'"),
        (GapsToEvents(), pd.DataFrame({"gap": [1, 1], "event": [0, 1]}), "lifetimes="),
        (DatesToEvents(), GAPS, "3 at position 0, which is not a date"),
        (DatesToEvents(start="2025-01-01"), DATES, "before its clock starts"),
        (SelectColumns(), TABLE, "exactly one of"),
        (SelectColumns(time="Stop"), TABLE, "time='Stop' must name one column"),
        (SelectColumns(time="stop", event="stop"), TABLE, "two roles"),
        (SelectColumns(time="stop"), GAPS, "needs a DataFrame"),
    ],
)
def test_refusals(transformer, X, message):
    with pytest.raises(ValueError, match=message):
        transformer.fit(X)


def test_systems_must_be_named_on_both_sides():
    fitted = GapsToEvents().fit(pd.DataFrame({"gap": [1], "system": "a"}))
    with pytest.raises(ValueError, match="cannot be matched"):
        fitted.transform([1])


def test_select_columns_drops_the_rest_and_keeps_the_index():
    log = pd.DataFrame({0: [1, 2], "time": [5, 6], "Unit": ["a", "b"]}, index=[8, 9])
    expected = pd.DataFrame({"gap": [1, 2], "system": ["a", "b"]}, index=[8, 9])
    assert_frame_equal(SelectColumns(gap=0, system="Unit").transform(log), expected)


def test_equal_fits_have_equal_hashes_for_a_pipeline_s_cache():
    gaps = pd.Series(np.arange(1.0, 200.0))
    assert len({joblib.hash(GapsToEvents().fit(gaps)) for _ in range(5)}) == 1
