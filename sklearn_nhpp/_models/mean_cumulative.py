"""Nelson's mean cumulative function, with the variance of Lawless and Nadeau."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_nhpp._checks import check_real, quietly, warn
from sklearn_nhpp._data.convert import ages_of, check_same_unit
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.marks import failure_amounts, marked_events, system_groups
from sklearn_nhpp._data.sums import running_totals
from sklearn_nhpp._fitting.arguments import as_ages, check_unused_y
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric
from sklearn_nhpp.exceptions import DataWarning


class MeanCumulativeFunction(BaseEstimator):
    """The mean failures, or cost, of a system by each age, with no model assumed.

    At each failure the estimate rises by one, or by its cost, over the number of
    systems at risk. A count is spread evenly over its period. Nothing is known beyond
    the greatest age observed, so every method gives NaN there. Ages at which no system
    was at risk add nothing, with a warning.

    The standard errors are those of Lawless and Nadeau (1995), which come from the
    differences between systems and so need a fair number of them. A single system
    shows no such differences: it gets those of a (compound) Poisson process.

    Parameters
    ----------
    cost : column name, optional
        A kept column with each failure's cost, downtime or other amount; on a row with
        a count, their total. Durations are taken in the table's unit. An empty cell
        counts as the mean amount, and a negative one as a credit, both with a warning.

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
    # The defaults serve estimators that were pickled before costs existed.
    cost: Any = None
    _amounts: Array | None = None

    def __init__(self, cost: Any = None) -> None:
        self.cost = cost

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
        events, cost = marked_events(X, self.cost, end=end), self.cost
        amounts = None if cost is None else failure_amounts(events, "cost", cost)
        return self._estimate(events, amounts, cost)

    def _estimate(
        self, events: Events, amounts: Array | None, column: Any
    ) -> MeanCumulativeFunction:
        grid = RiskSets(events, amounts)
        grid.warn_of_unobserved_ages()
        is_step = grid.totals != 0
        is_step[grid.last[(grid.counts > 0) | events.is_grouped]] = True
        self.times_ = grid.ages[is_step]
        self.mean_values_ = np.cumsum(grid.totals * grid.weight)[is_step]
        is_fleet = events.n_systems > 1
        variance = grid.robust_variance() if is_fleet else grid.poisson_variance()
        self.standard_errors_ = np.sqrt(variance[is_step])
        self.end_ = events.end
        self._events, self._amounts, self._column = events, amounts, column
        if amounts is not None:
            self._largest_steps = grid.largest_steps()[is_step]
        return self

    def _by_group(self, by: Any) -> dict[str, MeanCumulativeFunction]:
        """Estimate the function of each group of systems."""
        events, groups, incomplete = self._events, {}, []
        codes, names = system_groups(events, by)
        for code, name in enumerate(names):
            rows = np.flatnonzero(codes[events.system] == code)
            amounts = None if self._amounts is None else self._amounts[rows]
            with quietly():
                groups[name] = MeanCumulativeFunction(self.cost)._estimate(
                    events.take(rows), amounts, getattr(self, "_column", None)
                )
            start, stop = np.sort(events.start[rows]), np.sort(events.stop[rows])
            if start[0] > events.start.min() or (start[1:] > stop[:-1]).any():
                incomplete.append(name)
        if incomplete:
            warn(
                f"The groups {incomplete} were not observed at some ages, and their "
                "curves leave out the failures of those ages. Compare slopes, and not "
                "heights.",
                DataWarning,
            )
        return groups

    def mean_value(self, t: ArrayLike) -> Any:
        """Estimate the mean failures, or cost, of one system in (0, t].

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
        """Estimate the mean failures, or cost, up to each row of `X`.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, whose `stop` is used, a frame of times, or plain times.

        Returns
        -------
        ndarray
            `mean_value` for each row.
        """
        check_same_unit(X, getattr(self, "_events", None))
        return self.mean_value(ages_of(X))

    def confidence_band(
        self, t: ArrayLike, level: float = 0.95, *, by: Any = None
    ) -> pd.DataFrame:
        """Compute pointwise confidence limits for `mean_value`.

        The limits are symmetric in the logarithm, so they are never negative.
        Before the first failure both are 0. Costs are skewed, so their limits use
        Student's t, and the upper one allows for larger costs than those seen.

        Parameters
        ----------
        t : float or array-like
            Ages of the system.
        level : float, default=0.95
            The confidence level at each age.
        by : column name, dict or Series, optional
            Each system's group, as for `plot`.

        Returns
        -------
        DataFrame
            Indexed by `t`, or by group and `t`, with ``estimate``, ``lower`` and
            ``upper``.
        """
        check_is_fitted(self)
        if by is not None:
            groups = self._by_group(by).items()
            bands = {name: group.confidence_band(t, level) for name, group in groups}
            return pd.concat(bands, names=["group"])
        level = check_real("level", level, 0, 1, strict=True)
        ages = as_ages(t, "t").ravel()
        estimate, error = self.mean_value(ages), self.standard_error(ages)
        if self._amounts is None:
            width, largest = -ndtri((1 - level) / 2), 0.0
        else:
            events, largest = self._events, self._look_up(self._largest_steps, ages)
            entries = np.sort(events.start[events.first_rows])
            n_systems = np.searchsorted(entries, ages).clip(2)
            error = error * np.sqrt(n_systems / (n_systems - 1)) ** (len(entries) > 1)
            # One system's error comes from its failures, and not from other systems.
            df = n_systems - 1 if len(entries) > 1 else np.inf
            width = stdtrit(np.minimum(df, 1e9), (1 + level) / 2)
        lower, upper = skewed_limits(estimate, error, largest, width)
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(ages, name="t"))

    def plot(
        self,
        ax: Any = None,
        *,
        by: Any = None,
        difference: bool = False,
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
        difference : bool, default=False
            Whether to draw the first group's function less that of each other group.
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
        from sklearn_nhpp.plots._cumulative import draw_groups

        check_is_fitted(self)
        return draw_groups(self, by, difference, band, level, ax, style)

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


def skewed_limits(
    estimate: Numeric, error: Numeric, largest: Numeric, width: Numeric
) -> tuple[Array, Array]:
    """Return limits of a sum, `width` standard errors away on the log scale.

    A sample with a heavy tail usually lacks its largest terms, and then understates
    both the sum and its error. So, after Fay and Feuer (1997), the upper limit is that
    of the sum with one more term: `largest`, the largest term's excess over the mean.
    If credits bring the sum near or below 0, the limits are symmetric instead.
    """
    raised, wider = estimate + largest, np.hypot(error, largest)
    is_positive = estimate > error / 2
    lower = estimate * np.exp(-width * error / np.where(is_positive, estimate, np.inf))
    upper = raised * np.exp(width * wider / np.where(is_positive, raised, np.inf))
    return (
        np.where(is_positive, lower, estimate - width * error),
        np.where(is_positive, upper, raised + width * wider),
    )


class RiskSets:
    """The systems at risk, and their failures, in each cell (ages[k - 1], ages[k]].

    The cells lie between the ends of all rows. Arrays by row are in `events.order`.
    With `amounts`, of shape (n_rows,), those are added up in place of the failures.
    """

    def __init__(self, events: Events, amounts: Array | None = None) -> None:
        if Scheme(events).is_inspected:
            raise ValueError(
                "The mean cumulative function cannot tell how long a unit was at risk "
                "if its failure was found at an inspection. Fit a lifetime model; its "
                "plot('reliability') also draws Turnbull's estimate."
            )
        start, stop = events.ordered(events.start), events.ordered(events.stop)
        # Most rows start where the one before stopped, which halves the sorting.
        self._continues = events.continues
        self._apart = apart = np.flatnonzero(~events.continues)
        self.ages, cells = np.unique(np.append(stop, start[apart]), return_inverse=True)
        #: A row covers the cells after its `first` up to its `last`, so a tie has none.
        self.last = cells[: len(stop)]
        self.first = np.roll(self.last, 1)
        self.first[apart] = cells[len(stop) :]
        self.system = events.ordered(events.system)
        self.counts = events.ordered(events.event + events.count)
        self.amounts = self.counts if amounts is None else events.ordered(amounts)
        # A tie whose earlier row is missing still shows that the system was at risk.
        self._lone_ties = apart[((stop == start) & (self.counts > 0))[apart]]
        # The rows of an unbroken spell cancel, so only its two ends are counted.
        changes = np.zeros(len(self.ages))
        np.add.at(changes, self.first[apart], 1.0)
        np.add.at(changes, self.last[apart - 1], -1.0)
        #: The number of systems under observation just after each age.
        self._n_after = np.cumsum(changes)
        self.weight = 1 / self._with_ties(self._n_after, 1.0).clip(1)
        #: An amount comes at once, as a `jump`, or over a counted period, at a `rate`.
        self.jump, self._is_grouped = self.amounts, events.is_grouped
        if self._is_grouped:
            is_timed = events.ordered(events.event) | (stop == start)
            unit = events.end or 1.0
            self.jump = np.where(is_timed, self.amounts, 0.0)
            self.rate = self.amounts / np.where(is_timed, np.inf, (stop - start) / unit)
            self.width = np.diff(self.ages, prepend=self.ages[0]) / unit
        self.totals = self.by_cell(1.0)

    def _running_sum(self, at_start: Array, at_stop: Array) -> Array:
        """Add up what the rows add at their two ends, up to and including each age."""
        # A row's start is joined to the stop before it, as scattered writes are slow.
        joined = at_stop + np.roll(at_start * self._continues, -1)
        changes = np.bincount(self.last, joined)
        np.add.at(changes, self.first[self._apart], at_start[self._apart])
        return np.cumsum(changes)

    def _after(self, weights: Array) -> Array:
        """Add up the weights of the rows under observation just after each age."""
        return self._running_sum(weights, -1.0 * weights)

    def _with_ties(self, after: Array, tied: Numeric) -> Array:
        """Turn totals just after each age into those at risk in each cell."""
        totals = np.append(0.0, after[:-1])
        np.add.at(totals, self.last[self._lone_ties], tied)
        return totals

    def at_risk(self, weights: Array) -> Array:
        """Add up the weights of the rows at risk in each cell."""
        return self._with_ties(self._after(weights), weights[self._lone_ties])

    def by_cell(self, weights: Numeric) -> Array:
        """Add up the rows' failures or amounts in each cell, times their weights."""
        totals: Array = np.bincount(self.last, self.jump * weights)
        if self._is_grouped:
            rate = self.rate * weights
            totals += self.at_risk(rate) * self.width * (self.at_risk(rate != 0) > 0)
        return totals

    def residuals(self, weight: Array, mean: Array) -> Array:
        """Return each row's amounts less the cells' `mean`, summed with `weight`."""
        own = self.jump * weight[self.last] - self._over_rows(mean * weight)
        if self._is_grouped:
            own += self.rate * self._over_rows(self.width * weight)
        return own

    def _over_rows(self, values: Array) -> Array:
        """Sum the `values` of the cells that each row covers."""
        totals, ties = np.cumsum(values), self._lone_ties
        sums = totals[self.last] - totals[self.first]
        sums[ties] += values[self.last[ties]]
        return sums

    def largest_steps(self) -> Array:
        """Return the most by which a failure has exceeded the mean step, so far."""
        steps = np.zeros(len(self.ages))
        mean = self.amounts.sum() / max(self.counts.sum(), 1)
        each = self.amounts / np.maximum(self.counts, 1) - mean
        rows = np.flatnonzero((each > 0) & (self.counts > 0))
        np.maximum.at(steps, self.last[rows], each[rows])
        steps *= self.weight
        return np.maximum.accumulate(steps, out=steps)

    def poisson_variance(self) -> Array:
        """Return one system's variance: the running sum of its squared amounts."""
        return np.cumsum(self.by_cell(self.amounts / np.maximum(self.counts, 1)))

    def robust_variance(self) -> Array:
        """Sum over systems the square of each one's weighted martingale residual.

        Inside a row that residual is ``level + rate * clock - expected``, so the sum
        of squares needs only running totals over the rows.
        """
        mean = self.totals * self.weight
        before, after = running_totals(self.residuals(self.weight, mean), self.system)
        expected = np.cumsum(mean * self.weight)
        level = before + expected[self.first]
        if self._is_grouped:
            clock = np.cumsum(self.width * self.weight)
            level -= self.rate * clock[self.first]
        variance = expected * (expected * self._n_after - 2 * self._after(level))
        variance += self._running_sum(level**2 - before**2, after**2 - level**2)
        if self._is_grouped:
            crossed = self._after(level * self.rate) - expected * self._after(self.rate)
            variance += clock * (clock * self._after(self.rate**2) + 2 * crossed)
        return np.maximum(variance, 0.0, out=variance)

    def warn_of_unobserved_ages(self) -> None:
        """Warn if the estimate has to leave out some ages."""
        gaps = np.flatnonzero((np.append(0, self._n_after[:-1]) == 0) & (self.ages > 0))
        if len(gaps):
            cell = gaps[0]
            more = f" and in {len(gaps) - 1} more intervals" * (len(gaps) > 1)
            warn(
                f"No system was at risk from age {self.ages[cell - 1] if cell else 0:g}"
                f" to {self.ages[cell]:g}{more}. The mean cumulative function leaves "
                "out the failures of those ages; a fitted model can bridge them.",
                DataWarning,
            )
