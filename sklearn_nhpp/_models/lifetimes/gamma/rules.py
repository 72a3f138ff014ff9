"""Which maximum of the likelihood is the estimate, and what to do if there is none."""

import math

import numpy as np

from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._models.lifetimes.gamma.conditional import (
    BoundedLikelihood,
    best_given_location,
    interpolate,
)
from sklearn_nhpp._models.lifetimes.gamma.likelihood import Likelihood
from sklearn_nhpp._models.lifetimes.gamma.profile import Profile
from sklearn_nhpp._models.lifetimes.gamma.sample import Sample
from sklearn_nhpp._models.lifetimes.gamma.spacings import CorrectedLikelihood, Spacings
from sklearn_nhpp._typing import Array
from sklearn_nhpp.solvers._descent import minimize_smooth

_BY_SPACINGS = (
    "as the location nears the smallest lifetime with a shape below 1. The location is "
    "estimated by the maximum product of spacings instead, and the shape and scale by "
    "likelihood given it. The distribution is usable, but aic_ flatters it; `compare` "
    "allows for that. If the location is known, fix it: bounds={'location': (0, 0)}."
)
_NO_MAXIMUM = Verdict(
    "unbounded", f"The likelihood has no maximum: it grows without bound {_BY_SPACINGS}"
)
_ONLY_A_SPIKE = Verdict(
    "unbounded",
    "The likelihood has no regular maximum: only the resolution stops its growth "
    + _BY_SPACINGS,
)
_NO_EARLY_LIFE = Verdict(
    "unbounded",
    "There is no optimum: the fit keeps improving as the shape nears 0, since the "
    "hazard of these late entries falls faster than a gamma's can. The law says "
    "nothing of new units. Add units watched from new, or bound the shape.",
)
# Only late entries can favour a smaller shape; the likelihood is then level down to 0.
VANISHING_SHAPE = 1e-4
# Below this shape the likelihood bends too sharply at a step's edge for differences.
_SMOOTH_SHAPE = 1.7


def boxed_likelihood(sample: Sample, limits: Limits) -> Likelihood:
    """Return the likelihood in a box that holds the estimate and no other maximum."""
    is_cut = any(name != "location" for name in limits)
    criterion = (BoundedLikelihood if is_cut else Likelihood)(sample, limits)
    profile, record = Profile(criterion), sample.record
    is_bounded = (
        criterion.range.is_capped
        or limits.get("shape", (0.0, math.inf))[0] >= 1
        or record.is_coarse
    )
    # Fine rounding cuts the rise to infinity off, and leaves a spike in its place.
    has_spike = bool(record.events.resolution) and not is_bounded
    # Below a shape of 1 only that spike, or a ripple of partial gaps, can be a maximum.
    least_shape = 0.0 if is_bounded or record.is_exact else 1.0
    basin = profile.highest_basin(is_bounded, least_shape)
    if basin is None:
        _pin(criterion, criterion.mark(_location_by_spacings(criterion, profile)))
        criterion.verdict = _ONLY_A_SPIKE if has_spike else _NO_MAXIMUM
        start = interpolate(profile.points, criterion.lower[:1])
        point = best_given_location(criterion.sketch(), start)[0][0]
    else:
        point, criterion.lower[0], criterion.upper[0] = (
            profile.narrowed(basin) if limits else basin
        )
        if not record.is_exact:
            point = profile.summit(basin)
            is_sharp = criterion.law(point).shape < _SMOOTH_SHAPE
            if is_sharp or point[0] == criterion.first:
                _pin(criterion, point[0])
        elif _is_on_cusp(criterion, point):
            _pin(criterion, point[0])
    is_free = limits.get("shape", (0.0, math.inf))[0] <= 0
    if is_free and criterion.law(point).shape < VANISHING_SHAPE:
        criterion.verdict = _NO_EARLY_LIFE
    _start_from(criterion, point)
    if isinstance(criterion, BoundedLikelihood):
        criterion.path = profile.points / [1.0, 1.0, criterion.level_unit]
    return criterion


def corrected_likelihood(sample: Sample, limits: Limits) -> Likelihood:
    """Return the bounded likelihood, over every location that is allowed."""
    criterion = CorrectedLikelihood(sample, limits)
    profile = Profile(criterion)
    basin = profile.highest_basin(may_touch=True)
    if basin and not sample.record.is_exact:
        basin = basin._replace(point=profile.summit(basin))
    _start_from(criterion, basin.point if basin else profile.points[0])
    return criterion


def _pin(criterion: Likelihood, place: float) -> None:
    """Leave only the shape and scale to the solver."""
    criterion.lower[0] = criterion.upper[0] = place
    criterion.verdict = criterion.wall_verdict(place)


def _is_on_cusp(criterion: Likelihood, point: Array) -> bool:
    """Tell whether the likelihood meets the location's bound with an infinite slope.

    It does where a unit was removed at that very age, and the shape is below 1.
    """
    return (
        point[0] == criterion.last
        and criterion.range.high in criterion.sample.lifetimes.censored
        and criterion.law(point).shape < 1
    )


def _start_from(criterion: Likelihood, point: Array) -> None:
    criterion.best = criterion.surround(point)
    sketch = criterion.sketch()
    if sketch is not criterion and not criterion.limits:
        space = Space(sketch, {}, profile=True)
        criterion.best = space.expand(minimize_smooth(space).point[None])[0]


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
    return max(location - max(sample.lift, 0.0), criterion.range.low)
