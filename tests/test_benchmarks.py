"""The benchmarks that need no other package still run; no time is asserted."""

import importlib
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

BENCHMARKS = Path(__file__).resolve().parents[1] / "examples" / "benchmarks"


@pytest.mark.parametrize(
    ("part", "row"),
    [
        ("scale", "| `GammaLifetime` |"),
        ("overheads", "| False |"),
        ("reading", "| ISO dates |"),
        ("report", "| one system |"),
    ],
)
def test_quick_run(part, row, monkeypatch, capsys):
    monkeypatch.syspath_prepend(BENCHMARKS)
    importlib.import_module(part).run(quick=True)
    assert row in capsys.readouterr().out
