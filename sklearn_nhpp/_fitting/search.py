"""Run a solver on a criterion, and determine the status of its result."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from sklearn_nhpp._fitting.criterion import UNREACHABLE, Bound, Criterion, Verdict
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._typing import Array, Numeric, Seed
from sklearn_nhpp.solvers._descent import minimize_smooth
from sklearn_nhpp.solvers._problem import Minimum, Solver, as_own, objective_name

#: How far above the least loss a swarm may stop and still count as converged.
_SWARM_SHORTFALL = 1e-3
_SWARM_REACH = 1e-4
#: For each axis, the size of the audit's sample, and of its simplex search.
_AUDIT_POINTS = 40
_NEGLIGIBLE = 1e-9
_FLAT_CURVATURE = 1e-5
OPTIMUM = Verdict("optimum", "The fit is an optimum inside the parameters' ranges.")
FOUND_ONCE = Verdict(
    "optimum",
    "The objective has several local optima, and only one of many starts reached the "
    "best that was found, so a better one may exist. Narrow the search with `bounds`, "
    "or see whether solver='pso' finds more.",
)
_DIVERGES = Verdict(
    "unbounded",
    "There is no optimum: the likelihood grows without bound, as the failures leave no "
    "scatter to measure. Add data, use a simpler model, or set `bounds`.",
)
_NO_FIT = (
    "No parameters within the bounds give these failures a finite {}. Widen or drop "
    "`bounds`, or try another model."
)
_NO_POINT = (
    "{} returned a point at which the {!r} objective is not finite. Let it search "
    "longer, or widen `bounds`."
)


class FunctionCriterion(Criterion):
    """Any function of the process, over the coordinates of another criterion."""

    def __init__(self, base: Criterion, function: Callable[[Process], float]) -> None:
        self._base, self._function = base, function
        self.names, self.descending = base.names, base.descending
        self.lower, self.upper, self.n_terms = base.lower, base.upper, 1
        if base.verdict and base.verdict.status == "unbounded":
            self.verdict = base.verdict

    def loss(self, points: Array) -> Array:
        return np.array([self._function(self.process(point)) for point in points])

    def process(self, points: Array) -> Process:
        return self._base.process(points)

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        return self._base.coordinate(axis, value, points)

    def nodes(self, axis: int, size: int) -> Array:
        return self._base.nodes(axis, size)

    def bound(self, axis: int, at_upper: bool) -> Bound:
        return self._base.bound(axis, at_upper)


class Outcome(NamedTuple):
    """A finished search, in the criterion's full coordinates and scaled units."""

    point: Array
    losses: list[float]
    verdict: Verdict
    #: Parameters that lie on one of the user's bounds, with that bound.
    held: dict[str, float]
    #: The number of points at which the solver evaluated the loss.
    n_evaluations: int


def search(
    criterion: Criterion, limits: Limits, solver: Solver, random_state: Seed
) -> Outcome:
    """Minimise `criterion` within `limits`."""
    own, name = as_own(solver), type(solver).__name__
    objective = objective_name(solver)
    space, certifies = Space(criterion, limits, own._profiles), own._certifies()
    found = own._minimize(space, random_state)
    n_evaluations = space.n_evaluations
    if not found.loss < math.sqrt(UNREACHABLE):
        reason = _NO_FIT.format(f"{objective!r} objective")
        if own is not solver:
            reason = _NO_POINT.format(name, objective)
        raise ValueError(reason)
    # On a unimodal loss, a converged Newton descent has already tested the bounds.
    is_proven = certifies and found.converged and space.is_unimodal
    # A point that fails the audit stays where it is, or its solver would be flattered.
    shortfall = None if certifies else _audit(space, found, name, objective)
    if not shortfall:
        reach = _NEGLIGIBLE if is_proven else math.inf
        found = _snap_to_bounds(space, found, reach, max(_NEGLIGIBLE, criterion.noise))
    if not (certifies or shortfall):
        # A swarm stops just short of a bound, where a kinked loss may be a bit higher.
        found = _snap_to_bounds(space, found, _SWARM_REACH, _SWARM_SHORTFALL / 100)
    point = space.expand(found.point[None])[0]
    verdict, held = _active_bounds(space, point)
    if not certifies:
        verdict = shortfall or verdict
    elif not is_proven and _is_flat(space, found, verdict):
        verdict = Verdict(
            "unbounded",
            f"There is no single optimum: the {objective!r} objective is flat along a "
            "ridge, so the data cannot tell these parameters from others. Try a model "
            "with fewer parameters, or fix one with `bounds`.",
        )
    elif verdict.status != "unbounded" and not (found.converged or found.is_on_ridge):
        verdict = Verdict(
            "not_converged",
            f"{name} stopped after {len(found.losses) - 1} steps, "
            "short of an optimum. Raise its max_iter, or try another solver.",
        )
    if found.is_found_once and verdict is OPTIMUM:
        verdict = FOUND_ONCE
    if verdict.status == "boundary" and objective != "likelihood":
        reason = f"Judged by {objective!r}, and not by likelihood: {verdict.reason}"
        verdict = Verdict("boundary", reason)
    if verdict.status != "unbounded" and not shortfall and criterion.diverges(point):
        verdict = _DIVERGES
    if criterion.verdict and verdict.status != "not_converged":
        verdict = criterion.verdict
    return Outcome(point, found.losses, verdict, held, n_evaluations)


def _snap_to_bounds(
    space: Space, found: Minimum, reach: float, slack: float
) -> Minimum:
    """Move onto each bound within `reach` that raises the loss by at most `slack`."""
    point, loss = found.point, found.loss
    place = point.tolist()
    faces = [
        (space.is_boundary_solution(position, at_upper), position, face)
        for at_upper, side in ((False, space.lower), (True, space.upper))
        for position, face in enumerate(side.tolist())
        if abs(place[position] - face) < reach
    ]
    if all(place[position] == face for _, position, face in faces):
        return found
    # The order is fixed, so that rounding never chooses between equally good bounds.
    # One that is no boundary solution comes first: there is then no optimum.
    faces.sort(key=lambda face: face[0])
    cutoff = loss + slack * space.resolution(loss)
    while faces:
        trials = np.tile(point, (len(faces), 1))
        for trial, (_, position, face) in zip(trials, faces, strict=True):
            trial[position] = face
        losses = space.loss(trials)
        if not (losses <= cutoff).any():
            break
        first = int((losses <= cutoff).argmax())
        point, loss = trials[first], float(losses[first])
        faces = [face for face in faces if face[1] != faces[first][1]]
    if np.array_equal(point, found.point):
        return found
    history = [max(earlier, loss) for earlier in found.losses[:-1]]
    return found._replace(point=point, losses=[*history, loss])


def _active_bounds(space: Space, point: Array) -> tuple[Verdict, dict[str, float]]:
    """Return the status that the active bounds imply, and the user's among them."""
    criterion = space.criterion
    held: dict[str, float] = {}
    limits, diverging = [], []
    for axis, name in enumerate(criterion.names):
        if axis in space.bounds:
            ends = space.bound_coordinates(axis, point[None])
            for bound, end in zip(space.bounds[axis], ends, strict=True):
                if end is not None and math.isclose(
                    np.ravel(end)[0], point[axis], rel_tol=1e-12, abs_tol=1e-12
                ):
                    held[name] = bound
        if name in held:
            if axis not in space.fixed:
                limits.append(
                    f"{name} is held at its bound {held[name]:g}; the fit would be "
                    "better beyond it. Widen `bounds` if that bound is not meant."
                )
        elif axis in space.searched:
            at_upper = point[axis] >= criterion.upper[axis]
            if at_upper or point[axis] <= criterion.lower[axis]:
                if reason := criterion.bound(axis, at_upper).reason:
                    limits.append(reason)
                else:
                    diverging.append(name)
    if names := " and ".join(diverging):
        return Verdict(
            "unbounded",
            f"There is no optimum: the fit keeps improving as {names} moves toward an "
            "extreme, so it stops at the edge of the search range. "
            "The failures are too few or too bunched for this model, or its early "
            "life was not observed. Try a simpler model, or set `bounds`.",
        ), held
    return Verdict("boundary", " ".join(limits)) if limits else OPTIMUM, held


def _audit(space: Space, found: Minimum, solver: str, objective: str) -> Verdict | None:
    """Look for a clearly better point, only to report it: the solver's own is kept."""
    if len(found.point) == 0:
        return None
    if objective in ("likelihood", "squares"):
        profile = Space(space.criterion, space.limits, True)
        least = minimize_smooth(profile)
        best = least.loss
        diverges = space.criterion.diverges(profile.expand(least.point[None])[0])
    else:
        best, diverges = _rough_minimum(space, found.point), False
    if found.loss - best <= _SWARM_SHORTFALL * space.resolution(found.loss):
        return None
    if diverges:
        return _DIVERGES
    reached, possible = space.criterion.in_user_units(np.array([found.loss, best]))
    return Verdict(
        "not_converged",
        f"{solver} stopped at a loss of {reached:.7g}, but {possible:.7g} can be "
        "reached. Give it more iterations (max_iter) or a larger population, or try "
        "other settings.",
    )


def _rough_minimum(space: Space, point: Array) -> float:
    """Run a short simplex search from the best of `point`, its bounds and a sample."""
    is_moved = np.eye(len(point), dtype=bool)
    faces = [np.where(is_moved, bound, point) for bound in (space.lower, space.upper)]
    sample = space.latin_hypercube(_AUDIT_POINTS * len(point), np.random.default_rng(0))
    starts = np.vstack([point, *faces, sample])
    return minimize(
        lambda point: space.loss(point[None])[0],
        starts[space.loss(starts).argmin()],
        method="Nelder-Mead",
        bounds=list(zip(space.lower, space.upper, strict=True)),
        options={"maxfev": _AUDIT_POINTS * len(point)},
    ).fun


def _is_flat(space: Space, found: Minimum, verdict: Verdict) -> bool:
    n_free = len(space.criterion.names) - len(space.fixed)
    if space.criterion.is_underdetermined(n_free):
        return True
    if verdict is not OPTIMUM:
        return False
    if found.is_on_ridge or len(found.point) < 2 or not space.has_derivatives:
        return found.is_on_ridge
    loss, _, hessian = space.derivatives(found.point)
    if not np.isfinite(hessian).all():
        return False
    # Jacobi scaling keeps small eigenvalues accurate.
    size = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-300))
    curvatures, axes = np.linalg.eigh(hessian / size / size[:, None])
    if np.abs(curvatures).min() < _NEGLIGIBLE:
        return True
    variances = np.square(axes / size[:, None]) @ (1 / np.abs(curvatures))
    return bool(variances.max() * space.resolution(loss) > 1 / _FLAT_CURVATURE)
