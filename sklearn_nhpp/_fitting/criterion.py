"""What a model offers for fitting: a loss over coordinates that are free of units."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._typing import Array, Numeric, Status
from sklearn_nhpp.solvers._problem import Derivatives

#: The loss where the mean value never reaches the observed count; above any other.
UNREACHABLE = 1e200


class Verdict(NamedTuple):
    """A status, with its reason in plain words."""

    status: Status
    reason: str


class Bound(NamedTuple):
    """What one end of a coordinate's range stands for."""

    #: The explanation of a boundary solution there; None if it is only numerical.
    reason: str | None = None
    #: Whether it only approximates the open end of a parameter's range.
    is_open: bool = True
    #: Whether its boundary solution may well be the truth, and so gets prior mass.
    is_plausible: bool = True


def columns(points: Array) -> Array:
    """Split one point into numbers, or P points into columns of shape (P, 1)."""
    return points if points.ndim == 1 else points.T[:, :, None]


def gap_errors(process: Process, events: Events) -> Array:
    """Return the absolute error of each gap."""
    observed, fitted = process.paired_gaps(events)
    return np.abs(observed - fitted)


def percentage_errors(process: Process, events: Events) -> Array:
    """Return the relative error of each failure time."""
    observed, fitted = process.paired_times(events)
    return np.abs(observed - fitted) / observed


def error_loss(process: Process, events: Events, objective: str) -> Array:
    """Return the ``"mae"`` or ``"mpe"`` of a batch of processes, fit for a search."""
    if objective == "mae":
        errors = gap_errors(process, events)
        loss = errors.mean(axis=-1)
    else:
        errors = percentage_errors(process, events)
        loss = errors.max(axis=-1)
    if np.isfinite(loss).all():
        return loss
    # An infinite error would be a plateau, so the share of such errors adds a slope.
    missed = 1 - np.isfinite(errors).mean(axis=-1)
    return np.where(missed > 0, UNREACHABLE * (1 + missed), loss)


class Criterion(ABC):
    """One objective of one model on one data set.

    There is one coordinate for each parameter, and a boundary solution lies on a bound
    of the box. Given the coordinates before it, each coordinate is a monotone function
    of its parameter: that is what lets any parameter be bounded or fixed.

    `points` always has shape (n_points, n_coordinates).
    """

    #: The parameter that belongs to each coordinate.
    names: tuple[str, ...]
    #: Parameters that fall as their coordinate rises.
    descending: tuple[str, ...] = ()
    #: The box. Equal ends pin a coordinate.
    lower: Array
    upper: Array
    #: Coordinates that `solve` always supplies, since the loss does not set them.
    derived: tuple[int, ...] = ()
    #: Coordinates in which `solve` minimises the loss, for solvers that profile.
    profiled: tuple[int, ...] = ()
    #: False for a negative log-likelihood, whose differences are absolute.
    relative = True
    #: Whether `derivatives` is implemented.
    has_derivatives = False
    #: Whether the loss may be non-smooth or have narrow minima; see `proposals`.
    is_rough = False
    #: False where a grid would have too many axes, and `hints` lead to every minimum.
    is_scanned = True
    #: The number of independent units, where that is less than the failures'.
    n_units = math.inf
    #: The number of local maxima among which chance may pick the highest.
    n_chance_peaks = 1.0
    #: The most draws to take from a large sample's posterior, if each is costly.
    most_draws = math.inf
    #: Whether `start` is the minimum itself.
    is_closed_form = False
    #: Differences in the loss that are no more than rounding, if unusually large.
    noise = 0.0
    #: The length of the arrays that the loss needs for one point.
    n_terms: int
    #: What the model knows about the optimum before any search.
    verdict: Verdict | None = None
    #: The dispersion parameter of the gaps, if one is estimated.
    scatter_name: str | None = None

    @abstractmethod
    def loss(self, points: Array) -> Array:
        """Return the loss at each point; NaN counts as infinite."""

    @abstractmethod
    def process(self, points: Array) -> Process:
        """Return the process at one point (1-D), or a batch of them (2-D)."""

    @abstractmethod
    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        """Return where `axis` has its parameter at `value`, given the earlier axes.

        The result is a number or has shape (P, 1).
        """

    def solve(self, axis: int, points: Array) -> Numeric:
        """Return a derived or profiled coordinate: a number, or shape (P, 1)."""
        raise NotImplementedError

    def derivatives(self, point: Array) -> Derivatives:
        """Return the loss with its gradient and Hessian in all coordinates."""
        raise NotImplementedError

    def start(self) -> Array | None:
        """Return a point to descend from, if the loss is unimodal."""
        return None

    def hints(self) -> list[Array]:
        """Return points to descend from that a scan could miss."""
        return []

    def proposals(self, point: Array) -> Iterator[tuple[Criterion, Array]]:
        """Yield groups of points that may lead to a lower minimum than `point`.

        Each comes with a cheap criterion on which to rank it.
        """
        yield from ()

    def is_underdetermined(self, n_free: int) -> bool:
        """Tell whether the data holds too few distinct points for `n_free` values."""
        return False

    def nodes(self, axis: int, size: int) -> Array:
        """Return about `size` values of a coordinate to scan, densest around 0."""
        ends = np.array([self.lower[axis], self.upper[axis]])
        first, last = np.sign(ends) * np.sqrt(np.abs(ends))
        roots = np.linspace(first, last, size)
        nodes = roots * np.abs(roots)
        nodes[[0, -1]] = ends
        return nodes

    def sketch(self) -> Criterion:
        """Return a cheap approximation of this criterion, in the same coordinates."""
        return self

    def bound(self, axis: int, at_upper: bool) -> Bound:
        """Describe one side of the box."""
        return Bound()

    def log_prior(self, points: Array) -> Numeric:
        """Return the log density of the prior for forecasts, up to a constant."""
        return 0.0

    def diverges(self, point: Array) -> bool:
        """Tell whether the likelihood grows without bound beyond the best `point`."""
        return False

    def in_user_units(self, loss: Numeric) -> Numeric:
        """Convert a loss from the scaled unit of time to the user's."""
        return loss
