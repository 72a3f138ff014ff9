"""A user's own solver and objective, SciPy's optimisers, and the papers' variants."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize, rosen
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV

import sklearn_nhpp as nh
from sklearn_nhpp import metrics
from sklearn_nhpp.datasets import load_badush, load_cgd, load_ntds
from sklearn_nhpp.exceptions import BoundaryWarning, NHPPWarning
from sklearn_nhpp.model_selection import ForwardSplit
from sklearn_nhpp.solvers import (
    MLEPSO,
    PSO,
    Firefly,
    Newton,
    Problem,
    SciPy,
    Solution,
    Solver,
)
from tests.conformance import models

GOEL_OKUMOTO = -82.69015  # The highest log-likelihood on NTDS, from scipy.
any_status = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")


class Evolution(Solver):
    """Differential evolution, as a user would write it."""

    def __init__(self, size=40, n_steps=200, objective="likelihood"):
        self.size = size
        self.n_steps = n_steps
        self.objective = objective

    def minimize(self, problem, random_state):
        points = problem.sample(self.size, random_state)
        losses = problem.loss(points)
        history = [losses.min()]
        for _ in range(self.n_steps):
            a, b, c = (random_state.permutation(points) for _ in range(3))
            trials = np.clip(a + 0.6 * (b - c), problem.lower, problem.upper)
            tried = problem.loss(trials)
            points[tried < losses] = trials[tried < losses]
            losses = np.minimum(losses, tried)
            history.append(losses.min())
        return Solution(points[losses.argmin()], history)


class Returns(Solver):
    def __init__(self, answer):
        self.answer = answer

    def minimize(self, problem, random_state):
        return self.answer(problem)


@any_status
@models.every_model
@pytest.mark.parametrize("solver", [Evolution(), SciPy()], ids=["user", "scipy"])
def test_reaches_newtons_fit_of_every_model(model, solver):
    best = models.fitted(model)
    fit = model(solver=solver, random_state=0).fit(models.series(model))
    assert fit.log_likelihood_ == pytest.approx(best.log_likelihood_, abs=1e-4)
    assert fit.status_ == best.status_


def test_evaluations_and_the_loss_curve_are_the_solvers_own():
    fit = nh.ExponentialProcess(Evolution(20, 80), random_state=0).fit(load_ntds())
    assert (fit.n_evaluations_, fit.n_iter_) == (20 * 81, 80)
    assert fit.loss_curve_[-1] == pytest.approx(-GOEL_OKUMOTO, abs=1e-5)
    assert (np.diff(fit.loss_curve_) <= 0).all()
    swarm = PSO(n_particles=30, max_iter=120, tol=0)
    fit = nh.ExponentialProcess(swarm, random_state=0).fit(load_ntds())
    assert fit.n_evaluations_ == 30 * 121
    assert nh.PowerLawProcess().fit(load_ntds()).n_evaluations_ == 1
    # Newton's grid of 13 by 13 counts too.
    assert 169 < nh.GeneralizedGoelProcess().fit(load_ntds()).n_evaluations_ < 400


def test_a_claimed_loss_is_not_trusted():
    boast = Returns(lambda problem: Solution(problem.upper / 10, [0.0, -1e9]))
    with pytest.warns(ConvergenceWarning, match="Returns stopped .* 82.69015 can be"):
        fit = nh.ExponentialProcess(boast).fit(load_ntds())
    assert fit.status_ == "not_converged"
    assert fit.log_likelihood_ == pytest.approx(fit.score(load_ntds()))


@any_status
@pytest.mark.parametrize(
    "objective",
    ["likelihood", "mae", pytest.param(metrics.count_rmse, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize(
    "model", [nh.DelayedSShapedProcess, nh.AlphaSeriesProcess, nh.GammaLifetime]
)
def test_a_poor_point_is_reported_as_it_is(model, objective):
    # Such points lie on plateaus, or have a bound that is better than they are.
    for seed in range(8):

        def guess(problem, seed=seed):
            points = problem.sample(20, seed)
            losses = problem.loss(points)
            worst = np.where(losses < 1e50, losses, -np.inf).argmax()
            return Solution(points[worst], [losses[worst]] * 2)

        solver = Returns(guess)
        solver.objective = objective
        with pytest.warns(ConvergenceWarning, match="can be reached"):
            fit = model(solver=solver).fit(load_ntds())
        assert fit.status_ == "not_converged"
        assert fit.loss_curve_.tolist() == [pytest.approx(fit._fit.initial_loss)]


def test_a_likelihood_without_a_maximum_is_named_whatever_the_solver_reached():
    with pytest.warns(NHPPWarning, match="grows without bound"):
        fit = nh.RenewalProcess(Evolution(4, 1), random_state=0).fit([2, 4, 6, 8, 10])
    assert fit.status_ == "unbounded"


def test_a_boundary_solution_is_named():
    with pytest.warns(BoundaryWarning, match="constant rate"):
        fit = nh.ExponentialProcess(Evolution(), random_state=0).fit(load_badush())
    assert (fit.alpha_, fit.beta_) == (pytest.approx(53 / 130, rel=1e-6), 0)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda p: p.lower, r"must be a Solution\(point\)"),
        (lambda p: None, "got None"),
        (lambda p: Solution(p.lower[None]), r"shape \(1, 2\), and not \(2,\)"),
        (lambda p: Solution(p.lower * np.nan), "holds NaN"),
        (lambda p: Solution(p.upper + np.array([0, 1])), "outside the box.* 1 is 6"),
        (lambda p: Solution("best"), "bad result.*'best'"),
        (lambda p: Solution(p.lower, [np.nan]), "its losses must be"),
        (lambda p: Solution(p.lower, 3.0), "its losses must be"),
        (lambda p: p.loss(np.zeros((2, 5))), r"got shape \(2, 5\)"),
    ],
)
def test_bad_results(answer, message):
    with pytest.raises(ValueError, match=message):
        nh.ExponentialProcess(Returns(answer)).fit(load_ntds())


def test_a_solver_cannot_move_the_box_and_is_spared_an_empty_one():
    def widen(problem):
        problem.upper += 1
        assert problem.loss(problem.upper) == np.inf
        return Solution(problem.upper)

    with pytest.raises(ValueError, match="outside the box"):
        nh.ExponentialProcess(Returns(widen)).fit(load_ntds())
    fixed = nh.HomogeneousPoissonProcess(Returns(None), bounds={"rate": (2, 2)})
    assert fixed.fit(load_ntds()).rate_ == 2
    with pytest.raises(ValueError, match="subclass sklearn_nhpp.solvers.Solver"):
        nh.ExponentialProcess(minimize).fit(load_ntds())


def test_a_solver_may_use_any_private_name():
    taken = dict.fromkeys(["_objective", "_minimize", "_certifies", "_profiles"])
    solver = type("Own", (Evolution,), taken)(20, 80)
    fit = nh.ExponentialProcess(solver, random_state=0).fit(load_ntds())
    assert fit.log_likelihood_ == pytest.approx(GOEL_OKUMOTO, abs=1e-5)


def test_a_subclass_of_ours_that_overrides_minimize_is_run_and_audited():
    class Lazy(Newton):
        def minimize(self, problem, random_state):
            return Solution(super().minimize(problem, random_state).point + 0.1)

    with pytest.warns(ConvergenceWarning, match="Lazy stopped"):
        nh.PowerLawProcess(Lazy()).fit(load_ntds())


@pytest.mark.parametrize("solver", [Newton(), PSO(), MLEPSO(), SciPy(), Evolution()])
def test_solvers_run_on_a_test_function(solver):
    found = solver.minimize(Problem(rosen, [-2, -2], [2, 2]), np.random.default_rng(0))
    np.testing.assert_allclose(found.point, [1, 1], atol=1e-3)
    with pytest.raises(ValueError, match="lower below upper"):
        Problem(rosen, [0, 0], [1, np.inf])


@pytest.mark.slow
@any_status
def test_works_in_searches_comparisons_studies_and_workers():
    X, model = load_ntds(), nh.ExponentialProcess(Evolution(20, 80), random_state=0)
    grid = {"solver__n_steps": [80, 100]}
    search = GridSearchCV(
        model, grid, cv=ForwardSplit(2), n_jobs=2, error_score="raise"
    )
    assert search.fit(X).score(X) == pytest.approx(GOEL_OKUMOTO, abs=1e-5)
    both = {"user": model, "newton": nh.ExponentialProcess()}
    table = nh.compare(X, both, cv=2, n_jobs=2)
    np.testing.assert_allclose(table["log_likelihood"], GOEL_OKUMOTO, atol=1e-5)
    truth = nh.ExponentialProcess.from_params(alpha=2, beta=0.04)
    options = {"end": 100, "n_repeats": 4, "random_state": 0, "progress": False}
    serial, parallel = (
        nh.simulation_study(truth, both, n_jobs=n, **options).set_index("estimator")
        for n in (1, 2)
    )
    assert serial["rmse"].tolist() == parallel["rmse"].tolist()
    rmse = serial["rmse"]
    np.testing.assert_allclose(rmse["user"], rmse["newton"], rtol=1e-3)
    assert set(serial.loc["user", "mean_evaluations"]) == {20 * 81}


@pytest.mark.parametrize(
    "method",
    [
        "dual_annealing",
        "direct",
        "shgo",
        "Nelder-Mead",
        "Powell",
        "L-BFGS-B",
        "TNC",
        "SLSQP",
        "COBYLA",
    ],
)
def test_scipy_methods(method):
    options = {"maxiter": 50} if method == "dual_annealing" else None
    model = nh.ExponentialProcess(SciPy(method, options=options), random_state=0)
    first = model.fit(load_ntds()).log_likelihood_
    assert first == pytest.approx(GOEL_OKUMOTO, abs=1e-3)
    assert model.fit(load_ntds()).log_likelihood_ == first


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (SciPy("BFGS"), "method must be one of"),
        (SciPy(options=[1]), "options must be a dict"),
        (SciPy(options={"seed": 1}), "cannot hold 'seed'"),
        (SciPy(options={"max_iter": 1}), "Did you mean 'maxiter'"),
        (MLEPSO(polish="no"), "polish must be True or False"),
        (Firefly(variant="yang"), "variant must be one of"),
        (PSO(metrics.neg_count_rmse), "higher is better"),
        (PSO(get_scorer("r2")), "higher is better"),
        (PSO(lambda model, X: model.predict(X)), "must return one number"),
        (PSO(lambda model, X: np.nan, max_iter=1), "finite '<lambda>..' objective"),
    ],
)
def test_bad_settings(solver, message):
    with pytest.raises(ValueError, match=message):
        nh.ExponentialProcess(solver).fit(load_ntds())


def test_without_polish_the_swarms_settings_matter():
    settings = {"n_particles": 2, "max_iter": 1}
    model = nh.GeneralizedGoelProcess(MLEPSO(**settings), random_state=0)
    assert model.fit(load_ntds()).log_likelihood_ == pytest.approx(-81.40891, abs=1e-5)
    with pytest.warns(ConvergenceWarning, match="81.40891 can be reached"):
        model.set_params(solver__polish=False).fit(load_ntds())
    assert model.n_evaluations_ == 4
    model.set_params(solver=MLEPSO(polish=False)).fit(load_ntds())
    assert model.log_likelihood_ == pytest.approx(-81.40891, abs=1e-3)


def fireflies(**settings):
    """Return the positions of six textbook fireflies at each iteration."""
    seen = []
    problem = Problem(lambda x: seen.append(x) or x @ x, [-1, -1], [1, 1])
    Firefly(n_particles=6, tol=0, variant="textbook", **settings).minimize(problem, 0)
    return np.reshape(seen, (-1, 6, 2))


def test_the_textbook_firefly_follows_the_printed_update():
    before, after = fireflies(max_iter=1, absorption=2, randomness=0)
    for position, reached in zip(before, after, strict=True):
        own = position @ position
        for other in sorted(before, key=lambda x: x @ x):
            if other @ other < own:
                r = np.linalg.norm((other - position) / 2)
                position = position + 0.2 * np.exp(-2 * r**2) * (other - position)
        np.testing.assert_allclose(reached, position)


def test_the_textbook_firefly_keeps_every_move_and_shrinks_its_step():
    path = fireflies(max_iter=200, attractiveness=0, randomness=0.01)
    rank = np.square(path[:-1]).sum(axis=2).argsort(axis=1).argsort(axis=1)
    width = 2 * 0.01 * (1e-4 / 0.9) ** (np.arange(1, 201) / 200)
    steps = np.diff(path, axis=0) / width[:, None, None]
    # One uniform step for each brighter firefly, and one for the brightest.
    scaled = steps / np.sqrt(np.maximum(rank, 1))[:, :, None]
    assert scaled.var() == pytest.approx(1 / 12, rel=0.1)
    assert np.abs(steps[rank <= 1]).max() <= 0.5


def absolute_error(model, X):
    return np.abs(model.predict(X) - np.arange(1, len(X) + 1)).sum()


def negative_score(model, X):
    return -model.score(X)


@pytest.mark.slow
def test_a_function_is_minimised_as_scipy_minimises_it():
    X = load_ntds()
    t, n = X["stop"].to_numpy(), np.arange(1, 27)
    best = minimize(
        lambda p: np.abs((t / p[0]) ** p[1] - n).sum(),
        [3, 0.8],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-9},
    )
    solver = SciPy("Nelder-Mead", absolute_error, {"xatol": 1e-9, "fatol": 1e-9})
    fit = nh.PowerLawProcess(solver, random_state=0).fit(X)
    np.testing.assert_allclose([fit.scale_, fit.shape_], best.x, rtol=1e-5)
    assert fit.loss_curve_[-1] == pytest.approx(absolute_error(fit, X))
    assert fit.log_likelihood_ == pytest.approx(fit.score(X))
    assert "least absolute_error()" in str(fit.summary())
    with pytest.raises(ValueError, match=r"minimised 'absolute_error\(\)'"):
        fit.confidence_intervals()
    copy = pickle.loads(pickle.dumps(fit))
    limits = copy.confidence_intervals(0.5, "bootstrap", n_resamples=20, progress=False)
    assert (limits["lower"] < limits["upper"]).all()
    fit.set_params(solver__objective=negative_score)
    with pytest.raises(ValueError, match="have been changed"):
        fit.confidence_intervals(method="bootstrap")


@pytest.mark.slow
@any_status
@models.every_model
def test_the_negated_score_as_a_function_gives_the_likelihoods_fit(model):
    solver = SciPy(objective=negative_score, options={"tol": 1e-6, "popsize": 10})
    fit = model(solver=solver, random_state=0).fit(models.series(model))
    best = models.fitted(model).log_likelihood_
    # Only the scan finds the best of a change point's many maxima.
    slack = 1.0 if model is nh.ChangePointProcess else 1e-3
    assert fit.log_likelihood_ == pytest.approx(best, abs=slack)


@pytest.mark.slow
def test_a_function_sees_the_covariates():
    solver = SciPy("Nelder-Mead", negative_score)
    model = nh.ProportionalIntensityProcess(covariates=["treat"], solver=solver)
    fit = model.set_params(random_state=0).fit(load_cgd())
    assert fit.coef_[0] == pytest.approx(-1.062529, abs=1e-3)


@pytest.mark.parametrize(
    "solver",
    [
        SciPy(options={"popsize": 10, "mutation": [0.5, 0.9], "strategy": "best2bin"}),
        MLEPSO(polish=False),
        Firefly(variant="textbook", n_particles=20, max_iter=100),
    ],
)
def test_new_settings_survive_a_model_file(solver, tmp_path):
    fit = nh.ExponentialProcess(solver, random_state=0).fit(load_ntds())
    nh.save_model(fit, tmp_path / "model.json")
    loaded = nh.load_model(tmp_path / "model.json")
    assert loaded.solver.get_params() == solver.get_params()
    assert loaded.n_evaluations_ == fit.n_evaluations_
    assert loaded.fit(load_ntds()).params_ == fit.params_


@pytest.mark.parametrize(
    ("solver", "reason"),
    [
        (Evolution(), "only the library's own solvers; got a Evolution"),
        (SciPy("Nelder-Mead", negative_score), "function given as objective="),
    ],
)
def test_a_model_file_refuses_code_and_its_advice_works(solver, reason, tmp_path):
    fit = nh.ExponentialProcess(solver, random_state=0).fit(load_ntds())
    with pytest.raises(ValueError, match=reason):
        nh.save_model(fit, tmp_path / "model.json")
    nh.save_model(fit.set_params(solver="newton"), tmp_path / "model.json")
    assert nh.load_model(tmp_path / "model.json").params_ == fit.params_
