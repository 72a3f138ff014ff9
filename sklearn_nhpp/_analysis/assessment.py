"""One model's row of a comparison."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sklearn_nhpp import metrics
from sklearn_nhpp._analysis.forward import Fold
from sklearn_nhpp._checks import in_words, quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import fitted_copy, quiet_fit
from sklearn_nhpp._models.base import FailureModel

_MEASURES = {
    "mpe": metrics.max_percentage_error,
    "mae": metrics.gap_mean_absolute_error,
    "rmse": metrics.count_rmse,
}


def assess(model: FailureModel, events: Events, folds: list[Fold]) -> dict[str, Any]:
    """Fit and measure a copy of `model`; `notes` holds a sentence for each caveat."""
    try:
        fit = quiet_fit(model, events)
    except Exception as error:  # A user's own formulas may raise anything.
        return {"status": "failed", "notes": [in_words(error)], "estimator": None}
    penalty = fit.ranking_penalty()
    notes, estimator = list(_caveats(fit, events, penalty)), fitted_copy(model, fit)
    row = {
        "log_likelihood": fit.log_likelihood,
        "n_params": fit.n_free,
        "status": fit.verdict.status,
        "notes": notes,
        "estimator": estimator,
    }
    if penalty < math.inf:
        row.update(aic=fit.aic + 2 * penalty, bic=fit.bic + 2 * penalty)
    with quietly(), np.errstate(all="ignore"):
        if folds:
            row["cv_score"] = _cross_validate(model, events, folds, notes)
        for name in ["rmse"] if events.is_grouped else _MEASURES:
            try:
                row[name] = _MEASURES[name](estimator, events)
            except Exception as error:
                notes.append(f"No {name}: {in_words(error)}")
    if "rmse" in row and (scope := fit.process.curve_scope):
        notes.append(
            f"Its rmse is against the curve that holds {scope}, so it can overstate "
            "the misfit and cannot be compared with the other models'."
        )
    return row


def _caveats(fit: Fit, events: Events, penalty: float) -> Iterator[str]:
    status, reason = fit.verdict
    if status != "optimum":
        yield reason
    singularity = fit.spec.singularity(fit.process, fit.limits)
    if 0 < penalty < math.inf:
        yield (
            f"Its aic and bic take {penalty:.3g} off the log-likelihood, by a penalty "
            "under which that has a maximum."
        )
    elif status != "unbounded" and singularity and penalty:
        yield singularity
    if fit.objective != "likelihood":
        yield (
            f"It minimises {fit.objective!r}, so its likelihood and weight understate "
            "what the model can reach."
        )
    yield from fit.spec.caveats(fit.process, events)


def _cross_validate(
    model: FailureModel, events: Events, folds: list[Fold], notes: list[str]
) -> float:
    """Return the mean held-out log-likelihood, and add to `notes` what marred it."""
    scores, n_penalised = [], 0
    for number, (train, test) in enumerate(folds, start=1):
        try:
            fit = quiet_fit(model, events.take(train))
            # In the whole table a row still knows of a gap that began before it.
            scores.append(fit.row_log_likelihood(events)[test].sum())
        except Exception as error:
            # A mean over the other folds could not be set against other models'.
            notes.append(
                f"No cv_score, as fold {number} of {len(folds)} failed: "
                f"{in_words(error)}"
            )
            return math.nan
        n_penalised += int(fit.process.impossible_rows(events)[test].sum())
    if n_penalised:
        notes.append(
            f"{n_penalised} of the held-out failures came before the fitted location; "
            "cv_score counts a finite penalty for each."
        )
    return float(np.mean(scores))
