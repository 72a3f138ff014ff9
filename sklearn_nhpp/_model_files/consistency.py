"""Checks that the parts of a loaded model describe one and the same fit."""

import math

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.parameters import POSITIVE, fixed_names
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.ages import zero_gap_of
from sklearn_nhpp._models.gaps.process import GapSequence

#: Far above what another platform's rounding can change.
_TOLERANCE = 1e-6


def check_known(model: FailureModel) -> None:
    """Check a model made by `from_params`."""
    free = {name: model.params_[name] for name in model._ranges()}
    rebuilt = model._process_from_params(model._checked_params(free))
    state = model._process.state()
    for name, expected in rebuilt.state().items():
        _agree(f"state.{name}", state[name], expected, "params", slack=_TOLERANCE)
    for name, expected in {**rebuilt.params(), **free}.items():
        _agree(f"params.{name}", model.params_[name], expected, "the other parameters")


def check_fitted(model: FailureModel, events: Events) -> None:
    """Check a model that was fitted to `events`."""
    process, ranges = model._process, model._ranges()
    n_free = len(ranges) - len(fixed_names(model._limits))
    model._check_data(events)
    check_failures(type(model).__name__, events, n_free, model._objective)
    for name, expected in process.params().items():
        value, allowed = model.params_[name], ranges.get(name, POSITIVE)
        # A parameter on a bound is reported as the bound itself.
        if value not in model._limits.get(name, ()):
            _agree(f"params.{name}", value, expected, "state")
        if value < allowed.low or value > allowed.high:
            raise ValueError(f"params.{name} is {value!r}, outside its range.")
    if isinstance(process, GapSequence):
        _agree("state.zero_gap", process.zero_gap, zero_gap_of(events), "the rows")
    terms = process.row_log_likelihood(events)
    slack = _TOLERANCE * np.abs(terms[np.isfinite(terms)]).sum()
    total = model.log_likelihood_
    _agree("fit.log_likelihood", total, terms.sum(), "state and the rows", slack)
    for name, price in (("aic", 2), ("bic", math.log(events.n_failures))):
        value, expected = getattr(model, f"{name}_"), price * n_free - 2 * total
        _agree(f"fit.{name}", value, expected, "the likelihood and limits", _TOLERANCE)
    if model._objective == "likelihood":
        _agree("The last loss", model.loss_curve_[-1], -total, "the likelihood")


def _agree(
    where: str, value: float, expected: float, source: str, slack: float = 0.0
) -> None:
    if not np.isclose(value, expected, rtol=_TOLERANCE, atol=slack, equal_nan=True):
        raise ValueError(
            f"{where} is {value:.10g}, but from {source} it would be {expected:.10g}."
        )
