"""Error measures of a fitted model, and their scorers.

Each measure is a function ``(estimator, X)``; lower is better. Each has a negated
twin, ``neg_...``, to pass as ``scoring=`` to scikit-learn's model selection.

With ``S_i`` the time of the i-th failure, its fitted value is the age at which a
Poisson process expects i failures, or the sum of a gap process's first i mean gaps.
Lifetimes, and all data of `GammaLifetime`, are ordered and set against quantiles.
"""

from typing import Any

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.access import final_model, fit_of

__all__ = [
    "count_rmse",
    "gap_mean_absolute_error",
    "max_percentage_error",
    "neg_count_rmse",
    "neg_gap_mean_absolute_error",
    "neg_max_percentage_error",
]


def max_percentage_error(estimator: Any, X: Any) -> float:
    """Compute the largest relative error of a failure time, as a fraction.

    Parameters
    ----------
    estimator : fitted estimator
        A model, or a pipeline or search that ends in one.
    X : DataFrame or 1-D array-like
        Failures with exact times, read as `score` reads them.

    Returns
    -------
    float
        The maximum of ``abs(S_i - fitted) / S_i``. It is `inf` if the model expects
        fewer failures in all time than `X` has.

    Examples
    --------
    >>> from sklearn_nhpp import HomogeneousPoissonProcess
    >>> model = HomogeneousPoissonProcess.from_params(rate=0.5)
    >>> round(max_percentage_error(model, [2, 5, 6]), 6)
    0.2
    """
    process, events, own = _read(estimator, X, "max_percentage_error", needs_times=True)
    with np.errstate(all="ignore"):
        return float(process.percentage_errors(events)[own].max())


def gap_mean_absolute_error(estimator: Any, X: Any) -> float:
    """Compute the mean absolute error of the times between failures.

    Parameters
    ----------
    estimator : fitted estimator
        A model, or a pipeline or search that ends in one.
    X : DataFrame or 1-D array-like
        Failures with exact times, read as `score` reads them.

    Returns
    -------
    float
        In the unit of time. It is `inf` if the model expects fewer failures in all
        time than `X` has.

    Examples
    --------
    >>> from sklearn_nhpp import HomogeneousPoissonProcess
    >>> model = HomogeneousPoissonProcess.from_params(rate=0.5)
    >>> round(gap_mean_absolute_error(model, [2, 5, 6, 8]), 6)
    0.5
    """
    process, events, own = _read(
        estimator, X, "gap_mean_absolute_error", needs_times=True
    )
    with np.errstate(all="ignore"):
        return float(process.gap_errors(events)[own].mean())


def count_rmse(estimator: Any, X: Any) -> float:
    """Compute the root mean square error of the cumulative number of failures.

    Parameters
    ----------
    estimator : fitted estimator
        A model, or a pipeline or search that ends in one.
    X : DataFrame or 1-D array-like
        Failures or counts, read as `score` reads them.

    Returns
    -------
    float
        The mean cumulative count against `mean_value`, at each failure, or at the
        end of each period of grouped data.

    Examples
    --------
    >>> from sklearn_nhpp import HomogeneousPoissonProcess
    >>> model = HomogeneousPoissonProcess.from_params(rate=0.5)
    >>> round(count_rmse(model, [2, 4, 6, 12]), 6)
    1.0
    """
    process, events, own = _read(estimator, X, "count_rmse", needs_times=False)
    with np.errstate(all="ignore"):
        observed, fitted = process.paired_counts(events)
        return float(np.sqrt(np.mean(np.square(observed - fitted)[own])))


def neg_max_percentage_error(estimator: Any, X: Any, y: None = None) -> float:
    """Score by :func:`max_percentage_error`, negated so that higher is better.

    Parameters
    ----------
    estimator, X
        As for the measure.
    y : None
        Ignored.

    Returns
    -------
    float
    """
    return -max_percentage_error(estimator, X)


def neg_gap_mean_absolute_error(estimator: Any, X: Any, y: None = None) -> float:
    """Score by :func:`gap_mean_absolute_error`, negated so that higher is better.

    Parameters
    ----------
    estimator, X
        As for the measure.
    y : None
        Ignored.

    Returns
    -------
    float
    """
    return -gap_mean_absolute_error(estimator, X)


def neg_count_rmse(estimator: Any, X: Any, y: None = None) -> float:
    """Score by :func:`count_rmse`, negated so that higher is better.

    Parameters
    ----------
    estimator, X
        As for the measure.
    y : None
        Ignored.

    Returns
    -------
    float
    """
    return -count_rmse(estimator, X)


def _read(
    estimator: Any, X: Any, measure: str, needs_times: bool
) -> tuple[Process, Events, slice]:
    """Return the process, the rows with their history, and the points of `X` itself."""
    model, X = final_model(estimator, X)
    fit = fit_of(model)
    events = fit.read(X)
    if needs_times:
        refuse_counts(events, measure, "count_rmse")
    if len(events.failure_times) == 0 and not events.is_grouped:
        raise ValueError(
            f"{measure} is measured at failures, and X has none. Use larger folds, or "
            "the default score, which is defined for failure-free intervals too."
        )
    n_points = len(events) if events.is_grouped else len(events.failure_times)
    return fit.process, fit.in_context(events), slice(n_points)
