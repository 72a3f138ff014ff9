"""Quick checks that the data does not plainly contradict a fitted model.

Each works on the rescaled times, which a right model of any family turns into a
Poisson process of rate 1. A finding must be both beyond chance and large enough to
matter, since a long record differs a little from every model.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, kolmogorov, ndtr

from sklearn_nhpp._checks import is_quiet, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._inference.dispersion import dispersion, heterogeneity
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning

# All checks together then raise a false alarm in about 1 record of 100.
_RARE = 0.0025
_FEWEST_FAILURES = 10
# A longer record is checked on this many rows, in runs spread over all of it.
_MOST_ROWS, _RUN = 5_000, 100


class Finding(NamedTuple):
    """What contradicts the model, and what to use instead."""

    what: str
    advice: str
    #: Whether errors from the scatter between systems allow for it.
    suits_robust: bool = False


def quick_checks(fit: Fit) -> list[Finding] | None:
    """Return what contradicts `fit`; None if it cannot be checked."""
    events = fit.events
    if events is None or not fit.params or events.n_failures < _FEWEST_FAILURES:
        return None
    with np.errstate(all="ignore"):
        try:
            if fit.objective != "likelihood":
                # It is the model that is on trial, and not this way of fitting it.
                fit = replace(fit, solver="newton").refit(events)
            rows = _checked_rows(fit, events)
            exposure = fit.process.row_exposure(rows)
        except ValueError:
            return None
        if not 0 < exposure.sum() < math.inf or rows.n_failures < _FEWEST_FAILURES:
            return None
        n_fitted = fit.n_free if len(rows) == len(events) else 0
        return list(_findings(rows, exposure, n_fitted))


def warn_of_findings(fit: Fit, method: str = "") -> None:
    """Warn if the data contradicts the model that an answer by `method` rests on."""
    found = [] if is_quiet() else quick_checks(fit) or []
    if found := [one for one in found if not (one.suits_robust and method == "robust")]:
        warn(
            f"The data contradicts this {fit.name}, so its limits may mislead. "
            f"{describe_findings(found)}",
            AssumptionWarning,
        )


def describe_findings(findings: list[Finding] | None) -> str:
    """Put the result of `quick_checks` into words."""
    if not findings:
        return (
            "too few failures to check" if findings is None else "no plain misfit found"
        )
    what = "; ".join(finding.what for finding in findings)
    return f"{what[0].upper()}{what[1:]}. {findings[0].advice}"


def _checked_rows(fit: Fit, events: Events) -> Events:
    # First, since a run of rows must not hold just a part of one step's failures.
    if fit.resolution and len(events.failure_times):
        events = fit.process.spread_failures(np.random.default_rng(0), events)
    stride = len(events) // _MOST_ROWS
    if stride > 1 and fit.process.depends_on_age_alone:
        if events.n_systems > 50 * stride:
            events = events.take(np.flatnonzero(events.system % stride == 0))
        else:
            firsts = np.arange(0, len(events) - _RUN, stride * _RUN)
            events = events.take(
                events.order[(firsts[:, None] + np.arange(_RUN)).ravel()]
            )
    return events


def _findings(events: Events, exposure: Array, n_fitted: int) -> Iterator[Finding]:
    if events.is_lifetimes:
        if _gaps_misfit(events, exposure):
            yield Finding(
                "the lifetimes do not follow its law",
                "Use compare to find a better law, or EnsembleProcess to forecast.",
            )
        return
    if events.n_systems > 1:
        statistic, pvalue = heterogeneity(events, exposure)
        # The statistic is about the extra variance of a count times this root.
        if pvalue < _RARE and statistic > 0.15 * math.sqrt(events.n_systems / 2):
            yield Finding(
                "its systems differ by more than chance",
                "Use ProportionalIntensityProcess(frailty='gamma'), which gives each "
                "a rate of its own.",
                suits_robust=True,
            )
        elif outlier := _worst_system(events, exposure):
            yield Finding(
                f"system {outlier!r} fails far more often than it expects",
                "Give that system a covariate of its own, or fit it apart from the "
                "others.",
            )
    if trend := _missed_trend(events, exposure):
        yield Finding(
            f"the later failures come {trend} than it expects",
            "Use compare to find a better model, or EnsembleProcess to forecast.",
        )
    scatter = dispersion(events, exposure, n_fitted)
    if scatter and scatter.ratio > 1.3 and scatter.if_greater < _RARE:
        yield Finding(
            f"the failures scatter about it with {scatter.ratio:.3g} times the "
            "variance that it allows",
            "Use EnsembleProcess to forecast, as it allows for a rate that wanders.",
            suits_robust=True,
        )
    if not events.is_grouped and (misfit := _gaps_misfit(events, exposure)):
        yield Finding(
            f"the gaps between failures {misfit}",
            "Use compare to find a better model, or EnsembleProcess to forecast.",
            suits_robust=True,
        )


def _worst_system(events: Events, exposure: Array) -> str | None:
    """Name a system whose failures are too many even for the worst of this fleet."""
    observed = np.bincount(events.system, events.event + events.count)
    expected = np.bincount(events.system, exposure)
    chances = np.where(observed > 1.5 * expected + 1, gammainc(observed, expected), 1)
    worst = chances.argmin()
    is_rare = chances[worst] * events.n_systems < _RARE / 2
    return str(events.labels[worst]) if is_rare else None


def _missed_trend(events: Events, exposure: Array) -> str | None:
    """Test whether the excess of failures over the expected depends on age."""
    # A row is weighted by the rank of its start, which is known before its outcome.
    ages, place = np.unique(events.start, return_inverse=True)
    if len(ages) < 3:
        return None
    observed = np.bincount(place, events.count + events.event)
    expected = np.bincount(place, exposure) * (observed.sum() / exposure.sum())
    weight = np.cumsum(expected) - expected * (0.5 if events.is_grouped else 1.0)
    weight -= weight @ expected / expected.sum()
    score = weight @ observed / math.sqrt(weight**2 @ (expected + observed) / 2)
    # The score over the root of the failures is about 0.29 times the log rate's change.
    if 2 * ndtr(-abs(score)) < _RARE and abs(score) > 0.03 * math.sqrt(observed.sum()):
        return "faster" if score > 0 else "more slowly"
    return None


def _gaps_misfit(events: Events, exposure: Array) -> str | None:
    """Test the rescaled gaps against the exponential law, by total time on test."""
    gaps, is_censored = gap_residuals(events, exposure)
    order = np.lexsort((is_censored, gaps))
    on_test = np.cumsum(np.diff(gaps[order], prepend=0.0) * np.arange(len(gaps), 0, -1))
    at_failure = on_test[~is_censored[order]]
    # Under the model these are ordered uniforms, whatever the censoring.
    shares, size = at_failure[:-1] / at_failure[-1], len(at_failure) - 1
    lean = float(shares.mean()) - 0.5
    if 2 * ndtr(-abs(lean) * math.sqrt(12 * size)) < _RARE and abs(lean) > 0.05:
        return f"are {'more' if lean > 0 else 'less'} regular than it allows"
    distance = np.abs(shares - (np.arange(size) + 0.5) / size).max() + 0.5 / size
    if kolmogorov(distance * math.sqrt(size)) < _RARE / 2 and distance > 0.08:
        return "do not follow its law"
    return None


def gap_residuals(events: Events, exposure: Array) -> tuple[Array, Array]:
    """Add up each system's rescaled time from one failure to the next.

    An exponential has no memory, so the sum may run across unwatched time. The
    second array marks the unfinished gaps.
    """
    order = events.order
    failed = events.event[order]
    is_last = failed | (np.diff(events.system[order], append=-1) != 0)
    first_rows = np.flatnonzero(np.append(True, is_last[:-1]))
    values = np.abs(np.add.reduceat(exposure[order], first_rows))
    is_censored = ~failed[is_last]
    informative = ~is_censored | (values > 0)
    return values[informative], is_censored[informative]
