"""Polars and Arrow data keep their names and time zones at every door."""

import datetime

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_nhpp import PowerLawProcess, RenewalProcess, event_table
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import DatesToEvents, GapsToEvents, SelectColumns

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

LIFETIMES = [50.0, 80, 95, 110, 140]
DATES = pd.to_datetime(["2024-03-30 12:00", "2024-03-31 12:00", "2024-04-02 00:00"])
LOG = pd.DataFrame(
    {
        "date": DATES.tz_localize("Europe/Berlin"),
        "system": list("aba"),
        "event": [True, True, False],
        "site": ["north", None, "north"],
    }
)
CONVERTERS = [
    pl.from_pandas,
    pa.Table.from_pandas,
    pa.RecordBatch.from_pandas,
    lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
]


@pytest.mark.parametrize("convert", CONVERTERS)
def test_names_reach_the_estimators(convert):
    lifetimes = pd.DataFrame({"lifetime": LIFETIMES})
    model = RenewalProcess().fit(convert(lifetimes))
    assert model.mu_ == pytest.approx(95)
    assert model.score(convert(lifetimes)) == pytest.approx(model.score(lifetimes))
    table = event_table(gaps=LIFETIMES, end=500)
    model = PowerLawProcess().fit(convert(table))
    assert model.predict(convert(table)) == pytest.approx(model.predict(table))
    with pytest.raises(ValueError, match="missing value at position 1"):
        event_table(convert(pd.DataFrame({"time": [1, None]})))


@pytest.mark.parametrize("convert", CONVERTERS)
def test_time_zones_are_kept(convert):
    options = {"start": "2024-03-30", "unit": "h", "keep": ["site"]}
    table = event_table(convert(LOG), **options)
    assert table["stop"].tolist() == [12, 71, 35]
    assert table["site"].isna().tolist() == [False, False, True]
    rows = DatesToEvents(**options).fit_transform(convert(LOG))
    assert rows["stop"].tolist() == [12, 35, 71]


def test_single_columns():
    assert RenewalProcess().fit(pl.Series("lifetime", LIFETIMES)).mu_ == pytest.approx(
        95
    )
    for column in (pl.Series(LOG["date"]), pa.array(LOG["date"])):
        table = event_table(column, start="2024-03-30", unit="h")
        assert table["stop"].tolist() == [12, 35, 71]
    days = pl.Series([datetime.date(2024, 1, 3)])
    assert event_table(days, start="2024-01-01")["stop"].tolist() == [2]
    spans = pl.Series([datetime.timedelta(hours=36)])
    assert event_table(gaps=spans)["stop"].tolist() == [1.5]


def test_levels_keep_their_order_and_unused_columns_are_judged():
    size = pl.Series(["small", "big"], dtype=pl.Enum(["small", "big"]))
    frame = pl.DataFrame({"time": [1, 2], "size": size})
    assert event_table(frame, keep=True)["size"].cat.codes.tolist() == [0, 1]
    with pytest.warns(DataWarning, match="'asset' has no role"):
        event_table(frame.rename({"size": "asset"}))
    with pytest.raises(ValueError, match="collect"):
        event_table(frame.lazy())


def test_polars_output_between_the_steps():
    log = LOG.rename(columns={"date": "When"})
    steps = make_pipeline(
        SelectColumns(date="When", system="system", event="event", keep=["site"]),
        DatesToEvents(start="2024-03-30", unit="h", end="last", keep=["site"]),
        PowerLawProcess(),
    )
    expected = steps.fit(log).predict(log)
    steps.set_output(transform="polars")
    assert steps.fit(pl.from_pandas(log)).predict(log) == pytest.approx(expected)
    assert steps[:-1].transform(log)["stop"].to_list() == [12, 35, 71, 71]
    table = GapsToEvents().set_output(transform="polars").fit_transform(LIFETIMES)
    assert_frame_equal(event_table(table), event_table(gaps=LIFETIMES))


def test_a_polars_table_can_be_split():
    table = event_table(gaps=LIFETIMES * 3)
    scores = cross_val_score(PowerLawProcess(), pl.from_pandas(table), cv=3)
    assert scores == pytest.approx(cross_val_score(PowerLawProcess(), table, cv=3))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table])
def test_a_later_gap_is_not_taken_for_the_first_one_that_it_equals(convert):
    past, later = (convert(pd.DataFrame({"gap": gaps})) for gaps in ([3, 8], [3]))
    for steps in ([], [SelectColumns(gap="gap")]):
        pipeline = make_pipeline(*steps, GapsToEvents()).fit(past)
        assert pipeline.transform(past)["stop"].tolist() == [3, 11]
        with pytest.warns(DataWarning, match="taken to follow"):
            assert pipeline.transform(later)["stop"].tolist() == [14]


@pytest.mark.parametrize("in_pandas", [False, True])
@pytest.mark.parametrize("ordered", [False, True])
def test_an_arrow_category_keeps_its_order(ordered, in_pandas):
    arrow = pytest.importorskip("pyarrow")
    levels = ["low", "medium", "high"]
    load = pd.Categorical(["high", "low", "medium"], levels, ordered=ordered)
    log = arrow.Table.from_pandas(pd.DataFrame({"time": [1.0, 2, 3], "load": load}))
    log = log.to_pandas(types_mapper=pd.ArrowDtype) if in_pandas else log
    kept = event_table(log, keep=["load"])["load"]
    assert kept.tolist() == ["high", "low", "medium"]
    assert (kept.cat.categories.tolist(), kept.cat.ordered) == (levels, ordered)
