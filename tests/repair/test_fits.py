"""The fit is the highest maximum, and its status is true."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import sklearn_nhpp as nh
from sklearn_nhpp import ImperfectRepairProcess as Model
from sklearn_nhpp.exceptions import (
    AssumptionWarning,
    BoundaryWarning,
    DataWarning,
    UnboundedWarning,
)
from sklearn_nhpp.solvers import PSO
from tests.repair.reference import KINDS, q_grid, row_terms, scan, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)
OPEN = {"bounds": {"q": (0, 50)}}
PLANNED = {"maintenance": "pm"}


def record(seed, kind="kijima1", shape=3.0, q=0.3, end=5, **options):
    return simulate(np.random.default_rng(seed), kind, shape, q, end, **options)


@pytest.mark.parametrize(
    ("name", "kind", "settings", "params", "log_likelihood"),
    [
        ("amc_ambassador", 1, {}, [165.7930, 3.101860, 0.101878], -91.995911),
        ("amc_ambassador", 2, {}, [263.5322, 3.582881, 0.754207], -92.677775),
        ("halfbeak", 1, {}, [3.648872, 3.115743, 0.408973], 29.635730),
        ("halfbeak", 2, {}, [5.447256, 2.760310, 1], 28.464819),
        ("halfbeak", 2, OPEN, [4.172326, 2.119459, 1.016644], 30.636703),
        (
            "offroad_engines",
            1,
            PLANNED,
            [16040.82, 2.662716, 0.456308, 0.106445],
            -2110.964927,
        ),
        (
            "offroad_engines",
            2,
            PLANNED,
            [16240.24, 2.649683, 0.523752, 0.169784],
            -2112.409089,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*end=")
def test_reference_values(reference, name, kind, settings, params, log_likelihood):
    X = reference(name)
    model = Model(kind=f"kijima{kind}", **settings).fit(X)
    assert list(model.params_.values()) == pytest.approx(params, rel=1e-4)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)
    assert model.score(X) == pytest.approx(log_likelihood, abs=1e-5)
    assert model.status_ == ("boundary" if params[2] == 1 else "optimum")


@pytest.mark.slow
def test_no_scan_of_q_finds_a_higher_likelihood():
    grid, n_with_two_maxima = q_grid(50), 0
    for seed in range(24):
        shape, end = [(0.7, 90), (1.0, 25), (1.3, 14), (3.0, 4)][seed % 4]
        q, kind = [0.0, 0.3, 1.0][seed % 3], KINDS[seed // 12]
        X = record(seed, kind, shape, q, end, n_systems=1 + seed % 5 // 4)
        model, profile = Model(kind=kind).fit(X), scan(X, kind, grid)
        assert model.log_likelihood_ >= profile.max() - 1e-6
        terms = row_terms(X, kind, **model.params_)
        np.testing.assert_allclose(model.score_samples(X), terms, atol=1e-8)
        assert model.log_likelihood_ == pytest.approx(terms.sum())
        steps = np.diff(profile)
        rises = np.r_[True, steps[abs(steps) > 1e-6] > 0, False]
        n_with_two_maxima += (rises[:-1] & ~rises[1:]).sum() > 1
    assert n_with_two_maxima >= 6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [0.8, 2.5])
def test_no_scan_of_both_effects_finds_a_higher_likelihood(kind, shape):
    X = record(1, kind, shape, 0.5, 6, n_systems=3, every=1.7, q_maintenance=0.1)
    model, grid = Model(kind=kind, maintenance="maintenance").fit(X), q_grid(10)
    best = scan(X, kind, grid[:, None] + 0 * grid, grid).max()
    assert model.log_likelihood_ >= best - 1e-6
    shuffled = X.sample(frac=1, random_state=0)
    terms = row_terms(X, kind, **model.params_)[shuffled.index]
    np.testing.assert_allclose(model.score_samples(shuffled), terms, atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "shape"), [("kijima1", 2.0), ("kijima2", 1.02), ("kijima1", 0.7)]
)
def test_a_long_record_loses_no_maximum_to_the_sample_that_is_scanned(kind, shape):
    truth = Model.from_params(kind=kind, scale=1, shape=shape, q=0.4)
    X = truth.sample(n_events=20, n_systems=40, random_state=0)
    model = Model(kind=kind).fit(X)
    assert model.log_likelihood_ >= scan(X, kind, q_grid(20)).max() - 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:.*gaps (is|are) 0")
@pytest.mark.parametrize("has_ties", [False, True])
def test_the_ends_of_q_are_the_renewal_process_and_the_power_law(kind, has_ties):
    X = record(0, n_systems=2)
    if has_ties:
        rows = X.loc[sorted([*X.index, 3, 9])]
        X = nh.event_table(rows["stop"], system=rows["system"], event=rows["event"])
    t = np.array([0.4, 2.0, 7.0])
    for q, peer in (
        (0, nh.RenewalProcess(distribution="weibull").fit(X)),
        (1, nh.PowerLawProcess().fit(X)),
    ):
        model = Model(kind=kind, bounds={"q": (q, q)}).fit(X)
        assert model.aic_ == pytest.approx(peer.aic_, abs=1e-7)
        for curve in ("mean_value", "intensity", "hazard"):
            expected = getattr(peer, curve)(t)
            assert getattr(model, curve)(t) == pytest.approx(expected, rel=1e-4)
        assert model.reliability(0.1, t) == pytest.approx(peer.reliability(0.1, t))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("q", "peer"), [(0, "RenewalProcess"), (1, "PowerLawProcess")])
def test_a_limit_case_survives_a_change_of_unit_and_of_last_digits(kind, q, peer):
    # The gaps grow a little, or shrink by more than any q up to 1 explains.
    growing = nh.event_table(np.cumsum([5, 6, 4.5, 5.5, 6.2, 5.1, 6.6, 5.9, 6.4]))
    X, rng = (
        record(0, q=4, end=1.3, n_systems=8) if q else growing,
        np.random.default_rng(0),
    )
    for unit in (1, 1e-7, 3600 / 7, 1e11):
        nudge = 1 + rng.integers(-3, 4, len(X)) * np.finfo(float).eps
        rows = {"system": X["system"], "event": X["event"]}
        with pytest.warns(BoundaryWarning, match=f"q is {q}.*{peer}"):
            model = Model(kind=kind).fit(
                nh.event_table(X["stop"] * unit * nudge, **rows)
            )
        assert (model.q_, model.status_) == (q, "boundary")


def test_a_tie_and_a_near_tie_fit_alike_and_say_so():
    times = np.array([3, 5.5, 5.5, 8.1, 9.9, 12.4, 13.1, 15.6])
    fits = []
    for nudge in (0, 2e-15):
        with pytest.warns(DataWarning, match="1 of the gaps is 0.*up to 0.35"):
            fits.append(Model().fit(times + nudge * (np.arange(8) == 2)))
    assert fits[0].params_ == pytest.approx(fits[1].params_, rel=1e-6)


@pytest.mark.parametrize(("kind", "q"), [("kijima1", 2.5), ("kijima2", 1.15)])
def test_bounds_open_q_upward(kind, q):
    truth = Model.from_params(kind=kind, scale=1, shape=2.5, q=q)
    X = truth.sample(n_events=8, n_systems=40, random_state=0)
    assert Model(kind=kind).fit(X).q_ == 1
    model = Model(kind=kind, bounds={"q": (0, None)}).fit(X)
    assert model.status_ == "optimum"
    assert model.log_likelihood_ >= scan(X, kind, np.linspace(1, 2 * q, 30)).max()
    with pytest.warns(BoundaryWarning, match="q is held at its bound 1.05"):
        assert Model(kind=kind, bounds={"q": (0, 1.05)}).fit(X).q_ == 1.05


def test_a_fixed_shape_or_scale_gives_the_best_of_the_rest():
    X, grid = record(2), q_grid(40)
    model = Model(bounds={"shape": (2, 2)}).fit(X)
    best = scan(X, "kijima1", grid, shape=2).max()
    assert best - 1e-6 <= model.log_likelihood_ < best + 0.01
    model = Model(bounds={"scale": (1.4, 1.4)}).fit(X)
    shapes = np.linspace(2, 5, 60)[:, None, None]
    best = row_terms(X, "kijima1", 1.4, shapes, grid).sum(axis=-1).max()
    assert best <= model.log_likelihood_ < best + 0.05


def test_a_shape_of_one_leaves_q_untold():
    X = record(0, shape=1, end=60)
    with pytest.warns(AssumptionWarning, match="q says nothing about the repairs"):
        summary = Model().fit(X).summary()
    assert summary.parameters.loc["q", ["lower", "upper"]].tolist() == [0, 1]
    assert summary.facts["Repairs"].startswith("Cannot be told")
    with pytest.warns(UnboundedWarning, match="every q fits equally well"):
        model = Model(bounds={"shape": (1, 1)}).fit(X)
    constant = nh.HomogeneousPoissonProcess().fit(X)
    assert model.log_likelihood_ == pytest.approx(constant.log_likelihood_)


@pytest.mark.parametrize("kind", KINDS)
def test_failures_at_one_virtual_age_have_no_maximum(kind):
    times = [8, 12, 14, 15] if kind == "kijima1" else [8, 12, 16, 20]
    with pytest.warns(UnboundedWarning, match="without bound"):
        model = Model(kind=kind).fit(times)
    assert model.q_ == pytest.approx(0.5, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*did not end in a failure")
@pytest.mark.parametrize("solver", ["ls", "mle-pso", PSO("mae", 12, max_iter=60)])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_other_solvers_come_near_the_likeliest_effects(solver):
    X = record(0, "kijima2", 6.0, 0.6, 12, n_systems=2, every=2.3, q_maintenance=0.2)
    model = Model(solver, kind="kijima2", maintenance="maintenance", random_state=0)
    likeliest = clone(model).set_params(solver="newton").fit(X)
    assert model.fit(X).params_ == pytest.approx(likeliest.params_, rel=0.1, abs=0.1)


@pytest.mark.parametrize(("seed", "shape", "end"), [(3, 3.0, 4), (5, 1.3, 14)])
def test_the_interval_of_q_is_that_of_a_scan(seed, shape, end):
    X, grid = record(seed, "kijima2", shape, 0.8, 2 * end), np.linspace(0, 1, 401)
    model, n = Model(kind="kijima2").fit(X), X["event"].sum()
    drop = n * np.log1p(stats.t.ppf(0.975, n - 3) ** 2 / (n - 3)) / 2
    inside = grid[scan(X, "kijima2", grid) >= model.log_likelihood_ - drop]
    limits = model.confidence_intervals().loc["q", ["lower", "upper"]]
    assert limits.tolist() == pytest.approx(inside[[0, -1]], abs=0.003)


def test_the_interval_spans_a_second_maximum_beyond_a_valley(reference):
    X, grid = nh.event_table(reference("halfbeak")), np.linspace(0, 1, 1001)
    model, n, level = Model(kind="kijima2").fit(X), 71, 0.98
    drop = n * np.log1p(stats.t.ppf((1 + level) / 2, n - 3) ** 2 / (n - 3)) / 2
    inside = grid[scan(X, "kijima2", grid) >= model.log_likelihood_ - drop]
    assert np.diff(inside).max() > 0.005
    assert scan(X, "kijima2", grid[:980]).max() == pytest.approx(26.1457, abs=1e-3)
    limits = model.confidence_intervals(level).loc["q", ["lower", "upper"]]
    assert limits.tolist() == pytest.approx(inside[[0, -1]], abs=0.001)


def test_an_overflowing_system_spoils_no_other():
    model = Model.from_params(kind="kijima2", scale=1, shape=1.5, q=50)
    short = nh.event_table([0.5, 0.6, 0.62]).assign(system=1)
    both = pd.concat([nh.event_table(np.arange(1.0, 300)), short], ignore_index=True)
    assert model.score_samples(both)[-3:] == pytest.approx(model.score_samples(short))
