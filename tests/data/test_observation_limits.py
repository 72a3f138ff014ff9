"""`start="first"`, `assets`, `since`, `until`, `distinct` and `missing`."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import HomogeneousPoissonProcess, event_table
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.preprocessing import DatesToEvents

ZERO = pd.Timestamp("2024-01-01")


def dates(days):
    return ZERO + pd.to_timedelta(days, "D")


def spans(table):
    """Return each system's first start, last stop and failures."""
    groups = table.assign(n=table["event"] + table["count"]).groupby("system")
    summary = groups.agg({"start": "min", "stop": "max", "n": "sum"})
    return {name: tuple(row) for name, row in summary.iterrows()}


LOG = pd.DataFrame({"system": list("abab"), "date": dates([10, 20, 50, 100])})
ASSETS = pd.DataFrame(
    {
        "system": list("abc"),
        "start": dates([-100, 5, 40]),
        "end": dates([60, None, None]),
        "site": list("xyz"),
    }
)


def test_first_failures_are_counted_in_attrs_or_kept():
    with pytest.warns(DataWarning, match="2 events lie.*start='first'"):
        assert event_table(LOG, end="last").attrs["uncounted"] == 2
    table = event_table(LOG, start="first", end="last")
    assert spans(table) == {"a": (0, 91, 2), "b": (0, 91, 2)}
    assert table.attrs == {
        "origin": "2024-01-10",
        "log_start": "2024-01-10",
        "unit": "days",
    }
    piped = DatesToEvents(start="first", end="last").fit_transform(LOG)
    assert spans(piped) == spans(table)


@pytest.mark.parametrize(
    ("stamps", "counts", "origin"),
    [
        (["2024-03-05 14:00", "2024-06-01 09:00"], None, "2024-03-05"),
        (["2024-03-05 14:00", "2024-03-05 14:20"], None, "2024-03-05T13:40:00"),
        (
            ["2024-03-05T02:00+10", "2024-06-01T09:00+10"],
            None,
            "2024-03-05T00:00:00+10:00",
        ),
        (["2024-03-08", "2024-03-15"], [2, 1], "2024-03-01"),
        (["2024-02-01", "2024-03-01"], [2, 1], "2024-01-01"),
        (["2024-02-29", "2024-03-31"], [2, 1], "2024-01-31"),
    ],
)
def test_where_the_first_date_puts_the_start(stamps, counts, origin):
    table = event_table(stamps, counts=counts, start="first")
    assert table.attrs["origin"] == origin
    assert spans(table)[0][2] == sum(counts or [1, 1])


def test_a_register_brings_dates_covariates_and_systems_without_failures():
    table = event_table(LOG, assets=ASSETS)
    assert spans(table) == {"a": (0, 160, 2), "b": (0, 95, 2), "c": (0, 60, 0)}
    assert table.groupby("system")["site"].first().tolist() == list("xyz")
    assert as_events(table).calendar_offset.tolist() == [0, 105, 140]
    later = event_table(LOG, assets=ASSETS, start=ZERO, end=dates(120))
    assert spans(later) == {"a": (100, 160, 2), "b": (0, 115, 2), "c": (0, 80, 0)}
    assert spans(event_table(LOG, assets=ASSETS, start="first"))["a"] == (109, 160, 2)


def test_a_register_under_other_headers_or_without_dates():
    headers = ["Tag", "In service", "Out of service", "site"]
    expected = event_table(LOG, assets=ASSETS)
    for assets in (
        ASSETS.set_axis(headers, axis=1),
        ASSETS.set_index("system"),
        ASSETS.assign(end=["2024-03-01", "", None]),
    ):
        assert_frame_equal(event_table(LOG, assets=assets), expected)
    bare = event_table(LOG, assets=ASSETS[["system"]])
    assert spans(bare) == {"a": (0, 91, 2), "b": (0, 91, 2), "c": (0, 91, 0)}
    for unread in (
        {"Warranty end": ASSETS["end"]},
        {"Retired": "3/1/2024"},
        {"Scrapped": [True, False, False]},
    ):
        with pytest.warns(DataWarning, match="of assets is kept as a covariate"):
            table = event_table(LOG, assets=ASSETS.drop(columns="end").assign(**unread))
        assert spans(table)["a"] == (0, 200, 2)


def test_systems_out_of_service_throughout_are_left_out():
    assets = pd.DataFrame(
        {
            "system": list("abcd"),
            "start": dates([0, 0, -90, 300]),
            "end": dates([None, None, -5, None]),
        }
    )
    table = event_table(LOG, assets=assets, start=ZERO)
    assert list(spans(table)) == ["a", "b"]
    assert table.attrs["left_out"] == {"systems": 2}


def test_a_failure_on_the_day_of_retirement_is_in_service():
    log = LOG.assign(date=dates([10, 20, 60.5, 100]))
    assert spans(event_table(log, assets=ASSETS))["a"] == (0, 160.5, 2)


def test_a_failure_on_the_first_day_of_service_is_counted():
    table = event_table(LOG, assets=ASSETS.assign(start=dates([10, 5, 40])))
    assert spans(table)["a"] == (0, 51, 2)


def test_a_register_in_ages():
    assets = pd.DataFrame({"system": ["a", "b"], "start": [2, None], "end": [9, None]})
    table = event_table([5], system=["a"], assets=assets, end=20)
    assert spans(table) == {"a": (2, 9, 1), "b": (0, 20, 0)}
    with pytest.raises(ValueError, match="observation of system 'b' ended"):
        event_table([5], system=["a"], assets=assets)


@pytest.mark.parametrize(
    ("assets", "message"),
    [
        (ASSETS.drop(1), "system 'b' at position 1, but assets does not list it"),
        (
            ASSETS.assign(start=dates([11, 0, 0])),
            "In assets, start=2024-01-12.* after the failure at 2024-01-11.*'a'",
        ),
        (
            ASSETS.assign(end=dates([49, 200, 200])),
            "assets, end=.*position 2, system 'a'",
        ),
        (
            ASSETS.assign(end=dates([60, 200, 30])),
            "'c' leaves service before it enters",
        ),
        (ASSETS.iloc[[0, 1, 1]], "repeated or missing system, 'b'"),
        (ASSETS[["site"]], "needs a column named 'system'"),
        (ASSETS.assign(stop=1), "'stop' cannot be kept"),
        ("register.csv", "must be a DataFrame"),
    ],
)
def test_a_register_that_does_not_fit(assets, message):
    with pytest.raises(ValueError, match=message):
        event_table(LOG, assets=assets)


def test_a_register_much_older_than_the_log_is_questioned():
    log = pd.DataFrame({"system": "a", "date": dates(np.arange(1, 100, 3))})
    assets = pd.DataFrame({"system": ["a"], "start": dates([-3000])})
    with pytest.warns(DataWarning, match="long before.*start='first'"):
        event_table(log, assets=assets)
    assert spans(event_table(log, assets=assets, start="first")) == {
        "a": (3000, 3097, 33)
    }
    with pytest.warns(DataWarning, match="long after.*end='last'"):
        event_table(log, assets=assets.assign(start=ZERO, end=dates([3000])))


def test_a_short_log_is_questioned_too_but_not_the_first_period_of_counts():
    log = pd.DataFrame({"system": list("ab") * 4, "date": dates(np.arange(8) * 90)})
    assets = pd.DataFrame({"system": ["a", "b"], "start": dates([-1400, -1400])})
    # 7 failures in 2 x 630 days, and 2 x (1400 - 90) days before the first's period.
    with pytest.warns(DataWarning, match="would have given 15 more"):
        event_table(log, assets=assets)
    counted = event_table(log.assign(count=100), assets=assets.assign(start=dates(-90)))
    assert counted["count"].sum() == 800


def test_counts_keep_the_systems_that_never_failed():
    log = pd.DataFrame({"system": "a", "date": dates([7, 14, 21]), "count": 1})
    assets = pd.DataFrame({"system": ["a", "b"], "start": ZERO})
    table = event_table(log, assets=assets, until=dates(14))
    assert spans(table) == {"a": (0, 14, 2), "b": (0, 14, 0)}
    with pytest.raises(ValueError, match="observation of system 'b' ended"):
        event_table([7], system=["a"], counts=[1], assets=assets[["system"]])


def test_the_first_period_is_the_first_system_s_own():
    log = pd.DataFrame(
        {"system": list("aabb"), "date": dates([7, 14, 8, 15]), "count": 5}
    )
    assert spans(event_table(log, start="first"))["a"] == (0, 14, 10)
    assert spans(DatesToEvents(start="first").fit_transform(log))["a"] == (0, 14, 10)


def test_failures_on_each_system_s_own_since_are_counted():
    since = {"a": dates(10), "b": dates(19)}
    expected = {"a": (0, 91, 2), "b": (0, 81, 2)}
    assert spans(event_table(LOG, since=since, end="last")) == expected
    whole = event_table(LOG, start=ZERO, end="last")
    assert spans(event_table(whole, since=since)) == {
        "a": (9, 100, 2),
        "b": (19, 100, 2),
    }


def test_a_window_truncates_lifetimes_and_refuses_intervals():
    units = event_table(lifetimes=[3, 8, 9, 20], event=[1, 1, 0, 1])
    entered = event_table(
        lifetimes=[8, 9, 15], event=[1, 0, 0], entry=[5] * 3, system=[1, 2, 3]
    )
    assert_frame_equal(event_table(units, since=5, until=15), entered)
    with pytest.raises(ValueError, match="between two inspections"):
        event_table(event_table(lifetimes=[2, 9], upper=[4, None]), until=5)


def test_a_window_serves_as_start_and_end():
    table = event_table(LOG, since=dates(15), until=dates(70))
    assert spans(table) == {"a": (0, 55, 1), "b": (0, 55, 1)}
    assert table.attrs["left_out"] == {"since": 1, "until": 1}
    assert "Left out 1 row before `since`." in table.attrs["reading"]
    # The failures dated at the window's ends are in it.
    assert event_table(LOG, since=dates(20), until=dates(50))["event"].sum() == 2


def test_a_window_for_some_systems_gives_the_others_no_end():
    with pytest.warns(DataWarning, match="no end of observation"):
        event_table(LOG, start=ZERO, until={"a": dates(70)})


def test_rows_outside_the_window_may_lie_outside_start_and_end():
    limits = {"start": dates(15), "end": dates(70)}
    with pytest.raises(ValueError, match="start=.* is after .*position 0.*since="):
        event_table(LOG, **limits)
    table = event_table(LOG, **limits, since=dates(15), until=dates(70))
    assert spans(table) == {"a": (0, 55, 1), "b": (0, 55, 1)}


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("form", ["failures", "counts", "intervals"])
def test_a_window_agrees_with_counting_by_hand(form, seed):
    rng = np.random.default_rng(seed)
    since, until = np.sort(rng.choice(np.arange(1, 100), 2, replace=False)) + [0, 25]
    if form == "counts":
        times, system = np.tile(np.arange(10, 131, 10), 2), np.repeat(["a", "b"], 13)
        weights = rng.poisson(2, 26)
        log = pd.DataFrame({"count": weights})
        low, high = -(-since // 10) * 10, until // 10 * 10
        ends = {"a": high, "b": high}
    else:
        times = np.append(rng.uniform(0, [[130], [60]], (2, 12)), [130, 60])
        system = [*np.repeat(["a", "b"], 12), "a", "b"]
        weights = np.append(np.ones(24, int), [0, 0])
        log, low, high = pd.DataFrame({"event": weights}), since, until
        ends = {"a": until, "b": min(until, 60)}
    log = log.assign(system=system, time=times)
    finished = event_table(log)
    if form == "intervals":
        log = finished.drop(columns=["prior", "count"])
    inside = (times > low) & (times <= high)
    expected = {
        name: (low, end, (weights * inside)[np.array(system) == name].sum())
        for name, end in ends.items()
        if end > low
    }
    table = event_table(log, since=since, until=until)
    assert spans(table) == expected
    assert_frame_equal(event_table(finished, since=since, until=until), table)


def test_a_window_of_dates_on_a_finished_table():
    whole = event_table(LOG, assets=ASSETS)
    window = {"since": dates(20), "until": dates(55)}
    table = event_table(whole, **window)
    assert spans(table) == {"a": (119, 155, 1), "b": (14, 50, 1), "c": (0, 15, 0)}
    assert_frame_equal(event_table(LOG, assets=ASSETS, **window), table)
    with pytest.raises(ValueError, match="lost its attrs"):
        event_table(whole.merge(ASSETS[["system"]]), **window)


def test_dated_counts_resume_at_the_end_of_a_period():
    table = event_table(dates([7, 14, 21, 28]), counts=[1, 2, 3, 4], since=dates(10))
    assert spans(table) == {0: (4, 18, 7)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"since": dates(50), "until": dates(30)}, "is not before until"),
        ({"since": dates(500), "end": "last"}, "No system was observed"),
        ({"start": "earliest"}, "or 'first'"),
        ({"missing": "skip"}, "missing must be one of"),
        ({"distinct": "order"}, "must name one column"),
        ({"distinct": [1, 2]}, "distinct has 2 values"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        event_table(LOG, **arguments)


def test_each_value_of_distinct_counts_once_at_its_earliest_row():
    log = pd.DataFrame(
        {
            "system": list("aaabaa"),
            "time": [7, 5, 9, 5, 11, 12],
            "order": ["x", "x", "y", "x", None, None],
            "cost": range(6),
        }
    )
    with pytest.warns(DataWarning, match="'cost' differs between rows"):
        table = event_table(log, distinct="order", end=20, keep=["cost"])
    # A total that is repeated on each line of its order loses nothing.
    event_table(
        log.assign(cost=[3, 3, 1, 2, 4, 5]), distinct="order", end=20, keep=["cost"]
    )
    assert table["stop"].tolist() == [5, 9, 11, 12, 20, 5, 20]
    assert table["cost"].tolist() == [1, 2, 4, 5, 5, 3, 3]
    assert table.attrs["left_out"] == {"distinct": 1}


def test_missing_rows_are_refused_or_dropped():
    log = pd.DataFrame(
        {"system": ["a", None, " ", "a", "a"], "time": [1, 2, 3, None, 5]}
    )
    with pytest.raises(ValueError, match="position 1.*missing='drop'"):
        event_table(log)
    table = event_table(log, missing="drop", keep={"load": range(5)})
    assert table[["stop", "load"]].to_numpy().tolist() == [[1, 0], [5, 4]]
    assert table.attrs["left_out"] == {"missing": 3}
    with pytest.raises(ValueError, match=r"at age 5 \(position 4"):
        event_table(log, missing="drop", end=4)
    with pytest.raises(ValueError, match="position 1.*missing='drop'"):
        event_table(["2024-01-01", ""])
    with pytest.raises(ValueError, match="later ages depend on it"):
        event_table(gaps=[1, None, 2], missing="drop")


@pytest.mark.parametrize("name", ["excavators", "kitchener_pipes", "lanl_clusters"])
def test_real_exports_with_their_registers(reference, name):
    record = reference(f"operations/{name}")
    failures, ends = record[record["event"] == 1], record[record["event"] == 0]
    log = pd.DataFrame({"system": failures["system"], "date": dates(failures["time"])})
    assets = pd.DataFrame(
        {
            "Asset": ends["system"],
            "Installed": dates(ends["entry"]),
            "Retired": dates(ends["time"]),
        }
    )
    table = event_table(log, assets=assets, start=ZERO, end=dates(record["time"].max()))
    model = HomogeneousPoissonProcess(resolution="auto").fit(table)
    exposure = (ends["time"] - ends["entry"]).sum()
    assert model.intensity(1) == pytest.approx(len(failures) / exposure, rel=1e-6)


@pytest.mark.parametrize("distinct", [True, ["w", "w", "x", "y"]])
def test_distinct_warns_of_a_lost_cost_in_plain_lists_too(distinct):
    keep = {"cost": [np.nan, 2, 3, 4]}
    with pytest.warns(DataWarning, match="'cost' differs between rows"):
        event_table([1, 1, 2, 3], system=[*"aabb"], distinct=distinct, end=5, keep=keep)


@pytest.mark.parametrize("cost", [["$1,200.50", "$80", "$3"], ["2:30", "0:45", "1:00"]])
def test_distinct_warns_of_a_lost_amount_that_is_typed_as_text(cost):
    log = pd.DataFrame(
        {"time": [1, 1, 2], "cost": cost, "part": ["seal", "nut", "fan"]}
    )
    with pytest.warns(DataWarning, match="'cost' differs between rows"):
        event_table(log, distinct=True, end=5, keep=["part", "cost"])
    assert len(event_table(log, distinct=True, end=5, keep=["part"])) == 3


def test_counts_after_the_end_are_refused_inside_a_window_too():
    log = {"times": [10, 20, 30, 40], "counts": [1, 2, 3, 4], "until": 35}
    with pytest.raises(ValueError, match="end=20 is before the row at age 30"):
        event_table(**log, end=20)
    assert spans(event_table(**log, end=30)) == {0: (0, 30, 6)}


def test_a_register_in_durations_does_not_fit_a_log_of_plain_numbers():
    assets = pd.DataFrame({"system": ["a"], "end": pd.to_timedelta([9], "D")})
    with pytest.raises(ValueError, match="assets is given in durations"):
        event_table([5], system=["a"], assets=assets)


def test_since_leaves_out_a_first_period_that_it_cuts():
    log = {"times": dates([10, 20, 30]), "counts": [8, 1, 2], "start": "first"}
    assert spans(event_table(**log, since=dates(9))) == {0: (1, 21, 3)}
    assert spans(event_table(**log, since=dates(0))) == {0: (0, 30, 11)}


def test_a_window_on_a_table_of_counts_keeps_the_systems_that_never_failed():
    log = {"times": [10, 20, 30, 40], "counts": [1, 2, 3, 4], "system": ["a"] * 4}
    whole = event_table(**log, end={"a": 40, "b": 40})
    expected = {"a": (10, 30, 5), "b": (10, 30, 0)}
    assert spans(event_table(whole, since=10, until=30)) == expected


def test_a_system_whose_own_window_is_empty_is_left_out():
    whole = event_table([5, 6], system=["a", "b"], end=50)
    table = event_table(whole, since=20, until={"a": 30, "b": 10})
    assert spans(table) == {"a": (20, 30, 0)}


@pytest.mark.parametrize("entered", [None, dates(-50), dates(2)])
def test_since_without_a_start_does_not_shorten_the_first_period(entered):
    log = {"times": dates([10, 20, 30]), "counts": [8, 1, 2], "system": ["a"] * 3}
    assets = entered and pd.DataFrame({"system": ["a"], "start": [entered]})
    with pytest.warns(DataWarning, match="inside the first counted period"):
        start, stop, n = spans(event_table(**log, assets=assets, since=dates(9)))["a"]
    assert (stop - start, n) == (20, 3)


def test_since_cuts_each_system_s_own_first_period():
    log = {"times": dates([5, 15, 10, 20, 7]), "system": [*"aabbc"], "since": ZERO}
    with pytest.warns(DataWarning, match="period of system 'a' and 1 more"):
        table = event_table(**log, counts=[1, 2, 3, 4, 5])
    assert spans(table) == {"a": (5, 15, 2), "b": (0, 20, 7)}


def test_a_first_period_that_begins_at_since_is_kept():
    months = {"times": ["2023-02-28", "2023-03-31"], "counts": [3, 4]}
    assert spans(event_table(**months, since="2023-02-01")) == {0: (0, 58, 7)}
    short = {"times": dates([10, 20]), "counts": [3, 4], "system": ["a", "a"]}
    short |= {"since": dates(8)}
    assets = pd.DataFrame({"system": ["a"], "start": [dates(8)]})
    assert spans(event_table(**short, start=dates(8))) == {"a": (0, 12, 7)}
    assert spans(event_table(**short, assets=assets)) == {"a": (0, 12, 7)}


@pytest.mark.parametrize("times", [[10, 20, 30, 40, 50], [1, 2, 42, 45, 50]])
@pytest.mark.parametrize(
    ("since", "until"), [(1.5, 47), (2, 43), (12, None), (None, 42), (0, 39), (20, 50)]
)
def test_a_window_costs_systems_the_same_time_whether_they_fail_or_not(
    times, since, until
):
    log = {"times": times, "counts": [1, 0, 3, 0, 2], "system": ["a"] * 5}
    log |= {"end": {"a": 50, "b": 50}}
    low = min(edge for edge in [0, *times] if edge >= (since or 0))
    high = max(edge for edge in times if edge <= (until or 50))
    n = sum(c for t, c in zip(times, log["counts"], strict=True) if low < t <= high)
    expected = {"a": (low, high, n), "b": (low, high, 0)}
    window = {"since": since, "until": until}
    assert spans(event_table(**log, **window)) == expected
    assert spans(event_table(event_table(**log), **window)) == expected


def monthly_counts(n_systems, n_months, mean):
    counts = np.random.default_rng(0).poisson(mean, n_systems * n_months)
    months = np.tile(np.arange(1, n_months + 1), n_systems)
    system = np.arange(n_systems).repeat(n_months)
    return pd.DataFrame({"system": system, "date": dates(30 * months), "count": counts})


@pytest.mark.filterwarnings("ignore:The counts of system")
@pytest.mark.parametrize("design", [(1, 120, 0.7), (40, 12, 1.5), (2000, 6, 0.005)])
def test_counts_that_lack_their_zeros_are_questioned(design):
    log = monthly_counts(*design)
    event_table(log, start=ZERO, end="last")
    listed = log[log["count"] > 0]
    closed = log[(log["count"] > 0) | (log["date"] == log["date"].max())]
    for rows in (listed, closed):
        with pytest.warns(DataWarning, match="periods without failures are left out"):
            event_table(rows, start=ZERO, end="last")
    with pytest.warns(DataWarning, match="periods without failures are left out"):
        DatesToEvents(start=ZERO, end="last").fit(listed)


def test_counts_may_lack_zeros_if_they_are_large_or_their_periods_even():
    lengths = np.tile([1, 3], 30)
    event_table(lengths.cumsum(), counts=5 * lengths)
    event_table(np.arange(1, 61), counts=np.ones(60, int), end=100)
    # One total for each system, beside a system that never failed.
    ends = dict(enumerate(lengths)) | {60: 9}
    event_table(lengths, counts=np.ones(60, int), system=np.arange(60), end=ends)


def test_a_since_long_before_the_counts_is_questioned():
    log = {"times": dates([10, 20, 30]), "counts": [8, 1, 2], "since": dates(-300)}
    with pytest.warns(DataWarning, match="several periods before the counts begin"):
        assert spans(event_table(**log)) == {0: (0, 330, 11)}
    assert spans(event_table(**log, start="first")) == {0: (0, 30, 11)}
    assert spans(event_table(**log, start=dates(-300))) == {0: (0, 330, 11)}
