"""The constructor's arguments in a model file."""

import math
import reprlib
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sklearn_nhpp._checks import check_seed
from sklearn_nhpp._data.resolution import check_resolution
from sklearn_nhpp._model_files.values import (
    read_list,
    read_number,
    read_object,
    read_typed,
    read_word,
    unexpected,
    write_number,
)
from sklearn_nhpp._models.access import specification_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.catalog import BUILT_IN_MODELS
from sklearn_nhpp._models.ensemble.calendar_rate import CalendarRate
from sklearn_nhpp._models.ensemble.drift import DriftingRate
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess
from sklearn_nhpp._models.modes.estimator import FailureModeProcess
from sklearn_nhpp.solvers import SOLVERS
from sklearn_nhpp.solvers._problem import objective_name

_OTHERS: tuple[type[FailureModel], ...] = (
    EnsembleProcess,
    DriftingRate,
    CalendarRate,
    FailureModeProcess,
)
CLASSES = {model.__name__: model for model in (*BUILT_IN_MODELS, *_OTHERS)}


def write_model(model: FailureModel) -> dict[str, Any]:
    """Return a model's class and the constructor's arguments as JSON."""
    if type(model) not in CLASSES.values():
        raise ValueError(
            f"A model file holds only the library's own models, but this one uses a "
            f"{type(model).__name__}, which needs its code. Use pickle."
        )
    settings = model.get_params(deep=False).items()
    return {
        "model": type(model).__name__,
        "settings": {name: _write_setting(name, value) for name, value in settings},
    }


def read_model(fields: dict[str, Any]) -> FailureModel:
    """Undo `write_model`, and return a model that is not yet fitted."""
    model_class = CLASSES[read_word("model", fields["model"], CLASSES)]
    names = model_class().get_params(deep=False)
    settings = read_object("settings", fields["settings"], names)
    model = model_class(**{name: _read_setting(name, settings[name]) for name in names})
    try:
        specification_of(model)
        check_resolution(model.resolution)
    except ValueError as error:
        raise ValueError(f"settings.{error}") from None
    return model


def _write_setting(name: str, value: Any) -> Any:
    if name == "solver":
        return _write_solver(value)
    if name == "random_state":
        return int(value) if isinstance(check_seed(value), Integral) else None
    if name == "bounds" and value is not None:
        return write_bounds(value)
    if isinstance(value, type) and value in CLASSES.values():
        value = value()
    if isinstance(value, FailureModel):
        return write_model(value)
    if isinstance(value, Mapping):
        return {"items": _write_setting(name, list(value.items()))}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [_write_setting(name, part) for part in value]
    if isinstance(value, BaseEstimator):
        raise ValueError(
            f"A model file holds no code, so it cannot hold the {type(value).__name__} "
            f"given as {name}=. Add its output to the table and name those columns, "
            "or use pickle."
        )
    return _write_option(name, value)


def _read_setting(name: str, value: Any) -> Any:
    where = f"settings.{name}"
    if name == "solver":
        return _read_solver(value)
    if name == "random_state" and not (
        value is None or (type(value) is int and value >= 0)
    ):
        raise unexpected(where, "null or a whole number", value)
    if name == "bounds" and value is not None:
        return read_bounds(where, value)
    if isinstance(value, list):
        return [_read_setting(name, part) for part in value]
    if not isinstance(value, dict):
        return value
    if "items" not in value:
        return read_model(read_object(where, value, ("model", "settings")))
    try:
        return dict(_read_setting(name, read_list(where, value["items"])))
    except TypeError:
        raise unexpected(where, "a list of pairs", value["items"]) from None


def write_bounds(bounds: Any) -> dict[str, list[Any]]:
    """Return bounds or limits as JSON."""
    return {
        name: [None if end is None else write_number(end) for end in ends]
        for name, ends in bounds.items()
    }


def read_bounds(where: str, value: Any) -> dict[str, Any]:
    """Undo `write_bounds`."""
    return {
        name: tuple(
            None if end is None else read_number(f"{where}.{name}", end)
            for end in read_list(f"{where}.{name}", ends)
        )
        for name, ends in read_typed(where, value, dict).items()
    }


def _write_solver(solver: Any) -> Any:
    if isinstance(solver, str):
        return solver
    names = {solver_class: name for name, solver_class in SOLVERS.items()}
    if type(solver) not in names:
        raise ValueError(
            "A model file holds only the library's own solvers; got a "
            f"{type(solver).__name__}. Use pickle, or set_params(solver=...) to one of "
            "them, which keeps the fit."
        )
    options = {
        name: _write_option(name, option)
        for name, option in solver.get_params(deep=False).items()
    }
    return {"name": names[type(solver)], "options": options}


def _write_option(name: str, option: Any) -> Any:
    if option is None or isinstance(option, str | bool):
        return option
    if isinstance(option, Integral):
        return int(option)
    if isinstance(option, Real) and math.isfinite(option):
        return float(option)
    if isinstance(option, tuple | list) or np.ndim(option) == 1:
        return [_write_option(name, part) for part in option]
    if name == "options" and isinstance(option, Mapping):
        return {str(key): _write_option(key, part) for key, part in option.items()}
    if callable(option):
        raise ValueError(
            f"A model file holds no code, so it cannot hold the function given as "
            f"{name}=. Use pickle, or set_params(solver='newton'), which keeps the fit."
        )
    raise ValueError(
        f"A model file cannot hold {name}={reprlib.repr(option)}. Set it "
        "to a finite number."
    )


def _read_solver(value: Any) -> Any:
    if not isinstance(value, dict):
        return read_word("settings.solver", value, SOLVERS)
    fields = read_object("settings.solver", value, ("name", "options"))
    solver = SOLVERS[read_word("settings.solver.name", fields["name"], SOLVERS)]()
    # An option that a later release adds keeps its default.
    where, defaults = "settings.solver.options", solver.get_params(deep=False)
    for name, option in read_object(where, fields["options"], (), defaults).items():
        default = defaults[name]
        kinds: tuple[type, ...] = (dict,) if name == "options" else (int, float)
        kinds = (type(default),) if isinstance(default, str | bool) else kinds
        is_usable = type(option) in kinds or option is default is None
        if name == "inertia" and isinstance(option, list):
            option = tuple(read_number(f"{where}.{name}", part) for part in option)
        elif not is_usable:
            expected = "a number" if float in kinds else f"a {kinds[0].__name__}"
            raise unexpected(f"{where}.{name}", expected, option)
        setattr(solver, name, option)
    objective_name(solver)
    return solver
