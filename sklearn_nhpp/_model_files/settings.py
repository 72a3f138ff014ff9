"""The constructor's arguments in a model file."""

import math
import reprlib
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from sklearn_nhpp._checks import check_seed
from sklearn_nhpp._fitting.parameters import Range, check_bounds
from sklearn_nhpp._model_files.values import (
    read_list,
    read_number,
    read_object,
    read_word,
    unexpected,
    write_number,
)
from sklearn_nhpp._models.access import (
    check_settings,
    check_unchanged,
    specification_of,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp.solvers._names import SOLVERS


def has_live_seed(model: FailureModel) -> bool:
    """Tell whether `random_state` is a generator, which a file does not hold."""
    seed = model.get_params(deep=False).get("random_state")
    return isinstance(seed, np.random.Generator | np.random.RandomState)


def write_settings(model: FailureModel) -> dict[str, Any]:
    """Return the constructor's arguments as JSON."""
    check_unchanged(model)
    check_settings(model)
    settings = model.get_params(deep=False)
    bounds, seed = settings["bounds"], check_seed(settings["random_state"])
    return {
        **settings,
        "solver": _write_solver(settings["solver"]),
        "bounds": None if bounds is None else write_bounds(bounds),
        "random_state": int(seed) if isinstance(seed, Integral) else None,
    }


def read_settings(model_class: type[FailureModel], value: Any) -> FailureModel:
    """Undo `write_settings`, and return a model that is not yet fitted."""
    fields = read_object("settings", value, model_class().get_params(deep=False))
    seed = fields["random_state"]
    if not (seed is None or (type(seed) is int and seed >= 0)):
        raise unexpected("settings.random_state", "null or a whole number", seed)
    model = model_class(**{**fields, "solver": _read_solver(fields["solver"])})
    try:
        ranges = specification_of(model).ranges
    except ValueError as error:
        raise ValueError(f"settings.{error}") from None
    if fields["bounds"] is not None:
        model.set_params(
            bounds=read_bounds("settings.bounds", fields["bounds"], ranges)
        )
    return model


def write_bounds(bounds: Any) -> dict[str, list[Any]]:
    """Return bounds or limits as JSON."""
    return {
        name: [None if end is None else write_number(end) for end in ends]
        for name, ends in bounds.items()
    }


def read_bounds(where: str, value: Any, ranges: Mapping[str, Range]) -> dict[str, Any]:
    """Undo `write_bounds`, for bounds on these parameters."""
    bounds = {
        name: tuple(
            None if end is None else read_number(f"{where}.{name}", end)
            for end in read_list(f"{where}.{name}", ends)
        )
        for name, ends in read_object(where, value, ranges, partial=True).items()
    }
    check_bounds(bounds, ranges)
    return bounds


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
    if option is None or isinstance(option, str):
        return option
    if isinstance(option, Integral):
        return int(option)
    if isinstance(option, Real) and math.isfinite(option):
        return float(option)
    if isinstance(option, tuple | list) or np.ndim(option) == 1:
        return [_write_option(name, part) for part in option]
    raise ValueError(
        f"A model file cannot hold the solver's {name}={reprlib.repr(option)}. Set it "
        "to a finite number."
    )


def _read_solver(value: Any) -> Any:
    if not isinstance(value, dict):
        return read_word("settings.solver", value, SOLVERS)
    fields = read_object("settings.solver", value, ("name", "options"))
    solver = SOLVERS[read_word("settings.solver.name", fields["name"], SOLVERS)]()
    # An option that a later release adds keeps its default.
    where, defaults = "settings.solver.options", solver.get_params(deep=False)
    for name, option in read_object(
        where, fields["options"], defaults, partial=True
    ).items():
        is_usable = type(option) in (int, float) or option is defaults[name] is None
        if name == "inertia" and isinstance(option, list):
            option = tuple(read_number(f"{where}.{name}", part) for part in option)
        elif not (is_usable or name == "objective"):
            raise unexpected(f"{where}.{name}", "a number", option)
        setattr(solver, name, option)
    solver._objective()
    return solver
