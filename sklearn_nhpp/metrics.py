"""Error measures of a fitted model, and their scorers.

Each measure is a function ``(estimator, X)``. Lower is better, except for
:func:`count_r2` and :func:`prequential_log_likelihood`. Those two and the ``neg_...``
functions are scorers, to pass as ``scoring=`` to scikit-learn's model selection.

With ``S_i`` the time of the i-th failure, its fitted value is the age at which a
Poisson process expects i failures, or the sum of a gap process's first i mean gaps.
Lifetimes, and all data of `GammaLifetime`, are ordered and set against quantiles.
"""

import math
from typing import Any

import numpy as np
from scipy.special import kl_div

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.criterion import gap_errors, percentage_errors
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.access import final_model, fit_of
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array
from sklearn_nhpp.model_selection import prequential_fits

__all__ = [
    "count_deviance",
    "count_mse",
    "count_r2",
    "count_rmse",
    "gap_mean_absolute_error",
    "max_percentage_error",
    "neg_count_deviance",
    "neg_count_rmse",
    "neg_gap_mean_absolute_error",
    "neg_max_percentage_error",
    "predictive_power",
    "predictive_ratio_risk",
    "prequential_log_likelihood",
    "theil_statistic",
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
        return float(percentage_errors(process, events)[own].max())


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
        return float(gap_errors(process, events)[own].mean())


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
    observed, fitted = _counts(estimator, X, "count_rmse")
    return math.sqrt(_sum_of_squares(fitted - observed) / len(observed))


def count_mse(estimator: Any, X: Any) -> float:
    """Compute the mean square error of the cumulative count, per degree of freedom.

    Parameters
    ----------
    estimator, X
        As for :func:`count_rmse`, whose N and m these are.

    Returns
    -------
    float
        ``sum((m - N)**2) / (n - k)``, for n points and k estimated parameters.
    """
    observed, fitted = _counts(estimator, X, "count_mse")
    n_free = fit_of(estimator).n_free
    if not (n_free or hasattr(final_model(estimator)[0], "params_")):
        raise ValueError(
            "count_mse needs a model whose parameters can be counted. Use count_rmse."
        )
    if len(observed) <= n_free:
        raise ValueError(
            f"count_mse needs more points than the {n_free} parameters; got "
            f"{len(observed)}. Use count_rmse."
        )
    return _sum_of_squares(fitted - observed) / (len(observed) - n_free)


def count_r2(estimator: Any, X: Any, y: None = None) -> float:
    """Compute the coefficient of determination of the cumulative count.

    Parameters
    ----------
    estimator, X
        As for :func:`count_rmse`, whose N and m these are.
    y : None
        Ignored.

    Returns
    -------
    float
        ``1 - sum((m - N)**2) / sum((N - mean(N))**2)``; higher is better.
    """
    observed, fitted = _counts(estimator, X, "count_r2")
    if np.ptp(observed) == 0:
        raise ValueError("count_r2 needs a cumulative count that changes within X.")
    spread = _sum_of_squares(observed - observed.mean())
    return 1 - _sum_of_squares(fitted - observed) / spread


def predictive_ratio_risk(estimator: Any, X: Any) -> float:
    """Sum the squared errors of the cumulative count, relative to the fit.

    Parameters
    ----------
    estimator, X
        As for :func:`count_rmse`, whose N and m these are.

    Returns
    -------
    float
        ``sum(((m - N) / m)**2)``, which penalises too low a fit the most.
    """
    observed, fitted = _counts(estimator, X, "predictive_ratio_risk")
    with np.errstate(all="ignore"):
        return _sum_of_squares((1 - observed / fitted)[observed != fitted])


def predictive_power(estimator: Any, X: Any) -> float:
    """Sum the squared errors of the cumulative count, relative to the data.

    Parameters
    ----------
    estimator, X
        As for :func:`count_rmse`, whose N and m these are.

    Returns
    -------
    float
        ``sum(((m - N) / N)**2)``, from the first failure on: before it N is 0.
    """
    observed, fitted = _counts(estimator, X, "predictive_power", divides=True)
    return _sum_of_squares(fitted[observed > 0] / observed[observed > 0] - 1)


def theil_statistic(estimator: Any, X: Any) -> float:
    """Compute Theil's inequality coefficient of the cumulative count.

    Parameters
    ----------
    estimator, X
        As for :func:`count_rmse`, whose N and m these are.

    Returns
    -------
    float
        ``sqrt(sum((m - N)**2) / sum(N**2))``, as a fraction.
    """
    observed, fitted = _counts(estimator, X, "theil_statistic", divides=True)
    return math.sqrt(_sum_of_squares(fitted - observed) / _sum_of_squares(observed))


def prequential_log_likelihood(
    estimator: Any, X: Any, y: None = None, *, start: float = 0.5
) -> float:
    """Sum the log-likelihood of each row under a new fit to the rows before it.

    Parameters
    ----------
    estimator, X
        As for :func:`count_rmse`. The rows are taken in the order of `ForwardSplit`. A
        model made by ``from_params`` keeps its parameters.
    y : None
        Ignored.
    start : float, default=0.5
        The share of the rows that is only fitted. Each later row costs one fit. Where
        `X` continues the one system fitted, as a test fold does, its rows count too.

    Returns
    -------
    float
        Higher is better. Unlike the other measures, it judges true forecasts.
    """
    model, X = final_model(estimator, X)
    events = fit_of(model).read(X)
    steps = prequential_fits(model, events, start)
    return float(sum(fit.row_log_likelihood(events)[row] for row, fit in steps))


# A solver refuses to minimise these.
vars(count_r2)["_is_score"] = vars(prequential_log_likelihood)["_is_score"] = True


def count_deviance(estimator: Any, X: Any) -> float:
    """Compute the mean Poisson deviance of the counts in each period.

    Parameters
    ----------
    estimator : fitted estimator
        A model, or a pipeline or search that ends in one.
    X : DataFrame
        Counts by period. A row that ends at a failure's exact time is refused, since
        its length is the outcome; `score` is the measure for those.

    Returns
    -------
    float
        Each row's count against its `expected_counts`.

    Examples
    --------
    >>> from sklearn_nhpp import HomogeneousPoissonProcess, event_table
    >>> model = HomogeneousPoissonProcess.from_params(rate=2)
    >>> round(count_deviance(model, event_table([1, 2], counts=[2, 0])), 6)
    2.0
    """
    model, X = final_model(estimator, X)
    events = fit_of(model).read(X)
    if events.event.any():
        raise ValueError(
            "count_deviance needs counts by period, but X has exact failure times. Use "
            "the default score, which is the log-likelihood."
        )
    return float(2 * kl_div(events.count, model.expected_counts(X)).mean())


def neg_count_deviance(estimator: Any, X: Any, y: None = None) -> float:
    """Score by :func:`count_deviance`, negated so that higher is better.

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
    return -count_deviance(estimator, X)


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


def _sum_of_squares(values: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.square(values).sum())


def _counts(
    estimator: Any, X: Any, measure: str, divides: bool = False
) -> tuple[Array, Array]:
    """Return the observed and fitted cumulative counts, each of shape (n_points,)."""
    process, events, own = _read(estimator, X, measure, needs_times=False)
    if Scheme(events).is_inspected and not process.is_renewal:
        raise ValueError(
            f"{measure} needs a cumulative count, which inspected lifetimes do not "
            "give for this model. Use score, or a lifetime model."
        )
    with np.errstate(all="ignore"):
        observed, fitted = process.paired_counts(events)
    if divides and not observed[own].any():
        raise ValueError(f"{measure} is relative to the failures, and X has none.")
    return observed[own], fitted[own]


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
