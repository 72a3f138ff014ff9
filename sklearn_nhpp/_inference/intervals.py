"""Confidence limits of a fitted model's parameters, curves and other quantities."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sklearn_nhpp._checks import (
    check_choice,
    check_integer,
    check_real,
    check_seed,
    quietly,
    warn,
)
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Curve
from sklearn_nhpp._inference.likelihood import Likelihood, Linearization
from sklearn_nhpp._observation.simulation import Replicator
from sklearn_nhpp._parallel import MAX_REPEATS, check_n_jobs, run_seeded
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning

# In normal scores. Beyond this the corrected limits lie outside the replicates.
_MAX_BIAS_CORRECTION = 2.0


def bootstrap_limits(
    estimate: Array, replicates: Array, level: float
) -> tuple[Array, Array]:
    """Return bias-corrected percentile limits from replicates of shape (n, K)."""
    count = len(replicates)
    below = (replicates < estimate).sum(axis=0) + 0.5
    # Ties with the estimate mark a boundary solution, which gets no bias correction.
    is_tied = (replicates == estimate).mean(axis=0) > 0.02
    bias = np.where(is_tied, 0.0, ndtri(below / (count + 1)))
    if (np.abs(bias) > _MAX_BIAS_CORRECTION).any():
        raise ValueError(
            "Nearly all refits fall on one side of the estimate, so the estimator is "
            "too biased here for a bootstrap. Use method='profile' on a maximum "
            "likelihood fit."
        )
    half = ndtri((1 + level) / 2)
    ordered, each = np.sort(replicates, axis=0), np.arange(replicates.shape[1])
    low = np.floor(ndtr(2 * bias - half) * (count + 1)).astype(int) - 1
    high = np.ceil(ndtr(2 * bias + half) * (count + 1)).astype(int) - 1
    return ordered[low.clip(0, count - 1), each], ordered[high.clip(0, count - 1), each]


_PROFILES = ("profile", "likelihood-ratio")
_METHODS = (*_PROFILES, "wald", "robust", "bootstrap", "auto")


class Quantity(NamedTuple):
    """K numbers computed from a process, on an unbounded scale.

    `of` returns shape (K,) for one process, and (P, K) for a batch of P.
    """

    of: Callable[[Process], Array]
    #: Whether it is differentiable, so that its limits can be optimised by gradients.
    is_smooth: bool = True
    #: Whether a batch must be approximated, by `Process.surrogate`.
    is_costly: bool = False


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


def check_request(fit: Fit, request: Request) -> Request:
    """Check the arguments, and choose or refuse the method for this fit."""
    name = fit.name
    events = fit.history(f"Intervals for {name}")
    if isinstance(request.method, str) and request.method == "crow":
        raise ValueError(
            "method='crow' bounds the MTBF alone: use confidence_band(model.end_, "
            "'mtbf', method='crow')."
        )
    level = check_level(request.level)
    method = check_choice("method", request.method, _METHODS)
    is_likelihood = fit.objective == "likelihood"
    if method == "auto":
        method = "profile" if is_likelihood else "bootstrap"
    if method != "bootstrap" and not is_likelihood:
        raise ValueError(
            f"method={method!r} describes a maximum likelihood fit, but this {name} "
            f"minimised {fit.objective!r}. Use method='bootstrap', or fit with "
            "solver='newton'."
        )
    if method in ("wald", "robust") and (reason := _irregularity(fit)):
        kind = "Wald" if method == "wald" else method
        raise ValueError(
            f"A {kind} interval would be wrong here: {reason} Use method='profile'."
        )
    if method == "bootstrap" and (reason := _bias(fit, events)):
        raise ValueError(f"A bootstrap interval would be wrong here. {reason}")
    if method not in _PROFILES:
        _warn_of_undercoverage(fit, events, method)
    n_resamples = check_integer("n_resamples", request.n_resamples, 2, MAX_REPEATS)
    if method == "bootstrap" and n_resamples + 1 < 2 / (1 - level) - 1e-9:
        raise ValueError(
            f"n_resamples={n_resamples} cannot give limits at level={level:g}. Use at "
            f"least {math.ceil(2 / (1 - level))}."
        )
    seed = fit.random_state if request.random_state is None else request.random_state
    n_jobs, seed = check_n_jobs(request.n_jobs), check_seed(seed)
    return Request(level, method, n_resamples, n_jobs, seed, request.progress)


def _warn_of_undercoverage(fit: Fit, events: Events, method: str) -> None:
    if reason := fit.parametric.undercoverage(fit.process, events, method):
        warn(
            f"{reason} These limits do not, and may be too narrow. Use "
            "method='profile' on a maximum likelihood fit.",
            AssumptionWarning,
        )


def describe_profile(fit: Fit) -> str:
    """Name the default method, with its small-sample adjustment if it has one."""
    events, name = fit.history("Intervals"), None
    if events.n_failures:
        with np.errstate(all="ignore"), quietly():
            name = fit.parametric.inference_criterion(events, fit.limits).scatter_name
    if name not in fit.spec.ranges or name in fixed_names(fit.limits):
        return "profile likelihood"
    return (
        f"profile likelihood, widened by Student's t as {name} is estimated "
        "(method='likelihood-ratio' gives the unadjusted limits)"
    )


class Interval(NamedTuple):
    """An estimate and its limits, on the quantity's own scale."""

    estimate: Array
    lower: Array
    upper: Array


def limits(fit: Fit, quantity: Quantity, request: Request) -> Interval:
    """Compute limits that enclose the estimate."""
    events = fit.history("Intervals")
    with np.errstate(all="ignore"):
        estimate = np.ravel(quantity.of(fit.process))
        if request.method == "bootstrap":
            replicates = _replicates(fit, events, quantity, request)
            lower, upper = bootstrap_limits(estimate, replicates, request.level)
        elif request.method in ("wald", "robust"):
            linear = Linearization(fit, request.method == "robust")
            values = partial(_at_points, linear.likelihood, quantity)
            lower, upper = linear.limits(values, request.level)
        elif region := fit.parametric.own_region(events, fit.limits, request.level):
            spanned = np.atleast_2d(quantity.of(region))
            lower, upper = np.fmin.reduce(spanned), np.fmax.reduce(spanned)
        else:
            likelihood = Likelihood(fit, adjust=request.method == "profile")
            lower, upper = _profile(likelihood, quantity, request.level, estimate)
    return Interval(estimate, np.fmin(lower, estimate), np.fmax(upper, estimate))


def _at_points(likelihood: Likelihood, quantity: Quantity, points: Array) -> Array:
    if not quantity.is_costly:
        values = quantity.of(likelihood.process(points))
        return np.broadcast_to(values, (len(points), np.shape(values)[-1]))
    with quietly():
        return np.array([quantity.of(likelihood.process(p)) for p in points])


def _profile(
    likelihood: Likelihood, quantity: Quantity, level: float, estimate: Array
) -> tuple[Array, Array]:
    region, values = likelihood.region(level), partial(_at_points, likelihood, quantity)
    if quantity.is_costly:
        surrogate = Quantity(lambda process: quantity.of(process.surrogate()))
        found = region.costly_extremes(
            values, partial(_at_points, likelihood, surrogate)
        )
        return found.low, found.high
    found = region.extremes(values, polish=quantity.is_smooth)
    for points, ends, sign in (
        (found.low_points, found.low, -1.0),
        (found.high_points, found.high, 1.0),
    ):
        for point in np.unique(points, axis=0):
            steps = likelihood.steps_from_open_bounds(point)
            if steps is None:
                continue
            # A quantity that does not converge toward an open bound is unbounded.
            last, before = -sign * np.diff(values(steps), axis=0)
            noise = 1e-4 * np.nan_to_num(abs(ends - estimate), posinf=1.0)
            diverges = last > np.fmax(0.7 * before, noise)
            ends[diverges & (points == point).all(axis=1)] = sign * np.inf
    return found.low, found.high


def _irregularity(fit: Fit) -> str | None:
    """Say why the curvature at the fit does not measure its error, if so."""
    if fit.verdict.status != "optimum":
        return f"the fit's status is {fit.verdict.status!r}, not a regular maximum."
    return fit.parametric.irregularity(fit.process, fit.limits)


def _bias(fit: Fit, events: Events) -> str | None:
    """Say why refits to simulated data do not measure the error, if so."""
    if not events.n_failures:
        return "With no failures every resample is empty too. Use method='profile'."
    return fit.parametric.bias(events, fit.objective)


def _replicates(
    fit: Fit, events: Events, quantity: Quantity, request: Request
) -> Array:
    """Return the quantity of a refit to each data set simulated from the fit."""
    values = run_seeded(
        partial(_replicate, fit, fit.replicator(events), quantity),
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
    fit: Fit, simulate: Replicator, quantity: Quantity, rng: np.random.Generator
) -> Array | None:
    with np.errstate(all="ignore"), quietly():
        try:
            process = fit.refit(simulate(rng), rng).process
        except ValueError:
            return None
        return np.ravel(quantity.of(process))


def parameter_intervals(fit: Fit, request: Request) -> pd.DataFrame:
    """Return the estimate and limits of each parameter."""
    request = check_request(fit, request)
    names = list(fit.params)
    ranges, events = fit.spec.ranges, fit.history("Intervals")
    is_positive = np.array([n not in ranges or ranges[n].low >= 0 for n in names])
    quantity = Quantity(partial(_parameters, names, is_positive))
    found = limits(fit, quantity, request)
    thresholds = fit.parametric.thresholds(fit.process, events, fit.limits)
    if thresholds and request.method in _PROFILES:
        # The likelihood ratio of a threshold has two degrees of freedom, not one.
        level = math.erf(math.sqrt(-math.log1p(-request.level)))
        with quietly():
            wider = limits(fit, quantity, request._replace(level=level))
        row = np.isin(names, thresholds)
        found.lower[row], found.upper[row] = wider.lower[row], wider.upper[row]
    with np.errstate(all="ignore"):
        lower, upper = (np.where(is_positive, np.exp(end), end) for end in found[1:])
    estimate = np.array(list(fit.params.values()))
    allowed = [fit.parametric.allowed(name, events, fit.limits) for name in names]
    low, high = np.array(allowed).T
    # The round trip through logarithms must not lift a limit past the estimate.
    lower = np.minimum(np.clip(lower, low, high), estimate)
    upper = np.maximum(np.clip(upper, low, high), estimate)
    columns = {"estimate": estimate, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))


def parameter_covariance(fit: Fit, robust: bool) -> pd.DataFrame:
    """Return the covariance matrix of the parameters."""
    events, reason = fit.history("Covariances"), _irregularity(fit)
    if fit.objective != "likelihood":
        reason = f"it minimised {fit.objective!r}, and not the likelihood."
    if reason:
        raise ValueError(
            f"A covariance matrix would be wrong for this {fit.name}: {reason} Use "
            "confidence_intervals(method='auto')."
        )
    _warn_of_undercoverage(fit, events, "robust" if robust else "wald")
    names = pd.Index(list(fit.params), name="parameter")
    quantity = Quantity(partial(_parameters, list(names), np.zeros(len(names), bool)))
    with np.errstate(all="ignore"):
        linear = Linearization(fit, robust)
        matrix = linear.covariance(partial(_at_points, linear.likelihood, quantity))
    # Terms that overflow may cancel to any sign.
    variances = matrix.diagonal()
    np.fill_diagonal(matrix, np.where(np.isfinite(variances), variances, np.inf))
    is_free = ~names.isin(fixed_names(fit.limits))
    return pd.DataFrame(matrix * np.outer(is_free, is_free), names, names)


def _parameters(names: list[str], is_positive: Array, process: Process) -> Array:
    params = process.params()
    values = np.hstack(np.broadcast_arrays(*(np.atleast_1d(params[n]) for n in names)))
    return np.where(is_positive, np.log(values), values)


_MTBFS = ("mtbf", "cumulative_mtbf")
_CURVES = ("mean_value", "intensity", "reliability", "hazard", *_MTBFS)


def mtbf(process: Process, cumulative: bool, t: Array) -> Array:
    """Return the mean time between failures at each age, or up to it."""
    if not cumulative:
        return 1 / process.intensity(t)
    averages = t / process.mean_value(t)
    if t.all():
        return averages
    return np.where(t > 0, averages, 1 / process.intensity(0 * t))


def band(fit: Fit, t: Array, start: float, name: str, request: Request) -> pd.DataFrame:
    """Return the estimate and limits of a curve at each time."""
    own = fit.parametric.own_curves(fit.limits)
    check_choice("quantity", name, (*_CURVES, *own))
    start = check_real("start", start, 0)
    if start and name != "reliability":
        raise ValueError(f"start={start:g} serves quantity='reliability' only.")
    if name == "mtbf" and isinstance(request.method, str) and request.method == "crow":
        return _crow_band(fit, t, request)
    request = check_request(fit, request)
    argument, is_positive = own.get(name, Curve())
    if name == "reliability":
        starts = np.full(len(t), start)
        quantity = Quantity(partial(_reliability, t, starts, fit.events))
    elif is_positive:
        is_cheap = fit.process.has_closed_mean or name in ("hazard", *own)
        quantity = Quantity(partial(_log_curve, name, t), is_costly=not is_cheap)
    else:
        quantity = Quantity(methodcaller(name, t))
    found = limits(fit, quantity, request)
    with np.errstate(all="ignore"):
        values = np.column_stack(found)
        if name == "reliability":
            values = np.exp(-np.exp(-values))
        elif is_positive:
            values = np.exp(values)
    return pd.DataFrame(values, pd.Index(t, name=argument), list(found._fields))


def _crow_band(fit: Fit, t: Array, request: Request) -> pd.DataFrame:
    events, level = fit.history("Crow's bounds"), check_level(request.level)
    if fit.objective != "likelihood":
        raise ValueError(
            "Crow's bounds describe a maximum likelihood fit, but this "
            f"{fit.name} minimised {fit.objective!r}. Fit with solver='newton'."
        )
    if not hasattr(fit.spec, "crow_mtbf"):
        raise ValueError(
            f"Crow's bounds are those of PowerLawProcess, not of {fit.name}. Use "
            "method='profile'."
        )
    lower, upper = fit.spec.crow_mtbf(t, events, fit.limits, level)
    columns = {"estimate": mtbf(fit.process, False, t), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(t, name="t"))


def _log_curve(name: str, t: Array, process: Process) -> Array:
    if name in _MTBFS:
        return np.log(mtbf(process, name == "cumulative_mtbf", t))
    return np.log(getattr(process, name)(t))


def _reliability(
    t: Array, start: Array, history: Events | None, process: Process
) -> Array:
    return -np.log(-np.log(process.reliability(t, start, history)))
