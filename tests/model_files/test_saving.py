import datetime
import json
import os
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import sklearn_nhpp as nh
from sklearn_nhpp import event_table, load_model, save_model
from sklearn_nhpp._model_files import files, values
from sklearn_nhpp._models.catalog import BUILT_IN_MODELS
from sklearn_nhpp.datasets import load_generator_fans, load_ntds, load_valve_seats
from sklearn_nhpp.exceptions import NHPPWarning
from sklearn_nhpp.solvers import MLEPSO, PSO, Firefly, LeastSquares, Newton
from tests.conformance.models import LogLogisticProcess, fitted, truth

CONSTANT = nh.HomogeneousPoissonProcess
TIMES = [4.1, 9.3, 9.3, 17.0, 22.6, 31.9, 47.2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def fit(model, X, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(X, **arguments)


def reloaded(model, path):
    save_model(model, path)
    return load_model(path)


def assert_twins(model, loaded):
    assert type(loaded) is type(model)
    assert vars(loaded).keys() == vars(model).keys()
    for name in vars(model).keys() - {"_fit", "solver", "baseline_"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name), name)
    if hasattr(model, "baseline_"):
        assert loaded.baseline_.params_ == model.baseline_.params_
    assert list(loaded.params_) == list(model.params_)
    t = np.array([0.1, 0.7, 1.2]) * (model.end_ or 50)
    for ask in (
        lambda m: m.mean_value(t),
        lambda m: m.hazard(t),
        lambda m: m.reliability(t / 20, start=t),
        lambda m: m.score_samples(m.end_ + t),
        lambda m: m.sample(end=t[1], random_state=0).to_numpy(),
    ):
        np.testing.assert_array_equal(ask(loaded), ask(model))


@pytest.mark.parametrize("make", [fitted, truth])
@pytest.mark.parametrize(
    "model_class", [m for m in BUILT_IN_MODELS if m is not nh.SeasonalProcess]
)
def test_every_model_comes_back_bit_for_bit(model_class, make, path):
    model = make(model_class)
    assert_twins(model, reloaded(model, path))


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (nh.GeneralizedGoelProcess(), load_valve_seats()),
        (nh.GeneralizedGoelProcess(), load_ntds()["stop"].to_numpy() * 1e250),
        (nh.ExponentialProcess(), event_table([5, 10, 20], counts=[7, 3, 2])),
        (nh.PowerLawProcess(bounds={"shape": (1, None)}), load_ntds().iloc[::-2]),
        (nh.AlphaSeriesProcess("ls", distribution="weibull"), TIMES),
        (nh.GeometricProcess(distribution="exponential"), TIMES),
        (nh.GammaLifetime(), load_generator_fans()),
        (nh.GammaLifetime(bounds={"location": (None, np.inf)}), [9, 12, 14, 15, 21]),
    ],
)
def test_limit_cases_bounds_and_every_kind_of_data_come_back(model, X, path):
    assert_twins(fit(model, X), reloaded(model, path))
    json.loads(path.read_bytes(), parse_constant=pytest.fail)


@pytest.mark.parametrize("model", [nh.PowerLawProcess(), nh.RenewalProcess()])
def test_a_loaded_model_gives_the_same_intervals_and_forecasts(model, path):
    loaded = reloaded(fit(model, TIMES, end=55), path)
    bootstrap = {"n_resamples": 10, "random_state": 0, "progress": False}
    for ask in (
        lambda m: m.confidence_intervals(),
        lambda m: m.confidence_intervals(0.8, "bootstrap", **bootstrap),
        lambda m: m.forecast(10),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(model), check_exact=True)
    assert json.loads(path.read_bytes())["fit"]["data"] == {"times": TIMES, "end": 55}


@pytest.mark.parametrize(
    "solver",
    [
        "firefly",
        Newton(tol=1e-6),
        LeastSquares(),
        PSO("mpe", np.int64(7), 3, inertia=(0.9, 0.4), draw=np.float32(0.5)),
        Firefly(max_iter=3),
        MLEPSO(n_particles=5),
    ],
)
def test_solvers_come_back(solver, path):
    model = fit(CONSTANT(solver, random_state=np.int64(4)), TIMES)
    loaded = reloaded(model, path)
    assert type(loaded.solver) is type(solver)
    assert {**loaded.get_params(), "solver": 0} == {**model.get_params(), "solver": 0}
    assert fit(loaded, TIMES).rate_ == model.rate_


def fleet(names):
    table = event_table([3, 8, 5, 9], system=[0, 0, 1, 1], end=12)
    return table.assign(system=pd.Series(names).take(table["system"]).array)


@pytest.mark.parametrize(
    "names",
    [
        ['Pumpe ü\n"1"', "nan"],
        ["2024-01-01", "7"],
        [2**62 + 1, -3],
        [0.1, 2.0],
        [True, False],
        np.array([1, "1"], dtype=object),
        np.array([2**62 + 1, 0.5], dtype=object),
        pd.Categorical(["b", "a"]),
        pd.array([5, 4], dtype="Int64"),
        [datetime.date(2024, 2, 29), datetime.date(1999, 1, 1)],
        pd.to_datetime([1, 10**18]),
        pd.date_range("2024-03-30", periods=2, freq="2D", tz="Europe/Berlin", unit="s"),
        pd.to_datetime(["2024-01-01T00:00+05:30", "2024-01-02T00:00+05:30"]),
    ],
)
def test_system_names_come_back(names, path):
    model = CONSTANT().fit(fleet(names))
    found, expected = (
        m._fit.events.to_frame()["system"].tolist()
        for m in (reloaded(model, path), model)
    )
    assert found == expected
    assert list(map(str, found)) == list(map(str, expected))


@pytest.mark.parametrize(
    "names", [[("a", 1), ("b", 2)], [1.0, np.inf], pd.to_timedelta([1, 2], "D")]
)
def test_other_system_names_are_refused(names, path):
    with pytest.raises(ValueError, match="cannot hold the system name"):
        save_model(CONSTANT().fit(fleet(names)), path)


def test_a_generator_is_saved_as_none_with_a_warning(path):
    model = CONSTANT(random_state=np.random.default_rng(0)).fit(TIMES)
    with pytest.warns(NHPPWarning, match="holds None"):
        assert reloaded(model, path).random_state is None


@pytest.mark.parametrize("distribution", ["weibull", "exponential", "nonsense"])
def test_a_distribution_changed_after_the_fit_is_refused(distribution, path):
    model = pickle.loads(pickle.dumps(fitted(nh.RenewalProcess)))
    with pytest.raises(ValueError, match="those of the gamma distribution"):
        save_model(model.set_params(distribution=distribution), path)
    assert_twins(model.set_params(distribution="gamma"), reloaded(model, path))


def test_other_changed_settings_leave_the_fit_as_it_was(path):
    model = nh.PowerLawProcess(bounds={"shape": (1, 1)}).fit(TIMES)
    loaded = reloaded(model.set_params(bounds=None, solver="ls"), path)
    assert_twins(model, loaded)
    assert (loaded.solver, loaded._fit.objective) == ("ls", "likelihood")


class OwnSolver(Newton):
    pass


def edited():
    model = CONSTANT().fit(TIMES)
    model.params_["rate"] *= 2
    return model


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: truth(LogLogisticProcess), "subclass needs its code"),
        (lambda: type(CONSTANT.__name__, (CONSTANT,), {})().fit(TIMES), "subclass"),
        (lambda: make_pipeline(CONSTANT()).fit(TIMES), "last step"),
        (lambda: "model.json", "model comes first"),
        (lambda: CONSTANT(OwnSolver()).fit(TIMES), "own solvers"),
        (lambda: CONSTANT().fit(TIMES).set_params(bounds=3), "bounds must map"),
        (lambda: CONSTANT().fit(TIMES).set_params(solver__tol=np.nan), "tol=nan"),
        (edited, "would not load: params.rate"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(make, message, path):
    path.write_text("old")
    with pytest.raises(ValueError, match=message):
        save_model(make(), path)
    assert path.read_text() == "old"


def test_an_unfitted_model_is_refused(path):
    with pytest.raises(NotFittedError):
        save_model(CONSTANT(), path)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("error", [OSError(28, "No space"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_no_other(
    step, error, path, monkeypatch
):
    def fail(*_):
        raise error

    path.write_text("old")
    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(os, step, fail)
        save_model(truth(CONSTANT), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_are_kept(path):
    path.touch(0o600)
    link = path.with_name("current.json")
    link.symlink_to(path)
    save_model(truth(CONSTANT), link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert load_model(str(path)).params_ == truth(CONSTANT).params_


def test_bad_paths_are_named(tmp_path):
    for use in (load_model, lambda path: save_model(truth(CONSTANT), path)):
        with pytest.raises(FileNotFoundError, match="model.json"):
            use(tmp_path / "absent" / "model.json")
        with pytest.raises(ValueError, match="is a folder"):
            use(tmp_path)
        with pytest.raises(ValueError, match="path must be"):
            use(None)


def test_sizes_are_limited(path, monkeypatch):
    save_model(fitted(CONSTANT), path)
    monkeypatch.setattr(files, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="limit of 100"):
        load_model(path)
    with pytest.raises(ValueError, match="limit of 100"):
        save_model(fitted(CONSTANT), path)
    monkeypatch.setattr(values, "_MAX_ROWS", 5)
    with pytest.raises(ValueError, match="rows, above"):
        save_model(fitted(CONSTANT), path)
