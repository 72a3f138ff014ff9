"""Tests of homogeneity: between periods, systems and groups, and for a change point."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sklearn_nhpp._checks import check_choice, check_integer, quietly, warn
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.marks import failure_amounts, marked_events, system_groups
from sklearn_nhpp._data.resolution import apply_resolution, coarse_step
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._inference.checks import (
    HeterogeneityResult,
    dispersion,
    heterogeneity_at_like_ages,
)
from sklearn_nhpp._models.access import quiet_fit, with_fit
from sklearn_nhpp._models.catalog import POISSON_MODELS
from sklearn_nhpp._models.change_point.estimator import ChangePointProcess
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction, RiskSets
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.log_linear import LogLinearProcess
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._observation.scheme import spread_failures
from sklearn_nhpp._observation.simulation import Replicator
from sklearn_nhpp._parallel import MAX_REPEATS, run_seeded
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.stats._goodness import Result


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


_MAX_DRAWS = 400
# The number of failures among censored lifetimes is conditioned on by rejection.
_COUNT_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class ChangePointResult(Result):
    """The result of `change_point_test`. It unpacks as ``statistic, pvalue``."""

    change: float
    model: ChangePointProcess = field(repr=False)
    null_distribution: Array = field(repr=False)


def change_point_test(
    X: Any,
    baseline: Any = None,
    *,
    end: float | None = None,
    min_failures: int = 5,
    resolution: float | str = "auto",
    n_resamples: int = 999,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> ChangePointResult:
    """Test whether the failure rate, or a power law's shape, changed at some age.

    The statistic is twice the log-likelihood that the best change gains. As that
    change is searched for, it is not chi-square. Its null distribution comes from a
    parametric bootstrap of the baseline, observed as `X` was and conditioned on the
    number of failures (for censored lifetimes, to within 5%).

    Parameters
    ----------
    X : DataFrame or 1-D array-like
        An event table, a frame that `event_table` takes, or failure times.
    baseline : HomogeneousPoissonProcess or PowerLawProcess, optional
        The model with no change; by default a constant rate. Against that, a steady
        trend or failures in clusters also give a small p-value.
    end : float, optional
        For plain times, when observation stopped.
    min_failures : int, default=5
        The fewest failures on each side of the change.
    resolution : float or "auto", default="auto"
        The step to which times were rounded; "auto" finds one that matters.
    n_resamples : int, default=999
        The number of simulated records. The p-value is at least
        ``1 / (n_resamples + 1)``.
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The source of randomness.
    progress : bool, default=True
        Whether to show a progress bar.

    Returns
    -------
    result
        It unpacks as ``statistic, pvalue``, and also has `change`, the best age;
        `model`, the fitted `ChangePointProcess`; and `null_distribution`, the
        statistic of each simulated record.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_coal
    >>> result = change_point_test(load_coal(), n_resamples=99, random_state=0)
    >>> result.pvalue, result.change
    (0.01, 14240.0)
    """
    n_resamples = check_integer("n_resamples", n_resamples, 1, MAX_REPEATS)
    events = apply_resolution(as_events(X, end=end), resolution)
    model = ChangePointProcess(
        baseline, min_failures=min_failures, resolution=events.resolution
    )
    changed = quiet_fit(model, events)
    steady = quiet_fit(baseline or HomogeneousPoissonProcess(), events)
    # The null distribution depends on the number of failures, so fix it.
    simulate = steady.replicator(events, holds_count=True)
    null = np.array(
        run_seeded(
            partial(_simulated_statistic, steady, changed, simulate, events.n_failures),
            n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            progress="change point" if progress else None,
        )
    )
    statistic = _statistic(steady, changed)
    # A record that ties with the data, up to rounding, counts as equally extreme.
    pvalue = (1 + np.count_nonzero(null >= statistic - 1e-8)) / (1 + n_resamples)
    change = changed.params["change"]
    return ChangePointResult(
        statistic, float(pvalue), change, with_fit(model, changed), null
    )


def _statistic(steady: Fit, changed: Fit) -> float:
    return max(2 * (changed.log_likelihood - steady.log_likelihood), 0.0)


def _simulated_statistic(
    steady: Fit, changed: Fit, simulate: Replicator, n: int, rng: np.random.Generator
) -> float:
    """Search a record of `n` failures with no change; draw again if that fails."""
    reason = "It had another number of failures."
    for _ in range(_MAX_DRAWS):
        try:
            with quietly():
                drawn = simulate(rng)
            if abs(drawn.n_failures - n) <= _COUNT_TOLERANCE * n:
                return _statistic(steady.refit(drawn), changed.refit(drawn))
        except ValueError as error:
            reason = str(error)
    raise ValueError(
        f"{_MAX_DRAWS} records in a row that were simulated with no change could not "
        f"be searched for one. The last: {reason}"
    )
