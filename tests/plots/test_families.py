"""A right model must look right, whatever its family and the kind of its data."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_nhpp import (
    EnsembleProcess,
    HomogeneousPoissonProcess,
    ImperfectRepairProcess,
    PowerLawProcess,
    ProportionalIntensityProcess,
    RenewalProcess,
    SeasonalProcess,
    WeibullLifetime,
    event_table,
    plots,
)
from sklearn_nhpp.datasets import load_ntds
from sklearn_nhpp.exceptions import AssumptionWarning
from tests.plots.test_displays import legend
from tests.plots.test_numbers import only

# The hard-worked system fails at a rate of 0.5 and leaves early; the other at 0.1.
MIXED = event_table(
    [1, 3, 4, 8, 9, 6, 17, 25],
    system=list("aaaaabbb"),
    end={"a": 10, "b": 30},
    keep={"hard": [1] * 5 + [0] * 3},
)
BY_LOAD = ProportionalIntensityProcess(HomogeneousPoissonProcess(), ["hard"])


@pytest.mark.parametrize("model", [BY_LOAD, EnsembleProcess([BY_LOAD], resolution=0)])
def test_covariates_are_those_of_the_systems_at_risk(ax, model):
    model.fit(MIXED)
    counts = only(model.plot(ax=ax, band=False).curves)["estimate"]
    assert_allclose(counts, np.interp(counts.index, [0, 10, 30], [0, 3, 5]), rtol=1e-5)
    rates = only(model.plot("intensity", ax, band=False).curves)["estimate"]
    assert_allclose(rates, np.where(rates.index <= 10, 0.3, 0.1), rtol=1e-5)
    assert "covariates" not in " ".join(legend(ax))
    assert model.plot("reliability", ax, band=False).observed is None
    assert legend(ax)[-1].replace("\n", " ").endswith("at the mean covariates")


def test_the_band_of_a_system_alone_at_risk_is_its_own(ax):
    rates = only(BY_LOAD.fit(MIXED).plot("intensity", ax).curves)
    alone = HomogeneousPoissonProcess().fit([6, 17, 25], end=30)
    assert_allclose(
        rates.iloc[-1], alone.confidence_band(30, "intensity").loc[30], 1e-3
    )


def test_a_curve_that_ignores_preventive_maintenance_says_so(ax):
    X = event_table([3, 5, 9], maintenance=[False, True, False], end=10)
    model = ImperfectRepairProcess.from_params(
        scale=5, shape=2, q=0.5, q_maintenance=0.1, maintenance="maintenance"
    )
    with pytest.warns(AssumptionWarning, match="preventive maintenance") as caught:
        model.plot(ax=ax, X=X)
    assert len(caught) == 1
    assert (
        legend(ax)[1]
        .replace("\n", " ")
        .endswith("if no preventive maintenance is done")
    )


def test_an_ensemble_has_forecast_limits_but_no_band_or_search(ax):
    model = EnsembleProcess([PowerLawProcess()], resolution=0).fit(load_ntds())
    assert "upper" in only(model.plot(ax=ax, horizon=50, band=True).forecasts)
    with pytest.raises(ValueError, match="no confidence band"):
        model.plot("intensity", ax, band=True)
    with pytest.raises(ValueError, match="no search of its own"):
        model.plot("convergence", ax)


def test_kaplan_meier_after_delayed_entry_starts_from_the_fit(ax):
    X = event_table(lifetimes=[70, 80, 120, 130], entry=[60, 60, 100, 100])
    model, truth = WeibullLifetime.from_params(shape=2, scale=100), stats.weibull_min(2)
    shares = model.plot("reliability", ax, X=X).observed
    assert_allclose(shares.loc[[60, 70]], truth.sf(0.6) * np.array([1, 0.5]))
    assert shares.loc[0].isna().any() and shares.loc[80].isna().any()
    assert_allclose(model.plot(ax=ax, X=X).observed, 1 - shares)
    alone = plots.CumulativeFailuresDisplay.from_data(X, ax=ax).observed
    assert alone.name == "Kaplan-Meier, if none failed unobserved"


def test_rounded_times_do_not_bend_the_probability_plot(ax):
    times = np.ceil(np.random.default_rng(0).exponential(0.7, 400).cumsum())
    model = RenewalProcess(distribution="exponential", resolution=1).fit(times)
    shares = model.plot("probability", ax, band=False).observed
    # Kolmogorov's 1% point for 400 gaps.
    assert np.abs(shares - stats.expon(scale=0.7).cdf(shares.index)).max() < 0.081
    assert shares.index[0] < 0.02


def test_reliability_from_now(ax):
    model = PowerLawProcess().fit(load_ntds())
    curve = only(model.plot("reliability", ax, start="now", band=False).curves)
    ages = np.array([250 + curve.index, 250 + 0 * curve.index]) / model.scale_
    assert_allclose(curve["estimate"], np.exp(np.diff(ages**model.shape_, axis=0)[0]))
    fits = [model, PowerLawProcess().fit([2, 9, 11])]
    with pytest.raises(ValueError, match="end at different ages"):
        plots.ReliabilityDisplay.from_estimators(fits, start="now", ax=ax)
    with pytest.raises(ValueError, match="an age or 'now'"):
        model.plot("reliability", ax, start="today")


def test_the_effects_take_style_keywords_and_keep_the_layout(ax):
    ax.figure.set_layout_engine("constrained")
    display = BY_LOAD.fit(MIXED).plot("effects", ax, color="teal", label="Mine")
    assert only(display.lines_).get_xdata() == pytest.approx([5], rel=1e-5)
    assert (only(display.lines_).get_color(), legend(ax)[0]) == ("teal", "Mine")
    ax.figure.draw_without_rendering()
    assert ax.get_position().x0 < 0.15 and ax.get_position().y0 < 0.15


def test_no_room_is_kept_for_a_legend_that_is_not_drawn(ax):
    model = ProportionalIntensityProcess(covariates=["hard"]).fit(MIXED)
    model.plot("effects", ax, method="wald", legend=False)
    assert ax.get_ylim() == pytest.approx((0.6, -0.6))


@pytest.mark.parametrize("X", [None, MIXED])
def test_each_fit_sees_the_data_after_its_own_steps(ax, X):
    def fitted(factor):
        scale = FunctionTransformer(lambda X: X.assign(hard=factor * X["hard"]))
        model = ProportionalIntensityProcess(HomogeneousPoissonProcess(), ["hard"])
        return make_pipeline(scale, model).fit(MIXED)

    fits = {"plain": fitted(1), "scaled": fitted(3)}
    display = plots.CumulativeFailuresDisplay.from_estimators(fits, X, ax=ax)
    counts = display.curves["scaled"]["estimate"]
    assert_allclose(counts, np.interp(counts.index, [0, 10, 30], [0, 3, 5]), rtol=1e-5)
    for kind in (plots.ResidualDisplay, plots.GapTrendDisplay):
        curves = kind.from_estimators(fits, X, ax=Figure().subplots()).curves
        assert_allclose(curves["scaled"], curves["plain"], rtol=1e-4)


def test_seasons_of_logs_that_began_apart_share_one_calendar():
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 1800, 4000))
    peak = 90
    days = days[rng.random(4000) < np.exp(np.cos(2 * np.pi * (days - peak) / 365) - 1)]
    dates = pd.Timestamp("2015-01-01") + pd.to_timedelta(days, "D")
    X, later = (
        event_table(dates[dates > start], start=start)
        for start in ("2015-01-01", "2016-06-01")
    )
    fits = {"early": SeasonalProcess().fit(X), "late": SeasonalProcess().fit(later)}
    for kind, shown in [("Season", None), ("Season", X), ("Intensity", X)]:
        make = getattr(plots, f"{kind}Display").from_estimators
        for curve in make(fits, shown, ax=Figure().subplots()).curves.values():
            assert curve["estimate"].loc[:365].idxmax() == pytest.approx(peak, abs=15)
