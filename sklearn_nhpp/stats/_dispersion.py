"""The test for failures that scatter more than a Poisson process allows."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import coarse_step, spread_failures
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._inference.dispersion import dispersion
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.catalog import POISSON_MODELS


class DispersionResult(NamedTuple):
    """The result of `dispersion_test`."""

    statistic: float
    pvalue: float


def dispersion_test(
    X: Any, *, end: float | None = None, alternative: str = "greater"
) -> DispersionResult:
    """Test whether failures scatter more than those of a Poisson process.

    The null hypothesis is a Poisson process with a smooth trend, for which the
    built-in Poisson model with the best AIC stands. Bursts, a rate that wanders and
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
            "To test their law, use goodness_of_fit."
        )
    if step := coarse_step(events):
        events = spread_failures(np.random.default_rng(0), events, step)
    fit = min(_poisson_fits(events), key=lambda fit: fit.aic, default=None)
    with np.errstate(all="ignore"):
        found = fit and dispersion(events, fit.row_exposure(events), fit.n_free)
    if not found:
        raise ValueError(
            f"dispersion_test cannot tell scatter from trend with {events.n_failures} "
            f"failures in {len(events)} rows. It needs about 10 failures, in at least "
            "5 periods."
        )
    ratio, greater, less = found
    pvalues = {
        "greater": greater,
        "less": less,
        "two-sided": 2 * min(greater, less, 0.5),
    }
    return DispersionResult(ratio, pvalues[alternative])


def _poisson_fits(events: Events) -> list[Fit]:
    # Overlapping rows are a fault of the data, not of each model in turn.
    _ = events.order
    fits = []
    for model in POISSON_MODELS:
        try:
            fits.append(quiet_fit(model(), events))
        except ValueError:
            continue
    return fits
