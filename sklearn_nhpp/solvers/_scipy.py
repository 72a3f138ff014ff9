"""SciPy's optimisers as solvers, through the public interface alone."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from sklearn_nhpp._checks import as_generator, check_choice
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.solvers._problem import Objective, Problem, Solution, Solver

_GLOBAL = ("differential_evolution", "dual_annealing", "direct", "shgo")
_LOCAL = ("nelder-mead", "powell", "l-bfgs-b", "tnc", "slsqp", "cobyla")
_SAMPLE_SIZE = 50
# Some of SciPy's methods fail on an infinite loss.
_LARGEST_LOSS = 1e300


class SciPy(Solver):
    """One of SciPy's optimisers, over all parameters; ``solver="scipy"``.

    The best point that it evaluates is returned, and audited as that of :class:`PSO`
    is. Randomness comes from the estimator's `random_state`.

    Parameters
    ----------
    method : str, default="differential_evolution"
        That, ``"dual_annealing"``, ``"direct"`` or ``"shgo"``; or a local method of
        :func:`scipy.optimize.minimize`, which starts from the best of 50 random
        points: ``"Nelder-Mead"``, ``"Powell"``, ``"L-BFGS-B"``, ``"TNC"``,
        ``"SLSQP"`` or ``"COBYLA"``.
    objective : {"likelihood", "squares", "mae", "mpe"} or callable
        As for :class:`PSO`.
    options : dict, optional
        Keyword arguments of a global method, or the `options` of a local one.
        Differential evolution defaults to ``tol=1e-8, atol=1e-8``, and to a
        population from :meth:`Problem.sample` that is evaluated in one call.

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess(SciPy(options={"popsize": 20}), random_state=0)
    >>> round(model.fit(load_ntds()).log_likelihood_, 4)
    -82.6902
    """

    def __init__(
        self,
        method: str = "differential_evolution",
        objective: Objective = "likelihood",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.method = method
        self.objective = objective
        self.options = options

    def minimize(self, problem: Problem, random_state: Seed = None) -> Solution:
        """Search the box, as in :meth:`Solver.minimize`; any seed will do."""
        method = check_choice("method", str(self.method).lower(), _GLOBAL + _LOCAL)
        if not isinstance(self.options, Mapping | None):
            raise ValueError(f"options must be a dict or None; got {self.options!r}.")
        options, rng = dict(self.options or {}), as_generator(random_state)
        if taken := options.keys() & {"bounds", "callback", "seed", "rng", "workers"}:
            raise ValueError(
                f"options cannot hold {taken.pop()!r}. Use the model's bounds and "
                "random_state, and the n_jobs of a search or a study."
            )
        best, least, history = problem.lower, np.inf, list[float]()

        def loss(columns: Array) -> Any:
            nonlocal best, least
            # Some methods step outside the bounds.
            points = np.atleast_2d(columns.T).clip(problem.lower, problem.upper)
            losses = problem.loss(points)
            if losses.min() < least:
                best, least = points[losses.argmin()], losses.min()
            if not history:
                history.append(least)
            losses = np.minimum(losses, _LARGEST_LOSS)
            return losses if columns.ndim == 2 else losses[0]

        shared = {
            "bounds": list(zip(problem.lower, problem.upper, strict=True)),
            "callback": lambda *_, **__: history.append(least),
        }
        if method in _LOCAL:
            loss(problem.sample(_SAMPLE_SIZE, rng).T)
            optimize.minimize(loss, best, method=method, options=options, **shared)
            return Solution(best, history)
        function = getattr(optimize, method)
        accepted = inspect.signature(function).parameters
        for name in options:
            check_choice(f"An option of {method}", name, list(accepted)[2:])
        # SciPy 1.15 renamed `seed` to `rng`.
        seeds = [name for name in ("rng", "seed") if name in accepted]
        shared |= dict.fromkeys(seeds[:1], rng)
        if method == "differential_evolution":
            size = max(5, options.get("popsize", 15) * len(problem.lower))
            options = {"tol": 1e-8, "atol": 1e-8, "updating": "deferred", **options}
            options.setdefault("vectorized", options["updating"] == "deferred")
            options.setdefault("init", problem.sample(size, rng))
        function(loss, **shared, **options)
        return Solution(best, history)
