"""The examples run, at a small size, and print the values that the docs quote."""

import json
import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import image, pyplot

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


def test_readme_picture(run):
    run("readme_picture.py", "new.png")
    committed = EXAMPLES.parent / "docs" / "images" / "ntds.png"
    assert image.imread("new.png").shape == image.imread(committed).shape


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
