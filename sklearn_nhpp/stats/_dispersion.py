"""Tests of overdispersion, between periods and between systems."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.convert import as_events, coarse_step
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._inference.checks import (
    HeterogeneityResult,
    dispersion,
    heterogeneity_at_like_ages,
)
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.catalog import POISSON_MODELS
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.log_linear import LogLinearProcess
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._observation.scheme import spread_failures
from sklearn_nhpp._typing import Array


class DispersionResult(NamedTuple):
    """The result of `dispersion_test`."""

    statistic: float
    pvalue: float


def dispersion_test(
    X: Any, *, end: float | None = None, alternative: str = "greater"
) -> DispersionResult:
    """Test whether failures scatter more than those of a Poisson process.

    The null hypothesis is a Poisson process with a smooth trend, for which the
    built-in Poisson model with the best AIC is used. Bursts, a rate that drifts and
    systems that differ all raise the variance. A Poisson model's intervals are then
    too narrow, by about the root of the statistic.

    Parameters
    ----------
    X : DataFrame or 1-D array-like
        An event table, a frame that :func:`event_table` takes, or ordered times.
        Periods are merged until each expects 2 failures. The n exact times are
        counted in cells that each expect the cube root of n, and at least 2.
    end : float, optional
        For plain times, when observation stopped.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        Whether to look for more variance than a Poisson process has, or for less.

    Returns
    -------
    statistic : float
        The variance of the counts over their mean: Pearson's chi-square over its
        degrees of freedom. It is near 1 for a Poisson process.
    pvalue : float

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> weekly = event_table(range(1, 11), counts=[9, 2, 21, 4, 12, 1, 25, 8, 3, 15])
    >>> statistic, pvalue = dispersion_test(weekly)
    >>> round(statistic, 1), pvalue < 0.001
    (6.8, True)
    """
    check_choice("alternative", alternative, ("greater", "less", "two-sided"))
    events = as_events(X, end=end)
    if events.is_lifetimes:
        raise ValueError(
            "dispersion_test needs repeated failures or counts, but X has lifetimes. "
            "To test their distribution, use goodness_of_fit."
        )
    if step := coarse_step(events):
        events = spread_failures(np.random.default_rng(0), events, step)
    fits = _poisson_fits(events) if events.n_failures else []
    fit = min(fits, key=lambda fit: fit.aic, default=None)
    with np.errstate(all="ignore"):
        found = fit and dispersion(events, fit.row_exposure(events), fit.n_free)
    if not found:
        raise ValueError(
            f"dispersion_test cannot tell scatter from trend with {events.n_failures} "
            f"failures in {len(events)} rows. It needs about 10 failures, in at least "
            "5 periods."
        )
    ratio, greater, less = found
    pvalues = {"greater": greater, "less": less}
    two_sided = 2 * min(greater, less, 0.5)
    return DispersionResult(ratio, pvalues.get(alternative, two_sided))


def _poisson_fits(events: Events) -> list[Fit]:
    # Overlapping rows are a fault of the data, not of each model in turn.
    _ = events.order
    fits = []
    for model in POISSON_MODELS:
        with suppress(ValueError):
            fits.append(quiet_fit(model(), events))
    return fits


def heterogeneity_test(X: Any) -> HeterogeneityResult:
    """Test whether some systems fail more than others, beyond what chance explains.

    The null hypothesis is that all systems follow one Poisson process, with any trend.
    Each failure is compared with the systems at risk at its age, so the systems may
    differ in age, be left-truncated and have counts by period. This is the score test
    for a frailty (Commenges and Andersen), corrected for its statistic's skewness.

    Failures that come in bursts also make the counts differ, and so give a small
    p-value too.

    Parameters
    ----------
    X : DataFrame
        An event table of several systems, or a frame that :func:`event_table` takes.

    Returns
    -------
    statistic : float
        With mean 0 and variance 1 if the systems are alike, and large if not.
    pvalue : float
        One-sided. It is 1 where no two systems were at risk at the age of a failure.

    See Also
    --------
    sklearn_nhpp.ProportionalIntensityProcess : Says which systems differ, and why.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> heterogeneity_test(load_cgd()).pvalue < 0.001
    True
    """
    events = as_events(X)
    if events.n_systems < 2:
        raise ValueError(
            "heterogeneity_test compares systems, but column 'system' names only one. "
            "Name each machine there."
        )
    if events.is_lifetimes:
        raise ValueError(
            "heterogeneity_test needs systems that are observed beyond a failure, but "
            "each of these has one lifetime, which cannot tell a weak unit from an "
            "unlucky one."
        )
    if events.n_failures < 2:
        raise ValueError(
            f"heterogeneity_test needs at least 2 failures; got {events.n_failures}."
        )
    with np.errstate(all="ignore"):
        trend = _common_trend(events) if events.is_grouped else None
        return heterogeneity_at_like_ages(events, trend)


def _common_trend(events: Events) -> Callable[[Array], Array]:
    """Return the cumulative failures from the first of some ages, by the best curve."""
    fits = [quiet_fit(HomogeneousPoissonProcess(), events)]
    if len(np.unique(events.start + 1j * events.stop)) > 1:
        fits += [quiet_fit(m, events) for m in (PowerLawProcess(), LogLinearProcess())]
    usable = (fit for fit in fits if fit.verdict.status == "optimum")
    process = max(usable, key=lambda fit: fit.log_likelihood).process
    return lambda ages: np.append(0.0, np.cumsum(process.failures_between(ages)))
