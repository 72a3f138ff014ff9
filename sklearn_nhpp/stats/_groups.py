"""The test of whether groups of systems have the same mean cumulative function."""

from collections.abc import Iterator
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

# The variance comes from the differences between systems, which fewer understate.
_FEW_SYSTEMS, _MANY_SYSTEMS = 15, 30
_N_PERMUTATIONS, _MOST_PERMUTED = 9999, 20_000_000


@dataclass(frozen=True, eq=False)
class MeanCumulativeResult:
    """The result of `mean_cumulative_test`. It unpacks as ``statistic, pvalue``."""

    statistic: float
    pvalue: float
    excess: pd.Series = field(repr=False)
    covariance: pd.DataFrame = field(repr=False)
    _function: MeanCumulativeFunction = field(repr=False)
    _by: Any = field(repr=False)

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the difference, with the options of `MeanCumulativeFunction.plot`."""
        return self._function.plot(ax, by=self._by, **{"difference": True, **options})


def mean_cumulative_test(
    X: Any, by: Any, cost: Any = None, *, method: str = "auto"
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
    method : {"auto", "chi2", "permutation"}, default="auto"
        Whether the p-value is the textbook's, which is too small for few systems, or
        comes from 9,999 seeded permutations of the systems' studentised scores (fewer
        above 2,000 systems). "auto" permutes if a group has fewer than 15 systems.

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
    (0.0007, {'0': 19.2, '1': -19.2})
    """
    check_choice("method", method, ("auto", "chi2", "permutation"))
    events = marked_events(X, by, cost)
    amounts = None if cost is None else failure_amounts(events, "cost", cost)
    codes, names = system_groups(events, by)
    is_small = _check_sizes(np.bincount(codes), names, method)
    grid, system = RiskSets(events, amounts), events.system[events.order]
    members = [codes[system] == code for code in range(len(names))]
    at_risk = [grid.at_risk(rows) for rows in members]
    excess, influence = np.zeros(len(names)), np.zeros((len(names), events.n_systems))
    for own, rows in enumerate(members):
        totals = grid.by_cell(rows)
        excess[own] = (totals - grid.totals * grid.weight * at_risk[own]).sum()
        mean = totals / np.maximum(at_risk[own], 1)
        for other, size in enumerate(at_risk):
            residuals = grid.residuals((own == other) - size * grid.weight, mean)
            influence[other] += np.bincount(system, residuals * rows)
    covariance = influence @ influence.T
    # The excesses add up to 0, so the last one is redundant.
    variances, axes = np.linalg.eigh(covariance[:-1, :-1])
    if not variances[0] > 1e-12 * np.square(grid.amounts).sum():
        raise ValueError(
            "The groups cannot be compared: a group has no failure at ages at which "
            "another was at risk too, or the systems within the groups do not differ."
        )
    statistic = float(np.square(excess[:-1] @ axes) @ (1 / variances))
    pvalue = float(chdtrc(len(names) - 1, statistic))
    if method == "permutation" or (method == "auto" and is_small):
        residuals = grid.residuals(np.ones(len(grid.ages)), grid.totals * grid.weight)
        pvalue = _permutation_pvalue(np.bincount(system, residuals), codes)
    elif (
        not is_small
        and np.bincount(codes).min() < _MANY_SYSTEMS
        and 0.02 < pvalue < 0.05
    ):
        warn(
            f"The p-value, {pvalue:.2g}, may be a third too small with fewer than "
            f"{_MANY_SYSTEMS} systems in a group. Try method='permutation'.",
            DataWarning,
        )
    with quietly():
        function = MeanCumulativeFunction(cost)._estimate(events, amounts, cost)
    index = pd.Index(names, name="group")
    return MeanCumulativeResult(
        statistic,
        pvalue,
        pd.Series(excess, index, name="excess"),
        pd.DataFrame(covariance, index, index),
        function,
        by,
    )


def _permutation_pvalue(scores: Array, codes: Array) -> float:
    """Permute the systems' martingale residuals among the groups.

    The statistic is that of Welch's analysis of variance, so the test stays valid
    asymptotically where the groups' follow-up differs (Janssen 1997).
    """
    sizes, rng = np.bincount(codes), np.random.default_rng(0)
    firsts, ordered = sizes.cumsum() - sizes, scores[np.argsort(codes)]
    count = int(np.clip(_MOST_PERMUTED // len(codes), 199, _N_PERMUTATIONS))
    # Sorting makes the permutations independent of the order of the rows.
    draws = rng.permuted(np.tile(np.sort(scores), (count, 1)), axis=1)
    draws = np.vstack([ordered, draws]) / np.abs(scores).max()
    means = np.add.reduceat(draws, firsts, axis=1) / sizes
    variances = np.add.reduceat(draws**2, firsts, axis=1) / sizes - means**2
    weights = sizes / variances.clip(1e-9)
    centre = np.average(means, 1, weights)[:, None]
    statistics = (weights * np.square(means - centre)).sum(axis=1)
    return float(np.mean(statistics >= statistics[0] * (1 - 1e-6)))


def _check_sizes(sizes: Array, names: list[str], method: str) -> bool:
    """Refuse groups that are too small, and tell whether any is small."""
    if len(names) < 2:
        raise ValueError(f"by= must make at least two groups, but makes only {names}.")
    smallest = f"group {names[sizes.argmin()]!r} has {sizes.min()}"
    if sizes.min() < 2:
        raise ValueError(
            f"The test needs at least 2 systems in each group, but {smallest}. Join or "
            "drop that group. To compare single systems, use heterogeneity_test."
        )
    if sizes.min() < _FEW_SYSTEMS and method == "chi2":
        warn(
            f"The p-value is often too small with fewer than {_FEW_SYSTEMS} systems in "
            f"a group, and {smallest}.",
            DataWarning,
        )
    return bool(sizes.min() < _FEW_SYSTEMS)
