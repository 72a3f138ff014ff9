"""Measure estimators on data simulated from a known model."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_nhpp._analysis.accuracy import accuracy_rows
from sklearn_nhpp._analysis.design import (
    Design,
    check_reachable,
    read_designs,
    read_times,
    typical_failure,
    typical_first_failure,
)
from sklearn_nhpp._analysis.trials import Repetition, Targets
from sklearn_nhpp._checks import check_integer, quietly
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.access import check_settings, fit_of, specification_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.candidates import named_models
from sklearn_nhpp._parallel import MAX_REPEATS, run_seeded
from sklearn_nhpp._typing import Array, Seed

_MAX_ESTIMATES = 10_000_000
_MAX_FITTED_ROWS = 10_000_000_000


def simulation_study(
    true_model: Any,
    estimators: Any,
    *,
    n_events: ArrayLike | None = None,
    end: float | None = None,
    n_systems: int = 1,
    n_repeats: int = 1000,
    reliability_at: ArrayLike | None = None,
    intensity_at: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure the bias and RMSE of estimators on data from a known model.

    Every estimator is fitted to the same data sets, drawn as by
    ``true_model.sample``. A study may hold up to 10,000,000 estimates, and fit up
    to 10,000,000,000 rows in all.

    Parameters
    ----------
    true_model : fitted estimator
        The process to simulate, most often made by ``from_params``.
    estimators : estimator, list or dict
        Models or their classes, or a dict of them by name. Parameters are judged
        for those of the true model's class; reliability and intensity for all.
    n_events : int or list of int, optional
        The failure at which observation of each system stops, or several such
        sample sizes. A process with a finite total that may never get so far is
        refused unless `end` is given too.
    end : float, optional
        The age at which observation stops, if before `n_events`. With neither, it
        is ``true_model.end_``.
    n_systems : int, default=1
        The number of systems in each data set.
    n_repeats : int, default=1000
        The number of data sets of each sample size.
    reliability_at : float or array-like, optional
        The ages at which to judge a new system's reliability; ``[]`` for none. The
        default is about the median age of a first failure.
    intensity_at : float or array-like, optional
        The ages at which to judge the intensity; ``[]`` for none. The default is
        about the median age of a failure at the smallest sample size.
    n_jobs : int, optional
        The number of joblib workers. It changes nothing but ``fit_time``.
    random_state : int, Generator or RandomState, optional
        Seeds the data and the swarms; the estimators' own seeds are not used.
    progress : bool, default=True
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        One row for each ``estimator``, ``n_events`` and ``quantity``, with:

        - ``t``, the age for a curve, and ``truth``, the true value.
        - ``bias`` and ``rmse``, and their Monte Carlo standard errors ``bias_se``
          and ``rmse_se``. Limit cases count, so one infinite estimate makes the
          bias and RMSE infinite.
        - ``median_bias`` and ``median_abs_error``, which then still serve.
        - ``n_boundary``, ``n_unbounded`` and ``n_not_converged``: the fits with that
          status. ``n_infinite``: the infinite estimates. ``n_failed``: repetitions
          with no estimate, the only ones that the measures leave out.
        - ``mean_failures``: the failures of one simulated system.
        - ``fit_time``: the mean CPU time of a fit, in seconds.
        - ``note``: what there is to say about infinite and missing estimates.

    Examples
    --------
    >>> from sklearn_nhpp import PowerLawProcess
    >>> truth = PowerLawProcess.from_params(scale=10, shape=1.5)
    >>> study = simulation_study(
    ...     truth, PowerLawProcess(), n_events=[10, 40], n_repeats=100,
    ...     random_state=0, progress=False,
    ... )
    >>> shape = study[study["quantity"] == "shape"]
    >>> shape[["n_events", "truth", "bias", "bias_se"]].round(2)
       n_events  truth  bias  bias_se
    1        10    1.5  0.38     0.09
    5        40    1.5  0.06     0.02
    """
    truth = fit_of(true_model)
    process = truth.process
    models = named_models("estimators", estimators)
    for model in models.values():
        # Bad settings are the caller's slip, and no result of the study.
        check_settings(model)
    designs = read_designs(end, n_events, n_systems, truth.end)
    n_repeats = check_integer("n_repeats", n_repeats, 2, MAX_REPEATS)
    with quietly(), np.errstate(all="ignore"):
        for design in designs:
            check_reachable(process, design, n_repeats)
        curves = _curves(process, min(designs), reliability_at, intensity_at)
        targets = [_targets(truth, model, curves) for model in models.values()]
        _check_work(process, designs, targets, n_repeats)
        truths = [_true_values(truth, each) for each in targets]
    results = run_seeded(
        Repetition(truth, designs, list(zip(models.values(), targets, strict=True))),
        n_repeats,
        random_state=random_state,
        n_jobs=n_jobs,
        progress="simulation study" if progress else None,
    )
    rows = []
    with np.errstate(all="ignore"):
        for j, name in enumerate(models):
            for i, design in enumerate(designs):
                size = None if math.isinf(design.n_events) else design.n_events
                trials = [result[i][j] for result in results]
                rows += [
                    {"estimator": name, "n_events": size, **row}
                    for row in accuracy_rows(
                        trials, targets[j], truths[j], design.n_systems
                    )
                ]
    return pd.DataFrame(rows).astype({"n_events": "Int64"})


def _curves(
    process: Process, design: Design, reliability_at: Any, intensity_at: Any
) -> dict[str, Array]:
    if reliability_at is None:
        reliability_at = typical_first_failure(process, design)
    if intensity_at is None:
        intensity_at = typical_failure(process, design)
    curves = {
        "reliability": read_times("reliability_at", reliability_at),
        "intensity": read_times("intensity_at", intensity_at),
    }
    return {name: ages for name, ages in curves.items() if len(ages)}


def _targets(truth: Fit, model: FailureModel, curves: dict[str, Array]) -> Targets:
    columns = specification_of(model).kept_columns
    if columns is True or (columns and truth.events is None):
        raise ValueError(
            f"This {type(model).__name__} reads further columns. A study needs them "
            "given by name, and a true model that was fitted to systems that have them."
        )
    # Each fit's curves would be those of a system at the mean of its own rows.
    curves = {} if columns else curves
    # Another class may use the same letters for other things.
    if type(model).__name__ == truth.name:
        return Targets([*truth.params, *truth.process.derived()], curves)
    if not curves:
        raise ValueError(
            f"{type(model).__name__} shares no parameter with the true model, so "
            "there is nothing to judge it on. Give reliability_at or intensity_at."
        )
    return Targets([], curves)


def _true_values(truth: Fit, targets: Targets) -> Array:
    values, reason = targets.measure(truth)
    if reason:
        raise ValueError(
            f"The true model's curves cannot be computed. {reason} To leave one out, "
            "pass intensity_at=[] or reliability_at=[]."
        )
    return values


def _check_work(
    process: Process, designs: list[Design], targets: list[Targets], n_repeats: int
) -> None:
    n_estimates = n_repeats * len(designs) * sum(len(each.labels()) for each in targets)
    n_rows = n_repeats * len(targets) * sum(len(d.pilot(process)) for d in designs)
    if n_estimates > _MAX_ESTIMATES or n_rows > _MAX_FITTED_ROWS:
        raise ValueError(
            f"This study would make {n_estimates:,} estimates from about {n_rows:,} "
            f"rows, above the limit of {_MAX_ESTIMATES:,} estimates or "
            f"{_MAX_FITTED_ROWS:,} rows. Lower n_repeats or the sample sizes, or "
            "split the study."
        )
