"""An ensemble's members and weights as the fields of a file, and back."""

import math
from typing import Any

from sklearn_nhpp._checks import check_real
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._model_files.fits import RESULTS, read_fit, write_fit
from sklearn_nhpp._model_files.settings import read_model, write_model
from sklearn_nhpp._model_files.values import read_list, read_object, unexpected
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess, pool_of, pooled_fit
from sklearn_nhpp._models.ensemble.pool import Member, Pool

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
