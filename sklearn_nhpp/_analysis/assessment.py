"""One model's row of a comparison."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sklearn_nhpp import metrics
from sklearn_nhpp._analysis.folds import Fold, take_rows
from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.ages import gap_ages
from sklearn_nhpp._models.gaps.process import GapSequence
from sklearn_nhpp._models.lifetimes.estimator import GammaLifetime
from sklearn_nhpp._models.refit import quiet_refit

_MEASURES = {
    "mpe": metrics.max_percentage_error,
    "mae": metrics.gap_mean_absolute_error,
    "rmse": metrics.count_rmse,
}


def assess(model: FailureModel, events: Events, folds: list[Fold]) -> dict[str, Any]:
    """Fit and measure a copy of `model`; `notes` holds a sentence for each caveat."""
    try:
        fit = quiet_refit(model, events)
    except Exception as error:  # A user's own formulas may raise anything.
        return {"status": "failed", "notes": [_in_words(error)], "estimator": None}
    notes = list(_caveats(fit, events))
    row = {
        "log_likelihood": fit.log_likelihood_,
        "n_params": len(fit._ranges()) - len(fixed_names(fit._limits)),
        "status": fit.status_,
        "notes": notes,
        "estimator": fit,
    }
    if fit.status_ != "unbounded" and not _leans_on_singularity(fit):
        row.update(aic=fit.aic_, bic=fit.bic_)
    with quietly(), np.errstate(all="ignore"):
        if folds:
            row["cv_score"] = _cross_validate(model, events, folds, notes)
        for name in ["rmse"] if events.is_grouped else _MEASURES:
            try:
                row[name] = _MEASURES[name](fit, events)
            except Exception as error:
                notes.append(f"No {name}: {_in_words(error)}")
    return row


def _in_words(error: Exception) -> str:
    """Put an error into words; the library's own refusals need no class name."""
    if isinstance(error, ValueError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def _leans_on_singularity(fit: FailureModel) -> bool:
    """Tell whether moving a free location up would raise the likelihood for ever."""
    return (
        isinstance(fit, GammaLifetime)
        and fit.params_["shape"] < 1
        and "location" not in fixed_names(fit._limits)
    )


def _caveats(fit: FailureModel, events: Events) -> Iterator[str]:
    if fit.status_ != "optimum":
        yield fit._verdict.reason
    if fit.status_ != "unbounded" and _leans_on_singularity(fit):
        yield (
            "With a shape below 1 the likelihood grows without bound as the location "
            "nears the smallest lifetime, so this fit has no AIC. Use cv_score."
        )
    elif fit._objective != "likelihood":
        yield (
            f"It minimises {fit._objective!r}, so its likelihood and weight understate "
            "what the model can reach."
        )
    if isinstance(fit._process, GapSequence):
        gaps = events.failures.gap
        if n_ties := int(np.count_nonzero(gaps == 0)):
            yield (
                f"Tied failures give {n_ties} zero gap{'s' * (n_ties > 1)}, taken as "
                f"{fit._process.zero_gap:g}. The likelihood depends on that choice, so "
                "it is only roughly comparable with a Poisson process's."
            )


def _cross_validate(
    model: FailureModel, events: Events, folds: list[Fold], notes: list[str]
) -> float:
    """Return the mean held-out log-likelihood, and add to `notes` what marred it."""
    scores, n_penalised = [], 0
    for number, (train, test) in enumerate(folds, start=1):
        try:
            fit = quiet_refit(model, take_rows(events, train))
            # In the whole table a row still knows of a gap that began before it.
            scores.append(fit.score_samples(events)[test].sum())
        except Exception as error:
            # A mean over the other folds could not be set against other models'.
            notes.append(
                f"No cv_score, as fold {number} of {len(folds)} failed: "
                f"{_in_words(error)}"
            )
            return math.nan
        if isinstance(fit, GammaLifetime):
            ages = gap_ages(events, fit._process.zero_gap)[1][test]
            is_early = ages[events.event[test]] <= fit.params_["location"]
            n_penalised += int(is_early.sum())
    if n_penalised:
        notes.append(
            f"{n_penalised} of the held-out failures came before the fitted location; "
            "cv_score counts a finite penalty for each."
        )
    return float(np.mean(scores))
