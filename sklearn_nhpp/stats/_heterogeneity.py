"""A test of whether the systems of a fleet are alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._inference.heterogeneity import (
    HeterogeneityResult,
    heterogeneity_at_like_ages,
)
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.log_linear import LogLinearProcess
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._typing import Array


def heterogeneity_test(X: Any) -> HeterogeneityResult:
    """Test whether some systems fail more than others, beyond what chance explains.

    The null hypothesis is that all systems follow one Poisson process, with any trend.
    Each failure is set against the systems that were watched at its age, so the
    systems may differ in age, start late and have counts by period. This is the score
    test for a frailty (Commenges and Andersen), with the skewness of its statistic
    allowed for.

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
        One-sided. It is 1 where no two systems were watched at the age of a failure.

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
            "heterogeneity_test needs systems that are watched beyond a failure, but "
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
