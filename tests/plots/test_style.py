"""Style keywords, legends, and the ways to hand models to a display."""

import inspect
import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from sklearn.frozen import FrozenEstimator

from sklearn_nhpp import (
    AlphaSeriesProcess,
    HomogeneousPoissonProcess,
    MeanCumulativeFunction,
    PowerLawProcess,
    RenewalProcess,
    compare,
    event_table,
    plots,
)
from sklearn_nhpp.datasets import load_coal, load_ntds
from sklearn_nhpp.exceptions import AssumptionWarning
from sklearn_nhpp.plots import CumulativeFailuresDisplay
from tests.plots.test_displays import KINDS_FOR_ANY_MODEL, legend


@pytest.fixture(scope="module")
def model():
    return PowerLawProcess().fit(load_ntds())


@pytest.mark.parametrize("kind", KINDS_FOR_ANY_MODEL)
def test_every_kind_takes_style_keywords(model, ax, kind):
    display = model.plot(kind, ax, color="teal", label="Mine", lw=4, ls=":")
    line = display.lines_["PowerLawProcess"]
    assert (line.get_color(), line.get_lw(), line.get_ls()) == ("teal", 4, ":")
    assert "Mine" in legend(ax)
    display.plot(other := Figure().subplots(), linewidth=2, legend=False)
    line = display.lines_["PowerLawProcess"]
    assert (line.get_color(), line.get_lw(), other.get_legend()) == ("teal", 2, None)


def test_bands_and_forecasts_follow_the_curve(model, ax):
    model.plot(
        ax=ax,
        horizon=50,
        c="teal",
        observed_kwargs={"color": "red", "label": "Log"},
        band_kwargs={"alpha": 0.5},
    )
    colors = {line.get_label(): line.get_color() for line in ax.lines}
    assert (colors["Log"], colors["Forecast"]) == ("red", "teal")
    assert len(ax.collections) == 2
    for band in ax.collections:
        assert same_color(band.get_facecolor()[0], ("teal", 0.5))


@pytest.mark.parametrize(
    "color, expected",
    [
        (["r", "g", "b"], ["r", "g", "b"]),
        ({"b": "k"}, ["C0", "k", "C1"]),
        ((1, 0, 0), ["r", "r", "r"]),
    ],
)
def test_each_curve_may_have_its_own_style(model, ax, color, expected):
    widths = [{"lw": width} for width in (1, 2, 3)]
    lines = CumulativeFailuresDisplay.from_estimators(
        dict.fromkeys("abc", model), ax=ax, color=color, curve_kwargs=widths
    ).lines_.values()
    assert same_color([line.get_color() for line in lines], expected)
    assert [line.get_lw() for line in lines] == [1, 2, 3]


@pytest.mark.parametrize("name", ["CumulativeFailures", "Duane", "Probability"])
def test_without_a_model_the_colour_and_label_are_the_datas(ax, name):
    display = getattr(plots, f"{name}Display")
    display.from_data([1, 4, 9], ax=ax, color="teal", label="Pump")
    assert {line.get_color() for line in ax.lines} == {"teal"}
    assert legend(ax)[0] == "Pump" and "Pump" not in legend(ax)[1:]


def test_a_backtest_takes_the_same_keywords(ax):
    options = {"cuts": [0.6], "levels": [0.8], "ax": ax}
    draw = plots.BacktestDisplay.from_estimator
    with pytest.raises(TypeError, match="Did you mean 'horizons'"):
        draw(HomogeneousPoissonProcess(), load_coal(), horizon=9, **options)
    draw(HomogeneousPoissonProcess(), load_coal(), label="Mine", lw=4, **options)
    assert (ax.lines[0].get_label(), ax.lines[0].get_lw()) == ("Mine", 4)
    assert ax.get_xlabel().endswith("horizon (days)")


def test_a_backtest_refuses_dates_and_keeps_no_keywords(ax):
    display = plots.BacktestDisplay.from_estimator(
        HomogeneousPoissonProcess(), load_coal(), cuts=[0.6], ax=ax, color="r", lw=4
    )
    assert same_color(ax.lines[0].get_color(), "r")
    line = display.plot(Figure().subplots()).ax_.lines[0]
    assert same_color(line.get_color(), "C0") and line.get_lw() != 4
    for keyword in ({"dates": True}, {"origin": "2020-01-01"}):
        with pytest.raises(ValueError, match="not by date"):
            display.plot(ax, **keyword)


@pytest.mark.parametrize(
    "kind, options, error, message",
    [
        ("cumulative", {"colour": "r"}, TypeError, "Did you mean 'color'"),
        ("cumulative", {"horizn": 5}, TypeError, "Did you mean 'horizon'"),
        ("duane", {"horizon": 5}, TypeError, "takes no keyword 'horizon'"),
        ("convergence", {"X": [1, 2]}, TypeError, "takes no keyword 'X'"),
        ("cumulative", {"ydata": [1]}, TypeError, "takes no keyword 'ydata'"),
        ("cumulative", {"band_kwargs": {"ms": 1}}, TypeError, "band_kwargs takes no"),
        ("cumulative", {"color": "bleu"}, ValueError, "color='bleu' cannot be drawn"),
        ("cumulative", {"color": ["r", "g"]}, ValueError, "each of the 1 curves"),
        ("cumulative", {"label": {"x": "y"}}, ValueError, r"label names \['x'\]"),
        ("cumulative", {"observed_kwargs": "r"}, ValueError, "must be a dict"),
        ("cumulative", {"legend": "best"}, ValueError, "True or False"),
    ],
)
def test_wrong_keywords_are_refused(model, ax, kind, options, error, message):
    with pytest.raises(error, match=message):
        model.plot(kind, ax, **options)
    assert not ax.lines


BAND = {"band": "auto", "level": 0.95}
DATA = {"X": None, "end": None}


@pytest.mark.parametrize(
    "names, options",
    [
        ("CumulativeFailures Intensity", DATA | {"horizon": None} | BAND),
        ("Hazard Probability", DATA | {"horizon": None} | BAND),
        ("Reliability", DATA | {"start": 0, "horizon": None} | BAND),
        ("Residual", DATA | BAND),
        ("Duane GapTrend", DATA),
        ("Effects", {"level": 0.95, "method": "auto"}),
        ("Systems", {"level": 0.95, "n_systems": 30}),
        ("Convergence", {}),
    ],
)
def test_a_signature_shows_the_options_and_their_defaults(names, options):
    for name in names.split():
        make = getattr(plots, f"{name}Display").from_estimators
        _, *own, _, _ = inspect.signature(make).parameters.values()
        assert [(one.name, one.default) for one in own] == list(options.items())


def test_the_legend_names_the_distribution_and_the_key_does_not(ax):
    model = RenewalProcess(distribution="weibull").fit(load_ntds())
    assert list(model.plot("hazard", ax, band=False).lines_) == ["RenewalProcess"]
    assert "RenewalProcess (Weibull)" in legend(ax)


def test_the_legend_gives_the_slope(ax):
    X = [1, 5, 20, 100]
    PowerLawProcess.from_params(scale=1, shape=0.6).plot("duane", ax, X=X, name="a")
    series = AlphaSeriesProcess.from_params(alpha=0.25, mu=6, sigma2=1)
    series.plot("gaps", ax, X=X, name="b")
    assert legend(ax) == ["Observed", "a, slope 0.4", "b, slope -0.25"]


def test_the_convergence_plot_tells_how_a_search_began_and_ended(ax):
    PowerLawProcess().fit(load_ntds()).plot("convergence", ax)
    assert legend(ax) == ["PowerLawProcess: optimum, found directly"]
    assert "no search to show" in ax.texts[0].get_text()
    searched = AlphaSeriesProcess().fit(load_ntds())
    display = searched.plot("convergence", ax, name="fit")
    assert legend(ax)[1] == f"fit: optimum, {searched.n_iter_} iterations"
    assert ax.lines[-1].get_ydata()[0] > display.curves["fit"]["estimate"].max()
    assert not ax.texts[0].get_visible()


@pytest.mark.parametrize("upper, is_cut", [(4.5, False), (50, True), (np.inf, True)])
def test_a_band_is_in_view_or_marked_as_cut(ax, upper, is_cut):
    curve = pd.DataFrame({"estimate": 1.0, "lower": 0.5, "upper": [2, 2, upper]})
    plots.IntensityDisplay({"fit": curve}).plot(ax)
    assert (ax.get_ylim()[1] < upper) == is_cut
    assert ("Upper limit is higher" in legend(ax)) == is_cut


def test_models_may_come_from_compare_or_any_iterable(model, ax):
    table = compare(load_ntds(), {"power": model, "flat": HomogeneousPoissonProcess()})
    draw = CumulativeFailuresDisplay.from_estimators
    assert list(draw(table["estimator"].head(3), ax=ax).lines_) == list(table.index)
    frozen = FrozenEstimator(model)
    for given in (iter([model]), pd.Series([model]), [frozen]):
        assert list(draw(given, ax=ax, band=False).lines_) == ["PowerLawProcess"]
    assert plots.DuaneDisplay.from_estimator(frozen, [2, 9], ax=ax).observed.size == 2
    with pytest.raises(ValueError, match=r"column \['estimator'\]"):
        draw(table, ax=ax)
    with pytest.raises(ValueError, match=r"no model for \['failed'\]"):
        draw(pd.Series({"fit": model, "failed": None}), ax=ax)


@pytest.mark.parametrize("text", ["<b>", "$x_{2$", "_spare"])
def test_units_groups_and_labels_stay_text(model, text):
    left, right = (figure := Figure()).subplots(2)
    model.plot("intensity", left, band=False, unit=f"{text} u", label=f"{text} l")
    X = event_table([1, 2], system=[f"{text} s", "b"], end=3)
    MeanCumulativeFunction().fit(X).plot(right, by="system")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture := io.StringIO(), format="svg")
    shown = picture.getvalue().replace("&lt;", "<").replace("&gt;", ">")
    for part in (f"per {text} u)<", f"{text} l<", f"{text} s<"):
        assert part in shown


def test_a_picture_warns_of_its_assumptions_once(ax):
    model = HomogeneousPoissonProcess().fit(load_coal())
    with pytest.warns(AssumptionWarning) as caught:
        CumulativeFailuresDisplay.from_estimators(
            [model, model], horizon=100, band=True, ax=ax
        )
    assert [warning.filename for warning in caught] == [__file__]
    assert str(caught[0].message).count("contradicts") == 1
