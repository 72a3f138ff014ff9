import pytest

from sklearn_nhpp._report import analysis


@pytest.fixture
def only(monkeypatch):
    """Leave out the slow work of the sections that a test does not read."""
    every_step = analysis._steps

    def keep(*sections):
        def steps(*arguments):
            found = every_step(*arguments).items()
            return {key: step for key, step in found if key in ("data", *sections)}

        monkeypatch.setattr(analysis, "_steps", steps)

    return keep


@pytest.fixture
def no_backtest(monkeypatch):
    monkeypatch.setattr(analysis.forecast, "_add_track_record", lambda *_: None)
