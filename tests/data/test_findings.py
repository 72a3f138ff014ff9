"""The checks on a log: each names its rows, and its remedy works."""

import numpy as np
import pandas as pd
import pytest

from sklearn_nhpp import event_table
from sklearn_nhpp._checks import collected_warnings
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import DatesToEvents


def poisson_log(size=120, step="D", zone=None):
    days = np.sort(np.random.default_rng(0).uniform(0, 700, size))
    dates = pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame({"date": dates.floor(step).tz_localize(zone)})


def follow(log, **arguments):
    """Return the only finding, and the table that its remedy gives in silence."""
    with collected_warnings() as heard:
        event_table(log, **arguments)
    ((finding, _),) = heard
    return finding, event_table(log, **arguments | finding.remedies[0])


@pytest.mark.parametrize("years", [-10, -1, 3, 50])
@pytest.mark.parametrize(("step", "zone"), [("D", None), ("s", "Asia/Tokyo")])
def test_a_mistyped_year(years, step, zone):
    log = poisson_log(step=step, zone=zone)
    log.loc[7, "date"] += pd.DateOffset(years=years)
    finding, table = follow(log, start="first")
    assert "1 of its 120 rows (position 7)" in finding
    assert table["event"].sum() == 119
    assert table["stop"].max() < 701
    with pytest.warns(DataWarning, match="position 7"):
        DatesToEvents(start="first").fit(log)
    confirmed = event_table(log, start="2000-01-01", end="2080-01-01")
    assert confirmed["event"].sum() == 120


def test_rows_from_before_the_log_was_kept():
    early = pd.DataFrame(
        {"date": pd.to_datetime(["2009-02-18", "2014-03-17", "2020-06-02"])}
    )
    log = pd.concat([pd.DataFrame({"date": [pd.NaT]}), early, poisson_log()])
    finding, table = follow(log.astype(early.dtypes), start="first", missing="drop")
    assert "(position 1, position 2, position 3)" in finding
    assert table.attrs["left_out"] == {"since": 3, "missing": 1}


@pytest.mark.parametrize("step", ["D", "min"])
@pytest.mark.parametrize("again", [slice(None), slice(90, None)])
def test_rows_exported_twice(step, again):
    log = poisson_log(step=step).drop_duplicates()
    twice = pd.concat([log, log[again]])
    finding, table = follow(twice, start="first")
    assert f"{len(log[again])} of the log's" in finding
    assert table["event"].sum() == len(log)
    assert event_table(twice, start="first", distinct=False)["event"].sum() == len(
        twice
    )


@pytest.mark.parametrize("size", [30, 300, 3000])
def test_ties_of_whole_days_are_not_questioned(size):
    assert event_table(poisson_log(size), start="first")["event"].sum() == size


@pytest.mark.parametrize("is_dated", [False, True])
def test_counts_that_begin_late(is_dated):
    days = np.append(np.arange(1, 31), np.arange(21, 31))
    log = pd.DataFrame({"system": ["old"] * 30 + ["new"] * 10, "count": days % 2})
    if is_dated:
        dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
        finding, table = follow(log.assign(date=dates), start="2024-01-01")
    else:
        finding, table = follow(log.assign(time=days))
    assert "system 'new' begin late (position 30)" in finding
    assert (table["stop"] - table["start"]).tolist() == [1] * 40


def test_real_exports_are_questioned_only_for_a_lone_date(reference):
    findings = []
    for record in reference("operations/INDEX").dropna(subset="origin").itertuples():
        rows = reference(f"operations/{record.name}").query("event == 1")
        dates = pd.Timestamp(record.origin) + pd.to_timedelta(rows["time"], "D")
        with collected_warnings() as heard:
            event_table(
                dates.dt.round("min"), system=rows["system"], start="first", end="last"
            )
        findings += [(record.name, *finding.remedies[0]) for finding, _ in heard]
    # Its last work order comes over a year after all the others.
    assert findings == [("excavators", "until")]


def test_ties_of_months_and_of_rows_without_a_time_are_not_questioned():
    log = poisson_log(60, step="min")
    months = log["date"].dt.to_period("M").dt.start_time
    assert event_table(months, start="first")["event"].sum() == 60
    log = poisson_log(600, step="min")
    days = log["date"].where(log.index % 20 == 0, log["date"].dt.normalize())
    assert event_table(days, start="first")["event"].sum() == 600
