"""A fitted model, with any that it wraps, as the fields of a file, and back."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, cast, get_args

import numpy as np

from sklearn_nhpp._checks import check_integer, check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution, check_resolution
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit, known_fit, public_params
from sklearn_nhpp._fitting.parameters import POSITIVE, check_bounds
from sklearn_nhpp._fitting.specification import ParametricSpecification
from sklearn_nhpp._model_files.settings import (
    read_bounds,
    read_model,
    write_bounds,
    write_model,
)
from sklearn_nhpp._model_files.values import (
    read_column,
    read_list,
    read_number,
    read_object,
    read_rows,
    read_typed,
    read_word,
    unexpected,
    write_number,
    write_rows,
)
from sklearn_nhpp._models.access import (
    check_settings,
    check_unchanged,
    fit_of,
    quiet_fit,
    specification_of,
    with_fit,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.calendar_posterior import LevelPrior
from sklearn_nhpp._models.ensemble.calendar_rate import (
    CalendarProcess,
    CalendarRate,
    CalendarState,
    restored_fit,
)
from sklearn_nhpp._models.ensemble.drift import PosteriorModel
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess, pooled_fit
from sklearn_nhpp._models.ensemble.pool import Member, Pool
from sklearn_nhpp._models.modes.estimator import (
    FailureModeProcess,
    modes_fit,
    split_modes,
)
from sklearn_nhpp._models.modes.process import Superposition
from sklearn_nhpp._models.seasonal.detection import Season
from sklearn_nhpp._typing import Status
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.solvers._problem import OBJECTIVES

#: Far above what another platform's rounding can change.
_TOLERANCE = 1e-6
_FIELDS = ("model", "settings", "params", "state", "fit")
_SCORES = ("log_likelihood", "aic", "bic")
#: The fields of `fit` beside its resolution and data.
_RESULTS = (
    "objective",
    "limits",
    *Verdict._fields,
    *_SCORES,
    "loss_curve",
    "n_evaluations",
)


def write_contents(model: FailureModel, has_data: bool = True) -> dict[str, Any]:
    """Return all that is needed to rebuild a fitted, built-in model."""
    check_unchanged(model)
    check_settings(model)
    contents = _write(model, fit := fit_of(model))
    if fit.events is not None and has_data:
        contents["fit"]["data"] = write_rows(fit.events, fit.spec.kept_columns or ())
    return contents


def read_contents(
    value: Any, is_older: bool = False, events: Events | None = None
) -> FailureModel:
    """Undo `write_contents`, given any `events` that it left out.

    A ValueError says which field is wrong.
    """
    return with_fit(*_read(read_object("The file", value, _FIELDS), events, is_older))


def _write(model: FailureModel, fit: Fit) -> dict[str, Any]:
    """Return `_FIELDS` without the data, from which a wrapped model's rows follow."""
    fields, process = write_model(model), fit.process
    results: dict[str, Any] = {"resolution": fit.resolution}
    if isinstance(process, Pool):
        results["members"] = [
            {"name": name, "weight": weight, **_write(member, own)}
            for name, (member, own, weight) in process.members.items()
        ]
        results["left_out"] = process.left_out
    elif isinstance(process, Superposition):
        results["modes"] = [
            [name, write_contents(own, has_data=False)]
            for name, own in process.models.items()
        ]
    else:
        fields |= {"params": _write_numbers(fit.params), "state": _write_state(fit)}
        return fields | {"fit": None if fit.events is None else _write_results(fit)}
    return fields | {"params": {}, "state": {}, "fit": results}


def _read(
    fields: dict[str, Any], events: Events | None, is_older: bool
) -> tuple[FailureModel, Fit]:
    """Undo `_write`; without `events`, the fields hold the data if there is any."""
    model = read_model(fields)
    wrappers: dict[type, Any] = {
        EnsembleProcess: (("members", "left_out"), _read_pool),
        FailureModeProcess: (("modes",), _read_modes),
    }
    names, read = wrappers.get(type(model), (_RESULTS, _read_fit))
    if read is not _read_fit:
        read_object("params", fields["params"], ())
        read_object("state", fields["state"], ())
    elif events is None and fields["fit"] is None:
        return model, _read_fit(model, fields, None, is_older)
    data = ["data"] if events is None else []
    results = read_object("fit", fields["fit"], ["resolution", *names, *data])
    events = read_rows(results["data"]) if events is None else events
    step = check_real("fit.resolution", results["resolution"], 0)
    return model, read(model, fields, at_resolution(events, step), is_older)


def _read_pool(
    model: EnsembleProcess, fields: dict[str, Any], events: Events, is_older: bool
) -> Fit:
    members, left_out = {}, fields["fit"]["left_out"]
    for number, value in enumerate(read_list("fit.members", fields["fit"]["members"])):
        try:
            own = read_object("the member", value, ("name", "weight", *_FIELDS))
            name = read_typed("name", own["name"], str)
            weight = check_real("weight", own["weight"], 0, 1)
            members[name] = Member(*_read(own, events, is_older), weight)
        except ValueError as error:
            raise ValueError(f"In fit.members[{number}]: {error}") from None
    total = sum(member.weight for member in members.values())
    if not math.isclose(total, 1):
        raise unexpected("The sum of the weights in fit.members", "1", total)
    for reason in read_typed("fit.left_out", left_out, dict).values():
        read_typed("Each of fit.left_out", reason, str)
    return pooled_fit(model, events, Pool(members, left_out))


def _read_modes(
    model: FailureModeProcess, fields: dict[str, Any], events: Events, is_older: bool
) -> Fit:
    positions, tables = split_modes(model, events)
    listed = read_list("fit.modes", fields["fit"]["modes"])
    pairs = [read_list("Each of fit.modes", pair) for pair in listed]
    if [pair[:-1] for pair in pairs] != [[name] for name in tables]:
        raise unexpected("fit.modes", f"a model for each of {list(tables)}", listed)
    models = {name: read_contents(own, is_older, tables[name]) for name, own in pairs}
    return modes_fit(model, events, positions, models)


def _write_results(fit: Fit) -> dict[str, Any]:
    return {
        "objective": fit.objective,
        "limits": write_bounds(fit.limits),
        "resolution": fit.resolution,
        **fit.verdict._asdict(),
        **{name: write_number(getattr(fit, name)) for name in _SCORES},
        "loss_curve": [write_number(loss) for loss in fit.losses],
        "n_evaluations": fit.n_evaluations,
    }


def _read_fit(
    model: FailureModel, fields: dict[str, Any], events: Events | None, is_older: bool
) -> Fit:
    """Read a model that wraps none; without `events`, one made by `from_params`."""
    if events is not None and isinstance(model, CalendarRate):
        return _read_calendar_fit(model, fields, events)
    if events is not None and isinstance(model, PosteriorModel):
        # It has no search, so the data and its settings decide it.
        return quiet_fit(model, events)
    spec = cast(ParametricSpecification, specification_of(model))
    if events is None:
        spec = spec.adapted_to_params(read_typed("params", fields["params"], dict))
        step = check_resolution(model.resolution) or 0.0
    else:
        spec, step = spec.adapted_to(events), events.resolution
    check_bounds(model.get_params(deep=False).get("bounds"), spec.ranges)
    with np.errstate(all="ignore"):
        example = spec.process_from_params(dict.fromkeys(spec.ranges, 1.0))
        state = _read_numbers("state", fields["state"], example.state())
        if any(map(math.isnan, state.values())):
            raise unexpected("state", "free of NaN", state)
        process = spec.process_from_state(state)
        params = _read_numbers("params", fields["params"], example.params())
        fit = Fit(spec, process, public_params(spec, process, params), resolution=step)
        if events is None:
            _check_known(fit)
            return fit
        fit = _with_results(replace(fit, events=events), fields["fit"])
        _check_fitted(fit, events, fields["fit"], is_older)
    return fit


def _write_state(fit: Fit) -> dict[str, Any]:
    if not isinstance(fit.process, CalendarProcess):
        return _write_numbers(fit.process.state())
    state = fit.process.posterior.state()
    return state._asdict() | {
        "seasons": [
            {"period": period, "origin": origin, "factors": factors.tolist()}
            for period, origin, factors in state.seasons
        ],
        "share_settings": state.share_settings.tolist(),
        "prior": state.prior._asdict(),
    }


def _read_calendar_fit(
    model: CalendarRate, fields: dict[str, Any], events: Events
) -> Fit:
    """Filter the rows with the saved state, and check the result against `params`."""
    fit = restored_fit(model, events, _read_calendar_state(fields["state"]))
    saved = _read_numbers("params", fields["params"], fit.params)
    # Another platform's rounding may move a few of the paths.
    if not np.allclose(list(saved.values()), list(fit.params.values()), 0.01, 0):
        warn(
            "This file's CalendarRate no longer gives the parameters that it was saved "
            "with, so its forecasts may differ too. Fit the model again.",
            DataWarning,
        )
    return fit


def _read_calendar_state(value: Any) -> CalendarState:
    state = CalendarState(**read_object("state", value, CalendarState._fields))
    kinds = {"is_aligned_at_end": bool, "omits_last_failures": bool, "season_note": str}
    for name, kind in kinds.items():
        read_typed(f"state.{name}", value[name], kind)
    seasons = [_read_season(each) for each in read_list("state.seasons", state.seasons)]
    settings = read_column("state.share_settings", state.share_settings)
    if len(seasons) > 2 or len(settings) != 4:
        raise ValueError("state must have at most 2 seasons, and 4 share_settings.")
    prior = _read_numbers("state.prior", state.prior, LevelPrior._fields)
    for name, number in prior.items():
        check_real(
            f"state.prior.{name}", number if name != "trend_mean" else abs(number), 0
        )
    return state._replace(
        unlisted=check_real("state.unlisted", state.unlisted, 0, 1),
        seasons=seasons,
        share_settings=settings,
        prior=LevelPrior(**prior),
    )


def _read_season(value: Any) -> Season:
    fields = read_object("Each of state.seasons", value, Season._fields)
    factors = read_column("A season's factors", fields["factors"])
    if not (len(factors) and (factors > 0).all()):
        raise unexpected("A season's factors", "above 0", fields["factors"])
    period = check_real("A season's period", fields["period"], 0, strict=True)
    return Season(period, check_real("A season's origin", fields["origin"]), factors)


def _write_numbers(numbers: Mapping[str, float]) -> dict[str, Any]:
    return {name: write_number(number) for name, number in numbers.items()}


def _read_numbers(where: str, value: Any, names: Collection[str]) -> dict[str, float]:
    fields = read_object(where, value, names)
    return {name: read_number(f"{where}.{name}", fields[name]) for name in names}


def _with_results(fit: Fit, fields: dict[str, Any]) -> Fit:
    status = cast("Status", read_word("fit.status", fields["status"], get_args(Status)))
    losses = read_list("fit.loss_curve", fields["loss_curve"])
    if not losses:
        raise unexpected("fit.loss_curve", "a list of some numbers", losses)
    objective, n_evaluations = fields["objective"], fields["n_evaluations"]
    # A user's function is known by its name alone.
    if not (isinstance(objective, str) and objective.endswith("()")):
        read_word("fit.objective", objective, OBJECTIVES)
    if n_evaluations is not None:
        n_evaluations = check_integer("fit.n_evaluations", n_evaluations, 0, 2**63)
    return replace(
        fit,
        objective=objective,
        n_evaluations=n_evaluations,
        limits=check_bounds(
            read_bounds("fit.limits", fields["limits"]), fit.spec.ranges
        ),
        verdict=Verdict(status, read_typed("fit.reason", fields["reason"], str)),
        log_likelihood=read_number("fit.log_likelihood", fields["log_likelihood"]),
        losses=np.array([read_number("fit.loss_curve", x) for x in losses]),
    )


def _check_known(fit: Fit) -> None:
    """Check a model made by `from_params`."""
    rebuilt = known_fit(
        fit.parametric, {name: fit.params[name] for name in fit.spec.ranges}
    )
    state = fit.process.state()
    for name, expected in rebuilt.process.state().items():
        _agree(f"state.{name}", state[name], expected, "params", slack=_TOLERANCE)
    for name, expected in rebuilt.params.items():
        _agree(f"params.{name}", fit.params[name], expected, "the other parameters")


def _check_fitted(
    fit: Fit, events: Events, results: dict[str, Any], is_older: bool
) -> None:
    """Check a model that was fitted to `events`, and the AIC and BIC in `results`."""
    spec, process = fit.spec, fit.process
    fit.parametric.check_training_data(events, fit.n_free, fit.objective)
    for name, expected in process.params().items():
        value, allowed = fit.params[name], spec.ranges.get(name, POSITIVE)
        # A parameter on a bound is reported as the bound itself.
        if value not in fit.limits.get(name, ()):
            _agree(f"params.{name}", value, expected, "state")
        if value < allowed.low or value > allowed.high:
            raise ValueError(f"params.{name} is {value!r}, outside its range.")
    try:
        _check_against_rows(fit, events)
    except ValueError:
        # The release that wrote the file made this check under its own rules.
        if not is_older:
            raise
        warn(
            f"This {fit.name} was fitted by an earlier release, whose likelihood for "
            "such data has since been corrected. It predicts as it did; to correct "
            "it, fit it again.",
            DataWarning,
        )
    for name in ("aic", "bic"):
        value, expected = read_number(f"fit.{name}", results[name]), getattr(fit, name)
        _agree(f"fit.{name}", value, expected, "the likelihood and limits", _TOLERANCE)
    if fit.objective == "likelihood":
        loss = spec.penalty(process, events, fit.limits)[0] - fit.log_likelihood
        _agree("The last loss", fit.losses[-1], loss, "the likelihood")


def _check_against_rows(fit: Fit, events: Events) -> None:
    for name, expected in fit.parametric.state_from_data(events).items():
        _agree(f"state.{name}", fit.process.state()[name], expected, "the rows")
    terms = fit.row_log_likelihood(events)
    slack = _TOLERANCE * np.abs(terms[np.isfinite(terms)]).sum()
    total = fit.log_likelihood
    _agree("fit.log_likelihood", total, terms.sum(), "state and the rows", slack)


def _agree(
    where: str, value: float, expected: float, source: str, slack: float = 0.0
) -> None:
    if not np.isclose(value, expected, rtol=_TOLERANCE, atol=slack, equal_nan=True):
        raise ValueError(
            f"{where} is {value:.10g}, but from {source} it would be {expected:.10g}."
        )
