"""The test of whether groups of systems have the same mean cumulative function."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sklearn_nhpp._checks import check_choice, quietly, warn
from sklearn_nhpp._data.marks import failure_amounts, marked_events, system_groups
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction, RiskSets
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.stats._goodness import Result

# The separate variance is too small for few systems, and the pooled one has no power
# for very few.
_VERY_FEW_SYSTEMS, _FEW_SYSTEMS = 5, 15


@dataclass(frozen=True, eq=False)
class MeanCumulativeResult(Result):
    """The result of `mean_cumulative_test`. It unpacks as ``statistic, pvalue``."""

    excess: pd.Series = field(repr=False)
    covariance: pd.DataFrame = field(repr=False)
    _function: MeanCumulativeFunction = field(repr=False)
    _by: Any = field(repr=False)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the difference, with the options of `MeanCumulativeFunction.plot`."""
        return self._function.plot(ax, by=self._by, **{"difference": True, **options})


def mean_cumulative_test(
    X: Any, by: Any, cost: Any = None, *, variance: str = "auto"
) -> MeanCumulativeResult:
    """Test whether groups of systems differ in their failures, or in their cost.

    This is the score test of Lawless and Nadeau (1995), a log-rank test with a robust
    variance. It compares the systems at risk at each age, and assumes only that they
    are independent: within a group they may differ, and fail in bursts. It has little
    power against curves that cross, which the plot shows.

    Parameters
    ----------
    X : DataFrame
        An event table, or a frame that :func:`event_table` takes.
    by : column name, dict or Series
        Each system's group: a kept column, or a mapping by system. A group needs at
        least 2 systems.
    cost : column name, optional
        Each failure's cost or downtime, as for `MeanCumulativeFunction`.
    variance : {"auto", "pooled", "separate"}, default="auto"
        Whether a system's residuals are about the mean of all systems, as the null
        hypothesis has it, or about that of its own group. The latter is the textbook's,
        and its p-values are too small, more so for few systems. "auto" reports it only
        where it is above 0.05 and each group has 15 systems, and otherwise pools. So to
        test at a level above 5%, choose "pooled".

    Returns
    -------
    result
        It unpacks as ``statistic, pvalue``; the statistic is asymptotically chi-square,
        with one degree of freedom fewer than there are groups. `excess` is each group's
        observed less expected failures or cost, and `covariance` their covariance.
        `plot(ax)` draws the difference between the groups, with limits.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> result = mean_cumulative_test(load_cgd(), by="treat")
    >>> round(result.pvalue, 4), result.excess.round(1).to_dict()
    (0.0014, {'0': 19.2, '1': -19.2})
    """
    check_choice("variance", variance, ("auto", "pooled", "separate"))
    events = marked_events(X, by, cost)
    amounts = None if cost is None else failure_amounts(events, "cost", cost)
    codes, names = system_groups(events, by)
    least = _smallest_size(np.bincount(codes), names, variance)
    scores = _Scores(RiskSets(events, amounts), codes)
    statistic, pvalue, covariance = scores.test(is_pooled=variance != "separate")
    if variance == "auto" and least >= _FEW_SYSTEMS:
        textbook = scores.test(is_pooled=False)
        if textbook[1] > 0.05:
            statistic, pvalue, covariance = textbook
    if np.isnan(statistic):
        raise ValueError(
            "The groups cannot be compared: a group has no failure at ages at which "
            "another was at risk too, or the systems do not differ."
        )
    with quietly():
        function = MeanCumulativeFunction(cost)._estimate(events, amounts, cost)
    index = pd.Index(names, name="group")
    excess = pd.Series(scores.excess, index, name="excess")
    matrix = pd.DataFrame(covariance, index, index)
    return MeanCumulativeResult(statistic, pvalue, excess, matrix, function, by)


class _Scores:
    """The log-rank scores of the groups, given each system's group in `codes`."""

    def __init__(self, grid: RiskSets, codes: Array) -> None:
        members = codes[grid.system] == np.arange(codes.max() + 1)[:, None]
        self._grid, self._members = grid, members
        self._shares = [grid.at_risk(rows) * grid.weight for rows in members]
        self.excess = members @ grid.amounts - np.dot(self._shares, grid.totals)

    def test(self, is_pooled: bool) -> tuple[float, float, Array]:
        """Return the statistic, p-value and covariance; NaN if that is singular."""
        grid = self._grid
        influence = np.zeros((len(self._members), grid.system[-1] + 1))
        for own, rows in enumerate(self._members):
            mean = grid.totals * grid.weight
            if not is_pooled:
                mean = grid.by_cell(rows) / np.maximum(grid.at_risk(rows), 1)
            residuals = (
                rows * grid.residuals((own == other) - share, mean)
                for other, share in enumerate(self._shares)
            )
            influence += np.array([np.bincount(grid.system, x) for x in residuals])
        covariance = influence @ influence.T
        # The excesses add up to 0, so the last one is redundant.
        variances, axes = np.linalg.eigh(covariance[:-1, :-1])
        if not variances[0] > 1e-12 * np.square(grid.amounts).sum():
            return np.nan, np.nan, covariance
        statistic = float(np.square(self.excess[:-1] @ axes) @ (1 / variances))
        return statistic, float(chdtrc(len(variances), statistic)), covariance


def _smallest_size(sizes: Array, names: list[str], variance: str) -> int:
    """Return the size of the smallest group, if it is large enough."""
    if len(names) < 2:
        raise ValueError(f"by= must make at least two groups, but makes only {names}.")
    smallest = f"group {names[sizes.argmin()]!r} has {sizes.min()}"
    if sizes.min() < 2:
        raise ValueError(
            f"The test needs at least 2 systems in each group, but {smallest}. Join or "
            "drop that group. To compare single systems, use heterogeneity_test."
        )
    if sizes.min() < _FEW_SYSTEMS and variance == "separate":
        warn(
            f"The p-value is often too small with fewer than {_FEW_SYSTEMS} systems in "
            f"a group, and {smallest}.",
            DataWarning,
        )
    elif sizes.min() < _VERY_FEW_SYSTEMS:
        warn(
            f"Even a large difference is seldom significant with fewer than "
            f"{_VERY_FEW_SYSTEMS} systems in a group, and {smallest}.",
            DataWarning,
        )
    return int(sizes.min())
