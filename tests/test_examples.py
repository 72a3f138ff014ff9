"""The examples run, at a small size, and print the values that the docs quote."""

import json
import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run a script as the shell would, and return what it printed on one line."""
    monkeypatch.chdir(tmp_path)

    def run_script(name, *arguments):
        script = EXAMPLES / name
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr(sys, "argv", [str(script), *arguments])
        runpy.run_path(str(script), run_name="__main__")
        return " ".join(capsys.readouterr().out.split())

    return run_script


def assert_prints(printed, *patterns):
    for pattern in patterns:
        assert re.search(pattern, printed), f"{pattern!r} is not in: {printed}"


def test_quickstart_analyses_the_bundled_data(run):
    assert_prints(
        run("quickstart.py", "--horizon", "25"),
        r"Example: badush .* It looks steady",
        r"Example: ntds .* It is getting better.* in the next 25 days",
        r"DelayedSShapedProcess 165\.8 ",
    )


def test_quickstart_passes_its_flags_to_the_command(run):
    Path("log.csv").write_text("week;so far\n1;5\n2;10\n3;15\n4;20")
    options = ["--time", "0", "--count", "so far", "--cumulative", "--horizon", "2"]
    assert_prints(run("quickstart.py", "log.csv", *options), r"rate 5 ", "next 2 ")


PAPERS = {
    "exponential_process": [
        r"Laplace test: 0\.498",
        r"firefly 1\.7677 0\.0001 \S+ 228\.3\d* 0\.8971\d* 0\.7674",
        r"PSO 1\.9153 0\.0444 \S+ 43\.0\d* inf 0\.7932",
        r"likelihood 0\.407692 0 -100\.554 53 \S+ boundary",
        r"firefly on MPE (\S+ ){4}0\.43642",
    ],
    "gompertz_process": [r"log-likelihood -346\.77645", r"25\.00 times formula \(18\)"],
    "generalized_goel": [
        r"paper's MMLE (\S+ ){3}-81\.4089",
        r"as in \(9\) 0 in c, as in \(10\) 142\.\d+ in c, from \(7\) 0 ",
    ],
    "alpha_series": [
        r"least squares -0\.433217 ",
        r"least squares 0\.065327\d 2\.98366 4\.27662 \S+ 1\.35158",
        r"pso on MAE (\S+ ){4}1\.28302",
    ],
    "gamma_lifetime": [
        r"data 1 29 0\.1164 0\.2457 0\.7847 0\.2457 0\.784",
        r"data 2, PSO (\S+ ){3}98\.1324 98\.1324",
        r"default (\S+ ){5}unbounded",
    ],
}


@pytest.mark.parametrize("paper", PAPERS)
def test_paper(run, paper):
    printed = run(f"papers/{paper}.py", "--quick", "--figure", "figure.svg")
    assert_prints(printed, *PAPERS[paper])
    assert "<path" in Path("figure.svg").read_text()


def test_readme_picture(monkeypatch):
    saved = []
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *_, **__: saved.append(figure)
    )
    monkeypatch.setattr(sys, "argv", ["readme_picture.py"])
    runpy.run_path(str(EXAMPLES / "readme_picture.py"), run_name="__main__")
    lines = {line.get_label(): line for line in saved[0].axes[0].lines}
    assert lines["Later failures"].get_xydata()[[0, -1]].tolist() == [
        [337, 27],
        [849, 34],
    ]
    # A maximum likelihood fit expects the 26 failures that came by day 250.
    for name in ("ExponentialProcess", "DelayedSShapedProcess"):
        assert np.interp(250, *lines[name].get_data()) == pytest.approx(26, rel=1e-3)


def covers(model, name, truth):
    _, lower, upper = model.confidence_intervals().loc[name]
    return lower < truth < upper


# What each script of the gallery says, as a check on its variables.
GALLERY = {
    "alpha_series": lambda v: (
        v.models[0].confidence_intervals().at["alpha", "upper"] < 0
    ),
    "backtest": lambda v: len(v.trials) == 6 and v.trials["covered"].sum() >= 5,
    "boosting": lambda v: 3 < np.ptp(v.ax.lines[0].get_ydata()) < 4,
    "exponential_process": lambda v: (
        v.model.params_ == pytest.approx({"alpha": 53 / 130, "beta": 0})
    ),
    "failure_modes": lambda v: (
        v.modes.mode_summary().at["seal", "trend"] == "worsening"
    ),
    "gamma_lifetime": lambda v: covers(v.models[0], "location", 50),
    "generalized_goel": lambda v: (
        v.models[0].mean_value(550) < v.models[1].mean_value(550)
    ),
    "gompertz_process": lambda v: covers(v.model, "b", 0.02),
    "pipeline_change": lambda v: covers(v.pipeline[-1], "after", np.log(0.3)),
    "reliability_growth": lambda v: (
        v.model.shape_ == pytest.approx(18 / np.log(1000 / np.array(v.hours)).sum())
    ),
    # For the true Weibull the best age is 503.
    "replacement": lambda v: v.decision.lower < 503 < v.decision.upper,
    "season": lambda v: abs(v.model.peak_ - 295) < 30,
    "solver_tuning": lambda v: (
        [m.log_likelihood_ for m in v.models.values()]
        == pytest.approx([-81.4089] * 3, abs=1e-3)
    ),
    # All 41 engines were observed for a year, in which they had 25 replacements.
    "spares": lambda v: (
        v.model.confidence_band(365).iat[0, 0] == pytest.approx(25 / 41)
    ),
    "warranty": lambda v: 0 < v.forecast["upper"].max() < v.chart["shipped"].sum() / 4,
    "worst_systems": lambda v: v.model.confidence_intervals().at["treat", "upper"] < 0,
}


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")
@pytest.mark.parametrize(
    "script", sorted(EXAMPLES.glob("plot_*.py")), ids=lambda p: p.stem
)
def test_gallery(script, monkeypatch):
    name = script.stem.removeprefix("plot_")
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    variables = SimpleNamespace(**runpy.run_path(str(script)))
    pyplot.close("all")
    assert GALLERY[name](variables)
    assert all(ax.has_data() for ax in variables.figure.axes)
    assert (EXAMPLES.parent / "docs" / "images" / f"{name}.png").exists()


def test_tour(capsys):
    cells = json.loads((EXAMPLES / "tour.ipynb").read_text(encoding="utf-8"))["cells"]
    pyplot.switch_backend("agg")
    names = {}
    try:
        for cell in cells:
            if cell["cell_type"] == "code":
                assert cell["outputs"] == [] and cell["execution_count"] is None
                exec("".join(cell["source"]), names)
    finally:
        pyplot.close("all")
    assert_prints(capsys.readouterr().out, r"Laplace -2\.45", r"fails by 3137 hours")
    assert names["table"].index[0] == "DelayedSShapedProcess"
