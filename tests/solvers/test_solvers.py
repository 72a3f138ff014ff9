"""The solvers on problems with known minima, and their settings."""

import numpy as np
import pytest
from scipy.optimize import rosen
from sklearn.exceptions import ConvergenceWarning

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_badush, load_ntds
from sklearn_nhpp.exceptions import BoundaryWarning
from sklearn_nhpp.solvers import MLEPSO, PSO, Firefly, Newton
from sklearn_nhpp.solvers._problem import BoxProblem

SWARMS = [PSO, Firefly]


class Box(BoxProblem):
    """A function over a box, which records what it is asked."""

    def __init__(self, function, lower, upper):
        self.function, self.calls = function, []
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)

    def loss(self, points):
        self.calls.append(points.copy())
        return self.function(points.T)

    def grid(self):
        return list(np.linspace(self.lower, self.upper, 13).T)


@pytest.mark.parametrize("solver", [Newton, MLEPSO, *SWARMS])
@pytest.mark.parametrize(
    ("function", "upper", "best"),
    [
        (rosen, [2, 2], [1, 1]),
        (rosen, [0.5, 2], [0.5, 0.25]),
        (
            lambda x: (
                (x[0] ** 2 - 1) ** 2 * (1.2 + x[0] / 2)
                + x[1] ** 2
                - np.exp(-30 * (x[0] + 1) ** 2)
            ),
            [2, 2],
            [-1, 0],
        ),
    ],
)
def test_finds_the_lowest_minimum_without_leaving_the_box(
    solver, function, upper, best
):
    problem = Box(function, [-2, -2], upper)
    with np.errstate(all="ignore"):
        found = solver()._minimize(problem, 0)
    np.testing.assert_allclose(found.point, best, atol=1e-3)
    asked = np.vstack(problem.calls)
    assert (asked >= problem.lower).all()
    assert (asked <= problem.upper).all()


@pytest.mark.parametrize("solver", SWARMS)
def test_a_swarm_is_evaluated_whole_and_runs_to_the_end_without_tol(solver):
    problem = Box(rosen, [-2, -2], [2, 2])
    found = solver(n_particles=17, max_iter=300, tol=0)._minimize(problem, 0)
    assert [len(points) for points in problem.calls] == [17] * 301
    assert found.loss == min(rosen(points.T).min() for points in problem.calls)


@pytest.mark.parametrize("solver", [*SWARMS, MLEPSO])
def test_a_swarm_draws_only_from_random_state(solver):
    def curve(seed):
        model = nh.ExponentialProcess(solver(), random_state=seed)
        return model.fit(load_ntds()).loss_curve_.tolist()

    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert curve(1) == curve(1) != curve(2)
    assert curve(np.random.RandomState(3)) == curve(np.random.RandomState(3))
    assert curve(None) != curve(None)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_a_fixed_draw_follows_the_papers_update():
    problem = Box(lambda x: x[0] ** 2, [-10], [10])
    PSO(n_particles=5, max_iter=1, inertia=0, social=2, draw=0.1)._minimize(problem, 0)
    first, second = problem.calls
    leader = first[np.abs(first).argmin()]
    np.testing.assert_allclose(second, first + 0.2 * (leader - first))


def test_fireflies_move_toward_each_brighter_one_in_turn():
    problem = Box(lambda x: x[0] ** 2 + x[1] ** 2, [-1, -1], [1, 1])
    Firefly(n_particles=6, max_iter=1, absorption=2, randomness=0)._minimize(problem, 0)
    first, second = problem.calls
    ranked = first[np.argsort((first**2).sum(axis=1))]
    for i, start in enumerate(ranked):
        position = start
        for other in ranked[:i][::-1]:
            share = 0.2 * np.exp(-2 * np.sum(((other - start) / 2) ** 2))
            position = position + share * (other - position)
        np.testing.assert_allclose(second[i], position)


@pytest.mark.parametrize(
    "solver", [PSO(max_iter=2), Firefly(max_iter=2), Newton(max_iter=1)]
)
def test_stopping_short_is_reported_and_not_repaired(solver):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        fit = nh.GeneralizedGoelProcess(solver, random_state=0).fit(load_ntds())
    assert fit.status_ == "not_converged"
    assert fit.log_likelihood_ < -81.40892


def test_stopping_short_of_an_error_objective_is_reported():
    with pytest.warns(ConvergenceWarning, match="can be reached"):
        nh.AlphaSeriesProcess(PSO("mpe", max_iter=1), random_state=0).fit(load_ntds())


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
@pytest.mark.parametrize("solver", SWARMS)
@pytest.mark.parametrize(
    ("model", "objective", "best"),
    [(nh.ExponentialProcess, "mpe", 0.43643), (nh.AlphaSeriesProcess, "mae", 1.283019)],
)
def test_best_errors_on_badush(solver, model, objective, best):
    for seed in range(3):
        fit = model(solver(objective), random_state=seed).fit(load_badush())
        assert fit.loss_curve_[-1] == pytest.approx(best, abs=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["pso", "firefly"])
def test_swarms_do_not_stick_on_the_ridge_to_the_power_law(solver):
    for seed in range(15):
        fit = nh.GeneralizedGoelProcess(solver, random_state=seed).fit(load_ntds())
        assert fit.log_likelihood_ == pytest.approx(-81.40891, abs=1e-5)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (PSO(objective="mse"), "objective must be one of"),
        (PSO(n_particles=1), "n_particles must be a whole number of at least 2"),
        (PSO(inertia=(0.9, 0.6, 0.4)), r"pair \(first, last\)"),
        (PSO(draw=2), "draw must be"),
        (PSO(max_iter=1e12), "above the limit"),
        (MLEPSO(social=-1), "social must be"),
        (Firefly(n_particles=10**6), "above the limit of 2,000"),
        (Firefly(attractiveness=3), "attractiveness must be"),
        (Newton(tol=np.nan), "tol must be"),
    ],
)
def test_bad_settings(solver, message):
    with pytest.raises(ValueError, match=message):
        nh.ExponentialProcess(solver).fit(load_ntds())


def test_a_short_run_lands_on_the_boundary_of_a_kinked_objective():
    for seed in range(6):
        model = nh.ExponentialProcess(PSO("mpe", max_iter=100), random_state=seed)
        with pytest.warns(BoundaryWarning, match="Judged by 'mpe'"):
            assert model.fit(load_ntds()).beta_ == 0
