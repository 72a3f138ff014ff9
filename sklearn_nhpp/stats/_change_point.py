"""The test for a change point."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sklearn_nhpp._checks import check_integer, quietly
from sklearn_nhpp._data.convert import apply_resolution, as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import quiet_fit, with_fit
from sklearn_nhpp._models.change_point.estimator import ChangePointProcess
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._parallel import MAX_REPEATS, run_seeded
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.stats._goodness import Result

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
    null = np.array(
        run_seeded(
            partial(_simulated_statistic, steady, changed, events),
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
    steady: Fit, changed: Fit, events: Events, rng: np.random.Generator
) -> float:
    """Search one record with no change, drawing again if it could not be searched."""
    reason, n = "It had another number of failures.", events.n_failures
    for _ in range(_MAX_DRAWS):
        try:
            # The null distribution depends on the number of failures, so fix it.
            with np.errstate(all="ignore"), quietly():
                drawn = steady.replicate(rng, events, holds_count=True)
            if abs(drawn.n_failures - n) <= _COUNT_TOLERANCE * n:
                return _statistic(steady.refit(drawn), changed.refit(drawn))
        except ValueError as error:
            reason = str(error)
    raise ValueError(
        f"{_MAX_DRAWS} records in a row that were simulated with no change could not "
        f"be searched for one. The last: {reason}"
    )
