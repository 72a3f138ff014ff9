"""The swarm solvers: particle swarm optimisation and the firefly algorithm."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from sklearn_nhpp._checks import as_generator, check_choice, check_integer, check_real
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.solvers._descent import best_of, descend, minimize_smooth
from sklearn_nhpp.solvers._problem import (
    MAX_ITERATIONS,
    BoxProblem,
    Minimum,
    Objective,
    OwnSolver,
    evaluate_fixed,
)


class Swarm(OwnSolver):
    """A population that searches the box using only values of the loss."""

    _profiles = False
    _max_particles = 100_000

    n_particles: int
    max_iter: int
    tol: float

    def _certifies(self) -> bool:
        return False

    @abstractmethod
    def _iterate(
        self, problem: BoxProblem, positions: Array, max_iter: int, rng: Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Yield personal bests (P, n_axes) and losses, first and after each move."""

    @abstractmethod
    def _check_coefficients(self) -> None:
        """Check the settings that `_iterate` reads."""

    def _minimize(self, problem: BoxProblem, random_state: Seed) -> Minimum:
        size = check_integer("n_particles", self.n_particles, 2, self._max_particles)
        max_iter = check_integer("max_iter", self.max_iter, 1, MAX_ITERATIONS)
        tol = check_real("tol", self.tol, 0)
        self._check_coefficients()
        if len(problem.lower) == 0:
            return evaluate_fixed(problem)
        rng = as_generator(random_state)
        history: list[float] = []
        settled = False
        first = problem.latin_hypercube(size, rng)
        for points, losses in self._iterate(problem, first, max_iter, rng):  # noqa: B007
            best = losses.item(losses.argmin())
            history.append(best)
            if tol > 0 and len(history) > 1:
                close = losses <= best + tol * problem.resolution(best)
                settled = bool(4 * np.count_nonzero(close) > 3 * size)
                if settled:
                    break
        return Minimum(points[losses.argmin()], history, settled)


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

    def _check_coefficients(self) -> None:
        self._inertia_range()
        check_real("cognitive", self.cognitive, 0)
        check_real("social", self.social, 0)
        if self.draw is not None:
            check_real("draw", self.draw, 0, 1)

    def _coefficients(
        self, shape: tuple[int, ...], rng: Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each move's cognitive and social coefficients, of shape `shape`."""
        size = (max(1, _DRAWN_AT_ONCE // shape[0]), 2, *shape)
        while True:
            draws = rng.random(size) if self.draw is None else np.full(size, self.draw)
            own, shared = self.cognitive * draws[:, 0], self.social * draws[:, 1]
            yield from zip(own, shared, strict=True)

    def _iterate(
        self, problem: BoxProblem, positions: Array, max_iter: int, rng: Generator
    ) -> Iterator[tuple[Array, Array]]:
        # Full-size operands spare numpy its slow broadcasting over short rows.
        lower = np.tile(problem.lower, (len(positions), 1))
        upper = np.tile(problem.upper, (len(positions), 1))
        n_axes = positions.shape[1]
        velocity = (rng.permutation(positions) - positions) / 2
        bests, best_losses = positions.copy(), problem.loss(positions)
        yield bests, best_losses
        inertias = np.linspace(*self._inertia_range(), max_iter).tolist()
        pulls = self._coefficients(positions.shape, rng)
        for inertia, (own, shared) in zip(inertias, pulls, strict=False):
            velocity *= inertia
            velocity += own * (bests - positions)
            velocity += shared * (bests[best_losses.argmin()] - positions)
            aim = positions + velocity
            positions = np.minimum(np.maximum(aim, lower), upper)
            # Clipping evaluates the boundary solution; reflecting the velocity keeps
            # the swarm from stagnating on a bound when the optimum is just inside.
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
    objective : {"likelihood", "squares", "mae", "mpe"} or callable
        What to optimise: the likelihood (the default), the model's least-squares
        criterion, the gaps' mean absolute error, or the failure times' largest
        relative error. A function ``(estimator, X)``, such as
        :func:`~sklearn_nhpp.metrics.count_mse`, is minimised: it gets a model with
        trial parameters, and the event table.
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
        objective: Objective = "likelihood",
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
    polish : bool, default=True
        With False, Newton's method takes no part, as in Sulaiman (2024). The swarm's
        own point is returned, and audited as that of :class:`PSO` is.

    Examples
    --------
    >>> from sklearn_nhpp import GeneralizedGoelProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = GeneralizedGoelProcess(solver=MLEPSO(), random_state=0)
    >>> round(model.fit(load_ntds()).log_likelihood_, 4)
    -81.4089
    """

    _profiles = True

    def __init__(
        self,
        n_particles: int = 30,
        max_iter: int = 100,
        tol: float = 1e-3,
        inertia: float | tuple[float, float] = 0.7,
        cognitive: float = 1.5,
        social: float = 1.5,
        draw: float | None = None,
        polish: bool = True,
    ) -> None:
        self.n_particles = n_particles
        self.max_iter = max_iter
        self.tol = tol
        self.inertia = inertia
        self.cognitive = cognitive
        self.social = social
        self.draw = draw
        self.polish = polish

    def _certifies(self) -> bool:
        if not isinstance(self.polish, bool | np.bool_):
            raise ValueError(f"polish must be True or False; got {self.polish!r}.")
        return bool(self.polish)

    def _minimize(self, problem: BoxProblem, random_state: Seed) -> Minimum:
        swarm = super()._minimize(problem, random_state)
        if len(swarm.point) == 0 or not self._certifies():
            return swarm
        finished = descend(problem, swarm.point)
        newton = minimize_smooth(problem)
        best = best_of([finished, newton], problem)
        steps = finished.losses[1:] if best is finished else [best.loss]
        losses = np.minimum.accumulate(swarm.losses + steps).tolist()
        # The swarm counts as one more start.
        is_alone = finished.loss > best.loss + 1e-3 and newton.is_found_once
        return Minimum(best.point, losses, best.converged, is_found_once=is_alone)


# A swarm is about this many times as wide as two of its members are apart.
_WIDTH = 4.0
_FEW_AXES = 4
# The share of the textbook firefly's random step that is left at the last iteration.
_FINAL_STEP = 1e-4 / 0.9


class Firefly(Swarm):
    """The firefly algorithm over all parameters; ``solver="firefly"``.

    Each firefly moves toward every brighter one in turn, by the share
    ``attractiveness * exp(-absorption * r**2)`` of the distance ``r`` between
    them, and then takes a random step (Yang, 2008). By default that step follows
    the swarm's own spread, so it adapts to the shape of the loss, and a move
    that raises the loss is rejected. Randomness comes from the estimator's
    `random_state`.

    Parameters
    ----------
    objective : {"likelihood", "squares", "mae", "mpe"} or callable
        As for :class:`PSO`.
    n_particles : int, default=50
        The number of fireflies, at most 2,000.
    max_iter : int, default=1000
        The most moves of the swarm.
    tol : float, default=1e-8
        Stop when three quarters of the fireflies have come this close to the best
        loss: absolutely for the likelihood, else relatively. 0 never stops early.
    attractiveness : float, default=0.2
        The share of the distance covered toward a near, brighter firefly; 0 to 1.
    absorption : float, default=1.0
        How fast attraction fades with distance, in a box with sides of 1.
    randomness : float, default=0.5
        The length of the random step, relative to the width of the swarm.
    variant : {"adaptive", "textbook"}, default="adaptive"
        ``"textbook"`` is Yang's own algorithm. Every move is kept, and adds a uniform
        step of width `randomness` times the side of the box. That width shrinks
        geometrically over `max_iter`, to 1/9000 of it. The best point seen is returned.

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess(solver=Firefly(n_particles=30), random_state=0)
    >>> round(model.fit(load_ntds()).log_likelihood_, 4)
    -82.6902
    """

    # The distances of all pairs are in memory at once.
    _max_particles = 2_000

    def __init__(
        self,
        objective: Objective = "likelihood",
        n_particles: int = 50,
        max_iter: int = 1000,
        tol: float = 1e-8,
        attractiveness: float = 0.2,
        absorption: float = 1.0,
        randomness: float = 0.5,
        variant: str = "adaptive",
    ) -> None:
        self.objective = objective
        self.n_particles = n_particles
        self.max_iter = max_iter
        self.tol = tol
        self.attractiveness = attractiveness
        self.absorption = absorption
        self.randomness = randomness
        self.variant = variant

    def _check_coefficients(self) -> None:
        check_real("attractiveness", self.attractiveness, 0, 1)
        check_real("absorption", self.absorption, 0)
        check_real("randomness", self.randomness, 0)
        check_choice("variant", self.variant, ("adaptive", "textbook"))

    def _iterate(
        self, problem: BoxProblem, positions: Array, max_iter: int, rng: Generator
    ) -> Iterator[tuple[Array, Array]]:
        if self.variant == "textbook":
            yield from self._iterate_textbook(problem, positions, max_iter, rng)
            return
        size = len(positions)
        sides = problem.upper - problem.lower
        # Weaker attraction prevents premature convergence in many dimensions.
        pull = self.attractiveness * min(1.0, (_FEW_AXES / len(sides)) ** 2)
        brighter = pull * np.tri(size, k=-1)
        losses = problem.loss(positions)
        yield positions, losses
        for _ in range(max_iter):
            order = losses.argsort(kind="stable")
            positions, losses = positions[order], losses[order]
            apart = rng.permutation(positions) - rng.permutation(positions)
            noise = rng.normal(0, _WIDTH * self.randomness, (size, 1)) * apart
            aim = self._attract(positions, sides, brighter) + noise
            moved = np.minimum(np.maximum(aim, problem.lower), problem.upper)
            moved_losses = problem.loss(moved)
            np.copyto(positions, moved, where=(moved_losses <= losses)[:, None])
            np.minimum(losses, moved_losses, out=losses)
            yield positions, losses

    def _iterate_textbook(
        self, problem: BoxProblem, positions: Array, max_iter: int, rng: Generator
    ) -> Iterator[tuple[Array, Array]]:
        sides, losses = problem.upper - problem.lower, problem.loss(positions)
        bests, best_losses = positions.copy(), losses.copy()
        yield bests, best_losses
        for iteration in range(1, max_iter + 1):
            width = self.randomness * _FINAL_STEP ** (iteration / max_iter)
            order = losses.argsort(kind="stable")
            before, ranked = (positions[order] - problem.lower) / sides, losses[order]
            moved = before.copy()
            n_as_bright = np.searchsorted(ranked, ranked, side="right")
            for target, first in zip(before, n_as_bright.tolist(), strict=True):
                apart = target - moved[first:]
                squares = np.square(apart).sum(axis=1, keepdims=True)
                pull = self.attractiveness * np.exp(-self.absorption * squares)
                moved[first:] += pull * apart + width * (rng.random(apart.shape) - 0.5)
            brightest = moved[: n_as_bright[0]]
            brightest += width * (rng.random(brightest.shape) - 0.5)
            positions[order] = problem.lower + moved * sides
            positions = positions.clip(problem.lower, problem.upper)
            losses = problem.loss(positions)
            np.copyto(bests, positions, where=(losses < best_losses)[:, None])
            np.minimum(best_losses, losses, out=best_losses)
            yield bests, best_losses

    def _attract(self, positions: Array, sides: Array, brighter: Array) -> Array:
        """Move fireflies, sorted brightest first, toward the brighter ones.

        Successive moves, ending with the one toward the brightest, add up to a
        weighted mean in which each later move dilutes the earlier ones.
        """
        scaled = positions / sides
        share = brighter * np.exp(
            -self.absorption * cdist(scaled, scaled, "sqeuclidean")
        )
        kept = np.cumprod(1 - share, axis=1)
        share[:, 1:] *= kept[:, :-1]
        return share @ positions + kept[:, -1:] * positions
