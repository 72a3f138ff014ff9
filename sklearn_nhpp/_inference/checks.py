"""Diagnostics of a fitted model: overdispersion, heterogeneity, trend and gap lengths.

Each works on the rescaled times, which a correct model of any family turns into a
Poisson process of rate 1. `quick_checks` reports only what is both significant and
large enough to matter, since a long record differs a little from every model.

Heterogeneity is tested by the score for a frailty: the sum over systems of the squared
martingale residual, less each failure's own term. That is a sum over pairs of failures,
so its mean is 0 and its next two moments follow from the counts' covariance.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, kolmogorov, ndtr

from sklearn_nhpp._checks import is_quiet, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._observation.likelihood import impute_inspected
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning

_MIN_EXPECTED = 2.0


def merge_cells(expected: Array, least: float) -> Array:
    """Return the first position of each run of cells that expects `least` or more."""
    firsts, total = [0], 0.0
    for position, value in enumerate(expected.tolist(), start=1):
        total += value
        if total >= least:
            firsts.append(position)
            total = 0.0
    # What is left over joins the last run.
    return np.array(firsts[:-1] or [0])


def dispersion(
    events: Events, exposure: Array, n_fitted: int
) -> tuple[float, float, float] | None:
    """Return Pearson's variance ratio with its upper and lower tail; None if too few.

    Counts keep their periods, merged if they are sparse. Exact times are counted in
    equal cells of rescaled time, on which a correct model has a rate of 1.
    """
    # Systems are often listed by their first failure, so they are shuffled.
    places = np.random.default_rng(0).permutation(events.n_systems)
    order = events.order[np.argsort(places[events.system[events.order]], kind="stable")]
    n = events.n_failures
    expected = exposure[order] * (n / exposure.sum())
    if events.is_grouped:
        firsts = merge_cells(expected, _MIN_EXPECTED)
        observed = np.add.reduceat((events.count + events.event)[order], firsts)
        expected = np.add.reduceat(expected, firsts)
    else:
        n_cells = max(int(n / max(n ** (1 / 3), _MIN_EXPECTED)), 1)
        cells = np.cumsum(expected)[events.event[order]] * (n_cells / n)
        observed = np.bincount(cells.astype(int).clip(0, n_cells - 1), None, n_cells)
        expected = np.full(n_cells, n / n_cells)
    # Where a cell holds several systems, a parameter takes up only part of a cell.
    share = min(len(expected) / events.n_systems, 1.0)
    df = len(expected) - 1 - share * max(n_fitted - 1, 0)
    if df < 2:
        return None
    statistic = float((np.square(observed - expected) / expected).sum())
    # Sparse cells skew the statistic, so a shifted gamma is matched to three moments.
    inverse_sum = float((1 / expected).sum())
    variance = 2 * df + max(inverse_sum - len(expected) ** 2 / n, 0.0)
    third = 8 * df + 4 * inverse_sum + 18 * (variance - 2 * df)
    shape = 4 * variance**3 / third**2
    place = max(shape + (statistic - df) * math.sqrt(shape / variance), 0.0)
    # The lower tail uses an unshifted gamma instead, with a continuity correction.
    scale, raised = variance / df, statistic + len(expected) / n
    greater, less = gammaincc(shape, place), gammainc(df / scale, raised / scale)
    return statistic / df, float(greater), float(less)


# Covariances are computed only among this many systems, those of highest variance.
_MOST_PAIRED = 100


class HeterogeneityResult(NamedTuple):
    """The result of a test of whether systems differ."""

    statistic: float
    pvalue: float


_NO_EVIDENCE = HeterogeneityResult(0.0, 1.0)


def heterogeneity(events: Events, expected: Array) -> HeterogeneityResult:
    """Test the systems' counts against a model that `expected` so many in each row.

    Only the systems' shares of the total matter. Data that cannot show a difference
    has the p-value 1.
    """
    total = events.n_failures
    shares = np.bincount(events.system, expected)
    if total < 2 or not 0 < shares.sum() < math.inf:
        return _NO_EVIDENCE
    shares = shares / shares.sum()
    counts = np.bincount(events.system, events.event + events.count)
    excess, squares = counts - total * shares, shares * shares
    second, third, fourth = squares.sum(), squares @ shares, squares @ squares
    alone = total * (1 + second) - 2 * counts @ shares
    # Traces of the powers of one failure's covariance, diag(shares) - outer(shares).
    square = second - 2 * third + second**2
    cube = third - 3 * fourth + 3 * second * third - second**3
    pairs = total * (total - 1.0)
    return _pearson_iii_test(
        excess @ excess - alone, pairs * square, pairs * (total - 2) * cube
    )


def heterogeneity_at_like_ages(
    events: Events, trend: Callable[[Array], Array] | None = None
) -> HeterogeneityResult:
    """Test for a frailty conditionally on each failure's risk set, under any trend.

    A count is spread over its period by the cumulative `trend`, or else evenly. That
    matters only where a system enters or leaves observation within the period.
    """
    first, last = Scheme(events).spells
    start, stop, owner = events.start[first], events.stop[last], events.system[first]
    edges = np.unique(np.append(start, stop))
    opened, closed = np.searchsorted(edges, start), np.searchsorted(edges, stop)
    size, n_systems = len(edges), events.n_systems
    change = np.bincount(opened, minlength=size) - np.bincount(closed, minlength=size)
    at_risk = np.cumsum(change)[:-1]
    chance = np.where(at_risk > 0, 1 / np.maximum(at_risk, 1), 0.0)
    # A system is not yet at risk at the exact age at which it enters observation.
    begins = np.isin(events.system + 1j * events.stop, owner + 1j * start)
    is_timed = events.event & ~begins
    failures = _failures_between(events, is_timed, edges, trend)
    failures *= at_risk > 0

    def by_system(terms: Array) -> Array:
        passed = np.append(0.0, np.cumsum(terms))
        return np.bincount(owner, passed[closed] - passed[opened], n_systems)

    counts = np.bincount(events.system, is_timed + events.count)
    excess = counts - by_system(failures * chance)
    variance = by_system(failures * chance * (1 - chance))
    paired = np.argsort(-variance, kind="stable")[:_MOST_PAIRED]
    covariance = -_joint_exposure(paired, owner, opened, closed, failures * chance**2)
    np.fill_diagonal(covariance, variance[paired])
    others = np.delete(variance, paired)
    square = np.square(covariance).sum() + others @ others
    cube = (covariance @ covariance * covariance).sum() + (others**3).sum()
    # A failure makes no pair with itself.
    distinct = 1 - failures @ (chance * (1 - chance)) / max(square, 1e-300)
    triples = max(distinct * (2 * distinct - 1), 0.0)
    return _pearson_iii_test(
        excess @ excess - variance.sum(), square * distinct, cube * triples
    )


def _pearson_iii_test(score: float, square: float, cube: float) -> HeterogeneityResult:
    """Refer the score to the shifted gamma with its first three moments."""
    if not square > 1e-9:
        return _NO_EVIDENCE
    variance, third = 2 * square, 8 * cube + 4 * square
    scale = third / (2 * variance)
    shape = variance / scale**2
    # Continuity correction: moving one failure changes the score by about 2.
    pvalue = gammaincc(shape, max(shape + (score - 1) / scale, 0.0))
    return HeterogeneityResult(float(score / math.sqrt(variance)), float(pvalue))


def _failures_between(
    events: Events,
    is_timed: Array,
    edges: Array,
    trend: Callable[[Array], Array] | None,
) -> Array:
    """Return the failures from each edge to the next."""
    place = np.searchsorted(edges, events.stop[is_timed]) - 1
    failures = np.bincount(place, minlength=len(edges) - 1).astype(float)
    if not events.is_grouped:
        return failures
    rows, clock = events.count > 0, trend or (lambda age: age)
    start, stop = events.start[rows], events.stop[rows]
    ages, position = np.unique(
        np.concatenate([start, stop, edges]), return_inverse=True
    )
    opened, closed, asked = np.split(position, [len(start), 2 * len(start)])
    passed = clock(ages)
    density = events.count[rows] / (passed[closed] - passed[opened])
    change = np.bincount(opened, density, len(ages))
    change -= np.bincount(closed, density, len(ages))
    totals = np.append(0.0, np.cumsum(np.cumsum(change)[:-1] * np.diff(passed)))
    return failures + np.diff(totals[asked]).clip(0.0)


def _joint_exposure(
    systems: Array, owner: Array, opened: Array, closed: Array, terms: Array
) -> Array:
    """Add up `terms` over the time in which each pair of `systems` was at risk."""
    row = np.full(owner.max() + 1, -1)
    row[systems] = np.arange(len(systems))
    kept = row[owner] >= 0
    cuts, position = np.unique([opened[kept], closed[kept]], return_inverse=True)
    change = np.zeros((len(systems), len(cuts)))
    for ends, sign in zip(position.reshape(2, -1), (1, -1), strict=True):
        np.add.at(change, (row[owner[kept]], ends), sign)
    is_at_risk = np.cumsum(change, axis=1)[:, :-1]
    passed = np.append(0.0, np.cumsum(terms))
    return (is_at_risk * np.diff(passed[cuts])) @ is_at_risk.T


# All checks together then raise a false alarm in about 1 record of 100.
_ALPHA = 0.0025
_MIN_FAILURES = 10
# A longer record is checked on this many rows, in runs spread over all of it.
_MAX_ROWS, _RUN = 5_000, 100
_UNLIKE_SYSTEMS = (
    "its systems differ by more than chance",
    "Use ProportionalIntensityProcess(frailty='gamma'), which gives each a rate of its "
    "own.",
)
_DRIFTING_SYSTEMS = (
    "its systems do not each keep one multiplier",
    "Use EnsembleProcess to forecast, as it follows each system's recent past.",
)


class Finding(NamedTuple):
    """What contradicts the model, and what to use instead."""

    what: str
    advice: str
    #: Whether cluster-robust (sandwich) errors allow for it.
    suits_robust: bool = False


def quick_checks(fit: Fit) -> list[Finding] | None:
    """Return what contradicts `fit`; None if it cannot be checked."""
    events = fit.events
    if events is None or not fit.params or events.n_failures < _MIN_FAILURES:
        return None
    with np.errstate(all="ignore"):
        try:
            if fit.objective != "likelihood":
                # Check the model, whatever objective this fit minimised.
                fit = replace(fit, solver="newton").refit(events)
            rows = _checked_rows(fit, events)
            exposure = fit.process.row_exposure(rows)
        except ValueError:
            return None
        if not 0 < exposure.sum() < math.inf or rows.n_failures < _MIN_FAILURES:
            return None
        n_fitted = fit.n_free if len(rows) == len(events) else 0
        # Only a frailty makes a process with a closed mean depend on its past.
        has_frailty = fit.process.has_closed_mean and fit.process.needs_history
        return list(_findings(rows, exposure, n_fitted, has_frailty))


def warn_of_findings(fit: Fit, method: str = "", also: str = "") -> None:
    """Warn if the data contradicts the model that an answer by `method` rests on."""
    found = [] if is_quiet() else quick_checks(fit) or []
    if found := [one for one in found if not (one.suits_robust and method == "robust")]:
        warn(
            f"The data contradicts this {fit.name}, so its limits may mislead. "
            f"{describe_findings(found)}{also}",
            AssumptionWarning,
        )


def describe_findings(findings: list[Finding] | None) -> str:
    """Put the result of `quick_checks` into words."""
    if findings is None:
        return "too few failures to check"
    if not findings:
        return "no plain misfit found"
    what = "; ".join(finding.what for finding in findings)
    return f"{what[0].upper()}{what[1:]}. {findings[0].advice}"


def with_exact_times(process: Process, events: Events) -> Events:
    """Impute the ages of inspected and of rounded failures, with a fixed seed."""
    if Scheme(events).is_inspected:
        hazards = process.row_hazards(events)
        events = impute_inspected(np.random.default_rng(0), events, hazards)
    if events.resolution and len(events.failure_times):
        events = process.spread_failures(np.random.default_rng(0), events)
    return events


def _checked_rows(fit: Fit, events: Events) -> Events:
    # First, since a run of rows must not hold just a part of one step's failures.
    events = with_exact_times(fit.process, events)
    stride = len(events) // _MAX_ROWS
    if stride > 1 and fit.process.depends_on_age_alone:
        if events.n_systems > 50 * stride:
            events = events.take(np.flatnonzero(events.system % stride == 0))
        else:
            firsts = np.arange(0, len(events) - _RUN, stride * _RUN)
            runs = firsts[:, None] + np.arange(_RUN)
            events = events.take(events.order[runs.ravel()])
    return events


def _findings(
    events: Events, exposure: Array, n_fitted: int, has_frailty: bool
) -> Iterator[Finding]:
    if events.is_lifetimes:
        if _gaps_misfit(events, exposure):
            yield Finding(
                "the lifetimes do not follow its distribution",
                "Use compare to find a better one, or EnsembleProcess to forecast.",
            )
        return
    if events.n_systems > 1:
        statistic, pvalue = heterogeneity(events, exposure)
        # The statistic over this root estimates a count's relative excess variance.
        if pvalue < _ALPHA and statistic > 0.15 * math.sqrt(events.n_systems / 2):
            what, advice = _DRIFTING_SYSTEMS if has_frailty else _UNLIKE_SYSTEMS
            yield Finding(what, advice, suits_robust=True)
        elif outlier := _outlying_system(events, exposure):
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
    ratio, pvalue, _ = dispersion(events, exposure, n_fitted) or (1.0, 1.0, 1.0)
    if ratio > 1.3 and pvalue < _ALPHA:
        yield Finding(
            f"the failures scatter about it with {ratio:.3g} times the "
            "variance that it allows",
            "Use EnsembleProcess to forecast, as it allows for a rate that drifts.",
            suits_robust=True,
        )
    if not events.is_grouped and (misfit := _gaps_misfit(events, exposure)):
        yield Finding(
            f"the gaps between failures {misfit}",
            "Use compare to find a better model, or EnsembleProcess to forecast.",
            suits_robust=True,
        )


def _outlying_system(events: Events, exposure: Array) -> str | None:
    """Name a system whose failures are too many even for the worst of this fleet."""
    observed = np.bincount(events.system, events.event + events.count)
    expected = np.bincount(events.system, exposure)
    chances = np.where(observed > 1.5 * expected + 1, gammainc(observed, expected), 1)
    worst = chances.argmin()
    is_significant = chances[worst] * events.n_systems < _ALPHA / 2
    return str(events.labels[worst]) if is_significant else None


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
    if 2 * ndtr(-abs(score)) < _ALPHA and abs(score) > 0.03 * math.sqrt(observed.sum()):
        return "faster" if score > 0 else "more slowly"
    return None


def _gaps_misfit(events: Events, exposure: Array) -> str | None:
    """Test the rescaled gaps against the exponential, by total time on test."""
    gaps, is_censored = gap_residuals(events, exposure)
    order = np.lexsort((is_censored, gaps))
    on_test = np.cumsum(np.diff(gaps[order], prepend=0.0) * np.arange(len(gaps), 0, -1))
    at_failure = on_test[~is_censored[order]]
    # Under the model these are ordered uniforms, whatever the censoring.
    shares, size = at_failure[:-1] / at_failure[-1], len(at_failure) - 1
    deviation = float(shares.mean()) - 0.5
    pvalue = 2 * ndtr(-abs(deviation) * math.sqrt(12 * size))
    if pvalue < _ALPHA and abs(deviation) > 0.05:
        return f"are {'more' if deviation > 0 else 'less'} regular than it allows"
    distance = np.abs(shares - (np.arange(size) + 0.5) / size).max() + 0.5 / size
    if kolmogorov(distance * math.sqrt(size)) < _ALPHA / 2 and distance > 0.08:
        return "do not follow its distribution"
    return None


def gap_residuals(events: Events, exposure: Array) -> tuple[Array, Array]:
    """Add up each system's rescaled time from one failure to the next.

    An exponential has no memory, so the sum may span a gap in observation. The
    second array marks the censored gaps.
    """
    order = events.order
    failed = events.event[order]
    is_last = failed | (np.diff(events.system[order], append=-1) != 0)
    first_rows = np.flatnonzero(np.append(True, is_last[:-1]))
    values = np.abs(np.add.reduceat(exposure[order], first_rows))
    is_censored = ~failed[is_last]
    informative = ~is_censored | (values > 0)
    return values[informative], is_censored[informative]
