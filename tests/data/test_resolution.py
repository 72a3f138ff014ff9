"""Finding the step of rounded times, and rounding and spreading them."""

import numpy as np
import pandas as pd
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.resolution import at_resolution, coarse_step
from sklearn_nhpp._fitting.scoring import with_history
from sklearn_nhpp._observation.scheme import (
    Scheme,
    round_failures,
    spread_failures,
)
from sklearn_nhpp.datasets import load_badush, load_ntds, load_valve_seats
from sklearn_nhpp.exceptions import DataWarning

EXACT = np.cumsum(np.random.default_rng(0).exponential(size=100))
DAYS = np.ceil(EXACT)


@pytest.mark.parametrize("unit", [1, 1 / 7, 86_400, 1e-9])
def test_a_coarse_step_is_found_in_any_unit(unit):
    assert coarse_step(as_events(DAYS * unit)) == pytest.approx(unit)


@pytest.mark.parametrize(
    "X", [EXACT, np.round(EXACT, 3), load_ntds(), load_badush(), load_valve_seats()]
)
def test_a_step_too_fine_to_matter_is_passed_over(X):
    assert coarse_step(as_events(X)) == 0


def test_regular_gaps_and_binned_lifetimes_need_no_ties():
    rng = np.random.default_rng(0)
    assert coarse_step(as_events(np.ceil(np.cumsum(rng.gamma(25, 0.12, 200))))) == 1
    lifetimes = nh.event_table(lifetimes=10 * np.round(2 + rng.gamma(3, size=50)))
    assert coarse_step(as_events(lifetimes)) == 10


def test_an_unstated_step_is_reported_and_auto_takes_it():
    with pytest.warns(DataWarning, match="resolution=1"):
        assert nh.PowerLawProcess().fit(DAYS).resolution_ == 0
    assert nh.PowerLawProcess(resolution="auto").fit(DAYS).resolution_ == 1


def test_a_step_that_the_times_contradict_is_reported():
    with pytest.warns(DataWarning, match="not rounded to resolution=1"):
        nh.PowerLawProcess(resolution=1).fit(EXACT)
    with pytest.raises(ValueError, match="longer than the whole record"):
        nh.PowerLawProcess(resolution=86_400).fit(DAYS)
    with pytest.raises(ValueError, match="resolution, if not 'auto'"):
        nh.PowerLawProcess(resolution="days").fit(DAYS)


def test_compare_fits_every_model_at_one_step():
    models = [nh.HomogeneousPoissonProcess(), nh.PowerLawProcess()]
    table = nh.compare(DAYS, models, cv=False)
    assert [model.resolution for model in table["estimator"]] == [1, 1]
    expected = nh.PowerLawProcess(resolution=1).fit(DAYS).log_likelihood_
    assert table.loc["PowerLawProcess", "log_likelihood"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="different resolutions"):
        nh.compare(DAYS, [nh.PowerLawProcess(resolution=2)], resolution=1)


def test_steps_are_ranked_within_a_system_and_stop_at_a_delayed_entry():
    X = nh.event_table([3, 3, 5, 3], system=list("aaab"), start={"b": 2.5}, end=6)
    low, high, rank = Scheme(at_resolution(as_events(X), 1.0)).steps
    assert [low.tolist(), high.tolist()] == [[2, 2, 4, 2.5], [3, 3, 5, 3]]
    assert rank.tolist() == [1, 2, 1, 1]


def test_rounding_keeps_failures_within_the_time_observed():
    X = nh.event_table(
        [0.2, 0.7, 2.1, 0.4], system=list("aaab"), end={"a": 2.5, "b": 3}
    )
    rounded = round_failures(as_events(X), 1.0)
    assert rounded.stop.tolist() == [1, 1, 2.5, 2.5, 1, 3]
    assert rounded.start.tolist() == [0, 1, 1, 2.5, 0, 1]


def test_spreading_is_undone_by_rounding():
    events = as_events(nh.event_table(DAYS, system=np.arange(100) % 3, end=200))
    spread = spread_failures(np.random.default_rng(0), events, 1.0)
    assert (spread.stop > spread.start).all()
    assert round_failures(spread, 1.0).equals(events)


def test_any_rows_and_the_training_rows_make_the_whole_history_once():
    X = nh.event_table(DAYS[:30], system=np.arange(30) % 2, end=50)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        chosen = (rng.random(len(X)) < 0.3) | (X["event"] == 0)
        history = X[~chosen | (rng.random(len(X)) < 0.5)]
        both = with_history(as_events(X[chosen]), as_events(history)).to_frame()
        pd.testing.assert_frame_equal(nh.event_table(both), X)


def test_a_closing_row_gives_way_to_the_rows_that_go_on():
    history = as_events(nh.event_table([2, 5], end=9))
    later = as_events(nh.event_table([2, 5, 7, 12]).iloc[3:])
    both = with_history(later, history)
    assert both.stop.tolist() == [12, 2, 5, 7]
    assert len(with_history(as_events([1.0, 4.0]), history)) == 2


@pytest.mark.parametrize("days", [[182] * 12, [100] * 8 + [250] * 8])
@pytest.mark.parametrize("end", [None, 365])
def test_one_or_two_bad_days_show_no_step(days, end):
    assert coarse_step(as_events(nh.event_table(days, end=end))) == 0


@pytest.mark.parametrize(("unit", "step"), [("D", 1), ("h", 24)])
@pytest.mark.parametrize("shown_in", ["Europe/Berlin", "UTC"])
def test_whole_days_are_found_across_a_change_of_the_clocks(unit, step, shown_in):
    days = np.random.default_rng(0).integers(1, 700, 300)
    dates = pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")
    dates = dates.tz_localize("Europe/Berlin").tz_convert(shown_in)
    for start in ("2021-01-01T00:00+01:00", "first"):
        assert (
            coarse_step(as_events(nh.event_table(dates, start=start, unit=unit)))
            == step
        )
