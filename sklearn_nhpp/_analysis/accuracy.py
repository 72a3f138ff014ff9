"""Bias and RMSE over the repetitions of a study, with their Monte Carlo errors."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from sklearn_nhpp._analysis.trials import Targets, Trial
from sklearn_nhpp._typing import Array

_MEASURES = ("bias", "bias_se", "rmse", "rmse_se", "median_bias", "median_abs_error")
_LIMIT_CASES = ("boundary", "unbounded", "not_converged")


def accuracy_rows(
    trials: list[Trial], targets: Targets, truths: Array, n_systems: int
) -> Iterator[dict[str, Any]]:
    """Sum up one estimator's trials on one design, a row for each quantity."""
    statuses = Counter(trial.status for trial in trials)
    seconds = [trial.seconds for trial in trials if trial.status != "failed"]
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
            **{f"n_{status}": statuses[status] for status in _LIMIT_CASES},
            "n_infinite": int(np.isinf(estimates).sum()),
            "n_failed": int(missing.sum()),
            "mean_failures": n_failures / len(trials) / n_systems,
            "fit_time": float(np.mean(seconds)) if seconds else math.nan,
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
