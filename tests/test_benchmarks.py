"""The studies and timings run at a small size, and the docs quote their commands."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BENCHMARKS = ROOT / "benchmarks"
STUDIES = sorted({path.name for path in BENCHMARKS.glob("*.py")} - {"run.py"})
# `fits` and `repair` only time other packages beside ours.
TIMINGS = sorted(
    {path.stem for path in BENCHMARKS.glob("speed/[!_]*.py")}
    - {"timing", "fits", "repair"}
)
RUNNER = runpy.run_path(str(BENCHMARKS / "run.py"))


def test_the_runner_finds_every_study_in_the_docs():
    commands = RUNNER["quoted_commands"](RUNNER["PAGES"])
    scripts = {arguments[0].removeprefix("benchmarks/") for arguments in commands}
    assert scripts == {*STUDIES, "speed"}
    placeholders = [c for c in commands if re.search(r"\[| [A-Z]+( |$)", " ".join(c))]
    assert placeholders == []


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_study_prints_its_figures(study, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setattr(sys, "argv", [study, "--quick"])
    runpy.run_path(str(BENCHMARKS / study), run_name="__main__")
    assert len(re.findall(r"\d+", capsys.readouterr().out)) >= 10


@pytest.mark.slow
@pytest.mark.parametrize("part", TIMINGS)
def test_timing_prints_a_table(part, monkeypatch, capsys):
    monkeypatch.syspath_prepend(BENCHMARKS / "speed")
    importlib.import_module(part).run(quick=True)
    assert re.search(r"---:?\|\n\|.*\d", capsys.readouterr().out)
