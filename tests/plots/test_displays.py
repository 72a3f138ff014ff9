"""The manners of every display: arguments, labels, limits and refusals."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_nhpp import (
    ExponentialProcess,
    GeometricProcess,
    HomogeneousPoissonProcess,
    PowerLawProcess,
    event_table,
    plots,
)
from sklearn_nhpp._inference import intervals
from sklearn_nhpp.datasets import load_badush, load_ntds
from sklearn_nhpp.exceptions import BoundaryWarning, DataWarning, ExplosionWarning
from sklearn_nhpp.plots import _KINDS, CumulativeFailuresDisplay
from sklearn_nhpp.preprocessing import GapsToEvents

KINDS_FOR_ANY_MODEL = [
    kind
    for kind in _KINDS
    if kind not in ("effects", "systems", "partial_dependence", "season", "pareto")
]
COUNTS = event_table([1, 2, 3], counts=[4, 2, 1])


@pytest.fixture(scope="module")
def model():
    return PowerLawProcess().fit(load_ntds())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_every_display_has_a_kind():
    # A backtest fits its own models, so a fitted model cannot draw it.
    of_fits = set(plots.__all__) - {"BacktestDisplay"}
    assert {cls.__name__ for cls in _KINDS.values()} == of_fits


@pytest.mark.parametrize("kind", KINDS_FOR_ANY_MODEL)
def test_a_boundary_fit_draws_and_redraws(ax, kind):
    with pytest.warns(BoundaryWarning):
        model = ExponentialProcess().fit(load_badush())
    display = model.plot(kind, ax)
    assert (type(display), display.ax_, display.figure_) == (
        _KINDS[kind],
        ax,
        ax.figure,
    )
    assert ax.get_xlabel() and ax.get_ylabel()
    assert any(text.startswith("ExponentialProcess") for text in legend(ax))
    other = Figure().subplots()
    assert display.plot(other) is display
    assert display.lines_["ExponentialProcess"].axes is other
    assert other.get_ylim() == ax.get_ylim()


def test_without_axes_a_figure_is_made_but_not_shown(model, monkeypatch):
    pyplot.switch_backend("agg")
    monkeypatch.delattr(pyplot, "show")
    before = pyplot.get_fignums()
    with pytest.raises(ValueError, match="horizon"):
        model.plot(horizon=0)
    figure = model.plot(band=False).figure_
    assert pyplot.get_fignums() == [*before, figure.number]
    pyplot.close(figure)


@pytest.mark.slow
def test_matplotlib_is_optional():
    script = (
        "import sys, sklearn_nhpp, sklearn_nhpp.plots\n"
        "assert 'matplotlib' not in sys.modules\n"
        "sys.modules['matplotlib'] = None\n"
        "sklearn_nhpp.PowerLawProcess().fit([1, 3, 4]).plot()"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    last_line = result.stderr.splitlines()[-1]
    assert last_line.startswith("ImportError") and "sklearn-nhpp[plot]" in last_line


@pytest.mark.parametrize("parse_math", [True, False])
def test_labels_stay_text(model, ax, parse_math):
    names = [r"$\nosuch{$", "US$5 or $6", r"a\$b", "_spare"]
    with matplotlib.rc_context({"text.parse_math": parse_math, "svg.fonttype": "none"}):
        CumulativeFailuresDisplay.from_estimators(dict.fromkeys(names, model), ax=ax)
        ax.figure.savefig(picture := io.StringIO(), format="svg")
    for name in names:
        assert f">{name}</text>" in picture.getvalue().replace("\u200b", "")


def test_default_names_tell_the_fits_apart(model, ax):
    fits = [model, PowerLawProcess("ls").fit(load_ntds()), model]
    fits.append(ExponentialProcess().fit(load_ntds()))
    assert list(CumulativeFailuresDisplay.from_estimators(fits, ax=ax).lines_) == [
        "PowerLawProcess (Newton, likelihood) #1",
        "PowerLawProcess (LeastSquares, squares)",
        "PowerLawProcess (Newton, likelihood) #3",
        "ExponentialProcess",
    ]
    assert len(ax.collections) == 0


def test_a_pipeline_transforms_the_data(ax):
    pipeline = make_pipeline(GapsToEvents(), HomogeneousPoissonProcess()).fit([3, 1, 4])
    display = CumulativeFailuresDisplay.from_estimator(pipeline, [3, 1, 4], ax=ax)
    assert display.observed.to_dict() == {0: 0, 3: 1, 4: 2, 8: 3}


def test_fits_to_different_data_show_neither(model, ax):
    fits = [model, HomogeneousPoissonProcess().fit(load_badush())]
    assert plots.IntensityDisplay.from_estimators(fits, ax=ax).observed is None
    for display in (plots.ResidualDisplay, plots.ConvergenceDisplay):
        with pytest.raises(ValueError, match="different data"):
            display.from_estimators(fits, ax=ax)


def test_a_bootstrap_band_is_drawn_only_on_request(ax, monkeypatch):
    runs = []

    def fewer(model, events, quantity, request, replicates=intervals._replicates):
        runs.append(request.method)
        return replicates(model, events, quantity, request._replace(n_resamples=40))

    monkeypatch.setattr(intervals, "_replicates", fewer)
    model = PowerLawProcess("ls", random_state=0).fit(load_ntds())
    assert list(model.plot(ax=ax).curves["PowerLawProcess"]) == ["estimate"]
    assert runs == []
    assert "upper" in model.plot(ax=ax, band=True).curves["PowerLawProcess"]
    assert runs == ["bootstrap"]


def test_a_refused_band_is_a_warning_unless_demanded(model, ax, monkeypatch):
    def refuse(*arguments, **options):
        raise ValueError("Too few failures.")

    monkeypatch.setattr(PowerLawProcess, "confidence_band", refuse)
    with pytest.warns(DataWarning, match="no confidence band. Too few"):
        assert len(model.plot(ax=ax).lines_) == 1
    with pytest.raises(ValueError, match="Too few"):
        model.plot(ax=ax, band=True)


def test_infinite_limits_run_off_the_top_and_leave_the_view_alone(ax):
    curve = pd.DataFrame(
        {"estimate": [np.inf, 2, 3], "lower": [0, 1, 2], "upper": [np.inf, 1e99, 4]}
    )
    plots.IntensityDisplay({"fit": curve}).plot(ax)
    assert ax.get_ylim() == pytest.approx((0, 6.3))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert 6.3 < y[x == 0].max() < np.inf
    HomogeneousPoissonProcess.from_params(rate=10).plot("intensity", ax, horizon=5)
    assert ax.get_ylim() == pytest.approx((0, 10.5))


def test_an_exploding_process_still_draws(ax):
    model = GeometricProcess.from_params(ratio=2, mu=1, sigma2=0.01)
    with pytest.warns(ExplosionWarning):
        model.plot(ax=ax, horizon=3)
    assert np.isfinite(ax.get_ylim()).all()


@pytest.mark.parametrize(
    "kind, options, message",
    [
        ("dune", {}, "Did you mean 'duane'"),
        ("cumulative", {"ax": np.array([1, 2])}, "pick one"),
        ("cumulative", {"band": "yes"}, "True, False or 'auto'"),
        ("cumulative", {"level": 95}, "0.95 means 95%"),
        ("cumulative", {"end": 300}, "use horizon="),
        ("intensity", {"horizon": np.inf}, "horizon must be"),
        ("reliability", {"start": -1}, "start must be"),
        ("gaps", {"X": COUNTS}, "kind='duane'"),
        ("residuals", {"X": COUNTS}, "counts by period"),
        ("residuals", {"X": [], "end": 300}, "needs a failure"),
        ("duane", {"X": event_table(lifetimes=[4, 9, 7])}, "has lifetimes"),
    ],
)
def test_bad_arguments_are_refused(model, ax, kind, options, message):
    with pytest.raises(ValueError, match=message):
        model.plot(kind, **{"ax": ax, **options})
    assert not ax.lines


def test_bad_estimators_are_refused(model, ax):
    with pytest.raises(NotFittedError):
        PowerLawProcess().plot(ax=ax)
    for kind in KINDS_FOR_ANY_MODEL:
        with pytest.raises(ValueError, match="from_params"):
            PowerLawProcess.from_params(scale=1, shape=2).plot(kind, ax)
    for fits, message in [(model, "use from_estimator"), ([], "from 1 to 100")]:
        with pytest.raises(ValueError, match=message):
            CumulativeFailuresDisplay.from_estimators(fits, ax=ax)
    fits = [model, PowerLawProcess("ls").fit(load_ntds())]
    with pytest.raises(ValueError, match="'likelihood' and 'squares'"):
        plots.ConvergenceDisplay.from_estimators(fits, ax=ax)
