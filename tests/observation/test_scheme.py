"""What counts as lifetimes, and what a replicate keeps of the scheme."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp.preprocessing import DatesToEvents
from tests.conformance.test_schemes import fleet, table

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")
WEIBULL = fit_of(nh.PowerLawProcess.from_params(scale=100, shape=2))


def events_of(rows, **columns):
    names = ["system", "start", "stop", "event", "count", "prior"]
    return as_events(pd.DataFrame(rows, columns=names).assign(**columns))


OTHER = ("b", 0, 9, 0, 0, 0)


@pytest.mark.parametrize(
    ("rows", "columns", "expected"),
    [
        ([("a", 0, 2, 0, 0, 0), ("a", 2, 5, 1, 0, 0), OTHER], {}, True),
        ([("a", 2, 5, 1, 0, 0), OTHER, ("a", 0, 2, 0, 0, 0)], {}, True),
        ([("a", 2, 5, 1, 0, 0), OTHER], {"since_failure": [2, 0]}, True),
        ([("a", 0, 5, 0, 1, 0), OTHER], {"since_failure": 0}, True),
        # One system; a repair; an unknown past; a gap in observation; maintenance.
        ([("a", 0, 2, 0, 0, 0), ("a", 2, 5, 1, 0, 0)], {}, False),
        ([("a", 0, 2, 1, 0, 0), ("a", 2, 5, 0, 0, 1), OTHER], {}, False),
        ([("a", 2, 5, 1, 0, 0), OTHER], {}, False),
        ([("a", 0, 1, 0, 0, 0), ("a", 2, 5, 1, 0, 0), OTHER], {}, False),
        (
            [("a", 0, 2, 0, 0, 0), ("a", 2, 5, 1, 0, 0), OTHER],
            {"maintenance": [1, 0, 0]},
            False,
        ),
        # No failure, so nothing shows that a system would not be repaired.
        ([("a", 0, 2, 0, 0, 0), ("a", 2, 5, 0, 0, 0), OTHER], {}, False),
        # Counts by period that happen to be 0 or 1.
        ([("a", 0, 2, 0, 0, 0), ("a", 2, 5, 0, 1, 0), OTHER], {}, False),
        ([("a", 0, 5, 0, 1, 0), OTHER], {}, False),
        ([("a", 0, 5, 0, 0, 0), ("a", 5, 9, 0, 1, 0), OTHER], {}, False),
        ([("a", 0, 2, 0, 0, 0), ("a", 2, 5, 0, 2, 0), OTHER], {}, False),
    ],
)
def test_which_tables_hold_lifetimes(rows, columns, expected):
    assert events_of(rows, **columns).is_lifetimes == expected


def test_small_tables_of_counts_keep_the_poisson_likelihood():
    # The rate is the count over the exposure; lifetimes would give another.
    X = nh.event_table([2, 5, 9], counts=[0, 1, 0], system=["a", "a", "b"])
    assert nh.HomogeneousPoissonProcess().fit(X).rate_ == pytest.approx(1 / 14)
    log = pd.DataFrame({"system": list("abc"), "date": "2020-01-06"})
    log, reader = (
        log.assign(count=[1, 1, 0]),
        DatesToEvents(start="2020-01-01", end="last"),
    )
    model = make_pipeline(reader, nh.HomogeneousPoissonProcess())
    assert model.fit(log)[-1].rate_ == pytest.approx(2 / 15)


def test_an_older_file_of_split_rows_answers_as_it_did(tmp_path):
    # The file and these numbers are from release 0.2.0, to which the rows were a fleet.
    model = nh.load_model(Path(__file__).with_name("split_rows_version_2.json"))
    nh.save_model(model, tmp_path / "again.json")
    for opened in (model, nh.load_model(tmp_path / "again.json")):
        limits = opened.confidence_intervals().loc["shape"]
        np.testing.assert_allclose(limits, [2.148646, 0.954104, 3.957251], rtol=1e-5)
        np.testing.assert_allclose(opened.forecast(10), [[6.902716, 1, 20]], rtol=1e-6)
    assert as_events(fit_of(model).events.to_frame()).is_lifetimes


def test_the_first_rows_of_repairable_systems_are_no_lifetimes():
    events = as_events(table("time-truncated"))
    assert not events.take(events.first_rows).is_lifetimes


def test_each_unit_has_its_bounds():
    rows = [("a", 1, 2, 0, 0, 0), ("a", 2, 5, 0, 1, 0), OTHER, ("c", 0, 4, 1, 0, 0)]
    bounds = Scheme(events_of(rows, since_failure=[1, 2, 0, 0])).lifetimes
    np.testing.assert_array_equal(bounds, [[1, 0, 0], [2, 9, 4], [5, np.inf, 4]])


def replicate(fit, events):
    drawn = fit.replicator(events)(np.random.default_rng(0))
    # It must be a valid table, of the same kind when it is read afresh.
    assert as_events(drawn.to_frame()).is_lifetimes == events.is_lifetimes
    return drawn


def repeated(X, times):
    size = X["system"].max() + 1
    return as_events(
        pd.concat(X.assign(system=X["system"] + k * size) for k in range(times))
    )


def test_replicated_lifetimes_outlive_their_entry():
    events = repeated(table("truncated"), 30)
    drawn = replicate(WEIBULL, events)
    np.testing.assert_array_equal(drawn.start, events.start)
    exposure = np.sum(drawn.stop**2 - drawn.start**2) / 100**2
    assert drawn.n_failures == pytest.approx(exposure, abs=4 * exposure**0.5)


def test_replicated_units_follow_the_common_inspections():
    _, lower, upper = Scheme(
        replicate(WEIBULL, repeated(table("inspected"), 50))
    ).lifetimes
    assert set(zip(lower, upper, strict=True)) == {
        *((age, age + 25) for age in range(0, 125, 25)),
        (125, np.inf),
    }
    shares = -np.diff(np.exp(-((np.arange(0, 126, 25) / 100) ** 2)), append=0)
    found = np.unique(lower, return_counts=True)[1] / len(lower)
    np.testing.assert_allclose(found, shares, atol=0.025)


def test_units_with_their_own_inspections_keep_their_spacing():
    rng = np.random.default_rng(0)
    spacing, life = rng.uniform(10, 30, 300), 100 * rng.weibull(2, 300)
    lower = life // spacing * spacing
    rows = [(i, 0, low, 0, 0, 0) for i, low in enumerate(lower) if low]
    rows += [(i, low, low + spacing[i], 0, 1, 0) for i, low in enumerate(lower)]
    events = events_of(sorted(rows), since_failure=lambda X: X["start"])
    _, low, high = Scheme(replicate(WEIBULL, events)).lifetimes
    np.testing.assert_allclose(high - low, spacing)
    assert np.mean((low + high) / 2) == pytest.approx(88.6, abs=10)


def test_no_replicated_unit_is_inspected_after_its_removal():
    # All the survivors leave at 90, between two inspections.
    life = 100 * np.random.default_rng(0).weibull(2, 400)
    lower, is_seen = life // 40 * 40, life < 80
    upper = np.where(is_seen, lower + 40, np.inf)
    X = nh.event_table(lifetimes=np.where(is_seen, lower, 90), upper=upper)
    drawn = replicate(WEIBULL, as_events(X))
    assert set(drawn.stop[drawn.count > 0]) == {40, 80, 90}


def test_current_status_data_is_inspected_once():
    ages = np.linspace(20, 200, 2000)
    rows = [(i, 0, age, 0, i % 2, 0) for i, age in enumerate(ages)]
    drawn = replicate(WEIBULL, events_of(rows, since_failure=0))
    np.testing.assert_allclose(drawn.stop, ages)
    assert not drawn.start.any()
    assert drawn.count.mean() == pytest.approx(
        1 - np.exp(-((ages / 100) ** 2)).mean(), abs=0.04
    )


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (nh.PowerLawProcess, "counted"),
        (nh.ProportionalIntensityProcess, "left-truncated"),
        (nh.RenewalProcess, "with a gap"),
        (nh.ImperfectRepairProcess, "time-truncated"),
    ],
)
def test_a_replicate_keeps_the_calendar_and_the_time_observed(model, scheme):
    X = table(scheme).assign(calendar_offset=lambda X: 7.0 * X["system"])
    fit = fit_of(model().fit(X))
    drawn = replicate(fit, fit.events)
    np.testing.assert_array_equal(drawn.calendar_offset, fit.events.calendar_offset)
    np.testing.assert_allclose(drawn.windows, fit.events.windows)


def test_a_replicate_follows_the_covariates_and_stops_at_the_same_failure():
    X = fleet(np.random.default_rng(0), end="failure")
    X["load"] = 1.0 * (X["prior"] >= 4)
    fit = fit_of(nh.ProportionalIntensityProcess(covariates=["load"]).fit(X))
    drawn, changes = replicate(fit, fit.events), X[X["prior"] == 4]["start"].to_numpy()
    np.testing.assert_array_equal(
        np.bincount(drawn.system, drawn.event), X.groupby("system").size()
    )
    np.testing.assert_array_equal(
        drawn.extra.iloc[:, 0], drawn.start >= changes[drawn.system]
    )
