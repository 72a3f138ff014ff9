import numpy as np
import pandas as pd
import pytest

from sklearn_nhpp import event_table
from sklearn_nhpp.decisions import availability
from sklearn_nhpp.exceptions import DataWarning


def log(times, down, end=100, **options):
    return event_table(times, end=end, keep={"down": down}, **options)


def test_overlaps_count_once_and_downtime_ends_with_the_observation():
    X = log([10, 12, 13, 40, 98], [5, 5, 1, 30, 4])
    result = availability(X, "down")
    assert result.estimate == pytest.approx(1 - (7 + 30 + 2) / 100)
    assert result.mttr == 9
    assert result.lower < result.estimate < result.upper < 1
    assert 0 < result.mttr_lower < result.mttr < result.mttr_upper


def test_systems_do_not_overlap_each_other_whatever_the_row_order():
    X = log([10, 11], [5, 5], system=["a", "b"]).iloc[::-1]
    assert availability(X, "down").estimate == pytest.approx(0.95)


def test_a_gap_in_observation_ends_a_downtime():
    X = log([10, 20, 50], [1, 1, 20]).drop(index=1)
    assert availability(X, "down").estimate == pytest.approx(1 - 20 / 90)


def test_an_hour_meter_stands_still_during_repairs():
    result = availability(log([10, 12], [20, 5]), "down", clock="operating")
    assert result.estimate == pytest.approx(100 / 125)


def test_counts_have_the_total_downtime_of_their_period():
    X = event_table([10, 20, 30], counts=[2, 0, 1], keep={"down": [4, 0, 2]})
    result = availability(X, "down")
    assert (result.estimate, result.mttr) == pytest.approx((0.8, 2))


@pytest.mark.parametrize(("time", "hours"), [("", 9), (" 08:30", 6)])
def test_failures_of_one_date_overlap_only_if_their_time_says_so(time, hours):
    dates = pd.to_datetime([f"2024-01-05{time}"] * 2 + [f"2024-01-08{time}"])
    X = log(dates, [3, 6, 30], "2024-01-20", start="2024-01-01")
    result = availability(X, "down", "hours")
    assert (1 - result.estimate) * X["stop"].max() * 24 == pytest.approx(hours + 30)


@pytest.mark.parametrize("hours", [[3, 30], [30, 3]])
def test_the_order_of_the_failures_of_one_date_does_not_matter(hours):
    X = log(["2024-01-05"] * 2, hours, "2024-01-21", start="2024-01-01")
    estimate = availability(X, "down", "hours").estimate
    assert (1 - estimate) * X["stop"].max() * 24 == pytest.approx(33)


def test_the_answer_does_not_depend_on_units():
    days, down = np.array([3.3, 17.1, 41.9, 66.6]), np.array([0.5, 2, 0.25, 1])
    plain = availability(log(days, down, unit="days"), "down")
    for X, unit, factor in [
        (log(24 * days, 1440 * down, 2400, unit="hours"), "minutes", 1440),
        (log(days, pd.to_timedelta(down, "D"), unit="days"), "hours", 24),
    ]:
        other = availability(X, "down", unit)
        assert (other.lower, other.upper) == pytest.approx((plain.lower, plain.upper))
        assert other.mttr_upper == pytest.approx(factor * plain.mttr_upper)


def test_a_wrong_unit_is_noticed():
    X = log(np.arange(5.5, 100, 10), [24] * 10, unit="days")
    with pytest.warns(DataWarning, match="61% of the downtime overlaps.*unit="):
        availability(X, "down")
    X = log([5], [3], unit="days").rename(columns={"down": "DowntimeHrs"})
    with pytest.warns(DataWarning, match="pass unit='hours'"):
        availability(X, "DowntimeHrs")
    X = log(["2024-01-05"], [3], "2024-03-01", start="2024-01-01")
    with pytest.warns(DataWarning, match="'down' is taken to be in days"):
        availability(X, "down")
    assert availability(X.rename(columns={"down": "days down"}), "days down").mttr == 3


def test_a_real_log_against_a_sweep_over_its_outages(reference):
    raw = reference("operations/lanl_16_nodes")
    down = 0.0
    for _, rows in raw.groupby("system"):
        failed, reached = rows[rows["event"] == 1].sort_values("time"), 0.0
        for begin, minutes in zip(failed["time"], failed["downtime"], strict=True):
            end = min(begin + minutes / 1440, rows["time"].max())
            down, reached = down + max(end - max(begin, reached), 0), max(reached, end)
    starts = raw.groupby("system")["entry"].first()
    X = event_table(
        raw.drop(columns=["entry", "mode"]), start=starts, keep=True, unit="days"
    )
    exposure = (raw.groupby("system")["time"].max() - starts).sum()
    result = availability(X, "downtime", "minutes")
    assert 1 - result.estimate == pytest.approx(down / exposure)
    assert result.mttr == pytest.approx(raw["downtime"].mean())


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (log([1, 2], [1, -3]), {}, "negative downtime, -3, at position 1"),
        (log([1, 2], [1, 3]), {"unit": "hours"}, "table's unit of time is unknown"),
        (log([1, 2], [1, 3]), {"clock": "meter"}, "clock must be one of"),
        (event_table(lifetimes=[1, 2], keep={"down": [1, 1]}), {}, "lifetimes"),
        (event_table([], end=9).assign(down=0), {}, "X has none"),
    ],
)
def test_bad_calls_are_refused(X, options, message):
    with pytest.raises(ValueError, match=message):
        availability(X, "down", **options)
