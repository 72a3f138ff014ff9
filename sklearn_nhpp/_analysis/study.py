"""Measure estimators on data simulated from a known model."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import poisson

from sklearn_nhpp._checks import check_integer, quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._fitting.arguments import as_ages, check_sample_size
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._models.access import (
    check_settings,
    fit_of,
    quiet_fit,
    specification_of,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.candidates import named_models
from sklearn_nhpp._models.poisson.base import PoissonSpecification
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._parallel import MAX_REPEATS, run_seeded
from sklearn_nhpp._typing import Array, Seed

#: The chance that may be left of any system in a study never reaching `n_events`.
_NEGLIGIBLE_RISK = 1e-3
_PILOT_SYSTEMS = 2_000
_PILOT_ROWS = 20_000


class Design(NamedTuple):
    """How one data set is observed; `end` or `n_events` may be `inf`."""

    end: float
    n_events: float
    n_systems: int

    def pilot(self, process: Process) -> Events:
        """Simulate with a seed of its own, so that no plan depends on a study's."""
        return process.sample(np.random.default_rng(0), self)


def read_designs(end: Any, n_events: Any, n_systems: Any, age: float) -> list[Design]:
    """Return a design for each sample size; `age` is the default for `end`."""
    sizes = list(n_events) if np.ndim(n_events) == 1 else [n_events]
    designs = [Design(*check_sample_size(end, n, n_systems, age)) for n in sizes]
    if not designs or len(set(designs)) < len(designs):
        raise ValueError(
            f"n_events must be a number, or a list of different ones; got {n_events!r}."
        )
    return designs


def check_reachable(process: Process, design: Design, n_repeats: int) -> None:
    """Refuse to wait for a failure that a process with a finite total may not have.

    Drawing again until it comes would study another process, with more failures.
    """
    if math.isfinite(design.end) or not process.can_run_out:
        return
    total = process.expected_ahead(Future(None, np.array([np.inf]))).item()
    share = float(poisson.cdf(design.n_events - 1, min(total, 1e15)))
    if share * design.n_systems * n_repeats > _NEGLIGIBLE_RISK:
        raise ValueError(
            f"The true model expects {total:.4g} failures in all time, so a system "
            f"never reaches n_events={design.n_events} with probability {share:.3g}. "
            "Give end= as well, to stop at whichever comes first, or lower n_events."
        )


def typical_first_failure(process: Process, design: Design) -> Array:
    """Return the median age of a first failure, where reliability is informative."""
    size = max(_PILOT_SYSTEMS, design.n_systems)
    if math.isinf(design.end):
        # More systems than the study's own might include one that never fails.
        design = design._replace(end=design.pilot(process).end * _PILOT_SYSTEMS)
    return _median_failure(process, Design(design.end, 1, size))


def typical_failure(process: Process, design: Design) -> Array:
    """Return the median age of a failure, where the data says most about intensity."""
    first = design.pilot(process)
    copies = math.ceil(_PILOT_ROWS / len(first))
    end = min(design.end, first.end * _PILOT_SYSTEMS)
    return _median_failure(
        process, Design(end, design.n_events, design.n_systems * copies)
    )


def _median_failure(process: Process, design: Design) -> Array:
    times = design.pilot(process).failure_times
    median = np.median(times) if len(times) else design.end / 2
    return np.array([float(f"{median:.2g}")])


class Targets(NamedTuple):
    """The quantities that one estimator is judged on."""

    #: Fitted attributes, less their underscore.
    attributes: list[str]
    #: The ages at which to evaluate each method.
    curves: dict[str, Array]

    def labels(self) -> list[tuple[str, float]]:
        """Return each quantity's name and age."""
        return [(name, math.nan) for name in self.attributes] + [
            (f"{curve}({str(t).removesuffix('.0')})", t)
            for curve, ages in self.curves.items()
            for t in ages.tolist()
        ]

    def measure(self, fit: Fit) -> tuple[Array, str]:
        """Return the quantities of `fit`, and why some are NaN if they are."""
        process = fit.process
        known = {**fit.params, **process.derived()}
        values = [known.get(name, math.nan) for name in self.attributes]
        lacking = [name for name in self.attributes if name not in known]
        reason = f"The fit has no parameter {lacking[0]!r}." if lacking else ""
        for curve, ages in self.curves.items():
            try:
                values.extend(
                    process.intensity(ages)
                    if curve == "intensity"
                    else process.reliability(ages, np.zeros(len(ages)), fit.events)
                )
            except ValueError as error:
                values.extend(np.full(len(ages), np.nan))
                reason = str(error)
        return np.array(values), reason


class Trial(NamedTuple):
    """What one estimator made of one data set."""

    estimates: Array
    status: str
    reason: str
    seconds: float
    n_failures: int
    n_evaluations: int | None = None


def _repetition(
    truth: Fit,
    designs: list[Design],
    estimators: list[tuple[FailureModel, Targets]],
    rng: np.random.Generator,
) -> list[list[Trial]]:
    """Fit every estimator to a data set of each design; list the trials by design."""
    entropy, trials = rng.integers(2**63, size=2).tolist(), []
    for design in designs:
        # Seeding by sample size makes each row independent of the other designs.
        size = 0 if math.isinf(design.n_events) else int(design.n_events)
        data_seed, solver_seed = np.random.SeedSequence([*entropy, size]).spawn(2)
        with quietly(), np.errstate(all="ignore"):
            drawn = truth.sample(np.random.default_rng(data_seed), design)
            # As in a log, it is for each estimator to know that the times are rounded.
            events = at_resolution(drawn, 0.0)
            trials.append([_trial(*each, events, solver_seed) for each in estimators])
    return trials


def _trial(
    model: FailureModel, targets: Targets, events: Events, seed: np.random.SeedSequence
) -> Trial:
    rng, began = np.random.default_rng(seed), time.thread_time()
    try:
        fit = quiet_fit(model, events, rng)
    except ValueError as error:
        missing = np.full(len(targets.labels()), np.nan)
        return Trial(missing, "failed", str(error), math.nan, events.n_failures)
    seconds = time.thread_time() - began
    estimates, reason = targets.measure(fit)
    status, work = fit.verdict.status, fit.n_evaluations
    return Trial(estimates, status, reason, seconds, events.n_failures, work)


_MEASURES = ("bias", "bias_se", "rmse", "rmse_se", "median_bias", "median_abs_error")
_IRREGULAR_STATUSES = ("boundary", "unbounded", "not_converged")


def accuracy_rows(
    trials: list[Trial], targets: Targets, truths: Array, n_systems: int
) -> Iterator[dict[str, Any]]:
    """Sum up one estimator's trials on one design, a row for each quantity."""
    statuses = Counter(trial.status for trial in trials)
    seconds = [trial.seconds for trial in trials if trial.status != "failed"]
    work = [trial.n_evaluations for trial in trials if trial.n_evaluations is not None]
    n_failures = sum(trial.n_failures for trial in trials)
    columns = np.array([trial.estimates for trial in trials]).T
    for (quantity, t), truth, estimates in zip(
        targets.labels(), truths, columns, strict=True
    ):
        missing = np.isnan(estimates)
        yield {
            "quantity": quantity,
            "t": t,
            "truth": truth,
            **error_measures(estimates[~missing] - truth),
            **{f"n_{status}": statuses[status] for status in _IRREGULAR_STATUSES},
            "n_infinite": int(np.isinf(estimates).sum()),
            "n_failed": int(missing.sum()),
            "mean_failures": n_failures / len(trials) / n_systems,
            "fit_time": float(np.mean(seconds)) if seconds else math.nan,
            "mean_evaluations": float(np.mean(work)) if work else math.nan,
            "note": " ".join(_caveats(trials, estimates, truth)),
        }


def error_measures(errors: Array) -> dict[str, float]:
    """Describe estimates by their errors, of which an infinite one counts in full."""
    if len(errors) == 0:
        return dict.fromkeys(_MEASURES, math.nan)
    sizes = np.abs(errors)
    # Scaling keeps the squares of huge errors from overflowing.
    scale = sizes.max(where=np.isfinite(sizes), initial=0.0) or 1.0
    scaled = errors / scale
    root = np.sqrt(np.mean(scaled**2))
    values = (
        scale * scaled.mean(),
        scale * _standard_error(scaled),
        scale * root,
        # The delta method, from the error of the mean square.
        scale * _standard_error(scaled**2) / (2 * root or 1.0),
        np.median(errors),
        np.median(sizes),
    )
    return dict(zip(_MEASURES, map(float, values), strict=True))


def _standard_error(values: Array) -> float:
    return values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def _caveats(trials: list[Trial], estimates: Array, truth: float) -> Iterator[str]:
    if not math.isfinite(truth):
        yield "The true value is not finite, so the errors mean nothing."
    elif n_infinite := np.count_nonzero(np.isinf(estimates)):
        yield (
            f"The estimate is infinite in {n_infinite} of {len(trials)} repetitions, "
            "so the bias and RMSE are too: read the medians."
        )
    if len(missing := np.flatnonzero(np.isnan(estimates))):
        reason = trials[missing[0]].reason or "The fit leaves it undefined."
        yield (
            f"There is no estimate in {len(missing)} of {len(trials)} repetitions, "
            f"which the measures leave out. The first: {reason}"
        )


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
        for those of the true model's class and curve; reliability and intensity for
        all.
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
          and ``rmse_se``. Boundary solutions count, so one infinite estimate makes
          the bias and RMSE infinite.
        - ``median_bias`` and ``median_abs_error``, which then still serve.
        - ``n_boundary``, ``n_unbounded`` and ``n_not_converged``: the fits with that
          status. ``n_infinite``: the infinite estimates. ``n_failed``: repetitions
          with no estimate, the only ones that the measures leave out.
        - ``mean_failures``: the failures of one simulated system.
        - ``fit_time``: the mean CPU time of a fit, in seconds.
        - ``mean_evaluations``: the mean of `n_evaluations_`.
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
    >>> shape[["n_events", "truth", "bias"]].round(1)
       n_events  truth  bias
    1        10    1.5   0.4
    5        40    1.5   0.1
    """
    truth = fit_of(true_model)
    process = truth.process
    models = named_models("estimators", estimators)
    for model in models.values():
        # Bad settings are an error of the call, and not a failed repetition.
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
    judged = list(zip(models.values(), targets, strict=True))
    results = run_seeded(
        partial(_repetition, truth, designs, judged),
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
                found = accuracy_rows(trials, targets[j], truths[j], design.n_systems)
                rows += [{"estimator": name, "n_events": size, **row} for row in found]
    return pd.DataFrame(rows).astype({"n_events": "Int64"})


def _curves(
    process: Process, design: Design, reliability_at: Any, intensity_at: Any
) -> dict[str, Array]:
    if reliability_at is None:
        reliability_at = typical_first_failure(process, design)
    if intensity_at is None:
        intensity_at = typical_failure(process, design)
    curves = {
        "reliability": np.unique(as_ages(reliability_at, "reliability_at")),
        "intensity": np.unique(as_ages(intensity_at, "intensity_at")),
    }
    return {name: ages for name, ages in curves.items() if len(ages)}


def _targets(truth: Fit, model: FailureModel, curves: dict[str, Array]) -> Targets:
    spec = specification_of(model)
    columns = spec.kept_columns
    if columns is True or (columns and truth.events is None):
        raise ValueError(
            f"This {type(model).__name__} reads further columns. A study needs them "
            "given by name, and a true model that was fitted to systems that have them."
        )
    # Each fit's curves would be those of a system at the mean of its own rows.
    curves = {} if columns else curves
    names: list[str] = []
    # Another class may use the same letters for other things.
    if type(model).__name__ == truth.name:
        names = [*truth.params, *truth.process.derived()]
        names = [name for name in names if name not in _homonyms(truth.spec, spec)]
    if not (names or curves):
        raise ValueError(
            f"{type(model).__name__} shares no parameter with the true model, so "
            "there is nothing to judge it on. Give reliability_at or intensity_at."
        )
    return Targets(names, curves)


def _homonyms(*specs: Specification) -> set[str]:
    """Return the names that two Poisson curves, or baselines, use for other things."""
    first, second = (getattr(spec, "baseline", spec) for spec in specs)
    kinds = {(s.name, getattr(s, "distribution", None)) for s in (first, second)}
    if len(kinds) == 1 or not isinstance(first, PoissonSpecification):
        return set()
    return (first.ranges.keys() & second.ranges.keys()) - {"total"}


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
