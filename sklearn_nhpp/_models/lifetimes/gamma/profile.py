"""The gamma's profile likelihood over the location, and the rule for the estimate.

The likelihood is unbounded at the smallest failure, so the estimate is the highest
local maximum of the profile. Without one, the location maximises the product of
spacings.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.space import Space, maximizer
from sklearn_nhpp._models.gaps.criteria import peak_grid
from sklearn_nhpp._models.lifetimes.gamma.likelihood import (
    CorrectedLikelihood,
    Extra,
    Likelihood,
    Sample,
    Spacings,
)
from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._descent import (
    descend_batch,
    lowest_grid_minima,
    minimize_smooth,
)

_OPEN = (-math.inf, math.inf)


class BoundedLikelihood(Likelihood):
    """The likelihood under bounds on the shape or scale, which it profiles out.

    Such a bound cuts across the coordinates and leaves a ridge too narrow for finite
    differences, while the profile over the location stays well conditioned.
    """

    has_derivatives = False
    #: Points along the profile, to start from.
    path: Array

    def __init__(self, sample: Sample, limits: Limits, extra: Extra = None) -> None:
        super().__init__(sample, limits, extra)
        self.profiled = (1, 2)
        self._solved = np.empty((0, 3))

    def solve(self, axis: int, points: Array) -> Array:
        places = points[:, 0]
        if not np.array_equal(places, self._solved[:, 0]):
            starts = interpolate(self.path, places)
            self._solved = best_given_location(self.sketch(), starts)[0]
        return self._solved[:, axis, None]


def interpolate(path: Array, places: Array) -> Array:
    """Return the points of a path that have these first coordinates."""
    known = path.T
    return np.column_stack(
        [places, *(np.interp(places, known[0], axis) for axis in known[1:])]
    )


def best_given_location(criterion: Likelihood, starts: Array) -> tuple[Array, Array]:
    """Return the best point with each start's location, and its loss."""
    shapes, scales = (criterion.limits.get(name, _OPEN) for name in ("shape", "scale"))
    if shapes[0] == shapes[1] or scales[0] == scales[1]:
        points, losses = starts.copy(), np.full(len(starts), np.inf)
    elif criterion.is_complete:
        points, losses = criterion.complete_profile(starts[:, 0])
    else:
        points, losses = _descend(criterion, starts)
    if shapes == scales == _OPEN:
        return points, losses
    moved = (_clip(criterion, points, shapes, scales) != points).any(axis=1)
    outside = np.flatnonzero(moved | ~np.isfinite(losses))
    losses[outside] = np.inf
    # The loss is unimodal, so if its minimum is infeasible, a bound is active.
    edges = [("shape", end) for end in set(shapes) if math.isfinite(end)]
    edges += [("scale", end) for end in set(scales) if math.isfinite(end)]
    for name, end in edges if len(outside) else []:
        trials = _descend(criterion, starts[outside], name, end)[0]
        active = ((end, end), scales) if name == "shape" else (shapes, (end, end))
        trials = _clip(criterion, trials, *active)
        reached = criterion.loss(trials)
        better = reached < losses[outside]
        points[outside[better]] = trials[better]
        losses[outside[better]] = reached[better]
    return points, losses


def first_guess(criterion: Likelihood) -> Array:
    """Return the sample's moments, or the best local maximum after delayed entry."""
    sample, point = criterion.sample, np.array([criterion.first, 0.0, 0.0])
    data = sample.data
    grid = peak_grid(data.events, data.zero_gap) if data.is_series else None
    if grid is None:
        return point
    means, cv = grid.means[:, None], criterion.gamma(point).cv
    excess = (means - sample.smallest) / sample.unit - sample.centre
    mesh = np.tile(point, (len(means), len(grid.cv2), 1))
    mesh[..., 1] = -np.log(means * np.sqrt(grid.cv2) / sample.unit)
    mesh[..., 2] = np.log1p(np.maximum(excess * cv, -0.9)) / cv / criterion.level_unit
    starts = np.array(lowest_grid_minima(mesh, criterion.loss))
    points, losses = best_given_location(criterion, starts)
    return np.asarray(points[losses.argmin()])


def _clip(
    criterion: Likelihood,
    points: Array,
    shapes: tuple[float, float],
    scales: tuple[float, float],
) -> Array:
    points = points.copy()
    for axis, bounds in ((1, shapes), (2, scales)):
        low, high = [
            criterion.coordinate(axis, end, points) if math.isfinite(end) else end
            for end in bounds
        ]
        points[:, axis : axis + 1] = np.clip(points[:, axis : axis + 1], low, high)
    return points


def _directions(criterion: Likelihood, fixed: str | None, points: Array) -> Array:
    """Return scaled directions (P, 1 or 2, 3) that keep the location and `fixed`."""
    gamma = criterion.gamma(points)
    shift = np.minimum(gamma.shape[:, 0] ** -0.5, 1.0)
    moves = np.zeros((len(points), 1 if fixed else 2, 3))
    moves[:, -1, 2] = shift / (gamma.cv[:, 0] * criterion.level_unit)
    if fixed != "shape":
        moves[:, 0, 1] = shift / 2 if fixed else 1.0
    return moves


def _first_points(
    criterion: Likelihood, starts: Array, fixed: str | None, value: float
) -> Array:
    """Give `fixed` its value; begin from the sample's moments where they fit better."""
    points = np.vstack([starts, starts * [1.0, 0.0, 0.0]])
    if fixed:
        gamma = criterion.gamma(points)
        mean = gamma.shape * gamma.scale * criterion.sample.unit
        shape = value if fixed == "shape" else mean / value
        points[:, 1:2] = criterion.coordinate(1, shape, points)
    given, plain = np.fmin(criterion.loss(points), np.inf).reshape(2, -1, 1)
    return np.where(given <= plain, *points.reshape(2, -1, 3))


def _descend(
    criterion: Likelihood, starts: Array, fixed: str | None = None, value: float = 0.0
) -> tuple[Array, Array]:
    """Minimise at each start's location, with the parameter `fixed` at `value`."""
    points = _first_points(criterion, starts, fixed, value)
    return descend_batch(criterion.loss, points, partial(_directions, criterion, fixed))


# Nodes are densest at the far end of the range, and cover 16 digits of the distance.
_SPAN = 36.0
_NODES = np.concatenate(([0.0, 3e-6], np.linspace(0, 1, 41)[1:] ** 2))
_ZOOM = np.arange(1, 5) / 5
_MAX_ZOOMS = 4
_TIE = 1e-10
_MAX_REFINEMENTS = 14
# The likelihood of rounded lifetimes is good to about this, near the normal limit.
_NOISE = 1e-6
# Locations that lose this much log-likelihood need no search.
_NEGLIGIBLE = 25.0


class Basin(NamedTuple):
    """A point near a local maximum, and first coordinates that hold no other."""

    point: Array
    lower: float
    upper: float


class Profile:
    """The least loss at each of a growing set of locations, in increasing order."""

    def __init__(self, criterion: Likelihood) -> None:
        self._criterion = criterion.sketch()
        first, last = criterion.first, criterion.last
        places = first + min(last - first, _SPAN) * _NODES
        places = np.unique(
            np.append(places[places < last - 1e-9 * (last - first)], last)
        )
        # A search for the shape and scale is far shorter from neighbours' answers.
        early = np.arange(len(places)) % (1 if criterion.is_complete else 6) == 0
        starts = np.tile(first_guess(self._criterion), (early.sum(), 1))
        starts[:, 0] = places[early]
        self.points, self.losses = best_given_location(self._criterion, starts)
        self._add(places[~early])

    def highest_basin(
        self, include_end: bool, least_shape: float = 0.0
    ) -> Basin | None:
        """Return the highest local maximum of the likelihood, if there is one.

        The last location counts only with `include_end`, as the likelihood is
        otherwise on its way to infinity there. Nor do maxima below `least_shape`.
        """
        for _ in range(_MAX_ZOOMS):
            if not self._split(self._near_stationary()):
                break
        lowest = self._minima(include_end, least_shape)
        for _ in range(_MAX_ZOOMS if len(lowest) > 1 else 0):
            highest = lowest[np.argsort(self.losses[lowest])[:3]]
            self._split(np.append(highest - 1, highest))
            lowest = self._minima(include_end, least_shape)
        losses = self.losses
        if len(lowest) == 0:
            return None
        best, end = int(lowest[losses[lowest].argmin()]), len(losses) - 1
        if include_end and losses[end] <= losses[best] + _TIE:
            best = end
        # Rounding error gives a flat profile spurious extremes; they end no basin.
        before = np.flatnonzero(losses[:best] < losses[1 : best + 1] - _TIE)
        after = np.flatnonzero(losses[best + 1 :] < losses[best:end] - _TIE)
        lower = before[-1] + 1 if len(before) else 0
        upper = best + after[0] if len(after) else end
        return Basin(self._vertex(best), *self.points[[lower, upper], 0])

    def narrowed(self, basin: Basin) -> Basin:
        """Return `basin` without the parts whose likelihood is negligible."""
        for _ in range(4 * _MAX_ZOOMS):
            places = self.points[:, 0]
            inside = np.flatnonzero((places >= basin.lower) & (places <= basin.upper))
            best = inside[self.losses[inside].argmin()]
            kept = inside[self.losses[inside] <= self.losses[best] + _NEGLIGIBLE]
            lower, upper = max(kept[0] - 1, inside[0]), min(kept[-1] + 1, inside[-1])
            basin = Basin(self.points[best], places[lower], places[upper])
            if len(kept) > 2 or not self._split(np.arange(lower, upper)):
                break
        return basin

    def refine(self, basin: Basin) -> Array:
        """Find the maximum of `basin` by grid refinement, as it may be a kink."""
        for _ in range(_MAX_REFINEMENTS + 1):
            places = self.points[:, 0]
            inside = np.flatnonzero((places >= basin.lower) & (places <= basin.upper))
            best = inside[self.losses[inside].argmin()]
            point, loss = self.points[best], self.losses[best]
            beside = inside[np.abs(inside - best) <= 1]
            if self.losses[beside].max() - loss < _NOISE:
                break
            self._split(beside[:-1])
        is_flat = places[inside[0]] == self._criterion.first and (
            self.losses[inside[0]] < loss + _NOISE
        )
        return self.points[inside[0]] if is_flat else point

    def _vertex(self, lowest: int) -> Array:
        """Interpolate the minimum by a parabola through a node and its neighbours."""
        if not 0 < lowest < len(self.losses) - 1:
            return self.points[lowest]
        points = self.points[lowest - 1 : lowest + 2]
        a, b, c = points[:, 0].tolist()
        before, middle, after = self.losses[lowest - 1 : lowest + 2].tolist()
        left, right = (c - b) * (before - middle), (b - a) * (after - middle)
        if not 0 < left + right < np.inf:
            return points[1]
        x = b + ((c - b) * left - (b - a) * right) / (2 * (left + right))
        first = (x - b) * (x - c) / ((a - b) * (a - c))
        last = (x - a) * (x - b) / ((c - a) * (c - b))
        return np.array([first, 1 - first - last, last]) @ points

    def _add(self, places: Array) -> None:
        if len(places) == 0:
            return
        points, losses = best_given_location(
            self._criterion, interpolate(self.points, places)
        )
        points = np.vstack([self.points, points])
        losses = np.append(self.losses, losses)
        order = np.unique(points[:, 0], return_index=True)[1]
        self.points, self.losses = points[order], losses[order]

    def _split(self, intervals: Array) -> bool:
        """Add nodes inside the intervals that begin at these positions."""
        if len(intervals) == 0:
            return False
        places = self.points[:, 0]
        intervals = np.unique(
            intervals[(intervals >= 0) & (intervals < len(places) - 1)]
        )
        widths = places[intervals + 1] - places[intervals]
        self._add((places[intervals, None] + widths[:, None] * _ZOOM).ravel())
        return len(intervals) > 0

    def _minima(self, include_end: bool, least_shape: float) -> Array:
        rises = self.losses[1:] >= self.losses[:-1]
        is_lowest = np.append(True, ~rises) & np.append(rises, include_end)
        if least_shape:
            is_lowest &= self._criterion.gamma(self.points).shape[:, 0] >= least_shape
        return np.flatnonzero(is_lowest & np.isfinite(self.losses))

    def _near_stationary(self) -> Array:
        """Return intervals where the slope is so small that it may change sign."""
        gains = -np.diff(self.losses)
        slopes = gains / np.diff(self.points[:, 0])
        middle, sides = slopes[1:-1], np.array([slopes[:-2], slopes[2:]])
        is_slowest = (gains[1:-1] > _TIE) & (middle <= sides.min(axis=0))
        suspects = np.flatnonzero(is_slowest & (2 * middle < sides.max(axis=0)))
        return (suspects[:, None] + np.arange(3)).ravel()


_BY_SPACINGS = (
    "as the location nears the smallest lifetime with a shape below 1. The location is "
    "estimated by the maximum product of spacings instead, and the shape and scale by "
    "likelihood given it. The distribution is usable, but aic_ is too low; `compare` "
    "allows for that. If the location is known, fix it: bounds={'location': (0, 0)}."
)
_NO_MAXIMUM = Verdict(
    "unbounded", f"The likelihood has no maximum: it grows without bound {_BY_SPACINGS}"
)
_ONLY_A_SPIKE = Verdict(
    "unbounded",
    "The likelihood has no regular maximum: only the intervals' width stops its growth "
    + _BY_SPACINGS,
)
_NO_EARLY_LIFE = Verdict(
    "unbounded",
    "There is no optimum: the fit keeps improving as the shape nears 0, since the "
    "hazard of these left-truncated lifetimes falls faster than a gamma's can. The fit "
    "says nothing of new units. Add units observed from new, or bound the shape.",
)
# Only left truncation can favour a smaller shape; the likelihood is then flat to 0.
VANISHING_SHAPE = 1e-4
# Sparse inspections can favour a point mass at the location, as the shape nears 0.
_DEGENERATE_SHAPE = 0.02
# Below this shape, finite differences fail at the edge of a rounding step.
_SMOOTH_SHAPE = 1.7


def boxed_likelihood(sample: Sample, limits: Limits, extra: Extra = None) -> Likelihood:
    """Return the likelihood in a box that holds the estimate and no other maximum."""
    is_cut = any(name != "location" for name in limits)
    criterion = (BoundedLikelihood if is_cut else Likelihood)(sample, limits, extra)
    profile, data = Profile(criterion), sample.data
    is_bounded = (
        criterion.range.is_capped
        or limits.get("shape", _OPEN)[0] >= 1
        or data.is_coarse
    )
    # Fine rounding turns the singularity into a narrow, finite spike.
    has_spike = data.has_lowest_step and not is_bounded
    # Below a shape of 1 a maximum is that spike, or an artefact of partial gaps.
    least_shape = float(has_spike or (data.is_series and not is_bounded))
    is_free = limits.get("shape", _OPEN)[0] <= 0
    degenerate = _DEGENERATE_SHAPE if is_free and data.events.is_grouped else 0.0
    basin = profile.highest_basin(is_bounded, max(least_shape, degenerate))
    if basin is None:
        _fix_location(
            criterion, criterion.register(_location_by_spacings(criterion, profile))
        )
        criterion.verdict = _ONLY_A_SPIKE if data.has_lowest_step else _NO_MAXIMUM
        start = interpolate(profile.points, criterion.lower[:1])
        point = best_given_location(criterion.sketch(), start)[0][0]
    else:
        point, criterion.lower[0], criterion.upper[0] = (
            profile.narrowed(basin) if limits else basin
        )
        if not data.is_exact:
            point = profile.refine(basin)
            is_sharp = criterion.gamma(point).shape < _SMOOTH_SHAPE
            if is_sharp or point[0] == criterion.first:
                _fix_location(criterion, point[0])
        elif _is_on_cusp(criterion, point):
            _fix_location(criterion, point[0])
    if criterion.gamma(point).shape < degenerate:
        raise ValueError(
            "The gamma has no maximum on these inspections: it tends to one in which "
            "some units fail at one age and the others never. Fix the shape with "
            "`bounds`, or use WeibullLifetime."
        )
    if is_free and criterion.gamma(point).shape < VANISHING_SHAPE:
        criterion.verdict = _NO_EARLY_LIFE
    _start_from(criterion, point)
    if isinstance(criterion, BoundedLikelihood):
        criterion.path = profile.points / [1.0, 1.0, criterion.level_unit]
    return criterion


def corrected_likelihood(
    sample: Sample, limits: Limits, extra: Extra = None
) -> Likelihood:
    """Return the bounded likelihood, over every location that is allowed."""
    criterion = CorrectedLikelihood(sample, limits, extra)
    profile = Profile(criterion)
    basin = profile.highest_basin(include_end=True)
    if basin and not sample.data.is_exact:
        basin = basin._replace(point=profile.refine(basin))
    _start_from(criterion, basin.point if basin else profile.points[0])
    return criterion


def _fix_location(criterion: Likelihood, place: float) -> None:
    """Leave only the shape and scale to the solver."""
    criterion.lower[0] = criterion.upper[0] = place
    criterion.verdict = criterion.bound_verdict(place)
    # Near the normal limit, differences in the location would spoil the others.
    criterion.has_derivatives &= criterion.sample.data.is_exact


def _is_on_cusp(criterion: Likelihood, point: Array) -> bool:
    """Tell whether the likelihood meets the location's bound with an infinite slope.

    It does where a unit was removed at that very age, and the shape is below 1.
    """
    return (
        point[0] == criterion.last
        and criterion.range.high in criterion.sample.lifetimes.censored
        and criterion.gamma(point).shape < 1
    )


def _start_from(criterion: Likelihood, point: Array) -> None:
    criterion.best = criterion.widen_to(point)
    sketch = criterion.sketch()
    if sketch is not criterion and not criterion.limits:
        criterion.best = maximizer(sketch, {})


def _location_by_spacings(criterion: Likelihood, profile: Profile) -> float:
    sample = criterion.sample
    # The first failure lies about as far above the location as below the next.
    distance = sample.failed.values[1:3].sum() / 3 or 1.0
    place = np.clip(np.log1p([1 / distance]), criterion.first, criterion.last)
    spacings = Spacings(sample, criterion.limits, interpolate(profile.points, place)[0])
    # The box already keeps to the bounds on the location.
    limits = {
        name: ends for name, ends in criterion.limits.items() if name != "location"
    }
    space = Space(spacings, limits, profile=False)
    best = space.expand(minimize_smooth(space, tol=1e-8).point[None])[0]
    location = float(spacings.process(best).params()["location"])
    return max(location - max(sample.offset, 0.0), criterion.range.low)
