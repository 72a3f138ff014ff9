import pytest

from sklearn_nhpp._report import analysis

_PARTS = {
    "trend": "judge_trend",
    "forecast": "look_ahead",
    "systems": "compare_systems",
    "models": "rank_models",
}


@pytest.fixture
def only(monkeypatch):
    """Leave out the slow work of the sections that a test does not read."""

    def keep(*sections):
        for key in _PARTS.keys() - sections:
            monkeypatch.setattr(analysis, _PARTS[key], lambda *_: None)

    return keep
