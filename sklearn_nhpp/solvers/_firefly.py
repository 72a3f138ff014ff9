"""The firefly algorithm."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_nhpp._checks import check_choice, check_real
from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._problem import OBJECTIVES, Problem
from sklearn_nhpp.solvers._swarm import Swarm

# A swarm is about this many times as wide as two of its members are apart.
_WIDTH = 4.0
_FEW_AXES = 4


class Firefly(Swarm):
    """The firefly algorithm over all parameters; ``solver="firefly"``.

    Each firefly moves toward every brighter one in turn, by the share
    ``attractiveness * exp(-absorption * r**2)`` of the distance ``r`` between
    them, and then takes a random step (Yang, 2008). Here the random step follows
    the swarm's own spread, so it shrinks and turns with the valley, and a move
    that dims a firefly is undone. Randomness comes from the estimator's
    `random_state`.

    Parameters
    ----------
    objective : {"likelihood", "squares", "mae", "mpe"}, default="likelihood"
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

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess(solver=Firefly(n_particles=30), random_state=0)
    >>> round(model.fit(load_ntds()).log_likelihood_, 4)
    -82.6902
    """

    # Every pair of fireflies is held at once.
    _max_particles = 2_000

    def __init__(
        self,
        objective: str = "likelihood",
        n_particles: int = 50,
        max_iter: int = 1000,
        tol: float = 1e-8,
        attractiveness: float = 0.2,
        absorption: float = 1.0,
        randomness: float = 0.5,
    ) -> None:
        self.objective = objective
        self.n_particles = n_particles
        self.max_iter = max_iter
        self.tol = tol
        self.attractiveness = attractiveness
        self.absorption = absorption
        self.randomness = randomness

    def _objective(self) -> str:
        return check_choice("objective", self.objective, OBJECTIVES)

    def _check_motion(self) -> None:
        check_real("attractiveness", self.attractiveness, 0, 1)
        check_real("absorption", self.absorption, 0)
        check_real("randomness", self.randomness, 0)

    def _fly(
        self,
        problem: Problem,
        positions: Array,
        max_iter: int,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Array, Array]]:
        size = len(positions)
        sides = problem.upper - problem.lower
        # Along many axes a swarm must shrink more slowly, or it stalls on its way.
        pull = self.attractiveness * min(1.0, (_FEW_AXES / len(sides)) ** 2)
        brighter = pull * np.tri(size, k=-1)
        losses = problem.loss(positions)
        yield positions, losses
        for _ in range(max_iter):
            order = losses.argsort(kind="stable")
            positions, losses = positions[order], losses[order]
            apart = rng.permutation(positions) - rng.permutation(positions)
            wander = rng.normal(0, _WIDTH * self.randomness, (size, 1)) * apart
            aim = self._attract(positions, sides, brighter) + wander
            moved = np.minimum(np.maximum(aim, problem.lower), problem.upper)
            moved_losses = problem.loss(moved)
            np.copyto(positions, moved, where=(moved_losses <= losses)[:, None])
            np.minimum(losses, moved_losses, out=losses)
            yield positions, losses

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
