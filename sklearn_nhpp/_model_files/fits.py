"""A fit, or an ensemble's members and weights, as the fields of a file, and back."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, cast, get_args

import numpy as np

from sklearn_nhpp._checks import check_integer, check_real, warn
from sklearn_nhpp._data.convert import at_resolution, check_resolution
from sklearn_nhpp._data.events import Events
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
    read_word,
    unexpected,
    write_number,
)
from sklearn_nhpp._models.access import (
    quiet_fit,
    specification_of,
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
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess, pool_of, pooled_fit
from sklearn_nhpp._models.ensemble.pool import Member, Pool
from sklearn_nhpp._models.seasonal.detection import Season
from sklearn_nhpp._typing import Status
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.solvers._problem import OBJECTIVES

#: Far above what another platform's rounding can change.
_TOLERANCE = 1e-6


def check_known(fit: Fit) -> None:
    """Check a model made by `from_params`."""
    rebuilt = known_fit(
        fit.parametric, {name: fit.params[name] for name in fit.spec.ranges}
    )
    state = fit.process.state()
    for name, expected in rebuilt.process.state().items():
        _agree(f"state.{name}", state[name], expected, "params", slack=_TOLERANCE)
    for name, expected in rebuilt.params.items():
        _agree(f"params.{name}", fit.params[name], expected, "the other parameters")


def check_fitted(
    fit: Fit, events: Events, criteria: Mapping[str, float], is_older: bool
) -> None:
    """Check a model that was fitted to `events`, and the AIC and BIC in its file."""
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
    for name, value in criteria.items():
        expected = getattr(fit, name)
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


_SCORES = ("log_likelihood", "aic", "bic")
RESULTS = (
    "objective",
    "limits",
    "resolution",
    "status",
    "reason",
    *_SCORES,
    "loss_curve",
    "n_evaluations",
)


def write_fit(fit: Fit) -> dict[str, Any]:
    """Return the fields `params`, `state` and `fit`, the last without its data."""
    results = None
    if fit.events is not None:
        results = {
            "objective": fit.objective,
            "limits": write_bounds(fit.limits),
            "resolution": fit.resolution,
            **fit.verdict._asdict(),
            **{name: write_number(getattr(fit, name)) for name in _SCORES},
            "loss_curve": [write_number(loss) for loss in fit.losses],
            "n_evaluations": fit.n_evaluations,
        }
    return {
        "params": _write_numbers(fit.params),
        "state": _write_state(fit),
        "fit": results,
    }


def read_fit(
    model: FailureModel, fields: dict[str, Any], events: Events | None, is_older: bool
) -> Fit:
    """Undo `write_fit`, for the model and the data that it belongs to."""
    step = check_resolution(model.resolution) or 0.0
    if events is not None:
        step = read_number("fit.resolution", fields["fit"]["resolution"])
        events = at_resolution(events, check_real("fit.resolution", step, 0))
        if isinstance(model, CalendarRate):
            return _read_calendar_fit(model, fields, events)
        if isinstance(model, PosteriorModel):
            # It has no search, so the data and its settings decide it.
            return quiet_fit(model, events)
    spec = cast(ParametricSpecification, specification_of(model))
    if events is not None:
        spec = spec.adapted_to(events)
    elif isinstance(fields["params"], dict):
        spec = spec.adapted_to_params(fields["params"])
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
            check_known(fit)
            return fit
        fit = _with_results(replace(fit, events=events), fields["fit"])
        scores = {n: read_number(f"fit.{n}", fields["fit"][n]) for n in ("aic", "bic")}
        check_fitted(fit, events, scores, is_older)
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
        if not isinstance(value[name], kind):
            raise unexpected(f"state.{name}", f"a {kind.__name__}", value[name])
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
    if not isinstance(fields["reason"], str):
        raise unexpected("fit.reason", "text", fields["reason"])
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
        verdict=Verdict(status, fields["reason"]),
        log_likelihood=read_number("fit.log_likelihood", fields["log_likelihood"]),
        losses=np.array([read_number("fit.loss_curve", x) for x in losses]),
    )


POOL_RESULTS = ("resolution", "members", "left_out")
_MEMBER_FIELDS = ("name", "weight", "model", "settings", "params", "state", "fit")


def write_pool(fit: Fit) -> dict[str, Any]:
    """Return the fields of `write_fit`, with each member as a model without data."""
    pool = pool_of(fit)
    members = [
        {"name": name, "weight": weight, **write_model(model), **write_fit(own)}
        for name, (model, own, weight) in pool.members.items()
    ]
    results = zip(POOL_RESULTS, (fit.resolution, members, pool.left_out), strict=True)
    return {"params": {}, "state": {}, "fit": dict(results)}


def read_pool(
    model: EnsembleProcess, fields: dict[str, Any], events: Events, is_older: bool
) -> Fit:
    """Undo `write_pool`, for the ensemble and the data that it belongs to."""
    for name in ("params", "state"):
        read_object(name, fields[name], ())
    step, listed, left_out = (fields["fit"][name] for name in POOL_RESULTS)
    events = at_resolution(events, check_real("fit.resolution", step, 0))
    members = {}
    for number, value in enumerate(read_list("fit.members", listed)):
        try:
            name, member = _read_member(value, events, is_older)
        except ValueError as error:
            raise ValueError(f"In fit.members[{number}]: {error}") from None
        members[name] = member
    total = sum(member.weight for member in members.values())
    if not math.isclose(total, 1):
        raise unexpected("The sum of the weights in fit.members", "1", total)
    if not isinstance(left_out, dict) or {*map(type, left_out.values())} - {str}:
        raise unexpected("fit.left_out", "an object of texts", left_out)
    return pooled_fit(model, events, Pool(members, left_out))


def _read_member(value: Any, events: Events, is_older: bool) -> tuple[str, Member]:
    fields = read_object("the member", value, _MEMBER_FIELDS)
    if not isinstance(fields["name"], str):
        raise unexpected("name", "text", fields["name"])
    read_object("fit", fields["fit"], RESULTS)
    model, weight = read_model(fields), check_real("weight", fields["weight"], 0, 1)
    fit = read_fit(model, fields, events, is_older)
    return fields["name"], Member(model, fit, weight)
