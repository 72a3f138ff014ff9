"""The examples run, at a small size, and print the values that the docs quote."""

import json
import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import image, pyplot

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
OWN_TESTS = {"quickstart.py", "readme_picture.py"}
OTHER_SCRIPTS = sorted({path.name for path in EXAMPLES.glob("*.py")} - OWN_TESTS)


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


@pytest.fixture
def quickstart(run, monkeypatch):
    """Run the quickstart, with matplotlib out of reach, on a file of these lines."""
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)

    def analyse(lines=None, *options):
        if lines is None:
            return run("quickstart.py", *options)
        Path("log.csv").write_text("\n".join(lines))
        return run("quickstart.py", "log.csv", *options)

    return analyse


def assert_prints(printed, *patterns):
    for pattern in patterns:
        assert re.search(pattern, printed), f"{pattern!r} is not in: {printed}"


def test_quickstart_analyses_the_bundled_data(quickstart):
    printed = quickstart()
    assert "Note:" not in printed
    assert_prints(
        printed,
        r"Laplace test 0\.26, p = 0\.79: no clear trend",
        r"ExponentialProcess -100\.55 205\.11 \S+ \S+ boundary",
        r"status DelayedSShapedProcess -80\.92 165\.84",
        r"a 27\.492 ",
        # a (1 + b t) exp(-b t) falls by this much from day 250 to day 275.
        r"in the next expected lower upper 25 0\.477 ",
    )


def test_quickstart_reads_counts(quickstart):
    lines = ["week;so far", "1;5", "2;10", "3;15", "4;20"]
    options = ["--time", "0", "--count", "so far", "--cumulative", "--horizon", "2"]
    printed = quickstart(lines, *options)
    assert_prints(printed, r"rate 5 ", r"in the next expected lower upper 2 10 ")


def test_quickstart_reads_a_fleet_of_dates(quickstart):
    lines = ["pump,date", "A,04/01/2024", "B,06/01/2024", "A,09/01/2024"]
    options = ["--system", "pump", "--start", "2024-01-01", "--end", "2024-01-11"]
    with pytest.raises(SystemExit, match="--dayfirst or --no-dayfirst"):
        quickstart(lines, *options)
    printed = quickstart(lines, *options, "--dayfirst")
    assert_prints(printed, r"3 failures on 2 systems .* 0 to 10 ", r"of all systems")


def test_quickstart_reads_lifetimes(quickstart):
    lines = ["hours,state", "10,dud", "200,fine", "35,dud", "150,dud", "5,fine"]
    options = ["--lifetime", "hours", "--event", "state", "--horizon", "400"]
    printed = quickstart(lines, *options, "--flags", "dud=1", "--flags", "fine=0")
    # Three failures in 400 hours: an exponential life survives 400 with exp(-3).
    assert_prints(printed, r"Not tested", r"age estimate lower upper 400 0\.04979 ")


def test_quickstart_says_how_it_read_one_system(quickstart):
    lines = ["time,event", "122,1", "244,1", "214,1"]
    said = r"Read as one system, with 3 failures up to age 244; .* --lifetime COLUMN"
    assert_prints(quickstart(lines), said)
    assert "one system" not in quickstart(lines, "--lifetime", "time")


def test_quickstart_does_not_blame_the_file_for_a_closed_pipe(quickstart, monkeypatch):
    class ClosedPipe:
        def write(self, text):
            raise BrokenPipeError

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", ClosedPipe())
        with pytest.raises(SystemExit) as stopped:
            quickstart(["time", "3", "9"])
        sys.stdout.close()
    assert stopped.value.code == 1


@pytest.mark.parametrize(
    "lines, options, message",
    [
        (None, ["absent.csv"], "Error: cannot read absent.csv"),
        (["time", "3", "soon", "9"], [], "(?i)Error: .*row 3"),
        (["time,event", "3,0"], [], "Error: .*failure"),
    ],
)
def test_quickstart_stops_with_a_plain_message(quickstart, lines, options, message):
    with pytest.raises(SystemExit, match=message):
        quickstart(lines, *options)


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
    assert_prints(capsys.readouterr().out, r"Laplace -2\.45", r"fails by 3167 hours")
    assert names["table"].index[0] == "DelayedSShapedProcess"


@pytest.mark.parametrize("script", OTHER_SCRIPTS)
def test_study_prints_its_figures(run, script):
    printed = run(script, "--quick")
    assert len(re.findall(r"\d+", printed)) >= 10
