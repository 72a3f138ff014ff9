"""Who a forecast counts, its point, and the expected counts of given rows."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp.exceptions import DataWarning
from tests.conformance.models import every_family, fitted, fleet, series
from tests.conformance.test_schemes import table

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.AssumptionWarning"
)
FRAILTY = partial(nh.ProportionalIntensityProcess, frailty="gamma")
FAMILIES = [nh.PowerLawProcess, FRAILTY, nh.RenewalProcess, nh.ImperfectRepairProcess]
DAY_0 = pd.Timestamp("2020-01-01")


def days(values):
    return DAY_0 + pd.to_timedelta(values, "D")


@cache
def dated_fleet(old_end=300):
    """Three unlike machines, of which 'old' is retired and 'new' joins late."""
    rng, spans = (
        np.random.default_rng(0),
        {"main": (0, 1000), "old": (0, old_end), "new": (600, 1000)},
    )
    log = pd.concat(
        pd.DataFrame({"system": name, "date": days(np.sort(rng.uniform(*span, n)))})
        for (name, span), n in zip(spans.items(), (40, 6, 30), strict=True)
    )
    start, end = (
        {name: days(span[side]) for name, span in spans.items()} for side in (0, 1)
    )
    return nh.event_table(log, start=start, end=end)


@pytest.mark.parametrize("model", FAMILIES)
@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
def test_a_forecast_counts_the_chosen_systems(model):
    fit = model().fit(dated_fleet())
    with pytest.warns(DataWarning, match=r"1 of 3 systems .* 'old'.*in_service"):
        every = fit.forecast([50, 100], by_system=True)
    chosen = fit.forecast([50, 100], by_system=True, systems=["new", "main"])
    assert (
        chosen.index.get_level_values("system").tolist() == ["new"] * 2 + ["main"] * 2
    )
    np.testing.assert_allclose(chosen, every.loc[chosen.index], rtol=0.03, atol=1)
    total = fit.forecast([50, 100], systems="in_service")
    summed = chosen["expected"].groupby("horizon").sum()
    np.testing.assert_allclose(total["expected"], summed, rtol=0.02)
    assert (total["upper"] > chosen["upper"].groupby("horizon").max()).all()


def test_the_next_failure_is_that_of_the_chosen_systems():
    model = nh.HomogeneousPoissonProcess().fit(dated_fleet())
    with pytest.warns(DataWarning, match="'old'"):
        every = model.time_to_next_failure()
    in_service = model.time_to_next_failure(systems="in_service")
    np.testing.assert_allclose(in_service, 1.5 * every, rtol=1e-4)


def test_the_warning_survives_the_loss_of_attrs():
    X = dated_fleet().copy()
    X.attrs = {}
    with pytest.warns(DataWarning, match="'old'"):
        nh.HomogeneousPoissonProcess().fit(X).forecast(10)


@pytest.mark.filterwarnings("ignore:.*end of observation")
def test_no_warning_where_nobody_has_left():
    undated = dated_fleet().drop(columns="calendar_offset")
    undated.attrs = {}
    # A log with no stated end stops at each system's last failure.
    whole = dated_fleet(1000)
    units = table("censored").assign(
        calendar_offset=lambda X: np.where(X["event"], 0.0, 900)
    )
    for X in (dated_fleet(980), undated, whole[whole["event"] == 1], units):
        assert nh.HomogeneousPoissonProcess().fit(X).forecast(10)["expected"].item() > 0


def test_units_in_service_are_those_that_have_not_failed():
    X = table("censored")
    model = nh.WeibullLifetime().fit(X)
    listed = model.forecast(5, by_system=True, systems="in_service").index
    assert listed.get_level_values(0).tolist() == X["system"][X["event"] == 0].tolist()
    with pytest.raises(ValueError, match="No unit is in service"):
        nh.WeibullLifetime().fit(table("complete")).forecast(5, systems="in_service")


def test_in_service_says_what_it_assumes_of_a_doubtful_table():
    X = nh.event_table([2, 5, 3, 4], system=[0, 0, 1, 1], end={0: 9, 1: 6})
    with pytest.warns(DataWarning, match="no dates"):
        found = nh.HomogeneousPoissonProcess().fit(X).forecast(15, systems="in_service")
    assert found["expected"].item() == pytest.approx(4)
    with pytest.warns(DataWarning, match="ends at its last failure"):
        nh.HomogeneousPoissonProcess().fit(X[X["event"] == 1]).forecast(
            1, systems="in_service"
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"systems": "main"}, r"systems=\['main'\]"),
        ({"systems": []}, "empty"),
        ({"systems": ["main", "main"]}, "repeats 'main'"),
        ({"systems": ["mian"]}, "'mian', which the training data"),
        ({"systems": [True, False, True]}, "mask"),
        ({"point": "mode"}, "point"),
        ({"covariates": {"load": 1}}, "no covariates"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        nh.PowerLawProcess().fit(dated_fleet()).forecast(10, **options)


def test_the_point_is_the_mean_or_the_median():
    model = nh.HomogeneousPoissonProcess.from_params(rate=0.26)
    points = [
        model.forecast(10, point=p)["expected"].item() for p in (None, "mean", "median")
    ]
    assert points == pytest.approx([2.6, 2.6, stats.poisson.median(2.6)])
    with pytest.raises(ValueError, match="from_params"):
        model.forecast(10, systems="in_service")


def ahead(edges, **columns):
    return pd.DataFrame({"start": edges[:-1], "stop": edges[1:], **columns})


@every_family
@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")
def test_the_counts_of_future_rows_are_the_steps_of_the_forecast(model):
    fit = fitted(model)
    steps = np.diff(fit.forecast([0, 2, 5, 9])["expected"])
    np.testing.assert_allclose(
        fit.expected_counts(ahead([100, 102, 105, 109])), steps, 0.05
    )
    # The time before a later row is unknown, and not free of failures.
    assert fit.expected_counts(ahead([105, 109])) == pytest.approx(steps[-1], rel=0.05)
    assert fit.expected_counts(series(model)).shape == (len(series(model)),)


@pytest.mark.parametrize("wrapper", [nh.EnsembleProcess, nh.FailureModeProcess])
def test_a_wrapper_counts_as_its_member_does(wrapper):
    X, member = series(nh.RenewalProcess).assign(mode="wear"), nh.RenewalProcess()
    model = wrapper([("gaps", member)] if wrapper is nh.EnsembleProcess else member)
    rows = ahead([100, 110, 130])
    expected = member.fit(X).expected_counts(rows)
    np.testing.assert_allclose(model.fit(X).expected_counts(rows), expected)


def test_a_long_history_does_not_limit_the_rows_that_are_simulated():
    times = np.cumsum(np.random.default_rng(0).gamma(4, 0.25, 30_000))
    model = nh.RenewalProcess().fit(times)
    counts = model.expected_counts(ahead(times[-1] + np.array([0, 20])))
    assert counts == pytest.approx(model.mean_value(20), rel=0.01)


def test_the_counts_of_many_gaps_follow_the_renewal_function():
    # Gamma gaps of shape 2 and mean 2 have m(t) = t / 2 - (1 - exp(-2 t)) / 4.
    model = nh.RenewalProcess.from_params(mu=2, sigma2=2)
    X = model.sample(n_events=1200, random_state=0)
    gaps = X["stop"] - X["start"]
    expected = gaps / 2 + np.expm1(-2 * gaps) / 4
    np.testing.assert_allclose(model.expected_counts(X), expected, 0.08, 0.05)
    assert model.expected_counts(X).sum() == pytest.approx(expected.sum(), rel=0.005)


def test_a_poisson_count_needs_no_order_and_no_past():
    model = nh.PowerLawProcess().fit(fleet(nh.PowerLawProcess))
    X = pd.DataFrame({"system": 0, "start": [50, 0, 0], "stop": [70, 60, 10]})
    expected = model.mean_value(X["stop"]) - model.mean_value(X["start"])
    np.testing.assert_allclose(model.expected_counts(X), expected)


def test_frailty_learns_from_earlier_rows_only_if_their_failures_are_known():
    model = nh.ProportionalIntensityProcess.from_params(
        frailty="gamma", scale=10, shape=1, frailty_variance=0.5
    )
    X = ahead([0.0, 10, 20, 30], system="a")
    np.testing.assert_allclose(model.expected_counts(X), 1)
    known = X.assign(event=0, count=[4, 0, 9], prior=[0, 4, 4])
    np.testing.assert_allclose(model.expected_counts(known), [1, 3 / 1.5, 3 / 2])


def test_the_rows_of_fitted_systems_follow_their_own_records():
    model = FRAILTY().fit(dated_fleet(1000))
    X = pd.DataFrame({"system": ["new", "old", "other"], "start": [400, 1000, 0]})
    X["stop"] = X["start"] + 50
    known = model.forecast(50, by_system=True, systems=["new", "old"])["expected"]
    np.testing.assert_allclose(model.expected_counts(X), [*known, model.mean_value(50)])


def test_a_renewal_count_is_not_the_integrated_hazard():
    model = nh.RenewalProcess.from_params(mu=1, sigma2=0.1, distribution="weibull")
    X = ahead([0.0, 10]).assign(system=0, event=0, count=0, prior=0)
    assert model.expected_counts(X) == pytest.approx(model.mean_value(10), rel=0.01)


def test_rounding_does_not_move_the_row_that_is_asked_about():
    X = table("rounded lifetimes")
    model = nh.WeibullLifetime(resolution=10).fit(X)
    weibull = stats.weibull_min(model.shape_, 0, model.scale_)
    np.testing.assert_allclose(model.expected_counts(X), weibull.cdf(X["stop"]))


@pytest.mark.parametrize("model", [nh.WeibullLifetime, nh.PowerLawProcess])
def test_a_units_count_is_its_probability_of_failing(model):
    X = table("censored")
    fit = model().fit(X)
    weibull = stats.weibull_min(fit.shape_, 0, fit.scale_)
    np.testing.assert_allclose(fit.expected_counts(X), weibull.cdf(X["stop"]))
    running, failed = (X["system"][X["event"] == flag].iloc[0] for flag in (0, 1))
    rows = pd.DataFrame(
        {"system": [running, running, failed, -1], "start": [150, 110, 110, 40]}
    )
    rows["stop"] = rows["start"] + 20
    shares = (weibull.sf(rows["start"]) - weibull.sf(rows["stop"])) / weibull.sf(
        [110, 110, 1, 40]
    )
    np.testing.assert_allclose(fit.expected_counts(rows), shares * [1, 1, 0, 1])
