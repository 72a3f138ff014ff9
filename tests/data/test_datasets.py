import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import datasets, event_table


def test_badush_gives_the_published_laplace_statistic():
    times = datasets.load_badush()["stop"]
    assert (len(times), times.max()) == (53, 130)
    laplace = (times.mean() - 65) / (130 / np.sqrt(12 * 53))
    assert laplace == pytest.approx(0.498, abs=5e-4)


def test_ntds(reference):
    times = reference("ntds").query("event == 1")["time"].tolist()
    assert datasets.load_ntds(full=True)["stop"].tolist() == times
    assert datasets.load_ntds()["stop"].tolist() == times[:26]


def test_coal(reference):
    gaps = pd.to_datetime(reference("coal_dates")["date"]).diff().dt.days[1:]
    table = datasets.load_coal()
    assert (table["stop"] - table["start"]).tolist() == gaps.tolist()


def test_valve_seats(reference):
    expected = event_table(reference("valve_seats"))
    assert_frame_equal(datasets.load_valve_seats(), expected)


def test_generator_fans(reference):
    fans = reference("generator_fans")
    expected = event_table(lifetimes=fans["time"], event=fans["event"])
    assert_frame_equal(datasets.load_generator_fans(), expected)
