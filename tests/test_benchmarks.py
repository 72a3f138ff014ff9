"""The studies and timings run at a small size, and the docs quote their commands."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BENCHMARKS = ROOT / "benchmarks"
SHARE = r"\d+\.\d"
# A line of each study's quick run: a sure result, or else the row that the docs quote.
STUDIES = {
    "assumption_checks.py": r"wrong \| a trend of shape 2 .* 100\.0 \|",
    "calendar_tests.py": rf"unlike systems( +{SHARE}){{5}}",
    "calibration.py": rf"size +Poisson, time-ended +1( +{SHARE}){{4}}",
    "cost_coverage.py": rf"20 +0\.5( +{SHARE}){{2}}",
    "fleet_coverage.py": rf"frailty_variance +{SHARE}",
    "forecast_scaling.py": r"shocks, 100 systems: \d+\.\d+ s",
    "forecast_trials.py": r"30 unlike systems, 1 runs: % covered \[ *\d",
    "gamma_accuracy.py": r"shape 0\.6: 100% of samples have no maximum",
    "interval_coverage.py": r"HomogeneousPoisson \| 15 \| 5 \| rate .* \| 0 \|",
    "late_entry.py": rf"500 to 1500 \| 250( \| {SHARE}){{4}}",
    "lifetime_coverage.py": rf"Weibull, 50 failures; .* B10 {SHARE}%",
    "log_checks.py": r"constant rate \(2\) +0\.0+ ",
    "poisson_coverage.py": rf"mtbf: time-ended.* crow {SHARE}%",
    "reader_advice.py": r"\| all .* \| 0\.0% \|\n",
    "regressor.py": r"linear +2\.\d+ .*\nboosted +1\.\d+ ",
    "repair_coverage.py": rf"q {SHARE}%, q_maintenance {SHARE}%",
    "rounded_times.py": rf"constant rate \| mu \| 1( \| {SHARE}){{2}}",
    "seasonality.py": rf"a step by a factor of 3( +{SHARE}){{4}}",
    "solver_reliability.py": r"Firefly reaches the mpe 0\.43643 on Badush: 1",
    "user_models.py": r"TwoWeibulls: found 1 of 1, .* missed in silence 0",
    "warranty_coverage.py": rf"limited: 30% of 200.* fraction {SHARE}%",
}
# `fits` and `repair` only time other packages beside ours.
TIMINGS = sorted(
    {path.stem for path in BENCHMARKS.glob("speed/[!_]*.py")}
    - {"timing", "fits", "repair"}
)
RUNNER = runpy.run_path(str(BENCHMARKS / "run.py"))


def test_the_runner_finds_every_study_in_the_docs():
    commands = RUNNER["quoted_commands"](RUNNER["PAGES"])
    scripts = {arguments[0].removeprefix("benchmarks/") for arguments in commands}
    papers = {script for script in scripts if script.startswith("examples/papers/")}
    assert len(papers) == 5
    present = {path.name for path in BENCHMARKS.glob("*.py")} - {"run.py"}
    assert scripts - {"speed", *papers} == present == set(STUDIES)
    placeholders = [c for c in commands if re.search(r"\[| [A-Z]+( |$)", " ".join(c))]
    assert placeholders == []


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_study_prints_its_figures(study, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setattr(sys, "argv", [study, "--quick"])
    runpy.run_path(str(BENCHMARKS / study), run_name="__main__")
    assert re.search(STUDIES[study], capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("part", TIMINGS)
def test_timing_prints_a_table(part, monkeypatch, capsys):
    monkeypatch.syspath_prepend(BENCHMARKS / "speed")
    importlib.import_module(part).run(quick=True)
    assert re.search(r"---:?\|\n\|.*\d", capsys.readouterr().out)
