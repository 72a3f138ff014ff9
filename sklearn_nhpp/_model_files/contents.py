"""A model as the fields of a version 1 file, and back."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, cast, get_args

import numpy as np

from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit, public_params
from sklearn_nhpp._fitting.parameters import check_bounds
from sklearn_nhpp._model_files.consistency import check_fitted, check_known
from sklearn_nhpp._model_files.rows import read_rows, write_rows
from sklearn_nhpp._model_files.settings import (
    read_bounds,
    read_settings,
    write_bounds,
    write_settings,
)
from sklearn_nhpp._model_files.values import (
    read_list,
    read_number,
    read_object,
    read_word,
    unexpected,
    write_number,
)
from sklearn_nhpp._models.access import fit_of, specification_of, with_fit
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.catalog import BUILT_IN_MODELS
from sklearn_nhpp._typing import Status
from sklearn_nhpp.solvers._problem import OBJECTIVES

_CLASSES = {model.__name__: model for model in BUILT_IN_MODELS}
_SCORES = ("log_likelihood", "aic", "bic")
_FIT_FIELDS = (
    "objective",
    "limits",
    "status",
    "reason",
    *_SCORES,
    "loss_curve",
    "data",
)


def write_contents(model: FailureModel) -> dict[str, Any]:
    """Return all that is needed to rebuild a fitted, built-in model."""
    fit = fit_of(model)
    contents = {
        "model": fit.name,
        "settings": write_settings(model),
        "params": _write_numbers(fit.params),
        "state": _write_numbers(fit.process.state()),
    }
    if fit.events is None:
        return {**contents, "fit": None}
    results = {
        "objective": fit.objective,
        "limits": write_bounds(fit.limits),
        **fit.verdict._asdict(),
        **{name: write_number(getattr(fit, name)) for name in _SCORES},
        "loss_curve": [write_number(loss) for loss in fit.losses],
        "data": write_rows(fit.events),
    }
    return {**contents, "fit": results}


def read_contents(value: Any) -> FailureModel:
    """Undo `write_contents`; a ValueError says which field is wrong."""
    fields = read_object(
        "The file", value, ("model", "settings", "params", "state", "fit")
    )
    model_class = _CLASSES[read_word("model", fields["model"], _CLASSES)]
    model = read_settings(model_class, fields["settings"])
    spec = specification_of(model)
    with np.errstate(all="ignore"):
        example = spec.process_from_params(dict.fromkeys(spec.ranges, 1.0))
        state = _read_numbers("state", fields["state"], example.state())
        if any(map(math.isnan, state.values())):
            raise unexpected("state", "free of NaN", state)
        process = spec.process_from_state(state)
        params = _read_numbers("params", fields["params"], example.params())
        fit = Fit(spec, process, public_params(spec, process, params))
        if fields["fit"] is None:
            check_known(fit)
        else:
            fit = _with_results(fit, read_object("fit", fields["fit"], _FIT_FIELDS))
    return with_fit(model, fit)


def _write_numbers(numbers: Mapping[str, float]) -> dict[str, Any]:
    return {name: write_number(number) for name, number in numbers.items()}


def _read_numbers(where: str, value: Any, names: Collection[str]) -> dict[str, float]:
    fields = read_object(where, value, names)
    return {name: read_number(f"{where}.{name}", fields[name]) for name in names}


def _with_results(fit: Fit, fields: dict[str, Any]) -> Fit:
    events, ranges = read_rows(fields["data"]), fit.spec.ranges
    status = cast("Status", read_word("fit.status", fields["status"], get_args(Status)))
    if not isinstance(fields["reason"], str):
        raise unexpected("fit.reason", "text", fields["reason"])
    scores = {name: read_number(f"fit.{name}", fields[name]) for name in _SCORES}
    losses = read_list("fit.loss_curve", fields["loss_curve"])
    if not losses:
        raise unexpected("fit.loss_curve", "a list of some numbers", losses)
    fit = replace(
        fit,
        events=events,
        objective=read_word("fit.objective", fields["objective"], OBJECTIVES),
        limits=check_bounds(
            read_bounds("fit.limits", fields["limits"], ranges), ranges
        ),
        verdict=Verdict(status, fields["reason"]),
        log_likelihood=scores.pop("log_likelihood"),
        losses=np.array([read_number("fit.loss_curve", x) for x in losses]),
    )
    check_fitted(fit, events, scores)
    return fit
