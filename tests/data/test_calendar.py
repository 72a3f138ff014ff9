"""The column `calendar_offset`, and the dates and unit in a table's attrs."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.compose import make_column_transformer

from sklearn_nhpp import (
    PowerLawProcess,
    ProportionalIntensityProcess,
    WeibullLifetime,
    event_table,
    load_model,
    read_events,
    save_model,
)
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import COLUMNS
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import DatesToEvents

ZERO = pd.Timestamp("2021-01-01")


def dates(days):
    return ZERO + pd.to_timedelta(days, "D")


LOG = pd.DataFrame({"system": ["new", "old", "old"], "date": dates([1300, 200, 1400])})
STARTS = {"old": ZERO, "new": dates(1200)}


def fleet(**options):
    return event_table(LOG, start=STARTS, end="failure", **options)


def through_csv(table):
    return read_events(io.StringIO(table.to_csv(index=False)))


def merged(table):
    return table.merge(pd.DataFrame({"system": ["old", "new"], "site": ["a", "b"]}))


def as_released(table):
    return table.drop(columns="calendar_offset")


def test_the_column_is_there_only_where_systems_differ():
    assert fleet()["calendar_offset"].tolist() == [1200, 0, 0]
    together = event_table(LOG, start=ZERO, end="last")
    assert together.columns.tolist() == list(COLUMNS)
    events = as_events(together)
    assert events.calendar_offset.tolist() == [0, 0]
    assert events.calendar.zero == ZERO


@pytest.mark.parametrize("move", [merged, through_csv, as_released])
def test_the_last_date_is_known_after(move):
    table = event_table(move(fleet()), end="last")
    assert table.groupby("system")["stop"].max().to_dict() == {"new": 200, "old": 1400}
    assert table["calendar_offset"].tolist() == [1200, 1200, 0, 0]


@pytest.mark.parametrize("move", [pd.DataFrame.copy, as_released])
def test_a_subset_keeps_the_calendar(move):
    events = as_events(move(fleet()).iloc[:1])
    assert events.calendar_offset.tolist() == [1200]
    assert events.calendar.zero == ZERO


def test_dates_and_calendar_times():
    calendar = as_events(fleet(unit="h")).calendar
    assert (calendar.day, calendar.week, calendar.year) == (24, 168, 8766)
    assert calendar.times_of(["2021-01-03 06:00"]).tolist() == [54]
    assert calendar.dates_of(54)[0] == pd.Timestamp("2021-01-03 06:00")
    later = as_events(event_table(dates([20]), start=dates(10), unit="h")).calendar
    assert later.shift_to(calendar) == 240
    lost = as_events(merged(fleet())).calendar
    assert not lost.is_dated
    assert lost.year is None
    with pytest.raises(ValueError, match="has no dates"):
        lost.times_of([ZERO])


def test_a_log_of_ages_may_bring_the_column():
    log = pd.DataFrame({"system": ["a", "b"], "time": 5, "calendar_offset": [0, 20]})
    table = event_table(log, end="last")
    assert table["stop"].tolist() == [5, 25, 5]
    assert table["calendar_offset"].tolist() == [0, 0, 20]
    with pytest.raises(ValueError, match="'calendar_offset' has soon at position 1"):
        event_table(log.assign(calendar_offset=[0, "soon"]))
    with pytest.raises(ValueError, match="log of dates cannot have"):
        event_table(LOG.assign(calendar_offset=0))


def test_concatenated_tables_fit_but_warn_where_the_calendar_is_read():
    both = pd.concat([fleet(), event_table([4, 9], system=["c", "c"])])
    assert PowerLawProcess().fit(both).shape_ > 0
    with pytest.warns(DataWarning, match="no value for system 'c'"):
        assert not as_events(both).calendar_offset.any()
    with pytest.warns(DataWarning, match="several values for system 'old'"):
        assert not as_events(
            merged(fleet()).assign(calendar_offset=[0, 1, 2])
        ).calendar_offset.any()


def test_concatenated_tables_that_each_have_offsets_are_questioned():
    starts = dict(zip("abcd", dates([0, 30, 500, 560]), strict=True))
    log = pd.DataFrame({"system": list("abcd"), "date": dates(600)})
    sites = [
        event_table(part, start={n: starts[n] for n in part["system"]}, end=dates(700))
        for part in (log[:2], log[2:])
    ]
    with pytest.warns(DataWarning, match="from 0 in 2 blocks"):
        assert as_events(pd.concat(sites)).calendar_offset.tolist() == [0, 30, 0, 60]
    ends = dict(zip("abcd", dates([650, 700, 650, 700]), strict=True))
    one = event_table(log, start=starts | {"b": ZERO}, end=ends).merge(log[["system"]])
    assert as_events(one).calendar_offset.tolist() == [0, 0, 500, 560]


def test_a_fit_keeps_its_offsets_when_the_table_is_edited():
    table = fleet()
    events = as_events(table)
    table.loc[0, "calendar_offset"] = 5.0
    assert events.calendar_offset.tolist() == [1200, 0]


def test_a_finished_table_takes_a_unit_only_if_it_has_none():
    assert event_table(merged(fleet()), unit="h").attrs["unit"] == "hours"
    assert event_table(fleet(), unit="h").attrs["unit"] == "days"


def test_a_model_file_keeps_the_column(tmp_path):
    save_model(PowerLawProcess().fit(merged(fleet())), tmp_path / "model.json")
    assert '"calendar_offset"' in (tmp_path / "model.json").read_text()
    events = fit_of(load_model(tmp_path / "model.json")).events
    assert_array_equal(events.calendar_offset, [1200, 0])


def test_the_column_is_no_covariate():
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {"system": np.arange(60) % 6, "date": dates(rng.uniform(9, 70, 60))}
    )
    log["load"] = rng.random(6)[log["system"]]
    X = event_table(log, start=dict(enumerate(dates(range(6)))), end="last", keep=True)
    rest = make_column_transformer(
        ("drop", list(COLUMNS)),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    model = ProportionalIntensityProcess(covariates=rest).fit(X)
    assert list(model.params_)[2:] == ["load"]


def test_later_rows_stay_on_the_training_calendar():
    transformer = DatesToEvents(start=STARTS | {"older": dates(-30)}, end="failure")
    assert_frame_equal(transformer.fit_transform(LOG), fleet())
    later = pd.DataFrame({"system": ["older", "new"], "date": dates([1500, 1500])})
    assert transformer.transform(later)["calendar_offset"].tolist() == [-30, 1200]


@pytest.mark.parametrize("method", ["predict", "score", "score_samples"])
@pytest.mark.parametrize(
    "model", [PowerLawProcess(), ProportionalIntensityProcess(), WeibullLifetime()]
)
def test_a_table_in_another_unit_is_refused(model, method):
    log = pd.DataFrame({"date": dates([4, 18, 41, 60, 68])})
    days, hours = (event_table(log, start=ZERO, unit=unit) for unit in "Dh")
    answer = getattr(model.fit(hours), method)
    with pytest.raises(ValueError, match="X is in days, but .* unit='hours'"):
        answer(days)
    unnamed = hours.copy()
    unnamed.attrs = {}
    assert_array_equal(answer(unnamed), answer(hours))
