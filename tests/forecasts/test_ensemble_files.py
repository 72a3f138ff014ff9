import pytest

import sklearn_nhpp as nh
from sklearn_nhpp import EnsembleProcess, load_model, save_model
from sklearn_nhpp._model_files.fits import read_contents, write_contents
from sklearn_nhpp.datasets import load_badush, load_generator_fans, load_ntds
from sklearn_nhpp.exceptions import DataWarning

NAMED = {"<b>": nh.PowerLawProcess("pso"), 2: nh.HomogeneousPoissonProcess}


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (EnsembleProcess(), load_badush()),
        (EnsembleProcess(), nh.event_table([1, 2], counts=[3, 1])),
        (EnsembleProcess([nh.WeibullLifetime()]), load_generator_fans()),
        (EnsembleProcess(NAMED, {2: 1, "<b>": 3}, resolution=1), load_ntds()),
        (EnsembleProcess([("a", nh.PowerLawProcess())], n_jobs=1), [1.0, 2.5, 7]),
    ],
)
def test_a_loaded_ensemble_answers_as_the_saved_one(model, X, tmp_path):
    save_model(model.fit(X), tmp_path / "pool.json")
    loaded = load_model(tmp_path / "pool.json")
    assert loaded.forecast(50).equals(model.forecast(50))
    assert loaded.score(X) == model.score(X)
    assert str(loaded.summary()) == str(model.summary())
    assert loaded.weights_.tolist() == model.weights_.tolist()
    assert loaded.resolution_ == model.resolution_
    assert loaded.fit(X).weights_.tolist() == model.weights_.tolist()


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("weight", 0.4, "sum of the weights"),
        ("weight", "half", "weight must be"),
        ("name", [], "name must be text"),
        ("params", {"rate": 9.0}, r"members\[1\].*params.rate"),
        ("fit", None, "fit must be an object"),
    ],
)
def test_a_changed_member_is_noticed(field, value, message):
    contents = write_contents(EnsembleProcess().fit(load_ntds()))
    contents["fit"]["members"][1][field] = value
    with pytest.raises(ValueError, match=message):
        read_contents(contents)


@pytest.fixture(scope="module")
def dated():
    X = nh.event_table(nh.datasets.make_work_orders(), start="first", end="last")
    return EnsembleProcess().fit(X)


def calendar_member(contents):
    return next(m for m in contents["fit"]["members"] if m["model"] == "CalendarRate")


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("is_aligned_at_end", 0, "is_aligned_at_end must be a bool"),
        ("unlisted", 2, "state.unlisted"),
        ("seasons", [{"period": 7, "origin": 0, "factors": [2, 0]}], "above 0"),
        ("share_settings", [1.0], "4 share_settings"),
        ("prior", {}, "lacks the field"),
    ],
)
def test_a_damaged_calendar_state_is_named(dated, field, value, message):
    contents = write_contents(dated)
    calendar_member(contents)["state"][field] = value
    with pytest.raises(ValueError, match=message):
        read_contents(contents)


def test_a_calendar_member_that_answers_otherwise_draws_a_warning(dated):
    contents = write_contents(dated)
    calendar_member(contents)["state"]["prior"]["drift_median"] = 1.0
    with pytest.warns(DataWarning, match="no longer gives the parameters"):
        read_contents(contents)


def test_a_member_that_needs_code_is_refused(tmp_path):
    class Own(nh.PowerLawProcess):
        pass

    with pytest.raises(ValueError, match="Own, which needs its code"):
        save_model(EnsembleProcess([Own()]).fit(load_ntds()), tmp_path / "pool.json")
