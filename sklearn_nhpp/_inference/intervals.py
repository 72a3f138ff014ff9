"""Confidence limits of any quantity of a fitted model, by any of three methods."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import (
    check_choice,
    check_integer,
    check_real,
    check_seed,
    quietly,
    warn,
)
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.approximations import bootstrap_limits, wald_limits
from sklearn_nhpp._inference.likelihood import Likelihood
from sklearn_nhpp._models.refit import quiet_refit
from sklearn_nhpp._parallel import MAX_REPEATS, check_n_jobs, run_seeded
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.exceptions import DataWarning

if TYPE_CHECKING:
    from sklearn_nhpp._models.base import FailureModel

_METHODS = ("profile", "wald", "bootstrap", "auto")


class Quantity(NamedTuple):
    """K numbers computed from a process, on a scale without limits.

    `of` returns shape (K,) for one process, and (P, K) for a batch of P. Where it is
    too slow for a batch, `guide` is an approximation that takes one.
    """

    of: Callable[[Process], Array]
    #: Whether it is worth optimising by its slopes.
    is_smooth: bool = True
    guide: Callable[[Process], Array] | None = None


class Request(NamedTuple):
    """The checked arguments that say how to compute an interval."""

    level: float
    method: str
    n_resamples: int = 1000
    n_jobs: int | None = None
    random_state: Seed = None
    progress: bool = False


def check_level(level: object) -> float:
    """Return a confidence level."""
    return check_real("level (0.95 means 95%)", level, 0, 1, strict=True)


def check_request(model: FailureModel, request: Request) -> Request:
    """Check the arguments, and choose or refuse the method for this fit."""
    name = type(model).__name__
    model._history(f"Intervals for {name}")
    level, method = (
        check_level(request.level),
        check_choice("method", request.method, _METHODS),
    )
    is_likelihood = model._objective == "likelihood"
    if method == "auto":
        method = "profile" if is_likelihood else "bootstrap"
    if method != "bootstrap" and not is_likelihood:
        raise ValueError(
            f"method={method!r} describes a maximum likelihood fit, but this {name} "
            f"minimised {model._objective!r}. Use method='bootstrap', or fit with "
            "solver='newton'."
        )
    if method == "wald" and (reason := model._irregularity()):
        raise ValueError(
            f"A Wald interval would be wrong here: {reason} Use method='profile'."
        )
    if method == "bootstrap" and (reason := model._inconsistency()):
        raise ValueError(f"A bootstrap interval would be wrong here. {reason}")
    n_resamples = check_integer("n_resamples", request.n_resamples, 2, MAX_REPEATS)
    if method == "bootstrap" and n_resamples + 1 < 2 / (1 - level) - 1e-9:
        raise ValueError(
            f"n_resamples={n_resamples} cannot give limits at level={level:g}. Use at "
            f"least {math.ceil(2 / (1 - level))}."
        )
    seed = model.random_state if request.random_state is None else request.random_state
    n_jobs, seed = check_n_jobs(request.n_jobs), check_seed(seed)
    return Request(level, method, n_resamples, n_jobs, seed, request.progress)


class Interval(NamedTuple):
    """An estimate and its limits, on the quantity's own scale."""

    estimate: Array
    lower: Array
    upper: Array


def limits(
    model: FailureModel,
    quantity: Quantity,
    request: Request,
    names: list[str] | None = None,
) -> Interval:
    """Compute limits that enclose the estimate.

    `names` says which parameters the quantities are, if they are parameters.
    """
    events = model._history("Intervals")
    with np.errstate(all="ignore"):
        estimate = np.ravel(quantity.of(model._process))
        if request.method == "bootstrap":
            replicates = _replicates(model, events, quantity, request)
            lower, upper = bootstrap_limits(estimate, replicates, request.level)
        else:
            lower, upper = _from_likelihood(model, events, quantity, request, names)
    return Interval(estimate, np.fmin(lower, estimate), np.fmax(upper, estimate))


def _from_likelihood(
    model: FailureModel,
    events: Events,
    quantity: Quantity,
    request: Request,
    names: list[str] | None,
) -> tuple[Array, Array]:
    if request.method == "wald":
        with quietly():
            criterion = model._criterion(events, "likelihood", model._limits)
    else:
        criterion = model._inference_criterion(events, model._limits)
    likelihood = Likelihood(model, events, criterion)

    def in_batch(function: Callable[[Process], Array], points: Array) -> Array:
        values = function(likelihood.process(points))
        return np.broadcast_to(values, (len(points), np.shape(values)[-1]))

    def quantities(points: Array) -> Array:
        if quantity.guide is None:
            return in_batch(quantity.of, points)
        with quietly():
            return np.array([quantity.of(likelihood.process(p)) for p in points])

    if request.method == "wald":
        width = likelihood.critical_value(request.level)
        return wald_limits(likelihood.peak, quantities, width)
    region = likelihood.region(request.level)
    if quantity.guide is not None:
        found = region.costly_extremes(quantities, partial(in_batch, quantity.guide))
        return found.low, found.high
    found = region.extremes(quantities, polish=quantity.is_smooth)
    is_log = _is_positive(model, names) if names else True
    for points, ends, infinity in (
        (found.low_points, found.low, -np.inf),
        (found.high_points, found.high, np.inf),
    ):
        # What still changes by a large factor at the edge of the search has no limit.
        inner = likelihood.step_in(points)
        for column in np.flatnonzero((inner != points).any(axis=1) & is_log).tolist():
            if abs(quantities(inner[[column]])[0, column] - ends[column]) > 0.5:
                ends[column] = infinity
        for column, name in enumerate(names or ()):
            if likelihood.is_unbounded(name, points[column]):
                ends[column] = infinity
    return found.low, found.high


def _is_positive(model: FailureModel, names: list[str]) -> Array:
    ranges = model._ranges()
    return np.array([name not in ranges or ranges[name].low >= 0 for name in names])


def _replicates(
    model: FailureModel, events: Events, quantity: Quantity, request: Request
) -> Array:
    """Return the quantity of a refit to each data set simulated from the fit."""
    values = run_seeded(
        partial(_replicate, model, events, quantity),
        request.n_resamples,
        random_state=request.random_state,
        n_jobs=request.n_jobs,
        progress="bootstrap" if request.progress else None,
    )
    usable = [row for row in values if row is not None]
    n_lost = len(values) - len(usable)
    if n_lost > len(values) / 2:
        raise ValueError(
            f"{n_lost} of {len(values)} simulated data sets could not be fitted, so "
            "the bootstrap gives no interval. The data has too few failures; use "
            "method='profile' on a maximum likelihood fit."
        )
    if n_lost > len(values) * (1 - request.level) / 4:
        warn(
            f"{n_lost} of {len(values)} simulated data sets had too few failures to "
            "fit and are left out, so the interval may be too narrow.",
            DataWarning,
        )
    return np.array(usable)


def _replicate(
    model: FailureModel, events: Events, quantity: Quantity, rng: np.random.Generator
) -> Array | None:
    with np.errstate(all="ignore"), quietly():
        try:
            drawn = model._process.replicate(rng, events)
            process = quiet_refit(model, drawn, rng)._process
        except ValueError:
            return None
        return np.ravel(quantity.of(process))


def parameter_intervals(model: FailureModel, request: Request) -> pd.DataFrame:
    """Return the estimate and limits of each parameter."""
    request = check_request(model, request)
    names = list(model.params_)
    is_positive = _is_positive(model, names)
    quantity = Quantity(partial(_parameters, names, is_positive))
    found = limits(model, quantity, request, names)
    if request.method == "profile" and (endpoint := model._endpoint()):
        # The ratio statistic of an endpoint has two degrees of freedom, not one.
        level = math.erf(math.sqrt(-math.log1p(-request.level)))
        with quietly():
            wider = limits(model, quantity, request._replace(level=level), names)
        row = names.index(endpoint)
        found.lower[row], found.upper[row] = wider.lower[row], wider.upper[row]
    with np.errstate(all="ignore"):
        lower, upper = (np.where(is_positive, np.exp(end), end) for end in found[1:])
    estimate = np.array(list(model.params_.values()))
    low, high = np.array([model._allowed(name) for name in names]).T
    # The round trip through logarithms must not lift a limit past the estimate.
    lower = np.minimum(np.clip(lower, low, high), estimate)
    upper = np.maximum(np.clip(upper, low, high), estimate)
    return pd.DataFrame(
        {"estimate": estimate, "lower": lower, "upper": upper},
        index=pd.Index(names, name="parameter"),
    )


def _parameters(names: list[str], is_positive: Array, process: Process) -> Array:
    params = process.params()
    values = np.hstack(np.broadcast_arrays(*(np.atleast_1d(params[n]) for n in names)))
    return np.where(is_positive, np.log(values), values)


def band(
    model: FailureModel, t: Array, start: float, name: str, request: Request
) -> pd.DataFrame:
    """Return the estimate and limits of a curve at each time."""
    request = check_request(model, request)
    if name == "reliability":
        quantity = Quantity(
            partial(_reliability, t, np.full(len(t), start), model._events)
        )
    else:
        is_cheap = name == "hazard" or model._process.has_closed_mean
        guide = None if is_cheap else partial(_log_curve, f"rough_{name}", t)
        quantity = Quantity(partial(_log_curve, name, t), guide=guide)
    found = limits(model, quantity, request)
    with np.errstate(all="ignore"):
        values = np.column_stack(found)
        values = np.exp(-np.exp(-values)) if name == "reliability" else np.exp(values)
    return pd.DataFrame(values, pd.Index(t, name="t"), list(found._fields))


def _log_curve(name: str, t: Array, process: Process) -> Array:
    return np.log(getattr(process, name)(t))


def _reliability(
    t: Array, start: Array, history: Events | None, process: Process
) -> Array:
    return -np.log(-np.log(process.reliability(t, start, history)))
