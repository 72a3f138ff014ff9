"""The test for a season."""

from typing import Any

from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._models.seasonal.detection import (
    SeasonalityResult,
    check_period,
    seasonality,
)


def seasonality_test(
    X: Any, period: float | None = None, *, end: float | None = None
) -> SeasonalityResult:
    """Test whether the failure rate follows a cycle on the calendar.

    The null hypothesis allows a trend, a level that drifts, over-dispersion and shocks
    that the fleet shares. Failures are set against the exposure of the systems at risk,
    in up to 12 bins a cycle, and two harmonics are tested by generalised least squares.

    Parameters
    ----------
    X : DataFrame or 1-D array-like
        An event table, a frame that :func:`event_table` takes, or ordered times. It
        must span two cycles and hold 10 failures, and its periods or rounding steps
        must be no longer than a third of a cycle.
    period : float, optional
        The length of the cycle, in the table's unit. The default is a year, which
        needs a table made from dates or durations.
    end : float, optional
        For plain times, when observation stopped.

    Returns
    -------
    statistic : float
        The F ratio of the harmonics: near 1 with no season, and large with one.
    pvalue : float

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> monthly = [31, 27, 22, 15, 9, 11, 8, 10, 12, 19, 24, 35] * 3
    >>> seasonality_test(event_table(range(1, 37), counts=monthly), 12).pvalue < 0.001
    True
    """
    events = as_events(X, end=end)
    return seasonality(events, check_period(period, events))
