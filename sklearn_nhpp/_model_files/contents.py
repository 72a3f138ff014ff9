"""A model as the fields of a version 1 file, and back."""

import math
from collections.abc import Collection, Mapping
from typing import Any, cast, get_args

import numpy as np

from sklearn_nhpp._fitting.criterion import Verdict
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
    contents = {
        "model": type(model).__name__,
        "settings": write_settings(model),
        "params": _write_numbers(model.params_),
        "state": _write_numbers(model._process.state()),
    }
    if model._events is None:
        return {**contents, "fit": None}
    fit = {
        "objective": model._objective,
        "limits": write_bounds(model._limits),
        "status": model._verdict.status,
        "reason": model._verdict.reason,
        **{name: write_number(getattr(model, f"{name}_")) for name in _SCORES},
        "loss_curve": [write_number(loss) for loss in model.loss_curve_],
        "data": write_rows(model._events),
    }
    return {**contents, "fit": fit}


def read_contents(value: Any) -> FailureModel:
    """Undo `write_contents`; a ValueError says which field is wrong."""
    fields = read_object(
        "The file", value, ("model", "settings", "params", "state", "fit")
    )
    model_class = _CLASSES[read_word("model", fields["model"], _CLASSES)]
    model = read_settings(model_class, fields["settings"])
    with np.errstate(all="ignore"):
        example = model._process_from_params(dict.fromkeys(model._ranges(), 1.0))
        state = _read_numbers("state", fields["state"], example.state())
        if not 0 < state.get("unit", 1.0) < math.inf:
            raise unexpected("state.unit", "positive and finite", state["unit"])
        if any(map(math.isnan, state.values())):
            raise unexpected("state", "free of NaN", state)
        process = model._process_from_state(state)
        params = _read_numbers("params", fields["params"], example.params())
        if fields["fit"] is None:
            model._adopt(process, None, params)
            check_known(model)
        else:
            fit = read_object("fit", fields["fit"], _FIT_FIELDS)
            events = read_rows(fit["data"])
            model._adopt(process, events, params)
            _read_results(model, fit)
            check_fitted(model, events)
    return model


def _write_numbers(numbers: Mapping[str, float]) -> dict[str, Any]:
    return {name: write_number(number) for name, number in numbers.items()}


def _read_numbers(where: str, value: Any, names: Collection[str]) -> dict[str, float]:
    fields = read_object(where, value, names)
    return {name: read_number(f"{where}.{name}", fields[name]) for name in names}


def _read_results(model: FailureModel, fit: dict[str, Any]) -> None:
    model._objective = read_word("fit.objective", fit["objective"], OBJECTIVES)
    limits = read_bounds("fit.limits", fit["limits"], model)
    model._limits = check_bounds(limits, model._ranges())
    status = cast("Status", read_word("fit.status", fit["status"], get_args(Status)))
    if not isinstance(fit["reason"], str):
        raise unexpected("fit.reason", "text", fit["reason"])
    model._verdict, model.status_ = Verdict(status, fit["reason"]), status
    for name in _SCORES:
        setattr(model, f"{name}_", read_number(f"fit.{name}", fit[name]))
    losses = read_list("fit.loss_curve", fit["loss_curve"])
    if not losses:
        raise unexpected("fit.loss_curve", "a list of some numbers", losses)
    model.loss_curve_ = np.array([read_number("fit.loss_curve", x) for x in losses])
    model.n_iter_ = len(losses)
