"""Particle swarm optimisation, alone and finished by Newton's method."""

from collections.abc import Iterator

import numpy as np

from sklearn_nhpp._checks import check_choice, check_real
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.solvers._descent import (
    DEFAULT_MAX_ITER,
    DEFAULT_TOL,
    best_of,
    descend,
    minimize_smooth,
)
from sklearn_nhpp.solvers._problem import OBJECTIVES, Problem, Solution
from sklearn_nhpp.solvers._swarm import Swarm

# Particle moves to draw random numbers for in one call, which costs less than many.
_DRAWN_AT_ONCE = 2_000


class _ParticleSwarm(Swarm):
    inertia: float | tuple[float, float]
    cognitive: float
    social: float
    draw: float | None

    def _inertia_range(self) -> tuple[float, float]:
        inertia = self.inertia
        ends = inertia if isinstance(inertia, tuple | list) else (inertia, inertia)
        if len(ends) != 2:
            raise ValueError(
                f"inertia must be a number or a pair (first, last); got {inertia!r}."
            )
        return check_real("inertia", ends[0], 0), check_real("inertia", ends[1], 0)

    def _check_motion(self) -> None:
        self._inertia_range()
        check_real("cognitive", self.cognitive, 0)
        check_real("social", self.social, 0)
        if self.draw is not None:
            check_real("draw", self.draw, 0, 1)

    def _pulls(
        self, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each move's pulls toward the particles' own and shared best points."""
        size = (max(1, _DRAWN_AT_ONCE // shape[0]), 2, *shape)
        while True:
            draws = rng.random(size) if self.draw is None else np.full(size, self.draw)
            own, shared = self.cognitive * draws[:, 0], self.social * draws[:, 1]
            yield from zip(own, shared, strict=True)

    def _fly(
        self,
        problem: Problem,
        positions: Array,
        max_iter: int,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Array, Array]]:
        # Full-size operands spare numpy its slow broadcasting over short rows.
        lower = np.tile(problem.lower, (len(positions), 1))
        upper = np.tile(problem.upper, (len(positions), 1))
        n_axes = positions.shape[1]
        velocity = (rng.permutation(positions) - positions) / 2
        bests, best_losses = positions.copy(), problem.loss(positions)
        yield bests, best_losses
        inertias = np.linspace(*self._inertia_range(), max_iter).tolist()
        pulls = self._pulls(positions.shape, rng)
        for inertia, (own, shared) in zip(inertias, pulls, strict=False):
            velocity *= inertia
            velocity += own * (bests - positions)
            velocity += shared * (bests[best_losses.argmin()] - positions)
            aim = positions + velocity
            positions = np.minimum(np.maximum(aim, lower), upper)
            # Stopping on a wall tests the limit case there; rebounding keeps the
            # swarm from freezing on it when the optimum lies just inside.
            np.putmask(velocity, aim != positions, -0.5 * velocity)
            losses = problem.loss(positions)
            np.putmask(bests, (losses < best_losses).repeat(n_axes), positions)
            np.minimum(best_losses, losses, out=best_losses)
            yield bests, best_losses


class PSO(_ParticleSwarm):
    """Particle swarm optimisation over all parameters; ``solver="pso"``.

    Each particle keeps some of its velocity and is pulled toward the best point
    that it has seen and the best that the swarm has seen (Kennedy and Eberhart,
    1995). Randomness comes from the estimator's `random_state`.

    Parameters
    ----------
    objective : {"likelihood", "squares", "mae", "mpe"}, default="likelihood"
        What to optimise: the likelihood, the model's least-squares criterion, the
        gaps' mean absolute error, or the failure times' largest relative error.
    n_particles : int, default=50
        The size of the swarm.
    max_iter : int, default=1000
        The most moves of the swarm.
    tol : float, default=1e-8
        Stop when three quarters of the particles have come this close to the best
        loss: absolutely for the likelihood, else relatively. 0 never stops early.
    inertia : float or (float, float), default=0.7
        The share of velocity kept. A pair runs from first to last over `max_iter`.
    cognitive : float, default=1.5
        The pull toward a particle's own best point.
    social : float, default=1.5
        The pull toward the swarm's best point.
    draw : float, optional
        Use this number in place of the two uniform random factors of the pulls.

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess(solver=PSO(n_particles=30), random_state=0)
    >>> round(model.fit(load_ntds()).log_likelihood_, 4)
    -82.6902
    """

    def __init__(
        self,
        objective: str = "likelihood",
        n_particles: int = 50,
        max_iter: int = 1000,
        tol: float = 1e-8,
        inertia: float | tuple[float, float] = 0.7,
        cognitive: float = 1.5,
        social: float = 1.5,
        draw: float | None = None,
    ) -> None:
        self.objective = objective
        self.n_particles = n_particles
        self.max_iter = max_iter
        self.tol = tol
        self.inertia = inertia
        self.cognitive = cognitive
        self.social = social
        self.draw = draw

    def _objective(self) -> str:
        return check_choice("objective", self.objective, OBJECTIVES)


class MLEPSO(_ParticleSwarm):
    """A swarm on the profile likelihood, finished by Newton; ``solver="mle-pso"``.

    Should the swarm settle on a lower maximum than :class:`Newton` finds by
    itself, the higher one is returned.

    Parameters
    ----------
    n_particles : int, default=30
        The size of the swarm.
    max_iter : int, default=100
        The most moves of the swarm.
    tol : float, default=1e-3
        Hand over to Newton when three quarters of the particles have come this
        close to the best log-likelihood. 0 never stops early.
    inertia, cognitive, social, draw
        As for :class:`PSO`.

    Examples
    --------
    >>> from sklearn_nhpp import GeneralizedGoelProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = GeneralizedGoelProcess(solver=MLEPSO(), random_state=0)
    >>> round(model.fit(load_ntds()).log_likelihood_, 4)
    -81.4089
    """

    _profiles = True
    _certifies = True

    def __init__(
        self,
        n_particles: int = 30,
        max_iter: int = 100,
        tol: float = 1e-3,
        inertia: float | tuple[float, float] = 0.7,
        cognitive: float = 1.5,
        social: float = 1.5,
        draw: float | None = None,
    ) -> None:
        self.n_particles = n_particles
        self.max_iter = max_iter
        self.tol = tol
        self.inertia = inertia
        self.cognitive = cognitive
        self.social = social
        self.draw = draw

    def _minimize(self, problem: Problem, random_state: Seed) -> Solution:
        swarm = super()._minimize(problem, random_state)
        if len(swarm.point) == 0:
            return swarm
        finished = descend(problem, swarm.point, DEFAULT_MAX_ITER, DEFAULT_TOL)
        best = best_of([finished, minimize_smooth(problem)], problem)
        steps = finished.losses[1:] if best is finished else [best.loss]
        losses = np.minimum.accumulate(swarm.losses + steps).tolist()
        return Solution(best.point, losses, best.converged)
