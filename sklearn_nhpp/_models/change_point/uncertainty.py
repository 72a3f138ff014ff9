"""The confidence region and posterior of a likelihood with a jump at each failure."""

import math

import numpy as np
from scipy.special import exprel, ndtri

from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._inference.posterior import sobol_points
from sklearn_nhpp._inference.region import Peak
from sklearn_nhpp._models.change_point.scan import Scan
from sklearn_nhpp._typing import Array

_REGION_CHANGES = 24
_POSTERIOR_CHANGES, _DRAWS = 32, 64
_WIDENING = 1.2


def region(scan: Scan, level: float) -> Array:
    """Return points that span the confidence region.

    On each side of the true change the log-likelihood is a random walk with a drift,
    whose maximum has an exponential tail. So the changes within ``-ln(1 - level)`` of
    the best reach the true one at that level, where a smooth parameter would need half
    a chi-square. A change that uses up part of its allowance leaves the pieces the
    rest of theirs.
    """
    allowance, smooth = -math.log1p(-level), ndtri((1 + level) / 2) ** 2 / 2
    least = scan.loss(scan.best[None])[0]
    is_inside = scan.losses <= least + allowance
    inside, losses = scan.points[is_inside], scan.losses[is_inside]
    groups = np.array_split(np.arange(len(inside)), _REGION_CHANGES)
    chosen = [rows[losses[rows].argmin()] for rows in groups if len(rows)]
    changes = np.append(inside[:, 0], scan.best[0])
    ends = [
        _last_inside(scan, changes.min(), -1, least + allowance),
        _last_inside(scan, changes.max(), 1, least + allowance),
    ]
    centres = np.vstack([scan.best, inside[chosen], scan.at(np.array(ends))])
    rooms = smooth * np.clip(1 - (scan.loss(centres) - least) / allowance, 0, 1)
    outlines = [_outline(scan, *each) for each in zip(centres, rooms, strict=True)]
    return np.vstack([centres, *outlines])


def _last_inside(scan: Scan, change: float, side: int, cutoff: float) -> float:
    """Move outward from `change`, toward the next failure, while the loss allows."""
    beyond = scan.changes[::side][side * scan.changes[::side] > side * change]
    outside = beyond[0] if len(beyond) else change
    for _ in range(2):
        trials = np.linspace(change, outside, 33)
        is_inside = scan.loss(scan.at(trials)) <= cutoff
        last = np.flatnonzero(is_inside).max(initial=0)
        change, outside = trials[last], trials[min(last + 1, len(trials) - 1)]
    return change


def _peak(scan: Scan, centre: Array) -> tuple[Space, Peak]:
    """Return the likelihood of the pieces, given the change."""
    space = scan.space(scan.thinned.between(centre[0], centre[0]), profile=False)
    return space, Peak(space, space.locate(centre[None])[0])


def _outline(scan: Scan, centre: Array, room: float) -> Array:
    """Return points all round `centre`, at its change, whose loss is `room` higher."""
    space, peak = _peak(scan, centre)
    if room < 1e-3 or peak.size == 0:
        return centre[None]
    # The rows of the spread lead to the extremes of the coordinates themselves.
    axes = peak.spread / peak.errors[:, None]
    steps = np.vstack([_directions(peak.size), axes, -axes]) @ peak.spread.T
    reach = np.full((len(steps), 1), math.sqrt(2 * room))
    for _ in range(6):
        points = peak.clip(peak.point + reach * steps)
        rise = space.loss(points) - peak.loss
        if (np.abs(rise - room) < 2e-3 * room).all():
            break
        reach *= np.sqrt(room / np.maximum(rise, 1e-9)).clip(0.4, 2.0)[:, None]
    return space.expand(points[rise < 1.05 * room])


def _directions(size: int) -> Array:
    """Return unit vectors that are spread evenly over up to three dimensions."""
    count = (2, 40, 150)[size - 1]
    shares = (np.arange(count) + 0.5) / count
    if size == 1:
        return np.sign(shares - 0.5)[:, None]
    # On a sphere the turns are golden angles, as in a sunflower.
    turns = 2 * np.pi * shares if size == 2 else np.pi * (3 - 5**0.5) * np.arange(count)
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    height = 2 * shares[:, None] - 1
    return ring if size == 2 else np.hstack([ring * np.sqrt(1 - height**2), height])


def posterior(scan: Scan) -> tuple[Array, Array]:
    """Return weighted points, under a prior for the change that is flat in age."""
    points, weights = [], []
    centres = scan.at(_likely_changes(scan))
    for number, centre in enumerate(centres):
        space, peak = _peak(scan, centre)
        shares = sobol_points(_POSTERIOR_CHANGES * _DRAWS, max(peak.size, 1))
        draws = ndtri(shares[number * _DRAWS :][:_DRAWS, : peak.size])
        drawn = peak.clip(peak.point + _WIDENING * draws @ peak.spread.T)
        log_ratio = np.square(draws).sum(axis=1) / 2 - space.loss(drawn)
        ratio = np.exp(log_ratio - log_ratio.max())
        points.append(space.expand(drawn))
        weights.append(ratio / ratio.sum() / len(centres))
    return np.vstack(points), np.concatenate(weights)


def _likely_changes(scan: Scan) -> Array:
    """Return quantiles of the change, with the loss linear from one age to the next."""
    row = np.searchsorted(scan.changes, scan.best[0])
    changes = np.insert(scan.changes, row, scan.best[0])
    losses = np.insert(scan.losses, row, scan.loss(scan.best[None])[0])
    losses = np.minimum(losses - losses.min(), 600.0)
    widths, rises = np.diff(changes), np.diff(losses)
    masses = widths * np.exp(-losses[:-1]) * exprel(-rises)
    if not masses.sum() > 0:
        return scan.best[:1]
    totals = np.cumsum(masses)
    wanted = totals[-1] * (np.arange(_POSTERIOR_CHANGES) + 0.5) / _POSTERIOR_CHANGES
    cell = np.searchsorted(totals, wanted)
    share, rise = 1 - (totals[cell] - wanted) / masses[cell], rises[cell]
    way = np.where(rise == 0, share, -np.log1p(share * np.expm1(-rise)) / rise)
    return changes[cell] + widths[cell] * way.clip(0, 1)
