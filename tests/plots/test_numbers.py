"""What the pictures show, against closed forms, published values and scipy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_nhpp import (
    AlphaSeriesProcess,
    ExponentialProcess,
    GammaLifetime,
    HomogeneousPoissonProcess,
    PowerLawProcess,
    RenewalProcess,
    event_table,
    plots,
)
from sklearn_nhpp.datasets import (
    load_badush,
    load_coal,
    load_generator_fans,
    load_ntds,
    load_valve_seats,
)
from sklearn_nhpp.exceptions import DataWarning

LATE = event_table([53, 58, 66, 70, 79, 85, 88, 95], start=50, end=100)


def only(curves):
    (curve,) = curves.values()
    return curve


def test_lines_and_band_are_the_models_own(ax):
    model = ExponentialProcess().fit(load_ntds())
    display = model.plot(ax=ax, level=0.9)
    t, drawn = only(display.lines_).get_data()
    assert (t[0], t[-1]) == (0, 250)
    assert_allclose(drawn, 33.993503 * -np.expm1(-0.005790 * t), rtol=1e-4)
    assert_allclose(only(display.curves), model.confidence_band(t, level=0.9))
    assert_allclose(ax.lines[0].get_xdata(), [0, *load_ntds()["stop"]])
    assert_allclose(ax.lines[0].get_ydata(), np.arange(27))
    shaded = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert shaded.max() == only(display.curves)["upper"].max()


def test_forecast_goes_on_from_the_training_data(ax):
    model = ExponentialProcess().fit(load_ntds())
    display = model.plot(ax=ax, X=load_ntds(full=True), horizon=600)
    forecast = only(display.forecasts)
    assert forecast.loc[250].tolist() == [26, 26, 26]
    assert_allclose(forecast.loc[850], 26 + model.forecast(600).loc[600])
    assert only(display.curves).index[-1] == 250
    assert display.observed.loc[849] == 34


def test_fleet_shows_nelsons_published_values(ax):
    display = PowerLawProcess().fit(load_valve_seats()).plot(ax=ax, horizon=100)
    published = display.observed.asof([298, 497, 653])
    assert_allclose(published, [0.463, 0.809, 1.543], atol=5e-4)
    assert only(display.curves).index[-1] == 861
    assert display.forecasts == {}


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
@pytest.mark.parametrize("kind", ["cumulative", "intensity"])
def test_without_failures_the_band_fills_the_picture(ax, kind):
    display = HomogeneousPoissonProcess().fit([], end=1000).plot(kind, ax)
    assert 1 <= ax.get_ylim()[1] / only(display.curves)["upper"].max() < 1.1


def test_delayed_entry_counts_from_there(ax):
    model = PowerLawProcess().fit(LATE)
    display = model.plot(ax=ax)
    curve = only(display.curves)
    assert display.observed.loc[[50, 100]].tolist() == [0, 8]
    expected = model.mean_value(curve.index) - model.mean_value(50)
    assert_allclose(curve["estimate"], expected, atol=1e-12)
    # The same interval, reached by another road: ln R is minus the count.
    quiet = model.confidence_band(50, "reliability", start=50).loc[50]
    assert_allclose(curve.loc[100], -np.log(quiet.iloc[[0, 2, 1]]), rtol=1e-3)


def test_delayed_entry_survives_a_huge_unseen_count(ax):
    model = ExponentialProcess.from_params(alpha=np.exp(50), beta=1)
    curve = only(model.plot(ax=ax, X=LATE).curves)
    assert_allclose(curve["estimate"], -np.expm1(50 - curve.index), atol=1e-12)


@pytest.mark.parametrize("kind", ["cumulative", "intensity"])
def test_gap_clock_begins_at_a_delayed_entry(ax, kind):
    model = AlphaSeriesProcess.from_params(alpha=1, mu=25, distribution="exponential")
    curve = only(model.plot(kind, ax, X=LATE).curves)["estimate"]
    births = np.exp((curve.index - 50) / 25)
    expected = births - 1 if kind == "cumulative" else births / 25
    assert_allclose(curve, expected, rtol=1e-3, atol=1e-9)


def test_gap_clocks_that_differ_are_reported(ax):
    X = event_table(
        [5, 9, 14, 18], system=list("aabb"), start={"a": 0, "b": 8}, end="failure"
    )
    with pytest.warns(DataWarning, match="from 0 to 8"):
        AlphaSeriesProcess.from_params(alpha=0.2, mu=4, sigma2=2).plot(ax=ax, X=X)


def test_missing_rows_are_blank_and_the_count_resumes(ax):
    X = event_table([1, 2, 3, 4, 5, 6]).iloc[[1, 3, 5]]
    observed = plots.CumulativeFailuresDisplay.from_data(X, ax=ax).observed
    assert observed.index.tolist() == [1, 2, 2, 3, 4, 4, 5, 6]
    assert_allclose(observed, [1, 2, np.nan, 3, 4, np.nan, 5, 6])


def test_ages_that_no_system_saw_count_for_nobody(ax):
    X = event_table(
        [4, 10, 24, 30], system=list("aabb"), start={"a": 0, "b": 20}, end="failure"
    )
    model = HomogeneousPoissonProcess().fit(X)
    display = model.plot(ax=ax)
    curve = only(display.curves)["estimate"]
    assert_allclose(curve, np.interp(curve.index, [0, 10, 20, 30], [0, 2, 2, 4]))
    assert display.observed.iloc[-1] == 4
    duane = model.plot("duane", ax)
    assert_allclose(duane.observed, [4, 5, 14 / 3, 5])
    assert_allclose(only(duane.curves), 5)


def test_counts_are_points_at_the_ends_of_periods(ax):
    X = event_table([10, 30, 40], counts=[20, 10, 0])
    model = HomogeneousPoissonProcess().fit(X)
    assert model.plot(ax=ax).observed.to_dict() == {0: 0, 10: 20, 30: 30, 40: 30}
    assert ax.lines[0].get_linestyle() == "None"
    rates = model.plot("intensity", ax).observed
    assert rates.to_dict() == {0: 2, 10: 0.5, 30: 0, 40: 0}
    assert model.plot("duane", ax).observed.to_dict() == {10: 0.5, 30: 1}


def test_binned_rate_divides_by_the_systems_at_risk(ax):
    X = event_table([2, 5, 7, 15], system=list("abab"), end={"a": 10, "b": 20})
    rates = HomogeneousPoissonProcess().fit(X).plot("intensity", ax).observed
    assert rates.to_dict() == {0: 3 / 20, 10: 1 / 10, 20: 1 / 10}


def test_lifetimes_are_set_against_kaplan_meier(ax):
    X = load_generator_fans()
    model = GammaLifetime(bounds={"location": (0, 0)}).fit(X)
    sample = stats.CensoredData.right_censored(X["stop"], X["event"] == 0)
    observed = model.plot("reliability", ax, band=False).observed
    observed = observed.groupby(level=0).last()
    assert_allclose(observed, stats.ecdf(sample).sf.evaluate(observed.index))

    failed = model.plot(ax=ax)
    curve = only(failed.curves)
    truth = stats.gamma(1.094853, scale=23399.80)
    assert_allclose(curve["estimate"], truth.cdf(curve.index), rtol=1e-5)
    assert (curve["lower"] < curve["upper"]).iloc[1:].all()
    assert failed.observed.iloc[-1] == pytest.approx(1 - observed.iloc[-1])
    hazard = only(model.plot("hazard", ax, band=False).curves)["estimate"]
    assert_allclose(hazard, truth.pdf(hazard.index) / truth.sf(hazard.index), rtol=1e-4)


def test_a_unit_that_left_as_it_entered_was_never_at_risk(ax):
    X = event_table(lifetimes=[5, 8, 9, 12], entry=[0, 0, 9, 0], event=[1, 1, 0, 1])
    failed = plots.CumulativeFailuresDisplay.from_data(X, ax=ax).observed
    assert_allclose(failed.loc[[5, 8]], [1 / 3, 2 / 3])


def test_which_times_count_as_lifetimes(ax):
    fleet = event_table([2, 3, 4, 9], system=list("aabb"), end="failure")
    poisson = HomogeneousPoissonProcess.from_params(rate=0.5)
    renewal = RenewalProcess.from_params(mu=2, sigma2=1)
    first_failures = poisson.plot("reliability", ax, X=fleet).observed
    assert first_failures.to_dict() == {0: 1, 2: 0.5, 4: 0}
    gaps = renewal.plot("reliability", ax, X=fleet, horizon=3).observed
    assert gaps.to_dict() == pytest.approx({0: 1, 1: 0.75, 2: 0.5, 3: 0.5})
    assert poisson.plot("reliability", ax, X=fleet, start=1).observed is None
    assert poisson.plot("hazard", ax, X=[2, 3, 9]).observed is None


def test_reliability_from_now_runs_until_it_is_spent(ax):
    model = HomogeneousPoissonProcess().fit(load_badush())
    curve = only(model.plot("reliability", ax, start=130).curves)["estimate"]
    assert_allclose(curve, np.exp(-53 / 130 * curve.index))
    assert 0.005 < curve.iloc[-1] < 0.01


def test_power_law_is_duanes_straight_line(ax):
    model = PowerLawProcess().fit(load_ntds())
    display = model.plot("duane", ax)
    assert_allclose(display.observed, load_ntds()["stop"] / np.arange(1, 27))
    line = np.log(only(display.curves)["estimate"])
    assert_allclose(np.diff(line) / np.diff(np.log(line.index)), 1 - model.shape_)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_gaps_keep_zeros_and_censored_ones_in_view(ax):
    display = plots.GapTrendDisplay.from_data(load_coal(), ax=ax)
    assert list(display.curves) == ["Least squares, slope 0.433"]
    assert (len(display.observed), display.observed.min()) == (190, 0.5)
    model = AlphaSeriesProcess.from_params(alpha=0.5, mu=6, sigma2=1)
    curve = only(model.plot("gaps", ax, X=LATE).curves)["estimate"]
    assert_allclose(curve, 6 / np.sqrt(np.arange(1, 9)))
    (unfinished,) = (line for line in ax.lines if line.get_label() == "Unfinished")
    assert unfinished.get_xydata().tolist() == [[9, 5]]


def test_residual_band_is_that_of_exponential_order_statistics(ax):
    model = ExponentialProcess().fit(load_ntds())
    curve = only(model.plot("residuals", ax).curves)
    rescaled = np.diff(model.mean_value([0, *load_ntds()["stop"]]))
    assert_allclose(curve["estimate"], np.sort(rescaled))
    rank = np.arange(1, 27)
    exact = stats.beta(rank, 27 - rank)
    inside = exact.cdf(-np.expm1(-curve["upper"]))
    inside -= exact.cdf(-np.expm1(-curve["lower"]))
    assert_allclose(inside, 0.95)


def test_censored_residuals_of_a_right_model_follow_the_diagonal(ax):
    truth = PowerLawProcess.from_params(scale=10, shape=2)
    X = truth.sample(end=12, n_systems=3000, random_state=0)
    curve = only(truth.plot("residuals", ax, X=X).curves)["estimate"]
    assert_allclose(curve.loc[0.1:1], curve.loc[0.1:1].index, rtol=0.1)


def test_convergence_is_measured_from_the_best_fit(ax):
    fits = [
        ExponentialProcess(solver, random_state=0).fit(load_ntds())
        for solver in ("newton", "pso")
    ]
    display = plots.ConvergenceDisplay.from_estimators(fits, ax=ax)
    swarm = display.curves["ExponentialProcess (PSO)"]["estimate"]
    assert_allclose(swarm, fits[1].loss_curve_ - 82.69015, atol=1e-5)
    assert "82.69015" in ax.get_ylabel()


@pytest.mark.parametrize(
    "kind", ["cumulative", "intensity", "duane", "gaps", "residuals"]
)
def test_long_records_are_thinned(ax, kind):
    truth = HomogeneousPoissonProcess.from_params(rate=2)
    X = truth.sample(n_events=50_000, random_state=0)
    display = truth.plot(kind, ax, X=X)
    assert max(len(line.get_xdata()) for line in ax.lines) <= 4000
    if kind == "cumulative":
        times = display.observed.index
        assert_allclose(display.observed, X["stop"].searchsorted(times, "right"))
        assert display.observed.iloc[[0, -1]].tolist() == [0, 50_000]
        assert display.observed.diff().max() < 60


def test_a_gap_models_band_skips_unobserved_ages_as_a_poisson_band_does(ax):
    X = load_ntds().drop(index=range(8, 12))
    gaps, poisson = (
        only(model.fit(X).plot(ax=ax, band=True).curves)
        for model in (
            RenewalProcess(distribution="exponential"),
            HomogeneousPoissonProcess(),
        )
    )
    assert_allclose(gaps, poisson, rtol=1e-3)
