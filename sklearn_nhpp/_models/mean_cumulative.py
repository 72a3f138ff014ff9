"""Nelson's mean cumulative function, with the variance of Lawless and Nadeau."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.convert import ages_of, as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import as_ages, check_unused_y
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


class MeanCumulativeFunction(BaseEstimator):
    """The mean number of failures of a system by each age, with no model assumed.

    At each failure the estimate rises by one over the number of systems watched at
    that age. A count is spread evenly over its period. Nothing is known beyond the
    greatest age observed, so every method gives NaN there. Ages at which no system
    was watched add nothing, with a warning.

    The standard errors are those of Lawless and Nadeau (1995), which come from the
    differences between systems and so need a fair number of them. A single system
    shows no such differences: it gets a Poisson process's, the root of the count.

    Attributes
    ----------
    times_ : ndarray
        The ages at which the estimate steps; for counts, the ends of the periods.
    mean_values_, standard_errors_ : ndarray
        The estimate and its standard error from each of `times_` to the next.
    end_ : float
        The greatest age observed.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_valve_seats
    >>> mcf = MeanCumulativeFunction().fit(load_valve_seats())
    >>> round(mcf.mean_value(497), 3), round(mcf.standard_error(497), 3)
    (0.809, 0.149)
    """

    times_: Array
    mean_values_: Array
    standard_errors_: Array
    end_: float

    def fit(
        self, X: Any, y: None = None, *, end: float | None = None
    ) -> MeanCumulativeFunction:
        """Estimate the function from failure data.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, a frame that :func:`event_table` takes, or ordered times.
        y : None
            Ignored.
        end : float, optional
            For plain times, when observation stopped.

        Returns
        -------
        self
        """
        check_unused_y(X, y)
        events = as_events(X, end=end)
        grid = _Grid(events)
        grid.warn_of_unwatched_ages()
        mean = np.cumsum(grid.failures * grid.weight)
        variance = mean if events.n_systems == 1 else grid.robust_variance()
        steps = grid.failures > 0
        if events.is_grouped:
            steps[grid.last] = True
        self.times_ = grid.ages[steps]
        self.mean_values_ = mean[steps]
        self.standard_errors_ = np.sqrt(variance[steps])
        self.end_ = events.end
        self._events = events
        return self

    def mean_value(self, t: ArrayLike) -> Any:
        """Estimate the mean number of failures of one system in (0, t].

        Parameters
        ----------
        t : float or array-like
            Ages of the system.

        Returns
        -------
        float or ndarray
            In the shape of `t`; NaN beyond `end_`.
        """
        check_is_fitted(self)
        return self._look_up(self.mean_values_, t)

    def standard_error(self, t: ArrayLike) -> Any:
        """Estimate the standard error of `mean_value`.

        Parameters
        ----------
        t : float or array-like
            Ages of the system.

        Returns
        -------
        float or ndarray
            In the shape of `t`; NaN beyond `end_`.
        """
        check_is_fitted(self)
        return self._look_up(self.standard_errors_, t)

    def predict(self, X: Any) -> Array:
        """Estimate the mean number of failures up to each row of `X`.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, whose `stop` is used, a frame of times, or plain times.

        Returns
        -------
        ndarray
            `mean_value` for each row.
        """
        return self.mean_value(ages_of(X))

    def confidence_band(self, t: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """Compute pointwise confidence limits for `mean_value`.

        The limits are symmetric in the logarithm, so they are never negative.
        Before the first failure both are 0.

        Parameters
        ----------
        t : float or array-like
            Ages of the system.
        level : float, default=0.95
            The confidence level at each age.

        Returns
        -------
        DataFrame
            Indexed by `t`, with ``estimate``, ``lower`` and ``upper``.
        """
        level = check_real("level", level, 0, 1, strict=True)
        ages = as_ages(t, "t").ravel()
        estimate = self.mean_value(ages)
        relative = self.standard_error(ages) / np.where(estimate > 0, estimate, 1.0)
        factor = np.exp(-ndtri((1 - level) / 2) * relative)
        return pd.DataFrame(
            {
                "estimate": estimate,
                "lower": estimate / factor,
                "upper": estimate * factor,
            },
            index=pd.Index(ages, name="t"),
        )

    def plot(
        self,
        ax: Any = None,
        *,
        by: Any = None,
        band: bool | str = "auto",
        level: float = 0.95,
        **style: Any,
    ) -> Any:
        """Draw the function, or one for each group. This needs the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        by : column name, dict or Series, optional
            Each system's group: a column of the event table that was fitted, such as
            one from `keep=`, or a mapping by system. ``"system"`` draws each alone.
        band : "auto" or bool, default="auto"
            Whether to draw each `confidence_band`. ``"auto"`` does for up to four.
        level : float, default=0.95
            The level of the limits, at each age.
        **style
            The keywords of a display's `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        CumulativeFailuresDisplay
            Its `curves` and `lines_` have the groups' names as keys, or ``"all"``.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from sklearn_nhpp import event_table
        >>> X = event_table([2, 5, 7, 8], system=["a", "b", "a", "c"], end=10)
        >>> sites = {"a": "north", "b": "north", "c": "south"}
        >>> mcf = MeanCumulativeFunction().fit(X)
        >>> curves = mcf.plot(Figure().subplots(), by=sites).curves
        >>> float(curves["north"].loc[10, "estimate"])
        1.5
        """
        # The plots import the estimators, so this import has to wait.
        from sklearn_nhpp.plots._mean_cumulative import draw_groups

        check_is_fitted(self)
        return draw_groups(self._events, by, band, level, ax, style)

    def _look_up(self, values: Array, t: ArrayLike) -> Any:
        ages = as_ages(t, "t")
        found = np.append(0.0, values)[np.searchsorted(self.times_, ages, "right")]
        found = np.where(ages > self.end_, np.nan, found)
        return found if found.ndim else float(found)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        tags.input_tags.positive_only = True
        return tags


class _Grid:
    """Rows laid over the cells (ages[k - 1], ages[k]] that all their edges make."""

    def __init__(self, events: Events) -> None:
        order = events.order
        start, stop = events.start[order], events.stop[order]
        self.ages, position = np.unique(np.append(start, stop), return_inverse=True)
        opened, self.last = position[: len(order)], position[len(order) :]
        self.is_first_row = np.diff(events.system[order], prepend=-1) != 0
        has_length = stop > start
        count = events.count[order]
        self.jump = events.event[order] + np.where(has_length, 0, count)
        # A tie whose earlier row is missing still shows that the system was watched.
        leads = self.is_first_row | (self.last != np.roll(self.last, 1))
        #: Each row covers the cells from `first` to `last`; a tie covers none.
        self.first = opened + 1 - (~has_length & leads & (self.jump > 0))
        self.is_covered = self._total(opened + 1, self.last + 1) > 0
        self.weight = 1 / np.maximum(self._total(self.first, self.last + 1), 1)

        unit = events.end or 1.0
        self.width = np.diff(self.ages, prepend=self.ages[0]) / unit
        self.rate = count / np.where(has_length, (stop - start) / unit, np.inf)
        rate = self._total(self.first, self.last + 1, self.rate)
        has_rate = self._total(self.first, self.last + 1, self.rate > 0) > 0
        self.failures = np.where(has_rate, rate * self.width, 0.0) + np.bincount(
            self.last, self.jump
        )

    def _total(self, begin: Array, end: Array, values: Array | None = None) -> Array:
        """Sum, for each cell, the values of the rows with begin <= cell < end."""
        size = len(self.ages) + 1
        change = np.bincount(begin, values, size) - np.bincount(end, values, size)
        return np.cumsum(change[:-1])

    def robust_variance(self) -> Array:
        """Sum over systems the square of each one's weighted excess of failures.

        Inside a row that excess is ``level + rate * clock - expected``, so the sum
        of squares needs only running totals over the rows.
        """
        # Entry k of each is the total over the cells before k.
        clock = np.append(0.0, np.cumsum(self.width * self.weight))
        expected = np.append(0.0, np.cumsum(self.failures * self.weight**2))
        first, last, rate = self.first, self.last, self.rate
        gain = self.jump * self.weight[last] + rate * (clock[last + 1] - clock[first])
        gain -= expected[last + 1] - expected[first]
        total = np.append(0.0, np.cumsum(gain))
        offset = total[:-1][self.is_first_row][np.cumsum(self.is_first_row) - 1]
        before, after = total[:-1] - offset, total[1:] - offset
        level = before - rate * clock[first] + expected[first]

        begin, size = np.minimum(first, last), len(self.ages)
        settled = np.cumsum(
            np.bincount(last, after**2, size) - np.bincount(begin, before**2, size)
        )

        def inside(values: Array | None = None) -> Array:
            return self._total(begin, last, values)

        clock, expected = clock[1:], expected[1:]
        variance = settled + inside(level**2)
        variance += expected * (expected * inside() - 2 * inside(level))
        if rate.any():
            crossed = inside(level * rate) - expected * inside(rate)
            variance += clock * (clock * inside(rate**2) + 2 * crossed)
        return np.maximum(variance, 0.0)

    def warn_of_unwatched_ages(self) -> None:
        """Warn if the estimate has to leave out some ages."""
        unwatched = np.flatnonzero(~self.is_covered & (self.ages > 0))
        if len(unwatched):
            cell = unwatched[0]
            more = f" and in {len(unwatched) - 1} more stretches" * (len(unwatched) > 1)
            warn(
                f"No system was watched from age {self.ages[cell - 1] if cell else 0:g}"
                f" to {self.ages[cell]:g}{more}. The mean cumulative function leaves "
                "out the failures of those ages; a fitted model can bridge them.",
                DataWarning,
            )
