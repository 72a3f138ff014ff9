"""The mean cumulative function, whole and by group."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from sklearn_nhpp import MeanCumulativeFunction, event_table
from sklearn_nhpp.datasets import load_valve_seats
from sklearn_nhpp.exceptions import DataWarning
from tests.plots.test_displays import legend

SITES = {"a": "north", "b": "north", "c": "south", "d": None}
LOG = event_table([2, 5, 7, 8, 9], system=list("abacd"), end=10)
LOG = LOG.assign(site=LOG["system"].map(SITES), row=range(len(LOG)))


def test_the_fleet_has_nelsons_values_and_its_own_limits(ax):
    mcf = MeanCumulativeFunction().fit(load_valve_seats())
    display = mcf.plot(ax, level=0.9)
    curve = display.curves["all"]
    assert_allclose(curve["estimate"].asof([298, 653]), [0.463, 1.543], atol=5e-4)
    assert_allclose(curve, mcf.confidence_band(curve.index, 0.9))
    assert display.lines_["all"].get_drawstyle() == "steps-post"
    assert legend(ax) == ["Mean of 41 systems", "90% confidence band"]
    assert curve["upper"].max() < ax.get_ylim()[1]


@pytest.mark.parametrize("by", ["site", SITES, pd.Series(SITES).iloc[::-1]])
def test_each_group_counts_its_own_systems(ax, by):
    curves = MeanCumulativeFunction().fit(LOG).plot(ax, by=by, band=False).curves
    assert {name: curve["estimate"].to_dict() for name, curve in curves.items()} == {
        "north": {0: 0, 2: 0.5, 5: 1, 7: 1.5, 10: 1.5},
        "south": {0: 0, 8: 1, 10: 1},
        "missing": {0: 0, 9: 1, 10: 1},
    }
    column = "site = " * isinstance(by, str)
    assert legend(ax)[:2] == [f"{column}north (2 systems)", f"{column}south (1 system)"]


def test_limits_from_few_systems_are_marked(ax):
    MeanCumulativeFunction().fit(LOG).plot(ax, by="site")
    assert "too few for sound limits" in legend(ax)[0].replace("\n", " ")


def test_counts_are_not_drawn_as_steps(ax):
    X = event_table([1, 2, 3], counts=[4, 0, 1])
    line = MeanCumulativeFunction().fit(X).plot(ax).lines_["all"]
    assert line.get_xydata().tolist() == [[0, 0], [1, 4], [2, 4], [3, 5]]
    assert line.get_drawstyle() == "default"


def test_a_group_that_came_late_is_reported(ax):
    X = event_table([2, 7], system=["a", "b"], start={"a": 0, "b": 5}, end=10)
    with pytest.warns(DataWarning, match=r"\['b'\] were not observed"):
        MeanCumulativeFunction().fit(X).plot(ax, by="system")


@pytest.mark.parametrize(
    "by, message",
    [
        ("plant", "keep="),
        (["north"] * 4, "mapping by system"),
        ("row", "changes within system 'a'"),
        ({"a": 1}, "no group for 3 of the systems, such as 'b'"),
        (pd.Series([1, 2], ["a", "a"]), "index repeats"),
    ],
)
def test_wrong_groups_are_refused(ax, by, message):
    with pytest.raises(ValueError, match=message):
        MeanCumulativeFunction().fit(LOG).plot(ax, by=by)


def test_too_many_groups_and_no_fit_are_refused(ax):
    X = event_table(np.ones(41), system=np.arange(41), end=2)
    with pytest.raises(ValueError, match="41 groups"):
        MeanCumulativeFunction().fit(X).plot(ax, by="system")
    with pytest.raises(NotFittedError):
        MeanCumulativeFunction().plot(ax)
